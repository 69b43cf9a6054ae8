"""Every family that has a likelihood, through the calls that it has no code for."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import statsalt as sa
from tests.cases import DISTS, USE, motorettes
from tests.degradation_cases import insulation
from tests.every_model import FAMILIES, fitted, posterior

pytestmark = pytest.mark.filterwarnings("ignore::statsalt.errors.LifeDataWarning")

SMOOTH = [name for name in FAMILIES if name != "join_point"]
B10 = {"which": "quantile", "p": 0.1}


@pytest.mark.parametrize("name", [*FAMILIES, "repeated", "clustered", "totals"])
def test_its_distribution_is_that_of_its_predictions(name):
    res, use = fitted(name)
    life, p = res.get_distribution(use), np.array([0.01, 0.5, 0.9])
    t = res.predict(use, which="quantile", p=p).to_numpy()
    assert_allclose([life.ppf(p), life.cdf(t), life.sf(t)], [t, p, 1 - p])
    slope = (life.cdf(t * (1 + 1e-5)) - life.cdf(t * (1 - 1e-5))) / (2e-5 * t)
    assert_allclose(life.pdf(t), slope, rtol=1e-6)
    y = np.log(t[1]) + np.linspace(-20, 14, 1701)
    area = integrate.simpson(life.sf(np.exp(y)) * np.exp(y), x=y)
    assert_allclose(life.mean(), area, rtol=1e-6)
    draws = life.rvs(300, random_state=0)
    assert_allclose(life.cdf(draws), np.random.default_rng(0).random(300))
    assert_allclose([life.cdf([-1, np.inf]), life.pdf([-1, np.inf])], [[0, 1], [0, 0]])


@pytest.mark.parametrize("dist", DISTS)
def test_a_built_in_distribution_is_scipy_s(dist):
    res, exog = motorettes(dist=dist), pd.DataFrame({"celsius": [130, 200]})
    scale = np.exp(res.predict(exog, which="linear").to_numpy())
    spread = np.exp(res.params.iloc[-1])
    peer = {
        "exponential": stats.expon(scale=scale),
        "weibull": stats.weibull_min(1 / spread, scale=scale),
        "lognormal": stats.lognorm(spread, scale=scale),
        "loglogistic": stats.fisk(1 / spread, scale=scale),
        "genexp": stats.exponweib(spread, 1, scale=scale),
    }[dist]
    life, t = res.get_distribution(exog), np.array([[0], [900], [4000]])
    for call in ("cdf", "sf", "pdf"):
        assert_allclose(getattr(life, call)(t), getattr(peer, call)(t), atol=1e-100)
    assert_allclose(life.ppf([[0], [0.3], [1]]), peer.ppf([[0], [0.3], [1]]))
    assert_allclose(life.mean(), peer.mean(), rtol=1e-6)
    assert [life.rvs(size).shape for size in (None, (4, 2), (0, 2))] == [
        *((2,), (4, 2), (0, 2))
    ]


def test_one_condition_gives_numbers_and_mistakes_are_named():
    res = fitted("life_stress")[0]
    one, two = res.get_distribution(USE), res.get_distribution({"celsius": [130, 150]})
    answers = one.cdf(9), one.sf(9), one.pdf(9), one.ppf(0.1), one.mean(), one.rvs()
    assert all(isinstance(each, float) for each in answers)
    assert one.rvs(3, np.random.RandomState(0)).shape == (3,)
    assert res.get_distribution().mean().shape == (40,)
    for call, said in [
        (lambda: one.ppf(10), "between 0 and 1"),
        (lambda: one.cdf("1y"), "must be a number"),
        (lambda: one.sf([1, np.nan]), "must be a number"),
        (lambda: two.rvs(5), r"such as \(100, 2\)"),
        (lambda: two.cdf([1, 2, 3]), r"np.reshape\(t, \(-1, 1\)\)"),
        (lambda: fitted("quantile")[0].get_distribution, "no distribution"),
        (lambda: insulation(threshold=None).fit().get_distribution(USE), "threshold="),
    ]:
        with pytest.raises(sa.DataError, match=said):
            call()
    assert two.cdf(np.reshape([1, 2, 3], (-1, 1))).shape == (3, 2)


def test_a_distribution_takes_a_family_s_own_keyword():
    (modes, use), steps = fitted("competing"), fitted("step_stress")[0]
    alone = modes.get_distribution(use, without="turn")
    assert_allclose(alone.mean(), modes.modes["phase"].predict(use, which="mean"))
    stops = {"start": [0, 100], "volts": [2.5, 0]}
    life = steps.get_distribution({}, profile=stops)
    ever = steps.predict({"volts": 2.5}, which="cdf", t=100)[0]
    assert_allclose(life.cdf([100, np.inf]), ever)
    assert (life.pdf(200), life.ppf(2 * ever), life.mean()) == (0, np.inf, np.inf)


@pytest.mark.parametrize("name", FAMILIES)
def test_bounds_with_an_estimate_have_every_call_of_the_fit(name):
    res, use = fitted(name)
    bounds = res.model.fit_bounds()
    assert {n for n in dir(res) if n[0] != "_"} < set(dir(bounds))
    ours, theirs = bounds.get_prediction(use), res.get_prediction(use, method="auto")
    assert (ours.method, ours.predicted) == (theirs.method, theirs.predicted)
    assert bounds.get_prediction(use, method="wald").method == "wald"
    assert_allclose(bounds.get_distribution(use).ppf(0.5), ours.predicted)
    bounds.save("bounds.json")
    for back in (sa.load("bounds.json"), pickle.loads(pickle.dumps(bounds))):
        assert back.has_estimate
        assert_allclose(back.params, res.params)


@pytest.mark.parametrize("name", SMOOTH)
def test_a_posterior(name, monkeypatch):
    if name not in ("life_stress", "floored"):  # other tests need those two in full
        monkeypatch.setattr("statsalt.inference.posterior._MOST", 2**12)
    (res, use), bayes = fitted(name), posterior(name)
    # The priors agree with the data, so it lies within the fit's own uncertainty.
    assert (abs(bayes.params - res.params) < 1.5 * res.bse).all()
    with pytest.raises(sa.DataError, match="maximum of the likelihood"):
        bayes.bootstrap()
    assert hasattr(bayes, "modes") == (name == "competing")
    life = bayes.get_prediction(use, **B10)
    assert life.method == "credible"
    assert_allclose(bayes.get_distribution(use).ppf(0.1), life.predicted)


def test_a_posterior_of_the_example_is_saved_and_reported():
    bayes, use = posterior("floored"), fitted("floored")[1]
    bayes.save("bayes.json")
    assert_allclose(sa.load("bayes.json").params, bayes.params)
    sa.report(bayes, "bayes.html", use=use)
    page = Path("bayes.html").read_text(encoding="utf-8")
    assert "credible interval" in page
    assert "unexpectedly" not in page


def test_many_draws_from_a_posterior_follow_its_quantiles():
    life = posterior("life_stress").get_distribution(USE)
    p = np.random.default_rng(0).random(5000)
    assert_allclose(life.rvs(5000, 0)[:5], life.ppf(p[:5]), rtol=0.005)


def test_two_lines_have_no_posterior():
    with pytest.raises(sa.NotEstimableError, match="needs a smooth likelihood"):
        posterior("join_point")
