"""The bootstrap: schemes against closed forms, and refits against single fits."""

import joblib
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import statsalt as sa
from statsalt.models.contract import fitted_of
from tests.cases import DISTS, USE, A, b10, capacitors, fit, fluid, motorettes

STAGGERED = {"t": [1, 2, 3, 4, 5, 6, 7, 8], "failed": [1, 0, 1, 0, 1, 1, 0, 1]}


@pytest.mark.parametrize(
    ("make", "scheme"),
    [
        (fluid, "complete data"),
        (capacitors, "(Type II)"),
        (motorettes, "(Type I)"),
        (lambda: fit("t ~ 1", STAGGERED, status="failed"), "random weights"),
        (lambda: fluid(upper="minutes * 2"), "random weights"),
        (lambda: fluid(entry="minutes / 100"), "random weights"),
        (lambda: fluid().model.fit(cov_type="HC0"), "random weights"),
    ],
)
def test_the_scheme_is_told_from_the_data_and_named(make, scheme):
    res = make()
    draws = res.bootstrap(reps=50, rng=0)
    assert scheme in draws.scheme
    assert len(draws.params) + draws.n_dropped == 50
    assert scheme in res.natural_params(method="bootstrap", reps=50, rng=0).notes[0]


@pytest.mark.parametrize("dist", DISTS)
@pytest.mark.parametrize("robust", [False, True])
def test_batch_refits_equal_single_fits(dist, robust):
    from statsalt.core.censoring import RandomWeights

    free = {"sigma_formula": A} if dist == "lognormal" else {}
    res = motorettes(f"log10(hours) ~ {A}", dist=dist, offset="-log10(celsius)", **free)
    fitted = fitted_of(res)
    scheme = RandomWeights(fitted.spec.records) if robust else fitted.scheme()
    times = scheme.draw(fitted.lifetimes(), 4, np.random.default_rng(1))
    fits = fitted.refit()(times)
    for i in range(4):
        data = {
            "hours": np.exp(np.broadcast_to(times.y, times.weight.shape)[i]),
            "celsius": fitted.data.columns["celsius"][times.row],
        }
        single = fit(
            f"log10(hours) ~ {A}",
            data,
            status=np.arange(len(times.row)) < times.exact.stop,
            freq_weights=times.weight[i],
            offset="-log10(celsius)",
            dist=dist,
            **free,
        )
        assert_allclose(fits.params[i], single.params, rtol=1e-7)
        assert_allclose(fits.cov[i], single.cov_params(), rtol=1e-5)
        assert_allclose(fits.llf[i], single.llf)


def test_time_censoring_keeps_each_stop_and_the_chance_of_failing():
    res = motorettes()
    fitted = fitted_of(res)
    times = fitted.scheme().draw(fitted.lifetimes(), 4000, np.random.default_rng(0))
    celsius = fitted.data.columns["celsius"][times.row]
    for level, stop in {150: 8064, 170: 5448, 190: 1680, 220: 528}.items():
        here = celsius == level
        assert (times.weight[:, here].sum(axis=1) == 10).all()
        assert_allclose(np.exp(times.y[:, here].max(axis=1)), stop)
        failures = times.weight[:, times.exact][:, here[times.exact]].sum(axis=1)
        chance = res.predict({"celsius": level}, which="cdf", t=stop)[0]
        assert_allclose(failures.mean(), 10 * chance, atol=0.1)


def test_progressive_exponential_data_give_the_chi_square_interval():
    data = {"t": [1, 1, 3, 4, 4], "failed": [1, 0, 1, 1, 0], "n": [1, 5, 2, 1, 3]}
    res = fit("t ~ 1", data, status="failed", freq_weights="n", dist="exponential")
    mean = res.get_prediction({}, which="mean", method="bootstrap", reps=20000, rng=0)
    assert "progressive" in mean.notes[0]
    assert_allclose(
        mean.conf_int()[0], 2 * 28 / stats.chi2.isf([0.025, 0.975], 8), 0.03
    )


def test_studentising_gives_the_t_interval():
    y = np.array([1.0, 2, 2.5, 4, 7])
    res = fit("y ~ 1", {"y": y}, response="log", dist="lognormal")
    ends = res.bootstrap(reps=20000, rng=0).conf_int().iloc[0]
    assert_allclose(ends, stats.t.interval(0.95, 4, y.mean(), stats.sem(y)), atol=0.1)


def test_time_censored_limits_are_no_closer_than_walds():
    res = motorettes(dist="exponential")
    wald, boot = (b10(res, USE, m, rng=1).conf_int()[0] for m in ("wald", "bootstrap"))
    assert boot[0] == pytest.approx(wald[0])
    assert boot[1] > wald[1]


def test_totals_stopped_by_time_draw_poisson_failures():
    model = sa.LifeStressModel.from_totals(
        "t ~ 1", {"t": [100.0], "r": [25]}, failures="r", stopped="time"
    )
    failures = 100 / np.exp(model.fit().bootstrap(reps=4000, rng=0).params.Intercept)
    assert_allclose(failures, failures.round())
    assert_allclose([failures.mean(), failures.var()], 25, rtol=0.08)


def test_weights_follow_whole_clusters():
    rng, lot = np.random.default_rng(0), np.repeat(np.arange(100), 8)
    t = np.exp(rng.normal(size=100)[lot] + 0.3 * rng.normal(size=800))
    model = sa.LifeStressModel(t, dist="lognormal")
    res = model.fit(cov_type="cluster", cov_kwds={"groups": lot})
    assert res.bse[0] > 2 * model.fit().bse[0]
    assert_allclose(res.bootstrap(reps=1000, rng=0).params.std(axis=0), res.bse, 0.12)
    ends = res.conf_int(method="bootstrap", reps=1000, rng=0)
    assert_allclose(np.diff(ends), np.diff(res.conf_int()), rtol=0.15)


def test_replicates_without_an_estimate_are_counted():
    data = {"t": [2, 4, 9], "failed": [1, 1, 0], "n": [1, 1, 1000]}
    res = fit("t ~ 1", data, status="failed", freq_weights="n", dist="exponential")
    with pytest.warns(sa.LifeDataWarning, match="have no estimate"):
        draws = res.bootstrap(reps=4000, rng=0)
    assert_allclose(draws.n_dropped / 4000, np.exp(-2), atol=0.02)  # Poisson(2) is 0


def test_too_few_replicates_for_the_level():
    with pytest.warns(sa.LifeDataWarning, match="Raise reps"):
        fluid().conf_int(method="bootstrap", reps=10, rng=0)


@pytest.mark.parametrize(
    "options", [{"reps": 0}, {"reps": 2.5}, {"rng": "a"}, {"n_jobs": 0}, {"seed": 1}]
)
def test_bad_options(options):
    with pytest.raises(sa.DataError, match=next(iter(options))):
        fluid().bootstrap(**options)


def test_a_seed_gives_the_same_numbers_on_any_workers():
    res = motorettes()
    ends = b10(res, USE, "bootstrap", reps=1200, rng=7).conf_int()
    for options in [{"rng": np.random.default_rng(7)}, {"rng": 7, "n_jobs": 2}]:
        assert_array_equal(
            b10(res, USE, "bootstrap", reps=1200, **options).conf_int(), ends
        )
    assert (b10(res, USE, "bootstrap", reps=1200, rng=8).conf_int() != ends).any()


@pytest.mark.parametrize("n_jobs", [1, -1])
def test_a_local_dask_cluster_does_the_work(n_jobs):
    distributed = pytest.importorskip("distributed")
    res = motorettes()
    expected = res.bootstrap(reps=1500, rng=3).params
    options = {"n_workers": 2, "processes": False, "dashboard_address": None}
    with (
        distributed.LocalCluster(
            host="127.0.0.1", protocol="tcp://", **options
        ) as cluster,
        distributed.Client(cluster),
        joblib.parallel_config(backend="dask"),
    ):
        assert_array_equal(
            res.bootstrap(reps=1500, rng=3, n_jobs=n_jobs).params, expected
        )
        assert sum(w.state.executed_count for w in cluster.workers.values()) > 0


def test_random_weight_limits_are_widened_from_the_normal_tail_to_students():
    # Closed form: with exponential weights on n exponential lives, the refitted mean
    # is a Dirichlet average. With one life of 2 among four of 1, it is 1 + Beta(1, 4).
    model = sa.LifeStressModel([1, 1, 1, 1, 2], dist="exponential")
    res = model.fit(cov_type="HC0")
    life = res.get_prediction(
        [[1]], which="mean", method="bootstrap", reps=20_000, rng=0
    )
    tails = stats.norm.cdf(stats.t(5 - 1).ppf([0.05, 0.95]))  # 1.7% where 5% was asked
    reached = stats.beta(1, 4).cdf(life.conf_int(0.1)[0] - 1)
    assert_allclose(reached, tails, atol=0.003)  # three binomial standard errors
