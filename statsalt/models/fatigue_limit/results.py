"""The results of a fit with a fatigue limit, and its S-N plot."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from statsalt.core.chunks import Seed
from statsalt.core.distributions import Array
from statsalt.errors import checks_keywords
from statsalt.graphics import style
from statsalt.graphics.life_stress import Curve, Mark
from statsalt.graphics.numbers import percent, rounded
from statsalt.inference.estimate import Method
from statsalt.models.fatigue_limit.fitted import FatigueFitted
from statsalt.models.general import plots
from statsalt.models.general.results import GeneralResults
from statsalt.models.levels import StressLine
from statsalt.models.report_parts import Drawing, Question, ReportParts

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Lives run to infinity near the limit, so the plot ends at this multiple of the test.
_BEYOND = 100


def _plot_against(
    fitted: Any,
    line: StressLine,
    shares: Array,
    method: Method,
    alpha: float,
    stress_axis: str,
    ax: Axes | None,
) -> Figure:
    """Draw life against a stress. Against the one that has a limit, mark that too."""
    if line.stress != fitted.spec.stress:
        return plots.plot_life_stress(
            fitted, line, shares, method, alpha, stress_axis, ax
        )
    grid, marks, limit = line.grid(), line.marks(), fitted.limit
    if limit > grid[0] / 2:  # or else it would squeeze the data
        lowest = min(0.97 * limit, grid[0])
        near = limit + (grid[-1] - limit) * np.geomspace(0.004, 0.1, 8)
        grid = np.union1d(
            style.stress_grid(np.array([lowest, grid[-1]]), 31), [*near, *line.in_use]
        )
        span = tuple(
            method.limit(fitted.parameter("limit"), x)[0]
            for x in (alpha / 2, 1 - alpha / 2)
        )
        name = "Median limit" if fitted.spec.is_random else "Fatigue limit"
        label = f"Its {percent(1 - alpha)} interval"
        marks.append(
            Mark(limit, f"{name}: {rounded(limit)}", span, label, style.color(1), "-.")
        )  # type: ignore[arg-type]
    units = plots.units_by_setting(fitted, line, running="Run-out")
    color = style.INK if len(units) > 1 else style.color(0)
    curves = plots.quantile_curves(fitted, line, shares, method, alpha, color, grid)
    longest = _BEYOND * np.exp(fitted.spec.records.times.y.max())
    curves = [_cut(curve, longest) for curve in curves]
    return line.figure(
        units, curves, straighten=np.log, marks=marks, stress_axis=stress_axis, ax=ax
    )


def _cut(curve: Curve, longest: float) -> Curve:
    """End a curve and its band where life passes ``longest``."""
    stress, (life, *band) = curve.stress, np.array([curve.life, *(curve.band or ())])
    if (is_drawn := np.isfinite(life)).any() and life[is_drawn].min() < longest < life[
        is_drawn
    ].max():
        known = np.log(life[is_drawn])[::-1], stress[is_drawn][::-1]
        stress = np.union1d(stress, np.interp(np.log(longest), *known))
    life, *band = (
        np.exp(np.interp(stress, curve.stress, np.log(each).clip(-700, 700)))
        for each in (life, *band)
    )
    life = np.where(life < 1.001 * longest, life, np.nan)
    limits = (band[0].clip(max=longest), band[1].clip(max=longest)) if band else None
    return replace(curve, stress=stress, life=life, band=limits)


class FatigueLimitResults(GeneralResults):
    """A fitted :class:`~statsalt.FatigueLimitModel`."""

    _fitted: FatigueFitted
    _against_stress = staticmethod(_plot_against)

    def _report_parts(self, question: Question) -> ReportParts:
        parts, fitted = super()._report_parts(question), self._fitted
        shares = list(dict.fromkeys([question.p, 0.5, 0.9]))
        draw = partial(self.plot_sn, question.use, p=shares, **question.band)
        caption = (
            "The curves are fitted lives. They level off towards the fatigue limit."
        )
        others = [
            x for x in parts.figures if x.title != f"Life against {fitted.spec.stress}"
        ]
        parts.figures = [Drawing("S-N plot", caption, draw), *others]
        use = question.use and fitted.data.conditions(question.use)
        if use and np.isinf(fitted.quantile_life(use, question.p)[0]):
            parts.life_note = fitted.why_infinite()
        return parts

    @checks_keywords
    def plot_sn(
        self,
        use: Any = None,
        *,
        at: Any = None,
        p: Any = (0.05, 0.5, 0.95),
        alpha: float = 0.05,
        method: str = "auto",
        reps: int = 2000,
        rng: Seed = None,
        n_jobs: int | None = 1,
        ax: Axes | None = None,
    ) -> Figure:
        """Draw the S-N diagram: stress upright, life across, and run-outs marked.

        The limit and its interval are drawn too, unless it is under half of every
        stress.

        Parameters
        ----------
        use, at, p, alpha, method, reps, rng, n_jobs, ax
            As in :meth:`plot_life_stress`.

        Returns
        -------
        matplotlib.figure.Figure
            Its data coordinates are the life and the stress.

        Examples
        --------
        >>> import statsalt as sa
        >>> test = {"mpa": [400, 400, 300, 300, 250, 250, 220],
        ...         "cycles": [2e4, 3e4, 2e5, 3e5, 2e6, 4e6, 1e7]}
        >>> res = sa.FatigueLimitModel.from_formula(
        ...     "cycles ~ log(mpa)", test, stress="mpa", status="cycles < 1e7").fit()
        >>> res.plot_sn().savefig("sn.png")
        """
        how: Any = {"method": method, "reps": reps, "rng": rng, "n_jobs": n_jobs}
        stress = self._fitted.spec.stress
        return self.plot_life_stress(
            stress, use, at=at, p=p, stress_axis="y", alpha=alpha, ax=ax, **how
        )
