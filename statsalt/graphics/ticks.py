"""Axis scales, and ticks that keep apart at any size of figure or zoom.

This module imports matplotlib, so ``style`` loads it only once it has axes.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib import ticker

from statsalt.core.distributions import Array
from statsalt.graphics.numbers import RARE, fraction

#: Maps an axis's range, and how many labels fit, to candidate ticks, best first.
Offer = Callable[[float, float, int], list[Array]]
#: Maps a tick, and the axis's range, to its label.
Write = Callable[[float, Sequence[float]], str]


@dataclass(frozen=True)
class PaperScale:
    """Probabilities, placed at the quantiles of a standard distribution."""

    paper: Any

    def forward(self, p: Any) -> Array:
        return self.paper.ppf(np.clip(p, 1e-300, 1 - 1e-16))

    def back(self, z: Any) -> Array:
        return self.paper.cdf(np.asarray(z))


@dataclass(frozen=True)
class TableScale:
    """A rising function known at some points, and continued straight past them.

    A table is defined wherever matplotlib asks, as a logarithm is not, and
    lets the figure be pickled.
    """

    raw: Array
    placed: Array

    @classmethod
    def through(cls, raw: Array, term: Array) -> TableScale | None:
        """Return the scale that is linear in ``term``, if that is monotone."""
        term = np.asarray(term, float)
        if not np.isfinite(term).all() or term[0] == term[-1]:
            return None
        # Neighbours that differ only by rounding would tie.
        apart = np.diff(raw, prepend=-np.inf) > 1e-10 * np.abs(raw)
        placed = ((term - term[0]) / (term[-1] - term[0]))[apart]
        rising = placed.size > 1 and np.all(np.diff(placed) > 0)
        return cls(raw[apart], placed) if rising else None

    def forward(self, raw: Any) -> Array:
        return _continued(np.asarray(raw), self.raw, self.placed)

    def back(self, placed: Any) -> Array:
        return _continued(np.asarray(placed), self.placed, self.raw)


def _continued(at: Array, x: Array, y: Array) -> Array:
    cell = np.clip(np.searchsorted(x, at), 1, x.size - 1)
    return y[cell] + (at - x[cell]) * (y[cell] - y[cell - 1]) / (x[cell] - x[cell - 1])


def _round_numbers(low: float, high: float, room: int) -> Array:
    locator = ticker.MaxNLocator(min(max(room, 2), 9), steps=[1, 2, 5, 10])
    return np.asarray(locator.tick_values(low, high))


def logarithmic(low: float, high: float, room: int) -> list[Array]:
    """Offer powers of ten, with 2 and 5 times them when the range is short."""
    decades = np.log10(high) - np.log10(low)
    if decades < 0.8:
        return [_round_numbers(low, high, room)]
    exponents = np.arange(np.floor(np.log10(low)), np.ceil(np.log10(high)) + 1)
    stride = np.ceil(decades / min(max(room, 1), 10))
    powers = 10.0 ** exponents[exponents % stride == 0]
    if decades < min(max(room / 3.4, 2), 3.2):
        return [powers, 5 * powers, 2 * powers]
    return [powers, 3 * powers] if decades < min(room / 2.1, 3.2) else [powers]


def logarithmic_from(least: float, low: float, high: float, room: int) -> list[Array]:
    """Offer the same on an axis whose margin may reach past zero."""
    return logarithmic(max(low, least), max(high, 2 * least), room)


def linear(low: float, high: float, room: int) -> list[Array]:
    """Offer evenly spaced round numbers."""
    return [_round_numbers(low, high, room)]


def percentages(marked: Array, low: float, high: float, room: int) -> list[Array]:
    """Offer the customary rulings of probability paper."""
    small = 10.0 ** -np.arange(1, 16)
    return [
        marked,
        np.array([0.1, 0.5, 0.01, 0.9, 0.99]),
        small[2:],
        1 - small[2:7],
        np.array([0.05, 0.2, 0.02, 0.7, 0.3, 0.95]),
        np.outer([5, 2], small[2:4]).ravel() if low > 1e-4 else small[:0],
        _round_numbers(low, high, room) if high < 4 * low else small[:0],
    ]


def percent(probability: float, among: Sequence[float] = ()) -> str:
    """Write a probability as a percentage or, on an axis that goes so low, in ppm."""
    if 0 < probability < RARE and min(among, default=probability) < RARE / 20:
        return fraction(probability)
    return f"{100 * probability:.8f}".rstrip("0").rstrip(".") + "%"


class _Spaced(ticker.Locator):
    """Takes the candidate ticks in order, skipping any whose label would overlap."""

    def __init__(self, offer: Offer, write: Write) -> None:
        self.offer, self.write = offer, write

    def __call__(self) -> Any:
        axis: Any = self.axis
        low, high = sorted(axis.get_view_interval())
        across = axis.axis_name == "x"
        box = axis.axes.bbox
        size = axis.get_major_ticks(1)[0].label1.get_size()
        # Lengths are in units of the font's size.
        length = (box.width if across else box.height) * 72 / axis.figure.dpi / size
        place = axis.get_transform().transform
        span = np.ptp(place(np.array([low, high])))
        offered = np.concatenate(
            self.offer(low, high, int(length / (4.5 if across else 2)))
        )
        offered = offered[(offered >= low) & (offered <= high)]
        taken: list[tuple[float, float, float]] = []
        for value, at in zip(offered, place(offered) * length / span, strict=True):
            reach = _width(self.write(value, (low, high))) / 2 + 0.3 if across else 0.7
            if all(abs(at - other) >= reach + its for _, other, its in taken):
                taken.append((value, at, reach))
        return sorted(value for value, _, _ in taken)


def _width(label: str) -> float:
    if label.startswith("$"):
        label = label.removeprefix(r"$\mathdefault").replace(r"\times", "x")
        label = re.sub(r"[{}^$]", "", label)
    return 0.64 * len(label)


class _Written(ticker.Formatter):
    def __init__(self, write: Write) -> None:
        self.write = write

    def __call__(self, x: float, pos: int | None = None) -> str:
        axis: Any = self.axis
        return self.write(x, tuple(axis.get_view_interval()))

    def format_data_short(self, value: float) -> str:
        return f"{value:.5g}"


def rule(axis: Any, offer: Offer, write: Write) -> None:
    """Give an axis those candidate ticks that fit, labelled by ``write``."""
    axis.set_major_locator(_Spaced(offer, write))
    axis.set_major_formatter(_Written(write))
    axis.set_minor_locator(ticker.NullLocator())
