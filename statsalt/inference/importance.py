"""Weighted points that stand for a density: importance sampling on Sobol points.

As in the conditional method, evenly spread points are stretched over the density, and
several scrambles of them show the error. But a prior can bend a posterior far from any
ellipse, so the stretch is learnt. Each coordinate in turn is centred and scaled by
regressions on those before it. That follows the funnel that an unknown sigma makes, and
the corner where survivors cut a slope off. A poor map needs more points, but adds
no bias.

References
----------
Oh and Berger (1992), *Adaptive Importance Sampling in Monte Carlo Integration*.

Owen (1997), *Scrambled Net Variance for Integrals of Smooth Functions*.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from statsalt.core.distributions import Array, Pair
from statsalt.core.floating import quietly

SCRAMBLES = 8
# A coordinate is sinh(_TAILS * logistic) / _TAILS: its tails fall as a fourth power.
_TAILS = 0.25
# The mean size of that variable, and how much wider than the density it is made.
_MEAN_SIZE, _WIDER = 1.55, 1.4
_MOST_ROUNDS = 20
# Beyond so many coordinates, curved regressions would be fitting noise.
_MOST_CURVED = 10
# A quantile is averaged over its neighbours within this many normal scores.
_WINDOW = 0.6


class Frame(NamedTuple):
    """A first guess at a density. Coordinates are drawn from the last to the first."""

    centre: Array
    #: Upper triangular: ``centre + root @ x`` for standard normal x is the guess.
    root: Array
    #: The least and greatest values of each parameter, as two columns.
    support: Array
    #: The parameters that are logs of a scale, on which the others' scatter may depend.
    is_log: Array


class Stretch:
    """A map from the unit cube to the parameters."""

    def __init__(self, frame: Frame) -> None:
        self.frame, self.size = frame, len(frame.centre)
        #: Each coordinate's mean and standard deviation, for those that follow it.
        self.mean, self.sd = np.zeros(self.size), np.ones(self.size)
        #: For each coordinate, the coefficients of its centre and of its log scale.
        self.fits: dict[int, Pair] = {}

    def _regressors(self, x: Array, i: int) -> Pair:
        """Return what the centre and the log scale of coordinate ``i`` depend on."""
        frame, later = self.frame, slice(i + 1, None)
        z, one = (x[:, later] - self.mean[later]) / self.sd[later], np.ones((len(x), 1))
        logs = (x[:, later] - self.mean[later]) @ frame.root[later, later].T
        logs = np.clip(logs[:, frame.is_log[later]], -30, 30)
        if self.size > _MOST_CURVED:
            return np.hstack([one, z]), np.hstack([one, logs])
        corner = np.hypot(1, z)
        bends = np.hstack([corner, np.expm1(logs) - logs])
        return np.hstack([one, z, bends]), np.hstack([one, logs, z / corner])

    def draw(self, u: Array) -> tuple[Array, Array, Array]:
        """Return coordinates, their parameters, and the map's log density there."""
        frame, x, log_density = self.frame, np.zeros(u.shape), np.zeros(len(u))
        for i in reversed(range(self.size)):
            centre, scale = 0.0, 0.7
            if i in self.fits:
                centre, log_scale = map(np.matmul, self._regressors(x, i), self.fits[i])
                scale = np.exp(log_scale)
            below, share = 0.0, 1.0
            if np.isfinite(frame.support[i]).any():
                room = frame.support[i, :, None] - frame.centre[i] - x @ frame.root[i]
                ends = (room / frame.root[i, i] - centre) / scale
                below, above = special.expit(np.arcsinh(_TAILS * ends) / _TAILS)
                share = above - below
            p = np.clip(below + share * u[:, self.size - 1 - i], 1e-15, 1 - 1e-15)
            t = _TAILS * special.logit(p)
            x[:, i] = centre + scale * np.sinh(t) / _TAILS
            log_density += np.log(p * (1 - p) / (np.cosh(t) * scale * share))
        return x, frame.centre + x @ frame.root.T, log_density

    def refitted(self, x: Array, weight: Array) -> Stretch:
        """Return the stretch that suits some weighted points."""
        new, kept = Stretch(self.frame), weight > 1e-12
        x, weight = x[kept], weight[kept]
        new.mean = weight @ x
        new.sd = np.sqrt(weight @ (x - new.mean) ** 2)
        for i in range(self.size):
            for_centre, for_scale = new._regressors(x, i)
            scale = np.ones(len(x))
            for _ in range(3):
                centre = _regress(for_centre, x[:, i], weight / scale**2)
                miss = abs(x[:, i] - for_centre @ centre)
                floor = 0.1 * scale * (weight @ (miss / scale))
                log_scale = _regress(for_scale, np.log(miss + floor), weight)
                scale = np.exp(for_scale @ log_scale)
            log_scale[0] += np.log(weight @ (miss / scale) * _WIDER / _MEAN_SIZE)
            new.fits[i] = centre, log_scale
        return new


def _regress(exog: Array, y: Array, weight: Array) -> Array:
    weighted = exog.T * weight
    gram = weighted @ exog
    # A little ridge, since the regressors may be nearly alike.
    ridge = np.diag(1e-7 * gram.diagonal() + 1e-300)
    return np.linalg.solve(gram + ridge, weighted @ y)


def weights(log_weight: Array) -> Array:
    weight = np.exp(log_weight - log_weight.max())
    return weight / weight.sum()


def _effective(weight: Array) -> float:
    """Return the effective share of the points."""
    return float(1 / (len(weight) * weight @ weight))


def _tempered(log_weight: Array) -> Array:
    """Return weights, flattened until enough points count for a regression."""
    for _ in range(60):
        if _effective(weight := weights(log_weight)) > 0.1:
            break
        log_weight = log_weight * 0.7
    return weight


class ImportanceSample:
    """Weighted points, made as they are needed. The first so many never change."""

    @quietly
    def __init__(
        self,
        log_density: Callable[[Array], Array],
        frame: Frame,
        seed: int,
        pilot_each: int = 1000,
    ) -> None:
        from scipy.stats import qmc

        self.log_density, size = log_density, len(frame.centre)
        pilot, *self._sobols = (
            qmc.Sobol(size, seed=np.random.default_rng([seed, i]))
            for i in range(SCRAMBLES + 1)
        )
        points = pilot.random_base2(int(np.log2(pilot_each * size)))
        #: The effective share of the points, in the pilot.
        self.stretch, self.efficiency = self._learn(Stretch(frame), points)
        self._params, self._log_weight = np.zeros((0, size)), np.zeros(0)

    def _weigh(self, stretch: Stretch, u: Array) -> tuple[Array, Array, Array]:
        x, params, log_map = stretch.draw(u)
        log_weight = self.log_density(params) - log_map
        is_sound = np.isfinite(log_weight + params.sum(axis=1))
        # Replace invalid draws by the centre, so that zero times NaN cannot occur.
        params[~is_sound] = stretch.frame.centre
        return x, params, np.where(is_sound, log_weight, -np.inf)

    def _learn(self, stretch: Stretch, u: Array) -> tuple[Stretch, float]:
        best, most, idle = stretch, 0.0, 0
        for _ in range(_MOST_ROUNDS):
            x, _, log_weight = self._weigh(stretch, u)
            share = _effective(weights(log_weight))
            if np.isnan(share):
                break
            idle += share > 0.2 and share < 1.05 * most
            # With few points in its tails, the first guess can seem better than it is.
            if share > most and stretch.fits:
                best, most = stretch, share
            if idle > 1 or most > 0.65:
                break
            stretch = stretch.refitted(x, _tempered(log_weight))
        return best, most

    @quietly
    def first(self, count: int) -> Pair:
        """Return parameters and log weights; ``count`` is a power of two.

        Consecutive points belong to each of the scrambles in turn.
        """
        size = self._sobols[0].d
        while (made := len(self._params)) < count:
            each = max(made, min(count, 2**12)) // SCRAMBLES
            u = np.stack([sobol.random(each) for sobol in self._sobols], axis=1)
            _, params, log_weight = self._weigh(self.stretch, u.reshape(-1, size))
            self._params = np.vstack([self._params, params])
            self._log_weight = np.append(self._log_weight, log_weight)
        return self._params[:count], self._log_weight[:count]


def quantile(values: Array, log_weight: Array, level: float) -> tuple[float, float]:
    """Return a quantile of values at a cloud's points, and its standard error."""
    weight = np.where(np.isnan(values), 0.0, weights(log_weight))
    if not weight.any():
        return np.nan, 0.0
    parts = (slice(i, None, SCRAMBLES) for i in range(SCRAMBLES))
    found = [_quantiles(values[part], weight[part], level) for part in parts]
    plain, smooth = np.transpose(found)
    if np.isinf(plain).any():
        error = 0 if len(set(plain)) == 1 else np.inf
        return float(np.sort(plain)[SCRAMBLES // 2]), error
    errors = np.std([plain, smooth], axis=1, ddof=1) / np.sqrt(SCRAMBLES)
    # Smoothing halves the error, unless the distribution has a corner or a gap nearby.
    if abs(smooth.mean() - plain.mean()) <= 3 * errors[0]:
        return float(smooth.mean()), float(errors[1])
    return float(plain.mean()), float(errors[0])


def _quantiles(values: Array, weight: Array, level: float) -> tuple[float, float]:
    """Return the plain weighted quantile, and one smoothed by a fourth-order kernel."""
    order = np.argsort(values)
    order = order[weight[order] > 0]
    values, below = values[order], np.cumsum(np.append(0, weight[order]))
    if not order.size:
        return np.inf, np.inf
    z, below = special.ndtri(level), below / below[-1]
    ends = special.ndtr([z - _WINDOW, z, z + _WINDOW])
    first, middle, last = np.clip(np.searchsorted(below, ends), 1, len(values)) - 1
    t = np.clip((special.ndtri(below[first : last + 2]) - z) / _WINDOW, -1, 1)
    kernel = np.diff(t * (45 - t * t * (50 - 21 * t * t)) / 32)
    return values[middle], values[first : last + 1] @ kernel
