"""Read a table of life data from the file that a laboratory saved."""

from __future__ import annotations

import os
from typing import Any

import pandas as pd

from statsalt.data.files import parts
from statsalt.data.files.delimited import as_utf8, read_delimited
from statsalt.data.files.layout import keep_records
from statsalt.data.files.other_workbooks import as_xlsx, is_other
from statsalt.data.files.table import MAX_FILE_BYTES, RawTable, Remarks, check_bytes
from statsalt.data.files.values import LabTable, convert
from statsalt.data.files.workbook import read_workbook
from statsalt.errors import DataError, check_choice, warn
from statsalt.errors.messages import Message, joined, say

__all__ = ["read_life_data"]

# A file is known by its first bytes, since exports often have the wrong extension.
_ZIP = b"PK\x03\x04"
_UNREADABLE = {
    b"\x1f\x8b": "compressed with gzip",
    b"%PDF-": "a PDF document",
    b"<?xml": "an XML document",
    b"<html": "a web page",
    b"<!DOCTYPE": "a web page",
}


def read_life_data(
    path: str | os.PathLike[str],
    *,
    sheet: str | int | None = None,
    encoding: str | None = None,
    sep: str | None = None,
    decimal: str | None = None,
) -> pd.DataFrame:
    """Read a CSV, TSV or xlsx file, however it was saved.

    The encoding, the separator, the decimal mark and the header row are found from
    the file. Times written as ``5000+`` or ``>5000`` are survivors: a column
    ``hours`` with such marks gains ``hours_failed``, 0 for them and 1 for the rest.

    Parameters
    ----------
    path : str or path-like
        A local file of at most 500 MB.
    sheet : str or int, optional
        A workbook's sheet, by name or by position from 0. It is needed only when
        several sheets hold a table.
    encoding : str, optional
        The text encoding, such as ``"cp949"``.
    sep : str, optional
        The character between cells. ``" "`` stands for any run of spaces.
    decimal : {".", ","}, optional
        The decimal mark. The other of the two then separates thousands.

    Returns
    -------
    pandas.DataFrame
        One row for each record. ``attrs["notes"]`` lists what the reader did, such
        as the title rows that it passed over, if there is anything to tell.

    Raises
    ------
    DataError
        If the file is malformed, too large or ambiguous. The message names the
        cell, and the option that settles it.

    Warns
    -----
    LifeDataWarning
        If a row that might be data is left out, or a column of numbers has to stay
        text.

    Examples
    --------
    >>> from pathlib import Path
    >>> import statsalt as sa
    >>> lines = ["Oven 3", "", "celsius;hours", "190;408,5", "150;8.064+"]
    >>> _ = Path("oven.csv").write_text("\\n".join(lines))
    >>> sa.read_life_data("oven.csv").to_dict("list")
    {'celsius': [190, 150], 'hours': [408.5, 8064.0], 'hours_failed': [1, 0]}
    """
    table = read_table(path, sheet, encoding, sep, decimal)
    if table.remarks.no_header:
        with table.remarks.explaining():
            raise table.remarks.no_header
    warnings = table.remarks.warnings + kept_as_text(table.not_numbers)
    for message in warnings:
        warn(joined(" ", [message, table.remarks.where]), "reading")
    if notes := table.remarks.notes + warnings:
        table.frame.attrs["notes"] = list(map(str, notes))
    return table.frame


def kept_as_text(problems: dict[str, str]) -> list[str]:
    kept = ", so the column was kept as text."
    return [Message(why, kept, names=[name]) for name, why in problems.items()]


def read_table(
    path: str | os.PathLike[str],
    sheet: str | int | None = None,
    encoding: str | None = None,
    sep: str | None = None,
    decimal: str | None = None,
    joins: bool = False,
) -> LabTable:
    """Read a file, and leave it to the caller to pass the remarks on.

    With ``joins``, blocks that stand side by side are put below one another.
    """
    sep = _checked_separator(sep)
    if decimal is not None:
        check_choice("decimal", decimal, (".", ","))
    raw, remarks = _contents(path), Remarks()
    with remarks.explaining():
        if is_other(raw):
            table = read_workbook(as_xlsx(raw), sheet, remarks)
        elif raw.startswith(_ZIP):
            table = read_workbook(raw, sheet, remarks)
        elif sheet is not None:
            raise DataError(
                say("{sheet} was given, but the file is not a workbook.", sheet=sheet)
            )
        else:
            text = as_utf8(raw, encoding, remarks)
            table = read_delimited(text, sep, decimal, remarks)
        if joins:
            parts.name_by_levels(table, remarks)
        if joins and (blocks := parts.side_by_side(table, remarks)):
            found = {k: _records(v, decimal, Remarks()) for k, v in blocks.items()}
            return parts.stacked(found, "block", remarks)
        return _records(table, decimal, remarks)


def _records(table: RawTable, decimal: str | None, remarks: Remarks) -> LabTable:
    keep_records(table, remarks)
    return convert(table, decimal, remarks)


def read_parts(
    path: str | os.PathLike[str], sheet: str | int | None = None, **how: Any
) -> LabTable:
    """Read a file as one table, though it be in several sheets or blocks."""
    try:
        return read_table(path, sheet, **how, joins=True)
    except DataError as error:
        if sheet == "all":  # and no sheet has that name
            return read_parts(path, **how)
        titles = [each["sheet"] for each in error.remedies if "sheet" in each]
        if (
            sheet is not None
            or error.kind != "ambiguous"
            or list(error.names) != titles
        ):
            raise
        tables = {x: read_table(path, x, **how, joins=True) for x in titles}
        if not tables or len(found := parts.alike(tables)) < 2:
            raise
    others = [title for title in tables if title not in found]
    return parts.stacked(found, "sheet", Remarks(other_sheets=others))


def _checked_separator(sep: object) -> str | None:
    if sep in ("tab", r"\t"):
        return "\t"
    if sep is None or (isinstance(sep, str) and sep in set("\t ,;|:~^!/\\&@$")):
        return sep
    raise DataError(
        f"sep must be one character, such as ',', ';', '|', ' ' or 'tab', not {sep!r}."
    )


def _contents(path: str | os.PathLike[str]) -> bytes:
    if not isinstance(path, str | os.PathLike):
        raise DataError(f"path must name a file, not be a {type(path).__name__}.")
    with open(os.path.expanduser(path), "rb") as file:
        size = os.fstat(file.fileno()).st_size
        check_bytes("The file", size, MAX_FILE_BYTES)
        raw = file.read(size or MAX_FILE_BYTES + 1)  # a pipe has no size
    check_bytes("The file", len(raw), MAX_FILE_BYTES)
    for start, what in _UNREADABLE.items():
        if raw.startswith(start):
            raise DataError(f"The file is {what}. Save the table as xlsx or CSV.")
    return raw
