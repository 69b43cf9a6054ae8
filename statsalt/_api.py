"""The public names, which ``statsalt`` imports when the first of them is used."""

import statsalt.datasets as datasets
from statsalt.analysis import analyze
from statsalt.data.reading import read_life_data
from statsalt.data.tidying import tidy
from statsalt.data.transforms import arrhenius
from statsalt.errors import DataError, LifeDataWarning, NotEstimableError
from statsalt.models.competing import CompetingModesModel
from statsalt.models.degradation import (
    DestructiveDegradationModel,
    RepeatedDegradationModel,
)
from statsalt.models.fatigue_limit import FatigueLimitModel
from statsalt.models.join_point import JoinPointModel
from statsalt.models.life_stress import LifeStressModel
from statsalt.models.life_stress.compare import compare_distributions
from statsalt.models.missions import Fleet, Mission
from statsalt.models.quantile import LifeQuantReg
from statsalt.models.random_lot import RandomLotModel
from statsalt.models.saving import load
from statsalt.models.step_stress import StepStressModel
from statsalt.models.tampered import TamperedModel
from statsalt.models.weak_units import WeakUnitsModel
from statsalt.planning import (
    PlanningValues,
    demonstration_plan,
    evaluate_plan,
    optimal_change_time,
    optimal_plan,
)
from statsalt.reporting import report

__all__ = [
    "CompetingModesModel",
    "DataError",
    "DestructiveDegradationModel",
    "FatigueLimitModel",
    "Fleet",
    "JoinPointModel",
    "LifeDataWarning",
    "LifeQuantReg",
    "LifeStressModel",
    "Mission",
    "NotEstimableError",
    "PlanningValues",
    "RandomLotModel",
    "RepeatedDegradationModel",
    "StepStressModel",
    "TamperedModel",
    "WeakUnitsModel",
    "analyze",
    "arrhenius",
    "compare_distributions",
    "datasets",
    "demonstration_plan",
    "evaluate_plan",
    "load",
    "optimal_change_time",
    "optimal_plan",
    "read_life_data",
    "report",
    "tidy",
]
