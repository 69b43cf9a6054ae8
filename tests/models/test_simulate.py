"""model.simulate: another outcome of the same test, as a table."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import statsalt as sa
from statsalt.models.contract import spec_of
from tests.cases import ARRHENIUS, A

load = sa.datasets.load
LINE = sa.LifeStressModel.from_formula
MOTORETTES = load("motorettes")
MODES = MOTORETTES.assign(why=np.where(MOTORETTES.failed, ["turn", "phase"] * 20, None))
READOUTS = pd.DataFrame(
    {
        "a": [0, 100, 200, 0, 100, 200],
        "b": [100, 200, np.inf] * 2,
        "x": np.repeat([0, 1], 3),
    }
).assign(n=[5, 15, 30, 20, 20, 10])
ONCE = pd.DataFrame({"t": np.geomspace(20, 400, 40), "found": ["left", "ok"] * 20})
ONCE.loc[:9, "found"], ONCE.loc[30:, "found"] = "ok", "left"

# The call that makes the model, its formula, its table, and its keywords.
TESTS = {
    "clock": (LINE, ARRHENIUS, MOTORETTES, {"status": "failed"}),
    "failures": (
        LINE,
        f"hours ~ {A} + log(volts)",
        load("capacitors"),
        {"status": "failed"},
    ),
    "words": (
        LINE,
        ARRHENIUS,
        MOTORETTES.assign(censoring=np.where(MOTORETTES.failed, "F", "S")),
        {"status": "censoring"},
    ),
    "readouts": (LINE, "a ~ x", READOUTS, {"upper": "b", "freq_weights": "n"}),
    "once": (LINE, "t ~ 1", ONCE, {"status": "found"}),
    "late": (
        LINE,
        ARRHENIUS,
        MOTORETTES.assign(e=300),
        {"status": "failed", "entry": "e"},
    ),
    "logged": (
        sa.JoinPointModel.from_formula,
        "y_printed ~ x_printed",
        load("mechanism_change"),
        {"response": "log10"},
    ),
    "totals": (
        sa.LifeStressModel.from_totals,
        "total_time ~ arrhenius(kelvin, 'K')",
        load("exponential_totals").query("example == 1"),
        {"failures": "failures"},
    ),
    "steps": (
        sa.StepStressModel.from_formula,
        "hours ~ log(volts)",
        load("voltage_steps"),
        {"status": "failed", "profile": load("voltage_steps_profile")},
    ),
    "tampered": (
        sa.TamperedModel.from_formula,
        "tampered ~ 1",
        load("ball_bearings"),
        {"change_times": 68},
    ),
    "modes": (
        sa.CompetingModesModel.from_formula,
        ARRHENIUS,
        MODES.drop(columns="failed"),
        {"mode": "why"},
    ),
}


@pytest.mark.parametrize("name", TESTS)
@pytest.mark.filterwarnings("ignore::statsalt.LifeDataWarning")
def test_the_same_call_accepts_the_table_and_the_score_has_mean_zero(name):
    make, formula, table, options = TESTS[name]
    model, rng = make(formula, table, **options), np.random.default_rng(0)
    params = model.fit().params
    again = [
        make(formula, model.simulate(params, rng=rng), **options) for _ in range(60)
    ]
    assert {each.nobs for each in again} == {model.nobs}
    # At the truth a likelihood's score has mean zero, whatever the model.
    scores = [
        each.score(params) for each in again if each.exog_names == model.exog_names
    ]
    assert (abs(stats.ttest_1samp(scores, 0).statistic) < 4).all()


def test_the_clock_and_the_distribution_are_kept():
    data = {"t": [50, 100], "failed": [1, 0], "n": [1, 19_999]}
    model = LINE("t ~ 1", data, status="failed", freq_weights="n")
    table = model.simulate({"log_sigma": np.log(0.5), "Intercept": np.log(200)}, rng=1)
    failures = table.query("failed == 1").t
    assert table.query("failed == 0").t.tolist() == [100]
    life = stats.weibull_min(2, scale=200)
    assert_allclose(len(failures) / 20_000, life.cdf(100), atol=0.012)  # 4 s.e.
    assert stats.kstest(life.cdf(failures) / life.cdf(100), "uniform").pvalue > 0.001


def test_a_loaded_model_knows_its_columns_and_a_seed_repeats():
    make, formula, table, options = TESTS["logged"]
    res = make(formula, table, **options).fit()
    res.save("fit.json")
    again = sa.load("fit.json").model.simulate(res.params, rng=3)
    assert again.equals(res.model.simulate(res.params, rng=3))


def test_an_expression_gives_a_column_with_a_plain_name():
    model = LINE(f"I(hours / 24) ~ {A}", MOTORETTES, status="failed == 1")
    with pytest.warns(sa.LifeDataWarning, match="status='failed' and time on the"):
        table = model.simulate(model.fit().params, rng=0)
    assert list(table) == ["celsius", "time", "failed"]
    assert spec_of(LINE(f"time ~ {A}", table, status="failed")).records.n_failures > 0


@pytest.mark.parametrize("params", [[1, 2], [1, 2, np.nan], {"a": 1}, "abc"])
def test_bad_params(params):
    with pytest.raises(sa.DataError, match="a number for each of 'Intercept'"):
        LINE(ARRHENIUS, MOTORETTES, status="failed").simulate(params)
