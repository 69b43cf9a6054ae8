"""A fitted ``LifeDistribution``."""

from __future__ import annotations

from typing import Any

import numpy as np

from statsalt.core.distributions import Array
from statsalt.data.conditions import Conditions
from statsalt.errors import DataError, NotEstimableError, listed
from statsalt.inference.life import Life
from statsalt.inference.named_life import NamedLife
from statsalt.inference.targets import IDENTITY, LOG, Linear, Scale, Target, rescaled
from statsalt.models.contract import Query, life_ratio
from statsalt.models.general.spec import GeneralSpec
from statsalt.models.one_distribution import OneDistribution


def _within(scale: Scale, low: float, high: float) -> Scale:
    return scale._replace(natural=lambda x: scale.natural(np.clip(x, low, high)))


class GeneralFitted(OneDistribution):
    """Every target comes from the distribution's three functions."""

    spec: GeneralSpec
    _is_poisson = False  # chi-square bounds hold only for the plain Weibull

    @property
    def title(self) -> str:
        return f"{self.spec.life.title} Results"

    def _shapes(self, size: int) -> dict[str, Target]:
        unit, places = np.eye(len(self.params)), self.spec.parts()[0].extras
        return {self.spec.names[j]: Linear(unit[[j] * size]) for j in places}

    def life(self, at: Conditions) -> Life:
        location, spread = self.plain_life(at).inputs()
        shapes = self._shapes(location.size).values()
        return NamedLife(self.spec.distribution, (location, *shapes, spread))

    def require_clock(self) -> None:
        if not self.spec.distribution.scales_time:
            raise DataError(
                "Under this model stress does not just speed up one clock, so time at "
                "one condition has no equivalent at another, and a mission has no "
                "life. Ask at the mission's harshest condition, which errs on the safe "
                "side."
            )

    def life_ratio(self, use: Any, test: Any, p: Array) -> Query:
        life = self.spec.distribution
        if life.scales_time and self.data.sigma_formula is None:
            # Every quantile has this ratio, so it stands for infinite ones too.
            def location(at: Conditions, _: Array) -> Target:
                return self.plain_life(at).location

            return life_ratio(self.data, location, use, test, p)
        ratio = super().life_ratio(use, test, p)
        lives = (each.evaluate(self.params)[0] for each in ratio.target.inputs())
        if life.may_survive and not all(np.isfinite(each).all() for each in lives):
            raise NotEstimableError(
                "By this fit so large a share never fails at one of the conditions, so "
                "the two lives have no ratio. Ask for a lower p."
            )
        return ratio

    def _natural_shapes(self, size: int) -> dict[str, Target]:
        """Return the shapes with limits inside their range, and log_x as x."""
        found = {}
        for name, target in self._shapes(size).items():
            low, high = self.spec.ranges[name]
            scale = _within(LOG if name.startswith("log_") else IDENTITY, low, high)
            found[name.removeprefix("log_")] = rescaled(target, scale)
        return found

    def natural(self, at: Conditions) -> dict[str, Target]:
        return {**super().natural(at), **self._natural_shapes(len(at.index))}

    def derived(self) -> dict[str, Target]:
        return {**self._natural_shapes(1), **super().derived()}

    def doubts(self) -> list[str]:
        held, ranges = self.spec.distribution.held, self.spec.life.shapes
        if not held:
            return super().doubts()
        ends = [f"{name} = {x:g}" for name, x in held.items() if x in ranges[name]]
        idle = [name for name, x in held.items() if x not in ranges[name]]
        note = (
            f"The best fit is on a boundary, at {' and '.join(ends)}. So this is the "
            "simpler model with that held, and its intervals take it as known."
        )
        if idle:
            note += f" There, {listed(idle)} {'have' if idle[1:] else 'has'} no effect."
        return [*super().doubts(), note]
