"""The alternatives that any likelihood model has: laws, distributions, and reach."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from statsalt.data import headers
from statsalt.data.formula import expression, parse_formula, written
from statsalt.data.life_data import LifeData
from statsalt.data.uses import oldest
from statsalt.errors import DataError
from statsalt.graphics.numbers import rounded
from statsalt.models.alternatives import (
    Alternative,
    Inquiry,
    attempted,
    by_aic,
    reached,
)
from statsalt.models.levels import numeric_stresses

#: Each law's term for a stress that is not a temperature, and the law in words.
LAWS = {
    "power": ("log({})", "life is an inverse power of {}"),
    "exponential": ("{}", "life is exponential in {}"),
    "root": ("sqrt({})", "life is exponential in the root of {}"),
    "reciprocal": ("I(1 / {})", "life is exponential in the reciprocal of {}"),
}
_DISTRIBUTIONS = ("weibull", "lognormal", "loglogistic")
#: Beyond so many times the test's length, the shape decides the answer.
REACH = 3
NO_MAXIMUM = "It compares maxima of the likelihood, and this analysis uses none."


def law_term(law: str, stress: Any, is_negative: bool) -> str:
    """Write a law's term. A negative stress, such as a bias, enters by its size."""
    signed = is_negative and law in ("power", "root")
    return LAWS[law][0].format("-" * signed + written(stress))


def with_factor(formula: str, old: str, new: str) -> str:
    """Return a formula with one factor in place of another."""
    parsed = parse_formula(formula)
    terms = [
        ":".join(new if factor.code == old else factor.code for factor in term.factors)
        for term in parsed.terms
    ]
    right = " + ".join(["0"] * ("" not in terms) + list(filter(None, terms)))
    return f"{parsed.response.code} ~ {right}" if parsed.response else right


def usual(fitted: Any, inquiry: Inquiry) -> Iterator[Alternative]:
    """Yield the laws, the distributions and the reach of a ``LikelihoodFitted``."""
    yield from laws(fitted, inquiry)
    yield from attempted("distribution", _distributions, fitted, inquiry)
    yield from attempted("reach", _reach, fitted, inquiry)


def laws(fitted: Any, inquiry: Inquiry) -> Iterator[Alternative]:
    for stress in numeric_stresses(fitted.data):
        yield from attempted("law", _laws, fitted, stress, inquiry)


def require_maximum(fitted: Any) -> None:
    if not fitted.estimation.trusts_maximum(fitted):
        raise DataError(NO_MAXIMUM)


def _own_law(data: LifeData, stress: Any) -> tuple[str, str] | None:
    """Return a stress's factor and its law's name, unless no other law applies."""
    factors = parse_formula(data.formula).factors if data.formula else ()
    codes = [factor.code for factor in factors if stress in factor.names]
    if not codes or any("arrhenius(" in code for code in codes):
        return None
    if len(codes) > 1:
        raise DataError(
            f"{stress!r} has several terms, so no one law can replace them."
        )
    plain = codes[0].replace("np.", "").replace("log10(", "log(").replace("(-", "(")
    same = (
        x
        for x in LAWS
        if expression(law_term(x, stress, False)).code.replace(" ", "")
        == plain.replace(" ", "").replace('"', "'")
    )
    law = next(same, "")
    # A power of a temperature is of its swing.
    is_thermal = headers.stress_named(stress) == "temperature" and law != "power"
    return None if is_thermal else (codes[0], law)


def _laws(fitted: Any, stress: Any, inquiry: Inquiry) -> Iterator[Alternative]:
    if (found := _own_law(fitted.data, stress)) is None:
        return
    require_maximum(fitted)
    code, own = found
    values = np.append(fitted.data.columns[stress], fitted.in_use(inquiry.use, stress))
    has_one_sign = values.min() > 0 or values.max() < 0
    for law in (x for x in LAWS if x != own and (has_one_sign or x == "exponential")):
        term = law_term(law, stress, bool(values.max() < 0))
        other = fitted.refitted(term, partial(fitted.spec.under_law, code, term))
        evidence, counts = by_aic(other.fit.aic - fitted.fit.aic, False)
        is_given = stress in inquiry.laws
        yield Alternative(
            "law",
            LAWS[law][1].format(stress),
            evidence + " The stated law is taken on your word." * (is_given and counts),
            counts and not is_given,
            partial(_itself, other),
            f"{term} in place of {code}",
            {"law": {stress: law}},
            f"test another level of {stress}, nearer to use",
        )


def _itself(fitted: Any) -> Any:
    return fitted


def _distributions(fitted: Any, inquiry: Inquiry) -> Iterator[Alternative]:
    require_maximum(fitted)
    fitted.spec.require_units("A comparison of distributions")
    own, has_shape = fitted.distribution()[0], _has_free_shape(fitted)
    if not has_shape and own != "exponential":
        raise DataError("The shape is assumed, and with it the distribution.")
    for name in (each for each in _DISTRIBUTIONS if each != own):
        other = fitted.refitted(name, partial(fitted.spec.under, name))
        was_chosen = "distribution" in inquiry.chosen
        yield Alternative(
            "distribution",
            f"life is {name.replace('weibull', 'Weibull')}",
            *by_aic(other.fit.aic - fitted.fit.aic, was_chosen),
            partial(_itself, other),
            f"dist={name!r}",
            {"dist": name},
            "test more units, so that the earliest failures are seen",
        )


def _has_free_shape(fitted: Any) -> bool:
    return any(part.scatter for part in fitted.spec.parts())


def _reach(fitted: Any, inquiry: Inquiry) -> Iterator[Alternative]:
    reach = float(np.min(fitted.reach(inquiry.use)))
    if np.isnan(reach):
        raise DataError("The acceleration has no estimate.")
    evidence = reached(reach, inquiry)
    asked = max(inquiry.t) + oldest(inquiry.use) if inquiry.t else 0
    times = asked / reach if reach else np.inf if asked else 0
    if times > 1:
        evidence = (
            f"The time asked about is {rounded(times, 2)} times what the test reached."
        )
    is_estimated = _has_free_shape(fitted) and "shape" not in inquiry.chosen
    if times > REACH and not is_estimated:
        evidence += " The shape is assumed."
    row = Alternative(
        "reach", "units wear out in a way that the test was too short to show", evidence
    )
    if times > REACH and is_estimated:
        longer = f"run the test {rounded(times / REACH, 2, 1)} times as long"
        row = replace(row, counts=True, settle=longer)
    yield row
