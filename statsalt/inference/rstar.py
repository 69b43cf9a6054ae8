"""Limits from r*, the signed root of the likelihood ratio corrected for a small sample.

r is the signed root of twice the fall in the profile log-likelihood, and
r* = r + log(u / r) / r is much nearer to standard normal. Severini's u needs only each
independent unit's log-likelihood and score, and so no knowledge of the censoring.

Here a root is positive above the estimate, so the limit at a level is where r* is that
level's normal quantile. The correction changes slowly along the profile, and a few
secant steps from the likelihood-ratio limit reach it.

References
----------
Barndorff-Nielsen (1986), *Inference on Full or Partial Parameters Based on the
Standardized Signed Log Likelihood Ratio*.

Severini (1999), *An Empirical Adjustment to the Likelihood Ratio Statistic*.
"""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import special

from statsalt.core.distributions import Array, Pair
from statsalt.core.floating import quietly
from statsalt.core.likelihood import gram, sum_by
from statsalt.core.objective import Fit
from statsalt.inference.estimate import Method, one_by_one, remark
from statsalt.inference.profile import Ridge, profile_point
from statsalt.inference.targets import Target

# Nearer than this to r = 0 the correction is 0 / 0, so it is interpolated.
_NEAR_ZERO = 0.1
# The last step is by interpolation, whose error is far smaller than this.
_CLOSE = 2e-4
_MOST_STEPS = 25
# The scores' information is singular if, in some direction, it is less than this share
# of the observed information.
_SINGULAR = 1e-8
_STAND_IN = (
    "r* could not be computed for a limit, because the data are too few for its "
    "correction. The likelihood-ratio limit stands in, and may be a little short."
)


class _UndefinedError(Exception):
    """r* does not exist at some point of the profile."""


class _Point(NamedTuple):
    """A point of the profile."""

    value: float
    theta: Array
    r: float


def corrected_likelihood_ratio(fit: Fit) -> Method:
    """Return r* limits; where one does not exist, the likelihood ratio's."""
    remarks: list[str] = []
    with np.errstate(all="ignore"):
        correction = Correction(fit)

    @quietly
    def one_limit(target: Target, z: float) -> float:
        if least_of := target.least_of(fit.params, fit.cov):
            return min(one_limit(each, z) for each in least_of)
        profile = _Profile(correction, target)
        plain = profile.point(z)
        if np.isinf(plain.value) or not profile.varies(plain):
            return plain.value
        try:
            return profile.solve(z, plain)
        except _UndefinedError:
            remark(remarks, _STAND_IN)
            return plain.value

    def limit(target: Target, level: float) -> Array:
        z = float(special.ndtri(level))
        return one_by_one(target, fit.params, lambda one: one_limit(one, z))

    return Method("rstar", limit, remarks=remarks)


class Correction:
    """Severini's u, from the units' log-likelihoods and scores."""

    def __init__(self, fit: Fit) -> None:
        self.fit, counts = fit, fit.likelihood.counts
        self.n_records = len(counts)
        self.values, scores = self._by_record(fit.theta)
        # A record's terms carry its count, so a product of two would count it twice.
        self.unit_scores = scores / np.where(counts > 0, counts, 1)
        # In these coordinates the observed information is the identity.
        self.root = np.linalg.inv(np.linalg.cholesky(-fit.hessian))
        information = self.root @ gram(self.unit_scores, scores) @ self.root.T
        self.eigenvalues = np.linalg.eigvalsh(information)

    def _by_record(self, theta: Array) -> Pair:
        likelihood = self.fit.likelihood
        values, scores = likelihood.term_values(theta), likelihood.term_scores(theta)
        sums = sum_by(np.vstack([values, scores]), likelihood.rows, self.n_records)
        return sums[0], sums[1:]

    def u(self, theta: Array, gradient: Array, information: Array) -> float:
        """Return u at a constrained maximum.

        ``gradient`` is the target's there, and ``information`` is minus the Hessian of
        the Lagrangian.
        """
        if self.eigenvalues[0] < _SINGULAR:
            raise _UndefinedError
        root, (values, scores) = self.root, self._by_record(theta)
        s = root @ gram(self.unit_scores, scores) @ root.T
        q = root @ self.unit_scores @ (values - self.values)
        d, j = root @ gradient, root @ information @ root.T
        spread = np.sqrt(_bordered(j, d, d))
        return float(_bordered(s, q, d) / self.eigenvalues.prod() / spread)


def _bordered(matrix: Array, column: Array, row: Array) -> float:
    """Return det(matrix) * row @ inv(matrix) @ column, even for a singular matrix."""
    whole = np.zeros((len(row) + 1,) * 2)
    whole[:-1, :-1], whole[:-1, -1], whole[-1, :-1] = matrix, column, row
    return -np.linalg.det(whole)


class _Profile:
    """One quantity's profile, as a function of r."""

    def __init__(self, correction: Correction, target: Target) -> None:
        self.correction, self.fit, self.target = correction, correction.fit, target
        self._near_zero = cache(lambda r: self._log_ratio(self.point(r)) / r)

    def varies(self, point: _Point) -> bool:
        """Whether the quantity depends on the parameters."""
        params = self.fit.likelihood.params(point.theta)
        return bool(self.target.evaluate(params)[1].any())

    def point(self, r: float, near: _Point | None = None) -> _Point:
        """Return the point at ``r``, following the profile from ``near`` if it can."""
        side, cutoff = 1 if r > 0 else -1, self.fit.llf - r * r / 2
        if near is None or near.r * r <= 0 or min(abs(near.r), abs(r)) < _NEAR_ZERO:
            return _Point(*profile_point(self.fit, self.target, side, cutoff), r)
        return _Point(*Ridge(self.fit, self.target, side).follow(near.theta, cutoff), r)

    def _log_ratio(self, point: _Point) -> float:
        """Return log(u / r)."""
        if np.isinf(point.value):
            raise _UndefinedError
        at = Ridge(self.fit, self.target, 1)._point(point.theta)
        root = self.correction.root
        direction = root @ at.gradient
        multiplier = root @ at.score @ direction / (direction @ direction)
        information = multiplier * at.curvature - at.hessian
        # The search may stop a little off its cutoff, so take r where it stopped.
        r = np.sign(point.r) * np.sqrt(2 * (self.fit.llf - at.llf))
        ratio = self.correction.u(point.theta, at.gradient, information) / r
        if not 0 < ratio < np.inf:
            raise _UndefinedError
        return float(np.log(ratio))

    def r_star(self, point: _Point) -> float:
        if abs(point.r) >= _NEAR_ZERO:
            return point.r + self._log_ratio(point) / point.r
        ends = [-_NEAR_ZERO, _NEAR_ZERO]
        return point.r + float(np.interp(point.r, ends, [*map(self._near_zero, ends)]))

    def solve(self, z: float, start: _Point) -> float:
        """Return the value at which r* is ``z``."""
        point, miss, slope = start, self.r_star(start) - z, 1.0
        for _ in range(_MOST_STEPS):
            if abs(miss) < _CLOSE**2:
                return point.value
            new = self.point(point.r - np.clip(miss / slope, -1, 1), point)
            if np.isinf(new.value):
                return new.value
            new_miss = self.r_star(new) - z
            slope = (new_miss - miss) / (new.r - point.r)
            if not slope > 0:
                break
            if abs(new_miss) < _CLOSE:
                rate = (new.value - point.value) / (new_miss - miss)
                return new.value - new_miss * rate
            point, miss = new, new_miss
        raise _UndefinedError
