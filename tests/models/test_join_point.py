"""The join-point model's estimates, tables, refusals and figures."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.tools.numdiff import approx_fprime, approx_hess

import statsalt as sa
from statsalt.models.contract import fitted_of, results_of, spec_of

REFERENCE = Path(__file__).parents[1] / "reference"
R = pd.read_csv(REFERENCE / "join_point.csv").set_index(["case", "name"])["value"]
CENSORED = pd.read_csv(REFERENCE / "join_point_data.csv")
PAPER = sa.datasets.load("mechanism_change")
ARRHENIUS = "log(hours) ~ arrhenius(celsius, 'C')"
USE = {"celsius": 150}


def fit(formula=ARRHENIUS, data=PAPER, **options):
    return sa.JoinPointModel.from_formula(formula, data, **options).fit()


def censored(dist="weibull", data=CENSORED, **options):
    options = {"status": "failed", "freq_weights": "count", **options}
    return fit("hours ~ log(kv) + lot", data, stress="kv", dist=dist, **options)


def levels(means, units=4, **columns):
    """Levels 1, 2, ... whose log lives have these means."""
    x = np.repeat(np.arange(1.0, len(means) + 1), units)
    y = np.repeat(means, units) + np.tile(np.linspace(-0.1, 0.1, units), len(means))
    return pd.DataFrame({"x": x, "t": np.exp(y), **columns})


def test_won_and_kongs_printed_table():
    # Their Table 6.3, recomputed by least squares at each split.
    res = fit("y_printed ~ x_printed", response="log10")
    assert res.join == pytest.approx(2.097204, abs=5e-7)
    assert res.ssr == pytest.approx(0.00079541, abs=5e-9)
    lines = res.segments[["intercept", "slope"]]
    assert_allclose(lines, [[-6.26043, 4.76650], [-3.15691, 3.28667]], atol=5e-6)
    table = res.candidates.set_index("join")
    assert_allclose(table.loc[[2.028, 1.949], "ssr"], [0.0071626, 0.0261416], atol=5e-8)
    best = table[table["best"]]
    assert best["kind"].tolist() == ["crossing"]
    assert_allclose(best[["llf", "ssr"]], [[res.llf, res.ssr]])


def test_won_and_kongs_hours():
    formula = "log10(hours) ~ I(1000 / (celsius + 273.15))"
    one = sa.LifeStressModel.from_formula(formula, PAPER, dist="lognormal").fit()
    res, theirs = one.join_point("celsius"), R["segmented"]
    names = ["intercept", "slope", "slope_change", "join"]
    assert_allclose(res.params[:4], theirs[names], rtol=1e-8)
    assert res.params["join_term"] == pytest.approx(2.108826, abs=5e-7)
    assert res.join == pytest.approx(201.048, abs=5e-4)
    assert res.ssr == pytest.approx(0.00323504, abs=5e-9)
    # segmented divides the sum of squares by n - 4, and we by n.
    assert res.bse["join_term"] == pytest.approx(theirs["join_se"] * np.sqrt(14 / 18))
    lives = [each.predict(USE).iloc[0] for each in (one, res, res.use_side(USE))]
    assert_allclose(lives, [55269, 40913, 40913], atol=0.5)


@pytest.mark.parametrize("dist", ["weibull", "lognormal", "loglogistic", "exponential"])
def test_censored_counts_and_a_covariate_agree_with_survreg(dist):
    res, theirs = censored(dist), R[dist]
    names = ["intercept", "slope", "lot", "slope_change"]
    # R's optimize finds the join to about the root of the machine's precision.
    assert_allclose(res.params[:4], theirs[names], rtol=2e-6)
    assert res.params.get("log_sigma", 0) == pytest.approx(theirs["log_sigma"])
    assert res.llf == pytest.approx(theirs["llf"], abs=1e-7)
    assert res.join == pytest.approx(theirs["join"], rel=1e-6)
    assert_allclose(
        res.join_conf_int(), theirs[["join_lower", "join_upper"]], rtol=1e-8
    )


def test_likelihood_and_covariance_match_scipy_and_differences():
    res, df = censored(), CENSORED
    x = np.log(df["kv"].to_numpy())

    def each(params):
        a, b, lot, change, join, log_sigma = params
        scale = np.exp(a + b * x + lot * df["lot"] + change * np.maximum(x - join, 0))
        law = stats.weibull_min(np.exp(-log_sigma), scale=scale)
        return np.where(df["failed"], law.logpdf(df["hours"]), law.logsf(df["hours"]))

    def llf(params):
        return each(params) @ df["count"]

    params = res.params.to_numpy()
    assert_allclose(
        res.cov_params(), np.linalg.inv(-approx_hess(params, llf)), rtol=2e-3
    )
    for join in (params[4], 2.4, 3.7, 5.0):  # its own gap, the outer two, and beyond
        other = np.r_[params[:4] * 1.01, join, -0.5]
        assert res.model.loglike(other) == pytest.approx(llf(other))
    other = params * 1.005
    assert_allclose(
        res.model.score(other), approx_fprime(other, llf, centered=True), 1e-5
    )
    slopes = approx_fprime(other, res.model.score, centered=True)
    assert_allclose(res.model.hessian(other), slopes, rtol=1e-6)
    scores = approx_fprime(params, each, centered=True)
    cov = res.cov_params().to_numpy()
    sandwich = cov @ (scores.T * df["count"].to_numpy()) @ scores @ cov
    assert_allclose(res.model.fit(cov_type="HC0").cov_params(), sandwich, rtol=1e-4)


@pytest.mark.parametrize(
    ("formula", "stress", "convert"),
    [
        ("hours ~ arrhenius(kelvin, 'K')", "kelvin", lambda c: c + 273.15),
        ("log10(hours) ~ arrhenius(f, 'F')", "f", lambda c: 1.8 * c + 32),
        ("hours ~ I(-1e-9 / kelvin)", "kelvin", lambda c: c + 273.15),
        ("hours ~ center(1 / kelvin)", "kelvin", lambda c: c + 273.15),
    ],
)
def test_units_sign_and_order_change_nothing(formula, stress, convert):
    df = PAPER.assign(**{stress: convert(PAPER["celsius"])}).sample(
        frac=1, random_state=0
    )
    res, plain = fit(formula, df.set_axis(list("abcdefghijklmnopqr"))), fit()
    assert res.llf == pytest.approx(plain.llf)
    assert res.join == pytest.approx(convert(plain.join), rel=1e-10)
    assert_allclose(res.join_conf_int(), convert(plain.join_conf_int()), rtol=1e-8)
    assert_allclose(res.candidates["join"], convert(plain.candidates["join"]))
    for method in ("wald", "lr"):
        assert_allclose(
            res.get_prediction({stress: convert(150)}, method=method).summary_frame(),
            plain.get_prediction(USE, method=method).summary_frame(),
        )


def test_segments_are_the_two_sides_fitted_apart():
    table = fit("log10(hours) ~ arrhenius(celsius, 'C')").segments
    for side, rows in (
        ("low", PAPER["celsius"] < 200),
        ("high", PAPER["celsius"] > 200),
    ):
        x = sa.arrhenius(PAPER["celsius"][rows], "C")
        energy = np.polyfit(x, np.log(PAPER["hours"][rows]), 1)[0]
        assert table.loc[side, "activation_energy"] == pytest.approx(energy)
        assert table.loc[side, "units"] == rows.sum()
    assert_allclose(
        table[["start", "end"]], [[160, 201.048], [201.048, 300]], atol=1e-3
    )


@pytest.mark.parametrize("dist", ["lognormal", "weibull"])
@pytest.mark.parametrize("status", ["failed", 1])
def test_counts_are_repeated_rows_and_a_zero_count_is_no_level(dist, status):
    extra = pd.DataFrame([[5, 0, 99.0, 1, 0]], columns=CENSORED.columns)
    counted = censored(dist, pd.concat([CENSORED, extra]), status=status)
    rows = CENSORED.loc[CENSORED.index.repeat(CENSORED["count"])]
    repeated = censored(dist, rows, status=status, freq_weights=None)
    assert_allclose(counted.params, repeated.params)
    assert_allclose(counted.bse, repeated.bse)
    assert_allclose(counted.candidates["llf"], repeated.candidates["llf"])
    assert (counted.ssr is None) == (status == "failed")


def test_many_rows_are_searched_as_their_counts_are():
    rows = CENSORED.loc[CENSORED.index.repeat(400 * CENSORED["count"])]
    res = censored(data=rows, freq_weights=None)
    assert res.join == pytest.approx(R["weibull", "join"])
    assert_allclose(res.candidates["llf"], 400 * censored().candidates["llf"])


def test_an_offset_is_a_change_of_the_response():
    df = PAPER.assign(kelvin=PAPER["celsius"] + 273.15)
    eyring = fit("hours ~ arrhenius(kelvin, 'K')", df, offset="-log(kelvin)")
    scaled = fit("y ~ arrhenius(kelvin, 'K')", df.assign(y=df["hours"] * df["kelvin"]))
    assert_allclose(eyring.params, scaled.params)
    use = {"kelvin": 400}
    ends = [r.get_prediction(use, method="lr").conf_int() for r in (eyring, scaled)]
    assert_allclose(400 * ends[0], ends[1])


def test_a_known_sigma_keeps_the_least_squares_join():
    res = fit(sigma=0.05)
    assert list(res.params.index[2:]) == ["slope_change", "join_term"]
    assert res.join == pytest.approx(fit().join)
    assert res.candidates["llf"].max() == pytest.approx(res.llf)


def test_categories_in_place_of_the_intercept():
    df = CENSORED.assign(lot=CENSORED["lot"].map({0: "a", 1: "b"}))
    options = {"status": "failed", "freq_weights": "count", "dist": "weibull"}
    assert fit("hours ~ 0 + lot + log(kv)", df, **options).join == pytest.approx(
        R["weibull", "join"]
    )


def test_join_point_keeps_a_fit_s_options_arrays_and_clusters():
    df, options = CENSORED, {"dist": "weibull", "sigma": 0.4}
    exog = np.column_stack([np.ones(len(df)), np.log(df["kv"]), df["lot"]])
    line = sa.LifeStressModel(
        df["hours"].to_numpy(), exog, status=df["failed"].to_numpy(),
        freq_weights=df["count"].to_numpy(), **options,
    )  # fmt: skip
    robust = {"cov_type": "cluster", "cov_kwds": {"groups": np.arange(len(df)) // 2}}
    res = line.fit(**robust).join_point(1)
    expected = censored(**options).model.fit(**robust)
    assert_allclose(res.bse, expected.bse)
    assert res.join == pytest.approx(np.log(expected.join))
    assert "cluster" in str(res.summary())
    assert expected.use_side({"kv": 5}).cov_type == "cluster"
    for refused in (res.join_conf_int, res.test_join):
        with pytest.raises(sa.DataError, match="on trust"):
            refused()


def test_use_side_is_an_ordinary_fit_to_that_side():
    res = censored()
    for kv, rows in ((5, "kv < 20"), (60, "kv > 20")):
        alone = sa.LifeStressModel.from_formula(
            "hours ~ log(kv) + lot", CENSORED, status="failed", freq_weights="count",
            subset=rows,
        ).fit()  # fmt: skip
        side = res.use_side({"kv": kv})
        assert_allclose(side.params, alone.params)
        assert "Only the rows" in str(side.summary())
    assert "Only the rows" not in str(res.summary())
    with pytest.raises(sa.DataError, match="one side"):
        res.use_side({"kv": [5, 60]})


def test_mylar_has_a_join_that_is_only_bounded(shared):
    with pytest.warns(sa.LifeDataWarning, match="between ratio = 219 and 361.4"):
        res = fit("log(minutes) ~ log(ratio)", shared("external/mylar"))
    assert (res.join, res.join_conf_int()[1]) == (219, 361.4)
    assert res.ssr == pytest.approx(50.0231, abs=5e-5)
    assert np.isfinite(res.get_prediction({"ratio": 50}, method="lr").conf_int()).all()


@pytest.mark.parametrize("term", ["x", "I(-x)"])
def test_life_past_a_bounded_join_is_refused(term):
    with pytest.warns(sa.LifeDataWarning, match="only bounded"):
        res = fit(f"t ~ {term}", levels([8.5, 8.1, 6, 4, 2]))
    assert (res.join, res.join_conf_int()[0]) == (2, 1)
    assert (
        res.bse["join_term"] == res.cov_params().loc["join_term", "join_term"] == np.inf
    )
    assert res.conf_int().loc["join_term"].tolist() == [-np.inf, np.inf]
    assert not res.summary2().tables[1].isna().any(axis=None)
    beyond = {"x": 0.5}
    for call in (
        lambda: res.predict(beyond),
        lambda: res.get_prediction(beyond, method="lr"),
        lambda: res.natural_params(beyond),
        lambda: res.acceleration_factor(beyond, {"x": 3}),
        lambda: res.solve_stress("x", t=1e5),
        lambda: res.use_side(beyond),
        lambda: res.t_test("join_term = 1.5"),
    ):
        with pytest.raises(sa.NotEstimableError):
            call()
    with pytest.warns(sa.LifeDataWarning, match="one extreme"):
        res.predict({"x": 1.5})
    assert res.predict().iloc[0] == pytest.approx(np.exp(8.5))
    assert res.use_side({"x": 6}).nobs == 16
    lines = res.plot_life_stress("x", use=beyond).axes[0].lines
    (low,) = (each for each in lines if "low stress" in each.get_label())
    assert min(low.get_xdata()) == 1


def test_motorettes_have_a_supremum_and_no_estimate():
    model = sa.JoinPointModel.from_formula(
        ARRHENIUS, sa.datasets.load("motorettes"), status="failed", dist="weibull"
    )
    with pytest.raises(
        sa.NotEstimableError, match="170 and 190.*-144.1663.*two levels"
    ):
        model.fit()
    # The limits of survreg at 170 C, and just above it; one line gives -146.254296.
    assert_allclose(
        spec_of(model).regression.candidates.llf[1:], [-144.1663, -144.3449], atol=5e-5
    )
    statistic = model.test_join(reps=19, rng=0).statistic
    assert statistic == pytest.approx(2 * (146.254296 - 144.1663), abs=1e-4)


def test_survivors_far_short_of_their_life_do_not_hold_a_join():
    df = levels([1.0, 12, 8, 6]).assign(failed=lambda d: d["x"] > 1)
    with pytest.raises(sa.NotEstimableError, match="failures at two levels"):
        fit("t ~ x", df, status="failed")


@pytest.mark.parametrize("dist", ["lognormal", "weibull"])
def test_lives_with_no_scatter_about_two_lines_are_refused(dist):
    df = pd.DataFrame({"x": [1, 2, 3, 4], "t": np.exp([9, 8, 6, 3])})
    with pytest.raises(sa.NotEstimableError, match="sigma runs to zero"):
        fit("t ~ x", df, dist=dist)


def test_a_covariate_that_changes_at_the_join_is_refused():
    df = levels([9, 8, 7, 5, 2, -1]).assign(oven=lambda d: 1 * (d["x"] > 3))
    with pytest.raises(sa.NotEstimableError, match="cannot be told apart"):
        fit("t ~ x + C(oven)", df)
    # The same covariate does no harm where the join is elsewhere.
    df = levels([9, 8, 7, 6, 5, 3, 0, -3]).assign(oven=lambda d: 1 * (d["x"] > 2))
    assert fit("t ~ x + C(oven)", df).join == pytest.approx(5.5)


def test_level_means_on_one_line_give_no_bend_and_no_nan():
    with pytest.warns(sa.LifeDataWarning):
        res = fit("t ~ x", levels([5.0, 4, 3, 2, 1]))
        assert res.join_conf_int().tolist() == [1, 5]
    assert res.test_join(rng=0).pvalue == 1
    assert "could be anywhere" in str(res.summary())
    assert not res.bse.isna().any()


@pytest.mark.parametrize("highest", [160, 220])
def test_fewer_than_four_levels(highest):
    with pytest.raises(sa.NotEstimableError, match="four levels"):
        fit(subset=f"celsius <= {highest}")


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("hours ~ celsius", {"stress": "volts"}, "not a stress"),
        ("hours ~ celsius", {"stress": "celcius"}, "Did you mean 'celsius'"),
        ("hours ~ celsius + I(celsius**2)", {}, "more than once"),
        ("hours ~ celsius * v", {"stress": "celsius"}, "more than once"),
        ("hours ~ bs(celsius, df=3)", {}, "more than once"),
        ("hours ~ C(celsius)", {"stress": "celsius"}, "categories"),
        ("hours ~ celsius + v", {}, "stress="),
        ("hours ~ I(celsius / v)", {"stress": "celsius"}, "column of its own"),
        ("hours ~ I((celsius - 225)**2)", {}, "rises and falls"),
        ("hours ~ v", {"stress": "celsius", "offset": "-log(celsius)"}, "offset"),
        ("hours ~ 0 + celsius", {}, "constant"),
        ("hours ~ celsius", {"dist": "genexp"}, "not exact"),
        ("hours ~ celsius", {"stres": "celsius"}, "no keyword"),
    ],
)
def test_formulas_that_cannot_bend(formula, options, message):
    with pytest.raises(sa.DataError, match=message):
        fit(formula, PAPER.assign(v=np.tile([1, 2, 3], 6)), **options)


@pytest.mark.parametrize("options", [{"entry": "hours / 2"}, {"sigma_formula": "kv"}])
def test_fits_whose_likelihood_is_not_concave(options):
    table = CENSORED[["hours", "kv"]]
    line = sa.LifeStressModel.from_formula(
        "hours ~ log(kv)", table, status=1, **options
    ).fit()
    with pytest.raises(sa.DataError, match="not exact"):
        line.join_point("kv")


def test_only_two_join_point_fits_have_a_chi_square_test():
    res, restricted = censored(), censored("exponential")
    gain = R["weibull", "llf"] - R["exponential", "llf"]
    assert res.compare_lr_test(restricted)[::2] == pytest.approx((2 * gain, 1))
    with pytest.raises(sa.DataError, match="test_join"):
        res.compare_lr_test(results_of(fitted_of(res).one_line))


def test_saving_and_pickling():
    res, use = censored(), {"kv": 5, "lot": 1}
    res.save("join.json")
    for copy in (sa.load("join.json"), pickle.loads(pickle.dumps(res))):
        assert str(copy.summary()) == str(res.summary())
        assert copy.test_join(reps=19, rng=0).pvalue == 0.05
        assert_allclose(
            *(r.get_prediction(use, method="lr").conf_int() for r in (copy, res))
        )


def test_the_summary_gives_the_join_and_both_energies():
    text = str(fit().summary())
    for part in ("201.048", "low celsius", "0.654128", "high celsius", "0.917786"):
        assert part in text


def test_the_figures_draw_the_fit():
    res = fit()
    ax = res.plot_life_stress("celsius", use=USE).axes[0]
    drawn = {line.get_label(): line.get_xydata() for line in ax.lines}
    assert_allclose(drawn["Median, low stress"][0], [150, 40913], atol=0.5)
    assert_allclose(drawn["Median, one line"][0], [150, 55269], atol=0.5)
    assert_allclose(drawn["Median, low stress"][-1], drawn["Median, high stress"][0])
    assert drawn["Use: 150"][0, 0] == 150
    assert "95% interval of the join" in ax.get_legend_handles_labels()[1]
    drawn = {
        line.get_label(): line.get_xydata() for line in res.plot_join().axes[0].lines
    }
    joins, llf = drawn["Two lines"].T
    assert (joins[llf.argmax()], llf.max()) == pytest.approx((res.join, res.llf))
    inside = joins[llf >= drawn["95% cut-off"][0, 1] - 1e-6]
    assert_allclose([inside.min(), inside.max()], res.join_conf_int())
    with pytest.raises(sa.DataError, match="bend in 'kv'"):
        censored().plot_life_stress("lot")


@pytest.mark.parametrize("corrected", [True, False])
def test_the_choice_of_cluster_correction_is_handed_on(corrected, tmp_path):
    df = CENSORED.assign(batch=np.arange(len(CENSORED)) // 2)
    options = {"groups": "batch", "use_correction": corrected}
    robust = {"cov_type": "cluster", "cov_kwds": options}

    def line(**more):
        return sa.LifeStressModel.from_formula(
            "hours ~ log(kv) + lot", df, status="failed", freq_weights="count", **more
        ).fit(**robust)

    direct = censored(data=df).model.fit(**robust)
    assert_allclose(line().join_point("kv").bse, direct.bse)
    direct.save(tmp_path / "fit.json")
    for res in (direct, sa.load(tmp_path / "fit.json")):
        assert_allclose(res.use_side({"kv": 5}).bse, line(subset="kv < 20").bse)


def test_segments_find_the_intercept_whatever_its_name_or_place():
    df = CENSORED.assign(lot=CENSORED["lot"] > CENSORED["lot"].median())
    expected = censored(data=df).segments["intercept"].to_numpy()
    options = {"status": df["failed"], "freq_weights": df["count"], "dist": "weibull"}
    cells = fit("hours ~ 0 + lot + log(kv)", df, stress="kv", **options)
    assert_allclose(cells.segments["intercept"], expected)
    exog = np.column_stack([np.log(df["kv"]), df["lot"], np.ones(len(df))])
    arrays = sa.LifeStressModel(df["hours"], exog, **options).fit().join_point(0)
    assert_allclose(arrays.segments["intercept"], expected)
    # Its conditions are design rows.
    assert arrays.use_side([1.6, 0, 1]).nobs == df.query("kv < 20")["count"].sum()


def test_counts_too_large_to_simulate_are_refused():
    res = censored(freq_weights="count * 1e9")
    for simulate in (res.test_join, lambda: res.join_conf_int(method="bootstrap")):
        with pytest.raises(sa.DataError, match="one by one"):
            simulate()
