"""The answer in words and tables, which a terminal and a notebook each lay out."""

from __future__ import annotations

import base64
import textwrap
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from statsalt.analysis.answer import Answer
from statsalt.errors.interfaces import Interface, plain_words
from statsalt.errors.messages import Keywords, Message, joined
from statsalt.graphics.life_stress import quantile_label
from statsalt.graphics.numbers import percent
from statsalt.graphics.style import png
from statsalt.models.contract import fitted_of
from statsalt.models.levels import Levels
from statsalt.models.report_parts import Heading
from statsalt.reporting.blocks import (
    Block,
    Items,
    Picture,
    Subject,
    Table,
    Text,
    attempt,
)
from statsalt.reporting.field import (
    forecast_label,
    forecast_notes,
    forecast_rows,
    use_section,
)
from statsalt.reporting.life import LifeAtUse, Value, at_use
from statsalt.reporting.page import drawings, render
from statsalt.reporting.provenance import forecast_code, life_code
from statsalt.reporting.verdict import sentences
from statsalt.reporting.warnings import collected_warnings

_WIDTH = 86
_MOST_LEVELS = 24
READ, ANSWER, MODEL = "How the file was read", "The answer", "The model"
USE, WORRIES = "The use", "What should worry you"
# Stands for a space at which a line must not break.
_HELD = "\0"


def as_text(found: Answer, interface: Interface, titles: Sequence[str] = ()) -> str:
    """Return some sections, or else all of them and the Python that repeats them."""
    parts = []
    for title in titles or _SECTIONS:
        blocks = _SECTIONS[title](found, interface)
        lines = [f"  {line}".rstrip() for block in blocks for line in _lines(block)]
        parts += ["\n".join([title, *lines]).rstrip()] * bool(lines)
    if not titles:
        code = [*found.reading.job.python(), *life_code(found.res, found.life)]
        code += forecast_code(found.request)
        parts.append("\n".join(["The same in Python", "import statsalt as sa", *code]))
    return "\n\n".join(parts)


def as_html(found: Answer, interface: Interface) -> str:
    """Return the answer, the worries, the main figure, and how the table was read."""

    def section(title: str) -> list[Block]:
        blocks = list(_SECTIONS[title](found, interface))
        return [Heading(title), *blocks] if blocks else []

    with collected_warnings():  # the worries say what matters of them
        figure = attempt("The figure", _main_figure, found)
    blocks = [
        *section(ANSWER),
        *section(WORRIES),
        *section(USE),
        *figure,
        *section(READ),
    ]
    return render("notebook.html", blocks=blocks)


def _main_figure(found: Answer) -> Iterator[Block]:
    every = drawings(Subject(found.res, found.request, found.life))
    for title, caption, draw in [each for each in every if each.draw][:1]:
        assert draw is not None
        uri = "data:image/png;base64," + base64.b64encode(png(draw)).decode()
        yield Picture(title, caption, uri)


def _lines(block: Block) -> list[str]:
    if isinstance(block, Table):
        return [*_aligned(block), ""]
    if isinstance(block, Items):
        return [line for each in block.lines for line in _wrapped(each, "- ")]
    assert isinstance(block, Text)
    return _wrapped(block.text)


def _wrapped(text: str, first: str = "") -> list[str]:
    lines = textwrap.wrap(
        _held(text),
        _WIDTH,
        initial_indent=first,
        subsequent_indent=" " * len(first),
        break_on_hyphens=False,
        break_long_words=False,
    )
    return [line.replace(_HELD, " ") for line in lines]


def _held(text: str) -> str:
    """Keep each suggested option on one line, so that it can be pasted."""
    if isinstance(text, Keywords):
        return text.replace(" ", _HELD)
    return "".join(map(_held, text.parts)) if isinstance(text, Message) else text


def _aligned(table: Table) -> Iterator[str]:
    rows = list(filter(None, [table.header, *table.rows]))
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        cells = zip(row, widths, table.numeric, strict=True)
        yield "  ".join(x.rjust(n) if right else x.ljust(n) for x, n, right in cells)


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> Table:
    return Table(header, list(rows), [False] * 3)


def _reading(found: Answer, interface: Interface) -> Iterator[Block]:
    reading, fitted = found.reading, fitted_of(found.res)
    roles = reading.listed_roles().items()
    yield _table((), ((n, role, interface.word(more)) for n, (role, more) in roles))
    data, columns = fitted.spec.data, fitted.spec.held_stresses()
    if reading.response:
        data, columns = fitted.data, fitted.data.columns
    names = reading.having("stress", "group", "profile")
    levels = Levels.of(data, {name: columns[name] for name in names if name in columns})
    failed = data.weight * (data.upper < np.inf)
    if levels.columns and len(levels) <= _MOST_LEVELS:
        counts = {"units": levels.total(data.weight), "failed": levels.total(failed)}
        if reading.response:
            counts = {"readings after time 0": counts["units"]}
        every = [*levels.columns.items(), *counts.items()]
        cells = ([_cell(x) for x in values.tolist()] for _, values in every)
        rows = list(zip(*cells, strict=True))
        yield Table([name for name, _ in every], rows, [True] * len(every))
    yield from map(Text, found.account.sentences())
    yield Items(found.said.worded(interface).notes)


def _use(found: Answer, interface: Interface) -> Iterator[Block]:
    yield from use_section(Subject(found.res, found.request, found.life))


def _cell(value: object) -> str:
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def _interval(life: LifeAtUse, value: Value) -> str:
    kind = "credible" if life.method == "credible" else "confidence"
    extent = "interval" if value.side == "two-sided" else "bound"
    return f"{percent(1 - life.alpha)} {kind} {extent}"


def _answer(found: Answer, interface: Interface) -> Iterator[Block]:
    life = found.life
    interval = _interval(life, life.rows[0].value)
    for place in life.places:
        header = f"In use{at_use(place)}", "Estimate", interval
        yield _table(header, _at_place(found, place))
    if (ahead := found.forecast) is not None:
        header = "Forecast", "Expected", forecast_label(found.request)
        rows = forecast_rows(found.res, found.request, ahead)
        yield _table(header, ((f"  {title}", *cells) for title, *cells in rows))
        yield Text(" ".join(forecast_notes(ahead)), "aside")
    yield from (
        Text(interface.word(x), style) for x, style in sentences(found.sensitivity)
    )
    yield from (Text(ratio.sentence(life.alpha)) for ratio in found.ratios)
    yield Text(joined(" ", map(plain_words, life.notes)), "aside")


def _at_place(found: Answer, place: dict) -> Iterator[tuple[str, str, str]]:
    life = found.life
    lives = [(f"{quantile_label(x.p)} life", x.use, x.value) for x in life.rows]
    for title, use, value in [*lives, *(("Mean life", *x) for x in found.means)]:
        if use == place and value.lower == np.inf:
            yield f"  {title}", "never", "so many units never fail"
        elif use == place:
            yield f"  {title}", *value.cells(life.unit, life.is_open(value))
            if years := life.in_years(value):
                yield "", *years.cells("years", life.is_open(value))
    factor, unit = life.rate_unit
    for row in life.at_times:
        if row.use == place:
            rate, is_open = row.rate.times(factor), life.is_open(row.rate)
            yield f"  Reliability at {life.time(row.t)}", *row.cells(2, is_open)
            yield "  Average failure rate till then", *rate.cells(unit, is_open)


def _model(found: Answer, interface: Interface) -> Iterator[Block]:
    about, lines = fitted_of(found.res).about(), found.features
    title = about.partition(",")[0].removesuffix(" life").capitalize()
    title += " life" * (not title.endswith("path"))
    if lines:
        header = title, "Estimate", _interval(found.life, lines[0].value)
        yield _table(header, ((f"  {n}", *x.cells(unit)) for n, x, unit in lines))
    else:
        yield Text(title)
    yield from (Text(interface.word(note)) for note in found.model_notes)


def _worries(found: Answer, interface: Interface) -> Iterator[Block]:
    yield Items(found.said.worded(interface).warnings or ["Nothing that was checked."])


_SECTIONS = {
    READ: _reading,
    ANSWER: _answer,
    USE: _use,
    MODEL: _model,
    WORRIES: _worries,
}
