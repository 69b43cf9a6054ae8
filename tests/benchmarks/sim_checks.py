"""How often the model checks reject a true model, and system intervals miss.

Run: python tests/benchmarks/sim_checks.py [checks | modes] [tests]
"""

import sys
import warnings

import numpy as np
import pandas as pd
from scipy import optimize, stats

import statsalt as sa


def stopped_at_failures(rng, levels, units, failures):
    """A Weibull test whose every level stops at the same number of failures."""
    x = np.repeat(np.linspace(0, 1, levels), units)
    life = np.exp(8 - 3 * x) * rng.weibull(2, x.size)
    stop = np.repeat(np.sort(life.reshape(levels, -1))[:, failures - 1], units)
    return pd.DataFrame({"x": x, "t": np.minimum(life, stop), "failed": life <= stop})


def checks(tests):
    print("Rejections at a nominal 5%: lack of fit, then constant sigma")
    for design in [(8, 8, 4), (4, 10, 10), (4, 40, 20)]:
        rng, rejected = np.random.default_rng(0), []
        for _ in range(tests):
            df = stopped_at_failures(rng, *design)
            res = sa.LifeStressModel.from_formula("t ~ x", df, status="failed").fit()
            # With 19 replicates, a p-value of 0.05 or less has a chance of just 5%.
            rejected.append(
                [
                    test(method=method, reps=19, rng=rng).pvalue <= 0.05
                    for test in (res.test_lack_of_fit, res.test_constant_sigma)
                    for method in ("chi2", "simulated")
                ]
            )
        print("levels, units, failures", design, 100 * np.mean(rejected, axis=0))


def two_modes(x):
    return (
        stats.weibull_min(2, scale=np.exp(5.5 - x)),
        stats.lognorm(0.6, scale=np.exp(6.5 - 3 * x)),
    )


def modes(tests):
    crack, leak = two_modes(-0.5)
    b10 = optimize.brentq(lambda t: crack.sf(t) * leak.sf(t) - 0.9, 1, 1e4)
    rng, x = np.random.default_rng(0), np.repeat([0, 0.5, 1], 20)
    methods, missed = ("wald", "lr", "bootstrap"), []
    while len(missed) < tests:
        crack, leak = (mode.rvs(random_state=rng) for mode in two_modes(x))
        t = np.minimum(np.minimum(crack, leak), 250)
        mode = np.where(t == 250, None, np.where(crack < leak, "crack", "leak"))
        model = sa.CompetingModesModel.from_formula(
            "t ~ x",
            {"x": x, "t": t},
            mode=mode,
            dist={"crack": "weibull", "leak": "lognormal"},
        )
        try:
            res = model.fit()
        except sa.NotEstimableError:
            print("no estimate")
            continue
        options = {"which": "quantile", "p": 0.1, "reps": 79, "rng": rng}
        ends = [res.get_prediction({"x": -0.5}, method=m, **options) for m in methods]
        ends = [each.conf_int()[0] for each in ends]
        missed.append([[low > b10, high < b10] for low, high in ends])
    for method, tails in zip(methods, 100 * np.mean(missed, axis=0), strict=True):
        print(f"{method}: covers {100 - tails.sum():.1f}%; too high, too low {tails}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", sa.LifeDataWarning)
    np.set_printoptions(precision=1)
    for study in [globals()[name] for name in sys.argv[1:2]] or [checks, modes]:
        study(int(sys.argv[2]) if len(sys.argv) > 2 else 1000)
