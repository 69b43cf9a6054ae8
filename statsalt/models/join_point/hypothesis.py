"""Tests of one line against two.

Under one line the join does not exist, so no F or chi-square table applies.

References
----------
Won and Kong, *An Analysis Method of Accelerated Life Test Data with a Change of Failure
Mechanism*.

Davies (1987), *Hypothesis Testing When a Nuisance Parameter Is Present Only under the
Alternative*.
"""

from __future__ import annotations

from functools import partial

import numpy as np
from scipy import special

from statsalt.core.censoring import Censoring, require_whole_units
from statsalt.core.chunks import Simulation, generator, run_in_chunks
from statsalt.core.distributions import Array, Pair
from statsalt.core.floating import quietly
from statsalt.core.objective import Fit
from statsalt.errors import DataError, NotEstimableError, check_count, warn
from statsalt.errors.messages import advice
from statsalt.inference.hypothesis import HypothesisTest
from statsalt.inference.methods import USE_AUTO
from statsalt.models.join_point.search import JoinRegression, JoinSquares

WON_KONG_CAVEAT = (
    "Won and Kong's statistic compares the scatter on the two sides, not their slopes, "
    "and is not F-distributed: with their split it rejects about 9% of the time at a "
    "nominal 5%, with or without a bend."
    + advice(" Decide with {method}.", method="auto")
)


def simulated_test(
    regression: JoinRegression,
    line: Fit,
    groups: Pair,
    censoring: Censoring,
    size: Simulation,
) -> HypothesisTest:
    """Rank the gain of the best join among those of tests simulated from ``line``.

    ``groups`` are each record's condition, and each condition's first record.
    """
    reps, rng = check_count("reps", size.reps), generator(size.rng)
    if regression.is_least_squares(regression.times):
        name, statistic, null, how = _by_squares(regression, groups, size)
    else:
        name = "likelihood ratio"
        statistic = max(2 * (regression.candidates.llf.max() - line.llf), 0.0)
        scheme, life = censoring.for_test(rng), regression.line.lifetimes(line.params)
        work = partial(regression.gains, None, scheme, life)
        gains = run_in_chunks(work, reps, scheme.width, rng, size.n_jobs)
        null = 2 * np.concatenate(gains)
        how = f"They were drawn from the fitted line by {scheme.description}."
    # With counts a simulated statistic can tie with the observed, up to rounding.
    as_large = int(np.count_nonzero(~(null < statistic - 1e-7 * (1 + statistic))))
    pvalue = (1 + as_large) / (1 + reps)
    notes = [f"{as_large:,} of {reps:,} tests simulated from one line gain as much."]
    if not as_large:
        notes[0] += " The p-value is the least that so many can show."
    name = f"Test of one line against two that join ({name})"
    return HypothesisTest(name, float(statistic), pvalue, notes=(*notes, how))


def _by_squares(
    regression: JoinRegression, groups: Pair, size: Simulation
) -> tuple[str, float, Array, str]:
    """Simulate only each condition's mean, and the sum of squares about the means."""
    times = regression.times
    units = np.bincount(groups[0][times.row], times.weight, len(groups[1]))
    rows, units = groups[1][units > 0], units[units > 0]
    n = float(units.sum())
    require_whole_units(times.weight)
    df = None if regression.sigma else n - regression.place - 2
    if df is not None and df <= 0:
        raise NotEstimableError(
            f"Two lines can pass through all {n:g} lives, which leaves no scatter to "
            f"judge a bend by. The test needs {regression.place + 3} units or more.",
            kind="scatter",
        )
    y = regression.y(times) / (regression.sigma or 1)
    observed = regression.squares(times.row, times.weight)
    statistic = _sup(regression, observed, y, 0.0, df)
    work = partial(_squares_null, regression, regression.squares(rows, units), n, df)
    null = run_in_chunks(work, size.reps, len(rows), size.rng, size.n_jobs)
    name = "sup-F" if df else "likelihood ratio"
    how = "With complete lognormal data the statistic is a pivot, so the test is exact."
    return name, float(statistic), np.concatenate(null), how


def _squares_null(
    regression: JoinRegression,
    squares: JoinSquares,
    n: float,
    df: float | None,
    size: int,
    rng: np.random.Generator,
) -> Array:
    means = rng.standard_normal((size, len(squares.root))) / squares.root
    within = 2 * rng.standard_gamma((n - len(squares.root)) / 2, size)
    return _sup(regression, squares, means, within, df)


@quietly
def _sup(
    regression: JoinRegression,
    squares: JoinSquares,
    y: Array,
    within: Array | float,
    df: float | None,
) -> Array:
    """Return sup-F, or the greatest gain itself if sigma is known to be one."""
    total, join, gain = squares.fit(y)
    gain = np.where(regression.competes(join), gain, 0).max(axis=-1)
    return gain if df is None else df / 2 * gain / np.maximum(total + within - gain, 0)


def won_kong_test(residual: Array, weight: Array, hot: Array) -> HypothesisTest:
    """Return Won and Kong's ratio of mean squares about the hot and cool lines."""
    squares = weight * residual**2
    sse_hot, sse_cool = squares[hot].sum(), squares[~hot].sum()
    df_hot, df_cool = weight[hot].sum() - 2, weight[~hot].sum() - 2
    if not (df_hot > df_cool > 0 and sse_cool > 1e-20 * sse_hot):
        raise DataError(
            "Won and Kong's statistic needs more units on the hot side of the join "
            "than on the cool, and three or more with some scatter on the cool. Here "
            f"they have {df_hot + 2:g} and {df_cool + 2:g}." + USE_AUTO
        )
    df = round(df_hot - df_cool), round(df_cool)
    statistic = float((sse_hot - sse_cool) / (df_hot - df_cool) / (sse_cool / df_cool))
    pvalue = float(special.fdtrc(df_hot - df_cool, df_cool, max(statistic, 0)))
    warn(WON_KONG_CAVEAT, "doubt")
    return HypothesisTest(
        "Won and Kong's test", statistic, pvalue, df, notes=(WON_KONG_CAVEAT,)
    )
