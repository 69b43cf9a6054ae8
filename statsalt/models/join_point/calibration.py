"""Likelihood-ratio limits for two lines, with the cutoff found by simulation.

With few failures, and with a join that can move between gaps, the signed root of the
likelihood ratio is far from standard normal. So tests are simulated from the parameters
at which the plain limit is reached, where the quantity's true value is that limit, and
the root's quantile among them takes the place of the normal one.

References
----------
DiCiccio, Martin and Stern (2001), *Simple and Accurate One-Sided Inference from Signed
Roots of Likelihood Ratios*.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np

from statsalt.core.censoring import Censoring, ConstantStress, Scheme
from statsalt.core.chunks import Simulation, generator, run_in_chunks
from statsalt.core.concave import ConcaveLikelihood
from statsalt.core.distributions import Array, Triple
from statsalt.core.floating import quietly
from statsalt.core.likelihood import matvec
from statsalt.core.newton import maximize_batch
from statsalt.core.records import CensoredTimes
from statsalt.errors import check_count, warn
from statsalt.errors.messages import advice
from statsalt.inference.estimate import Method, one_by_one
from statsalt.inference.profile import cutoff_at
from statsalt.inference.targets import Target
from statsalt.models.join_point.profile import (
    JoinProfile,
    is_the_join,
    linearized,
    terms_of,
    when_joined,
    when_split,
)
from statsalt.models.join_point.search import JoinRegression, hinge_and_step

# A join this share of an outer gap from the outermost level stands for one at it.
_NEAR_EDGE = 1e-3


def calibrated(joins: JoinProfile, censoring: Censoring, size: Simulation) -> Method:
    """Return the profile's limits at simulated cutoffs."""
    reps, fit = check_count("reps", size.reps, 2), joins.fit
    # Every limit draws the same random numbers, so it is continuous in the quantity.
    seed = int(generator(size.rng).integers(2**63))
    scheme = censoring.for_test(generator(seed))

    def one_limit(level: float, target: Target) -> float:
        side = 1 if level > 0.5 else -1
        plain, params = joins.farthest(target, side, cutoff_at(fit, level))
        if params is None or not target.evaluate(params)[1].any():
            return plain
        work = partial(Truth(joins.regression, target, params).roots, scheme)
        chunks = run_in_chunks(work, reps, scheme.width, seed, size.n_jobs)
        roots = np.concatenate(chunks)
        root = np.quantile(roots[np.isfinite(roots)], level, method="weibull")
        return joins.limit(target, 1 if root > 0 else -1, fit.llf - root**2 / 2)

    def limit(target: Target, level: float) -> Array:
        if (reps + 1) * min(level, 1 - level) < 1 - 1e-9:
            warn(
                f"{reps} simulated tests are too few for this level."
                + advice(" Raise {reps:name}."),
                "interval",
            )
        return one_by_one(target, fit.params, partial(one_limit, level))

    note = f"Each limit's cutoff is from {reps:,} tests, by {scheme.description}."
    return Method("calibrated lr", limit, (note,))


@dataclass(frozen=True, eq=False)
class Truth:
    """Parameters to simulate from, and a quantity whose true value they give."""

    regression: JoinRegression
    target: Target
    params: Array

    def lifetimes(self) -> ConstantStress:
        regression, place = self.regression, self.regression.place
        change, join = self.params[place : place + 2]
        life = regression.line.lifetimes(np.delete(self.params, [place, place + 1]))
        bend = regression.unit * change * hinge_and_step(regression.term, join)[0]
        return life._replace(location=life.location + bend)

    @quietly
    def roots(self, scheme: Scheme, size: int, rng: np.random.Generator) -> Array:
        """Return simulated roots, positive where the truth is above the estimate."""
        regression, place = self.regression, self.regression.place
        times = scheme.draw(self.lifetimes(), size, rng)
        found = regression.search(times)
        join = found.join[np.arange(size), found.best]
        joined = regression.fit_joined(times, join).params
        estimates = np.insert(joined, place + 1, join, axis=1)
        if is_the_join(self.target, place):
            held = regression.fit_joined(times, self.params[place + 1]).llf
        else:
            held = np.fmax.reduce(list(self._held_pieces(times)))
        fall = np.maximum(found.llf.max(axis=1) - held, 0)
        estimate, truth = (self.target.evaluate(x)[0] for x in (estimates, self.params))
        return np.where(estimate[:, 0] < truth, 1, -1) * np.sqrt(2 * fall)

    def _held_pieces(self, times: CensoredTimes) -> Iterator[Array]:
        """Yield the best llf with the quantity at its true value, piece by piece."""
        regression, place = self.regression, self.regression.place
        levels, kinks = regression.levels, np.unique(terms_of(self.target))
        line = linearized(self.target, self.params)
        truth = line.evaluate(self.params)[0][0]
        edges = levels[[0, -1]] + _NEAR_EDGE * (levels[[1, -2]] - levels[[0, -1]])
        inner = levels[1:-1][regression.is_determined[::2]]
        joins = np.union1d(inner, kinks[(edges[0] < kinks) & (kinks < edges[1])])
        beyond = [(kinks < levels[1]).any(), (kinks > levels[-2]).any()]
        joins = np.union1d(joins, edges[beyond & regression.is_determined[[0, -1]]])
        pulls = {}
        for join in joins:
            likelihood = regression.joined(times, join)
            fixed = when_joined(line, place, join)
            llf, _, pulls[join] = self._held(likelihood, fixed, truth)
            yield llf
        for side, level in ((-1, levels[1]), (1, levels[-2])):
            # Every join in an outer gap fits alike. If some put the quantity above the
            # truth and some below, one of them puts it there at no cost.
            signs = np.array([v for at, v in pulls.items() if side * (at - level) >= 0])
            if len(signs) > 1 and (is_free := np.ptp(signs, axis=0) > 0).any():
                llf = regression.fit_joined(times, level).llf
                yield np.where(is_free, llf, -np.inf)
        for gap in np.flatnonzero(regression.is_determined[1::2]):
            low, high = levels[gap + 1 : gap + 3]
            split = regression.split(times, low)
            for a, b in pairwise([low, *kinks[(low < kinks) & (kinks < high)], high]):
                free = when_split(line, place, low, (a + b) / 2)
                llf, params, _ = self._held(split, free, truth)
                crossing = regression.crossing(params, low)
                yield np.where((a <= crossing) & (crossing <= b), llf, -np.inf)

    def _held(
        self, likelihood: ConcaveLikelihood, line: Target, truth: float
    ) -> Triple:
        """Fit a batch with a linear quantity held at ``truth``.

        Returns llf, the estimates, and the way that the likelihood pulls the quantity.
        """
        p = likelihood.basis.shape[-1]
        zero = np.zeros(p + (likelihood.sigma is None))
        constant, row = (part[0] for part in line.evaluate(zero))
        # Divided by sigma, the constraint is linear: normal @ theta + shift = 0.
        away = (likelihood.origin @ row[:p] + constant - truth) / likelihood.scale
        normal, shift = np.tile(row[:p] @ likelihood.basis, (len(away), 1)), away
        if likelihood.sigma is None:
            # To first order a multiple of log sigma is one of sigma, as in a quantile.
            log_sigma = self.params[-1]
            away = away + row[p] * (log_sigma - 1) / likelihood.scale
            normal = np.column_stack([normal, away])
            shift = row[p] / (likelihood.unit * np.exp(log_sigma))
        start, move = likelihood.start(), normal.copy()
        move[:, p:] *= not row[:p].any()  # 1 / sigma must stay positive
        miss = (start * normal).sum(axis=1) + shift
        start -= move * (miss / (move * normal).sum(axis=1))[:, None]
        peak = maximize_batch(partial(_on_plane, likelihood, normal), start)
        pull = (likelihood.evaluate(peak.theta)[1] * normal).sum(axis=1)
        return peak.value, likelihood.params(peak.theta), np.sign(pull)


def _on_plane(
    likelihood: ConcaveLikelihood, normal: Array, theta: Array, tests: Array
) -> Triple:
    """Evaluate the likelihood so that Newton's steps stay square to ``normal``."""
    value, gradient, hessian = likelihood.take(tests).evaluate(theta)
    unit = normal[tests] / np.linalg.norm(normal[tests], axis=1, keepdims=True)
    across = unit[:, :, None] * unit[:, None, :]
    within = np.eye(theta.shape[1]) - across
    return value, matvec(within, gradient), within @ hessian @ within - across
