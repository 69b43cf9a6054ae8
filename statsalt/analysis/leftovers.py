"""The columns that got no role, any of which may be a stress that was forgotten."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from statsalt.analysis.reading import LEFT_OUT, Reading, or_ignore
from statsalt.analysis.stresses import Stress
from statsalt.data import headers
from statsalt.data.roles.counts import are_counts
from statsalt.data.roles.patterns import chance_of_link, look_grouped
from statsalt.data.tidying.sheet import Sheet, is_serial
from statsalt.data.vocabulary import names_mode, names_status
from statsalt.errors import DataError, ambiguous, listed, warn
from statsalt.errors.messages import advice, say

_MOST_LEVELS = 8
_READ_THEN = headers.Words("atstart atend atlast before after retention wear")
_RIG = headers.Words("oven chamber furnace bath")


def check_profile(reading: Reading, profile: Sheet) -> None:
    """Refuse a profile with a stress that varies, and that ``use`` does not name."""
    for name in profile.numeric():
        is_known = name in ("start", "ramp", *profile.spent, *reading.roles)
        is_other = profile.is_time(name) or headers.names_label(name)
        if is_known or is_other or headers.Words("step").found_in(name):
            continue
        if profile.frame[name].nunique() > 1 and name not in reading.given.ignore:
            fix = advice(" Give its value in use, as in {use}", use={name: ...})
            raise ambiguous(f"The profile's {name!r} looks like a stress." + fix, name)


def check_leftovers(reading: Reading, stresses: list[Stress]) -> None:
    """Say why each other column is left out, or stop if it may be a set stress."""
    for name in reading.free():
        reading.take(name, LEFT_OUT, _why_left_out(reading, name, stresses))
    for name in reading.frame:
        if name not in reading.sheet.spent:
            reading.take(name, LEFT_OUT, "blank")


def _why_left_out(reading: Reading, name: str, stresses: list[Stress]) -> str:
    sheet, values = reading.sheet, reading.frame[name]
    kind, levels = sheet.stress_kind(name), values.dropna().unique()
    is_number = name in sheet.numeric()
    if headers.NOTES.found_in(name):
        return "notes"
    if len(levels) == 1 and not (kind and values.hasnans):
        if kind and reading.given.acceleration is None:
            warn(
                f"{name!r} was {listed(levels)} throughout, and is not in "
                + say("{use}. The answer holds only at that value."),
                names=[name],
            )
        return f"{listed(levels)} throughout"
    if headers.ENTRY.found_in(name) and is_number and not reading.given.entry:
        raise or_ignore(name, "is the age at which each unit joined the test", "entry")
    if twin := next((s for s in stresses if _is_twin(reading, name, s)), None):
        return f"it follows {twin.name!r}"
    pairs = len(set(zip(pd.factorize(values)[0], reading.condition(), strict=True)))
    is_set = len(levels) <= min(_MOST_LEVELS, values.count() / 2)
    # Each oven holds one level, so its label says no more than the level does.
    is_label = pairs == values.nunique(dropna=False) and bool(stresses)
    is_label &= not is_number or len(levels) <= max(
        values.count() / 2, reading.condition().max() + 1
    )
    is_spare = is_number and not _has_another_job(reading, name)
    if kind and not (is_label and (not is_number or _is_rig(name, values))):
        if is_set or (is_number and not _is_measured(name)):
            raise _may_be_a_stress(name, levels, is_number)
    elif is_spare and is_set and not (is_label and stresses):
        raise _may_be_a_stress(name, levels, is_number, _may_count(reading, name))
    elif is_spare and not is_label:
        _check_link(reading, name, stresses)
    is_numbering = is_number and sorted(levels) == [*range(1, len(levels) + 1)]
    if is_label and is_spare and not (is_numbering or name.startswith("column_")):
        warn(
            say("{!r} changed along with the stresses in {use}.", name)
            + " If it affects life, its effect is counted as theirs.",
            names=[name],
        )
    if is_set and not is_label and not (sheet.is_time(name) or names_status(name)):
        return advice("to compare its groups, give {by}", by=name)
    return ""


def _may_count(reading: Reading, name: str) -> bool:
    if reading.response or "freq_weights" in reading.job.options:
        return False
    values = reading.frame[name].to_numpy()
    are_grouped = look_grouped(reading.ends(), reading.failed())
    return are_counts(values) and np.nanmin(values) <= 5 and are_grouped


def _check_link(reading: Reading, name: str, stresses: list[Stress]) -> None:
    """A measurement has no role, but the user should know if it predicts life."""
    values = reading.frame[name]
    if reading.response:
        return
    if _may_count(reading, name):
        raise or_ignore(name, "counts the units in a row", "count")
    # The more columns are looked at, the more of them would pass by chance.
    level = 0.01 / len(reading.sheet.numeric())
    if chance_of_link(values, reading.ends(), reading.failed()) < level:
        if not stresses:
            raise _may_be_a_stress(name, values.dropna().unique(), True)
        way = advice(" To allow for it, add its value in use: {use}", use={name: ...})
        warn(f"{name!r} was left out, but it predicts life." + way, names=[name])


def _is_measured(name: str) -> bool:
    return headers.MEASURED.found_in(name) or _READ_THEN.found_in(name)


def _is_rig(name: str, values: pd.Series[Any]) -> bool:
    return _RIG.found_in(name) and values.max() < 20


def _has_another_job(reading: Reading, name: str) -> bool:
    return (
        headers.names_label(name)
        or _is_measured(name)
        or reading.sheet.is_time(name)
        or names_status(name)
        or names_mode(name)
        or is_serial(reading.frame[name])
    )


def _is_twin(reading: Reading, name: str, stress: Stress) -> bool:
    """Whether a column is a stress again: in another unit, or as it was measured."""
    sheet = reading.sheet
    if name not in sheet.numeric() or stress.name not in reading.frame:
        return False
    if sheet.stress_kind(name) != stress.kind or stress.kind is None:
        return False
    values, unit = reading.frame[name].dropna(), sheet.unit(name)
    if unit and stress.unit and unit.kind == stress.unit.kind:
        values = unit.convert(values, stress.unit)
    own = reading.frame[stress.name][reading.frame[name].notna()]
    return bool(np.allclose(values, own, rtol=0.05, atol=0))


def _may_be_a_stress(
    name: str, levels: Any, is_number: bool, may_count: bool = False
) -> DataError:
    way = advice(" If it is one, add its value in use, as in {use}", use={name: ...})
    if not is_number:
        way = advice(" To give each value its own life, give {by}", by=name)
    if may_count:
        way += advice("; if it counts units, give {count}", count=name)
    way += advice("; if it does not affect life, give {ignore}", ignore=name)
    values = listed(sorted(levels, key=None if is_number else str), 5)
    cause = f"{name!r} takes the values {values}, and looks like a stress."
    return ambiguous(cause + way, name)
