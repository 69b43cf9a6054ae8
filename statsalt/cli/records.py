"""From DATA and the names that a user types, to a table, its columns and conditions."""

from __future__ import annotations

import math
import os
import re
from argparse import Namespace
from collections.abc import Callable, Collection, Iterable, Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from statsalt import datasets
from statsalt.data.censoring import read_status
from statsalt.data.columns import in_rows, is_blank
from statsalt.data.files.values import LabTable, status_name
from statsalt.data.formula import (
    HELPERS,
    PATSY,
    Expression,
    expression,
    parse_formula,
    written,
)
from statsalt.data.logic import row_by_row
from statsalt.data.reading import read_table
from statsalt.data.readings import Codes
from statsalt.data.table import Table
from statsalt.data.units import Unit, simplified, unit_named
from statsalt.data.vocabulary import SURVIVED, folded
from statsalt.errors import DataError, listed, suggestion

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


def quantity(what: str, text: str) -> tuple[float, Unit | None]:
    """Read a number that may have a unit after it, such as 55C or 10y."""
    parts = re.fullmatch(r"([-+]?[\d.]+(?:e[-+]?\d+)?) ?(.*)", simplified(text))
    if parts is None or (parts[2] and unit_named(parts[2]) is None):
        raise DataError(
            f"{what} must be a number, with a decimal point and perhaps a unit such as "
            f"h, y, C or kV, not {text!r}. Repeat the option for each further value."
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


class Source(NamedTuple):
    """A table as it was read, and the arguments that read a file again."""

    table: LabTable
    name: str
    #: None for a bundled data set.
    keywords: dict[str, Any] | None

    def code(self, reader: str = "read_life_data", **more: Any) -> str:
        """Return the Python that gives the table, through a reader of files."""
        if self.keywords is not None:
            return call(f"sa.{reader}", repr(self.name), **self.keywords, **more)
        loaded = f"sa.datasets.load({self.name!r})"
        return call("sa.tidy", loaded, **more) if reader == "tidy" else loaded


def call(function: str, *code: str, **keywords: Any) -> str:
    """Write a call, without the keywords that are None."""
    given = [f"{k}={v!r}" for k, v in keywords.items() if v is not None]
    return f"{function}({', '.join([*code, *given])})"


def given_options(args: Namespace, names: Iterable[str]) -> dict[str, Any]:
    """Return those of these options that the user gave."""
    return {name: vars(args)[name] for name in names if vars(args)[name] is not None}


def read_data(args: Namespace) -> Source:
    """Read DATA, as the options about files say."""
    options = given_options(args, ["sheet", "encoding", "sep", "decimal"])
    return read_source(args.data, **options)


def read_source(name: str, **keywords: Any) -> Source:
    """Read a file or, if there is none of that name, a bundled data set."""
    if not os.path.isfile(name) and name.lower() in datasets.names():
        frame = datasets.load(name.lower())
        return Source(LabTable(frame, np.arange(len(frame))), name.lower(), None)
    try:
        table = read_table(name, **keywords)
    except FileNotFoundError:
        folder = os.path.dirname(name)
        nearby = os.listdir(folder or ".") if os.path.isdir(folder or ".") else []
        known = [os.path.join(folder, each) for each in nearby] + datasets.names()
        raise DataError(
            f"There is no file or data set {name!r}.{suggestion(name, known)}"
            f" The bundled data sets are {listed(datasets.names(), 20)}."
        ) from None
    # Messages name rows by their labels, and a user looks for them in the file.
    table.frame.index = pd.Index(table.rows)
    return Source(table, name, keywords)


def outcomes(frame: pd.DataFrame, given: str) -> Any:
    """Return what a status says of each row, or -1 where it is blank."""
    whole = Table.of(frame)
    status = whole.side("status", row_by_row(whole, "status", given))
    code = written(given) if given in whole.names else f"({given})"
    codes = Codes(status, np.ones(len(frame)), None, code)
    said = np.full(len(frame), -1)
    rows = np.flatnonzero(~is_blank(status))
    said[rows] = read_status(status, codes, frame.index[rows], rows)
    return said


def check_marks(frame: pd.DataFrame, time: str, given: str) -> None:
    """Refuse a status that says failed where the time has a survivor's mark."""
    is_marked, index = (frame[status_name(time)] == 0).to_numpy(), frame.index
    clash = is_marked & ~np.isin(outcomes(frame, given), (-1, SURVIVED))
    if clash.any():
        raise DataError(
            f"{time!r} has a survivor's mark in {in_rows(index, clash)}, but "
            f"--status {given} says failed there. Correct one of them, or leave "
            "--status out to go by the marks."
        )
