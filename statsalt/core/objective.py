"""What Newton's method, profiles and sandwiches need of a model, and no more.

An ``Objective`` is a smooth function with a map to the user's parameters. A
``Likelihood`` is an objective that is a sum over independent units.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from statsalt.core.distributions import Array, Triple
from statsalt.core.floating import quietly
from statsalt.core.newton import Peak, is_sharp, maximize_batch

#: A Hessian with a smaller ratio of eigenvalues is singular to within rounding.
FLAT = 1e-12


class Objective(ABC):
    """A function to maximise, in well-scaled coordinates ``theta``.

    ``params`` and ``jacobian`` take one point, or a batch along a leading axis.
    """

    @abstractmethod
    def evaluate(self, theta: Array) -> Triple:
        """Return the value, its gradient and its Hessian."""

    @abstractmethod
    def params(self, theta: Array) -> Array:
        """Return the user's parameters."""

    @abstractmethod
    def jacobian(self, theta: Array) -> Array:
        """Return the derivative of each parameter (rows) in theta (columns)."""

    @abstractmethod
    def theta(self, params: Array) -> Array:
        """Invert ``params``."""

    def is_interior(self, peak: Peak) -> Any:
        """Whether Newton's method ended at a proper maximum."""
        return peak.converged & is_sharp(peak.hessian, FLAT)

    def covariance(self, theta: Array, hessian: Array) -> Array:
        """Return the inverse observed information of the user's parameters."""
        jacobian = self.jacobian(theta)
        cov = jacobian @ np.linalg.solve(-hessian, jacobian.swapaxes(-1, -2))
        return (cov + cov.swapaxes(-1, -2)) / 2

    def hessian_in_params(self, theta: Array) -> Array:
        """Return the Hessian in the user's parameters, at one point."""
        _, gradient, hessian = self.evaluate(theta)
        inverse = np.linalg.inv(self.jacobian(theta))
        return inverse.T @ (hessian - self.bend(theta, gradient)) @ inverse

    def bend(self, theta: Array, gradient: Array) -> Array | float:
        """Return the Hessian's term from the second derivatives of ``params``."""
        return 0.0


class Likelihood(Objective):
    """A log-likelihood, as a sum of terms that each belong to one record.

    Records are independent. One may have several terms, such as the two times of an
    interval, and each term is already multiplied by its record's count.
    """

    #: Whether it is known to be concave, so that its confidence regions are convex.
    is_concave = False
    #: No branch of a confidence region is sought along a profile whose signed root is
    #: within this share of a quadratic's. Infinity says to trace no profile.
    quadratic_slack = 0.0
    #: How often a climb in a batch may shorten one step, while the others wait.
    tries = 30

    @property
    @abstractmethod
    def rows(self) -> Array:
        """The record that each term belongs to."""

    @property
    def cost(self) -> int:
        """About how many terms' worth of work one value takes."""
        return len(self.rows)

    @property
    def counts(self) -> Array:
        """How many independent units, all alike, each record stands for."""
        return np.ones(self.rows.max() + 1)

    def accurate_at(self: SomeLikelihood, theta: Array) -> SomeLikelihood:
        """Return this likelihood, or a finer one if its quadrature is poor there."""
        return self

    def take(self: SomeLikelihood, tests: Array) -> SomeLikelihood:
        """Keep some tests, if the data are a batch with one point for each."""
        return self

    def maximize_each(self, start: Array, max_steps: int = 60) -> Peak:
        """Run Newton's method from every row of ``start``."""

        def objective(theta: Array, tests: Array) -> Triple:
            active = self if len(tests) == len(start) else self.take(tests)
            return active.evaluate(theta)

        return maximize_batch(objective, start, max_steps, self.tries)

    @abstractmethod
    def term_values(self, theta: Array) -> Array:
        """Return each term of the log-likelihood."""

    @abstractmethod
    def term_scores(self, theta: Array) -> Array:
        """Return each term's gradient, with shape (..., params, terms)."""


SomeLikelihood = TypeVar("SomeLikelihood", bound=Likelihood)


@dataclass(frozen=True, eq=False)
class Fit(Generic[SomeLikelihood]):
    """A likelihood at its maximum."""

    likelihood: SomeLikelihood
    theta: Array
    llf: float
    hessian: Array

    @classmethod
    def at_peak(cls, likelihood: SomeLikelihood, peak: Peak) -> Fit:
        return cls(likelihood, peak.theta, float(peak.value), peak.hessian)

    @classmethod
    @quietly
    def at_params(cls, likelihood: SomeLikelihood, params: Array) -> Fit:
        """Restore a fit whose estimate is known."""
        theta = likelihood.theta(params)
        llf, _, hessian = likelihood.evaluate(theta)
        return cls(likelihood, theta, float(llf), hessian)

    @cached_property
    def params(self) -> Array:
        return self.likelihood.params(self.theta)

    @cached_property
    def cov(self) -> Array:
        return self.likelihood.covariance(self.theta, self.hessian)

    @property
    def aic(self) -> float:
        return -2 * self.llf + 2 * len(self.theta)

    def bic(self, n: float) -> float:
        return -2 * self.llf + float(np.log(n)) * len(self.theta)


class Fits(NamedTuple):
    """Fits to a batch of tests. Only rows that are ``found`` hold an estimate.

    Elsewhere ``llf`` is the highest value reached, which is near the supremum.
    """

    params: Array
    cov: Array
    llf: Array
    found: Array
