"""``statsalt analyze``. The lab files' right values are from R's survreg."""

import json
import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import statsalt as sa
from statsalt.cli import main
from statsalt.graphics.numbers import rounded
from tests.cases import A

FILES = Path(__file__).parents[1] / "fixtures" / "lab_files"
OVENS, FATIGUE = "--use temp=55", "--use mpa=280 --dist lognormal"
MOTORETTES = sa.datasets.load("motorettes")
B10 = 22796.95  # at 130 C, by survreg


@pytest.fixture
def run(capsys):
    def run(line, status=0):
        code = main(["analyze", *shlex.split(line)])
        out, err = capsys.readouterr()
        assert code == status, out + err
        return err if status in (1, 2) else out

    return run


@pytest.fixture
def answer(run):
    return lambda line, status=0: json.loads(run(line + " --json", status))


def lab(name):
    return shlex.quote(str(next(FILES.glob(name + ".*"))))


def saved(table, name="lab.csv"):
    pd.DataFrame(table).to_csv(name, index=False)
    return name


def b10(found):
    return found["life_at_use"][0]["predicted"]


def offered(message):
    """Return the options that a message gives with their values, ready to paste."""
    message = message.partition("Tried, with")[0]
    return re.findall(r"""--[a-z-]+ (?:"(?:\\.|[^"])*"|[\w.=-]*\w)""", message)


@pytest.mark.parametrize(
    ("name", "use", "life"),
    [
        *((name, OVENS, 7216.095) for name in ("pass_fail", "blank_means_survivor")),
        *((name, FATIGUE, 3574217) for name in ("runout_flag", "unnamed_side_columns")),
        *(
            (name, OVENS, 13591.02)
            for name in (
                *("long_reference", "one_column_per_level", "units_in_cells"),
                *("hms_durations", "start_end_dates"),
            )
        ),
        ("count_named_n_events", "", 3444.131),
        ("states_interval", "--use temp=328", 14799.05),
        ("minitab_star", OVENS, 14794.39),
        ("spaces_and_tabs", OVENS, 11801.67),
        ("readout_cumulative", OVENS, 111296),
    ],
)
def test_a_lab_file_needs_no_option(answer, name, use, life):
    assert_allclose(b10(answer(f"{lab(name)} {use}")), life, rtol=1e-6)


@pytest.mark.parametrize(
    ("name", "life"), [("censor_one_is_failure", 3574217), ("runout_unmarked", 3574145)]
)
def test_a_doubtful_lab_file_names_the_option_that_settles_it(run, answer, name, life):
    line = f"{lab(name)} {FATIGUE}"
    found = answer(f"{line} {offered(run(line, 1))[0]}")
    assert_allclose(b10(found), life, rtol=1e-6)


@pytest.mark.parametrize(
    ("name", "fit"), [("zero_failures", 51.0864), ("one_failure", 112.751)]
)
def test_few_failures_name_what_to_assume(run, answer, name, fit):
    line = f"{lab(name)} {OVENS} --at 10y --one-sided --confidence 60"
    said = run(line, 1)
    assert {"--ea 0.7", "--shape 1"} <= set(offered(said))
    assert "--shape 1" in offered(run(line + " --ea 0.7", 1))
    for assumed in ("--ea 0.7", "--acceleration 77.6454"):
        (rate,) = answer(f"{line} {assumed} --shape 1")["failure_rate_at_use"]
        assert_allclose([rate["t"], 1e9 * rate["ci_upper"]], [87_600, fit], rtol=1e-5)


def test_an_85_85_test_with_every_factor_assumed(run, answer):
    name = saved(
        {"Temp (C)": [85], "RH (%)": [85], "Hours": [1e3], "n": [77], "Fail": [0]}
    )
    line = f"{name} --use temp=40,rh=60 --ea 0.7 --shape 1 --at 1y --one-sided"
    assert "--exponent" in run(line, 1)
    (rate,) = answer(f"{line} --exponent rh=2.7")["failure_rate_at_use"]
    factor = (85 / 60) ** 2.7 * np.exp(
        0.7 * np.ptp(sa.arrhenius([40, 85], "C"))
    )  # Peck
    assert_allclose(rate["ci_upper"], stats.chi2.ppf(0.95, 2) / 2 / 77e3 / factor)


def test_ranges_are_priors(run, answer):
    line = saved(MOTORETTES.query("celsius == 190")) + " --use celsius=130"
    found = answer(f"{line} --ea 0.6:1.0 --shape 1.5:5")
    life = found["life_at_use"][0]
    ends = [life[key] for key in ("ci_lower", "predicted", "ci_upper")]
    assert_allclose(ends, [6455, 13680, 29610], rtol=0.005)  # by quadrature
    assert found["method"] == "credible"
    assert "--ea 0.5" in run(
        f"{lab('zero_failures')} {OVENS} --ea 0.5:0.9 --shape 1", 1
    )


def test_failures_at_one_level_give_a_bound(run, answer):
    line = saved(MOTORETTES.query("celsius in [150, 220]")) + " --use celsius=130"
    life = answer(f"{line} --one-sided")["life_at_use"][0]
    assert life["predicted"] is None
    assert_allclose(life["ci_lower"], 18870.8, rtol=1e-5)  # by brute force
    assert re.search(
        r"B10 life +no estimate +at least 18,800", run(f"{line} --one-sided")
    )


def test_a_slope_is_suggested_only_where_it_would_help(run, answer):
    line = saved(MOTORETTES.query("celsius in [150, 220]")) + " --use celsius=130"
    assert "--ea" in run(line)
    assert b10(answer(f"{line} --ea 0.8")) > 0
    sound = MOTORETTES.assign(supplier="Bolt", hours=500, failed=0)
    both = saved(pd.concat([MOTORETTES.assign(supplier="Acme"), sound]))
    said = " ".join(run(f"{both} --use celsius=130 --by supplier").split())
    assert "only bounds" in said
    assert "--ea" not in said


def test_a_life_that_is_infinite_or_zero_is_not_called_assumed(run):
    hours, celsius = np.tile([0, 1, 3, 6, 10, 20], 8) * 100, np.repeat([80, 120], 24)
    tau = np.where(celsius == 80, 1500, 300)
    noise = np.random.default_rng(0).normal(0, 2, 48)
    strength = 40 + 60 * np.exp(-hours / tau) + noise
    file = saved({"celsius": celsius, "hours": hours, "strength": strength})
    # The path levels off at 40, and a tenth start below 97.5.
    for threshold, life in [(20, "never +so many"), (99, "0 hours +0 to")]:
        options = f"--threshold {threshold} --path first-order --method lr"
        said = run(f"{file} --use celsius=50 {options}")
        assert re.search(f"B10 life +{life}", said)


@pytest.mark.usefixtures("_no_simulations")
def test_a_requirement_is_judged_by_the_one_sided_bound(run, answer):
    # With 90% confidence B10 is at least 15,829.4 hours, by an r* written apart.
    line = "motorettes --use celsius=130 --confidence 90 --require 90%"
    assert "DEPENDS ON THE MODEL" in run(f"{line} --at 15820", 3)
    line += " --trust all"
    assert "\n  DEMONSTRATED: 90% reliability" in run(f"{line} --at 15820")
    assert "NOT DEMONSTRATED" in run(f"{line} --at 15840", 3)
    assert answer(f"{line} --at 15840", 3)["demonstrated"] is False
    assert "--at 10y" in run(line, 1)


@pytest.mark.usefixtures("_no_simulations")
def test_the_json_has_the_keys_of_fit_and_each_role(answer, capsys):
    found = answer("motorettes --use temp=403.15K --at 2y -p 0.1 0.5")
    main(["fit", "motorettes", f"hours ~ {A}", "--status", "failed", "--json"])
    assert set(json.loads(capsys.readouterr().out)) < set(found)
    assert found["reading"] == {
        "celsius": "stress",
        "hours": "time",
        "failed": "status",
    }
    assert_allclose(b10(found), B10, rtol=1e-6)
    assert found["reliability_at_use"][0]["t"] == 17_520


def modes():
    cause = np.where(MOTORETTES.index % 2, "turn", "ground")
    return MOTORETTES.assign(Mode=np.where(MOTORETTES.failed, cause, "")).drop(
        columns="failed"
    )


def suppliers():
    better = MOTORETTES.assign(hours=3 * MOTORETTES.hours, Supplier="B")
    return pd.concat([MOTORETTES.assign(Supplier="A"), better])


def steps():
    saved(sa.datasets.load("voltage_steps_profile"), "profile.csv")
    return sa.datasets.load("voltage_steps")


@pytest.mark.parametrize(
    ("make", "options"),
    [
        (lambda: MOTORETTES, "--use celsius=130 --law celsius=eyring --at 1y"),
        (lambda: MOTORETTES, "--use celsius=130 --ea 0.6:0.9 --one-sided"),
        (lambda: MOTORETTES.query("celsius == 170"), "--acceleration 9 --shape 2"),
        (lambda: MOTORETTES.assign(kv=[1, 2] * 20), "--use temp=130 --ignore kv"),
        (lambda: MOTORETTES.query("celsius < 160"), "--use temp=130 --ea 1 --shape 2"),
        (modes, "--use celsius=130"),
        (suppliers, "--use celsius=130 --by supplier"),
        (steps, "--use volts=2 --profile profile.csv"),
    ],
)
@pytest.mark.filterwarnings("ignore::statsalt.LifeDataWarning")
@pytest.mark.usefixtures("_no_simulations")
def test_the_python_repeats_the_answer(run, answer, make, options):
    line, names = f"{saved(make())} {options}", {"print": lambda _: None}
    exec(run(line).partition("The same in Python\n")[2], names)
    side = "lower" if "--one-sided" in options else "two-sided"
    lower = [row["ci_lower"] for row in answer(line)["life_at_use"]]
    assert_allclose(names["life"].conf_int(side=side)[:, 0], lower)


@pytest.mark.usefixtures("_no_simulations")
def test_groups_get_their_lives_their_ratio_and_a_verdict(run, answer):
    line = f"{saved(suppliers())} --use celsius=130 --by Supplier"
    found = answer(line)
    lives = [row["predicted"] for row in found["life_at_use"]]
    assert_allclose(lives, [B10, 3 * B10], rtol=1e-6)
    assert_allclose(found["group_ratios"][0]["predicted"], 3)
    assert "B lasts longer" in " ".join(run(line).split())


@pytest.mark.usefixtures("_no_simulations")
def test_modes_are_fitted_apart_unless_pooled(run, answer):
    line = f"{saved(modes())} --use celsius=130 --method wald"
    assert answer(line)["model"] == "CompetingModesModel"
    assert "Units failed in 2 ways" in run(line)
    assert_allclose(b10(answer(f"{line} --mode none")), B10, rtol=1e-6)


@pytest.mark.usefixtures("_no_figures")
def test_failed_checks_reach_the_terminal_and_the_page_agrees(run):
    said = run(
        "mechanism_change --use celsius=150 --dist lognormal -p 0.5 --report a.html"
    )
    assert "suggests a change of failure mechanism" in " ".join(said.split())
    assert "55,300" in Path("a.html").read_text(encoding="utf-8")
    assert re.search(r"Median life +55,000 hours", said)


@pytest.mark.usefixtures("_no_simulations")
def test_a_status_may_be_a_word_among_notes(answer):
    notes = np.where(MOTORETTES.failed, "", "still running at end of test")
    table = {
        "Temp (°C)": MOTORETTES.celsius,
        "TTF (h)": MOTORETTES.hours,
        "Notes": notes,
    }
    assert_allclose(b10(answer(f"{saved(table)} --use temp=130")), B10, rtol=1e-6)


@pytest.mark.parametrize(
    ("change", "options", "option"),
    [
        ({"time": MOTORETTES.hours * 0.9}, "", "--time hours"),
        ({"volts": [10, 20] * 20}, "", "--ignore volts"),
        ({"celsius": None, "temp": MOTORETTES.celsius + 273.15}, "", "--temp-unit K"),
        ({"hours": None, "life": MOTORETTES.hours}, "--at 10y", "--time-unit h"),
    ],
)
@pytest.mark.usefixtures("_no_simulations")
def test_two_readings_stop_with_the_option_that_settles_them(
    run, answer, change, options, option
):
    table = MOTORETTES.assign(**change).dropna(axis=1)
    line = f"{saved(table)} --use temp=130C {options}"
    assert option in offered(run(line, 1))
    assert_allclose(b10(answer(f"{line} {option}")), B10, rtol=1e-6)


def test_a_use_value_on_another_scale_and_a_swing(run):
    damp = saved(MOTORETTES.assign(rh=[60, 85] * 20))
    assert "--use rh=60" in offered(run(f"{damp} --use celsius=130,rh=0.6", 1))
    swing = saved(MOTORETTES.rename(columns={"celsius": "delta_T"}))
    assert "--law delta_T=power" in offered(run(f"{swing} --use delta_T=50", 1))


@pytest.mark.parametrize(
    ("value", "digits", "text"),
    [(22797, 2, "23,000"), (0.8379, 2, "0.84"), (9.96, 2, "10"), (2e13, 2, "2e+13")],
)
def test_rounding(value, digits, text):
    assert rounded(value, digits) == text


SCATTERED = MOTORETTES.assign(hours=MOTORETTES.hours + np.arange(40) * 40)
BROKE = SCATTERED.pop("failed") == 1


@pytest.mark.parametrize(
    "column",
    [
        {"Estado": np.where(BROKE, "rotto", "integro")},
        {"Leak?": np.where(BROKE, "Y", "N")},
        {"d": BROKE * 1},
        {"FA report": [f"FA-{i}" * broke for i, broke in enumerate(BROKE)]},
    ],
    ids=lambda column: next(iter(column)),
)
@pytest.mark.usefixtures("_no_simulations")
def test_a_status_in_unknown_words_stops_with_its_readings(run, answer, column):
    line = f"{saved(SCATTERED.assign(**column))} --use celsius=130"
    readings = [each for each in offered(run(line, 1)) if each != "--status 1"]
    assert 17 in [answer(f"{line} {each}")["counts"]["exact"] for each in readings]


@pytest.mark.parametrize(
    ("change", "option"),
    [
        ({"Serial": np.arange(40) // 2}, "--unit none"),
        ({"Nº de piezas": [1] * 39 + [5]}, '--ignore "Nº de piezas"'),
        ({"Valid": ["Y"] * 39 + ["N"]}, "--ignore Valid"),
        ({"Step": MOTORETTES.celsius // 50}, "--ignore Step"),
        ({"Unit": [*range(1, 40), "70-75"]}, "--count 1"),
        ({"hours": None, "Readout (h)": MOTORETTES.hours}, '--time "Readout (h)"'),
    ],
)
@pytest.mark.usefixtures("_no_simulations")
def test_a_column_that_could_change_the_answer_stops_it(run, answer, change, option):
    line = f"{saved(MOTORETTES.assign(**change).dropna(axis=1))} --use celsius=130"
    assert option in offered(run(line, 1))
    assert_allclose(b10(answer(f"{line} {option}")), B10, rtol=1e-6)


def test_a_title_that_speaks_of_survivors_and_a_row_of_means(run, answer):
    failures = MOTORETTES.query("failed == 1").drop(columns="failed")
    text = (
        failures.iloc[1:].assign(hours=lambda d: d.hours + d.index).to_csv(index=False)
    )
    Path("lab.csv").write_text("Only failures are listed\n\n" + text, encoding="utf-8")
    assert "Only failures are listed" in run("lab.csv --use celsius=130", 1)
    Path("lab.csv").write_text(
        "id,hours\na,51\nb,72\nc,130\nMTTF,84\n", encoding="utf-8"
    )
    assert answer("lab.csv")["nobs"] == 3


@pytest.mark.usefixtures("_no_simulations")
def test_marks_under_a_header_that_is_no_plain_word(answer):
    marked = np.where(MOTORETTES.failed, "", ">") + MOTORETTES.hours.astype(str)
    name = saved({"Temp (C)": MOTORETTES.celsius, "Failure time (h)": marked})
    assert_allclose(b10(answer(f"{name} --use temp=130")), B10, rtol=1e-6)


def test_a_percentage_of_a_stress_that_is_not_in_percent(run):
    name = saved(MOTORETTES.rename(columns={"celsius": "Bias (V)"}))
    assert "own scale" in run(f"{name} --use bias=80%", 1)


def test_a_setting_that_rose_with_the_stress_is_a_worry(answer):
    name = saved(MOTORETTES.assign(**{"C-rate": MOTORETTES.celsius / 100}))
    assert "changed along with" in " ".join(
        answer(f"{name} --use temp=130")["warnings"]
    )


@pytest.mark.usefixtures("_no_simulations")
def test_labels_that_follow_the_stress_and_a_letter_that_may_be_a_scale(run, answer):
    table = MOTORETTES.assign(tag=[f"XV-{i}" for i in range(40)])
    line = (
        saved(table.rename(columns={"celsius": "setpoint_c"})) + " --use setpoint_c=130"
    )
    assert "--temp setpoint_c" in offered(run(line, 1))
    assert_allclose(b10(answer(f"{line} --temp setpoint_c")), B10, rtol=1e-6)


def test_counts_of_units_still_working_are_not_left_out(run):
    table = {"Cycles": np.arange(1, 7) * 250, "Boards passing": [31, 28, 25, 19, 11, 4]}
    assert "--failures" in run(saved(table), 1)


def test_with_no_failures_only_lots_or_readouts_is_asked(capsys):
    rows = "hours,tj,n,failed\n1000,125,77,0\n2000,125,77,0\n"
    Path("htol.csv").write_text(rows, encoding="utf-8")
    asked = "--use tj=125C --ea 0.7 --shape 1 --json --one-sided"
    line = ["analyze", "htol.csv", *asked.split()]
    assert main(line) == 1
    assert "--readouts" in capsys.readouterr().err
    for kind, hours in ("lots", 3000), ("new", 2000):
        assert main([*line, "--readouts", kind]) == 0
        b10 = json.loads(capsys.readouterr().out)["life_at_use"][0]["ci_lower"]
        assert b10 == pytest.approx(77 * hours * np.log(0.9) / np.log(0.05))
