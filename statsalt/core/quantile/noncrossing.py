"""Several quantile fits at once, kept in order at chosen conditions.

This is the joint programme of Bondell, Reich and Wang (2010): the least total
loss, given that no fit is above the next at any of the conditions.
"""

from __future__ import annotations

import numpy as np
from scipy import optimize, sparse

from statsalt.core.distributions import Array
from statsalt.core.quantile.simplex import Hinges, solve
from statsalt.errors import NotEstimableError

_FEW = 100  # rows, or conditions, that are all taken from the start


def solve_in_order(problems: list[Hinges], start: Array, conditions: Array) -> Array:
    """Return the params of each problem, from their separate solutions ``start``.

    Rows on one side of a fit act as one row at their centre, and few conditions
    bind. So the programme starts small, with rows in clusters and no conditions,
    and grows until no cluster straddles its fit and no condition is broken. What
    is left out is then slack, and the answer exact.
    """
    tied = 1e-11 * max(np.abs(each.y).max() for each in problems)
    clusters = [_first_clusters(*pair) for pair in zip(problems, start, strict=True)]
    conditions = (
        conditions / np.maximum(np.abs(conditions).max(axis=1), 1e-100)[:, None]
    )
    room = tied / np.abs(problems[0].exog).max()
    binding: set[tuple[int, ...]] = set()
    params, settled = start, True
    while True:
        excess = (params[:-1] - params[1:]) @ conditions.T
        worst = enumerate(excess.argmax(axis=1))
        broken = {(k, at) for k, at in worst if excess[k, at] > room} - binding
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


def _centres(hinges: Hinges, labels: Array) -> tuple[Array, Array]:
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
    walls = sparse.coo_matrix(
        (values.ravel(), (rows, columns.ravel())), shape=(len(at), count * width)
    )
    most = np.concatenate([*weights, np.full(len(at), np.inf)])
    found = optimize.linprog(
        np.concatenate([*(table[:, -1] for table in tables), np.zeros(len(at))]),
        A_eq=sparse.vstack([exog, walls]).T,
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
