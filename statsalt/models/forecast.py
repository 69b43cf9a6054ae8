"""How many of a fleet, or of the data's own survivors, will fail."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from statsalt.core.distributions import Array
from statsalt.core.floating import quietly
from statsalt.data.conditions import merged
from statsalt.data.uses import Fleet
from statsalt.errors import DataError, check_choice, check_probability
from statsalt.errors.messages import advice
from statsalt.graphics.field import forecast_figure
from statsalt.graphics.numbers import percent
from statsalt.inference.estimate import Estimate, Method
from statsalt.inference.fleets import FleetLife, count_limits
from statsalt.inference.life import Life, Shifted
from statsalt.inference.methods import label
from statsalt.inference.remaining import aged
from statsalt.inference.targets import rescaled
from statsalt.models import arguments
from statsalt.models.levels import time_label
from statsalt.models.likelihood import LikelihoodFitted

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

GIVE_A_FLEET = advice(" Give the units in service as {fleet}.")
_NOT_REPLACED = (
    "The limits allow for both chance and the error of the estimates. Failed units are "
    "not replaced, and no unit is added or retired."
)
_SURVIVORS = (
    "The forecast is for the data's own survivors. Each is taken to stay in service "
    "under its own stresses, from its age in the data."
)
_POINTS = 12


class AtRisk(NamedTuple):
    """The units in service: the life that is left to one drawn at random."""

    life: Life
    units: int
    notes: list[str]


def at_risk(fitted: LikelihoodFitted, fleet: Any, horizon: float) -> AtRisk:
    """Return a fleet's units, or else the data's survivors."""
    notes = [_NOT_REPLACED, *fitted.forecast_notes()]
    if fleet is None:
        life, count = _survivors(fitted, horizon)
        return AtRisk(life, _units(count, "the data's"), [_SURVIVORS, *notes])
    if not isinstance(fleet, Fleet):
        raise DataError(
            f"fleet must be a Fleet, not a {type(fleet).__name__}. For 1,000 new units "
            "at a condition, pass statsalt.Fleet(condition, count=1000); on a mission, "
            "Fleet([mission], count=1000)."
        )
    units = _units(fleet.count, "the fleet's")
    return AtRisk(fitted.life_in(fitted.data.conditions(fleet)), units, notes)


def _survivors(fitted: LikelihoodFitted, horizon: float) -> tuple[Life, Array]:
    spec, life = fitted.spec, fitted.survivors_life()
    spec.require_units("A forecast of the survivors")
    count = spec.records.weight * (spec.records.upper == np.inf)
    if not count.any():
        raise DataError("No unit in the data is still running." + GIVE_A_FLEET)
    first, total = merged([spec.groups[0], spec.records.lower], count)
    age, params = np.exp(spec.records.lower[first]), fitted.estimation.likeliest(fitted)
    left = aged(life.take(first), age, horizon, params, "age")
    return FleetLife(left, total / total.sum()), count


def _units(count: Array, whose: str) -> int:
    """Return the number of units. Each count may be a share of a whole number."""
    total = float(count.sum())
    if (count % 1).any() and (total < 1.5 or abs(total - round(total)) > 1e-6 * total):
        raise DataError(
            f"A forecast counts units, and {whose} counts add up to {total:.6g}. If "
            "they are shares, multiply them by the number of units."
        )
    return round(total)


@quietly
def _chance(fitted: LikelihoodFitted, life: Life, t: float, method: Method) -> Estimate:
    """Estimate a unit's chance of failing within ``t``."""
    times, params = np.array([t]), fitted.params
    target = whole = life.target("cdf", times)
    if isinstance(life, FleetLife):
        few = life.thinned(np.log(times), params, fitted.cov)
        if few is not life:
            target = few.target("cdf", times)
            gap = whole.evaluate(params)[0] - target.evaluate(params)[0]
            target = rescaled(Shifted(target, np.nan_to_num(gap)), whole.scale)
    return fitted.estimate(target, method, pd.RangeIndex(1))


def forecast(
    fitted: LikelihoodFitted,
    t: Any,
    fleet: Any,
    alpha: float,
    side: str,
    method: Method,
) -> pd.DataFrame:
    """Return the expected failures within each time, and their prediction limits."""
    times, alpha = arguments.times(t), check_probability("alpha", alpha)
    check_choice("side", side, ("two-sided", "lower", "upper"))
    life, units, notes = at_risk(fitted, fleet, times.max())
    tail, rows = alpha / 2 if side == "two-sided" else alpha, []
    for time in times:
        chance = _chance(fitted, life, time, method)
        lower, upper = count_limits(chance, units, tail)
        limits = 0 if side == "upper" else lower, units if side == "lower" else upper
        rows.append((units * chance.predicted[0], *limits))
        remarks = chance._method.remarks
        notes += [each for each in remarks if each not in notes]
    notes.append(f"The estimates' error is that of {label(chance.method)} limits.")
    table = pd.DataFrame(
        rows, pd.Index(times, name="t"), ["expected", "lower", "upper"]
    )
    table.attrs.update(units=units, method=chance.method, notes=notes)
    return table


def prediction_label(alpha: float, side: str) -> str:
    kind = "prediction interval" if side == "two-sided" else f"{side} prediction bound"
    return f"{percent(1 - alpha)} {kind}"


def plot_forecast(
    fitted: LikelihoodFitted,
    t: Any,
    fleet: Any,
    alpha: float,
    side: str,
    method: Method,
    ax: Axes | None,
) -> Figure:
    """Draw the failures from now until the last of ``t``, and mark each of those."""
    marked = arguments.times(t)
    grid = marked.max() * np.linspace(0, 1, _POINTS + 1)[1:] ** 1.5
    times = np.union1d(grid, marked if len(marked) <= _POINTS else [])
    table = forecast(fitted, times, fleet, alpha, side, method)
    whose = "survivors in the data" if fleet is None else "units in service"
    return forecast_figure(
        np.append(0, times),
        np.vstack([np.zeros(3), table.to_numpy(float)]).T,
        np.isin(np.append(0, times), marked),
        side=side,
        band_label=prediction_label(alpha, side),
        time_label=time_label(fitted.data),
        title=f"Of {table.attrs['units']:,} {whose}, if none is replaced",
        ax=ax,
    )
