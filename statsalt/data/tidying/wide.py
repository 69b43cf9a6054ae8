"""Tables with a column for each level or each unit."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import pandas as pd

from statsalt.data import headers
from statsalt.data.files.values import status_name
from statsalt.data.tidying.numbers import level_name
from statsalt.data.tidying.scales import require_whole_levels
from statsalt.data.tidying.sheet import Layout, Sheet, is_whole
from statsalt.data.units import LIFE_KINDS, Unit, quantities, without_tolerance
from statsalt.data.vocabulary import names_count, names_mode, names_status
from statsalt.errors import DataError, ambiguous, listed
from statsalt.errors.messages import advice, say

#: A header's level: each stress's name with its unit and value.
Level = tuple[tuple[str, Unit | None, float], ...]

_FRACTION = r" *(\d+) *(?:/|of|out of) *(\d+) *"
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
    require_whole_levels(sheet, list(parsed))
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
        if unit and _has_times(sheet, rest):
            block["unit"] = unit
        stresses = {name: value for name, _, value in level if name not in rest}
        blocks.append(sheet.frame[rest].assign(**stresses, **block)[filled])
    replace_rows(sheet, blocks, dict.fromkeys(parsed, "one level"))
    sheet.units |= {name: unit for name, unit, _ in levels[0] if unit}
    made = [name for name in sheet.frame if name not in rest]
    sheet.did(f"The columns {listed(parsed)} were stacked, as {listed(made)}.")


def _has_times(sheet: Sheet, names: list[str]) -> bool:
    """Whether each row is a time: by a header, or by long steps up from 0."""
    columns = (sheet.frame[name] for name in names if name in sheet.numeric())
    rising = (x for x in columns if x.iloc[0] == 0 and (x.diff().iloc[1:] > 1).all())
    return any(map(sheet.is_time, names)) or any(len(x) > 2 for x in rising)


def _filled(
    sheet: Sheet, columns: list[str], rest: list[str], given: Layout, has_status: bool
) -> Any:
    """Mark the rows that hold a unit. A blank in a numbered row may be a survivor."""
    frame = sheet.frame
    filled = frame[columns].notna().any(axis=1).to_numpy()
    if filled.all() or given.missing == "drop" or _has_times(sheet, rest):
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


def replace_rows(
    sheet: Sheet, blocks: list[pd.DataFrame], spent: dict[str, str]
) -> None:
    """Make these blocks, below one another, the table."""
    frame = pd.concat([block.astype(object) for block in blocks]).infer_objects()
    sheet.stacked += [name for name in frame if name not in sheet.frame]
    sheet.problems = {k: v for k, v in sheet.problems.items() if k in frame}
    sheet.frame = frame
    sheet.spent |= spent


def _level(name: str) -> tuple[Level, str] | None:
    """Split a header such as "Life at 85C (h)" into its level and the rest."""
    name = without_tolerance(name)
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
    if _has_times(sheet, rest):
        # Each row is a time, so the cells are what was found then.
        are_counts = all(holds_counts(sheet.frame[name]) for name in own)
        time = "failures" if are_counts else "reading"
    names |= {stub: time for stub in stubs if stub not in others}
    return names | ({"_failed": status_name(time)} if "_failed" in stubs else {})


def holds_counts(values: pd.Series[Any]) -> bool:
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
    if len(own) < 3 or len(units) > 1 or _has_times(sheet, rest):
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
    replace_rows(sheet, blocks, dict.fromkeys(own, "one unit of each row"))
    sheet.did(f"The columns {listed(own)} were stacked, as {time!r}.")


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
