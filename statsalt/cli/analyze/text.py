"""The answer as the terminal shows it."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from statsalt.cli.analyze.answer import Answer, Line
from statsalt.cli.analyze.reading import Reading
from statsalt.cli.output import as_options
from statsalt.graphics.life_stress import quantile_label
from statsalt.graphics.numbers import chance, percent
from statsalt.graphics.summary import count
from statsalt.models.contract import fitted_of
from statsalt.models.levels import Levels
from statsalt.reporting.blocks import Subject
from statsalt.reporting.life import LifeAtUse, Value, at_use
from statsalt.reporting.provenance import life_code
from statsalt.reporting.warnings import plain_words

_WIDTH = 88
_MOST_LEVELS = 24


def whole(
    reading: Reading,
    notes: list[str],
    subject: Subject,
    found: Answer,
    worries: list[str],
) -> str:
    """Return how the file was read, the answer, the worries and the Python."""
    res, life = subject.res, subject.life
    assert life is not None
    code = ["import statsalt as sa", *reading.job.python(), *life_code(res, life)]
    sections = {
        "How the file was read": _reading(reading, notes, res),
        "The answer": _answer(life, found),
        "The model": _model(subject, life, found.lines),
        "What should worry you": _bullets(worries or ["Nothing that was checked."]),
    }
    parts = [
        "\n".join([title, *(f"  {line}".rstrip() for line in lines)])
        for title, lines in sections.items()
    ]
    return "\n\n".join([*parts, "The same in Python\n" + "\n".join(code)])


def _bullets(sentences: Iterable[str]) -> Iterator[str]:
    for sentence in sentences:
        yield from _wrapped(sentence, "- ")


def _wrapped(text: str, first: str = "") -> list[str]:
    return textwrap.wrap(
        as_options(text),
        _WIDTH - 2,
        initial_indent=first,
        subsequent_indent=" " * len(first),
        break_on_hyphens=False,
        break_long_words=False,
    )


def _aligned(rows: Iterable[tuple[str, ...]]) -> Iterator[str]:
    rows = list(rows)
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        yield "  ".join(map(str.ljust, row, widths))


def _reading(reading: Reading, notes: list[str], res: Any) -> Iterator[str]:
    roles = reading.listed_roles().items()
    yield from _aligned((name, role, detail) for name, (role, detail) in roles)
    yield ""
    spec = fitted_of(res).spec
    data, names = spec.data, reading.having("stress", "group", "profile")
    columns = spec.held_stresses()
    if reading.response:
        data = fitted_of(res).data
        columns = data.columns
    levels = Levels.of(data, {name: columns[name] for name in names if name in columns})
    failed = data.weight * (data.upper < np.inf)
    if levels.columns and len(levels) <= _MOST_LEVELS:
        counts = {"units": levels.total(data.weight), "failed": levels.total(failed)}
        if reading.response:
            counts = {"readings after time 0": counts["units"]}
        table = pd.concat(map(pd.DataFrame, (levels.columns, counts)), axis=1)
        text = table.to_string(index=False, float_format="{:.10g}".format)
        yield from text.split("\n")
    if not reading.response:
        failures, units = count(failed.sum()), count(data.weight.sum())
        yield f"In all, {failures} of {units} units failed."
    yield from _bullets([*notes, *reading.assumptions])


def _interval(life: LifeAtUse, value: Value) -> str:
    kind = "credible" if life.method == "credible" else "confidence"
    extent = "interval" if value.side == "two-sided" else "bound"
    return f"{percent(1 - life.alpha)} {kind} {extent}"


def _answer(life: LifeAtUse, found: Answer) -> Iterator[str]:
    def is_open(value: Value) -> bool:
        return life.method == "bounds" and not 0 < value.predicted < math.inf

    def lives(value: Value) -> tuple[str, str]:
        return value.cells(life.unit, is_open=is_open(value))

    for place in life.places:
        interval = _interval(life, life.rows[0].value)
        rows = [(f"In use{at_use(place)}", "Estimate", interval)]
        rows += [
            (f"  {quantile_label(row.p)} life", *lives(row.value))
            for row in life.rows
            if row.use == place
        ]
        rows += [("  Mean life", *lives(v)) for use, v in found.means if use == place]
        for use, t, reliability, rate in life.at_times:
            if use == place:
                rows += _at_time(life, t, reliability, rate, is_open(rate))
        yield from _aligned(rows)
        yield ""
    for each in found.demonstrations:
        yield from _wrapped(each.sentence(life))
    for ratio in found.ratios:
        yield from _wrapped(ratio.sentence(life.alpha))
    yield from _wrapped(" ".join(map(plain_words, life.notes)))


def _at_time(
    life: LifeAtUse, t: float, reliability: Value, rate: Value, is_open: bool
) -> list[tuple[str, str, str]]:
    write = partial(chance, digits=2)
    estimate = "no estimate" if is_open else write(reliability.predicted)
    factor, unit = life.rate_unit
    return [
        (f"  Reliability at {life.time(t)}", estimate, reliability.limits(write)),
        ("  Average failure rate till then", *rate.cells(unit, factor, is_open)),
    ]


def _model(subject: Subject, life: LifeAtUse, lines: list[Line]) -> Iterator[str]:
    title = subject.fitted.about().partition(",")[0].removesuffix(" life").capitalize()
    title += " life" * (not title.endswith("path"))
    if lines:
        rows = [(title, "Estimate", _interval(life, lines[0].value))]
        rows += [
            (f"  {line.title}", *line.value.cells(life.unit * line.is_time))
            for line in lines
        ]
    yield from _aligned(rows) if lines else [title]
    for note in subject.parts.model_notes:
        yield from _wrapped(note)
