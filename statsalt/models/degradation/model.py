"""The two public models of degradation."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import pandas as pd

from statsalt.core.chunks import Seed, generator
from statsalt.errors import (
    DataError,
    check_choice,
    check_count,
    check_probability,
    checks_keywords,
)
from statsalt.errors.messages import say
from statsalt.inference.methods import offered
from statsalt.models.base import LikelihoodModel
from statsalt.models.contract import model_of
from statsalt.models.degradation import table
from statsalt.models.degradation.compare import compare_paths
from statsalt.models.degradation.fitted import DegradationFitted
from statsalt.models.degradation.results import (
    DestructiveDegradationResults,
    RepeatedDegradationResults,
)
from statsalt.models.degradation.spec import (
    DegradationSpec,
    DestructiveSpec,
    RepeatedSpec,
)
from statsalt.models.likelihood import LikelihoodFitted


class DegradationModel(LikelihoodModel):
    """What both degradation models offer."""

    _spec: DegradationSpec

    @checks_keywords
    def compare_paths(
        self,
        use: Any = None,
        *,
        p: float = 0.1,
        paths: Sequence[str] | None = None,
        transforms: Sequence[str] | None = None,
        alpha: float = 0.05,
        method: str = "wald",
        reps: int = 2000,
        rng: Seed = None,
        n_jobs: int | None = 1,
    ) -> pd.DataFrame:
        """Fit these readings under each path and transform, and compare them.

        Paths that the data can hardly tell apart may differ many times over in use,
        so give ``use`` and read that column before choosing. Each model keeps those
        of this one's options that apply to it.

        Parameters
        ----------
        use : dict or DataFrame, optional
            One condition, at which to estimate life. With no stress, pass ``{}``.
        p : float
            The share failed that defines life in use; 0.1 is B10.
        paths : list of str, optional
            The default is all four.
        transforms : list of {"none", "log", "sqrt"}, optional
            The default is all three.
        alpha, method, reps, rng, n_jobs
            For life's interval, as in ``get_prediction`` and ``summary_frame``.

        Returns
        -------
        DataFrame
            A row for each response and path, with the lowest AIC first: ``llf``,
            ``aic`` and ``bic``; with ``use``, also ``life``, ``ci_lower`` and
            ``ci_upper``. Where a number is missing or doubtful, ``note`` says why.

        Raises
        ------
        NotEstimableError
            Only if no model can be fitted.

        Examples
        --------
        >>> import statsalt as sa
        >>> res = sa.DestructiveDegradationModel.from_formula(
        ...     "log(kv) ~ arrhenius(celsius, 'C')",
        ...     sa.datasets.load("insulation_breakdown"), time="weeks", threshold=2
        ... ).fit()
        >>> table = res.model.compare_paths({"celsius": 200}, paths=["linear"])
        >>> table["life"].round(-2).droplevel("path").to_dict()
        {'sqrt(kv)': 13400.0, 'log(kv)': 21500.0, 'kv': 7700.0}
        """
        spec = self._spec
        p, alpha = check_probability("p", p), check_probability("alpha", alpha)
        if check_choice("method", method, offered("likelihood")) == "bootstrap":
            check_count("reps", reps, 2)
            generator(rng)
        if use is None:
            return compare_paths(spec, paths, transforms, None)
        spec.require_threshold()
        aged = spec.design_data
        if len(aged.rows_at(aged.conditions(use, "use")).exog) > 1:
            raise DataError(
                "use must be one condition. Compare again for each other one."
            )

        def life(fitted: LikelihoodFitted) -> Iterator[float]:
            target, index, _ = fitted.query(use, "quantile", p, None)
            chosen = fitted.method(method, reps, rng, n_jobs)
            found = fitted.estimate(target, chosen, index)
            yield found.predicted[0]  # kept even if there is no interval
            yield from found.conf_int(alpha)[0]

        return compare_paths(spec, paths, transforms, life)


class DestructiveDegradationModel(
    DegradationModel,
    family=(DestructiveSpec, DegradationFitted, DestructiveDegradationResults),
):
    """Life from specimens that are each aged, and then read once.

    The reading follows a path in time, which stress speeds up. Its scatter is taken as
    real variation, so a specimen has failed if its reading would be beyond the
    threshold. Make one with :meth:`from_formula`.

    Examples
    --------
    >>> import statsalt as sa
    >>> res = sa.DestructiveDegradationModel.from_formula(
    ...     "log(kv) ~ arrhenius(celsius, 'C')",
    ...     sa.datasets.load("insulation_breakdown"), time="weeks", threshold=2
    ... ).fit()
    >>> res.predict({"celsius": 200}, which="quantile", p=0.1).round().tolist()
    [21470.0]
    """

    @classmethod
    @checks_keywords
    def from_formula(
        cls,
        formula: str,
        data: Any,
        *,
        time: Any,
        threshold: float | None = None,
        retained: float | None = None,
        path: str = "linear",
        power: float | None = None,
        baseline: float | None = None,
        limit: float | None = None,
        dist: str = "normal",
        status: Any = None,
        upper: Any = None,
        batch: Any = None,
        freq_weights: Any = None,
        offset: Any = None,
        subset: Any = None,
        missing: str = "drop",
    ) -> DestructiveDegradationModel:
        """Make a model from a formula and a table with a row for each reading.

        Parameters
        ----------
        formula : str
            The left side is the reading, as ``y``, ``log(y)``, ``log10(y)`` or
            ``sqrt(y)``. The right side gives log tau, the natural log of the path's
            time scale, so that its slopes read as in a life-stress model.
        data : DataFrame
        time : str or array_like
            The time on test at each reading. At time zero the stress may be blank.
        threshold : float, optional
            The reading at which a unit has failed, in its own units.
        retained : float, optional
            Or else that reading as a fraction of the baseline, such as 0.7.
        path : {"linear", "first-order", "second-order", "log"}
            With s = (time / tau)^power: the baseline plus or minus s; two curves
            from the baseline to a limit, 1 - exp(-s) and s / (1 + s); and plus or
            minus log s.
        power, baseline, limit : float, optional
            A number fixes one; levels are in the reading's own units.
        dist : {"normal", "logistic", "sev"}
            The distribution about the path; the last is smallest extreme value.
        status : str or array_like, optional
            For censored readings: "exact" or 1; "right" or 0, if the true value is
            above the reading; "left", if below; or "interval".
        upper : str or array_like, optional
            The upper end of a reading that is a range. A blank end is open.
        batch : str or array_like, optional
            Labels for specimens that share a random shift, such as those that were
            taken from an oven and read together.
        freq_weights, offset, subset, missing
            As in :meth:`LifeStressModel.from_formula`. The offset adds to log tau.

        Returns
        -------
        DestructiveDegradationModel

        Examples
        --------
        >>> import statsalt as sa
        >>> res = sa.DestructiveDegradationModel.from_formula(
        ...     "log(kv) ~ arrhenius(celsius, 'C')",
        ...     sa.datasets.load("insulation_breakdown"), time="weeks", threshold=2
        ... ).fit()
        >>> res.params.index.tolist()[2:]
        ['baseline', 'log_power', 'log_sigma']
        """
        sides = {"time": time, "status": status, "upper": upper, "batch": batch}
        sides |= {"freq_weights": freq_weights, "offset": offset}
        life = table.from_formula(
            formula, data, baseline=baseline, subset=subset, missing=missing, **sides
        )
        spec = DestructiveSpec(
            life, path, power, baseline, limit, dist, None, threshold, retained
        )
        return model_of(spec, cls)


class RepeatedDegradationModel(
    DegradationModel,
    family=(RepeatedSpec, DegradationFitted, RepeatedDegradationResults),
):
    """Life from units that are each read several times as they age.

    Each unit follows the path at its own random rate, and may have its own baseline or
    limit. The scatter about that path is measurement error, and plays no part in life.
    The likelihood is exact. Make one with :meth:`from_formula`.

    Examples
    --------
    >>> import statsalt as sa
    >>> res = sa.RepeatedDegradationModel.from_formula(
    ...     "log(lumens) ~ arrhenius(celsius, 'C')",
    ...     sa.datasets.load("simulated_lamps"), time="hours", unit="lamp",
    ...     random="baseline", retained=0.7).fit()
    >>> res.predict({"celsius": 55}, which="quantile", p=0.1).round(-2).tolist()
    [115500.0]
    """

    @classmethod
    @checks_keywords
    def from_formula(
        cls,
        formula: str,
        data: Any,
        *,
        time: Any,
        unit: Any,
        random: str | None = None,
        threshold: float | None = None,
        retained: float | None = None,
        path: str = "linear",
        power: float | None = None,
        baseline: float | None = None,
        limit: float | None = None,
        dist: str = "normal",
        status: Any = None,
        upper: Any = None,
        freq_weights: Any = None,
        offset: Any = None,
        subset: Any = None,
        missing: str = "drop",
    ) -> RepeatedDegradationModel:
        """Make a model from a formula and a table with a row for each reading.

        Units may have different reading times, and missing readings.

        Parameters
        ----------
        formula, data, time
            As in :meth:`DestructiveDegradationModel.from_formula`.
        unit : str or array_like
            The unit that each reading is of. It must stay at one stress.
        random : {"baseline", "limit"}, optional
            What else differs between units, correlated with their rates.
        threshold, retained : float, optional
            The reading at which a unit has failed: in its own units, or as a
            fraction of the unit's own baseline.
        path, power, baseline, limit, offset, subset, missing
            As in :meth:`DestructiveDegradationModel.from_formula`.
        dist, status, upper, freq_weights
            Likewise, but every reading must be one exact value with normal error.

        Returns
        -------
        RepeatedDegradationModel

        Examples
        --------
        >>> import statsalt as sa
        >>> res = sa.RepeatedDegradationModel.from_formula(
        ...     "log(lumens) ~ arrhenius(celsius, 'C')",
        ...     sa.datasets.load("simulated_lamps"), time="hours", unit="lamp",
        ...     random="baseline", retained=0.7).fit()
        >>> res.params.index.tolist()[-4:]
        ['log_sd_unit', 'log_sd_baseline', 'atanh_corr', 'log_sigma']
        """
        if unit is None:
            raise DataError(
                say("{unit} must name the column that says which unit was read.")
            )
        sides = {"time": time, "status": status, "upper": upper, "unit": unit}
        sides |= {"freq_weights": freq_weights, "offset": offset}
        life = table.from_formula(
            formula, data, baseline=baseline, subset=subset, missing=missing, **sides
        )
        spec = RepeatedSpec(
            life, path, power, baseline, limit, dist, random, threshold, retained
        )
        return model_of(spec, cls)
