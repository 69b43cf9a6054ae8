"""Units that may have no row: a title, a footer or the labels speak of more."""

from __future__ import annotations

import re
from typing import Any, NamedTuple

import numpy as np

from statsalt.analysis.reading import Reading
from statsalt.data.files.table import TITLE
from statsalt.data.headers import Words
from statsalt.data.roles.ends import Ends
from statsalt.data.roles.words import casts_doubt
from statsalt.data.tidying.sheet import is_whole
from statsalt.data.units import quantities, unit_in_header
from statsalt.data.vocabulary import words_in
from statsalt.errors import DataError, ambiguous, warn
from statsalt.errors.messages import advice, joined, keywords, say

# A whole number that stands alone, and is no part of a code, a date or a quantity.
_BARE = re.compile(
    r"(?<![A-Za-z\d.,/#-])(?:\d{1,3}(?:,\d{3})+|\d{1,6})(?![\d/:-]|[.,]\d)"
)
_COUNTED = Words("""
    n units samples specimens parts pcs pieces devices duts size qty quantity tested
    stück anzahl pièces quantité muestras piezas cantidad pezzi quantità sztuk *시료수
    *样品 *수량 *数量 *試料数
""")
_SURVIVORS = keywords(on_test=..., censor_time=...)


class Stated(NamedTuple):
    """A number in a title, and whether the word beside it calls it a count."""

    is_unnamed: bool
    number: int
    text: str
    #: Whether it stands after a word and a colon, as a detail of the test does.
    is_detail: bool


def check_total(reading: Reading) -> None:
    """Stop if a title or a footer gives more units than have rows."""
    given, ends, failed = reading.given, reading.ends(), reading.failed()
    if given.on_test or given.subset or (given.states("status") and failed.all()):
        return
    texts, units = reading.sheet.remarks.left_out, ends.weight.sum()
    stops = [
        x for text in texts for x in _times_in(reading, text) if x >= ends.time.max()
    ]
    highest = _highest_label(reading) if failed.all() else 0
    known, largest = (
        _known_counts(reading, ends, failed),
        np.bincount(ends.condition, ends.weight).max(),
    )
    found = []
    for numbers in map(_numbers_in, texts):
        if known.isdisjoint(each.number for each in numbers):
            # A number may be a report's. Beside a list of failures, a hint will do.
            has_stop = stops or any(
                1 <= x.number / ends.time.max() <= 2 for x in numbers
            )
            found += [
                each
                for each in numbers
                if each.number > largest
                if not each.is_unnamed
                or (
                    failed.all()
                    and _fits_list(each, stops, bool(has_stop), units, highest)
                )
            ]
    if found:
        raise _units_unlisted(min(found), stops, units, ends.condition.max() + 1)
    if failed.all() and "status" not in reading.job.options:
        _size_beside_failures(reading, ends, highest)
    sizes = np.bincount(ends.condition, ends.weight)
    near = [
        each.text
        for text in texts
        for each in _numbers_in(text)
        if sizes.min() < each.number != units and largest <= each.number <= 5 * largest
    ]
    if failed.all() and (near or 1.25 * units < highest):
        sign = (
            f"the file says {near[0][:200]!r}"
            if near
            else f"their labels run to {highest}"
        )
        warn(
            f"Every unit that is listed failed, but {sign}."
            + advice(" If survivors have no row, give {}.", _SURVIVORS),
            "reading",
        )


def _known_counts(reading: Reading, ends: Ends, failed: Any) -> set[float]:
    """Return the numbers of units that the table itself accounts for."""
    parts = [ends.weight, ends.weight * failed, ends.weight * ~failed]
    known = {
        x for each in parts for x in (each.sum(), *np.bincount(ends.condition, each))
    }
    aside = sum(each.why != TITLE for each in reading.sheet.remarks.aside)
    return known | {ends.weight.sum() + aside}


def _numbers_in(text: str) -> list[Stated]:
    rest, found = quantities(text)[1], []
    for match in _BARE.finditer(rest):
        before, after = rest[: match.start()], rest[match.end() :]
        is_detail = bool(re.search(r"\w ?[:=] ?$", before)) or len(rest.split()) == 2
        beside = words_in(after)[:1] + words_in(before)[-1:] * is_detail
        is_named = any(map(_COUNTED.found_in, beside))
        found.append(
            Stated(not is_named, int(match[0].replace(",", "")), text, is_detail)
        )
    return found


def _fits_list(
    stated: Stated, stops: list[float], has_stop: bool, units: float, highest: int
) -> bool:
    """Whether a number that no word calls a count may be the size of the test."""
    if (
        stated.number in stops
        or 1950 < stated.number < 2100
        or stated.number > 30 * units
    ):
        return False
    has_labels = units < highest <= stated.number
    return has_stop or has_labels or stated.is_detail or casts_doubt(stated.text, False)


def _units_unlisted(
    stated: Stated, stops: list[float], units: float, levels: int
) -> DataError:
    # A total for several levels does not say where the other units were.
    sizes: list[Any] = [stated.number if levels == 1 or stated.number < units else ...]
    if levels == 1 and stated.is_unnamed and casts_doubt(stated.text, False):
        sizes.append(stated.number + int(units))  # as in "45 others still running"
    stop = min(stops) if stops else ...
    ways = (keywords(on_test=size, censor_time=stop) for size in sizes)
    return ambiguous(
        f"The file says {stated.text[:200]!r}, but its rows come to {units:,.0f} units."
        + advice(" If the others survived, give {}", joined(" or ", ways))
        + ", for each level" * bool(levels > 1)
        + say(". If none is missing, give {on_test}.", on_test=int(units))
    )


def _size_beside_failures(reading: Reading, ends: Ends, highest: int) -> None:
    """Stop at one number down each level of a list, which the labels bear out."""
    rows = np.bincount(ends.condition)[ends.condition]
    for name in reading.free_numbers():
        values = reading.frame[name]
        is_size = is_whole(values) and not ends.varies_within_conditions(values)
        if not (is_size and (values > rows).all()) or reading.sheet.unit(name):
            continue
        total = values.groupby(ends.condition).first().sum()
        if 1.25 * len(values) < highest <= total:
            ways = keywords(on_test=name, censor_time=...)
            raise ambiguous(
                f"{name!r} may be the number on test, with only failures listed."
                + advice(" If so, give {}.", ways)
                + say(" If not, give {ignore}.", ignore=name),
                name,
            )


def _times_in(reading: Reading, text: str) -> list[float]:
    """List the times that a title gives, in the data's unit."""
    found, rest = quantities(text)
    unit = reading.unit
    if unit and unit_in_header(rest, [unit.kind]) == unit:  # as in "Duration (h), 1000"
        found += [(number, unit) for number in _BARE.findall(rest)]
    return [
        own.convert(float(number), unit)
        for number, own in found
        if unit and own.kind == unit.kind and number.isdecimal()
    ]


def _highest_label(reading: Reading) -> int:
    """Return the highest number among the labels, if units were numbered from 1."""
    for name in reading.free()[:1]:
        text = reading.frame[name].astype(str)
        if text.is_unique and text.str.fullmatch(r"([^.]*[^\d.])?\d{1,4}").all():
            numbers = text.str.extract(r"(\d+)$")[0].astype(int)
            if numbers.min() <= 15 and numbers.max() <= 20 * len(text):
                return int(numbers.max())
    return 0
