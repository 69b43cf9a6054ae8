"""``analyze`` on readings: the guarded verdict, and what is said of the fit.

The truths of the files in fixtures/verdicts are those that they were simulated from.
"""

import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import statsalt as sa
from statsalt.cli import main
from tests.knee_trials import DESIGNS, verdicts

FILES = Path(__file__).parents[1] / "fixtures" / "verdicts"
KNEE = {"data": FILES / "battery_knee.csv", "retained": "80%", "require": 0.99}
BATCHES = {"data": FILES / "three_batches.csv", "p": 0.5, "side": "lower"}
INSULATION = {"use": {"celsius": 200}, "transform": "log", "method": "wald"}


def words(analysis):
    return " ".join(str(analysis.summary()).split())


def counting(analysis, name):
    rows = analysis.to_dict()["alternatives"]
    return [row for row in rows if row["counts"] and row["name"] == name]


@pytest.fixture
def run(capsys):
    def run(line, status=0):
        code = main(["analyze", *shlex.split(line)])
        out, err = capsys.readouterr()
        assert code == status, out + err
        return " ".join((err if status == 1 else out).split())

    return run


def test_a_knee_is_not_demonstrated():
    found = sa.analyze(**KNEE, t=1000, side="lower")
    assert found.verdict == "depends on the model"
    (late,) = counting(found, "path")
    reliability = late["reliability_at_use"][0]
    assert reliability["ci_lower"] < 0.5 < reliability["predicted"] < 0.8  # about half
    said = words(found)
    assert "speeds up late" in said
    assert "The test reached 600 cycles" in said
    # The cells start at 3.0 and the lowest reading is 2.681, so 0.6 / 0.32.
    assert "the nearest is 2.681, and failure takes 1.9 times the change seen" in said
    assert "80% of the baseline (about 2.396)" in said


def test_trust_restores_the_verdict_and_reach_takes_it_away():
    table = pd.read_csv(KNEE["data"])
    asked = {**KNEE, "data": table, "retained": 0.7, "trust": "path", "side": "lower"}
    assert sa.analyze(**asked, t=1600).verdict == "demonstrated"
    far = sa.analyze(**asked, t=1900)  # the test ran to 600
    assert far.verdict == "depends on the model"
    assert "3.2 times what the test reached" in words(far)
    assert sa.analyze(**asked, t=1900, power=0.67).verdict == "demonstrated"


def test_a_bad_lot_makes_the_verdict_depend():
    found = sa.analyze(**BATCHES, threshold=95, lot="Batch", t=17, require=0.5)
    assert found.verdict == "depends on the model"


@pytest.mark.parametrize("option", ["batch", "lot"])
def test_the_worst_batch_is_named_with_its_own_bound(option):
    found = sa.analyze(**BATCHES, threshold="95%", **{option: "Batch"})
    life = found.to_dict()["cautious"]["life_at_use"][0]
    assert life["model"].endswith("Batch C")
    assert life["ci_lower"] == pytest.approx(15.2, abs=0.3)
    assert life["ci_lower"] < life["predicted"] == pytest.approx(16.5, abs=0.5)
    assert any("Batch C" in worry for worry in found.to_dict()["warnings"])


def test_batches_of_followed_units_are_lots():
    rng = np.random.default_rng(0)
    unit, hours = np.repeat(np.arange(12), 6), np.tile(np.arange(1, 7) * 100, 12)
    rate = np.where(unit % 3 == 1, 1.6, 1) * rng.lognormal(0, 0.1, 12)[unit]
    loss = rate * hours / 100 + rng.normal(0, 0.1, 72)
    table = {"id": unit, "run": np.array(list("XYZ"))[unit % 3], "hours": hours}
    asked = {"threshold": 12, "unit": "id", "batch": "run", "method": "wald"}
    (lots,) = counting(sa.analyze({**table, "loss": loss}, **asked, p=0.5), "lots")
    assert lots["model"].endswith("run Y")
    life = lots["life_at_use"][0]
    assert life["ci_lower"] < 1200 / 1.6 < life["ci_upper"]


def test_a_rise_is_named_with_an_option_that_mends_it(run):
    path = shlex.quote(str(FILES / "leds_rise_first.csv"))
    line = f"{path} --use temp=70 --retained 70% -p 0.5 --method wald"
    said = run(line)
    assert "rise until hours = 1000, and only then fall" in said
    option = re.search(r"--subset (\S)hours >= 1000\1", said)[0]
    said = run(f"{line} {option} --transform log --power 1")
    assert "only then fall" not in said
    assert "of the rate" not in said
    median = float(re.search(r"Median life ([\d,]+)", said)[1].replace(",", ""))
    assert median == pytest.approx(86_500, rel=0.02)


def test_a_power_that_runs_to_zero_is_the_log_path(shared):
    wear = shared("external/metal_wear")
    asked = {"use": {"grams": 50}, "threshold": 50, "transform": "log"}
    said = words(sa.analyze(wear, **asked, method="wald", trust="all"))
    assert re.search("The power runs to 0.* that is the log path.* path=.log", said)
    found = sa.analyze(wear, **asked, path="log", method="wald")
    assert_allclose(found.results.llf, -112.802317, atol=1e-6)  # by R's lme
    assert "runs to 0" not in words(found)


def test_the_model_is_printed_with_both_activation_energies():
    said = words(sa.analyze("insulation_breakdown", threshold=2, **INSULATION))
    # R's nls: 1.90607 eV, a baseline of exp(2.66513) and a power of exp(-0.416734).
    for line in (
        "Activation energy (eV) 1.9",
        "Activation energy of the rate (eV) 1.3",
        "Starting value 14.4",
        "Power of time 0.659",
        "Scatter between specimens (sd of log(kv)) 0.13",
    ):
        assert line in said


def test_factors_that_share_a_slope_keep_their_own_limits():
    asked = {**INSULATION, "method": "rstar", "threshold": 2, "power": 0.5}
    found = sa.analyze("insulation_breakdown", **asked)
    tested = {"celsius": [180, 225, 250, 275]}
    alone = found.results.acceleration_factor({"celsius": 200}, tested, method="rstar")
    lines = [x.value for x in found._found.features if "factor" in x.title]
    assert_allclose([(x.lower, x.upper) for x in lines], alone.conf_int(), rtol=1e-4)


@pytest.mark.usefixtures("_no_figures")
def test_the_report_has_the_thermal_index(shared):
    asked = {"use": {"celsius": 30}, "retained": 0.7, "method": "lr"}
    model = sa.DestructiveDegradationModel.from_formula(
        "percent ~ arrhenius(celsius, 'C')",
        shared("external/polymer_y"),
        time="hours",
        path="second-order",
        limit=0,
        retained=asked.pop("retained"),
    )
    sa.report(model.fit(), "page.html", **asked)
    page = Path("page.html").read_text("utf-8").partition("Thermal index")[2]
    assert ">26.2<" in page  # R's ADDT has 26.22


def test_thresholds_that_are_negative_or_in_percent(run):
    hours = np.repeat([1, 2, 3, 4], 4)
    drift = -2e-4 * hours + np.tile([1e-5, -1e-5, 2e-5, -2e-5], 4)
    pd.DataFrame({"hours": hours, "drift": drift}).to_csv("drift.csv", index=False)
    quick = "-p 0.5 --power 1 --method wald"
    assert "Median life 5.0" in run(f"drift.csv --threshold -1e-3 {quick}")
    said = run("drift.csv --threshold 90%", 1)
    assert "--threshold 90" in said
    assert "--retained 90%" in said
    cells = [f"{100 + 1e4 * x:.1f}%" for x in drift]
    pd.DataFrame({"hours": hours, "light": cells}).to_csv("light.csv", index=False)
    assert "Median life 5.0" in run(f"light.csv --threshold 90% {quick}")


def test_few_readings_are_called_readings():
    y = [10, 10.1, 9.9, 9.3, 9.5, 9.4, 8.7, 8.9, 8.6]
    table = {"weeks": np.repeat([0, 4, 8], 3), "strength": y}
    said = words(sa.analyze(table, threshold=7, method="wald"))
    assert "only 9 readings" in said
    assert "unit(s) failed" not in said


def test_simulated_knees_lose_their_verdict_and_true_paths_keep_it():
    """The quick cousin of sim_knee.py. The limits are 10% and 15%, and two errors."""
    design = DESIGNS["4 specimens, 7 times, 3 ovens"]
    assert sum(verdicts(design, True, seed)[1] for seed in range(12)) <= 3
    assert sum(verdicts(design, False, seed)[1] for seed in range(12)) >= 8


@pytest.mark.parametrize(
    ("starts", "rates", "knee", "t", "odd"),
    [
        ([100, 100, 93], [4, 4, 4], 0, 1000, None),  # a third have failed
        ([103, 100, 100], [3, 3, 3], 8e-6, 1650, None),  # all have
        ([100] * 3, [4, 4, 8], 0, 1300, ("D", 0, 100.1)),
        ([100] * 3, [4, 4, 8], 0, 1300, (None, 500, 98.0)),
    ],
)
def test_no_lot_hides_a_fault(starts, rates, knee, t, odd):
    hours, lot = np.tile(np.arange(0, 1001, 125), 6), np.repeat([0, 1, 2], 18)
    y = np.take(starts, lot) - np.take(rates, lot) * hours / 1000
    y += np.random.default_rng(0).normal(0, 0.1, 54)
    y -= knee * np.maximum(hours - 600, 0) ** 2
    table = pd.DataFrame({"lot": np.take(list("ABC"), lot), "hours": hours, "y": y})
    if odd:
        table.loc[54] = odd
    ask = {"t": t, "require": 0.7, "power": 1, "lot": "lot", "missing": "drop"}
    assert sa.analyze(table, threshold=90, **ask).verdict == "depends on the model"
