"""A line for any quantile of log life, on its data."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from statsalt.core.distributions import Array
from statsalt.core.fitting import USE_ONE_LINE, require_failures
from statsalt.core.records import group_rows
from statsalt.data.censoring import require_exact_or_right
from statsalt.data.life_data import LifeData
from statsalt.models.contract import Spec
from statsalt.models.quantile.estimators import (
    QuantileData,
    QuantileFit,
    evident_stops,
    fit_quantile,
)


class QuantileSpec(Spec):
    """A line for any quantile of log life."""

    def __init__(self, data: LifeData) -> None:
        require_exact_or_right(data, "Quantile regression")
        super().__init__(data, data.rows.exog, data.design.names)
        #: The rows that stand for any units.
        self._counted = slice(None) if data.weight.all() else data.weight > 0

    def options(self) -> dict[str, Any]:
        return {}

    @cached_property
    def levels(self) -> Array:
        """The stress level of each row that is counted."""
        exog, offset, _ = self.data.rows
        parts = [exog] if offset is None else [exog, offset]
        return group_rows(*(part[self._counted] for part in parts))[0]

    @cached_property
    def sample(self) -> QuantileData:
        """The counted rows, in the response's log units."""
        data, rows = self.data, self._counted
        require_failures(self.records, USE_ONE_LINE)
        data.require_full_rank()
        time, counts = data.lower[rows], data.weight[rows]
        failed = data.upper[rows] < np.inf
        offset = 0.0 if data.rows.offset is None else data.rows.offset[rows]
        stop = None
        if "log_stop" in data.extras:
            stop = data.extras["log_stop"][rows]
        elif not failed.all():
            stop = evident_stops(time, failed, counts, self.levels)
        y = time / data.unit - offset
        stop = None if stop is None else stop / data.unit - offset
        return QuantileData(data.rows.exog[rows], y, counts, failed, stop)

    def solve(self, q: float) -> QuantileFit:
        return fit_quantile(self.sample, q)
