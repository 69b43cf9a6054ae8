"""Distributions and lives from outside the package, which need all of the kernel."""

from dataclasses import dataclass

import numpy as np

from statsalt.core.life_distribution import LifeDistribution, Plain
from statsalt.inference.life import Life
from statsalt.models.general.fitted import GeneralFitted
from statsalt.models.general.model import GeneralModel
from statsalt.models.general.results import GeneralResults
from statsalt.models.general.spec import GeneralSpec


class PlainSpec(GeneralSpec):
    life = Plain


class PlainModel(GeneralModel, family=(PlainSpec, GeneralFitted, GeneralResults)):
    """LifeStressModel without any of its closed forms."""


class Defective(LifeDistribution):
    """Only a share of units can fail (Meeker, 1987)."""

    title = "Limited Failure Population"
    shapes = {"share": (0, 1)}  # noqa: RUF012
    may_survive = scales_time = True

    def logpdf(self, y, share, **plain):
        return np.log(share) + self.plain.logpdf(y, **plain)

    def logsf(self, y, share, **plain):
        weak = np.log(share) + self.plain.logsf(y, **plain)
        return np.logaddexp(np.log1p(-share), weak)

    def logcdf(self, y, share, **plain):
        return np.log(share) + self.plain.logcdf(y, **plain)


class DefectiveSpec(GeneralSpec):
    life = Defective


class DefectiveModel(
    GeneralModel, family=(DefectiveSpec, GeneralFitted, GeneralResults)
):
    """Its quantiles beyond the share are infinite."""


class Frail(LifeDistribution):
    """Hazards differ between units by a gamma factor. A Weibull becomes a Burr XII."""

    shapes = {"variance": (0.01, 5)}  # noqa: RUF012

    def logsf(self, y, variance, **plain):
        return -np.log1p(-variance * self.plain.logsf(y, **plain)) / variance

    def logcdf(self, y, **named):
        return np.log(-np.expm1(self.logsf(y, **named)))

    def logpdf(self, y, variance, **plain):
        hazard = self.plain.logpdf(y, **plain) - self.plain.logsf(y, **plain)
        return hazard + (1 + variance) * self.logsf(y, variance, **plain)

    def starts(self, y):
        return {"variance": 5}  # at an end, which the search must be able to leave


class FrailSpec(GeneralSpec):
    life = Frail


class FrailModel(GeneralModel, family=(FrailSpec, GeneralFitted, GeneralResults)):
    """Its tail is a power of time, and its formulas overflow far out."""


class Mixed(LifeDistribution):
    """A share of units fails earlier. Unbounded, either sigma could go to zero."""

    title = "Mixture"
    shapes = {  # noqa: RUF012
        "share": (0, 0.5),
        "shift": (-8, -1),
        "log_ratio": (np.log(0.5), np.log(4)),
    }
    scales_time = True

    def _mixed(self, function, y, location, spread, share, shift, log_ratio):
        weak = np.log(share) + function(y, location + shift, spread + log_ratio)
        return np.logaddexp(weak, np.log1p(-share) + function(y, location, spread))

    def logpdf(self, y, **named):
        return self._mixed(self.plain.logpdf, y, **named)

    def logsf(self, y, **named):
        return self._mixed(self.plain.logsf, y, **named)

    def logcdf(self, y, **named):
        return self._mixed(self.plain.logcdf, y, **named)


class MixedSpec(GeneralSpec):
    life = Mixed


class MixedModel(GeneralModel, family=(MixedSpec, GeneralFitted, GeneralResults)):
    """It has three shapes, each with a range."""


@dataclass(frozen=True, eq=False)
class Fleet(Life):
    """One life, of units spread in ``shares`` over all the rows of ``uses``."""

    uses: Life
    shares: np.ndarray
    size = 1

    def take(self, rows):
        return self

    def probability(self, params, y):
        z, gradient = self.uses.probability(params, y)
        cdf = self.uses.paper.cdf(z) @ self.shares[:, None]
        density = np.exp(self.uses.paper.logpdf(z)[0]) * self.shares
        own = self.paper.ppf(cdf)
        total = (density[..., None] * gradient).sum(axis=-2, keepdims=True)
        return own, total / np.exp(self.paper.logpdf(own)[0])[..., None]

    def inputs(self):
        return self.uses.inputs()

    def with_inputs(self, inputs):
        return Fleet(self.uses.with_inputs(inputs), self.shares)
