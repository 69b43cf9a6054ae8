"""Stress histories, and the cumulative exposure that builds up along them.

A history is cut into panels, on each of which the terms of log life are a Chebyshev
series in time: a constant, on a step. The exposure at any time is a running sum over
whole panels plus one part panel, each by Gauss-Legendre quadrature. So the work is
the number of panels plus the number of times, where ``scipy.integrate.quad`` would
integrate afresh for every time and derivative.

``cut_ramps`` halves a ramp's panels until the terms are polynomials to within
rounding. Towards a zero stress, where a term such as log(volts) is infinite, the
panels shrink geometrically, and what remains is integrated in log time.

Coefficients ``b`` have shape (tests, terms) and times (tests, times). Either may have
one row that serves every test.

References
----------
Nelson (1980), *Accelerated Life Testing: Step-Stress Models and Data Analyses*.

Trefethen (2013), *Approximation Theory and Approximation Practice*.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, legendre

from statsalt.core.distributions import Array, Pair
from statsalt.core.likelihood import gram
from statsalt.errors import DataError

#: The length of a ramp's series, and the number of its Gauss nodes.
ORDER = 16
#: Where a panel's terms are sampled, as shares of its width.
KNOTS = (1 + chebyshev.chebpts2(ORDER)) / 2
#: Turns values at the knots into a series.
TO_SERIES = np.linalg.inv(chebyshev.chebvander(2 * KNOTS - 1, ORDER - 1))

_GAUSS = {size: legendre.leggauss(size) for size in (1, ORDER)}
# Times arrive as logs, so one typed as a change time may come back a little late.
_TIE = 1e-15
_HUGE = 1e300
_BLOCK = 2048

#: (ramp, side, distance) -> the terms and the offset, a row for each point. The
#: distance is a share of the ramp, from its start (side 0) or its end (side 1),
#: so that it keeps its digits near either.
RampTerms = Callable[[Array, Array, Array], Array]

# The first panels of half a ramp: even, or shrinking towards an infinite term.
_EVEN_EDGES = np.array([0, 0.25, 0.5])
_GRADED_EDGES = 2.0 ** np.arange(-50, 0)
# How far below the last graded panel, in log time, each further panel reaches.
_DEPTHS = np.append(0, 4.0 ** np.arange(-1, 21))
# A last panel lies this deep, so that a divergent integral overflows to infinity.
_DEEPEST = 1e18
_MOST_HALVES = 500


class Nodes(NamedTuple):
    """Quadrature nodes for some stretches of time."""

    #: (tests, terms, nodes, stretches)
    terms: Array
    #: (tests, nodes, stretches), less the offset.
    log_weight: Array

    def doses(self, b: Array) -> Array:
        """Return the exposure that each node stands for."""
        return np.exp(self.log_weight - np.einsum("tq,tqkn->tkn", b, self.terms))

    def moments(self, doses: Array) -> Array:
        """Return each stretch's exposure, and then its integral of each term."""
        first = np.einsum("tkn,tqkn->tqn", doses, self.terms)
        return np.concatenate([doses.sum(axis=1)[:, None], first], axis=1)

    def second_moment(self, doses: Array) -> Array:
        """Return the sum over all nodes of dose times the terms' outer product."""
        size = self.terms.shape[1], doses[0].size
        weighted = (self.terms * doses[:, None]).reshape(len(doses), *size)
        return gram(weighted, self.terms.reshape(len(self.terms), *size))


@dataclass(frozen=True, eq=False)
class History:
    """Panels of one or more paths, in order of path and then of time.

    Every path starts at zero, and ends with a step of infinite width.
    """

    path: Array
    start: Array
    width: Array
    #: (terms and then the offset, 1 or ORDER, panels)
    series: Array
    #: Where the stress is zero, and a term is infinite there.
    idle: Array

    @classmethod
    def of_steps(cls, start: Array, terms: Array) -> History:
        """Return one path, from the terms (steps, terms) that each step holds."""
        series = np.vstack([terms.T, np.zeros(len(start))])[:, None]
        path, width = np.zeros(len(start), np.intp), np.diff(start, append=np.inf)
        return cls(path, start, width, series, np.zeros(len(start), bool))

    @property
    def has_ramps(self) -> bool:
        return self.series.shape[1] > 1

    @property
    def n_nodes(self) -> int:
        return self.series[0].size

    @cached_property
    def last(self) -> Array:
        """Each path's last panel."""
        return np.flatnonzero(np.isinf(self.width))

    @cached_property
    def _is_ramp(self) -> Array:
        return np.asarray(self.series[:, 1:].any(axis=(0, 1)))

    @cached_property
    def _blocks(self) -> list[Array]:
        """The panels of paths of equal length, as rectangles."""
        length = np.diff(self.last, prepend=-1)
        return [
            self.last[length == size, None] + np.arange(1 - size, 1)
            for size in np.unique(length[length > 1])
        ]

    def running_sum(self, values: Array, backwards: bool = False) -> Array:
        """Sum over the panels before (or after) each one, within its path.

        Differences of one cumulative sum over all paths would lose digits.
        """
        total = np.zeros(values.shape)
        for block in self._blocks:
            block = block[:, ::-1] if backwards else block
            total[..., block[:, 1:]] = values[..., block[:, :-1]].cumsum(axis=-1)
        return total

    def locate(self, path: Array, t: Array) -> Pair:
        """Return the panel of each time, and the time spent in it.

        A time at which the stress changes belongs to the panel that ends there.
        """
        t = np.minimum(np.maximum(t, 1 / _HUGE), _HUGE)  # quicker than np.clip
        early = t * (1 - _TIE * (2 + abs(np.log(t))))
        panel = _last_below(self.path, self.start, path, early)
        return panel, np.minimum(t - self.start[panel], self.width[panel])

    def values(self, panel: Array, elapsed: Array) -> Array:
        """Return the terms and the offset (first axis) part way through panels."""
        return self._series_at(panel, elapsed, np.ones(1))[:, 0]

    def nodes(self, panel: Array, elapsed: Array) -> Nodes:
        """Return nodes for the first ``elapsed`` of each panel."""
        place, weight = _GAUSS[self.series.shape[1]]
        values = self._series_at(panel, elapsed, (1 + place) / 2)
        values = values.transpose(2, 0, 1, 3)
        log_weight = np.log(elapsed)[:, None] + np.log(weight / 2)[:, None]
        return Nodes(np.ascontiguousarray(values[:, :-1]), log_weight - values[:, -1])

    def _series_at(self, panel: Array, elapsed: Array, shares: Array) -> Array:
        """Return (columns, shares, *panel.shape) at shares of the elapsed time."""
        if not self.has_ramps:
            return self.series[:, :, panel]
        flat, reach = panel.ravel(), (elapsed / self.width[panel]).ravel()
        values = np.empty((len(self.series), len(shares), len(flat)))
        for column, series in zip(values, self.series, strict=True):
            column[:] = series[0, flat]
            ramps = np.flatnonzero(series[1:].any(axis=0)[flat])
            for first in range(0, len(ramps), _BLOCK):
                some = ramps[first : first + _BLOCK]
                x = 2 * shares[:, None] * reach[some] - 1
                column[:, some] = chebyshev.chebval(x, series[:, flat[some]], False)
        return values.reshape(*values.shape[:2], *panel.shape)

    @cached_property
    def whole(self) -> Nodes:
        """The nodes of whole panels. A last panel has no end, and no weight."""
        width = np.where(np.isinf(self.width), 0.0, self.width)
        with np.errstate(divide="ignore"):
            return self.nodes(np.arange(len(width))[None], width[None])

    def halved(self) -> History:
        """Return the same history with each ramp's panels cut in two."""
        # Panels in log time, next to a zero stress, have no duration and stay whole.
        timed = np.diff(self.start, append=np.inf) > 0
        cut = self._is_ramp & timed
        panel = np.repeat(np.arange(len(cut)), 1 + cut)
        second = np.diff(panel, prepend=-1) == 0
        width, series = (self.width / (1 + cut))[panel], self.series[..., panel]
        for half, shift in ((cut[panel] & ~second, -1), (second, 0)):
            change = TO_SERIES @ chebyshev.chebvander(KNOTS + shift, ORDER - 1)
            series[..., half] = change @ series[..., half]
        start = self.start[panel] + np.where(second, width, 0.0)
        return History(self.path[panel], start, width, series, self.idle[panel])

    def only(self, paths: Array) -> History:
        """Keep some paths, given in increasing order, and number them afresh."""
        kept = np.flatnonzero(np.isin(self.path, paths))
        path, series = np.searchsorted(paths, self.path[kept]), self.series[..., kept]
        start, width = self.start[kept], self.width[kept]
        return History(path, start, width, series, self.idle[kept])

    def shifted(self, centre: Array) -> History:
        """Measure the terms and the offset from ``centre``."""
        series = self.series.copy()
        series[:, 0] -= centre[:, None]
        return replace(self, series=series)

    def time_at(self, b: Array, path: Array, exposure: Array) -> Array:
        """Return the time at which each exposure is reached, or infinity."""
        whole = self.whole.doses(b).sum(axis=1)
        before = self.running_sum(whole)
        # Each test gets paths of its own, so that one search serves them all.
        shift = len(self.last) * np.arange(len(b))[:, None]
        place = _last_below(
            (self.path + shift).ravel(),
            np.minimum(before, _HUGE).ravel(),
            path + shift,
            np.clip(exposure, 1 / _HUGE, _HUGE),
        )
        panel, wanted = place % len(self.path), exposure - before.ravel()[place]
        rate = np.exp(log_rate(b, self.series[:, 0, panel]))
        elapsed = np.minimum(wanted / rate, self.width[panel])
        if self.has_ramps:
            share = np.minimum(wanted / whole.ravel()[place], 1)
            ramp = self._is_ramp[panel]
            guess = np.where(ramp, share * self.width[panel], elapsed)
            elapsed = self._solve(b, panel, wanted, guess, ramp)
        finish = np.where(np.isinf(self.width), np.inf, np.roll(self.start, -1))
        return np.minimum(self.start[panel] + elapsed, finish[panel])

    def _solve(
        self, b: Array, panel: Array, wanted: Array, elapsed: Array, active: Array
    ) -> Array:
        """Return the time in each panel at which the ``wanted`` exposure is reached.

        This is Newton's method in log exposure and log time, within a bracket. Unlike
        ``roots.invert`` it drops each time once that has settled, to save quadratures.
        """
        low, high = np.zeros(panel.shape), self.width[panel]
        b = np.broadcast_to(b, (len(panel), b.shape[1]))
        for _ in range(100):
            at = np.nonzero(active)
            if not at[0].size:
                break
            some, now, here = b[at[0]], elapsed[at], panel[at][:, None]
            reached = self.nodes(here, now[:, None]).doses(some).sum(axis=(1, 2))
            rate = np.exp(log_rate(some, self.values(here, now[:, None])))[:, 0]
            short = reached < wanted[at]
            low[at] = np.where(short, now, low[at])
            high[at] = np.where(short, high[at], now)
            step = np.log(wanted[at] / reached) * reached / (rate * now)
            new = now * np.exp(step)
            settled = abs(step) < 1e-8
            inside = settled | ((low[at] < new) & (new < high[at]))
            elapsed[at] = np.where(inside, new, (low[at] + high[at]) / 2)
            active[at] = ~settled & (high[at] - low[at] > 1e-15 * high[at])
        return elapsed


def log_rate(b: Array, values: Array) -> Array:
    """Return minus the log of life, from ``values`` (columns, tests, times)."""
    return -np.einsum("tq,qtn->tn", b, values[:-1]) - values[-1]


def _last_below(group: Array, value: Array, in_group: Array, limit: Array) -> Array:
    """Return the place of the last value below each limit, within its group."""
    if group[-1] == 0:
        return np.searchsorted(value, limit + 0 * in_group) - 1
    # Complex numbers sort by their real part first.
    return np.searchsorted(group + 1j * value, in_group + 1j * limit) - 1


class Exposure(NamedTuple):
    """The exposure at some times, with the derivatives of its log in ``b``."""

    total: Array
    #: (tests, terms, times)
    gradient: Array
    #: Maps c (tests, times) to the sum over times of c times the Hessian.
    curvature: Callable[[Array], Array]


class Clock(NamedTuple):
    """Times placed on a history, ready for any coefficients."""

    history: History
    panel: Array
    part: Nodes
    #: The terms and the offset at each time: (columns, tests, times).
    now: Array

    @classmethod
    def at(cls, history: History, path: Array, t: Array) -> Clock:
        panel, elapsed = history.locate(path, np.atleast_2d(t))
        part = history.nodes(panel, elapsed)
        return cls(history, panel, part, history.values(panel, elapsed))

    def take(self, tests: Array) -> Clock:
        """Keep some tests of a batch."""
        if len(self.panel) == 1:
            return self
        part = Nodes(*(each[tests] for each in self.part))
        return Clock(self.history, self.panel[tests], part, self.now[:, tests])

    def exposure(self, b: Array) -> Exposure:
        history, panel = self.history, self.panel
        whole, part = history.whole.doses(b), self.part.doses(b)
        before = history.running_sum(history.whole.moments(whole))
        moments = self.part.moments(part)
        if len(panel) == 1:
            moments += before.take(panel[0], axis=-1)
        else:
            moments += np.take_along_axis(before, panel[:, None], axis=-1)
        total = moments[:, 0]
        divisor = np.maximum(total, 1 / _HUGE)
        mean = moments[:, 1:] / divisor[:, None]

        def curvature(c: Array) -> Array:
            # A whole panel counts once for every time that lies beyond it.
            share, size = c / divisor, (len(c), len(history.path))
            place = panel + size[1] * np.arange(size[0])[:, None]
            inside = np.bincount(place.ravel(), share.ravel(), size[0] * size[1])
            beyond = history.running_sum(inside.reshape(size), backwards=True)[:, None]
            return (
                history.whole.second_moment(np.where(beyond == 0, 0.0, whole * beyond))
                + self.part.second_moment(part * share[:, None])
                - gram(mean * c[:, None], mean)
            )

        return Exposure(total, -mean, curvature)


class Panels(NamedTuple):
    """Pieces of ramps. Places and widths are shares of the ramp."""

    ramp: Array
    #: Where each piece starts, and its rank among those that start there.
    place: Array
    rank: Array
    width: Array
    #: (columns, ORDER, pieces)
    series: Array
    idle: Array


def cut_ramps(terms: RampTerms, singular: Array) -> Panels:
    """Cut every ramp; ``singular`` (ramps, 2) marks ends with an infinite term."""
    parts = []
    for edges, wanted in ((_EVEN_EDGES, ~singular), (_GRADED_EDGES, singular)):
        ramp, side = (np.repeat(x, len(edges) - 1) for x in np.nonzero(wanted))
        near, far = (np.tile(x, wanted.sum()) for x in (edges[:-1], edges[1:]))
        parts.append((ramp, side, near, far))
    panels = _refine(terms, singular, *map(np.concatenate, zip(*parts, strict=True)))
    if singular.any():
        panels.append(_log_time_panels(terms, *np.nonzero(singular)))
    return Panels(*(np.concatenate(x, axis=-1) for x in zip(*panels, strict=True)))


def _refine(
    terms: RampTerms, singular: Array, ramp: Array, side: Array, near: Array, far: Array
) -> list[Panels]:
    """Halve panels until the last two Chebyshev coefficients are negligible."""
    done, span = [], None
    most = len(ramp) + _MOST_HALVES * len(singular)
    while len(ramp):
        width, graded = far - near, singular[ramp, side]
        share = np.where(side, 1 - KNOTS[:, None], KNOTS[:, None])
        distance = (near + share * width).ravel()
        values = terms(np.tile(ramp, ORDER), np.tile(side, ORDER), distance)
        values = values.T.reshape(-1, ORDER, len(ramp))
        if len(ramp) > most or not np.isfinite(values).all():
            raise DataError(
                "A term of the formula is infinite, undefined or erratic part way "
                "along a ramp. If the stress passes through zero, give the profile a "
                "row there."
            )
        local = np.ptp(values, axis=1)
        if span is None:
            span = np.zeros((len(singular), len(values)))
            np.maximum.at(span, ramp[far > 0.1], local.T[far > 0.1])
        # Measured from the first knot, so that a constant has no noise in its series.
        series = TO_SERIES @ (values - values[:, :1])
        series[:, 0] += values[:, 0]
        # A kink or a jump is never resolved, but matters less as its panel shrinks.
        tolerance = 1e-11 * (span[ramp].T + local) * np.maximum(1, 1e-3 / width)
        tolerance += 1e-14 * abs(values).max(axis=1)
        good = (abs(series[:, -2:]).max(axis=1) <= tolerance).all(axis=0)
        is_first = graded & (near == _GRADED_EDGES[0])
        place = np.where(side, 1 - far, np.where(is_first, 0, near))
        idle = graded & (side == 1) & (far < 1e-12)
        found = Panels(ramp, place, np.zeros(len(ramp)), width, series, idle)
        done.append(Panels(*(each[..., good] for each in found)))
        ramp, side = np.tile(ramp[~good], 2), np.tile(side[~good], 2)
        middle = (near + far)[~good] / 2
        near, far = np.append(near[~good], middle), np.append(middle, far[~good])
    return done


def _log_time_panels(terms: RampTerms, ramp: Array, side: Array) -> Panels:
    """Return panels in v = -log(distance), where a log term is a straight line.

    They cover the last instant next to a zero stress. The change of variable adds v
    to the offset.
    """
    edge, deeper = (
        terms(ramp, side, np.full(len(ramp), _GRADED_EDGES[0] * np.exp(-v))).T
        for v in (0, 8)
    )
    slope = (deeper - edge) / 8
    slope[-1] += 1
    middle = np.append((_DEPTHS[1:] + _DEPTHS[:-1]) / 2, _DEEPEST)
    width = np.append(np.diff(_DEPTHS), 1.0)
    series = np.zeros((len(edge), ORDER, len(ramp), len(width)))
    series[:, 0] = edge[..., None] + slope[..., None] * middle
    series[:, 1] = slope[..., None] * width / 2
    series[-1, 0, :, -1] -= 1e-12 * _DEEPEST  # a coefficient of exactly 1 diverges too
    side = np.repeat(side, len(width))
    return Panels(
        np.repeat(ramp, len(width)),
        side * 1.0,
        2.0 * side - 1,
        np.tile(width * _GRADED_EDGES[0], len(ramp)),
        series.reshape(len(edge), ORDER, -1),
        np.ones(len(side), bool),
    )
