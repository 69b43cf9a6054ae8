"""The likelihood of lots: each lot's units, integrated over the effect that they share.

With the coordinates of ``ConcaveLikelihood``, a standardised log time is z - s. Here z
is linear in theta, and s = ratio * v is the lot's shift: ratio is the lots' standard
deviation over sigma, and v is standard normal. The ratio is the last coordinate. The
likelihood is even in it, so a best fit with no variance between lots is a smooth
maximum at zero. At a fixed ratio it is concave, unless there is late entry.

The derivatives are Louis's, with nodes that follow each lot's mode as theta moves.
With fixed nodes, a large lot's information is the small difference of two large sums.

References
----------
Louis (1982), *Finding the Observed Information Matrix when Using the EM Algorithm*.

Prekopa (1973), *On Logarithmic Concave Measures and Functions*.
"""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import special

from statsalt.core.concave import ConcaveLikelihood
from statsalt.core.distributions import (
    Array,
    Function,
    LocationScale,
    Normal,
    Pair,
    SmallestExtremeValue,
    Triple,
    capped_exp,
    log1mexp,
)
from statsalt.core.floating import quietly
from statsalt.core.likelihood import censored_terms, gram
from statsalt.core.newton import Peak
from statsalt.core.objective import Likelihood
from statsalt.core.random_effect import RULES, integral, modes, nodes, refined
from statsalt.core.records import CensoredTimes

#: A profile strays far from where its rule was chosen, so the least is not used.
_LADDER = (*RULES[1:], 1441)
_LOG_ROOT_TWO_PI = 0.9189385332046728
# A block sums over its lots by a dense product, so it holds few lots and times.
_MOST_LOTS, _MOST_TIMES = 32, 2000
# Points times terms in one chunk: few enough for the processor's cache.
_CHUNK = 100_000
# Past this hazard at entry, log S(t) - log S(entry) is rounding noise.
_LARGEST_ENTRY_HAZARD = 1e7
_IMPOSSIBLE = -1e200  # a log-likelihood

#: The lots' shifts (points, lots, nodes) -> their log-likelihoods, or two derivatives.
_Given = Callable[[Array, bool], Array]


def _some(times: CensoredTimes, kept: Array) -> CensoredTimes:
    """Keep the times at these sorted positions, without their widths."""
    parts = times.exact, times.right, times.left, times.lower, times.upper, times.entry
    ends = np.searchsorted(kept, [0, *(part.stop for part in parts)]).tolist()
    slices = (slice(*pair) for pair in pairwise(ends))
    return CensoredTimes(
        times.y[kept], times.weight[kept], times.row[kept], np.zeros(0), *slices
    )


def _values(dist: LocationScale, times: CensoredTimes, z: Array) -> Array:
    """Return each time's term."""
    alone = {"logpdf": dist.log_density, "logsf": dist.log_survival}

    def value(function: Function, part: slice) -> tuple[Array]:
        one = alone.get(function)
        return (one(z[..., part]) if one else dist.logcdf(z[..., part])[0],)

    return censored_terms(value, times, (1, *z.shape)).each[0]


def slopes_in_z(dist: LocationScale, times: CensoredTimes, z: Array) -> Pair:
    """Return each time's term with two derivatives, and each interval's mixed one.

    The second derivative is that of the first as all times move together.
    """
    each, lower, upper = censored_terms(
        lambda function, part: getattr(dist, function)(z[..., part]),
        times,
        (3, *z.shape),
    )
    if lower is None or upper is None:
        return each, z[..., :0]
    each[2, ..., times.lower] -= lower[1] * (lower[1] - upper[1])
    each[2, ..., times.upper] += upper[1] * (lower[1] - upper[1])
    mixed = lower[1] * upper[1]
    # Far out in a tail an interval has no chance at all. Keep that finite, since a sum
    # by lots multiplies it by zero for the others.
    is_lost = ~np.isfinite(each[..., times.lower].sum(axis=0) + mixed)
    if is_lost.any():
        mixed[is_lost] = 0
        each[..., times.lower][:, is_lost] = each[..., times.upper][:, is_lost] = 0
        each[0, ..., times.lower][is_lost] = _IMPOSSIBLE
    return each, mixed


class _Block:
    """Some lots with one rule. Their times are those at ``places`` in the whole."""

    def __init__(
        self, line: ConcaveLikelihood, lot: Array, places: Array, rule: int
    ) -> None:
        self.dist, self.rule = line.dist, rule
        self.times = times = _some(line.times, places)
        self.slopes = line.slopes[:, places]
        self.level = 0.0 if line.shift is None else line.shift[places]
        self.lots, self.lot = np.unique(lot[places], return_inverse=True)
        self.member = np.eye(len(self.lots))[self.lot]
        self.counted = counted = self.member * times.weight[:, None]
        self.exact = counted[times.exact].sum(axis=0)
        failed = counted.copy()
        failed[times.right] = failed[times.lower] = failed[times.entry] = 0
        self.failures = failed.sum(axis=0)
        #: Gives the mean z of a lot's failures.
        self.average = failed / np.where(self.failures > 0, self.failures, 1)
        #: The times that units outlasted, lot by lot, and where each lot's begin.
        lasted = np.r_[times.exact, times.right, times.lower]
        self.lasted = lasted[np.argsort(self.lot[lasted], kind="stable")]
        self.lasting, self.begins = np.unique(self.lot[self.lasted], return_index=True)
        # The terms that have a sufficient statistic are summed once for all nodes.
        if isinstance(self.dist, SmallestExtremeValue):
            self.pooled = np.r_[times.exact, times.right, times.lower, times.entry]
            self.others = np.r_[times.left, times.upper]
        else:
            first = times.exact.stop if isinstance(self.dist, Normal) else 0
            self.pooled, self.others = np.split(np.arange(len(places)), [first])
        #: About how many numbers the value at one point takes.
        self.width = len(places) + rule * (len(self.lots) + len(self.others))

    def _pooled(self, z: Array) -> _Given:
        """Return the terms that have a closed form in the shift."""
        exact, count = self.times.exact, self.exact[:, None]
        total = (z[:, exact] @ self.counted[exact])[..., None]
        if isinstance(self.dist, SmallestExtremeValue):
            hazard = capped_exp(z[:, self.pooled]) @ self.counted[self.pooled]
            hazard = np.maximum(hazard, 0)[..., None]

            def extreme(s: Array, is_slope: bool) -> Array:
                left = hazard * capped_exp(-s)
                if is_slope:
                    return np.stack([left - count, -left])
                return total - count * s - left

            return extreme
        if not isinstance(self.dist, Normal):
            return lambda s, is_slope: np.zeros((2,) * is_slope + s.shape)
        squares = (z[:, exact] ** 2 @ self.counted[exact])[..., None]
        level = -squares / 2 - count * _LOG_ROOT_TWO_PI

        def normal(s: Array, is_slope: bool) -> Array:
            if is_slope:
                return np.stack([total - count * s, 0 * s - count])
            return level + s * (total - count / 2 * s)

        return normal

    def _start(self, z: Array, ratio: Array) -> Pair:
        """Return a z that is typical of each lot, and a v near its mode."""
        failures, mean = self.failures, z @ self.average
        top = mean.copy()
        top[:, self.lasting] = np.maximum.reduceat(z[:, self.lasted], self.begins, 1)
        # As if the failures were normal. Survivors alone can only raise a lot's life.
        pull = np.maximum(failures, 1) * ratio
        shift = np.where(failures > 0, mean, np.maximum(top, 0))
        v = shift * pull / (1 + pull * ratio)
        if not isinstance(self.dist, SmallestExtremeValue):
            return shift, v
        # Newton's method is slow on an exponential, but here Lambert's function gives
        # the mode, if each failure is taken as exact.
        own = np.exp(z[:, self.lasted] - top[:, self.lot[self.lasted]])
        level = top + np.log(own @ self.counted[self.lasted] * ratio**2)
        omega = special.wrightomega(level + failures * ratio**2).real
        s = np.where(omega > 1, level - np.log(omega), omega - failures * ratio**2)
        return top, np.where(np.isfinite(level), s / ratio, v)

    def _unpooled(self, z: Array) -> _Given:
        """Return the other terms, as a function of each one's own lot's shift."""
        dist, times, own = self.dist, self.times, z[:, None, self.others]
        if not isinstance(dist, SmallestExtremeValue):
            rest = _some(times, self.others)

            def general(s: Array, is_slope: bool) -> Array:
                if is_slope:
                    return slopes_in_z(dist, rest, own - s)[0][1:]
                return _values(dist, rest, own - s)

            return general
        # An interval is survival to its start, which is pooled, and then failure under
        # the hazard that it adds.
        gap = z[:, None, times.lower] - z[:, None, times.upper]
        own[..., len(self.others) - gap.shape[-1] :] += log1mexp(gap)
        weight = times.weight[self.others]

        def extreme(s: Array, is_slope: bool) -> Array:
            at = np.minimum(own - s, 5)  # beyond which F is 1
            x = np.exp(np.maximum(at, -40))
            ratio = x / -np.expm1(-x)
            if not is_slope:
                return weight * (at - np.log(ratio))
            return weight * (ratio - x) * np.stack([np.ones(x.shape), 1 - ratio])

        return extreme

    def _given(self, z: Array, centre: Array) -> _Given:
        """Return the lots' log-likelihoods, whose sums are taken about ``centre``."""
        pooled = self._pooled(z - centre[:, self.lot, 0])
        if not len(self.others):
            return lambda s, is_slope: pooled(s - centre, is_slope)
        unpooled, lot = self._unpooled(z), self.lot[self.others]
        member = self.member[self.others]

        def given(s: Array, is_slope: bool) -> Array:
            terms = unpooled(s.swapaxes(1, 2)[..., lot], is_slope)
            if is_slope:
                terms[0] *= -1  # z falls as the shift rises
            sums = (terms.reshape(-1, len(lot)) @ member).reshape(*terms.shape[:-1], -1)
            return pooled(s - centre, is_slope) + sums.swapaxes(-1, -2)

        return given

    def _nodes(self, theta: Array, close: float) -> tuple[Array, Array, Array, _Given]:
        """Return z, the nodes v, their log weights with v's density, and ``given``."""
        z, ratio = theta[:, :-1] @ self.slopes + self.level, theta[:, -1, None, None]
        centre, start = (each[..., None] for each in self._start(z, ratio[..., 0]))
        given = self._given(z, centre)

        def slopes(v: Array) -> Pair:
            first, second = given(ratio * v, True)
            return ratio * first - v, 1 + np.maximum(-(ratio**2) * second, 0)

        longest = np.maximum(3, abs(centre) / 4) / abs(ratio)
        v, log_weights = nodes(*modes(slopes, start, longest, close), self.rule)
        return z, v, log_weights - (v * v / 2 + _LOG_ROOT_TWO_PI), given

    def _sound(self, values: Array, z: Array, s: Array) -> Array:
        """Rule out the nodes at which a late entry's term has lost its digits."""
        entry = self.times.entry
        if entry.stop == entry.start:
            return values
        at = z[:, None, entry] - s.swapaxes(1, 2)[..., self.lot[entry]]
        lost = self.dist.log_survival(at) < -_LARGEST_ENTRY_HAZARD
        return np.where((lost @ self.member[entry]).swapaxes(1, 2), _IMPOSSIBLE, values)

    def integrals(self, theta: Array, close: float) -> Triple:
        """Return the lots' terms, their nodes v, and each node's share."""
        z, v, log_weights, given = self._nodes(theta, close)
        s = theta[:, -1, None, None] * v
        value, shares = integral(self._sound(given(s, False), z, s) + log_weights)
        return value[..., 0], v, shares

    @cached_property
    def _by_lot(self) -> Array:
        """Turns derivatives in z into each lot's, in theta and then in the shift."""
        slopes = np.vstack([self.slopes, -np.ones(len(self.lot))])
        return (self.member[:, :, None] * slopes.T[:, None]).reshape(len(self.lot), -1)

    def derivatives(self, theta: Array, close: float) -> Triple:
        """Return the lots' terms and scores, and the Hessian of their sum."""
        z, v, log_weights, _ = self._nodes(theta, close)
        ratio, times, k = theta[:, -1, None, None], self.times, theta.shape[1]
        s = ratio * v
        each, mixed = slopes_in_z(
            self.dist, times, z[:, None] - s.swapaxes(1, 2)[..., self.lot]
        )
        values = self._sound((each[0] @ self.member).swapaxes(1, 2), z, s)
        value, shares = integral(values + log_weights)
        # Axes are (points, lots, coordinates, nodes), and the last coordinate is s.
        sums = each[1:].reshape(-1, len(self.lot)) @ self._by_lot
        sums = sums.reshape(*each[1:].shape[:-1], -1, k)
        sums = np.moveaxis(sums, 2, -1)
        first, second = np.where(shares[:, :, None] > 0, sums, 0)
        in_s, in_ss = first[:, :, -1].copy(), -second[:, :, -1]

        # The Hessian given v, averaged over the nodes.
        hessian = np.empty((len(theta), k, k))
        at_times = shares.swapaxes(1, 2)[..., self.lot]
        bend = np.einsum("pnt,pnt->pt", each[2], at_times)
        hessian[:, :-1, :-1] = gram(self.slopes * bend[:, None], self.slopes)
        if mixed.size:
            gap = self.slopes[:, times.lower] - self.slopes[:, times.upper]
            mixed = np.einsum("pnt,pnt->pt", mixed, at_times[..., times.lower])
            hessian[:, :-1, :-1] -= gram(gap * mixed[:, None], gap)
        second[:, :, -1] *= v
        with_ratio = -np.einsum("plkn,pln->pk", second, shares * v)
        hessian[:, -1] = hessian[:, :, -1] = with_ratio

        # Let the nodes follow the mode, which moves by ``drift`` with theta.
        with_v = -ratio * np.einsum("plkn,pln->plk", second, shares)
        with_v[..., -1] += (shares * in_s).sum(axis=-1)
        curvature = 1 - (shares * ratio**2 * in_ss).sum(axis=-1, keepdims=True)
        drift = with_v / curvature
        first[:, :, -1] *= v
        first += drift[..., None] * (ratio * in_s - v)[:, :, None]
        scores = np.einsum("plkn,pln->plk", first, shares)
        first -= scores[..., None]
        hessian += drift.swapaxes(1, 2) @ with_v
        hessian += gram(first * shares[:, :, None], first).sum(axis=1)
        return value[..., 0], scores, hessian


class LotLikelihood(Likelihood):
    """``line`` is the regression without lots, and ``lot`` numbers each record's.

    There is a term for each lot. The parameters are the line's, with the lots'
    standard deviation after the coefficients.
    """

    #: How nearly the modes are found, in variances.
    close = 1e-5

    def __init__(self, line: ConcaveLikelihood, lot: Array, first: Array) -> None:
        self.line, self.lot, self.first = line, lot[line.times.row], first
        self.place, exact = len(line.basis), line.times.exact
        weight, size = line.times.weight[exact], len(first)
        self.exact = np.bincount(self.lot[exact], weight, size)
        widths = weight * (line.times.log_width - np.log(line.scale))
        self.widths = np.bincount(self.lot[exact], widths, size)
        self.rules = np.full(size, _LADDER[0])

    @property
    def rows(self) -> Array:
        return self.first

    @property
    def cost(self) -> int:
        return sum(block.width for block in self.blocks)

    @cached_property
    def blocks(self) -> list[_Block]:
        order = np.argsort(self.rules, kind="stable")
        before = np.cumsum(np.bincount(self.lot, minlength=len(order))[order])
        keys = self.rules[order], np.arange(len(order)) // _MOST_LOTS
        is_new = np.diff([*keys, before // _MOST_TIMES], prepend=-1).any(axis=0)
        block = (np.cumsum(is_new) - 1)[np.argsort(order)][self.lot]
        places = np.argsort(block, kind="stable")
        return [
            _Block(self.line, self.lot, each, int(self.rules[self.lot[each[0]]]))
            for each in np.split(places, np.flatnonzero(np.diff(block[places])) + 1)
        ]

    def by_rules(self, rules: Array, close: float | None = None) -> LotLikelihood:
        """Return the same likelihood with another quadrature."""
        if rules is self.rules:
            return self
        other = copy.copy(self)
        other.rules, other.close = rules, close or self.close
        vars(other).pop("blocks", None)
        return other

    @quietly
    def accurate_at(self, theta: Array) -> LotLikelihood:
        def values_by(rules: Array) -> Array:
            return self.by_rules(rules).term_values(theta)

        return self.by_rules(refined(self.rules, values_by, _LADDER))

    def _chunks(self, size: int, is_whole: bool) -> Iterator[tuple[_Block, slice]]:
        """Yield blocks with some points. ``is_whole`` says that nothing is pooled."""
        for block in self.blocks:
            width = block.rule * len(block.lot) if is_whole else block.width
            step = max(_CHUNK // width, 1)
            yield from ((block, slice(i, i + step)) for i in range(0, size, step))

    def _of_sigma(self, points: Array) -> Array:
        """Return the part of each lot's term that turns z's density into time's."""
        if self.line.sigma is not None:
            return self.widths + np.zeros((len(points), 1))
        rate = np.where(points[:, -2:-1] > 0, points[:, -2:-1], np.nan)
        return self.widths + np.log(rate) * self.exact

    def term_values(self, theta: Array) -> Array:
        points = theta.reshape(-1, theta.shape[-1])
        values = self._of_sigma(points)
        for block, part in self._chunks(len(points), False):
            values[part, block.lots] += block.integrals(points[part], self.close)[0]
        return values.reshape(*theta.shape[:-1], -1)

    def _derivatives(self, theta: Array) -> Triple:
        points, k = theta.reshape(-1, theta.shape[-1]), theta.shape[-1]
        values = self._of_sigma(points)
        scores, hessian = np.zeros((*values.shape, k)), np.zeros((len(points), k, k))
        for block, part in self._chunks(len(points), True):
            found = block.derivatives(points[part], self.close)
            values[part, block.lots] += found[0]
            scores[part, block.lots] = found[1]
            hessian[part] += found[2]
        if self.line.sigma is None:
            scores[..., -2] += self.exact / points[:, -2:-1]
            hessian[:, -2, -2] -= self.exact.sum() / points[:, -2] ** 2
        found = values, scores, hessian
        return found if theta.ndim > 1 else (values[0], scores[0], hessian[0])

    def evaluate(self, theta: Array) -> Triple:
        values, scores, hessian = self._derivatives(theta)
        return values.sum(axis=-1), scores.sum(axis=-2), hessian

    def term_scores(self, theta: Array) -> Array:
        return self._derivatives(theta)[1].swapaxes(-1, -2)

    def effects(self, points: Array) -> Iterator[tuple[slice, Array, Array, Array]]:
        """Yield the distributions of the lots' effects, given their own units.

        Each item is some of the points (theta), some lots, and two arrays with axes
        (points, lots, nodes): rising effects on natural log life, and their chances. A
        lot's own life is the mixture of the typical lot's, shifted by those effects.
        """
        sd = self.params(points)[:, self.place, None, None] * self.line.unit
        points = np.column_stack([points[:, :-1], abs(points[:, -1])])
        # The effect of a large lot is nearly normal, and known closely.
        is_large = (np.bincount(self.lot) > _MOST_TIMES) & (self.rules == _LADDER[0])
        fine = self.by_rules(np.where(is_large, RULES[0], self.rules.clip(RULES[2])))
        for block, part in fine._chunks(len(points), False):
            _, v, shares = block.integrals(points[part], self.close)
            yield part, block.lots, sd[part] * v, shares

    def is_interior(self, peak: Peak) -> bool:
        is_endless = self.line.sigma_is_infinite(peak.theta[..., :-1])
        return super().is_interior(peak) & ~is_endless

    def _sigma(self, theta: Array) -> Array:
        """Return sigma, in the response's log units."""
        scale = self.line.scale / self.line.unit
        return scale / theta[..., -2] if self.line.sigma is None else scale

    def params(self, theta: Array) -> Array:
        line, p = self.line.params(theta[..., :-1]), self.place
        sd = abs(theta[..., -1]) * self._sigma(theta)
        return np.concatenate([line[..., :p], sd[..., None], line[..., p:]], axis=-1)

    def jacobian(self, theta: Array) -> Array:
        jacobian, p = np.zeros((*theta.shape, theta.shape[-1])), self.place
        line, sigma = self.line.jacobian(theta[..., :-1]), self._sigma(theta)
        jacobian[..., :p, :-1] = line[..., :p, :]
        jacobian[..., p + 1 :, :-1] = line[..., p:, :]
        jacobian[..., p, -1] = np.where(theta[..., -1] < 0, -sigma, sigma)
        if self.line.sigma is None:
            jacobian[..., p, -2] = -abs(theta[..., -1]) * sigma / theta[..., -2]
        return jacobian

    def theta(self, params: Array) -> Array:
        """Invert ``params``. For a standard deviation below zero the result is NaN."""
        sd = np.where(params[..., self.place] < 0, np.nan, params[..., self.place])
        line = self.line.theta(np.delete(params, self.place, axis=-1))
        theta = np.concatenate([line, sd[..., None]], axis=-1)
        theta[..., -1] /= self._sigma(theta)
        return theta

    def bend(self, theta: Array, gradient: Array) -> Array | float:
        if self.line.sigma is not None:
            return 0.0
        # The ratio is to sigma as a coefficient is, so it goes among them.
        order = np.array([*range(self.place), -1, -2])
        bend = np.zeros((len(theta), len(theta)))
        bend[np.ix_(order, order)] = self.line.bend(theta[order], gradient[order])
        return bend
