"""How often a 90% forecast misses the number of failures that then occurs.

    python tests/benchmarks/sim_forecast.py [tests] [design number ...]

Each test and its future are drawn with numpy alone. The same forecast with the
estimates taken as true is shown beside it. A test with no estimate is counted apart.
"""

import sys
import warnings
from functools import partial

import numpy as np
import pandas as pd
from scipy import stats

import statsalt as sa

ALPHA, MOST = 0.1, 0.065
ARRHENIUS = "hours ~ arrhenius(celsius, 'C')"


def field(units, failures, rng):
    """Units of ages up to 2,000 hours, Weibull with shape 2, and their next 1,000."""
    age = np.linspace(200, 2000, 10).repeat(units // 10)
    life = np.sqrt((age**2).sum() / failures) * rng.weibull(2, units)
    data = pd.DataFrame({"hours": np.minimum(life, age), "failed": life < age})
    data = data.value_counts().rename("n").reset_index()
    model = sa.LifeStressModel.from_formula(
        "hours ~ 1", data, status="failed", freq_weights="n"
    )
    return model, None, 1000, ((life > age) & (life < age + 1000)).sum()


def lives(celsius, rng):
    """Weibull with shape 2 and 0.7 eV. The scale is 600 hours at 150 C."""
    inverse = 1 / (celsius + 273.15) - 1 / 423.15
    return 600 * np.exp(0.7 * inverse / 8.617333262e-5) * rng.weibull(2, len(celsius))


def accelerated(is_mixed, rng):
    """15 units in each of three ovens for 2,000 hours, and a year of 5,000 in use."""
    celsius = np.repeat([120.0, 135, 150], 15)
    life = lives(celsius, rng)
    data = {"celsius": celsius, "hours": np.minimum(life, 2000), "failed": life < 2000}
    model = sa.LifeStressModel.from_formula(
        ARRHENIUS, pd.DataFrame(data), status="failed"
    )
    use, age = np.full(5000, 70.0), np.zeros(5000)
    if is_mixed:  # every unit has its own age, and those that failed are gone
        use, age = rng.choice([55.0, 70, 80], 5000), rng.uniform(0, 26_280, 5000)
    life = lives(use, rng)
    alive = life > age
    fleet = sa.Fleet({"celsius": use[alive]}, age=age[alive])
    return model, fleet, 8760, (life[alive] < age[alive] + 8760).sum()


DESIGNS = {
    "Field data, 10 failures in 2,000": partial(field, 2000, 10),
    "Field data, 5 in 1,000": partial(field, 1000, 5),
    "A test of 45, and a fleet of 5,000": partial(accelerated, False),
    "The same, of mixed ages and temperatures": partial(accelerated, True),
}


def misses(design, tests, seed=0):
    """Return a row for each test with an estimate.

    It says if the count fell below and above the forecast, and then the plug-in one.
    """
    rng, rows = np.random.default_rng(seed), []
    for _ in range(tests):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", sa.LifeDataWarning)
            model, fleet, t, count = design(rng)
            try:
                table = model.fit().forecast(t, fleet, alpha=ALPHA)
            except sa.NotEstimableError:
                continue
        (expected, lower, upper), units = table.iloc[0], table.attrs["units"]
        low, high = stats.binom.interval(1 - ALPHA, units, expected / units)
        rows.append([count < lower, count > upper, count < low, count > high])
    return np.array(rows)


if __name__ == "__main__":
    tests, *chosen = map(int, sys.argv[1:] or [1000])
    has_missed = False
    for number, (name, design) in enumerate(DESIGNS.items()):
        if number in (chosen or [number]):
            rows = misses(design, tests, number)
            below, above, low, high = rows.mean(axis=0)
            has_missed |= max(below, above) > MOST
            print(
                f"{name}: below {below:.1%}, above {above:.1%}; with the estimates "
                f"taken as true {low:.1%}, {high:.1%}; no estimate in "
                f"{tests - len(rows)} of {tests}",
                flush=True,
            )
    sys.exit(int(has_missed))
