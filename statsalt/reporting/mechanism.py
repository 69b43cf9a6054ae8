"""The test for a change of failure mechanism, and what a bend does to life at use."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from statsalt.errors import DataError, NotEstimableError
from statsalt.inference.hypothesis import HypothesisTest
from statsalt.models.join_point import JoinPointModel, JoinPointResults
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
from statsalt.reporting.checks import (
    LEVEL,
    affordable_reps,
    details,
    one_line_fits,
    why_no_lines,
)
from statsalt.reporting.doubts import plain_words
from statsalt.reporting.figures import figure, numeric_stresses
from statsalt.reporting.life import amount, life_at_use, percent

_TITLE = "The test for a bend"
_FEWEST_LEVELS = 4
_FEWEST_WITH_FAILURES = 3  # any two lie on a line


def mechanism_section(subject: Subject) -> Iterator[Block]:
    """Test for a bend in each stress that has enough levels."""
    res = subject.res
    if isinstance(res, JoinPointResults):
        yield from attempt(_TITLE, _own_join, subject)
        yield from attempt("The two lines", _two_lines, res, subject.request.alpha)
        caption = "Joins above the threshold are consistent with the data."
        draw = partial(res.plot_join, alpha=subject.request.alpha)
        yield from figure("Where the join may be", caption, draw)
        return
    if not (lines := one_line_fits(res)):
        yield LeftOut(_TITLE, why_no_lines(res))
    for mode, line in lines.items():
        if not (names := numeric_stresses(line)):
            yield LeftOut(_TITLE + mode, "The model has no numeric stress.")
        for stress in names:
            title = f"A bend in {stress}{mode}"
            yield from attempt(title, _bend, subject, title, line, stress)


def _test(res: Any, model: JoinPointModel, seed: int) -> HypothesisTest:
    res._require_nonrobust("This test", "test_join if units are unrelated")
    data = model._data
    values = data.columns[model.stress]
    levels = len(pd.unique(values[data.weight > 0]))
    failed = len(pd.unique(values[(data.weight > 0) & (data.upper < np.inf)]))
    reps = affordable_reps(model._records, levels)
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
    return model.test_join(reps=reps or 999, rng=seed)


def _verdict(test: HypothesisTest) -> str:
    found = "evidence" if test.pvalue < LEVEL else "no evidence"
    return f"{found} of a bend ({p_value(test.pvalue)})"


def _bend(subject: Subject, title: str, line: Any, stress: Any) -> Iterator[Block]:
    test = _test(line, JoinPointModel._like(line, stress), subject.request.seed)
    yield Heading(title, _verdict(test), test.pvalue < LEVEL)
    yield Text(
        "Above some stress, units may fail in a way that never occurs in use. The "
        "life-stress line would then bend."
    )
    if test.pvalue < LEVEL:
        subject.alarms.append(
            f"{title} suggests a change of failure mechanism ({p_value(test.pvalue)}). "
            "One straight line then misjudges life at use."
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
    draw = partial(
        joined.plot_life_stress, stress, subject.use, p=subject.p, alpha=alpha
    )
    yield from figure("One line and two", "The grey line ignores the bend.", draw)


def _life_with_two_lines(subject: Subject, joined: Any) -> str:
    request = subject.request._replace(use=subject.use, method="lr")
    try:
        two = life_at_use(joined, request)
    except NotEstimableError as error:
        return f"With two lines: {plain_words(error)}"
    assert two is not None and subject.life is not None
    row = two.rows[0]
    return (
        f"With two lines, the {row.name} is {two.time(row.predicted)} "
        f"({two.interval_name} {row.interval}), against "
        f"{amount(subject.life.rows[0].predicted)} with one."
    )


def _own_join(subject: Subject) -> Iterator[Block]:
    res = subject.res
    test = _test(res, res.model, subject.request.seed)
    if test.pvalue >= LEVEL:
        subject.warnings.append(
            f"The data show no clear bend ({p_value(test.pvalue)}), so one line may "
            "serve as well as two."
        )
    yield Heading(f"A bend in {res.model.stress}", _verdict(test))
    yield details(test)


def _two_lines(res: Any, alpha: float) -> Iterator[Block]:
    text = f"The two lines meet at {res.model.stress} = {amount(res.join)}"
    if res.cov_type == "nonrobust":
        low, high = map(amount, res.join_conf_int(alpha))
        text += f" ({percent(1 - alpha)} interval {low} to {high})"
    yield Text(text + ".")
    segments = res.segments.rename(columns=lambda name: name.replace("_", " "))
    yield from table_of(segments, index=True)
