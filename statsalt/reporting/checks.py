"""The tests of a fit's assumptions, each with a verdict in words."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from statsalt.errors import DataError, NotEstimableError
from statsalt.inference.hypothesis import HypothesisTest
from statsalt.models.base import spec_of
from statsalt.models.contract import Drawing
from statsalt.models.join_point import JoinPointModel
from statsalt.models.join_point.model import two_lines_like
from statsalt.models.levels import Levels, numeric_stresses
from statsalt.models.results import fitted_of
from statsalt.reporting.blocks import (
    Block,
    Heading,
    LeftOut,
    Subject,
    Text,
    attempt,
    figure,
    p_value,
    table_of,
)
from statsalt.reporting.life import life_at_use
from statsalt.reporting.numbers import amount, percent, rounded
from statsalt.reporting.warnings import collected_warnings, plain_words

LEVEL = 0.05
_ENOUGH_FAILURES = 30  # per condition, for a chi-square p-value
# (most records x conditions, replicates), so that a report takes only seconds.
_BUDGETS = [(3_000, 999), (30_000, 199)]
# (replicates, p-value): a p-value of 0.05 comes out above that once in 750 times.
_SCREENS = [(99, 0.13), (299, 0.094)]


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
    "Do lives scatter alike at every condition, as one way of failing implies?",
    "The scatter of life differs between conditions ({p}). Units may fail in different "
    "ways, and early-failure times in use may be wrong.",
)
_TITLES = {
    "location": "log life, fitted alone",
    "se": "std. error",
    "law_location": "log life, by the law",
}


def checks_section(subject: Subject) -> Iterator[Block]:
    """Test the law and the constancy of sigma."""
    for wording, lines in (
        (_LAW, subject.parts.law),
        (_SCATTER, subject.parts.scatter),
    ):
        if isinstance(lines, str):
            yield LeftOut(wording.title, lines)
            continue
        for mode, line in lines.items():
            title = wording.title + mode
            yield from attempt(title, _check, subject, wording, mode, line)


def _check(
    subject: Subject, wording: _Wording, mode: str, line: Any
) -> Iterator[Block]:
    run = line.test_lack_of_fit if wording is _LAW else line.test_constant_sigma
    test = _best_p_value(run, line, subject)
    failed, p = test.pvalue < LEVEL, p_value(test.pvalue)
    verdict = "evidence of a problem" if failed else "no evidence of a problem"
    assert test.table is not None
    informative, passed = (test.table["failures"] > 0).sum(), ""
    if failed:
        where = f"In{mode[1:]}: " if mode else ""
        subject.alarms.append(where + wording.alarm.format(p=p))
    elif wording is _LAW and informative <= len(fitted_of(line).data.design.names):
        verdict = "too few conditions had failures to tell"
    else:
        passed = wording.title.lower() + mode
    yield Heading(wording.title + mode, f"{verdict} ({p})", failed, passed)
    yield Text(wording.question)
    yield from table_of(_shown(test.table), index=any(test.table.index.names))
    yield details(test)


def _shown(table: pd.DataFrame) -> pd.DataFrame:
    """Keep the columns that a reader can judge, under plain names."""
    kept = [name for name in table if "llf" not in name and table[name].ne("").any()]
    return table[kept].rename(
        columns=lambda name: _TITLES.get(name, name.replace("_se", " std. error"))
    )


def affordable_reps(records: Any, conditions: int) -> int:
    """Return how many tests there is time to simulate, which may be none."""
    size = max(len(records), records.n_failures) * conditions
    return next((reps for most, reps in _BUDGETS if size <= most), 0)


def _best_p_value(
    run: Callable[..., HypothesisTest], line: Any, subject: Subject
) -> HypothesisTest:
    """Simulate where failures are few, since chi-square then rejects too often."""
    spec = fitted_of(line).spec
    records, conditions = spec.records, len(Levels.of(spec.data))
    reps = affordable_reps(records, conditions)
    with collected_warnings():  # the test's notes repeat them
        if reps and records.n_failures < _ENOUGH_FAILURES * conditions:
            try:
                return _simulated(partial(run, method="simulated"), reps, subject)
            except DataError:
                pass  # the chi-square test's notes say if it is unreliable
        return run()


def _simulated(run: Callable[..., Any], reps: int, subject: Subject) -> HypothesisTest:
    """Run a simulated test. If only a verdict is wanted, a clear pass ends it."""
    for few, clear_pass in [] if subject.has_figures else _SCREENS:
        if few >= reps:
            break
        test = run(reps=few, rng=subject.request.seed)
        if test.pvalue > clear_pass:
            return test
        if test.pvalue < 1.5 * LEVEL:
            break  # it is unlikely to pass the next
    return run(reps=reps, rng=subject.request.seed)


def details(test: HypothesisTest) -> Text:
    df = "" if test.df is None else f", degrees of freedom {test.df}"
    notes = [plain_words(note) for note in test.notes]
    return Text(" ".join([f"Statistic {test.statistic:.4g}{df}.", *notes]), "aside")


_TITLE = "The test for a bend"
_FEWEST_LEVELS = 4
_FEWEST_WITH_FAILURES = 3  # any two lie on a line


def mechanism_section(subject: Subject) -> Iterator[Block]:
    """Test for a bend in each stress that has enough levels."""
    res, lines = subject.parts.two_lines, subject.parts.bend
    if res is not None:
        yield from attempt(_TITLE, _own_join, subject, res)
        yield from attempt("The two lines", _two_lines, res, subject.request.alpha)
        caption = "Joins above the threshold are consistent with the data."
        draw = partial(res.plot_join, alpha=subject.request.alpha)
        if subject.has_figures:
            yield from figure(Drawing("Where the join may be", caption, draw))
        return
    if isinstance(lines, str):
        yield LeftOut(_TITLE, lines)
        return
    for mode, line in lines.items():
        if not (names := numeric_stresses(fitted_of(line).data)):
            yield LeftOut(_TITLE + mode, "The model has no numeric stress.")
        for stress in names:
            where = f"{stress}{mode}"
            yield from attempt(
                f"A bend in {where}", _bend, subject, where, line, stress
            )


def _test(res: Any, model: JoinPointModel, subject: Subject) -> HypothesisTest:
    fitted_of(res).require_nonrobust("This test", "test_join if units are unrelated")
    data = spec_of(model).data
    values = data.columns[model.stress]
    levels = len(pd.unique(values[data.weight > 0]))
    failed = len(pd.unique(values[(data.weight > 0) & (data.upper < np.inf)]))
    reps = affordable_reps(spec_of(model).records, levels)
    if levels >= _FEWEST_LEVELS and failed < _FEWEST_WITH_FAILURES:
        raise NotEstimableError(
            f"Units failed at only {failed} of its levels, and it takes three to show "
            "a bend."
        )
    if levels >= _FEWEST_LEVELS and not reps:
        raise DataError(
            f"With so many units at {levels:,} levels, its simulation would take too "
            "long for a report; run test_join in Python."
        )
    # With too few levels, the model gives its own reason before it simulates.
    return _simulated(model.test_join, reps or 999, subject)


def _bend_heading(test: HypothesisTest, where: str) -> Heading:
    title, found = f"A bend in {where}", f"evidence of a bend ({p_value(test.pvalue)})"
    if test.pvalue < LEVEL:
        return Heading(title, found, is_alarm=True)
    return Heading(title, f"no {found}", passed=f"no bend in {where}")


def _bend(subject: Subject, where: str, line: Any, stress: Any) -> Iterator[Block]:
    test = _test(line, two_lines_like(fitted_of(line).spec, stress), subject)
    yield _bend_heading(test, where)
    yield Text(
        "Above some stress, units may fail in a way that never occurs in use. The "
        "life-stress line would then bend."
    )
    if test.pvalue < LEVEL:
        subject.alarms.append(
            f"A bend in {where} suggests a change of failure mechanism "
            f"({p_value(test.pvalue)}). One straight line then misjudges life at use."
        )
        yield from attempt("The fit of two lines", _refit, subject, line, stress)
    yield details(test)


def _refit(subject: Subject, line: Any, stress: Any) -> Iterator[Block]:
    joined, alpha = line.join_point(stress), subject.request.alpha
    yield from _two_lines(joined, alpha)
    if subject.life is not None and line is subject.res:
        text = _life_with_two_lines(subject, joined)
        subject.alarms[-1] += " " + text
        yield Text(text)
    if not subject.has_figures:
        return
    draw = partial(
        joined.plot_life_stress, stress, subject.use, p=subject.p, alpha=alpha
    )
    yield from figure(
        Drawing("One line and two", "The grey line ignores the bend.", draw)
    )


def _life_with_two_lines(subject: Subject, joined: Any) -> str:
    request = subject.request._replace(use=subject.use, method="lr", t=())
    try:
        two = life_at_use(joined, request)
    except NotEstimableError as error:
        return f"With two lines: {plain_words(error)}"
    assert two is not None and subject.life is not None
    two, row = replace(two, is_rounded=True), two.rows[0]
    return (
        f"With two lines, the {row.name} is {two.estimate(row)} "
        f"({two.interval_name} {two.interval(row)}), against "
        f"{rounded(subject.life.rows[0].predicted)} with one."
    )


def _own_join(subject: Subject, res: Any) -> Iterator[Block]:
    test = _test(res, res.model, subject)
    if test.pvalue >= LEVEL:
        subject.warnings.append(
            f"The data show no clear bend ({p_value(test.pvalue)}), so one line may "
            "serve as well as two."
        )
    # This model has two lines, so neither outcome is an alarm or a check passed.
    yield _bend_heading(test, res.model.stress)._replace(is_alarm=False, passed="")
    yield details(test)


def _two_lines(res: Any, alpha: float) -> Iterator[Block]:
    text = f"The two lines meet at {res.model.stress} = {amount(res.join)}"
    if res.cov_type == "nonrobust":
        low, high = map(amount, res.join_conf_int(alpha))
        text += f" ({percent(1 - alpha)} interval {low} to {high})"
    yield Text(text + ".")
    segments = res.segments.rename(columns=lambda name: name.replace("_", " "))
    yield from table_of(segments, index=True)
