"""How often each end of a 95% interval misses, in small tests of every kind.

    python tests/benchmarks/sim_coverage.py [tests] [method] [design number ...]

It prints the rows of docs/coverage.csv. For B10, B1, the reliability at the true B25
and a slope, a cell holds the percentages of intervals wholly above the truth and wholly
below it. Both should be 2.5, and the first is the error that ships a bad product.
"""

import csv
import sys
import warnings
from collections import Counter
from functools import partial

import joblib
import numpy as np
import pandas as pd
from coverage_designs import DESIGNS

import statsalt as sa
from statsalt.inference.targets import Linear
from statsalt.models.contract import fitted_of

COLUMNS = ["B10", "B1", "Reliability", "Slope"]


def miss(estimate, truth):
    """Return 1 if the interval is above the truth, -1 if below, and otherwise 0."""
    # Only the end on the truth's side of the estimate is worked out, to halve the time.
    if estimate.predicted[0] > truth:
        return int(estimate.conf_int(0.025, side="lower")[0, 0] > truth)
    return -int(estimate.conf_int(0.025, side="upper")[0, 1] < truth)


def questions(res, design, truths, options):
    """Yield each column's name, estimate and true value."""
    ask = partial(res.get_prediction, design.use, **options)
    if "q" in design.fit:  # a median regression answers only for the median
        yield "B10", ask(), truths[0.5]
    else:
        yield "B10", ask(which="quantile", p=0.1), truths[0.1]
        yield "B1", ask(which="quantile", p=0.01), truths[0.01]
        yield "Reliability", ask(which="sf", t=truths[0.25]), 0.75
    for name, value in design.slopes.items():
        # This is one row of conf_int(), without the cost of the others.
        fitted, row = fitted_of(res), (res.params.index == name)[None] * 1.0
        method = fitted.method(*options.values())
        yield "Slope", fitted.estimate(Linear(row), method, pd.RangeIndex(1)), value


def one_test(name, seed, method, truths):
    design = DESIGNS[name]
    rng = np.random.default_rng([sum(name.encode()), seed])
    model = design.draw(rng)
    outcome = {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sa.LifeDataWarning)
        try:
            res = model.fit(**design.fit)
            outcome["failures"] = fitted_of(res).spec.records.n_failures
            options = {"method": method, "reps": design.reps, "rng": rng}
            for column, estimate, truth in questions(res, design, truths, options):
                outcome[column] = miss(estimate, truth)
                outcome.setdefault("method", estimate.method)
        except sa.NotEstimableError:
            return {}
    return outcome


def row(name, tests, method="auto", workers=-1):
    truths = {p: DESIGNS[name].quantile(p) for p in (0.01, 0.1, 0.25, 0.5)}
    jobs = (joblib.delayed(one_test)(name, s, method, truths) for s in range(tests))
    runs = pd.DataFrame(filter(None, joblib.Parallel(workers)(jobs)))
    tails = [
        f"{100 * (runs[c] > 0).mean():.1f}, {100 * (runs[c] < 0).mean():.1f}"
        if c in runs
        else ""
        for c in COLUMNS
    ]
    chosen = Counter(runs["method"]).most_common(1)[0][0]
    failures, lacking = runs["failures"].mean(), 100 * (1 - len(runs) / tests)
    return [name, f"{failures:.1f}", f"{lacking:.1f}", chosen, *tails]


def main(tests=4000, method="auto", *numbers):
    out = csv.writer(sys.stdout, lineterminator="\n")
    out.writerow(["Design", "Failures", "No estimate", "Method", *COLUMNS])
    for name in [list(DESIGNS)[int(i)] for i in numbers] or DESIGNS:
        out.writerow(row(name, int(tests), method))
        sys.stdout.flush()


if __name__ == "__main__":
    main(*sys.argv[1:])
