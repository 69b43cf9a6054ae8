"""A table as it stands in a file, and how large it may be."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from copy import copy
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from statsalt.data.files import cells
from statsalt.errors import DataError
from statsalt.errors.messages import joined, message_of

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


TITLE, HEADER, COMMENT = "a title", "a repeated header", "a comment or a heading"
TOTAL = "labelled as a total or a statistic"


class Aside(NamedTuple):
    """A row that is not read as units, with the text of its cells, and the reason."""

    row: Any
    words: list[str]
    why: str

    @property
    def text(self) -> str:
        return " ".join(filter(None, self.words))


@dataclass
class Remarks:
    """What the reader did (notes), and what the user should check (warnings)."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    #: What a row of units under the header says, by column.
    units: dict[str, str] = field(default_factory=dict)
    aside: list[Aside] = field(default_factory=list)
    #: Which sheet was read, if the workbook has several.
    where: str = ""
    #: If several sheets or blocks were stacked: the titles above each one's header,
    #: the column that names them, and the other sheets that hold a table.
    parts: dict[str, list[str]] = field(default_factory=dict)
    part_column: str = ""
    other_sheets: list[str] = field(default_factory=list)
    #: For one column of numbers with no name: what to raise if a name is required.
    no_header: DataError | None = None

    @property
    def left_out(self) -> list[str]:
        """The text of the titles and comments."""
        return [each.text for each in self.aside if each.why in (TITLE, COMMENT)]

    def copy(self) -> Remarks:
        return Remarks(**{name: copy(each) for name, each in vars(self).items()})

    def note(self, text: str) -> None:
        self.notes.append(text)

    def warn(self, text: str) -> None:
        self.warnings.append(text)

    @contextmanager
    def explaining(self) -> Iterator[None]:
        """Add to an error what else was found, which is often its cause."""
        try:
            yield
        except DataError as error:
            message = joined(" ", [message_of(error), *self.warnings, self.where])
            raise DataError(message, kind=error.kind) from None


@dataclass
class Column:
    """One column's cells. Text that repeats is held, and judged, only once."""

    position: int
    name: str
    numbers: NDArray[Any] | None  # cells that are numbers already; NaN elsewhere
    codes: NDArray[np.intp] | None = None  # places in words; -1 where there is no text
    words: list[str] = field(default_factory=list)
    kinds: NDArray[np.uint8] = field(default_factory=lambda: np.zeros(0, np.uint8))
    survived: NDArray[np.bool_] | None = None  # numbers that had a survivor's mark

    @classmethod
    def from_text(
        cls, position: int, name: str, text: Any, numbers: NDArray[Any] | None = None
    ) -> Column:
        """Build a column from an array of strings, with None or NaN for no text."""
        text = np.asarray(text, dtype=object)
        if len(pd.unique(text[:20_000])) < 18_000:
            codes, distinct = pd.factorize(text)
        else:  # too few repeats to be worth finding
            is_text = pd.notna(text)
            codes, distinct = np.where(is_text, is_text.cumsum() - 1, -1), text[is_text]
        words = cells.tidy(distinct.tolist())
        return cls(position, name, numbers, codes, words, cells.kinds_of(words))

    def cell_kinds(self) -> NDArray[np.uint8]:
        """Return the kind of the cell in each row."""
        number, blank = np.uint8(cells.NUMBER), np.uint8(cells.BLANK)
        if self.codes is None:
            assert self.numbers is not None
            kinds = np.where(np.isnan(self.numbers), blank, number)
            if self.survived is not None:
                kinds[self.survived] |= cells.SURVIVOR
            return kinds
        kinds = np.append(self.kinds, blank)[self.codes]
        if self.numbers is not None:
            kinds[~np.isnan(self.numbers)] = number
        return kinds

    def text_at(self, row: int) -> str:
        """Return a cell's text, which is empty for a number."""
        if self.codes is None or self.codes[row] < 0:
            return ""
        return self.words[self.codes[row]]

    def written_at(self, row: int) -> str:
        """Return a cell's text or its number."""
        if self.numbers is None or np.isnan(self.numbers[row]):
            return self.text_at(row)
        return f"{self.numbers[row]:.15g}"

    def keep(self, rows: NDArray[np.bool_]) -> None:
        """Keep some of the rows."""
        if self.numbers is not None:
            self.numbers = self.numbers[rows]
        if self.survived is not None:
            self.survived = self.survived[rows]
        if self.codes is not None:
            self.codes = self.codes[rows]
            used = np.bincount(self.codes + 1, minlength=len(self.words) + 1)[1:] > 0
            self.kinds = np.where(used, self.kinds, np.uint8(cells.BLANK))


@dataclass
class RawTable:
    """The columns below a header."""

    columns: list[Column]
    rows: NDArray[np.int64]  # as a spreadsheet numbers them
    marks_shown: set[str] = field(default_factory=set)  # by cells parsed already
    point_is_usual: bool = False  # as it is in a comma-separated file

    def cell(self, column: Column, row: int) -> str:
        """Name a cell and its text, for a message."""
        number, text = self.rows[row], shortened(column.text_at(row))
        return (
            f"{repr(text) if text else 'The number'} in row {number} of column "
            f"{column.name!r} (cell {column_letters(column.position)}{number})"
        )


def column_letters(position: int) -> str:
    """Name a column as a spreadsheet does: A, B, ..., Z, AA."""
    before = column_letters(position // 26 - 1) if position >= 26 else ""
    return before + chr(ord("A") + position % 26)


def shortened(text: str, most: int = 50) -> str:
    """Cut text from a file to a length that suits a message."""
    return text if len(text) <= most else text[: most - 3] + "..."
