"""Rank inversion as an interval method."""

from __future__ import annotations

import numpy as np
from scipy import special

from statsalt.core.distributions import Array
from statsalt.core.quantile.estimators import QuantileFit
from statsalt.core.quantile.rank import rank_limits
from statsalt.core.quantile.simplex import Hinges
from statsalt.core.records import group_rows
from statsalt.errors import DataError, NotEstimableError
from statsalt.inference.estimate import Method
from statsalt.inference.targets import Target


def rank_inversion(fit: QuantileFit) -> Method:
    """Return limits as R's ``rq`` does: errors alike at every stress, and t."""
    data = fit.data
    if data.estimator != "Koenker-Bassett":
        raise DataError(
            "method='rank' does not apply to censored data, whose ranks are not all "
            "known. Use method='bootstrap'."
        )
    df = data.counts.sum() - len(fit.params)
    if df <= 0:
        raise NotEstimableError(
            "There are no more units than coefficients, so nothing shows how much "
            "lives vary. Test more units."
        )
    # Identical rows are merged, or each would be a step of the search.
    same, first = group_rows(data.exog, data.y)
    exog, back = data.whitened
    counts = np.bincount(same, data.counts)
    hinges = Hinges.of_quantile(exog[first], data.y[first], counts, fit.q)

    def limit(target: Target, level: float) -> Array:
        constant, rows = target.evaluate(np.zeros(len(back)))
        cutoff = special.stdtrit(df, level)
        return constant + rank_limits(hinges, fit.q, rows @ back, cutoff)

    return Method("rank", limit)
