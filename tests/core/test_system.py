import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

from statsalt.core.distributions import distribution
from statsalt.inference.plain_life import PlainLife
from statsalt.inference.targets import Linear
from statsalt.models.competing.targets import FirstFailure

PEERS = {
    "weibull": lambda mu, s: stats.weibull_min(1 / s, scale=np.exp(mu)),
    "lognormal": lambda mu, s: stats.lognorm(s, scale=np.exp(mu)),
    "loglogistic": lambda mu, s: stats.fisk(1 / s, scale=np.exp(mu)),
    "genexp": lambda mu, s: stats.exponweib(s, 1, scale=np.exp(mu)),
}
# Each mode is (distribution, location, sigma or shape).
MIXTURES = [
    [("weibull", 5, 0.4), ("lognormal", 5.5, 1)],
    [("weibull", 5, 0.02), ("weibull", 12, 3)],
    [("lognormal", 3, 0.05), ("loglogistic", 6, 1.5), ("genexp", 4, 0.3)],
    [("genexp", 1, 200), ("lognormal", 4, 2)],
]


@pytest.fixture(autouse=True)
def _quiet():
    """The core leaves floating-point warnings to its callers."""
    with np.errstate(all="ignore"):
        yield


def system(modes):
    """Return a life whose parameters are each location and log spread, and those."""
    rows = np.eye(2 * len(modes)).reshape(len(modes), 2, 1, -1)
    lives = [
        PlainLife(distribution(name), *map(Linear, own))
        for (name, _, _), own in zip(modes, rows, strict=True)
    ]
    params = np.ravel([(mu, np.log(spread)) for _, mu, spread in modes])
    return FirstFailure(tuple(lives)), params


def log_mean(modes):
    life, params = system(modes)
    return life.log_mean(params)[0][0]


def shares(modes, until):
    life, params = system(modes)
    return life.shares(params, until)[0]


def tail(name, peer, t):
    # scipy's exponweib.sf loses the early failures of a small shape.
    return 1 - peer.cdf(t) if name == "genexp" else peer.sf(t)


def survival(modes, t):
    return np.prod([tail(name, PEERS[name](mu, s), t) for name, mu, s in modes], axis=0)


@pytest.mark.parametrize("modes", MIXTURES)
def test_quantiles_invert_the_product_of_scipys_survival_curves(modes):
    p = np.array([1e-6, 0.1, 0.5, 0.999999])
    life, params = system(modes)
    y = life.log_quantile(params, p)[0]
    assert_allclose(1 - survival(modes, np.exp(y)), p, rtol=1e-8)
    assert_allclose(np.exp(life.cumulative_hazard(params, y)[0]), -np.log1p(-p))


@pytest.mark.parametrize("modes", MIXTURES)
def test_the_mean_and_the_shares_match_a_fine_simpson_rule(modes):
    y = np.linspace(-70, 12, 82_001)
    t = np.exp(y)
    mean = integrate.simpson(t * survival(modes, t), x=y)
    assert np.exp(log_mean(modes)) == pytest.approx(mean, rel=1e-8)
    densities = [
        np.nan_to_num(t * PEERS[name](mu, s).pdf(t))
        * survival(modes[:j] + modes[j + 1 :], t)
        for j, (name, mu, s) in enumerate(modes)
    ]
    for until, last in ((np.inf, y.size), (3.0, 73_001)):
        parts = integrate.simpson(np.array(densities)[:, :last], x=y[:last])
        assert_allclose(shares(modes, until), parts / parts.sum(), atol=1e-7)


@pytest.mark.parametrize("sigma", [0.001, 0.5, 10])
def test_weibull_modes_of_one_shape_make_a_weibull(sigma):
    location = 7 + sigma * np.array([0, 1, 2.5])
    modes = [("weibull", mu, sigma) for mu in location]
    mu = -sigma * special.logsumexp(-location / sigma)
    assert log_mean(modes) == pytest.approx(mu + special.gammaln(1 + sigma))
    for until in (np.inf, 7 - 500 * sigma):
        assert_allclose(shares(modes, until), special.softmax(-location / sigma))


@pytest.mark.parametrize("sigma", [0.3, 1.5, 1.998])
def test_two_loglogistic_modes_have_a_mean_where_one_alone_has_none(sigma):
    modes = [("loglogistic", 0, sigma)] * 2
    mean = sigma * special.beta(sigma, 2 - sigma)
    assert np.exp(log_mean(modes)) == pytest.approx(mean, rel=1e-7)
    assert log_mean([("loglogistic", 0, 2.01)] * 2) == np.inf


HEAVY = [("loglogistic", 0, 1.9), ("loglogistic", 1, 2.05)]


@pytest.mark.parametrize("modes", [*MIXTURES, HEAVY])
@pytest.mark.parametrize(
    ("which", "at"),
    [("quantile", 0.3), ("mean", 0), ("hazard", 18), ("cdf", 18), ("cdf", 1e-87)],
)
def test_derivatives_match_differences(modes, which, at):
    life, params = system(modes)
    assert_smooth(life.target(which, np.array([float(at)])), params)


def test_the_tail_s_weight_is_that_of_the_summed_powers():
    life, params = system(HEAVY)
    assert_allclose(life.guard().evaluate(params)[0], -np.log(1 / 1.9 + 1 / 2.05))
    assert_smooth(life.guard(), params)
    assert system(MIXTURES[2])[0].guard() is None


def assert_smooth(target, params):
    steps = 1e-6 * np.eye(len(params))
    ahead, behind = (target.evaluate(params + s)[0][:, 0] for s in (steps, -steps))
    assert_allclose(target.evaluate(params)[1][0], (ahead - behind) / 2e-6, 1e-5, 1e-7)
