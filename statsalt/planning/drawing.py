"""Work out the curves that a plan's figures show."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from statsalt.errors import DataError
from statsalt.graphics import plans
from statsalt.graphics.life_stress import quantile_label
from statsalt.planning.ladder import LADDERS, Ladder

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from statsalt.planning.plan import Plan


def plan_figure(plan: Plan, ax: Axes | None) -> Figure:
    setting, problem = plan.values._setting, plan._problem
    box, title = setting.box, _title(plan)
    tested = np.column_stack([plan._at.columns[name] for name in box.stresses])
    levels = plans.Levels(box.stresses, tested, plan._units, plan._failures)
    use = np.array([axis.use for axis in box.axes])
    if len(box.axes) > 2:
        return plans.allocation_figure(levels, title=title, ax=ax)
    if len(box.axes) == 2:
        side = np.linspace(0, 1, 61)
        points = np.stack(np.meshgrid(side, side, indexing="ij"), axis=-1)
        at = box.conditions(points.reshape(-1, 2))
        grid = np.column_stack([at.columns[name] for name in box.stresses])
        p_fail = problem.p_fail(setting.rows(at)).reshape(points.shape[:2])
        return plans.two_stress_figure(
            levels, grid.reshape(points.shape), p_fail, use=use, title=title, ax=ax
        )
    (axis,) = box.axes
    stress = np.union1d(axis.raw(np.linspace(0, 1, 60)), tested)
    rows = setting.rows(box.use.along(axis.name, stress))
    lives = {
        quantile_label(p): np.exp(np.clip(problem.log_quantile(rows, p), -230, 230))
        for p in dict.fromkeys([plan.p, 0.5, 0.9])
    }
    return plans.one_stress_figure(
        levels,
        stress,
        lives,
        stop=plan.values.censor_time,
        use=axis.use,
        straighten=axis.level,
        title=title,
        ax=ax,
    )


def variance_figure(plan: Plan, ax: Axes | None) -> Figure:
    box, problem = plan.values._setting.box, plan._problem
    if len(box.axes) > 1 or problem.levels_needed > 3:
        raise DataError(
            "plot_variance draws plans of two or three levels of one stress, which "
            "cannot estimate this model. Use plot() for the plan itself."
        )
    (axis,) = box.axes
    middle = LADDERS.get(plan.kind, LADDERS["two-level"])[1]
    if problem.levels_needed == 3 and not middle:
        middle = LADDERS["compromise"][1]
    shares = np.array(
        [0.3, 0.4, 0.5, 0.6, 0.7] if middle else [0.5, 0.6, 0.7, 0.8, 0.9]
    )
    lowest = problem.lowest[0]
    lows = lowest + (1 - lowest) * np.linspace(0, 0.98, 197)
    ladder = Ladder(problem, middle)
    title = f"Plans with {middle:.0%} midway" if middle else "Two-level plans"
    return plans.variance_figure(
        axis.raw(lows),
        {share: ladder.variance(lows, share) for share in shares},
        (plan._at.columns[axis.name][0], plan.scaled_variance),
        name=axis.name,
        straighten=axis.level,
        title=f"{title}, for {quantile_label(plan.p)} at use",
        ax=ax,
    )


def _title(plan: Plan) -> str:
    return f"{plan.kind.capitalize()} plan for {quantile_label(plan.p)} at use"
