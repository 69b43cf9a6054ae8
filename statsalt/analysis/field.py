"""The mission or the fleet of an analysis, whether it came as a table or ready made."""

from __future__ import annotations

from typing import Any

import pandas as pd

from statsalt.analysis.missions import Kinds, UseTable, read_use_table
from statsalt.analysis.model import FACTOR, Condition
from statsalt.analysis.names import matches
from statsalt.analysis.options import Options
from statsalt.analysis.reading import Reading
from statsalt.analysis.stresses import Stress
from statsalt.data.formula import written
from statsalt.data.uses import Fleet, Mission, tables_of, with_tables
from statsalt.errors import DataError
from statsalt.errors.messages import advice, keywords, mention, say


class Field:
    """What the user gave as ``mission`` or ``fleet``, if either."""

    def __init__(self, given: Options, notes: list[str]) -> None:
        found = given.among(["mission", "fleet"])
        if len(found) > 1:
            raise DataError(say("Give {mission:name} or {fleet:name}, and not both."))
        self.kind: Any = next(iter(found), "")
        self.source: Any = found.get(self.kind)
        self.names: list[str] = []
        if found and not isinstance(self.source, Mission | Fleet):
            self.source = read_use_table(self.source, self.kind, notes)

    def stresses(self, known: Kinds) -> list[str]:
        """Name those of the data's columns that it has values of."""
        if isinstance(self.source, UseTable):
            self.names = self.source.stresses(known)
        elif self.kind:
            self.names = [name for name in known if name in tables_of(self.source)[0]]
        return self.names

    def use(
        self, reading: Reading, stresses: list[Stress], uses: list[Condition]
    ) -> Mission | Fleet:
        """Return it in the data's units, with the steady stresses that ``uses`` has."""
        given, name = reading.given, mention(self.kind)
        if len(uses) > 1:
            raise DataError(say("With {}, {use:name} takes one condition.", name))
        held = dict(*uses)
        groups = {
            n: reading.frame[n].dropna().unique() for n in reading.having("group")
        }
        is_table = isinstance(self.source, UseTable)
        table = self.source.sheet.frame if is_table else tables_of(self.source)[0]
        for group, levels in groups.items():
            if not matches(group, list(table)):
                first = pd.Series(levels).tolist()[0]
                raise DataError(
                    say("{by:name} cannot compare groups on {}. Add a column ", name)
                    + f"{group!r} to it, to say whose use it is."
                    + advice(
                        " Or take each group alone, as in {}.",
                        keywords(by=None, subset=f"{written(group)} == {first!r}"),
                    )
                )
        if given.acceleration is not None:
            if self.names:
                raise DataError(
                    say("{acceleration:name} is for one condition, so {} ", name)
                    + say("needs a law in its place: {ea:name} or {exponent:name}.")
                )
            held[FACTOR] = 1
        if not is_table:
            return with_tables(self.source, lambda table: table.assign(**held))
        return self.source.use(stresses, reading.unit, groups, held, given.extrapolate)


def extremes(use: Any, stresses: list[Stress]) -> list[Condition]:
    """Return each stress's lowest value in a mission or a fleet, and its highest."""
    table = pd.concat(tables_of(use))[[each.name for each in stresses]]
    return [table.min().to_dict(), table.max().to_dict()]
