"""Numbers as a reader wants them: with no more digits than mean something.

``toward`` is DOWN for a lower limit and UP for an upper one, so that what is printed
never claims more than was found.
"""

from __future__ import annotations

import math
from decimal import ROUND_CEILING, ROUND_FLOOR, Decimal

DOWN, NEAREST, UP = -1, 0, 1
#: A smaller share that fails is written in parts per million.
RARE = 0.9999e-3
_LEAST = 1e-10


def _to_place(value: float, decimals: int, toward: int) -> float:
    if toward == NEAREST:
        return round(value, decimals)
    # Digits past the twelfth are rounding error, which must not move a limit.
    exact, step = Decimal(f"{value:.12g}"), Decimal(1).scaleb(-decimals)
    return float(exact.quantize(step, ROUND_CEILING if toward == UP else ROUND_FLOOR))


def to_digits(value: float, digits: int, toward: int = NEAREST) -> float:
    """Round to so many significant digits."""
    if not value or not math.isfinite(value):
        return value
    return _to_place(value, digits - 1 - math.floor(math.log10(abs(value))), toward)


def amount(value: float, toward: int = NEAREST) -> str:
    """Write 22,797, 412.3, 0.01658 or 9.476e+13."""
    if math.isinf(value):
        return "infinity" if value > 0 else "-infinity"
    short = to_digits(value, 4, toward)
    if abs(short) >= 1000 and abs(value) < 1e10:
        return f"{_to_place(value, 0, toward):,.0f}"
    return f"{short:.4g}"


def rounded(value: float, digits: int = 3, toward: int = NEAREST) -> str:
    """Write a number to so many significant digits: 23,000, 0.84 or 1.2e+13."""
    if math.isinf(value):
        return amount(value)
    value = to_digits(value, digits, toward)
    if not 1e-4 <= abs(value) < 1e13:
        return f"{value:.{digits}g}"
    return f"{value:,.{max(digits - 1 - math.floor(math.log10(abs(value))), 0)}f}"


def brief(value: float) -> str:
    """Round a large number that was computed. One that was recorded stays whole."""
    is_recorded = float(f"{value:.13g}") == float(f"{value:.8g}")
    return amount(value) if is_recorded or abs(value) < 1000 else rounded(value)


def duration(value: float, unit: str) -> str:
    """Write "8,760 hours" or "1 year"."""
    is_one = value == 1 and len(unit) > 3
    return f"{amount(value)} {unit.removesuffix('s') if is_one else unit}".rstrip()


def percent(share: float) -> str:
    return f"{100 * share:.12g}%"


def fraction(share: float) -> str:
    """Write a share that was asked for, in percent or, if it is small, in ppm."""
    return f"{1e6 * share:.6g} ppm" if 0 < share < RARE else percent(share)


def failing(reliability: float, digits: int = 3, toward: int = NEAREST) -> str:
    """Write the share that fails, which is what is rounded ``toward`` an end."""
    share = 1 - reliability
    if share < _LEAST:
        return {DOWN: "0", NEAREST: "under 0.0001 ppm", UP: "0.0001 ppm"}[toward]
    if not share < RARE:
        return chance(share, digits, toward)
    return f"{rounded(1e6 * share, digits, toward)} ppm"


def chance(share: float, digits: int = 3, toward: int = NEAREST) -> str:
    """Write a probability with so many digits of its distance from 0 or from 1."""
    gap = 100 * min(share, 1 - share)
    if gap < 1e-8 and share > 0.5:
        return {DOWN: "99.99999999%", NEAREST: ">99.99999999%", UP: "100%"}[toward]
    if 0 < gap < 1e-8:
        return {DOWN: "0%", NEAREST: "<1e-08%", UP: "1e-08%"}[toward]
    if not gap > 0:
        return percent(share)
    if share < 1e-5:
        return f"{to_digits(gap, digits, toward):.{digits}g}%"
    decimals = min(digits - 1 - math.floor(math.log10(gap)), 9)
    return f"{_to_place(100 * share, decimals, toward):.{decimals}f}%"


def p_value(value: float) -> str:
    return "p < 0.001" if value < 0.001 else f"p = {value:.2g}"
