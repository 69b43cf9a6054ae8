"""How much of what was fitted or assumed a requirement needs."""

from __future__ import annotations

import ast
import math
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize

from statsalt.data.formula import called_name, evaluate, expression, parse_formula
from statsalt.data.uses import Fleet
from statsalt.errors import DataError, NotEstimableError
from statsalt.models.contract import fitted_of, results_of
from statsalt.models.few_failures.bounds import bounds_of
from statsalt.models.levels import Levels, numeric_stresses, stresses
from statsalt.models.sensitivity import unwarned
from statsalt.reporting.life import Demonstration, LifeAtUse, Place

_FEW_FAILURES = 5
_SHAPES = 0.2, 20.0


class BreakEven(NamedTuple):
    """The acceleration that must hold from a tested condition to use."""

    tested: dict[Any, Any]
    needed: float
    fitted: float
    #: The same two in eV, if only a temperature differs.
    energies: tuple[float, float] | None

    def contents(self) -> dict[str, Any]:
        """Return it as plain data."""
        needed, fitted = self.energies or (None, None)
        factors = {"from": self.tested, "needed": self.needed, "fitted": self.fitted}
        return factors | {"needed_ev": needed, "fitted_ev": fitted}


def break_even(res: Any, life: LifeAtUse, shown: Demonstration) -> BreakEven | None:
    """Divide the required life by its bound at the mildest condition with failures."""
    use, p = shown.row.use, 1 - shown.required
    with unwarned(), suppress(DataError, NotEstimableError):
        if (found := _mildest(res, use)) is not None and 1 < found[1] < math.inf:
            tested, factor = found
            there = res.get_prediction(tested, which="quantile", p=p, **life.how)
            if (bound := there.conf_int(life.alpha, side="lower")[0, 0]) > 0:
                needed, span = shown.row.t / bound, _thermal_span(res, use, tested)
                energies = (
                    (math.log(needed) / span, math.log(factor) / span) if span else None
                )
                return BreakEven(tested, float(needed), factor, energies)
    return None


def _mildest(res: Any, use: Place) -> tuple[dict[Any, Any], float] | None:
    """Return that condition, or the mildest of all if none failed, and its factor."""
    fitted = fitted_of(res)
    data = fitted.spec.data
    if data is not fitted.data or not stresses(data) or isinstance(use, Fleet):
        return None
    levels = Levels.of(data)
    table = pd.DataFrame(levels.columns)
    failures = levels.total(data.weight * (data.upper < np.inf))
    kept = failures > 0 if failures.any() else np.ones(len(table), dtype=bool)
    for name in set(table) - set(numeric_stresses(data)):
        kept &= table[name].isin(data.conditions(use).met.columns[name]).to_numpy()
    if not kept.any():
        return None
    table = table[kept]
    factors = fitted.value(fitted.life_ratio(use, table, np.array([0.5])).target)
    place = int(np.argmin(factors))
    return table.to_dict("records")[place], float(factors[place])


def _thermal_span(res: Any, use: Place, tested: dict[Any, Any]) -> float:
    """Return the change in 1/kT from test to use, or 0 if anything else changes."""
    if not isinstance(use, dict):
        return 0.0
    data = fitted_of(res).data
    changed = [name for name in tested if tested[name] != use[name]]
    codes = (
        [x.code for x in parse_formula(data.formula).factors] if data.formula else []
    )
    codes += [data.offset_source] if isinstance(data.offset_source, str) else []
    for node in (x for code in codes for x in ast.walk(expression(code).tree)):
        if called_name(node) == "arrhenius" and len(changed) == 1:
            term = expression(ast.unparse(node))
            ends = {name: np.array([tested[name], use[name]]) for name in tested}
            return float(np.diff(evaluate(term, ends, data.borrowed))[0])
    return 0.0


def shape_needed(
    res: Any, life: LifeAtUse, shown: Demonstration
) -> tuple[float, float] | None:
    """With few failures, return the assumed Weibull shape, and the break-even."""
    fitted = fitted_of(res)
    spec, options = fitted.spec, fitted.spec.options()
    if options.get("dist") == "exponential":
        options |= {"dist": "weibull", "sigma": 1 / spec.data.unit}
    is_weibull = options.get("dist") == "weibull" and options.get("sigma") is not None
    if (
        not is_weibull
        or spec.records.n_failures >= _FEW_FAILURES
        or life.method == "credible"
    ):
        return None

    def margin(log_shape: float) -> float:
        sigma = math.exp(-log_shape) / spec.data.unit
        other = results_of(
            bounds_of(type(spec)(spec.data, **options | {"sigma": sigma}))
        )
        found = other.get_prediction(shown.row.use, which="sf", t=shown.row.t)
        return float(found.conf_int(life.alpha, side="lower")[0, 0] - shown.required)

    with unwarned(), suppress(DataError, NotEstimableError, ValueError):  # no crossing
        root = optimize.brentq(margin, *np.log(_SHAPES), xtol=1e-3)
        return 1 / (options["sigma"] * spec.data.unit), math.exp(root)
    return None
