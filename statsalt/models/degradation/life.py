"""The distribution of the time at which a path crosses the threshold.

Each function takes parameters with shape (..., quantities, k), and a condition and an
argument for each quantity. A probability is on its paper's scale, and a time in logs.

References
----------
Lu and Meeker (1993), *Using Degradation Measures to Estimate a Time-to-Failure
Distribution*.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from statsalt.core.distributions import (
    WEIBULL,
    Array,
    LocationScale,
    Pair,
    SmallestExtremeValue,
    Triple,
)
from statsalt.models.degradation.coordinates import complex_step
from statsalt.models.degradation.paths import Form

# This log time stands for an infinite one, which would spoil complex arithmetic.
_ENDLESS = 1e6


class LargestExtremeValue(LocationScale):
    """The mirror image of the smallest extreme value distribution."""

    def logpdf(self, z: Array) -> Triple:
        return _mirrored(WEIBULL.logpdf(-z))

    def logsf(self, z: Array) -> Triple:
        return _mirrored(WEIBULL.logcdf(-z))

    def logcdf(self, z: Array) -> Triple:
        return _mirrored(WEIBULL.logsf(-z))

    def cdf(self, z: Array) -> Array:
        return WEIBULL.sf(-z)

    def ppf(self, p: Array) -> Array:
        return -np.log(-np.log(p))

    def standard_log_hazard(self, z: Array) -> Pair:
        density, survival = self.logpdf(z), self.logsf(z)
        return density[0] - survival[0], density[1] - survival[1]

    def log_mean(self, s: Array) -> Pair:
        sigma = np.exp(s)
        exists, rest = sigma < 1, np.where(sigma < 1, 1 - sigma, 1.0)
        slope = -sigma * special.digamma(rest)
        return np.where(exists, special.gammaln(rest), np.inf), slope * exists


def _mirrored(parts: Triple) -> Triple:
    return parts[0], -parts[1], parts[2]


class At(NamedTuple):
    """A design row and an offset for each quantity.

    Missions add an axis for their rows, whose offsets hold minus each one's log share.
    """

    exog: Array
    offset: Array

    def take(self, rows: Array | slice) -> At:
        return At(self.exog[rows], self.offset[rows])

    def log_tau(self, params: Array) -> Array:
        b = params[..., : self.exog.shape[-1]]
        if self.offset.ndim == 1:
            return (b * self.exog).sum(axis=-1) + self.offset
        each = (self.exog @ b[..., None])[..., 0] + self.offset
        least = each.real.min(axis=-1, keepdims=True)
        return least[..., 0] - np.log(np.exp(least - each).sum(axis=-1))


class Parts(NamedTuple):
    """The parameters in the form that a path uses; levels are on g's scale."""

    log_tau: Array
    power: Array
    baseline: Array
    amplitude: Array
    threshold: Array
    #: The standard deviation of a specimen's reading, its batch's shift included.
    spread: Array
    unit_sd: Array
    #: The second effect is link * z + own_sd * z2, where z is the standardised log tau.
    link: Array
    own_sd: Array


@dataclass(frozen=True, eq=False)
class Law:
    """A path with its threshold, which on g's scale is share * baseline + level."""

    form: Form
    dist: LocationScale
    direction: int
    share: float = 0.0
    level: float = 0.0

    def parts(self, params: Array, at: At) -> Parts:
        form, pick = self.form, self.form.pick
        log_tau = at.log_tau(params)
        baseline, zero = pick(params, "baseline", form.baseline), 0 * log_tau.real
        amplitude = self.direction + zero
        if form.path.has_plateau:
            amplitude = pick(params, "limit", form.limit) - baseline
        spread, unit_sd, link, own_sd = np.exp(params[..., -1]), zero, zero, zero
        if form.group == "batch":
            spread = np.sqrt(spread**2 + np.exp(2 * pick(params, "log_sd_batch")))
        if form.group == "unit":
            spread, unit_sd = zero, np.exp(pick(params, "log_sd_unit"))
        if form.random:
            sd = np.exp(pick(params, f"log_sd_{form.random}"))
            angle = pick(params, "atanh_corr")
            link, own_sd = sd * np.tanh(angle), sd / np.cosh(angle)
        power = np.exp(pick(params, "log_power", np.log(form.power or 1)))
        threshold = self.share * baseline + self.level
        path = log_tau, power, baseline, amplitude
        return Parts(*path, threshold, spread, unit_sd, link, own_sd)

    def progress(self, parts: Parts, log_time: Array) -> Array:
        log_time = np.minimum(np.maximum(log_time, -_ENDLESS), _ENDLESS)
        return self.form.path.progress(parts.power * (log_time - parts.log_tau))

    def path(self, parts: Parts, log_time: Array) -> Array:
        return parts.baseline + parts.amplitude * self.progress(parts, log_time)

    def gap(self, parts: Parts, log_time: Array) -> Array:
        """Return how far the path is past the threshold."""
        return self.direction * (self.path(parts, log_time) - parts.threshold)

    def reaches(self, parts: Parts, level: Array) -> Array:
        """Return the log time at which the path reaches a level; it may be infinite."""
        path, h = self.form.path, (level - parts.baseline) / parts.amplitude
        early, late = h.real <= path.start, h.real >= path.end
        log_age = path.log_age(np.where(early | late, 0.5, h))
        log_time = parts.log_tau + log_age / parts.power
        return np.where(early, -np.inf, np.where(late, np.inf, log_time))

    @property
    def paper(self) -> LocationScale:
        """The distribution whose quantiles are the scale of ``probability``."""
        if self.direction > 0 and isinstance(self.dist, SmallestExtremeValue):
            return LargestExtremeValue("lev")  # a rising path fails in the upper tail
        return self.dist

    def probability(self, parts: Parts, log_time: Array) -> Array:
        """Return F, for a model with no second effect."""
        if self.form.group == "unit":
            crossing = self.reaches(parts, parts.threshold)
            known = np.where(np.isinf(crossing.real), -crossing.real, log_time)
            z = (log_time - crossing) / parts.unit_sd
            return np.where(np.isinf(known), known, z)
        is_certain = (log_time == -np.inf) & (self.form.path.start < 0)
        is_certain |= (log_time == np.inf) & (self.form.path.end > 1)
        return np.where(is_certain, log_time, self.gap(parts, log_time) / parts.spread)

    def quantile(self, parts: Parts, z: Array) -> Array:
        """Return the log life at which F is ``z``, with any second effect at zero."""
        level = parts.threshold + self.direction * parts.spread * z
        return self.reaches(parts, level) + parts.unit_sd * z

    def loading(self, h: Array) -> Array:
        """Return how much a unit of the second effect moves the gap."""
        flat, rising = self.form.loading
        moves_threshold = self.share * (self.form.random == "baseline")
        return self.direction * (flat - moves_threshold + rising * h)

    def margin(self, parts: Parts, log_time: Array, z: Array) -> Array:
        """Return a smooth quantity with the sign of F - z.

        With a second effect, that holds only at time zero and at infinity.
        """
        spread = parts.spread
        if self.form.random:
            loading = abs(self.loading(self.progress(parts, log_time).real))
            spread = np.sqrt(parts.link**2 + parts.own_sd**2) * loading
        return self.gap(parts, log_time - parts.unit_sd * z) - spread * z

    def crossing_times(self, parts: Parts, u: Array, effect: Array) -> Array:
        """Return the log life of units with these effects."""
        flat, rising = self.form.loading
        own = parts._replace(
            log_tau=parts.log_tau + u,
            baseline=parts.baseline + flat * effect,
            amplitude=parts.amplitude + rising * effect,
        )
        threshold = self.share * own.baseline + self.level
        is_failed = self.direction * (own.baseline - threshold) >= 0
        degrades = own.amplitude * self.direction > 0
        log_life = np.where(degrades, self.reaches(own, threshold), np.inf)
        return np.where(is_failed & self.form.path.has_baseline, -np.inf, log_life)


# With a second effect, F is an integral over the standardised log tau, z. Given z, the
# gap at a time is normal. If the second effect is small, the chance that the gap is
# positive is nearly a step in z. So the integral is split into Gauss-Legendre panels
# that close in on where the gap's mean is zero. scipy's adaptive rules would do this
# for one integral at a time, and their result is not smooth in the parameters.
_SCAN = np.arange(-38.0, 39.0)
_AROUND_PEAK = np.array([-9, -6.5, -4.5, -3, -2, -1, 0, 1, 2, 3, 4.5, 6.5, 9])
_AROUND_ROOT = np.array([-8.0, -4, -2, 0, 2, 4, 8])
_IN_TAIL = np.array([-12.0, -4, 4, 12])
_POINTS, _WEIGHTS = special.roots_legendre(8)
# A step is widened to at least this in z, which moves F by about its square.
_NARROWEST = 1e-5
_MOST_STEPS = 60


class Mixture:
    """Life with a second effect. Arrays have one row for each quantity."""

    def __init__(self, law: Law, params: Array, at: At) -> None:
        self.law, self.params, self.at = law, params, at
        self.parts = self._columns(params)

    def _columns(self, params: Array) -> Parts:
        return Parts(*(each[..., None] for each in self.law.parts(params, self.at)))

    def _gap(self, parts: Parts, log_time: Array, z: Array) -> Pair:
        """Return the gap's mean and standard deviation, given z."""
        law, form = self.law, self.law.form
        if form.random == "baseline" and form.path.has_plateau and not law.share:
            # With the plateau short of the threshold, a unit fails at once or never.
            is_short = law.gap(parts, np.array(np.inf)).real < 0
            log_time = np.where(is_short, -_ENDLESS, log_time)
        h = law.progress(parts, log_time - parts.unit_sd * z)
        mean = law.direction * (parts.baseline - parts.threshold + parts.amplitude * h)
        loading = law.loading(h)
        return mean + parts.link * z * loading, parts.own_sd * loading

    def _roots(self, log_time: Array, mean: Array, peak: Array) -> tuple[Array, ...]:
        """Return the two zeros of the mean nearest the peak, with slopes and sds."""
        crosses = mean[:, 1:] * mean[:, :-1] <= 0
        distance = np.where(crosses, abs(_SCAN[:-1] + 0.5 - peak), np.inf)
        cell = np.argsort(distance, axis=1, kind="stable")[:, :2]
        low, exists = _SCAN[cell], np.take_along_axis(crosses, cell, 1)
        high, is_rising = low + 1, np.take_along_axis(mean, cell, 1) < 0
        z = low + 0.5
        for _ in range(_MOST_STEPS):
            gap, sd = self._gap(self.parts, log_time, z + 1e-30j)
            slope, is_left = gap.imag * 1e30, (gap.real < 0) == is_rising
            low, high = np.where(is_left, z, low), np.where(is_left, high, z)
            new = z - gap.real / slope
            new = np.where((new >= low) & (new <= high), new, (low + high) / 2)
            z, step = new, new - z
            if not (abs(step) * exists > 1e-7).any():
                break
        return np.where(exists, z, peak), abs(slope) * exists, abs(sd.real)

    def _panels(self, log_time: Array) -> tuple[Array, ...]:
        """Return nodes, log weights, the least sd, and the sign of the smaller tail."""
        mean, sd = self._gap(self.parts, log_time, _SCAN)
        side = np.where(mean[:, [len(_SCAN) // 2]] > 0, -1.0, 1.0)
        # The gap of a unit that has not begun to age sets the scale of the readings.
        scale = np.hypot(mean, sd)[:, [0, -1]].min(axis=1, keepdims=True)
        tiny = 1e-12 * scale + 1e-150
        heights = special.log_ndtr(side * mean / np.hypot(sd, tiny)) - _SCAN**2 / 2
        peak = _SCAN[heights.argmax(axis=1)][:, None]
        roots, slopes, sds = self._roots(log_time, mean, peak)
        least = np.maximum(_NARROWEST * slopes[:, :1], tiny)
        widths = np.minimum(np.hypot(sds, least) / (slopes + 1e-300), 3)
        close = roots[..., None] + widths[..., None] * _AROUND_ROOT
        tail = roots[:, :1] + _IN_TAIL / np.maximum(abs(roots[:, :1]), 3)
        edges = np.hstack([peak + _AROUND_PEAK, close.reshape(len(peak), -1), tail])
        edges = np.sort(np.clip(edges, peak - 9, peak + 9), axis=1)[..., None]
        half = np.diff(edges, axis=1) / 2
        z = (edges[:, :-1] + half * (1 + _POINTS)).reshape(len(peak), -1)
        return z, np.log(half * _WEIGHTS).reshape(z.shape) - z * z / 2, least, side

    def _probit(self, log_time: Array) -> tuple[Array, Callable[..., Array]]:
        """Return F, and a function of the parts and time that has F's derivatives."""
        z, log_weights, least, side = self._panels(log_time)

        def standard(parts: Parts, log_time: Array) -> Array:
            mean, sd = self._gap(parts, log_time, z)
            return mean / np.sqrt(sd * sd + least**2)

        x = standard(self.parts, log_time)
        log_weights -= np.log(2 * np.pi) / 2
        terms = log_weights + special.log_ndtr(side * x)
        top = terms.max(axis=1, keepdims=True)
        log_tail = top + np.log(np.exp(terms - top).sum(axis=1, keepdims=True))
        probit = side * special.ndtri_exp(np.minimum(log_tail, -1e-300))
        shares = np.exp(log_weights + (probit**2 - x * x) / 2)
        # Further out F is beyond a double's range, and the shares are rounding error.
        is_beyond = abs(probit) > _SCAN[-1]
        shares = np.where(is_beyond, 0.0, shares)
        probit = np.where(is_beyond, probit * np.inf, probit)
        return probit[:, 0], lambda *point: (shares * standard(*point)).sum(axis=-1)

    def probability(self, log_time: Array) -> Pair:
        """Return the probit of F, and its gradient."""
        probit, tangent = self._probit(y := log_time[:, None])
        return probit, complex_step(lambda x: tangent(self._columns(x), y), self.params)

    def curve(self, log_time: Array) -> Pair:
        """Return the probit of F, and its slope in log time."""
        probit, tangent = self._probit(y := log_time[:, None])
        return probit, tangent(self.parts, y + 1e-30j).imag * 1e30
