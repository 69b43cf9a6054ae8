"""Intervals, inherited attributes, saving and several quantiles at once."""

import pickle
from dataclasses import replace

import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from statsmodels.regression.quantile_regression import QuantReg, QuantRegResults

import statsalt as sa
from statsalt.models.contract import fitted_of
from statsalt.models.quantile.estimators import fit_quantile, refit
from statsalt.models.quantile.intervals import Reweighting

ARRHENIUS = "log(hours) ~ arrhenius(celsius, 'C')"
USE = {"celsius": 180}

model = sa.LifeQuantReg.from_formula


@pytest.fixture(scope="module")
def class_h():
    return model(ARRHENIUS, sa.datasets.load("class_h"))


def normal_test(rows, censoring, seed=0):
    """Log life is 3 - x plus a normal error whose sd is 0.5 or 1."""
    rng = np.random.default_rng(seed)
    x = np.arange(rows) % 2
    life = 3 - x + (1 + x) / 2 * rng.normal(size=rows)
    stop = {"none": np.inf, "stops": 3.1, "staggered": rng.uniform(-2, 6, rows)}[
        censoring
    ]
    df = pd.DataFrame({"x": x, "y": np.minimum(life, stop), "failed": life < stop})
    return model("y ~ x", df, status="failed", response="log")


@pytest.mark.parametrize("censoring", ["none", "stops", "staggered"])
def test_standard_errors_approach_the_large_sample_ones(censoring):
    q, sd, rows = 0.4, np.array([0.5, 1]), 20_000
    res = normal_test(rows, censoring).fit(q)
    found = res.get_prediction({"x": [0, 1]})
    # A sample quantile's variance; under censoring, with Greenwood's integral.
    variance = q * (1 - q)
    if censoring == "staggered":
        u = (np.arange(2000)[:, None] + 0.5) / 2000 * q
        watched = stats.uniform(-2, 8).sf(stats.norm([3, 2], sd).ppf(u))
        variance = (1 - q) ** 2 * q * np.mean(1 / ((1 - u) ** 2 * watched), axis=0)
    error = np.sqrt(variance / (rows / 2)) * sd / stats.norm.pdf(stats.norm.ppf(q))
    assert_allclose(found.se / found.predicted, error, rtol=0.1)
    assert np.all(
        abs(np.log(found.predicted) - stats.norm([3, 2], sd).ppf(q)) < 3 * error
    )


@pytest.mark.parametrize(
    ("survivors", "estimator"), [([9, 9], "Powell"), ([8, 9], "Peng-Huang")]
)
def test_censored_errors_leave_out_the_unit_that_the_line_rests_on(
    survivors, estimator
):
    # Closed form: a sample quantile has the error sqrt(q (1 - q) / n) / f, and these
    # survivors are too late to matter. The kernel estimate of f must not count the
    # unit that the fit passes through; counting it gives errors about a tenth smaller.
    y = np.append(stats.norm.ppf((np.arange(23) + 0.5) / 23), survivors)
    life = model("y ~ 1", {"y": y}, status="y < 8", response="log")
    res = life.fit(0.3)
    others = np.sort(abs(y - res.params.iloc[0]))[1:] / res.bandwidth
    density = 0.75 * np.maximum(1 - others**2, 0).sum() / (25 * res.bandwidth)
    assert res.estimator == estimator
    assert_allclose(res.bse, np.sqrt(0.3 * 0.7 / 25) / density, rtol=0.01)


def test_iid_standard_errors_match_statsmodels_where_it_converges():
    life = normal_test(4000, "none")
    theirs = QuantReg(np.log(life.endog), life.exog).fit(0.3, vcov="iid")
    ours = life.fit(0.3, vcov="iid")
    assert_allclose(ours.bse, theirs.bse, rtol=0.01)
    assert ours.sparsity == pytest.approx(theirs.sparsity, rel=0.01)
    assert ours.prsquared == pytest.approx(theirs.prsquared, rel=1e-4)


@pytest.mark.parametrize("censoring", ["none", "stops"])
def test_bootstrap_has_the_exact_distribution_of_an_order_statistic(censoring):
    life = normal_test(202, censoring)
    boot = life.fit(0.25).bootstrap(reps=1500, rng=1)
    assert (boot.scheme, boot.n_dropped) == ("resampling within stress levels", 0)
    # The intercept is the 26th of 101 units drawn at x = 0 (Maritz and Jarrett).
    ordered = np.sort(np.log(life.endog[::2]))
    exact = stats.binom.sf(25, 101, np.arange(1, 102) / 101)
    found = (boot.params["Intercept"].to_numpy()[:, None] < ordered + 1e-9).mean(axis=0)
    assert abs(found - exact).max() < 1.63 / np.sqrt(1500)  # Kolmogorov's 1% point


def test_peng_huang_replicates_are_fits_to_their_weights():
    fit = fitted_of(normal_test(60, "staggered").fit(0.3)).solution
    weights = np.random.default_rng(0).exponential(size=(4, 60))
    alone = [fit_quantile(replace(fit.data, counts=w), 0.3).params for w in weights]
    assert_allclose(refit(fit, weights, np.ones(4))[0], alone)


def test_intervals_cover():
    covered = []
    for seed in range(100):
        res = normal_test(40, "none", seed).fit()
        ends = [
            res.conf_int(0.2, method=method, reps=99, rng=seed).loc["x"]
            for method in ("wald", "bootstrap", "rank")
        ]
        covered.append([low < -1 < high for low, high in ends])
    wald, bootstrap, rank = np.mean(covered, axis=0)
    margin = 0.12  # three binomial standard errors
    assert wald > 0.8 - margin  # it errs wide at the median
    assert bootstrap == pytest.approx(0.8, abs=margin)
    # At two levels the rank test is Mood's median test, and rq's limits fall between
    # those that accept 9 to 11 and 8 to 12 of a level's units below the median.
    mood = stats.hypergeom(40, 20, 20)
    assert 1 - 2 * mood.cdf(8) - margin < rank < 1 - 2 * mood.cdf(7) + margin


@pytest.mark.parametrize("scale", [1, 1e6])
def test_resampling_keeps_each_levels_units(scale):
    counts, level = np.array([3.0, 1, 2, 4, 5]) * scale, np.array([1, 0, 1, 0, 2])
    weights = Reweighting(counts, level).draw(4000, np.random.default_rng(0))
    assert np.all(weights @ np.eye(3)[level] == 5 * scale)
    share = counts / (5 * scale)  # the multinomial's moments
    assert_allclose(weights.mean(axis=0), counts, rtol=0.05)
    assert_allclose(weights.var(axis=0), counts * (1 - share), rtol=0.1)


def test_a_level_of_four_units_calls_for_random_weights():
    df = sa.datasets.load("class_h")
    for first, scheme in [(5, "resampling within"), (6, "random weights")]:
        res = model(ARRHENIUS, df[first:]).fit(0.45)
        assert scheme in res.get_prediction(USE, method="bootstrap", reps=50).notes[0]


def test_bootstrap_intervals_are_percentiles_for_any_workers(class_h):
    res, options = class_h.fit(), {"method": "bootstrap", "reps": 999, "rng": 4}
    params = res.bootstrap(reps=999, rng=4).params.to_numpy()
    with joblib.parallel_backend("threading"):
        assert_array_equal(params, res.bootstrap(reps=999, rng=4, n_jobs=2).params)

    def ends(values):
        return [np.sort(values)[[24, 974]]]

    x, hot = sa.arrhenius(180, "C"), sa.arrhenius(240, "C")
    assert_allclose(res.conf_int(**options)[1:], ends(params[:, 1]))
    life = res.get_prediction(USE, **options)
    assert_allclose(life.conf_int(), ends(np.exp(params @ [1, x])))
    factor = res.acceleration_factor(USE, {"celsius": 240}, **options)
    assert_allclose(factor.conf_int(), ends(np.exp(params[:, 1] * (x - hot))))
    # The paper's design temperature, for each replicate.
    kelvin = params[:, 1] / 8.617333262e-5 / (np.log(2e4) - params[:, 0])
    design = res.solve_stress("celsius", t=2e4, **options)
    assert_allclose(design.conf_int(), ends(kelvin - 273.15))


def test_wald_design_temperature_inverts_the_limits_of_life(class_h):
    res = class_h.fit()
    design = res.solve_stress("celsius", t=2e4).summary_frame().iloc[0]
    at = {"celsius": design[["predicted", "ci_lower", "ci_upper"]].to_numpy()}
    lives = res.get_prediction(at).summary_frame().drop(columns="se")
    assert_allclose(np.diag(lives), 2e4)


def test_replicates_that_censoring_hides_are_counted():
    df = sa.datasets.load("motorettes")
    res = model(ARRHENIUS, df, status="failed").fit(0.5)
    with pytest.warns(sa.LifeDataWarning, match="have no estimate"):
        boot = res.bootstrap(reps=200, rng=0)
    assert 0 < boot.n_dropped == 200 - len(boot.params)
    with pytest.raises(sa.DataError, match="censored"):
        res.conf_int(method="rank")


def test_intervals_in_a_thin_tail_say_that_they_are_short(class_h):
    assert "Only about 4 units" in class_h.fit(0.1).get_prediction(USE).notes[0]
    assert "Only about 4 units" in str(class_h.fit(0.1).summary())
    assert not class_h.fit(0.5).get_prediction(USE).notes


def test_coarse_times_are_noted():
    df = pd.DataFrame({"x": np.arange(600) % 2, "days": 1 + np.arange(600) % 5})
    res = model("log(days) ~ x", df).fit()
    assert "120 units are tied on the line" in res.get_prediction({"x": 2}).notes[0]


def test_methods_that_do_not_apply(class_h):
    res = class_h.fit()
    for call in (
        lambda: res.get_prediction(USE, method="rank"),
        lambda: res.conf_int(method="lr"),
        lambda: res.predict(USE, which="mean"),
        lambda: res.solve_stress("celsius", t=1e4, p=0.1),
        lambda: class_h.fit(kernel="box"),
        lambda: normal_test(40, "staggered").fit(0.3, vcov="iid"),
    ):
        with pytest.raises(sa.DataError):
            call()


def test_every_inherited_name_is_ours_or_refused(class_h):
    res = class_h.fit()
    # These are right as statsmodels has them.
    sound = {"whiten", "scale", "condition_number"}
    sound |= {"df_model", "df_resid", "endog_names", "exog_names"}
    for each, parent in ((class_h, QuantReg), (res, QuantRegResults)):
        for name in {n for n in dir(parent) if n[0] != "_"} - sound:
            owner = next(c for c in type(each).__mro__ if name in vars(c))
            assert owner.__module__.startswith("statsalt"), name
            if not hasattr(each, name):
                with pytest.raises(sa.DataError, match="does not apply"):
                    getattr(each, name)
    assert res.condition_number == pytest.approx(np.linalg.cond(class_h.exog))
    assert (res.nobs, res.df_model, res.df_resid) == (40, 1, 38)
    assert_allclose(np.exp(res.fittedvalues + res.resid), class_h.endog)
    assert_allclose(np.exp(res.fittedvalues), res.predict())
    assert res.wald_test([0, 1]).statistic == pytest.approx(res.tvalues.iloc[1] ** 2)
    assert "Koenker-Bassett" in res.summary2().as_text()


@pytest.mark.parametrize("censoring", ["none", "stops", "staggered"])
def test_results_survive_saving_and_pickling(censoring):
    res = normal_test(42, censoring).fit(0.3, kernel="gau")
    res.save("fit.json")
    for back in (sa.load("fit.json"), pickle.loads(pickle.dumps(res))):
        assert type(back) is type(res)
        assert str(back.summary()) == str(res.summary())
        assert_array_equal(
            back.prediction_range({"x": 2}), res.prediction_range({"x": 2})
        )
        draws = [each.bootstrap(reps=5, rng=0).params for each in (back, res)]
        assert_array_equal(*draws)


def test_given_stops_and_sets_of_lines_survive_saving():
    df = sa.datasets.load("class_h").assign(stop=np.linspace(9000, 20000, 40)[::-1])
    life = model(ARRHENIUS, df, censor_time="stop")
    life.fit().save("fit.json")
    assert sa.load("fit.json").estimator == "Powell"
    fits = model(ARRHENIUS, df).fit_quantiles(
        [0.1, 0.9], noncrossing_at={"celsius": 50}
    )
    fits.save("fits.json")
    for back in (sa.load("fits.json"), pickle.loads(pickle.dumps(fits))):
        pd.testing.assert_frame_equal(back.predict(USE), fits.predict(USE))


def test_comparison_with_other_methods():
    df = sa.datasets.load("motorettes")
    res = model(ARRHENIUS, df, status="failed").fit(0.1)
    use = pd.DataFrame({"celsius": [130]}, index=["use"])
    with pytest.warns(sa.LifeDataWarning, match="Least squares is left out"):
        table = res.compare_estimates(use)
    assert list(table) == ["quantile", "likelihood_weibull", "likelihood_lognormal"]
    # B10 from R's survreg.
    assert_allclose(
        table.loc["use"], [res.predict(use).iloc[0], 22796.95, 21937.66], rtol=1e-6
    )


def test_separate_lines_are_the_single_fits_and_warn_when_they_cross(class_h):
    fits = class_h.fit_quantiles([0.9, 0.1, 0.5])
    assert list(fits.params) == [0.1, 0.5, 0.9]
    for q in fits.q:
        assert_array_equal(fits.params[q], class_h.fit(q).params)
    assert fits.predict({"celsius": 240}).iloc[0].is_monotonic_increasing
    with pytest.warns(sa.LifeDataWarning, match="cross: in row 1,"):
        fits.predict({"celsius": [240, 130]})
    with pytest.warns(sa.LifeDataWarning, match="cross"):
        fits.plot(use={"celsius": 130})
    for q in ([], [0.5, 0.5], [0.5, 1], "median"):
        with pytest.raises(sa.DataError):
            class_h.fit_quantiles(q)


def test_noncrossing_lines_are_in_order_from_use_to_the_hottest_test(class_h):
    q = np.linspace(0.1, 0.9, 9)
    fits = class_h.fit_quantiles(q, noncrossing_at={"celsius": 130})
    lives = fits.predict({"celsius": np.linspace(130, 260, 27)})
    assert np.diff(lives, axis=1).min() >= 0
    assert fits.loss.sum() > class_h.fit_quantiles(q).loss.sum()


@pytest.mark.parametrize("censoring", ["stops", "staggered"])
def test_censored_lines_can_be_kept_in_order(censoring):
    life, q, use = normal_test(200, censoring), [0.1, 0.25, 0.4], {"x": -4}
    with pytest.warns(sa.LifeDataWarning) as caught:
        life.fit_quantiles(q).predict(use)
        lives = life.fit_quantiles(q, noncrossing_at=use).predict({"x": [-4, 0, 1]})
    messages = [str(each.message) for each in caught]
    assert sum("lines cross" in each for each in messages) == 1
    assert any("local minimum" in each for each in messages) == (censoring == "stops")
    assert np.diff(lives, axis=1).min() >= 0


def test_the_plot_draws_the_lines_and_the_slopes(class_h):
    fits = class_h.fit_quantiles([0.1, 0.5, 0.9], noncrossing_at=USE)
    data, slopes = fits.plot(use=USE).axes
    line = next(each for each in data.lines if each.get_label() == "q = 0.5")
    assert line.get_xdata()[[0, -1]].tolist() == [180, 260]
    assert_allclose(line.get_ydata(), fits.predict({"celsius": line.get_xdata()})[0.5])
    assert_allclose(slopes.lines[0].get_xydata().T, [fits.q, fits.params.iloc[1]])
    assert fits.plot(ax=data) is data.figure


def test_the_plot_moves_times_to_one_value_of_the_other_stress():
    df = sa.datasets.load("capacitors")
    life = model(ARRHENIUS + " + log(volts)", df, status="failed")
    fits = life.fit_quantiles([0.2])
    ax = fits.plot("volts", use={"celsius": 170, "volts": 150}).axes[0]
    assert ax.get_title() == "At celsius = 170, with all times moved there"
    drawn = next(each for each in ax.lines if each.get_label() == "Failed").get_ydata()
    gap = sa.arrhenius(170, "C") - sa.arrhenius(df["celsius"], "C")
    moved = df["hours"] * np.exp(fits.params.iloc[1, 0] * gap)
    assert_allclose(drawn, moved[df["failed"] == 1])


def test_coefficients_beside_those_of_least_squares():
    res = model("log(minutes) ~ log(kv)", sa.datasets.load("insulating_fluid")).fit(
        0.428
    )
    table = res.compare_estimates()
    # Roh, Kim and Na's Table 4.4, to their rounding.
    assert_allclose(table["least_squares"], [59.4468, -16.3909], rtol=2e-5)
    assert_allclose(table["quantile"], [59.3081, -16.3870], rtol=2e-5)
    lives = res.compare_estimates({"kv": 20}).iloc[0]
    assert_allclose(np.exp([1, np.log(20)] @ table), lives)
