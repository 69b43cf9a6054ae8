"""The uncertainty of a regression quantile: covariances, rank limits and replicates.

Each covariance is a sandwich whose bread is the density of log life at the fit, taken
with a kernel on the residuals (Powell, 1991). The work is done on the whitened design,
where a column such as 1/K costs no digits. The kernels and bandwidth rules are
statsmodels'. Its sandwich is computed inside ``QuantReg.fit``, which takes neither
counts nor censoring.

Rank limits invert the rank-score test. Its statistic at a trial value is the slope of
the profile loss there, over its standard deviation. So a limit is the minimum of the
loss tilted by the critical slope, which takes one more linear programme.

References
----------
Powell (1991), *Estimation of Monotonic Regression Models under Quantile
Restrictions*.

Peng and Huang (2008), *Survival Analysis with Quantile Regression Models*.

Koenker (2005), *Quantile Regression*.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy import special
from statsmodels.regression import quantile_regression

from statsalt.core.distributions import Array, Pair
from statsalt.core.newton import is_sharp
from statsalt.core.nonparametric import estimate_cdf
from statsalt.errors import DataError, NotEstimableError, check_choice
from statsalt.errors.messages import say
from statsalt.inference.bootstrap import QuantileBootstrap, Resampling
from statsalt.inference.estimate import Method
from statsalt.inference.methods import USE_AUTO
from statsalt.inference.targets import Target
from statsalt.models.quantile.estimators import QuantileData, QuantileFit, climb, refit
from statsalt.models.quantile.simplex import STILL, Hinges, Vertex, solve

KERNELS = quantile_regression.kernels
BANDWIDTHS = {
    "hsheather": quantile_regression.hall_sheather,
    "bofinger": quantile_regression.bofinger,
    "chamberlain": quantile_regression.chamberlain,
}
_BINS = 10_000
_REFRESH = 5  # steps of Peng and Huang's grid between estimates of the densities


@dataclass(frozen=True)
class Smoothing:
    """The options of ``QuantReg.fit`` that bear on standard errors."""

    vcov: str = "robust"
    kernel: str = "epa"
    bandwidth: str = "hsheather"

    def __post_init__(self) -> None:
        check_choice("vcov", self.vcov, ("robust", "iid"))
        check_choice("kernel", self.kernel, KERNELS)
        check_choice("bandwidth", self.bandwidth, BANDWIDTHS)


@dataclass(frozen=True)
class Smoother:
    """A kernel, and the rule for its width, for residuals of a given spread."""

    options: Smoothing
    units: float
    spread: float

    def width(self, q: float) -> float:
        half = float(BANDWIDTHS[self.options.bandwidth](self.units, q))
        while half >= min(q, 1 - q):
            half /= 2
        return self.spread * float(special.ndtri(q + half) - special.ndtri(q - half))

    def density(self, resid: Array, width: float) -> Array:
        return KERNELS[self.options.kernel](np.clip(resid / width, -30, 30)) / width


@dataclass(frozen=True)
class KernelCovariance:
    matrix: Array
    bandwidth: float
    #: One over the mean density of log life at the fit.
    sparsity: float


def covariance(fit: QuantileFit, options: Smoothing) -> KernelCovariance:
    """Estimate the covariance of ``fit.params``."""
    data = fit.data
    if data.estimator == "Peng-Huang":
        # A step with several solutions takes one by the order of the rows.
        data = data.tallied()
    resid = data.y - data.exog @ fit.params
    rounding = 1e-10 * np.abs(data.y).max()
    resid[np.abs(resid) <= rounding] = 0
    spread = _spread(resid, data.failed, data.counts, rounding)
    smoother = Smoother(options, data.counts.sum(), spread)
    if data.estimator == "Peng-Huang":
        found = _peng_huang_covariance(data, fit.q, smoother)
    else:
        found = _sandwich(fit, resid, smoother)
    # The fit is made to pass through as many units as it has parameters, so they
    # are no evidence of density. In a tail they would be most of the evidence.
    density = smoother.density(np.append(0, resid), found.bandwidth)
    near = (data.counts * data.failed) @ density[1:] / density[0]
    inflation = 1 / max(1 - len(fit.params) / max(near, 1), 0.5)
    back = data.whitened[1] * inflation
    matrix = back @ found.matrix @ back.T
    sparsity = found.sparsity * inflation
    return KernelCovariance((matrix + matrix.T) / 2, found.bandwidth, sparsity)


def _spread(resid: Array, failed: Array, counts: Array, rounding: float) -> float:
    """Return a robust scale: the lesser of the standard deviation and IQR / 1.34."""
    if failed.all():
        centred = resid - np.average(resid, weights=counts)
        deviation = np.sqrt(counts @ centred**2 / max(counts.sum() - 1, 1))
        lower, upper = _quartiles(resid, counts)
        spread = min(deviation, (upper - lower) / 1.34) or deviation
    else:
        spread = _censored_spread(resid, failed, counts, rounding)
    if not spread > 0:
        raise NotEstimableError(
            "The failures lie on the fit, or at one distance from it, so nothing "
            "shows how much lives vary, and there are no standard errors. Test more "
            "units, or record the times more finely."
        )
    return float(spread)


def _quartiles(values: Array, counts: Array) -> Array:
    """Return numpy's quartiles of the values, each repeated by its count."""
    if np.all(counts == 1):
        return np.quantile(values, [0.25, 0.75])
    order = np.argsort(values)
    totals = counts[order].cumsum()
    ranks = np.column_stack([totals - np.maximum(counts[order], 1), totals - 1]).ravel()
    wanted = np.array([0.25, 0.75]) * (totals[-1] - 1)
    return np.interp(wanted, np.maximum.accumulate(ranks), values[order].repeat(2))


def _censored_spread(
    resid: Array, failed: Array, counts: Array, rounding: float
) -> float:
    """Return the sigma of a normal matched to two Kaplan-Meier quantiles."""
    # The estimate jumps when a tie is broken, and a residual's last digit depends on
    # the order of the rows. So those that differ only by rounding are made equal.
    ordered = np.sort(resid)
    values = ordered[np.append(True, np.diff(ordered) > rounding)]
    if len(values) <= _BINS:
        place = np.searchsorted(values, resid, side="right") - 1
    else:  # a bandwidth needs few digits, and bins save time
        values, step = np.linspace(values[0], values[-1], _BINS, retstep=True)
        place = np.rint((resid - values[0]) / step).astype(int)
    counts = np.bincount(2 * place + failed, counts)
    place, status = np.divmod(np.arange(len(counts)), 2)
    resid, failed = values[place], status == 1
    steps = estimate_cdf(resid, np.where(failed, resid, np.inf), counts)
    times, shares = steps.points()
    if len(times) < 2:
        return 0.0
    top = min(shares[-1], max(0.75, shares[1]))
    span = np.array([max(top / 3, shares[0]), top])
    return float(np.ptp(np.interp(span, shares, times)) / np.ptp(special.ndtri(span)))


def _gram(exog: Array, weights: Array) -> Array:
    return (exog.T * weights) @ exog


def _sandwich(fit: QuantileFit, resid: Array, smoother: Smoother) -> KernelCovariance:
    """Return the sandwich, from the units whose fitted life is before their stop."""
    data, exog = fit.data, fit.data.whitened[0]
    seen = failures = data.counts
    if data.stop is not None:
        room = data.stop - data.exog @ fit.params
        seen = data.counts * (room >= -1e-10 * np.abs(data.y).max())
        failures = seen * data.failed
    width, pooled = smoother.width(fit.q), smoother.options.vcov == "iid"
    for _ in range(8):
        density = smoother.density(resid, width)
        if data.stop is not None:
            # The stop cuts off part of the kernel; reflection puts it back.
            density += smoother.density(2 * room - resid, width)
        mean = failures @ density / seen.sum()
        bread = _gram(exog, seen * mean if pooled else failures * density)
        if is_sharp(-bread, 1e-13):
            inverse = np.linalg.inv(bread)
            meat = fit.q * (1 - fit.q) * _gram(exog, seen)
            return KernelCovariance(inverse @ meat @ inverse, width, 1 / mean)
        width *= 2
    raise NotEstimableError(
        "Too few failures lie near the fit to estimate the density of life there, "
        "so there are no standard errors. Ask for a lower q, or test for longer."
    )


def _peng_huang_covariance(
    data: QuantileData, q: float, smoother: Smoother
) -> KernelCovariance:
    """Accumulate the variance of the martingale increments along the grid.

    An error at one step moves the fit, which changes who is at risk in the next.
    Propagating it gives the product integral in Peng and Huang's paper.
    """
    exog = data.whitened[0]
    variance = np.zeros((exog.shape[1],) * 2)
    at_risk, share = _gram(exog, data.counts), 0.0
    steps = climb(exog, data.y, data.failed, data.counts[None], q)
    for step, (hazard, hinges, found) in enumerate(steps):
        share += hazard * (1 - share)
        variance = (1 - hazard) ** 2 * variance + hazard * (1 - hazard) * at_risk
        if step == 0 or (step + 1) % _REFRESH == 0:
            width = smoother.width(share)
            density = smoother.density(data.y - exog @ found.params[0], width)
            inverse = np.linalg.inv(_gram(exog, hinges.weights[0] * density))
            carried = _gram(exog, data.counts * data.failed * density) @ inverse
            left = data.counts * (1 - found.mass[0] / hinges.weights[0])
            at_risk = _gram(exog, left)
        matrix = inverse @ variance @ inverse
        variance = carried @ variance @ carried.T
    # The kernel saw only the units that had escaped censoring.
    sparsity = left.sum() / (1 - q) / (hinges.weights[0] @ density)
    return KernelCovariance(matrix, width, sparsity)


def rank_limits(hinges: Hinges, q: float, rows: Array, cutoff: float) -> Array:
    """Return each ``row @ params``'s upper limit, or its lower if ``cutoff`` < 0."""
    spread = np.linalg.solve(_gram(hinges.exog, hinges.weights[0]), rows.T)
    scale = np.sqrt(q * (1 - q) / np.einsum("ij,ji->i", rows, spread))
    scale = np.copysign(scale, cutoff)
    best = solve(hinges)
    ends = [_end(hinges, best, row, abs(cutoff)) for row in rows * scale[:, None]]
    return np.array(ends) / scale


def _end(hinges: Hinges, best: Vertex, row: Array, cutoff: float) -> float:
    """Return the largest ``row @ params`` that the test accepts.

    The statistic is a step function. As in R's ``rq``, the limit is interpolated
    between the last step accepted and the first step rejected.
    """
    corner = _tilted(hinges, best, row, cutoff)
    if corner.unbounded[0]:
        return np.inf
    accepted, before = _next_corner(hinges, corner, row, cutoff, -1)
    rejected, _ = _next_corner(hinges, corner, row, cutoff, 1)
    end = float(row @ corner.params[0])
    # Interpolating back across the minimum could leave the estimate outside.
    if accepted <= 1e-4 or np.isinf(before):
        return end
    return before + (end - before) * (cutoff - accepted) / (rejected - accepted)


def _tilted(hinges: Hinges, start: Vertex, row: Array, tilt: float) -> Vertex:
    return solve(replace(hinges, cost=hinges.cost - tilt * row), start.basis)


def _next_corner(
    hinges: Hinges, corner: Vertex, row: Array, tilt: float, way: int
) -> tuple[float, float]:
    """Change the tilt until ``row @ params`` moves; return that tilt and value."""
    weights, start = hinges.weights[0], row @ corner.params[0]
    still = 1e-11 * np.abs(row) @ np.abs(corner.params[0])
    past = 1e-11 * np.sqrt(weights.sum())  # enough to be told from rounding
    while True:
        basis = corner.basis[0]
        mass = corner.mass[0, basis]
        rate = way * np.linalg.solve(hinges.exog[basis].T, row)
        moving = np.abs(rate) > STILL * np.abs(rate).max()
        room = np.where(rate > 0, weights[basis] - mass, mass)
        step = (room[moving] / np.abs(rate[moving])).min()
        tilt += way * (step + past)
        corner = _tilted(hinges, corner, row, tilt)
        value = way * np.inf if corner.unbounded[0] else row @ corner.params[0]
        if abs(value - start) > still:
            return tilt - way * past, float(value)
        if step < past:
            past *= 2


def rank_inversion(fit: QuantileFit) -> Method:
    """Return rank limits as R's ``rq`` does, with iid errors and Student's t."""
    data = fit.data
    if data.estimator != "Koenker-Bassett":
        raise DataError(
            say(
                "{method} does not apply to censored data, whose ranks are not all "
                "known.",
                method="rank",
            )
            + USE_AUTO
        )
    df = data.counts.sum() - len(fit.params)
    if df <= 0:
        raise NotEstimableError(
            "There are no more units than coefficients, so nothing shows how much "
            "lives vary. Test more units."
        )
    # Identical rows are merged, or each would be a step of the search.
    data = data.tallied()
    exog, back = data.whitened
    hinges = Hinges.of_quantile(exog, data.y, data.counts, fit.q)

    def limit(target: Target, level: float) -> Array:
        constant, rows = target.evaluate(np.zeros(len(back)))
        cutoff = special.stdtrit(df, level)
        return constant + rank_limits(hinges, fit.q, rows @ back, cutoff)

    return Method("rank", limit)


_FEWEST_TO_RESAMPLE = 5


@dataclass(frozen=True, eq=False)
class Reweighting:
    """New counts for the records, each of which keeps its status and stop time."""

    counts: Array
    level: Array

    @cached_property
    def resamples(self) -> bool:
        """Whether every stress level has enough whole units to draw from."""
        enough = np.bincount(self.level, self.counts).min() >= _FEWEST_TO_RESAMPLE
        return bool(enough and np.all(self.counts == np.round(self.counts)))

    def draw(self, size: int, rng: np.random.Generator) -> Array:
        counts, rows = self.counts, len(self.counts)
        if not self.resamples:
            return rng.standard_gamma(counts, (size, rows))
        order = np.argsort(self.level, kind="stable")
        units = np.bincount(self.level, counts).astype(np.int64)
        if units.sum() > 10 * rows:
            weights = np.empty((size, rows))
            members = np.split(order, np.bincount(self.level).cumsum()[:-1])
            for total, own in zip(units, members, strict=True):
                weights[:, own] = rng.multinomial(total, counts[own] / total, size)
            return weights
        record = order.repeat(counts[order].astype(int))
        level = self.level[record]
        place = rng.random((size, len(record))) * units[level]
        drawn = record[(units.cumsum() - units)[level] + place.astype(int)]
        cells = drawn + rows * np.arange(size)[:, None]
        drawn_counts = np.bincount(cells.ravel(), minlength=size * rows)
        return drawn_counts.reshape(size, rows) * 1.0


def resampling(fit: QuantileFit, cov: Array, level: Array) -> Resampling:
    """Refit to new counts, leaving out those for which censoring hides the quantile."""
    scheme = Reweighting(fit.data.counts, level)
    how = "fractional random weights"
    if scheme.resamples:
        how = "resampling within stress levels"
    replicate, own = partial(_replicate, fit, scheme), (fit.params, cov)
    return Resampling(replicate, len(level), how, own, kind=QuantileBootstrap)


def _replicate(
    fit: QuantileFit, scheme: Reweighting, size: int, rng: np.random.Generator
) -> Pair:
    # Always taking the lowest of equal minima would drag the interval down.
    params, hidden = refit(fit, scheme.draw(size, rng), rng.choice([-1.0, 1.0], size))
    return params[~hidden], np.zeros(0)  # percentiles need no covariances
