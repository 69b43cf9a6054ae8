"""Scatter that changes with stress, as an alternative to a line."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from statsalt.data.formula import written
from statsalt.errors import DataError
from statsalt.inference.hypothesis import chi_square_test
from statsalt.models.alternatives import Alternative, Inquiry, by_test
from statsalt.models.levels import numeric_stresses
from statsalt.models.life_stress.fitted import LINE_ALTERNATIVES, LifeStressFitted
from statsalt.models.life_stress.spec import LifeStressSpec


def changing_scatter(line: LifeStressFitted, _: Inquiry) -> Iterator[Alternative]:
    """Let log sigma be linear in each stress's term."""
    data, spec = line.data, line.spec
    if data.sigma_formula is not None:
        return
    if not spec.scale_model.names:
        raise DataError("The shape is assumed.")
    line.require_nonrobust("Its test", "wald_test on a model with more terms")
    varied = [x for x in numeric_stresses(data) if data.frame[x].nunique() > 1]
    if not varied or data.formula is None:
        raise DataError("It needs a formula, and a stress with several levels.")
    terms = [next(iter(data.design.terms_using(x)), written(x)) for x in varied]
    formula = " + ".join(dict.fromkeys(terms))
    wider = replace(data, sigma_formula=formula)
    other = line.refitted("scatter", lambda: LifeStressSpec(wider, **spec.options()))
    gain, df = other.fit.llf - line.fit.llf, len(other.params) - len(line.params)
    yield Alternative(
        "scatter",
        "scatter changes with stress",
        *by_test(chi_square_test(gain, df)[1], "scatter that changes with stress"),
        lambda: other,
        f"sigma_formula={formula!r}",
        settle="test another level nearer to use, until several units fail there",
    )


LINE_ALTERNATIVES["scatter"] = changing_scatter
