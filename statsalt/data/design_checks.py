"""Refuse formulas that would run, but not give the model that the user means."""

from __future__ import annotations

import ast
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from statsalt.data.columns import refuse
from statsalt.data.formula import Expression, evaluate
from statsalt.errors import DataError, listed

MOST_COLUMNS = 200


def limit_columns(count: int, what: str) -> None:
    if count > MOST_COLUMNS:
        raise DataError(
            f"{what} gives {count:,} model columns or more, and the limit is "
            f"{MOST_COLUMNS}. Check that no text column, such as a serial number, is "
            "used as a stress."
        )


def count_levels(
    parsed: Any, columns: Mapping[Any, Any], borrowed: Mapping[str, Any]
) -> int:
    """Bound the columns from below, before patsy builds a matrix of contrasts."""
    levels = {}
    for factor in parsed.factors:
        if factor.simple or "C" in factor.called:
            values = evaluate(factor, columns, borrowed)
            box = getattr(values, "data", None) if "C" in factor.called else None
            values = np.asarray(values if box is None else box)
            if values.ndim == 1 and (box is not None or values.dtype == object):
                levels[factor.code] = max(len(pd.unique(values)) - 1, 1)
    return max(
        int(np.prod([float(levels.get(factor.code, 1)) for factor in term.factors]))
        for term in parsed.terms
    )


def refuse_slips(factors: Sequence[Expression], columns: Mapping[Any, Any]) -> None:
    """Stop what Python would evaluate, but not as the user means it."""
    for factor in factors:
        if "^" in factor.code and any(
            isinstance(node, ast.BitXor) for node in ast.walk(factor.tree)
        ):
            raise DataError(f"In {factor.code}, ^ is not a power. Write ** instead.")
        for name in factor.values + factor.quoted if factor.simple else ():
            if name in columns and columns[name].dtype.kind in "mM":
                raise DataError(
                    f"The column {name!r} holds dates or durations. Convert it to "
                    f"numbers to use it as a stress, or write C({name}) for levels."
                )


def refuse_text_as_stress(
    factor: Expression, name: Any, values: Any, index: pd.Index
) -> None:
    """Stop numbers with a stray word among them from becoming categories."""
    if factor.column is None or values.dtype != object:
        return
    codes, levels = pd.factorize(values)
    is_text = np.isnan(pd.to_numeric(levels, errors="coerce").astype(float))[codes]
    fix = (
        f"Make it numeric to use it as a stress, or write C({factor.code}) for levels."
    )
    if not is_text.any():
        raise DataError(f"The column {name!r} holds numbers as text. {fix}")
    if is_text.mean() < 0.5:
        seen = listed(pd.unique(values[is_text]), 3)
        refuse(is_text, index, f"The column {name!r} holds numbers, but {seen}", fix)
    if len(levels) > max(20, len(values) / 2):
        raise DataError(
            f"The column {name!r} holds text with {len(levels):,} different values, "
            f"each of which would get a parameter. {fix}"
        )
