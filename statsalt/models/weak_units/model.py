"""Units that fail early, beside others that wear out or survive."""

from __future__ import annotations

from typing import Any

from statsalt.data import assembly
from statsalt.errors import checks_keywords
from statsalt.models.base import OneDistModel
from statsalt.models.contract import model_of
from statsalt.models.weak_units.fitted import WeakFitted
from statsalt.models.weak_units.results import WeakUnitsResults
from statsalt.models.weak_units.spec import WeakSpec


class WeakUnitsModel(OneDistModel, family=(WeakSpec, WeakFitted, WeakUnitsResults)):
    """A share of units has a defect, with a shorter life on the same life-stress law.

    Most users start from :meth:`from_formula`, which describes the options.

    Parameters
    ----------
    endog : array_like
        Times, or the lower ends of intervals.
    exog : array_like, optional
        The design, with its constant. The default is one sample.
    others, status, upper, entry, freq_weights, dist, sigma, offset, response, missing
        As in :meth:`from_formula`.
    stopped
        Likewise.

    Notes
    -----
    Reliability is ``(1 - share F_weak(t)) (1 - F_main(t))``. The formula and sigma give
    F_main. F_weak has ``life_ratio`` times its scale, and ``sigma_ratio`` times its
    sigma. The likelihood is unbounded unless these are confined, so the share is at
    most a half, the life ratio at most 1, and the sigma ratio between 1/4 and 20.

    With ``others="survive"``, F_main is 0. The formula and sigma then give F_weak, and
    the share runs from 0 to 1.

    References
    ----------
    Chan and Meeker (1999), *A Failure-Time Model for Infant-Mortality and Wearout
    Failure Modes*.

    Meeker (1987), *Limited Failure Population Life Tests: Application to Integrated
    Circuit Reliability*.

    Examples
    --------
    >>> import statsalt as sa
    >>> lives = [0.4, 0.9, 1.5, *sa.datasets.load("ball_bearings")["original"]]
    >>> res = sa.WeakUnitsModel(lives).fit()
    >>> print(f"{res.natural_params().summary_frame().loc['share', 'predicted']:.2f}")
    0.12
    """

    _spec: WeakSpec

    @checks_keywords
    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        *,
        others: str = "fail",
        status: Any = None,
        upper: Any = None,
        entry: Any = None,
        freq_weights: Any = None,
        dist: str = "weibull",
        sigma: float | None = None,
        offset: Any = None,
        response: str | None = None,
        missing: str = "drop",
        stopped: str | None = None,
    ) -> None:
        data = assembly.from_arrays(endog, exog, **assembly.shared_keywords(locals()))
        self._attach(WeakSpec(data, dist, sigma, others=others))

    @classmethod
    @checks_keywords
    def from_formula(
        cls,
        formula: str,
        data: Any,
        *,
        others: str = "fail",
        status: Any = None,
        upper: Any = None,
        entry: Any = None,
        freq_weights: Any = None,
        dist: str = "weibull",
        sigma: float | None = None,
        sigma_formula: str | None = None,
        offset: Any = None,
        response: str | None = None,
        subset: Any = None,
        missing: str = "drop",
        stopped: str | None = None,
    ) -> WeakUnitsModel:
        """Make a model from a formula and a table.

        Parameters
        ----------
        formula : str
            A life-stress law, or ``"hours ~ 1"`` for one sample.
        data : DataFrame
        others : {"fail", "survive"}
            Whether the units that are not weak wear out, or never fail.
        dist : {"weibull", "lognormal", "loglogistic"}
            The distribution of both parts.
        status, upper, entry, freq_weights, sigma, sigma_formula, offset, response
            As in :meth:`LifeStressModel.from_formula`.
        subset, missing, stopped
            Likewise.

        Returns
        -------
        WeakUnitsModel

        Examples
        --------
        >>> import statsalt as sa
        >>> test = {"hours": [1, 2, 5, 9, 30, 1000], "units": [1, 1, 1, 1, 1, 495]}
        >>> res = sa.WeakUnitsModel.from_formula(
        ...     "hours ~ 1", test, others="survive", status="hours < 1000",
        ...     freq_weights="units").fit()
        >>> print(f"{res.params['share']:.3f}")
        0.010
        """
        life = assembly.from_formula(
            formula, data, **assembly.shared_keywords(locals())
        )
        return model_of(WeakSpec(life, dist, sigma, others=others), cls)
