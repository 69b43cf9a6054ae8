"""Life-stress regression at constant stress."""

from statsalt.models.life_stress import scatter  # noqa: F401  # it adds an alternative to a line
from statsalt.models.life_stress.model import LifeStressModel
from statsalt.models.life_stress.results import LifeStressResults

__all__ = ["LifeStressModel", "LifeStressResults"]
