"""The likelihood times the priors: its peak, and the quantiles of any target."""

from __future__ import annotations

import copy
import warnings
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from statsalt.core.distributions import Array, Pair, Triple
from statsalt.core.floating import quietly
from statsalt.core.newton import Peak, is_sharp, maximize
from statsalt.core.objective import Fit, Likelihood, Objective
from statsalt.errors import LifeDataWarning
from statsalt.inference.estimate import Method, one_by_one, remark
from statsalt.inference.importance import Frame, ImportanceSample, quantile, weights
from statsalt.inference.priors import Prior
from statsalt.inference.profile import Ridge
from statsalt.inference.targets import IDENTITY, Linear, Target

#: The numerical standard error that is sought, relative to the value. Four of them are
#: within half a percent.
TOLERANCE = 0.0012
_FEWEST, _MOST = 2**12, 2**20
# The most terms of the likelihood to evaluate at once, and in all.
_BLOCK, _BUDGET = 60_000, 2e8
# A posterior that has not fallen this far along a parameter has levelled off.
_DEPTH = 15.0


class Smoothed(Objective):
    """A smooth stand-in for the log posterior, whose peak says where to integrate.

    ``tilt @ params`` is added. A larger sigma lets each coefficient range more widely,
    which the density at a point does not show.
    """

    def __init__(
        self, likelihood: Likelihood, start: Array, priors: Sequence[Prior], tilt: Array
    ) -> None:
        self.likelihood, self.priors, self.tilt = likelihood, priors, tilt
        # Begin at a compromise between the start and the priors, with axes to suit.
        rows = [np.linalg.inv(likelihood.jacobian(likelihood.theta(start)))]
        gaps = [np.zeros(len(start))]
        for prior in priors:
            low, middle, high = prior.at_score(np.array([-1.0, 0, 1]))
            if not np.isfinite(high - low):
                continue  # so vague that it is no guide
            rows.append(np.eye(len(start))[[prior.place]] * 2 / (high - low))
            gaps.append(rows[-1][:, prior.place] * (middle - start[prior.place]))
        q, r = np.linalg.qr(np.vstack(rows))
        self.axes = np.linalg.inv(r)
        self.origin = start + self.axes @ (np.concatenate(gaps) @ q)

    def params(self, theta: Array) -> Array:
        return self.origin + theta @ self.axes.T

    def jacobian(self, theta: Array) -> Array:
        return np.broadcast_to(self.axes, (*theta.shape[:-1], *self.axes.shape))

    def theta(self, params: Array) -> Array:
        return np.linalg.solve(self.axes, params - self.origin)

    def evaluate(self, theta: Array) -> Triple:
        params, likelihood = self.params(theta), self.likelihood
        own = likelihood.theta(params)
        value, gradient, hessian = likelihood.evaluate(own)
        try:
            chain = np.linalg.solve(likelihood.jacobian(own), self.axes)
        except np.linalg.LinAlgError:  # sigma has overflowed
            return np.array(-np.inf), gradient, hessian
        hessian = chain.T @ (hessian - likelihood.bend(own, gradient)) @ chain
        value, gradient = value + self.tilt @ params, gradient @ chain
        gradient = gradient + self.tilt @ self.axes
        for prior in self.priors:
            z, slope, bend = prior.score(params[prior.place])
            row = self.axes[prior.place]
            value, gradient = value - z * z / 2, gradient - z * slope * row
            hessian = hessian - (slope**2 + max(z * bend, 0)) * np.outer(row, row)
        return value, gradient, hessian

    def is_interior(self, peak: Peak) -> bool:
        # Newton may oscillate at a kink in the prior, so accept steps below 1e-3.
        if not (np.isfinite(peak.value) and is_sharp(peak.hessian, 1e-13)):
            return False
        step = np.linalg.solve(peak.hessian, self.evaluate(peak.theta)[1])
        return bool(peak.converged or abs(step).max() < 1e-3)

    @quietly
    def climb(self, *others: Array) -> Peak:
        """Return the highest peak from the origin and from some other parameters."""
        starts = [np.zeros(len(self.origin)), *map(self.theta, others)]
        peaks = [maximize(self.evaluate, start, 200) for start in starts]
        return max(peaks, key=lambda peak: peak.value + 1e-6 * peak.converged)

    @quietly
    def levels_off(self, peak: Peak, place: int) -> bool:
        """Whether one parameter can run away while the density stays high."""
        fit = Fit.at_peak(self, peak)  # type: ignore[type-var]
        target = Linear(np.eye(len(peak.theta))[[place]])
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", LifeDataWarning)
            ridges = (Ridge(fit, target, side) for side in (1, -1))
            ends = (ridge.follow(peak.theta, fit.llf - _DEPTH) for ridge in ridges)
            return any(np.isinf(end) for end, _ in ends)


class Posterior:
    """Quantiles by integration about a peak. ``is_log`` marks the logs of scales."""

    def __init__(
        self, smoothed: Smoothed, peak: Peak, is_log: Array, seed: int
    ) -> None:
        self.likelihood, self.priors = smoothed.likelihood, smoothed.priors
        self.tolerance, self.place = TOLERANCE, slice(None)
        terms = self.likelihood.cost
        self.block = 1 + _BLOCK // terms
        self.most = int(np.clip(2 ** int(np.log2(_BUDGET / terms)), _FEWEST, _MOST))
        support = np.tile([-np.inf, np.inf], (len(is_log), 1))
        for prior in self.priors:
            support[prior.place] = prior.support
        centre = np.clip(smoothed.params(peak.theta), *support.T)
        # Both factors are upper triangular, and so is their product.
        root = smoothed.axes @ np.linalg.inv(np.linalg.cholesky(-peak.hessian)).T
        frame = Frame(centre, root * np.sign(root.diagonal()), support, is_log)
        self.sample = ImportanceSample(self._log_density, frame, seed)

    def _log_density(self, params: Array) -> Array:
        theta, step = self.likelihood.theta(params), self.block
        blocks = (theta[i : i + step] for i in range(0, len(theta), step))
        values = [self.likelihood.term_values(each).sum(axis=-1) for each in blocks]
        priors = (prior.log_density(params[:, prior.place]) for prior in self.priors)
        total = np.concatenate(values) + sum(priors)
        # Where sigma is e ** -400 the terms overflow, and may come out vast.
        return np.where(total < 1e100, total, -np.inf)

    def view(
        self, place: slice | None = None, tolerance: float | None = None
    ) -> Posterior:
        """Return the same posterior for only some parameters, or less precisely."""
        view = copy.copy(self)
        view.place, view.tolerance = place or self.place, tolerance or self.tolerance
        vars(view).pop("cov", None)
        return view

    def points(self, count: int) -> Pair:
        """Return about so many parameters, if that is affordable, and their weights."""
        count = int(np.clip(2 ** np.ceil(np.log2(count)), _FEWEST, self.most))
        params, log_weight = self.sample.first(count)
        return params[:, self.place], weights(log_weight)

    @cached_property
    def cov(self) -> Array:
        params, weight = self.points(2**14)
        return np.atleast_2d(np.cov(params.T, aweights=weight, ddof=0))

    def _values(self, target: Target, start: int, stop: int) -> Array:
        params, step = self.sample.first(stop)[0][:, self.place], _FEWEST
        blocks = (params[i : i + step] for i in range(start, stop, step))
        return np.concatenate([target.evaluate(each)[0][:, 0] for each in blocks])

    @quietly
    def _quantile(self, target: Target, level: float) -> tuple[float, float]:
        """Return one quantity's quantile and its relative error, adding points."""
        values, count, before = np.zeros(0), _FEWEST, 0.0
        while True:
            values = np.append(values, self._values(target, len(values), count))
            log_weight = self.sample.first(count)[1]
            value, error = quantile(values, log_weight, level)
            if target.scale is IDENTITY and error:
                error /= max(abs(value), _spread(values, weights(log_weight)))
            # Eight scrambles may agree by luck, and doubling at best halves the error.
            error = before = max(error, before / 2 if np.isfinite(before) else 0)
            if not error > self.tolerance * (0.5 if count == _FEWEST else 1):
                return value, error
            if count >= self.most:
                return value, error
            count *= 2

    def quantiles(self, target: Target, level: float) -> tuple[Array, float]:
        """Return quantiles on a target's unbounded scale, and their greatest error."""
        errors = [0.0]

        def one(target: Target) -> float:
            value, error = self._quantile(target, level)
            errors.append(error)
            return value

        centre = self.sample.stretch.frame.centre[self.place]
        return one_by_one(target, centre, one), max(errors)

    @quietly
    def spreads(self, target: Target) -> Array:
        """Return standard deviations on a target's unbounded scale."""
        weight, centre = self.points(_FEWEST)[1], self.sample.stretch.frame.centre
        return one_by_one(
            target,
            centre[self.place],
            lambda one: _spread(self._values(one, 0, _FEWEST), weight),
        )

    def method(self, *notes: str) -> Method:
        """Return equal-tailed credible limits."""
        remarks: list[str] = []

        def limit(target: Target, level: float) -> Array:
            values, error = self.quantiles(target, level)
            if error > 1.5 * self.tolerance:
                size = f"{error:.1%}" if error < 1 else "more than 100%"
                remark(
                    remarks,
                    f"This posterior is hard to integrate: a limit has a numerical "
                    f"standard error of {size}. Narrower priors would lessen it.",
                )
            return values

        return Method("credible", limit, notes, remarks=remarks)


def _spread(values: Array, weight: Array) -> float:
    if weight[np.isinf(values)].sum() > 1e-3:
        return np.inf
    kept = np.isfinite(values) & (weight > 0)
    return float(np.sqrt(np.cov(values[kept], aweights=weight[kept], ddof=0)))
