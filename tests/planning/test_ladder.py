"""Two-level, compromise and 4:2:1 plans."""

from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import statsalt as sa

# Park, Yoon and Seo's Tables 1 and 2, with variances recomputed from their formula.
PRINTED = pd.read_csv(Path(__file__).parents[1] / "fixtures" / "plan_tables.csv")
KINDS = ["two-level", "compromise", "4:2:1", "optimum"]


def test_all_84_printed_plans(standard):
    assert len(PRINTED) == 84
    for row in PRINTED.itertuples():
        values = standard(row.p_use, row.p_high, row.sigma_ratio)
        low = round(1000 * row.printed_share)
        table = {"x": [row.printed_level, 1], "units": [low, 1000 - low]}
        printed = sa.evaluate_plan(values, table, p=row.p)
        assert_allclose(printed.scaled_variance, row.variance_at_printed, 0, 5.1e-6)
        best = sa.optimal_plan(values, p=row.p, n=100_000)
        assert best.scaled_variance <= row.grid_variance


@pytest.mark.parametrize(
    ("p", "p_use", "p_high", "ratio", "share", "level", "variance"),
    [  # computed independently of statsalt
        (0.1, 0.001, 0.9, 0.8, 0.7371, 0.4540, 15.3046),
        (0.1, 0.01, 0.25, 0.8, 0.7758, 0.4674, 28.8172),
        (0.01, 0.001, 0.9, 1.0, 0.8864, 0.2100, 21.8928),
        (0.001, 0.001, 0.99, 1.0, 0.9899, 0.0340, 70.6447),
    ],
)
def test_reference_optima(standard, p, p_use, p_high, ratio, share, level, variance):
    plan = sa.optimal_plan(standard(p_use, p_high, ratio), p=p, n=10**6)
    found = plan.table["share"][0], plan.table["level"][0], plan.scaled_variance
    assert_allclose(found, [share, level, variance], rtol=0, atol=5.1e-5)


def test_a_lowest_stress_leaves_the_other_local_minimum(standard):
    # Computed independently of statsalt.
    plan = sa.optimal_plan(standard(0.001, 0.99, 1.0), p=0.001, n=10**6, low={"x": 0.2})
    assert_allclose(plan.table["share"][0], 0.8471, atol=5e-5)
    assert_allclose(plan.table["x"][0], 0.351, atol=5e-4)
    assert_allclose(plan.scaled_variance, 73.0024, atol=5e-5)


def test_adhesive_bond(adhesive):
    # Meeker and Escobar's example, recomputed independently of statsalt.
    two = sa.optimal_plan(adhesive, p=0.1, n=300)
    assert_allclose(two.table["celsius"], [94.65, 120], atol=0.005)
    assert two.table["units"].tolist() == [212, 88]
    assert_allclose(two.se, 0.3800, atol=5e-5)
    three = sa.optimal_plan(adhesive, p=0.1, n=300, kind="compromise")
    assert_allclose(three.table["celsius"], [91.4, 105.2, 120], atol=0.05)
    assert three.table["units"].tolist() == [159, 60, 81]
    assert_allclose(three.se, 0.3960, atol=5e-5)


def test_4_2_1_is_evenly_spaced_on_the_formulas_scale(adhesive):
    table = sa.optimal_plan(adhesive, p=0.1, n=700, kind="4:2:1").table
    assert table["units"].tolist() == [400, 200, 100]
    steps = np.diff(1 / (table["celsius"] + 273.15))
    assert_allclose(steps[0], steps[1], rtol=1e-9)


def whole_plans(kind, n):
    if kind == "4:2:1":
        return [np.array([4, 2, 1]) * n // 7]
    middle = n // 5 if kind == "compromise" else 0
    return [np.array([k, middle, n - middle - k]) for k in range(1, n - middle)]


@pytest.mark.parametrize("kind", KINDS[:3])
@pytest.mark.parametrize(
    ("dist", "ratio", "least"),
    [
        ("weibull", None, 0),
        ("weibull", 1.6, 7),
        ("loglogistic", 0.6, 0),
        ("lognormal", None, 8),
        ("exponential", None, 8.5),
    ],
)
def test_no_plan_on_a_grid_is_better(standard, oracle, kind, dist, ratio, least):
    values, n = standard(0.002, 0.92, ratio, dist), 70
    plan = sa.optimal_plan(values, p=0.05, n=n, kind=kind, min_failures=least)
    table = plan.table
    assert table["units"].sum() == n
    assert table["expected_failures"].min() >= least
    expected = oracle.variance(*oracle.linear(values, table["x"], 0.05), table["units"])
    assert_allclose(plan.scaled_variance, expected, rtol=1e-8)

    grid = np.linspace(0, 1, 81)
    matrices, c = oracle.linear(values, grid, 0.05)
    everywhere = {"x": grid, "units": np.full(81, 10)}
    p_fail = sa.evaluate_plan(values, everywhere, p=0.05).table["p_fail"].to_numpy()
    rivals = []
    for low, units in product(range(0, 80, 2), whole_plans(kind, n)):
        at = [low, (low + 80) // 2, 80]
        if (units * p_fail[at])[units > 0].min() >= least:
            rivals.append(oracle.variance(matrices[at], c, units))
    # The levels are those of the unrounded plan, which costs a trifle.
    assert plan.scaled_variance <= min(rivals) * (1 + 2e-4)


@pytest.mark.parametrize("kind", KINDS)
def test_a_lowest_stress_comes_back_as_given(adhesive, kind):
    plan = sa.optimal_plan(adhesive, p=0.1, n=300, kind=kind, low={"celsius": 101.3})
    assert plan.table["celsius"].iloc[[0, -1]].tolist() == [101.3, 120]


def test_a_lowest_stress_below_use_rules_nothing_out(adhesive):
    plan = sa.optimal_plan(adhesive, p=0.1, n=300, low={"celsius": -20})
    pd.testing.assert_frame_equal(
        plan.table, sa.optimal_plan(adhesive, p=0.1, n=300).table
    )


def unstopped(**options):
    return sa.PlanningValues(
        "x", [9, -4], use={"x": 0}, high={"x": 1}, censor_time=np.inf, **options
    )


@pytest.mark.parametrize("kind", ["two-level", "optimum"])
def test_without_a_stop_time(kind):
    # Extrapolating a line from 0.25 and 1: shares 0.8 and 0.2, variance (5/3)**2.
    values = unstopped(dist="lognormal", sigma=2)
    plan = sa.optimal_plan(values, p=0.5, n=100, kind=kind, low={"x": 0.25})
    assert plan.table["units"].tolist() == [80, 20]
    assert_allclose([plan.scaled_variance, plan.se], [25 / 9, 2 * 5 / 3 / 10])
    assert plan.table["p_fail"].tolist() == [1, 1]


@pytest.mark.parametrize("kind", KINDS)
def test_testing_at_use_is_pointed_out(kind):
    with pytest.warns(sa.LifeDataWarning, match="all there.*low="):
        plan = sa.optimal_plan(unstopped(dist="exponential"), p=0.1, n=70, kind=kind)
    assert plan.table["x"][0] == 0
    assert "low=" in str(plan.summary())
    if kind in ("two-level", "optimum"):
        assert plan.table["units"].tolist() == [70]
        assert_allclose([plan.scaled_variance, plan.efficiency], 1)


def test_a_narrow_band_of_useful_stresses_is_found(oracle):
    # With so small a sigma, nothing fails below x = 0.7 and everything above 0.76.
    values = sa.PlanningValues(
        "x", [7.5, -10], use={"x": 0}, high={"x": 1}, censor_time=1,
        dist="lognormal", sigma=0.05,
    )  # fmt: skip
    plan = sa.optimal_plan(values, p=0.1, n=1000)
    for low in np.linspace(0.74, 0.78, 9):
        rival = oracle.variance(*oracle.linear(values, [low, 1], 0.1), np.array([4, 3]))
        assert plan.scaled_variance < rival


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.filterwarnings("ignore:Only")
def test_whole_units_sum_to_any_n(adhesive, kind):
    for n in (3, 4, 5, 11, 10**12):
        units = sa.optimal_plan(adhesive, p=0.1, n=n, kind=kind).table["units"]
        assert units.dtype == np.int64
        assert units.sum() == n
        assert units.min() >= 1


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n": 2}, "Too few units"),
        ({"n": 30.5}, "whole number"),
        ({"p": 10}, "between 0 and 1"),
        ({"min_failures": 140}, "No .* plan of 300 units expects 140"),
        ({"min_failures": -1}, "min_failures"),
        ({"min_failures": np.nan}, "min_failures"),
        ({"low": {"celsius": 120}}, "no room"),
        ({"low": {"celcius": 80}}, "Did you mean 'celsius'"),
        ({"low": {"celsius": [70, 80]}}, "one condition"),
    ],
)
def test_refusals(adhesive, kind, options, message):
    with pytest.raises(sa.DataError, match=message):
        sa.optimal_plan(adhesive, **{"p": 0.1, "n": 300, "kind": kind, **options})


def test_refusals_of_a_kind(adhesive, several):
    with pytest.raises(sa.DataError, match="Did you mean 'optimum'"):
        sa.optimal_plan(adhesive, p=0.1, n=300, kind="optimal")
    with pytest.raises(sa.DataError, match="one stress.*kind='optimum'"):
        sa.optimal_plan(several(), p=0.1, n=300)
    with pytest.raises(sa.DataError, match="must be PlanningValues"):
        sa.optimal_plan({"sigma": 1}, p=0.1, n=300)
    curved = sa.PlanningValues(
        "x + I(x**2)",
        [9, -3, -1],
        use={"x": 0},
        high={"x": 1},
        censor_time=400,
        sigma=1,
    )
    with pytest.raises(sa.NotEstimableError, match="needs 3 levels"):
        sa.optimal_plan(curved, p=0.1, n=300)
