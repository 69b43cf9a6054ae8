"""Rows that are not one unit each: those to set aside, and runs of units' numbers."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import pandas as pd

from statsalt.data.tidying.readouts import counts_of_units
from statsalt.data.tidying.sheet import Layout, Sheet, groups_of
from statsalt.data.tidying.summaries import Summaries
from statsalt.errors import DataError, ambiguous, listed
from statsalt.errors.messages import advice, mention, say

_TO = "-|\u2013|~|\u301c|\\.\\.+|to|through|thru|bis|à|a|al|do"
_RUN = re.compile(rf"(\D*)(\d+) *(?:{_TO}) *(?:\1)?(\d+)")


def rows_given(keyword: str, given: Any, index: pd.Index) -> Any:
    """Mark the rows that a keyword names: 26, "10-12,15" or a list of such."""
    items = (
        [] if given is None else given if isinstance(given, list | tuple) else [given]
    )
    marked = np.zeros(len(index), dtype=bool)
    labels = index.astype(str) if items else index
    for item in map(str, items):
        for text in [item] if item in labels else item.split(","):
            found = labels == text.strip()
            if not found.any() and (run := re.fullmatch(r"(\d+)-(\d+)", text.strip())):
                numbers = pd.to_numeric(labels, errors="coerce")
                found = (numbers >= int(run[1])) & (numbers <= int(run[2]))
            if not found.any():
                raise DataError(
                    mention(keyword) + f" names row {text.strip()}, which holds no "
                    f"record. The records run from row {index[0]} to {index[-1]}."
                )
            marked |= found
    return marked


def skip_or_keep(cause: str, rows: Any, *names: str, keeps: bool = True) -> DataError:
    """Return the stop for rows that may not be units. ``keeps`` offers both ways."""
    text = ",".join(map(str, dict.fromkeys(rows)))
    ways = advice(" To set aside, give {skip}", skip=text)
    keep = (advice if keeps else say)("; to fit, {keep}", keep=text)
    return ambiguous(cause + ways + keep + ".", *names)


def account_for_rows(sheet: Sheet, given: Layout) -> None:
    """Set aside the rows that were named, and those that summarise others."""
    index = sheet.frame.index
    sheet.kept = list(index[rows_given("keep", given.keep, index)])
    if (skipped := rows_given("skip", given.skip, index)).any():
        sheet.set_aside(skipped, "asked")
    if len(sheet.frame) < 3:
        return
    sure, doubtful = Summaries(sheet).judged()
    if doubtful:
        cells = [x for row in doubtful for x in sheet.frame.iloc[row].dropna().iloc[:1]]
        raise skip_or_keep(
            f"The numbers in {sheet.rows(doubtful)} ({listed(cells)}) may be "
            "statistics of the others, and not units.",
            sheet.frame.index[doubtful],
        )
    if sure:
        why = " or ".join(dict.fromkeys(filter(None, sure.values())))
        marked = np.isin(np.arange(len(sheet.frame)), list(sure))
        sheet.set_aside(marked, f"statistics of other rows ({why})")


def count_runs(sheet: Sheet) -> None:
    """Count the units in a row that is labelled "19-24", among units 1 to 18."""
    if counts_of_units(sheet) or "count" in sheet.made:
        return
    for name in sheet.free():
        values = sheet.frame[name]
        is_level = sheet.stress_kind(name) and not values.is_unique
        if values.dtype.kind != "O" or sheet.is_time(name) or is_level:
            continue
        if (
            sizes := _sizes(values, groups_of(sheet.frame, sheet.conditions()))
        ) is not None:
            sheet.made["count"] = sheet.add("count", sizes)
            sheet.spent[name] = "the units of each row"
            sheet.problems.pop(name, None)
            first = sizes.argmax()
            sheet.did(f"In {name!r}, {values.iloc[first]!r} is {sizes[first]} units.")
            return


def _sizes(values: pd.Series[Any], condition: Any) -> Any:
    """Return the units in each row, if the labels share out one series of numbers."""
    if values.hasnans or len(values) > 10_000:
        return None
    numbers = [_numbers_in(str(label)) for label in values]
    sizes = np.array([len(each) for each in numbers])
    if not sizes.all() or sizes.max() == 1:
        return None
    # A date code or a rated range is no run: no unit has two rows, and none is missing.
    table = pd.DataFrame(
        {"number": np.concatenate(numbers), "at": condition.repeat(sizes)}
    )
    counts = table["number"].value_counts().sort_index()
    is_whole = len(counts) > 0.9 * (counts.index[-1] - counts.index[0])
    is_one_series = counts.max() == 1 and (sizes == 1).mean() >= 0.5
    starts_at_one = counts.index[0] == 1 and not table.duplicated().any()
    is_same = values.nunique() == 1
    return (
        sizes if is_whole and (is_one_series or starts_at_one) and not is_same else None
    )


def _numbers_in(label: str) -> list[int]:
    """Read "7", "U19-U24" or "3, 5, 8"."""
    found: list[int] = []
    for part in re.split(r" *[,;&] *", label.strip()):
        if (run := _RUN.fullmatch(part)) and 0 < int(run[3]) - int(run[2]) < 10_000:
            found += range(int(run[2]), int(run[3]) + 1)
        elif one := re.fullmatch(r"\D*(\d+)(\.0)?", part):
            found.append(int(one[1]))
        else:
            return []
    return found
