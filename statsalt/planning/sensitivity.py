"""How a plan fares when the planning values are wrong."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from statsalt.core.distributions import Array
from statsalt.planning.optimum import find_optimum
from statsalt.planning.problem import Problem, Rows


def sensitivity_table(problem: Problem, rows: Rows, units: Array) -> pd.DataFrame:
    """Score fixed levels and units against the optimum for each other truth."""
    table = {}
    for name, truth in _truths(problem):
        variance, failures = truth.variance(rows, units), units * truth.p_fail(rows)
        efficiency = 0.0
        if np.isfinite(variance):
            efficiency = find_optimum(truth).efficiency_of(variance)
        table[name] = {
            "p_use": truth.p_fail(truth.use)[0],
            "p_high": truth.p_fail(truth.high)[0],
            "fewest_failures": failures.min(),
            "se": truth.sigma_use * np.sqrt(variance / units.sum()),
            "efficiency": efficiency,
        }
    return pd.DataFrame.from_dict(table, orient="index").rename_axis("truth")


def _truths(problem: Problem) -> Iterator[tuple[str, Problem]]:
    yield "as planned", problem
    # Only life relative to the stop time matters, so the stop time moves instead.
    for factor in (0.5, 2):
        stop = problem.log_stop - np.log(factor)
        yield f"life x {factor:g}", replace(problem, log_stop=stop)
    # The slope turns about high, where life is known best.
    at_high = float(problem.high.x[0] @ problem.beta)
    for factor in (0.8, 1.2):
        stop = problem.log_stop + (factor - 1) * at_high
        truth = replace(problem, beta=factor * problem.beta, log_stop=stop)
        yield f"slope x {factor:g}", truth
    if len(problem.gamma):
        for factor in (0.8, 1.25):
            offset = problem.sigma_offset + np.log(factor)
            yield f"sigma x {factor:g}", replace(problem, sigma_offset=offset)
    if len(problem.gamma) > 1:
        ends = np.vstack([problem.use.w, problem.high.w])
        tilt = np.linalg.lstsq(ends, np.array([0.0, 1.0]), rcond=None)[0]
        for factor in (0.8, 1.25):
            gamma = problem.gamma + np.log(factor) * tilt
            yield f"sigma_ratio x {factor:g}", replace(problem, gamma=gamma)
