"""Simulated tests whose status is right, and how statsalt reads them."""

import warnings

import numpy as np
import pandas as pd

import statsalt as sa
from statsalt.models.contract import spec_of

LAW = "hours ~ arrhenius(celsius, 'C')"
WEEK = 168


def lives(rng, fewest_levels=1):
    """Return Weibull lives: 1 to 4 ovens of 5 to 30 units, with shapes of 1 to 5."""
    celsius = 130 + 20 * np.arange(rng.integers(fewest_levels, 5))
    celsius = np.repeat(celsius, rng.integers(5, 31))
    slower = sa.arrhenius(celsius, "C") - sa.arrhenius(130, "C")
    scale = rng.uniform(800, 2500) * np.exp(rng.uniform(0.2, 0.7) * slower)
    life = scale * rng.weibull(rng.uniform(1, 5), len(celsius))
    return pd.DataFrame({"celsius": celsius, "hours": life})


def until(table, stop):
    failed = (table["hours"] <= stop).astype(int)
    return table.assign(hours=np.minimum(table["hours"], stop), failed=failed)


def type_one(table, rng):
    return until(table, 1000)


def type_two(table, rng):
    share = rng.uniform(0.3, 0.8)
    by_level = table.groupby("celsius")["hours"]
    return until(
        table, by_level.transform(lambda t: np.sort(t)[max(1, int(share * len(t)) - 1)])
    )


def random(table, rng):
    return until(table, rng.uniform(50, 2500, len(table)))


def complete(table, rng):
    return table


def rounded(table, step):
    return table.assign(hours=np.ceil(table["hours"] / step) * step)


def weekly(table, rng):
    return until(rounded(table, WEEK), 6 * WEEK)


def weekly_own_stops(table, rng):
    """Each oven runs for 3 to 16 weeks, near the time by which half have failed."""
    weeks = table.groupby("celsius")["hours"].transform("median") / WEEK
    jitter = rng.integers(-1, 2, 200)[table["celsius"]]
    return until(rounded(table, WEEK), np.clip(weeks.round() + jitter, 3, 16) * WEEK)


def uneven_readouts(table, rng):
    times = np.array([24, 48, 96, 168, 250, 500, 750, 1000, np.inf])
    return until(
        table.assign(hours=times[np.searchsorted(times, table["hours"])]), 1000
    )


def to_the(step, test):
    return lambda table, rng: rounded(test(table, rng), step)


TESTS = {
    "Type I": type_one,
    "Type II": type_two,
    "Type II, to the hour": to_the(1, type_two),
    "Type II, to 10 hours": to_the(10, type_two),
    "random censoring": random,
    "random censoring, to 10 hours": to_the(10, random),
    "complete": complete,
    "complete, to 10 hours": to_the(10, complete),
    "complete, weekly": to_the(WEEK, complete),
    "weekly, one stop": weekly,
    "weekly, own stops": weekly_own_stops,
    "uneven readouts": uneven_readouts,
}


def read(table, **options):
    """Return how the test is taken to have ended, and the warnings."""
    formula = LAW if table["celsius"].nunique() > 1 else "hours ~ 1"
    with warnings.catch_warnings(record=True) as warned:
        warnings.simplefilter("always")
        model = sa.LifeStressModel.from_formula(formula, table, **options)
    return spec_of(model).censoring.at_failures or "", [str(w.message) for w in warned]


def trial(name, seed):
    """Return which of these hold for one test: a false alarm, and two slips caught.

    The table has an unused 0/1 column that has nothing to do with the outcome.
    """
    rng = np.random.default_rng(seed)
    table = TESTS[name](lives(rng), rng)
    table["side"] = rng.integers(0, 2, len(table))
    if "failed" not in table or table["failed"].all():
        return bool(read(table)[1]), np.nan, np.nan
    if not table["failed"].any():
        return bool(read(table, status="failed")[1]), np.nan, np.nan
    return (
        bool(read(table, status="failed")[1]),
        bool(read(table, status="failed == 0")[1]),
        bool(read(table.drop(columns="failed"))[1]),
    )


def called_type_two(name, seed):
    """Return whether several ovens look like Type II, and are called so."""
    rng = np.random.default_rng(seed)
    table = TESTS[name](lives(rng, fewest_levels=2), rng)
    if table["failed"].all():
        return np.nan, np.nan
    left = table.query("failed == 0").merge(
        table.query("failed == 1").drop_duplicates(), "left", ["celsius", "hours"]
    )
    return left["failed_y"].notna().all(), "Type II" in read(table, status="failed")[0]
