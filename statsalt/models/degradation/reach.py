"""How far beyond the readings an answer lies, in time and in loss."""

from __future__ import annotations

import numpy as np

from statsalt.core.distributions import Array
from statsalt.core.objective import Fit
from statsalt.data.conditions import Conditions, Members
from statsalt.graphics.numbers import rounded
from statsalt.models.degradation.spec import DegradationSpec

PASSED = "Some readings passed the threshold."


def log_ages(spec: DegradationSpec, params: Array) -> Array:
    """Return each reading's log of time over tau."""
    readings = spec.readings
    ages = readings.log_time - readings.exog @ params[: readings.exog.shape[1]]
    return np.where(readings.aged, ages, -np.inf)


def longest_time(spec: DegradationSpec, params: Array, at: Conditions) -> Array:
    """Return the time at each condition that the oldest reading is worth."""
    if isinstance(fleet := at.blend, Members):  # its harshest use decides
        return np.full(len(at.index), longest_time(spec, params, fleet.rows).min())
    log_tau = spec.at(at).log_tau(params)
    return np.exp(np.minimum(log_tau + log_ages(spec, params).max(), 700))


def depth(spec: DegradationSpec, fit: Fit) -> str:
    """Say how near to the threshold the furthest reading came."""
    law, values = spec.law(fit.likelihood.coordinates.direction), spec.readings.values
    start = float(spec.form.pick(fit.params, "baseline", spec.form.baseline))
    threshold = law.share * start + law.level
    deepest = values[(law.direction * values).argmax()]
    if law.direction * (deepest - threshold) >= 0:
        return PASSED
    first = values[(law.direction * values).argmin()]
    ends = spec.response.transform.inverse(np.array([start, first, deepest, threshold]))
    # The log path has no start, and one with a small power has it out of sight.
    is_seen = spec.form.baseline is not None or not spec.readings.aged.all()
    start, (deepest, threshold) = ends[0 if is_seen else 1], ends[2:]
    text = f"No reading has reached the threshold: the nearest is {deepest:.4g}"
    if law.direction * (deepest - start) <= 0:
        return text + "."
    times = rounded((threshold - start) / (deepest - start), 2)
    return f"{text}, and failure takes {times} times the change seen."
