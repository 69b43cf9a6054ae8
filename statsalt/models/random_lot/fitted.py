"""A fitted line with lots: life from any lot, and intervals that allow for few."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from statsalt.core.censoring import Scheme
from statsalt.core.chunks import Simulation, generator
from statsalt.core.distributions import Array
from statsalt.core.floating import quietly
from statsalt.core.objective import Fit
from statsalt.data.conditions import Conditions
from statsalt.errors import DataError, LifeDataWarning, NotEstimableError
from statsalt.errors.messages import InPython, Message, advice
from statsalt.graphics.summary import count
from statsalt.inference.bootstrap import Resampling
from statsalt.inference.estimate import Estimate, Method, remark
from statsalt.inference.life import Life
from statsalt.inference.methods import PREFER_AUTO, USE_AUTO, Choice, label
from statsalt.inference.profile import Ridge
from statsalt.inference.targets import Linear, Target
from statsalt.inference.wald import FEW_CLUSTERS
from statsalt.models.alternatives import Alternative, Inquiry
from statsalt.models.contract import Query, life_ratio
from statsalt.models.few_failures.bayes import PosteriorFit
from statsalt.models.life_stress.fitted import by_plain_line
from statsalt.models.one_distribution import OneDistribution
from statsalt.models.random_lot import effects, simulation
from statsalt.models.random_lot.likelihood import LotLikelihood
from statsalt.models.random_lot.posterior import GIVE_A_PRIOR, Draws, LotPosterior
from statsalt.models.random_lot.spec import SD, LotSpec
from statsalt.models.random_lot.targets import LotLife

ANY_LOT = "Life is that of a unit from any lot, whether tested or still to be made."
_NO_VARIANCE = (
    "These lots differ no more than their units would by chance, so the estimates are "
    "those of a fit without lots. Other lots may differ more."
)
_MORE_LOTS = (
    "Differences between lots make up most of the uncertainty in {}: more lots would "
    "help, and more units from the same lots would not."
)


class LotFitted(OneDistribution):
    """``plain_life`` is the typical lot's, and ``life`` is that of any."""

    title = "Random-Lot Regression Results"
    spec: LotSpec
    includes = ("lots",)
    fit: Fit[LotLikelihood]
    _is_poisson = False

    @property
    def sd(self) -> float:
        """The lots' standard deviation, in natural logs."""
        return float(self.params[self.spec.place] * self.data.unit)

    @property
    def _is_maximum(self) -> bool:
        return self.estimation.trusts_maximum(self)

    def _sd_target(self, size: int, factor: float = 1.0) -> Linear:
        return Linear(factor * np.eye(len(self.params))[[self.spec.place] * size])

    def _is_sd(self, target: Target) -> Array:
        """Mark the quantities that are the lots' standard deviation."""
        if not isinstance(target, Linear):
            return np.zeros(target.size, dtype=bool)
        is_alone = (np.count_nonzero(target.rows, axis=1) == 1) & (target.constant == 0)
        return is_alone & (target.rows[:, self.spec.place] > 0)

    # Life.

    def life(self, at: Conditions) -> Life:
        typical = self.plain_life(at)
        return LotLife(typical, self._sd_target(typical.size, self.data.unit))

    def life_ratio(self, use: Any, test: Any, p: Array) -> Query:
        def location(at: Conditions, _: Array) -> Target:
            return self.plain_life(at).location  # every quantile has this ratio

        return life_ratio(self.data, location, use, test, p)

    def survivors_life(self) -> Life:
        raise DataError(
            "The data's survivors come from a few known lots, whose failures go "
            "together, and a forecast is for units drawn from many lots. To forecast "
            "these, fit the lots as groups"
            + InPython(", with C(lot) in a LifeStressModel")
            + "."
            + advice(" For units from many lots, give {fleet}.")
        )

    def forecast_notes(self) -> list[str]:
        return [
            "The fleet is taken to come from many lots. If it has only a few, its "
            "count varies more than these limits say."
        ]

    def natural(self, at: Conditions) -> dict[str, Target]:
        sd = self._sd_target(len(at.index), self.data.unit)
        return {**super().natural(at), SD: sd}

    def own_alternatives(self, inquiry: Inquiry) -> Iterator[Alternative]:
        return by_plain_line(self, inquiry, "weak", self.spec.scale_model.options())

    # Intervals.

    @cached_property
    def posterior(self) -> LotPosterior:
        """The posterior behind "auto". It raises if that is improper."""
        spec = self.spec
        if spec.spare < 1:
            lots, fixed = spec.informative
            raise NotEstimableError(
                f"No interval allows for lots here: {lots} lot(s) have failures that "
                f"show their life, and they must outnumber the {fixed} coefficient(s) "
                "that only a comparison of lots can give. Run the test until more lots "
                "have failures, or split each lot among the stresses." + GIVE_A_PRIOR,
                kind="assumption",
                names=[SD],
            )
        return LotPosterior(self.fit, spec.records.n_failures, spec.spare)

    def choices(self) -> Iterator[Choice]:
        yield Choice("posterior", "they hold their level with as few as three lots")

    def own_method(self, method: str, size: Simulation) -> Method:
        return self.posterior.method()

    def report_methods(self) -> list[str]:
        return ["auto"]

    def why_not(self, method: str) -> str | None:
        if method == "rstar":
            return (
                "r* needs many independent lots, and a variance between them that is "
                "well above zero." + USE_AUTO
            )
        return super().why_not(method)

    def _too_few(self, method: str) -> str | None:
        """Say so if a large-sample method has too few lots."""
        if method not in ("wald", "lr", "bootstrap") or self.spec.spare >= FEW_CLUSTERS:
            return None
        return (
            f"With only {self.spec.informative[0]} lots that have failures, "
            f"{label(method)} intervals tend to be too short." + PREFER_AUTO
        )

    def method(self, name: str, *size: Any) -> Method:
        method = super().method(name, *size)
        if method is name:
            return method
        doubt, remarks = self._too_few(method.name), list[str]()

        def limit(target: Target, level: float) -> Array:
            limits = method.limit(target, level)
            remarks.extend(each for each in method.remarks if each not in remarks)
            if doubt:
                remark(remarks, doubt)
            return np.where(self._is_sd(target), np.maximum(limits, 0), limits)

        return method._replace(limit=limit, remarks=remarks)

    @quietly
    def profile_limit(self, target: Target, side: int, cutoff: float) -> float:
        if target.guard() is not None:
            return super().profile_limit(target, side, cutoff)
        if side < 0 and self._is_sd(target)[0] and self.spec.plain.llf >= cutoff:
            return 0.0
        # At a fixed ratio the likelihood has one peak, so no survey is needed. But it
        # is even in the ratio, and no profile leaves zero unaided.
        ridge, starts = Ridge(self.fit, target, side), [self.fit.theta]
        if self.spec.plain.llf > cutoff:
            widest = Ridge(self.fit, self._sd_target(1), 1)
            inside = cutoff + 0.1 * (self.fit.llf - cutoff)
            none = np.insert(self.spec.plain.params, self.spec.place, 0.0)
            starts.append(widest.follow(self.fit.theta, inside)[1])
            starts += [self.fit.likelihood.theta(none)] * (self.sd > 0)
        return side * max(side * ridge.follow(start, cutoff)[0] for start in starts)

    def estimate(self, target: Target, method: Method, index: pd.Index) -> Estimate:
        found = super().estimate(target, method, index)
        if not self._is_maximum:
            return found
        if self.sd == 0:
            if len(self.spec.lots) < 6:
                found.notes.append("So few lots show little: more would help.")
            found.notes.append(_NO_VARIANCE)
        elif (is_dominated := self.lots_share(target) > 0.5).any():
            which = "this answer" if is_dominated.all() else "some of these answers"
            found.notes.append(_MORE_LOTS.format(which))
        return found

    @quietly
    def lots_share(self, target: Target) -> Array:
        """Return the share of each variance that endless units would not remove."""
        spec, p = self.spec, self.spec.place
        axes, size = spec.between_lots, len(spec.lots)
        means, variance = spec.exog[spec.first] @ axes, self.params[p] ** 2
        # This is the covariance if every lot's life were known exactly.
        cov = np.zeros_like(self.cov)
        cov[:p, :p] = variance * axes @ np.linalg.solve(means.T @ means, axes.T)
        cov[p, p] = variance / (2 * size)
        gradient = target.evaluate(self.params)[1]
        left, whole = (
            ((gradient @ c) * gradient).sum(axis=-1) for c in (cov, self.cov)
        )
        return np.nan_to_num(left / whole)

    def scheme(self, given: Scheme | None = None) -> simulation.NewLots:
        scheme = given or self.spec.censoring.for_test(generator(0))
        typical = self.plain_life(self.data.conditions(None)).frozen(self.params)
        labels = {self.spec.lots.name: self.data.extras["lot"]}
        return simulation.NewLots(scheme, typical, self.spec.lot, self.sd, labels)

    def resampling(self) -> Resampling:
        spec, lots = self.spec, self.scheme()
        parts = lots, spec.regression, self.data.unit, spec.names
        replicate = partial(simulation.replicate, *parts)
        fitted = self.params, self.cov
        return Resampling(replicate, 30 * lots.width, lots.description, fitted)

    def lot_effects(self) -> Estimate:
        """Return each lot's life over the typical lot's."""
        method, likelihood = self.method("auto"), self.fit.likelihood
        if isinstance(self.estimation, PosteriorFit):
            params, weight = self.estimation.posterior.points(2**13)
            draws, centre = Draws(params, np.log(weight + 1e-300)), None
        else:
            draws, centre = self.posterior.draws, self.params
        return effects.lot_effects(likelihood, draws, centre, method, self.spec.lots)

    # The summary.

    def about(self) -> str:
        return f"{super().about()}, with {len(self.spec.lots):,} random lots"

    def counts(self) -> list[tuple[str, str]]:
        units, *rest = super().counts()
        return [units, ("No. lots:", count(len(self.spec.lots))), *rest]

    def tables(self, alpha: float) -> list[pd.DataFrame]:
        with warnings.catch_warnings():  # the notes say it instead
            warnings.filterwarnings("ignore", "With only .* lots", LifeDataWarning)
            return super().tables(alpha)

    def findings(self) -> list[str]:
        """Return what the fit says of the lots, in words."""
        if not self._is_maximum:
            return []
        if self.sd == 0:
            return [_NO_VARIANCE]
        found = [
            f"A lot one standard deviation above the typical one lives "
            f"{np.exp(self.sd):.3g} times as long."
        ]
        middle = np.zeros((1, len(self.params)))
        weight = self.spec.records.weight
        middle[0, : self.spec.place] = weight @ self.spec.exog / weight.sum()
        if self.lots_share(Linear(middle))[0] > 0.5:
            found.append(_MORE_LOTS.format("life at the tested stresses"))
        return found

    def doubts(self) -> list[str]:
        if self.spec.spare > 0 or not isinstance(self.estimation, PosteriorFit):
            return super().doubts()
        doubt = Message(
            "These data cannot bound how much lots differ, so the answers rest on the "
            f"prior for {SD!r}.",
            names=[SD],
        )
        return [*super().doubts(), doubt]

    def notes(self) -> list[str]:
        return [*super().notes(), ANY_LOT, *self.findings()]

    def _notes_on_wald(self) -> list[str]:
        doubt = self._too_few("wald")
        return [Message(doubt)] if doubt else super()._notes_on_wald()
