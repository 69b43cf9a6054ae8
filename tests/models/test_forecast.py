"""Forecasts, against closed forms, a separate prototype and simulation."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import statsalt as sa
from tests.benchmarks import sim_forecast
from tests.cases import ARRHENIUS, assert_digits, fit, motorettes
from tests.every_model import fitted
from tests.models.test_missions import weibull

NEW = sa.Fleet({"celsius": 130}, count=1000)


def test_the_bearing_cage_matches_a_separate_prototype(shared):
    data = shared("external/bearing_cage")
    res = fit("hours ~ 1", data, status="status", freq_weights="count")
    table = res.forecast(300, alpha=0.1)
    assert_digits(table["expected"], "5.05821")
    assert table.loc[300, ["lower", "upper"]].tolist() == [1, 12]
    running = data[data["status"] != "Failed"]
    fleet = sa.Fleet(running, count="count", age="hours")
    chance = res.get_prediction(fleet, which="cdf", t=300, method="rstar")
    assert_digits(chance.conf_int(0.1)[0] * table.attrs["units"], "2.1072 10.478")
    assert_allclose(res.forecast(300, fleet, alpha=0.1), table)


def test_the_default_is_the_survivors_at_their_own_stresses():
    res, data = motorettes(), sa.datasets.load("motorettes").query("failed == 0")
    life, table = weibull(res, data.celsius), res.forecast([100, 1000])
    for t, expected in table["expected"].items():
        assert_allclose(
            expected, sum(1 - life.sf(data.hours + t) / life.sf(data.hours))
        )
    assert list(table) == ["expected", "lower", "upper"]
    assert table.attrs["units"] == len(data)
    assert "not replaced" in " ".join(table.attrs["notes"])


def test_survivors_of_a_step_test_stay_on_their_profile():
    data = sa.datasets.load("voltage_steps")
    stop = data["hours"].quantile(0.7)
    data = data.assign(
        failed=data["hours"] < stop, hours=data["hours"].clip(upper=stop)
    )
    profile = sa.datasets.load("voltage_steps_profile")
    res = sa.StepStressModel.from_formula(
        "hours ~ log(volts)", data, status="failed", profile=profile
    ).fit()
    chance = res.predict(which="cdf", t=10, given=stop)[~data["failed"]]
    assert_allclose(res.forecast(10, method="wald")["expected"], chance.sum())


@pytest.mark.parametrize("units", [20, 1000, 10**9])
def test_exponential_life_has_a_closed_form(units):
    """With r failures the rate's confidence distribution is a gamma."""
    hours = np.arange(1, 9) * 100.0
    res = sa.LifeStressModel(hours, dist="exponential").fit()
    rate = stats.gamma(8, scale=1 / hours.sum()).ppf((np.arange(20_000) + 0.5) / 20_000)
    found = res.forecast(60, sa.Fleet({}, count=units), alpha=0.1, method="conditional")
    for count, level in zip(found.iloc[0, 1:], (0.05, 0.95), strict=True):
        below, at = stats.binom.cdf(
            [[count - 1], [count]], units, -np.expm1(-60 * rate)
        ).mean(1)
        assert below - 5e-4 < level < at + 5e-4


def test_with_the_estimates_known_only_chance_is_left():
    data = sa.datasets.load("motorettes").assign(n=10**6)
    res = fit(ARRHENIUS, data, status="failed", freq_weights="n")
    table = res.forecast(20_000, NEW, method="wald")
    chance = weibull(res, 130).cdf(20_000)
    assert tuple(table.iloc[0, 1:]) == stats.binom.interval(0.95, 1000, chance)


def test_one_side():
    res = motorettes()
    both = res.forecast(9000, NEW, alpha=0.2).iloc[0]
    assert res.forecast(9000, NEW, alpha=0.1, side="upper").iloc[0, 1:].tolist() == [
        0,
        both.upper,
    ]
    assert res.forecast(9000, NEW, alpha=0.1, side="lower").iloc[0, 1:].tolist() == [
        both.lower,
        1000,
    ]


def test_with_no_failures_the_upper_limit_is_on_the_safe_side():
    data = pd.DataFrame({"hours": [1000.0] * 50, "failed": False})
    model = sa.LifeStressModel.from_formula(
        "hours ~ 1", data, status="failed", dist="exponential"
    )
    table = model.fit_bounds().forecast(
        100, sa.Fleet({}, count=5000), alpha=0.1, side="upper"
    )
    # The rate is at most an exponential over 50,000 hours, so the count is geometric.
    exact = stats.nbinom.ppf(0.9, 1, 1 / 11)
    assert exact - 1 <= table["upper"].iloc[0] <= exact + 1


def test_a_large_fleet_is_thinned_with_no_loss(monkeypatch):
    rng, size = np.random.default_rng(0), 5000
    uses = {"celsius": rng.uniform(100, 150, size)}
    fleet = sa.Fleet(uses, count=1000, age=rng.uniform(0, 2e4, size))
    thinned = motorettes().forecast(5000, fleet, method="lr")
    monkeypatch.setattr("statsalt.inference.fleets._MOST_ROWS", size)
    whole = motorettes().forecast(5000, fleet, method="lr")
    assert_allclose(thinned["expected"], whole["expected"], rtol=1e-12)
    assert_allclose(thinned, whole, rtol=2e-3)


def test_memory_is_in_proportion_to_the_rows():
    res, size = motorettes(), 200_000
    fleet = sa.Fleet({"celsius": 130}, age=np.linspace(0, 2e4, size))
    tracemalloc.start()
    res.forecast(5000, fleet, method="wald")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 300 * size


def test_in_simulation_the_count_is_seldom_outside():
    rows = sim_forecast.misses(list(sim_forecast.DESIGNS.values())[1], 40)
    below, above, *plug_in = rows.mean(axis=0)
    assert max(below, above) < 0.05 + 2 * np.sqrt(0.05 * 0.95 / len(rows))
    assert sum(plug_in) > 0.25


def test_the_plot_shows_the_table():
    res = motorettes()
    ax = res.plot_forecast([4000, 9000], NEW, method="wald", side="upper").axes[0]
    table = res.forecast([4000, 9000], NEW, method="wald", side="upper")
    assert_allclose(ax.lines[1].get_xydata(), table["expected"].reset_index())
    assert ax.lines[2].get_ydata()[-1] == table["upper"].iloc[-1]
    assert "none is replaced" in ax.get_title() + ax.get_title("left")


def test_under_lots_it_is_for_many_of_them():
    data = sa.datasets.load("simulated_lots")
    res = sa.RandomLotModel.from_formula(
        ARRHENIUS, data, lot="lot", status="failed"
    ).fit()
    with pytest.raises(sa.DataError, match="a few known lots"):
        res.forecast(100)
    table = res.forecast(1000, NEW)
    assert "from many lots" in " ".join(table.attrs["notes"])
    chance = res.get_prediction(NEW, which="cdf", t=1000, method="auto")
    assert_allclose(table["expected"], 1000 * chance.predicted)
    assert table["upper"].iloc[0] >= 0.97 * 1000 * chance.conf_int()[0, 1]


def test_refusals():
    res = motorettes()
    for call, words in [
        (lambda: res.forecast(1, {"celsius": 130}), r"Fleet\(condition, count=1000\)"),
        (
            lambda: res.forecast(1, sa.Fleet({"celsius": 130}, count=[0.4, 0.6])),
            "shares",
        ),
        (lambda: res.forecast(0), "above zero"),
        (lambda: res.forecast(1, side="both"), "side"),
        (lambda: fitted("tampered")[0].forecast(1), "still running"),
        (lambda: fitted("destructive")[0].forecast(1), "are readings"),
        (lambda: fitted("totals")[0].forecast(1), "each unit's time"),
    ]:
        with pytest.raises(sa.DataError, match=words):
            call()
