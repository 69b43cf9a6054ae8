"""The results of a fit with weak units."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING, Any

from statsalt.core.chunks import Seed, Simulation
from statsalt.errors import checks_keywords
from statsalt.graphics.numbers import p_value
from statsalt.inference.hypothesis import HypothesisTest
from statsalt.models.general.results import GeneralResults
from statsalt.models.probability_plot import plot_probability
from statsalt.models.report_parts import (
    LEVEL,
    Check,
    Heading,
    Item,
    Question,
    ReportParts,
)
from statsalt.models.weak_units import checks
from statsalt.models.weak_units.fitted import WeakFitted

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TITLE = "Evidence of weak units"
# A report simulates the test only up to this many failures, to take only seconds.
_MOST_SIMULATED = 500


class WeakUnitsResults(GeneralResults):
    """A fitted :class:`~statsalt.WeakUnitsModel`."""

    _fitted: WeakFitted

    @staticmethod
    def _on_paper(fitted: Any, *args: Any) -> Figure:  # type: ignore[override]
        return plot_probability(fitted, *args, pieces=fitted.pieces)  # type: ignore[misc]

    def _report_parts(self, question: Question) -> ReportParts:
        parts, fitted = super()._report_parts(question), self._fitted
        paper, *others = parts.figures
        caption = "The points should follow their curve, which weak units bend."
        parts.figures = [paper._replace(caption=caption), *others]
        if fitted.spec.records.n_failures <= _MOST_SIMULATED:
            parts.checks = [
                Check(_TITLE, partial(self._evidence, question)),
                *parts.checks,
            ]
        if not fitted.spec.has_main:
            parts.life_note = fitted.why_infinite()
        return parts

    def _evidence(self, question: Question) -> Iterator[Item]:
        test = self.test_weak(reps=199, rng=question.seed)
        verdict = "clear" if test.pvalue < LEVEL else "one population would do"
        yield Heading(_TITLE, f"{verdict} ({p_value(test.pvalue)})")
        yield "Does the model with weak units fit better than chance would explain?"
        yield test

    @checks_keywords
    def test_weak(
        self, *, reps: int = 499, rng: Seed = 0, n_jobs: int | None = 1
    ) -> HypothesisTest:
        """Test one population against this model.

        The likelihood ratio is not chi-square here. So the test is run again from the
        plain fit, under its own censoring, and both models are fitted to each outcome.

        Parameters
        ----------
        reps, rng, n_jobs
            As in :meth:`bootstrap`. The seed is fixed unless you give another.

        Returns
        -------
        HypothesisTest
            A small p-value is evidence of weak units.

        Examples
        --------
        >>> import statsalt as sa
        >>> lives = [0.4, 0.9, 1.5, *sa.datasets.load("ball_bearings")["original"]]
        >>> test = sa.WeakUnitsModel(lives).fit().test_weak(reps=99)
        >>> test.pvalue < 0.05
        True
        """
        self._fitted.require_nonrobust("A likelihood-ratio test", "conf_int")
        return checks.test_weak(self._fitted.spec, Simulation(reps, rng, n_jobs))
