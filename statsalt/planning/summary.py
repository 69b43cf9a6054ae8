"""What a plan's summary says."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special

from statsalt.graphics.life_stress import quantile_label
from statsalt.graphics.summary import Contents, LifeSummary, number
from statsalt.planning.optimum import CERTIFIED_WITHIN

if TYPE_CHECKING:
    from statsalt.planning.plan import Plan

# Below this, the chance that a level has no failure at all nears 1%.
_FEW_FAILURES = 5
# For level, share, units, p_fail and expected_failures.
_FORMATS = ("{:.3f}", "{:.3f}", "{:,}", "{:.4f}", "{:,.1f}")


def plan_summary(plan: Plan) -> LifeSummary:
    values, problem = plan.values, plan._problem
    with np.errstate(over="ignore"):
        life = np.exp(problem.log_quantile(problem.use, plan.p)[0])
        precision = np.exp(special.ndtri(0.975) * plan.se)
    sigma = f"{values.sigma:.4g}" + ("" if len(problem.gamma) else " (known)")
    if values.sigma_ratio is not None:
        sigma += f" to {values.sigma * values.sigma_ratio:.4g}"
    stopped = np.isfinite(values.censor_time)
    assumed = [
        ("Distribution:", values.dist),
        ("Sigma:", sigma),
        ("Test stops at:", number(values.censor_time) if stopped else "last failure"),
        ("Failing at use:", f"{100 * values.p_use:.3g}%"),
        ("Failing at high:", f"{100 * values.p_high:.3g}%"),
        (f"{quantile_label(plan.p)} at use:", f"{life:.5g}"),
    ]
    reached = [
        ("Units:", f"{plan.n:,}"),
        ("Expected failures:", f"{plan._failures.sum():,.1f}"),
        ("Std. err. (log):", f"{plan.se:.4f}"),
        ("Precision (95%):", f"{precision:.3g}"),
        ("Scaled variance:", f"{plan.scaled_variance:.4f}"),
        ("Efficiency:", f"{plan.efficiency:.1%}"),
    ]
    table = plan.table.rename(columns=str)
    for name, form in zip(table.columns[len(values.use) :], _FORMATS, strict=True):
        table[name] = table[name].map(form.format)
    model = (
        f"Log life ~ {values.formula}, with use at {_written(values.use)} and high at "
        f"{_written(values.high)}. Precision is the factor between the estimate and "
        "its interval's ends."
    )
    title = f"{plan.kind.capitalize()} Test Plan"
    notes = [model, *plan._doubts, *_remarks(plan)]
    return LifeSummary(Contents(title, assumed, reached, [table], notes))


def _remarks(plan: Plan) -> list[str]:
    remarks = []
    if plan.certified:
        remarks.append(
            "Certified by the equivalence theorem: before rounding, no plan has a "
            f"variance more than {CERTIFIED_WITHIN:.2%} smaller."
        )
    elif plan._optimum is not None and plan._optimum.certified:
        remarks.append(
            "The limit on expected failures binds, so this is the best plan found "
            "and cannot be certified."
        )
    if plan._problem.rank(plan._rows) < plan._problem.n_params:
        remarks.append(
            "The plan estimates life at use, but not every coefficient: its data "
            "must be fitted with a shorter formula."
        )
    if plan._failures.min() < _FEW_FAILURES * (1 - 1e-9):
        remarks.append(
            f"A level expects only {plan._failures.min():.2g} failures, so se may "
            "be too hopeful. Check it with simulate(), or set min_failures."
        )
    return remarks


def _written(condition: dict[Any, Any]) -> str:
    return ", ".join(f"{name} = {number(value)}" for name, value in condition.items())
