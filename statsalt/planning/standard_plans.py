"""Plans for one stress with a low level, the highest, and perhaps one midway.

For a given low level the variance is convex in the low level's share, so the
share is found exactly. The low level has several local minima: each one on a
grid is narrowed down, and the best is kept.

References
----------
Meeker and Hahn (1985), *How to Plan an Accelerated Life Test: Some Practical
Guidelines*.

Meeker and Escobar (1998), *Statistical Methods for Reliability Data*.

Park, Yoon and Seo, *Optimal Design of Lognormal Accelerated Life Tests with
Nonconstant Scale Parameter*.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from statsalt.core.distributions import Array
from statsalt.planning.problem import Allocation, Problem, apportion

#: The shares of the low and middle levels; None is for the search to choose.
STANDARD_KINDS: dict[str, tuple[float | None, float]] = {
    "two-level": (None, 0.0),
    "compromise": (None, 0.2),
    "4:2:1": (4 / 7, 2 / 7),
}
_NEIGHBOURS = np.array([-1, 0, 1])
# Interpolates 25 levels between a level's two neighbours, to refine a grid.
_ZOOM = np.maximum(1 - np.abs(np.linspace(-1, 1, 25) - _NEIGHBOURS[:, None]), 0)


def n_levels(kind: str) -> int:
    return 3 if STANDARD_KINDS[kind][1] else 2


class StandardPlans(NamedTuple):
    """The plans that put the share ``middle`` midway between low and high."""

    problem: Problem
    middle: float

    def points(self, low: Array | float) -> Array:
        """Return the levels, on a last axis."""
        steps = np.array([0, 0.5, 1] if self.middle else [0, 1])
        return np.asarray(low)[..., None] * (1 - steps) + steps

    def shares(self, share: float) -> Array:
        rest = 1 - self.middle - share
        return np.array([share, self.middle, rest] if self.middle else [share, rest])

    def curves(self, lows: Array) -> tuple[Array, Array, Array, Array]:
        """Return a, b, c and p_fail; the variance is sum(a / (b + c share))."""
        problem, points = self.problem, self.points(lows)
        rows = problem.rows_at(points.reshape(-1, 1))
        k = problem.n_params
        unit = problem.information(rows).reshape(*points.shape, k, k)
        free = 1 - self.middle
        centre = free / 2 * (unit[:, 0] + unit[:, -1]) + self.middle * unit[:, 1]
        # The information is linear in the share. Diagonalising its value at an even
        # split together with its slope makes the variance a sum of simple fractions.
        sizes, vectors = np.linalg.eigh(centre)
        sizes = np.maximum(sizes, 1e-15 * sizes[:, -1:] + 1e-200)
        whiten = vectors / np.sqrt(sizes)[:, None, :]
        move = whiten.transpose(0, 2, 1) @ (unit[:, 0] - unit[:, -1]) @ whiten
        slopes, vectors = np.linalg.eigh(move)
        slopes = np.clip(slopes, -2 / free, 2 / free)
        parts = problem.gradient @ (whiten @ vectors)
        p_fail = problem.p_fail(rows).reshape(points.shape)
        return parts**2, 1 - slopes * free / 2, slopes, p_fail

    def variance(self, lows: Array, share: float) -> Array:
        a, b, c, _ = self.curves(lows)
        return (a / (b + c * share)).sum(axis=1)

    def best_share(
        self, lows: Array, limits: tuple[float, float], failing: float
    ) -> tuple[Array, Array]:
        """Return the least variance at each low level, and the share that has it.

        At each level, at least the share ``failing`` of all units must fail.
        """
        a, b, c, p_fail = self.curves(lows)
        # A small margin, so that conversion to raw units cannot break min_failures.
        p_fail[:, :-1] *= 1 - 1e-8 * (1 - p_fail[:, :-1])
        needed = failing / np.maximum(p_fail, 1e-300)
        least = np.maximum(limits[0], needed[:, 0])
        most = np.minimum(limits[1], 1 - self.middle - needed[:, -1])
        allowed = least <= most + 1e-14
        if self.middle:
            allowed &= needed[:, 1] <= self.middle + 1e-14
        least, most = (np.where(allowed, bound, limits[0]) for bound in (least, most))
        share = _convex_minimum(a, b, c, least, most)
        variance = (a / (b + c * share[:, None])).sum(axis=1)
        return np.where(allowed, variance, np.inf), share

    def search(
        self, limits: tuple[float, float], failing: float = 0.0
    ) -> tuple[float, float, float]:
        """Return the least variance (infinite if none), its low level and share."""
        even = np.linspace(0, 1, self.problem.steps_to_resolve(48, 4096) + 1)
        # The grid is finer near use, where minima cluster, and near high, where
        # min_failures pushes them.
        near = even[1] * 0.5 ** np.arange(1, 9)
        grid = np.sort(np.concatenate([even[:-1], near, 1 - near]))
        lowest = self.problem.lowest[0]
        return _global_minimum(
            lambda lows: self.best_share(lows, limits, failing),
            lowest + (1 - lowest) * grid,
            smooth=failing == 0,
        )


def _convex_minimum(a: Array, b: Array, c: Array, least: Array, most: Array) -> Array:
    """Minimise sum(a / (b + c share)) in each row, between least and most.

    This is Newton's method within a bracket, on all rows at once; the bracketing root
    finders of scipy 1.11 take one equation at a time.
    """
    falling, rising = a * np.maximum(c, 0) + 1e-200, a * np.maximum(-c, 0) + 1e-200
    share, below, above = (least + most) / 2, least - 1e-12, most + 1e-12
    for _ in range(60):
        inverse = 1 / (b + c * share[:, None])
        down, up = falling * inverse**2, rising * inverse**2
        fall, rise = down.sum(axis=1), up.sum(axis=1)
        below = np.where(fall > rise, share, below)
        above = np.where(fall > rise, above, share)
        # Newton's step for fall ** -0.5 = rise ** -0.5, which is nearly linear.
        left, right = fall**-0.5, rise**-0.5
        log_slope = c * inverse
        slope = (down * log_slope).sum(axis=1) / fall * left
        slope -= (up * log_slope).sum(axis=1) / rise * right
        new = np.clip(share + (right - left) / np.maximum(slope, 1e-100), least, most)
        new = np.where((new < below) | (new > above), (below + above) / 2, new)
        share, step = new, np.abs(new - share).max()
        if step < 1e-7:
            break
    return np.clip(share, least, most)


def _global_minimum(
    function: Callable[[Array], tuple[Array, Array]], grid: Array, smooth: bool
) -> tuple[float, float, float]:
    """Narrow down the grid's best few local minima, all at once."""
    values, _ = function(grid)
    padded = np.concatenate([[np.inf], values, [np.inf]])
    dips = np.flatnonzero((values <= padded[:-2]) & (values <= padded[2:]))
    dips = dips[np.argsort(values[dips])[:4]]
    dips = dips[values[dips] <= 2 * values[dips[0]]]
    each = np.arange(len(dips))[:, None]
    around = grid[np.clip(dips[:, None] + _NEIGHBOURS, 0, len(grid) - 1)]
    for _ in range(1 if smooth else 6):
        # The best so far stays in, which matters where few levels are allowed.
        lows = around @ _ZOOM
        values, shares = (part.reshape(lows.shape) for part in function(lows.ravel()))
        best = (values.argmin(axis=1)[:, None] + _NEIGHBOURS).clip(0, len(_ZOOM.T) - 1)
        around = lows[each, best]
    if smooth:
        lows = np.append(around[:, 1], _vertex(around, values[each, best]))
        values, shares = function(lows)
    winner = np.unravel_index(values.argmin(), values.shape)
    return float(values[winner]), float(lows[winner]), float(shares[winner])


def _vertex(x: Array, y: Array) -> Array:
    """Return the vertex of the parabola through each row's three points."""
    runs, rises = np.diff(x), np.diff(y)
    fall, rise = -rises[:, 0] * runs[:, 1], rises[:, 1] * runs[:, 0]
    move = (fall * runs[:, 1] - rise * runs[:, 0]) / 2
    return x[:, 1] + move / np.maximum(fall + rise, 1e-300)


def best_standard_plan(
    problem: Problem, kind: str, n: int, min_failures: float
) -> Allocation | None:
    """Return the best plan of a kind in whole units, or None if there is none."""
    fixed, middle = STANDARD_KINDS[kind]
    failing = min_failures / n
    if fixed is not None:
        units = apportion(StandardPlans(problem, middle).shares(fixed), n)
        return _best_level(problem, units, failing)

    n_middle = max(round(middle * n), 1) if middle else 0
    n_high = problem.units_for(min_failures, problem.high)[0]
    most = n - n_middle - n_high
    if most < 1:
        return None
    standard = StandardPlans(problem, n_middle / n)
    variance, low, share = standard.search((1 / n, most / n), failing)
    if np.isinf(variance):
        return None

    points = standard.points(low)[:, None]
    rows = problem.rows_at(points)
    splits = [
        np.rint(n * standard.shares(n_low / n)).astype(np.int64)
        for n_low in np.clip([np.floor(share * n), np.ceil(share * n)], 1, most)
    ]
    if failing and (splits[0] <= problem.units_for(min_failures, rows) + 1).any():
        # Where the limit on failures binds, the level has to follow the rounding.
        plans = filter(None, (_best_level(problem, units, failing) for units in splits))
        return min(plans, key=problem.score, default=None)
    return Allocation(points, min(splits, key=problem.variance_function(rows)))


def _best_level(problem: Problem, units: Array, failing: float) -> Allocation | None:
    shares = units / units.sum()
    standard = StandardPlans(problem, shares[1] if len(units) == 3 else 0.0)
    variance, low, _ = standard.search((shares[0], shares[0]), failing)
    if np.isinf(variance):
        return None
    return Allocation(standard.points(low)[:, None], units)
