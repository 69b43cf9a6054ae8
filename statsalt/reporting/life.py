"""Life at use: the answer that the command prints and the report leads with."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import product
from typing import Any, NamedTuple

import pandas as pd

from statsalt.core.distributions import Array
from statsalt.errors import DataError, NotEstimableError, warn
from statsalt.graphics.life_stress import quantile_label
from statsalt.graphics.numbers import amount, chance, percent, rounded
from statsalt.inference.estimate import Estimate
from statsalt.inference.methods import label
from statsalt.models.contract import fitted_of
from statsalt.models.levels import described, stresses
from statsalt.reporting.warnings import collected_warnings, plain_words

_TIME_UNIT = re.compile(
    r"(?<![a-z])(hours|hrs|minutes|seconds|days|weeks|months|years|(kilo)?cycles)"
    r"(?![a-z])|(?<=[(\[])(h|hr|min|s)(?=[)\]]$)",
    re.IGNORECASE,
)
_SCALED = re.compile(r"[\d/*]|log|kilo\b|thousand|million", re.IGNORECASE)
_NO_ESTIMATE = "no estimate"


class Request(NamedTuple):
    """What is wanted. Without a ``method``, the best that applies is chosen."""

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

    def write(self, number: float) -> str:
        """Write the estimate or a limit, for the page."""
        return rounded(number, max(self.digits, 3))

    def limits(self, write: Callable[[float], str]) -> str:
        if self.side == "two-sided":
            return f"{write(self.lower)} to {write(self.upper)}"
        if self.side == "lower":
            return f"at least {write(self.lower)}"
        return f"at most {write(self.upper)}"

    def cells(
        self, unit: str = "", factor: float = 1.0, is_open: bool = False
    ) -> tuple[str, str]:
        """Write the estimate and the limits. ``is_open`` says there is no estimate."""

        def write(number: float) -> str:
            return rounded(number * factor, self.digits)

        estimate = _NO_ESTIMATE if is_open else f"{write(self.predicted)} {unit}"
        limits = "assumed" if self.is_known else f"{self.limits(write)} {unit}"
        return estimate.rstrip(), limits.rstrip()


def values_of(estimate: Estimate, alpha: float, side: Any) -> list[Value]:
    table = estimate.summary_frame(alpha, side=side).to_numpy().tolist()
    return [Value(*numbers, side) for numbers in table]  # type: ignore[call-arg]


def lesser_values(alpha: float, side: str, ask: Callable[[], Estimate]) -> list[Value]:
    """Return figures that stand beside the answer, or none if they have no estimate.

    Their warnings are dropped, since they would bury those about the answer.
    """
    with collected_warnings(), suppress(DataError, NotEstimableError):
        return values_of(ask(), alpha, side)
    return []


def at_use(use: dict[Any, Any]) -> str:
    """Write " at celsius = 130", or nothing if there is no stress."""
    where = described({name: [value] for name, value in use.items()}, 0)
    return f" at {where}" if use else ""


class LifeRow(NamedTuple):
    """One quantile of life at one condition."""

    use: dict[Any, Any]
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

    use: dict[Any, Any]
    t: float
    reliability: Value
    rate: Value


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
    #: ``statsalt fit`` prints whole numbers in full, and a page does not.
    is_rounded: bool = False

    @property
    def places(self) -> list[dict[Any, Any]]:
        """The use conditions."""
        return [row.use for row in self.rows if row.p == self.rows[0].p]

    @property
    def use(self) -> Any:
        """The same, as ``get_prediction`` takes them."""
        return pd.DataFrame(self.places) if any(self.places) else {}

    @property
    def interval_name(self) -> str:
        kind = "interval" if self.rows[0].value.side == "two-sided" else "bound"
        return f"{percent(1 - self.alpha)} {label(self.method)} {kind}"

    def time(self, value: float) -> str:
        """Write a time, with its unit if the column's name gives one."""
        return f"{amount(value)} {self.unit}".rstrip()

    def _writer(self, value: Value) -> Callable[[float], str]:
        return value.write if self.is_rounded else amount

    def estimate(self, row: LifeRow) -> str:
        """Write a row's estimate, with its unit."""
        if self.method == "bounds" and not 0 < row.predicted < math.inf:
            return _NO_ESTIMATE
        return f"{self._writer(row.value)(row.predicted)} {self.unit}".rstrip()

    def interval(self, row: LifeRow) -> str:
        return row.value.limits(self._writer(row.value))

    @property
    def headline(self) -> str:
        """The first row's estimate, or else the bound that stands in for it."""
        first, value = self.rows[0], self.rows[0].value
        if self.estimate(first) == _NO_ESTIMATE and value.lower > 0:
            return f"At least {value.write(value.lower)} {self.unit}".rstrip()
        return self.estimate(first)

    @property
    def rate_unit(self) -> tuple[float, str]:
        """What to multiply a failure rate by, and the unit that it is then in."""
        if self.unit in ("hours", "hrs", "hr", "h"):
            return 1e9, "FIT"
        each = self.unit.removesuffix("s") if len(self.unit) > 2 else self.unit
        return 1.0, f"per {each or 'unit of time'}"

    def about_times(self) -> Iterator[tuple[str, str, str]]:
        """Yield the title, estimate and limits of each reliability and failure rate."""
        factor, unit = self.rate_unit
        for use, t, reliability, rate in self.at_times:
            where = f"{self.time(t)}{at_use(use)}"
            rate = Value._make([*(number * factor for number in rate[:4]), rate.side])
            write = self._writer(rate)
            estimates = chance(reliability.predicted), f"{write(rate.predicted)} {unit}"
            limits = rate.limits(write)
            if self.method == "bounds" and not 0 < rate.predicted < math.inf:
                estimates, limits = (_NO_ESTIMATE,) * 2, f"{limits} {unit}"
            yield f"Reliability for {where}", estimates[0], reliability.limits(chance)
            yield f"Average failure rate over {where}", estimates[1], limits


def life_at_use(res: Any, request: Request) -> LifeAtUse | None:
    """Estimate life at use, or return None if no use condition was given."""
    fitted = fitted_of(res)
    # A model with no stress needs no condition to be given.
    use = {} if request.use is None and not stresses(fitted.data) else request.use
    if use is None:
        return None
    at = fitted.data.conditions(use, "use")
    fitted.data.rows_at(at)  # a bad condition is no reason to try another method
    columns = {name: at.columns[name].tolist() for name in stresses(fitted.data)}
    places = [{n: v[i] for n, v in columns.items()} for i in range(len(at.index))]
    is_own = fitted.own_quantile is not None
    p = [fitted.own_quantile] if is_own else request.p.tolist()
    which = {} if is_own else {"which": "quantile", "p": p}

    if is_own and request.t:
        raise DataError(
            "A quantile regression gives one quantile of life, and so no reliability "
            "at a time. Fit a distribution for that."
        )

    usual = fitted.estimation.report_methods(fitted)
    methods = [request.method] if request.method else usual
    refusals = []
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
            "tend to be too short."
        )
    if refusals:
        refusals.insert(0, f"These are {label(method)} intervals.")
    return LifeAtUse(
        rows,
        estimate.method,
        how,
        request.alpha,
        request.unit or unit_of(fitted.data.time_name),
        [" ".join(part) for part in (refusals, estimate.notes) if part],
        _at_times(res, use, places, request, how),
    )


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

    def sentence(self, life: LifeAtUse) -> str:
        row, bound, required = self
        # Enough digits to tell the bound from the requirement.
        digits = next(
            (n for n in range(3, 9) if chance(bound, n) != chance(required, n)), 3
        )
        return (
            f"{'' if self.is_met else 'NOT '}DEMONSTRATED: {percent(required)} "
            f"reliability at {life.time(row.t)}{at_use(row.use)}. With "
            f"{percent(1 - life.alpha)} one-sided confidence it is at least "
            f"{chance(bound, digits)}."
        )


def demonstrations(
    res: Any, life: LifeAtUse, required: float | None
) -> list[Demonstration]:
    """Set a required reliability against each time and use condition."""
    if required is None:
        return []
    t = list(dict.fromkeys(row.t for row in life.at_times))
    found = res.get_prediction(life.use, which="sf", t=t, **life.how)
    lower = found.conf_int(life.alpha, side="lower")[:, 0].tolist()
    pairs = zip(life.at_times, lower, strict=True)
    return [Demonstration(row, bound, required) for row, bound in pairs]


def unit_of(time_name: str) -> str:
    """Return the unit that a response's name gives, or an empty string."""
    found = _TIME_UNIT.search(time_name)
    return found[0].lower() if found and not _SCALED.search(time_name) else ""
