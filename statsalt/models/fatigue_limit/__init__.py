"""S-N curves with a fatigue limit, which is fixed or differs between units."""

from statsalt.models.fatigue_limit.model import FatigueLimitModel
from statsalt.models.fatigue_limit.results import FatigueLimitResults

__all__ = ["FatigueLimitModel", "FatigueLimitResults"]
