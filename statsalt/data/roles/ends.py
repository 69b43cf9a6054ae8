"""Where units lie among a test's longest times, which is where survivors gather."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from statsalt.data.columns import Array

#: Run-outs are stopped by hand, so their times agree only to about this share.
NEAR = 0.99
# So many units at one time are a bunch.
_BUNCH = 3
# An unrelated flag marks just the longest times by chance less often than this.
_CHANCE = 0.001


class Ends:
    """Each row's last time, its units, and the number of its condition."""

    def __init__(self, time: Array, weight: Array, condition: Array) -> None:
        self.time, self.weight, self.condition = time, weight, condition

    def units(self, rows: Array) -> float:
        return float(self.weight @ rows)

    def _at_its_condition(self, rows: Any) -> Array:
        """Return, for each row, the units of these rows that share its condition."""
        return np.bincount(self.condition, self.weight * rows)[self.condition]

    @cached_property
    def longest(self) -> Array:
        """The longest time at each row's condition."""
        found = np.full(self.condition.max() + 1, -np.inf)
        np.maximum.at(found, self.condition, self.time)
        return found[self.condition]

    @cached_property
    def at_end(self) -> Array:
        """Mark the longest times of the test, or of a condition with several units."""
        own = (self.time >= NEAR * self.longest) & (self._at_its_condition(True) > 1)
        return own | (self.time >= NEAR * self.time.max())

    @cached_property
    def bunched(self) -> Array:
        """Mark those of them that are shared by several units."""
        own, whole = (self.time >= NEAR * x for x in (self.longest, self.time.max()))
        own &= self._at_its_condition(own) > 1
        return own | (whole & (self.units(whole) > 1))

    def sit_at_end(self, rows: Array) -> bool:
        """Whether the times bear out a word that calls these units survivors."""
        return self.units(rows & self.at_end) >= 0.75 * self.units(rows) > 0 and (
            self.units(~rows & self.at_end) <= 0.5 * self.units(~rows)
        )

    def outlast(self, rows: Array) -> bool:
        """Whether these units come later than the others, within their conditions."""
        rank = pd.Series(self.time).groupby(self.condition).rank(pct=True).to_numpy()
        return bool(rank[rows].mean() > rank[~rows].mean())

    def stand_out(self, rows: Array) -> bool:
        """Whether the times alone, with no word, make these units look stopped."""
        if self.describes_conditions(rows):
            return False
        return self.look_stopped(rows, ~rows) or self._are_longest(rows)

    def look_stopped(self, rows: Array, others: Array) -> bool:
        """Whether these units bunch at the end, with the others scattered before it."""
        if self.units(rows & self.bunched) < max(_BUNCH, self.units(rows) / 2):
            return False
        before = others & ~self.bunched & (self.weight > 0)
        if not before.any() or self.units(before) < self.units(others) / 2:
            return False
        return bool(self.time[before].min() < NEAR * self.time[before].max())

    def _are_longest(self, rows: Array) -> bool:
        """Whether, beyond chance, these rows outlast all others at each condition."""
        condition, size = self.condition, self.condition.max() + 1
        last_other = np.full(size, -np.inf)
        np.maximum.at(last_other, condition[~rows], self.time[~rows])
        if (self.time < last_other[condition])[rows].any():
            return False
        ways = special.comb(np.bincount(condition), np.bincount(condition, rows))
        return bool(np.log(ways).sum() > -np.log(_CHANCE))

    def varies_within_conditions(self, values: Any) -> bool:
        size = self.condition.max() + 1
        pairs = pd.unique(pd.factorize(values)[0] * size + self.condition)
        return bool(len(pairs) > size)

    def describes_conditions(self, values: Any) -> bool:
        """Whether a column only repeats one value down each condition's many rows."""
        are_many = len(values) >= _BUNCH * (self.condition.max() + 1)
        return are_many and not self.varies_within_conditions(values)

    def surely_stopped(self, exact: Array) -> Array:
        """Mark the exact times at the end, if more units are there than at any time."""
        for share in (NEAR, 1.0):
            end = exact & (self.time >= share * self.time.max())
            units = self.units(end)
            if units >= _BUNCH and units > self._largest_bunch(~end, share):
                return end
        return np.zeros_like(exact)

    def _largest_bunch(self, rows: Array, share: float) -> float:
        """Return the most units, of these rows, whose times agree to ``share``."""
        rows = rows & (self.weight > 0)
        if not rows.any():
            return np.inf  # one time for all shows no bunch
        order = np.argsort(self.time[rows])
        time = self.time[rows][order]
        total = np.append(0, self.weight[rows][order].cumsum())
        ends = np.searchsorted(time, time / share, "right")
        return float((total[ends] - total[:-1]).max())

    def perhaps_stopped(self) -> Array:
        """Mark the longest times if they may be a stop, which is enough to ask."""
        time, weight, condition = self.time, self.weight, self.condition
        # Units at one level that end within 1% may be chance, unless it is the longest.
        last = time >= NEAR * time.max()
        tied = self.at_end & (time == self.longest)
        tied &= self._at_its_condition(tied) > 1
        found = tied | (last & (self.units(last) > 2))
        if found.any():
            others = pd.Series(weight[~found])
            sizes = others.groupby([condition[~found], time[~found]]).sum()
            are_ties_common = sizes[sizes > 1].sum() > sizes.sum() / 4
            bunch = self._at_its_condition(found).max()
            return found & (not are_ties_common or bunch > sizes.max())
        # A lone run-out is a round number, among times that are not.
        is_round = np.array([float(f"{x:.1g}") == x for x in time[:1000]])
        if float(f"{time.max():.1g}") == time.max() and is_round.mean() < 0.25:
            return time == time.max()
        return found
