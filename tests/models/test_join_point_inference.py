"""Intervals that allow for the join, and the test of one line against two."""

import warnings
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import statsalt as sa
from statsalt.inference.profile import cutoff_at, profile_limit
from statsalt.inference.targets import Linear
from statsalt.models.contract import fitted_of

PAPER = sa.datasets.load("mechanism_change")
ARRHENIUS = "log(hours) ~ arrhenius(celsius, 'C')"
CUT = stats.chi2.ppf(0.95, 1)


@pytest.fixture
def quiet():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sa.LifeDataWarning)
        yield


def made_up(seed, bend=-1.0, sigma=0.5, levels=8, units=4):
    x = np.repeat(np.arange(1.0, levels + 1), units)
    y = 9 - 0.5 * x + bend * np.maximum(x - (levels + 0.6) / 2, 0)
    y += np.random.default_rng(seed).normal(0, sigma, len(x))
    return pd.DataFrame({"x": x, "t": np.exp(y)})


def model(df, formula="t ~ x", **options):
    return sa.JoinPointModel.from_formula(formula, df, **options)


def hinged(x, joins):
    x, joins = np.broadcast_arrays(np.asarray(x, float), joins[:, None])
    return np.stack([np.ones_like(x), x, np.maximum(x - joins, 0)], axis=-1)


def least_squares(df, joins):
    """Return the coefficients, (X'X)^-1 and the sum of squares at each join."""
    exog, y = hinged(df["x"], joins), np.log(df["t"].to_numpy())
    inverse = np.linalg.inv(exog.swapaxes(1, 2) @ exog)
    b = np.einsum("sij,snj,n->si", inverse, exog, y)
    return b, inverse, ((y - np.einsum("sni,si->sn", exog, b)) ** 2).sum(axis=1)


@pytest.mark.parametrize("seed", range(6))
def test_lr_limits_are_the_union_over_a_dense_grid_of_joins(seed, quiet):
    # At a given join, the limits of a linear function are in closed form.
    df, joins = made_up(seed), np.linspace(1, 8, 7001)[1:-1]
    res, (b, inverse, ssr) = model(df).fit(), least_squares(df, joins)
    room = ssr.min() * np.exp(CUT / len(df)) - ssr
    inside = room > 0

    def union(rows):
        centre = (rows * b).sum(axis=1)[inside]
        half = np.sqrt((np.einsum("si,sij,sj->s", rows, inverse, rows) * room)[inside])
        return [(centre - half).min(), (centre + half).max()]

    assert np.ptp(np.floor(joins[inside])) >= 1  # the set crosses a level
    assert_allclose(res.join_conf_int(), joins[inside][[0, -1]], atol=1.1e-3)
    at = [0, 3.5, 4, 4.3, 4.8, 10]
    rows = hinged(at, joins)
    ours = np.log(res.get_prediction({"x": at}, method="lr").conf_int())
    assert_allclose(ours, [union(rows[:, i]) for i in range(6)], atol=1e-5)
    factor = res.acceleration_factor({"x": 3.5}, {"x": 4.8}, method="lr").conf_int()
    assert_allclose(np.log(factor[0]), union(rows[:, 1] - rows[:, 4]), atol=1e-5)
    table = res.conf_int(method="lr").to_numpy()
    each = [union(np.tile(row, (len(joins), 1))) for row in np.eye(3)]
    assert_allclose(table[:3], each, atol=1e-5)
    assert_allclose(table[3], res.join_conf_int())


@pytest.mark.parametrize(
    ("dist", "what"),
    [
        ("weibull", {"which": "quantile", "p": 0.1}),
        ("loglogistic", {"which": "mean"}),
        ("lognormal", {"which": "cdf", "t": 3000}),
    ],
)
def test_censored_lr_limits_are_the_farthest_of_ordinary_fits(dist, what):
    df = made_up(3).assign(
        failed=lambda d: d["t"] < 4000, t=lambda d: d["t"].clip(0, 4000)
    )
    res = model(df, status="failed", dist=dist).fit()

    def end(join, side):
        one = sa.LifeStressModel.from_formula(
            "t ~ x + h",
            df.assign(h=(df["x"] - join).clip(0)),
            status="failed",
            dist=dist,
        ).fit()
        alpha = stats.chi2.sf(max(CUT - 2 * (res.llf - one.llf), 1e-3), 1)
        estimate = one.get_prediction({"x": 0, "h": 0}, method="lr", **what)
        return (1 - 2 * side) * np.log(estimate.conf_int(alpha)[0, side])

    low, high = res.join_conf_int()
    edges = [low, *np.arange(np.ceil(low), high), high]
    ours = np.log(res.get_prediction({"x": 0}, method="lr", **what).conf_int()[0])
    for side in (0, 1):
        searches = [
            optimize.minimize_scalar(
                end, bounds=gap, args=(side,), options={"xatol": 1e-4}
            ).fun
            for gap in pairwise(edges)
        ]
        farthest = min(searches + [end(level, side) for level in edges[1:-1]])
        assert (1 - 2 * side) * ours[side] == pytest.approx(farthest, abs=1e-6)


def test_wald_errors_inside_a_gap_are_those_of_the_free_lines():
    res = model(PAPER, ARRHENIUS).fit()
    x = sa.arrhenius(PAPER["celsius"][:6], "C").to_numpy()
    leverage = 1 / 6 + (sa.arrhenius(150, "C") - x.mean()) ** 2 / (6 * x.var())
    life = res.get_prediction({"celsius": 150})
    assert life.se / life.predicted == pytest.approx(np.sqrt(leverage * res.ssr / 18))


def test_a_join_at_a_kink_has_errors_that_ignore_the_term_s_sign():
    df = made_up(0, sigma=0.05, bend=0, levels=7)
    df["t"] *= np.exp(0.3 * (df["x"] == 4) - (df["x"] - 4).clip(0))
    up, down = model(df).fit(), model(df, "t ~ I(-x)").fit()
    at = {"x": [0, 4, 9]}
    assert up.join == down.join == 4
    assert_allclose(up.get_prediction(at).se, down.get_prediction(at).se)
    assert "kink" in str(up.summary())
    assert up.use_side({"x": 0}).nobs == 16


@pytest.mark.parametrize("method", ["wald", "lr", "bootstrap"])
@pytest.mark.parametrize("term", ["x", "I(-x)"])
def test_a_plausible_outer_gap_opens_the_end_that_it_bends_towards(method, term):
    x = np.repeat([1.0, 2, 3, 4, 5, 6], 4)
    y = np.repeat([9, 8.6, 7.2, 5.2, 3.2, 1.2], 4) + np.tile([-0.6, -0.2, 0.2, 0.6], 6)
    res = model(pd.DataFrame({"x": x, "t": np.exp(y)}), f"t ~ {term}").fit()
    assert res.join > 2 and res.join_conf_int()[0] == 1
    life = res.get_prediction({"x": [0.9, 1, 7]}, method=method, reps=200, rng=0)
    with pytest.warns(sa.LifeDataWarning, match="open end"):
        ends = life.conf_int()
    assert ends[0, 0] == 0
    assert np.isfinite(np.log(ends.ravel()[1:])).all()
    assert life.conf_int(0.9)[0, 0] > 0  # a set that leaves the gap out


def test_with_no_evident_bend_both_ends_are_open(quiet):
    res = model(made_up(1, bend=0)).fit()
    assert res.join_conf_int().tolist() == [1, 8]
    assert res.get_prediction({"x": 0}, method="lr").conf_int().tolist() == [
        [0, np.inf]
    ]


def test_a_plausible_join_with_no_maximum_opens_the_lr_interval(quiet):
    x = np.repeat([1.0, 2, 3, 4, 5, 6], 4)
    y = np.repeat([9, 9.0, 7.7, 5.8, 3.8, 1.8], 4) + np.tile([-0.9, -0.3, 0.3, 0.9], 6)
    y[:4] = 7
    res = model(pd.DataFrame({"x": x, "t": np.exp(y)}), status=x > 1).fit()
    low, high = res.get_prediction({"x": 1}, method="lr").conf_int()[0]
    assert low > 0 and high == np.inf
    with pytest.warns(sa.LifeDataWarning, match="Only method='auto'"):
        res.get_prediction({"x": 1}).conf_int()
    assert "Only method='auto'" in " ".join(str(res.summary()).split())


def test_lr_limits_shrink_with_the_scatter_however_small():
    widths = []
    for sigma in (1e-4, 1e-9):
        life = (
            model(made_up(0, sigma=sigma)).fit().get_prediction({"x": 0}, method="lr")
        )
        widths.append(np.ptp(np.log(life.conf_int())) / sigma)
    assert widths[1] == pytest.approx(widths[0], rel=1e-3)


def test_solve_stress_inverts_the_interval_of_life():
    res = model(PAPER, ARRHENIUS).fit()
    low, high = res.solve_stress("celsius", t=6000, method="lr").conf_int()[0]
    lives = res.get_prediction({"celsius": [low, high]}, method="lr").conf_int()
    assert_allclose(lives.diagonal(), 6000)


@pytest.mark.parametrize("options", [{}, {"dist": "weibull", "status": "t < 6000"}])
def test_each_bootstrap_replicate_is_a_fresh_search(options, quiet):
    df = made_up(0)
    res = model(df.assign(t=df["t"].clip(0, 6000)) if options else df, **options).fit()
    fitted = fitted_of(res)
    times = fitted.scheme().draw(fitted.lifetimes(), 8, np.random.default_rng(0))
    fits = fitted.refit()(times)
    assert fits.found.all() and len(set(np.floor(fits.params[:, 3]))) > 1
    for i in range(8):
        one = times.take(i)
        rows = {"x": df["x"].to_numpy()[one.row], "t": np.exp(one.y), "n": one.weight}
        failed = np.arange(len(one.y)) < one.exact.stop
        alone = model(
            pd.DataFrame(rows), status=failed, freq_weights="n", dist=res.model.dist
        ).fit()
        assert_allclose(fits.params[i], alone.params, rtol=1e-7)
        assert_allclose(fits.cov[i], fitted_of(alone).cov, rtol=1e-5, atol=1e-10)


def test_the_bootstrap_of_a_sharp_bend_is_the_t_interval():
    res = model(PAPER, ARRHENIUS).fit()
    life = res.get_prediction({"celsius": 150}, method="bootstrap", reps=10_000, rng=0)
    half = stats.t.ppf(0.975, 14) * np.sqrt(18 / 14) * life.se / life.predicted
    assert_allclose(
        np.log(life.conf_int() / life.predicted)[0], half * [-1, 1], rtol=0.05
    )


def test_the_simulated_cut_off_of_a_sharp_bend_is_the_f_test_s():
    # Inside one gap, a given join is a linear restriction on two free lines.
    res = model(PAPER, ARRHENIUS).fit()
    cut = 18 * np.log1p(stats.f.ppf(0.95, 1, 14) / 14)
    exact = res.join_conf_int(stats.chi2.sf(cut, 1))
    simulated = res.join_conf_int(method="bootstrap", reps=10_000, rng=0)
    assert_allclose(simulated, exact, atol=0.2)
    assert np.ptp(simulated) > np.ptp(res.join_conf_int()) + 1
    with pytest.raises(sa.DataError, match="at least 19"):
        res.join_conf_int(method="bootstrap", reps=10)


def test_a_robust_fit_is_bootstrapped_with_weights():
    boot = model(PAPER, ARRHENIUS).fit(cov_type="HC0").bootstrap(reps=50, rng=0)
    assert "weights" in boot.scheme
    assert boot.params["join_term"].mean() == pytest.approx(24.47, abs=0.1)


def test_sup_f_on_won_and_kongs_data():
    test = model(PAPER, ARRHENIUS).fit().test_join(rng=0)
    assert test.statistic == pytest.approx(116.69, abs=5e-3)
    assert (test.pvalue, test.df) == (1 / 2001, None)


def test_the_p_value_matches_a_plain_simulation_on_a_grid():
    df, joins = made_up(5, bend=-0.25, levels=5, units=3), np.linspace(2, 4, 81)
    y = np.column_stack(
        [np.log(df["t"]), np.random.default_rng(0).normal(size=(15, 20_000))]
    )

    def ssr(exog):
        return (y**2).sum(axis=0) - ((np.linalg.qr(exog)[0].T @ y) ** 2).sum(axis=0)

    designs = hinged(df["x"], joins)
    two = np.min([ssr(exog) for exog in designs], axis=0)
    sup_f = (ssr(designs[0, :, :2]) - two) / 2 / (two / 11)
    test = model(df).test_join(reps=20_000, rng=1)
    assert test.statistic == pytest.approx(sup_f[0], rel=1e-3)
    assert 0.05 < test.pvalue < 0.9
    assert test.pvalue == pytest.approx(np.mean(sup_f[1:] > sup_f[0]), abs=0.015)


def test_the_censored_test_holds_its_level():
    # A quick cousin of sim_join_point.py: p-values under one line are uniform.
    pvalues = []
    for seed in range(80):
        df = made_up(seed, bend=0, levels=4, units=6)
        stopped = model(df.assign(t=df["t"].clip(0, 6000)), status="t < 6000")
        pvalues.append(stopped.test_join(reps=19, rng=seed).pvalue)
    assert np.mean(pvalues) == pytest.approx(0.525, abs=3 * 0.29 / np.sqrt(80))
    assert np.mean(np.array(pvalues) <= 0.05) < 0.05 + 3 * np.sqrt(0.05 * 0.95 / 80)


def test_survivors_that_tell_nothing_give_the_exact_test_s_p_value():
    df = made_up(5, bend=-0.25, levels=5, units=3)
    exact = model(df).test_join(reps=20_000, rng=0)
    early = df.drop_duplicates("x").assign(t=1e-3)
    refitted = model(pd.concat([df, early]), status="t > 1").test_join(reps=1500, rng=0)
    assert refitted.statistic == pytest.approx(15 * np.log1p(exact.statistic * 2 / 11))
    assert refitted.pvalue == pytest.approx(exact.pvalue, abs=0.04)


@pytest.mark.parametrize(("bend", "found"), [(0, False), (-2, True)])
def test_inspection_data_are_simulated_and_not_reweighted(bend, found):
    df = made_up(1, bend=bend, levels=6, units=10)
    week = np.floor(2 * np.log(df["t"]))
    df = df.assign(t=np.exp(week / 2), upper=np.exp((week + 1) / 2))
    test = model(df, upper="upper").test_join(reps=99, rng=0)
    assert "inspections" in test.notes[1]
    assert (test.pvalue <= 0.05) == found


def test_one_seed_gives_one_answer_and_huge_counts_cost_nothing():
    df = made_up(1, bend=0)
    assert model(df).test_join(rng=3).pvalue == model(df).test_join(rng=3).pvalue
    huge = model(df.assign(n=10**9), freq_weights="n").test_join(rng=0)
    assert huge.pvalue == 1 / 2001


def test_won_and_kongs_statistic():
    res = model(PAPER, "y_printed ~ x_printed", response="log10").fit()
    with pytest.warns(sa.LifeDataWarning, match="not F-distributed"):
        test = res.test_join(method="won-kong")
    # Recomputed from their Table 6.2; they print 11.71.
    assert test.statistic == pytest.approx(13.40, abs=5e-3)
    assert test.df == (6, 4)
    assert test.pvalue == pytest.approx(stats.f.sf(test.statistic, 6, 4))
    assert "9%" in str(test)


@pytest.mark.parametrize(
    ("options", "call", "message"),
    [
        ({"dist": "weibull"}, {"method": "won-kong"}, "complete lognormal"),
        ({"status": "hours < 27100"}, {"method": "won-kong"}, "complete lognormal"),
        ({"subset": "celsius < 250"}, {"method": "won-kong"}, "more units on the hot"),
        ({}, {"method": "f"}, "method must be"),
        ({}, {"reps": 0}, "reps"),
        ({}, {"rng": "a"}, "rng"),
        ({"freq_weights": np.full(18, 1.5)}, {}, "whole numbers"),
    ],
)
def test_tests_that_do_not_apply(options, call, message):
    with pytest.raises(sa.DataError, match=message):
        model(PAPER, ARRHENIUS, **options).test_join(**call)


def test_conditional_intervals_are_refused():
    with pytest.raises(sa.DataError, match="not exact"):
        model(PAPER, ARRHENIUS).fit().conf_int(method="conditional")


def test_the_shared_profile_sees_the_join():
    # The bend is sharp, so the join's region lies in one gap, where all is smooth.
    # The family's own search, which is checked against brute force, is the reference.
    res = model(PAPER, ARRHENIUS).fit()
    fit = fitted_of(res).fit
    assert_allclose(res.model.loglike(res.params), res.llf)
    each = [Linear(row[None]) for row in np.eye(len(fit.params))]
    shared = [
        [profile_limit(fit, one, side, cutoff_at(fit, 0.75)) for side in (-1, 1)]
        for one in each
    ]
    assert_allclose(shared, res.conf_int(0.5, method="lr"), rtol=1e-6)
