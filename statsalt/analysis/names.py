"""From the names and values that a user types, to columns and conditions."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Collection, Iterable, Sequence
from itertools import product
from typing import Any

import pandas as pd

from statsalt.data.formula import (
    HELPERS,
    PATSY,
    Expression,
    expression,
    parse_formula,
    written,
)
from statsalt.data.units import Unit, simplified, unit_named
from statsalt.data.vocabulary import folded
from statsalt.errors import DataError, listed, suggestion
from statsalt.errors.messages import advice, keywords, mention

_QUOTED = re.compile(r"'[^']*'|\"[^\"]*\"")


def matches(name: str, known: Collection[str]) -> list[str]:
    """Find a name as typed or, failing that, in any case and spacing."""
    if name in known:
        return [name]
    return [each for each in known if folded(each) == folded(name)]


class Columns:
    """A table's columns, under each spelling that the user gave them."""

    def __init__(self, frame: pd.DataFrame) -> None:
        self._frame, self._known = frame, list(frame)
        self.typed: dict[str, str] = {}  # the user's spelling: the file's
        self.elsewhere: list[str] = []  # the columns of a stress profile

    def find(self, name: str) -> str:
        """Return the file's spelling of a column, and remember the user's."""
        found = matches(name, self._known)
        if len(found) > 1:
            raise DataError(
                f"{name!r} could be any of the columns {listed(found)}. Type it "
                "exactly as the file has it."
            )
        if not found:
            raise DataError(
                f"There is no column {name!r}.{self._nearest(name)} "
                f"The columns are {listed(self._known + self.elsewhere, 20)}."
            )
        self.typed[name] = found[0]
        return found[0]

    def in_formula(self, formula: str) -> tuple[list[str], list[str]]:
        """Find the columns on the left and on the right of a formula."""
        try:
            parsed = parse_formula(formula)
            left = [] if parsed.response is None else [parsed.response]
            return self._in_expressions(left), self._in_expressions(parsed.factors)
        except DataError as error:
            raise self._about_quoting(formula) or error from None

    def in_option(self, text: str) -> list[str]:
        """Find the columns of an option, which is a name or an expression."""
        if matches(text, self._known):
            return [self.find(text)]
        try:
            return self._in_expressions([expression(text)])
        except DataError as error:
            if not re.search(r"[=<>]|\bQ\(|\blog|^not\b", text):
                self.find(text)  # it was meant as a name, and this will say so
            raise self._about_quoting(text) or error from None

    def table(self) -> pd.DataFrame:
        """Return the table, with a column for each spelling."""
        copies = {new: self._frame[old] for new, old in self.respelt().items()}
        return self._frame.assign(**copies)

    def code(self) -> list[str]:
        """Return the Python that adds those columns."""
        return [f"df[{new!r}] = df[{old!r}]" for new, old in self.respelt().items()]

    def respelt(self) -> dict[str, str]:
        """Return the spellings that differ from the file's."""
        return {new: old for new, old in self.typed.items() if new != old}

    def _in_expressions(self, expressions: Iterable[Expression]) -> list[str]:
        found = []
        for each in expressions:
            for name in each.names:
                is_ours = name in HELPERS or (name in PATSY and not each.simple)
                if name in self.elsewhere:
                    continue
                if name in each.quoted or name in self._known or not is_ours:
                    found.append(self.find(str(name)))
        return found

    def _nearest(self, name: str) -> str:
        longer = [each for each in self._known if folded(each).startswith(folded(name))]
        hints = suggestion(name, longer or self._known)
        for column in self._known:
            if hints == f" Did you mean {column!r}?" or longer == [column]:
                how = " In a formula, write it as " + written(column, quote='"') + "."
                return f" Did you mean {column!r}?" + how * (written(column) != column)
        return ""

    def _about_quoting(self, text: str) -> DataError | None:
        """Explain Q(), if the text holds the bare name of a column that needs it."""
        bare = folded(_QUOTED.sub("''", text)).replace(" ", "")
        for column in sorted(self._known, key=len, reverse=True):
            name = re.escape(folded(column).replace(" ", ""))
            if written(column) != column and re.search(rf"(?<!\w){name}(?!\w)", bare):
                quoted = written(column, quote='"')
                return DataError(
                    f"The column {column!r} is not a plain word, so in a formula or an "
                    f"expression write it as {quoted}. Inside double quotation marks, "
                    f"that is {written(column)}."
                )
        return None


#: One condition as it was typed: each stress's name, and the text of its value.
Pairs = list[tuple[str, str]]
#: (a stress, the text typed for it) -> its value
Reader = Callable[[str, str], Any]


def conditions(
    keyword: str, typed: Sequence[Pairs], stresses: Collection[str], read: Reader
) -> list[dict[str, Any]]:
    """Return each condition that a keyword gave.

    If they each give only some of the stresses, they are combined in every way.
    """
    groups = [_values(keyword, each, stresses, read) for each in typed]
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
            example = keywords(**{keyword: dict.fromkeys(stresses, ...)})
            raise DataError(
                mention(keyword)
                + f" lacks {listed(absent)}."
                + advice(" Give every stress, as in {}", example),
                names=absent,
            )
    return [{name: condition[name] for name in stresses} for condition in found]


def _values(
    keyword: str, typed: Pairs, stresses: Collection[str], read: Reader
) -> dict[str, list[Any]]:
    values: dict[str, list[Any]] = {}
    for name, value in typed:
        found = matches(name, stresses)
        if not found:
            raise DataError(
                mention(keyword)
                + f" names {name!r}, which is not a stress in the formula."
                f"{suggestion(name, stresses)} The stresses are "
                f"{listed(stresses, 20) or 'none'}."
            )
        for stress in found:
            values.setdefault(stress, []).append(read(stress, value))
    return values


def pairs(keyword: str, text: str) -> Pairs:
    """Split at the commas that end a value; a name may hold commas of its own."""
    # Only the last = before a value parts it from its name, which may hold others.
    name, *rest = re.split(r"=(?=[^=,]*(?:,|$))", text)
    if not rest or not all("," in middle for middle in rest[:-1]):
        raise DataError(
            mention(keyword)
            + " takes NAME=VALUE, such as celsius=130 or celsius=55,volts=12, "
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
            "and no unit, and give each further value by itself."
        )
    return int(value) if value.is_integer() and abs(value) < 2**53 else value


def quantity(what: str, text: str) -> tuple[float, Unit | None]:
    """Read a number that may have a unit after it, such as 55C or 10y."""
    parts = re.fullmatch(r"([-+]?[\d.]+(?:e[-+]?\d+)?) ?(.*)", simplified(text))
    if parts is None or (parts[2] and unit_named(parts[2]) is None):
        raise DataError(
            what + " must be a number, with a decimal point and perhaps a unit such as "
            f"h, y, C or kV, not {text!r}. Give each further value by itself."
        )
    return number(what, parts[1]), unit_named(parts[2])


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
