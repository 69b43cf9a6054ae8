"""Accelerated life testing for statsmodels."""

from statsalt._version import __version__ as __version__
from statsalt.errors import DataError, LifeDataWarning, NotEstimableError

__all__ = ["DataError", "LifeDataWarning", "NotEstimableError"]
