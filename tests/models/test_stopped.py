"""How the test ended: by the clock, or at a set number of failures."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import statsalt as sa
from statsalt.cli import main

FILES = Path(__file__).parents[1] / "fixtures" / "lab_files"
LAW = "hours ~ arrhenius(celsius, 'C')"
COLUMNS = {"status": "failed", "freq_weights": "count"}


def fit(table, formula=LAW, **options):
    if isinstance(table, str):
        table = pd.read_csv(FILES / f"{table}.csv")
    return sa.LifeStressModel.from_formula(formula, table, **COLUMNS, **options).fit()


def levels(*failures):
    """Return a test in which five survivors leave at each level's last failure."""
    rows = [
        (120 + 20 * level, *record)
        for level, times in enumerate(failures)
        for record in [*((t, 1, 1) for t in times), (times[-1], 0, 5)]
    ]
    return pd.DataFrame(rows, columns=["celsius", "hours", "failed", "count"])


def scheme(res):
    return res.bootstrap(reps=20, rng=0).scheme


def test_ovens_that_stop_together_were_stopped_by_the_clock():
    res = fit("readouts_to_1008")
    assert "(Type I)" in scheme(res)
    with pytest.raises(sa.DataError, match="share one stop time.*stopped='failures'"):
        res.conditional()
    assert "Type II" in fit("readouts_to_1008", stopped="failures").conditional().scheme


@pytest.mark.parametrize(
    "failures",
    [
        ([504, 1176, 2016], [336, 840, 1008], [168, 672]),  # weekly
        ([1848, 3864, 5040], [1176, 2184, 3024], [336, 1512]),  # for thirty weeks
        ([7, 10, 12], [3, 6, 8], [1, 2, 4]),  # in weeks
        ([168, 500, 1000], [48, 168, 500], [24, 48, 168]),  # on an uneven schedule
    ],
)
def test_readouts_show_the_clock_though_the_stops_differ(failures):
    with pytest.raises(sa.DataError, match="shared grid of readouts"):
        fit(levels(*failures)).conditional()


@pytest.mark.parametrize(
    "failures",
    [
        ([510, 1180, 2020], [340, 840, 1010], [170, 510]),  # rounded, with a tie
        ([22, 37, 48], [11, 19, 25], [5, 8, 13]),  # whole days
        ([911, 1403], [402, 733], [317, 733]),  # two of three stops agree by chance
    ],
)
def test_levels_that_stop_at_their_own_failures_stay_type_two(failures):
    res = fit(levels(*failures))
    assert "Type II" in res.conditional().scheme
    assert "stopped=" not in str(res.summary())


def test_capacitors_stay_type_two_despite_their_ties():
    res = fit(sa.datasets.load("capacitors").assign(count=1), LAW + " + log(volts)")
    assert res.conditional().scheme == "failure censoring (Type II)"


def test_one_sample_stays_type_two_with_a_note():
    table = levels([168, 336, 504, 504, 672, 840, 840, 1008])
    res = fit(table, "hours ~ 1")
    assert "stopped='time'" in res.get_prediction(method="conditional").notes[-1]
    assert "stopped='time'" in str(res.summary())
    assert "(Type I)" in scheme(fit(table, "hours ~ 1", stopped="time"))
    said = fit(table, "hours ~ 1", stopped="failures")
    assert "stopped=" not in str(said.summary())


@pytest.mark.filterwarnings("ignore:Only 1 failure")
def test_one_failure_at_the_stop_is_the_clock():
    with pytest.raises(sa.DataError, match="only time of failure is the stop"):
        fit("one_failure", "hours ~ 1", dist="exponential").conditional()
    res = fit("one_failure", "hours ~ 1", dist="exponential", stopped="failures")
    mean = res.get_prediction({}, which="mean", method="conditional")
    # With one failure, the total time over the mean is exponential.
    assert mean.conf_int(0.2)[0, 0] == pytest.approx(231_000 / np.log(10))


def test_a_stop_at_a_failure_that_the_data_rule_out():
    table = sa.datasets.load("motorettes").assign(count=1)
    with pytest.raises(sa.DataError, match="ran on beyond.*stopped='time'"):
        fit(table, stopped="failures")
    assert fit(table, stopped="time").llf == fit(table).llf
    with pytest.raises(sa.DataError, match="stopped must be one of"):
        fit(table, stopped="clock")


FOUR = levels(
    [911, 1403, 1722, 2105], [402, 733, 801, 955], [217, 333, 390, 471], [61, 88, 140]
)
STEPS = {"start": [0, 300], "volts": [10, 20]}
MODELS = {
    "life stress": (sa.LifeStressModel, LAW, {}),
    "join point": (sa.JoinPointModel, LAW, {}),
    "tampered": (sa.TamperedModel, LAW, {"change_times": 300, "dist": "weibull"}),
    "steps": (sa.StepStressModel, LAW + " + log(volts)", {"profile": STEPS}),
    "modes": (sa.CompetingModesModel, LAW, {"mode": ["a", "b"] * 9 + ["a"]}),
    "quantile": (sa.LifeQuantReg, LAW, {}),
}


@pytest.mark.filterwarnings("ignore::statsalt.LifeDataWarning")
@pytest.mark.parametrize("name", MODELS)
def test_every_model_takes_and_saves_it(name):
    kind, formula, options = MODELS[name]
    model = kind.from_formula(formula, FOUR, stopped="time", **COLUMNS, **options)
    res = model.fit(q=0.2) if name == "quantile" else model.fit()
    res.save("fit.json")
    for each in (res, sa.load("fit.json"), pickle.loads(pickle.dumps(res))):
        assert "run to a set time" in str(each.summary())
    if name != "quantile":
        assert "(Type I)" in scheme(sa.load("fit.json"))


def test_simulated_tests_follow_it():
    for stopped, kind in [(None, "(Type II)"), ("time", "(Type I)")]:
        res, size = fit(FOUR, stopped=stopped), {"reps": 20, "rng": 0}
        for test in (
            res.test_lack_of_fit(method="simulated", **size),
            res.test_constant_sigma(method="simulated", **size),
            sa.JoinPointModel.from_formula(
                LAW, FOUR, stopped=stopped, **COLUMNS
            ).test_join(**size),
        ):
            assert kind in " ".join(test.notes)


def test_the_command(capsys):
    line = ["fit", str(FILES / "readouts_to_1008.csv"), LAW, "--use", "celsius=55"]
    line += ["--status", "failed", "--count", "count", "--method", "conditional"]
    assert main(line) == 1
    assert "--stopped failures" in capsys.readouterr().err
    assert main([*line, "--stopped", "failures"]) == 0
    assert "set number of failures" in capsys.readouterr().out
