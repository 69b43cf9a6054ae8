"""How large a file may be. Each limit is far above any life test."""

from __future__ import annotations

from statsalt.errors import DataError

MAX_FILE_BYTES = 500_000_000
MAX_UNPACKED_BYTES = 250_000_000
MAX_COLUMNS = 2_000
MAX_CELLS = 100_000_000


def check_bytes(what: str, size: int, limit: int) -> None:
    """Refuse a file, or a workbook's contents, of more than ``limit`` bytes."""
    if size > limit:
        raise DataError(
            f"{what} is too large: the limit is {limit / 1e6:,.0f} MB. Save only "
            "the columns that the analysis needs, as CSV, or group equal rows "
            "with a column of counts."
        )


def check_shape(rows: int, columns: int) -> None:
    """Refuse a table that is too wide, or has too many cells."""
    if columns > MAX_COLUMNS:
        raise DataError(
            f"The table has {columns:,} columns, and the limit is {MAX_COLUMNS:,}. "
            "Give each unit a row, and each thing recorded about it a column."
        )
    if rows * columns > MAX_CELLS:
        raise DataError(
            f"The table has {rows:,} rows of {columns:,} columns, and the limit is "
            f"{MAX_CELLS:,} cells. Save only the columns that the analysis needs."
        )
