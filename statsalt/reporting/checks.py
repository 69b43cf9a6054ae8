"""The tests of a fit's assumptions, each with a verdict in words."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import pandas as pd

from statsalt.errors import DataError
from statsalt.inference.hypothesis import HypothesisTest
from statsalt.models.competing import CompetingModesResults
from statsalt.models.join_point import JoinPointResults
from statsalt.models.levels import Levels
from statsalt.models.life_stress.results import LifeStressResults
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
from statsalt.reporting.life import is_quantile_fit

LEVEL = 0.05
_ENOUGH_FAILURES = 30  # to a condition, for a chi-square p-value
# (the most records times conditions, replicates): these keep a report to seconds.
_BUDGETS = [(3_000, 999), (30_000, 199)]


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
    res = subject.res
    if isinstance(res, JoinPointResults):
        yield LeftOut(_LAW.title, "It tests one line, and this model has two.")
        # Each condition gets its own location in this test, so the bend is no matter.
        line = res.model._line_results
        yield from attempt(_SCATTER.title, _check, subject, _SCATTER, "", line)
        return
    lines = one_line_fits(res)
    for wording in (_LAW, _SCATTER):
        if not lines:
            yield LeftOut(wording.title, why_no_lines(res))
        for mode, line in lines.items():
            title = wording.title + mode
            yield from attempt(title, _check, subject, wording, mode, line)


def one_line_fits(res: Any) -> dict[str, LifeStressResults]:
    """Return the one-line fits in a result, by what a title should add for each."""
    if isinstance(res, CompetingModesResults):
        return {f", mode {mode}": own for mode, own in res.modes.items()}
    return {"": res} if isinstance(res, LifeStressResults) else {}


def why_no_lines(res: Any) -> str:
    if is_quantile_fit(res):
        return "The test needs a likelihood, and a quantile regression has none."
    return "The test needs groups of units that were each held at a constant stress."


def _check(
    subject: Subject, wording: _Wording, mode: str, line: Any
) -> Iterator[Block]:
    run = line.test_lack_of_fit if wording is _LAW else line.test_constant_sigma
    test = _best_p_value(run, line, subject.request.seed)
    failed, p = test.pvalue < LEVEL, p_value(test.pvalue)
    verdict = "evidence of a problem" if failed else "no evidence of a problem"
    assert test.table is not None
    informative = (test.table["failures"] > 0).sum()
    if failed:
        where = f"In{mode[1:]}: " if mode else ""
        subject.alarms.append(where + wording.alarm.format(p=p))
    elif wording is _LAW and informative <= len(line._data.design.names):
        verdict = "too few conditions had failures to tell"
    yield Heading(wording.title + mode, f"{verdict} ({p})", failed)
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
    run: Callable[..., HypothesisTest], line: Any, seed: int
) -> HypothesisTest:
    """Simulate where failures are few, since chi-square then cries wolf."""
    records, conditions = line.model._records, len(Levels.of(line._data))
    reps = affordable_reps(records, conditions)
    with collected_doubts():  # the test's notes repeat them
        if reps and records.n_failures < _ENOUGH_FAILURES * conditions:
            try:
                return run(method="simulated", reps=reps, rng=seed)
            except DataError:
                pass  # the notes of the chi-square test say if it is doubtful
        return run()


def details(test: HypothesisTest) -> Text:
    df = "" if test.df is None else f", degrees of freedom {test.df}"
    notes = [plain_words(note) for note in test.notes]
    return Text(" ".join([f"Statistic {test.statistic:.4g}{df}.", *notes]), "aside")
