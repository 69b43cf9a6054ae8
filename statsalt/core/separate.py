"""Fits that free each condition from the life-stress law, to test the law against."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from statsalt.core.distributions import Array, Pair
from statsalt.core.general import Spread
from statsalt.core.likelihood import Likelihood, sum_by
from statsalt.core.records import Ends
from statsalt.core.regression import Regression
from statsalt.core.simulation import Lifetimes, Scheme

#: A condition needs this many failures for a spread of its own.
LEAST_FAILURES = 2


def free_locations(regression: Regression, rows: Array, group: Array) -> Regression:
    """Keep some records, and give each ``group`` of them a location of its own.

    The locations are in natural logs, apart from any offset, and in the order
    of the groups' numbers.
    """
    codes, group = np.unique(group, return_inverse=True)
    spread = regression.spread
    return Regression(
        regression.dist,
        regression.records.take(rows),
        np.eye(len(codes))[group],
        None if regression.offset is None else regression.offset[rows],
        Spread(spread.exog[rows], spread.constant),
    )


def one_spread(regression: Regression) -> Regression:
    """Replace a formula for the spread by one estimated value."""
    exog = np.ones((len(regression.exog), 1))
    return replace(regression, spread=Spread(exog, regression.spread.constant))


@dataclass(frozen=True, eq=False)
class Nested:
    """A model and a wider one, each with parameters that stand for the first's fit.

    With ``group``, the wider model has a spread for each group of records, so a
    group with too few failures must be left out of both.
    """

    narrow: Likelihood
    narrow_params: Array
    wide: Likelihood
    wide_params: Array
    group: Array | None = None

    def simulate(
        self, scheme: Scheme, life: Lifetimes, size: int, rng: np.random.Generator
    ) -> Pair:
        """Return the statistic and its df in other outcomes that allow the test."""
        ends = scheme.draw(life, size, rng)
        df = np.full(size, len(self.wide_params) - len(self.narrow_params))
        if self.group is not None:
            enough = _failures(ends, self.group, size) >= LEAST_FAILURES
            ends, df = ends.reweighted(enough[:, self.group]), enough.sum(axis=1) - 1
        narrow = self.narrow.refit(ends, self.narrow_params)
        # A level without failures has no best location, but its limit is reached.
        gain = self.wide.refit(ends, self.wide_params).llf - narrow.llf
        valid = np.isfinite(gain) & (narrow.found if self.group is None else df > 0)
        return 2 * np.maximum(gain[valid], 0), df[valid]


def _failures(ends: Ends, group: Array, size: int) -> Array:
    weight = np.broadcast_to(ends.weight, (size, len(ends.row)))[:, ends.exact]
    return sum_by(weight, group[ends.row[ends.exact]], group.max() + 1)
