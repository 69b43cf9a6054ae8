"""Find the maximum of the likelihood of lots, which may have no variance in them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from statsalt.core.distributions import Array
from statsalt.core.fitting import no_peak
from statsalt.core.floating import quietly
from statsalt.core.newton import maximize
from statsalt.core.objective import Fit
from statsalt.core.search import Run, highest
from statsalt.models.random_lot.likelihood import LotLikelihood

# Large lots that agree can hide a second maximum, made by small ones that do not. So a
# search that ends far below its starting ratio is tried again from the next.
_RATIOS = (1.0, 4.0)
# A gain in log-likelihood that may be only rounding, or the quadrature's error.
_NOTHING = 1e-8
_SPELL, _MOST_SPELLS = 6, 25
# Beyond this ratio, a spell of steps that gains so little is on its way to sigma = 0.
_FAR, _LITTLE = 10.0, 1e-2


def _climb(likelihood: LotLikelihood, theta: Array) -> Run:
    """Climb as ``core.search.climb`` does, but give up early on a vast ratio."""
    before = -np.inf
    for _ in range(_MOST_SPELLS):
        peak = maximize(likelihood.evaluate, theta, _SPELL)
        theta, accurate = peak.theta, likelihood.accurate_at(peak.theta)
        least = _LITTLE if abs(theta[-1]) > _FAR else 0
        if accurate is not likelihood:
            likelihood, before = accurate, -np.inf
        elif peak.converged or not peak.value > before + least:
            break
        else:
            before = peak.value
    return Run(likelihood, peak, bool(likelihood.is_interior(peak)))


@quietly
def best_fit(likelihood: LotLikelihood, plain: Array, names: Sequence[str]) -> Fit:
    """Return the maximum, given the parameters of the best fit without lots."""
    none = np.insert(plain, likelihood.place, 0.0)
    theta, runs = likelihood.theta(none), []
    for ratio in _RATIOS:
        # Keep the whole scatter about as it is, unless sigma is known.
        factor = np.hypot(1, 0.8 * ratio) if likelihood.line.sigma is None else 1.0
        runs.append(_climb(likelihood, np.append(factor * theta[:-1], ratio)))
        if abs(runs[-1].peak.theta[-1]) > (ratio / 2 if runs[-1].is_interior else _FAR):
            break
    run, level = highest(runs), likelihood.term_values(theta).sum()
    if not run.peak.value > level + _NOTHING + 1e-12 * abs(level):
        fit = Fit.at_params(likelihood, none)
        if fit.hessian[-1, -1] < 0 and np.isfinite(run.peak.value):
            return fit
    if not run.is_interior:
        raise no_peak(run.likelihood, run.peak, names, theta)
    is_mirrored = run.peak.theta[-1] < 0
    return Fit.at_params(run.likelihood, run.params) if is_mirrored else run.fit()
