"""The pieces of a page. They hold plain text, which the template escapes."""

from __future__ import annotations

import numbers
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import pandas as pd

from statsalt.errors import DataError, NotEstimableError, warn
from statsalt.errors.interfaces import plain_words
from statsalt.graphics.numbers import brief
from statsalt.graphics.style import svg_uri
from statsalt.inference.bands import along_a_curve
from statsalt.inference.estimate import Method
from statsalt.models.contract import Fitted, fitted_of
from statsalt.models.report_parts import Drawing, Heading, Question, ReportParts
from statsalt.reporting.life import LifeAtUse, Place, Request, forecast_of
from statsalt.reporting.sensitivity import Sensitivity

MOST_ROWS = 40


class Text(NamedTuple):
    text: str
    style: str = ""  # a class in page.css


class Table(NamedTuple):
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    numeric: Sequence[bool]
    emphasis: int | None = None  # a row's position


class Picture(NamedTuple):
    title: str
    caption: str
    uri: str


class Download(NamedTuple):
    text: str
    name: str
    uri: str


class Code(NamedTuple):
    text: str


class Items(NamedTuple):
    lines: Sequence[str]


class LeftOut(NamedTuple):
    title: str
    reason: str


class AllLeftOut(NamedTuple):
    """One line of titles, which opens to show the reasons."""

    parts: Sequence[LeftOut]


Block = (
    Text | Heading | Table | Picture | Download | Code | Items | LeftOut | AllLeftOut
)


@dataclass
class Subject:
    """What a report is about, and the warnings that its sections add."""

    res: Any
    request: Request
    life: LifeAtUse | None
    #: Findings against the model, which are repeated beside the answer.
    alarms: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    #: False if only the verdicts are wanted, and no page.
    has_figures: bool = True

    @property
    def fitted(self) -> Fitted:
        return fitted_of(self.res)

    @cached_property
    def parts(self) -> ReportParts:
        """The family's share of the page. Ask for it once ``life`` is known."""
        how = self.request.alpha, self.request.seed, self.has_figures
        question = Question(self.use, self.p, self.band, *how, self.fractions)
        return self.res._report_parts(question)

    @cached_property
    def sensitivity(self) -> Sensitivity:
        """The answers of the alternatives. Ask for them once ``life`` is known."""
        assert self.life is not None
        return Sensitivity(self.res, self.request, self.life, self.has_figures)

    @cached_property
    def forecast(self) -> pd.DataFrame | None:
        return forecast_of(self.res, self.request)

    @property
    def fractions(self) -> list[float]:
        """The fractions failing that were asked about, a requirement's included."""
        p, required = self.request.p.tolist(), self.request.require
        return p if required is None else [*p, round(1 - required, 15)]

    @cached_property
    def method(self) -> Method:
        """The headline's interval method."""
        _, _, name, _, reps, seed, *_ = self.request
        name = self.life.how["method"] if self.life else name or "wald"
        return self.fitted.method(name, reps, seed)

    @cached_property
    def band(self) -> dict[str, Any]:
        """The keywords of a plot whose band ends at the headline's limits."""
        alpha, fitted = self.request.alpha, self.fitted
        if self.request.side != "two-sided" and alpha < 0.5:
            alpha *= 2
        method: Any = self.method
        if method.name in ("bounds", "credible"):
            method = "auto"  # they have no other
        elif self.has_figures and method.name not in ("wald", "bootstrap"):
            method = along_a_curve(method, fitted.params, fitted.cov)
        return {"alpha": alpha, "method": method}

    @property
    def use(self) -> Place | None:
        """The first use condition, which figures and comparisons refer to."""
        return self.life.rows[0].use if self.life else None

    @property
    def p(self) -> float:
        return self.life.rows[0].p if self.life else float(self.request.p[0])


def attempt(
    title: str, make: Callable[..., Iterable[Block]], *args: Any
) -> list[Block]:
    """Return a part of the page, or else the reason why it is missing."""
    try:
        return list(make(*args))
    except (DataError, NotEstimableError) as error:
        return [LeftOut(title, plain_words(error))]
    except Exception as error:  # the rest of the page is still worth having
        reason = f"It failed unexpectedly ({type(error).__name__}: {error})."
        warn(f"{title} is left out. {reason}")
        return [LeftOut(title, reason)]


def figure(drawing: Drawing) -> list[Block]:
    """Return a figure's picture, or the reason why there is none."""
    title, caption, draw = drawing
    if draw is None:
        return [LeftOut(title, caption)]
    return attempt(title, lambda: [Picture(title, caption, svg_uri(draw))])


def table_of(
    frame: pd.DataFrame, *, index: bool = False, emphasis: int | None = None
) -> list[Block]:
    """Write a DataFrame as a table, and say so if it had to be cut short."""
    shown = frame.head(MOST_ROWS)
    if index:
        shown = shown.reset_index(allow_duplicates=True)
    columns = [shown.iloc[:, j] for j in range(shown.shape[1])]
    table = Table(
        [str(name) for name in shown],
        list(zip(*([_cell(v) for v in column] for column in columns), strict=True)),
        [_is_numeric(column) for column in columns],
        emphasis,
    )
    if len(frame) == len(shown):
        return [table]
    note = f"{len(frame) - MOST_ROWS:,} more rows are not shown."
    return [table, Text(note, "aside")]


def _is_numeric(column: pd.Series[Any]) -> bool:
    return column.dtype.kind in "iuf" or all(
        _cell(value)[:1] in "0123456789-<\N{EN DASH}" for value in column
    )


def _cell(value: Any) -> str:
    if pd.isna(value):
        return "\N{EN DASH}"
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        return str(value)
    return brief(float(value))
