"""The test of the lower tail. tests/benchmarks/sim_weak.py has its long simulations."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate

import statsalt as sa
from statsalt.models.contract import fitted_of
from statsalt.models.life_stress.report import tail_test
from statsalt.models.report_parts import Question
from tests.reference.irregular import weak_test

pytestmark = pytest.mark.filterwarnings("ignore::statsalt.errors.LifeDataWarning")


def fit(df, formula="t ~ x", **options):
    return sa.LifeStressModel.from_formula(
        formula, df, status="failed", **options
    ).fit()


@pytest.mark.parametrize("dist", ["weibull", "lognormal", "genexp"])
def test_its_table_counts_the_cox_snell_residuals(dist):
    df = weak_test(np.random.default_rng(0))
    res = fit(df, dist=dist)
    table, hazard = (
        res.test_lower_tail(reps=19).table,
        res.residuals("cox-snell")["lower"],
    )
    cuts = -np.log1p(-table.index.to_numpy())
    assert_allclose(table.failures, [(df.failed & (hazard <= c)).sum() for c in cuts])
    assert_allclose(table.expected, [np.minimum(hazard, c).sum() for c in cuts])


def test_readouts_are_counted_by_their_expectation():
    df = {
        "lower": [0, 10, 50, 100],
        "upper": [10, 50, 100, np.inf],
        "n": [6, 4, 50, 40],
    }
    res = sa.LifeStressModel.from_formula(
        "lower ~ 1", df, upper="upper", freq_weights="n"
    ).fit()
    test, ends = res.test_lower_tail(reps=199), res.residuals("cox-snell").to_numpy()
    for share, (seen, expected, _) in test.table.iterrows():
        cut = -np.log1p(-share)

        def mean(f, a, b, cut=cut):  # under the unit exponential
            area = integrate.quad(lambda h: f(h) * np.exp(-h), a, b, points=[cut])[0]
            return area / (np.exp(-a) - np.exp(-b))

        for found, f in (
            (seen, lambda h, c=cut: h < c),
            (expected, lambda h, c=cut: min(h, c)),
        ):
            assert_allclose(
                found, np.dot(df["n"], [mean(f, *x) for x in ends.clip(max=50)])
            )
    assert test.pvalue < 0.05


@pytest.mark.parametrize("levels", [1, 3])
def test_its_level_and_power(levels):
    rng, formula = np.random.default_rng(0), "t ~ x" if levels > 1 else "t ~ 1"

    def rejected(tests, **truth):
        fits = (
            fit(weak_test(rng, levels=levels, **truth), formula) for _ in range(tests)
        )
        return sum(res.test_lower_tail(reps=19, rng=rng).pvalue <= 0.05 for res in fits)

    assert rejected(100, share=0, n=45) <= 9  # 5, and two standard errors
    assert rejected(30) >= 24  # 27, likewise


def test_large_tests_and_fractional_counts_are_not_simulated():
    rng = np.random.default_rng(0)
    for share in (0, 0.01):
        df = weak_test(rng, n=6000, share=share)
        for res in (fit(df), fit(df[::10], freq_weights=np.full(600, 1.5))):
            question = Question(None, 0.1, {}, has_page=False)
            test = tail_test(fitted_of(res), question)
            assert test is tail_test(fitted_of(res), question)
            assert test.pvalue == res.test_lower_tail().pvalue
            assert "Bonferroni" in test.notes[0]
            assert (test.pvalue < 0.05) == (share > 0)


@pytest.mark.usefixtures("_no_figures")
def test_the_report_and_the_analysis_name_stray_failures():
    rng = np.random.default_rng(0)
    for share, words in [
        (0.05, "More units failed early"),
        (0, "Checks passed: lower tail"),
    ]:
        df = weak_test(rng, levels=1, share=share)
        sa.report(fit(df, "t ~ 1"), "one.html")
        assert words in Path("one.html").read_text(encoding="utf-8")
        answer = sa.analyze(df.drop(columns="x").rename(columns={"t": "hours"}))
        assert ("failed early" in " ".join(str(answer.summary()).split())) == (
            share > 0
        )


def test_too_few_failures():
    with pytest.raises(sa.DataError, match="cannot be tested"):
        sa.LifeStressModel([3, 5, 9], status=[1, 1, 0]).fit().test_lower_tail()
