"""The likelihood and the lifetimes of units whose stress changes during a test.

References
----------
Nelson (1980), *Accelerated Life Testing: Step-Stress Models and Data Analyses*.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from statsalt.core.distributions import Array, Distribution
from statsalt.core.floating import quietly
from statsalt.core.general import ExposureLikelihood, LogExposure, Spread
from statsalt.core.objective import Fits
from statsalt.core.records import CensoredTimes, in_batch
from statsalt.errors import NotEstimableError
from statsalt.models.step_stress.history import Clock, History, log_rate

#: The most quadrature nodes to hold at once, over all the tests of a batch.
MOST_NODES = 1_000_000
#: Replaces an exposure of zero, whose log times a zero weight would give NaN.
LEAST_EXPOSURE = 1e-300


@dataclass(frozen=True, eq=False)
class Stresses:
    """The stress history of each record.

    Its log life at time t is exog @ b + offset, plus the terms of its path at t times
    b[moving], plus the path's offset at t.
    """

    history: History
    path: Array
    exog: Array
    offset: Array
    moving: Array

    @classmethod
    def of_steps(
        cls, start: Array, terms: Array, exog: Array, offset: Array | None
    ) -> Stresses:
        """Put every record on the same steps, whose ``terms`` follow ``exog``."""
        (size, p), added = exog.shape, terms.shape[1]
        exog = np.hstack([exog, np.zeros((size, added))])
        offset = np.zeros(size) if offset is None else offset
        history, path = History.of_steps(start, terms), np.zeros(size, dtype=np.intp)
        return cls(history, path, exog, offset, p + np.arange(added))

    def take(self, rows: Array) -> Stresses:
        """Keep some records, and only the paths that they follow."""
        history, path = self.history, self.path[rows]
        if len(history.last) > 1:
            paths, path = np.unique(path, return_inverse=True)
            history = history.only(paths)
        return Stresses(history, path, self.exog[rows], self.offset[rows], self.moving)

    def level(self, b: Array, rows: Array) -> Array:
        """Return the part of log life that does not change with time."""
        return b @ self.exog[rows].T + self.offset[rows]

    def design_at(self, rows: Array, t: Array) -> Array:
        """Return the design and then the offset at some times; NaN where idle."""
        panel, elapsed = self.history.locate(self.path[rows], t)
        design = np.column_stack([self.exog[rows], self.offset[rows]])
        design[:, np.append(self.moving, -1)] += self.history.values(panel, elapsed).T
        design[self.history.idle[panel]] = np.nan
        return design

    def log_exposure(self, b: Array, rows: Array, t: Array) -> Array:
        """Return the log exposure of some records, for one set of coefficients."""
        clock = Clock.at(self.history, self.path[rows], t)
        total = clock.exposure(b[None, self.moving]).total
        return np.log(total).reshape(np.shape(t)) - self.level(b, rows)

    def time_at(self, b: Array, rows: Array, u: Array) -> Array:
        """Return the times of log exposures ``u``, for each row of coefficients."""
        exposure = np.exp(u + self.level(b, rows))
        return self.history.time_at(b[:, self.moving], self.path[rows], exposure)

    @quietly
    def resolved(self, b: Array, rows: Array, t: Array) -> Stresses:
        """Halve the ramps' panels until that no longer changes these exposures."""
        if not self.history.has_ramps:
            return self
        if len(t) > 500:
            some = np.argsort(t)[np.linspace(0, len(t) - 1, 500).astype(int)]
            rows, t = rows[some], t[some]
        coarse, u = self, self.log_exposure(b, rows, t)
        for _ in range(8):
            fine = replace(self, history=coarse.history.halved())
            better = fine.log_exposure(b, rows, t)
            # Beyond this log exposure F is 0 or 1, so the error does not matter.
            if not (abs(better - u)[abs(better) < 200] > 1e-10).any():
                return coarse
            coarse, u = fine, better
        raise NotEstimableError(
            "Life changes too steeply along a ramp for its exposure to be integrated. "
            "Check the profile's units, or split the ramp into shorter ones."
        )


class HistoryLikelihood(ExposureLikelihood):
    """The log exposure at each time is the log of an integral along its path."""

    def __init__(
        self,
        dist: Distribution,
        times: CensoredTimes,
        stresses: Stresses,
        spread: Spread,
        origin: Array,
        basis: Array,
    ) -> None:
        super().__init__(dist, times, spread, origin, basis)
        self.stresses, moving = stresses, stresses.moving
        path = stresses.path[times.row]
        self.clock = Clock.at(stresses.history, path, np.exp(times.y))
        self.level = stresses.level(origin, times.row)
        self.slopes = -basis.T @ stresses.exog[times.row].T
        self.centre, self.loading = origin[moving], basis[moving]
        now = self.clock.now[..., times.exact]
        pace = times.y[..., times.exact] + log_rate(self.centre[None], now)
        pace_slopes = -self.loading.T @ now[:-1].swapaxes(0, 1)
        if times.y.ndim == 1:
            pace, pace_slopes = pace[0], pace_slopes[0]
        self.pace = pace - self.level[times.exact]
        self.pace_slopes = pace_slopes + self.slopes[:, times.exact]

    def log_exposure(self, beta: Array) -> LogExposure:
        loading, test = self.loading, 0 if beta.ndim == 1 else slice(None)
        exposure = self.clock.exposure(self.centre + np.atleast_2d(beta) @ loading.T)
        u = np.log(np.maximum(exposure.total[test], LEAST_EXPOSURE))

        def curvature(c: Array) -> Array:
            return loading.T @ exposure.curvature(np.atleast_2d(c))[test] @ loading

        return LogExposure(
            u - self.level + beta @ self.slopes,
            self.slopes + loading.T @ exposure.gradient[test],
            curvature,
            self.pace + (beta[..., None, :] @ self.pace_slopes)[..., 0, :],
            self.pace_slopes,
        )

    def term_values(self, theta: Array) -> Array:
        # An infinite exposure fails every unit at once, which no record shows.
        values = super().term_values(theta)
        return np.where(values < np.inf, values, -np.inf)

    def with_times(self, times: CensoredTimes) -> HistoryLikelihood:
        p = self.n_coefficients
        origin, basis = self.origin[:p], self.basis[:p, :p]
        return HistoryLikelihood(
            self.dist, times, self.stresses, self.spread, origin, basis
        )

    def take(self, tests: Array) -> HistoryLikelihood:
        some = super().take(tests)
        some.clock = self.clock.take(tests)
        some.pace = in_batch(self.pace, tests)
        some.pace_slopes = in_batch(self.pace_slopes, tests, 2)
        return some

    @quietly
    def refit(self, times: CensoredTimes, params: Array) -> Fits:
        fit = super().refit
        blocks = in_blocks(times.batch_shape[0], self.stresses.history.n_nodes)
        fits = [fit(times.take(tests), params) for tests in blocks]
        return Fits(*map(np.concatenate, zip(*fits, strict=True)))


def in_blocks(n_tests: int, n_nodes: int) -> list[Array]:
    """Split a batch so that no block holds too many nodes."""
    tests, count = np.arange(n_tests), min(1 + n_tests * n_nodes // MOST_NODES, n_tests)
    return [tests] if count == 1 else np.array_split(tests, count)
