"""Remaining life and the average failure rate, for any ``Life``.

Given survival to an age a, the cumulative hazard over a further time t is
H(a + t) - H(a). Everything here is worked out from the log of that, which keeps its
digits where S(a + t) / S(a) would be 0 / 0.

References
----------
Meeker and Escobar (1998), *Statistical Methods for Reliability Data*.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from statsalt.core.distributions import Array, Pair, log1mexp
from statsalt.core.floating import quietly
from statsalt.core.roots import Curve
from statsalt.errors import DataError
from statsalt.inference.life import Feature, Life, chance, further_hazard
from statsalt.inference.targets import Scale, Target, rescaled

# Beyond this cumulative hazard, survival underflows.
_MOST_HAZARD = 745.0


def average_hazard(cdf: Target, t: Array) -> Target:
    """Return -log R(t) / t. It keeps the probability's scale, and so its limits."""
    paper = cdf.scale.paper
    assert paper is not None

    def natural(z: Array) -> Array:
        return np.exp(paper.log_cumulative_hazard(z)[0]) / t

    def slope(z: Array) -> Array:
        return natural(z) * paper.log_cumulative_hazard(z)[1]

    return rescaled(cdf, Scale(natural, slope, cdf.scale.reach))


@quietly
def life_given(
    new: Life, which: str, argument: Array, age: Array, params: Array
) -> Target:
    """Return a feature of the life that is left at ``age``, which may be zero."""
    if which == "average_hazard":
        return average_hazard(life_given(new, "cdf", argument, age, params), argument)
    if not age.any():
        return new.target(which, argument)
    further = argument
    if which in ("quantile", "mean"):
        further = np.exp(new.target("quantile", argument).evaluate(params)[0])
    # A quadrature along a changing stress is made fine enough for about this time.
    left = aged(new, age, np.where(np.isfinite(further), further, 0), params, "given")
    if which == "hazard":
        return new.target(which, age + argument)
    return left.target(which, argument)


@quietly
def aged(
    new: Life, age: Array, further: Array | float, params: Array, name: str
) -> Life:
    """Return the life left at ``age``, to be asked about times near ``further``."""
    cdf = new.target("cdf", age + further)
    assert isinstance(cdf, Feature)
    require_survivors(cdf.life, age, params, name)
    return RemainingLife(cdf, np.log(age)) if age.any() else cdf.life


def require_survivors(life: Life, age: Array, params: Array, name: str) -> None:
    spent = life.hazard_curve(params)(np.log(age))[0] > np.log(_MOST_HAZARD)
    if (spent := spent & (age > 0)).any():
        raise DataError(
            f"By this fit no unit survives to {name}={age[spent][0]:g}, so there is no "
            f"remaining life. Check that {name} is in the data's unit of time."
        )


@dataclass(frozen=True, eq=False)
class RemainingLife(Life):
    """The life left at an age. ``cdf`` is a new unit's, near the times of interest."""

    cdf: Feature
    log_age: Array

    @property
    def new(self) -> Life:
        return self.cdf.life

    @property
    def longest(self) -> float:  # type: ignore[override]
        return self.new.longest

    @property
    def certain(self) -> float:  # type: ignore[override]
        return self.new.certain

    @property
    def is_blend(self) -> bool:  # type: ignore[override]
        return self.new.is_blend

    @property
    def size(self) -> int:
        return len(self.log_age)

    def take(self, rows: Array) -> RemainingLife:
        return RemainingLife(self.cdf.take(rows), self.log_age[rows])

    def age(self, params: Array) -> Array:
        """Return the log of the age in use."""
        return self.log_age

    def at(self, params: Array, y: Array) -> Pair:
        """Return log H from new, after the further log time ``y``, and its gradient."""
        return self.new.cumulative_hazard(params, np.logaddexp(self.log_age, y))

    def before(self, params: Array) -> Pair:
        """Return log H(age). An age of zero is a new unit, even one that has failed."""
        value, gradient = self.at(params, np.full(self.size, -np.inf))
        return np.where(self.log_age > -np.inf, value, -np.inf), gradient

    def probability(self, params: Array, y: Array) -> Pair:
        return further_hazard(self.before(params), self.at(params, y))

    def curve(self, params: Array) -> Curve:
        before, from_new = self.before(params)[0], self.new.hazard_curve(params)
        age = self.age(params)

        def at(y: Array) -> Pair:
            total = np.logaddexp(age, y)
            after, slope = from_new(total)
            slope = (slope * np.exp(y - total))[..., None]
            value, slope = further_hazard((before, np.zeros(1)), (after, slope))
            return value, slope[..., 0]

        return at

    def guess(self, params: Array, p: Array) -> Array:
        total = np.logaddexp(self.before(params)[0], self.paper.ppf(p))
        from_new = self.new.guess(params, chance(total))
        left = from_new + log1mexp((age := self.age(params)) - from_new)
        return np.where(np.isfinite(left), left, age)

    def kinks(self) -> Array:
        return np.log(np.maximum(np.exp(self.new.kinks()) - np.exp(self.log_age), 0))

    def keys(self, params: Array) -> list[Array]:
        return [*self.new.keys(params), self.log_age]

    def inputs(self) -> Sequence[Target]:
        return self.cdf.inputs()

    def with_inputs(self, inputs: Sequence[Target]) -> RemainingLife:
        return replace(self, cdf=self.cdf.with_inputs(inputs))

    def guard(self) -> Target | None:
        return self.new.guard()

    def branches(self, which: str, argument: Array) -> Iterator[tuple[Target, int]]:
        return self.cdf.branches()
