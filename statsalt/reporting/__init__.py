"""A fit as one self-contained web page."""

from __future__ import annotations

from typing import Any

from statsalt.errors import DataError, check_choice, check_probability, checks_keywords
from statsalt.inference.estimate import Side
from statsalt.models import arguments
from statsalt.models.few_failures.held import HeldResults
from statsalt.models.results import LifeResults
from statsalt.models.saving import PathLike
from statsalt.reporting.life import OPPOSITE, Request
from statsalt.reporting.page import check_destination, write_report

__all__ = ["report"]


@checks_keywords
def report(
    res: Any,
    path: PathLike,
    *,
    use: Any = None,
    p: Any = 0.1,
    t: Any = None,
    alpha: float = 0.05,
    side: Side = "two-sided",
    method: str | None = None,
    title: str | None = None,
) -> None:
    """Write a fit as an HTML page, for readers who do not run Python.

    The page leads with life at use and its interval. The data, figures, checks, other
    distributions and warnings follow. Whatever does not apply is left out with its
    reason. It needs ``pip install "statsalt[plot]"``.

    Parameters
    ----------
    res : Results
        The fit of any statsalt model.
    path : str or path-like
        An existing file is replaced only by a complete report.
    use : dict or DataFrame, optional
        One or more use conditions, in the data's own columns and units.
    p : float or list of float
        The fraction failing whose time is reported: 0.1 is the B10 life. A quantile
        regression reports the quantile that it fitted.
    t : float or list of float, optional
        Also give reliability at these times, and the average failure rate until then.
    alpha : float
        One less the confidence level.
    side : {"two-sided", "lower", "upper"}
        "lower" is the cautious side: a lower bound on life and reliability, and an
        upper bound on the failure rate.
    method : str, optional
        The interval method, such as "auto". The default is the exact conditional
        interval where that applies, and elsewhere the likelihood ratio. The figures'
        bands use it too.
    title : str, optional
        The page's heading, such as the product and the test.

    Examples
    --------
    >>> import statsalt as sa
    >>> res = sa.LifeStressModel.from_formula(
    ...     "log(hours) ~ arrhenius(celsius, 'C')",
    ...     sa.datasets.load("motorettes"), status="failed").fit()
    >>> sa.report(res, "motorettes.html", use={"celsius": 130})
    """
    if not isinstance(res, LifeResults | HeldResults):
        raise DataError(
            "report needs what a statsalt model's fit() returns, not a "
            f"{type(res).__name__}."
        )
    request = Request(
        use,
        arguments.probabilities(p),
        method,
        check_probability("alpha", alpha),
        t=() if t is None else tuple(dict.fromkeys(arguments.times(t).tolist())),
        side=check_choice("side", side, OPPOSITE),
        title=None if title is None else str(title),
    )
    check_destination(path)
    write_report(res, path, request)
