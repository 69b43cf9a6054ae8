"""Each lot's life against the typical lot's, given its own units and all the rest."""

from __future__ import annotations

import numpy as np
import pandas as pd

from statsalt.core.distributions import Array, Pair
from statsalt.core.floating import quietly
from statsalt.inference.estimate import Estimate, Method
from statsalt.inference.importance import SCRAMBLES, quantile, weights
from statsalt.models.random_lot.likelihood import LotLikelihood
from statsalt.models.random_lot.posterior import Draws

# Multiples of the golden ratio fall evenly, and in step with no Sobol coordinate.
_GOLDEN = (5**0.5 - 1) / 2
# The points are halved until they times the likelihood's cost are within this.
_BUDGET, _FEWEST = 1e7, 512
_STRATA = 4


@quietly
def mean_effects(likelihood: LotLikelihood, params: Array) -> Array:
    """Return each lot's mean effect on natural log life, if ``params`` are true."""
    means = np.empty(len(likelihood.rules))
    for _, lots, effects, chances in likelihood.effects(likelihood.theta(params)[None]):
        means[lots] = (effects * chances).sum(axis=-1)[0]
    return means


@quietly
def drawn_effects(likelihood: LotLikelihood, draws: Draws) -> Pair:
    """Return effects, with a column for each lot, and the log weight of each row.

    Each of the parameters in ``draws`` gets one effect from each of ``_STRATA`` equally
    likely ranges. The columns share their random numbers, so use one at a time.
    """
    size, theta = len(draws.params), likelihood.theta(draws.params)
    drawn = np.empty((_STRATA, size, len(likelihood.rules)))
    turn, scramble = np.divmod(np.arange(size), SCRAMBLES)
    u = ((turn * _GOLDEN + (scramble + 0.5) / SCRAMBLES) % 1)[:, None, None]
    for part, lots, effects, chances in likelihood.effects(theta):
        # Spread each node's chance evenly between the midpoints to its neighbours.
        edges = (effects[..., 1:] + effects[..., :-1]) / 2
        below = np.cumsum(chances, axis=-1)[..., :-1]
        for stratum, each in enumerate(drawn):
            p = (u[part] + stratum) / _STRATA
            cell = (below[..., 1:-1] < p).sum(axis=-1, keepdims=True) + np.arange(2)
            ends, span = (np.take_along_axis(x, cell, -1) for x in (edges, below))
            share = np.clip((p - span[..., :1]) / (np.diff(span) + 1e-300), 0, 1)
            each[part, lots] = (ends[..., :1] + share * np.diff(ends))[..., 0]
    return drawn.reshape(_STRATA * size, -1), np.tile(draws.log_weight, _STRATA)


@quietly
def lot_effects(
    likelihood: LotLikelihood,
    draws: Draws,
    centre: Array | None,
    method: Method,
    lots: pd.Index,
) -> Estimate:
    """Return the ratios of life. The estimates are at ``centre``, or are medians."""
    size = len(draws.params)
    while size > _FEWEST and size * likelihood.cost > _BUDGET:
        size //= 2
    some = Draws(*(part[:size] for part in draws))
    effects, log_weight = drawn_effects(likelihood, some)

    @quietly
    def limit(level: float) -> Array:
        return np.exp([quantile(each, log_weight, level)[0] for each in effects.T])

    ratios = limit(0.5) if centre is None else np.exp(mean_effects(likelihood, centre))
    weight, effects = weights(log_weight), np.nan_to_num(effects)
    se = ratios * np.sqrt(weight @ (effects - weight @ effects) ** 2)
    return Estimate(ratios, se, limit, np.array([0, np.inf]), lots, method)
