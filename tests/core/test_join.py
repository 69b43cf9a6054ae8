"""The search for a join, against brute force."""

import numpy as np
import pytest

from statsalt.core.censoring import Censoring, ConstantStress, Inspections
from statsalt.core.distributions import distribution
from statsalt.core.general import Spread
from statsalt.core.records import Records
from statsalt.core.regression import Regression
from statsalt.errors import NotEstimableError
from statsalt.models.join_point.search import JoinRegression, JoinSquares

DISTS = ["lognormal", "weibull", "loglogistic", "exponential"]
CENSORING = ["none", "clock", "random", "inspected"]


def line(dist, records, exog):
    spread = Spread(np.ones((len(exog), int(dist != "exponential"))))
    return Regression(distribution(dist), records, exog, None, spread)


def made_up(seed, dist, censoring):
    """Return a test of 4 to 7 levels, with counts and a covariate, bent or not."""
    rng = np.random.default_rng(seed)
    x = np.repeat(np.sort(rng.uniform(0, 1, rng.integers(4, 8))), 6)
    exog = np.column_stack([np.ones(len(x)), x, rng.normal(size=len(x))])
    y = exog @ [3, -1, 0.3] + rng.normal(0, 0.6, len(x))
    y += rng.choice([0, 4, -4]) * np.maximum(x - rng.uniform(0.2, 0.8), 0)
    lower = upper = y
    if censoring == "inspected":
        times = np.r_[
            -np.inf, np.quantile(y, np.linspace(0.05, 0.95, 9)) + 1e-3, np.inf
        ]
        lower, upper = (times[np.searchsorted(times, y) - i] for i in (1, 0))
    elif censoring != "none":
        stop = np.quantile(y, 0.8) + (censoring == "random") * rng.normal(size=len(x))
        lower, upper = np.minimum(y, stop), np.where(y < stop, y, np.inf)
    records = Records(lower, upper, rng.integers(1, 4, len(x)) * 1.0)
    return JoinRegression(line(dist, records, exog), x, 1.0)


def llf_at(two, join):
    """An ordinary regression with the hinge as one more column."""
    exog = np.column_stack([two.line.exog, np.maximum(two.term - join, 0)])
    try:
        return line(two.dist.name, two.line.records, exog).fit(list("abcde")).llf
    except NotEstimableError:
        return -np.inf


@pytest.mark.parametrize("censoring", CENSORING)
@pytest.mark.parametrize("dist", DISTS)
def test_no_grid_of_joins_beats_the_search(dist, censoring):
    for seed in range(3):
        two = made_up([seed, len(dist), len(censoring)], dist, censoring)
        levels, found = two.levels, two.candidates
        grid = np.union1d(np.linspace(levels[0], levels[-1], 100), levels)[1:-1]
        fits = two.fit_joined(two.times, grid)
        assert np.nanmax(fits.llf) <= found.llf.max() + 1e-8
        # The grid's fits are a batch, so check some against ordinary regressions.
        for join, llf in zip(grid[::10], fits.llf[::10], strict=True):
            assert llf_at(two, join) <= llf + 1e-8
        # Nor does the search claim more than its own joins give.
        for join, llf in zip(
            found.join[found.found], found.llf[found.found], strict=True
        ):
            assert llf == -np.inf or llf == pytest.approx(llf_at(two, join), abs=1e-8)


@pytest.mark.parametrize("seed", range(5))
def test_running_sums_match_separate_least_squares(seed):
    rng = np.random.default_rng(seed)
    x = 1e4 + np.sort(rng.uniform(0, 1, 40))
    x[1], x[-2] = x[0] + 1e-6, x[-1] - 1e-6  # outer lines that are nearly upright
    exog = np.column_stack([np.ones(40), x, rng.normal(size=40)])
    weight, y = rng.integers(1, 1000, 40) * 1.0, rng.normal(size=40)
    total, join, gain = JoinSquares(exog, weight, np.arange(40), x).fit(y)

    def ssr(*columns):
        design = np.column_stack([exog - [0, 1e4, 0], *columns])
        design = design / abs(design).max(axis=0) * np.sqrt(weight)[:, None]
        return np.linalg.lstsq(design, y * np.sqrt(weight), rcond=None)[1][0]

    def hinge(s):
        return np.maximum(x - s, 0) if s > x[20] else np.maximum(s - x, 0)

    assert total == pytest.approx(ssr())
    at_levels = [ssr(hinge(s)) for s in x[1:-1]]
    in_gaps = [ssr(hinge(s), x > s) for s in x[1:-2]]
    np.testing.assert_allclose(total - gain[::2], at_levels, rtol=1e-9)
    np.testing.assert_allclose(total - gain[1::2], in_gaps, rtol=1e-9)
    np.testing.assert_array_equal(join[::2], x[1:-1])


@pytest.mark.parametrize("censoring", CENSORING)
@pytest.mark.parametrize("dist", ["lognormal", "weibull"])
def test_a_batch_is_searched_as_its_outcomes_are_alone(dist, censoring):
    two, rng = made_up(1, dist, censoring), np.random.default_rng(0)
    life = ConstantStress(two.dist, 3 - two.term, np.full(len(two.term), -0.5))
    times = Censoring(two.line.records, two.level).for_test(rng).draw(life, 6, rng)
    alone = [two.search(times.take(i)).llf.max() for i in range(6)]
    np.testing.assert_allclose(two.search(times).llf.max(axis=1), alone, atol=1e-7)


def test_values_that_differ_by_rounding_are_one_level():
    x = np.array([0.1, 0.2, 0.1 + 0.2, 0.3, 0.4, 0.5])
    y = np.array([5, 4.1, 3, 3.2, 1, -1])
    exog = np.column_stack([np.ones(6), x])
    two = JoinRegression(line("lognormal", Records(y, y, np.ones(6)), exog), x, 1.0)
    assert len(two.levels) == 5


STANDARD = ConstantStress(distribution("lognormal"), np.zeros(9), np.zeros(9))


def scheme_of(lower, upper, weight):
    records = Records(*(np.array(each, float) for each in (lower, upper, weight)))
    group = np.zeros(len(records), dtype=int)
    return Censoring(records, group).for_test(np.random.default_rng(0))


def test_inspections_keep_their_schedule_and_cost_nothing_for_large_counts():
    scheme = scheme_of([-np.inf, -1, 0, 1], [-1, 0, 1, np.inf], [1e8] * 4)
    times = scheme.draw(STANDARD, 2, np.random.default_rng(1))
    parts = times.left, times.lower, times.right
    shares = np.hstack([times.weight[0, part] for part in parts]) / 4e8
    # The normal table at -1, 0 and 1.
    np.testing.assert_allclose(shares, [0.1587, 0.3413, 0.3413, 0.1587], atol=3e-4)
    assert times.y[0, times.upper].tolist() == [0, 1]


def test_units_inspected_once_keep_their_own_times():
    scheme = scheme_of([-np.inf, 0.5, -np.inf], [-1, np.inf, 2], [1, 1, 1])
    assert scheme.times.tolist() == [[-1], [0.5], [2]]


def test_watched_and_inspected_units_stay_so():
    scheme = scheme_of([0.3, -1, 0, 1], [0.3, 0, 1, np.inf], [2, 5, 5, 3])
    times = scheme.draw(STANDARD, 50, np.random.default_rng(1))
    assert isinstance(scheme, Inspections)
    assert (scheme.watched.units.sum(), scheme.units.sum()) == (2, 13)
    units = times.weight.sum(axis=1) - times.weight[:, times.upper].sum(axis=1)
    assert (units == 15).all()


def test_a_failure_would_have_left_no_sooner_than_it_failed():
    scheme = scheme_of([1, 2, 3, 4, 5], [1, np.inf, 3, np.inf, 5], [1] * 5)
    assert scheme.stop[0] in (2, 4, np.inf)
    assert scheme.stop[2] in (4, np.inf)
    assert scheme.stop[[1, 3, 4]].tolist() == [2, 4, np.inf]
