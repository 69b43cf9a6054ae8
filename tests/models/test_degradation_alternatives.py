"""The tests and fits that guard a life from readings, beside independent ones."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import optimize, stats

import statsalt as sa
from statsalt.models.contract import fitted_of, results_of
from statsalt.models.degradation import late_rate, lots
from statsalt.models.degradation.compare import rivals_of
from statsalt.models.degradation.coordinates import Coordinates
from statsalt.models.degradation.units import UnitLikelihood
from tests.degradation_cases import insulation, lamps
from tests.knee_trials import DESIGNS, trial

pytestmark = pytest.mark.filterwarnings("ignore::statsalt.errors.LifeDataWarning")
once = sa.DestructiveDegradationModel.from_formula
followed = sa.RepeatedDegradationModel.from_formula


def stability(rates=(0.17, 0.2, 0.27), seed=0):
    lot, months = np.repeat([0, 1, 2], 7), np.tile([0, 3, 6, 9, 12, 18, 24], 3)
    y = 100 - 0.5 * lot - np.array(rates)[lot] * months
    y += np.random.default_rng(seed).normal(0, 0.3, 21)
    return pd.DataFrame({"lot": np.array(list("ABC"))[lot], "months": months, "y": y})


@pytest.mark.parametrize("options", [{}, {"batch": "lot"}])
def test_straight_lots_are_the_analysis_of_covariance(options):
    data = stability()
    fitted = fitted_of(
        once("y ~ 1", data, time="months", power=1, threshold=95, **options).fit()
    )
    test, worst, size, _ = lots.test_lots(fitted.spec, fitted.fit, data.lot.to_numpy())
    full = smf.ols("y ~ 0 + lot + lot:months", data).fit()
    null = smf.ols("y ~ lot + months", data).fit()
    assert_allclose(test.pvalue, full.compare_f_test(null)[1], rtol=1e-5)
    assert (worst, size) == ("C", 3)
    life = results_of(test.fitted).get_prediction({}, method="lr")
    start, slope = full.params.iloc[[2, 5]]
    assert_allclose(life.predicted, (95 - start) / slope, rtol=1e-6)
    # Fieller's limits, at the t that the likelihood ratio's cutoff stands for.
    ratio = np.sqrt(full.df_resid * np.expm1(stats.chi2.ppf(0.95, 1) / 21))
    for months, sign in zip(life.conf_int()[0], (1, -1), strict=True):
        t = full.t_test(([0, 0, 1, 0, 0, months], 95)).tvalue
        assert_allclose(t.item(), sign * ratio, rtol=1e-4)


def test_a_lot_that_does_not_change_leaves_the_worst_its_bound():
    data = stability((-0.01, 0.1, 0.3))
    res = once("y ~ 1", data, time="months", threshold=95, batch="lot").fit()
    row = res.sensitivity(None, p=0.5).set_index("name").loc["lots"]
    assert row["counts"]
    assert row["ci_lower"] < 4 / 0.3 < row["ci_upper"]


def test_lots_that_are_the_ovens_cannot_be_tested():
    data = sa.datasets.load("insulation_breakdown").query("celsius > 240")
    res = once("log(kv) ~ arrhenius(celsius, 'C')", data, time="weeks", threshold=2)
    table = res.fit().sensitivity({"celsius": 200}, lot=data.celsius.astype(str))
    assert "cannot be told from stress" in table["evidence"].iloc[0]


def test_the_late_rate_is_a_least_squares_fit():
    data, asked = trial(
        DESIGNS["5 specimens at each of 9 times"], True, np.random.default_rng(0)
    )
    data["strength"] -= 3e-5 * np.maximum(data.hours - 600, 0) ** 2  # so that c > 0
    res = once("strength ~ 1", data, time="hours", threshold=asked["threshold"]).fit()
    fitted = fitted_of(res)
    test = late_rate.test_late_rate(fitted.spec, fitted.fit)

    def path(hours, log_tau, start, log_power, c):
        late = 600 * np.expm1(c * np.maximum(hours / 600 - 1, 0)) / c
        return start - ((np.minimum(hours, 600) + late) / np.exp(log_tau)) ** np.exp(
            log_power
        )

    start = [*res.params.iloc[:3], 0.5]
    best = optimize.curve_fit(
        path, data.hours, data.strength, start, xtol=1e-14, ftol=1e-14
    )[0]
    assert_allclose(test.fitted.params[[0, 1, 2, 4]], best, rtol=1e-4)
    wide = np.sum((data.strength - path(data.hours, *best)) ** 2)
    narrow = 45 * np.exp(2 * res.params.iloc[-1])
    t = np.sqrt((narrow - wide) / wide * 41)
    assert_allclose(test.pvalue, stats.t.sf(t, 41), rtol=1e-4)
    median = results_of(test.fitted).predict({})[0]
    assert_allclose(path(median, *best), asked["threshold"], rtol=1e-5)


@pytest.mark.parametrize("c", [-2, -1e-8, 0, 0.7, 40])
def test_the_clock_is_undone_by_its_opposite(c):
    ages = np.array([-np.inf, -1, 0, 1e-3, 0.3, 1.5])
    there = late_rate.hastened(ages, np.array(c))
    assert_allclose(late_rate.hastened(there, np.array(-c)), ages, atol=1e-9)


def differences(function, point, step=1e-5):
    steps = step * np.eye(len(point))
    return (
        np.array([function(point + x) - function(point - x) for x in steps]) / 2 / step
    )


@pytest.mark.parametrize("which", ["quantile", "cdf"])
def test_the_gradient_of_life_on_a_faster_clock(which):
    fitted = fitted_of(lamps().fit())
    late = late_rate.test_late_rate(fitted.spec, fitted.fit).fitted
    p, t = (0.9, None) if which == "quantile" else (None, 150_000)
    target = late.query({"celsius": 55}, which, p, t).target
    params = np.append(late.params[:-1], 1.5)
    value, gradient = target.evaluate(params)
    assert (
        abs(
            value
            - fitted.query({"celsius": 55}, which, p, t).target.evaluate(params[:-1])[0]
        )
        > 0.01
    )
    numeric = differences(lambda x: target.evaluate(x)[0][0], params, 1e-6)
    assert_allclose(gradient[0], numeric, rtol=1e-4, atol=1e-5)


@pytest.mark.parametrize("random", [None, "baseline"])
@pytest.mark.parametrize("signed", [False, True])
def test_centred_coordinates_hold_the_same_likelihood(random, signed):
    data = sa.datasets.load("simulated_lamps").query("0 < hours < 3000")
    res = followed(
        "lumens ~ celsius", data, time="hours", unit="lamp", random=random
    ).fit()
    fitted = fitted_of(res)
    frame = Coordinates(fitted.spec.readings, fitted.spec.form, -1, signed, True)
    likelihood, theta = UnitLikelihood(frame), frame.theta(fitted.params)
    assert frame.middle is not None
    assert_allclose(likelihood.evaluate(theta)[0], res.llf, atol=1e-5)
    _, gradient, hessian = likelihood.evaluate(theta := theta + 0.02)
    assert_allclose(likelihood.term_scores(theta).sum(axis=1), gradient, atol=1e-7)
    for order, exact in enumerate([gradient, hessian]):
        numeric = differences(lambda x, i=order: likelihood.evaluate(x)[i], theta)
        assert_allclose(exact, numeric, rtol=1e-4, atol=1e-3)


def test_rivals_reach_the_maxima_of_the_whole_search():
    model = insulation()
    fitted, searched = fitted_of(model.fit()), model.compare_paths()["aic"].dropna()
    found = rivals_of(fitted, fitted.spec)[0]
    assert len(found) == len(searched) - 1
    for rival in found:
        assert_allclose(rival.fitted.fit.aic, searched[rival.response, rival.path])


def test_a_start_that_no_reading_supports_is_doubted():
    hours = np.tile([500, 1000, 2000, 4000], 6)
    y = 100 - 25 * (hours / 500) ** 0.2 + np.random.default_rng(0).normal(0, 0.3, 24)
    with pytest.warns(sa.LifeDataWarning, match="far from the first readings"):
        once("y ~ 1", {"t": hours, "y": y}, time="t", retained=0.5).fit()


def test_a_rise_is_found_among_specimens_and_not_in_scatter():
    t, found = np.repeat(np.arange(7), 4), []
    for seed in range(100):
        y = 100 - 0.1 * t + np.random.default_rng(seed).normal(0, 0.3, 28)
        found.append(once("y ~ 1", {"t": t, "y": y}, time="t")._spec.early_turn)
    assert sum(map(bool, found)) <= 3  # 1%, and two standard errors
    y += np.minimum(t, 2) * 2 - np.maximum(t - 2, 0)
    assert "t >= 2" in once("y ~ 1", {"t": t, "y": y}, time="t")._spec.early_turn


def test_followed_units_say_why_they_have_no_test_of_fit():
    with pytest.raises(sa.DataError, match=r"those of a unit are not.*sensitivity"):
        lamps().fit().test_lack_of_fit()


def test_a_mission_or_fleet_at_one_condition_has_that_conditions_alternatives():
    res, lot = insulation().fit(), np.arange(128) % 2
    steady = res.sensitivity({"celsius": 200}, lot=lot).set_index("model")
    shifts = pd.DataFrame({"celsius": [200, 200], "share": [0.4, 0.6]})
    for use in (sa.Mission(shifts, duration="share"), sa.Fleet(shifts[["celsius"]])):
        table = res.sensitivity(use, lot=lot).set_index("model")
        limits = ["predicted", "ci_lower"]
        assert_allclose(table[limits], steady[limits], rtol=1e-3)
        assert table["evidence"].equals(steady["evidence"])
