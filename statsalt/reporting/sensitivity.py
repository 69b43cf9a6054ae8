"""What the answer depends on: each alternative's answer, and the cautious bound."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from statsalt.core.chunks import progress
from statsalt.data.uses import oldest
from statsalt.errors import DataError, NotEstimableError
from statsalt.models.alternatives import Alternative
from statsalt.models.contract import fitted_of
from statsalt.models.report_parts import Question
from statsalt.models.rivals import REACH
from statsalt.models.sensitivity import all_evidence, alternatives, answered
from statsalt.reporting.life import (
    OPPOSITE,
    Demonstration,
    LifeAtUse,
    LifeRow,
    Request,
    TimeRow,
    Value,
    demonstrations,
    values_of,
)

DEMONSTRATED, DEPENDS, NOT = "demonstrated", "depends on the model", "not demonstrated"
STATED = "the stated model"


class Answers(NamedTuple):
    """One model's answers, in the order of the stated model's."""

    model: str
    rows: list[LifeRow]
    at_times: list[TimeRow]
    shown: list[Demonstration]


@dataclass
class Outcome:
    """An alternative, whose answers are worked out when they are first wanted."""

    alternative: Alternative
    life: LifeAtUse
    request: Request

    @cached_property
    def _found(self) -> tuple[Answers | None, str]:
        return answered(self.alternative, self._ask)

    @property
    def answers(self) -> Answers | None:
        return self._found[0]

    @cached_property
    def evidence(self) -> str:
        return all_evidence(self.alternative, self._found[1])

    def _ask(self, res: Any) -> Answers:
        life, request = self.life, self.request
        how = {"method": "auto", "rng": request.seed}
        p = list(dict.fromkeys(row.p for row in life.rows))
        found = res.get_prediction(life.use, which="quantile", p=p, **how)
        values = values_of(found, life.alpha, request.side)
        rows = [x._replace(value=v) for x, v in zip(life.rows, values, strict=True)]
        if not request.t:
            return Answers(self.alternative.model, rows, [], [])
        found = res.get_prediction(life.use, which="sf", t=list(request.t), **how)
        values = values_of(found, life.alpha, request.side)
        times = [
            TimeRow(use, t, value, _rate(value, t))
            for (use, t), value in zip(
                product(life.places, request.t), values, strict=True
            )
        ]
        shown = []
        if (required := request.require) is not None:
            lower = found.conf_int(life.alpha, side="lower")[:, 0].tolist()
            shown = [
                Demonstration(*x, required) for x in zip(times, lower, strict=True)
            ]
        return Answers(self.alternative.model, rows, times, shown)


def _rate(reliability: Value, t: float) -> Value:
    """Return the average failure rate, which is one to one with reliability."""
    predicted, se, lower, upper, side = reliability
    with np.errstate(all="ignore"):
        rate, low, high = (abs(np.log([predicted, upper, lower])) / t).tolist()
        return Value(
            rate, float(np.divide(se, predicted * t)), low, high, OPPOSITE[side]
        )


class Verdict(NamedTuple):
    """The verdict on one requirement, and the alternative that decides it, if any."""

    word: str
    stated: Demonstration
    against: Outcome | None = None
    #: That alternative's own bound, if it has one.
    other: Demonstration | None = None


class Sensitivity:
    """The stated model's answer beside those of its alternatives."""

    def __init__(
        self, res: Any, request: Request, life: LifeAtUse, has_page: bool = False
    ) -> None:
        self.res, self.request, self.life = res, request, life
        question = Question(None, 0.1, {}, life.alpha, request.seed, has_page)
        self.inquiry = request.inquiry._replace(
            use=life.use, t=request.t, unit=life.unit, question=question
        )
        shown = demonstrations(res, life, request.require)
        self.stated = Answers(STATED, life.rows, life.at_times, shown)
        found = alternatives(fitted_of(res), self.inquiry)
        self.outcomes = [Outcome(each, life, request) for each in found]
        self.counting = [each for each in self.outcomes if each.alternative.counts]

    @staticmethod
    def _worked_out(outcomes: list[Outcome]) -> list[Answers]:
        found: list[Answers] = []
        with progress(len(outcomes), "Other models") as advance:
            for each in outcomes:
                found += filter(None, [each.answers])
                advance(1)
        return found

    def every(self) -> list[Outcome]:
        """Return all the outcomes, with their answers."""
        self._worked_out(self.outcomes)
        return self.outcomes

    @cached_property
    def reach(self) -> list[float]:
        """How long the test was, as a time in each use condition, if that is known."""
        with suppress(DataError, NotEstimableError):
            found = fitted_of(self.res).reach(self.life.use).tolist()
            return [] if np.isnan(found).any() else found
        return []

    @cached_property
    def _models(self) -> list[Answers]:
        return [self.stated, *self._worked_out(self.counting)]

    def _key(self, value: Value) -> float:
        return -value.upper if self.request.side == "upper" else value.lower

    @cached_property
    def cautious_lives(self) -> list[tuple[str, LifeRow]]:
        """For each life, the model with the most cautious limit, and its row."""
        columns = zip(
            *([(x.model, row) for row in x.rows] for x in self._models), strict=True
        )
        return [min(each, key=lambda x: self._key(x[1].value)) for each in columns]

    @cached_property
    def cautious_times(self) -> list[tuple[str, TimeRow]]:
        """The same for each reliability."""
        columns = zip(
            *([(x.model, row) for row in x.at_times] for x in self._models), strict=True
        )
        return [
            min(each, key=lambda x: self._key(x[1].reliability)) for each in columns
        ]

    @cached_property
    def verdicts(self) -> list[Verdict]:
        """One for each time and use condition, if there is a requirement."""
        return [self._verdict(i, each) for i, each in enumerate(self.stated.shown)]

    def _verdict(self, place: int, stated: Demonstration) -> Verdict:
        if not stated.is_met:
            return Verdict(NOT, stated)
        bounded = [(x.answers.shown[place], x) for x in self.counting if x.answers]
        if missed := [(other, x) for other, x in bounded if not other.is_met]:
            # Lots and weak units are named first: they can look like other faults.
            kind = missed[0][1].alternative.name
            alike = (each for each in missed if each[1].alternative.name == kind)
            other, against = min(alike, key=lambda each: each[0].bound)
            return Verdict(DEPENDS, stated, against, other)
        for each in (x for x in self.counting if not x.answers):
            if each.alternative.name != "reach" or self._is_beyond(stated.row):
                return Verdict(DEPENDS, stated, each)
        return Verdict(DEMONSTRATED, stated)

    def _is_beyond(self, row: TimeRow) -> bool:
        """Whether this row, of several, is one that the test did not reach."""
        if len(self.stated.shown) == 1 or not self.reach:
            return True
        reach = self.reach[self.life.places.index(row.use)]
        return row.t + oldest(row.use) > REACH * reach

    @property
    def verdict(self) -> str | None:
        """The worst of the verdicts."""
        words = {each.word for each in self.verdicts}
        return next((x for x in (NOT, DEPENDS, DEMONSTRATED) if x in words), None)
