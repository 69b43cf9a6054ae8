"""Whether a column is the number of units that each row stands for."""

from __future__ import annotations

from typing import Any, Literal

import numpy as np
import pandas as pd

from statsalt.data.formula import is_numeric
from statsalt.data.roles.ends import Ends
from statsalt.data.tidying.readouts import names_on_test
from statsalt.data.tidying.sheet import is_serial


def are_counts(values: Any, least: int = 2) -> bool:
    """Whether values are whole numbers that reach ``least``, and no serial numbers."""
    if not is_numeric(values):
        return False
    known = values[~pd.isna(values)]
    if not len(known) or known.min() < 0 or not np.isfinite(known.max()):
        return False
    is_rising = len(known) > 4 and (np.diff(known) == 1).mean() > 0.7
    is_whole = known.max() >= least and not (known % 1).any()
    return bool(is_whole and not (is_rising or is_serial(pd.Series(values))))


def counted(name: str, values: Any, ends: Ends) -> Literal["row", "level", "either"]:
    """Say whose units a count is of: its own row's, or those of the row's level."""
    rows = np.bincount(ends.condition)[ends.condition]
    if (values == 1).all() or rows.max() == 1:
        return "row"
    if np.array_equal(values, rows):
        return "level"
    is_constant = not ends.varies_within_conditions(values)
    return "either" if is_constant or names_on_test(name) else "row"


def is_lumped(values: Any) -> bool:
    """Whether, under any header, most rows have 1 and a few have more.

    Failures are listed one by one, and survivors are lumped together.
    """
    return are_counts(values, 3) and np.nanmin(values) == 1 == np.nanmedian(values)
