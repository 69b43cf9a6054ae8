"""The likelihood of destructive readings: independent, or in shifted batches.

Every method takes one point, or a batch along a leading axis. The readings or their
weights may be a batch too, with one point for each test.

References
----------
Escobar, Meeker, Kugler and Kramer (2003), *Accelerated Destructive Degradation Tests:
Data, Models, and Analysis*.
"""

from __future__ import annotations

import copy
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from statsalt.core.distributions import Array, LocationScale, Pair, Triple
from statsalt.core.likelihood import Terms, censored_terms, gram, matvec, sum_by
from statsalt.core.matrices import eigenvalues, identity
from statsalt.core.newton import Peak
from statsalt.core.objective import FLAT, Likelihood
from statsalt.core.records import EXACT, in_batch
from statsalt.models.degradation.coordinates import Coordinates, Slot

LOG_ROOT_TWO_PI = float(np.log(2 * np.pi) / 2)
# In these coordinates a smaller curvature is a standard error above 1,000 times the
# readings' spread, or a factor of exp(1,000) in a time.
_LEAST_CURVATURE = 1e-6

Some = TypeVar("Some", bound="ReadingLikelihood")


class ReadingLikelihood(Likelihood):
    """What the likelihoods share."""

    #: The standardised readings, in the order that the subclass keeps them.
    y: Array
    #: What multiplies each term.
    weight: Array
    quadratic_slack = 0.25

    def __init__(self, coordinates: Coordinates) -> None:
        self.coordinates = coordinates

    @abstractmethod
    def derivatives(self, natural: Array) -> Triple:
        """Return the value, with derivatives in the free natural values."""

    @abstractmethod
    def natural_scores(self, natural: Array) -> Array:
        """Return each term's gradient in the free natural values."""

    @abstractmethod
    def simulate(self, natural: Array, size: int, rng: np.random.Generator) -> Array:
        """Return ``y`` for other outcomes of the test, one to a row."""

    def evaluate(self, theta: Array) -> Triple:
        natural = self.coordinates.natural(theta)
        value, gradient, hessian = self.derivatives(natural)
        return value, *self.coordinates.chain(natural, gradient, hessian)

    def term_scores(self, theta: Array) -> Array:
        natural = self.coordinates.natural(theta)
        return self.coordinates.scores(natural, self.natural_scores(natural))

    def params(self, theta: Array) -> Array:
        return self.coordinates.params(theta)

    def jacobian(self, theta: Array) -> Array:
        return self.coordinates.jacobian(theta)

    def theta(self, params: Array) -> Array:
        return self.coordinates.theta(params)

    def bend(self, theta: Array, gradient: Array) -> Array:
        steps = 1e-5 * identity(len(theta))
        slopes = self.jacobian(np.vstack([theta + steps, theta - steps, theta]))
        change = slopes[: len(theta)] - slopes[len(theta) : -1]
        return np.linalg.solve(slopes[-1].T, gradient) @ change / 2e-5

    def is_interior(self, peak: Peak) -> Any:
        curvature = eigenvalues(-peak.hessian)
        least = np.maximum(FLAT * curvature[..., -1], _LEAST_CURVATURE)
        return peak.converged & (curvature[..., 0] > least)

    def but(self: Some, **changes: Any) -> Some:
        """Return the same likelihood with other readings, weights or coordinates."""
        other = copy.copy(self)
        vars(other).update(changes)
        return other

    def take(self: Some, tests: Array) -> Some:
        return self.but(y=in_batch(self.y, tests), weight=in_batch(self.weight, tests))


class Mean(NamedTuple):
    """The path at each reading, with derivatives in its free natural values."""

    value: Array
    #: With shape (..., values, readings).
    jacobian: Array
    #: c -> the sum over readings of c times the path's Hessian.
    curvature: Callable[[Array], Array]


class MeanPath:
    """The path through some of the readings, with no random effect."""

    def __init__(self, coordinates: Coordinates, rows: Any = slice(None)) -> None:
        self.coordinates, self.p = coordinates, len(coordinates.q)
        self.rest, aged = coordinates.rest[rows], coordinates.readings.aged[rows]
        self.aged = None if aged.all() else aged
        slots = [slot for slot in coordinates.slots if slot <= Slot.POWER]
        self.place = {slot: j for j, slot in enumerate(slots, self.p)}
        #: The derivatives of the log age, which is linear in the natural values.
        self.design = np.zeros((self.p + len(slots), len(aged)))
        self.design[: self.p] = coordinates.q[:, rows]
        self.free, time = coordinates.free[: len(self.design)], coordinates.time[rows]
        if Slot.POWER in self.place:
            self.design[-1] = time
        else:
            self.rest = self.rest + coordinates.fixed[Slot.POWER] * time

    def progress(self, natural: Array) -> tuple[Array, Array]:
        """Return the log age and the progress."""
        v = natural.take(self.free, axis=-1) @ self.design + self.rest
        h = self.coordinates.form.path.progress(v)
        return v, h if self.aged is None else h * self.aged

    def _level(self, natural: Array, h: Array) -> Pair:
        """Return the path, and its amplitude."""
        amplitude: Any = float(self.coordinates.direction)
        if self.coordinates.form.path.has_plateau:
            amplitude = amplitude * natural[..., Slot.AMPLITUDE, None]
        change = h - 1 if self.coordinates.anchored_at else h
        return natural[..., Slot.ANCHOR, None] + amplitude * change, amplitude

    def value(self, natural: Array) -> Array:
        return self._level(natural, self.progress(natural)[1])[0]

    def __call__(self, natural: Array) -> Mean:
        coordinates, design = self.coordinates, self.design
        sign, (v, h) = coordinates.direction, self.progress(natural)
        value, amplitude = self._level(natural, h)
        # The design is zero at time zero, so these need no mask.
        first, second = coordinates.form.path.slopes(v, h)
        jacobian = design * (amplitude * first)[..., None, :]
        if Slot.ANCHOR in self.place:
            jacobian[..., self.place[Slot.ANCHOR], :] = 1
        if j := self.place.get(Slot.AMPLITUDE):
            jacobian[..., j, :] = sign * (h - coordinates.anchored_at)

        def curvature(c: Array) -> Array:
            total = (design * (c * amplitude * second)[..., None, :]) @ design.T
            if j:
                total[..., j, :] = total[..., :, j] = sign * (c * first) @ design.T
            return total

        return Mean(value, jacobian, curvature)


class IndependentLikelihood(ReadingLikelihood):
    """Readings that are independent."""

    dist: LocationScale
    mean: MeanPath

    @property
    def counts(self) -> Array:
        return self.coordinates.readings.records.weight

    def simulate(self, natural: Array, size: int, rng: np.random.Generator) -> Array:
        errors = self.dist.ppf(np.maximum(rng.random((size, len(self.y))), 2.0**-54))
        return self.mean.value(natural) + np.exp(natural[Slot.LOG_SIGMA]) * errors


class NormalReadings(IndependentLikelihood):
    """The usual case, exact readings with normal errors, at half the general cost."""

    def __init__(self, coordinates: Coordinates, dist: LocationScale) -> None:
        super().__init__(coordinates)
        readings, self.dist = coordinates.readings, dist
        self.y, self.weight = readings.standardised, readings.records.weight
        self.constant = readings.log_slope - np.log(coordinates.scale) - LOG_ROOT_TWO_PI
        self.mean = MeanPath(coordinates)

    @property
    def rows(self) -> Array:
        return np.arange(len(self.constant))

    def term_values(self, theta: Array) -> Array:
        natural = self.coordinates.natural(theta)
        s = natural[..., Slot.LOG_SIGMA, None]
        z = (self.y - self.mean.value(natural)) * np.exp(-s)
        return self.weight * (self.constant - s - z**2 / 2)

    def natural_scores(self, natural: Array) -> Array:
        mean, rate = self.mean(natural), np.exp(-natural[..., Slot.LOG_SIGMA, None])
        z = (self.y - mean.value) * rate
        in_path = mean.jacobian * (self.weight * z * rate)[..., None, :]
        in_sigma = self.weight * (z**2 - 1)
        return np.concatenate([in_path, in_sigma[..., None, :]], axis=-2)

    def derivatives(self, natural: Array) -> Triple:
        mean, s = self.mean(natural), natural[..., Slot.LOG_SIGMA]
        precision = self.weight * np.exp(-2 * s)[..., None]
        residual, x = self.y - mean.value, mean.jacobian
        pull = precision * residual
        squares, count = (pull * residual).sum(axis=-1), self.weight.sum(axis=-1)
        gradient = np.empty((*squares.shape, x.shape[-2] + 1))
        gradient[..., :-1], gradient[..., -1] = matvec(x, pull), squares - count
        hessian = np.empty((*gradient.shape, gradient.shape[-1]))
        information = gram(x * precision[..., None, :], x)
        hessian[..., :-1, :-1] = mean.curvature(pull) - information
        hessian[..., -1] = hessian[..., -1, :] = -2 * gradient
        hessian[..., -1, -1] = -2 * squares
        return self.weight @ self.constant - count * s - squares / 2, gradient, hessian


class CensoredReadings(IndependentLikelihood):
    """Readings that may be censored, with any distribution of error."""

    def __init__(self, coordinates: Coordinates, dist: LocationScale) -> None:
        super().__init__(coordinates)
        readings, self.dist = coordinates.readings, dist
        records, scale = readings.records, coordinates.scale
        times = readings.standard_records.times
        # The rest of the exact ones are very narrow intervals, and keep their widths.
        exact = times.row[times.exact]
        log_slope = readings.log_slope[exact] - np.log(scale)
        log_width = np.where(records.kind[exact] == EXACT, log_slope, times.log_width)
        self.times = replace(times, log_width=log_width)
        self.y, self.weight = times.y, times.weight
        self.mean = MeanPath(coordinates, times.row)

    @property
    def rows(self) -> Array:
        return self.times.row

    def _terms(self, natural: Array, mean: Array) -> Terms:
        """Return the terms, with derivatives in the residual and log sigma."""
        u, s, times = self.y - mean, natural[..., Slot.LOG_SIGMA, None], self.times
        if self.weight is not times.weight:
            times = replace(times, weight=self.weight)
        terms = censored_terms(
            lambda function, part: self.dist.jet(function, u[..., part], s),
            times,
            (6, *u.shape),
        )
        exact = times.exact
        terms.each[0, ..., exact] += self.weight[..., exact] * times.log_width
        return terms

    @staticmethod
    def _scores(jets: Array, jacobian: Array) -> Array:
        in_path = -jacobian * jets[1][..., None, :]
        return np.concatenate([in_path, jets[2][..., None, :]], axis=-2)

    def term_values(self, theta: Array) -> Array:
        natural = self.coordinates.natural(theta)
        return self._terms(natural, self.mean.value(natural)).each[0]

    def natural_scores(self, natural: Array) -> Array:
        mean = self.mean(natural)
        return self._scores(self._terms(natural, mean.value).each, mean.jacobian)

    def derivatives(self, natural: Array) -> Triple:
        mean = self.mean(natural)
        terms, x = self._terms(natural, mean.value), mean.jacobian
        sums, size = terms.each.sum(axis=-1), x.shape[-2] + 1
        # The path's Jacobian against the derivatives in u, and in u and log sigma.
        across = -x @ np.moveaxis(terms.each[1::3], 0, -1)
        gradient = np.concatenate([across[..., 0], sums[2][..., None]], axis=-1)
        hessian = np.empty((*gradient.shape, size))
        hessian[..., :-1, :-1] = gram(x * terms.each[3][..., None, :], x)
        hessian[..., :-1, :-1] -= mean.curvature(terms.each[1])
        hessian[..., :-1, -1] = hessian[..., -1, :-1] = across[..., 1]
        hessian[..., -1, -1] = sums[5]
        if terms.lower is not None and terms.upper is not None:
            gap = self._scores(terms.lower, x[..., self.times.lower])
            gap -= self._scores(terms.upper, x[..., self.times.upper])
            hessian -= gram(gap, gap)
        return sums[0], gradient, hessian


class GroupedLikelihood(ReadingLikelihood):
    """Exact normal readings in independent groups, with a term for each group.

    A group's term belongs to its first record.
    """

    def __init__(self, coordinates: Coordinates) -> None:
        super().__init__(coordinates)
        readings = coordinates.readings
        assert readings.group is not None
        self.group, self.y = readings.group, readings.standardised
        self.sizes = np.bincount(self.group)
        self.weight = np.ones(len(self.sizes))
        self.first = np.unique(self.group, return_index=True)[1]
        each = readings.log_slope - np.log(coordinates.scale) - LOG_ROOT_TWO_PI
        self.constant = np.bincount(self.group, each)
        if coordinates.form.group == "unit":
            self.tries = 8  # each try is an integral for every unit

    @property
    def rows(self) -> Array:
        return self.first

    @property
    def cost(self) -> int:
        return len(self.group) * (10 if self.coordinates.form.group == "unit" else 1)

    @property
    def counts(self) -> Array:
        return 1.0 * np.bincount(self.first, minlength=len(self.group))


class BatchLikelihood(GroupedLikelihood):
    """A batch of n has the covariance sigma^2 I + sd^2 11'.

    So its mean has the variance total / n, with total = sigma^2 + n sd^2, and is
    independent of the n - 1 contrasts within it, whose variance is sigma^2.
    """

    def __init__(self, coordinates: Coordinates) -> None:
        super().__init__(coordinates)
        self.mean = MeanPath(coordinates)

    def _sum(self, values: Array) -> Array:
        return sum_by(values, self.group, len(self.sizes))

    def _parts(self, natural: Array, mean: Array) -> tuple[Array, ...]:
        """Return each batch's term, and the pieces of its derivatives."""
        n, residual = self.sizes, self.y - mean
        variance = np.exp(2 * natural[..., Slot.LOG_SIGMA, None])
        total = variance + n * natural[..., Slot.OWN_SD, None] ** 2
        shift = self._sum(residual) / n
        contrast = residual - shift[..., self.group]
        within, between = self._sum(contrast**2) / variance, n * shift**2 / total
        log_det = (n - 1) * np.log(variance) + np.log(total)
        value = self.constant - (log_det + within + between) / 2
        return value, variance, total, shift, contrast, within, between

    def term_values(self, theta: Array) -> Array:
        natural = self.coordinates.natural(theta)
        return self.weight * self._parts(natural, self.mean.value(natural))[0]

    def natural_scores(self, natural: Array) -> Array:
        return self._derivatives(natural)[1]

    def derivatives(self, natural: Array) -> Triple:
        values, scores, hessian = self._derivatives(natural)
        return values.sum(axis=-1), scores.sum(axis=-1), hessian

    def _derivatives(self, natural: Array) -> Triple:
        mean, n, weight = self.mean(natural), self.sizes, self.weight
        parts = self._parts(natural, mean.value)
        value, variance, total, shift, contrast, within, between = parts
        x, each = mean.jacobian, weight[..., self.group]
        x_sum = self._sum(x)
        x_contrast = x - (x_sum / n)[..., self.group]
        pull_within = self._sum(x * (each * contrast / variance)[..., None, :])
        pull_between = x_sum * (weight * shift / total)[..., None, :]
        # The derivatives of log(total) in sd and log sigma, and the term's in it.
        sd = natural[..., Slot.OWN_SD, None]
        rates = np.stack([2 * n * sd / total, 2 * variance / total], axis=-2)
        slope = weight * (between - 1) / 2
        in_spreads = rates * slope[..., None, :]
        in_spreads[..., 1, :] += weight * (within - (n - 1))
        scores = np.concatenate([pull_within + pull_between, in_spreads], axis=-2)

        hessian = np.empty((*scores.shape[:-1], scores.shape[-2]))
        pull = each * (contrast / variance + (shift / total)[..., self.group])
        hessian[..., :-2, :-2] = (
            mean.curvature(pull)
            - gram(x_contrast * (each / variance)[..., None, :], x_contrast)
            - gram(x_sum * (weight / (n * total))[..., None, :], x_sum)
        )
        hessian[..., :-2, -2:] = -gram(pull_between, rates)
        hessian[..., :-2, -1] -= 2 * pull_within.sum(axis=-1)
        hessian[..., -2:, :-2] = hessian[..., :-2, -2:].swapaxes(-1, -2)
        bend = weight * (0.5 - between)
        hessian[..., -2:, -2:] = gram(rates * bend[..., None, :], rates)
        hessian[..., -2, -2] += (2 * n * slope / total).sum(axis=-1)
        in_sigma = 4 * variance * slope / total - 2 * weight * within
        hessian[..., -1, -1] += in_sigma.sum(axis=-1)
        return weight * value, scores, hessian

    def shifts(self, natural: Array) -> Array:
        """Return each batch's expected shift, given its readings."""
        _, variance, total, shift, *_ = self._parts(natural, self.mean.value(natural))
        return shift * (1 - variance / total)

    def simulate(self, natural: Array, size: int, rng: np.random.Generator) -> Array:
        shifts = rng.normal(0, natural[Slot.OWN_SD], (size, len(self.sizes)))
        errors = rng.normal(0, np.exp(natural[Slot.LOG_SIGMA]), (size, len(self.y)))
        return self.mean.value(natural) + shifts[:, self.group] + errors
