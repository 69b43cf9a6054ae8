"""Readings that first move the wrong way, as a lamp's do while it settles."""

from __future__ import annotations

import numpy as np
from scipy import special

from statsalt.core.distributions import Array
from statsalt.core.floating import quietly
from statsalt.core.records import group_rows
from statsalt.data.formula import written
from statsalt.data.life_data import LifeData
from statsalt.errors.messages import Message, advice
from statsalt.models.degradation.coordinates import Readings
from statsalt.models.degradation.paths import Form

# The chance that scatter alone shows a turn, anywhere in a test.
_LEVEL = 0.01
_MOST_CELLS = 1000


def _from_own_start(readings: Readings, form: Form, time: Array) -> Array | None:
    """Return each unit's change since its first reading, if all were read then."""
    group, is_first = readings.group, time == time.min()
    if form.group != "unit" or group is None or form.baseline is not None:
        return None
    if not (counts := np.bincount(group, is_first)).all():
        return None
    starts = np.bincount(group, readings.values * is_first) / counts
    return readings.values - starts[group]


@quietly
def early_turn(data: LifeData, readings: Readings, form: Form) -> str:
    """Name a significant move that later readings reverse, or return no words.

    No path is fitted, since it is this that would distort one.
    """
    (cell, first), time = readings.cells, data.extras["time"]
    weight, changes = readings.records.weight, _from_own_start(readings, form, time)
    y = readings.values if changes is None else changes
    if form.group == "batch":  # a batch's specimens share an error, so count it once
        assert readings.group is not None
        part, rows = group_rows(cell, readings.group)
        y = np.bincount(part, y) / np.bincount(part)
        cell, weight = cell[rows], np.ones(len(rows))
    count = np.bincount(cell, weight)
    if len(first) > _MOST_CELLS or count.max() < 2:
        return ""
    mean, when, aged = np.bincount(cell, weight * y) / count, time[first], readings.aged
    squares = np.bincount(cell, weight * (y - mean[cell]) ** 2)
    # Units drift apart, so the scatter of the early readings is the one to judge by.
    is_early = when <= np.median(np.unique(when))
    counted = is_early & ((when > when.min()) | (changes is None))
    if (df := (count - 1)[counted].sum()) < 1:
        return ""
    variance = squares[counted].sum() / df
    least = -special.stdtrit(df, _LEVEL / 2 / np.count_nonzero(is_early))
    level = group_rows(aged[first], readings.exog[first])[0]
    turns = []
    for each in np.unique(level[aged[first]]):
        cells = np.flatnonzero((level == each) | ~aged[first])
        cells = cells[np.argsort(when[cells])]
        means, shares = mean[cells], 1 / count[cells]
        start, share = means[0], shares[0] * (changes is None)
        if form.baseline is not None:
            start, share = form.baseline, 0.0
        for way in (1, -1):
            peak = (way * means).argmax()
            out = way * (means[peak] - start) / np.sqrt(shares[peak] + share)
            back = way * (means[peak] - means[-1]) / np.sqrt(shares[peak] + shares[-1])
            if is_early[cells[peak]] and min(out, back) > least * np.sqrt(variance):
                turns.append((float(when[cells[peak]]), way))
    if not turns:
        return ""
    end, way = max(turns)
    words = ("rise", "fall")[::way]
    return Message(
        f"The readings {words[0]} until {data.time_name} = {end:g}, and only then "
        f"{words[1]}. No path turns, so this one is distorted."
        + advice(
            " To leave out the earlier readings, give {subset}.",
            subset=f"{written(data.time_name)} >= {end:.15g}",
        ),
        kind="model",
    )
