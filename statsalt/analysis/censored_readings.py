"""Readings that are only bounds: the specimen broke elsewhere, or the gauge ran out."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from statsalt.analysis.reading import Reading
from statsalt.data import headers
from statsalt.data.files.values import status_name
from statsalt.data.formula import written
from statsalt.data.roles.codes import Codes
from statsalt.data.roles.status import is_named
from statsalt.data.tidying.sheet import follows, is_flag
from statsalt.data.vocabulary import SURVIVED, folded, only_survival, outcomes_named
from statsalt.errors import DataError, ambiguous
from statsalt.errors.messages import advice, keywords, say

_SIDES = {"<": "left", "≤": "left", ">": "right", "≥": "right"}
# 1,250 may be a thousand, so it is left to be corrected.
_MARKED = re.compile(r"[<≤>≥]?=? ?-?\d+(\.\d+|,(\d\d?|\d{4,}))?")


def find_bounds(reading: Reading, name: str) -> None:
    """Settle which readings are bounds, by their marks or by a column beside them."""
    frame, options = reading.frame, reading.job.options
    if "status" in options:
        _check_flag(reading, options["status"])
        return
    if name in reading.sheet.problems:
        _read_marks(reading, name)
    elif (marks := status_name(name)) in frame:
        options["status"] = marks
        reading.take(marks, "status", "0 where the true reading is higher")
    for other in reading.free() if name in reading.sheet.numeric() else []:
        codes = reading.codes(other)
        if "status" in options or not 1 < len(codes.groups) <= 4:
            continue
        if {"exact"} < set(map(folded, codes.levels)) <= {"exact", "right", "left"}:
            reading.take_option("status", other, "status")
        elif _may_mark_bounds(reading, codes, frame[name].to_numpy(float)):
            raise _in_doubt(codes, frame[name].to_numpy(float))


def _check_flag(reading: Reading, name: str) -> None:
    """Here 1 means exact, which is the opposite of 1 under the header "Censored"."""
    is_reversed = outcomes_named(name) == {SURVIVED} and name in reading.frame
    if is_reversed and is_flag(reading.frame[name]):
        ways = (keywords(status=f"{written(name)} == {value}") for value in (0, 1))
        cause = (
            f"A status of 1 marks an exact reading, but the header {name!r} says not."
        )
        raise ambiguous(
            cause + advice(" If 1 marks a bound, give {}; if not, {}.", *ways), name
        )


def _read_marks(reading: Reading, name: str) -> None:
    """Split cells such as "<168" into a number and a status."""
    whole = reading.job.frame
    text = whole[name].dropna().astype(str)
    if not all(map(_MARKED.fullmatch, text)):
        return
    text = whole[name].astype(str)
    status = reading.sheet.add("censoring", text.str[0].map(_SIDES).fillna("exact"))
    whole[name] = text.str.lstrip("<≤>≥= ").str.replace(",", ".").astype(float)
    reading.job.code += [
        f"text = df[{name!r}].astype(str)",
        f"df[{status!r}] = text.str[0].map({_SIDES!r}).fillna('exact')",
        f"df[{name!r}] = text.str.lstrip('<≤>≥= ').str.replace(',', '.').astype(float)",
    ]
    reading.frame = whole[~whole.index.isin(reading.unused)]
    reading.job.options["status"] = status
    reading.take(status, "status", f"from the marks in {name!r}")


def _is_pinned(values: Any, rows: Any) -> bool:
    """Whether these readings are all one value, as at the end of a gauge's range."""
    return bool(rows.sum() > 1 and np.ptp(values[rows]) == 0 < np.ptp(values[~rows]))


def _may_mark_bounds(reading: Reading, codes: Codes, values: Any) -> bool:
    name = str(codes.name)
    is_aged = reading.frame[reading.time].to_numpy() > 0
    if any(_is_pinned(values, x) and (x != ~is_aged).any() for x in codes.groups):
        return True
    is_label = headers.names_label(name) or headers.GROUP.found_in(name)
    if codes.saying(SURVIVED) and any(map(only_survival, codes.levels)):
        return True
    if is_label or headers.NOTES.found_in(name) or reading.having("unit"):
        return False
    # A lot or an operator has a like share of the specimens, or whole readouts.
    cell = (
        reading.condition() * len(values) + reading.frame[reading.time].factorize()[0]
    )
    is_rare = len(codes.groups) == 2 and min(x.mean() for x in codes.groups) < 0.35
    if is_rare and not is_named(codes):
        # A specimen that breaks elsewhere first does so below its true strength.
        rank = pd.Series(values).groupby(cell).rank(pct=True).fillna(0.5)
        is_rare = stats.ttest_ind(*(rank[rows] for rows in codes.groups))[1] < 0.1
    return (is_rare or is_named(codes)) and not follows(codes.values, cell)


def _in_doubt(codes: Codes, values: Any) -> DataError:
    pinned = [_is_pinned(values, rows) for rows in codes.groups]
    sizes = [rows.sum() * (not x) for rows, x in zip(codes.groups, pinned, strict=True)]
    exact, sides = int(np.argmax(sizes)), {}
    for i, level in enumerate(codes.levels):
        is_floor = pinned[i] and values[codes.groups[i]][0] <= np.nanmedian(values)
        sides[level] = "exact" if i == exact else "left" if is_floor else "right"
    status = f"{codes.code}.map({sides!r})"
    if codes.blank.any():
        status += f".fillna({'exact' if exact == len(codes.levels) else 'right'!r})"
    otherwise = say if any(pinned) else advice
    return ambiguous(
        f"{codes.name!r} marks {(~codes.groups[exact]).sum():,} readings, which may "
        "only be bounds."
        + advice(" If so, give {status}", status=status)
        + ", with 'right' where the true reading is higher, and 'left' where lower."
        + otherwise(" If all were measured, give {ignore}.", ignore=codes.name),
        codes.name,
    )
