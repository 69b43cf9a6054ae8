"""Temperatures that seem to be on another scale than the formula says."""

from __future__ import annotations

import ast
import re
from collections.abc import Iterable, Iterator, Mapping
from itertools import permutations
from typing import Any

import numpy as np

from statsalt.data.conditions import COLDEST
from statsalt.data.formula import (
    Expression,
    called_name,
    evaluate,
    expression,
    is_numeric,
)
from statsalt.data.life_data import LifeData
from statsalt.data.vocabulary import words_in
from statsalt.errors import DataError, warn

# Kelvin. Few tests stay below freezing throughout.
_FREEZING = 273
_SCALES = {"celsius": "C", "centigrade": "C", "kelvin": "K", "fahrenheit": "F"}
_NAMES = {"C": "Celsius", "K": "kelvin", "F": "Fahrenheit"}


def review(
    life: LifeData, used: Iterable[Expression], columns: Mapping[Any, Any]
) -> None:
    """Warn of each doubtful scale, and keep the warning for the summary and report."""
    for each in used:
        for doubt in _doubts(each, columns, life.borrowed):
            if doubt not in life.notes:
                life.notes.append(doubt)
                warn(doubt, "reading", [n for n in each.names if n in columns])


def _doubts(
    each: Expression, columns: Mapping[Any, Any], borrowed: Mapping[str, Any]
) -> Iterator[str]:
    if "arrhenius" not in each.code:
        for name in each.names:
            is_kelvin = _scale_named(name) == "K" and "273" not in each.code
            if is_kelvin and (span := _too_cold(columns.get(name))):
                yield (
                    f"{name!r} runs {span}, which looks like Celsius and not kelvin. "
                    "If it is Celsius, add 273.15 to that column."
                )
        return
    for call in ast.walk(each.tree):
        if not (isinstance(call, ast.Call) and called_name(call) == "arrhenius"):
            continue
        parts = [*call.args, *(key.value for key in call.keywords)]
        unit = getattr(parts[-1], "value", None) if len(parts) == 2 else None
        if not isinstance(unit, str) or unit not in _NAMES:
            continue
        temperature = expression(ast.unparse(parts[0]))
        code, named = temperature.code, _scale_named(temperature.column)
        try:
            values = evaluate(temperature, columns, borrowed) if unit == "K" else None
        except DataError:
            continue  # the design will say what is wrong with it
        if span := _too_cold(values):
            yield (
                f"{code} is read as kelvin, but it runs {span}, which looks like "
                f"Celsius. If it is Celsius, write arrhenius({code}, 'C'); if the test "
                f"really was so cold, write arrhenius({code} - 273.15, 'C')."
            )
        elif named not in (None, unit) and (
            named != "K" or not _too_cold(columns.get(temperature.column))
        ):
            yield (
                f"{code} is read as {_NAMES[unit]}, but its name says "
                f"{_NAMES[str(named)]}. If the name is right, write "
                f"arrhenius({code}, {named!r})."
            )


def _scale_named(name: Any) -> str | None:
    """Return the scale in a name such as "kelvin", "temp_c" or "Oven (°F)"."""
    words = words_in(name) if isinstance(name, str) else []
    if spelt := [_SCALES[word] for word in words if word in _SCALES]:
        return spelt[0]
    is_temperature = any(word.startswith(("temp", "deg")) for word in words)
    is_temperature |= "°" in str(name) or (len(words) == 2 and words[0] == "t")
    letter = words[-1].upper() if words else ""
    return letter if is_temperature and letter in _NAMES else None


_PAGES = (
    "cp1252", "cp949", "gb18030", "cp950", "cp932", "utf-8", "cp850", "mac_roman",
    "cp1250", "cp1251",
)  # fmt: skip


def garbles_fahrenheit(text: str) -> bool:
    """Whether some letters are °F, read in the wrong code page."""
    for read, saved in permutations(_PAGES, 2) if not text.isascii() else ():
        for word in re.findall(r"[^\0-\x7f]+[A-Z]?", text):
            again = word.encode(read, "replace").decode(saved, "replace")
            if re.search("(?:[°º]F|℉)$", again):
                return True
    return False


def may_hide_scale(header: str) -> bool:
    """Whether a header with no known scale seems to give one other than Celsius."""
    lost = r"[(\[] ?[?\ufffd]+ ?[)\]]|\ufffd$|°\s?R|(?i:rankine)"
    letter = r"(?<![A-Za-z])o?F(?![A-Za-z])|(?i:(?:temp|deg)f\b)"
    return bool(re.search(f"{lost}|{letter}", header)) or garbles_fahrenheit(header)


def _too_cold(values: Any) -> str | None:
    """Describe the range of values that are unlikely in kelvin."""
    values = np.asarray(values)
    if not is_numeric(values) or not (values > 0).all():
        return None
    low, high = values.min(), values.max()
    return f"from {low:g} to {high:g}" if low < COLDEST or high < _FREEZING else None
