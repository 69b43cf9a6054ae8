"""Find the time, the ends of intervals, and the count of units in each row."""

from __future__ import annotations

import re

import numpy as np

from statsalt.cli import pipeline
from statsalt.cli.analyze.reading import LEFT_OUT, Reading, option
from statsalt.cli.records import quantity
from statsalt.data import headers
from statsalt.data.files.values import status_name
from statsalt.data.formula import written
from statsalt.data.tidying.readouts import counts_of_units, is_serial, names_on_test
from statsalt.data.tidying.sheet import is_flag
from statsalt.data.units import LIFE_KINDS, unit_in_header
from statsalt.data.vocabulary import (
    names_count,
    names_mode,
    names_status,
    outcomes_named,
    words_in,
)
from statsalt.errors import DataError, listed, warn

# Two columns that agree this closely, once in one unit, hold the same times.
_ROUNDING = 0.02
_MULTIPLE = re.compile(r"\d\d|[x\u00d7*^] ?\d|thousand|million")
_START = headers.Words("start begin beginning beginn *시작 *開始 *开始")


def find_times(reading: Reading) -> None:
    """Settle the time, with its unit and any upper end."""
    args, sheet, options = reading.args, reading.sheet, reading.job.options
    if args.upper is not None:
        reading.take_option("upper", args.upper, "upper")
    if args.entry is not None:
        reading.take_option("entry", args.entry, "entry")
    if "time" in sheet.made:
        time, upper = sheet.made["time"], sheet.made.get("upper")
    elif args.time is not None:
        time, upper = reading.columns.find(args.time), None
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
    stated, own = pipeline.time_unit(args), next(filter(None, units), None)
    if stated and own and stated != own:
        warn(f"{time!r} seems to be in {own.name}, but --time-unit says {stated.name}.")
    reading.unit = stated or own
    is_scaled = reading.unit is None and _MULTIPLE.search(time)
    if is_scaled and any(quantity("--at", text)[1] for text in args.at):
        raise DataError(
            f"{time!r} seems to be a multiple of a unit. Give --at as a plain number, "
            "on that column's own scale."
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


def _check_time(reading: Reading, time: str) -> None:
    if headers.LOGGED.found_in(time) and reading.args.response is None:
        raise DataError(
            f"{time!r} seems to hold logs of times. Give --response log10 or, for "
            "natural logs, --response log"
        )
    reading.require_filled(
        time,
        "If those units survived, say until when, with --censor-time and a number, a "
        "date or a column.",
    )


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
        and not (is_flag(frame[name]) and frame[name].any())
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
            f"None of the columns {listed(frame.columns, 20)} seems to hold the time. "
            "Name it with --time."
        )
    if len(names) > 1:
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
    entry = f" Ages at entry go in {option('entry', late[0])}" if late else ""
    first, last = names[-2:]
    are_numbers = {first, last} <= set(reading.sheet.numeric())
    if not late and are_numbers and (frame[first] < frame[last]).all():
        meter = f"{option('start', first)} {option('time', last)}"
        entry = f" If they are readings of a meter, give {meter}"
    raise DataError(
        f"{listed(names)} could each be the time. Give "
        f"{' or '.join(option('time', name) for name in names if name not in late)}"
        + (entry and "." + entry)
    )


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
    if are_ends or frame[upper].hasnans or frame[lower].hasnans or is_schedule:
        return lower, upper
    if not frame[lower].any() and frame[upper].nunique() > len(frame) / 2:
        reading.take(lower, LEFT_OUT, "0 in every row")
        return upper, ""
    time = option("time", upper)
    raise DataError(
        f"{lower!r} and {upper!r} can be read in three ways. If each unit failed "
        f"between them, give {option('upper', upper)} {option('time', lower)}; if they "
        f"are readings of a meter, {option('start', lower)} {time}; if they are ages "
        f"at entry and at the end, {option('entry', lower)} {time}"
    )


def find_count(reading: Reading) -> None:
    """Settle how many units each row stands for."""
    frame, given = reading.frame, reading.args.freq_weights
    if given is not None:
        reading.take_option("freq_weights", given, "count")
        return
    names = [name for name in reading.free_numbers() if _could_count(reading, name)]
    if "count" in reading.sheet.made:
        names = [reading.sheet.made["count"]]
    else:
        names = [name for name in names if not _is_sample_size(reading, name)]
    if len(names) > 1:
        raise DataError(
            f"{listed(names)} could each count the units in a row. Give "
            f"{' or '.join(option('count', name) for name in names)}"
        )
    for name in names:
        ones = option("count", f"{written(name)}.fillna(1)")
        reading.require_filled(name, f"If a blank is one unit, give {ones}.")
        reading.take(name, "count", f"{frame[name].sum():,.0f} units in all")
        reading.job.options["freq_weights"] = name


def _could_count(reading: Reading, name: str) -> bool:
    values = reading.frame[name]
    if name in counts_of_units(reading.sheet):
        return True
    is_whole = not (values.dropna() % 1).any()
    return names_count(name) and is_whole and values.max() > 1 and not is_serial(values)


def _is_sample_size(reading: Reading, name: str) -> bool:
    """Whether a column repeats the size of each level's sample, or stop if it may."""
    values = reading.frame[name]
    levels = values.groupby(reading.condition())
    rows = levels.transform("size")
    if values.max() == 1 and not values.hasnans:
        return False
    if (values == rows).all():
        reading.take(name, LEFT_OUT, "the number of rows at each level")
        return True
    repeats = (levels.nunique() == 1).all() and rows.max() > 1
    if repeats or (names_on_test(name) and rows.max() > 1):
        raise DataError(
            f"If each row stands for {name!r} units, give {option('count', name)}. If "
            "that is the size of the sample, and some units have no row, add a row for "
            f"the survivors. If every unit has its row, give {option('ignore', name)}"
        )
    return False
