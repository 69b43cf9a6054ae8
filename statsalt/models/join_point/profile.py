"""Likelihood-ratio limits in the join-point model, across every gap.

The confidence region is a union of convex pieces, so a target's limit is the
farthest of the pieces' limits. As in the search, that of a gap is reached either by
free lines that cross inside it, or with the join at one of its ends.

References
----------
Hinkley (1971), *Inference in Two-Phase Regression*.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy.optimize import brentq

from statsalt.core.concave import ConcaveLikelihood
from statsalt.core.distributions import Array, Pair
from statsalt.core.floating import quietly
from statsalt.core.newton import Peak, maximize
from statsalt.core.objective import Fit
from statsalt.errors import NotEstimableError
from statsalt.inference.estimate import Method
from statsalt.inference.profile import cutoff_at, profile_point
from statsalt.inference.targets import Combination, Linear, Target
from statsalt.models.join_point.search import Candidates, JoinRegression, hinge_and_step


@dataclass(frozen=True, eq=False)
class Bent(Target):
    """``line`` + unit c (term - s)+, where c is at ``place`` and s follows it."""

    line: Linear
    term: Array
    place: int
    unit: float

    @property
    def size(self) -> int:
        return len(self.term)

    def evaluate(self, params: Array) -> Pair:
        value, gradient = self.line.evaluate(params)
        change = self.unit * params[..., self.place, None]
        hinge, step = hinge_and_step(self.term, params[..., self.place + 1])
        gradient = gradient.copy()
        gradient[..., self.place] = self.unit * hinge
        gradient[..., self.place + 1] = -change * step
        return value + change * hinge, gradient

    def take(self, rows: Array) -> Bent:
        return replace(self, line=self.line.take(rows), term=self.term[rows])


def _leaves(target: Target) -> Iterator[Linear | Bent]:
    """Yield the locations and spreads, at any number of conditions, that it uses."""
    if isinstance(target, Linear | Bent):
        yield target
    elif not target.inputs():
        raise TypeError(
            f"{type(target).__name__} lacks inputs(), without which its limits cannot "
            "be followed across the join."
        )
    for part in target.inputs():
        yield from _leaves(part)


def is_the_join(target: Target, place: int) -> bool:
    """Whether one quantity is the join itself."""
    return isinstance(target, Linear) and bool(target.rows[0, place + 1])


def terms_of(target: Target) -> Array:
    """Return the values of the bending term at which a target looks at life."""
    terms = [leaf.term for leaf in _leaves(target) if isinstance(leaf, Bent)]
    return np.concatenate([[], *terms])


def _rewritten(target: Target, change: Callable[[Linear | Bent], Linear]) -> Target:
    if isinstance(target, Linear | Bent):
        return change(target)
    return target.with_inputs([_rewritten(part, change) for part in target.inputs()])


def linearized(target: Target, params: Array) -> Target:
    """Return one quantity to first order in its locations and spread.

    The bend stays exact, and a constant is left out.
    """
    leaves = list(_leaves(target))
    values = np.concatenate([leaf.evaluate(params)[0] for leaf in leaves])
    ends = np.cumsum([leaf.size for leaf in leaves])
    slots = iter(np.split(np.eye(len(values)), ends[:-1]))
    of_values = _rewritten(target, lambda _: Linear(next(slots)))
    weights = of_values.evaluate(values)[1][0]
    rows = [leaf.take(np.array([i])) for leaf in leaves for i in range(leaf.size)]
    return Combination(tuple(zip(weights, rows, strict=True)))


def when_split(target: Target, place: int, level: float, join: float) -> Target:
    """Rewrite a target for free lines split at ``level``, that cross near ``join``.

    The jump between the lines takes the join's place in the parameters.
    """

    def change(leaf: Linear | Bent) -> Linear:
        if isinstance(leaf, Linear):
            return leaf
        rows, above = leaf.line.rows.copy(), leaf.unit * (leaf.term > join)
        rows[:, place], rows[:, place + 1] = above * (leaf.term - level), above
        return replace(leaf.line, rows=rows)

    return _rewritten(target, change)


def when_joined(target: Target, place: int, join: float) -> Target:
    """Rewrite a target for lines that meet at ``join``, which is no parameter."""

    def change(leaf: Linear | Bent) -> Linear:
        assert isinstance(leaf, Linear)
        return replace(leaf, rows=np.delete(leaf.rows, place + 1, axis=1))

    return _rewritten(when_split(target, place, join, join), change)


#: A limit, and the parameters at which it is reached.
Reached = tuple[float, Array | None]

# A piece whose maximum exceeds the cutoff by less than this is treated as a point.
_THIN = 1e-6
# Records held in the fits that are kept for the next limit.
_KEPT = 2_000_000


@quietly
def _climb(likelihood: ConcaveLikelihood, steps: int = 200) -> Peak:
    return maximize(likelihood.evaluate, likelihood.start(), steps)


class JoinProfile:
    """The profile likelihood of a fitted ``regression``."""

    def __init__(self, regression: JoinRegression, fit: Fit) -> None:
        self.regression, self.fit, self.place = regression, fit, regression.place
        self.join = float(fit.params[self.place + 1])
        self._peaks: dict[tuple[float, bool], tuple[ConcaveLikelihood, Peak]] = {}

    @cached_property
    def line_llf(self) -> float:
        """The log-likelihood of one line."""
        return float(_climb(self.regression.straight(self.regression.times)).value)

    @cached_property
    def candidates(self) -> Candidates:
        """The candidates, with the best one's llf from the fit, which is more exact."""
        found = self.regression.candidates
        is_best = np.arange(len(found.llf)) == found.best
        return found._replace(llf=np.where(is_best, self.fit.llf, found.llf))

    @cached_property
    def points(self) -> tuple[Array, Array]:
        """The joins between which the profile has no peak, and its values there."""
        regression, found = self.regression, self.candidates
        llf = found.llf.copy()
        llf[::2] = np.where(regression.is_determined[::2], llf[::2], self.line_llf)
        return found.join[llf > -np.inf], llf[llf > -np.inf]

    def llf(self, join: float) -> float:
        """Return the highest log-likelihood with the join at a value of the term."""
        joins, llf = self.points
        join = min(max(join, joins[0]), joins[-1])
        if (known := abs(joins - join) <= self.regression.tolerance).any():
            return float(llf[known.argmax()])
        return float(_climb(self.regression.joined(self.regression.times, join)).value)

    def join_limit(self, side: int, cutoff: float) -> float:
        """Return the greatest (``side`` 1) or least (-1) join with llf >= cutoff."""
        joins, llf = (values[::-side] for values in self.points)
        first = int((llf >= cutoff).argmax())
        if first == 0:
            return float(self.regression.levels[::-side][0])
        outside, inside = joins[first - 1], joins[first]
        close = 1e-10 * abs(inside - outside)
        limit = brentq(lambda s: self.llf(s) - cutoff, outside, inside, xtol=close)
        return float(limit)

    def is_in_pieces(self, cutoff: float) -> bool:
        """Whether the set of plausible joins leaves out a level inside its hull."""
        return bool((np.diff(np.flatnonzero(self.points[1] >= cutoff)) > 1).any())

    def has_limits(self, cutoff: float) -> bool:
        """Whether a plausible level or gap has only a supremum, and no maximum."""
        _, llf, found = self.candidates
        plausible = llf >= cutoff
        plausible[1::2] |= plausible[:-1:2] | plausible[2::2]
        return bool((plausible & ~found).any())

    def outer_gaps(self, cutoff: float) -> list[int]:
        """Return the outer gaps, -1 for the lowest and 1 the highest, in the set."""
        llf = self.candidates.llf
        return [side for side, end in ((-1, 0), (1, -1)) if llf[end] >= cutoff]

    def opened(self, method: Method) -> Method:
        """Make another method's limits infinite where the data do not bound them."""

        def limit(target: Target, level: float) -> Array:
            limits, side = method.limit(target, level), 1 if level > 0.5 else -1
            if not (terms_of(target).size or self.regression.outer_gap(self.join)):
                return limits
            is_open = self.is_open(target, side, cutoff_at(self.fit, level))
            if isinstance(target, Linear):
                is_open |= target.rows[:, self.place + 1] != 0  # a bounded join
            return np.where(is_open, side * np.inf, limits)

        return method._replace(limit=limit)

    @quietly
    def is_open(self, target: Target, side: int, cutoff: float) -> Array:
        """Return which quantities are unbounded when the join may be in an outer gap.

        As the join nears the outermost level, the slope of the line beyond it grows
        without bound, while the line still passes through that level's data.
        """
        is_open = np.zeros(target.size, dtype=bool)
        for gap in self.outer_gaps(cutoff):
            edge, inner = self.regression.levels[::-gap][:2]
            params = np.delete(self.fit.params, self.place + 1)
            gradient = when_joined(target, self.place, edge).evaluate(params)[1]
            ray = self._ray(gap, edge)
            drift = gradient @ ray
            moves = abs(drift) > 1e-9 * (abs(gradient) @ abs(ray))
            # The slope diverges with the sign of its fitted change, or with either sign
            # if one line is plausible.
            likelihood, peak = self._peak(inner, False)
            bend = likelihood.params(peak.theta)[self.place]
            is_open |= moves & ((side * drift * bend > 0) | (self.line_llf >= cutoff))
        return is_open

    def _ray(self, gap: int, edge: float) -> Array:
        """Return the unidentified direction in b and c, with a join at ``edge``."""
        regression, ray = self.regression, np.zeros(len(self.fit.params) - 1)
        ray[self.place] = 1
        if gap < 0:
            exog, hinge = regression.line.exog, regression.term - edge
            size = abs(exog).max(axis=0)
            b = np.linalg.lstsq(exog / size, regression.unit * hinge, rcond=None)[0]
            ray[: self.place] = -np.where(abs(b) > 1e-9 * abs(b).max(), b, 0) / size
        return ray

    def limit(self, target: Target, side: int, cutoff: float) -> float:
        """Return a quantity's greatest (``side`` 1) or least (-1) plausible value."""
        return self.farthest(target, side, cutoff)[0]

    @quietly
    def farthest(self, target: Target, side: int, cutoff: float) -> Reached:
        """Return ``limit``, and the parameters that reach it unless it is open."""
        if is_the_join(target, self.place):
            join = self.join_limit(side, cutoff)
            if join in self.regression.levels[[0, -1]]:
                return join, None
            likelihood, peak = self._peak(join, False)
            return join, np.insert(likelihood.params(peak.theta), self.place + 1, join)
        if self.is_open(target, side, cutoff)[0]:
            return side * np.inf, None
        best: Reached = target.evaluate(self.fit.params)[0][0], self.fit.params
        for piece in self._piece_limits(target, side, cutoff):
            best = max(best, piece, key=lambda each: side * each[0])
            if side * best[0] == np.inf:
                break
        return float(best[0]), best[1] if np.isfinite(best[0]) else None

    def _piece_limits(
        self, target: Target, side: int, cutoff: float
    ) -> Iterator[Reached]:
        """Yield the target's limit in each piece of the confidence region."""
        regression, kinks = self.regression, np.unique(terms_of(target))
        levels, llf = regression.levels, self.candidates.llf
        plausible = llf >= cutoff
        if not regression.is_located[plausible].all():
            raise NotEstimableError(
                "Another term of the formula changes with the stress just where the "
                "join may be, so the two cannot be told apart there, and the profile "
                "cannot be followed. Drop that term, or test it on both sides."
            )
        joins = set(levels[1:-1][plausible[::2]])
        # A gap's best is at one of its ends, or where its free lines cross.
        around = np.concatenate([[False, False], plausible, [False, False]])
        for gap in np.flatnonzero(around[:-2:2] | around[1::2] | around[2::2]):
            low, high = levels[gap : gap + 2]
            # The target has a kink of its own where the join passes its condition.
            inside = kinks[(low < kinks) & (kinks < high)]
            joins.update(inside)
            if 0 < gap < len(levels) - 2:
                for between in pairwise([low, *inside, high]):
                    yield from self._free_limit(target, low, between, side, cutoff)
        for join in joins:
            if (start := self._start(join, False, cutoff)) is not None:
                fixed = when_joined(target, self.place, join)
                end, theta = profile_point(start, fixed, side, cutoff)
                params = start.likelihood.params(theta)
                yield end, np.insert(params, self.place + 1, join)

    @quietly
    def _free_limit(
        self,
        target: Target,
        level: float,
        between: tuple[float, float],
        side: int,
        cutoff: float,
    ) -> list[Reached]:
        """Return the limit for free lines, if they then cross ``between`` the two."""
        if (start := self._start(level, True, cutoff)) is None:
            return []
        free = when_split(target, self.place, level, sum(between) / 2)
        end, theta = profile_point(start, free, side, cutoff)
        params = start.likelihood.params(theta)
        crossing = params[self.place + 1] = self.regression.crossing(params, level)
        return [(end, params)] if between[0] <= crossing <= between[1] else []

    def _peak(self, at: float, free: bool) -> tuple[ConcaveLikelihood, Peak]:
        if (at, free) not in self._peaks:
            regression = self.regression
            if len(self._peaks) * len(regression.term) > _KEPT:
                self._peaks.clear()
            build = regression.split if free else regression.joined
            likelihood = build(regression.times, at)
            self._peaks[at, free] = likelihood, _climb(likelihood)
        return self._peaks[at, free]

    def _start(self, at: float, free: bool, cutoff: float) -> Fit | None:
        """Return a start for profiling a piece, or None if it is below the cutoff."""
        likelihood, peak = self._peak(at, free)
        if peak.value < cutoff + _THIN:
            return None
        if not likelihood.is_interior(peak):
            # The supremum is not attained, so start short of it, where the Hessian is
            # still definite.
            enough = min(peak.value - (peak.value - cutoff) / 50, cutoff + 10)
            climbs = (_climb(likelihood, steps) for steps in range(1, 201))
            peak = next(each for each in climbs if each.value >= enough)
        return Fit.at_peak(likelihood, peak)
