"""What is assumed about life before the test is run."""

from __future__ import annotations

import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from statsalt.core.distributions import Array, LocationScale
from statsalt.data.columns import plain
from statsalt.data.conditions import Conditions, read_conditions
from statsalt.data.design import Design
from statsalt.data.formula import PATSY, parse_formula, resolve
from statsalt.data.life_data import LifeData
from statsalt.data.safety import require_safe, require_safe_formula
from statsalt.data.storage import (
    borrowed_state,
    data_state,
    decode,
    encode,
    require_intact,
    restore_borrowed,
    restore_data,
)
from statsalt.errors import (
    DataError,
    check_positive,
    check_probability,
    checks_keywords,
    listed,
)
from statsalt.errors.messages import InPython, advice, mention, say
from statsalt.planning.box import require_numeric_stresses, single
from statsalt.planning.designs import FittedRows, FormulaRows
from statsalt.planning.setting import Setting, plannable


class PlanningValues:
    """A guess at the life distribution, and the limits within which to test.

    Parameters
    ----------
    formula : str
        The right side of a life-stress formula, such as ``"log(volts)"``.
    params : array_like or mapping
        Its coefficients for the natural log of life, intercept first.
    use, high : dict or DataFrame
        The condition in use, and the highest stresses that the test may apply.
        A column that is the same in both is held there.
    censor_time : float
        When the test stops; ``np.inf`` if it runs until every unit has failed.
    dist : {"weibull", "lognormal", "loglogistic", "exponential"}
    sigma : float
        The scale of log life at use; 1 / shape for Weibull. Required unless
        life is exponential.
    sigma_ratio : float, optional
        Sigma at high over sigma at use; log sigma is linear in the level. None
        means one sigma. 1.0 means that its slope will be estimated although it
        is truly zero, which needs a larger test.

    Attributes
    ----------
    formula, dist, sigma, sigma_ratio, censor_time
        As given.
    params : Series
    use, high : dict
    p_use, p_high : float
        The chances that a unit fails before the test stops.

    Examples
    --------
    >>> import statsalt as sa
    >>> values = sa.PlanningValues(
    ...     "log(volts)", [30, -7], use={"volts": 20}, high={"volts": 38},
    ...     censor_time=400, sigma=0.5,
    ... )
    >>> print(f"{values.p_use:.4f} {values.p_high:.4f}")
    0.0023 1.0000
    """

    @checks_keywords
    def __init__(
        self,
        formula: str,
        params: Any,
        *,
        use: Any,
        high: Any,
        censor_time: float,
        dist: str = "weibull",
        sigma: float | None = None,
        sigma_ratio: float | None = None,
    ) -> None:
        self._set_up(formula, params, use, high, censor_time, dist, sigma, sigma_ratio)

    def _set_up(
        self,
        formula: str,
        params: Any,
        use: Any,
        high: Any,
        censor_time: float,
        dist: str,
        sigma: float | None,
        sigma_ratio: float | None,
        caller: Mapping[str, Any] | None = None,
    ) -> None:
        family = plannable(dist)
        sigma, sigma_ratio = check_sigma(family, sigma, sigma_ratio)
        n_spread = int(family.fixed_spread is None)
        model, at_use, at_high = _read_formula(formula, use, high, n_spread, caller)
        beta = _coefficients("params", params, model.design.names)
        gamma, stop = np.full(n_spread, np.log(sigma)), _check_stop(censor_time)
        setting = Setting(
            model, at_use, at_high, family, beta, gamma, 0.0, stop, sigma_ratio
        )
        self._assign(setting, formula, stop)
        self.sigma, self.sigma_ratio = sigma, sigma_ratio

    @classmethod
    @checks_keywords
    def from_probabilities(
        cls,
        formula: str,
        *,
        use: Any,
        high: Any,
        censor_time: float,
        p_use: float | None = None,
        p_high: float | None = None,
        slope: Any = None,
        dist: str = "weibull",
        sigma: float | None = None,
        sigma_ratio: float | None = None,
    ) -> PlanningValues:
        """Work out the coefficients from any two of p_use, p_high and slope.

        Parameters
        ----------
        formula, use, high, censor_time, dist, sigma, sigma_ratio
            As for the class. ``censor_time`` must be finite.
        p_use, p_high : float, optional
            The chances that a unit fails before the test stops, at use and at high.
            Together they fix one coefficient, so the formula must have one term.
        slope : float or array_like, optional
            The coefficient of each term, such as an activation energy in eV.

        Returns
        -------
        PlanningValues

        Examples
        --------
        >>> import statsalt as sa
        >>> values = sa.PlanningValues.from_probabilities(
        ...     "arrhenius(celsius, 'C')", use={"celsius": 50}, high={"celsius": 120},
        ...     censor_time=183, p_high=0.9, slope=0.726, sigma=0.6,
        ... )
        >>> print(f"{values.params['Intercept']:.3f} {values.p_use:.4f}")
        -16.720 0.0010
        """
        family = plannable(dist)
        scale, ratio = check_sigma(family, sigma, sigma_ratio)
        if (p_use is None) + (p_high is None) + (slope is None) != 1:
            raise DataError(
                say(
                    "Give exactly two of {p_use:name}, {p_high:name} and {slope:name}, "
                    "since any two fix the third: {p_high:name} and {slope:name}, or "
                    "{p_use:name} and exactly one of {p_high:name} and {slope:name}."
                )
            )
        chance = "p_high" if p_use is None else "p_use"
        if np.isinf(_check_stop(censor_time)):
            raise DataError(
                mention(chance)
                + say(
                    " is the chance of failing by {censor_time:name}, which must "
                    "therefore be finite. For a test with no stop, give coefficients"
                )
                + InPython(": PlanningValues(formula, params, censor_time=np.inf, ...)")
                + "."
            )
        design = _read_formula(formula, use, high)[0].design
        if design.names[0] != "Intercept":
            raise DataError(
                f"{chance} fixes the intercept, so the formula must have one."
            )
        x_use, x_high = design.matrix[:, 1:]

        def location(name: str, p: Any, sigma: float) -> Array:
            z = family.ppf(np.asarray(check_probability(mention(name), p)))
            return np.log(censor_time) - sigma * z

        known = []  # terms, and the location of log life there
        if p_use is not None:
            known.append((x_use, location("p_use", p_use, scale)))
        if p_high is not None:
            known.append((x_high, location("p_high", p_high, scale * (ratio or 1))))
        if p_use is None or p_high is None:
            slopes = _coefficients("slope", slope, design.names[1:])
        else:
            _require_one_slope(p_use, p_high, x_high - x_use)
            slopes = (known[1][1] - known[0][1]) / (x_high - x_use)
        intercept = known[0][1] - known[0][0] @ slopes
        return cls(
            formula,
            [intercept, *slopes],
            use=use,
            high=high,
            censor_time=censor_time,
            dist=dist,
            sigma=sigma,
            sigma_ratio=sigma_ratio,
        )

    @classmethod
    def _from_fit(
        cls,
        data: LifeData,
        dist: str,
        beta: Array,
        gamma: Array,
        sigma_offset: float,
        *,
        use: Any,
        high: Any,
        censor_time: float,
    ) -> PlanningValues:
        """Take a fit as true: in natural logs, log sigma = w gamma + sigma_offset."""
        family = plannable(dist)
        at_use, at_high = _condition(data, use, "use"), _condition(data, high, "high")
        for design in filter(None, (data.design, data.sigma_design)):
            require_numeric_stresses(at_use, at_high, design.is_categorical)
        model = FittedRows(data, len(gamma))
        stop = _check_stop(censor_time)
        setting = Setting(
            model, at_use, at_high, family, beta, gamma, sigma_offset, stop
        )
        problem, ratio = setting.problem, None
        if len(problem.gamma) > 1:
            ratio = float(problem.sigma(problem.high)[0] / problem.sigma_use)
        terms = [name for name in data.design.terms if name != "Intercept"]
        formula = " + ".join(terms + ["offset"] * (data.offset_source is not None))
        values = cls.__new__(cls)
        values._assign(setting, formula or "1", stop)
        values.sigma, values.sigma_ratio = problem.sigma_use, ratio
        return values

    def _assign(self, setting: Setting, formula: str, censor_time: float) -> None:
        problem = setting.problem
        self._setting, self.formula, self.dist = setting, formula, problem.dist.name
        self.params = pd.Series(setting.coefficients()[0], setting.model.names)
        self.censor_time = censor_time
        self.use, self.high = _as_dict(setting.box.use), _as_dict(setting.box.high)
        self.p_use = float(problem.p_fail(problem.use)[0])
        self.p_high = float(problem.p_fail(problem.high)[0])

    def __repr__(self) -> str:
        return (
            f"<PlanningValues: {self.dist} life ~ {self.formula}, use {self.use}, "
            f"high {self.high}, p_use {self.p_use:.4g}, p_high {self.p_high:.4g}>"
        )


def setting_of(values: Any) -> Setting:
    """Return the ``Setting`` behind planning values, refusing any other object."""
    if not isinstance(values, PlanningValues):
        raise DataError(
            f"values must be PlanningValues, not a {type(values).__name__}. From a "
            "fit, call res.optimal_plan(...); its plan.values serves here."
        )
    return values._setting


def values_state(values: PlanningValues) -> dict[str, Any]:
    """Return plain data that ``restore_values`` will accept."""
    setting = setting_of(values)
    model, (beta, gamma) = setting.model, setting.coefficients()
    shared = ("use", "high", "censor_time", "dist")
    state = {"params": beta, **{name: getattr(values, name) for name in shared}}
    if isinstance(model, FittedRows):
        pilot, functions = data_state(model.data)
        require_safe(model.data, functions)
        state |= {"gamma": gamma, "sigma_offset": setting.problem.sigma_offset}
        return {**encode(state), "pilot": pilot}
    borrowed, functions = borrowed_state(model.borrowed)
    columns = setting.box.use.columns
    require_safe_formula(values.formula, columns, model.borrowed, functions)
    state |= {n: getattr(values, n) for n in ("formula", "sigma", "sigma_ratio")}
    return {**encode(state), **borrowed}


def restore_values(
    state: Mapping[str, Any], functions: Mapping[str, Any]
) -> PlanningValues:
    """Invert ``values_state``, with the checks that a user's own values get."""
    dist, params = state["dist"], decode(state["params"])
    test = {name: decode(state[name]) for name in ("use", "high", "censor_time")}
    if "pilot" in state:
        data = restore_data(state["pilot"], functions)
        require_safe(data, functions)
        gamma, offset = decode(state["gamma"]), state["sigma_offset"]
        require_intact(np.isfinite([*params, *gamma, offset]), "params")
        return PlanningValues._from_fit(data, dist, params, gamma, offset, **test)
    formula, borrowed = state["formula"], restore_borrowed(state, functions)
    for at in (test["use"], test["high"]):
        # As arrays, which is how the formula will see them.
        columns = {name: plain([value]) for name, value in at.items()}
        require_safe_formula(formula, columns, borrowed, functions)
    values = PlanningValues.__new__(PlanningValues)
    test |= {name: state[name] for name in ("dist", "sigma", "sigma_ratio")}
    values._set_up(formula, params, **test, caller={**PATSY, **borrowed})
    return values


def _read_formula(
    formula: str,
    use: Any,
    high: Any,
    n_spread: int = 0,
    caller: Mapping[str, Any] | None = None,
) -> tuple[FormulaRows, Conditions, Conditions]:
    """Return the model, learnt from use and high, and those two conditions."""
    parsed = parse_formula(formula)
    if parsed.response is not None:
        raise DataError(
            f"A planning formula is a right side alone: write "
            f"{formula.partition('~')[2].strip()!r}, with natural-log coefficients."
        )
    if not isinstance(use, Mapping | pd.Series | pd.DataFrame):
        raise DataError("use must be a dict or a DataFrame, such as {'celsius': 50}.")
    names, borrowed = resolve(parsed.factors, list(use.keys()), caller)
    at_use = single(read_conditions(use, dict.fromkeys(names), "use"), "use")
    at_high = single(read_conditions(high, at_use.columns, "high"), "high")
    both = {n: np.append(at_use.columns[n], at_high.columns[n]) for n in names}
    model = FormulaRows(formula, both, borrowed, n_spread)
    require_numeric_stresses(at_use, at_high, model.design.is_categorical)
    if not all(factor.simple for factor in parsed.factors):
        # A term that is learnt from data, such as center(), changes if a row is
        # repeated.
        repeated = {name: np.append(v, v[-1:]) for name, v in both.items()}
        other = Design(formula, repeated, borrowed, pd.RangeIndex(3)).matrix[:2]
        if not np.allclose(other, model.design.matrix, rtol=1e-9, atol=0):
            raise DataError(
                f"A term of {formula!r} is learnt from data, as center() is, and "
                "planning values have none. Write its numbers out, as in I(volts - 30)"
                + InPython(", or plan from the fit with res.optimal_plan(...)")
                + "."
            )
    return model, at_use, at_high


def _condition(data: LifeData, given: Any, name: str) -> Conditions:
    if given is None:
        raise DataError(f"{name} must be a condition, such as {{'celsius': 130}}.")
    return single(data.conditions(given, name), name)


def _as_dict(at: Conditions) -> dict[Any, Any]:
    return {name: np.asarray(values).item() for name, values in at.columns.items()}


def _coefficients(name: str, given: Any, terms: list[str]) -> Array:
    if isinstance(given, Mapping | pd.Series) and set(given.keys()) == set(terms):
        given = [given[term] for term in terms]
    elif isinstance(given, pd.Series) and any(
        label in terms and label != term
        for label, term in zip(given.index, terms, strict=False)
    ):
        raise DataError(
            f"{name} is labelled {listed(given.index, 20)}, but the formula's terms "
            f"are {listed(terms, 20)}. Use those labels, or a list in that order."
        )
    try:
        values = np.array(given, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        values = np.array([np.nan])
    if values.shape != (len(terms),) or not np.isfinite(values).all():
        raise DataError(
            f"{name} must hold one finite number for each of {listed(terms, 20)}, and "
            f"nothing else (sigma has its own argument), not {given!r}."
        )
    return values


def _check_stop(censor_time: Any) -> float:
    is_number = isinstance(censor_time, numbers.Real) and censor_time is not True
    if is_number and censor_time > 0:
        return float(censor_time)
    raise DataError(
        say(
            "{censor_time:name} must be a time above zero, or {}inf for a test with no "
            "stop, not {!r}.",
            InPython("np."),
            censor_time,
        )
    )


def check_sigma(
    dist: LocationScale, sigma: Any, sigma_ratio: Any
) -> tuple[float, float | None]:
    """Return sigma and its ratio, which the distribution may fix."""
    if dist.fixed_spread is not None:
        if sigma not in (None, 1) or sigma_ratio is not None:
            raise DataError(
                "Exponential life has sigma = 1 at every stress."
                + advice(
                    " Leave out {sigma:name} and {sigma_ratio:name}, or use {dist}.",
                    sigma=None,
                    sigma_ratio=None,
                    dist="weibull",
                )
            )
        return 1.0, None
    if sigma is None:
        raise DataError(
            f"sigma is required for {dist.name} life. It is the scale of log life at "
            "use; for Weibull, 1 / shape."
        )
    if sigma_ratio is not None:
        sigma_ratio = check_positive(mention("sigma_ratio"), sigma_ratio)
    return check_positive("sigma", sigma), sigma_ratio


def _require_one_slope(p_use: float, p_high: float, change: Array) -> None:
    if p_high <= p_use:
        raise DataError(
            say(
                "{p_high:name} ({:g}) must be above {p_use:name} ({:g}): a higher "
                "stress has to make units fail sooner.",
                p_high,
                p_use,
            )
        )
    if len(change) != 1:
        raise DataError(
            say(
                "{p_high:name} can fix one coefficient, but the formula has {} terms.",
                len(change),
            )
            + advice(
                " Give {slope} in place of either chance, with a coefficient for each "
                "term."
            )
        )
    if change[0] == 0:
        raise DataError(
            say(
                "high equals use on the formula's scale, so {p_high:name} cannot "
                "differ from {p_use:name}. Give as {high:name} the highest stress that "
                "the test may apply."
            )
        )
