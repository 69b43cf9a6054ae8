"""Speed of the figures, the model checks and competing modes."""

import io

import numpy as np
import pandas as pd
from harness import Memory, Row, agree, megabytes, r_peer, report, seconds
from matplotlib.figure import Figure

import statsalt as sa
from statsalt.core.nonparametric import estimate_cdf


def simulated(size):
    rng = np.random.default_rng(0)
    x = rng.integers(0, 4, size) / 3
    crack = np.exp(5.5 - x) * rng.weibull(2, size)
    leak = np.exp(6.5 - 3 * x) * rng.weibull(1.5, size)
    hours = np.minimum(np.minimum(crack, leak), 250)
    mode = np.where(hours == 250, np.nan, 1 + (leak < crack))
    return pd.DataFrame({"x": x, "hours": hours, "mode": mode, "failed": hours < 250})


def work(size):
    df = simulated(size)
    res = sa.LifeStressModel.from_formula("hours ~ x", df, status="failed").fit()

    def figures():
        figure = Figure()
        paper, life, residuals = figure.subplots(3)
        res.plot_probability({"x": -1}, ax=paper)
        res.plot_life_stress("x", {"x": -1}, ax=life)
        res.plot_residuals(ax=residuals)
        figure.savefig(io.BytesIO(), format="png")

    return {
        "Three figures": figures,
        "Both model checks": lambda: (
            res.test_lack_of_fit(),
            res.test_constant_sigma(),
        ),
        "Competing modes fit": lambda: sa.CompetingModesModel.from_formula(
            "hours ~ x", df, mode="mode"
        ).fit(),
    }


def turnbull():
    """Two inspections of each unit, at times that R can work out too."""
    unit = np.arange(1, 201)
    life, first = 2 * (unit * 0.618034 % 1), 1.5 * (unit * 0.414214 % 1)
    second = first + unit * 0.732051 % 1
    lower = np.select([life < first, life < second], [-np.inf, first], second)
    upper = np.select([life < first, life < second], [first, second], np.inf)
    ends = [",".join(map(str, end)).replace("inf", "Inf") for end in (lower, upper)]
    theirs, answer = r_peer(
        "survival",
        "\n".join(
            f"{n} <- c({e})".replace(",", ",\n")
            for n, e in zip("lu", ends, strict=True)
        ),
        "survfit(Surv(l, u, type = 'interval2') ~ 1)",
        "summary(fit, times = 1)$surv",
    )
    estimate = estimate_cdf(lower, upper)
    agree(1 - estimate.cdf[estimate.right <= 1][-1], answer, 0.05)
    ours = seconds(lambda: estimate_cdf(lower, upper))
    return Row("Turnbull estimate, 200 intervals", "R survfit", ours, theirs)


def rows():
    yield turnbull()
    small, large = work(100_000), work(1_000_000)
    for name in small:
        label = f"{name}, a million rows"
        # Twice the proportion, for sorting and for the cache.
        tenth = seconds(small[name])
        yield Row(label, "20 runs of 100,000", seconds(large[name]), 20 * tenth, must=1)
        yield Memory(label, megabytes(large[name]), round(11 * megabytes(small[name])))


if __name__ == "__main__":
    report(rows())
