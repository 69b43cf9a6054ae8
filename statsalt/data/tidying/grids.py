"""A column for each readout, holding counts of failures or each unit's verdict."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import pandas as pd

from statsalt.data import headers
from statsalt.data.roles.words import said_by
from statsalt.data.tidying.sheet import Sheet
from statsalt.data.tidying.wide import holds_counts, holds_fractions, replace_rows
from statsalt.data.units import (
    LIFE_KINDS,
    Unit,
    nominal,
    quantities,
    spelt_times,
    unit_in_header,
)
from statsalt.data.vocabulary import FAILED, SURVIVED, folded
from statsalt.errors import DataError, ambiguous, listed

_WHOLE = r"\d{1,3}(?:[,. ]\d{3})+(?!\d)|\d+"
_MOST_VERDICTS = 6


def times_in_headers(names: list[str]) -> tuple[dict[str, float], Unit | None]:
    """Read headers that differ only in a time: "168 h" and "1 wk", or "Week 4"."""
    found: dict[Any, dict[str, tuple[float, Unit | None]]] = {}
    spelt = spelt_times(names)
    unit: Unit | None
    for name in names:
        text = nominal(spelt.get(name, name))
        numbers = re.findall(_WHOLE, text)
        timed = [each for each in quantities(text)[0] if each[1].kind in LIFE_KINDS]
        if len(timed) == 1 and re.fullmatch(_WHOLE, timed[0][0]):
            (number, unit), stem = timed[0], timed[0][1].kind
        elif len(numbers) == 1 and not quantities(name)[0]:
            (number,), stem = numbers, re.sub(_WHOLE, " ", text)
            unit = unit_in_header(stem, LIFE_KINDS)
            if not unit and (headers.names_label(stem) or headers.stress_named(stem)):
                continue
        else:
            continue
        found.setdefault(stem, {})[name] = int(re.sub(r"\D", "", number)), unit
    best = max(found.values(), key=len, default={})
    unit = next((own for _, own in best.values()), None)
    times = {
        n: own.convert(t, unit) if own and unit else t for n, (t, own) in best.items()
    }
    steps = np.diff(list(times.values()))
    # With no unit, 1, 2 and 3 may only number the columns.
    are_times = unit or (len(times) > 1 and steps.min() > 0 and steps.max() > 1)
    return (times, unit) if are_times else ({}, None)


def stack_readouts(sheet: Sheet, has_on_test: bool) -> None:
    """Put a column for each readout, of counts or of verdicts, below one another."""
    times, unit = times_in_headers(list(sheet.frame))
    columns = [sheet.frame[name] for name in times]
    are_counts = all(holds_counts(c) or c.isna().all() for c in columns)
    if times and are_counts and (has_on_test or any(map(holds_fractions, columns))):
        cells = sheet.frame[list(times)]
        _stack_times(sheet, cells.where(cells != "-"), times, unit, "failures")
        sheet.lot = "row"
        sheet.headings += list(times)
        sheet.did(f"The columns {listed(times)} were read as failures at each readout.")
    elif len(times) > 1 and (cells := _verdicts(sheet, list(times))) is not None:
        _stack_times(sheet, cells, times, unit, "result")
        sheet.followed = "row"
        sheet.did(f"The columns {listed(times)} hold each unit's result at a readout.")


def _stack_times(
    sheet: Sheet,
    cells: pd.DataFrame,
    times: dict[str, float],
    unit: Unit | None,
    to: str,
) -> None:
    # Each row is a lot or a unit, whether or not the table has a column to say so.
    rest = sheet.frame.drop(columns=list(times)).assign(row=np.arange(len(cells)) + 1)
    time = unit.name if unit else "time"
    time += "_" * (time in rest)
    blocks = [
        rest.assign(**{time: value, to: cells[name]})[cells[name].notna().to_numpy()]
        for name, value in times.items()
    ]
    replace_rows(sheet, blocks, dict.fromkeys(times, "one readout"))
    sheet.readout = time


def _verdicts(sheet: Sheet, names: list[str]) -> pd.DataFrame | None:
    """Return a grid's cells as "pass" and "fail", or None if it is no such grid.

    Whatever the words, units begin as passes, and do not pass after they fail.
    """
    grid = sheet.frame[names].astype(object)
    codes, words = pd.factorize(grid.to_numpy().ravel())
    codes = codes.reshape(grid.shape)
    numbers = [x for x in words if not isinstance(x, str) and x not in (0, 1)]
    if not 0 < len(words) <= _MOST_VERDICTS or numbers or len(grid) < 4:
        return None
    is_gap = np.append(
        [folded(x) in ("-", "--", "\u2013", "\u2014") for x in words], True
    )
    codes = np.where(is_gap[codes], -1, codes)
    used = [i for i in range(len(words)) if not is_gap[i]]
    said = [said_by(words[i]) for i in used]
    if len(used) == 1 and said != [SURVIVED] and (codes < 0).any():
        # Only failures are marked, unless the marks are what units begin with.
        if said != [FAILED] and (codes[:, 0] >= 0).mean() > 0.5:
            raise _unknown_verdicts(words[used], names)
        failed, is_read = codes >= 0, np.ones(grid.shape, dtype=bool)
    else:
        passes = [i for i, x in zip(used, said, strict=True) if x == SURVIVED]
        if not (passes := passes or _left_for_good(codes)):
            raise _unknown_verdicts(words[used], names)
        is_read = codes >= 0
        failed = is_read & ~np.isin(codes, passes)
        _check_others(
            sheet, names, words[passes], words[np.unique(codes[failed])], failed
        )
    # What stands after a failure, such as "removed", is no new verdict.
    is_read &= ~(failed.cumsum(axis=1) > failed) | (~failed & (len(used) > 1))
    if len(used) > 1 and (
        is_odd := _odd_words(words[np.unique(codes[failed & is_read])])
    ):
        raise _unknown_verdicts(is_odd, names)
    if (unread := ~is_read.any(axis=1)).any():
        raise DataError(f"No readout has a result in {sheet.rows(unread)}. Fill it in.")
    cells = pd.DataFrame(np.where(failed, "fail", "pass"), grid.index, names)
    return cells.where(is_read)


def _left_for_good(codes: Any) -> list[int]:
    """Return the one code that the first readout has most of, if units leave it."""
    pairs = np.stack([codes[:, :-1].ravel(), codes[:, 1:].ravel()])
    changes = pairs[:, (pairs[0] != pairs[1]) & (pairs.min(axis=0) >= 0)]
    first = int(np.bincount(changes[0]).argmax()) if changes.size else -1
    return [first] if changes.size and (changes[1] == first).mean() < 0.15 else []


def _odd_words(words: Any) -> list[Any]:
    """List words for failure that are not known, if there are others besides."""
    return [word for word in words if said_by(word) != FAILED] * (len(words) > 1)


def _unknown_verdicts(words: Any, names: list[str]) -> DataError:
    return ambiguous(
        f"What {listed(words)} means under {listed(names, 3)} is not known. Write "
        "'pass' or 'fail' at each readout, and leave a blank for no reading.",
        *names,
    )


def _check_others(
    sheet: Sheet, names: list[str], passes: Any, failures: Any, failed: Any
) -> None:
    """Account for verdicts under a header that is no time, such as "Initial"."""
    for name, values in sheet.frame.drop(columns=names).items():
        if values.count() and values.dropna().isin([*passes, *failures]).all():
            if (new := values.isin(failures) & ~failed.any(axis=1)).any():
                raise DataError(
                    f"{name!r} has a failure in {sheet.rows(new)} that no readout "
                    "shows. Head the column with its time, such as '2000 h'."
                )
            sheet.spent[str(name)] = "results that the readouts repeat"
