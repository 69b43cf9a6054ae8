"""Find the best plan of a kind, or score a plan that is proposed."""

from __future__ import annotations

import numbers
from typing import Any, Literal

import numpy as np

from statsalt.core.distributions import Array
from statsalt.data.conditions import Conditions
from statsalt.errors import (
    DataError,
    NotEstimableError,
    check_choice,
    check_count,
    checks_keywords,
    listed,
)
from statsalt.errors.messages import advice, say
from statsalt.planning.box import Box
from statsalt.planning.levels import MOST_UNITS, Levels, read_levels, read_proposal
from statsalt.planning.optimum import Optimum, find_optimum, limited_plans, meets_limit
from statsalt.planning.plan import Plan
from statsalt.planning.problem import Allocation, Problem, Rows, round_plan
from statsalt.planning.standard_plans import (
    STANDARD_KINDS,
    best_standard_plan,
    n_levels,
)
from statsalt.planning.values import PlanningValues, setting_of
from statsalt.planning.whole_units import best_units

Kind = Literal["two-level", "compromise", "4:2:1", "optimum"]


@checks_keywords
def optimal_plan(
    values: PlanningValues,
    *,
    p: float | None = None,
    t: float | None = None,
    n: int,
    levels: Any = None,
    kind: Kind = "two-level",
    low: Any = None,
    min_failures: float = 0,
) -> Plan:
    """Choose the stresses and units that estimate life at use best.

    Parameters
    ----------
    values : PlanningValues
    p, t : float
        Give one. ``p`` is a quantile to estimate: 0.1 for B10. ``t`` is a time at
        which to estimate reliability.
    n : int
        The number of units.
    levels : DataFrame or dict, optional
        The conditions that the laboratory can run, one in each row: the stress
        columns and, if they stop at different times, ``censor_time``. Only the units
        are then chosen, and ``kind`` is not used. A level may get none.
    kind : {"two-level", "compromise", "4:2:1", "optimum"}
        "two-level" tests at high and at one lower level. "compromise" adds 20%
        of the units midway between the two, and "4:2:1" has three equally
        spaced levels with those shares; both can check the model. "optimum" has
        as many levels as it takes, and is the only kind for several stresses.
    low : dict, optional
        The lowest stress allowed, as in ``{"celsius": 80}``.
    min_failures : float
        The least number of failures to expect at each level that has units.

    Returns
    -------
    Plan

    Raises
    ------
    DataError
        If there are too few units, or no plan meets the limits.
    NotEstimableError
        If the formula needs more levels than this kind has, or than are given.

    Warns
    -----
    LifeDataWarning
        If testing at use is best, or too few failures are expected.

    Examples
    --------
    >>> import statsalt as sa
    >>> values = sa.PlanningValues.from_probabilities(
    ...     "arrhenius(celsius, 'C')", use={"celsius": 50}, high={"celsius": 120},
    ...     censor_time=183, p_use=0.001, slope=0.726, sigma=0.6,
    ... )
    >>> plan = sa.optimal_plan(values, p=0.1, n=300)
    >>> plan.table["celsius"].round(2).tolist(), plan.table["units"].tolist()
    ([94.65, 120.0], [212, 88])
    >>> print(f"{plan.se:.4f}")
    0.3800
    >>> ovens = {"celsius": [85, 105, 120]}
    >>> plan = sa.optimal_plan(values, p=0.1, n=300, levels=ovens)
    >>> plan.table["units"].tolist(), round(plan.se, 4)
    ([184, 38, 78], 0.4142)
    """
    setting = setting_of(values)
    check_choice("kind", kind, [*STANDARD_KINDS, "optimum"])
    lowest = None if low is None else setting.box.read_low(low)
    problem = setting.aimed_at(p, t, lowest)
    n = _check_units(n, problem, kind if levels is None else None)
    is_number = isinstance(min_failures, numbers.Real)
    if not (is_number and 0 <= min_failures < np.inf):
        raise DataError(
            say("{min_failures:name} must be zero or more, not {!r}.", min_failures)
        )

    if levels is not None:
        offered = read_levels(levels, setting.box)
        return _plan_over(values, problem, offered, lowest, n, min_failures)
    if kind == "optimum":
        optimum = find_optimum(problem)
        best, certified = _round_optimum(problem, optimum, n, min_failures)
    else:
        _require_standard_plan(problem, kind, setting.box)
        optimum, certified = None, False
        best = _standard_or_one_level(problem, kind, n, min_failures)
    if best is None:
        raise DataError(
            f"No {kind} plan of {n:,} units expects {min_failures:g} failures at each "
            f"level: even with all of them at high, {n * values.p_high:,.4g} would "
            "fail."
            + advice(
                " Lower {min_failures:name}, or raise {n:name}, {censor_time:name} or "
                "{high:name}."
            )
        )
    at = setting.box.conditions(best.points)
    if lowest is not None:
        on_limit = best.points < problem.lowest + 1e-12
        at = _exactly_at_low(at, on_limit, lowest, setting.box)
    return Plan(
        values,
        problem,
        Levels(at),
        best.amounts,
        kind,
        optimum,
        certified,
        0.0,
        min_failures,
    )


@checks_keywords
def evaluate_plan(
    values: PlanningValues,
    table: Any,
    *,
    p: float | None = None,
    t: float | None = None,
) -> Plan:
    """Score a plan of your own, and compare it with the optimum.

    Parameters
    ----------
    values : PlanningValues
    table : DataFrame or dict
        A row for each condition: the stress columns, and the count ``units``.
        A column ``censor_time`` gives each row its own stop time. Rows with the same
        condition and stop are added up.
    p, t : float
        Give one, as for :func:`optimal_plan`.

    Returns
    -------
    Plan

    Raises
    ------
    NotEstimableError
        If the plan cannot estimate life at use.

    Warns
    -----
    LifeDataWarning
        If a stress lies outside the range from use to high, or too few failures
        are expected.

    Examples
    --------
    >>> import statsalt as sa
    >>> values = sa.PlanningValues.from_probabilities(
    ...     "arrhenius(celsius, 'C')", use={"celsius": 50}, high={"celsius": 120},
    ...     censor_time=183, p_use=0.001, slope=0.726, sigma=0.6,
    ... )
    >>> table = {"celsius": [80, 100, 120], "units": [100, 100, 100]}
    >>> plan = sa.evaluate_plan(values, table, p=0.1)
    >>> print(f"se {plan.se:.3f}, efficiency {plan.efficiency:.0%}")
    se 0.417, efficiency 83%
    """
    setting = setting_of(values)
    problem = setting.aimed_at(p, t)
    levels, units = read_proposal(table, setting.box)
    setting.rows(levels.at)  # names an impossible stress by the user's own row label
    group = levels.groups(setting.box)[1]
    totals = np.bincount(group, units).astype(np.int64)
    return Plan(values, problem, levels.distinct(setting.box), totals, "proposed")


def _plan_over(
    values: PlanningValues,
    problem: Problem,
    levels: Levels,
    low: Conditions | None,
    n: int,
    min_failures: float,
) -> Plan:
    """Return the best whole units over the levels that are not below ``low``."""
    setting, box = setting_of(values), setting_of(values).box
    levels = levels.distinct(box)
    rows = setting.rows(levels.at, levels.stops)
    usable: Array = np.ones(len(rows.x), dtype=bool)
    if low is not None:
        limit = box.fractions(low)
        usable &= ((box.fractions(levels.at) >= limit) | (limit <= 0)).all(axis=1)
    least = problem.units_for(min_failures, rows)
    found, enough = None, usable & (least <= n)
    if enough.any():
        found = best_units(problem, rows.take(enough), n, least[enough])
    if found is None:
        _require_estimable(problem, rows.take(usable), bool(usable.all()))
        needed = [f"{k:,.0f}" if k < 1e9 else "billions" for k in least[usable]]
        raise DataError(
            f"No plan of {n:,} units on these levels both estimates life at use and "
            f"expects {min_failures:g} failures at each level that it uses. For that, "
            f"the levels need {'; '.join(needed[:12])} units in turn."
            + advice(
                " Lower {min_failures:name}, or raise {n:name} or {censor_time:name}."
            )
        )
    units = np.zeros(len(usable), dtype=np.int64)
    units[enough] = found.units
    return Plan(
        values,
        problem,
        levels,
        units,
        "levels",
        gap=found.gap,
        min_failures=min_failures,
    )


def _require_estimable(problem: Problem, rows: Rows, none_too_low: bool) -> None:
    """Say why, if no number of units on these levels would estimate life at use."""
    if len(rows.x) and np.isfinite(problem.variance(rows, np.ones(len(rows.x)))):
        return
    which = "These levels" if none_too_low else "The levels that are not below low"
    if len(rows.x) and problem.reaches_use(rows):
        raise NotEstimableError(
            f"{which} cannot estimate life at use: at too many of them next to no unit "
            "fails before the test stops. Add higher levels, or run for longer."
        )
    raise NotEstimableError(
        f"{which} cannot estimate life at use: they determine {problem.rank(rows)} of "
        f"the model's {problem.n_params} parameters. Give at least "
        f"{problem.levels_needed} levels, and vary each stress apart from the others."
    )


def _check_units(n: Any, problem: Problem, kind: str | None) -> int:
    n = check_count("n, the number of units,", n)
    least = max(problem.n_params, n_levels(kind) if kind in STANDARD_KINDS else 0)
    if n < least:
        raise DataError(
            f"Too few units: n is {n}, and a {kind + ' ' if kind else ''}plan for a "
            f"model with {problem.n_params} parameters needs {least} at the very least."
        )
    if n > MOST_UNITS:
        raise DataError(f"n may be {MOST_UNITS:.0e} at most, not {n:.3g}.")
    return n


def _require_standard_plan(problem: Problem, kind: str, box: Box) -> None:
    if len(box.stresses) > 1:
        raise DataError(
            f"A {kind} plan is for one stress, but {listed(box.stresses)} differ "
            "between use and high."
            + advice(
                " Pass {kind}, or hold all but one by giving {high:name} their value "
                "at use.",
                kind="optimum",
            ),
            names=box.stresses,
        )
    levels = n_levels(kind)
    needed = problem.levels_needed
    if needed > levels:
        raise NotEstimableError(
            f"The formula needs {needed} levels of {box.stresses[0]!r} to reach use, "
            f"and a {kind} plan has {levels}."
            + advice(" Pass {kind}.", kind="optimum"),
            names=box.stresses,
        )


def _standard_or_one_level(
    problem: Problem, kind: str, n: int, min_failures: float
) -> Allocation | None:
    """Return the best standard plan, or a single level if that is as precise."""
    standard = best_standard_plan(problem, kind, n, min_failures)
    inner = standard and problem.lowest[0] + 1e-9 < standard.points[0, 0] < 0.99
    if kind != "two-level" or inner:
        return standard
    alone = [Allocation(np.array([[level]]), np.array([n])) for level in (0.0, 1.0)]
    plans = [
        plan
        for plan in alone
        if plan.points >= problem.lowest and meets_limit(problem, plan, min_failures)
    ]
    return _simplest_best(problem, [standard, *plans]) or standard


def _round_optimum(
    problem: Problem, optimum: Optimum, n: int, min_failures: float
) -> tuple[Allocation | None, bool]:
    """Return the optimum in whole units, and whether its certificate applies."""
    rounded = round_plan(problem, optimum.plan, n)
    allowed = meets_limit(problem, rounded, min_failures)
    plans: list[Allocation | None] = [rounded]
    if not allowed:
        plans = list(limited_plans(problem, optimum.regular, n, min_failures))
    if problem.n_stresses == 1:
        # After rounding, or under min_failures, a standard plan may be better.
        plans[:0] = [
            _standard_or_one_level(problem, kind, n, min_failures)
            for kind in STANDARD_KINDS
            if problem.levels_needed <= n_levels(kind) <= n
        ]
    return _simplest_best(problem, plans), allowed and optimum.certified


def _simplest_best(
    problem: Problem, plans: list[Allocation | None]
) -> Allocation | None:
    """Of the plans that tie for the least variance, take one with fewest levels."""
    scored = [(problem.score(plan), plan) for plan in plans if plan is not None]
    limit = min((variance for variance, _ in scored), default=0) * (1 + 1e-9)
    tied = [plan for variance, plan in scored if variance <= limit < np.inf]
    return min(tied, key=lambda plan: len(plan.points), default=None)


def _exactly_at_low(
    at: Conditions, on_limit: Array, low: Conditions, box: Box
) -> Conditions:
    """Give back the user's own 80, and not 79.99999999999."""
    columns = dict(at.columns)
    on_limit = on_limit & (box.fractions(low) > 0)
    for name, rows in zip(box.stresses, on_limit.T, strict=True):
        columns[name] = np.where(rows, low.columns[name], columns[name])
    return at._replace(columns=columns)
