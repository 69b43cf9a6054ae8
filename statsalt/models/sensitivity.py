"""The same question under each alternative to a model."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from statsalt.errors import DataError, LifeDataWarning, NotEstimableError
from statsalt.errors.interfaces import plain_words
from statsalt.errors.messages import joined
from statsalt.models.alternatives import KINDS, Alternative, Inquiry
from statsalt.models.contract import Fitted, results_of

Answer = TypeVar("Answer")
_LIMITS = ["predicted", "ci_lower", "ci_upper"]


@contextmanager
def unwarned() -> Iterator[None]:
    """Drop the warnings of models that the user did not ask for."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", LifeDataWarning)
        yield


def alternatives(fitted: Fitted, inquiry: Inquiry) -> list[Alternative]:
    """Return a fit's alternatives in order. Those that are trusted do not count."""
    with unwarned():
        found = list(fitted.estimation.alternatives(fitted, inquiry))
    found.sort(key=lambda each: [*KINDS].index(each.name))
    return [
        replace(
            each, counts=False, evidence=each.evidence + " You trust the stated model."
        )
        if each.counts and each.name in inquiry.trust
        else each
        for each in found
    ]


def answered(
    alternative: Alternative, ask: Callable[[Any], Answer]
) -> tuple[Answer | None, str]:
    """Put a question to an alternative's results. If there is no answer, say why."""
    if alternative.fit is None:
        return None, ""
    try:
        with unwarned():
            return ask(results_of(alternative.fit())), ""
    except (DataError, NotEstimableError) as error:
        return None, "It has no bound. " + plain_words(error)


def all_evidence(alternative: Alternative, why: str) -> str:
    """Return the evidence in full, with the reason for a missing answer."""
    try:
        with unwarned():
            more = alternative.more() if alternative.more else ""
    except (DataError, NotEstimableError):
        more = ""
    return str(joined(" ", [alternative.evidence, more, why]))


def table(
    fitted: Fitted, inquiry: Inquiry, asked: dict[str, Any], alpha: float
) -> pd.DataFrame:
    """Return a row for each alternative. ``asked`` has the keywords of a prediction."""

    def limits(results: Any) -> list[float]:
        found = results.get_prediction(inquiry.use, **asked, method="auto")
        return list(found.summary_frame(alpha)[_LIMITS].iloc[0])

    rows = []
    for each in alternatives(fitted, inquiry):
        found, why = answered(each, limits)
        numbers = found or [np.nan] * len(_LIMITS)
        evidence = all_evidence(each, why)
        rows.append([each.name, each.model, each.counts, *numbers, evidence, each.how])
    return pd.DataFrame(
        rows, columns=["name", "model", "counts", *_LIMITS, "evidence", "how"]
    )
