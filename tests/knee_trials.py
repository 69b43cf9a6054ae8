"""Simulated degradation tests with a known life, whose fade may have a knee.

A unit's reading is its start, less loss(age), plus an error. Its age is time times its
rate and its oven's acceleration, and is 1 for a typical unit at the end of the hottest
oven. Without a knee, the loss is 10 age^power.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

import statsalt as sa

END, P = 1000, 0.1  # the test's length, and the share that may fail
Z = special.ndtri(1 - P)


class Design(NamedTuple):
    celsius: tuple
    #: In each oven: units that are followed, or specimens at each time.
    units: int
    times: int
    #: The standard deviations of a log rate, of a start and of a reading.
    rate_sd: float
    start_sd: float
    sigma: float


DESIGNS = {
    "12 units, followed": Design((60,), 12, 12, 0.08, 0.0, 0.25),
    "8 units in each of 3 ovens": Design((60, 80, 100), 8, 8, 0.15, 1.0, 0.3),
    "5 specimens at each of 9 times": Design((60,), 5, 8, 0.0, 0.0, 0.6),
    "4 specimens, 7 times, 3 ovens": Design((60, 80, 100), 4, 6, 0.0, 0.0, 0.6),
}


def pace(design, celsius):
    """Return the age that one hour adds, by Arrhenius' law with 0.5 eV."""
    gap = sa.arrhenius(celsius, "C") - sa.arrhenius(max(design.celsius), "C")
    return np.exp(-0.5 * gap) / END


def trial(design, has_knee, rng):
    """Return the readings, and the keywords of ``analyze`` that ask for a verdict.

    A knee begins at 30% to 60% of the test, is a corner or a parabola, and moves the
    last mean reading by five of its standard errors. The B10 life is then twice the
    greatest age tested, and exactly that is required, so any "demonstrated" is false.
    Without a knee, the same time is required, and the B10 life is three times it.
    """
    power, begins, order = (
        rng.choice([0.5, 1]),
        rng.uniform(0.3, 0.6),
        rng.choice([1, 2]),
    )
    spread = np.linalg.norm(
        [10 * power * design.rate_sd, design.start_sd, design.sigma]
    )
    extra = has_knee * 5 * spread / np.sqrt(design.units)

    def loss(age):
        late = np.maximum(age - begins, 0) / (1 - begins)
        return 10 * age**power + extra * late**order

    hours = END * np.arange(design.times + 1) / design.times
    every = design.celsius, range(design.units), hours
    table = pd.MultiIndex.from_product(every).to_frame(
        False, ["celsius", "id", "hours"]
    )
    unit = np.arange(len(table)) // len(hours)
    rate, start = rng.normal(size=(2, unit.max() + 1))[:, unit]
    age = table.hours * pace(design, table.celsius) * np.exp(design.rate_sd * rate)
    error = rng.normal(0, design.sigma, len(table))
    table = table.assign(
        id=unit, strength=100 + design.start_sd * start - loss(age) + error
    )

    life = 2 if has_knee else 6
    if design.rate_sd:  # a unit fails at a share of its own start, which hardly varies
        asked = {"retained": 1 - loss(life * np.exp(Z * design.rate_sd)) / 100}
        asked["unit"] = "id"
    else:
        asked = {"threshold": 100 - loss(life) - Z * design.sigma}
        table = table.drop(columns="id")
    use = 50 if len(design.celsius) > 1 else design.celsius[0]
    if len(design.celsius) > 1:
        asked["use"] = {"celsius": use}
    else:
        table = table.drop(columns="celsius")
    return table, {**asked, "t": float(2 / pace(design, use)), "require": 1 - P}


def verdicts(design, has_knee, seed):
    """Say whether the stated model, and the verdict, demonstrate; and if it refused."""
    table, asked = trial(design, has_knee, np.random.default_rng(seed))
    try:
        found = sa.analyze(table, side="lower", **asked)
    except sa.NotEstimableError:
        return False, False, True
    return found.verdict != "not demonstrated", found.verdict == "demonstrated", False
