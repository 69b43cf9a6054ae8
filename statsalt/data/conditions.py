"""Conditions at which to predict, in the user's raw columns and units."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from statsalt.data.columns import Array, as_array, as_pandas, is_blank, plain, refuse
from statsalt.data.dtypes import like_fitted
from statsalt.data.table import Table
from statsalt.errors import DataError, listed, suggestion, warn

#: Kelvin. Few tests go below -73 C.
COLDEST = 200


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
    given = as_pandas(given)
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
        what = f"{name}'s {column}"
        # A copy, since an interval is worked out only when it is asked for.
        columns[column] = like_fitted(values, like[column], what, index).copy()
    return Conditions(columns, index, labelled)


def _broadcast(
    given: Any, like: Mapping[Any, Any], name: str
) -> tuple[pd.Index, dict[Any, Any]]:
    """Stretch single values to the length of the lists; a Series lends its index."""
    if isinstance(given, pd.DataFrame):
        table = Table(given, given.index)
        return given.index, {column: table.column(column) for column in like}
    values = {column: given[column] for column in like or given}
    values |= {c: pd.Series(v) for c, v in values.items() if isinstance(v, Mapping)}
    shapes = {column: as_array(v, name).shape for column, v in values.items()}
    lengths = {shape for shape in shapes.values() if shape not in ((), (1,))} or {(1,)}
    if len(lengths) > 1 or len(shape := lengths.pop()) > 1:
        raise DataError(f"The columns of {name} must be single values or equal lists.")
    indexes = [v.index for v in values.values() if isinstance(v, pd.Series)]
    index = next((i for i in indexes if i.shape == shape), pd.RangeIndex(shape[0]))
    table, stretch = Table({}, index), np.zeros(len(index), dtype=np.intp)
    columns = {}
    for column in like:
        value = values[column] if shapes[column] else [values[column]]
        is_whole = (shapes[column] or (1,)) == shape
        found = table.side(column, value) if is_whole else plain(value)[stretch]
        columns[column] = found
    return index, columns


def _named_rows(given: Any, like: Mapping[Any, Any], name: str) -> Any:
    """Name the columns of design rows; a constant may be left out by name."""
    if isinstance(given, Mapping | pd.DataFrame):
        absent = {c: v for c, v in like.items() if c not in map(str, given)}
        constant = {c: v[0] for c, v in absent.items() if (v == v[0]).all()}
        if isinstance(given, Mapping):
            return {**constant, **given}
        named = given.rename(columns=str)
        moved = any(a != b and a in like for a, b in zip(named, like, strict=False))
        if moved or len(absent) == len(constant) < len(like):
            return named.assign(**constant)
    matrix = np.atleast_2d(as_array(given, name))
    if matrix.ndim != 2 or matrix.shape[1] != len(like):
        raise DataError(
            f"{name} must hold design rows with {len(like)} columns ({listed(like)}), "
            f"the constant included; its shape is {np.shape(given)}."
        )
    columns = dict(zip(like, matrix.T, strict=True))
    is_frame = isinstance(given, pd.DataFrame)
    return pd.DataFrame(columns, given.index) if is_frame else columns


def doubt_kelvin(at: Conditions, fitted: Mapping[Any, Any], code: str) -> None:
    """Warn of a condition in Celsius, where ``code`` reads the column as kelvin."""
    for name, values in at.columns.items() if "K" in code else ():
        quoted = rf"(?:Q\(.)?{re.escape(str(name))}(?:.\))?"
        if not re.search(rf"arrhenius\( *{quoted} *, *(?:unit *= *)?.K", code):
            continue
        if len(values) and 0 < values.min() < COLDEST <= fitted[name].min():
            warn(
                f"{name} = {values.min():g} is read as kelvin, as the data were. If it "
                f"is Celsius, give {values.min() + 273.15:g}.",
                "reading",
                [name],
            )
