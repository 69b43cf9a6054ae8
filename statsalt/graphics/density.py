"""A parameter's conditional density."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from statsalt.core.distributions import Array
from statsalt.graphics import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def density_figure(
    values: Array,
    density: Array,
    limits: tuple[float, float],
    estimate: float,
    error: float,
    name: str,
    confidence: float,
    ax: Axes | None = None,
) -> Figure:
    """Draw a density with its interval shaded, and the normal curve that Wald uses."""
    ax = style.axes(ax)
    ax.plot(values, density, color=style.color(0), label="Conditional")
    inside = (values >= limits[0]) & (values <= limits[1])
    label, look = f"{100 * confidence:g}% interval", style.shade(style.color(0))
    ax.fill_between(values[inside], density[inside], label=label, **look)
    z = (values - estimate) / error
    normal = np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi) / error
    ax.plot(values, normal, color=style.color(1), linestyle="--", label="Normal (Wald)")
    ax.axvline(estimate, color=style.INK, linestyle=":", label="Estimate")
    ax.set_ylim(bottom=0)
    return style.finish(ax, style.plain(name), "Density", "Conditional density")
