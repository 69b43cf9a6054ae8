"""Powell's estimator, for units whose stop times are all known.

It minimises the check loss of ``y - min(stop, x'b)``. Units that share a condition
and a stop time form a group, and the loss has a kink at each group's stop. If less
than a share q of the group failed, the kink is convex, and is one more hinge. If more
did, it is concave, and only these kinks keep the loss from being convex.

Once each such group is declared *capped* (the fit is past its stop) or not, the
problem is convex: a *piece*. The global minimum is the least over all pieces, and is
found by branch and bound or by enumerating vertices. If both would take too long,
local searches from several starts are used.

References
----------
Powell (1986), *Censored Regression Quantiles*.
"""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from statsalt.core.distributions import Array, Pair
from statsalt.models.quantile.simplex import STILL, Hinges, solve

_FEW_GROUPS = 12  # beyond this, a short enumeration is quicker than branching
_MOST_GROUPS = 64  # beyond this, branching prunes too little
_MOST_CELLS = 400_000  # open branches times rows
_MOST_WORK = 1e8  # lines times rows: a few seconds


@dataclass(frozen=True)
class Powell:
    """The loss for several sets of weights. The last rows are the groups' stops."""

    hinges: Hinges  # the convex part
    bends: Array  # (problems, groups): each concave kink, as a positive weight
    relaxed: Array  # hinge weights under which no group's loss ever rises
    group: Array  # each row's group

    @classmethod
    def build(
        cls, exog: Array, y: Array, stop: Array, group: Array, weights: Array, q: float
    ) -> Powell:
        """Set up the loss. ``group`` numbers the distinct (row, stop) from zero."""
        count = group.max() + 1
        early = np.flatnonzero(y < stop)
        early = early[np.lexsort((y[early], group[early]))]
        member = sparse.csr_array(
            (np.ones(len(y)), (group, np.arange(len(y)))), shape=(count, len(y))
        )
        quota = q * (member @ weights.T).T
        failures = (member @ (weights * (y < stop)).T).T
        own = weights[:, early]
        before = own.cumsum(axis=1) - own
        before -= (failures.cumsum(axis=1) - failures)[:, group[early]]
        relaxed = np.clip(quota[:, group[early]] - before, 0, own)

        one = np.empty(count, dtype=int)
        one[group] = np.arange(len(y))
        stopped = np.isfinite(stop[one])
        bend = (quota - failures)[:, stopped]
        bend[np.abs(bend) <= 1e-13 * quota[:, stopped]] = 0
        rows = np.concatenate([early, one[stopped]])
        up = np.maximum(bend, 0)
        hinges = Hinges(
            np.asfortranarray(exog[rows]),
            np.concatenate([y[early], stop[one[stopped]]]),
            np.hstack([own, up]),
            -q * (weights @ exog),
        )
        # Groups with no stop go last, under one number that is never branched on.
        number = np.where(stopped, stopped.cumsum() - 1, stopped.sum())
        return cls(hinges, up - bend, np.hstack([relaxed, up]), number[group[rows]])

    @property
    def stops(self) -> Pair:
        first = len(self.hinges.y) - self.bends.shape[1]
        return self.hinges.exog[first:], self.hinges.y[first:]

    def overshoot(self, params: Array) -> Array:
        exog, stop = self.stops
        return params @ exog.T - stop

    def value(self, owner: Array, params: Array) -> Array:
        """Return the loss, less a constant, of problems ``owner`` at ``params``."""
        saved = self.bends[owner] * np.maximum(self.overshoot(params), 0)
        return self.hinges.pick(owner).value(params) - saved.sum(axis=1)

    def piece(self, owner: Array, capped: Array, open_: Array | None = None) -> Hinges:
        """Return the convex problems for these choices of ``capped`` groups.

        Each is an upper bound on the loss. Groups left ``open_`` (undecided) are
        relaxed, which gives a lower bound over both ways to declare them.
        """
        convex = self.hinges.pick(owner)
        weights = convex.weights
        if open_ is not None:
            rows = np.pad(open_, ((0, 0), (0, 1)))[:, self.group]
            weights = np.where(rows, self.relaxed[owner], weights)
        cost = convex.cost - (self.bends[owner] * capped) @ self.stops[0]
        return Hinges(convex.exog, convex.y, weights, cost)

    def slack(self) -> Array:
        """Return the difference in loss that is rounding, for each problem."""
        total = self.hinges.weights.sum(axis=1) + self.bends.sum(axis=1)
        return 1e-13 * total * (1 + np.abs(self.hinges.y).max())


def least_pieces(powell: Powell) -> tuple[Hinges, bool]:
    """Find the convex pieces that reach the least loss, and whether it is global."""
    owner = np.zeros(1, dtype=int)
    capped = np.zeros(powell.bends.shape, dtype=bool)
    capped, least = _descend(powell, owner, capped)
    many = np.count_nonzero(powell.bends) > _FEW_GROUPS
    candidates = _enumerate(powell, _MOST_WORK / 50) if many else None
    if candidates is None:
        proven = _branch_and_bound(powell, least)
        candidates = _enumerate(powell, _MOST_WORK) if proven is None else proven[1]
    is_global = candidates is not None
    if candidates is None:
        candidates = _scattered_starts(powell)
    candidates = np.unique(np.vstack([capped, candidates]) & (powell.bends > 0), axis=0)
    owner = np.zeros(len(candidates), dtype=int)
    if not is_global:
        candidates, _ = _descend(powell, owner, candidates)
    values = _solve_pieces(powell, owner, candidates)
    best = values <= values.min() + powell.slack()
    return powell.piece(owner[best], candidates[best]), is_global


def least_piece_of_each(powell: Powell, start: Array) -> Hinges:
    """Find each problem's best piece, locally from ``start`` if branching fails."""
    owner = np.arange(len(powell.bends))
    capped = np.tile(powell.overshoot(start) > 0, (len(owner), 1))
    capped, least = _descend(powell, owner, capped)
    proven = _branch_and_bound(powell, least)
    if proven is not None and len(proven[0]):
        owners, leaves = proven
        order = np.argsort(-_solve_pieces(powell, owners, leaves))
        capped[owners[order]] = leaves[order]  # the last one written is the least
    return powell.piece(owner, capped)


def _solve_pieces(
    powell: Powell, owner: Array, capped: Array, open_: Array | None = None
) -> Array:
    """Return each piece's least loss."""
    piece = powell.piece(owner, capped, open_)
    found = solve(piece)
    constant = (powell.bends[owner] * capped) @ powell.stops[1]
    return np.where(found.unbounded, -np.inf, piece.value(found.params) + constant)


def _descend(powell: Powell, owner: Array, capped: Array) -> Pair:
    """Reach a local minimum, by capping whichever groups the last fit passed."""
    capped, least = capped.copy(), np.full(len(owner), np.inf)
    live = np.arange(len(owner))
    while len(live):
        params = solve(powell.piece(owner[live], capped[live])).params
        value = powell.value(owner[live], params)
        passed = (powell.overshoot(params) > 0) & (powell.bends[owner[live]] > 0)
        again = (value < least[live]) & (passed != capped[live]).any(axis=1)
        least[live], capped[live] = value, passed
        live = live[again]
    return capped, least


def _branch_and_bound(powell: Powell, least: Array) -> Pair | None:
    """List every declaration that could match ``least``, and whose problem it is.

    Returns None where there are too many to follow.
    """
    bent = powell.bends > 0
    groups = np.flatnonzero(bent.any(axis=0))
    if len(groups) > _MOST_GROUPS:
        return None
    most = max(_MOST_CELLS // len(powell.group), 8 * len(least))
    ceiling = least + powell.slack()
    owner = np.arange(len(least))
    capped, open_ = np.zeros_like(bent), bent.copy()
    # Capping a group with many failures costs most, so those branches end soonest.
    for group in groups[np.argsort(-powell.bends[:, groups].sum(axis=0))]:
        split = np.flatnonzero(open_[:, group])
        if len(owner) + len(split) > most:
            return None
        parent = np.concatenate([np.arange(len(owner)), split])
        first_new = len(owner)
        owner, capped, open_ = owner[parent], capped[parent], open_[parent]
        capped[first_new:, group] = True
        open_[:, group] = False
        alive = _solve_pieces(powell, owner, capped, open_) <= ceiling[owner]
        owner, capped, open_ = owner[alive], capped[alive], open_[alive]
        if not alive.any():
            break
    return owner, capped


def _enumerate(powell: Powell, most: float) -> Array | None:
    """Search every fit through as many rows as parameters, or return None.

    Fixing all but one of those rows leaves a line of fits, and one sort gives the
    loss at each corner on it.
    """
    exog, y = powell.hinges.exog, powell.hinges.y
    rows, width = exog.shape
    weights = powell.hinges.weights[0].copy()
    weights[rows - powell.bends.shape[1] :] -= powell.bends[0]
    corners = np.flatnonzero(weights >= 0)  # no minimum lies on a concave kink
    if math.comb(len(corners), width - 1) * rows > most:
        return None
    subsets = itertools.combinations(corners, width - 1)
    found = []
    while batch := list(itertools.islice(subsets, max(1, 100_000 // rows))):
        through = np.array(batch, dtype=int).reshape(len(batch), width - 1)
        found.append(_best_on_lines(exog, y, weights, powell.hinges.cost[0], through))
    params, values = map(np.concatenate, zip(*found, strict=True))
    overshoot = powell.overshoot(params[values <= values.min() + 1e4 * powell.slack()])
    return np.vstack([overshoot > STILL, overshoot > -STILL])


def _best_on_lines(
    exog: Array, y: Array, weights: Array, cost: Array, through: Array
) -> Pair:
    """Return the best corner, and its value, on the line through each set of rows."""
    axes, triangle = np.linalg.qr(exog[through].transpose(0, 2, 1), mode="complete")
    triangle = triangle[:, :-1].transpose(0, 2, 1)
    pivots = np.abs(np.diagonal(triangle, axis1=1, axis2=2))
    sound = (pivots > STILL * np.abs(exog).max()).all(axis=1)
    axes, heights = axes[sound], y[through[sound]][..., None]
    origin = (axes[..., :-1] @ np.linalg.solve(triangle[sound], heights))[..., 0]
    way = axes[..., -1]

    resid, rise = y - origin @ exog.T, way @ exog.T
    moves = np.abs(rise) > STILL * np.abs(exog).max()
    step = np.where(moves, resid, 0) / np.where(moves, rise, 1)
    # Start from minus infinity on the line, where these rows are below the fit. The
    # slope of the loss then changes at each vertex.
    below = weights * np.where(moves, rise < 0, resid < 0)
    level = origin @ cost - (below * resid).sum(axis=1)
    slope = way @ cost + (below * rise * moves).sum(axis=1)
    order = step.argsort(axis=1)
    step = np.take_along_axis(step, order, axis=1)
    turn = np.take_along_axis(weights * np.abs(rise) * moves, order, axis=1)
    slope = slope[:, None] + turn.cumsum(axis=1)
    values = step * slope - (turn * step).cumsum(axis=1)
    best = np.arange(len(step)), values.argmin(axis=1)
    return origin + step[best][:, None] * way, level + values[best]


def _scattered_starts(powell: Powell) -> Array:
    """Return starts for local search: the groups capped by fits to resampled rows."""
    exog, y = powell.hinges.exog, powell.hinges.y
    rng = np.random.default_rng(0)
    starts = []
    for q in np.linspace(0.1, 0.9, 9):
        for size in (2000, 10 * exog.shape[1]):
            weights = np.bincount(rng.integers(len(y), size=size), minlength=len(y))
            starts.append(solve(Hinges.of_quantile(exog, y, weights + 1e-6, q)).params)
    return powell.overshoot(np.vstack(starts)) > 0
