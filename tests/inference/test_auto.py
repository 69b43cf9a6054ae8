"""What method="auto" chooses, and that it says so."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import statsalt as sa
from statsalt.models.contract import fitted_of
from statsalt.models.join_point.calibration import Truth
from tests.benchmarks.coverage_designs import DESIGNS
from tests.cases import ARRHENIUS, USE, A, capacitors, fit, fluid, motorettes
from tests.every_model import FITS

pytestmark = pytest.mark.filterwarnings("ignore::statsalt.errors.LifeDataWarning")

CAPACITOR = {"celsius": 150, "volts": 150}


def large(**options):
    rng = np.random.default_rng(0)
    data = {"t": rng.weibull(2, 1500), "lot": np.arange(1500) // 2}
    return sa.LifeStressModel.from_formula("t ~ 1", data, **options)


def timed_totals():
    data = sa.datasets.load("exponential_totals").query("example == 1")
    return sa.LifeStressModel.from_totals(
        "total_time ~ arrhenius(kelvin, 'K')", data, failures="failures", stopped="time"
    ).fit()


def readouts(survivors):
    data = {"t": [100, 500, 1000], "u": [500, 1000, np.inf], "n": [9, 12, survivors]}
    return fit("t ~ 1", data, upper="u", freq_weights="n", dist="exponential")


CHOICES = {
    "complete": (fluid, {"kv": 20}, "conditional"),
    "Type II": (capacitors, CAPACITOR, "conditional"),
    "clock": (motorettes, USE, "rstar"),
    "complete, genexp": (lambda: fluid(dist="genexp"), {"kv": 20}, "rstar"),
    "Type II, genexp": (lambda: capacitors(dist="genexp"), CAPACITOR, "bootstrap"),
    "known law": (lambda: motorettes("hours ~ 1", sigma=1, offset=A), USE, "chi2"),
    "readouts, few failed": (lambda: readouts(500), {}, "chi2"),
    "readouts, most failed": (lambda: readouts(5), {}, "rstar"),
    "totals by the clock": (timed_totals, {"kelvin": 300}, "bootstrap"),
    "large": (lambda: large().fit(), {}, "rstar"),
    "large and robust": (lambda: large().fit(cov_type="HC0"), {}, "wald"),
    "clustered": (*FITS["clustered"], "bootstrap"),
    "step stress": (*FITS["step_stress"], "rstar"),
    "competing": (*FITS["competing"], "rstar"),
    "quantile": (*FITS["quantile"], "bootstrap"),
}


@pytest.mark.parametrize("case", CHOICES)
def test_the_choice_is_named_and_gives_that_method_s_numbers(case):
    make, use, method = CHOICES[case]
    res = make()
    found = res.get_prediction(use, method="auto", reps=99)
    assert found.method == method
    assert "because" in found.notes[0]
    same = res.get_prediction(use, method=method, reps=99, rng=0)
    assert_array_equal(found.conf_int(), same.conf_int())
    assert found.notes[1:] == same.notes


@pytest.mark.filterwarnings("error::statsalt.errors.LifeDataWarning")
@pytest.mark.parametrize(
    ("make", "use", "method"),
    [(fluid, {"kv": 20}, "rstar"), (capacitors, CAPACITOR, "bootstrap")],
)
def test_conditional_is_passed_over_where_it_is_not_exact(make, use, method):
    assert make().get_prediction(use, which="mean", method="auto").method == method


def test_a_seed_of_the_user_s_own_is_used():
    res = capacitors(dist="genexp")
    own = res.conf_int(method="auto", reps=99, rng=5)
    assert_array_equal(own, res.conf_int(method="bootstrap", reps=99, rng=5))
    assert not own.equals(res.conf_int(method="auto", reps=99))


def test_two_lines_are_calibrated_and_repeatable():
    make, use = FITS["join_point"]
    res = make()
    found = res.get_prediction(use, method="auto", reps=199)
    assert found.method == "calibrated lr"
    again = make().get_prediction(use, method="auto", reps=199).conf_int()
    assert_array_equal(found.conf_int(), again)
    # With 18 units and five parameters the chi-square cutoff is too small.
    assert np.ptp(again) > 1.05 * np.ptp(
        res.get_prediction(use, method="lr").conf_int()
    )
    assert np.ptp(res.join_conf_int(method="auto")) > np.ptp(res.join_conf_int())


def test_two_lines_far_apart_have_student_s_interval():
    # With a sharp bend inside a wide gap, each line is an ordinary regression.
    x = np.repeat([0.0, 1, 5, 6], 3)
    y = 2 * abs(x - 3) + np.random.default_rng(1).normal(0, 0.05, 12)
    data = pd.DataFrame({"x": x, "t": np.exp(y)})
    res = sa.JoinPointModel.from_formula("log(t) ~ x", data).fit()
    found = res.get_prediction({"x": -1}, method="auto", reps=4000).conf_int()
    free = fit("log(t) ~ x * I(x > 3)", data, dist="lognormal")
    exact = free.get_prediction({"x": -1}, method="conditional").conf_int()
    # Three errors of the simulation. The plain ends fall short by 0.12 of the width.
    assert_allclose(np.log(found), np.log(exact), atol=0.04 * np.ptp(np.log(exact)))


@pytest.mark.parametrize("celsius", [100, 170, 205, 300])
@pytest.mark.parametrize("options", [{}, {"dist": "weibull"}, {"sigma": 0.3}])
def test_the_simulated_root_is_that_of_the_profile(celsius, options):
    """Given the observed test as an outcome, it must return the limit's own root."""
    data = sa.datasets.load("mechanism_change")
    data["hours"] *= np.exp(np.random.default_rng(2).normal(0, 0.15, len(data)))
    res = sa.JoinPointModel.from_formula(ARRHENIUS, data, **options).fit()
    fitted = fitted_of(res)
    times = fitted.spec.regression.times
    outcome = type(times)(**{**vars(times), "y": times.y[None]})
    scheme = type("Observed", (), {"draw": lambda *_: outcome})()
    target = fitted.query({"celsius": celsius}, "quantile", 0.1, None).target
    checked = 0
    for root in (-3, -1.5, -0.3, 0.3, 1.5, 3):
        _, params = fitted.joins.farthest(target, np.sign(root), res.llf - root**2 / 2)
        if params is not None:
            truth = Truth(fitted.spec.regression, target, params)
            assert_allclose(truth.roots(scheme, 1, None), root, atol=1e-4)
            checked += 1
    assert checked >= 2


@pytest.mark.parametrize("name", ["test_lack_of_fit", "test_constant_sigma"])
def test_a_check_is_simulated_with_a_fixed_seed_unless_it_cannot_or_need_not_be(name):
    check = getattr(fluid(), name)
    simulated = check(method="simulated", reps=99, rng=0).pvalue
    assert check(method="auto", reps=99).pvalue == simulated
    for counts, why in [(50, "failures are many"), (0.9, "Fractional counts")]:
        check = getattr(fluid(freq_weights=counts), name)
        assert check(method="auto").pvalue == check().pvalue
        assert why in check(method="auto").notes[-1]


def test_the_test_of_a_join_has_a_fixed_seed():
    model = sa.JoinPointModel.from_formula(
        ARRHENIUS, sa.datasets.load("motorettes"), status="failed"
    )
    simulated = model.test_join(reps=99, rng=0).pvalue
    assert model.test_join(method="auto", reps=99).pvalue == simulated


@pytest.mark.parametrize("is_inspected", [False, True])
def test_late_entry_is_simulated_given_survival_to_it(is_inspected):
    # Exponential life has no memory: of those that enter at 1, 1 - 1/e fail by 2.
    lower, upper = (
        ([1, 1.5, 2], [1.5, 2, np.inf]) if is_inspected else ([1.2, 1.7, 2],) * 2
    )
    data = {"t": lower, "upper": [*upper[:2], np.inf], "n": [30, 30, 40]}
    options = {"upper": "upper", "freq_weights": "n", "dist": "exponential"}
    spec = fitted_of(fit("t ~ 1", data, entry=1, **options)).spec
    rng = np.random.default_rng(0)
    times = spec.censoring.for_test(rng).draw(
        spec.regression.lifetimes(np.zeros(1)), 400, rng
    )
    assert_allclose(times.weight[:, times.entry].sum(axis=1), -100)
    assert not times.weight[:, times.left].any()
    assert (times.y[times.weight > 0] >= 0).all()
    survivors = times.weight[:, times.right].sum(axis=1).mean()
    assert_allclose(survivors, 100 / np.e, atol=1)  # four standard errors


def test_the_tail_that_overstates_life_in_a_quick_simulation():
    design, above = DESIGNS["Weibull, stopped at 1,000 h"], []
    for seed in range(300):
        res = design.draw(np.random.default_rng(seed)).fit()
        b10 = res.get_prediction(design.use, which="quantile", p=0.1, method="auto")
        above.append(b10.conf_int(0.2, side="lower")[0, 0] > design.quantile(0.1))
    assert_allclose(np.mean(above), 0.2, atol=0.06)  # 2.6 standard errors
