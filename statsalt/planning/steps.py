"""When to raise the stress in a simple step-stress test.

References
----------
Miller and Nelson (1983), *Optimum Simple Step-Stress Plans for Accelerated Life
Testing*.

Bai, Kim and Lee (1989), *Optimum Simple Step-Stress Accelerated Life Tests with
Censoring*.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from scipy import optimize, special

from statsalt.data.saved import PathLike, stamped, write_state
from statsalt.errors import (
    DataError,
    NotEstimableError,
    check_positive,
    checks_keywords,
)
from statsalt.errors.messages import advice
from statsalt.planning.values import PlanningValues, setting_of

_MOST_LOG_LIFE = 300
_ALL_FAILED = 100  # after so many mean lives, a stop changes no digit


@dataclass(frozen=True)
class StepPlan:
    """The best simple step-stress test, from :func:`statsalt.optimal_change_time`.

    Attributes
    ----------
    change_time : float
        When to step from the low stress to the high one.
    scaled_variance : float
        n times the large-sample variance of log life at use.
    """

    change_time: float
    scaled_variance: float

    def save(self, path: PathLike) -> None:
        """Write the plan as JSON, for :func:`statsalt.load`."""
        write_state(path, stamped("StepPlan", plan=asdict(self)))


def restore_step_plan(
    state: Mapping[str, Any], functions: Mapping[str, Any]
) -> StepPlan:
    """Invert ``StepPlan.save``."""
    return StepPlan(**{k: check_positive(k, v) for k, v in state["plan"].items()})


@checks_keywords
def optimal_change_time(values: PlanningValues, *, low: Any) -> StepPlan:
    """Choose when to step from ``low`` to ``values.high``, for exponential life.

    Every unit starts at ``low``. The change time minimises the large-sample
    variance of log life at use under cumulative exposure, whether or not the
    test stops at ``values.censor_time``.

    Parameters
    ----------
    values : PlanningValues
        With ``dist="exponential"``.
    low : dict
        The first step's stress, strictly between use and high.

    Returns
    -------
    StepPlan
        With ``change_time`` and ``scaled_variance``.

    Examples
    --------
    >>> import statsalt as sa
    >>> values = sa.PlanningValues(
    ...     "log(volts)", [30, -7], use={"volts": 20}, high={"volts": 38},
    ...     censor_time=400, dist="exponential",
    ... )
    >>> step = sa.optimal_change_time(values, low={"volts": 28})
    >>> print(f"{step.change_time:.2f} {step.scaled_variance:.3f}")
    324.70 16.440
    """
    setting = setting_of(values)
    if values.dist != "exponential":
        raise DataError(
            f"optimal_change_time is for exponential life, not {values.dist}."
            + advice(
                " Give the planning values {dist}, or plan a constant-stress test.",
                dist="exponential",
            )
        )
    at = setting.box.read_low(low)
    fractions = setting.box.fractions(at)
    if fractions.min() < 0 or fractions.max() == 0:
        raise DataError(
            "low must lie strictly between use and high, or the first step would not "
            "be accelerated. Choose a stress above use."
        )
    problem, first = setting.problem, setting.rows(at)
    steps, use = np.vstack([first.x, problem.high.x]), problem.use.x[0]
    # Log life at use is this combination of log life at the two steps.
    weights, _, rank, _ = np.linalg.lstsq(steps.T, use, rcond=1e-9)
    if rank < 2 or not np.allclose(weights @ steps, use, rtol=0, atol=1e-8):
        raise NotEstimableError(
            "Two steps cannot estimate life at use under this formula: use, low and "
            "high must be three points on one line of its terms. Use a formula with "
            "one term, or plan a constant-stress test."
        )
    a, b = np.abs(weights)
    log_lives = np.array([problem.mu(first)[0], problem.mu(problem.high)[0]])
    if np.abs(log_lives).max() > _MOST_LOG_LIFE:
        raise DataError(
            f"These planning values put log life at {log_lives[0]:.4g} at low and "
            f"{log_lives[1]:.4g} at high. Check params: they are for the log of life."
        )
    theta_low, theta_high = np.exp(log_lives)
    unstopped = StepPlan(float(theta_low * np.log1p(a / b)), float((a + b) ** 2))
    if values.censor_time > unstopped.change_time + _ALL_FAILED * theta_high:
        return unstopped
    return _with_stop(a, b, theta_low, theta_high, values.censor_time)


def _with_stop(
    a: float, b: float, theta_low: float, theta_high: float, stop: float
) -> StepPlan:
    """Minimise a**2 / P1 + b**2 / P2, which is convex in the change time.

    P1 and P2 are the chances of failing in each step. The unknown is the logit of the
    change time's share of ``stop``.
    """

    def log_chances(logit: float) -> tuple[float, float, float, float]:
        early = stop * special.expit(logit) / theta_low
        late = stop * special.expit(-logit) / theta_high
        return early, late, np.log(-np.expm1(-early)), np.log(-np.expm1(-late))

    def balance(logit: float) -> float:
        """Return the log of the first term's fall over the second's rise."""
        early, late, log_first, log_second = log_chances(logit)
        fall = 2 * np.log(a) - early - 2 * log_first - np.log(theta_low)
        pace = 1 / theta_low + np.exp(-late - log_second) / theta_high
        return float(fall - (2 * np.log(b) + early - log_second + np.log(pace)))

    logit = optimize.brentq(balance, -300, 300, xtol=1e-13, maxiter=2000)
    early, _, log_first, log_second = log_chances(logit)
    variance = a**2 * np.exp(-log_first) + b**2 * np.exp(early - log_second)
    return StepPlan(float(stop * special.expit(logit)), float(variance))
