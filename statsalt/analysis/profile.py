"""A stress profile from a second file, or from another sheet."""

from __future__ import annotations

from typing import NamedTuple

from statsalt.analysis.options import Options
from statsalt.analysis.source import read_source
from statsalt.data.headers import Words
from statsalt.data.tidying import sheet_of, tidy_sheet
from statsalt.data.tidying.sheet import Layout, Sheet
from statsalt.data.units import Unit
from statsalt.errors import DataError, listed, reworded, warn
from statsalt.errors.interfaces import Interface
from statsalt.errors.messages import Message, advice

# What a column of times may say of its step, and how each start then follows.
_STARTS = Words("start starts started begin begins from")
_ENDS = Words("end ends until to stop")
_LENGTHS = Words("duration length dwell hold")


class Profile(NamedTuple):
    """A profile with a ``start`` column, and the Python that makes it."""

    sheet: Sheet
    code: list[str]


def read_profile(given: Options, unit: Unit | None, notes: list[str]) -> Profile:
    """Read the profile. ``unit`` is that of the units' times, if it is known."""
    data = given.data if given.profile is None else given.profile
    how = given.among(["decimal"])
    how |= {} if given.profile_sheet is None else {"sheet": given.profile_sheet}
    try:
        source = read_source(data, "steps", how)
        sheet = sheet_of(source.table)
        steps = list(sheet.frame.index)  # none of which is a total
        tidy_sheet(sheet, Layout(readouts="none", keep=steps, decimal=given.decimal))
    except DataError as error:
        raise reworded(error, _of_profile(error)) from None
    for message in sheet.remarks.warnings:
        warn(_of_profile(message), "reading")
    read = source.code("tidy", readouts="none") if sheet.is_changed else source.code()
    code = [f"profile = {read}", *_add_starts(sheet, given.profile_id, unit)]
    notes += map(_of_profile, sheet.remarks.notes)
    return Profile(sheet, code)


def _of_profile(problem: object) -> Message:
    """Keep the advice that applies to the profile, whose sheet has its own keyword."""
    own = Interface(["profile_sheet", "decimal"], renamed={"sheet": "profile_sheet"})
    return "In the profile: " + own.word(problem)


def _add_starts(sheet: Sheet, owner: str | None, unit: Unit | None) -> list[str]:
    """Make the column ``start``, in the units' own unit of time."""
    frame, (name, kind) = sheet.frame, _steps(sheet)
    if owner is not None:
        sheet.named("profile_id", owner)
    values, code = frame[name], f"profile[{name!r}]"
    if kind is not _STARTS:
        steps = values if owner is None else values.groupby(frame[owner])
        each = code if owner is None else f"profile.groupby({owner!r})[{name!r}]"
        if kind is _ENDS:
            values, code = steps.shift(fill_value=0), f"{each}.shift(fill_value=0)"
        else:
            values, code = steps.cumsum() - values, f"({each}.cumsum() - {code})"
        what = "when each step ends" if kind is _ENDS else "how long each step lasts"
        sheet.did(f"{name!r} is {what}. The last step holds for ever.")
    own = sheet.time_unit(name)
    if own and own != unit:
        if unit is None or unit.kind != own.kind:
            raise DataError(
                f"The profile's {name!r} is in {own.name}."
                + advice(
                    " If the units' times are too, give {time_unit}", time_unit=own.name
                )
            )
        values, code = own.convert(values, unit), f"{code} * {own.size} / {unit.size}"
        sheet.did(f"{name!r} was turned from {own.name} into {unit.name}.")
    frame["start"] = values
    sheet.spent[name] = "steps"
    return [] if code == "profile['start']" else [f"profile['start'] = {code}"]


def _steps(sheet: Sheet) -> tuple[str, Words]:
    """Find the column that times the steps, and say what it holds."""
    names = [name for name in sheet.numeric() if not sheet.stress_kind(name)]
    for kind in (_STARTS, _ENDS, _LENGTHS):
        if len(found := list(filter(kind.found_in, names))) == 1:
            return found[0], kind
    times = sheet.times()
    if len(times) == 1 and sheet.frame[times[0]].iloc[0] == 0:
        return times[0], _STARTS
    raise DataError(
        f"The profile has the columns {listed(sheet.frame.columns)}, and none says "
        "when each step starts. Head one column 'start', 'end' or 'duration'."
    )
