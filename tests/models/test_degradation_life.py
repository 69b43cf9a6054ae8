"""Life from a degradation fit, against simulated units and constrained maxima."""

import pickle
from functools import cache, partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import statsalt as sa
from statsalt.models.contract import fitted_of
from tests.degradation_cases import A, fit, insulation, lamps
from tests.reference.degradation import ERRORS, G, Trial

pytestmark = pytest.mark.filterwarnings("ignore::statsalt.errors.LifeDataWarning")

USE, DRAWS = {"x": 1.2}, 200_000
FALLS = {"baseline": 10.0, "limit": 4.0}
UNIT = {"log_sd_unit": -1.0}


def second(name, corr):
    return {**FALLS, **UNIT, f"log_sd_{name}": -0.3, "atanh_corr": corr}


#: name: left side, direction, the truth besides tau, power and sigma, options
MODELS = {
    "sev, falling": ("y", -1, FALLS, {"dist": "sev", "threshold": 8.5}),
    "sev, rising": ("y", 1, FALLS, {"dist": "sev", "retained": 1.15}),
    "logistic, log": ("y", 1, {}, {"dist": "logistic", "path": "log", "threshold": 1}),
    "batches": (
        "sqrt(y)", -1, {**FALLS, "log_sd_batch": -1.0},
        {"path": "second-order", "batch": "group", "retained": 0.4},
    ),
    "units": (
        "log(y)", -1, {**FALLS, **UNIT},
        {"path": "first-order", "unit": "group", "retained": 0.1},
    ),
    "own baseline": (
        "y", 1, second("baseline", 0.8),
        {"unit": "group", "random": "baseline", "threshold": 11.5},
    ),
    "a share of own baseline": (
        "y", -1, second("baseline", -0.5),
        {"path": "second-order", "unit": "group", "random": "baseline",
         "retained": 0.55},
    ),
    "own limit": (
        "y", -1, second("limit", 0.6),
        {"path": "first-order", "unit": "group", "random": "limit", "threshold": 5},
    ),
}  # fmt: skip


@cache
def fitted(name):
    left, direction, truth, options = MODELS[name]
    truth = {"Intercept": 3.0, "x": 1.5, "log_power": -0.2, "log_sigma": -1.3, **truth}
    times = np.array([2, 5, 12, 30, 60, 120, 250.0])
    unit, t = np.repeat(np.arange(24), 7), np.tile(times, 24)
    group = unit if "unit" in options else 3 * np.searchsorted(times, t) + unit // 8
    data = pd.DataFrame({"t": t, "x": unit // 8 / 2, "group": group})
    trial = Trial(left, ["x"], {"path": "linear", **options}, truth, direction, data)
    return trial.simulate(np.random.default_rng(1)), trial.model().fit()


def has_failed(name, times):
    """Draw units from the fit, and say which have crossed by each time."""
    (trial, res), rng = fitted(name), np.random.default_rng(0)
    params, options, (g, raw) = dict(res.params), trial.options, G[trial.left]
    (z, other), random = rng.standard_normal((2, DRAWS)), options.get("random")
    corr, u, effect, error = np.tanh(params.get("atanh_corr", 0)), 0.0, 0.0, 0.0
    if "unit" in options:
        u = np.exp(params["log_sd_unit"]) * z
        effect = corr * z + np.sqrt(1 - corr**2) * other
        effect *= np.exp(params.get(f"log_sd_{random}", -np.inf))
    else:
        error = ERRORS[options.get("dist", "normal")].rvs(size=DRAWS, random_state=rng)
        error *= np.exp(params["log_sigma"])
        error += np.exp(params.get("log_sd_batch", -np.inf)) * z
    threshold = options.get("threshold")
    if threshold is None:
        own = params["baseline"] + effect * (random == "baseline")
        threshold = options["retained"] * raw(own)
    readings = trial.path(params, USE, np.asarray(times)[:, None], u, effect) + error
    return trial.direction * (readings - g(threshold)) >= 0


def assert_shares(found, expected, n=DRAWS):
    expected = np.asarray(expected)
    assert (abs(found - expected) <= 4 * np.sqrt(expected * (1 - expected) / n)).all()


@pytest.mark.parametrize("name", MODELS)
def test_quantiles_and_probabilities_are_those_of_simulated_units(name):
    res, shares = fitted(name)[1], [0.05, 0.3, 0.6]
    lives = res.predict(USE, which="quantile", p=shares).to_numpy()
    assert_shares(has_failed(name, lives).mean(axis=1), shares)
    assert_allclose(res.predict(USE, which="cdf", t=lives), shares)
    assert_allclose(
        res.predict(USE, which="reliability", t=lives), 1 - np.array(shares)
    )
    rate = res.predict(USE, which="average_hazard", t=lives)
    assert_allclose(rate, -np.log1p(-np.array(shares)) / lives)
    ends = res.predict(USE, which="cdf", t=[0, np.inf])
    assert_shares(has_failed(name, [1e-300, 1e100]).mean(axis=1), ends)


@pytest.mark.parametrize("name", MODELS)
def test_remaining_life_is_that_of_simulated_survivors(name):
    res = fitted(name)[1]
    age = res.predict(USE, which="quantile", p=0.3).iloc[0]
    left = res.predict(USE, which="quantile", p=0.2, given=age).iloc[0]
    before, after = has_failed(name, [age, age + left])
    assert_shares(after[~before].mean(), 0.2, (~before).sum())
    assert_allclose(res.predict(USE, which="sf", t=left, given=age), 0.8)
    rate = res.predict(USE, which="average_hazard", t=left, given=age)
    assert_allclose(rate, -np.log(0.8) / left)
    # An age of zero is a new unit, alone or among other ages.
    among = res.predict(USE, which="cdf", t=age, given=[0, age])
    assert among.iloc[0] == pytest.approx(0.3)


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize(
    "question",
    [
        ("quantile", 0.2, None, None),
        ("sf", None, 150, None),
        ("quantile", 0.1, None, 90),
    ],
)
def test_gradients(name, question):
    inner = fitted_of(fitted(name)[1])
    target, steps = inner.query(USE, *question).target, np.diag(1e-4 * inner.errors())
    up, down = (target.evaluate(inner.params + s)[0][:, 0] for s in (steps, -steps))
    gradient = target.evaluate(inner.params)[1][0] * steps.diagonal()
    assert_allclose((up - down) / 2, gradient, rtol=1e-4, atol=1e-9)


@pytest.mark.parametrize("name", ["sev, rising", "batches", "own baseline"])
@pytest.mark.parametrize("given", [None, 100])
def test_likelihood_ratio_limits_are_scipy_s_constrained_extremes(name, given):
    res = fitted(name)[1]
    inner, root = fitted_of(res), np.linalg.cholesky(res.cov_params())
    target = inner.query(USE, "quantile", 0.3, None, given).target

    def log_life(x):
        value, gradient = target.evaluate(inner.params + root @ x)
        return value[0], gradient[0] @ root

    # The model's own loglike and score would choose a quadrature afresh at each point.
    likelihood = inner.fit.likelihood

    def height(x):
        values = likelihood.term_values(likelihood.theta(inner.params + root @ x))
        return values.sum() - res.llf + 1.920729

    def slope(x):
        theta = likelihood.theta(inner.params + root @ x)
        score = likelihood.term_scores(theta).sum(axis=-1)
        return score @ np.linalg.solve(likelihood.jacobian(theta), root)

    within = {"type": "ineq", "fun": height, "jac": slope}
    start = -log_life(np.zeros(len(root)))[1]
    start /= np.linalg.norm(start)
    least = optimize.minimize(log_life, start, jac=True, constraints=within, tol=1e-7)
    life = res.get_prediction(USE, which="quantile", p=0.3, given=given, method="lr")
    lower = life.conf_int(0.025, side="lower")[0, 0]
    assert lower == pytest.approx(np.exp(least.fun), rel=1e-4)
    llf = res.model.loglike(inner.params + root @ least.x)
    assert llf == pytest.approx(res.llf - 1.920729, abs=1e-4)


def test_a_remaining_life_that_never_ends_has_no_false_interval():
    res = fitted("own limit")[1]
    life = res.get_prediction(USE, which="quantile", p=0.999, given=100)
    assert life.predicted[0] == np.inf
    with pytest.raises(sa.DataError, match="too few of the survivors"):
        life.conf_int()


def test_a_plateau_just_short_of_the_threshold_may_still_be_crossed():
    res = fitted("units")[1]
    limit, error = res.params["limit"], res.bse["limit"]
    res = res.with_threshold(np.exp(limit - error))
    ((lower, upper),) = res.get_prediction(USE, method="lr").conf_int()
    assert 0 < lower < upper == res.predict(USE).iloc[0] == np.inf
    share = res.get_prediction(USE, which="cdf", t=lower, method="lr").conf_int()
    assert_allclose(share, [[0, 0.5]], atol=1e-5)


def test_one_acceleration_factor_holds_for_every_quantile_and_threshold():
    res, use, test = insulation().fit(), {"celsius": 200}, {"celsius": 250}
    factor = insulation(threshold=None).fit().acceleration_factor(use, test).predicted
    for each, p in ((res, 0.1), (res.with_threshold(retained=0.5), 0.9)):
        lives = [each.predict(at, which="quantile", p=p).iloc[0] for at in (use, test)]
        assert factor == pytest.approx(lives[0] / lives[1])


def test_r_star_is_near_student_s_exact_limits_where_the_model_is_linear():
    # With the log path and normal errors, the path is a least-squares line.
    data = sa.datasets.load("insulation_breakdown").query("celsius > 200").iloc[::5]
    res = insulation(data=data, path="log").fit()
    design = lambda d: np.column_stack(  # noqa: E731
        [np.ones(len(d)), sa.arrhenius(d.celsius, "C"), np.log(d.weeks)]
    )
    x, at = design(data), design(pd.DataFrame({"celsius": [230], "weeks": [20]}))[0]
    slopes, squares, *_ = np.linalg.lstsq(x, np.log(data.kv), rcond=None)
    df = len(x) - 3
    error = np.sqrt(squares[0] / df * at @ np.linalg.solve(x.T @ x, at))
    errors = {
        method: np.ravel(
            np.log(
                res.get_prediction(
                    {"celsius": 230}, which="path", t=20, method=method, rng=0
                ).conf_int()
            )
            - at @ slopes
        )
        / (stats.t.ppf([0.025, 0.975], df) * error)
        for method in ("lr", "auto", "bootstrap")
    }
    assert (errors["lr"] < 0.92).all()
    assert_allclose(errors["auto"], 1, atol=0.06)
    assert_allclose(errors["bootstrap"], 1, atol=0.08)


@pytest.mark.parametrize("name", ["logistic, log", "batches", "own limit"])
def test_the_bootstrap_scatters_as_the_information_says(name):
    res = fitted(name)[1]
    draws = res.bootstrap(reps=150, rng=0)
    assert draws.n_dropped < 3
    # With so few groups the effects' own parameters are biased, and far from normal.
    kept = [
        name for name in res.params.index if not name.startswith(("log_sd", "atanh"))
    ]
    assert_allclose((draws.params.std() / res.bse)[kept], 1, atol=0.3)
    assert (abs(draws.params.mean() - res.params) < 0.75 * res.bse)[kept].all()


def test_robust_errors_take_a_unit_as_a_whole():
    model = lamps()
    plain, robust = model.fit(), model.fit(cov_type="HC0")
    scores = model.score_obs(plain.params)
    assert np.count_nonzero(scores.any(axis=1)) == 24
    cov = plain.cov_params().to_numpy()
    assert_allclose(robust.cov_params(), cov @ scores.T @ scores @ cov, rtol=1e-5)
    assert (
        robust.get_prediction({"celsius": 55}, method="auto", reps=39).conf_int().all()
    )
    with pytest.raises(sa.DataError, match="split between clusters"):
        model.fit(cov_type="cluster", cov_kwds={"groups": "hours"})


def test_each_unit_s_effects_are_its_posterior_mode():
    trial, res = fitted("own baseline")
    params, rows = dict(res.params), trial.data.query("group == 5")
    sds = np.exp([params["log_sd_unit"], params["log_sd_baseline"]])
    corr = np.tanh(params["atanh_corr"])
    prior = stats.multivariate_normal(cov=np.outer(sds, sds) * [[1, corr], [corr, 1]])

    def loss(effects):
        errors = rows.y - trial.path(params, rows, rows.t.to_numpy(), *effects)
        return errors @ errors / 2 / np.exp(2 * params["log_sigma"]) - prior.logpdf(
            effects
        )

    found = res.unit_effects.loc[5]
    assert_allclose(found[:2], optimize.minimize(loss, [0, 0]).x, atol=1e-4)
    at = {"x": rows.x.iloc[0]}
    assert trial.path(params, at, found.crossing_time, *found[:2]) == pytest.approx(
        11.5
    )


def test_lack_of_fit_is_the_classical_f_test():
    data = sa.datasets.load("insulation_breakdown")
    res, y = insulation().fit(), np.log(data.kv)
    pure = ((y - y.groupby([data.celsius, data.weeks]).transform("mean")) ** 2).sum()
    total = 128 * np.exp(2 * res.params["log_sigma"])
    test = res.test_lack_of_fit()
    assert test.statistic == pytest.approx(128 * np.log(total / pure))
    assert test.pvalue == pytest.approx(
        stats.f.sf((total / pure - 1) * 96 / 28, 28, 96)
    )
    with pytest.raises(sa.DataError, match="independent"):
        fitted("batches")[1].test_lack_of_fit()


def test_lack_of_fit_with_censored_readings():
    data = sa.datasets.load("insulation_breakdown").query("celsius > 230")
    data = data.assign(
        status=np.where(data.kv > 12.2, "right", "exact"), kv=data.kv.clip(0, 12.2)
    )
    res = insulation(f"kv ~ {A}", data=data, status="status").fit()
    # A cell that is wholly censored has a likelihood of 1.
    kept = data[data.groupby(["celsius", "weeks"]).kv.transform("min") < 12.2]
    cell = kept.groupby(["celsius", "weeks"]).ngroup().to_numpy()

    def loss(x):
        z = (kept.kv.to_numpy() - x[cell]) / np.exp(x[-1])
        return -np.where(
            kept.kv < 12.2, stats.norm.logpdf(z) - x[-1], stats.norm.logsf(z)
        ).sum()

    best = optimize.minimize(loss, [*kept.kv.groupby(cell).mean(), 0])
    statistic = res.test_lack_of_fit().statistic
    assert statistic == pytest.approx(2 * (-best.fun - res.llf), abs=1e-4)


def test_the_table_of_paths_holds_each_model_s_own_fit():
    use = {"celsius": 200}
    table = insulation().compare_paths(use)
    assert len(table) == 12
    assert table.aic.dropna().is_monotonic_increasing
    for (left, path), row in table.iterrows():
        model = insulation(f"{left} ~ {A}", path=path)
        if np.isnan(row.aic):
            with pytest.raises(sa.NotEstimableError) as refusal:
                model.fit()
            assert str(refusal.value) in row.note
        else:
            res = model.fit()
            assert row.aic == pytest.approx(res.aic)
            assert row.life == pytest.approx(
                res.predict(use, which="quantile", p=0.1).iloc[0]
            )


def test_the_path_can_matter_more_than_the_interval(shared):
    res, use = fit("R4", shared), {"celsius": 50}
    table = res.model.compare_paths(use, paths=["linear", "log"])
    assert table.life["percent", "linear"] == pytest.approx(1.7e6, rel=0.03)
    assert table.life["log(percent)", "log"] == pytest.approx(1e7, rel=0.05)


def test_a_tight_prior_is_an_offset_even_with_one_level():
    data = sa.datasets.load("insulation_breakdown").query("celsius == 275")
    ask = {"exog": {"celsius": 200}, "which": "quantile", "p": 0.1}
    fixed = insulation("log(kv) ~ 1", data, power=1, offset=f"1.9 * {A}").fit_bayes({})
    tight = insulation(data=data, power=1).fit_bayes({A: (1.8999, 1.9001)})
    ends = (each.get_prediction(**ask).conf_int() for each in (fixed, tight))
    assert_allclose(*ends, rtol=0.005)


@pytest.mark.parametrize("tau", [60, 200])
def test_one_hot_oven_and_a_prior_on_the_energy_bound_a_path_with_a_plateau(tau):
    hours = np.repeat([0, 30, 100, 300, 600, 1000, 2000], 4)
    noise = np.random.default_rng(0).normal(0, 1.5, len(hours))
    y = 40 + 60 * np.exp(-hours / tau) + noise
    data = pd.DataFrame({"celsius": 120, "hours": hours, "y": y})

    def life(right, priors, **options):
        res = sa.DestructiveDegradationModel.from_formula(
            f"y ~ {right}",
            data,
            time="hours",
            path="first-order",
            threshold=70,
            **options,
        ).fit_bayes(priors)
        return res.get_prediction({"celsius": 120}, which="median").conf_int()

    # In the oven itself the energy does not matter.
    assert_allclose(life(A, {A: (0.5, 0.7)}), life("1", {}), rtol=0.005)


@pytest.mark.parametrize("seed", range(6))
def test_a_plateau_that_is_not_in_sight_needs_a_prior(seed):
    hours = np.repeat([0, 100, 300, 600, 1000, 2000], 4)
    noise = np.random.default_rng(seed).normal(0, 2, len(hours))
    y = 40 + 60 * np.exp(-((hours / 1600) ** 0.9)) + noise
    data = pd.DataFrame({"celsius": 80, "hours": hours, "y": y})
    make = partial(sa.DestructiveDegradationModel.from_formula, data=data, time="hours")
    # As the limit moves away, the likelihood tends to the linear path's.
    curve, line = (make("y ~ 1", path=p).fit().llf for p in ("first-order", "linear"))
    assert curve - line < 15  # the fall that fit_bayes asks of a flat parameter
    with pytest.raises(sa.NotEstimableError, match="do not bound 'limit' on"):
        make(f"y ~ {A}", path="first-order").fit_bayes({A: (0.5, 0.7)})


def test_random_effects_get_weak_priors_that_are_printed():
    data = sa.datasets.load("insulation_breakdown").assign(cell=lambda d: d.index // 4)
    res = insulation(data=data, power=1, batch="cell").fit_bayes({A: (1, 3)})
    assert "'sd_batch' is lognormal" in " ".join(str(res.summary()).split())


def test_bounds_are_the_fit_and_a_simulated_table_is_accepted():
    model = lamps()
    res, use = model.fit(), {"celsius": 25}
    assert model.fit_bounds().predict(use).equals(res.predict(use))
    again = lamps(data=model.simulate(res.params, rng=0)).fit()
    assert (abs(again.params - res.params) < 4 * res.bse).all()


@pytest.mark.parametrize("make", [insulation, lamps])
def test_a_fit_saves_and_pickles(make):
    res = make().fit()
    res.save("fit.json")
    for again in (sa.load("fit.json"), pickle.loads(pickle.dumps(res))):
        assert str(again.summary()) == str(res.summary())


@pytest.mark.parametrize("factor", [1e-15, 1e12])
def test_life_does_not_depend_on_the_unit_of_the_reading(factor):
    def lives(factor):
        data = sa.datasets.load("simulated_lamps")
        res = sa.RepeatedDegradationModel.from_formula(
            "lumens ~ arrhenius(celsius, 'C')",
            data.assign(lumens=data.lumens * factor),
            time="hours",
            unit="lamp",
            random="baseline",
            threshold=700 * factor,
        ).fit()
        return res.get_prediction({"celsius": 55}, which="quantile", p=[0.01, 0.5])

    assert_allclose(lives(factor).summary_frame(), lives(1).summary_frame(), rtol=1e-5)
