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

# An interval that reaches further than this from everything else is cut off.
_BAND_REACH = 100.0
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
    _fit_times(ax, units, curves)
    for group in units:
        _draw_units(ax, group)
    for curve in curves:
        _draw_curve(ax, curve)
    for mark in marks:
        _draw_mark(ax, mark)
    return style.finish(ax, style.plain(stress_label), style.plain(time_label), title)


def quantile_label(p: float) -> str:
    """Name a quantile of life as an engineer would."""
    return "Median" if p == 0.5 else f"B{100 * p:.6g}"


def _fit_times(ax: Axes, units: Sequence[Units], curves: Sequence[Curve]) -> None:
    ends = [end for group in units for end in (group.lower, group.upper)]
    times = np.concatenate([*ends, *(curve.life for curve in curves)])
    times = times[(times > 0) & (times < np.inf)]
    if not times.size:
        return
    shown = [times.min(), times.max()]
    reach = float(shown[0]) / _BAND_REACH, float(shown[1]) * _BAND_REACH
    for curve in curves:
        if curve.band is not None:
            band = np.ravel(curve.band)
            shown.extend(np.clip(band[(band > 0) & (band < np.inf)], *reach))
    style.limits(ax, "y", shown, margin=0.05)


def _draw_units(ax: Axes, units: Units) -> None:
    lower, upper = units.lower, units.upper
    counts = np.ones(len(lower)) if units.counts is None else units.counts
    color = style.INK if units.series is None else style.color(units.series)
    failed = style.points(units.series or 0, color=color, markersize=4.5)
    hollow = style.points(filled=False, color=color, markersize=6)
    running, before = np.isinf(upper), lower == 0
    between = (lower < upper) & ~running & ~before
    kinds = [
        (lower == upper, upper, units.label, failed),
        (between, upper, f"{units.label} in interval", hollow | {"marker": "_"}),
        (before & ~running, upper, f"{units.label} before", hollow | {"marker": "v"}),
        (running & ~before, lower, _RUNNING, hollow | {"marker": "^"}),
    ]
    for kind, time, label, look in kinds:
        rows = np.flatnonzero(kind & (counts > 0))
        if not rows.size:
            continue
        across = ax.xaxis.get_transform().transform(units.stress[rows].astype(float))
        most = style.MOST_MARKERS // (4 if kind is between else 1)
        shown = rows[style.thin(across, np.log(time[rows]), most)]
        x, y = units.stress[shown], time[shown]
        if kind is between:
            ax.vlines(x, lower[shown], y, color=color, linewidth=1, label=label)
            ax.plot(np.tile(x, 2), np.append(lower[shown], y), **look)
        else:
            ax.plot(x, y, label=label, **look)
        if shown.size == rows.size:
            middle = np.sqrt(lower[rows]) * np.sqrt(y) if kind is between else y
            _count_piles(ax, x, middle, counts[rows], label == _RUNNING)


def _count_piles(ax: Axes, x: Array, y: Array, counts: Array, right: bool) -> None:
    """Write how many units share a marker, largest first, where there is room."""
    places, which = np.unique(x + 1j * y, return_inverse=True)
    totals = np.bincount(which, counts)
    piles = np.flatnonzero(totals > 1)
    if piles.size > _MOST_COUNTS:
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
