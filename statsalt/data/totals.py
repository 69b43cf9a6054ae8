"""Totals at each level, as records with the same exponential likelihood."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from statsalt.data import assembly
from statsalt.data.columns import refuse
from statsalt.data.life_data import LifeData
from statsalt.errors import DataError


def from_totals(formula: str, data: Any, failures: Any, stopped: str) -> LifeData:
    """Stand r failures at T / r each for a total T, or one survivor if r is 0."""
    if failures is None:
        raise DataError("from_totals needs failures=, the count at each level.")
    life = assembly.from_formula(formula, data, failures=failures)
    count = life.weight
    refuse(count % 1 != 0, life.index, "failures is not a whole number", "Correct it.")
    refuse(
        (count == 0) & (stopped == "failures"),
        life.index,
        "There are no failures",
        "A level without failures was stopped by the clock: pass stopped='time'.",
    )
    weight = np.maximum(count, 1)
    lower = life.lower - np.log(weight)
    upper = np.where(count > 0, lower, np.inf)
    return replace(life, lower=lower, upper=upper, weight=weight)
