"""Run a test again, with new lots."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from statsalt.core.censoring import ConstantStress, Lifetimes, Scheme
from statsalt.core.distributions import Array, Pair
from statsalt.core.floating import quietly
from statsalt.core.records import CensoredTimes, Records
from statsalt.core.regression import Regression
from statsalt.errors import NotEstimableError
from statsalt.models.random_lot.search import best_fit
from statsalt.models.random_lot.spec import lot_likelihood


@dataclass(frozen=True, eq=False)
class _InLots(CensoredTimes):
    """Times with the label of each record's lot, under its column's name."""

    labels: dict[str, Array]

    def marks(self) -> dict[str, Array]:
        return {name: each[self.row] for name, each in self.labels.items()}


@dataclass(frozen=True, eq=False)
class NewLots:
    """A scheme whose one outcome has new effects, with ``sd`` in natural logs."""

    scheme: Scheme
    typical: ConstantStress
    lot: Array
    sd: float
    labels: dict[str, Array]

    @property
    def description(self) -> str:
        return f"{self.scheme.description}, and new lots"

    @property
    def width(self) -> int:
        return self.scheme.width

    def draw(
        self, life: Lifetimes, size: int, rng: np.random.Generator
    ) -> CensoredTimes:
        assert size == 1
        effects = self.sd * rng.standard_normal(self.lot.max() + 1)
        location = self.typical.location + effects[self.lot]
        times = self.scheme.draw(self.typical._replace(location=location), 1, rng)
        return _InLots(**vars(times), labels=self.labels)


@quietly
def replicate(
    lots: NewLots,
    line: Regression,
    unit: float,
    names: Sequence[str],
    size: int,
    rng: np.random.Generator,
) -> Pair:
    """Return the estimates and covariances of those outcomes that have one."""
    params, cov, k = [], [], len(names)
    for _ in range(size):
        other, rows = _outcome(line, lots.draw(lots.typical, 1, rng))
        _, first, lot = np.unique(lots.lot[rows], True, True)
        with suppress(NotEstimableError, np.linalg.LinAlgError):
            plain = other.fit(names).params
            fit = best_fit(lot_likelihood(other, lot, first, unit), plain, names)
            cov.append(fit.cov)
            params.append(fit.params)
    return np.reshape(params, (-1, k)), np.reshape(cov, (-1, k, k))


def _outcome(line: Regression, times: CensoredTimes) -> tuple[Regression, Array]:
    """Return the regression on drawn times, and the record that each came from."""
    y, weight = (np.atleast_2d(part)[0] for part in (times.y, times.weight))
    lower, upper = y.copy(), y.copy()
    upper[times.right], lower[times.left] = np.inf, -np.inf
    upper[times.lower] = y[times.upper]
    kept = np.flatnonzero(weight[: times.lower.stop] > 0)
    rows, entry = times.row[kept], line.records.entry
    entry = None if entry is None else entry[rows]
    other = replace(
        line,
        records=Records(lower[kept], upper[kept], weight[kept], entry),
        exog=line.exog[rows],
        offset=None if line.offset is None else line.offset[rows],
        spread=line.spread._replace(exog=line.spread.exog[rows]),
    )
    return other, rows
