"""The report's parts on a mission, a fleet and a forecast."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import pandas as pd

from statsalt.data.uses import Fleet, Mission
from statsalt.errors.interfaces import plain_words
from statsalt.graphics.numbers import duration, percent, rounded
from statsalt.models.contract import fitted_of
from statsalt.models.forecast import prediction_label
from statsalt.models.levels import Levels, stresses
from statsalt.models.likelihood import LikelihoodFitted
from statsalt.models.missions import DAMAGE_SHARE, IS_TESTED, TIME_SHARE, damage_shares
from statsalt.models.report_parts import Drawing
from statsalt.reporting.blocks import Block, Subject, Text, table_of
from statsalt.reporting.life import (
    OPPOSITE,
    LifeAtUse,
    Request,
    Value,
    at_use,
    forecast_keywords,
    lesser_values,
    unit_of,
)

_MOST_CONDITIONS = 8
_MIXED = (
    "Every unit is taken to meet these conditions in turn, over and over, so their "
    "order has no effect. Damage adds up."
)
_DRAWN = "The answers are for a unit drawn at random from this fleet."


def mission_table(res: Any, mission: Mission) -> pd.DataFrame:
    """Return the mission's rows with their shares in percent, under plain titles."""
    fitted = fitted_of(res)
    assert isinstance(fitted, LikelihoodFitted)
    table = damage_shares(fitted, mission)
    shown = table[list(stresses(fitted.data))].copy()
    shown["Time (%)"] = 100 * table[TIME_SHARE]
    for name in table:
        kind, _, mode = str(name).partition(":")
        if kind == DAMAGE_SHARE:
            shown[f"Damage{f' by {mode}' * bool(mode)} (%)"] = 100 * table[name]
    shown["In the tested range"] = table[IS_TESTED].map({True: "yes", False: "no"})
    return shown


def fleet_table(res: Any, fleet: Fleet) -> pd.DataFrame:
    if isinstance(fleet.uses, list):
        shown = pd.DataFrame({"Mission": range(len(fleet.uses))})
    else:
        shown = fleet.uses[list(stresses(fitted_of(res).data))].copy()
    shown["Units"] = fleet.count
    return shown.assign(Age=fleet.age) if fleet.age.any() else shown


class Equivalent(NamedTuple):
    """The time at one tested condition that is equal to some time on a mission."""

    title: str
    value: Value
    #: The condition, the time on the mission, and the mode if there are several.
    asked: dict[str, Any]


def equivalent_times(res: Any, life: LifeAtUse) -> Iterator[Equivalent]:
    """Yield the time at each tested condition that stands for a mission.

    That is for the mission's own length or, if it holds shares, for the first ``t``.
    """
    mission, fitted = life.places[0], fitted_of(res)
    if not isinstance(mission, Mission) or not stresses(fitted.data):
        return
    t = life.at_times[0].t if life.at_times else mission.length
    levels = Levels.of(fitted.data)
    tested = pd.DataFrame(levels.columns).to_dict("records")
    side = OPPOSITE[life.rows[0].value.side]  # a longer test is the cautious one
    for test in tested if len(tested) <= _MOST_CONDITIONS else [tested[0], tested[-1]]:
        ask = partial(res.equivalent_time, mission, test, t=t, **life.how)
        values = lesser_values(life.alpha, side, ask)
        for mode, value in zip(fitted.kept, values, strict=False):  # type: ignore[attr-defined]
            title = f"Test{at_use(test)} equal to {life.time(t or 0)} of the mission"
            title += f", mode {mode}" * (len(values) > 1)
            yield Equivalent(title, value, {"test": test, "t": t, "mode": mode})


def use_section(subject: Subject) -> Iterator[Block]:
    """Set out the mission or the fleet."""
    life, use = subject.life, subject.use
    if isinstance(use, Fleet):
        yield Text(_DRAWN + " Lives and times count from now." * bool(use.age.any()))
        yield from table_of(fleet_table(subject.res, use))
    if life and isinstance(use, Mission):
        yield Text(_MIXED)
        yield from table_of(mission_table(subject.res, use))
        lines = equivalent_times(subject.res, life)
        if rows := [(x.title, *x.value.cells(life.unit)) for x in lines]:
            columns = ["", "Estimate", f"{percent(1 - life.alpha)} limits"]
            yield from table_of(pd.DataFrame(rows, columns=columns))


def forecast_rows(
    res: Any, request: Request, table: pd.DataFrame
) -> Iterator[tuple[str, str, str]]:
    """Yield the title, expected count and limits of each row of a forecast."""
    unit = request.unit or unit_of(fitted_of(res).data.time_name)
    whose = "in the fleet" if isinstance(request.use, Fleet) else "still running"
    for t, expected, lower, upper in table.itertuples():
        limits = {"upper": f"at least {lower:,}", "lower": f"at most {upper:,}"}
        yield (
            f"Failures in the next {request.spelt.get(t, duration(t, unit))}, of the "
            f"{table.attrs['units']:,} units {whose}",
            rounded(expected) if expected > 0 or not upper else "no estimate",
            limits.get(request.side, f"{lower:,} to {upper:,}"),
        )


def forecast_label(request: Request) -> str:
    return prediction_label(request.alpha, OPPOSITE[request.side])


def forecast_notes(table: pd.DataFrame) -> list[str]:
    return list(filter(None, map(plain_words, table.attrs["notes"])))


def forecast_lead(subject: Subject) -> Iterator[Block]:
    """State the forecast beside the answer."""
    if (table := subject.forecast) is not None:
        request = subject.request
        for title, expected, limits in forecast_rows(subject.res, request, table):
            yield Text(
                f"{title}: {expected}{' expected' * expected[0].isdigit()} "
                f"({forecast_label(request)} {limits})."
            )
        yield Text(" ".join(forecast_notes(table)), "aside")


def forecast_drawing(subject: Subject) -> Drawing:
    draw = partial(subject.res.plot_forecast, **forecast_keywords(subject.request))
    caption = "The number of units that will have failed by each time from now."
    return Drawing("Forecast of failures", caption, draw)
