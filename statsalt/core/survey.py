"""Points all over the confidence region of a likelihood that is not concave.

Such a region can have branches, separate lobes and endless valleys, to which no path
uphill in a quantity leads. So each parameter's profile is traced outwards, both ways,
until it is far below the maximum. The points belong to no one quantity, and serve as
starts for the limits of all.

References
----------
Bates and Watts (1988), *Nonlinear Regression Analysis and Its Applications*: profile
traces.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import linalg

from statsalt.core.distributions import Array, Triple
from statsalt.core.floating import quietly
from statsalt.core.likelihood import matvec
from statsalt.core.newton import maximize, maximize_batch
from statsalt.core.objective import Fit, Likelihood
from statsalt.core.search import SURE

# Where a profile is evaluated, in standard errors from the estimate.
_STATIONS = np.append(2.5 * np.sinh(np.arange(1, 13) / 3.5), 60 * 2.0 ** np.arange(11))
_NEWTON_STEPS = 8
# Profiles whose parameters are more highly correlated follow the same path.
_ALIKE = 0.98
# The most terms of the likelihood to evaluate at once, over all the points.
_MOST_TERMS = 200_000


class Trace(NamedTuple):
    """Points along a profile, from the maximum outwards, and their log-likelihoods."""

    theta: Array
    llf: Array

    def is_quadratic(self, cutoff: float, slack: float) -> bool:
        """Whether it falls below the cutoff about as the Hessian says, and stays so."""
        last = np.flatnonzero(self.llf >= cutoff)[-1] + 1
        if last == len(self.llf):
            return False
        roots = np.sqrt(2 * np.maximum(self.llf[0] - self.llf[1 : last + 1], 0))
        return bool((abs(roots / _STATIONS[:last] - 1) < slack).all())


@quietly
def survey(fit: Fit, depth: float) -> list[Trace]:
    """Trace the doubtful parameters' profiles until they have fallen by ``depth``."""
    cov = np.linalg.inv(-fit.hessian)
    normals = _doubtful(fit, cov)
    normals = np.vstack([normals, -normals])
    size = max(_MOST_TERMS // len(fit.likelihood.rows), 1)
    traces = []
    for first in range(0, len(normals), size):
        traces += _trace(fit, cov, normals[first : first + size], fit.llf - depth)
    return [_with_peaks(fit.likelihood, trace) for trace in traces]


def _doubtful(fit: Fit, cov: Array) -> Array:
    """Return a unit vector for each parameter, whitened or not, worth tracing."""
    kept: list[Array] = []
    for row in np.vstack([np.eye(len(cov)), fit.likelihood.jacobian(fit.theta)]):
        row = row / np.linalg.norm(row)
        variance = row @ cov @ row
        is_new = all(
            (row @ cov @ other) ** 2 < _ALIKE**2 * variance * (other @ cov @ other)
            for other in kept
        )
        if variance > SURE**2 and is_new:
            kept.append(row)
    return np.reshape(kept, (-1, len(cov)))


def _trace(fit: Fit, cov: Array, normals: Array, floor: float) -> list[Trace]:
    """Maximise with each ``normal @ theta`` held at one station after another."""
    free = np.array([linalg.null_space(normal[None]) for normal in normals])
    error = np.sqrt(((normals @ cov) * normals).sum(axis=1, keepdims=True))
    # The change in theta for one station's unit, which a vast error must not set.
    heading = normals @ cov / error**2 * np.minimum(error, 3)
    theta = np.tile(fit.theta, (len(_STATIONS) + 1, len(normals), 1))
    llf = np.full(theta.shape[:2], -np.inf)
    llf[0], live = fit.llf, np.arange(len(normals))
    for i, stride in enumerate(np.diff(_STATIONS, prepend=0)):
        start = theta[i, live] + stride * heading[live]
        theta[i + 1, live], llf[i + 1, live] = _held(fit.likelihood, start, free[live])
        heading = (theta[i + 1] - theta[i]) / stride
        live = live[llf[i + 1, live] > floor]
        if not live.size:
            break
    met = np.isfinite(llf)
    return [Trace(theta[met[:, j], j], llf[met[:, j], j]) for j in range(len(normals))]


def _held(likelihood: Likelihood, start: Array, free: Array) -> tuple[Array, Array]:
    """Climb from each start, along only the columns of its ``free``."""
    if not free.size:
        return start, likelihood.evaluate(start)[0]

    def objective(move: Array, which: Array) -> Triple:
        axes = free[which]
        value, score, hessian = likelihood.evaluate(start[which] + matvec(axes, move))
        across = axes.swapaxes(1, 2)
        return value, matvec(across, score), across @ hessian @ axes

    peak = maximize_batch(
        objective, np.zeros(free.shape[::2]), _NEWTON_STEPS, likelihood.tries
    )
    return start + matvec(free, peak.theta), peak.value


def _with_peaks(likelihood: Likelihood, trace: Trace) -> Trace:
    """Move each later peak of a profile to its top, which may be all of a lobe."""
    theta, llf = trace
    rises = np.diff(llf, append=-np.inf) > 1e-6
    for i in 1 + np.flatnonzero(rises[:-1] & ~rises[1:]):
        peak = maximize(likelihood.evaluate, theta[i], max_steps=30)
        if peak.converged:
            theta[i], llf[i] = peak.theta, peak.value
    return trace
