"""Reliability, the probability of failure or the failure rate, against time."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from statsalt.core.distributions import Array, Pair
from statsalt.graphics import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

NAMES = {"sf": "Reliability", "cdf": "Probability of failure", "hazard": "Failure rate"}
# A log axis reaches at most this factor below the highest point of the curves.
_DEPTH = 1e6


class Course(NamedTuple):
    """One condition's estimate, if it has one, and its confidence limits."""

    label: str
    value: Array | None
    band: Pair


class Requirement(NamedTuple):
    """A time of interest, and the value that is required there, if any."""

    label: str
    t: float
    value: float | None


def reliability_figure(
    t: Array,
    courses: Sequence[Course],
    which: str,
    *,
    side: str,
    band_label: str,
    requirement: Requirement | None,
    log_time: bool,
    time_label: str,
    title: str | None,
    ax: Axes | None,
) -> Figure:
    """Draw each course with its band, or with its bound if ``side`` names one."""
    ax = style.axes(ax)
    (style.log_axis if log_time else style.linear_axis)(ax, "x")
    ax.set_xlim(t[0] if log_time else 0, t[-1])
    if which == "hazard":
        style.log_axis(ax, "y")
    else:
        style.percent_axis(ax, is_log=which == "cdf")
    ends = {"two-sided": [0, 1], "lower": [0], "upper": [1]}[side]
    required = [requirement.value] if requirement and requirement.value else []
    fit_view(ax, which, courses, ends, required)
    for i, (label, value, band) in enumerate(courses):
        color = style.color(i)
        if value is not None:
            ax.plot(t, value, color=color, linewidth=1.8, label=style.plain(label))
        name = band_label if i == len(courses) - 1 else None
        if value is None and len(courses) > 1:
            name = style.plain(f"{band_label}, {label}")
        if len(ends) == 2:
            style.band(ax, t, *band, color=color, label=name)
        else:
            ax.plot(t, band[ends[0]], color=color, linestyle="--", lw=1.3, label=name)
            if value is not None:
                style.band(ax, t, band[ends[0]], value, color=color)
    if requirement is not None:
        label, time, level = requirement
        line = ax.axvline(time, color=style.GREY, linestyle=":", linewidth=1.2)
        if level is None:
            line.set_label(label)
        else:
            look = style.points(color=style.INK, marker="D", markersize=7, zorder=4)
            ax.plot([time], [level], label=label, **look)
    name = NAMES[which] + f" (1 / {style.plain(time_label)})" * (which == "hazard")
    return style.finish(ax, style.plain(time_label), name, title)


def fit_view(
    ax: Axes,
    which: str,
    courses: Sequence[Course],
    ends: list[int],
    required: list[float],
) -> None:
    """Span the curves, and as much of the limits as leaves the curves legible."""
    limits = np.concatenate([course.band[end] for course in courses for end in ends])
    estimates = [course.value for course in courses if course.value is not None]
    values = np.concatenate(estimates or [limits])
    if which == "sf":
        low = np.nanmin([*values, *limits, *required])
        room = 0.03 * (1 - low) or 0.01
        ax.set_ylim(max(low - room, 0), 1 + room)
        return
    highest = values[np.isfinite(values)].max(initial=1e-300)
    shown = np.append(np.maximum(values, highest / _DEPTH), required)
    span = style.reach(shown, [(limits, limits)])
    # A constant failure rate still needs an axis of some height.
    style.limits(ax, "y", np.append(span, [span.min() / 1.5, span.max() * 1.5]))
    if which == "cdf":
        ax.set_ylim(top=min(ax.get_ylim()[1], 1.0))
