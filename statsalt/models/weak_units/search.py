"""Where to start the search for weak units, in one test or in a batch of them.

The likelihood has a peak for each kind of departure from the plain fit: a few stray
failures, a tight cluster, or a wide tail beside a narrower main population. Candidates
of each kind are ranked by their likelihood, and the best of each kind climb together.
"""

from __future__ import annotations

from itertools import product
from typing import Any

import numpy as np

from statsalt.core.distributions import Array
from statsalt.core.likelihood import CensoredLikelihood, whiten
from statsalt.core.newton import Peak
from statsalt.core.records import CensoredTimes
from statsalt.core.regression import Regression, constant_coefficients

_MOST_TERMS = 50_000  # at once, to stay in the processor's cache
# Where the weak units may lie, as shares of the failures that are earlier.
_RANKS = np.array([0, 0.01, 0.02, 0.04, 0.07, 0.1, 0.14, 0.19, 0.25, 0.32, 0.4, 0.5])


class Candidates:
    """Parameters near the plain fit, of which ``plain`` has a row for each test."""

    def __init__(self, line: Regression, plain: Array, times: CensoredTimes) -> None:
        p, rows, spread = line.exog.shape[1], times.row, line.spread
        self.line, self.spread = plain[:, :p], plain[:, p:]
        average = spread.exog.mean(axis=0)[:, None]
        self.sigma = np.exp(self.spread @ average + spread.constant)
        residual = times.y - self.line @ line.exog[rows].T
        residual = residual if line.offset is None else residual - line.offset[rows]
        weight = np.broadcast_to(times.weight, residual.shape)
        self.last = residual.max(1, keepdims=True, where=weight > 0, initial=-np.inf)
        failed = np.r_[times.exact, times.left, times.upper]
        #: The failures' design, residuals and counts.
        self.failed = line.exog[rows[failed]], residual[:, failed], weight[:, failed]
        self.at, failures = _ranked(*self.failed[1:])
        units = failures + weight[:, times.right].sum(axis=1, keepdims=True)
        #: The share of units that failed, and that of one unit.
        self.seen, self.one = failures / units, 1 / units
        self.exog, self.later = line.exog[rows], constant_coefficients(line.exog[rows])
        self.wider = constant_coefficients(spread.exog[rows]) if average.size else 0

    def _moved(self, step: Any, factor: Any, *shapes: Any) -> Array:
        """Add a step to the coefficients, scale sigma, and put in the shapes."""
        own = (np.broadcast_to(shape, self.sigma.shape) for shape in shapes)
        spread = self.spread + np.log(factor) * self.wider
        return np.hstack([self.line + step, *own, spread])

    def _mixed(
        self, by: Any, factor: float, share: Any, at: Any, ratio: float
    ) -> Array:
        """Move the main population ``by``, and put weak units ``at`` a residual."""
        shift = np.clip(at - by, -24.9, -0.01 * np.minimum(self.sigma, 1))
        shapes = np.clip(share, 1e-9, 0.48), shift, np.log(ratio)
        return self._moved(by * self.later, factor, *shapes)

    def beside_wear_out(self) -> list[list[Array]]:
        """Return a list of candidates for each kind of peak."""
        mixed, sigma, seen, at = self._mixed, self.sigma, self.seen, self.at
        first = [1.5 * (self.one + seen * rank) for rank in _RANKS]
        stray = [
            [mixed(0, factor, *each, ratio) for each in zip(first, at, strict=True)]
            for factor, ratio in [(0.7, 1.0), (0.85, 0.3), (0.5, 3.0)]
        ]
        cluster = [mixed(0, 1, self.one + 0.03 * seen, x, 0.27) for x in at[3:]]
        wide = [
            [
                mixed(by * sigma, factor, share, place * sigma, ratio / factor)
                for by, share, place in product((0, 0.4), (0.1, 0.45), (-0.3, -2))
            ]
            for factor, ratio in [(0.7, 1.3), (0.35, 1.0), (0.8, 5.0)]
        ]
        # Under heavy censoring the weak units may be most of the failures.
        most = [
            mixed(self.last + by * sigma, factor, part * seen, at[-1], 0.6 / factor)
            for by, factor, part in product((0.2, 1), (0.1, 0.4), (0.6, 1))
        ]
        return [*stray, cluster, *wide, most]

    def alone(self) -> list[list[Array]]:
        """The same where the others survive, and so can mislead the plain fit's law."""
        exog, residual, weight = self.failed
        gram = (exog.T * weight[:, None]) @ exog + 1e-9 * self.exog.T @ self.exog
        step = np.linalg.solve(gram, ((weight * residual) @ exog)[..., None])[..., 0]
        squares = np.average((residual - step @ exog.T) ** 2, 1, weight + 1e-300)
        factor = np.maximum(np.sqrt(squares)[:, None] / self.sigma, 0.05)
        found = [self._moved(step, factor, 0.98 * self.seen)]
        # At a level with no failure, the weak units may be yet to fail.
        for tilt in whiten(self.exog)[1].T[1:4]:
            for size in (-2, 2):
                moved = step + size * factor * self.sigma * tilt
                found.append(self._moved(moved, factor, 0.98 * self.seen**0.8))
        found.append(self._moved(step / 2, np.sqrt(factor), 0.98 * np.sqrt(self.seen)))
        if exog.shape[1] > 1:  # the plain fit's law may be the better one
            found.append(self._moved(0, 1, 0.9))
        return [[each] for each in found]


def _ranked(residual: Array, weight: Array) -> tuple[list[Array], Array]:
    """Return each test's residuals at ``_RANKS``, and its failures, as columns."""
    order = np.argsort(np.where(weight > 0, residual, np.inf), axis=1)
    residual, weight = (np.take_along_axis(x, order, 1) for x in (residual, weight))
    below = weight.cumsum(axis=1)
    total = below[:, -1:]
    places = [(below <= rank * total).sum(axis=1, keepdims=True) for rank in _RANKS]
    return [np.take_along_axis(residual, each, 1) for each in places], total


def starts(
    likelihood: CensoredLikelihood,
    line: Regression,
    plain: Array,
    has_main: bool,
    keep: int,
) -> Array:
    """Return the likeliest few candidates of each kind, as (tests, starts, theta)."""
    every, found = Candidates(line, plain, likelihood.times), []
    for members in every.beside_wear_out() if has_main else every.alone():
        kind = np.stack(members, axis=1)
        theta = likelihood.theta(kind.reshape(-1, kind.shape[-1])).reshape(kind.shape)
        if kind.shape[1] > keep:
            order = np.argsort(-_values(likelihood, theta), axis=1)[:, :keep, None]
            theta = np.take_along_axis(theta, order, 1)
        found.append(theta)
    return np.concatenate(found, axis=1)


def _values(likelihood: CensoredLikelihood, theta: Array) -> Array:
    blocks = min(
        1 + theta[..., 0].size * likelihood.cost // _MOST_TERMS, theta.shape[1]
    )
    parts = np.array_split(theta.swapaxes(0, 1), blocks)
    return np.vstack([likelihood.term_values(x).sum(axis=-1) for x in parts]).T


def climbed(
    likelihood: CensoredLikelihood, theta: Array, steps: int
) -> tuple[Array, Array]:
    """Climb from (tests, starts, theta). Return the ends and heights, highest first."""
    tests, each, size = theta.shape
    flat, test = theta.reshape(-1, size), np.repeat(np.arange(tests), each)
    blocks = min(1 + len(flat) * likelihood.cost * 4 // _MOST_TERMS, len(flat))
    peaks: list[Peak] = [
        likelihood.take(test[some]).maximize_each(flat[some], steps)
        for some in np.array_split(np.arange(len(flat)), blocks)
    ]
    ends = np.vstack([peak.theta for peak in peaks]).reshape(theta.shape)
    values = np.concatenate([peak.value for peak in peaks]).reshape(tests, each)
    values = np.nan_to_num(values, nan=-np.inf, neginf=-np.inf)
    order = np.argsort(-values, axis=1)
    return np.take_along_axis(ends, order[..., None], 1), -np.sort(-values, axis=1)
