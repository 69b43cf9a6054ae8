"""One fitted quantile, whose answers say when equally good fits disagree."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from statsalt.core.chunks import Simulation
from statsalt.core.distributions import DISTRIBUTIONS, Array, Pair
from statsalt.core.records import group_rows
from statsalt.core.regression import constant_coefficients
from statsalt.data.conditions import Conditions
from statsalt.data.life_data import LifeData
from statsalt.errors import DataError, NotEstimableError, listed, warn
from statsalt.errors.messages import (
    InPython,
    Message,
    advice,
    alternative,
    message_of,
    say,
)
from statsalt.graphics.summary import count, number
from statsalt.inference.bootstrap import Resampling
from statsalt.inference.estimate import Estimate, Method
from statsalt.inference.methods import PREFER_AUTO, Basis, Choice, offered
from statsalt.inference.targets import LOG, Linear, Target
from statsalt.models import arguments
from statsalt.models.contract import Fitted, Query
from statsalt.models.life_stress.spec import LifeStressSpec
from statsalt.models.quantile import intervals
from statsalt.models.quantile.estimators import QuantileFit
from statsalt.models.quantile.intervals import KernelCovariance, Smoothing, covariance
from statsalt.models.quantile.spec import QuantileSpec

#: Warn if equally good fits give answers that differ by more than this, in logs.
_AMBIGUOUS = np.log(1.1)


def log_life(data: LifeData, at: Conditions) -> Linear:
    """Return the natural log of the fitted life at each condition."""
    if at.blend is not None:
        raise DataError(
            f"A quantile regression has no life for a {at.blend.kind}: it gives one "
            "quantile, and neither a distribution to mix nor a clock that stress "
            "speeds "
            "up. Fit a distribution" + InPython(", with LifeStressModel") + "."
        )
    exog, offset, _ = data.rows_at(at)
    return Linear(exog * data.unit, 0.0 if offset is None else offset * data.unit, LOG)


def fit_warnings(fit: QuantileFit) -> list[str]:
    """Return what a fit must warn of."""
    warnings, q = [], fit.q
    units, size = fit.data.counts.sum(), fit.data.exog.shape[1]
    # The line passes through as many units as it has parameters; one more lies beyond.
    if units * min(q, 1 - q) < size + 1 - 1e-9:
        needed = np.ceil((size + 1) / min(q, 1 - q) - 1e-9)
        warnings.append(
            Message(
                f"q = {q:g} is too extreme for {units:,.10g} units: the line rests on "
                f"the few {'shortest' if q <= 0.5 else 'longest'} lives, and its "
                f"intervals are not to be trusted. It needs at least {needed:,.0f} "
                "units. A q nearer 0.5 needs fewer"
                + InPython(", and LifeStressModel can reach into a tail")
                + ".",
                kind="interval",
            )
        )
    if not fit.is_global:
        warnings.append(
            "This test has too many distinct stops and conditions for a global "
            f"search, so Powell's minimum at q = {q:g} is the best of several local "
            "searches."
        )
    return warnings


def spread_over_minimisers(fit: QuantileFit, target: Target) -> Pair:
    """Return the least and greatest of a linear target, on its unbounded scale."""
    constant, rows = target.evaluate(np.zeros(fit.data.exog.shape[1]))
    same, first = group_rows(rows)
    low, high = fit.extent(rows[first])
    return constant + low[same], constant + high[same]


def warn_if_ambiguous(
    fit: QuantileFit, target: Target, index: pd.Index, what: str
) -> None:
    """Warn if equally good fits disagree about a log life or a log ratio."""
    if fit.unique:
        return
    low, high = spread_over_minimisers(fit, target)
    worst = int((high - low).argmax())
    if high[worst] - low[worst] > _AMBIGUOUS:
        where = f" in row {listed(index[[worst]])}" if len(index) > 1 else ""
        with np.errstate(over="ignore"):
            limits = np.exp([low[worst], high[worst]])
        warn_of_range(fit.q, what + where, *limits)


def warn_of_range(q: float, what: str, low: float, high: float) -> None:
    limits = [f"{x:,.0f}" if 1e3 <= x < 1e12 else f"{x:.5g}" for x in (low, high)]
    warn(
        f"The fit at q = {q:g} is not unique: other lines have the same loss, and over "
        f"them {what} ranges from {limits[0]} to {limits[1]}. Try a slightly different "
        "q, or test more units.",
        "doubt",
    )


# With two units a coefficient beyond the line, 95% intervals cover under 90%.
_FEW_BEYOND = 4
# With so many, the kernel's standard errors are as good as a bootstrap, which is slow.
_MANY_BEYOND = 500
_ESTIMATORS = {
    "Powell": "Powell's estimator, for censoring at known stop times.",
    "Peng-Huang": "Peng and Huang's estimator, for staggered censoring. It does not "
    "minimise the loss shown, to which a survivor adds only while above the line.",
}


class QuantileFitted(Fitted):
    """The line of the ``q`` quantile. ``params`` restores one that was saved."""

    title = "Life Quantile Regression Results"
    basis: Basis = "ranks"
    scatter_name = "the loss"
    spec: QuantileSpec

    def __init__(
        self,
        spec: QuantileSpec,
        q: float,
        smoothing: Smoothing,
        params: Array | None = None,
    ) -> None:
        self.spec, self.smoothing, self.cov_type = spec, smoothing, smoothing.vcov
        self.q = self.own_quantile = q
        self.params = self.solution.params if params is None else params
        self.estimator = spec.sample.estimator
        self.loss = spec.sample.loss(self.params, q)

    @cached_property
    def solution(self) -> QuantileFit:
        return self.spec.solve(self.q)

    @cached_property
    def covariance(self) -> KernelCovariance:
        return covariance(self.solution, self.smoothing)

    @property
    def cov(self) -> Array:
        return self.covariance.matrix

    def state(self) -> dict[str, Any]:
        return {"q": self.q, "params": self.params, **vars(self.smoothing)}

    def quantile(self, at: Conditions, p: Any) -> Target:
        return log_life(self.data, at)

    def query(
        self,
        exog: Any,
        which: str,
        p: Any,
        t: Any,
        given: Any = None,
        rowwise: bool = False,
    ) -> Query:
        """Return life at a user's conditions, with a warning if it is not unique."""
        at = self.data.conditions(exog)
        life = log_life(self.data, at)
        if exog is not None:
            warn_if_ambiguous(self.solution, life, at.index, "life")
        return Query(life, at.index, at.labelled)

    def life_ratio(self, use: Any, test: Any, p: Array) -> Query:
        ratio, index, _ = found = super().life_ratio(use, test, p)
        warn_if_ambiguous(self.solution, ratio, index, "the acceleration factor")
        return found

    def required_stress(
        self, stress: Any, t: Any, p: Array, at: Any, method: Method
    ) -> Estimate:
        def extreme(target: Target, level: float) -> Array:
            return spread_over_minimisers(self.solution, target)[level > 0.5]

        answer = super().required_stress(stress, t, p, at, method)
        if not self.solution.unique:
            # The range over the minimisers is inverted just as an interval is.
            extremes = Method("range", extreme)
            ranges = super().required_stress(stress, t, p, at, extremes).conf_int()
            low, high = ranges[np.diff(ranges).argmax()]
            name = arguments.stress_column(self.data, stress)
            if high - low > 0.02 * np.ptp(self.data.columns[name]):
                warn_of_range(self.q, name, low, high)
        return answer

    def method(self, name: str, *size: Any) -> Method:
        method = super().method(name, *size)
        return method._replace(notes=(*method.notes, *self._interval_notes))

    def why_not(self, method: str) -> str | None:
        if method in offered(self.basis):
            return None
        return say(
            "{method} does not apply: quantile regression has no likelihood.",
            method=method,
        ) + advice(
            " Use {}, {}, {} or, for coefficients, {}.",
            *(alternative(method=m) for m in ("auto", "bootstrap", "wald", "rank")),
        )

    def own_method(self, method: str, size: Simulation) -> Method:
        return intervals.rank_inversion(self.solution)

    def choices(self) -> Iterator[Choice]:
        is_large = self._beyond >= _MANY_BEYOND * len(self.params)
        if not is_large or self._why_no_errors():
            yield Choice("bootstrap", "quantile regression has no likelihood")
        yield Choice("wald", "the test is large, or a bootstrap has no fits")

    @property
    def _beyond(self) -> float:
        """About how many units lie on the side of the line that has fewer."""
        return self.spec.records.weight.sum() * min(self.q, 1 - self.q)

    def resampling(self) -> Resampling:
        return intervals.resampling(self.solution, self.cov, self.spec.levels)

    @np.errstate(over="ignore")
    def other_estimates(self, use: Any) -> pd.DataFrame:
        """Return lives in use, or else coefficients, with a column for each method."""
        at = None if use is None else self.data.conditions(use, "use")
        lines = self._other_lines()
        if at is None:
            return self._coefficients({"quantile": (self.params, 0.0), **lines})
        life = log_life(self.data, at)
        warn_if_ambiguous(self.solution, life, at.index, "life")
        lives = {"quantile": self.value(life)}
        for name, (line, shift) in lines.items():
            lives[name] = np.exp(life.evaluate(line)[0] + shift * self.data.unit)
        return pd.DataFrame(lives, at.index)

    def _coefficients(self, lines: dict[str, tuple[Array, float]]) -> pd.DataFrame:
        names = self.spec.names
        if not self.spec.has_constant:
            columns = {name: np.append(*line) for name, line in lines.items()}
            return pd.DataFrame(columns, [*names, "constant"])
        one = constant_coefficients(self.data.rows.exog)
        columns = {name: b + shift * one for name, (b, shift) in lines.items()}
        return pd.DataFrame(columns, names)

    def _other_lines(self) -> dict[str, tuple[Array, float]]:
        """Return each method's coefficients, and what shifts them to this quantile."""
        data, sample, lines = self.data, self.spec.sample, {}
        if sample.failed.all():
            exog, back = sample.whitened
            root = np.sqrt(sample.counts)
            line = np.linalg.lstsq(exog * root[:, None], sample.y * root, rcond=None)[0]
            lines["least_squares"] = back @ line, 0.0
        else:
            warn(
                "Least squares is left out of the comparison, because it cannot use "
                "censored times. The lognormal likelihood is its counterpart.",
                "doubt",
            )
        for dist in ("weibull", "lognormal"):
            try:
                fit = LifeStressSpec(data, dist).fit()
            except NotEstimableError as error:
                warn(
                    f"The {dist} likelihood is left out of the comparison. "
                    + message_of(error),
                    "doubt",
                )
            else:
                z = DISTRIBUTIONS[dist].paper.ppf(np.array(self.q))
                shift = np.exp(fit.params[-1]) * z
                lines[f"likelihood_{dist}"] = fit.params[:-1], shift
        return lines

    def doubts(self) -> list[str]:
        return super().doubts() + fit_warnings(self.solution)

    def notes(self) -> list[str]:
        notes = super().notes()
        if self.estimator in _ESTIMATORS:
            notes.append(_ESTIMATORS[self.estimator])
        if not self.solution.unique:
            notes.append(
                "The solution is not unique. This is the lowest of the lines that fit "
                "equally well"
                + InPython("; prediction_range() gives the range of life over them")
                + "."
            )
        if (problem := self._why_no_errors()) is not None:
            notes.append(problem)
        elif self._interval_notes:
            notes += self._interval_notes
        elif self.spec.records.weight.sum() < 50 * len(self.params):
            notes.append(
                "With so few units these large-sample intervals are rough."
                + PREFER_AUTO
            )
        return notes

    @cached_property
    def _interval_notes(self) -> list[str]:
        """Why an interval by any method may be too short."""
        data, beyond, notes = self.solution.data, self._beyond, []
        if beyond < _FEW_BEYOND * len(self.params):
            notes.append(
                f"Only about {beyond:.2g} units lie beyond this quantile, so intervals "
                "by any method tend to be too short."
            )
        gap = np.abs(data.y - data.exog @ self.params)
        tied = data.counts @ (data.failed & (gap <= 1e-9 * np.abs(data.y).max()))
        # More ties than the sampling error in the count of units below the line.
        if tied > len(self.params) + 4 * np.sqrt(beyond):
            notes.append(
                f"{count(tied)} units are tied on the line. Intervals take the times "
                "as exact, and do not allow for their rounding."
            )
        return notes

    def _why_no_errors(self) -> str | None:
        try:
            _ = self.cov
        except NotEstimableError as error:
            return message_of(error)
        return None

    def tables(self, alpha: float) -> list[pd.DataFrame]:
        if self._why_no_errors() is None:
            return super().tables(alpha)
        return [pd.DataFrame({"coef": self.params}, self.spec.names)]

    def facts(self) -> list[tuple[str, str]]:
        return [
            ("Quantile:", number(self.q)),
            ("Estimator:", self.estimator),
            ("Check loss:", f"{self.loss:.7g}"),
            ("Solution:", "unique" if self.solution.unique else "not unique"),
            ("Covariance Type:", self.cov_type),
        ]

    def report_methods(self) -> list[str]:
        return ["bootstrap", "wald"]
