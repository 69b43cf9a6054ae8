"""Koenker's intervals for a coefficient, by inverting the rank-score test.

The test's statistic at a trial value is the slope of the profile loss there,
over its standard deviation. So an end of the interval is the minimum of the
loss tilted by the critical slope: one more solve, in place of a long walk.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from statsalt.core.distributions import Array
from statsalt.core.quantile.simplex import STILL, Hinges, Vertex, solve


def rank_limits(hinges: Hinges, q: float, rows: Array, cutoff: float) -> Array:
    """Return each ``row @ params``'s upper limit, or its lower if ``cutoff`` < 0."""
    exog, weights = hinges.exog, hinges.weights[0]
    spread = np.linalg.solve((exog.T * weights) @ exog, rows.T)
    scale = np.sqrt(q * (1 - q) / np.einsum("ij,ji->i", rows, spread))
    scale = np.copysign(scale, cutoff)
    best = solve(hinges)
    ends = [_end(hinges, best, row, abs(cutoff)) for row in rows * scale[:, None]]
    return np.array(ends) / scale


def _end(hinges: Hinges, best: Vertex, row: Array, cutoff: float) -> float:
    """Return the largest ``row @ params`` that the test accepts.

    The statistic is a step function. As in R's ``rq``, the end is interpolated
    between the near ends of the last step accepted and the first step rejected.
    """
    corner = _tilted(hinges, best, row, cutoff)
    if corner.unbounded[0]:
        return np.inf
    accepted, before = _next_corner(hinges, corner, row, cutoff, -1)
    rejected, _ = _next_corner(hinges, corner, row, cutoff, 1)
    end = float(row @ corner.params[0])
    # Interpolating back across the minimum could leave the estimate outside.
    if accepted <= 1e-4 or np.isinf(before):
        return end
    return before + (end - before) * (cutoff - accepted) / (rejected - accepted)


def _tilted(hinges: Hinges, start: Vertex, row: Array, tilt: float) -> Vertex:
    return solve(replace(hinges, cost=hinges.cost - tilt * row), start.basis)


def _next_corner(
    hinges: Hinges, corner: Vertex, row: Array, tilt: float, way: int
) -> tuple[float, float]:
    """Change the tilt until ``row @ params`` moves: that tilt, and where it goes."""
    weights, start = hinges.weights[0], row @ corner.params[0]
    still = 1e-11 * np.abs(row) @ np.abs(corner.params[0])
    past = 1e-11 * np.sqrt(weights.sum())  # enough to be told from rounding
    while True:
        basis = corner.basis[0]
        mass = corner.mass[0, basis]
        rate = way * np.linalg.solve(hinges.exog[basis].T, row)
        moving = np.abs(rate) > STILL * np.abs(rate).max()
        room = np.where(rate > 0, weights[basis] - mass, mass)
        step = (room[moving] / np.abs(rate[moving])).min()
        tilt += way * (step + past)
        corner = _tilted(hinges, corner, row, tilt)
        value = way * np.inf if corner.unbounded[0] else row @ corner.params[0]
        if abs(value - start) > still:
            return tilt - way * past, float(value)
        if step < past:
            past *= 2
