"""How often the stated and the cautious 95% lower bounds of life are above the truth.

    python tests/benchmarks/sim_verdict.py [tests] [kind ...]

Tests are drawn with numpy alone, and truths come from scipy's root finder. Each has
three levels and is stopped by the clock at 3,000 hours, with use well below the test.
The stated model is Weibull, Arrhenius in heat and an inverse power of volts.
"""

import sys
import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize, stats

import statsalt as sa
from statsalt.models.alternatives import Inquiry
from statsalt.models.contract import fitted_of
from statsalt.models.sensitivity import alternatives, answered

STOP, SIGMA = 3000.0, 0.5
READOUTS = np.array([0, 48, 168, 500, 1000, 1500, 2000, STOP, np.inf])
OVENS, VOLTS = [125.0, 150.0, 175.0], [20.0, 25.0, 30.0]
USE = {"celsius": 70.0, "volts": 8.0}


def heat(celsius, ea=0.7, at=125.0):
    return ea * (sa.arrhenius(celsius, "C") - sa.arrhenius(at, "C"))


class Kind(NamedTuple):
    stresses: tuple[str, ...] = ("celsius",)
    p: float = 0.1
    units: int = 120
    dist: str = "weibull"
    is_exponential: bool = False
    is_law_given: bool = False
    sd_lot: float = 0.0
    weak: float = 0.0
    #: The rise in log sigma for each unit of log life that heat takes away.
    widening: float = 0.0
    has_second_mechanism: bool = False
    is_inspected: bool = False

    def parts(self, at):
        """Return each mechanism's location and sigma of log life, and its share."""
        location, hot = np.log(3500.0), 0.0
        if "celsius" in self.stresses:
            hot = heat(at["celsius"], 1.0 if self.has_second_mechanism else 0.7)
        if "volts" in self.stresses:
            volts = at["volts"]
            location -= (
                0.24 * (volts - 20) if self.is_exponential else 6 * np.log(volts / 20)
            )
        parts = [(location + hot, SIGMA * np.exp(self.widening * hot), 1.0)]
        if self.weak:
            parts.append((location + hot - np.log(50), SIGMA, self.weak))
        if self.has_second_mechanism:
            parts.append((np.log(4500.0) + heat(at["celsius"], 0.4), SIGMA, 1.0))
        return parts

    @property
    def error(self):
        return stats.gumbel_l if self.dist == "weibull" else stats.norm

    def truth(self):
        lots = self.sd_lot * stats.norm.ppf((np.arange(4000) + 0.5) / 4000)

        def failed(y):
            each = [
                s * self.error.cdf((y - m - lots) / sd) for m, sd, s in self.parts(USE)
            ]
            return 1 - np.prod(1 - np.array(each), axis=0).mean()

        return np.exp(optimize.brentq(lambda y: failed(y) - self.p, -20, 40))

    def table(self, rng):
        row = np.arange(self.units)
        at = {"celsius": np.take(OVENS, row % 3)}
        at["volts"] = np.take(
            VOLTS, row // 3 % 3 if len(self.stresses) > 1 else row % 3
        )
        lot, life = row % 6, np.full(self.units, np.inf)  # each lot is in one oven
        effect = self.sd_lot * rng.standard_normal(6)[lot]
        for location, sigma, share in self.parts(at):
            own = np.exp(
                location + effect + sigma * self.error.ppf(rng.random(self.units))
            )
            life = np.minimum(
                life, np.where(rng.random(self.units) < share, own, np.inf)
            )
        hours, upper = np.minimum(life, STOP), np.where(life < STOP, life, np.inf)
        if self.is_inspected:
            place = READOUTS.searchsorted(life)
            hours, upper = READOUTS[place - 1], READOUTS[place]
        return pd.DataFrame({**at, "lot": lot, "hours": hours, "upper": upper})


VOLT, BOTH = ("volts",), ("celsius", "volts")
KINDS = {
    "true": Kind(),
    "lognormal": Kind(dist="lognormal", p=0.01),
    "lots": Kind(sd_lot=0.5, units=90),
    "weak": Kind(weak=0.05, p=0.01, units=150),
    "law": Kind(VOLT, is_exponential=True),
    "scatter": Kind(widening=0.2, p=0.01),
    "bend": Kind(has_second_mechanism=True),
    "true-volts": Kind(VOLT, is_law_given=True),
    "true-two": Kind(BOTH, units=90, is_law_given=True),
    "law-two": Kind(BOTH, units=90, is_exponential=True),
    "true-readouts": Kind(is_inspected=True),
    "weak-readouts": Kind(weak=0.05, p=0.01, units=150, is_inspected=True),
    "few-weak": Kind(weak=0.015, p=0.01, units=150),
}


def trial(kind, seed):
    """Return the stated bound, the cautious one, scatter's own, and what counted."""
    terms = {"celsius": "arrhenius(celsius, 'C')", "volts": "log(volts)"}
    formula = "hours ~ " + " + ".join(terms[name] for name in kind.stresses)
    table = kind.table(np.random.default_rng(seed))
    res = sa.LifeStressModel.from_formula(formula, table, upper="upper").fit()
    use = {name: USE[name] for name in kind.stresses}

    def bound(results):
        found = results.get_prediction(use, which="quantile", p=kind.p, method="auto")
        return found.conf_int(0.05, side="lower")[0, 0]

    given = frozenset(kind.stresses if kind.is_law_given else ())
    inquiry = Inquiry(use, lots=("lot",) * bool(kind.sd_lot), laws=given)
    stated, cautious, scatter, names = bound(res), np.inf, np.nan, set()
    for each in alternatives(fitted_of(res), inquiry):
        is_wanted = each.name == "scatter" and kind.widening
        if each.counts or is_wanted:
            found = answered(each, bound)[0]
            scatter = found if is_wanted and found is not None else scatter
        if each.counts:
            # One that counts and has no bound leaves nothing demonstrated.
            cautious = min(cautious, found or 0.0)
            names.add(each.name)
    return stated, min(stated, cautious), scatter, names


def summary(name, tests):
    kind = KINDS[name]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sa.LifeDataWarning)
        found = [trial(kind, seed) for seed in range(tests)]
    stated, cautious, scatter = np.array([each[:3] for each in found]).T / kind.truth()
    cause = (
        name.removeprefix("few-").partition("-")[0].replace("lognormal", "distribution")
    )
    return {
        "tests": tests,
        "stated too high": 100 * np.mean(stated > 1),
        "cautious too high": 100 * np.mean(cautious > 1),
        "cause named": 100 * np.mean([cause in each[3] for each in found]),
        "halved": 100 * np.mean(cautious < stated / 2),
        "median stated / truth": np.median(stated),
        "median cautious / truth": np.median(cautious),
        "scatter's own too high": 100 * np.mean(scatter > 1),
    }


def main(tests=1000, *names):
    for name in names or KINDS:
        figures = (f"{k} {x:.4g}" for k, x in summary(name, int(tests)).items())
        print(f"{name}: {'; '.join(figures)}", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
