"""What a life from readings depends on: the path, a late change of rate, and lots."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from statsalt.core.distributions import Array
from statsalt.core.floating import quietly
from statsalt.errors import DataError, NotEstimableError
from statsalt.graphics.numbers import percent, rounded
from statsalt.models import rivals
from statsalt.models.alternatives import (
    Alternative,
    Inquiry,
    attempted,
    by_aic,
    by_test,
    reached,
    untested,
)
from statsalt.models.degradation import late_rate, lots, reach
from statsalt.models.degradation.compare import Rival, rivals_of
from statsalt.models.degradation.extended import ExtendedFitted, Tested
from statsalt.models.degradation.paths import PATHS
from statsalt.models.degradation.spec import DegradationSpec
from statsalt.models.likelihood import LikelihoodFitted
from statsalt.models.report_parts import LEVEL

_FASTER = "the change speeds up late in the test"
# A plateau is seen if it gains this over the linear path, which is a 5% test.
_SEEN = 1.92
_RUN_ON = "run the test until the readings reach the threshold"


def every(
    fitted: LikelihoodFitted, spec: DegradationSpec, inquiry: Inquiry
) -> Iterator[Alternative]:
    """Yield the alternatives to a fit of ``spec``."""
    yield from attempted("lots", _lots, fitted, spec, inquiry)
    yield from rivals.laws(fitted, inquiry)
    yield from attempted("path", _paths, fitted, spec, inquiry)
    try:
        yield _late_rate(fitted, spec)
    except (DataError, NotEstimableError) as error:
        yield untested("path", error, _FASTER)
    yield from attempted("reach", _reach, fitted, spec, inquiry)


def _fit_of(test: Tested) -> Callable[[], ExtendedFitted]:
    def fit() -> ExtendedFitted:
        if test.fitted is None:
            raise NotEstimableError("The readings are too few to estimate it.")
        return test.fitted

    return fit


def _lots(
    fitted: LikelihoodFitted, spec: DegradationSpec, inquiry: Inquiry
) -> Iterator[Alternative]:
    rivals.require_maximum(fitted)
    data = spec.data
    columns = {
        lot if isinstance(lot, str) else "lot": data.side("lot", lot, may_be_blank=True)
        for lot in inquiry.lots
    }
    if spec.has_lots:
        columns.setdefault(data.headers.get("batch", "batch"), data.extras["batch"])
    if not columns:
        raise DataError("No column is known to name each unit's lot.")
    for name, labels in columns.items():
        yield from attempted("lots", _worst_lot, fitted, spec, name, labels)


def _worst_lot(
    fitted: LikelihoodFitted, spec: DegradationSpec, name: str, labels: Array
) -> Iterator[Alternative]:
    test, label, size, what = lots.test_lots(spec, fitted.fit, labels)
    model = f"the lots of {name!r} differ"
    if label is not None:
        model = f"every lot is like the worst, {name} {label}"
    yield Alternative(
        "lots",
        model,
        *by_test(test.pvalue, f"different {what} among the {size} lots of {name!r}"),
        _fit_of(test),
        "Each lot has its own rate and start. Only sensitivity fits it.",
        settle="find why that lot is worse, or test more lots",
    )
    if label is not None and test.pvalue < LEVEL:
        # Differences between lots would pass for noise, and hide a late rise.
        with suppress(DataError, NotEstimableError):
            own = late_rate.test_late_rate(*lots.on_rows(spec, labels == label))
            if own.pvalue < LEVEL:
                yield _faster(own, f"{_FASTER}, as in {name} {label}")


def _paths(
    fitted: LikelihoodFitted, spec: DegradationSpec, inquiry: Inquiry
) -> Iterator[Alternative]:
    rivals.require_maximum(fitted)
    if not (others := rivals_of(fitted, spec)[0]):
        raise NotEstimableError("No other path could be fitted.")
    own = spec.response.transform.of(spec.response.name)

    def judged(rival: Rival) -> tuple[str, bool]:
        changed = {"path": rival.path != spec.form.path.name}
        changed["transform"] = rival.response != own
        was_chosen = any(changed.get(name) for name in inquiry.chosen)
        gap = rival.fitted.fit.aic - fitted.fit.aic
        return by_aic(gap, was_chosen or rival.frees_power)

    counting = [rival for rival in others if judged(rival)[1]]
    shown = _distinct(counting, Rival.of(spec, fitted))
    if spec.form.group == "unit":  # each row's limits would take a second
        shown = _most_cautious(shown, inquiry)
    rest = len(counting) - len(shown)
    more = f" {rest} other path(s) count too, and are no more cautious." * bool(rest)
    if counting and not shown:
        evidence = "No plateau is in sight, and one would only lengthen life."
        yield Alternative("path", "the readings level off", evidence)
    for rival in shown if counting else others[:1]:
        evidence, counts = judged(rival)
        yield Alternative(
            "path",
            f"{rival.response} follows the {rival.path} path"
            + ", with any power" * rival.frees_power,
            evidence + more,
            counts,
            partial(getattr, rival, "fitted"),
            f"'{rival.response} ~ ...' with path={rival.path!r}"
            + " and power=None" * rival.frees_power,
            _keywords(rival, spec),
            _RUN_ON,
        )


def _distinct(others: list[Rival], stated: Rival) -> list[Rival]:
    """Leave out a path whose plateau cannot be seen, if the linear one is there.

    Its lower limit on life lies where the plateau is endlessly far, on the linear path.
    """
    lines = {
        (each.response, each.frees_power): each.fitted.fit.llf
        for each in (stated, *others)
        if each.path == "linear"
    }
    return [
        each
        for each in others
        if not PATHS[each.path].has_plateau
        or each.fitted.fit.llf - lines.get((each.response, False), -np.inf) > _SEEN
    ]


def _keywords(rival: Rival, spec: DegradationSpec) -> dict[str, Any]:
    """Return the options that fit a rival, unless one would have to be left out."""
    transform = rival.transform.removesuffix("10")
    if rival.frees_power or (spec.response.transform.name and not transform):
        return {}
    return {"path": rival.path} | ({"transform": transform} if transform else {})


@quietly
def _most_cautious(others: list[Rival], inquiry: Inquiry) -> list[Rival]:
    """Keep those with the lowest estimate or Wald bound of a life or reliability."""
    rows = []
    for fitted in (rival.fitted for rival in others):
        asked: list[tuple[str, Any, Any]] = [("quantile", inquiry.question.p, None)]
        asked += [("sf", None, t) for t in inquiry.t]
        row = []
        for question in asked:
            target = fitted.query(inquiry.use, *question).target
            value, error = target.value_and_error(fitted.params, fitted.cov)
            row += [*value, *(value - 2 * error)]
        rows.append(row)
    lowest = np.nan_to_num(rows, nan=np.inf).argmin(axis=0) if rows else []
    return [others[i] for i in np.unique(lowest)]


def _late_rate(fitted: LikelihoodFitted, spec: DegradationSpec) -> Alternative:
    rivals.require_maximum(fitted)
    test = fitted.remembered(
        "late rate", partial(late_rate.test_late_rate, spec, fitted.fit)
    )
    return _faster(test, _FASTER)


def _faster(test: Tested, model: str) -> Alternative:
    return Alternative(
        "path",
        model,
        *by_test(test.pvalue, "a late rise in the rate"),
        _fit_of(test),
        f"The clock quickens from {percent(late_rate.KNEE)} of the greatest age "
        "tested. Only sensitivity fits it.",
        settle=_RUN_ON,
    )


def _reach(
    fitted: LikelihoodFitted, spec: DegradationSpec, inquiry: Inquiry
) -> Iterator[Alternative]:
    longest = float(fitted.reach(inquiry.use).min())
    times = max(inquiry.t, default=0) / longest
    evidence = reached(longest, inquiry)
    if times > 1:
        evidence = (
            f"The time asked about is {rounded(times, 2)} times what the test reached."
        )
    evidence += " " + reach.depth(spec, fitted.fit)
    is_far, is_assumed = times > rivals.REACH, spec.form.power is not None
    yield Alternative(
        "reach",
        "the path changes after the last reading",
        evidence + " The power is assumed." * (is_far and is_assumed),
        is_far and not is_assumed,
        settle=f"run the test {rounded(times / rivals.REACH, 2, 1)} times as long",
    )
