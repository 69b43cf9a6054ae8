"""A fit's distribution of life, with the calls of a frozen scipy distribution."""

from __future__ import annotations

from typing import Any

import numpy as np

from statsalt.core.chunks import Seed, generator
from statsalt.core.distributions import Array
from statsalt.errors import DataError
from statsalt.inference.life import Life
from statsalt.models.contract import Fitted


class FittedDistribution:
    """What ``get_distribution`` returns.

    As in ``scipy.stats``, an argument is broadcast against the conditions: a dict of
    single values has the shape (), and a table of n rows has (n,). Each number is the
    one that ``predict`` gives, and has no interval. After ``fit_bayes`` each is its own
    posterior median, so ``pdf`` and ``mean`` match ``cdf`` only roughly.

    Examples
    --------
    >>> import statsalt as sa
    >>> df = sa.datasets.load("insulating_fluid")
    >>> res = sa.LifeStressModel.from_formula("minutes ~ log(kv)", df).fit()
    >>> life = res.get_distribution({"kv": 20})
    >>> life.ppf([0.1, 0.5]).round().tolist()
    [6879.0, 77820.0]
    >>> print(f"{life.sf(6879):.3f} {life.mean():.0f}")
    0.900 144494
    >>> life.rvs(1000, random_state=0).shape
    (1000,)
    """

    def __init__(self, fitted: Fitted, life: Life, shape: tuple[int, ...]) -> None:
        self._fitted, self._life = fitted, life
        self._rows = np.arange(life.size).reshape(shape)

    def cdf(self, t: Any) -> Any:
        """Return the probability of failure by time ``t``."""
        t = self._checked("t", t)
        return np.where(t < 0, 0.0, self._at("cdf", np.maximum(t, 0)))[()]

    def sf(self, t: Any) -> Any:
        """Return the reliability at time ``t``."""
        t = self._checked("t", t)
        return np.where(t < 0, 1.0, self._at("sf", np.maximum(t, 0)))[()]

    def pdf(self, t: Any) -> Any:
        """Return the density. It leaves out units that start failed or never fail."""
        t = self._checked("t", t)
        inside = np.clip(t, 1e-290, 1e290)
        hazard, survival = self._at("hazard", inside), self._at("sf", inside)
        is_possible = (t >= 0) & (t < np.inf) & (survival > 0)
        return (np.where(is_possible, hazard, 0.0) * survival)[()]

    def ppf(self, q: Any) -> Any:
        """Return the time by which a share ``q`` has failed. It may be infinite."""
        q = self._checked("q", q)
        if ((q < 0) | (q > 1)).any():
            raise DataError("q must be between 0 and 1. B10 life is ppf(0.1).")
        lives = self._at("quantile", np.where((q > 0) & (q < 1), q, 0.5))
        return np.where(q == 0, 0.0, np.where(q == 1, np.inf, lives))[()]

    def mean(self) -> Any:
        """Return the mean life, which is infinite if any units never fail."""
        return self._at("mean", self._checked("q", 0.5))[()]

    def rvs(self, size: Any = None, random_state: Seed = None) -> Any:
        """Draw lives. The last axis of ``size`` is that of the conditions, if any."""
        try:
            shape = self._rows.shape if size is None else np.empty(size, "V0").shape
            rows = np.broadcast_to(self._rows, shape).ravel()
        except (TypeError, ValueError):
            raise DataError(
                f"size must be a shape that ends in {self._rows.shape}, such as "
                f"{(100, *self._rows.shape)}, not {size!r}."
            ) from None
        is_legacy = isinstance(random_state, np.random.RandomState)
        rng: Any = random_state if is_legacy else generator(random_state)
        p = np.maximum(rng.random(len(rows)), 1e-300)
        if len(p):
            p = self._fitted.estimation.lives(self._fitted, self._life, rows, p)
        return p.reshape(shape)[()]

    def _checked(self, name: str, given: Any) -> Array:
        """Return numbers in the shape that they have beside the conditions."""
        values = np.asarray(given)
        if values.dtype.kind not in "iuf" or np.isnan(values).any():
            raise DataError(f"{name} must be a number or numbers, not {given!r}.")
        try:
            return values + np.zeros(self._rows.shape)
        except ValueError:
            raise DataError(
                f"{name} has the shape {values.shape}, and there are {self._rows.size} "
                "conditions. Give a value for each, or a column: "
                f"np.reshape({name}, (-1, 1))."
            ) from None

    def _at(self, which: str, argument: Array) -> Array:
        if not argument.size:
            return argument
        life = self._life.take(np.broadcast_to(self._rows, argument.shape).ravel())
        values = self._fitted.value(life.target(which, argument.ravel()))
        return values.reshape(argument.shape)

    def __repr__(self) -> str:
        return f"<Distribution of life at {self._rows.size:,} condition(s)>"
