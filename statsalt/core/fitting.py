"""Find a likelihood's maximum, or say why there is none.

References
----------
Silvapulle and Burridge (1986), *Existence of Maximum Likelihood Estimates in Regression
Models for Grouped and Ungrouped Data*.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import compress

import numpy as np
from scipy.optimize import linprog

from statsalt.core.concave import ConcaveLikelihood
from statsalt.core.distributions import Array
from statsalt.core.floating import quietly
from statsalt.core.newton import Peak, is_sharp, maximize
from statsalt.core.objective import Fit, Likelihood, Objective
from statsalt.core.records import CensoredTimes, Records
from statsalt.core.search import Run, best_run
from statsalt.errors import NotEstimableError, listed
from statsalt.errors.messages import InPython, advice

_SLACK = 1e-9


def endless_direction(
    slopes: Array, times: CensoredTimes, free_sigma: bool
) -> Array | None:
    """Find a direction of recession: no record's likelihood ever falls along it.

    It must leave z unchanged at exact times, not raise it at a lower bound on life or
    lower it at an upper bound, and not shrink 1 / sigma, which is the last coordinate
    if it is free.
    """
    free = _null_space(slopes[:, times.exact].T)
    if not free.size:
        return None
    gains = [-slopes[:, times.right], -slopes[:, times.lower]]
    gains += [slopes[:, times.left], slopes[:, times.upper]]
    if free_sigma:
        gains.append(np.eye(len(slopes))[:, -1:])
    step = _best_feasible(np.hstack(gains).T @ free)
    return None if step is None else free @ step


def _null_space(matrix: Array) -> Array:
    """``scipy.linalg.null_space`` would form an n by n matrix for n failures."""
    if not len(matrix):
        return np.eye(matrix.shape[1])
    _, values, axes = np.linalg.svd(np.linalg.qr(matrix, mode="r"))
    return axes[(values > 1e-11 * values[0]).sum() :].T


def _best_feasible(gains: Array) -> Array | None:
    """Maximise the sum of ``gains @ step``, with no element negative.

    The linear programme starts from a sample of the constraints, and adds those that
    its solution violates.
    """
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
    slopes, times, p = likelihood.slopes, likelihood.times, len(likelihood.basis)
    direction = endless_direction(slopes[:p], times, free_sigma=False)
    if direction is not None:
        sizes = abs(likelihood.exog[times.row]).max(axis=0)
        moved = abs(likelihood.basis @ direction) * sizes
        terms = list(compress(names, moved > 1e-6 * moved.max()))
        raise NotEstimableError(
            f"There is no finite estimate of {listed(terms)}: the likelihood keeps "
            "rising as life at some tested condition goes to infinity or to zero. That "
            "happens when too few conditions have failures, such as two levels with "
            "failures at only one, or when all of a condition's units had failed by "
            "its first inspection. Failures at more conditions would help; so would "
            "dropping the term"
            + advice(", or fixing its coefficient with {offset}")
            + ".",
            names=terms,
        )
    if likelihood.sigma is None and endless_direction(slopes, times, True) is not None:
        raise NotEstimableError(
            "There is no finite estimate of the scatter (sigma, or the shape): one "
            "life for each condition, with no scatter at all, agrees with every "
            "record. That happens when the only failure is the longest time, or the "
            "failures share one interval. More failures at distinct times would help"
            + KNOWN_SCATTER,
            kind="scatter",
            names=names[p:],
        )


# With a smaller ratio of the Hessian's eigenvalues, check that a maximum exists.
_SUSPECT = 1e-7
# Ratios of the Hessian's eigenvalues, without concavity. Below the first, check for a
# ridge. Below the second, the curvature is within the error of a ramp's quadrature.
_WEAK, _LEVEL = 1e-6, 1e-10
# A smaller ratio of curvatures may be rounding error in the Hessian.
_RESOLVED = 1e-10
# With this many times, starting from a fit to a sample saves most of the steps.
_LARGE = 50_000


#: For a model that cannot itself bound life without failures.
USE_ONE_LINE = advice(
    " If that is right, {}.",
    InPython(
        "bound life with LifeStressModel.from_formula(...).fit_bounds()", "fit_bounds"
    ),
)
#: Ends a sentence on what would help where the scatter has no estimate.
KNOWN_SCATTER = advice("; so would a known {sigma} or {dist}", dist="exponential") + "."


def require_failures(records: Records, instead: str = "") -> None:
    """Raise unless some unit failed."""
    if records.n_failures == 0:
        raise NotEstimableError(
            "No unit failed, so life has no finite estimate. Check that status marks "
            "failures with 1." + instead,
            kind="no failures",
        )


@quietly
def fit_concave(likelihood: ConcaveLikelihood, names: Sequence[str]) -> Fit:
    """Return the one maximum of a concave likelihood."""
    peak = maximize(likelihood.evaluate, concave_start(likelihood), max_steps=40)
    if not (peak.converged and is_sharp(peak.hessian, _SUSPECT)):
        require_maximum(likelihood, names)
        peak = maximize(likelihood.evaluate, peak.theta, max_steps=1000)
        if not (
            likelihood.is_interior(peak) or likelihood.sigma_is_infinite(peak.theta)
        ):
            raise no_peak(likelihood, peak, names)
    if likelihood.sigma_is_infinite(peak.theta):
        raise NotEstimableError(
            "There is no finite estimate of the scatter (sigma, or the shape): every "
            "record is left- or right-censored, and the share found failed does not "
            "grow with time. Inspections at more times would help" + KNOWN_SCATTER,
            kind="scatter",
            names=names[-1:],
        )
    return Fit.at_peak(likelihood, peak)


def concave_start(likelihood: ConcaveLikelihood) -> Array:
    if len(likelihood.times.row) >= _LARGE:
        sample = likelihood.thinned(_LARGE // 10)
        peak = maximize(sample.evaluate, sample.start(), max_steps=20)
        # A rare long life that the sample missed can make its fit a poor start.
        if sample.is_interior(peak) and likelihood.z(peak.theta).max() < 15:
            return peak.theta
    return likelihood.start()


def fit_best(
    likelihood: Likelihood, starts: Sequence[Array], names: Sequence[str]
) -> Fit:
    """Return the highest maximum from some starts (params), or raise why not."""
    return settled(best_run(likelihood, starts), names, starts[0])


@quietly
def settled(run: Run, names: Sequence[str], start: Array) -> Fit:
    """Return a run's maximum, giving it more steps if it had not reached one."""
    likelihood, peak = run.likelihood, run.peak
    if not run.is_interior:
        peak = maximize(likelihood.evaluate, peak.theta, max_steps=1500)
        if not likelihood.is_interior(peak):
            raise no_peak(likelihood, peak, names, likelihood.theta(start))
    return Fit.at_peak(likelihood, peak)


@quietly
def is_isolated(fit: Fit) -> bool:
    """Whether a maximum is isolated, and not one point of a flat ridge.

    Just off a curved ridge the Hessian is definite, so Newton's method can converge
    there. Restarted further along the ridge, it does not return to the same point.
    """
    if is_sharp(fit.hessian, _WEAK):
        return True
    size = abs(fit.hessian.diagonal()) ** -0.5
    hessian = fit.likelihood.evaluate(fit.theta)[2] * size * size[:, None]
    if not is_sharp(hessian, _LEVEL):
        return False
    push = size * np.linalg.eigh(hessian)[1][:, -1]
    push *= 0.01 / abs(push).max()
    back = maximize(fit.likelihood.evaluate, fit.theta + push)
    return bool(abs(back.theta - fit.theta).max() < 1e-3)


@quietly
def _unbounded_shares(likelihood: Objective, peak: Peak, start: Array | None) -> Array:
    """Return how much each parameter moves where the likelihood has no maximum.

    That is along the flattest axis of the Hessian. When a sigma shrinks to zero, one
    curvature grows until rounding hides all the others, and no axis is the flattest.
    The direction in which the search ran from ``start`` then names the parameters.
    """
    jacobian = likelihood.jacobian(peak.theta)
    jacobian = jacobian / np.linalg.norm(jacobian, axis=1, keepdims=True)
    flat = np.eye(len(peak.theta))
    if np.isfinite(peak.hessian).all():
        curvature, axes = np.linalg.eigh(peak.hessian)
        size = abs(curvature)
        flat = axes[:, size <= max(size.min(), _RESOLVED * size.max())]
    if flat.shape[1] == 1 or start is None:
        return np.linalg.norm(jacobian @ flat, axis=1)
    moved = abs(jacobian @ flat @ flat.T @ (peak.theta - start))
    # Parameters that have a finite limit moved too, but only a little.
    return 1.0 * (moved > moved.max() / 4)


def no_peak(
    likelihood: Likelihood,
    peak: Peak,
    names: Sequence[str],
    start: Array | None = None,
) -> NotEstimableError:
    """Name the parameters that have no estimate; the search began at ``start``."""
    shares = _unbounded_shares(likelihood, peak, start)
    involved = list(compress(names, shares > 0.01))
    is_scatter = any(
        n.partition(":")[0] in ("log_sigma", "log_shape") for n in involved
    )
    return NotEstimableError(
        f"There is no finite estimate of {listed(involved or names)}: the likelihood "
        "is flat, or keeps rising towards a limit that no parameter value reaches. "
        "More failures would help; so would a model with fewer parameters, or another "
        "distribution.",
        kind="scatter" if is_scatter else "no estimate",
        names=involved or names,
    )
