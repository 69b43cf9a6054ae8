"""Conditions at which to predict, in the user's raw columns and units."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from statsalt.data.columns import Array, is_blank, numbers, plain, refuse
from statsalt.data.formula import is_numeric
from statsalt.errors import DataError, listed, suggestion


class Conditions(NamedTuple):
    """Raw columns, with one row for each condition."""

    columns: Mapping[Any, Any]
    index: pd.Index
    #: Whether an answer at these conditions should be a Series.
    labelled: bool = True
    #: Whether these are the fitted rows themselves.
    is_data: bool = False

    def take(self, rows: Array) -> Conditions:
        columns = {name: values[rows] for name, values in self.columns.items()}
        return Conditions(columns, self.index[rows], self.labelled)

    def along(self, name: Any, values: Array) -> Conditions:
        """Repeat the first condition, with one column set to each of ``values``."""
        rows = np.zeros(len(values), dtype=np.intp)
        columns = {**self.take(rows).columns, name: values}
        return Conditions(columns, pd.RangeIndex(len(values)), self.labelled)


def read_conditions(
    given: Any, like: Mapping[Any, Any], name: str, design_rows: bool = False
) -> Conditions:
    """Check a dict, Series or DataFrame that has a value for each column of ``like``.

    With ``design_rows`` a matrix will do, and constant columns may be left out.
    """
    labelled = not design_rows or isinstance(given, pd.DataFrame)
    if isinstance(given, pd.Series):
        is_column = list(like) == [given.name] and given.name not in given.index
        given = given.to_frame() if is_column else dict(given)
    if design_rows:
        given = _named_rows(given, like, name)
    if isinstance(given, list) and given and all(isinstance(g, Mapping) for g in given):
        given = pd.DataFrame(given)
    if not isinstance(given, Mapping | pd.DataFrame):
        example = ", ".join(f"{column!r}: ..." for column in like)
        raise DataError(f"{name} must be a dict or a DataFrame, such as {{{example}}}.")
    if absent := [column for column in like if column not in given]:
        near = [key for key in given if key not in like and suggestion(key, absent)]
        raise DataError(
            f"{name} lacks {listed(absent)}. Give a value for each of "
            f"{listed(like, 20)}, in the data's own units."
            + (f" Is {near[0]!r} misspelt?" if near else "")
        )
    index, columns = _broadcast(given, like, name)
    if not len(index):
        raise DataError(f"{name} has no rows. Give at least one condition.")
    for column, values in columns.items():
        problem = f"{name} has no value of {column!r}"
        refuse(is_blank(values), index, problem, "Fill it in, or leave the row out.")
        if is_numeric(like[column]) and not is_numeric(values):
            columns[column] = numbers(
                values.astype(object), f"{name}'s {column}", index
            )
        elif isinstance(values, pd.Categorical):
            columns[column] = plain(np.asarray(values))  # levels come from the fit
    return Conditions(columns, index, labelled)


def _broadcast(
    given: Any, like: Mapping[Any, Any], name: str
) -> tuple[pd.Index, dict[Any, Any]]:
    if isinstance(given, Mapping) and any(
        isinstance(given[column], pd.Series) for column in like
    ):
        given = pd.DataFrame({column: given[column] for column in like})
    if isinstance(given, pd.DataFrame):
        return given.index, {column: plain(given[column]) for column in like}
    columns = {
        column: plain(given[column] if np.ndim(given[column]) else [given[column]])
        for column in like or given
    }
    lengths = {len(values) for values in columns.values()} - {1} or {1}
    if len(lengths) > 1 or any(values.ndim > 1 for values in columns.values()):
        raise DataError(f"The columns of {name} must be single values or equal lists.")
    n_rows = lengths.pop()
    stretch = np.zeros(n_rows, dtype=np.intp)
    columns = {
        c: columns[c] if len(columns[c]) > 1 else columns[c][stretch] for c in like
    }
    return pd.RangeIndex(n_rows), columns


def _named_rows(given: Any, like: Mapping[Any, Any], name: str) -> Any:
    if isinstance(given, Mapping):
        constant = {c: v[0] for c, v in like.items() if (v == v[0]).all()}
        return {**constant, **given}
    if isinstance(given, pd.DataFrame) and set(map(str, given)) >= set(like):
        return given.rename(columns=str)
    matrix = np.atleast_2d(np.asarray(given))
    if matrix.ndim != 2 or matrix.shape[1] != len(like):
        raise DataError(
            f"{name} must hold design rows with {len(like)} columns ({listed(like)}), "
            f"the constant included; its shape is {np.shape(given)}."
        )
    columns = dict(zip(like, matrix.T, strict=True))
    is_frame = isinstance(given, pd.DataFrame)
    return pd.DataFrame(columns, given.index) if is_frame else columns
