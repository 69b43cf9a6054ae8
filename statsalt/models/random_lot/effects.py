"""Each lot's life against the typical lot's, given its own units and all the rest."""

from __future__ import annotations

import numpy as np
import pandas as pd

from statsalt.core.distributions import Array
from statsalt.core.floating import quietly
from statsalt.inference.estimate import Estimate, Method
from statsalt.inference.importance import SCRAMBLES, quantile, weights
from statsalt.models.random_lot.likelihood import LotLikelihood
from statsalt.models.random_lot.posterior import Draws

# Multiples of the golden ratio fall evenly, and in step with no Sobol coordinate.
_GOLDEN = (5**0.5 - 1) / 2
# The points are halved until they times the likelihood's cost are within this.
_BUDGET, _FEWEST = 1e7, 512


@quietly
def mean_effects(likelihood: LotLikelihood, params: Array) -> Array:
    """Return each lot's mean effect on natural log life, if ``params`` are true."""
    means = np.empty(len(likelihood.rules))
    for _, lots, effects, chances in likelihood.effects(likelihood.theta(params)[None]):
        means[lots] = (effects * chances).sum(axis=-1)[0]
    return means


@quietly
def drawn_effects(likelihood: LotLikelihood, params: Array) -> Array:
    """Return an effect for each lot (columns) to go with each row of ``params``.

    With a posterior's weights, a column and ``params`` are a joint posterior. The
    columns share their random numbers, so they are not independent of one another.
    """
    drawn = np.empty((len(params), len(likelihood.rules)))
    turn, scramble = np.divmod(np.arange(len(params)), SCRAMBLES)
    u = ((turn * _GOLDEN + (scramble + 0.5) / SCRAMBLES) % 1)[:, None, None]
    for part, lots, effects, chances in likelihood.effects(likelihood.theta(params)):
        # Spread each node's chance evenly between the midpoints to its neighbours.
        edges = (effects[..., 1:] + effects[..., :-1]) / 2
        below = np.cumsum(chances, axis=-1)[..., :-2]
        passed = (u[part] - below) / np.maximum(chances[..., 1:-1], 1e-300)
        rises = np.diff(edges) * passed.clip(0, 1)
        drawn[part, lots] = edges[..., 0] + rises.sum(axis=-1)
    return drawn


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
    effects = drawn_effects(likelihood, draws.params[:size])
    log_weight = draws.log_weight[:size]

    @quietly
    def limit(level: float) -> Array:
        return np.exp([quantile(each, log_weight, level)[0] for each in effects.T])

    ratios = limit(0.5) if centre is None else np.exp(mean_effects(likelihood, centre))
    weight, effects = weights(log_weight), np.nan_to_num(effects)
    se = ratios * np.sqrt(weight @ (effects - weight @ effects) ** 2)
    return Estimate(ratios, se, limit, np.array([0, np.inf]), lots, method)
