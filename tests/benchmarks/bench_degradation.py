"""Degradation fits beside R's nls and nlme, with many units, and by the command."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from bench_command import timed
from harness import (
    PATIENT,
    Memory,
    Row,
    agree,
    megabytes,
    python_peer,
    r_peer,
    report,
    seconds,
)

import statsalt as sa

A = "arrhenius(celsius, 'C')"


def in_r(package, data, work, answer, budget=1.0):
    with tempfile.TemporaryDirectory() as folder:
        data.to_csv(path := Path(folder, "data.csv"), index=False)
        read = f"d <- read.csv('{path.as_posix()}')"
        return r_peer(package, read, work, answer, budget)


def destructive():
    data = sa.datasets.load("insulation_breakdown")

    def ours():
        make = sa.DestructiveDegradationModel.from_formula
        return make(f"log(kv) ~ {A}", data, time="weeks").fit()

    work = (
        "nls(log(kv) ~ b - (weeks / exp(a + e * (x - 22)))^exp(p), d, "
        "list(a = 4, e = 2, b = 2.7, p = -0.4))"
    )
    x = sa.arrhenius(data.celsius, "C")
    nls, slope = in_r("stats", data.assign(x=x), work, "coef(fit)['e']", PATIENT)
    agree(ours().params.iloc[1], slope, 1e-4)
    time = seconds(ours, PATIENT)
    yield Row("Insulation, destructive", "nls, from good starts", time, nls, aim=1)


def like_device_b(units, readings=16):
    """Return a test like Meeker and Escobar's Device B, which may not be bundled."""
    rng = np.random.default_rng(0)
    celsius = np.resize([150.0, 195, 237], units)
    x, (u, v) = sa.arrhenius(celsius, "C") - 24.8, rng.normal(size=(2, units))
    last = np.select([celsius < 160, celsius < 200], [4000, 2000], 1000)
    hours = last[:, None] * np.arange(1, readings + 1) / readings
    tau, limit = np.exp(7.6 + 0.67 * x + 0.39 * u), -1.44 + 0.19 * (0.8 * v - 0.6 * u)
    db = limit[:, None] * -np.expm1(-hours / tau[:, None])
    table = {"unit": np.arange(units), "celsius": celsius, "x": x}
    table = {name: np.repeat(values, readings) for name, values in table.items()}
    noise = rng.normal(0, 0.024, db.size)
    return pd.DataFrame({**table, "hours": hours.ravel(), "db": db.ravel() + noise})


def followed(data):
    known = {"path": "first-order", "power": 1, "baseline": 0, "random": "limit"}
    make = sa.RepeatedDegradationModel.from_formula
    return make("db ~ x", data, time="hours", unit="unit", **known).fit()


def repeated():
    data = like_device_b(34)
    work = (
        "nlme(db ~ limit * (1 - exp(-hours / exp(a + e * x))), d, a + e + limit ~ 1, "
        "a + limit ~ 1, ~ unit, start = c(7.6, 0.67, -1.4))"
    )
    nlme, slope = in_r("nlme", data, work, "fixef(fit)['e']")
    agree(followed(data).params["x"], slope, 0.05)  # nlme linearises
    ours = seconds(lambda: followed(data))
    yield Row("34 units, followed", "nlme", ours, nlme, 1 / 3)
    theirs = None
    if surpyval := python_peer("surpyval.degradation"):
        theirs = seconds(lambda: by_surpyval(surpyval, data))
    yield Row("34 units, followed", "surpyval's mixed model", ours, theirs, 30)
    few, many = like_device_b(1000, 20), like_device_b(10_000, 20)
    taken = seconds(lambda: followed(many))
    yield Row(
        "10,000 units",
        "1,000, ten times",
        taken,
        10 * seconds(lambda: followed(few)),
        aim=1,
    )
    yield Memory("10,000 units", megabytes(lambda: followed(many)), 1000)


def by_surpyval(surpyval, data):
    return surpyval.DegradationAnalysis.fit(
        data.hours,
        data.db,
        data.unit,
        threshold=-0.5,
        path="offset-exponential",
        population_method="reml",
        Z=data[["x"]].to_numpy(),
        acceleration="clock",
    )


def lamps(units):
    """Return a test like simulated_lamps, with 13 readings of each lamp."""
    rng = np.random.default_rng(0)
    lamp, hours = np.repeat(np.arange(units), 13), np.tile(np.arange(13) * 500, units)
    celsius, (z, other) = 85 + 20 * (lamp % 3), rng.normal(size=(2, units))[:, lamp]
    tau = np.exp(-4.15 + 0.5 * sa.arrhenius(celsius, "C") + 0.25 * z)
    path = 0.02 * other - (hours / tau) ** 0.7 + rng.normal(0, 0.004, len(lamp))
    table = {"lamp": lamp, "celsius": celsius, "hours": hours}
    return pd.DataFrame({**table, "lumens": (1000 * np.exp(path)).round(1)})


def command():
    importing = timed("-c", "import statsmodels.base.model")
    asked = ["--use", "celsius=55", "--retained", "70%"]
    for units, aim in ((18, 1), (180, None)):
        with tempfile.TemporaryDirectory() as folder:
            lamps(units).to_csv(path := Path(folder, "lamps.csv"), index=False)
            taken = timed("-m", "statsalt", "analyze", str(path), *asked)
        work = f"statsalt analyze, {units} units followed"
        yield Row(work, "importing statsmodels, 3 times", taken, 3 * importing, aim=aim)


def rows():
    yield from destructive()
    yield from repeated()
    yield from command()


if __name__ == "__main__":
    report(rows())
