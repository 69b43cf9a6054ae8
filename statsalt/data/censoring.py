"""Turn times, status codes, upper ends and entry times into bounds on log life."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from statsalt.data.columns import Array, in_rows, numbers, pick, refuse
from statsalt.data.life_data import STOPS, LifeData
from statsalt.data.roles.codes import Codes
from statsalt.data.vocabulary import (
    FAILED,
    INTERVAL,
    LEFT,
    SURVIVED,
    flag,
    folded,
    outcome,
)
from statsalt.errors import ambiguous, check_choice, listed
from statsalt.errors.messages import (
    Advice,
    InPython,
    advice,
    alternative,
    joined,
    mention,
    say,
)

_SAYS_CENSORED = re.compile(r"(?<!li)cens(?!us)|suspen|survived|survivor", re.I)
_NEGATED = re.compile(r"(un|non|not)[\W_]?(cens|suspen|surviv)", re.I)


def read_status(
    column: Any, codes: Codes, index: pd.Index, rows: Array | None
) -> Array:
    """Return the outcome in some rows. ``codes`` is the column as messages show it."""
    values = pick(column, rows)
    if isinstance(values, np.ndarray) and values.dtype.kind in "biuf":
        failed = values == 1
        if (failed | (values == 0)).all():
            _refuse_backwards(codes)
            return failed.view(np.int8)
    places, levels = pd.factorize(values)
    flags, said = list(map(flag, levels)), list(map(outcome, levels))
    # What F means is settled by the whole column, whichever rows are used.
    words = list(map(folded, levels))
    if set(words) <= {"t", "f"} and "t" in map(folded, pd.factorize(column)[1]):
        flags = [word == "t" for word in words]
    said = [s if f is None else int(f) for s, f in zip(said, flags, strict=True)]
    if unknown := [i for i, each in enumerate(said) if each is None]:
        problem = (
            f"status{f' {codes.name!r}' if codes.name else ''} has the values "
            f"{listed(levels)}, and {listed(levels[unknown])} in "
            f"{in_rows(index, np.isin(places, unknown))} is not a known code. Use 1 "
            "for a failure and 0 for a survivor, words such as 'failed' and "
            "'censored', or an expression."
        )
        names = [codes.name] if codes.name else []
        raise ambiguous(joined(" ", [problem, codes.both_readings()]), *names)
    if any(each is not None for each in flags):
        _refuse_backwards(codes)
    return np.array(said, dtype=np.int8)[places]


def _refuse_backwards(codes: Codes) -> None:
    name = codes.name
    if name and _SAYS_CENSORED.search(name) and not _NEGATED.search(name):
        problem = (
            f"status takes 1, true or yes for a failure, so the column {name!r} might "
            "be read backwards."
        )
        array = InPython(" Pass a Series that is turned round already as an array.")
        raise ambiguous(
            joined(" ", [problem, codes.both_readings()]) + array * (not codes.code),
            name,
        )


@np.errstate(all="ignore")
def log_times(times: Array, name: str, index: pd.Index, unit: float | None) -> Array:
    """Return natural logs; ``unit`` is ln(base) if ``times`` are logs already."""
    if unit is not None:
        return times * unit
    refuse(
        times < 0,
        index,
        name + " is negative",
        "A time must be above zero."
        + advice(
            " If these are logs, pass {response} or {}.",
            alternative(response="log10"),
            response="log",
        ),
        str(name),
    )
    return np.log(times)


def survivors_of_age_zero(
    time: Array, status: Array | None, upper: Array | None, entry: Array | None
) -> Array:
    """Mark the units that never ran, whose likelihood is 1, unless all are such."""
    survived = np.zeros(len(time), bool) if status is None else status == SURVIVED
    if status is None and upper is not None:
        survived = ~(upper < np.inf)
    idle = survived & (time == 0) & (True if entry is None else entry == 0)
    return idle & ~idle.all()


def age_zero_note(index: pd.Index, idle: Array) -> str:
    return (
        "Survivors of age zero say nothing about life, and were left out: "
        f"{in_rows(index, idle)}."
    )


def bounds(
    time: Array,
    upper: Array | None,
    status: Array | None,
    entry: Array | None,
    name: str,
    index: pd.Index,
) -> tuple[Array, Array]:
    """Combine log times (NaN where blank) with their status.

    Log life lies in the (lower, upper] returned, for a unit watched from ``entry``.
    """
    if upper is None:
        lower, upper = _from_status(time, status, name, index)
    else:
        lower, upper = _from_ends(time, upper, status, name, index)
    if entry is not None:
        last = np.where(upper < np.inf, upper, lower)
        refuse(
            (entry > last) | ((entry == last) & (lower < upper) & (upper < np.inf)),
            index,
            f"entry is not before the end of the record ({name})",
            "entry is the age at which a unit came under observation, in the same unit "
            "as its time.",
            name,
        )
        lower = np.maximum(lower, entry)
    return lower, upper


def _refuse_no_time(time: Array, checked: Any, name: str, index: pd.Index) -> None:
    refuse(
        checked & ~np.isfinite(time),
        index,
        f"{name} is zero or infinite",
        "A time must be finite and above zero. Give a unit that had failed by its "
        "first inspection that time and the status 'left', and a survivor the time at "
        "which it left the test.",
        name,
    )


def _from_status(
    time: Array, status: Array | None, name: str, index: pd.Index
) -> tuple[Array, Array]:
    _refuse_no_time(time, True, name, index)
    if status is None:
        return time, time
    refuse(
        status == INTERVAL,
        index,
        "The status is 'interval'",
        advice(" Give each interval's other end with {upper}."),
    )
    lower = np.where(status == LEFT, -np.inf, time)
    return lower, np.where(status == SURVIVED, np.inf, time)


def _from_ends(
    lower: Array, upper: Array, status: Array | None, name: str, index: pd.Index
) -> tuple[Array, Array]:
    lower = np.where(np.isnan(lower), -np.inf, lower)
    upper = np.where(np.isnan(upper), np.inf, upper)
    if status is not None:
        upper = np.where(status == SURVIVED, np.inf, upper)
        left = status == LEFT
        one_time = left & ((upper == np.inf) | (upper == lower))
        upper = np.where(one_time, lower, upper)
        lower = np.where(one_time, -np.inf, lower)
        refuse(
            left & (lower > -np.inf),
            index,
            f"The status is 'left', but {name} gives a lower end",
            "Use the status 'interval' there, or blank the lower end.",
            name,
        )
        refuse(
            (status == FAILED) & (upper == np.inf),
            index,
            "The status says failed, but a blank upper end says survived",
            "For an exact time, give it as both ends.",
        )
    refuse(
        upper < lower,
        index,
        f"The upper end is below the lower end ({name})",
        say("The response is the lower end, and {upper} the other."),
        name,
    )
    _refuse_no_time(lower, ~np.isfinite(upper), name, index)
    return lower, upper


_SAME = 1e-9  # log times this close are equal


def check_stopped(data: LifeData, stopped: str | None) -> str | None:
    """Return how the user says that the test ended, unless the data rule it out."""
    if stopped is None or check_choice("stopped", stopped, STOPS) == "time":
        return stopped
    counted, survived = data.weight > 0, data.upper == np.inf
    last_failure = data.upper[counted & ~survived].max(initial=-np.inf)
    refuse(
        counted & survived & (data.lower > last_failure + _SAME),
        data.index,
        "The test is said to have stopped at a failure, but units ran on beyond the "
        "last failure",
        "If they left at that failure, give them its time"
        + advice("; if not, pass {stopped}", stopped="time")
        + ".",
    )
    return stopped


def require_exact_or_right(data: LifeData, what: str) -> None:
    """Refuse left- and interval-censored records."""
    refuse(
        (data.lower < data.upper) & (data.upper < np.inf) & (data.weight > 0),
        data.index,
        f"{what} needs exact or right-censored times, but a time is left- or "
        "interval-censored",
        Advice(InPython(" LifeStressModel can fit these data.")),
    )


def with_stops(data: LifeData, logged: bool, has_status: bool) -> LifeData:
    """Turn the extra ``censor_time`` into ``log_stop``, in natural logs.

    Without a status, the units that reached their stop are the survivors.
    """
    if "censor_time" not in data.extras:
        return data
    index, counted = data.index, data.weight > 0
    given = numbers(data.extras["censor_time"], "censor_time", index)
    stop = log_times(
        given, mention("censor_time"), index, data.unit if logged else None
    )
    stop = np.where(np.isnan(stop), np.inf, stop)
    stop = np.where(np.isclose(data.lower, stop, rtol=0, atol=_SAME), data.lower, stop)
    refuse(
        counted & (data.lower > stop),
        index,
        say("{} is later than {censor_time:name}", data.time_name),
        say(
            "{censor_time:name} is when each unit was due to leave the test, in the "
            "same unit as its time."
        ),
        data.time_name,
    )
    upper = np.where(has_status | (data.lower < stop), data.upper, np.inf)
    refuse(
        counted & (upper == np.inf) & (data.lower < stop),
        index,
        say("A survivor left the test before its {censor_time:name}"),
        advice(
            " If units were withdrawn early, leave {censor_time:name} out.",
            censor_time=None,
        ),
    )
    return replace(data, upper=upper, extras={"log_stop": stop})
