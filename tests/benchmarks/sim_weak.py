"""Weak units: the search, the limits of "auto", and the two tests.

Run: python tests/benchmarks/sim_weak.py [search|coverage|tail|level|missed] [tests]
"""

import sys
import warnings
from collections import Counter
from pathlib import Path

import numpy as np
from coverage_designs import DESIGNS

import statsalt as sa
from statsalt.models.contract import fitted_of
from statsalt.models.life_stress.report import tail_test
from statsalt.models.report_parts import Question
from statsalt.models.weak_units.alternative import missed_share

sys.path.insert(0, str(Path(__file__).parents[2]))
from tests.reference.irregular import weak_quantile, weak_search, weak_test

KINDS = {
    "5% of 150, a fiftieth of the life": {},
    "lognormal, one sample": {"dist": "lognormal", "levels": 1},
    "a tenth of the life, and thrice the sigma": {
        "life": 0.1,
        "ratio": 3,
        "share": 0.1,
    },
    "stopped early": {"stop": 300},
    "the others survive": {"others": "survive", "life": 0.2},
    "none, among 90": {"share": 0, "n": 90},
}


def model(rng, kind=sa.WeakUnitsModel, **truth):
    df = weak_test(rng, **truth)
    options = {name: truth[name] for name in ("dist", "others") if name in truth}
    formula = "t ~ 1" if truth.get("levels") == 1 else "t ~ x"
    return kind.from_formula(formula, df, status="failed", **options), df


def search(tests):
    """Count the fits that scipy's search beats, on a likelihood of its own."""
    for name, truth in KINDS.items():
        ends = Counter()
        for seed in range(-(-tests // len(KINDS))):
            rng = np.random.default_rng(seed)
            made, df = model(rng, **truth)
            rival = weak_search(df, made.dist, truth.get("others", "fail"), rng)
            try:
                height, end = made.fit().llf, "maximum"
            except sa.NotEstimableError as error:
                # It holds if nothing is higher than where the search ran off to.
                has_line = "plain" in vars(made._spec)
                height = made._spec.best.peak.value if has_line else np.inf
                end = f"refused ({error.kind})"
            if rival > height + 1e-3:
                end += ", beaten"
                print(f"  seed {seed}: {end} by {rival - height:.3f}")
            ends[end] += 1
        print(name, dict(ends), flush=True)


def coverage(tests):
    """Percentages of 95% intervals for B1 wholly above, and below, the truth."""
    for i, (name, truth) in enumerate(list(KINDS.items())[:-1]):
        x = 0.5 if truth.get("levels") == 1 else -1
        true, missed = weak_quantile(0.01, x, **truth), []
        for seed in range(tests if i == 0 else tests // 5):
            try:
                res = model(np.random.default_rng(seed), **truth)[0].fit()
            except sa.NotEstimableError:
                continue
            b1 = res.get_prediction({"x": x}, which="quantile", p=0.01, method="auto")
            low, high = b1.conf_int()[0]
            missed.append([low > true, high < true])
        print(name, 100 * np.mean(missed, axis=0), "of", len(missed), flush=True)


def _rejected(draw, tests):
    found, question = [], Question(None, 0.1, {}, has_page=False)
    for seed in range(tests):
        try:
            fitted = fitted_of(draw(np.random.default_rng(seed)).fit())
            found.append(
                tail_test(fitted, question._replace(seed=seed + tests)).pvalue < 0.05
            )
        except sa.NotEstimableError:
            continue
    return f"{100 * np.mean(found):.1f}% of {len(found)}"


def tail(tests):
    """How often the lower-tail test rejects at 5%, as the report runs it."""
    plain = {
        "no weak units": {"share": 0},
        "no weak units, one sample of 30": {"share": 0, "levels": 1, "n": 30},
        "no weak units, 6,000 units": {"share": 0, "n": 6000},
        **{name: KINDS[name] for name in list(KINDS)[:4]},
        "Weibull, one sample": {"levels": 1},
        "Weibull shape 1": {"sigma": 1},
        "1.5% of 150": {"share": 0.015},
    }
    for name, truth in plain.items():
        size = tests if truth.get("share") == 0 or not truth else tests // 4
        print(
            name,
            _rejected(
                lambda rng, t=truth: model(rng, sa.LifeStressModel, **t)[0], size
            ),
            flush=True,
        )
    for name in ("withdrawn at random", "four inspections", "late entry"):
        print(name, _rejected(DESIGNS[f"Weibull, {name}"].draw, tests), flush=True)


def level(tests):
    """How often test_weak rejects one population. It should be 5%."""
    rng = np.random.default_rng(0)
    fits = (model(rng, share=0, n=90)[0].fit() for _ in range(tests // 4))
    found = [res.test_weak(reps=19, rng=rng) for res in fits]
    print(
        f"rejected {100 * np.mean([x.pvalue <= 0.05 for x in found]):.1f}% of "
        f"{len(found)}"
    )
    print(f"95% point {np.quantile([x.statistic for x in found], 0.95):.1f}")


def missed(tests):
    """How often the 95% upper bound on the share is below the truth."""
    for share in (0.015, 0.025, 0.05):
        rng = np.random.default_rng(0)
        fits = (
            model(rng, sa.LifeStressModel, share=share)[0].fit()
            for _ in range(tests // 2)
        )
        low = [missed_share(fitted_of(res)) < share for res in fits]
        print(
            f"share {share}: too low in {100 * np.mean(low):.1f}% of {len(low)}",
            flush=True,
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore", sa.LifeDataWarning)
    np.set_printoptions(precision=1)
    every = [search, coverage, tail, level, missed]
    for study in [globals()[name] for name in sys.argv[1:2]] or every:
        study(int(sys.argv[2]) if len(sys.argv) > 2 else 1000)
