"""A whole family, as docs/architecture.rst describes one."""

import numpy as np

from statsalt.core.life_distribution import UNBOUNDED, LifeDistribution
from statsalt.models.general.fitted import GeneralFitted
from statsalt.models.general.model import GeneralModel
from statsalt.models.general.results import GeneralResults
from statsalt.models.general.spec import GeneralSpec


class Floored(LifeDistribution):
    """The scale of life is exp(x'b) + floor: no stress can shorten it past that."""

    title = "Floored Life-Stress"
    shapes = {"log_floor": UNBOUNDED}  # noqa: RUF012

    def logpdf(self, y, location, log_floor, spread):
        return self.plain.logpdf(y, np.logaddexp(location, log_floor), spread)

    def logsf(self, y, location, log_floor, spread):
        return self.plain.logsf(y, np.logaddexp(location, log_floor), spread)

    def logcdf(self, y, location, log_floor, spread):
        return self.plain.logcdf(y, np.logaddexp(location, log_floor), spread)

    def starts(self, y):
        return {"log_floor": [y.min()]}


class FloorSpec(GeneralSpec):
    life = Floored


class FloorModel(GeneralModel, family=(FloorSpec, GeneralFitted, GeneralResults)):
    """Made as a LifeStressModel is, and with all the calls that every model shares."""
