"""Several rows of one unit: one for each readout, each spell, or each repair.

A unit's label is found by what it does. With the stresses, it picks out rows whose
times all differ, and which pass through the readouts in turn or join end to start.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from itertools import combinations
from math import prod
from typing import Any

import numpy as np
import pandas as pd

from statsalt.data import headers
from statsalt.data.roles.codes import MOST_CODES, Codes
from statsalt.data.tidying.dates import date_columns
from statsalt.data.tidying.numbers import mark_survivors, whole_if_possible
from statsalt.data.tidying.outcomes import stated_failures
from statsalt.data.tidying.readouts import has_counts
from statsalt.data.tidying.sheet import (
    Layout,
    Sheet,
    are_measured,
    follows,
    groups_of,
    is_flag,
    is_numbering,
    is_serial,
)
from statsalt.errors import DataError, ambiguous, listed
from statsalt.errors.messages import advice, keywords, one_of, say

_MOSTLY = 0.9
_FEWEST_UNITS = 4
# A label may be made of up to three of so many columns, such as a board and a socket.
_MOST_CANDIDATES = 8
EACH_ONCE = advice(" If each row is a different unit, give {unit}.", unit="none")


class Histories:
    """The rows of a table, by unit and in order of time."""

    def __init__(self, keys: list[str], unit: Any, time: Any, condition: Any) -> None:
        self.keys, self.unit, self.time, self.condition = keys, unit, time, condition
        self.size = int(unit.max()) + 1

    @property
    def name(self) -> str:
        """The value of ``unit`` that gives these histories."""
        return ",".join(self.keys)

    @cached_property
    def order(self) -> Any:
        return np.lexsort((self.time, self.unit))

    @cached_property
    def before(self) -> Any:
        """Each row's previous row of the same unit, or -1."""
        found, order = np.full(len(self.unit), -1), self.order
        found[order[1:]] = np.where(np.diff(self.unit[order]) == 0, order[:-1], -1)
        return found

    @cached_property
    def is_later(self) -> Any:
        return self.before >= 0

    @cached_property
    def is_last(self) -> Any:
        return ~np.isin(np.arange(len(self.unit)), self.before)

    @cached_property
    def previous(self) -> Any:
        """The time of each row's previous row, or 0."""
        return np.where(self.is_later, self.time[self.before], 0)

    @property
    def has_distinct_times(self) -> bool:
        return bool((self.time == self.previous)[self.is_later].mean() <= 1 - _MOSTLY)

    @cached_property
    def is_listed_in_order(self) -> bool:
        later = np.flatnonzero(self.is_later)
        return len(set(self.before[later] < later)) < 2

    def is_scheduled(self) -> bool:
        """Whether the units of a condition pass through the same times in turn."""
        expected = np.zeros(len(self.time))
        for rows in pd.Series(expected).groupby(self.condition).indices.values():
            schedule = np.unique(self.time[rows][~self.is_last[rows]])
            expected[rows] = np.append(0, schedule)[
                schedule.searchsorted(self.time[rows])
            ]
        is_shared = (
            len(np.unique(self.time[~self.is_last])) < (~self.is_last).sum() / 1.5
        )
        return bool(is_shared and (expected == self.previous).mean() >= _MOSTLY)

    def starts(self, frame: pd.DataFrame) -> str | None:
        """Return the column in which each row starts where the one before it ended."""
        later = self.is_later
        for name, values in frame.select_dtypes("number").items():
            if later.sum() > 2 and (values.to_numpy() == self.previous)[later].all():
                return str(name)
        return None

    def first_failures(self, failed: Any) -> Any:
        """Return each unit's first row that is a failure, or else its last."""
        order = self.order
        if not (
            self.is_listed_in_order or self.is_scheduled() or self.end_last(failed)
        ):
            # The times are between repairs, so only the file has their order.
            order = np.argsort(self.unit, kind="stable")
        is_last = np.append(np.diff(self.unit[order]) > 0, True)
        ends = order[failed[order] | is_last]
        return np.sort(ends[np.unique(self.unit[ends], return_index=True)[1]])

    def end_last(self, failed: Any) -> bool:
        """Whether some units survive, and only in their latest rows."""
        return bool(not failed.all() and self.is_last[~failed].all())


def possible_histories(
    frame: pd.DataFrame, time: Any, condition: Any, names: list[str]
) -> Iterator[Histories]:
    """Yield each way, simplest first, in which columns may label repeated units."""
    rows = len(frame)
    codes = {name: pd.factorize(frame[name])[0] for name in names}
    sizes = {name: int(each.max()) + 1 for name, each in codes.items()}
    names = [n for n in names if 1 < sizes[n] <= _MOSTLY * rows and codes[n].min() >= 0]
    names.sort(key=lambda name: (not headers.names_label(name), -sizes[name]))
    room = (condition.max() + 1) * len(pd.unique(time))
    for size in (1, 2, 3):
        for keys in combinations(names[:_MOST_CANDIDATES], size):
            if room * prod(sizes[name] for name in keys) < _MOSTLY * rows:
                continue
            unit = condition
            for name in keys:
                unit = pd.factorize(unit * sizes[name] + codes[name])[0]
            found = Histories(list(keys), unit, time, condition)
            fewest = max(_FEWEST_UNITS, condition.max() + 2)
            if fewest <= found.size <= _MOSTLY * rows and found.has_distinct_times:
                yield found


def follow_units(sheet: Sheet, time: Any, given: Layout) -> None:
    """Keep one row for each unit, if units have a row for each readout or spell."""
    is_named = given.unit not in (None, "none")
    found: tuple[str, Histories] | None
    if is_named:
        found = _named(sheet, time, given.unit)
    elif sheet.followed:
        found = _named(sheet, sheet.readout, sheet.followed)
    elif given.unit or given.readouts or "upper" in sheet.made or has_counts(sheet):
        return
    else:
        found = next(_evident(sheet, time), None)
    if found is None:
        return
    time, histories = found
    start = histories.starts(sheet.frame.drop(columns=time))
    others = [n for n in sheet.free() if n not in (time, start, *histories.keys)]
    said = stated_failures(sheet, given.status, others) or _turning(
        sheet, found, others
    )
    if not (is_named or sheet.followed):
        if said is None or said[0].all() or not _is_plain(sheet, found, start, said[1]):
            return
        _require_one_life(sheet, found, start, said[0])
    if said is None:
        raise _no_status(sheet, histories, others)
    if sheet.followed and not is_named:
        _require_one_life(sheet, found, start, said[0])
    _keep_ends(sheet, found, start, *said)


def possible_times(sheet: Sheet, time: Any) -> list[str]:
    """List the columns that may be the time."""
    if time is not None:
        return [time] * (time in sheet.numeric())
    frame, stresses = sheet.frame, sheet.conditions()
    return sheet.times()[::-1] or [
        name
        for name in sheet.numeric()
        if name in sheet.free() and name not in stresses
        if not (is_flag(frame[name]) or is_numbering(frame[name]))
        if not headers.names_label(name)
    ]


def _named(sheet: Sheet, time: Any, unit: Any) -> tuple[str, Histories]:
    frame = sheet.frame
    keys = [unit] if unit in frame else [each.strip() for each in str(unit).split(",")]
    times = [name for name in possible_times(sheet, time) if name not in keys]
    if len(times) != 1:
        cause = say("With {unit}, which column is the time?")
        raise ambiguous(cause + one_of("time", times or [...]), *times)
    for name in [*(sheet.named("unit", key) for key in keys), *times]:
        if (blank := frame[name].isna()).any():
            raise DataError(f"{name!r} is blank in {sheet.rows(blank)}. Fill it in.")
    stresses = _steady(sheet)
    unit, condition = groups_of(frame, keys + stresses), groups_of(frame, stresses)
    return times[0], Histories(keys, unit, frame[times[0]].to_numpy(float), condition)


def _steady(sheet: Sheet) -> list[str]:
    """List the stresses that were set, and not measured at each readout."""
    return [
        name
        for name in sheet.conditions()
        if not (headers.MEASURED.found_in(name) or are_measured(sheet.frame[name]))
    ]


def _evident(sheet: Sheet, time: Any) -> Iterator[tuple[str, Histories]]:
    """Yield the labels under which rows follow a schedule, or join end to start."""
    frame, stresses = sheet.frame, _steady(sheet)
    condition = groups_of(frame, stresses)
    names = [name for name in sheet.free() if name not in stresses]
    known = [n for n in possible_times(sheet, time)[:4] if np.isfinite(frame[n]).all()]
    for name in known:
        times, others = frame[name].to_numpy(float), frame.drop(columns=name)
        numbers = others.select_dtypes("number")
        if any(0.1 < x.isin(times).mean() < 1 for _, x in numbers.items()):
            labels = [each for each in names if each != name]
            found = possible_histories(frame, times, condition, labels)
            yield from ((name, each) for each in found if each.starts(numbers))
    for name in (n for n in known if frame[n].nunique() <= _MOSTLY * len(frame)):
        times, labels = frame[name].to_numpy(float), [n for n in names if n != name]
        found = possible_histories(frame, times, condition, labels)
        yield from ((name, each) for each in found if each.is_scheduled())
        # With no label, a unit's rows may simply stand together.
        turns = np.append(True, (np.diff(times) <= 0) | (np.diff(condition) != 0))
        each = Histories([], turns.cumsum() - 1, times, condition)
        is_many = 3 * (condition.max() + 2) <= each.size <= 0.7 * len(frame)
        if is_many and each.is_scheduled():
            yield name, each


def _turning(
    sheet: Sheet, found: tuple[str, Histories], names: list[str]
) -> tuple[Any, list[str]] | None:
    """Mark the failures by a column in which units leave one value for good."""
    time, histories = found
    later, marks = histories.is_later, {}
    moments = groups_of(sheet.frame.assign(**{"": histories.condition}), ["", time])
    for name in names:
        codes = pd.factorize(sheet.frame[name])[0]
        now, then = codes[later], codes[histories.before[later]]
        left = np.unique(then[now != then])
        if codes.max() < MOST_CODES and len(left) == 1 and (now != then).sum() > 1:
            marks[name] = codes != left[0]
    # What changes for all units at once, such as the operator, is of the readout.
    marks = {n: x for n, x in marks.items() if not follows(x, moments)}
    if len({each.tobytes() for each in marks.values()}) != 1:
        return None
    return next(iter(marks.values())), list(marks)[:1]


def _is_plain(
    sheet: Sheet, found: tuple[str, Histories], start: str | None, status: list[str]
) -> bool:
    """Whether the rows hold nothing that a caller of ``tidy`` may want of each."""
    time, histories = found
    changing = (
        name
        for name in sheet.numeric()
        if name not in (time, *status) and not is_serial(sheet.frame[name])
        if not follows(sheet.frame[name], histories.unit)
    )
    return sheet.holds_lives or not (start or any(changing))


def _require_one_life(
    sheet: Sheet, found: tuple[str, Histories], start: str | None, failed: Any
) -> None:
    """Stop if units work again after they fail, or if a stress may have been raised."""
    time, histories = found
    after = histories.is_later & failed[histories.before]
    named = {} if sheet.times() == [time] or sheet.followed else {"time": time}
    unit = keywords(unit=histories.name or ..., **named)
    first = advice(" To take its first failure, give {}.", unit)
    if start and after.any():
        again = keywords(entry=start, time=time)
        ways = first + advice(
            " If a repair leaves it as old as it was, give {}.", again
        )
        raise ambiguous(
            f"A unit goes on after it failed, in {sheet.rows(after)}." + ways, time
        )
    if (after := after & ~failed).any():
        raise ambiguous(
            f"A unit passes after it failed, in {sheet.rows(after)}."
            + first
            + EACH_ONCE * (not sheet.followed),
            *histories.keys,
        )


def _no_status(sheet: Sheet, histories: Histories, names: list[str]) -> DataError:
    for name in names:
        values = sheet.frame[name]
        codes = Codes.of_column(values.to_numpy(), np.ones(len(values)), name)
        is_text = name not in sheet.numeric() and name not in date_columns(sheet)
        varies = not follows(values, histories.unit) and len(codes.groups) <= 4
        if varies and (is_text or is_flag(values)) and (ways := codes.both_readings()):
            return ambiguous(f"Which rows of {name!r} are failures? " + ways, name)
    return ambiguous(
        "Nothing says which of a unit's rows are failures."
        + advice(" If none is, give {status}.", status=0)
        + advice(" If all are, give {status}.", status=1)
    )


def _keep_ends(
    sheet: Sheet,
    found: tuple[str, Histories],
    start: str | None,
    failed: Any,
    status: list[str],
) -> None:
    time, histories = found
    rows, times, total = histories.first_failures(failed), histories.time, len(failed)
    frame, broke = sheet.frame, failed[rows]
    if start:
        frame[start] = frame[start].groupby(histories.unit).transform("min").to_numpy()
        if frame[start].any():
            sheet.made["entry"] = start
        else:
            sheet.spent[start] = "0 for every unit"
    sheet.frame = frame.iloc[rows].copy()
    sheet.spent |= dict.fromkeys(status, "status") | dict.fromkeys(
        histories.keys, "unit"
    )
    sheet.settled |= (
        {"time": time, "unit": histories.name}
        if histories.keys and not sheet.followed
        else {}
    )
    ends = pd.Series(times[rows][broke])
    # Failures that share their times with passes, or with one another, were found then.
    is_shared = ends.isin(times[~failed]) | ends.duplicated(keep=False)
    is_found = sheet.followed or (
        is_shared.mean() > 0.5 and not histories.end_last(failed)
    )
    label = f", labelled by {listed(histories.keys)}" * bool(
        histories.keys and not sheet.followed
    )
    what = f"{total:,} results are of {len(rows):,} units{label}."
    if is_found and broke.any():
        unit = sheet.time_unit(time)
        stem = unit.name if unit else "time"
        lower = np.where(broke, histories.previous[rows], times[rows])
        sheet.made["time"] = sheet.add(f"{stem}_from", whole_if_possible(lower), unit)
        upper = np.where(broke, times[rows], np.nan)
        sheet.made["upper"] = sheet.add(f"{stem}_to", upper, unit)
        sheet.spent[time] = "readout"
        sheet.did(f"{what} A failure came some time since the readout before.")
    else:
        sheet.made["time"] = time
        sheet.did(f"{what} Each is taken to its first failure, or its last time.")
        mark_survivors(sheet, time, ~broke)
    sheet.is_followed = True
