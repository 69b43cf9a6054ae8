"""The cumulative exposure fit against surpyval, and how it grows with its data."""

import numpy as np
import pandas as pd
from harness import Memory, Row, agree, megabytes, python_peer, report, seconds

import statsalt as sa


def fit(units, profile):
    return sa.StepStressModel.from_formula(
        "hours ~ log(volts)", units, profile=profile, status="failed"
    ).fit()


def start_stop_rows(units, profile):
    """Return surpyval's form of the data: a row for each step of each unit."""
    stops = np.append(profile["start"][1:], np.inf)
    rows = [
        (unit, start, min(stop, t), int(t > stop), np.log(volts))
        for unit, t in enumerate(units["hours"])
        for start, stop, volts in zip(
            profile["start"], stops, profile["volts"], strict=True
        )
        if start < t
    ]
    *columns, stress = map(np.array, zip(*rows, strict=True))
    return *columns, stress[:, None]


def voltage_example():
    units = sa.datasets.load("voltage_steps")
    profile = sa.datasets.load("voltage_steps_profile")
    peer, theirs = python_peer("surpyval"), None
    if peer is not None:
        table = start_stop_rows(units, profile)
        agree(fit(units, profile).llf, -peer.WeibullAFT.fit_tvc(*table).neg_ll(), 1e-5)
        theirs = seconds(lambda: peer.WeibullAFT.fit_tvc(*table))
    ours = seconds(lambda: fit(units, profile))
    return Row("Voltage steps, 11 units", "surpyval fit_tvc", ours, theirs, must=5)


def staircase(n_units, n_steps):
    """Simulate Weibull lives under an inverse power law, stopped at 1,000 hours.

    The stress climbs twice. One even climb is nearly a single ramp, which barely
    determines the slope, so that the number of Newton steps would vary by chance.
    """
    edges = np.linspace(0, 1000, n_steps + 1)
    volts = np.tile(np.linspace(2, 8, n_steps // 2), 2)
    exposure = np.append(0, np.cumsum(np.diff(edges) * volts**4 / 5e5))
    draws = np.random.default_rng(1).weibull(2.5, n_units)
    units = {"hours": np.interp(draws, exposure, edges), "failed": draws < exposure[-1]}
    return pd.DataFrame(units), pd.DataFrame({"start": edges[:-1], "volts": volts})


def tampered(units):
    return sa.TamperedModel.from_formula(
        "hours ~ 1", units, change_times=[600, 800], status="failed", dist="weibull"
    ).fit()


def rows():
    yield voltage_example()
    base, steps, units = (
        staircase(*size) for size in [(10**5, 100), (10**5, 10**4), (10**6, 100)]
    )
    time = seconds(lambda: fit(*base))
    # A matrix of units by steps would take 80 MB, and 8,000 MB.
    yield Memory("100,000 units, 100 steps", megabytes(lambda: fit(*base)), 60)
    yield Memory("100,000 units, 10,000 steps", megabytes(lambda: fit(*steps)), 90)
    yield Memory("A million units, 100 steps", megabytes(lambda: fit(*units)), 600)
    ours = seconds(lambda: fit(*steps))
    yield Row("100,000 units, 10,000 steps", "100 steps", ours, time, 0.5, 1 / 1.1)
    ours = seconds(lambda: fit(*units))
    yield Row("A million units, 100 steps", "10 of 100,000", ours, 10 * time, 0.6, 1)
    ours, time = (seconds(lambda d=each[0]: tampered(d)) for each in (units, base))
    yield Row("Tampered, a million units", "10 of 100,000", ours, 10 * time, 0.6, 1)
    large, small = (megabytes(lambda d=each[0]: tampered(d)) for each in (units, base))
    yield Memory("Tampered, a million units", large, round(11 * small))


if __name__ == "__main__":
    report(rows())
