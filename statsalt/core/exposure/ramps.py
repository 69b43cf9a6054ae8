"""Cut ramps into panels on which a Gauss rule integrates the exposure.

Panels are halved until the terms are polynomials to rounding. Towards a zero
stress, where a term such as log(volts) is infinite, they shrink geometrically,
and the last sliver is integrated in log time.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from statsalt.core.distributions import Array
from statsalt.core.exposure.history import KNOTS, ORDER, TO_SERIES
from statsalt.errors import DataError

#: (ramp, side, distance) -> the terms and the offset, a row for each point. The
#: distance is a share of the ramp, from its start (side 0) or its end (side 1),
#: so that it keeps its digits near either.
RampTerms = Callable[[Array, Array, Array], Array]

_PLAIN = np.array([0, 0.25, 0.5])
_GRADED = 2.0 ** np.arange(-50, 0)
# How far below the last graded panel, in log time, each further panel reaches.
_DEPTHS = np.append(0, 4.0 ** np.arange(-1, 21))
# Exposure that has not died away at this depth overflows, as an infinite one should.
_ABYSS = 1e18
_MOST_HALVES = 500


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
    for edges, wanted in ((_PLAIN, ~singular), (_GRADED, singular)):
        ramp, side = (np.repeat(x, len(edges) - 1) for x in np.nonzero(wanted))
        near, far = (np.tile(x, wanted.sum()) for x in (edges[:-1], edges[1:]))
        parts.append((ramp, side, near, far))
    panels = _refine(terms, singular, *map(np.concatenate, zip(*parts, strict=True)))
    if singular.any():
        panels.append(_slivers(terms, *np.nonzero(singular)))
    return Panels(*(np.concatenate(x, axis=-1) for x in zip(*panels, strict=True)))


def _refine(
    terms: RampTerms, singular: Array, ramp: Array, side: Array, near: Array, far: Array
) -> list[Panels]:
    done, span = [], None
    most = len(ramp) + _MOST_HALVES * len(singular)
    while len(ramp):
        width, graded = far - near, singular[ramp, side]
        share = np.where(side, 1 - KNOTS[:, None], KNOTS[:, None])
        where = (
            np.tile(ramp, ORDER),
            np.tile(side, ORDER),
            (near + share * width).ravel(),
        )
        values = terms(*where).T.reshape(-1, ORDER, len(ramp))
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
        room = 1e-11 * (span[ramp].T + local) * np.maximum(1, 1e-3 / width)
        room += 1e-14 * abs(values).max(axis=1)
        good = (abs(series[:, -2:]).max(axis=1) <= room).all(axis=0)
        place = np.where(
            side, 1 - far, np.where(graded & (near == _GRADED[0]), 0, near)
        )
        idle = graded & (side == 1) & (far < 1e-12)
        found = Panels(ramp, place, np.zeros(len(ramp)), width, series, idle)
        done.append(Panels(*(each[..., good] for each in found)))
        ramp, side = np.tile(ramp[~good], 2), np.tile(side[~good], 2)
        middle = (near + far)[~good] / 2
        near, far = np.append(near[~good], middle), np.append(middle, far[~good])
    return done


def _slivers(terms: RampTerms, ramp: Array, side: Array) -> Panels:
    """Return panels in v = -log(distance), where a log term is a straight line.

    They take no time. The change of variable adds v to the offset.
    """
    edge, deeper = (
        terms(ramp, side, np.full(len(ramp), _GRADED[0] * np.exp(-v))).T for v in (0, 8)
    )
    slope = (deeper - edge) / 8
    slope[-1] += 1
    middle = np.append((_DEPTHS[1:] + _DEPTHS[:-1]) / 2, _ABYSS)
    width = np.append(np.diff(_DEPTHS), 1.0)
    series = np.zeros((len(edge), ORDER, len(ramp), len(width)))
    series[:, 0] = edge[..., None] + slope[..., None] * middle
    series[:, 1] = slope[..., None] * width / 2
    series[-1, 0, :, -1] -= 1e-12 * _ABYSS  # a coefficient of exactly 1 diverges too
    side = np.repeat(side, len(width))
    return Panels(
        np.repeat(ramp, len(width)),
        side * 1.0,
        2.0 * side - 1,
        np.tile(width * _GRADED[0], len(ramp)),
        series.reshape(len(edge), ORDER, -1),
        np.ones(len(side), bool),
    )
