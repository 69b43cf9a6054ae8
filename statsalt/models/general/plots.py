"""Life against stress, for a regression."""

from __future__ import annotations

from dataclasses import replace
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np

from statsalt.core.distributions import Array
from statsalt.core.floating import quietly
from statsalt.graphics import style
from statsalt.graphics.life_stress import Curve, Units, band_label, quantile_label
from statsalt.inference.estimate import Method
from statsalt.models.contract import Fitted
from statsalt.models.levels import Levels, StressLine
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
    units = units_by_setting(fitted, line)
    color = style.INK if len(units) > 1 else style.color(0)
    curves = quantile_curves(fitted, line, shares, method, alpha, color)
    params, life = fitted.params, fitted.plain_life
    axis = line.straighten(lambda at: life(at).frozen(params).location)
    return line.figure(units, curves, straighten=axis, stress_axis=stress_axis, ax=ax)


@quietly
def quantile_curves(
    fitted: Fitted,
    line: StressLine,
    shares: Array,
    method: Method,
    alpha: float,
    color: str = style.COLORS[0],
    grid: Array | None = None,
) -> list[Curve]:
    """Return a line for each quantile. The first that can be drawn has a band."""
    grid, dashes = line.grid() if grid is None else grid, cycle(("--", ":", "-."))
    along, curves = line.along(grid), list[Curve]()
    for share in shares:
        life, label = fitted.quantile_life(along, share), quantile_label(share)
        curve = Curve(grid, life, label, color, "-" if share == 0.5 else next(dashes))
        if not np.isfinite(np.log(life)).any():  # so only the legend can show it
            label += " is infinite" if life[0] else " is zero"
            curve = Curve(grid, life * np.nan, label, color, "none")
        elif not any(each.band for each in curves):
            band = fitted.quantile_band(method, alpha, along, share)
            label = band_label(alpha, method.name, label)
            curve = replace(curve, band=band, band_label=label)
        curves.append(curve)
    return curves


def units_by_setting(
    fitted: OneDistribution, line: StressLine, **look: Any
) -> list[Units]:
    """Return the records, coloured by the setting of the others that they came from."""
    settings = Levels.of(fitted.data, line.others)
    times = line.moved_times(fitted.lifetimes)
    if fitted.spec.totals is not None:
        look = {"label": "Total time per failure", "running": "No failures"}
        return [replace(line.units(settings.rows, times, **look), counts=None)]
    if not 1 < len(settings) <= _MOST_SETTINGS or len(line.others) > 3:
        return [line.units(settings.rows, times, **look)]
    return [
        line.units(rows, times, label=style.plain(settings.name(i)), series=i, **look)
        for i, rows in enumerate(settings.members)
    ]
