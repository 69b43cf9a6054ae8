"""Rows that hold totals or statistics of the others.

Such a row is known by its numbers, and by a label that breaks the pattern of the rest.
Neither needs a word of any language.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from statsalt.data import headers
from statsalt.data.files.cells import kind_of
from statsalt.data.files.values import status_name
from statsalt.data.roles.words import said_by
from statsalt.data.tidying.readouts import counts_failures
from statsalt.data.tidying.sheet import Sheet, is_flag, is_serial, is_set
from statsalt.data.vocabulary import names_count, names_mode, names_status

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
# In a table of at most so many rows, any one may be a total with no odd label.
_SMALL = 60
# A row is set aside if a unit would agree with a statistic by chance less often than
# this: anywhere, and among odd labels at the end. At the third it is in doubt.
_SURE, _SURE_AT_END, _DOUBTED = 0.0025, 0.1, 0.03
# Rough chances that a number equals a sum of others: a large sum, and a small one.
_LARGE_SUM, _SMALL_SUM = 0.002, 0.1


class Match(NamedTuple):
    """The statistic that a row holds, and the chance that a unit would fit as well."""

    chance: float
    name: str


class Numbers(NamedTuple):
    """A column's numbers, and whether its header calls them times or counts."""

    values: Any
    is_time: bool
    is_count: bool


class Summaries:
    """A table's numbers, and the rows whose labels stand out."""

    def __init__(self, sheet: Sheet) -> None:
        frame, self.size = sheet.frame, len(sheet.frame)
        #: The rows whose label is odd, or is one of a series; and those with a blank.
        self.odd, self.in_series, self.lacks = np.zeros((3, self.size), dtype=bool)
        self.numbers: list[Numbers] = []
        self.levels: list[Any] = []
        marks = set(map(status_name, frame))
        names = [name for name in sheet.free() if name not in marks]
        for name in names:
            self._take(sheet, name, name == names[0] or headers.names_label(name))
        self.is_open = ~frame.index.isin(sheet.kept)
        self.odd &= self.is_open
        self.has_status = counts_failures(sheet) or any(
            (names_status(name) or names_mode(name))
            and (name not in sheet.numeric() or is_flag(frame[name]))
            for name in names
        )

    def _take(self, sheet: Sheet, name: str, may_label: bool) -> None:
        values = sheet.frame[name]
        numbers = _as_numbers(values)
        is_data = numbers is not None and not is_serial(pd.Series(numbers).dropna())
        if may_label and (values.dtype.kind == "O" or not is_data):
            self._mark_odd(values, is_data)
        if is_data:
            self.numbers.append(
                Numbers(numbers, sheet.is_time(name), names_count(name))
            )
        if is_set(values):
            self.levels.append(pd.factorize(values)[0])
        if values.isna().mean() < 0.4 and (may_label or not is_data or is_set(values)):
            self.lacks |= values.isna().to_numpy()

    def _mark_odd(self, values: pd.Series[Any], is_data: bool) -> None:
        stems = _stems(values)
        counts = stems[stems.str.contains("[9@]")].value_counts()
        if counts.empty or counts.iloc[0] < max(2, 0.4 * self.size):
            return
        is_run = (stems == stems.shift()).groupby(stems).any()
        series = (counts.index[0], *counts.index[(counts > 2) & is_run[counts.index]])
        # "12a" and "7 (retest)" are still of their series.
        odd = ~stems.str.startswith((*series, "9, 9", "9-9")).to_numpy(bool)
        if odd.sum() <= _MOST_ODD and is_data:
            # Among times, "*", ">500" and "survived" are values too.
            cells = values[odd].dropna()
            marks = [x for x in cells if kind_of(str(x)) or said_by(x) is not None]
            odd &= ~values.isin(marks).to_numpy()
        if values.nunique() > self.size / 2 and not is_data:
            self.in_series |= stems.isin(series).to_numpy()
        if odd.sum() <= min(_MOST_ODD, 0.6 * self.size):
            self.odd |= odd

    def judged(self) -> tuple[dict[int, str], list[int]]:
        """Return the rows that surely summarise others, and those that may."""
        rows = np.flatnonzero(self.odd)
        if not len(rows):
            return self._by_numbers()
        sure: dict[int, str] = {}
        near: dict[int, str] = {}
        doubtful: list[int] = []
        runs = np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1)
        for run in runs:
            matches = {int(row): self._best(row, self._groups(row, run)) for row in run}
            chance = min(matches.values()).chance
            others = [row for row in matches if not self._is_unit(row)]
            if chance <= (_SURE_AT_END if run[-1] == self.size - 1 else _SURE):
                # The rows that stand with a known statistic are other statistics.
                sure |= dict.fromkeys(others, "")
                sure |= {
                    r: x.name for r, x in matches.items() if x.chance <= _SURE_AT_END
                }
            elif runs[-1][-1] == self.size - 1 or chance <= _DOUBTED:
                doubtful += others
                near |= {r: matches[r].name for r in others if matches[r].name}
        # If one level surely has its mean, a row that equals another's mean is that.
        sure |= {row: name for row, name in near.items() if name in sure.values()}
        return sure, [row for row in doubtful if row not in sure]

    def _by_numbers(self) -> tuple[dict[int, str], list[int]]:
        """With no odd label, look for sums anywhere, and for others at block ends."""
        every = np.arange(self.size)
        is_open = self.is_open & ~self.in_series
        found: dict[int, Match] = {}
        for first in every[max(self.size - 3, 2) :]:
            tail = {int(r): self._best(r, [every[:first]], True) for r in every[first:]}
            if is_open[first:].all() and max(tail.values()).chance <= _SURE:
                found = tail
                break
        for row in every[is_open] if self.size <= _SMALL and not found else ():
            others = every != row
            groups = [every[others & (x == x[row])] for x in self.levels]
            match = self._best(row, [every[others], *groups], True)
            is_last = any(len(group) and row > group.max() for group in groups)
            if match.chance <= _SURE and (match.name == "sum" or is_last):
                found[int(row)] = match
        chance = np.prod([each.chance for each in found.values()])
        if chance < _SURE**2 or (found and self.lacks[list(found)].all()):
            return {row: each.name for row, each in found.items()}, []
        # Of many rows, one may well equal the mean of its level by chance.
        return {}, [
            r for r, x in found.items() if x.name == "sum" or r == self.size - 1
        ]

    def _is_unit(self, row: int) -> bool:
        """Whether a row has all that units have, with an outcome or no number."""
        has_numbers = any(np.isfinite(each.values[row]) for each in self.numbers)
        return (self.has_status or not has_numbers) and not self.lacks[row]

    def _groups(self, row: int, run: Any) -> Iterator[Any]:
        """Yield what a row may summarise: all, a block beside it, or its own level."""
        plain, odd = np.flatnonzero(~self.odd), np.flatnonzero(self.odd)
        start = max(odd[odd < run[0]], default=-1) + 1
        end = min(odd[odd > run[-1]], default=self.size)
        yield from (plain, np.arange(start, run[0]), np.arange(run[-1] + 1, end))
        yield from (plain[codes[plain] == codes[row]] for codes in self.levels)

    def _best(self, row: int, groups: Any, is_strict: bool = False) -> Match:
        """Return the likeliest statistic from which none of a row's numbers differs."""
        # A row with a status is a unit, unless it is plainly a sum.
        names = ["sum"] if self._is_unit(row) else list(_STATISTICS)
        found = [Match(1.0, "")]
        for others, name in product(groups, names):
            chances = [_chance(x, row, others, name, is_strict) for x in self.numbers]
            if None not in chances:
                found.append(Match(float(np.prod(np.array(chances))), name))
        return min(found)


def _chance(
    column: Numbers, row: int, others: Any, name: str, is_strict: bool
) -> float | None:
    """Return the chance of so close a match, or None if the number disagrees."""
    value, known = column.values[row], column.values[others]
    known = known[np.isfinite(known)]
    if np.isnan(value) or len(known) < 2:
        return 1.0
    if np.isinf(value):
        return None
    step = _last_digit(value)
    with np.errstate(all="ignore"):
        is_match = abs(_STATISTICS[name](known) - value) <= 0.51 * step
    # A total repeats the temperature of its rows, or the longest of their times.
    is_repeat = (known == value).all() or (name == "sum" and value == known.max() > 9)
    if is_repeat:
        return None if name == "sum" and column.is_count else 1.0
    if not is_match or (name == "median" and is_strict):
        return None
    # Round numbers, such as a schedule's, often agree by chance.
    every = np.append(known, value)
    if abs(every).max() < 1e15 and not (every % 1).any():
        step = float(np.gcd.reduce(every.astype(np.int64)))
    if name != "sum":
        return min(1.0, step / max(np.ptp(known), step)) if len(known) > 2 else 1.0
    if step % 50 == 0 and is_strict and not column.is_count:
        return _SMALL_SUM
    # Times add up by chance: readouts at 24, 48, 96 and 168 hours, or 500, 500, 1,000.
    if is_strict and (
        column.is_time
        or ((np.diff(known) > 0).all() and known.min() > 9 and not column.is_count)
    ):
        return 1.0 if column.is_time else _SMALL_SUM
    return _LARGE_SUM if value >= 10 and np.count_nonzero(known) > 1 else _SMALL_SUM


def _stems(values: pd.Series[Any]) -> pd.Series[Any]:
    """Return what the labels of a series have in common: U-7 and U-12 give "u-9"."""
    codes, labels = pd.factorize(values)
    text = pd.Series(labels.astype(str), dtype=object).str.casefold()
    stems = text.str.replace(r"\d[\d.]*", "9", regex=True)
    # "Lot A" and "Lot B" are a series too.
    stems = stems.str.replace(r"(?<![^\W_])[a-z]$", "@", regex=True)
    # So are A2310X and C2317X, if they are most of the labels.
    shapes = stems.str.replace(r"[a-z]{1,2}(?=-?9)", "a", regex=True)
    shares = [x.value_counts(normalize=True).max() for x in (stems, shapes)]
    if shares[1] > 1.4 * shares[0]:
        stems = shapes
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
