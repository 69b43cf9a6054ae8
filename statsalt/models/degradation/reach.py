"""How far beyond the readings an answer lies, in time and in loss."""

from __future__ import annotations

import numpy as np

from statsalt.core.distributions import Array
from statsalt.data.conditions import Conditions
from statsalt.models.degradation.life import Law
from statsalt.models.degradation.spec import DegradationSpec


def log_ages(spec: DegradationSpec, params: Array) -> Array:
    """Return each reading's log of time over tau."""
    readings = spec.readings
    ages = readings.log_time - readings.exog @ params[: readings.exog.shape[1]]
    return np.where(readings.aged, ages, -np.inf)


def longest_time(spec: DegradationSpec, params: Array, at: Conditions) -> Array:
    """Return the time at each condition that the oldest reading is worth."""
    exog, offset = spec.at(at)
    log_tau = exog @ params[: exog.shape[1]] + offset
    return np.exp(np.minimum(log_tau + log_ages(spec, params).max(), 700))


def deepest(spec: DegradationSpec, law: Law) -> float:
    """Return the reading that has gone furthest, in its own units."""
    values = spec.readings.values
    return float(
        spec.response.transform.inverse(values[(law.direction * values).argmax()])
    )
