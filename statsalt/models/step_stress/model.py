"""Nelson's cumulative exposure model, for steps and ramps of known stress.

References
----------
Nelson (1980), *Accelerated Life Testing: Step-Stress Models and Data Analyses*.

Yoon, *On the Estimation of Parameters in ALT under Generalized Exponential
Distribution*.
"""

from __future__ import annotations

from typing import Any

from statsalt.data import assembly
from statsalt.errors import DataError, checks_keywords
from statsalt.models.base import OneDistModel
from statsalt.models.contract import model_of
from statsalt.models.step_stress.design import from_formula
from statsalt.models.step_stress.results import StepStressFitted, StepStressResults
from statsalt.models.step_stress.spec import StepStressSpec
from statsalt.models.step_stress.stress_profile import stress_profile_table


class StepStressModel(
    OneDistModel, family=(StepStressSpec, StepStressFitted, StepStressResults)
):
    """A life-stress law, fitted to a test whose stress followed a known profile.

    A unit's remaining life depends only on the exposure that it has used up, and
    not on how. Make the model with :meth:`from_formula`.

    Examples
    --------
    >>> import statsalt as sa
    >>> res = sa.StepStressModel.from_formula(
    ...     "hours ~ log(volts)", sa.datasets.load("voltage_steps"),
    ...     profile=sa.datasets.load("voltage_steps_profile")).fit()
    >>> res.predict({"volts": 2}, which="quantile", p=0.1).round(1).tolist()
    [507.9]
    """

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        raise DataError(
            "A profile is in raw units, so it needs a formula to turn it into terms. "
            "Use StepStressModel.from_formula(formula, data, profile=...)."
        )

    @classmethod
    @checks_keywords
    def from_formula(
        cls,
        formula: str,
        data: Any,
        *,
        profile: Any,
        profile_id: str | None = None,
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
    ) -> StepStressModel:
        """Make a model from a formula, a table of units and a profile.

        Parameters
        ----------
        formula : str
            The law at constant stress, such as ``"hours ~ log(volts)"``. Each of
            its columns is in the profile or in the data, and not in both.
        data : DataFrame
            The units.
        profile : DataFrame or dict
            A ``start`` column that rises from zero, the stresses, and optionally a
            boolean ``ramp``. A row holds until the next one's start, or with
            ``ramp`` moves linearly to its stresses. The last row holds for ever.
            Starts are times, even if the response is a log.
        profile_id : str, optional
            A column of both tables that says which profile each unit followed.
        dist : {"weibull", "lognormal", "loglogistic", "exponential", "genexp"}
        offset : optional
            As a name or an expression, it may use the profile's stresses.
        sigma_formula : str, optional
            It may use only the data's columns.
        status, upper, entry, freq_weights, sigma, response, subset, missing, stopped
            As in :meth:`LifeStressModel.from_formula`.

        Returns
        -------
        StepStressModel

        Examples
        --------
        Two ramps from zero, at 2 and at 10 volts a minute:

        >>> import statsalt as sa
        >>> units = {"minutes": [52, 61, 66, 74, 13, 15, 16, 19],
        ...          "rig": ["slow"] * 4 + ["fast"] * 4}
        >>> ramps = {"rig": ["slow", "slow", "fast", "fast"], "start": [0, 100, 0, 20],
        ...          "volts": [0, 200, 0, 200], "ramp": [True, False, True, False]}
        >>> res = sa.StepStressModel.from_formula(
        ...     "minutes ~ log(volts)", units, profile=ramps, profile_id="rig").fit()
        >>> print(f"{res.params['log(volts)']:.1f}")
        -5.9
        """
        sides, table = assembly.shared_keywords(locals()), stress_profile_table(profile)
        life = from_formula(formula, data, table, profile_id, **sides)
        return model_of(StepStressSpec(life, table.data, profile_id, dist, sigma), cls)
