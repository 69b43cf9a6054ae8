"""A long mission beside one condition, and a forecast as the fleet grows."""

from functools import partial

import numpy as np
from harness import Memory, Row, megabytes, report, seconds

import statsalt as sa


def fit():
    data = sa.datasets.load("motorettes")
    formula = "hours ~ arrhenius(celsius, 'C')"
    return sa.LifeStressModel.from_formula(formula, data, status="failed").fit()


def fleet(size):
    """Every unit has its own age and temperature, so that no rows merge."""
    rng = np.random.default_rng(0)
    use = {"celsius": rng.uniform(90, 130, size)}
    return sa.Fleet(use, age=rng.uniform(0, 20_000, size))


def rows():
    res = fit()
    mission = sa.Mission({"celsius": np.linspace(90, 160, 1000)}, duration=1)

    def interval(use, method):
        b10 = res.get_prediction(use, which="quantile", p=0.1, method=method, rng=0)
        return b10.conf_int()

    for method in ("wald", "lr", "rstar", "bootstrap"):
        long, one = (
            seconds(partial(interval, use, method))
            for use in (mission, {"celsius": 130})
        )
        yield Row(f"A mission of 1,000 rows, {method}", "one condition", long, one, 0.1)
    tenth, whole = (
        partial(res.forecast, 8760, fleet(size)) for size in (100_000, 1_000_000)
    )
    work = "A forecast for a million units of different ages"
    yield Row(work, "ten of 100,000", seconds(whole), 10 * seconds(tenth), 0.7)
    yield Memory(work, megabytes(whole), 500)


if __name__ == "__main__":
    report(rows())
