"""The paths that a reading may follow, and the transforms on which it follows them.

A path is g(y) = baseline + amplitude * h(v). Here v = power * log(t / tau) is the log
age, and h is the path's progress: zero at time zero, and rising with v. The amplitude
is limit - baseline for a path with a plateau, and otherwise +1 or -1.

These functions accept complex numbers, which is how targets get their gradients.

References
----------
Meeker and Escobar (1998), *Statistical Methods for Reliability Data*.

Escobar, Meeker, Kugler and Kramer (2003), *Accelerated Destructive Degradation Tests:
Data, Models, and Analysis*.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np

from statsalt.core.distributions import Array, Pair

# exp(150) is as good as infinite, and its fourth power still fits in a double.
_LARGEST = 150.0


class Path(NamedTuple):
    """One shape of path."""

    name: str
    progress: Callable[[Array], Array]
    #: (v, h) -> the first two derivatives of h in v.
    slopes: Callable[[Array, Array], Pair]
    #: The inverse of ``progress``, between ``start`` and ``end``.
    log_age: Callable[[Array], Array]
    #: The progress at time zero, and after an endless time.
    start: float
    end: float
    #: As the summary prints it, with the direction's sign to be filled in.
    equation: str

    def written(self, direction: int) -> str:
        return self.equation.format("+" if direction > 0 else "-").lstrip("+")

    @property
    def has_baseline(self) -> bool:
        return self.start == 0

    @property
    def has_plateau(self) -> bool:
        return self.end == 1


def _age(v: Array) -> Array:
    return np.exp(np.minimum(v, _LARGEST))


def _first_order_slopes(v: Array, h: Array) -> Pair:
    s = _age(v)
    first = s * (1 - h)
    return first, first * (1 - s)


def _second_order_slopes(v: Array, h: Array) -> Pair:
    first = h * (1 - h)
    return first, first * (1 - 2 * h)


PATHS = {
    path.name: path
    for path in (
        Path("linear", _age, lambda v, h: (h, h), np.log, 0.0, np.inf, "baseline {} s"),
        Path(
            "first-order",
            lambda v: -np.expm1(-_age(v)),
            _first_order_slopes,
            lambda h: np.log(-np.log1p(-h)),
            0.0,
            1.0,
            "baseline + (limit - baseline) (1 - exp(-s))",
        ),
        Path(
            "second-order",
            lambda v: 1 / (1 + _age(-v)),
            _second_order_slopes,
            lambda h: np.log(h / (1 - h)),
            0.0,
            1.0,
            "baseline + (limit - baseline) s / (1 + s)",
        ),
        Path(
            "log",
            lambda v: v,
            lambda v, h: (np.ones_like(v), np.zeros_like(v)),
            lambda h: h,
            -np.inf,
            np.inf,
            "{}log(s)",
        ),
    )
}


class Transform(NamedTuple):
    """The function g on the formula's left side."""

    #: Empty for the reading itself.
    name: str
    forward: Callable[[Any], Array]
    inverse: Callable[[Any], Array]
    #: The derivative of ``inverse``.
    slope: Callable[[Array], Array]
    #: r -> (a, b), such that g(r * y) = a * g(y) + b.
    fraction: Callable[[float], tuple[float, float]]
    #: g is defined above this reading.
    least: float = 0.0

    def admits(self, level: float) -> bool:
        """Whether a baseline, limit or threshold has a value on g's scale."""
        return level > self.least or (level == 0 and self.name == "sqrt")

    def of(self, reading: str) -> str:
        """Write the left side of a formula."""
        return f"{self.name}({reading})" if self.name else reading


_LOG_10 = float(np.log(10))

TRANSFORMS = {
    g.name: g
    for g in (
        Transform("", np.asarray, np.asarray, np.ones_like, lambda r: (r, 0), -np.inf),
        Transform("log", np.log, np.exp, np.exp, lambda r: (1, np.log(r))),
        Transform(
            "log10",
            np.log10,
            lambda g: np.power(10.0, g),
            lambda g: _LOG_10 * np.power(10.0, g),
            lambda r: (1, np.log10(r)),
        ),
        Transform(
            "sqrt",
            np.sqrt,
            lambda g: np.maximum(g, 0) ** 2,
            lambda g: 2 * np.maximum(g, 0),
            lambda r: (np.sqrt(r), 0),
        ),
    )
}


@dataclass(frozen=True)
class Form:
    """A model without its data. What is None is estimated; levels are on g's scale."""

    path: Path
    power: float | None = None
    baseline: float | None = None
    limit: float | None = None
    #: What shares a random effect: a batch shifts its readings, a unit has its own tau.
    group: Literal["batch", "unit"] | None = None
    #: A unit's second effect.
    random: Literal["baseline", "limit"] | None = None

    @cached_property
    def names(self) -> list[str]:
        """The parameters that follow the coefficients."""
        present = {
            "baseline": self.path.has_baseline and self.baseline is None,
            "limit": self.path.has_plateau and self.limit is None,
            "log_power": self.power is None,
            f"log_sd_{self.group}": self.group,
            f"log_sd_{self.random}": self.random,
            "atanh_corr": self.random,
            "log_sigma": True,
        }
        return [name for name, is_present in present.items() if is_present]

    @property
    def free(self) -> list[str]:
        """Which of the baseline, the limit and the power are estimated."""
        names = [name.removeprefix("log_") for name in self.names]
        return [name for name in names if name in ("baseline", "limit", "power")]

    @cached_property
    def loading(self) -> tuple[float, float]:
        """(a, b), such that the second effect moves a path by a + b * progress."""
        if self.random == "limit":
            return 0.0, 1.0
        return 1.0, -1.0 if self.path.has_plateau else 0.0

    def pick(self, params: Array, name: str, otherwise: float | None = None) -> Array:
        """Return one parameter of a point or a batch, or else its fixed value."""
        if name in self.names:
            return params[..., self.names.index(name) - len(self.names)]
        return np.full(params.shape[:-1], otherwise or 0.0)
