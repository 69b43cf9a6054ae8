"""Lay out a plan or its simulation as a statsmodels summary."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from statsmodels.iolib.summary import Summary


def summary_of(
    title: str,
    facts: Sequence[tuple[str, str]],
    headers: Sequence[str],
    body: Sequence[Sequence[str]],
    notes: Sequence[str],
) -> Summary:
    """Return labelled facts, then a table, then notes."""
    from statsmodels.iolib.summary import Summary
    from statsmodels.iolib.table import SimpleTable

    summary = Summary()
    if facts:
        look = {"data_aligns": "l", "colsep": "  "}
        summary.tables.append(SimpleTable(facts, title=title, txt_fmt=look))
    look = {"data_aligns": "r", "colsep": "  "}
    if not headers[0]:
        look["data_aligns"] = "l" + "r" * (len(headers) - 1)
    heading = "" if facts else title
    summary.tables.append(SimpleTable(body, headers, title=heading, txt_fmt=look))
    if notes:
        summary.add_extra_txt([textwrap.fill(note, 78) for note in notes])
    return summary
