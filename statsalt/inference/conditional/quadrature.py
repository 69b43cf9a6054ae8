"""A target's conditional distribution by the trapezoid rule on a sinh grid.

A target depends on the coefficients through one direction. The others are summed
out, and what is left, a table in that direction and log tau, is interpolated by
sinc functions, which converge as fast as the rule itself. Past two such directions
the sum is over scrambled Sobol points, whose spread shows the numerical error.
"""

from __future__ import annotations

import copy
from functools import cached_property, lru_cache
from itertools import product
from typing import Any

import numpy as np
from scipy import special

from statsalt.core.distributions import Array, Pair
from statsalt.core.likelihood import sum_by
from statsalt.errors import NotEstimableError
from statsalt.inference.conditional.pivots import PivotDensity

# The grid is even in t, where x = 4 sinh(t / 4): near even in the body of the
# density, and ever wider in its exponential tails.
_BEND = 4.0
_STEP = 0.25
# Beside the error of sampling, a coarser grid costs nothing.
_SAMPLED_STEP = 0.4
# Summing a direction out converges twice as fast as interpolating along it.
_SUMMED = 0.55
_REACH = 9.5
_NEGLIGIBLE = 1e-9
_FINER_X, _FINER_V = 8, 5
MOST_GRID_COEFFICIENTS = 3
_SCRAMBLES = 4
# A stretched logistic of this scale is as wide as the density, with longer tails.
_WIDTH = 0.62


def stretch(t: Array) -> Pair:
    """Return x at t, and dx/dt."""
    return _BEND * np.sinh(t / _BEND), np.cosh(t / _BEND)


def unstretch(x: Any) -> Array:
    return _BEND * np.arcsinh(x / _BEND)


def _summed_points(density: PivotDensity, reach: float) -> Pair:
    """Return t in the summed directions, and weights; a row for each scramble."""
    size = density.size - 1
    if density.size <= MOST_GRID_COEFFICIENTS:
        t = np.array([list(product(_nodes(-reach, reach, _SUMMED), repeat=size))])
        return t, np.ones(t.shape[:2])
    from scipy.stats import qmc

    count = 512 if density.is_separable else 256
    u = np.array([qmc.Sobol(size, seed=i).random(count) for i in range(_SCRAMBLES)])
    u = np.clip(u, 1e-9, 1 - 1e-9)
    return _WIDTH * special.logit(u), 1 / (4 * u * (1 - u)).prod(axis=-1)


def _nodes(low: float, high: float, step: float) -> Array:
    return step * np.arange(np.floor(low / step), np.ceil(high / step) + 1)


@lru_cache(maxsize=16)
def _sinc(size: int, finer: int, cumulative: bool) -> Array:
    """Map values at nodes to values, or running sums, on a finer grid."""
    lags = np.arange(-(size - 1) * finer, (size - 1) * finer + 1) / finer
    kernel = (
        0.5 + special.sici(np.pi * lags)[0] / np.pi if cumulative else np.sinc(lags)
    )
    fine = np.arange((size - 1) * finer + 1)
    return kernel[fine + finer * (size - 1 - np.arange(size))[:, None]]


class Table:
    """The probability at nodes of log tau (rows) and of one direction (columns)."""

    def __init__(self, density: PivotDensity, direction: Array) -> None:
        self.density = density
        self.axes = np.linalg.qr(direction[:, None], mode="complete")[0]
        self.axes[:, 0] = direction
        on_grid = density.size <= MOST_GRID_COEFFICIENTS
        self.step = _STEP if on_grid else _SAMPLED_STEP
        low, high = self._v_range()
        for widen in (1.0, 1.3, 1.7, 2.2):
            self.t_v = _nodes(widen * low, widen * high, self.step)
            self.t_x = _nodes(-widen * _REACH, widen * _REACH, self.step)
            self._scrambles, edge = self._integrate(widen * _REACH)
            self.mass = self._scrambles.sum(axis=0)
            if edge < _NEGLIGIBLE:
                return
        raise NotEstimableError(
            "The conditional distribution is too wide to integrate. Use method='lr'."
        )

    def _v_range(self) -> tuple[float, float]:
        """Return where the ridge of the density has become negligible."""
        if not self.density.has_sigma:
            return 0.0, 0.0
        t = _nodes(-14, 10, 0.5)
        ridge = self.density.on_grid(stretch(t)[0], np.zeros((1, self.density.size)))
        inside = t[ridge[:, 0] > np.nanmax(ridge) - 24]
        return inside[0] - 0.5, inside[-1] + 1

    def _integrate(self, reach: float) -> tuple[Array, float]:
        """Return each scramble's table, and the probability at the grid's edge."""
        summed, weight = _summed_points(self.density, reach)
        scramble, column, point = np.indices(
            (len(summed), len(self.t_x), summed.shape[1])
        ).reshape(3, -1)
        t = np.column_stack([self.t_x[column], summed[scramble, point]])
        x, volume = stretch(t)
        x, volume = x @ self.axes.T, volume.prod(axis=1) * weight[scramble, point]
        v, v_volume = stretch(self.t_v)
        used = self._worth_evaluating(v, x, volume)
        mass = self.density.on_grid(v, x[used])
        mass = np.exp(mass - mass.max()) * volume[used] * v_volume[:, None]
        mass /= mass.sum()
        bounded = t[used] if len(summed) == 1 else t[used, :1]
        edge = mass[:, abs(bounded).max(axis=1) >= reach].max(initial=0)
        if len(v) > 1:
            edge = max(edge, mass[[0, -1]].sum())
        cell = (scramble * len(self.t_x) + column)[used]
        sums = sum_by(mass, cell, len(summed) * len(self.t_x))
        return sums.reshape(len(v), len(summed), -1).swapaxes(0, 1), edge

    def scrambles(self) -> list[Table]:
        """Return the table that each scramble alone gives."""
        tables = []
        for mass in self._scrambles:
            tables.append(copy.copy(self))
            tables[-1].mass = mass / mass.sum()
            for cached in ("fine", "cumulative", "values"):
                vars(tables[-1]).pop(cached, None)
        return tables

    def _worth_evaluating(self, v: Array, x: Array, volume: Array) -> Array:
        """Skip the corners of the grid, which are most of it and hold nothing."""
        if len(x) < 1000:
            return np.arange(len(x))
        probes = np.clip([-4.0, 0.0, 2.0, 4.0], v[0], v[-1])
        log_density = self.density.on_grid(probes, x) + np.log(volume)
        log_density[0] += log_density.max() - log_density[0].max()
        return np.flatnonzero((log_density > log_density.max() - 22).any(axis=0))

    @cached_property
    def fine(self) -> Pair:
        """Finer nodes of log tau, and the table's rows there."""
        rows = _sinc(len(self.t_v), _FINER_V, False).T @ self.mass
        t = np.linspace(self.t_v[0], self.t_v[-1], len(rows))
        used = abs(rows).sum(axis=1) > 1e-12
        return stretch(t[used])[0], rows[used] / rows.sum()

    @cached_property
    def cumulative(self) -> Array:
        return self.fine[1] @ _sinc(len(self.t_x), _FINER_X, True)

    @cached_property
    def values(self) -> Array:
        return self.fine[1] @ _sinc(len(self.t_x), _FINER_X, False) / self.step
