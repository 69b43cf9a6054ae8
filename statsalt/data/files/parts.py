"""A test that is kept in parts: a sheet for each oven, or blocks side by side."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd

from statsalt.data.files import cells
from statsalt.data.files.table import TITLE, RawTable, Remarks
from statsalt.data.files.values import LabTable, status_name
from statsalt.data.units import quantities
from statsalt.data.vocabulary import folded

#: Each part's table, by its sheet's name or its heading.
Parts = dict[str, LabTable]


def name_by_levels(table: RawTable, remarks: Remarks) -> None:
    """Add to headers such as "No. 1" the level that stands above a run of them."""
    for row in [each for each in remarks.aside if each.why == TITLE][-1:]:
        levels = {i: word for i, word in enumerate(row.words) if quantities(word)[0]}
        under = [
            c for c in table.columns if c.name and c.position >= min(levels, default=0)
        ]
        if len(levels) > 1 and all(re.search(r"\d", column.name) for column in under):
            for column in (c for c in under if not quantities(c.name)[0]):
                level = levels[max(i for i in levels if i <= column.position)]
                column.name = f"{level}: {column.name}"


def side_by_side(table: RawTable, remarks: Remarks) -> dict[str, RawTable]:
    """Split a table whose header repeats, under a heading for each repeat."""
    counts = Counter(column.name for column in table.columns if column.name)
    repeated = [column for column in table.columns if counts[column.name] > 1]
    starts = [each.position for each in repeated if each.name == repeated[0].name]
    if not starts:
        return {}
    # A column that is named once, such as the units' numbers, belongs to every block.
    shared = [
        c for c in table.columns if counts[c.name] == 1 and c.position < starts[0]
    ]
    spans = list(pairwise([*starts, table.columns[-1].position + 1]))
    above = [each.words for each in remarks.aside if each.why == TITLE]
    rows = [[" ".join(filter(None, row[a:b])) for a, b in spans] for row in above]
    headings = [" ".join(each) for each in zip(*filter(all, rows), strict=True)]
    blocks = [[c for c in table.columns if a <= c.position < b] for a, b in spans]
    if len(set(headings)) < len(blocks):
        return {}
    for column in (column for block in blocks for column in block):
        if not column.name and (column.cell_kinds() != cells.BLANK).any():
            return {}
    return {
        heading: replace(table, columns=[replace(c) for c in shared + block])
        for heading, block in zip(headings, blocks, strict=True)
    }


def alike(parts: Parts) -> Parts:
    """Return the most parts that have most of their headers in common."""
    names = {title: set(map(folded, part.frame)) for title, part in parts.items()}
    groups = (
        [
            title
            for title, other in names.items()
            if 2 * len(own & other) > len(own | other)
        ]
        for own in names.values()
    )
    return {title: parts[title] for title in max(groups, key=len)}


def stacked(parts: Parts, column: str, remarks: Remarks) -> LabTable:
    """Put the parts below one another, with a column that says which each row is of.

    A row is labelled with its part too, as in "125C!7".
    """
    spelt = {folded(name): name for part in parts.values() for name in part.frame}
    while folded(column) in spelt:
        column += "_"
    marked = {spelt[folded(name)] for part in parts.values() for name in part.marked}
    frames, rows = [], []
    problems: dict[str, str] = {}
    for title, part in parts.items():
        frame = part.frame.rename(columns=lambda name: spelt[folded(name)])
        for name in marked & set(frame):
            frame[status_name(name)] = frame.get(status_name(name), 1)
        frames.append(frame.assign(**{column: title}).astype(object))
        rows += [f"{title}!{row}" for row in part.rows]
        problems |= part.not_numbers
        said = part.remarks
        remarks.notes += [f"In {title!r}: " + x for x in said.notes if x != said.where]
        remarks.warnings += [f"In {title!r}: " + each for each in said.warnings]
        remarks.aside += [x._replace(row=f"{title}!{x.row}") for x in said.aside]
        remarks.units |= said.units
        remarks.parts[title] = [each.text for each in said.aside if each.why == TITLE]
    remarks.part_column = column
    frame = pd.concat(frames, ignore_index=True).infer_objects()
    return LabTable(frame, np.array(rows, dtype=object), remarks, {}, problems)
