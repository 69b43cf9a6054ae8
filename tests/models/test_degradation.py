"""Degradation fits against reference values, and against an oracle."""

from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize
from statsmodels.tools.numdiff import approx_fprime

import statsalt as sa
from statsalt.models.contract import spec_of
from statsalt.models.degradation.coordinates import Coordinates
from statsalt.models.degradation.likelihood import CensoredReadings, NormalReadings
from statsalt.models.degradation.units import UnitLikelihood
from tests.degradation_cases import CASES, QUANTITIES, A, fit, insulation, lamps
from tests.reference.degradation import random_trial, verdict

pytestmark = pytest.mark.filterwarnings("ignore::statsalt.errors.LifeDataWarning")

KINDS = ["plain", "censored", "batch", "unit", "second"]


def assert_digits(found, printed):
    """Agree to within one in the last digit printed."""
    for value, text in zip(np.ravel(found), printed.split(), strict=True):
        last = 10.0 ** Decimal(text).as_tuple().exponent
        assert abs(value - float(text)) <= last, (value, text)


@pytest.mark.parametrize("name", CASES)
def test_published_fits(name, shared):
    res, case = fit(name, shared), CASES[name]
    assert_digits(res.params, case.params)
    assert_digits(res.bse, case.bse)
    assert res.llf == pytest.approx(case.llf, abs=1e-6)


@pytest.mark.parametrize(("name", "use", "question", "expected"), QUANTITIES)
def test_published_answers(name, use, question, expected, shared):
    res = fit(name, shared)
    ask = res.solve_stress if isinstance(use, str) else res.get_prediction
    wald, lr = (ask(use, **question, method=method) for method in ("wald", "lr"))
    assert_digits([*wald.predicted, *wald.conf_int()[0], *lr.conf_int()[0]], expected)


def test_nist_s_certified_values():
    # StRD "Nelson": log(y) = b1 - b2 * weeks * exp(-b3 * celsius).
    res = insulation("log(kv) ~ celsius", power=1).fit()
    intercept, slope, baseline, log_sigma = res.params
    found = [baseline, np.exp(-intercept), slope, 128 * np.exp(2 * log_sigma)]
    certified = [2.5906836021, 5.6177717026e-9, -0.057701013174, 3.7976833176]
    assert_allclose(found, certified, rtol=1e-9)


def test_accelstab_s_vignette(shared):
    res = fit("D6", shared)
    intercept, energy, baseline, log_sigma = res.params
    error = np.exp(log_sigma) * np.sqrt(res.nobs / (res.nobs - 3))
    found = [-intercept - np.log(baseline), energy / 8.617333262e-5, baseline, error]
    assert_digits(found, "39.46 1.296e4 9.525 0.1157")


def test_the_parameters_order_and_the_counts(shared):
    res = fit("R1", shared)
    spreads = ["log_sd_unit", "log_sd_limit", "atanh_corr", "log_sigma"]
    assert list(res.params.index) == ["Intercept", A, "limit", *spreads]
    assert (res.nobs, fit("R2", shared).nobs) == (536, 240)
    assert "first-order, falling" in str(res.summary())
    assert "linear, rising" in str(fit("R2", shared).summary())


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(4))
def test_derivatives_away_from_the_maximum(kind, seed):
    trial = random_trial(seed, kind)
    model = trial.model()
    truth = pd.Series({"limit": 0.0, **trial.truth})[model.exog_names].to_numpy()
    assert model.loglike(truth) == pytest.approx(
        trial.loglike(dict(zip(model.exog_names, truth, strict=True))), abs=1e-5
    )
    hessian = model.hessian(truth)
    scale = abs(hessian.diagonal()) ** -0.5

    def differences(function):
        along = lambda x: function(truth + scale * x)  # noqa: E731
        return approx_fprime(0 * truth, along, 2e-3, centered=True)

    score = model.score(truth) * scale
    assert_allclose(differences(model.loglike), score, atol=1e-3, rtol=1e-4)
    curvature = differences(lambda x: model.score(x) * scale)
    assert_allclose(curvature, hessian * np.outer(scale, scale), atol=1e-3, rtol=1e-4)


@pytest.mark.parametrize("batch", ["", "points", "readings", "weights"])
@pytest.mark.parametrize("seed", range(4))
def test_the_short_way_for_normal_readings_is_the_general_one(seed, batch):
    spec = spec_of(random_trial(seed, "plain").model(dist="normal"))
    coordinates = Coordinates(spec.readings, spec.form, 1)
    short = NormalReadings(coordinates, spec.dist)
    rng, size = np.random.default_rng(seed), (3, len(short.y))
    theta = rng.normal(0, 0.5, (3,) * bool(batch) + (len(spec.names),))
    changes = {"readings": {"y": rng.normal(size=size)}}
    changes = (changes | {"weights": {"weight": rng.random(size)}}).get(batch, {})
    short = short.but(**changes)
    general = CensoredReadings(coordinates, spec.dist).but(**changes)

    def parts(each):
        return *each.evaluate(theta), each.term_values(theta), each.term_scores(theta)

    for ours, theirs in zip(parts(short), parts(general), strict=True):
        assert_allclose(ours, theirs, rtol=1e-9, atol=1e-9)


def test_the_quadrature_for_a_batch_suits_its_hardest_point():
    trial = random_trial(1669)
    spec = spec_of(trial.model())
    likelihood = UnitLikelihood(Coordinates(spec.readings, spec.form, -1))
    hard = np.array([2.2, 8.5, 0.76, 0.34, 0.69, 0.97, -2.8])
    easy = np.where(np.array(spec.names) == "log_sd_unit", -4, hard)
    points = likelihood.theta(np.array([easy, hard, easy]))
    expected = trial.loglike(dict(zip(spec.names, hard, strict=True)))
    assert abs(likelihood.term_values(points)[1].sum() - expected) > 1e-4
    values = likelihood.accurate_at(points).term_values(points)
    assert values[1].sum() == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("seed", [*range(12), 626, 1669])
def test_random_tests_end_at_a_verified_maximum_or_refusal(seed):
    assert verdict(random_trial(seed), n_starts=2, seed=seed)[1] == ""


def test_a_peak_is_refused_if_the_likelihood_is_higher_far_away():
    trial = random_trial(2078)
    names = ["Intercept", "x", "w", "limit", "log_sigma"]

    def loglike(params):
        return trial.loglike(dict(zip(names, params, strict=True)))

    # By the separately written likelihood, there is a peak, and a higher place.
    start = [-2.5, 14, 3.8, 18429, 6.66]
    peak = optimize.minimize(lambda x: -loglike(x), start, method="Nelder-Mead")
    assert peak.success
    assert loglike([321.79, -196.23, -65.52, -4.19e18, 6.75]) > 0.1 - peak.fun
    with pytest.raises(sa.NotEstimableError, match="no finite estimate of 'x', 'w'"):
        trial.model().fit()


@pytest.mark.parametrize("make", [insulation, lamps])
def test_units_and_row_order_change_nothing(make):
    res = make().fit()
    name, time = res.model.endog_names, "weeks" if make is insulation else "hours"
    data = sa.datasets.load(
        "insulation_breakdown" if make is insulation else "simulated_lamps"
    ).sample(frac=1, random_state=0)
    data = data.assign(**{name: data[name] * 1e-7, time: data[time] * 3.6e9})
    other = make(data=data, threshold=None, retained=0.5).fit()
    assert other.llf == pytest.approx(res.llf + res.nobs * np.log(1e7))
    ours, theirs = (
        each.get_prediction({"celsius": 100}, which="quantile", p=0.1).summary_frame()
        for each in (res.with_threshold(retained=0.5), other)
    )
    assert_allclose(theirs, ours * 3.6e9, rtol=1e-6)


def test_log10_is_the_same_model_as_log():
    natural, common = (insulation(f"{g}(kv) ~ {A}").fit() for g in ("log", "log10"))
    assert common.llf == pytest.approx(natural.llf)
    assert_allclose(common.predict({"celsius": 200}), natural.predict({"celsius": 200}))


def test_counts_are_repeated_rows():
    data = sa.datasets.load("insulation_breakdown").assign(n=np.arange(128) % 3)
    counted = insulation(data=data, freq_weights="n").fit()
    repeated = insulation(data=data.loc[data.index.repeat(data.n)]).fit()
    assert counted.llf == pytest.approx(repeated.llf)
    for method in ("wald", "rstar"):
        limits = [each.conf_int(method=method) for each in (counted, repeated)]
        assert_allclose(*limits, rtol=1e-5)


def test_an_offset_fixes_a_coefficient():
    res = insulation().fit()
    fixed = insulation("log(kv) ~ 1", offset=f"{float(res.params[A])!r} * {A}").fit()
    assert_allclose(fixed.params, res.params.drop(A), rtol=1e-7)
    assert_allclose(fixed.predict({"celsius": 200}), res.predict({"celsius": 200}))


def test_readings_known_only_within_a_range():
    from scipy import stats

    data = sa.datasets.load("insulation_breakdown")
    data = data.assign(top=data.kv + 0.25, kv=(data.kv - 0.25).where(data.kv > 2))
    res = insulation(data=data, upper="top").fit()
    intercept, slope, baseline, log_power, log_sigma = res.params
    tau = np.exp(intercept + slope * sa.arrhenius(data.celsius, "C"))
    error = stats.norm(
        baseline - (data.weeks / tau) ** np.exp(log_power), np.exp(log_sigma)
    )
    shares = error.cdf(np.log(data.top)) - error.cdf(np.log(data.kv.fillna(1e-99)))
    assert res.llf == pytest.approx(np.log(shares).sum())
    assert_allclose(res.model.score(res.params) * res.bse, 0, atol=1e-6)


def test_the_bundled_simulation_is_what_its_script_makes_and_its_truth_is_found():
    from tests.reference.simulated_lamps import TRUTH, simulate

    pd.testing.assert_frame_equal(
        sa.datasets.load("simulated_lamps"), simulate(), check_dtype=False
    )
    res = lamps().fit()
    assert (abs(res.params - pd.Series(TRUTH)) < 3 * res.bse).all()


def test_nested_models_are_tested_and_others_refused():
    free, line = insulation().fit(), insulation(power=1).fit()
    test = free.compare_lr_test(line)
    assert (test.df, test.statistic) == (1, pytest.approx(2 * (free.llf - line.llf)))
    with pytest.raises(sa.DataError, match="not a special case"):
        free.compare_lr_test(insulation(f"kv ~ {A}", power=1).fit())
    with pytest.raises(sa.DataError, match="boundary"):
        lamps().fit().compare_lr_test(lamps(random=None).fit())
