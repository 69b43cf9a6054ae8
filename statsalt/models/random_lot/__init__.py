"""Life-stress regression in which the units of a lot share a random effect."""

from statsalt.models.random_lot import alternative  # noqa: F401  # it adds an alternative to a line
from statsalt.models.random_lot.model import RandomLotModel
from statsalt.models.random_lot.results import RandomLotResults

__all__ = ["RandomLotModel", "RandomLotResults"]
