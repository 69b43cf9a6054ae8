"""The contract of a family that is fitted by maximum likelihood."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from statsalt.core.censoring import (
    Censoring,
    ConstantStress,
    Lifetimes,
    RandomWeights,
    Scheme,
)
from statsalt.core.chunks import Simulation
from statsalt.core.distributions import (
    Array,
    Distribution,
    Pair,
    SmallestExtremeValue,
    distribution,
)
from statsalt.core.floating import quietly
from statsalt.core.general import Spread
from statsalt.core.likelihood import sum_by
from statsalt.core.objective import Fit, Fits, Likelihood
from statsalt.core.records import EXACT, INTERVAL, CensoredTimes
from statsalt.data.conditions import Conditions
from statsalt.data.life_data import LifeData, Rows
from statsalt.errors import DataError, NotEstimableError, check_positive
from statsalt.graphics.summary import count, number
from statsalt.inference import methods
from statsalt.inference.bootstrap import Resampling
from statsalt.inference.estimate import Estimate, Method, interleave
from statsalt.inference.hypothesis import LikelihoodRatio, chi_square_test
from statsalt.inference.methods import Choice
from statsalt.inference.poisson import Exposure, poisson_bounds
from statsalt.inference.targets import (
    IDENTITY,
    LOG,
    Linear,
    Scale,
    Target,
    life_target,
    rescaled,
)
from statsalt.inference.wald import FEW_CLUSTERS, Covariance, covariance
from statsalt.models import arguments
from statsalt.models.contract import FAMILIES, Fitted, Spec, results_of

# With fewer failures, a 95% Wald interval for a low quantile covers under 93%.
_FEW_FAILURES = 50
#: With so many failures, or clusters, the large-sample methods are as accurate as any
#: that integrates or simulates, and far quicker.
MANY = 500
# Chi-square bounds put each inspected failure at its worse readout. Where that moves
# the rate by more standard errors than this, they are needlessly wide.
_MOST_SLACK = 0.5
# dist: {parameter: (0 for the location or 1 for the spread, its sign, the scale)}
_NATURAL: dict[str, dict[str, tuple[int, int, Scale]]] = {
    "exponential": {"scale": (0, 1, LOG), "rate": (0, -1, LOG)},
    "weibull": {"scale": (0, 1, LOG), "shape": (1, -1, LOG)},
    "lognormal": {"mu": (0, 1, IDENTITY), "sigma": (1, 1, LOG)},
    "loglogistic": {"scale": (0, 1, LOG), "shape": (1, -1, LOG)},
    "genexp": {"rate": (0, -1, LOG), "shape": (1, 1, LOG)},
}


class ScaleModel:
    """A distribution with its sigma: estimated, known, or given by a formula."""

    def __init__(self, data: LifeData, dist: str, sigma: float | None) -> None:
        self.dist: Distribution = distribution(dist)
        self.sigma = None if sigma is None else check_positive("sigma", sigma)
        is_free = self.dist.fixed_spread is None
        has_sigma = is_free and self.dist.spread_name == "log_sigma"
        if not has_sigma and (sigma is not None or data.sigma_formula is not None):
            raise DataError(
                f"dist={dist!r} has no sigma to set, so sigma= and sigma_formula= do "
                "not apply. Use dist='weibull', 'lognormal' or 'loglogistic'."
            )
        if sigma is not None and data.sigma_formula is not None:
            raise DataError("Give a known sigma= or a sigma_formula=, not both.")
        #: What turns the user's log sigma into the spread in natural logs.
        self.constant = float(np.log(data.unit * (sigma or 1))) if has_sigma else 0.0
        self.names = [self.dist.spread_name]
        if data.sigma_design is not None:
            self.names = [f"log_sigma:{name}" for name in data.sigma_design.names]
        elif sigma is not None or self.dist.fixed_spread is not None:
            self.names = []

    def spread(self, rows: Rows) -> Spread:
        """Return the spread's design at some conditions."""
        exog = rows.sigma_exog
        if exog is None:
            exog = np.ones((len(rows.exog), len(self.names)))
        return Spread(exog, self.constant)

    def options(self) -> dict[str, Any]:
        return {"dist": self.dist.name, "sigma": self.sigma}

    @property
    def label(self) -> str:
        known = "" if self.sigma is None else f", sigma = {number(self.sigma)}"
        return self.dist.name + known

    def contains(self, other: ScaleModel) -> bool:
        """Whether the other's distribution is a case of this one."""
        names = self.dist.name, other.dist.name
        special = (("weibull", "exponential"), ("genexp", "exponential"))
        return names[0] == names[1] or names in special

    def natural(self, names: list[str]) -> dict[str, Target]:
        """Return sigma and the shape, where each is one estimated number."""
        name = self.dist.spread_name
        if self.names != [name]:
            return {}
        row = np.eye(len(names))[[names.index(name)]]
        found: dict[str, Target] = {name.removeprefix("log_"): Linear(row, 0.0, LOG)}
        if self.dist.name in ("weibull", "loglogistic"):
            label = f"{self.dist.name.capitalize()} shape"
            found[label] = rescaled(Linear(row, self.constant), LOG, -1)
        return found


class Part(NamedTuple):
    """A line with its own parameters, as each of several failure modes has."""

    #: What its parameters' names begin with.
    prefix: str
    #: None if the records are not times.
    scale_model: ScaleModel | None
    #: Where its parameters are: the formula's, any of the family's, and the spread's.
    coefficients: range
    extras: range
    scatter: range
    #: Its failures that are bounded on both sides, which alone tell of the scatter.
    failures: float

    def moved(self, prefix: str, by: int) -> Part:
        """Return the part as it is within a larger model."""
        first, second, third = (range(r.start + by, r.stop + by) for r in self[2:5])
        return Part(prefix, self.scale_model, first, second, third, self.failures)


class LikelihoodSpec(Spec):
    """A model with a likelihood."""

    #: False if the likelihood has kinks.
    is_smooth = True
    #: False if nothing can be bounded where there is no maximum.
    has_bounds = True
    #: A family sets these two, or overrides the methods that use them.
    scale_model: ScaleModel
    regression: Any

    @abstractmethod
    def likelihood(self, params: Array) -> Likelihood:
        """Return the likelihood, in coordinates that suit points near ``params``."""

    @abstractmethod
    def maximize(self) -> Fit:
        """Return the maximum, or raise NotEstimableError."""

    @abstractmethod
    def contains(self, other: LikelihoodSpec) -> bool:
        """Whether the other model, of the same records, is a special case of this."""

    def fit(
        self, cov_type: str = "nonrobust", cov_kwds: Mapping[str, Any] | None = None
    ) -> Any:
        """Return the ``Fitted`` at the maximum, having issued its warnings."""
        spec, fit = self.fittable()
        fitted = spec.fitted(fit, covariance(fit, self.data, cov_type, cov_kwds))
        fitted.warn()
        return fitted

    def fittable(self) -> tuple[LikelihoodSpec, Fit]:
        """Return the maximum, and the model that has it: this, or a simpler one."""
        return self, self.maximize()

    def rough_params(self) -> Array:
        """Return parameters that any records allow, though they may have no maximum."""
        return self.regression.rough_params()

    def parts(self) -> list[Part]:
        """Say what each parameter is for."""
        p, size = self.exog.shape[1], len(self.names)
        spread = size - len(self.scale_model.names)
        failures = float(self.records.counts[[EXACT, INTERVAL]].sum())
        spans = range(p), range(p, spread), range(spread, size)
        return [Part("", self.scale_model, *spans, failures)]

    def default_priors(self) -> dict[str, Any]:
        """Return weak priors for the parameters that may never have a flat one."""
        return {}

    def require_smooth(self, what: str) -> None:
        if not self.is_smooth:
            raise NotEstimableError(
                f"{what} needs a smooth likelihood here, and this model's has kinks. "
                "Use one line, with LifeStressModel."
            )

    def fitted(self, fit: Fit, cov: Covariance | None = None) -> Any:
        return FAMILIES[type(self)].fitted(self, fit, cov or Covariance())

    def fit_at(self, params: Array) -> Fit:
        """Return the fit whose estimate is known."""
        fit = Fit.at_params(self.likelihood(params), params)
        # The way to theta and back could change an estimate's last digit.
        vars(fit)["params"] = np.array(params, dtype=float)
        return fit

    def restore(self, state: Mapping[str, Any]) -> Any:
        cov = Covariance(state["cov"], state["cov_type"], state["clusters"])
        return results_of(self.fitted(self.fit_at(state["params"]), cov))

    def under(self, dist: str) -> LikelihoodSpec:
        """Return the same model under another distribution."""
        if "dist" not in self.options():
            raise DataError("This model has no choice of distribution.")
        return type(self)(self.data, **{**self.options(), "dist": dist})

    def in_row_order_of(self, other: Spec) -> Any:
        """Return this model with its rows in the other's order, by their labels."""
        order = arguments.matching_rows(self.data.index, other.data.index)
        if order is None:
            return self
        return type(self)(self.data.take(order), **self.options())

    @cached_property
    def censoring(self) -> Censoring:
        return Censoring(self.records, self.groups[0], self.totals, self.data.stopped)

    def _at(self, params: Any) -> tuple[Likelihood, Array]:
        params = np.asarray(params, dtype=float)
        if params.shape != (len(self.names),):
            raise DataError(f"params must hold {len(self.names)} values: {self.names}.")
        likelihood = self.likelihood(params)
        return likelihood, likelihood.theta(params)

    @quietly
    def row_values(self, params: Any) -> Array:
        """Return each row's log-likelihood, times its count."""
        likelihood, theta = self._at(params)
        return sum_by(likelihood.term_values(theta), likelihood.rows, len(self.data))

    @quietly
    def row_scores(self, params: Any) -> Array:
        """Return each row's gradient in the user's parameters, times its count."""
        likelihood, theta = self._at(params)
        scores = sum_by(likelihood.term_scores(theta), likelihood.rows, len(self.data))
        return np.linalg.solve(likelihood.jacobian(theta).T, scores).T

    @quietly
    def hessian(self, params: Any) -> Array:
        likelihood, theta = self._at(params)
        return likelihood.hessian_in_params(theta)


class LikelihoodFitted(Fitted):
    """A maximum of a likelihood of censored times."""

    basis: methods.Basis = "likelihood"
    spec: LikelihoodSpec

    def __init__(self, spec: LikelihoodSpec, fit: Fit, covariance: Covariance) -> None:
        if covariance.kind != "nonrobust":
            spec.require_units("A robust covariance")
        self.spec, self.fit, self.covariance = spec, fit, covariance
        self.params, self.cov_type = fit.params, covariance.kind

    def lifetimes(self) -> Lifetimes:
        """Return each record's fitted distribution, from which to simulate the test.

        A family whose records are not times overrides ``resampling`` and ``outcome``.
        """
        raise NotImplementedError(f"{type(self).__name__} lacks lifetimes().")

    def outcome(self, rng: np.random.Generator) -> pd.DataFrame | None:
        """Return a table of another outcome, if the records are not times."""
        return None

    @abstractmethod
    def natural(self, at: Conditions) -> dict[str, Target]:
        """Return the distribution's usual parameters at each condition."""

    @abstractmethod
    def distribution(self) -> tuple[str, str]:
        """Return the distribution's name, and its label in the summary."""

    @property
    def cov(self) -> Array:
        matrix = self.covariance.matrix
        return self.fit.cov if matrix is None else matrix

    def state(self) -> dict[str, Any]:
        return {
            "params": self.params,
            "cov": self.cov,
            "cov_type": self.cov_type,
            "clusters": self.covariance.clusters,
        }

    def part(self, spec: LikelihoodSpec, fit: Fit, place: slice) -> Any:
        """Return the ``Fitted`` of a part that shares no parameter with the rest."""
        return spec.fitted(fit, self.covariance._replace(matrix=self.cov[place, place]))

    def why_not(self, method: str) -> str | None:
        if method == "conditional":
            return (
                "Conditional intervals are not exact for a "
                f"{FAMILIES[type(self.spec)].model.__name__}: they need one "
                "location-scale regression at constant stress. Use method='auto'."
            )
        if method == "chi2":
            return (
                "Chi-square bounds need exponential life, or Weibull life with a known "
                "sigma=, and nothing to estimate but the intercept: write the formula "
                "as 'hours ~ 1', with the acceleration as offset=. Otherwise use "
                "method='auto'."
            )
        return self._why_no_rstar() if method == "rstar" else None

    def _why_no_rstar(self) -> str | None:
        if self.spec.totals is not None:
            return (
                "r* needs each unit's time, and from_totals has only their sums. "
                "Use method='auto'."
            )
        if (units := self.fit.likelihood.counts.sum()) <= len(self.params):
            return (
                f"r* needs more independent units than parameters, and here {units:g} "
                f"meet {len(self.params)}. Use method='auto'."
            )
        return None

    def choices(self) -> Iterator[Choice]:
        failures, clusters = self.spec.records.n_failures, self.covariance.clusters
        if self.cov_type != "nonrobust":
            if min(failures, np.inf if clusters is None else clusters.max()) < MANY:
                yield Choice("bootstrap", "a robust fit does not trust the likelihood")
            yield Choice("wald", "the fit is robust, and no bootstrap would do better")
            return
        # An extrapolated sigma leaves the bootstrap no pivot, and r* then does better.
        has_pivot = self.spec.data.sigma_formula is None
        if failures < MANY and has_pivot and self.stopped_at_failures():
            yield Choice("bootstrap", "the test was stopped at a number of failures")
        if not self.why_not("rstar"):
            large = "in so large a test no method is more accurate"
            yield Choice(
                "rstar", "no exact method applies" if failures < MANY else large
            )
        elif failures < MANY:
            yield Choice("bootstrap", "there are too few separate units for r*")
        yield Choice("lr", "neither r* nor a bootstrap applies")

    def stopped_at_failures(self) -> bool:
        """Whether units were removed at set numbers of failures, which r* ignores."""
        return self.spec.censoring.at_failures not in (None, "complete data")

    def report_methods(self) -> list[str]:
        return ["lr", "wald"] if self.cov_type == "nonrobust" else ["wald"]

    def scheme(self) -> Scheme:
        """Return the censoring under which the bootstrap runs the test again."""
        scheme = self.spec.censoring.for_bootstrap()
        return scheme if isinstance(scheme, RandomWeights) else self.marking(scheme)

    def marking(self, scheme: Scheme) -> Scheme:
        """Return a scheme that also draws whatever else is recorded of a failure."""
        return scheme

    def marks(self, times: CensoredTimes) -> dict[str, Array]:
        """Return those other columns, for each time of one outcome."""
        return {}

    def refit(self) -> Callable[[CensoredTimes], Fits]:
        """Return a batch fitter that holds only arrays, to send to workers."""
        return partial(self.fit.likelihood.refit, params=self.params)

    def resampling(self) -> Resampling:
        robust = RandomWeights(self.spec.records, self.covariance.clusters)
        scheme = self.scheme() if self.cov_type == "nonrobust" else robust
        return Resampling.of_times(self.fit, self.refit(), scheme, self.lifetimes())

    def natural_estimate(self, exog: Any, method: Method) -> Estimate:
        """Estimate ``natural`` at some conditions, or at each that was tested."""
        data = self.data
        at = data.tested_conditions() if exog is None else data.conditions(exog)
        targets = self.natural(at)
        index = pd.Index(list(targets), name="parameter")
        if len(at.index) > 1 or isinstance(exog, pd.DataFrame):
            index = arguments.crossed(at.index, parameter=index.to_numpy())[2]
        parts = [self.estimate(each, method, at.index) for each in targets.values()]
        return interleave(parts, index)

    def criterion(self, penalty: float) -> float:
        """Return an information criterion, with this penalty for each parameter."""
        return -2 * self.fit.llf + penalty * len(self.params)

    @property
    def aic(self) -> float:
        return self.criterion(2)

    @property
    def bic(self) -> float:
        return self.criterion(float(np.log(self.spec.records.weight.sum())))

    def lr_test(self, restricted: LikelihoodFitted) -> LikelihoodRatio:
        """Test a restricted fit, having checked that it is nested in this one."""
        for each in (self, restricted):
            each.require_nonrobust("A likelihood-ratio test", "wald_test")
        if not self.spec.records.matches(restricted.spec.records):
            raise DataError(
                "The two fits are to different records, so their likelihoods cannot be "
                "compared. Check for rows that only one drops as missing."
            )
        df = len(self.params) - len(restricted.params)
        gain = self.fit.llf - restricted.fit.llf
        if df <= 0:
            raise DataError(
                "restricted must have fewer parameters than this fit. Swap the two, "
                "or compare models that are not nested by their aic."
            )
        if gain < -1e-6 or not self.spec.contains(restricted.spec):
            raise DataError(
                "restricted is not a special case of this model, so the test does not "
                "apply. Compare their aic instead."
            )
        return chi_square_test(gain, df)

    def warnings(self) -> list[str]:
        return super().warnings() + self.doubts_of_maximum()

    def doubts_of_maximum(self) -> list[str]:
        warnings, clusters = [], self.covariance.clusters
        if (failures := self.spec.records.n_failures) <= len(self.params):
            warnings.append(
                f"Only {count(failures)} failure(s) support {len(self.params)} "
                "parameter(s), so the estimates and their intervals are fragile."
            )
        if clusters is not None and clusters.max() + 1 < FEW_CLUSTERS:
            warnings.append(
                f"With only {clusters.max() + 1} clusters (fewer than {FEW_CLUSTERS}), "
                "clustered standard errors tend to be too small."
            )
        return warnings

    def notes(self) -> list[str]:
        return super().notes() + self.notes_on_maximum()

    def about(self) -> str:
        return f"{self.distribution()[1]} life"

    def notes_on_maximum(self) -> list[str]:
        notes, failures = [], self.spec.records.n_failures
        if failures < _FEW_FAILURES:
            notes.append(
                f"Too few failures ({count(failures)}) to trust Wald intervals, which "
                "tend to be too short. Prefer method='auto'."
            )
        return notes

    def facts(self) -> list[tuple[str, str]]:
        clusters = self.covariance.clusters
        size = "" if clusters is None else f" ({clusters.max() + 1})"
        return [
            ("Distribution:", self.distribution()[1]),
            ("Log-Likelihood:", f"{self.fit.llf:.4f}"),
            ("AIC:", f"{self.aic:.3f}"),
            ("BIC:", f"{self.bic:.3f}"),
            ("Covariance Type:", self.cov_type + size),
        ]


class OneDistribution(LikelihoodFitted):
    """A fit in which life at a condition is one distribution at some location.

    The spec has a ``scale_model``, whose parameters come last.
    """

    spec: Any

    @abstractmethod
    def location(self, at: Conditions) -> Target:
        """Return the location of log life at each condition, in natural logs."""

    def linear_location(self, at: Conditions) -> Linear:
        """Return the formula's linear predictor, whose coefficients come first."""
        rows, unit = self.data.rows_at(at), self.data.unit
        matrix = np.zeros((len(rows.exog), len(self.params)))
        matrix[:, : rows.exog.shape[1]] = rows.exog * unit
        return Linear(matrix, 0.0 if rows.offset is None else rows.offset * unit)

    def spread(self, exog: Array) -> Linear:
        """Return the spread in natural logs, from its design."""
        rows = np.zeros((len(exog), len(self.params)))
        rows[:, rows.shape[1] - exog.shape[1] :] = exog
        return Linear(rows, self.spec.scale_model.constant)

    def location_and_spread(self, at: Conditions) -> tuple[Target, Target]:
        exog = np.ones((len(at.index), len(self.spec.scale_model.names)))
        if self.data.sigma_formula is not None:
            exog = self.spec.scale_model.spread(self.data.rows_at(at)).exog
        return self.location(at), self.spread(exog)

    def lifetimes(self) -> Any:
        return self.lifetimes_at(self.data.conditions(None))

    def lifetimes_at(self, at: Conditions) -> ConstantStress:
        location, spread = (
            part.evaluate(self.params)[0] for part in self.location_and_spread(at)
        )
        return ConstantStress(self.spec.scale_model.dist, location, spread)

    def life(
        self, which: str, at: Conditions, argument: Array, rows: Array | None = None
    ) -> Target:
        location, spread = self.location_and_spread(at)
        if rows is not None and len(rows) > location.size:
            location, spread = location.take(rows), spread.take(rows)
        if which == "linear":
            return rescaled(location, IDENTITY, 1 / self.data.unit)
        dist = self.spec.scale_model.dist
        return life_target(dist, location, spread, which, argument)

    def in_test(self, which: str, argument: Array, rows: Array) -> Target:
        """Return a quantity for some records, under the stresses that they met."""
        return self.life(which, self.data.conditions(None).take(rows), argument)

    @property
    def is_poisson(self) -> bool:
        """Whether all that is unknown is one factor of every unit's hazard."""
        is_weibull = isinstance(self.spec.scale_model.dist, SmallestExtremeValue)
        return is_weibull and len(self.params) == 1 and self.spec.has_constant

    @cached_property
    @quietly
    def exposure(self) -> Exposure:
        records = self.spec.records
        rows = np.arange(len(records))

        def log_hazards(y: Array) -> Pair:
            """Return each record's log cumulative hazard, and its gradient."""
            return self.in_test("cdf", np.exp(y), rows).evaluate(self.params)

        def expected(y: Array) -> float:
            counted = records.weight > 0
            return float(records.weight[counted] @ np.exp(log_hazards(y)[0][counted]))

        last = np.where(np.isfinite(records.upper), records.upper, records.lower)
        before = 0.0 if records.entry is None else expected(records.entry)
        slopes = log_hazards(last)[1][:, 0]
        return Exposure(
            records.n_failures,
            max(expected(records.lower) - before, 0.0),
            expected(last) - before,
            float(self.params[0]),
            float(slopes[abs(slopes).argmax()]),
            self.spec.censoring.stopped_by == "failures",
        )

    def why_not(self, method: str) -> str | None:
        return None if method == "chi2" and self.is_poisson else super().why_not(method)

    def own_method(self, method: str, size: Simulation) -> Method:
        return poisson_bounds(self.exposure)

    def choices(self) -> Iterator[Choice]:
        is_counted = self.cov_type == "nonrobust" and self.is_poisson
        if is_counted and self.exposure.slack <= _MOST_SLACK:
            yield Choice("chi2", "only the failure rate is unknown")
        yield from super().choices()

    def natural(self, at: Conditions) -> dict[str, Target]:
        parts, usual = self.location_and_spread(at), _NATURAL[self.distribution()[0]]
        return {
            name: rescaled(parts[part], scale, sign)
            for name, (part, sign, scale) in usual.items()
        }

    def distribution(self) -> tuple[str, str]:
        return self.spec.scale_model.dist.name, self.spec.scale_model.label

    def derived(self) -> dict[str, Target]:
        return {**self.spec.scale_model.natural(self.spec.names), **super().derived()}
