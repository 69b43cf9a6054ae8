"""Fit many simulated tests, and check every outcome independently.

    python tests/benchmarks/sim_reliability.py [tests] [workers]

A fit must be a maximum of a likelihood written separately from statsalt's, which
a general optimiser cannot improve, and its likelihood-ratio interval for B10 must
hold the estimate. A NotEstimableError must be confirmed by a linear programme on
the raw data or, where the likelihood is not concave, by a search that escapes.
"""

import sys
from collections import Counter
from pathlib import Path

import joblib

sys.path.insert(0, str(Path(__file__).resolve().parents[2]))

from tests.reference.trials import judge


def main(tests=10_000, workers=-1):
    verdicts = joblib.Parallel(workers)(joblib.delayed(judge)(i) for i in range(tests))
    for verdict, count in Counter(verdicts).most_common():
        print(f"{count:6} {verdict}")
    misses = [seed for seed, verdict in enumerate(verdicts) if "MISS" in verdict]
    print("Seeds that missed:", misses)
    return bool(misses)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
