"""Weak units as an alternative to an ordinary fit, whose own work is used again."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import cast

from statsalt.errors import DataError, NotEstimableError
from statsalt.graphics.numbers import UP, percent, to_digits
from statsalt.models.alternatives import Alternative, Inquiry, by_test
from statsalt.models.contract import Fitted
from statsalt.models.general.spec import GeneralSpec
from statsalt.models.life_stress.fitted import LINE_ALTERNATIVES, LifeStressFitted
from statsalt.models.life_stress.report import tail_test
from statsalt.models.weak_units.checks import SHORT_LIFE, most_missed
from statsalt.models.weak_units.fitted import WeakFitted
from statsalt.models.weak_units.spec import WeakSpec


def weak_units(line: LifeStressFitted, inquiry: Inquiry) -> Iterator[Alternative]:
    """Fit weak units if the lower tail shows them, or say how many it could miss."""
    test, alpha = tail_test(line, inquiry.question), inquiry.question.alpha
    evidence, counts = by_test(test.pvalue, "too many early failures")

    def missed() -> str:
        share = percent(to_digits(missed_share(line, alpha), 2, UP))
        return (
            f"With {percent(1 - alpha)} confidence, the test could have missed up to "
            f"{share} of units with a fiftieth of the life."
        )

    yield Alternative(
        "weak",
        "some units are weak",
        evidence,
        counts,
        partial(line.remembered, "weak", partial(_either, line)) if counts else None,
        "WeakUnitsModel.from_formula",
        {"weak": "fail"},
        "find why the earliest units failed; then screen them out, and test again",
        None if counts else missed,
    )


LINE_ALTERNATIVES["weak"] = weak_units


def _either(line: Fitted) -> WeakFitted:
    try:
        return weak_fit(line)
    except NotEstimableError as error:
        if error.kind != "no wear-out":
            raise
    return weak_fit(line, "survive")


def weak_fit(plain: Fitted, others: str = "fail") -> WeakFitted:
    """Fit weak units on the same data and law, without issuing the fit's warnings.

    With ``others="fail"`` it raises NotEstimableError, of kind "no wear-out", where
    weak units account for every failure.
    """
    spec, fit = _spec_like(plain, others).fittable()
    return cast(WeakFitted, spec.fitted(fit))


def missed_share(plain: Fitted, alpha: float = 0.05, life: float = SHORT_LIFE) -> float:
    """Return an upper bound on the share with ``life`` times the fitted life."""
    return most_missed(_spec_like(plain, "fail"), alpha, life)


def _spec_like(plain: Fitted, others: str) -> WeakSpec:
    given = plain.spec
    if not isinstance(given, GeneralSpec) or given.life.shapes:
        raise DataError("Weak units can be added only to one line at constant stress.")
    given.require_units("A fit of weak units")
    spec = WeakSpec(given.data, others=others, **given.scale_model.options())
    vars(spec)["groups"] = given.groups
    if plain.estimation.trusts_maximum(plain):
        vars(spec)["plain"] = plain.fit
    return spec
