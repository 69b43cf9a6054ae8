"""Weak units. tests/reference/irregular.py has the likelihood written afresh."""

import pickle
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import statsalt as sa
from statsalt.inference.targets import Linear
from statsalt.models.contract import fitted_of
from statsalt.models.weak_units.alternative import missed_share, weak_fit
from tests.cases import assert_digits
from tests.families import Fleet
from tests.reference.irregular import llf_of, weak_curve, weak_search, weak_test

pytestmark = pytest.mark.filterwarnings("ignore::statsalt.errors.LifeDataWarning")

USE, B1 = {"x": -1}, {"which": "quantile", "p": 0.01}


def fit(df, formula="t ~ x", kind=sa.WeakUnitsModel, **options):
    return kind.from_formula(formula, df, status="failed", **options).fit()


@cache
def usual():
    df = weak_test(np.random.default_rng(0))
    return df, fit(df)


def circuits(shared, stop=np.inf, others="survive", **options):
    df = shared("external/lfp1370")
    failed = (df.status == "Failure") & (df.hours <= stop)
    df = df.assign(hours=df.hours.clip(upper=stop), failed=failed)
    return fit(df, "hours ~ 1", others=others, freq_weights="count", **options)


@pytest.mark.parametrize(
    ("options", "printed"),
    [
        ({}, "3.34523 0.00674445 2.01623 -293.03289 0.004550 0.009547"),
        (
            {"dist": "lognormal"},
            "2.36801 0.0069143 2.48990 -292.8225 0.004652 0.009846",
        ),
        ({"stop": 100}, "4.0374 0.008245 2.1152 -247.9123 0.004629 1.00000"),
    ],
)
def test_meekers_integrated_circuits(shared, options, printed):
    # From a separate prototype; they agree with Meeker (1987) to his digits.
    res = circuits(shared, **options)
    share = res.conf_int(method="lr").loc["share"]
    estimates = [*res.params.iloc[:2], np.exp(res.params.iloc[2])]
    assert_digits([*estimates, res.llf, *share], printed)


def test_a_burn_in_and_the_plain_fit_of_the_circuits(shared):
    res = circuits(shared)  # the same prototype
    assert_digits(res.predict({}, which="cdf", t=8760, given=100), "0.00104748")
    test = res.test_weak(reps=39)
    assert_allclose(test.statistic, 2 * (303.0316 - 293.03289), atol=2e-4)
    assert test.pvalue == 1 / 40


def test_circuits_that_show_no_wear_out_are_sent_to_the_other_model(shared):
    with pytest.raises(sa.NotEstimableError, match="every failure") as refusal:
        circuits(shared, others="fail")
    assert circuits(shared, **refusal.value.remedies[0]).params["share"] < 0.01


def test_a_test_stopped_too_soon_leaves_the_share_open(shared):
    with pytest.warns(sa.LifeDataWarning, match="runs to 1"):
        res = circuits(shared, stop=100)
    for method in ("wald", "auto"):
        share = res.natural_params(method=method).summary_frame().loc["share"]
        assert 0.004 < share.ci_lower < share.predicted < share.ci_upper == 1
    # The profile follows a long curved ridge. A unit's chance of failing by 198 h is at
    # most 0.0105463, by SLSQP on the likelihood in tests/reference.
    cdf = res.get_prediction({}, which="cdf", t=198, method="lr")
    assert_allclose(cdf.conf_int(0.025, side="upper")[0, 1], 0.0105463, rtol=1e-4)


@pytest.mark.parametrize(
    ("seed", "truth"),
    [
        (0, {}),
        (1, {"dist": "lognormal", "life": 0.1, "ratio": 3}),
        (2, {"share": 0, "n": 45}),
        (3, {"stop": 300}),
        (149, {"others": "survive", "life": 0.2}),  # its plain slope has the wrong sign
    ],
)
def test_a_separate_search_finds_nothing_higher(seed, truth):
    rng = np.random.default_rng(seed)
    df = weak_test(rng, **truth)
    how = {"dist": truth.get("dist", "weibull"), "others": truth.get("others", "fail")}
    res = fit(df, **how)
    assert_allclose(llf_of(weak_curve, df)(res.params.to_numpy(), **how), res.llf)
    assert weak_search(df, *how.values(), rng, 4) < res.llf + 1e-6


def test_every_kind_of_record_has_its_own_likelihood():
    df = usual()[0].assign(count=[1, 2, 3] * 50)
    seen = df.failed & (df.index % 2 == 0)
    lower = np.where(seen, df.t * (df.index % 10 > 0) / 1.5, df.t)
    upper, entry = np.where(df.failed, df.t, np.inf), np.where(lower > 200, 50.0, 0)
    res = sa.WeakUnitsModel.from_formula(
        "lower ~ x",
        df.assign(lower=lower),
        upper=upper,
        entry=entry,
        freq_weights="count",
    ).fit()

    def curve(t):
        y = np.log(np.clip(t, 1e-99, 1e99))
        return weak_curve(res.params.to_numpy(), y, df.x, "weibull")

    each = np.where(
        lower == upper, curve(lower)[0] / df.t, curve(lower)[1] - curve(upper)[1]
    )
    assert_allclose(res.llf, df["count"] @ np.log(each / curve(entry)[1]))
    assert_allclose(res.model.score(res.params), 0, atol=1e-5)


def test_no_spike_is_the_maximum():
    lives = sa.datasets.load("ball_bearings")["original"]
    with pytest.warns(sa.LifeDataWarning) as warned:
        res = sa.WeakUnitsModel(lives).fit()
    said = " ".join(str(each.message) for each in warned)
    assert "sigma is a quarter" in said
    assert "little sign of weak units" in said
    assert "a fiftieth" in said
    for method in ("wald", "auto"):
        table = res.natural_params(method=method).summary_frame()
        assert table.ci_lower["share"] == 0
        assert table.ci_lower["sigma_ratio"] == table.predicted["sigma_ratio"] == 0.25
        assert table.ci_upper["sigma_ratio"] > 1
    for back in (pickle.loads(pickle.dumps(res)), res.model.fit_bounds()):
        assert_allclose([*back.params, back.llf], [*res.params, res.llf])
    with pytest.raises(sa.DataError, match="end of its range"):
        res.conf_int(method="bootstrap")
    with pytest.raises(sa.NotEstimableError, match="log_sigma"):
        sa.WeakUnitsModel([5, 5, 9, 9, 9]).fit()  # two spikes fit these perfectly


def test_with_no_weak_units_it_is_the_plain_fit_and_bounds_the_share():
    # A line through the shares failed at two readouts cannot be bettered.
    df = {"lower": [0, 50, 100], "upper": [50, 100, np.inf], "units": [10, 50, 40]}
    options = {"upper": "upper", "freq_weights": "units"}
    plain = sa.LifeStressModel.from_formula("lower ~ 1", df, **options).fit()
    with pytest.warns(sa.LifeDataWarning, match="no weak units.*a fiftieth"):
        res = sa.WeakUnitsModel.from_formula("lower ~ 1", df, **options).fit()
    assert_allclose(res.params, plain.params)
    for method in ("wald", "lr", "auto"):
        share = res.natural_params(method=method).summary_frame().loc["share"]
        assert share.predicted == share.ci_lower == 0 < share.ci_upper < 0.3
    assert res.test_weak(reps=9).pvalue == 1
    res.save("none.json")
    assert_allclose(sa.load("none.json").predict({}), plain.predict({}))


@pytest.mark.parametrize("alpha", [0.05, 0.2])
def test_with_no_early_failure_the_missed_share_is_the_exact_binomial_bound(alpha):
    lives = stats.lognorm(0.2, scale=100).ppf((np.arange(150) + 0.5) / 150)
    plain = fitted_of(sa.LifeStressModel(lives, dist="lognormal").fit())
    assert_allclose(missed_share(plain, alpha), 1 - alpha ** (1 / 150), rtol=1e-6)


def test_an_infinite_life_has_its_reason_a_bound_and_an_acceleration_factor():
    df = weak_test(np.random.default_rng(0), share=0.3, others="survive")
    res = fit(df, others="survive")
    share = res.params["share"]
    for method in ("wald", "auto"):
        life = res.get_prediction(
            USE, which="quantile", p=[share + 0.01, 0.9], method=method
        )
        assert np.isinf(life.predicted).all()
        assert np.isfinite(life.conf_int()).tolist() == [[1, 0], [0, 0]]
        assert any("ever fail" in note for note in life.notes)
        factor = res.acceleration_factor(USE, {"x": 1}, method=method).summary_frame()
        assert_allclose(factor.predicted, np.exp(-2 * res.params["x"]))
        assert np.isfinite(factor).all(axis=None)


def test_auto_is_the_posterior_that_a_grid_gives():
    y = np.append(stats.norm.ppf((np.arange(40) + 0.5) / 40), [-6.5, -5.2, -4.9, -3.8])
    res = sa.WeakUnitsModel(np.exp(y), dist="lognormal", sigma=1).fit()
    # Midpoints. The share is even in its angle, as Jeffreys' prior has it.
    middles = [(np.arange(n) + 0.5) / n for n in (12, 40, 75, 20)]
    mu, share, shift, ratio = np.ix_(
        1.6 * middles[0] - 0.8,
        np.sin(middles[1] * np.pi / 4) ** 2,
        -25 * middles[2],
        np.log(0.25) + np.log(80) * middles[3],
    )
    params = mu, 0, share, shift, ratio, 0
    mass = np.exp(sum(np.log(weak_curve(params, x, 0, "lognormal")[0]) for x in y))
    failed = 1 - weak_curve(params, -4, 0, "lognormal")[1]
    found = res.get_prediction([[1]], which="cdf", t=np.exp(-4), method="auto")
    tails = [mass[failed < end].sum() / mass.sum() for end in found.conf_int()[0]]
    # Two standard errors, for 2,000 effective points.
    assert_allclose(tails, [0.025, 0.975], atol=0.007)


def test_auto_is_repeatable_and_serves_any_life():
    df, res = usual()
    b1 = res.get_prediction(USE, **B1, method="auto")
    again = fit(df).get_prediction(USE, **B1, method="auto", rng=5)
    assert b1.method == "credible"
    assert (b1.conf_int() == again.conf_int()).all()
    low = b1.conf_int()[0, 0]
    dual = res.get_prediction(USE, which="cdf", t=low, method="auto").conf_int()[0, 1]
    assert_allclose(dual, 0.01, rtol=0.01)
    fitted = fitted_of(res)
    fleet = Fleet(fitted.life(fitted.data.conditions({"x": [-1, -1]})), np.full(2, 0.5))
    whole = fitted.method("auto").limit(fleet.target("cdf", np.array([low])), 0.975)
    assert_allclose(fleet.paper.cdf(whole), dual)
    burnt = res.get_prediction(USE, **B1, given=1500, method="auto").conf_int()
    assert burnt[0, 0] > low


def test_a_large_test_is_fitted_on_merged_times_and_ends_on_all():
    df = weak_test(np.random.default_rng(0), n=6000, share=0.002)
    fitted = weak_fit(fitted_of(fit(df, kind=sa.LifeStressModel)))
    llf = llf_of(weak_curve, df)
    assert_allclose(llf(fitted.params, dist="weibull"), fitted.fit.llf)
    slope = optimize.approx_fprime(
        fitted.params, lambda x: llf(x, dist="weibull"), 1e-8
    )
    assert_allclose(slope * fitted.errors(), 0, atol=1e-3)
    # So many failures make the line's posterior normal.
    line = Linear(np.eye(6)[[0, 1, 5]])
    limits = [fitted.method(m).limit(line, 0.975) for m in ("auto", "wald")]
    assert (abs(np.subtract(*limits)) < 0.2 * fitted.errors()[[0, 1, 5]]).all()


def test_the_test_finds_weak_units_and_not_their_absence():
    df, res = usual()
    test = res.test_weak(reps=39)
    assert_allclose(
        test.statistic, 2 * (res.llf - fit(df, kind=sa.LifeStressModel).llf)
    )
    assert test.pvalue == 1 / 40
    even = stats.weibull_min(2).ppf((np.arange(30) + 0.5) / 30)
    assert sa.WeakUnitsModel(even).fit().test_weak(reps=39).pvalue > 0.5


def test_the_probability_plot_has_both_parts():
    res = usual()[1]
    lines = {x.get_label(): x for x in res.plot_probability(USE).axes[0].lines}
    b0, b1, share, shift, ratio, spread = res.params
    for name, part, location, log_sigma in [
        ("Weak units", share, b0 - b1 + shift, spread + ratio),
        ("Wear-out", 1, b0 - b1, spread),
    ]:
        t, p = lines[f"{name} alone, in use"].get_data()
        peer = stats.weibull_min(np.exp(-log_sigma), scale=np.exp(location))
        assert_allclose(part * peer.cdf(t), np.minimum(p, part), rtol=1e-6)
    labels = [x.get_label() for x in res.plot_probability().axes[0].lines]
    assert sum("alone, at" in label for label in labels) == 2


@pytest.mark.usefixtures("_no_figures")
def test_the_report_of_an_infinite_life():
    df = pd.DataFrame({"t": [1, 2, 5, 9, 30, 1000], "units": [1, 1, 1, 1, 1, 495]})
    res = fit(
        df.assign(failed=df.t < 1000), "t ~ 1", others="survive", freq_weights="units"
    )
    sa.report(res, "weak.html", t=8760)
    page = Path("weak.html").read_text(encoding="utf-8")
    for words in ("Infinite", "that are weak ever fail", "Evidence of weak units"):
        assert words in page
    assert "unexpectedly" not in page


def test_mistakes():
    df = usual()[0]
    for options, said in [
        ({"others": "live"}, "'survive'"),
        ({"dist": "genexp"}, "'weibull'"),
    ]:
        with pytest.raises(sa.DataError, match=said):
            fit(df, **options)
    with pytest.raises(sa.NotEstimableError, match="No unit failed.*LifeStressModel"):
        fit(df.assign(failed=False))
    with pytest.raises(sa.DataError, match="one line"):
        weak_fit(fitted_of(usual()[1]))
