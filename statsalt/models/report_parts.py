"""What a family hands to the report: figures, and checks that yield plain items."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import pandas as pd

from statsalt.core.distributions import Array
from statsalt.graphics.numbers import rounded
from statsalt.inference.hypothesis import HypothesisTest

LIFE_STRESS = "The lines are fitted lives, drawn on an axis that suits the law."
MOST_STRESSES = 4
#: A check fails if its p-value is below this.
LEVEL = 0.05
#: The usual checks, which the page lists even where they cannot be made.
LAW, SCATTER = "Fit of the life-stress law", "Constant scatter"
TAIL = "Early failures"
BEND = "The test for a bend"
NO_LINES = "The test needs groups of units that were each held at a constant stress."
_AS_GOOD, _CLEARLY_BETTER = 2, 6  # differences in AIC
_FAR_APART = 1.5  # a ratio of lives


class Question(NamedTuple):
    """The condition and quantile that a report's figures refer to."""

    #: One condition, a Mission or a Fleet; or None.
    use: Any
    p: float
    #: The keywords with which a plot draws the band of the report's own method.
    band: dict[str, Any]
    #: The report's own, whereas a one-sided report's band has twice that.
    alpha: float = 0.05
    seed: int = 0
    #: False if only the verdicts are wanted, and no page.
    has_page: bool = True
    #: Every fraction failing that was asked about, which probability paper must reach.
    fractions: Sequence[float] = ()


class Drawing(NamedTuple):
    """A figure, made by ``draw(ax=...)``. Without one, the caption says why not."""

    title: str
    caption: str
    draw: Callable[..., Any] | None = None


class Heading(NamedTuple):
    text: str
    verdict: str = ""
    is_alarm: bool = False
    #: What the first sheet calls this check, if it was passed.
    passed: str = ""


class Tabulated(NamedTuple):
    table: pd.DataFrame
    has_index: bool = False
    #: The position of the row that the page uses.
    emphasis: int | None = None


class Doubt(NamedTuple):
    """A warning. An alarm speaks against the model, and so stands beside the answer."""

    text: str
    is_alarm: bool = False


class Rival(NamedTuple):
    """Results of another model, whose life at use is added to the last alarm."""

    results: Any
    #: As in "with two lines, ... against ... with one".
    name: str
    own_name: str


@dataclass(frozen=True)
class Check:
    """A passage. It is left out, with the reason, if ``find`` is a str or raises."""

    title: str
    find: Callable[[], Iterable[Item]] | str


#: A str is a paragraph, and a test stands for its statistic and notes.
Item = str | Heading | Tabulated | Drawing | Doubt | Rival | HypothesisTest | Check


@dataclass
class ReportParts:
    """A family's share of the report, and of the command's answer."""

    figures: Sequence[Drawing]
    #: Tests of the law and of the scatter.
    checks: Sequence[Check] = (Check(LAW, NO_LINES), Check(SCATTER, NO_LINES))
    #: Tests for a change of failure mechanism.
    mechanism: Sequence[Item] = (Check(BEND, NO_LINES),)
    #: What the life at use means, if that is not obvious.
    life_note: str = ""
    #: What the command adds below the model, and to its worries.
    model_notes: Sequence[str] = ()
    assumptions: Sequence[str] = ()
    #: Whether each record has one fitted life, to list beside its condition.
    at_constant_stress: bool = True
    #: Which records count in extra columns of failures, by the column's title.
    failures: Mapping[str, Array] = field(default_factory=dict)
    #: What follows the table of the data.
    data_notes: Sequence[Item] = ()
    #: With no maximum to compare by: use condition -> life by other methods; or else
    #: the reason why distributions are not compared.
    other_estimates: Callable[[Any], pd.DataFrame] | str | None = None
    #: Sections in place of those for failure times. The figures come second.
    sections: Sequence[Check] = ()

    def unchecked(self, reason: str) -> ReportParts:
        """Leave out the usual checks."""
        self.checks = Check(LAW, reason), Check(SCATTER, reason)
        self.mechanism = (Check(BEND, reason),)
        return self


def life_drawings(
    names: Sequence[Any], caption: str, plot: Callable[..., Any]
) -> list[Drawing]:
    """Return life against each stress, as ``plot(stress, ax=...)`` draws it."""
    found = [
        Drawing(f"Life against {name}", caption, partial(plot, name))
        for name in names[:MOST_STRESSES]
    ]
    if len(names) > MOST_STRESSES:
        found.append(
            Drawing("Life against the other stresses", "There are too many to draw.")
        )
    return found


def probability_drawing(
    title: str, plot: Callable[..., Any], question: Question
) -> Drawing:
    """Return what ``plot_probability`` draws."""
    caption = (
        "The points should lie near their line. A curve suggests another distribution."
    )
    draw = partial(plot, question.use or None, p=question.fractions or None)
    return Drawing(title, caption, partial(draw, **question.band))


def doubts_by_aic(table: pd.DataFrame, own: str, best: str, kind: str) -> Iterator[str]:
    """Say if another model fits far better, or as well and with another ``life``.

    The index names the models, with the lowest ``aic`` first. ``best`` is the words
    for that one, and ``kind`` says in what they differ.
    """
    gap = table["aic"] - table["aic"].min()
    if gap[own] > _CLEARLY_BETTER:
        yield (
            f"{best} fits clearly better than the one used here: its AIC is lower by "
            f"{gap[own]:.1f}."
        )
    if "life" in table:
        lives = table["life"][gap <= gap[own] + _AS_GOOD]
        if lives.max() > _FAR_APART * lives.min():
            yield (
                f"Life at use depends on the {kind}. Among those that fit about as "
                f"well or better, it runs from {rounded(lives.min())} "
                f"({lives.idxmin()}) to {rounded(lives.max())} ({lives.idxmax()})."
            )
