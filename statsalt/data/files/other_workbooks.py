"""Old Excel and OpenDocument workbooks, copied into xlsx so that one reader serves.

The copy keeps what that reader looks at: values, number formats, merged cells, and
which sheets are hidden.
"""

from __future__ import annotations

import datetime
import importlib
import io
import re
import zipfile
from collections.abc import Iterator
from typing import Any
from xml.etree import ElementTree

import pandas as pd

from statsalt.data.files.table import MAX_UNPACKED_BYTES, check_bytes, check_shape
from statsalt.errors import DataError

OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_OPEN_DOCUMENT = b"application/vnd.oasis.opendocument.spreadsheet"
_ODF = "{{urn:oasis:names:tc:opendocument:xmlns:{}:1.0}}"
_TABLE, _OFFICE, _TEXT, _STYLE = map(_ODF.format, ("table", "office", "text", "style"))
_SHOWN = re.compile(
    r"(.*?)[-\u2212]?\d(?:[\d.,' \xa0\u202f]*\d)?(?:E[+-]?\d+)?(.*)", re.S
)
_CONTROL = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f]")


def is_other(raw: bytes) -> bool:
    """Whether a file is an .xls or an .ods workbook."""
    is_zip = raw.startswith(b"PK\x03\x04")
    return raw.startswith(OLD_EXCEL) or (is_zip and _OPEN_DOCUMENT in raw[:200])


def as_xlsx(raw: bytes) -> bytes:
    """Return the same workbook as an xlsx file."""
    book, copy = _library("openpyxl").Workbook(), io.BytesIO()
    book.remove(book.active)
    try:
        (_from_xls if raw.startswith(OLD_EXCEL) else _from_ods)(raw, book)
        book.save(copy)
    except (DataError, ImportError, MemoryError):
        raise
    except Exception as error:  # a damaged file can fail in any way
        raise DataError(
            f"The file is not a workbook, or is damaged, or has a password ({error}). "
            "Open it in a spreadsheet program, and save it again as xlsx or CSV."
        ) from None
    return copy.getvalue()


def _library(name: str) -> Any:
    try:
        return importlib.import_module(name)
    except ImportError:
        raise ImportError(
            f"Reading this workbook needs {name}: pip install 'statsalt[excel]'"
        ) from None


def _put(sheet: Any, row: int, column: int, value: Any, shown: str = "") -> None:
    """Fill a cell; rows and columns are counted from 0."""
    check_shape(row + 1, column + 1)
    is_text = isinstance(value, str)
    value = _CONTROL.sub("", value) if is_text else value
    cell = sheet.cell(row + 1, column + 1, value)
    if is_text:
        cell.data_type = "s"  # even if it begins with =
    elif shown:
        cell.number_format = shown


def _merge(sheet: Any, top: int, left: int, rows: int, columns: int) -> None:
    from openpyxl.worksheet.cell_range import CellRange

    if rows * columns > 1:
        box = CellRange(None, left + 1, top + 1, left + columns, top + rows)
        sheet.merged_cells.add(box)


def _from_xls(raw: bytes, book: Any) -> None:
    xlrd = _library("xlrd")
    old = xlrd.open_workbook(
        file_contents=raw, formatting_info=True, logfile=io.StringIO()
    )
    book.epoch = datetime.datetime(*((1904, 1, 1) if old.datemode else (1899, 12, 30)))
    for source in old.sheets():
        sheet = book.create_sheet(source.name)
        sheet.sheet_state = "hidden" if source.visibility else "visible"
        for row, cells in enumerate(source.get_rows()):
            for column, cell in enumerate(cells):
                value, shown = cell.value, ""
                if cell.ctype in (xlrd.XL_CELL_NUMBER, xlrd.XL_CELL_DATE):
                    # A date too is a number, which its format makes into a date.
                    known = old.format_map.get(old.xf_list[cell.xf_index].format_key)
                    shown = getattr(known, "format_str", None) or ""
                elif cell.ctype == xlrd.XL_CELL_BOOLEAN:
                    value = bool(value)
                elif cell.ctype == xlrd.XL_CELL_ERROR:
                    value = xlrd.error_text_from_code.get(value, "#VALUE!")
                if value != "":
                    _put(sheet, row, column, value, shown)
        for top, bottom, left, right in source.merged_cells:
            _merge(sheet, top, left, bottom - top, right - left)


def _from_ods(raw: bytes, book: Any) -> None:
    archive = zipfile.ZipFile(io.BytesIO(raw))
    size = archive.getinfo("content.xml").file_size
    check_bytes("The unpacked workbook", size, MAX_UNPACKED_BYTES)
    content = archive.read("content.xml")
    if b"<!ENTITY" in content:  # no spreadsheet writes these, and they can multiply
        raise ValueError("it defines entities")
    root = ElementTree.fromstring(content)
    hidden = {
        style.get(_STYLE + "name")
        for style in root.iter(_STYLE + "style")
        if any(part.get(_TABLE + "display") == "false" for part in style)
    }
    for table in root.iter(_TABLE + "table"):
        sheet = book.create_sheet(table.get(_TABLE + "name"))
        if table.get(_TABLE + "style-name") in hidden:
            sheet.sheet_state = "hidden"
        for row, line in _filled(table.iter(_TABLE + "table-row"), "rows"):
            for column, cell in _filled(line, "columns"):
                _put(sheet, row, column, *_ods_value(cell))
                spans = _number(cell, "rows-spanned"), _number(cell, "columns-spanned")
                _merge(sheet, row, column, *spans)


def _number(element: Any, name: str) -> int:
    return int(element.get(f"{_TABLE}number-{name}", 1))


def _filled(elements: Any, kind: str) -> Iterator[tuple[int, Any]]:
    """Yield each row or cell that holds something, as often as it repeats."""
    place = 0
    for element in elements:
        repeats = _number(element, f"{kind}-repeated")
        parts = [] if element.tag == _TABLE + "covered-table-cell" else element.iter()
        if any(part.get(_OFFICE + "value-type") or part.text for part in parts):
            end = place + repeats
            check_shape(*((end, 1) if kind == "rows" else (1, end)))
            yield from ((i, element) for i in range(place, end))
        place += repeats


def _ods_value(cell: Any) -> tuple[Any, str]:
    """Return a cell's value, and a format that shows what is beside its number."""
    lines = cell.findall(_TEXT + "p")
    for space in (each for line in lines for each in line.iter(_TEXT + "s")):
        space.text = " "
    text = "\n".join("".join(line.itertext()) for line in lines)
    kind = cell.get(_OFFICE + "value-type")
    if kind in ("float", "percentage", "currency"):
        found = _SHOWN.fullmatch(text.replace('"', ""))
        before, after = found.groups() if found else ("", "")
        shown = f'"{before}"General"{after}"' if before or after else ""
        value = float(cell.get(_OFFICE + "value"))
        return value, "0%" if kind == "percentage" else shown
    if kind == "date":
        return pd.Timestamp(cell.get(_OFFICE + "date-value")).to_pydatetime(), ""
    if kind == "time":
        return pd.Timedelta(cell.get(_OFFICE + "time-value")).to_pytimedelta(), ""
    if kind == "boolean":
        return cell.get(_OFFICE + "boolean-value") == "true", ""
    return text or None, ""
