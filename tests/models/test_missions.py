"""Missions, fleets and histories, against closed forms and a step profile."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, stats

import statsalt as sa
from statsalt.models.contract import fitted_of
from tests.cases import ARRHENIUS, A, assert_digits, fit, fluid, motorettes
from tests.every_model import FAMILIES, fitted

TABLE = pd.DataFrame({"celsius": [90, 120, 140, 160], "w": [0.3, 0.5, 0.15, 0.05]})
MISSION, FLEET = sa.Mission(TABLE, duration="w"), sa.Fleet(TABLE, count="w")
B10 = {"which": "quantile", "p": 0.1}
WITH_A_CLOCK = [name for name in FAMILIES if name != "floored"]
pytestmark = pytest.mark.filterwarnings("ignore:A unit's successive|With only 5 lots")


def weibull(res, celsius):
    """The motorettes' life, from the coefficients and scipy alone."""
    b0, ea, log_sigma = res.params
    scale = np.exp(b0 + ea / (8.617333262e-5 * (np.asarray(celsius) + 273.15)))
    return stats.weibull_min(np.exp(-log_sigma), scale=scale)


def numbers(estimate):
    return estimate.summary_frame().to_numpy()


def spread(use, factors=(0.97, 1, 1.03)):
    """Return a table of conditions about a family's use condition."""
    stress = next(iter(use))
    return pd.DataFrame({**use, stress: use[stress] * np.array(factors)})


def test_the_values_of_a_separate_prototype():
    res = motorettes()
    b10 = res.get_prediction(MISSION, **B10, method="rstar")
    assert_digits([*b10.predicted, *b10.conf_int()[0]], "27583.97 16229.4 42102.6")
    assert_digits(
        res.acceleration_factor(MISSION, {"celsius": 190}).predicted, "27.5297"
    )
    cdf = res.get_prediction(FLEET, which="cdf", t=8760, method="rstar")
    assert_digits([*cdf.predicted, *cdf.conf_int()[0]], "0.0359438 0.017207 0.062935")
    assert_digits(res.predict(FLEET, **B10), "18985.20")


@pytest.mark.parametrize("name", WITH_A_CLOCK)
def test_one_row_is_that_condition_and_order_changes_nothing(name):
    res, use = fitted(name)
    plain = numbers(res.get_prediction(use, **B10))
    twice = sa.Mission(spread(use, [1, 1, 1.1]), duration=[3, 4, 0])
    for same in (sa.Mission(use, duration=7), twice, sa.Fleet(use, count=9)):
        assert_allclose(numbers(res.get_prediction(same, **B10)), plain, rtol=1e-7)
    table = spread(use).assign(w=[5, 3, 2])
    for make in (
        lambda x: sa.Mission(x, duration="w"),
        lambda x: sa.Fleet(x, count="w"),
    ):
        one, other = (res.get_prediction(make(x), **B10) for x in (table, table[::-1]))
        assert_allclose(numbers(one), numbers(other), rtol=1e-7)


@pytest.mark.parametrize("name", WITH_A_CLOCK)
def test_every_family_has_the_right_values_and_gradients(name):
    """The expected values come from predictions at steady conditions alone."""
    res, use = fitted(name)
    table, w = spread(use), np.array([0.5, 0.3, 0.2])
    t = res.predict(use, **B10).iloc[0]
    mission, hot = sa.Mission(table, duration=w), table.iloc[2].to_dict()
    history, ages = sa.Mission(hot, duration=t / 9), [0, t / 4, t / 7]
    fleet = sa.Fleet(table, count=w, age=ages)
    each = res.predict(table, which="cdf", t=t, given=ages, rowwise=True)
    assert_allclose(res.predict(fleet, which="cdf", t=t), w @ each, rtol=1e-9)
    on_mission, after = 1.0, 1.0
    for mode in getattr(res, "modes", {"": res}).values():
        paces = mode.acceleration_factor(use, table).predicted
        on_mission *= mode.predict(use, which="sf", t=t * (w @ paces)).iloc[0]
        after *= mode.predict(use, which="sf", t=t, given=paces[2] * t / 9).iloc[0]
    assert_allclose(res.predict(mission, which="sf", t=t), on_mission, rtol=1e-9)
    assert_allclose(res.predict(use, which="sf", t=t, given=history), after, rtol=1e-9)

    inner = fitted_of(res)
    steps = 1e-6 * np.linalg.cholesky(inner.cov).T
    for where, given in ((mission, history), (fleet, None), (fleet, history)):
        for which, p, time in (("cdf", None, t), ("quantile", 0.05, None)):
            target = inner.query(where, which, p, time, given).target
            up, down = (target.evaluate(inner.params + x)[0] for x in (steps, -steps))
            slopes = steps @ target.evaluate(inner.params)[1][0]
            assert_allclose(
                (up - down)[:, 0] / 2, slopes, atol=1e-3 * abs(slopes).max() + 1e-14
            )


def test_a_mission_agrees_with_a_profile_that_repeats_it_finely():
    res, volts, hours = fitted("step_stress")[0], [1.5, 2.0, 2.6], [0.25, 0.15, 0.1]
    starts = np.cumsum([0, *hours * 3000])[:-1]
    profile = {"start": starts, "volts": volts * 3000}
    mission = sa.Mission({"volts": volts}, duration=hours)
    stepped = res.get_prediction(which="cdf", t=400, profile=profile)
    assert_allclose(
        numbers(res.get_prediction(mission, which="cdf", t=400)), numbers(stepped)
    )
    # Within a cycle the two differ by less than its length.
    assert_allclose(
        res.predict(mission, **B10), res.predict(profile=profile, **B10), atol=0.5
    )


def test_a_profile_that_ends_before_the_life_warns():
    res, profile = fitted("step_stress")[0], {"start": [0, 3, 8], "volts": [3, 2, 1.5]}
    for asked in (B10, {"which": "mean"}):
        with pytest.warns(sa.LifeDataWarning, match=r"held for ever.*Mission"):
            res.predict(profile=profile, **asked)
    assert res.predict(profile=profile, which="cdf", t=12).iloc[0] > 0
    with pytest.raises(sa.DataError, match="goes with no mission"):
        res.predict(sa.Mission({"volts": 2}, duration=1), profile=profile)


def test_a_fleets_every_quantity_against_scipy():
    res, age = motorettes(), np.array([0, 9000, 20_000, 3000])
    fleet, life, w = (
        sa.Fleet(TABLE, count="w", age=age),
        weibull(res, TABLE.celsius),
        TABLE.w,
    )

    def sf(t):
        return w @ (life.sf(age + t) / life.sf(age))

    found = res.get_distribution(fleet)
    assert_allclose(
        found.sf([0, 50, 3e4, 2e6, np.inf]), [*map(sf, [0, 50, 3e4, 2e6]), 0]
    )
    assert_allclose(found.pdf(3e4), w @ (life.pdf(age + 3e4) / life.sf(age)), rtol=1e-8)
    assert_allclose(found.mean(), integrate.quad(sf, 0, 1e7, points=[1e4, 1e5, 1e6])[0])
    for p in (1e-6, 0.5, 0.999):
        root = optimize.brentq(lambda t, p=p: 1 - sf(t) - p, 0, 1e7, xtol=1e-12)
        assert_allclose(found.ppf(p), root, rtol=1e-7)
    left = res.predict(fleet, which="sf", t=1e4, given=4e4)
    assert_allclose(left, sf(5e4) / sf(4e4))
    rare = res.predict(FLEET, which="cdf", t=1e-20)
    assert_allclose(rare, w @ life.cdf(1e-20), rtol=1e-9)
    factor = res.acceleration_factor(fleet, {"celsius": 190}, p=0.5).predicted
    assert_allclose(factor, found.ppf(0.5) / weibull(res, 190).median())


def test_a_fleet_in_blocks_is_the_same(monkeypatch):
    whole = numbers(motorettes().get_prediction(FLEET, **B10))
    monkeypatch.setattr("statsalt.inference.fleets._BLOCK", 3)
    assert_allclose(numbers(motorettes().get_prediction(FLEET, **B10)), whole)


@pytest.mark.parametrize("name", ["life_stress", "destructive"])
def test_a_fleet_of_missions(name):
    res, use = fitted(name)
    uses = [sa.Mission(spread(use), duration=[1, 2, 3]), use]
    t = res.predict(use).iloc[0]
    each = [res.predict(x, which="cdf", t=t).iloc[0] for x in uses]
    assert_allclose(res.predict(uses, which="cdf", t=t), each)
    mixed = res.predict(sa.Fleet(uses, count=[1, 3]), which="cdf", t=t)
    assert_allclose(mixed, np.average(each, weights=[1, 3]))


def test_a_posterior_is_that_of_its_own_draws():
    res = motorettes().model.fit_bayes({A: (0.6, 1.0)})
    b0, ea, s = res.sample(20_000, rng=0).to_numpy().T[..., None]
    scale = np.exp(b0 + ea / (8.617333262e-5 * (TABLE.celsius.to_numpy() + 273.15)))
    on_mission = (-np.log(0.9)) ** np.exp(s[:, 0]) / (1 / scale @ TABLE.w.to_numpy())
    limits = res.get_prediction(MISSION, **B10).conf_int(0.2)[0]
    assert_allclose([(on_mission < x).mean() for x in limits], [0.1, 0.9], atol=0.007)
    for t, share in zip(
        res.get_prediction(FLEET, **B10).conf_int(0.2)[0], [0.1, 0.9], strict=True
    ):
        failed = -np.expm1(-((t / scale) ** np.exp(-s))) @ TABLE.w.to_numpy()
        assert_allclose((failed > 0.1).mean(), share, atol=0.007)


def test_a_bound_with_no_failures_is_the_classical_one():
    data = pd.DataFrame({"celsius": 125.0, "hours": [1000.0] * 77, "failed": False})
    offset = "0.7 * arrhenius(celsius, 'C')"
    res = sa.LifeStressModel.from_formula(
        "hours ~ 1", data, status="failed", offset=offset, dist="exponential"
    ).fit_bounds()
    kelvin = TABLE.celsius + 273.15
    pace = TABLE.w @ np.exp(0.7 / 8.617333262e-5 * (1 / 398.15 - 1 / kelvin))
    mean = res.get_prediction(MISSION, which="mean").conf_int(0.1, side="lower")
    assert_allclose(mean[0, 0], 77_000 / pace / np.log(10), rtol=1e-6)


def test_auto_does_not_call_a_mission_exact():
    mission = sa.Mission({"kv": [20, 25]}, duration=[3, 1])
    for res in (fluid(), fluid(sigma=1.3)):
        assert res.get_prediction(mission, method="auto").method != "conditional"
        with pytest.warns(
            sa.LifeDataWarning, match="mission or a fleet is approximate"
        ):
            res.get_prediction(mission, method="conditional")
    one = sa.Mission({"kv": 20}, duration=5)
    assert fluid().get_prediction(one, method="auto").method == "conditional"


def test_damage_and_the_equivalent_test():
    res, hours = motorettes(), 8000 * TABLE.w
    mission = sa.Mission(TABLE, duration=hours)
    damage = hours / weibull(res, TABLE.celsius).mean()
    with pytest.warns(sa.LifeDataWarning, match="68% of the mission's damage comes"):
        table = res.damage_shares(mission)
    assert_allclose(table["damage_share"], damage / damage.sum())
    assert table["in_tested_range"].tolist() == [False, False, False, True]
    with pytest.warns(sa.LifeDataWarning, match="celsius from 150 to 220"):
        time = res.equivalent_time(mission, {"celsius": [190, 200]}, method="lr")
    assert_allclose(time.predicted, damage.sum() * weibull(res, [190, 200]).mean())
    factor = res.acceleration_factor(mission, {"celsius": [190, 200]}, method="lr")
    assert_allclose(time.conf_int(), 8000 / factor.conf_int()[:, ::-1], rtol=1e-6)
    with pytest.raises(sa.DataError, match="how long that use lasts"):
        res.equivalent_time(MISSION, {"celsius": 190})


def test_each_competing_mode_has_its_own_damage():
    res = fitted("competing")[0]
    mission, test = (
        sa.Mission({"celsius": [150, 190]}, duration=[90, 10]),
        {"celsius": 200},
    )
    shares, times = res.damage_shares(mission), res.equivalent_time(mission, test)
    for name, mode in res.modes.items():
        assert_allclose(
            shares[f"damage_share:{name}"], mode.damage_shares(mission)["damage_share"]
        )
        own = numbers(mode.equivalent_time(mission, test))[0]
        assert_allclose(times.summary_frame().loc[(0, name)], own)
    assert_allclose(
        res.predict(mission, without="turn"), res.modes["phase"].predict(mission)
    )


def test_the_burn_in_figure_shows_the_predictions():
    res, use, oven = fluid(), {"kv": 20}, {"kv": 30}
    out, field, without = (
        res.plot_burn_in(use, oven, t=1000, lengths=[0.1, 5]).axes[0].lines
    )
    x = out.get_xdata()
    assert_allclose(x[[0, -1]], [0.1, 5])
    assert_allclose(out.get_ydata(), res.predict(oven, which="cdf", t=x))
    after = res.predict(use, which="cdf", t=1000, given=sa.Mission(oven, duration=5))
    assert_allclose(field.get_ydata()[-1], after)
    assert_allclose(without.get_ydata()[0], res.predict(use, which="cdf", t=1000))


def test_a_burn_in_of_weak_units_matches_a_separate_prototype(shared):
    res = sa.WeakUnitsModel.from_formula(
        "hours ~ 1",
        shared("external/lfp1370"),
        status="status",
        freq_weights="count",
        others="survive",
    ).fit()
    burn_in = sa.Mission({}, duration=100)
    assert_digits(res.predict({}, which="cdf", t=8760, given=burn_in), "0.00104748")


def test_miners_rule_under_a_fixed_limit(shared):
    data, how = shared("external/laminate_panel"), {"stress": "mpa", "status": "status"}
    res = sa.FatigueLimitModel.from_formula("kilocycles ~ log(mpa)", data, **how).fit()
    mpa, w = np.array([150, 250, 320]), np.array([0.9, 0.09, 0.01])
    mission = sa.Mission({"mpa": mpa}, duration=w)
    # The published fit: nothing below 209.685 MPa does damage.
    lives = np.exp(31.55512 - 5.324219 * np.log(mpa[1:] - 209.685))
    assert_allclose(res.predict(mission), 1 / (w[1:] / lives).sum(), rtol=2e-4)
    assert res.damage_shares(mission)["damage_share"].iloc[0] == 0
    for stress in (200, 250):
        both = {"mpa": stress}, sa.Mission({"mpa": [stress] * 2}, duration=1)
        one, two = (res.get_prediction(x, method="lr").conf_int() for x in both)
        assert_allclose(two, one, rtol=1e-5)
    random = sa.FatigueLimitModel.from_formula(
        "kilocycles ~ log(mpa)", data, limit="random", **how
    ).fit()
    with pytest.raises(sa.DataError, match="Miner's rule"):
        random.predict(mission)


def test_a_mission_under_lots_rescales_time():
    data = sa.datasets.load("simulated_lots")
    res = sa.RandomLotModel.from_formula(
        ARRHENIUS, data, lot="lot", status="failed"
    ).fit()
    pace = TABLE.w @ res.acceleration_factor({"celsius": 90}, TABLE).predicted
    assert_allclose(
        res.predict(MISSION, **B10), res.predict({"celsius": 90}, **B10) / pace
    )


@pytest.mark.parametrize("use", [MISSION, FLEET])
def test_the_plots_draw_it(use):
    res, name = motorettes(), type(use).__name__.lower()
    line = res.plot_reliability(use).axes[0].lines[0]
    assert_allclose(line.get_ydata(), res.predict(use, which="sf", t=line.get_xdata()))
    lines = res.plot_probability(use).axes[0].lines
    (line,) = (x for x in lines if x.get_label() == f"Use: the {name}")
    assert_allclose(
        line.get_xdata(), res.predict(use, which="quantile", p=line.get_ydata())
    )
    labels = res.plot_life_stress("celsius", use).axes[0].get_legend_handles_labels()[1]
    assert f"The {name}: 90 to 160" in labels


def test_where_one_has_no_meaning_the_error_says_why():
    res, hot = motorettes(), sa.Mission({"celsius": 190}, duration=48)
    uneven = motorettes(sigma_formula="arrhenius(celsius, 'C')")
    for call, words in [
        (lambda: uneven.predict(MISSION), "scatter of life differs"),
        (
            lambda: uneven.predict({"celsius": 130}, given=hot),
            "scatter of life differs",
        ),
        (lambda: fitted("quantile")[0].predict(MISSION), "quantile regression has no"),
        (lambda: fitted("quantile")[0].predict(FLEET), "no life for a fleet"),
        (
            lambda: fitted("floored")[0].predict(sa.Mission({"x": 1}, duration=1)),
            "clock",
        ),
        (lambda: res.predict(FLEET, which="linear"), "only at a steady condition"),
        (lambda: res.natural_params(FLEET), "only at a steady condition"),
        (lambda: res.solve_stress("celsius", t=1, at=MISSION), "steady condition"),
        (lambda: res.equivalent_time(FLEET, {"celsius": 190}, t=1), "different rates"),
        (lambda: res.predict(MISSION, given=MISSION), "holds shares of time"),
        (lambda: res.predict(MISSION, given=FLEET), "holds its own ages"),
        (lambda: res.predict([FLEET]), "cannot stand in a list"),
        (lambda: res.predict(sa.Fleet(TABLE, age=1e9)), "no unit survives to age"),
        (
            lambda: res.predict(sa.Mission({"c": 1}, duration=1)),
            "mission lacks 'celsius'",
        ),
    ]:
        with pytest.raises(sa.DataError, match=words):
            call()
    each = uneven.predict(TABLE, which="cdf", t=8760)  # a fleet needs no clock
    assert_allclose(uneven.predict(FLEET, which="cdf", t=8760), TABLE.w @ each)


@pytest.mark.parametrize(
    ("table", "duration", "words"),
    [
        (TABLE, [1, 2, -1, 0], "negative in row 2"),
        (TABLE, [1, 2, np.nan, 0], "missing or infinite in row 2"),
        (TABLE, [1, 2], "each of the 4 row"),
        (TABLE, "W", "no column 'W'"),
        (TABLE, 0, "Every duration"),
        (TABLE, None, "must be a column's name"),
        (TABLE, list("abcd"), "holds text"),
        (TABLE[:0], "w", "no rows"),
        ("mission.csv", "w", "needs a DataFrame"),
        ({"celsius": [1, 2], "w": [1]}, "w", "equally long"),
    ],
)
def test_a_bad_mission(table, duration, words):
    with pytest.raises(sa.DataError, match=words):
        sa.Mission(table, duration=duration)


def test_a_mission_keeps_its_own_copy_and_can_be_pickled():
    table = TABLE.copy()
    mission = sa.Mission(table, duration=table.w[::-1])
    table.loc[:, "celsius"] = 0
    again = pickle.loads(pickle.dumps(mission))
    assert_allclose(motorettes().predict(again), motorettes().predict(MISSION))


def test_rowwise_gives_each_row_its_own_value():
    data = sa.datasets.load("motorettes").sample(frac=1, random_state=0)
    res = fit(ARRHENIUS, data, status="failed")
    life = weibull(res, data.celsius)
    for t in (data.hours, data.hours.sort_index(), data.hours.to_numpy()):
        found = res.predict(data, which="cdf", t=t, rowwise=True)
        assert found.index.equals(data.index)
        assert_allclose(found, life.cdf(data.hours))
    left = res.get_prediction(which="sf", t=100, given=data.hours, rowwise=True)
    assert_allclose(left.predicted, life.sf(data.hours + 100) / life.sf(data.hours))
    p = np.linspace(0.1, 0.9, 40)
    assert_allclose(res.predict(which="quantile", p=p, rowwise=True), life.ppf(p))
    one = res.predict({"celsius": 130}, which="cdf", t=data.hours, rowwise=True)
    assert_allclose(one[data.index], weibull(res, 130).cdf(data.hours))
    with pytest.raises(sa.DataError, match="each of the 40 rows"):
        res.predict(data, which="cdf", t=[1, 2], rowwise=True)
    with pytest.raises(sa.DataError, match="by its labels"):
        res.predict(data, which="cdf", t=data.hours.rename(str), rowwise=True)
