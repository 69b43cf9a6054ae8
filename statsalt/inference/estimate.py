"""Estimates with intervals: any target, by any method."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from statsalt.core.distributions import Array
from statsalt.core.floating import quietly
from statsalt.core.records import group_rows
from statsalt.errors import DataError, check_choice, check_probability, warn
from statsalt.errors.messages import advice, say
from statsalt.inference.targets import Target

Side = Literal["two-sided", "lower", "upper"]


class Method(NamedTuple):
    """A way to set confidence limits.

    ``limit(target, level)`` returns, on the target's unbounded scale, values
    that the true ones lie below with confidence ``level``.
    """

    name: str
    limit: Callable[[Target, float], Array]
    #: What a reader should know: how the limits were made.
    notes: tuple[str, ...] = ()
    #: Whether it promises exact coverage for a pivotal target, and only then.
    needs_pivot: bool = False
    #: What to use in its place for a target that is not pivotal, if anything.
    otherwise: Callable[[], Method] | None = None
    #: Whether lower and upper limits follow different rules, so that a lower limit
    #: at 40% is not the upper one at 60%.
    is_sided: bool = False
    #: Notes that ``limit`` adds to as it works.
    remarks: Sequence[str] = ()


def remark(remarks: list[str], message: str) -> None:
    """Add to a method's remarks, and warn, since ``conf_int`` of a fit has no notes."""
    if message not in remarks:
        remarks.append(message)
        warn(message, "interval")


class Estimate:
    """Point estimates with standard errors, and intervals at any level.

    Attributes
    ----------
    predicted : ndarray
        The estimates.
    se : ndarray
        Their large-sample standard errors, whatever the method.
    method : str
        How the intervals are made. After "auto", the method that it chose.
    notes : list of str
        What was assumed, such as the censoring scheme. Limits are worked out when
        they are asked for, and may add a note then.

    Examples
    --------
    >>> import statsalt as sa
    >>> res = sa.LifeStressModel.from_formula(
    ...     "log(hours) ~ arrhenius(celsius, 'C')",
    ...     sa.datasets.load("motorettes"), status="failed").fit()
    >>> b10 = res.get_prediction({"celsius": 130}, which="quantile", p=0.1)
    >>> b10.summary_frame(side="lower").round()
       predicted      se  ci_lower  ci_upper
    0    22797.0  5618.0   15199.0       inf
    """

    def __init__(
        self,
        predicted: Array,
        se: Array,
        limit: Callable[[float], Array],
        bounds: Array,
        index: pd.Index,
        method: Method,
    ) -> None:
        self.predicted, self.se = predicted, se
        self.method, self.notes = method.name, list(method.notes)
        self._limit, self._index, self._method = limit, index, method
        self._bounds = np.broadcast_to(bounds, (len(predicted), 2))

    def conf_int(self, alpha: float = 0.05, *, side: Side = "two-sided") -> Array:
        """Return the lower and upper ends as two columns.

        Parameters
        ----------
        alpha : float
            One less the confidence level.
        side : {"two-sided", "lower", "upper"}
            "lower" gives a one-sided lower bound; its other end is the end of
            the quantity's range.

        Returns
        -------
        ndarray

        Examples
        --------
        >>> import statsalt as sa
        >>> df = sa.datasets.load("insulating_fluid")
        >>> res = sa.LifeStressModel.from_formula("minutes ~ log(kv)", df).fit()
        >>> life = res.get_prediction({"kv": 20}, which="quantile", p=0.1)
        >>> life.conf_int().round().tolist()
        [[1241.0, 38121.0]]
        """
        alpha = check_probability("alpha", alpha)
        check_choice("side", side, ("two-sided", "lower", "upper"))
        tail = alpha / 2 if side == "two-sided" else alpha
        if tail > 0.5 and self._method.is_sided:
            raise DataError(
                say(
                    "{alpha} asks for a bound with only {:.0%} confidence, which "
                    "{method} does not give.",
                    1 - alpha,
                    alpha=alpha,
                    method=self.method,
                )
                + advice(
                    " For {:.0%} confidence, pass {alpha}.",
                    alpha,
                    alpha=round(1 - alpha, 10),
                )
            )
        if tail == 0.5:
            tail -= 1e-12  # a level below a half says that the limit is a lower one
        limits = np.array(self._bounds, dtype=float)
        if side != "upper":
            limits[:, 0] = self._limit(tail)
        if side != "lower":
            limits[:, 1] = self._limit(1 - tail)
        self.notes += [each for each in self._method.remarks if each not in self.notes]
        return limits

    def summary_frame(
        self, alpha: float = 0.05, *, side: Side = "two-sided"
    ) -> pd.DataFrame:
        """Return a table of predicted, se, ci_lower and ci_upper.

        Parameters
        ----------
        alpha : float
            One less the confidence level.
        side : {"two-sided", "lower", "upper"}
            As in :meth:`conf_int`.

        Returns
        -------
        pandas.DataFrame

        Examples
        --------
        >>> import statsalt as sa
        >>> df = sa.datasets.load("insulating_fluid")
        >>> res = sa.LifeStressModel.from_formula("minutes ~ log(kv)", df).fit()
        >>> list(res.get_prediction({"kv": 20}).summary_frame(0.1))
        ['predicted', 'se', 'ci_lower', 'ci_upper']
        """
        table = np.column_stack(
            [self.predicted, self.se, self.conf_int(alpha, side=side)]
        )
        return pd.DataFrame(table, self._index, _COLUMNS.copy())

    def __repr__(self) -> str:
        table = pd.DataFrame({"predicted": self.predicted, "se": self.se}, self._index)
        return f"Estimate, for summary_frame() by method {self.method!r}\n{table}"


_COLUMNS = pd.Index(["predicted", "se", "ci_lower", "ci_upper"])


@quietly
def estimate(
    target: Target, params: Array, cov: Array, method: Method, index: pd.Index
) -> Estimate:
    """Estimate a target; its limits are worked out when they are asked for."""
    value, error = target.value_and_error(params, cov)
    predicted = target.scale.natural(value)
    se = np.where(np.isfinite(value), target.scale.slope(value) * error, 0.0)
    se = np.where(np.isinf(predicted), np.inf, se)
    is_curved = method.name == "conditional" and target.is_blend
    if is_curved or (method.needs_pivot and not target.pivotal):
        method = (
            method.otherwise() if method.otherwise else _approximate(method, target)
        )
    return estimate_with(target, predicted, se, method, index)


@quietly
def estimate_with(
    target: Target, predicted: Array, se: Array, method: Method, index: pd.Index
) -> Estimate:
    """Add a method's limits to estimates and errors that are on the user's scale."""
    natural = target.scale.natural

    def limit(level: float) -> Array:
        with np.errstate(all="ignore"):
            return natural(method.limit(target, level))

    bounds = natural(np.array([[-np.inf], [np.inf]])).T
    return Estimate(predicted, se, limit, bounds, index, method)


def _approximate(method: Method, target: Target) -> Method:
    doubt = (
        "With sigma estimated, the conditional interval for a mean life, a hazard or a "
        "remaining life is approximate. Those for quantiles and probabilities from "
        "new are exact."
    )
    if target.is_blend:
        doubt = "The conditional interval for a mission or a fleet is approximate."
    warn(doubt, "interval")
    name = method.name + " (approximate)"
    return method._replace(name=name, notes=(*method.notes, doubt))


def interleave(parts: Sequence[Estimate], index: pd.Index) -> Estimate:
    """Merge estimates of one size: every part's first row, then every second."""

    def merged(arrays: list[Array]) -> Array:
        return np.stack(arrays, axis=1).reshape(-1, *arrays[0].shape[1:])

    return Estimate(
        merged([part.predicted for part in parts]),
        merged([part.se for part in parts]),
        lambda level: merged([part._limit(level) for part in parts]),
        merged([part._bounds for part in parts]),
        index,
        parts[0]._method,
    )


@quietly
def one_by_one(
    target: Target, params: Array, limit: Callable[[Target], float]
) -> Array:
    """Apply a costly limit to each quantity, and to repeated ones only once."""
    value = np.zeros((target.size, 0))
    if target.size > 1:
        # Quantities that agree with their gradients at two points are the same.
        nearby = params * (1 + 1e-6 * np.cos(np.arange(len(params))))
        value = np.column_stack([*target.evaluate(params), target.evaluate(nearby)[0]])
        value[np.isinf(value)] = np.nan  # so that infinite ones count as different
    group, first = group_rows(value)
    return np.array([limit(target.take(first[[i]])) for i in range(len(first))])[group]


def guarded(
    limit: Callable[[Target, float], Array],
) -> Callable[[Target, float], Array]:
    """Extend a Wald-type method to a mean that may be infinite."""

    def guarded_limit(target: Target, level: float) -> Array:
        limits, guard = limit(target, level), target.guard()
        if guard is None:
            return limits
        # An infinite estimate has no standard error, so its limits are open.
        limits = np.where(np.isinf(limits), -np.inf if level < 0.5 else np.inf, limits)
        return np.where(limit(guard, level) >= 0, np.inf, limits)

    return guarded_limit
