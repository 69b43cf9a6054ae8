"""Whether lots differ: the likelihood ratio, against its distribution on a boundary.

With few lots the estimate of their variance is zero far more often than half the time,
so half of chi-square's tail makes a test with little power. The null distribution is
simulated instead, from the spectral form of the normal mixed model in which each unit
has the information that it has here. For complete lognormal data that is exact.

References
----------
Crainiceanu and Ruppert (2004), *Likelihood Ratio Tests in Linear Mixed Models with One
Variance Component*.

Self and Liang (1987), *Asymptotic Properties of Maximum Likelihood Estimators and
Likelihood Ratio Tests under Nonstandard Conditions*.
"""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import special

from statsalt.core.distributions import Array, Pair
from statsalt.core.floating import quietly
from statsalt.core.likelihood import sum_by
from statsalt.core.objective import Fit
from statsalt.inference.hypothesis import HypothesisTest
from statsalt.models.random_lot.likelihood import LotLikelihood, slopes_in_z
from statsalt.models.random_lot.spec import SD, LotSpec

_DRAWS = 20_000
# Beyond all but so many draws, the tail is continued in the shape of chi-square's.
_LAST = 50
# With more lots, half of chi-square's tail is nearly right.
_MANY_LOTS = 200


@quietly
def lots_differ(spec: LotSpec, fit: Fit[LotLikelihood]) -> HypothesisTest:
    """Test the fit against the same formula without lots."""
    plain = np.insert(spec.plain.params, spec.place, 0.0)
    statistic = max(2 * (fit.llf - spec.plain.llf), 0.0)
    if fit.params[spec.place] == 0:
        statistic, pvalue, how = 0.0, 1.0, "The best fit has no variance between lots."
    elif len(spec.lots) > _MANY_LOTS:
        pvalue = float(special.chdtrc(1, statistic) / 2)
        how = "The p-value is half of chi-square's, since no variance is below zero."
    else:
        spectra = _spectra(fit.likelihood, plain)
        failures = spec.records.n_failures if spec.scale_model.names else None
        pvalue = _tail(_null(*spectra, spec.place, failures), statistic)
        how = f"The p-value is from {_DRAWS:,} seeded draws of the statistic."
    table = pd.DataFrame(
        {SD: [0.0, fit.params[spec.place]], "llf": [spec.plain.llf, fit.llf]},
        pd.Index(["without lots", "with lots"], name="model"),
    )
    notes = [how]
    if pvalue > 0.05:
        notes.append(
            f"{len(spec.lots):,} lots may differ by more than they show, so this is no "
            "reason to leave them out."
        )
    name = "Likelihood-ratio test of no variance between lots"
    return HypothesisTest(name, statistic, pvalue, None, table, tuple(notes))


def _spectra(likelihood: LotLikelihood, plain: Array) -> Pair:
    """Return each lot's information, and the eigenvalues of what the formula leaves."""
    line, size = likelihood.line, len(likelihood.rules)
    z = line.z(likelihood.theta(plain)[:-1])
    weight = -slopes_in_z(line.dist, line.times, z)[0][2]
    x = line.slopes[: likelihood.place]
    own = np.maximum(sum_by(weight, likelihood.lot, size), 0)
    shared = sum_by(x * weight, likelihood.lot, size)
    left = np.diag(own) - shared.T @ np.linalg.solve((x * weight) @ x.T, shared)
    values = np.linalg.eigvalsh(left)
    return own, values[values > 1e-9 * own.max()]


def _null(own: Array, left: Array, n_terms: int, failures: float | None) -> Array:
    """Draw the statistic. ``failures`` is None if sigma is known."""
    rng = np.random.RandomState(0)  # whose stream numpy never changes
    squares = rng.standard_normal((len(left), _DRAWS)).T ** 2
    variances = np.geomspace(0.02 / own.max(), 1e4 / own.mean(), 40)
    shrunk = np.outer(left, variances)
    gain = squares @ (shrunk / (1 + shrunk))
    if failures is not None:
        within = max(failures - n_terms - len(left), 1)
        total = squares.sum(axis=1) + rng.chisquare(within, _DRAWS)
        gain = -(within + n_terms + len(left)) * np.log1p(-gain / total[:, None])
    return (gain - np.log1p(np.outer(own, variances)).sum(axis=0)).max(axis=1)


def _tail(draws: Array, statistic: float) -> float:
    edge = max(np.partition(draws, -_LAST)[-_LAST], 0.0)
    if statistic <= edge:
        return float((draws >= statistic).mean())
    beyond = special.chdtrc(1, statistic) / special.chdtrc(1, edge)
    return float(_LAST / len(draws) * beyond)
