"""The coordinates that a fit's figures draw, against values worked out elsewhere."""

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import statsalt as sa

ARRHENIUS = "arrhenius(celsius, 'C')"
USE = {"celsius": 130}
# survreg(Surv(hours, failed) ~ arrhenius(celsius)) on the motorettes.
INTERCEPT, SLOPE, SIGMA = -13.353003, 0.837939, np.exp(-1.122564)


def fit(formula, data, **options):
    data = sa.datasets.load(data) if isinstance(data, str) else data
    return sa.LifeStressModel.from_formula(formula, data, **options).fit()


@pytest.fixture(scope="module")
def motorettes():
    return fit(f"hours ~ {ARRHENIUS}", "motorettes", status="failed")


@pytest.fixture(scope="module")
def capacitors():
    return fit(f"hours ~ {ARRHENIUS} + log(volts)", "capacitors", status="failed")


def weibull_life(celsius, p):
    scale = np.exp(INTERCEPT + SLOPE / (8.617333262e-5 * (celsius + 273.15)))
    return stats.weibull_min.ppf(p, 1 / SIGMA, scale=scale)


def drawn(figure, label, joined):
    (line,) = (
        line
        for line in figure.axes[0].lines
        if line.get_label() == label and (line.get_linestyle() != "None") == joined
    )
    return line.get_xydata().T


def legend(figure):
    return [text.get_text() for text in figure.axes[0].get_legend().get_texts()]


def bow(figure, label):
    """How far a line strays from straight on the page, in pixels."""
    x, y = figure.axes[0].transData.transform(drawn(figure, label, True).T).T
    return abs(y - np.polyval(np.polyfit(x, y, 1), x)).max()


def test_points_are_halfway_up_the_kaplan_meier_steps(motorettes):
    figure = motorettes.plot_probability()
    hours, p = drawn(figure, "celsius = 170", False)
    assert_allclose(hours, [1764, 2772, 3444, 3542, 3780, 4860, 5196])
    assert_allclose(p, (np.arange(7) + 0.5) / 10)
    assert_allclose(drawn(figure, "celsius = 220", False), [[408, 504], [0.1, 0.35]])


def test_a_level_without_failures_keeps_its_line_and_its_legend(motorettes):
    figure = motorettes.plot_probability()
    hours, p = drawn(figure, "celsius = 150 (no failures)", True)
    assert_allclose(hours, weibull_life(150, p), rtol=3e-5)
    assert legend(figure)[0] == "celsius = 150 (no failures)"
    assert figure.axes[0].get_xlim()[1] > hours.max()


@pytest.mark.parametrize(
    ("method", "ends"), [("wald", [14063.70, 36953.36]), ("lr", [13317.18, 37636.58])]
)
def test_bands_pass_through_the_reference_interval(motorettes, method, ends):
    figure = motorettes.plot_probability(USE, method=method)
    hours, p = drawn(figure, "Use: celsius = 130", True)
    assert_allclose(hours, weibull_life(130, p), rtol=3e-5)
    corners = figure.axes[0].collections[0].get_paths()[0].vertices
    assert_allclose(np.unique(corners[corners[:, 1] == 0.1, 0]), ends, rtol=1e-6)

    figure = motorettes.plot_life_stress("celsius", USE, method=method)
    corners = figure.axes[0].collections[0].get_paths()[0].vertices
    assert_allclose(np.unique(corners[corners[:, 0] == 130, 1]), ends, rtol=1e-6)


@pytest.mark.parametrize(
    "dist", ["exponential", "weibull", "lognormal", "loglogistic", "genexp"]
)
def test_the_paper_makes_each_distribution_straight(dist):
    res = fit("minutes ~ log(kv)", "insulating_fluid", dist=dist)
    assert bow(res.plot_probability({"kv": 20}), "Use: kv = 20") < 1e-6


def test_counted_inspections_are_drawn_at_the_shares_found_failed():
    df = pd.DataFrame(
        {"lower": [0, 10, 20, 40], "upper": [10, 20, 40, None], "n": [5, 10, 25, 60]}
    )
    figure = fit("lower ~ 1", df, upper="upper", freq_weights="n").plot_probability()
    assert_allclose(
        drawn(figure, "all units", False), [[10, 20, 40], [0.05, 0.15, 0.4]]
    )
    assert figure.axes[0].get_xlabel() == "time"


def test_late_entry_adds_the_fitted_share_that_failed_unseen():
    hours = np.array([12.0, 15, 20, 31])
    res = fit("hours ~ 1", {"hours": hours}, entry=10, dist="exponential")
    unseen = stats.expon.cdf(10, scale=(hours - 10).mean())
    expected = unseen + (1 - unseen) * (np.arange(4) + 0.5) / 4
    assert_allclose(drawn(res.plot_probability(), "all units", False)[1], expected)


def test_several_stresses_and_use_conditions_are_named(capacitors):
    figure = capacitors.plot_probability({"celsius": [150, 160], "volts": 150})
    assert figure.axes[0].get_legend().get_title().get_text() == "celsius, volts"
    assert legend(figure)[0] == "170, 200"
    assert {"Use: 150, 150", "Use: 160, 150"} < set(legend(figure))


def test_a_continuous_stress_is_pooled_at_use():
    rng = np.random.default_rng(0)
    df = pd.DataFrame({"x": rng.random(50)})
    df["t"] = np.exp(5 - 3 * df["x"] + rng.normal(size=50))
    figure = fit("t ~ x", df, dist="lognormal").plot_probability({"x": -1})
    slope = np.polyfit(df["x"], np.log(df["t"]), 1)[0]
    times, p = drawn(figure, "50 conditions, moved\nby the fit to use", False)
    assert_allclose(times, np.sort(df["t"] * np.exp(slope * (-1 - df["x"]))))
    assert_allclose(p, (np.arange(50) + 0.5) / 50)


def test_life_against_stress_draws_units_and_quantiles_in_raw_units(motorettes):
    figure, df = (
        motorettes.plot_life_stress("celsius", USE),
        sa.datasets.load("motorettes"),
    )
    for label, failed in (("Failed", 1), ("Still running", 0)):
        expected = df.loc[df["failed"] == failed, ["celsius", "hours"]]
        assert_allclose(drawn(figure, label, False).T, expected)
    for label, p in (("B10", 0.1), ("Median", 0.5), ("B90", 0.9)):
        celsius, hours = drawn(figure, label, True)
        assert (celsius.min(), celsius.max()) == (130, 220)
        assert_allclose(hours, weibull_life(celsius, p), rtol=3e-5)


@pytest.mark.parametrize(
    ("right", "offset"),
    [
        (ARRHENIUS, None),
        (ARRHENIUS, "-5 * log(celsius + 273.15)"),
        ("1", f"0.7 * {ARRHENIUS}"),
        ("log(celsius)", None),
        ("celsius", None),
        (f"C(lot) * {ARRHENIUS}", None),
    ],
)
def test_the_stress_axis_makes_the_law_straight(right, offset):
    df = sa.datasets.load("class_h").assign(lot=["a", "b"] * 20)
    res = fit(f"hours ~ {right}", df, offset=offset)
    figure = res.plot_life_stress("celsius", {"celsius": 20, "lot": "b"})
    assert bow(figure, "Median") < 0.01


def test_a_quadratic_law_is_shown_as_a_curve():
    res = fit("hours ~ celsius + I(celsius ** 2)", "class_h")
    assert bow(res.plot_life_stress("celsius"), "Median") > 5


@pytest.mark.parametrize(
    ("arguments", "celsius"),
    [
        ({"use": {"celsius": 150, "volts": 150}}, 150),
        ({"use": {"volts": 150}, "at": {"celsius": 160}}, 160),
        ({"at": {"celsius": 175}}, 175),
        ({}, 170),
    ],
)
def test_other_stresses_are_held_at_stated_values(capacitors, arguments, celsius):
    figure = capacitors.plot_life_stress("volts", **arguments)
    assert figure.axes[0].get_title() == f"At celsius = {celsius}"
    volts, hours = drawn(figure, "B10", True)
    # survreg's coefficients and log sigma.
    location = (
        1.922291 + 0.535706 * sa.arrhenius(celsius, "C") - 1.623338 * np.log(volts)
    )
    expected = np.exp(location + np.exp(-1.034521) * stats.gumbel_l.ppf(0.1))
    assert_allclose(hours, expected, rtol=3e-5)
    assert legend(figure)[:3] == ["celsius = 170", "celsius = 180", "Still running"]


def test_totals_are_drawn_as_time_for_each_failure():
    df = sa.datasets.load("exponential_totals").query("example == 1")
    res = sa.LifeStressModel.from_totals("total_time ~ kelvin", df, failures="failures")
    figure = res.fit().plot_life_stress("kelvin")
    expected = df["total_time"] / df["failures"]
    assert_allclose(drawn(figure, "Total time per failure", False)[1], expected)


def test_a_model_from_arrays_is_drawn_against_its_own_column():
    df = sa.datasets.load("insulating_fluid")
    exog = np.column_stack([np.ones(76), np.log(df["kv"])])
    res = sa.LifeStressModel(df["minutes"].to_numpy(), exog).fit()
    x, minutes = drawn(res.plot_life_stress(1, [1, np.log(20)]), "B10", True)
    assert (x[0], minutes[0]) == pytest.approx((np.log(20), 6879.047))
    assert len(legend(res.plot_probability([1, np.log(20)]))) == 9


def test_residual_plots_match_least_squares():
    df = sa.datasets.load("insulating_fluid")
    res = fit("minutes ~ log(kv)", df, dist="lognormal")
    x, y = np.log(df["kv"]), np.log(df["minutes"])
    fitted = np.polyval(np.polyfit(x, y, 1), x)
    z = (y - fitted) / np.std(y - fitted)
    hazen = (np.arange(76) + 0.5) / 76
    assert_allclose(
        drawn(res.plot_residuals(), "Residuals", False), [np.sort(z), hazen]
    )
    assert_allclose(
        drawn(res.plot_residuals("cox-snell"), "Residuals", False),
        [-stats.norm.logsf(np.sort(z)), -np.log(1 - hazen)],
    )
    for against, values in (("fitted", np.exp(fitted)), ("kv", df["kv"])):
        figure = res.plot_residuals(against=against)
        assert_allclose(drawn(figure, "Failed", False), [values, z])
    ax = res.plot_residuals(against=np.where(df["kv"] > 30, "new", "old")).axes[0]
    assert [tick.get_text() for tick in ax.get_xticklabels()] == ["new", "old"]


PLOTS = {
    "probability": lambda res, **ax: res.plot_probability({"celsius": 130}, **ax),
    "life": lambda res, **ax: res.plot_life_stress("celsius", {"celsius": 130}, **ax),
    "residuals": lambda res, **ax: res.plot_residuals(**ax),
    "cox-snell": lambda res, **ax: res.plot_residuals("cox-snell", **ax),
    "trend": lambda res, **ax: res.plot_residuals(against="fitted", **ax),
}


@pytest.mark.parametrize("plot", PLOTS.values(), ids=PLOTS)
def test_plots_use_the_axes_given_and_touch_nothing_else(plot, motorettes, monkeypatch):
    monkeypatch.setattr(plt, "show", lambda *args, **kwargs: pytest.fail("shown"))
    figure, (ax, other) = plt.subplots(1, 2)
    settings, figures = dict(mpl.rcParams), plt.get_fignums()
    assert plot(motorettes, ax=ax) is figure
    figure.draw_without_rendering()
    assert ax.lines
    assert not other.lines
    assert (dict(mpl.rcParams), plt.get_fignums()) == (settings, figures)


def test_many_rows_are_thinned():
    rng = np.random.default_rng(0)
    celsius = rng.choice([150, 170, 190], 60_000)
    hours = np.exp(12 - 0.03 * celsius) * rng.weibull(2, celsius.size)
    res = fit(f"hours ~ {ARRHENIUS}", {"hours": hours, "celsius": celsius})
    for plot in PLOTS.values():
        assert sum(len(line.get_xdata()) for line in plot(res).axes[0].lines) < 2500
    shown = drawn(PLOTS["life"](res), "Failed", False)[1]
    assert shown.min() == pytest.approx(hours.min(), rel=0.05)


def test_mistakes_are_explained_and_leave_no_figure_open(capacitors):
    for message, call in {
        "Did you mean 'volts'": lambda: capacitors.plot_life_stress("volt"),
        "lacks 'volts'": lambda: capacitors.plot_probability({"celsius": 150}),
        "at one value": lambda: capacitors.plot_life_stress(
            "volts", {"celsius": [150, 160], "volts": 100}
        ),
        "alpha must": lambda: capacitors.plot_life_stress("volts", alpha=5),
        "no column 'lot'": lambda: capacitors.plot_residuals(against="lot"),
    }.items():
        with pytest.raises(sa.DataError, match=message):
            call()
    assert not plt.get_fignums()
