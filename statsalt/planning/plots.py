"""Figures of test plans."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from statsalt.core.distributions import Array
from statsalt.errors import DataError
from statsalt.errors.messages import InPython
from statsalt.graphics import style
from statsalt.graphics.life_stress import quantile_label
from statsalt.planning.box import Box
from statsalt.planning.problem import Problem
from statsalt.planning.setting import Setting
from statsalt.planning.standard_plans import STANDARD_KINDS, StandardPlans

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_CHANCES = (1e-6, 1e-4, 0.001, 0.01, 0.1, 0.5, 0.9, 0.99)


@dataclass(frozen=True)
class Marks:
    """A plan's conditions, with one column of raw values for each stress."""

    stresses: Array
    stops: Array | None
    units: Array
    failures: Array

    def by(self, space: str = " ") -> list[str]:
        """Return " by 365" for each level that has a stop of its own."""
        stops = np.full(len(self.units), np.inf) if self.stops is None else self.stops
        return [f"{space}by {stop:,.6g}" if np.isfinite(stop) else "" for stop in stops]

    def places(self) -> dict[tuple[float, ...], str]:
        """Return one caption for each condition, which two stop times may share."""
        found: dict[tuple[float, ...], str] = {}
        columns = map(tuple, self.stresses), self.units, self.failures, self.by("\n")
        for at, units, failures, by in zip(*columns, strict=True):
            caption = f"{units:,} unit{'s' * int(units != 1)}\n{failures:,.1f} fail{by}"
            found[at] = f"{found[at]}\n{caption}" if at in found else caption
        return found


def target_label(problem: Problem) -> str:
    """Name what a plan is to estimate, as "B10" or "reliability at 1,826"."""
    if problem.t is None:
        return quantile_label(problem.p)
    return f"reliability at {problem.t:,.6g}"


def _draw_one_stress(
    setting: Setting, problem: Problem, levels: Marks, stop: float, ax: Axes
) -> None:
    """Draw the planned quantiles of life, the stop time and the test levels."""
    (axis,), tested = setting.box.axes, levels.stresses[:, 0]
    stress = np.union1d(axis.raw(np.linspace(0, 1, 60)), tested)
    rows = setting.rows(setting.box.use.along(axis.name, stress))
    shares = {quantile_label(p): problem.dist.ppf(np.asarray(p)) for p in (0.5, 0.9)}
    if problem.t is None:
        first = quantile_label(problem.p)
    else:
        first = f"{100 * problem.dist.cdf(np.asarray(problem.z)):.3g}% have failed"
    lives = {
        label: np.exp(np.clip(problem.mu(rows) + problem.sigma(rows) * z, -230, 230))
        for label, z in {first: np.asarray(problem.z), **shares}.items()
    }
    stops = np.array([stop]) if levels.stops is None else levels.stops
    style.stress_axis(ax, stress, axis.level)
    style.log_axis(ax, "y")
    style.limits(ax, "y", np.concatenate([*lives.values(), stops]), margin=0.1)
    for index, (label, life) in enumerate(lives.items()):
        dashes = style.LINESTYLES[index]
        ax.plot(stress, life, dashes, color=style.color(0), label=label)
    if levels.stops is not None:
        look = style.points(
            color=style.INK, marker="_", markersize=16, markeredgewidth=2
        )
        ax.plot(tested, stops, label="Level stops", **look)
    elif np.isfinite(stop):
        ax.axhline(stop, color=style.GREY, linewidth=1.2, label="Test stops")
    if problem.t is not None:
        look = style.points(3, color=style.INK, markersize=6)
        ax.plot(axis.use, problem.t, label=target_label(problem).capitalize(), **look)
    ax.axvline(axis.use, color=style.INK, linestyle=":", linewidth=1.2, label="Use")
    for index, ((at,), caption) in enumerate(levels.places().items()):
        entry = None if index else "Test levels"
        ax.axvline(at, color=style.color(1), linewidth=1.4, label=entry)
        ax.annotate(
            f"{at:.4g}\n{caption}",
            # Staggered, so that close levels stay legible.
            (at, 0.02 + 0.17 * (index % 2) * _crowded(ax, tested)),
            xycoords=("data", "axes fraction"),
            horizontalalignment="center",
            verticalalignment="bottom",
            fontsize=8,
            bbox={"facecolor": "white", "edgecolor": "none", "pad": 1.5},
        )
    bottom, top = ax.get_ylim()
    for_captions = 0.15 if levels.stops is None else 0.22
    ax.set_ylim(bottom / (top / bottom) ** for_captions, top)


def _crowded(ax: Axes, stresses: Array) -> bool:
    place = ax.xaxis.get_transform().transform
    gaps = np.diff(np.unique(place(stresses)))
    return bool((gaps < 0.15 * np.ptp(place(np.array(ax.get_xlim())))).any())


def _draw_two_stresses(
    setting: Setting, problem: Problem, levels: Marks, ax: Axes
) -> None:
    """Draw the levels in their box, over contours of the chance of failing."""
    box, side = setting.box, np.linspace(0, 1, 61)
    points = np.stack(np.meshgrid(side, side, indexing="ij"), axis=-1)
    grid, shape = box.conditions(points.reshape(-1, 2)), points.shape[:2]
    x, y = (grid.columns[name].reshape(shape) for name in box.stresses)
    p_fail = problem.p_fail(setting.rows(grid)).reshape(shape)
    use = [axis.use for axis in box.axes]
    chances = [p for p in _CHANCES if p_fail.min() < p < p_fail.max()]
    if chances:
        # In logs, so that the contours of small chances are smooth too.
        heights, marks = np.log(np.maximum(p_fail, 1e-300)), np.log(chances)
        lines = ax.contour(
            x, y, heights, marks, colors=style.GREY, linewidths=0.8, linestyles="solid"
        )
        ax.clabel(lines, fmt=lambda mark: f"{100 * np.exp(mark):.4g}%", fontsize=8)
        by = "" if levels.stops is None else f" by {np.exp(problem.log_stop):,.6g}"
        ax.plot([], [], color=style.GREY, linewidth=0.8, label=f"Chance of failing{by}")
    corners = [0, 0, -1, -1, 0], [0, -1, -1, 0, 0]
    ax.plot(x[corners], y[corners], ":", color=style.INK, linewidth=1)
    ax.plot(*use, label="Use", **style.points(3, color=style.INK, markersize=6))
    ax.plot(*levels.stresses.T, label="Test levels", **style.points(1, markersize=8))
    for (left, up), caption in levels.places().items():
        ax.annotate(caption, (left, up), (7, 5), textcoords="offset points", fontsize=8)
    style.limits(ax, "x", np.append(x, levels.stresses[:, 0]), margin=0.16)
    style.limits(ax, "y", np.append(y, levels.stresses[:, 1]), margin=0.16)


def _draw_bars(levels: Marks, ax: Axes) -> None:
    """Draw the units and expected failures of each condition as bars."""
    places = np.arange(len(levels.units))
    ax.barh(places, levels.units, color=style.color(5), label="Units")
    ax.barh(
        places, levels.failures, 0.4, color=style.color(1), label="Expected to fail"
    )
    conditions = [", ".join(f"{value:.4g}" for value in row) for row in levels.stresses]
    ax.set_yticks(places, list(map(str.__add__, conditions, levels.by())))
    ax.invert_yaxis()


def draw_plan(
    setting: Setting, problem: Problem, levels: Marks, stop: float, ax: Axes
) -> tuple[str, str]:
    """Draw a plan in the way that suits its number of stresses, and name the axes."""
    names = setting.box.stresses
    if len(names) == 1:
        _draw_one_stress(setting, problem, levels, stop, ax)
        return style.plain(names[0]), "Planned life"
    if len(names) == 2:
        _draw_two_stresses(setting, problem, levels, ax)
        return style.plain(names[0]), style.plain(names[1])
    _draw_bars(levels, ax)
    return "Units", style.plain(", ".join(names))


def variance_figure(
    box: Box, problem: Problem, kind: str, point: tuple[float, float], ax: Axes | None
) -> Figure:
    """Draw the variance against the low level for several shares.

    ``point`` is the plan's own low stress and scaled variance, which is marked.
    """
    if len(box.axes) > 1 or problem.levels_needed > 3:
        raise DataError(
            "plot_variance draws plans of two or three levels of one stress, which "
            "cannot estimate this model." + InPython(" Use plot() for the plan itself.")
        )
    (axis,) = box.axes
    middle = STANDARD_KINDS.get(kind, STANDARD_KINDS["two-level"])[1]
    if problem.levels_needed == 3 and not middle:
        middle = STANDARD_KINDS["compromise"][1]
    shares = [0.3, 0.4, 0.5, 0.6, 0.7] if middle else [0.5, 0.6, 0.7, 0.8, 0.9]
    lowest = problem.lowest[0]
    lows = lowest + (1 - lowest) * np.linspace(0, 0.98, 197)
    plans = StandardPlans(problem, middle)
    title = f"Plans with {middle:.0%} midway" if middle else "Two-level plans"
    title += f", for {target_label(problem)} at use"
    stress = axis.raw(lows)
    variances = {share: plans.variance(lows, share) for share in shares}
    ax = style.axes(ax)
    style.stress_axis(ax, np.append(stress, point[0]), axis.level)
    style.log_axis(ax, "y")
    least = min(variance.min() for variance in variances.values())
    # The variance has no bound as the levels meet: show the part near its least.
    style.limits(ax, "y", [least, 4 * least, point[1]], margin=0.06)
    for index, (share, variance) in enumerate(variances.items()):
        dashes, label = style.LINESTYLES[index % 4], f"{share:.0%} at the low level"
        ax.plot(stress, variance, dashes, color=style.color(index), label=label)
    ax.plot(*point, label="This plan", **style.points(color=style.INK, markersize=6))
    xlabel = f"Low level of {style.plain(axis.name)}"
    return style.finish(ax, xlabel, "Scaled variance", title)
