"""The life distribution estimated with no model: Kaplan-Meier and Turnbull.

Both maximise the same likelihood. Written in the cumulative hazard it is
concave even with late entry, and it has a closed form, Kaplan-Meier's, when
each failure can lie in only one step of the estimate.

statsmodels' ``SurvfuncRight`` takes no left- or interval-censored times, and once
those are handled Kaplan-Meier is one line.

References
----------
Kaplan and Meier (1958), *Nonparametric Estimation from Incomplete Observations*.

Turnbull (1976), *The Empirical Distribution Function with Arbitrarily Grouped,
Censored and Truncated Data*.

Wellner and Zhan (1997), *A Hybrid Algorithm for Computation of the Nonparametric
Maximum Likelihood Estimator from Censored Data*.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import linalg, optimize

from statsalt.core.distributions import Array, Pair
from statsalt.errors import warn

_TOLERANCE = 1e-8
_MOST_STEPS = 300
# The most steps for which Newton's method forms a dense Hessian.
_MOST_DENSE = 600


@dataclass(frozen=True)
class StepEstimate:
    """A distribution function that rises only within ``(left, right]``.

    The two ends are equal at an exact failure time. With late entry the
    estimate is conditional on survival to the first entry.
    """

    left: Array
    right: Array
    #: The chance of failing in each step, given survival to it.
    hazard: Array
    #: The distinct entry times, in order; -inf is from new.
    entries: Array

    @property
    def cdf(self) -> Array:
        """F at each ``right``."""
        with np.errstate(divide="ignore"):
            return -np.expm1(np.cumsum(np.log1p(-self.hazard)))

    def points(self, model_cdf: Callable[[Array], Array] | None = None) -> Pair:
        """Return the times and probabilities to draw on probability paper.

        An exact time is drawn halfway up its step, and an interval at its
        upper end, the first time at which the step is known to be complete.
        A probability of one has no place on the paper and is left out.

        Late entrants say nothing of the failures before them. ``model_cdf``
        supplies that share wherever the estimate has to start afresh: at the
        first entry, and at the next one after every unit at risk has failed.
        """
        if not self.hazard.size:
            return self.right, self.hazard
        last = self.hazard == 1
        drop = np.log1p(-np.where(last, 0.0, self.hazard))
        log_sf = np.cumsum(drop) - drop
        stretch = np.cumsum(last) - last
        if model_cdf is None:
            log_sf[stretch > 0] = -np.inf
        else:
            first = np.flatnonzero(np.diff(stretch, prepend=-1))
            restart = self._log_sf_at_entry(first, model_cdf) - log_sf[first]
            log_sf += restart[stretch]
        rise = np.where(self.left == self.right, self.hazard / 2, self.hazard)
        with np.errstate(divide="ignore"):
            probability = -np.expm1(log_sf + np.log1p(-rise))
        drawn = probability < 1
        return self.right[drawn], probability[drawn]

    def _log_sf_at_entry(self, first: Array, cdf: Callable[[Array], Array]) -> Array:
        """Return the model's log S where the stretches from ``first`` are entered."""
        ended = np.append(-np.inf, self.right)[first]
        place = np.searchsorted(self.entries, ended)
        entry = self.entries[np.minimum(place, self.entries.size - 1)]
        late = np.isfinite(entry)
        log_sf = np.zeros(entry.size)
        if late.any():
            with np.errstate(divide="ignore"):
                log_sf[late] = np.log1p(-cdf(entry[late]))
        return log_sf


def estimate_cdf(
    lower: Array, upper: Array, counts: Array | None = None, entry: Array | None = None
) -> StepEstimate:
    """Return the nonparametric maximum-likelihood estimate of F.

    A record failed in ``(lower, upper]``, or at that time if they are equal.
    Open ends are infinite, and ``entry`` is -inf for a unit watched from new.
    Only the order of the times matters, so log times and residuals both serve.
    """
    counts = np.ones(len(lower)) if counts is None else np.asarray(counts, float)
    entry = np.full(len(lower), -np.inf) if entry is None else entry
    kept = counts > 0
    lower, upper, entry = (np.asarray(a, float)[kept] for a in (lower, upper, entry))
    counts, failed = counts[kept], upper < np.inf

    left, right, (entered, opened, closed) = _steps(lower, upper, entry)
    size = left.size
    survivors = _covering(entered, opened, counts, size)
    # In a step that no unit is known to have survived, the hazard is 1. A failure
    # whose interval includes such a step has likelihood 1, and is left out.
    final = _covering(entered, opened, None, size) == 0
    start, stop, weights = _merged(opened[failed], closed[failed], counts[failed], size)
    final &= _covering(start, stop, None, size) > 0
    finals = np.append(0, np.cumsum(final))
    informative = finals[start] == finals[stop]
    start, stop, weights = start[informative], stop[informative], weights[informative]

    free = _covering(start, stop, None, size) > 0
    place = np.append(0, np.cumsum(free))
    hazard = final.astype(float)
    hazard[free] = _hazards(place[start], place[stop], weights, survivors[free])
    rises = hazard > 0
    return StepEstimate(left[rises], right[rises], hazard[rises], np.unique(entry))


def _steps(lower: Array, upper: Array, entry: Array) -> tuple[Array, Array, Array]:
    """Find Turnbull's innermost intervals, and count those before each end.

    The likelihood never falls if hazard moves later, as far as an upper end or an
    entry time, or earlier, as far as a lower end. So hazard is needed only between a
    lower end and an upper end or entry that directly follows it.
    """
    times, rank = np.unique(np.concatenate([entry, lower, upper]), return_inverse=True)
    # Cut 2k + 1 is just after times[k]; an exact failure opens just before it.
    cuts = 2 * rank.reshape(3, -1) + 1
    cuts[1] = np.where(lower == upper, cuts[1] - 1, np.maximum(cuts[1], cuts[0]))
    cuts[0] = np.minimum(cuts[0], cuts[1])
    opens, closes = np.zeros((2, 2 * times.size), bool)
    opens[cuts[1]] = closes[cuts[0]] = closes[cuts[2]] = True
    used = np.flatnonzero(opens | closes)
    innermost = opens[used[:-1]] & closes[used[1:]]
    left, right = used[:-1][innermost], used[1:][innermost]
    before = np.cumsum(np.bincount(right, minlength=opens.size))
    return times[left // 2], times[right // 2], before[cuts]


def _covering(start: Array, stop: Array, weights: Array | None, size: int) -> Array:
    """Total, for each step, the records whose steps ``start:stop`` include it."""
    opened, closed = (np.bincount(at, weights, size + 1) for at in (start, stop))
    # Summed from the last step, where few are at risk, to keep small totals accurate.
    return np.cumsum((closed - opened)[::-1])[::-1][1:]


def _merged(
    start: Array, stop: Array, counts: Array, size: int
) -> tuple[Array, Array, Array]:
    """Merge the failures that span the same steps."""
    spans, which = np.unique(start * (size + 1) + stop, return_inverse=True)
    return spans // (size + 1), spans % (size + 1), np.bincount(which, counts)


def _hazards(start: Array, stop: Array, counts: Array, survivors: Array) -> Array:
    """Return the chance of failing in each step, given survival to it."""
    failures = _covering(start, stop, counts / (stop - start), survivors.size)
    if np.all(stop - start == 1):
        return failures / (failures + survivors)
    problem = _Turnbull(start, stop, counts, survivors)
    return -np.expm1(-problem.maximise(np.log1p(failures / survivors)))


@dataclass(frozen=True)
class _Turnbull:
    """The likelihood of ``rises``, each step's share of the cumulative hazard.

    It is -survivors @ rises, plus counts @ log(1 - exp(-total)), where a
    failure's total is over its steps ``start:stop``.
    """

    start: Array
    stop: Array
    counts: Array
    survivors: Array

    def maximise(self, rises: Array) -> Array:
        """Alternate EM and convex-minorant steps (Wellner and Zhan, 1997).

        EM alone needs thousands of steps, and never gives a rise of zero.
        Late entry and uneven counts slow the pair too, so once they have
        cleared most rises away, Newton's method finishes.
        """
        for step in range(_MOST_STEPS):
            rises = self._minorant_step(self._em_step(rises))
            if step >= 5:
                rises = self._newton_step(rises)
            slope = self._gradient(rises) / self.survivors
            movable = np.where(rises > 0, np.abs(slope), slope)
            if movable.max() < _TOLERANCE:
                break
        else:
            if movable.max() > 1e-3:
                warn(
                    "Turnbull's estimate did not settle, so its points are rough.",
                    "doubt",
                )
        return rises

    def _totals(self, rises: Array) -> Array:
        cumulative = np.append(0, np.cumsum(rises))
        return cumulative[self.stop] - cumulative[self.start]

    def _sum_by_step(self, values: Array) -> Array:
        return _covering(self.start, self.stop, values, self.survivors.size)

    def _gradient(self, rises: Array) -> Array:
        totals = np.clip(self._totals(rises), 1e-100, 700)
        return self._sum_by_step(self.counts / np.expm1(totals)) - self.survivors

    def _em_step(self, rises: Array) -> Array:
        events = self._sum_by_step(self.counts / -np.expm1(-self._totals(rises)))
        return rises * events / (self.survivors + self._sum_by_step(self.counts))

    def _curvature(self, rises: Array) -> Array:
        """Return minus each failure's second derivative in its total."""
        return self.counts / (2 * np.sinh(np.minimum(self._totals(rises), 30) / 2)) ** 2

    def _minorant_step(self, rises: Array) -> Array:
        """Take a diagonal Newton step in the cumulative hazard, kept rising."""
        gradient = self._gradient(rises)
        ends = np.append(self.start, self.stop)
        curvature = np.tile(self._curvature(rises), 2)
        weights = np.bincount(ends, curvature, rises.size + 1)[1:]
        # With late entry, no failure's interval need start or stop at a given step.
        weights = np.where(weights > 0, weights, self.survivors)
        aim = np.cumsum(rises) - np.diff(gradient, append=0) / weights
        aim = np.diff(np.maximum(_isotonic(aim, weights), 0), prepend=0)
        return self._line_search(aim, rises, gradient)

    def _newton_step(self, rises: Array) -> Array:
        """Take a full Newton step in the rises that are, or should be, positive."""
        gradient = self._gradient(rises)
        padded = np.pad(gradient, 1)
        peak = gradient > np.maximum(np.maximum(padded[:-2], padded[2:]), 0)
        active = (rises > 0) | peak
        active = active if active.sum() <= _MOST_DENSE else rises > 0
        size = int(active.sum())
        if size > _MOST_DENSE:
            return rises
        place = np.append(0, np.cumsum(active))
        cell = place[self.start] * size + place[self.stop] - 1
        spans = np.bincount(cell, self._curvature(rises), size**2).reshape(size, size)
        # Two steps interact through the failures that span both.
        information = np.triu(spans.cumsum(axis=0)[:, ::-1].cumsum(axis=1)[:, ::-1])
        scale = np.sqrt(np.diag(information))
        information /= np.outer(scale, scale)
        aim = np.zeros_like(rises)
        try:
            root = linalg.cholesky(information + 1e-12 * np.eye(size))
            score = linalg.solve_triangular(root, gradient[active] / scale, trans="T")
            target = root @ (rises[active] * scale) + score
            aim[active] = optimize.nnls(root, target, maxiter=30 * size)[0] / scale
        except (linalg.LinAlgError, RuntimeError):
            return rises  # the other steps reach the same maximum, more slowly
        return self._line_search(aim, rises, gradient)

    def _line_search(self, aim: Array, rises: Array, gradient: Array) -> Array:
        """Backtrack from ``aim``, testing slopes, which are more exact than values."""
        move = aim - rises
        for length in 0.5 ** np.arange(12):
            trial = rises + length * move
            possible = self._totals(trial).min() > 0
            if possible and self._gradient(trial) @ move > -0.5 * (gradient @ move):
                return trial
        return rises


def _isotonic(values: Array, weights: Array) -> Array:
    """Return the weighted isotonic regression, by pooling adjacent violators.

    ``scipy.optimize.isotonic_regression`` is missing from scipy 1.11, which we
    support.
    """
    sums, lengths = values * weights, np.ones(values.size, int)
    while True:
        means = sums / weights
        first = np.flatnonzero(np.diff(means, prepend=-np.inf) > 0)
        if first.size == means.size:
            return np.repeat(means, lengths)
        sums, weights, lengths = (
            np.add.reduceat(each, first) for each in (sums, weights, lengths)
        )
