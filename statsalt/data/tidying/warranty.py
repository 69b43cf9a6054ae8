"""A warranty (Nevada) chart: a row for each period of sale, and one of returns."""

from __future__ import annotations

import re
from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np

from statsalt.data.multiples import multiple_in
from statsalt.data.tidying.grids import times_in_headers
from statsalt.data.tidying.readouts import counts_of_units
from statsalt.data.tidying.sheet import Layout, Sheet, is_serial, is_whole
from statsalt.data.units import LIFE_KINDS, Unit, unit_in_header, unit_named
from statsalt.data.vocabulary import folded
from statsalt.errors import DataError, ambiguous, listed
from statsalt.errors.messages import advice, one_of

_MONTH = re.compile(r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\b", re.I)
_YEAR_AND_MONTH = re.compile(r"(\d{4})\D(\d\d?)(?!\d)|(?<!\d)(\d\d?)\D(\d{4})")
_FEWEST = 3


def expand_chart(sheet: Sheet, given: Layout) -> None:
    """Replace the triangle of returns by records, if the table has one."""
    frame = sheet.frame
    if given.time is not None or given.readouts == "none" or len(frame) > 1000:
        return
    whole = [name for name in frame if is_whole(frame[name])]
    for periods, returns in _triangles(sheet, whole):
        if given.readouts == "cumulative":
            returns = [np.diff(np.maximum.accumulate(x), prepend=0) for x in returns]
        totals = np.array([each.sum() for each in returns])
        others = [name for name in whole if name not in periods]
        if (size := given.on_test or _sold(sheet, others, totals)) is None:
            continue
        sold = frame[sheet.named("on_test", size)] if isinstance(size, str) else size
        before = whole[: whole.index(periods[0])][-1:]
        # A column of small counts before the first period would be one more period.
        if any(
            n != size
            and not is_serial(frame[n])
            and (frame[n].fillna(0) <= totals.max()).all()
            for n in before
        ):
            continue
        if isinstance(size, str) and multiple_in(size):
            raise DataError(f"Multiply {size!r} out, and head it with no multiplier.")
        _replace(sheet, periods, returns, np.asarray(sold - totals), size)
        if given.readouts is None and all((np.diff(x) >= 0).all() for x in returns):
            way = advice(
                " If they are running totals, give {readouts}.", readouts="cumulative"
            )
            sheet.remarks.warn(
                "The returns rise along every row, and are taken as new." + way
            )
        return


def _sold(sheet: Sheet, names: list[str], totals: Any) -> str | None:
    """Return the column that counts the units of each row, if there is one."""
    frame = sheet.frame
    names = [
        name
        for name in names
        if not (is_serial(frame[name]) or sheet.stress_kind(name))
        if (frame[name] >= totals).all() and frame[name].sum() > totals.sum()
    ]
    names = [name for name in names if name in counts_of_units(sheet)] or names
    if len(names) > 1:
        cause = f"{listed(names)} could each be the number sold."
        raise ambiguous(cause + one_of("on_test", names), *names)
    return names[0] if names else None


def _triangles(sheet: Sheet, whole: list[str]) -> Iterator[tuple[list[str], list[Any]]]:
    """Yield columns in which each row has one period fewer than the row before."""
    # The last column may be each row's total.
    for dropped, first in product((0, 1), range(min(len(whole), 6))):
        periods = whole[first : len(whole) - dropped]
        if min(len(sheet.frame), len(periods)) < _FEWEST:
            continue
        counts = sheet.frame[periods].to_numpy(float)
        is_total = np.array_equal(np.nansum(counts[:, :-1], 1), counts[:, -1])
        if is_total and np.nansum(counts[:, -1]):
            continue
        labels = sheet.frame.drop(columns=periods).astype(str)
        is_dated = labels.isin(periods).sum().max() > 1  # rows are named as columns are
        for outside in _shapes(sheet, periods, np.isnan(counts)):
            # Lots that fail late leave zeros too, but under headers such as "168 h".
            is_clear = is_dated or outside.sum() > 5
            may_be_zero = is_clear and not times_in_headers(periods)[1]
            is_empty = np.isnan(counts) | ((counts == 0) & may_be_zero)
            if outside.sum() > 2 and is_empty[outside].all():
                pairs = zip(np.nan_to_num(counts), outside, strict=True)
                yield periods, [row[~out] for row, out in pairs]


def _shapes(sheet: Sheet, periods: list[str], blank: Any) -> Iterator[Any]:
    """Yield ways to mark the cells outside each row's time in service, surest first."""
    rows, columns = np.indices(blank.shape)
    places = {folded(name): i for i, name in enumerate(periods)}
    for _, labels in sheet.frame.drop(columns=periods).items():
        # A row's own month heads a column, and its returns begin in the next.
        own = np.array([places.get(folded(label), -1) for label in labels])
        if (own < 0).sum() <= 1:
            yield columns < (own + 1)[:, None]
            yield columns < own[:, None]
    if len(blank) <= len(periods) + 1:
        # By calendar, early periods are empty; by age, late ones are.
        for place in (rows, rows[::-1]):
            yield from (columns < place, columns >= len(periods) - place)
    if not times_in_headers(periods)[1]:
        early, late = (
            blank.cumprod(axis=1) > 0,
            blank[:, ::-1].cumprod(axis=1)[:, ::-1] > 0,
        )
        for outside in (early, late):
            if (outside == blank).all() and len(set(outside.sum(axis=1))) >= _FEWEST:
                yield outside


def _replace(
    sheet: Sheet, periods: list[str], returns: list[Any], left: Any, size: Any
) -> None:
    if (left < 0).any():
        raise ambiguous(f"More came back than were sold in {sheet.rows(left < 0)}.")
    records: list[tuple[Any, ...]] = []
    for row, counts in enumerate(returns):
        records += [(row, age, age + 1, count) for age, count in enumerate(counts)]
        # Units that were sold too late to be seen say nothing.
        records.append((row, len(counts), np.nan, left[row] * (len(counts) > 0)))
    rows, lower, upper, count = np.array([each for each in records if each[3]]).T
    unit, stresses = _period(periods), sheet.conditions()
    stem = unit.name if unit else "periods"
    sheet.spent |= {name: "left out" for name in sheet.frame if name not in stresses}
    sheet.spent |= dict.fromkeys(periods, "returns in one period")
    sheet.spent |= {size: "units sold"} if size in sheet.frame else {}
    sheet.frame = sheet.frame[stresses].iloc[rows.astype(int)].copy()
    sheet.made = {
        "time": sheet.add(f"{stem}_from", lower.astype(np.int64), unit),
        "upper": sheet.add(f"{stem}_to", upper, unit),
        "count": sheet.add("count", count.astype(np.int64)),
    }
    sheet.did(
        f"The table is a warranty chart. A return in a row's k-th period, from "
        f"{periods[0]!r} in the first row, had an age between k - 1 and k {stem}. The "
        "other units are still in service."
    )


def _period(names: list[str]) -> Unit | None:
    """Return the length of a period, if the headers show it."""
    dated = [_YEAR_AND_MONTH.search(name) for name in names]
    months = [12 * int(x[1] or x[4]) + int(x[2] or x[3]) for x in dated if x]
    are_months = len(months) == len(names) and set(np.diff(months)) == {1}
    if are_months or sum(bool(_MONTH.match(name)) for name in names) > len(names) / 2:
        return unit_named("months")
    return unit_in_header(re.sub(r"\d+", " ", names[0]), LIFE_KINDS)
