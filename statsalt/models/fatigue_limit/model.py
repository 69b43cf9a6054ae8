"""Fatigue, where no unit fails below some stress."""

from __future__ import annotations

from typing import Any

from statsalt.data import assembly
from statsalt.errors import checks_keywords
from statsalt.models.base import OneDistModel
from statsalt.models.contract import model_of
from statsalt.models.fatigue_limit.fitted import FatigueFitted
from statsalt.models.fatigue_limit.results import FatigueLimitResults
from statsalt.models.fatigue_limit.spec import FatigueSpec


class FatigueLimitModel(
    OneDistModel, family=(FatigueSpec, FatigueFitted, FatigueLimitResults)
):
    """An S-N curve that levels off at a fatigue limit.

    Make one with :meth:`from_formula`.

    Notes
    -----
    Above the limit, ``log N = b0 + b1 log(stress - limit) + sigma e``. At or below it
    no unit fails. A fixed limit lies between 0 and the lowest stress with a failure.

    With ``limit="random"`` each unit has its own limit, which is integrated out. It is
    lognormal, with median ``limit`` and a standard deviation ``limit_sigma`` in its
    log.

    References
    ----------
    Pascual and Meeker (1999), *Estimating Fatigue Curves with the Random Fatigue-Limit
    Model*.

    Examples
    --------
    >>> import statsalt as sa
    >>> test = {"mpa": [400, 400, 300, 300, 250, 250, 220],
    ...         "cycles": [2e4, 3e4, 2e5, 3e5, 2e6, 4e6, 1e7]}
    >>> res = sa.FatigueLimitModel.from_formula(
    ...     "cycles ~ log(mpa)", test, stress="mpa", status="cycles < 1e7").fit()
    >>> res.predict({"mpa": 150}).tolist()
    [inf]
    """

    _spec: FatigueSpec

    @classmethod
    @checks_keywords
    def from_formula(
        cls,
        formula: str,
        data: Any,
        *,
        stress: str,
        limit: str = "fixed",
        status: Any = None,
        upper: Any = None,
        entry: Any = None,
        freq_weights: Any = None,
        dist: str = "lognormal",
        sigma: float | None = None,
        sigma_formula: str | None = None,
        offset: Any = None,
        response: str | None = None,
        subset: Any = None,
        missing: str = "drop",
        stopped: str | None = None,
    ) -> FatigueLimitModel:
        """Make a model from the formula of a straight S-N line.

        Parameters
        ----------
        formula : str
            Such as ``"cycles ~ log(mpa)"``, which then means log(mpa - limit). Other
            terms scale life, and leave the limit as it is.
        data : DataFrame
        stress : str
            The raw column that has the limit.
        limit : {"fixed", "random"}
            One limit for all units, or each unit's own.
        dist : {"lognormal", "weibull", "loglogistic"}
            The distribution of life, given the limit.
        sigma_formula : str, optional
            A right side for log sigma, with a fixed limit.
        status, upper, entry, freq_weights, sigma, offset, response, subset
            As in :meth:`LifeStressModel.from_formula`. A run-out is censored.
        missing, stopped
            Likewise.

        Returns
        -------
        FatigueLimitModel

        Examples
        --------
        >>> import statsalt as sa
        >>> model = sa.FatigueLimitModel.from_formula(
        ...     "minutes ~ log(kv)", sa.datasets.load("insulating_fluid"), stress="kv")
        >>> model.exog_names
        ['Intercept', 'log(kv)', 'limit', 'log_sigma']
        """
        life = assembly.from_formula(
            formula, data, **assembly.shared_keywords(locals())
        )
        return model_of(FatigueSpec(life, dist, sigma, stress, limit), cls)
