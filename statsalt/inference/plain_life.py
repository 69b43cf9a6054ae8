"""Life under one of the built-in distributions, for which all has a closed form."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from statsalt.core.censoring import ConstantStress
from statsalt.core.distributions import Array, Distribution, LocationScale, Pair
from statsalt.core.roots import Curve
from statsalt.inference.life import Life
from statsalt.inference.targets import Linear, Target


@dataclass(frozen=True, eq=False)
class PlainLife(Life):
    """``location`` and ``spread`` are targets themselves, in natural logs."""

    dist: Distribution
    location: Target
    spread: Target

    @property
    def is_pivotal(self) -> bool:  # type: ignore[override]
        return self.location.pivotal

    @property
    def paper(self) -> LocationScale:  # type: ignore[override]
        return self.dist.paper

    @property
    def size(self) -> int:
        return self.location.size

    def take(self, rows: Array) -> PlainLife:
        return PlainLife(self.dist, self.location.take(rows), self.spread.take(rows))

    def _at(self, params: Array) -> tuple[Array, ...]:
        """Return the location, its gradient, the spread and its gradient."""
        return *self.location.evaluate(params), *self.spread.evaluate(params)

    def probability(self, params: Array, y: Array) -> Pair:
        mu, of_mu, s, of_s = self._at(params)
        z, d_u, d_s = self.dist.standardize(y - mu, s)
        gradient = d_s[..., None] * of_s - d_u[..., None] * of_mu
        return np.where(np.isinf(y), y, z), gradient

    def curve(self, params: Array) -> Curve:
        mu, _, s, _ = self._at(params)

        def at(y: Array) -> Pair:
            z, slope, _ = self.dist.standardize(y - mu, s)
            return np.where(np.isinf(y), y, z), slope

        return at

    def guess(self, params: Array, p: Array) -> Array:
        mu, _, s, _ = self._at(params)
        return mu + self.dist.quantile(p, s)[0]

    def log_quantile(self, params: Array, p: Array) -> Pair:
        mu, of_mu, s, of_s = self._at(params)
        u, d_s = self.dist.quantile(p, s)
        return mu + u, of_mu + d_s[..., None] * of_s

    def log_hazard(self, params: Array, y: Array) -> Pair:
        mu, of_mu, s, of_s = self._at(params)
        value, d_u, d_s = self.dist.log_hazard(y - mu, s)
        return value - y, d_s[..., None] * of_s - d_u[..., None] * of_mu

    def log_mean(self, params: Array) -> Pair:
        mu, of_mu, s, of_s = self._at(params)
        u, d_s = self.dist.log_mean(s)
        return mu + u, of_mu + d_s[..., None] * of_s

    def frozen(self, params: Array) -> ConstantStress:
        return ConstantStress(self.dist, *self._at(params)[::2])

    def keys(self, params: Array) -> list[Array]:
        return list(self._at(params))

    def inputs(self) -> Sequence[Target]:
        return self.location, self.spread

    def with_inputs(self, inputs: Sequence[Target]) -> PlainLife:
        return PlainLife(self.dist, *inputs)

    def guard(self) -> Target | None:
        return self.spread if self.dist.infinite_mean_from == 0 else None

    def branches(self, which: str, argument: Array) -> Iterator[tuple[Target, int]]:
        """Yield the extremes of a sigma that is itself extrapolated."""
        yield from self.location.branches()
        if isinstance(self.spread, Linear) and np.count_nonzero(self.spread.rows) > 1:
            yield from ((self.spread, side) for side in (1, -1))
