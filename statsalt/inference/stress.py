"""The stress that gives a required life, and its limits by inverting the life's.

References
----------
Fieller (1954), *Some Problems in Interval Estimation*.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache

import numpy as np
import pandas as pd

from statsalt.core.distributions import Array
from statsalt.core.floating import quietly
from statsalt.data.stress import StressAxis, zeros
from statsalt.errors import NotEstimableError, listed, warn
from statsalt.inference.estimate import Estimate, Method
from statsalt.inference.targets import IDENTITY, Target, rescaled

_ROUNDING = 1e-9  # in log life


class RequiredStress:
    """Where a log quantile, ``life(stresses)``, equals log ``t``.

    A stress is in the interval when ``t`` is in the interval of its life. That
    keeps an exact method exact, and does not depend on the stress's unit.
    """

    def __init__(
        self,
        name: str,
        axis: StressAxis,
        life: Callable[[Array], Target],
        t: float,
        params: Array,
        cov: Array,
    ) -> None:
        self.name, self.axis, self.life, self.params = name, axis, life, params
        self.log_t, self.cov = np.log(t), cov
        roots = axis.roots(self._excess)
        if not roots:
            raise NotEstimableError(
                f"No value of {name} gives a life of {t:g} under this fit. Check the "
                "unit of t, and the values of the other stresses.",
                names=[name],
            )
        self.value, *self.other_roots = roots
        if len(roots) > 1:
            warn(
                f"The fitted law turns, and gives a life of {t:g} at {name} = "
                f"{listed(roots)}. The one nearest the tested range is returned, and "
                "its interval holds only the plausible values that adjoin it.",
                "doubt",
                [name],
            )
        room = min(abs(self.value - bound) for bound in axis.bounds)
        step = 1e-5 * min(room, axis.span + abs(self.value - axis.least))
        around = self._excess(self.value + np.array([-step, step]))
        self.slope = float(around[1] - around[0]) / (2 * step)

    @quietly
    def _excess(self, stresses: Array) -> Array:
        return self.life(stresses).evaluate(self.params)[0] - self.log_t

    def _is_real(self, stresses: Array) -> Array:
        """Whether life there, give or take its error, is within a double's range."""
        value, error = self.life(stresses).value_and_error(self.params, self.cov)
        return abs(value - self.log_t) + error < 700

    def error(self) -> float:
        life = self.life(np.array([self.value]))
        error = life.value_and_error(self.params, self.cov)[1]
        return float(error[0] / abs(self.slope)) if self.slope else np.inf

    @quietly
    def limit(self, method: Method, level: float) -> float:
        """Return the stress at which the matching limit of life is ``t``."""
        falls = self.slope < 0
        life_level = level if falls else 1 - level

        def excess(stress: float, level: float) -> float:
            life = rescaled(self.life(np.array([stress])), IDENTITY)
            found = method.limit(life, level)[0]
            return float(np.clip(found - self.log_t, -1e99, 1e99))

        at_root = excess(self.value, life_level)
        if at_root == 0:
            return self.value
        sign, upward = np.sign(at_root), bool(at_root > 0) == falls
        path = self._path(upward)
        turns = bool((sign * self._excess(path) > _ROUNDING).any())

        def has_turned(stress: float) -> bool:
            """Whether life has turned back and passed t again."""
            return turns and sign * self._excess(np.array([stress]))[0] > _ROUNDING

        @cache
        def margin(stress: float) -> float:
            """Return how far t is inside the interval of life; negative if outside."""
            if stress == self.value:
                return abs(at_root)
            if has_turned(stress):  # so life's other limit is the nearer to t
                return -sign * excess(stress, 1 - life_level)
            return sign * excess(stress, life_level)

        is_open = self._is_hull_open(path, sign, margin)
        end = None if is_open else next(zeros(margin, path), None)
        if end is None:
            warn(
                f"The set of plausible values of {self.name} is unbounded or in two "
                "pieces, because its effect on life is too uncertain. Its hull is "
                "returned.",
                "interval",
                [self.name],
            )
            return self.axis.bounds[int(upward)]
        if has_turned(end):
            warn(
                f"The interval of {self.name} spans the law's turning point and holds "
                "both solutions: these data cannot show that life between them "
                f"differs from {np.exp(self.log_t):g}.",
                "interval",
                [self.name],
            )
        return end

    def _is_hull_open(
        self, path: Array, sign: float, margin: Callable[[float], float]
    ) -> bool:
        """Whether the law is monotone, and the most remote stress is plausible.

        Past a turning point lies another solution, with an interval of its own.
        """
        if self.other_roots or not (np.diff(self._excess(path)) * sign <= 0).all():
            return False
        real = path[1:][self._is_real(path)[1:]]
        return len(real) > 0 and margin(real[-1]) > 0

    def _path(self, upward: bool) -> Array:
        """Return stresses from the solution outwards, nearly to the bound."""
        grid = self.axis.grid
        for root in self.other_roots:
            grid = np.union1d(grid, np.linspace(self.value, root, 7)[:-1])
        path = grid[grid > self.value] if upward else grid[grid < self.value][::-1]
        return np.append(self.value, path)


def stress_estimate(
    solutions: list[RequiredStress], method: Method, index: pd.Index
) -> Estimate:
    """Gather solutions, in the stress's raw units."""
    return Estimate(
        np.array([each.value for each in solutions]),
        np.array([each.error() for each in solutions]),
        lambda level: np.array([each.limit(method, level) for each in solutions]),
        np.array([each.axis.bounds for each in solutions]),
        index,
        method,
    )
