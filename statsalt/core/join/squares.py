"""Least squares for every join at once, in time proportional to the data.

A join adds one column to the single line's design: a hinge. Its fit follows from
sums over the levels on one side, and those are running sums.

The *candidates* alternate between the inner levels and the gaps between them:
level 1, gap (1, 2), level 2, ..., the last level but one.
"""

from __future__ import annotations

import numpy as np

from statsalt.core.distributions import Array, Pair
from statsalt.core.likelihood import sum_by

# A column that keeps less than this share of its sum of squares, once the other
# columns are taken out, is one of them but for rounding.
_COLLINEAR = 1e-11


def _from_above(values: Array) -> Array:
    return np.cumsum(values[..., ::-1], axis=-1)[..., ::-1]


def interleave(at_levels: Array, in_gaps: Array) -> Array:
    """Merge values for the inner levels and for their gaps, in the term's order."""
    size = at_levels.shape[-1] + in_gaps.shape[-1]
    merged = np.empty((*at_levels.shape[:-1], size), at_levels.dtype)
    merged[..., ::2], merged[..., 1::2] = at_levels, in_gaps
    return merged


class _FromAbove:
    """Joins at each inner level and in the gap below it, from the levels above.

    The columns are a hinge (x - level)+ and a step that rises at the level, so a
    join ``t`` below the level has the column hinge + t step. ``weight`` and the
    weighted orthonormal design ``q`` are sums within levels.
    """

    def __init__(self, levels: Array, weight: Array, q: Array) -> None:
        self.levels, self.widths = levels, np.diff(levels)
        count, first = self._products(weight)
        spans = self.widths * (self.widths * count[1:] + 2 * first[1:])
        second = np.append(_from_above(spans), 0.0)
        q_step, q_hinge = self._products(q)
        self.hinge = second - (q_hinge * q_hinge).sum(axis=0)
        self.cross = first - (q_hinge * q_step).sum(axis=0)
        self.step = count - (q_step * q_step).sum(axis=0)
        area = self.hinge * self.step - self.cross**2
        self.bends = self.hinge > _COLLINEAR * second
        self.splits = area > _COLLINEAR * (self.hinge * count + self.step * second)

    def _products(self, values: Array) -> Pair:
        """Return the inner products of ``values`` with each step and each hinge."""
        step, hinge = _from_above(values), np.zeros(values.shape)
        hinge[..., :-1] = _from_above(self.widths * step[..., 1:])
        return step, hinge

    def is_determined(self) -> Array:
        return interleave(self.bends[1:-1], self.splits[2:-1])

    def gains(self, residual: Array) -> Pair:
        """Return each candidate's join, and its fall in the sum of squares."""
        step, hinge = self._products(residual)
        below = (self.hinge * step - self.cross * hinge) / (
            self.step * hinge - self.cross * step
        )
        at_levels = hinge**2 / self.hinge
        in_gaps = (hinge + below * step) ** 2 / (
            self.hinge + below * (2 * self.cross + below * self.step)
        )
        levels = np.broadcast_to(self.levels, below.shape)
        return (
            interleave(levels[..., 1:-1], (levels - below)[..., 2:-1]),
            interleave(at_levels[..., 1:-1], in_gaps[..., 2:-1]),
        )


class JoinSquares:
    """Weighted least squares on ``exog`` and one hinge, for every candidate.

    ``exog`` must span a constant and the term, whose sorted values are ``levels``.
    ``level`` numbers each row's.
    """

    def __init__(self, exog: Array, weight: Array, level: Array, levels: Array) -> None:
        self.root, self.level, self.size = np.sqrt(weight), level, len(levels)
        self.q = np.linalg.qr(exog * self.root[:, None])[0].T
        weight, q = np.bincount(level, weight), self._totals(self.q)
        self.above = _FromAbove(levels, weight, q)
        self.below = _FromAbove(-levels[::-1], weight[::-1], q[:, ::-1])
        # A hinge that covers most of the data is nearly the line itself, and its
        # sums cancel. Its mirror image gives the same fit, and does not.
        middle = np.searchsorted(np.cumsum(weight), weight.sum() / 2)
        self.mirrored = np.arange(2 * self.size - 5) < 2 * (middle - 1)

    def _totals(self, values: Array) -> Array:
        return sum_by(values * self.root, self.level, self.size)

    def _choose(self, above: Array, below: Array) -> Array:
        return np.where(self.mirrored, below[..., ::-1], above)

    def is_determined(self) -> Array:
        """Return whether each candidate's design has full rank."""
        return self._choose(self.above.is_determined(), self.below.is_determined())

    @np.errstate(all="ignore")
    def fit(self, y: Array) -> tuple[Array, Array, Array]:
        """Return one line's sum of squares, and each candidate's join and gain.

        In a gap the two lines are free, and may cross anywhere. ``y`` may be a batch.
        """
        residual = y * self.root
        for _ in range(2):  # the second pass removes the rounding of the first
            residual = residual - (residual @ self.q.T) @ self.q
        totals = self._totals(residual)
        above, below = self.above.gains(totals), self.below.gains(totals[..., ::-1])
        return (
            (residual * residual).sum(axis=-1),
            self._choose(above[0], -below[0]),
            self._choose(above[1], below[1]),
        )
