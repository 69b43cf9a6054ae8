"""Well-scaled coordinates for a degradation model, whatever the user's units.

Readings are standardised, and the log age is written as a whitened design times beta,
plus the power times the part of log time that the stresses do not explain. The
likelihoods take their derivatives in the *natural* values: beta, then ``Slot``.
Newton's method works in theta, which holds the free ones, with each positive one in
logs.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property

import numpy as np

from statsalt.core.distributions import Array, Pair
from statsalt.core.likelihood import whiten
from statsalt.core.matrices import identity
from statsalt.core.records import EXACT, Records, group_rows
from statsalt.models.degradation.paths import Form

_TINY_STEP = 1e-30
# A standard deviation at zero has no log. At this it changes no answer.
_LEAST_SD = 1e-9


class Slot(IntEnum):
    """The natural values that follow beta, counted from the end."""

    #: The baseline; or the limit, if only that is fixed.
    ANCHOR = -7
    #: The size of the amplitude, without its direction.
    AMPLITUDE = -6
    POWER = -5
    #: The standard deviation of a unit's log age.
    AGE_SD = -4
    #: That of a batch's shift, or of a unit's second effect given its log age.
    OWN_SD = -3
    #: The second effect's slope on the unit's standardised log tau.
    LINK = -2
    LOG_SIGMA = -1


def complex_step(function: Callable[[Array], Array], point: Array) -> Array:
    """Return a function's derivatives at a point or a batch, along a new last axis.

    The imaginary part of f(x + ih) is h f'(x), with no subtraction to lose digits
    (Squire and Trapp, 1998, *Using Complex Variables to Estimate Derivatives of Real
    Functions*).
    """
    size = point.shape[-1]
    steps = np.eye(size).reshape(size, *[1] * (point.ndim - 1), size)
    slopes = function(point + 1j * _TINY_STEP * steps).imag / _TINY_STEP
    return slopes.transpose(*range(1, slopes.ndim), 0)


def midpoints(lower: Array, upper: Array) -> Array:
    """Return the middle of each range, or its one finite end."""
    if lower is upper:
        return lower
    middle = np.where(np.isinf(upper), lower, (lower + upper) / 2)
    return np.where(np.isinf(lower), upper, middle)


@dataclass(frozen=True, eq=False)
class Readings:
    """A test's readings on g's scale, as plain arrays."""

    records: Records
    #: log g'(y), which an exact reading adds to the log-likelihood.
    log_slope: Array
    #: Whether each reading was taken after time zero.
    aged: Array
    #: The design, and log time less the offset. Both are zero at time zero.
    exog: Array
    log_time: Array
    #: Each reading's batch or unit, numbered from zero.
    group: Array | None = None

    @cached_property
    def values(self) -> Array:
        """One number for each reading, even a censored one."""
        return midpoints(self.records.lower, self.records.upper)

    @property
    def is_plain(self) -> bool:
        """Whether each row is one exact reading."""
        return bool(((self.records.kind == EXACT) & (self.records.weight == 1)).all())

    @cached_property
    def standard(self) -> tuple[float, float]:
        """The readings' mean and standard deviation."""
        share = self.records.weight / self.records.weight.sum()
        centre = float(share @ self.values)
        return centre, float(np.sqrt(share @ (self.values - centre) ** 2)) or 1.0

    @cached_property
    def standardised(self) -> Array:
        centre, scale = self.standard
        return (self.values - centre) / scale

    @cached_property
    def standard_records(self) -> Records:
        records, (centre, scale) = self.records, self.standard
        lower, upper = ((y - centre) / scale for y in (records.lower, records.upper))
        return Records(lower, upper, records.weight)

    @cached_property
    def cells(self) -> Pair:
        """Each reading's cell of condition and time, and each cell's first reading."""
        return group_rows(self.aged, self.exog, self.log_time)

    @cached_property
    def whitened(self) -> Pair:
        """The whitened design, with a column for each reading, and its basis."""
        basis = whiten(self.exog[self.aged])[1]
        q = basis.T @ self.exog.T
        # A direction that the design does not see must stay unseen, for a prior to set.
        return q * (abs(q).max(axis=1, keepdims=True) > 1e-6), basis

    @property
    def is_well_conditioned(self) -> bool:
        """Whether whitening has shown that the design is far from collinear."""
        q, basis = self.whitened
        magnified = float(abs(self.exog).max()) * float(abs(basis).max())
        return magnified < 1e6 and bool(q.any(axis=1).all())

    def project(self, values: Array) -> Pair:
        """Regress values on the design: return the coefficients and the residuals."""
        q, basis = self.whitened
        beta = q @ values / np.count_nonzero(self.aged)
        return basis @ beta, values - beta @ q

    @cached_property
    def time_on_stress(self) -> Pair:
        return self.project(self.log_time)

    @cached_property
    def one_on_stress(self) -> Pair:
        return self.project(1.0 * self.aged)


class Coordinates:
    """The maps between theta, the natural values and the user's parameters.

    With ``signed``, the random effects' standard deviations are not in logs, and may
    have either sign. The likelihood is even in them, so a variance at zero is then an
    ordinary maximum, at which Newton's method converges. Searches use that.

    With no reading at time zero and a small power, the baseline lies far from the
    readings, and moves with the age along a narrow, bent ridge. For followed units,
    whose steps are costly, ``centred`` puts in theta the path's level and slopes at the
    middle of the test, which the readings fix whatever the power.
    """

    def __init__(
        self,
        readings: Readings,
        form: Form,
        direction: int,
        signed: bool = False,
        centred: bool = False,
    ) -> None:
        self.readings, self.form, self.direction = readings, form, direction
        path = form.path
        self.centre, self.scale = readings.standard
        # The user's log age is stretch * v + shift, where v is that of the same path
        # through the standardised readings.
        self.stretch, self.shift = 1.0, 0.0
        if not path.has_baseline:
            self.stretch, self.shift = self.scale, direction * self.centre
        elif not path.has_plateau:
            self.shift = float(np.log(self.scale))
        self.q, self.basis = readings.whitened
        self.time = readings.time_on_stress[1]
        self._shifted = self.shift / self.stretch * readings.one_on_stress[0]
        #: What is left of the shift, if the formula has no intercept to take it.
        self.rest = -self.shift / self.stretch * readings.one_on_stress[1]
        #: 1 if the anchor is the limit: the path is anchor + amplitude * (h - this).
        self.anchored_at = int(form.baseline is None and form.limit is not None)
        p = len(self.q)
        self.fixed = np.zeros(p + len(Slot))
        known = form.limit if self.anchored_at else form.baseline
        if known is not None:
            self.fixed[Slot.ANCHOR] = (known - self.centre) / self.scale
        self.fixed[Slot.AMPLITUDE] = 1.0
        if form.baseline is not None and form.limit is not None:
            self.fixed[Slot.AMPLITUDE] = abs(form.limit - form.baseline) / self.scale
        self.fixed[Slot.POWER] = (form.power or 0) / self.stretch
        slots = {
            "baseline": Slot.AMPLITUDE if self.anchored_at else Slot.ANCHOR,
            "limit": Slot.AMPLITUDE,
            "log_power": Slot.POWER,
            "log_sd_unit": Slot.AGE_SD,
            "atanh_corr": Slot.LINK,
            "log_sigma": Slot.LOG_SIGMA,
        }
        #: The free slots, in the order of the user's parameters.
        self.slots = [slots.get(name, Slot.OWN_SD) for name in form.names]
        self.free = np.array([*range(p), *self.slots])
        in_logs = {Slot.AMPLITUDE, Slot.POWER}
        in_logs |= set() if signed else {Slot.AGE_SD, Slot.OWN_SD}
        self.in_logs = np.array([False] * p + [s in in_logs for s in self.slots])
        #: What turns beta into the log age at the middle, if theta has the level there.
        self.middle: Array | None = None
        is_bent = form.free == ["baseline", "power"] and not path.has_plateau
        if centred and is_bent and form.group == "unit" and readings.aged.all():
            self.middle = self.q.mean(axis=1)

    def with_signs(self, signed: bool) -> Coordinates:
        centred = self.middle is not None
        return Coordinates(self.readings, self.form, self.direction, signed, centred)

    def natural(self, theta: Array) -> Array:
        values = np.empty((*theta.shape[:-1], len(self.fixed)), theta.dtype)
        values[...] = self.fixed
        values.T[self.free] = np.exp(theta, theta.copy(), where=self.in_logs).T
        return self._from_middle(values, 1)

    def _from_middle(self, values: Array, way: int) -> Array:
        """Turn levels and slopes at the middle into natural values, or (-1) back."""
        if self.middle is None:
            return values
        values, p, middle = values.copy(), len(self.q), self.middle
        age = values[..., :p] @ middle
        change = self.form.path.progress(age)
        along, factor = (
            age[..., None] * middle / (middle @ middle),
            (1 + change) ** -way,
        )
        values[..., :p] = along + (values[..., :p] - along) * factor[..., None]
        change = way * self.direction * change
        values[..., Slot.ANCHOR] -= change
        if self.form.random:
            values[..., Slot.LINK] += change * values[..., Slot.AGE_SD]
        else:
            values[..., Slot.AGE_SD] *= factor
        return values

    def _slopes(self, theta: Array) -> Array:
        """Return the derivatives of the free natural values (rows) in theta."""
        return complex_step(lambda x: self.natural(x).take(self.free, axis=-1), theta)

    def from_natural(self, values: Array) -> Array:
        theta = self._from_middle(values, -1).take(self.free, axis=-1)
        return np.log(theta, theta, where=self.in_logs)

    def rates(self, natural: Array) -> Array:
        """Return the derivative of each free natural value in its own theta."""
        return np.where(self.in_logs, natural.take(self.free, axis=-1), 1.0)

    def scores(self, natural: Array, scores: Array) -> Array:
        """Turn each term's gradient in the free natural values into that in theta."""
        if self.middle is None:
            return scores * self.rates(natural)[..., None]
        return self._slopes(self.from_natural(natural)).swapaxes(-1, -2) @ scores

    def chain(self, natural: Array, gradient: Array, hessian: Array) -> Pair:
        """Turn derivatives in the free natural values into those in theta."""
        if self.middle is not None:
            return self._chain_from_middle(natural, gradient, hessian)
        rates = self.rates(natural)
        gradient = gradient * rates
        hessian = hessian * (rates[..., None] * rates[..., None, :])
        hessian += (gradient * self.in_logs)[..., None] * identity(len(self.free))
        return gradient, hessian

    def _chain_from_middle(
        self, natural: Array, gradient: Array, hessian: Array
    ) -> Pair:
        theta, size = self.from_natural(natural), len(self.free)
        steps = 1e-5 * np.vstack([np.zeros(size), identity(size), -identity(size)])
        slopes = self._slopes(theta[..., None, :] + steps)
        pulls = (gradient[..., None, None, :] @ slopes)[..., 0, :]
        bend = (pulls[..., 1 : size + 1, :] - pulls[..., size + 1 :, :]) / 2e-5
        here = slopes[..., 0, :, :]
        hessian = here.swapaxes(-1, -2) @ hessian @ here
        return pulls[..., 0, :], hessian + (bend + bend.swapaxes(-1, -2)) / 2

    def folded(self, natural: Array) -> Array:
        """Return the equivalent point whose standard deviations are above zero."""
        natural = natural.copy()
        natural[..., Slot.LINK] *= np.where(natural[..., Slot.AGE_SD] < 0, -1, 1)
        for slot in (Slot.AGE_SD, Slot.OWN_SD):
            natural[..., slot] = np.maximum(abs(natural[..., slot]), _LEAST_SD)
        return natural

    def log_age(self, natural: Array) -> Array:
        """Return each reading's log age, without its unit's effect."""
        beta = natural[..., : len(self.q)]
        return beta @ self.q + natural[..., Slot.POWER, None] * self.time + self.rest

    def params(self, theta: Array) -> Array:
        natural, p = self.natural(theta), len(self.q)
        slots = natural.transpose(-1, *range(natural.ndim - 1))[p:]
        anchor, size, power, age_sd, own_sd, link, log_sigma = slots
        amplitude = self.direction * size
        baseline = anchor - self.anchored_at * amplitude
        formulas = {
            "baseline": lambda: self.centre + self.scale * baseline,
            "limit": lambda: self.centre + self.scale * (baseline + amplitude),
            "log_power": lambda: np.log(power * self.stretch),
            "log_sd_unit": lambda: np.log(age_sd / power),
            "atanh_corr": lambda: np.arcsinh(link / own_sd),
            "log_sigma": lambda: log_sigma + np.log(self.scale),
        }

        def log_sd_of_shift() -> Array:
            return np.log(own_sd**2 + link**2) / 2 + np.log(self.scale)

        params = np.empty_like(theta)
        slopes = natural[..., :p] @ self.basis.T + self._shifted
        params[..., :p] = self.readings.time_on_stress[0] - slopes / power[..., None]
        for j, name in enumerate(self.form.names, p):
            params[..., j] = formulas.get(name, log_sd_of_shift)()
        return params

    def jacobian(self, theta: Array) -> Array:
        return complex_step(self.params, theta)

    def theta(self, params: Array) -> Array:
        form, p = self.form, len(self.q)
        natural = np.tile(self.fixed, (*params.shape[:-1], 1))
        baseline = form.pick(params, "baseline", form.baseline)
        limit = form.pick(params, "limit", form.limit)
        power = np.exp(form.pick(params, "log_power", np.log(form.power or 1)))
        power = power / self.stretch
        sd = np.exp(form.pick(params, f"log_sd_{form.random or 'batch'}")) / self.scale
        angle = form.pick(params, "atanh_corr")
        slopes = (self.readings.time_on_stress[0] - params[..., :p]) * power[..., None]
        natural[..., :p] = (slopes - self._shifted) @ np.linalg.inv(self.basis).T
        natural[..., Slot.ANCHOR] = (baseline - self.centre) / self.scale
        natural[..., Slot.AMPLITUDE] = self.direction * (limit - baseline) / self.scale
        natural[..., Slot.POWER] = power
        natural[..., Slot.AGE_SD] = power * np.exp(form.pick(params, "log_sd_unit"))
        natural[..., Slot.OWN_SD] = sd / np.cosh(angle)
        natural[..., Slot.LINK] = sd * np.tanh(angle)
        natural[..., Slot.LOG_SIGMA] = params[..., -1] - np.log(self.scale)
        return self.from_natural(natural)
