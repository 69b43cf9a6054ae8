"""The same model under each distribution, and what each says of life at use."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import pandas as pd

from statsalt.core.distributions import DISTRIBUTIONS
from statsalt.errors import DataError, NotEstimableError
from statsalt.errors.interfaces import plain_words
from statsalt.models.likelihood import LikelihoodFitted
from statsalt.models.report_parts import doubts_by_aic
from statsalt.reporting.blocks import Block, LeftOut, Subject, Text, table_of
from statsalt.reporting.warnings import collected_warnings

_TITLE = "Other distributions"


def distributions_section(subject: Subject) -> Iterator[Block]:
    """Refit under each distribution."""
    fitted = subject.fitted
    if isinstance(others := subject.parts.other_estimates, str):
        yield LeftOut(_TITLE, others)
        return
    if others is not None:
        yield from _beside_likelihood(subject, others)
        return
    assert isinstance(fitted, LikelihoodFitted)
    if fitted.spec.totals:
        yield LeftOut(_TITLE, "Total times can be fitted only by the exponential.")
        return
    own = fitted.distribution()[0]
    rows, refused = {own: _row(subject, fitted)}, []
    for name in DISTRIBUTIONS:
        try:
            if name != own:
                rows[name] = _row(subject, _refit(fitted, name))
        except (DataError, NotEstimableError) as error:
            refused.append(LeftOut(name.capitalize(), plain_words(error)))
    table = pd.DataFrame.from_dict(rows, orient="index").sort_values("aic")
    table["gap"] = table["aic"] - table["aic"].min()
    yield Text(
        "A lower AIC is a better fit. Distributions within about 2 of the best fit "
        "equally well, yet they can disagree on life at use. The one in bold is used "
        "on this page."
    )
    yield from table_of(_shown(subject, table), emphasis=list(table.index).index(own))
    yield from refused
    best = f"The {table.index[0]} distribution"
    subject.warnings += doubts_by_aic(table, own, best, "distribution")


def _refit(fitted: LikelihoodFitted, name: str) -> LikelihoodFitted:
    with collected_warnings():  # about a model that the page does not use
        return fitted.refitted(name, partial(fitted.spec.under, name))


def _row(subject: Subject, fitted: LikelihoodFitted) -> dict[str, float]:
    fit, units = fitted.fit, fitted.spec.records.weight.sum()
    row = {"llf": fit.llf, "aic": fit.aic, "bic": fit.bic(units)}
    if subject.use is not None:
        with collected_warnings():
            at = fitted.data.conditions(subject.use)
            row["life"] = fitted.quantile_life(at, subject.p)[0]
    return row


def _shown(subject: Subject, table: pd.DataFrame) -> pd.DataFrame:
    titles = {"llf": "Log-likelihood", "aic": "AIC", "gap": "Above best", "bic": "BIC"}
    shown = {title: table[key].map("{:,.2f}".format) for key, title in titles.items()}
    if subject.life is not None:
        shown[subject.life.rows[0].title] = table["life"]
    return pd.DataFrame({"Distribution": table.index, **shown})


def _beside_likelihood(
    subject: Subject, others: Callable[[Any], pd.DataFrame]
) -> Iterator[Block]:
    if subject.life is None:
        reason = "A quantile regression has no AIC, and no use condition was given."
        yield LeftOut(_TITLE, reason)
        return
    with collected_warnings() as warned:
        lives = others(subject.use).iloc[0]
    yield Text("A quantile regression assumes no distribution. Other methods give:")
    names = [name.replace("likelihood_", "").replace("_", " ") for name in lives.index]
    table = {"Method": names, subject.life.rows[0].title: lives.to_numpy()}
    yield from table_of(pd.DataFrame(table), emphasis=0)
    if "least squares" in names:
        yield Text(
            "Least squares estimates the centre of life, not a quantile.", "aside"
        )
    yield from (Text(plain_words(doubt), "aside") for doubt in warned)
