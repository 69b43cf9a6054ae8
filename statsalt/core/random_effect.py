"""Integrate over a random effect: the one adaptive quadrature, for units and for lots.

Each group has its own integral, with nodes that are centred and scaled at the mode of
its integrand. scipy supplies Hermite's nodes, but its integrators take one integral at
a time. Nodes lie along the last axis, which has length one until then.

References
----------
Liu and Pierce (1994), *A Note on Gauss-Hermite Quadrature*.

Trefethen and Weideman (2014), *The Exponentially Convergent Trapezoidal Rule*.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache
from itertools import pairwise

import numpy as np
from scipy import special

from statsalt.core.distributions import Array, Pair

#: The rules, by their numbers of nodes. Two are Gauss-Hermite, and suit an effect that
#: is nearly normal given its group's data. One that the data cut off sharply on one
#: side, as in a lot with no failures, may need a later rule.
RULES = (11, 31, 91, 361)
_MOST_HERMITE = 31
_MOST_MODE_STEPS = 30

_hermite = cache(special.roots_hermitenorm)


def modes(
    slopes: Callable[[Array], Pair], start: Array, longest: Array, close: float = 1e-5
) -> Pair:
    """Return each integrand's mode, and the standard deviation about it.

    ``slopes`` gives the slope of its log, and a positive curvature. No step is longer
    than ``longest``, and the search ends when each is within ``close`` variances.
    """
    z, step = start, np.zeros(())
    for _ in range(_MOST_MODE_STEPS):
        slope, curvature = slopes(z)
        longest = np.where(
            slope * step < 0, np.minimum(longest, abs(step) / 2), longest
        )
        step = np.minimum(np.maximum(slope / curvature, -longest), longest)
        z = z + step
        if not np.count_nonzero(step**2 * curvature > close):
            break
    return z, curvature**-0.5


def nodes(mode: Array, sd: Array, rule: int, reach: Array | None = None) -> Pair:
    """Return a rule's nodes for each integral, and the logs of their weights.

    ``reach`` is the distance from the mode at which the integrand is negligible. The
    default suits a standard normal effect.
    """
    if rule <= _MOST_HERMITE:
        x, weights = _hermite(rule)
        return mode + sd * x, np.log(sd) + (np.log(weights) + x * x / 2)
    # The trapezoid rule, with steps that lengthen away from the mode.
    core = 3 * np.minimum(sd, 1)
    reach = np.minimum(8 + abs(mode), 300 * sd) if reach is None else reach
    end = np.arcsinh(reach / core)
    x = end * np.linspace(-1, 1, rule)
    return mode + core * np.sinh(x), np.log(core * np.cosh(x) * 2 * end / (rule - 1))


def integral(terms: Array) -> Pair:
    """Return the log of the sum of exp(terms), and each node's share of that sum."""
    top = terms.max(axis=-1, keepdims=True)
    shares = np.exp(terms - top)
    total = shares.sum(axis=-1, keepdims=True)
    return top + np.log(total), shares / total


def refined(
    rules: Array,
    values_by: Callable[[Array], Array],
    ladder: Sequence[int] = RULES,
    accurate: float = 1e-9,
    many: int = 200,
) -> Array:
    """Return each group's rule; ``rules`` itself, if all of those will do.

    ``values_by(rules)`` gives the groups' log integrals, at one point or a batch. A
    rule will do if the next changes them by less than ``accurate``, on average. Among
    more than ``many`` groups, only those that need a finer rule are given it.
    """
    values = values_by(rules)
    for rule, finer in pairwise(ladder):
        tried = rules == rule
        if not tried.any():
            continue
        better = values_by(np.where(tried, finer, rules))
        change = np.fmax.reduce(np.atleast_2d(abs(better - values)))
        if change.mean() > accurate:
            if len(tried) > many:
                tried &= change > accurate
            rules = np.where(tried, finer, rules)
            values = np.where(tried, better, values)
    return rules
