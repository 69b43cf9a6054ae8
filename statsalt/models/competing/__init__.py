"""Competing failure modes."""

from statsalt.models.competing.model import CompetingModesModel
from statsalt.models.competing.results import CompetingModesResults

__all__ = ["CompetingModesModel", "CompetingModesResults"]
