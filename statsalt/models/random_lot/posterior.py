"""The posterior under Box and Tiao's prior, whose limits hold with few lots.

The prior is flat in the coefficients, in log sigma, and in x = log(ratio**2 + 1/m) / 2,
where m is the failures for each lot. With few lots x has a long tail, and the scatter
of the coefficients grows with it. But at a fixed x the posterior is log-concave, and
nearly normal. So its peak and curvature are found on a grid of x, fixed Sobol points
are stretched over those, and the exact likelihood weights them. That takes a few
thousand points, where the general ``Posterior`` must learn its stretch from many more.

References
----------
Box and Tiao (1973), *Bayesian Inference in Statistical Analysis*.

Rue, Martino and Chopin (2009), *Approximate Bayesian Inference for Latent Gaussian
Models by Using Integrated Nested Laplace Approximations*.
"""

from __future__ import annotations

from functools import lru_cache
from itertools import count
from typing import NamedTuple

import numpy as np
from scipy import special

from statsalt.core.distributions import Array, Pair, Triple
from statsalt.core.floating import quietly
from statsalt.core.newton import maximize_batch
from statsalt.core.objective import Fit
from statsalt.core.random_effect import refined
from statsalt.errors import NotEstimableError
from statsalt.errors.messages import InPython, advice
from statsalt.inference.estimate import Method, one_by_one, remark
from statsalt.inference.importance import SCRAMBLES, quantile, weights
from statsalt.inference.life import Feature
from statsalt.inference.targets import Target
from statsalt.models.random_lot.likelihood import LotLikelihood
from statsalt.models.random_lot.targets import LotLife

#: Ends a refusal that a prior on the lots' standard deviation would lift.
GIVE_A_PRIOR = advice(
    " Or say how much lots are known to differ: {}.",
    InPython("call model.fit_bayes({'sd_lot': (low, high)})", "prior_on_lots"),
)
# The usual points, and the fewest where those times the likelihood's cost would exceed
# the budget. They are doubled while their effective number is not enough.
_USUAL, _FEWEST, _MOST, _BUDGET = 2**13, 2**10, 2**16, 1e7
_ENOUGH, _TOO_FEW = 0.25, 150
# The weights need the likelihood to about this much for each lot, and few nodes.
_LADDER, _ACCURATE, _CLOSE = (5, 11, 45, 181), 4e-3, 0.05
# The grid of x: its first steps from the estimate, and how far the density must fall.
_STEPS = np.array([-4, -2.7, -1.6, -0.7, 0, 0.8, 1.8, 3, 4.6, 7, 10.5, 15])
_DEPTH, _LARGEST_RATIO = 8.0, 1e6
# x is drawn from its density to this power, so that the tail has many points.
_TEMPER = 0.6
_MOST_KEPT = 200  # quantities whose values are kept for the next limit


class Draws(NamedTuple):
    """Weighted parameters. Consecutive ones belong to each scramble in turn."""

    params: Array
    log_weight: Array


class _Grid(NamedTuple):
    """At each x: the log marginal density, and the others' peak and covariance."""

    x: Array
    height: Array
    peak: Array
    cov: Array


@lru_cache(maxsize=16)
def _sobol(start: int, stop: int, dimensions: int) -> Array:
    """Return part of one sequence, in runs that ``quantile`` takes for scrambles.

    The runs' errors cancel in their mean, as those of separate scrambles would not.
    """
    from scipy.stats import qmc

    sobol = qmc.Sobol(dimensions, seed=np.random.default_rng(0))
    points = sobol.random(stop)[start:].clip(1e-9, 1 - 1e-9)
    runs = points.reshape(SCRAMBLES, -1, dimensions)
    return runs.swapaxes(0, 1).reshape(-1, dimensions)


class LotPosterior:
    """``spare`` is the lots with failures, less the coefficients that they must fix."""

    @quietly
    def __init__(self, fit: Fit[LotLikelihood], failures: float, spare: int) -> None:
        self.fit, line, lots = fit, fit.likelihood.line, len(fit.likelihood.rules)
        self.floor = lots / failures  # 1 / m
        self.has_sigma, times = line.sigma is None, line.times
        # In theta, the prior is 1 / sigma to minus this power. Where too few failures
        # are bounded on both sides, Box and Tiao's power would make it improper.
        bounded = times.weight[times.exact].sum() + times.weight[times.lower].sum()
        self.power = min(len(line.basis) + 1, bounded)
        self.grid = self._grid(spare)
        self.likelihood = self._rough_likelihood()
        self.draws, self.effective = self._weighted()

    def _theta(self, others: Array, x: Array) -> Array:
        ratio = np.sqrt(np.maximum(np.exp(2 * x) - self.floor, 0))
        return np.column_stack([others, ratio])

    def _at(self, x: Array, start: Array) -> _Grid:
        """Find the peak at each x. The density is that of log sigma, which has one."""
        likelihood = self.fit.likelihood
        rules = np.where(likelihood.rules > 91, 91, 11)
        likelihood, power = likelihood.by_rules(rules, _CLOSE), 1 - self.power

        def objective(others: Array, rows: Array) -> Triple:
            value, gradient, hessian = likelihood.evaluate(self._theta(others, x[rows]))
            gradient, hessian = gradient[:, :-1], hessian[:, :-1, :-1]
            if self.has_sigma:
                rate = others[:, -1]
                value += power * np.log(rate)
                gradient[:, -1] += power / rate
                hessian[:, -1, -1] -= power / rate**2
            gain = np.einsum("pi,pij,pj->p", gradient, _inverse(hessian), gradient)
            # So near is near enough, and a step of zero ends the search.
            return value, gradient * (gain > 0.03)[:, None], hessian

        peak = maximize_batch(objective, np.tile(start, (len(x), 1)), 15)
        cov = _inverse(peak.hessian)
        height = peak.value + np.linalg.slogdet(cov)[1] / 2
        if self.has_sigma:
            height -= np.log(peak.theta[:, -1])
        return _Grid(x, np.nan_to_num(height, nan=-np.inf), peak.theta, cov)

    def _grid(self, spare: int) -> _Grid:
        """Return a grid at whose ends the density is negligible, or x is least."""
        theta, least = self.fit.theta, np.log(self.floor) / 2
        centre, step = np.log(theta[-1] ** 2 + self.floor) / 2, (2 * spare) ** -0.5
        error = np.sqrt(np.linalg.inv(-self.fit.hessian)[-1, -1])
        step = max(step, min(error * abs(theta[-1]) * np.exp(-2 * centre), 0.5))
        x = np.append(centre + step * _STEPS, least)
        x = np.unique(x[x > least + 0.3 * step])
        if centre + step * _STEPS[0] <= least + 0.3 * step:
            x = np.append(least, x)
        grid = self._at(x, theta[:-1])
        while True:
            is_high = grid.height[[0, -1]] > grid.height.max() - _DEPTH
            if is_high[0] and grid.x[0] > least:
                x = np.unique(np.maximum(grid.x[0] - step * np.array([2, 5]), least))
                parts = self._at(x, grid.peak[0]), grid
            elif not is_high[1]:
                break
            elif grid.x[-1] < np.log(_LARGEST_RATIO):
                x = grid.x[-1] + (grid.x[-1] - centre) * np.array([0.2, 0.45])
                parts = grid, self._at(x, grid.peak[-1])
            else:
                raise _unbounded()
            grid = _Grid(*map(np.concatenate, zip(*parts, strict=True)))
        if (is_sound := np.isfinite(grid.height)).sum() < 3:
            raise _unbounded()
        return _Grid(*(part[is_sound] for part in grid))

    def _rough_likelihood(self) -> LotLikelihood:
        """Return the likelihood with as few nodes as will do where x is plausible."""
        grid, exact = self.grid, self.fit.likelihood
        kept = np.flatnonzero(grid.height > grid.height.max() - 4)
        points = self._theta(grid.peak[kept], grid.x[kept])

        def values_by(rules: Array) -> Array:
            return exact.by_rules(rules, _CLOSE).term_values(points)

        rules = np.full(len(exact.rules), _LADDER[0])
        return exact.by_rules(refined(rules, values_by, _LADDER, _ACCURATE, 0), _CLOSE)

    def _draw_x(self, u: Array) -> Pair:
        """Return x, and the log of the density that it was drawn from."""
        edges = np.linspace(self.grid.x[0], self.grid.x[-1], 401)
        height = np.interp((edges[1:] + edges[:-1]) / 2, *self.grid[:2])
        height = _TEMPER * (height - height.max())
        below = np.append(0, np.cumsum(np.exp(np.maximum(height, -25))))
        cell = np.searchsorted(below, u * below[-1]) - 1
        return np.interp(u * below[-1], below, edges), np.maximum(height, -25)[cell]

    def _draw(self, u: Array) -> Pair:
        """Stretch points of the unit cube; return theta, and their log density."""
        grid, k = self.grid, u.shape[1] - 1
        x, log_density = self._draw_x(u[:, 0])
        # Sigma is drawn first, and then the coefficients from the last to the first.
        # The points then do not depend on the units of time or of stress.
        root = np.linalg.cholesky(grid.cov[:, ::-1, ::-1])
        sizes = np.einsum("gii->gi", root)
        place = np.interp(x, grid.x, np.arange(len(grid.x)))
        mix = np.maximum(1 - abs(place[:, None] - np.arange(len(grid.x))), 0)
        peak, log_sizes = mix @ grid.peak[:, ::-1], mix @ np.log(sizes)
        shape = (mix @ (root / sizes[:, None]).reshape(len(root), -1)).reshape(-1, k, k)
        signs = np.sign(self.likelihood.line.basis.diagonal())
        z = special.ndtri(u[:, 1:]) * np.append(signs, [1] * self.has_sigma)[::-1]
        # Wider than the normal, with longer tails; less so where there are many axes.
        bend = 0.55 / np.sqrt(max(k, 3))
        steps = np.exp(log_sizes) * (1 + 0.3 / k) * np.sinh(bend * z) / bend
        log_density -= (z * z / 2 + np.log(np.cosh(bend * z)) + log_sizes).sum(axis=1)
        if self.has_sigma:
            # The root of 1 / sigma is nearer to normal, and the map ends above zero.
            half = steps[:, 0] / peak[:, 0] / 2
            factor = np.where(half > 0, 1 + half, np.exp(half))
            log_density -= np.log(factor) + np.minimum(half, 0)
            steps[:, 0] = peak[:, 0] * (factor**2 - 1)
        others = peak + np.einsum("pij,pj->pi", shape, steps)
        return self._theta(others[:, ::-1], x), log_density

    def _weighted(self) -> tuple[Draws, float]:
        likelihood, parts, made = self.likelihood, [], 0
        affordable = 2 ** int(np.log2(1 + _BUDGET / likelihood.cost))
        size = first = min(max(affordable, _FEWEST), _USUAL)
        while True:
            theta, log_density = self._draw(_sobol(made, size, len(self.fit.theta)))
            # Points with like ratios need like numbers of steps to their modes.
            order, log_weight = np.argsort(theta[:, -1]), -log_density
            log_weight[order] += likelihood.term_values(theta[order]).sum(axis=1)
            if self.has_sigma:
                log_weight -= self.power * np.log(theta[:, -2])
            params = likelihood.params(theta)
            is_sound = np.isfinite(log_weight + params.sum(axis=1))
            params[~is_sound] = self.fit.params  # so that no target is NaN there
            parts.append((params, np.where(is_sound, log_weight, -np.inf)))
            draws = Draws(*map(np.concatenate, zip(*parts, strict=True)))
            effective = float(1 / (weights(draws.log_weight) ** 2).sum())
            if not effective < _ENOUGH * first or size >= min(_MOST, 8 * affordable):
                return draws, effective
            made, size = size, 2 * size

    def method(self) -> Method:
        """Return the posterior's quantiles as confidence limits."""
        (params, log_weight), remarks = self.draws, list[str]()
        # The other limit of the same target is usually asked for next.
        last: list[Target] = []
        kept: dict[int, Array] = {}

        @quietly
        def limit(target: Target, level: float) -> Array:
            if not (last and last[0] is target):
                last[:] = [target]
                kept.clear()
            if not self.effective > _TOO_FEW or min(level, 1 - level) < 2e-4:
                remark(remarks, _ROUGH)
            places = count()

            def one(quantity: Target) -> float:
                values = kept.get(place := next(places))
                if values is None:
                    values = quantity.evaluate(params[: _points_for(quantity)])[0][:, 0]
                if place < _MOST_KEPT:
                    kept[place] = values
                return quantile(values, log_weight[: len(values)], level)[0]

            return one_by_one(target, self.fit.params, one)

        return Method("posterior", limit, (_HOW,), remarks=remarks)


def _points_for(target: Target) -> int:
    """A mean with no closed form is a double integral at each point, so it has few."""
    if isinstance(target, Feature) and not isinstance(target.life, LotLife):
        return _FEWEST if target.which == "mean" else _MOST
    return _MOST


_HOW = (
    "They rest on Box and Tiao's reference prior, and allow for lots that differ more "
    "than these happen to."
)
_ROUGH = (
    "Few of the posterior's points lie beyond a limit, so it is only rough. A lower "
    "confidence level, or more failures, would help."
)


def _inverse(hessian: Array) -> Array:
    """Return the inverse of minus each Hessian, with its eigenvalues made positive."""
    curvature, axes = np.linalg.eigh(np.nan_to_num(-hessian, posinf=0, neginf=0))
    size = abs(curvature)
    size = np.maximum(size, 1e-13 * size.max(axis=-1, keepdims=True) + 1e-100)
    return (axes / size[:, None]) @ axes.swapaxes(-1, -2)


def _unbounded() -> NotEstimableError:
    return NotEstimableError(
        "These data do not bound how much lots differ, beside the scatter within them, "
        "so no interval allows for lots. Failures at distinct times within a lot, and "
        "in more lots, would help." + GIVE_A_PRIOR,
        kind="assumption",
        names=["sd_lot"],
    )
