"""Rows of values to an xlsx file, in which numbers are numbers and text stays text."""

from __future__ import annotations

import datetime
import io
import math
import numbers
import re
import zipfile
import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from statsalt.graphics.numbers import amount

_AUTHOR = "statsalt"
_MOST_LETTERS = 32_767  # in a cell
# XML cannot hold these. Excel reads "_x0041_" as a letter unless its "_" is escaped.
_UNWRITABLE = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_LIKE_AN_ESCAPE = re.compile(r"_(?=x[0-9A-Fa-f]{4}_)")
_NARROWEST, _WIDEST, _PROSE = 16, 66, 100  # columns, in letters
_LINE, _ROW_PIXELS, _PICTURE_PIXELS = 15, 20, 720  # points; pixels; pixels


class Header(NamedTuple):
    """A row in bold."""

    cells: Sequence[Any]


#: A str is a paragraph, bytes are a PNG, and any other sequence is a row of cells.
Row = str | bytes | Header | Sequence[Any]


def rows_of(table: pd.DataFrame) -> Iterator[Row]:
    yield Header(list(table.columns))
    yield from table.itertuples(index=False, name=None)


def xlsx(sheets: Mapping[str, Iterable[Row]], title: str) -> bytes:
    """Return a workbook with these sheets."""
    import openpyxl

    book = openpyxl.Workbook(write_only=True)
    book.properties.creator = book.properties.lastModifiedBy = _AUTHOR
    book.properties.title = _UNWRITABLE.sub("?", title)
    for name, rows in sheets.items():
        _fill(book.create_sheet(name), list(rows))
    book.save(file := io.BytesIO())
    with zipfile.ZipFile(file, "a") as archive:
        archive.comment = _digest(archive)
    return file.getvalue()


def _digest(archive: zipfile.ZipFile) -> bytes:
    """Sum up a workbook's parts. Saving it again changes or drops this."""
    parts = sorted((each.filename, each.CRC) for each in archive.infolist())
    return f"{_AUTHOR} {zlib.crc32(repr(parts).encode())}".encode()


def is_ours(path: Path) -> bool:
    """Whether a workbook was written by ``xlsx``, and nobody has saved it since."""
    try:
        with zipfile.ZipFile(path) as archive:
            return archive.comment == _digest(archive)
    except zipfile.BadZipFile:
        return not path.stat().st_size


def _fill(sheet: Any, rows: list[Row]) -> None:
    from openpyxl.drawing.image import Image
    from openpyxl.styles import Alignment, Font
    from openpyxl.utils import get_column_letter

    widths = _widths(rows)
    for place, width in enumerate(widths, 1):
        sheet.column_dimensions[get_column_letter(place)].width = width
    sheet.page_setup.fitToHeight = 0
    sheet.sheet_properties.pageSetUpPr.fitToPage = True
    at, bold = 1, Font("Calibri", 11, bold=True)
    for row, following in pairwise([*rows, ()]):
        if isinstance(row, bytes):
            image = Image(io.BytesIO(row))
            image.height *= _PICTURE_PIXELS / image.width
            image.width = _PICTURE_PIXELS
            sheet.add_image(image, f"A{at}")
            lines: list[list[Any]] = [[]] * math.ceil(image.height / _ROW_PIXELS + 1)
        elif isinstance(row, str):
            lines = [[cell := _cell(sheet, row)]]
            cell.alignment = Alignment(wrap_text=True, vertical="top")
            sheet.merged_cells.add(f"A{at}:{get_column_letter(len(widths))}{at}")
            height = sum(1 + len(x) // int(sum(widths)) for x in row.split("\n"))
            sheet.row_dimensions[at].height = min(_LINE * height, 409)
        elif isinstance(row, Header):
            lines = [[_cell(sheet, str(each)) for each in row.cells]]
            is_table = isinstance(following, list | tuple) and len(row.cells) > 1
            below = following if is_table else ()
            for cell, value in zip(
                lines[0], [*below, *[""] * len(row.cells)], strict=False
            ):
                cell.font = bold
                cell.alignment = Alignment(
                    "left" if isinstance(value, str) else "right"
                )
        else:
            lines = [[_value(sheet, each) for each in row]]
        for line in lines:
            sheet.append(line)
        at += len(lines)


def _widths(rows: list[Row]) -> list[float]:
    """Fit each column to its text, and all of them together to a paragraph."""
    widths: dict[int, float] = {0: _NARROWEST, 1: _NARROWEST}
    for row in rows[:1000]:
        cells = row.cells if isinstance(row, Header) else row
        if not isinstance(cells, str | bytes) and len(cells) > 1:
            for j, each in enumerate(cells):
                size = 0 if isinstance(each, numbers.Real) else len(str(each)) + 2
                widths[j] = max(widths.get(j, _NARROWEST), min(size, _WIDEST))
    found = list(widths.values())
    if any(isinstance(row, str) for row in rows) and sum(found) < _PROSE:
        found.append(_PROSE - sum(found))
    return found


def _value(sheet: Any, value: Any) -> Any:
    if pd.api.types.is_scalar(value) and (pd.isna(value) or value == ""):
        return None
    if pd.api.types.is_bool(value):
        return bool(value)
    if isinstance(value, numbers.Integral) and abs(int(value)) >= 10**15:
        return _cell(
            sheet, str(value)
        )  # a serial number, whose last digits would be lost
    if isinstance(value, numbers.Real):
        return _number(sheet, value) if math.isfinite(value) else amount(float(value))
    if isinstance(value, datetime.date) and not getattr(value, "tzinfo", None):
        return value
    return _cell(sheet, str(value))


def _number(sheet: Any, value: Any) -> Any:
    """Show six digits of a number that was computed. The cell keeps all of them."""
    from openpyxl.cell import WriteOnlyCell

    if isinstance(value, numbers.Integral) or value == float(f"{value:.9g}"):
        return value
    cell = WriteOnlyCell(sheet, value)
    size = min(abs(value), abs(1 - value) * 1e3)  # a reliability needs its nines
    decimals = min(max(5 - math.floor(math.log10(size)), 0), 12)
    cell.number_format = ("#,##0." + "0" * decimals).rstrip(".")
    if not 1e-4 <= abs(value) < 1e11:
        cell.number_format = "0.00000E+00"
    return cell


def _cell(sheet: Any, text: str) -> Any:
    from openpyxl.cell import WriteOnlyCell

    text = _LIKE_AN_ESCAPE.sub("_x005F_", _UNWRITABLE.sub("?", text))
    cell = WriteOnlyCell(sheet, text[:_MOST_LETTERS])
    # openpyxl takes "=..." for a formula. The prefix keeps it text when it is edited.
    cell.data_type = "s"
    if text[:1] in ("=", "+", "-", "@"):
        cell.quotePrefix = True
    return cell
