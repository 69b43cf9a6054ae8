"""Life-stress regression in which the units of a lot share a random effect."""

from statsalt.models.random_lot.model import RandomLotModel
from statsalt.models.random_lot.results import RandomLotResults

__all__ = ["RandomLotModel", "RandomLotResults"]
