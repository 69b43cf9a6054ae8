"""Planning values on their box of stresses, turned into a problem in arrays."""

from __future__ import annotations

from dataclasses import replace
from functools import cache
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg

from statsalt.core.distributions import Array, LocationScale, distribution
from statsalt.data.conditions import Conditions
from statsalt.errors import (
    DataError,
    NotEstimableError,
    check_positive,
    check_probability,
)
from statsalt.errors.messages import say
from statsalt.planning.box import Box
from statsalt.planning.designs import FittedRows, FormulaRows
from statsalt.planning.problem import Problem, Rows, row_space

Model = FormulaRows | FittedRows

# With a smaller chance of failing at high, no number of units would do.
_LEAST_P_HIGH = 1e-12


class Setting:
    """Ties a model in the user's raw columns to a ``Problem``.

    ``model`` gives the design rows, in natural logs, that go with ``beta`` and
    ``gamma``. ``sigma_ratio`` adds a slope of log sigma in the level.
    """

    def __init__(
        self,
        model: Model,
        use: Conditions,
        high: Conditions,
        dist: LocationScale,
        beta: Array,
        gamma: Array,
        sigma_offset: float,
        censor_time: float,
        sigma_ratio: float | None = None,
    ) -> None:
        self._model, self._beta, self._has_ratio = model, beta, sigma_ratio is not None
        self.box = Box(self._terms, use, high)
        self._mu_use, self._mu_high = self._mu(use)[0], self._mu(high)[0]
        if sigma_ratio is not None:
            gamma = np.append(gamma, np.log(sigma_ratio))

        points = _sample_points(len(self.box.stresses))
        given = self._given_rows(self.box.conditions(points))
        # Orthonormal columns avoid the near collinearity of 1/K and its square, and
        # drop any column that is redundant within the box.
        self._x_basis, self._w_basis = _basis(given.x), _basis(given.w)
        rows = self._rebased(given)
        self._affine = _affine_map(points, np.column_stack(rows[:3]))
        self.problem = Problem(
            dist,
            self._rows_at,
            rows.x.T @ (given.x @ beta) / len(points),
            rows.w.T @ (given.w @ gamma) / len(points),
            sigma_offset,
            float(np.log(censor_time)),
            np.zeros(points.shape[1]),
        )
        self._require_acceleration()

    @property
    def model(self) -> Model:
        return self._model

    def coefficients(self) -> tuple[Array, Array]:
        """Return beta and gamma for the model's own columns."""
        return self._beta, self._w_basis @ self.problem.gamma

    def aimed_at(self, p: Any, t: Any, low: Conditions | None = None) -> Problem:
        """Return the problem for a quantile or a time, and perhaps a lowest stress."""
        if (p is None) == (t is None):
            raise DataError(
                say(
                    "Give exactly one of {p:name} and {t:name}: {p} plans for the B10 "
                    "life, and a time {t:name} for the reliability at that time.",
                    p=0.1,
                )
            )
        lowest = self.problem.lowest
        if low is not None:
            # A lowest stress on the far side of use rules nothing out.
            binding = self.box.fractions(low)[0] > 0
            lowest = np.where(binding, self.box.points(low)[0], 0.0)
        if t is None:
            return replace(self.problem, p=check_probability("p", p), lowest=lowest)
        problem = replace(self.problem, t=check_positive("t", t), lowest=lowest)
        z = np.asarray(problem.z)
        if min(problem.dist.cdf(z), problem.dist.sf(z)) < 1e-300:
            raise DataError(
                f"With these planning values the reliability at t = {t:g} is "
                f"{int(z < 0)} beyond all doubt, so there is nothing to estimate."
                + say(" Give {t:name} in the same unit of time as {censor_time:name}.")
            )
        return problem

    def rows(self, at: Conditions, stops: Array | None = None) -> Rows:
        """Return the problem's rows at raw conditions, each perhaps with its stop."""
        rows = self._rebased(self._given_rows(at))
        return rows if stops is None else rows._replace(log_stop=np.log(stops))

    def covariance(self, at: Conditions, rows: Rows, units: Array) -> pd.DataFrame:
        """Return that of the formula's own parameters; NaN where undetermined."""
        back = linalg.block_diag(self._x_basis, self._w_basis)
        covariance = back @ self.problem.covariance(rows, units) @ back.T
        given = self._given_rows(at)
        known = np.concatenate([_determined(given.x), _determined(given.w)])
        covariance[~np.outer(known, known)] = np.nan
        spread = self._model.spread_names
        if self._has_ratio:
            spread = ["log_sigma:Intercept", "log_sigma:level"]
        names = [*self._model.names, *spread]
        return pd.DataFrame(covariance, names, names)

    def levels(self, at: Conditions) -> Array:
        """Return one number for each condition: 0 at use and 1 at high."""
        if len(self.box.stresses) == 1 or self._mu_high >= self._mu_use:
            return self.box.points(at).mean(axis=1)
        return (self._mu_use - self._mu(at)) / (self._mu_use - self._mu_high)

    def _terms(self, at: Conditions) -> Array:
        return np.column_stack(self._model(at)[:3])

    def _mu(self, at: Conditions) -> Array:
        rows = self._model(at)
        return (rows.x * self._beta).sum(axis=1) + rows.offset

    def _given_rows(self, at: Conditions) -> Rows:
        rows = self._model(at)
        if self._has_ratio:
            return rows._replace(w=np.column_stack([rows.w, self.levels(at)]))
        return rows

    def _rebased(self, rows: Rows) -> Rows:
        return Rows(rows.x @ self._x_basis, rows.w @ self._w_basis, rows.offset)

    def _rows_at(self, points: Array) -> Rows:
        if self._affine is None:
            return self.rows(self.box.conditions(points))
        table, k = self._affine[0] + points @ self._affine[1:], self._x_basis.shape[1]
        return Rows(table[:, :k], table[:, k:-1], table[:, -1])

    def _require_acceleration(self) -> None:
        problem = self.problem
        at_use, at_high = problem.zeta(problem.use)[0], problem.zeta(problem.high)[0]
        if self._mu_high >= self._mu_use - 1e-12 and at_high <= at_use + 1e-12:
            raise DataError(
                say(
                    "These planning values make life no shorter at high than at use, "
                    "so {p_high:name} is not above {p_use:name}. Check that use and "
                    "high are not swapped, and the signs: an activation energy is "
                    "positive, and the coefficient of log(volts) negative."
                )
            )
        if problem.dist.cdf(at_high) < _LEAST_P_HIGH:
            raise NotEstimableError(
                say(
                    "With these planning values no unit fails before "
                    "{censor_time:name}, even at high. Check the intercept and the "
                    "unit of time; otherwise the test must run longer or at higher "
                    "stress."
                ),
                kind="no failures",
            )


def plannable(name: object) -> LocationScale:
    """Look up a distribution that tests can be planned for."""
    dist = distribution(name)
    if not isinstance(dist, LocationScale):
        raise DataError(
            say(
                "Tests cannot be planned for {dist}. Use 'weibull', 'lognormal', "
                "'loglogistic' or 'exponential'.",
                dist=name,
            )
        )
    return dist


@cache
def _sample_points(d: int) -> Array:
    """Return the corners, the diagonal and a scatter of points in the box."""
    corners = list(product([0.0, 1.0], repeat=d))
    scatter = np.random.default_rng(0).random((256, d))
    return np.vstack([corners, np.linspace(np.zeros(d), 1, 65), scatter])


def _basis(matrix: Array) -> Array:
    """Return B such that matrix @ B has orthogonal columns of mean square 1."""
    if not matrix.shape[1]:
        return np.zeros((0, 0))
    size = np.abs(matrix).max(axis=0)
    size[size == 0] = 1
    _, values, directions = np.linalg.svd(matrix / size, full_matrices=False)
    kept = values > 1e-11 * values[0]
    return directions[kept].T / values[kept] / size[:, None] * np.sqrt(len(matrix))


def _determined(matrix: Array) -> Array:
    """Mark the coefficients that these design rows determine."""
    size = np.abs(matrix).max(axis=0)
    basis = row_space(matrix / np.where(size > 0, size, 1))
    return (basis**2).sum(axis=1) > 1 - 1e-12


def _affine_map(points: Array, table: Array) -> Array | None:
    """Return the map from points to rows if it is affine, as it usually is.

    The search then has no need to evaluate the formula.
    """
    design = np.column_stack([np.ones(len(points)), points])
    coefficients = np.linalg.lstsq(design, table, rcond=None)[0]
    return coefficients if np.abs(design @ coefficients - table).max() < 1e-10 else None
