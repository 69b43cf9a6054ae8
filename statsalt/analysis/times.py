"""Find the time, the ends of intervals, and the count of units in each row."""

from __future__ import annotations

import re
from itertools import pairwise

import numpy as np

from statsalt.analysis.names import matches, quantity
from statsalt.analysis.question import time_unit
from statsalt.analysis.reading import LEFT_OUT, Reading
from statsalt.data import headers
from statsalt.data.files.values import status_name
from statsalt.data.formula import written
from statsalt.data.roles.counts import are_counts, counted
from statsalt.data.tidying.readouts import counts_of_units
from statsalt.data.tidying.scales import require_times_settled
from statsalt.data.tidying.sheet import is_flag, is_numbering, is_serial
from statsalt.data.units import LIFE_KINDS, clock_fields, unit_in_header
from statsalt.data.vocabulary import (
    names_count,
    names_mode,
    names_status,
    outcomes_named,
    words_in,
)
from statsalt.errors import DataError, ambiguous, listed, warn
from statsalt.errors.messages import advice, keywords, mention, one_of, say

# Two columns that agree this closely, once in one unit, hold the same times.
_ROUNDING = 0.02
_MULTIPLE = re.compile(r"\d\d|[x\u00d7*^] ?\d|thousand|million")
_START = headers.Words("start begin beginning beginn *시작 *開始 *开始")


def find_times(reading: Reading) -> None:
    """Settle the time, with its unit and any upper end."""
    given, sheet, options = reading.given, reading.sheet, reading.job.options
    if given.upper is not None:
        reading.take_option("upper", given.upper, "upper")
    if entry := given.entry or sheet.made.get("entry"):
        reading.take_option("entry", entry, "entry")
    _choose_over_intervals(reading)
    if "time" in sheet.made:
        time, upper = sheet.made["time"], sheet.made.get("upper")
    elif given.time is not None:
        time, upper = reading.columns.find(given.time), None
    else:
        time, upper = _interval(reading) or (_only_time(reading), None)
    if time in reading.roles:
        raise DataError(f"{time!r} is named both as the time and by another option.")
    upper = options.setdefault("upper", upper) if upper else options.get("upper")
    reading.time = time
    reading.require_numbers(time)
    units = [sheet.time_unit(n) for n in (time, upper or "") if n in sheet.frame]
    if len(set(units) - {None}) > 1:
        raise DataError(f"{time!r} and {upper!r} are in different units. Convert one.")
    stated, own = time_unit(given), next(filter(None, units), None)
    require_times_settled(
        sheet, [time, upper, options.get("entry"), given.count], stated
    )
    if stated and own and stated != own and not sheet.doubts:
        seems = f"{time!r} seems to be in {own.name}, but "
        warn(seems + say("{time_unit} says {}.", stated.name), "reading", [time])
    reading.unit = stated or own
    is_scaled = reading.unit is None and _MULTIPLE.search(time)
    if is_scaled and any(quantity(mention("t"), text)[1] for text in given.t):
        raise DataError(
            f"{time!r} seems to be a multiple of a unit."
            + advice(" Give {t} as a plain number, on that column's own scale."),
            names=[time],
        )
    unit = f"in {reading.unit.name}" if reading.unit else "in a unit that is not stated"
    if upper is None:
        _check_time(reading, time)
        reading.take(time, "time", unit)
    else:
        reading.take(time, "time", f"when last seen working, {unit}")
        if upper in sheet.frame:
            reading.require_numbers(upper)
            reading.take(upper, "upper", "when found failed; blank for a survivor")


def _choose_over_intervals(reading: Reading) -> None:
    """Cells such as 22-23 may be a build week, if another column is named as a time."""
    sheet, given = reading.sheet, reading.given
    ranges = [name for name, held in sheet.spent.items() if held == "interval"]
    others = [n for n in reading.free_numbers() if n not in sheet.made.values()]
    others = [
        n for n in others if headers.names_time(n) and reading.frame[n].nunique() > 2
    ]
    if ranges and given.time and matches(given.time, others):
        sheet.spent |= {sheet.made.pop(end): "left out" for end in ("time", "upper")}
    elif ranges and others and not given.time:
        names = [*others, *ranges]
        cause = f"{listed(names)} could each be the time."
        raise ambiguous(cause + one_of("time", names), *names)


def _check_time(reading: Reading, time: str) -> None:
    for words in re.findall(r"[(\[]([^()\[\]]+)[)\]]", time):
        is_known = (
            unit_in_header(f"({words})") or outcomes_named(words) or clock_fields(words)
        )
        if not (is_known or " " in words or reading.given.time_unit):
            cause = f"{words!r} in the header {time!r} was not understood."
            warn(
                cause + " If it is a multiplier, multiply the answers by it.",
                "reading",
                [time],
            )
    if headers.LOGGED.found_in(time) and reading.given.response is None:
        ways = keywords(response="log10"), keywords(response="log")
        raise ambiguous(
            f"{time!r} seems to hold logs of times."
            + advice(" Give {} or, for natural logs, {}", *ways),
            time,
        )
    until = advice(
        "If those units survived, say until when, with {censor_time} and a number, a "
        "date or a column."
    )
    reading.require_filled(time, until)


def _candidates(reading: Reading) -> list[str]:
    """List the free columns that are named as times, numbers or not."""
    sheet, marks = reading.sheet, set(map(status_name, reading.sheet.frame))
    named = {*sheet.times(), *filter(sheet.is_time, sheet.problems)} - marks
    return [n for n in reading.free() if n in named and not _is_read_then(n)]


def _is_read_then(name: str) -> bool:
    """Whether a header is like "Capacity at last cycle": something else, at a time."""
    what, at, _ = " ".join(words_in(name)).partition(" at ")
    unit = re.search(r"[(\[].*[)\]]", name)
    is_other = unit is not None and unit_in_header(unit[0], LIFE_KINDS) is None
    return bool(at) and is_other and not headers.names_time(what)


def _unnamed(reading: Reading) -> list[str]:
    """List the columns of numbers that nothing in their headers rules out as times."""
    frame, sheet = reading.frame, reading.sheet
    return [
        name
        for name in reading.free_numbers()
        if not (sheet.stress_kind(name) or is_serial(frame[name]) or names_mode(name))
        and not is_flag(frame[name])
        and not (is_numbering(frame[name]) and frame[name].min() == 1)
        and not _is_read_then(name)
        and not (headers.names_label(name) or headers.MEASURED.found_in(name))
        and not (names_status(name) and frame[name].nunique() < 4)
        and not (names_count(name) and frame[name].min() < 100)
    ]


def _only_time(reading: Reading) -> str:
    frame, names = reading.frame, _candidates(reading)
    if not names and len(names := _unnamed(reading)) == 1:
        reading.assumptions.append(
            f"No header names a time, and {names[0]!r} is the one column that could "
            "hold it."
        )
    if not names:
        raise DataError(
            f"None of the columns {listed(frame.columns, 20)} seems to hold the time."
            + advice(" Name it with {time}.")
        )
    if len(names) > 1 and _candidates(reading):
        names = [name for name in names if not headers.LOGGED.found_in(name)] or names
        # One value throughout is the length of the test, beside times that vary.
        is_set = {n: frame[n].nunique() == 1 and not frame[n].hasnans for n in names}
        is_entry = headers.ENTRY.found_in
        names = [name for name in names if is_entry(name) or not is_set[name]] or names
    first, *others = sorted(names, key=lambda name: -frame[name].nunique())
    if all(_are_same_times(reading, first, other) for other in others):
        for other in others:
            reading.take(other, LEFT_OUT, f"the same times as {first!r}")
        return first
    late = [name for name in names if headers.ENTRY.found_in(name)]
    entry = advice(". Ages at entry go in {entry}", entry=late[0]) if late else ""
    first, last = names[-2:]
    are_numbers = {first, last} <= set(reading.sheet.numeric())
    if not late and are_numbers and (frame[first] < frame[last]).all():
        meter = keywords(start=first, time=last)
        entry = advice(". If they are readings of a meter, give {}", meter)
    choice = one_of("time", [name for name in names if name not in late])
    raise ambiguous(f"{listed(names)} could each be the time." + choice + entry, *names)


def _are_same_times(reading: Reading, name: str, other: str) -> bool:
    unit, own = map(reading.sheet.time_unit, (name, other))
    if not {name, other} <= set(reading.sheet.numeric()):
        return False
    if not (unit and own and unit.kind == own.kind and unit != own):
        return reading.frame[name].equals(reading.frame[other])
    converted = own.convert(reading.frame[other], unit)
    return np.allclose(converted, reading.frame[name], _ROUNDING, 0, equal_nan=True)


def _interval(reading: Reading) -> tuple[str, str] | None:
    """Find two columns between which each unit failed."""
    if "upper" in reading.job.options:
        return None
    frame, times = reading.frame, _candidates(reading)
    possible = times + _unnamed(reading)
    names = [name for name in reading.free_numbers() if name in possible]
    lowers = [name for name in names if headers.end_named(name) == "lower"]
    starts = lowers or list(filter(_START.found_in, names))
    others = [name for name in names if name not in starts]
    ends = [name for name in others if headers.end_named(name) == "upper"]
    ends = ends or [name for name in others if headers.END.found_in(name)]
    ends = ends or [name for name in others if name in times]
    if not starts:
        starts, ends = _unnamed_ends(reading, names)
    if len(starts) != 1 or len(ends) != 1 or (frame[starts[0]] > frame[ends[0]]).any():
        return None
    (lower,), (upper,) = starts, ends
    # Readouts follow a schedule, so that one interval starts where another ends.
    inner = frame[lower][(frame[lower] > 0) & (frame[lower] != frame[upper])]
    is_schedule = len(inner) > 1 and inner.isin(frame[upper]).mean() > 0.7
    is_schedule &= not frame[lower].is_unique
    are_ends = lowers and (
        headers.end_named(upper) or outcomes_named(upper) or headers.END.found_in(upper)
    )
    if are_ends or is_schedule or not np.isfinite(frame[[lower, upper]]).all(axis=None):
        return lower, upper
    if not frame[lower].any() and frame[upper].nunique() > len(frame) / 2:
        reading.take(lower, LEFT_OUT, "0 in every row")
        return upper, ""
    ways = advice(
        " If each unit failed between them, give {}; if they are readings of a meter, "
        "{}; if they are ages at entry and at the end, {}",
        keywords(upper=upper, time=lower),
        keywords(start=lower, time=upper),
        keywords(entry=lower, time=upper),
    )
    cause = f"{lower!r} and {upper!r} can be read in three ways."
    raise ambiguous(cause + ways, lower, upper)


def _unnamed_ends(reading: Reading, names: list[str]) -> tuple[list[str], list[str]]:
    """Find two columns side by side, of which the second has the first one's values."""
    for lower, upper in pairwise(names):
        first, second = reading.frame[lower], reading.frame[upper]
        is_later = not (first > second).any() and (first < second).mean() > 0.2
        if (
            is_later
            and first[first > 0].isin(second).mean() > 0.5
            and second.nunique() > 1
        ):
            return [lower], [upper]
    return [], []


def find_count(reading: Reading) -> None:
    """Settle how many units each row stands for."""
    frame, given = reading.frame, reading.given.count
    if given is not None:
        reading.take_option("freq_weights", given, "count")
        return
    names = [name for name in reading.free_numbers() if _could_count(reading, name)]
    if "count" in reading.sheet.made:
        names = [reading.sheet.made["count"]]
    else:
        names = [name for name in names if not _is_sample_size(reading, name)]
    if len(names) > 1:
        cause = f"{listed(names)} could each count the units in a row."
        raise ambiguous(cause + one_of("count", names), *names)
    for name in names:
        ones = f"{written(name)}.fillna(1)"
        fix = advice("If a blank is one unit, give {count}.", count=ones)
        reading.require_filled(name, fix)
        reading.take(name, "count", f"{frame[name].sum():,.0f} units in all")
        reading.job.options["freq_weights"] = name


def _could_count(reading: Reading, name: str) -> bool:
    is_named = names_count(name) and are_counts(reading.frame[name].to_numpy())
    return is_named or name in counts_of_units(reading.sheet)


def _is_sample_size(reading: Reading, name: str) -> bool:
    """Whether a column repeats the size of each level's sample, or stop if it may."""
    whose = counted(name, reading.frame[name].to_numpy(), reading.ends())
    if whose == "level":
        reading.take(name, LEFT_OUT, "the number of rows at each level")
    elif whose == "either":
        ways = advice(
            "If each row stands for {!r} units, give {count}.", name, count=name
        )
        ways += advice(
            " If that is the size of the sample, and survivors have no row, give {}.",
            keywords(on_test=name, censor_time=...),
        )
        ways += advice(" If every unit has its row, give {ignore}", ignore=name)
        raise ambiguous(ways, name)
    return whose == "level"
