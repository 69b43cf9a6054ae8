"""The results of a regression with random lots."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from statsalt.errors import checks_keywords
from statsalt.graphics.numbers import p_value
from statsalt.inference.estimate import Estimate
from statsalt.inference.hypothesis import HypothesisTest
from statsalt.models.general.results import GeneralResults
from statsalt.models.random_lot.fitted import ANY_LOT, LotFitted
from statsalt.models.random_lot.hypothesis import lots_differ
from statsalt.models.random_lot.plots import plot_lots
from statsalt.models.report_parts import (
    LEVEL,
    Check,
    Drawing,
    Heading,
    Item,
    Question,
    ReportParts,
    Tabulated,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_LOTS = "Differences between lots"


class RandomLotResults(GeneralResults):
    """A fitted :class:`~statsalt.RandomLotModel`.

    Every prediction, residual and fitted line is for a unit of any lot. Only
    ``natural_params`` and ``which="linear"`` describe the typical lot.
    """

    _fitted: LotFitted
    _for_posteriors = ("residuals", "lot_effects")

    def _report_parts(self, question: Question) -> ReportParts:
        parts = super()._report_parts(question)
        parts.unchecked("The test takes units to be independent, and lots are not.")
        caption = "Each lot's life against the typical lot's, at the same stress."
        lots = Drawing("Lots", caption, partial(self.plot_lots, alpha=question.alpha))
        parts.figures = [*parts.figures, lots]
        parts.checks = [Check(_LOTS, partial(self._lots, question)), *parts.checks]
        parts.life_note, parts.model_notes = ANY_LOT, self._fitted.findings()[:1]
        return parts

    def _lots(self, question: Question) -> Iterator[Item]:
        test, spec = self.test_lots(), self._fitted.spec
        verdict = "lots differ" if test.pvalue < LEVEL else "no evidence of any"
        yield Heading(_LOTS, f"{verdict} ({p_value(test.pvalue)})")
        yield "Do lots differ by more than chance? The answer allows for them anyway."
        yield from self._fitted.findings()
        if question.has_page:
            table = self.lot_effects().summary_frame(question.alpha).drop(columns="se")
            table.columns = ["life over the typical lot's", "lower", "upper"]
            table.insert(0, "units", spec.by_lot(np.ones(len(spec.lot))))
            table.insert(1, "failures", spec.failures)
            yield Tabulated(table, has_index=True)
        yield test

    def test_lots(self) -> HypothesisTest:
        """Test whether lots differ by more than their units would by chance.

        The statistic is the likelihood ratio against the same formula without lots.
        Its null distribution is simulated with a fixed seed, so the p-value is the
        same at each run. With few lots the test has little power: a large p-value is
        no reason to leave the lots out.

        Returns
        -------
        HypothesisTest
            Its ``table`` has ``sd_lot`` and ``llf``, without lots and with them.

        Examples
        --------
        >>> import statsalt as sa
        >>> res = sa.RandomLotModel.from_formula(
        ...     "hours ~ arrhenius(celsius, 'C')", sa.datasets.load("simulated_lots"),
        ...     lot="lot", status="failed").fit()
        >>> res.test_lots().pvalue < 0.001
        True
        """
        return lots_differ(self._fitted.spec, self._fitted.fit)

    def lot_effects(self) -> Estimate:
        """Estimate each lot's life over that of the typical lot, at any one stress.

        A lot with few failures is drawn towards 1. The intervals come from the
        posterior that ``method="auto"`` uses, so they allow for the error in the
        typical life and in how much lots differ.

        Returns
        -------
        Estimate
            Indexed by lot.

        Examples
        --------
        >>> import statsalt as sa
        >>> res = sa.RandomLotModel.from_formula(
        ...     "hours ~ arrhenius(celsius, 'C')", sa.datasets.load("simulated_lots"),
        ...     lot="lot", status="failed").fit()
        >>> res.lot_effects().summary_frame().index.tolist()
        ['A', 'B', 'C', 'D', 'E']
        """
        return self._fitted.lot_effects()

    @checks_keywords
    def plot_lots(self, *, alpha: float = 0.05, ax: Axes | None = None) -> Figure:
        """Draw :meth:`lot_effects`, against the range that lots in general have.

        Parameters
        ----------
        alpha : float
            One less the confidence level, and the share of lots outside the range.
        ax : matplotlib.axes.Axes, optional

        Returns
        -------
        matplotlib.figure.Figure
            Its data coordinates are the ratio of lives, and the lot's rank from 0.

        Examples
        --------
        >>> import statsalt as sa
        >>> res = sa.RandomLotModel.from_formula(
        ...     "hours ~ arrhenius(celsius, 'C')", sa.datasets.load("simulated_lots"),
        ...     lot="lot", status="failed").fit()
        >>> res.plot_lots().savefig("lots.png")
        """
        return plot_lots(self._fitted, alpha, ax)
