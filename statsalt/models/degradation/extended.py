"""A fitted path with a few parameters more, by which its assumptions are tested.

Each new parameter moves the readings, or their times, in terms of the likelihood that
no other moves. So one central difference of the analytic scores gives every new
derivative, whichever likelihood is extended.
"""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, special

from statsalt.core.distributions import Array, LocationScale, Pair, Triple
from statsalt.core.floating import quietly
from statsalt.core.newton import Peak, maximize
from statsalt.core.objective import Fit, Likelihood
from statsalt.core.roots import Curve
from statsalt.data.conditions import Conditions
from statsalt.inference.life import Life
from statsalt.inference.methods import Choice
from statsalt.inference.targets import Target
from statsalt.inference.wald import Covariance
from statsalt.models.contract import Query
from statsalt.models.degradation.likelihood import ReadingLikelihood
from statsalt.models.degradation.spec import DegradationSpec
from statsalt.models.likelihood import LikelihoodFitted

_STEP = 1e-3
_MOST_STEPS = 30


@dataclass(frozen=True, eq=False)
class Extended(Likelihood):
    """theta and params are those of ``base``, and then the new ones, which start at 0.

    It takes one point at a time.
    """

    base: ReadingLikelihood
    #: (base, the new parameters) -> the likelihood of the readings as they move them.
    move: Callable[[ReadingLikelihood, Array], ReadingLikelihood]
    #: A row for each new parameter, with 1 for each term that it moves.
    moves: Array
    #: Rows times base's theta have a standard normal penalty, which keeps them finite.
    penalty: Array | None = None
    quadratic_slack = np.inf

    @property
    def rows(self) -> Array:
        return self.base.rows

    @property
    def counts(self) -> Array:
        return self.base.counts

    def _split(self, point: Array) -> Pair:
        size = len(self.base.coordinates.free)
        return point[..., :size], point[..., size:]

    def params(self, theta: Array) -> Array:
        own, new = self._split(theta)
        return np.concatenate([self.base.params(own), new], axis=-1)

    def theta(self, params: Array) -> Array:
        own, new = self._split(params)
        return np.concatenate([self.base.theta(own), new], axis=-1)

    def jacobian(self, theta: Array) -> Array:
        own = self.base.jacobian(self._split(theta)[0])
        whole = np.tile(np.eye(theta.shape[-1]), (*theta.shape[:-1], 1, 1))
        whole[..., : own.shape[-1], : own.shape[-1]] = own
        return whole

    def term_values(self, theta: Array) -> Array:
        own, new = self._split(theta)
        return self.move(self.base, new).term_values(own)

    def _beside(self, new: Array) -> list[ReadingLikelihood]:
        return [self.move(self.base, new + step) for step in (-_STEP, _STEP)]

    def term_scores(self, theta: Array) -> Array:
        own, new = self._split(theta)
        low, high = (each.term_values(own) for each in self._beside(new))
        in_new = self.moves * (high - low) / (2 * _STEP)
        return np.vstack([self.move(self.base, new).term_scores(own), in_new])

    def evaluate(self, theta: Array) -> Triple:
        own, new = self._split(theta)
        here = self.move(self.base, new)
        value, gradient, hessian = here.evaluate(own)
        if len(new) == 1 and self.moves.all():  # then totals will do, and cost less
            sides = [each.evaluate(own) for each in self._beside(new)]
            middle = np.array([value])
            low, high = (np.array([side[0]]) for side in sides)
            across = (sides[1][1] - sides[0][1])[None]
        elif len(new):
            down, up = self._beside(new)
            low, middle, high = (
                self.moves @ each.term_values(own) for each in (down, here, up)
            )
            across = self.moves @ (up.term_scores(own) - down.term_scores(own)).T
        if self.penalty is not None:
            pull = self.penalty @ own
            value, gradient = value - pull @ pull / 2, gradient - pull @ self.penalty
            hessian = hessian - self.penalty.T @ self.penalty
        if not len(new):
            return value, gradient, hessian
        hessian = linalg.block_diag(
            hessian, np.diag(low + high - 2 * middle) / _STEP**2
        )
        hessian[len(own) :, : len(own)] = across / (2 * _STEP)
        hessian[: len(own), len(own) :] = across.T / (2 * _STEP)
        return value, np.append(gradient, (high - low) / (2 * _STEP)), hessian

    def is_interior(self, peak: Peak) -> Any:
        return self.base.is_interior(peak)

    @quietly
    def climbed(self, start: Array) -> tuple[Peak, Fit | None]:
        """Return the highest point reached from ``start``, and the fit if it is one."""
        peak = maximize(self.evaluate, start, _MOST_STEPS)
        return peak, Fit.at_peak(self, peak) if self.is_interior(peak) else None


class Tested(NamedTuple):
    """A test against a wider model, and that model if it has an estimate."""

    pvalue: float
    fitted: ExtendedFitted | None


def f_test(gain: float, df: int, size: float, n_params: int) -> float:
    """Return the p-value of a gain in log-likelihood from ``df`` more parameters.

    Chi-square rejects too often in a small test. This is exact for a linear model of
    ``size`` independent readings, whose mean has ``n_params`` with the new ones.
    """
    spare = size - n_params
    ratio = np.expm1(min(2 * max(gain, 0) / size, 500)) * spare / df
    return float(special.fdtrc(df, spare, ratio))


class ExtendedFitted(LikelihoodFitted):
    """The maximum of an extended likelihood, which answers only about life."""

    def __init__(
        self,
        spec: DegradationSpec,
        fit: Fit,
        names: list[str],
        life: Callable[[Conditions], Life],
    ) -> None:
        spec = copy.copy(spec)
        vars(spec).pop("labels", None)
        spec.names, self._life, self._dist = names, life, spec.dist_name
        super().__init__(spec, fit, Covariance(), self.estimation)

    @property
    def title(self) -> str:
        return "Degradation Results"

    def life(self, at: Conditions) -> Life:
        return self._life(at)

    def natural(self, at: Conditions) -> dict[str, Target]:
        return {}

    def distribution(self) -> tuple[str, str]:
        return self._dist, self._dist

    def linear_predictor(self, exog: Any) -> Query:
        raise NotImplementedError

    def choices(self) -> Iterator[Choice]:
        if not self.why_not("rstar"):
            yield Choice("rstar", "no exact method applies")
        yield Choice("lr", "there are too few separate units for r*")


@dataclass(frozen=True, eq=False)
class _MappedTarget(Target):
    target: Target
    matrix: Array
    pivotal = False

    @property
    def size(self) -> int:
        return self.target.size

    def take(self, rows: Array) -> _MappedTarget:
        return replace(self, target=self.target.take(rows))

    def evaluate(self, params: Array) -> Pair:
        value, gradient = self.target.evaluate(params @ self.matrix.T)
        return value, gradient @ self.matrix


@dataclass(frozen=True, eq=False)
class MappedLife(Life):
    """A life whose own parameters are ``matrix @ params``."""

    life: Life
    matrix: Array

    @property
    def paper(self) -> LocationScale:  # type: ignore[override]
        return self.life.paper

    @property
    def size(self) -> int:
        return self.life.size

    def take(self, rows: Array) -> MappedLife:
        return replace(self, life=self.life.take(rows))

    def probability(self, params: Array, y: Array) -> Pair:
        z, gradient = self.life.probability(params @ self.matrix.T, y)
        return z, gradient @ self.matrix

    def curve(self, params: Array) -> Curve:
        return self.life.curve(params @ self.matrix.T)

    def guess(self, params: Array, p: Array) -> Array:
        return self.life.guess(params @ self.matrix.T, p)

    def log_quantile(self, params: Array, p: Array) -> Pair:
        y, gradient = self.life.log_quantile(params @ self.matrix.T, p)
        return y, gradient @ self.matrix

    def edges(self, which: str) -> list[float]:
        return self.life.edges(which)

    def below(self, which: str, argument: Array, value: float) -> Target:
        return _MappedTarget(self.life.below(which, argument, value), self.matrix)
