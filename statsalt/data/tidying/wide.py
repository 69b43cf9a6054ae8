"""Tables with a column for each level, each readout or each unit."""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from statsalt.data import headers
from statsalt.data.files.values import status_name
from statsalt.data.roles.words import said_by
from statsalt.data.tidying.numbers import level_name
from statsalt.data.tidying.sheet import Layout, Sheet, is_whole
from statsalt.data.units import LIFE_KINDS, Unit, quantities, simplified, unit_in_header
from statsalt.data.vocabulary import (
    FAILED,
    SURVIVED,
    folded,
    names_count,
    names_mode,
    names_status,
)
from statsalt.errors import DataError, ambiguous, listed
from statsalt.errors.messages import advice, say

#: A header's level: each stress's name with its unit and value.
Level = tuple[tuple[str, Unit | None, float], ...]

_FRACTION = r" *(\d+) *(?:/|of|out of) *(\d+) *"
_WHOLE = r"\d{1,3}(?:[,. ]\d{3})+(?!\d)|\d+"
_MOST_VERDICTS = 6
_REPLICATE = re.compile(
    r"(unit|specimen|sample|spec|dut|rep|replicate|time|life|ttf|#)[ _#-]*\d+\W*\w*\W*"
)


def stack_levels(sheet: Sheet, given: Layout) -> None:
    """Put columns such as "85C" and "105C" below one another."""
    parsed = {name: found for name in sheet.frame if (found := _level(name))}
    levels = list(dict.fromkeys(level for level, _ in parsed.values()))
    kinds = {tuple(part[:2] for part in level) for level in levels}
    if len(levels) < 2 or len(kinds) > 1:
        _stack_replicates(sheet, given)
        return
    rest = [name for name in sheet.frame if name not in parsed]
    # A level's several columns of one kind are its units: "55C #1", "55C #2".
    stubs = {stub for _, stub in parsed.values()} - {"_failed"}
    are_units = all(re.search(r"\d", stub) for stub in stubs)
    groups: dict[tuple[Level, str], list[str]] = {}
    for name, (level, stub) in parsed.items():
        unit = name.removesuffix("_failed") if are_units else ""
        groups.setdefault((level, unit), []).append(name)
        parsed[name] = level, "" if are_units and stub != "_failed" else stub
    names = _stub_names(sheet, parsed, rest)
    blocks = []
    for (level, unit), columns in groups.items():
        own = {name: names[parsed[name][1]] for name in columns}
        block = sheet.frame[columns].rename(columns=own)
        if block.columns.has_duplicates or set(block) & set(rest):
            raise DataError(f"The columns {listed(own)} are at one level. Join them.")
        filled = _filled(
            sheet, columns, rest, given, "_failed" in names or len(names) > 1
        )
        if "_failed" in names and names["_failed"] not in block:
            block[names["_failed"]] = 1  # no survivor is marked in this column
        if unit and any(map(sheet.is_time, rest)):
            block["unit"] = unit
        stresses = {name: value for name, _, value in level if name not in rest}
        blocks.append(sheet.frame[rest].assign(**stresses, **block)[filled])
    _replace(sheet, blocks, dict.fromkeys(parsed, "one level"))
    sheet.units |= {name: unit for name, unit, _ in levels[0] if unit}
    made = [name for name in sheet.frame if name not in rest]
    sheet.did(f"The columns {listed(parsed)} were stacked, as {listed(made)}.")


def _filled(
    sheet: Sheet, columns: list[str], rest: list[str], given: Layout, has_status: bool
) -> Any:
    """Mark the rows that hold a unit. A blank in a numbered row may be a survivor."""
    frame = sheet.frame
    filled = frame[columns].notna().any(axis=1).to_numpy()
    if filled.all() or given.missing == "drop" or any(map(sheet.is_time, rest)):
        return filled
    labels = [n for n in rest if not (frame[n].hasnans or headers.NOTES.found_in(n))]
    last = np.flatnonzero(filled).max(initial=-1)
    # With survivors marked, or no row numbered, a short column is a smaller sample.
    is_marked = has_status or frame.astype(str).stack().str.contains(r"\+$|^>").any()
    units = np.arange(len(frame)) <= (len(frame) if labels and not is_marked else last)
    if given.censor_time is not None or given.on_test is not None:
        return units
    if (units & ~filled).any():
        where = sheet.rows(units & ~filled)
        is_short = bool(filled[: last + 1].all())
        raise _blank_units(f"{columns[0]!r} is blank in {where}.", columns[0], is_short)
    return filled


def _blank_units(cause: str, name: str, is_short: bool) -> DataError:
    ways = advice(" If those units survived, say until when, with {censor_time}.")
    # Only blanks at the end of a column are likely to mean a smaller sample.
    otherwise = advice if is_short else say
    ways += otherwise(" If there were no such units, give {missing}.", missing="drop")
    return ambiguous(cause + ways, name)


def _replace(sheet: Sheet, blocks: list[pd.DataFrame], spent: dict[str, str]) -> None:
    frame = pd.concat([block.astype(object) for block in blocks]).infer_objects()
    sheet.stacked += [name for name in frame if name not in sheet.frame]
    sheet.problems = {k: v for k, v in sheet.problems.items() if k in frame}
    sheet.frame = frame
    sheet.spent |= spent


def _level(name: str) -> tuple[Level, str] | None:
    """Split a header such as "Life at 85C (h)" into its level and the rest."""
    found, rest = quantities(re.sub(r"(?<=\w)-(?=\d)", " ", name))
    units = [unit for _, unit in found]
    if numbered := re.fullmatch(r"([^\W\d_]+)[ _=]*(\d+(?:\.\d+)?)(_failed)?", name):
        stress, value, rest = numbered.groups("")
        if headers.stress_named(stress) and float(value) > 9:  # not "temp 1"
            return ((stress, None, _value(value)),), rest
    if not found or any(unit.kind in LIFE_KINDS for unit in units):
        return None
    if any(not re.fullmatch(r"[-+]?\d+([.,]\d{1,2})?", number) for number, _ in found):
        return None
    level = tuple((level_name(u, units), u, _value(number)) for number, u in found)
    marks = "_failed" * rest.endswith("_failed")
    words = re.findall(r"[^\W_]+", rest.removesuffix(marks))
    kept = [w for w in words if w not in ("at", "t") and not headers.stress_named(w)]
    return level, marks or " ".join(kept)


def _value(number: str) -> float:
    value = float(number.replace(",", "."))
    return int(value) if value.is_integer() else value


def _stub_names(
    sheet: Sheet, parsed: dict[str, tuple[Level, str]], rest: list[str]
) -> dict[str, str]:
    """Name the columns that each level has: its times, and perhaps their status."""
    stubs = list(dict.fromkeys(stub for _, stub in parsed.values()))
    others = [s for s in stubs if names_status(s) or names_count(s) or names_mode(s)]
    names = {stub: stub for stub in others}
    own = [name for name, (_, stub) in parsed.items() if stub not in others]
    units = {sheet.time_unit(name) for name in own}
    if len(units) > 1:
        raise DataError(
            f"The columns {listed(own)} do not name one unit. Make them alike."
        )
    unit = next(iter(units), None)
    time = unit.name if unit else "time"
    if any(map(sheet.is_time, rest)):
        # Each row is a time, so the cells are what was found then.
        are_counts = all(_holds_counts(sheet.frame[name]) for name in own)
        time = "failures" if are_counts else "reading"
    names |= {stub: time for stub in stubs if stub not in others}
    return names | ({"_failed": status_name(time)} if "_failed" in stubs else {})


def _holds_counts(values: pd.Series[Any]) -> bool:
    return is_whole(values) or holds_fractions(values)


def holds_fractions(values: pd.Series[Any]) -> bool:
    """Whether every cell is like 3/77."""
    if values.dtype.kind != "O":
        return False
    texts = values.dropna().astype(str)
    texts = texts[texts != "-"]
    return len(texts) > 0 and bool(texts.str.fullmatch(_FRACTION).all())


def fractions(values: pd.Series[Any]) -> pd.DataFrame:
    return values.astype(str).str.extract(_FRACTION).astype(float)


def _stack_replicates(sheet: Sheet, given: Layout) -> None:
    """Put columns such as "Unit 1", "Unit 2" and "Unit 3" below one another."""
    own = [
        name
        for name in sheet.frame
        if _REPLICATE.fullmatch(name.casefold()) and not name.endswith("_failed")
    ]
    marks = [status_name(name) for name in own]
    rest = [name for name in sheet.frame if name not in own + marks]
    units = {sheet.time_unit(name) for name in own}
    if len(own) < 3 or len(units) > 1 or any(map(sheet.is_time, rest)):
        return
    unit = units.pop()
    time, blocks = unit.name if unit else "time", []
    is_unit = given.censor_time is not None and sheet.frame[own].isna().any(axis=None)
    filled = sheet.frame[own].notna().to_numpy()
    gaps = (filled[:, 1:] & ~filled[:, :-1]).any(axis=1)
    if gaps.any() and not is_unit and given.missing != "drop":
        raise _blank_units(
            f"Some units have no time in {sheet.rows(gaps)}.", own[0], False
        )
    for name, mark in zip(own, marks, strict=True):
        block = sheet.frame[rest].assign(**{time: sheet.frame[name]})
        if set(marks) & set(sheet.frame):
            block[status_name(time)] = sheet.frame.get(mark, 1)
        blocks.append(block[block[time].notna().to_numpy() | is_unit])
    _replace(sheet, blocks, dict.fromkeys(own, "one unit of each row"))
    sheet.did(f"The columns {listed(own)} were stacked, as {time!r}.")


def times_in_headers(names: Iterable[str]) -> tuple[dict[str, float], Unit | None]:
    """Read headers that differ only in a time: "168 h" and "1 wk", or "Week 4"."""
    found: dict[Any, dict[str, tuple[float, Unit | None]]] = {}
    for name in names:
        text = simplified(name)
        numbers = re.findall(_WHOLE, text)
        timed = [each for each in quantities(name)[0] if each[1].kind in LIFE_KINDS]
        if len(timed) == 1 and re.fullmatch(_WHOLE, timed[0][0]):
            (number, unit), stem = timed[0], timed[0][1].kind
        elif len(numbers) == 1 and not quantities(name)[0]:
            (number,), stem = numbers, re.sub(_WHOLE, " ", text)
            unit = unit_in_header(stem, LIFE_KINDS)
            if not unit and (headers.names_label(stem) or headers.stress_named(stem)):
                continue
        else:
            continue
        found.setdefault(stem, {})[name] = int(re.sub(r"\D", "", number)), unit
    best = max(found.values(), key=len, default={})
    unit = next((own for _, own in best.values()), None)
    times = {
        n: own.convert(t, unit) if own and unit else t for n, (t, own) in best.items()
    }
    steps = np.diff(list(times.values()))
    # With no unit, 1, 2 and 3 may only number the columns.
    are_times = unit or (len(times) > 1 and steps.min() > 0 and steps.max() > 1)
    return (times, unit) if are_times else ({}, None)


def stack_readouts(sheet: Sheet, has_on_test: bool) -> None:
    """Put a column for each readout, of counts or of verdicts, below one another."""
    times, unit = times_in_headers(sheet.frame)
    columns = [sheet.frame[name] for name in times]
    are_counts = all(_holds_counts(c) or c.isna().all() for c in columns)
    if times and are_counts and (has_on_test or any(map(holds_fractions, columns))):
        cells = sheet.frame[list(times)]
        _stack_times(sheet, cells.where(cells != "-"), times, unit, "failures")
        sheet.lot = "row"
        sheet.headings += list(times)
        sheet.did(f"The columns {listed(times)} were read as failures at each readout.")
    elif len(times) > 1 and (cells := _verdicts(sheet, list(times))) is not None:
        _stack_times(sheet, cells, times, unit, "result")
        sheet.followed = "row"
        sheet.did(f"The columns {listed(times)} hold each unit's result at a readout.")


def _stack_times(
    sheet: Sheet,
    cells: pd.DataFrame,
    times: dict[str, float],
    unit: Unit | None,
    to: str,
) -> None:
    # Each row is a lot or a unit, whether or not the table has a column to say so.
    rest = sheet.frame.drop(columns=list(times)).assign(row=np.arange(len(cells)) + 1)
    time = unit.name if unit else "time"
    time += "_" * (time in rest)
    blocks = [
        rest.assign(**{time: value, to: cells[name]})[cells[name].notna().to_numpy()]
        for name, value in times.items()
    ]
    _replace(sheet, blocks, dict.fromkeys(times, "one readout"))
    sheet.readout = time


def _verdicts(sheet: Sheet, names: list[str]) -> pd.DataFrame | None:
    """Return a grid's cells as "pass" and "fail", or None if it is no such grid.

    Whatever the words, units begin as passes, and a unit that fails does not pass again.
    """
    grid = sheet.frame[names].astype(object)
    codes, words = pd.factorize(grid.to_numpy().ravel())
    codes = codes.reshape(grid.shape)
    numbers = [x for x in words if not isinstance(x, str) and x not in (0, 1)]
    if not 0 < len(words) <= _MOST_VERDICTS or numbers or len(grid) < 4:
        return None
    is_gap = np.append(
        [folded(x) in ("-", "--", "\u2013", "\u2014") for x in words], True
    )
    codes = np.where(is_gap[codes], -1, codes)
    used = [i for i in range(len(words)) if not is_gap[i]]
    said = [said_by(words[i]) for i in used]
    if len(used) == 1 and said != [SURVIVED] and (codes < 0).any():
        # Only failures are marked, unless the marks are what units begin with.
        if said != [FAILED] and (codes[:, 0] >= 0).mean() > 0.5:
            raise _unknown_verdicts(words[used], names)
        failed, is_read = codes >= 0, np.ones(grid.shape, dtype=bool)
    else:
        passes = [i for i, x in zip(used, said, strict=True) if x == SURVIVED]
        if not (passes := passes or _left_for_good(codes)):
            raise _unknown_verdicts(words[used], names)
        is_read = codes >= 0
        failed = is_read & ~np.isin(codes, passes)
        _check_others(
            sheet, names, words[passes], words[np.unique(codes[failed])], failed
        )
    # What stands after a failure, such as "removed", is no new verdict.
    is_read &= ~(failed.cumsum(axis=1) > failed) | (~failed & (len(used) > 1))
    if len(used) > 1 and (
        is_odd := _odd_words(words[np.unique(codes[failed & is_read])])
    ):
        raise _unknown_verdicts(is_odd, names)
    if (unread := ~is_read.any(axis=1)).any():
        raise DataError(f"No readout has a result in {sheet.rows(unread)}. Fill it in.")
    cells = pd.DataFrame(np.where(failed, "fail", "pass"), grid.index, names)
    return cells.where(is_read)


def _left_for_good(codes: Any) -> list[int]:
    """Return the one code that the first readout has most of, if units leave it."""
    pairs = np.stack([codes[:, :-1].ravel(), codes[:, 1:].ravel()])
    changes = pairs[:, (pairs[0] != pairs[1]) & (pairs.min(axis=0) >= 0)]
    first = int(np.bincount(changes[0]).argmax()) if changes.size else -1
    return [first] if changes.size and (changes[1] == first).mean() < 0.15 else []


def _odd_words(words: Any) -> list[Any]:
    """List words for failure that are not known, if there are others besides."""
    return [word for word in words if said_by(word) != FAILED] * (len(words) > 1)


def _unknown_verdicts(words: Any, names: list[str]) -> DataError:
    return ambiguous(
        f"What {listed(words)} means under {listed(names, 3)} is not known. Write "
        "'pass' or 'fail' at each readout, and leave a blank where a unit was not read.",
        *names,
    )


def _check_others(
    sheet: Sheet, names: list[str], passes: Any, failures: Any, failed: Any
) -> None:
    """Account for verdicts under a header that is no time, such as "Initial"."""
    for name, values in sheet.frame.drop(columns=names).items():
        if values.count() and values.dropna().isin([*passes, *failures]).all():
            if (new := values.isin(failures) & ~failed.any(axis=1)).any():
                raise DataError(
                    f"{name!r} has a failure in {sheet.rows(new)} that no readout "
                    "shows. Head the column with its time, such as '2000 h'."
                )
            sheet.spent[str(name)] = "results that the readouts repeat"


def fill_down(sheet: Sheet) -> None:
    """Repeat a level that is written only in the first row of its block."""
    for name, values in sheet.frame.items():
        if not (sheet.stress_kind(name) or headers.names_lot(name)):
            continue
        values = values.where(~values.isin(['"', "''", "〃"]))
        written = values.notna().to_numpy()
        # With two written in a row, a blank might simply be missing.
        is_sparse = not (written[1:] & written[:-1]).any() and not written[-1]
        if written[0] and is_sparse:
            above = np.maximum.accumulate(written * np.arange(len(values)))
            sheet.frame[name] = values.iloc[above].infer_objects().to_numpy()
            sheet.did(f"A blank in {name!r} was given the value above it.")


def name_times(sheet: Sheet) -> None:
    """Name stacked times after their unit, if only their cells gave it."""
    unit = sheet.units.get("time")
    if unit is None or "time" not in sheet.stacked or unit.name in sheet.frame:
        return
    names = {"time": unit.name, status_name("time"): status_name(unit.name)}
    sheet.frame = sheet.frame.rename(columns=names)
    sheet.units[unit.name] = sheet.units.pop("time")
    sheet.did(f"'time' was named {unit.name!r}.")
