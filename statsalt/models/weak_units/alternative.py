"""Weak units as an alternative to an ordinary fit, whose own work is used again.

The quick screen that decides between these two is ``life_stress.report.tail_test``.
"""

from __future__ import annotations

from typing import cast

from statsalt.errors import DataError
from statsalt.models.contract import Fitted
from statsalt.models.general.spec import GeneralSpec
from statsalt.models.weak_units.checks import SHORT_LIFE, most_missed
from statsalt.models.weak_units.fitted import WeakFitted
from statsalt.models.weak_units.spec import WeakSpec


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
