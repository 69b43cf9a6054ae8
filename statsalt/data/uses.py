"""Use that is not one condition: a mission, and a fleet."""

from __future__ import annotations

import copy
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from statsalt.data.columns import Array, as_array, as_pandas, numbers, plain, refuse
from statsalt.errors import DataError, checks_keywords, listed, suggestion

_SHARES = re.compile(r"%|share|percent|pct|fraction|proportion", re.IGNORECASE)


class Mission:
    """The conditions that every unit meets in use, and the time spent at each.

    It goes wherever a condition in use goes. As ``given``, it is a history that the
    unit has survived, such as a burn-in.

    Parameters
    ----------
    table : DataFrame or dict
        A row for each condition, in the data's own columns and units.
    duration : str, float or list of float
        The time at each condition, or its column's name. Shares of the time will do,
        except as ``given``.

    Attributes
    ----------
    table : DataFrame
        The conditions.
    duration : ndarray
    length : float or None
        The sum of the durations. It is None if they are shares: several that add up
        to 1, or a column with a name such as "share" or "percent".

    Notes
    -----
    The conditions are taken to alternate finely throughout life, so the order of the
    rows has no effect. Damage adds up as in Miner's rule. With the share ``w_i``
    of the time at a condition whose log life has the location ``mu_i``, the
    mission's location is ``-log sum w_i exp(-mu_i)``. Each competing mode
    has its own. That needs stress only to rescale time, so a quantile regression, or
    a sigma that differs between the rows, is refused.

    References
    ----------
    Nelson (1990), *Accelerated Testing: Statistical Models, Test Plans, and Data
    Analyses*, on cumulative exposure.

    Examples
    --------
    >>> import statsalt as sa
    >>> res = sa.LifeStressModel.from_formula(
    ...     "hours ~ arrhenius(celsius, 'C')",
    ...     sa.datasets.load("motorettes"), status="failed").fit()
    >>> table = {"celsius": [90, 120, 140, 160], "hours": [2400, 4000, 1200, 400]}
    >>> mission = sa.Mission(table, duration="hours")
    >>> res.predict(mission, which="quantile", p=0.1).round().tolist()
    [27584.0]
    """

    @checks_keywords
    def __init__(self, table: Any, *, duration: Any) -> None:
        self.table, (self.duration,) = _split(table, "A mission", duration=duration)
        if not (total := float(self.duration.sum())):
            raise DataError("Every duration of the mission is zero. Give it some time.")
        is_named = isinstance(duration, str) and _SHARES.search(duration)
        is_shares = is_named or (len(self.table) > 1 and abs(total - 1) < 1e-9)
        self.length = None if is_shares else total

    @property
    def shares(self) -> Array:
        """Each row's share of the time."""
        return self.duration / self.duration.sum()

    def __repr__(self) -> str:
        return f"<Mission of {len(self.table):,} condition(s)>"


class Fleet:
    """Units that are not all used alike, or are not all of one age.

    It goes wherever a condition in use goes, and the answer is for a unit drawn from
    it at random. ``forecast`` counts its failures.

    Parameters
    ----------
    uses : DataFrame, dict or list of Mission
        A row for each condition, in the data's own columns and units; or missions.
    count : str, float or list of float, optional
        The units in each use, or that column's name. The default is one each. Shares
        will do, except for a forecast.
    age : str, float or list of float, optional
        How long they have survived in that use, or that column's name. Lives and
        times then count from now. The default is new.

    Attributes
    ----------
    uses : DataFrame or list of Mission
    count, age : ndarray

    Notes
    -----
    With the share ``v_j`` of the units in use ``j``, the fraction failed is
    ``sum v_j F_j(t)``. Where they have an age, ``F_j`` is the distribution
    of their remaining life. This holds for any model with a distribution of life.

    References
    ----------
    Escobar and Meeker (1999), *Statistical Prediction Based on Censored Life Data*.

    Examples
    --------
    >>> import statsalt as sa
    >>> res = sa.LifeStressModel.from_formula(
    ...     "hours ~ arrhenius(celsius, 'C')",
    ...     sa.datasets.load("motorettes"), status="failed").fit()
    >>> table = {"celsius": [90, 120, 140, 160], "units": [300, 500, 150, 50]}
    >>> fleet = sa.Fleet(table, count="units")
    >>> res.predict(fleet, which="cdf", t=8760).round(4).tolist()
    [0.0359]
    """

    @checks_keywords
    def __init__(self, uses: Any, *, count: Any = None, age: Any = None) -> None:
        sides = {
            "count": 1 if count is None else count,
            "age": 0 if age is None else age,
        }
        missions = missions_in(uses)
        table = uses if missions is None else pd.DataFrame(index=range(len(missions)))
        table, (self.count, self.age) = _split(table, "A fleet", **sides)
        self.uses: pd.DataFrame | list[Mission] = missions or table
        if not self.count.any():
            raise DataError("Every count of the fleet is zero. Give it some units.")

    def __repr__(self) -> str:
        return f"<Fleet of {self.count.sum():,.10g} in {len(self.count):,} row(s)>"


def missions_in(given: Any) -> list[Mission] | None:
    """Return a mission, or a list that has some, as a list of missions."""
    if isinstance(given, Mission):
        return [given]
    if not isinstance(given, list | tuple):
        return None
    if not any(isinstance(each, Mission | Fleet) for each in given):
        return None
    if any(isinstance(each, Fleet) for each in given):
        raise DataError(
            "A fleet cannot stand in a list. Ask of one fleet at a time, or put all "
            "their rows in one."
        )
    return [each if isinstance(each, Mission) else _steady(each) for each in given]


def oldest(use: Any) -> float:
    """Return the age of the oldest units in a use. Only a fleet has any."""
    return float(use.age[use.count > 0].max()) if isinstance(use, Fleet) else 0.0


def tables_of(use: Mission | Fleet) -> list[pd.DataFrame]:
    """Return the tables of conditions in a mission or a fleet."""
    if isinstance(use, Mission):
        return [use.table]
    return [x.table for x in use.uses] if isinstance(use.uses, list) else [use.uses]


def with_tables(use: Any, change: Callable[[pd.DataFrame], pd.DataFrame]) -> Any:
    """Return a mission or a fleet, with each of its tables of conditions changed."""
    use = copy.copy(use)
    if isinstance(use, Mission):
        use.table = change(use.table)
    elif isinstance(use.uses, list):
        use.uses = [with_tables(each, change) for each in use.uses]
    else:
        use.uses = change(use.uses)
    return use


def _steady(condition: Any) -> Mission:
    mission = Mission(condition, duration=1)
    if len(mission.table) > 1:
        raise DataError(
            "Beside missions, each item of a list must be one condition. Make a "
            "Mission of the table, or list its rows one by one."
        )
    return mission


def _split(given: Any, what: str, **sides: Any) -> tuple[pd.DataFrame, list[Array]]:
    """Return a table, less the columns that ``sides`` name, and the sides' values."""
    lengths = [len(x) for x in sides.values() if pd.api.types.is_list_like(x)]
    table = _table(as_pandas(given), what, max(lengths, default=1))
    values = [_side(table, what, name, side) for name, side in sides.items()]
    named = [side for side in sides.values() if isinstance(side, str)]
    if len(set(named)) < len(named):
        raise DataError(f"count and age both name {named[0]!r}. Give each its own.")
    return table.drop(columns=named), values


def _table(given: Any, what: str, size: int) -> pd.DataFrame:
    """Copy a table. One condition is repeated to the lists' ``size``."""
    if isinstance(given, pd.Series):
        given = dict(given)
    if isinstance(given, Mapping) and not any(map(np.ndim, given.values())):
        given = pd.DataFrame(dict(given), index=range(size))
    is_rows = isinstance(given, Sequence) and all(isinstance(x, Mapping) for x in given)
    try:
        if not (is_rows or isinstance(given, Mapping | pd.DataFrame)):
            raise TypeError
        table = pd.DataFrame(given, copy=True)
    except (TypeError, ValueError):
        raise DataError(
            f"{what} needs a DataFrame or a dict of equally long columns, with a row "
            f"for each condition, not this {type(given).__name__}."
        ) from None
    if not len(table):
        raise DataError(f"{what} has no rows. Give at least one condition.")
    if table.columns.has_duplicates:
        twice = table.columns[table.columns.duplicated()][0]
        raise DataError(f"Two columns are called {twice!r}. Rename one.")
    return table


def _side(table: pd.DataFrame, what: str, name: str, given: Any) -> Array:
    """Return a value for each row, which is finite and not negative."""
    index, given = table.index, as_pandas(given)
    if isinstance(given, str):
        if given not in table:
            has = f"It has {listed(table)}." if table.shape[1] else "Give a list."
            raise DataError(
                f"{what} has no column {given!r} for its {name}."
                f"{suggestion(given, table.columns)} {has}"
            )
        given = table[given]
    elif isinstance(given, pd.Series) and index.is_unique and given.index.is_unique:
        given = given[index] if index.isin(given.index).all() else given
    if given is None or (shape := as_array(given, name).shape) not in ((), index.shape):
        raise DataError(
            f"{name} must be a column's name, one number, or a list with a number for "
            f"each of the {len(index):,} row(s)."
        )
    values = numbers(plain(given if shape else [given]), name, index)
    values = np.broadcast_to(values, len(index)).copy()
    refuse(~np.isfinite(values), index, f"{name} is missing or infinite", "Fill it in.")
    refuse(values < 0, index, f"{name} is negative", "It must be zero or more.")
    return values
