"""Run a test again: censoring schemes, and how to tell them from the data."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from statsalt.core.distributions import Array, Distribution
from statsalt.core.records import EXACT, INTERVAL, LEFT, RIGHT, Ends, Records

# Times that were typed alike may differ by this much in logs after arithmetic.
_TIE = 1e-11
# Counts may stand for more failures than could be simulated one by one.
_MOST_FAILURES = 100_000


class Lifetimes(Protocol):
    """The distribution of log life of each record."""

    def cdf(self, rows: Array, y: Array) -> Array: ...

    def log_quantile(self, rows: Array, p: Array) -> Array: ...


class ConstantStress(NamedTuple):
    """Lifetimes with a location and a spread for each record."""

    dist: Distribution
    location: Array
    spread: Array

    def cdf(self, rows: Array, y: Array) -> Array:
        z = self.dist.standardize(y - self.location[rows], self.spread[rows])[0]
        return self.dist.paper.cdf(z)

    def log_quantile(self, rows: Array, p: Array) -> Array:
        return self.location[rows] + self.dist.quantile(p, self.spread[rows])[0]


class Scheme(Protocol):
    """A way to draw other outcomes of a test."""

    @property
    def description(self) -> str: ...

    @property
    def width(self) -> int:
        """About how many ends one outcome has."""

    def draw(self, life: Lifetimes, size: int, rng: np.random.Generator) -> Ends:
        """Return a batch of ``size`` outcomes."""


@dataclass(frozen=True, eq=False)
class TimeCensoring:
    """``units`` at the condition of each record in ``rows``, until log time ``stop``.

    Only failures are drawn, so a million survivors cost nothing.
    """

    rows: Array
    units: Array
    stop: Array
    description: str = "simulation with time censoring (Type I)"
    #: About how many will fail, if that is known.
    failures: float = np.inf

    @property
    def width(self) -> int:
        slots = min(self.units.sum(), 2 * self.failures + 10 * len(self.rows))
        return int(slots) + len(self.rows)

    @np.errstate(all="ignore")
    def draw(self, life: Lifetimes, size: int, rng: np.random.Generator) -> Ends:
        stopped = np.isfinite(self.stop)
        chance = np.ones(len(self.rows))
        chance[stopped] = life.cdf(self.rows[stopped], self.stop[stopped])
        failures = rng.binomial(self.units, chance, (size, len(self.rows)))
        group, place = _slots(failures.max(axis=0))
        p = chance[group] * _open_uniform(rng, (size, len(group)))
        stops = np.broadcast_to(self.stop[stopped], (size, stopped.sum()))
        return Ends.right_censored(
            np.hstack([life.log_quantile(self.rows[group], p), stops]),
            np.hstack([place < failures[:, group], (self.units - failures)[:, stopped]])
            * 1.0,
            np.concatenate([self.rows[group], self.rows[stopped]]),
            len(group),
        )


@dataclass(frozen=True, eq=False)
class FailureCensoring:
    """Survivors leave only at failures: complete, Type II or progressive data.

    One entry for each failed unit, in order within its condition: its record,
    its ``place`` in that order, the units ``at_risk`` just before, and those
    ``removed`` just after.
    """

    rows: Array
    place: Array
    at_risk: Array
    removed: Array
    description: str

    @property
    def width(self) -> int:
        return len(self.rows) + int((self.removed > 0).sum())

    @np.errstate(all="ignore")
    def draw(self, life: Lifetimes, size: int, rng: np.random.Generator) -> Ends:
        # On the cumulative hazard scale the gaps between failures are exponential.
        gaps = rng.standard_exponential((size, len(self.rows))) / self.at_risk
        total = np.cumsum(gaps, axis=1)
        first = np.arange(len(self.rows)) - self.place
        p = -np.expm1(total[:, first] - total - gaps[:, first])
        y = life.log_quantile(self.rows, np.minimum(p, 1 - 1e-16))
        leave = self.removed > 0
        return Ends.right_censored(
            np.hstack([y, y[:, leave]]),
            np.concatenate([np.ones(len(self.rows)), self.removed[leave]]),
            np.concatenate([self.rows, self.rows[leave]]),
            len(self.rows),
        )


@dataclass(frozen=True, eq=False)
class FixedTotals:
    """Exponential life, where each record's total time on test was fixed."""

    log_total: Array
    description: str = "simulation with fixed total times (Poisson failures)"

    @property
    def width(self) -> int:
        return 2 * len(self.log_total)

    def draw(self, life: Lifetimes, size: int, rng: np.random.Generator) -> Ends:
        rows = np.arange(len(self.log_total))
        log_mean = life.log_quantile(rows, np.full(len(rows), -np.expm1(-1)))
        failures = rng.poisson(np.exp(self.log_total - log_mean), (size, len(rows)))
        y = self.log_total - np.log(np.maximum(failures, 1))
        weight = np.hstack([failures, failures == 0]) * 1.0
        return Ends.right_censored(
            np.hstack([y, y]), weight, np.tile(rows, 2), len(rows)
        )


@dataclass(frozen=True, eq=False)
class RandomWeights:
    """The same records, with an exponential weight for each unit or cluster.

    No weight is zero, so no outcome loses its failures.
    """

    records: Records
    cluster: Array | None = None

    @property
    def description(self) -> str:
        whole = "" if self.cluster is None else " on whole clusters"
        return "fractional random weights" + whole

    @property
    def width(self) -> int:
        return max(len(self.records), len(self.records.ends.row))

    @property
    def n_informative(self) -> float:
        """The failures, or the clusters if they are fewer."""
        clusters = np.inf if self.cluster is None else self.cluster.max() + 1
        return float(min(self.records.n_failures, clusters))

    def factors(self, size: int, rng: np.random.Generator) -> Array:
        """Return what each record's count is multiplied by, for each outcome."""
        if self.cluster is not None:
            weight = rng.standard_exponential((size, self.cluster.max() + 1))
            return weight[:, self.cluster]
        count = np.where(self.records.weight > 0, self.records.weight, 1.0)
        return rng.standard_gamma(count, (size, len(count))) / count

    def draw(self, life: Lifetimes, size: int, rng: np.random.Generator) -> Ends:
        return self.records.ends.reweighted(self.factors(size, rng))


def _slots(counts: Array) -> tuple[Array, Array]:
    """Return each slot's group and place, for ``counts`` slots in each group."""
    group = np.repeat(np.arange(len(counts)), counts)
    return group, np.arange(len(group)) - (np.cumsum(counts) - counts)[group]


def _open_uniform(rng: np.random.Generator, shape: tuple[int, int]) -> Array:
    return np.maximum(rng.random(shape), 2.0**-54)


def _is_plain(records: Records) -> bool:
    """Whether there are only whole units with exact or right-censored lives."""
    inspected = records.counts[LEFT] + records.counts[INTERVAL] > 0
    return not (inspected or records.truncated or (records.weight % 1).any())


def _removal_order(records: Records, group: Array) -> Array | None:
    """Order the records so that each survivor follows the failure that it left at.

    Returns None unless every survivor left at a failure of its own condition.
    """
    if not _is_plain(records):
        return None
    rows = np.flatnonzero(records.weight > 0)
    survived = records.kind[rows] == RIGHT
    y = records.lower[rows]
    order = np.lexsort((y + survived * _TIE, group[rows]))
    rows, survived, y = rows[order], survived[order], y[order]
    failure = np.maximum.accumulate(np.where(survived, 0, np.arange(len(rows))))
    tied = (group[rows] == group[rows[failure]]) & (abs(y - y[failure]) <= _TIE)
    return rows if (tied & ~survived[failure]).all() else None


def failure_censoring_name(records: Records, group: Array) -> str | None:
    """Name the kind of failure censoring that the data show, if they show one."""
    rows = _removal_order(records, group)
    if rows is None:
        return None
    survived = records.kind[rows] == RIGHT
    if not survived.any():
        return "complete data"
    early = survived[:-1] & ~survived[1:] & (group[rows[:-1]] == group[rows[1:]])
    return f"failure censoring ({'progressive ' if early.any() else ''}Type II)"


def failure_censoring(records: Records, group: Array) -> FailureCensoring | None:
    """Read a plan of removals from the data, if they show one."""
    rows = _removal_order(records, group)
    if rows is None:
        return None
    count = records.weight[rows].astype(np.int64)
    failed = np.where(records.kind[rows] == EXACT, count, 0)
    slots = np.repeat(rows, failed)
    removed = np.bincount(np.cumsum(failed) - 1, count - failed, len(slots))
    _, place = _slots(np.bincount(group[slots]))
    gone = np.cumsum(removed + 1) - removed - 1
    gone -= gone[np.arange(len(slots)) - place]
    at_risk = np.bincount(group, records.weight)[group[slots]] - gone
    description = f"simulation with {failure_censoring_name(records, group)}"
    return FailureCensoring(slots, place, at_risk, removed, description)


def time_censoring(records: Records, group: Array) -> TimeCensoring | None:
    """Read each condition's stop time from the data, if they show one."""
    if not _is_plain(records):
        return None
    rows = np.flatnonzero(records.weight > 0)
    _, first, group = np.unique(group[rows], return_index=True, return_inverse=True)
    y, survived = records.lower[rows], records.kind[rows] == RIGHT
    last = np.full(len(first), -np.inf)
    np.maximum.at(last, group, y)
    if (y < last[group] - _TIE)[survived].any():
        return None
    units = np.bincount(group, records.weight[rows]).astype(np.int64)
    stop = np.where(np.bincount(group, survived) > 0, last, np.inf)
    if stop.min() >= last.max() - _TIE:
        stop = np.full(len(first), stop.min())  # one clock stopped the whole test
    elif units.min() < 2:
        return None  # a unit that failed alone does not show when it would have left
    return TimeCensoring(rows[first], units, stop, failures=records.n_failures)


def infer_scheme(records: Records, group: Array) -> Scheme:
    """Return the test's own censoring scheme, or random weights if it is unknown.

    ``group`` numbers each record's condition.
    """
    if records.n_failures > max(_MOST_FAILURES, len(records)):
        return RandomWeights(records)
    return (
        failure_censoring(records, group)
        or time_censoring(records, group)
        or RandomWeights(records)
    )
