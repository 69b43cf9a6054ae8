"""One outcome of a model's own test, as a table like the one that it was made from."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from statsalt.core.chunks import Seed, generator
from statsalt.core.distributions import Array
from statsalt.core.records import CensoredTimes
from statsalt.data.life_data import LifeData
from statsalt.data.vocabulary import may_flag_survivors
from statsalt.errors import DataError, listed, warn
from statsalt.inference.wald import Covariance
from statsalt.models.likelihood import LikelihoodSpec

#: The columns for arguments that did not name one.
_USUAL = {"status": "failed", "freq_weights": "count"}
_USUAL |= {name: name for name in ("upper", "entry", "failures", "mode")}


class _Outcome(NamedTuple):
    """Records in log time. Each has the stresses of the model's own record ``row``."""

    row: Array
    lower: Array
    upper: Array
    units: Array
    #: Where the record's time stood among the drawn times.
    place: Array


def simulate(spec: LikelihoodSpec, params: Any, rng: Seed) -> pd.DataFrame:
    """Run the test again, with ``params`` as the truth."""
    params, rng = _checked(spec, params), generator(rng)
    with np.errstate(all="ignore"):
        truth = spec.fitted(spec.fit_at(params), Covariance(np.eye(len(params))))
    if (own_table := truth.outcome(rng)) is not None:
        return own_table
    times = truth.scheme(spec.censoring.for_test(rng)).draw(truth.lifetimes(), 1, rng)
    drawn, data = _records(times), spec.data
    _warn_of_expressions(data)
    if spec.totals is not None:
        return _totals(data, drawn)
    if "freq_weights" not in data.headers and (data.weight == 1).all():
        units = np.repeat(np.arange(len(drawn.row)), drawn.units)
        drawn = _Outcome(*(part[units] for part in drawn))
        drawn = drawn._replace(units=np.ones(len(units), dtype=int))
    held = {**data.columns, **spec.held_stresses()}
    table = {name: values[drawn.row] for name, values in held.items()}
    own = _outcome_columns(data, drawn)
    for name, marks in times.marks().items():
        own[name] = marks[drawn.place]
    return pd.DataFrame({**table, **own})


def _warn_of_expressions(data: LifeData) -> None:
    """An expression would misread the new columns, or not find them."""
    instead = {
        "time": "time on the formula's left",
        "log_time": "time on the formula's left",
        "subset": "no subset",
        **{key: f"{key}={name!r}" for key, name in _USUAL.items()},
    }
    if changes := [
        instead[k] for k, v in data.headers.items() if not v and k in instead
    ]:
        warn(
            "The model was made with an expression, which cannot read the simulated "
            f"table. Fit that table with {' and '.join(changes)}.",
            "reading",
        )


def _header(data: LifeData, keyword: str) -> str:
    return data.headers.get(keyword) or _USUAL[keyword]


def _checked(spec: LikelihoodSpec, params: Any) -> Array:
    names = spec.names
    if isinstance(params, Mapping | pd.Series) and set(params.keys()) == set(names):
        params = [params[name] for name in names]
    elif isinstance(params, pd.Series) and params.index.inferred_type == "string":
        params = []  # labelled for some other model
    try:
        values = np.asarray(params, dtype=float)
    except (TypeError, ValueError):
        values = np.zeros(0)
    if values.shape != (len(names),) or not np.isfinite(values).all():
        raise DataError(f"params must hold a number for each of {listed(names, 30)}.")
    return values


def _records(times: CensoredTimes) -> _Outcome:
    y, weight = (np.atleast_2d(part)[0] for part in (times.y, times.weight))
    lower, upper = y.copy(), y.copy()
    upper[times.right], lower[times.left] = np.inf, -np.inf
    upper[times.lower] = y[times.upper]
    place = np.flatnonzero(weight[: times.lower.stop] > 0)
    place = place[np.lexsort((upper[place], lower[place], times.row[place]))]
    count = weight[place].astype(int)
    return _Outcome(times.row[place], lower[place], upper[place], count, place)


def _as_written(data: LifeData, y: Array) -> Array:
    """Return log times as the user's column holds them."""
    # Twelve digits, so that a stop at 1000 is not 999.9999999999998.
    values = y / data.unit if "log_time" in data.headers else np.exp(y)
    return np.array([float(f"{each:.12g}") for each in values])


def _time_header(data: LifeData) -> str:
    return data.headers.get("log_time") or data.headers.get("time") or "time"


def _outcome_columns(data: LifeData, drawn: _Outcome) -> dict[str, Array]:
    """Return the times, status, entry and counts, under the model's own headers."""
    headers, failed = data.headers, drawn.upper < np.inf
    is_inspected = (failed & (drawn.lower < drawn.upper)).any()
    # A status alone can say that a unit had failed before its one inspection.
    is_left = failed & (drawn.lower == -np.inf)
    is_between = (failed & ~is_left & (drawn.lower < drawn.upper)).any()
    has_upper = "upper" in headers or is_between
    time = drawn.lower if has_upper else np.where(failed, drawn.upper, drawn.lower)
    columns = {_time_header(data): _as_written(data, time)}
    if has_upper:
        columns[_header(data, "upper")] = _as_written(data, drawn.upper)
    if "status" in headers or not (has_upper or "mode" in headers):
        name = _header(data, "status")
        columns[name] = failed * 1
        if may_flag_survivors(name) or (is_inspected and not has_upper):
            words = np.where(is_left & (not has_upper), "left", "failed")
            columns[name] = np.where(failed, words, "censored")
    if data.entry is not None:
        columns[_header(data, "entry")] = _as_written(data, data.entry[drawn.row])
    if "freq_weights" in headers or (data.weight != 1).any():
        columns[_header(data, "freq_weights")] = drawn.units
    return columns


def _totals(data: LifeData, drawn: _Outcome) -> pd.DataFrame:
    total = np.bincount(drawn.row, drawn.units * np.exp(drawn.lower), len(data))
    failures = np.bincount(drawn.row, drawn.units * (drawn.upper < np.inf), len(data))
    own = {
        _time_header(data): _as_written(data, np.log(total)),
        _header(data, "failures"): failures.astype(int),
    }
    return pd.DataFrame({**data.columns, **own})
