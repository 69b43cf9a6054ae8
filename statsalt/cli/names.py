"""Match the names that a user types to a file's columns."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Collection, Iterable

import pandas as pd

from statsalt.data.formula import (
    HELPERS,
    PATSY,
    Expression,
    expression,
    parse_formula,
    written,
)
from statsalt.errors import DataError, listed, suggestion

_QUOTED = re.compile(r"'[^']*'|\"[^\"]*\"")


def folded(name: str) -> str:
    """Return what two spellings of one name have in common."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def matches(name: str, known: Collection[str]) -> list[str]:
    """Find a name as typed or, failing that, in any case and spacing."""
    if name in known:
        return [name]
    return [each for each in known if folded(each) == folded(name)]


def _in_formula(column: str) -> str:
    return written(column, quote='"')


class Columns:
    """A table's columns, under each spelling that the user gave them."""

    def __init__(self, frame: pd.DataFrame) -> None:
        self._frame, self._known = frame, list(frame)
        self.typed: dict[str, str] = {}  # the user's spelling: the file's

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
                f"The columns are {listed(self._known, 20)}."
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
            if not re.search(r"[=<>]|\bQ\(|\blog", text):
                self.find(text)  # it was meant as a name, and this will say so
            raise self._about_quoting(text) or error from None

    def table(self) -> pd.DataFrame:
        """Return the table, with a column for each spelling."""
        return self._frame.assign(
            **{new: self._frame[old] for new, old in self.respelt().items()}
        )

    def respelt(self) -> dict[str, str]:
        """Return the spellings that differ from the file's."""
        return {new: old for new, old in self.typed.items() if new != old}

    def _in_expressions(self, expressions: Iterable[Expression]) -> list[str]:
        found = []
        for each in expressions:
            for name in each.values + each.quoted:
                is_ours = name in HELPERS or (name in PATSY and not each.simple)
                if name in each.quoted or name in self._known or not is_ours:
                    found.append(self.find(str(name)))
        return found

    def _nearest(self, name: str) -> str:
        longer = [each for each in self._known if folded(each).startswith(folded(name))]
        hints = suggestion(name, longer or self._known)
        for column in self._known:
            if hints == f" Did you mean {column!r}?" or longer == [column]:
                how = f" In a formula, write it as {_in_formula(column)}."
                return f" Did you mean {column!r}?" + how * (written(column) != column)
        return ""

    def _about_quoting(self, text: str) -> DataError | None:
        """Explain Q(), if the text holds the bare name of a column that needs it."""
        bare = folded(_QUOTED.sub("''", text)).replace(" ", "")
        for column in sorted(self._known, key=len, reverse=True):
            name = re.escape(folded(column).replace(" ", ""))
            if written(column) != column and re.search(rf"(?<!\w){name}(?!\w)", bare):
                return DataError(
                    f"The column {column!r} is not a plain word, so in a formula or an "
                    f"expression write it as {_in_formula(column)}. Inside double "
                    f"quotation marks, that is {written(column)}."
                )
        return None
