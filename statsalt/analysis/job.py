"""A model to fit, which ``analyze`` and ``statsalt fit`` each make in their own way.

The fit, the report, the JSON and the Python that repeats them all come from a ``Job``,
so the two cannot disagree.
"""

from __future__ import annotations

import os
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import pandas as pd

from statsalt.analysis.profile import Profile
from statsalt.analysis.source import Source, call
from statsalt.data.columns import in_rows
from statsalt.errors import warn
from statsalt.errors.interfaces import Interface
from statsalt.models.contract import spec_of
from statsalt.models.life_stress import LifeStressModel
from statsalt.reporting.provenance import Origin


@dataclass
class Job:
    """A model to fit, and the Python that makes its table, as ``df``."""

    source: Source
    frame: pd.DataFrame
    code: list[str]
    formula: str = ""
    options: dict[str, Any] = field(default_factory=dict)
    model: Any = LifeStressModel
    #: The model's method that fits it, and that method's keywords.
    fitting: tuple[str, dict[str, Any]] = ("fit", {})

    def add_profile(self, profile: Profile) -> None:
        self.options["profile"] = profile.sheet.frame
        self.code += profile.code

    def build(self) -> Any:
        """Return the model, and warn of the rows that it dropped."""
        model = self.model.from_formula(self.formula, self.frame, **self.options)
        if count := spec_of(model).data.n_dropped:
            index, which = self.frame.index, ""
            if "subset" not in self.options:
                which = f": {in_rows(index, ~index.isin(spec_of(model).data.index))}"
            rows = "row was" if count == 1 else "rows were"
            warn(f"{count:,} {rows} dropped for missing values{which}.", "reading")
        return model

    def fit(self, model: Any) -> Any:
        method, keywords = self.fitting
        return getattr(model, method)(**keywords)

    def rows_used(self, res: Any) -> pd.DataFrame:
        """Return the table without the rows that a subset or a blank left out."""
        _, kept = spec_of(res.model).data.source or (None, None)
        return (self.frame if kept is None else self.frame.iloc[kept]).copy()

    def origin(self, res: Any, said: Remarks, command: str) -> Origin:
        """Return what a report says of where the fit came from."""
        name, digest = os.path.basename(self.source.name or ""), self.source.checksum
        return Origin(name, digest, command, self.python(), *said, self.rows_used(res))

    def python(self) -> list[str]:
        """Return the Python that reads the data and fits them, as ``res``."""
        keywords = "".join(
            f"    {name}={name if name == 'profile' else repr(value)},\n"
            for name, value in self.options.items()
        )
        method, how = self.fitting
        return [
            *self.code,
            f"res = sa.{self.model.__name__}.from_formula(\n    {self.formula!r},\n"
            f"    df,\n{keywords}).{call(method, **how)}",
        ]


class Remarks(NamedTuple):
    """What the readers did, and what the user should check."""

    notes: list[str]
    warnings: list[str]

    def worded(self, interface: Interface) -> Remarks:
        """Return them for one interface, without those of which nothing applies."""
        notes, warnings = (filter(None, map(interface.word, each)) for each in self)
        return Remarks(list(notes), list(warnings))
