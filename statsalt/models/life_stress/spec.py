"""One line for log life, whose likelihood and search have closed forms."""

from __future__ import annotations

from typing import Any

from statsalt.core.distributions import Array
from statsalt.core.life_distribution import Plain
from statsalt.core.objective import Fit, Likelihood
from statsalt.data.life_data import LifeData
from statsalt.models.general.spec import GeneralSpec
from statsalt.models.likelihood import LikelihoodSpec


class LifeStressSpec(GeneralSpec):
    """The general model of a built-in distribution, with those as overrides."""

    life = Plain

    def __init__(
        self,
        data: LifeData,
        dist: str,
        sigma: float | None = None,
        totals: str | None = None,
    ) -> None:
        super().__init__(data, dist, sigma)
        self.totals = totals

    def options(self) -> dict[str, Any]:
        return {**self.scale_model.options(), "totals": self.totals}

    def likelihood(self, params: Array) -> Likelihood:
        return self.regression.likelihood(params)

    def maximize(self) -> Fit:
        self.design_data.require_full_rank()
        return self.regression.fit(self.names)

    def fittable(self) -> tuple[LikelihoodSpec, Fit]:
        return self, self.maximize()
