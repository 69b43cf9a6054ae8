"""Life under a changing stress."""

from __future__ import annotations

from collections.abc import Callable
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
from statsalt.models.step_stress.likelihood import LEAST_EXPOSURE, Stresses, in_blocks


def _used(stresses: Stresses, k: int, b: Array, rows: Array, t: Array) -> Array:
    """Return the log exposure at ``t`` and the log of its rate, for a batch ``b``.

    The axes are (tests, times, those two, the value and then its gradient). That is in
    all ``k`` parameters, of which ``b`` are the first.
    """
    history, moving = stresses.history, stresses.moving
    clock, level = Clock.at(history, stresses.path[rows], t), stresses.level(b, rows)
    exposure, is_idle = clock.exposure(b[:, moving]), history.idle[clock.panel]
    u = np.where((t == np.inf) & ~is_idle, np.inf, np.log(exposure.total) - level)
    rate = log_rate(b[:, moving], clock.now) - level
    found = np.zeros((*u.shape, 2, 1 + k))
    found[..., 0, 0] = np.where(t == 0, -np.inf, u)
    found[..., 1, 0] = np.where(is_idle & (rate < 0), -np.inf, rate)
    found[..., 1 : 1 + b.shape[1]] = -stresses.exog[rows, None]
    found[..., 0, 1 + moving] += exposure.gradient.swapaxes(1, 2)
    found[..., 1, 1 + moving] -= clock.now[:-1].transpose(1, 2, 0)
    return found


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
            t = stresses.time_at(b[None], rows, u)[0]
        resolved = replace(self, stresses=stresses.resolved(b, rows, t))
        return Feature(resolved, which, argument)

    def _over_points(
        self, work: Callable[[Array, Array, Array], Array], params: Array, x: Array
    ) -> Array:
        """Call ``work(b, rows, x)``, with b as (points, p) and x as (points, rows).

        Any further axes of x become further rows, so that a history is summed only
        once for each point.
        """
        b = params.reshape(-1, params.shape[-1])[:, : self.stresses.exog.shape[1]]
        is_common, size = x.ndim == 1, self.size
        x = x + np.zeros((*params.shape[:-1], size))
        each = x.reshape(-1, len(b), size).swapaxes(0, 1).reshape(len(b), -1)
        rows = np.arange(each.shape[1]) % size
        blocks = in_blocks(len(b), self.stresses.history.n_nodes + ORDER * len(rows))
        parts = [work(b[i], rows, each[:1] if is_common else each[i]) for i in blocks]
        own = parts[0].shape[2:]
        found = np.concatenate(parts).reshape(len(b), -1, size, *own)
        return found.swapaxes(0, 1).reshape(*x.shape, *own)

    def used(self, params: Array, y: Array) -> tuple[Array, Array, Array, Array]:
        """Return the log exposure and the log of its rate, each with its gradient."""
        work = partial(_used, self.stresses, params.shape[-1])
        found = self._over_points(work, params, np.exp(y))
        u, rate = found[..., 0, :], found[..., 1, :]
        return u[..., 0], u[..., 1:], rate[..., 0], rate[..., 1:]

    def needed(self, params: Array, p: Array) -> Pair:
        """Return the log exposure by which a share ``p`` fail, and its gradient."""
        s, of_s = self.spread.evaluate(params)
        u, d_s = self.dist.quantile(p, s)
        return u, d_s[..., None] * of_s

    def probability(self, params: Array, y: Array) -> Pair:
        (u, of_u, _, _), (s, of_s) = self.used(params, y), self.spread.evaluate(params)
        z, d_u, d_s = self.dist.standardize(u, s)
        gradient = d_u[..., None] * of_u + d_s[..., None] * of_s
        return np.where(np.isinf(u), u, z), gradient

    def curve(self, params: Array) -> Curve:
        s = self.spread.evaluate(params)[0]

        def at(y: Array) -> Pair:
            u, _, rate, _ = self.used(params, y)
            z, d_u, _ = self.dist.standardize(u, s)
            return np.where(np.isinf(u), u, z), d_u * np.exp(y + rate - u)

        return at

    def guess(self, params: Array, p: Array) -> Array:
        # The stress may end at zero before so many have failed.
        last = np.log(max(self.stresses.history.start[-1], LEAST_EXPOSURE))
        return np.nan_to_num(self._log_times(params, p), posinf=last)

    def _log_times(self, params: Array, p: Array) -> Array:
        u = self.dist.quantile(p, self.spread.evaluate(params)[0])[0]
        return np.log(self._over_points(self.stresses.time_at, params, u))

    def log_quantile(self, params: Array, p: Array) -> Pair:
        y, (u, of_needed) = self._log_times(params, p), self.needed(params, p)
        _, of_used, rate, _ = self.used(params, y)
        stretch = np.exp(u - rate - y)  # d log time / d log exposure
        return y, stretch[..., None] * (of_needed - of_used)

    def log_hazard(self, params: Array, y: Array) -> Pair:
        u, of_u, rate, of_rate = self.used(params, y)
        s, of_s = self.spread.evaluate(params)
        value, d_u, d_s = self.dist.log_hazard(u, s)
        value = np.where(rate == -np.inf, -np.inf, value - u + rate)
        return value, (d_u - 1)[..., None] * of_u + of_rate + d_s[..., None] * of_s

    def frozen(self, params: Array) -> FrozenOnProfile:
        b, s = params[: self.stresses.exog.shape[1]], self.spread.evaluate(params)[0]
        return FrozenOnProfile(self.dist, self.stresses, b, s)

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


class FrozenOnProfile(NamedTuple):
    """Lifetimes to draw from. The general ``Frozen`` would search for each quantile."""

    dist: Distribution
    stresses: Stresses
    b: Array
    spread: Array

    def cdf(self, rows: Array, y: Array) -> Array:
        u = self.stresses.log_exposure(self.b, rows, np.exp(y))
        return self.dist.paper.cdf(self.dist.standardize(u, self.spread[rows])[0])

    def log_quantile(self, rows: Array, p: Array) -> Array:
        u = self.dist.quantile(p, self.spread[rows])[0]
        return np.log(self.stresses.time_at(self.b[None], rows, u)).reshape(u.shape)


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
        used, of_used, _, _ = self.life.used(params, self.y)
        needed, of_needed = self.life.needed(params, self.p)
        value, gradient = used - needed, of_used - of_needed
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
