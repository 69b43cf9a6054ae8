"""Every result answers the same calls in the same way."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.iolib.summary2 import summary_col

import statsalt as sa
from statsalt.models.contract import fitted_of
from tests import every_pickle
from tests.every_model import FITS, answers, fitted

FIXTURES = Path(__file__).parents[1] / "fixtures"
SINGLE = [name for name in FITS if name != "quantile_set"]
LIKELIHOOD = [name for name in SINGLE if name not in ("quantile", "powell")]

# These tests are small on purpose; their doubts are tested with each model.
pytestmark = pytest.mark.filterwarnings("ignore::statsalt.errors.LifeDataWarning")


def methods(name):
    has_lr = name in LIKELIHOOD and name != "clustered"
    return ["wald", "bootstrap", "auto", *["lr"] * has_lr]


@pytest.mark.parametrize("name", SINGLE)
def test_statsmodels_calls(name):
    res, _ = fitted(name)
    labels = list(res.params.index)
    for table in (res.bse, res.pvalues, res.cov_params(), res.conf_int()):
        assert list(table.index) == labels
    assert_allclose(res.bse**2, np.diag(res.cov_params()))
    second = np.eye(len(labels))[1]
    assert_allclose(res.t_test(second).pvalue, res.pvalues.iloc[1])
    assert_allclose(res.wald_test(second).pvalue, res.pvalues.iloc[1])
    assert len(res.wald_test_terms().table)
    summary = res.summary(alpha=0.1)
    for text in (summary, summary.as_html(), summary.as_latex(), res.summary2()):
        assert "Intercept" in str(text)
    assert labels[1] in str(summary_col([res]))


@pytest.mark.parametrize("name", LIKELIHOOD)
def test_likelihood_calls(name):
    res, use = fitted(name)
    k = len(res.params)
    assert_allclose(res.model.loglike(res.params), res.llf)
    assert_allclose(
        [res.aic, res.bic], -2 * res.llf + np.array([2, np.log(res.nobs)]) * k
    )
    assert_allclose(res.model.score(res.params) * res.bse, 0, atol=1e-6)
    life = res.predict(use, which="quantile", p=0.1).iloc[0]
    assert_allclose(res.predict(use, which="cdf", t=life), 0.1)
    assert_allclose(res.predict(use, which="sf", t=life), 0.9)
    near = -np.log(
        res.predict(use, which="sf", t=life * np.array([1 - 1e-6, 1 + 1e-6]))
    )
    hazard = res.predict(use, which="hazard", t=life)
    assert_allclose(hazard, np.diff(near) / (2e-6 * life), rtol=1e-6)
    assert res.predict(use, which="mean").iloc[0] > life
    assert res.natural_params(use).summary_frame().notna().all(axis=None)


@pytest.mark.parametrize("name", LIKELIHOOD)
def test_a_likelihood_takes_a_batch_of_points(name):
    fit = fitted_of(fitted(name)[0]).fit
    points = fit.theta + 0.01 * np.eye(2, len(fit.theta))
    with np.errstate(all="ignore"):
        batch = fit.likelihood.term_values(points).sum(axis=-1)
        assert_allclose(batch, [fit.likelihood.evaluate(each)[0] for each in points])


@pytest.mark.parametrize(
    ("name", "method"), [(n, m) for n in SINGLE for m in methods(n)]
)
def test_intervals(name, method):
    res, use = fitted(name)
    options, stress = {"method": method, "reps": 99, "rng": 0}, next(iter(use))
    hotter = {**use, stress: use[stress] * 1.05}
    exog = pd.DataFrame([use, hotter], index=["use", "hot"])
    lives = res.get_prediction(exog, **options)
    factor = res.acceleration_factor(use, hotter, **options)
    found = res.solve_stress(stress, t=lives.predicted[0], at=use, **options)
    assert list(lives.summary_frame().index) == ["use", "hot"]
    assert_allclose(lives.predicted, res.predict(exog))
    assert_allclose(factor.predicted, lives.predicted[0] / lives.predicted[1])
    assert_allclose(found.predicted, use[stress])
    for estimate in (lives, factor, found):
        frame = estimate.summary_frame(0.1)
        assert list(frame) == ["predicted", "se", "ci_lower", "ci_upper"]
        assert (frame.ci_lower <= frame.predicted * (1 + 1e-9)).all()
        assert (frame.ci_upper >= frame.predicted * (1 - 1e-9)).all()
        assert (frame.se > 0).all()
        assert_allclose(estimate.conf_int(0.05, side="lower")[:, 0], frame.ci_lower)
    assert res.conf_int(0.1, **options).notna().all(axis=None)


@pytest.mark.parametrize("name", SINGLE)
def test_bootstrap(name):
    res, _ = fitted(name)
    draws = res.bootstrap(reps=60, rng=0)
    assert list(draws.params) == list(res.params.index)
    assert len(draws.params) + draws.n_dropped == 60
    assert draws.scheme
    assert_allclose(
        draws.conf_int(0.2), res.conf_int(0.2, method="bootstrap", reps=60, rng=0)
    )


@pytest.mark.parametrize("name", SINGLE)
def test_mistakes(name):
    res, use = fitted(name)
    for call in [
        lambda: res.predict({"nothing": 1}),
        lambda: res.predict({**use, next(iter(use)): np.nan}),
        lambda: res.predict(use, colour="red"),
        lambda: res.get_prediction(use, method="guess"),
        lambda: res.conf_int(5),
        lambda: res.solve_stress("nothing", t=1),
        lambda: res.model.fit(colour="red"),
    ]:
        with pytest.raises(sa.DataError):
            call()


@pytest.mark.parametrize("name", FITS)
def test_saving_and_pickling(name):
    res, use = fitted(name)
    res.save("fit.json")
    for back in (sa.load("fit.json"), pickle.loads(pickle.dumps(res))):
        assert type(back) is type(res)
        assert_allclose(answers(back, use), answers(res, use), rtol=1e-9)


@pytest.mark.parametrize(
    "folder", sorted(FIXTURES.glob("format-*")), ids=lambda f: f.name
)
def test_fits_saved_by_earlier_releases_open(folder):
    expected = json.loads((folder / "expected.json").read_text())
    for name, case in expected.items():
        res = sa.load(folder / f"{name}.json")
        assert_allclose(answers(res, case["use"]), case["answers"], rtol=1e-7)
    res = pickle.loads((folder / "life_stress.pickle").read_bytes())
    case = expected["life_stress"]
    assert_allclose(answers(res, case["use"]), case["answers"], rtol=1e-7)


@pytest.mark.parametrize(
    "path", sorted(FIXTURES.glob("format-*/pickles/*.pickle")), ids=lambda p: p.stem
)
@pytest.mark.parametrize("load", [every_pickle.opened, every_pickle.migrated])
def test_objects_pickled_by_earlier_releases_open(path, load):
    expected = json.loads(path.with_name("expected.json").read_text())[path.stem]
    found = load(path)
    assert_allclose(every_pickle.answers(path.stem, found), expected, rtol=1e-6)


@pytest.mark.parametrize(
    "path",
    sorted(p for p in FIXTURES.glob("format-*/pickles/*.json") if p.stem != "expected"),
    ids=lambda p: p.stem,
)
def test_plans_saved_by_earlier_releases_open(path):
    expected = json.loads(path.with_name("expected.json").read_text())[path.stem]
    assert_allclose(every_pickle.answers(path.stem, sa.load(path)), expected, rtol=1e-6)


def test_no_pickle_holds_a_scipy_object(recwarn):
    # scipy does not promise to open its own older pickles.
    for name, found in every_pickle.objects().items():
        every_pickle.answers(name, found)  # this fills its caches
        assert b"scipy" not in pickle.dumps(found), name


# tests/reporting reads the pages of the other kinds.
@pytest.mark.usefixtures("_rough_bands")
@pytest.mark.parametrize("name", ["clustered", "floored", "powell"])
def test_report(name):
    res, use = fitted(name)
    sa.report(res, "report.html", use=use)
    assert "</html>" in Path("report.html").read_text(encoding="utf-8")
