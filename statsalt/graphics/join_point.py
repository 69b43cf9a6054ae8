"""The profile likelihood of a join."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from statsalt.core.distributions import Array
from statsalt.graphics import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_LEVELS = 40


class Profile(NamedTuple):
    """The log-likelihood at each of some joins, in raw units."""

    joins: Array
    llf: Array
    #: Which of the joins are tested levels.
    is_level: Array
    line_llf: float


def profile_figure(
    profile: Profile,
    join: float,
    interval: tuple[float, float],
    floor: float,
    *,
    confidence: str,
    stress_label: str,
    straighten: Callable[[Array], Array],
    ax: Axes | None = None,
) -> Figure:
    """Draw the profile, with the ``floor`` at which the join's interval ends."""
    ax = style.axes(ax)
    joins, llf, is_level, line_llf = profile
    style.stress_axis(ax, joins, straighten)
    ax.plot(joins, llf, color=style.color(0), linewidth=1.6, label="Two lines")
    if is_level.sum() <= _MOST_LEVELS:
        look = style.points(0, filled=False)
        ax.plot(joins[is_level], llf[is_level], label="Tested levels", **look)
    ax.axhline(
        line_llf, color=style.color(1), linestyle="--", linewidth=1.2, label="One line"
    )
    label = f"Join: {style.number(float(f'{join:.4g}'))}"
    ax.plot([join], [llf.max()], label=label, **style.points(0, color=style.INK))
    label = f"{confidence} cut-off"
    ax.axhline(floor, color=style.GREY, linestyle=":", linewidth=1.2, label=label)
    ax.axvspan(*interval, label=f"{confidence} interval", **style.shade(style.color(2)))
    style.limits(ax, "y", np.append(llf, [floor, line_llf]), margin=0.06)
    ax.ticklabel_format(axis="y", useOffset=False)
    return style.finish(ax, f"Join, in {style.plain(stress_label)}", "Log-likelihood")
