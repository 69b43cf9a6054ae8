"""Columns as plain arrays, and errors that name their rows."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from statsalt.errors import DataError, listed
from statsalt.errors.messages import Advice, InPython

Array = NDArray[Any]


def as_array(values: Any, name: str) -> Array:
    """Return an array, refusing lists of unequal lengths."""
    try:
        return np.asarray(values)
    except ValueError:
        raise DataError(
            f"{name} holds lists of unequal lengths. Even them up."
        ) from None


def as_pandas(data: Any) -> Any:
    """Convert a table or a column of polars or Arrow; anything else is unchanged."""
    if type(data).__module__.partition(".")[0] == "polars":
        return _from_polars(data.collect() if hasattr(data, "collect") else data)
    return data.to_pandas() if hasattr(type(data), "to_pandas") else data


def _from_polars(data: Any) -> Any:
    """Go through numpy, since polars' own to_pandas() needs pyarrow."""
    if hasattr(data, "get_columns"):
        return pd.DataFrame({c.name: _from_polars(c) for c in data.get_columns()})
    if not hasattr(data, "to_numpy"):
        raise DataError(
            f"A polars {type(data).__name__} holds no values. Give a column, its name, "
            "or an expression as text, such as 'hours < 1000'."
        )
    values = data.to_numpy()
    if type(data.dtype).__name__ == "Enum":
        values = pd.Categorical(values, list(data.dtype.categories), ordered=True)
    return pd.Series(list(values) if values.ndim > 1 else values, name=data.name)


def plain(values: Any) -> Any:
    """Return float64, int64, bool or object values, or a Categorical.

    pandas' nullable dtypes become these, with NaN for a missing value.
    """
    values = as_pandas(values)
    dtype = getattr(values, "dtype", None)
    if isinstance(dtype, pd.CategoricalDtype):
        return pd.Categorical(values)
    if getattr(getattr(dtype, "pyarrow_dtype", None), "ordered", False):
        return pd.Categorical(pd.Series(values).array.__arrow_array__().to_pandas())
    if isinstance(dtype, np.dtype) and dtype.kind in "iufbmM":
        wide = {"i": np.int64, "u": np.int64, "f": np.float64}.get(dtype.kind)
        values = values.values if isinstance(values, pd.Series) else values
        return np.asarray(values, wide)
    cells = np.array(values, dtype=object)
    if cells.ndim != 1:
        return cells
    missing = pd.isna(cells)
    cells[missing] = np.nan
    kind = pd.api.types.infer_dtype(cells[~missing], skipna=False)
    if kind in ("integer", "boolean") and not missing.any():
        return cells.astype(np.int64 if kind == "integer" else bool)
    if kind in ("integer", "floating", "mixed-integer-float", "decimal", "empty"):
        return cells.astype(float)
    return cells


def is_blank(values: Any) -> Array:
    """Mark missing values, and text that is only spaces."""
    if isinstance(values, np.ndarray) and values.dtype.kind in "iufb":
        return values != values
    codes, levels = pd.factorize(values)
    empty = [isinstance(level, str) and not level.strip() for level in levels]
    return np.array([*empty, True])[codes]


def pick(values: Any, rows: Array | None) -> Any:
    """Copy some rows (all if None), with the type that they alone would have.

    Ordered categories are all kept: grade >= 'mid' needs 'mid', tested or not.
    """
    values = values.copy() if rows is None else values[rows]
    if isinstance(values, pd.Categorical):
        return values if values.ordered else values.remove_unused_categories()
    return plain(values) if values.dtype == object else values


def rows_named(labels: Collection[Any], most: int = 5) -> str:
    return f"row{'s' if len(labels) > 1 else ''} {listed(labels, most)}"


def in_rows(index: pd.Index, bad: Array) -> str:
    """Name the marked rows by their labels."""
    return rows_named(index[np.flatnonzero(bad)])


def refuse(bad: Array, index: pd.Index, problem: str, fix: str, *names: Any) -> None:
    """Raise a DataError if any row is marked."""
    if np.count_nonzero(bad):
        space = "" if isinstance(fix, Advice) else " "  # advice brings its own
        where = f" in {in_rows(index, bad)}.{space}"
        raise DataError(problem + where + fix, names=names)


def numbers(values: Any, name: str, index: pd.Index) -> Array:
    """Return floats, with NaN for blanks; anything else is refused."""
    values = np.asarray(values)
    if values.dtype.kind in "iuf":
        return values.astype(float, copy=False)
    if values.dtype.kind != "O":
        what = "true or false" if values.dtype.kind == "b" else "dates or durations"
        raise DataError(
            f"{name} must hold numbers, not {what}."
            + InPython(
                " Convert a duration with, for example, column / pd.Timedelta(hours=1)."
            ),
            names=[name],
        )
    parsed = pd.to_numeric(values, errors="coerce").astype(float)
    text = np.isnan(parsed) & ~is_blank(values)
    if text.any():
        raise DataError(
            f"{name} holds text ({listed(pd.unique(values[text]), 5)}) in "
            f"{in_rows(index, text)}, where numbers are needed. Correct those cells"
            + InPython(
                "; read_life_data() understands marks such as 5000+ and decimal commas"
            )
            + ".",
            names=[name],
        )
    return parsed
