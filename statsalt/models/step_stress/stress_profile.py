"""Stress profiles and change times, checked."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from statsalt.data.columns import Array, is_blank, numbers, pick, refuse
from statsalt.data.formula import is_numeric
from statsalt.data.table import Table
from statsalt.errors import DataError, listed, suggestion
from statsalt.errors.messages import advice, say, setting

RESERVED = ("start", "ramp")


@dataclass(frozen=True, eq=False)
class StressProfile:
    """The rows of one or more stress profiles, grouped and in order of time."""

    start: Array
    #: Whether a row's stresses move linearly to the next row's.
    ramp: Array
    stresses: dict[Any, Any]
    index: pd.Index
    #: Each profile's first row, and then the number of rows.
    bounds: Array
    #: The profiles' labels, named for their column; None if there is no such column.
    ids: pd.Index | None

    @property
    def owner(self) -> Array:
        """The stress profile that each row belongs to."""
        return np.repeat(np.arange(len(self.bounds) - 1), np.diff(self.bounds))

    @property
    def frame(self) -> pd.DataFrame:
        """The table again, with only the columns that matter."""
        ids = {} if self.ids is None else {self.ids.name: self.ids.values[self.owner]}
        columns = {**ids, "start": self.start, "ramp": self.ramp, **self.stresses}
        return pd.DataFrame(columns)

    def followed_by(self, ids: Any, index: pd.Index) -> Array:
        """Return the number of the stress profile that each unit names."""
        if self.ids is None:
            return np.zeros(len(index), dtype=np.intp)
        name = self.ids.name
        fix = "Every unit needs a profile; one with a single row is a constant stress."
        refuse(is_blank(ids), index, f"{name!r} names no profile", fix)
        codes, levels = pd.factorize(ids)
        found = self.ids.get_indexer(pd.Index(np.asarray(levels, dtype=object)))
        refuse(
            found[codes] < 0,
            index,
            f"The profile has no rows for {name} = {listed(levels[found < 0])}, named",
            f"It has {listed(self.ids)}. {fix}",
        )
        return found[codes]


def stress_profile_table(given: Any) -> Table:
    """Wrap a DataFrame, or a dict of lists."""
    try:
        if isinstance(given, Mapping) and not any(map(np.ndim, given.values())):
            given = [given]
        table = Table.of(given)
    except DataError:
        table = Table({}, pd.RangeIndex(0))
    if "start" not in table.names or not len(table):
        raise DataError(
            "profile must be a table with a 'start' column, the stress columns and at "
            "least one row, such as {'start': [0, 250], 'volts': [2, 3]}."
            + ("" if "start" in table.names else suggestion("start", table.names))
        )
    return table


def read_stress_profile(
    table: Table, variables: Collection[Any], id_name: Any
) -> StressProfile:
    """Check a stress profile. Its stresses are those of ``variables`` that it has."""
    owner, ids = _owners(table, id_name)
    order = np.argsort(owner, kind="stable")
    owner, index = owner[order], table.index[order]
    first = np.diff(owner, prepend=-1) > 0
    start = numbers(table.column("start"), "The profile's start", table.index)[order]
    _check_starts(start, first, index, ids is not None)
    stresses = {}
    for name in table.names:
        if name in variables and name not in (*RESERVED, id_name):
            stresses[name] = values = pick(table.column(name), order)
            fix = "Give every stress in every row."
            refuse(is_blank(values), index, f"The profile has no {name!r}", fix)
            if is_numeric(values):
                problem = f"The profile's {name!r} is infinite"
                refuse(np.isinf(values), index, problem, "Correct it.")
    moves = np.zeros(len(start), dtype=bool)
    for values in stresses.values():
        moves |= changes_next(values)
    # The last row holds for ever, and a ramp to the same stresses is a step.
    ramp = _ramps(table)[order] & moves & ~np.roll(first, -1)
    bounds = np.append(np.flatnonzero(first), len(start))
    return StressProfile(start, ramp, stresses, index, bounds, ids)


def changes_next(values: Any) -> Array:
    """Mark the rows whose value differs from the next row's."""
    return np.append(np.asarray(values[1:] != values[:-1]), False)


def _owners(table: Table, id_name: Any) -> tuple[Array, pd.Index | None]:
    if id_name is None:
        return np.zeros(len(table), dtype=np.intp), None
    require_id_column(table, id_name, "profile")
    values = table.column(id_name)
    problem = f"The profile has no {id_name!r}"
    refuse(is_blank(values), table.index, problem, "Label every row.")
    owner, levels = pd.factorize(values)
    return owner, pd.Index(np.asarray(levels, dtype=object), object, name=id_name)


def require_id_column(table: Table, id_name: Any, what: str) -> None:
    if not isinstance(id_name, str | int):
        raise DataError(
            say("{profile_id:name} must name a column of the data and the profile.")
        )
    if id_name not in table.names or id_name in RESERVED:
        raise DataError(
            setting("profile_id", id_name)
            + " must name a column of both the data and the profile, other than "
            f"'start' and 'ramp'. The columns of the {what} are "
            f"{listed(table.names, 20)}.",
            names=[id_name],
        )


def _check_starts(start: Array, first: Array, index: pd.Index, named: bool) -> None:
    problem = "The profile's start is missing or infinite"
    refuse(~np.isfinite(start), index, problem, "The last row holds for ever.")
    gap = np.where(first, np.inf, np.diff(start, prepend=0))
    several = advice(" For several profiles in one table, pass {profile_id}.")
    hint = "" if named else several
    refuse(
        gap == 0,
        index,
        f"The profile's start is repeated ({listed(start[gap == 0], 3)})",
        "Starts must increase: keep one row for each time." + hint,
    )
    refuse(
        gap < 0,
        index,
        f"The profile's start is out of order ({listed(start[gap < 0], 3)})",
        "Starts must increase: each is a time since the test began." + hint,
    )
    late = first & (start != 0)
    refuse(
        late,
        index,
        f"The profile begins at {listed(start[late], 3)} and not at zero",
        "Its first start must be 0, so that the stress is known from the beginning.",
    )


def _ramps(table: Table) -> Array:
    if "ramp" not in table.names:
        for name in table.names:
            if str(name).strip().casefold() in ("ramp", "ramps"):
                raise DataError(f"Call the profile's column {name!r} exactly 'ramp'.")
        return np.zeros(len(table), dtype=bool)
    values = np.asarray(table.column("ramp"), dtype=object)
    known = (values == 1) | (values == 0) | is_blank(values)
    refuse(
        ~known,
        table.index,
        f"The profile's ramp is {listed(pd.unique(values[~known]), 3)}",
        "It must be True where the stresses move to the next row's, and else False.",
    )
    return values == 1


def read_change_times(given: Any) -> Array:
    """Return one or more times, which must be positive and increasing."""
    times = np.atleast_1d(np.array(given, dtype=object))
    kind = pd.api.types.infer_dtype(times.ravel(), skipna=False)
    is_number = kind in ("integer", "floating", "mixed-integer-float")
    if times.ndim != 1 or not is_number:
        raise DataError(
            say(
                "{change_times:name} must be a number or a list of numbers, not {!r}.",
                given,
            )
        )
    times = times.astype(float)
    if not ((times > 0) & (times < np.inf)).all():
        raise DataError(
            say("{change_times:name}")
            + f" must be finite and above zero, not {listed(times)}. The first step "
            "begins at zero, and is not listed."
        )
    gap = np.diff(times)
    if (gap <= 0).any():
        fault = "repeated" if gap[(gap <= 0).argmax()] == 0 else "out of order"
        raise DataError(
            say("{change_times:name}")
            + f" are {fault}: {listed(times)}. They must increase, each being a time "
            "since the test began."
        )
    return times
