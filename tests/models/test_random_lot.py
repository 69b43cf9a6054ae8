"""Random lots: against published values, other programs, and brute force."""

import pickle
import re
import warnings
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, special, stats
from statsmodels.regression.mixed_linear_model import MixedLM
from statsmodels.tools.numdiff import approx_fprime

import statsalt as sa
from statsalt.core.distributions import DISTRIBUTIONS
from statsalt.models.contract import fitted_of
from statsalt.models.random_lot import targets
from tests.benchmarks import sim_lots
from tests.reference import simulated_lots

FORMULA, USE = "hours ~ arrhenius(celsius, 'C')", {"celsius": 85}
B10 = {"which": "quantile", "p": 0.1}
ERRORS = sim_lots.ERRORS
DATA = sa.datasets.load("simulated_lots")
COMPLETE = DATA[DATA.failed == 1].assign(cell=lambda d: d.lot + d.celsius.astype(str))
few_lots_allowed = pytest.mark.filterwarnings("ignore:With only .* lots")


def model(data=DATA, formula=FORMULA, **options):
    options = {"lot": "lot", **options}
    if "upper" not in options:
        options["status"] = "failed"
    return sa.RandomLotModel.from_formula(formula, data, **options)


@cache
def usual(dist="weibull"):
    return model(dist=dist).fit()


@cache
def alike():
    """Fit three copies of one lot, which cannot differ."""
    one = DATA[DATA.lot == "B"]
    return model(
        pd.concat([one.assign(lot=i) for i in range(3)], ignore_index=True)
    ).fit()


def auto(res, use=USE, **asked):
    return res.get_prediction(use, method="auto", **(asked or B10))


# The fit.


@pytest.mark.parametrize(
    ("dist", "params", "llfs", "lives"),
    [
        (
            "weibull",
            [83.40266, -23.13817, 1.245465, 0.828822],
            [-798.777922, -754.425559],
            [309.996, 23083.7],
        ),
        (
            "lognormal",
            [91.57944, -25.76133, 1.318341, 1.021346],
            [-793.885032, -755.791764],
            [652.717, 31595.1],
        ),
    ],
)
def test_kevlar_vessels(shared, dist, params, llfs, lives):
    # The values are from a separate fit, on a fine grid.
    res = sa.RandomLotModel.from_formula(
        "hours ~ log(mpa)",
        shared("external/kevlar_spools"),
        lot="spool",
        status="status",
        dist=dist,
    ).fit()
    found = [*res.params.iloc[:3], np.exp(res.params["log_sigma"])]
    assert_allclose(found, params, rtol=6e-7)
    assert_allclose(res.test_lots().table["llf"], llfs, atol=1e-6, rtol=0)
    found = res.predict({"mpa": 23.4}, which="quantile", p=[0.01, 0.5])
    assert_allclose(found, lives, rtol=2e-6)


@pytest.mark.parametrize("lot", ["lot", "cell"])
def test_complete_lognormal_data_agree_with_nlme_and_mixedlm(lot):
    res = model(COMPLETE, lot=lot, dist="lognormal").fit()
    table = pd.read_csv(Path(__file__).parents[1] / "reference" / "lots.csv")
    nlme = table[table.group == lot].set_index("name")["value"]
    assert_allclose([*res.params, res.llf], nlme.iloc[:5], rtol=1e-6)
    effects = np.log(res.lot_effects().summary_frame()["predicted"])
    assert_allclose(effects, nlme[effects.index], atol=1e-6)
    y, x = np.log(COMPLETE.hours), sa.arrhenius(COMPLETE.celsius, "C")
    peer = MixedLM(y, np.column_stack([x**0, x]), COMPLETE[lot])
    peer = peer.fit(reml=False, gtol=1e-8)
    assert_allclose(res.llf + y.sum(), peer.llf, atol=1e-8)
    spreads = np.sqrt(np.ravel(peer.cov_re)[0]), np.log(peer.scale) / 2
    assert_allclose(res.params, [*peer.fe_params, *spreads], rtol=1e-5)


def every_kind():
    """Return all kinds of record, with a lot that is all survivors and a vast one."""
    data = DATA.assign(upper=DATA.hours.where(DATA.failed == 1, np.inf), entry=0.0)
    data["n"] = np.where(data.lot == "B", 300, 1 + data.index % 3)
    inspected = (data.index % 4 == 0) & (data.failed == 1)
    data.loc[inspected, "hours"] *= np.resize([0, 0.6], inspected.sum())
    late = data.index % 5 == 1
    data.loc[late, "entry"] = data.hours[late] / 2
    data.loc[data.lot == "A", ["hours", "upper", "entry"]] = [150, np.inf, 0]
    return data.assign(shift=np.cos(data.index) / 10)


def on_a_grid(data, dist, params, u):
    """Return each lot's log-likelihood at each effect, from scipy's distributions."""
    sigma, error = np.exp(params[3]) if params[3:].size else 1.0, ERRORS[dist]
    mu = params[0] + params[1] * sa.arrhenius(data.celsius, "C") + data["shift"]
    terms = np.empty((len(data), len(u)))
    with np.errstate(all="ignore"):
        for i, row in enumerate(data.itertuples()):
            times = np.log([[row.hours], [row.upper], [row.entry]])
            low, high, entry = (times - mu.iloc[i] - u) / sigma
            if row.hours == row.upper:
                terms[i] = error.logpdf(low) - np.log(sigma * row.hours)
            else:
                late = error.sf(low) - error.sf(high)
                terms[i] = np.log(
                    np.where(low > 0, late, error.cdf(high) - error.cdf(low))
                )
            terms[i] = row.n * (terms[i] - error.logsf(entry))
    terms = np.nan_to_num(terms, nan=-1e99, neginf=-1e99)
    return np.array([terms[data.lot == lot].sum(axis=0) for lot in "ABCDE"])


@pytest.mark.parametrize("dist", ERRORS)
def test_the_likelihood_is_that_of_a_fine_grid(dist):
    data = every_kind()
    sides = {"upper": "upper", "entry": "entry", "freq_weights": "n", "offset": "shift"}
    lots = model(data, dist=dist, **sides)
    res = lots.fit()
    best = res.params.to_numpy()
    # With so wide a spread of lots, the one without failures is a step.
    for params in (best, best * [1, 1.002, 8, 1.2][: len(best)]):
        u = np.linspace(-1, 1, 10_001) ** 3 * 8 * params[2]
        terms = on_a_grid(data, dist, params, u) + stats.norm(0, params[2]).logpdf(u)
        expected = special.logsumexp(terms, b=np.gradient(u), axis=1).sum()
        assert_allclose(lots.loglike(params), expected, atol=1e-5, rtol=0)
    assert_allclose(lots.score(best) * res.bse, 0, atol=1e-6)
    for own, of in [(lots.score, lots.loglike), (lots.hessian, lots.score)]:
        expected = approx_fprime(params, of, 1e-6, centered=True)
        assert_allclose(own(params), expected, rtol=1e-5, atol=1e-5)


def test_lots_that_differ_far_more_than_their_units():
    effects, rng = [-1.5, -0.7, 0, 0.6, 1.2, 4], np.random.RandomState(0)
    lot, celsius = np.repeat(range(6), 9), np.tile([125, 150, 175], 18)
    mu = -12.5 + 0.7 * sa.arrhenius(celsius, "C") + np.take(effects, lot)
    life = np.exp(mu) * rng.standard_exponential(54) ** 0.01
    data = pd.DataFrame({"lot": lot, "celsius": celsius, "failed": life < 2000})
    res = model(data.assign(hours=np.minimum(life, 2000))).fit()
    assert_allclose(res.params.iloc[1], 0.7, atol=0.005)
    found = np.log(res.lot_effects().predicted)
    assert_allclose(np.diff(found[:5]), np.diff(effects[:5]), atol=0.03)


def test_inspected_lots_that_differ_far_more_than_their_units():
    rng, lot = np.random.RandomState(0), np.repeat(range(5), 12)
    y = np.take([-3, -1, 0, 1.5, 9], lot) + 0.04 * np.log(rng.standard_exponential(60))
    start = np.floor(y * 50) / 50
    data = pd.DataFrame({"lot": lot, "hours": np.exp(np.minimum(start, 2))})
    data["upper"] = np.where(y < 2, np.exp(start + 0.02), np.inf)
    data.loc[0, ["hours", "upper"]] = np.exp([-4, 2])
    res = model(data, "hours ~ 1", upper="upper").fit()
    assert_allclose(np.exp(res.params["log_sigma"]), 0.04, rtol=0.25)
    found = np.log(res.lot_effects().predicted)
    assert_allclose(np.diff(found[:4]), [2, 1, 1.5], atol=0.05)


def test_a_second_maximum_is_found_beyond_one_at_zero():
    # Two large lots agree, and a small one does not.
    y = special.ndtri((np.arange(200) + 0.5) / 200)
    hours = np.exp(np.r_[y, y, 4.2, 4.3])
    data = pd.DataFrame({"hours": hours, "lot": np.repeat(range(3), [200, 200, 2])})
    lots = model(data.assign(failed=1), "hours ~ 1", dist="lognormal")
    res = lots.fit()
    plain = sa.LifeStressModel.from_formula("hours ~ 1", data, dist="lognormal").fit()
    assert lots.loglike(np.insert(plain.params.to_numpy(), 1, 0.01)) < plain.llf
    assert res.llf > plain.llf + 1
    assert res.params["sd_lot"] > 1


def test_how_the_data_are_written_changes_nothing():
    counted = DATA.groupby(list(DATA)).size().rename("n").reset_index()
    unused = pd.concat([counted, counted[:1].assign(lot="Z", n=0)], ignore_index=True)
    relabelled = DATA.lot.map({"A": 9, "B": "x", "C": 2.5, "D": "a", "E": 0})
    expected = auto(usual()).summary_frame()
    for other, factor in [
        (model(DATA.sample(frac=1, random_state=0)), 1),
        (model(unused, freq_weights="n"), 1),
        (model(lot=relabelled), 1),
        (model(lot=pd.Categorical(DATA.lot, list("ZEDCBA"))), 1),
        (model(formula="log10(hours) ~ I(1000 / (celsius + 273.15))"), 1),
        (model(DATA.assign(hours=DATA.hours * 60)), 60),
    ]:
        res = other.fit()
        assert_allclose(auto(res).summary_frame() / factor, expected, rtol=1e-5)
        assert_allclose(res.test_lots().pvalue, usual().test_lots().pvalue, rtol=1e-5)


def test_a_row_without_a_lot_is_missing():
    data = DATA.assign(lot=DATA.lot.mask(DATA.index < 3).mask(DATA.index == 3, " "))
    res = model(data).fit()
    assert_allclose(res.params, model(DATA[4:]).fit().params)
    assert "4 rows were dropped" in str(res.summary())
    with pytest.raises(sa.DataError, match="lot is missing in rows 0, 1, 2"):
        model(data, missing="raise")


def test_the_bundled_data_are_the_script_s():
    pd.testing.assert_frame_equal(DATA, simulated_lots.simulate(), check_dtype=False)
    assert sa.datasets.describe("simulated_lots").startswith("Simulated, not measured")


# Life from any lot.


@pytest.mark.parametrize("dist", ["weibull", "loglogistic"])
@pytest.mark.parametrize("ratio", [0.01, 0.6, 1, 1.001, 4, 50])
def test_the_mixture_is_that_of_a_fine_grid_in_both_tails(dist, ratio):
    error, paper = ERRORS[dist], DISTRIBUTIONS[dist]
    p = np.array([1e-12, 1e-6, 0.01, 0.5, 0.9, 1 - 1e-9])
    v, step = np.linspace(-12, 12, 8001, retstep=True)
    with np.errstate(all="ignore"):
        w, slope = targets.quantile(paper, p, np.full(len(p), float(ratio)))
        z, weights = w[:, None] - ratio * v, stats.norm.pdf(v) * step
        tails = np.where(p < 0.6, error.cdf(z) @ weights, error.sf(z) @ weights)
        density = error.pdf(z)
    assert_allclose(tails, np.minimum(p, 1 - p), rtol=1e-6)
    expected = density @ (v * weights) / (density @ weights)
    assert_allclose(slope, expected, rtol=1e-5, atol=1e-7)


@pytest.mark.parametrize("dist", ["weibull", "loglogistic"])
def test_quantiles_at_many_ratios_are_those_at_each(dist):
    paper, ratios = DISTRIBUTIONS[dist], np.append(0, np.geomspace(0.01, 1e4, 400))
    with np.errstate(all="ignore"):
        for p in np.array([[1e-6], [0.1], [0.99]]):
            many = targets.quantile(paper, p, ratios)[0][::8]
            assert_allclose(many, targets.quantile(paper, p, ratios[::8])[0], rtol=2e-5)


@pytest.mark.parametrize("dist", ERRORS)
def test_predictions_are_for_a_unit_of_any_lot(dist):
    res = usual(dist)
    sigma, sd = np.exp(res.params.get("log_sigma", 0)), res.params["sd_lot"]
    mu = res.predict(USE, which="linear").iloc[0]
    v, weights = special.roots_hermitenorm(150)

    def survival(t):
        z = (np.log(t) - mu - sd * v) / sigma
        return ERRORS[dist].sf(z) @ weights / weights.sum()

    assert_allclose(res.predict(USE, which="sf", t=9000), survival(9000), rtol=1e-8)
    left = res.predict(USE, which="sf", t=4000, given=5000)
    assert_allclose(left, survival(9000) / survival(5000), rtol=1e-8)
    y = mu + np.linspace(-22, 12, 341)
    area = integrate.trapezoid([survival(t) * t for t in np.exp(y)], y)
    assert_allclose(res.predict(USE, which="mean"), area, rtol=1e-6)
    for which, p, t in [
        ("quantile", 0.1, None),
        ("hazard", None, 9e3),
        ("mean", None, None),
    ]:
        target = fitted_of(res).query(USE, which, p, t).target
        params = res.params.to_numpy()
        expected = approx_fprime(
            params, lambda x, of=target: of.evaluate(x)[0][0], 1e-5, centered=True
        )
        assert_allclose(target.evaluate(params)[1][0], expected, rtol=1e-5, atol=1e-7)


# Intervals.


def normal_posterior(data):
    """Return Box and Tiao's posterior on a grid of sigma and tau, in closed form.

    Given those, the coefficients and the lots' effects are jointly normal.
    """
    y, lots = np.log(data.hours.to_numpy()), pd.get_dummies(data.lot).to_numpy(float)
    x = np.column_stack([y**0, sa.arrhenius(data.celsius, "C") - 28, lots])
    grid = np.meshgrid(np.geomspace(0.15, 1.5, 60), np.geomspace(1e-3, 1e3, 150))
    sigma, tau = (each.ravel() for each in grid)
    precision = x.T @ x / sigma[:, None, None] ** 2
    precision += np.diag([0, 0, *[1] * lots.shape[1]]) / tau[:, None, None] ** 2
    cov, pull = np.linalg.inv(precision), x.T @ y / sigma[:, None] ** 2
    mean = np.einsum("gij,gj->gi", cov, pull)
    height = ((mean * pull).sum(axis=1) - y @ y / sigma**2) / 2
    height += np.linalg.slogdet(cov)[1] / 2
    height -= len(y) * np.log(sigma) + lots.shape[1] * np.log(tau)
    height += np.log(tau**2 / (tau**2 + sigma**2 * lots.shape[1] / len(y)))
    return special.softmax(height), mean, cov, np.hypot(sigma, tau)


@pytest.mark.parametrize("lots", ["BCD", "ABCDE"])
def test_auto_is_the_posterior_in_closed_form(lots):
    data = COMPLETE[COMPLETE.lot.isin(list(lots))]
    res = model(data, dist="lognormal").fit()
    weight, mean, cov, scatter = normal_posterior(data)
    rows = np.eye(mean.shape[1])
    at_use = rows[0] + rows[1] * (sa.arrhenius(85, "C") - 28)
    for limits, row, shift in [
        (np.log(auto(res).conf_int()[0]), at_use, special.ndtri(0.1) * scatter),
        (res.conf_int(method="auto").iloc[1], rows[1], 0),
        (np.log(res.lot_effects().conf_int()[0]), rows[2], 0),
    ]:
        each = stats.norm(mean @ row + shift, np.sqrt(row @ cov @ row))
        below = [weight @ each.cdf(limit) for limit in limits]
        assert_allclose(below, [0.025, 0.975], atol=0.0015)


def test_auto_is_the_posterior_on_a_grid_with_a_lot_of_survivors():
    # Exponential life, so that the parameters are two.
    failures, exposure = (
        np.array([9, 4, 1, 6, 0]),
        np.array([900, 1500, 2000, 400, 3000]),
    )
    data = pd.DataFrame({"lot": range(5), "n": np.maximum(failures, 1)})
    data = data.assign(hours=exposure / data.n, failed=failures > 0)
    res = model(data, "hours ~ 1", freq_weights="n", dist="exponential").fit()
    mu, taus = np.linspace(-45, 75, 1201), np.geomspace(0.1, 60, 90)
    own = np.exp(-np.outer(mu, failures) - np.outer(np.exp(-mu), exposure))
    density = []
    for tau in taus:
        kernel = np.exp(-((np.arange(-1200, 1201) * 0.1 / tau) ** 2) / 2) * 0.1 / tau
        lots = [np.convolve(kernel, each, "valid") for each in own.T]
        lots[-1] += (2 * np.pi) ** 0.5 * special.ndtr((mu - 75.05) / tau)
        density.append(np.prod(lots, axis=0) * tau**2 / (tau**2 + 1 / 4))
    density = np.array(density) / np.sum(density)
    limits = res.conf_int(method="auto").to_numpy()
    for axis, values, ends in [
        (0, mu, limits[0]),
        (1, np.log(taus), np.log(limits[1])),
    ]:
        chance = density.sum(axis=axis)
        below = np.interp(ends, values, np.cumsum(chance) - chance / 2)
        assert_allclose(below, [0.025, 0.975], atol=0.0015)


def test_auto_gives_the_same_numbers_whatever_the_seed():
    first, second = (auto(model().fit(), rng=seed, **B10) for seed in (None, 7))
    assert first.method == "posterior"
    assert first.conf_int().tolist() == second.conf_int().tolist()


def test_auto_agrees_with_itself_across_quantities():
    res = usual()
    lower = auto(res).conf_int()[0, 0]
    failed = auto(res, which="cdf", t=lower).conf_int()[0, 1]
    assert_allclose(failed, 0.1, rtol=0.02)
    stress = res.solve_stress("celsius", t=lower, p=0.1, method="auto")
    assert_allclose(stress.conf_int()[0, 0], 85, rtol=1e-6)
    factor = res.acceleration_factor(USE, {"celsius": 150}, method="auto").conf_int()
    slope = res.conf_int(method="auto").iloc[1]
    gap = sa.arrhenius(85, "C") - sa.arrhenius(150, "C")
    assert_allclose(np.log(factor[0]), gap * slope)
    left = auto(res, given=1e-3, **B10).conf_int()[0, 0]
    assert_allclose(left, lower, rtol=1e-3)


def test_auto_holds_with_three_lots_and_the_test_holds_its_level():
    # Two standard errors above 2.5% in 60 tests, and above 5% in 150.
    assert sim_lots.coverage(sim_lots.COVERAGE[0], 60)["above"] <= 0.066
    assert 0 < sim_lots.level(sim_lots.LEVEL[0], 150)["at 5%"] <= 0.086


@few_lots_allowed
@pytest.mark.parametrize("fit", [usual, alike])
def test_likelihood_ratio_limits_are_where_the_profile_falls(fit):
    res = fit()
    likelihood, theta = fitted_of(res).fit.likelihood, res.params.to_numpy()

    def fall(place, value):
        def loss(rest):
            params = np.insert(rest, place, value)
            params[0], params[2] = params[0] - 27 * params[1], abs(params[2])
            return -likelihood.term_values(likelihood.theta(params)).sum()

        start = np.delete(theta + np.array([27 * theta[1], 0, 0.1, 0]), place)
        with np.errstate(all="ignore"):
            return 2 * (res.llf + optimize.minimize(loss, start, tol=1e-4).fun)

    limits = res.conf_int(method="lr").to_numpy()
    assert (limits[2, 0] == 0) == (fit is alike)
    ends = [(j, end) for j in (1, 2) for end in limits[j] if end]
    assert_allclose([fall(*end) for end in ends], special.chdtri(1, 0.05), rtol=1e-4)


@pytest.mark.parametrize("method", ["wald", "lr", "bootstrap"])
def test_large_sample_methods_warn_of_few_lots(method):
    life = usual().get_prediction(USE, method=method, reps=40, rng=0)
    with pytest.warns(sa.LifeDataWarning, match="only 5 lots") as caught:
        life.conf_int(0.2)
    assert caught[0].message.remedies == [{"method": "auto"}]
    assert "only 5 lots" in life.notes[-1]


def test_with_many_lots_the_methods_agree_and_none_warns():
    design = sim_lots.Design(300, 6, 0.5)
    res = design.model(np.random.default_rng(0)).fit()
    wald, *others = (
        res.get_prediction(sim_lots.USE, method=method, **B10).conf_int()
        for method in ("wald", "lr", "auto")
    )
    assert_allclose(others, [wald, wald], rtol=0.015)
    test = res.test_lots()
    assert_allclose(test.pvalue, stats.chi2(1).sf(test.statistic) / 2)


def test_it_says_when_lots_dominate_the_width():
    def says(estimate):
        return "more lots would help" in " ".join(estimate.notes)

    assert says(auto(usual(), {"celsius": 125}))
    assert "more lots would help" in " ".join(str(usual().summary()).split())
    # Each lot is in every oven, so their differences cancel from the slope.
    assert not says(usual().acceleration_factor(USE, {"celsius": 150}, method="auto"))
    assert not says(auto(alike()))


def test_no_variance_between_lots_is_an_ordinary_outcome():
    res, data = alike(), pd.concat([DATA[DATA.lot == "B"]] * 3)
    plain = sa.LifeStressModel.from_formula(FORMULA, data, status="failed").fit()
    assert res.params["sd_lot"] == 0
    assert_allclose([*res.params.drop("sd_lot"), res.llf], [*plain.params, plain.llf])
    ours, theirs = auto(res), auto(plain)
    assert_allclose([ours.predicted, ours.se], [theirs.predicted, theirs.se])
    assert ours.conf_int()[0, 0] < 0.9 * theirs.conf_int()[0, 0]
    assert "those of a fit without lots" in ours.notes[-1]
    assert res.test_lots().pvalue == 1
    effects = res.lot_effects().summary_frame()
    assert (effects.predicted == 1).all()
    assert (effects.ci_lower < 0.95).all()
    assert "sd_lot" in str(res.summary())
    assert pickle.loads(pickle.dumps(res)).params["sd_lot"] == 0


# The test of lots.


def test_for_balanced_normal_data_the_p_value_is_the_f_test_s():
    # The likelihood ratio is then a rising function of the F statistic.
    noise = np.random.RandomState(0).standard_normal((4, 6))
    noise -= noise.mean(axis=1, keepdims=True)
    for gap in (0.45, 0.6, 0.75):
        y = noise + gap * np.arange(4)[:, None]
        data = pd.DataFrame({"hours": np.exp(y.ravel()), "lot": np.arange(24) // 6})
        res = model(data.assign(failed=1), "log(hours) ~ 1", dist="lognormal").fit()
        exact = stats.f_oneway(*y).pvalue
        error = np.sqrt(exact * (1 - exact) / 20_000)
        assert_allclose(res.test_lots().pvalue, exact, atol=2 * error)


# Refusals.


@pytest.mark.parametrize(
    ("make", "said"),
    [
        (lambda: model(DATA[DATA.lot == "B"]), "one lot, 'B'.*Test three lots"),
        (
            lambda: model(DATA[DATA.celsius > 125], lot="celsius"),
            "cannot be told from stress.*Split each lot",
        ),
        (lambda: model(formula=FORMULA + " + lot"), "take it out"),
        (lambda: model(lot=np.arange(90)), "Test several units from each lot"),
    ],
)
def test_a_test_that_cannot_show_lots_says_how_to_test(make, said):
    for fit in (make().fit, make().fit_bounds):
        with pytest.raises(sa.NotEstimableError, match=said):
            fit()


def test_too_few_lots_with_failures_need_a_prior():
    data = DATA.copy()
    data.loc[data.lot != "B", ["hours", "failed"]] = [200, 0]
    with pytest.raises(
        sa.NotEstimableError, match=r"1 lot\(s\) have failures"
    ) as error:
        auto(model(data).fit())
    assert "fit_bayes({'sd_lot': (low, high)})" in str(error.value)
    with pytest.warns(sa.LifeDataWarning, match="rest on the prior for 'sd_lot'"):
        bayes = model(data).fit_bayes({"sd_lot": (0.2, 0.8)})
    assert bayes.get_prediction(USE, **B10).conf_int()[0, 0] > 0


def test_mistakes():
    plain = sa.LifeStressModel.from_formula(FORMULA, DATA, status="failed").fit()
    for call, said in [
        (lambda: model(lot=None), "must name the column"),
        (lambda: model(lot="lots"), "Did you mean 'lot'"),
        (lambda: model(dist="genexp"), "Use dist='weibull'"),
        (lambda: model().fit(cov_type="HC0"), "Leave out cov_type"),
        (lambda: usual().conf_int(method="rstar"), "Use method='auto'"),
        (lambda: usual().compare_lr_test(plain), r"Use test_lots\(\)"),
        (lambda: sa.RandomLotModel(DATA.hours), "from_formula"),
    ]:
        with pytest.raises(sa.DataError, match=said):
            call()
    assert usual().compare_lr_test(usual("exponential")).df == 1


@pytest.mark.parametrize("size", [3, 5, 30])
def test_a_clustered_fit_points_here(size):
    plain = sa.LifeStressModel.from_formula(FORMULA, DATA, status="failed")
    groups = {"groups": np.arange(90) % size}
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", sa.LifeDataWarning)
            said = plain.fit(cov_type="cluster", cov_kwds=groups).summary()
    except sa.DataError as error:
        said = error
    assert "RandomLotModel.from_formula" in str(said)


# The shared calls.


@pytest.mark.filterwarnings("ignore:These data cannot bound how much lots differ")
def test_with_one_lot_a_prior_says_how_much_lots_differ():
    data = COMPLETE[COMPLETE.lot == "B"]
    options = {"formula": "log(hours) ~ 1", "dist": "lognormal", "sigma": 0.5}
    bayes = model(data, **options).fit_bayes({"sd_lot": stats.uniform(0.599, 0.002)})
    # The typical lot's mean is then normal about this lot's.
    error = np.sqrt(0.6**2 + 0.5**2 / len(data))
    expected = stats.norm(np.log(data.hours).mean(), error).interval(0.95)
    assert_allclose(bayes.conf_int().iloc[0], expected, rtol=2e-3)
    effect = np.log(bayes.lot_effects().conf_int()[0])
    assert_allclose(effect, stats.norm(0, 0.6).interval(0.95), rtol=0.02)


def test_bounds_where_only_one_oven_has_failures():
    data = DATA[DATA.celsius != 150].copy()
    data.loc[data.celsius == 125, ["hours", "failed"]] = [1000, 0]
    with pytest.raises(sa.NotEstimableError, match="fit_bounds"):
        model(data).fit()
    lower, upper = model(data).fit_bounds().get_prediction(USE, **B10).conf_int()[0]
    assert 1000 < lower < upper == np.inf


def test_no_bounds_are_offered_where_no_lot_shows_any_scatter():
    found_by = DATA.lot.map({"A": 400, "B": 100, "C": 200, "D": 100, "E": 800})
    data = DATA.assign(hours=found_by / 2, upper=found_by).drop(columns="failed")
    lots = model(data, "hours ~ 1", upper="upper")
    for fit in (lots.fit, lots.fit_bounds):
        with pytest.raises(sa.NotEstimableError, match="no finite estimate") as error:
            fit()
        assert "fit_bounds" not in str(error.value)


def test_a_simulated_test_has_new_lots():
    lots = model(COMPLETE, dist="lognormal")
    truth, means = [0, 0, 1.5, np.log(0.01)], []
    for seed in range(40):
        table = lots.simulate(truth, rng=seed)
        means += [*np.log(table.hours).groupby(table.lot).mean()]
    assert table.lot.value_counts().to_dict() == COMPLETE.lot.value_counts().to_dict()
    assert_allclose(np.std(means), 1.5, atol=2 * 1.5 / np.sqrt(2 * len(means)))


def test_saving_keeps_the_lots_and_the_intervals():
    usual().save("lots.json")
    back = sa.load("lots.json")
    for ask in (auto, lambda res: res.lot_effects()):
        ours, theirs = (ask(res).summary_frame() for res in (back, usual()))
        pd.testing.assert_frame_equal(ours, theirs, rtol=1e-5)


def test_the_figure_shows_each_lot_s_effect():
    effects, ax = usual().lot_effects().summary_frame(), usual().plot_lots().axes[0]
    effects = effects.sort_values("predicted")
    assert [label.get_text() for label in ax.get_yticklabels()] == list(effects.index)
    assert_allclose(ax.lines[-1].get_xdata(), effects.predicted)
    drawn = np.array(ax.collections[0].get_segments())[..., 0]
    assert_allclose(drawn, effects[["ci_lower", "ci_upper"]])


@pytest.mark.usefixtures("_rough_bands")
def test_the_report():
    sa.report(usual(), "lots.html", use=USE)
    page = re.sub(
        r"data:image[^\"]*", "", Path("lots.html").read_text(encoding="utf-8")
    )
    for said in (
        "posterior interval",
        "lots differ",
        "any lot",
        "more lots would help",
    ):
        assert said in page
    assert "unexpectedly" not in page
    assert "tend to be too short" not in page.partition("Dep. Variable")[0]
