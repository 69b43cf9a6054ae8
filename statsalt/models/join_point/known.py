"""Two lines whose join is known: one more term in an ordinary regression."""

from __future__ import annotations

from collections.abc import Iterator

import pandas as pd

from statsalt.graphics.summary import number
from statsalt.inference.targets import Target
from statsalt.models.alternatives import Alternative, Inquiry
from statsalt.models.base import LikelihoodModel
from statsalt.models.join_point.lines import residual_squares, segments, with_slopes
from statsalt.models.join_point.spec import KnownJoinSpec
from statsalt.models.life_stress.fitted import LifeStressFitted
from statsalt.models.life_stress.results import LifeStressResults
from statsalt.models.report_parts import BEND, Check, Question, ReportParts


class KnownJoinFitted(LifeStressFitted):
    """Two fitted lines that meet where they were told to."""

    title = "Join-Point Regression Results"
    spec: KnownJoinSpec
    includes = ("bend",)

    def own_alternatives(self, inquiry: Inquiry) -> Iterator[Alternative]:
        yield from ()  # they are all for one line

    def facts(self) -> list[tuple[str, str]]:
        return [*super().facts(), ("Join, given:", number(self.spec.join))]

    def derived(self) -> dict[str, Target]:
        return with_slopes(self.spec, super().derived())

    def term_slices(self) -> dict[str, slice]:
        change = slice(self.spec.place, self.spec.place + 1)
        return {**self.spec.data.design.terms, "slope_change": change}

    def notes(self) -> list[str]:
        return [
            *super().notes(),
            f"The coefficients are those of the line where {self.spec.term.name} is "
            f"below {self.spec.join_term:.6g}. Intervals take the join as known, so "
            "they are too short if it was chosen by looking at these data.",
        ]


class KnownJoinResults(LifeStressResults):
    """What ``JoinPointModel.fit(join=...)`` returns.

    It has the calls of a :class:`~statsalt.LifeStressModel`'s results. The join is not
    among ``params``, and the z of ``slope_change`` tests for a bend there.
    """

    _fitted: KnownJoinFitted

    def _report_parts(self, question: Question) -> ReportParts:
        parts, spec = super()._report_parts(question), self._fitted.spec
        given = f"The join is given, at {spec.stress} = {spec.join:g}."
        parts.mechanism = [Check(BEND, given)]
        return parts

    @property
    def join(self) -> float:
        """The stress at which the lines meet, as it was given."""
        return self._fitted.spec.join

    @property
    def segments(self) -> pd.DataFrame:
        """The line at "low" stress and that at "high", as for an estimated join."""
        return segments(self._fitted, self.join, self._fitted.spec.join_term)

    @property
    def ssr(self) -> float | None:
        """The residual sum of squares in the response's log units; None if censored."""
        return residual_squares(self._fitted)


class KnownJoinModel(
    LikelihoodModel, family=(KnownJoinSpec, KnownJoinFitted, KnownJoinResults)
):
    """The ``model`` of a fit with a known join."""

    _shown_as = "model"  # in errors, since this class has no public name
