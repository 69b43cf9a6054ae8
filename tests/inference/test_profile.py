"""Likelihood-ratio ends where the ridge folds or the region is unbounded."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special

import statsalt as sa
from statsalt.core.objective import Fit, Objective
from statsalt.inference.profile import Ridge
from statsalt.inference.targets import Linear
from tests.cases import USE, fit, motorettes
from tests.reference import limit_trials, oracle
from tests.reference.trials import draw


def chance_of_failing(seed, **options):
    trial = draw(seed)
    data = {"lower": trial.lower, "upper": trial.upper, "x": trial.x}
    res = fit(
        "log(lower) ~ x",
        data,
        upper="upper",
        entry=trial.entry,
        dist=trial.dist,
        **options,
    )
    t = np.exp(trial.truth[0])
    return trial, res, res.get_prediction({"x": 2.1}, which="cdf", t=t, method="lr")


def test_a_ridge_that_folds():
    trial, res, chance = chance_of_failing(207, sigma_formula="x")

    def loglike(b):
        mu, s = b[0] + b[1] * trial.x, b[2] + b[3] * trial.x
        return oracle.loglike(
            trial.dist, mu, s, trial.lower, trial.upper, 1, trial.entry
        )

    z = special.ndtri(chance.conf_int()[0, 1])

    def held(b):
        intercept = trial.truth[0] - 2.1 * b[0] - z * np.exp(b[1] + 2.1 * b[2])
        return loglike([intercept, *b])

    starts = res.params.values[1:] + np.random.default_rng(0).normal(size=(6, 3))
    profile = max(oracle.climb(held, start)[1] for start in starts)
    assert_allclose(2 * (res.llf - profile), special.chdtri(1, 0.05), rtol=1e-5)


def test_a_region_without_bounds_leaves_the_end_open():
    with pytest.warns(sa.LifeDataWarning, match="left open"):
        assert chance_of_failing(2)[2].conf_int()[0, 1] == 1


@pytest.mark.parametrize(
    ("kind", "seed"),
    [
        ("One sigma", 0),
        ("Sigma formula", 4),  # the limit is where sigma in use is greatest
        ("Sigma formula", 41),  # on a branch that parts late from the main one
        ("Steps", 31),  # in a second lobe
    ],
)
def test_limits_agree_with_brute_force(kind, seed):
    verdicts = {verdict for verdict, *_ in limit_trials.judge(kind, seed).values()}
    assert "agrees" in verdicts
    assert verdicts <= {"agrees", "open", "left open"}


def test_a_profile_that_levels_off_as_sigma_vanishes_is_open():
    verdicts = limit_trials.judge("Steps", 28)
    assert verdicts["B10", "lower"][0] in ("open", "left open")


class LevelsOff(Objective):
    """-tanh(x)^2 - y^2 / 2, which never falls by 2, and overflows past ``edge``."""

    def __init__(self, edge):
        self.edge = edge

    def evaluate(self, theta):
        h, y = np.tanh(theta[0]), theta[1]
        value = -h * h - y * y / 2 if theta[0] < self.edge else -np.inf
        bend = -2 * (1 - h * h) * (1 - 3 * h * h)
        return value, np.array([-2 * h * (1 - h * h), -y]), np.diag([bend, -1])

    def params(self, theta):
        return theta

    theta = params

    def jacobian(self, theta):
        return np.broadcast_to(np.eye(2), (*theta.shape, 2))


@pytest.mark.parametrize("edge", [3, 5])
def test_a_search_that_stops_above_the_cutoff_has_found_no_limit(edge, monkeypatch):
    # Whether SLSQP calls such a stop a success depends on rounding, so make it do so.
    success = optimize.OptimizeResult(success=True)
    monkeypatch.setattr(optimize, "minimize", lambda *args, **kwargs: success)
    fit = Fit.at_params(LevelsOff(edge), np.zeros(2))
    with pytest.warns(sa.LifeDataWarning, match="left open"), np.errstate(all="ignore"):
        end, _ = Ridge(fit, Linear(np.eye(2)[:1]), 1).follow(fit.theta, -2.0)
    assert end == np.inf


def test_a_bound_at_half_confidence_is_the_estimate():
    life = motorettes(dist="genexp").get_prediction(USE, method="lr")
    assert_allclose(life.conf_int(0.5, side="lower")[:, 0], life.predicted)
