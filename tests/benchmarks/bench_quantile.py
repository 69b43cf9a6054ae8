"""Quantile regression against statsmodels' QuantReg and R's rq."""

import tempfile
import warnings
from pathlib import Path

import numpy as np
from harness import Memory, Row, agree, megabytes, r_peer, report, seconds
from statsmodels.regression.quantile_regression import QuantReg

import statsalt as sa

Q = 0.3


def simulated(rows, censoring="none"):
    """Weibull lives at four temperatures: times, design and status."""
    rng = np.random.default_rng(rows)
    x = sa.arrhenius(np.resize([190.0, 220, 240, 260], rows), "C")
    life = np.exp(0.65 * x - 7) * rng.weibull(2, rows)
    stop = {
        "none": np.inf,
        "stops": np.exp(0.55 * x - 4.6),
        "staggered": np.exp(0.65 * x - 7) * rng.uniform(0, 3, rows),
    }[censoring]
    return np.minimum(life, stop), np.column_stack([np.ones(rows), x]), life < stop


def ours(times, exog, status=None):
    """Everything that QuantReg does: the model, the fit and its standard errors."""
    res = sa.LifeQuantReg(times, exog, status=status).fit(Q)
    return res.loss, res.bse


def loss(y, exog, params):
    resid = y - exog @ params
    return resid @ (Q - (resid < 0))


def against_peers(rows, r_method, folder):
    times, exog, _ = simulated(rows)
    y, work = np.log(times), f"Quantile fit, {rows:,} rows"
    least, taken = ours(times, exog)[0], seconds(lambda: ours(times, exog))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        assert least <= loss(y, exog, QuantReg(y, exog).fit(Q).params) * (1 + 1e-12)
    theirs = seconds(lambda: QuantReg(y, exog).fit(Q))
    yield Row(work, "statsmodels QuantReg", taken, theirs, must=1)

    path = Path(folder) / "lives.csv"
    np.savetxt(path, np.column_stack([y, exog[:, 1]]), delimiter=",")
    theirs, answer = r_peer(
        "quantreg",
        f"d <- read.csv('{path.as_posix()}', header = FALSE); set.seed(1)",
        f"rq(V1 ~ V2, {Q}, d, method = '{r_method}')",
        "coef(fit)",
    )
    agree(least, None if answer is None else loss(y, exog, answer), 1e-9)
    yield Row(work, f"R rq, method {r_method}, without standard errors", taken, theirs)


def growth(name, censoring):
    small, large = (simulated(rows, censoring) for rows in (100_000, 1_000_000))
    work = f"{name}, a million rows"
    tenth = seconds(lambda: ours(*small))
    # Half again for the cache, and for sorting.
    taken = seconds(lambda: ours(*large))
    yield Row(work, "15 fits of 100,000", taken, 15 * tenth, must=1)
    most = 11 * megabytes(lambda: ours(*small))
    yield Memory(work, megabytes(lambda: ours(*large)), round(most))


def rows():
    with tempfile.TemporaryDirectory() as folder:
        yield from against_peers(40, "br", folder)
        yield from against_peers(100_000, "pfn", folder)
    yield from growth("Quantile fit", "none")
    yield from growth("Powell fit", "stops")
    yield from growth("Peng-Huang fit", "staggered")


if __name__ == "__main__":
    report(rows())
