"""Reliability plots, the boxes and guides of probability paper, and the layout."""

import itertools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import statsalt as sa
from statsalt.inference.bands import _interpolated
from tests.graphics.test_plots import (
    ARRHENIUS,
    SIGMA,
    USE,
    drawn,
    fit,
    legend,
    weibull_life,
)

load = sa.datasets.load


@pytest.fixture(scope="module")
def motorettes():
    return fit(f"hours ~ {ARRHENIUS}", "motorettes", status="failed")


def words(figure):
    return "\n".join(text.get_text() for text in figure.axes[0].texts)


def band(figure):
    return figure.axes[0].collections[-1].get_paths()[0].vertices.T


@pytest.mark.parametrize("which", ["sf", "cdf", "hazard"])
def test_the_curve_is_survreg_s_weibull(motorettes, which):
    t, y = drawn(motorettes.plot_reliability(USE, which=which), "Estimate", True)
    life = stats.weibull_min(1 / SIGMA, scale=weibull_life(130, 1 - np.exp(-1)))
    known = {"sf": life.sf(t), "cdf": life.cdf(t), "hazard": life.pdf(t) / life.sf(t)}
    assert_allclose(y, known[which], rtol=1e-3)


def test_no_failures_give_the_exponential_bound_and_no_estimate():
    model = sa.LifeStressModel([1000] * 5, status=[0] * 5, dist="exponential")
    figure = model.fit_bounds().plot_reliability(t=100, reliability=0.9, side="lower")
    t, bound = drawn(figure, "95% lower bound", True)
    assert_allclose(bound, 0.05 ** (t / 5000), rtol=1e-6)
    assert legend(figure) == ["95% lower bound", "Required: 90% at 100"]
    assert_allclose(drawn(figure, "Required: 90% at 100", False), [[100], [0.9]])


@pytest.mark.parametrize(
    "arguments, message",
    [
        ({}, "needs a use condition"),
        ({"use": USE, "reliability": 0.9}, "needs its time"),
        ({"use": USE, "which": "mean"}, "which"),
        ({"use": USE, "t": -1}, "t must"),
        ({"use": USE, "side": "left"}, "side"),
        ({"use": USE, "t": 1, "reliability": 0.9, "which": "hazard"}, "no place"),
    ],
)
def test_mistakes(motorettes, arguments, message):
    with pytest.raises(sa.DataError, match=message):
        motorettes.plot_reliability(**arguments)


def test_weibull_paper_has_its_estimates_and_its_guide(motorettes):
    figure = motorettes.plot_probability(USE)
    assert words(figure) == "Shape 3.07\nScale in use 47,400"  # survreg
    assert 0.632 in figure.axes[0].get_yticks()


def test_one_lognormal_sample_has_a_band_and_the_moments_of_its_logs():
    y = np.log(load("ball_bearings")["original"])
    figure = fit("original ~ 1", "ball_bearings", dist="lognormal").plot_probability()
    sigma, median = y.std(ddof=0), np.exp(y.mean())
    assert words(figure) == f"Sigma (of ln t) {sigma:.3g}\nMedian {median:.3g}"
    t, p = band(figure)
    z = stats.norm.ppf(0.1)
    reach = stats.norm.ppf(0.975) * sigma * np.sqrt((1 + z * z / 2) / 23)
    assert_allclose(t[p == 0.1].min(), median * np.exp(z * sigma - reach), rtol=1e-6)


def test_a_separate_fit_is_scipy_s_for_that_level():
    data = load("insulating_fluid")
    figure = fit("minutes ~ log(kv)", data).plot_probability(separate=True)
    t, p = drawn(figure, "kv = 34, alone", True)
    own = stats.weibull_min.fit(data.minutes[data.kv == 34], floc=0)
    assert_allclose(t, stats.weibull_min.ppf(p, *own), rtol=1e-3)


def test_many_separate_fits_are_summed_up_by_their_least_and_greatest_sigma():
    # Closed form: the logs 1 - s and 1 + s have the standard deviation s. The least is
    # written with an exponent, and so would not sort as text.
    sigmas = np.array([0.5, 2e-5, 0.1, 1.5, 0.2, 0.3, 0.4, 0.6, 0.7])
    hours = np.exp(1 + np.outer(sigmas, [-1, 1]).ravel())
    data = pd.DataFrame({"hours": hours, "kv": np.arange(1, 10).repeat(2)})
    figure = fit("hours ~ kv", data, dist="lognormal").plot_probability(separate=True)
    least, most = " ".join(words(figure).split()).split(" to ")
    assert "10^{-5}" in least
    assert most.startswith("sigma 1.5 ")


def test_step_stress_times_are_moved_by_their_damage():
    profile = pd.DataFrame({"start": [0, 300, 350], "volts": [2, 3, 5]})
    data = load("voltage_steps")
    res = sa.StepStressModel.from_formula("hours ~ log(volts)", data, profile=profile)
    res = res.fit()
    t, _ = drawn(
        res.plot_probability({"volts": 2}), "Times moved by the fit\nto use", False
    )
    spent = np.clip(data.hours.to_numpy()[:, None] - [0, 300, 350], 0, [300, 50, 999])
    rates = (profile.volts.to_numpy() / 2) ** -res.params.iloc[1]
    assert_allclose(t, np.unique(spent @ rates))


def test_a_system_survives_only_if_each_mode_does():
    data = load("insulating_fluid").assign(mode=["arc", "track"] * 38)
    model = sa.CompetingModesModel.from_formula("minutes ~ log(kv)", data, mode="mode")
    t, p = drawn(model.fit().plot_probability({"kv": 20}), "Use: kv = 20", True)
    survival = 1
    for mode in ("arc", "track"):
        a, b, s = fit("minutes ~ log(kv)", data, status=data["mode"] == mode).params
        survival *= stats.weibull_min.sf(t, np.exp(-s), scale=np.exp(a) * 20**b)
    assert_allclose(1 - survival, p, rtol=1e-5)


def test_stress_can_stand_upright(motorettes):
    figure = motorettes.plot_life_stress("celsius", USE, stress_axis="y")
    hours, celsius = drawn(figure, "Median", True)
    assert_allclose(hours, weibull_life(celsius, 0.5), rtol=3e-5)
    assert figure.axes[0].get_ylabel() == "celsius"


def test_points_from_another_setting_are_moved_to_the_plotted_one():
    data = load("capacitors")
    res = fit(f"hours ~ {ARRHENIUS} + log(volts)", data, status="failed")
    figure = res.plot_life_stress("volts", at={"celsius": 150})
    _, hours = drawn(figure, "_celsius = 180", False)
    gap = (1 / 423.15 - 1 / 453.15) / 8.617333262e-5
    tested = data.query("celsius == 180 and failed == 1").hours
    assert_allclose(np.sort(hours), np.sort(tested) * np.exp(res.params.iloc[1] * gap))


@pytest.mark.parametrize("plot", ["plot_probability", "plot_life_stress"])
def test_eight_stresses_stay_within_the_figure(plot):
    rng, names = np.random.default_rng(0), [f"long_stress_name_{i}" for i in range(8)]
    data = pd.DataFrame(rng.choice([1.5, 2.5], (60, 8)), columns=names)
    res = fit(f"t ~ {' + '.join(names)}", data.assign(t=1e7 * rng.weibull(3, 60)))
    stress = names[:1] * (plot == "plot_life_stress")
    figure = getattr(res, plot)(*stress, dict.fromkeys(names, 1))
    figure.draw_without_rendering()
    ax = figure.axes[0]
    for words_ in (ax.title, ax.get_legend(), *ax.texts):
        corners = words_.get_window_extent().corners()
        assert figure.bbox.padded(1).count_contains(corners) == 4


def test_counts_of_readouts_keep_apart_and_an_axis_has_one_notation():
    ends = [48, 96, 192, 384, 788, 1536, 1700, np.inf]
    rows = [
        (celsius, *span, 12 + i)
        for celsius in (250, 255, 300)
        for i, span in enumerate(itertools.pairwise(ends))
    ]
    data = pd.DataFrame(rows, columns=["celsius", "hours", "found", "n"], dtype=float)
    data.loc[data.celsius == 300, ["hours", "found"]] /= 8
    res = fit(f"hours ~ {ARRHENIUS}", data, upper="found", freq_weights="n")
    figure = res.plot_life_stress("celsius", {"celsius": 50})
    figure.draw_without_rendering()
    ax = figure.axes[0]
    boxes = [text.get_window_extent() for text in ax.texts if text.get_text()]
    assert len(boxes) > 5
    assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))
    assert all("10^" in tick.get_text() for tick in ax.get_yticklabels())


def test_interpolation_finds_a_kink_and_an_open_end_with_few_calls():
    x = np.linspace(0, 1, 201)
    whole, asked = np.where(x > 0.9, np.inf, 2 + abs(x - 0.3) + x * x / 4), []
    with np.errstate(invalid="ignore"):
        found = _interpolated(lambda rows: asked.extend(rows) or whole[rows], len(x))
    assert_allclose(found, whole, atol=0.04)
    assert len(asked) < 40
