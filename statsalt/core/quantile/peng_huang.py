"""Peng and Huang's estimator, for units that are censored at unrelated times.

It climbs a grid of quantiles from zero. At each step the failures that fall
below the fit must match, term by term, what the units still at risk were
expected to add. That equation is the optimality condition of a sum of hinges.

Two details differ from the paper, and vanish as the test grows. A unit that the
fit passes through is at risk in part, as the dual says (Huang, 2010), which is
what makes ties and counts come out right. And a step's censored units leave the
risk set by the fit at its end, not its start, so a stress level with no
failures does not stop the climb. With no censoring the result is the ordinary
regression quantile, and with one sample it is Kaplan and Meier's.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from statsalt.core.distributions import Array
from statsalt.core.quantile.simplex import Hinges, Vertex, solve

STEPS = 200
_JUST_AFTER = 2e-11  # a unit censored at a failure time was at risk for it


def climb(
    exog: Array, y: Array, failed: Array, weights: Array, q: float, steps: int = STEPS
) -> Iterator[tuple[float, Hinges, Vertex]]:
    """Yield each step's hazard, problems and solutions, for each row of weights."""
    y = y + ~failed * _JUST_AFTER * np.abs(y).max()
    everyone = weights @ exog
    spent = np.zeros_like(everyone)  # the sum of exog over failures below the fit
    basis = None
    for step in range(steps):
        hazard = (q / steps) / (1 - q * step / steps)
        cost = -(spent + hazard * (everyone - spent))
        hinges = Hinges(exog, y, weights * np.where(failed, 1, hazard), cost)
        found = solve(hinges, basis)
        yield hazard, hinges, found
        # Taken from the balance, not the failures, so that rounding cannot build up.
        spent = -cost - (found.mass * ~failed) @ exog
        basis = found.basis
