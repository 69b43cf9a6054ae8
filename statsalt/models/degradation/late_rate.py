"""Does the change speed up late in the test, as a battery's fade does at its knee?

A free power takes up much of a knee, and then predicts far too long a life. So the
wider model keeps the path, and lets its clock run faster from a set share of the
greatest age tested: by the factor exp(c r), at 1 + r times that age. Stress still only
rescales time, so a mild condition meets the knee later, at the same depth of loss. The
knee's place is not estimated, which leaves one parameter and an ordinary test.
"""

from __future__ import annotations

import copy
from dataclasses import dataclass
from functools import partial

import numpy as np

from statsalt.core.distributions import Array, LocationScale, Pair
from statsalt.core.newton import Peak
from statsalt.core.objective import Fit
from statsalt.core.roots import Curve
from statsalt.data.conditions import Conditions
from statsalt.errors import NotEstimableError
from statsalt.inference.life import Life
from statsalt.inference.targets import Target
from statsalt.models.degradation import search
from statsalt.models.degradation.compare import without_second_effect
from statsalt.models.degradation.coordinates import complex_step
from statsalt.models.degradation.extended import (
    Extended,
    ExtendedFitted,
    MappedLife,
    Tested,
    f_test,
)
from statsalt.models.degradation.life import At
from statsalt.models.degradation.likelihood import ReadingLikelihood
from statsalt.models.degradation.reach import log_ages
from statsalt.models.degradation.spec import DegradationSpec
from statsalt.models.degradation.targets import CrossingLife
from statsalt.models.degradation.units import UnitLikelihood

#: The clock may speed up from this share of the greatest age tested.
KNEE = 0.6
_LARGEST = 200.0  # of a log


def hastened(age: Array, c: Array) -> Array:
    """Return the log age on the faster clock; both ages are over that of the knee.

    A negative c slows the clock by the inverse function, so that it never stops.
    Complex numbers are accepted.
    """
    is_late = age.real > 0
    r = np.expm1(np.where(is_late, np.minimum(age, _LARGEST), 1.0))
    x = c * r
    is_small, is_fast = abs(x.real) < 1e-6, x.real > 0
    size = np.where(is_small, 1.0, np.where(is_fast, x, -x))
    # log(1 + r (exp(x) - 1) / x), in a form that cannot overflow.
    fast = size + np.log(np.exp(-size) + r * (1 - np.exp(-size)) / size)
    slow = np.log(1 + r * np.log(1 + size) / size)
    steady = np.log(1 + r * (1 + is_small * x / 2))
    late = np.where(is_small, steady, np.where(is_fast, fast, slow))
    return np.where(is_late & np.isfinite(age), late, age)


@dataclass(frozen=True, eq=False)
class LateLife(Life):
    """Life on the faster clock. The last parameter is c."""

    steady: MappedLife
    #: Rows whose log tau is the log time of the knee, at each condition.
    knee: At

    @property
    def paper(self) -> LocationScale:  # type: ignore[override]
        return self.steady.paper

    @property
    def size(self) -> int:
        return self.steady.size

    def take(self, rows: Array) -> LateLife:
        return LateLife(self.steady.take(rows), self.knee.take(rows))

    def _clock(self, params: Array, y: Array, way: int = 1) -> Array:
        """Return log times on the steady clock or, with ``way`` -1, from it."""
        knee = self.knee.log_tau(params[..., None, :])
        return knee + hastened(y - knee, way * params[..., -1:])

    def _slopes(self, params: Array, y: Array, way: int = 1) -> Pair:
        """Return the derivatives of ``_clock`` in the time and in the parameters."""
        y = np.where(np.isfinite(y), y, 0.0)
        shape = np.broadcast_shapes(y.shape[:-1], params.shape[:-1])
        params = np.broadcast_to(params, (*shape, params.shape[-1]))
        in_time = self._clock(params, y + 1e-30j, way).imag * 1e30
        return in_time, complex_step(lambda x: self._clock(x, y, way), params)

    def probability(self, params: Array, y: Array) -> Pair:
        steady = self._clock(params, y)
        z, gradient = self.steady.probability(params, steady)
        slope = np.nan_to_num(self.steady.curve(params)(steady)[1])
        return z, gradient + slope[..., None] * self._slopes(params, y)[1]

    def curve(self, params: Array) -> Curve:
        steady = self.steady.curve(params)

        def at(y: Array) -> Pair:
            z, slope = steady(self._clock(params, y))
            return z, slope * self._slopes(params, y)[0]

        return at

    def guess(self, params: Array, p: Array) -> Array:
        return self._clock(params, self.steady.guess(params, p), -1)

    def log_quantile(self, params: Array, p: Array) -> Pair:
        y, gradient = self.steady.log_quantile(params, p)
        in_time, in_params = self._slopes(params, y, -1)
        return self._clock(params, y, -1), in_time[..., None] * gradient + in_params

    def edges(self, which: str) -> list[float]:
        return self.steady.edges(which) if which == "quantile" else []

    def below(self, which: str, argument: Array, value: float) -> Target:
        if np.isinf(value):  # no clock moves time zero or eternity
            return self.steady.below(which, argument, value)
        return super().below(which, argument, value)


def _moved(
    spec: DegradationSpec, ages: Array, base: ReadingLikelihood, c: Array
) -> ReadingLikelihood:
    coordinates, is_late = copy.copy(base.coordinates), ages > 0
    coordinates.time = coordinates.time.copy()
    coordinates.time[is_late] += hastened(ages[is_late], c) - ages[is_late]
    if isinstance(base, UnitLikelihood):  # which keeps its quadrature
        return base.but(coordinates=coordinates)
    return search.likelihood_of(coordinates, spec.dist)


def _climbed(spec: DegradationSpec, fit: Fit) -> tuple[Peak, ExtendedFitted | None]:
    ages, base, size = log_ages(spec, fit.params), fit.likelihood, len(fit.params)
    oldest = ages.argmax()
    move = partial(_moved, spec, ages - ages[oldest] - np.log(KNEE))
    likelihood = Extended(base, move, np.ones((1, len(base.rows))))
    peak, wider = likelihood.climbed(np.append(fit.theta, 0.0))
    law, readings = spec.law(base.coordinates.direction), spec.readings

    def life(at: Conditions) -> LateLife:
        where = spec.at(at)
        time = readings.log_time[oldest] + np.log(KNEE)
        knee = At(where.exog - readings.exog[oldest], where.offset + time)
        steady = MappedLife(CrossingLife(law, where), np.eye(size, size + 1))
        return LateLife(steady, knee)

    names = [*spec.names, "late_rate"]
    return peak, ExtendedFitted(spec, wider, names, life) if wider else None


def _replicates(spec: DegradationSpec) -> tuple[float, int]:
    """Return how many independent errors judge the path's shape, and its parameters."""
    readings, form = spec.readings, spec.form
    size, n_params = float(readings.records.weight.sum()), spec.n_path_params + 1
    if readings.group is None:
        return size, n_params
    groups = int(readings.group.max()) + 1
    if form.group == "unit":
        own = groups * (1 + bool(form.random))
        return size - own, n_params - spec.exog.shape[1] - bool(form.random)
    return size - groups + 1 if spec.has_lots else groups, n_params


def test_late_rate(spec: DegradationSpec, fit: Fit) -> Tested:
    """Test, on one side, for a clock that speeds up."""
    size, n_params = _replicates(spec)
    if size <= n_params or len(spec.readings.cells[1]) <= spec.n_path_params:
        raise NotEstimableError(
            "There are too few readings, or reading times, to tell a late change of "
            "rate from the shape of the path."
        )
    peak, fitted = _climbed(spec, fit)
    if fitted is None and (simpler := without_second_effect(spec, fit)):
        fitted = _climbed(*simpler)[1]
    both = f_test(peak.value - fit.llf, 1, size, n_params)
    return Tested(both / 2 if peak.theta[-1] > 0 else 1 - both / 2, fitted)
