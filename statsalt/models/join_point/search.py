"""The likelihood of two lines that meet, and the exact search for its maximum.

The location is exog @ b + c (x - s)+. The parameters are b, the change of slope
c, the join s, and log sigma unless it is known.

With the join in a given gap between levels, the model is a convex part of one
with two free lines, whose likelihood is concave. So the best join is either where
two free lines cross inside their gap, or at a level.

A join adds one column to the single line's design: a hinge. Its fit follows from
sums over the levels on one side, and those are running sums.

The *candidates* alternate between the inner levels and the gaps between them:
level 1, gap (1, 2), level 2, ..., the last level but one.

References
----------
Hudson (1966), *Fitting Segmented Curves Whose Join Points Have to Be Estimated*.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np

from statsalt.core.censoring import Lifetimes, Scheme
from statsalt.core.chunks import progress
from statsalt.core.concave import ConcaveLikelihood
from statsalt.core.distributions import Array, LocationScale, Normal, Pair
from statsalt.core.fitting import concave_start, endless_direction, fit_concave
from statsalt.core.floating import quietly
from statsalt.core.general import ExposureLikelihood, LogExposure
from statsalt.core.likelihood import matvec, sum_by, whiten
from statsalt.core.newton import is_sharp
from statsalt.core.objective import FLAT, Fit, Fits
from statsalt.core.records import CensoredTimes
from statsalt.core.regression import Regression
from statsalt.errors import NotEstimableError

# Stands in for a change of slope of exactly zero, which locates no join.
_NO_BEND = 1e-100


def hinge_and_step(term: Array, join: Array | float) -> Pair:
    """Return (x - s)+ and its slope in x, with a row for each join of a batch.

    At the kink the slope is a half, so that nothing depends on the term's sign.
    """
    beyond = term - np.asarray(join)[..., None]
    return np.maximum(beyond, 0), np.heaviside(beyond, 0.5)


class JoinLikelihood(ExposureLikelihood):
    """The true likelihood. b, c and s are ``origin`` + ``basis`` @ beta."""

    def __init__(
        self, model: JoinRegression, times: CensoredTimes, origin: Array, basis: Array
    ) -> None:
        self.model, self.frame = model, (origin, basis)
        super().__init__(model.dist, times, model.line.spread, origin, basis)

    def log_exposure(self, beta: Array) -> LogExposure:
        model, line, row = self.model, self.model.line, self.times.row
        origin, basis = self.frame
        params = origin + matvec(basis, beta)
        b, change, join = params[..., :-2], params[..., -2:-1], params[..., -1]
        hinge, step = model.unit * np.array(hinge_and_step(model.term[row], join))
        location = b @ line.exog[row].T + change * hinge
        if line.offset is not None:
            location += line.offset[row]

        def curvature(weight: Array) -> Array:
            mixed = np.outer(basis[-1], basis[-2])
            return np.multiply.outer((weight * step).sum(axis=-1), mixed + mixed.T)

        bend = np.stack([-hinge, change * step], axis=-2)
        jacobian = basis[-2:].T @ bend - (line.exog[row] @ basis[:-2]).T
        return LogExposure(self.times.y - location, jacobian, curvature)

    def with_times(self, times: CensoredTimes) -> JoinLikelihood:
        return JoinLikelihood(self.model, times, *self.frame)


class TangentLikelihood(ConcaveLikelihood):
    """The likelihood to first order in the join, which gives a fit its information.

    The design ends with the hinge and the step there, since moving the join by e
    adds -c e times the step. Its information is the observed information at a
    maximum inside a gap, and stays positive at a kink, where there is none.
    """

    join: Array

    def params(self, theta: Array) -> Array:
        params = super().params(theta)
        params[..., self.basis.shape[-1] - 1] = self.join
        return params

    def theta(self, params: Array) -> Array:
        free = params.copy()
        free[..., self.basis.shape[-1] - 1] = 0
        return super().theta(free)

    def jacobian(self, theta: Array) -> Array:
        jacobian, place = super().jacobian(theta), self.basis.shape[-1] - 1
        change = super().params(theta)[..., place - 1 : place]
        jacobian[..., place, :] /= -np.where(change == 0, _NO_BEND, change)
        return jacobian


# A column is collinear with the others if its residual on them keeps less than this
# share of its sum of squares.
_COLLINEAR = 1e-11


def _from_above(values: Array) -> Array:
    return np.cumsum(values[..., ::-1], axis=-1)[..., ::-1]


def interleave(at_levels: Array, in_gaps: Array) -> Array:
    """Merge values for the inner levels and for their gaps, in the term's order."""
    size = at_levels.shape[-1] + in_gaps.shape[-1]
    merged = np.empty((*at_levels.shape[:-1], size), at_levels.dtype)
    merged[..., ::2], merged[..., 1::2] = at_levels, in_gaps
    return merged


class _FromAbove:
    """Joins at each inner level and in the gap below it, from the levels above.

    The columns are a hinge (x - level)+ and a step that rises at the level, so a
    join ``t`` below the level has the column hinge + t step. ``weight`` and the
    weighted orthonormal design ``q`` are sums within levels.
    """

    def __init__(self, levels: Array, weight: Array, q: Array) -> None:
        self.levels, self.widths = levels, np.diff(levels)
        count, first = self._products(weight)
        spans = self.widths * (self.widths * count[1:] + 2 * first[1:])
        second = np.append(_from_above(spans), 0.0)
        q_step, q_hinge = self._products(q)
        self.hinge = second - (q_hinge * q_hinge).sum(axis=0)
        self.cross = first - (q_hinge * q_step).sum(axis=0)
        self.step = count - (q_step * q_step).sum(axis=0)
        area = self.hinge * self.step - self.cross**2
        self.bends = self.hinge > _COLLINEAR * second
        self.splits = area > _COLLINEAR * (self.hinge * count + self.step * second)

    def _products(self, values: Array) -> Pair:
        """Return the inner products of ``values`` with each step and each hinge."""
        step, hinge = _from_above(values), np.zeros(values.shape)
        hinge[..., :-1] = _from_above(self.widths * step[..., 1:])
        return step, hinge

    def is_determined(self) -> Array:
        return interleave(self.bends[1:-1], self.splits[2:-1])

    def gains(self, residual: Array) -> Pair:
        """Return each candidate's join, and its fall in the sum of squares."""
        step, hinge = self._products(residual)
        rise = self.hinge * step - self.cross * hinge
        below = rise / (self.step * hinge - self.cross * step)
        at_levels = hinge**2 / self.hinge
        in_gaps = (hinge + below * step) ** 2 / (
            self.hinge + below * (2 * self.cross + below * self.step)
        )
        levels = np.broadcast_to(self.levels, below.shape)
        return (
            interleave(levels[..., 1:-1], (levels - below)[..., 2:-1]),
            interleave(at_levels[..., 1:-1], in_gaps[..., 2:-1]),
        )


class JoinSquares:
    """Weighted least squares on ``exog`` and one hinge, for every candidate.

    ``exog`` must span a constant and the term, whose sorted values are ``levels``.
    ``level`` numbers each row's.
    """

    def __init__(self, exog: Array, weight: Array, level: Array, levels: Array) -> None:
        self.root, self.level, self.size = np.sqrt(weight), level, len(levels)
        self.q = np.linalg.qr(exog * self.root[:, None])[0].T
        weight, q = np.bincount(level, weight), self._totals(self.q)
        self.above = _FromAbove(levels, weight, q)
        self.below = _FromAbove(-levels[::-1], weight[::-1], q[:, ::-1])
        # A hinge that covers most of the data is nearly the line itself, and its
        # sums cancel. Its mirror image gives the same fit, and does not.
        middle = np.searchsorted(np.cumsum(weight), weight.sum() / 2)
        self.mirrored = np.arange(2 * self.size - 5) < 2 * (middle - 1)

    def _totals(self, values: Array) -> Array:
        return sum_by(values * self.root, self.level, self.size)

    def _choose(self, above: Array, below: Array) -> Array:
        return np.where(self.mirrored, below[..., ::-1], above)

    def is_determined(self) -> Array:
        """Return whether each candidate's design has full rank."""
        return self._choose(self.above.is_determined(), self.below.is_determined())

    @quietly
    def fit(self, y: Array) -> tuple[Array, Array, Array]:
        """Return one line's sum of squares, and each candidate's join and gain.

        In a gap the two lines are free, and may cross anywhere. ``y`` may be a batch.
        """
        residual = y * self.root
        for _ in range(2):  # the second pass removes the rounding of the first
            residual = residual - (residual @ self.q.T) @ self.q
        totals = self._totals(residual)
        above, below = self.above.gains(totals), self.below.gains(totals[..., ::-1])
        join, gain = self._choose(above[0], -below[0]), self._choose(above[1], below[1])
        return (residual * residual).sum(axis=-1), join, gain


Concave = TypeVar("Concave", bound=ConcaveLikelihood)

# Values of the term this close, as a share of its size, are one level.
_SAME_LEVEL = 1e-12
# A crossing must beat a level by this much in llf to be preferred to it.
_FOR_A_LEVEL = 1e-10
# A margin for pruning candidates, larger than the error in any fit's llf.
_ROOM = 1e-6
# The number of times, over all candidates, in one batch.
_BATCH = 30_000


class Candidates(NamedTuple):
    """The inner levels and the gaps between them, alternately, along the last axis.

    ``llf`` is -inf for a gap whose lines cross outside it, and is the supremum
    where no maximum was ``found``.
    """

    join: Array
    llf: Array
    found: Array

    @property
    def best(self) -> Array:
        is_level = np.arange(self.llf.shape[-1]) % 2 == 0
        top = self.llf.max(axis=-1, keepdims=True)
        return (self.llf - top + _FOR_A_LEVEL * is_level).argmax(axis=-1)


def _in_batches(*kinds: Array, size: int) -> Iterable[Array]:
    """Cut each kind of candidate into batches, and show the progress of many."""
    batches = [k[i : i + size] for k in kinds for i in range(0, len(k), size)]
    with progress(len(batches), "Searching") as advance:
        for batch in batches:
            yield batch
            advance(1)


class JoinRegression:
    """A concave regression, ``line``, whose slope in ``term`` may change once.

    ``unit`` is what the line's design was multiplied by to give natural logs.
    """

    def __init__(self, line: Regression, term: Array, unit: float) -> None:
        assert isinstance(line.dist, LocationScale)
        self.line, self.dist, self.unit = line, line.dist, unit
        self.times = line.records.times
        #: The place of the change of slope in the parameters; the join is next.
        self.place = line.exog.shape[1]
        values = np.unique(term[line.records.weight > 0])
        self.tolerance = _SAME_LEVEL * abs(values).max()
        self.levels = values[np.diff(values, prepend=-np.inf) > self.tolerance]
        self.term = self.snap(term)
        self.level = np.searchsorted(self.levels, self.term)
        self.spread_unit = float(np.exp(line.spread.constant))
        self.sigma = None if line.spread.exog.shape[1] else self.spread_unit

    def snap(self, term: Array) -> Array:
        """Move values that are a level, but for rounding, on to that level."""
        above = np.searchsorted(self.levels, term - self.tolerance)
        level = self.levels[np.minimum(above, len(self.levels) - 1)]
        return np.where(abs(term - level) <= self.tolerance, level, term)

    def is_least_squares(self, times: CensoredTimes) -> bool:
        """Whether every life is known and lognormal."""
        return isinstance(self.dist, Normal) and times.exact.stop == len(times.row)

    def y(self, times: CensoredTimes) -> Array:
        """Return the log times, less the offset."""
        offset = self.line.offset
        return times.y if offset is None else times.y - offset[times.row]

    def squares(self, rows: Array, weight: Array) -> JoinSquares:
        """Return least squares for these records."""
        return JoinSquares(self.line.exog[rows], weight, self.level[rows], self.levels)

    @cached_property
    def is_determined(self) -> Array:
        """For each candidate, whether its design has full rank."""
        rows = np.flatnonzero(self.line.records.weight)
        return self.squares(rows, np.ones(len(rows))).is_determined()

    @cached_property
    def is_located(self) -> Array:
        """For each candidate, whether it touches no gap with a flat profile."""
        padded = np.concatenate([[True], self.is_determined, [True]])
        is_gap = np.arange(len(self.is_determined)) % 2 == 1
        return padded[1:-1] & (is_gap | (padded[:-2] & padded[2:]))

    def outer_gap(self, join: float) -> int:
        """Return -1 or 1 if a join borders the lowest or the highest gap, else 0."""
        return int(join >= self.levels[-2]) - int(join <= self.levels[1])

    def _likelihood(
        self, kind: type[Concave], times: CensoredTimes, columns: Sequence[Array]
    ) -> Concave:
        exog = self.line.exog
        if columns:
            added = self.unit * np.stack(columns, axis=-1)
            shared = np.broadcast_to(exog, (*added.shape[:-1], self.place))
            exog = np.concatenate([shared, added], axis=-1)
        offset = self.line.offset
        return kind(self.dist, times, exog, offset, self.sigma, self.spread_unit)

    def straight(self, times: CensoredTimes) -> ConcaveLikelihood:
        """Return the likelihood of one line."""
        return self._likelihood(ConcaveLikelihood, times, [])

    def joined(self, times: CensoredTimes, join: Array | float) -> ConcaveLikelihood:
        """Return the likelihood of lines that meet at ``join``: b, c, log sigma."""
        hinge, _ = hinge_and_step(self.term, join)
        return self._likelihood(ConcaveLikelihood, times, [hinge])

    def split(self, times: CensoredTimes, level: Array | float) -> ConcaveLikelihood:
        """Return the likelihood of free lines up to ``level`` and above it.

        Its parameters are b, c, the jump between the lines at the level, log sigma.
        """
        hinge, _ = hinge_and_step(self.term, level)
        return self._likelihood(ConcaveLikelihood, times, [hinge, 1.0 * (hinge > 0)])

    def fit_joined(self, times: CensoredTimes, join: Array | float | None) -> Fits:
        """Fit a batch of outcomes with the join known; with None, fit one line."""
        likelihood = self.straight(times) if join is None else self.joined(times, join)
        return likelihood.fit_batch(likelihood.start())

    @quietly
    def gains(
        self,
        join: float | None,
        scheme: Scheme,
        life: Lifetimes,
        size: int,
        rng: np.random.Generator,
    ) -> Array:
        """Simulate tests, and return each one's best llf less that of ``fit_joined``.

        Where a fit has no maximum, its supremum is taken.
        """
        times = scheme.draw(life, size, rng)
        return self.search(times).llf.max(axis=-1) - self.fit_joined(times, join).llf

    def crossing(self, params: Array, level: Array | float) -> Array:
        """Return where the lines of a ``split`` cross."""
        return level - params[..., self.place + 1] / params[..., self.place]

    def tangent(self, times: CensoredTimes, join: Array | float) -> TangentLikelihood:
        """Return the likelihood that gives the covariance of a fit with this join."""
        columns = hinge_and_step(self.term, join)
        likelihood = self._likelihood(TangentLikelihood, times, columns)
        likelihood.join = np.asarray(join)
        return likelihood

    @cached_property
    def candidates(self) -> Candidates:
        """The search of the observed data."""
        return self.search(self.times)

    @quietly
    def search(self, times: CensoredTimes) -> Candidates:
        """Fit every candidate; for a batch of outcomes, every one that could win."""
        if self.is_least_squares(times) and times.y.ndim + times.weight.ndim < 4:
            join, llf, found = self._by_squares(times)
        else:
            join, llf, found = self._by_newton(times)
        return Candidates(join, np.where(self.competes(join), llf, -np.inf), found)

    def competes(self, join: Array) -> Array:
        """Return whether each candidate is a level, or a crossing inside its gap."""
        inner, crossing = self.levels[1:-1], join[..., 1::2]
        inside = (inner[:-1] < crossing) & (crossing < inner[1:])
        always = np.ones(join[..., ::2].shape, dtype=bool)
        return interleave(always, inside) & self.is_determined

    def _by_squares(self, times: CensoredTimes) -> Candidates:
        if times.weight.ndim > 1:
            each = [self._by_squares(replace(times, weight=w)) for w in times.weight]
            return Candidates(*map(np.array, zip(*each, strict=True)))
        total, join, gain = self.squares(times.row, times.weight).fit(self.y(times))
        total, n = total[..., None], times.weight.sum()
        ssr = np.maximum(total - gain, 1e-16 * total + 1e-300)
        variance = ssr / n if self.sigma is None else self.sigma**2
        llf = -(n * np.log(2 * np.pi * variance) + ssr / variance) / 2
        llf += (times.log_width @ times.weight)[..., None]
        return Candidates(join, llf, np.ones(llf.shape, dtype=bool))

    def _by_newton(self, times: CensoredTimes) -> Candidates:
        # Each candidate's own level, or the level below its gap.
        level = np.repeat(self.levels[1:-1], 2)[:-1]
        shape = (*times.batch_shape, len(level))
        join, llf = level + np.zeros(shape), np.full(shape, np.inf)
        found = np.zeros(shape, dtype=bool)

        def fit(times: CensoredTimes, where: Any, which: Any, free: bool) -> None:
            likelihood = (self.split if free else self.joined)(times, level[which])
            is_batch = likelihood.slopes.ndim > 2 or times.batch_shape
            start = likelihood.start() if is_batch else concave_start(likelihood)[None]
            fits = likelihood.fit_batch(start)
            llf[where], found[where] = fits.llf, fits.found
            if free:
                join[where] = self.crossing(fits.params, level[which])

        usable = np.flatnonzero(self.is_determined)
        gaps, levels = usable[usable % 2 == 1], usable[usable % 2 == 0]
        if not times.batch_shape:
            size = 1 + _BATCH // len(self.term)
            for some in _in_batches(gaps, levels, size=size):
                fit(times, some, some if size > 1 else some[0], some[0] % 2)
            return Candidates(join, llf, found)
        for gap in gaps:
            fit(times, np.s_[:, gap], gap, True)
        # Free lines on either side of a level fit at least as well as a join there.
        best = np.where(self.competes(join), llf, -np.inf)[:, 1::2].max(axis=1)
        for each in levels:
            bound = llf[:, max(each - 1, 0) : each + 2].min(axis=1)
            tests, llf[:, each] = np.flatnonzero(bound > best - _ROOM), -np.inf
            if tests.size:
                fit(times.take(tests), np.s_[tests, each], each, False)
                best = np.maximum(best, llf[:, each])
        return Candidates(join, llf, found)

    def fit(self, names: Sequence[str]) -> Fit:
        """Return the fit at the best candidate, or raise if it has no maximum."""
        best = int(self.candidates.best)
        join = self.candidates.join[best]
        if best % 2 and not self.candidates.found[best]:
            level = self.levels[1 + best // 2]
            free = fit_concave(self.split(self.times, level), names)
            join = self.crossing(free.params, level)
        params = fit_concave(self.joined(self.times, join), names).params
        fit = self.fit_at(np.insert(params, self.place + 1, join))
        if not is_sharp(fit.hessian, FLAT):
            # Only units censored far below their fitted life inform the join.
            raise NotEstimableError("The likelihood is flat in the join.")
        return fit

    @quietly
    def lacks_scatter(self) -> bool:
        """Whether it is sigma, and not a slope, that has no finite estimate."""
        best = self.candidates.best
        if self.sigma is not None or self.candidates.found[best]:
            return self.is_least_squares(self.times)
        build = self.split if best % 2 else self.joined
        exog = build(self.times, self.levels[1 + best // 2]).exog
        slopes = -whiten(exog[self.times.row])[0]
        return endless_direction(slopes, self.times, free_sigma=False) is None

    def likelihood(self, params: Array, basis: Array | None = None) -> JoinLikelihood:
        """Return the true likelihood, in coordinates centred on ``params``."""
        origin = params[: self.place + 2]
        basis = np.eye(len(origin)) if basis is None else basis
        return JoinLikelihood(self, self.times, origin, basis)

    @quietly
    def fit_at(self, params: Array) -> Fit:
        """Return the fit whose estimate is known.

        Its Hessian is the tangent's, since at a level the true one does not exist.
        """
        join, size = self.snap(params[self.place + 1]), self.place + 2
        tangent = Fit.at_params(self.tangent(self.times, join), params)
        jacobian = tangent.likelihood.jacobian(tangent.theta)
        true = self.likelihood(tangent.params, jacobian[:size, :size])
        theta = true.theta(tangent.params)
        # The coordinates differ only in sigma's column.
        change = np.eye(len(params))
        change[:, size:] = np.linalg.solve(jacobian, true.jacobian(theta)[:, size:])
        return Fit(true, theta, tangent.llf, change.T @ tangent.hessian @ change)

    @quietly
    def refit(self, times: CensoredTimes) -> Fits:
        """Search each of a batch of outcomes afresh."""
        candidates = self.search(times)
        best = candidates.best
        found = candidates.found[np.arange(len(best)), best] & self.is_located[best]
        # An outcome with no estimate gets the observed join, to keep the batch finite.
        safe = self.candidates.join[self.candidates.best]
        join = np.where(found, candidates.join[np.arange(len(best)), best], safe)
        fits = self.fit_joined(times, join)
        params = np.insert(fits.params, self.place + 1, join, axis=1)
        tangent = self.tangent(times, join)
        theta = tangent.theta(params)
        hessian = tangent.evaluate(theta)[2]
        sharp = is_sharp(hessian, FLAT)
        hessian[~sharp] = -np.eye(params.shape[1])
        cov = tangent.covariance(theta, hessian)
        return Fits(params, cov, fits.llf, found & fits.found & sharp)
