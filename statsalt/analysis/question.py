"""The question about life in use, put in the data's own unit of time."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from statsalt.analysis.names import quantity
from statsalt.analysis.options import Options
from statsalt.data.units import LIFE_KINDS, Unit, unit_named
from statsalt.errors import DataError
from statsalt.errors.messages import advice, mention, say
from statsalt.graphics.numbers import duration
from statsalt.reporting.life import Request


def time_unit(given: Options) -> Unit | None:
    """Return the unit of the data's times, if the user stated it."""
    if given.time_unit is None:
        return None
    unit = unit_named(given.time_unit)
    if unit is None or unit.kind not in LIFE_KINDS:
        raise DataError(
            say("{time_unit} takes a unit such as h, min, days, cycles or km, not ")
            + f"{given.time_unit!r}."
        )
    return unit


def request(given: Options, use: list[dict[str, Any]], unit: Unit | None) -> Request:
    """Put the question. ``unit`` is that of the data's times, if it is known."""
    times = dict(_time(text, unit) for text in given.t)
    return Request(
        pd.DataFrame(use).drop_duplicates(ignore_index=True) if any(use) else None,
        np.array(given.p or [0.1]),
        given.method,
        given.alpha,
        given.reps,
        given.seed,
        tuple(times),
        given.side,
        unit.name if unit else "",
        given.require,
        given.title,
        {t: words for t, words in times.items() if words},
    )


def _time(text: str, unit: Unit | None) -> tuple[float, str]:
    """Return a time in the data's unit and, if it came with a unit, in words."""
    value, own = quantity(mention("t"), text)
    if value <= 0 or (own and own.kind not in LIFE_KINDS):
        raise DataError(say("{t} takes a time, such as 87600 or 10y, not {!r}.", text))
    if own is None:
        return float(value), ""
    if unit is None:
        example = "h" if own.kind == "time" else own.name
        raise DataError(
            say("{t} has a unit, but nothing says what the data's unit is.", t=text)
            + advice(" Give it with {time_unit}")
            + say(", as in {time_unit}.", time_unit=example)
        )
    if own.kind != unit.kind:
        raise DataError(
            say("{t} is in {}, but the data are in {}. ", own.name, unit.name, t=text)
            + say("Give {t} in {}, from how much the product is used.", unit.name)
        )
    return float(f"{own.convert(value, unit):.15g}"), duration(value, own.name)
