"""Life at some conditions, as a function of the parameters, and the targets it gives.

A ``Life`` must supply only its distribution function. Quantiles, means, hazards and
simulation follow from that, and a subclass overrides those that it has in closed form.
One ``Life`` may wrap others: the life left at an age, or the first of several failures.

Parameters have shape (..., k). A log time ``y`` has shape (..., size), perhaps with
more leading axes than the parameters, and may be infinite. A gradient adds the last
axis k.

References
----------
Meeker and Escobar (1998), *Statistical Methods for Reliability Data*.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, final

import numpy as np

from statsalt.core.censoring import Lifetimes
from statsalt.core.distributions import WEIBULL, Array, LocationScale, Pair, log1mexp
from statsalt.core.floating import quietly
from statsalt.core.integrals import ORDER, integrate
from statsalt.core.records import group_rows
from statsalt.core.roots import Curve, invert
from statsalt.inference.targets import LOG, Scale, Target, probability_scale

# A quadrature's first panels end where the log cumulative hazard has these values.
_LEVELS = np.concatenate([[-24, -17, -12, -9, -7, -5.5], np.linspace(-4.2, 6.5, 15)])
_STEP = 1e-5  # in log time, for a central difference
_MOST_VALUES = 200_000  # at a quadrature's nodes, to bound the memory


class Life(ABC):
    """The distribution of life at each of ``size`` conditions."""

    #: A probability F is held as z, where F = paper.cdf(z).
    paper: LocationScale = WEIBULL
    #: Whether quantiles and probabilities are pivotal, as ``Target`` defines that.
    is_pivotal = False
    #: Whether it blends the lives at several conditions, as a fleet's does.
    is_blend = False
    #: Whether a quantile is a kinked function of the parameters.
    is_kinked = False
    #: The longest log time at which it can be evaluated.
    longest = np.inf
    #: A final log cumulative hazard this high counts as certain failure.
    certain = np.inf

    # What it must supply.

    @property
    @abstractmethod
    def size(self) -> int:
        """The number of conditions."""

    @abstractmethod
    def take(self, rows: Array) -> Life:
        """Keep some of the conditions."""

    @abstractmethod
    def probability(self, params: Array, y: Array) -> Pair:
        """Return z, for the chance of failing by log time ``y``, and its gradient."""

    # What it may supply in closed form.

    def curve(self, params: Array) -> Curve:
        """Return z and its slope, as a function of log time."""

        def at(y: Array) -> Pair:
            z = self.probability(params, _around(y, params, self.size))[0]
            return z[0], (z[2] - z[1]) / (2 * _STEP)

        return at

    def guess(self, params: Array, p: Array) -> Array:
        """Return log times near the ``p`` quantiles, from which to search for them."""
        return np.zeros((*params.shape[:-1], self.size))

    def log_quantile(self, params: Array, p: Array) -> Pair:
        y, slope = invert(self.curve(params), self.paper.ppf(p), self.guess(params, p))
        return y, -self.probability(params, y)[1] / slope[..., None]

    def log_hazard(self, params: Array, y: Array) -> Pair:
        """Return the log of the hazard for a unit of time."""
        z, gradient = self.probability(params, _around(y, params, self.size))
        value, in_z = self.paper.standard_log_hazard(z[0])
        slope = self.curve(params)(y)[1]
        of_slope = (gradient[2] - gradient[1]) / (2 * _STEP * slope[..., None])
        value = np.where(slope > 0, value + np.log(slope) - y, -np.inf)
        return value, in_z[..., None] * gradient[0] + of_slope

    def log_mean(self, params: Array) -> Pair:
        found = self.for_each(_log_mean, params)
        return found[..., 0], found[..., 1:]

    def frozen(self, params: Array) -> Lifetimes:
        """Return the distributions at one set of parameters, to draw from."""
        return Frozen(self, params)

    def target(self, which: str, argument: Array) -> Target:
        """Return "quantile" at p, "mean", or "cdf", "sf" or "hazard" at t.

        ``argument`` holds p or t for each condition; the mean ignores its values.
        """
        return Feature(self, which, argument)

    # What it may tell a mission.

    def parts(self) -> Sequence[Life]:
        """Return the lives, each with its own clock, of which this is the least."""
        return (self,)

    def with_parts(self, parts: Sequence[Life]) -> Life:
        return parts[0]

    def clock(self) -> Target:
        """Return the log time scale. It is asked only where stress rescales time."""
        return self.inputs()[0]

    # What it may tell the quadrature.

    def kinks(self) -> Array:
        """Return log times at which F is not smooth, as (kinks, size)."""
        return np.zeros((0, self.size))

    def keys(self, params: Array) -> list[Array]:
        """Return columns in which conditions with one distribution are equal."""
        return [np.arange(self.size)]

    def tail(self, params: Array) -> Pair:
        """Return two log times, between which survival falls as it does at last."""
        return np.full(self.size, 300.0), np.full(self.size, 600.0)

    # What it may tell the interval methods. ``Target`` describes the bare ones.

    def inputs(self) -> Sequence[Target]:
        return ()

    def with_inputs(self, inputs: Sequence[Target]) -> Life:
        return self

    def guard(self) -> Target | None:
        """Return quantities that are zero or more wherever the mean is infinite."""
        return TailWeight(self)

    def branches(self, which: str, argument: Array) -> Iterator[tuple[Target, int]]:
        return iter(())

    def least_of(self, p: Array, params: Array, cov: Array) -> list[Target]:
        return []

    def edges(self, which: str) -> list[float]:
        """List the infinite values that a feature takes for only some parameters."""
        return []

    def below(self, which: str, argument: Array, value: float) -> Target:
        """Return smooth quantities, positive where a feature is below ``value``."""
        # A quantile is below a time if F there is above p.
        at = self.target("cdf", np.full(self.size, np.exp(value)))
        return Shifted(at, -self.paper.ppf(argument))

    # Helpers.

    @final
    def cumulative_hazard(self, params: Array, y: Array) -> Pair:
        """Return log(-log S) at log time ``y``, and its gradient."""
        z, gradient = self.probability(params, y)
        value, slope = self.paper.log_cumulative_hazard(z)
        slope = np.where(np.isfinite(value), slope, 0)[..., None]
        return value, np.where(slope == 0, 0.0, slope * gradient)

    @final
    def hazard_curve(self, params: Array) -> Curve:
        """Return log(-log S) and its slope, as a function of log time."""
        curve = self.curve(params)

        def at(y: Array) -> Pair:
            z, slope = curve(y)
            value, in_z = self.paper.log_cumulative_hazard(z)
            return value, np.where(np.isfinite(value), in_z * slope, 0.0)

        return at

    @final
    def panels(self, params: Array) -> Array:
        """Return log times that span the distribution, along a new first axis."""
        z = np.reshape(_LEVELS, (-1, *[1] * params.ndim))
        y = invert(self.hazard_curve(params), z, self.guess(params, chance(z)), 0.1)[0]
        # A formula may overflow before the last levels, and so never reach them.
        y = np.minimum(y, np.max(y, axis=0, where=y < np.inf, initial=-np.inf))
        kinks = self.kinks().reshape(-1, *[1] * (params.ndim - 1), self.size)
        return np.sort(np.concatenate([y, np.clip(kinks, y[0], y[-1])]), axis=0)

    @final
    def for_each(self, work: Callable[[Life, Array], Array], params: Array) -> Array:
        """Do a quadrature once for each distinct condition, a block at a time.

        ``work(life, points)`` returns (points, conditions, results).
        """
        points = params.reshape(-1, params.shape[-1])
        group, first = group_rows(*self.keys(points[0]))
        nodes = ORDER * (len(_LEVELS) + len(self.take(first).kinks()))
        found = []
        for rows in _blocks(first, nodes):
            life, blocks = self.take(rows), _blocks(points, nodes * len(rows))
            found.append(np.concatenate([work(life, block) for block in blocks]))
        return np.hstack(found)[:, group].reshape(*params.shape[:-1], self.size, -1)


def chance(log_cumulative_hazard: Array) -> Array:
    """Return the chance of failure, short of 0 and 1 so that it has a quantile."""
    return np.clip(WEIBULL.cdf(log_cumulative_hazard), 1e-300, 1 - 1e-16)


def _around(y: Array, params: Array, size: int) -> Array:
    """Stack log times with those a step before and a step after."""
    y = y + np.zeros((*params.shape[:-1], size))
    return np.stack([y, y - _STEP, y + _STEP])


def _blocks(items: Array, cost: int) -> list[Array]:
    return np.array_split(items, min(1 + len(items) * cost // _MOST_VALUES, len(items)))


def _log_mean(life: Life, params: Array) -> Array:
    """Integrate survival over time. Returns its log, and then that log's gradient."""

    def log_area(y: Array) -> Pair:
        value, gradient = life.cumulative_hazard(params, y)
        return y - np.exp(value), -np.exp(value)[..., None] * gradient

    curve = life.hazard_curve(params)
    never_fails = curve(np.full(life.size, np.inf))[0] < life.certain
    if never_fails.all():
        return np.full((*never_fails.shape, 1 + params.shape[-1]), np.inf)
    edges = np.where(never_fails, 0, np.minimum(life.panels(params), life.longest))
    # The mean exceeds t S(t) at every t, so far shorter times add nothing.
    edges = np.maximum(edges, (edges - np.exp(curve(edges)[0])).max(axis=0) - 30)
    inside, inside_gradient = integrate(log_area, edges)
    ends = np.stack([edges[0], edges[-1] - 1, edges[-1]])
    (before, _, last), (_, near, end) = log_area(ends)
    # Before the first edge nothing fails. Past the last, the tail is a power law.
    value, slope = curve(edges[-1])
    rate = np.nan_to_num(np.exp(value) * slope - 1, nan=np.inf, posinf=np.inf)
    tail = last - np.log(rate)
    tail_gradient = np.nan_to_num(end + (end - near) / rate[..., None])
    total = np.logaddexp.reduce([before, inside, tail])
    shares = np.exp([inside - total, tail - total])[..., None]
    gradient = shares[0] * np.nan_to_num(inside_gradient) + shares[1] * tail_gradient
    total = np.where(never_fails | ((rate < 1e-9) & (value < np.inf)), np.inf, total)
    return np.concatenate([total[..., None], gradient], axis=-1)


class Frozen(NamedTuple):
    """A life at one set of parameters."""

    life: Life
    params: Array

    def cdf(self, rows: Array, y: Array) -> Array:
        return self.life.paper.cdf(self.life.take(rows).curve(self.params)(y)[0])

    def log_quantile(self, rows: Array, p: Array) -> Array:
        life, z = self.life.take(rows), self.life.paper.ppf(p)
        return invert(life.curve(self.params), z, life.guess(self.params, p))[0]


@dataclass(frozen=True, eq=False)
class Feature(Target):
    """What ``Life.target`` returns. A time or a hazard is in logs."""

    life: Life
    which: str
    argument: Array

    @property
    def size(self) -> int:
        return len(self.argument)

    @property
    def scale(self) -> Scale:  # type: ignore[override]
        if self.which in ("cdf", "sf"):
            return probability_scale(self.life.paper, self.which == "sf")
        return LOG._replace(reach=min(LOG.reach, self.life.longest - 50))

    @property
    def pivotal(self) -> bool:  # type: ignore[override]
        return self.life.is_pivotal and self.which not in ("mean", "hazard")

    @property
    def is_blend(self) -> bool:
        return self.life.is_blend or super().is_blend

    @property
    def is_kinked(self) -> bool:
        return self.life.is_kinked and self.which == "quantile"

    @quietly
    def evaluate(self, params: Array) -> Pair:
        life, which = self.life, self.which
        if which == "quantile":
            value, gradient = life.log_quantile(params, self.argument)
        elif which == "mean":
            value, gradient = life.log_mean(params)
        elif which == "hazard":
            value, gradient = life.log_hazard(params, np.log(self.argument))
        else:
            value, gradient = life.probability(params, np.log(self.argument))
            if which == "sf":
                value, gradient = -value, -gradient
        return value, np.where(np.isinf(value)[..., None], 0.0, gradient)

    def take(self, rows: Array) -> Feature:
        return Feature(self.life.take(rows), self.which, self.argument[rows])

    def inputs(self) -> Sequence[Target]:
        return self.life.inputs()

    def with_inputs(self, inputs: Sequence[Target]) -> Feature:
        return replace(self, life=self.life.with_inputs(inputs))

    def guard(self) -> Target | None:
        return self.life.guard() if self.which == "mean" else None

    def branches(self) -> Iterator[tuple[Target, int]]:
        return self.life.branches(self.which, self.argument)

    def least_of(self, params: Array, cov: Array) -> list[Target]:
        is_quantile = self.which == "quantile"
        return self.life.least_of(self.argument, params, cov) if is_quantile else []

    def edges(self) -> list[float]:
        return self.life.edges(self.which)

    def below(self, value: float) -> Target:
        return self.life.below(self.which, self.argument, value)


@dataclass(frozen=True, eq=False)
class Shifted(Target):
    """A target plus a constant."""

    target: Target
    constant: Array
    pivotal = False

    @property
    def size(self) -> int:
        return self.target.size

    def evaluate(self, params: Array) -> Pair:
        value, gradient = self.target.evaluate(params)
        return value + self.constant, gradient

    def take(self, rows: Array) -> Shifted:
        return Shifted(self.target.take(rows), self.constant[rows])

    def inputs(self) -> Sequence[Target]:
        return (self.target,)

    def with_inputs(self, inputs: Sequence[Target]) -> Shifted:
        return Shifted(inputs[0], self.constant)


@dataclass(frozen=True, eq=False)
class TailWeight(Target):
    """-log(a), where survival falls at last as t ** -a. A mean needs a > 1."""

    life: Life

    @property
    def size(self) -> int:
        return self.life.size

    @quietly
    def evaluate(self, params: Array) -> Pair:
        early, late = self.life.tail(params)
        before, after = (self.life.cumulative_hazard(params, y) for y in (early, late))
        value, gradient = further_hazard(before, after)
        # Far from a = 1 the exact weight is of no use, and H may have overflowed.
        weight = np.where(after[0] > 20, -3, np.log(late - early) - value).clip(-3, 3)
        return weight, np.where(abs(weight)[..., None] < 3, -gradient, 0.0)

    def take(self, rows: Array) -> TailWeight:
        return TailWeight(self.life.take(rows))


def further_hazard(before: Pair, after: Pair) -> Pair:
    """Return log(H2 - H1) with its gradient, from log H1 and log H2 with theirs."""
    gap = np.fmin(before[0] - after[0], 0)
    odds = np.nan_to_num(1 / np.expm1(-gap), posinf=0, neginf=0)[..., None]
    value = np.where(after[0] == np.inf, np.inf, after[0] + log1mexp(gap))
    return value, after[1] + odds * (after[1] - before[1])
