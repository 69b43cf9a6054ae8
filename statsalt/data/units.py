"""Units of time and stress, as they are written in cells, headers and options."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Collection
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


#: The kinds of unit in which a life can be measured.
LIFE_KINDS = ("time", "cycles", "distance", "revolutions")

# kind: {name: (size, other spellings)}. A year is 365 days, as in a FIT calculation.
_TABLE: dict[str, dict[str, tuple[float, str]]] = {
    "time": {
        "hours": (1, "h hr hrs hour std stunden heures horas 시간 小时"),
        "milliseconds": (1 / 3.6e6, "ms msec"),
        "seconds": (1 / 3600, "s sec secs second sekunden 초 秒"),
        "minutes": (1 / 60, "min mins minute minuten 분 分"),
        "days": (24, "d day tage jours dias 일 天"),
        "weeks": (168, "wk wks week wochen"),
        "months": (730, "mo month monate 개월"),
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
        "fahrenheit": (5 / 9, "f °f of degf"),
    },
    "voltage": {
        "volts": (1, "v volt vdc vac vrms"),
        "mv": (1e-3, "millivolts"),
        "kv": (1e3, "kilovolts"),
    },
    "field": {"kv_per_mm": (1, "kv/mm v/μm v/um"), "mv_per_cm": (100, "mv/cm")},
    "current": {"amps": (1, "a amp amperes"), "ma": (1e-3, "")},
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
    "percent": {"percent": (1, "% pct")},
}
_ZEROS = {"celsius": 273.15, "fahrenheit": 459.67}
_UNITS = {
    spelling: Unit(name, kind, size, _ZEROS.get(name, 0.0))
    for kind, units in _TABLE.items()
    for name, (size, others) in units.items()
    for spelling in [name, *others.split()]
}
HOURS, CELSIUS, KELVIN = _UNITS["hours"], _UNITS["celsius"], _UNITS["kelvin"]
YEARS = _UNITS["years"]

NUMBER = r"[-+]?(?:\d(?:[\d.,']| (?=\d{3}\b))*(?<![.,])|\.\d+)(?:e[-+]?\d+)?"
_SPELLINGS = "|".join(map(re.escape, sorted(_UNITS, key=len, reverse=True)))
_QUANTITY = re.compile(rf"(?<![\d.])({NUMBER})[ _]?({_SPELLINGS})(?![^\W\d_])")
_SUPERSCRIPTS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹", "0123456789")
# A header such as "Life (1000 h)" or "log hours" is not in the unit that it names.
_SCALED = re.compile(
    r"[x*/\u00d7] ?10|10\^|1e\d|[(\[ ]'?1?0{3}|thousand|million"
    r"|\b(kilo|mega|log\d*|ln)\b|[(\[][km][)\]]|\b[km] (cyc|h|rev)"
)


def simplified(text: object) -> str:
    """Fold case and width, and close up "° C", "deg C" and "% RH"."""
    text = re.sub("10([⁰¹²³⁴-⁹]+)", r"10^\1", str(text)).translate(_SUPERSCRIPTS)
    text = re.sub("[\u00ba\u02da]", "°", text).replace("\u2212", "-")
    text = " ".join(unicodedata.normalize("NFKC", text).casefold().split())
    text = re.sub(
        r"(?:°|(?<![a-z])deg(?:rees?)?\.?)[ _]?([cfk])(?![a-z])", r"°\1", text
    )
    return text.replace("% r", "%r")


def unit_named(text: object) -> Unit | None:
    """Return the unit that a word spells, with or without brackets."""
    word = simplified(text).strip("()[] ")
    return _UNITS.get(word) or _UNITS.get(word.rstrip("."))


def quantities(text: object) -> tuple[list[tuple[str, Unit]], str]:
    """Return each number with its unit, as in "85C/85%RH", and the rest of the text."""
    text = simplified(text)
    found = [(number, _UNITS[unit]) for number, unit in _QUANTITY.findall(text)]
    return found, _QUANTITY.sub(" ", text)


def unit_in_header(name: object, kinds: Collection[str] = ()) -> Unit | None:
    """Return the unit that a header gives, if it is of one of ``kinds``.

    With no ``kinds``, any will do; but a letter that ends a name, as in "Lot A", is
    then not taken for a unit.
    """
    spaced = re.sub(r"(?<=[a-z]{3})(?=[A-Z])", " ", str(name))
    text = quantities(spaced)[1]
    is_scaled = _SCALED.search(simplified(name).replace("_", " "))
    if is_scaled and "temperature" not in kinds:
        return None
    text = re.sub(r"mm:ss", "minutes", re.sub(r"\[?h+\]?:mm(:ss)?", "hours", text))
    bracketed = [unit_named(part) for part in re.findall(r"[(\[](.*?)[)\]]", text)]
    words = re.findall(r"kv/mm|mv/cm|[°%]?[^\W\d_]+|%", text)
    found = [
        _UNITS.get(word)
        for i, word in reversed(list(enumerate(words)))
        if word not in _ALSO_WORDS
        and (len(word) > 1 or word == "%" or (kinds and i == len(words) - 1))
    ]
    units = (unit for unit in bracketed + found if unit is not None)
    return next((unit for unit in units if not kinds or unit.kind in kinds), None)


# In a header these are more often something else: "of", "min" for minimum, a step's
# "second" try. Brackets make them units.
_ALSO_WORDS = {"of", "oc", "second", "std", "rev", "mo", "시간"}
