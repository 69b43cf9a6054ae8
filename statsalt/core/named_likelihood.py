"""The censored likelihood of any ``LifeDistribution``, with automatic derivatives."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations_with_replacement
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag

from statsalt.core.autodiff import variables
from statsalt.core.distributions import Array, Function, Triple
from statsalt.core.general import add_widths, chained, chained_hessian
from statsalt.core.life_distribution import LifeDistribution
from statsalt.core.likelihood import CensoredLikelihood, Terms, censored_terms, whiten
from statsalt.core.records import CensoredTimes

# At the very end of a range the Jacobian is singular, so theta stays this far inside.
_INSIDE = 1e-7


class Predictor(NamedTuple):
    """A named parameter at each record: exog @ its own coefficients + offset."""

    exog: Array
    offset: Array


def angle_of(share: Array) -> Array:
    """Invert sin ** 2. Outside 0 to 1, by more than rounding, the result is NaN."""
    inside = np.clip(np.arcsin(np.sqrt(share.clip(0, 1))), _INSIDE, np.pi / 2 - _INSIDE)
    return np.where(abs(share - 0.5) < 0.5 + 1e-12, inside, np.nan)


class NamedLikelihood(CensoredLikelihood):
    """The parameters are the coefficients of each of the ``predictors`` in turn.

    A unit step in theta moves the location by about ``scale`` from ``centre`` (params).
    A shape with a range is low + (high - low) sin(theta) ** 2. So no search or profile
    can leave the range, and a best fit at one of its ends is a smooth maximum.
    """

    def __init__(
        self,
        life: LifeDistribution,
        times: CensoredTimes,
        predictors: Sequence[Predictor],
        centre: Array,
        scale: float,
    ) -> None:
        self.life, self.times = life, times
        self.frame = predictors, centre, scale
        location, *shapes, spread = (each.exog[times.row] for each in predictors)
        bases = [scale * whiten(location)[1], *(np.eye(x.shape[1]) for x in shapes)]
        bases.append(whiten(spread)[1] if spread.size else np.zeros((0, 0)))
        self.basis = block_diag(*bases)
        self.places = np.cumsum([len(basis) for basis in bases])[:-1]
        has_range = np.isfinite(life.ranges).all(axis=1)
        self.ranged = self.places[len(life.covariates) : -1][has_range]
        self.low, high = life.ranges[has_range].T
        self.width = high - self.low
        self.origin = np.array(centre, dtype=float)
        self.origin[self.ranged] = 0
        #: Each named parameter is its level plus its part of x times its slopes.
        self.slopes, self.levels = [], []
        origins = np.split(self.origin, self.places)
        for each, basis, origin in zip(predictors, bases, origins, strict=True):
            self.slopes.append((each.exog[times.row] @ basis).T)
            self.levels.append((each.exog @ origin + each.offset)[times.row])
        # What is the same at every time is worked out once.
        self._distinct = [
            (x, level)
            if np.ptp(level) or np.ptp(x, axis=1).any()
            else (x[:, :1], level[:1])
            for x, level in zip(self.slopes, self.levels, strict=True)
        ]

    def _mapped(self, theta: Array) -> Triple:
        """Return x, in which the parameters are linear, and two derivatives of it."""
        x, first, second = theta.copy(), np.ones(theta.shape), np.zeros(theta.shape)
        angle = theta[..., self.ranged]
        x[..., self.ranged] = self.low + self.width * np.sin(angle) ** 2
        first[..., self.ranged] = self.width * np.sin(2 * angle)
        second[..., self.ranged] = 2 * self.width * np.cos(2 * angle)
        return x, first, second

    def _terms(self, x: Array, order: int) -> Terms:
        """Return the terms, with derivatives in the named parameters up to an order."""
        parts = zip(np.split(x, self.places, -1), self._distinct, strict=True)
        values = [level + own @ slopes for own, (slopes, level) in parts]
        shape = np.broadcast_shapes((*x.shape[:-1], 1), self.times.y.shape)
        pairs = list(combinations_with_replacement(range(len(values)), 2))

        def jet(function: Function, part: slice) -> tuple[Any, ...]:
            y = self.times.y[..., part]
            named = [each[..., part] if each.shape[-1] > 1 else each for each in values]
            if order == 0:
                return (self.life.call(function, y, named),)
            each = zip(variables(named, 2), self.slopes, strict=True)
            found = self.life.call(
                function, y, [v if len(s) else v.value for v, s in each]
            )
            first = (found.slopes.get(i, 0.0) for i in range(len(values)))
            second = (found.bends.get(pair, 0.0) for pair in pairs)
            every = found.value, *first, *second
            # The two ends of intervals are stacked, and so must have one shape.
            has_intervals = self.times.lower.stop > self.times.lower.start
            return np.broadcast_arrays(y, *every)[1:] if has_intervals else every

        size = 1 + (len(values) + len(pairs)) * (order > 0)
        terms = censored_terms(jet, self.times, (size, *shape))
        add_widths(terms.each[0], self.times)
        return terms

    def evaluate(self, theta: Array) -> Triple:
        x, first, second = self._mapped(theta)
        value, gradient, hessian = self._in_x(x)
        hessian *= first[..., :, None] * first[..., None, :]
        hessian += (gradient * second)[..., None] * np.eye(theta.shape[-1])
        return value, gradient * first, hessian

    def _in_x(self, x: Array) -> Triple:
        terms = self._terms(x, 2)
        gradient = chained(terms.each, self.slopes).sum(axis=-1)
        hessian = chained_hessian(terms, self.slopes, self.times)
        return terms.each[0].sum(axis=-1), gradient, hessian

    def hessian_in_params(self, theta: Array) -> Array:
        inverse = np.linalg.inv(self.basis)
        return inverse.T @ self._in_x(self._mapped(theta)[0])[2] @ inverse

    def term_values(self, theta: Array) -> Array:
        return self._terms(self._mapped(theta)[0], 0).each[0]

    def term_scores(self, theta: Array) -> Array:
        x, first, _ = self._mapped(theta)
        return chained(self._terms(x, 2).each, self.slopes) * first[..., None]

    def params(self, theta: Array) -> Array:
        return self.origin + self._mapped(theta)[0] @ self.basis.T

    def jacobian(self, theta: Array) -> Array:
        return self.basis * self._mapped(theta)[1][..., None, :]

    def theta(self, params: Array) -> Array:
        """Invert ``params``. Outside a range the result is NaN."""
        theta = np.linalg.solve(self.basis, (params - self.origin).T).T
        share = (params[..., self.ranged] - self.low) / self.width
        theta[..., self.ranged] = angle_of(share)
        return theta

    def bend(self, theta: Array, gradient: Array) -> Array:
        _, first, second = self._mapped(theta)
        return np.diag(gradient * second / first)

    def with_times(self, times: CensoredTimes) -> NamedLikelihood:
        return NamedLikelihood(self.life, times, *self.frame)
