"""From a table of readings to checked arrays.

The ``LifeData`` of a degradation test holds raw readings in ``lower`` and ``upper``,
and their times and groups as extras. Stress has no effect at time zero, so it may be
blank there, and the design is learnt from the later rows alone.
"""

from __future__ import annotations

import ast
from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from statsalt.core.distributions import Array, Pair
from statsalt.core.floating import quietly
from statsalt.core.records import Records, group_rows
from statsalt.data import assembly
from statsalt.data.columns import is_blank, numbers, pick, refuse
from statsalt.data.formula import (
    Expression,
    called_name,
    expression,
    is_numeric,
    parse_formula,
    written,
)
from statsalt.data.life_data import LifeData
from statsalt.data.table import Table
from statsalt.errors import DataError, listed, warn
from statsalt.errors.messages import advice, say
from statsalt.models.degradation.coordinates import Readings
from statsalt.models.degradation.paths import TRANSFORMS, Transform

_EXACT, _ABOVE, _BELOW, _BETWEEN = range(4)
_STATUS = {
    **dict.fromkeys(["exact", "1", "1.0", "true", "yes"], _EXACT),
    **dict.fromkeys(["right", "0", "0.0", "false", "no"], _ABOVE),
    "left": _BELOW,
    "interval": _BETWEEN,
}


class Response(NamedTuple):
    """The left side of a formula."""

    transform: Transform
    reading: Expression

    @property
    def name(self) -> str:
        return str(self.reading.column or self.reading.code)


def read_response(formula: str) -> Response:
    """Split the left side into g and the reading that it is applied to."""
    left = parse_formula(formula).response
    if left is None:
        raise DataError(f"{formula!r} has no reading. Write it as 'reading ~ stress'.")
    return _response(left.code)


@lru_cache(maxsize=256)
def _response(code: str) -> Response:
    left = expression(code)
    node: Any = left.tree
    while called_name(node) == "I" and len(node.args) == 1:
        node = node.args[0]
    name = called_name(node)
    if name and name in TRANSFORMS and len(node.args) == 1:
        return Response(TRANSFORMS[name], expression(ast.unparse(node.args[0])))
    if name and name != "Q":
        raise DataError(
            f"The left side must be y, log(y), log10(y) or sqrt(y), not {left.code}. "
            "For another transform, put it in a column, and give the threshold on "
            "that scale."
        )
    return Response(TRANSFORMS[""], left)


def from_formula(
    formula: str,
    data: Any,
    *,
    baseline: Any,
    subset: Any,
    missing: str,
    **arguments: Any,
) -> LifeData:
    """Check a table of readings. ``arguments`` are time and the other side columns."""
    left, table = read_response(formula), Table.of(data)
    if arguments["time"] is None:
        raise DataError(
            say("{time} must name the column that says when each was read.")
        )
    used = list(parse_formula(formula).factors)
    offset: Any = assembly._offset_code(arguments["offset"], table)
    if offset is not None:
        used.append(expression(offset))
        arguments["offset"] = None
    columns, borrowed = table.gather(used)
    chosen, n_undecided = table.subset_rows(subset)
    sides = {k: table.side(k, v, chosen) for k, v in arguments.items() if v is not None}
    reading = table.side("The response", left.reading.code)
    time_name = arguments["time"]
    if not isinstance(time_name, str):
        time_name = str(getattr(time_name, "name", None) or "time")
    if time_name in columns:
        raise DataError(
            f"{time_name!r} is the time, and cannot also be a stress. The path already "
            "says how readings change with time: leave it out of the formula."
        )
    time = np.asarray(sides["time"])
    is_aged = (time if is_numeric(time) else pd.to_numeric(time, errors="coerce")) != 0
    needed = {name: _blank_if_aged(values, is_aged) for name, values in columns.items()}
    others = dict(sides)
    if "offset" in sides:
        others["offset"] = _blank_if_aged(sides["offset"], is_aged)
    kept, n_dropped = assembly._complete_rows(
        table, reading, left.name, needed, others, chosen, missing
    )
    index = table.index if kept is None else table.index[kept]
    sides = {name: pick(values, kept) for name, values in sides.items()}
    time = numbers(sides["time"], time_name, index)
    refuse(
        (time < 0) | np.isinf(time),
        index,
        f"{time_name} is negative or infinite",
        "It is the time on test when the reading was taken, from zero.",
    )
    weight = np.ones(len(index))
    if "freq_weights" in sides:
        counts = numbers(sides["freq_weights"], "freq_weights", index)
        weight = assembly._counts(counts, "freq_weights", index)
    if "offset" in sides:
        offset = np.where(time > 0, numbers(sides["offset"], "offset", index), 0.0)
        refuse(np.isinf(offset), index, "offset is infinite", "Correct it.")
    groups = {name: v for name, v in sides.items() if name in ("unit", "batch")}
    values = numbers(pick(reading, kept), left.name, index)
    headers = {k: v for k, v in arguments.items() if isinstance(v, str)}
    life = LifeData(
        *_bounds(values, sides, left.name, index),
        weight,
        None,
        index,
        {name: pick(values, kept) for name, values in columns.items()},
        formula=formula,
        time_name=time_name,
        offset_source=offset,
        borrowed=borrowed,
        extras={"time": time, **groups},
        n_dropped=n_dropped + n_undecided,
        source=(table, kept),
        headers={name: v for name, v in headers.items() if v in table.names},
    )
    if not weight.all():
        life = life.take(np.flatnonzero(weight))
    return _review_time_zero(life, baseline) if not time.all() else life


def _blank_if_aged(values: Any, is_aged: Array) -> Array:
    return np.where(is_blank(values) & is_aged, np.nan, 0.0)


def _bounds(value: Array, sides: Mapping[str, Any], name: str, index: pd.Index) -> Pair:
    """Return the range in which each true reading lies; open ends are infinite."""
    lower = upper = value
    if "upper" in sides:
        upper = numbers(sides["upper"], "upper", index)
        lower = np.where(np.isnan(lower), -np.inf, lower)
        upper = np.where(np.isnan(upper), np.inf, upper)
    if "status" in sides:
        status = _read_status(sides["status"], index)
        if "upper" not in sides:
            fix = advice(" Give its other end with {upper}.")
            refuse(status == _BETWEEN, index, "The status is 'interval'", fix)
        is_below = (status == _BELOW) & ((upper == lower) | (upper == np.inf))
        upper = np.where(is_below, lower, np.where(status == _ABOVE, np.inf, upper))
        lower = np.where(is_below, -np.inf, lower)
        upper = np.where((status == _EXACT) & (upper == np.inf), lower, upper)
        refuse(
            (status == _BELOW) & (lower > -np.inf),
            index,
            f"The status is 'left', but {name} gives a lower end",
            "Use the status 'interval' there, or blank the lower end.",
        )
    refuse(
        upper < lower,
        index,
        f"The upper end is below the lower end ({name})",
        say("The response is the lower end, and {upper} the other."),
        name,
    )
    refuse(np.isinf(lower) & np.isinf(upper), index, f"{name} is infinite", "Mend it.")
    return lower, upper


def _read_status(values: Any, index: pd.Index) -> Array:
    codes, levels = pd.factorize(values)
    words = [str(level).strip().casefold() for level in levels]
    if unknown := [i for i, word in enumerate(words) if word not in _STATUS]:
        refuse(
            np.isin(codes, unknown),
            index,
            f"status has the unknown code {listed(levels[unknown])}",
            "Here it describes the reading: 'exact' (or 1), 'right' (or 0) if the true "
            "value is above it, 'left' if below"
            + advice(", or 'interval' with {upper}")
            + ".",
        )
    return np.array([_STATUS[word] for word in words])[codes]


def _review_time_zero(life: LifeData, baseline: Any) -> LifeData:
    """Drop time-zero readings that only restate the baseline; warn of copied ones."""
    first = np.flatnonzero(life.extras["time"] == 0)
    values = life.lower[first]
    if not first.size or (values != life.upper[first]).any():
        return life
    is_alike = np.ptp(values) <= 1e-12 * abs(values[0])
    is_number = isinstance(baseline, int | float | np.number)
    is_baseline = is_number and np.isclose(values[0], baseline, rtol=1e-12, atol=0)
    if is_alike and is_baseline and len(first) < len(life):
        note = (
            f"{len(first):,} reading(s) at time zero equal the fixed baseline, and "
            "were left out: they are true by definition, and would shrink sigma."
        )
        return replace(life.take(np.flatnonzero(life.extras["time"])), notes=[note])
    if is_alike and life.weight[first].sum() > 1:
        doubt: str = (
            f"Every reading at time zero is {values[0]:.10g}. If that is so by "
            "definition, they shrink sigma"
            + advice(": pass {baseline}", baseline=float(values[0]))
            + ". If they are copies of one reading, keep one copy."
        )
    elif _is_copied(life, first):
        doubt = (
            "The same set of readings at time zero stands under every stress, and "
            "would count several times. Keep one copy; its stress may be blank."
        )
    else:
        return life
    warn(doubt, "reading")
    return replace(life, notes=[doubt])


def _is_copied(life: LifeData, first: Array) -> bool:
    if not life.columns:
        return False
    codes = [pd.factorize(values[first])[0] for values in life.columns.values()]
    level, values = group_rows(*codes)[0], life.lower[first]
    sizes = np.bincount(level)
    if len(sizes) < 2 or np.ptp(sizes):
        return False
    sets = values[np.lexsort((values, level))].reshape(len(sizes), -1)
    return bool((sets == sets[0]).all())


def aged_rows(data: LifeData) -> LifeData:
    """Return the rows after time zero, which say what a condition is."""
    time = data.extras["time"]
    if time.all():
        return data
    if not time.any():
        raise DataError(
            f"Every reading is at time zero. Check that {data.time_name!r} is the time."
        )
    return data.take(np.flatnonzero(time))


@quietly
def readings_of(
    data: LifeData, aged: LifeData, response: Response, group: Array | None
) -> Readings:
    """Return the arrays that the likelihood needs, with readings on g's scale."""
    g, is_aged = response.transform, data.extras["time"] > 0
    is_exact = data.lower == data.upper
    refuse(
        (data.upper <= g.least) | ((data.lower <= g.least) & (data.upper == np.inf)),
        data.index,
        f"{response.name} is not above zero",
        f"{g.name}() needs readings above zero. Model {response.name} itself; or, if "
        "these are starting values that are zero by definition, leave them out"
        + advice(" with {subset}", subset=f"{written(data.time_name)} > 0")
        + ".",
        response.name,
    )
    lower = upper = g.forward(data.upper)
    if not is_exact.all():
        lower = np.where(data.lower > g.least, g.forward(data.lower), -np.inf)
    log_slope = np.where(is_exact, -np.log(g.slope(upper)), 0.0)
    exog, offset, _ = aged.rows
    log_time = np.log(aged.extras["time"]) - (0 if offset is None else offset)
    if aged is not data:
        parts = exog, log_time
        exog, log_time = np.zeros((len(data), exog.shape[1])), np.zeros(len(data))
        exog[is_aged], log_time[is_aged] = parts
    records = Records(lower, upper, data.weight)
    return Readings(records, log_slope, is_aged, exog, log_time, group)
