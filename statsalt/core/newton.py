"""Damped Newton's method, for one problem or a batch.

Convergence is judged by the length of the step, and not by the gain in the objective:
where no maximum exists, the gain tends to zero while the steps stay long. So the
coordinates should be whitened, such that a step of 1 is large.

``scipy.optimize.minimize`` takes one problem at a time, and a bootstrap has
thousands.

References
----------
Nocedal and Wright (2006), *Numerical Optimization*, second edition.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import lapack

from statsalt.core.distributions import Array, Triple
from statsalt.core.floating import quietly
from statsalt.core.matrices import eigenvalues

Objective = Callable[[Array], Triple]

_TOLERANCE = 1e-8
# Rounding can keep a step above the tolerance; below this, one that has
# stopped shrinking is noise.
_NOISE = 1e-5
_LONGEST_STEP = 4.0


class Peak(NamedTuple):
    """Where Newton's method ended; in a batch, each field has a leading axis."""

    theta: Array
    value: Any
    hessian: Array
    converged: Any


def ascent(gradient: Array, hessian: Array) -> tuple[Array, bool]:
    """Return an uphill step, and whether the Hessian is negative definite."""
    _, step, info = lapack.dposv(-hessian, gradient)
    if info == 0:
        return step, True
    return _modified_newton_step(gradient, hessian)[0], False


def _modified_newton_step(gradient: Array, hessian: Array) -> tuple[Array, Array]:
    """Newton's step with the Hessian's eigenvalues made negative, so it is uphill."""
    curvature, axes = np.linalg.eigh(-hessian)
    size = np.abs(curvature)
    size = np.maximum(size, 1e-14 * size.max(axis=-1, keepdims=True) + 1e-200)
    along = (gradient[..., None, :] @ axes)[..., 0, :] / size
    return (axes @ along[..., None])[..., 0], curvature[..., 0] > 0


def _batch_ascent(gradient: Array, hessian: Array) -> tuple[Array, Array]:
    try:
        np.linalg.cholesky(-hessian)
        step = np.linalg.solve(-hessian, gradient[..., None])[..., 0]
    except np.linalg.LinAlgError:
        return _modified_newton_step(gradient, hessian)
    return step, np.ones(len(step), dtype=bool)


def _is_finite(point: Triple) -> Any:
    return np.isfinite(point[0] + point[2].sum(axis=(-2, -1)))


def _has_settled(size: Any, previous: Any) -> Any:
    return (size < _TOLERANCE) | ((size < _NOISE) & (size > previous / 2))


def _is_progress(new: Any, old: Any, gain: Any) -> Any:
    """Armijo's rule, with room for rounding."""
    return new >= old + 1e-4 * gain - 1e-9 - 1e-12 * abs(old)


@quietly
def maximize(objective: Objective, start: Array, max_steps: int = 100) -> Peak:
    """Climb from ``start``; ``objective`` gives value, gradient and Hessian."""
    theta, point, previous = start, objective(start), np.inf
    if not _is_finite(point):
        return Peak(theta, -np.inf, point[2], False)
    for _ in range(max_steps):
        value, gradient, hessian = point
        step, definite = ascent(gradient, hessian)
        size = float(abs(step).max() / (1 + abs(theta).max()))
        if definite and _has_settled(size, previous):
            return Peak(theta + step, value, hessian, True)
        if size > _LONGEST_STEP:
            step = step * (_LONGEST_STEP / size)
        for _ in range(30):
            point = objective(theta + step)
            if _is_progress(point[0], value, gradient @ step) and _is_finite(point):
                break
            step = step / 3
        else:
            return Peak(theta, value, hessian, False)
        theta, previous = theta + step, size
    return Peak(theta, point[0], point[2], False)


@quietly
def maximize_batch(
    objective: Callable[[Array, Array], Triple],
    start: Array,
    max_steps: int = 60,
    tries: int = 30,
) -> Peak:
    """Climb in many problems at once, one to a row of ``start``.

    ``objective(theta, problems)`` evaluates the numbered problems. Each round
    evaluates only those that are still climbing. One is given up if its step, cut to a
    third each time, gains nothing in so many ``tries``.
    """
    theta, active = start.copy(), np.arange(len(start))
    value, gradient, hessian = point = objective(theta, active)
    converged = np.zeros(len(start), dtype=bool)
    previous = np.full(len(start), np.inf)
    active = active[_is_finite(point)]
    for _ in range(max_steps):
        if not active.size:
            break
        step, definite = _batch_ascent(gradient[active], hessian[active])
        size = abs(step).max(axis=1) / (1 + abs(theta[active]).max(axis=1))
        done = definite & _has_settled(size, previous[active])
        theta[active[done]] += step[done]
        converged[active[done]], previous[active] = True, size
        step *= np.minimum(1, _LONGEST_STEP / size)[:, None]
        active = active[~done]
        trying, step = active, step[~done]
        for _ in range(tries):
            if not trying.size:
                break
            point = objective(theta[trying] + step, trying)
            gain = (gradient[trying] * step).sum(axis=1)
            good = _is_progress(point[0], value[trying], gain) & _is_finite(point)
            moved = trying[good]
            theta[moved] += step[good]
            value[moved], gradient[moved], hessian[moved] = (x[good] for x in point)
            trying, step = trying[~good], step[~good] / 3
        active = np.setdiff1d(active, trying, assume_unique=True)
    return Peak(theta, value, hessian, converged)


def is_sharp(hessian: Array, least: float) -> Any:
    """Whether the eigenvalues of -hessian all exceed ``least`` times the largest."""
    curvature = eigenvalues(-hessian)
    return curvature[..., 0] > least * abs(curvature[..., -1])
