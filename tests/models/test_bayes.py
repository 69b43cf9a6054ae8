"""fit_bayes: the data and priors together."""

import pickle
import re
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import statsalt as sa
from statsalt.core.concave import ConcaveLikelihood
from statsalt.models.contract import fitted_of
from tests.benchmarks.coverage_designs import DESIGNS
from tests.cases import USE, A
from tests.models.test_bounds import HTOL, htol, ovens

ALL = (150, 170, 190, 220)
GOOD = 0.005  # the promise, for up to five parameters
TAILS = [0.025, 0.5, 0.975]
pytestmark = pytest.mark.filterwarnings("ignore:This posterior is hard")


def three(estimate):
    low, high = estimate.conf_int()[0]
    return [low, estimate.predicted[0], high]


def b10(res, use=USE, **options):
    return three(res.get_prediction(use, which="quantile", p=0.1, **options))


@pytest.fixture(scope="module")
def res():
    return ovens(190).fit_bayes({A: (0.6, 1.0), "shape": (1.5, 5)})


@pytest.mark.parametrize(
    ("levels", "priors", "expected"),
    [  # by quadrature on a dense grid, written apart from statsalt
        ((190,), {A: (0.6, 1.0)}, [464.3, 7945, 24390]),
        ((190,), {A: (0.6, 1.0), "shape": (1.5, 5)}, [6455, 13680, 29610]),
        (ALL, {A: (0.6, 0.8)}, [9102, 14980, 21830]),
    ],
)
def test_the_motorettes(levels, priors, expected):
    assert_allclose(b10(ovens(*levels).fit_bayes(priors)), expected, rtol=GOOD)


@pytest.mark.parametrize("dist", ["weibull", "lognormal"])
def test_without_priors_failure_censored_data_give_the_conditional_interval(dist):
    formula, use = f"hours ~ {A} + log(volts)", {"celsius": 150, "volts": 200}
    model = sa.LifeStressModel.from_formula(
        formula, sa.datasets.load("capacitors"), status="failed", dist=dist
    )
    exact = b10(model.fit(), use, method="conditional")[::2]
    assert_allclose(b10(model.fit_bayes({}), use)[::2], exact, rtol=GOOD)


def test_a_very_tight_prior_is_an_offset():
    data = sa.datasets.load("insulating_fluid")
    make, use = sa.LifeStressModel.from_formula, {"kv": 20}
    fixed = make("minutes ~ 1", data, offset="-17 * log(kv)").fit()
    tight = make("minutes ~ log(kv)", data).fit_bayes({"log(kv)": (-17.0001, -17)})
    exact = b10(fixed, use, method="conditional")[::2]
    assert_allclose(b10(tight, use)[::2], exact, rtol=GOOD)


def test_a_conjugate_prior_without_failures():
    # A gamma prior on the rate is a log-gamma on minus the intercept.
    hours = 231e3 * np.exp(-0.7 * sa.arrhenius(125, "C"))
    model = htol(HTOL, "hours ~ 0 + I(0 * celsius - 1)")
    prior = stats.loggamma(2, loc=-np.log(hours))
    found = model.fit_bayes({"I(0 * celsius - 1)": prior})
    expected = stats.loggamma(2, loc=-np.log(2 * hours)).ppf(TAILS)
    low, high = found.conf_int().iloc[0]
    assert_allclose([low, found.params.iloc[0], high], expected, atol=GOOD * 3)


@pytest.mark.parametrize(
    ("name", "prior", "of_sigma"),
    [
        ("sigma", stats.uniform(0.2, 0.3), lambda s: (s, 1)),
        ("sigma", stats.norm(0.2, 0.3), lambda s: (s, 1)),
        ("shape", stats.gamma(4, scale=0.6), lambda s: (1 / s, s**-2)),
        ("log_sigma", stats.t(3, -1, 0.3), lambda s: (np.log(s), 1 / s)),
    ],
)
def test_a_density_is_on_the_quantity_that_it_names(name, prior, of_sigma):
    t = np.array([52.0, 80, 95, 130, 171])
    # The intercept integrates out of a Weibull sample in closed form.
    s = np.geomspace(0.02, 20, 40_000)
    value, jacobian = of_sigma(s)
    power = (t / t.max()) ** (1 / s[:, None])
    density = s**-4 * power.prod(1) / power.sum(1) ** 5 * prior.pdf(value) * jacobian
    below = np.cumsum(density * s)
    expected = np.interp(np.multiply(TAILS, below[-1]), below, s)
    found = sa.LifeStressModel.from_formula("t ~ 1", {"t": t}).fit_bayes({name: prior})
    shapes = found.natural_params().summary_frame().loc["shape"]
    ends = shapes[["ci_upper", "predicted", "ci_lower"]]
    assert_allclose(1 / ends, expected, rtol=GOOD)


def test_answers_agree_with_one_another(res):
    lives = b10(res)
    assert res.predict(USE, which="quantile", p=0.1).iloc[0] == lives[1]
    for end, life in enumerate(lives[::2]):
        chance = res.get_prediction(USE, which="sf", t=life).conf_int()[0, end]
        heat = res.solve_stress("celsius", t=life, p=0.1).conf_int()[0, end]
        assert_allclose([1 - chance, heat], [0.1, 130], rtol=2 * GOOD)
    middle = res.solve_stress("celsius", t=lives[1], p=0.1).predicted
    assert_allclose(middle, 130, rtol=GOOD)


def test_the_same_call_gives_the_same_numbers_in_any_order(res):
    again = ovens(190).fit_bayes({A: (0.6, 1.0), "shape": (1.5, 5)})
    again.get_prediction(USE, which="quantile", p=0.001).conf_int(0.001)
    assert_allclose(b10(again), b10(res), rtol=1e-10)


def test_draws_follow_the_posterior(res):
    draws = res.sample(20_000, rng=1)
    assert list(draws) == list(res.params.index)
    assert draws.equals(res.sample(20_000, rng=1))
    assert_allclose((draws < res.conf_int()[0]).mean(), 0.025, atol=0.005)


@pytest.mark.parametrize(
    "name",
    [
        "Weibull, four inspections",
        "Genexp, stopped at 1,000 h",
        "Weibull, four steps",
        "Lognormal, tampered",
        "Exponential totals, stopped by the clock",
    ],
)
def test_every_kind_of_model_against_a_plain_grid(name):
    model = DESIGNS[name].draw(np.random.default_rng(3))
    fit = model.fit()
    centre, root = fit.params.to_numpy(), np.linalg.cholesky(fit.cov_params())
    middle, sd = centre[0] + root[0, 0] / 2, root[0, 0]
    axes = [np.linspace(-9, 9, 19)] * len(centre)
    grid = centre + np.reshape(np.meshgrid(*axes), (len(centre), -1)).T @ root.T
    likelihood = fitted_of(fit).fit.likelihood
    with np.errstate(all="ignore"):
        llf = np.nan_to_num(likelihood.evaluate(likelihood.theta(grid))[0], nan=-np.inf)
    weight = np.exp(llf - fit.llf) * stats.norm.pdf(grid[:, 0], middle, sd)
    expected = np.cov(grid.T, aweights=weight, ddof=0).diagonal() ** 0.5
    found = model.fit_bayes({"Intercept": stats.norm(middle, sd)})
    assert_allclose(found.bse, expected, rtol=0.03)


def test_modes_share_an_unprefixed_prior_and_each_has_its_posterior():
    model = DESIGNS["Two competing modes"].draw(np.random.default_rng(0))
    found = model.fit_bayes({"I(-x)": (0.5, 8), "crack:shape": (1, 4)})
    assert "'leak:I(-x)' is lognormal" in " ".join(str(found.summary()).split())
    leak = found.modes["leak"]
    assert leak.params["I(-x)"] == found.params["leak:I(-x)"]
    assert b10(found, {"x": -0.5})[1] < b10(leak, {"x": -0.5})[1]


def test_a_contradicted_prior_and_an_untouched_one(res):
    with pytest.warns(sa.LifeDataWarning, match="contradict the prior for .arrhenius"):
        ovens(*ALL).fit_bayes({A: (0.2, 0.4), "shape": (1.5, 5)})
    said = " ".join(str(res.summary()).split())
    assert f'nothing of "{A}": its posterior is just its prior' in said
    assert "nothing of 'shape'" not in said
    assert "Prefer fit()" not in said
    assert "Prefer fit()" in " ".join(str(ovens(*ALL).fit_bayes({}).summary()).split())


def one_failure():
    data = sa.datasets.load("motorettes")
    data["failed"] = data.index == data.query("celsius == 220").hours.idxmax()
    return sa.LifeStressModel.from_formula(f"hours ~ {A}", data, status="failed")


def in_the_last_step():
    data = {"hours": [250, 270, 290, 300, 300], "failed": [1, 1, 1, 0, 0]}
    steps = {"start": [0, 100, 200], "celsius": [100, 120, 140]}
    make = sa.StepStressModel.from_formula
    return make(f"hours ~ {A}", data, status="failed", profile=steps)


RANGES = {A: (0.6, 1), "shape": (1, 4), "sigma": (0.2, 1), "Intercept": (-14, -2)}


def suggested(message):
    """Fill in the priors that a message suggests."""
    code = re.search(r"\{.*\}", message)[0]
    return {name: RANGES[name] for name in eval(code, {"low": 0, "high": 0})}


@pytest.mark.parametrize(
    ("make", "needed"),
    [
        (lambda: ovens(190), {A}),
        (lambda: ovens(150, 220), {A}),
        (one_failure, {A, "shape"}),
        (in_the_last_step, {A, "shape"}),
        (htol, {"Intercept"}),
        (lambda: ovens(150), {"Intercept", A, "shape"}),
    ],
)
def test_an_improper_posterior_names_the_priors_that_mend_it(make, needed):
    with pytest.raises(sa.NotEstimableError, match="improper") as refusal:
        make().fit_bayes({})
    priors = suggested(str(refusal.value))
    assert set(priors) == needed
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sa.LifeDataWarning)
        assert np.isfinite(make().fit_bayes(priors).conf_int()).all(axis=None)


def test_a_finite_maximum_may_still_have_an_improper_posterior():
    model = sa.LifeStressModel.from_formula(
        "t ~ 1", {"t": [5, 9], "f": [1, 0]}, status="f"
    )
    with pytest.raises(sa.NotEstimableError, match="must outnumber.*'shape'"):
        model.fit_bayes({})


@pytest.mark.parametrize("make", [lambda: ovens(150, 220), in_the_last_step])
def test_a_refusal_of_fit_gives_calls_that_work(make):
    with pytest.raises(sa.NotEstimableError, match=r"model.fit_bounds\(\)") as refusal:
        make().fit()
    assert not make().fit_bounds().has_estimate
    assert b10(make().fit_bayes(suggested(str(refusal.value))))[0] > 0


def test_printing_a_refusal_computes_nothing(monkeypatch):
    rng, lot = np.random.default_rng(0), np.repeat(np.arange(40), 5)
    data = {"t": rng.weibull(2, 200), "lot": lot, "failed": (lot != 7) & (lot != 30)}
    model = sa.LifeStressModel.from_formula("t ~ C(lot)", data, status="failed")
    with pytest.raises(sa.NotEstimableError) as refusal:
        model.fit()
    monkeypatch.setattr(ConcaveLikelihood, "evaluate", None)
    # With so many parameters a posterior cannot be integrated, so none is suggested.
    assert str(refusal.value).endswith("call model.fit_bounds().")


@pytest.mark.parametrize(
    ("priors", "options", "said"),
    [
        ({"slope": (1, 2)}, {}, "not a parameter.*may name 'Intercept'"),
        ({"shape": (1, 2)}, {"sigma": 0.5}, "it is fixed"),
        ({"shape": (1, 2)}, {"dist": "lognormal"}, "not a parameter.*'sigma'"),
        ({A: (1, 0.6)}, {}, r"wrong order. Write \(0.6, 1\)"),
        ({A: (0, 1)}, {}, "cannot end at zero"),
        ({A: 0.7}, {}, "one number"),
        ({A: stats.norm}, {}, "frozen"),
        ({A: stats.poisson(1)}, {}, "continuous"),
        ({A: stats.norm(1, -1)}, {}, "Check the arguments"),
        ({"shape": (-1, 2)}, {}, "above zero"),
        ({"shape": (1, 2), "sigma": (0.5, 1)}, {}, "two priors"),
        ([(1, 2)], {}, "must be a dict"),
    ],
)
def test_bad_priors(priors, options, said):
    with pytest.raises(sa.DataError, match=said):
        ovens(*ALL, **options).fit_bayes(priors)


def test_what_rests_on_a_maximum_is_refused(res):
    with pytest.raises(sa.DataError, match="rests on the maximum"):
        res.test_lack_of_fit()
    with pytest.raises(sa.DataError, match="leave out method='lr'"):
        res.conf_int(method="lr")
    assert not hasattr(res, "aic")


def test_a_posterior_saves_pickles_draws_and_reports(tmp_path):
    priors = {A: stats.uniform(0.5, scale=0.5), "shape": (1.5, 5)}
    res = ovens(190, 220).fit_bayes(priors, rng=np.random.default_rng(4))
    res.save(tmp_path / "fit.json")
    for again in (sa.load(tmp_path / "fit.json"), pickle.loads(pickle.dumps(res))):
        assert_allclose(b10(again), b10(res), rtol=1e-10)  # it is integrated again
        pd.testing.assert_series_equal(again.params, res.params)
    assert [ax.get_xlabel() for ax in res.plot_priors().axes] == [A, "shape"]
    sa.report(res, tmp_path / "fit.html", use=USE)
    page = (tmp_path / "fit.html").read_text(encoding="utf-8")
    assert "credible interval" in page
    assert "The prior for shape" in page
    assert "Wald" not in page


@pytest.mark.filterwarnings("ignore:The data contradict")
def test_a_vague_gamma_prior_is_nearly_flat_in_the_log():
    vague = ovens(*ALL).fit_bayes({"shape": stats.gamma(0.001, scale=1000)})
    assert_allclose(b10(vague), b10(ovens(*ALL).fit_bayes({})), rtol=GOOD)


def test_a_prior_in_log10_units_is_put_into_ev():
    with pytest.warns(sa.LifeDataWarning, match="near 1.78 eV"):
        ovens(190, formula=f"log10(hours) ~ {A}").fit_bayes({A: (0.6, 1.0)})
