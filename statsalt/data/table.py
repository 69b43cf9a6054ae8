"""The user's table: its columns, and side arguments aligned to its rows."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from statsalt.data.columns import Array, as_pandas, is_blank, plain, refuse
from statsalt.data.formula import Expression, evaluate, expression, is_numeric, resolve
from statsalt.errors import DataError, listed, suggestion
from statsalt.errors.messages import message_of, setting

_ASKS_IF_BLANK = re.compile(r"\b(isna|isnan|isnull|notna|notnull|fillna|isfinite)\b")


class Table:
    """Named columns of one length, read lazily and never changed."""

    def __init__(
        self, data: Mapping[Any, Any], index: pd.Index, labelled: bool = True
    ) -> None:
        # Without labels of the user's own, a Series can only be matched by position.
        self.data, self.index, self.labelled = data, index, labelled
        self.names = list(data)
        self._read: dict[Any, Any] = {}

    @classmethod
    def of(cls, data: Any) -> Table:
        """Copy a DataFrame, or anything that one can be made from.

        Cluster groups are read long after the times, and by then the user may have
        sorted or changed the original.
        """
        if isinstance(data, pd.DataFrame):
            data = data.copy()
        else:
            try:
                data = pd.DataFrame(as_pandas(data), copy=True)
            except (TypeError, ValueError):
                raise DataError(
                    f"data must be a DataFrame or a dict of equally long columns, not "
                    f"this {type(data).__name__}. Read a file with read_life_data()."
                ) from None
        return cls(data, data.index)

    def __len__(self) -> int:
        return len(self.index)

    def column(self, name: Any) -> Any:
        if name not in self._read:
            if self.names.count(name) > 1:
                raise DataError(f"Two columns are called {name!r}. Rename one.")
            self._read[name] = plain(self.data[name])
        return self._read[name]

    def gather(
        self, expressions: Iterable[Expression]
    ) -> tuple[dict[Any, Any], dict[str, Any]]:
        """Return the columns and the caller's objects that expressions use.

        A caller's array with a value for each row counts as a column.
        """
        expressions = list(expressions)
        used, borrowed = resolve(expressions, self.names)
        columns = {n: _as_used(n, self.column(n), expressions) for n in used}
        for name, value in list(borrowed.items()):
            value = as_pandas(value)
            is_array = isinstance(value, np.ndarray | pd.Series | pd.Categorical)
            if is_array and value.shape == (len(self),):
                columns[name] = self._aligned(name, borrowed.pop(name), None)
        return columns, borrowed

    def side(self, name: str, argument: Any, rows: Array | None = None) -> Any:
        """Return a side argument with a value for every row.

        It is a column's name, an expression, a Series, an array or one value.
        A Series need only cover ``rows``.
        """
        if not isinstance(argument, str):
            return self._aligned(name, argument, rows)
        if argument in self.names:
            return self.column(argument)
        try:
            each = expression(argument)
            columns, borrowed = self.gather([each])
        except DataError as error:
            hint = suggestion(argument, self.names)
            is_said = any(suggestion(each, self.names) == hint for each in error.names)
            problem = setting(name, argument) + ": " + message_of(error)
            raise DataError(problem + hint * (not is_said)) from None
        result = evaluate(each, columns, borrowed)
        if isinstance(result, pd.Series) and columns:
            result = result.array  # its index only counts the rows
        values = self._aligned(name, result, rows)
        is_test = name in ("status", "subset") and not _ASKS_IF_BLANK.search(argument)
        if is_test or (values.dtype == bool and each.simple):
            values = _blank_where_unknown(values, columns)
        return values

    def _aligned(self, name: str, values: Any, rows: Array | None) -> Any:
        # polars and Arrow have no index, so their rows are matched by position.
        has_labels = isinstance(values, pd.Series | pd.DataFrame | Mapping)
        values = as_pandas(values)
        if isinstance(values, pd.DataFrame) and values.shape[1] == 1:
            values = values.iloc[:, 0]
        if isinstance(values, Mapping):
            values = pd.Series(values)
        by_label = self.labelled and has_labels and isinstance(values, pd.Series)
        if by_label and not values.index.equals(self.index):
            return plain(self._reindexed(name, values, rows))
        values = plain(values)
        if values.ndim == 0:
            return plain(np.full(len(self), values))
        if values.shape == (len(self), 1):
            return plain(values[:, 0])
        if values.shape != (len(self),):
            raise DataError(
                f"{name} has shape {values.shape}, but the data have {len(self)} rows. "
                "Give one value for each row, including any that subset= leaves out."
            )
        return values

    def _reindexed(self, name: str, values: pd.Series, rows: Array | None) -> pd.Series:
        if not (values.index.is_unique and self.index.is_unique):
            raise DataError(
                f"{name} is a Series whose index differs from the data's, and repeated "
                "labels prevent matching them. Pass it as a column or an array."
            )
        wanted = self.index if rows is None else self.index[rows]
        refuse(
            ~wanted.isin(values.index),
            wanted,
            f"{name} is a Series, matched by index, and has no value",
            "Give it the data's index, or pass an array to match by position.",
        )
        return values.reindex(self.index)

    def subset_rows(self, subset: Any) -> tuple[Array | None, int]:
        """Return the positions that a mask, an expression or labels select.

        Also returns the number of rows for which a mask is blank.
        """
        if subset is None:
            return None, 0
        if isinstance(subset, slice):
            try:
                part = self.index.slice_indexer(subset.start, subset.stop, subset.step)
            except (KeyError, TypeError) as error:
                raise DataError(f"subset cannot slice this index: {error}") from None
            return np.arange(len(self))[part], 0
        is_mask = pd.api.types.infer_dtype(np.atleast_1d(plain(subset))) == "boolean"
        if is_mask or isinstance(subset, str):
            mask = self.side("subset", subset)
            if pd.api.types.infer_dtype(mask) != "boolean":
                raise DataError(
                    setting("subset", subset) + " must be true or false in each row."
                )
            blank = is_blank(mask)
            return np.flatnonzero(np.where(blank, False, mask)), int(blank.sum())
        labels = pd.Index(list(subset) if np.iterable(subset) else [subset])
        if unknown := list(labels[~labels.isin(self.index)]):
            raise DataError(
                f"subset names rows that the data lack: {listed(unknown)}. Give index "
                "labels, a boolean mask or an expression."
            )
        rows = np.asarray(self.index.get_indexer_for(labels.unique()))
        if len(rows) != len(labels):
            raise DataError(
                "subset is read as index labels, and with repeated labels it does not "
                "name each row once. Give a mask of true and false, or an expression."
            )
        return rows, 0


def _as_used(name: Any, values: Any, expressions: list[Expression]) -> Any:
    """Make categories that are numbers plain numbers, if used only in arithmetic."""
    is_category = isinstance(values, pd.Categorical)
    if not (is_category and values.categories.dtype.kind in "iuf"):
        return values
    uses = [each for each in expressions if name in each.names]
    is_reordered = values.ordered and not values.categories.is_monotonic_increasing
    if is_reordered and any(re.search("[<>]", each.code) for each in uses):
        return values  # class 1 may rank above class 3
    if any(each.column is not None or "C" in each.called for each in uses):
        return values
    return plain(np.asarray(values))


def _blank_where_unknown(truth: Array, columns: Mapping[Any, Any]) -> Array:
    """Undo "NaN == 0 is false", which would make an unknown status a survivor.

    Blank text is left alone: a blank failure mode is data.
    """
    unknown = np.zeros(len(truth), dtype=bool)
    for values in columns.values():
        if is_numeric(values) or pd.api.types.infer_dtype(values) == "boolean":
            unknown |= is_blank(values)
    if not unknown.any():
        return truth
    return np.where(unknown, np.nan, np.asarray(truth, dtype=object))
