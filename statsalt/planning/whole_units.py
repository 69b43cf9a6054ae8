"""The best whole units over given levels, by branch and bound.

The variance c' M^-1 c is convex in the units, so the best *fractional* units within
limits on each level bound all the whole ones there. A range that cannot beat the best
plan so far is dropped, and any other is split at a level whose units are not allowed:
not whole, or too few to expect ``min_failures`` and yet not none.

For any vector v, units u have a variance of at least (c'v)**2 / sum(u_i v' M_i v). That
is the bound used, so it holds however roughly the fractional units were found.

References
----------
Welch (1982), *Branch-and-Bound Search for Experimental Designs Based on D Optimality
and Other Criteria*.
"""

from __future__ import annotations

import heapq
from collections.abc import Iterator
from itertools import count
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from statsalt.core.distributions import Array
from statsalt.planning.optimum import CERTIFIED_WITHIN
from statsalt.planning.problem import Problem, Rows

# Variances that agree this closely are a tie.
_TIE = 1e-9
# This share of an even plan's information is added to each plan's, so that one with too
# few levels has a huge variance and not a singular matrix.
_RIDGE = 1e-12
# Only a grid with many equally good levels needs so many ranges. After the first count
# the search is content with a near tie, and after the second (a few seconds) it stops.
_MANY_RANGES, _MOST_RANGES = 2000, 10_000


class WholeUnits(NamedTuple):
    """The best units found, and the share of their variance that others might save."""

    units: Array
    gap: float


class _Range(NamedTuple):
    """Limits on each level's units. Ranges sort by their bound on the variance."""

    bound: float
    serial: int
    lower: Array
    upper: Array
    start: Array


def best_units(problem: Problem, rows: Rows, n: int, least: Array) -> WholeUnits | None:
    """Give each row no units, or ``least`` or more; None if no such plan will do."""
    search, serial, m = _Search(problem, rows, n), count(), len(least)
    if not search.is_estimable:
        return None
    even = np.full(m, n / m)
    ranges = [_Range(0.0, next(serial), np.zeros(m), np.full(m, float(n)), even)]
    for done in range(_MOST_RANGES):
        close = search.to_beat * (1 - CERTIFIED_WITHIN)
        if not ranges or (done > _MANY_RANGES and ranges[0].bound > close):
            break
        # Depth first until there is a plan to beat, and then the lowest bound first.
        has_plan = search.best is not None
        taken = heapq.heappop(ranges) if has_plan else ranges.pop()
        bound, _, lower, upper, units = taken
        if bound < search.to_beat:
            bound, units = search.relax(lower, upper, units)
        if bound < search.to_beat:
            search.offer(_rounded(units, least, n), least)
        if bound < search.to_beat:
            for limits in _split(units, lower, upper, least, n):
                part = _Range(bound, next(serial), *limits, _within(units, *limits))
                (heapq.heappush if has_plan else list.append)(ranges, part)
        if not has_plan and search.best is not None:
            heapq.heapify(ranges)
    if search.best is None:
        return None
    bound = min([search.to_beat, *(each.bound for each in ranges)])
    return WholeUnits(search.best.astype(np.int64), 1 - bound / search.to_beat)


class _Search:
    """Each level's information, and the best whole units so far."""

    def __init__(self, problem: Problem, rows: Rows, n: int) -> None:
        self.problem, self.rows, self.n = problem, rows, n
        roots = problem.roots(rows)
        stacked = roots.reshape(-1, problem.n_params)
        _, sizes, directions = np.linalg.svd(stacked, full_matrices=False)
        kept = sizes > 1e-12 * sizes[0]
        gradient = problem.gradient
        missed = gradient - directions[kept] @ gradient @ directions[kept]
        self.is_estimable = np.abs(missed).max() <= 1e-8 * np.abs(gradient).max()
        # In these coordinates one unit at each level has the identity as information.
        whiten = directions[kept].T / sizes[kept]
        roots, self.c = roots @ whiten, gradient @ whiten
        self.information = roots.transpose(0, 2, 1) @ roots
        self.flat = self.information.reshape(len(roots), -1)
        self.ridge = _RIDGE * n / len(roots) * np.eye(len(self.c))
        self.best: Array | None = None
        # A plan that relies on the ridge has a variance far above this.
        self.to_beat = 1e-3 * (self.c @ self.c) / self.ridge[0, 0]

    def solve(self, units: Array) -> tuple[Array, Array]:
        """Return the Cholesky factor of the information M, and M^-1 c."""
        information = (units @ self.flat).reshape(self.ridge.shape) + self.ridge
        return lapack.dposv(information, self.c)[:2]

    def offer(self, units: Array, least: Array) -> None:
        """Keep whole units if they are allowed, and the best so far."""
        if ((units > 0) & (units < least)).any():
            return
        factor, v = self.solve(units)
        variance = self.c @ v
        if variance < self.to_beat and factor.diagonal().min() ** 2 < 1e-7 * self.n:
            variance = self.problem.variance(self.rows, units) / self.n  # with no ridge
        if variance < self.to_beat:
            self.best, self.to_beat = units, variance * (1 - _TIE)

    def relax(self, lower: Array, upper: Array, units: Array) -> tuple[float, Array]:
        """Return a bound on the variance in a range, and its best fractional units.

        This is Newton's method on the levels that are not held at a limit. One call of
        a scipy minimiser takes as long as the whole search usually does.
        """
        room, spare, bound = upper - lower, self.n - lower.sum(), 0.0
        factor, v = self.solve(units)
        for _ in range(50 + 2 * len(units)):
            variance, along = self.c @ v, self.information @ v
            gains = along @ v  # the fall in variance from one more unit at each level
            most = lower @ gains + _most_gain(gains, room, spare)
            bound = max(bound, variance**2 / (most + v @ self.ridge @ v))
            if bound >= min(self.to_beat, variance * (1 - _TIE / 10)):
                break
            hessian = 2 * along @ lapack.dpotrs(factor, along.T)[0]
            move = _newton_move(gains, hessian, units < upper, units > lower)
            # Near its best, a range that will not be dropped is known well enough.
            if np.abs(move).max() < (0.02 if variance < self.to_beat else 1e-12):
                break
            for moved in _steps(units, move, lower, upper):
                factor, v = self.solve(moved)
                if self.c @ v <= variance * (1 + 1e-13):
                    units = moved
                    break
            else:
                break
        return bound, units


def _most_gain(gains: Array, room: Array, spare: float) -> float:
    """Return the sum of the gains when spare units fill the best levels first."""
    total = 0.0
    for gain, free in sorted(zip(gains.tolist(), room.tolist(), strict=True))[::-1]:
        total += gain * min(free, spare)
        if (spare := spare - free) <= 0:
            break
    return total


def _newton_move(
    gains: Array, hessian: Array, can_rise: Array, can_fall: Array
) -> Array:
    """Return a move that keeps the total, and frees at most two levels at a limit."""
    free = can_rise & can_fall
    free[np.where(can_rise, gains, -np.inf).argmax()] = True
    free[np.where(can_fall, gains, np.inf).argmin()] = True
    while True:
        (levels,), move = free.nonzero(), np.zeros(len(gains))
        if len(levels) < 2:
            return move
        # The last free level gives up whatever the others gain.
        others, last = levels[:-1], levels[-1]
        rows = hessian[others] - hessian[last]
        reduced = rows[:, others] - rows[:, last, None]
        # With more levels than parameters it is singular, and the move runs to a limit.
        reduced.flat[:: len(levels)] += 1e-10 * reduced.trace() + 1e-300
        move[others] = lapack.dgesv(reduced, gains[others] - gains[last])[2]
        move[last] = -move.sum()
        blocked = np.where(move > 0, ~can_rise, ~can_fall) & (move != 0)
        if not blocked.any():
            return move
        free &= ~blocked


def _steps(units: Array, move: Array, lower: Array, upper: Array) -> Iterator[Array]:
    """Yield ever shorter steps, of which the first stops at the nearest limit."""
    limit = np.where(move > 0, upper, lower)
    reach = np.divide(limit - units, move, out=np.full(len(move), 2.0), where=move != 0)
    length = min(reach.min(), 1.0)
    yield np.where(reach <= length * (1 + 1e-12), limit, units + length * move)
    for halvings in range(1, 12):
        yield units + length * 0.5**halvings * move


def _rounded(units: Array, least: Array, n: int) -> Array:
    """Round by largest remainders, after taking each level to none or to its least."""
    if ((units > 0) & (units < least)).any():
        floor = np.where(units < least / 2, 0, least)
        above = np.where(floor > 0, np.maximum(units - least, 0), 0)
        if floor.sum() <= n and above.any():
            units = floor + above * ((n - floor.sum()) / above.sum())
    whole = np.floor(units)
    whole[(whole - units).argsort()[: n - int(whole.sum())]] += 1
    return whole


def _split(
    units: Array, lower: Array, upper: Array, least: Array, n: int
) -> list[tuple[Array, Array]]:
    """Cut a range in two, at the level furthest from an allowed number of units.

    The half that is nearer to ``units`` comes last.
    """
    below = np.minimum(np.floor(units), upper - 1)
    below = np.where(below < least, 0, below)
    above = np.maximum(below + 1, least)
    distance = np.where(lower < upper, np.minimum(units - below, above - units), -1)
    level = distance.argmax()
    if distance[level] == -1:
        return []
    fewer, more = upper.copy(), lower.copy()
    fewer[level], more[level] = below[level], above[level]
    halves = [(lower, fewer), (more, upper)]
    if 2 * units[level] < below[level] + above[level]:
        halves.reverse()
    return [(low, high) for low, high in halves if low.sum() <= n <= high.sum()]


def _within(units: Array, lower: Array, upper: Array) -> Array:
    """Move units inside new limits, keeping their total."""
    inside = np.minimum(np.maximum(units, lower), upper)
    missing = units.sum() - inside.sum()
    room = (upper if missing > 0 else lower) - inside
    # Levels in use take up the difference if they can, so the unused stay unused.
    if abs((in_use := room * (inside > 0)).sum()) >= abs(missing):
        room = in_use
    moved = inside + room * (missing / (room.sum() or 1))
    return np.minimum(np.maximum(moved, lower), upper)
