"""Whether a concave likelihood has a finite maximum, and if not, why."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import compress

import numpy as np
from scipy.optimize import linprog

from statsalt.core.concave import ConcaveLikelihood
from statsalt.core.distributions import Array
from statsalt.core.records import Ends
from statsalt.errors import NotEstimableError, listed

_SLACK = 1e-9


def endless_direction(slopes: Array, ends: Ends, free_sigma: bool) -> Array | None:
    """Find a direction in theta along which no record's likelihood ever falls.

    It must hold every exact z still, move no lower end up and no upper end down,
    and not shrink 1 / sigma, which is the last coordinate if it is free.
    """
    free = _null_space(slopes[:, ends.exact].T)
    if not free.size:
        return None
    gains = [-slopes[:, ends.right], -slopes[:, ends.lower]]
    gains += [slopes[:, ends.left], slopes[:, ends.upper]]
    if free_sigma:
        gains.append(np.eye(len(slopes))[:, -1:])
    step = _best_feasible(np.hstack(gains).T @ free)
    return None if step is None else free @ step


def _null_space(matrix: Array) -> Array:
    if not len(matrix):
        return np.eye(matrix.shape[1])
    _, values, axes = np.linalg.svd(np.linalg.qr(matrix, mode="r"))
    return axes[(values > 1e-11 * values[0]).sum() :].T


def _best_feasible(gains: Array) -> Array | None:
    """Maximise the total gain with none negative, adding rows as they bind."""
    if not len(gains):
        return None
    chosen = np.arange(0, len(gains), 1 + len(gains) // 200)
    while True:
        step = linprog(
            -gains.mean(axis=0),
            A_ub=-gains[chosen],
            b_ub=np.zeros(len(chosen)),
            bounds=(-1, 1),
            options={"primal_feasibility_tolerance": _SLACK / 10},
        ).x
        if step is None:
            return None
        gained = gains @ step
        worst = np.argsort(gained)[:50]
        broken = np.setdiff1d(worst[gained[worst] < -_SLACK], chosen)
        if not broken.size:
            return step if gained.max() > 1e3 * _SLACK else None
        chosen = np.concatenate([chosen, broken])


def require_maximum(likelihood: ConcaveLikelihood, names: Sequence[str]) -> None:
    """Raise if some direction never lowers the likelihood, naming its terms."""
    slopes, ends, p = likelihood.slopes, likelihood.ends, len(likelihood.basis)
    direction = endless_direction(slopes[:p], ends, free_sigma=False)
    if direction is not None:
        sizes = abs(likelihood.exog[ends.row]).max(axis=0)
        moved = abs(likelihood.basis @ direction) * sizes
        terms = list(compress(names, moved > 1e-6 * moved.max()))
        raise NotEstimableError(
            f"There is no finite estimate of {listed(terms)}: the likelihood keeps "
            "rising as life at some tested condition goes to infinity or to zero. "
            "That happens when too few conditions have failures, such as two levels "
            "with failures at only one, or when all of a condition's units had failed "
            "by its first inspection. Failures at more conditions would help; so "
            "would dropping the term, or fixing its coefficient with offset=."
        )
    if likelihood.sigma is None and endless_direction(slopes, ends, True) is not None:
        raise NotEstimableError(
            "There is no finite estimate of the scatter (sigma, or the shape): one "
            "life for each condition, with no scatter at all, agrees with every "
            "record. That happens when the only failure is the longest time, or the "
            "failures share one interval. More failures at distinct times would help; "
            "so would a known sigma= or dist='exponential'."
        )
