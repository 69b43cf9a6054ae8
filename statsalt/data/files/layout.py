"""Find the table in a file: its header, and the rows that are not records.

Those are titles, a row of units, comments, repeated headers and totals.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import takewhile

import numpy as np
from numpy.typing import NDArray

from statsalt.data.columns import rows_named
from statsalt.data.files import cells
from statsalt.data.files.table import (
    COMMENT,
    HEADER,
    TITLE,
    TOTAL,
    Aside,
    Column,
    RawTable,
    Remarks,
    check_shape,
    column_letters,
    shortened,
)
from statsalt.data.multiples import is_multiple
from statsalt.data.units import LIFE_KINDS, quantities
from statsalt.errors import DataError, ambiguous

_TOTAL = re.compile(
    r"((grand |sub)?total|sum|(log[ .-]?|geo(metric)?[ .-]?)?(mean|average|avg)"
    r"|median|mttf|mtbf|(st|std|standard)\.? ?dev\w*"
    r"|summe|mittelwert|moyenne|합계|평균|표준 ?편차|合計|平均)\W*"
    r"|(total|mean|average|avg|median)\.? (\(.*\)|life|time|hours|cycles)\W*",
    re.IGNORECASE,
)
# Each of these could label a unit, so it counts only beside one of those above.
_STATISTIC = re.compile(
    r"(min(imum)?|max(imum)?|range|count|n|s\.?d|std|se|cv|var(iance)?|최[대소]값?)\W*",
    re.IGNORECASE,
)
# The longest run of summary statistics that may follow the records.
_MOST_ROWS = 12

HEAD_ROWS = 400  # the header is looked for among this many rows that are not blank

# Symbols only: "hours" and "celsius" are as likely to be the names of columns.
_UNIT = re.compile(
    r"[(\[].*[)\]]|[-\u2013\u2014%#℃℉]+|[°º] ?[CFK]|deg\.? ?[CF]|[CFKNWh]|hrs?|mins?"
    r"|[mµ]?s|sec|[kmM]?V(/mm)?|[mµk]?A|[kMG]?Pa|k?Hz|[kp]si|% ?RH|rpm|[mk]m|1/0|0/1"
    r"|\w+ ?= ?\w.*"  # a key, such as 1 = failed
)


def _total_rows(
    table: RawTable, kinds: NDArray[np.uint8], remarks: Remarks
) -> list[int]:
    """Find the totals under the table, and the subtotals that go with them."""
    records = np.flatnonzero((kinds & cells.NUMBER).any(axis=0))
    if not len(records):
        return []
    place = int((kinds[:, records[-1]] == 0).argmax())
    column = table.columns[place]
    last = _last_totals(column, records)
    if not last:
        return []
    assert column.codes is not None
    codes = column.codes[records]
    is_alike = np.isin(codes, column.codes[last])
    # Each group's subtotals end as the last group's do.
    lasts = np.flatnonzero(codes == codes[-1])
    if len(lasts) == 1:
        return last
    labels = codes[~is_alike & (kinds[place, records] == 0)]
    if len(np.unique(labels)) == len(labels):
        return [row for i in lasts for row in _last_totals(column, records[: i + 1])]
    # Among labels that repeat, "average" may be a level, like "low" and "high".
    remarks.warn(
        f"{table.cell(column, int(records[lasts[0]]))} may label a total, or a group "
        "of units. Such rows were kept: if they are totals, delete them."
    )
    return []


def _last_totals(column: Column, records: NDArray[np.intp]) -> list[int]:
    """Find the run of statistics, if any, with which these records end."""
    latest = records[: -_MOST_ROWS - 1 : -1].tolist()
    rows: list[int] = []
    for row in latest:
        label = column.text_at(row)
        if not (_TOTAL.fullmatch(label) or _STATISTIC.fullmatch(label)):
            break
        rows.append(row)
    else:
        return []  # a run this long is the levels of a category
    # An N that follows other labels is a unit's label (L, M, N), and not a count.
    if rows and column.text_at(rows[-1]).lower() == "n" and rows[-1] - 1 in latest:
        rows.pop()
    return rows if any(_TOTAL.fullmatch(column.text_at(row)) for row in rows) else []


@dataclass
class Row:
    """One of a file's first rows."""

    number: int
    words: list[str]

    def __post_init__(self) -> None:
        self.kinds = [cells.kind_of(word) for word in self.words]
        self.filled = {i for i, word in enumerate(self.words) if word}
        self.numeric = {i for i in self.filled if self.kinds[i] & cells.NUMBER}
        self.text = {i for i in self.filled if not self.kinds[i]}

    def __str__(self) -> str:
        return repr(shortened(", ".join(word for word in self.words if word)))


@dataclass
class Layout:
    """A header, with what stands above and below it."""

    above: list[Row]
    header: Row
    units: Row | None
    below: list[Row]

    @property
    def last_heading_row(self) -> int:
        return (self.units or self.header).number

    def name(self, position: int) -> str:
        """Return a column's name on one line; it is empty if there is none."""
        words = self.header.words
        return " ".join(words[position].split()) if position < len(words) else ""

    def announce(self, remarks: Remarks) -> None:
        """Say which rows at the top are not read as data."""
        if not self.header.number:
            remarks.no_header = no_header(self.below)
            remarks.note("The file is one column with no header. It was named 'time'.")
        remarks.aside += [Aside(row.number, row.words, TITLE) for row in self.above]
        if self.above:
            skipped = rows_named([row.number for row in self.above], 8)
            text = (
                f"Row {self.header.number} ({self.header}) was taken as the header. "
                f"Left out above it: {skipped} ({self.above[-1]})."
            )
            is_doubtful = any(self._might_belong(row) for row in self.above)
            (remarks.warn if is_doubtful else remarks.note)(text)
        if self.units:
            remarks.units = {self.name(i): w for i, w in enumerate(self.units.words)}
            remarks.warn(
                f"Row {self.units.number} ({self.units}) was taken as the columns' "
                "units, and left out."
            )

    def _might_belong(self, row: Row) -> bool:
        if not self.below:
            return False
        if len(row.numeric) > 1 and not row.text:
            return True
        record = self.below[0]
        touches = row.number == self.header.number - 1 and len(row.filled) > 1
        return row.filled == record.filled and (
            row.numeric == record.numeric or (touches and len(record.numeric) == 1)
        )


def first_rows(rows: Iterable[Sequence[str]]) -> list[Row]:
    """Take the first rows that are not blank, and no more."""
    head = []
    for number, row in enumerate(rows, start=1):
        if any(row) and any(words := cells.tidy(row)):
            check_shape(1, len(words))
            head.append(Row(number, words))
            if len(head) == HEAD_ROWS:
                break
    return head


def find_layout(head: list[Row]) -> Layout | None:
    """Find the row of words that best heads a run of rows with numbers."""
    counts = Counter(position for row in head for position in row.numeric)
    if not counts:
        widest = max(range(len(head)), key=lambda i: len(head[i].filled), default=None)
        return None if widest is None else _split(head, widest)
    most = max(counts.values())
    numeric = {position for position, count in counts.items() if count >= most / 2}
    # Scratch work beside a table may fill more columns than have names.
    runs = _headed_runs(head, numeric, len(numeric) / 2)
    runs = runs or _headed_runs(head, numeric, 2)
    if not runs:
        found = (i for i, row in enumerate(head[:-1]) if _names_times(row, head[i + 1]))
        return next((_split(head, i) for i in found), None)
    for i, run in runs.items():
        if _are_details(head[: i + 1], run):
            return _split(head, i)

    def named(i: int) -> int:
        return len(head[i].filled & set().union(*(row.filled for row in runs[i])))

    best = max(runs, key=lambda i: (named(i) * len(runs[i]), i))
    # A row of words among the records must not cut off the records before it.
    stands_apart = best > 0 and head[best].number > head[best - 1].number + 1
    earlier = [
        i
        for i in runs
        if runs[i][0].number < head[best].number
        and named(i) >= named(best)
        and runs[i][0].numeric >= numeric
        and (head[i].words == head[best].words or not stands_apart)
    ]
    best = min(earlier, key=lambda i: (runs[i][0].number, -i), default=best)
    return _split(head, best)


def _names_times(row: Row, below: Row) -> bool:
    """Whether a row is like "unit, celsius, 0, 500, 1000": a column for each time."""
    words = [row.words[i] for i in sorted(row.numeric)]
    if len(words) < 3 or not row.text or max(row.text) > min(row.numeric):
        return False
    if not all(map(str.isdecimal, words)) or max(map(len, words)) > 12:
        return False
    times = list(map(int, words))
    is_no_record = times[0] == 0 or row.text & below.numeric
    return bool(is_no_record) and times == sorted(set(times))


def _are_details(rows: list[Row], records: list[Row]) -> bool:
    """Tell ``key,value`` lines, and a header, from the labelled records below them.

    Both are a word and a number. But keys are all different, whereas the records'
    labels repeat or follow a pattern, which none of the keys has.
    """
    if any(len(row.filled) > 2 for row in rows + records):
        return False
    if any(min(row.filled) not in row.text for row in rows + records):
        return False
    keys, labels = ({_label_pattern(row) for row in part} for part in (rows, records))
    are_alike = 2 * len(labels) <= len(records)
    return are_alike and len(keys) == len(rows) and not keys & labels


def _label_pattern(row: Row) -> str:
    """Return what A and B, or M-7 and K-12, have in common."""
    label = row.words[min(row.filled)]
    if len(label) > 1 and not re.search(r"\d", label):
        return label
    return re.sub(r"\d+", "9", re.sub(r"[^\W\d]+", "a", label))


def _headed_runs(
    head: list[Row], numeric: set[int], fewest: float
) -> dict[int, list[Row]]:
    """Map each row with enough words to be a header to the next run of records."""
    runs: dict[int, list[Row]] = {}
    run: list[Row] = []
    is_headed = False
    for i in reversed(range(len(head))):
        row = head[i]
        if i and _is_units(row, head[i - 1]):
            continue
        words, numbers = len(row.text & numeric), len(row.numeric & numeric)
        if words > numbers and words >= fewest:
            is_headed = True
            if run:
                runs[i] = run
        elif numbers:
            run = [row] if is_headed else [row, *run]
            is_headed = False
    return runs


def _is_units(row: Row, above: Row) -> bool:
    if row.numeric or above.numeric or row.number != above.number + 1:
        return False
    symbols = sum(bool(_UNIT.fullmatch(row.words[i])) for i in row.filled)
    words = (row.words[i] for i in row.filled)
    are_all = all(_UNIT.fullmatch(word) or is_multiple(word) for word in words)
    return (are_all or 2 * symbols >= len(row.filled)) and row.filled <= above.filled


def _split(head: list[Row], i: int) -> Layout:
    below = head[i + 1 :]
    units = below.pop(0) if below and _is_units(below[0], head[i]) else None
    return Layout(head[:i], head[i], units, below)


def bare_column(head: list[Row]) -> Layout | None:
    """Head a file that is only one column of numbers, from a row before its first."""
    if head and all(row.filled == row.numeric == {0} for row in head):
        return Layout([], Row(0, ["time"]), None, head)
    return None


def no_header(head: list[Row]) -> DataError:
    """Explain why ``find_layout`` found nothing."""
    if not head:
        return DataError("The file is empty.")
    return DataError(
        f"No header was found: the file begins with {head[0]}. Put a row with the "
        "columns' names above the numbers, and give each unit a row."
    )


def keep_records(table: RawTable, remarks: Remarks) -> None:
    """Remove blank rows and columns and, with a warning, rows of comment."""
    kinds = np.array([column.cell_kinds() for column in table.columns])
    filled = kinds != cells.BLANK
    keep = filled.any(axis=0)
    totals = dict.fromkeys(_total_rows(table, kinds, remarks), TOTAL)
    if comments := _comment_rows(table, kinds, keep) | totals:
        aside = [
            Aside(int(table.rows[row]), [c.written_at(row) for c in table.columns], why)
            for row, why in sorted(comments.items())
        ]
        remarks.warn(
            f"Left out as a comment, a repeated header or a total: "
            f"{rows_named([each.row for each in aside], 8)} "
            f"({shortened(next(filter(None, aside[0].words)))!r})."
        )
        keep[list(comments)] = False
        remarks.aside += aside
    if not keep.any():
        raise DataError("The file has a header, but no rows of data below it.")
    table.columns = [
        column
        for column, has_data in zip(table.columns, filled & keep, strict=True)
        if column.name or has_data.any()
    ]
    if not keep.all():
        table.rows = table.rows[keep]
        for column in table.columns:
            column.keep(keep)
    _name_columns(table)


def _comment_rows(
    table: RawTable, kinds: NDArray[np.uint8], filled: NDArray[np.bool_]
) -> dict[int, str]:
    is_text, is_number = kinds == 0, kinds & cells.NUMBER > 0
    has_number = is_number.any(axis=0)
    if not has_number.any() and len(kinds) > 1:  # every number has its unit beside it
        for column in (each for each in table.columns[1:] if each.words):
            has_number |= _with_digits(column)
    records = np.flatnonzero(has_number)
    if not is_text.any() or not len(records):
        return {}
    numeric = np.count_nonzero(is_number, axis=1) >= len(records) / 2
    comments: dict[int, str] = {}
    for row in np.flatnonzero(filled & ~has_number).tolist():
        texts = np.flatnonzero(is_text[:, row])
        columns = [table.columns[i] for i in texts]
        if not len(texts):
            continue
        first = columns[0].text_at(row)
        is_header = all(" ".join(c.text_at(row).split()) == c.name for c in columns)
        is_alone = len(texts) == 1 and len(kinds) > 1
        is_footer = row > records[-1] and not filled[records[-1] + 1]
        is_aside = is_alone and (
            numeric[texts[0]] or first.startswith(("#", "```")) or _names_level(first)
        )
        if is_header:
            above = _headings_above(row, is_number, is_text, filled)
            comments |= dict.fromkeys(above, COMMENT) | {row: HEADER}
        elif is_footer or is_aside:
            comments[row] = COMMENT
    return comments


def _with_digits(column: Column) -> NDArray[np.bool_]:
    """Mark the cells of text that begin with a digit."""
    return np.array([word[:1].isdigit() for word in [*column.words, ""]])[column.codes]


def _names_level(text: str) -> bool:
    """Whether a cell is like "Oven 105 C". A label such as 12A is not."""
    units = [unit for _, unit in quantities(text)[0] if unit.kind not in LIFE_KINDS]
    return bool(units) and (not text.isalnum() or units[0].kind == "temperature")


def _headings_above(
    header: int,
    is_number: NDArray[np.bool_],
    is_text: NDArray[np.bool_],
    filled: NDArray[np.bool_],
) -> list[int]:
    """Find the few rows, such as "Temperature, 125", that begin a block."""
    rows: list[int] = []
    for row in range(header - 1, max(header - 6, -1), -1):
        if not filled[row] and rows:
            return rows
        if filled[row] and not is_text[:, row].any():
            break
        rows += [row] * bool(filled[row])
    # With no blank row above them, those with a number may be the last block's units.
    return list(takewhile(lambda row: not is_number[:, row].any(), rows))


def _name_columns(table: RawTable) -> None:
    seen: dict[str, str] = {}
    for column in table.columns:
        letters = column_letters(column.position)
        column.name = column.name or f"column_{letters}"
        if column.name in seen:
            raise ambiguous(
                f"Columns {seen[column.name]} and {letters} are both named "
                f"{column.name!r}. Rename one or, if they are two groups of units, put "
                "one group below the other.",
                column.name,
            )
        seen[column.name] = letters
