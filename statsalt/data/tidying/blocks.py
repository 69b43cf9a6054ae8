"""Levels that are written above a block of rows, or in the name of a sheet."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from statsalt.data import headers
from statsalt.data.files.table import COMMENT, HEADER, TITLE
from statsalt.data.tidying.numbers import level_name, whole_if_possible
from statsalt.data.tidying.sheet import Layout, Sheet, follows
from statsalt.data.units import LIFE_KINDS, Unit, quantities, simplified
from statsalt.data.vocabulary import outcomes_named, words_in
from statsalt.errors import ambiguous, listed
from statsalt.errors.messages import advice, one_of

_PLAIN = r"(?:(?<![\w.])-)?\d+(?:[.,]\d{1,2}(?!\d))?"
#: By its name: a column's value in each block, and its unit.
Levels = dict[str, tuple[list[float], Unit | None]]


def label_blocks(sheet: Sheet, given: Layout) -> None:
    """Give each row what the heading of its block, or its sheet, says."""
    if sheet.remarks.parts:
        _label_parts(sheet, given)
    elif found := _headings(sheet):
        block, texts = found
        if not _label(sheet, block, _levels(texts), "block"):
            _label_in_words(sheet, block, texts)


def _label_parts(sheet: Sheet, given: Layout) -> None:
    remarks = sheet.remarks
    column, titles = remarks.part_column, list(remarks.parts)
    block = pd.factorize(sheet.frame[column])[0]
    whole = [" ".join([title, *above]) for title, above in remarks.parts.items()]
    levels = _levels(titles, False) or _levels(whole, False) or _levels(titles)
    sheet.did(f"The {column.rstrip('_')}s {listed(titles)} were put below one another.")
    are_ovens = _label(sheet, block, levels, column)
    if are_ovens:
        sheet.spent[column] = "one level"
    if remarks.other_sheets and given.sheet is not None:
        remarks.warn(
            f"{listed(remarks.other_sheets)} has other headers, and was not read."
        )
    if column.startswith("block") or given.sheet is not None:
        return
    if not are_ovens or remarks.other_sheets:
        # One sheet may be a copy or a correction of another.
        every = [*titles, *remarks.other_sheets]
        raise ambiguous(
            f"Several sheets hold a table: {listed(every, 20)}."
            + advice(" To join {}, give {sheet}.", listed(titles, 20), sheet="all")
            + " Or read one."
            + one_of("sheet", every),
            *every,
        )


def _headings(sheet: Sheet) -> tuple[np.ndarray, list[str]] | None:
    """Return each row's block and each block's heading, if every block has one."""
    kinds = (TITLE, COMMENT, HEADER)
    aside = [each for each in sheet.remarks.aside if each.why in kinds]
    rows = sheet.frame.index
    if not aside or rows.dtype.kind != "i":
        return None
    above: dict[int, list[str]] = {}
    starts = np.searchsorted(rows, [each.row for each in aside])
    for each, start in zip(aside, starts.tolist(), strict=True):
        if start < len(rows) and each.why != HEADER:
            above.setdefault(start, []).append(each.text)
    if 0 not in above or len(above) < 2:
        return None
    # The first heading follows the title of the whole sheet.
    depth = max(len(texts) for start, texts in above.items() if start)
    texts = [" ".join(above[start][-depth:]) for start in sorted(above)]
    return np.searchsorted(sorted(above), np.arange(len(rows)), "right") - 1, texts


def _levels(texts: list[str], takes_bare: bool = True) -> Levels:
    """Read what differs between headings such as "Oven 105 C" and "Oven 125 C"."""
    found = list(map(_stated_levels, texts))
    units = [unit for unit in found[0] if all(unit in each for each in found)]
    levels: Levels = {
        level_name(unit, units): ([_number(each[unit]) for each in found], unit)
        for unit in units
    }
    if any(len(set(values)) > 1 for values, _ in levels.values()):
        return levels
    texts = list(map(simplified, texts))
    stems = {re.sub(_PLAIN, "", text) for text in texts}
    numbers = [re.findall(_PLAIN, text) for text in texts]
    if not takes_bare or len(stems) > 1 or len(set(map(len, numbers))) > 1:
        return {}
    # "Oven 1" and "Oven 2" are labels.
    columns = [list(map(_number, each)) for each in zip(*numbers, strict=True)]
    varying = [x for x in columns if len(set(x)) > 1 and set(np.diff(x)) != {1}]
    stem = stems.pop().strip(" :=_-")
    is_label = headers.names_label(stem) or len(varying) != 1
    return {} if is_label else {stem or "level": (varying[0], None)}


def _stated_levels(text: str) -> dict[Unit, str]:
    """Return a heading's level in each unit. One in brackets gives way."""
    found: dict[Unit, str] = {}
    for part in (text, re.sub(r"[(\[].*?[)\]]", " ", text)):
        levels = [each for each in quantities(part)[0] if _is_level(*each)]
        own = {unit: number for number, unit in levels}
        if part is not text and len(set(levels)) > len(own):
            raise ambiguous(
                f"The heading {text!r} gives two levels of one stress. Keep the "
                "test's, and put the other in brackets."
            )
        found |= own
    return found


def _is_level(number: str, unit: Unit) -> bool:
    return unit.kind not in LIFE_KINDS and bool(re.fullmatch(rf"\+?{_PLAIN}", number))


def _number(text: str) -> float:
    return float(text.replace(",", "."))


def _label(sheet: Sheet, block: np.ndarray, levels: Levels, where: str) -> bool:
    """Add the levels. Return whether stresses now tell the blocks apart."""
    have = {sheet.stress_kind(name) for name in sheet.conditions()}
    for name, (values, unit) in levels.items():
        kind = headers.stress_named(name) if unit is None else unit.kind
        if kind is None or kind not in have:
            name = sheet.add(name, whole_if_possible(np.array(values)[block]), unit)
            sheet.stresses.append(name)
            sheet.did(f"{name!r} was taken from the heading of each {where}.")
    names = [n for n in sheet.conditions() if follows(sheet.frame[n], block)]
    return bool(names) and len(sheet.frame[names].drop_duplicates()) > block.max()


def _label_in_words(sheet: Sheet, block: np.ndarray, texts: list[str]) -> None:
    """Keep headings such as "Supplier A" or "Survivors" as a column."""
    shared = set.intersection(*(set(words_in(text)) for text in texts))
    is_repeated = any(each.why == HEADER for each in sheet.remarks.aside)
    are_outcomes = all(map(outcomes_named, texts))
    if len(set(texts)) < 2 or not (shared or is_repeated or are_outcomes):
        return  # they are comments
    has_level = any(_is_level(*x) for text in texts for x in quantities(text)[0])
    if has_level and not sheet.conditions():
        raise ambiguous(
            f"The headings {listed(texts)} do not give each block's stresses alike. "
            "Write them in one form, such as '125 C', or give each stress a column."
        )
    label = next(
        (word for word in sorted(shared) if headers.names_label(word)), "block"
    )
    name = "status" if are_outcomes else label
    name = sheet.add(name, np.array(texts, dtype=object)[block])
    sheet.did(f"{name!r} holds the heading of each block.")
