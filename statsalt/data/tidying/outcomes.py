"""Which rows are failures, as far as tidying must know it; and unlisted survivors."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from statsalt.data.censoring import read_status
from statsalt.data.columns import is_blank
from statsalt.data.files.values import status_name
from statsalt.data.formula import written
from statsalt.data.logic import row_by_row
from statsalt.data.roles.codes import MOST_CODES, Codes
from statsalt.data.roles.words import said_by
from statsalt.data.table import Table
from statsalt.data.tidying.numbers import mark_survivors, whole_if_possible
from statsalt.data.tidying.readouts import counts_of_units, names_on_test
from statsalt.data.tidying.sheet import Layout, Sheet, groups_of, is_flag, is_set
from statsalt.data.vocabulary import FAILED, SURVIVED, flag, outcomes_named
from statsalt.errors import DataError, check_count
from statsalt.errors.messages import advice, mention, say


def outcomes(frame: pd.DataFrame, given: str) -> Any:
    """Return what a status says of each row, or -1 where it is blank."""
    whole = Table.of(frame)
    status = whole.side("status", row_by_row(whole, "status", given))
    code = written(given) if given in whole.names else f"({given})"
    codes = Codes(status, np.ones(len(frame)), None, code)
    said = np.full(len(frame), -1)
    rows = np.flatnonzero(~is_blank(status))
    said[rows] = read_status(status, codes, frame.index[rows], rows)
    return said


def stated_failures(
    sheet: Sheet, status: str | None, names: Iterable[str]
) -> tuple[Any, list[str]] | None:
    """Mark the failures by ``status``, or by the columns that say so in known words."""
    if status is not None:
        return outcomes(sheet.frame, status) > SURVIVED, []
    found = {n: x for n in names if (x := _in_words(n, sheet.frame[n])) is not None}
    # One that finds no failure, such as a visual check, says nothing against another.
    marks = [each for each in found.values() if each.any()] or list(found.values())
    if not marks or any((each != marks[0]).any() for each in marks):
        return None
    return marks[0], list(found)


def _in_words(name: str, values: pd.Series[Any]) -> Any:
    codes, levels = pd.factorize(values)
    if len(levels) > MOST_CODES or (codes < 0).any():
        return None
    said, flags = list(map(said_by, levels)), list(map(flag, levels))
    if set(said) <= {FAILED, SURVIVED}:
        return np.array(said)[codes] == FAILED
    named = outcomes_named(name)
    # "Censor" is 1 for a failure in some packages.
    if None in flags or len(named) != 1 or "cens" in name.casefold():
        return None
    return np.array(flags)[codes] == (FAILED in named)


def add_survivors(sheet: Sheet, time: str, stop: Any, given: Layout) -> None:
    """Add a row at each level for the units on test that the table does not list."""
    frame, size = sheet.frame, given.on_test
    if isinstance(size, str):
        sheet.spent[sheet.named("on_test", size)] = "units on test"
        sizes = frame[size].ffill()
    else:
        sizes = pd.Series(check_count(mention("on_test"), size), frame.index)
    counts = [n for n in counts_of_units(sheet) if not names_on_test(n)]
    count = sheet.made.get("count") or next(iter(counts), None)
    units = frame[count] if count else pd.Series(1, frame.index)
    keys = sheet.conditions() or [
        name
        for name in sheet.numeric()
        if name not in (time, count)
        and is_set(frame[name])
        and not is_flag(frame[name])
    ]
    level = groups_of(frame.assign(**{"": sizes.to_numpy()}), [*keys, ""])
    first = np.unique(level, return_index=True)[1]
    absent = sizes.to_numpy(float)[first] - np.bincount(level, units.fillna(0))
    if not (absent >= 0).all():
        raise DataError(say("More units are listed than {on_test}.", on_test=size))
    if absent.sum() == 0 or (stop is None and units.sum() == size):
        return
    if stop is None:
        raise DataError(
            f"{absent.sum():,.0f} of the units on test have no row."
            + advice(" Say until when they survived, with {censor_time}.")
        )
    _mark_listed(sheet, time, stop, given.status)
    first, absent = first[absent > 0], absent[absent > 0]
    count = sheet.made["count"] = count or sheet.add("count", 1)
    rows = sheet.frame[keys].iloc[first].copy()
    rows[time], rows[count] = stop.to_numpy()[first], absent.astype(np.int64)
    rows[status_name(time)] = 0
    sheet.frame = pd.concat([sheet.frame, rows])
    sheet.made["time"] = time
    each = " at each level that has a row" * bool(level.max())
    added = f"{absent.sum():,.0f} survivors were added"
    sheet.did(f"{size!r} units were on test{each}, so {added}.")


def _mark_listed(sheet: Sheet, time: str, stop: Any, status: str | None) -> None:
    """Turn whatever says how the listed units ended into the marks of the time."""
    frame = sheet.frame
    failed, names = stated_failures(sheet, status, sheet.free()) or (True, [])
    sheet.spent |= {name: "status" for name in names if name != status_name(time)}
    blank = frame[time].isna().to_numpy()
    frame[time] = whole_if_possible(np.where(blank, stop, frame[time]))
    mark_survivors(sheet, time, blank | np.logical_not(failed))
