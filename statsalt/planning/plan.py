"""A test plan in whole units: its precision, warnings, summary and sensitivity."""

from __future__ import annotations

import math
import numbers
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from statsalt.core.chunks import Seed
from statsalt.core.distributions import Array
from statsalt.data.saved import PathLike, stamped, write_state
from statsalt.data.storage import decode, encode, require_intact, stored_array
from statsalt.errors import (
    DataError,
    LifeDataWarning,
    NotEstimableError,
    check_probability,
    checks_keywords,
    listed,
    warn,
)
from statsalt.errors.messages import InPython, advice, say
from statsalt.graphics import style
from statsalt.graphics.summary import Contents, LifeSummary, number
from statsalt.planning import plots
from statsalt.planning.levels import MOST_UNITS, Levels, own_column, read_levels
from statsalt.planning.optimum import CERTIFIED_WITHIN, Optimum, find_optimum
from statsalt.planning.problem import Allocation, Problem, Rows
from statsalt.planning.simulation import PlanSimulation, in_nines, simulate_plan
from statsalt.planning.values import (
    PlanningValues,
    restore_values,
    setting_of,
    values_state,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from statsmodels.iolib.summary import Summary

# Below this, the chance that a level has no failure at all nears 1%.
_FEW_FAILURES = 5
# For level, share, units, p_fail and expected_failures.
_FORMATS = ("{:.3f}", "{:.3f}", "{:,}", "{:.4f}", "{:,.1f}")


class Plan:
    """A constant-stress test plan, in the user's units and in whole units.

    It comes from :func:`statsalt.optimal_plan`, :func:`statsalt.evaluate_plan`
    or a fit's ``optimal_plan``.

    Attributes
    ----------
    table : DataFrame
        From use to high: any labels that the levels had, the stress columns,
        ``level`` (0 at use and 1 at high), ``share``, ``units``, ``p_fail`` and
        ``expected_failures``. Levels with stop
        times of their own have ``censor_time`` after the stresses. A level with no
        units is left out.
    scaled_variance : float
        n times the large-sample variance of the log quantile, over sigma squared; for
        a time ``t``, n times that of z.
    se : float
        The large-sample standard error of the log quantile at use; for a time ``t``,
        that of z = (log t - mu) / sigma, which fixes the reliability.
    certified : bool
        Whether this is an "optimum" plan that the equivalence theorem proves
        best among all plans, before it was rounded.
    values : PlanningValues
    kind : str
        As asked for; "levels" over given levels, and "proposed" if only scored.
    p, t : float or None
        The target, as it was given.
    n : int

    Examples
    --------
    >>> import statsalt as sa
    >>> values = sa.PlanningValues.from_probabilities(
    ...     "arrhenius(celsius, 'C')", use={"celsius": 50}, high={"celsius": 120},
    ...     censor_time=183, p_use=0.001, slope=0.726, sigma=0.6,
    ... )
    >>> plan = sa.optimal_plan(values, p=0.1, n=300, kind="compromise")
    >>> print(f"se {plan.se:.4f}, efficiency {plan.efficiency:.0%}")
    se 0.3960, efficiency 92%
    >>> plan.sample_size(2)
    377
    >>> print(f"{plan.sensitivity().loc['life x 2', 'se']:.3f}")
    0.714
    >>> plan.simulate(reps=200, rng=1).n_dropped
    0
    >>> figures = plan.plot(), plan.plot_variance()
    """

    def __init__(
        self,
        values: PlanningValues,
        problem: Problem,
        levels: Levels,
        units: Array,
        kind: str,
        optimum: Optimum | None = None,
        certified: bool = False,
        gap: float = 0.0,
        min_failures: float = 0.0,
    ) -> None:
        setting, (at, stops, _) = setting_of(values), levels
        heights, fractions = setting.levels(at), setting.box.fractions(at)
        last_key = [] if stops is None else [stops]
        order = np.lexsort([*last_key, *fractions.T[::-1], heights])
        order, spare = order[units[order] > 0], order[units[order] == 0]
        (at, stops, self._labels), units = levels.take(order), units[order]
        self.values, self.kind, self.certified = values, kind, bool(certified)
        self.p, self.t = problem.p if problem.t is None else None, problem.t
        self.n = int(units.sum())
        self._problem, self._at, self._stops, self._units = problem, at, stops, units
        self._rows, self._fractions = setting.rows(at, stops), fractions[order]
        self._optimum, self._gap, self._min_failures = optimum, gap, float(min_failures)
        #: The levels that were on offer, and got no units.
        self._spare = levels.take(spare) if kind == "levels" and len(spare) else None

        self.scaled_variance = problem.variance(self._rows, units)
        self._require_estimable()
        self.se = problem.se(self.scaled_variance, self.n)
        p_fail = problem.p_fail(self._rows)
        self._failures = units * p_fail
        own = {
            **({} if stops is None else {"censor_time": stops}),
            "level": heights[order],
            "share": units / self.n,
            "units": units,
            "p_fail": p_fail,
            "expected_failures": self._failures,
        }
        own = {own_column(name, at.columns): column for name, column in own.items()}
        self.table = pd.DataFrame({**self._labels, **at.columns, **own})
        self._warnings = self._find_warnings()
        for message in self._warnings:
            warn(message)

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Older pickles lack these, and call the warnings _doubts.
        lacking: dict[str, Any] = {
            "t": None,
            "_stops": None,
            "_spare": None,
            "_gap": 0.0,
        }
        lacking |= {"_labels": {}, "_min_failures": 0.0}
        vars(self).update({**lacking, "_warnings": state.pop("_doubts", []), **state})

    @cached_property
    def efficiency(self) -> float:
        """The optimum's variance over this plan's.

        At 0.8, the optimum is as precise with 80% of the units. That optimum is
        unrounded; it keeps to the plan's ``low``, but not to ``min_failures``. It may
        use any stress, and stops at the planning values' ``censor_time``, so levels
        that run for longer can have an efficiency above 1.
        """
        optimum = self._optimum or find_optimum(self._problem)
        return optimum.efficiency_of(self.scaled_variance)

    @checks_keywords
    def sample_size(self, precision: float, alpha: float = 0.05) -> int:
        """Return the units that these levels and shares need for a precision.

        They are enough for each level to expect the plan's ``min_failures``. Planning
        again with this ``n`` may find other shares that need fewer.

        Parameters
        ----------
        precision : float
            The factor between the estimate and its interval's limits: 2 asks for
            an interval from half the estimate to twice it. For a time ``t`` the factor
            is on -log reliability, which is nearly the chance of failing by then.
        alpha : float
            One minus the two-sided confidence level.

        Returns
        -------
        int
        """
        if not (isinstance(precision, numbers.Real) and 1 < precision < math.inf):
            raise DataError(
                f"precision must be a factor above 1, not {precision!r}. For an "
                "interval that reaches 20% above the estimate, write 1.2."
            )
        z = -special.ndtri(check_probability("alpha", alpha) / 2)
        needed = self.n * (z * self._log_se() / math.log(precision)) ** 2
        if self._min_failures:
            needed = max(needed, self.n * self._min_failures / self._failures.min())
        least = max(len(self._units), self._problem.rank(self._rows))
        return max(math.ceil(needed * (1 - 1e-12)), least)

    def cov_params(self) -> pd.DataFrame:
        """Return the large-sample covariance of the estimates that the test will give.

        Returns
        -------
        DataFrame
            For the coefficients of the natural log of life, and then of log sigma,
            named as in a fit. A parameter that the plan cannot estimate has NaN.
        """
        setting = setting_of(self.values)
        covariance = setting.covariance(self._at, self._rows, self._units)
        if len(unknown := covariance.index[np.isnan(np.diag(covariance))]):
            warn(
                f"The plan does not determine {listed(unknown)}, whose covariances are "
                "NaN. It can estimate life at use all the same.",
                "doubt",
                unknown,
            )
        return covariance

    def sensitivity(self) -> pd.DataFrame:
        """Show what the plan loses if the planning values are wrong.

        Returns
        -------
        DataFrame
            A row for each other truth: life halved and doubled, the slope 20%
            off with life at high held, and sigma and its ratio off by a factor
            of 1.25. The columns are that truth's ``p_use`` and ``p_high``, and
            this plan's ``fewest_failures`` at a level, its ``se``, and its
            ``efficiency`` against the optimum for that truth.
        """
        return _sensitivity_table(self._problem, self._rows, self._units)

    @checks_keywords
    def simulate(
        self, *, reps: int = 2000, rng: Seed = None, n_jobs: int = 1
    ) -> PlanSimulation:
        """Run the test many times under the planning values, and fit each outcome.

        Parameters
        ----------
        reps : int
            The number of tests.
        rng : int or Generator, optional
        n_jobs : int
            The number of workers; the result does not depend on it.

        Returns
        -------
        PlanSimulation
            The real spread ``se`` beside ``large_sample_se``, and
            ``no_estimate``, the share of tests in which no estimate exists.
        """
        return simulate_plan(self._problem, self._rows, self._units, reps, rng, n_jobs)

    @checks_keywords
    def plot(self, ax: Axes | None = None) -> Figure:
        """Draw the levels with their units and expected failures.

        One stress is drawn against planned life, two over the chance of failing,
        and more as bars. Returns the figure.
        """
        setting, problem = setting_of(self.values), self._problem
        tested = np.column_stack([self._at.columns[n] for n in setting.box.stresses])
        marks = plots.Marks(tested, self._stops, self._units, self._failures)
        name = "Plan" if self.kind == "levels" else f"{self.kind.capitalize()} plan"
        title = f"{name} for {plots.target_label(problem)} at use"
        ax = style.axes(ax)
        labels = plots.draw_plan(setting, problem, marks, self.values.censor_time, ax)
        return style.finish(ax, *labels, title)

    @checks_keywords
    def plot_variance(self, ax: Axes | None = None) -> Figure:
        """Draw the scaled variance against the low level, for several shares.

        The curves are those of two-level plans, or of three-level ones if this
        is a compromise or 4:2:1 plan. They stop at the planning values' own
        ``censor_time``, even if this plan's levels do not. Returns the figure.
        """
        box = setting_of(self.values).box
        point = self._at.columns[box.stresses[0]][0], self.scaled_variance
        return plots.variance_figure(box, self._problem, self.kind, point, ax)

    def summary(self) -> Summary:
        """Return the assumptions, the plan and its precision, ready to print."""
        values, problem, stop = self.values, self._problem, self.values.censor_time
        with np.errstate(over="ignore"):
            precision = np.exp(special.ndtri(0.975) * self._log_se())
        stopped = number(stop) if np.isfinite(stop) else "last failure"
        answer, estimate = problem.answer(0.0), "the estimate"
        if self.t is None:
            planned = f"{plots.target_label(problem)} at use:", f"{answer:.5g}"
        else:
            planned = f"R({number(self.t)}) at use:", in_nines(answer)
            estimate += " of -log R, which is nearly the chance of failing,"
        sigma = f"{values.sigma:.4g}" + ("" if len(problem.gamma) else " (known)")
        if values.sigma_ratio is not None:
            sigma += f" to {values.sigma * values.sigma_ratio:.4g}"
        assumed = [
            ("Distribution:", values.dist),
            ("Sigma:", sigma),
            ("Test stops at:" if self._stops is None else "Nominal stop:", stopped),
            ("Failing at use:", f"{100 * values.p_use:.3g}%"),
            ("Failing at high:", f"{100 * values.p_high:.3g}%"),
            planned,
        ]
        reached = [
            ("Units:", f"{self.n:,}"),
            ("Expected failures:", f"{self._failures.sum():,.1f}"),
            (f"Std. err. ({'log' if self.t is None else 'z'}):", f"{self.se:.4f}"),
            ("Precision (95%):", f"{precision:.3g}"),
            ("Scaled variance:", f"{self.scaled_variance:.4f}"),
            ("Efficiency:", f"{self.efficiency:.1%}"),
        ]
        table = self.table.rename(columns=str)
        for name, form in zip(table.columns[-len(_FORMATS) :], _FORMATS, strict=True):
            table[name] = table[name].map(form.format)
        model = (
            f"Log life ~ {values.formula}, with use at {written(values.use)} and high "
            f"at {written(values.high)}. Precision is the factor between {estimate} "
            "and its interval's ends."
        )
        title = f"{self.kind.capitalize()} Test Plan"
        if self.kind == "levels":
            title = "Test Plan over Given Levels"
        notes = [model, *self._warnings, *self._remarks()]
        return LifeSummary(Contents(title, assumed, reached, [table], notes))

    def save(self, path: PathLike) -> None:
        """Write the plan and its planning values as JSON, for :func:`statsalt.load`.

        A plan from a pilot fit holds the pilot's rows, since its formula was learnt
        from them.

        Parameters
        ----------
        path : str or path-like

        Examples
        --------
        >>> import statsalt as sa
        >>> values = sa.PlanningValues(
        ...     "log(volts)", [30, -7], use={"volts": 20}, high={"volts": 38},
        ...     censor_time=400, sigma=0.5)
        >>> sa.optimal_plan(values, p=0.1, n=40).save("plan.json")
        >>> sa.load("plan.json").n
        40
        """
        optimum, spare = self._optimum, self._spare
        parts = {
            "kind": self.kind,
            "p": self.p,
            "t": self.t,
            "levels": _columns(Levels(self._at, self._stops, self._labels)),
            "units": self._units,
            "spare": None if spare is None else _columns(spare),
            "lowest": self._problem.lowest,
            "certified": self.certified,
            "gap": self._gap,
            "min_failures": self._min_failures,
            "optimum": optimum and _optimum_state(optimum),
            "check": [self.se, self._failures.sum()],
        }
        values = values_state(self.values)
        write_state(path, stamped("Plan", plan=encode(parts), values=values))

    def __repr__(self) -> str:
        return f"<{self.kind} plan: {self.n:,} units, se {self.se:.4g}>\n{self.table}"

    def _log_se(self) -> float:
        """Return the standard error of the log quantile, or of log(-log R(t))."""
        if self.t is None:
            return self.se
        dist, z = self._problem.dist, np.asarray(self._problem.z)
        hazard = np.exp(dist.standard_log_hazard(z)[0])
        return float(self.se * hazard / -dist.log_survival(z))

    def _require_estimable(self) -> None:
        problem, rows = self._problem, self._rows
        if np.isinf(self.scaled_variance):
            if problem.reaches_use(rows):
                raise NotEstimableError(
                    say(
                        "This plan cannot estimate life at use: at too many of its "
                        "levels next to no unit fails before {censor_time:name}. Raise "
                        "those stresses."
                    )
                )
            raise NotEstimableError(
                f"This plan cannot estimate life at use: its {len(self._units)} "
                f"condition(s) with units determine {problem.rank(rows)} of the "
                f"model's {problem.n_params} parameters. Add levels, and vary each "
                "stress apart from the others."
            )
        if self.n < problem.rank(rows):
            raise NotEstimableError(
                f"Too few units: {self.n} cannot estimate the {problem.rank(rows)} "
                "parameters that life at use depends on."
            )

    def _find_warnings(self) -> list[str]:
        problem = self._problem
        found: list[str] = []
        rank = problem.rank(self._rows)
        is_searched = self.kind not in ("proposed", "levels")
        at_use = is_searched and not self._fractions[0].any()
        first = self._rows.take(np.array([0]))
        as_good = self.scaled_variance * (1 + 1e-6)
        if at_use and problem.variance(first, np.ones(1)) <= as_good:
            found.append(
                "So many units would fail at use that the best plan puts them all "
                "there, and accelerates nothing."
                + advice(
                    " Give the lowest stress that you would test as {low}, or a "
                    "shorter {censor_time:name}."
                )
            )
        if ((self._fractions < -1e-9) | (self._fractions > 1 + 1e-9)).any():
            found.append(
                "The plan tests outside the range from use to high. The model may not "
                "hold there, and efficiency is against the optimum inside that range."
            )
        if self._failures.sum() < rank:
            found.append(
                f"Only {self._failures.sum():.2g} failures are expected in all, for "
                f"{rank} parameters. The test may well give no estimate, and se is a "
                "large-sample figure. Test more units, or for longer."
            )
        optimum = self._optimum
        gap = self._gap if optimum is None else 1 - optimum.bound / optimum.variance
        if gap > CERTIFIED_WITHIN:
            found.append(
                "The search could not prove the optimum: a plan with up to "
                f"{gap:.2%} less variance may exist."
            )
        return found

    def _remarks(self) -> list[str]:
        remarks = []
        if self.certified:
            remarks.append(
                "Certified by the equivalence theorem: before rounding, no plan has "
                f"a variance more than {CERTIFIED_WITHIN:.2%} smaller."
            )
        elif self._optimum is not None and self._optimum.certified:
            remarks.append(
                "The limit on expected failures binds, so this is the best plan "
                "found and cannot be certified."
            )
        if self._spare is not None:
            remarks.append(f"No units go to {self._spare_levels(self._spare)}.")
        if self._stops is not None:
            remarks.append(
                "Each level has its own stop. The chances of failing at use and at "
                "high, and the optimum that efficiency refers to, are for the nominal "
                "stop."
            )
        if self._problem.rank(self._rows) < self._problem.n_params:
            remarks.append(
                "The plan estimates life at use, but not every coefficient: its data "
                "must be fitted with a shorter formula."
            )
        if self._failures.min() < _FEW_FAILURES * (1 - 1e-9):
            remarks.append(
                f"A level expects only {self._failures.min():.2g} failures, so se may "
                "be too hopeful."
                + InPython(" Check it with simulate().")
                + advice(" To prevent that, set {min_failures:name}.")
            )
        return remarks

    def _spare_levels(self, spare: Levels) -> str:
        if len(spare.at.index) > 4:
            return f"{len(spare.at.index)} of the levels"
        names = setting_of(self.values).box.stresses
        columns = {**spare.labels, **{name: spare.at.columns[name] for name in names}}
        if spare.stops is not None:
            columns[own_column("censor_time", names)] = spare.stops
        return "; or to ".join(map(written, pd.DataFrame(columns).to_dict("records")))


def restore_plan(state: Mapping[str, Any], functions: Mapping[str, Any]) -> Plan:
    """Invert ``Plan.save``. Nothing is searched for again, so the units stay."""
    values, parts = restore_values(state["values"], functions), decode(state["plan"])
    setting, tested, spare = setting_of(values), parts["levels"], parts["spare"] or {}
    lowest = stored_array(parts["lowest"], "lowest", len(setting.box.stresses))
    require_intact((lowest >= 0) & (lowest < 1), "lowest")
    require_intact(isinstance(parts["kind"], str), "kind")
    problem = replace(setting.aimed_at(parts["p"], parts["t"]), lowest=lowest)

    size = len(tested[setting.box.stresses[0]])
    units = stored_array(parts["units"], "units", size, kinds="i")
    require_intact((units > 0) & (units <= MOST_UNITS), "units")
    table = {name: [*column, *spare.get(name, [])] for name, column in tested.items()}
    levels = read_levels(table, setting.box)
    units = np.pad(units, (0, len(levels.at.index) - size))
    optimum = parts["optimum"] and _restore_optimum(**parts["optimum"])
    proof = optimum, parts["certified"], float(parts["gap"])
    least = float(parts.get("min_failures", 0))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", LifeDataWarning)  # the summary repeats them
        plan = Plan(values, problem, levels, units, parts["kind"], *proof, least)
    found = [plan.se, plan._failures.sum()]
    if functions and not np.allclose(found, parts["check"], 1e-7, 0):
        raise DataError(
            "With these functions= the plan does not have the precision that it had "
            "when it was saved. Pass the functions that it was made with."
        )
    return plan


def _columns(levels: Levels) -> dict[Any, Any]:
    """Return levels as a user would give them."""
    columns = {**levels.labels, **levels.at.columns}
    if levels.stops is not None:
        columns[own_column("censor_time", columns)] = levels.stops
    return columns


def _optimum_state(optimum: Optimum) -> dict[str, Any]:
    plans = {"plan": list(optimum.plan), "regular": list(optimum.regular)}
    return {"variance": optimum.variance, "bound": optimum.bound, **plans}


def _restore_optimum(variance: float, bound: float, plan: Any, regular: Any) -> Optimum:
    require_intact(0 < variance < np.inf and 0 <= bound < np.inf, "optimum")
    return Optimum(Allocation(*plan), variance, bound, Allocation(*regular))


def written(condition: dict[Any, Any]) -> str:
    """Write a condition as "celsius = 50, volts = 10"."""
    return ", ".join(
        f"{name} = {value if isinstance(value, str) else number(value)}"
        for name, value in condition.items()
    )


def _sensitivity_table(problem: Problem, rows: Rows, units: Array) -> pd.DataFrame:
    """Score fixed levels and units against the optimum for each other truth."""
    table = {}
    for name, truth in _scenarios(problem):
        variance, failures = truth.variance(rows, units), units * truth.p_fail(rows)
        efficiency = 0.0
        if np.isfinite(variance):
            efficiency = find_optimum(truth).efficiency_of(variance)
        table[name] = {
            "p_use": truth.p_fail(truth.use)[0],
            "p_high": truth.p_fail(truth.high)[0],
            "fewest_failures": failures.min(),
            "se": truth.se(variance, units.sum()),
            "efficiency": efficiency,
        }
    return pd.DataFrame.from_dict(table, orient="index").rename_axis("truth")


def _scenarios(problem: Problem) -> Iterator[tuple[str, Problem]]:
    yield "as planned", problem
    for factor in (0.5, 2):
        yield f"life x {factor:g}", replace(problem, mu_offset=np.log(factor))
    # Life at high, which is known best, is held while the slope changes.
    at_high = float(problem.high.x[0] @ problem.beta)
    for factor in (0.8, 1.2):
        beta, offset = factor * problem.beta, (1 - factor) * at_high
        yield f"slope x {factor:g}", replace(problem, beta=beta, mu_offset=offset)
    if len(problem.gamma):
        for factor in (0.8, 1.25):
            offset = problem.sigma_offset + np.log(factor)
            yield f"sigma x {factor:g}", replace(problem, sigma_offset=offset)
    if len(problem.gamma) > 1:
        use_and_high = np.vstack([problem.use.w, problem.high.w])
        tilt = np.linalg.lstsq(use_and_high, np.array([0.0, 1.0]), rcond=None)[0]
        for factor in (0.8, 1.25):
            gamma = problem.gamma + np.log(factor) * tilt
            yield f"sigma_ratio x {factor:g}", replace(problem, gamma=gamma)
