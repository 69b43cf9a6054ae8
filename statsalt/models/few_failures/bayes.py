"""Answers from the data and an engineer's priors together."""

from __future__ import annotations

import copy
import numbers
from collections.abc import Mapping
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from statsalt.core.chunks import Seed, generator
from statsalt.core.distributions import Array
from statsalt.core.floating import quietly
from statsalt.core.objective import Fit
from statsalt.errors import (
    DataError,
    NotEstimableError,
    check_count,
    checks_keywords,
    listed,
)
from statsalt.graphics.priors import Panel, priors_figure
from statsalt.graphics.summary import interval_columns
from statsalt.inference.estimate import Estimate, Method, estimate_with
from statsalt.inference.posterior import TOLERANCE, Posterior
from statsalt.inference.priors import Prior, given_of
from statsalt.inference.targets import Linear, Target
from statsalt.inference.wald import Covariance
from statsalt.models.contract import Drawing, Question, ReportParts, results_of
from statsalt.models.few_failures.beliefs import Beliefs, priors_of, proper
from statsalt.models.few_failures.front import (
    FrontResults,
    WithoutMaximum,
    in_front,
    named,
)
from statsalt.models.likelihood import LikelihoodSpec

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# A figure shows no finer detail than this.
_COARSE = 0.02
# A posterior is its prior if its quantiles' normal scores are this near to the prior's.
_UNMOVED = 0.15
# With a smaller effective share of the points, the scrambles may not show the error.
_LEAST_EFFICIENCY = 0.02
_OFFERED = frozenset(
    {
        *("acceleration_factor", "conf_int", "get_prediction", "natural_params"),
        *("predict", "solve_stress", "summary", "summary2", "mode_shares", "modes"),
        *("load", "model", "nobs", "params", "bse", "cov_params", "residuals"),
        *("optimal_plan", "df_model", "df_resid", "remove_data", "unit_effects"),
    }
)


def posterior_of(spec: LikelihoodSpec, priors: Any, rng: Seed) -> Any:
    """Return the ``Fitted`` of ``fit_bayes``, without issuing its warnings."""
    random = generator(rng)
    is_seed = rng is None or isinstance(rng, numbers.Integral)
    seed = int(rng or 0) % 2**53 if is_seed else int(random.integers(2**53))  # type: ignore[arg-type]
    beliefs = proper(spec, priors_of(spec, {} if priors is None else priors))
    posterior = beliefs.posterior(seed)
    if posterior.sample.efficiency < _LEAST_EFFICIENCY:
        raise NotEstimableError(
            "The posterior is too wide or too irregular to integrate. Give narrower "
            "priors, or priors for more of the parameters."
        )
    return in_front(Believed, spec)(spec, beliefs, posterior, seed)


def restore_posterior(spec: LikelihoodSpec, state: Mapping[str, Any]) -> Any:
    priors = {name: given_of(prior) for name, prior in state["priors"].items()}
    return posterior_of(spec, priors, state["seed"])


class Believed(WithoutMaximum):
    """A posterior. ``params`` are its medians, and ``cov`` is its covariance."""

    summary_method, made_by = "credible", "fit_bayes()"

    def __init__(
        self, spec: LikelihoodSpec, beliefs: Beliefs, posterior: Posterior, seed: int
    ) -> None:
        self.beliefs, self.posterior, self.seed = beliefs, posterior, seed
        each = Linear(np.eye(len(spec.names)))
        medians = posterior.quantiles(each, 0.5)[0]
        super().__init__(spec, spec.fit_at(medians), Covariance(posterior.cov))

    @property
    def title(self) -> str:
        return super().title.removesuffix("Results") + "Posterior"  # type: ignore[safe-super]

    @property
    def is_whole(self) -> bool:
        """False for one failure mode's share of a posterior."""
        return self.spec is self.beliefs.spec

    @cached_property
    def priors(self) -> list[Prior]:
        places = range(len(self.beliefs.spec.names))[self.posterior.place]
        return [prior for prior in self.beliefs.priors if prior.place in places]

    def public(self, results: Any) -> Any:
        return BayesResults(results)

    def state(self) -> dict[str, Any]:
        if not self.is_whole:
            raise DataError("Save the whole posterior, and take its modes after load.")
        priors = {prior.name: prior.state() for prior in self.priors}
        return {"kind": "bayes", "priors": priors, "seed": self.seed}

    def part(self, spec: LikelihoodSpec, fit: Fit, place: slice) -> Any:
        view = self.posterior.view(place)
        return in_front(Believed, spec)(spec, self.beliefs, view, self.seed)

    def coarse(self) -> Any:
        """Return the same fit, with only the precision that a figure needs."""
        coarse = copy.copy(self)
        coarse.posterior = self.posterior.view(tolerance=_COARSE)
        if modes := getattr(self, "modes", None):
            coarse.modes = {name: mode.coarse() for name, mode in modes.items()}  # type: ignore[attr-defined]
        return coarse

    def own(self) -> Method:
        return self.posterior.method(
            "These are posterior medians and equal-tailed credible intervals, which "
            "rest on the priors as well as the data. Unless noted, each has a "
            f"numerical standard error of about {TOLERANCE:.1%} or less."
        )

    @quietly
    def value(self, target: Target) -> Array:
        return target.scale.natural(self.posterior.quantiles(target, 0.5)[0])

    @quietly
    def estimate(self, target: Target, method: Method, index: pd.Index) -> Estimate:
        middle, scale = method.limit(target, 0.5), target.scale
        se = scale.slope(middle) * self.posterior.spreads(target)
        return estimate_with(target, scale.natural(middle), se, method, index)

    def required_stress(
        self, stress: Any, t: Any, p: Array, at: Any, method: Method
    ) -> Estimate:
        found = super().required_stress(stress, t, p, at, method)
        found.predicted = found.conf_int(0.5, side="lower")[:, 0]
        return found

    def facts(self) -> list[tuple[str, str]]:
        return [
            ("Distribution:", self.distribution()[1]),
            ("Method:", "posterior"),
            ("Intervals:", "credible"),
        ]

    def tables(self, alpha: float) -> list[pd.DataFrame]:
        own, titles = self.own(), ["median", "post. sd", *interval_columns(alpha)]
        columns = [self.params, self.errors(), self.limits(own, alpha)]
        tables = [pd.DataFrame(np.column_stack(columns), self.spec.names, titles)]
        if derived := [
            self.estimate(target, own, pd.Index([label])).summary_frame(alpha)
            for label, target in self.derived().items()
        ]:
            tables.append(pd.concat(derived).set_axis(titles, axis=1))
        return tables

    @cached_property
    def _conflicts(self) -> list[str]:
        return [
            f"The data contradict the prior for {prior.name!r} ({prior.label}): they "
            "fit far better without it. The answers are a compromise that neither "
            "supports. Check its units, and whether this is the mechanism it came from."
            for prior in self.beliefs.conflicts()
        ]

    def warnings(self) -> list[str]:
        own = [*self._in_log10(), *self._conflicts] if self.is_whole else []
        return [*own, *super().warnings()]

    def _in_log10(self) -> list[str]:
        if self.data.scale != "log10":
            return []
        return [
            f"With a log10 response, {prior.name!r} is the activation energy over "
            f"log(10). So its prior puts the energy near "
            f"{prior.at_score(np.zeros(1))[0] * np.log(10):.3g} eV. If that is wrong, "
            "take log10 out of the formula."
            for prior in self.priors
            if "arrhenius(" in prior.name
        ]

    def notes(self) -> list[str]:
        scores = {prior: self._scores(prior) for prior in self.priors}
        notes = [self.priors_in_words(), *self.own().notes]
        for prior, z in scores.items():
            if abs(z - [-1.645, 0, 1.645]).max() < _UNMOVED:
                notes.append(
                    f"The data say next to nothing of {prior.name!r}: its posterior is "
                    "just its prior."
                )
        is_vague = all(np.ptp(z) < 1 for z in scores.values())
        is_timed = self.spec.has_bounds and self.spec.censoring.at_failures is None
        if is_vague and is_timed and self.beliefs.starts:
            notes.append(
                "No prior says much beside the data. Where the clock stops a test, "
                "flat priors give lower limits of life that are too high. Prefer "
                "fit(), with method='auto'."
            )
        return [*notes, *super().notes()]

    def _scores(self, prior: Prior) -> Array:
        """Return where the posterior's 5%, 50% and 95% points lie in the prior."""
        whole = self.posterior.view(slice(None))
        one = Linear(np.eye(len(self.beliefs.spec.names))[[prior.place]])
        points = [whole.quantiles(one, level)[0][0] for level in (0.05, 0.5, 0.95)]
        return prior.score(np.array(points))[0]

    def priors_in_words(self) -> str:
        said = [f"{prior.name!r} is {prior.label}" for prior in self.priors]
        places = range(len(self.beliefs.spec.names))[self.posterior.place]
        if flat := [place for place in self.beliefs.flat if place in places]:
            said.append(f"flat for {named(self.beliefs.spec, flat)}")
        return f"Priors: {'; '.join(said)}."

    def panels(self) -> list[Panel]:
        params, weight = self.posterior.view(slice(None)).points(2**15)
        return [
            Panel(
                prior.name,
                prior.density,
                prior.quantity.of(prior.at_score(np.array([-2.8, 2.8]))),
                prior.quantity.of(params[:, prior.place]),
                weight,
            )
            for prior in self.priors
        ]

    def report_parts(self, results: Any, question: Question) -> ReportParts:
        parts = super().report_parts(results, question)  # type: ignore[safe-super]
        caption = "What was believed before the test, and what is believed after it."
        parts.figures = [
            *parts.figures,
            *(
                Drawing(
                    f"The prior for {one.name}", caption, partial(priors_figure, [one])
                )
                for one in self.panels()
            ),
        ]
        parts.life_note = f"{parts.life_note} {self.priors_in_words()}".strip()
        return self.unchecked(parts)


class BayesResults(FrontResults):
    """What ``fit_bayes`` returns.

    It has ``params``, ``bse``, ``cov_params``, ``conf_int``, ``predict``,
    ``get_prediction``, ``acceleration_factor``, ``solve_stress``, ``natural_params``,
    ``summary``, ``save`` and the plots, with the arguments that they have after
    ``fit``, and it goes into :func:`~statsalt.report`. Every estimate is a posterior
    median, and every interval a credible interval with equal tails.
    """

    def _why_not(self, name: str) -> str | None:
        if name in _OFFERED or name.startswith("plot_"):
            return None
        return (
            f"{name} rests on the maximum of the likelihood, and a posterior does not. "
            "Take it from the results of fit()."
        )

    def _answering(self, name: str) -> Any:
        if not name.startswith("plot_"):
            return self._results
        return results_of(self._fitted.coarse(), self._results.model)._results

    @checks_keywords
    def sample(self, n: int, *, rng: Seed = None) -> pd.DataFrame:
        """Draw parameters from the posterior.

        The draws are taken from the weighted points of the integration, so a few
        may repeat.

        Parameters
        ----------
        n : int
            How many draws.
        rng : int or numpy.random.Generator, optional
            The seed.

        Returns
        -------
        pandas.DataFrame
            A row for each draw, and a column for each parameter.

        Examples
        --------
        >>> import statsalt as sa
        >>> res = sa.LifeStressModel.from_formula(
        ...     "hours ~ arrhenius(celsius, 'C')",
        ...     sa.datasets.load("motorettes"), status="failed",
        ... ).fit_bayes({"shape": (1.5, 5)})
        >>> res.sample(1000, rng=0).shape
        (1000, 3)
        """
        n = check_count("n", n)
        params, weight = self._fitted.posterior.points(max(32 * n, 2**15))
        chosen = generator(rng).choice(len(weight), n, p=weight)
        return pd.DataFrame(params[chosen], columns=self._fitted.spec.names)

    @checks_keywords
    def plot_priors(self, *, ax: Any = None) -> Figure:
        """Draw each prior beside its posterior.

        Parameters
        ----------
        ax : matplotlib Axes, or a sequence of them, optional
            Where to draw: one for each prior.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> import statsalt as sa
        >>> res = sa.LifeStressModel.from_formula(
        ...     "hours ~ arrhenius(celsius, 'C')",
        ...     sa.datasets.load("motorettes"), status="failed",
        ... ).fit_bayes({"shape": (1.5, 5)})
        >>> res.plot_priors().axes[0].get_xlabel()
        'shape'
        """
        if not self._fitted.priors:
            raise DataError(
                "Every prior is flat, so there is none to draw. Give fit_bayes one for "
                f"any of {listed(self._fitted.spec.names)}."
            )
        return priors_figure(self._fitted.panels(), ax)
