"""The life of a unit that fails by the first of several independent modes.

The modes' hazards add. Each feature comes with its derivatives in every mode's
location and spread, which have the modes along their first axis.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
from scipy import special

from statsalt.core.distributions import (
    Array,
    Distribution,
    LocationScale,
    Pair,
    SmallestExtremeValue,
    Triple,
)
from statsalt.core.records import group_rows

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(10)
# The edges of the quadrature's panels, in standard units: close together where a
# mode's hazard turns, and far out for a mean that only just exists.
_FAR = np.sinh(4.4) * 4.0 ** np.arange(1, 10)
_EDGES = np.concatenate([-_FAR[::-1], np.sinh(np.linspace(-4.4, 4.4, 23)), _FAR])
_MOST_VALUES = 400_000


@dataclass(frozen=True, eq=False)
class System:
    """Modes in series, each with a location and a spread at each condition."""

    dists: tuple[Distribution, ...]
    location: Array
    spread: Array

    def take(self, rows: Array) -> System:
        return System(self.dists, self.location[:, rows], self.spread[:, rows])

    def _each(self, function: Callable[..., tuple[Array, ...]], y: Array) -> Array:
        """Stack ``function(dist, u, s)``: its results first, and then the modes."""
        modes = zip(self.dists, self.location, self.spread, strict=True)
        parts = [function(d, *np.broadcast_arrays(y - mu, s)) for d, mu, s in modes]
        return np.stack(parts, axis=1)

    def _total(self, function: Callable[..., Triple], y: Array) -> Triple:
        """Add up what ``function`` gives the log of, for each mode."""
        value, d_u, d_s = self._each(function, y)
        total = np.logaddexp.reduce(value)
        share = np.exp(value - total)
        return total, -share * d_u, share * d_s

    def log_cumulative_hazard(self, y: Array) -> Triple:
        """Return log(-log S) at log time ``y``, which may be infinite."""
        ended = np.isinf(y)
        value, d_mu, d_s = self._total(_log_cumulative_hazard, np.where(ended, 0, y))
        return np.where(ended, y, value), d_mu * ~ended, d_s * ~ended

    def log_hazard(self, y: Array) -> Triple:
        """Return the log of the hazard for a unit of time."""
        value, d_mu, d_s = self._total(_log_hazard, y)
        return value - y, d_mu, d_s

    def hazard_shares(self, y: Array) -> Array:
        """Return the chance that a failure at log time ``y`` is by each mode."""
        return special.softmax(self._each(_log_hazard, y)[0], axis=0)

    def log_quantile(self, p: Array) -> Triple:
        """Return the log time by which a share ``p`` has failed."""
        # The system fails no later than any mode, and no sooner than if every
        # mode were as bad as the worst.
        high = self._earliest(p)
        low = self._earliest(-np.expm1(np.log1p(-p) / len(self.dists)))
        y, goal = high, np.log(-np.log1p(-p))
        for step in range(120):
            value, d_mu, d_s = self._total(_log_cumulative_hazard, y)
            slope, late = -d_mu.sum(axis=0), value > goal
            low, high = np.where(late, low, y), np.where(late, y, high)
            newton = y - (value - goal) / slope
            safe = (low <= newton) & (newton <= high) & (step < 30)
            y, previous = np.where(safe, newton, (low + high) / 2), y
            if not (abs(y - previous) > 1e-13 * (1 + abs(y))).any():
                break
        return y, -d_mu / slope, -d_s / slope

    def _earliest(self, p: Array) -> Array:
        modes = zip(self.dists, self.location, self.spread, strict=True)
        return np.min([mu + d.quantile(p, s)[0] for d, mu, s in modes], axis=0)

    def tail_weight(self, _: object = None) -> Triple:
        """Return -log(a), where loglogistic modes leave S(t) falling as t ** -a."""
        value = -np.logaddexp.reduce(-self.spread)
        return value, np.zeros_like(self.location), np.exp(value - self.spread)

    def log_mean(self, _: object = None) -> Triple:
        """Return the log of the area under the survival curve."""
        modes = len(self.dists)
        found = self._integrated(System._log_mean, np.inf)
        value = found[0]
        if mean_can_diverge(self.dists):
            value = np.where(self.tail_weight()[0] >= 0, np.inf, value)
        return value, found[1 : 1 + modes], found[1 + modes :]

    def shares(self, y: Array) -> Array:
        """Return each mode's share of the failures up to log time ``y``."""
        return self._integrated(System._shares, y)

    def _integrated(self, work: Callable[..., Array], until: Array | float) -> Array:
        """Run ``work(system, until)`` on each distinct condition, a block at a time."""
        modes, shape = len(self.dists), self.location.shape[1:]
        location, spread = (a.reshape(modes, -1) for a in (self.location, self.spread))
        until = np.broadcast_to(until, shape).ravel()
        group, first = group_rows(location.T, spread.T, until)
        values = first.size * modes * (modes + 2) * _EDGES.size * _NODES.size
        blocks = np.array_split(first, min(1 + values // _MOST_VALUES, first.size))
        columns = System(self.dists, location[..., None], spread[..., None])
        found = np.hstack([work(columns.take(b), until[b, None]) for b in blocks])
        return found[:, group].reshape(-1, *shape)

    def _log_mean(self, until: Array) -> Array:
        y, log_weight = self._quadrature(until)
        value, d_u, d_s = self._each(_log_cumulative_hazard, y)
        log_area = log_weight + y - np.exp(np.minimum(value, 300)).sum(axis=0)
        total = special.logsumexp(log_area, axis=-1)
        pull = np.exp(log_area - total[:, None] + np.minimum(value, 300))
        return np.vstack([total, (pull * d_u).sum(axis=-1), -(pull * d_s).sum(axis=-1)])

    def _shares(self, until: Array) -> Array:
        y, log_weight = self._quadrature(until)
        log_sf = -np.exp(self._total(_log_cumulative_hazard, y)[0])
        log_density = self._each(_log_hazard, y)[0] + log_sf + log_weight
        return special.softmax(special.logsumexp(log_density, axis=-1), axis=0)

    def _quadrature(self, until: Array) -> Pair:
        """Return nodes in log time and their log weights, a row for each condition.

        Every mode lays panels on its own scale, so that a sharp wear-out is
        resolved beside a mode that spreads over decades.
        """
        modes = zip(self.dists, self.location, self.spread, strict=True)
        grids = [_centre_and_width(*mode) for mode in modes]
        # Time itself is a factor in the mean, and a scale of one resolves it.
        first = np.min([centre for centre, _ in grids], axis=0)
        grids.append((first, np.ones_like(first)))
        if np.isfinite(until).any():
            end = np.where(np.isfinite(until), until, first)
            pace = -self._total(_log_cumulative_hazard, end)[1].sum(axis=0)
            grids.append((end, 1 / np.clip(pace, 1e-6, 1e12)))
        edges = np.sort(np.hstack([at + width * _EDGES for at, width in grids]))
        edges = np.minimum(edges, until)[..., None]
        half = np.diff(edges, axis=1) / 2
        y, weight = edges[:, :-1] + half * (1 + _NODES), half * _WEIGHTS
        return y.reshape(len(y), -1), np.log(weight).reshape(len(y), -1)


def mean_can_diverge(dists: Iterable[Distribution]) -> bool:
    """Whether no mode has a light tail: the mean is then infinite if a <= 1."""
    return all(dist.infinite_mean_from is not None for dist in dists)


def _centre_and_width(dist: Distribution, mu: Array, s: Array) -> Pair:
    if isinstance(dist, LocationScale):
        return mu, np.exp(s)
    # A large shape makes life, and not its log, extreme-value about log(shape).
    return mu + np.log(np.maximum(s, 1)), 1 / np.maximum(s, 1)


def _log_hazard(dist: Distribution, u: Array, s: Array) -> Triple:
    return dist.log_hazard(u, s)


def _log_cumulative_hazard(dist: Distribution, u: Array, s: Array) -> Triple:
    """Return log(-log S) of one mode, and its derivatives in u and s."""
    z, z_u, z_s = dist.standardize(u, s)
    if isinstance(dist.paper, SmallestExtremeValue):
        return z, z_u, z_s
    log_sf, d_log_sf, _ = dist.paper.logsf(z)
    log_cdf, d_log_cdf, _ = dist.paper.logcdf(z)
    # Early on -log S is F to the last digit, and only F's log does not underflow.
    early = log_cdf < -37
    slope = np.where(early, d_log_cdf, d_log_sf / log_sf)
    return np.where(early, log_cdf, np.log(-log_sf)), slope * z_u, slope * z_s
