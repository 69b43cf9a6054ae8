"""A target's conditional distribution, by the trapezoid rule on a sinh grid.

The pivots are the estimates' errors in units of the estimated sigma, and the
ancillaries are the standardised residuals. The pivots' density given the ancillaries,
read as a density of the parameters, is the likelihood times db dsigma / sigma. In
gamma = b / sigma and tau = 1 / sigma it is log-concave, with light tails, so all
integration happens there.

A target depends on the coefficients through one direction. The other directions are
integrated out, which leaves a table of probability in that direction and log tau. The
table is interpolated by sinc functions, which converge as fast as the rule itself.
With more than two other directions, they are integrated by several scrambles of Sobol
points, whose disagreement estimates the numerical error.

``scipy.integrate.nquad`` evaluates one point at a time and would start again for each
value of the distribution function; here one table serves them all.

References
----------
Lawless (2003), *Statistical Models and Methods for Lifetime Data*, second edition.

Stenger (1993), *Numerical Methods Based on Sinc and Analytic Functions*.

Trefethen and Weideman (2014), *The Exponentially Convergent Trapezoidal Rule*.
"""

from __future__ import annotations

import copy
from functools import cache, cached_property, lru_cache
from itertools import product
from typing import Any

import numpy as np
from scipy import optimize, special

from statsalt.core.concave import ConcaveLikelihood
from statsalt.core.distributions import Array, Normal, Pair, SmallestExtremeValue
from statsalt.core.likelihood import sum_by
from statsalt.core.newton import maximize
from statsalt.core.objective import Fit
from statsalt.core.records import group_rows
from statsalt.errors import DataError, NotEstimableError
from statsalt.errors.messages import advice
from statsalt.inference.targets import Target

# Sets how many grid points are evaluated at once, which bounds the memory.
_BLOCK = 200_000


class PivotDensity:
    """The density in whitened coordinates: ``x`` for gamma, and ``v`` for log tau.

    Both are near standard normal in a large test. With a known sigma there is no
    ``v``, and any value stands for it.
    """

    def __init__(self, fit: Fit) -> None:
        assert isinstance(fit.likelihood, ConcaveLikelihood)
        self.likelihood = likelihood = fit.likelihood
        self.size = p = len(likelihood.basis)
        self.has_sigma = likelihood.sigma is None
        self.df = float(likelihood.failures) - p
        if self.has_sigma and self.df <= 0:
            raise NotEstimableError(
                "Conditional intervals need more failures than coefficients."
                + advice(" Use {method}, or a known {sigma}.", method="auto")
            )
        density = copy.copy(likelihood)
        density.failures = np.asarray(self.df)  # db dsigma / sigma is tau ** -p here
        mode = maximize(density.evaluate, fit.theta, max_steps=500)
        self.mode, information = mode.theta, -mode.hessian
        self.root = np.linalg.cholesky(np.linalg.inv(information[:p, :p]))
        # How the most likely gamma moves with tau.
        self.drift = -self.root @ self.root.T @ information[:p, p:]
        if self.has_sigma:
            left = information[p, p] + information[p, :p] @ self.drift[:, 0]
            self.log_tau_error = float(1 / (self.mode[p] * np.sqrt(left)))
        self._merge_ties()

    def _merge_ties(self) -> None:
        """Keep one time for each distinct failure and survivor, failures first."""
        likelihood, times = self.likelihood, self.likelihood.times
        survived = np.arange(len(times.row)) >= times.exact.stop
        condition, first = group_rows(likelihood.exog[times.row])
        offset = likelihood.offset
        y = times.y if offset is None else times.y - offset[times.row]
        tie, self.kept = group_rows(survived, condition, y)
        self.weight = np.bincount(tie, times.weight)
        self.n_exact = int((~survived[self.kept]).sum())
        self.condition = condition[self.kept]
        #: How each condition's z moves with x.
        self.loading = likelihood.slopes[: self.size, first].T @ self.root

    def theta(self, v: Array, x: Array) -> Array:
        """Return the likelihood's coordinates at ``v`` (...,) and ``x`` (..., p)."""
        gamma = self.mode[: self.size] + x @ self.root.T
        if not self.has_sigma:
            return gamma
        tau = self.mode[-1] * np.exp(self.log_tau_error * v[..., None])
        gamma = gamma + self.drift[:, 0] * (tau - self.mode[-1])
        return np.concatenate([gamma, np.broadcast_to(tau, (*gamma.shape[:-1], 1))], -1)

    def direction(self, gradient: Array) -> Array:
        """Return the direction in x of a gradient in the user's parameters."""
        return self.root.T @ self.likelihood.basis.T @ gradient[: self.size]

    def _z(self, v: Array, x: Array) -> Array:
        likelihood = self.likelihood
        z = self.theta(v, x) @ likelihood.slopes[:, self.kept]
        return z if likelihood.shift is None else z + likelihood.shift[self.kept]

    def _log_tau(self, v: Array) -> Array:
        return self.df * self.log_tau_error * v if self.has_sigma else 0 * v

    def _log_terms(self, z: Array, first: int) -> Array:
        """Sum the log-likelihood of the records from ``first`` on (z's last axis)."""
        dist, weight = self.likelihood.dist, self.weight[first:]
        failed = self.n_exact - first
        exact = dist.log_density(z[..., :failed]) @ weight[:failed]
        return exact + dist.log_survival(z[..., failed:]) @ weight[failed:]

    @property
    def is_separable(self) -> bool:
        """Whether a point of the grid costs one term for each condition."""
        dist, complete = self.likelihood.dist, self.n_exact == len(self.kept)
        return isinstance(dist, SmallestExtremeValue) or (
            isinstance(dist, Normal) and complete
        )

    def on_grid(self, v: Array, x: Array) -> Array:
        """Return the log density at every ``v`` (rows) with every ``x`` (columns)."""
        base = self._z(v, np.zeros((len(v), self.size)))
        step = 1 + 20 * _BLOCK // max(len(self.loading), len(self.kept) // 4)
        blocks = [
            self._sum_on_grid(base, self.loading @ x[start : start + step].T, len(x))
            for start in range(0, len(x), step)
        ]
        return np.hstack(blocks) + self._log_tau(v)[:, None]

    def _sum_on_grid(self, base: Array, moves: Array, n_points: int) -> Array:
        """Sum the records at z = base[row, record] + moves[condition, column].

        Extreme-value records and normal failures separate into sums by condition.
        """
        dist, n, first = self.likelihood.dist, len(moves), 0
        failed = np.where(np.arange(len(self.weight)) < self.n_exact, self.weight, 0)
        failures = np.bincount(self.condition, failed, n)
        if isinstance(dist, SmallestExtremeValue):
            self.require_affordable(n_points * n)
            hazard = sum_by(
                self.weight * np.exp(np.minimum(base, 300)), self.condition, n
            )
            linear = (base @ failed)[:, None] + failures @ moves
            return linear - hazard @ np.exp(np.minimum(moves, 300))
        total = np.zeros((len(base), moves.shape[1]))
        if isinstance(dist, Normal):
            total -= (base**2 @ failed)[:, None] / 2 + failures @ moves**2 / 2
            total -= sum_by(base * failed, self.condition, n) @ moves
            first = self.n_exact
        self.require_affordable(len(base) * n_points * (len(self.kept) - first))
        each = moves[self.condition[first:]].T
        for row, z in zip(total, base[:, first:], strict=True):
            row += self._log_terms(each + z, first)
        return total

    @staticmethod
    def require_affordable(evaluations: float) -> None:
        if evaluations > 2e9:
            raise DataError(
                "This test is too large for conditional intervals to be worked out in "
                "reasonable time."
                + advice(" Use {method}, which is as good at this size.", method="auto")
            )


# The grid is even in t, where x = 4 sinh(t / 4): near even in the body of the
# density, and ever wider in its exponential tails.
_SINH_SCALE = 4.0
_STEP = 0.25
# With Sobol points their error dominates, so a coarser grid is enough.
_SOBOL_STEP = 0.4
# The rule converges twice as fast as interpolation, so a direction that is only
# integrated out can have twice the step.
_NUISANCE_STEP = 0.55
_HALF_WIDTH = 9.5
_NEGLIGIBLE = 1e-9
# How many times finer the interpolated table is, in x and in log tau.
_FINER_X, _FINER_V = 8, 5
MOST_GRID_COEFFICIENTS = 3
_SCRAMBLES = 4
# Sobol points are mapped to a logistic distribution in t. At this scale it is as wide
# as the density and has longer tails, as importance sampling needs.
_LOGISTIC_SCALE = 0.62

# Maps values at -1, 0, 1 and 2 to the coefficients of the cubic through them.
_AROUND = np.arange(-1, 3)
_CUBIC = np.linalg.inv(np.vander(_AROUND)).T


def stretch(t: Array) -> Pair:
    """Return x at t, and dx/dt."""
    return _SINH_SCALE * np.sinh(t / _SINH_SCALE), np.cosh(t / _SINH_SCALE)


def unstretch(x: Any) -> Array:
    return _SINH_SCALE * np.arcsinh(x / _SINH_SCALE)


def _nuisance_points(density: PivotDensity, reach: float) -> Pair:
    """Return t and weights in the directions integrated out; a row per scramble."""
    size = density.size - 1
    if density.size <= MOST_GRID_COEFFICIENTS:
        nodes = _nodes(-reach, reach, _NUISANCE_STEP)
        t = np.array([list(product(nodes, repeat=size))])
        return t, np.ones(t.shape[:2])
    from scipy.stats import qmc

    count = 512 if density.is_separable else 256
    u = np.array([qmc.Sobol(size, seed=i).random(count) for i in range(_SCRAMBLES)])
    u = np.clip(u, 1e-9, 1 - 1e-9)
    return _LOGISTIC_SCALE * special.logit(u), 1 / (4 * u * (1 - u)).prod(axis=-1)


def _nodes(low: float, high: float, step: float) -> Array:
    return step * np.arange(np.floor(low / step), np.ceil(high / step) + 1)


@lru_cache(maxsize=16)
def _sinc(size: int, finer: int, cumulative: bool) -> Array:
    """Map values at nodes to values, or running sums, on a finer grid."""
    lags = np.arange(-(size - 1) * finer, (size - 1) * finer + 1) / finer
    kernel = (
        0.5 + special.sici(np.pi * lags)[0] / np.pi if cumulative else np.sinc(lags)
    )
    fine = np.arange((size - 1) * finer + 1)
    return kernel[fine + finer * (size - 1 - np.arange(size))[:, None]]


class Table:
    """The probability at nodes of log tau (rows) and of one direction (columns)."""

    def __init__(self, density: PivotDensity, direction: Array) -> None:
        self.density = density
        self.axes = np.linalg.qr(direction[:, None], mode="complete")[0]
        self.axes[:, 0] = direction
        on_grid = density.size <= MOST_GRID_COEFFICIENTS
        self.step = _STEP if on_grid else _SOBOL_STEP
        low, high = self._v_range()
        for widen in (1.0, 1.3, 1.7, 2.2):
            self.t_v = _nodes(widen * low, widen * high, self.step)
            self.t_x = _nodes(-widen * _HALF_WIDTH, widen * _HALF_WIDTH, self.step)
            self._scrambles, edge = self._integrate(widen * _HALF_WIDTH)
            self.mass = self._scrambles.sum(axis=0)
            if edge < _NEGLIGIBLE:
                return
        raise NotEstimableError(
            "The conditional distribution is too wide to integrate."
            + advice(" Use {method}.", method="auto")
        )

    def _v_range(self) -> tuple[float, float]:
        """Return the range of log tau, as t, beyond which the density is negligible."""
        if not self.density.has_sigma:
            return 0.0, 0.0
        t = _nodes(-14, 10, 0.5)
        ridge = self.density.on_grid(stretch(t)[0], np.zeros((1, self.density.size)))
        inside = t[ridge[:, 0] > np.nanmax(ridge) - 24]
        return inside[0] - 0.5, inside[-1] + 1

    def _integrate(self, reach: float) -> tuple[Array, float]:
        """Return each scramble's table, and the probability at the grid's edge."""
        summed, weight = _nuisance_points(self.density, reach)
        scramble, column, point = np.indices(
            (len(summed), len(self.t_x), summed.shape[1])
        ).reshape(3, -1)
        t = np.column_stack([self.t_x[column], summed[scramble, point]])
        x, volume = stretch(t)
        x, volume = x @ self.axes.T, volume.prod(axis=1) * weight[scramble, point]
        v, v_volume = stretch(self.t_v)
        used = self._worth_evaluating(v, x, volume)
        mass = self.density.on_grid(v, x[used])
        mass = np.exp(mass - mass.max()) * volume[used] * v_volume[:, None]
        mass /= mass.sum()
        bounded = t[used] if len(summed) == 1 else t[used, :1]
        edge = mass[:, abs(bounded).max(axis=1) >= reach].max(initial=0)
        if len(v) > 1:
            edge = max(edge, mass[[0, -1]].sum())
        cell = (scramble * len(self.t_x) + column)[used]
        sums = sum_by(mass, cell, len(summed) * len(self.t_x))
        return sums.reshape(len(v), len(summed), -1).swapaxes(0, 1), edge

    def scrambles(self) -> list[Table]:
        """Return the table that each scramble alone gives."""
        tables = []
        for mass in self._scrambles:
            tables.append(copy.copy(self))
            tables[-1].mass = mass / mass.sum()
            for cached in ("fine", "cumulative", "values"):
                vars(tables[-1]).pop(cached, None)
        return tables

    def _worth_evaluating(self, v: Array, x: Array, volume: Array) -> Array:
        """Return the points with some probability; the grid's corners have none."""
        if len(x) < 1000:
            return np.arange(len(x))
        probes = np.clip([-4.0, 0.0, 2.0, 4.0], v[0], v[-1])
        log_density = self.density.on_grid(probes, x) + np.log(volume)
        log_density[0] += log_density.max() - log_density[0].max()
        return np.flatnonzero((log_density > log_density.max() - 22).any(axis=0))

    @cached_property
    def fine(self) -> Pair:
        """Finer nodes of log tau, and the table's rows there."""
        rows = _sinc(len(self.t_v), _FINER_V, False).T @ self.mass
        t = np.linspace(self.t_v[0], self.t_v[-1], len(rows))
        used = abs(rows).sum(axis=1) > 1e-12
        return stretch(t[used])[0], rows[used] / rows.sum()

    @cached_property
    def cumulative(self) -> Array:
        return self.fine[1] @ _sinc(len(self.t_x), _FINER_X, True)

    @cached_property
    def values(self) -> Array:
        return self.fine[1] @ _sinc(len(self.t_x), _FINER_X, False) / self.step


def _look_up(table: Array, nodes: Array, x: Array) -> Array:
    """Interpolate each row of a table, even in t, at its own x within the nodes."""
    n_rows, width = table.shape
    place = (unstretch(x) - nodes[0]) * ((width - 1) / (nodes[-1] - nodes[0]))
    i = np.minimum(np.maximum(place.astype(np.intp), 1), width - 3)
    near = table.take((i + width * np.arange(n_rows))[:, None] + _AROUND)
    (a, b, c, d), off = (near @ _CUBIC).T, place - i
    return ((a * off + b) * off + c) * off + d


class GridDistribution:
    """The distribution of one quantity that rises along the table's direction."""

    def __init__(self, table: Table, target: Target) -> None:
        self.table, self.target = table, target
        self.v = table.fine[0]
        self.x = np.zeros(len(self.v))
        self.range = stretch(table.t_x[[0, -1]])[0]
        self.centre, self.slope = self._evaluate(self.x)
        slope = self._evaluate(self.x + 1)[1]
        #: Every target but a hazard is linear in x, and needs no iteration.
        self.straight = bool(np.allclose(slope, self.slope, rtol=1e-9, atol=0))

    def _evaluate(self, x: Array) -> Pair:
        """Return the quantity and its slope in x, at each row's own x."""
        density, direction = self.table.density, self.table.axes[:, 0]
        theta = density.theta(self.v, x[:, None] * direction)
        value, gradient = self.target.evaluate(density.likelihood.params(theta))
        jacobian = density.likelihood.jacobian(theta)[..., : density.size]
        return value[:, 0], (gradient @ jacobian)[:, 0] @ density.root @ direction

    def _crossing(self, value: float) -> Pair:
        """Return where each row's quantity equals ``value``, and its slope there.

        Newton's method runs on all rows at once, clipped to the table's range, which
        ``scipy.optimize.newton`` cannot do.
        """
        x, (reached, slope) = self.x, (self.centre, self.slope)
        low, high = self.range
        for _ in range(100):
            step = (value - reached) / np.maximum(slope, 1e-300)
            x, before = np.minimum(np.maximum(x + step, low), high), x
            if self.straight or abs(x - before).max() < 1e-9:
                break
            reached, slope = self._evaluate(x)
        return x, slope

    def cdf(self, value: float) -> float:
        x, _ = self._crossing(value)
        below = _look_up(self.table.cumulative, self.table.t_x, x).sum()
        return min(max(float(below), 0.0), 1.0)

    def pdf(self, value: float) -> float:
        x, slope = self._crossing(value)
        in_t = _look_up(self.table.values, self.table.t_x, x)
        inside = (x > self.range[0]) & (x < self.range[1])
        return max(float((inside * in_t / stretch(unstretch(x))[1] / slope).sum()), 0.0)

    def quantile(self, level: float) -> float:
        finite = np.isfinite(self.centre)
        if self.table.fine[1][finite].sum() <= level:
            return np.inf
        middle = np.flatnonzero(finite)[abs(self.v[finite]).argmin()]
        inside, step = self.centre[middle], 3 * max(self.slope[middle], 1e-8)

        @cache
        def excess(value: float) -> float:
            # In normal scores the function is nearly straight.
            below = min(max(self.cdf(value), 1e-300), 1 - 1e-16)
            return special.ndtri(below) - special.ndtri(level)

        side = 1 if excess(inside) < 0 else -1
        for _ in range(200):
            outside = inside + side * step
            if excess(outside) * side >= 0:
                return optimize.brentq(excess, inside, outside, xtol=1e-9 * step)
            inside, step = outside, 2 * step
        return side * np.inf


class SpreadDistribution:
    """The distribution of a multiple of log sigma, plus a constant."""

    def __init__(self, table: Table, target: Target) -> None:
        self.table, self.target = table, target
        density, self.t = table.density, table.t_v
        theta = density.theta(np.arange(2.0), np.zeros((2, density.size)))
        self.origin, one = target.evaluate(density.likelihood.params(theta))[0][:, 0]
        self.slope, self.mass = one - self.origin, table.mass.sum(axis=1)

    def _lags(self, value: float) -> Array:
        t = unstretch((value - self.origin) / self.slope)
        return (np.clip(t, self.t[0], self.t[-1]) - self.t) / self.table.step

    def cdf(self, value: float) -> float:
        signed = np.sign(self.slope) * special.sici(np.pi * self._lags(value))[0]
        return float(np.clip(0.5 + self.mass @ signed / np.pi, 0, 1))

    def pdf(self, value: float) -> float:
        t = unstretch((value - self.origin) / self.slope)
        scale = self.table.step * abs(self.slope) * stretch(t)[1]
        return max(float(self.mass @ np.sinc(self._lags(value)) / scale), 0.0)

    def quantile(self, level: float) -> float:
        low, high = sorted(self.origin + self.slope * stretch(self.t[[0, -1]])[0])
        if not self.cdf(low) < level < self.cdf(high):
            return np.inf if level > 0.5 else -np.inf
        return optimize.brentq(
            lambda value: self.cdf(value) - level, low, high, xtol=1e-12
        )
