"""What is fitted to each reading, and the doubts that a fit itself must raise."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import special

from statsalt.core.distributions import Array, Pair
from statsalt.core.floating import quietly
from statsalt.core.objective import Fit
from statsalt.models.degradation.coordinates import Readings, Slot
from statsalt.models.degradation.likelihood import (
    BatchLikelihood,
    MeanPath,
    NormalReadings,
    ReadingLikelihood,
)
from statsalt.models.degradation.spec import DegradationSpec
from statsalt.models.degradation.units import UnitLikelihood

#: A higher correlation of a unit's successive residuals means a wrong model.
MOST_CORRELATION = 0.3


class Paths(NamedTuple):
    """What is fitted to each reading, on g's scale."""

    typical: Array
    #: With the effects of its own batch or unit.
    own: Array
    #: The range of each reading's error, in units of sigma.
    residuals: Pair
    #: Each unit's effects on log tau, and on its baseline or limit.
    effects: Pair | None


@quietly
def fitted_paths(readings: Readings, fit: Fit[ReadingLikelihood]) -> Paths:
    likelihood, records, effects = fit.likelihood, readings.records, None
    coordinates, (centre, scale) = likelihood.coordinates, readings.standard
    natural = coordinates.natural(fit.theta)
    if isinstance(likelihood, NormalReadings | BatchLikelihood):
        mean = likelihood.mean  # which has every reading, in order
    else:
        mean = MeanPath(coordinates)
    own = typical = centre + scale * mean.value(natural)
    if isinstance(likelihood, BatchLikelihood):
        own = typical + scale * likelihood.shifts(natural)[likelihood.group]
    if isinstance(likelihood, UnitLikelihood):
        z, z2, errors = likelihood.effects(natural)
        own = readings.values - scale * errors
        effects = (
            z * natural[Slot.AGE_SD] / natural[Slot.POWER],
            scale * (z * natural[Slot.LINK] + z2 * natural[Slot.OWN_SD]),
        )
    sigma = np.exp(fit.params[-1])
    residuals = (records.lower - own) / sigma, (records.upper - own) / sigma
    return Paths(typical, own, residuals, effects)


def lag_one_correlation(spec: DegradationSpec, paths: Paths) -> float:
    """Return the correlation of each residual with its unit's next, pooled."""
    unit, time = spec.readings.group, spec.data.extras["time"]
    assert unit is not None
    order = np.lexsort((time, unit))
    errors = paths.residuals[0][order]
    products = (errors[1:] * errors[:-1])[np.diff(unit[order]) == 0]
    return float(products.sum() / (errors @ errors))


def trend_pvalue(spec: DegradationSpec, paths: Paths, params: Array) -> float:
    """Return about how often level readings would give a path that changes so much.

    Within a batch or unit, the part of the change that its shift could mimic counts
    for less.
    """
    change = paths.typical
    weight, group = spec.readings.records.weight, spec.readings.group
    variance = np.exp(2 * params[-1])
    if spec.form.baseline is None:
        change = change - weight @ change / weight.sum()
    else:
        change = change - spec.form.baseline
    squares = weight @ change**2
    shift = f"log_sd_{spec.form.random or spec.form.group}"
    if group is not None and shift in ("log_sd_batch", "log_sd_baseline"):
        ratio = variance / np.exp(2 * spec.form.pick(params, shift))
        squares -= (
            np.bincount(group, change) ** 2 / (np.bincount(group) + ratio)
        ).sum()
    df = max(spec.n_path_params - (spec.form.baseline is None), 1)
    return float(special.chdtrc(df, squares / variance))
