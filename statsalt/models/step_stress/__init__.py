"""Cumulative exposure to steps and ramps of known stress."""

from statsalt.models.step_stress.model import StepStressModel
from statsalt.models.step_stress.results import StepStressResults

__all__ = ["StepStressModel", "StepStressResults"]
