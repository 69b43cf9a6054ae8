"""The stresses that ``use`` names: their columns, units, laws and use values."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import pandas as pd

from statsalt.analysis.names import Pairs, conditions, matches, quantity
from statsalt.analysis.reading import Reading
from statsalt.data import headers
from statsalt.data.formula import written
from statsalt.data.multiples import multiple_in
from statsalt.data.temperatures import garbles_fahrenheit, may_hide_scale
from statsalt.data.tidying.scales import require_settled, units_in_notes
from statsalt.data.tidying.sheet import Sheet, is_set
from statsalt.data.units import (
    CELSIUS,
    FRACTION,
    KELVIN,
    Unit,
    unit_in_header,
    unit_named,
)
from statsalt.data.vocabulary import folded, words_in
from statsalt.errors import DataError, ambiguous, listed
from statsalt.errors.messages import advice, mention, one_of, say
from statsalt.errors.values import LAWS
from statsalt.models.rivals import law_term

# With no unit, a temperature above this may be in kelvin.
_HOTTEST = 250
# Few tests or uses are colder than this many kelvin.
_COLDEST = 200
# A use value so many times below the lowest level, or above the highest, may be a slip.
_FAR_BELOW, _FAR_ABOVE = 30, 5
_MOST_GROUPS = 20

#: From the kinds of some columns, to those that a mission or a fleet has values of.
Varied = Callable[[dict[str, "str | None"]], list[str]]


@dataclass
class Stress:
    """One stress, with the values that were tested."""

    name: str
    values: pd.Series[Any]
    kind: str | None
    unit: Unit | None
    law: str = ""
    #: Its name as the user gave it.
    typed: str = ""
    is_swing: bool = False
    #: Whether it is the same in use as throughout the test, and so needs no law.
    is_held: bool = False
    #: The activation energy or the exponent that the user gave: a value or a range.
    assumed: float | tuple[float, float] | None = None

    @property
    def is_free(self) -> bool:
        """Whether the data alone must give its law's slope."""
        return self.assumed is None and not self.is_held

    @property
    def sign(self) -> int:
        """What turns its coefficient into an activation energy or an exponent."""
        return 1 if self.is_thermal or self.law == "reciprocal" else -1

    @property
    def slope(self) -> str:
        if self.is_thermal:
            return "activation energy (eV)"
        return f"{'exponent' if self.law == 'power' else 'coefficient'} of {self.name}"

    @property
    def is_thermal(self) -> bool:
        return self.law in ("arrhenius", "eyring")

    @property
    def letter(self) -> str:
        return (self.unit or CELSIUS).name[0].upper()

    @property
    def term(self) -> str:
        """Its term in a formula."""
        if self.is_thermal:
            return f"arrhenius({written(self.name)}, {self.letter!r})"
        return law_term(self.law, self.name, bool(self.values.max() < 0))

    @property
    def needs_one_sign(self) -> bool:
        return self.law in ("power", "root", "reciprocal")

    @property
    def span(self) -> str:
        low, high = self.values.min(), self.values.max()
        return f"at {low:g}" if low == high else f"from {low:g} to {high:g}"


def find_stresses(
    reading: Reading, profile: Sheet | None, varied: Varied
) -> tuple[list[Stress], list[dict[str, Any]]]:
    """Return the stresses, and the values that ``use`` gives, in their own units."""
    given = reading.given
    sheets = [reading.sheet] if profile is None else [profile, reading.sheet]
    typed = [name for use in given.use for name, _ in use]
    stresses: dict[str, Stress] = {}
    by_spelling = {}
    others = varied(_kinds(reading, sheets, "left out", "group", "lot"))
    for text in dict.fromkeys([*typed, *others]):
        sheet, name = _column(reading, sheets, text)
        if name not in stresses:
            stresses[name] = _stress(reading, sheet, name)
        by_spelling[text] = stresses[name]
    found = list(stresses.values())
    laws = {
        which("law", text, found).name: law for text, law in dict(given.law).items()
    }
    if given.temp is not None:
        laws.setdefault(which("temp", given.temp, found).name, "arrhenius")
    for text, stress in by_spelling.items():
        if not stress.law:
            stress.typed = text
            _choose_law(reading, stress, laws.get(stress.name))
    if given.temp_unit and not any(stress.is_thermal for stress in found):
        raise DataError(
            say("{temp_unit} is given, but no stress in {use} is a temperature.")
        )
    uses = [_respelt(use, by_spelling) for use in given.use]

    def read(name: str, text: str) -> float:
        return _use_value(reading, stresses[name], text)

    steady = list(dict.fromkeys(by_spelling[text].name for text in typed))
    if twice := [name for name in steady if name in others]:
        raise DataError(
            f"{listed(twice)} has its values in the mission or the fleet."
            + say(" Take it out of {use:name}.")
        )
    return found, conditions("use", uses, steady, read)


def find_group(reading: Reading, text: str) -> None:
    """Take the column that ``by`` names."""
    name = reading.columns.find(text)
    reading.require_filled(name)
    levels = reading.frame[name].dropna().unique()
    if not 1 < len(levels) <= _MOST_GROUPS:
        raise DataError(
            say("{by} compares 2 to {} groups, ", _MOST_GROUPS)
            + f"and {name!r} has {len(levels):,}."
        )
    if len(set(map(folded, levels))) < len(levels):
        raise DataError(
            f"{name!r} spells a group in two ways: "
            f"{listed(sorted(levels, key=folded))}. Write them alike."
        )
    reading.take(name, "group", listed(sorted(levels, key=str)))


def _respelt(use: Pairs, stresses: dict[str, Stress]) -> Pairs:
    """Name the file's columns. The unit in "celsius=55" stays with the value."""
    parts = []
    for name, value in use:
        stress, unit = stresses[name], unit_named(name)
        is_bare = quantity(name, value)[1] is None
        is_bare &= not (unit and unit.kind == "humidity")  # rh=0.4 is not 0.4%
        if unit and stress.unit and unit.kind == stress.unit.kind and is_bare:
            value += unit.name * (len(name) > 1 and not matches(name, [stress.name]))
        parts.append((stress.name, value))
    return parts


def which(keyword: str, text: str, stresses: list[Stress]) -> Stress:
    """Return the stress that an option names. A lone one needs no name."""
    kinds = {stress.name: stress.kind for stress in stresses}
    names = _alike(text, kinds) if text else list(kinds)
    if len(names) != 1:
        raise DataError(
            say("{} must name one of the stresses in {use}, ", mention(keyword))
            + f"which are {listed(kinds) or 'none'}."
        )
    return next(stress for stress in stresses if stress.name == names[0])


def _alike(text: str, kinds: dict[str, str | None]) -> list[str]:
    """Find "Oven temp (C)" by its name, by some of its words, or by its kind."""
    words, kind = set(words_in(text)), headers.stress_named(text)
    is_kind = unit_named(text) or re.match("temp|volt|hum", text, re.I)
    is_general = is_kind and len(words) == 1
    return (
        matches(text, kinds)
        or [name for name in kinds if words and words <= set(words_in(name))]
        or [name for name in kinds if is_general and kind and kinds[name] == kind]
    )


def _kinds(reading: Reading, sheets: list[Sheet], *but: str) -> dict[str, str | None]:
    """Return the kind of each column that may be a stress, but for some roles."""
    return {
        name: sheet.stress_kind(name)
        for sheet in sheets[::-1]
        for name in sheet.frame
        if name not in sheet.spent and not sheet.is_time(name)
        if name not in reading.having(*but)
    }


def _column(reading: Reading, sheets: list[Sheet], text: str) -> tuple[Sheet, str]:
    owners = {name: sheet for sheet in sheets[::-1] for name in sheet.frame}
    kinds, kept = _kinds(reading, sheets), _kinds(reading, sheets, "left out")
    names = matches(text, list(kinds)) or _alike(text, kept)
    if not names and reading.given.temp and headers.stress_named(text) == "temperature":
        names = matches(reading.given.temp, list(kinds))
    if len(names) > 1:
        raise ambiguous(
            say("{use} names {!r}, which could be {}.", text, listed(names))
            + say(" Give the whole name in its place, such as {!r}.", names[0]),
            *names,
        )
    if not names:
        likely = [name for name, kind in kinds.items() if kind]
        hint = f" The stresses may be {listed(likely)}." if likely else ""
        hint += "".join(
            f" {why}." for n, why in reading.sheet.problems.items() if n in kinds
        )
        levels = [
            n
            for n in reading.free_numbers()
            if not kinds.get(n, 1) and is_set(reading.frame[n])
        ]
        is_thermal = headers.stress_named(text) == "temperature" and levels
        raise DataError(
            say("{use} names {!r}, but there is no such stress.", text)
            + f"{hint} The columns are {listed(owners, 20)}."
            + (
                one_of("temp", levels) + ", if that is the temperature."
                if is_thermal
                else ""
            )
        )
    return owners[names[0]], names[0]


def _stress(reading: Reading, sheet: Sheet, name: str) -> Stress:
    if name not in sheet.numeric():
        if name in sheet.problems:
            raise DataError(sheet.problems[name] + ". Correct it.", names=[name])
        raise DataError(
            f"{name!r} does not hold numbers, so it has no law."
            + say(" To compare its groups, take it out of {use}")
            + advice(" and give {by}", by=name),
            names=[name],
        )
    values = sheet.frame[name]
    if sheet is reading.sheet:
        # A reading before the test began has no stress.
        if not reading.given.has_readings:
            reading.require_filled(name)
        values = reading.frame[name]
    if values.isna().all():
        raise DataError(f"The column {name!r} is blank in every row.")
    kind = sheet.stress_kind(name)
    unit = sheet.units.get(name) or unit_in_header(name, [kind or "", "percent"])
    if unit is None and (found := multiple_in(name)) and found.is_sure:
        unit = unit_in_header(found.rest)
        unit = unit and unit.times(found.factor)  # the column keeps its own scale
    is_in_conflict = name in sheet.doubts and name in sheet.units
    if is_in_conflict and not (kind == "temperature" and reading.given.temp_unit):
        require_settled(sheet, name, "temp_unit" * (kind == "temperature"))
    return Stress(name, values.dropna(), kind, unit)


def _choose_law(reading: Reading, stress: Stress, law: str | None) -> None:
    name = stress.name
    is_extreme = headers.EXTREME.found_in(name) and any(
        "cycles" in unit.kind
        for unit in map(reading.sheet.time_unit, reading.sheet.times())
        if unit
    )
    is_swing = headers.SWING.found_in(name) or "Δ" in name or "∆" in name
    may_be_thermal = stress.kind == "temperature" or words_in(name) in (["t"], ["δt"])
    # Such as "setpoint_c" or "Oven (F)": the letter may be a scale of temperature.
    ends_in_scale = words_in(name)[1:][-1:] in (["c"], ["k"], ["f"])
    may_be_thermal |= ends_in_scale and not stress.kind
    stress.is_swing = bool(may_be_thermal and is_swing)
    if law is None and may_be_thermal and (is_swing or is_extreme or not stress.kind):
        what = "a swing of temperature" if stress.kind else "any stress"
        raise ambiguous(
            f"{name!r} may be {what}, which takes an inverse power"
            + advice(": give {law}.", law={name: "power"})
            + advice(" If it is a steady temperature, give {temp}", temp=name),
            name,
        )
    if law is None and stress.kind is None and _has_degrees(reading, stress.typed):
        law = "arrhenius"
    if law is None and stress.kind is None:
        reading.assumptions.append(
            f"Nothing says that {name!r} is a temperature."
            + advice(" If it is, give {temp}", temp=name)
        )
    stress.law = law or ("arrhenius" if may_be_thermal else "power")
    if stress.is_thermal:
        stress.kind, stress.is_swing = "temperature", False
        stress.unit = _temperature_unit(reading, stress)
    elif stress.needs_one_sign and stress.values.min() <= 0 <= stress.values.max():
        raise DataError(
            f"{name!r} runs {stress.span}, and the {stress.law} law cannot reach zero."
            + advice(" Give {law}", law={name: "exponential"}),
            names=[name],
        )
    unit = f"in {stress.unit.name}; " if stress.unit else ""
    is_assumed = reading.given.acceleration is not None
    detail = unit.strip("; ") if is_assumed else unit + LAWS[stress.law]
    reading.take(name, "stress", detail)


def _has_degrees(reading: Reading, typed: str) -> bool:
    """Whether ``use`` gives a value such as 55C."""
    values = (
        value for use in reading.given.use for name, value in use if name == typed
    )
    unit = quantity(typed, next(values, "0"))[1]
    return unit is not None and unit.kind == "temperature"


def _temperature_unit(reading: Reading, stress: Stress) -> Unit | None:
    name, values = stress.name, stress.values
    label = f"{name} {reading.sheet.remarks.units.get(name, '')}".rstrip()
    found = multiple_in(label)
    is_multiple = found and found.is_sure and re.search(r"\d", found.written)
    in_tenths = re.search(r"(?<![\d±])(0[.,]0?1|1/10)", label) and values.max() > 500
    if is_multiple or in_tenths:
        raise DataError(
            f"{label!r} seems to be a multiple of degrees. Give the temperatures as "
            "they are, and take the number out of the header.",
            names=[name],
        )
    if reading.given.temp_unit:
        return unit_named(reading.given.temp_unit)
    unit = reading.sheet.units.get(name) or unit_in_header(name, ["temperature"])
    unit = stress.unit if stress.unit and stress.unit.kind == "temperature" else unit
    if unit is None or unit.kind != "temperature":
        unit = _scale_elsewhere(reading, name, label)
    if unit == KELVIN and values.min() < _COLDEST:
        raise ambiguous(
            f"{name!r} is said to be in kelvin, but it runs {stress.span}, which looks "
            "like Celsius." + one_of("temp_unit", "CK"),
            name,
        )
    if unit is not None and unit.kind == "temperature":
        return unit
    if values.max() > _HOTTEST:
        cause = f"{name!r} has no unit, and runs {stress.span}."
        raise ambiguous(cause + one_of("temp_unit", "KCF"), name)
    reading.assumptions.append(
        f"{name!r} has no unit, and is taken as Celsius."
        + advice(" If not, give {temp_unit}.")
    )
    return CELSIUS


def _scale_elsewhere(reading: Reading, name: str, label: str) -> Unit | None:
    """Find a temperature's scale in the notes, or stop if it may not be Celsius."""
    notes = reading.sheet.remarks.left_out
    hidden = [label] if may_hide_scale(label) else []
    if unit := _unit_in_notes(reading, name, "temperature"):
        return unit
    for text in hidden or filter(garbles_fahrenheit, notes[:50]):
        cause = f"{text[:200]!r} may give a scale other than Celsius for {name!r}."
        raise ambiguous(cause + one_of("temp_unit", "FCK"), name)
    return None


def _unit_in_notes(reading: Reading, name: str, kind: str) -> Unit | None:
    """Return the unit that a title or a note gives to a stress with none."""
    found = units_in_notes(reading.sheet, name, kind) if name in reading.frame else {}
    clauses = listed(dict.fromkeys(clause for clause, _ in found.values()))
    if len(found) == 1 and all(is_sure for _, is_sure in found.values()):
        (unit,) = found
        said = f"{name!r} is taken to be in {unit.name}, as the file says {clauses}."
        reading.assumptions += [said] * (said not in reading.assumptions)
        return unit
    if kind == "temperature" and set(found) - {CELSIUS}:
        letters = dict.fromkeys([*(unit.name[0].upper() for unit in found), "C"])
        cause = f"{name!r} has no unit, and the file says {clauses}."
        raise ambiguous(cause + one_of("temp_unit", letters), name)
    return None


def _percent(reading: Reading, stress: Stress, value: float) -> tuple[float, bool]:
    """Put a percentage on its column's scale, and say whether that scale is sure."""
    unit, top = stress.unit, stress.values.max()
    if unit != FRACTION:
        # A header may say % over cells that were saved as 0.6 and 0.85.
        is_said = unit is not None and (unit.kind == "percent" or "%" in stress.name)
        if top > 1 or (is_said and value <= _FAR_ABOVE * top):
            return value, True
        if stress.kind != "humidity":
            return value, False
        reading.assumptions.append(f"In {stress.name!r}, 0.85 is taken to be 85%.")
    return float(f"{value / 100:.15g}"), True


def _use_value(reading: Reading, stress: Stress, text: str) -> float:
    """Read a use value, in the unit of the stress's column."""
    value, own = quantity(stress.name, text)
    unit, is_stated = stress.unit, False
    if own and not unit and own.kind not in ("percent", "humidity", "temperature"):
        unit = _unit_in_notes(reading, stress.name, own.kind)
    if own and own.kind in ("percent", "humidity"):
        if stress.kind != "humidity" and not (unit and unit.kind == "percent"):
            raise DataError(
                say("{use} gives {}, but nothing says that ", text)
                + f"{stress.name!r} is in percent. Give it on the column's own scale, "
                f"which runs {stress.span}."
            )
        value, is_stated = _percent(reading, stress, value * own.size)
    elif own and unit:
        if own.kind != unit.kind:
            raise DataError(
                say("{!r} is in {}, but {use} gives {}.", stress.name, unit.name, text)
            )
        if stress.is_swing:
            own, unit = own._replace(zero=0), unit._replace(zero=0)
        value = float(f"{own.convert(value, unit):.13g}")
        is_stated = 1e-8 < own.size / unit.size < 1e8  # MV may be a slip for mV
    elif own:
        reading.assumptions.append(f"{stress.name!r} is taken to be in {own.name}.")
    if stress.needs_one_sign and value * stress.values.max() <= 0:
        raise DataError(
            f"The {stress.law} law cannot reach {stress.name} = {value:g} from a test "
            f"{stress.span}. Check the sign"
            + advice(", or give {law}", law={stress.name: "exponential"}),
            names=[stress.name],
        )
    if not (is_stated or reading.given.extrapolate):
        _check_scale(stress, value)
    return int(value) if value % 1 == 0 else value


def meant_value(stress: Stress, value: float) -> str:
    """Return what was meant, if a use value seems to be in another unit."""
    sizes = stress.values.abs()
    low, high, meant = sizes.min(), sizes.max(), ""
    if stress.is_thermal:
        top = stress.values.max()
        if stress.unit == KELVIN and value < _COLDEST <= low:
            meant = f"{value:g}C"
        elif stress.unit != KELVIN and value > max(_HOTTEST, top):
            meant = f"{value:g}K"
    elif stress.kind == "humidity" or (stress.unit and stress.unit.kind == "percent"):
        if 0 < value <= 1 < low and low > 10 * value:
            meant = f"{100 * value:g}"
        elif high <= 1 < value or (stress.unit == FRACTION and value > 10 * high):
            meant = f"{value / 100:g}"
    elif 0 < abs(value) * _FAR_BELOW < low:
        factor = 1000 if 1000 * abs(value) < 2 * high else 100
        meant = f"{factor * value:g}"
    elif abs(value) > _FAR_ABOVE * high:
        meant = f"{value / 1000:g}"
    return meant


def _check_scale(stress: Stress, value: float) -> None:
    """Refuse a use value that seems to be in another unit than the test's."""
    name = stress.name
    if meant := meant_value(stress, value):
        unit = f" {stress.unit.name}" if stress.unit else ""
        raise ambiguous(
            f"The test ran {stress.span}{unit} in {name!r}, so {value:g} seems to be "
            "on another scale."
            + advice(" In its place give {use} or, ", use={stress.typed: meant})
            + advice(
                "if it is right as it stands, add {extrapolate}", extrapolate=True
            ),
            name,
        )
