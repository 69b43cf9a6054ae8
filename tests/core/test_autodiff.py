"""Automatic derivatives, against mpmath's differences at high precision."""

import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from statsalt.core.autodiff import _RULES, log_average, piecewise, variables


def expit(x):
    return 1 / (1 + mp.exp(-x))


PEERS = {
    np.add: lambda a, b: a + b,
    np.subtract: lambda a, b: a - b,
    np.multiply: lambda a, b: a * b,
    np.divide: lambda a, b: a / b,
    np.power: lambda a, b: a**b,
    np.maximum: max,
    np.minimum: min,
    np.logaddexp: lambda a, b: mp.log(mp.exp(a) + mp.exp(b)),
    np.negative: lambda x: -x,
    np.absolute: abs,
    np.sqrt: mp.sqrt,
    np.exp: mp.exp,
    np.expm1: mp.expm1,
    np.log: mp.log,
    np.log1p: mp.log1p,
    np.sin: mp.sin,
    special.expit: expit,
    special.log_expit: lambda x: mp.log(expit(x)),
    special.ndtr: mp.ncdf,
    special.log_ndtr: lambda x: mp.log(mp.ncdf(x)),
    special.gammaln: mp.loggamma,
}


@pytest.mark.parametrize("function", _RULES, ids=lambda f: f.__name__)
def test_each_rule_within_a_formula(function):
    def formula(outer, a, b):
        return outer(*[a * b + 0.3, a / b][: function.nin])

    found = formula(function, *variables([np.array(0.7), np.array(1.9)], 2))

    def derivative(*orders):
        with mp.workdps(30):
            peer = PEERS[function]
            return float(mp.diff(lambda *x: formula(peer, *x), (0.7, 1.9), orders))

    assert_allclose(found.value, derivative(0, 0))
    assert_allclose(found.first, [derivative(1, 0), derivative(0, 1)])
    mixed = derivative(1, 1)
    expected = [[derivative(2, 0), mixed], [mixed, derivative(0, 2)]]
    assert_allclose(found.second, expected, atol=1e-14)


def test_a_branch_that_is_not_taken_adds_no_nan():
    (x,) = variables([np.array([-2.0, 0.0, 4.0])], 2)
    with np.errstate(all="ignore"):
        found = np.where(x > 0, np.log(x), x**2)
    assert_allclose(found.first[:, 0], [-4, 0, 1 / 4])
    assert_allclose(found.second[:, 0, 0], [2, 2, -1 / 16])


@pytest.mark.parametrize("function", [np.tan, np.sum, np.asarray, stats.norm.logsf])
def test_what_cannot_be_differentiated_is_refused_with_what_can(function):
    with pytest.raises(TypeError, match="cannot be differentiated.*log_ndtr"):
        function(variables([np.ones(2)], 1)[0])


def test_a_piecewise_average_of_nodes():
    nodes, weights = np.array([[0.5], [2.0]]), np.array([0.3, 0.7])
    a, b = variables([np.array([0.2, -1.0, 3.0]), np.array(1.5)], 2)

    def average(a, b):
        return log_average(a * b * nodes, weights)

    found = piecewise(a > 0, average, lambda a, b: a * a * b, a, b)
    direct = np.log(0.3 * np.exp(0.5 * a * b) + 0.7 * np.exp(2 * a * b))
    expected = np.where(a > 0, direct, a * a * b)
    for part in ("value", "first", "second"):
        assert_allclose(getattr(found, part), getattr(expected, part))
