"""Numbers that are written as text: 85C, 2100 h, 87:30:00, 500-1000, 3/77 or *."""

from __future__ import annotations

import datetime
import numbers
import re
from functools import lru_cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from statsalt.data import headers
from statsalt.data.dtypes import integers_if_whole
from statsalt.data.files import cells
from statsalt.data.files.table import Column, RawTable
from statsalt.data.files.values import convert, status_name
from statsalt.data.tidying.sheet import Sheet
from statsalt.data.units import (
    CELSIUS,
    HOURS,
    LIFE_KINDS,
    NUMBER,
    Unit,
    clock_fields,
    nominal,
    quantities,
    simplified,
    unit_in_header,
    unit_named,
    unused_numbers,
)
from statsalt.data.vocabulary import FAILED, SURVIVED, outcome
from statsalt.errors import listed

_CLOCK = re.compile(
    r"(?:(\d+) ?d(?:ays?)?,? )?(\d+):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?"
)
# Excel counts days from 1900, and shows a long duration as a date in those years.
_EXCEL_DURATION = re.compile(r"190[0-3]-(0\d|1[0-2])-\d\d( \d\d:\d\d:\d\d(\.\d+)?)?")
_POWER_OF_TEN = re.compile(r"(?:([\d.,]+) ?[x*\u00d7·] ?)?10\^(\d+)")
_MULTIPLIERS = {"k": 1e3, "m": 1e6, "million": 1e6, "mio": 1e6}
_UNIT_COLUMN = headers.Words("unit units uom einheit 단위 単位")


class Cell(NamedTuple):
    """What one cell says. ``number`` is text until the decimal mark is settled."""

    number: str | float = np.nan
    unit: Unit | None = None
    outcome: int | None = None
    factor: float = 1.0
    #: The other end, if the cell is an interval.
    upper: str | None = None

    @property
    def has_number(self) -> bool:
        return not pd.isna(self.number)


def read_cells(sheet: Sheet, decimal: str | None) -> None:
    """Turn each column of text into numbers, if every cell in it can be read."""
    for name in [name for name in sheet.frame if name not in sheet.spent]:
        values = sheet.frame[name]
        if values.dtype.kind == "m":
            sheet.frame[name], sheet.units[name] = values / pd.Timedelta(hours=1), HOURS
            sheet.did(f"The durations in {name!r} were turned into hours.")
        elif values.dtype.kind == "O" and not headers.NOTES.found_in(name):
            read_column(sheet, name, decimal)
    _apply_unit_columns(sheet, decimal)


def read_column(sheet: Sheet, name: str, decimal: str | None) -> None:
    codes, distinct = pd.factorize(sheet.frame[name].to_numpy(object))
    is_end = headers.end_named(name) is not None and not sheet.stress_kind(name)
    is_time = sheet.is_time(name) or is_end
    label = f"{name} {sheet.remarks.units.get(name, '')}".rstrip()
    first = [_cell(value, label, is_time) for value in distinct[:100]]
    if not any(cell and cell.has_number for cell in first):
        _split_conditions(sheet, name, decimal)
        return
    read = first + [_cell(value, label, is_time) for value in distinct[100:]]
    if None in read:
        if 2 * read.count(None) <= len(read) or is_time:
            bad = read.index(None)
            problem = f"{distinct[bad]!r} in {sheet.rows(codes == bad)} of {name!r}"
            sheet.problems[name] = f"{problem} is not a number"
        return
    found = _seconds_or_survivors([cell for cell in read if cell])
    units = list(dict.fromkeys(cell.unit for cell in found if cell.unit))
    if units and units[0].name in ("amps", "days") and headers.names_label(name):
        return  # 1A and 2A
    bare = any(not cell.unit and cell.has_number for cell in found)
    own = sheet.units.get(name) or unit_in_header(name, [unit.kind for unit in units])
    are_clocks = all(_CLOCK.fullmatch(str(value).strip()) for value in distinct)
    is_open = bare and not own and len(units) + are_clocks > 1
    if is_open or len({unit.kind for unit in units}) > 1:
        sheet.problems[name] = (
            f"The cells of {name!r} are in {listed([unit.name for unit in units])}"
            + ", or have no unit" * bare
        )
        return
    if are_clocks:
        sheet.clocks.add(name)
    if loose := next((v for v in distinct[:100] if nominal(v) != simplified(v)), None):
        sheet.did(f"In {name!r}, a tolerance such as that of {loose!r} was left out.")
    _store(sheet, name, found, codes, own or _common(units), decimal)
    if units:
        sheet.did(f"The cells of {name!r} were read as {sheet.units[name].name}.")
    elif name in sheet.clocks:
        sheet.did(f"In {name!r}, a time such as 12:30 was read as 12.5.")


def _common(units: list[Unit]) -> Unit | None:
    """Choose one unit for cells that are in several."""
    if len(units) > 1 and units[0].kind in ("time", "temperature"):
        return HOURS if units[0].kind == "time" else CELSIUS
    return units[0] if units else None


def _seconds_or_survivors(found: list[Cell]) -> list[Cell]:
    """Read "1000 S" as a survivor if no other number has a unit, and some no S."""
    units = {cell.unit and cell.unit.name for cell in found if cell.has_number}
    if units != {"seconds", None}:
        return found
    return [Cell(cell.number, None, SURVIVED) if cell.unit else cell for cell in found]


def _store(
    sheet: Sheet,
    name: str,
    found: list[Cell],
    codes: Any,
    unit: Unit | None,
    decimal: str | None,
) -> None:
    def in_unit(texts: list[Any]) -> Any:
        values = as_numbers(sheet, name, texts, codes, decimal)
        values = values * np.array([*(cell.factor for cell in found), 1])[codes]
        for own in {cell.unit for cell in found}:
            if own and unit and own != unit:
                rows = np.array([*(cell.unit == own for cell in found), False])[codes]
                values[rows] = own.convert(values[rows], unit)
        return whole_if_possible(values)

    values = in_unit([cell.number for cell in found])
    said = np.array([*(cell.outcome for cell in found), None])[codes]
    sheet.problems.pop(name, None)
    if any(cell.upper for cell in found):
        upper = in_unit([cell.upper or cell.number for cell in found])
        ends = f"{name}_from", f"{name}_to"
        sheet.made["time"] = sheet.add(ends[0], values, unit)
        upper = np.where(said == SURVIVED, np.nan, upper)
        sheet.made["upper"] = sheet.add(ends[1], upper, unit)
        sheet.spent[name] = "interval"
        sheet.did(f"The intervals in {name!r} became {listed(ends)}.")
    else:
        if (said == SURVIVED).any():
            mark_survivors(sheet, name, said == SURVIVED)
        if (sheet.frame[name] == "*").any():
            sheet.did(f"A * in {name!r} was read as a blank: an open end.")
        sheet.frame[name], sheet.is_changed = values, True
    if unit:
        sheet.units[name] = unit


def mark_survivors(sheet: Sheet, time: str, survived: Any) -> None:
    """Add the status that a time's own cells give, as the file reader does."""
    status = status_name(time)
    sheet.frame[status] = np.where(survived, 0, sheet.frame.get(status, 1))
    sheet.did(f"Survivors are marked in {time!r}, so {status!r} is 0 for them.")


def as_numbers(
    sheet: Sheet, name: str, distinct: list[Any], codes: Any, decimal: str | None
) -> Any:
    """Convert each row's number, by the file reader's rules for the decimal mark."""
    texts = np.array([*(x if isinstance(x, str) else None for x in distinct), None])
    known = np.array([*(np.nan if isinstance(x, str) else x for x in distinct), np.nan])
    place = list(sheet.frame).index(name)
    column = Column.from_text(place, name, texts[codes], known[codes])
    raw = RawTable([column], sheet.frame.index.to_numpy())
    table = convert(raw, decimal, sheet.remarks)
    return pd.to_numeric(table.frame[name], errors="coerce").to_numpy(float)


def whole_if_possible(values: Any) -> Any:
    """Undo the rounding of a conversion, and make integers of whole numbers."""
    near = np.round(values)
    is_near = np.isclose(values, near, rtol=1e-13, atol=0)
    return integers_if_whole(np.where(is_near, near, values))


def _cell(value: Any, name: str, is_time: bool) -> Cell | None:
    """Read one cell, or return None if it is not a number."""
    if isinstance(value, bool | np.bool_):
        return None
    if isinstance(value, numbers.Real):
        return Cell(float(value))
    if isinstance(value, datetime.timedelta):
        return Cell(value.total_seconds() / 3600, HOURS)
    # Among lives, 750 ± 250 is an interval or a spread.
    text = nominal(value, 0.1 if is_time else 0.25)
    is_relative = re.fullmatch(r"[^%]*[±∓+][^%]*%\W*", str(value))
    if is_relative and headers.stress_named(name) != "humidity":
        text = text.removesuffix("%")  # that of 125 ±2% is not the column's unit
    if text in ("∞", "inf"):
        return Cell(np.inf)
    if text == "*" or cells.kind_of(str(value).strip()) & (cells.BLANK | cells.DASH):
        return Cell()
    if is_time and len(text) > 1 and outcome(text) == SURVIVED:
        return Cell(outcome=SURVIVED)
    if marked := re.fullmatch(r"(?:>=?|≥) ?(.+)|(.+?) ?\+( ?[^\W\d]*)", text):
        cell = _number(marked[1] or marked[2] + marked[3], name, is_time)
        return cell and cell._replace(outcome=SURVIVED)
    if cell := _number(text, name, is_time):
        return cell
    if not is_time:
        return None
    if ends := re.fullmatch(rf"(?:<=?|≤|({NUMBER}) ?(?:-|\u2013|~|to)) ?(.+)", text):
        cell = _number(ends[2], name, is_time)
        if cell and isinstance(cell.number, str) and cell.factor == 1:
            return Cell(ends[1] or "0", cell.unit, upper=cell.number)
    for worded in re.finditer(r"[ (\[,]+|(?<=\d)(?=[a-z])", text):
        said = outcome(text[worded.end() :].rstrip(")]"))
        if said in (FAILED, SURVIVED):
            cell = _number(text[: worded.start()], name, is_time)
            return cell and cell._replace(outcome=said)
    return None


def _number(text: str, name: str, is_time: bool) -> Cell | None:
    """Read a number with at most one unit, or a duration."""
    if duration := _duration(text, _clock_fields(name)):
        return duration
    text = _POWER_OF_TEN.sub(lambda power: f"{power[1] or 1}e{power[2]}", text)
    parts = re.fullmatch(rf"({NUMBER}) ?(.*)", text)
    if not parts or not cells.kind_of(parts[1]) & cells.NUMBER:
        return None
    number, rest = parts.groups()
    word, _, after = rest.partition(" ")
    is_counted = "cyc" in simplified(name) + after
    if is_time and word in _MULTIPLIERS and (word != "m" or is_counted):
        unit, factor = unit_named(after), _MULTIPLIERS[word]
        return Cell(number, unit, None, factor) if unit or not after else None
    unit = unit_named(rest)
    if rest == "m" and (own := unit_in_header(name, ["time"])):
        unit = own if own.name in ("months", "minutes") else None
    if rest and (unit is None or (is_time and unit.kind not in LIFE_KINDS)):
        return None
    return Cell(number, unit)


_clock_fields = lru_cache(maxsize=64)(clock_fields)


def _by_fields(text: str, fields: list[Unit]) -> Cell | None:
    """Read 02:05:30 by its header's units, such as days, hours and minutes."""
    values = list(map(float, text.split(":")))
    if len(values) != len(fields):
        return None
    parts = [u.convert(v, fields[0]) for v, u in zip(values, fields, strict=True)]
    wholes = [unit.convert(1, fields[0]) for unit in fields]
    if any(part >= whole for part, whole in zip(parts[1:], wholes, strict=False)):
        return None
    return Cell(sum(parts), fields[0])


def _duration(text: str, fields: list[Unit]) -> Cell | None:
    if fields and fields[0].size > 1:
        text = re.sub(r"^(\d+)[ .](?=\d+:)", r"\1:", text)
        if re.fullmatch(r"\d+(:\d+)+(\.\d+)?", text):
            return _by_fields(text, fields)
    if clock := _CLOCK.fullmatch(text):
        days, hours, minutes, seconds = (float(part or 0) for part in clock.groups())
        value = 24 * days + hours + minutes / 60 + seconds / 3600
        # Without seconds, 12:30 is twelve and a half of whatever the header says.
        return Cell(value, HOURS if clock[1] or clock[4] else None)
    if _EXCEL_DURATION.fullmatch(text) and not text.startswith("1900-02-28"):
        # Excel has a 29 February 1900, which is read as a second 28th.
        start = "1899-12-31" if text < "1900-03" else "1899-12-30"
        span = pd.to_datetime(text, errors="coerce") - pd.Timestamp(start)
        return None if pd.isna(span) else Cell(span.total_seconds() / 3600, HOURS)
    parts, rest = quantities(re.sub(r"(?<=\d) ?m\b", "min", text))
    if len(parts) > 1 and not rest.strip(" ,") and all(n.isdigit() for n, _ in parts):
        is_time = all(unit.kind == "time" for _, unit in parts)
        # "500 h, 1000 h" is two times.
        is_time &= all(a.size > b.size for (_, a), (_, b) in pairwise(parts))
        return Cell(sum(int(n) * u.size for n, u in parts), HOURS) if is_time else None
    return None


def _split_conditions(sheet: Sheet, name: str, decimal: str | None) -> None:
    """Give a column to each stress in cells such as "85C/85%RH" or "HTOL 125C"."""
    codes, distinct = pd.factorize(sheet.frame[name].to_numpy(object))
    if not 0 < len(distinct) <= 100 or not _CONDITION.found_in(name):
        return
    texts = list(map(nominal, distinct))
    if all(re.search(_HYPHEN, text) for text in texts):  # "HTOL-125C" is not -125
        texts = [re.sub(_HYPHEN, " ", text) for text in texts]
    found = [quantities(text)[0] for text in texts]
    if len({tuple(unused_numbers(text)) for text in texts}) > 1:
        if any(found) or sheet.stress_kind(name):
            odd = next(i for i, text in enumerate(texts) if unused_numbers(text))
            sheet.problems[name] = (
                f"{distinct[odd]!r} in {sheet.rows(codes == odd)} of {name!r} is not "
                "one number, with its unit, for each stress"
            )
        return
    units = [unit for _, unit in found[0]]
    if any([unit for _, unit in each] != units for each in found):
        return
    if not units or len({unit.kind for unit in units}) < len(units):
        return
    made = []
    for i, unit in enumerate(units):
        values = as_numbers(sheet, name, [each[i][0] for each in found], codes, decimal)
        made.append(sheet.add(level_name(unit, units), whole_if_possible(values), unit))
    sheet.spent[name] = "condition"
    sheet.did(f"The conditions in {name!r} became {listed(made)}.")


_HYPHEN = r"(?<=[^\W\d_])-(?=\d)"
_CONDITION = headers.Words("""
    condition conditions cond stress level leg cell group test setting profile temp
    temperature environment chamber oven *조건 *条件 *bedingung
""")


def level_name(unit: Unit, units: list[Unit]) -> str:
    """Name a stress's column after its unit. Beside a temperature, % is humidity."""
    is_humidity = unit.kind == "percent" and CELSIUS in units
    return "rh" if is_humidity else unit.name


def _apply_unit_columns(sheet: Sheet, decimal: str | None) -> None:
    """Use a column that gives the unit of the numbers on its left."""
    for name, beside in pairwise(list(sheet.frame)):
        if name not in sheet.numeric() or not _UNIT_COLUMN.found_in(beside):
            continue
        codes, words = pd.factorize(sheet.frame[beside].to_numpy(object))
        units = [unit for unit in map(unit_named, words) if unit]
        if len(units) < len(words) or len({unit.kind for unit in units}) != 1:
            continue
        unit, values = _common(list(dict.fromkeys(units))), sheet.frame[name]
        assert unit is not None
        converted = np.full(len(values), np.nan)
        for i, own in enumerate(units):
            converted[codes == i] = own.convert(values[codes == i], unit)
        sheet.frame[name], sheet.units[name] = whole_if_possible(converted), unit
        sheet.spent[beside] = "unit"
        sheet.did(f"{name!r} was read by the units in {beside!r}, as {unit.name}.")
