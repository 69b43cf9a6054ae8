"""Speed of weak units and fatigue limits."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from harness import Row, agree, python_peer, report, seconds

import statsalt as sa

sys.path.insert(0, str(ROOT := Path(__file__).resolve().parents[2]))
from tests.reference.irregular import fatigue_test, weak_test

CIRCUITS = ROOT.parent / "shared" / "data" / "external" / "lfp1370.csv"


def circuits():
    """Meeker's integrated circuits, or where they are absent a test like theirs."""
    name = "lfp1370"
    if CIRCUITS.exists():
        df = pd.read_csv(CIRCUITS).eval("failed = status == 'Failure'")
    else:
        name, early = (
            "28 failures of 4,156",
            28 * np.random.default_rng(0).weibull(0.5, 28),
        )
        df = pd.DataFrame({"hours": [*early, 1370], "count": [1] * 28 + [4128]})
        df["failed"] = df["count"] == 1
    hours, failed, count = (
        df[each].to_numpy() for each in ("hours", "failed", "count")
    )

    def ours():
        return sa.WeakUnitsModel(
            hours, status=failed, freq_weights=count, others="survive"
        ).fit()

    def theirs():
        return peer.Weibull.fit(hours, 1 - failed, count, lfp=True)

    if peer := python_peer("surpyval"):
        agree(ours().llf, -theirs().neg_ll(), 1e-7)
    return Row(
        f"Weak units, {name}", "surpyval", seconds(ours), peer and seconds(theirs), 5
    )


def against_plain(work, call, plain, times, **goal):
    peer = f"{times:,} plain fits"
    return Row(work, peer, seconds(call), times * seconds(plain), **goal)


def rows():
    yield circuits()
    df = fatigue_test(np.random.default_rng(0), 125, scatter=0.03, sigma=0.3)
    options = {
        "formula": "t ~ log(x)",
        "data": df,
        "status": "failed",
        "dist": "lognormal",
    }
    yield against_plain(
        "A random fatigue limit, 125 specimens",
        lambda: sa.FatigueLimitModel.from_formula(
            **options, stress="x", limit="random"
        ).fit(),
        lambda: sa.LifeStressModel.from_formula(**options).fit(),
        1000,
        must=1,
    )
    weak = {
        "formula": "t ~ x",
        "data": weak_test(np.random.default_rng(0)),
        "status": "failed",
    }

    def plain():
        return sa.LifeStressModel.from_formula(**weak).fit()

    def automatic():
        res = sa.WeakUnitsModel.from_formula(**weak).fit()
        res.get_prediction(
            {"x": -1}, which="quantile", p=0.01, method="auto"
        ).conf_int()

    yield against_plain(
        'Weak units among 150, with "auto" for B1', automatic, plain, 1000
    )
    yield against_plain(
        "The lower-tail test, 999 replicates",
        lambda: plain().test_lower_tail(reps=999),
        plain,
        1000,
    )


if __name__ == "__main__":
    report(rows())
