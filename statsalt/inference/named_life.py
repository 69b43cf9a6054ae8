"""Life under any ``LifeDistribution``, whose named parameters are targets."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from statsalt.core.autodiff import chain, value_of, variables
from statsalt.core.distributions import Array, Pair
from statsalt.core.life_distribution import LifeDistribution
from statsalt.core.roots import Curve
from statsalt.inference.life import Life
from statsalt.inference.plain_life import PlainLife
from statsalt.inference.targets import Target


def _finite(y: Array) -> Array:
    """Let a vast log time stand for an infinite one, which formulas turn into NaN."""
    return np.where(np.isinf(y), np.copysign(1e6, y), y)


def _with_ends(y: Array, z: Array) -> Array:
    """Make z infinite at time zero, and at an endless time if survival underflows."""
    return np.where(np.isinf(y) & ~((y > 0) & (z < 7)), y, z)


@dataclass(frozen=True, eq=False)
class NamedLife(Life):
    """``named`` holds the location, any covariates, each free shape and the spread."""

    distribution: LifeDistribution
    named: tuple[Target, ...]
    certain = 3.0  # a formula may overflow, and level off, once S is below 1e-9

    @property
    def size(self) -> int:
        return self.named[0].size

    def take(self, rows: Array) -> NamedLife:
        return self.with_inputs([each.take(rows) for each in self.named])

    def _log_hazard(self, y: Any, values: Sequence[Any]) -> Any:
        call = self.distribution.call
        return call("logpdf", y, values) - call("logsf", y, values) - y

    def _z(self, y: Any, values: Sequence[Any]) -> Any:
        """Return log(-log S), from F unless that is too near 1."""
        log_cdf = self.distribution.call("logcdf", y, values)
        x = value_of(log_cdf)
        # Far to the left -log S equals F to rounding, and F may underflow.
        z = np.where(x < -37, x, np.log(-np.log1p(-np.exp(x))))
        early = chain((z, np.exp(x - z) / -np.expm1(x)), log_cdf)
        if (is_early := x < -0.1).all():
            return early
        late = np.log(-self.distribution.call("logsf", y, values))
        return np.where(is_early, early, late)

    def _derived(self, formula: Callable[..., Any], params: Array, y: Array) -> Pair:
        """Return ``formula(y, named parameters)``, and its gradient."""
        values, gradients = zip(*(x.evaluate(params) for x in self.named), strict=True)
        found = formula(_finite(y), variables(values, 1))
        terms = [
            np.asarray(x)[..., None] * gradients[j] for j, x in found.slopes.items()
        ]
        return found.value, sum(terms[1:], terms[0])

    def probability(self, params: Array, y: Array) -> Pair:
        z, gradient = self._derived(self._z, params, y)
        return _with_ends(y, z), gradient

    def log_hazard(self, params: Array, y: Array) -> Pair:
        return self._derived(self._log_hazard, params, y)

    def curve(self, params: Array) -> Curve:
        values = [each.evaluate(params)[0] for each in self.named]

        last: list[Array] = []  # the log times of the last call, and its answers

        def anew(y: Array, values: Sequence[Array]) -> Pair:
            z = self._z(variables([_finite(y)], 1)[0], values)
            return _with_ends(y, z.value), z.first[..., 0]

        def at(y: Array) -> Pair:
            # A search for thousands of roots spends most of its steps on a few of them.
            if last and y.size > 200 and y.shape == last[0].shape == last[1].shape:
                moved, (z, slope) = y != last[0], np.array(last[1:])
                if moved.any():
                    some = [np.broadcast_to(x, y.shape)[moved] for x in values]
                    z[moved], slope[moved] = anew(y[moved], some)
            else:
                z, slope = anew(y, values)
            last[:] = np.array(y), z, slope
            return z, slope

        return at

    def guess(self, params: Array, p: Array) -> Array:
        plain = PlainLife(self.distribution.dist, self.named[0], self.named[-1])
        return plain.guess(params, p)

    def tail(self, params: Array) -> Pair:
        if self.distribution.may_survive:
            return super().tail(params)
        edges = self.panels(params)  # further out, the formulas may overflow
        return np.where(edges < edges[-1], edges, -np.inf).max(axis=0), edges[-1]

    def keys(self, params: Array) -> list[Array]:
        return [part for each in self.named for part in each.evaluate(params)]

    def inputs(self) -> Sequence[Target]:
        return self.named

    def with_inputs(self, inputs: Sequence[Target]) -> NamedLife:
        return replace(self, named=tuple(inputs))

    def edges(self, which: str) -> list[float]:
        return [np.inf] if which == "quantile" and self.distribution.may_survive else []
