"""The life of a unit from any lot: the typical lot's, shifted by a normal effect.

In units of sigma, log life less its location is W = e + ratio * v, with v standard
normal. W's distribution is an integral over whichever of the two terms is the narrower,
so that the integrand has no step.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special
from scipy.interpolate import CubicHermiteSpline

from statsalt.core.distributions import (
    Array,
    Function,
    LocationScale,
    Normal,
    Pair,
    SmallestExtremeValue,
    Triple,
    log1mexp,
)
from statsalt.core.random_effect import integral, modes, nodes
from statsalt.core.records import group_rows
from statsalt.core.roots import Curve, invert
from statsalt.inference.life import Life
from statsalt.inference.plain_life import PlainLife
from statsalt.inference.targets import Target

_NORMAL = Normal("lognormal")
# Nodes over v, and over e, whose tails are longer.
_OVER_V, _OVER_E = 41, 71
_BLOCK = 600  # integrals at once: few enough for the processor's cache
# A quantile at more ratios than this is interpolated, between knots this far apart in
# asinh(ratio). Only a posterior or a bootstrap has so many.
_MOST_SOLVED, _KNOTS = 256, 0.07


def _convolved(
    outer: LocationScale,
    inner: LocationScale,
    tail: Function,
    a: Array,
    c: Array,
    start: Array,
) -> Triple:
    """Integrate outer's density at x times inner's tail at a - c x.

    Returns the log of that, and its derivatives in a and c.
    """
    a, c, function = a[:, None], c[:, None], getattr(inner, tail)

    def slopes(x: Array) -> Pair:
        own, other = outer.logpdf(x), function(a - c * x)
        return own[1] - c * other[1], np.maximum(-own[2] - c * c * other[2], 1e-12)

    mode, sd = modes(slopes, start[:, None], 1 + 1 / c, 1e-2)
    if outer is _NORMAL:
        x, log_weights = nodes(mode, sd, _OVER_V, np.minimum(8, 30 * sd))
    else:
        reach = np.minimum(24 + 6 * sd, 40 * sd)
        x, log_weights = nodes(mode, sd, _OVER_E, reach)
    value, first, _ = function(a - c * x)
    total, shares = integral(outer.log_density(x) + value + log_weights)
    shares *= first
    return total[:, 0], shares.sum(axis=1), -(shares * x).sum(axis=1)


def _log_tail(dist: LocationScale, tail: Function, w: Array, ratio: Array) -> Triple:
    """Return log F or log S of W, with derivatives in w and the ratio.

    The ratios are all above 1, or none is.
    """
    is_steep = tail == "logsf" and isinstance(dist, SmallestExtremeValue)
    if not ratio[0] > 1:
        ratio, start = np.maximum(ratio, 1e-100), np.zeros(len(w))
        if is_steep:
            start = special.wrightomega(w + 2 * np.log(ratio)).real / ratio
        return _convolved(_NORMAL, dist, tail, w, ratio, start)
    start = np.sign(w) * np.maximum(abs(w) - ratio**2, 0)
    if is_steep:
        start = np.log1p(np.maximum(w, 0) / ratio**2)
    value, in_a, in_c = _convolved(dist, _NORMAL, tail, w / ratio, 1 / ratio, start)
    return value, in_a / ratio, -(in_a * w + in_c) / ratio**2


def standardized(dist: LocationScale, w: Array, ratio: Array) -> Triple:
    """Return z, where P(W <= w) = dist.cdf(z), with derivatives in w and the ratio.

    ``dist`` is the extreme-value or the logistic distribution.
    """
    shape = np.broadcast_shapes(w.shape, ratio.shape)
    w, ratio = (np.broadcast_to(each, shape).ravel() for each in (w, ratio))
    found = np.array([w + 0 * ratio, np.ones(len(w)), np.zeros(len(w))])
    kind = np.where(np.isfinite(found[0]), 2 * (w > 0) + (ratio > 1), -1)
    for each in range(4):
        places = np.flatnonzero(kind == each)
        for i in range(0, len(places), _BLOCK):
            at, is_late = places[i : i + _BLOCK], each > 1
            tail: Function = "logsf" if is_late else "logcdf"
            value, in_w, in_ratio = _log_tail(dist, tail, w[at], ratio[at])
            z, slope = _on_paper(dist, value, is_late)
            found[:, at] = z, slope * in_w, slope * in_ratio
    z, in_w, in_ratio = found.reshape(3, *shape)
    return z, in_w, in_ratio


def _on_paper(dist: LocationScale, log_tail: Array, is_late: bool) -> Pair:
    """Return z from log S or log F, and its derivative in that."""
    other = log1mexp(log_tail)
    if not isinstance(dist, SmallestExtremeValue):
        sign = -1 if is_late else 1
        return sign * (log_tail - other), sign * np.exp(-other)
    if is_late:
        return np.log(-log_tail), 1 / log_tail
    z = np.where(log_tail < -37, log_tail, np.log(-other))
    return z, np.exp(log_tail - other - z)


def _guess(dist: LocationScale, p: Array, ratio: Array) -> Array:
    """Return W's quantile roughly, by adding the two distances from the median."""
    middle = dist.ppf(np.array(0.5))
    reach = np.hypot(dist.ppf(p) - middle, ratio * special.ndtri(p))
    return middle + np.sign(p - 0.5) * reach


def _solved(dist: LocationScale, p: Array, ratio: Array) -> Pair:
    def curve(w: Array) -> Pair:
        return standardized(dist, w, ratio)[:2]

    w = invert(curve, dist.ppf(p), _guess(dist, p, ratio), 1e-11)[0]
    _, in_w, in_ratio = standardized(dist, w, ratio)
    return w, -in_ratio / in_w


def quantile(dist: LocationScale, p: Array, ratio: Array) -> Pair:
    """Return W's quantile, and its derivative in the ratio."""
    p, ratio = np.broadcast_arrays(p, ratio)
    is_many = ratio.size > _MOST_SOLVED and np.ptp(ratio) > 0
    if not (is_many and np.ptp(p) == 0 and np.isfinite(ratio).all()):
        group, first = group_rows(p.ravel(), ratio.ravel())
        w, slope = _solved(dist, p.ravel()[first], ratio.ravel()[first])
        return w[group].reshape(p.shape), slope[group].reshape(p.shape)
    x = np.arcsinh(ratio)
    cells = np.unique(np.floor(x / _KNOTS))
    knots = _KNOTS * np.union1d(cells, cells + 1)
    w, slope = _solved(dist, p.flat[:1], np.sinh(knots))
    # W's quantile over cosh(x) levels off at both ends.
    level = w / np.cosh(knots)
    spline = CubicHermiteSpline(knots, level, slope - level * np.tanh(knots))
    level = spline(x)
    return level * np.cosh(x), spline(x, 1) + level * np.tanh(x)


@dataclass(frozen=True, eq=False)
class LotLife(Life):
    """``typical`` is life in a lot with no effect, and ``sd`` is in natural logs."""

    typical: PlainLife
    sd: Target

    @property
    def paper(self) -> LocationScale:  # type: ignore[override]
        return self.typical.paper

    @property
    def size(self) -> int:
        return self.typical.size

    def take(self, rows: Array) -> LotLife:
        return LotLife(self.typical.take(rows), self.sd.take(rows))

    def _standardized(self, w: Array, ratio: Array) -> Triple:
        if not isinstance(self.paper, Normal):
            return standardized(self.paper, w, ratio)
        rate = 1 / np.hypot(1, ratio)
        return w * rate, rate + np.zeros(w.shape), -w * ratio * rate**3

    def _at(self, params: Array) -> tuple[Triple, Triple]:
        """Return the location, sigma and the ratio; and the gradients of the inputs."""
        (mu, of_mu), (sd, of_sd), (s, of_s) = (
            each.evaluate(params) for each in self.inputs()
        )
        return (mu, np.exp(s), sd * np.exp(-s)), (of_mu, of_sd, of_s)

    def probability(self, params: Array, y: Array) -> Pair:
        (mu, sigma, ratio), gradients = self._at(params)
        w = (y - mu) / sigma
        z, in_w, in_ratio = self._standardized(w, ratio)
        slopes = -in_w / sigma, in_ratio / sigma, -in_w * w - in_ratio * ratio
        return z, _chained(slopes, gradients)

    def curve(self, params: Array) -> Curve:
        mu, sigma, ratio = self._at(params)[0]

        def at(y: Array) -> Pair:
            z, in_w, _ = self._standardized((y - mu) / sigma, ratio)
            return z, in_w / sigma

        return at

    def guess(self, params: Array, p: Array) -> Array:
        mu, sigma, ratio = self._at(params)[0]
        return mu + sigma * _guess(self.paper, p, ratio)

    def log_quantile(self, params: Array, p: Array) -> Pair:
        (mu, sigma, ratio), gradients = self._at(params)
        if isinstance(self.paper, Normal):
            w = _guess(self.paper, p, ratio)
            slope = w * ratio / (1 + ratio**2)
        else:
            w, slope = quantile(self.paper, p, ratio)
        slopes = np.ones(w.shape), slope, sigma * (w - slope * ratio)
        return mu + sigma * w, _chained(slopes, gradients)

    def log_mean(self, params: Array) -> Pair:
        value, gradient = self.typical.log_mean(params)
        sd, of_sd = self.sd.evaluate(params)
        return value + sd * sd / 2, gradient + sd[..., None] * of_sd

    def keys(self, params: Array) -> list[Array]:
        return self.typical.keys(params)

    def inputs(self) -> Sequence[Target]:
        return self.typical.location, self.sd, self.typical.spread

    def with_inputs(self, inputs: Sequence[Target]) -> LotLife:
        location, sd, spread = inputs
        return LotLife(self.typical.with_inputs([location, spread]), sd)

    def guard(self) -> Target | None:
        return self.typical.guard()

    def branches(self, which: str, argument: Array) -> Iterator[tuple[Target, int]]:
        """Life is even in ``sd``, so no profile leaves sd = 0 unaided."""
        yield self.sd, 1


def _chained(slopes: Triple, gradients: Triple) -> Array:
    terms = [x[..., None] * each for x, each in zip(slopes, gradients, strict=True)]
    return terms[0] + terms[1] + terms[2]
