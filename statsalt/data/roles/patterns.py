"""What a column may be for, by the pattern of its values and whatever its header."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from statsalt.data.columns import Array
from statsalt.data.roles.codes import MOST_CODES
from statsalt.data.roles.ends import Ends
from statsalt.data.tidying.sheet import follows, is_serial, is_whole
from statsalt.data.vocabulary import flag, folded

_MOST_LOTS = 20  # at one condition
_NO_TICK = ("-", "--", "\u2013", "\u2014", "")


def ticks_in(values: pd.Series[Any]) -> list[Any]:
    """Return the values that tick a row: all but blanks, dashes, 0 and "no"."""
    levels = values.dropna().unique()[: MOST_CODES + 1].tolist()
    return [x for x in levels if flag(x) is not False and folded(x) not in _NO_TICK]


def exclusive_ticks(frame: pd.DataFrame) -> pd.DataFrame:
    """Return the ticks of the columns that are never ticked together, beyond chance."""
    marks = {name: ticks_in(values) for name, values in frame.items()}
    names = [name for name, each in marks.items() if len(set(map(folded, each))) == 1]
    found = pd.DataFrame(index=frame.index)
    for name in names:
        ticked = frame[name].isin(marks[name])
        if not ticked.all() and not (ticked & found.any(axis=1)).any():
            found[name] = ticked
    counts = found.sum().to_numpy(float)
    overlaps = (counts.sum() ** 2 - counts @ counts) / 2 / len(frame)
    return found if overlaps >= 0.5 else found[[]]


def may_be_modes(values: pd.Series[Any], failed: Array) -> bool:
    """Whether failures have a few kinds of value, of which survivors have none."""
    modes, others = values[failed], values[~failed]
    kinds = modes.dropna().map(folded).value_counts()
    are_few = 1 < len(kinds) <= min(MOST_CODES, modes.count() / 2)
    is_filled = modes.notna().mean() > 0.7 and (kinds > 1).sum() > 1
    is_apart = others.nunique() <= 1 and not others.dropna().isin(modes).any()
    return bool(len(others) and are_few and is_filled and is_apart)


def names_censoring(values: Any, lower: Any, upper: Any) -> bool:
    """Whether each of a column's values goes with one kind of interval."""
    tests = [lower.isna(), ~np.isfinite(upper), lower == 0, lower == upper]
    kind = np.select(tests, [1, 2, 3, 4])
    codes = pd.factorize(values)[0] + 1
    return bool(len(set(kind)) > 1 and follows(codes, kind) and follows(kind, codes))


def look_grouped(ends: Ends, failed: Array) -> bool:
    """Whether rows seem to be lots or tallies, and not single units.

    Single units that survive, or are read on a schedule, have rows that are alike.
    """
    rows = pd.DataFrame({"at": ends.condition, "time": ends.time, "failed": failed})
    sizes = rows.groupby("at")["time"].agg(["size", "nunique"])
    are_lots = (sizes["nunique"] == 1).all() and sizes["size"].max() <= _MOST_LOTS
    return bool(are_lots or not rows.duplicated().any())


def are_within(part: pd.Series[Any], size: pd.Series[Any], is_count: bool) -> bool:
    """Whether a column may count some of the units that another may count."""
    if not (is_whole(part) and is_whole(size)) or part.hasnans or size.hasnans:
        return False
    is_label = is_serial(part) and part.min() > 0 and len(part) > 3
    has_few = is_count or (part <= size / 4).any() or (part >= 0.9 * size).any()
    return bool(
        (part <= size).all() and size.median() >= 5 and has_few and not is_label
    )


def may_be_part_of(values: pd.Series[Any], time: Array) -> bool:
    """Whether a column may be an age at entry or a stoppage: often 0, and never all."""
    part = values.fillna(0).to_numpy(float)
    is_inside = (
        not is_serial(values.dropna()) and (part >= 0).all() and (part < time).all()
    )
    is_material = part.max() > max(12, 0.03 * np.median(time))
    return bool(is_inside and is_material and (part == 0).sum() > 1)


def chance_of_link(values: pd.Series[Any], ends: Ends, failed: Array) -> float:
    """Return the p-value of a rank correlation with life, within conditions."""
    table = pd.DataFrame({"x": values.to_numpy(float), "time": ends.time})
    known = failed & table.notna().all(axis=1).to_numpy()
    ranks = table[known].groupby(ends.condition[known]).rank()
    ranks -= ranks.groupby(ends.condition[known]).transform("mean")
    if len(ranks) < 6 or not ranks.any().all():
        return 1.0
    return float(stats.pearsonr(ranks["x"], ranks["time"])[1])
