"""Censored records, and their layout as the times that the likelihood sums over."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from statsalt.core.distributions import Array

EXACT, RIGHT, LEFT, INTERVAL = range(4)

# Below this width in log time, F(upper) - F(lower) loses more digits to
# cancellation than the midpoint rule does to curvature.
_NARROW = 1e-5


@dataclass(frozen=True, eq=False)
class Records:
    """Log lives known to lie in (lower, upper]; a missing bound is infinite.

    ``entry`` is the log time at which each record came under observation, -inf if from
    the start. No ``lower`` is below its ``entry``.
    """

    lower: Array
    upper: Array
    weight: Array
    entry: Array | None = None

    def __len__(self) -> int:
        return len(self.lower)

    @cached_property
    def kind(self) -> Array:
        """EXACT, RIGHT, LEFT or INTERVAL for each record."""
        kind = (self.lower != self.upper) * np.int8(INTERVAL)
        kind[self.upper == np.inf] = RIGHT
        kind[self.lower == -np.inf] = LEFT
        return kind

    @cached_property
    def counts(self) -> Array:
        """Units of each kind."""
        return np.bincount(self.kind, self.weight, 4)

    @property
    def n_failures(self) -> float:
        return float(self.counts[EXACT] + self.counts[LEFT] + self.counts[INTERVAL])

    @cached_property
    def truncated(self) -> bool:
        if self.entry is None:
            return False
        return bool(((self.entry > -np.inf) & (self.weight > 0)).any())

    def take(self, rows: Array) -> Records:
        entry = None if self.entry is None else self.entry[rows]
        return Records(self.lower[rows], self.upper[rows], self.weight[rows], entry)

    def matches(self, other: Records) -> bool:
        """Whether both hold the same units, in any order and however counted."""

        def tally(records: Records) -> Array:
            kept = records.take(np.flatnonzero(records.weight))
            entry = np.full(len(kept), -np.inf) if kept.entry is None else kept.entry
            times = np.column_stack([kept.lower, kept.upper, entry])
            # A checksum: weighted sums that change with any time or count.
            finite = np.isfinite(times)
            y = np.where(finite, times, 0)
            return kept.weight @ np.hstack([finite, y, y * y, np.cos(y)])

        return bool(np.allclose(tally(self), tally(other), rtol=1e-10, atol=1e-10))

    @cached_property
    def times(self) -> CensoredTimes:
        """The finite times of the records with a count above zero."""
        kind = np.where(self.weight > 0, self.kind, np.int8(-1))
        exact, right, left, interval = ((kind == k).nonzero()[0] for k in range(4))
        y_exact = self.lower[exact]
        log_width = -y_exact
        if interval.size:
            width = self.upper[interval] - self.lower[interval]
            narrow = width < _NARROW
            middle = self.lower[interval[narrow]] + width[narrow] / 2
            exact = np.concatenate([exact, interval[narrow]])
            y_exact = np.concatenate([y_exact, middle])
            log_width = np.concatenate([log_width, np.log(width[narrow])])
            interval = interval[~narrow]
        rows = [exact, right, left, interval, interval]
        y = [y_exact, self.lower[right], self.upper[left]]
        y += [self.lower[interval], self.upper[interval]]
        if self.entry is not None:
            rows.append(((self.entry > -np.inf) & (kind >= 0)).nonzero()[0])
            y.append(self.entry[rows[-1]])
        row = np.concatenate(rows)
        parts = _parts([len(part) for part in rows])
        weight = self.weight[row]
        weight[parts[-1]] *= -1
        return CensoredTimes(np.concatenate(y), weight, row, log_width, *parts)


@dataclass(frozen=True, eq=False)
class CensoredTimes:
    """Every finite log time of a test, sorted by its kind of censoring.

    An interval gives two times, and late entry another with a negative weight. ``y``,
    ``weight`` and ``log_width`` may have a leading axis: a batch of tests that share
    ``row``, the record that each time belongs to. A time that a test lacks has weight
    zero there.
    """

    y: Array
    weight: Array
    row: Array
    #: Added to the log density of each exact log time, to give its log-likelihood.
    log_width: Array
    exact: slice
    right: slice
    left: slice
    lower: slice
    upper: slice
    entry: slice

    @classmethod
    def right_censored(
        cls, y: Array, weight: Array, row: Array, n_exact: int
    ) -> CensoredTimes:
        """Lay out ``n_exact`` failures followed by survivors."""
        parts = _parts([n_exact, len(row) - n_exact])
        return cls(y, weight, row, -y[..., :n_exact], *parts)

    @property
    def batch_shape(self) -> tuple[int, ...]:
        return self.y.shape[:-1] or self.weight.shape[:-1]

    def marks(self) -> dict[str, Array]:
        """Return whatever else is recorded of each time of one outcome, by column."""
        return {}

    def reweighted(self, factor: Array) -> CensoredTimes:
        """Multiply each record's weight by ``factor[..., record]``."""
        return replace(self, weight=self.weight * factor[..., self.row])

    def thinned(self, size: int) -> tuple[CensoredTimes, Array]:
        """Return an even sample of each part, and the positions that it keeps.

        Each part keeps its total weight, so rare failures are not lost.
        """
        parts = (self.exact, self.right, self.left, self.lower, self.upper, self.entry)
        picks, weights = [], []
        for part in parts:
            stride = 1 + (part.stop - part.start) // size
            pick = np.arange(part.start, part.stop, stride)
            weight = self.weight[pick]
            picks.append(pick)
            weights.append(weight * (self.weight[part].sum() / (weight.sum() or 1)))
        kept, sizes = np.concatenate(picks), [len(pick) for pick in picks]
        weight, log_width = np.concatenate(weights), self.log_width[picks[0]]
        y, row = self.y[kept], self.row[kept]
        return CensoredTimes(y, weight, row, log_width, *_parts(sizes)), kept

    def pooled(self, group: Array, width: float) -> CensoredTimes:
        """Merge the times that are alike, and within ``width``, at their mean.

        ``group`` numbers each record's condition. The error is of second order.
        """
        kinds = [[self.exact], [self.right], [self.left], [self.lower, self.upper]]
        y, weight, row, log_width = [], [], [], []
        for parts in [*kinds, [self.entry]]:
            rows, counts = self.row[parts[0]], self.weight[parts[0]]
            cells = (np.floor(self.y[part] / width) for part in parts)
            cell, first = group_rows(group[rows], *cells) if len(rows) else (rows, rows)
            total = np.bincount(cell, counts)
            for part in parts:
                y.append(np.bincount(cell, counts * self.y[part]) / total)
                weight.append(total)
                row.append(rows[first])
            if parts[0] is self.exact:
                log_width.append(np.bincount(cell, counts * self.log_width) / total)
        whole = (np.concatenate(each) for each in (y, weight, row, log_width))
        return CensoredTimes(*whole, *_parts([len(each) for each in row]))  # type: ignore[arg-type, call-arg]

    def take(self, tests: Array) -> CensoredTimes:
        """Keep some tests of a batch."""
        return replace(
            self,
            y=in_batch(self.y, tests),
            weight=in_batch(self.weight, tests),
            log_width=in_batch(self.log_width, tests),
        )


def in_batch(values: Array, tests: Array, ndim: int = 1) -> Array:
    """Pick tests from a batch; an array of ``ndim`` axes is common to all tests."""
    return values[tests] if values.ndim > ndim else values


def _parts(sizes: list[int]) -> list[slice]:
    parts, start = [], 0
    for size in sizes + [0] * (6 - len(sizes)):
        parts.append(slice(start, start + size))
        start += size
    return parts


def group_rows(*columns: Array) -> tuple[Array, Array]:
    """Number the distinct rows, in sorted order.

    Returns each row's group, and each group's first row.
    """
    table = np.column_stack(columns)
    if table.shape[1] == 0:
        return np.zeros(len(table), dtype=np.intp), np.zeros(1, dtype=np.intp)
    order = np.lexsort(table.T[::-1])
    ordered = table[order]
    new = np.concatenate([[True], (ordered[1:] != ordered[:-1]).any(axis=1)])
    group = np.empty(len(table), dtype=np.intp)
    group[order] = new.cumsum() - 1
    return group, order[new]
