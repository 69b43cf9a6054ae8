"""Tests with weak units or a fatigue limit, and their likelihoods written afresh.

Nothing here uses statsalt. The searches are scipy's, from random starts.
"""

import numpy as np
import pandas as pd
from scipy import optimize, special

LOG_RATIOS = np.log([0.25, 20])


def standard(dist, z):
    """Return the density and survival of the standard error of log life."""
    if dist == "lognormal":
        return np.exp(-z * z / 2) / np.sqrt(2 * np.pi), special.ndtr(-z)
    hazard = np.exp(np.minimum(z, 50))
    return hazard * np.exp(-hazard), np.exp(-hazard)


def errors(dist, rng, size):
    if dist == "lognormal":
        return rng.standard_normal(size)
    return np.log(rng.standard_exponential(size))


def weak_test(
    rng,
    n=150,
    share=0.05,
    life=1 / 50,
    ratio=1,
    sigma=0.5,
    stop=1000,
    levels=3,
    dist="weibull",
    others="fail",
):
    """Return a test whose scale of life is exp(7.5 - 2 x); use is at x = -1."""
    x = np.repeat(np.linspace(0, 1, levels) if levels > 1 else 0.5, n // levels)
    main = 7.5 - 2 * x + sigma * errors(dist, rng, len(x))
    weak = 7.5 - 2 * x + np.log(life) + ratio * sigma * errors(dist, rng, len(x))
    weak[rng.random(len(x)) >= share] = np.inf
    t = np.exp(np.minimum(main, weak) if others == "fail" else weak)
    return pd.DataFrame({"x": x, "t": t.clip(max=stop), "failed": t < stop})


def weak_curve(params, y, x, dist, others="fail"):
    """Return the density of log life and survival; params are as statsalt's."""
    if others == "survive":
        b0, b1, share, spread = params
        f, s = standard(dist, (y - b0 - b1 * x) / np.exp(spread))
        return share * f / np.exp(spread), 1 - share * (1 - s)
    b0, b1, share, shift, wider, spread = params
    u, main, weak = y - b0 - b1 * x, np.exp(spread), np.exp(spread + wider)
    (f, s), (g, r) = standard(dist, u / main), standard(dist, (u - shift) / weak)
    spared = 1 - share * (1 - r)
    return share * g / weak * s + spared * f / main, spared * s


def llf_of(curve, df):
    """Return the log-likelihood on the time scale, given ``curve(params, y, x)``."""
    y, x, failed = (
        np.log(df["t"].to_numpy()),
        df["x"].to_numpy(),
        df["failed"].to_numpy(),
    )

    def llf(params, **how):
        density, survival = curve(params, y, x, **how)
        return (
            np.log(np.where(failed, density, survival) + 1e-300).sum() - y[failed].sum()
        )

    return llf


def highest(llf, starts, bounds):
    """Return the best end of L-BFGS-B, and its height."""
    with np.errstate(all="ignore"):
        ends = [
            optimize.minimize(
                lambda x: -llf(x),
                x,
                method="L-BFGS-B",
                bounds=bounds,
                options={"maxfun": 1200},
            )
            for x in starts
        ]
    best = min(ends, key=lambda end: np.nan_to_num(end.fun, nan=np.inf))
    return best.x, -best.fun


def weak_search(df, dist, others, rng, starts=8):
    """Return the highest log-likelihood within the model's bounds."""
    llf = llf_of(lambda *args: weak_curve(*args, dist, others), df)
    line = [(-50, 50), (-50, 50) if df["x"].nunique() > 1 else (-2, -2)]
    if others == "survive":
        low, high, bounds = [2, -2, 0.02, -1], [8, -2, 0.9, 0.5], [(1e-9, 1)]
    else:
        low, high = [7.3, -2, 0.01, -5, -1.3, -1.2], [7.7, -2, 0.3, -0.2, 2, -0.4]
        bounds = [(0, 0.5), (-25, 0), LOG_RATIOS]
    points = rng.uniform(low, high, (starts, len(low)))
    return highest(llf, points, [*line, *bounds, (-6, 3)])[1]


def weak_quantile(
    p,
    x,
    share=0.05,
    life=1 / 50,
    ratio=1,
    sigma=0.5,
    dist="weibull",
    others="fail",
    **_,
):
    params = [7.5, -2, share, np.log(life), np.log(ratio), np.log(sigma)]
    if others == "survive":
        params = [7.5 + np.log(life), -2, share, np.log(sigma * ratio)]
    return np.exp(
        optimize.brentq(
            lambda y: 1 - weak_curve(params, y, x, dist, others)[1] - p, -50, 50
        )
    )


STRESSES = (270, 280, 300, 340, 380)


def fatigue_test(
    rng,
    n=60,
    limit=214,
    scatter=0,
    sigma=0.45,
    stresses=STRESSES,
    stop=2e4,
    dist="lognormal",
):
    """Return a test like Pascual and Meeker's laminate panels; x is the stress."""
    x = np.repeat(stresses, n // len(stresses)).astype(float)
    above = x - limit * np.exp(scatter * rng.standard_normal(len(x)))
    y = (
        7.5
        - 5 * np.log(above.clip(1e-30) / (300 - limit))
        + sigma * errors(dist, rng, len(x))
    )
    t = np.exp(y)
    return pd.DataFrame({"x": x, "t": t.clip(max=stop), "failed": t < stop})


def fatigue_curve(params, y, x, dist, nodes=151):
    """As ``weak_curve``. A random limit is integrated on a fine grid."""
    b0, b1, limit, *scatter, spread = params
    u = np.linspace(-7, 7, nodes)[:, None] if scatter else np.zeros((1, 1))
    above = x - limit * np.exp(np.exp(scatter[0]) * u if scatter else u)
    z = (y - b0 - b1 * np.log(above.clip(1e-300))) / np.exp(spread)
    f, s = standard(dist, np.where(above > 0, z, -1e3))
    weights = special.softmax(-(u[:, 0] ** 2) / 2)
    return weights @ f / np.exp(spread), weights @ s


def fatigue_search(df, dist, is_random, rng, starts=3):
    """Return the highest log-likelihood, searching over the lives at two stresses."""
    llf = llf_of(lambda *args, **how: fatigue_curve(*args, dist, **how), df)
    low, high = df["x"][df["failed"]].min(), df["x"].max()

    def params(x):
        first, last, share, *logs = x
        ends = np.log(np.array([low, high]) - min(share, 0.999999) * low)
        slope = (last - first) / (ends[1] - ends[0])
        return [first - slope * ends[0], slope, share * low, *logs]

    lives = np.log(df[df["failed"]].groupby("x")["t"].median().to_numpy()[[0, -1]])
    spreads = [(-5, -2.5), (-1.5, -0.5)][not is_random :]
    points = rng.uniform(
        *np.transpose([(0.1, 0.95), *spreads]), (starts, 2 + is_random)
    )
    bounds = [(-50, 50)] * 2 + [(0, 0.999999)] + [(-9, 0)] * is_random + [(-2.5, 2)]
    end, _ = highest(
        lambda x: llf(params(x), nodes=71), [[*lives, *x] for x in points], bounds
    )
    return llf(params(end), nodes=4001)


def fatigue_quantile(p, x, limit=214, scatter=0, sigma=0.45, dist="lognormal", **_):
    params = [
        7.5 + 5 * np.log(300 - limit),
        -5,
        limit,
        *np.log([scatter][: scatter > 0]),
        np.log(sigma),
    ]

    def excess(y):
        return (
            1
            - fatigue_curve(params, np.array([y]), np.array([x]), dist, 2001)[1][0]
            - p
        )

    return np.exp(optimize.brentq(excess, -20, 100)) if excess(100) > 0 else np.inf
