"""Totals, means and the like among a file's rows, which would pass for units."""

from __future__ import annotations

import re

import numpy as np
from numpy.typing import NDArray

from statsalt.data.files import cells
from statsalt.data.files.table import Column, RawTable, Remarks

_TOTAL = re.compile(
    r"((grand |sub)?total|sum|mean|average|avg|median|(st|std|standard)\.? ?dev\w*"
    r"|summe|mittelwert|moyenne|합계|평균|표준 ?편차|合計|平均)\W*"
    r"|(total|mean|average|avg|median)\.? (\(.*\)|life|time|hours|cycles)\W*",
    re.IGNORECASE,
)
# Each of these could label a unit, so it counts only beside one of those above.
_STATISTIC = re.compile(
    r"(min(imum)?|max(imum)?|range|count|n|s\.?d|std|se|cv|var(iance)?|최[대소]값?)\W*",
    re.IGNORECASE,
)
_MOST_ROWS = 12


def total_rows(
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
    ends = np.flatnonzero(codes == codes[-1])
    if len(ends) == 1:
        return last
    labels = codes[~is_alike & (kinds[place, records] == 0)]
    if len(np.unique(labels)) == len(labels):
        return [row for end in ends for row in _last_totals(column, records[: end + 1])]
    # Among labels that repeat, "average" may be a level, like "low" and "high".
    remarks.doubt(
        f"{table.cell(column, int(records[ends[0]]))} may label a total, or a group "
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
        return []  # so many are the levels of a category
    # The unit after M is no count.
    if rows and column.text_at(rows[-1]).lower() == "n" and rows[-1] - 1 in latest:
        rows.pop()
    return rows if any(_TOTAL.fullmatch(column.text_at(row)) for row in rows) else []
