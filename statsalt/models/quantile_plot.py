"""From several quantile fits to the arrays that their figure draws."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from statsalt.core.distributions import Array
from statsalt.data.conditions import Conditions
from statsalt.data.formula import is_numeric
from statsalt.data.life_data import LifeData
from statsalt.errors import DataError, NotEstimableError, listed
from statsalt.graphics import style
from statsalt.graphics.life_stress import Units
from statsalt.graphics.quantiles import Lines, Slopes, quantiles_figure
from statsalt.inference.quantile_covariance import Smoothing, covariance
from statsalt.models import requests
from statsalt.models.quantile_shared import log_life

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot_quantiles(results: Any, stress: Any, use: Any, ax: Any) -> Figure:
    """Draw a ``QuantileSetResults``."""
    data: LifeData = results.model._data
    stress = requests.stress_column(
        data, _first_stress(data) if stress is None else stress
    )
    tested = data.columns[stress].astype(float)
    held, use_stress = data.conditions(None).take(np.zeros(1, dtype=int)), None
    if use is not None:
        held = data.conditions(use, "use")
        if len(held.index) > 1:
            raise DataError(f"use must be one condition here, not {len(held.index)}.")
        use_stress = float(held.columns[stress][0])
        results._checked_lives(held)
    grid = style.stress_grid(np.append(tested, held.columns[stress]))
    terms = data.design.terms_using(stress)
    column = data.design.terms[terms[0]].start if terms else None

    def straighten(raw: Array) -> Array:
        return data.rows_at(held.along(stress, raw), strict=False).exog[:, column]

    lines = Lines(
        results.q,
        grid,
        np.exp(results._log_lives(held.along(stress, grid))),
        None if column is None else straighten,
        use_stress,
    )
    return quantiles_figure(
        _units(results, stress, held),
        lines,
        None if column is None else _slopes(results, column),
        stress_label=str(stress),
        time_label=data.time_name,
        title=_title(data, stress, held),
        ax=ax,
    )


def _varies(values: Any) -> bool:
    return bool(np.any(values != values[0]))


def _first_stress(data: LifeData) -> Any:
    for name in data.design.variables:
        values = data.columns[name]
        if (
            is_numeric(values)
            and _varies(values)
            and not data.design.is_categorical(name)
        ):
            return name
    raise DataError("The model has no numeric stress to draw its lines against.")


def _units(results: Any, stress: Any, held: Conditions) -> Units:
    """Return the records, moved to the held values of the other stresses."""
    data: LifeData = results.model._data
    middle = results._params[np.abs(results.q - 0.5).argmin()]
    tested = data.columns[stress].astype(float)
    there, here = (
        log_life(data, at).evaluate(middle)[0]
        for at in (held.along(stress, tested), data.conditions(None))
    )
    shift = np.round(there - here, 12)
    return Units(
        tested, np.exp(data.lower + shift), np.exp(data.upper + shift), data.weight
    )


def _title(data: LifeData, stress: Any, held: Conditions) -> str | None:
    others = [
        f"{name} = {listed(list(held.columns[name]))}"
        for name, values in data.columns.items()
        if name != stress and _varies(values)
    ]
    return "Times moved to " + ", ".join(others) if others else None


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
