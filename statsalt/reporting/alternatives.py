"""The report's section on what the answer depends on."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import pandas as pd

from statsalt.graphics.alternatives import Bar, alternatives_figure
from statsalt.graphics.numbers import percent
from statsalt.models.report_parts import Drawing
from statsalt.reporting.blocks import Block, Subject, Text, figure, table_of
from statsalt.reporting.life import at_use
from statsalt.reporting.sensitivity import Answers, Sensitivity

TITLE = "What the answer depends on"
HOW_TO_READ = (
    "Each row asks the same question of another model. It counts if the data favour "
    "it, or cannot tell it from the stated one. A bend below the mildest level, or too "
    "few weak units to be seen, would show in none of them."
)


def alternatives_section(subject: Subject) -> Iterator[Block]:
    """Draw each alternative's interval, and list the evidence."""
    if subject.life is None or not subject.has_figures:
        return
    found, life = subject.sensitivity, subject.life
    for each in drawing(found):
        yield from figure(each)
    yield Text(HOW_TO_READ)
    rows = []
    for outcome in found.every():
        rival, answers = outcome.alternative, outcome.answers
        cells = answers.rows[0].value.cells() if answers else ("", "")
        name = rival.model[0].upper() + rival.model[1:]
        rows.append([name, "yes" if rival.counts else "no", *cells, outcome.evidence])
    title = life.rows[0].title
    columns = ["Alternative", "Counts", title, "Its limits", "Evidence"]
    yield from table_of(pd.DataFrame(rows, columns=columns))


def drawing(found: Sensitivity) -> list[Drawing]:
    """Return the figure, if any alternative has an answer."""
    rivals = [(x.answers, x.alternative.counts) for x in found.every() if x.answers]
    if not rivals:
        return []
    life, level = found.life, percent(1 - found.life.alpha)
    place, required = 0, None
    label = f"{life.rows[0].title} ({life.unit})".removesuffix(" ()")
    caption = f"Estimates with their {level} limits."
    if shown := found.stated.shown:
        place = min(range(len(shown)), key=lambda i: shown[i].bound)
        row, required = shown[place].row, 1 - shown[place].required
        label = f"Share failed by {life.time(row.t)}{at_use(row.use)}"
        caption = (
            f"Each bar runs from the estimate to its one-sided {level} bound. A model "
            "meets the requirement if its bar ends to the left of the line."
        )
    bars = [_bar(x, counts, place) for x, counts in [(found.stated, True), *rivals]]
    draw = partial(alternatives_figure, bars, label, required)
    return [Drawing("The answer under each model", caption, draw)]


def _bar(answers: Answers, counts: bool, place: int) -> Bar:
    name = answers.model[0].upper() + answers.model[1:]
    if answers.shown:
        row, bound, _ = answers.shown[place]
        failed = 1 - row.reliability.predicted
        return Bar(name, failed, failed, 1 - bound, counts)
    value = answers.rows[0].value
    return Bar(name, value.predicted, value.lower, value.upper, counts)
