"""Limits for a quantity that is not smooth, by inverting those of one that is.

Where some units start failed or never fail, a quantile is zero or infinite for some of
the plausible parameters. On a stress profile it has a kink at each step. But it is
below a time exactly when F there is above p, and F is smooth.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, partial

import numpy as np
from scipy import optimize, special

from statsalt.core.distributions import Array
from statsalt.errors import DataError, NotEstimableError
from statsalt.errors.messages import advice, alternative
from statsalt.inference.estimate import Method, one_by_one
from statsalt.inference.life import Feature
from statsalt.inference.remaining import RemainingLife
from statsalt.inference.targets import Combination, Target

# An edge this many standard errors beyond a Wald limit is not checked.
_REMOTE = 5.0
_LONGEST = 690.0  # in log time
_NO_WALD = (
    "A life of zero or infinity, or a probability of exactly 0 or 1, has no standard "
    "error and so no Wald interval."
    + advice(" Use {method} or {}.", alternative(method="auto"), method="lr")
)
_NO_MEAN = (
    "By this fit some units never fail, so the mean life is infinite and has no "
    "interval."
    + advice(" Ask for {which} or {}.", alternative(which="cdf"), which="quantile")
)
_NONE_LEFT = (
    "By this fit too few of the survivors ever fail for that interval. Ask for a lower "
    "p" + advice(" or for {which}, or leave out {given}", which="cdf", given=None) + "."
)


def by_inversion(method: Method, params: Array, cov: Callable[[], Array]) -> Method:
    """Extend a method to quantities that have kinks, or may be infinite."""

    def limit(target: Target, level: float) -> Array:
        feature, factor = _unwrapped(target)
        if not isinstance(feature, Feature):
            return method.limit(target, level)
        near = np.full(target.size, feature.is_kinked)
        if method.name != "credible":  # a posterior's quantiles may be infinite
            near |= _near_an_edge(feature, method, level, params, cov)
        if not near.any():
            return method.limit(target, level)
        limits = np.empty(target.size)
        if not near.all():
            limits[~near] = method.limit(target.take(np.flatnonzero(~near)), level)
        one = partial(_inverted, method, level if factor > 0 else 1 - level, params)
        some = feature.take(np.flatnonzero(near))
        limits[near] = factor * one_by_one(some, params, one)
        return limits

    return method._replace(limit=limit)


def _unwrapped(target: Target) -> tuple[Target, float]:
    """Return the target that this is a multiple of, and the factor."""
    if isinstance(target, Combination) and len(target.parts) == 1:
        ((weight, part),) = target.parts
        inner, factor = _unwrapped(part)
        return inner, weight * factor
    if isinstance(target, Feature) and target.which == "sf":
        return Feature(target.life, "cdf", target.argument), -1.0
    return target, 1.0


def _near_an_edge(
    feature: Feature,
    method: Method,
    level: float,
    params: Array,
    cov: Callable[[], Array],
) -> Array:
    """Mark the quantities whose limit may be one of their infinite values."""
    life, near = feature.life, np.zeros(feature.size, dtype=bool)
    if isinstance(life, RemainingLife) and life.new.edges("quantile"):
        _require_finite(feature, params, _NONE_LEFT)
    if feature.which == "mean" and life.edges("quantile"):
        _require_finite(feature, params, _NO_MEAN)
    if (edges := feature.edges()) and method.name == "wald":
        _require_finite(feature, params, _NO_WALD)
        return near
    for edge in edges:
        if method.name == "bounds":  # there are no standard errors to judge by
            return ~near
        margin, error = feature.below(edge).value_and_error(params, cov())
        reach = abs(special.ndtri(level)) + _REMOTE
        near |= ~(np.sign(edge) * margin > reach * error)
    return near


def _require_finite(feature: Feature, params: Array, why: str) -> None:
    """Refuse an infinite value, unless it is only that of an endless or zero time."""
    is_finite_time = (feature.argument > 0) & (feature.argument < np.inf)
    if (np.isinf(feature.evaluate(params)[0]) & is_finite_time).any():
        raise DataError(why)


def _inverted(method: Method, level: float, params: Array, one: Target) -> float:
    """Return the value at which the opposite limit of ``below`` is zero."""
    assert isinstance(one, Feature)

    @cache
    def excess(value: float) -> float:
        return float(np.clip(method.limit(one.below(value), 1 - level)[0], -1e9, 1e9))

    for edge in one.edges():
        if np.sign(edge) * excess(edge) <= 0:
            return edge
    start = float(one.evaluate(params)[0][0])
    if np.isfinite(start) and not one.is_kinked:
        try:
            if np.isfinite(direct := method.limit(one, level)[0]):
                return float(direct)
        except NotEstimableError:
            pass  # the profile ran too near the edge
    if np.isinf(start):
        is_time = one.which == "quantile"
        start = one.life.guess(params, np.array([0.5]))[0] if is_time else 0
    return _root(excess, float(start))


def _root(rising: Callable[[float], float], start: float) -> float:
    """Return the zero of a rising function, or infinity if that is out of reach."""
    step = -np.copysign(np.clip(abs(rising(start)), 1e-3, 1), rising(start))
    while abs(start) < _LONGEST:
        end = float(np.clip(start + step, -_LONGEST, _LONGEST))
        if rising(end) * step >= 0:
            return float(optimize.brentq(rising, start, end, xtol=1e-10))
        start, step = end, 2 * step
    return step * np.inf
