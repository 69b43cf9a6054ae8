"""Random lots: beside surpyval's frailty model, and as the lots grow many."""

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from harness import PATIENT, Row, agree, python_peer, report, seconds
from sim_lots import FORMULA, Design

import statsalt as sa

KEVLAR = Path(__file__).resolve().parents[3] / "shared/data/external/kevlar_spools.csv"
PEER = "surpyval's frailty fit"


def kevlar_rows():
    data = pd.read_csv(KEVLAR)

    def fit():
        return sa.RandomLotModel.from_formula(
            "hours ~ log(mpa)", data, lot="spool", status="status"
        ).fit()

    def with_interval():
        b1 = fit().get_prediction(
            {"mpa": 23.4}, which="quantile", p=0.01, method="auto"
        )
        return b1.conf_int()

    theirs = None
    if surpyval := python_peer("surpyval"):
        # A lognormal frailty on a Weibull hazard is the same model.
        peer = partial(
            surpyval.Frailty(surpyval.Weibull, family="lognormal").fit,
            data["hours"].to_numpy(),
            Z=np.log(data[["mpa"]].to_numpy()),
            c=1 * (data["status"] != "Failed").to_numpy(),
            groups=data["spool"].to_numpy(),
        )
        other, params = peer(), fit().params
        shape = other.dist_params[1]
        agree(
            params.iloc[1:3], np.array([-other.beta[0], other.theta**0.5]) / shape, 1e-4
        )
        theirs = seconds(peer, PATIENT)
    yield Row("Random lots, Kevlar", PEER, seconds(fit, PATIENT), theirs, 5)
    taken = seconds(with_interval, PATIENT)
    yield Row('The same, with an "auto" interval', PEER, taken, theirs, 1)


def fit_time(lots):
    data = Design(lots, 6, 0.5).table(np.random.default_rng(0))
    make = partial(sa.RandomLotModel.from_formula, lot="lot", upper="upper")
    return seconds(lambda: make(FORMULA, data).fit(), PATIENT / 2)


def rows():
    if KEVLAR.exists():
        yield from kevlar_rows()
    work = "1,000 lots of 6 units"
    yield Row(work, "10 fits of 100 lots", fit_time(1000), 10 * fit_time(100), 0.8)


if __name__ == "__main__":
    report(rows())
