"""A file of readings: which column is read, whose reading it is, and its path."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

from statsalt.analysis.censored_readings import find_bounds
from statsalt.analysis.options import FOR_LIVES, FOR_READINGS, Options
from statsalt.analysis.reading import LEFT_OUT, Reading
from statsalt.data import headers
from statsalt.data.files.values import LabTable
from statsalt.data.formula import written
from statsalt.data.tidying.sheet import is_serial
from statsalt.data.units import (
    LIFE_KINDS,
    Unit,
    nominal,
    quantities,
    spelt_times,
    unit_named,
)
from statsalt.errors import DataError, ambiguous, listed
from statsalt.errors.messages import advice, mention, one_of, say
from statsalt.models.degradation import (
    DestructiveDegradationModel,
    RepeatedDegradationModel,
)
from statsalt.reporting.sensitivity import Sensitivity

# A word, a number, a word, and perhaps a remark in brackets.
_TIME_HEADER = re.compile(
    r"(?:t ?= ?|at |after )?([^\W\d_]*) ?(\d{1,3}(?:[, ]\d{3})+|\d+(?:\.\d+)?)"
    r" ?\(?([^\W\d_]*)\)?(?: \(.*\))?"
)
_STARTS = re.compile(r"(initial|start|baseline|unaged|pre|as.received|new)( \(.*\))?")
_UNIT = headers.Words("serial sn id unit specimen sample dut device part cell lamp led")
_BATCH = headers.Words("batch lot pull")
_PERCENT = Unit("percent", "percent")
_MOSTLY = 0.9
_EACH_ONCE = advice(" If each reading is of a new specimen, give {unit}", unit="none")


def refuse_other_options(given: Options) -> None:
    """Refuse the options for lives if there are readings, and the other way round."""
    why = "does not go with" if given.has_readings else "needs"
    for name in given.among(FOR_LIVES if given.has_readings else FOR_READINGS):
        raise DataError(say("{} {} {threshold} or {retained}.", mention(name), why))


def _time_in(header: str) -> tuple[float, Unit | None] | None:
    """Read a header such as "500 h", "Week 4", "1000" or "Initial"."""
    text = nominal(header)
    if _STARTS.fullmatch(text):
        return 0.0, None
    if not (found := _TIME_HEADER.fullmatch(text)):
        return None
    word = found[3] or found[1].removeprefix("t")
    unit = unit_named(word) if word else None
    if word and not (unit and unit.kind in LIFE_KINDS):
        return None
    return float(re.sub("[, ]", "", found[2])), unit


def _start_before(
    table: LabTable, found: dict[str, tuple[float, Unit | None]]
) -> dict[str, tuple[float, None]]:
    """Take the column before the first time for time zero, if its values fit."""
    frame, first = table.frame, next(iter(found))
    place = list(frame).index(first)
    if not place or min(time for time, _ in found.values()) == 0:
        return {}
    name, numeric = list(frame)[place - 1], frame.select_dtypes("number")
    if (
        not {name, *found} <= set(numeric)
        or re.search(r"\d", name)
        or headers.names_time(name)
    ):
        return {}
    change = abs(frame[first] - frame[list(found)[-1]]).max()
    is_near = abs(frame[name] - frame[first]).max() < change
    return {name: (0.0, None)} if is_near and not headers.stress_named(name) else {}


def _require_all_times(
    table: LabTable, found: dict[str, tuple[float, Unit | None]]
) -> None:
    """Stop at headers that only number the readings, or at a reading with no time."""
    times, units = zip(*found.values(), strict=True)
    if len(times) > 2 and not any(units) and (np.diff(times) == 1).all():
        raise DataError(
            f"The columns {listed(found)} may only number the readings. Head each with "
            "its time and unit, as in '500 h' or 'week 2'."
        )
    frame = table.frame
    readings = frame[list(found)].select_dtypes("number")
    low, high = readings.min().min(), readings.max().max()
    room, first = (high - low) / 2, min(map(frame.columns.get_loc, found))
    beside = frame.iloc[:, max(first - 1, 0) :].select_dtypes("number")  # type: ignore[type-var]
    for name, values in beside.drop(columns=list(readings)).items():
        is_varied = values.nunique() > len(values) / 3 and not is_serial(values)
        if is_varied and low - room <= values.median() <= high + room:
            raise DataError(
                f"The column {name!r} looks like readings, but its header is not a "
                "time. Head it with one, as in '0 h' or '500 h', or remove it."
            )


def _keep_unit(table: LabTable, names: Iterable[str]) -> None:
    """Give the stacked readings the unit that their cells all had."""
    units = {table.remarks.units.get(name) for name in names}
    if len(units) == 1 and (unit := units.pop()):
        table.remarks.units["reading"] = unit


def stacked(table: LabTable, notes: list[str]) -> tuple[LabTable, list[str]]:
    """Give each reading a row, if each time has a column. Return the Python too."""
    spelt = spelt_times(list(table.frame))
    found = {n: said for n in table.frame if (said := _time_in(spelt.get(n, n)))}
    if len(found) < 2:
        return _stacked_units(table, notes)
    units = {unit for _, unit in found.values() if unit}
    if len(units) > 1:
        raise DataError(f"The columns {listed(found)} are in different units. Use one.")
    start = _start_before(table, found)
    notes += [f"{name!r} is taken to hold the readings at time 0." for name in start]
    found = start | found
    _require_all_times(table, found)
    table.require_numbers(found)
    time = units.pop().name if units else "time"
    others = [name for name in table.frame if name not in found]
    times = {name: t for name, (t, _) in found.items()}
    if taken := {time, "reading", "row"} & set(others):
        raise DataError(f"Rename the column {listed(sorted(taken))}.")
    frame = table.frame.assign(row=range(len(table.frame)))
    frame = frame.melt([*others, "row"], var_name=time, value_name="reading")
    frame[time] = frame[time].map(times)
    rows = np.tile(table.rows, len(found))[frame["reading"].notna()]
    notes.append(
        f"The columns {listed(found)} are times, and hold each row's readings."
    )
    code = [
        "df['row'] = range(len(df))",
        f"df = df.melt({[*others, 'row']!r}, var_name={time!r}, value_name='reading')",
        f"df[{time!r}] = df[{time!r}].map({times!r})",
        "df = df.dropna(subset='reading')",
    ]
    frame = frame.dropna(subset="reading").reset_index(drop=True)
    _keep_unit(table, found)
    return LabTable(frame, rows, table.remarks, {}, table.not_numbers), code


def _stacked_units(table: LabTable, notes: list[str]) -> tuple[LabTable, list[str]]:
    """Give each reading a row, if each time has a row and each unit a column."""
    frame = table.frame
    time, *units = frame
    numbers = frame.select_dtypes("number")
    if (
        len(units) < 3
        or list(numbers) != list(frame)
        or not (frame[time].diff()[1:] > 0).all()
    ):
        return table, []
    # Units of one kind start alike. Those that are headed by a level are stacked by it.
    starts = frame[units].iloc[0]
    is_alike = np.ptp(starts) <= abs(starts.median()) / 2 or not starts.any()
    if not is_alike or any(quantities(name)[0] for name in units):
        return table, []
    frame = frame.melt(time, var_name="unit", value_name="reading")
    rows = np.tile(table.rows, len(units))[frame["reading"].notna()]
    _keep_unit(table, units)
    notes.append(f"The columns {listed(units)} each hold one unit's readings.")
    code = f"df = df.melt({time!r}, var_name='unit', value_name='reading').dropna()"
    return LabTable(frame.dropna().reset_index(drop=True), rows, table.remarks), [code]


def find_readings(reading: Reading) -> None:
    """Settle the reading, the unit or the batch, and so the model."""
    given, job = reading.given, reading.job
    if given.batch is not None and given.unit not in (None, "none"):
        # Units that are followed cannot be pulled together, so these are lots.
        reading.take(reading.columns.find(given.batch), "lot")
    elif given.batch is not None:
        reading.take_option("batch", given.batch, "batch")
    if given.status is not None:
        reading.take_option("status", given.status, "status")
    unit = _unit(reading)
    name = _reading(reading)
    reading.take(name, "reading")
    find_bounds(reading, name)
    reading.require_numbers(name)
    column = written(name)
    reading.response = f"{given.transform}({column})" if given.transform else column
    job.options["time"] = reading.time
    job.options |= given.among(["threshold", "retained", "path", "power"])
    if isinstance(given.threshold, str):
        job.options["threshold"] = _percent(reading, name, given.threshold)
    job.options.pop("stopped", None)
    start = reading.frame[name][reading.frame[reading.time] == 0].dropna()
    if len(start) > 1 and start.nunique() == 1 and given.path != "log":
        job.options["baseline"] = float(start.iloc[0])
        reading.assumptions.append(
            f"Every unit starts at {start.iloc[0]:g}, by definition."
        )
    if given.power is not None:
        reading.assumptions.append(
            f"The power of time is assumed to be {given.power:g}."
        )
    elif given.path is None:
        reading.assumptions.append(
            f"{name!r} is taken to change as a power of time."
            + advice(" {path} gives other shapes.")
        )
    if unit is None:
        job.model = DestructiveDegradationModel
        reading.assumptions.append(
            "Each reading is taken to be of a different specimen."
        )
        for lot in filter(_BATCH.found_in, reading.free()):
            reading.assumptions.append(
                advice(
                    "If specimens with the same {!r} share an error, give {batch}, or "
                    "the intervals will be too short.",
                    lot,
                    batch=lot,
                )
            )
        return
    job.model, job.options["unit"] = RepeatedDegradationModel, unit
    if "baseline" not in job.options and given.path != "log":
        job.options["random"] = "baseline"


def _percent(reading: Reading, name: str, text: str) -> float:
    """Return a threshold such as "90%" in the unit that the readings are held in."""
    unit, value = reading.sheet.unit(name), float(text[:-1])
    if unit and unit.kind == _PERCENT.kind:
        return float(f"{_PERCENT.convert(value, unit):.15g}")
    raise DataError(
        say(
            "{threshold} is in percent, and {!r} is not marked so.",
            name,
            threshold=text,
        )
        + advice(" If its values are percentages, give {threshold}.", threshold=value)
        + say(
            " For a share of the starting value, give {retained} in its place.",
            retained=text,
        )
        * (value > 0),
        names=[name],
    )


def _reading(reading: Reading) -> str:
    if reading.given.reading is not None:
        return reading.columns.find(reading.given.reading)
    frame = reading.frame
    if "reading" in reading.free():
        return "reading"
    names = [
        name
        for name in reading.free()
        if name in reading.sheet.numeric() or name in reading.sheet.problems
        if not (headers.names_label(name) or is_serial(frame[name]))
        if frame[name].groupby(reading.condition()).nunique().max() > 2
    ]
    if len(names) != 1:
        choice = one_of("reading", names or [...])
        raise ambiguous("Which column holds the readings?" + choice, *names)
    return names[0]


def _unit(reading: Reading) -> str | None:
    """Return the column that says which unit was read, if units were read again."""
    given, frame = reading.given, reading.frame
    if given.unit == "none" or (given.unit is None and given.batch is not None):
        return None
    # Stress means nothing at time zero, where it is often blank or the room's.
    aged = frame[frame[reading.time] > 0]
    conditions = np.asarray(reading.condition())[frame[reading.time] > 0]

    def is_read_again(name: str) -> bool:
        times = aged[reading.time].groupby([aged[name].to_numpy(), conditions])
        # A few readings may have been repeated.
        is_once = times.nunique().sum() > _MOSTLY * len(aged)
        is_named = bool(_UNIT.found_in(name)) and times.ngroups > len(set(conditions))
        return bool(times.nunique().median() > 1 and (is_once or is_named))

    if given.unit is not None:
        name = reading.columns.find(given.unit)
    elif "row" in frame and "reading" in frame:
        name = "row"
        for label in filter(_UNIT.found_in, reading.free()):
            is_own = frame[label].nunique() == frame["row"].nunique()
            if is_own and frame[label].dtype.kind == "i":
                reading.take(label, LEFT_OUT, "numbers the rows")
    else:
        if not (labels := list(filter(is_read_again, reading.free()))):
            return None
        name = max(labels, key=_UNIT.found_in)
    reading.require_filled(name)
    reading.take(name, "unit", "each is read several times")
    if pd.Series(conditions).groupby(aged[name].to_numpy()).nunique().max() == 1:
        reading.assumptions.append(
            f"Each {name if name == 'row' else repr(name)} is taken to be one unit, "
            "read again and again." + _EACH_ONCE + "."
        )
        return name
    if given.unit is None:
        same = " If each is one unit that was read several times, give {unit}."
        cause = f"The values of {name!r} come back at each stress."
        raise ambiguous(cause + advice(same, unit=name) + _EACH_ONCE, name)
    # Each oven numbers its own units.
    keys = [name, *reading.having("stress", "group")]
    if set(conditions) != set(np.asarray(reading.condition())):
        raise DataError(
            f"The values of {name!r} come back at each stress, so a reading at time "
            "zero must have its unit's stress beside it. Fill that in."
        )
    whole, label = reading.job.frame, name + "_"
    whole[label] = whole.groupby(keys, dropna=False).ngroup()
    reading.job.code.append(
        f"df[{label!r}] = df.groupby({keys!r}, dropna=False).ngroup()"
    )
    reading.take(label, "unit", f"{name!r} within each condition")
    return label


def worst_lots(found: Sensitivity) -> Iterator[str]:
    """Name the worst lot with its own life, wherever the lots' rates differ."""
    for each in found.counting:
        if each.alternative.name == "lots" and each.answers:
            rival, row = each.alternative, each.answers.rows[0]
            estimate, limits = row.value.cells(found.life.unit)
            yield (
                f"{rival.evidence} If {rival.model}, the {row.name} is {estimate} "
                f"({limits})."
            )
