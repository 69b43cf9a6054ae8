"""Summary tables, as text, HTML and LaTeX."""

from __future__ import annotations

import html
import re
import textwrap
from collections.abc import Callable, Sequence
from itertools import zip_longest
from typing import Any, NamedTuple

import pandas as pd
from statsmodels.iolib import summary2
from statsmodels.iolib.summary import Summary
from statsmodels.iolib.table import SimpleTable
from statsmodels.iolib.tableformatting import fmt_2cols, fmt_params

from statsalt.errors.interfaces import Interface

_WIDTH = 78
_LATEX = {
    **{mark: "\\" + mark for mark in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "]": "{]}",
}


class Contents(NamedTuple):
    """What a summary says: facts in two columns, tables of numbers, and notes."""

    title: str
    left: list[tuple[str, str]]
    right: list[tuple[str, str]]
    tables: list[pd.DataFrame]
    notes: list[str]


def number(value: Any) -> str:
    """Write six significant digits, whatever the units."""
    return value if isinstance(value, str) else f"{value:.6g}"


def count(value: float) -> str:
    return f"{value:,.0f}" if float(value).is_integer() else f"{value:,.6g}"


def text_rows(table: pd.DataFrame) -> list[list[str]]:
    """Return each row as text, beginning with its label."""
    return [[str(name), *row] for name, *row in _cells(table).itertuples()]


def _cells(table: pd.DataFrame) -> pd.DataFrame:
    formats = {"z": "{:.3f}".format, "P>|z|": "{:.3f}".format}
    if "P>|z|" not in table:
        return table.map(number)  # here a column called z is the user's own
    return table.apply(lambda column: column.map(formats.get(column.name, number)))


def _grids(contents: Contents) -> list[list[list[str]]]:
    """Return every table as rows of text; all but the first begin with a header."""
    pairs = zip_longest(contents.left, contents.right, fillvalue=("", ""))
    grids = [[[*left, *right] for left, right in pairs]]
    for table in contents.tables:
        grids.append([[str(table.index.name or ""), *table.columns], *text_rows(table)])
    return grids


class LifeSummary(Summary):
    """statsmodels' summary, with the user's names escaped in HTML and LaTeX."""

    def __init__(self, contents: Contents) -> None:
        super().__init__()
        self._contents = contents
        self.tables = self._tables(str)
        page = textwrap.TextWrapper(_WIDTH, "", "    ", break_on_hyphens=False)
        wrapped = [page.fill(f"[{i}] {n}") for i, n in enumerate(contents.notes, 1)]
        self.extra_txt = "\n".join(["Notes:", *wrapped]) if wrapped else None

    def _tables(self, escape: Callable[[str], str]) -> list[SimpleTable]:
        facts, *others = (
            [[escape(cell) for cell in row] for row in grid]
            for grid in _grids(self._contents)
        )
        layout = {**fmt_2cols, "data_aligns": "lrlr", "colsep": "   "}
        layout.update(data_fmts=["%s"], colwidths=[18, 20, 20, 11])
        title = escape(self._contents.title)
        tables = [SimpleTable(facts, title=title, txt_fmt=layout)]
        layout = {**fmt_params, "colwidths": 8, "colsep": "  "}
        for header, *rows in others:
            stubs, cells = [row[0] for row in rows], [row[1:] for row in rows]
            tables.append(SimpleTable(cells, header[1:], stubs, txt_fmt=layout))
        return tables

    def as_html(self) -> str:
        tables = [table.as_html() for table in self._tables(html.escape)]
        notes = [f"<p>{html.escape(note)}</p>" for note in self._contents.notes]
        return "\n".join(tables + notes)

    def as_latex(self) -> str:
        parts = [rf"\textbf{{{_latex(self._contents.title)}}}"]
        for i, grid in enumerate(_grids(self._contents)):
            lines = [" & ".join(map(_latex, row)) + r" \\" for row in grid]
            columns = "l" + "r" * (len(grid[0]) - 1) if i else "lrlr"
            body = [lines[0], r"\midrule", *lines[1:]] if i else lines
            opening = [rf"\begin{{tabular}}{{{columns}}}", r"\toprule"]
            parts.append("\n".join([*opening, *body, r"\bottomrule", r"\end{tabular}"]))
        notes = "\n\n".join(map(_latex, self._contents.notes))
        tables = "\n\n".join(parts)
        return f"\\begin{{center}}\n{tables}\n\\end{{center}}\n\n{notes}\n"


def contents_of(summary: LifeSummary) -> Contents:
    """Return what a summary says, for a page that lays it out in its own way."""
    return summary._contents


def summary_for(interface: Interface, summary: LifeSummary) -> str:
    """Return a summary's text, with its notes worded for a command."""
    contents = contents_of(summary)
    notes: list[str] = list(filter(None, map(interface.word, contents.notes)))
    return str(LifeSummary(contents._replace(notes=notes)))


def _latex(text: str) -> str:
    return re.sub(".", lambda match: _LATEX.get(match[0], match[0]), text)


class _SecondSummary(summary2.Summary):
    """statsmodels' own HTML and LaTeX would not escape the user's names."""

    def __init__(self, contents: Contents) -> None:
        super().__init__()
        self._contents = contents

    def as_html(self) -> str:
        return LifeSummary(self._contents).as_html()

    def as_latex(self, label: str = "") -> str:
        return LifeSummary(self._contents).as_latex()


def second_summary(contents: Contents) -> summary2.Summary:
    """Return the same in statsmodels' other style, whose tables are DataFrames."""
    result = _SecondSummary(contents)
    result.add_title(contents.title)
    facts = pd.DataFrame(_grids(contents)[0])
    result.add_df(facts, index=False, header=False, align="l")
    for table in contents.tables:
        result.add_df(table, float_format="%.6g")
    for note in contents.notes:
        result.add_text(note)
    return result


def interval_columns(alpha: float) -> Sequence[str]:
    return f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"
