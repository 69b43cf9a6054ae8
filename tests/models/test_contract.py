"""A family from outside the package, written as docs/architecture.rst says.

test_every_result.py puts it through the calls that all results share.
"""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import statsalt as sa
from statsalt.inference import methods
from statsalt.inference.wald import wald
from statsalt.models.base import LikelihoodModel
from statsalt.models.contract import fitted_of
from statsalt.models.general.fitted import GeneralFitted
from statsalt.models.general.results import GeneralResults
from statsalt.models.likelihood import LikelihoodFitted
from tests import floor_model
from tests.every_model import floored, floored_data, posterior


def test_its_fit_is_the_maximum_that_scipy_finds():
    df = floored_data()

    def loss(params):
        scale = np.exp(params[0] + params[1] * df.x) + np.exp(params[2])
        life = stats.weibull_min(np.exp(-params[3]), scale=scale)
        return -np.where(df.failed, life.logpdf(df.t), life.logsf(df.t)).sum()

    options = {"xatol": 1e-8, "fatol": 1e-11, "maxfev": 9000}
    best = optimize.minimize(
        loss, [7, -1, 3, -1], method="Nelder-Mead", options=options
    )
    res = floored()
    assert_allclose(res.params, best.x, rtol=1e-5)
    assert_allclose(res.llf, -best.fun)
    numerical = optimize.approx_fprime(res.params.to_numpy(), res.model.score, 1e-7)
    assert_allclose(res.model.hessian(res.params), numerical, rtol=1e-3)


def test_it_has_a_likelihood_ratio_test():
    res, exponential = floored(), floored(dist="exponential")
    test = res.compare_lr_test(exponential)
    assert test[::2] == pytest.approx((2 * (res.llf - exponential.llf), 1))


def test_a_family_that_omits_a_part_fails_when_it_is_made():
    class Half(LikelihoodFitted):
        title = "Half"

    family = floor_model.FloorSpec, Half, GeneralResults
    with pytest.raises(
        TypeError, match="Half lacks .*: distribution, life, linear_predictor, natural"
    ):
        type("HalfModel", (LikelihoodModel,), {}, family=family)


def test_its_saved_file_needs_its_module():
    floored().save("fit.json")
    code = """if True:
        import statsalt, sys
        try:
            statsalt.load("fit.json")
        except statsalt.DataError as error:
            print(error)
        sys.path.insert(0, sys.argv[1])
        import tests.floor_model
        print(statsalt.load("fit.json").llf)
    """
    command = [sys.executable, "-c", code, str(Path(__file__).parents[2])]
    refusal, llf = subprocess.check_output(command, text=True).splitlines()
    assert "first import the module that defines it" in refusal
    assert float(llf) == pytest.approx(floored().llf)


def test_a_new_row_in_the_table_is_a_new_method(monkeypatch):
    row = methods.Row("wide", None, lambda of, _: wald(of.params, 4 * of.cov))
    monkeypatch.setitem(methods.METHODS, "wide", row)
    res = floored()
    wide = res.conf_int(method="wide")
    assert_allclose(wide[1] - wide[0], 4 * stats.norm.ppf(0.975) * res.bse)
    with pytest.raises(sa.DataError, match="not exact for a FloorModel"):
        res.conf_int(method="conditional")


def test_a_family_cannot_take_over_another():
    family = floor_model.FloorSpec, GeneralFitted, GeneralResults
    with pytest.raises(TypeError, match="a Spec of its own"):
        type("Other", (LikelihoodModel,), {}, family=family)
    own = type("OwnSpec", family[:1], {})
    with pytest.raises(TypeError, match="needs a name"):
        type("TamperedModel", (LikelihoodModel,), {}, family=(own, *family[1:]))
    with pytest.raises(sa.DataError, match="from_formula"):
        sa.CompetingModesModel([1.0, 2.0])


def test_the_example_is_short():
    assert len(Path(floor_model.__file__).read_text("utf-8").splitlines()) <= 40


def test_its_refusal_gives_calls_that_work():
    # A line through these data is straight, so the floor runs to zero.
    model = floor_model.FloorModel.from_formula("minutes ~ kv", straight_data())
    with pytest.raises(
        sa.NotEstimableError, match="estimate of 'log_floor'"
    ) as refusal:
        model.fit()
    assert "call model.fit_bounds()" in str(refusal.value)
    assert "fit_bayes({'floor': (low, high), 'shape': (low, high)})" in str(
        refusal.value
    )
    line = sa.LifeStressModel.from_formula("minutes ~ kv", straight_data()).fit()
    median = line.predict({"kv": 1})[0]
    bounds = model.fit_bounds().get_prediction({"kv": 1})
    assert bounds.conf_int(side="lower")[0, 0] < median
    res = model.fit_bayes({"floor": (1e-3, 1e-2), "shape": (1, 9)})
    assert_allclose(res.predict({"kv": 1}), median, rtol=0.02)


def straight_data():
    kv, p = np.repeat([0.0, 1, 2, 3], 10), np.tile(np.arange(0.5, 10) / 10, 4)
    life = np.exp(6 - kv - 0.02 * kv**2) * stats.weibull_min.ppf(p, 3)
    return {"kv": kv, "minutes": life}


def ours(kind):
    return [each for each in kind.__mro__ if each.__module__.startswith("statsalt")]


def test_results_are_ordinary_classes():
    model = floored().model
    for res in (model.fit(), model.fit_bounds(), posterior("floored")):
        inner = fitted_of(res)
        for kind in map(type, (res, inner, inner.estimation)):
            assert getattr(sys.modules[kind.__module__], kind.__name__) is kind
            assert not [each for each in ours(kind) if "__getattr__" in vars(each)]
