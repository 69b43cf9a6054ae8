"""Stress transforms for formulas."""

from __future__ import annotations

from typing import Any, Literal

import numpy as np
import pandas as pd

from statsalt.errors import DataError, check_choice

BOLTZMANN = 8.617333262e-5  # eV per kelvin

# unit: (degrees to add, kelvin in a degree)
_SCALES = {"C": (273.15, 1.0), "K": (0.0, 1.0), "F": (459.67, 5 / 9)}


def arrhenius(temperature: Any, unit: Literal["C", "K", "F"]) -> Any:
    """Return 1 / (k_B K), whose coefficient is the activation energy in eV.

    Parameters
    ----------
    temperature : float or array_like
        Above absolute zero.
    unit : {"C", "K", "F"}
        There is no default, because a wrong unit gives a plausible wrong answer.

    Returns
    -------
    float, ndarray or Series
        In 1/eV, shaped like ``temperature``.

    Examples
    --------
    >>> import statsalt as sa
    >>> print(f"{sa.arrhenius(25, 'C'):.4f} {sa.arrhenius(298.15, 'K'):.4f}")
    38.9217 38.9217
    """
    value = arrhenius_or_nan(temperature, unit)
    if np.isnan(value).any():
        too_cold = np.isnan(value) & ~np.asarray(pd.isna(temperature))
        if too_cold.any():
            coldest = np.asarray(temperature)[too_cold].astype(float).min()
            raise DataError(
                f"{coldest:g} {unit} is at or below absolute zero. "
                "Check the value and its unit."
            )
    if isinstance(temperature, pd.Series):
        return pd.Series(value, temperature.index, name=temperature.name)
    return value[()]


def arrhenius_or_nan(temperature: Any, unit: Any = None) -> Any:
    """The same with NaN for an impossible temperature, so rows can be named."""
    check_choice("The unit in arrhenius(temperature, unit)", unit, _SCALES)
    zero, degree = _SCALES[unit]
    try:
        if getattr(getattr(temperature, "dtype", None), "kind", "f") in "bmM":
            raise TypeError
        if isinstance(temperature, pd.Series):
            temperature = temperature.to_numpy(dtype=float, na_value=np.nan)
        kelvin = (np.asarray(temperature, dtype=float) + zero) * degree
    except (TypeError, ValueError):
        raise DataError("arrhenius() needs temperatures as numbers.") from None
    return np.asarray(1 / (BOLTZMANN * np.where(kelvin > 0, kelvin, np.nan)))
