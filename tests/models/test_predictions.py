"""Predictions against scipy's distributions, and intervals against brute force."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import statsalt as sa
from tests.cases import DISTS, USE, A, b10, capacitors, fit, fluid, motorettes
from tests.reference import oracle

DATA = sa.datasets.load("motorettes")
X, X_USE = sa.arrhenius(DATA.celsius.to_numpy(), "C"), sa.arrhenius(130, "C")
METHODS = pytest.mark.parametrize("method", ["wald", "lr"])


def in_scipy(dist, params, x=X_USE):
    scale, spread = np.exp(params[0] + params[1] * x), np.exp(params[-1])
    family, *shapes = {
        "exponential": (stats.expon,),
        "weibull": (stats.weibull_min, 1 / spread),
        "lognormal": (stats.lognorm, spread),
        "loglogistic": (stats.fisk, 1 / spread),
        "genexp": (stats.exponweib, spread, 1),
    }[dist]
    return family, shapes, scale


def quantity(dist, params, which):
    family, shapes, scale = in_scipy(dist, params)
    if which == "mean":
        if dist == "genexp":
            from scipy.special import digamma

            return scale * (digamma(shapes[0] + 1) - digamma(1))
        return family.mean(*shapes, scale=scale)
    if which == "hazard":
        return family.pdf(3e4, *shapes, scale=scale) / family.sf(
            3e4, *shapes, scale=scale
        )
    name, at = {"quantile": ("ppf", 0.01), "cdf": ("cdf", 3e4), "sf": ("sf", 3e4)}[
        which
    ]
    return getattr(family, name)(at, *shapes, scale=scale)


def loglike(dist):
    lower = DATA.hours.to_numpy(float)
    upper = np.where(DATA.failed, lower, np.inf)
    return lambda b: oracle.loglike(
        dist, b[0] + b[1] * X, b[2] if len(b) > 2 else 0, lower, upper
    )


@pytest.mark.parametrize("dist", DISTS)
@pytest.mark.parametrize("which", ["quantile", "mean", "cdf", "sf", "hazard"])
def test_value_error_and_likelihood_ratio_interval(dist, which):
    from statsmodels.tools.numdiff import approx_fprime

    res = motorettes(dist=dist)
    params, cov = res.params.to_numpy(), res.cov_params().to_numpy()
    at = {"quantile": {"p": 0.01}, "mean": {}}.get(which, {"t": 3e4})
    row = (
        res.get_prediction(USE, which=which, method="lr", **at).summary_frame().iloc[0]
    )
    assert_allclose(row.predicted, quantity(dist, params, which), rtol=1e-10)
    gradient = approx_fprime(params, lambda b: quantity(dist, b, which), centered=True)
    assert_allclose(row.se, np.sqrt(gradient @ cov @ gradient), rtol=1e-5)
    ends = oracle.profile_limits(
        loglike(dist), lambda b: np.log(quantity(dist, b, which)), params, cov
    )
    assert_allclose([row.ci_lower, row.ci_upper], np.exp(ends), rtol=1e-5)


def test_parameter_and_acceleration_intervals_by_brute_force():
    res = motorettes()
    params, cov = res.params.to_numpy(), res.cov_params().to_numpy()
    expected = [
        oracle.profile_limits(loglike("weibull"), lambda b, j=j: b[j], params, cov)
        for j in range(3)
    ]
    assert_allclose(res.conf_int(method="lr"), expected, rtol=1e-6)
    factor = res.acceleration_factor(USE, {"celsius": 190}, method="lr")
    gap = X_USE - sa.arrhenius(190, "C")
    assert_allclose(factor.conf_int()[0], np.exp(gap * np.array(expected[1])), 1e-6)
    shape = res.natural_params(USE, method="lr").summary_frame().loc["shape"]
    assert_allclose(
        shape[["ci_upper", "ci_lower"]], np.exp(-np.array(expected[2])), 1e-6
    )


def test_wald_probability_is_taken_on_z():
    res = motorettes(dist="lognormal")
    b0, b1, s = res.params
    z = (np.log(2e4) - b0 - b1 * X_USE) / np.exp(s)
    gradient = np.array([-np.exp(-s), -X_USE * np.exp(-s), -z])
    half = stats.norm.ppf(0.975) * np.sqrt(gradient @ res.cov_params() @ gradient)
    ends = res.get_prediction(USE, which="cdf", t=2e4).conf_int()[0]
    assert_allclose(ends, stats.norm.cdf([z - half, z + half]))


@METHODS
def test_one_sided_bounds(method):
    res = motorettes()
    for estimate, least, most in [
        (b10(res, USE, method), 0, np.inf),
        (res.get_prediction(USE, which="sf", t=2e4, method=method), 0, 1),
        (res.solve_stress("celsius", t=2e4, method=method), -273.15, np.inf),
    ]:
        lower, upper = estimate.conf_int(0.2)[0]
        assert_allclose(estimate.conf_int(0.1, side="lower")[0], [lower, most])
        assert_allclose(estimate.conf_int(0.1, side="upper")[0], [least, upper])
        assert_allclose(estimate.conf_int(0.5, side="lower")[0, 0], estimate.predicted)
        assert_allclose(estimate.conf_int(0.9, side="lower")[0, 0], upper)


@METHODS
def test_probabilities_at_the_ends_of_time(method):
    estimate = motorettes().get_prediction(
        USE, which="cdf", t=[0, np.inf], method=method
    )
    assert estimate.summary_frame().to_numpy().tolist() == [[0, 0, 0, 0], [1, 0, 1, 1]]


@METHODS
def test_a_mean_that_may_not_exist(method):
    data = sa.datasets.load("insulating_fluid")
    doubtful = fluid(dist="loglogistic")  # sigma is 0.82, and could be 1
    row = doubtful.get_prediction({"kv": 30}, which="mean", method=method)
    assert np.isfinite(row.conf_int(0.01)[0]).tolist() == [True, False]
    absent = fit("I(minutes**1.3) ~ log(kv)", data, dist="loglogistic")  # 1.07
    row = absent.get_prediction({"kv": 30}, which="mean", method=method).summary_frame()
    assert row.iloc[0, [0, 1, 3]].tolist() == [np.inf] * 3
    assert 0 <= row.ci_lower[0] < np.inf
    never = fit("I(minutes**3) ~ log(kv)", data, dist="loglogistic")
    row = never.get_prediction({"kv": 30}, which="mean", method=method).summary_frame()
    assert (row == np.inf).all(axis=None)


@METHODS
def test_solve_stress_inverts_the_interval_of_life(method):
    res = capacitors()
    found = res.solve_stress("volts", t=3000, p=0.1, at={"celsius": 150}, method=method)
    volts = [found.predicted[0], *found.conf_int()[0]]
    life = b10(res, {"celsius": 150, "volts": volts}, method).summary_frame()
    assert_allclose(np.diag(life[["predicted", "ci_lower", "ci_upper"]]), 3000, 1e-7)


@pytest.mark.parametrize("term", [A, "I(1000/(celsius + 273.15))", f"center({A})"])
def test_solve_stress_far_from_the_data_has_the_closed_form(term):
    b0, b1, _ = motorettes(dist="lognormal").params
    t = np.array([1e-3, 1e3, 1e40])
    found = motorettes(f"hours ~ {term}", dist="lognormal").solve_stress("celsius", t=t)
    assert_allclose(found.predicted, b1 / (np.log(t) - b0) / 8.617333262e-5 - 273.15)
    assert found.conf_int(side="upper")[0, 0] == -273.15


@METHODS
def test_solve_stress_with_an_uncertain_slope_gives_the_hull(method):
    data = {"t": [5, 9, 14, 20, 4, 8, 12, 19], "volts": [10] * 4 + [20] * 4}
    found = fit("t ~ log(volts)", data).solve_stress("volts", t=200, method=method)
    with pytest.warns(sa.LifeDataWarning, match="two pieces"):
        assert found.conf_int().tolist() == [[0, np.inf]]


def test_solve_stress_with_none_or_two_solutions():
    with pytest.raises(sa.NotEstimableError, match="No value of celsius"):
        motorettes().solve_stress("celsius", t=1e-9)
    curved = motorettes("hours ~ celsius + I(celsius**2)")
    with pytest.warns(sa.LifeDataWarning, match="turns"):
        found = curved.solve_stress("celsius", t=curved.predict(USE)[0])
    assert_allclose(found.predicted, 130)


def test_acceleration_depends_on_p_when_sigma_varies():
    res, hot = motorettes(sigma_formula=A), {"celsius": 200}
    lives = [res.predict(at, which="quantile", p=[0.01, 0.5]) for at in (USE, hot)]
    factor = res.acceleration_factor(USE, hot, p=[0.01, 0.5]).summary_frame()
    assert_allclose(factor.predicted, lives[0] / lives[1])


def test_frames_keep_the_index():
    res, exog = motorettes(), pd.DataFrame({"celsius": [130, 100]}, ["b", "a"])
    assert list(res.predict(exog).index) == ["b", "a"]
    several = res.get_prediction(exog, which="quantile", p=[0.1, 0.5]).summary_frame()
    assert list(several) == ["predicted", "se", "ci_lower", "ci_upper"]
    assert_allclose(several.predicted.xs(0.5, level="p"), res.predict(exog))
    assert list(res.acceleration_factor(exog, USE).summary_frame().index) == ["b", "a"]
    assert res.natural_params(exog).summary_frame().index[1] == ("b", "shape")
    assert res.natural_params().summary_frame().index[0] == (150, "scale")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda r: r.predict({"celsius": [130, np.nan]}),
            "no value of 'celsius' in row 1",
        ),
        (lambda r: r.predict({"celcius": 130}), "lacks 'celsius'.*misspelt"),
        (lambda r: r.predict({"celsius": -300}), "absolute zero"),
        (lambda r: r.predict({"celsius": "hot"}), "holds text"),
        (lambda r: r.predict(130), "must be a dict"),
        (lambda r: r.predict(USE, p=0.1), "which='quantile'"),
        (lambda r: r.predict(USE, which="quantile", p=10), "between 0 and 1"),
        (lambda r: r.predict(USE, which="sf"), "needs t="),
        (lambda r: r.predict(USE, which="sf", t=-1), "above zero"),
        (lambda r: r.get_prediction(USE, method="profile"), "must be one of"),
        (lambda r: r.get_prediction(USE).summary_frame(95), "alpha"),
        (lambda r: r.solve_stress("volts", t=5), "not a stress"),
        (lambda r: r.acceleration_factor({"celsius": [1, 2]}, DATA), "single row"),
    ],
)
def test_bad_requests(call, message):
    with pytest.raises(sa.DataError, match=message):
        call(motorettes())


def test_conditions_that_cannot_be_rebuilt():
    with pytest.raises(sa.DataError, match="depends on the other rows"):
        motorettes("hours ~ I(celsius - celsius.mean())").predict(USE)
    with pytest.raises(sa.DataError, match="offset was given as an array"):
        motorettes(offset=-np.log(X)).predict(USE)
    levels = motorettes("hours ~ C(celsius)", subset="celsius > 150")
    with pytest.raises(sa.DataError, match="130"):
        levels.predict(USE)
    with pytest.raises(sa.DataError, match="categories"):
        levels.solve_stress("celsius", t=1000)
