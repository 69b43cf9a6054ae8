"""Life under a changing stress."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from statsalt.core.distributions import Array, Distribution, LocationScale, Pair
from statsalt.core.floating import quietly
from statsalt.core.roots import Curve
from statsalt.errors import NotEstimableError
from statsalt.inference.life import Feature, Life
from statsalt.inference.targets import Target
from statsalt.models.step_stress.history import ORDER, Clock, log_rate
from statsalt.models.step_stress.likelihood import (
    LEAST_EXPOSURE,
    ChangingStress,
    Stresses,
    in_blocks,
)


class Used(NamedTuple):
    """Log exposure and the log of its rate, each with its gradient."""

    u: Array
    u_gradient: Array
    rate: Array
    rate_gradient: Array


def _used(k: int, stresses: Stresses, b: Array, t: Array) -> Used:
    """Return each record's log exposure and its rate at ``t``. ``b`` is a batch.

    Gradients are in all ``k`` parameters, of which ``b`` are the first.
    """
    history, moving = stresses.history, stresses.moving
    clock, level = Clock.at(history, stresses.path, t), stresses.level(b)
    exposure = clock.exposure(b[:, moving])
    u = np.log(exposure.total) - level
    u = np.where((t == np.inf) & ~history.idle[clock.panel], np.inf, u)
    u = np.where(t == 0, -np.inf, u)
    gradients = np.zeros((2, *u.shape, k))
    gradients[..., : b.shape[1]] = -stresses.exog
    gradients[0][..., moving] += exposure.gradient.swapaxes(1, 2)
    gradients[1][..., moving] -= np.moveaxis(clock.now[:-1], 0, -1)
    rate = log_rate(b[:, moving], clock.now) - level
    rate = np.where(history.idle[clock.panel] & (rate < 0), -np.inf, rate)
    return Used(u, gradients[0], rate, gradients[1])


def _times_at(stresses: Stresses, b: Array, u: Array) -> tuple[Array]:
    exposure = np.exp(u + stresses.level(b))
    return (stresses.history.time_at(b[:, stresses.moving], stresses.path, exposure),)


@dataclass(frozen=True, eq=False)
class LifeOnProfile(Life):
    """The life of each record under its ``stresses``.

    A ramp's quadrature is made fine enough for the parameters ``estimate``.
    """

    dist: Distribution
    stresses: Stresses
    spread: Target
    estimate: Array
    # Time is a kinked function of exposure, so an error in log time would reflect only
    # the step in which the estimate happens to fall.
    is_kinked = True
    longest = 650.0  # exposure is summed in time, and not in its log

    @property
    def paper(self) -> LocationScale:  # type: ignore[override]
        return self.dist.paper

    @property
    def size(self) -> int:
        return self.spread.size

    def take(self, rows: Array) -> LifeOnProfile:
        stresses, spread = self.stresses.take(rows), self.spread.take(rows)
        return replace(self, stresses=stresses, spread=spread)

    @quietly
    def target(self, which: str, argument: Array) -> Target:
        stresses, rows, t = self.stresses, np.arange(self.size), argument
        b = self.estimate[: stresses.exog.shape[1]]
        _require_finite_exposure(stresses, b)
        if which in ("quantile", "mean") and stresses.history.has_ramps:
            u = self.dist.quantile(argument, self.spread.evaluate(self.estimate)[0])[0]
            t = stresses.time_at(b, rows, u)
        resolved = replace(self, stresses=stresses.resolved(b, rows, t))
        return Feature(resolved, which, argument)

    def _over_points(
        self, work: Callable[..., Sequence[Array]], params: Array, x: Array
    ) -> list[Array]:
        """Call ``work(stresses, b, x)``, with b as (points, p) and x as (points, rows).

        Any further axes of x become further rows, so that a history is summed only
        once for each point.
        """
        b = params.reshape(-1, params.shape[-1])[:, : self.stresses.exog.shape[1]]
        shape = np.broadcast_shapes(x.shape, (*params.shape[:-1], self.size))
        is_common = x.ndim == 1
        x = np.broadcast_to(x, shape).reshape(-1, len(b), self.size)
        stresses = self.stresses.take(np.tile(np.arange(self.size), len(x)))
        x = x.swapaxes(0, 1).reshape(len(b), -1)
        blocks = [
            work(stresses, b[tests], x[:1] if is_common else x[tests])
            for tests in in_blocks(
                len(b), stresses.history.n_nodes + ORDER * x.shape[1]
            )
        ]
        found = []
        for whole in map(np.concatenate, zip(*blocks, strict=True)):
            whole = whole.reshape(len(b), -1, self.size, *whole.shape[2:])
            found.append(whole.swapaxes(0, 1).reshape(*shape, *whole.shape[3:]))
        return found

    def used(self, params: Array, y: Array) -> Used:
        """Return the exposure at log times, with gradients in all the parameters."""
        return Used(
            *self._over_points(partial(_used, params.shape[-1]), params, np.exp(y))
        )

    def probability(self, params: Array, y: Array) -> Pair:
        used, (s, of_s) = self.used(params, y), self.spread.evaluate(params)
        z, d_u, d_s = self.dist.standardize(used.u, s)
        gradient = d_u[..., None] * used.u_gradient + d_s[..., None] * of_s
        return np.where(np.isinf(used.u), used.u, z), gradient

    def curve(self, params: Array) -> Curve:
        def at(y: Array) -> Pair:
            u, _, rate, _ = self.used(params, y)
            z, d_u, _ = self.dist.standardize(u, self.spread.evaluate(params)[0])
            return np.where(np.isinf(u), u, z), d_u * np.exp(y + rate - u)

        return at

    def guess(self, params: Array, p: Array) -> Array:
        # The stress may end at zero before so many have failed.
        last = np.log(max(self.stresses.history.start[-1], LEAST_EXPOSURE))
        return np.nan_to_num(self._log_times(params, p), posinf=last)

    def _log_times(self, params: Array, p: Array) -> Array:
        u = self.dist.quantile(p, self.spread.evaluate(params)[0])[0]
        return np.log(self._over_points(_times_at, params, u)[0])

    def log_quantile(self, params: Array, p: Array) -> Pair:
        y = self._log_times(params, p)
        used, (s, of_s) = self.used(params, y), self.spread.evaluate(params)
        u, d_s = self.dist.quantile(p, s)
        stretch = np.exp(u - used.rate - y)  # d log time / d log exposure
        return y, stretch[..., None] * (d_s[..., None] * of_s - used.u_gradient)

    def log_hazard(self, params: Array, y: Array) -> Pair:
        used, (s, of_s) = self.used(params, y), self.spread.evaluate(params)
        value, d_u, d_s = self.dist.log_hazard(used.u, s)
        value = np.where(used.rate == -np.inf, -np.inf, value - used.u + used.rate)
        gradient = (d_u - 1)[..., None] * used.u_gradient + used.rate_gradient
        return value, gradient + d_s[..., None] * of_s

    def frozen(self, params: Array) -> ChangingStress:
        b, spread = (
            params[: self.stresses.exog.shape[1]],
            self.spread.evaluate(params)[0],
        )
        return ChangingStress(self.dist, self.stresses, b, spread)

    def kinks(self) -> Array:
        history, path = self.stresses.history, self.stresses.path
        first, last = np.searchsorted(history.path, path), history.last[path]
        panels = first + np.arange(1, (last - first).max() + 1)[:, None]
        return np.log(history.start[np.minimum(panels, last)])

    def keys(self, params: Array) -> list[Array]:
        stresses = self.stresses
        own = stresses.path, stresses.exog, stresses.offset
        return [*own, *self.spread.evaluate(params)]

    def guard(self) -> Target | None:
        return self.spread if self.dist.infinite_mean_from == 0 else None

    def below(self, which: str, argument: Array, value: float) -> Target:
        return ExposureMargin(self, argument, np.array([value]))


@dataclass(frozen=True, eq=False)
class ExposureMargin(Target):
    """The log exposure at log time ``y``, less that at the ``p`` quantile."""

    life: LifeOnProfile
    p: Array
    y: Array
    pivotal = False

    @property
    def size(self) -> int:
        return len(self.p)

    def evaluate(self, params: Array) -> Pair:
        used, (s, of_s) = (
            self.life.used(params, self.y),
            self.life.spread.evaluate(params),
        )
        u, d_s = self.life.dist.quantile(self.p, s)
        value, gradient = used.u - u, used.u_gradient - d_s[..., None] * of_s
        return value, np.where(np.isinf(value)[..., None], 0.0, gradient)

    def take(self, rows: Array) -> ExposureMargin:
        return ExposureMargin(self.life.take(rows), self.p[rows], self.y)


def _require_finite_exposure(stresses: Stresses, b: Array) -> None:
    history, moving = stresses.history, b[None, stresses.moving]
    idle_doses = history.whole.doses(moving)[..., history.idle]
    idle_rates = log_rate(moving, history.series[:, :1, history.idle])
    if np.isinf(idle_doses).any() or (idle_rates > 1e3).any():
        raise NotEstimableError(
            "By this fit, life shrinks to nothing as the stress goes to zero, so the "
            "exposure of a profile that touches zero is infinite. Keep the profile "
            "above zero, and check the sign of the stress's coefficient."
        )
