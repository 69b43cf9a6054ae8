"""How many units came in, and which rows were set aside."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from statsalt.analysis.reading import Reading
from statsalt.data.columns import rows_named
from statsalt.data.files.table import TITLE
from statsalt.data.roles.status import modes_in
from statsalt.graphics.summary import count
from statsalt.models.contract import spec_of


class Account(NamedTuple):
    """The rows below the header are those that were read, and those set aside."""

    rows: int
    #: For degradation, the number of readings, and None for the failures.
    units: float
    failed: float | None
    #: The rows that were set aside, by the reason.
    aside: dict[str, list[Any]]
    #: What tells this reading from another with the same counts.
    details: list[str]

    @classmethod
    def of(cls, reading: Reading, model: Any) -> Account:
        spec, frame = spec_of(model), reading.frame
        aside: dict[str, list[Any]] = {}
        for each in reading.sheet.remarks.aside:
            if each.why != TITLE:
                aside.setdefault(each.why, []).append(each.row)
        table = reading.job.source.table
        _, kept = spec.data.source or (None, None)
        whole = reading.job.frame.index
        used = whole if kept is None else whole[kept]
        aside["outside the subset"] = reading.unused
        why = "a value is blank" if spec.data.n_dropped else "survivors of age zero"
        aside[why] = list(frame.index.difference(used))
        aside = {why: rows for why, rows in aside.items() if rows}
        later = {row for rows in aside.values() for row in rows}
        rows = len(table.rows) - int(np.isin(table.rows, list(later)).sum())
        if reading.response:
            return cls(rows, float(model.nobs), None, aside, [])
        weight, failed = spec.data.weight, spec.records.n_failures
        details = [f"times from {reading.time!r}"] * ("time" in reading.given.tried)
        for name in filter(reading.job.options.get("mode", "").__eq__, frame):
            details.append(f"{len(modes_in(frame[name].dropna().unique()))} modes")
        return cls(rows, float(weight.sum()), float(failed), aside, details)

    def sentences(self) -> list[str]:
        """Say it for the answer."""
        rows = f"{self.rows:,} row{'s' * (self.rows != 1)}"
        if self.failed is None:
            total = f"In all, {count(self.units)} readings were fitted"
        else:
            total = f"In all, {count(self.failed)} of {count(self.units)} units failed"
        total += f". They were read from {rows}" * (self.rows != self.units)
        aside = [f"{rows_named(x, 12)} ({why})" for why, x in self.aside.items()]
        return [total + ".", *[f"Set aside: {'; '.join(aside)}."] * bool(aside)]

    def preview(self, knows_units: bool = True) -> str:
        """Say it in a line, beside a command that has been tried."""
        if self.failed is None:
            parts = [f"{count(self.units)} readings"]
        else:
            units = f"{count(self.units)} units" if knows_units else "the units on test"
            parts = [f"{units}, {count(self.failed)} failed"]
        aside = [row for rows in self.aside.values() for row in rows]
        parts += self.details + [f"{rows_named(aside)} set aside"] * bool(aside)
        return "; ".join(parts)

    def contents(self) -> dict[str, Any]:
        """Return it as plain data."""
        aside = [{"rows": rows, "why": why} for why, rows in self.aside.items()]
        units = "readings" if self.failed is None else "units"
        return {
            "rows": self.rows,
            units: self.units,
            "failed": self.failed,
            "set_aside": aside,
        }
