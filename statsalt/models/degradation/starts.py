"""Starting values: a grid and least squares for the path, then moments for the effects.

References
----------
Marquardt (1963), *An Algorithm for Least-Squares Estimation of Nonlinear Parameters*.
"""

from __future__ import annotations

from functools import cache
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from statsalt.core.distributions import Array, Pair
from statsalt.core.likelihood import gram
from statsalt.core.matrices import identity, solve
from statsalt.models.degradation.coordinates import Coordinates, Readings, Slot
from statsalt.models.degradation.likelihood import (
    BatchLikelihood,
    GroupedLikelihood,
    MeanPath,
    ReadingLikelihood,
)
from statsalt.models.degradation.units import UnitLikelihood

# The grid: the log age at the centre of the test, its spread over the stresses, and
# the power.
_AGES = (-4.0, -2.5, -1.2, 0.0, 1.2, 2.5)
_SPREADS = (0.0, 0.4, 0.9, 1.8, 4.0, -0.9)
_POWERS = (0.15, 0.4, 0.9, 2.0, 6.0)
_MOST_CELLS = 400
_MOST_STEPS = 25
_MOST_SCATTERED, _SCATTERED_TERMS = 24, 20_000
# Least squares stops once a step gains less than this in the normal log-likelihood.
_CLOSE = 1e-2
_SHORT = 1e-2  # in theta


class Cells(NamedTuple):
    """The mean standardised reading at each condition and time."""

    rows: Array
    means: Array
    weight: Array
    #: The sum of squares within cells.
    within: float

    @classmethod
    def of(cls, readings: Readings, values: Array | None = None) -> Cells:
        """Average the readings, or other ``values`` on g's scale in their place."""
        (cell, rows), (centre, scale) = readings.cells, readings.standard
        y = readings.standardised if values is None else (values - centre) / scale
        count = readings.records.weight
        weight = np.bincount(cell, count)
        means = np.bincount(cell, count * y) / weight
        kept = np.arange(len(rows))
        if len(rows) > _MOST_CELLS:
            # Multiples of the golden ratio fall evenly, and on no period of the data.
            shares = np.arange(_MOST_CELLS) * 0.6180339887498949 % 1
            kept = np.union1d((shares * len(rows)).astype(int), weight.argmax())
        within = np.bincount(cell, count * (y - means[cell]) ** 2)[kept].sum()
        return cls(rows[kept], means[kept], weight[kept], float(within))

    def direction(self, readings: Readings) -> int:
        """Guess whether the readings rise (1) or fall (-1)."""
        time, aged = readings.time_on_stress[1][self.rows], readings.aged[self.rows]
        time = np.where(aged, time, time.min() - 1)
        return 1 if self.weight @ (time * self.means) > 0 else -1


@cache
def _grid(has_plateau: bool, has_stress: bool, has_power: bool) -> Array:
    ages, spreads = _AGES if has_plateau else [0.0], _SPREADS if has_stress else [0.0]
    return np.array(list(product(ages, spreads, _POWERS if has_power else [0.0])))


class LeastSquares:
    """The path in one direction against the cells' means, with no random effect."""

    def __init__(self, coordinates: Coordinates, cells: Cells) -> None:
        self.coordinates, self.cells = coordinates, cells
        self.mean = MeanPath(coordinates, cells.rows)
        self.total = float(cells.weight.sum())

    def grid(self) -> tuple[Array, Array, Array]:
        """Return the grid, and each point's natural values and misfit."""
        coordinates, mean, cells = self.coordinates, self.mean, self.cells
        form, p = coordinates.form, mean.p
        # The stresses age a unit in about the proportions in which they move its
        # readings, which a linear regression finds.
        readings = coordinates.readings
        share = readings.aged / np.count_nonzero(readings.aged)
        one, y = coordinates.q @ share, readings.values
        trend = coordinates.direction * (coordinates.q @ (share * (y - share @ y)))
        trend /= np.sqrt(trend @ trend) or 1.0
        grid = _grid(form.path.has_plateau, p > 1, form.power is None)
        natural = coordinates.fixed[None].repeat(len(grid), axis=0)
        natural[:, :p] = grid[:, :2] @ np.array([one, trend])
        natural[:, Slot.POWER] += grid[:, 2]
        h = mean.progress(natural)[1] - coordinates.anchored_at
        anchor, size = self._levels(h)
        fitted = anchor[:, None] + coordinates.direction * size[:, None] * h
        if form.path.has_plateau:
            natural[:, Slot.ANCHOR], natural[:, Slot.AMPLITUDE] = anchor, size
        elif form.path.has_baseline:
            natural[:, Slot.ANCHOR] = anchor
            natural[:, :p] += np.log(size)[:, None] * one
        return grid, natural, (cells.means - fitted) ** 2 @ cells.weight

    def _levels(self, h: Array) -> Pair:
        """Return the best anchor and size of amplitude, for each row of progress."""
        coordinates, (_, y, weight, _) = self.coordinates, self.cells
        sign, fixed, slots = coordinates.direction, coordinates.fixed, self.mean.place
        origin, level = np.zeros(len(h)), fixed[Slot.ANCHOR]
        if Slot.ANCHOR in slots:
            origin, level = h @ weight / self.total, y @ weight / self.total
        size = np.full(len(h), fixed[Slot.AMPLITUDE])
        if Slot.AMPLITUDE in slots or not coordinates.form.path.has_plateau:
            h = h - origin[:, None]
            squares = h**2 @ weight + 1e-30
            size = sign * (h @ (weight * (y - level))) / squares
            size = np.maximum(size, 0.02 * np.sqrt(self.total / squares))
        return level - sign * size * origin, size

    def best(self) -> Array:
        """Return the grid's best point."""
        _, natural, misfit = self.grid()
        return natural[np.where(np.isnan(misfit), np.inf, misfit).argmin()]

    def varied(self) -> Array:
        """Return the grid's best point for each value on each of its axes."""
        grid, natural, misfit = self.grid()
        order = np.argsort(misfit)
        firsts = [np.unique(axis[order], return_index=True)[1] for axis in grid.T]
        return natural[order[np.unique(np.concatenate(firsts))]]

    def polished(self, natural: Array, steps: int = _MOST_STEPS) -> Pair:
        """Lower the misfit of a point or a batch; return it with its sigma set.

        Newton's method is slow while the misfit is far above sigma, and scipy's
        ``least_squares`` takes one start at a time.
        """
        coordinates, (_, y, weight, within) = self.coordinates, self.cells
        theta, size = coordinates.from_natural(natural), len(self.mean.design)

        def state(theta: Array) -> tuple[Array, Array, Array]:
            natural = coordinates.natural(theta)
            mean = self.mean(natural)
            x = mean.jacobian * coordinates.rates(natural)[..., :size, None]
            residual = y - mean.value
            return residual**2 @ weight, residual, x

        misfit, residual, x = state(theta)
        damping: Any = 1e-5
        for _ in range(steps):
            weighted, penalty = x * weight, damping * (misfit + 1e-6 * self.total)
            pull = weighted @ residual[..., None]
            information = gram(weighted, x) + penalty[..., None, None] * identity(size)
            try:
                step = solve(information, pull)
            except np.linalg.LinAlgError:
                break
            gain = (step * pull).sum(axis=(-2, -1)) * self.total / (misfit + within)
            longest = abs(step).max(axis=-2)
            if not np.count_nonzero(gain > 2 * _CLOSE):
                # A short step needs no trial, and may spare Newton's method one.
                theta[..., :size] += np.where(longest < _SHORT, step[..., 0], 0.0)
                break
            trial = theta.copy()
            trial[..., :size] += step[..., 0] / np.maximum(longest / 2, 1)
            new = state(trial)
            better = new[0] < misfit
            if np.count_nonzero(better) == better.size:
                theta, (misfit, residual, x), damping = trial, new, damping / 10
                continue
            damping = np.where(better, damping / 10, np.maximum(damping * 10, 1e-2))
            if better.any():
                current = theta, misfit, residual, x
                for old, fresh in zip(current, (trial, *new), strict=True):
                    old[better] = fresh[better]
        natural = coordinates.natural(theta)
        variance = np.maximum((misfit + within) / self.total, 1e-30)
        natural[..., Slot.LOG_SIGMA] = np.log(variance) / 2
        return natural, misfit


def scattered(likelihood: ReadingLikelihood) -> Array:
    """Return random starts in theta, apart from least squares; always the same ones.

    Cells' means can mislead, even about the direction, where a few units differ widely
    or readings are censored. A large test has better means, and gets fewer starts.
    """
    count = min(_MOST_SCATTERED, _SCATTERED_TERMS // likelihood.cost)
    size = count, len(likelihood.coordinates.free)
    theta = np.random.default_rng(0).standard_normal(size)
    theta[1::2] *= 2
    theta[:, -1] = -0.5  # log sigma: a random path explains little
    return theta


def with_effects(likelihood: GroupedLikelihood, natural: Array) -> Array:
    """Add random effects to a path that was fitted without them."""
    natural, sigma = natural.copy(), np.exp(natural[Slot.LOG_SIGMA])
    if isinstance(likelihood, BatchLikelihood):
        natural[Slot.OWN_SD] = sigma * 0.7
        natural[Slot.LOG_SIGMA] += np.log(0.7)
        return natural
    assert isinstance(likelihood, UnitLikelihood)
    # Fit each unit's effects with little shrinkage, and match their moments.
    has_second = likelihood.coordinates.form.random is not None
    natural[Slot.AGE_SD], natural[Slot.OWN_SD] = 0.7, has_second * 2 * sigma
    natural[Slot.LOG_SIGMA] -= 0.7
    readings, units = len(likelihood.group), len(likelihood.sizes)
    spare = max(readings - units * (1 + has_second), readings / 4)
    for _ in range(2):
        z, z2, residuals = likelihood.effects(natural)
        natural[Slot.AGE_SD] *= max(np.sqrt(z @ z / units), 0.2)
        natural[Slot.OWN_SD] *= max(np.sqrt(z2 @ z2 / units), 0.4)
        natural[Slot.LOG_SIGMA] = np.log(residuals @ residuals / spare + 1e-30) / 2
    return natural
