"""Remaining life and the average hazard, for every likelihood model."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize

import statsalt as sa
from statsalt.models.contract import fitted_of
from tests.cases import DISTS, USE, assert_digits, fit, fluid, motorettes
from tests.every_model import FITS

pytestmark = pytest.mark.filterwarnings("ignore::statsalt.errors.LifeDataWarning")

SURGE = {"profile": {"start": [0, 200, 260], "volts": [2, 4, 2.5]}}
RAMP = {"profile": {"start": [0, 600], "volts": [1, 6], "ramp": [True, False]}}
MODELS = ["join_point", "step_stress", "tampered", "competing", "floored", "clustered"]
CASES = {
    **{name: (FITS[name][0], {"exog": FITS[name][1]}) for name in MODELS},
    **{d: (lambda d=d: motorettes(dist=d), {"exog": USE}) for d in DISTS},
    "steps": (FITS["step_stress"][0], SURGE),
    "ramp": (FITS["step_stress"][0], RAMP),
}


def test_motorettes():
    # From the Weibull's closed forms; the mean by the incomplete gamma function.
    res, age = motorettes(), {"given": 20_000}
    found = [
        res.predict(USE, which="reliability", t=10_000, **age),
        res.predict(USE, which="quantile", p=0.1, **age),
        res.predict(USE, which="mean", **age),
    ]
    assert_digits(np.ravel(found), "0.839891 6931.52 24387.3")


@pytest.mark.parametrize("share", [0.01, 0.9])
@pytest.mark.parametrize("case", CASES)
def test_against_the_ratio_of_survivals(case, share):
    make, where = CASES[case]
    res = make()

    def ask(which, **options):
        return res.predict(which=which, **where, **options).to_numpy()

    age, median = ask("quantile", p=[share, 0.5])

    def survival(t):
        return ask("sf", t=age + t) / (1 - share)

    t = median / 7
    assert_allclose(ask("sf", t=t, given=age), survival(t), rtol=1e-7)
    assert_allclose(ask("cdf", t=[0, np.inf], given=age), [0, 1])
    rate = -np.log(survival(t)) / t
    assert_allclose(ask("average_hazard", t=t, given=age), rate, rtol=1e-7)
    assert_allclose(ask("hazard", t=t, given=age), ask("hazard", t=age + t))
    lives = ask("quantile", p=[1e-4, 0.5, 0.999], given=age)
    assert_allclose(1 - survival(lives), [1e-4, 0.5, 0.999], rtol=1e-6)
    y = np.log(lives[1]) + np.linspace(-25, 25, 10_001)
    mean = integrate.trapezoid(survival(np.exp(y)) * np.exp(y), y)
    assert_allclose(ask("mean", given=age), mean, rtol=1e-5)


@pytest.mark.parametrize("case", ["lognormal", "genexp", "competing", "steps"])
@pytest.mark.parametrize(
    ("which", "p", "t"),
    [("quantile", 0.2, None), ("mean", None, None), ("sf", None, 50)],
)
def test_gradients_and_batches(case, which, p, t):
    make, where = CASES[case]
    res = make()
    fitted, age = fitted_of(res), res.predict(which="quantile", p=0.3, **where).iloc[0]
    if "profile" in where:
        fitted = fitted.on_profile(where["profile"])
    target = fitted.query(where.get("exog"), which, p, t, age).target
    steps = 1e-4 * np.linalg.cholesky(fitted.cov).T
    up, down = (target.evaluate(fitted.params + s * steps)[0][:, 0] for s in (1, -1))
    slopes = steps @ target.evaluate(fitted.params)[1][0]
    assert_allclose(slopes, (up - down) / 2, atol=1e-9)


def test_exponential_life_has_no_memory_by_any_method():
    res, use = fluid(dist="exponential"), {"kv": 30}
    for method in ("wald", "lr", "rstar", "conditional", "bootstrap", "auto"):
        options = {"method": method, "reps": 99, "rng": 0}
        for asked in ({}, {"which": "mean"}, {"which": "average_hazard", "t": 9}):
            new = res.get_prediction(use, **asked, **options).summary_frame()
            aged = res.get_prediction(use, given=300, **asked, **options)
            assert_allclose(aged.summary_frame(), new, rtol=1e-5)


def test_likelihood_ratio_limits_against_a_brute_force_profile():
    res, x = motorettes(), sa.arrhenius(130, "C")
    found = res.get_prediction(USE, which="sf", t=1e4, given=2e4, method="lr")

    def profile(reliability):
        def loss(free):
            shape = np.exp(-free[1])
            mu = np.log((3e4**shape - 2e4**shape) / -np.log(reliability)) / shape
            return -res.model.loglike([mu - free[0] * x, *free])

        options = {"xatol": 1e-7, "fatol": 1e-9}
        start = res.params.iloc[1:]
        return -optimize.minimize(
            loss, start, method="Nelder-Mead", options=options
        ).fun

    falls = [2 * (res.llf - profile(end)) for end in found.conf_int()[0]]
    assert_allclose(falls, 3.841459, rtol=1e-5)


@pytest.mark.parametrize("name", ["life_stress", "join_point", "competing"])
@pytest.mark.parametrize("method", ["lr", "auto"])
def test_a_remaining_life_and_its_probability_have_the_same_limits(name, method):
    make, use = FITS[name]
    res = make()
    options = {"given": res.predict(use).iloc[0], "method": method, "reps": 99}
    life = res.get_prediction(use, which="quantile", p=0.2, **options)
    lower = life.conf_int(0.1, side="lower")[0, 0]
    failed = res.get_prediction(use, which="cdf", t=lower, **options)
    # Calibration starts from the plain limit, which differs a little between the two.
    close = 0.02 if life.method == "calibrated lr" else 1e-5
    assert_allclose(failed.conf_int(0.1, side="upper")[0, 1], 0.2, rtol=close)


@pytest.mark.parametrize("method", ["wald", "lr", "conditional", "bootstrap"])
def test_the_average_hazard_has_the_reliability_s_limits(method):
    res, t = fluid(dist="lognormal"), np.array([10.0, 5000])
    options = {"t": t, "method": method, "reps": 99, "rng": 0}
    rate = res.get_prediction({"kv": 25}, which="average_hazard", **options)
    survival = res.get_prediction({"kv": 25}, which="reliability", **options)
    assert rate.method == method
    expected = -np.log(survival.conf_int()[:, ::-1]) / t[:, None]
    assert_allclose(rate.conf_int(), expected, rtol=1e-6)
    assert_allclose(rate.se, survival.se / survival.predicted / t)
    assert (rate.conf_int(side="upper")[:, 0] == 0).all()


def test_an_age_that_few_reach_keeps_its_digits():
    res = motorettes()
    scale, shape = res.natural_params(USE).predicted
    age = scale * 600 ** (1 / shape)  # survival is exp(-600)
    expected = scale * (600 + np.log(2)) ** (1 / shape) - age
    assert_allclose(res.predict(USE, given=age), expected, rtol=1e-9)


@pytest.mark.parametrize(("sigma", "mean"), [(0.995, 200 * 1e4), (1.2, np.inf)])
def test_a_heavy_tail(sigma, mean):
    # Far out, survival is a power law, whose mean remaining life is a / (shape - 1).
    res = fit("t ~ 1", {"t": [1e-7, 1e-5]}, dist="loglogistic", sigma=sigma)
    found = res.predict({}, which="mean", given=1e4)
    assert_allclose(found, mean * sigma, rtol=1e-6)


def test_several_ages_add_a_level_and_zero_is_new():
    res = motorettes(dist="lognormal")
    table = res.predict(USE, which="quantile", p=[0.1, 0.5], given=[0, 3e4])
    assert table.index.names == [None, "given", "p"]
    assert_allclose(table.iloc[:2], res.predict(USE, which="quantile", p=[0.1, 0.5]))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"given": 1e6}, "no unit survives to given=1e\\+06"),
        ({"given": 1e6, "which": "hazard", "t": 1}, "no unit survives"),
        ({"given": -1}, "finite age"),
        ({"given": np.inf}, "finite age"),
        ({"given": "old"}, "must be a number"),
        ({"given": 5, "which": "linear"}, "takes no given"),
        ({"which": "average_hazard"}, "needs t="),
        ({"which": "average_hazard", "t": 0}, "above zero"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(sa.DataError, match=message):
        motorettes().predict(USE, **options)
