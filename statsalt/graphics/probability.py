"""Probability paper, on which a distribution that fits is a straight line."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from statsalt.core.distributions import Array, Distribution, Pair, SmallestExtremeValue
from statsalt.core.floating import quietly
from statsalt.graphics import layout, style

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_LINE_POINTS = 41
# The share failed at a Weibull distribution's scale, whatever its shape.
_AT_SCALE = 0.632
_OWN: dict[str, Any] = {"linestyle": (0, (4, 2)), "linewidth": 0.9}


@dataclass(frozen=True)
class Series:
    """One condition: its points and its line, each as (times, probabilities)."""

    label: str
    points: Pair | None = None
    line: Pair | None = None
    #: The earliest and latest times at each of the line's probabilities.
    band: Pair | None = None
    band_label: str | None = None
    #: The place in the cycle of colours and markers. None is black, for use.
    index: int | None = 0
    linestyle: str = "-"
    #: A second, thin line: the fit to this condition alone.
    own_line: Pair | None = None
    #: Whether its line may leave the view, as a mode that hardly matters does.
    is_extra: bool = False


@dataclass(frozen=True)
class ShapePaper:
    """Paper for a distribution that is straight only at one shape, as genexp is."""

    dist: Distribution
    spread: Array

    @quietly
    def ppf(self, p: Array) -> Array:
        return self.dist.quantile(p, self.spread)[0]

    @quietly
    def cdf(self, z: Array) -> Array:
        return self.dist.paper.cdf(self.dist.standardize(z, self.spread)[0])


def probability_grid(
    seen: Array, paper: style.Paper, asked: Sequence[float] = ()
) -> Array:
    """Return probabilities at which to draw lines that span the points ``seen``.

    The paper always holds B1, B10 and the fractions ``asked``, and stops early when
    few units failed.
    """
    least, most = np.min(seen, initial=0.01), np.max(seen, initial=0.0)
    top = 0.95 if most > 0.3 else 0.65 if most > 0.03 else 0.1
    low, high = paper.ppf(np.array([min(least, *asked, 1), max(most, top, *asked)]))
    room = 0.03 * (high - low)
    grid = paper.cdf(np.linspace(low - room, high + room, _LINE_POINTS))
    return np.union1d(np.minimum(grid, 1 - 1e-15), [0.01, 0.1, *asked])


def probability_figure(
    series: Sequence[Series],
    paper: style.Paper,
    *,
    time_label: str,
    title: str | None = None,
    legend_title: str | None = None,
    log_time: bool = True,
    note: str | None = None,
    asked: Sequence[float] = (),
    ax: Axes | None = None,
) -> Figure:
    """Draw each series on ``paper``; x is the time, and y the probability."""
    ax = style.axes(ax)
    if log_time:
        style.log_axis(ax, "x")
    marked = [_AT_SCALE] * (log_time and isinstance(paper, SmallestExtremeValue))
    style.probability_axis(ax, paper, marked=[*asked, *marked])
    main = [each for each in series if not each.is_extra]
    drawn = [xy for each in main for xy in (each.points, each.line) if xy is not None]
    times, probabilities = (np.concatenate(part) for part in zip(*drawn, strict=True))
    bands = [each.band for each in series if each.band is not None]
    style.limits(ax, "x", style.reach(times, bands) if log_time else times, 0.02)
    lined = any(each.line is not None for each in series)
    style.limits(ax, "y", probabilities, margin=0.005 if lined else 0.04)

    most = max(style.MOST_MARKERS // len(series), 100)
    handles = [handle for each in series for handle in _draw(ax, each, most)]
    if any(each.own_line is not None for each in series):
        handles += ax.plot([], [], color=style.GREY, label="Fitted alone", **_OWN)
    if marked and ax.get_ylim()[1] > _AT_SCALE:
        ax.axhline(_AT_SCALE, color=style.GREY, ls=":", lw=1, gid=layout.GUIDE)
    return style.finish(
        ax,
        style.plain(time_label),
        "Probability of failure" if log_time else "Cumulative probability",
        title,
        handles=handles,
        legend_title=legend_title and style.plain(legend_title),
        note=note,
    )


def _draw(ax: Axes, series: Series, most: int) -> list[Any]:
    """Draw a series, and return its entries in the legend."""
    from matplotlib.lines import Line2D

    color = style.INK if series.index is None else style.color(series.index)
    label = style.plain(series.label)
    key: dict[str, Any] = {"color": color}
    if series.points is not None and series.points[0].size:
        x, y = series.points
        across, up = ax.xaxis.get_transform(), ax.yaxis.get_transform()
        shown = style.thin(across.transform(x), up.transform(y), most)
        key = style.points(series.index or 0, color=color)
        ax.plot(x[shown], y[shown], label=label, **key)
    if series.line is not None:
        # A mode's line is wide, so that the dominant one shows from under the system's.
        width = 4.5 if series.is_extra else 2.0 if series.index is None else 1.2
        if series.is_extra and series.line[0].min() > ax.get_xlim()[1]:
            label += " (far right)"
        line: dict[str, Any] = {"linestyle": series.linestyle, "linewidth": width}
        ax.plot(*series.line, color=color, label=label, zorder=3.5, **line)
        key |= line
    if series.own_line is not None:
        ax.plot(*series.own_line, color=color, label=f"{label}, alone", **_OWN)
    handles = [Line2D([], [], label=label, **key)]
    if series.line is not None and series.band is not None:
        look: dict[str, Any] = {"color": color, "label": series.band_label}
        band = style.band(ax, series.line[1], *series.band, "x", **look)
        handles += [band] if series.band_label else []
    return handles
