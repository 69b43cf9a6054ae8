"""Build LifeData from a formula and a table, or from arrays.

One mask of rows is applied to the times, the stresses and every side argument
(status, counts and the like), so that they cannot fall out of step.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from statsalt.data import censoring, evidence, temperatures
from statsalt.data.columns import (
    Array,
    as_array,
    is_blank,
    numbers,
    pick,
    plain,
    refuse,
)
from statsalt.data.files.values import status_name
from statsalt.data.formula import (
    UNITS,
    expression,
    looks_logged,
    parse_formula,
    read_response,
    written,
)
from statsalt.data.life_data import LifeData
from statsalt.data.logic import row_by_row
from statsalt.data.roles.codes import Codes
from statsalt.data.table import Table
from statsalt.errors import DataError, check_choice, warn
from statsalt.errors.messages import advice, alternative, mention, say

# What to call the time, when the response holds its log.
_ANTILOG = {UNITS["log"]: "exp({})", UNITS["log10"]: "10**{}"}


def shared_keywords(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Return those of a model's arguments that say how to read any model's data."""
    names = ["status", "upper", "entry", "freq_weights", "offset", "sigma_formula"]
    names += ["response", "subset", "missing", "stopped"]
    return {name: arguments[name] for name in names if name in arguments}


def from_formula(
    formula: str,
    data: Any,
    *,
    sigma_formula: str | None = None,
    response: str | None = None,
    subset: Any = None,
    missing: str = "drop",
    stopped: str | None = None,
    extras: Mapping[str, Any] | None = None,
    outcomes: Callable[[LifeData], LifeData] | None = None,
    **sides: Any,
) -> LifeData:
    """Check a table against a formula.

    ``sides`` are status, upper, entry, freq_weights (or failures) and offset.
    ``extras`` are a model's own side arguments, in which a blank does not drop the
    row. Where those too say which units failed, ``outcomes`` applies them, before the
    reading is reviewed.
    """
    parsed, table = parse_formula(formula), Table.of(data)
    if parsed.response is None:
        raise DataError(f"{formula!r} has no time. Write it as 'time ~ stress'.")
    left = read_response(parsed.response, response)
    used = list(parsed.factors)
    if sigma_formula is not None:
        sigma = parse_formula(sigma_formula)
        if sigma.response is not None:
            raise DataError(
                say("{sigma_formula:name} is a right side alone, such as 'log(volts)'.")
            )
        used += sigma.factors
    if (offset := _offset_code(sides.get("offset"), table)) is not None:
        used.append(expression(offset))
    columns, borrowed = table.gather(used)
    name = left.values.column or left.values.code
    time = table.side("The response", left.values.code)
    unit = UNITS[left.scale] if left.logged else None
    life, given = _assemble(
        table, time, str(name), columns, sides, offset, extras, subset, missing, unit
    )
    life.formula, life.sigma_formula = formula, sigma_formula
    life.scale, life.borrowed = left.scale, borrowed
    life.headers["log_time" if left.logged else "time"] = left.values.column or ""
    if left.values is parsed.response and not left.logged:
        _warn_if_logged(life)
    temperatures.review(life, used, life.columns)
    named = {*given.used, *left.values.names}
    given = given._replace(used=named, time=(time, left.values.code))
    return _reviewed(life, given, outcomes, stopped)


def from_arrays(
    endog: Any,
    exog: Any,
    *,
    response: str | None = None,
    missing: str = "drop",
    stopped: str | None = None,
    extras: Mapping[str, Any] | None = None,
    outcomes: Callable[[LifeData], LifeData] | None = None,
    **sides: Any,
) -> LifeData:
    """Check times against a design matrix; None stands for a constant alone."""
    labels = [x.index for x in (endog, exog) if isinstance(x, pd.Series | pd.DataFrame)]
    if np.ndim(endog) == 0:
        raise DataError("The times must be an array. For a formula, use from_formula.")
    index = labels[0] if labels else pd.RangeIndex(len(endog))
    table = Table({}, index, bool(labels))
    columns = {
        name: table.side("exog", values) for name, values in _exog_columns(exog).items()
    }
    unit = None
    if response is not None:
        unit = UNITS[check_choice("response", response, UNITS)]
    name = str(getattr(endog, "name", None) or "time")
    time = table.side("The times", endog)
    table = Table(columns, index, bool(labels))
    offset = _offset_code(sides.get("offset"), table)
    borrowed = {} if offset is None else table.gather([expression(offset)])[1]
    life, given = _assemble(
        table, time, name, columns, sides, offset, extras, None, missing, unit
    )
    life.headers["log_time" if response else "time"] = name
    life.scale, life.labelled, life.borrowed = response or "log", bool(labels), borrowed
    if response is None:
        _warn_if_logged(life)
    return _reviewed(life, given, outcomes, stopped)


def _reviewed(
    life: LifeData,
    given: evidence.Given,
    outcomes: Callable[[LifeData], LifeData] | None,
    stopped: str | None,
) -> LifeData:
    life = life if outcomes is None else outcomes(life)
    if "failures" not in given.sides:  # totals are not the times of units
        evidence.review(life, given)
    life.stopped = censoring.check_stopped(life, stopped)
    return life


def _exog_columns(exog: Any) -> dict[str, Any]:
    if exog is None:
        return {"const": 1.0}
    if isinstance(exog, pd.Series):
        exog = exog.to_frame()
    if isinstance(exog, pd.DataFrame):
        if not exog.columns.is_unique:
            raise DataError("Two columns of exog have one name. Rename one.")
        return {str(name): exog[name] for name in exog}
    matrix = as_array(exog, "exog")
    if matrix.ndim not in (1, 2) or not matrix.size:
        raise DataError(
            f"exog must be a matrix with rows; its shape is {matrix.shape}."
        )
    columns: dict[str, Any] = {}
    for values in map(plain, matrix.reshape(len(matrix), -1).T):
        # statsmodels' names: const, x1, x2, ...
        first = "const" not in columns
        is_const = first and values[0] == values[-1] == 1 and (values == 1).all()
        columns["const" if is_const else f"x{len(columns) + first}"] = values
    return columns


def _offset_code(offset: Any, table: Table) -> str | None:
    """Return an offset as an expression, if it can be evaluated at new conditions."""
    is_named = isinstance(offset, pd.Series) and offset.name in table.names
    if is_named and offset.equals(table.data[offset.name]):
        return f"Q({offset.name!r})"
    if not isinstance(offset, str):
        return None
    return f"Q({offset!r})" if offset in table.names else offset


def _assemble(
    table: Table,
    time: Any,
    name: str,
    columns: dict[Any, Any],
    arguments: Mapping[str, Any],
    offset_code: str | None,
    extras: Mapping[str, Any] | None,
    subset: Any,
    missing: str,
    log_unit: float | None,
) -> tuple[LifeData, evidence.Given]:
    chosen, n_undecided = table.subset_rows(row_by_row(table, "subset", subset))
    arguments = {key: value for key, value in arguments.items() if value is not None}
    extras = {key: value for key, value in (extras or {}).items() if value is not None}
    if offset_code is not None:
        del arguments["offset"]  # it is evaluated with the design
    sides = {}
    for key, value in arguments.items():
        value = row_by_row(table, key, value) if key == "status" else value
        sides[key] = table.side(key, value, chosen)
    kept, n_dropped = _complete_rows(table, time, name, columns, sides, chosen, missing)
    index = table.index if kept is None else table.index[kept]

    def floats(values: Any, label: str) -> Array:
        return numbers(pick(values, kept), label, index)

    def logs(values: Any, label: str) -> Any:
        if values is None:
            return None
        return censoring.log_times(floats(values, label), label, index, log_unit)

    status, codes, rows, notes = sides.get("status"), None, kept, []
    if status is not None:
        if n_dropped:  # a message must count the rows that lack only a status
            rest = {key: v for key, v in sides.items() if key != "status"}
            rows = _complete_rows(table, time, name, columns, rest, chosen, missing)[0]
        codes = _status_codes(table, arguments["status"], sides, rows, name)
        status = censoring.read_status(status, codes, index, kept)
    ends = [floats(sides[k], k) if k in sides else None for k in ("upper", "entry")]
    idle = censoring.survivors_of_age_zero(floats(time, name), status, *ends)
    if log_unit is None and idle.any():
        notes.append(censoring.age_zero_note(index, idle))
        every = np.arange(len(table))
        gone = (every if kept is None else kept)[idle]
        kept, rows = (
            np.setdiff1d(every if x is None else x, gone) for x in (kept, rows)
        )
        index = index[~idle]
        if status is not None:
            status = status[~idle]
            codes = _status_codes(table, arguments["status"], sides, rows, name)
    upper, entry = logs(sides.get("upper"), "upper"), logs(sides.get("entry"), "entry")
    lower, upper = censoring.bounds(logs(time, name), upper, status, entry, name, index)
    weight = np.ones(len(index))
    for label in {"freq_weights", "failures"} & set(sides):
        weight = _counts(floats(sides[label], label), label, index)
    offset: Any = offset_code
    if "offset" in sides:
        offset = floats(sides["offset"], "offset")
        refuse(np.isinf(offset), index, "offset is infinite", "Correct it.")
    life = LifeData(
        lower,
        upper,
        weight,
        entry,
        index,
        {column: pick(values, kept) for column, values in columns.items()},
        formula=None,
        time_name=name if log_unit is None else _ANTILOG[log_unit].format(name),
        offset_source=offset,
        extras={k: pick(table.side(k, v, chosen), kept) for k, v in extras.items()},
        n_dropped=n_dropped + n_undecided,
        notes=notes,
        source=(table, kept),
    )
    passed = arguments | extras
    for keyword, argument in passed.items():
        header = argument.name if isinstance(argument, pd.Series) else argument
        if isinstance(header, str) and header in table.names:
            life.headers[keyword] = header
        elif isinstance(argument, str) and _named(argument, table):
            life.headers[keyword] = ""
    if isinstance(subset, str):
        life.headers["subset"] = ""
    used = {*columns}.union(*(_named(v, table) for v in (*passed.values(), subset)))
    return life, evidence.Given(table, kept, passed, used, (time, None), codes)


def _named(argument: Any, table: Table) -> tuple[Any, ...]:
    """Return the columns that a side argument names."""
    if isinstance(argument, pd.Series):
        return (argument.name,)
    if not isinstance(argument, str):
        return ()
    if argument in table.names:
        return (argument,)
    return expression(argument).names


def _status_codes(
    table: Table, argument: Any, sides: dict[str, Any], rows: Array | None, time: str
) -> Codes:
    name, code = _column_name(argument, table), None
    if name in table.names:
        code = written(str(name))
    elif isinstance(argument, str):
        code = argument if name else f"({argument})"
    if name == status_name(time):
        name = None  # the reader made it, and the words in it are the time's
    part = slice(None) if rows is None else rows
    weight = sides.get("freq_weights", np.broadcast_to(1.0, len(table)))[part]
    if weight.dtype.kind not in "iuf":
        weight = pd.to_numeric(np.asarray(weight), errors="coerce")
    return Codes(sides["status"][part], weight, name, code)


def _complete_rows(
    table: Table,
    time: Any,
    name: str,
    columns: dict[Any, Any],
    sides: dict[str, Any],
    chosen: Array | None,
    missing: str,
) -> tuple[Array | None, int]:
    """Return the chosen rows with nothing missing, and how many were not."""
    check_choice("missing", missing, ("drop", "raise"))
    blanks = {label: is_blank(v) for label, v in [*columns.items(), *sides.items()]}
    # One blank end of an interval is data; only two make the time missing.
    no_time = is_blank(time) & blanks.pop("upper", True)
    rows = slice(None) if chosen is None else chosen
    dropped = np.zeros(len(table), dtype=bool)[rows]
    for label, blank in [(name, no_time), *blanks.items()]:
        if missing == "raise":
            fix = "Fill it in" + advice(", or pass {missing}", missing="drop") + "."
            said = mention(label) if label == "freq_weights" else str(label)
            refuse(blank[rows], table.index[rows], said + " is missing", fix, label)
        dropped |= blank[rows]
    n_dropped = int(np.count_nonzero(dropped))
    if n_dropped == len(dropped):
        why = "every row has a missing value" if n_dropped else "there are no rows"
        raise DataError(
            f"Nothing is left to fit: {why}. Check the data"
            + advice(" and {subset}")
            + "."
        )
    return (np.arange(len(table))[rows][~dropped] if n_dropped else chosen), n_dropped


def _column_name(argument: Any, table: Table) -> str | None:
    """Return the name of a status column; an expression has none.

    pandas hands a column's name on to ``column == 0``, so a Series counts only
    if it still holds that column's values.
    """
    if isinstance(argument, str):
        if argument in table.names:
            return argument
        tree = expression(argument).tree  # also frame.name and frame["name"]
        key = getattr(getattr(tree, "slice", None), "value", None)
        found = expression(argument).column or getattr(tree, "attr", key)
        return found if isinstance(found, str) else None
    if isinstance(argument, pd.DataFrame):
        argument = argument.iloc[:, 0]
    name = getattr(argument, "name", None)
    if not isinstance(name, str):
        return None
    if name in table.names:
        same = np.array_equal(table.side(name, argument), table.column(name))
        return name if same or argument.equals(table.data[name]) else None
    return name


def _counts(weight: Array, label: str, index: pd.Index) -> Array:
    refuse(
        (weight < 0) | np.isinf(weight),
        index,
        mention(label) + " is negative or infinite",
        "It counts the units that each row stands for.",
    )
    if label == "freq_weights" and not weight.any():
        raise DataError(
            say("Every count in {freq_weights:name} is zero, so there are no units.")
        )
    return weight


def _warn_if_logged(life: LifeData) -> None:
    last = np.where(life.upper < np.inf, life.upper, life.lower)
    has_stress = len(life.columns) > (life.formula is None)
    if looks_logged(life.time_name, last, has_stress):
        life.notes.append(
            f"{life.time_name!r} looks like a log of time, but is being read as time "
            "and logged again."
            + advice(
                " If it is a log, pass {response} or {}; if it is time, write log({}) "
                "in a formula.",
                alternative(response="log10"),
                life.time_name,
                response="log",
            )
        )
        warn(life.notes[-1], "reading", [life.time_name])
