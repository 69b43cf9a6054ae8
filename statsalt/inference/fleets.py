"""The life of a unit drawn from a fleet, and the number of its units that will fail.

A count has two errors: that of the estimate, and chance. The limits of the fleet's
chance of failure, at every level, are a confidence distribution. A binomial mixed over
that holds both errors, and needs no random numbers.

References
----------
Escobar and Meeker (1999), *Statistical Prediction Based on Censored Life Data*.

Shen, Liu and Xie (2018), *Prediction with Confidence: A General Framework for
Predictive Inference*.
"""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial, reduce

import numpy as np
from scipy import special
from scipy.interpolate import PchipInterpolator

from statsalt.core.distributions import WEIBULL, Array, Pair, capped_exp
from statsalt.core.floating import quietly
from statsalt.core.roots import Curve, invert
from statsalt.inference.estimate import Estimate
from statsalt.inference.life import Life
from statsalt.inference.remaining import RemainingLife
from statsalt.inference.targets import Target

_BLOCK = 100_000  # values of the members at once, to bound the memory
_MANY_POINTS, _MOST_KEPT = 500, 64
_CLOSE = 1e-7  # in log H, which is far within the error of so many points
# A forecast's limits are found on at most so many of the fleet's rows.
_MOST_ROWS, _MOST_AXES = 400, 4
# The normal scores over which the binomial is mixed.
_SCORES = np.linspace(-6, 6, 6001)


@dataclass(frozen=True, eq=False)
class FleetLife(Life):
    """F is the mean of the ``members``' own, with weights ``shares``.

    All of its ``copies`` conditions are the same fleet.
    """

    members: Life
    shares: Array
    copies: int = 1
    #: A posterior or a bootstrap asks at the same points for each limit.
    _kept: dict[int, Pair] = field(default_factory=dict)
    is_blend = True

    @property
    def longest(self) -> float:  # type: ignore[override]
        return self.members.longest

    @property
    def certain(self) -> float:  # type: ignore[override]
        return self.members.certain

    @property
    def size(self) -> int:
        return self.copies

    def take(self, rows: Array) -> FleetLife:
        return replace(self, copies=len(rows))

    def _blocks(self, values: int) -> Iterator[tuple[Life, Array]]:
        """Yield some members and their log shares, given the values wanted of each."""
        size, step = len(self.shares), max(_BLOCK // values, 1)
        for start in range(0, size, step):
            rows = np.arange(start, min(start + step, size))
            some = self.members if step >= size else self.members.take(rows)
            yield some, np.log(self.shares[rows])

    def _mixed(
        self, own: Callable[[Life, Array], Pair], params: Array, y: Array
    ) -> Pair:
        """Return log H and its derivatives, given those of each member's log H."""
        y = y + np.zeros((*params.shape[:-1], self.size))
        y = np.moveaxis(y, -1, 0)[..., None]  # the last axis is now for the members
        parts = (
            _sums(*own(some, y + np.zeros(some.size)), log_shares)
            for some, log_shares in self._blocks(y.size)
        )
        log_cdf, log_sf, log_density, mean = reduce(_joined, parts)
        # Far to the left -log S equals F to rounding, and F may underflow.
        early = np.where(log_cdf < -37, log_cdf, WEIBULL.ppf(np.exp(log_cdf)))
        z = np.where(log_cdf < -0.7, early, np.log(-log_sf))
        rate = np.nan_to_num(np.exp(log_density - z - log_sf), posinf=0)
        return np.moveaxis(z, 0, -1), np.moveaxis(rate[..., None] * mean, 0, -2)

    def probability(self, params: Array, y: Array) -> Pair:
        def own(life: Life, y: Array) -> Pair:
            return life.cumulative_hazard(params, y)

        if params.ndim < 2 or len(params) < _MANY_POINTS or y.size > 1:
            return self._mixed(own, params, y)
        key = hash((params.tobytes(), y.tobytes(), y.shape, self.size))
        if key not in self._kept:
            if len(self._kept) >= _MOST_KEPT:
                self._kept.clear()
            self._kept[key] = self._mixed(own, params, y)
        return self._kept[key]

    def _with_slope(self, params: Array, y: Array) -> Pair:
        def own(life: Life, y: Array) -> Pair:
            value, slope = life.hazard_curve(params)(y)
            return value, slope[..., None]

        z, slope = self._mixed(own, params, y)
        return z, slope[..., 0]

    def curve(self, params: Array) -> Curve:
        return partial(self._with_slope, params)

    def log_quantile(self, params: Array, p: Array) -> Pair:
        """Among many points a few settle slowly, so only those are worked again."""
        if params.ndim != 2 or len(params) < _MANY_POINTS:
            return super().log_quantile(params, p)
        middle = np.median(params, axis=0)
        gap = self.log_quantile(middle, p)[0] - self.guess(middle, p)
        start = self.guess(params, p) + np.nan_to_num(gap, posinf=0, neginf=0)
        known, z, slope = np.full((3, *start.shape), np.nan)

        def curve(y: Array) -> Pair:
            if np.isinf(y).all():  # the root finder looks at the ends
                return self._with_slope(params, y)
            if (rows := (y != known).any(axis=1)).any():
                z[rows], slope[rows] = self._with_slope(params[rows], y[rows])
            known[:] = y
            return z, slope

        y = invert(curve, self.paper.ppf(p), start, _CLOSE)[0]
        return y, -self.probability(params, y)[1] / slope[..., None]

    def _largest(self) -> Life:
        """Return the commonest member, once for each copy."""
        return self.members.take(np.full(self.size, self.shares.argmax()))

    def guess(self, params: Array, p: Array) -> Array:
        return self._largest().guess(params, p)

    def log_mean(self, params: Array) -> Pair:
        totals = []
        for some, log_shares in self._blocks(params[..., 0].size):
            value, gradient = some.log_mean(params)
            totals.append(_weighted(value + log_shares, gradient))
        value, gradient = reduce(_added, totals)
        each = np.zeros(self.size, dtype=np.intp)
        return value[..., None][..., each], gradient[..., None, :][..., each, :]

    def keys(self, params: Array) -> list[Array]:
        return [np.zeros(self.size)]

    def inputs(self) -> Sequence[Target]:
        return self.members.inputs()

    def with_inputs(self, inputs: Sequence[Target]) -> FleetLife:
        return FleetLife(self.members.with_inputs(inputs), self.shares, self.size)

    def guard(self) -> Target | None:
        return self._largest().guard()

    def branches(self, which: str, argument: Array) -> Iterator[tuple[Target, int]]:
        return self._largest().branches(which, argument)

    def edges(self, which: str) -> list[float]:
        life = self.members
        while isinstance(life, RemainingLife):
            life = life.new
        return life.edges(which) if which == "quantile" else []

    @quietly
    def thinned(self, log_time: Array, params: Array, cov: Array) -> FleetLife:
        """Return a few members whose mean F by then varies as that of them all.

        They are a systematic sample in order of their sensitivity to the parameters,
        with chances in proportion to their failures.
        """
        if len(self.shares) <= _MOST_ROWS:
            return self
        gradient = self.probability(params, log_time)[1][0]
        step = np.nan_to_num(2 * cov @ gradient / np.sqrt(gradient @ cov @ gradient))
        # The estimate, points near each limit, and some beside the upper one.
        variance, axes = np.linalg.eigh(cov)
        aside = (axes * np.sqrt(abs(variance))).T[-_MOST_AXES:]
        points = params + np.vstack([0 * step, step, -step, step + aside])
        z = (x.hazard_curve(points)(log_time)[0] for x, _ in self._blocks(len(points)))
        chances = np.hstack([np.fmax(WEIBULL.cdf(each), 1e-300) for each in z])
        likely, high = chances[:2]
        order = np.argsort(high / likely if step.any() else likely, kind="stable")
        size = self.shares * (likely / (self.shares @ likely))
        size = (size + self.shares * (high / (self.shares @ high)))[order] / 2
        marks = (np.arange(_MOST_ROWS) + 0.5) / _MOST_ROWS
        kept, times = np.unique(
            np.searchsorted(size.cumsum(), marks), return_counts=True
        )
        shares = times / _MOST_ROWS * self.shares[order[kept]] / size[kept]
        # Adjust the weights a little, so that these totals are those of the whole.
        own = chances[:, order[kept]] / (chances @ self.shares)[:, None]
        own = np.vstack([np.ones(len(kept)), own])
        tilt = np.linalg.lstsq(own * shares @ own.T, 1 - own @ shares, rcond=1e-10)[0]
        shares *= np.clip(1 + tilt @ own, 0.1, None)
        return FleetLife(self.members.take(order[kept]), shares / shares.sum())


def _weighted(logs: Array, slopes: Array) -> Pair:
    """Return the log of a sum over the members, and their slopes' mean weighted so."""
    most = np.nan_to_num(logs.max(axis=-1, keepdims=True), posinf=0, neginf=0)
    terms = np.exp(logs - most)
    total = terms.sum(axis=-1, keepdims=True)
    slopes = np.where(terms[..., None] > 0, slopes, 0.0)
    mean = (terms[..., None, :] @ slopes)[..., 0, :] / np.where(total > 0, total, 1)
    return (most + np.log(total))[..., 0], mean


def _added(first: Pair, second: Pair) -> Pair:
    logs, slopes = zip(first, second, strict=True)
    return _weighted(np.stack(logs, axis=-1), np.stack(slopes, axis=-2))


def _sums(z: Array, slopes: Array, log_shares: Array) -> tuple[Array, ...]:
    """Return the log sums of F, S and dF/dz, and the slopes' mean by the last."""
    hazard, none = capped_exp(z), slopes[..., :0]
    log_cdf = np.where(z < -37, z, np.log(-np.expm1(-hazard)))
    log_sf = np.where(z == np.inf, -np.inf, -hazard)
    return (
        _weighted(log_shares + log_cdf, none)[0],
        _weighted(log_shares + log_sf, none)[0],
        *_weighted(log_shares + np.minimum(z, 1e300) + log_sf, slopes),
    )


def _joined(first: tuple[Array, ...], second: tuple[Array, ...]) -> tuple[Array, ...]:
    logs = np.logaddexp(first[:2], second[:2])
    return *logs, *_added((first[2], first[3]), (second[2], second[3]))


@quietly
def count_limits(chance: Estimate, units: int, tail: float) -> tuple[int, int]:
    """Return the counts that are undercut, and exceeded, with chance at most ``tail``.

    ``chance`` is a unit's chance of failure. If its lower and upper limits follow
    different rules, neither is used for the other's count.
    """
    far, is_sided = max(abs(float(special.ndtri(tail))), 1.0), chance._method.is_sided
    scores = np.array([0.01 if is_sided else 0.3, 0.6 * far, far, far + 0.5])
    ends = np.vstack([chance.conf_int(2 * special.ndtr(-score)) for score in scores])
    ends = np.where(np.isnan(ends), [0.0, 1.0], ends)  # no limit is an open one
    z = WEIBULL.ppf(np.append(ends[::-1, 0], ends[:, 1])).clip(-700, 6.5)
    z, scores = np.maximum.accumulate(z), np.append(-scores[::-1], scores)
    curve, inner = PchipInterpolator(scores, z), _SCORES.clip(scores[0], scores[-1])
    z = curve(inner) + curve(inner, 1) * (_SCORES - inner)
    middle = curve(scores[3:5]) if is_sided else (np.inf, -np.inf)
    return (
        _count_quantile(np.minimum(z, middle[0]), units, tail),
        _count_quantile(np.maximum(z, middle[1]), units, 1 - tail),
    )


def _count_quantile(z: Array, units: int, level: float) -> int:
    """Return a quantile of the binomial, mixed over the chances at ``_SCORES``."""
    chance, weight = WEIBULL.cdf(z), special.softmax(-(_SCORES**2) / 2)

    def cdf(count: int) -> float:
        return 1 - float(weight @ special.betainc(count + 1, units - count, chance))

    return bisect_left(range(units), level, key=cdf)
