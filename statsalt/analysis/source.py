"""The user's table, from a file, a bundled name or memory, and code that gives it."""

from __future__ import annotations

import os
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import statsalt.datasets as datasets
from statsalt.analysis.options import Options
from statsalt.data.files.values import LabTable
from statsalt.data.reading import read_parts
from statsalt.data.tidying import sheet_of_frame
from statsalt.errors import DataError, listed, suggestion
from statsalt.errors.messages import say
from statsalt.reporting.provenance import checksum


class Source(NamedTuple):
    """A table as it was read. Its index names the rows as the user knows them."""

    table: LabTable
    #: The file's or the data set's name; None for a table in memory.
    name: str | None
    #: The keywords that read a file again, or else the Python for the table.
    again: dict[str, Any] | str
    checksum: str | None = None

    def code(self, reader: str = "read_life_data", **more: Any) -> str:
        """Return the Python that gives the table, through a reader of files."""
        if isinstance(self.again, dict):
            return call(f"sa.{reader}", repr(self.name), **self.again, **more)
        return call("sa.tidy", self.again, **more) if reader == "tidy" else self.again


def call(function: str, *code: str, **keywords: Any) -> str:
    """Write a call, without the keywords that are None."""
    given = [f"{k}={v!r}" for k, v in keywords.items() if v is not None]
    return f"{function}({', '.join([*code, *given])})"


def read_data(given: Options) -> Source:
    """Read the data, as the options about files say."""
    how = given.among(["sheet", "encoding", "sep", "decimal"])
    if (key := repr(how)) not in given.sources:
        given.sources[key] = read_source(given.data, "data", how)
    # Each trial of a reading adds its own remarks.
    source = given.sources[key]
    return source._replace(
        table=replace(source.table, remarks=source.table.remarks.copy())
    )


def read_source(data: Any, variable: str, how: dict[str, Any]) -> Source:
    """Read a file or, if there is none of that name, a bundled data set.

    Code that repeats the analysis finds a table in memory under the name ``variable``.
    """
    if not isinstance(data, str | os.PathLike):
        return _in_memory(data, variable, how)
    name = os.fspath(data)
    if not os.path.isfile(name) and name.lower() in datasets.names():
        frame, code = datasets.load(name.lower()), f"sa.datasets.load({name.lower()!r})"
        return Source(LabTable(frame, np.arange(len(frame))), name, code)
    try:
        table = read_parts(name, **how)
    except FileNotFoundError:
        folder = os.path.dirname(name)
        nearby = os.listdir(folder or ".") if os.path.isdir(folder or ".") else []
        known = [os.path.join(folder, each) for each in nearby] + datasets.names()
        raise DataError(
            f"There is no file or data set {name!r}.{suggestion(name, known)}"
            f" The bundled data sets are {listed(datasets.names(), 20)}."
        ) from None
    # Messages name rows by their labels, and a user looks for them in the file.
    table.frame.index = pd.Index(table.rows)
    return Source(table, name, how, checksum(name))


def _in_memory(data: Any, variable: str, how: dict[str, Any]) -> Source:
    if set(how) - {"decimal"}:
        raise DataError(say("{sheet}, {encoding} and {sep} apply only to a file."))
    sheet = sheet_of_frame(data)
    frame, code = sheet.frame, f"{variable}.copy()"
    if not (isinstance(data, pd.DataFrame) and list(data) == list(frame)):
        code = f"sa.tidy({variable}, readouts='none')"
    if not frame.index.is_unique or frame.index.nlevels > 1:
        frame = frame.reset_index(drop=True)
    return Source(LabTable(frame, frame.index.to_numpy(), sheet.remarks), None, code)
