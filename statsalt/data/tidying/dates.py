"""Times on test from the dates at which units started and ended."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import pandas as pd

from statsalt.data import headers
from statsalt.data.tidying.numbers import mark_survivors, whole_if_possible
from statsalt.data.tidying.sheet import Sheet
from statsalt.data.units import HOURS
from statsalt.data.vocabulary import FAILED, outcomes_named
from statsalt.errors import DataError, ambiguous, listed
from statsalt.errors.messages import advice, joined, one_of, say, setting

ORDERS = ("dmy", "mdy", "ymd")
_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split()  # noqa: SIM905
_FIELD = r"(\d{1,4}|[a-z]{3,9})"
_DATE = re.compile(
    rf"{_FIELD}[-/. ]+{_FIELD}[-/., ]+(\d{{1,4}})\.?"
    r"(?:[ t,]+(\d{1,2}):(\d\d)(?::(\d\d(?:\.\d+)?))? ?([ap]m)?(z|[-+]\d\d:?\d\d)?)?"
)
_LONGEST = pd.Timedelta(days=15 * 365)
# Outside these years, 1001-01-01 is a serial number and 1900-01-01 a database's zero.
_YEARS = range(1910, 2099)
# How databases write "has not ended": 9999-12-31, 31.12.2999 or 1/1/3000.
_FAR_YEAR = r"(?:2099|2[1-9]\d\d|[3-9]\d{3})"
_YEAR_END = r"(?:(?:12|dec\w*)\W+31|31\W+(?:12|dec\w*)|0?1\W+0?1)"
_OPEN_END = re.compile(
    rf"(?:{_FAR_YEAR}\W+{_YEAR_END}|{_YEAR_END}\W+{_FAR_YEAR})\.?(?:[ t].*)?", re.I
)


def _moment(value: Any, order: str) -> Any:
    """Read a date with its fields in this order, unless it shows its own; or NaT."""
    found = _DATE.fullmatch(" ".join(str(value).casefold().split()))
    if not found:
        return pd.NaT
    *fields, hour, minute, second, half, zone = found.groups()
    named = [i for i, field in enumerate(fields) if field.isalpha()]
    if len(fields[0]) == 4 and 0 not in named:
        order = "ymd"
    elif named:
        order = "mdy" if named == [0] else "dmy"
    day, month, year = (fields[order.index(letter)] for letter in "dmy")
    hours = int(hour or 0) % 12 + 12 * (half == "pm") if half else int(hour or 0)
    minutes = int(minute or 0)
    try:
        number = _MONTHS.index(month[:3]) + 1 if named else int(month)
        # As in POSIX, 69 is 1969 and 68 is 2068.
        century = {2: 1900 if int(year) > 68 else 2000, 4: 0}[len(year)]
        if century + int(year) not in _YEARS:
            return pd.NaT
        date = pd.Timestamp(century + int(year), number, int(day), hours, minutes)
    except (ValueError, KeyError):
        return pd.NaT
    if zone and zone != "z":
        ahead = pd.Timedelta(hours=int(zone[1:3]), minutes=int(zone[-2:]))
        date -= ahead if zone[0] == "+" else -ahead
    return date + pd.Timedelta(seconds=float(second or 0))


def is_date(value: Any) -> bool:
    return any(_moment(value, order) is not pd.NaT for order in ORDERS)


def _is_open_end(value: Any) -> bool:
    return bool(_OPEN_END.fullmatch(str(value).strip()))


def _blank_open_ends(sheet: Sheet, name: str) -> None:
    codes, distinct = pd.factorize(sheet.frame[name])
    is_open = np.array([*map(_is_open_end, distinct), False])[codes]
    if is_open.any():
        first = str(sheet.frame[name][is_open].iloc[0]).removesuffix(" 00:00:00")
        sheet.frame[name] = sheet.frame[name].mask(is_open)
        sheet.did(f"{first!r} in {name!r} was read as a blank: an open end.")


def date_columns(sheet: Sheet) -> list[str]:
    """List the columns in which most cells are dates."""
    found = []
    for name, values in sheet.frame.items():
        if values.dtype.kind in "OM":
            first = values.dropna().head(20).tolist()
            count = sum(is_date(value) or _is_open_end(value) for value in first)
            found += [name] * (2 * count > len(first))
    return found


def elapsed_times(
    sheet: Sheet, start: Any, end: Any, censor_time: Any, order: str | None
) -> None:
    """Add the time from ``start`` to ``end``, which are found if they are not given.

    A unit with no end survived until ``censor_time``, a date or a column of dates.
    """
    dated = date_columns(sheet)
    if start in sheet.numeric():
        _meter_readings(sheet, start, end)
        return
    if start is None and end not in dated and (end or _has_a_time(sheet, dated)):
        return
    if start is None and len(dated) < 2:
        if dated and not sheet.times() and _ends(dated):
            raise DataError(
                f"{dated[0]!r} holds dates, but nothing says when the test began."
                + advice(" Give that date with {start}, in the form 2024-01-31 09:00."),
                names=dated,
            )
        return
    start = _start(dated) if start is None else start
    others = [name for name in dated if name not in (start, censor_time)]
    if end is None:
        end, later = _end(sheet, others)
        censor_time = later if censor_time is None else censor_time
    for name in {end, censor_time}.intersection(dated):
        _blank_open_ends(sheet, name)
    given = {"start": start, "time": end, "censor_time": censor_time}
    spans = _spans(sheet, {k: v for k, v in given.items() if v is not None}, order)
    hours = whole_if_possible((spans / pd.Timedelta(hours=1)).to_numpy())
    sheet.made["time"] = name = sheet.add("hours", hours, HOURS)
    sheet.did(f"{name!r} is the time from {start!r} to {end!r}.")
    if censor_time is not None and (is_open := sheet.frame[end].isna()).any():
        sheet.did(f"Where {end!r} is blank, the unit survived until {censor_time!r}.")
        mark_survivors(sheet, name, is_open)
    roles = {"start": "start date", "time": "end date", "censor_time": "end date"}
    sheet.spent |= {v: roles[k] for k, v in given.items() if v in dated}


def _has_a_time(sheet: Sheet, dated: list[str]) -> bool:
    """Whether a time was recorded, which is preferred to dates: tests get paused."""
    clocks = [_clock_beside(sheet, name) for name in dated]
    times = [name for name in sheet.times() if name not in clocks]
    return any(
        not sheet.is_planned(name)
        and (sheet.frame[name].nunique() > 1 or not any(map(_names_failure, dated)))
        for name in times
    )


def _names_failure(name: str) -> bool:
    return outcomes_named(name) == {FAILED}


def _ends(dated: list[str]) -> list[str]:
    return [n for n in dated if headers.END.found_in(n) or outcomes_named(n)]


def _start(dated: list[str]) -> str:
    starts = [n for n in dated if headers.START.found_in(n) and n not in _ends(dated)]
    if len(starts) != 1:
        raise ambiguous(
            f"The columns {listed(dated)} hold dates, but which is the start of the "
            "test?" + one_of("start", starts or dated),
            *dated,
        )
    return starts[0]


def _end(sheet: Sheet, dated: list[str]) -> tuple[str, str | None]:
    """Return the dates at which units ended, and those that fill their blanks."""
    ends = _ends(dated) or dated
    failures = [name for name in ends if _names_failure(name)]
    if len(ends) == 1:
        return ends[0], None
    if len(ends) == 2 and len(failures) == 1:
        (other,) = set(ends) - set(failures)
        if other in _ends(dated) and headers.end_named(other) != "lower":
            return failures[0], other
    example = setting("time", (failures or ends or ["end"])[0])
    raise ambiguous(
        "Which column has the dates at which units ended?"
        + advice(" Name it, as in {}.", example),
        *ends,
    )


def _clock_beside(sheet: Sheet, name: str) -> str | None:
    """Return the column of times of day that follows a column of dates, if any."""
    for beside in list(sheet.frame)[list(sheet.frame).index(name) + 1 :][:1]:
        if beside in sheet.clocks and sheet.frame[beside].max() < 24:
            return beside
    return None


def _spans(sheet: Sheet, given: dict[str, Any], order: str | None) -> pd.Series[Any]:
    """Return each unit's time on test, if every way to read the dates agrees."""
    columns = {}
    for keyword, value in given.items():
        name = None if is_date(value) else sheet.named(keyword, value)
        values = pd.Series(sheet.frame.get(name, value), sheet.frame.index)
        columns[keyword] = name, values
    spans: dict[str, pd.Series[Any]] = {}
    for each in [order] if order else ORDERS:
        read = {key: _read(sheet, *column, each) for key, column in columns.items()}
        if any(read[key].count() < v.count() for key, (_, v) in columns.items()):
            continue
        ends = read["time"].where(read["time"].notna(), read.get("censor_time"))
        span = pd.to_datetime(ends) - read["start"]
        # Few people write the year first in two digits, so that must make sense.
        is_odd = span.min() < pd.Timedelta(0) or span.max() > _LONGEST
        if each != "ymd" or not (spans and is_odd):
            spans[each] = span
    if not spans:
        raise _unreadable(sheet, list(columns.values()), order)
    first, *others = spans.values()
    if differing := [other for other in others if not first.equals(other)]:
        row = (first != differing[0]).to_numpy().argmax()
        readings = [
            say(
                "{dates} gives {:.4g} days",
                span.iloc[row] / pd.Timedelta(days=1),
                dates=key,
            )
            for key, span in spans.items()
        ]
        start, end = (columns[key][1].iloc[row] for key in ("start", "time"))
        raise ambiguous(
            "The dates could be day first or month first."
            + advice(
                " From {!r} to {!r}, {}. Give the one that is right.",
                start,
                end,
                joined(", and ", readings),
            ),
            *(name for name, _ in columns.values() if name),
        )
    if (early := first < pd.Timedelta(0)).any():
        raise DataError(
            f"The end is before the start in {sheet.rows(early)}. Correct it."
        )
    if len(spans) == 1 and not order:
        (only,) = spans
        sheet.remarks.note(f"The dates can be read only in the order {only}.")
    return first


def _read(sheet: Sheet, name: str | None, values: pd.Series[Any], order: str) -> Any:
    codes, distinct = pd.factorize(values)
    moments = pd.to_datetime([*(_moment(value, order) for value in distinct), pd.NaT])
    read = pd.Series(moments[codes], values.index)
    if name and (clock := _clock_beside(sheet, name)):
        sheet.spent[clock] = "time of day"
        read += pd.to_timedelta(sheet.frame[clock].fillna(0), unit="h").dt.round("ms")
    return read


def _unreadable(sheet: Sheet, columns: list[Any], order: str | None) -> DataError:
    for name, values in columns:
        bad = values.notna() & ~values.map(is_date).astype(bool)
        if bad.any():
            return DataError(
                f"{values[bad].iloc[0]!r} in {sheet.rows(bad)} of {name!r} is not a "
                "date. Write it as 2024-01-31, or leave it blank for a survivor."
            )
    return DataError(
        f"The dates are not all in {f'the order {order}' if order else 'one order'}. "
        "Write them all as 2024-01-31."
    )


def _meter_readings(sheet: Sheet, start: str, end: Any) -> None:
    """Subtract the reading of a timer or counter at the start from that at the end."""
    ends = [n for n in sheet.numeric() if n != start and headers.END.found_in(n)]
    if end is None and len(ends) != 1:
        raise ambiguous(
            setting("start", start)
            + " needs"
            + advice(" {time},")
            + " the column of final readings.",
            *ends,
        )
    end = ends[0] if end is None else sheet.named("time", end)
    if end not in sheet.numeric():
        raise DataError(f"{start!r} holds numbers, but {end!r} does not.")
    unit = sheet.time_unit(end) or sheet.time_unit(start)
    span = sheet.frame[end] - sheet.frame[start]
    sheet.made["time"] = name = sheet.add(unit.name if unit else "time", span, unit)
    sheet.spent |= {start: "start", end: "end"}
    sheet.did(f"{name!r} is {end!r} less {start!r}.")
