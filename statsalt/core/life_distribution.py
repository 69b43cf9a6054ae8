"""What a new family supplies: life at a condition, as three functions."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, ClassVar, final

import numpy as np

from statsalt.core.autodiff import Dual, chain, value_of
from statsalt.core.distributions import Array, Distribution, Function, LocationScale

UNBOUNDED = (-np.inf, np.inf)
# What the kernel and ``natural_params`` call a distribution's usual parameters.
_TAKEN = ("y", "location", "spread", "shape", "scale", "rate", "mu", "sigma")


class LifeDistribution(ABC):
    """The distribution of log life ``y``, as a function of named parameters.

    Each function is called as ``f(y, location=..., spread=..., **shapes)``, with arrays
    that broadcast together. ``location`` is the formula's linear predictor and
    ``spread`` is log sigma, both in natural logs. Write them in numpy and
    scipy.special; the kernel differentiates them.

    ``dist`` is the user's choice, and ``held`` are shapes that are not estimated.
    """

    #: The summary's heading, without the word "Results".
    title: ClassVar[str] = "Life-Stress Regression"
    #: Its further parameters, each with its admissible range: finite, or UNBOUNDED.
    shapes: ClassVar[Mapping[str, tuple[float, float]]] = {}
    #: Further arguments that differ between conditions, which its family supplies.
    covariates: ClassVar[tuple[str, ...]] = ()
    #: Whether a share of units may never fail, so that a quantile can be infinite.
    may_survive: ClassVar[bool] = False
    #: Whether ``y`` and ``location`` enter only as y - location.
    scales_time: ClassVar[bool] = False

    def __init_subclass__(cls) -> None:
        for name, (low, high) in cls.shapes.items():
            if name.removeprefix("log_") in _TAKEN:
                raise TypeError(f"{name!r} is a usual parameter. Rename the shape.")
            if not (low < high and np.isinf(low) == np.isinf(high)):
                raise TypeError(
                    f"The range of {name!r} must be two finite ends, the lower first, "
                    f"or UNBOUNDED. For a positive value, estimate log_{name}."
                )

    def __init__(self, dist: Distribution, held: Mapping[str, float] | None = None):
        self.dist = dist
        self.held = {name: np.float64(value) for name, value in (held or {}).items()}
        self.free = [name for name in self.shapes if name not in self.held]
        #: A row for each free shape, with its two ends.
        self.ranges = np.reshape([self.shapes[name] for name in self.free], (-1, 2))

    @abstractmethod
    def logpdf(self, y: Array, *args: Any, **named: Any) -> Any:
        """Return the log density of log life."""

    @abstractmethod
    def logsf(self, y: Array, *args: Any, **named: Any) -> Any:
        """Return the log of the chance of surviving past log time ``y``."""

    @abstractmethod
    def logcdf(self, y: Array, *args: Any, **named: Any) -> Any:
        """Return the log of the chance of failing by then."""

    def starts(self, y: Array) -> Mapping[str, Sequence[float]]:
        """Return values of some shapes to search from, given the test's log times.

        Any other starts at three points of its range, or at zero.
        """
        return {}

    @cached_property
    @final
    def plain(self) -> Plain:
        """The user's ``dist`` as it stands, to build on."""
        return Plain(self.dist)

    @final
    def call(self, function: Function, y: Any, values: Sequence[Any]) -> Any:
        """Call a function with the location, covariates, free shapes and spread."""
        names = ["location", *self.covariates, *self.free, "spread"]
        named = dict(zip(names, values, strict=True))
        return getattr(self, function)(y, **named, **self.held)

    @final
    def check(self, location: Array, *others: Array) -> None:
        """Raise if, at these values, the functions and flags contradict each other."""
        sigma = np.exp(np.minimum(others[-1], 0))

        def at(function: Function, by: float = 0.0, shift: float = 0.0) -> Array:
            y = location + sigma * (np.array([-0.9, 0.1, 0.7]) + by)
            return np.exp(self.call(function, y + shift, [location + shift, *others]))

        cdf, slope = at("logcdf"), (at("logcdf", 1e-5) - at("logcdf", -1e-5)) / 2e-5
        errors = {
            "logsf and logcdf are not complements": at("logsf") + cdf - 1,
            "logpdf is not the density of log life": at("logpdf") * sigma - slope,
            "scales_time is wrong": self.scales_time * (at("logcdf", 0, 1) - cdf),
            "it needs may_survive": (not self.may_survive) * at("logsf", 1e6),
        }
        for fault, error in errors.items():
            if (abs(error) > 1e-4).any():
                raise TypeError(f"In {type(self).__name__}, {fault}.")


class Plain(LifeDistribution):
    """One of the built-in distributions, at a location and a spread."""

    scales_time = True

    def logpdf(self, y: Any, location: Any, spread: Any) -> Any:
        return self._at("logpdf", y - location, spread)

    def logsf(self, y: Any, location: Any, spread: Any) -> Any:
        return self._at("logsf", y - location, spread)

    def logcdf(self, y: Any, location: Any, spread: Any) -> Any:
        return self._at("logcdf", y - location, spread)

    def _at(self, function: Function, u: Any, s: Any) -> Any:
        dist, is_dual = self.dist, isinstance(u, Dual) or isinstance(s, Dual)
        if is_dual or function == "logcdf" or not isinstance(dist, LocationScale):
            return chain(dist.jet(function, value_of(u), value_of(s)), u, s)
        z = u * np.exp(-s)  # a posterior needs very many values, and no derivatives
        return dist.log_survival(z) if function == "logsf" else dist.log_density(z) - s
