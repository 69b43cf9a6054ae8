import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats
from statsmodels.duration.survfunc import SurvfuncRight

from statsalt.core.nonparametric import estimate_cdf

INF = np.inf


def estimate(lower, upper, counts=None, entry=None):
    arrays = (lower, upper, counts, entry)
    return estimate_cdf(*(a if a is None else np.array(a, float) for a in arrays))


def test_kaplan_meier_with_counts_and_late_entry_matches_r():
    # survfit(Surv(c(0,0,2,1,3,0,4), c(3,5,5,6,7,8,9), c(1,1,1,0,1,0,1)) ~ 1,
    #         weights = c(1,2,1,3,1,1,2))
    found = estimate(
        [3, 5, 5, 6, 7, 8, 9],
        [3, 5, 5, INF, 7, INF, 9],
        [1, 2, 1, 3, 1, 1, 2],
        [-INF, -INF, 2, 1, 3, -INF, 4],
    )
    assert_array_equal(found.right, [3, 5, 7, 9])
    assert_allclose(found.cdf, [0.125, 0.3875, 0.540625, 1])


@pytest.mark.parametrize("seed", range(5))
def test_kaplan_meier_with_ties_matches_statsmodels(seed):
    rng = np.random.default_rng(seed)
    time = rng.integers(1, 25, 200).astype(float)
    failed, counts = rng.random(200) < 0.6, rng.integers(1, 9, 200)
    expected = SurvfuncRight(time, failed, freq_weights=counts)
    found = estimate(time, np.where(failed, time, INF), counts)
    assert_array_equal(found.right, expected.surv_times)
    assert_allclose(found.cdf, 1 - expected.surv_prob)


def test_complete_data_are_drawn_at_hazen_positions():
    times, probabilities = estimate([4, 1, 3, 2], [4, 1, 3, 2]).points()
    assert_array_equal(times, [1, 2, 3, 4])
    assert_allclose(probabilities, (np.arange(4) + 0.5) / 4)


def test_inspections_are_drawn_at_their_upper_ends_short_of_one():
    times, probabilities = estimate([-INF, 1, 2], [1, 2, 3], [2, 3, 5]).points()
    assert_array_equal(times, [1, 2])
    assert_allclose(probabilities, [0.2, 0.5])


def test_one_inspection_each_pools_the_shares_that_fall():
    # Failed of 10 at times 1 to 4: 1, 5, 3, 8. The estimate is their isotonic fit.
    failed, time = np.array([1, 5, 3, 8]), [1, 2, 3, 4]
    found = estimate([-INF] * 4 + time, time + [INF] * 4, [*failed, *(10 - failed)])
    assert_array_equal(found.right, [1, 2, 4])
    assert_allclose(found.cdf, [0.1, 0.4, 0.8], rtol=1e-7)


def mixed_records(rng, size):
    life = np.ceil(10 * rng.weibull(1.5, size))
    first = rng.integers(1, 12, size).astype(float)
    second = first + rng.integers(1, 6, size)
    early, late = life <= first, life > second
    lower = np.select([early, late], [-INF, second], first)
    upper = np.select([early, late], [first, INF], second)
    exact = rng.random(size) < 0.2
    return np.where(exact, life, lower), np.where(exact, life, upper)


@pytest.mark.parametrize("seed", range(3))
def test_turnbull_matches_a_long_plain_em_on_every_time(seed):
    lower, upper = mixed_records(np.random.default_rng(seed), 60)
    times = np.arange(1.0, 40)
    inside = (lower[:, None] < times) & (times <= upper[:, None])
    inside = 1.0 * (inside | (upper[:, None] == times))
    mass = np.full(times.size, 1 / times.size)
    for _ in range(20000):
        mass *= inside.T @ (1 / (inside @ mass)) / 60
        mass[mass < 1e-100] = 0
    found = estimate(lower, upper)
    expected = np.cumsum(mass)[found.right.astype(int) - 1]
    assert_allclose(found.cdf, expected, atol=1e-6)


@pytest.mark.parametrize("seed", range(12))
def test_no_optimiser_beats_turnbull_with_late_entry_and_uneven_counts(seed):
    rng = np.random.default_rng(seed)
    lower, upper = mixed_records(rng, 25)
    entry = rng.integers(-3, 8, 25).astype(float)
    entry[(entry < 1) | (entry >= np.where(upper < INF, upper, lower))] = -INF
    counts = np.round(10 ** rng.uniform(0, 3, 25))
    times = np.arange(1.0, 40)
    since = np.maximum(np.where(lower == upper, lower - 1, lower), entry)[:, None]
    survived = (entry[:, None] < times) & (times <= since)
    failed_in = ((since < times) & (times <= upper[:, None]))[upper < INF]

    def loss(rises):
        chance = -np.expm1(-(failed_in @ rises) - 1e-12)
        return counts @ survived @ rises - counts[upper < INF] @ np.log(chance)

    found = estimate(lower, upper, counts, entry)
    rises = np.zeros(times.size)
    rises[found.right.astype(int) - 1] = -np.log(np.maximum(1 - found.hazard, 1e-30))
    best = optimize.minimize(
        loss, rises + 0.05, bounds=[(0, 50)] * times.size, tol=1e-14
    )
    assert loss(rises) <= best.fun + 1e-7
    assert loss(rises) == pytest.approx(best.fun, rel=1e-3)


def test_the_model_supplies_the_failures_before_the_first_entry():
    found = estimate([2, 3], [2, 3], entry=[1, 1])
    assert_allclose(found.points()[1], [0.25, 0.75])
    assert_allclose(found.points(lambda t: 0.2 * t)[1], [0.4, 0.8])


def test_points_go_on_after_everyone_at_risk_has_failed():
    found = estimate([1, 4, 5], [1, 4, 5], entry=[-INF, 3, 3])
    assert_allclose(found.points(), [[1], [0.5]])
    assert_allclose(found.points(lambda t: 0.2 * t), [[1, 4, 5], [0.5, 0.7, 0.9]])


def test_tiny_shares_keep_their_digits():
    found = estimate([1, 2, 2], [1, 2, INF], [1, 1, 1e15])
    assert_allclose(found.cdf, [1e-15, 2e-15], rtol=1e-12)


@pytest.mark.parametrize(
    ("lower", "upper", "counts"),
    [([5, 6], [INF, INF], None), ([], [], None), ([1, 2], [1, INF], [0, 1])],
)
def test_no_failures_give_no_points(lower, upper, counts):
    assert estimate(lower, upper, counts).points(stats.norm.cdf)[0].size == 0


def test_many_overlapping_intervals_with_late_entry_recover_the_truth():
    rng = np.random.default_rng(0)
    life, first = rng.weibull(1.5, 20000), rng.uniform(0.05, 2, 20000)
    entry = np.where(rng.random(20000) < 0.5, first * rng.random(20000), -INF)
    lower = np.where(life <= first, -INF, first)
    upper = np.where(life <= first, first, INF)
    seen = life > entry
    times, found = estimate(lower[seen], upper[seen], entry=entry[seen]).points()
    assert_allclose(found, stats.weibull_min.cdf(times, 1.5), atol=0.06)
