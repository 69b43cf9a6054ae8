"""Life against stress, on axes that make the life-stress law straight."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from statsalt.core.distributions import Array
from statsalt.errors import check_choice, check_probability
from statsalt.graphics import layout, style
from statsalt.graphics.numbers import RARE, fraction, percent

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_COUNTS = 30
_EXACT, _BETWEEN, _BEFORE, _RUNNING = "o", "_", "v", "^"
# The markers for censoring when time runs to the right.
_TURNED = {_BETWEEN: "|", _BEFORE: "<", _RUNNING: ">"}
# Triangles are kept for censoring.
_FAILURES = ("o", "s", "D", "P", "X", "*", "p")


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
    #: The legend's entry for the survivors.
    running: str = "Still running"


@dataclass(frozen=True)
class Curve:
    """A line of life against stress, with the limits of its band if it has one."""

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
    legend_title: str | None = None,
    stress_axis: str = "x",
    ax: Axes | None = None,
) -> Figure:
    """Draw records and curves, with ``stress_axis`` linear in ``straighten(stress)``.

    Stresses are in the user's raw units, and times are not logged.
    """
    upright = check_choice("stress_axis", stress_axis, ("x", "y")) == "y"
    of_stress: style.Which = "y" if upright else "x"
    of_time: style.Which = "x" if upright else "y"
    ax = style.axes(ax)
    stresses = [each.stress for each in curves] + [each.stress for each in units]
    stresses.append(np.array([m.stress for m in marks if m.stress is not None]))
    style.stress_axis(ax, np.unique(np.concatenate(stresses)), straighten, of_stress)
    style.log_axis(ax, of_time)
    ends = [end for group in units for end in (group.lower, group.upper)]
    times = np.concatenate([*ends, *(curve.life for curve in curves)])
    bands = [curve.band for curve in curves if curve.band is not None]
    style.limits(ax, of_time, style.reach(times, bands), margin=0.05)
    keyed = len(units) == 1
    piles = [pile for group in units for pile in draw_units(ax, group, keyed, upright)]
    if len(units) > 1:
        _add_groups_to_legend(ax, units, upright)
    for curve in curves:
        _draw_curve(ax, curve, upright)
    for mark in marks:
        _draw_mark(ax, mark, upright)
    names = _xy(style.plain(stress_label), style.plain(time_label), upright)
    figure = style.finish(ax, *names, title, legend_title=legend_title)
    show_counts(ax, piles, upright)
    return figure


def _xy(stress: Any, time: Any, upright: bool) -> tuple[Any, Any]:
    return (time, stress) if upright else (stress, time)


def quantile_label(p: float) -> str:
    """Name a quantile of life as an engineer would."""
    if p < RARE:
        return fraction(p)
    return "Median" if p == 0.5 else f"B{100 * p:.6g}"


def band_label(alpha: float, method: str, of: str | None = None) -> str:
    """Name a band that was made by some interval method."""
    kind = "credible" if method == "credible" else "confidence"
    level = percent(1 - check_probability("alpha", alpha))
    return f"{level} {kind} band" if of is None else f"{level} band for {of}"


def _kinds(ax: Axes, units: Units, upright: bool) -> dict[str, Array]:
    """Return the rows of each kind of record that is present, by its marker."""
    lower, upper = units.lower, units.upper
    running = upper == np.inf
    before = lower == (0 if upright or ax.get_yscale() == "log" else -np.inf)
    counted = True if units.counts is None else units.counts > 0
    masks = {
        _EXACT: lower == upper,
        _BETWEEN: (lower < upper) & ~running & ~before,
        _BEFORE: before & ~running & (lower < upper),
        _RUNNING: running & ~before,
    }
    rows = {kind: np.flatnonzero(mask & counted) for kind, mask in masks.items()}
    return {kind: found for kind, found in rows.items() if found.size}


def _marker_style(kind: str, units: Units, upright: bool) -> dict[str, Any]:
    """Return the keywords that draw and label one kind of record."""
    color = style.INK if units.series is None else style.color(units.series)
    if kind == _EXACT:
        marker = _FAILURES[(units.series or 0) % len(_FAILURES)]
        look = style.points(color=color, marker=marker, markersize=4.5)
        return look | {"label": units.label}
    label = {_BETWEEN: "Failed in interval", _BEFORE: "Failed before"}
    marker = _TURNED[kind] if upright else kind
    look = style.points(filled=False, color=color, marker=marker, markersize=6)
    return look | {"label": label.get(kind, units.running)}


def _add_groups_to_legend(ax: Axes, groups: Sequence[Units], upright: bool) -> None:
    """Enter each group in the legend once, and each kind of censoring once."""
    censored: dict[str, Any] = {}
    for units in groups:
        kinds = _kinds(ax, units, upright)
        if units.series is not None or _EXACT in kinds:
            ax.plot([], [], **_marker_style(_EXACT, units, upright))
        censored |= {k: _marker_style(k, units, upright) for k in kinds if k != _EXACT}
    for look in censored.values():
        ax.plot([], [], **(look | {"color": style.INK}))


class Pile(NamedTuple):
    """Units that share a marker."""

    size: float
    xy: tuple[float, float]
    is_running: bool


def draw_units(
    ax: Axes, units: Units, keyed: bool = True, upright: bool = False
) -> list[Pile]:
    """Draw each kind of record with its own marker, on axes already scaled.

    Give what this returns to ``show_counts``, once the figure is finished.
    """
    across, along = (each.get_transform() for each in _xy(ax.xaxis, ax.yaxis, upright))
    piles = []
    for kind, rows in _kinds(ax, units, upright).items():
        look = _marker_style(kind, units, upright)
        if not keyed:
            look["label"] = "_" + look["label"]
        x = np.asarray(units.stress[rows], float)
        y = (units.lower if kind == _RUNNING else units.upper)[rows]
        most = style.MOST_MARKERS // (4 if kind == _BETWEEN else 2)
        shown = style.thin(across.transform(x), along.transform(y), most)
        if kind == _BETWEEN:
            ends = np.array([units.lower[rows], y])
            bar = {"color": look["color"], "label": look.pop("label"), "linewidth": 1}
            (ax.hlines if upright else ax.vlines)(x[shown], *ends[:, shown], **bar)
            ax.plot(*_xy(np.tile(x[shown], 2), ends[:, shown].ravel(), upright), **look)
            middle = (along.transform(ends[0]) + along.transform(y)) / 2
            y = along.inverted().transform(middle)
        else:
            ax.plot(*_xy(x[shown], y[shown], upright), **look)
        counts = np.ones(rows.size) if units.counts is None else units.counts[rows]
        places, which = np.unique(x + 1j * y, return_inverse=True)
        totals = np.bincount(which, counts)
        shared = np.flatnonzero(totals > 1)
        if shared.size <= _MOST_COUNTS and places.size <= style.MOST_MARKERS // 4:
            for place, total in zip(places[shared], totals[shared], strict=True):
                xy = _xy(place.real, place.imag, upright)
                piles.append(Pile(total, xy, kind == _RUNNING))
    return piles


def show_counts(ax: Axes, piles: Sequence[Pile], upright: bool = False) -> None:
    """Write how many units share a marker, largest first, where there is room."""
    # Survivors are counted on the other side, clear of the last failures.
    wanted = [
        (f"\N{MULTIPLICATION SIGN}{size:,.10g}", xy, 1 if is_running else -1)
        for size, xy, is_running in sorted(piles, key=lambda pile: -pile.size)
    ]
    layout.labels(ax, wanted, across=not upright)


def _draw_curve(ax: Axes, curve: Curve, upright: bool) -> None:
    ax.plot(
        *_xy(curve.stress, curve.life, upright),
        color=curve.color,
        linestyle=curve.linestyle,
        linewidth=curve.linewidth,
        label=curve.label,
        zorder=3.5,  # or a dense cloud of units would hide it
    )
    if curve.band is not None:
        look: dict[str, Any] = {"color": curve.color, "label": curve.band_label}
        style.band(ax, curve.stress, *curve.band, "x" if upright else "y", **look)


def _draw_mark(ax: Axes, mark: Mark, upright: bool) -> None:
    if mark.stress is not None:
        line = ax.axhline if upright else ax.axvline
        line(mark.stress, color=mark.color, ls=mark.linestyle, lw=1.2, label=mark.label)
    if mark.span is not None:
        view = ax.get_ylim() if upright else ax.get_xlim()
        low, high = np.clip(sorted(mark.span), *view)
        shade = ax.axhspan if upright else ax.axvspan
        shade(low, high, label=mark.span_label, **style.shade(mark.color))
