"""A bend, as an alternative to a line: two lines, or one without the harshest level."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from statsalt.data.formula import written
from statsalt.errors import DataError, NotEstimableError
from statsalt.inference.hypothesis import chi_square_test
from statsalt.models.alternatives import Alternative, Inquiry, attempted, by_test
from statsalt.models.join_point.report import bend_test, two_lines
from statsalt.models.levels import Levels, numeric_stresses
from statsalt.models.life_stress.fitted import LINE_ALTERNATIVES, LifeStressFitted
from statsalt.models.life_stress.report import law_test
from statsalt.models.life_stress.spec import LifeStressSpec
from statsalt.models.likelihood import LikelihoodFitted


def bends(line: LifeStressFitted, inquiry: Inquiry) -> Iterator[Alternative]:
    """Yield a row for each stress whose law is estimated."""
    data = line.data
    names = [x for x in numeric_stresses(data) if data.design.terms_using(x)]
    if not names:
        raise DataError("No stress has a law that was estimated.")
    for stress in names:
        yield from attempted("bend", _bend, line, stress, inquiry)


LINE_ALTERNATIVES["bend"] = bends


def _bend(
    line: LifeStressFitted, stress: Any, inquiry: Inquiry
) -> Iterator[Alternative]:
    data, sign = line.data, f"a bend in {stress}"
    failed = np.unique(data.columns[stress][(data.weight > 0) & (data.upper < np.inf)])
    if len(failed) < 3:
        raise NotEstimableError(
            f"It takes failures at three levels of {stress} to show a bend, and "
            f"{len(failed)} had any."
        )
    kept = _milder(line, stress)
    settle = f"test another level of {stress}, nearer to use"
    milder = partial(line.refitted, f"milder {stress}", partial(_on_rows, line, kept))
    with suppress(DataError, NotEstimableError):  # too few levels, or too many units
        pvalue = bend_test(line, stress, inquiry.question).pvalue
        how = f"res.join_point({stress!r})"
        model = f"the law bends in {stress}"
        fit = partial(_joined_or, line, stress, milder)
        yield Alternative(
            "bend", model, *by_test(pvalue, sign), fit, how, settle=settle
        )
        return
    level = data.columns[stress][~kept][0]
    test = f"{written(stress)} != {level:.15g}"
    yield Alternative(
        "bend",
        f"units fail in another way at {stress} = {level:g}, which is left out",
        *by_test(_harshest_differs(line, kept, inquiry), sign),
        milder,
        f"subset={test!r}",
        {"subset": test},
        settle,
    )


def _joined_or(line: LifeStressFitted, stress: Any, otherwise: Any) -> LikelihoodFitted:
    try:
        return two_lines(line, stress)
    except NotEstimableError:
        return otherwise()


def _milder(line: LifeStressFitted, stress: Any) -> Any:
    """Mark the rows that are not at the end of the stress where life is shortest."""
    data = line.data
    values = data.columns[stress]
    ends = np.sort(values[data.weight > 0])[[0, -1]]
    at = data.conditions(None).take(np.array([0])).along(stress, ends)
    return values != ends[line.quantile_life(at, 0.5).argmin()]


def _on_rows(line: LifeStressFitted, kept: Any) -> LifeStressSpec:
    return LifeStressSpec(line.data.take(np.flatnonzero(kept)), **line.spec.options())


def _harshest_differs(line: LifeStressFitted, kept: Any, inquiry: Inquiry) -> float:
    """Return the p-value of a location of its own for the harshest level."""
    law = line.spec.regression
    if len(Levels.of(line.data)) == law.exog.shape[1] + 1:
        return law_test(line, inquiry.question).pvalue  # which is the same test
    line.require_nonrobust("Its test", "wald_test on a model with more terms")
    wider = replace(law, exog=np.column_stack([law.exog, ~kept]))
    names = [
        *line.data.design.names,
        "the harshest level",
        *line.spec.scale_model.names,
    ]
    return chi_square_test(wider.fit(names).llf - line.fit.llf, 1)[1]
