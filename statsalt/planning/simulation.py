"""Run a planned test many times, and fit each outcome."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from statsalt.core.censoring import ConstantStress, TimeCensoring
from statsalt.core.chunks import Seed, run_in_chunks
from statsalt.core.concave import ConcaveLikelihood
from statsalt.core.distributions import Array
from statsalt.core.floating import quietly
from statsalt.core.general import RegressionLikelihood, Spread
from statsalt.core.likelihood import CensoredLikelihood
from statsalt.core.records import CensoredTimes
from statsalt.errors import DataError, NotEstimableError, check_count, warn
from statsalt.errors.messages import advice
from statsalt.graphics.summary import Contents, LifeSummary
from statsalt.planning.problem import Problem, Rows, row_space

if TYPE_CHECKING:
    from statsmodels.iolib.summary import Summary

_MOST_FAILURES = 5_000_000
# With more tests lost than this, the rest are a biased sample.
_TOLERABLE_LOSS = 0.05
_Z = float(special.ndtri(0.975))
_POINTS = np.array([-_Z, 0, _Z])


def in_nines(reliability: Any) -> str:
    """Write a reliability so that the chance of failing keeps four digits."""
    if not 0.5 < reliability < 1:
        return f"{reliability:.4g}"
    places = min(3 - int(np.floor(np.log10(1 - reliability))), 15)
    return f"{reliability:.{places}f}".rstrip("0")


@dataclass(frozen=True, eq=False)
class PlanSimulation:
    """What :meth:`Plan.simulate` found.

    Spread, bias and coverage are those of the log quantile at use, among the tests
    that gave an estimate. For a time t, they are those of z = (log t - mu) / sigma.

    Attributes
    ----------
    se : float
        The real standard deviation of the estimate.
    large_sample_se : float
        The plan's own ``se``, to compare with.
    bias : float
    coverage : float
        The share of 95% Wald intervals that hold the true value.
    no_estimate : float
        The share of tests in which no estimate exists.
    reps, n_dropped : int
        The tests that were run, and those with no estimate.
    true_value : float
        The planned quantile of life at use, as a time; or the reliability at t.
    estimates : ndarray
        Its estimates.
    """

    se: float
    large_sample_se: float
    bias: float
    coverage: float
    no_estimate: float
    reps: int
    n_dropped: int
    true_value: float
    estimates: Array = field(repr=False)
    # For a reliability: the large-sample 2.5%, 50% and 97.5% points of its estimate.
    _reliabilities: Array | None = field(default=None, repr=False)

    def summary(self) -> Summary:
        """Set the simulated figures beside the large-sample ones."""
        quantiles = np.quantile(self.estimates, [0.025, 0.5, 0.975], method="nearest")
        planned, target, write = self._reliabilities, "z", in_nines
        if planned is None:
            target, write = "log estimate", "{:.5g}".format
            with np.errstate(over="ignore"):
                planned = self.true_value * np.exp(_POINTS * self.large_sample_se)
        rows = {
            f"Std. dev. of {target}": [f"{self.se:.4f}", f"{self.large_sample_se:.4f}"],
            f"Bias of {target}": [f"{self.bias:.4f}", "0"],
            "Coverage of 95% Wald interval": [f"{self.coverage:.1%}", "95%"],
        }
        names = "2.5% point", "Median", "97.5% point"
        for name, real, ideal in zip(names, quantiles, planned, strict=True):
            rows[f"{name} of estimates"] = [write(real), write(ideal)]
        table = pd.DataFrame(rows, index=["simulated", "large-sample"]).T
        left = [("Tests:", f"{self.reps:,}")]
        right = [("With no estimate:", f"{self.no_estimate:.1%}")]
        notes = self._warnings()
        return LifeSummary(Contents("Simulated Tests", left, right, [table], notes))

    def _warnings(self) -> list[str]:
        if self.no_estimate <= _TOLERABLE_LOSS:
            return []
        return [
            f"{self.no_estimate:.0%} of the simulated tests gave no estimate, and the "
            "spread describes only the rest. Test more units"
            + advice(", or set {min_failures:name}")
            + "."
        ]


def simulate_plan(
    problem: Problem, rows: Rows, units: Array, reps: int, rng: Seed, n_jobs: int
) -> PlanSimulation:
    """Simulate ``units`` at ``rows``."""
    reps = check_count("reps", reps, 2)
    failures = int(units @ problem.p_fail(rows))
    if failures > _MOST_FAILURES:
        raise DataError(
            f"A test with {failures:,} failures is too large to simulate; the limit "
            f"is {_MOST_FAILURES:,}. At that size plan.se is as good as exact."
        )
    test, width = _Test(problem, rows, units), failures + 2 * len(units)
    chunks = run_in_chunks(test.run, reps, width, rng, n_jobs)
    errors, wald = np.hstack(chunks)
    if len(errors) < 2:
        raise NotEstimableError(
            f"No estimate exists in {reps - len(errors):,} of {reps:,} simulated "
            "tests: too few units fail. Test more units"
            + advice(", or set {min_failures:name}")
            + "."
        )
    se = problem.se(problem.variance(rows, units), units.sum())
    result = PlanSimulation(
        se=float(errors.std(ddof=1)),
        large_sample_se=se,
        bias=float(errors.mean()),
        coverage=float(np.mean(np.abs(errors) <= _Z * wald)),
        no_estimate=(reps - len(errors)) / reps,
        reps=reps,
        n_dropped=reps - len(errors),
        true_value=float(problem.answer(0.0)),
        estimates=problem.answer(errors),
        _reliabilities=None if problem.t is None else problem.answer(-se * _POINTS),
    )
    for message in result._warnings():
        warn(message)
    return result


class _Test:
    """Holds plain arrays, so that any worker can run it without the formula."""

    def __init__(self, problem: Problem, rows: Rows, units: Array) -> None:
        m, log_sigma = len(units), np.log(problem.sigma(rows))
        self.dist, self.z = problem.dist, problem.z
        self.life = ConstantStress(problem.dist, problem.mu(rows), log_sigma)
        stops = np.full(m, problem.log_stops(rows))
        self.scheme = TimeCensoring(np.arange(m), units, stops)
        # A plan that leaves a stress at use is fitted without that term.
        of_x, of_w = row_space(rows.x), row_space(rows.w)
        self.x, self.x_use = rows.x @ of_x, problem.use.x[0] @ of_x
        self.offset = rows.offset
        self.one_sigma = bool(np.allclose(rows.w, rows.w[0], rtol=0, atol=1e-9))
        if self.one_sigma and of_w.size:
            self.spread, self.w_use = Spread(np.ones((m, 1))), np.ones(1)
            gamma = log_sigma[:1]
        else:
            self.spread = Spread(rows.w @ of_w, problem.sigma_offset)
            self.w_use, gamma = problem.use.w[0] @ of_w, problem.gamma @ of_w
        self.params = np.concatenate([problem.beta @ of_x, gamma])
        self.log_t = None  # less the offset at use
        if problem.t is not None:
            self.log_t = np.log(problem.t) - problem.use.offset[0]

    @quietly
    def run(self, size: int, rng: np.random.Generator) -> Array:
        """Return the target's error and Wald standard error in each fit."""
        times = self.scheme.draw(self.life, size, rng)
        fits = self._likelihood(times).refit(times, self.params)
        estimate, gradient = self._target(fits.params[fits.found])
        variance = np.einsum("ri,rij,rj->r", gradient, fits.cov[fits.found], gradient)
        truth = self._target(self.params[None])[0]
        return np.array([estimate - truth, np.sqrt(variance)])

    def _likelihood(self, times: CensoredTimes) -> CensoredLikelihood:
        sigma = float(np.exp(self.life.spread.mean()))
        if self.one_sigma:
            known = None if len(self.w_use) else sigma
            return ConcaveLikelihood(self.dist, times, self.x, self.offset, known)
        beta = self.params[: len(self.x_use)]
        return RegressionLikelihood(
            self.dist, times, self.x, self.offset, self.spread, beta, sigma
        )

    def _target(self, params: Array) -> tuple[Array, Array]:
        """Return the log quantile at use (less the offset) or z, with its gradient."""
        beta, gamma = np.split(params, [len(self.x_use)], axis=1)
        mu = beta @ self.x_use
        sigma = np.exp(gamma @ self.w_use + self.spread.constant)
        tail = self.z * sigma if self.log_t is None else self.log_t - mu
        slopes = [np.tile(self.x_use, (len(params), 1)), tail[:, None] * self.w_use]
        if self.log_t is None:
            return mu + tail, np.hstack(slopes)
        return tail / sigma, -np.hstack(slopes) / sigma[:, None]
