"""The c-optimal plan, found and certified by the general equivalence theorem.

The criterion is c' M^-1 c - epsilon log det M, where M is the plan's information and
c the gradient of the log quantile at use. The small penalty picks the largest
determinant among equally good plans. It also keeps M nonsingular, so that u = M^-1 c
tends to the solution by the generalised inverse that the theorem needs.

For any u at all, no plan has a variance below (c'u)**2 / max u' M(x) u, where M(x) is
one unit's information at x. The search alternates between optimising the weights on a
set of support points, and adding the points where the directional derivative peaks,
until that bound meets the plan's own variance.

With a minimum number of failures, a level is either absent or large enough. That
problem is not convex and the theorem does not apply, so its search is local: it starts
from the unconstrained optimum, drops one level at a time while that helps, and then
adds levels in the same way.

References
----------
Kraft (1988), *A Software Package for Sequential Quadratic Programming*.

Whittle (1973), *Some General Points in the Theory of Optimal Experimental Design*.

Pukelsheim (1993), *Optimal Design of Experiments*.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import combinations, islice, product
from operator import itemgetter

import numpy as np
from scipy import ndimage, optimize
from scipy.sparse.csgraph import connected_components

from statsalt.core.distributions import Array
from statsalt.planning.problem import Allocation, Problem

_DETERMINANT_WEIGHT = 1e-6
_CONVERGED = 1e-9
#: A plan is certified when no other can have a variance this much smaller.
CERTIFIED_WITHIN = 1e-4


@dataclass(frozen=True)
class Optimum:
    """The best plan in shares, with a proven lower bound on every plan's variance."""

    plan: Allocation
    variance: float
    bound: float
    #: The same with its tiny shares kept, which make the information nonsingular.
    regular: Allocation

    @property
    def certified(self) -> bool:
        return self.variance <= self.bound * (1 + CERTIFIED_WITHIN)

    def efficiency_of(self, variance: float) -> float:
        """Return the optimum's variance over another plan's."""
        ratio = self.variance / variance
        # Only a plan outside the box can truly beat the optimum.
        return 1.0 if 1 < ratio < 1 + CERTIFIED_WITHIN else ratio


def find_optimum(problem: Problem) -> Optimum:
    """Search the box between ``problem.lowest`` and the highest stresses."""
    points, shapes = _grids(problem)
    whiten = problem.whitener(points)
    gradient = problem.gradient @ whiten
    scale = float(gradient @ gradient)
    gradient /= np.sqrt(scale)

    def roots_at(points: Array) -> Array:
        return problem.roots(problem.rows_at(points)) @ whiten

    roots = roots_at(points)
    step = 1 / (max(shapes[-1]) - 1)
    support, bound = points[_spanning(roots)], 0.0
    for _ in range(100):
        weights, root = _best_weights(roots_at(support), gradient)
        needed = weights > 1e-10 * weights.sum()
        plan = Allocation(support[needed], weights[needed] / weights.sum())

        heights = ((roots @ root) ** 2).sum(axis=(1, 2))
        peaks, heights = _local_maxima(
            lambda at, root=root: ((roots_at(at) @ root) ** 2).sum(axis=(1, 2)),  # type: ignore[misc]
            np.vstack([points[_grid_peaks(shapes, heights)], plan.points]),
            problem.lowest,
            step,
        )
        # The first column of root is u, so the heights are u' M(x) u or more.
        bound = max(bound, scale * (gradient @ root[:, 0]) ** 2 / heights.max())
        if heights.max() < 1 + _CONVERGED:
            break
        # Two close support points usually approximate one level, near their mean.
        means = _merged(plan, 1.5 * step).points
        fresh = peaks[heights > 1 + _CONVERGED / 2]
        support = _distinct(np.vstack([plan.points, means, fresh]))

    regular = _no_worse(problem, _merged(plan, 1.5 * step), _merged(plan, 1e-3), plan)
    regular = _no_worse(problem, _on_edges(regular, problem.lowest, 2e-3), regular)
    regular = _on_edges(regular, problem.lowest, 1e-9)
    main = regular.amounts > 100 * _DETERMINANT_WEIGHT
    use = np.zeros((1, problem.n_stresses))
    simpler = [] if problem.lowest.any() else [Allocation(use, np.ones(1))]
    simpler.append(Allocation(regular.points[main], regular.amounts[main]))
    plan = _no_worse(problem, *simpler, regular)
    return Optimum(plan, problem.score(plan), bound, regular)


def _no_worse(problem: Problem, *plans: Allocation) -> Allocation:
    """Return the first plan that is as good as the last."""
    limit = problem.score(plans[-1]) * (1 + 1e-7)
    return next(plan for plan in plans if problem.score(plan) <= limit)


def _grids(problem: Problem) -> tuple[Array, list[tuple[int, ...]]]:
    """Return a grid on the box, and finer ones on its edges, where most levels lie.

    Their points come in one table, followed by the shape of each grid.
    """
    d, lowest = problem.n_stresses, problem.lowest
    fine = np.linspace(lowest, 1, problem.steps_to_resolve(128, 4096 // d) + 1).T
    if d == 1:
        return fine.T, [fine[0].shape]
    coarse = np.linspace(lowest, 1, max(int(3000 ** (1 / d)), 3)).T
    grids = [np.stack(np.meshgrid(*coarse, indexing="ij"), axis=-1)]
    for axis in range(d):
        for corner in product(*[(low, 1.0) for low in np.delete(lowest, axis)]):
            edge = np.tile(corner, (fine.shape[1], 1))
            grids.append(np.insert(edge, axis, fine[axis], axis=1))
    points = np.vstack([grid.reshape(-1, d) for grid in grids])
    return points, [grid.shape[:-1] for grid in grids]


def _grid_peaks(shapes: list[tuple[int, ...]], heights: Array) -> Array:
    """Return the positions of the highest few local maxima."""
    is_peak, start = [], 0
    for shape in shapes:
        part = heights[start : start + np.prod(shape)].reshape(shape)
        is_peak.append((part == ndimage.maximum_filter(part, size=3)).ravel())
        start += part.size
    peaks = np.flatnonzero(np.concatenate(is_peak) & (heights > 0.5 * heights.max()))
    # The edges have a quota of their own, or a ridge in the box could take every place.
    inner, on_edges = peaks[peaks < is_peak[0].size], peaks[peaks >= is_peak[0].size]
    inner = inner[np.argsort(-heights[inner])[:12]]
    on_edges = on_edges[np.argsort(-heights[on_edges])[: 2 * len(shapes)]]
    return np.concatenate([inner, on_edges])


def _spanning(roots: Array) -> Array:
    """Pick a few points that estimate every parameter, by pivoted Gram-Schmidt."""
    left, chosen = roots.reshape(-1, roots.shape[2]), []
    for _ in range(roots.shape[2]):
        sizes = (left**2).sum(axis=1)
        best = sizes.argmax()
        left = left - np.outer(left @ left[best], left[best] / sizes[best])
        chosen.append(best // 2)
    return np.unique(chosen)


def _best_weights(roots: Array, gradient: Array) -> tuple[Array, Array]:
    """Minimise c' M^-1 c - epsilon log det M + sum(w) over weights w >= 0.

    A primal-dual interior-point method. Returns w, and the matrix B for which
    the directional derivative towards a point with root R is |R B|**2 - 1.

    scipy's bounded minimisers were 2 to 60 times slower here, and did not reliably
    reach the accuracy of 1e-9 at which the search stops.
    """
    m, _, k = roots.shape
    weights, slack = np.full(m, 1 / m), np.ones(m)
    for _ in range(100):
        stacked = (roots * np.sqrt(weights)[:, None, None]).reshape(-1, k)
        inverse = np.linalg.inv(np.linalg.qr(stacked, mode="r"))
        whitened, c = roots @ inverse, gradient @ inverse
        information = whitened.transpose(0, 2, 1) @ whitened
        info_c, flat = information @ c, information.reshape(m, -1)
        slope = 1 - info_c @ c - _DETERMINANT_WEIGHT * (whitened**2).sum(axis=(1, 2))
        gap, residual = weights @ slack / m, np.abs(slope - slack)
        if gap < 1e-17 and (residual / (1 + slack)).max() < _CONVERGED / 10:
            break
        target = max(0.03 * gap, 0.03 * (weights * residual).max() / m, 1e-18)
        hessian = 2 * info_c @ info_c.T + _DETERMINANT_WEIGHT * flat @ flat.T
        hessian[np.diag_indices(m)] *= 1 + 1e-14
        hessian[np.diag_indices(m)] += slack / weights
        move = np.linalg.solve(hessian, target / weights - slope)
        slack_move = target / weights - slack - slack / weights * move
        weights = weights + move / max(1, (-move / weights).max() / 0.98)
        slack = slack + slack_move / max(1, (-slack_move / slack).max() / 0.98)
    root = np.column_stack([inverse @ c, np.sqrt(_DETERMINANT_WEIGHT) * inverse])
    return weights, root


def _local_maxima(
    height: Callable[[Array], Array], points: Array, lowest: Array, step: float
) -> tuple[Array, Array]:
    """Take each point up to a local maximum in the box, by projected Newton."""
    m, d = points.shape
    width = 1 - lowest
    lengths = np.array([0, 1, 0.5, 0.2, 0.05, 0.005, 4])[:, None]
    for _ in range(20):
        slope, hessians = _derivatives(height, points, lowest, 0.002 * step * width)
        free = np.where(slope > 0, points < 1, points > lowest)
        hessians *= free[:, :, None] & free[:, None, :]
        sizes, vectors = np.linalg.eigh(hessians)
        along = ((slope * free)[:, None, :] @ vectors)[:, 0]
        along /= np.maximum(np.abs(sizes), np.abs(along) / 0.25 + 1e-7)
        move = (vectors @ along[:, :, None])[:, :, 0] * free
        trials = np.clip(points[:, None] + lengths * move[:, None], lowest, 1)
        heights = height(trials.reshape(-1, d)).reshape(m, -1)
        best = heights.argmax(axis=1)
        points, reached = trials[np.arange(m), best], heights.max(axis=1)
        # Far from the optimum a rough peak serves as well as an exact one.
        enough = max(_CONVERGED / 10, 0.01 * (reached.max() - 1))
        if (reached - heights[:, 0]).max() < enough:
            break
    return points, reached


def _derivatives(
    height: Callable[[Array], Array], points: Array, lowest: Array, h: Array
) -> tuple[Array, Array]:
    """Return gradients and Hessians by differences that stay inside the box."""
    m, d = points.shape
    centres = np.clip(points, lowest + 2 * h, 1 - 2 * h)
    signed = np.stack([np.diag(h), -np.diag(h)])
    stencil = signed[:, None, :, None] + signed[None, :, None, :]
    values = height((centres[:, None] + stencil.reshape(-1, d)).reshape(-1, d))
    (up, across), (back, down) = values.reshape(m, 2, 2, d, d).transpose(1, 2, 0, 3, 4)
    hessians = (up - across - back + down) / (4 * np.outer(h, h))
    slope = np.diagonal(up - down, axis1=1, axis2=2) / (4 * h)
    return slope + (hessians @ (points - centres)[:, :, None])[:, :, 0], hessians


def _distances(points: Array) -> Array:
    return np.abs(points[:, None] - points).max(axis=2)


def _distinct(points: Array) -> Array:
    return points[~np.tril(_distances(points) < 1e-8, -1).any(axis=1)]


def _merged(plan: Allocation, radius: float) -> Allocation:
    """Replace each cluster of neighbours by its weighted mean."""
    count, labels = connected_components(_distances(plan.points) < radius)
    members = (labels == np.arange(count)[:, None]) * plan.amounts
    shares = members.sum(axis=1)
    return Allocation(np.minimum(members @ plan.points / shares[:, None], 1), shares)


def _on_edges(plan: Allocation, lowest: Array, reach: float) -> Allocation:
    """Move onto the box's sides any stress that is within ``reach`` of them."""
    points = np.where(plan.points < lowest + reach * (1 - lowest), lowest, plan.points)
    points = np.where(points > 1 - reach * (1 - lowest), 1.0, points)
    return Allocation(points, plan.amounts)


# With several stresses, the criterion adds this multiple of the mean variance of log
# life over the box. Without it the constraint is met by two almost equal levels, and
# the plan fails as soon as an oven is a degree off.
_WEIGHT_OF_BOX = 0.01
# The search aims this far above the minimum, so that rounding cannot break it.
_MARGIN = 1e-7
# How many ways to drop or add a level, or to round the shares, are tried.
_TRIALS = 4


def meets_limit(problem: Problem, plan: Allocation, min_failures: float) -> bool:
    """Tell whether each level of a plan in whole units expects enough failures."""
    least = problem.units_for(min_failures, problem.rows_at(plan.points))
    return bool((plan.amounts >= least).all())


def limited_plans(
    problem: Problem, start: Allocation, n: int, min_failures: float
) -> Iterator[Allocation]:
    """Yield good plans in whole units that meet the limit."""
    search = _Search(problem, start.points, n, min_failures)
    visited = list(_fewer_levels(search, *search.improve(start)))
    for _ in range(problem.n_params):
        value, plan = min(visited, key=_criterion, default=(np.inf, start))
        if np.isinf(value):
            break
        larger = map(search.improve, search.one_level_more(plan))
        best = min(larger, key=_criterion, default=(np.inf, plan))
        if best[0] > value - 1e-4:
            break
        visited += _fewer_levels(search, *best)
    for _, plan in visited:
        yield from search.in_whole_units(plan)


_criterion = itemgetter(0)


def _fewer_levels(
    search: _Search, value: float, plan: Allocation
) -> Iterator[tuple[float, Allocation]]:
    """Yield a local optimum, and those with fewer levels that are nearly as good."""
    while True:
        if np.isfinite(value):
            yield value, plan
        trials = islice(_one_level_less(search.problem, plan), _TRIALS)
        smaller = [search.improve(each) for each in trials]
        if not smaller:
            return
        best_value, plan = min(smaller, key=_criterion)
        if best_value > value + 0.01:
            return
        value = best_value


def _one_level_less(problem: Problem, plan: Allocation) -> Iterator[Allocation]:
    """Leave out each level that the model can spare, fewest failures first."""
    rows = problem.rows_at(plan.points)
    order = np.argsort(plan.amounts * problem.p_fail(rows))
    for keep in ~np.eye(len(order), dtype=bool)[order]:
        if problem.rank(rows.take(keep)) == problem.n_params:
            yield Allocation(plan.points[keep], plan.amounts[keep])


class _Search:
    """Sequential quadratic programming in the levels and their shares."""

    def __init__(
        self, problem: Problem, points: Array, n: int, min_failures: float
    ) -> None:
        self.problem, self.n, self.min_failures = problem, n, min_failures
        self.whiten = problem.whitener(points)
        targets = problem.gradient[None]
        if problem.n_stresses > 1:
            box = np.eye(len(problem.beta), problem.n_params)
            targets = np.vstack([targets, np.sqrt(_WEIGHT_OF_BOX) * box])
        self.targets = targets @ self.whiten
        self.fewest = problem.units_for(min_failures, problem.high)[0]

    def improve(self, plan: Allocation) -> tuple[float, Allocation]:
        """Return a local optimum's criterion, infinite if there is none."""
        m, least = len(plan.points), self.fewest / self.n
        if m * self.fewest > self.n:
            return np.inf, plan
        shares = least + (1 - m * least) * plan.amounts / plan.amounts.sum()
        return self._solve(plan.points, shares, [(least, 1.0)] * m)

    def one_level_more(self, plan: Allocation) -> Iterator[Allocation]:
        """Add a level wherever a few units would lower the criterion most.

        Those are the peaks of its directional derivative. One beside a present level is
        of no use, since the limit has put that level where it is, so the middle of each
        gap between levels is tried as well.
        """
        problem = self.problem
        points, shapes = _grids(problem)
        rows = problem.rows_at(points)
        least = problem.units_for(self.min_failures, rows) / self.n
        roots = problem.roots(problem.rows_at(plan.points)) @ self.whiten
        inverse = self._inverse_root(roots, plan.amounts)
        along = self.whiten @ inverse @ (self.targets @ inverse).T
        gains = ((problem.roots(rows) @ along) ** 2).sum(axis=(1, 2)) * (least < 0.5)
        peaks = _grid_peaks(shapes, gains)
        ordered = plan.points[np.argsort(plan.points.sum(axis=1))]
        trials = np.vstack([points[peaks], (ordered[1:] + ordered[:-1]) / 2])
        apart = _distances(np.vstack([plan.points, trials]))[len(ordered) :]
        is_new = ~np.tril(apart < 0.03, len(ordered) - 1).any(axis=1)
        for point in trials[is_new][: 2 * _TRIALS]:
            units = problem.units_for(self.min_failures, problem.rows_at(point[None]))
            share = min(units[0] / self.n, 0.5)
            shares = np.append((1 - share) * plan.amounts, share)
            yield Allocation(np.vstack([plan.points, point]), shares)

    def in_whole_units(self, plan: Allocation) -> Iterator[Allocation]:
        """Round the shares each way, and let the levels follow."""
        exact = self.n * plan.amounts
        whole = np.floor(exact + 1e-6).astype(np.int64)
        by_remainder = np.argsort(whole - exact)
        for raised in islice(combinations(by_remainder, self.n - whole.sum()), _TRIALS):
            units = whole.copy()
            units[list(raised)] += 1
            shares = units / self.n
            _, moved = self._solve(plan.points, shares, [(s, s) for s in shares])
            rounded = Allocation(moved.points, units)
            if meets_limit(self.problem, rounded, self.min_failures):
                yield rounded

    def _solve(
        self, points: Array, shares: Array, share_bounds: list[tuple[float, float]]
    ) -> tuple[float, Allocation]:
        m, lowest = len(shares), self.problem.lowest
        start = np.concatenate([shares, self._raised(points, shares).ravel()])
        bounds = np.array(share_bounds + [(low, 1.0) for low in lowest] * m)
        last: dict[bytes, tuple[float, Array, Array, Array]] = {}

        def parts(v: Array) -> tuple[float, Array, Array, Array]:
            if v.tobytes() not in last:
                inside = np.clip(v, *bounds.T)
                last.clear()
                last[v.tobytes()] = self._terms(inside[m:].reshape(m, -1), inside[:m])
            return last[v.tobytes()]

        constraints = [
            {"type": "ineq", "fun": lambda v: parts(v)[2], "jac": lambda v: parts(v)[3]}
        ]
        if share_bounds[0][0] < share_bounds[0][1]:
            ones = (np.arange(len(start)) < m).astype(float)
            constraints.append(
                {"type": "eq", "fun": lambda v: v @ ones - 1, "jac": lambda v: ones}
            )
        with warnings.catch_warnings():
            # Older scipy says so when it steps a rounding error past a bound.
            warnings.filterwarnings("ignore", "Values in x were outside bounds")
            found = optimize.minimize(
                lambda v: parts(v)[0],
                start,
                jac=lambda v: parts(v)[1],
                bounds=bounds,
                constraints=constraints,
                method="SLSQP",
                options={"ftol": 1e-10, "maxiter": 150},
            ).x
        for bound in bounds.T:
            found = np.where(np.abs(found - bound) < 1e-9, bound, found)
        found = np.clip(found, *bounds.T)
        value, _, surplus, _ = parts(found)
        plan = Allocation(found[m:].reshape(m, -1), found[:m] / found[:m].sum())
        return value if surplus.min() > -1e-6 else np.inf, plan

    def _raised(self, points: Array, shares: Array) -> Array:
        """Move each level towards high until it expects enough failures."""
        steps = np.linspace(0, 0.98, 99)[:, None]
        paths = points[:, None] + steps * (1 - points[:, None])
        rows = self.problem.rows_at(paths.reshape(-1, points.shape[1]))
        p_fail = self.problem.p_fail(rows).reshape(len(points), -1)
        enough = self.n * shares[:, None] * p_fail >= self.min_failures
        enough[:, -1] = True
        return paths[np.arange(len(points)), enough.argmax(axis=1)]

    def _inverse_root(self, roots: Array, shares: Array) -> Array:
        """Return B such that B B' is the inverse of a plan's information."""
        stacked = (roots * np.sqrt(shares)[:, None, None]).reshape(2 * len(roots), -1)
        ridge = 1e-7 * np.eye(self.problem.n_params)
        return np.linalg.inv(np.linalg.qr(np.vstack([stacked, ridge]), mode="r"))

    def _terms(self, points: Array, shares: Array) -> tuple[float, Array, Array, Array]:
        """Return the criterion and the log surplus of failures, with gradients."""
        problem, (m, d) = self.problem, points.shape
        steps = 1e-6 * np.vstack([np.zeros(d), np.eye(d), -np.eye(d)])
        near = np.clip(points[:, None] + steps, problem.lowest, 1)
        spans = np.diagonal(near[:, 1 : d + 1] - near[:, d + 1 :], axis1=1, axis2=2)

        def slopes(values: Array) -> Array:
            return (values[:, 1 : d + 1] - values[:, d + 1 :]) / spans

        rows = problem.rows_at(near.reshape(-1, d))
        roots = (problem.roots(rows) @ self.whiten).reshape(m, 2 * d + 1, 2, -1)
        inverse = self._inverse_root(roots[:, 0], shares)
        targets = self.targets @ inverse
        variance = (targets**2).sum()
        gains = ((roots @ (inverse @ targets.T)) ** 2).sum(axis=(2, 3)) / variance
        gradient = -np.append(gains[:, 0], shares[:, None] * slopes(gains))

        log_p = np.log(np.maximum(problem.p_fail(rows), 1e-300)).reshape(m, -1)
        surplus = log_p[:, 0] + np.log(self.n * shares / self.min_failures) - _MARGIN
        by_level = (np.eye(m)[:, :, None] * slopes(log_p)).reshape(m, -1)
        jacobian = np.hstack([np.diag(1 / shares), by_level])
        return float(np.log(variance)), gradient, surplus, jacobian
