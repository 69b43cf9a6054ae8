"""The figure of the lots: each one's life against the typical one's."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from statsalt.graphics import style
from statsalt.graphics.life_stress import band_label
from statsalt.graphics.numbers import percent
from statsalt.models.random_lot.fitted import LotFitted

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_NAMED, _LONGEST_NAME = 25, 24


def plot_lots(fitted: LotFitted, alpha: float, ax: Axes | None) -> Figure:
    """Draw the lots in order of life, against the range that lots in general have."""
    found, spec = fitted.lot_effects(), fitted.spec
    limits, order = found.conf_int(alpha), np.argsort(found.predicted, kind="stable")
    ratios, limits, places = (
        found.predicted[order],
        limits[order],
        np.arange(len(order)),
    )
    ax, is_named = style.axes(ax), len(order) <= _MOST_NAMED
    style.log_axis(ax, "x")
    usual = np.exp(fitted.sd * special.ndtri([alpha / 2, 1 - alpha / 2]))
    style.limits(ax, "x", style.reach(np.append(ratios, usual), [tuple(limits.T)]))
    if fitted.sd > 0:
        label = f"{percent(1 - alpha)} of all lots, by the fit"
        ax.axvspan(*usual, label=label, **style.shade())
    ax.axvline(1, color=style.INK, linewidth=1, label="The typical lot")
    ax.hlines(
        places,
        *limits.clip(1e-100, 1e100).T,
        color=style.color(0),
        linewidth=1.4 if is_named else 0.4,
        label=band_label(alpha, found.method).replace("band", "interval"),
    )
    has_failed, size = spec.failures[order] > 0, 6 if is_named else 2
    for rows, label in ((has_failed, "Estimate"), (~has_failed, "No unit failed")):
        if rows.any():
            look = style.points(filled=rows is has_failed, markersize=size)
            ax.plot(ratios[rows], places[rows], label=label, **look)
    name = style.plain(spec.lots.name)
    if is_named:
        names = [style.plain(str(lot)[:_LONGEST_NAME]) for lot in spec.lots[order]]
        ax.set_yticks(places, names)
    else:
        ax.set_yticks([])
        name += f" ({len(order):,}, in order of life)"
    ax.set_ylim(-0.6, len(order) - 0.4)
    return style.finish(ax, "Life, over that of the typical lot", name)
