"""Accelerated life testing for statsmodels."""

from statsalt import datasets as datasets
from statsalt._version import __version__ as __version__
from statsalt.errors import DataError, LifeDataWarning, NotEstimableError
from statsalt.data.transforms import arrhenius
from statsalt.models.life_stress import LifeStressModel
from statsalt.models.saving import load

__all__ = [
    "DataError",
    "LifeDataWarning",
    "LifeStressModel",
    "NotEstimableError",
    "arrhenius",
    "datasets",
    "load",
]
