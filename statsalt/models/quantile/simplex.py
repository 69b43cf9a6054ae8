"""The linear programme to which every quantile estimator reduces, solved exactly.

It minimises ``cost @ b + sum(weights * max(exog @ b - y, 0))``, a linear term plus a
sum of *hinges*. With ``cost = -q * weights @ exog`` that is the check loss, less a
constant.

``solve`` is the simplex of Barrodale and Roberts. A fit passes through as many rows
as it has parameters (the basis), releases one, and moves along that edge to a
weighted median. Many problems are solved at once, one for each row of ``weights`` and
``cost``: for a bootstrap of 40 rows that is about 60 times faster than
``scipy.optimize.linprog``, and statsmodels' ``QuantReg`` iterates to an approximate
solution and takes no weights.

``solve_in_order`` fits several quantiles that may not cross, as Bondell, Reich and
Wang do: the least total loss, given that no fit is above the next at any of the
conditions.

The solution need not be unique. The fits with the least loss form a polytope,
``Minimisers``, and the range of a linear function over it is another small programme.

References
----------
Barrodale and Roberts (1973), *An Improved Algorithm for Discrete l1 Linear
Approximation*.

Koenker (2005), *Quantile Regression*.

Portnoy and Koenker (1997), *The Gaussian Hare and the Laplacian Tortoise*.

Bondell, Reich and Wang (2010), *Noncrossing Quantile Regression Curve Estimation*.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import optimize, sparse

from statsalt.core.distributions import Array, Pair
from statsalt.errors import NotEstimableError

#: Relative size below which a residual or a slope is rounding error.
ROUNDING = 2e-13
#: A change in a fitted value below this, for a unit change at a basis row, is zero.
STILL = 1e-9
_LARGE = 3000  # rows from which it pays to set most of them aside
_CELLS = 60_000  # problems times rows in one batch: what the cache holds

_FEW = 100  # rows, or conditions, that are all taken from the start


@dataclass(frozen=True)
class Hinges:
    """Problems that share their rows. ``exog`` should be well conditioned."""

    exog: Array  # (rows, params)
    y: Array  # (rows,)
    weights: Array  # (problems, rows), none negative
    cost: Array  # (problems, params)

    @classmethod
    def of_quantile(cls, exog: Array, y: Array, weights: Array, q: float) -> Hinges:
        weights = np.atleast_2d(weights)
        return cls(exog, y, weights, -q * (weights @ exog))

    def pick(self, problems: Array | slice | list[int]) -> Hinges:
        return replace(self, weights=self.weights[problems], cost=self.cost[problems])

    def value(self, params: Array) -> Array:
        excess = np.maximum(params @ self.exog.T - self.y, 0)
        return (self.weights * excess).sum(axis=1) + (self.cost * params).sum(axis=1)


class Vertex(NamedTuple):
    """A solution of each problem, with the dual solution that proves it optimal."""

    params: Array  # (problems, params)
    basis: Array  # (problems, params): the rows that the fit passes through
    mass: Array  # (problems, rows): how much of each weight is below the fit
    unbounded: Array  # (problems,): there is no minimum, and the rest is void

    def pick(self, problems: Array | slice | list[int]) -> Vertex:
        return Vertex(*(field[problems] for field in self))


def check_loss(resid: Array, weights: Array, q: float) -> Array:
    """Sum the check loss along the last axis."""
    return (weights * resid * (q - (resid < 0))).sum(axis=-1)


def solve(hinges: Hinges, basis: Array | None = None) -> Vertex:
    """Solve each problem, starting from ``basis`` if there is one."""
    count, rows = hinges.weights.shape
    if basis is not None:
        basis = np.broadcast_to(basis, hinges.cost.shape)
    method, size = (_solve_large, 1) if rows > _LARGE else (pivot, _CELLS // rows)
    found = []
    for start in range(0, count, size):
        at = slice(start, start + size)
        found.append(method(hinges.pick(at), None if basis is None else basis[at]))
    if len(found) == 1:
        return found[0]
    return Vertex(*map(np.concatenate, zip(*found, strict=True)))


def spanning_rows(exog: Array, preference: Array | float = 1.0) -> Array | None:
    """Choose as many independent rows as there are columns, or return None."""
    left = np.array(exog, dtype=float)
    cutoff = STILL**2 * np.einsum("ij,ij->i", left, left)
    chosen = []
    for _ in range(exog.shape[1]):
        size = np.einsum("ij,ij->i", left, left)
        score = np.where(size > cutoff, size * preference, 0)
        if not score.any():
            return None
        row = score.argmax()
        chosen.append(row)
        left -= np.outer(left @ left[row], left[row] / size[row])
    return np.array(chosen)


def _first_basis(hinges: Hinges) -> Array:
    """Start from rows that lie near the least-squares fit."""
    exog, y = hinges.exog, hinges.y
    distance = np.abs(y - exog @ np.linalg.lstsq(exog, y, rcond=None)[0])
    basis = spanning_rows(exog, 1 / (distance + 0.1 * distance.mean() + 1e-30))
    if basis is None:
        raise NotEstimableError(
            "The terms of the model are too nearly collinear for a quantile fit. "
            "Drop a term, or test at more stress levels."
        )
    return np.tile(basis, (len(hinges.cost), 1))


@lru_cache(maxsize=4)  # Peng and Huang's recursion asks for the same at every step
def _perturbations(rows: int) -> Array:
    return 1 + np.random.default_rng(0).random(rows)


def pivot(hinges: Hinges, basis: Array | None = None) -> Vertex:
    """Run the simplex on all of the rows.

    Ties are the rule in life data, and would let the simplex cycle. So each y is
    perturbed by an infinitesimal of its own. ``jitter`` is that part of each
    residual, and decides on which side of the fit a tied row lies.
    """
    exog, y, weights, cost = hinges.exog, hinges.y, hinges.weights, hinges.cost
    basis = _first_basis(hinges) if basis is None else basis.copy()
    done = Vertex(
        np.empty(cost.shape),
        np.empty_like(basis),
        np.empty(weights.shape),
        np.zeros(len(cost), dtype=bool),
    )
    both = np.column_stack([y, _perturbations(len(y))])
    start = np.linalg.solve(exog[basis], both[basis])
    resid, jitter = y - start[..., 0] @ exog.T, both[:, 1] - start[..., 1] @ exog.T
    tied = ROUNDING * np.abs(y).max()
    size = np.abs(exog)
    live = np.arange(len(cost))

    for _ in range(1000 + 50 * len(y)):
        each = np.arange(len(live))[:, None]
        resid[np.abs(resid) <= tied] = 0
        resid[each, basis] = jitter[each, basis] = 0
        below = np.where(resid == 0, jitter, resid) < 0
        mass = weights * below

        # Column j of edges raises the fit at basis row j, and holds the others.
        edges = np.linalg.inv(exog[basis])
        # The basis rows' dual values. The fit is optimal if each is between zero and
        # its row's weight.
        share = -np.einsum("bi,bij->bj", cost + mass @ exog, edges)
        noise = np.einsum("bi,bij->bj", np.abs(cost) + mass @ size, np.abs(edges))
        held = weights[each, basis]
        gain = np.maximum(share - held, -share) - ROUNDING * noise
        steepness = gain / np.sqrt(np.einsum("bij,bij->bj", edges, edges))
        leaving = steepness.argmax(axis=1)
        at = each[:, 0], leaving
        finished = optimal = gain[at] <= 0

        if not optimal.all():
            edge = edges[at[0], :, leaving] * np.sign(share[at])[:, None]
            rise = edge @ exog.T
            rise[each, basis] = 0
            entering, no_min = _entering(resid, jitter, rise, below, weights, gain[at])
            done.unbounded[live] = no_min & ~optimal
            finished = optimal | no_min
        if finished.any():
            mass[each, basis] = np.clip(share, 0, held)
            done.basis[live[finished]] = basis[finished]
            done.mass[live[finished]] = mass[finished]
            if finished.all():
                through = y[done.basis][..., None]
                done.params[:] = np.linalg.solve(exog[done.basis], through)[..., 0]
                return done
            state = live, basis, weights, cost, resid, jitter, rise, edge
            live, basis, weights, cost, resid, jitter, rise, edge = (
                part[~finished] for part in state
            )
            leaving, entering = leaving[~finished], entering[~finished]

        now = np.arange(len(live))
        left = basis[now, leaving]
        rise[now, left] = np.einsum("bi,bi->b", edge, exog[left])
        resid -= (resid[now, entering] / rise[now, entering])[:, None] * rise
        jitter -= (jitter[now, entering] / rise[now, entering])[:, None] * rise
        basis[now, leaving] = entering
    raise NotEstimableError(
        "The quantile fit did not settle, which points to terms that are nearly "
        "collinear. Drop a term, or centre the stresses."
    )


def _entering(
    resid: Array, jitter: Array, rise: Array, below: Array, weights: Array, gain: Array
) -> Pair:
    """Return the row that enters the basis, and whether the edge is unbounded."""
    pull = np.where(below, -rise, rise)
    meets = pull > STILL
    with np.errstate(all="ignore"):
        # Tied rows come first, in the order of their infinitesimal steps.
        step = np.where(resid == 0, -rise / jitter, resid / rise)
    order = np.where(meets, step, np.inf).argsort(axis=1)
    each = np.arange(len(order))
    spent = (weights * pull * meets)[each[:, None], order].cumsum(axis=1)
    stop = (spent >= gain[:, None]).argmax(axis=1)
    return order[each, stop], spent[:, -1] < gain


def _solve_large(hinges: Hinges, basis: Array | None) -> Vertex:
    """Solve one large problem through a small one, as Portnoy and Koenker do.

    A row far from a pilot fit only adds a linear term, as long as it stays on
    its side. The answer is exact once every row set aside is seen to have stayed.
    """
    exog, y, weights = hinges.exog, hinges.y, hinges.weights[0]
    rows, width = exog.shape
    band = int(np.sqrt(width) * rows ** (2 / 3))
    through = _pilot(hinges, band) if basis is None else basis[0]
    resid = y - exog @ np.linalg.solve(exog[through], y[through])
    reach = np.sqrt(np.einsum("ij,ij->i", exog, exog))
    distance = np.abs(resid) / np.maximum(reach, 1e-100)
    distance[through] = 0
    below = resid < 0
    tied = ROUNDING * np.abs(y).max()

    near = np.zeros(rows, dtype=bool)
    while 2 * band < rows:
        near |= distance <= np.partition(distance, band)[band] + tied
        for _ in range(4):
            kept = np.flatnonzero(near)
            mass = weights * (below & ~near)
            cost = hinges.cost + mass @ exog
            small = Hinges(exog[kept], y[kept], weights[None, kept], cost)
            found = pivot(small, np.searchsorted(kept, through)[None])
            if found.unbounded[0]:
                break
            resid = y - exog @ found.params[0]
            changed_side = np.where(below, resid > tied, resid < -tied) & ~near
            if not changed_side.any():
                mass[kept] = found.mass[0]
                return found._replace(basis=kept[found.basis], mass=mass[None])
            if np.count_nonzero(changed_side) > band:
                break
            near |= changed_side
        band *= 2
    return pivot(hinges, through[None])


def _pilot(hinges: Hinges, size: int) -> Array:
    """Return the basis of a fit to rows drawn in proportion to their weights."""
    exog, weights = hinges.exog, hinges.weights[0]
    total = np.cumsum(weights)
    marks = (np.arange(size) + np.random.default_rng(0).random(size)) / size
    drawn = np.searchsorted(total, marks * total[-1])
    # A rare category could be missed, so each column's extreme rows go in too.
    extremes = np.concatenate([exog.argmin(axis=0), exog.argmax(axis=0)])
    rows = np.concatenate([drawn, extremes])
    if spanning_rows(exog[rows]) is None:
        rows = np.concatenate([rows, _first_basis(hinges)[0]])
    sample = exog[rows]
    counts = (np.arange(len(rows)) < size).astype(float)
    # The share of each row that belongs below the fit: q, for a plain quantile.
    gram = (exog.T * weights) @ exog
    aim = sample @ np.linalg.lstsq(gram, -hinges.cost[0], rcond=None)[0]
    cost = -(counts * aim) @ sample
    small = Hinges(sample, hinges.y[rows], counts[None], cost[None])
    return rows[pivot(small).basis[0]]


def solve_in_order(problems: list[Hinges], start: Array, conditions: Array) -> Array:
    """Return the params of each problem, from their separate solutions ``start``.

    Rows on one side of a fit act as one row at their centre, and few conditions
    bind. So the programme starts small, with rows in clusters and no conditions,
    and grows until no cluster straddles its fit and no condition is broken. What
    is left out is then slack, and the answer exact.
    """
    tied = 1e-11 * max(np.abs(each.y).max() for each in problems)
    clusters = [_first_clusters(*pair) for pair in zip(problems, start, strict=True)]
    length = np.abs(conditions).max(axis=1, keepdims=True)
    conditions = conditions / np.maximum(length, 1e-100)
    tolerance = tied / np.abs(problems[0].exog).max()
    binding: set[tuple[int, ...]] = set()
    params, settled = start, True
    while True:
        excess = (params[:-1] - params[1:]) @ conditions.T
        worst = enumerate(excess.argmax(axis=1))
        broken = {(k, at) for k, at in worst if excess[k, at] > tolerance} - binding
        if settled and not broken:
            return params
        binding |= broken if len(conditions) > _FEW else set(np.ndindex(excess.shape))
        params = _solve_clustered(problems, clusters, conditions, sorted(binding))
        finer = [
            _split(labels, each.y - each.exog @ fit, tied)
            for labels, each, fit in zip(clusters, problems, params, strict=True)
        ]
        settled = all(a.max() == b.max() for a, b in zip(clusters, finer, strict=True))
        clusters = finer


def _renumber(labels: Array) -> Array:
    return (np.bincount(labels) > 0).cumsum()[labels] - 1


def _first_clusters(hinges: Hinges, params: Array) -> Array:
    """Cluster the rows by their side of the fit, and by each term's sign."""
    resid = hinges.y - hinges.exog @ params
    if len(resid) <= _FEW:
        return np.arange(len(resid))
    labels = (resid > 0).astype(int)
    for column in hinges.exog.T:
        labels = _renumber(2 * labels + (column > column.mean()))
    alone = solve(hinges).basis[0]  # these span the design, whatever the centres do
    labels[alone] = labels.max() + 1 + np.arange(len(alone))
    return _renumber(labels)


def _split(labels: Array, resid: Array, tied: float) -> Array:
    straddles = np.bincount(labels, resid > tied) * np.bincount(labels, resid < -tied)
    return _renumber(2 * labels + ((straddles > 0)[labels] & (resid > 0)))


def _centres(hinges: Hinges, labels: Array) -> Pair:
    """Return each cluster's mean of the columns of exog and y, and its weight."""
    weights = np.maximum(hinges.weights[0], 1e-100)
    total = np.bincount(labels, weights)
    sums = [np.bincount(labels, weights * each) for each in (*hinges.exog.T, hinges.y)]
    return np.column_stack(sums) / total[:, None], total


def _solve_clustered(
    problems: list[Hinges],
    clusters: list[Array],
    conditions: Array,
    binding: list[tuple[int, ...]],
) -> Array:
    """Solve the dual, which is sparse and has a row for each parameter."""
    tables, weights = zip(*map(_centres, problems, clusters), strict=True)
    exog = sparse.block_diag([sparse.coo_array(table[:, :-1]) for table in tables])
    pair, at = np.transpose(binding)
    count, width = len(problems), conditions.shape[1]
    columns = pair[:, None] * width + np.arange(2 * width)
    values = np.hstack([conditions[at], -conditions[at]])
    rows = np.arange(len(at)).repeat(2 * width)
    constraints = sparse.coo_matrix(
        (values.ravel(), (rows, columns.ravel())), shape=(len(at), count * width)
    )
    most = np.concatenate([*weights, np.full(len(at), np.inf)])
    found = optimize.linprog(
        np.concatenate([*(table[:, -1] for table in tables), np.zeros(len(at))]),
        A_eq=sparse.vstack([exog, constraints]).T,
        b_eq=-np.concatenate([each.cost[0] for each in problems]),
        bounds=np.column_stack([np.zeros(len(most)), most]),
        options={"dual_feasibility_tolerance": 1e-10},
    )
    if not found.success:
        raise NotEstimableError(
            f"The lines could not be fitted together ({found.message}). Fit fewer "
            "quantiles, or leave noncrossing_at out."
        )
    return found.eqlin.marginals.reshape(count, width)


#: A relative change of cost that can only choose among equal minima.
NUDGE = 1e-10
_CONSTRAINT_WEIGHT = 1e12  # the weight that makes a hinge a constraint


@dataclass(frozen=True)
class Minimisers:
    """The polytope of ``origin + edges @ u`` with ``walls @ u <= room``."""

    origin: Array
    edges: Array
    walls: Array
    room: Array

    @classmethod
    def around(cls, hinges: Hinges, vertex: Vertex) -> Minimisers:
        """Describe the minimisers of one problem, by complementary slackness.

        A row with all of its weight below one best fit is below, or on, every
        best fit, and likewise above. A row whose weight is split lies on them all.
        """
        exog, weights = hinges.exog, hinges.weights[0]
        params, basis, mass = vertex.params[0], vertex.basis[0], vertex.mass[0]
        edges = np.linalg.inv(exog[basis])
        noise = (np.abs(hinges.cost[0]) + mass @ np.abs(exog)) @ np.abs(edges)
        held = weights[basis]
        margin = np.minimum(mass[basis], held - mass[basis])
        free = margin <= np.maximum(4 * ROUNDING * noise, 1e-9 * np.minimum(held, 1))
        edges = edges[:, free]
        if not free.any():
            return cls(params, edges, np.empty((0, 0)), np.empty(0))
        side = np.where(mass > weights / 2, -1.0, 1.0)
        walls = side[:, None] * (exog @ edges)
        room = np.maximum(side * (hinges.y - exog @ params), 0)
        room[room <= 10 * ROUNDING * np.abs(hinges.y).max()] = 0
        walls[np.abs(walls) <= STILL] = 0
        binding = (weights > 0) & walls.any(axis=1)
        return cls(params, edges, *_tightest(walls[binding], room[binding]))

    def lowest(self, rows: Array) -> Pair:
        """Minimise each ``row @ params``: the params, and which are unbounded."""
        slopes = rows @ self.edges
        scale = np.abs(rows) @ np.abs(self.edges)
        slopes[np.abs(slopes) <= STILL * scale] = 0
        best = np.tile(self.origin, (len(rows), 1))
        unbounded = np.zeros(len(rows), dtype=bool)
        moving = np.count_nonzero(slopes, axis=1) > 0
        if not moving.any():
            return best, unbounded
        basis = spanning_rows(self.walls, 1 / (self.room + 1e-12))
        if basis is None:
            return best, moving
        cost = slopes[moving] / np.abs(slopes[moving]).max(axis=1, keepdims=True)
        weights = np.broadcast_to(_CONSTRAINT_WEIGHT, (len(cost), len(self.room)))
        found = solve(Hinges(self.walls, self.room, weights, cost), basis)
        best[moving] += found.params @ self.edges.T
        unbounded[moving] = found.unbounded
        return best, unbounded

    def extent(self, rows: Array) -> Pair:
        """Return the least and the greatest of each ``row @ params``."""
        both = np.vstack([rows, -rows])
        best, unbounded = self.lowest(both)
        least = np.where(unbounded, -np.inf, np.einsum("ij,ij->i", both, best))
        return least[: len(rows)], -least[len(rows) :]


def _tightest(walls: Array, room: Array) -> Pair:
    """Keep only the tightest of parallel constraints, as replicates give many."""
    length = np.abs(walls).max(axis=1, initial=0)
    walls, room = walls / length[:, None], room / length
    order = np.argsort(room)
    facing = np.round(walls @ np.sqrt(np.arange(2, 2 + walls.shape[1]) + np.pi), 11)
    kept = order[np.unique(facing[order], return_index=True)[1]]
    return walls[kept], room[kept]


def nudged(hinges: Hinges, vertex: Vertex, sign: Array | float) -> Vertex:
    """Move each solution to its highest (+1) or lowest (-1) minimiser.

    Going up, a problem whose minimisers have no bound is marked unbounded.
    """
    factor = 1 + NUDGE * np.reshape(sign, (-1, 1))
    return solve(replace(hinges, cost=hinges.cost * factor), vertex.basis)
