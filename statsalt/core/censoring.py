"""Censoring schemes: how other outcomes of a test are drawn, and which one it had.

References
----------
Davison and Hinkley (1997), *Bootstrap Methods and Their Application*.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from statsalt.core.distributions import Array, Distribution
from statsalt.core.floating import quietly
from statsalt.core.nonparametric import estimate_cdf
from statsalt.core.records import (
    EXACT,
    INTERVAL,
    LEFT,
    RIGHT,
    CensoredTimes,
    Records,
    group_rows,
)
from statsalt.errors import DataError
from statsalt.errors.messages import Advice, InPython, advice, alternative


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
        """About how many times one simulated outcome holds."""

    def draw(
        self, life: Lifetimes, size: int, rng: np.random.Generator
    ) -> CensoredTimes:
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

    @quietly
    def draw(
        self, life: Lifetimes, size: int, rng: np.random.Generator
    ) -> CensoredTimes:
        stopped = np.isfinite(self.stop)
        chance = np.ones(len(self.rows))
        chance[stopped] = life.cdf(self.rows[stopped], self.stop[stopped])
        failures = rng.binomial(self.units, chance, (size, len(self.rows)))
        group, place = slots_in_groups(failures.max(axis=0))
        p = chance[group] * _open_uniform(rng, (size, len(group)))
        stops = np.broadcast_to(self.stop[stopped], (size, stopped.sum()))
        return CensoredTimes.right_censored(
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

    @quietly
    def draw(
        self, life: Lifetimes, size: int, rng: np.random.Generator
    ) -> CensoredTimes:
        # On the cumulative hazard scale the gaps between failures are exponential.
        gaps = rng.standard_exponential((size, len(self.rows))) / self.at_risk
        total = np.cumsum(gaps, axis=1)
        first = np.arange(len(self.rows)) - self.place
        p = -np.expm1(total[:, first] - total - gaps[:, first])
        y = life.log_quantile(self.rows, np.minimum(p, 1 - 1e-16))
        leave = self.removed > 0
        return CensoredTimes.right_censored(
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

    def draw(
        self, life: Lifetimes, size: int, rng: np.random.Generator
    ) -> CensoredTimes:
        rows = np.arange(len(self.log_total))
        log_mean = life.log_quantile(rows, np.full(len(rows), -np.expm1(-1)))
        failures = rng.poisson(np.exp(self.log_total - log_mean), (size, len(rows)))
        y = self.log_total - np.log(np.maximum(failures, 1))
        weight = np.hstack([failures, failures == 0]) * 1.0
        return CensoredTimes.right_censored(
            np.hstack([y, y]), weight, np.tile(rows, 2), len(rows)
        )


@dataclass(frozen=True, eq=False)
class Inspections:
    """Units inspected on a schedule, beside any ``watched`` for exact failure times.

    ``units`` are at the condition of each record in ``rows``. Each has a row of
    increasing log ``times``, in which a short schedule repeats its last.
    """

    rows: Array
    units: Array
    times: Array
    watched: TimeCensoring | None
    description: str = "simulation with inspections at the times that the data show"

    @property
    def width(self) -> int:
        return 2 * self.times.size + (self.watched.width if self.watched else 0)

    @quietly
    def draw(
        self, life: Lifetimes, size: int, rng: np.random.Generator
    ) -> CensoredTimes:
        rows = np.repeat(self.rows, self.times.shape[1])
        failed = life.cdf(rows, self.times.ravel()).reshape(self.times.shape)
        chance = np.maximum(np.diff(failed, prepend=0, append=1), 0)
        counts = rng.multinomial(self.units, chance, (size, len(self.rows))) * 1.0
        real = np.diff(self.times) > 0
        between = np.broadcast_to(self.rows[:, None], real.shape)[real]
        inside = counts[:, :, 1:-1][:, real]
        # Times, weights and records of the right-censored, the left-censored, and the
        # lower and upper times of the interval-censored.
        parts = [
            (self.times[:, -1], counts[:, :, -1], self.rows),
            (self.times[:, 0], counts[:, :, 0], self.rows),
            (self.times[:, :-1][real], inside, between),
            (self.times[:, 1:][real], inside, between),
        ]
        sizes, n_exact = [len(part[2]) for part in parts], 0
        if self.watched is not None:
            seen = self.watched.draw(life, size, rng)
            parts.insert(0, (seen.y, seen.weight, seen.row))
            n_exact = seen.exact.stop
            sizes[0] += len(seen.row) - n_exact
        y = np.hstack([np.broadcast_to(y, weight.shape) for y, weight, _ in parts])
        weight, row = (np.hstack([part[i] for part in parts]) for i in (1, 2))
        edges = np.cumsum([0, n_exact, *sizes, 0]).tolist()
        return CensoredTimes(
            y, weight, row, -y[:, :n_exact], *map(slice, edges, edges[1:])
        )


class _Entered(NamedTuple):
    """Lifetimes, given survival to each record's log time of ``entry``."""

    life: Lifetimes
    entry: Array

    def _before(self, rows: Array) -> Array:
        is_late = self.entry[rows] > -np.inf
        return is_late * self.life.cdf(rows, np.where(is_late, self.entry[rows], 0))

    def cdf(self, rows: Array, y: Array) -> Array:
        before = self._before(rows)
        share = (self.life.cdf(rows, y) - before) / (1 - before)
        return np.clip(np.nan_to_num(share), 0, 1)

    def log_quantile(self, rows: Array, p: Array) -> Array:
        before = self._before(rows)
        p = np.minimum(before + p * (1 - before), 1 - 1e-16)
        return np.maximum(self.life.log_quantile(rows, p), self.entry[rows])


@dataclass(frozen=True, eq=False)
class LateEntry:
    """The same units enter at the same ages, and are then followed as ``after`` says.

    The likelihood is conditional on their having lasted so long, and so is this.
    """

    after: Scheme
    records: Records

    @property
    def description(self) -> str:
        return f"{self.after.description}, from the same ages at entry"

    @property
    def width(self) -> int:
        return self.after.width + len(self.records)

    @quietly
    def draw(
        self, life: Lifetimes, size: int, rng: np.random.Generator
    ) -> CensoredTimes:
        assert self.records.entry is not None
        new = self.after.draw(_Entered(life, self.records.entry), size, rng)
        seen, n = self.records.times, len(new.row)
        late = seen.entry
        return replace(
            new,
            y=np.hstack([new.y, np.tile(seen.y[late], (size, 1))]),
            weight=np.hstack([new.weight, np.tile(seen.weight[late], (size, 1))]),
            row=np.append(new.row, seen.row[late]),
            entry=slice(n, n + late.stop - late.start),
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
        return max(len(self.records), len(self.records.times.row))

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

    def draw(
        self, life: Lifetimes, size: int, rng: np.random.Generator
    ) -> CensoredTimes:
        return self.records.times.reweighted(self.factors(size, rng))


def slots_in_groups(counts: Array) -> tuple[Array, Array]:
    """Return each slot's group and place, for ``counts`` slots in each group."""
    group = np.repeat(np.arange(len(counts)), counts)
    return group, np.arange(len(group)) - (np.cumsum(counts) - counts)[group]


def _open_uniform(rng: np.random.Generator, shape: tuple[int, int]) -> Array:
    return np.maximum(rng.random(shape), 2.0**-54)


# Times that were typed alike may differ by this much in logs after arithmetic.
_TIE = 1e-11
# Counts may stand for so many failures that the bootstrap must reweight them.
_MOST_FAILURES = 100_000
# With fewer records to a condition, one scheme is estimated from all conditions.
_FEWEST_RECORDS = 3
# A longer schedule is thinned: more inspections add almost no information.
_MOST_INSPECTIONS = 30
# A simulated hypothesis test cannot fall back on random weights, so it may draw more.
_MOST_DRAWN = 1_000_000
# Log times this close are one time.
_SAME_INSPECTION = 1e-8
# An even grid of this few times is a schedule of readouts, whatever its step.
_FEW_READOUTS = 20
# With more readouts than this, times of failure are as good as exact.
_MOST_READOUTS = 60
# Odds against rounded times all being multiples of a step by chance.
_NO_CHANCE = 10_000


@dataclass(frozen=True, eq=False)
class Censoring:
    """The censoring of ``records``, where ``group`` numbers each one's condition."""

    records: Records
    group: Array
    #: "time" or "failures", if the records stand for totals that were stopped so.
    totals: str | None = None
    #: "time" or "failures", if the user said how the test ended.
    stopped: str | None = None

    @property
    def stopped_by(self) -> str:
        """Return "time" or "failures": the user's word, or else what the data show.

        Complete data count as stopped at their last failure.
        """
        return self.stopped or ("failures" if self.at_failures else "time")

    @cached_property
    def at_failures(self) -> str | None:
        """The kind of failure censoring, if each condition was run to set failures."""
        if self.totals is not None:
            return "failure censoring (Type II)" if self.totals == "failures" else None
        return None if self.why_clock else self._apparent

    @cached_property
    def why_clock(self) -> str | None:
        """Why the records are not taken as failure censoring, if they are not."""
        if self.stopped == "time":
            return "that is how this one is declared"
        if self._apparent is None:
            return (
                "here some survivors did not leave at a failure time of their own "
                "condition"
            )
        if self.stopped is None and (sign := _sign_of_clock(self.records, self.group)):
            return f"here {sign}" + advice(
                ". If it did run to a set number of failures, pass {stopped}",
                stopped="failures",
            )
        return None

    @property
    def notes(self) -> list[str]:
        """Say so where failure censoring is assumed on the evidence of one stop."""
        records = self.records
        if self.stopped or self.totals or not records.counts[RIGHT]:
            return []
        if np.ptp(self.group[records.weight > 0]) or not self.at_failures:
            return []
        return [
            "The survivors left at a failure, so the test is taken to have run to a "
            "set number of failures (Type II)."
            + advice(" If it ran to a set time, pass {stopped}.", stopped="time")
        ]

    @cached_property
    def _apparent(self) -> str | None:
        return _failure_censoring_name(self.records, self.group)

    def _shown(self, most_failures: int) -> Scheme | None:
        """Return the scheme that the records show, unless it is too large to draw."""
        records, group = self.records, self.group
        if self.totals == "time":
            return FixedTotals(records.lower + np.log(records.weight))
        if records.n_failures > max(most_failures, len(records)):
            return None
        if self.at_failures:
            return _failure_censoring(records, group)
        return _time_censoring(records, group)

    def for_bootstrap(self) -> Scheme:
        """Return the test's own scheme, or random weights if it shows none."""
        return self._shown(_MOST_FAILURES) or RandomWeights(self.records)

    def for_test(self, rng: np.random.Generator) -> Scheme:
        """Return the test's own scheme, or an estimate of it if it shows none.

        A null distribution needs new lives from the null model, which reweighting
        the observed records cannot give.
        """
        records = self.records
        require_whole_units(records.weight)
        if (shown := self._shown(_MOST_DRAWN)) is not None:
            return shown
        if records.counts[EXACT] > max(_MOST_DRAWN, len(records)):
            raise DataError(
                f"Each simulated test would draw {records.counts[EXACT]:,.0f} failures "
                "one by one, which is too many."
                + advice(" Check {freq_weights:name}.")
                + advice(
                    " With so many, {method} is accurate{}.",
                    Advice(
                        InPython(
                            ", and so is join_conf_int(), which warns if one line fits"
                        )
                    ),
                    method="chi2",
                )
            )
        scheme = _estimated_scheme(records, self.group, rng)
        return LateEntry(scheme, records) if records.truncated else scheme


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


def _failure_censoring_name(records: Records, group: Array) -> str | None:
    """Name the kind of failure censoring that the data show, if they show one."""
    rows = _removal_order(records, group)
    if rows is None:
        return None
    survived = records.kind[rows] == RIGHT
    if not survived.any():
        return "complete data"
    early = survived[:-1] & ~survived[1:] & (group[rows[:-1]] == group[rows[1:]])
    return f"failure censoring ({'progressive ' if early.any() else ''}Type II)"


def _sign_of_clock(records: Records, group: Array) -> str | None:
    """Say what shows that survivors left at a failure's time only by coincidence.

    Where units are read out on a schedule, a failure is often logged at the last
    readout, and the records then look like failure censoring.
    """
    if not records.counts[RIGHT]:
        return None
    rows = np.flatnonzero(records.weight > 0)
    y, survived = records.lower[rows], records.kind[rows] == RIGHT
    levels, group = np.unique(group[rows], return_inverse=True)
    if len(levels) == 1:
        alone = np.ptp(y) <= _TIE
        return "the only time of failure is the stop itself" if alone else None
    last = np.full(len(levels), -np.inf)
    np.maximum.at(last, group, y)
    stops = last[group[survived]]
    if np.ptp(stops) <= _TIE and (abs(last - stops[0]) <= _TIE).sum() > 1:
        return "the conditions share one stop time"
    if _on_readouts(y[~survived], group[~survived]):
        return "the failures fall on a shared grid of readouts"
    return None


def _on_readouts(y: Array, group: Array) -> bool:
    """Whether the log times of failure, at several conditions, follow one schedule."""
    distinct, time = np.unique(y.round(9), return_inverse=True)
    if len(distinct) > _MOST_READOUTS:
        return False
    # An uneven schedule, such as 168, 500 and 1000, shows as times in common.
    conditions = np.bincount(time[group_rows(time, group)[1]])
    if (conditions > 1).sum() >= max(2, len(distinct) / 2):
        return True
    share = np.exp(distinct - distinct[-1])
    for readouts in range(1, _MOST_READOUTS + 1):
        steps = share * readouts
        if np.allclose(steps, steps.round(), rtol=1e-6, atol=0):
            # Rounding also leaves an even grid, but its step is a power of ten, or by
            # chance a small multiple of one: 168 is a schedule, 10 or 20 may not be.
            step = np.exp(distinct[-1]) / readouts
            digits = int(f"{step:.4e}"[:6].replace(".", "").rstrip("0"))
            return readouts <= _FEW_READOUTS or digits ** len(distinct) >= _NO_CHANCE
    return False


def _failure_censoring(records: Records, group: Array) -> FailureCensoring | None:
    """Read a plan of removals from the data, if they show one."""
    rows = _removal_order(records, group)
    if rows is None:
        return None
    count = records.weight[rows].astype(np.int64)
    failed = np.where(records.kind[rows] == EXACT, count, 0)
    slots = np.repeat(rows, failed)
    removed = np.bincount(np.cumsum(failed) - 1, count - failed, len(slots))
    _, place = slots_in_groups(np.bincount(group[slots]))
    gone = np.cumsum(removed + 1) - removed - 1
    gone -= gone[np.arange(len(slots)) - place]
    at_risk = np.bincount(group, records.weight)[group[slots]] - gone
    description = f"simulation with {_failure_censoring_name(records, group)}"
    return FailureCensoring(slots, place, at_risk, removed, description)


def _time_censoring(records: Records, group: Array) -> TimeCensoring | None:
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
        stop = np.full(len(first), stop.min())  # a common stop time for the whole test
    elif units.min() < 2:
        return None  # a lone unit that failed does not show its stop time
    return TimeCensoring(rows[first], units, stop, failures=records.n_failures)


def require_whole_units(weight: Array) -> None:
    """Raise if a count is a fraction."""
    if (weight % 1).any():
        raise DataError(
            "Tests are simulated unit by unit, so the counts"
            + advice(" in {freq_weights:name}")
            + " must be whole numbers. Round them"
            + advice(
                ", or use a method that does not simulate, such as {}",
                alternative(method="chi2"),
            )
            + "."
        )


def _estimated_scheme(
    records: Records, group: Array, rng: np.random.Generator
) -> Scheme:
    """Estimate how units were withdrawn and inspected."""
    rows = np.flatnonzero(records.weight)
    records, group = records.take(rows), group[rows]
    units, kind = records.weight.astype(np.int64), records.kind
    if np.isin(kind, (EXACT, RIGHT)).all():
        stop = _stops(records, _run_alike(group), rng)
        how = "simulation with censoring times from their Kaplan-Meier estimate"
        return TimeCensoring(rows, units, stop, how)
    is_once = (np.isinf(records.lower) | np.isinf(records.upper)).all()
    if is_once and not records.truncated:
        once = np.where(kind == RIGHT, records.lower, records.upper)
        return Inspections(rows, units, once[:, None], None)
    return _inspections(records, rows, group, rng)


def _run_alike(group: Array) -> Array:
    """Number the sets of records from which one scheme is estimated."""
    _, group, sizes = np.unique(group, return_inverse=True, return_counts=True)
    return group if sizes.mean() >= _FEWEST_RECORDS else np.zeros_like(group)


def _stops(records: Records, alike: Array, rng: np.random.Generator) -> Array:
    """Return each record's censoring time, imputed for those that failed.

    A failure's is drawn from the Kaplan-Meier estimate of the censoring distribution,
    given that it was not yet censored: Davison and Hinkley's conditional bootstrap.
    """
    left = records.kind == RIGHT
    stop = np.where(left, records.lower, np.inf)
    # A unit that was found failed at a time could still have been due to leave then.
    last_seen = np.where(left, records.lower, records.upper - _SAME_INSPECTION)
    for each in np.unique(alike[left]):
        rows = np.flatnonzero(alike == each)
        leaving = estimate_cdf(last_seen[rows], stop[rows], records.weight[rows])
        times, cdf = np.append(leaving.right, np.inf), np.append(0, leaving.cdf)
        failed = rows[~left[rows]]
        gone = cdf[np.searchsorted(times, last_seen[failed])]
        drawn = gone + (1 - gone) * (1 - rng.random(len(failed)))
        stop[failed] = times[np.searchsorted(cdf[1:], drawn)]
    return stop


def _inspections(
    records: Records, rows: Array, group: Array, rng: np.random.Generator
) -> Inspections:
    """Inspect each condition at every time that its records name."""
    alike, kind = _run_alike(group), records.kind
    stop, units = _stops(records, alike, rng), records.weight.astype(np.int64)
    # Survivors are taken to have been observed as most failures were.
    mostly_exact = 2 * records.counts[EXACT] > records.n_failures
    watched = (kind == EXACT) | ((kind == RIGHT) & mostly_exact)
    seen = np.flatnonzero(~watched)
    entry = np.full(len(kind), -np.inf) if records.entry is None else records.entry
    # A unit's entry is no inspection of the others.
    ends = np.column_stack([records.lower, records.upper])
    ends[records.lower == entry, 0] = -np.inf
    schedules = {
        each: _schedule(ends[~watched & (alike == each)])
        for each in np.unique(alike[seen])
    }
    batch, first = group_rows(group[seen], stop[seen], entry[seen])
    plans = [_between(schedules[alike[i]], entry[i], stop[i]) for i in seen[first]]
    longest = max(map(len, plans))
    times = np.array([np.pad(plan, (0, longest - len(plan)), "edge") for plan in plans])
    others = TimeCensoring(rows[watched], units[watched], stop[watched])
    return Inspections(
        rows[seen[first]],
        np.bincount(batch, units[seen]).astype(np.int64),
        times,
        others if watched.any() else None,
    )


def _schedule(ends: Array) -> Array:
    times = np.unique(ends[np.isfinite(ends)].round(9))
    kept = np.linspace(0, len(times) - 1, min(len(times), _MOST_INSPECTIONS))
    return times[kept.round().astype(int)]


def _between(schedule: Array, entry: float, stop: float) -> Array:
    """Return the times at which a unit is seen, its entry and its stop among them."""
    first, last = entry + _SAME_INSPECTION, stop - _SAME_INSPECTION
    times = np.array([entry, *schedule[(schedule > first) & (schedule < last)], stop])
    return times[np.isfinite(times)]
