"""The data by condition, and the fitted model's own tables."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from statsalt.core.distributions import Array
from statsalt.core.records import INTERVAL, LEFT, RIGHT
from statsalt.data.formula import is_numeric
from statsalt.errors import NotEstimableError
from statsalt.errors.interfaces import plain_words
from statsalt.graphics.life_stress import quantile_label
from statsalt.graphics.numbers import percent
from statsalt.graphics.summary import count, text_rows
from statsalt.inference.methods import label
from statsalt.models.contract import Spec, summary_contents
from statsalt.models.levels import Levels, numeric_stresses
from statsalt.reporting.blocks import (
    MOST_ROWS,
    Block,
    Items,
    Subject,
    Table,
    Text,
    table_of,
)
from statsalt.reporting.checks import blocks_of


def data_section(subject: Subject) -> Iterator[Block]:
    """Count the units and failures at each condition."""
    spec = subject.fitted.spec
    data, columns = spec.data, spec.held_stresses()
    yield Text(_tally(spec))
    levels = Levels.of(data, columns)
    if len(levels) > MOST_ROWS:
        yield Text(f"There are {len(levels):,} conditions, too many to list.")
        yield from table_of(_ranges(columns))
    else:
        yield from _by_condition(subject, levels)
    yield from blocks_of(subject, subject.parts.data_notes)


def _tally(spec: Spec) -> str:
    records, dropped = spec.records, spec.data.n_dropped
    failures = count(records.n_failures)
    if spec.totals:
        return f"Only the total time on test is known, with {failures} failures in all."
    text = (
        f"Of {count(records.weight.sum())} units, {failures} failed and "
        f"{count(records.counts[RIGHT])} were still working when last seen."
    )
    if not records.counts[RIGHT]:
        text = f"All {failures} units failed."
    if inspected := records.counts[LEFT] + records.counts[INTERVAL]:
        text += (
            f" {count(inspected)} of the failures were found at an inspection, so "
            "their exact times are not known."
        )
    if records.truncated:
        text += " Some units joined the test after they had begun to age."
    if dropped:
        text += f" {dropped:,} more row(s) had missing values, and were left out."
    return text


def _ranges(columns: dict[Any, Any]) -> pd.DataFrame:
    rows = []
    for name, values in columns.items():
        extremes = (values.min(), values.max()) if is_numeric(values) else (None, None)
        rows.append((name, len(pd.unique(values)), *extremes))
    return pd.DataFrame(rows, columns=["Stress", "Values", "Lowest", "Highest"])


def _by_condition(subject: Subject, levels: Levels) -> Iterator[Block]:
    spec = subject.fitted.spec
    data = spec.data
    failed = data.upper < np.inf
    failures = levels.total(data.weight * failed)
    if spec.totals:
        time_on_test = levels.total(data.weight * np.exp(data.lower))
        table = {"Failed": failures, "Total time": time_on_test}
    else:
        table = {"Units": levels.total(data.weight), "Failed": failures}
        for title, counted in subject.parts.failures.items():
            table[title] = levels.total(data.weight * counted)
        last = np.where(failed, data.upper, data.lower)
        first = np.exp([data.upper[rows].min() for rows in levels.members])
        table["First failure"] = np.where(failures > 0, first, np.nan)
        table["Longest time"] = np.exp([last[rows].max() for rows in levels.members])
    fitted = _fitted(subject, levels)
    labels = {str(name): [_level(x) for x in v] for name, v in levels.columns.items()}
    parts = [pd.DataFrame(part) for part in (labels, table, fitted) if part]
    yield from table_of(pd.concat(parts, axis=1))
    if "Acceleration" in fitted:
        has_categories = 0 < len(numeric_stresses(data)) < len(levels.columns)
        yield Text(
            "Acceleration is the fitted life at use over that at the row's condition."
            + " Both are for the row's own category." * has_categories,
            "aside",
        )
    is_idle = (failures == 0) & (levels.total(data.weight) > 1)
    if idle := [levels.name(i) for i in np.flatnonzero(is_idle)]:
        subject.warnings.append(
            f"No unit failed at {'; '.join(idle)}. The data there show only that life "
            "is longer than the test."
        )


def _level(value: Any) -> str:
    return f"{value:.8g}" if isinstance(value, float) else str(value)


def _fitted(subject: Subject, levels: Levels) -> dict[str, Any]:
    if not (subject.parts.at_constant_stress and levels.columns):
        return {}
    p = subject.fitted.own_quantile or subject.p
    try:
        every_row = subject.fitted.data.conditions(None)
        lives = subject.fitted.quantile_life(every_row, p)[levels.first]
    except NotEstimableError:
        return {}
    fitted = {f"Fitted {quantile_label(p)}": lives}
    if subject.life is not None:
        with np.errstate(all="ignore"):
            fitted["Acceleration"] = _in_use(subject, levels, p) / lives
    return fitted if np.isfinite(lives).all() else {}


def _in_use(subject: Subject, levels: Levels, p: float) -> Array:
    """Return life at the stresses of use, for each level's own supplier or lot."""
    data, use = subject.fitted.data, subject.use or {}
    if not isinstance(use, dict):  # a mission or a fleet names its own
        return subject.fitted.quantile_life(data.conditions(use), p)
    moved = {name: use[name] for name in numeric_stresses(data)}
    # With no other stress, the categories themselves are what accelerates.
    at = pd.DataFrame({**levels.columns, **(moved or use)}, range(len(levels)))
    return subject.fitted.quantile_life(data.conditions(at), p)


def model_section(subject: Subject) -> Iterator[Block]:
    """Give the contents of ``summary()``."""
    alpha = subject.request.alpha
    contents = summary_contents(subject.fitted, alpha)
    yield Text("; ".join(f"{name} {value}" for name, value in contents.left) + ".")
    for frame in contents.tables:
        yield Table(["", *frame], text_rows(frame), [False] + [True] * frame.shape[1])
    kind = f"{percent(1 - alpha)} {label(subject.fitted.estimation.summary_method)}"
    yield Text(f"Unless a row says otherwise, these are {kind} intervals.", "aside")
    yield Items(list(filter(None, map(plain_words, contents.notes))))
