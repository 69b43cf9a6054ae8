"""With units in lots: how often intervals for B10 miss, and the test's level.

    python tests/benchmarks/sim_lots.py [tests] [coverage | level] [design number ...]

Tests are drawn with numpy alone, and truths come from scipy's integrator. The ovens are
at 358, 378 and 398 K, the activation energy is 0.7 eV, sigma is 0.4, the clock stops
the test at 1,000 hours, and life is wanted at 318 K. Refusals are counted.
"""

import sys
import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import integrate, optimize, stats

import statsalt as sa

FORMULA = "hours ~ arrhenius(kelvin, 'K')"
OVENS, USE, STOP = np.array([358.0, 378.0, 398.0]), {"kelvin": 318.0}, 1000.0
READOUTS = np.array([0, 125, 250, 500, STOP, np.inf])
ERRORS = {
    "weibull": stats.gumbel_l,
    "exponential": stats.gumbel_l,
    "lognormal": stats.norm,
    "loglogistic": stats.logistic,
}


def location(kelvin):
    return -15 + 0.7 / (8.617333262e-5 * kelvin)


class Design(NamedTuple):
    lots: int
    units: int
    sd_lot: float
    #: Whether each lot is in one oven, and not split among them all.
    is_nested: bool = False
    dist: str = "weibull"
    is_inspected: bool = False

    @property
    def sigma(self):
        return 1.0 if self.dist == "exponential" else 0.4

    @property
    def name(self):
        name = f"{self.lots} of {self.units}" + ", each in one oven" * self.is_nested
        name += f", {self.dist}" * (self.dist != "weibull")
        return name + ", inspected" * self.is_inspected

    def table(self, rng):
        lot = np.repeat(np.arange(self.lots), self.units)
        kelvin = OVENS[(lot if self.is_nested else np.arange(len(lot))) % 3]
        errors = self.sigma * ERRORS[self.dist].ppf(rng.random(len(lot)))
        effects = self.sd_lot * rng.standard_normal(self.lots)
        life = np.exp(location(kelvin) + effects[lot] + errors)
        hours, upper = np.minimum(life, STOP), np.where(life < STOP, life, np.inf)
        if self.is_inspected:
            found = np.searchsorted(READOUTS, life)
            hours, upper = READOUTS[found - 1], READOUTS[found]
        columns = {"lot": lot, "kelvin": kelvin, "hours": hours, "upper": upper}
        return pd.DataFrame(columns)

    def model(self, rng):
        return sa.RandomLotModel.from_formula(
            FORMULA, self.table(rng), lot="lot", upper="upper", dist=self.dist
        )

    def b10(self):
        def failed(y):
            def given(v):
                z = (y - self.sd_lot * v) / self.sigma
                return stats.norm.pdf(v) * ERRORS[self.dist].cdf(z)

            return integrate.quad(given, -9, 9)[0] - 0.1

        return np.exp(location(USE["kelvin"]) + optimize.brentq(failed, -9, 1))


COVERAGE = [
    *(Design(3, 24, sd) for sd in (0.5, 0.15)),
    *(Design(5, 18, sd) for sd in (0, 0.5, 1)),
    Design(10, 6, 0.5),
    *(Design(6, 15, sd, is_nested=True) for sd in (0.5, 0.1)),
    Design(3, 24, 0.5, dist="lognormal"),
    Design(5, 18, 1, dist="lognormal"),
    Design(6, 15, 0.5, True, "lognormal"),
    Design(3, 24, 0.5, is_inspected=True),
    Design(5, 18, 0.5, is_inspected=True),
    Design(6, 15, 0.5, True, is_inspected=True),
]
LEVEL = [
    *(Design(lots, units, 0) for lots, units in [(3, 24), (5, 18), (10, 6), (30, 3)]),
    Design(6, 15, 0, True),
    Design(3, 6, 0),
    *(Design(5, 18, 0, dist=d) for d in ("lognormal", "loglogistic", "exponential")),
    Design(5, 18, 0, is_inspected=True),
]


def outcomes(design, tests, ask):
    """Return what ``ask`` gives of each test's fit, but for the tests refused."""
    found = []
    for seed in range(tests):
        rng = np.random.default_rng([sum(repr(design).encode()), seed])
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", sa.LifeDataWarning)
            try:
                found.append(ask(design.model(rng).fit()))
            except sa.NotEstimableError:
                continue
    return np.array(found)


def b10_limits(res):
    b10 = res.get_prediction(USE, which="quantile", p=0.1, method="auto")
    return b10.conf_int()[0]


def coverage(design, tests):
    """Return the shares of intervals above B10 and below it, and more."""
    lower, upper = outcomes(design, tests, b10_limits).T / design.b10()
    assert not np.isnan([lower, upper]).any()
    return {
        "above": (lower > 1).mean(),
        "below": (upper < 1).mean(),
        "median lower limit": np.median(lower),
        "refused": 1 - len(lower) / tests,
    }


def level(design, tests):
    """Return how often lots that do not differ are found to."""
    pvalues = outcomes(design, tests, lambda res: res.test_lots().pvalue)
    shares = {f"at {alpha:.0%}": (pvalues < alpha).mean() for alpha in (0.05, 0.01)}
    return {**shares, "refused": 1 - len(pvalues) / tests}


if __name__ == "__main__":
    tests = int(sys.argv[1]) if sys.argv[1:] else 1000
    for work, designs in [(coverage, COVERAGE), (level, LEVEL)]:
        if sys.argv[2:3] not in ([], [work.__name__]):
            continue
        for number in map(int, sys.argv[3:] or range(len(designs))):
            design = designs[number]
            cells = [f"{k} {x:.4f}" for k, x in work(design, tests).items()]
            print(f"{design.name}; sd {design.sd_lot}:", ", ".join(cells), flush=True)
