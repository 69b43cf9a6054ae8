"""Exact conditional inference."""

from statsalt.inference.conditional.limits import Conditional

__all__ = ["Conditional"]
