"""What a workbook's cells mean, given their number formats: dates, spans and units."""

from __future__ import annotations

import datetime
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from statsalt.data import headers
from statsalt.data.files.layout import Layout
from statsalt.data.files.number_formats import (
    LOCAL_FORMATS,
    THOUSANDS,
    mark_in,
    may_mark,
    suffix,
    text_shown,
    time_fields,
)
from statsalt.data.files.table import Remarks, column_letters
from statsalt.data.multiples import multiple_in
from statsalt.data.units import FRACTION, LIFE_KINDS, Unit, unit_named

#: By column and row, what a number's format shows beside it.
Shown = dict[int, dict[int, str]]
#: A clock format on a larger number shows the time of day of a date after 1927.
LONGEST_DAYS = 10_000

_CLOCKS = ("h", "hm", "hms", "ms", "s", "dh", "dhm", "dhms")
_FIRST_CUSTOM = 164  # openpyxl numbers a file's own formats from here
_MOST_LEVELS = 8


@dataclass
class Span:
    """A duration or a time of day, with the fields that its format shows."""

    length: datetime.timedelta
    fields: str
    mark: str

    def __str__(self) -> str:
        return str(self.length).zfill(8) + self.mark

    def under(self, units: list[Unit]) -> str:
        """Write it for a column whose header names a clock's fields.

        A spreadsheet takes a typed 12:30 for hours, though the header says mm:ss.
        """
        if self.fields.startswith("h") and len(self.fields) == len(units):
            minutes, seconds = divmod(self.length.total_seconds(), 60)
            text = f"{minutes // 60:.0f}:{minutes % 60:02.0f}"
            if len(units) == 3:
                return f"{text}:{seconds:06.3f}".removesuffix(".000") + self.mark
            if not seconds:
                return text + self.mark
        return "0 days, " * (not self.length.days) + str(self)


def shown_rows(sheet: Any, shown: Shown) -> Iterator[Iterable[Any]]:
    """Yield each row's values, and record in ``shown`` the text beside numbers."""
    from openpyxl.styles.numbers import BUILTIN_FORMATS

    book = sheet.parent
    # openpyxl would turn a span of 24 hours or more into a date.
    book._date_formats = set()
    known = LOCAL_FORMATS | BUILTIN_FORMATS
    known |= dict(enumerate(book._number_formats, _FIRST_CUSTOM))
    codes = (known.get(style.numFmtId, "") for style in book._cell_styles)
    telling = {i: c for i, c in enumerate(codes) if may_mark(c) or time_fields(c)}
    if not telling:
        return sheet.iter_rows(values_only=True)
    return (
        [_value(cell, telling, book.epoch, shown) for cell in cells]
        for cells in sheet.iter_rows()
    )


def _value(cell: Any, codes: dict[int, str], epoch: Any, shown: Shown) -> Any:
    """Return a value with the survivor's mark that it shows; record any other text."""
    value = cell.value
    if type(value) not in (int, float):
        return value
    code = codes.get(cell._style_id, "")
    text = text_shown(code, value) if code else ""
    mark = "+" * (mark_in(text) == "survivor")
    if fields := time_fields(code):
        return _moment(value, fields, epoch, mark)
    if mark:
        # With an exponent, 1.125 cannot be taken for a count of thousands.
        return f"{value}{'' if 'e' in str(value) else 'e0'}+"
    if value > 0:  # zero and negative numbers have formats of their own
        shown[cell.column][cell.row] = text
    return value


def _moment(days: float, fields: str, epoch: Any, mark: str) -> Any:
    from openpyxl.utils.datetime import from_excel

    try:
        if (fields in _CLOCKS and days < LONGEST_DAYS) or 0 <= days < 1:
            length = datetime.timedelta(milliseconds=round(days * 86_400_000))
            return Span(length, fields, mark)
        return from_excel(days, epoch)
    except (OverflowError, ValueError):
        return "#VALUE!"


def apply_units(
    rows: list[list[Any]], shown: Shown, layout: Layout, remarks: Remarks
) -> list[str]:
    """Record the unit that each column's formats show.

    Return the cells that show a strange mark, or a text that others do not.
    """
    unclear, top = [], layout.last_heading_row
    for column, every in shown.items():
        texts = {row: text for row, text in every.items() if row > top}
        counts, name = Counter(texts.values()), layout.name(column - 1)
        if not any(counts):
            continue
        values = {
            number: row[column - 1]
            for number, row in enumerate(rows[top:], top + 1)
            if len(row) >= column and row[column - 1] is not None
        }
        usual = max(filter(None, counts), key=counts.__getitem__)
        units = {text: unit_named(suffix(text)) for text in counts}
        kinds = {unit and unit.kind for unit in units.values()}
        unit = units[usual]
        if unit and len(counts) > 1 and len(kinds) == 1 and set(values) == set(texts):
            for row, text in texts.items():
                own = units[text] or unit
                rows[row - 1][column - 1] = own.convert(values[row], unit)
            remarks.note(f"The formats of {name!r} show several units, made one.")
            texts = {
                row: text if mark_in(text) else usual for row, text in texts.items()
            }
        elif "" in counts:
            # 0.6 beside 85% is the same scale, but 60 is not.
            plain = (values.get(row, 0) for row, text in texts.items() if not text)
            if unit != FRACTION or max(plain) > 1:
                usual = ""
            else:
                texts = {row: text for row, text in texts.items() if text}
        if _says_unit(name, suffix(usual), len(set(map(str, values.values())))):
            _record(name, suffix(usual), remarks)
        unclear += [
            f"{column_letters(column - 1)}{row}"
            for row, text in texts.items()
            if text != usual or mark_in(text)
        ]
    return unclear


def _says_unit(name: str, text: str, levels: int) -> bool:
    """Whether a format's text is the unit of a time or a stress, as A in 1A is not."""
    unit, stress = unit_named(text), headers.stress_named(name)
    if not stress and (text.startswith(THOUSANDS) or multiple_in(f"({text})")):
        return True
    if unit is None or (len(text) == 1 and headers.names_label(name)):
        return False
    if headers.names_time(name) or unit.kind in LIFE_KINDS:
        return unit.kind in LIFE_KINDS and not stress
    return bool(stress) or unit.kind == "percent" or levels <= _MOST_LEVELS


def _record(name: str, text: str, remarks: Remarks) -> None:
    if text.startswith(THOUSANDS):
        remarks.units[name] = f"{remarks.units.get(name, '')} {text}".lstrip()
    elif text == FRACTION.name:
        remarks.units[name] = text
        remarks.note(f"{name!r} is shown in percent: 85% is held as 0.85.")
    elif not remarks.units.get(name):
        remarks.units[name] = text
        remarks.note(f"The number format of {name!r} shows {text!r}.")
