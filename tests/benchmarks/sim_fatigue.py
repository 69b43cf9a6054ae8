"""Fatigue limits: the search, and the limits of "auto" for B5.

Run: python tests/benchmarks/sim_fatigue.py [search | coverage] [tests] [fixed | random]
"""

import sys
import warnings
from collections import Counter
from pathlib import Path

import numpy as np

import statsalt as sa

sys.path.insert(0, str(Path(__file__).parents[2]))
from tests.reference.irregular import fatigue_quantile, fatigue_search, fatigue_test

NEAR = {"stresses": (230, 245, 260, 300, 380), "stop": 2e5}
KINDS = {
    "fixed": {
        "60 specimens": {},
        "20 specimens, Weibull": {"n": 20, "dist": "weibull"},
        "30 specimens, with a level of run-outs": {"n": 30, **NEAR},
        "no limit": {"limit": 0, "n": 40},
    },
    "random": {
        "60 specimens": {"scatter": 0.03, "sigma": 0.3},
        "30 specimens, near the limit": {
            "scatter": 0.05,
            "sigma": 0.3,
            "n": 30,
            **NEAR,
        },
    },
}


def model(rng, limit_is, **truth):
    df, dist = fatigue_test(rng, **truth), truth.get("dist", "lognormal")
    options = {"stress": "x", "status": "failed", "limit": limit_is, "dist": dist}
    return sa.FatigueLimitModel.from_formula("t ~ log(x)", df, **options), df


def search(tests, limit):
    """Count the fits that scipy's search beats, on a likelihood of its own."""
    for name, truth in KINDS[limit].items():
        ends = Counter()
        for seed in range(tests // len(KINDS[limit])):
            rng = np.random.default_rng(seed)
            made, df = model(rng, limit, **truth)
            try:
                res = made.fit()
            except sa.NotEstimableError as error:
                ends[f"refused ({error.kind})"] += 1
                print(f"  seed {seed}: {error}")
                continue
            gap = fatigue_search(df, made.dist, limit == "random", rng) - res.llf
            if gap > 1e-3:
                print(f"  seed {seed}: beaten by {gap:.3f}")
            ends["beaten" if gap > 1e-3 else "maximum"] += 1
        print(limit, name, dict(ends), flush=True)


def coverage(tests, limit):
    """Percentages of 95% intervals that lie wholly above, and below, the truth."""
    stresses = [280, 240]
    for name, truth in KINDS[limit].items():
        true = [
            *(fatigue_quantile(0.05, x, **truth) for x in stresses),
            truth.get("limit", 214),
        ]
        missed = []
        for seed in range(tests):
            try:
                res = model(np.random.default_rng(seed), limit, **truth)[0].fit()
            except sa.NotEstimableError:
                continue
            b5 = res.get_prediction(
                {"x": stresses}, which="quantile", p=0.05, method="auto"
            )
            own = res.natural_params({"x": 300}, method="auto").summary_frame()
            low, high = np.vstack([b5.conf_int(), own.loc["limit"].iloc[2:]]).T
            missed.append(np.column_stack([low > true, high < true]))
        print(
            limit,
            name,
            "B5 at 280, at 240, the limit:",
            *100 * np.mean(missed, axis=0),
            "of",
            len(missed),
            flush=True,
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore", sa.LifeDataWarning)
    np.set_printoptions(precision=1)
    for study in [globals()[name] for name in sys.argv[1:2]] or [search, coverage]:
        for limit in sys.argv[3:] or KINDS:
            study(int(sys.argv[2]) if len(sys.argv) > 2 else 1000, limit)
