"""The test for weak units, and how many of them a test could have missed."""

from __future__ import annotations

import warnings
from functools import partial

import numpy as np

from statsalt.core.censoring import Scheme
from statsalt.core.chunks import Simulation, generator, run_in_chunks
from statsalt.core.distributions import Array
from statsalt.core.floating import quietly
from statsalt.core.likelihood import CensoredLikelihood
from statsalt.core.objective import Fit
from statsalt.core.regression import Regression
from statsalt.core.search import climb
from statsalt.errors import LifeDataWarning
from statsalt.inference.hypothesis import HypothesisTest
from statsalt.inference.profile import Ridge
from statsalt.inference.targets import Linear
from statsalt.models.weak_units import search
from statsalt.models.weak_units.spec import WeakSpec

#: Weak units that are no different fit as well as none, so a bound states their life.
SHORT_LIFE = 1 / 50


def test_weak(spec: WeakSpec, size: Simulation) -> HypothesisTest:
    """Test one population against weak units, by a simulated likelihood ratio."""
    spec = spec.but(held=None) if spec.distribution.held else spec
    plain, rng = spec.plain, generator(size.rng)
    statistic = max(2 * (spec.best.peak.value - plain.llf), 0.0)
    centre = np.insert(plain.params, spec.exog.shape[1], spec.distribution.ranges[:, 0])
    wide, scheme = spec.pooled(centre), spec.censoring.for_test(rng)
    height = partial(_height, spec.regression, spec.has_main)
    work = partial(_simulate, height, spec.regression, plain.params, wide, scheme)
    chunks = run_in_chunks(work, size.reps, scheme.width, rng, size.n_jobs)
    # The data get the same short search as the simulated tests, so the level is kept.
    own, gains = height(wide, plain.params[None])[0] - plain.llf, np.concatenate(chunks)
    worse = int(np.sum(gains.clip(0) >= min(own, statistic / 2) - 1e-6))
    return HypothesisTest(
        "Weak units: one population against "
        + ("two" if spec.has_main else "a share that never fails"),
        statistic,
        (worse + 1) / (len(gains) + 1),
        notes=(f"The p-value is from {len(gains):,} tests, by {scheme.description}.",),
    )


@quietly
def _height(
    line: Regression, has_main: bool, wide: CensoredLikelihood, plain: Array
) -> Array:
    """Return each test's highest log-likelihood with weak units, by a short search."""
    starts = search.starts(wide, line, plain, has_main, 1)
    ends = search.climbed(wide, starts, 2)[0]
    return search.climbed(wide, ends[:, :2], 12)[1][:, 0]


@quietly
def _simulate(
    height: partial[Array],
    line: Regression,
    params: Array,
    wide: CensoredLikelihood,
    scheme: Scheme,
    size: int,
    rng: np.random.Generator,
) -> Array:
    times = scheme.draw(line.lifetimes(params), size, rng)
    plain = line.likelihood(params).refit(times, params)
    if not (kept := np.flatnonzero(plain.found)).size:
        return np.zeros(0)
    return (
        height(wide.with_times(times.take(kept)), plain.params[kept]) - plain.llf[kept]
    )


@quietly
def most_missed(spec: WeakSpec, alpha: float, life: float = SHORT_LIFE) -> float:
    """Return an upper bound on the share of units with ``life`` times the others' life.

    It is where the profile likelihood, followed from the plain fit, has fallen to
    ``alpha`` times its peak. With no early failure that is the exact bound, 3 / n at
    95%. The chi-square cut-off would give half as much.
    """
    held = {"log_life_ratio": float(np.log(life)), "log_sigma_ratio": 0.0}
    spec, p = spec.but(others="fail", held=held), spec.exog.shape[1]
    start = np.insert(spec.plain.params, p, min(0.5 / spec.records.weight.sum(), 0.1))
    likelihood = spec.pooled(start)
    peak = climb(likelihood, likelihood.theta(start)).peak
    theta = peak.theta.copy()
    theta[p] += 0.02 / np.sqrt(1 + abs(peak.hessian[p, p]))  # off the end of the range
    fit, share = Fit.at_peak(likelihood, peak), Linear(np.eye(len(start))[[p]])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", LifeDataWarning)  # an open end is a half
        bound = Ridge(fit, share, 1).follow(theta, fit.llf + np.log(alpha))[0]
    return min(bound, 0.5)
