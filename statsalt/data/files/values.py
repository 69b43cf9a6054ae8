"""Columns of cells as numbers, truth values or text, without guessing."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from statsalt.data.dtypes import integers_if_whole
from statsalt.data.files import cells
from statsalt.data.files.table import Column, RawTable, Remarks
from statsalt.errors import DataError, ambiguous
from statsalt.errors.messages import advice, keywords, say

_MARK_NAMES = {".": "point", ",": "comma"}
_MARKS = keywords(decimal="."), keywords(decimal=",")


@dataclass
class LabTable:
    """A file's table, with what the command needs to name cells in messages."""

    frame: pd.DataFrame
    rows: NDArray[np.int64]  # each record's row in the file
    remarks: Remarks = field(default_factory=Remarks)
    # By column: the first cell with a survivor's mark, and why numbers stayed text.
    marked: dict[str, str] = field(default_factory=dict)
    not_numbers: dict[str, str] = field(default_factory=dict)

    def require_numbers(self, names: Iterable[str]) -> None:
        for name in filter(self.not_numbers.get, names):
            problem = self.not_numbers[name] + ". Correct it, or leave it blank."
            raise DataError(problem, names=[name])


def status_name(column: str) -> str:
    """Name the status column that survivors' marks in a column give rise to."""
    return f"{column}_failed"


def convert(table: RawTable, decimal: str | None, remarks: Remarks) -> LabTable:
    """Give each column its type, and split survivors' marks from their times."""
    result = LabTable(pd.DataFrame(), table.rows, remarks)
    numeric = {c.name: c.kinds for c in table.columns if _is_mostly_numbers(c)}
    shown = table.marks_shown.union(*map(cells.decimal_marks_shown, numeric.values()))
    data: dict[str, Any] = {}
    for column in table.columns:
        name = column.name
        if column.codes is None:
            assert column.numbers is not None
            data[name] = integers_if_whole(column.numbers)
            if column.survived is not None and column.survived.any():
                data[status_name(name)] = _status(table, column, result)
        elif name not in numeric:
            data[name] = _text(column)
        elif problem := _why_not_numbers(table, column, decimal):
            result.not_numbers[name] = problem
            data[name] = _text(column)
        else:
            mark = decimal or _decimal_mark(table, column, shown, remarks)
            data[name] = _numbers(column, mark)
            if np.any(column.kinds & cells.SURVIVOR):
                data[status_name(name)] = _status(table, column, result)
    result.frame = pd.DataFrame(data, copy=False)
    return result


def _is_mostly_numbers(column: Column) -> bool:
    kinds = column.cell_kinds()
    numbers, words = np.count_nonzero(kinds & cells.NUMBER), np.sum(kinds == 0)
    return bool(numbers >= words and (numbers or np.all(kinds == cells.BLANK)))


def _first(table: RawTable, column: Column, words: NDArray[np.bool_]) -> str:
    """Name the first cell that holds one of the chosen words."""
    return table.cell(column, int(np.append(words, False)[column.codes].argmax()))


def _why_not_numbers(table: RawTable, column: Column, decimal: str | None) -> str:
    readable = cells.READS_WITH[decimal] if decimal else cells.NUMBER
    stray = column.kinds & (readable | cells.BLANK | cells.DASH) == 0
    if not stray.any():
        return ""
    count = np.count_nonzero(np.append(stray, False)[column.codes])
    return (
        f"{_first(table, column, stray)} is not a number"
        + (
            say(" with {decimal}", decimal=decimal)
            if np.any(column.kinds[stray])
            else ""
        )
        + (f", nor are {count - 1:,} more cells below it" if count > 2 else "")
        + (", nor is one more cell below it" if count == 2 else "")
    )


def _decimal_mark(
    table: RawTable, column: Column, shown: set[str], remarks: Remarks
) -> str:
    """Settle a column's decimal mark from its own cells, or else from the file's."""
    kinds = column.kinds
    own = cells.decimal_marks_shown(kinds)
    if len(own) == 2:
        point, comma = (
            _first(table, column, kinds & cells.NUMBER == kind)
            for kind in (cells.POINT, cells.COMMA)
        )
        raise ambiguous(
            f"{point} has a decimal point, but {comma} has a decimal comma. Write them "
            "alike" + advice(", or say which is right with {} or {}", *_MARKS) + ".",
            column.name,
        )
    if own:
        return own.pop()
    unclear = kinds & (cells.HAS_POINT | cells.HAS_COMMA) > 0
    if not unclear.any():
        return "."
    if table.point_is_usual and not np.any(kinds & cells.HAS_COMMA):
        shown = shown | {"."}
    cell = _first(table, column, unclear)
    if len(shown) != 1:
        word = column.words[int(unclear.argmax())]
        point, comma = (f"{cells.to_numbers([word], mark)[0]:g}" for mark in ".,")
        raise ambiguous(
            f"{cell} is ambiguous: it could be {point} or {comma}."
            + advice(
                " Say which mark is the decimal one: {} reads {}, and {} reads {}.",
                _MARKS[0],
                point,
                _MARKS[1],
                comma,
            ),
            column.name,
        )
    (mark,) = shown
    if mark == "," or np.any(kinds & cells.HAS_COMMA):
        remarks.note(
            f"{cell} was read with a decimal {_MARK_NAMES[mark]}, as the file's "
            "other columns are written."
        )
    return mark


def _numbers(column: Column, decimal: str) -> NDArray[Any]:
    is_number = column.kinds & cells.NUMBER > 0
    distinct = np.full(len(column.words) + 1, np.nan)
    if is_number.any():
        words = np.array(column.words, dtype=object)[is_number].tolist()
        distinct[:-1][is_number] = cells.to_numbers(words, decimal)
    values = distinct[column.codes]
    if column.numbers is not None:
        values = np.where(np.isnan(column.numbers), values, column.numbers)
    # A workbook cannot tell 12 from 12.0, so no reader does.
    return integers_if_whole(values)


def _status(table: RawTable, column: Column, result: LabTable) -> NDArray[Any]:
    name = status_name(column.name)
    kinds = column.cell_kinds()
    survived = kinds & cells.SURVIVOR > 0
    cell = table.cell(column, int(survived.argmax()))
    if any(other.name == name for other in table.columns):
        raise DataError(
            f"{cell} has a survivor's mark, but the file has a column {name!r} "
            "already. Remove the marks, or rename that column."
        )
    result.marked[column.name] = cell
    result.remarks.note(
        f"Survivors are marked in {column.name!r} ({survived.sum():,} of "
        f"{len(survived):,} rows), so {name!r} was added: 0 for them, 1 for the rest."
    )
    return integers_if_whole(np.where(kinds & cells.NUMBER, ~survived, np.nan))


def _text(column: Column) -> Any:
    assert column.codes is not None
    is_blank = np.append(column.kinds == cells.BLANK, True)
    codes = np.where(is_blank[column.codes], -1, column.codes)
    words: list[Any] = column.words
    if column.numbers is not None:
        stored = ~np.isnan(column.numbers)
        codes[stored] = len(words) + np.arange(stored.sum())
        words = words + [f"{number:.15g}" for number in column.numbers[stored]]
    if len(words) < 20:
        used = {words[code].lower() for code in pd.unique(codes) if code >= 0}
        if used <= {"true", "false"}:
            words = [word.lower() == "true" for word in words]
    values = np.array([*words, np.nan], dtype=object)[codes]
    return pd.Series(values).infer_objects()
