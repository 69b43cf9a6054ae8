"""What is asked only of a mission: its damage, its equivalent test, and a burn-in."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from statsalt.core.distributions import Array
from statsalt.core.floating import quietly
from statsalt.data.conditions import Conditions, as_missions
from statsalt.data.formula import is_numeric
from statsalt.data.uses import Fleet, Mission
from statsalt.errors import DataError, NotEstimableError, check_positive, listed, warn
from statsalt.errors.messages import Message, advice
from statsalt.graphics import style
from statsalt.graphics.field import burn_in_figure
from statsalt.graphics.life_stress import band_label
from statsalt.graphics.reliability import Course
from statsalt.inference.bands import along_a_curve
from statsalt.inference.estimate import Estimate, Method, interleave
from statsalt.inference.life import Shifted
from statsalt.inference.missions import acceleration
from statsalt.inference.targets import LOG, Combination, Target, rescaled
from statsalt.models import arguments
from statsalt.models.contract import Fitted, Query
from statsalt.models.levels import stresses, time_label, where_used
from statsalt.models.likelihood import LikelihoodFitted

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

__all__ = ["Fleet", "Mission"]

TIME_SHARE, DAMAGE_SHARE, IS_TESTED = "time_share", "damage_share", "in_tested_range"
_POINTS, _DECADES = 25, 3


@quietly
def damage_shares(fitted: LikelihoodFitted, mission: Any) -> pd.DataFrame:
    """Return each row's share of the time and of the damage, for each mode."""
    if not isinstance(mission, Mission):
        raise DataError(
            f"Shares of the damage need a Mission, not a {type(mission).__name__}. "
            "Make one with statsalt.Mission(table, duration=...)."
        )
    at = fitted.data.conditions(mission)
    rows, used = at.met, mission.shares > 0
    whole = fitted.life(at).take(np.zeros(used.sum(), dtype=np.intp))
    paces = acceleration(whole, fitted.life(as_missions(rows)), fitted.params)
    table = mission.table[list(stresses(fitted.data))].copy()
    table[TIME_SHARE] = mission.shares
    for mode, pace in zip(fitted.kept, paces, strict=True):
        shares = np.zeros(len(used))
        shares[used] = mission.shares[used] * np.exp(
            fitted.estimation.joint(fitted, pace)
        )
        # Where the law has no estimate, a row's acceleration may be infinite.
        table[DAMAGE_SHARE + f":{mode}" * (len(paces) > 1)] = np.minimum(shares, 1)
    table[IS_TESTED] = True
    for name, (low, high) in _tested_ranges(fitted).items():
        table[IS_TESTED] &= pd.to_numeric(table[name], errors="coerce").between(
            low, high
        )
    return table


def _tested_ranges(fitted: LikelihoodFitted) -> dict[Any, tuple[float, float]]:
    is_counted = fitted.data.weight > 0
    return {
        name: (values[is_counted].min(), values[is_counted].max())
        for name, values in stresses(fitted.data).items()
        if is_numeric(values)
    }


def untested_damage(fitted: LikelihoodFitted, table: pd.DataFrame) -> Iterator[str]:
    """Say so if most of the damage in ``damage_shares`` is done outside the test."""
    outside = table[~table[IS_TESTED].to_numpy()]
    spans = [
        f"{name} from {low:g} to {high:g}" if low < high else f"{name} = {low:g}"
        for name, (low, high) in _tested_ranges(fitted).items()
        if not pd.to_numeric(outside[name], errors="coerce").between(low, high).all()
    ]
    for name in table:
        kind, _, mode = str(name).partition(":")
        if kind == DAMAGE_SHARE and (share := outside[name].sum()) > 0.5:
            yield Message(
                f"{share:.0%} of the mission's damage{f' by {mode}' * bool(mode)} "
                f"comes from rows outside the tested range ({' and '.join(spans)}). So "
                "the answer holds only if the same law and way of failing hold there.",
                kind="doubt",
            )


def checked_shares(fitted: LikelihoodFitted, mission: Any) -> pd.DataFrame:
    table = damage_shares(fitted, mission)
    for doubt in untested_damage(fitted, table):
        warn(doubt)
    return table


@quietly
def life_ratio(fitted: Fitted, use: Any, test: Any, p: Array) -> Query:
    """Return the family's acceleration factor, or for a fleet that of the quantiles."""
    if not (isinstance(use, Fleet) or isinstance(test, Fleet)):
        return fitted.life_ratio(use, test, p)
    ratio = Fitted.life_ratio(fitted, use, test, p)
    if np.isnan(ratio.target.evaluate(fitted.params)[0]).any():
        raise NotEstimableError(
            "By this fit so large a share never fails, in the fleet or on test, so the "
            "two lives have no ratio. Ask for a lower p."
        )
    return ratio


def equivalent_time(
    fitted: LikelihoodFitted, mission: Any, test: Any, t: Any, method: Method
) -> Estimate:
    """Estimate the time at each test condition that does a mission's damage."""
    if isinstance(mission, Fleet) or isinstance(test, Fleet):
        raise DataError(
            "A fleet's units age at different rates, so no one time on test stands for "
            "them all. Ask of the mission or condition of its hardest users."
        )
    if t is None and (t := getattr(mission, "length", None)) is None:
        raise DataError(
            "Nothing says how long that use lasts."
            + advice(" Give its length as {t}, in the data's unit of time.")
        )
    use, at = arguments.paired(fitted.data, mission, test)
    rows, each, index = arguments.crossed(at.index, t=arguments.times(t))
    slow, fast = (fitted.life(as_missions(x.take(rows))) for x in (use, at))
    parts = [
        fitted.estimate(_equivalent(pace, each["t"]), method, index)
        for pace in acceleration(slow, fast, fitted.params)
    ]
    if isinstance(mission, Mission):
        checked_shares(fitted, mission)
    if len(parts) == 1:
        return parts[0]
    modes = np.array(fitted.kept, dtype=object)
    return interleave(parts, arguments.crossed(index, mode=modes)[2])


def _equivalent(pace: Target, t: Array) -> Target:
    return rescaled(Shifted(Combination(((-1.0, pace),)), np.log(t)), LOG)


@quietly
def plot_burn_in(
    fitted: LikelihoodFitted,
    use: Any,
    burn_in: Any,
    t: Any,
    lengths: Any,
    alpha: float,
    method: Method,
    ax: Axes | None,
) -> Figure:
    """Draw what fails in a burn-in, and then by ``t``, against its length."""
    t, data = check_positive("t", t), fitted.data
    field, oven = (
        _one(fitted, given, name)
        for name, given in (("use", use), ("burn_in", burn_in))
    )
    x = _lengths(fitted, field, oven, t, lengths)
    first, index = np.zeros(len(x), dtype=np.intp), pd.RangeIndex(len(x))
    if method.name in ("lr", "rstar", "conditional"):
        method = along_a_curve(method, fitted.params, fitted.cov)
    left = fitted.life_after(field.take(first), oven, x)
    targets = {
        "Fails in the burn-in": fitted.life(oven.take(first)).target("cdf", x),
        f"Then fails in use, by {style.number(t)}": left.target("cdf", t + 0 * x),
    }
    courses = []
    for label, target in targets.items():
        found = fitted.estimate(target, method, index)
        value = None if found.method == "bounds" else found.predicted
        courses.append(Course(label, value, tuple(found.conf_int(alpha).T)))
    without = fitted.value(fitted.life_in(field).target("cdf", np.array([t])))[0]
    places = [where_used(at, stresses(data)) for at in (oven, field)]
    title = "Burn-in {}, and use {}".format(*places) if stresses(data) else None
    label = band_label(alpha, found.method)
    return burn_in_figure(x, courses, without, label, time_label(data), title, ax)


def _one(fitted: LikelihoodFitted, given: Any, name: str) -> Conditions:
    if given is None and (columns := stresses(fitted.data)):
        raise DataError(f"{name} needs a value of {listed(columns)}.")
    if isinstance(given, Fleet):
        raise DataError(
            f"{name} is one condition or a Mission here. For a fleet after a burn-in, "
            "call get_prediction(fleet, given=Mission(...))."
        )
    at = fitted.data.conditions({} if given is None else given, name)
    if len(at.index) > 1:
        raise DataError(f"{name} must be one condition. Draw a figure for each.")
    return at


def _lengths(
    fitted: LikelihoodFitted, field: Conditions, oven: Conditions, t: float, given: Any
) -> Array:
    """Span the lengths given, or end at that which does the damage of ``t`` in use."""
    if given is None:
        slow, fast = (fitted.life(as_missions(at)) for at in (field, oven))
        paces = acceleration(slow, fast, fitted.params)
        given = t / np.exp(np.max([x.evaluate(fitted.params)[0] for x in paces], 0))
        if not 0 < given[0] < np.inf:
            raise DataError(
                "The fit suggests no length of burn-in." + advice(" Give {lengths}.")
            )
    if (
        not ((ends := arguments.numbers("lengths", given)) > 0).all()
        or np.isinf(ends).any()
    ):
        raise DataError(f"lengths must be times above zero, not {given!r}.")
    shortest = ends.min() if np.ptp(ends) else ends[0] / 10**_DECADES
    return np.geomspace(shortest, ends.max(), _POINTS)
