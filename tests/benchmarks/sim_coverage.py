"""Coverage of 95% intervals for B10 life in small tests, by all four methods.

    python tests/benchmarks/sim_coverage.py [tests] [bootstrap replicates] [workers]

The tests are drawn here with numpy alone. "Too high" is the share of intervals
that lie wholly above the truth, which is the error that ships a bad product.
"""

import sys
import warnings

import joblib
import numpy as np
import pandas as pd
from scipy import stats

import statsalt as sa

KELVIN = np.repeat([358.0, 378.0, 398.0], 7)
EXOG = np.column_stack([np.ones(21), sa.arrhenius(KELVIN, "K")])
USE = np.array([1.0, sa.arrhenius(300.0, "K")])
TRUTH, SIGMA = np.array([-15.0, 0.7]), 0.5
ERRORS = {"weibull": stats.gumbel_l, "lognormal": stats.norm}
METHODS = ("wald", "lr", "conditional", "bootstrap")


def at_failures(counts):
    def stop(lives, rng):
        ordered = np.sort(lives.reshape(3, 7))
        return np.repeat(ordered[np.arange(3), np.array(counts) - 1], 7)

    return stop


def at_time(hours):
    return lambda lives, rng: np.full(21, float(hours))


def at_random(lives, rng):
    return np.exp(EXOG @ TRUTH + SIGMA * rng.normal(0.5, size=21))


DESIGNS = {
    "Weibull, stopped at 3, 5 and 7 failures": ("weibull", at_failures([3, 5, 7])),
    "Lognormal, stopped at 2, 3 and 4 failures": ("lognormal", at_failures([2, 3, 4])),
    "Weibull, stopped at 1,000 h": ("weibull", at_time(1000)),
    "Lognormal, stopped at 700 h": ("lognormal", at_time(700)),
    "Weibull, units removed at random times": ("weibull", at_random),
}


def one_test(design, seed, reps):
    """Return the failures, and for each method -1, 0 or 1: too low, right, too high."""
    dist, stop = DESIGNS[design]
    rng = np.random.default_rng([list(DESIGNS).index(design), seed])
    lives = np.exp(EXOG @ TRUTH + SIGMA * ERRORS[dist].rvs(size=21, random_state=rng))
    truth = np.exp(USE @ TRUTH + SIGMA * ERRORS[dist].ppf(0.1))
    stops = stop(lives, rng)
    failed = lives <= stops
    outcome = {"failures": failed.sum()}
    model = sa.LifeStressModel(np.minimum(lives, stops), EXOG, status=failed, dist=dist)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sa.LifeDataWarning)
        try:
            res = model.fit()
        except sa.NotEstimableError:
            return outcome
        for method in METHODS:
            if method == "conditional" and not design.endswith("failures"):
                continue
            b10 = res.get_prediction(
                USE, which="quantile", p=0.1, method=method, reps=reps, rng=rng
            )
            lower, upper = b10.conf_int()[0]
            outcome[method] = int(lower > truth) - int(upper < truth)
    return outcome


def main(tests=4000, reps=999, workers=-1):
    print(f"Simulation error of a coverage: {np.sqrt(0.95 * 0.05 / tests):.2%}")
    for design in DESIGNS:
        jobs = (joblib.delayed(one_test)(design, seed, reps) for seed in range(tests))
        runs = pd.DataFrame(joblib.Parallel(workers)(jobs))
        print(
            f"\n{design}: {runs.pop('failures').mean():.1f} failures on average, "
            f"{runs['wald'].isna().sum()} of {tests} tests without an estimate"
        )
        for method, misses in runs.dropna().items():
            print(
                f"  {method:12} covers {(misses == 0).mean():.1%}   too high "
                f"{(misses > 0).mean():.1%}   too low {(misses < 0).mean():.1%}",
                flush=True,
            )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
