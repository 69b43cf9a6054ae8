"""The results of a life-stress regression."""

from __future__ import annotations

from typing import Any

import numpy as np

from statsalt.core.likelihood import Fit
from statsalt.core.simulation import FixedTotals, Scheme
from statsalt.models.covariance import Covariance
from statsalt.models.likelihood_results import LikelihoodResults
from statsalt.models.summary import count


class LifeStressResults(LikelihoodResults):
    """A fitted :class:`~statsalt.LifeStressModel`."""

    _title = "Life-Stress Regression Results"

    def __init__(self, model: Any, fit: Fit, cov: Covariance) -> None:
        if cov.kind != "nonrobust":
            model._require_units("A robust covariance")
        super().__init__(model, fit, cov)

    def _scheme(self) -> Scheme:
        if self.model._totals == "time":
            return FixedTotals(self._data.lower + np.log(self._data.weight))
        return super()._scheme()

    def _counts(self) -> list[tuple[str, str]]:
        if self.model._totals is None:
            return super()._counts()
        return [
            ("Totals:", count(len(self._data))),
            ("Failures:", count(self.model._records.n_failures)),
            ("Stopped by:", self.model._totals),
            ("Rows dropped:", count(self._data.n_dropped)),
        ]

    def _nests(self, restricted: LikelihoodResults) -> bool:
        if not (
            isinstance(restricted, LifeStressResults) and super()._nests(restricted)
        ):
            return False
        if len(self._data) != len(restricted._data):
            return True  # the same records in other rows, so designs cannot be matched
        ours, theirs = self.model._regression, restricted.model._regression
        if not np.array_equal(ours.records.lower, theirs.records.lower):
            return True
        return ours.contains(theirs)

    def join_point(self, stress: str) -> Any:
        """Fit two lines that meet, to look for a change of failure mechanism.

        Parameters
        ----------
        stress : str
            The raw column at which the line may bend.

        Returns
        -------
        JoinPointResults
            With the same data, formula and distribution.

        Examples
        --------
        >>> import statsalt as sa
        >>> res = sa.LifeStressModel.from_formula(
        ...     "log(hours) ~ arrhenius(celsius, 'C')",
        ...     sa.datasets.load("mechanism_change"), dist="lognormal").fit()
        >>> print(f"{res.join_point('celsius').join:.0f} C")
        201 C
        """
        from statsalt.models.join_point import JoinPointModel

        return JoinPointModel._from_fit(self, stress)
