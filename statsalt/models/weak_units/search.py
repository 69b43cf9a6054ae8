"""Where to start the search for weak units, in one test or in a batch of them.

The likelihood has a peak for each kind of departure from the plain fit: a few stray
failures, a tight cluster, or a wide tail beside a narrower main population. Candidates
of each kind are ranked by their likelihood, and the best of each kind climb together.
"""

from __future__ import annotations

from itertools import product

import numpy as np

from statsalt.core.distributions import Array
from statsalt.core.likelihood import CensoredLikelihood
from statsalt.core.newton import Peak
from statsalt.core.regression import Regression, constant_coefficients

_MOST_TERMS = 50_000  # at once, to stay in the processor's cache
# The weak units' place in the plain fit's sigmas, as ranks among the failures.
_RANKS = np.array([0, 0.01, 0.02, 0.04, 0.07, 0.1, 0.14, 0.19, 0.25, 0.32, 0.4, 0.5])


def candidates(
    line: Regression, plain: Array, likelihood: CensoredLikelihood, has_main: bool
) -> list[Array]:
    """Return parameters of each kind, as (tests, candidates, parameters).

    ``plain`` has each test's plain fit in a row.
    """
    times, p = likelihood.times, line.exog.shape[1]
    spread = (
        plain[:, p:] @ line.spread.exog.mean(axis=0)[:, None] + line.spread.constant
    )
    sigma, rows = np.exp(spread), times.row
    location = plain[:, :p] @ line.exog[rows].T
    residual = times.y - location - (0 if line.offset is None else line.offset[rows])
    weight = np.broadcast_to(times.weight, residual.shape)
    failed = np.r_[times.exact, times.left, times.upper]
    at, failures = _ranked(residual[:, failed], weight[:, failed])
    seen = failures / (failures + weight[:, times.right].sum(axis=1, keepdims=True))
    later, wider = (
        constant_coefficients(x) if x.size else x[0]
        for x in (line.exog[rows], line.spread.exog[rows])
    )

    def moved(by: Array | float, factor: float, *shapes: Array | float) -> Array:
        """Move the plain fit's location, scale its sigma, and add the shapes."""
        parts = [plain[:, :p] + by * later]
        parts += [np.broadcast_to(shape, sigma.shape) for shape in shapes]
        return np.hstack([*parts, plain[:, p:] + np.log(factor) * wider])

    def mixed(
        by: Array | float,
        factor: float,
        share: Array | float,
        place: Array,
        ratio: float,
    ) -> Array:
        shift = np.clip(place - by, -24.9, -0.01 * np.minimum(sigma, 1))
        return moved(by, factor, np.clip(share, 1e-9, 0.48), shift, np.log(ratio))

    if not has_main:
        rest = [
            moved(at[-1] * (1 - x), 0.5 + x / 2, 0.98 * seen ** (1 - x))
            for x in (0, 0.5)
        ]
        kinds = [[rest[0]], [rest[1]], [moved(0, 1, 0.9)]]
        return [np.stack(kind, axis=1) for kind in kinds]
    few = [seen * (1 / failures + rank) for rank in _RANKS]
    stray = [
        [
            mixed(0, factor, 1.5 * share, place, ratio)
            for share, place in zip(few, at, strict=True)
        ]
        for factor, ratio in [(0.7, 1.0), (0.85, 0.3), (0.5, 3.0)]
    ]
    cluster = [
        mixed(0, 1, seen * (1 / failures + 0.03), place, 0.27) for place in at[3:]
    ]
    wide = [
        [
            mixed(by * sigma, factor, share, place * sigma, ratio / factor)
            for by, share, place in product((0, 0.4), (0.1, 0.45), (-0.3, -2))
        ]
        for factor, ratio in [(0.7, 1.3), (0.35, 1.0), (0.8, 5.0)]
    ]
    # Under heavy censoring the weak units may be most of the failures.
    last = residual.max(axis=1, keepdims=True, where=weight > 0, initial=-np.inf)
    most = [
        mixed(last + by * sigma, factor, part * seen, at[-1], ratio / factor)
        for by, factor, part, ratio in product((0.2, 1), (0.1, 0.4), (0.6, 1), (0.6,))
    ]
    return [np.stack(kind, axis=1) for kind in (*stray, cluster, *wide, most)]


def _ranked(residual: Array, weight: Array) -> tuple[list[Array], Array]:
    """Return each test's residuals at ``_RANKS``, and its failures, as columns."""
    order = np.argsort(np.where(weight > 0, residual, np.inf), axis=1)
    residual, weight = (np.take_along_axis(x, order, 1) for x in (residual, weight))
    below = weight.cumsum(axis=1)
    total = below[:, -1:]
    places = [(below <= rank * total).sum(axis=1, keepdims=True) for rank in _RANKS]
    return [np.take_along_axis(residual, each, 1) for each in places], total


def best_of_each(
    likelihood: CensoredLikelihood, kinds: list[Array], keep: int
) -> Array:
    """Return the likeliest few candidates of each kind, as (tests, starts, theta)."""
    found = []
    for kind in kinds:
        theta = likelihood.theta(kind.reshape(-1, kind.shape[-1])).reshape(kind.shape)
        if kind.shape[1] > keep:
            order = np.argsort(-_values(likelihood, theta), axis=1)[:, :keep, None]
            theta = np.take_along_axis(theta, order, 1)
        found.append(theta)
    return np.concatenate(found, axis=1)


def _values(likelihood: CensoredLikelihood, theta: Array) -> Array:
    blocks = min(
        1 + theta[..., 0].size * likelihood.cost // _MOST_TERMS, theta.shape[1]
    )
    parts = np.array_split(theta.swapaxes(0, 1), blocks)
    return np.vstack([likelihood.term_values(x).sum(axis=-1) for x in parts]).T


def climbed(
    likelihood: CensoredLikelihood, theta: Array, steps: int
) -> tuple[Array, Array]:
    """Climb from (tests, starts, theta). Return the ends and heights, highest first."""
    tests, starts, size = theta.shape
    flat, test = theta.reshape(-1, size), np.repeat(np.arange(tests), starts)
    blocks = min(1 + len(flat) * likelihood.cost * 4 // _MOST_TERMS, len(flat))
    peaks: list[Peak] = [
        likelihood.take(test[some]).maximize_each(flat[some], steps)
        for some in np.array_split(np.arange(len(flat)), blocks)
    ]
    ends = np.vstack([peak.theta for peak in peaks]).reshape(theta.shape)
    values = np.concatenate([peak.value for peak in peaks]).reshape(tests, starts)
    values = np.nan_to_num(values, nan=-np.inf, neginf=-np.inf)
    order = np.argsort(-values, axis=1)
    return np.take_along_axis(ends, order[..., None], 1), -np.sort(-values, axis=1)
