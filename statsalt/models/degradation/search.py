"""Find the highest maximum of a degradation likelihood, or say why there is none.

The likelihood is not concave. One start is enough where it ends at a sharp maximum that
explains nearly all the differences between cells, since any better path would have to
lie close beside it. Otherwise Newton's method also runs, in both directions, from every
distinct end of least squares over the grid and from scattered points; and then from far
out along the best maximum's axes. If a run ends higher than every maximum, the supremum
is on a boundary, and where it ended shows which.

A rival to a model that is already fitted gets one start, which that fit supplies.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from statsalt.core.distributions import Array, LocationScale, Normal
from statsalt.core.floating import quietly
from statsalt.core.newton import Peak, maximize
from statsalt.core.objective import Fit, Fits
from statsalt.core.search import DISTINCT, Run, challenged, climb, far_points
from statsalt.errors import NotEstimableError, listed
from statsalt.errors.messages import InPython, Message, advice
from statsalt.models.degradation.coordinates import Coordinates, Readings, Slot
from statsalt.models.degradation.likelihood import (
    BatchLikelihood,
    CensoredReadings,
    GroupedLikelihood,
    NormalReadings,
    ReadingLikelihood,
)
from statsalt.models.degradation.paths import Form
from statsalt.models.degradation.starts import (
    Cells,
    LeastSquares,
    scattered,
    with_effects,
)
from statsalt.models.degradation.units import UnitLikelihood

# A maximum is sharp if no standard error in theta is above this.
_SHARP = 0.3
# And no other is sought if it also leaves less than this share of the cells' variation.
_UNEXPLAINED = 0.1
_MOST_STARTS = 6
# A standard deviation is zero if it is below this many of its standard errors.
_ZERO = 1e-3
# Scatter below this share of the readings' spread is taken for rounding.
_NO_SCATTER = 1e-6
# Where units have no second effect, its variance is rarely estimated as exactly zero,
# but often as small with a correlation of 1 or -1. That is one more parameter, and it
# counts as zero unless it gains what AIC asks of one.
_WORTHWHILE = 1.0
# A plateau that is this many times the readings' spread away is out of sight.
_NO_PLATEAU = 100
# A path whose log age changes by less than this in the test is straight in log time.
_STRAIGHT = 0.2
# A rival is given up after so many spells of steps, and sooner if units are followed,
# since their steps are costly.
_RIVAL_SPELLS, _UNIT_SPELLS, _RIVAL_STEPS = 40, 6, 8


class Guide(NamedTuple):
    """What a fit of the same readings knows, from which to start another model."""

    direction: int
    #: The readings on the new model's scale, less their units' or batches' effects.
    values: Array


class NoVarianceError(NotEstimableError):
    """The batches' or the second effect's variance is zero: fit without it."""


def natural_of(run: Run[ReadingLikelihood]) -> Array:
    return run.likelihood.coordinates.natural(run.peak.theta)


def likelihood_of(coordinates: Coordinates, dist: LocationScale) -> ReadingLikelihood:
    if coordinates.form.group is None:
        records = coordinates.readings.records
        is_usual = records.lower is records.upper and isinstance(dist, Normal)
        return (NormalReadings if is_usual else CensoredReadings)(coordinates, dist)
    kinds = {"batch": BatchLikelihood, "unit": UnitLikelihood}
    return kinds[coordinates.form.group](coordinates)


def directions(form: Form) -> list[int]:
    """List the directions that a path may take."""
    if form.path.has_plateau and form.baseline is not None and form.limit is not None:
        return [1 if form.limit > form.baseline else -1]
    return [1, -1]


@quietly
def likelihood_at(
    readings: Readings, form: Form, dist: LocationScale, params: Array
) -> ReadingLikelihood:
    """Return the likelihood in the direction that fits better at these parameters."""

    def value(likelihood: ReadingLikelihood) -> float:
        total = likelihood.term_values(likelihood.theta(params)).sum()
        return -np.inf if np.isnan(total) else total

    centred = is_logarithmic(form, readings, np.exp(form.pick(params, "log_power")))
    frames = [Coordinates(readings, form, x, False, centred) for x in directions(form)]
    best = max((likelihood_of(frame, dist) for frame in frames), key=value)
    if centred:
        best.quadratic_slack = np.inf  # as in ``maximum``
    return best.accurate_at(best.theta(params))


class Search:
    """The search for one model's maximum."""

    def __init__(
        self,
        readings: Readings,
        form: Form,
        dist: LocationScale,
        guide: Guide | None = None,
    ) -> None:
        self.readings, self.form, self.dist, self.guide = readings, form, dist, guide
        self.cells = Cells.of(readings, guide.values if guide else None)
        self._made: dict[int, tuple[LeastSquares, ReadingLikelihood]] = {}

    def _in(self, direction: int) -> tuple[LeastSquares, ReadingLikelihood]:
        if direction not in self._made:
            readings, form = self.readings, self.form
            whole = plain = Coordinates(readings, form, direction, True, True)
            if form.group:
                without_effects = replace(form, group=None, random=None)
                plain = Coordinates(readings, without_effects, direction)
            parts = LeastSquares(plain, self.cells), likelihood_of(whole, self.dist)
            self._made[direction] = parts
        return self._made[direction]

    def _theta(self, direction: int, natural: Array) -> Array:
        """Return the start that a path without random effects gives."""
        likelihood = self._in(direction)[1]
        if isinstance(likelihood, GroupedLikelihood):
            natural = with_effects(likelihood, natural)
        return likelihood.coordinates.from_natural(natural)

    def best(self) -> Run[ReadingLikelihood]:
        allowed = directions(self.form)
        guide = self.guide
        guess = guide.direction if guide else self.cells.direction(self.readings)
        direction = guess if guess in allowed else allowed[0]
        squares, likelihood = self._in(direction)
        start, misfit = squares.polished(squares.best())
        if guide:
            return _brief_climb(likelihood, self._theta(direction, start))
        run = climb(likelihood, self._theta(direction, start))
        between = self.cells.weight @ self.cells.means**2
        is_sharp = run.is_interior and not run.weak_axes(_SHARP)
        if misfit < _UNEXPLAINED * between and is_sharp:
            return run
        ends = list(self._other_ends(float(misfit)))
        for way in sorted(allowed, key=lambda way: way != direction):
            likelihood = self._in(way)[1]
            starts = [self._theta(way, natural) for its, natural in ends if its == way]
            run = challenged(run, likelihood, [*starts, *scattered(likelihood)])
        if run.is_interior:
            likelihood = self._in(run.likelihood.coordinates.direction)[1]
            far = far_points(run, run.weak_axes(_SHARP)[:2])
            run = challenged(run, likelihood, far)
        return run

    def _other_ends(self, tried: float) -> Iterator[tuple[int, Array]]:
        """Yield each distinct end of least squares that comes near the best."""
        ends = []
        for direction in directions(self.form):
            squares = self._in(direction)[0]
            varied = squares.varied()
            for natural, misfit in zip(*squares.polished(varied), strict=True):
                ends += [(misfit, direction, natural)] * bool(np.isfinite(misfit))
            # The likelihood may have a maximum where least squares runs away.
            for natural in squares.polished(varied[:3], steps=0)[0]:
                yield direction, natural

        def llf(misfit: float) -> float:
            return -squares.total / 2 * np.log(misfit + self.cells.within + 1e-30)

        seen = [llf(tried)]
        for misfit, direction, natural in sorted(ends, key=lambda end: end[0]):
            is_new = all(abs(llf(misfit) - each) > DISTINCT for each in seen)
            is_near = llf(misfit) > max(seen) - 5 - squares.total / 20
            if is_new and is_near and len(seen) <= _MOST_STARTS:
                seen.append(llf(misfit))
                yield direction, natural


def _brief_climb(likelihood: ReadingLikelihood, theta: Array) -> Run[ReadingLikelihood]:
    """Climb, but give up on a path that runs away towards another of the paths."""
    is_followed = isinstance(likelihood, UnitLikelihood)
    for _ in range(_UNIT_SPELLS if is_followed else _RIVAL_SPELLS):
        peak = maximize(likelihood.evaluate, theta, _RIVAL_STEPS)
        theta = peak.theta
        if peak.converged:
            return climb(likelihood.accurate_at(theta), theta)
        if likelihood.coordinates.natural(theta)[Slot.AMPLITUDE] > _NO_PLATEAU:
            break
    return Run(likelihood, peak, False)


@quietly
def maximum(
    readings: Readings,
    form: Form,
    dist: LocationScale,
    names: Sequence[str],
    guide: Guide | None = None,
) -> Fit:
    """Return the highest maximum; ``names`` are the coefficients'."""
    run = Search(readings, form, dist, guide).best()
    likelihood, natural = run.likelihood, natural_of(run)
    if natural[Slot.LOG_SIGMA] < np.log(_NO_SCATTER):
        raise no_scatter()
    centred = is_logarithmic(form, readings, natural[Slot.POWER])
    if guide or centred:
        # A rival's limits get one start too. A small power's profiles would run on
        # towards the log path, until the baseline had no digits left.
        likelihood.quadratic_slack = np.inf
    if form.group is None and run.is_interior:
        return run.fit()
    zero = at_zero(likelihood.coordinates, run.peak)
    if form.random and (zero[Slot.OWN_SD] or zero[Slot.AGE_SD]):
        simpler = Search(readings, replace(form, random=None), dist, guide).best()
        if run.peak.value - simpler.peak.value < _WORTHWHILE:
            raise NoVarianceError(f"The {form.random}'s variance is zero.")
    if not run.is_interior and not (form.random and zero[Slot.AGE_SD]):
        raise NotEstimableError(_runaway(run, names))
    if form.group == "batch" and zero[Slot.OWN_SD]:
        raise NoVarianceError("The batches' variance is zero.")
    if zero[Slot.AGE_SD]:
        raise NotEstimableError(
            "The variance between units is estimated as zero: their rates differ by no "
            "more than the error of the readings, so every unit would fail at the same "
            "moment. Follow the units for longer."
            + InPython(
                " If the scatter is real variation and not measurement error, use "
                "DestructiveDegradationModel."
            )
        )
    if zero[Slot.OWN_SD]:
        sign = "" if natural[Slot.LINK] * natural[Slot.AGE_SD] > 0 else "-"
        raise NotEstimableError(
            f"The correlation between a unit's log tau and its {form.random} is "
            f"estimated as {sign}1, so the data show one effect and not two. That "
            "often means a wrong path, power or transform"
            + InPython(": see compare_paths")
            + "."
            + advice(" Or leave out {random}.", random=None)
        )
    direction = likelihood.coordinates.direction
    coordinates = Coordinates(readings, form, direction, False, centred)
    theta = coordinates.from_natural(coordinates.folded(natural))
    likelihood = likelihood.but(coordinates=coordinates)
    value, _, hessian = likelihood.evaluate(theta)
    return Fit(likelihood, theta, float(value), hessian)


@quietly
def rough(readings: Readings, form: Form, dist: LocationScale) -> Array:
    """Return moderate parameters near the best, whether or not that is a maximum."""
    run = Search(readings, form, dist).best()
    coordinates = run.likelihood.coordinates
    natural = coordinates.folded(natural_of(run))
    for slot in (Slot.AGE_SD, Slot.OWN_SD):
        if slot in coordinates.slots:
            natural[slot] = max(natural[slot], 0.1 * np.exp(natural[Slot.LOG_SIGMA]))
    coordinates = coordinates.with_signs(False)
    params = coordinates.params(coordinates.from_natural(natural))
    if not np.isfinite(params).all():
        raise NotEstimableError("The readings show no path from which to start.")
    return params


def at_zero(coordinates: Coordinates, peak: Peak) -> dict[Slot, Array]:
    """Say whether each standard deviation is zero, in signed coordinates."""
    never = np.zeros(np.shape(peak.value), bool)
    found = {Slot.AGE_SD: never, Slot.OWN_SD: never}
    for j, slot in enumerate(coordinates.slots, len(coordinates.q)):
        if slot in found:
            errors = abs(peak.theta[..., j]) * np.sqrt(abs(peak.hessian[..., j, j]))
            found[slot] = errors < _ZERO
    return found


def no_scatter() -> NotEstimableError:
    return NotEstimableError(
        "The readings have no scatter: a path passes through every one, so sigma has "
        "no estimate. Give the readings themselves, not their means or fitted values; "
        "or read more specimens than the model has parameters.",
        kind="scatter",
    )


def is_logarithmic(form: Form, readings: Readings, power: float | Array) -> bool:
    """Whether an estimated power is so small that the path is the log path."""
    if not ({"baseline", "power"} <= set(form.free) and readings.aged.all()):
        return False
    return bool(power * np.ptp(readings.time_on_stress[1]) < _STRAIGHT)


_FIX_POWER = advice(", or fix it, as in {power}", power=1) + "."


def _runaway(run: Run, names: Sequence[str]) -> str:
    """Say what has no finite estimate, from where the search ended."""
    coordinates, natural = run.likelihood.coordinates, natural_of(run)
    form, readings = coordinates.form, coordinates.readings
    power, size = natural[Slot.POWER], natural[Slot.AMPLITUDE]
    ages = coordinates.log_age(natural)[readings.aged]
    h = form.path.progress(ages)
    if natural[Slot.LOG_SIGMA] < np.log(100 * _NO_SCATTER):
        return str(no_scatter())
    # Readings that still change with age, and so inform the coefficients.
    moving = size * form.path.slopes(ages, h)[0] > 1e-4
    exog = coordinates.q[:, readings.aged][:, moving]
    is_late = form.path.has_plateau and size * h.min() > 1e-3 and (h > 0.5).all()
    if not moving.any() and is_late:
        return (
            "There is no finite estimate of tau: the readings show no trend after the "
            "first, as if all had already reached the plateau. Read the units earlier, "
            "or at a milder stress."
        )
    if not moving.any() and size * np.ptp(np.append(h, 0)) < 1e-3:
        return (
            "The readings show no trend with time, so tau and life have no finite "
            "estimate. Test for longer or at a higher stress."
            + InPython(" If baseline= or limit= is fixed, check its value.")
        )
    if form.power is None and power > 25:
        return (
            "There is no finite estimate of the power: the readings fit a single jump "
            "better than any gradual trend. Read at more times" + _FIX_POWER
        )
    baseline = natural[Slot.ANCHOR] - coordinates.anchored_at * size
    if is_logarithmic(form, readings, power) and abs(baseline) > 20:
        return (
            "There is no finite estimate of the baseline or the power, which runs to "
            "0. That is the log path: the readings are straight against log time."
            + advice(" Give {path}, or add readings at time zero.", path="log")
        )
    is_flat = form.power is None and power < 1e-3
    if is_flat and (size * h.min() < 20 or not readings.aged.all()):
        return (
            "There is no finite estimate of the power, which runs to zero: after time "
            "zero the readings show no trend with time. Test for longer" + _FIX_POWER
        )
    if form.baseline is None and abs(baseline) > 20:
        return (
            "There is no finite estimate of the baseline: the readings do not show "
            "where the path starts. Add readings at time zero"
            + advice(", or fix {baseline}")
            + advice(", or use {path}", path="log")
            + "."
        )
    if not moving.any() or np.linalg.matrix_rank(exog, 1e-7) < len(exog):
        slopes = [name for name in names if name != "Intercept"] or names
        return Message(
            f"There is no finite estimate of {listed(slopes)}: too few stress levels "
            "show a trend, and the likelihood keeps rising as the others' rate goes to "
            "zero or infinity. Test at more levels or for longer"
            + advice(", or fix the coefficient with {offset}")
            + ".",
            names=slopes,
        )
    if form.path.has_plateau and form.limit is None and size > _NO_PLATEAU:
        return (
            "There is no finite estimate of the limit: the readings show no plateau, "
            "and the likelihood keeps rising as it moves away."
            + advice(" Use {path}{}.", advice(", or fix {limit}"), path="linear")
        )
    return (
        "There is no finite estimate: the likelihood is flat, or keeps rising towards "
        "a path that no parameter value reaches. The readings show too little of the "
        "trend for this model. Use a simpler path"
        + advice(", or fix {power}, {baseline} or {limit}")
        + "."
    )


@quietly
def refit(likelihood: ReadingLikelihood, natural: Array, size: int) -> Fits:
    """Fit a batch of tests, each from these natural values.

    A test whose batch or second variance is zero keeps its estimate, on that boundary.
    """
    signed = likelihood.coordinates.with_signs(True)
    start = np.tile(signed.from_natural(natural), (size, 1))
    likelihood = likelihood.but(coordinates=signed)
    peak = likelihood.maximize_each(start)
    found = likelihood.is_interior(peak) & ~at_zero(signed, peak)[Slot.AGE_SD]
    theta = signed.from_natural(signed.folded(signed.natural(peak.theta)))
    flips = np.where(theta * peak.theta < 0, -1.0, 1.0)
    hessian = peak.hessian * flips[:, None] * flips[:, :, None]
    hessian = np.where(found[:, None, None], hessian, -np.eye(start.shape[1]))
    cov = likelihood.covariance(theta, hessian)
    return Fits(likelihood.params(theta), cov, peak.value, found)
