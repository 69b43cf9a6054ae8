"""Rows that may not each be a unit of the test."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import pandas as pd

from statsalt.analysis.reading import Reading
from statsalt.data import headers
from statsalt.data.headers import Words
from statsalt.data.roles.words import said_by, voids
from statsalt.data.tidying.dates import date_columns
from statsalt.data.tidying.histories import EACH_ONCE, Histories, possible_histories
from statsalt.data.tidying.rows import skip_or_keep
from statsalt.data.tidying.sheet import groups_of, is_flag, is_numbering
from statsalt.errors import ambiguous, listed, warn
from statsalt.errors.messages import advice, say

_UNIT = Words(
    "serial sn id unit specimen sample dut device part cell *번호 *番号 *编号"
)
_RARE = 0.1


def check_rows(reading: Reading) -> None:
    """Stop at the first doubt."""
    failed = reading.failed()
    are_single = (reading.weight() == 1).all()
    is_settled = reading.given.unit or reading.given.entry or reading.sheet.is_followed
    if are_single and reading.frame.index.is_unique and not is_settled:
        _repairs(reading, failed)
        _repeats(reading)
    _remarks(reading, failed)


def _repairs(reading: Reading, failed: Any) -> None:
    """Stop if many units have several rows, which would each be taken for a unit."""
    ends = reading.ends()
    names = [n for n in reading.free() if not headers.GROUP.found_in(n)]
    for each in possible_histories(reading.frame, ends.time, ends.condition, names):
        if _are_of_one_unit(each, failed):
            raise ambiguous(
                f"Values of {listed(each.keys)} come back in several rows, as if units "
                "were repaired, or read again."
                + advice(
                    " To take each to its first failure, give {unit}.", unit=each.name
                )
                + say(" If each row is a different unit, give {unit}.", unit="none"),
                *each.keys,
            )
    for name in filter(_UNIT.found_in, names):
        rows = pd.DataFrame({"unit": reading.frame[name], "at": ends.condition})
        sizes = rows.dropna().value_counts()
        if headers.names_label(name) and len(sizes) > 4 and (sizes > 1).mean() > 0.5:
            raise ambiguous(
                f"Values of {name!r} come back in several rows."
                + advice(" If they are one unit's, give {unit}.", unit=name)
                + EACH_ONCE,
                name,
            )


def _are_of_one_unit(found: Histories, failed: Any) -> bool:
    sizes = np.bincount(found.unit)
    if (sizes > 1).sum() < 5:
        return bool((failed == ~found.is_last).all() and failed.sum() > 5)
    if found.is_scheduled():
        return True
    listed_last = np.zeros(len(failed), dtype=bool)
    listed_last[pd.Series(failed).groupby(found.unit).tail(1).index] = True
    # Repairs and then the end of observation; or passes and then perhaps a failure.
    for is_last in (found.is_last, listed_last):
        if (failed == ~is_last).mean() > 0.95 and failed[is_last].mean() < 0.5:
            return True
    if failed.any() and not failed[~found.is_last].any():
        return bool((~found.is_last).sum() > 0.4 * len(failed))
    # Only repairs, in the order in which they came: the file is not simply sorted.
    is_sorted = pd.Series(found.time).groupby(found.condition).is_monotonic_increasing
    are_rising = found.is_listed_in_order and not is_sorted.all()
    return bool(
        are_rising and found.size >= 8 and len(set(sizes)) > 2 and sizes.mean() < 6
    )


def _repeats(reading: Reading) -> None:
    """Stop if a few rows repeat another's label, when all the rest have their own."""
    frame = reading.frame
    labels = [name for name in reading.free() if _labels_rows(reading, name)]
    labels = [name for name in labels if frame[name].nunique() > 1]
    if not labels or len(frame) < 8:
        return
    unit = groups_of(frame.assign(**{"": reading.condition()}), [*labels, ""])
    is_known = frame[labels].notna().all(axis=1).to_numpy() & ~frame.index.isin(
        reading.sheet.kept
    )
    again = pd.Series(unit).duplicated().to_numpy() & is_known
    roles = [name for name in frame if name in reading.roles]
    is_copy = frame.duplicated([*labels, *roles]).to_numpy()[again].all()
    # A block that was pasted twice can be half of the table.
    is_pasted = is_copy and np.bincount(unit).max() == 2 and unit.max() > 5
    if again.any() and (is_pasted or again.sum() <= len(frame) / 5):
        first = pd.Series(unit).duplicated(keep="last").to_numpy()
        rows = ",".join(map(str, frame.index[again]))
        earlier = ",".join(map(str, frame.index[first & np.isin(unit, unit[again])]))
        raise ambiguous(
            f"In {reading.rows(again)}, {listed(labels)} is as in an earlier row."
            + advice(" To set the later aside, give {skip}", skip=rows)
            + advice("; or the earlier, {skip}", skip=earlier) * (not is_copy)
            + "."
            + (say if is_copy else advice)(
                " If they are other units, give {keep}.", keep=rows
            ),
            *labels,
        )


def _labels_rows(reading: Reading, name: str) -> bool:
    values = reading.frame[name]
    if name in reading.sheet.numeric():
        return headers.names_label(name) or is_numbering(values)
    is_other = headers.NOTES.found_in(name) or name in date_columns(reading.sheet)
    return not is_other and not values.hasnans


def _remarks(reading: Reading, failed: Any) -> None:
    """Stop at a rare remark that rules its row out, or stands beside an odd time."""
    frame, is_free = reading.frame, ~reading.frame.index.isin(reading.sheet.kept)
    for name in reading.free():
        values = _footnoted(reading, name)
        if name in reading.sheet.numeric() and not is_flag(values):
            continue
        counts = values.value_counts(dropna=False)
        rare = counts.index[counts <= max(1, _RARE * len(frame))].dropna()
        is_sparse = counts.iloc[0] >= 0.7 * len(frame)
        if not (is_sparse or headers.NOTES.found_in(name) or values.hasnans):
            continue
        void = values.isin([x for x in rare[:500] if voids(x)]).to_numpy() & is_free
        unknown = values.isin([x for x in rare[:500] if said_by(x) is None]).to_numpy()
        unknown = unknown & is_free & is_sparse
        if (odd := void | (unknown & _are_early(reading, failed, unknown))).any():
            said = listed(values[odd].unique(), 3)
            cause = (
                f"In {reading.rows(odd)}, {name!r} says {said}, which may rule it out."
            )
            raise skip_or_keep(cause, frame.index[odd], name, keeps=not void.any())
        if unknown.any() and pd.isna(counts.index[0]):
            rows = ",".join(map(str, frame.index[unknown].unique()))
            warn(
                f"Only {reading.rows(unknown)} carried a remark in {name!r} "
                f"({listed(values[unknown].unique(), 3)}), and it was not acted on."
                + advice(" To set aside, give {skip}.", skip=rows),
                "reading",
                [name],
            )


def _footnoted(reading: Reading, name: str) -> pd.Series[Any]:
    """Return a column or, if cells such as "U7*" point to footnotes, those notes."""
    values = reading.frame[name]
    notes = [text for text in reading.sheet.remarks.left_out if text[:1] in "*†‡"]
    if not notes or name in reading.sheet.numeric():
        return values
    by_mark = {re.split(r"[^*†‡]", text)[0]: text for text in notes}
    found = values.astype(str).str.extract(r"([*†‡]+)\)?$")[0].map(by_mark)
    return found if found.notna().any() else values


def _are_early(reading: Reading, failed: Any, marked: Any) -> Any:
    """Mark the failures that came in under half the time of any unmarked one."""
    ends = reading.ends()
    others = pd.Series(np.where(marked, np.nan, ends.time))
    least = others.groupby(ends.condition).transform("min").to_numpy()
    return failed & (ends.time < least / 2)
