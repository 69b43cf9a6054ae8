"""Families that supply only a distribution: see tests/families.py."""

import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import statsalt as sa
from tests.cases import DISTS, USE, A, assert_digits
from tests.families import (
    Defective,
    DefectiveModel,
    DefectiveSpec,
    FrailModel,
    MixedModel,
    PlainModel,
)
from tests.floor_model import FloorModel

pytestmark = pytest.mark.filterwarnings("ignore::statsalt.errors.LifeDataWarning")


def every_kind():
    """Motorettes with intervals, left-censored times, late entry and counts."""
    df = sa.datasets.load("motorettes").astype({"hours": float})
    upper = np.where(df.failed, df.hours * np.tile([1, 1.2], 20), np.inf)
    lower = np.where(df.index == 20, 0, df.hours)
    entry, count = np.where(lower > 1000, 300, 0), np.tile([1, 2, 3, 1], 10)
    return df.assign(hours=lower, upper=upper, entry=entry, count=count)


ALL = {"upper": "upper", "freq_weights": "count", "offset": "-log(celsius)"}


@pytest.mark.parametrize(
    "options",
    [
        *({"dist": dist} for dist in DISTS),
        {"entry": "entry"},
        {"sigma_formula": A, "dist": "lognormal"},
        {"sigma": 0.2},
    ],
    ids=str,
)
def test_the_closed_forms_and_the_concave_solver_equal_the_general_routines(options):
    own, general = (
        kind.from_formula(f"log10(hours) ~ {A}", every_kind(), **ALL, **options).fit()
        for kind in (sa.LifeStressModel, PlainModel)
    )

    def answers(res):
        near = res.params * 1.01
        yield from (res.params, res.llf, res.cov_params(), res.residuals("cox-snell"))
        yield from (res.model.loglikeobs(near), res.model.score_obs(near))
        yield from (res.model.hessian(near), res.model.fit(cov_type="HC0").bse)
        yield res.bootstrap(reps=5, rng=0).params
        for asked in ({"which": "quantile", "p": 1e-9}, {"which": "mean"}):
            yield res.get_prediction(USE, **asked).summary_frame()
        for which in ("cdf", "hazard"):
            estimate = res.get_prediction(USE, which=which, t=[100, 3e4])
            yield estimate.predicted, estimate.se
        yield res.get_prediction(USE, method="rstar").conf_int(0.1, side="lower")

    for ours, theirs in zip(answers(general), answers(own), strict=True):
        assert_allclose(ours, theirs, rtol=1e-6)


def circuits(shared, stop=np.inf, **options):
    df = shared("external/lfp1370")
    failed = (df.status == "Failure") & (df.hours <= stop)
    df = df.assign(hours=df.hours.clip(upper=stop), failed=failed)
    return DefectiveModel.from_formula(
        "hours ~ 1", df, status="failed", freq_weights="count", **options
    ).fit()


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


@cache
def limited():
    rng, x = np.random.default_rng(0), np.repeat([0.0, 1.0], 100)
    life = np.exp(3 - x) * rng.weibull(2, 200) / (rng.random(200) < 0.3).clip(1e-9)
    df = pd.DataFrame({"x": x, "t": life.clip(max=60), "failed": life < 60})
    return DefectiveModel.from_formula("t ~ x", df, status="failed").fit()


def test_a_quantile_past_the_share_is_infinite_and_has_a_finite_bound():
    res, use = limited(), {"x": 0}
    (b0, _, share, log_sigma), (_, most) = res.params, res.conf_int(method="lr").iloc[2]
    weak = stats.weibull_min(np.exp(-log_sigma), scale=np.exp(b0))
    p = [share / 2, (share + most) / 2, most + 0.01]
    lives = res.predict(use, which="quantile", p=p)
    assert_allclose(lives, [weak.median(), np.inf, np.inf])
    assert_allclose(res.predict(use, which="cdf", t=[0, np.inf]), [0, share])
    assert res.predict(use, which="mean")[0] == np.inf
    lower, upper = (
        res.get_prediction(use, which="quantile", p=p, method="lr").conf_int().T
    )
    assert np.isfinite([lower, upper]).tolist() == [[1, 1, 0], [1, 0, 0]]
    # A time is a lower limit of a quantile if p is an upper limit of F there.
    dual = res.get_prediction(use, which="cdf", t=lower[:2], method="lr").conf_int()
    assert_allclose(dual[:, 1], p[:2], rtol=1e-6)
    with pytest.raises(sa.DataError, match="no Wald interval"):
        res.get_prediction(use).conf_int()


def test_infinite_lives_have_an_acceleration_factor():
    res = limited()
    factor = res.acceleration_factor({"x": -1}, {"x": 1}).summary_frame()
    slope = res.params["x"], *res.conf_int().loc["x"][::-1]
    assert_allclose(factor.iloc[0, [0, 2, 3]], np.exp(-2 * np.array(slope)))
    df = res.model.simulate(res.params, rng=0)
    uneven = DefectiveModel.from_formula(
        "t ~ x", df, status="failed", sigma_formula="x"
    )
    with pytest.raises(sa.NotEstimableError, match="no ratio. Ask for a lower p"):
        uneven.fit().acceleration_factor({"x": -1}, {"x": 1})


def test_a_posterior_keeps_to_the_range_and_has_infinite_quantiles():
    t, counts = np.array([2.0, 5, 9, 14, 20, 60]), np.array([1, 2, 2, 1, 1, 30])
    model = DefectiveModel(t, status=t < 60, freq_weights=counts, sigma=0.7)
    res = model.fit_bayes({"const": (1, 4)})
    assert "'share' is uniform(0, 1)" in " ".join(str(res.summary()).split())
    # Brute force, on a grid.
    mu, share = np.linspace(-1, 6, 701)[:, None, None], np.arange(0.5, 2000) / 2000
    weak = stats.weibull_min(1 / 0.7, scale=np.exp(mu))
    terms = np.where(
        t < 60, share[:, None] * weak.pdf(t), 1 - share[:, None] * weak.cdf(t)
    )
    prior = stats.norm.pdf(mu[..., 0], 2.5, 1.5 / stats.norm.ppf(0.995))
    mass = (prior * (terms**counts).prod(axis=-1)).sum(axis=0).cumsum()
    limits = np.interp([0.025, 0.975], mass / mass[-1], share + 0.5 / 2000)
    assert_allclose(res.conf_int()[1], limits, rtol=0.005)
    assert res.predict([[1]])[0] == np.inf


def mixture(y, **options):
    return MixedModel(np.exp(y), dist="lognormal", **options).fit()


def brute_force(y):
    """Return scipy's highest log-likelihood within the ranges, from many starts."""

    def loss(x):
        mu, share, shift, log_ratio, log_sigma = x
        weak = stats.norm.pdf(y, mu + shift, np.exp(log_sigma + log_ratio))
        main = stats.norm.pdf(y, mu, np.exp(log_sigma))
        return -(np.log(share * weak + (1 - share) * main + 1e-300) - y).sum()

    bounds = [(None, None), (0, 0.5), (-8, -1), np.log([0.5, 4]), (-5, 3)]
    starts = [[y.mean(), 0.1, shift, 0, -0.5] for shift in (-1.5, -3, -5)]
    return -min(
        optimize.minimize(loss, x, bounds=bounds, tol=1e-12).fun for x in starts
    )


MAIN = 5 + 0.5 * stats.norm.ppf((np.arange(60) + 0.5) / 60)


def test_three_shapes_inside_their_ranges():
    y = np.append(MAIN, 2 + 0.6 * stats.norm.ppf((np.arange(12) + 0.5) / 12))
    res = mixture(y)
    assert len(res.params) == 5
    assert_allclose(res.llf, brute_force(y), atol=1e-6)
    assert res.natural_params().summary_frame().index.tolist() == [
        *("mu", "sigma", "share", "shift", "ratio")
    ]


def test_a_spike_is_not_admissible_so_the_fit_stops_at_the_end_of_a_range():
    y = np.append(MAIN, [1.0, 1.0, 1.0])  # with no range, their sigma would vanish
    with pytest.warns(sa.LifeDataWarning, match="on a boundary, at log_ratio = -0.693"):
        res = mixture(y)
    assert_allclose(res.llf, brute_force(y), atol=1e-6)
    assert "log_ratio" not in res.model.exog_names


def test_with_no_weak_units_the_fit_is_the_plain_one_with_a_note():
    y = 5 + 0.2 * stats.gamma.ppf((np.arange(60) + 0.5) / 60, 4)  # a short lower tail
    res, plain = mixture(y), sa.LifeStressModel(np.exp(y), dist="lognormal").fit()
    assert_allclose([*res.params, res.llf], [*plain.params, plain.llf])
    assert_allclose(res.llf, brute_force(y), atol=1e-6)
    note = " ".join(str(res.summary()).split())
    assert "on a boundary, at share = 0. So" in note
    assert "'shift', 'log_ratio' have no effect" in note
    life = {"which": "quantile", "p": 0.01, "method": "lr"}
    res.save("fit.json")
    for each in (res, sa.load("fit.json"), pickle.loads(pickle.dumps(res))):
        assert_allclose(
            each.get_prediction([[1]], **life).conf_int(),
            plain.get_prediction([[1]], **life).conf_int(),
        )
    assert len(res.model.simulate(res.params, rng=0)) == 60


def test_only_fits_that_estimate_the_same_shapes_have_a_chi_square_test():
    df = limited().model.simulate(limited().params, rng=0)
    free, flat = (
        DefectiveModel.from_formula(formula, df, status="failed").fit()
        for formula in ("t ~ x", "t ~ 1")
    )
    assert_allclose(free.compare_lr_test(flat)[::2], [2 * (free.llf - flat.llf), 1])
    y = np.append(MAIN, 2 + 0.6 * stats.norm.ppf((np.arange(12) + 0.5) / 12))
    with pytest.raises(sa.DataError, match="on a boundary, where the chi-square"):
        mixture(y).compare_lr_test(mixture(y, sigma=1.5))


def one_sample(model, t, stop=np.inf):
    data = {"t": np.minimum(t, stop), "failed": t < stop}
    return model.from_formula("t ~ 1", data, status="failed").fit()


EVEN = (np.arange(60) + 0.5) / 60


def test_a_frailty_is_scipy_s_burr_though_it_starts_at_an_end_and_overflows():
    t = stats.burr12(2, 1.25, scale=100).ppf(EVEN)
    res = one_sample(FrailModel, t)
    peer = stats.burr12(*stats.burr12.fit(t, 2, 1.25, floc=0, scale=100))
    assert_allclose(res.llf, peer.logpdf(t).sum(), atol=1e-5)
    mean = res.get_prediction({}, which="mean")
    assert_allclose(mean.predicted, peer.mean(), rtol=1e-3)
    assert mean.conf_int(0.5)[0, 0] < peer.mean() < mean.conf_int(0.5)[0, 1] < np.inf


def test_a_mean_is_finite_only_if_every_unit_can_fail():
    t = stats.weibull_min(2, scale=100).ppf(EVEN)
    ours, plain = (one_sample(kind, t) for kind in (DefectiveModel, sa.LifeStressModel))
    assert_allclose(
        *(r.get_prediction({}, which="mean").conf_int() for r in (ours, plain))
    )
    some = one_sample(DefectiveModel, np.append(t, [np.inf] * 2), 400)
    assert np.isinf(some.predict({}, which="mean")).all()
    with pytest.raises(sa.DataError, match="infinite and has no interval"):
        some.get_prediction({}, which="mean", method="lr").conf_int()


def test_plots_where_most_units_never_fail():
    t = np.append(stats.weibull_min(2, scale=100).ppf(EVEN), [np.inf] * 140)
    res = one_sample(DefectiveModel, t, 400)
    reliability = res.plot_reliability().axes[0].lines[0].get_ydata()
    assert_allclose(reliability[-1], 1 - 0.98 * 0.3, rtol=1e-3)
    assert res.plot_probability().axes[0].collections  # the band


def test_a_life_with_no_scatter_has_no_bounds_until_sigma_is_assumed():
    data = {
        "x": np.repeat([1, 2, 3], 8),
        "t": [500] * 24,
        "failed": np.arange(24) == 23,
    }
    model = FloorModel.from_formula("t ~ x", data, status="failed")
    for call in (model.fit, model.fit_bounds):
        with pytest.raises(sa.NotEstimableError, match="Assume the scatter"):
            call()
    known = FloorModel.from_formula("t ~ x", data, status="failed", sigma=0.5)
    assert not known.fit_bounds().has_estimate


@pytest.mark.parametrize(
    ("members", "said"),
    [
        ({"shapes": {"share": (0, np.inf)}}, "estimate log_share"),
        ({"shapes": {"share": (1, 0)}}, "the lower first"),
        ({"shapes": {"log_shape": (0, 1)}}, "Rename"),
        ({"may_survive": False}, "needs may_survive"),
        ({"logsf": lambda *a, **k: 2 * Defective.logsf(*a, **k)}, "not complements"),
        ({"logpdf": lambda s, y, **k: Defective.logpdf(s, y, **k) - y}, "log life"),
        (
            {"call": lambda s, f, y, v: Defective.call(s, f, y - 0.01 * v[0], v)},
            "scales_time",
        ),
    ],
)
def test_a_mistake_in_a_family_is_named(members, said, monkeypatch):
    with pytest.raises(TypeError, match=said):
        monkeypatch.setattr(DefectiveSpec, "life", type("Own", (Defective,), members))
        one_sample(DefectiveModel, 100 * EVEN)
