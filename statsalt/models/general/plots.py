"""Life against stress, for a regression."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from statsalt.core.distributions import Array
from statsalt.graphics import style
from statsalt.graphics.life_stress import (
    Curve,
    Units,
    band_label,
    life_stress_figure,
    quantile_label,
)
from statsalt.inference.estimate import Method
from statsalt.models.levels import Levels, StressLine, time_label
from statsalt.models.one_distribution import OneDistribution

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


# Settings of the other stresses that can each have a colour.
_MOST_SETTINGS = 6


def plot_life_stress(
    fitted: OneDistribution,
    line: StressLine,
    shares: Array,
    method: Method,
    alpha: float,
    stress_axis: str,
    ax: Axes | None,
) -> Figure:
    """Draw the records, and some quantiles of life along one stress."""
    grid = line.grid()
    along, units = line.along(grid), _units_by_setting(fitted, line)
    color = style.INK if len(units) > 1 else style.color(0)
    dashes = ("--", ":", "-.")
    curves = [
        Curve(
            grid,
            fitted.quantile_life(along, share),
            quantile_label(share),
            color,
            "-" if share == 0.5 else dashes[np.sum(shares[:i] != 0.5) % 3],
        )
        for i, share in enumerate(shares)
    ]
    curves[0] = replace(
        curves[0],
        band=fitted.quantile_band(method, alpha, along, shares[0]),
        band_label=band_label(alpha, method.name, curves[0].label),
    )
    return life_stress_figure(
        units,
        curves,
        stress_label=str(line.stress),
        time_label=time_label(fitted.data),
        straighten=line.straighten(
            lambda at: fitted.plain_life(at).frozen(fitted.params).location
        ),
        marks=line.marks(),
        title=line.title,
        legend_title=line.moved_note,
        stress_axis=stress_axis,
        ax=ax,
    )


def _units_by_setting(fitted: OneDistribution, line: StressLine) -> list[Units]:
    """Return the records, coloured by the setting of the others that they came from."""
    settings = Levels.of(fitted.data, line.others)
    times = line.moved_times(fitted.lifetimes)
    if fitted.spec.totals is not None:
        look = {"label": "Total time per failure", "running": "No failures"}
        return [replace(line.units(settings.rows, times, **look), counts=None)]
    if not 1 < len(settings) <= _MOST_SETTINGS or len(line.others) > 3:
        return [line.units(settings.rows, times)]
    return [
        line.units(rows, times, label=style.plain(settings.name(i)), series=i)
        for i, rows in enumerate(settings.members)
    ]
