"""Do production lots degrade at one rate, and how long does the worst last?

A stability study has about three lots, too few for a variance between them. So each
lot has its own rate and, unless the model fixes that or lets each unit have one, its
own starting value. The power, the law and the scatter are shared.

References
----------
ICH (2003), *Q1E: Evaluation for Stability Data*.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg

from statsalt.core.distributions import Array
from statsalt.core.floating import quietly
from statsalt.core.objective import Fit
from statsalt.data.conditions import Conditions
from statsalt.errors import DataError, NotEstimableError
from statsalt.models.degradation import search
from statsalt.models.degradation.compare import fit_near, without_second_effect
from statsalt.models.degradation.coordinates import Coordinates
from statsalt.models.degradation.extended import (
    Extended,
    ExtendedFitted,
    MappedLife,
    Tested,
    f_test,
)
from statsalt.models.degradation.life import At
from statsalt.models.degradation.likelihood import ReadingLikelihood
from statsalt.models.degradation.spec import DegradationSpec
from statsalt.models.degradation.targets import CrossingLife
from statsalt.models.report_parts import LEVEL

_MOST_LOTS = 60
# A lot with no trend has no finite rate. This standard deviation of the lots' log ages
# keeps it finite, and hardly moves the others.
_WIDE = 5.0


class WorstLot(NamedTuple):
    """The test of one line for all lots. Its fit gives the life of the worst."""

    test: Tested
    label: Any
    n_lots: int
    #: What the lots differ in most clearly.
    what: str


def _contrasts(spec: DegradationSpec, lot: Array) -> Array:
    """Return, for each lot, the differences in rate that stress cannot account for."""
    readings = spec.readings
    q, lot = readings.whitened[0][:, readings.aged].T, lot[readings.aged]
    seen, place = np.unique(lot, return_inverse=True)
    means = pd.DataFrame(q).groupby(place).mean().to_numpy()
    within = q - means[place]
    spread, axes = np.linalg.eigh(within.T @ within / len(q))
    free = linalg.null_space((means @ axes[:, spread < 1e-10]).T)
    contrasts = np.zeros((seen.max() + 1, free.shape[1]))
    contrasts[seen] = free
    return contrasts


def _shifted(of_value: Array, base: ReadingLikelihood, new: Array) -> ReadingLikelihood:
    return base.but(y=base.y - np.append(0.0, new)[of_value])


def _with_starts(base: ReadingLikelihood, lot: Array) -> Extended:
    """Give each lot but the first a shift of its readings, if the model has room."""
    form, group = base.coordinates.form, base.coordinates.readings.group
    of_term = lot[base.rows]
    is_nested = group is None or (of_term[group] == lot).all()
    is_free = "baseline" in form.free and form.limit is None
    if not (is_free and is_nested) or form.random == "baseline":
        return Extended(base, lambda base, _: base, np.zeros((0, len(of_term))))
    moves = 1.0 * (of_term == np.arange(1, lot.max() + 1)[:, None])
    return Extended(base, partial(_shifted, of_term if group is None else lot), moves)


@quietly
def _worst(
    spec: DegradationSpec, fit: Fit, lot: Array, contrasts: Array
) -> tuple[float, float, int, ExtendedFitted | None, int]:
    """Return the starts' p-value, the rates' gain and size, the fit and the worst."""
    null = _with_starts(fit.likelihood, lot)
    shifts, p, df = len(null.moves), spec.exog.shape[1], contrasts.shape[1]
    peak = null.climbed(np.append(fit.theta, np.zeros(shifts)))[0]
    readings, direction = spec.readings, fit.likelihood.coordinates.direction
    exog = np.hstack([readings.exog, contrasts[lot] * readings.aged[:, None]])
    frame = Coordinates(replace(readings, exog=exog), spec.form, direction)
    params = np.insert(null.params(peak.theta), p, np.zeros(df))
    base = search.likelihood_of(frame, spec.dist)
    base = base.accurate_at(base.theta(params[: len(params) - shifts]))
    full = _with_starts(base, lot)
    top, wider = full.climbed(full.theta(params))
    if wider is None:
        penalty = np.zeros((df, len(frame.free)))
        penalty[:, : p + df] = frame.basis[p:] / _WIDE
        wider = replace(full, penalty=penalty).climbed(full.theta(params))[1]
    gain, size = top.value - peak.value, spec.n_path_params + df + shifts
    starts = 1.0
    if shifts and len(lot) > size:
        starts = f_test(peak.value - fit.llf, shifts, len(lot), size - df)
    if wider is None:
        return starts, gain, size, None, 0
    names = [*spec.names[:p], *(f"rate {j}" for j in range(df)), *spec.names[p:]]
    law = spec.law(direction)

    def life(which: int, at: Conditions) -> MappedLife:
        exog, offset = spec.at(at)
        rates = np.broadcast_to(contrasts[which], (*offset.shape, df))
        own = At(np.concatenate([exog, rates], axis=-1), offset)
        matrix = np.eye(len(names), len(params))
        if shifts and which:
            is_level = np.isin(names, ["baseline", "limit"])
            matrix[is_level, len(names) + which - 1] = frame.scale
        return MappedLife(CrossingLife(law, own), matrix)

    # Stress rescales every lot's life alike, so any condition will rank them.
    anywhere = spec.design_data.conditions(None).take(np.zeros(1, dtype=np.intp))
    medians = [
        life(j, anywhere).log_quantile(wider.params, np.array([0.5]))[0][0]
        for j in range(len(contrasts))
    ]
    worst = int(np.lexsort((contrasts @ wider.params[p : p + df], medians))[0])
    every = [*names, *(f"start {j}" for j in range(shifts))]
    fitted = ExtendedFitted(spec, wider, every, partial(life, worst))
    return starts, gain, size, fitted, worst


def on_rows(spec: DegradationSpec, kept: Array) -> tuple[Any, Fit]:
    """Return the same model on some of the readings, and its fit."""
    data = spec.data.take(np.flatnonzero(kept))
    return type(spec)(data, **spec.options()).fittable()


def test_lots(spec: DegradationSpec, fit: Fit, labels: Array) -> WorstLot:
    """Test the lots' rates and starts. ``labels`` has each reading's lot."""
    (lot, names), group = pd.factorize(labels), spec.readings.group
    # A reading with no lot, or a lot read only at time zero, shows no lot's rate.
    kept = np.isin(lot, lot[spec.readings.aged]) & (lot >= 0)
    if not kept.all() and len(set(lot[kept])) > 1:
        return test_lots(*on_rows(spec, kept), labels[kept])
    names = names if kept.all() else np.unique(lot[kept])
    if not 1 < len(names) <= _MOST_LOTS:
        raise NotEstimableError(
            f"The test takes 2 to {_MOST_LOTS} lots, and there are {len(names):,}."
        )
    pairs = 0 if group is None else len(np.unique(group * len(names) + lot))
    if spec.form.group == "unit" and pairs > len(spec.group_labels):
        raise DataError("The lot changes within a unit. Give each unit one lot.")
    if spec.form.group == "batch" and pairs == len(spec.group_labels) == len(names):
        # The batches are the lots, whose starting values replace their random shifts.
        spec, fit = fit_near(spec.but(dropped="batch"), spec, fit)
    contrasts = _contrasts(spec, lot)
    if not (df := contrasts.shape[1]):
        raise NotEstimableError(
            "Each lot was tested at a condition of its own, so lots cannot be told "
            "from stress."
        )
    starts, gain, n_params, fitted, worst = _worst(spec, fit, lot, contrasts)
    size = float(fit.likelihood.counts.sum())
    if spec.form.group == "unit":  # a unit has one rate, however often it is read
        n_params = spec.exog.shape[1] + df
    elif spec.form.group and pairs > size:  # lots are compared within each batch
        size = len(lot) - size + 1
    if size <= n_params:
        raise NotEstimableError(
            "There are too few units, or readings, in each lot to compare their rates."
        )
    if fitted is None and (simpler := without_second_effect(spec, fit)):
        fitted, worst = _worst(*simpler, lot, contrasts)[3:]
    # The starts are judged at a fifth of the level, so as to add few false alarms.
    rates = f_test(gain, df, size, n_params)
    is_start = 5 * starts < LEVEL <= rates
    test = Tested(5 * starts if is_start else rates, fitted)
    what = "starting values" if is_start else "rates"
    return WorstLot(test, names[worst] if fitted else None, len(names), what)
