"""The fitted curves as tables, with the limits of the answer's own method."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from statsalt.graphics.life_stress import quantile_label
from statsalt.graphics.numbers import to_digits
from statsalt.models.levels import Levels, numeric_stresses, stresses
from statsalt.reporting.blocks import MOST_ROWS, Subject
from statsalt.reporting.life import as_exog, lesser_values, settings

_FRACTIONS = (0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.3, 0.5, 0.7, 0.9, 0.95)
_POINTS = 12


def curves(subject: Subject) -> Iterator[tuple[str, pd.DataFrame]]:
    """Yield each curve's title and table. With no use, they are for the test."""
    life, data = subject.life, subject.fitted.data
    levels = Levels.of(data)
    tested = pd.DataFrame(levels.columns, range(len(levels))).head(MOST_ROWS)
    places = life.places if life else tested.to_dict("records")
    asked, own = subject.fractions, subject.fitted.own_quantile
    if own is None:
        below = [10.0**-k for k in range(4, 16) if 10.0**-k > min(asked)]
        fractions = sorted({*_FRACTIONS, *below, *asked})
        lives = _table(subject, places, "quantile", "p", fractions)
        yield "Life at each fraction failing", lives
        if times := _times(subject, lives):
            yield "Reliability at each time", _table(subject, places, "sf", "t", times)
            yield (
                "A typical unit's reading",
                _table(subject, places, "path", "t", times),
            )
    if not isinstance(places[0], dict):  # a mission or a fleet: take its commonest row
        at = data.conditions(places[0])
        usual = {name: at.usual.columns[name][0] for name in stresses(data)}
        ends = [
            (n, f(at.met.columns[n]))
            for n in numeric_stresses(data)
            for f in (np.min, np.max)
        ]
        places = [{**usual, name: value} for name, value in ends]
        places.insert(0, usual)
    for name in numeric_stresses(data):
        known = [*stresses(data)[name], *(place[name] for place in places)]
        grid = np.linspace(min(known), max(known), _POINTS)
        values = sorted({*(to_digits(x, 4) for x in grid[1:-1]), *grid[[0, -1]]})
        along = [{**places[0], name: value} for value in values]
        table = _table(subject, along, "quantile", "p", [subject.p])
        yield f"{quantile_label(subject.p)} life against {name}", table


def _times(subject: Subject, lives: pd.DataFrame) -> list[float]:
    """Return round times that span the lives, and those that were asked about."""
    known = lives.iloc[:, -3:-1].to_numpy(float)
    known = np.append(known[(known > 0) & (known < np.inf)], subject.request.t)
    if not known.size:
        return []
    grid = np.geomspace(known.min(), known.max(), 2 * _POINTS)
    return sorted({*(to_digits(t, 2) for t in grid), *subject.request.t})


def _table(
    subject: Subject, places: list[Any], which: str, name: str, values: list[float]
) -> pd.DataFrame:
    """Predict at each place and value. A model without this curve gives no rows."""
    life, request = subject.life, subject.request
    how = life.how if life else {"method": request.method or "auto"}
    if subject.fitted.own_quantile is None:
        how = {**how, "which": which, name: values}
    side = "two-sided" if which == "path" else request.side
    ask = partial(subject.res.get_prediction, as_exog(places), **how)
    found = lesser_values(request.alpha, side, ask)
    is_open = life.is_open if life else lambda _: False
    rows = [
        (*settings(place).values(), value, *each.as_row(is_open(each)))
        for (place, value), each in zip(product(places, values), found, strict=False)
    ]
    given = "Fraction failing" if name == "p" else "Time"
    return pd.DataFrame(
        rows, columns=[*settings(places[0]), given, "Estimate", "Lower", "Upper"]
    )
