"""Several quantiles of life from one test, and their figure."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from statsalt.core.distributions import Array
from statsalt.data.columns import in_rows
from statsalt.data.conditions import Conditions
from statsalt.data.life_data import LifeData
from statsalt.errors import (
    DataError,
    NotEstimableError,
    check_probability,
    checks_keywords,
    warn,
)
from statsalt.graphics import style
from statsalt.graphics.life_stress import Curve, Mark, Units, life_stress_figure
from statsalt.models import saving
from statsalt.models.contract import spec_of
from statsalt.models.levels import StressLine, numeric_stresses
from statsalt.models.quantile.estimators import QuantileFit
from statsalt.models.quantile.fitted import fit_warnings, log_life, warn_if_ambiguous
from statsalt.models.quantile.intervals import Smoothing, covariance
from statsalt.models.quantile.simplex import solve_in_order

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


_TOUCHING = 1e-9  # in log life


class QuantileSetResults:
    """The lines from :meth:`LifeQuantReg.fit_quantiles`.

    For a quantile's intervals, fit it alone with :meth:`LifeQuantReg.fit`.

    Attributes
    ----------
    q : ndarray
        The quantiles, in rising order.
    params : DataFrame
        A row for each coefficient, and a column for each quantile.
    loss : Series
        Each line's check loss, in the response's log units.
    """

    def __init__(self, model: Any, q: Array, params: Array) -> None:
        self.model, self.q, self._params = model, q, params
        self._spec, self._state = spec_of(model), {"q": q, "params": params}
        self._columns = pd.Index(q, name="q")
        self.params = pd.DataFrame(params.T, model.exog_names, self._columns, copy=True)
        self.loss = pd.Series(
            list(map(self._spec.sample.loss, params, q)), self._columns
        )

    @cached_property
    def _separate(self) -> list[QuantileFit]:
        return [self._spec.solve(each) for each in self.q]

    def _log_lives(self, at: Conditions) -> Array:
        """Return a row for each condition; lines that touch do so exactly."""
        lives = log_life(self._spec.data, at).evaluate(self._params)[0].T
        ordered = np.maximum.accumulate(lives, axis=1)
        return np.where(ordered - lives < _TOUCHING, ordered, lives)

    def _checked_lives(self, at: Conditions) -> Array:
        lives = self._log_lives(at)
        crossed = np.diff(lives, axis=1) < 0
        if crossed.any():
            pair = crossed.any(axis=0).argmax()
            warn(
                f"The quantile lines cross: in {in_rows(at.index, crossed[:, pair])}, "
                f"life is longer at q = {self.q[pair]:g} than at {self.q[pair + 1]:g}. "
                "Give such conditions to fit_quantiles as noncrossing_at=."
            )
        return lives

    @checks_keywords
    def predict(self, exog: Any = None) -> pd.DataFrame:
        """Predict each quantile of life, with a warning if they are out of order.

        Parameters
        ----------
        exog : dict or DataFrame, optional
            Conditions in the data's raw columns, or design rows for a model made
            from arrays. The default is the fitted rows.

        Returns
        -------
        pandas.DataFrame
            Times: a row for each condition, and a column for each quantile.

        Examples
        --------
        >>> import statsalt as sa
        >>> df = sa.datasets.load("insulating_fluid")
        >>> model = sa.LifeQuantReg.from_formula("minutes ~ log(kv)", df)
        >>> model.fit_quantiles([0.1, 0.5, 0.9]).predict({"kv": [20, 25]}).shape
        (2, 3)
        """
        at = self._spec.data.conditions(exog)
        lives = self._checked_lives(at)
        separate = [fit.params for fit in self._separate]
        if exog is not None and np.array_equal(separate, self._params):
            for fit in self._separate:
                warn_if_ambiguous(fit, log_life(self._spec.data, at), at.index, "life")
        with np.errstate(over="ignore"):
            return pd.DataFrame(np.exp(lives), at.index, self._columns)

    @checks_keywords
    def plot(
        self, stress: Any = None, use: Any = None, *, at: Any = None, ax: Any = None
    ) -> Figure:
        """Draw the lines against the data, and their slope against q.

        A slope that drifts with q means that the scatter changes with stress. Its
        bars are the 95% large-sample intervals of the separate fits.

        Parameters
        ----------
        stress : str, optional
            The raw column to draw against. The default is the first numeric one.
        use : dict or DataFrame, optional
            Conditions to which the lines are extended.
        at : dict, optional
            The values of the other stresses. The default is as in ``use``, or else
            a tested level. Each unit's time is moved there by the middle line.
        ax : matplotlib Axes, or a pair of them, optional
            With one, only the lines are drawn.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> import statsalt as sa
        >>> df = sa.datasets.load("insulating_fluid")
        >>> model = sa.LifeQuantReg.from_formula("minutes ~ log(kv)", df)
        >>> len(model.fit_quantiles([0.1, 0.5, 0.9]).plot(use={"kv": 20}).axes)
        2
        """
        data = self._spec.data
        line = StressLine.of(
            data, first_stress(data) if stress is None else stress, use, at
        )
        if line.use is not None:
            self._checked_lives(line.use)
        lives = np.exp(self._log_lives(line.along(line.grid())))
        return plot_quantiles(line, lives, self._separate, self._params, ax)

    @checks_keywords
    def save(self, path: saving.PathLike) -> None:
        """Write the lines and their data as JSON, for :func:`statsalt.load`."""
        saving.save(self, self._spec, self._state, path)

    def _fingerprint(self) -> list[float]:
        return saving.fingerprint(self)

    def __reduce__(self) -> tuple[Any, ...]:
        return saving.pickled(self._spec, self._state)

    def __repr__(self) -> str:
        return f"Quantile lines for {self.model.endog_names}\n{self.params}"


def fit_quantile_process(model: Any, q: Any, noncrossing_at: Any) -> QuantileSetResults:
    """Fit each quantile, and then all together if they are out of order."""
    given = list(q) if np.iterable(q) and not isinstance(q, str) else [q]
    levels = np.unique([check_probability("q", each) for each in given])
    if len(levels) < max(len(given), 1):
        raise DataError(f"q must be a list of different quantiles, not {q!r}.")
    spec = spec_of(model)
    data, sample = spec.data, spec.sample
    if noncrossing_at is not None:
        named = data.rows_at(data.conditions(noncrossing_at, "noncrossing_at")).exog
    fits = [spec.solve(each) for each in levels]
    params = np.array([fit.params for fit in fits])
    warnings = [message for fit in fits for message in fit_warnings(fit)]

    if noncrossing_at is not None:
        exog, back = sample.whitened
        tested = np.unique(spec.levels, return_index=True)[1]
        start = np.array([fit.whitened_params for fit in fits])
        conditions = np.vstack([exog[tested], named @ back])
        joint = solve_in_order([fit.piece for fit in fits], start, conditions)
        if joint is not start:
            params = joint @ back.T
            if sample.estimator == "Powell":
                warnings.append(
                    "Powell's loss is not convex, so the lines that do not cross are "
                    "the best near the separate fits: a local minimum."
                )
    for message in warnings:
        warn(message)
    results = QuantileSetResults(model, levels, params)
    results._separate = fits
    return results


_MOST_NAMED = 9  # lines in the legend


@dataclass(frozen=True)
class Lines:
    """``lives`` has a row for each stress, and a column for each quantile."""

    q: Array
    stress: Array
    lives: Array
    straighten: Callable[[Array], Array]
    marks: list[Mark]


@dataclass(frozen=True)
class Slopes:
    """One coefficient at each quantile; an end that is NaN draws no bar."""

    name: str
    value: Array
    lower: Array
    upper: Array


def quantiles_figure(
    units: Units,
    lines: Lines,
    slopes: Slopes | None,
    *,
    stress_label: str,
    time_label: str,
    title: str | None,
    ax: Any,
) -> Figure:
    """Draw both panels, or the first alone on a single ``ax``."""
    if ax is None and slopes is not None:
        figure = style.pyplot().figure(figsize=(10, 4.2), layout="constrained")
        ax = figure.subplots(1, 2, width_ratios=[3, 2])
    panels = np.ravel(ax)
    if len(panels) not in (1, 2):
        raise DataError(f"ax must be one matplotlib Axes or two, not {len(panels)}.")
    count = len(lines.q)
    colors = _colors(count)
    named = np.linspace(0, count - 1, min(count, _MOST_NAMED)).round()
    curves = [
        Curve(
            lines.stress,
            lines.lives[:, k],
            f"q = {lines.q[k]:.4g}" if k in named else None,
            colors[k],
            style.LINESTYLES[k % len(style.LINESTYLES)],
        )
        for k in reversed(range(count))  # the legend runs as the lines do
    ]
    if len(panels) == 2 and slopes is not None:
        _draw_slopes(panels[1], lines.q, slopes, colors)
    return life_stress_figure(
        [units],
        curves,
        stress_label=stress_label,
        time_label=time_label,
        straighten=lines.straighten,
        marks=lines.marks,
        title=title,
        ax=panels[0],
    )


def _colors(count: int) -> list[Any]:
    if count <= len(style.COLORS):
        return list(style.COLORS[:count])
    return list(style.pyplot().get_cmap("viridis")(np.linspace(0, 0.85, count)))


def _draw_slopes(ax: Axes, q: Array, slopes: Slopes, colors: list[Any]) -> None:
    ax = style.axes(ax)
    ax.plot(q, slopes.value, color=style.GREY, linewidth=1)
    ax.vlines(q, slopes.lower, slopes.upper, color=colors, linewidth=1.4)
    ax.scatter(q, slopes.value, color=colors, s=25, zorder=3)
    ax.set_xlim(0, 1)
    label = style.plain(f"Slope in {slopes.name}")
    style.finish(ax, "Quantile q", f"{label}, 95% interval")


def plot_quantiles(
    line: StressLine, lives: Array, fits: list[QuantileFit], params: Array, ax: Any
) -> Figure:
    """Draw ``lives`` on the line's grid. ``params`` may be a joint estimate."""
    data, grid, q = line.data, line.grid(), np.array([fit.q for fit in fits])
    terms = data.design.terms_using(line.stress)
    return quantiles_figure(
        _moved_units(params[np.abs(q - 0.5).argmin()], line),
        Lines(q, grid, lives, line.straighten(), line.marks()),
        _slopes(fits, params, data.design.names, data.design.terms[terms[0]].start)
        if terms
        else None,
        stress_label=str(line.stress),
        time_label=data.time_name,
        title=line.title and f"{line.title}, with all times moved there",
        ax=ax,
    )


def first_stress(data: LifeData) -> Any:
    """Return the stress to draw against by default."""
    if names := numeric_stresses(data):
        return names[0]
    raise DataError("The model has no numeric stress to draw its lines against.")


def _moved_units(middle: Array, line: StressLine) -> Units:
    """Return the records, moved to the held values of the other stresses."""
    data, units = line.data, line.units(np.arange(len(line.data)))
    there, here = (
        log_life(data, at).evaluate(middle)[0]
        for at in (line.along(units.stress), data.conditions(None))
    )
    factor = np.exp(np.round(there - here, 12))
    return replace(units, lower=units.lower * factor, upper=units.upper * factor)


def _slopes(
    fits: list[QuantileFit], params: Array, names: list[str], column: int
) -> Slopes:
    errors = np.full(len(fits), np.nan)
    for k, fit in enumerate(fits):
        try:
            errors[k] = np.sqrt(covariance(fit, Smoothing()).matrix[column, column])
        except NotEstimableError:
            continue  # that quantile is drawn with no bar
    separate = np.array([fit.params[column] for fit in fits])
    return Slopes(
        names[column],
        params[:, column],
        separate - 1.96 * errors,
        separate + 1.96 * errors,
    )
