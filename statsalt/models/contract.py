"""What a family of models supplies, and all that the rest of statsalt may ask of it.

A ``Spec`` is a model set up on its data, and a ``Fitted`` is one with estimates. The
public model and results classes only hold them, so that nothing here becomes part of
the public surface. docs/architecture.rst shows a whole family.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from statsalt.core.chunks import Simulation
from statsalt.core.distributions import Array, Pair
from statsalt.core.floating import quietly
from statsalt.core.matrices import identity
from statsalt.core.objective import Fit
from statsalt.core.records import EXACT, INTERVAL, LEFT, RIGHT, Records, group_rows
from statsalt.core.regression import constant_coefficients
from statsalt.data.conditions import Conditions
from statsalt.data.formula import called_name, parse_formula
from statsalt.data.life_data import LifeData
from statsalt.errors import DataError, warn
from statsalt.graphics.summary import Contents, count, interval_columns
from statsalt.inference import methods
from statsalt.inference.bootstrap import Bootstrap, Resampling, bootstrap
from statsalt.inference.estimate import Estimate, Method, estimate
from statsalt.inference.profile import profile_limit
from statsalt.inference.remaining import life_given
from statsalt.inference.stress import RequiredStress, stress_estimate
from statsalt.inference.targets import LOG, Combination, Linear, Target
from statsalt.models import arguments
from statsalt.models.levels import stresses

LIFE_STRESS = "The lines are fitted lives, drawn on an axis that suits the law."
MOST_STRESSES = 4
_NO_LINES = "The test needs groups of units that were each held at a constant stress."

#: Results of one line at constant stress, by what a title adds for each (such as
#: ", mode turn"); or else the reason why there are none.
Lines = Mapping[str, Any] | str


class Question(NamedTuple):
    """The condition and quantile that a report's figures refer to."""

    use: dict[Any, Any] | None
    p: float
    #: The keywords with which a plot draws the band of the report's own method.
    band: dict[str, Any]


class Drawing(NamedTuple):
    """A figure, made by ``draw(ax=...)``. Without one, the caption says why not."""

    title: str
    caption: str
    draw: Callable[..., Any] | None = None


class Finding(NamedTuple):
    """A passage of a report, from a family whose checks are its own."""

    text: str
    table: pd.DataFrame | None = None
    heading: str = ""
    verdict: str = ""
    #: The row of the table that the page uses.
    emphasis: int | None = None
    warning: str = ""
    #: Whether it speaks against the model, and so belongs beside the answer.
    is_alarm: bool = False


@dataclass
class ReportParts:
    """A family's share of the report."""

    figures: Sequence[Drawing]
    #: What the life at use means, if that is not obvious.
    life_note: str = ""
    #: Whether each record has one fitted life, to list beside its condition.
    at_constant_stress: bool = True
    #: Which records count in extra columns of failures, by the column's title.
    failures: Mapping[str, Array] = field(default_factory=dict)
    #: What follows the table of the data: sentences, and tables with their headings.
    data_notes: Sequence[str | tuple[str, pd.DataFrame]] = ()
    #: What to test for lack of fit, for constant sigma, and for a change of slope.
    law: Lines = _NO_LINES
    scatter: Lines = _NO_LINES
    bend: Lines = _NO_LINES
    #: Results that already have a bend, to describe in place of looking for one.
    two_lines: Any = None
    #: With no maximum to compare by: use condition -> life by other methods; or else
    #: the reason why distributions are not compared.
    other_estimates: Callable[[Any], pd.DataFrame] | str | None = None
    #: By title, sections in place of those for failure times. The figures come second.
    sections: Mapping[str, Callable[[], Iterable[Finding]]] | None = None


def life_drawings(
    names: Sequence[Any], caption: str, plot: Callable[..., Any]
) -> list[Drawing]:
    """Return life against each stress, as ``plot(stress, ax=...)`` draws it."""
    found = [
        Drawing(f"Life against {name}", caption, partial(plot, name))
        for name in names[:MOST_STRESSES]
    ]
    if len(names) > MOST_STRESSES:
        found.append(
            Drawing("Life against the other stresses", "There are too many to draw.")
        )
    return found


class Spec(ABC):
    """A model on its data. It is saved as those data and its ``options()``.

    A subclass is made as ``Spec(data, **options)``. It checks the options, and passes
    up its design and the ``names`` of all its parameters.
    """

    #: How the test was stopped, if the records stand for totals and not for units.
    totals: str | None = None

    def __init__(self, data: LifeData, exog: Array, names: list[str]) -> None:
        if len(set(names)) < len(names):
            raise DataError("A column has the name of a parameter. Rename it.")
        self.data, self.exog, self.names = data, exog, names
        #: The data whose columns and design say what a condition is.
        self.design_data = data
        self.records = Records(data.lower, data.upper, data.weight, data.entry)
        self.formula: Any = data.formula
        self.has_constant = _spans_constant(exog)
        self.df_model = float(exog.shape[1] - self.has_constant)

    @abstractmethod
    def options(self) -> dict[str, Any]:
        """Return the options that it was made with, as plain data."""

    @abstractmethod
    def restore(self, state: Mapping[str, Any]) -> Any:
        """Return the public results that have this ``Fitted.state()``."""

    @classmethod
    def outside_variables(cls, options: Mapping[str, Any]) -> list[Any]:
        """Return the formula's columns that are in the options and not the data."""
        return []

    @cached_property
    def labels(self) -> pd.Index | None:
        """The parameters' labels, if the user gave pandas objects."""
        return pd.Index(self.names) if self.data.labelled else None

    @cached_property
    def groups(self) -> tuple[Array, Array]:
        """Each record's condition, and each condition's first record."""
        return group_rows(*(part for part in self.data.rows if part is not None))

    def endog(self) -> tuple[str, Array]:
        """Return the name and the values of what was observed."""
        data = self.data
        with np.errstate(over="ignore"):
            times = np.exp(np.where(data.lower > -np.inf, data.lower, data.upper))
        return data.time_name, times

    def held_stresses(self) -> dict[Any, Any]:
        """Return the columns that stay the same for a unit throughout the test."""
        return stresses(self.data)

    def require_units(self, what: str) -> None:
        """Raise if only totals are known."""
        if self.totals is not None:
            raise DataError(
                f"{what} needs each unit's time, and from_totals has only their sums. "
                "Use from_formula with the unit-level data."
            )


def _spans_constant(exog: Array) -> bool:
    if exog[0, 0] != 0 and (exog[:, 0] == exog[0, 0]).all():
        return True
    return bool(abs(exog @ constant_coefficients(exog) - 1).max() < 1e-9)


class Fitted(ABC):
    """A model with its estimates.

    A subclass sets ``basis``, ``spec``, ``params`` and ``cov_type``.
    """

    basis: methods.Basis
    spec: Spec
    params: Array
    cov_type: str
    #: The maximum, where the basis is a likelihood.
    fit: Fit
    #: The share failed, if life is known at that one quantile alone.
    own_quantile: float | None = None
    #: The interval method of the summary's tables.
    summary_method = "wald"

    # What every family must supply.

    @property
    @abstractmethod
    def title(self) -> str:
        """The summary's heading."""

    @property
    @abstractmethod
    def cov(self) -> Array:
        """The covariance of ``params``."""

    @abstractmethod
    def life(
        self, which: str, at: Conditions, argument: Array, rows: Array | None = None
    ) -> Target:
        """Return "quantile", "mean", "cdf", "sf", "hazard" or "linear" at conditions.

        ``argument`` holds p or t. ``rows`` numbers the condition of each, if they
        are not simply one for each condition.
        """

    @abstractmethod
    def resampling(self) -> Resampling:
        """Return the way to run the test again and refit it."""

    @abstractmethod
    def state(self) -> dict[str, Any]:
        """Return what ``Spec.restore`` needs, as plain data."""

    @abstractmethod
    def facts(self) -> list[tuple[str, str]]:
        """Return the left column of the summary's header."""

    @abstractmethod
    def report_parts(self, results: Any, question: Question) -> ReportParts:
        """Return what the report shows; ``results`` are this fit's public results."""

    @abstractmethod
    def report_methods(self) -> list[str]:
        """List the interval methods that a report tries, the most trustworthy first."""

    @abstractmethod
    def choices(self) -> Iterator[methods.Choice]:
        """Yield the methods that apply and "auto" may take, the most accurate first."""

    def public(self, results: Any) -> Any:
        """Return what the user gets, given the family's results of this fit."""
        return results

    # Intervals.

    @property
    def data(self) -> LifeData:
        """The data that say what a condition is."""
        return self.spec.design_data

    def method(self, name: str, *size: Any) -> Method:
        """Return an interval method; ``size`` is reps, rng and n_jobs."""
        if isinstance(name, Method):  # a report builds one for all of its figures
            return name
        return methods.build(name, self, Simulation(*size))

    def why_not(self, method: str) -> str | None:
        """Give a reason of the family's own why a method does not apply."""
        return None

    def own_method(self, method: str, size: Simulation) -> Method:
        """Return a method that only this family can build, which ``why_not`` allows."""
        raise NotImplementedError(f"{type(self).__name__} cannot build {method!r}.")

    def profile_limit(self, target: Target, side: int, cutoff: float) -> float:
        """Return a likelihood-ratio limit. Override it if the likelihood has kinks."""
        return profile_limit(self.fit, target, side, cutoff)

    def bootstrap(self, size: Simulation) -> Bootstrap:
        return bootstrap(self.resampling(), self.spec.labels, size)

    def require_nonrobust(self, what: str, instead: str) -> None:
        if self.cov_type != "nonrobust":
            raise DataError(methods.distrusted(self, what, instead))

    # Answers.

    @property
    def likeliest(self) -> Array:
        """The parameters by which an age is judged to be beyond any unit's reach."""
        return self.params

    def value(self, target: Target) -> Array:
        """Return a target's estimate, on the user's scale."""
        with np.errstate(all="ignore"):
            return target.scale.natural(target.evaluate(self.params)[0])

    def estimate(self, target: Target, method: Method, index: pd.Index) -> Estimate:
        return estimate(target, self.params, self.cov, method, index)

    def limits(self, method: Method, alpha: float) -> Array:
        """Return each parameter's confidence limits."""
        size = len(self.params)
        each = self.estimate(Linear(np.eye(size)), method, pd.RangeIndex(size))
        return each.conf_int(alpha)

    def request(
        self, exog: Any, which: str, p: Any, t: Any, given: Any = None
    ) -> Request:
        """Check the arguments of ``predict``, and return what they ask for."""
        at = self.data.conditions(exog)

        def life(which: str, argument: Array, rows: Array) -> Target:
            return self.life(which, at, argument, rows)

        asked = self.request_of(life, at.index, which, p, t, given)
        return asked._replace(labelled=at.labelled)

    def request_of(
        self,
        life: Callable[[str, Array, Array], Target],
        index: pd.Index,
        which: str,
        p: Any,
        t: Any,
        given: Any,
    ) -> Request:
        """Ask ``life(which, argument, rows)`` for each row, p or t, and age."""
        which, values = arguments.quantity(which, p, t)
        ages = arguments.ages(given, which)
        rows, values, index = arguments.crossed(index, given=ages, **values)
        age, argument = values.values()
        target = life_given(
            lambda which, at: life(which, at, rows),
            which,
            argument,
            age,
            self.likeliest,
        )
        return Request(target, index)

    def predict(self, request: Request) -> Any:
        values = self.value(request.target)
        return pd.Series(values, request.labels) if request.labelled else values

    def quantile(self, at: Conditions, p: Any) -> Target:
        """Return the ``p`` quantile of life at each condition."""
        return self.life("quantile", at, np.broadcast_to(p, len(at.index)))

    def quantile_life(self, at: Conditions, p: Any) -> Array:
        return self.value(self.quantile(at, p))

    def quantile_band(
        self, method: Method, alpha: float, at: Conditions, p: Any
    ) -> Pair:
        """Return the lower and upper confidence limits of ``quantile_life``."""
        found = self.estimate(self.quantile(at, p), method, at.index)
        lower, upper = found.conf_int(alpha).T
        return lower, upper

    def life_ratio(self, use: Any, test: Any, p: Array) -> Request:
        """Return the life at ``use`` over that at ``test``."""
        use, test = arguments.paired(self.data, use, test)
        rows, each, index = arguments.crossed(test.index, p=p)
        slow, fast = (self.life("quantile", at, each["p"], rows) for at in (use, test))
        return Request(Combination(((1.0, slow), (-1.0, fast)), LOG), index)

    def required_stress(
        self, stress: Any, t: Any, p: Array, at: Any, method: Method
    ) -> Estimate:
        """Estimate the stress at which the ``p`` quantile of life is ``t``."""
        stress = arguments.stress_column(self.data, stress)
        held = arguments.held_conditions(self.data, stress, at)
        rows, values, index = arguments.crossed(held.index, t=arguments.times(t), p=p)
        lines = [held.take(np.array([i])) for i in range(len(held.index))]
        axes = [self.data.stress_axis(stress, line) for line in lines]

        def solve(row: int, t: float, p: float) -> RequiredStress:
            def along(values: Array) -> Target:
                return self.quantile(lines[row].along(stress, values), p)

            return RequiredStress(stress, axes[row], along, t, self.params, self.cov)

        solutions = list(map(solve, rows, values["t"], values["p"]))
        return stress_estimate(solutions, method, index)

    # The summary's parts. A family adds to them.

    def about(self) -> str:
        """Return a few words on the model, for the top of a report."""
        return ""

    def term_slices(self) -> dict[str, slice]:
        """Return the parameters that each term of the formula has."""
        return dict(self.data.design.terms)

    def warnings(self) -> list[str]:
        """Return what a fit must warn of; the summary repeats it."""
        return [
            f"The {label} is {energy:.3g}. Below zero, it says that heat lengthens "
            "life, which few mechanisms do. Check the temperatures, and any column "
            "that says which units failed, before you extrapolate."
            for label, target in self.energies().items()
            if (energy := self.value(target)[0]) < 0
        ]

    def energies(self) -> dict[str, Target]:
        """Return the activation energies among the ``derived`` quantities."""
        return {k: v for k, v in self.derived().items() if "activation energy" in k}

    def warn(self) -> None:
        for message in self.warnings():
            warn(message)

    def notes(self) -> list[str]:
        data = self.spec.data
        notes = [] if data.formula is None else [f"Formula: {data.formula}"]
        if data.sigma_formula is not None:
            notes.append(f"log sigma ~ {data.sigma_formula.strip().lstrip('~ ')}")
        if data.offset_source is not None:
            code = data.offset_source
            notes.append(f"Offset: {code if isinstance(code, str) else 'an array'}")
        if data.scale == "log10":
            notes.append("Coefficients and sigma are in log10 units.")
        if data.stopped is not None:
            end = "time" if data.stopped == "time" else "number of failures"
            notes.append(f"The test is declared to have run to a set {end}.")
        if data.n_dropped:
            rows = "row was" if data.n_dropped == 1 else "rows were"
            notes.append(f"{data.n_dropped:,} {rows} dropped for missing values.")
        return notes + data.notes + self.warnings()

    def counts(self) -> list[tuple[str, str]]:
        """Return the right column of the summary's header."""
        records = self.spec.records
        kinds = {
            "Exact failures:": EXACT,
            "Right-censored:": RIGHT,
            "Left-censored:": LEFT,
            "Interval-censored:": INTERVAL,
        }
        counts = [("No. units:", records.weight.sum())]
        counts += [(name, records.counts[kind]) for name, kind in kinds.items()]
        if records.entry is not None and records.truncated:
            late = records.entry > -np.inf
            counts.append(("Late entries:", records.weight[late].sum()))
        counts.append(("Rows dropped:", self.spec.data.n_dropped))
        return [(name, count(value)) for name, value in counts]

    def derived(self) -> dict[str, Target]:
        """Return quantities on their natural scale for the summary, by label."""
        return activation_energies(self.data, self.spec.names)

    def errors(self) -> Array:
        """Return the standard errors."""
        return np.sqrt(self.cov.diagonal())

    @quietly
    def z_values(self) -> Array:
        errors = self.errors()
        return np.where(
            (self.params == 0) | np.isinf(errors), 0.0, self.params / errors
        )

    def tables(self, alpha: float) -> list[pd.DataFrame]:
        """Return the summary's tables: coefficients, then natural scales."""
        limits, method, z = (
            interval_columns(alpha),
            self.method(self.summary_method),
            self.z_values(),
        )
        columns = [self.params, self.errors(), z, 2 * special.ndtr(-abs(z))]
        table = np.column_stack([*columns, self.limits(method, alpha)])
        titles = ["coef", "std err", "z", "P>|z|", *limits]
        tables = [pd.DataFrame(table, self.spec.names, titles)]
        if derived := [
            self.estimate(target, method, pd.Index([label])).summary_frame(alpha)
            for label, target in self.derived().items()
        ]:
            titles = ["estimate", "std err", *limits]
            tables.append(pd.concat(derived).set_axis(titles, axis=1))
        return tables

    def contents(self, alpha: float, title: str | None = None) -> Contents:
        facts = [("Dep. Variable:", self.spec.endog()[0]), *self.facts()]
        return Contents(
            title or self.title, facts, self.counts(), self.tables(alpha), self.notes()
        )


class Request(NamedTuple):
    """A target, and how to label its answer."""

    target: Target
    labels: pd.Index
    #: Whether point predictions should be a Series.
    labelled: bool = True


def activation_energies(data: LifeData, names: list[str]) -> dict[str, Target]:
    """Return the coefficient, in eV, of each Arrhenius term that stands alone."""
    if data.formula is None:
        return {}
    parsed = parse_formula(data.formula)
    columns = {f.code: {*f.values, *f.quoted} for f in parsed.factors}
    uses = [columns[factor.code] for term in parsed.terms for factor in term.factors]
    alone = [
        factor.code
        for factor in parsed.factors
        if called_name(factor.tree) == "arrhenius"
        and sum(bool(columns[factor.code] & used) for used in uses) == 1
        and factor.code in names
    ]
    return {
        "activation energy (eV)" + (f", {code}" if len(alone) > 1 else ""): Linear(
            identity(len(names))[None, names.index(code)] * data.unit
        )
        for code in alone
    }


class Family(NamedTuple):
    """The four classes of a family."""

    model: Any
    spec: Any
    fitted: Any
    results: Any


#: By ``Spec`` class. A model class adds its family as it is defined.
FAMILIES: dict[type[Spec], Family] = {}


def results_of(fitted: Fitted, model: Any = None) -> Any:
    """Return a fit's public results; ``model`` is its public model, if at hand."""
    family = FAMILIES[type(fitted.spec)]
    return fitted.public(family.results(model or model_of(fitted.spec), fitted))


def model_of(spec: Spec, kind: Any = None) -> Any:
    """Return the public model that holds ``spec``; ``kind`` may be a subclass."""
    kind = kind or FAMILIES[type(spec)].model
    model = kind.__new__(kind)
    model._attach(spec)
    return model
