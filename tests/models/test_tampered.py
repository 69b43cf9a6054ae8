"""TamperedModel: Yoon's example, closed forms, and a likelihood written afresh."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import statsalt as sa

BEARINGS = sa.datasets.load("ball_bearings")
#: The distribution of exposure at failure, in scipy, from the last parameter.
STANDARD = {
    "exponential": (stats.expon, lambda s: ()),
    "weibull": (stats.weibull_min, lambda s: (np.exp(-s),)),
    "lognormal": (stats.lognorm, lambda s: (np.exp(s),)),
    "loglogistic": (stats.fisk, lambda s: (np.exp(-s),)),
    "genexp": (stats.exponweib, lambda s: (np.exp(s), 1)),
}


def model(change_times=68, formula="tampered ~ 1", data=BEARINGS, **options):
    return sa.TamperedModel.from_formula(
        formula, data, change_times=change_times, **options
    )


@pytest.fixture(scope="module")
def bearings():
    return model().fit()


def test_ball_bearings(bearings):
    # Yoon (2005) prints 0.03189, 5.1828 and 5.1272; these are recomputed.
    table = bearings.natural_params().summary_frame()
    assert table.index.tolist() == ["rate", "shape", "accel"]
    assert_allclose(table["predicted"], [0.031894, 5.182877, 5.130115], atol=5e-7)
    assert bearings.llf == pytest.approx(-95.260243, abs=5e-7)
    ends = np.exp(bearings.conf_int().loc["log_accel"])
    assert_allclose(table.loc["accel", ["ci_lower", "ci_upper"]], ends)
    assert "changed at 68" in str(bearings.summary())


def test_ball_bearings_untampered():
    res = sa.LifeStressModel.from_formula("original ~ 1", BEARINGS, dist="genexp").fit()
    assert_allclose(res.natural_params().predicted, [0.032302, 5.283836], atol=5e-7)
    assert res.llf == pytest.approx(-112.973156, abs=5e-7)


def test_predictions_are_for_the_untampered_condition(bearings):
    life = stats.exponweib(5.182877, 1, scale=np.exp(bearings.params["Intercept"]))
    assert_allclose(bearings.predict({}, which="sf", t=150), life.sf(150), rtol=1e-6)
    assert_allclose(bearings.predict(which="mean"), life.mean(), rtol=1e-6)


def test_exponential_rates_are_failures_over_time_in_each_step():
    t, changes = BEARINGS["tampered"].to_numpy(), [45.6, 68, 75.42]  # two are failures
    failed = t < 80
    res = sa.TamperedModel(
        t, change_times=changes, status=failed, dist="exponential"
    ).fit()
    edges = np.array([0, *changes, 100])
    time = np.diff(np.minimum(t[:, None], edges)).sum(axis=0)
    failures = np.diff((t[failed, None] <= edges).sum(axis=0))
    rates = failures / time
    assert_allclose(
        res.params, np.log([1 / rates[0], *rates[1:] / rates[0]]), rtol=1e-9
    )
    assert_allclose(res.bse**2, 1 / failures[0] + np.append(0, 1 / failures[1:]), 1e-6)
    names = res.natural_params().summary_frame().index[2:].tolist()
    assert names == ["accel[1]", "accel[2]", "accel[3]"]


def messy_test():
    rng = np.random.default_rng(4)
    x = rng.normal(size=60)
    life = rng.weibull(2, 60) * np.exp(3 + 0.4 * x)
    t, kind = np.interp(life, [0, 12, 24, 1024], [0, 12, 16, 2016]), np.arange(60) % 6
    return pd.DataFrame(
        {
            "t": np.where(kind == 3, 0, np.where(kind == 4, 0.7 * t, t)),
            "upper": np.where(kind == 5, np.inf, t),
            "entry": np.where(kind == 1, t / 2, 0),
            "count": rng.integers(1, 4, 60),
            "x": x,
        }
    )


def messy_model(dist, formula="t ~ x"):
    sides = {"upper": "upper", "entry": "entry", "freq_weights": "count"}
    return model([12, 16], formula, messy_test(), dist=dist, **sides)


@pytest.mark.parametrize("dist", STANDARD)
def test_every_kind_of_record_matches_scipy(dist):
    lower, upper, entry, count, x = messy_test().to_numpy().T
    family, shapes = STANDARD[dist]

    def loglike(params):
        scale, a, s = np.exp(params[0] + params[1] * x), np.exp(params[2:4]), params[-1]

        def age(t):
            later = a[0] * np.clip(t - 12, 0, 4) + a[1] * np.maximum(t - 16, 0)
            return np.minimum(t, 12) + later

        sf = [family.sf(age(t), *shapes(s), scale=scale) for t in (lower, upper, entry)]
        pace = np.select([upper > 16, upper > 12], a[::-1], 1)
        density = pace * family.pdf(
            age(np.minimum(upper, 1e3)), *shapes(s), scale=scale
        )
        return count @ np.log(np.where(lower == upper, density, sf[0] - sf[1]) / sf[2])

    res = messy_model(dist).fit()
    start = np.array([3, 0.4, 1, -0.7, 0])[: len(res.params)]
    best = optimize.minimize(
        lambda p: -loglike(p) / 1000, start, method="SLSQP", tol=1e-14
    )
    assert res.llf == pytest.approx(loglike(res.params.to_numpy()), abs=1e-8)
    assert_allclose(res.params, best.x, atol=1e-4)


def test_a_log10_response_leaves_the_factors_alone():
    natural, common = (
        messy_model("weibull", f).fit() for f in ("t ~ x", "log10(t) ~ x")
    )
    assert common.llf == pytest.approx(natural.llf)
    assert_allclose(common.params[:2] * np.log(10), natural.params[:2], rtol=1e-7)
    at = {"x": [0, 1]}
    assert_allclose(*(r.natural_params(at).conf_int() for r in (common, natural)), 1e-6)


def test_the_test_of_no_acceleration_agrees_with_the_profile_interval(bearings):
    plain = sa.LifeStressModel.from_formula(
        "tampered ~ 1", BEARINGS, dist="genexp"
    ).fit()
    test = bearings.compare_lr_test(plain)
    assert test.df == 1
    lower = bearings.natural_params(method="lr").conf_int(test.pvalue)[2, 0]
    assert lower == pytest.approx(1, abs=1e-5)
    assert model([50, 68]).fit().compare_lr_test(bearings).df == 1
    with pytest.raises(sa.DataError, match="not a special case"):
        model([50, 68]).fit().compare_lr_test(model(60).fit())


def test_the_bootstrap_reruns_the_test_with_its_step_and_its_stop():
    life = np.random.default_rng(0).exponential(10, 400)
    t = np.minimum(np.where(life > 5, 5 + (life - 5) / 3, life), 9)
    res = sa.TamperedModel(t, change_times=5, status=t < 9, dist="exponential").fit()
    boot = res.bootstrap(reps=300, rng=1)
    assert "Type I)" in boot.scheme
    assert_allclose(boot.params.std(axis=0), res.bse, rtol=0.15)
    assert (abs(boot.params.mean(axis=0) - res.params) < 0.25 * res.bse).all()


def test_a_short_run_of_the_papers_simulation_is_near_the_truth():
    rng, change = np.random.default_rng(7), -np.log1p(-(0.5**0.5)) / 3
    errors = []
    for life in -np.log1p(-(rng.random((8, 400)) ** 0.5)) / 3:
        t = np.where(life > change, change + (life - change) / 2.8, life)
        found = sa.TamperedModel(t, change_times=change).fit().natural_params()
        errors.append((found.predicted - [3, 2, 2.8]) / found.se)
    assert (abs(np.mean(errors, axis=0)) < 3 / np.sqrt(8)).all()


def test_saving_and_pickling(bearings, tmp_path):
    bearings.save(tmp_path / "fit.json")
    for copy in (sa.load(tmp_path / "fit.json"), pickle.loads(pickle.dumps(bearings))):
        assert str(copy.summary()) == str(bearings.summary())
        assert_allclose(
            copy.conf_int(method="lr"), bearings.conf_int(method="lr"), 1e-6
        )


@pytest.mark.parametrize(
    ("times", "message"),
    [
        ([68, 50], "out of order"),
        ([50, 50], "repeated"),
        ([0, 50], "above zero"),
        (np.nan, "finite"),
        ([], "list of numbers"),
        ("68", "list of numbers"),
        (True, "list of numbers"),
        (None, "list of numbers"),
    ],
)
def test_faulty_change_times_are_named(times, message):
    with pytest.raises(sa.DataError, match=message):
        model(times)


@pytest.mark.parametrize(
    ("times", "message"),
    [
        (10, "by the first change, at 10"),
        (89.08, "after 89.08, so no failure informs 'log_accel'"),
        ([56, 60, 68], r"after 56 and by 60, so no failure informs 'log_accel\[1\]'"),
    ],
)
def test_a_step_without_failures_is_named(times, message):
    with pytest.raises(sa.NotEstimableError, match=message):
        model(times).fit()


def test_inspections_that_cannot_separate_the_parameters_are_refused():
    # Two shares failed cannot fix a scale, a shape and a factor.
    ends = {"upper": [5, 9, np.inf], "freq_weights": [10, 20, 10], "change_times": 5}
    with pytest.raises(sa.NotEstimableError, match="no finite estimate"):
        sa.TamperedModel([0, 5, 9], dist="weibull", **ends).fit()
    res = sa.TamperedModel([0, 5, 9], dist="exponential", **ends).fit()
    rates = np.log([4 / 3, 3]) / [5, 4]
    assert_allclose(res.natural_params().predicted[1:], [rates[0], rates[1] / rates[0]])


def test_plots_show_the_factor_and_the_tampered_distribution(bearings):
    pytest.importorskip("matplotlib")
    rate, shape, accel = bearings.natural_params().predicted
    lines = {x.get_label(): x for x in bearings.plot_profile().axes[0].lines}
    assert_allclose(lines["Failed"].get_ydata(), [1] * 12 + [accel] * 11)
    lines = {x.get_label(): x for x in bearings.plot_cdf().axes[0].lines}
    t, fitted = lines["Fitted"].get_data()
    age = np.where(t > 68, 68 + accel * (t - 68), t)
    assert_allclose(fitted, (1 - np.exp(-rate * age)) ** shape, atol=1e-12)
