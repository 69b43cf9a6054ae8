"""The report's test for a bend: in a fit of one line, or in a fit of two."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from statsalt.errors import DataError, NotEstimableError
from statsalt.errors.messages import InPython
from statsalt.graphics.numbers import amount, p_value, percent
from statsalt.inference.hypothesis import HypothesisTest
from statsalt.models.contract import Fitted, results_of, warned
from statsalt.models.join_point.fitted import JoinFitted
from statsalt.models.join_point.spec import FEWEST_LEVELS, JoinSpec
from statsalt.models.levels import numeric_stresses
from statsalt.models.life_stress.fitted import LifeStressFitted
from statsalt.models.life_stress.report import (
    MECHANISM_CHECKS,
    Lines,
    affordable_reps,
    simulated,
)
from statsalt.models.likelihood import LikelihoodFitted
from statsalt.models.report_parts import (
    BEND,
    LEVEL,
    Check,
    Doubt,
    Drawing,
    Heading,
    Item,
    Question,
    Rival,
    Tabulated,
)

_FEWEST_WITH_FAILURES = 3  # any two lie on a line


def line_checks(lines: Lines, question: Question) -> Iterator[Check]:
    """Look for a bend in each numeric stress."""
    for mode, line in lines.items():
        if not (names := numeric_stresses(line.data)):
            yield Check(BEND + mode, "The model has no numeric stress.")
        for stress in names:
            find = partial(_bend, line, stress, mode, question)
            yield Check(f"A bend in {stress}{mode}", find)


MECHANISM_CHECKS.append(line_checks)


def own_checks(
    fitted: JoinFitted, plot_join: Callable[..., Any], question: Question
) -> list[Item]:
    """Describe the bend of a fit that has one."""
    caption = "Joins above the threshold are consistent with the data."
    draw = partial(plot_join, alpha=question.alpha)
    return [
        Check(BEND, partial(_own_join, fitted, question)),
        Check("The two lines", lambda: _two_lines(results_of(fitted), question.alpha)),
        Drawing("Where the join may be", caption, draw),
    ]


def _test(fitted: Fitted, spec: JoinSpec, question: Question) -> HypothesisTest:
    fitted.require_nonrobust("This test", "test_join if units are unrelated")
    data = spec.data
    values = data.columns[spec.stress]
    levels = len(pd.unique(values[data.weight > 0]))
    failed = len(pd.unique(values[(data.weight > 0) & (data.upper < np.inf)]))
    reps = affordable_reps(spec.records, levels)
    if levels >= FEWEST_LEVELS and failed < _FEWEST_WITH_FAILURES:
        raise NotEstimableError(
            f"Units failed at only {failed} of its levels, and it takes three to show "
            "a bend."
        )
    if levels >= FEWEST_LEVELS and not reps:
        raise DataError(
            f"With so many units at {levels:,} levels, its simulation would take too "
            "long for a report" + InPython("; run test_join in Python") + "."
        )
    # With too few levels, the model gives its own reason before it simulates.
    return simulated(spec.test_join, reps or 999, question)


def _join_spec(line: LifeStressFitted, stress: Any) -> JoinSpec:
    return line.remembered(
        (JoinSpec, stress), partial(JoinSpec.like, line.spec, stress)
    )


def bend_test(
    line: LifeStressFitted, stress: Any, question: Question
) -> HypothesisTest:
    """Test a line against two that join."""
    run = partial(_test, line, _join_spec(line, stress), question)
    return line.remembered((BEND, stress, question.seed, question.has_page), run)


def two_lines(line: LifeStressFitted, stress: Any) -> LikelihoodFitted:
    """Fit two lines that join, in place of one."""
    return line.refitted(f"join {stress}", partial(_join_spec, line, stress))


def _heading(test: HypothesisTest, where: str) -> Heading:
    title, found = f"A bend in {where}", f"evidence of a bend ({p_value(test.pvalue)})"
    if test.pvalue < LEVEL:
        return Heading(title, found, is_alarm=True)
    return Heading(title, f"no {found}", passed=f"no bend in {where}")


def _bend(
    line: LifeStressFitted, stress: Any, mode: str, question: Question
) -> Iterator[Item]:
    test = bend_test(line, stress, question)
    yield _heading(test, f"{stress}{mode}")
    yield (
        "Above some stress, units may fail in a way that never occurs in use. The "
        "life-stress line would then bend."
    )
    if test.pvalue < LEVEL:
        yield Doubt(
            f"A bend in {stress}{mode} suggests a change of failure mechanism "
            f"({p_value(test.pvalue)}). One straight line then misjudges life at use.",
            is_alarm=True,
        )
        refit = partial(_refit, line, stress, mode, question)
        yield Check("The fit of two lines", refit)
    yield test


def _refit(
    line: LifeStressFitted, stress: Any, mode: str, question: Question
) -> Iterator[Item]:
    joined, (use, p, _, alpha, *_) = (
        results_of(warned(two_lines(line, stress))),
        question,
    )
    yield from _two_lines(joined, alpha)
    if use is not None and not mode:  # one mode's life is not the answer
        yield Rival(joined, "two lines", "one")
    draw = partial(joined.plot_life_stress, stress, use, p=p, alpha=alpha)
    yield Drawing("One line and two", "The grey line ignores the bend.", draw)


def _own_join(fitted: JoinFitted, question: Question) -> Iterator[Item]:
    test = _test(fitted, fitted.spec, question)
    if test.pvalue >= LEVEL:
        yield Doubt(
            f"The data show no clear bend ({p_value(test.pvalue)}), so one line may "
            "serve as well as two."
        )
    # This model has two lines, so neither outcome is an alarm or a check passed.
    yield _heading(test, fitted.spec.stress)._replace(is_alarm=False, passed="")
    yield test


def _two_lines(res: Any, alpha: float) -> Iterator[Item]:
    text = f"The two lines meet at {res.model.stress} = {amount(res.join)}"
    if res.cov_type == "nonrobust":
        low, high = map(amount, res.join_conf_int(alpha))
        text += f" ({percent(1 - alpha)} interval {low} to {high})"
    yield text + "."
    yield Tabulated(res.segments.rename(columns=lambda n: n.replace("_", " ")), True)
