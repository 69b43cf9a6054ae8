"""Plans made from a pilot fit."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import statsalt as sa

HEAT = "arrhenius(celsius, 'C')"
LIMITS = {"use": {"celsius": 130}, "high": {"celsius": 220}, "censor_time": 5000}
AIM = {"p": 0.1, "n": 200}


def motorettes(formula=f"log(hours) ~ {HEAT}", **options):
    data = sa.datasets.load("motorettes").assign(batch=["a", "b"] * 20)
    return sa.LifeStressModel.from_formula(
        formula, data, status="failed", **options
    ).fit()


def assert_same(plan, other):
    assert_allclose(plan.table["level"], other.table["level"], atol=1e-5)
    assert plan.table["units"].tolist() == other.table["units"].tolist()
    assert_allclose(plan.se, other.se, rtol=1e-5)


@pytest.mark.parametrize("response", ["hours", "log10(hours)"])
@pytest.mark.parametrize(
    ("dist", "params", "sigma"),
    [  # R's survreg
        ("weibull", [-13.353003, 0.837939], np.exp(-1.122564)),
        ("lognormal", [-13.857504, 0.855258], np.exp(-0.516194)),
        ("exponential", [-16.346529, 0.976502], None),
    ],
)
def test_the_estimates_are_the_planning_values(response, dist, params, sigma):
    options = {"kind": "compromise", "low": {"celsius": 150}, "min_failures": 5, **AIM}
    plan = motorettes(f"{response} ~ {HEAT}", dist=dist).optimal_plan(
        **LIMITS, **options
    )
    values = sa.PlanningValues(HEAT, params, dist=dist, sigma=sigma, **LIMITS)
    assert_allclose(plan.values.params, params, atol=1e-6)
    assert_allclose(plan.se, sa.evaluate_plan(values, plan.table, p=0.1).se, rtol=5e-5)
    expected = sa.optimal_plan(values, **options).table
    pd.testing.assert_frame_equal(plan.table, expected, rtol=1e-4)


@pytest.mark.parametrize("response", ["hours", "log10(hours)"])
def test_the_sigma_formula_carries_over(response):
    params = motorettes(sigma_formula=HEAT).params.to_numpy()
    at_use, at_high = np.exp(params[2] + params[3] * sa.arrhenius([130, 220], "C"))
    values = sa.PlanningValues(
        HEAT, params[:2], sigma=at_use, sigma_ratio=at_high / at_use, **LIMITS
    )
    plan = motorettes(f"{response} ~ {HEAT}", sigma_formula=HEAT).optimal_plan(
        **LIMITS, **AIM
    )
    assert_same(plan, sa.optimal_plan(values, **AIM))
    assert_allclose(plan.values.sigma_ratio, at_high / at_use, rtol=1e-6)


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        (
            f"hours ~ {HEAT}",
            {"offset": "-log(celsius + 273.15)", "sigma_formula": "celsius"},
        ),
        (
            f"log10(hours) ~ {HEAT}",
            {"offset": "-log10(celsius + 273.15)", "sigma": 0.2},
        ),
        (f"hours ~ center({HEAT})", {"dist": "loglogistic"}),
        ("hours ~ log(celsius) + I(log(celsius)**2)", {"dist": "lognormal"}),
    ],
)
def test_se_is_what_a_fit_to_the_planned_test_reports(formula, options):
    # Lives at evenly spread quantiles make the observed information the expected.
    res = motorettes(formula, **options)
    plan = res.optimal_plan(**LIMITS, p=0.1, n=30_000, kind="optimum", low=150)
    parts = []
    for celsius, units in plan.table[["celsius", "units"]].itertuples(index=False):
        p = (np.arange(units) + 0.5) / units
        life = np.ravel(res.predict({"celsius": celsius}, which="quantile", p=p))
        parts.append(pd.DataFrame({"celsius": celsius, "life": life}))
    data = pd.concat(parts).eval("failed = life < 5000")
    data["hours"] = data["life"].clip(upper=5000)
    fit = sa.LifeStressModel.from_formula(
        formula, data, status="failed", **options
    ).fit()
    b10 = (
        fit.get_prediction(LIMITS["use"], which="quantile", p=0.1)
        .summary_frame()
        .iloc[0]
    )
    se = np.log(b10["ci_upper"] / b10["predicted"]) / stats.norm.ppf(0.975)
    assert_allclose(plan.se, se, rtol=3e-3)
    assert plan.certified


def test_a_category_is_held():
    res = motorettes(f"hours ~ batch + {HEAT}")
    use, high = ({"celsius": t, "batch": "b"} for t in (130, 220))
    plan = res.optimal_plan(use=use, high=high, censor_time=5000, **AIM)
    b0, shift, slope, log_sigma = res.params
    values = sa.PlanningValues(
        HEAT, [b0 + shift, slope], sigma=np.exp(log_sigma), **LIMITS
    )
    assert_same(plan, sa.optimal_plan(values, **AIM))
    assert plan.table["batch"].tolist() == ["b", "b"]
    assert "batch = b" in str(plan.summary())
    copy = pickle.loads(pickle.dumps(plan))
    assert_allclose(sa.evaluate_plan(copy.values, copy.table, p=0.1).se, plan.se)
    with pytest.raises(sa.DataError, match="'batch' is a category"):
        res.optimal_plan(use=use, high=high | {"batch": "a"}, censor_time=5000, **AIM)


def test_a_fit_to_arrays_takes_design_rows():
    data = sa.datasets.load("motorettes")
    exog = np.column_stack([np.ones(40), sa.arrhenius(data["celsius"], "C")])
    res = sa.LifeStressModel(
        data["hours"].to_numpy(), exog, status=data["failed"]
    ).fit()
    use, low, high = ([1, sa.arrhenius(t, "C")] for t in (130, 175, 220))
    plan = res.optimal_plan(use=use, high=high, low=low, censor_time=5000, **AIM)
    assert_same(plan, motorettes().optimal_plan(**LIMITS, low=175, **AIM))


def test_two_stresses():
    formula = f"{HEAT} + log(volts)"
    data = sa.datasets.load("capacitors")
    res = sa.LifeStressModel.from_formula(
        f"hours ~ {formula}", data, status="failed"
    ).fit()
    limits = {
        "use": {"celsius": 120, "volts": 100},
        "high": {"celsius": 180, "volts": 350},
        "censor_time": 600,
    }
    # R's survreg
    values = sa.PlanningValues(
        formula, [1.922291, 0.535706, -1.623338], sigma=np.exp(-1.034521), **limits
    )
    plan = res.optimal_plan(kind="optimum", **limits, **AIM)
    assert_allclose(plan.se, sa.optimal_plan(values, kind="optimum", **AIM).se, 1e-4)
    assert len(plan.table) == 3


def test_refusals():
    with pytest.raises(sa.DataError, match="cannot be planned"):
        motorettes(dist="genexp").optimal_plan(**LIMITS, **AIM)
    with pytest.raises(sa.DataError, match="high equals use"):
        motorettes().optimal_plan(**LIMITS | {"high": {"celsius": 130}}, **AIM)
    with pytest.raises(sa.DataError, match="swapped"):
        motorettes().optimal_plan(**LIMITS | {"high": {"celsius": 100}}, **AIM)
    with pytest.raises(sa.DataError, match="min_failures"):
        motorettes().optimal_plan(**LIMITS, **AIM, min_failure=3)
