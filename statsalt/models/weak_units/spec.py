"""A model with weak units, on its data: its best fit, or why there is none."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from statsalt.core.distributions import Array
from statsalt.core.fitting import no_peak
from statsalt.core.floating import quietly
from statsalt.core.objective import Fit
from statsalt.core.search import Run, best_of, is_level
from statsalt.data.life_data import LifeData
from statsalt.errors import NotEstimableError, check_choice
from statsalt.errors.messages import advice
from statsalt.models.general.irregular import IrregularSpec
from statsalt.models.likelihood import LikelihoodSpec
from statsalt.models.weak_units import search
from statsalt.models.weak_units.life import WeakAlone, WeakBesideWearOut

_NONE = {"share": 0.0, "log_life_ratio": 0.0, "log_sigma_ratio": 0.0}
# With more terms than this, fewer starts are tried.
_LARGE = 3000


class WeakSpec(IrregularSpec):
    """The parameters are the formula's, the share, any two ratios, and the spread's."""

    def __init__(
        self,
        data: LifeData,
        dist: str,
        sigma: float | None = None,
        held: Mapping[str, float] | None = None,
        others: str = "fail",
    ) -> None:
        self.others = check_choice("others", others, ("fail", "survive"))
        self.has_main = others == "fail"
        self.life = WeakBesideWearOut if self.has_main else WeakAlone
        self.plain_at = "share", float(not self.has_main)
        super().__init__(data, dist, sigma, held)

    def options(self) -> dict[str, Any]:
        return {**super().options(), "others": self.others}

    def but(self, **options: Any) -> WeakSpec:
        """Return the model with other options, and the same plain fit."""
        other = WeakSpec(self.data, **{**self.options(), **options})
        vars(other).update(plain=self.plain, groups=self.groups)
        return other

    def priors(self, theta: Array) -> Array:
        """Jeffreys' for the share, and flat for all else."""
        if not self.has_main:
            # If the test stopped too soon, Jeffreys' alone has most of its weight on
            # large shares. So the second prior goes as share ** -1.5, if that is
            # proper.
            angle, power = (
                theta[:, self.exog.shape[1]],
                min(self.records.n_failures - 1, 2),
            )
            return np.array([np.ones(len(theta)), (0.1 / np.sin(angle)) ** power])
        share, *ratios = theta[:, self.parts()[0].extras].T
        density = np.cos(share) / np.sqrt(1 - np.sin(share) ** 2 / 2)
        return density * np.sin(2 * np.array(ratios)).prod(axis=0, keepdims=True)

    @quietly
    def fittable(self) -> tuple[LikelihoodSpec, Fit]:
        if not self.ranges:
            return self, self.fit_at(self.plain.params)
        run = self.best
        if is_level(self.plain.llf, run.peak.value):
            if self.has_main:
                return self.but(held=_NONE).fittable()
            return self, self.fit_at(
                np.insert(self.plain.params, self.exog.shape[1], 1)
            )
        if self.has_main and self._shows_no_wear_out(run):
            raise NotEstimableError(
                "Weak units account for every failure, so the life of the others has "
                "no finite estimate. A longer or harsher test would show their "
                "wear-out."
                + advice(
                    " To fit the weak units alone, pass {others}.", others="survive"
                ),
                kind="no wear-out",
            )
        if not run.is_interior:
            start = run.likelihood.theta(self.rough_params())
            raise no_peak(run.likelihood, run.peak, self.names, start)
        return self, self.fit_at_peak(run)

    def _shows_no_wear_out(self, run: Run) -> bool:
        """Whether the fit is as good with the main population's failures left out."""
        line = np.delete(run.params, self.parts()[0].extras)
        times = self.records.times
        return bool(
            self.regression.lifetimes(line).cdf(times.row, times.y) @ abs(times.weight)
            < 1e-3
        )

    @cached_property
    @quietly
    def best(self) -> Run:
        """The highest point that the search reaches."""
        plain, p = self.plain.params, self.exog.shape[1]
        centre = np.insert(plain, p, self.distribution.ranges.mean(axis=1))
        quick, whole = self.pooled(centre), self.likelihood(centre)
        keep = 1 if quick.cost > _LARGE else 4
        starts = search.starts(quick, self.regression, plain[None], self.has_main, keep)
        return best_of(quick, starts[0], whole)

    def default_priors(self) -> dict[str, Any]:
        from scipy import stats

        priors = super().default_priors()
        if "share" in priors:  # proportional to 1 / sqrt(share), and so near Jeffreys'
            priors["share"] = stats.beta(0.5, 1, scale=self.ranges["share"][1])
        return priors
