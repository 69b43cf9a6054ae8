"""A column that may say which units failed, and the ways in which it could be read.

A hint that picked a side could turn every failure into a survivor. So a hint shows
both readings, each with its number of failures, which the user can check.
"""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from statsalt.data.columns import Array, is_blank
from statsalt.data.formula import written
from statsalt.data.vocabulary import FAILED, SURVIVED, flag, folded, outcome
from statsalt.errors import listed
from statsalt.errors.messages import InPython, advice, keywords

#: A column with more values than this holds something other than outcomes.
MOST_CODES = 12


class Codes:
    """A column's values in the rows at issue, and the units in each row.

    ``name`` is the column's, if it has one. ``code`` is the expression for its values,
    or None if the user passed the values themselves.
    """

    def __init__(
        self, values: Any, weight: Array, name: str | None, code: str | None
    ) -> None:
        self.values, self.weight, self.name, self.code = values, weight, name, code

    @classmethod
    def of_column(cls, values: Any, weight: Array, name: str) -> Codes:
        return cls(values, weight, name, written(name))

    @cached_property
    def blank(self) -> Array:
        return is_blank(self.values)

    @cached_property
    def levels(self) -> list[Any]:
        """The distinct values, blanks aside."""
        found = pd.unique(np.asarray(self.values)[~self.blank]).tolist()
        return sorted(map(_as_typed, found), key=str)

    @cached_property
    def kinds(self) -> list[list[Any]]:
        """The distinct values, with the spellings of each word together."""
        found: dict[str, list[Any]] = {}
        for level in self.levels:
            found.setdefault(folded(level), []).append(level)
        return list(found.values())

    @cached_property
    def groups(self) -> list[Array]:
        """The rows with each value, and those that are blank if any are."""
        blank = [self.blank] if self.blank.any() else []
        return [self.holds([level]) for level in self.levels] + blank

    def holds(self, levels: list[Any]) -> Array:
        """Mark the rows with one of these values."""
        if not levels:
            return np.zeros(len(self.values), dtype=bool)
        return pd.Series(self.values).isin(levels).to_numpy()

    def saying(self, said: int | None) -> list[Any]:
        """Return the values that name an outcome in words, or that name none."""
        if "t" in map(folded, self.levels) and len(self.levels) <= 2:
            return self.levels if said is None else []  # this F is false, not failed
        return [level for level in self.levels if outcome(level) == said]

    def both_readings(self) -> str:
        """Say what to write for each meaning of the values that are not known words."""
        said, blanks = self._both_readings(), self.blank.sum()
        if said and blanks and len(self.kinds) > 1 and not self._has_missing_numbers:
            said = advice(
                "{} Either would take the {:,} blank row(s) as survivors, so first "
                "drop those whose outcome is unknown.",
                said,
                blanks,
            )
        return said

    def _both_readings(self) -> str:
        failed, unclear = self.saying(FAILED), self.saying(None)
        known = failed + self.saying(SURVIVED)
        if len(self.levels) > MOST_CODES or len(known + unclear) < len(self.levels):
            return ""
        if known and unclear:
            others = [level for level in self.levels if level not in failed + unclear]
            return self._choice(
                (f"{listed(unclear)} marks a failure", self._without(others)),
                ("it marks a survivor", self._only(failed)),
            )
        if len(self.kinds) == 1:
            return self._choice(
                (f"{listed(self.levels)} marks a failure", self._only(self.levels)),
                ("it marks a survivor", self._without(self.levels)),
            )
        if known or len(self.kinds) == 2:
            return self.either(failed or self.kinds[0])
        # Of many codes, usually one stands for survivors and the rest for modes.
        no = [level for level in self.levels if flag(level) is False]
        one = no or max(self.kinds, key=lambda kind: self.units(self.holds(kind)))
        return self._choice(
            (f"only {listed(one)} marks a failure", self._only(one)),
            ("all the others do", self._without(one)),
        )

    def either(self, some: list[Any]) -> str:
        """Say what to write if these values mark the failures, and if the rest do."""
        rest = [level for level in self.levels if level not in some]
        return self._choice(
            (f"{listed(some)} marks a failure", self._only(some)),
            (f"{listed(rest)} does", self._only(rest)),
        )

    def blank_readings(self) -> str:
        """Say what to write if a blank marks a survivor, and if it marks a failure."""
        return self._choice(
            ("a blank marks a survivor", self._only(self.levels, blanks_survive=True)),
            ("it marks a failure", self._without(self.levels)),
        )

    def _only(
        self, failed: list[Any], blanks_survive: bool = False
    ) -> tuple[str, Array]:
        """Return an expression under which these values fail, and the rows that do."""
        column, rows = self.code or "column", self.holds(failed)
        if not failed:
            return f"{column} != {column}" if self.code is None else "0", rows
        is_all = blanks_survive or len(failed) == len(self.levels)
        if is_all and self._has_missing_numbers:
            return f"{column}.notna()", rows
        if len(failed) == 1:
            return f"{column} == {failed[0]!r}", rows
        return f"{column}.isin({failed!r})", rows

    def _without(self, survived: list[Any]) -> tuple[str, Array]:
        """The same where every other value fails; blanks do if there is no other."""
        if rest := [level for level in self.levels if level not in survived]:
            return self._only(rest)
        column = self.code or "column"
        if self._has_missing_numbers:
            return f"{column}.isna()", self.blank
        if len(survived) == 1:
            return f"{column} != {survived[0]!r}", self.blank
        return f"~{column}.isin({survived!r})", self.blank

    @property
    def _has_missing_numbers(self) -> bool:
        """Whether blanks are among numbers, where a comparison leaves them blank."""
        has_words = any(isinstance(level, str) for level in self.levels)
        return bool(self.blank.any()) and not has_words

    def units(self, rows: Array) -> float:
        return float(np.nansum(self.weight[rows]))

    def _choice(self, *readings: tuple[str, tuple[str, Array]]) -> str:
        counted = [(says, code, self.units(rows)) for says, (code, rows) in readings]
        return two_readings(*counted, quoted=self.code is not None)


def two_readings(*readings: tuple[str, str, float], quoted: bool = True) -> str:
    """Write out each reading's meaning, its expression and its number of failures."""
    first, second = (
        f"{meaning} ({units:,.10g} failure{'s' * (units != 1)}), write "
        + (keywords(status=code) if quoted else InPython(f"status=({code})"))
        for meaning, code, units in readings
    )
    return advice("If {}; if {}.", first, second)


def _as_typed(value: Any) -> Any:
    """Undo the blanks' turning 1 into 1.0."""
    value = value.item() if isinstance(value, np.generic) else value
    return int(value) if isinstance(value, float) and value.is_integer() else value
