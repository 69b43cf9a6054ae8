"""The planning problem in arrays: Fisher information, variance and rounding.

A *point* has one coordinate for each stress, 0 at use and 1 at its highest. One
unit's expected information under time censoring gives the large-sample variance of
any plan, and shares are rounded to whole units so as to keep that small.

References
----------
Nelson and Kielpinski (1976), *Theory for Optimum Censored Accelerated Life Tests for
Normal and Lognormal Life Distributions*.

Park, Yoon and Seo, *Optimal Design of Lognormal Accelerated Life Tests with
Nonconstant Scale Parameter*.

Efron and Johnstone (1990), *Fisher's Information in Terms of the Hazard Rate*.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import permutations
from typing import NamedTuple

import numpy as np
from scipy import linalg

from statsalt.core.distributions import Array, LocationScale

# The information is tabulated in panels of standardised log time. Outside this range
# every distribution's contribution is negligible.
_BOTTOM, _TOP, _PANEL = -256.0, 48.0, 0.125
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)

_RANK_TOLERANCE = 1e-9


def unit_information(dist: LocationScale, zeta: Array) -> Array:
    """Return I11, I12 and I22 for (mu / sigma, log sigma), on a last axis.

    ``zeta`` is the standardised log stop time, and may be infinite.
    """
    zeta = np.clip(zeta, _BOTTOM, _TOP)
    panel = ((zeta - _BOTTOM) / _PANEL).astype(int)
    return _table(dist)[panel] + _integral(dist, _BOTTOM + panel * _PANEL, zeta)


@cache
def _table(dist: LocationScale) -> Array:
    starts = np.arange(_BOTTOM, _TOP, _PANEL)
    panels = _integral(dist, starts, starts + _PANEL)
    return np.vstack([np.zeros(3), np.cumsum(panels, axis=0)])


def _integral(dist: LocationScale, start: Array, end: Array) -> Array:
    """Integrate the information over each panel by Gauss-Legendre quadrature.

    ``scipy.integrate.quad`` takes one interval at a time, and a search needs
    thousands.
    """
    # The information is E[g g'] over failures, where g is the log hazard's gradient
    # (Efron and Johnstone). So survivors need no term, and nothing cancels in a tail.
    half = (end - start)[..., None] / 2
    z = start[..., None] + half * (1 + _NODES)
    mass = half * np.exp(dist.logpdf(z)[0])
    location = dist.standard_log_hazard(z)[1]
    scale = 1 + z * location
    products = np.stack([location**2, location * scale, scale**2], axis=-2)
    return (products * mass[..., None, :]) @ _WEIGHTS


class Rows(NamedTuple):
    """Design rows of some conditions; ``w`` has no columns if sigma is known."""

    x: Array
    w: Array
    offset: Array
    #: Each row's own log stop time, in place of the problem's.
    log_stop: Array | None = None

    def take(self, which: Array) -> Rows:
        stop = None if self.log_stop is None else self.log_stop[which]
        return Rows(self.x[which], self.w[which], self.offset[which], stop)


class Allocation(NamedTuple):
    """Points, and the shares or whole units that go to each."""

    points: Array
    amounts: Array


def row_space(matrix: Array) -> Array:
    """Return orthonormal columns that span the rows of a well-scaled matrix.

    ``scipy.linalg.orth`` takes twice as long, and in scipy 1.11 fails on an empty
    matrix.
    """
    if not matrix.size:
        return np.zeros((matrix.shape[1], 0))
    _, sizes, directions = np.linalg.svd(matrix, full_matrices=False)
    return directions[sizes > _RANK_TOLERANCE * sizes[0]].T


def _estimable(rows: Rows) -> Array:
    """Return a basis of the combinations of parameters that the rows determine.

    Deciding this from the rows, and not from the information, keeps a level
    with few failures apart from one that is missing.
    """
    of_x, of_w = row_space(rows.x), row_space(rows.w)
    basis = np.zeros((len(of_x) + len(of_w), of_x.shape[1] + of_w.shape[1]))
    basis[: len(of_x), : of_x.shape[1]] = of_x
    basis[len(of_x) :, of_x.shape[1] :] = of_w
    return basis


@dataclass(frozen=True, eq=False)
class Problem:
    """Planning values, and what is to be estimated at use.

    mu = x beta + offset + mu_offset, and log sigma = w gamma + sigma_offset.
    """

    dist: LocationScale
    rows_at: Callable[[Array], Rows]
    beta: Array
    gamma: Array
    sigma_offset: float
    log_stop: float
    #: The lowest point that a plan may use.
    lowest: Array
    #: The target is the log p quantile at use or, if t is given, (log t - mu) / sigma.
    p: float = 0.5
    t: float | None = None
    mu_offset: float = 0.0

    @property
    def n_stresses(self) -> int:
        return len(self.lowest)

    @property
    def n_params(self) -> int:
        return len(self.beta) + len(self.gamma)

    @property
    def levels_needed(self) -> int:
        """The fewest conditions that can estimate every parameter."""
        return max(len(self.beta), len(self.gamma))

    @cached_property
    def use(self) -> Rows:
        return self.rows_at(np.zeros((1, self.n_stresses)))

    @cached_property
    def high(self) -> Rows:
        return self.rows_at(np.ones((1, self.n_stresses)))

    @cached_property
    def sigma_use(self) -> float:
        return float(self.sigma(self.use)[0])

    @cached_property
    def z(self) -> float:
        """The target's standardised log time at use."""
        if self.t is None:
            return float(self.dist.ppf(np.asarray(self.p)))
        return float(np.log(self.t) - self.mu(self.use)[0]) / self.sigma_use

    @cached_property
    def gradient(self) -> Array:
        """The gradient of the log quantile at use; it and beta are in sigmas there.

        That of (log t - mu) / sigma differs only in its sign, so one variance serves
        both targets.
        """
        return np.concatenate([self.use.x[0], self.z * self.use.w[0]])

    def se(self, scaled_variance: float, n: int) -> float:
        """Return the target's standard error."""
        unit = self.sigma_use if self.t is None else 1.0
        return unit * math.sqrt(scaled_variance / n)

    @np.errstate(over="ignore")
    def answer(self, error: Array | float) -> Array:
        """Return the quantile or the reliability, were the target off by ``error``."""
        if self.t is None:
            return np.exp(self.mu(self.use)[0] + self.sigma_use * self.z + error)
        return self.dist.sf(np.asarray(self.z + error))

    def mu(self, rows: Rows) -> Array:
        return rows.x @ self.beta + rows.offset + self.mu_offset

    def sigma(self, rows: Rows) -> Array:
        return np.exp(rows.w @ self.gamma + self.sigma_offset)

    def log_stops(self, rows: Rows) -> Array | float:
        return self.log_stop if rows.log_stop is None else rows.log_stop

    def zeta(self, rows: Rows) -> Array:
        """Return the standardised log stop time."""
        return (self.log_stops(rows) - self.mu(rows)) / self.sigma(rows)

    def p_fail(self, rows: Rows) -> Array:
        return self.dist.cdf(self.zeta(rows))

    def units_for(self, failures: float, rows: Rows) -> Array:
        """Return the fewest units, at least one, that expect so many failures."""
        p_fail = np.maximum(self.p_fail(rows), 1e-200)
        return np.maximum(np.ceil(failures / p_fail - 1e-12), 1)

    def roots(self, rows: Rows) -> Array:
        """Return R, of shape (rows, 2, params): one unit's information is R'R."""
        i11, i12, i22 = unit_information(self.dist, self.zeta(rows)).T
        first = np.sqrt(i11)
        mixed = i12 / np.maximum(first, 1e-300)
        second = np.sqrt(np.maximum(i22 - mixed**2, 0))
        k = len(self.beta)
        roots = np.zeros((len(first), 2, self.n_params))
        roots[:, 0, :k] = rows.x * (first * self.sigma_use / self.sigma(rows))[:, None]
        roots[:, 0, k:] = rows.w * mixed[:, None]
        roots[:, 1, k:] = rows.w * second[:, None]
        return roots

    def information(self, rows: Rows) -> Array:
        """Return one unit's information matrix at each row."""
        roots = self.roots(rows)
        return roots.transpose(0, 2, 1) @ roots

    def variance(self, rows: Rows, amounts: Array) -> float:
        """Return n Avar / sigma_use**2; infinite if life at use is not estimable."""
        used = amounts > 0
        return self.variance_function(rows.take(used))(amounts[used])

    def variance_function(self, rows: Rows) -> Callable[[Array], float]:
        """Return the scaled variance as a function of positive amounts at rows."""
        if not self.reaches_use(rows):
            return lambda amounts: np.inf
        basis = _estimable(rows)
        gradient = self.gradient @ basis
        roots = self.roots(rows) @ basis

        def variance(amounts: Array) -> float:
            scaled = roots * np.sqrt(amounts / amounts.sum())[:, None, None]
            stacked = scaled.reshape(-1, len(gradient))
            _, sizes, directions = np.linalg.svd(stacked, full_matrices=False)
            parts = directions @ gradient
            lost = sizes <= 1e-12 * sizes[0]
            if np.any(np.abs(parts[lost]) > 1e-10 * np.linalg.norm(gradient)):
                return np.inf
            return float(np.sum((parts[~lost] / sizes[~lost]) ** 2))

        return variance

    def covariance(self, rows: Rows, units: Array) -> Array:
        """Return a generalised inverse of the information for beta and gamma."""
        basis = _estimable(rows)
        roots = self.roots(rows) @ basis * np.sqrt(units)[:, None, None]
        root = basis @ np.linalg.pinv(roots.reshape(-1, basis.shape[1]), 1e-150)
        root[: len(self.beta)] *= self.sigma_use
        return root @ root.T

    def reaches_use(self, rows: Rows) -> bool:
        """Tell whether life at use is estimable from these rows, given failures."""
        basis = _estimable(rows)
        missed = np.linalg.norm(self.gradient - basis @ (self.gradient @ basis))
        return bool(missed <= 10 * _RANK_TOLERANCE * np.linalg.norm(self.gradient))

    def score(self, plan: Allocation) -> float:
        """Return the scaled variance of an allocation."""
        return self.variance(self.rows_at(plan.points), plan.amounts)

    def rank(self, rows: Rows) -> int:
        """Count the parameters that a plan with these rows can estimate."""
        return _estimable(rows).shape[1]

    def steps_to_resolve(self, least: int, most: int) -> int:
        """Return enough grid steps along a stress to resolve the chance of failing."""
        if np.isinf(self.log_stop):
            return least
        line = np.linspace(self.lowest, 1, 17)
        travel = np.abs(np.diff(self.zeta(self.rows_at(line)))).sum()
        return int(np.clip(6 * travel, least, most))

    def whitener(self, points: Array) -> Array:
        """Return T such that an even plan on ``points`` has T' M T = I."""
        stacked = self.roots(self.rows_at(points)).reshape(-1, self.n_params)
        triangle = np.linalg.qr(stacked / np.sqrt(len(points)), mode="r")
        return linalg.solve_triangular(triangle, np.eye(self.n_params))


def apportion(shares: Array, n: int) -> Array:
    """Split n by largest remainders, with a unit or more for each share."""
    exact = n * shares / shares.sum()
    units = np.maximum(np.floor(exact), 1).astype(np.int64)
    while units.sum() < n:
        units[np.argmax(exact - units)] += 1
    while units.sum() > n:
        units[np.argmax(np.where(units > 1, units - exact, -np.inf))] -= 1
    return units


def round_plan(problem: Problem, plan: Allocation, n: int) -> Allocation:
    """Apportion n units, then move one at a time while the variance falls."""
    plan = _without_tiny_levels(problem, plan, n)
    variance = problem.variance_function(problem.rows_at(plan.points))
    units = apportion(plan.amounts, n)
    one = np.eye(len(units), dtype=np.int64)
    while True:
        pairs = permutations(range(len(units)), 2)
        moves = [units - one[i] + one[j] for i, j in pairs if units[i] > 1]
        best = min(moves, key=variance, default=units)
        # A smaller gain would only drift among plans that are equally good.
        if variance(best) >= variance(units) * (1 - 1e-6):
            return Allocation(plan.points, units)
        units = best


def _without_tiny_levels(problem: Problem, plan: Allocation, n: int) -> Allocation:
    """Drop levels that merit less than a unit, where the model can spare them."""
    rank = problem.rank(problem.rows_at(plan.points))
    keep = np.ones(len(plan.points), dtype=bool)
    for level in np.argsort(plan.amounts):
        if n * plan.amounts[level] < 0.5 or keep.sum() > n:
            keep[level] = False
            keep[level] = problem.rank(problem.rows_at(plan.points[keep])) < rank
    return Allocation(plan.points[keep], plan.amounts[keep])
