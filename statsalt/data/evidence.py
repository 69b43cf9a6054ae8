"""Evidence that a table is being misread: from its times, and its unused columns.

Each check returns a warning and refuses nothing, since the reading may be right.
tests/benchmarks/sim_status.py measures how often they fire on correct tests.
"""

from __future__ import annotations

import ast
from collections.abc import Collection, Iterator
from contextlib import suppress
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from statsalt.data import vocabulary
from statsalt.data.columns import Array, is_blank, pick
from statsalt.data.formula import expression, is_numeric, written
from statsalt.data.life_data import LifeData
from statsalt.data.readings import MOST_CODES, Codes, keyword, naming, two_readings
from statsalt.data.table import Table
from statsalt.data.vocabulary import FAILED, SURVIVED
from statsalt.errors import listed, warn

# Run-outs are stopped by hand, so their times agree only to about this much in logs.
_NEAR = 0.01
# So many units at one time are a bunch.
_BUNCH = 3
# A column of codes shows itself in its first rows, which spares reading a long one.
_FIRST_ROWS = 100
# A longer table is sampled, to see whether its status is reversed.
_MOST_ROWS = 10_000
# A "result" with more distinct numbers than this is a measurement.
_MOST_NUMBERS = 4
# An unrelated flag marks just the longest times by chance less often than this.
_CHANCE = 0.001
_ALL_FAILED = "If every unit did fail, say so with status=1."


class Given(NamedTuple):
    """What the user passed, beyond the numbers that it came to."""

    table: Table
    #: The positions of the rows that are used, or None for all.
    kept: Array | None
    #: The side arguments that were passed, by keyword.
    sides: dict[str, Any]
    #: The columns that the formulas and those arguments name.
    used: Collection[Any]
    #: The response's values in every row, and its expression if there is a formula.
    time: tuple[Any, str | None]
    #: The status, with the rows that were dropped for lack of one.
    status: Codes | None


def review(life: LifeData, given: Given) -> None:
    """Warn of each doubt about the reading, and keep it for the summary and report."""
    test, unused = _Test(life), _Unused(life, given)
    if given.status is None:
        doubt = unused.status(test) or _bunched_at_end(test, given)
    else:
        doubt = _misread_status(test, given, given.status)
    for message in filter(None, (doubt, unused.count(test))):
        life.notes.append(message)
        warn(message)
    # To pool modes is a fair choice, so once there is a status it is only noted.
    if pooled := unused.modes(test):
        life.notes.append(pooled)
        if given.status is None and not doubt:
            warn(pooled)


class _Test:
    """The times as they were read, and where they lie among the test's longest."""

    def __init__(self, life: LifeData) -> None:
        self.life, self.weight = life, life.weight
        self.survived = life.upper == np.inf
        self.failed = ~self.survived & (life.weight > 0)
        self.exact = life.lower == life.upper

    def units(self, rows: Array) -> float:
        return float(self.weight @ rows)

    @cached_property
    def time(self) -> Array:
        """Each record's last log time; minus infinity for a row with no units."""
        last = np.where(self.survived, self.life.lower, self.life.upper)
        return np.where(self.weight > 0, last, -np.inf)

    @cached_property
    def condition(self) -> Array:
        found = np.zeros(len(self.weight), dtype=np.int64)
        for values in self.life.columns.values():
            codes, levels = pd.factorize(values)
            found = pd.factorize(found * (len(levels) + 1) + codes)[0]
        return found

    @cached_property
    def at_end(self) -> Array:
        """Mark the units that share the longest time of the test, or of a condition."""
        condition, time = self.condition, self.time
        longest = np.full(condition.max() + 1, -np.inf)
        np.maximum.at(longest, condition, time)
        own, whole = time >= longest[condition] - _NEAR, time >= time.max() - _NEAR
        own &= np.bincount(condition, self.weight * own)[condition] > 1
        return own | (whole & (self.units(whole) > 1))

    def look_stopped(self, rows: Array, others: Array) -> bool:
        """Whether these units bunch at the end, with the others scattered before it."""
        bunched = self.units(rows & self.at_end)
        if bunched < max(_BUNCH, self.units(rows) / 2):
            return False
        before = others & ~self.at_end & (self.weight > 0)
        is_most = self.units(before) >= self.units(others) / 2
        return bool(before.any() and is_most and np.ptp(self.time[before]) > _NEAR)

    def are_longest(self, rows: Array) -> bool:
        """Whether, beyond chance, these rows outlast all others at each condition."""
        condition, size = self.condition, self.condition.max() + 1
        last_other = np.full(size, -np.inf)
        np.maximum.at(last_other, condition[~rows], self.time[~rows])
        if (self.time < last_other[condition])[rows].any():
            return False
        ways = special.comb(np.bincount(condition), np.bincount(condition, rows))
        return bool(np.log(ways).sum() > -np.log(_CHANCE))

    def describes_conditions(self, values: Any) -> bool:
        """Whether a column only repeats one value down each condition's many rows."""
        size = self.condition.max() + 1
        pairs = pd.unique(pd.factorize(values)[0] * size + self.condition)
        return bool(len(pairs) == size and len(values) >= _BUNCH * size)

    def has_a_row_for_each(self, counts: Array) -> bool:
        """Whether counts only say how many rows a record, or a condition, has."""
        if np.array_equal(counts, np.bincount(self.condition)[self.condition]):
            return True
        record = {"at": self.condition, "from": self.life.lower, "to": self.life.upper}
        rows = pd.DataFrame({**record, "count": counts}).value_counts()
        each = rows.index.get_level_values("count").to_numpy()
        return bool(each.all() and not (rows.to_numpy() % each).any())


def _misread_status(test: _Test, given: Given, status: Codes) -> str | None:
    if is_one_value(given.sides["status"]):
        return None
    survivors, failures = test.units(test.survived), test.units(~test.survived)
    if not (survivors and failures) and status.blank.any():
        lacking = "failure" if survivors else "survivor"
        return (
            f"The status is blank in {status.blank.sum():,} row(s), and dropping them "
            f"leaves no {lacking}. {_blank_readings(test, given, status)}"
        )
    if status.name is None and status.code and (misspelt := _misspelt(given)):
        return misspelt
    if _is_named_for_survivors(test, status):
        return (
            f"The column {status.name!r} is read with 1, true or yes as a failure, but "
            f"its name suggests that those may mark survivors. {status.both_readings()}"
        )
    if survivors and _looks_reversed(test.life):
        readings = status.both_readings()
        if status.name is None and status.code is not None:
            opposite = keyword("status", f"not ({given.sides['status']})")
            readings = (
                f"As it stands there are {failures:,.10g} failures; with {opposite} "
                f"there are {survivors:,.10g}."
            )
        return (
            f"The status may be reversed: {test.units(test.exact & test.at_end):,.10g} "
            f"of the {failures:,.10g} failures bunch at the longest times, and the "
            f"survivors are scattered before them. {readings}"
        )
    return None


def _misspelt(given: Given) -> str | None:
    """Notice that a status looks for 'pass' in a column that also says 'Pass'."""
    if given.sides["status"] in given.table.names:
        return None
    each = expression(given.sides["status"])
    values = (getattr(node, "value", None) for node in ast.walk(each.tree))
    texts = {value for value in values if isinstance(value, str)}
    if not texts or ".str." in each.code:  # then it tidies the text first
        return None
    sought = {vocabulary.folded(text): text for text in sorted(texts)}
    for name in sorted({*each.names} & {*given.table.names}):
        for cell in pd.unique(pick(given.table.column(name), given.kept)):
            is_missed = isinstance(cell, str) and cell not in texts
            if is_missed and (text := sought.get(vocabulary.folded(cell))):
                return (
                    f"The status looks for {text!r}, but the column {name!r} has "
                    f"{cell!r}, which does not match it. Write it as the cells do, "
                    "with .isin([...]) for several spellings."
                )
    return None


def is_one_value(argument: Any) -> bool:
    """Whether a status is one for all units, such as 1, or "1" from the command."""
    if isinstance(argument, str):
        return argument.strip() in ("0", "1", "True", "False")
    return np.isscalar(argument)


def _looks_reversed(life: LifeData) -> bool:
    """Whether the failures look like survivors. A sample of a long table shows it."""
    if len(life) > _MOST_ROWS and not np.ptp(life.weight):
        life = life.take(np.random.default_rng(0).integers(len(life), size=_MOST_ROWS))
    test = _Test(life)
    return test.look_stopped(test.exact, test.survived)


def _is_named_for_survivors(test: _Test, status: Codes) -> bool:
    if status.name is None or not vocabulary.may_flag_survivors(status.name):
        return False
    if not status.saying(None):
        return False  # words say what they mean, whatever the column's name
    # pandas hands a name on to ``runout == 0``, so a Series may be turned round.
    return status.code is not None or not test.look_stopped(test.survived, test.exact)


def _blank_readings(test: _Test, given: Given, status: Codes) -> str:
    if status.name is not None or status.code is None:
        return status.blank_readings()
    # The status is an expression, which a blank number in one of its columns blanked.
    each = expression(given.sides["status"])
    names = [name for name in each.names if name in given.table.names]
    blank = " | ".join(f"{written(name)}.isna()" for name in names)
    failures = test.units(~test.survived)
    with_blanks = failures + status.units(status.blank)
    return two_readings(
        ("a blank marks a survivor", f"{status.code} and not {blank}", failures),
        ("it marks a failure", f"{status.code} or {blank}", with_blanks),
    )


def _bunched_at_end(test: _Test, given: Given) -> str | None:
    """Notice run-outs that nothing marks: more units at the end than at any time."""
    if test.survived.any():
        return None
    time = np.where(test.exact, test.time, -np.inf)
    for width in (_NEAR, 0.0):
        end = test.exact & (time >= test.time.max() - width)
        units = test.units(end)
        if units >= _BUNCH and units > _largest_bunch(test, ~end, width):
            values, code = given.time
            first = pd.to_numeric(pick(values, given.kept)[end]).min().item()
            first = int(first) if first == int(first) else first
            how = keyword("status", f"{code} < {first!r}") if code else "a status"
            return (
                f"Every unit is taken as failed, but {units:,.10g} of the "
                f"{test.weight.sum():,.10g} times bunch at the longest, as those of "
                f"survivors would. If they were still running, pass {how}. "
                + _ALL_FAILED
            )
    return None


def _largest_bunch(test: _Test, rows: Array, width: float) -> float:
    """Return the most units, of these rows, whose log times lie within ``width``."""
    rows = rows & (test.weight > 0)
    if not rows.any():
        return np.inf  # one time for all shows no bunch
    order = np.argsort(test.time[rows])
    time = test.time[rows][order]
    total = np.append(0, test.weight[rows][order].cumsum())
    ends = np.searchsorted(time, time + width, "right")
    return float((total[ends] - total[:-1]).max())


class _Unused:
    """The table's other columns, any of which a forgotten argument may have meant."""

    def __init__(self, life: LifeData, given: Given) -> None:
        self.given, self.weight, names = given, life.weight, given.table.names
        unused = [n for n in names if isinstance(n, str) and n not in given.used]
        self.names = [name for name in unused if names.count(name) == 1]

    def _values(self, name: str) -> Any:
        return pick(self.given.table.column(name), self.given.kept)

    def _codes(self, names: list[str]) -> Iterator[Codes]:
        """Yield those columns that hold only a few distinct values."""
        for name in names:
            first = np.asarray(self.given.table.data[name][:_FIRST_ROWS]).tolist()
            if len(set(map(str, first))) > MOST_CODES and self.given.kept is None:
                continue
            codes = Codes.of_column(self._values(name), self.weight, name)
            is_dated = codes.values.dtype.kind in "mM"
            with suppress(TypeError):  # cells such as lists cannot be compared
                if not is_dated and 0 < len(codes.levels) <= MOST_CODES:
                    yield codes

    def status(self, test: _Test) -> str | None:
        """Find a column that marks survivors among the units taken as failed."""
        taken, all_failed = "Every unit is taken as failed", " " + _ALL_FAILED
        if test.survived.any():
            taken, all_failed = "No status was given", ""
        for codes in self._codes(self.names):
            what, advise = "status", _as_status
            if vocabulary.names_mode(codes.name):
                what, advise = "failure mode that marks survivors", _as_mode
            if advice := advise(codes, test):
                return (
                    f"{taken}, but the column {codes.name!r} looks like a {what}. "
                    f"{advice}{all_failed}"
                )
        for name in self.names if len(self.weight) <= _MOST_ROWS else []:
            if advice := _among_remarks(name, self._values(name), test):
                return f"{taken}, but {advice}{all_failed}"
        return None

    def count(self, test: _Test) -> str | None:
        if "freq_weights" in self.given.sides:
            return None
        for name in self.names:
            is_named = vocabulary.names_count(name)
            if not (is_named or vocabulary.may_count_failures(name)):
                continue
            values = self._values(name)
            if not _are_counts(values, is_named) or test.has_a_row_for_each(values):
                continue
            if vocabulary.only_count(name) or not test.describes_conditions(values):
                return (
                    f"Each row is taken as one unit, but the column {name!r} looks "
                    f"like a count, of {np.nansum(values):,.10g} in all. If it is one, "
                    f"pass {naming('freq_weights', name)}; if not, freq_weights=1."
                )
        return None

    def modes(self, test: _Test) -> str | None:
        """Find a column by which the failures are of more than one kind."""
        sides = self.given.sides
        if "mode" in sides or is_one_value(sides.get("status")):
            return None
        for codes in self._codes(list(filter(vocabulary.names_mode, self.names))):
            modes = [level for level in codes.levels if level not in _no_mode(codes)]
            modes = [mode for mode in modes if codes.holds([mode])[test.failed].any()]
            if len(set(map(vocabulary.folded, modes))) > 1:
                one = keyword("status", f"{written(str(codes.name))} == {modes[0]!r}")
                pool = "" if "status" in sides else " To pool them, pass status=1."
                return (
                    f"The column {codes.name!r} looks like a failure mode, and "
                    f"{listed(modes)} are being fitted as one, though each may speed "
                    "up with stress at its own rate. Fit one at a time, as with "
                    f"{one}, or all with CompetingModesModel.{pool}"
                )
        return None


def _among_remarks(name: str, values: Any, test: _Test) -> str | None:
    """Find survivors that are named in a column of free remarks."""
    if values.dtype.kind != "O":
        return None
    remarks = {each for each in values[test.failed] if isinstance(each, str)}
    words = sorted(filter(vocabulary.only_survival, remarks))
    if len(remarks) <= MOST_CODES or not words:
        return None
    how = keyword("status", f"~{written(name)}.isin({words!r})")
    return (
        f"the column {name!r} says {listed(words)} of some units. If just those "
        f"survived, pass {how}."
    )


def _as_mode(codes: Codes, test: _Test) -> str | None:
    """Say how to take the status from a column of modes, if it marks survivors."""
    none = _no_mode(codes)
    if not (codes.blank | codes.holds(none))[test.failed].any():
        return None
    is_mixed = 0 < len(none) < len(codes.levels)
    return codes.either(none) if is_mixed else codes.blank_readings()


def _as_status(codes: Codes, test: _Test) -> str | None:
    """Say how to pass a column as the status, if it looks like one that matters."""
    if not (_could_mark_survivors(codes, test) and _is_like_status(codes, test)):
        return None
    if codes.saying(None) and not _flags_failures(codes):
        return codes.both_readings() or "If it is one, pass it as status=."
    if codes.blank.any() and not (codes.saying(FAILED) and codes.saying(SURVIVED)):
        return codes.blank_readings()
    return f"If it is one, pass {naming('status', str(codes.name))}."


def _flags_failures(codes: Codes) -> bool:
    """Whether a column is a flag, with both values, whose name says which failed."""
    is_named = vocabulary.names_status(codes.name, True)
    says_failed = vocabulary.outcomes_named(codes.name) == {FAILED}
    return _is_flag(codes) and is_named and says_failed


def _is_flag(codes: Codes) -> bool:
    return set(map(vocabulary.flag, codes.levels)) == {True, False}


def _could_mark_survivors(codes: Codes, test: _Test) -> bool:
    """Whether some reading of a column would make a survivor of a failure."""
    if any(np.array_equal(rows, test.survived) for rows in codes.groups):
        return False  # it says what the upper ends, or the modes, say already
    if codes.holds(codes.saying(SURVIVED))[test.failed].any():
        return True
    if len(codes.groups) == 1:  # such as "failed", with 0 throughout
        says = vocabulary.flag(codes.levels[0])
        named = vocabulary.outcomes_named(codes.name)
        return says is not None and named == {SURVIVED if says else FAILED}
    return bool((codes.blank | codes.holds(codes.saying(None)))[test.failed].any())


def _is_like_status(codes: Codes, test: _Test) -> bool:
    """Go by a column's name, then by its words, and then by where its values sit."""
    if vocabulary.names_status(codes.name, _is_flag(codes)):
        return not is_numeric(codes.values) or len(codes.levels) <= _MOST_NUMBERS
    if survivors := codes.saying(SURVIVED):
        by_words = codes.saying(FAILED) or any(map(vocabulary.only_survival, survivors))
        rows = codes.holds(survivors)
        # Beside one other word, such as "short", a verdict of "OK" is a status too.
        is_verdict = len(codes.kinds) == 2 and vocabulary.says_working(survivors[0])
        if is_verdict and not test.describes_conditions(rows):
            return True
        return bool(by_words) or _sits_at_end(rows, test)
    is_flag = codes.blank.any() or None not in map(vocabulary.flag, codes.levels)
    if not (is_flag and len(codes.groups) == 2):
        return False
    return any(_sits_at_end(rows, test) for rows in codes.groups)


def _sits_at_end(rows: Array, test: _Test) -> bool:
    if test.describes_conditions(rows):
        return False
    return test.look_stopped(rows, ~rows) or test.are_longest(rows)


def _no_mode(codes: Codes) -> list[Any]:
    """Return the values of a column of modes that say that there was no failure."""
    return [level for level in codes.levels if vocabulary.is_no_mode(level)]


def _are_counts(values: Any, is_named: bool) -> bool:
    """Whether values are whole numbers of units, and not serial numbers or codes."""
    if not is_numeric(values):
        return False
    values = values[~is_blank(values)]
    if not len(values) or values.min() < 0 or not np.isfinite(values.max()):
        return False
    is_serial = len(values) > 4 and (np.diff(values) == 1).mean() > 0.7
    least = 2 if is_named else 3
    return bool(values.max() >= least and not (values % 1).any() and not is_serial)
