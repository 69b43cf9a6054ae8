"""Several quantiles of life from one test, and their figure."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from statsalt.core.distributions import Array
from statsalt.data.columns import in_rows
from statsalt.data.conditions import Conditions
from statsalt.errors import (
    DataError,
    NotEstimableError,
    check_probability,
    checks_keywords,
    warn,
)
from statsalt.errors.messages import InPython, advice
from statsalt.graphics import style
from statsalt.graphics.life_stress import Curve, Units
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
_MOST_NAMED = 9  # lines in the legend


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
        losses = list(map(self._spec.sample.loss, params, q))
        self.loss = pd.Series(losses, self._columns)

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
                f"life is longer at q = {self.q[pair]:g} than at {self.q[pair + 1]:g}."
                + advice(
                    " Give such conditions to {} as {noncrossing_at}.",
                    InPython("fit_quantiles"),
                ),
                "model",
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
        if stress is None and not numeric_stresses(data):
            raise DataError(
                "The model has no numeric stress to draw its lines against."
            )
        stress = numeric_stresses(data)[0] if stress is None else stress
        line = StressLine.of(data, stress, use, at)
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


def plot_quantiles(
    line: StressLine, lives: Array, fits: list[QuantileFit], params: Array, ax: Any
) -> Figure:
    """Draw ``lives`` on the line's grid, and the slopes unless ``ax`` is a single one.

    ``lives`` has a column for each quantile. ``params`` may be a joint estimate.
    """
    design, q = line.data.design, np.array([fit.q for fit in fits])
    terms = design.terms_using(line.stress)
    if ax is None and terms:
        figure = style.pyplot().figure(figsize=(10, 4.2), layout="constrained")
        ax = figure.subplots(1, 2, width_ratios=[3, 2])
    panels = np.ravel(ax)
    if len(panels) not in (1, 2):
        raise DataError(f"ax must be one matplotlib Axes or two, not {len(panels)}.")
    grid, colors, curves = line.grid(), _colors(len(q)), []
    named = np.linspace(0, len(q) - 1, min(len(q), _MOST_NAMED)).round()
    for k in reversed(range(len(q))):  # so that the legend is in the lines' order
        label = f"q = {q[k]:.4g}" if k in named else None
        dashes = style.LINESTYLES[k % len(style.LINESTYLES)]
        curves.append(Curve(grid, lives[:, k], label, colors[k], dashes))
    if len(panels) == 2 and terms:
        column = design.terms[terms[0]].start
        _draw_slopes(panels[1], fits, params, column, design.names[column])
    return line.figure(
        [_moved_units(params[np.abs(q - 0.5).argmin()], line)],
        curves,
        time_label=line.data.time_name,
        straighten=line.straighten(),
        legend_title=None,
        title=line.title and f"{line.title}, with all times moved there",
        ax=panels[0],
    )


def _colors(count: int) -> list[Any]:
    if count <= len(style.COLORS):
        return list(style.COLORS[:count])
    return list(style.pyplot().get_cmap("viridis")(np.linspace(0, 0.85, count)))


def _draw_slopes(
    ax: Axes, fits: list[QuantileFit], params: Array, column: int, name: str
) -> None:
    """Draw one coefficient at each quantile, with the separate fits' intervals."""
    errors = np.full(len(fits), np.nan)
    for k, fit in enumerate(fits):
        with suppress(NotEstimableError):  # that quantile is drawn with no bar
            errors[k] = np.sqrt(covariance(fit, Smoothing()).matrix[column, column])
    separate = np.array([fit.params[column] for fit in fits])
    lower, upper = separate - 1.96 * errors, separate + 1.96 * errors
    ax, q, colors = style.axes(ax), [fit.q for fit in fits], _colors(len(fits))
    ax.plot(q, params[:, column], color=style.GREY, linewidth=1)
    ax.vlines(q, lower, upper, color=colors, linewidth=1.4)
    ax.scatter(q, params[:, column], color=colors, s=25, zorder=3)
    ax.set_xlim(0, 1)
    style.finish(ax, "Quantile q", style.plain(f"Slope in {name}, 95% interval"))


def _moved_units(middle: Array, line: StressLine) -> Units:
    """Return the records, moved to the held values of the other stresses."""
    data, units = line.data, line.units(np.arange(len(line.data)))
    there = log_life(data, line.along(units.stress)).evaluate(middle)[0]
    here = log_life(data, data.conditions(None)).evaluate(middle)[0]
    factor = np.exp(np.round(there - here, 12))
    return replace(units, lower=units.lower * factor, upper=units.upper * factor)
