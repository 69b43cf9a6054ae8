"""One supplier's or lot's life over another's."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

from statsalt.graphics.numbers import percent
from statsalt.models.contract import fitted_of
from statsalt.models.levels import numeric_stresses
from statsalt.reporting.life import LifeAtUse, Value, lesser_values, settings

_MOST_PAIRED = 4  # with more groups, each is set against the first alone


class Ratio(NamedTuple):
    """The life of one group over that of another."""

    group: Any
    other: Any
    value: Value

    def sentence(self, alpha: float) -> str:
        group, other, value = self
        subject = f"The life of {group} over that of {other}"
        size, limits = value.cells()
        if value.is_known:
            return f"{subject} is {size}, as assumed."
        verdict = "The data do not show a difference."
        if value.lower > 1 or value.upper < 1:
            verdict = f"{group if value.lower > 1 else other} lasts longer."
        size = f"is {size}" if 0 < value.predicted < math.inf else "has no estimate"
        return f"{subject} {size} ({percent(1 - alpha)} interval {limits}). {verdict}"


def ratios(res: Any, life: LifeAtUse) -> Iterator[Ratio]:
    """Compare the categories that the use conditions name, at the first's stresses."""
    use, p, fitted = settings(life.places[0]), life.rows[0].p, fitted_of(res)
    how = {**life.how, **({} if fitted.own_quantile else {"p": p})}
    for name in (name for name in use if name not in numeric_stresses(fitted.data)):
        for pair in _pairs(list(dict.fromkeys(place[name] for place in life.places))):
            places = ({**use, name: level} for level in pair)
            ask = partial(res.acceleration_factor, *places, **how)
            for value in lesser_values(life.alpha, "two-sided", ask):
                yield Ratio(*pair, value)


def _pairs(levels: list[Any]) -> Iterator[tuple[Any, Any]]:
    for i, other in enumerate(levels[: 1 if len(levels) > _MOST_PAIRED else None]):
        yield from ((level, other) for level in levels[i + 1 :])
