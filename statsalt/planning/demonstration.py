"""Tests that demonstrate a reliability: n units for a time, with few enough failures.

With sigma known, a unit that just meets the requirement fails the test with a known
chance, and the number of failures is binomial. A plan makes it unlikely that such a
product passes.

References
----------
Meeker and Escobar (1998), *Statistical Methods for Reliability Data*.
"""

from __future__ import annotations

import math
import numbers
from bisect import bisect_left
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special, stats

from statsalt.core.distributions import Array
from statsalt.data.saved import PathLike, stamped, write_state
from statsalt.data.storage import decode, encode
from statsalt.errors import (
    DataError,
    check_count,
    check_positive,
    check_probability,
    checks_keywords,
)
from statsalt.errors.messages import mention, say
from statsalt.graphics import style
from statsalt.graphics.numbers import UP, to_digits
from statsalt.graphics.summary import Contents, LifeSummary, number
from statsalt.planning.levels import MOST_UNITS
from statsalt.planning.setting import plannable
from statsalt.planning.simulation import in_nines
from statsalt.planning.values import check_sigma

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from statsmodels.iolib.summary import Summary


#: The chance of passing is tabulated for products that fail this many times less often.
TIMES_BETTER = (1, 2, 5, 10, 100)


@dataclass(frozen=True)
class DemonstrationPlan:
    """A pass-or-fail test, from :func:`statsalt.demonstration_plan`.

    Attributes
    ----------
    n : int
        The units to test.
    test_time : float
        How long each one runs, at the test's stress.
    failures : int
        The most that may fail in a test that passes.
    reliability, t, confidence, dist, sigma, acceleration
        As given. A success run from the command has NaN for what it did not need.
    """

    n: int
    test_time: float
    failures: int
    reliability: float
    t: float
    confidence: float
    dist: str
    sigma: float
    acceleration: float

    @checks_keywords
    def pass_probability(self, reliability: Any) -> Any:
        """Return the chance of passing for a product with this true reliability at t.

        Parameters
        ----------
        reliability : float or array_like

        Returns
        -------
        float or ndarray
            A Series for a Series.

        Examples
        --------
        >>> import statsalt as sa
        >>> plan = sa.demonstration_plan(
        ...     reliability=0.9, t=1000, confidence=0.9, test_time=1000, sigma=0.5)
        >>> plan.n, plan.pass_probability([0.9, 0.99]).round(3).tolist()
        (22, [0.098, 0.802])
        """
        try:
            true = np.asarray(reliability)
        except ValueError:
            true = np.array(np.nan)
        if true.dtype.kind not in "iuf" or not ((true >= 0) & (true <= 1)).all():
            raise DataError(
                f"reliability must be from 0 to 1, not {reliability!r}. Write 99% as "
                "0.99."
            )
        chance = stats.binom.cdf(self.failures, self.n, self._p_fail(true))
        if isinstance(reliability, pd.Series):
            return pd.Series(chance, reliability.index)
        return chance if true.ndim else float(chance)

    @checks_keywords
    def plot(self, ax: Axes | None = None) -> Figure:
        """Draw the chance of passing against true reliability; return the figure."""
        poor = min(self._passing_with(0.01), self.reliability)
        ends = np.clip([1 - self._passing_with(0.995), 1 - poor], 1e-14, 1 - 1e-6)
        failing, good = np.geomspace(ends[0], ends[1], 200), self._passing_with(0.9)
        marks = {
            f"Required: {in_nines(self.reliability)}": self.reliability,
            f"Passes 9 times in 10: {in_nines(good)}": good,
        }
        ax, chance = style.axes(ax), self.pass_probability
        # The log odds spread out the nines of a reliability.
        style.probability_axis(ax, plannable("loglogistic"), "x")
        style.limits(ax, "x", 1 - failing, margin=0.02)
        ax.plot(1 - failing, chance(1 - failing), color=style.color(0))
        for i, (label, true) in enumerate(marks.items(), 1):
            ax.plot(true, chance(true), label=label, **style.points(i, markersize=7))
        ax.set_ylim(0, 1.02)
        ax.set_yticks(np.linspace(0, 1, 6), [f"{p}%" for p in range(0, 101, 20)])
        labels, test = ["True reliability", "Chance of passing"], f"{self.n:,} units"
        if not math.isnan(self.t):
            labels[0] += f" at {self.t:,.6g}"
            test += f" for {rounded_up(self.test_time)}"
        most = f"at most {self.failures:,} failure{'s' * (self.failures > 1)}"
        title = f"{test}, with {most if self.failures else 'no failure'}"
        return style.finish(ax, labels[0], labels[1], title)

    def summary(self) -> Summary:
        """Return the requirement, the test and the chance of passing, to print."""
        required = [
            ("Reliability:", in_nines(self.reliability)),
            ("At time:", number(self.t)),
            ("Confidence:", f"{100 * self.confidence:.6g}%"),
            ("Distribution:", self.dist),
            ("Sigma:", f"{self.sigma:.4g} (known)"),
        ]
        test = [
            ("Units:", f"{self.n:,}"),
            ("Test time:", rounded_up(self.test_time)),
            ("Failures allowed:", f"{self.failures:,}"),
            ("Acceleration:", number(self.acceleration)),
            ("Equal time at use:", number(self.acceleration * self.test_time)),
        ]
        true = 1 - (1 - self.reliability) / np.array(TIMES_BETTER)
        table = pd.DataFrame(
            {
                "true reliability": [in_nines(each) for each in true],
                "chance of passing": [f"{p:.1%}" for p in self.pass_probability(true)],
            },
            [
                "as required",
                *(f"1/{each} of the failures" for each in TIMES_BETTER[1:]),
            ],
        )
        notes = [
            f"A product must have a reliability of {in_nines(self._passing_with(0.9))} "
            "to pass 9 times in 10. Allowing more failures takes a larger test, but "
            "fails fewer good products.",
            "Sigma and the acceleration are assumed, and the test cannot check them. "
            "If they are wrong, so is the confidence.",
        ]
        if math.isnan(self.sigma):
            del required[3:]
            notes[1] = (
                "Each unit runs for the whole life that is required, so no "
                "distribution "
                "is assumed." + " The acceleration is." * (self.acceleration != 1)
            )
        if math.isnan(self.t):
            required, test = required[::2], test[:3:2]
        title = "Demonstration Test Plan"
        return LifeSummary(Contents(title, required, test, [table], notes))

    def save(self, path: PathLike) -> None:
        """Write the plan as JSON, for :func:`statsalt.load`."""
        write_state(path, stamped("DemonstrationPlan", plan=encode(asdict(self))))

    @property
    def _shift(self) -> float:
        """How far the end of the test lies beyond t, in sigmas of log time."""
        if math.isnan(self.sigma):  # a success run
            return 0.0
        logs = np.log([self.acceleration, self.test_time, self.t])
        return float(logs[0] + logs[1] - logs[2]) / self.sigma

    @np.errstate(divide="ignore")
    def _p_fail(self, reliability: Array | float) -> Array:
        """Return the chance that one unit fails the test."""
        dist = plannable(self.dist)
        return dist.cdf(dist.ppf(np.asarray(1.0 - reliability)) + self._shift)

    @np.errstate(divide="ignore")
    def _z_passing_with(self, chance: float) -> Array:
        """Return the standardised end of a test that is passed with this chance."""
        survivors = self.n - self.failures
        p_fail = special.betaincinv(self.failures + 1, survivors, 1 - chance)
        return plannable(self.dist).ppf(np.asarray(p_fail))

    def _passing_with(self, chance: float) -> float:
        """Return the true reliability that passes with this chance."""
        z = self._z_passing_with(chance) - self._shift
        return float(plannable(self.dist).sf(z))

    def _with_least_time(self) -> DemonstrationPlan:
        z = plannable(self.dist).ppf(np.asarray(1 - self.reliability))
        beyond = self._z_passing_with(1 - self.confidence) - z
        with np.errstate(over="ignore"):
            time = float(self.t / self.acceleration * np.exp(self.sigma * beyond))
        if not 0 < time < math.inf:
            raise DataError(
                f"No test time will do: it comes to {time:g}. Check sigma, which for "
                "Weibull is 1 / shape."
            )
        # Lengthened a little, so that rounding cannot leave the test too short.
        for margin in np.logspace(-11, -3, 9).tolist():
            plan = replace(self, test_time=time * (1 + margin))
            if plan.pass_probability(self.reliability) <= 1 - self.confidence:
                break
        return plan

    def _with_fewest_units(self) -> DemonstrationPlan:
        p_fail = self._p_fail(self.reliability)
        risk = (1 - self.confidence) * (1 + 1e-13)  # an exact tie is enough

        def is_enough(n: int) -> bool:
            return bool(stats.binom.cdf(self.failures, n, p_fail) <= risk)

        if not is_enough(MOST_UNITS):
            raise DataError(
                f"A test of {self.test_time:g} would need more than {MOST_UNITS:.0e} "
                "units."
                + say(
                    " Give {test_time:name} in the same unit as {t:name}, and check "
                    "the acceleration; otherwise the test must run longer."
                )
            )
        most = self.failures + 1
        while not is_enough(most):
            most *= 2
        return replace(self, n=bisect_left(range(most), True, most // 2, key=is_enough))


def restore_demonstration(
    state: Mapping[str, Any], functions: Mapping[str, Any]
) -> DemonstrationPlan:
    """Invert ``DemonstrationPlan.save``."""
    plan = decode(state["plan"])
    if plan["sigma"] == plan["sigma"]:
        return _checked(**plan)
    t, kept = plan["t"], ("reliability", "confidence", "failures", "acceleration")
    return success_run(t=t if t == t else None, **{name: plan[name] for name in kept})


def success_run(
    reliability: float,
    confidence: float,
    failures: int,
    t: float | None,
    acceleration: float,
) -> DemonstrationPlan:
    """Plan a test that lasts the whole life ``t``. What it needs not know is NaN."""
    failures = check_count("failures", failures, 0)
    life = 1.0 if t is None else t
    plan = _checked(
        failures + 1,
        1,
        failures,
        reliability,
        life,
        confidence,
        "weibull",
        1,
        acceleration,
    )
    life = math.nan if t is None else plan.t
    plan = replace(plan, t=life, test_time=life / plan.acceleration, sigma=math.nan)
    return plan._with_fewest_units()


def rounded_up(time: float) -> str:
    """Write a test time to six digits, and never as too short to pass."""
    return "" if math.isnan(time) else f"{to_digits(time, 6, UP):,.10g}"


@checks_keywords
def demonstration_plan(
    *,
    reliability: float,
    t: float,
    confidence: float,
    n: int | None = None,
    test_time: float | None = None,
    failures: int = 0,
    dist: str = "weibull",
    sigma: float | None = None,
    acceleration: float = 1,
) -> DemonstrationPlan:
    """Find the units, or the time, that demonstrate a reliability at a confidence.

    Parameters
    ----------
    reliability, t : float
        The requirement: this share of units survives to time ``t`` in use.
    confidence : float
        One-sided, such as 0.9. A product that only just meets the requirement
        passes with at most one minus this chance.
    n, test_time : int, float
        Give one, and the least value of the other is found. ``test_time`` is the time
        that each unit spends on test, in the same unit as ``t``.
    failures : int
        The most failures with which the test still passes.
    dist : {"weibull", "lognormal", "loglogistic", "exponential"}
    sigma : float
        The known scale of log life; 1 / shape for Weibull. Required unless life is
        exponential.
    acceleration : float
        The hours in use that one hour of the test stands for.

    Returns
    -------
    DemonstrationPlan

    Examples
    --------
    >>> import statsalt as sa
    >>> plan = sa.demonstration_plan(
    ...     reliability=0.99, t=87_600, confidence=0.9, test_time=1000,
    ...     sigma=0.5, acceleration=77.6454)
    >>> plan.n, round(plan.pass_probability(0.999), 3)
    (292, 0.795)
    """
    if (n is None) == (test_time is None):
        raise DataError(
            say(
                "Give exactly one of {n:name} and {test_time:name}: the plan finds the "
                "other."
            )
        )
    if isinstance(confidence, numbers.Real) and 1 < confidence < 100:
        raise DataError(
            f"confidence is a share: write {confidence / 100:g}, not {confidence:g}."
        )
    failures = check_count("failures", failures, 0)
    # The one that is to be found starts from any value that passes the checks.
    units = failures + 1 if n is None else n
    time = 1.0 if test_time is None else test_time
    plan = _checked(
        units, time, failures, reliability, t, confidence, dist, sigma, acceleration
    )
    return plan._with_fewest_units() if n is None else plan._with_least_time()


def _checked(
    n: int,
    test_time: float,
    failures: int,
    reliability: float,
    t: float,
    confidence: float,
    dist: str,
    sigma: float | None,
    acceleration: float,
) -> DemonstrationPlan:
    family = plannable(dist)
    plan = DemonstrationPlan(
        n=check_count("n, the number of units,", n),
        test_time=check_positive(mention("test_time"), test_time),
        failures=check_count("failures", failures, 0),
        reliability=check_probability("reliability", reliability),
        t=check_positive("t", t),
        confidence=check_probability("confidence", confidence),
        dist=family.name,
        sigma=check_sigma(family, sigma, None)[0],
        acceleration=check_positive("acceleration", acceleration),
    )
    if plan.n <= failures:
        raise DataError(
            f"With {plan.n:,} units and {failures:,} failures allowed, every product "
            "would pass. Test more units than the failures allowed."
        )
    if plan.n > MOST_UNITS:
        raise DataError(f"n may be {MOST_UNITS:.0e} at most, not {plan.n:.3g}.")
    return plan
