"""The results of a life-stress regression."""

from __future__ import annotations

from typing import Any, cast

from statsalt.core.chunks import Seed, Simulation
from statsalt.errors import checks_keywords
from statsalt.inference.conditional import Conditional
from statsalt.inference.hypothesis import HypothesisTest
from statsalt.inference.wald import same_options
from statsalt.models.contract import model_of, spec_named
from statsalt.models.general.results import GeneralResults
from statsalt.models.life_stress import checks
from statsalt.models.life_stress.fitted import LifeStressFitted
from statsalt.models.life_stress.lower_tail import lower_tail
from statsalt.models.life_stress.report import add_checks
from statsalt.models.report_parts import Question, ReportParts
from statsalt.planning import Plan, optimal_plan
from statsalt.planning.search import Kind


class LifeStressResults(GeneralResults):
    """A fitted :class:`~statsalt.LifeStressModel`."""

    _fitted: LifeStressFitted
    _for_posteriors = ("residuals", "optimal_plan")

    def _report_parts(self, question: Question) -> ReportParts:
        return add_checks(super()._report_parts(question), {"": self._fitted}, question)

    def conditional(self) -> Conditional:
        """Return exact inference, conditional on the ancillaries.

        It is exact for complete data, and where each condition was stopped, or
        had units removed, at set numbers of failures.

        Returns
        -------
        Conditional

        Raises
        ------
        DataError
            Where the method is not exact.

        Examples
        --------
        >>> import statsalt as sa
        >>> df = sa.datasets.load("insulating_fluid")
        >>> res = sa.LifeStressModel.from_formula("minutes ~ log(kv)", df).fit()
        >>> res.conditional().conf_int().loc["log(kv)"].round(1).tolist()
        [-21.1, -14.6]
        """
        return self._fitted.conditional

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
        # That family is built on this one, so it is looked up and not imported.
        fitted, bent = self._fitted, cast(Any, spec_named("JoinPointModel"))
        cov = same_options(fitted.fit, fitted.covariance)
        return model_of(bent.like(fitted.spec, stress)).fit(**cov)

    @checks_keywords
    def optimal_plan(
        self,
        *,
        use: Any,
        high: Any,
        censor_time: float,
        p: float | None = None,
        t: float | None = None,
        n: int,
        levels: Any = None,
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
        p, t, n, levels, kind, low, min_failures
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
        values = self._fitted.planning_values(
            use=use, high=high, censor_time=censor_time
        )
        return optimal_plan(
            values,
            p=p,
            t=t,
            n=n,
            levels=levels,
            kind=kind,
            low=low,
            min_failures=min_failures,
        )

    @checks_keywords
    def test_lack_of_fit(
        self,
        *,
        method: str = "chi2",
        reps: int = 2000,
        rng: Seed = None,
        n_jobs: int | None = 1,
    ) -> HypothesisTest:
        """Test the life-stress law against a free location for each condition.

        Both fits treat sigma as the model does. A condition without failures
        stays in the test, since its survivors can contradict the law.

        Parameters
        ----------
        method : {"chi2", "auto", "simulated"}
            The likelihood ratio's null distribution. With few failures to a
            condition, "chi2" gives too small a p-value. "auto" simulates, with a
            fixed seed, unless failures are so many that there is no need.
        reps, rng, n_jobs
            For "simulated", as in :meth:`bootstrap`.

        Returns
        -------
        HypothesisTest
            Its ``table`` sets each condition's own ``location`` and ``llf``
            beside the law's, with locations in the response's log units.

        Examples
        --------
        >>> import statsalt as sa
        >>> df = sa.datasets.load("insulating_fluid")
        >>> res = sa.LifeStressModel.from_formula("minutes ~ log(kv)", df).fit()
        >>> test = res.test_lack_of_fit()
        >>> print(f"{test.statistic:.2f} on {test.df} df, p = {test.pvalue:.2f}")
        2.34 on 5 df, p = 0.80
        """
        return checks.lack_of_fit(self._fitted, method, Simulation(reps, rng, n_jobs))

    @checks_keywords
    def test_constant_sigma(
        self,
        *,
        method: str = "chi2",
        reps: int = 2000,
        rng: Seed = None,
        n_jobs: int | None = 1,
    ) -> HypothesisTest:
        """Test one sigma against one for each condition (for genexp, the shape).

        Locations are free under both, so a wrong law cannot pass for a changing
        sigma. A condition with fewer than two failures, or with no estimate of
        its own, is left out of both fits and named in the notes.

        Parameters
        ----------
        method, reps, rng, n_jobs
            As in :meth:`test_lack_of_fit`.

        Returns
        -------
        HypothesisTest
            Its ``table`` has each condition's own ``location``, ``sigma`` and
            ``llf``, in the response's log units.

        Examples
        --------
        >>> import statsalt as sa
        >>> df = sa.datasets.load("insulating_fluid")
        >>> res = sa.LifeStressModel.from_formula("minutes ~ log(kv)", df).fit()
        >>> test = res.test_constant_sigma()
        >>> print(f"{test.statistic:.2f} on {test.df} df, p = {test.pvalue:.2f}")
        8.79 on 6 df, p = 0.19
        """
        size = Simulation(reps, rng, n_jobs)
        return checks.constant_sigma(self._fitted, method, size)

    @checks_keywords
    def test_lower_tail(
        self,
        *,
        method: str = "auto",
        reps: int = 2000,
        rng: Seed = None,
        n_jobs: int | None = 1,
    ) -> HypothesisTest:
        """Test whether more units failed early than the fit allows.

        A few weak units do that, and so does a distribution whose lower tail is too
        light. It applies to one sample too.

        Parameters
        ----------
        method : {"auto", "simulated", "bound"}
            "bound" is instant, and gives too large a p-value. "auto" simulates, with a
            fixed seed, unless there are over 3,000 failures or the counts are
            fractions.
        reps, rng, n_jobs
            For "simulated", as in :meth:`bootstrap`.

        Returns
        -------
        HypothesisTest
            Its ``table`` counts the ``failures``, and those ``expected``, by the times
            at which the fit has each share failed. The statistic is the greatest
            ``excess``.

        Examples
        --------
        >>> import statsalt as sa
        >>> df = sa.datasets.load("insulating_fluid")
        >>> res = sa.LifeStressModel.from_formula("minutes ~ log(kv)", df).fit()
        >>> res.test_lower_tail().pvalue > 0.05
        True
        """
        return lower_tail(self._fitted, method, Simulation(reps, rng, n_jobs))
