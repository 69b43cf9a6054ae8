"""Life as the time at which a path crosses the threshold, and the path itself.

A share F(0) of units may start beyond the threshold, and on a plateau only a share
F(infinity) ever cross it. A quantile is then zero or infinite for some parameters.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from statsalt.core.distributions import Array, LocationScale, Pair
from statsalt.core.floating import quietly
from statsalt.core.roots import Curve
from statsalt.inference.life import Life
from statsalt.inference.targets import IDENTITY, Scale, Target, rescaled
from statsalt.models.degradation.coordinates import complex_step
from statsalt.models.degradation.life import At, Law, Mixture
from statsalt.models.degradation.paths import Form

# Integrals in one chunk, each of a few hundred nodes.
_CHUNK = 64


@dataclass(frozen=True, eq=False)
class OfPath(Target):
    """``formula(law, parts, *arguments)``, where that is one of ``Law``'s methods."""

    law: Law
    where: At
    formula: Callable[..., Array]
    arguments: tuple[Array, ...]
    scale: Scale = IDENTITY
    pivotal = False

    @property
    def size(self) -> int:
        return len(self.where.offset)

    def take(self, rows: Array) -> OfPath:
        arguments = tuple(each[rows] for each in self.arguments)
        return replace(self, where=self.where.take(rows), arguments=arguments)

    def values(self, params: Array) -> Array:
        parts = self.law.parts(params[..., None, :], self.where)
        return self.formula(self.law, parts, *self.arguments)

    @quietly
    def evaluate(self, params: Array) -> Pair:
        value = self.values(params)
        params = np.broadcast_to(params, (*value.shape[:-1], params.shape[-1]))
        gradient = complex_step(self.values, params)
        return value, np.where(np.isinf(value)[..., None], 0.0, gradient)


@dataclass(frozen=True, eq=False)
class TimesPower(Target):
    """A coefficient of log tau times the power, which is that of the log rate."""

    slope: Target
    form: Form
    pivotal = False

    @property
    def size(self) -> int:
        return self.slope.size

    def take(self, rows: Array) -> TimesPower:
        return replace(self, slope=self.slope.take(rows))

    def evaluate(self, params: Array) -> Pair:
        def product(params: Array) -> Array:
            log_power = self.form.pick(
                params, "log_power", np.log(self.form.power or 1)
            )
            return self.slope.evaluate(params)[0] * np.exp(log_power)[..., None]

        return product(params), complex_step(product, params)


@dataclass(frozen=True, eq=False)
class CrossingLife(Life):
    """With a second random effect F is an integral. Otherwise all is in closed form."""

    law: Law
    where: At

    @property
    def paper(self) -> LocationScale:  # type: ignore[override]
        return self.law.paper

    @property
    def size(self) -> int:
        return len(self.where.offset)

    def take(self, rows: Array) -> CrossingLife:
        return CrossingLife(self.law, self.where.take(rows))

    def _closed_form(self, formula: Callable[..., Array], *arguments: Array) -> OfPath:
        return OfPath(self.law, self.where, formula, arguments)

    def _integrated(self, work: Callable[..., Pair], params: Array, y: Array) -> Pair:
        """Apply one of ``Mixture``'s methods to each point, condition and log time."""
        shape = np.broadcast_shapes(y.shape, (*params.shape[:-1], self.size))
        points = np.broadcast_to(params, (*shape[:-1], params.shape[-1]))
        points = points.reshape(-1, params.shape[-1])
        y = np.broadcast_to(y, shape).ravel()
        found = []
        for chunk in np.array_split(np.arange(len(y)), 1 + len(y) // _CHUNK):
            point, row = np.divmod(chunk, self.size)
            mixture = Mixture(self.law, points[point], self.where.take(row))
            found.append(work(mixture, y[chunk]))
        value, other = map(np.concatenate, zip(*found, strict=True))
        return value.reshape(shape), other.reshape(*shape, *other.shape[1:])

    def probability(self, params: Array, y: Array) -> Pair:
        if self.law.form.random:
            return self._integrated(Mixture.probability, params, y)
        return self._closed_form(Law.probability, y).evaluate(params)

    def curve(self, params: Array) -> Curve:
        def at(y: Array) -> Pair:
            if self.law.form.random:
                return self._integrated(Mixture.curve, params, y)
            stepped = self._closed_form(Law.probability, y + 1e-30j).values(params)
            z = self._closed_form(Law.probability, y).values(params)
            return z, stepped.imag * 1e30

        return at

    def guess(self, params: Array, p: Array) -> Array:
        y = self._closed_form(Law.quantile, self.paper.ppf(p)).values(params)
        log_tau = self.law.parts(params[..., None, :], self.where).log_tau
        return np.where(np.isfinite(y), y, log_tau)

    def log_quantile(self, params: Array, p: Array) -> Pair:
        z = self.paper.ppf(p)
        if not self.law.form.random:
            return self._closed_form(Law.quantile, z).evaluate(params)
        early, late = (
            self._closed_form(Law.margin, np.array(end), z).values(params)
            for end in (-np.inf, np.inf)
        )
        y, gradient = super().log_quantile(params, p)
        return np.where(early >= 0, -np.inf, np.where(late <= 0, np.inf, y)), gradient

    def keys(self, params: Array) -> list[Array]:
        return [part.reshape(self.size, -1) for part in self.where]

    def clock(self) -> Target:
        return self._closed_form(lambda _, parts: parts.log_tau)

    def edges(self, which: str) -> list[float]:
        form = self.law.form
        # Where only rates differ, F is 1 or 0 if the path starts or ends out of range.
        can_jump = which == "cdf" and form.group == "unit" and not form.random
        if not (form.path.has_baseline and (which == "quantile" or can_jump)):
            return []
        start = np.inf if can_jump else -np.inf
        return [start, -start] if form.path.has_plateau else [start]

    def below(self, which: str, argument: Array, value: float) -> Target:
        values = np.full(self.size, value)
        if which == "cdf":
            at = np.log(argument), values
            if np.isinf(value):
                at = -values, np.zeros(self.size)
            return rescaled(self._closed_form(Law.margin, *at), IDENTITY, -1)
        if self.law.form.random and np.isfinite(value):
            return super().below(which, argument, value)
        return self._closed_form(Law.margin, values, self.paper.ppf(argument))
