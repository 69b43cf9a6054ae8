"""Credible limits from one fixed set of weighted points, as an "auto" method.

Near the end of a shape's range, or with several peaks, the likelihood ratio is far from
chi-square and its limits are too hopeful. A posterior under vague priors holds its
level much better. The points are made once, with a fixed seed, and serve every target.
So limits agree with each other, and move continuously with a time or a stress.
"""

from __future__ import annotations

from collections.abc import Callable
from weakref import WeakKeyDictionary

import numpy as np

from statsalt.core.distributions import Array
from statsalt.core.floating import quietly
from statsalt.core.objective import Likelihood
from statsalt.inference.importance import Frame, ImportanceSample, weights
from statsalt.inference.targets import Target

#: With this effective number of points, a 2.5% limit's tail is right to about 0.3%.
ENOUGH = 2000
_FEWEST, _MOST = 2**12, 2**17
# The most terms of the likelihood to evaluate at once, and in all.
_BLOCK, _BUDGET = 30_000, 1e8
_KEPT = 2**13  # the most points at which a target is evaluated
_VAST = 1e300


class WeightedPoints:
    """The posterior of ``likelihood``, integrated in its own coordinates.

    ``priors`` gives one or more densities of theta, as rows, and a limit is the widest
    under any. ``support`` has each coordinate's two ends, and ``params`` is the
    maximum.

    ``widths`` takes out a funnel. It gives how wide each coordinate is at a point, or
    1, and may depend only on those that get 1.
    """

    @quietly
    def __init__(
        self,
        likelihood: Likelihood,
        params: Array,
        priors: Callable[[Array], Array],
        support: Array,
        widths: Callable[[Array], Array],
    ) -> None:
        start = likelihood.theta(params)
        frame, usual = _frame(likelihood, start, support), widths(start)
        frame.support[usual != 1, 1] = np.inf  # its true end moves with its width

        def scales(x: Array) -> Array:
            return widths(x) / usual

        def log_density(x: Array) -> Array:
            theta = x * scales(x)
            blocks = np.array_split(theta, 1 + len(theta) * likelihood.cost // _BLOCK)
            values = [likelihood.term_values(x).sum(axis=-1) for x in blocks if len(x)]
            total = np.concatenate(values) + np.log(priors(theta).sum(axis=0))
            total += np.log(scales(x)).sum(axis=1)
            is_inside = (theta <= support[:, 1]).all(axis=1)
            return np.where(is_inside & (total < 1e100), total, -np.inf)

        sample, count = ImportanceSample(log_density, frame, 0, 400), _FEWEST
        while True:
            x, log_weight = sample.first(count)
            weight = weights(log_weight)
            #: The effective number of points.
            self.effective = float(1 / (weight @ weight))
            is_spent = count >= _MOST or count * likelihood.cost > _BUDGET
            if self.effective >= ENOUGH or is_spent:
                break
            count *= 2
        kept, weight = _thinned(weight)
        theta = x[kept] * scales(x[kept])
        each = priors(theta)
        self.weights = weight * each / each.sum(axis=0)
        self.params = likelihood.params(theta)
        self._values: WeakKeyDictionary[Target, Array] = WeakKeyDictionary()

    @quietly
    def limit(self, target: Target, level: float) -> Array:
        """Return each quantity's posterior quantile, on its unbounded scale."""
        if target not in self._values:  # an interval asks twice
            each = (target.take(np.array([i])) for i in range(target.size))
            values = (one.evaluate(self.params)[0][:, 0] for one in each)
            if target.size > 200:  # too many to keep
                return np.array([_quantile(x, self.weights, level) for x in values])
            self._values[target] = np.array(list(values))
        return np.array(
            [_quantile(x, self.weights, level) for x in self._values[target]]
        )


def _frame(likelihood: Likelihood, theta: Array, support: Array) -> Frame:
    """Guess the posterior from the curvature at its peak, which may be nearly flat."""
    curvature, axes = np.linalg.eigh(-likelihood.evaluate(theta)[2])
    least = np.where(np.isfinite(support).all(axis=1), 10.0, 0.1)
    precision = (axes * abs(curvature)) @ axes.T + np.diag(least)
    root = np.linalg.inv(np.linalg.cholesky(precision)).T
    return Frame(theta, root, support.copy(), np.zeros(len(theta), dtype=bool))


def _thinned(weight: Array) -> tuple[Array, Array]:
    """Keep the heavy points, and an even sample of the light ones with their weight."""
    light = weight < 1 / _KEPT
    passed = np.floor(np.cumsum(weight * light) * _KEPT + 0.5)
    kept = np.flatnonzero(~light | (np.diff(passed, prepend=0) > 0))
    return kept, np.maximum(weight[kept], 1 / _KEPT)


def _quantile(values: Array, each_prior: Array, level: float) -> float:
    # An undefined value, such as a ratio of two infinite lives, widens both limits.
    end = np.copysign(_VAST, level - 0.5)
    values = np.nan_to_num(values, nan=end, posinf=_VAST, neginf=-_VAST)
    order = np.argsort(values)
    found = (max if level > 0.5 else min)(
        float(np.interp(level * w.sum(), w.cumsum() - w / 2, values[order]))
        for w in each_prior[:, order]
    )
    return found if abs(found) < 1e200 else found * np.inf
