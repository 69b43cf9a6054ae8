"""A fit with weak units."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from statsalt.core.censoring import Lifetimes
from statsalt.core.chunks import Simulation
from statsalt.core.distributions import Array
from statsalt.core.floating import quietly
from statsalt.data.conditions import Conditions
from statsalt.errors.messages import InPython, Message
from statsalt.graphics.numbers import UP, rounded
from statsalt.inference.estimate import Method
from statsalt.inference.named_life import NamedLife
from statsalt.inference.profile import cutoff_at
from statsalt.inference.targets import Combination, Linear, Target
from statsalt.models.alternatives import Alternative, Inquiry
from statsalt.models.general.irregular import UNCLEAR, IrregularFitted
from statsalt.models.life_stress.fitted import by_plain_line
from statsalt.models.one_distribution import OneDistribution
from statsalt.models.weak_units.checks import most_missed
from statsalt.models.weak_units.life import WeakAlone
from statsalt.models.weak_units.spec import WeakSpec

# One population gives a likelihood ratio above this in about 5% of tests.
_CLEAR = 9.6
_ENDS = {
    ("share", 1): "half of the units are weak",
    ("log_life_ratio", 0): "the weak units' life is as short as the model allows",
    ("log_life_ratio", 1): "the weak units are no earlier than the rest",
    ("log_sigma_ratio", 0): "the weak units' sigma is a quarter of the others'",
    ("log_sigma_ratio", 1): "the weak units' sigma is 20 times the others'",
}


@dataclass(frozen=True, eq=False)
class NoShare(Linear):
    """The share in a fit that found no weak units, and so has no parameter for it."""

    def take(self, rows: Array) -> NoShare:
        return NoShare(self.rows[rows])


class WeakFitted(IrregularFitted):
    """Where the best fit has no weak units, the spec holds all three shapes."""

    spec: WeakSpec
    includes = ("weak",)
    why_posterior = "with few weak failures likelihood-ratio limits are too hopeful"
    priors_in_words = "The priors are vague, within each parameter's range."

    def own_alternatives(self, inquiry: Inquiry) -> Iterator[Alternative]:
        return by_plain_line(self, inquiry, "lots", self.spec.scale_model.options())

    def own_method(self, method: str, size: Simulation) -> Method:
        found = super().own_method(method, size)

        def limit(target: Target, level: float) -> Array:
            limits = found.limit(target, level)
            if self.spec.plain.llf >= cutoff_at(self.fit, level):
                # The mean is infinite at every share below 1, and so throughout the
                # posterior. But the data allow that every unit fails.
                end = np.inf if level < 0.5 else -np.inf
                if (is_lost := self.points.limit(target, level) == end).any():
                    limits[is_lost] = self._if_all_fail(target, level)[is_lost]
            return limits

        return found if self.spec.has_main else found._replace(limit=limit)

    @quietly
    def _if_all_fail(self, target: Target, level: float) -> Array:
        """Return the plain fit's Wald limits."""
        plain, place = self.spec.plain, self.spec.exog.shape[1]
        value, gradient = target.evaluate(np.insert(plain.params, place, 1))[:2]
        gradient = np.delete(gradient, place, axis=-1)
        error = np.sqrt(((gradient @ plain.cov) * gradient).sum(axis=-1))
        return value + special.ndtri(level) * np.nan_to_num(error)

    def why_infinite(self) -> str:
        share = _percent(self.value(self.parameter("share"))[0])
        return (
            f"By this fit only the {share} of units that are weak ever fail, so the "
            "time by which more have failed is infinite, and so is the mean life."
        )

    def about(self) -> str:
        others = "wear out" if self.spec.has_main else "survive"
        return f"{super().about()}, beside others that {others}"

    def _natural_shapes(self, size: int) -> dict[str, Target]:
        if self.spec.ranges:
            return super()._natural_shapes(size)
        return {"share": NoShare(np.zeros((size, len(self.params))))}

    def method(self, name: str, *size: Any) -> Method:
        method = super().method(name, *size)
        if self.spec.ranges or isinstance(name, Method):
            return method

        def limit(target: Target, level: float) -> Array:
            if not isinstance(target, NoShare):
                return method.limit(target, level)
            most = most_missed(self.spec, 1 - level) if level > 0.5 else 0.0
            return np.full(target.size, most)

        return method._replace(limit=limit)

    def pieces(self, at: Conditions) -> dict[str, Lifetimes]:
        """Return the failures that defects alone would cause, and wear-out alone."""
        if not (self.spec.has_main and self.spec.ranges):
            return {}
        location, share, earlier, wider, spread = self.life(at).inputs()
        named = _sum(location, earlier), share, _sum(spread, wider)
        weak = NamedLife(WeakAlone(self.spec.scale_model.dist), named)
        both = {"Weak units": weak, "Wear-out": self.plain_life(at)}
        return {name: life.frozen(self.params) for name, life in both.items()}

    def doubts(self) -> list[str]:
        usual = OneDistribution.doubts(self)
        if not self.estimation.trusts_maximum(self):
            return usual
        own = self._of_two() if self.spec.has_main else self._of_survivors()
        return [*usual, *(Message(each, kind="doubt") for each in own)]

    def _of_two(self) -> list[str]:
        if not self.spec.ranges:
            return [
                "The data show no weak units, so this is the plain fit, and its "
                f"intervals of life take the share as zero. {self._at_most()}"
            ]
        found = []
        if self.gain < _CLEAR:
            found.append(
                "The data show little sign of weak units: one population fits nearly "
                f"as well (likelihood ratio {self.gain:.1f}), so the weak part may "
                f"describe only chance. {self._at_most()}"
                + InPython(" See test_weak().")
            )
        ranges = self.spec.ranges
        if ends := [_ENDS[n, ranges[n].index(end)] for n, end in self.ends.items()]:
            found.append(
                f"The best fit is on a bound of the model: {' and '.join(ends)}. Wald "
                "intervals take that as known, and the others do not."
            )
        return found

    def _of_survivors(self) -> list[str]:
        if self.ends:
            return [
                "The failures do not level off, so the best fit is the plain one, in "
                "which every unit fails: the share is 1."
            ]
        if self.gain < UNCLEAR:
            return [
                "The test stopped too soon to show that the failures level off. The "
                "share's interval runs to 1, so every unit may fail in time."
            ]
        return []

    def _at_most(self) -> str:
        return (
            f"At most {_percent(most_missed(self.spec, 0.05), UP)} of units have a "
            "fiftieth of the others' life and the same sigma, with 95% confidence."
        )

    def notes(self) -> list[str]:
        whose = "The coefficients and sigma are the weak units'. The others never fail."
        if self.spec.has_main:
            whose = (
                "The coefficients and sigma are those of wear-out. Each ratio is the "
                "weak units' value over that."
            )
        return [*[whose] * bool(self.spec.ranges), *super().notes()]


def _sum(first: Target, second: Target) -> Target:
    return Combination(((1.0, first), (1.0, second)))


def _percent(share: float, *toward: int) -> str:
    return rounded(100 * share, 2, *toward) + "%"
