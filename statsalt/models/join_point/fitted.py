"""A fit of two lines, whose intervals and summary allow for the estimated join."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from statsalt.core.chunks import Simulation, generator, run_in_chunks
from statsalt.core.distributions import Array
from statsalt.core.objective import Fits
from statsalt.core.records import CensoredTimes
from statsalt.data.columns import as_pandas
from statsalt.data.conditions import read_conditions
from statsalt.data.life_data import Rows
from statsalt.errors import (
    DataError,
    NotEstimableError,
    check_choice,
    check_count,
    check_probability,
    warn,
)
from statsalt.errors.messages import InPython, advice, alternative
from statsalt.graphics.summary import interval_columns, number
from statsalt.inference.estimate import Estimate, Method
from statsalt.inference.methods import PREFER_AUTO, USE_AUTO, Choice
from statsalt.inference.profile import cutoff_at
from statsalt.inference.targets import Linear, Target
from statsalt.inference.wald import same_options
from statsalt.models import arguments
from statsalt.models.join_point.calibration import calibrated
from statsalt.models.join_point.lines import with_slopes
from statsalt.models.join_point.profile import Bent, JoinProfile, terms_of
from statsalt.models.join_point.spec import JoinSpec
from statsalt.models.life_stress.spec import LifeStressSpec
from statsalt.models.likelihood import LikelihoodFitted
from statsalt.models.one_distribution import OneDistribution, linear_location

# With fewer failures, the join's 95% profile interval covers under 93%.
_FEW_FAILURES = 50
# With more than this many, a simulated cutoff is the chi-square one.
_MANY_FAILURES = 200
_BY_PROFILE = ("lr", "calibrated lr")
_ANYWHERE = (
    "One line fits nearly as well as two, so the join could be anywhere, or nowhere."
)
_UNDETERMINED_LINE = (
    "With some plausible joins one line has too few failures to be determined."
    + advice(
        " Only {method} and {} allow for that.", alternative(method="lr"), method="auto"
    )
)


class JoinFitted(OneDistribution):
    """Two fitted lines that meet."""

    title = "Join-Point Regression Results"
    spec: JoinSpec
    includes = ("bend",)

    @cached_property
    def joins(self) -> JoinProfile:
        return JoinProfile(self.spec.regression, self.fit)

    @property
    def outer_gap(self) -> int:
        """-1 or 1 if the join is only bounded, in the term's lowest or highest gap."""
        return self.spec.regression.outer_gap(self.joins.join)

    @cached_property
    def raw_join(self) -> float:
        return float(self.spec.term.raw(self.joins.join)[0])

    @cached_property
    def one_line(self) -> LikelihoodFitted:
        """The fit with no bend."""
        return self.spec.line.fitted(self.spec.line_fit)

    def location(self, rows: Rows) -> Target:
        regression = self.spec.regression
        term = regression.snap(rows.exog[:, self.spec.term.column])
        return Bent(
            linear_location(self.spec, rows), term, regression.place, regression.unit
        )

    def refit(self) -> Callable[[CensoredTimes], Fits]:
        return self.spec.regression.refit

    def use_side(self, use: Any) -> LikelihoodFitted:
        """Fit one line to the records on the use side of the join."""
        spec, side = self.spec, self._side_of(use)
        if side == self.outer_gap:
            raise NotEstimableError(
                f"Any join {self.gap_label(side)} fits as well, so only one level is "
                "sure to be on the use side, and a line needs two. Test at another "
                "level there"
                + InPython("; or, if test_join finds no bend, use all the data")
                + ".",
                names=[self.spec.stress],
            )
        rows = np.flatnonzero(side * (spec.regression.term - self.joins.join) >= 0)
        where = "above" if side == spec.term.direction else "below"
        note = (
            f"Only the rows with {spec.stress} at or {where} the join, "
            f"{self.raw_join:g}, are fitted. Intervals do not allow for the join being "
            "estimated."
        )
        data = replace(self.data.take(rows), notes=[*self.data.notes, note])
        line = LifeStressSpec(data, **spec.line.options())
        return line.fit(**same_options(self.fit, self.covariance, rows))

    def _side_of(self, use: Any) -> int:
        """Return 1 if the term is above the join in use, or -1 if below."""
        stress, use = self.spec.stress, as_pandas(use)
        if self.data.formula is None and not isinstance(use, Mapping | pd.DataFrame):
            at = self.data.conditions(use, "use")  # design rows
        else:
            at = read_conditions(use, {stress: self.data.columns[stress]}, "use")
        along = self.data.conditions(None).along(stress, at.columns[stress])
        term = self.data.design.build(along.columns, at.index)
        sides = set(np.sign(term[:, self.spec.term.column] - self.joins.join))
        if sides - {0} not in ({1}, {-1}):
            raise DataError(
                f"use must be on one side of the join, {stress} = {self.raw_join:g}."
            )
        return int(sum(sides))

    # Intervals.

    def method(self, name: str, *size: Any) -> Method:
        method = super().method(name, *size)
        return method if method.name in _BY_PROFILE else self.joins.opened(method)

    def why_not(self, method: str) -> str | None:
        if method != "rstar":
            return super().why_not(method)
        return (
            "r* needs a smooth likelihood, and this one has a kink wherever the join "
            "meets a tested level." + USE_AUTO
        )

    def own_method(self, method: str, size: Simulation) -> Method:
        return calibrated(self.joins, self.spec.censoring, size)

    def choices(self) -> Iterator[Choice]:
        records = self.spec.records
        if self.cov_type != "nonrobust":
            yield from super().choices()
        elif records.n_failures > _MANY_FAILURES:
            yield Choice("lr", "with so many failures their cutoff needs no correction")
        elif (records.weight % 1).any():
            yield Choice("lr", "counts that are fractions cannot be simulated")
        else:
            yield Choice("calibrated lr", "the likelihood of a join is not smooth")

    def profile_limit(self, target: Target, side: int, cutoff: float) -> float:
        return self.joins.limit(target, side, cutoff)

    def cutoff(self, alpha: float) -> float:
        """Return the log-likelihood that bounds the join's confidence set."""
        self.require_nonrobust("The join's profile", "conf_int() for join_term")
        return cutoff_at(self.fit, check_probability("alpha", alpha) / 2)

    def join_interval(self, cutoff: float) -> Array:
        limits = [self.joins.join_limit(side, cutoff) for side in (-1, 1)]
        return np.sort(self.spec.term.raw(limits))

    def join_limits(self, alpha: float, method: str, size: Simulation) -> Array:
        """Return the join's interval, with a chi-square or a simulated cut-off."""
        cutoff = self.cutoff(alpha)
        if check_choice("method", method, ("lr", "bootstrap", "auto")) == "bootstrap":
            cutoff = self._simulated_cutoff(alpha, size)
        if self.joins.line_llf >= cutoff:
            warn(
                f"{_ANYWHERE} The interval is the tested range.",
                "interval",
                [self.spec.stress],
            )
        if method != "auto" or self.joins.line_llf >= cutoff:
            return self.join_interval(cutoff)
        join = Linear(np.eye(len(self.params))[[self.joins.place + 1]])
        limit = self.method("auto", *size).limit
        limits = [limit(join, level)[0] for level in (alpha / 2, 1 - alpha / 2)]
        return np.sort(self.spec.term.raw(limits))

    def _simulated_cutoff(self, alpha: float, size: Simulation) -> float:
        """Return the cutoff that covers the true join in 1 - alpha of simulations."""
        rng = generator(size.rng)
        scheme, life = self.spec.censoring.for_test(rng), self.lifetimes()
        reps = check_count("reps", size.reps, int(np.ceil(1 / alpha - 1 - 1e-9)))
        work = partial(self.spec.regression.gains, self.joins.join, scheme, life)
        gains = run_in_chunks(work, reps, scheme.width, rng, size.n_jobs, "Bootstrap")
        falls = np.maximum(np.concatenate(gains), 0)
        return self.fit.llf - float(np.quantile(falls, 1 - alpha, method="weibull"))

    def errors(self) -> Array:
        is_join = np.arange(len(self.params)) == self.joins.place + 1
        return np.where(is_join & bool(self.outer_gap), np.inf, super().errors())

    # Predictions, which raise or warn where the join leaves life unidentified.

    def value(self, target: Target) -> Array:
        self._require_identified(terms_of(target))
        return super().value(target)

    def estimate(self, target: Target, method: Method, index: pd.Index) -> Estimate:
        terms = terms_of(target)
        self._require_identified(terms)

        def limit(target: Target, level: float) -> Array:
            limits, cutoff = method.limit(target, level), cutoff_at(self.fit, level)
            if terms.size and np.isinf(limits).any():
                self._explain_infinite_limits(terms, cutoff)
            elif terms.size and method.name not in _BY_PROFILE:
                self._warn_of_finite_limits(terms, cutoff)
            return limits

        return super().estimate(target, method._replace(limit=limit), index)

    def required_stress(
        self, stress: Any, t: Any, p: Array, at: Any, method: Method
    ) -> Estimate:
        solved = super().required_stress(stress, t, p, at, method)
        values = solved.predicted
        if stress != self.spec.stress:
            held = arguments.held_conditions(self.data, stress, at)
            values = held.columns[self.spec.stress]
        terms = self.spec.regression.snap(self.spec.term.at(values))
        self._require_identified(terms)
        return solved

    def _require_identified(self, terms: Array) -> None:
        """With the join in an outer gap, raise beyond that gap and warn within it."""
        if not (gap := self.outer_gap):
            return
        edge, inner = self.spec.regression.levels[::-gap][:2]
        if (gap * (terms - edge) > 0).any():
            raise NotEstimableError(
                "Life beyond the tested range on this side is not identified: any "
                f"join {self.gap_label(gap)} fits as well, and the line beyond it "
                f"rests on one level. Test at another level of {self.spec.stress!r} on "
                "that side"
                + InPython("; or, if test_join finds no bend, predict from one line")
                + ".",
                names=[self.spec.stress],
            )
        if ((gap * (terms - inner) > 0) & (terms != edge)).any():
            warn(
                f"Life {self.gap_label(gap)} is only bounded, since any join there "
                "fits as well. This value is one extreme"
                + advice("; {method} covers all", method="auto")
                + ".",
                "doubt",
                [self.spec.stress],
            )

    def _explain_infinite_limits(self, terms: Array, cutoff: float) -> None:
        for gap in self.joins.outer_gaps(cutoff):
            if (gap * (terms - self.spec.regression.levels[::-gap][0]) > 0).any():
                warn(self._open_note(gap), "interval", [self.spec.stress])

    def _warn_of_finite_limits(self, terms: Array, cutoff: float) -> None:
        """Warn of a finite limit beyond the failures, if the slope is unbounded."""
        if self.joins.has_limits(cutoff):
            seen = np.isfinite(self.data.upper - self.data.lower)
            held = self.spec.regression.term[seen & (self.data.weight > 0)]
            if not held.size or terms.min() < held.min() or terms.max() > held.max():
                warn(_UNDETERMINED_LINE, "interval")

    def gap_label(self, gap: int) -> str:
        limits = self.spec.term.raw(self.spec.regression.levels[::-gap][:2])
        return f"between {self.spec.stress} = {limits.min():g} and {limits.max():g}"

    def _open_note(self, gap: int) -> str:
        return (
            f"The join may lie {self.gap_label(gap)}, with one level beyond it, so "
            "intervals for life past that level have an open end."
        )

    # The summary.

    def facts(self) -> list[tuple[str, str]]:
        return [*super().facts(), ("Join:", number(self.raw_join))]

    def derived(self) -> dict[str, Target]:
        return with_slopes(self.spec, super().derived())

    def tables(self, alpha: float) -> list[pd.DataFrame]:
        found = super().tables(alpha)
        if self.cov_type == "nonrobust":
            row = [self.raw_join, *self.join_interval(self.cutoff(alpha))]
            label = f"join in {self.spec.stress}, by profile likelihood"
            columns = ["estimate", *interval_columns(alpha)]
            found.append(pd.DataFrame([row], [label], columns))
        return found

    def doubts(self) -> list[str]:
        warnings = super().doubts()
        if gap := self.outer_gap:
            warnings.append(
                f"The join is only bounded: any join {self.gap_label(gap)} fits as "
                "well. It has no Wald interval, the line on that side is the least "
                "bent of many, and life past that side's last level is not identified."
            )
        return warnings

    def notes(self) -> list[str]:
        regression, joins = self.spec.regression, self.joins
        cutoff = cutoff_at(self.fit, 0.025)
        notes = [
            *super().notes(),
            f"The coefficients are those of the line where {self.spec.term.name} is "
            "below join_term. The z of slope_change is no test of a bend, because the "
            "join was chosen to suit it" + InPython(": use test_join()") + ".",
        ]
        if not self.outer_gap and joins.join in regression.levels:
            notes.append(
                "The join is at a tested level, where the likelihood has a kink, so "
                "Wald intervals are rough." + PREFER_AUTO
            )
        if self.spec.records.n_failures < _FEW_FAILURES:
            notes.append(
                "With so few failures the join's profile interval is short too."
                + InPython(" Prefer join_conf_int(method='auto').")
            )
        if joins.line_llf >= cutoff:
            notes.append(_ANYWHERE)
        elif joins.is_in_pieces(cutoff):
            notes.append(
                "The plausible joins are in several pieces"
                + InPython(": see plot_join()")
                + "."
            )
        gaps = [gap for gap in joins.outer_gaps(cutoff) if gap != self.outer_gap]
        notes += map(self._open_note, gaps)
        if joins.has_limits(cutoff):
            notes.append(_UNDETERMINED_LINE)
        return notes
