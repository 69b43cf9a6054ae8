"""A likelihood fit's covariance, and the Wald limits and tests that follow from it.

References
----------
White (1982), *Maximum Likelihood Estimation of Misspecified Models*.

Liang and Zeger (1986), *Longitudinal Data Analysis Using Generalized Linear Models*.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import patsy
from scipy import special
from statsmodels.stats.contrast import ContrastResults, WaldTestResults

from statsalt.core.distributions import Array
from statsalt.core.floating import quietly
from statsalt.core.likelihood import gram, sum_by
from statsalt.core.objective import Fit
from statsalt.data.columns import pick
from statsalt.data.life_data import LifeData
from statsalt.errors import DataError, NotEstimableError, check_choice, listed
from statsalt.errors.messages import InPython, advice, alternative
from statsalt.inference.estimate import Method, guarded
from statsalt.inference.targets import Target

#: Below this many clusters, the sandwich is biased low and unsteady.
FEW_CLUSTERS = 20
#: Ends what is said of a clustered fit.
USE_RANDOM_LOTS = advice(
    " If they are lots, {}: it allows for them in the estimates too, and needs only "
    "three.",
    InPython("use RandomLotModel.from_formula(..., lot=)", "random_lots"),
)


class Covariance(NamedTuple):
    #: None for the fit's own, which is worked out when it is first needed.
    matrix: Array | None = None
    kind: str = "nonrobust"
    #: Each record's cluster, numbered from zero.
    clusters: Array | None = None


def covariance(
    fit: Fit, data: LifeData, kind: str, options: Mapping[str, Any] | None
) -> Covariance:
    """Return the covariance that ``cov_type`` and ``cov_kwds`` ask for."""
    if kind in ("HC1", "HC2", "HC3"):
        raise DataError(
            f"cov_type={kind!r} is a correction for least squares, and has no meaning "
            "for a censored likelihood."
            + advice(
                " Use {} or {}.",
                alternative(cov_type="HC0"),
                alternative(cov_type="cluster"),
            )
        )
    check_choice("cov_type", kind, ("nonrobust", "HC0", "cluster"))
    if not isinstance(options, Mapping | None):
        raise DataError("cov_kwds must be a dict, such as {'groups': 'lot'}.")
    options = dict(options or {})
    allowed = {"groups", "use_correction"} if kind == "cluster" else set()
    if unknown := set(options) - allowed:
        raise DataError(
            f"cov_type={kind!r} does not take {listed(sorted(unknown))} in cov_kwds. "
            "For lots, pass cov_type='cluster' and cov_kwds={'groups': column}."
        )
    if kind == "nonrobust":
        return Covariance()
    if kind == "HC0":
        _require_more(len(data.weight.nonzero()[0]), "distinct records", len(fit.theta))
        each = np.arange(len(data))
        return Covariance(sandwich(fit, each, data.weight), kind)
    return _clustered(fit, data, **options)


def _clustered(
    fit: Fit, data: LifeData, groups: Any = None, use_correction: bool = True
) -> Covariance:
    if groups is None:
        raise DataError("cov_type='cluster' needs cov_kwds={'groups': column}.")
    counted = data.weight > 0
    clusters = np.zeros(len(data), dtype=np.int64)
    clusters[counted], labels = pd.factorize(data.side("groups", groups)[counted])
    size, k, n = len(labels), len(fit.theta), data.weight.sum()
    _require_more(size, "clusters", k)
    matrix = sandwich(fit, clusters, np.ones(size))
    if use_correction and n > k:
        matrix *= size / (size - 1) * (n - 1) / (n - k)
    return Covariance(matrix, "cluster", clusters)


def same_options(
    fit: Fit, cov: Covariance, rows: Array | None = None
) -> dict[str, Any]:
    """Return the keywords of ``fit`` that give this kind of covariance, on ``rows``."""
    if cov.clusters is None or cov.matrix is None:
        return {"cov_type": cov.kind}
    # The matrix shows whether it was corrected, even in a fit that was loaded.
    each = np.ones(cov.clusters.max() + 1)
    plain = sandwich(fit, cov.clusters, each)
    ratio = np.trace(cov.matrix) / np.trace(plain)
    options = {
        "groups": pick(cov.clusters, rows),
        "use_correction": bool(ratio > 1 + 0.5 / len(each)),
    }
    return {"cov_type": cov.kind, "cov_kwds": options}


def _require_more(count: int, what: str, n_params: int) -> None:
    if count <= n_params:
        raise TooFewClustersError(
            f"A robust covariance needs more {what} than parameters, and here {count} "
            f"{what} meet {n_params} parameters. Use the default cov_type, with lots "
            "as a term such as C(lot) if they differ."
            + USE_RANDOM_LOTS
            * (what == "clusters")
        )


class TooFewClustersError(DataError, NotEstimableError):
    """The method does not apply, because the data cannot determine the sandwich."""


@quietly
def sandwich(fit: Fit, group: Array, size: Array) -> Array:
    """Return the robust covariance of the user's parameters.

    ``group`` numbers each record's cluster, and ``size`` says how many identical
    clusters each number stands for: a record's count, if units are independent.
    statsmodels' sandwich is not used because it works in the user's parameters, where a
    column such as 1/K makes the Hessian ill-conditioned.
    """
    likelihood, theta = fit.likelihood, fit.theta
    scores = sum_by(likelihood.term_scores(theta), group[likelihood.rows], len(size))
    scores = scores / np.sqrt(np.where(size > 0, size, 1.0))
    influence = likelihood.jacobian(theta) @ np.linalg.solve(-fit.hessian, scores)
    return gram(influence, influence)


def wald(params: Array, cov: Array) -> Method:
    """Return estimate + z * standard error as limits, on the unbounded scale."""

    def limit(target: Target, level: float) -> Array:
        value, error = target.value_and_error(params, cov)
        return value + special.ndtri(level) * error

    return Method("wald", guarded(limit))


def _contrasts(res: Any, restrictions: Any, cov_p: Any) -> tuple[Array, Array, Array]:
    """Return R b, the q of R b = q, and the covariance of R b."""
    names = res.model.exog_names
    try:
        found = patsy.DesignInfo(names).linear_constraint(restrictions)
    except (patsy.PatsyError, ValueError) as error:
        raise DataError(
            f"Cannot read the restriction: {getattr(error, 'message', error)}. "
            f"The parameters are {listed(names, 20)}."
        ) from None
    cov = res.cov_params(found.coefs, cov_p=cov_p)
    if not (cov.diagonal() > 0).all():
        raise DataError("A restriction involves no parameter. Leave it out.")
    return found.coefs @ np.asarray(res.params), found.constants[:, 0], cov


def separate_tests(res: Any, restrictions: Any, cov_p: Any, use_t: bool | None) -> Any:
    """Test each restriction by itself."""
    effect, null, cov = _contrasts(res, restrictions, cov_p)
    sd = np.sqrt(cov.diagonal())
    common = {"effect": effect, "sd": sd, "df_denom": res.df_resid}
    z = (effect - null) / sd
    if use_t:
        return ContrastResults(t=z, **common)
    return ContrastResults(statistic=z, distribution="norm", **common)


def joint_test(
    res: Any, restrictions: Any, cov_p: Any, use_f: bool | None, scalar: bool
) -> Any:
    """Test the restrictions together."""
    effect, null, cov = _contrasts(res, restrictions, cov_p)
    # Judge rank on the correlations, since terms such as 1/K differ widely in scale.
    sd = np.sqrt(cov.diagonal())
    variance, axes = np.linalg.eigh(cov / np.outer(sd, sd))
    kept = variance > 1e-14 * variance[-1]
    df, apart = int(kept.sum()), ((effect - null) / sd) @ axes
    if (abs(apart[~kept]) > 1e-6 * (1 + abs(apart).max())).any():
        raise DataError("The restrictions contradict each other. Leave one out.")
    value: Any = float((apart[kept] ** 2 / variance[kept]).sum())
    value = value if scalar else np.array([[value]])
    if use_f:
        test = ContrastResults(F=value / df, df_num=df, df_denom=res.df_resid)
    else:
        test = ContrastResults(
            statistic=value, df_denom=df, distribution="chi2", dist_args=(df,)
        )
    test.df = df
    return test


def term_restrictions(
    terms: Mapping[str, Array], skip_single: bool, combined: Sequence[str]
) -> dict[str, Array]:
    """Return the restrictions that drop each term, and each group of terms."""
    tests = {name: r for name, r in terms.items() if len(r) > 1 or not skip_single}
    for word in combined:
        rows = [r for name, r in terms.items() if word in name]
        if not rows:
            raise DataError(f"No term holds {word!r}. They are {listed(terms, 20)}.")
        tests[word] = np.vstack(rows)
    return tests


def tabulated(tests: Mapping[str, Any]) -> Any:
    """Return joint tests as the table of ``wald_test_terms``."""
    table = pd.DataFrame(
        [(test.statistic, float(test.pvalue), test.df) for test in tests.values()],
        list(tests),
        ["statistic", "pvalue", "df_constraint"],
    )
    return WaldTestResults(None, "chi2", None, table=table)
