"""Limits at many points of one curve, from a method whose every limit is costly."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from statsalt.core.distributions import Array
from statsalt.core.floating import quietly
from statsalt.inference.estimate import Method
from statsalt.inference.targets import Target

# In standard errors. It is about the width of a drawn line.
_CLOSE = 0.04


def along_a_curve(method: Method, params: Array, cov: Array) -> Method:
    """Return the method for a drawing, in which a target's quantities are in order.

    A limit's distance from the estimate, in standard errors, changes slowly along a
    curve. So it is found at a few points, and interpolated.
    """

    @quietly
    def limit(target: Target, level: float) -> Array:
        value, error = target.value_and_error(params, cov)
        limits = np.full(target.size, np.nan)

        def distance(rows: Array) -> Array:
            limits[rows] = method.limit(target.take(rows), level)
            return (limits[rows] - value[rows]) / error[rows]

        z = _interpolated(distance, target.size)
        return np.where(np.isnan(limits), value + z * error, limits)

    def otherwise() -> Method:
        assert method.otherwise is not None
        return along_a_curve(method.otherwise(), params, cov)

    return method._replace(limit=limit, otherwise=method.otherwise and otherwise)


def _interpolated(function: Callable[[Array], Array], size: int) -> Array:
    """Halve each span of rows until a straight line foretells its middle."""
    values, known = np.empty(size), np.zeros(size, bool)
    rows = np.unique([0, size - 1])
    values[rows], known[rows] = function(rows), True
    low, high, is_first = rows[:1], rows[-1:], True
    while (is_wide := high - low > 1).any():
        low, high = low[is_wide], high[is_wide]
        rows = (low + high) // 2
        values[rows], known[rows] = function(rows), True
        share = (rows - low) / (high - low)
        guess = (1 - share) * values[low] + share * values[high]
        guess[np.isinf(values[low]) != np.isinf(values[high])] = np.nan
        # A curve with a bend either way can cross the first line by chance.
        is_off = ~np.isclose(guess, values[rows], 0, _CLOSE) | is_first
        low, high, rows, is_first = low[is_off], high[is_off], rows[is_off], False
        low, high = np.append(low, rows), np.append(rows, high)
    return np.interp(np.arange(size), np.flatnonzero(known), values[known])
