"""Likelihood-ratio limits, by following a target's profile likelihood.

The ridge is the curve of points that maximise the likelihood for each value of the
target. From the maximum, predictor steps move along it towards the cutoff and corrector
steps return to it. A scipy root finder on the profile would need a whole constrained
fit for each trial value.

References
----------
Venzon and Moolgavkar (1988), *A Method for Computing Profile-Likelihood-Based
Confidence Intervals*.

Meeker and Escobar (1998), *Statistical Methods for Reliability Data*.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cache
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from scipy import optimize, special

from statsalt.core.distributions import Array, Triple
from statsalt.core.floating import quietly
from statsalt.core.newton import ascent
from statsalt.core.objective import Fit
from statsalt.core.survey import Trace, survey
from statsalt.errors import warn
from statsalt.inference.estimate import Method, one_by_one
from statsalt.inference.targets import Target

_MOST_STEPS = 200
# A limit more than this many standard errors from the estimate is reported as infinite.
_ENDLESS = 1e6
# A confidence region that reaches this far, in whitened coordinates, is unbounded.
_RUNAWAY = 1e4
# Lobes are sought beyond valleys that fall at least this far below the cutoff.
_VALLEY = 4.0
_SURVEYS: WeakKeyDictionary[Fit, dict[float, list[Trace]]] = WeakKeyDictionary()


#: (one quantity, side, cutoff) -> its greatest (side 1) or least (-1) value among
#: the parameters whose log-likelihood is at least the cutoff.
Search = Callable[[Target, int, float], float]


def cutoff_at(fit: Fit, level: float) -> float:
    """Return the log-likelihood at a one-sided limit of this level."""
    return float(fit.llf - special.ndtri(level) ** 2 / 2)


def likelihood_ratio(fit: Fit, search: Search) -> Method:
    """Return limits at which the profile has fallen by half a chi-square quantile."""

    def limit(target: Target, level: float) -> Array:
        side, cutoff = 1 if level > 0.5 else -1, cutoff_at(fit, level)
        return one_by_one(target, fit.params, lambda one: search(one, side, cutoff))

    return Method("lr", limit)


@quietly
def profile_limit(fit: Fit, target: Target, side: int, cutoff: float) -> float:
    """Return a likelihood-ratio limit of one quantity."""
    if least_of := target.least_of(fit.params, fit.cov):
        return min(profile_point(fit, each, side, cutoff)[0] for each in least_of)
    return profile_point(fit, target, side, cutoff)[0]


@quietly
def profile_point(
    fit: Fit, target: Target, side: int, cutoff: float
) -> tuple[float, Array]:
    """Return the greatest (``side`` 1) or least (-1) value with llf >= cutoff.

    ``target`` is one quantity, and ``cutoff`` is below ``fit.llf``. Also returns the
    point at which the value is reached.
    """
    start, guard = fit.theta, target.guard()
    if guard is not None:
        # The mean is infinite where the guard is zero or more, so profile that first.
        end, theta = profile_point(fit, guard, side, cutoff)
        if end >= 0:
            return np.inf, theta
        if guard.evaluate(fit.params)[0][0] >= 0:
            start = theta
    ridge = Ridge(fit, target, side)
    best = ridge.follow(start, cutoff)
    for other in _other_starts(fit, target, side, cutoff):
        if side * best[0] == np.inf:
            break
        best = max(best, ridge.follow(other, cutoff), key=lambda end: side * end[0])
        if (beyond := ridge.other_branch(other, best[0], cutoff)) is not None:
            best = max(best, ridge.follow(beyond, cutoff), key=lambda e: side * e[0])
    return best


def _other_starts(
    fit: Fit, target: Target, side: int, cutoff: float
) -> Iterator[Array]:
    """Yield points above the cutoff from which the ridge may lead somewhere else."""

    def value(theta: Array) -> Array:
        return side * target.evaluate(fit.likelihood.params(theta))[0][..., 0]

    # Just inside the region, so that there is a step left to take.
    inside = cutoff + 0.02 * (fit.llf - cutoff)
    for other, other_side in target.branches():
        start = Ridge(fit, other, other_side).follow(fit.theta, inside)[1]
        if value(start) > value(fit.theta):
            yield start
    slack = fit.likelihood.quadratic_slack
    if fit.likelihood.is_concave or slack == np.inf:
        return
    for trace in _traces(fit, cutoff):
        if trace.is_quadratic(cutoff, slack):
            continue
        points = trace.theta[trace.llf >= cutoff]
        best = np.nan_to_num(value(points), nan=-np.inf).argmax()
        if best > 0:
            yield points[best]


def _traces(fit: Fit, cutoff: float) -> list[Trace]:
    """Return a survey that reaches well below the cutoff; each is made only once."""
    depth = _VALLEY * (1 + np.ceil((fit.llf - cutoff) / _VALLEY))
    made = _SURVEYS.setdefault(fit, {})
    if depth not in made:
        made[depth] = survey(fit, depth)
    return made[depth]


class _Point(NamedTuple):
    theta: Array
    llf: float
    score: Array
    hessian: Array
    value: float
    gradient: Array
    curvature: Array


class Ridge:
    """The search for one limit, which maximises ``side`` times the target."""

    def __init__(self, fit: Fit, target: Target, side: int) -> None:
        self.fit, self.target, self.side = fit, target, side
        self.nudges = np.eye(len(fit.theta) + 1, len(fit.theta), -1)

    def follow(self, start: Array, cutoff: float) -> tuple[float, Array]:
        """Return the limit, and the point at which it is reached."""
        point = self._point(start)
        if np.isinf(point.value) or not point.gradient.any():
            return self.side * point.value, start
        error = np.sqrt(point.gradient @ ascent(point.gradient, self.fit.hessian)[0])
        reach = max(self.target.scale.reach, point.value)
        far = min(point.value + _ENDLESS * error, reach)
        noise, stalls, best = 1e-9 + 1e-14 * abs(cutoff), 0, point
        if self.fit.llf - cutoff < noise:  # a bound at 50% is the estimate itself
            return self.side * self._point(self.fit.theta).value, self.fit.theta
        for _ in range(_MOST_STEPS):
            across, gain, along, slope = _directions(point)
            height = point.llf - cutoff
            if height > 0 and (point.value > far or stalls > 4):
                return self.side * np.inf, point.theta
            if height > 0 and point.value >= best.value:
                best = point
            distance = _distance(point, along, height + gain / 2)
            if max(gain, abs(height)) < 100 * noise:
                return self.side * (point.value + distance), point.theta
            if gain > 1e-3 * min(1, max(abs(height), 1e-2)):
                moved = self._recentre(point, across, slope)
            else:
                moved = self._advance(point, across + distance * along, cutoff)
            if moved is None:
                break
            # Count the steps in which the target grows but the profile is flat.
            is_flat = abs(moved.llf - point.llf) < 1e-6 * height
            grows = moved.value > point.value + 1e-3 * error
            stalls = stalls + 1 if is_flat and grows else 0
            point = moved
        return self._slide(best, cutoff, error, far)

    def other_branch(self, start: Array, limit: float, cutoff: float) -> Array | None:
        """Climb from near ``start``, with the target held at a limit already found.

        Returns the point reached if it is above the cutoff, so that the limit is short.
        Nearer to the estimate such a branch may not yet have parted from the main one.
        """
        point = self._point(start)
        theta = self._on_level(start, self.side * limit, _normal(point), 20)
        moved = None if theta is None else self._try(theta, -np.inf)
        for _ in range(_MOST_STEPS):
            if moved is None:
                break
            if moved.llf > cutoff + 1e-4:
                return moved.theta
            across, gain, _, slope = _directions(moved)
            moved = self._recentre(moved, across, slope) if gain > 1e-4 else None
        return None

    def _slide(
        self, best: _Point, cutoff: float, error: float, far: float
    ) -> tuple[float, Array]:
        """Maximise the target with llf >= cutoff, where the ridge is not smooth."""
        reach = _RUNAWAY * (1 + abs(self.fit.theta).max())
        root = np.linalg.inv(np.linalg.cholesky(-self.fit.hessian)).T
        error = max(error, 1e-3 * abs(best.value - self._point(self.fit.theta).value))
        start, settled = best, False

        @cache
        def at(*x: float) -> _Point:
            nonlocal best
            new = self._point(start.theta + root @ x)
            if new.llf >= cutoff - 1e-7 and new.value > best.value:
                best = new
            return new

        if abs(best.theta).max() < reach:
            settled = optimize.minimize(
                lambda x: (start.value - at(*x).value) / error,
                np.zeros(len(root)),
                jac=lambda x: -at(*x).gradient @ root / error,
                method="SLSQP",
                constraints={
                    "type": "ineq",
                    "fun": lambda x: max(-1e6, at(*x).llf - cutoff),
                    "jac": lambda x: at(*x).score @ root,
                },
                options={"ftol": 1e-10, "maxiter": 500},
            ).success
        if best.value > far:
            return self.side * np.inf, best.theta
        # A search stalls where the profile levels off above the cutoff, on its way to
        # a limit of the model such as a vanishing sigma. It may even report success,
        # but a point above the cutoff is a limit only if the target peaks there.
        travelled = np.linalg.norm(best.theta - self.fit.theta)
        still_rises = np.linalg.norm(best.gradient) * travelled > 1e-2 * error
        is_stalled = best.llf > cutoff + 1e-3 and still_rises
        if abs(best.theta).max() >= reach or is_stalled or not settled:
            warn(
                "These data barely bound the parameters at this confidence level, so "
                "an end of the likelihood-ratio interval is left open.",
                "interval",
            )
            return self.side * np.inf, best.theta
        return self.side * best.value, best.theta

    def _point(self, theta: Array, at: Triple | None = None) -> _Point:
        likelihood = self.fit.likelihood
        llf, score, hessian = likelihood.evaluate(theta) if at is None else at
        # The target's curvature only steers the steps, so differences will do.
        nudge = 1e-6 / np.sqrt(1e-2 + abs(hessian.diagonal()))
        near = theta + self.nudges * nudge
        values, gradient = self.target.evaluate(likelihood.params(near))
        gradient = self.side * (gradient @ likelihood.jacobian(near))[:, 0]
        curvature = (gradient[1:] - gradient[0]) / nudge[:, None]
        value, curvature = (
            self.side * float(values[0, 0]),
            (curvature + curvature.T) / 2,
        )
        return _Point(theta, float(llf), score, hessian, value, gradient[0], curvature)

    def _try(self, theta: Array, least: float) -> _Point | None:
        at = self.fit.likelihood.evaluate(theta)
        if not at[0] >= least:
            return None
        point = self._point(theta, at)
        sound = np.isfinite(point.value + point.curvature.sum() + point.hessian.sum())
        return point if sound else None

    def _recentre(self, point: _Point, across: Array, slope: float) -> _Point | None:
        """Raise the likelihood with the target held fixed: the corrector step."""
        normal = _normal(point)
        for step in _shrinking(across, point.theta):
            theta = self._on_level(point.theta + step, point.value, normal)
            new = None if theta is None else self._try(theta, point.llf - 1)
            if new and new.llf + slope * (new.value - point.value) > point.llf:
                return new
        return None

    def _on_level(
        self, theta: Array, value: float, normal: Array, steps: int = 6
    ) -> Array | None:
        """Return to where the target equals ``value``, or None if that fails."""
        likelihood = self.fit.likelihood
        for _ in range(steps):
            reached, gradient = self.target.evaluate(likelihood.params(theta))
            rate = self.side * gradient[0] @ likelihood.jacobian(theta) @ normal
            move = normal * (value - self.side * reached[0]) / rate
            theta = theta + move
            if abs(move).max() <= 1e-6 * (1 + abs(theta).max()):
                return theta
        return None

    def _advance(self, point: _Point, whole: Array, cutoff: float) -> _Point | None:
        """Step along the ridge towards the cutoff: the predictor step."""
        height = point.llf - cutoff
        least = point.llf if height < 0 else cutoff - height / 2
        for step in _shrinking(whole, point.theta):
            new = self._try(point.theta + step, least - 1e-12 * (1 + abs(cutoff)))
            # On a curved ridge a long step can gain next to nothing, again and again.
            fair = point.value + max(float(point.gradient @ step), 0.0) / 4
            if new and (height < 1e-2 or new.value > fair):
                return new
        return None


def _normal(point: _Point) -> Array:
    """Return a direction that moves the target at little cost in likelihood."""
    return point.gradient / (abs(point.hessian.diagonal()) + 1e-12)


def _shrinking(step: Array, theta: Array) -> Iterator[Array]:
    longest = 1 + abs(theta).max()
    step = step * min(1.0, longest / abs(step).max())
    return (step / 2**halvings for halvings in range(60))


def _directions(point: _Point) -> tuple[Array, float, Array, float]:
    """Split Newton's step into parts in the target's level set and along the ridge.

    Returns the step to the ridge and its gain, the direction of the ridge for a unit
    rise in the target, and the rate at which the likelihood falls along it.
    """
    # Scale by the curvature, which differs widely between axes near a boundary.
    size = 1 / np.sqrt(abs(point.hessian.diagonal()) + 1e-12)
    normal = point.gradient * size
    length = np.sqrt(normal @ normal)
    along = size * normal / length**2
    if len(normal) == 1:
        return np.zeros(1), 0.0, along, -float(point.score @ along)
    mirror = normal / length
    mirror[0] += 1.0 if mirror[0] > 0 else -1.0
    # A Householder reflection: all columns but the first lie in the level set.
    level = np.eye(len(normal))[:, 1:] - np.outer(mirror, mirror[1:]) / abs(mirror[0])
    level *= size[:, None]
    slope = 0.0
    for _ in range(2):
        bend = level.T @ (point.hessian + slope * point.curvature)
        inner = bend @ level
        along = along + level @ ascent(bend @ along, inner)[0]
        slope = -float(point.score @ along)
    across = level @ ascent(point.score @ level, inner)[0]
    return across, float(point.score @ across), along, slope


def _distance(point: _Point, along: Array, height: float) -> float:
    """Return how far the likelihood's quadratic model takes to fall by ``height``."""
    slope = -float(point.score @ along)
    bend = max(-float(along @ point.hessian @ along), 0.0)
    root = np.sqrt(max(slope**2 + 2 * bend * height, 0.0))
    return 2 * height / max(slope + root, 1e-100) if height else 0.0
