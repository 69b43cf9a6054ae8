"""Quantile regression of log life on stress, with no distribution assumed.

References
----------
Koenker and Bassett (1978), *Regression Quantiles*.

Roh, Kim and Na (2008), *Accelerated Lifetime Data Analysis Using Quantile Regression*.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from statsmodels.regression.quantile_regression import QuantReg

from statsalt.data import assembly
from statsalt.data.censoring import with_stops
from statsalt.data.formula import parse_formula, read_response
from statsalt.errors import DataError, check_probability, checks_keywords
from statsalt.errors.messages import advice
from statsalt.models.base import LifeModel
from statsalt.models.contract import Spec, model_of, results_of, warned
from statsalt.models.quantile.fitted import QuantileFitted
from statsalt.models.quantile.intervals import Smoothing
from statsalt.models.quantile.quantile_process import (
    QuantileSetResults,
    fit_quantile_process,
)
from statsalt.models.quantile.results import LifeQuantRegResults, not_applicable
from statsalt.models.quantile.spec import QuantileSpec


class LifeQuantReg(
    LifeModel, QuantReg, family=(QuantileSpec, QuantileFitted, LifeQuantRegResults)
):
    """A quantile of log life as a linear function of stress, solved exactly.

    Most users start from :meth:`from_formula`, which describes the options.

    Parameters
    ----------
    endog : array_like
        Times.
    exog : array_like, optional
        The design, with its constant. The default is a constant alone.
    status, censor_time, upper, freq_weights, offset, response, missing
        As in :meth:`from_formula`.

    Examples
    --------
    >>> import numpy as np
    >>> import statsalt as sa
    >>> df = sa.datasets.load("insulating_fluid")
    >>> exog = np.column_stack([np.ones(76), np.log(df["kv"])])
    >>> sa.LifeQuantReg(df["minutes"], exog).fit(q=0.428).params.round(4).tolist()
    [59.3072, -16.3868]
    """

    _spec: QuantileSpec

    @checks_keywords
    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        *,
        status: Any = None,
        censor_time: Any = None,
        upper: Any = None,
        freq_weights: Any = None,
        offset: Any = None,
        response: str | None = None,
        missing: str = "drop",
        stopped: str | None = None,
    ) -> None:
        has_status = status is not None or upper is not None
        data = assembly.from_arrays(
            endog,
            exog,
            extras={"censor_time": censor_time},
            outcomes=lambda life: with_stops(life, response is not None, has_status),
            **assembly.shared_keywords(locals()),
        )
        self._attach(QuantileSpec(data))

    @classmethod
    @checks_keywords
    def from_formula(
        cls,
        formula: str,
        data: Any,
        *,
        status: Any = None,
        censor_time: Any = None,
        upper: Any = None,
        freq_weights: Any = None,
        offset: Any = None,
        response: str | None = None,
        subset: Any = None,
        missing: str = "drop",
        stopped: str | None = None,
    ) -> LifeQuantReg:
        """Make a model from a formula and a table.

        Censored data are fitted by Powell's estimator if the stop times are
        known, and otherwise by Peng and Huang's. They are known if ``censor_time``
        gives them, or if each condition's survivors share its last time.

        Parameters
        ----------
        formula : str
            Such as ``"log(hours) ~ arrhenius(celsius, 'C')"``. It is Python code,
            so it must not come from an untrusted source.
        data : DataFrame
        status : optional
            1 or "failed", 0 or "censored". The default is that every unit failed,
            except those at their ``censor_time``.
        censor_time : optional
            The time at which each unit, failed or not, was due to leave the test:
            one number, a column's name, an expression or an array, in the
            response's units. It is blank or infinite where there was no stop.
        upper, freq_weights, offset, response, subset, missing
            As in :meth:`LifeStressModel.from_formula`. Left- and
            interval-censored records are refused.
        stopped : {"time", "failures"}, optional
            As there. It is checked and saved, but neither estimator depends on it.

        Returns
        -------
        LifeQuantReg

        Examples
        --------
        >>> import statsalt as sa
        >>> res = sa.LifeQuantReg.from_formula(
        ...     "log(hours) ~ arrhenius(celsius, 'C')",
        ...     sa.datasets.load("motorettes"), status="failed").fit(q=0.1)
        >>> print(f"{res.estimator}: {res.params.iloc[1]:.3f} eV")
        Powell: 0.722 eV
        """
        left = parse_formula(formula).response
        logged = left is not None and read_response(left, response).logged
        has_status = status is not None or upper is not None
        life = assembly.from_formula(
            formula,
            data,
            extras={"censor_time": censor_time},
            outcomes=lambda life: with_stops(life, logged, has_status),
            **assembly.shared_keywords(locals()),
        )
        return model_of(QuantileSpec(life), cls)

    def _attach(self, spec: Spec) -> None:
        super()._attach(spec)
        self.rank = len(spec.names)

    @checks_keywords
    def fit(
        self,
        q: float = 0.5,
        vcov: str = "robust",
        kernel: str = "epa",
        bandwidth: str = "hsheather",
        max_iter: int | None = None,
        p_tol: float | None = None,
        *,
        disp: bool = False,
    ) -> LifeQuantRegResults:
        """Find the exact minimum of the check loss.

        Parameters
        ----------
        q : float
            The share failed: 0.5 for the median, 0.1 for B10 life.
        vcov : {"robust", "iid"}
            For standard errors: whether the scatter may differ between conditions.
        kernel : {"epa", "gau", "biw", "cos", "par"}
        bandwidth : {"hsheather", "bofinger", "chamberlain"}
            How standard errors estimate the density of life, as in ``QuantReg``.
        max_iter, p_tol
            Accepted as in ``QuantReg``. An exact solution has no use for them.
        disp : bool
            Print the loss that was reached.

        Returns
        -------
        LifeQuantRegResults

        Raises
        ------
        NotEstimableError
            If censoring hides the quantile, or a stress has only one level.

        Examples
        --------
        >>> import statsalt as sa
        >>> df = sa.datasets.load("insulating_fluid")
        >>> res = sa.LifeQuantReg.from_formula("minutes ~ log(kv)", df).fit(q=0.428)
        >>> print(f"{res.loss:.6f} {res.unique}")
        44.263934 True
        """
        q, smoothing = check_probability("q", q), Smoothing(vcov, kernel, bandwidth)
        if vcov == "iid" and self._spec.sample.estimator == "Peng-Huang":
            raise DataError(
                "vcov='iid' does not apply to Peng and Huang's estimator, which these "
                "censored data need." + advice(" Leave {vcov:name} out.", vcov=None)
            )
        results = results_of(warned(QuantileFitted(self._spec, q, smoothing)), self)
        if disp:
            print(
                f"Solved by the {results.estimator} estimator. Loss: {results.loss:.6f}"
            )
        return results

    @checks_keywords
    def fit_quantiles(
        self, q: Any, *, noncrossing_at: Any = None
    ) -> QuantileSetResults:
        """Fit several quantiles.

        Parameters
        ----------
        q : list of float
        noncrossing_at : dict or DataFrame, optional
            Conditions, such as use. The lines are then fitted together, for the
            least total loss at which none crosses another at these conditions or
            at any that was tested. The default fits each line by itself.

        Returns
        -------
        QuantileSetResults

        Examples
        --------
        >>> import statsalt as sa
        >>> df = sa.datasets.load("insulating_fluid")
        >>> model = sa.LifeQuantReg.from_formula("minutes ~ log(kv)", df)
        >>> fits = model.fit_quantiles([0.1, 0.5, 0.9], noncrossing_at={"kv": 20})
        >>> fits.predict({"kv": 20}).iloc[0].is_monotonic_increasing
        True
        """
        return fit_quantile_process(self, q, noncrossing_at)

    def _restore(self, state: Mapping[str, Any]) -> Any:
        q, params = state["q"], state["params"]
        if np.ndim(q):
            return QuantileSetResults(self, q, params)
        smoothing = Smoothing(state["vcov"], state["kernel"], state["bandwidth"])
        return results_of(QuantileFitted(self._spec, q, smoothing, params), self)

    loglike = not_applicable("loglike")
    score = not_applicable("score")
    hessian = not_applicable("hessian")
    information = not_applicable("information")
    get_distribution = not_applicable("get_distribution")
