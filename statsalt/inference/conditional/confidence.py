"""The conditional distribution of one quantity, read from a table."""

from __future__ import annotations

from functools import cache

import numpy as np
from scipy import optimize, special

from statsalt.core.distributions import Array, Pair
from statsalt.inference.conditional.quadrature import Table, stretch, unstretch
from statsalt.inference.targets import Target

# Maps values at -1, 0, 1 and 2 to the coefficients of the cubic through them.
_AROUND = np.arange(-1, 3)
_CUBIC = np.linalg.inv(np.vander(_AROUND)).T


def _look_up(table: Array, nodes: Array, x: Array) -> Array:
    """Interpolate each row of a table, even in t, at its own x within the nodes."""
    n_rows, width = table.shape
    place = (unstretch(x) - nodes[0]) * ((width - 1) / (nodes[-1] - nodes[0]))
    i = np.minimum(np.maximum(place.astype(np.intp), 1), width - 3)
    near = table.take((i + width * np.arange(n_rows))[:, None] + _AROUND)
    (a, b, c, d), off = (near @ _CUBIC).T, place - i
    return ((a * off + b) * off + c) * off + d


class GridDistribution:
    """The distribution of one quantity that rises along the table's direction."""

    def __init__(self, table: Table, target: Target) -> None:
        self.table, self.target = table, target
        self.v = table.fine[0]
        self.x = np.zeros(len(self.v))
        self.ends = stretch(table.t_x[[0, -1]])[0]
        self.centre, self.slope = self._evaluate(self.x)
        slope = self._evaluate(self.x + 1)[1]
        #: All but a hazard are straight in x, and need no iteration.
        self.straight = bool(np.allclose(slope, self.slope, rtol=1e-9, atol=0))

    def _evaluate(self, x: Array) -> Pair:
        """Return the quantity and its slope in x, at each row's own x."""
        density, direction = self.table.density, self.table.axes[:, 0]
        theta = density.theta(self.v, x[:, None] * direction)
        value, gradient = self.target.evaluate(density.likelihood.params(theta))
        jacobian = density.likelihood.jacobian(theta)[..., : density.size]
        return value[:, 0], (gradient @ jacobian)[:, 0] @ density.root @ direction

    def _crossing(self, value: float) -> Pair:
        """Return where each row's quantity equals ``value``, and its slope there."""
        x, (reached, slope) = self.x, (self.centre, self.slope)
        low, high = self.ends
        for _ in range(100):
            step = (value - reached) / np.maximum(slope, 1e-300)
            x, before = np.minimum(np.maximum(x + step, low), high), x
            if self.straight or abs(x - before).max() < 1e-9:
                break
            reached, slope = self._evaluate(x)
        return x, slope

    def cdf(self, value: float) -> float:
        x, _ = self._crossing(value)
        below = _look_up(self.table.cumulative, self.table.t_x, x).sum()
        return min(max(float(below), 0.0), 1.0)

    def pdf(self, value: float) -> float:
        x, slope = self._crossing(value)
        in_t = _look_up(self.table.values, self.table.t_x, x)
        inside = (x > self.ends[0]) & (x < self.ends[1])
        return max(float((inside * in_t / stretch(unstretch(x))[1] / slope).sum()), 0.0)

    def quantile(self, level: float) -> float:
        finite = np.isfinite(self.centre)
        if self.table.fine[1][finite].sum() <= level:
            return np.inf
        middle = np.flatnonzero(finite)[abs(self.v[finite]).argmin()]
        inside, step = self.centre[middle], 3 * max(self.slope[middle], 1e-8)

        @cache
        def excess(value: float) -> float:
            # In normal scores the function is nearly straight.
            below = min(max(self.cdf(value), 1e-300), 1 - 1e-16)
            return special.ndtri(below) - special.ndtri(level)

        side = 1 if excess(inside) < 0 else -1
        for _ in range(200):
            outside = inside + side * step
            if excess(outside) * side >= 0:
                return optimize.brentq(excess, inside, outside, xtol=1e-9 * step)
            inside, step = outside, 2 * step
        return side * np.inf


class SpreadDistribution:
    """The distribution of a multiple of log sigma, plus a constant."""

    def __init__(self, table: Table, target: Target) -> None:
        self.table, self.target = table, target
        density, self.t = table.density, table.t_v
        theta = density.theta(np.arange(2.0), np.zeros((2, density.size)))
        self.origin, one = target.evaluate(density.likelihood.params(theta))[0][:, 0]
        self.slope, self.mass = one - self.origin, table.mass.sum(axis=1)

    def _lags(self, value: float) -> Array:
        t = unstretch((value - self.origin) / self.slope)
        return (np.clip(t, self.t[0], self.t[-1]) - self.t) / self.table.step

    def cdf(self, value: float) -> float:
        signed = np.sign(self.slope) * special.sici(np.pi * self._lags(value))[0]
        return float(np.clip(0.5 + self.mass @ signed / np.pi, 0, 1))

    def pdf(self, value: float) -> float:
        t = unstretch((value - self.origin) / self.slope)
        scale = self.table.step * abs(self.slope) * stretch(t)[1]
        return max(float(self.mass @ np.sinc(self._lags(value)) / scale), 0.0)

    def quantile(self, level: float) -> float:
        low, high = sorted(self.origin + self.slope * stretch(self.t[[0, -1]])[0])
        if not self.cdf(low) < level < self.cdf(high):
            return np.inf if level > 0.5 else -np.inf
        return optimize.brentq(
            lambda value: self.cdf(value) - level, low, high, xtol=1e-12
        )
