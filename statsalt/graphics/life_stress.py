"""Life against stress, on axes that make the life-stress law straight."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from statsalt.core.distributions import Array
from statsalt.graphics import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_COUNTS = 30
_RUNNING = "Still running"


@dataclass(frozen=True)
class Units:
    """Records to draw: each failed between the times ``lower`` and ``upper``.

    The two are equal for an exact time. Open ends are 0 and infinity.
    """

    stress: Array
    lower: Array
    upper: Array
    counts: Array | None = None
    #: The legend's entry for the failures.
    label: str = "Failed"
    #: The failures' place in the cycle of colours and markers; None is black.
    series: int | None = None


@dataclass(frozen=True)
class Curve:
    """A line of life against stress, with the ends of its band if it has one."""

    stress: Array
    life: Array
    label: str | None = None
    color: str = style.COLORS[0]
    linestyle: str = "-"
    band: tuple[Array, Array] | None = None
    band_label: str | None = None
    linewidth: float = 1.6


@dataclass(frozen=True)
class Mark:
    """A vertical line at a stress, a shaded range of stresses, or both."""

    stress: float | None = None
    label: str | None = None
    span: tuple[float, float] | None = None
    span_label: str | None = None
    color: str = style.GREY
    linestyle: str = ":"


def life_stress_figure(
    units: Sequence[Units],
    curves: Sequence[Curve],
    *,
    stress_label: str,
    time_label: str,
    straighten: Callable[[Array], Array] | None = None,
    marks: Sequence[Mark] = (),
    title: str | None = None,
    ax: Axes | None = None,
) -> Figure:
    """Draw records and curves, with x linear in ``straighten(stress)``.

    Stresses are in the user's raw units, and times are not logged.
    """
    ax = style.axes(ax)
    stresses = [each.stress for each in curves] + [each.stress for each in units]
    stresses.append(np.array([m.stress for m in marks if m.stress is not None]))
    style.stress_axis(ax, np.unique(np.concatenate(stresses)), straighten)
    style.log_axis(ax, "y")
    ends = [end for group in units for end in (group.lower, group.upper)]
    times = np.concatenate([*ends, *(curve.life for curve in curves)])
    bands = [curve.band for curve in curves if curve.band is not None]
    style.limits(ax, "y", style.reach(times, bands), margin=0.05)
    for group in units:
        draw_units(ax, group)
    for curve in curves:
        _draw_curve(ax, curve)
    for mark in marks:
        _draw_mark(ax, mark)
    return style.finish(ax, style.plain(stress_label), style.plain(time_label), title)


def quantile_label(p: float) -> str:
    """Name a quantile of life as an engineer would."""
    return "Median" if p == 0.5 else f"B{100 * p:.6g}"


def draw_units(ax: Axes, units: Units) -> None:
    """Draw each kind of record with its own marker, on axes already scaled."""
    lower, upper = units.lower, units.upper
    counts = np.ones(len(lower)) if units.counts is None else units.counts
    color = style.INK if units.series is None else style.color(units.series)
    failed = style.points(units.series or 0, color=color, markersize=4.5)
    hollow = style.points(filled=False, color=color, markersize=6)
    running = upper == np.inf
    before = lower == (0 if ax.get_yscale() == "log" else -np.inf)
    between = (lower < upper) & ~running & ~before
    kinds = [
        (lower == upper, upper, units.label, failed),
        (between, upper, f"{units.label} in interval", hollow | {"marker": "_"}),
        (before & ~running, upper, f"{units.label} before", hollow | {"marker": "v"}),
        (running & ~before, lower, _RUNNING, hollow | {"marker": "^"}),
    ]
    across, up = ax.xaxis.get_transform(), ax.yaxis.get_transform()
    for kind, time, label, look in kinds:
        rows = np.flatnonzero(kind & (counts > 0))
        if not rows.size:
            continue
        x, y = np.asarray(units.stress[rows], float), time[rows]
        most = style.MOST_MARKERS // (4 if kind is between else 2)
        shown = style.thin(across.transform(x), up.transform(y), most)
        if kind is between:
            ends = np.array([lower[rows], y])
            ax.vlines(x[shown], *ends[:, shown], color=color, linewidth=1, label=label)
            ax.plot(np.tile(x[shown], 2), ends[:, shown].ravel(), **look)
            y = up.inverted().transform((up.transform(ends[0]) + up.transform(y)) / 2)
        else:
            ax.plot(x[shown], y[shown], label=label, **look)
        # Survivors are counted on the other side, clear of the last failures.
        _count_piles(ax, x, y, counts[rows], right=label == _RUNNING)


def _count_piles(ax: Axes, x: Array, y: Array, counts: Array, right: bool) -> None:
    """Write how many units share a marker, largest first, where there is room."""
    places, which = np.unique(x + 1j * y, return_inverse=True)
    totals = np.bincount(which, counts)
    piles = np.flatnonzero(totals > 1)
    if piles.size > _MOST_COUNTS or places.size > style.MOST_MARKERS // 4:
        return
    taken = [text.get_window_extent() for text in ax.texts]
    for pile in piles[np.argsort(-totals[piles], kind="stable")]:
        text = ax.annotate(
            f"\N{MULTIPLICATION SIGN}{totals[pile]:,.10g}",
            (places[pile].real, places[pile].imag),
            xytext=(5 if right else -5, 0),
            horizontalalignment="left" if right else "right",
            textcoords="offset points",
            verticalalignment="center_baseline",
            fontsize=7,
            color=style.INK,
        )
        box = text.get_window_extent()
        if box.count_overlaps(taken):
            text.remove()
        else:
            taken.append(box)


def _draw_curve(ax: Axes, curve: Curve) -> None:
    ax.plot(
        curve.stress,
        curve.life,
        color=curve.color,
        linestyle=curve.linestyle,
        linewidth=curve.linewidth,
        label=curve.label,
    )
    if curve.band is not None:
        lower, upper = curve.band
        style.band(
            ax, curve.stress, lower, upper, color=curve.color, label=curve.band_label
        )


def _draw_mark(ax: Axes, mark: Mark) -> None:
    if mark.stress is not None:
        ax.axvline(
            mark.stress,
            color=mark.color,
            linestyle=mark.linestyle,
            linewidth=1.2,
            label=mark.label,
        )
    if mark.span is not None:
        low, high = np.clip(sorted(mark.span), *ax.get_xlim())
        ax.axvspan(low, high, label=mark.span_label, **style.shade(mark.color))
