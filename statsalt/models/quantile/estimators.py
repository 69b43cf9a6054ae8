"""A quantile of log life, linear in the stresses, from complete or censored data.

Complete data get Koenker and Bassett's estimator, data whose stop times are all known
get Powell's, and other right-censored data get Peng and Huang's.

The last solves an estimating equation at each of a rising grid of quantiles: the
failures that fall below the fit must match, term by term, those expected of the units
at risk. That equation is the optimality condition of a sum of hinges.

Two details differ from Peng and Huang's paper, and vanish as the test grows. A unit
that the fit passes through is partly at risk, by its dual value (Huang, 2010), which
makes ties and counts come out right. And censored units leave the risk set according
to the fit after a step, not before it, so a stress level with no failures does not
stop the recursion. With no censoring the result is the ordinary regression quantile,
and with one sample it is Kaplan and Meier's.

References
----------
Koenker and Bassett (1978), *Regression Quantiles*.

Powell (1986), *Censored Regression Quantiles*.

Peng and Huang (2008), *Survival Analysis with Quantile Regression Models*.

Huang (2010), *Quantile Calculus and Censored Regression*.

Roh, Kim and Na (2008), *Accelerated Lifetime Data Analysis Using Quantile
Regression*.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from statsalt.core.distributions import Array, Pair
from statsalt.core.likelihood import whiten
from statsalt.core.records import group_rows
from statsalt.errors import NotEstimableError
from statsalt.errors.messages import InPython
from statsalt.models.quantile import powell
from statsalt.models.quantile.simplex import (
    Hinges,
    Minimisers,
    Vertex,
    check_loss,
    nudged,
    solve,
)

STEPS = 200
_JUST_AFTER = 2e-11  # a unit censored at a failure time was at risk for it

Estimator = Literal["Koenker-Bassett", "Powell", "Peng-Huang"]


def climb(
    exog: Array, y: Array, failed: Array, weights: Array, q: float, steps: int = STEPS
) -> Iterator[tuple[float, Hinges, Vertex]]:
    """Run Peng and Huang's recursion up to ``q``, for each row of weights.

    Yields each step's increment of hazard, its problems and their solutions.
    """
    y = y + ~failed * _JUST_AFTER * np.abs(y).max()
    total = weights @ exog
    failed_below = np.zeros_like(total)  # exog summed over failures below the fit
    basis = None
    for step in range(steps):
        hazard = (q / steps) / (1 - q * step / steps)
        cost = -(failed_below + hazard * (total - failed_below))
        hinges = Hinges(exog, y, weights * np.where(failed, 1, hazard), cost)
        found = solve(hinges, basis)
        yield hazard, hinges, found
        # Taken from the estimating equation, so that rounding cannot build up.
        failed_below = -cost - (found.mass * ~failed) @ exog
        basis = found.basis


@dataclass(frozen=True, eq=False)
class QuantileData:
    """Log times less their offsets, with stop times likewise where they are known."""

    exog: Array
    y: Array
    counts: Array
    failed: Array
    stop: Array | None = None

    @cached_property
    def estimator(self) -> Estimator:
        if self.stop is not None and np.isfinite(self.stop).any():
            return "Powell"
        return "Koenker-Bassett" if self.failed.all() else "Peng-Huang"

    @cached_property
    def whitened(self) -> Pair:
        """A design with orthogonal columns, and what takes its params back."""
        transposed, back = whiten(self.exog)
        return transposed.T, back

    def tallied(self) -> QuantileData:
        """Return each distinct record once, with its total count, in sorted order."""
        stops = [] if self.stop is None else [self.stop]
        same, first = group_rows(self.exog, self.y, self.failed, *stops)
        return QuantileData(
            self.exog[first],
            self.y[first],
            np.bincount(same, self.counts),
            self.failed[first],
            *(stop[first] for stop in stops),
        )

    @cached_property
    def _stop_groups(self) -> Array:
        assert self.stop is not None
        return group_rows(self.exog, self.stop)[0]

    def powell(self, weights: Array, q: float) -> powell.Powell:
        assert self.stop is not None
        return powell.Powell.build(
            self.whitened[0], self.y, self.stop, self._stop_groups, weights, q
        )

    def resid(self, params: Array) -> Array:
        """Return what enters the loss: nothing is known past a stop or a removal."""
        cap = np.where(self.failed, np.inf, self.y) if self.stop is None else self.stop
        return self.y - np.minimum(self.exog @ params, cap)

    def loss(self, params: Array, q: float) -> float:
        return float(check_loss(self.resid(params), self.counts, q))


@dataclass(frozen=True, eq=False)
class QuantileFit:
    """A fit, and the convex problems whose minimisers are the estimator's."""

    data: QuantileData
    q: float
    pieces: Hinges
    vertices: Vertex
    is_global: bool = True

    @cached_property
    def _minimisers(self) -> list[Minimisers]:
        return [
            Minimisers.around(self.pieces.pick([k]), self.vertices.pick([k]))
            for k in range(len(self.pieces.cost))
        ]

    @cached_property
    def _chosen(self) -> tuple[int, Array]:
        """The piece and the minimiser with the shortest mean life over the test.

        Remaining ties go by the standardised slopes, so that the choice depends on
        neither the units nor the order of the rows.
        """
        if len(self._minimisers) == 1 and not self._minimisers[0].edges.size:
            return 0, self.vertices.params[0]
        data = self.data
        mean = np.average(data.exog, axis=0, weights=data.counts)
        spread = np.average((data.exog - mean) ** 2, axis=0, weights=data.counts) ** 0.5
        tie_break = 1e-4 * spread / np.sqrt(np.arange(len(mean)) + np.pi)
        row = (mean + tie_break) @ data.whitened[1]
        lowest = np.vstack([each.lowest(row[None])[0] for each in self._minimisers])
        piece = int((lowest @ row).argmin())
        return piece, lowest[piece]

    @property
    def piece(self) -> Hinges:
        """The convex problem that ``params`` solves."""
        return self.pieces.pick([self._chosen[0]])

    @property
    def whitened_params(self) -> Array:
        return self._chosen[1]

    @cached_property
    def params(self) -> Array:
        return self.data.whitened[1] @ self.whitened_params

    @cached_property
    def unique(self) -> bool:
        low, high = self._extent(np.eye(len(self.params)))
        return bool(np.all(high - low <= 1e-9 * np.abs(self.data.y).max()))

    def extent(self, rows: Array) -> Pair:
        """Return the range of each ``row @ params`` over the minimisers."""
        return self._extent(rows @ self.data.whitened[1])

    def _extent(self, rows: Array) -> Pair:
        ranges = np.array([each.extent(rows) for each in self._minimisers])
        return ranges[:, 0].min(axis=0), ranges[:, 1].max(axis=0)


def fit_quantile(data: QuantileData, q: float) -> QuantileFit:
    """Fit the quantile with the estimator that the data call for."""
    weights, is_global = data.counts[None], True
    if data.estimator == "Koenker-Bassett":
        pieces = Hinges.of_quantile(data.whitened[0], data.y, weights, q)
        return QuantileFit(data, q, pieces, solve(pieces))
    if data.estimator == "Powell":
        pieces, is_global = powell.least_pieces(data.powell(weights, q))
        vertices = solve(pieces)
    else:
        pieces, vertices = _last_step(data, weights, q)
    if (vertices.unbounded | nudged(pieces, vertices, 1).unbounded).any():
        seen = data.failed if data.stop is None else data.y < data.stop
        raise NotEstimableError(
            f"Censoring hides the {q:g} quantile: at too many stress levels, less than "
            "that share failed before the test there ended (in all, "
            f"{100 * np.average(seen, weights=data.counts):.3g}% did), so lives "
            "without limit fit as well as any. Ask for a lower q, test for longer, or "
            "assume a distribution" + InPython(" with LifeStressModel") + "."
        )
    return QuantileFit(data, q, pieces, vertices, is_global)


def refit(fit: QuantileFit, weights: Array, side: Array) -> Pair:
    """Fit again with each row of weights: the params, and which are unbounded.

    Among equal minima each takes its highest or lowest, as ``side`` is 1 or -1.
    """
    data, q = fit.data, fit.q
    if data.estimator == "Koenker-Bassett":
        pieces = Hinges.of_quantile(data.whitened[0], data.y, weights, q)
        params = nudged(pieces, fit.vertices, side).params
        return params @ data.whitened[1].T, np.zeros(len(weights), dtype=bool)
    if data.estimator == "Powell":
        problem = data.powell(weights, q)
        pieces = powell.least_piece_of_each(problem, fit.whitened_params)
        vertices = solve(pieces)
    else:
        pieces, vertices = _last_step(data, weights, q)
    hidden = nudged(pieces, vertices, 1).unbounded
    params = nudged(pieces, vertices, np.where(hidden, -1, side)).params
    return params @ data.whitened[1].T, hidden


def _last_step(data: QuantileData, weights: Array, q: float) -> tuple[Hinges, Vertex]:
    steps = climb(data.whitened[0], data.y, data.failed, weights, q)
    return deque(steps, maxlen=1)[0][1:]


def evident_stops(y: Array, failed: Array, counts: Array, level: Array) -> Array | None:
    """Return each unit's stop time, if each level's survivors share its last time.

    A level with no survivors has no known stop. Where most units have a level to
    themselves that rule would hold by default, so the whole test must then share
    one last time.
    """
    units = np.bincount(level, counts)
    if units[units <= 1].sum() > units.sum() / 2:
        level = np.zeros_like(level)
    last = np.full(level.max() + 1, -np.inf)
    np.maximum.at(last, level, y)
    if np.any(~failed & (y < last[level])):
        return None
    return np.where(np.bincount(level, ~failed) > 0, last, np.inf)[level]
