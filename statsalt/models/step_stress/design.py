"""The design of a test whose stresses are in a stress profile, not in the units' rows.

``from_formula`` checks the units' table, ``constant_levels`` learns the design from
the stresses tested, and ``follow`` evaluates it along each unit's stress profile, as
the ``History`` that the likelihood integrates. Here ``profile`` is always a stress
profile, as in the public keyword.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from statsalt.core.distributions import Array
from statsalt.core.floating import quietly
from statsalt.core.records import group_rows
from statsalt.data import assembly, temperatures
from statsalt.data.columns import pick, refuse
from statsalt.data.conditions import Conditions
from statsalt.data.design import variables_of
from statsalt.data.formula import Expression, expression, is_numeric, parse_formula
from statsalt.data.life_data import LifeData, Rows
from statsalt.data.table import Table
from statsalt.errors import DataError, listed
from statsalt.errors.messages import message_of, say
from statsalt.models.step_stress.history import ORDER, History, cut_ramps
from statsalt.models.step_stress.likelihood import Stresses
from statsalt.models.step_stress.stress_profile import (
    RESERVED,
    StressProfile,
    changes_next,
    require_id_column,
)

# A term's change between these two tiny stresses gives the sign of its infinite limit
# at zero, and _FAR times that change stands for the limit.
_NEAR_ZERO = 2.0**-60, 2.0**-120
_FAR = 1e30

# About a gigabyte of working arrays.
_MOST_NODES = 20_000_000


def from_formula(
    formula: str,
    data: Any,
    profile: Table,
    profile_id: Any,
    *,
    sigma_formula: str | None,
    offset: Any,
    **options: Any,
) -> LifeData:
    """Check the units' table. The result's columns leave out the profile's."""
    table, parsed = Table.of(data), parse_formula(formula)
    if parsed.response is None:
        raise DataError(f"{formula!r} has no time. Write it as 'time ~ stress'.")
    if profile_id is not None:
        require_id_column(table, profile_id, "data")
    stresses = [name for name in profile.names if name not in (*RESERVED, profile_id)]
    used, code = list(parsed.factors), None
    if isinstance(offset, str):
        is_column = offset in stresses or offset in table.names
        code = f"Q({offset!r})" if is_column else offset
        used.append(expression(code))
    refuse_both(variables_of(used, dict.fromkeys(stresses)), table.names, "the data")
    if sigma_formula is not None:
        refuse_changing_sigma(sigma_formula, set(stresses) - set(table.names))
    both = {name: table.data[name] for name in table.names}
    both |= {name: np.zeros(0) for name in stresses if name not in both}
    columns, borrowed = Table(both, table.index).gather(used)
    # The units' own columns go through the usual checks, under one row mask.
    own = [
        f"Q({name!r})" if name in table.names else name
        for name in columns
        if name in table.names or name not in stresses
    ]
    life = assembly.from_formula(
        f"{parsed.response.code} ~ {' + '.join(['1', *own])}",
        table.data,
        sigma_formula=sigma_formula,
        offset=None if code else offset,
        extras={} if profile_id is None else {"profile_id": table.column(profile_id)},
        **options,
    )
    life.formula, life.borrowed = formula, {**life.borrowed, **borrowed}
    life.offset_source = code or life.offset_source
    steps = {name: profile.column(name) for name in stresses if name in columns}
    temperatures.review(life, used, {**life.columns, **steps})
    return life


def refuse_both(stresses: Collection[Any], others: Collection[Any], where: str) -> None:
    if both := [name for name in stresses if name in others]:
        raise DataError(
            f"{listed(both)} is in both the profile and {where}, so it is unclear "
            f"which to use. Drop it from {where} if the profile sets it, or else from "
            "the profile."
        )


def refuse_changing_sigma(sigma_formula: str, stresses: Collection[Any]) -> None:
    factors = parse_formula(sigma_formula).factors
    if changing := variables_of(factors, dict.fromkeys(stresses)):
        raise DataError(
            say("{sigma_formula:name}")
            + f" uses {listed(changing)} from the profile, but under cumulative "
            "exposure a unit keeps one sigma for life. Use only the units' own columns "
            "in it.",
            names=changing,
        )


def expressions(data: LifeData) -> list[Expression]:
    """Return the code of the formula's right side and of the offset."""
    code = [data.offset_source] if isinstance(data.offset_source, str) else []
    return [*parse_formula(data.formula).factors, *map(expression, code)]


def constant_levels(
    data: LifeData, profile: StressProfile, followed: Array
) -> LifeData:
    """Return the conditions of the test as constant-stress data, to learn the design.

    The first rows are the units at their first stresses. Each later row of a
    profile follows, with the other columns of a unit that was on it.
    """
    unit_of = np.full(len(profile.bounds) - 1, -1)
    unit_of[followed[::-1]] = np.arange(len(data))[::-1]
    later = np.flatnonzero((profile.start > 0) & (unit_of[profile.owner] >= 0))
    units = np.concatenate([np.arange(len(data)), unit_of[profile.owner[later]]])
    rows = np.concatenate([profile.bounds[followed], later])
    own = data.take(units)

    def learn(stresses: Mapping[Any, Any], index: pd.Index) -> LifeData:
        columns = {name: pick(values, rows) for name, values in stresses.items()}
        levels = replace(own, columns=own.columns | columns, index=index, source=None)
        _ = levels.rows
        return levels

    try:
        return learn(profile.stresses, own.index)
    except DataError:
        stresses = {name: _without_zero(v) for name, v in profile.stresses.items()}
    try:
        return learn(stresses, own.index)
    except DataError as error:
        fault = error
    rows, first = np.unique(rows, return_index=True)  # name each faulty row once
    own = own.take(first)
    try:
        learn(stresses, profile.index[rows])
    except DataError as error:
        if any(name in stresses for name in error.names):
            fault = DataError("In the profile, " + message_of(error))
    raise fault


def _without_zero(values: Any) -> Any:
    """Put another of a stress's levels in place of zero, where a log is infinite."""
    if not is_numeric(values) or not values.any():
        return values
    return np.where(values == 0, values[values != 0][0], values)


class ProfileTerms:
    """The design along stress profiles, split into changing and constant columns.

    Units share a path if they share a stress profile, and the values of each of
    their own columns that interacts with one of its stresses.
    """

    def __init__(self, levels: LifeData, profile: StressProfile) -> None:
        self.levels, self.profile, design = levels, profile, levels.design
        terms = {t for name in profile.stresses for t in design.terms_using(name)}
        moves = np.zeros(len(design.names), dtype=bool)
        for term in terms:
            moves[design.terms[term]] = True
        #: The design's columns that a stress of the profile enters.
        self.moving = np.flatnonzero(moves)
        in_offset: list[Any] = []
        if isinstance(levels.offset_source, str):
            in_offset = variables_of([expression(levels.offset_source)], levels.columns)
        self.offset_moves = any(name in profile.stresses for name in in_offset)
        linked = {n for n in levels.columns if terms & {*design.terms_using(n)}}
        linked.update(in_offset if self.offset_moves else ())
        own = [name for name in levels.columns if name not in profile.stresses]
        #: The units' own columns that a path depends on.
        self.partners = [name for name in own if name in linked]
        #: The profile's stresses that take values between their levels.
        self.continuous = [
            name
            for name, values in profile.stresses.items()
            if is_numeric(values) and not design.is_categorical(name)
        ]
        for name, values in profile.stresses.items():
            if name not in self.continuous:
                refuse(
                    profile.ramp & changes_next(values),
                    profile.index,
                    f"{name!r} enters as categories, but the profile ramps it",
                    "Change it at a step, or use it as a number.",
                )

    def changing(self, columns: Mapping[Any, Any], size: int) -> Array:
        """Return the moving columns and then the offset; NaN where undefined."""
        levels, first = self.levels, np.zeros(size, dtype=np.intp)
        columns = {
            name: columns[name] if name in columns else values[first]
            for name, values in levels.columns.items()
        }
        at = Conditions(columns, pd.RangeIndex(size))
        exog, offset = levels.design.build_or_nan(columns, size), np.zeros(size)
        if self.offset_moves:
            offset = levels.rows_at(at, strict=False).offset  # type: ignore[assignment]
        return np.column_stack([exog[:, self.moving], offset])

    def at_rows(self, rows: Array, own: Mapping[Any, Any]) -> tuple[Array, Array]:
        """Return ``changing`` at rows of the profile, and which are infinite.

        At a zero stress the terms get a huge value in the direction of their
        limit, so that the exposure comes out as zero, or else as infinite.
        """
        stresses = {name: v[rows] for name, v in self.profile.stresses.items()}
        values = self.changing({**own, **stresses}, len(rows))
        singular = np.asarray(~np.isfinite(values).all(axis=1))
        if singular.any():
            near, nearer = (
                self.changing({**own, **self._off_zero(stresses, to)}, len(rows))
                for to in _NEAR_ZERO
            )
            values[singular] = (near + _FAR * (nearer - near))[singular]
        bad = np.zeros(len(self.profile.start), dtype=bool)
        bad[rows[~np.isfinite(values).all(axis=1)]] = True
        refuse(
            bad,
            self.profile.index,
            "A term of the formula is undefined at the profile's stresses",
            "A log needs a value of zero or more, and a temperature must be above "
            "absolute zero.",
        )
        return values, singular

    def _off_zero(self, stresses: Mapping[Any, Any], to: float) -> dict[Any, Any]:
        """Move zero stresses to ``to``, except temperatures: 0 K is an error."""
        heat = [e for e in expressions(self.levels) if "arrhenius" in e.called]
        moved = set(self.continuous).difference(variables_of(heat, stresses))
        return {
            name: np.where(values == 0, to, values) if name in moved else values
            for name, values in stresses.items()
        }

    def on_ramps(
        self, rows: Array, own: Mapping[Any, Any], side: Array, distance: Array
    ) -> Array:
        """Return ``changing`` a share of the way from a ramp's start (or end)."""
        stresses = {}
        for name, values in self.profile.stresses.items():
            here = stresses[name] = values[rows + side]
            if name in self.continuous:
                stresses[name] = here + (values[rows + 1 - side] - here) * distance
        return self.changing({**own, **stresses}, len(rows))

    def steady(self, own: Conditions) -> tuple[Array, Array, Array | None]:
        """Return the design, the offset and sigma's design, with no changing part."""
        first = np.zeros(len(own.index), dtype=np.intp)
        levels, size = self.levels, len(own.index)
        if own.is_data:
            exog, offset, sigma_exog = (
                None if part is None else part[:size] for part in levels.rows
            )
        else:
            filler = {n: levels.columns[n][first] for n in self.profile.stresses}
            at = Conditions({**own.columns, **filler}, own.index)
            exog, offset, sigma_exog = levels.rows_at(at)
        exog = np.array(exog)
        exog[:, self.moving] = 0
        if offset is None or self.offset_moves:
            offset = np.zeros(size)
        return exog, offset, sigma_exog


@quietly
def follow(
    terms: ProfileTerms, own: Conditions, followed: Array
) -> tuple[Stresses, Rows]:
    """Return the stresses that units meet on the stress profiles ``followed``.

    Also returns their rows of the design, which sigma_formula needs.
    """
    keys = [pd.factorize(own.columns[name])[0] for name in terms.partners]
    if keys:
        path, first = group_rows(followed, *keys)
    else:
        _, first, path = np.unique(followed, return_index=True, return_inverse=True)
    partners = {name: own.columns[name][first] for name in terms.partners}
    history = _history(terms, followed[first], partners)
    exog, offset, sigma_exog = terms.steady(own)
    # Terms are centred at a tested condition, so that the exposure cannot overflow.
    # The one with the smallest terms is taken, since 1/volts is huge near zero.
    row = [abs(terms.levels.design.matrix[:, terms.moving]).sum(axis=1).argmin()]
    centre = terms.changing({k: v[row] for k, v in terms.levels.columns.items()}, 1)[0]
    exog[:, terms.moving] = centre[:-1]
    unit, history = terms.levels.unit, history.shifted(centre * terms.levels.unit)
    stresses = Stresses(
        history, path, exog * unit, (offset + centre[-1]) * unit, terms.moving
    )
    return stresses, Rows(exog, offset, sigma_exog)


def _history(terms: ProfileTerms, followed: Array, own: Mapping[Any, Any]) -> History:
    profile, unit = terms.profile, terms.levels.unit
    length = np.diff(profile.bounds)[followed]
    _check_size(length.sum() * (ORDER if profile.ramp.any() else 1), terms)
    path = np.repeat(np.arange(len(followed)), length)
    row = np.arange(len(path)) + (profile.bounds[followed + 1] - length.cumsum())[path]
    values, singular = terms.at_rows(row, {name: v[path] for name, v in own.items()})
    start, series = profile.start[row], unit * values.T[:, None]
    width = np.diff(start, append=0.0)
    width[length.cumsum() - 1] = np.inf
    ramps, steps = np.flatnonzero(profile.ramp[row]), np.flatnonzero(~profile.ramp[row])
    if not ramps.size:
        return History(path, start, width, series, singular)

    def along(ramp: Array, side: Array, distance: Array) -> Array:
        at = ramps[ramp]
        columns = {name: v[path[at]] for name, v in own.items()}
        return unit * terms.on_ramps(row[at], columns, side, distance)

    is_singular = np.column_stack([singular[ramps], singular[ramps + 1]])
    _check_size(ORDER * (4 * len(ramps) + 70 * is_singular.sum()), terms)
    cut = cut_ramps(along, is_singular)
    at, none = ramps[cut.ramp], np.zeros(len(steps))
    begins = np.minimum(start[at] + cut.place * width[at], start[at + 1])
    begins[cut.place == 1] = start[at + 1][cut.place == 1]
    held = np.pad(series[..., steps], ((0, 0), (0, ORDER - 1), (0, 0)))
    segment = np.append(steps, at)
    order = np.lexsort((np.append(none, cut.rank), np.append(none, cut.place), segment))
    return History(
        path[segment[order]],
        np.append(start[steps], begins)[order],
        np.append(width[steps], cut.width * width[at])[order],
        np.concatenate([held, cut.series], axis=-1)[..., order],
        np.append(singular[steps], cut.idle)[order],
    )


def _check_size(n_nodes: int, terms: ProfileTerms) -> None:
    if n_nodes <= _MOST_NODES:
        return
    fix = "Merge short steps, or fit fewer profiles at once."
    if terms.partners:
        fix = (
            f"Every distinct value of {listed(terms.partners)} needs an integral of "
            "its own, because it shares a term with a stress of the profile. Round it, "
            "or give it a separate term."
        )
    raise DataError(f"The profiles need {n_nodes:,} points, which is too many. {fix}")
