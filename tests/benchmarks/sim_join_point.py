"""Size and power of test_join, and coverage of the join-point model's intervals.

Run with ``python tests/benchmarks/sim_join_point.py``; it takes about ten minutes.
The design is Won and Kong's six temperatures. Life follows 0.65 eV below the
join at 230 C, and more above it if there is a bend: 1.1 eV for coverage.
"""

import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd

import statsalt as sa

FORMULA = "log(hours) ~ arrhenius(celsius, 'C')"
LEVELS = np.array([160.0, 190, 220, 240, 270, 300])
JOIN, USE, BEND = 230.0, {"celsius": 150.0}, 0.45
STOP = 30_000.0
INSPECTIONS = np.array(
    [0, 50, 100, 200, 400, 800, 1500, 3e3, 6e3, 12e3, 2e4, STOP, np.inf]
)
# A Monte Carlo test holds its level for any reps with 0.05 (reps + 1) whole.
REPS = 39


class Case(NamedTuple):
    name: str
    dist: str
    units: int
    sigma: float
    censoring: str
    trials: int


CASES = [
    Case("Lognormal, complete, 18 units", "lognormal", 3, 0.2, "none", 2000),
    Case("Lognormal, complete, 60 units", "lognormal", 10, 0.2, "none", 2000),
    Case("Weibull, stopped by the clock, 60 units", "weibull", 10, 0.3, "clock", 1000),
    Case("Weibull, withdrawn at random, 60 units", "weibull", 10, 0.3, "random", 1000),
    Case("Lognormal, inspected, 60 units", "lognormal", 10, 0.4, "inspected", 1000),
]


def location(celsius, bend):
    x = sa.arrhenius(celsius, "C")
    line = np.log(27_000) + 0.65 * (x - sa.arrhenius(160, "C"))
    return line + bend * np.minimum(x - sa.arrhenius(JOIN, "C"), 0)


def draw(case, bend, rng):
    celsius = np.repeat(LEVELS, case.units)
    n, mu = len(celsius), location(celsius, bend)
    is_normal = case.dist == "lognormal"
    error = rng.normal(size=n) if is_normal else np.log(rng.exponential(size=n))
    lower = upper = life = np.exp(mu + case.sigma * error)
    if case.censoring == "inspected":
        found = np.searchsorted(INSPECTIONS, life)
        lower, upper = INSPECTIONS[found - 1], INSPECTIONS[found]
    elif case.censoring != "none":
        stop = (
            STOP if case.censoring == "clock" else np.exp(mu + rng.normal(0.3, 0.6, n))
        )
        lower, upper = np.minimum(life, stop), np.where(life < stop, life, np.inf)
    df = pd.DataFrame({"celsius": celsius, "hours": lower, "upper": upper})
    return sa.JoinPointModel.from_formula(FORMULA, df, upper="upper", dist=case.dist)


def rejects(model, rng, **options):
    try:
        return model.test_join(reps=REPS, rng=rng, **options).pvalue <= 0.05
    except sa.DataError:
        return np.nan  # Won and Kong's statistic, with too few hot units


def covers(model, case, rng):
    """Return whether the join, and the median in use, are in their intervals."""
    median = 0 if case.dist == "lognormal" else np.log(np.log(2))
    life = np.exp(location(USE["celsius"], BEND) + case.sigma * median)
    row = {}
    try:
        res = model.fit()
        for method in ("lr", "bootstrap"):
            low, high = res.join_conf_int(method=method, reps=REPS, rng=rng)
            row[f"join, {method}"] = low <= JOIN <= high
        for method in ("wald", "lr", "bootstrap"):
            estimate = res.get_prediction(USE, method=method, reps=79, rng=rng)
            low, high = estimate.conf_int()[0]
            row[f"median, {method}"] = low <= life <= high
    except sa.NotEstimableError:
        return {**row, "refused": True}
    return {**row, "refused": False}


def share(values):
    values = pd.Series(values, dtype=float).dropna()
    p, n = values.mean(), len(values)
    return f"{100 * p:.1f}% (se {100 * np.sqrt(p * (1 - p) / n):.1f}, n {n})"


def run(case, rng):
    null = [draw(case, 0.0, rng) for _ in range(case.trials)]
    bent = [draw(case, BEND, rng) for _ in range(case.trials // 2)]
    size = [rejects(model, rng) for model in null]
    print(case.name)
    print("  size:", share(size))
    for bend in (0.1, 0.2):
        models = (draw(case, bend, rng) for _ in range(case.trials // 4))
        print(f"  power, {bend} eV:", share([rejects(model, rng) for model in models]))
    if case is CASES[0]:
        for label, models in (("no bend", null), ("a bend", bent)):
            paper = [rejects(model, rng, method="won-kong") for model in models]
            print(f"  Won and Kong's test rejects, with {label}:", share(paper))
    table = pd.DataFrame([covers(model, case, rng) for model in bent])
    for name in table:
        print(f"  {name}:", share(table[name]), flush=True)
    return abs(np.mean(size) - 0.05) < 3 * np.sqrt(0.05 * 0.95 / case.trials)


if __name__ == "__main__":
    warnings.simplefilter("ignore", sa.LifeDataWarning)
    held = [run(case, np.random.default_rng(seed)) for seed, case in enumerate(CASES)]
    raise SystemExit(0 if all(held) else "A size is more than 3 se from 5%.")
