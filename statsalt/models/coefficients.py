"""Parameters, their covariance and tests of restrictions, for every result."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import patsy
from scipy import special
from statsmodels.stats.contrast import ContrastResults, WaldTestResults

from statsalt.core.distributions import Array
from statsalt.errors import DataError, listed


class CoefficientsMixin:
    """statsmodels' calls, with labels kept and badly scaled terms handled."""

    model: Any
    df_resid: float
    _params: Array
    _cov: Array

    def _labelled(self, values: Array) -> Any:
        labels = self.model._labels
        if labels is None:
            return values.copy()
        if values.ndim == 1:
            return pd.Series(values, labels, copy=True)
        return pd.DataFrame(values, labels, labels, copy=True)

    @property
    def params(self) -> Any:
        """The estimates."""
        return self._labelled(self._params)

    @property
    def bse(self) -> Any:
        """Their standard errors."""
        return self._labelled(np.sqrt(self._cov.diagonal()))

    @property
    def tvalues(self) -> Any:
        """The estimates over their standard errors."""
        with np.errstate(all="ignore"):
            ratio = self._params / np.sqrt(self._cov.diagonal())
        return self._labelled(np.where(self._params == 0, 0.0, ratio))

    @property
    def pvalues(self) -> Any:
        """Two-sided Wald p-values, from the normal distribution."""
        return 2 * special.ndtr(-abs(self.tvalues))

    @property
    def normalized_cov_params(self) -> Any:
        """The same as ``cov_params()``."""
        return self.cov_params()

    def cov_params(
        self,
        r_matrix: Any = None,
        column: Any = None,
        scale: float | None = None,
        cov_p: Any = None,
        other: Any = None,
    ) -> Any:
        """Return the covariance of the estimates, as statsmodels does."""
        cov = self._cov * (scale or 1) if cov_p is None else np.asarray(cov_p)
        if r_matrix is not None:
            right = r_matrix if other is None else other
            return np.asarray(r_matrix) @ cov @ np.asarray(right).T
        if column is not None:
            if np.asarray(column).dtype.kind not in "iu":
                return self._labelled(cov).loc[column, column]
            return cov[np.ix_(column, column) if np.ndim(column) else (column, column)]
        return self._labelled(cov)

    def _contrasts(self, restrictions: Any, cov_p: Any) -> tuple[Array, Array, Array]:
        """Return R b, the q of R b = q, and the covariance of R b."""
        names = self.model.exog_names
        try:
            found = patsy.DesignInfo(names).linear_constraint(restrictions)
        except (patsy.PatsyError, ValueError) as error:
            raise DataError(
                f"Cannot read the restriction: {getattr(error, 'message', error)}. "
                f"The parameters are {listed(names, 20)}."
            ) from None
        cov = self.cov_params(found.coefs, cov_p=cov_p)
        if not (cov.diagonal() > 0).all():
            raise DataError("A restriction involves no parameter. Leave it out.")
        return found.coefs @ self._params, found.constants[:, 0], cov

    def t_test(
        self, r_matrix: Any, cov_p: Any = None, use_t: bool | None = None
    ) -> Any:
        """Test each linear restriction by itself.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            Such as ``"log(kv) = -17"``, a matrix R, or (R, q).
        cov_p : array_like, optional
            Another covariance of the parameters.
        use_t : bool, optional
            Use Student's t in place of the normal distribution.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults

        Examples
        --------
        >>> import statsalt as sa
        >>> df = sa.datasets.load("insulating_fluid")
        >>> res = sa.LifeStressModel.from_formula("minutes ~ log(kv)", df).fit()
        >>> test = res.t_test("log(kv) = -15")
        >>> print(f"{float(test.pvalue):.2f}")
        0.09
        """
        effect, null, cov = self._contrasts(r_matrix, cov_p)
        sd = np.sqrt(cov.diagonal())
        common = {"effect": effect, "sd": sd, "df_denom": self.df_resid}
        if use_t:
            return ContrastResults(t=(effect - null) / sd, **common)
        return ContrastResults(
            statistic=(effect - null) / sd, distribution="norm", **common
        )

    def wald_test(
        self,
        r_matrix: Any,
        cov_p: Any = None,
        *,
        use_f: bool | None = None,
        scalar: bool = True,
    ) -> Any:
        """Test linear restrictions jointly.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            As in :meth:`t_test`; separate several with commas.
        cov_p : array_like, optional
            Another covariance of the parameters.
        use_f : bool, optional
            Use the F distribution in place of the chi-square.
        scalar : bool
            Whether the statistic is a number, or a 1 by 1 array.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
            With ``df``, the number of independent restrictions.

        Examples
        --------
        >>> import statsalt as sa
        >>> df = sa.datasets.load("insulating_fluid")
        >>> res = sa.LifeStressModel.from_formula("minutes ~ log(kv)", df).fit()
        >>> res.wald_test("log(kv) = -15, log_sigma = 0").df
        2
        """
        effect, null, cov = self._contrasts(r_matrix, cov_p)
        # In standard errors, or 1/K beside its square would seem to lose rank.
        sd = np.sqrt(cov.diagonal())
        variance, axes = np.linalg.eigh(cov / np.outer(sd, sd))
        kept = variance > 1e-14 * variance[-1]
        df, apart = int(kept.sum()), ((effect - null) / sd) @ axes
        if (abs(apart[~kept]) > 1e-6 * (1 + abs(apart).max())).any():
            raise DataError("The restrictions contradict each other. Leave one out.")
        value: Any = float((apart[kept] ** 2 / variance[kept]).sum())
        value = value if scalar else np.array([[value]])
        if use_f:
            test = ContrastResults(F=value / df, df_num=df, df_denom=self.df_resid)
        else:
            test = ContrastResults(
                statistic=value, df_denom=df, distribution="chi2", dist_args=(df,)
            )
        test.df = df
        return test

    def f_test(self, r_matrix: Any, cov_p: Any = None) -> Any:
        """Return :meth:`wald_test` with the F distribution."""
        return self.wald_test(r_matrix, cov_p, use_f=True)

    @abstractmethod
    def _term_slices(self) -> dict[str, slice]:
        """Return the parameters that each term of the formula has."""

    def wald_test_terms(
        self,
        skip_single: bool = False,
        extra_constraints: Sequence[tuple[str, Any]] | None = None,
        combine_terms: Sequence[str] | None = None,
        scalar: bool = True,
    ) -> Any:
        """Test each term of the formula, as statsmodels does."""
        identity = np.eye(len(self._params))
        terms = {name: identity[part] for name, part in self._term_slices().items()}
        tests = {name: r for name, r in terms.items() if len(r) > 1 or not skip_single}
        for word in combine_terms or ():
            rows = [r for name, r in terms.items() if word in name]
            if not rows:
                raise DataError(
                    f"No term holds {word!r}. They are {listed(terms, 20)}."
                )
            tests[word] = np.vstack(rows)
        tests.update(extra_constraints or ())
        results = [self.wald_test(r, scalar=scalar) for r in tests.values()]
        table = pd.DataFrame(
            [(test.statistic, float(test.pvalue), test.df) for test in results],
            list(tests),
            ["statistic", "pvalue", "df_constraint"],
        )
        return WaldTestResults(None, "chi2", None, table=table)

    def t_test_pairwise(self, *args: Any, **kwargs: Any) -> Any:
        """Not offered: give ``t_test`` the differences between levels."""
        raise DataError(
            "t_test_pairwise does not apply. Give t_test the differences that you "
            "want, or compare two levels with acceleration_factor."
        )
