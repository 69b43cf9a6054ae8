"""Quantile regression of log life."""

from statsalt.models.quantile.model import LifeQuantReg
from statsalt.models.quantile.results import LifeQuantRegResults
from statsalt.models.quantile.several import QuantileSetResults

__all__ = ["LifeQuantReg", "LifeQuantRegResults", "QuantileSetResults"]
