"""The readings with their paths, life against stress, and the residuals."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from statsalt.core.distributions import Array
from statsalt.core.floating import quietly
from statsalt.core.nonparametric import estimate_cdf
from statsalt.data.conditions import Conditions, Members
from statsalt.errors import check_choice
from statsalt.graphics import style
from statsalt.graphics.life_stress import Units, band_label
from statsalt.graphics.probability import Series, probability_figure, probability_grid
from statsalt.inference.estimate import Method
from statsalt.models.degradation import checks
from statsalt.models.degradation.coordinates import midpoints
from statsalt.models.degradation.fitted import DegradationFitted
from statsalt.models.general.plots import quantile_curves
from statsalt.models.levels import Levels, StressLine, named_use

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


# More conditions than this cannot each have a colour, so some stand for the rest.
_MOST_LEVELS = 8
_MOST_UNITS = 120
_GUIDES = np.array([0.05, 0.5, 0.95])


def _series(fitted: DegradationFitted) -> tuple[Levels, list[tuple[Any, Array]]]:
    """Return the conditions, and each one's readings with its place among them.

    Time zero, and any conditions that are too many to draw, have the place None.
    """
    readings, levels = fitted.spec.readings, Levels.of(fitted.data)
    place = np.full(len(readings.aged), -1)
    place[readings.aged] = levels.group
    if fitted.spec.form.group == "unit":
        assert readings.group is not None
        of_unit = np.full(readings.group.max() + 1, -1)
        of_unit[readings.group[readings.aged]] = levels.group
        place = of_unit[readings.group]
    shown = np.unique(np.linspace(0, len(levels) - 1, _MOST_LEVELS).round().astype(int))
    series = [(int(i), np.flatnonzero(place == i)) for i in shown]
    return levels, [*series, (None, np.flatnonzero(~np.isin(place, shown)))]


def _draw_readings(
    ax: Axes, fitted: DegradationFitted, x: Array, lower: Array, upper: Array
) -> list[tuple[Conditions, str]]:
    """Draw values by condition, on axes already scaled; return each with its colour."""
    (levels, series), drawn = _series(fitted), []
    y = midpoints(lower, upper)
    kinds = {"^": upper == np.inf, "v": lower == -np.inf}
    is_open, size = kinds["^"] | kinds["v"], 4.5 if len(x) < 250 else 2.5
    for index, (level, rows) in enumerate(series):
        look = style.points(index, marker="osDPX*ph"[index % 8], markersize=size)
        if level is None:
            is_start = not fitted.spec.readings.aged[rows].any()
            look |= {"color": style.GREY, "marker": "o", "zorder": 2}
            label = "At time zero" if is_start else "Other conditions"
        else:
            label = style.plain(levels.name(level) if levels.columns else "Readings")
            first = fitted.data.conditions(None).take(levels.first[[level]])
            drawn.append((first, look["color"]))
        if not rows.size:
            continue
        across, up = ax.transScale.transform(np.column_stack([x[rows], y[rows]])).T
        rows = rows[style.thin(across, up, style.MOST_MARKERS // len(series))]
        plain = rows[~is_open[rows]]
        ax.plot(x[plain], y[plain], label=label, **look)
        if (wide := plain[lower[plain] < upper[plain]]).size:
            ax.vlines(x[wide], lower[wide], upper[wide], color=look["color"], lw=1)
        for marker, is_kind in kinds.items():
            if (some := rows[is_kind[rows]]).size:
                hollow = {**look, "marker": marker, "mfc": "none", "markersize": 6}
                ax.plot(x[some], y[some], **hollow)
    for marker, label in (("^", "Reading is above"), ("v", "Reading is below")):
        if kinds[marker].any():
            look = style.points(filled=False, color=style.INK, marker=marker)
            ax.plot([], [], label=label, **look)
    return drawn


def _join_units(ax: Axes, fitted: DegradationFitted, x: Array, y: Array) -> None:
    """Join each unit's values with a thin line."""
    unit, series = fitted.spec.readings.group, _series(fitted)[1]
    if fitted.spec.form.group != "unit" or unit is None:
        return
    time, stride = fitted.spec.data.extras["time"], 1 + unit.max() // _MOST_UNITS
    for index, (level, rows) in enumerate(series):
        rows = rows[unit[rows] % stride == 0]
        rows = rows[np.lexsort((time[rows], unit[rows]))]
        breaks = np.flatnonzero(np.diff(unit[rows])) + 1
        color = style.GREY if level is None else style.color(index)
        line = (np.insert(each[rows], breaks, np.nan) for each in (x, y))
        ax.plot(*line, color=color, linewidth=0.5, alpha=0.5, zorder=2)


def _time_axis(ax: Axes, time: Array, end: float, is_log: bool) -> Array:
    """Scale the x axis, and return where to draw each time."""
    if not is_log:
        style.limits(ax, "x", [0, end], margin=0.025)
        return time
    style.log_axis(ax, "x")
    first = time[time > 0].min()
    # Time zero has no place on a log axis, so it stands a little before the first.
    placed = np.where(time > 0, time, first / max(end / first, 10) ** 0.12)
    style.limits(ax, "x", [placed.min(), end], margin=0.025)
    if not time.all():
        place = {"xycoords": ax.get_xaxis_transform(), "fontsize": 8, "rotation": 90}
        ax.annotate("time 0", (placed.min(), 0.02), ha="center", **place)  # type: ignore[arg-type]
    return placed


@quietly
def plot_paths(
    fitted: DegradationFitted, given: Any, method: Method, alpha: float, ax: Axes | None
) -> Figure:
    """Draw the readings, each condition's path, the threshold and the path in use."""
    spec, data, threshold = fitted.spec, fitted.spec.data, fitted.threshold
    use = None if given is None else fitted.data.conditions(given, "use")
    use = None if use is None or isinstance(use.blend, Members) else use  # it has many
    time, last = data.extras["time"], float(data.extras["time"].max())
    end = last if use is None else max(last, _horizon(fitted, use))
    is_log = end > 5 * last or not spec.form.path.has_baseline
    ax = style.axes(ax)
    x = _time_axis(ax, time, end, is_log)
    if spec.response.transform.name.startswith("log"):
        style.log_axis(ax, "y")
    typical = spec.response.transform.inverse(fitted.paths.typical)
    marked = [] if threshold is None else [threshold]
    style.limits(ax, "y", [*data.lower, *data.upper, *typical, *marked], 0.06)
    lower = np.where(data.lower > spec.response.transform.least, data.lower, -np.inf)
    drawn = _draw_readings(ax, fitted, x, lower, data.upper)
    _join_units(ax, fitted, x, data.lower)
    grid = end * np.linspace(0, 1, 90) ** 2
    grid = np.union1d(np.geomspace(x.min(), end, 90) if is_log else grid, last)
    for at, color in drawn:
        y = fitted.value(fitted.path(at, grid, np.zeros(len(grid), dtype=int)))
        for part, dashes in ((grid <= last, "-"), (grid >= last, ":")):
            ax.plot(grid[part], y[part], color=color, ls=dashes, lw=1.6, zorder=3.5)
    if use is not None:
        _draw_use(ax, fitted, use, grid, method, alpha)
    if threshold is not None:
        label = f"Threshold: {style.rounded(threshold, 4)}"
        ax.axhline(threshold, color=style.INK, ls="--", lw=1, label=label)
    labels = style.plain(data.time_name), style.plain(spec.response.name)
    return style.finish(ax, *labels)


def _draw_use(
    ax: Axes,
    fitted: DegradationFitted,
    use: Conditions,
    grid: Array,
    method: Method,
    alpha: float,
) -> None:
    """Draw the path at each use condition, with its band."""
    few = grid[np.linspace(0, len(grid) - 1, 16).astype(int)]
    times = grid if method.name == "wald" else few
    for row in range(len(use.index)):
        rows = np.full(len(times), row)
        found = fitted.estimate(fitted.path(use, times, rows), method, use.index[rows])
        band = np.clip(found.conf_int(alpha).T, -1e150, 1e150)
        label = band_label(alpha, method.name) if row == len(use.index) - 1 else None
        name = f"Use: {named_use(use, use.columns, row)}"
        name = style.plain(name) if use.met.columns else "Use"
        dashes = style.LINESTYLES[row % len(style.LINESTYLES)]
        y = fitted.value(fitted.path(use, grid, np.full(len(grid), row)))
        ax.plot(grid, y, color=style.INK, ls=dashes, lw=2, label=name, zorder=4)
        ax.fill_between(times, *band, label=label, **style.shade(style.INK))


def _horizon(fitted: DegradationFitted, use: Conditions) -> float:
    """Return a time past the crossing in use, or else the greatest age tested."""
    law, spec = fitted.law, fitted.spec
    parts = law.parts(fitted.params, fitted.at(use))
    if spec.failure is not None:
        crossing = law.reaches(parts, parts.threshold).max()
        if np.isfinite(crossing):
            return float(np.exp(min(crossing + np.log(2.5), 200)))
    tested = law.parts(fitted.params, fitted.at(fitted.data.conditions(None))).log_tau
    oldest = (np.log(fitted.data.extras["time"]) - tested).max()
    return float(np.exp(min(oldest + parts.log_tau.max(), 200)))


@quietly
def plot_life_stress(
    fitted: DegradationFitted,
    line: StressLine,
    shares: Array,
    method: Method,
    alpha: float,
    stress_axis: str,
    ax: Axes | None,
) -> Figure:
    """Draw some quantiles of life along one stress, and how long the test ran."""
    data, curves = fitted.data, quantile_curves(fitted, line, shares, method, alpha)
    stress, levels = data.columns[line.stress], Levels.of(data)
    last = np.array([data.extras["time"][rows].max() for rows in levels.members])
    units = [Units(stress[levels.first], last, last * np.inf, running="Last reading")]
    if fitted.spec.form.group == "unit":
        numbers, rows = checks.unit_rows(fitted)
        times = checks.unit_effects(fitted)["crossing_time"].to_numpy()[numbers]
        crosses = np.isfinite(np.log(times))
        label = "A unit's own path crosses" + ", at any condition" * bool(line.others)
        rows, times = rows[crosses], times[crosses]
        units.append(Units(stress[rows], times, times, label=label, series=1))
    axis = line.straighten(lambda at: fitted.value(fitted.log_tau(at)))
    own = {"time_label": data.time_name, "legend_title": None, "straighten": axis}
    return line.figure(units, curves, stress_axis=stress_axis, ax=ax, **own)


@quietly
def plot_residuals(fitted: DegradationFitted, against: Any, ax: Axes | None) -> Figure:
    """Draw the residuals against time or the fitted reading, or on their paper."""
    spec, paper = fitted.spec, fitted.spec.dist
    lower, upper = fitted.paths.residuals
    if isinstance(against, str) and against == spec.data.time_name:
        against = "time"
    check_choice("against", against, ("time", "fitted", "distribution"))
    if against == "distribution":
        points = estimate_cdf(lower, upper, spec.data.weight, None).points(paper.cdf)
        grid = probability_grid(points[1], paper)
        name, line = f"Standard {spec.dist_name}", (paper.ppf(grid), grid)
        series = [Series("Residuals", points), Series(name, line=line, index=None)]
        return probability_figure(
            series, paper, time_label="Standardised residual", log_time=False, ax=ax
        )
    ax, time = style.axes(ax), spec.data.extras["time"]
    if against == "time":
        is_log = time.min() > 0 and time.max() > 30 * time.min()
        x, label = _time_axis(ax, time, time.max(), is_log), spec.data.time_name
    else:
        x = fitted.paths.own
        label = f"Fitted {spec.response.transform.of(spec.response.name)}"
        style.limits(ax, "x", x)
    low, middle, high = paper.ppf(_GUIDES)
    style.limits(ax, "y", [*lower, *upper, low, high])
    _draw_readings(ax, fitted, x, lower, upper)
    _join_units(ax, fitted, x, lower)
    ax.axhline(middle, color=style.INK, linewidth=1.2, label="Median")
    ax.axhline(low, color=style.INK, linewidth=1, ls="--", label="5% and 95%")
    ax.axhline(high, color=style.INK, linewidth=1, ls="--")
    return style.finish(ax, style.plain(label), "Standardised residual")
