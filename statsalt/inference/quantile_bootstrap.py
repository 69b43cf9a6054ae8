"""Bootstrap replicates of a regression quantile, with no distribution assumed."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from statsalt.core.chunks import Seed, run_in_chunks
from statsalt.core.distributions import Array, Pair
from statsalt.core.quantile import QuantileFit, refit

_FEWEST_TO_RESAMPLE = 5


@dataclass(frozen=True, eq=False)
class Reweighting:
    """New counts for the records, each of which keeps its status and stop time."""

    counts: Array
    level: Array

    @property
    def resamples(self) -> bool:
        """Whether every stress level has enough whole units to draw from."""
        enough = np.bincount(self.level, self.counts).min() >= _FEWEST_TO_RESAMPLE
        return bool(enough and np.all(self.counts == np.round(self.counts)))

    @property
    def description(self) -> str:
        if self.resamples:
            return "resampling within stress levels"
        return "fractional random weights"

    def draw(self, size: int, rng: np.random.Generator) -> Array:
        counts, rows = self.counts, len(self.counts)
        if not self.resamples:
            return rng.standard_gamma(counts, (size, rows))
        order = np.argsort(self.level, kind="stable")
        units = np.bincount(self.level, counts).astype(np.int64)
        if units.sum() > 10 * rows:
            weights = np.empty((size, rows))
            members = np.split(order, np.bincount(self.level).cumsum()[:-1])
            for total, own in zip(units, members, strict=True):
                weights[:, own] = rng.multinomial(total, counts[own] / total, size)
            return weights
        record = order.repeat(counts[order].astype(int))
        level = self.level[record]
        place = rng.random((size, len(record))) * units[level]
        drawn = record[(units.cumsum() - units)[level] + place.astype(int)]
        cells = drawn + rows * np.arange(size)[:, None]
        return (
            np.bincount(cells.ravel(), minlength=size * rows).reshape(size, rows) * 1.0
        )


def replicate(
    fit: QuantileFit, scheme: Reweighting, reps: int, rng: Seed, n_jobs: int | None
) -> Pair:
    """Return each replicate's params, and whether censoring hid its quantile."""
    work = partial(_chunk, fit, scheme)
    chunks = run_in_chunks(work, reps, len(scheme.counts), rng, n_jobs, "Bootstrap")
    params, hidden = zip(*chunks, strict=True)
    return np.concatenate(params), np.concatenate(hidden)


def _chunk(
    fit: QuantileFit, scheme: Reweighting, size: int, rng: np.random.Generator
) -> Pair:
    # Always taking the lowest of equal minima would drag the interval down.
    return refit(fit, scheme.draw(size, rng), rng.choice([-1.0, 1.0], size))
