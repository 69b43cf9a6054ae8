"""Rows that hold totals or statistics of the others.

Such a row is known by its numbers, and by a label that breaks the pattern of the rest.
Neither needs a word of any language.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from statsalt.data import headers
from statsalt.data.files.cells import kind_of
from statsalt.data.files.values import status_name
from statsalt.data.roles.words import said_by
from statsalt.data.tidying.sheet import Sheet, is_flag, is_serial, is_set
from statsalt.data.vocabulary import names_mode, names_status

Statistic = Callable[[Any], Any]
_STATISTICS: dict[str, Statistic] = {
    "sum": np.sum,
    "mean": np.mean,
    "standard deviation": lambda x: np.std(x, ddof=1),
    "population deviation": np.std,
    "variance": lambda x: np.var(x, ddof=1),
    "geometric mean": lambda x: np.exp(np.log(x).mean()),
    "median": np.median,
}
# A table with more odd labels than this has no pattern for them to break.
_MOST_ODD = 200
# How often a unit's number would agree with a statistic by chance, for the row to be
# set aside: anywhere, and among odd labels at the end. And for it to be doubted.
_SURE, _SURE_AT_END, _DOUBTED = 0.0025, 0.1, 0.03


class Match(NamedTuple):
    """The statistic that a row holds, and the chance that a unit would fit as well."""

    chance: float
    name: str


class Summaries:
    """A table's numbers, and the rows whose labels stand out."""

    def __init__(self, sheet: Sheet) -> None:
        frame = sheet.frame
        self.size, self.has_series = len(frame), False
        #: The rows with an odd label, and those with a blank where units have a word.
        self.odd, self.lacks = np.zeros((2, self.size), dtype=bool)
        self.numbers: list[Any] = []
        self.levels: list[Any] = []
        marks = set(map(status_name, frame))
        names = [name for name in sheet.free() if name not in marks]
        for name in names:
            self._take(frame[name], name == names[0] or headers.names_label(name))
        self.is_open = ~frame.index.isin(sheet.kept)
        self.odd &= self.is_open
        self.has_status = any(
            (names_status(name) or names_mode(name))
            and (name not in sheet.numeric() or is_flag(frame[name]))
            for name in names
        )

    def _take(self, values: pd.Series[Any], may_label: bool) -> None:
        numbers = _as_numbers(values)
        is_data = numbers is not None and not is_serial(pd.Series(numbers).dropna())
        if may_label and (values.dtype.kind == "O" or not is_data):
            self._mark_odd(values, is_data)
        if is_data:
            self.numbers.append(numbers)
        if is_set(values):
            self.levels.append(pd.factorize(values)[0])
        if values.isna().mean() < 0.4 and (may_label or not is_data or is_set(values)):
            self.lacks |= values.isna().to_numpy()

    def _mark_odd(self, values: pd.Series[Any], is_data: bool) -> None:
        stems = _stems(values)
        counts = stems[stems.str.contains("[9@]")].value_counts()
        if counts.empty or counts.iloc[0] < max(2, 0.4 * self.size):
            return
        # "12a" and "7 (retest)" are still of their series, and there may be others.
        is_run = (stems == stems.shift()).groupby(stems).any()
        others = counts.index[(counts > 2) & is_run[counts.index]]
        series = (counts.index[0], *others)
        odd = ~stems.str.startswith((*series, "9, 9", "9-9")).to_numpy(bool)
        if odd.sum() <= _MOST_ODD and is_data:
            # Among times, "*", ">500" and "survived" are values too.
            marks = [
                x
                for x in values[odd].dropna()
                if kind_of(str(x)) or said_by(x) is not None
            ]
            odd &= ~values.isin(marks).to_numpy()
        self.has_series |= bool(values.nunique() > self.size / 2)
        if odd.sum() <= min(_MOST_ODD, 0.6 * self.size):
            self.odd |= odd

    def judged(self) -> tuple[dict[int, str], list[int]]:
        """Return the rows that surely summarise others, and those that may."""
        rows = np.flatnonzero(self.odd)
        if not len(rows):
            return self._unlabelled()
        sure: dict[int, str] = {}
        doubtful: list[int] = []
        for run in np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1):
            matches = {int(row): self._best(row, self._groups(row, run)) for row in run}
            chance = min(matches.values()).chance
            is_at_end = run[-1] == self.size - 1
            others = [row for row in matches if not self._is_unit(row)]
            if chance <= (_SURE_AT_END if is_at_end else _SURE):
                # The rows that stand with a known statistic are other statistics.
                sure |= dict.fromkeys(others, "")
                sure |= {
                    r: x.name for r, x in matches.items() if x.chance <= _SURE_AT_END
                }
            elif is_at_end or chance <= _DOUBTED:
                doubtful += others
        return sure, doubtful

    def _unlabelled(self) -> tuple[dict[int, str], list[int]]:
        """Judge the last rows by their numbers alone, of which none may disagree."""
        for first in range(max(self.size - 3, 2), self.size):
            rows, others = range(first, self.size), [np.arange(first)]
            if not self.is_open[first:].all() or any(map(self._is_unit, rows)):
                continue
            matches = {row: self._best(row, others, True) for row in rows}
            if max(matches.values()).chance <= _SURE:
                chance = np.prod([each.chance for each in matches.values()])
                if not self.has_series and (chance < _SURE**2 or self.lacks[first]):
                    return {row: each.name for row, each in matches.items()}, []
                if not self.has_series or chance < _SURE**2:
                    return {}, list(rows)
        return {}, []

    def _is_unit(self, row: int) -> bool:
        """Whether a row has all that units have, with an outcome or no number."""
        has_numbers = any(np.isfinite(each[row]) for each in self.numbers)
        return (self.has_status or not has_numbers) and not self.lacks[row]

    def _groups(self, row: int, run: Any) -> Iterator[Any]:
        """Yield what a row may summarise: all, a block beside it, or its own level."""
        plain, odd = np.flatnonzero(~self.odd), np.flatnonzero(self.odd)
        start = max(odd[odd < run[0]], default=-1) + 1
        end = min(odd[odd > run[-1]], default=self.size)
        yield from (plain, np.arange(start, run[0]), np.arange(run[-1] + 1, end))
        yield from (plain[codes[plain] == codes[row]] for codes in self.levels)

    def _best(self, row: int, groups: Any, is_strict: bool = False) -> Match:
        # A row with a status is a unit, unless it is plainly a sum.
        is_unit = self._is_unit(row)
        names = ["sum"] if is_unit else list(_STATISTICS)
        found = [Match(1.0, "")]
        for others in groups:
            for name in names:
                chances = list(self._chances(row, others, name, is_strict))
                if not (1.0 in chances and (is_strict or is_unit)):
                    # Each column that disagrees makes a coincidence likelier.
                    chance = np.prod(chances) * 5 ** chances.count(1.0)
                    found.append(Match(float(chance), name))
        return min(found)

    def _chances(
        self, row: int, others: Any, name: str, is_strict: bool
    ) -> Iterator[float]:
        """Yield for each column the chance of so close a match, or 1 for no match."""
        for column in self.numbers:
            value, known = column[row], column[others]
            known = known[np.isfinite(known)]
            if np.isnan(value) or len(known) < 2 or (known == value).all():
                continue
            step = _last_digit(value)
            with np.errstate(all="ignore"):
                is_match = abs(_STATISTICS[name](known) - value) <= 0.51 * step
            if not is_match or (name == "median" and is_strict):
                yield 1.0
            elif name != "sum":
                yield min(0.99, step / max(np.ptp(known), step))
            elif is_strict and (np.diff(known) > 0).all() and known.min() > 9:
                yield 1.0  # readouts add up by chance: 24, 48, 96 and 168 hours
            else:
                yield 0.002 if value >= 10 and np.count_nonzero(known) > 1 else 0.1


def _stems(values: pd.Series[Any]) -> pd.Series[Any]:
    """Return what the labels of a series have in common: U-7 and U-12 give "u-9"."""
    codes, labels = pd.factorize(values)
    text = pd.Series(labels.astype(str), dtype=object).str.casefold()
    stems = text.str.replace(r"\d[\d.]*", "9", regex=True)
    # "Lot A" and "Lot B" are a series too.
    stems = stems.str.replace(r"(?<![^\W_])[a-z]$", "@", regex=True)
    return pd.Series(np.append(stems.to_numpy(object), "")[codes], dtype=object)


def _as_numbers(values: pd.Series[Any]) -> Any:
    """Return a column's numbers, if most cells are numbers, with a unit or not."""
    if values.dtype.kind in "iuf":
        return values.to_numpy(float, na_value=np.nan)
    if values.dtype.kind != "O":
        return None
    pattern = r"^(-?[0-9]{1,15}(?:[.,][0-9]+)?)(?: ?[^\d\s]{1,8})?$"
    if not values.dropna().head(50).astype(str).str.match(pattern).any():
        return None
    codes, cells = pd.factorize(values)
    text = pd.Series(cells.astype(str)).str.extract(pattern)[0].str.replace(",", ".")
    numbers = np.append(pd.to_numeric(text).to_numpy(float, na_value=np.nan), np.nan)[
        codes
    ]
    return numbers if 2 * np.isfinite(numbers).sum() > values.count() else None


def _last_digit(value: float) -> float:
    """Return the size of the last digit to which a number seems to be rounded."""
    decimals = len(f"{value:.9f}".rstrip("0").partition(".")[2])
    return max(10.0**-decimals, 1e-9 * abs(value))
