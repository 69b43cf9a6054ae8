"""Life at use: the answer that the command prints and the report leads with."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import pandas as pd

from statsalt.core.distributions import Array
from statsalt.data.conditions import Conditions
from statsalt.data.units import YEARS, unit_named
from statsalt.data.uses import Fleet, Mission
from statsalt.errors import DataError, NotEstimableError, warn
from statsalt.errors.interfaces import plain_words
from statsalt.errors.messages import joined
from statsalt.graphics.life_stress import quantile_label
from statsalt.graphics.numbers import (
    DOWN,
    NEAREST,
    UP,
    amount,
    chance,
    duration,
    failing,
    fraction,
    percent,
    rounded,
)
from statsalt.inference.estimate import Estimate
from statsalt.inference.methods import label
from statsalt.models.alternatives import Inquiry
from statsalt.models.contract import fitted_of
from statsalt.models.levels import described, stresses
from statsalt.reporting.warnings import collected_warnings

_TIME_UNIT = re.compile(
    r"(?<![a-z])(hours|hrs|minutes|seconds|days|weeks|months|years|(kilo)?cycles)"
    r"(?![a-z])|(?<=[(\[])(h|hr|min|s)(?=[)\]]$)",
    re.IGNORECASE,
)
_SCALED = re.compile(r"[\d/*]|log|kilo\b|thousand|million", re.IGNORECASE)
_NO_ESTIMATE = "no estimate"
# Where 100 ppm or fewer fail, that says more than a row of nines.
_HIGH = 1.0001e-4


class Request(NamedTuple):
    """What is wanted. Without a ``method``, the best that applies is chosen."""

    #: One or more conditions, or a Mission, or a Fleet.
    use: Any
    p: Array
    method: str | None = None
    alpha: float = 0.05
    reps: int = 2000
    seed: int = 0
    #: The times at which reliability and the failure rate are wanted.
    t: tuple[float, ...] = ()
    #: The side on which life and reliability are bounded. The rate's is the other.
    side: str = "two-sided"
    #: The unit of time, if the name of the response does not give it.
    unit: str = ""
    #: The reliability that is required at each time.
    require: float | None = None
    title: str | None = None
    #: The words for those times that the user gave in a unit of their own.
    spelt: Mapping[float, str] = {}
    #: What the user has settled about the alternatives, and the columns of lots.
    inquiry: Inquiry = Inquiry()
    #: The times from now within which failures are to be forecast. They are those of
    #: ``use`` if it is a Fleet, and otherwise of the data's own survivors.
    forecast: tuple[float, ...] = ()


#: One use: a condition's values by their names, or else a Mission or a Fleet.
Place = Any
#: Writes a number, rounded as its keyword ``toward`` says.
Writer = Callable[..., str]
OPPOSITE = {"two-sided": "two-sided", "lower": "upper", "upper": "lower"}


class Value(NamedTuple):
    """An estimate with its confidence limits. Of a one-sided bound, one is open."""

    predicted: float
    se: float
    lower: float
    upper: float
    side: str

    @property
    def digits(self) -> int:
        """As many significant digits as the interval's width gives a meaning to."""
        ends = [end for end in (self.lower, self.upper) if end and math.isfinite(end)]
        gap = max((abs(end - self.predicted) for end in ends), default=0)
        if not (gap and self.predicted and math.isfinite(self.predicted)):
            return 3
        return min(max(1 + math.ceil(math.log10(abs(self.predicted) / gap)), 2), 5)

    @property
    def is_known(self) -> bool:
        """Whether the model assumes it, so that its limits coincide."""
        is_edge = abs(self.lower) in (0, math.inf)  # which the data can show
        return not is_edge and math.isclose(self.lower, self.upper, rel_tol=1e-6)

    def write(self, number: float, toward: int = NEAREST) -> str:
        """Write the estimate or a limit, for the page."""
        return rounded(number, max(self.digits, 3), toward)

    def limits(self, write: Writer) -> str:
        """Write the limits, rounded outwards."""
        lower, upper = write(self.lower, toward=DOWN), write(self.upper, toward=UP)
        words = {"lower": f"at least {lower}", "upper": f"at most {upper}"}
        return words.get(self.side, f"{lower} to {upper}")

    def as_row(self, is_open: bool = False) -> tuple[float | None, ...]:
        """Return the estimate and the limits, with None for what was not asked."""
        return (
            None if is_open else self.predicted,
            None if self.side == "upper" else self.lower,
            None if self.side == "lower" else self.upper,
        )

    def times(self, factor: float) -> Value:
        """Return the same in another unit."""
        return Value._make([*(number * factor for number in self[:4]), self.side])

    def cells(self, unit: str = "", is_open: bool = False) -> tuple[str, str]:
        """Write the estimate and the limits. ``is_open`` says there is no estimate."""
        write = partial(rounded, digits=self.digits)
        estimate = _NO_ESTIMATE if is_open else f"{write(self.predicted)} {unit}"
        limits = "assumed" if self.is_known else f"{self.limits(write)} {unit}"
        return estimate.rstrip(), limits.rstrip()


def values_of(estimate: Estimate, alpha: float, side: Any) -> list[Value]:
    table = estimate.summary_frame(alpha, side=side).to_numpy().tolist()
    return [Value(*numbers, side) for numbers in table]  # type: ignore[call-arg]


class Line(NamedTuple):
    """A figure that stands beside the answer, such as the activation energy."""

    title: str
    value: Value
    unit: str = ""


def lesser_values(alpha: float, side: str, ask: Callable[[], Estimate]) -> list[Value]:
    """Return figures that stand beside the answer, or none if they have no estimate.

    Their warnings are dropped, since they would bury those about the answer.
    """
    with collected_warnings(), suppress(DataError, NotEstimableError):
        return values_of(ask(), alpha, side)
    return []


def settings(use: Place) -> dict[Any, Any]:
    """Return a use's stresses. A mission or a fleet has no one value of any."""
    return use if isinstance(use, dict) else {}


def at_use(use: Place) -> str:
    """Write " at celsius = 130", or nothing if there is no stress."""
    if isinstance(use, Mission | Fleet):
        return " on the mission" if isinstance(use, Mission) else " in the fleet"
    where = described({name: [value] for name, value in use.items()}, 0)
    return f" at {where}" if use else ""


def as_exog(places: list[Place]) -> Any:
    """Return some uses as ``get_prediction`` takes them."""
    return pd.DataFrame(places) if settings(places[0]) else places[0]


class LifeRow(NamedTuple):
    """One quantile of life at one condition."""

    use: Place
    p: float
    value: Value

    @property
    def predicted(self) -> float:
        return self.value.predicted

    @property
    def title(self) -> str:
        return f"{quantile_label(self.p)} life{at_use(self.use)}"

    @property
    def name(self) -> str:
        """The title, for the middle of a sentence."""
        return re.sub("^Median", "median", self.title)


class TimeRow(NamedTuple):
    """Reliability at one time and condition, and the average failure rate so far."""

    use: Place
    t: float
    reliability: Value
    rate: Value

    def cells(self, digits: int, is_open: bool) -> tuple[str, str]:
        """Write the reliability and its limits or, if few fail, the share that does."""
        value, write, verb = self.reliability, partial(chance, digits=digits), ""
        if 1 - (value.lower if is_open else value.predicted) < _HIGH:
            value = Value(*value[:2], value.upper, value.lower, OPPOSITE[value.side])
            write, verb = partial(failing, digits=digits), " fail"
        estimate = _NO_ESTIMATE if is_open else write(value.predicted) + verb
        return estimate, value.limits(write) + verb


@dataclass(frozen=True)
class LifeAtUse:
    """The rows run through each ``p`` at the first condition, then at the next."""

    rows: list[LifeRow]
    #: The method that gave the limits, and the keywords that asked for it.
    method: str
    how: dict[str, Any]
    alpha: float
    unit: str
    notes: list[str]
    #: In the same order, for each ``t``.
    at_times: list[TimeRow]
    spelt: Mapping[float, str]
    #: ``statsalt fit`` prints whole numbers in full, and a page does not.
    is_rounded: bool = False

    @property
    def places(self) -> list[Place]:
        """The use conditions."""
        return [row.use for row in self.rows if row.p == self.rows[0].p]

    @property
    def use(self) -> Any:
        """The same, as ``get_prediction`` takes them."""
        return as_exog(self.places)

    @property
    def interval_name(self) -> str:
        kind = "interval" if self.rows[0].value.side == "two-sided" else "bound"
        return f"{percent(1 - self.alpha)} {label(self.method)} {kind}"

    def _per_year(self) -> float | None:
        """Return how many of its unit make a year, if that is a unit of time."""
        unit = unit_named(self.unit)
        return YEARS.convert(1.0, unit) if unit and unit.kind == YEARS.kind else None

    def time(self, value: float) -> str:
        """Write a time as it was asked, and so whole or half years as years."""
        years = round(value / (self._per_year() or math.inf), 9)
        if years >= 1 and years % 0.5 == 0:
            return self.spelt.get(value, duration(years, YEARS.name))
        return self.spelt.get(value, duration(value, self.unit))

    def in_years(self, value: Value) -> Value | None:
        """Return a life in years too, if it is that long and in another unit."""
        per_year = self._per_year() or 1
        life = value.lower if self.is_open(value) else value.predicted
        return value.times(1 / per_year) if 1 < per_year <= life < math.inf else None

    def is_open(self, value: Value) -> bool:
        """Whether a life or a rate has only bounds, and no estimate."""
        return self.method == "bounds" and not 0 < value.predicted < math.inf

    def _writer(self, value: Value) -> Writer:
        return value.write if self.is_rounded else amount

    def estimate(self, row: LifeRow) -> str:
        """Write a row's estimate, with its unit."""
        if self.is_open(row.value):
            return _NO_ESTIMATE
        return f"{self._writer(row.value)(row.predicted)} {self.unit}".rstrip()

    def interval(self, row: LifeRow) -> str:
        return row.value.limits(self._writer(row.value))

    @property
    def headline(self) -> str:
        """The first row's estimate, or else the bound that stands in for it."""
        first, value = self.rows[0], self.rows[0].value
        if self.is_open(value) and value.lower > 0:
            return f"At least {value.write(value.lower, DOWN)} {self.unit}".rstrip()
        is_infinite = math.isinf(first.predicted) and not self.is_open(value)
        return "Infinite" if is_infinite else self.estimate(first)

    @property
    def rate_unit(self) -> tuple[float, str]:
        """What to multiply a failure rate by, and the unit that it is then in."""
        if per_year := self._per_year():
            return 1e9 * per_year / YEARS.size, "FIT"
        each = self.unit.removesuffix("s") if len(self.unit) > 2 else self.unit
        return 1.0, f"per {each or 'unit of time'}"

    def about_times(self) -> Iterator[tuple[str, str, str]]:
        """Yield the title, estimate and limits of each reliability and failure rate."""
        factor, unit = self.rate_unit
        for row in self.at_times:
            where, rate = self.time(row.t) + at_use(row.use), row.rate.times(factor)
            write, is_open = self._writer(rate), self.is_open(rate)
            cells = f"{write(rate.predicted)} {unit}", rate.limits(write)
            if is_open:
                cells = _NO_ESTIMATE, f"{cells[1]} {unit}"
            yield f"Reliability for {where}", *row.cells(3, is_open)
            yield f"Average failure rate over {where}", *cells


def life_at_use(res: Any, request: Request) -> LifeAtUse | None:
    """Estimate life at use, or return None if no use condition was given."""
    fitted = fitted_of(res)
    # A model with no stress needs no condition to be given.
    use = {} if request.use is None and not stresses(fitted.data) else request.use
    if use is None:
        return None
    at = fitted.data.conditions(use, "use")
    fitted.data.rows_at(at.met)  # a bad condition is no reason to try another method
    places = _places(use, at, stresses(fitted.data))
    is_own = fitted.own_quantile is not None
    p = [fitted.own_quantile] if is_own else request.p.tolist()
    which = {} if is_own else {"which": "quantile", "p": p}

    if is_own and request.t:
        raise DataError(
            "A quantile regression gives one quantile of life, and so no reliability "
            "at a time. Fit a distribution for that."
        )

    usual = fitted.estimation.report_methods(fitted)
    if at.blend is not None:  # for which it is not exact
        usual = [name for name in usual if name != "conditional"]
    methods = [request.method] if request.method else usual
    refusals: list[str] = []
    for method in methods:
        how = {"method": method, "reps": request.reps, "rng": request.seed}
        try:
            estimate = res.get_prediction(use, **how, **which)
            values = values_of(estimate, request.alpha, request.side)
            break
        except (DataError, NotEstimableError) as error:
            if method == methods[-1]:
                raise
            refusals.append(plain_words(error))
    rows = [
        LifeRow(place, share, value)
        for (place, share), value in zip(product(places, p), values, strict=True)
    ]
    if refusals and method == "wald":
        warn(
            "Only a Wald interval could be found for life at use, and such intervals "
            "tend to be too short.",
            "interval",
        )
    if refusals:
        refusals.insert(0, f"These are {label(method)} intervals.")
    return LifeAtUse(
        rows,
        estimate.method,
        how,
        request.alpha,
        request.unit or unit_of(fitted.data.time_name),
        [joined(" ", part) for part in (refusals, estimate.notes) if part],
        _at_times(res, use, places, request, how),
        request.spelt,
    )


def _places(use: Any, at: Conditions, names: Iterable[Any]) -> list[Place]:
    if at.blend is None:
        columns = {name: at.columns[name].tolist() for name in names}
        return [{n: v[i] for n, v in columns.items()} for i in range(len(at.index))]
    if not isinstance(use, Mission | Fleet):
        raise DataError(
            "A report is about one mission, given by itself and not in a list. Write "
            "one for each, or make a Fleet of them."
        )
    return [use]


def forecast_keywords(request: Request) -> dict[str, Any]:
    """Return those of ``forecast``. The cautious side of a count is its upper one."""
    return {
        "t": list(request.forecast),
        "fleet": request.use if isinstance(request.use, Fleet) else None,
        "alpha": request.alpha,
        "side": OPPOSITE[request.side],
        "method": request.method or "auto",
        "reps": request.reps,
        "rng": request.seed,
    }


def forecast_of(res: Any, request: Request) -> pd.DataFrame | None:
    """Return the table of ``forecast``, if one was asked for."""
    if not request.forecast:
        return None
    if fitted_of(res).own_quantile is not None:
        raise DataError(
            "A quantile regression gives one quantile of life, and so no forecast. Fit "
            "a distribution for that."
        )
    return res.forecast(**forecast_keywords(request))


def _at_times(
    res: Any, use: Any, places: list[Any], request: Request, how: dict[str, Any]
) -> list[TimeRow]:
    if not request.t:
        return []
    t, sides = list(request.t), (request.side, OPPOSITE[request.side])
    reliability, rate = (
        values_of(res.get_prediction(use, which=which, t=t, **how), request.alpha, side)
        for which, side in zip(("sf", "average_hazard"), sides, strict=True)
    )
    return [
        TimeRow(*where, *values)
        for where, *values in zip(product(places, t), reliability, rate, strict=True)
    ]


class Demonstration(NamedTuple):
    """A required reliability, beside the one-sided lower bound that the test gives."""

    row: TimeRow
    bound: float
    required: float

    @property
    def is_met(self) -> bool:
        return self.bound >= self.required

    def asked(self, life: LifeAtUse) -> str:
        """Write the requirement, with its time and its condition."""
        asked = f"{percent(self.required)} reliability"
        if 1 - self.required < _HIGH:
            asked += f" ({fraction(round(1 - self.required, 15))} failing)"
        return f"{asked} at {life.time(self.row.t)}{at_use(self.row.use)}"

    def found(self, is_rival: bool = False) -> str:
        """Write the bound, with enough digits to tell it from the requirement."""
        _, bound, required = self
        write: Writer = chance
        found = "it may be as low as {}" if is_rival else "it is at least {}"
        if 1 - max(bound, required) < _HIGH and bound > 0.99:
            write = failing
            found = "up to {} may fail" if is_rival else "at most {} fail"
        first, toward = (3, DOWN) if write is chance else (2, UP)
        written = (
            (write(bound, n, toward), write(required, n)) for n in range(first, 9)
        )
        text = next((a for a, b in written if a != b), write(bound, first, toward))
        return found.format(text)


def demonstrations(
    res: Any, life: LifeAtUse, required: float | None
) -> list[Demonstration]:
    """Set a required reliability against each time and use condition."""
    if required is None:
        return []
    if required < 0.5:
        warn(
            f"The requirement lets {percent(1 - required)} fail. If at most "
            f"{percent(required)} may, the reliability is {percent(1 - required)}."
        )
    t = list(dict.fromkeys(row.t for row in life.at_times))
    found = res.get_prediction(life.use, which="sf", t=t, **life.how)
    lower = found.conf_int(life.alpha, side="lower")[:, 0].tolist()
    pairs = zip(life.at_times, lower, strict=True)
    return [Demonstration(row, bound, required) for row, bound in pairs]


def unit_of(time_name: str) -> str:
    """Return the unit that a response's name gives, or an empty string."""
    found = _TIME_UNIT.search(time_name)
    return found[0].lower() if found and not _SCALED.search(time_name) else ""
