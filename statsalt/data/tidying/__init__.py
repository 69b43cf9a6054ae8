"""From a table as a laboratory keeps it to one row for each record.

Each step acts only on a layout that it recognises, and notes what it did. Where two
readings would give different records, it stops and names the keyword that settles it.
"""

from __future__ import annotations

import os
import re
from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
import pandas as pd

from statsalt.data import headers
from statsalt.data.columns import as_pandas
from statsalt.data.files.table import Remarks
from statsalt.data.files.values import LabTable
from statsalt.data.reading import kept_as_text, read_table
from statsalt.data.tidying import dates as calendar
from statsalt.data.tidying import readouts as counted
from statsalt.data.tidying import wide
from statsalt.data.tidying.numbers import mark_survivors, read_cells, whole_if_possible
from statsalt.data.tidying.scales import read_headers, unsettled
from statsalt.data.tidying.sheet import Sheet
from statsalt.data.units import NUMBER, unit_named
from statsalt.data.vocabulary import FAILED, SURVIVED, outcomes_named
from statsalt.errors import (
    DataError,
    ambiguous,
    check_choice,
    check_positive,
    checks_keywords,
    warn,
)
from statsalt.errors.messages import advice, mention, say, setting

__all__ = ["tidy"]


@checks_keywords
def tidy(
    table: Any,
    *,
    time: str | None = None,
    start: Any = None,
    censor_time: Any = None,
    dates: Literal["dmy", "mdy", "ymd"] | None = None,
    failures: str | None = None,
    on_test: str | int | None = None,
    readouts: Literal["new", "cumulative", "lots", "exact", "none"] | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    sep: str | None = None,
    decimal: str | None = None,
) -> pd.DataFrame:
    """Turn a laboratory's layout into records, with numbers for times and stresses.

    It takes a column for each level, units in cells, durations, start and end dates,
    counts of failures by lot or readout, ``*`` for an open end, and one column with
    no header. A table of records comes back as it is. A column that it makes is named
    after its unit, such as ``celsius`` or ``hours``; one that it converts keeps its
    name. The keywords are needed only when a message asks for one.

    Parameters
    ----------
    table : DataFrame, dict or path-like
        A table, which is not changed, or a file for :func:`read_life_data`.
    time : str, optional
        The column of times, of readouts, or of the dates at which units ended.
    start : optional
        The column of dates or meter readings at which units started, or one date.
    censor_time : optional
        Until when the units with no time survived: a number, a date or a column.
    dates : {"dmy", "mdy", "ymd"}, optional
        The order of day, month and year.
    failures : str, optional
        The column that counts failures.
    on_test : str or int, optional
        The column of units on test, or the number that each lot began with.
    readouts : {"new", "cumulative", "lots", "exact", "none"}, optional
        The counts are of failures since the last readout; or so far; or in a lot of
        the row's own; or at exactly the row's time; or the rows are records already.
    sheet, encoding, sep, decimal
        As in :func:`read_life_data`.

    Returns
    -------
    pandas.DataFrame
        ``attrs["notes"]`` lists what was done. Readouts become ``hours_from``,
        ``hours_to`` (blank for survivors) and ``count``.

    Raises
    ------
    DataError
        If the table can be read in two ways. The message names the keyword to give.

    Examples
    --------
    >>> import statsalt as sa
    >>> sa.tidy({"85C": ["2100 h", "3300 h"], "125C": ["240 h", "410 h"]})
       celsius  hours
    0       85   2100
    1       85   3300
    2      125    240
    3      125    410
    >>> sa.tidy({"hours": [168, 500, 1000], "on test": 77, "cum. failed": [0, 2, 6]})
       hours_from  hours_to  count
    0         168     500.0      2
    1         500    1000.0      4
    2        1000       NaN     71
    """
    if isinstance(table, str | os.PathLike):
        found = sheet_of(read_table(table, sheet, encoding, sep, decimal))
    elif (sheet, encoding, sep) != (None, None, None):
        raise DataError("sheet=, encoding= and sep= apply only to a file.")
    else:
        found = sheet_of_frame(table)
    index = found.frame.index
    tidy_sheet(
        found, time, start, censor_time, dates, failures, on_test, readouts, decimal
    )
    doubts = found.remarks.warnings + kept_as_text(found.problems) + unsettled(found)
    for message in doubts:
        warn(message, "reading")
    frame = found.frame
    if isinstance(table, str | os.PathLike) or not frame.index.equals(index):
        frame = frame.reset_index(drop=True)
    frame.attrs["notes"] = list(map(str, found.remarks.notes + doubts))
    return frame


def sheet_of(table: LabTable) -> Sheet:
    """Start from a file's table, with its rows numbered as in the file."""
    frame = table.frame.set_axis(pd.Index(table.rows))
    units = {name: unit_named(word) for name, word in table.remarks.units.items()}
    known = {name: unit for name, unit in units.items() if unit and name in frame}
    return Sheet(frame, table.remarks, known, dict(table.not_numbers))


def sheet_of_frame(table: Any) -> Sheet:
    """Start from a copy of a table in memory."""
    table = as_pandas(table)
    if isinstance(table, pd.Series | list | np.ndarray) and np.ndim(table) == 1:
        table = pd.Series(table).to_frame()
    if not isinstance(table, pd.DataFrame | Mapping):
        raise DataError(
            f"table must be a DataFrame or a file's name, not a {type(table).__name__}."
        )
    frame = pd.DataFrame(table).rename(columns=str).copy()
    if frame.empty or frame.columns.has_duplicates:
        raise DataError("The table needs some rows, and a name for each column.")
    notes = getattr(table, "attrs", {}).get("notes")
    sheet = Sheet(frame, Remarks(list(notes) if isinstance(notes, list) else []))
    (name, *others) = frame
    if not others and re.fullmatch(rf"{NUMBER}\+?", name):
        # pandas numbers a column with no header, or takes its first cell for one.
        cells = [name] * (name != "0") + frame[name].tolist()
        sheet.frame = pd.DataFrame({"time": cells})
        first = f", and {name} is its first value" * (name != "0")
        sheet.did(f"The one column has no header. It was named 'time'{first}.")
    return sheet


def tidy_sheet(
    sheet: Sheet,
    time: Any = None,
    start: Any = None,
    censor_time: Any = None,
    dates: str | None = None,
    failures: Any = None,
    on_test: Any = None,
    readouts: str | None = None,
    decimal: str | None = None,
) -> None:
    """Take every step of :func:`tidy`."""
    if dates is not None:
        check_choice("dates", dates, calendar.ORDERS)
    if readouts is not None:
        check_choice("readouts", readouts, counted.KINDS)
    read_headers(sheet, time, decimal)
    time, start, censor_time, failures, on_test = (
        sheet.renamed.get(x, x) for x in (time, start, censor_time, failures, on_test)
    )
    wide.fill_down(sheet)
    if time not in sheet.frame:
        wide.stack_levels(sheet)
    if time not in sheet.frame and readouts != "none":
        has_size = on_test is not None or bool(counted.counts_of_units(sheet))
        wide.stack_readouts(sheet, has_size)
    counted.split_fractions(sheet)
    read_cells(sheet, decimal)
    wide.name_times(sheet)
    calendar.elapsed_times(sheet, start, time, censor_time, dates)
    time = sheet.made.get("time", time)
    if not calendar.is_date(censor_time) and censor_time not in sheet.spent:
        _fill_survivors(sheet, time, censor_time)
    counted.expand_readouts(sheet, time, failures, on_test, readouts)


def _fill_survivors(sheet: Sheet, time: Any, censor_time: Any) -> None:
    """Give the units that have no time of failure the time at which they stopped."""
    if censor_time is None:
        if not (pair := _failure_and_stop(sheet, time)):
            return
        time, censor_time = pair
    elif time is None:
        times = [name for name in sheet.times() if name != censor_time]
        blank = [name for name in times if sheet.frame[name].hasnans] or times
        if len(blank) != 1:
            raise ambiguous(
                say("With {censor_time}, name the column of times")
                + advice(" with {time}")
                + ".",
                *blank,
            )
        (time,) = blank
    if sheet.named("time", time) not in sheet.numeric():
        problem = sheet.problems.get(time, f"{time!r} is text")
        raise DataError(problem + ". Correct it.", names=[time])
    values, stop = sheet.frame[time], _stop_times(sheet, time, censor_time)
    if (late := values > stop).any():
        stated = setting("censor_time", censor_time)
        raise DataError(
            say("{!r} is later than {} in {}.", time, stated, sheet.rows(late)),
            names=[time],
        )
    survived = (values.isna() & stop.notna()).to_numpy()
    if not survived.any():
        # No time is blank, so the survivors are the units that reached the stop.
        survived = (values == stop).to_numpy()
    sheet.frame[time] = whole_if_possible(np.where(survived, stop, values))
    sheet.made["time"] = time
    sheet.did(f"Units with no earlier {time!r} survived until {censor_time!r}.")
    mark_survivors(sheet, time, survived)


def _stop_times(sheet: Sheet, time: str, censor_time: Any) -> pd.Series[Any]:
    if not isinstance(censor_time, str):
        stop = check_positive(mention("censor_time"), censor_time)
        return pd.Series(stop, sheet.frame.index)
    if sheet.named("censor_time", censor_time) not in sheet.numeric():
        raise DataError(
            setting("censor_time", censor_time) + " does not hold numbers.",
            names=[censor_time],
        )
    sheet.spent[censor_time] = "survivors' time"
    own, wanted = sheet.time_unit(censor_time), sheet.time_unit(time)
    if own and wanted and own.kind != wanted.kind:
        raise DataError(f"{time!r} is in {wanted.name}, but {censor_time!r} is not.")
    values = sheet.frame[censor_time]
    return own.convert(values, wanted) if own and wanted else values


def _failure_and_stop(sheet: Sheet, time: Any) -> Any:
    """Find a time of failure that is blank for survivors, and how long they ran."""
    frame = sheet.frame
    times = [name for name in sheet.numeric() if sheet.is_time(name)]
    if len(times) != 2 or sheet.made:
        return None
    for name, other in (times, times[::-1]):
        is_failure = name == time or (not time and outcomes_named(name) == {FAILED})
        units = {sheet.time_unit(each) for each in times} - {None}
        blank = frame[name].isna()
        if not is_failure or len(units) > 1 or not blank.any():
            continue
        both = ~blank & frame[other].notna()
        # Two lists side by side, or the ends of intervals, have other shapes.
        is_stop = both.equals(~blank) and (frame[name] <= frame[other])[both].all()
        is_stop &= SURVIVED not in outcomes_named(other) or frame[other].nunique() < 7
        is_lower = headers.end_named(other) == "lower"
        fills_blanks = frame[other][blank].notna().all()
        if (is_stop or not both.any()) and fills_blanks and not is_lower:
            return name, other
    return None
