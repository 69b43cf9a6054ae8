"""Each model's interval on one axis."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from statsalt.graphics import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# The axis reaches at most this factor beyond the estimates.
_REACH = 1e4


class Bar(NamedTuple):
    """One model's estimate and limits. The first of a figure is the stated model's."""

    label: str
    value: float
    lower: float
    upper: float
    counts: bool


def alternatives_figure(
    bars: Sequence[Bar], label: str, required: float | None, ax: Axes | None = None
) -> Figure:
    """Draw the bars from the top down. An end beyond the axis has an arrow."""
    ax = style.axes(ax)
    style.log_axis(ax, "x")
    low, high = _view(bars, required)
    names = {0: "Stated model", 1: "Counts", 2: "Does not count"}
    for place, bar in enumerate(bars):
        kind = 0 if not place else 1 if bar.counts else 2
        color = (style.INK, style.color(1), style.GREY)[kind]
        ends = np.clip([bar.lower, bar.upper], low, high)
        width = 1.2 if kind == 2 else 2.4
        ax.plot(ends, [place] * 2, color=color, lw=width, label=names.pop(kind, None))
        ax.plot(np.clip(bar.value, low, high), place, "o", color=color, ms=5)
        for end, own, arrow in zip(ends, bar[2:4], "<>", strict=True):
            if end != own:
                ax.plot(end, place, arrow, color=color, ms=6, clip_on=False)
    if required is not None:
        ax.axvline(required, color=style.color(0), ls="--", label="Requirement")
    ax.set(xlim=(low, high), ylim=(len(bars) - 0.5, -0.5), xlabel=style.plain(label))
    labels = [style.plain(textwrap.fill(bar.label, 36, max_lines=2)) for bar in bars]
    ax.set_yticks(range(len(bars)), labels)
    ax.grid(axis="y", visible=False)
    return style.finish(ax)


def _view(bars: Sequence[Bar], required: float | None) -> tuple[float, float]:
    def finite(values: list[float]) -> list[float]:
        return [value for value in values if 0 < value < np.inf]

    ends = finite([x for bar in bars for x in bar[1:4]] + [required or 0]) or [1.0]
    # A far end of a model that does not count would squeeze the rest.
    centres = (
        finite([bar.value for bar in bars if bar.counts] + [required or 0]) or ends
    )
    low, high = (
        max(min(ends), min(centres) / _REACH),
        min(max(ends), max(centres) * _REACH),
    )
    return low / 1.5, high * 1.5
