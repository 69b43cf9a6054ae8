"""Values as engineers write them, for an option of the command or a keyword alike."""

from __future__ import annotations

import math
import numbers
import re
from typing import Any

from statsalt.errors import DataError

#: A known value, or the range of a prior.
Assumption = float | tuple[float, float]

LAWS = {
    "arrhenius": "Arrhenius law",
    "eyring": "Eyring law",
    "power": "inverse power law",
    "exponential": "exponential law",
    "root": "exponential in its root",
    "reciprocal": "exponential in its reciprocal",
}
_PARTS = {"": 1.0, "%": 1e2, "ppm": 1e6, "ppb": 1e9}
_SHARE = re.compile(r"(.*?) ?(%|ppm|ppb|)", re.DOTALL)


def as_number(value: Any) -> float:
    """Read a number, or its text."""
    if isinstance(value, numbers.Real | str) and not isinstance(value, bool):
        try:
            return float(value)
        except ValueError:
            pass
    raise DataError(
        f"{value!r} is not a number. Use a decimal point, and write 10% as 0.1."
    )


def as_positive(value: Any) -> float:
    if not 0 < as_number(value) < math.inf:
        raise DataError(f"{value} is not a number above zero.")
    return float(value)


def _share_and_suffix(value: Any) -> tuple[float, str]:
    if not isinstance(value, str) or not (parts := _SHARE.fullmatch(value.lower())):
        return as_number(value), ""
    share = as_number(parts[1]) / _PARTS[parts[2]]
    return float(f"{share:.15g}") if parts[2] else share, parts[2]


def as_share(value: Any) -> float:
    """Read 0.001, 0.1% or 1000ppm."""
    return _share_and_suffix(value)[0]


def as_level(value: Any) -> float | str:
    """Read a reading. One such as "90%" stays text until its column's unit is known."""
    if isinstance(value, str) and value.rstrip().endswith("%"):
        return f"{as_number(value.rstrip()[:-1]):.15g}%"
    return as_number(value)


def as_probability(value: Any) -> float:
    if not 0 < (share := as_share(value)) < 1:
        raise DataError(
            f"{value} is not strictly between 0 and 1. Write 10% as 0.1 or as 10%."
        )
    return share


def as_reliability(value: Any) -> float:
    """Read 0.99 or 99%. Parts per million are of the units that may fail."""
    share, suffix = _share_and_suffix(value)
    if not 0 < share < 1:
        raise DataError(
            f"{value} is not strictly between 0 and 1. Write it as 0.99 or as 99%."
        )
    return round(1 - share, 15) if suffix.startswith("pp") else share


def as_assumption(value: Any) -> Assumption:
    """Read a value, or a range such as "0.5:0.9" or (0.5, 0.9)."""
    ends = value.split(":") if isinstance(value, str) else value
    found = list(map(as_number, ends if isinstance(ends, list | tuple) else [ends]))
    is_range = len(found) == 2 and found[0] < found[1]
    if not (all(map(math.isfinite, found)) and (len(found) == 1 or is_range)):
        raise DataError(
            f"{value!r} is neither a value such as 0.7 nor a range such as 0.5:0.9."
        )
    return (found[0], found[1]) if is_range else found[0]


def as_positive_assumption(value: Any) -> Assumption:
    found = as_assumption(value)
    as_positive(found[0] if isinstance(found, tuple) else found)
    return found


def as_law(value: Any) -> str:
    if (law := str(value).strip().lower()) not in LAWS:
        raise DataError(f"{law!r} is not one of the laws {', '.join(LAWS)}.")
    return law


def named(text: str) -> tuple[str, str]:
    """Split "rh=2.7". The name may be left out, or may hold an equals sign itself."""
    name, _, value = text.rpartition("=")
    return name, value
