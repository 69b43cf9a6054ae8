"""Life on a mission, and life after a history, where stress only rescales time.

A life's clock is its log time scale. An hour at a condition with the clock mu does the
damage exp(-mu), and damage adds up.

References
----------
Nelson (1990), *Accelerated Testing: Statistical Models, Test Plans, and Data Analyses*.

Miner (1945), *Cumulative Damage in Fatigue*.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from statsalt.core.distributions import Array, Pair
from statsalt.core.floating import quietly
from statsalt.errors import DataError
from statsalt.inference.life import Life
from statsalt.inference.remaining import RemainingLife
from statsalt.inference.targets import Combination, Target

NO_CLOCK = (
    "By this model the scatter of life differs between those conditions. So stress "
    "does not just speed up a single clock, and time at one has no equivalent at "
    "another, which a mission needs. Fit one sigma for all conditions."
)


@dataclass(frozen=True, eq=False)
class MissionClock(Target):
    """-log of the sum of share * exp(-clock), over the rows of each chosen mission."""

    #: The clock at every row of every mission, and the log of that row's share of time.
    rows: Target
    log_shares: Array
    #: Each mission's first row.
    starts: Array
    chosen: Array
    pivotal = False
    is_blend = True

    @property
    def size(self) -> int:
        return len(self.chosen)

    @quietly
    def evaluate(self, params: Array) -> Pair:
        clock, gradient = self.rows.evaluate(params)
        starts, damage = self.starts, self.log_shares - clock
        sizes = np.diff(starts, append=len(self.log_shares))
        most = np.nan_to_num(np.maximum.reduceat(damage, starts, -1), neginf=0)
        damage = np.exp(damage - most.repeat(sizes, -1))
        total = np.add.reduceat(damage, starts, -1)
        if len(starts) == 1:  # no array of points by rows by parameters is made
            summed = damage[..., None, :] @ gradient
        else:
            summed = np.add.reduceat(damage[..., None] * gradient, starts, -2)
        gradient = summed / np.where(total > 0, total, 1)[..., None]
        return (-most - np.log(total))[..., self.chosen], gradient[..., self.chosen, :]

    def take(self, rows: Array) -> MissionClock:
        return replace(self, chosen=self.chosen[rows])

    def inputs(self) -> Sequence[Target]:
        return (self.rows,)

    def with_inputs(self, inputs: Sequence[Target]) -> MissionClock:
        return replace(self, rows=inputs[0])

    def branches(self) -> Iterator[tuple[Target, int]]:
        return self.rows.take(self.starts[self.chosen]).branches()


def after_history(use: Life, history: Life, length: Array, params: Array) -> Life:
    """Return the life left in ``use``, after surviving ``length`` on ``history``."""
    modes = []
    for now, pace in zip(use.parts(), acceleration(use, history, params), strict=True):
        cdf = now.target("cdf", np.ones(now.size))
        with np.errstate(divide="ignore"):
            modes.append(AfterHistory(cdf, np.log(length), pace))  # type: ignore[arg-type]
    return use.with_parts(modes)


def acceleration(use: Life, test: Life, params: Array) -> list[Target]:
    """Return each mode's log acceleration factor, which must be one for all ages."""
    pairs = list(zip(use.parts(), test.parts(), strict=True))
    for slow, fast in pairs:
        for own, other in zip(slow.inputs()[1:], fast.inputs()[1:], strict=True):
            if (own.evaluate(params)[1] != other.evaluate(params)[1]).any():
                raise DataError(NO_CLOCK)
    return [Combination(((1.0, a.clock()), (-1.0, b.clock()))) for a, b in pairs]


@dataclass(frozen=True, eq=False)
class AfterHistory(RemainingLife):
    """``log_age`` is the history's length, and ``pace`` the log of its acceleration."""

    pace: Target
    is_blend = True

    def take(self, rows: Array) -> AfterHistory:
        return AfterHistory(
            self.cdf.take(rows), self.log_age[rows], self.pace.take(rows)
        )

    def age(self, params: Array) -> Array:
        # Below a fatigue limit the pace is infinite, and no time does any damage.
        pace = np.nan_to_num(self.pace.evaluate(params)[0], posinf=0, neginf=-np.inf)
        return self.log_age + pace

    def at(self, params: Array, y: Array) -> Pair:
        age = self.age(params)
        total = np.logaddexp(age, y)
        value, gradient = self.new.cumulative_hazard(params, total)
        slope = self.new.hazard_curve(params)(total)[1] * np.exp(age - total)
        of_age = np.nan_to_num(slope)[..., None] * self.pace.evaluate(params)[1]
        return value, gradient + of_age

    def keys(self, params: Array) -> list[Array]:
        return [*super().keys(params), *self.pace.evaluate(params)]

    def inputs(self) -> Sequence[Target]:
        return [*super().inputs(), self.pace]

    def with_inputs(self, inputs: Sequence[Target]) -> AfterHistory:
        return AfterHistory(self.cdf.with_inputs(inputs[:-1]), self.log_age, inputs[-1])
