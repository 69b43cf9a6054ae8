"""Failures in the field: a forecast of their number, and the effect of a burn-in."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from statsalt.core.distributions import Array
from statsalt.graphics import style
from statsalt.graphics.reliability import Course, fit_view

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def forecast_figure(
    t: Array,
    counts: Array,
    is_marked: Array,
    *,
    side: str,
    band_label: str,
    time_label: str,
    title: str,
    ax: Axes | None,
) -> Figure:
    """Draw the rows of ``counts``: the expected failures, and their two limits."""
    ax, color, (expected, lower, upper) = style.axes(ax), style.color(0), counts
    style.linear_axis(ax, "x")
    style.linear_axis(ax, "y")
    ax.plot(t, expected, color=color, linewidth=1.8, label="Expected")
    ax.plot(t[is_marked], expected[is_marked], clip_on=False, **style.points())
    if side == "two-sided":
        ax.fill_between(t, lower, upper, label=band_label, **style.shade(color))
    else:
        bound = lower if side == "lower" else upper
        ax.plot(t, bound, color=color, linestyle="--", linewidth=1.3, label=band_label)
    ax.set_xlim(0, 1.02 * t[-1])
    ax.set_ylim(0, 1.05 * max(np.nanmax(counts[: 2 if side == "lower" else 3]), 1))
    if ax.get_ylim()[1] < 6:  # so that no tick is part of a unit
        ax.set_yticks(np.arange(ax.get_ylim()[1]))
    across = f"Time from now ({style.plain(time_label)})".removesuffix(" (time)")
    return style.finish(ax, across, "Failures from now on", title)


def burn_in_figure(
    lengths: Array,
    courses: Sequence[Course],
    without: float,
    band_label: str,
    time_label: str,
    title: str | None,
    ax: Axes | None,
) -> Figure:
    """Draw each share that fails, and that in the field ``without`` a burn-in."""
    ax = style.axes(ax)
    style.log_axis(ax, "x")
    ax.set_xlim(lengths[0], lengths[-1])
    style.percent_axis(ax, is_log=True)
    fit_view(ax, "cdf", courses, [0, 1], [without] if without > 0 else [])
    for i, (label, value, band) in enumerate(courses):
        if value is not None:
            ax.plot(lengths, value, color=style.color(i), linewidth=1.8, label=label)
        name = band_label if i == len(courses) - 1 else None
        name = f"{label}: {band_label}" if value is None else name
        style.band(ax, lengths, *band, color=style.color(i), label=name)
    if without > 0:
        look = {"color": style.color(1), "linestyle": "--", "linewidth": 1.2}
        ax.axhline(without, label="Fails in use with no burn-in", **look)  # type: ignore[arg-type]
    across = f"Length of the burn-in ({style.plain(time_label)})".removesuffix(
        " (time)"
    )
    return style.finish(ax, across, "Share of units", title and style.plain(title))
