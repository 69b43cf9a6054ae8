"""The exact likelihood of units that are each read several times.

A unit's log age is lowered by age_sd * z, and its second effect is link * z + own_sd *
z2, with z and z2 standard normal. Given z the readings are linear in z2, which is
therefore integrated out exactly. The integral over z is by adaptive quadrature.

The derivatives are Louis's: over a unit's effects given its readings, the score is the
mean of the complete-data score, and the Hessian is the mean of the complete-data
Hessian plus the variance of that score.

References
----------
Louis (1982), *Finding the Observed Information Matrix when Using the EM Algorithm*.

Meeker, Escobar and Lu (1998), *Accelerated Degradation Tests: Modeling and Analysis*.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cache
from itertools import combinations_with_replacement, product
from typing import Any, NamedTuple

import numpy as np

from statsalt.core.distributions import Array, Pair, Triple
from statsalt.core.likelihood import gram
from statsalt.core.random_effect import RULES, integral, modes, nodes, refined
from statsalt.models.degradation.coordinates import Coordinates, Slot
from statsalt.models.degradation.likelihood import LOG_ROOT_TWO_PI, GroupedLikelihood

# Three nodes are exact for z2, in which the derivatives are at most quartic.
_THREE = np.sqrt(3) * np.array([[-1.0], [0], [1]])
_THIRDS = np.array([[1], [4], [1]]) / 6
# The path's derivative in each value is proportional to this function of the reading.
_KINDS = {
    0: "age",
    Slot.AGE_SD: "age",
    Slot.POWER: "time",
    Slot.ANCHOR: "one",
    Slot.AMPLITUDE: "progress",
    Slot.OWN_SD: "loading",
    Slot.LINK: "loading",
}
_FIRST_GUESSES = np.array([0.0, -2, 2, -4, 4])
_ZERO, _ONE = np.zeros(()), np.ones(())
# Readings times nodes in one chunk: few enough for the processor's cache.
_CHUNK = 15_000


class Units(NamedTuple):
    """Units, each with its own parameters. Axes are (units, readings, nodes)."""

    y: Array
    time: Array
    #: 1 for a reading, and 0 for the padding that evens up their numbers.
    present: Array
    #: 1 for a reading after time zero.
    aged: Array
    #: The log age's intercept, then the values of ``Slot``.
    values: Array


class _Given(NamedTuple):
    """The units at some values of z, with z2 at its mean given the readings."""

    v: Array
    h: Array
    residual: Array
    #: The path's derivatives in the progress and in the second effect.
    amplitude: Array
    loading: Array
    z2: Array
    z2_precision: Array


class _Integrand:
    """Some units' log densities as functions of z, and what follows from them."""

    def __init__(self, coordinates: Coordinates, units: Units) -> None:
        self.coordinates, self.form, self.units = coordinates, coordinates.form, units
        # The search for the modes takes many steps, so this is worked out only once.
        intercept, anchor, size, power, *spreads = units.values.T[..., None, None]
        self.age_sd, self.own_sd, self.link, self.log_sigma = spreads
        self.typical_age = intercept + power * units.time
        self.amplitude = coordinates.direction * size
        self.level = anchor - coordinates.anchored_at * self.amplitude
        self.change = units.y - self.level * units.present
        self.precision, self.all_aged = np.exp(-2 * self.log_sigma), units.aged.all()

    def take(self, part: slice) -> _Integrand:
        if part.start == 0 and part.stop >= len(self.level):
            return self
        return _Integrand(self.coordinates, Units(*(each[part] for each in self.units)))

    def given(self, z: Array) -> _Given:
        units, v = self.units, self.typical_age - self.age_sd * z
        h = self.form.path.progress(v)
        h = h if self.all_aged else h * units.aged
        if not self.form.random:
            residual = self.change - self.amplitude * h
            return _Given(v, h, residual, self.amplitude, h, _ZERO, _ONE)
        (flat, rising), effect, sd = self.form.loading, self.link * z, self.own_sd
        level, amplitude = self.level + flat * effect, self.amplitude + rising * effect
        residual = (units.y - level * units.present) - amplitude * h
        loading = flat * units.present + rising * h
        z2_precision = 1 + sd**2 * self.precision * _dot(loading, loading)
        z2 = sd * self.precision * _dot(residual, loading) / z2_precision
        residual -= sd * z2 * loading
        amplitude = amplitude + rising * sd * z2
        return _Given(v, h, residual, amplitude, loading, z2, z2_precision)

    def log_density(self, z: Array, at: _Given) -> Array:
        """Return that of the readings and z together, without the constants."""
        penalty = z * z + at.z2 * at.z2 + np.log(at.z2_precision)
        return -(self.precision * _dot(at.residual, at.residual) + penalty) / 2

    def _progress_slopes(self, at: _Given) -> Pair:
        first, second = self.form.path.slopes(at.v, at.h)
        if self.all_aged:
            return first, second
        return first * self.units.aged, second * self.units.aged

    def modes(self) -> Pair:
        """Return each unit's likeliest z, and the standard deviation about it."""
        heights = self.log_density(_FIRST_GUESSES, self.given(_FIRST_GUESSES))
        start = _FIRST_GUESSES[heights.argmax(axis=-1)][..., None]
        # No step may change the age by more than a factor of e.
        longest = np.where(self.form.path.has_baseline, 1 / abs(self.age_sd), np.inf)
        return modes(self._slopes, start, longest)

    def _slopes(self, z: Array) -> Pair:
        """Return the slope of the log density in z, and a positive curvature."""
        at, age_sd, precision = self.given(z), self.age_sd, self.precision
        first, second = self._progress_slopes(at)
        along = -age_sd * at.amplitude * first
        bend, explained = age_sd**2 * at.amplitude * _dot(at.residual, second), _ZERO
        if self.form.random:
            along += self.link * at.loading
            twist = -age_sd * self.form.loading[1] * _dot(at.residual, first)
            pull = self.own_sd * precision
            both = pull * _dot(along, at.loading)
            explained = both**2 / at.z2_precision
            observed = (both - pull * twist) ** 2 / at.z2_precision
            bend = bend + 2 * self.link * twist + (observed - explained) / precision
        expected = 1 + np.maximum(precision * _dot(along, along) - explained, 0)
        slope = precision * _dot(at.residual, along) - z
        return slope, np.maximum(expected - precision * bend, expected / 3)

    def integral(self, z: Array, log_weights: Array, order: int) -> list[Array]:
        """Return each unit's term, and its derivatives up to ``order``."""
        at = self.given(z)
        total, shares = integral(self.log_density(z, at) + log_weights)
        count = self.units.present.sum(axis=1, keepdims=True)
        value = total - count * self.log_sigma
        found = [value[:, 0, 0] - LOG_ROOT_TWO_PI]
        if order:
            found += self._derivatives(z, at, shares, count, order)
        return found

    def _derivatives(
        self, z: Array, at: _Given, shares: Array, count: Array, order: int
    ) -> list[Array]:
        """Return the score, and for ``order`` 2 the Hessian, in the unit's own values.

        The path's derivative in each value is a function of the reading, times a
        factor that depends only on the node. So the readings are summed over first, and
        the three nodes of z2 then take the place of their axis.
        """
        # The free values but for log sigma, by their place in ``Units.values``.
        slots = [0, *self.coordinates.slots[:-1]]
        units, precision = self.units, self.precision
        sign, rising = self.coordinates.direction, self.form.loading[1]
        first, second = self._progress_slopes(at)
        z2, amplitude, move = at.z2, at.amplitude, None
        if self.form.random:
            offsets = _THREE / np.sqrt(at.z2_precision)
            z2, move = z2 + offsets, self.own_sd * offsets
            amplitude, shares = amplitude + rising * move, shares * _THIRDS

        def with_residual(function: Array) -> Array:
            total = _dot(function, at.residual)
            if move is not None:
                total = total - move * _dot(function, at.loading)
            return precision * total

        # The values that move the log age, and those that change the amplitude.
        ages: dict[int, Any] = {0: 1.0, Slot.POWER: 1.0, Slot.AGE_SD: -z}
        effects: dict[int, Any] = {Slot.OWN_SD: z2, Slot.LINK: z}
        sizes = {slot: rising * effect for slot, effect in effects.items()}
        factors = {slot: amplitude * age for slot, age in ages.items()} | effects
        factors[Slot.ANCHOR] = 1.0
        factors[Slot.AMPLITUDE] = sizes[Slot.AMPLITUDE] = sign
        kinds = [_KINDS[slot] for slot in slots]
        makers = {
            "age": lambda: first,
            "time": lambda: first * units.time,
            "one": lambda: np.broadcast_to(units.present, first.shape),
            "progress": lambda: at.h - self.coordinates.anchored_at * units.present,
            "loading": lambda: at.loading,
        }
        functions = {kind: makers[kind]() for kind in set(kinds)}
        pulls = {kind: with_residual(each) for kind, each in functions.items()}
        squares = with_residual(at.residual)
        if move is not None:
            squares -= move * pulls["loading"]
        scores = np.empty((len(z), len(slots) + 1, *shares.shape[1:]))
        for j, slot in enumerate(slots):
            scores[:, j] = factors[slot] * pulls[kinds[j]]
        scores[:, -1] = squares - count
        scores = scores.reshape(*scores.shape[:2], -1)
        flat = shares.reshape(len(z), 1, -1)
        score = gram(scores, flat)
        if order == 1:
            return [score[..., 0]]

        products = cache(lambda a, b: precision * _dot(functions[a], functions[b]))
        bends = cache(lambda n: amplitude * with_residual(second * units.time**n))
        complete = np.zeros((len(z), len(slots) + 1, len(slots) + 1))
        for (i, a), (j, b) in combinations_with_replacement(enumerate(slots), 2):
            term = -factors[a] * factors[b] * products(*sorted([kinds[i], kinds[j]]))
            if a in ages and b in ages:
                term = term + ages[a] * ages[b] * bends((a, b).count(Slot.POWER))
            for mover, other in ((a, b), (b, a)):
                if mover in ages and other in sizes:
                    term = term + ages[mover] * sizes[other] * pulls[_KINDS[mover]]
            complete[:, i, j] = complete[:, j, i] = (term * shares).sum(axis=(1, 2))
        complete[:, -1] = complete[:, :, -1] = -2 * score[..., 0]
        complete[:, -1, -1] -= 2 * count[:, 0, 0]
        scores -= score
        return [score[..., 0], complete + gram(scores * flat, scores)]


def _dot(left: Array, right: Array) -> Array:
    """Return the sum of products over a unit's readings."""
    return np.einsum("irk,irk->ik", left, right)[:, None]


def _chunks(size: int, width: int) -> Iterator[slice]:
    step = max(_CHUNK // width, 1)
    return (slice(start, start + step) for start in range(0, size, step))


class _Block(NamedTuple):
    """Units with one rule and about as many readings, padded to the longest."""

    units: Array
    rows: Array
    present: Array
    rule: int


def _blocks(group: Array, sizes: Array, rules: Array) -> list[_Block]:
    order, starts = np.argsort(group, kind="stable"), np.cumsum(sizes) - sizes
    halvings = np.log2(sizes.max() / sizes).astype(int)
    if len(sizes) * sizes.max() < 2 * len(group) + 2000:
        halvings[:] = 0
    blocks = []
    for each, rule in product(np.unique(halvings), np.unique(rules)):
        units = np.flatnonzero((halvings == each) & (rules == rule))
        if not len(units):
            continue
        places, last = np.arange(sizes[units].max()), sizes[units, None] - 1
        rows = order[starts[units, None] + np.minimum(places, last)]
        blocks.append(_Block(units, rows, 1.0 * (places <= last), int(rule)))
    return blocks


class Effects(NamedTuple):
    """Each unit's likeliest standardised effects, and each reading's residual."""

    z: Array
    z2: Array
    residuals: Array


class UnitLikelihood(GroupedLikelihood):
    """Each unit has its own log tau, and perhaps its own baseline or limit."""

    def __init__(self, coordinates: Coordinates) -> None:
        super().__init__(coordinates)
        self.rules = np.full(len(self.sizes), RULES[0])
        self.blocks = _blocks(self.group, self.sizes, self.rules)
        aged = coordinates.readings.aged
        # Stress is the same in all of a unit's aged readings, and zero in the rest.
        typical = self.first.copy()
        typical[self.group[aged]] = np.flatnonzero(aged)
        self.q, self.rest = coordinates.q[:, typical], coordinates.rest[typical]

    def _each_unit(
        self, natural: Array, work: Callable[[_Integrand, int], list[Array]]
    ) -> Iterator[tuple[_Block, list[Array]]]:
        """Yield what ``work`` gives in each block, with axes (points, units, ...)."""
        coordinates, p = self.coordinates, len(self.q)
        natural, y = natural.reshape(-1, natural.shape[-1]), np.atleast_2d(self.y)
        intercepts = natural[:, :p] @ self.q + self.rest
        for block in self.blocks:
            parts, width = [], block.rows.shape[1]
            pairs = np.arange(len(natural) * len(block.units))
            for chunk in _chunks(len(pairs), 2 * width):
                point, place = np.divmod(pairs[chunk], len(block.units))
                rows, present = block.rows[place], block.present[place]
                tables = (
                    y[point[:, None] % len(y), rows] * present,
                    coordinates.time[rows],
                    present,
                    coordinates.readings.aged[rows] * present,
                )
                values = natural[point, p - 1 :]
                values[:, 0] = intercepts[point, block.units[place]]
                units = Units._make([*(t[..., None] for t in tables), values])
                parts.append(work(_Integrand(coordinates, units), block.rule))
            shape = len(natural), len(block.units)
            joined = map(np.concatenate, zip(*parts, strict=True))
            yield block, [each.reshape(*shape, *each.shape[1:]) for each in joined]

    def _integrals(self, natural: Array, order: int) -> list[Array]:
        """Return the units' weighted terms, and derivatives in their own values."""

        def work(integrand: _Integrand, rule: int) -> list[Array]:
            mode, sd = integrand.modes()
            parts = [
                integrand.take(i).integral(*nodes(mode[i], sd[i], rule), order)
                for i in _chunks(len(mode), integrand.units.y.shape[1] * rule)
            ]
            return list(map(np.concatenate, zip(*parts, strict=True)))

        size = 1 + len(self.coordinates.slots)
        terms = (*natural.shape[:-1], len(self.sizes))
        found = [np.empty(terms + (size,) * i) for i in range(order + 1)]
        for block, parts in self._each_unit(natural, work):
            for whole, part in zip(found, parts, strict=True):
                whole.reshape(len(part), -1, *part.shape[2:])[:, block.units] = part
        found[0] += self.constant
        return [each * self.weight[(..., *[None] * i)] for i, each in enumerate(found)]

    def _spread(self, own: Array) -> Array:
        """Turn derivatives in the intercept (row 0) into those in beta."""
        return np.concatenate([self.q * own[..., :1, :], own[..., 1:, :]], axis=-2)

    def term_values(self, theta: Array) -> Array:
        return self._integrals(self.coordinates.natural(theta), 0)[0]

    def natural_scores(self, natural: Array) -> Array:
        return self._spread(self._integrals(natural, 1)[1].swapaxes(-1, -2))

    def derivatives(self, natural: Array) -> Triple:
        values, scores, hessians = self._integrals(natural, 2)
        half = self._spread(np.moveaxis(hessians, -3, -1))
        in_beta = self.q @ half[..., 0, :, :].swapaxes(-1, -2)
        hessian = np.concatenate([in_beta, half[..., 1:, :, :].sum(-1)], axis=-2)
        gradient = self._spread(scores.swapaxes(-1, -2)).sum(axis=-1)
        return values.sum(axis=-1), gradient, hessian

    def accurate_at(self, theta: Array) -> UnitLikelihood:
        rules = refined(self.rules, lambda each: self._with(each).term_values(theta))
        return self._with(rules)

    def _with(self, rules: Array) -> UnitLikelihood:
        if rules is self.rules:
            return self
        return self.but(rules=rules, blocks=_blocks(self.group, self.sizes, rules))

    def effects(self, natural: Array) -> Effects:
        def work(integrand: _Integrand, rule: int) -> list[Array]:
            z = integrand.modes()[0]
            at = integrand.given(z)
            return [z[:, 0, 0], (at.z2 + 0 * z)[:, 0, 0], at.residual[..., 0]]

        found = Effects(*(np.empty(len(x)) for x in (self.sizes, self.sizes, self.y)))
        for block, (z, z2, residuals) in self._each_unit(natural, work):
            found.z[block.units], found.z2[block.units] = z[0], z2[0]
            is_read = block.present > 0
            found.residuals[block.rows[is_read]] = residuals[0][is_read]
        return found

    def simulate(self, natural: Array, size: int, rng: np.random.Generator) -> Array:
        coordinates, form = self.coordinates, self.coordinates.form
        z, z2 = rng.standard_normal((2, size, len(self.sizes)))[..., self.group]
        v = coordinates.log_age(natural) - natural[Slot.AGE_SD] * z
        h = form.path.progress(v) * coordinates.readings.aged
        amplitude = coordinates.direction * natural[Slot.AMPLITUDE]
        y = natural[Slot.ANCHOR] + amplitude * (h - coordinates.anchored_at)
        if form.random:
            effect = natural[Slot.LINK] * z + natural[Slot.OWN_SD] * z2
            y += effect * (form.loading[0] + form.loading[1] * h)
        return y + rng.normal(0, np.exp(natural[Slot.LOG_SIGMA]), y.shape)
