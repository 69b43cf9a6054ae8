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


def request(given: Options, use: Any, unit: Unit | None) -> Request:
    """Put the question. ``unit`` is that of the data's times, if it is known."""
    times = dict(_time("t", text, unit) for text in given.t)
    ahead = dict(_time("forecast", text, unit) for text in given.forecast)
    if isinstance(use, list):
        use = pd.DataFrame(use).drop_duplicates(ignore_index=True) if any(use) else None
    return Request(
        use,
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
        {t: words for t, words in (times | ahead).items() if words},
        forecast=tuple(ahead),
    )


def _time(keyword: str, text: str, unit: Unit | None) -> tuple[float, str]:
    """Return a time in the data's unit and, if it came with a unit, in words."""
    name, typed = mention(keyword), say(f"{{{keyword}}}", **{keyword: text})
    value, own = quantity(name, text)
    if value <= 0 or (own and own.kind not in LIFE_KINDS):
        raise DataError(
            say("{} takes a time, such as 87600 or 10y, not {!r}.", name, text)
        )
    if own is None:
        return float(value), ""
    if unit is None:
        example = "h" if own.kind == "time" else own.name
        raise DataError(
            say("{} has a unit, but nothing says what the data's unit is.", typed)
            + advice(" Give it with {time_unit}")
            + say(", as in {time_unit}.", time_unit=example)
        )
    if own.kind != unit.kind:
        raise DataError(
            say("{} is in {}, but the data are in {}. ", typed, own.name, unit.name)
            + say("Give {} in {}, from how much the product is used.", name, unit.name)
        )
    return float(f"{own.convert(value, unit):.15g}"), duration(value, own.name)
