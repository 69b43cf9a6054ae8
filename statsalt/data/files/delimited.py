"""CSV and its kin: find the separator, and let pandas parse the rows."""

from __future__ import annotations

import csv
import io
import re
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from statsalt.data.files import cells
from statsalt.data.files.layout import Layout, Row, find_layout, first_rows, no_header
from statsalt.data.files.limits import check_shape
from statsalt.data.files.table import Column, RawTable, Remarks
from statsalt.errors import DataError

_SEPARATORS = "\t;,|"  # in a tie the earlier wins: a comma may be a decimal mark
_ONE_COLUMN = "\x1f"  # a separator that no file has
_SEP_LINE = re.compile(rb'"?sep=([^\n"])"?[,;\t]*\n', re.IGNORECASE)


def read_delimited(
    text: bytes, sep: str | None, decimal: str | None, remarks: Remarks
) -> RawTable:
    """Split UTF-8 text into columns."""
    if declared := _SEP_LINE.match(text):
        sep, text = sep or declared[1].decode(), text[declared.end() - 1 :]
    sep, layout = _choose_separator(text, sep)
    layout.announce(remarks)
    body = text[_end_of_row(text, sep, layout.last_heading_row) :]

    # pandas may convert the numbers itself only once the decimal mark is certain.
    shown = _marks_shown(layout)
    point_is_usual = sep in (",", _ONE_COLUMN)
    marks = {decimal} if decimal else shown | ({"."} if point_is_usual else set())
    mark = next(iter(marks)) if len(marks) == 1 and sep not in marks else None
    words, marked = _columns_with(layout, 0), _columns_with(layout, cells.SURVIVOR)
    survived: dict[int, NDArray[np.intp]] = {}
    if b'"' in body or sep == " ":
        frame = _parse(body, sep, mark or ".", layout, words | marked)
    else:
        unmarked, survived = _lift_marks(body, sep, marked - words)
        frame = _parse(unmarked, sep, mark or ".", layout, words)
    may_be_thousands = mark is None and b"." in body
    again = {i for i in frame if _needs_text(frame[i], may_be_thousands)}
    again |= {i for i in survived if not _are_numbers(frame[i].iloc[survived[i]])}
    if again:
        frame = _parse(body, sep, mark or ".", layout, words | marked | again)

    columns = [_column(i, layout.name(i), frame[i], survived.get(i)) for i in frame]
    rows = layout.last_heading_row + 1 + np.arange(len(frame))
    table = RawTable(columns, rows, shown, point_is_usual)
    _check_overflow(table, layout, sep)
    if b'"' in body and len(frame) < body.count(b"\n", 0, -1) + 1:
        _check_quotes(frame, layout, sep)
    return table


def _rows(lines: io.BytesIO, sep: str) -> Iterator[list[str]]:
    text: Iterator[str] = map(bytes.decode, lines)
    if sep == " ":
        text = map(str.strip, text)
    try:
        yield from csv.reader(text, delimiter=sep, skipinitialspace=True)
    except csv.Error:
        raise DataError(
            "A cell near the top of the file is too long to be data. Look for a "
            'quotation mark (") that is never closed.'
        ) from None


def _end_of_row(text: bytes, sep: str, number: int) -> int:
    lines = io.BytesIO(text)
    for _ in zip(range(number), _rows(lines, sep), strict=False):
        pass
    return lines.tell()


def _choose_separator(text: bytes, sep: str | None) -> tuple[str, Layout]:
    if sep is None:
        top = text[:1_000_000]
        layouts = {
            each: layout
            for each in _SEPARATORS
            if each.encode() in top
            and (layout := find_layout(first_rows(_rows(io.BytesIO(text), each))))
            and len(layout.header.words) > 1
        }
        if layouts:
            return max(layouts.items(), key=lambda item: _fit(item[1]))
    head = first_rows(_rows(io.BytesIO(text), sep or _ONE_COLUMN))
    layout = find_layout(head)
    if sep is None and (spaced := _spaced_record(head)):
        raise _unsplit(spaced)
    if layout is None or (sep is None and _has_commas_throughout(text)):
        raise no_header(head)
    is_unsplit = len(layout.header.words) == 1 and layout.below
    if (
        is_unsplit
        and not any(row.numeric for row in layout.below)
        and _hides_numbers(layout)
    ):
        raise _unsplit(layout.below[0])
    return sep or _ONE_COLUMN, layout


def _spaced_record(head: list[Row]) -> Row | None:
    """Find a record of a table that is set out with spaces: 150 408 is two numbers."""
    split = [Row(row.number, " ".join(row.words).split()) for row in head]
    layout = find_layout(split)
    if layout is None or len(layout.header.words) == 1:
        return None
    records = [row for row in layout.below if row.numeric]
    is_even = all(
        len(row.words) == len(layout.header.words) and len(row.numeric) > 1
        for row in records
    )
    return head[split.index(records[0])] if records and is_even else None


def _unsplit(row: Row) -> DataError:
    return DataError(
        f"The rows could not be split into named columns: row {row.number} is {row}. "
        "Check that a header names every column, or give the separator, such as "
        'sep=";" or, for spaces, sep=" ".'
    )


def _has_commas_throughout(text: bytes) -> bool:
    """Tell a table with no header from one column that has commas in its numbers."""
    head = first_rows(_rows(io.BytesIO(text), ","))
    return all(len(row.words) > 1 for row in head)


def _hides_numbers(layout: Layout) -> bool:
    pieces = (re.split(r"[\s,;|]+", " ".join(row.words)) for row in layout.below)
    return all(row.numeric for row in first_rows(pieces))


def _fit(layout: Layout) -> tuple[int, int]:
    """Score a separator by the records that it makes as wide as their header."""
    width = len(layout.header.words)
    records = [row for row in layout.below if row.numeric]
    even = [row for row in records if max(row.filled) < width <= len(row.words)]
    return len(even), sum(len(row.numeric) for row in even or records)


def _marks_shown(layout: Layout) -> set[str]:
    """Find the decimal marks that the first rows prove, in columns of numbers."""
    shown: set[str] = set()
    for i in range(len(layout.header.words)):
        kinds = np.array(
            [row.kinds[i] for row in layout.below if i in row.filled], dtype=np.uint8
        )
        if np.count_nonzero(kinds & cells.NUMBER) > np.count_nonzero(kinds == 0):
            shown |= cells.decimal_marks_shown(kinds)
    return shown


def _columns_with(layout: Layout, kind: int) -> set[int]:
    """Find the columns whose first rows hold plain text (0), or a kind of cell."""
    return {
        i
        for row in layout.below
        for i in row.filled
        if row.kinds[i] == kind or row.kinds[i] & kind
    }


def _lift_marks(
    body: bytes, sep: str, columns: set[int]
) -> tuple[bytes, dict[int, NDArray[np.intp]]]:
    """Blank out survivors' marks in unquoted text, and list their rows by column.

    This is only a short cut: a million times parse far quicker as numbers.
    """
    if not columns:
        return body, {}
    letters = np.frombuffer(bytearray(body.removesuffix(b"\n") + b"\n"), np.uint8)
    ends = np.flatnonzero((letters == ord(sep)) | (letters == ord("\n")))
    starts = np.append(0, ends[:-1] + 1)
    row_starts = np.append(0, np.flatnonzero(letters[ends] == ord("\n")) + 1)
    survived = {}
    for i in columns:
        rows = np.flatnonzero(np.diff(row_starts) > i)
        first, last = starts[row_starts[rows] + i], ends[row_starts[rows] + i] - 1
        before, after = letters[first] == ord(">"), letters[last] == ord("+")
        letters[np.where(before, first, last)[before | after]] = ord(" ")
        survived[i] = rows[before | after]
    return letters.tobytes(), survived


def _are_numbers(values: pd.Series[Any]) -> bool:
    return values.dtype.kind in "if" and not values.hasnans


def _parse(
    body: bytes, sep: str, decimal: str, layout: Layout, as_text: set[int]
) -> pd.DataFrame:
    width = max(len(row.words) for row in [layout.header, *layout.below])
    lines = body.count(b"\n") + 1
    while True:
        check_shape(lines, width)
        # A first row of full width, or pandas might take a column for the index.
        zeros = sep.join("0" * width).encode() + b"\n"
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", pd.errors.DtypeWarning)
                frame = pd.read_csv(
                    io.BytesIO(zeros + body),
                    header=None,
                    sep=sep,
                    decimal=decimal,
                    dtype=dict.fromkeys(as_text, object),
                    skipinitialspace=True,
                    skip_blank_lines=False,
                    keep_default_na=False,
                    na_values=list(cells.BLANK_WORDS),
                )
        except pd.errors.ParserError as error:
            wider = re.search(r"saw (\d+)", str(error))
            if not wider:
                raise _unreadable(error, layout) from None
            width = max(int(wider[1]), width + width // 2)
        else:
            return frame.iloc[1:]


def _needs_text(values: pd.Series[Any], may_be_thousands: bool) -> bool:
    """Say whether pandas converted cells that it should have left alone."""
    if values.dtype.kind in "if":
        return may_be_thousands and values.dtype.kind == "f"
    # It reads in chunks, so a late word leaves a column half numbers, half text.
    return pd.api.types.infer_dtype(values) not in ("string", "empty")


def _unreadable(error: Exception, layout: Layout) -> DataError:
    unclosed = re.search(r"inside string starting at row (\d+)", str(error))
    if unclosed:
        return _unclosed_quote(layout.last_heading_row + int(unclosed[1]))
    return DataError(f"The file could not be read as a table: {error}")


def _unclosed_quote(row: int) -> DataError:
    return DataError(
        f'A quotation mark (") in row {row} is not closed in that row, so it would '
        "swallow the rows after it. Remove it or close it."
    )


def _column(
    position: int, name: str, values: pd.Series[Any], survived: NDArray[np.intp] | None
) -> Column:
    if values.dtype.kind not in "if":
        return Column.from_text(position, name, values)
    column = Column(position, name, values.to_numpy())
    if survived is not None:
        column.survived = np.zeros(len(values), dtype=bool)
        column.survived[survived] = True
    return column


def _check_overflow(table: RawTable, layout: Layout, sep: str) -> None:
    """Refuse rows with more cells than the header: they may all have shifted."""
    if len(table.columns) == len(layout.header.words):
        return
    for column in table.columns[max(layout.header.filled) + 1 :]:
        filled = column.cell_kinds() != cells.BLANK
        if filled.any():
            raise _too_wide(int(table.rows[filled.argmax()]), layout, sep)
    if sep == "," and (shifted := _shifted_record(layout)):
        raise _too_wide(shifted.number, layout, sep)


def _shifted_record(layout: Layout) -> Row | None:
    """Find a row where the comma in 1,250 pushed a number into a column of remarks."""
    width, last = len(layout.header.words), max(layout.header.filled)
    even = [row for row in layout.below if len(row.words) == width and row.numeric]
    if not even or any(last in row.numeric for row in even):
        return None
    wide = (row for row in layout.below if len(row.words) > width)
    return next((row for row in wide if last in row.numeric), None)


def _too_wide(row: int, layout: Layout, sep: str) -> DataError:
    return DataError(
        f"Row {row} has more cells than the header in row {layout.header.number} has "
        f"names. If a cell holds {sep!r}, put it in quotation marks; if the header "
        "lacks a name, add it; if the separator is another, give it in the form "
        'sep=";".'
    )


def _check_quotes(frame: pd.DataFrame, layout: Layout, sep: str) -> None:
    """Refuse a quoted cell that holds whole records, as two ditto marks make."""
    for _, column in frame.select_dtypes(exclude="number").items():
        for row, text in column.dropna().drop_duplicates().astype(str).items():
            if "\n" in text and text.count(sep) >= len(layout.header.words) - 1:
                pieces = cells.tidy(text.replace("\n", sep).split(sep))
                if sum(bool(cells.kind_of(p) & cells.NUMBER) for p in pieces) > 1:
                    raise _unclosed_quote(layout.last_heading_row + row)
