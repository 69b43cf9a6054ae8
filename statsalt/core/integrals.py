"""Integrate many positive functions at once: the one quadrature for means of life.

scipy's adaptive rules call a function at one point at a time, which is a hundred times
slower here.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.polynomial import legendre

from statsalt.core.distributions import Array, Pair

#: Nodes (nodes, *shape) -> log f there, and other functions (nodes, *shape, functions).
Integrand = Callable[[Array], Pair]

ORDER = 10
_NODES, _WEIGHTS = legendre.leggauss(ORDER)
# These weights give a panel's two highest Legendre coefficients. Where they are
# small the integrand is smooth, and Gauss's error is about their square.
_ROUGHNESS = ORDER * legendre.legvander(_NODES, ORDER - 1).T[-2:] * _WEIGHTS
_SMOOTH = 1e-7
_SPLIT_AT_ONCE, _MOST_ROUNDS = 3, 25


def integrate(integrand: Integrand, edges: Array) -> Pair:
    """Return the log of the integral of f, and the other functions' means under f.

    ``edges`` (edges, *shape) rise along their first axis, and bound the first panels
    of Gauss's rule. The roughest panels are halved until all are smooth.
    """
    low, high = edges[:-1], edges[1:]
    log_f, others = _at_nodes(integrand, low, high)
    top = np.nan_to_num(log_f.max(axis=(0, 1)), neginf=0)
    sums = _sums(log_f - top, others, low, high)
    for _ in range(_MOST_ROUNDS):
        rough, area = sums[..., 0], sums[..., 1]
        if not (rough > _SMOOTH * area.sum(axis=0)).any():
            break
        worst = np.argsort(rough, axis=0)[-_SPLIT_AT_ONCE:]
        np.put_along_axis(sums, worst[..., None], 0.0, axis=0)
        a, b = (np.take_along_axis(end, worst, axis=0) for end in (low, high))
        a, b = np.concatenate([a, (a + b) / 2]), np.concatenate([(a + b) / 2, b])
        log_f, others = _at_nodes(integrand, a, b)
        sums = np.concatenate([sums, _sums(log_f - top, others, a, b)])
        low, high = np.concatenate([low, a]), np.concatenate([high, b])
    total = sums.sum(axis=0)
    return top + np.log(total[..., 1]), total[..., 2:] / total[..., 1:2]


def _at_nodes(integrand: Integrand, low: Array, high: Array) -> Pair:
    """Evaluate at each panel's nodes, which come along a new first axis."""
    y = low + np.multiply.outer((1 + _NODES) / 2, high - low)
    log_f, others = integrand(y.reshape(-1, *y.shape[2:]))
    return log_f.reshape(y.shape), others.reshape(*y.shape, -1)


def _sums(log_f: Array, others: Array, low: Array, high: Array) -> Array:
    """Return each panel's roughness, its integral of f, and those of f times others."""
    f = np.exp(log_f) * (high - low) / 2
    rough = abs(np.tensordot(_ROUGHNESS, f, 1)).sum(axis=0)
    products = np.where(f[..., None] > 0, f[..., None] * others, 0.0)
    area, moments = np.tensordot(_WEIGHTS, f, 1), np.tensordot(_WEIGHTS, products, 1)
    return np.concatenate([rough[..., None], area[..., None], moments], axis=-1)
