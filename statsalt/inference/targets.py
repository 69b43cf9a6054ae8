"""Targets: whatever a user wants an interval for, as a function of the parameters."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from statsalt.core.distributions import Array, Distribution, LocationScale, Pair, Triple
from statsalt.core.floating import quietly


class Scale(NamedTuple):
    """An increasing map from the unbounded scale to the user's, and its slope."""

    natural: Callable[[Array], Array]
    slope: Callable[[Array], Array]
    #: Beyond this on the unbounded scale, the user's value overflows or underflows.
    reach: float = np.inf
    #: For a probability, the distribution that the unbounded value is a quantile of.
    paper: LocationScale | None = None


IDENTITY = Scale(np.asarray, np.ones_like)
LOG = Scale(np.exp, np.exp, reach=750.0)


def probability_scale(dist: Distribution, survival: bool = False) -> Scale:
    """Return the scale whose unbounded value is z, or -z for survival."""
    paper, sign = dist.paper, -1 if survival else 1
    return Scale(
        (lambda z: paper.sf(-z)) if survival else paper.cdf,
        lambda z: np.exp(paper.logpdf(sign * z)[0]),
        reach=750.0,
        paper=paper,
    )


class Target(ABC):
    """One or more quantities, on a scale on which they are unbounded."""

    scale: Scale = IDENTITY
    #: Whether its error has a known distribution, given the ancillaries, when
    #: sigma is estimated.
    pivotal = True

    @property
    @abstractmethod
    def size(self) -> int:
        """The number of quantities."""

    @abstractmethod
    def evaluate(self, params: Array) -> Pair:
        """Map params (..., k) to values (..., size) and gradients (..., size, k)."""

    @abstractmethod
    def take(self, rows: Array) -> Target:
        """Keep some of the quantities."""

    def at(self, t: Array) -> Target:
        """Return a "cdf" at other times, which have the leading axes of the params.

        Remaining life is worked out from this.
        """
        raise NotImplementedError(f"{type(self).__name__} lacks at(), for given=.")

    def kinks(self) -> Array:
        """Return times at which a "cdf" is not smooth, for a quadrature to break at."""
        return np.zeros(0)

    def inputs(self) -> Sequence[Target]:
        """Return the targets through which alone this one depends on the parameters."""
        return ()

    def with_inputs(self, inputs: Sequence[Target]) -> Target:
        """Return the same function of other ``inputs``."""
        return self

    def guard(self) -> Target | None:
        """Return quantities that are zero or more wherever these are infinite."""
        return None

    def branches(self) -> Iterator[tuple[Target, int]]:
        """Yield other quantities, each with a side, whose extremes may hide a limit.

        The profile from the maximum need not lead there, so it is also followed from
        where each of these is greatest (side 1) or least (-1).
        """
        return iter(())

    def least_of(self, params: Array, cov: Array) -> list[Target]:
        """Return smooth quantities, if this one is in effect just their minimum."""
        return []

    @quietly
    def value_and_error(self, params: Array, cov: Array) -> Pair:
        """Return the values and their delta-method standard errors."""
        value, gradient = self.evaluate(params)
        variance = ((gradient @ cov) * gradient).sum(axis=-1)
        return value, np.sqrt(np.maximum(variance, 0))


@dataclass(frozen=True, eq=False)
class Linear(Target):
    """rows @ params + constant."""

    rows: Array
    constant: Array | float = 0.0
    scale: Scale = IDENTITY

    @property
    def size(self) -> int:
        return len(self.rows)

    def evaluate(self, params: Array) -> Pair:
        value = params @ self.rows.T + self.constant
        if value.ndim == 1:
            return value, self.rows
        return value, np.broadcast_to(self.rows, (*value.shape, params.shape[-1]))

    def take(self, rows: Array) -> Linear:
        constant = np.broadcast_to(self.constant, self.size)[rows]
        return Linear(self.rows[rows], constant, self.scale)


@dataclass(frozen=True, eq=False)
class Combination(Target):
    """A weighted sum of targets of one size, such as a log acceleration factor."""

    parts: tuple[tuple[float, Target], ...]
    scale: Scale = IDENTITY

    @property
    def size(self) -> int:
        return self.parts[0][1].size

    @property
    def pivotal(self) -> bool:  # type: ignore[override]
        return all(part.pivotal for _, part in self.parts)

    def evaluate(self, params: Array) -> Pair:
        results = [(weight, *part.evaluate(params)) for weight, part in self.parts]
        return (
            np.sum([weight * value for weight, value, _ in results], axis=0),
            np.sum([weight * gradient for weight, _, gradient in results], axis=0),
        )

    def take(self, rows: Array) -> Combination:
        parts = tuple((weight, part.take(rows)) for weight, part in self.parts)
        return Combination(parts, self.scale)

    def inputs(self) -> Sequence[Target]:
        return [part for _, part in self.parts]

    def with_inputs(self, inputs: Sequence[Target]) -> Combination:
        weights = (weight for weight, _ in self.parts)
        return Combination(tuple(zip(weights, inputs, strict=True)), self.scale)

    def branches(self) -> Iterator[tuple[Target, int]]:
        for _, part in self.parts:
            yield from part.branches()

    def least_of(self, params: Array, cov: Array) -> list[Target]:
        (weight, part), *others = self.parts
        return part.least_of(params, cov) if weight == 1 and not others else []


def rescaled(target: Target, scale: Scale, factor: float = 1.0) -> Target:
    """Return ``factor`` times a target's unbounded value, on another scale."""
    return Combination(((factor, target),), scale)


#: (distribution, location, spread, argument) -> value, and derivatives in the two.
Law = Callable[[Distribution, Array, Array, Array], Triple]


@dataclass(frozen=True, eq=False)
class Life(Target):
    """A feature of the life distribution at each of some conditions.

    ``location`` and ``spread`` are targets themselves, in natural logs.
    """

    dist: Distribution
    location: Target
    spread: Target
    law: Law
    argument: Array
    scale: Scale = LOG
    pivotal: bool = True

    @property
    def size(self) -> int:
        return len(self.argument)

    def evaluate(self, params: Array) -> Pair:
        mu, mu_gradient = self.location.evaluate(params)
        s, s_gradient = self.spread.evaluate(params)
        value, d_mu, d_s = self.law(self.dist, mu, s, self.argument)
        gradient = d_mu[..., None] * mu_gradient + d_s[..., None] * s_gradient
        return value, np.where(np.isinf(value)[..., None], 0.0, gradient)

    def take(self, rows: Array) -> Life:
        return replace(
            self,
            location=self.location.take(rows),
            spread=self.spread.take(rows),
            argument=self.argument[rows],
        )

    def at(self, t: Array) -> Life:
        return replace(self, argument=t)

    def inputs(self) -> Sequence[Target]:
        return self.location, self.spread

    def with_inputs(self, inputs: Sequence[Target]) -> Life:
        return replace(self, location=inputs[0], spread=inputs[1])

    def guard(self) -> Target | None:
        can_diverge = self.law is _log_mean and self.dist.infinite_mean_from == 0
        return self.spread if can_diverge else None

    def branches(self) -> Iterator[tuple[Target, int]]:
        """Yield the extremes of a sigma that is itself extrapolated."""
        if isinstance(self.spread, Linear) and np.count_nonzero(self.spread.rows) > 1:
            yield from ((self.spread, side) for side in (1, -1))


def _log_quantile(dist: Distribution, mu: Array, s: Array, p: Array) -> Triple:
    u, d_s = dist.quantile(p, s)
    return mu + u, np.ones_like(mu), d_s


def _log_mean(dist: Distribution, mu: Array, s: Array, _: Array) -> Triple:
    u, d_s = dist.log_mean(s)
    return mu + u, np.ones_like(mu), d_s


def _z(sign: int, dist: Distribution, mu: Array, s: Array, t: Array) -> Triple:
    y = np.log(t)
    z, d_u, d_s = dist.standardize(y - mu, s)
    return sign * np.where(np.isinf(y), y, z), -sign * d_u, sign * d_s


def _log_hazard(dist: Distribution, mu: Array, s: Array, t: Array) -> Triple:
    value, d_u, d_s = dist.log_hazard(np.log(t) - mu, s)
    return value - np.log(t), -d_u, d_s


def life_target(
    dist: Distribution, location: Target, spread: Target, which: str, argument: Array
) -> Life:
    """Return "quantile" at p, "mean", or "cdf", "sf" or "hazard" at t.

    ``argument`` holds p or t for each condition; the mean ignores its values.
    """
    life = partial(Life, dist, location, spread, argument=argument)
    if which == "quantile":
        return life(_log_quantile)
    if which in ("cdf", "sf"):
        law = partial(_z, 1 if which == "cdf" else -1)
        return life(law, scale=probability_scale(dist, which == "sf"))
    return life({"mean": _log_mean, "hazard": _log_hazard}[which], pivotal=False)
