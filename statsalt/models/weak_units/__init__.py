"""Weak units: a share that fails early, beside others that wear out or survive."""

from statsalt.models.weak_units import alternative  # noqa: F401  # it adds an alternative to a line
from statsalt.models.weak_units.model import WeakUnitsModel
from statsalt.models.weak_units.results import WeakUnitsResults

__all__ = ["WeakUnitsModel", "WeakUnitsResults"]
