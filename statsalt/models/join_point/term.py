"""The one term of a formula that may bend."""

from __future__ import annotations

from typing import Any

import numpy as np

from statsalt.core.distributions import Array
from statsalt.core.floating import quietly
from statsalt.data.formula import is_numeric
from statsalt.data.life_data import LifeData
from statsalt.errors import DataError, listed
from statsalt.errors.messages import advice
from statsalt.models.arguments import stress_column

# Bisections of a gap, after which linear interpolation is exact to rounding. They run
# on all values at once, which scipy 1.11's bracketing root finders cannot.
_HALVINGS = 24


class BendingTerm:
    """The column of the design that ``stress`` enters, alone and once.

    Attributes
    ----------
    stress : the raw column's name.
    column, name : the term's place in the design, and its name there.
    tested : the stresses that have units, in the order of the term.
    """

    def __init__(self, data: LifeData, stress: Any) -> None:
        self.data, design = data, data.design
        stress = _only_stress(data) if stress is None else stress
        self.stress = stress = stress_column(data, stress)
        terms = design.terms_using(stress)
        if not terms:
            raise DataError(
                f"{stress!r} is only in the offset, so it has no slope to change. Add "
                "a term for it to the formula."
            )
        columns = [name for term in terms for name in design.names[design.terms[term]]]
        if len(columns) > 1:
            raise DataError(
                f"{stress!r} enters the formula more than once, in {listed(columns)}, "
                "so it has no one slope to change. Keep a single term for it."
            )
        self.name, self.column = columns[0], design.terms[terms[0]].start
        others = [v for v in design.variables if terms[0] in design.terms_using(v)]
        if len(others) > 1:
            raise DataError(
                f"{self.name} depends on {listed(others)}, so a join in it is not one "
                f"value of {stress!r}. Put the combined stress in a column of its own."
            )
        counted = np.flatnonzero(data.weight)
        raw, first = np.unique(data.columns[stress][counted], return_index=True)
        values = design.matrix[counted[first], self.column]
        #: 1 if the term rises with the stress, -1 if it falls.
        self.direction = 1 if values[-1] >= values[0] else -1
        self.tested = raw[:: self.direction].astype(float)
        self._values = values[:: self.direction]
        if (np.diff(self._values) < -1e-12 * abs(values).max()).any():
            raise DataError(
                f"{self.name} rises and falls over the tested values of {stress!r}, so "
                "a join in it is not one stress. Use a term that moves one way."
            )

    def at(self, stresses: Array) -> Array:
        """Return the term at raw stresses; NaN where it is undefined."""
        at = self.data.conditions(None).along(self.stress, stresses)
        return self.data.design.build_or_nan(at.columns, len(stresses))[:, self.column]

    @quietly
    def raw(self, values: Any) -> Array:
        """Return the stresses at values of the term within the tested range."""
        values = np.atleast_1d(values)
        above = np.clip(np.searchsorted(self._values, values), 1, len(self.tested) - 1)
        low, high = self.tested[above - 1], self.tested[above]
        at_low, at_high = self._values[above - 1], self._values[above]
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            at_middle = self.at(middle)
            up = at_middle < values
            low, at_low = np.where(up, (middle, at_middle), (low, at_low))
            high, at_high = np.where(up, (high, at_high), (middle, at_middle))
        share = np.nan_to_num((values - at_low) / (at_high - at_low)).clip(0, 1)
        between = low + share * (high - low)
        for level in (above - 1, above):
            is_tested = self._values[level] == values
            between = np.where(is_tested, self.tested[level], between)
        return between


def _only_stress(data: LifeData) -> Any:
    stresses = [
        name
        for name in data.design.variables
        if is_numeric(data.columns[name]) and not data.design.is_categorical(name)
    ]
    if len(stresses) != 1:
        raise DataError(
            "Name the column at which the line may bend"
            + advice(", with {stress}")
            + f". The formula's numeric columns are: {listed(stresses) or 'none'}."
        )
    return stresses[0]
