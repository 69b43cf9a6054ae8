"""The search from many starts, for a likelihood that may have several maxima, or none.

If a run ends higher than every maximum without converging, the supremum is on a
boundary. ``scipy.optimize``'s global methods use no Hessian, and cannot tell the two
apart.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Generic

import numpy as np

from statsalt.core.distributions import Array
from statsalt.core.floating import quietly
from statsalt.core.matrices import eigenvalues
from statsalt.core.newton import Peak, maximize
from statsalt.core.objective import Fit, Likelihood, SomeLikelihood

#: Along an axis with a smaller standard error, in whitened coordinates, the
#: log-likelihood is so nearly quadratic that no second maximum is sought.
SURE = 0.05
#: Runs whose log-likelihoods differ by less than this count as the same.
DISTINCT = 0.03
# Newton's method runs in spells of steps, and stops once a spell gains nothing.
_SPELL, _MOST_SPELLS, _NOTHING = 20, 25, 1e-8
_FAR_BEHIND, _IN_REACH = 20.0, 2.0  # in log-likelihood
_MOST_FOLLOWED = 3
_MOST_TERMS = 200_000  # in a batch of starts, to bound the memory


@dataclass(frozen=True, eq=False)
class Run(Generic[SomeLikelihood]):
    """Where Newton's method ended, from one start."""

    likelihood: SomeLikelihood
    peak: Peak
    is_interior: bool

    @property
    def params(self) -> Array:
        return self.likelihood.params(self.peak.theta)

    def fit(self) -> Fit[SomeLikelihood]:
        return Fit.at_peak(self.likelihood, self.peak)

    def weak_axes(self, sure: float) -> list[Array]:
        """Return a standard error along each axis on which that exceeds ``sure``."""
        if eigenvalues(-self.peak.hessian)[0] >= sure**-2:
            return []
        curvature, axes = np.linalg.eigh(-self.peak.hessian)
        errors = np.minimum(curvature[curvature < sure**-2] ** -0.5, 3)
        return [error * axis for error, axis in zip(errors, axes.T, strict=False)]


def climb(
    likelihood: SomeLikelihood, theta: Array, rival: float = -np.inf
) -> Run[SomeLikelihood]:
    """Run Newton's method until it converges, stops gaining, or cannot pass a rival."""
    before = -np.inf
    for _ in range(_MOST_SPELLS):
        peak = maximize(likelihood.evaluate, theta, _SPELL)
        theta, behind = peak.theta, rival - peak.value
        # A run that is far behind is not worth a finer quadrature.
        accurate = likelihood if behind > _FAR_BEHIND else likelihood.accurate_at(theta)
        needed = max(behind / _MOST_SPELLS, _NOTHING)
        if accurate is not likelihood:
            likelihood, before = accurate, -np.inf
        elif peak.converged or not peak.value > before + needed:
            break
        else:
            before = peak.value
    return Run(likelihood, peak, bool(likelihood.is_interior(peak)))


def is_level(value: float, top: float) -> bool:
    """Whether a log-likelihood is as high as ``top``, but for rounding."""
    return value >= top - 1e-6 - 1e-11 * abs(top)


def highest(runs: Sequence[Run[SomeLikelihood]]) -> Run[SomeLikelihood]:
    """Return the first interior maximum that is highest, or else the highest point."""
    top = max(runs, key=lambda run: run.peak.value)
    level = (run for run in runs if is_level(run.peak.value, top.peak.value))
    return next((run for run in level if run.is_interior), top)


def challenged(
    run: Run[SomeLikelihood], likelihood: SomeLikelihood, starts: Sequence[Array]
) -> Run[SomeLikelihood]:
    """Return the run, or a higher one from these starts (theta).

    They climb together for one spell, and the few that end highest go on alone.
    """
    batches = min(1 + len(starts) * likelihood.cost // _MOST_TERMS, len(starts))
    ends: list[tuple[float, Array]] = []
    for some in np.array_split(np.array(starts), batches) if starts else ():
        peaks = likelihood.maximize_each(some, _SPELL)
        near = peaks.theta[peaks.value > run.peak.value - _FAR_BEHIND]
        if len(near):
            # Few nodes can overstate the likelihood far from the maximum, so
            # recompute it.
            values = likelihood.accurate_at(near).term_values(near).sum(axis=-1)
            ends += zip(np.nan_to_num(values, nan=-np.inf), near, strict=True)
    followed: list[float] = []
    for value, theta in sorted(ends, key=lambda end: -end[0]):
        if len(followed) == _MOST_FOLLOWED or value < run.peak.value - _IN_REACH:
            break
        if all(abs(value - each) > DISTINCT for each in followed):
            followed.append(value)
            other = climb(likelihood.accurate_at(theta), theta, run.peak.value)
            run = highest([run, other])
    return run


def far_points(run: Run, axes: Sequence[Array]) -> list[Array]:
    """Return starts several standard errors out, along some of the ``weak_axes``."""
    return [run.peak.theta + far * axis for axis in axes for far in (-6, -2.5, 2.5, 6)]


@quietly
def best_run(likelihood: SomeLikelihood, starts: Sequence[Array]) -> Run:
    """Climb from each start (params), and then from far out along the best's axes."""
    first, *others = (likelihood.theta(start) for start in starts)
    run = challenged(climb(likelihood, first), likelihood, others)
    if run.is_interior:
        run = challenged(run, likelihood, far_points(run, run.weak_axes(SURE)[:4]))
    return run


@quietly
def best_of(quick: Likelihood, starts: Array, whole: SomeLikelihood) -> Run:
    """Climb from starts (theta) on a ``quick`` likelihood, and end on the ``whole``."""
    blocks = min(1 + len(starts) * quick.cost * 10 // _MOST_TERMS, len(starts))
    peaks = [quick.maximize_each(some, 12) for some in np.array_split(starts, blocks)]
    values = np.nan_to_num(np.concatenate([x.value for x in peaks]), nan=-1e300)
    order = np.argsort(-values)
    ends, values = np.vstack([x.theta for x in peaks])[order], values[order]
    # Several starts reach each peak, and one of them is enough.
    is_new = np.diff(values, prepend=np.inf) < -1e-4
    rivals = ends[is_new & (values >= values[0] - 1)][:_MOST_FOLLOWED]
    run = highest([climb(quick, theta, values[0]) for theta in rivals])
    return run if quick is whole else climb(whole, whole.theta(run.params))
