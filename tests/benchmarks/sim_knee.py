"""How often ``analyze`` demonstrates a life from readings, with a knee and without.

    python tests/benchmarks/sim_knee.py [runs] [workers]

Each kind of test is run so often, or four times as often with specimens.

tests/knee_trials.py describes the tests. With a knee, the aim is a false "demonstrated"
in at most 10%. With a true path, it is to lose the verdict in at most 15%.
"""

import sys
import warnings
from pathlib import Path

import joblib
import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[2]))

from tests.knee_trials import DESIGNS, verdicts


def judge(design, has_knee, seed):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return verdicts(design, has_knee, seed)


def main(runs=100, workers=-1):
    print(f"{'Demonstrated, in %':32}{'':6}{'stated':>8}{'guarded':>8}{'refused':>8}")
    for name, design in DESIGNS.items():
        for has_knee in (True, False):
            seeds = range(runs if design.rate_sd else 4 * runs)
            jobs = (joblib.delayed(judge)(design, has_knee, seed) for seed in seeds)
            shares = 100 * np.mean(joblib.Parallel(workers)(jobs), axis=0)
            kind = "knee" if has_knee else "true"
            print(f"{name:32}{kind:6}", *(f"{x:7.1f}" for x in shares), flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
