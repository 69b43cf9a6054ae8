"""The two lines in the user's units."""

from __future__ import annotations

from typing import cast

import numpy as np
import pandas as pd

from statsalt.core.distributions import Array
from statsalt.core.regression import constant_coefficients
from statsalt.inference.targets import Linear, Target
from statsalt.models.contract import activation_energies
from statsalt.models.join_point.spec import JoinSpec, KnownJoinSpec
from statsalt.models.one_distribution import OneDistribution

#: Either has a ``term`` that bends, and the change of slope at ``place``.
Bending = JoinSpec | KnownJoinSpec
SIDES = ("low", "high")


def slopes(spec: Bending) -> Array:
    """Return the rows that give the slope at low and at high stress from params."""
    rows = np.zeros((2, len(spec.names)))
    rows[:, spec.term.column] = rows[1, spec.place] = 1
    return rows[:: spec.term.direction]


def is_arrhenius(spec: Bending) -> bool:
    """Whether the bending term's slope is an activation energy."""
    energies = activation_energies(spec.data, spec.names).values()
    return any(isinstance(e, Linear) and e.rows[0, spec.term.column] for e in energies)


def with_slopes(spec: Bending, derived: dict[str, Target]) -> dict[str, Target]:
    """Put each line's slope among the summary's quantities."""
    is_energy = is_arrhenius(spec)
    rows = slopes(spec) * (spec.data.unit if is_energy else 1)
    name = "activation energy (eV)" if is_energy else "slope"
    # The formula's own coefficient belongs to only one of the lines.
    kept = {
        label: target
        for label, target in derived.items()
        if not (isinstance(target, Linear) and target.rows[0, spec.term.column])
    }
    for side, row in zip(SIDES, rows, strict=True):
        kept[f"{name}, {side} {spec.stress}"] = Linear(row[None])
    return kept


def residual_squares(fitted: OneDistribution) -> float | None:
    """Return the residual sum of squares, in the response's units, if any."""
    times = fitted.spec.records.times
    if times.exact.stop < len(times.row):
        return None
    location = fitted.location(fitted.data.rows).evaluate(fitted.params)[0]
    residual = times.y - location[times.row]
    return float(times.weight @ residual**2) / fitted.data.unit**2


def segments(fitted: OneDistribution, join: float, join_term: float) -> pd.DataFrame:
    """Describe the line at low stress, and that at high stress."""
    spec, params = cast(Bending, fitted.spec), fitted.params
    term, data, change = spec.term, spec.data, params[spec.place]
    values = data.rows.exog[:, term.column]
    constant = _constant(data.rows.exog, params)
    rows, order = slopes(spec), slice(None, None, term.direction)
    sides = np.array([values <= join_term, values >= join_term])[order]
    table = {
        "start": [term.tested.min(), join],
        "end": [join, term.tested.max()],
        "units": sides @ data.weight,
        "failures": sides @ (data.weight * (data.upper < np.inf)),
        "intercept": np.array([constant, constant - change * join_term])[order],
        "slope": rows @ params,
        "slope_se": Linear(rows).value_and_error(params, fitted.cov)[1],
    }
    if is_arrhenius(spec):
        table["activation_energy"] = table["slope"] * data.unit
    return pd.DataFrame(table, pd.Index(SIDES, name=spec.stress))


def _constant(exog: Array, params: Array) -> float:
    """Return the intercept, whatever its column's name or place.

    Where indicators add up to the constant, it is the first level's.
    """
    share = constant_coefficients(exog) * abs(exog).max(axis=0)
    first = (abs(share) > 0.5 * abs(share).max()).argmax()
    return float(params[first] * exog[abs(exog[:, first]).argmax(), first])


def candidates(spec: JoinSpec) -> pd.DataFrame:
    """List each inner level, and each crossing that falls inside its own gap."""
    found = spec.regression.candidates
    kept = np.flatnonzero(found.llf > -np.inf)[:: spec.term.direction]
    table = {
        "join": spec.term.raw(found.join[kept]),
        "join_term": found.join[kept],
        "kind": np.where(kept % 2, "crossing", "level"),
        "llf": found.llf[kept],
        "attained": found.found[kept],
        "best": kept == found.best,
    }
    regression, times = spec.regression, spec.regression.times
    if regression.is_least_squares(times):
        squares = regression.squares(times.row, times.weight)
        total, _, gain = squares.fit(regression.y(times))
        table["ssr"] = np.maximum(total - gain[kept], 0) / regression.unit**2
    return pd.DataFrame(table)
