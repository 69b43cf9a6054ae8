"""Each prior beside its posterior."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from statsalt.core.distributions import Array
from statsalt.errors import DataError
from statsalt.graphics import style

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_BINS = 50


class Panel(NamedTuple):
    """One quantity: its prior, and weighted values that stand for its posterior."""

    name: str
    density: Callable[[Array], Array]
    #: Between these lies nearly all of the prior.
    span: Array
    values: Array
    weight: Array


def priors_figure(panels: Sequence[Panel], ax: Any = None) -> Figure:
    """Draw a panel for each prior; ``ax`` holds an Axes for each."""
    if ax is None:
        columns = min(len(panels), 2)
        rows = -(-len(panels) // columns)
        size = (7.2, 4.2 if len(panels) == 1 else 3 * rows)
        figure = style.pyplot().figure(figsize=size, layout="constrained")
        ax = [figure.add_subplot(rows, columns, i + 1) for i in range(len(panels))]
    if len(each := np.ravel(ax)) != len(panels):
        raise DataError(
            f"ax must hold {len(panels)} Axes, one for each prior, as from "
            f"plt.subplots(1, {len(panels)})."
        )
    figures = list(map(_draw, panels, each))
    return figures[0]


def _draw(panel: Panel, ax: Any) -> Figure:
    ax, order = style.axes(ax), np.argsort(panel.values)
    below = np.cumsum(panel.weight[order])
    ends = np.interp([0.001, 0.999], below, panel.values[order])
    edges = np.linspace(ends[0], ends[1], _BINS + 1)
    mass = np.histogram(panel.values, edges, weights=panel.weight)[0]
    look = style.shade(style.color(0)) | {"alpha": 0.45}
    ax.stairs(mass / np.diff(edges), edges, fill=True, label="Posterior", **look)
    low, high = min(*ends, *panel.span), max(*ends, *panel.span)
    grid = low + (high - low) * np.linspace(-0.04, 1.04, 400)
    ax.plot(grid, panel.density(grid), color=style.color(1), label="Prior")
    ax.set_ylim(0, 1.3 * ax.get_ylim()[1])  # room for the legend
    return style.finish(ax, style.plain(panel.name), "Density")
