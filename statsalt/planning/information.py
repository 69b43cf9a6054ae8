"""Expected information of one unit in a test that stops at a fixed time."""

from __future__ import annotations

from functools import cache

import numpy as np

from statsalt.core.distributions import Array, LocationScale

# No family has information left above the table, or any that counts below it.
_BOTTOM, _TOP, _PANEL = -256.0, 48.0, 0.125
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)


def unit_information(dist: LocationScale, zeta: Array) -> Array:
    """Return I11, I12 and I22 for (mu / sigma, log sigma), on a last axis.

    ``zeta`` is the standardised log stop time, and may be infinite.
    """
    zeta = np.clip(zeta, _BOTTOM, _TOP)
    panel = ((zeta - _BOTTOM) / _PANEL).astype(int)
    return _table(dist)[panel] + _integral(dist, _BOTTOM + panel * _PANEL, zeta)


@cache
def _table(dist: LocationScale) -> Array:
    starts = np.arange(_BOTTOM, _TOP, _PANEL)
    panels = _integral(dist, starts, starts + _PANEL)
    return np.vstack([np.zeros(3), np.cumsum(panels, axis=0)])


def _integral(dist: LocationScale, start: Array, end: Array) -> Array:
    # Written with the log hazard's gradient in place of the score (Efron and
    # Johnstone, 1990), survivors need no term and nothing cancels in a tail.
    half = (end - start)[..., None] / 2
    z = start[..., None] + half * (1 + _NODES)
    mass = half * np.exp(dist.logpdf(z)[0])
    location = dist.standard_log_hazard(z)[1]
    scale = 1 + z * location
    products = np.stack([location**2, location * scale, scale**2], axis=-2)
    return (products * mass[..., None, :]) @ _WEIGHTS
