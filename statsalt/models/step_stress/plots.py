"""A stress profile with its failures, and the distribution of life under it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from statsalt.core.distributions import Array, Pair, Triple
from statsalt.graphics import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MARGIN = 1.03


class Trace(NamedTuple):
    """One profile's stress, and the records of the units that followed it."""

    label: str | None
    start: Array
    level: Array
    ramp: Array
    #: Each record failed between these times, which may be 0 and infinity.
    lower: Array
    upper: Array

    def at(self, t: Array) -> Array:
        """Return the stress; at a change, that of the step which ends."""
        row = np.maximum(np.searchsorted(self.start, t * (1 - 1e-12)) - 1, 0)
        moving = np.interp(t, self.start, self.level)
        return np.where(self.ramp[row], moving, self.level[row])

    @property
    def last_seen(self) -> Array:
        return np.where(self.upper == np.inf, self.lower, self.upper)

    def outline(self) -> Pair:
        """Return the corners of the profile, to just past its last record."""
        end = _MARGIN * self.last_seen.max()
        met = self.start < end
        stops = np.append(self.start[met][1:], end)
        times = np.column_stack([self.start[met], stops])
        return times.ravel(), np.column_stack([self.level[met], self.at(stops)]).ravel()


class Panel(NamedTuple):
    """One stress of every profile. ``ticks`` names its levels, if they are words."""

    label: str
    traces: Sequence[Trace]
    ticks: Sequence[str] | None = None


def profile_figure(panels: Sequence[Panel], time: str, ax: Axes | None) -> Figure:
    """Draw each stress against time, one above another; ``ax`` takes the first."""
    grid: Any = [ax]
    if ax is None and len(panels) > 1:
        size = (7.2, 1 + 2.2 * len(panels))
        figure = style.pyplot().figure(figsize=size, layout="constrained")
        grid = figure.subplots(len(panels), sharex=True)
    for i, (panel, given) in enumerate(zip(panels, grid, strict=False)):
        ax = style.axes(given)
        handles = _draw_panel(ax, panel)
        xlabel = style.plain(time) if i == len(grid) - 1 else None
        ylabel = style.plain(panel.label)
        figure = style.finish(ax, xlabel, ylabel, handles=[] if i else handles)
    return figure


def _draw_panel(ax: Axes, panel: Panel) -> list[Any]:
    traces, handles = panel.traces, []
    outlines = [trace.outline() for trace in traces]
    if len(traces) <= len(style.COLORS):
        for i, (trace, outline) in enumerate(zip(traces, outlines, strict=True)):
            label = "Profile" if trace.label is None else style.plain(trace.label)
            handles += ax.plot(*outline, color=style.color(i), label=label)
    else:
        gaps = [np.column_stack([np.array(each), [np.nan] * 2]) for each in outlines]
        look: dict[str, Any] = {"color": style.color(0), "linewidth": 0.6}
        handles += ax.plot(*np.hstack(gaps), label=f"{len(traces):,} profiles", **look)
    lower, upper = np.hstack([(trace.lower, trace.upper) for trace in traces])
    time = np.concatenate([trace.last_seen for trace in traces])
    level = np.concatenate([trace.at(trace.last_seen) for trace in traces])
    marker = style.points(0, color=style.INK)
    hollow = style.points(0, filled=False, color=style.INK, markersize=7)
    for kind, label, look in (
        (lower == upper, "Failed", marker),
        ((lower < upper) & (upper < np.inf), "Found failed", hollow | {"marker": "<"}),
        (upper == np.inf, "Still running", hollow | {"marker": ">"}),
    ):
        if kind.any():
            x, y = time[kind], level[kind]
            shown = style.thin(x, y)
            handles += ax.plot(x[shown], y[shown], label=label, **look)
    if panel.ticks is not None:
        ax.set_yticks(range(len(panel.ticks)), list(map(style.plain, panel.ticks)))
    style.linear_axis(ax)
    ax.set_xlim(0, _MARGIN * time.max())
    return handles


class Comparison(NamedTuple):
    """A group's fitted distribution and its nonparametric one, as (times, F)."""

    label: str | None
    fitted: Pair
    #: Times, and the lower and upper confidence limits there.
    band: Triple | None
    observed: Pair
    #: Whether ``observed`` holds the corners of a staircase, or plotting positions.
    is_staircase: bool


def cdf_figure(
    groups: list[Comparison], changes: Array, time: str, alpha: float, ax: Axes | None
) -> Figure:
    """Draw each group's two distributions, and mark the changes of stress."""
    from matplotlib.lines import Line2D
    from matplotlib.patches import Patch

    ax = style.axes(ax)
    handles: list[Any] = []
    for i, group in enumerate(groups):
        color, (x, y) = style.color(i), group.observed
        label = "Fitted" if group.label is None else style.plain(group.label)
        handles += ax.plot(*group.fitted, color=color, linewidth=1.8, label=label)
        if group.band is not None:
            ax.fill_between(*group.band, **style.shade(color))
        look: dict[str, Any] = style.points(0)
        if group.is_staircase:
            look = {"linewidth": 0.9}
        look["color"] = color if len(groups) > 1 else style.INK
        shown = style.thin(x, y)
        ax.plot(x[shown], y[shown], label="Nonparametric", **look)
    if any(group.band is not None for group in groups):
        shade = style.shade(style.GREY if len(groups) > 1 else style.color(0))
        handles.append(Patch(label=f"{100 * (1 - alpha):g}% interval", **shade))
    look["color"] = style.INK
    handles.append(Line2D([], [], label="Nonparametric", **look))
    dotted: dict[str, Any] = {"color": style.GREY, "linestyle": ":", "linewidth": 1.0}
    lines = [ax.axvline(t, label="Change of stress", **dotted) for t in changes]
    top = max(y.max(initial=0) for g in groups for y in (g.fitted[1], g.observed[1]))
    ax.set_xlim(0, max(group.fitted[0][-1] for group in groups))
    ax.set_ylim(0, min(1.25 * top, 1.02) or 1.02)
    style.linear_axis(ax)
    style.percent_axis(ax)
    labels = style.plain(time), "Probability of failure"
    return style.finish(ax, *labels, handles=handles + lines[:1])
