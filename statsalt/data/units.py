"""Units of time and stress, as they are written in cells, headers and options."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Collection
from itertools import pairwise
from typing import Any, NamedTuple


class Unit(NamedTuple):
    """A unit. A value in it is ``(value + zero) * size`` in its kind's first unit."""

    name: str
    kind: str
    size: float = 1.0
    zero: float = 0.0

    def convert(self, value: Any, to: Unit) -> Any:
        """Express a value in another unit of the same kind."""
        if to == self:
            return value
        return (value + self.zero) * self.size / to.size - to.zero

    def times(self, factor: float) -> Unit:
        """Return a multiple of this unit, under a name that ``unit_named`` reads."""
        name = f"x {factor:.12g} {self.name}"
        return Unit(name, self.kind, self.size * factor, self.zero / factor)


#: The kinds of unit in which a life can be measured.
LIFE_KINDS = ("time", "cycles", "distance", "revolutions")

# kind: {name: (size, other spellings)}. A year is 365 days, as in a FIT calculation.
_TABLE: dict[str, dict[str, tuple[float, str]]] = {
    "time": {
        "hours": (
            1,
            "h hr hrs hour std stunden heures horas ore godz 시간 小时 小時 時間",
        ),
        "milliseconds": (1 / 3.6e6, "ms msec"),
        "seconds": (1 / 3600, "s sec secs second sekunden 초 秒"),
        "minutes": (1 / 60, "min mins minute minuten 분 分"),
        "days": (24, "d day tage jours dias 일 天"),
        "weeks": (168, "wk wks week wochen"),
        "months": (730, "mo month monate mois meses mesi 개월"),
        "years": (8760, "y yr yrs year jahre 년"),
        "kilohours": (1000, "kh khr khrs khours"),
    },
    "cycles": {
        "cycles": (1, "cycle cyc zyklen lastwechsel lastspiele ciclos 사이클 サイクル"),
        "kilocycles": (1e3, "kcycles kcyc"),
        "megacycles": (1e6, "mcycles mcyc"),
    },
    "distance": {"km": (1, "kilometres kilometers"), "miles": (1.609344, "mi")},
    "revolutions": {"revolutions": (1, "rev revs"), "mrev": (1e6, "mrevs")},
    "temperature": {
        "kelvin": (1, "k °k degk kelvins"),
        "celsius": (1, "c °c oc ?c degc centigrade"),
        "fahrenheit": (5 / 9, "f °f of ?f degf 화씨 华氏 華氏"),
    },
    "voltage": {
        "volts": (1, "v volt vdc vac vrms"),
        "mv": (1e-3, "millivolts"),
        "kv": (1e3, "kilovolts"),
        "megavolts": (1e6, ""),
    },
    "field": {
        "kv_per_mm": (1, "kv/mm v/μm v/um megavolts/m"),
        "mv_per_cm": (100, "mv/cm megavolts/cm"),
        "kv_per_cm": (0.1, "kv/cm"),
        "v_per_mm": (1e-3, "v/mm kv/m"),
        "v_per_cm": (1e-4, "v/cm"),
        "millivolts_per_cm": (1e-7, "millivolts/cm"),
    },
    "current": {"amps": (1, "a amp amperes"), "ma": (1e-3, ""), "megaamps": (1e6, "")},
    "current density": {
        "a_per_cm2": (1, "a/cm2"),
        "ma_per_cm2": (1e-3, "ma/cm2"),
        "a_per_mm2": (100, "a/mm2"),
        "ka_per_cm2": (1e3, "ka/cm2"),
        "ma_per_um2": (1e5, "ma/μm2 ma/um2"),
        "megaamps_per_cm2": (1e6, "megaamps/cm2"),
    },
    "pressure": {
        "mpa": (1, "n/mm2"),
        "kpa": (1e-3, ""),
        "gpa": (1e3, ""),
        "bar": (0.1, ""),
        "psi": (6.894757e-3, ""),
        "ksi": (6.894757, ""),
    },
    "force": {"newtons": (1, "n"), "kn": (1e3, ""), "lbf": (4.448222, "lb lbs")},
    "torque": {"nm": (1, "")},
    "mass": {"kg": (1, "")},
    "power": {"watts": (1, "w"), "kw": (1e3, "")},
    "frequency": {"hz": (1, ""), "khz": (1e3, ""), "rpm": (1 / 60, "")},
    "vibration": {"grms": (1, "")},
    "humidity": {"rh": (1, "%rh %r.h. rh%")},
    # A workbook's cell that shows 85% holds the fraction 0.85.
    "percent": {"percent": (1, "% pct"), "fraction": (100, "")},
}
_ZEROS = {"celsius": 273.15, "fahrenheit": 459.67}
_UNITS = {
    spelling: Unit(name, kind, size, _ZEROS.get(name, 0.0))
    for kind, units in _TABLE.items()
    for name, (size, others) in units.items()
    for spelling in [name, *others.split()]
}
HOURS, CELSIUS, KELVIN = _UNITS["hours"], _UNITS["celsius"], _UNITS["kelvin"]
YEARS, FRACTION = _UNITS["years"], _UNITS["fraction"]

NUMBER = r"[-+]?(?:\d(?:[\d.,']| (?=\d{3}\b))*(?<![.,])|\.\d+)(?:e[-+]?\d+)?"
_SPELLINGS = "|".join(map(re.escape, sorted(_UNITS, key=len, reverse=True)))
_QUANTITY = re.compile(rf"(?<![\d.])({NUMBER})[ _]?({_SPELLINGS})(?![^\W\d_])")
_SUPERSCRIPTS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹", "0123456789")
# A header such as "Life (1000 h)" or "log hours" is not in the unit that it names.
_SCALED = re.compile(
    r"[x*/\u00d7] ?10|10\^|1e\d|[(\[ ]'?1?0{3}|thousand|million"
    r"|\b(kilo|mega|log\d*|ln)\b|[(\[][km][)\]]|\b[km] (cyc|h|rev)"
)


_MEGA = re.compile(r"(?<![^\W\d_])(?:M[VA]|mV(?=/cm))(?![^\W\d_])")
_BY_CASE = {"MV": "megavolts", "MA": "megaamps", "mV": "millivolts"}


def _spell_mega(text: str) -> str:
    """Spell out the symbols that only their case tells apart, such as MV and mV."""
    if not _MEGA.search(text) or (text.isupper() and re.search("[A-Z]{3}", text)):
        return text  # in "CURRENT (MA)" the case says nothing
    return _MEGA.sub(lambda symbol: _BY_CASE[symbol[0]], text)


def simplified(text: object) -> str:
    """Fold case and width, and close up "° C", "deg C" and "% RH"."""
    text = re.sub("10([⁰¹²³⁴-⁹]+)", r"10^\1", str(text)).translate(_SUPERSCRIPTS)
    text = re.sub("[\u00ba\u02da]", "°", text).replace("\u2212", "-")
    text = _spell_mega(unicodedata.normalize("NFKC", text))
    text = " ".join(text.casefold().split()).replace("m^2", "m2")
    text = re.sub("° ?\u0441", "°c", text)  # as it is typed on a Cyrillic keyboard
    text = re.sub(
        r"(?:°|(?<![a-z])deg(?:rees?)?\.?)[ _]?([cfk])(?![a-z])", r"°\1", text
    )
    return text.replace("% r", "%r")


def unit_named(text: object) -> Unit | None:
    """Return the unit that a word spells, with or without brackets."""
    word = simplified(text).strip("()[] ")
    if multiple := re.fullmatch(
        r"[x\u00d7] ?(\d+(?:\.\d+)?(?:e[-+]?\d+)?) ?(.+)", word
    ):
        unit, factor = _UNITS.get(multiple[2]), float(multiple[1])
        return unit.times(factor) if unit and 0 < factor < 1e30 else None
    return _UNITS.get(word) or _UNITS.get(word.rstrip("."))


_SIZE = r"\d+(?:[.,]\d+)?"
_UNIT = rf"(?:{_SPELLINGS})(?![^\W\d_])|°"
_PLUS_MINUS = r"(?:[±∓]|\+ ?/? ?-|-/\+)"
_TOLERANCE = re.compile(
    rf"(?<![\d.,])(?P<nominal>{NUMBER}) ?(?P<own>{_UNIT})?,? ?(?P<open>[(\[])?"
    rf"(?:{_PLUS_MINUS}|(?P<sign>[-+]) ?(?P<other>{_SIZE}) ?(?:{_UNIT})?[ /,;]{{0,3}}"
    rf"(?!(?P=sign))[-+]) ?(?P<size>{_SIZE})(?: ?(?P<unit>{_UNIT}))?(?(open) ?[)\]])"
)
# So many degrees, or percent of humidity, are a tolerance at any level.
_FEW_DEGREES = 10
# What may stand before the last number of "25-125C", "-40/125C" or "100±80 MPa".
_FIRST_END = re.compile(
    rf"(?<![\w.,])[-+]?{_SIZE} ?°? ?(?:[-\u2013\u2014~\u301c/→…]|\.\.+|to|bis|à|a"
    rf"|{_PLUS_MINUS})? ?$"
)
_NUMBERED = re.compile(r"(?:^|[^\W\d_][ #.-]+)(?:[1-9]|1\d)\W*$")


def nominal(text: object, most: float = 0.25) -> str:
    """Simplify a text, and take out tolerances: "125±5°C" and "125°C (+5/-0)".

    One of more than ``most`` of its value may be an amplitude or a range, and stays.
    """

    def without(found: re.Match[str]) -> str:
        own, unit = (_UNITS.get(found[part] or "") for part in ("own", "unit"))
        sizes = [float((found[p] or "0").replace(",", ".")) for p in ("size", "other")]
        digits = re.sub(r"[ ']|,(?=\d{3}\b)", "", found["nominal"]).replace(",", ".")
        value = abs(float(digits)) if digits.count(".") < 2 else 0.0
        kind = (own or unit or CELSIUS).kind
        if unit and unit.name == "percent":
            is_small = max(sizes) <= 100 * most
        elif own and unit and own.kind != unit.kind:
            is_small = False
        else:
            size = max(sizes) * (unit.size / own.size if own and unit else 1)
            # Readouts may be late by much, as in "168 +72/-0 h".
            is_small = size <= value * (most if min(sizes) or not found["sign"] else 1)
            is_small |= kind in ("temperature", "humidity") and size <= _FEW_DEGREES
        if not is_small:
            return found[0]
        return found["nominal"] + (found["own"] or found["unit"] or "").rstrip("°")

    # As standards write it: (120 ± 2) °C.
    bracketed = rf"\(([-\d., ]+{_PLUS_MINUS}[\d., ]+)\)(?= ?[^\s(])"
    plain = re.sub(bracketed, r"\1", simplified(text))
    return _TOLERANCE.sub(without, plain) if re.search("[±∓+]", plain) else plain


def without_tolerance(text: str) -> str:
    """Return the nominal form of a text that has a tolerance, or else the text."""
    plain = nominal(text)
    return text if plain == simplified(text) else plain


def quantities(text: object) -> tuple[list[tuple[str, Unit]], str]:
    """Return each number with its unit, as in "85C/85%RH", and the rest of the text.

    Tolerances are left out. The end of a range of stress is no level, and is not found.
    """
    plain, found = nominal(text), []

    def take(match: re.Match[str]) -> str:
        unit = _UNITS[match[2]]
        before = plain[max(match.start() - 40, 0) : match.start()]
        before += "-" * match[1].startswith("-")
        is_end = _FIRST_END.search(before) and not _NUMBERED.search(before)
        if re.search(rf"{_PLUS_MINUS} ?$", before):
            # By itself, ±200 MPa is an amplitude.
            is_end = unit.kind not in _ALTERNATING or bool(re.search(r"\d\W*$", before))
        elif unit.kind in LIFE_KINDS:
            is_end = False  # "168-500 h" heads the readout at 500 h
        if is_end:
            return f"{match[1]} {match[2]}"
        found.append((match[1], unit))
        return " "

    return found, _QUANTITY.sub(take, plain)


_ALTERNATING = ("voltage", "current", "pressure", "force", "torque")


def is_range(text: object) -> bool:
    """Whether a text has a range of stress, such as "125-130C"."""
    return len(quantities(text)[0]) < len(_QUANTITY.findall(nominal(text)))


def unused_numbers(text: object) -> list[str]:
    """List the numbers that are neither quantities nor labels, as "Lot 12" is."""
    rest = nominal(text) if is_range(text) else _QUANTITY.sub("|", nominal(text))
    label = r"(?:[^\W\d_][ #=:.-]*\d+|# ?\d+|(?:^|\()1?\d\b)"
    label += r"(?![.,]?\d| ?[^\W\d_]*[%°]|[^\W\d_])"
    return re.findall(_SIZE, re.sub(label, " ", rest))


_FIELDS = {
    spelling: _UNITS[name]
    for name, others in {
        "days": "dd ddd j jj t tt 日",
        "hours": "hh hhh hhhh 시 时 時 ч чч",
        "minutes": "m mm mmm mn мин мм",
        "seconds": "ss sek сек",
    }.items()
    for spelling in others.split()
}
_CLOCK = re.compile(r"(?:\bd+[ .])?\[?[^\W\d_]+\]?(?: ?: ?[^\W\d_]+)+")


def clock_fields(name: object) -> list[Unit]:
    """Return the units of a header such as "Life (h:min)" or "dd:hh:mm", if any."""
    for found in _CLOCK.findall(simplified(name)):
        words = re.findall(r"[^\W\d_]+", found)
        units = [_FIELDS.get(word) or _UNITS.get(word) for word in words]
        fields = [unit for unit in units if unit and unit.kind == "time"]
        if len(fields) > 1 and all(a.size > b.size for a, b in pairwise(fields)):
            return fields
    return []


_PER = "|".join(word for word in _SPELLINGS.split("|") if "/" in word)
_WORD = re.compile(rf"(?:{_PER})(?![^\W\d_])|[°%]?[^\W\d_]+|%")


_SETTING = re.compile(
    rf"[^\W\d_]+\.? ?= ?{NUMBER}(?: ?(?:{_UNIT}))?"
    rf"|(?:(?<=[(\[,;@])|(?<=\bat)) ?[^\W\d_]+\.?:? ?{NUMBER} ?(?:{_UNIT})"
    rf"|\b(?:rh|humidity):? ?{NUMBER} ?%",
    re.IGNORECASE,
)


def without_settings(name: object) -> str:
    """Take the other conditions out of a header, as in "Temp °C (RH=85%)"."""
    text = _SETTING.sub(" ", str(name))
    return text if re.search(r"[^\W\d_]", text) else str(name)


def unit_in_header(name: object, kinds: Collection[str] = ()) -> Unit | None:
    """Return the unit that a header gives, if it is of one of ``kinds``.

    With no ``kinds``, any will do; but a letter that ends a name, as in "Lot A", is
    then not taken for a unit.
    """
    spaced = re.sub(r"(?<=[a-z]{3})(?=[A-Z])", " ", without_settings(name))
    # The unit of "Temp (±5°F)" is the column's, but not that of "Bias (±5%)".
    text = re.sub(rf"{_PLUS_MINUS} ?{_SIZE}(?: ?%(?!r))?", " ", nominal(spaced))
    text = quantities(text)[1]
    is_scaled = _SCALED.search(simplified(name).replace("_", " "))
    if is_scaled and "temperature" not in kinds:
        return None
    bracketed = [unit_named(part) for part in re.findall(r"[(\[](.*?)[)\]]", text)]
    bracketed += map(unit_named, re.findall(r" / (\S+)$", text))  # as in "Life / h"
    words = _WORD.findall(text)
    found = [
        _UNITS.get(word)
        for i, word in reversed(list(enumerate(words)))
        if word not in _ALSO_WORDS
        and (len(word) > 1 or word == "%" or (kinds and i == len(words) - 1))
    ]
    units = filter(None, [*clock_fields(name)[:1], *bracketed, *found])
    return next((unit for unit in units if not kinds or unit.kind in kinds), None)


# In a header these are more often something else: "of", "min" for minimum, a step's
# "second" try. Brackets make them units.
_ALSO_WORDS = {"of", "oc", "second", "std", "rev", "mo", "fraction", "시간", "時間"}


def spelt_times(names: Collection[str]) -> dict[str, str]:
    """Spell out headers such as 1M, 3M and 6M, if they can only be months.

    They could be minutes or millions, whose series differ: 15m, 30m; 1M, 2M, 5M, 10M.
    """
    short = re.compile(rf"(?:[Tt] ?=? ?)?({_SIZE}) ?([MmWwKk])( ?\(.*\))?")
    parts = {name: found for name in names if (found := short.fullmatch(name.strip()))}
    letters = {found[2] for found in parts.values()}
    months = {p[1].replace(",", ".") for p in parts.values() if p[2] in "Mm"}
    last = max(map(float, months), default=0)
    by_decades = last >= 10 and all(n.strip("0.") in "125" for n in months)
    is_quarterly = not months.isdisjoint("36")
    if not 0 < last <= 120 or by_decades or letters & set("Kk"):
        return {}
    if "m" in letters and not is_quarterly:
        return {}
    words = {"m": "months", "w": "weeks"}
    return {
        n: f"{p[1].replace(',', '.')} {words[p[2].lower()]}" for n, p in parts.items()
    }
