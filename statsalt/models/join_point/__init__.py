"""Two lines that meet: a change of failure mechanism."""

from statsalt.models.join_point import alternative  # noqa: F401  # it adds an alternative to a line
from statsalt.models.join_point.known import KnownJoinResults
from statsalt.models.join_point.model import JoinPointModel
from statsalt.models.join_point.results import JoinPointResults

__all__ = ["JoinPointModel", "JoinPointResults", "KnownJoinResults"]
