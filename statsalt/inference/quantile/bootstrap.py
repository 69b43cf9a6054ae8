"""Bootstrap replicates of a regression quantile, with no distribution assumed."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import pandas as pd

from statsalt.core.chunks import Seed, run_in_chunks
from statsalt.core.distributions import Array
from statsalt.core.quantile.estimators import QuantileFit, refit
from statsalt.errors import check_count
from statsalt.inference.bootstrap import Bootstrap
from statsalt.inference.targets import Target

_FEWEST_TO_RESAMPLE = 5


@dataclass(frozen=True, eq=False)
class Reweighting:
    """New counts for the records, each of which keeps its status and stop time."""

    counts: Array
    level: Array

    @cached_property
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


class QuantileBootstrap(Bootstrap):
    """Refits of a quantile, whose intervals are their percentiles.

    A regression quantile's standard error is too rough to studentise by.
    """

    _other_method = "a lower q"

    def _block(self, target: Target, level: float) -> Array:
        values = target.evaluate(self._replicates[0])[0]
        return np.quantile(values, level, axis=0, method="weibull")


def bootstrap_quantile(
    fit: QuantileFit,
    cov: Array,
    scheme: Reweighting,
    names: pd.Index | None,
    *,
    reps: int,
    rng: Seed,
    n_jobs: int | None,
) -> QuantileBootstrap:
    """Refit to new counts, leaving out those for which censoring hides the quantile."""
    reps = check_count("reps", reps, 2)
    work = partial(_chunk, fit, scheme)
    chunks = run_in_chunks(work, reps, len(scheme.counts), rng, n_jobs, "Bootstrap")
    params = np.concatenate(chunks)
    return QuantileBootstrap(
        (fit.params, cov), (params, cov), scheme.description, reps - len(params), names
    )


def _chunk(
    fit: QuantileFit, scheme: Reweighting, size: int, rng: np.random.Generator
) -> Array:
    # Always taking the lowest of equal minima would drag the interval down.
    params, hidden = refit(fit, scheme.draw(size, rng), rng.choice([-1.0, 1.0], size))
    return params[~hidden]
