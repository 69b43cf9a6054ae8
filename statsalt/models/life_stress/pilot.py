"""Plan the next test from the fit to a pilot test."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from statsalt.core.distributions import Array
from statsalt.errors import checks_keywords
from statsalt.planning import Plan, PlanningValues, optimal_plan
from statsalt.planning.search import Kind

if TYPE_CHECKING:
    from statsalt.data.life_data import LifeData


class PilotMixin:
    """Gives a life-stress fit its ``optimal_plan``."""

    model: Any
    _data: LifeData
    _params: Array

    @checks_keywords
    def optimal_plan(
        self,
        *,
        use: Any,
        high: Any,
        censor_time: float,
        p: float,
        n: int,
        kind: Kind = "two-level",
        low: Any = None,
        min_failures: float = 0,
    ) -> Plan:
        """Plan a new test, with this fit's estimates as the planning values.

        The formula, offset, distribution and sigma formula all carry over. The
        estimates are taken as true, so look at the plan's ``sensitivity()``. Its
        ``se`` is that of the new test alone, without the pilot's data.

        Parameters
        ----------
        use, high : dict or DataFrame
            The condition in use, and the highest stresses that the test may
            apply. A column that is the same in both is held there.
        censor_time : float
            When the new test stops; ``np.inf`` for no stop.
        p, n, kind, low, min_failures
            As for :func:`statsalt.optimal_plan`.

        Returns
        -------
        Plan
            Its ``values`` serve for :func:`statsalt.evaluate_plan`.

        Examples
        --------
        >>> import statsalt as sa
        >>> res = sa.LifeStressModel.from_formula(
        ...     "log(hours) ~ arrhenius(celsius, 'C')",
        ...     sa.datasets.load("motorettes"), status="failed").fit()
        >>> plan = res.optimal_plan(
        ...     use={"celsius": 130}, high={"celsius": 220}, censor_time=5000,
        ...     p=0.1, n=60)
        >>> plan.table["celsius"].round().tolist(), plan.table["units"].tolist()
        ([169.0, 220.0], [44, 16])
        """
        data, regression = self._data, self.model._regression
        k = len(data.design.names)
        values = PlanningValues._from_fit(
            data,
            regression.dist.name,
            self._params[:k] * data.unit,
            self._params[k:],
            regression.spread.constant,
            use=use,
            high=high,
            censor_time=censor_time,
        )
        return optimal_plan(
            values, p=p, n=n, kind=kind, low=low, min_failures=min_failures
        )
