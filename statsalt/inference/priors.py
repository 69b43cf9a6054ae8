"""A prior on one parameter: a scipy distribution, or a range that stands for one."""

from __future__ import annotations

import numbers
from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from statsalt.core.distributions import Array, Triple
from statsalt.errors import DataError
from statsalt.errors.messages import InPython, advice

# A range holds the central 99% of its prior.
_HALF_RANGE = float(special.ndtri(0.995))
_SCORES = np.linspace(-5, 5, 81)

_FIXED_BY = advice(", with {offset} or {sigma}") + "."
_FIXED_WHEN_MADE = InPython(" when you make the model") + _FIXED_BY


class Quantity(NamedTuple):
    """What a prior may name: a parameter, or exp(power * (parameter + constant))."""

    place: int
    #: 0 for the parameter itself, 1 for sigma, and -1 for a Weibull shape.
    power: int = 0
    constant: float = 0.0
    #: Whether a range for it is a normal's, since its zero has no special meaning.
    is_signed: bool = False

    def of(self, parameter: Array) -> Array:
        if not self.power:
            return parameter
        return np.exp(self.power * (parameter + self.constant))

    @np.errstate(divide="ignore")
    def parameter(self, value: Array) -> Array:
        if not self.power:
            return value
        return np.log(np.maximum(value, 0)) / self.power - self.constant


class Prior:
    """A distribution for a quantity, and so for the parameter behind it."""

    def __init__(self, name: str, quantity: Quantity, given: Any) -> None:
        self.name, self.quantity, self.place = name, quantity, quantity.place
        #: -1 if ``dist`` is that of the quantity's size, and the quantity is negative.
        self.sign, self.range = 1, _as_range(given)
        if self.range is None:
            self.dist = _checked(name, given)
        else:
            self.dist, self.sign = _spanning(name, quantity, *self.range)
        #: The chance of a sigma or a shape below zero, which is cut off.
        self.cut = float(self.dist.cdf(0)) if quantity.power else 0.0
        with np.errstate(all="ignore"):
            self._nodes = self.at_score(_SCORES)
        if self.cut > 0.5 or np.isfinite(self._nodes).sum() < len(_SCORES) / 4:
            raise DataError(
                f"The prior for {name!r} is not a distribution that it can have"
                + (", since it must be positive" if self.cut > 0.5 else "")
                + ". Check the arguments, or give a range (low, high)."
            )

    def at_score(self, z: Array) -> Array:
        """Return the parameter's prior quantiles at some normal scores."""
        rises = self.sign * (self.quantity.power or 1)
        below = self.cut + (1 - self.cut) * special.ndtr(rises * z)
        return self.quantity.parameter(self.sign * self.dist.ppf(below))

    @cached_property
    def support(self) -> Array:
        """The least and greatest values that the parameter can have."""
        ends = self.sign * np.array(self.dist.support(), dtype=float)
        return np.sort(self.quantity.parameter(ends))

    def density(self, value: Array) -> Array:
        """Return the density of the quantity itself."""
        return self.dist.pdf(self.sign * value) / (1 - self.cut)

    def log_density(self, parameter: Array) -> Array:
        """Return the parameter's log density, up to a constant."""
        value = self.quantity.of(parameter)
        return self.dist.logpdf(self.sign * value) + self.quantity.power * parameter

    @cached_property
    def _score(self) -> Any:
        from scipy.interpolate import PchipInterpolator

        finite = np.isfinite(self._nodes)
        nodes, first = np.unique(self._nodes[finite], return_index=True)
        if len(nodes) < 9:
            raise DataError(
                f"The prior for {self.name!r} is too narrow to integrate over. Fix the "
                "value instead" + _FIXED_BY,
                names=[self.name],
            )
        return PchipInterpolator(nodes, _SCORES[finite][first])

    def score(self, parameter: Array) -> Triple:
        """Return the normal score, and two derivatives; it is straight in far tails.

        The search for a peak uses -score**2 / 2 for the log density. That is smooth and
        finite everywhere, even if the prior has edges or spikes.
        """
        curve = self._score
        inside = np.clip(parameter, curve.x[0], curve.x[-1])
        slope = np.maximum(curve(inside, 1), 1 / np.ptp(curve.x))
        z = curve(inside) + slope * (parameter - inside)
        return z, slope, curve(inside, 2) * (inside == parameter)

    @property
    def label(self) -> str:
        """The prior in words."""
        if self.range is not None:
            shape = "normal" if self.dist.dist.name == "norm" else "lognormal"
            return f"{shape}, with 99% between {self.range[0]:g} and {self.range[1]:g}"
        args = [f"{float(each):g}" for each in self.dist.args]
        args += [f"{key}={float(each):g}" for key, each in self.dist.kwds.items()]
        cut = ", above zero" if self.cut > 1e-6 else ""
        return f"{self.dist.dist.name}({', '.join(args)}){cut}"

    def state(self) -> Any:
        """Return plain data, from which ``given_of`` makes the prior again."""
        if self.range is not None:
            return list(self.range)
        family = self.dist.dist
        if type(_scipy_family(family.name)) is not type(family):
            raise DataError(
                f"The prior for {self.name!r} is not one of scipy.stats' own named "
                "distributions, so it cannot be saved. Use one of those, or a range."
            )
        return {
            "dist": family.name,
            "args": [float(each) for each in self.dist.args],
            "kwds": {key: float(each) for key, each in self.dist.kwds.items()},
        }


def given_of(state: Any) -> Any:
    """Return the range or the distribution that has this ``Prior.state()``."""
    if not isinstance(state, Mapping):
        return state
    args, kwds = map(float, state["args"]), state["kwds"].items()
    return _scipy_family(state["dist"])(*args, **{k: float(v) for k, v in kwds})


def _scipy_family(name: str) -> Any:
    from scipy import stats

    found = vars(stats).get(name)
    return found if isinstance(found, stats.rv_continuous) else None


def _as_range(given: Any) -> tuple[float, float] | None:
    is_pair = isinstance(given, tuple | list | np.ndarray) and np.shape(given) == (2,)
    if is_pair and all(isinstance(end, numbers.Real) for end in given):
        return float(given[0]), float(given[1])
    return None


def _checked(name: str, given: Any) -> Any:
    from scipy import stats

    if isinstance(given, stats.rv_histogram):
        given = given()
    if isinstance(getattr(given, "dist", None), stats.rv_continuous):
        if all(np.ndim(each) == 0 for each in (*given.args, *given.kwds.values())):
            return given
    elif isinstance(given, numbers.Real):
        raise DataError(
            f"The prior for {name!r} is one number. Give a range (low, high); or fix "
            "the value" + _FIXED_WHEN_MADE,
            names=[name],
        )
    raise DataError(
        f"The prior for {name!r} must be a range (low, high), or one frozen continuous "
        "distribution, such as scipy.stats.norm(0.8, 0.1)."
    )


def _spanning(name: str, quantity: Quantity, low: float, high: float) -> Any:
    """Return the distribution whose central 99% is a range, and its sign."""
    from scipy import stats

    said = f"The range ({low:g}, {high:g}) for {name!r}"
    if not np.isfinite([low, high]).all():
        raise DataError(f"{said} must have two finite ends.")
    if low > high:
        raise DataError(f"{said} is in the wrong order. Write ({high:g}, {low:g}).")
    if low == high:
        raise DataError(
            f"{said} is one value. Widen it; or fix the value" + _FIXED_WHEN_MADE
        )
    if quantity.power and low <= 0:
        raise DataError(f"{said} must lie above zero, as {name} does.")
    if quantity.is_signed or low < 0 < high:
        return stats.norm((low + high) / 2, (high - low) / 2 / _HALF_RANGE), 1
    if low == 0 or high == 0:
        raise DataError(
            f"{said} stands for a lognormal, which cannot end at zero. Move that end, "
            f"or give scipy.stats.uniform({low:g}, {high - low:g})."
        )
    spread = abs(np.log(high / low)) / 2 / _HALF_RANGE
    return stats.lognorm(spread, scale=np.sqrt(low * high)), 1 if low > 0 else -1
