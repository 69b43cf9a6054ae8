"""The distribution of life under a fatigue limit, which is fixed or random.

``location`` is the formula's, with its term in log(stress), and ``slope`` is that
term's coefficient. Adding slope * log(1 - limit / stress) makes it log(stress - limit).
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import special

from statsalt.core.autodiff import log_average, piecewise, value_of
from statsalt.core.distributions import Array, Function, Pair
from statsalt.core.floating import quietly
from statsalt.core.life_distribution import UNBOUNDED, LifeDistribution
from statsalt.inference.named_life import NamedLife
from statsalt.inference.targets import Target

# The trapezoid rule's step, and the chance beyond each end of its nodes.
_STEP, _TAIL = 0.5, 1e-11
_NORMAL = _STEP * np.arange(-13, 14)[:, None]
_NORMAL_WEIGHTS = special.softmax(-(_NORMAL[:, 0] ** 2) / 2)
# The two rules are equally accurate where the limit moves life by so many sigmas.
_SWITCH = 1.2
_LOG_ROOT_TWO_PI = 0.9189385332046728
# The log of the chance, or of the density, for a unit that never fails.
_NEVER = {"logpdf": -np.inf, "logsf": 0.0, "logcdf": -np.inf}


class FixedLimit(LifeDistribution):
    """Every unit has the same limit. Its range depends on the data: see the spec."""

    title = "Fatigue Limit"
    covariates = ("slope", "stress")
    shapes = {"limit": UNBOUNDED}  # noqa: RUF012
    may_survive = True
    #: The work of one value, in values of the plain distribution.
    cost = 1

    def logpdf(self, y: Any, **named: Any) -> Any:
        return self._at("logpdf", y, **named)

    def logsf(self, y: Any, **named: Any) -> Any:
        return self._at("logsf", y, **named)

    def logcdf(self, y: Any, **named: Any) -> Any:
        return self._at("logcdf", y, **named)

    def _at(
        self, function: Function, y: Any, stress: Any, limit: Any, **named: Any
    ) -> Any:
        return self._given(function, y, share=limit / stress, **named)

    def _given(
        self,
        function: Function,
        y: Any,
        location: Any,
        slope: Any,
        spread: Any,
        share: Any,
    ) -> Any:
        """Apply a function, for a unit whose limit is ``share`` of the stress."""
        can_fail = share < 1
        if not (is_sure := can_fail.all()):
            share = np.where(can_fail, share, 0.0)
        found = getattr(self.plain, function)(
            y, location + slope * np.log1p(-share), spread
        )
        return found if is_sure else np.where(can_fail, found, _NEVER[function])


class RandomLimit(FixedLimit):
    """Each unit has its own limit, lognormal with median ``limit``.

    Life has two sources of scatter, the limit and the error. A fixed rule integrates
    over whichever moves life less, since the integrand is then smooth on its scale. So
    the rule holds as either sigma goes to zero, where the maximum often lies.
    """

    title = "Random Fatigue Limit"
    shapes = {"limit": UNBOUNDED, "log_limit_sigma": UNBOUNDED}  # noqa: RUF012
    cost = len(_NORMAL)

    def _at(  # type: ignore[override]
        self,
        function: Function,
        y: Any,
        location: Any,
        slope: Any,
        stress: Any,
        limit: Any,
        log_limit_sigma: Any,
        spread: Any,
    ) -> Any:
        scatter, after = np.exp(log_limit_sigma), y - location
        # How far a standard deviation of the limit moves life, in sigmas: for a unit
        # that fails just now with no error, and for one with the median limit.
        fall, share = -value_of(slope), value_of(limit) / value_of(stress)
        pull = fall * value_of(scatter) / np.exp(value_of(spread)) / _SWITCH
        now = pull * np.expm1(value_of(after) / fall)
        usual = pull * share / np.maximum(1 - share, 1e-9)
        return piecewise(
            (fall > 0) & (now > 1) & (now * usual > 1),
            partial(self._over_errors, function),
            partial(self._over_limits, function),
            *(after, slope, np.log(limit / stress), scatter, spread),
        )

    def _over_limits(
        self,
        function: Function,
        after: Any,
        slope: Any,
        centre: Any,
        scatter: Any,
        spread: Any,
    ) -> Any:
        share = np.exp(centre + scatter * _NORMAL)
        each = self._given(function, after, 0.0, slope, spread, share)
        return log_average(each, _NORMAL_WEIGHTS)

    def _over_errors(
        self,
        function: Function,
        after: Any,
        slope: Any,
        centre: Any,
        scatter: Any,
        spread: Any,
    ) -> Any:
        """With a given error, a unit has failed by now if its limit is low enough."""
        errors, weights = self._errors
        gap = after / slope - np.exp(spread) / slope * errors  # log(1 - limit / stress)
        is_possible = gap < 0
        if not (is_sure := is_possible.all()):
            gap = np.where(is_possible, gap, -1.0)
        log_share = np.log(-np.expm1(gap))
        z = (log_share - centre) / scatter
        if function == "logpdf":
            each = (
                gap
                - log_share
                - z * z / 2
                - (np.log(-slope * scatter) + _LOG_ROOT_TWO_PI)
            )
        else:
            each = special.log_ndtr(z if function == "logcdf" else -z)
        each = each if is_sure else np.where(is_possible, each, _NEVER[function])
        return log_average(each, weights)

    @cached_property
    def _errors(self) -> Pair:
        """The nodes, as a column, and the weights for the error of log life."""
        paper = self.dist.paper
        low, high = paper.ppf(np.array([_TAIL, 1 - _TAIL]))
        nodes = np.arange(low, high + _STEP / 2, _STEP)
        return nodes[:, None], special.softmax(paper.log_density(nodes))


@dataclass(frozen=True, eq=False)
class FatigueLife(NamedLife):
    """``named`` holds the location, slope, stress, limit, its sigma and the spread."""

    def guess(self, params: Array, p: Array) -> Array:
        slope, stress, limit = (x.evaluate(params)[0] for x in self.named[1:4])
        return super().guess(params, p) + slope * np.log(
            np.maximum(1 - limit / stress, 1e-2)
        )

    # At or below a fixed limit F is exactly 0, and so has no limits to invert. Profiles
    # start from the ends of the limit's own interval instead.

    def edges(self, which: str) -> list[float]:
        return (
            super().edges(which) if isinstance(self.distribution, RandomLimit) else []
        )

    def branches(self, which: str, argument: Array) -> Iterator[tuple[Target, int]]:
        if not isinstance(self.distribution, RandomLimit):
            yield from ((self.named[3], side) for side in (1, -1))

    def guard(self) -> Target | None:
        return (
            self.named[-1] if self.distribution.dist.infinite_mean_from == 0 else None
        )


@dataclass(frozen=True, eq=False)
class LimitedLocation(Target):
    """The location of log life under a fixed limit. It is infinite at or below that."""

    location: Target
    slope: Target
    stress: Target
    limit: Target
    pivotal = False

    @property
    def size(self) -> int:
        return self.location.size

    @quietly
    def evaluate(self, params: Array) -> Pair:
        (mu, of_mu), (slope, of_slope), (stress, _), (limit, of_limit) = (
            each.evaluate(params) for each in self.inputs()
        )
        log_gap, can_fail = np.log1p(-limit / stress), limit < stress
        pull = slope / (limit - stress)
        gradient = of_mu + log_gap[..., None] * of_slope + pull[..., None] * of_limit
        value = np.where(can_fail, mu + slope * log_gap, np.inf)
        return value, np.where(can_fail[..., None], gradient, 0.0)

    def take(self, rows: Array) -> LimitedLocation:
        return LimitedLocation(*(each.take(rows) for each in self.inputs()))

    def inputs(self) -> Sequence[Target]:
        return self.location, self.slope, self.stress, self.limit

    def branches(self) -> Iterator[tuple[Target, int]]:
        yield from ((self.limit, side) for side in (1, -1))
