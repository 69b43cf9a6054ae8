"""From several quantile fits to the arrays that their figure draws."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from statsalt.data.formula import is_numeric
from statsalt.data.life_data import LifeData
from statsalt.errors import DataError, NotEstimableError
from statsalt.graphics.life_stress import Units
from statsalt.graphics.quantiles import Lines, Slopes, quantiles_figure
from statsalt.inference.quantile.covariance import Smoothing, covariance
from statsalt.models.levels import stresses
from statsalt.models.quantile.shared import log_life
from statsalt.models.stress_line import StressLine

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot_quantiles(results: Any, stress: Any, use: Any, at: Any, ax: Any) -> Figure:
    """Draw a ``QuantileSetResults``."""
    data: LifeData = results.model._data
    line = StressLine.of(
        data, _first_stress(data) if stress is None else stress, use, at
    )
    if line.use is not None:
        results._checked_lives(line.use)
    grid = line.grid()
    lives = np.exp(results._log_lives(line.along(grid)))
    terms = data.design.terms_using(line.stress)
    return quantiles_figure(
        _moved_units(results, line),
        Lines(results.q, grid, lives, line.straighten(), line.marks()),
        _slopes(results, data.design.terms[terms[0]].start) if terms else None,
        stress_label=str(line.stress),
        time_label=data.time_name,
        title=line.title and f"{line.title}, with all times moved there",
        ax=ax,
    )


def _first_stress(data: LifeData) -> Any:
    for name, values in stresses(data).items():
        if is_numeric(values) and not data.design.is_categorical(name):
            return name
    raise DataError("The model has no numeric stress to draw its lines against.")


def _moved_units(results: Any, line: StressLine) -> Units:
    """Return the records, moved to the held values of the other stresses."""
    data, units = line.data, line.units(np.arange(len(line.data)))
    middle = results._params[np.abs(results.q - 0.5).argmin()]
    there, here = (
        log_life(data, at).evaluate(middle)[0]
        for at in (line.along(units.stress), data.conditions(None))
    )
    factor = np.exp(np.round(there - here, 12))
    return replace(units, lower=units.lower * factor, upper=units.upper * factor)


def _slopes(results: Any, column: int) -> Slopes:
    errors = np.full(len(results.q), np.nan)
    for k, fit in enumerate(results._separate):
        try:
            errors[k] = np.sqrt(covariance(fit, Smoothing()).matrix[column, column])
        except NotEstimableError:
            continue  # that quantile is drawn with no bar
    separate = np.array([fit.params[column] for fit in results._separate])
    return Slopes(
        results.model.exog_names[column],
        results._params[:, column],
        separate - 1.96 * errors,
        separate + 1.96 * errors,
    )
