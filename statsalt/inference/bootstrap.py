"""The bootstrap, for any likelihood and any censoring scheme.

Simulated outcomes give bootstrap-t limits, which are exact under failure censoring.
Under time censoring an overestimated life leaves few failures, and outcomes simulated
from it have a pivot with a short tail, so no limit may be closer to the estimate than
Wald's.

Random weights give something like a posterior, skewed the opposite way to the estimate.
Their limits are percentiles, widened from the normal's tail to Student's.

References
----------
Davison and Hinkley (1997), *Bootstrap Methods and Their Application*.

Xu, Gotwalt, Hong, King and Meeker (2020), *Applications of the Fractional-Random-Weight
Bootstrap*.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from statsalt.core.censoring import FailureCensoring, Lifetimes, RandomWeights, Scheme
from statsalt.core.chunks import Simulation, run_in_chunks
from statsalt.core.distributions import Array, Pair
from statsalt.core.floating import quietly
from statsalt.core.objective import Fit, Fits
from statsalt.core.records import CensoredTimes
from statsalt.errors import NotEstimableError, check_count, warn
from statsalt.errors.messages import advice, keywords
from statsalt.inference.estimate import Method, estimate, guarded
from statsalt.inference.targets import Linear, Target

_FEWEST = 2
# Values held at once, when limits are wanted for many quantities.
_BLOCK = 500_000


class Bootstrap:
    """Refits to other outcomes of the test.

    Attributes
    ----------
    params : DataFrame or ndarray
        The estimates, a row for each replicate that has one.
    scheme : str
        How the outcomes were drawn.
    n_dropped : int
        The replicates that have no estimate.

    Examples
    --------
    >>> import statsalt as sa
    >>> res = sa.LifeStressModel.from_formula(
    ...     "log(hours) ~ arrhenius(celsius, 'C')",
    ...     sa.datasets.load("motorettes"), status="failed").fit()
    >>> res.bootstrap(reps=200, rng=1).scheme
    'simulation with time censoring (Type I)'
    """

    _other_method: str = keywords(method="auto")

    def __init__(
        self,
        fitted: Pair,
        replicates: Pair,
        scheme: str,
        n_dropped: int,
        names: pd.Index | None,
        percentile_df: float | None = None,
        is_pivotal: bool = False,
    ) -> None:
        # ``fitted`` and ``replicates`` hold parameters and their covariance.
        self._percentile_df, self._is_pivotal = percentile_df, is_pivotal
        self._fitted, self._replicates, self._names = fitted, replicates, names
        self.scheme, self.n_dropped = scheme, n_dropped
        params = replicates[0]
        self.params = params if names is None else pd.DataFrame(params, columns=names)
        reps = len(params) + n_dropped
        self._notes = [f"Bootstrap of {reps:,} replicates by {scheme}."]
        if len(params) < _FEWEST:
            raise NotEstimableError(
                f"Only {len(params)} of {reps:,} bootstrap replicates gave a fit. The "
                "test has too few failures for it"
                + advice("; use {}", self._other_method)
                + "."
            )
        if n_dropped:
            self._notes.append(
                f"{n_dropped:,} of {reps:,} bootstrap replicates have no estimate and "
                "were left out."
            )
        # A tail of a 95% interval holds 2.5% of the replicates.
        if n_dropped > 0.01 * reps:
            warn(
                f"{self._notes[-1]} They are the extreme ones, so intervals may be too "
                "short." + advice(" Compare with {}.", self._other_method),
                "interval",
            )

    def conf_int(self, alpha: float = 0.05) -> Any:
        """Return an interval for each parameter.

        Parameters
        ----------
        alpha : float
            One less the confidence level.

        Returns
        -------
        DataFrame or ndarray

        Examples
        --------
        >>> import statsalt as sa
        >>> df = sa.datasets.load("insulating_fluid")
        >>> res = sa.LifeStressModel.from_formula("minutes ~ log(kv)", df).fit()
        >>> res.bootstrap(reps=200, rng=1).conf_int(0.1).shape
        (3, 2)
        """
        each = Linear(np.eye(len(self._fitted[0])))
        method, index = bootstrap_method(self), pd.RangeIndex(each.size)
        limits = estimate(each, *self._fitted, method, index).conf_int(alpha)
        return limits if self._names is None else pd.DataFrame(limits, self._names)

    def _limit(self, target: Target, level: float) -> Array:
        reps = len(self._replicates[0])
        if (reps + 1) * min(level, 1 - level) < 1 - 1e-9:
            warn(
                f"{reps} replicates are too few for so high a confidence level, and "
                "the interval is too short." + advice(" Raise {reps:name}."),
                "interval",
            )
        n_blocks = 1 + target.size * reps // _BLOCK
        blocks = np.array_split(np.arange(target.size), n_blocks)
        return np.concatenate([self._block(target.take(b), level) for b in blocks])

    @quietly
    def _block(self, target: Target, level: float) -> Array:
        if self._percentile_df:
            level = special.ndtr(special.stdtrit(self._percentile_df, level))
            values = np.sort(target.evaluate(self._replicates[0])[0], axis=0)
            return values[np.clip(round(level * (len(values) + 1)), 1, len(values)) - 1]
        value, error = target.value_and_error(*self._fitted)
        values, errors = target.value_and_error(*self._replicates)
        pivots = (values - value) / errors
        # As a mean diverges its standard error grows faster, so the pivot tends to
        # zero.
        pivots = np.where(np.isfinite(pivots), pivots, 0.0)
        errors_out = -np.quantile(pivots, 1 - level, axis=0, method="weibull")
        if not self._is_pivotal:
            farther = np.minimum if level < 0.5 else np.maximum
            errors_out = farther(errors_out, special.ndtri(level))
        return value + errors_out * error


class QuantileBootstrap(Bootstrap):
    """Refits of a quantile, whose intervals are their percentiles.

    A regression quantile's standard error is too rough to studentise by.
    """

    _other_method = "a lower q"

    def _block(self, target: Target, level: float) -> Array:
        values = target.evaluate(self._replicates[0])[0]
        return np.quantile(values, level, axis=0, method="weibull")


def bootstrap_method(draws: Bootstrap) -> Method:
    """Return the limits that these replicates give."""
    limit = draws._limit if draws._percentile_df else guarded(draws._limit)
    return Method("bootstrap", limit, tuple(draws._notes))


class Resampling(NamedTuple):
    """How a family runs its test again, and how limits are read from the refits."""

    #: (size, rng) -> the estimates and covariances of the outcomes that have one.
    #: It is sent to workers, so it should hold only arrays.
    replicate: Callable[[int, np.random.Generator], Pair]
    #: About how many numbers one outcome holds.
    width: int
    description: str
    #: The estimate and the covariance that the replicates' are comparable with.
    fitted: Pair
    #: If given, limits are percentiles, widened to Student's tail with these df.
    percentile_df: float | None = None
    #: Whether studentised errors are known to be exact pivots.
    is_pivotal: bool = False
    kind: type[Bootstrap] = Bootstrap

    @classmethod
    def of_times(
        cls,
        fit: Fit,
        refit: Callable[[CensoredTimes], Fits],
        scheme: Scheme,
        life: Lifetimes,
    ) -> Resampling:
        """Draw censored times from ``life`` under ``scheme``, and refit them."""
        df = None
        if isinstance(scheme, RandomWeights):
            df = max(scheme.n_informative - len(fit.params), 1)
        return cls(
            partial(_replicate, refit, scheme, life),
            scheme.width,
            scheme.description,
            (fit.params, fit.cov),
            df,
            isinstance(scheme, FailureCensoring),
        )


def bootstrap(how: Resampling, names: pd.Index | None, size: Simulation) -> Bootstrap:
    """Refit to other outcomes of the test, in batches."""
    reps = check_count("reps", size.reps, _FEWEST)
    chunks = run_in_chunks(
        how.replicate, reps, how.width, size.rng, size.n_jobs, "Bootstrap"
    )
    params, cov = (np.concatenate(part) for part in zip(*chunks, strict=True))
    return how.kind(
        how.fitted,
        (params, cov),
        how.description,
        reps - len(params),
        names,
        how.percentile_df,
        how.is_pivotal,
    )


def _replicate(
    refit: Callable[[CensoredTimes], Fits],
    scheme: Scheme,
    life: Lifetimes,
    size: int,
    rng: np.random.Generator,
) -> Pair:
    fits = refit(scheme.draw(life, size, rng))
    return fits.params[fits.found], fits.cov[fits.found]
