"""What the data prove where no estimate exists."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from statsalt.core.distributions import Array
from statsalt.core.objective import Fit
from statsalt.errors import NotEstimableError, listed
from statsalt.graphics.summary import interval_columns
from statsalt.inference.estimate import Estimate, Method, estimate_with
from statsalt.inference.supremum import Supremum
from statsalt.inference.targets import Linear, Target
from statsalt.inference.wald import Covariance
from statsalt.models.contract import Question, ReportParts
from statsalt.models.few_failures.front import (
    Behind,
    FrontResults,
    WithoutMaximum,
    in_front,
    named,
)
from statsalt.models.levels import numeric_stresses
from statsalt.models.likelihood import LikelihoodSpec

_ASSUME_SIGMA = (
    "Assume the scatter: pass sigma= (1 / shape, for a Weibull) or dist='exponential'."
)
_OFFERED = frozenset(
    {
        *("acceleration_factor", "conf_int", "get_prediction", "natural_params"),
        *("predict", "solve_stress", "summary", "summary2"),
        *("load", "model", "modes", "nobs", "params"),
    }
)


def bounds_of(spec: LikelihoodSpec) -> Any:
    """Return the ``Fitted`` of ``fit_bounds``, without issuing its warnings."""
    if spec.records.n_failures == 0:
        _require_assumptions(spec)
        return without_estimate(spec)
    try:
        return estimated(*spec.fittable())
    except NotEstimableError:
        if not (spec.is_smooth and spec.has_bounds):
            raise
    return without_estimate(spec)


def without_estimate(spec: LikelihoodSpec) -> Any:
    if spec.records.n_failures:
        spec.design_data.require_terms()
    return in_front(Unestimated, spec)(spec, _supremum(spec))


def estimated(spec: LikelihoodSpec, fit: Fit) -> Any:
    return in_front(Estimated, spec)(spec, fit, Covariance(fit.cov))


def assumptions(spec: LikelihoodSpec) -> tuple[list[int], list[str]]:
    """With no failures, return the parameters that must be assumed, and how."""
    groups = np.flatnonzero(np.isin(spec.exog, (-1, 0, 1)).all(axis=0)).tolist()
    scatter = [place for part in spec.parts() for place in part.scatter]
    slopes = sorted(set(range(len(spec.names))) - {*groups, *scatter})
    advice = [_ASSUME_SIGMA] if scatter else []
    if any(part.extras for part in spec.parts()):
        advice.append(
            "Assume the acceleration: work out each unit's equivalent time in use, and "
            "give those times to a LifeStressModel."
        )
    elif slopes:
        advice.append(
            f"Assume the acceleration: take {named(spec, slopes)} out of the formula, "
            f"and give a value in offset=, as in {_offset_example(spec, slopes[0])}."
        )
    return slopes + scatter, advice


def _require_assumptions(spec: LikelihoodSpec) -> None:
    """With no failures, raise unless all that is unknown is each group's life."""
    spec.require_smooth("fit_bounds")
    unknown, advice = assumptions(spec)
    if advice:
        raise NotEstimableError(
            "No unit failed, so the data say nothing of "
            f"{named(spec, unknown)}, and life is not bounded beyond the "
            "tested stresses and times. " + " ".join(advice)
        )


def _offset_example(spec: LikelihoodSpec, place: int) -> str:
    term = spec.names[place]
    if spec.data.formula is None:
        term = "arrhenius(celsius, 'C')"
    values = {"arrhenius(": "0.7", "log(": "-3"}
    value = next((v for start, v in values.items() if term.startswith(start)), "slope")
    # An offset is in the response's log units, and these values are for natural logs.
    code = f"{value} * {term}" + " / log(10)" * (spec.data.scale == "log10")
    return f"offset={code!r}"


def _supremum(spec: LikelihoodSpec) -> Supremum:
    start = spec.rough_params()
    found = Supremum(spec.likelihood(start), start)
    if found.is_finite and not found.likelihood.is_concave:
        # Coordinates, and a ramp's quadrature, suit only points near where they began.
        found = Supremum(spec.likelihood(found.plausible), found.plausible)
    if not found.is_finite:
        raise NotEstimableError(
            "Nothing can be bounded while the scatter is unknown: a life with no "
            "scatter at all passes through every failure, with no survivor beyond it. "
            "That happens when the only failure is logged at the stop. " + _ASSUME_SIGMA
        )
    return found


class Estimated(Behind):
    """An ordinary maximum, whose intervals are by "auto"."""

    summary_method = "auto"

    def public(self, results: Any) -> Any:
        return BoundsResults(results)

    def state(self) -> dict[str, Any]:
        return {**super().state(), "kind": "bounds"}

    def report_methods(self) -> list[str]:
        return ["auto"]

    def part(self, spec: LikelihoodSpec, fit: Fit, place: slice) -> Any:
        return estimated(spec, fit)

    def doubts_of_maximum(self) -> list[str]:
        # Chi-square bounds hold with any number of failures.
        return (
            [] if next(self.choices()).name == "chi2" else super().doubts_of_maximum()
        )

    def notes(self) -> list[str]:
        return [
            "An estimate exists, so this is the ordinary fit, with every interval by "
            "method='auto'.",
            *super().notes(),
        ]

    def notes_on_maximum(self) -> list[str]:
        return []  # they advise against Wald intervals


class Unestimated(WithoutMaximum):
    """A likelihood with a supremum. ``params`` are plausible, and estimate nothing."""

    summary_method, made_by = "bounds", "fit_bounds()"

    def __init__(self, spec: LikelihoodSpec, supremum: Supremum) -> None:
        self.supremum = supremum
        fit = Fit.at_params(supremum.likelihood, supremum.plausible)
        super().__init__(spec, fit, Covariance(np.zeros_like(fit.hessian)))

    @property
    def title(self) -> str:
        return super().title.removesuffix("Results") + "Bounds"  # type: ignore[safe-super]

    def public(self, results: Any) -> Any:
        return BoundsResults(results)

    def state(self) -> dict[str, Any]:
        return {"kind": "bounds"}

    def part(self, spec: LikelihoodSpec, fit: Fit, place: slice) -> Any:
        return bounds_of(spec)

    def own(self) -> Method:
        how = (
            "The likelihood has no maximum. These are profile bounds against its "
            "supremum, which err on the safe side."
        )
        if self.spec.records.n_failures == 0:
            how = (
                "No unit failed. The bound is exact: were life any shorter, so good a "
                "result would have a chance of under one less the confidence."
            )
        return self.supremum.method(how)

    def method(self, name: str, *size: Any) -> Method:
        # With no failures the chi-square bound is this one.
        is_same = name == "chi2" and not self.why_not(name)
        return super().method("auto" if is_same else name, *size)

    def value(self, target: Target) -> Array:
        with np.errstate(all="ignore"):
            return target.scale.natural(self.supremum.estimates(target))

    def estimate(self, target: Target, method: Method, index: pd.Index) -> Estimate:
        no_error = np.full(target.size, np.nan)
        return estimate_with(target, self.value(target), no_error, method, index)

    def required_stress(
        self, stress: Any, t: Any, p: Array, at: Any, method: Method
    ) -> Estimate:
        found = super().required_stress(stress, t, p, at, method)
        found.predicted = found.se = np.full(len(found.se), np.nan)
        return found

    @property
    def likeliest(self) -> Array:
        return self.supremum.fit.params

    @cached_property
    def estimates(self) -> Array:
        return self.value(Linear(np.eye(len(self.params))))

    def facts(self) -> list[tuple[str, str]]:
        value = round(self.supremum.value, 4) + 0.0
        return [
            ("Distribution:", self.distribution()[1]),
            ("Method:", "bounds, no estimate"),
            ("Sup. Log-Lik.:", f"{value:.4f}"),
        ]

    def tables(self, alpha: float) -> list[pd.DataFrame]:
        own, titles = self.own(), ["estimate", *interval_columns(alpha)]
        columns = [self.estimates, self.limits(own, alpha)]
        tables = [pd.DataFrame(np.column_stack(columns), self.spec.names, titles)]
        if derived := [
            self.estimate(target, own, pd.Index([label])).summary_frame(alpha)
            for label, target in self.derived().items()
        ]:
            tables.append(
                pd.concat(derived).drop(columns="se").set_axis(titles, axis=1)
            )
        return tables

    def warnings(self) -> list[str]:
        # The other doubts are about estimates, and here there are none.
        return self._against_the_stress()

    def _against_the_stress(self) -> list[str]:
        data, records = self.spec.data, self.spec.records
        counted = records.weight > 0
        failed = counted & (records.upper < np.inf)
        if data.formula is None or not failed.any():
            return []
        held = {name: data.columns[name] for name in numeric_stresses(data)}
        varied = {k: v for k, v in held.items() if np.ptp(v[counted] * 1.0) > 0}
        if varied and all(
            (v[failed] == v[counted].min()).all() for v in varied.values()
        ):
            return [
                f"Units failed only at the lowest {listed(varied)}. If that is the "
                "mildest condition, the data run the wrong way, and life at a milder "
                "one has no bound above zero. Check the status and the stresses."
            ]
        return []

    def notes(self) -> list[str]:
        return [self._assumed(), self._unknown(), *self.own().notes, *super().notes()]

    def _assumed(self) -> str:
        assumed = [f"the distribution ({self.distribution()[1]})"]
        if (offset := self.spec.data.offset_source) is not None:
            code = offset if isinstance(offset, str) else "the offset"
            assumed.append(f"the acceleration ({code})")
        elif numeric_stresses(self.data):
            assumed.append("the form of the life-stress law")
        return f"Assumed, and not tested by these data: {' and '.join(assumed)}."

    def _unknown(self) -> str:
        unknown = np.flatnonzero(~np.isfinite(self.estimates))
        return (
            f"Not known: {named(self.spec, unknown) or 'where the maximum lies'}. An "
            "infinite end is open, and nan means that no value is likelier than the "
            "rest. For a bound in use, call get_prediction, and then "
            "conf_int(side='lower')."
        )

    def report_parts(self, results: Any, question: Question) -> ReportParts:
        parts = super().report_parts(results._results, question._replace(use=None))  # type: ignore[safe-super]
        parts.figures = []  # there is no estimate to draw
        parts.life_note = " ".join([parts.life_note, self._assumed()]).strip()
        return self.unchecked(parts)


class BoundsResults(FrontResults):
    """What ``fit_bounds`` returns.

    It has ``params``, ``conf_int``, ``predict``, ``get_prediction``,
    ``acceleration_factor``, ``solve_stress``, ``natural_params``, ``summary``,
    ``plot_reliability`` and ``save``,
    with the arguments that they have after ``fit``, and it goes into
    :func:`~statsalt.report`. An open end is 0 or infinite. So is an estimate that lies
    there, and one that lies nowhere in particular is NaN.

    Where an estimate exists it has every call of the ordinary results, with
    ``method="auto"`` as the default.
    """

    @property
    def has_estimate(self) -> bool:
        """Whether the likelihood has a maximum, so that ``fit`` would have worked."""
        return not isinstance(self._fitted, Unestimated)

    @property
    def params(self) -> Any:
        """The estimates, which may be infinite or NaN."""
        fitted = self._fitted
        values = fitted.params if self.has_estimate else fitted.estimates
        return self._results._labelled(values)

    def _why_not(self, name: str) -> str | None:
        if self.has_estimate or name in (*_OFFERED, "plot_reliability"):
            return None
        return (
            f"{name} needs an estimate, and these data give only bounds. Use "
            "get_prediction, solve_stress or summary; or use fit_bayes(priors)."
        )
