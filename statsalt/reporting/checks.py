"""The tests of a fit's assumptions, each with a verdict in words."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import pandas as pd

from statsalt.errors import DataError, NotEstimableError
from statsalt.inference.hypothesis import HypothesisTest
from statsalt.models.competing import CompetingModesResults
from statsalt.models.join_point import JoinPointModel, JoinPointResults
from statsalt.models.levels import Levels
from statsalt.models.life_stress_results import LifeStressResults
from statsalt.reporting.blocks import (
    Block,
    Heading,
    LeftOut,
    Subject,
    Text,
    attempt,
    p_value,
    table_of,
)
from statsalt.reporting.doubts import collected_doubts, plain_words
from statsalt.reporting.figures import figure, numeric_stresses
from statsalt.reporting.life import Request, amount, is_quantile_fit, life_at_use

_LEVEL = 0.05
_REPS = 999
_ENOUGH_FAILURES = 30  # to a condition, for a chi-square p-value
_MOST_SIMULATED = 5_000  # rows times conditions, to keep a report to seconds
_FEWEST_LEVELS = 4


class _Wording(NamedTuple):
    title: str
    question: str
    alarm: str


_LAW = _Wording(
    "Fit of the life-stress law",
    "Does the law match the life seen at each condition, within chance?",
    "The life-stress law does not fit the data ({p}), so life at use may be far off. "
    "Try another law, or leave out the highest stress.",
)
_SCATTER = _Wording(
    "Constant scatter",
    "Do lives scatter alike at every condition, as they should if units fail in one way?",
    "The scatter of life differs between conditions ({p}). Units may fail in different "
    "ways, and early-failure times in use may be wrong.",
)


def checks_section(subject: Subject) -> Iterator[Block]:
    """Test the law and the constancy of sigma."""
    res = subject.res
    if isinstance(res, JoinPointResults):
        yield LeftOut(_LAW.title, "It tests one line, and this model has two.")
        # Each condition gets its own location in this test, so the bend is no matter.
        line = res.model._line_results
        yield from attempt(_SCATTER.title, _check, subject, _SCATTER, "", line)
        return
    lines = _lines(res)
    for wording in (_LAW, _SCATTER):
        if not lines:
            yield LeftOut(wording.title, _why_not(res))
        for mode, line in lines.items():
            title = wording.title + mode
            yield from attempt(title, _check, subject, wording, mode, line)


def _lines(res: Any) -> dict[str, LifeStressResults]:
    """Return the one-line fits in a result, by what a title should add for each."""
    if isinstance(res, CompetingModesResults):
        return {f", mode {mode}": own for mode, own in res.modes.items()}
    return {"": res} if isinstance(res, LifeStressResults) else {}


def _why_not(res: Any) -> str:
    if is_quantile_fit(res):
        return "The test needs a likelihood, and a quantile regression has none."
    return "The test needs groups of units that were each held at a constant stress."


def _check(
    subject: Subject, wording: _Wording, mode: str, line: Any
) -> Iterator[Block]:
    run = line.test_lack_of_fit if wording is _LAW else line.test_constant_sigma
    test = _best_p_value(run, line, subject.request.seed)
    failed, p = test.pvalue < _LEVEL, p_value(test.pvalue)
    if failed:
        where = f"In{mode[1:]}: " if mode else ""
        subject.alarms.append(where + wording.alarm.format(p=p))
    verdict = "evidence of a problem" if failed else "no evidence of a problem"
    yield Heading(wording.title + mode, f"{verdict} ({p})", failed)
    yield Text(wording.question)
    if test.table is not None:
        table = test.table.rename(columns=lambda name: name.replace("_", " "))
        yield from table_of(table, index=any(table.index.names))
    yield _details(test)


def _best_p_value(
    run: Callable[..., HypothesisTest], line: Any, seed: int
) -> HypothesisTest:
    """Simulate where failures are few, since chi-square then cries wolf."""
    conditions = len(Levels.of(line._data))
    is_small = line.model._records.n_failures < _ENOUGH_FAILURES * conditions
    with collected_doubts():  # the test's notes repeat them
        if is_small and len(line._data) * conditions <= _MOST_SIMULATED:
            try:
                return run(method="simulated", reps=_REPS, rng=seed)
            except DataError:
                pass  # the notes of the chi-square test say if it is doubtful
        return run()


def _details(test: HypothesisTest) -> Text:
    df = "" if test.df is None else f", degrees of freedom {test.df}"
    notes = [plain_words(note) for note in test.notes]
    return Text(" ".join([f"Statistic {test.statistic:.4g}{df}.", *notes]), "aside")


def mechanism_section(subject: Subject) -> Iterator[Block]:
    """Test for a bend in each stress that has enough levels."""
    res, title = subject.res, "Test for a change of mechanism"
    if isinstance(res, JoinPointResults):
        yield from attempt(title, _own_join, subject)
        yield from attempt("The two lines", _two_lines, res)
        caption = "Joins above the threshold are consistent with the data."
        draw = partial(res.plot_join, alpha=subject.request.alpha)
        yield from figure("Where the join may be", caption, draw)
        return
    if not (lines := _lines(res)):
        yield LeftOut(title, _why_not(res))
    for mode, line in lines.items():
        if not (names := numeric_stresses(line)):
            yield LeftOut(title + mode, "The model has no numeric stress.")
        for stress in names:
            named = f"A bend in {stress}{mode}"
            yield from attempt(named, _bend, subject, named, line, stress)


def _test_join(model: JoinPointModel, seed: int) -> HypothesisTest:
    data = model._data
    levels = len(pd.unique(data.columns[model.stress]))
    if levels >= _FEWEST_LEVELS and len(data) * levels > _MOST_SIMULATED:
        raise DataError(
            f"With {len(data):,} rows at {levels:,} levels, its simulation would take "
            "too long for a report; run test_join in Python."
        )
    return model.test_join(reps=_REPS, rng=seed)


def _bend(subject: Subject, title: str, line: Any, stress: Any) -> Iterator[Block]:
    line._require_nonrobust("This test", "test_join if units are unrelated")
    test = _test_join(JoinPointModel._like(line, stress), subject.request.seed)
    bends, p = test.pvalue < _LEVEL, p_value(test.pvalue)
    yield Heading(title, f"{'' if bends else 'no '}evidence of a bend ({p})", bends)
    yield Text(
        "Above some stress, units may fail in a way that never occurs in use. The "
        "life-stress line then bends, and one straight line misjudges life at use."
    )
    if bends:
        subject.alarms.append(
            f"{title} suggests a change of failure mechanism ({p}). One straight line "
            "then misjudges life at use."
        )
        yield from attempt("The fit of two lines", _refit, subject, line, stress)
    yield _details(test)


def _refit(subject: Subject, line: Any, stress: Any) -> Iterator[Block]:
    joined, request, life = line.join_point(stress), subject.request, subject.life
    yield from _two_lines(joined)
    if life is not None and line is subject.res:
        try:
            other = life_at_use(
                joined, Request(subject.use, request.p, "lr", request.alpha)
            )
        except NotEstimableError as error:
            text = f"With two lines: {plain_words(error)}"
        else:
            assert other is not None
            row = other.rows[0]
            text = (
                f"With two lines, the {row.title} is {life.time(row.predicted)} "
                f"({other.interval_name} {row.interval}), against "
                f"{amount(life.rows[0].predicted)} with one."
            )
        subject.alarms[-1] += " " + text
        yield Text(text)
    draw = partial(joined.plot_life_stress, stress, subject.use, p=subject.p)
    yield from figure("One line and two", "The grey line ignores the bend.", draw)


def _own_join(subject: Subject) -> Iterator[Block]:
    res = subject.res
    res._require_nonrobust("This test", "test_join if units are unrelated")
    test = _test_join(res.model, subject.request.seed)
    bends, p = test.pvalue < _LEVEL, p_value(test.pvalue)
    if not bends:
        subject.warnings.append(
            f"The data show no clear bend ({p}), so one line may serve as well as two."
        )
    verdict = f"{'' if bends else 'no '}evidence of a bend ({p})"
    yield Heading(f"A bend in {res.model.stress}", verdict, not bends)
    yield _details(test)


def _two_lines(res: Any) -> Iterator[Block]:
    text = f"The two lines meet at {res.model.stress} = {res.join:.4g}"
    if res.cov_type == "nonrobust":
        text += " (95% interval {:.4g} to {:.4g})".format(*res.join_conf_int())
    yield Text(text + ".")
    segments = res.segments.rename(columns=lambda name: name.replace("_", " "))
    yield from table_of(segments, index=True)
