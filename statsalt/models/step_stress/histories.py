"""From a profile and a formula to the histories that units follow."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from statsalt.core.distributions import Array
from statsalt.core.exposure.history import ORDER, History
from statsalt.core.exposure.likelihood import Stresses
from statsalt.core.exposure.ramps import cut_ramps
from statsalt.core.records import group_rows
from statsalt.data.conditions import Conditions
from statsalt.data.life_data import Rows
from statsalt.data.profile_data import ProfileTerms
from statsalt.errors import DataError, listed

# About a gigabyte of working arrays.
_MOST_NODES = 20_000_000


@np.errstate(all="ignore")
def follow(
    terms: ProfileTerms, own: Conditions, followed: Array
) -> tuple[Stresses, Rows]:
    """Return what units with these columns meet on the profiles ``followed``.

    Also returns their rows of the design, for sigma's sake.
    """
    keys = [pd.factorize(own.columns[name])[0] for name in terms.partners]
    if keys:
        path, first = group_rows(followed, *keys)
    else:
        _, first, path = np.unique(followed, return_index=True, return_inverse=True)
    partners = {name: own.columns[name][first] for name in terms.partners}
    history = _history(terms, followed[first], partners)
    exog, offset, sigma_exog = terms.steady(own)
    # Measured from a tested condition, the exposure is far from overflowing.
    # That with the least terms is taken, since 1/volts is vast at a ramp's foot.
    row = [abs(terms.levels.design.matrix[:, terms.moving]).sum(axis=1).argmin()]
    centre = terms.changing({k: v[row] for k, v in terms.levels.columns.items()}, 1)[0]
    exog[:, terms.moving] = centre[:-1]
    unit, history = terms.levels.unit, history.shifted(centre * terms.levels.unit)
    stresses = Stresses(
        history, path, exog * unit, (offset + centre[-1]) * unit, terms.moving
    )
    return stresses, Rows(exog, offset, sigma_exog)


def _history(terms: ProfileTerms, followed: Array, own: Mapping[Any, Any]) -> History:
    profile, unit = terms.profile, terms.levels.unit
    length = np.diff(profile.bounds)[followed]
    _require_room(length.sum() * (ORDER if profile.ramp.any() else 1), terms)
    path = np.repeat(np.arange(len(followed)), length)
    row = np.arange(len(path)) + (profile.bounds[followed + 1] - length.cumsum())[path]
    values, singular = terms.at_rows(row, {name: v[path] for name, v in own.items()})
    start, series = profile.start[row], unit * values.T[:, None]
    width = np.diff(start, append=0.0)
    width[length.cumsum() - 1] = np.inf
    ramps, steps = np.flatnonzero(profile.ramp[row]), np.flatnonzero(~profile.ramp[row])
    if not ramps.size:
        return History(path, start, width, series, singular)

    def along(ramp: Array, side: Array, distance: Array) -> Array:
        at = ramps[ramp]
        columns = {name: v[path[at]] for name, v in own.items()}
        return unit * terms.on_ramps(row[at], columns, side, distance)

    ends = np.column_stack([singular[ramps], singular[ramps + 1]])
    _require_room(ORDER * (4 * len(ramps) + 70 * ends.sum()), terms)
    cut = cut_ramps(along, ends)
    at, none = ramps[cut.ramp], np.zeros(len(steps))
    begins = np.minimum(start[at] + cut.place * width[at], start[at + 1])
    begins[cut.place == 1] = start[at + 1][cut.place == 1]
    held = np.pad(series[..., steps], ((0, 0), (0, ORDER - 1), (0, 0)))
    segment = np.append(steps, at)
    order = np.lexsort((np.append(none, cut.rank), np.append(none, cut.place), segment))
    return History(
        path[segment[order]],
        np.append(start[steps], begins)[order],
        np.append(width[steps], cut.width * width[at])[order],
        np.concatenate([held, cut.series], axis=-1)[..., order],
        np.append(singular[steps], cut.idle)[order],
    )


def _require_room(n_nodes: int, terms: ProfileTerms) -> None:
    if n_nodes <= _MOST_NODES:
        return
    fix = "Merge short steps, or fit fewer profiles at once."
    if terms.partners:
        fix = (
            f"Every distinct value of {listed(terms.partners)} needs an integral of "
            "its own, because it shares a term with a stress of the profile. Round it, "
            "or give it a separate term."
        )
    raise DataError(f"The profiles need {n_nodes:,} points, which is too many. {fix}")
