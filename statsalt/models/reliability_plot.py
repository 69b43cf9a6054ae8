"""Any fit's reliability in use, drawn against time."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from statsalt.core.distributions import Array
from statsalt.core.floating import quietly
from statsalt.data.conditions import Conditions
from statsalt.errors import DataError, check_choice, check_positive, check_probability
from statsalt.errors.messages import advice
from statsalt.graphics import style
from statsalt.graphics.life_stress import band_label
from statsalt.graphics.numbers import fraction, percent
from statsalt.graphics.reliability import Course, Requirement, reliability_figure
from statsalt.inference.estimate import Method
from statsalt.models.levels import named_use, stresses, time_label, where_used
from statsalt.models.likelihood import LikelihoodFitted

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_POINTS = 40
_SPAN = (0.001, 0.5, 0.9, 0.98)
# Time is drawn in logs if the B90 life is more than this multiple of the median.
_SKEWED = 8


@quietly
def plot_reliability(
    fitted: LikelihoodFitted,
    use: Any,
    which: str,
    t: float | None,
    reliability: float | None,
    alpha: float,
    side: Any,
    method: Method,
    ax: Axes | None,
) -> Figure:
    """Draw "sf", "cdf" or "hazard" at each use condition, and a requirement."""
    check_choice("which", which, ("sf", "reliability", "cdf", "hazard"))
    which = "sf" if which == "reliability" else which
    fitted.require_offered(which)
    data, columns = fitted.data, stresses(fitted.data)
    if use is None and columns:
        example = ", ".join(f"{name!r}: ..." for name in columns)
        raise DataError(f"plot_reliability needs a use condition, as in {{{example}}}.")
    at = data.conditions({} if use is None else use, "use")
    if len(at.index) > len(style.COLORS):
        raise DataError(
            f"use has {len(at.index):,} rows, and one figure can tell "
            f"{len(style.COLORS)} apart. Draw a few at a time."
        )
    requirement = _requirement(which, t, reliability)
    times, log_time = _times(fitted, at, which, requirement, method)
    courses = []
    for i in range(len(at.index)):
        target = fitted.life_in(at.take(np.full(len(times), i))).target(which, times)
        found = fitted.estimate(target, method, at.index[[i] * len(times)])
        lower, upper = found.conf_int(alpha, side=side).T
        value = None if method.name == "bounds" else found.predicted
        label = named_use(at, columns, i) if len(at.index) > 1 else "Estimate"
        courses.append(Course(label, value, (lower, upper)))
    is_one = bool(columns or at.blend) and len(at.index) == 1
    where = where_used(at, columns)
    bound = f"{100 * (1 - alpha):.6g}% {side} bound"
    return reliability_figure(
        times,
        courses,
        which,
        side=side,
        band_label=band_label(alpha, found.method) if side == "two-sided" else bound,
        requirement=requirement,
        log_time=log_time,
        time_label=time_label(data),
        title=style.plain(where[0].upper() + where[1:]) if is_one else None,
        ax=ax,
    )


def _requirement(which: str, t: Any, reliability: Any) -> Requirement | None:
    if reliability is not None and t is None:
        raise DataError(
            "A required reliability needs its time." + advice(" Give {t} as well.")
        )
    if reliability is not None and which == "hazard":
        raise DataError(
            "A required reliability has no place on a plot of the failure rate. Leave "
            "it out" + advice(", or use {which}", which="sf") + "."
        )
    if t is None:
        return None
    t = check_positive("t", t)
    if reliability is None:
        return Requirement(f"t = {style.number(t)}", t, None)
    level = check_probability("reliability", reliability)
    words = percent(level)
    if which != "sf":
        level, words = 1 - level, f"at most {fraction(round(1 - level, 15))}"
    return Requirement(f"Required: {words} at {style.number(t)}", t, level)


def _times(
    fitted: LikelihoodFitted,
    at: Conditions,
    which: str,
    requirement: Requirement | None,
    method: Method,
) -> tuple[Array, bool]:
    """Return times around the requirement, or over most lives, and if to log them."""
    if requirement is not None:
        t, is_log = requirement.t, which != "sf"
        first, last = t / 100, t * (3 if is_log else 1.5)
    else:
        lives = np.array([fitted.quantile_life(at, p) for p in _SPAN])
        if method.name == "bounds":  # there is no estimate
            bands = [fitted.quantile_band(method, 0.5, at, p) for p in _SPAN]
            lives = np.array(bands)[:, 0]
        elif np.isinf(lives[1]).any():  # so span the lives of the units that do fail
            endless = np.full(len(at.index), np.inf)
            ever = fitted.value(fitted.life_in(at).target("cdf", endless))
            lives = np.array([fitted.quantile_life(at, p * ever) for p in _SPAN])
        is_log = which != "sf" or bool((lives[2] > _SKEWED * lives[1]).any())
        lives = lives[(lives > 0) & (lives < np.inf)]
        if not lives.size or lives.min() == lives.max():
            raise DataError(
                "The fit gives no range of lives to draw."
                + advice(" Give a time as {t}.")
            )
        t, first, last = lives.max(), lives.min(), lives.max()
    if is_log:
        return np.union1d(np.geomspace(first, last, _POINTS), t), True
    # Closer together near zero, where reliability can fall steeply.
    return np.union1d(last * np.linspace(0.02, 1, _POINTS) ** 1.5, t), False
