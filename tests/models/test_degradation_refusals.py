"""What a degradation model refuses or warns of, and that each suggestion works."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import statsalt as sa
from tests.degradation_cases import CASES, A, fit, insulation, lamps

INSULATION = sa.datasets.load("insulation_breakdown")
LAMPS = sa.datasets.load("simulated_lamps")
COOL_AND_HOT = INSULATION.query("celsius in (180, 275)")
quiet = pytest.mark.filterwarnings("ignore::statsalt.errors.LifeDataWarning")


def with_start(kv, celsius=np.nan):
    start = pd.DataFrame({"celsius": celsius, "weeks": 0, "kv": kv})
    return pd.concat([start, INSULATION], ignore_index=True)


def test_stress_may_be_blank_at_time_zero_and_has_no_effect_there():
    blank, given = (
        insulation(data=with_start([14.0, 15.5, 16.0], celsius)).fit()
        for celsius in (np.nan, 23.0)
    )
    assert blank.nobs == 131
    assert_allclose(blank.params, given.params)


def test_a_level_seen_only_at_time_zero_is_no_level():
    data = with_start([14.0, 15.5], 23.0).query("celsius in (23, 250)")
    with pytest.raises(sa.NotEstimableError, match="one"):
        insulation(data=data).fit()


def test_time_zero_readings_that_are_the_fixed_baseline_are_left_out():
    res = insulation(data=with_start([15.0] * 4), baseline=15).fit()
    assert res.nobs == 128
    assert "4 reading(s) at time zero" in str(res.summary())
    assert_allclose(res.params, insulation(baseline=15).fit().params)


def test_equal_or_copied_time_zero_readings_are_warned_of():
    with pytest.warns(sa.LifeDataWarning, match="pass baseline=15\\."):
        insulation(data=with_start([15.0] * 4))
    with pytest.warns(sa.LifeDataWarning, match="Keep one copy"):
        insulation(data=with_start([14.0, 16.0, 16.0, 14.0], [180, 180, 225, 225]))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: insulation(data=INSULATION.eval("weeks = weeks - 2")), "negative"),
        (lambda: insulation(data=INSULATION.eval("kv = kv - 1")), "not above zero"),
        (lambda: insulation(f"exp(kv) ~ {A}"), "must be y, log"),
        (lambda: insulation(f"kv ~ {A} + weeks"), "is the time"),
        (lambda: insulation(time=None), "time= must name"),
        (lambda: insulation(time=0 * INSULATION.kv), "Every reading is at time zero"),
        (lambda: insulation(data=with_start([15.0]), path="log"), "at time zero"),
        (lambda: insulation(path="log", baseline=15), "no baseline"),
        (lambda: insulation(path="log", threshold=None, retained=0.5), "no baseline"),
        (lambda: insulation(limit=1), "no plateau"),
        (lambda: insulation(path="first-order", limit=0), "has no log"),
        (lambda: insulation(path="first-order", limit=3, baseline=3), "are equal"),
        (lambda: insulation(path="cubic"), "path"),
        (lambda: insulation(power=-1), "power"),
        (lambda: insulation(threshold="2"), "must be a number"),
        (lambda: insulation(retained=0.5), "not both"),
        (lambda: insulation(threshold=None).fit().predict(), "threshold= or retained="),
        (lambda: insulation(threshold=20).fit(), "wrong side"),
        (lambda: insulation(threshold=None, retained=70).fit(), "retained=0.7"),
        (lambda: lamps(f"lumens ~ {A}", baseline=0, random=None), "which is zero"),
        (lambda: lamps(unit=LAMPS.lamp % 8), "stress changes within unit"),
        (lambda: lamps(unit=None), "unit= must name"),
        (lambda: lamps(baseline=1000), "is fixed"),
        (lambda: lamps(random="limit"), "has no limit"),
        (lambda: lamps(random="power"), "random"),
        (lambda: lamps(status=LAMPS.lumens < 1000), "must be exact"),
        (lambda: lamps(freq_weights=LAMPS.lamp), "one reading"),
        (lambda: lamps(dist="logistic"), "errors are normal"),
        (lambda: insulation(batch="weeks", status="kv < 17"), "must be exact"),
        (lambda: insulation(batch="weeks", freq_weights="weeks"), "one reading"),
        (lambda: insulation(batch="weeks", dist="sev"), "errors are normal"),
        (lambda: insulation(status=["failed"] * 128), "describes the reading"),
        (lambda: insulation().fit().conf_int(method="conditional"), "failure times"),
        (lambda: insulation().fit().predict(which="mean"), "often infinite"),
        (lambda: insulation().fit().predict(which="mean", given=5), "often infinite"),
        (lambda: insulation().fit().predict(which="hazard", t=1), "undefined"),
        (lambda: insulation().fit().predict(which="path"), "needs t="),
        (lambda: insulation().fit().with_threshold(), "Give the new"),
    ],
)
def test_mistakes(make, message):
    with pytest.raises(sa.DataError, match=message):
        make()


def _exact():
    tau = np.exp(-37 + 1.9 * sa.arrhenius(INSULATION.celsius, "C"))
    return INSULATION.assign(kv=15 * np.exp(-INSULATION.weeks / tau))


def _alike():
    """Every lamp at a temperature has the same readings, but for their order."""
    noise = np.resize([1.0, -1.0], len(LAMPS)) * (-1.0) ** LAMPS.lamp
    tau = np.exp(-4 + 0.5 * sa.arrhenius(LAMPS.celsius, "C"))
    return LAMPS.assign(lumens=1000 * np.exp(-LAMPS.hours / tau) + 3 * noise)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: insulation(subset="celsius == 250"), "one"),
        (lambda: insulation(subset="weeks == 16"), "too few reading times"),
        (lambda: lamps(unit=LAMPS.index.to_numpy()), "No unit was read twice"),
        (lambda: insulation(batch=np.arange(128)), "single specimen"),
        (lambda: insulation(data=_exact()), "no scatter"),
        (lambda: insulation(data=INSULATION.assign(kv=3)), "Every reading is the same"),
        (
            lambda: insulation(data=INSULATION.assign(kv=[9, 11] * 64), power=1),
            "no trend",
        ),
        (
            lambda: insulation(data=COOL_AND_HOT, power=1),
            "too few stress levels show a trend",
        ),
        (
            lambda: lamps(data=_alike(), random=None),
            "between units is estimated as zero",
        ),
    ],
)
def test_no_estimate(make, message):
    with pytest.raises(sa.NotEstimableError, match=message):
        make().fit()


def test_the_likelihood_does_keep_rising_with_the_slope():
    two = {"data": COOL_AND_HOT, "power": 1}
    rising = [
        insulation("log(kv) ~ 1", offset=f"{slope} * {A}", **two).fit().llf
        for slope in (1, 2, 6)
    ]
    assert rising == sorted(rising)
    assert rising[-1] == pytest.approx(-130.382792, abs=1e-6)


@quiet
def test_no_plateau(shared):
    with pytest.raises(sa.NotEstimableError, match="path='linear', or fix limit="):
        CASES["D6"].model(shared, path="first-order").fit()
    assert CASES["D6"].model(shared, path="first-order", limit=0).fit().llf > 40


def test_a_batch_variance_of_zero_is_left_out(shared):
    data = shared("external/adhesive_bond_b").query("status == 'exact'")
    model = sa.DestructiveDegradationModel.from_formula(
        f"newtons ~ {A}",
        data.assign(hours=168 * data.weeks),
        batch=data.groupby(["celsius", "weeks"], dropna=False).ngroup(),
        **CASES["D5"].options,
    )
    with pytest.warns(sa.LifeDataWarning, match="between batches cannot be told"):
        res = model.fit()
    assert (res.nobs, res.llf) == (82, pytest.approx(-288.905678, abs=1e-6))
    index = res.solve_stress("celsius", t=100_000).predicted
    assert index == pytest.approx(25.6208, abs=1e-4)
    assert res.model.loglike(res.params) == pytest.approx(res.llf)
    res.save("fit.json")
    assert "cannot be told" in str(sa.load("fit.json").summary())


@quiet
def test_a_second_variance_of_zero_is_left_out():
    rng, first = (
        np.random.default_rng(0),
        LAMPS.groupby("lamp").lumens.transform("first"),
    )
    tau = np.exp(
        -4 + 0.5 * sa.arrhenius(LAMPS.celsius, "C") + rng.normal(0, 0.3, 25)[LAMPS.lamp]
    )
    noise = np.where(LAMPS.hours % 1000, 0.004, -0.004) * (-1.0) ** LAMPS.lamp
    data = LAMPS.assign(
        lumens=first.mean() * np.exp(noise - (LAMPS.hours / tau) ** 0.7)
    )
    with pytest.warns(sa.LifeDataWarning, match="without the random baseline"):
        res = lamps(data=data).fit()
    assert_allclose(res.params, lamps(data=data, random=None).fit().params)


@quiet
def test_a_correlation_of_one(shared):
    model = CASES["R4"].model(shared, baseline=None, power=0.5, random="baseline")
    with pytest.raises(sa.NotEstimableError, match=r"correlation .* estimated as -?1"):
        model.fit()


@quiet
def test_a_life_of_zero(shared):
    res, use = fit("D4", shared), {"celsius": 100}
    assert res.predict(use, which="cdf", t=0).iloc[0] == pytest.approx(
        0.048967, abs=1e-7
    )
    with pytest.warns(sa.LifeDataWarning, match="0.048967 is beyond the threshold"):
        assert res.predict(use, which="quantile", p=0.01).iloc[0] == 0
    with pytest.raises(sa.DataError, match="no Wald interval"):
        res.get_prediction(use, which="quantile", p=0.01).conf_int()
    ((lower, upper),) = res.get_prediction(
        use, which="quantile", p=0.03, method="lr"
    ).conf_int()
    assert lower == 0 < upper < np.inf
    share = res.get_prediction(use, which="cdf", t=upper, method="lr").conf_int()
    assert share[0, 0] == pytest.approx(0.03, rel=1e-5)


@quiet
def test_an_infinite_life(shared):
    res, use = fit("D3", shared).with_threshold(33), {"celsius": 25}
    ever = res.predict(use, which="cdf", t=np.inf).iloc[0]
    assert ever == pytest.approx(0.467741, abs=1e-6)
    with pytest.warns(sa.LifeDataWarning, match="0.467741 ever crosses"):
        assert res.predict(use).iloc[0] == np.inf
    ((lower, upper),) = res.get_prediction(use, method="lr").conf_int()
    assert 0 < lower < upper == np.inf
    share = res.get_prediction(use, which="cdf", t=lower, method="lr").conf_int()
    assert share[0, 1] == pytest.approx(0.5, rel=1e-5)


def test_a_finite_life_with_an_open_end(shared):
    life = fit("D1", shared).get_prediction(
        {"celsius": 25}, which="quantile", p=1e-5, method="lr"
    )
    assert life.predicted == pytest.approx(52.0205, abs=1e-4)
    assert life.conf_int()[0, 0] == 0


@quiet
def test_few_units_are_noted():
    assert "Prefer method='auto'" not in str(lamps().fit().summary())
    assert "With only 12 units" in str(lamps(subset="lamp % 2 == 0").fit().summary())


def test_correlated_residuals_are_warned_of(shared):
    with pytest.warns(sa.LifeDataWarning, match="try random="):
        lamps(random=None).fit()
    with pytest.warns(sa.LifeDataWarning, match=r"correlation of 0\.(5[5-9]|6[0-5])"):
        CASES["R2"].model(shared).fit()


def test_the_suggested_subset_can_be_pasted():
    data = sa.datasets.load("simulated_lamps").rename(columns={"hours": "Time (h)"})
    how = {"time": "Time (h)", "path": "log"}
    make = sa.DestructiveDegradationModel.from_formula
    with pytest.raises(sa.DataError) as refusal:
        make("lumens ~ celsius", data, **how)
    subset = str(refusal.value).split('"')[1]
    model = make("lumens ~ celsius", data, subset=subset, **how)
    assert model.nobs == (data["Time (h)"] > 0).sum()


@pytest.mark.parametrize(
    ("other", "match"),
    [
        (2 * INSULATION.celsius + 1, "collinear"),
        (1e9 * INSULATION.celsius + 1e-4 * INSULATION.weeks, "collinear"),
        (1e-9 * INSULATION.celsius, "collinear"),
        (0.0, "only one level"),
        (7.0, "only one level"),
    ],
)
def test_a_stress_that_adds_nothing_is_refused_whatever_its_scale(other, match):
    model = sa.DestructiveDegradationModel.from_formula(
        "log(kv) ~ celsius + other", INSULATION.assign(other=other), time="weeks"
    )
    with pytest.raises(sa.NotEstimableError, match=match):
        model.fit()


def test_terms_that_are_collinear_only_all_together_are_refused():
    data = INSULATION.assign(x=np.linspace(500, 520, len(INSULATION)))
    right = " + ".join(f"I(x**{power})" for power in range(1, 6))
    make = sa.DestructiveDegradationModel.from_formula
    with pytest.raises(sa.NotEstimableError, match="collinear"):
        make(f"log(kv) ~ {right}", data, time="weeks").fit()


@pytest.mark.parametrize("side", ["left", "right"])
def test_readings_that_are_all_censored_on_one_side_are_refused(side):
    with pytest.raises(sa.NotEstimableError, match="censored on the same side"):
        insulation(status=[side] * len(INSULATION)).fit()
    exact = insulation(status=["exact"] * len(INSULATION)).fit()
    assert_allclose(exact.params, insulation().fit().params)
