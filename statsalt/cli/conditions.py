"""Conditions as they are typed: ``--use celsius=55,volts=12``."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Collection, Sequence
from itertools import product
from typing import Any

from statsalt.cli.names import matches
from statsalt.errors import DataError, listed, suggestion

#: (a stress, the text typed for it) -> its value
Reader = Callable[[str, str], Any]


def conditions(
    option: str, texts: Sequence[str], stresses: Collection[str], read: Reader
) -> list[dict[str, Any]]:
    """Return a condition for each text.

    If the texts each give only some of the stresses, they are combined in every way.
    """
    groups = [_values(option, text, stresses, read) for text in texts]
    if not any(len(group) == len(stresses) for group in groups) and groups:
        names = dict.fromkeys(name for group in groups for name in group)
        groups = [{n: [v for group in groups for v in group.get(n, [])] for n in names}]
    found = [
        dict(zip(group, values, strict=True))
        for group in groups
        for values in product(*group.values())
    ]
    for condition in found:
        if absent := [name for name in stresses if name not in condition]:
            example = ",".join(f"{name}=..." for name in stresses)
            raise DataError(
                f"{option} lacks {listed(absent)}. Give every stress, as in "
                f"{option} {example}"
            )
    return [{name: condition[name] for name in stresses} for condition in found]


def _values(
    option: str, text: str, stresses: Collection[str], read: Reader
) -> dict[str, list[Any]]:
    values: dict[str, list[Any]] = {}
    for name, value in pairs(option, text):
        found = matches(name, stresses)
        if not found:
            raise DataError(
                f"{option} names {name!r}, which is not a stress in the formula."
                f"{suggestion(name, stresses)} The stresses are "
                f"{listed(stresses, 20) or 'none'}."
            )
        for stress in found:
            values.setdefault(stress, []).append(read(stress, value))
    return values


def pairs(option: str, text: str) -> list[tuple[str, str]]:
    """Split at the commas that end a value; a name may hold commas of its own."""
    name, *rest = text.split("=")
    if not rest or not all("," in middle for middle in rest[:-1]):
        raise DataError(
            f"{option} takes NAME=VALUE, such as celsius=130 or celsius=55,volts=12, "
            f"not {text!r}."
        )
    found = []
    for middle in rest[:-1]:
        value, following = re.split(r",(?!\d+,)", middle, maxsplit=1)
        found.append((name, value))
        name = following
    return [(_unquoted(n), _unquoted(v)) for n, v in [*found, (name, rest[-1])]]


def _unquoted(text: str) -> str:
    quoted = re.fullmatch(r"""(?:Q\()?(['"])(.*)\1\)?""", text.strip())
    return quoted[2] if quoted else text.strip()


def number(stress: str, text: str) -> float:
    """Read a stress's value."""
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise DataError(
            f"{stress} must be a number, not {text!r}. Write it with a decimal point "
            "and no unit, and repeat the option for each further value."
        )
    return int(value) if value.is_integer() and abs(value) < 2**53 else value


def level(stress: str, text: str, levels: Collection[Any]) -> Any:
    """Read the level of a category."""
    names = {str(each): each for each in levels}
    found = matches(text, names)
    if len(found) != 1:
        raise DataError(
            f"{stress} has no level {text!r}.{suggestion(text, names)} Its "
            f"levels are {listed(names)}."
        )
    return names[found[0]]
