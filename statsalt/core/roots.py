"""Invert many rising curves at once: the one root finder for quantiles of life.

scipy 1.11 brackets one root at a time, and a bootstrap or a posterior has thousands.

References
----------
Press, Teukolsky, Vetterling and Flannery (2007), *Numerical Recipes*, third edition:
Newton's method safeguarded by bisection.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from statsalt.core.distributions import Array, Pair

#: Log times -> a rising function of them, and its slope.
Curve = Callable[[Array], Pair]


def invert(curve: Curve, goal: Array, start: Array, slack: float = 0.0) -> Pair:
    """Return where the curve is within ``slack`` of ``goal``, and its slope there.

    The place is infinite if the curve never gets so high, or starts higher.
    """
    y = np.nan_to_num(start, posinf=0, neginf=0) + np.zeros(np.shape(goal))
    low, high = np.full(y.shape, -np.inf), np.full(y.shape, np.inf)
    is_moving, last, before_last = np.ones(y.shape, dtype=bool), np.inf, np.inf
    never = np.zeros(y.shape)  # infinite where the goal is out of reach
    for count in range(200):
        value, slope = curve(y)
        low, high = np.where(value < goal, y, low), np.where(value < goal, high, y)
        step, is_open = (goal - value) / slope, np.isinf(high - low)
        is_slow = ~is_open & (abs(step) > before_last / 2)
        is_safe = (low <= y + step) & (y + step <= high) & np.isfinite(slope) & ~is_slow
        step = np.where(is_safe, step, (low + high) / 2 - y)
        # The longest step doubles each time, so that a flat start does not overshoot.
        step = np.clip(step, -16 * 2.0**count, 16 * 2.0**count)
        # While long steps go on, look now and then at the curve's limit that way.
        if count % 4 == 2 and (is_far := is_moving & is_open & (abs(step) > 1)).any():
            end = np.copysign(np.inf, step)
            last_value = curve(np.where(is_far, end, y))[0]
            never += np.where(is_far & ~((last_value - goal) * end > 0), end, 0)
        is_moving &= ~(abs(value - goal) < slack) & (never == 0)
        y, last, before_last = np.where(is_moving, y + step, y), abs(step), last
        if not (is_moving := is_moving & (last > 1e-10 + 1e-14 * abs(y))).any():
            break
    return y + never, slope
