"""Censoring schemes to simulate under, when the data do not show a plain one.

A test of the join needs new lives from the fitted line, which reweighting the
observed records cannot give. So the way they were observed is estimated.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from statsalt.core.distributions import Array
from statsalt.core.nonparametric import estimate_cdf
from statsalt.core.records import EXACT, RIGHT, Ends, Records, group_rows
from statsalt.core.simulation import (
    Lifetimes,
    Scheme,
    TimeCensoring,
    failure_censoring,
    time_censoring,
)
from statsalt.errors import DataError

# With fewer records to a condition, the conditions are taken to be run alike.
_FEWEST_RECORDS = 3
# More inspections than this tell almost nothing more.
_MOST_INSPECTIONS = 30
# Counts may stand for more failures than could be drawn one by one.
_MOST_DRAWN = 1_000_000
# Log times this close are one time.
_TIE = 1e-8


@dataclass(frozen=True, eq=False)
class Inspections:
    """Units that are looked at on a schedule, beside any that are ``watched``.

    ``units`` are at the condition of each record in ``rows``. Each has a row of
    rising log ``times``, in which a short schedule repeats its last.
    """

    rows: Array
    units: Array
    times: Array
    watched: TimeCensoring | None
    description: str = "simulation with inspections at the times that the data show"

    @property
    def width(self) -> int:
        return 2 * self.times.size + (self.watched.width if self.watched else 0)

    @np.errstate(all="ignore")
    def draw(self, life: Lifetimes, size: int, rng: np.random.Generator) -> Ends:
        rows = np.repeat(self.rows, self.times.shape[1])
        failed = life.cdf(rows, self.times.ravel()).reshape(self.times.shape)
        chance = np.maximum(np.diff(failed, prepend=0, append=1), 0)
        counts = rng.multinomial(self.units, chance, (size, len(self.rows))) * 1.0
        real = np.diff(self.times) > 0
        between = np.broadcast_to(self.rows[:, None], real.shape)[real]
        inside = counts[:, :, 1:-1][:, real]
        # Times, weights and records of: survivors, early failures, intervals' ends.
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
        return Ends(y, weight, row, -y[:, :n_exact], *map(slice, edges, edges[1:]))


def require_whole_units(weight: Array) -> None:
    """Raise if a count is a fraction."""
    if (weight % 1).any():
        raise DataError(
            "Tests are simulated unit by unit, so freq_weights must be whole numbers."
        )


def observation_scheme(
    records: Records, group: Array, rng: np.random.Generator
) -> Scheme:
    """Return the scheme that the records show, or else an estimate of it.

    ``group`` numbers each record's condition.
    """
    require_whole_units(records.weight)
    if records.counts[EXACT] > max(_MOST_DRAWN, len(records)):
        raise DataError(
            f"Each simulated test would draw {records.counts[EXACT]:,.0f} failure "
            "times one by one, which is too many. Check freq_weights. With so many "
            "failures join_conf_int() is accurate as it is, and warns if one line fits."
        )
    plain = failure_censoring(records, group) or time_censoring(records, group)
    if plain is not None:
        return plain
    rows = np.flatnonzero(records.weight)
    records, group = records.take(rows), group[rows]
    units, kind = records.weight.astype(np.int64), records.kind
    if np.isin(kind, (EXACT, RIGHT)).all():
        stop = _stops(records, _run_alike(group), rng)
        how = "simulation with censoring times from their Kaplan-Meier estimate"
        return TimeCensoring(rows, units, stop, how)
    if (np.isinf(records.lower) | np.isinf(records.upper)).all():
        once = np.where(kind == RIGHT, records.lower, records.upper)
        return Inspections(rows, units, once[:, None], None)
    return _inspections(records, rows, group, rng)


def _run_alike(group: Array) -> Array:
    """Number the sets of records from which one scheme is estimated."""
    _, group, sizes = np.unique(group, return_inverse=True, return_counts=True)
    return group if sizes.mean() >= _FEWEST_RECORDS else np.zeros_like(group)


def _stops(records: Records, alike: Array, rng: np.random.Generator) -> Array:
    """Return when each record left, or would have left had it not failed.

    A failure's time is drawn from the Kaplan-Meier estimate for leaving, given
    that it had not yet left: Davison and Hinkley's conditional bootstrap.
    """
    left = records.kind == RIGHT
    stop = np.where(left, records.lower, np.inf)
    # A unit that was found failed at a time could still have been due to leave then.
    last_seen = np.where(left, records.lower, records.upper - _TIE)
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
    ends = np.column_stack([records.lower, records.upper])
    schedules = {
        each: _schedule(ends[~watched & (alike == each)])
        for each in np.unique(alike[seen])
    }
    batch, first = group_rows(group[seen], stop[seen])
    plans = [_until(schedules[alike[i]], stop[i]) for i in seen[first]]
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


def _until(schedule: Array, stop: float) -> Array:
    if stop == np.inf:
        return schedule
    return np.append(schedule[schedule < stop - _TIE], stop)
