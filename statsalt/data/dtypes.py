"""Types of column that an expression must see as pandas would show them."""

from __future__ import annotations

import ast
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from statsalt.data.columns import Array, numbers, plain
from statsalt.errors import DataError, listed, suggestion

_BITWISE = (ast.BitAnd, ast.BitOr, ast.BitXor, ast.LShift, ast.RShift, ast.Invert)


def needs_integers(node: ast.AST, within: bool = False) -> Iterator[Any]:
    """Yield the names that are taken bit by bit, or that index something."""
    if within and isinstance(node, ast.Name):
        yield node.id
    function = getattr(node, "func", None)
    if within and getattr(function, "id", "") == "Q":
        yield from (getattr(name, "value", None) for name in node.args)  # type: ignore[attr-defined]
    ufunc = getattr(function, "attr", "")
    is_bitwise = isinstance(getattr(node, "op", None), _BITWISE) or (
        ufunc.startswith("bitwise_") or ufunc.endswith("_shift")
    )
    # In (x > 1) & (y > 2) the bits are the comparisons', and x may be anything.
    within = is_bitwise or (within and not isinstance(node, ast.Compare))
    for child in ast.iter_child_nodes(node):
        yield from needs_integers(child, within or child is getattr(node, "slice", 0))


def integers_if_whole(values: Array) -> Array:
    """Undo the floats that a blank cell, or 3.0 typed for 3, makes of integers."""
    if values.dtype == np.int64 or not np.all(abs(values) < 2**53):
        return values
    return values.astype(np.int64) if np.all(values == np.floor(values)) else values


@np.errstate(over="ignore")
def _single(values: Any) -> Any:
    return np.asarray(values, dtype=float).astype(np.float32)


def restore_rounded(values: Array, constants: Iterable[float]) -> Array:
    """Give a value that is a constant rounded to float32 the constant's own digits.

    Widened, float32's 100.7 is 100.69999695, which is less than 100.7. pandas rounds
    the constant instead, and finds them equal. This gives pandas' comparisons, and
    leaves the arithmetic in double precision.
    """
    for constant in constants:
        single = _single(constant)[()]
        # A value such as 1000.0 shows no sign of rounding, and is less than 1000.00001.
        if float(str(single)) != float(single):
            values = np.where(values == float(single), constant, values)
    return values


def rounded_to_levels(values: Array, levels: Array) -> Array:
    """Let 0.1 name the level that a float32 column holds as 0.10000000149."""
    single = _single(values).astype(float)
    return np.where(~np.isin(values, levels) & np.isin(single, levels), single, values)


def like_fitted(values: Any, fitted: Any, what: str, index: pd.Index) -> Any:
    """Give a condition's values the type of the column that was fitted."""
    values = plain(np.asarray(values)) if isinstance(values, pd.Categorical) else values
    if isinstance(fitted, pd.Categorical):
        return as_categories(values, fitted.dtype, what)
    kind, given = getattr(fitted, "dtype", values.dtype).kind, values.dtype.kind
    if kind in "iuf" and given not in "iuf":
        return numbers(values, what, index)
    if kind == "b" and given in "iuf" and np.isin(values, (0, 1)).all():
        return values.astype(bool)
    if kind in "mM" and given == "O":
        try:
            return (pd.to_datetime if kind == "M" else pd.to_timedelta)(values).values
        except (TypeError, ValueError):
            raise DataError(f"{what} must be dates or durations, as fitted.") from None
    return values


def as_categories(values: Any, dtype: pd.CategoricalDtype, what: str) -> Any:
    """Return values as these categories; each may also be given as it is printed.

    An unknown value is refused only if it would need a place in their order.
    """
    places, distinct = pd.factorize(np.asarray(values))
    levels = list(dtype.categories)
    known = {str(level): i for i, level in enumerate(levels)}
    known |= {level: i for i, level in enumerate(levels)}
    unknown = [value for value in distinct if value not in known]
    if unknown and dtype.ordered:
        hint = suggestion(unknown[0], map(str, levels))
        raise DataError(
            f"{what} has no level {listed(unknown[:1])}.{hint} The levels that the fit "
            f"knows are {listed(levels, 20)}."
        )
    if unknown:
        return np.asarray(values)
    codes = np.array([*(known[value] for value in distinct), -1])[places]
    return pd.Categorical.from_codes(codes, dtype=dtype)
