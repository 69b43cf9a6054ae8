"""The likelihood for a built-in distribution, any sigma formula and any exposure.

A model supplies the log exposure u at each time. At constant stress that is log time
less the location; under a changing stress it is the log of an integral.

References
----------
Meeker and Escobar (1998), *Statistical Methods for Reliability Data*.

Nelson (1980), *Accelerated Life Testing: Step-Stress Models and Data Analyses*.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Sequence
from itertools import combinations_with_replacement, pairwise
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from statsalt.core.distributions import Array, Distribution, Triple
from statsalt.core.likelihood import (
    CensoredLikelihood,
    Terms,
    censored_terms,
    gram,
    matvec,
    whiten,
)
from statsalt.core.records import CensoredTimes, in_batch

# Past this hazard at entry, log S(t) - log S(entry) is rounding noise.
_LARGEST_ENTRY_HAZARD = 1e7


class Spread(NamedTuple):
    """s = exog @ g + constant for each record; a known sigma has no columns."""

    exog: Array
    constant: float = 0.0


class LogExposure(NamedTuple):
    """u at each time, and its Jacobian with shape (..., coefficients, times).

    Under a changing stress the rest are needed too. ``curvature(c)`` is the sum over
    times of c times the Hessian of u. ``pace`` is log(t / theta(t)) at the exact times,
    for the density's Jacobian. It must be linear in the coefficients.
    """

    u: Array
    jacobian: Array
    curvature: Callable[[Array], Array] | None = None
    pace: Array | None = None
    pace_jacobian: Array | None = None


def add_widths(values: Array, times: CensoredTimes) -> None:
    """Turn the terms of log times into those of the times, in place."""
    values[..., times.exact] += times.weight[..., times.exact] * times.log_width
    at_entry = values[..., times.entry]
    lost = at_entry > -_LARGEST_ENTRY_HAZARD * times.weight[..., times.entry]
    at_entry[lost] = -np.inf


def chained(jets: Array, slopes: Sequence[Array], part: slice = slice(None)) -> Array:
    """Turn first derivatives in some inputs into gradients in theta.

    Each input depends on its own block of theta, with ``slopes`` (..., block, times).
    """
    each = [x[..., part] * jets[1 + i][..., None, :] for i, x in enumerate(slopes)]
    return np.concatenate(each, axis=-2)


def chained_hessian(
    terms: Terms, slopes: Sequence[Array], times: CensoredTimes
) -> Array:
    """Return the Hessian in theta, but for any curvature of the inputs themselves."""
    ends = np.cumsum([0, *(x.shape[-2] for x in slopes)])
    blocks = [slice(*pair) for pair in pairwise(ends)]
    hessian = np.empty((*terms.each.shape[1:-1], ends[-1], ends[-1]))
    pairs = combinations_with_replacement(range(len(slopes)), 2)
    for (i, j), bend in zip(pairs, terms.each[1 + len(slopes) :], strict=True):
        block = gram(slopes[i] * bend[..., None, :], slopes[j])
        hessian[..., blocks[j], blocks[i]] = block.swapaxes(-1, -2)
        hessian[..., blocks[i], blocks[j]] = block
    if terms.lower is not None and terms.upper is not None:
        gap = chained(terms.lower, slopes, times.lower)
        gap -= chained(terms.upper, slopes, times.upper)
        hessian -= gram(gap, gap)
    return hessian


class ExposureLikelihood(CensoredLikelihood):
    """The parameters are coefficients = origin + basis @ beta, then the spread's.

    A subclass supplies ``log_exposure`` in terms of the whitened ``beta``.
    """

    def __init__(
        self,
        dist: Distribution,
        times: CensoredTimes,
        spread: Spread,
        origin: Array,
        basis: Array,
    ) -> None:
        self.dist, self.times, self.spread = dist, times, spread
        self.n_coefficients = len(origin)
        self.w, spread_basis = spread.exog[times.row].T, np.zeros((0, 0))
        if len(self.w):
            self.w, spread_basis = whiten(self.w.T)
        self.origin = np.concatenate([origin, np.zeros(len(self.w))])
        self.basis = block_diag(basis, spread_basis)

    @abstractmethod
    def log_exposure(self, beta: Array) -> LogExposure:
        """Return the log exposure at every time."""

    def _terms(self, theta: Array) -> tuple[Terms, LogExposure]:
        """Return the terms, with derivatives in (u, s) that leave out the pace's."""
        p, times = self.n_coefficients, self.times
        exposure = self.log_exposure(theta[..., :p])
        u, s = exposure.u, theta[..., p:] @ self.w + self.spread.constant
        terms = censored_terms(
            lambda function, part: self.dist.jet(function, u[..., part], s[..., part]),
            times,
            (6, *u.shape),
        )
        values, weight = terms.each[0], times.weight[..., times.exact]
        add_widths(values, times)
        if exposure.pace is not None:
            values[..., times.exact] += weight * (exposure.pace - u[..., times.exact])
            terms.each[1, ..., times.exact] -= weight
        return terms, exposure

    def _scores(self, terms: Terms, exposure: LogExposure) -> Array:
        scores = chained(terms.each, [exposure.jacobian, self.w])
        if exposure.pace_jacobian is not None:
            exact = self.times.exact
            pace = exposure.pace_jacobian * self.times.weight[..., None, exact]
            scores[..., : self.n_coefficients, exact] += pace
        return scores

    def evaluate(self, theta: Array) -> Triple:
        terms, exposure = self._terms(theta)
        p = self.n_coefficients
        hessian = chained_hessian(terms, [exposure.jacobian, self.w], self.times)
        if exposure.curvature is not None:
            hessian[..., :p, :p] += exposure.curvature(terms.each[1])
        gradient = self._scores(terms, exposure).sum(axis=-1)
        return terms.each[0].sum(axis=-1), gradient, hessian

    def term_values(self, theta: Array) -> Array:
        return self._terms(theta)[0].each[0]

    def term_scores(self, theta: Array) -> Array:
        return self._scores(*self._terms(theta))

    def params(self, theta: Array) -> Array:
        return self.origin + matvec(self.basis, theta)

    def jacobian(self, theta: Array) -> Array:
        return np.broadcast_to(self.basis, (*theta.shape, theta.shape[-1]))

    def theta(self, params: Array) -> Array:
        return np.linalg.solve(self.basis, (params - self.origin).T).T


class RegressionLikelihood(ExposureLikelihood):
    """Constant stress: u = log t - exog @ b - offset.

    A unit step in beta moves the location by about ``scale`` from ``origin``.
    """

    def __init__(
        self,
        dist: Distribution,
        times: CensoredTimes,
        exog: Array,
        offset: Array | None,
        spread: Spread,
        origin: Array,
        scale: float,
    ) -> None:
        self.exog, self.offset, self.scale = exog, offset, scale
        q, basis = whiten(exog[times.row])
        location = exog @ origin if offset is None else exog @ origin + offset
        self.residual, self.slopes = times.y - location[times.row], -scale * q
        super().__init__(dist, times, spread, origin, scale * basis)

    def log_exposure(self, beta: Array) -> LogExposure:
        return LogExposure(self.residual + beta @ self.slopes, self.slopes)

    def with_times(self, times: CensoredTimes) -> RegressionLikelihood:
        origin = self.origin[: self.n_coefficients]
        return RegressionLikelihood(
            self.dist, times, self.exog, self.offset, self.spread, origin, self.scale
        )

    def take(self, tests: Array) -> RegressionLikelihood:
        some = super().take(tests)
        some.residual = in_batch(self.residual, tests)
        return some
