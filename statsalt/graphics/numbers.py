"""Numbers as a reader wants them: with no more digits than mean something."""

from __future__ import annotations

import math


def amount(value: float) -> str:
    """Write 22,797, 412.3, 0.01658 or 9.476e+13."""
    if math.isinf(value):
        return "infinity" if value > 0 else "-infinity"
    return f"{value:,.0f}" if 999.95 <= abs(value) < 1e10 else f"{value:.4g}"


def rounded(value: float, digits: int = 3) -> str:
    """Write a number to so many significant digits: 23,000, 0.84 or 1.2e+13."""
    if math.isinf(value):
        return amount(value)
    if not 1e-4 <= abs(value) < 1e13:
        return f"{value:.{digits}g}"
    value = float(f"{value:.{digits}g}")
    return f"{value:,.{max(digits - 1 - math.floor(math.log10(abs(value))), 0)}f}"


def brief(value: float) -> str:
    """Round a large number that was computed. One that was recorded stays whole."""
    is_recorded = float(f"{value:.13g}") == float(f"{value:.8g}")
    return amount(value) if is_recorded or abs(value) < 1000 else rounded(value)


def percent(share: float) -> str:
    return f"{100 * share:.6g}%"


def chance(share: float, digits: int = 3) -> str:
    """Write a probability with so many digits of its distance from 0 or from 1."""
    gap = 100 * min(share, 1 - share)
    if gap < 1e-8 and share > 0.5:
        return ">99.99999999%"
    if not gap > 0:
        return percent(share)
    if share < 1e-5:
        return f"{gap:.{digits}g}%"
    return f"{100 * share:.{min(digits - 1 - math.floor(math.log10(gap)), 9)}f}%"


def p_value(value: float) -> str:
    return "p < 0.001" if value < 0.001 else f"p = {value:.2g}"
