"""Values and derivatives far into both tails, against 80-digit arithmetic."""

import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from statsalt.core.distributions import DISTRIBUTIONS

NAMES = ["weibull", "lognormal", "loglogistic", "genexp"]


def exact(name, function, u, s):
    z = u if name == "genexp" else u / mp.exp(s)
    x, shape = mp.exp(z), mp.exp(s)
    base = -mp.expm1(-x)
    if name == "genexp":
        log_cdf = shape * (mp.log(base) if x < 1 else mp.log1p(-mp.exp(-x)))
        values = (
            shape * mp.exp(log_cdf + z - x) / base,
            -mp.expm1(log_cdf),
            mp.exp(log_cdf),
        )
    elif name == "weibull":
        values = mp.exp(z - x - s), mp.exp(-x), base
    elif name == "lognormal":
        values = mp.npdf(z) / shape, mp.ncdf(-z), mp.ncdf(z)
    else:
        values = x / (1 + x) ** 2 / shape, 1 / (1 + x), x / (1 + x)
    return mp.log(values[["logpdf", "logsf", "logcdf"].index(function)])


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("function", ["logpdf", "logsf", "logcdf"])
@pytest.mark.parametrize("u", [-800, -45, -20, -3, 0.2, 3.5, 3.7, 7, 25])
@np.errstate(all="ignore")
def test_jet_matches_finite_differences(name, function, u):
    with mp.workdps(80):
        h = mp.mpf(10) ** -20
        f = {
            (i, j): exact(name, function, u + i * h, mp.mpf(0.4) + j * h)
            for i in (-1, 0, 1)
            for j in (-1, 0, 1)
        }
        expected = [
            f[0, 0],
            (f[1, 0] - f[-1, 0]) / (2 * h),
            (f[0, 1] - f[0, -1]) / (2 * h),
            (f[1, 0] - 2 * f[0, 0] + f[-1, 0]) / h**2,
            (f[1, 1] - f[1, -1] - f[-1, 1] + f[-1, -1]) / (4 * h**2),
            (f[0, 1] - 2 * f[0, 0] + f[0, -1]) / h**2,
        ]
    jet = DISTRIBUTIONS[name].jet(function, np.array([u], float), np.array([0.4]))
    assert_allclose(np.ravel(jet), np.array(expected, float), rtol=1e-9, atol=1e-10)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("s", [-2.0, 0.5, 60.0])
@np.errstate(all="ignore")
def test_quantile_inverts_the_distribution_function(name, s):
    dist, p = DISTRIBUTIONS[name], np.array([1e-12, 0.1, 0.5, 1 - 1e-9])
    u = dist.quantile(p, np.array(s))[0]
    with mp.workdps(50):
        back = [float(mp.exp(exact(name, "logcdf", mp.mpf(x), mp.mpf(s)))) for x in u]
    assert_allclose(back, p, rtol=1e-10)
    assert_allclose(dist.paper.cdf(dist.standardize(u, np.array(s))[0]), p, rtol=1e-10)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("u", [-40, 0, 3, 6, 30])
@np.errstate(all="ignore")
def test_hazard_in_both_tails(name, u):
    with mp.workdps(80):
        logs = [exact(name, f, mp.mpf(u), mp.mpf(-0.5)) for f in ("logpdf", "logsf")]
        expected = float(logs[0] - logs[1])
    hazard = DISTRIBUTIONS[name].log_hazard(np.array([u], float), np.array([-0.5]))[0]
    assert_allclose(hazard, expected, rtol=1e-11, atol=1e-12)
