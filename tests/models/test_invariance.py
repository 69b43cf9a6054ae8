"""Units, row order and counts change nothing that they should not."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.tools.numdiff import approx_fprime

import statsalt as sa
from tests.cases import DISTS, b10, fit
from tests.reference import oracle
from tests.reference.trials import judge


def mixed(seed, n=48):
    """Every kind of record, with counts, and late entry for odd seeds."""
    rng = np.random.default_rng(seed)
    kelvin = np.resize([350.0, 380, 410], n)
    life = np.exp(-10 + 6000 / kelvin + 0.5 * np.log(rng.exponential(size=n)))
    kind = rng.integers(4, size=n)
    lower = life * np.choose(kind, [1, 0.8, 0, 0.7])
    return pd.DataFrame(
        {
            "kelvin": kelvin,
            "lower": lower,
            "upper": life * np.choose(kind, [1, np.inf, 1.3, 1.2]),
            "entry": lower * rng.uniform(0, 0.6, n) * (seed % 2),
            "count": rng.integers(0, 4, n),
        }
    )


def model(data, dist, formula="log(lower) ~ I(1/kelvin)", **options):
    options = {"freq_weights": "count", **options}
    return sa.LifeStressModel.from_formula(
        formula, data, upper="upper", entry="entry", dist=dist, **options
    )


@cache
def usual(dist, seed):
    """Return the fit that the others must repeat, and its B10 with limits."""
    res = model(mixed(seed), dist).fit()
    return res, b10(res, {"kelvin": 300}, "lr").summary_frame()


CASES = pytest.mark.parametrize(
    ("dist", "seed"), [(d, s) for d in DISTS for s in (0, 1)]
)


@CASES
@pytest.mark.parametrize("factor", [1e-9, 1e9])
def test_time_unit(dist, seed, factor):
    data = mixed(seed)
    other = data.assign(**{c: data[c] * factor for c in ("lower", "upper", "entry")})
    (one, life), two = usual(dist, seed), model(other, dist).fit()
    assert_allclose(two.params[1:], one.params[1:], rtol=1e-8)
    exact = data["count"][data.lower == data.upper].sum()
    assert_allclose(two.llf, one.llf - exact * np.log(factor), rtol=1e-10)
    frame = b10(two, {"kelvin": 300}, "lr").summary_frame()
    assert_allclose(frame, life * factor, rtol=1e-6)


@CASES
def test_stress_unit(dist, seed):
    data = mixed(seed).assign(f=lambda d: d.kelvin * 1.8 - 459.67)
    base = usual(dist, seed)[1]
    for term in ["arrhenius(f, 'F')", "I(1e-12/kelvin)", "I(1e12/kelvin + 1e12)"]:
        res = model(data, dist, f"lower ~ {term}").fit()
        frame = b10(res, {"kelvin": 300, "f": 80.33}, "lr").summary_frame()
        assert_allclose(frame, base, rtol=1e-6)


@CASES
@pytest.mark.parametrize("cov_type", ["nonrobust", "HC0"])
def test_counts_equal_shuffled_repeated_rows(dist, seed, cov_type):
    data = mixed(seed)
    rows = data.loc[data.index.repeat(data["count"])].sample(frac=1, random_state=0)
    one = model(data, dist).fit(cov_type=cov_type)
    two = model(rows, dist, freq_weights=None).fit(cov_type=cov_type)
    for name in ("params", "llf", "bic", "nobs", "df_resid", "bse", "bsejac"):
        assert_allclose(getattr(one, name), getattr(two, name), rtol=1e-6)


@CASES
def test_likelihood_and_derivatives_away_from_the_maximum(dist, seed):
    data = mixed(seed).assign(x=lambda d: 3800 / d.kelvin - 10)
    free = (
        {} if dist in ("exponential", "genexp") or seed == 0 else {"sigma_formula": "x"}
    )
    each = model(data, dist, "lower ~ x", **free)
    params = each.fit().params.to_numpy() + 0.3
    mu = params[0] + params[1] * data.x.to_numpy()
    s = np.polyval(params[:1:-1], data.x.to_numpy())
    columns = data[["lower", "upper", "count", "entry"]].to_numpy().T
    assert_allclose(each.loglike(params), oracle.loglike(dist, mu, s, *columns))
    differences = approx_fprime(params, each.loglikeobs, centered=True)
    assert_allclose(each.score_obs(params), differences, rtol=1e-6, atol=1e-7)
    differences = approx_fprime(params, each.score, centered=True)
    assert_allclose(each.hessian(params), differences, rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("width", [1e-3, 2e-5, 1e-6, 1e-12])
def test_narrow_intervals_tend_to_exact_times(width):
    data = sa.datasets.load("insulating_fluid")
    exact = fit("minutes ~ log(kv)", data)
    res = fit("minutes ~ log(kv)", data, upper=data.minutes * (1 + width))
    assert_allclose(res.params, exact.params, rtol=width + 1e-9)
    assert_allclose(res.bse, exact.bse, rtol=1e-5)
    expected = exact.llf + np.log(data.minutes * width).sum()
    assert_allclose(res.llf, expected, rtol=1e-4)


@pytest.mark.parametrize("seed", [*range(40), 393, 749, 1194, 1459])
def test_random_tests_end_at_a_maximum_or_a_confirmed_refusal(seed):
    assert "MISS" not in judge(seed)
