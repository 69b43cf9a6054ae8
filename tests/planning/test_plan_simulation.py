"""Simulated tests, against the large-sample variance and exact results."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special

import statsalt as sa


@pytest.mark.parametrize(
    ("dist", "ratio"),
    [
        ("weibull", None),
        ("lognormal", 0.8),
        ("loglogistic", None),
        ("exponential", None),
    ],
)
def test_the_variance_holds_at_large_n(standard, dist, ratio):
    plan = sa.optimal_plan(standard(0.001, 0.9, ratio, dist), p=0.1, n=1500)
    found = plan.simulate(reps=1000, rng=1)
    # Three standard errors of a standard deviation, and of a share, from 1,000 runs.
    assert_allclose(found.se, plan.se, rtol=3 / np.sqrt(2000))
    assert_allclose(found.coverage, 0.95, atol=3 * np.sqrt(0.95 * 0.05 / 1000))
    assert found.large_sample_se == plan.se
    assert found.no_estimate == found.n_dropped == 0
    assert_allclose(np.log(found.estimates / found.true_value).mean(), found.bias)


def test_small_complete_exponential_samples_follow_the_gamma_law():
    # Log life at use is 2 log(mean at low) - log(mean at high), of 4 and 2 lives.
    values = sa.PlanningValues(
        "x",
        [9, -4],
        use={"x": 0},
        high={"x": 1},
        censor_time=np.inf,
        dist="exponential",
    )
    found = sa.optimal_plan(values, p=0.1, n=6, low=0.5).simulate(reps=20_000, rng=2)
    counts = np.array([4, 2])
    assert_allclose(found.se**2, special.polygamma(1, counts) @ [4, 1], rtol=0.035)
    assert_allclose(
        found.bias, (special.digamma(counts) - np.log(counts)) @ [2, -1], atol=0.03
    )
    assert_allclose(found.true_value, -np.log(0.9) * np.exp(9))


@pytest.mark.parametrize("dist", ["weibull", "lognormal", "exponential"])
def test_no_estimate_exists_when_the_low_level_has_no_failure(standard, dist):
    table = {"x": [0.25, 1], "units": [60, 20]}
    plan = sa.evaluate_plan(standard(dist=dist), table, p=0.1)
    with pytest.warns(sa.LifeDataWarning, match="gave no estimate"):
        found = plan.simulate(reps=1000, rng=3)
    chance = (1 - plan.table["p_fail"][0]) ** 60
    assert_allclose(
        found.no_estimate, chance, atol=3 * np.sqrt(chance * (1 - chance) / 1000)
    )
    assert len(found.estimates) + found.n_dropped == found.reps == 1000
    assert f"{found.no_estimate:.1%}" in str(found.summary())


def test_a_singular_plan_is_fitted_with_what_it_can_estimate(several):
    table = {"a": [0.75, 1], "b": [0.75, 1], "units": [700, 300]}
    plan = sa.evaluate_plan(several(), table, p=0.1)
    assert_allclose(plan.simulate(reps=500, rng=4).se, plan.se, rtol=3 / np.sqrt(1000))


def test_the_seed_alone_decides_the_result(adhesive):
    import joblib

    plan = sa.optimal_plan(adhesive, p=0.1, n=300)
    first = plan.simulate(reps=600, rng=5).estimates
    with joblib.parallel_config("threading"):
        second = plan.simulate(reps=600, rng=np.random.default_rng(5), n_jobs=2)
    assert_array_equal(first, second.estimates)


def test_refusals(adhesive):
    with pytest.raises(sa.DataError, match="reps"):
        sa.optimal_plan(adhesive, p=0.1, n=300).simulate(reps=1)
    with pytest.raises(sa.DataError, match="too large to simulate"):
        sa.optimal_plan(adhesive, p=0.1, n=10**10).simulate()
    hopeless = sa.evaluate_plan(
        adhesive, {"celsius": [51, 120], "units": [1, 20]}, p=0.1
    )
    with pytest.raises(sa.NotEstimableError, match="No estimate exists in 20 of 20"):
        hopeless.simulate(reps=20, rng=0)
