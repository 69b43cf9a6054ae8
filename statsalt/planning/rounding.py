"""From shares to whole units."""

from __future__ import annotations

from itertools import permutations

import numpy as np

from statsalt.core.distributions import Array
from statsalt.planning.problem import Allocation, Problem


def units_for(failures: float, p_fail: Array) -> Array:
    """Return the fewest units, at least one, that expect so many failures."""
    return np.maximum(np.ceil(failures / np.maximum(p_fail, 1e-200) - 1e-12), 1)


def apportion(shares: Array, n: int) -> Array:
    """Split n by largest remainders, with a unit or more for each share."""
    exact = n * shares / shares.sum()
    units = np.maximum(np.floor(exact), 1).astype(np.int64)
    while units.sum() < n:
        units[np.argmax(exact - units)] += 1
    while units.sum() > n:
        units[np.argmax(np.where(units > 1, units - exact, -np.inf))] -= 1
    return units


def round_plan(problem: Problem, plan: Allocation, n: int) -> Allocation:
    """Apportion n units, then move one at a time while the variance falls."""
    plan = _affordable(problem, plan, n)
    variance = problem.variance_function(problem.rows_at(plan.points))
    units = apportion(plan.amounts, n)
    one = np.eye(len(units), dtype=np.int64)
    while True:
        pairs = permutations(range(len(units)), 2)
        moves = [units - one[i] + one[j] for i, j in pairs if units[i] > 1]
        best = min(moves, key=variance, default=units)
        # A smaller gain would only drift among plans that are equally good.
        if variance(best) >= variance(units) * (1 - 1e-6):
            return Allocation(plan.points, units)
        units = best


def _affordable(problem: Problem, plan: Allocation, n: int) -> Allocation:
    """Drop levels that merit less than a unit, where the model can spare them."""
    rank = problem.rank(problem.rows_at(plan.points))
    keep = np.ones(len(plan.points), dtype=bool)
    for level in np.argsort(plan.amounts):
        if n * plan.amounts[level] < 0.5 or keep.sum() > n:
            keep[level] = False
            keep[level] = problem.rank(problem.rows_at(plan.points[keep])) < rank
    return Allocation(plan.points[keep], plan.amounts[keep])
