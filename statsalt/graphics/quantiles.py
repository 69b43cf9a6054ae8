"""Quantile lines against the data, and their slope against q."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from statsalt.core.distributions import Array
from statsalt.errors import DataError
from statsalt.graphics import style
from statsalt.graphics.life_stress import Curve, Mark, Units, life_stress_figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_NAMED = 9  # lines in the legend


@dataclass(frozen=True)
class Lines:
    """``lives`` has a row for each stress, and a column for each quantile."""

    q: Array
    stress: Array
    lives: Array
    straighten: Callable[[Array], Array]
    marks: list[Mark]


@dataclass(frozen=True)
class Slopes:
    """One coefficient at each quantile; an end that is NaN draws no bar."""

    name: str
    value: Array
    lower: Array
    upper: Array


def quantiles_figure(
    units: Units,
    lines: Lines,
    slopes: Slopes | None,
    *,
    stress_label: str,
    time_label: str,
    title: str | None,
    ax: Any,
) -> Figure:
    """Draw both panels, or the first alone on a single ``ax``."""
    if ax is None and slopes is not None:
        figure = style.pyplot().figure(figsize=(10, 4.2), layout="constrained")
        ax = figure.subplots(1, 2, width_ratios=[3, 2])
    panels = np.ravel(ax)
    if len(panels) not in (1, 2):
        raise DataError(f"ax must be one matplotlib Axes or two, not {len(panels)}.")
    count = len(lines.q)
    colors = _colors(count)
    named = np.linspace(0, count - 1, min(count, _MOST_NAMED)).round()
    curves = [
        Curve(
            lines.stress,
            lines.lives[:, k],
            f"q = {lines.q[k]:.4g}" if k in named else None,
            colors[k],
            style.LINESTYLES[k % len(style.LINESTYLES)],
        )
        for k in reversed(range(count))  # the legend runs as the lines do
    ]
    if len(panels) == 2 and slopes is not None:
        _draw_slopes(panels[1], lines.q, slopes, colors)
    return life_stress_figure(
        [units],
        curves,
        stress_label=stress_label,
        time_label=time_label,
        straighten=lines.straighten,
        marks=lines.marks,
        title=title,
        ax=panels[0],
    )


def _colors(count: int) -> list[Any]:
    if count <= len(style.COLORS):
        return list(style.COLORS[:count])
    return list(style.pyplot().get_cmap("viridis")(np.linspace(0, 0.85, count)))


def _draw_slopes(ax: Axes, q: Array, slopes: Slopes, colors: list[Any]) -> None:
    ax = style.axes(ax)
    ax.plot(q, slopes.value, color=style.GREY, linewidth=1)
    ax.vlines(q, slopes.lower, slopes.upper, color=colors, linewidth=1.4)
    ax.scatter(q, slopes.value, color=colors, s=25, zorder=3)
    ax.set_xlim(0, 1)
    label = style.plain(f"Slope in {slopes.name}")
    style.finish(ax, "Quantile q", f"{label}, 95% interval")
