"""The join-point model against R's segmented, and its growth with the data."""

import numpy as np
import pandas as pd
from harness import Memory, Row, agree, megabytes, r_peer, report, seconds

import statsalt as sa

FORMULA = "log10(hours) ~ I(1000 / (celsius + 273.15))"


def bent(x, stop=np.inf):
    y = 5 - 2 * x - 1.5 * np.maximum(x - 0.55, 0)
    y += np.random.default_rng(0).normal(0, 0.3, len(x))
    return pd.DataFrame({"x": x, "t": np.exp(np.minimum(y, stop)), "failed": y < stop})


def fitting(df, dist="lognormal"):
    model = sa.JoinPointModel.from_formula
    return lambda: model("t ~ x", df, status="failed", dist=dist).fit().join


def paper_rows():
    df = sa.datasets.load("mechanism_change")

    def fit():
        res = sa.JoinPointModel.from_formula(FORMULA, df).fit()
        return res, res.join

    columns = ", ".join(
        f"{name} = c({', '.join(map(str, df[name]))})" for name in ("celsius", "hours")
    )
    theirs, join = r_peer(
        "segmented",
        f"d <- data.frame({columns}); d$x <- 1000 / (d$celsius + 273.15)",
        "segmented(lm(log10(hours) ~ x, d), seg.Z = ~x)",
        'fit$psi[, "Est."]',
    )
    res, ours = fit()[0], seconds(fit)
    agree(res.params["join_term"], join, rtol=1e-5)
    yield Row("Join point, Won and Kong's data", "R segmented", ours, theirs, must=5)
    test = seconds(lambda: res.test_join(reps=2000, rng=0))
    yield Row("Its test, 2,000 simulations", "50 of our fits", test, 50 * ours, must=1)


def rows():
    yield from paper_rows()
    small, large = (
        seconds(fitting(bent(np.random.default_rng(1).random(n))))
        for n in (1000, 10_000)
    )
    work = "Join point, 10,000 distinct stresses"
    yield Row(work, "10 fits of 1,000", large, 10 * small, must=0.67)
    small, large = (
        fitting(bent(np.arange(n) % 6 / 5, stop=5.1), "weibull")
        for n in (100_000, 1_000_000)
    )
    work = "Join point, a million censored Weibull rows at 6 levels"
    yield Row(work, "10 fits of 100,000", seconds(large), 10 * seconds(small), must=0.5)
    yield Memory(work, megabytes(large), most=12 * megabytes(small))


if __name__ == "__main__":
    report(rows())
