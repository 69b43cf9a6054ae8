"""Find the maximum of a likelihood under changing stress, or say why there is none.

The likelihood is not concave. But with the coefficients of the changing terms held,
each time maps to a known exposure, and what is left is an ordinary concave
regression. So the profile likelihood is computed on a grid along one line of those
coefficients, and each of its local maxima is a start for Newton's method.

The effective design holds the stresses that the units met. It stands in for the
design matrix of a regression: its rank says what can be estimated, and it sets the
scale of each coefficient.

References
----------
Nelson (1980), *Accelerated Life Testing: Step-Stress Models and Data Analyses*.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from statsalt.core.concave import ConcaveLikelihood
from statsalt.core.distributions import (
    DISTRIBUTIONS,
    WEIBULL,
    Array,
    Distribution,
    LocationScale,
    Pair,
)
from statsalt.core.fitting import (
    fit_best,
    fit_concave,
    is_isolated,
    no_peak,
    require_failures,
)
from statsalt.core.floating import quietly
from statsalt.core.general import Spread
from statsalt.core.likelihood import sum_by, whiten
from statsalt.core.newton import maximize
from statsalt.core.objective import Fit
from statsalt.core.records import RIGHT, CensoredTimes, Records
from statsalt.core.regression import (
    Regression,
    constant_coefficients,
    level_params,
    match_weibull,
    quartile_range,
)
from statsalt.core.search import climb, highest
from statsalt.errors import NotEstimableError, listed
from statsalt.errors.messages import advice
from statsalt.models.step_stress.history import Clock, log_rate
from statsalt.models.step_stress.likelihood import (
    LEAST_EXPOSURE,
    HistoryLikelihood,
    Stresses,
    in_blocks,
)

# Terms further out than this many times their usual range are weighted down.
_REMOTE = 10

# The profile likelihood's grid: the change in log life over the tested stresses.
_GRID = np.sinh(np.linspace(-4.8, 4.8, 33))
# The profile likelihood uses at most this many records of each kind.
_SAMPLE = 1000
_MOST_STARTS = 3


class EffectiveDesign(NamedTuple):
    """The stresses that the units met while they were watched."""

    #: The design at each recorded time.
    at_times: Array
    #: The design's deviations from its mean along each path, weighted by time.
    changes: Array
    #: The design averaged over time, for each record.
    average: Array

    @property
    def design(self) -> Array:
        """Rows that span every design row that was met."""
        return np.vstack([self.at_times, self.changes])


@quietly
def effective_design(stresses: Stresses, times: CensoredTimes) -> EffectiveDesign:
    """Follow each path up to its last recorded time, leaving out zero stress."""
    history, moving = stresses.history, stresses.moving
    path, t, n_paths = stresses.path[times.row], np.exp(times.y), len(history.last)
    latest = np.zeros(n_paths)
    np.maximum.at(latest, path, t)
    last, elapsed = history.locate(np.arange(n_paths), latest)
    width = history.width.copy()
    width[last] = elapsed
    met = (np.arange(len(width)) <= last[history.path]) & (latest[history.path] > 0)
    panel = np.flatnonzero(met & ~history.idle)
    terms = history.nodes(panel[None], width[None, panel]).terms[0]
    owner = history.path[panel]
    at, elapsed = history.locate(path, t)
    now, idle = history.values(at, elapsed)[:-1], history.idle[at]
    origin = stresses.exog[0, moving]
    weight = width[panel] * _damping(terms, width[panel], now[:, ~idle], origin)
    time = np.maximum(np.bincount(owner, weight.sum(axis=0), n_paths), LEAST_EXPOSURE)
    share = weight / time[owner]
    mean = np.zeros((len(moving), n_paths))
    if len(moving) and len(panel):
        mean = sum_by((terms * share).sum(axis=1), owner, n_paths)
    # Set to zero the deviations that are only rounding error.
    deviations = terms - mean[:, None, owner]
    deviations[abs(deviations) <= 1e-13 * abs(terms + origin[:, None, None])] = 0
    deviations *= np.sqrt(share * np.bincount(path, None, n_paths)[owner])
    changes = np.zeros((terms.shape[1] * len(panel), stresses.exog.shape[1]))
    changes[:, moving] = deviations.reshape(len(moving), len(changes)).T
    at_times, average = stresses.exog[times.row], stresses.exog.copy()
    at_times[:, moving] += np.where(idle, mean[:, path], now).T
    average[:, moving] += mean[:, stresses.path].T
    return EffectiveDesign(at_times, changes, average)


def _damping(terms: Array, width: Array, at_times: Array, origin: Array) -> Array:
    """Return weights for the nodes that keep remote ones from setting the scale.

    Near zero stress a term such as 1/volts is huge, but adds almost no exposure.
    """
    if not (terms.size and at_times.size):
        return np.ones(terms.shape[1:])
    centre = np.median(at_times, axis=1)
    distance = abs(terms - centre[:, None, None])
    reach = np.ptp(at_times, axis=1)
    for j, of_panels in enumerate(distance.max(axis=1)):
        order = np.argsort(of_panels)
        quartile = np.searchsorted(width[order].cumsum(), width.sum() / 4)
        reach[j] = max(reach[j], of_panels[order[quartile]])
    reach[reach <= 1e-6 * (abs(centre) + abs(origin))] = np.inf  # only rounding
    remote = (distance / (_REMOTE * reach[:, None, None])).max(axis=0)
    return np.maximum(remote, 1) ** -2.0


class StartingValues:
    """Concave fits with the changing terms' coefficients held."""

    def __init__(self, problem: ExposureRegression) -> None:
        self.problem = problem
        stresses, found = problem.stresses, problem.effective_design
        self.changing: Array = np.asarray(found.changes.any(axis=0))
        self.constant = problem.basis @ (found.at_times @ problem.basis).mean(axis=0)
        exog, whole = found.average[:, ~self.changing], problem.records.times
        with_constant = np.column_stack([exog, np.ones(len(exog))])
        self.adds_constant = _is_full_rank(with_constant[whole.row])
        exog = with_constant if self.adds_constant else exog
        times = _sample(problem.records, stresses.path)
        if times is not whole and not _is_full_rank(exog[times.row]):
            times = whole
        self.exog, self.times = exog, times
        path = stresses.path[times.row]
        self.clock = Clock.at(stresses.history, path, np.exp(times.y))

    @property
    def is_complete(self) -> bool:
        """Whether the fits on the grid give the model's exact profile likelihood."""
        problem, spread = self.problem, self.problem.spread.exog
        # A sample that is even in time is faithful only if there are no covariates.
        is_faithful = self.times is problem.records.times or self.exog.shape[1] == 1
        return bool(
            is_faithful
            and self.changing.sum() <= 1
            and isinstance(problem.dist, LocationScale)
            and not (problem.records.truncated or self.adds_constant)
            and (spread == 1).all()
        )

    def starts(self, names: Sequence[str]) -> list[Array]:
        """Return a start at each peak of the profile likelihood, the highest first."""
        dist = self.problem.dist
        held = np.zeros((1, len(self.changing)))
        if self.changing.any():
            held = _GRID[:, None] * self._unit(self._direction)
        elif not self.adds_constant:
            # The stress is constant after all, so this raises if no estimate exists.
            fit_concave(self._concave(dist, held, single=True), names)
        llf, fitted = self._profile_likelihood(dist, held)
        if not np.isfinite(llf).any():
            raise NotEstimableError(
                "No coefficients give these records a finite exposure and a chance of "
                "happening. Check the formula's terms where the stress is zero."
            )
        padded = np.concatenate([[-np.inf], llf, [-np.inf]])
        margin = 10 + 0.05 * self.problem.records.n_failures
        peaks = (llf > padded[:-2]) & (llf >= padded[2:]) & (llf > llf.max() - margin)
        best = sorted(np.flatnonzero(peaks), key=lambda i: -llf[i])[:_MOST_STARTS]
        return [self._params(dist, held[i], fitted[i]) for i in best]

    def spare_starts(self) -> list[Array]:
        """Return further starts, spread along the line and not only at its peaks."""
        if not self.changing.any():
            return []
        dist = self.problem.dist
        held = _GRID[6:-6:4, None] * self._unit(self._direction)
        llf, fitted = self._profile_likelihood(dist, held)
        sound = np.flatnonzero(llf > llf.max() - 100)
        return [self._params(dist, held[i], fitted[i]) for i in sound]

    @cached_property
    def _direction(self) -> Array:
        """The line's direction: that of the fit with exponential life."""
        if self.changing.sum() == 1:
            return self.changing * 1.0
        problem, exponential = self.problem, DISTRIBUTIONS["exponential"]
        held = np.zeros(len(self.changing))
        terms = problem.stresses.history.series[:-1, 0].T
        usual = abs(problem.effective_design.at_times).max()
        infinite = abs(terms).max(axis=1) > 1e9 * usual
        if infinite.any():
            # Start where life at zero stress is infinite, and not zero.
            rows = terms[infinite] / abs(terms[infinite]).max(axis=1, keepdims=True)
            held[problem.stresses.moving] = np.linalg.pinv(rows, 1e-6).sum(axis=1)
            held = self._unit(held * self.changing)
        fitted = self._profile_likelihood(exponential, held[None])[1][0]
        start = self._params(exponential, held, fitted)
        none = Spread(np.zeros((len(problem.records), 0)))
        likelihood = HistoryLikelihood(
            exponential, self.times, problem.stresses, none, start, problem.basis
        )
        peak = maximize(likelihood.evaluate, np.zeros(len(start)), max_steps=15)
        direction = likelihood.params(peak.theta) * self.changing
        return direction if abs(direction).sum() > 0 else self.changing * 1.0

    def _unit(self, direction: Array) -> Array:
        """Scale coefficients so that log life spans about 1 over the test."""
        found = self.problem.effective_design
        rms = np.linalg.norm(found.changes @ direction) / len(found.at_times) ** 0.5
        return direction / max(np.ptp(found.at_times @ direction), 2 * rms)

    def _concave(
        self, dist: Distribution, held: Array, single: bool = False
    ) -> ConcaveLikelihood:
        """Return the regression of log exposure, for each row of coefficients."""
        stresses, spread, times = self.problem.stresses, self.problem.spread, self.times
        b, test = held[:, stresses.moving], 0 if single else slice(None)
        total = self.clock.exposure(b).total
        u = np.log(np.maximum(total, LEAST_EXPOSURE))
        log_jacobian = times.y + log_rate(b, self.clock.now)
        # Late entry is left to the full likelihood, for it is not concave.
        weight = np.maximum(times.weight, 0)
        # A time before any exposure would pull the least-squares start far off.
        u = np.where(total > 0, u, np.where(total > 0, u, np.inf).min(1)[:, None] - 10)
        moved = replace(
            times,
            y=(u - stresses.level(held, times.row))[test],
            weight=weight,
            log_width=(times.log_width + (log_jacobian - u)[:, times.exact])[test],
        )
        family = dist if isinstance(dist, LocationScale) else WEIBULL
        unit = float(np.exp(spread.constant))
        sigma = None if spread.exog.shape[1] else unit
        return ConcaveLikelihood(family, moved, self.exog, None, sigma, unit)

    def _profile_likelihood(self, dist: Distribution, held: Array) -> Pair:
        """Return the highest log-likelihood for each row, and where it lies."""
        size = self.clock.history.n_nodes + self.clock.part.log_weight.size
        parts = []
        for rows in in_blocks(len(held), size):
            batch = self._concave(dist, held[rows])
            peak = batch.maximize_each(batch.start(), max_steps=20)
            parts.append((peak.value, batch.params(peak.theta)))
        llf, fitted = map(np.concatenate, zip(*parts, strict=True))
        return np.where(np.isfinite(llf + fitted.sum(axis=1)), llf, -np.inf), fitted

    def _params(self, dist: Distribution, held: Array, fitted: Array) -> Array:
        """Turn a concave fit into the model's own parameters."""
        problem, n_free = self.problem, (~self.changing).sum()
        b = held.copy()
        b[~self.changing] = fitted[:n_free]
        if self.adds_constant:
            b += fitted[n_free] * self.constant
        if len(fitted) == self.exog.shape[1]:
            return b
        shift, spread = 0.0, fitted[-1]
        if not isinstance(dist, LocationScale):
            failed = problem.records.n_failures / problem.records.counts.sum()
            shift, spread = match_weibull(dist, spread, failed)
        level = spread * constant_coefficients(problem.spread.exog[self.times.row])
        return np.concatenate([b + shift * self.constant, level])


def _sample(records: Records, path: Array) -> CensoredTimes:
    """Return a weighted sample of the records, stratified over each path's times."""
    if len(records.times.row) <= 2 * _SAMPLE:
        return records.times
    picks, weights = [], []
    for kind in range(4):
        rows = np.flatnonzero((records.kind == kind) & (records.weight > 0))
        weight = records.weight[rows]
        if len(rows) > _SAMPLE:
            y = (records.lower if kind == RIGHT else records.upper)[rows]
            order = np.lexsort((y, path[rows]))
            total = weight[order].cumsum()
            # The strata narrow towards both tails, where single units matter most.
            edges = total[-1] * np.sin(np.linspace(0, np.pi / 2, _SAMPLE + 1)) ** 2
            weight = np.diff(edges)
            rows = rows[order[np.searchsorted(total, edges[1:] - weight / 2)]]
        picks.append(rows)
        weights.append(weight)
    rows = np.concatenate(picks)
    times = replace(records.take(rows), weight=np.concatenate(weights)).times
    return replace(times, row=rows[times.row])


def _is_full_rank(exog: Array) -> bool:
    size = abs(exog).max(axis=0)
    scaled = exog / np.where(size > 0, size, 1)
    return bool(np.linalg.matrix_rank(scaled, 1e-9) == exog.shape[1])


@dataclass(frozen=True, eq=False)
class ExposureRegression:
    """A life-stress regression under changing stress, in natural logs."""

    dist: Distribution
    records: Records
    stresses: Stresses
    spread: Spread

    @cached_property
    def effective_design(self) -> EffectiveDesign:
        return effective_design(self.stresses, self.records.times)

    @cached_property
    def basis(self) -> Array:
        """Whitens the design."""
        design, at_times = self.effective_design.design, self.effective_design.at_times
        return whiten(design)[1] * np.sqrt(len(at_times) / len(design))

    @quietly
    def likelihood(self, params: Array) -> HistoryLikelihood:
        """Return the likelihood, in coordinates that suit points near ``params``."""
        times, p = self.records.times, len(self.basis)
        stresses = self.stresses.resolved(params[:p], times.row, np.exp(times.y))
        basis = quartile_range(self.dist, self.spread, params[p:]) * self.basis
        return HistoryLikelihood(
            self.dist, times, stresses, self.spread, params[:p], basis
        )

    @quietly
    def rough_params(self) -> Array:
        """Return parameters that any records allow, though they may have no maximum."""
        design, size = self.effective_design.design, len(self.basis)
        level = level_params(self.effective_design.at_times, 0, self.spread)
        longest = self.likelihood(level).log_exposure(np.zeros(size)).u.max()
        # Coefficients that shift every life alike leave the changes of stress alone.
        ones = np.arange(len(design)) < len(self.effective_design.at_times)
        shift = self.basis @ np.linalg.lstsq(design @ self.basis, ones, rcond=None)[0]
        level[:size] = longest * shift
        return level

    @quietly
    def fit(self, names: Sequence[str]) -> Fit:
        """Return the highest maximum. The design must have full rank."""
        require_failures(self.records)
        starting = StartingValues(self)
        starts = starting.starts(names)
        likelihood = self.likelihood(starts[0])
        if starting.is_complete and starting.times is not self.records.times:
            # Newton's method is slow on a curved ridge, so run it on the sample first.
            sample = likelihood.with_times(starting.times)
            runs = [climb(sample, sample.theta(each)) for each in starts]
            starts = [
                run.params if run.is_interior else each
                for run, each in zip(runs, starts, strict=True)
            ]
        best = highest([climb(likelihood, likelihood.theta(each)) for each in starts])
        if not (starting.is_complete or best.is_interior):
            # The grid only approximated the profile likelihood, so try more starts.
            spare = map(likelihood.theta, starting.spare_starts())
            best = highest([best, *(climb(likelihood, theta) for theta in spare)])
        if not best.is_interior:
            raise no_peak(likelihood, best.peak, names, likelihood.theta(starts[0]))
        fit = best.fit()
        if not starting.is_complete and is_isolated(fit):
            fit = fit_best(likelihood, [fit.params], names)
        if self.stresses.history.has_ramps:
            finer = self.likelihood(fit.params)
            if finer.stresses.history.n_nodes > likelihood.stresses.history.n_nodes:
                fit = fit_best(finer, [fit.params], names)
        if not is_isolated(fit):
            raise NotEstimableError(
                f"There is no single estimate of {listed(names)}: the likelihood is "
                "flat along a ridge, so the effect of the stress cannot be told from "
                "the shape of the distribution. A second profile would help; so would "
                "more inspections" + advice(", or a known {sigma}") + ".",
                kind="scatter",
                names=names,
            )
        return fit

    @quietly
    def impossible(self) -> Array:
        """Mark the failures at zero stress, where no exposure builds up."""
        history, records = self.stresses.history, self.records
        if not history.idle.any():
            return np.zeros(len(records), dtype=bool)
        before = history.running_sum(np.where(history.idle, 0.0, history.width))
        worked = []
        for y in (records.lower, records.upper):
            panel, elapsed = history.locate(self.stresses.path, np.exp(y))
            worked.append(before[panel] + np.where(history.idle[panel], 0.0, elapsed))
        none = worked[1] - worked[0] <= 1e-13 * np.exp(records.upper)
        idle = np.where(records.lower == records.upper, history.idle[panel], none)
        return idle & (records.upper < np.inf) & (records.weight > 0)

    @quietly
    def contains(self, other: ExposureRegression) -> bool:
        """Whether the other's every life and spread, on these records, is possible."""
        times = self.records.times
        t, longest = np.exp(times.y), times.y.argmax()
        # Compare at each recorded time, and in every panel that the longest record met.
        edges = [t[[longest]]]
        for stresses in (self.stresses, other.stresses):
            own = stresses.history.path == stresses.path[times.row[longest]]
            edges.append(np.minimum(stresses.history.start[own], t[longest]))
        cuts = np.unique(np.concatenate(edges))
        rows = np.append(times.row, np.full(len(cuts) - 1, times.row[longest]))
        t = np.append(t, (cuts[1:] + cuts[:-1]) / 2)
        ours, theirs = (each.stresses.design_at(rows, t) for each in (self, other))
        met = np.isfinite(ours[:, 0] + theirs[:, 0])
        line = self._at_constant_stress(ours[met], rows[met])
        return line.contains(other._at_constant_stress(theirs[met], rows[met]))

    def _at_constant_stress(self, design: Array, rows: Array) -> Regression:
        spread = self.spread._replace(exog=self.spread.exog[rows])
        records = self.records.take(rows)
        return Regression(self.dist, records, design[:, :-1], design[:, -1], spread)
