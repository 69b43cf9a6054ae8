"""Every closed form of a ``Life``, against the general routine that it overrides."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import statsalt as sa
from statsalt.core.roots import invert
from statsalt.inference.life import Life
from statsalt.inference.targets import Linear
from statsalt.models.contract import fitted_of
from statsalt.models.join_point.profile import linearized
from tests.cases import DISTS, USE, assert_digits, motorettes
from tests.degradation_cases import insulation
from tests.every_model import FITS, fitted
from tests.families import Fleet

pytestmark = pytest.mark.filterwarnings("ignore::statsalt.errors.LifeDataWarning")


@pytest.fixture(autouse=True)
def _quiet():
    """A ``Life`` leaves floating-point warnings to its callers."""
    with np.errstate(all="ignore"):
        yield


@dataclass(frozen=True)
class Bare(Life):
    """A life's distribution function, and none of its overrides."""

    life: Life
    paper = property(lambda self: self.life.paper)
    size = property(lambda self: self.life.size)

    def take(self, rows):
        return Bare(self.life.take(rows))

    def probability(self, params, y):
        return self.life.probability(params, y)


PROFILES = {
    "steps": {"start": [0, 200, 260], "volts": [2, 4, 2.5]},
    "ramp": {"start": [0, 600], "volts": [1, 6], "ramp": [True, False]},
}


@cache
def life_of(case):
    if case in PROFILES:
        inner = fitted_of(fitted("step_stress")[0]).on_profile(PROFILES[case])
        return inner.lives({}).life.target("cdf", np.array([1e3])).life, inner.params
    if case == "crossing":
        res, use = insulation().fit(), {"celsius": 200}
    else:
        res, use = fitted(case) if case in FITS else (motorettes(dist=case), USE)
    return fitted_of(res).lives(use).life, fitted_of(res).params


CASES = [*DISTS, *PROFILES, "crossing", "competing", "floored"]


@pytest.mark.parametrize("which", ["quantile", "mean", "hazard"])
@pytest.mark.parametrize("case", CASES)
def test_an_override_equals_the_general_routine(case, which):
    life, params = life_of(case)
    life, argument = life.take(np.zeros(3, int)), np.array([1e-5, 0.3, 0.99])
    if which == "hazard":
        argument = np.exp(life.log_quantile(params, argument)[0])
    points = params * (1 + 1e-4 * np.eye(2, len(params)))
    own, general = (
        x.target(which, argument).evaluate(points) for x in (life, Bare(life))
    )
    assert np.isfinite(own[0]).all()
    # The general routine has no list of a profile's steps, and takes differences.
    assert_allclose(general[0], own[0], atol=1e-7)
    assert_allclose(general[1], own[1], rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("case", CASES)
def test_what_is_drawn_from_is_the_same_distribution(case):
    (life, params), rows = life_of(case), np.zeros(2, int)
    p = np.array([[1e-4, 0.2], [0.5, 0.999]])
    y = life.frozen(params).log_quantile(rows, p)
    assert_allclose(Bare(life).frozen(params).log_quantile(rows, p), y, atol=1e-9)
    assert_allclose(life.frozen(params).cdf(rows, y), p)


def test_roots_that_are_far_away_or_never_reached():
    def curve(y):
        x = (y - 5000) / 3
        return special.expit(x), special.expit(x) * special.expit(-x) / 3

    goal = np.array([-0.1, 1e-200, 0.5, 0.999, 1.0, 2.0])
    expected = [-np.inf, *(5000 + 3 * special.logit(goal[1:4])), np.inf, np.inf]
    assert_allclose(invert(curve, goal, np.zeros(6))[0], expected)


def fleet_of(res, celsius, shares):
    inner = fitted_of(res)
    uses = inner.lives(pd.DataFrame({"celsius": celsius})).life
    return inner, Fleet(uses, np.array(shares))


def answer(inner, target, method):
    found = inner.estimate(target, inner.method(method, 199, 0), pd.RangeIndex(1))
    return [found.predicted[0], *found.conf_int()[0]]


def test_a_target_of_several_conditions():
    # From a separate prototype of a fleet, with its own r*.
    inner, fleet = fleet_of(motorettes(), [90, 120, 140, 160], [0.3, 0.5, 0.15, 0.05])
    failed = answer(inner, fleet.target("cdf", np.array([8760])), "rstar")
    assert_digits(failed, "0.0359438 0.017207 0.062935")
    assert_digits(inner.value(fleet.target("quantile", np.array([0.1]))), "18985.20")


def test_a_target_of_several_conditions_across_a_join():
    res, celsius, shares = fitted("join_point")[0], np.array([170, 230]), [0.6, 0.4]
    inner, fleet = fleet_of(res, celsius, shares)
    t = np.array([res.predict({"celsius": 170})[0]])
    target = fleet.target("cdf", t)
    x = sa.arrhenius(celsius, "C")

    def failed(b):
        mu = b[0] + b[1] * x + b[2] * np.maximum(x - b[3], 0)
        return stats.norm.cdf(np.log(t), mu, np.exp(b[4])) @ shares

    # Brute force: scipy's extremes of the fraction within the confidence region.
    root, drop = np.linalg.cholesky(inner.cov), stats.chi2.ppf(0.95, 1) / 2
    within = {
        "type": "ineq",
        "fun": lambda z: res.model.loglike(inner.params + root @ z) - res.llf + drop,
    }
    extremes = [
        sign
        * optimize.minimize(
            lambda z, sign=sign: sign * failed(inner.params + root @ z),
            np.zeros(5),
            constraints=within,
            tol=1e-10,
        ).fun
        for sign in (1, -1)
    ]
    assert_allclose(
        answer(inner, target, "lr"), [failed(inner.params), *extremes], 1e-5
    )
    assert_allclose(
        linearized(target, inner.params).evaluate(inner.params)[1],
        target.evaluate(inner.params)[1],
    )
    # A fleet that is all at one condition has that condition's simulated limits.
    alone = fleet_of(res, celsius, [1, 0])[1].target("cdf", t)
    one = inner.query({"celsius": 170}, "cdf", None, t).target
    assert_allclose(answer(inner, alone, "auto"), answer(inner, one, "auto"), 1e-5)


def test_a_target_that_hides_its_inputs_is_refused_across_a_join():
    inner, fleet = fleet_of(fitted("join_point")[0], [170, 230], [0.6, 0.4])
    with pytest.raises(TypeError, match="lacks inputs"):
        answer(inner, Bare(fleet).target("cdf", np.array([1e4])), "lr")
    assert answer(inner, Linear(np.eye(5)[:1]), "lr")
