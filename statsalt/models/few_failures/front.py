"""What bounds and posteriors share: standing in front of any family's own classes.

A family's ``Fitted`` knows how to turn a question into a target. A front is a mixin
that precedes it, and changes only how a target becomes an estimate and its limits. In
the same way ``FrontResults`` passes a user's call on to the family's own results. So
every family has both kinds of answer, and none has code for them.
"""

from __future__ import annotations

import inspect
from collections.abc import Callable
from functools import cache, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from statsalt.core.chunks import Simulation
from statsalt.errors import DataError, checks_keywords, listed
from statsalt.inference.estimate import Method
from statsalt.models import saving
from statsalt.models.contract import FAMILIES, ReportParts
from statsalt.models.likelihood import LikelihoodFitted, LikelihoodSpec

# A front is mixed with a family's class, of which a type checker should know this much.
if TYPE_CHECKING:
    Behind = LikelihoodFitted
else:
    Behind = object


@cache
def _mixed(front: type, family: type) -> Any:
    return type(f"{front.__name__}{family.__name__}", (front, family), {})


def in_front(front: type, spec: LikelihoodSpec) -> Any:
    """Return the class that puts ``front`` before the spec's family's ``Fitted``."""
    return _mixed(front, FAMILIES[type(spec)].fitted)


class WithoutMaximum(Behind):
    """A front whose ``params`` are not a maximum, so that nothing may rest on one."""

    #: The name of its one interval method, and the call that made it.
    summary_method: str
    made_by: str

    def own(self) -> Method:
        """Return the one interval method."""
        raise NotImplementedError

    def method(self, name: str, *size: Any) -> Method:
        if name not in ("auto", self.summary_method):
            raise DataError(
                f"The results of {self.made_by} have one kind of interval, so leave "
                f"out method={name!r}. The other methods are for the results of fit()."
            )
        return self.own()

    def own_method(self, method: str, size: Simulation) -> Method:
        return self.own()

    def report_methods(self) -> list[str]:
        return ["auto"]

    def doubts_of_maximum(self) -> list[str]:
        return []

    def notes_on_maximum(self) -> list[str]:
        return []

    def unchecked(self, parts: ReportParts) -> ReportParts:
        """Leave out of the report whatever compares one maximum with another."""
        reason = "It compares maxima of the likelihood, and this analysis uses none."
        parts.law = parts.scatter = parts.bend = parts.other_estimates = reason
        return parts


class NotOfferedError(DataError, AttributeError):
    """A call that other results have, and these do not."""


class FrontResults:
    """A family's own results, with ``method="auto"`` as the default throughout."""

    def __init__(self, results: Any) -> None:
        self._results, self._fitted = results, results._fitted

    def _why_not(self, name: str) -> str | None:
        """Say why one of the family's calls does not apply, if it does not."""
        return None

    def _answering(self, name: str) -> Any:
        """Return the results that answer a call."""
        return self._results

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name not in dir(self._results):
            raise AttributeError(f"{type(self).__name__} has no attribute {name!r}.")
        if reason := self._why_not(name):
            raise NotOfferedError(reason)
        found = getattr(self._answering(name), name)
        return _automatic(found) if inspect.ismethod(found) else found

    def __dir__(self) -> list[str]:
        passed_on = (name for name in dir(self._results) if not name.startswith("_"))
        offered = [name for name in passed_on if not self._why_not(name)]
        return sorted({*super().__dir__(), *offered})

    @checks_keywords
    def save(self, path: saving.PathLike) -> None:
        """Write the results and their data as JSON, for :func:`statsalt.load`.

        Parameters
        ----------
        path : str or path
            The file to write.
        """
        saving.save(self, self._fitted.spec, self._fitted.state(), path)

    def _fingerprint(self) -> list[float]:
        """Return checksums of the design: these results are worked out anew on load."""
        parts = (part for part in self._fitted.data.rows if part is not None)
        return [float(np.arctan(part).sum()) for part in parts]

    def __reduce__(self) -> tuple[Any, ...]:
        return saving.pickled(self._fitted.spec, self._fitted.state())

    def __repr__(self) -> str:
        return f"<{type(self).__name__} for {self.model.endog_names}: see summary()>"


def _automatic(call: Callable[..., Any]) -> Callable[..., Any]:
    """Make "auto" the default of a call that takes an interval method."""
    method = inspect.signature(call).parameters.get("method")
    if method is None or method.default != "wald":
        return call
    automatic = partial(call, method="auto")
    automatic.__doc__ = call.__doc__
    return automatic


def named(spec: LikelihoodSpec, places: Any) -> str:
    """List some parameters for a message."""
    return listed([spec.names[place] for place in places])
