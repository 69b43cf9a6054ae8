"""Figures of residuals that keep their censoring."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from statsalt.core.distributions import Array
from statsalt.graphics import style
from statsalt.graphics.life_stress import Units, draw_units

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def cox_snell_figure(
    residuals: Array, hazards: Array, ax: Axes | None = None
) -> Figure:
    """Draw the residuals' own cumulative hazard, which should equal them."""
    ax = style.axes(ax)
    shown = style.thin(residuals, hazards)
    ax.plot(residuals[shown], hazards[shown], label="Residuals", **style.points())
    ends = [0, max(np.max(residuals, initial=0), np.max(hazards, initial=0)) or 1]
    ax.plot(ends, ends, color=style.INK, linewidth=1.2, label="If the model is right")
    return style.finish(ax, "Cox-Snell residual", "Cumulative hazard of the residuals")


def scatter_figure(
    residuals: Units,
    guides: Array,
    *,
    x_label: str,
    y_label: str,
    log_residuals: bool,
    straighten: Callable[[Array], Array] | None = None,
    categories: list[str] | None = None,
    ax: Axes | None = None,
) -> Figure:
    """Draw residuals against a variable, with their 5%, 50% and 95% ``guides``.

    With ``categories``, the variable holds their positions in that list.
    """
    ax = style.axes(ax)
    if categories is None:
        style.stress_axis(ax, np.unique(residuals.stress), straighten)
    else:
        _category_axis(ax, categories)
    if log_residuals:
        style.log_axis(ax, "y")
    style.limits(ax, "y", np.concatenate([residuals.lower, residuals.upper, guides]))
    draw_units(ax, residuals)
    ax.axhline(guides[1], color=style.color(0), linewidth=1.2, label="Median")
    for guide, label in zip(guides[::2], ["5% and 95%", None], strict=True):
        ax.axhline(guide, color=style.color(0), linewidth=1, ls="--", label=label)
    return style.finish(ax, style.plain(x_label), y_label)


def _category_axis(ax: Axes, names: list[str]) -> None:
    places = range(0, len(names), 1 + len(names) // 30)
    labels = [style.plain(names[place]) for place in places]
    crowded = len(labels) * max(map(len, labels)) > 50
    ax.set_xticks(places, labels, rotation=90 if crowded else 0)
    ax.set_xlim(-0.5, len(names) - 0.5)
