"""StepStressModel: published values, identities, and a likelihood written afresh."""

import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, special, stats

import statsalt as sa
from statsalt.models.contract import fitted_of

DISTS = ["exponential", "weibull", "lognormal", "loglogistic", "genexp"]
UNITS = sa.datasets.load("voltage_steps")
STEPS = sa.datasets.load("voltage_steps_profile")
# Up by a ramp from zero, a hold, a step down, a rest, a ramp down, and a hold.
MIXED = pd.DataFrame(
    {
        "start": [0, 30, 45, 60, 70, 90],
        "volts": [0, 3.0, 2.0, 0, 4.0, 3.0],
        "celsius": [40, 80, 80, 60, 60, 110],
        "ramp": [True, False, False, False, True, False],
    }
)


def model(formula="hours ~ log(volts)", units=UNITS, profile=STEPS, **options):
    return sa.StepStressModel.from_formula(formula, units, profile=profile, **options)


@pytest.fixture(scope="module")
def voltage():
    return model(status="failed").fit()


def standard(dist, spread):
    """scipy's distribution of the exposure at which a unit fails."""
    return {
        "exponential": lambda: stats.expon(),
        "weibull": lambda: stats.weibull_min(np.exp(-spread)),
        "lognormal": lambda: stats.lognorm(np.exp(spread)),
        "loglogistic": lambda: stats.fisk(np.exp(-spread)),
        "genexp": lambda: stats.exponweib(np.exp(spread), 1),
    }[dist]()


def stress_at(profile, name, t):
    start, values = np.asarray(profile["start"]), np.asarray(profile[name])
    row = np.searchsorted(start, t) - 1
    ramp = "ramp" in profile and np.asarray(profile["ramp"])[row]
    return np.interp(t, start, values) if ramp else values[row]


def exposure(rate, profile, t):
    """Integrate rate(time) by QUADPACK, one row of the profile at a time."""
    edges = [*(s for s in profile["start"] if s < t), t]
    pieces = itertools.pairwise(edges)
    return sum(integrate.quad(rate, a, b, epsabs=0, epsrel=1e-12)[0] for a, b in pieces)


def test_voltage_example(voltage):
    # ReliaSoft's worked example, recomputed.
    assert_allclose(voltage.params[:2], [9.842124, -3.998468], atol=5e-7)
    shape = voltage.natural_params({"volts": 2}).summary_frame().loc["shape"]
    assert shape["predicted"] == pytest.approx(2.678288, abs=5e-7)
    assert voltage.llf == pytest.approx(-48.888821, abs=5e-7)
    b10 = voltage.get_prediction({"volts": 2}, which="quantile", p=0.1)
    assert b10.predicted[0] == pytest.approx(507.9439, abs=5e-5)
    # mpmath at 40 digits, with the observed information by differences.
    assert b10.conf_int(0.1, side="lower")[0, 0] == pytest.approx(300.503692, abs=1e-6)
    assert "6 step(s)" in str(voltage.summary())


def test_constant_stress_questions(voltage):
    factor = voltage.acceleration_factor({"volts": 2}, {"volts": 4}).predicted
    assert_allclose(factor, 2**3.998468, rtol=1e-6)
    assert_allclose(voltage.solve_stress("volts", t=507.9439, p=0.1).predicted, 2, 1e-6)
    assert len(voltage.natural_params().predicted) == 2 * len(STEPS)
    with pytest.raises(sa.DataError, match="not exact"):
        voltage.conf_int(method="conditional")


@pytest.mark.parametrize("dist", DISTS)
def test_constant_profiles_equal_the_life_stress_model(dist):
    df, formula = (
        sa.datasets.load("motorettes"),
        "log10(hours) ~ arrhenius(celsius,'C')",
    )
    plain = sa.LifeStressModel.from_formula(
        formula, df, status="failed", dist=dist
    ).fit()
    levels = [220, 190, 170, 150]  # as the design sorts them, so the draws match
    profile = {"oven": levels, "start": 0, "celsius": levels}
    units = df.rename(columns={"celsius": "oven"})
    res = model(
        formula, units, profile, profile_id="oven", status="failed", dist=dist
    ).fit()
    assert_allclose(res.params, plain.params, rtol=1e-8)
    assert_allclose(res.cov_params(), plain.cov_params(), rtol=1e-5)
    assert (res.llf, res.aic, res.df_model) == pytest.approx(
        (plain.llf, plain.aic, plain.df_model)
    )
    assert_allclose(res.predict(), plain.predict(), rtol=1e-7)
    assert_allclose(res.conf_int(method="lr"), plain.conf_int(method="lr"), rtol=1e-5)
    ours, theirs = (each.bootstrap(reps=30, rng=1) for each in (res, plain))
    assert ours.scheme == theirs.scheme
    assert_allclose(ours.params, theirs.params, rtol=1e-5)


@pytest.mark.parametrize("dist", DISTS)
def test_two_steps_equal_the_tampered_model(dist):
    df = sa.datasets.load("ball_bearings")
    tampered = sa.TamperedModel(df["tampered"], change_times=68, dist=dist).fit()
    profile = {"start": [0, 68], "load": [1, np.e]}
    res = model("tampered ~ log(load)", df, profile, dist=dist).fit()
    signs = np.array([1, -1, 1])[: len(res.params)]
    assert_allclose(res.params * signs, tampered.params, rtol=1e-7)
    assert_allclose(res.bse, tampered.bse, rtol=1e-6)
    assert res.llf == pytest.approx(tampered.llf, abs=1e-9)


def ramp_test(power=4.0, shape=2.0, size=15):
    """Two ramps from zero, on which the exposure is (k t)**n t / (n + 1) / scale."""
    rates = np.repeat([0.5, 4.0], size)
    draws = np.random.default_rng(5).weibull(shape, 2 * size)
    hours = (draws * 20**power * 30 * (power + 1) / rates**power) ** (1 / (power + 1))
    profile = {
        "rate": [0.5, 0.5, 4.0, 4.0],
        "start": [0, 1e4, 0, 1e4],
        "volts": [0, 5e3, 0, 4e4],
        "ramp": True,
    }
    return pd.DataFrame({"hours": hours, "rate": rates}), profile


@pytest.mark.parametrize("power", [-0.6, 0.3, 4.0, 40.0])
def test_ramps_from_zero_have_the_closed_form_of_inverse_power_weibull(power):
    units, profile = ramp_test(power)
    res = model(units=units, profile=profile, profile_id="rate", status=1).fit()
    # Life on such a ramp is Weibull, and its log is linear in the ramp's log rate.
    plain = sa.LifeStressModel.from_formula(
        "log(hours) ~ log(rate)", units, status=1
    ).fit()
    c0, c1, log_sigma = plain.params
    m = 1 / (1 + c1)
    assert_allclose(
        res.params, [c0 * m - np.log(m), 1 - m, log_sigma + np.log(m)], 1e-7
    )
    assert res.llf == pytest.approx(plain.llf, abs=1e-8)
    for asked in ({"which": "mean"}, {"which": "quantile", "p": [1e-3, 0.9]}):
        ours, theirs = res.get_prediction(**asked), plain.get_prediction(**asked)
        assert_allclose([ours.predicted, ours.se], [theirs.predicted, theirs.se], 1e-6)


@pytest.mark.parametrize("slope", [-150, -7.3, -0.5, 0, 0.5, 0.99, 0.999999])
def test_exposure_from_zero_is_exact_for_any_slope_below_one(slope):
    units = {"hours": np.array([0.9, 1.0, 1.03])}
    up = {"start": [0, 5], "volts": [0, 5], "ramp": True}
    found = model(units=units, profile=up, dist="exponential").loglikeobs([0, slope])
    t, n = units["hours"], -slope
    assert_allclose(found, n * np.log(t) - t ** (n + 1) / (n + 1), 1e-9, 1e-10)


@pytest.mark.parametrize("slope", [1.0, 1.0001, 3])
def test_exposure_from_zero_is_infinite_for_a_slope_of_one_or_more(slope):
    up = {"start": [0, 500], "volts": [0, 5], "ramp": True}
    assert model(profile=up, dist="lognormal").loglike([0, slope, 0]) == -np.inf


def test_a_ramp_is_the_limit_of_fine_steps():
    ramp = {"start": [0, 250, 400], "volts": [2, 2, 8], "ramp": [False, True, False]}
    res, errors = model(profile=ramp).fit(), []
    for size in (150, 15_000):
        # Each failure is in the middle of a step, which holds its midpoint's stress.
        width = 150 / size
        start = 250 + width * (np.arange(size) + 0.5)
        volts = np.interp(start + width / 2, ramp["start"], ramp["volts"])
        steps = {"start": np.append(0, start), "volts": np.append(2, volts)}
        errors.append(abs(model(profile=steps).fit().params - res.params).max())
    assert errors[1] < 1e-6
    assert errors[1] < errors[0] / 1000


def messy_test():
    """Every kind of record, counts, a covariate in a stress's term, two profiles."""
    rng = np.random.default_rng(2)
    mm, mixed = rng.choice([0.8, 1.0, 1.3], 18), np.arange(18) % 4 > 0
    # Lives with roughly the right law, so that the data have an estimate.
    dose = rng.weibull(2, 18) * mm**3
    t = np.interp(dose, [0, 0.1, 0.4, 0.5, 0.501, 2, 9], [5, 30, 45, 60, 70, 90, 200])
    t, kind = np.where(mixed, t, 90 * dose), np.arange(18) % 6
    units = pd.DataFrame(
        {
            "hours": np.where(kind == 3, 0, np.where(kind == 4, 0.7 * t, t)),
            "upper": np.where(kind == 5, np.inf, t),
            "entry": np.where(kind == 1, t / 3, 0),
            "count": rng.integers(1, 5, 18),
            "mm": mm,
            "lot": rng.choice(["a", "b"], 18),
            "rig": np.where(mixed, "mixed", "steady"),
        },
        index=[f"u{i}" for i in range(18)],
    )
    steady = pd.DataFrame({"start": [0], "volts": 2.0, "celsius": 120, "ramp": False})
    return units, {"mixed": MIXED, "steady": steady}


def messy_model(dist):
    units, profiles = messy_test()
    return model(
        "hours ~ log(volts / mm) + arrhenius(celsius, 'C') + lot",
        units,
        pd.concat(profiles, names=["rig", None]).reset_index(0).sort_values("start"),
        profile_id="rig",
        upper="upper",
        entry="entry",
        freq_weights="count",
        offset="-log(celsius + 273.15)",
        dist=dist,
    )


@pytest.mark.parametrize("dist", DISTS)
def test_likelihood_matches_quadpack_and_its_derivatives_match_differences(dist):
    (units, profiles), made, expected = messy_test(), messy_model(dist), []
    params = np.array([8.0, 0.2, -1.7, 0.1, -0.3])[: made.nparams]
    life = standard(dist, -0.3)
    for unit in units.itertuples():
        profile = {k: v.to_numpy() for k, v in profiles[unit.rig].items()}

        def rate(t, unit=unit, profile=profile):
            kelvin = stress_at(profile, "celsius", t) + 273.15
            level = 8 + 0.2 * (unit.lot == "b") + 0.1 / (8.617333262e-5 * kelvin)
            field = stress_at(profile, "volts", t) / unit.mm
            return field**1.7 * kelvin * np.exp(-level)

        entry, lower = (exposure(rate, profile, t) for t in (unit.entry, unit.hours))
        if unit.hours == unit.upper:
            chance = life.pdf(lower) * rate(unit.hours)
        elif unit.upper == np.inf:
            chance = life.sf(lower)
        else:
            chance = life.sf(lower) - life.sf(exposure(rate, profile, unit.upper))
        expected.append(unit.count * np.log(chance / life.sf(entry)))
    assert_allclose(made.loglikeobs(params), expected, rtol=1e-9)
    nudges = 1e-6 * np.eye(len(params))
    for function, derivative in (
        (made.loglike, made.score),
        (made.score, made.hessian),
    ):
        slope = [(function(params + h) - function(params - h)) / 2e-6 for h in nudges]
        assert_allclose(derivative(params), slope, rtol=2e-6, atol=1e-5)


@pytest.mark.parametrize(
    ("term", "function"),
    [
        ("volts", lambda v: v),
        ("sqrt(volts)", np.sqrt),
        ("I(-1 / volts)", lambda v: -1 / v),
        ("np.maximum(volts - 1.3, 0)", lambda v: max(v - 1.3, 0)),
        ("I(1.0 * (volts > 1.3))", lambda v: v > 1.3),
    ],
)
def test_other_laws_on_ramps_up_from_zero_and_down_to_it(term, function):
    peak = {"start": [0, 3, 6], "volts": [0, 3, 0], "ramp": True}
    units = {"hours": [0.7, 2.0, 4.0, 5.9, 6.0], "failed": 0}
    made = model(f"hours ~ {term}", units, peak, status="failed", dist="exponential")
    kinks = {"start": [0, 1.3, 3, 4.7]}
    expected = [
        exposure(lambda u: np.exp(2 * function(3 - abs(u - 3))), kinks, t)
        for t in units["hours"]
    ]
    assert_allclose(-made.loglikeobs([0, -2]), expected, rtol=1e-10)


@pytest.mark.parametrize("unit", [1e-9, 0.1, 7.0, 1e12])
def test_a_failure_at_a_change_belongs_to_the_step_that_ends(unit):
    profile = STEPS.assign(start=STEPS["start"] * unit)
    units = {"t": profile["start"][1:], "lg": np.log10(profile["start"][1:])}
    used = np.cumsum(np.diff(STEPS["start"]) * STEPS["volts"][:-1]) / 500
    expected = np.log(STEPS["volts"][:-1] / 500 / unit) - used
    made = model("t ~ log(volts)", units, profile, dist="exponential")
    assert_allclose(made.loglikeobs([np.log(500 * unit), -1]), expected)
    made = model(
        "lg ~ log10(volts)", units, profile, dist="exponential", response="log10"
    )
    assert_allclose(made.loglikeobs([np.log10(500 * unit), -1]), expected)


@pytest.mark.parametrize("unit", [1e-12, 1e12])
def test_the_unit_of_time_moves_only_the_intercept(voltage, unit):
    profile = STEPS.assign(start=STEPS["start"] * unit)
    res = model(units=UNITS * unit, profile=profile).fit()
    assert_allclose(res.params - [np.log(unit), 0, 0], voltage.params, rtol=1e-7)


def test_counts_equal_repeated_rows_and_large_tests_find_the_truth():
    grid = np.linspace(0, 500, 5001)
    rate = np.array([stress_at(STEPS, "volts", t) for t in grid[1:]]) ** 4 / 2e4
    draws = np.random.default_rng(0).weibull(2.5, 6000)
    hours = np.interp(draws, np.append(0, np.cumsum(rate) / 10), grid).round(1)
    res = model(units={"hours": hours}).fit()
    counts = pd.Series(hours, name="hours").value_counts().reset_index()
    counts.loc[len(counts)] = [9e9, 0]
    counted = model(units=counts, freq_weights="count").fit()
    assert_allclose([res.params, res.bse], [counted.params, counted.bse], rtol=1e-6)
    assert (abs(res.params - [np.log(2e4), -4, -np.log(2.5)]) < 3 * res.bse).all()


def test_other_spellings_of_the_same_model(voltage):
    shuffled = UNITS.assign(twos=2.0).sample(frac=1, random_state=1)
    for formula in ("center(log(volts))", "0 + twos + log(volts)", "log(volts / twos)"):
        res = model(f"hours ~ {formula}", shuffled).fit()
        assert res.llf == pytest.approx(voltage.llf, abs=1e-9)
        assert_allclose(
            res.predict({"volts": 2, "twos": 2}), voltage.predict({"volts": 2})
        )
    known = model("hours ~ 1", offset=f"{voltage.params.iloc[1]} * log(volts)").fit()
    assert_allclose(known.params, voltage.params.iloc[[0, 2]], rtol=1e-7)
    fixed = model(sigma=np.exp(voltage.params["log_sigma"])).fit()
    assert_allclose(fixed.params, voltage.params[:2], rtol=1e-7)
    through_origin = model("hours ~ 0 + log(volts / 11.7219)").fit()
    assert through_origin.llf == pytest.approx(voltage.llf, abs=1e-4)


def test_steps_as_categories_equal_the_tampered_model():
    profile = {"start": [0, 320, 370], "mode": ["low", "mid", "top"]}
    res = model("hours ~ mode", profile=profile).fit()
    tampered = sa.TamperedModel(UNITS["hours"], change_times=[320, 370], dist="weibull")
    assert_allclose(res.params * [1, -1, -1, 1], tampered.fit().params, rtol=1e-6)


def test_separate_slopes_and_sigmas_equal_separate_fits(voltage):
    other = UNITS.assign(hours=UNITS["hours"] - np.arange(11)[::-1] * 9)
    units = pd.concat({"a": UNITS, "b": other}, names=["lot", None]).reset_index(0)
    both = model("hours ~ lot * log(volts)", units, sigma_formula="lot").fit()
    assert both.llf == pytest.approx(
        voltage.llf + model(units=other).fit().llf, abs=1e-8
    )
    pooled = model(units=units).fit()
    assert both.compare_lr_test(pooled).df == 3
    with pytest.raises(sa.DataError, match="not a special case"):
        both.compare_lr_test(model("hours ~ volts", units).fit())


def test_likelihood_ratio_limit_is_where_a_brute_force_profile_meets_the_cut_off(
    voltage,
):
    slope = voltage.conf_int(method="lr").loc["log(volts)", 0]
    best = optimize.minimize(
        lambda x: -voltage.model.loglike([x[0], slope, x[1]]),
        [4 - 1.4 * slope, 0],
        method="Nelder-Mead",
        options={"xatol": 1e-5, "fatol": 1e-9},
    )
    assert 2 * (voltage.llf + best.fun) == pytest.approx(
        stats.chi2.ppf(0.95, 1), abs=1e-5
    )


def test_likelihood_ratio_limits_of_b10_follow_a_curved_ridge(voltage):
    ends = voltage.get_prediction({"volts": 2}, which="quantile", p=0.1, method="lr")
    t, start = UNITS["hours"].to_numpy(), STEPS["start"].to_numpy()
    spent = np.diff(np.minimum(t[:, None], np.append(start, np.inf)))

    def deficit(x, b10):
        """The Weibull likelihood in the power and the log shape, with B10 held."""
        factor, shape = (STEPS["volts"].to_numpy() / 2) ** x[0], np.exp(x[1])
        age, pace = spent @ factor, factor[np.searchsorted(start, t) - 1]
        hazard = -np.log(0.9) * (age / b10) ** shape
        return voltage.llf - (np.log(shape * hazard * pace / age) - hazard).sum()

    for b10 in ends.conf_int()[0]:
        least = optimize.brute(deficit, [(0, 12), (-1, 2.5)], (b10,), 40, True)[1]
        assert least == pytest.approx(stats.chi2.ppf(0.95, 1) / 2, abs=1e-4)


@pytest.mark.parametrize("dist", ["weibull", "lognormal", "loglogistic"])
def test_one_ramp_from_zero_cannot_separate_the_power_from_the_shape(dist):
    ramp = {"start": [0, 500], "volts": [0, 5], "ramp": True}
    with pytest.raises(sa.NotEstimableError, match="one ramp from zero"):
        model(profile=ramp, dist=dist).fit()
    # A covariate hides the pattern, but the ridge is as level.
    with pytest.raises(sa.NotEstimableError, match="flat"):
        model(
            "hours ~ log(volts) + z", UNITS.assign(z=np.arange(11) % 2), ramp, dist=dist
        ).fit()
    assert model(profile=ramp, dist=dist, sigma=0.5).fit().params.iloc[1] < 0


class TestNewProfiles:
    DUTY = MIXED[["start", "volts", "ramp"]].assign(start=MIXED["start"] * 2)

    @pytest.mark.parametrize("dist", DISTS)
    @pytest.mark.filterwarnings("ignore:The profile.s last step")
    def test_every_quantity_matches_quadpack_and_the_delta_method(self, dist):
        res, duty = model(dist=dist).fit(), self.DUTY.to_dict("list")
        a, b, spread = [*res.params, 0][:3]
        life, t = standard(dist, spread), [20, 90, 130, 150, 400]

        def rate(u):
            return np.exp(-a) * stress_at(duty, "volts", u) ** -b

        def predict(which, **at):
            return res.predict(which=which, profile=duty, **at).to_numpy()

        used = np.array([exposure(rate, duty, each) for each in t])
        hazard = life.pdf(used) / life.sf(used) * [rate(each) for each in t]
        assert_allclose(predict("cdf", t=t), life.cdf(used), rtol=1e-9)
        assert_allclose(predict("sf", t=t), life.sf(used), rtol=1e-7)
        assert_allclose(predict("hazard", t=t), hazard, rtol=1e-7)
        p = life.cdf(used[[0, 3, 4]])
        assert_allclose(predict("quantile", p=p), [20, 150, 400], rtol=1e-7)
        # Gauss on each row, and the last hold in closed form but for one integral.
        x, w = special.roots_legendre(60)
        start, mean = np.array(duty["start"]), 0.0
        for low, width in zip(start, np.diff(start), strict=False):
            mean += width / 2 * w @ predict("sf", t=low + width * (1 + x) / 2)
        spent = exposure(rate, duty, start[-1])
        rest = life.mean() - integrate.quad(life.sf, 0, spent, epsrel=1e-11)[0]
        assert_allclose(predict("mean"), mean + rest / rate(1e3), rtol=1e-8)
        asked = [("cdf", None, t), ("hazard", None, 150), ("quantile", p, None)]
        for which, p_, t_ in [*asked, ("mean", None, None)]:
            target = fitted_of(res).on_profile(duty).query(None, which, p_, t_).target
            params, nudges = res.params.to_numpy(), 1e-6 * np.eye(len(res.params))
            with np.errstate(all="ignore"):
                up, down = (target.evaluate(params + h)[0] for h in (nudges, -nudges))
                gradient = target.evaluate(params)[1]
            assert_allclose(gradient, (up - down).T / 2e-6, rtol=1e-5, atol=1e-6)

    @pytest.mark.parametrize("method", ["wald", "lr", "bootstrap"])
    def test_a_constant_profile_is_a_constant_stress(self, method):
        units, profile = ramp_test()
        res = model(units=units, profile=profile, profile_id="rate").fit()
        steady, how = (
            {"start": [0, 9], "volts": 12},
            {"method": method, "reps": 40, "rng": 1},
        )
        for asked in ({"which": "sf", "t": 90}, {"which": "median"}, {"which": "mean"}):
            assert_allclose(
                res.get_prediction(profile=steady, **asked, **how).summary_frame(),
                res.get_prediction({"volts": 12}, **asked, **how).summary_frame(),
                rtol=1e-5,
            )

    def test_limits_of_a_quantile_and_of_a_probability_agree(self):
        res = model(dist="exponential").fit()
        for method in ("wald", "lr"):
            how = {"profile": self.DUTY, "method": method}
            times = res.get_prediction(which="quantile", p=0.1, **how).conf_int()[0]
            ends = res.get_prediction(which="cdf", t=times, **how).conf_int()
            assert_allclose([ends[0, 1], ends[1, 0]], 0.1, rtol=1e-6)

    def test_a_profile_that_ends_at_rest(self, voltage):
        off = {"start": [0, 100], "volts": [3, 0]}
        worn = voltage.predict({"volts": 3}, which="cdf", t=100)[0]
        found = voltage.predict(which="cdf", t=[0, 100, 1e9, np.inf], profile=off)
        assert_allclose(found, [0, worn, worn, worn])
        assert voltage.predict(which="mean", profile=off)[0] == np.inf
        median = voltage.get_prediction(profile=off).summary_frame()
        assert median.loc[0, "predicted"] == median.loc[0, "ci_upper"] == np.inf
        assert not median.isna().any(axis=None)
        assert voltage.predict(which="cdf", t=np.inf, profile=STEPS)[0] == 1

    def test_rows_follow_exog_and_the_profile_column(self):
        units, profile = ramp_test()
        units["mm"] = np.tile([1.0, 1.1, 1.3], 10)
        res = model("hours ~ log(volts) + mm", units, profile, profile_id="rate").fit()
        assert_allclose(res.predict(units, profile=profile), res.predict())
        each = res.predict({"mm": 1.0}, profile=profile)
        assert each.index.tolist() == [0.5, 4.0]
        assert_allclose(each, res.predict().iloc[[0, 15]])
        crossed = res.predict({"mm": [1.0, 1.1]}, profile=profile)
        assert crossed[1, 4.0] == pytest.approx(res.predict().iloc[16])
        # A column that was constant in the test may vary in the field.
        swapped = res.predict({"volts": 9}, profile={"start": 0, "mm": 1.1})
        assert_allclose(swapped, res.predict({"volts": 9, "mm": 1.1}))
        with pytest.raises(sa.DataError, match="lacks 'mm'"):
            res.predict(profile=profile)
        with pytest.raises(sa.DataError, match="in both the profile and exog"):
            res.predict({"mm": 1, "volts": 2}, profile=profile)

    def test_requests_that_have_no_answer(self, voltage):
        with pytest.raises(sa.DataError, match="constant stress"):
            voltage.predict(which="linear", profile=STEPS)
        with pytest.raises(sa.DataError, match="none of the model's columns"):
            voltage.predict(profile={"start": [0], "volt": [2]})
        with pytest.raises(sa.DataError, match="undefined"):
            voltage.predict(profile={"start": [0, 5], "volts": [2, -1]})
        backwards = model(profile=STEPS.assign(volts=1 / STEPS["volts"])).fit()
        for ramp in (True, False):
            with pytest.raises(sa.NotEstimableError, match="exposure .* is infinite"):
                backwards.predict(
                    profile={"start": [0, 5], "volts": [0, 1], "ramp": ramp}
                )


def test_bootstrap_reruns_the_ramps():
    units, profile = ramp_test(size=60)
    res = model(units=units, profile=profile, profile_id="rate").fit()
    boot = res.bootstrap(reps=150, rng=3)
    assert boot.n_dropped == 0
    assert_allclose(boot.params.std(), res.bse, rtol=0.2)
    assert (abs(boot.params.mean() - res.params) < 0.5 * res.bse).all()


@pytest.mark.filterwarnings("ignore:The activation energy")
def test_saving_and_pickling(tmp_path):
    res = messy_model("weibull").fit(cov_type="HC0")
    res.save(tmp_path / "fit.json")
    for copy in (sa.load(tmp_path / "fit.json"), pickle.loads(pickle.dumps(res))):
        assert str(copy.summary()) == str(res.summary())
        pd.testing.assert_series_equal(copy.predict(), res.predict())
        field = {"exog": {"mm": 1, "lot": "a"}, "profile": MIXED}
        assert_allclose(copy.get_prediction(**field).se, res.get_prediction(**field).se)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"start": [0, 350, 250, 370, 380, 390]}, r"out of order \(250\) in row 2"),
        ({"start": [0, 250, 250, 370, 380, 390]}, r"repeated \(250\) in row 2"),
        ({"start": STEPS["start"] + 5}, "begins at 5 and not at zero"),
        ({"start": [0, 1, 2, 3, 4, np.inf]}, "missing or infinite in row 5"),
        ({"volts": [2, 3, np.nan, 5, 6, 7]}, "no 'volts' in row 2"),
        ({"volts": [2, 3, 4, -5, 6, 7]}, r"profile.*not finite in row 3 \(volts is -5"),
        ({"volts": [2, 0, 4, 5, 6, 7]}, "stress was zero in rows 0, 1, 2"),
        ({"ramp": "yes"}, "must be True"),
        ({"Ramp": True}, "exactly 'ramp'"),
    ],
)
def test_a_faulty_profile_is_named(changes, message):
    with pytest.raises(sa.DataError, match=message):
        model(profile=STEPS.assign(**changes)).fit()


def test_a_local_maximum_is_not_reported_when_a_limit_is_higher():
    lower = np.array([17, 18, 16, 12, 31, 17, 11, 14])
    units = {"t": lower, "u": lower + 1, "z": [1.4, 1.2, 1.5, 0.6, 2.1, -1.4, 0.5, 0.9]}
    profile = {"start": [0, 7.61, 12.25, 17.07], "volts": [1.1, 3.4, 3.93, 3.94]}
    made = model("t ~ log(volts) + z", units, profile, upper="u", dist="loglogistic")
    local = optimize.minimize(lambda p: -made.loglike(p), [4.2, -1.6, 0.2, -1.3])
    assert np.linalg.eigvalsh(made.hessian(local.x)).max() < 0
    assert abs(made.score(local.x)).max() < 1e-3
    # Far out, the later steps add a sliver of exposure and sigma is a sliver too.
    far = [0.981053958400, 11, 2.03e-07, -14.92]
    assert made.loglike(far) > -local.fun
    with pytest.raises(sa.NotEstimableError, match="no finite estimate"):
        made.fit()


def test_too_many_distinct_paths_are_refused_before_memory_runs_out():
    units = {"hours": np.full(5000, 50), "mm": np.linspace(1, 2, 5000)}
    profile = {"start": np.arange(5000), "volts": np.linspace(1, 2, 5000)}
    with pytest.raises(sa.DataError, match="distinct value of 'mm'"):
        model("hours ~ log(volts / mm)", units, profile)


def test_other_faults_are_named():
    rigs = STEPS.assign(rig="a")
    on = UNITS.assign(rig="a")
    cold = {"start": [0, 300], "k": [0, 400], "ramp": True}
    faults = {
        "in both the profile and the data": lambda: model(units=UNITS.assign(volts=2)),
        "no rows for rig = 'b', named in row 10": lambda: model(
            units=on.assign(rig=["a"] * 10 + ["b"]), profile=rigs, profile_id="rig"
        ),
        "names no profile in row 0": lambda: model(
            units=on.assign(rig=[None] + ["a"] * 10), profile=rigs, profile_id="rig"
        ),
        "columns of the data are": lambda: model(profile=rigs, profile_id="rig"),
        "columns of the profile are": lambda: model(units=on, profile_id="rig"),
        "pass profile_id=": lambda: model(profile=pd.concat([STEPS, STEPS])),
        "'start' column": lambda: model(profile=[0, 250]),
        "Did you mean 'volts'": lambda: model("hours ~ log(volt)"),
        "one sigma for life": lambda: model(sigma_formula="volts"),
        "as categories": lambda: model(
            "hours ~ C(volts)", profile=STEPS.assign(ramp=1)
        ),
        "absolute zero": lambda: model("hours ~ arrhenius(k, 'K')", profile=cold),
        "from_formula": lambda: sa.StepStressModel(UNITS["hours"], profile=STEPS),
    }
    for message, make in faults.items():
        with pytest.raises(sa.DataError, match=message):
            make()


def test_what_cannot_be_estimated_is_named():
    faults = {
        "'volts' varies neither": model(profile=STEPS.assign(volts=3)),
        "'heat' varies neither": model(
            "hours ~ volts + heat", profile=STEPS.assign(heat=5)
        ),
        "while any is on test": model(profile={"start": [0, 385], "volts": [1, 2]}),
        "collinear": model(
            "hours ~ volts + v", profile=STEPS.assign(v=STEPS["volts"] + 1)
        ),
        "No unit failed": model(status=np.zeros(11)),
        # Every failure is in the second step, so the first may be any amount milder.
        "no finite estimate of .*volts": model(
            profile={"start": [0, 250], "volts": [1, 2]}, dist="exponential"
        ),
    }
    for message, made in faults.items():
        with pytest.raises(sa.NotEstimableError, match=message):
            made.fit()


@pytest.mark.filterwarnings("ignore:The activation energy")
def test_plots_show_the_data_and_the_fit(voltage):
    pytest.importorskip("matplotlib")
    lines = {x.get_label(): x for x in voltage.plot_profile().axes[0].lines}
    assert_allclose(lines["Failed"].get_xdata(), UNITS["hours"])
    assert_allclose(lines["Failed"].get_ydata(), [3, 3, 3, 4, 4, 4, 5, 5, 5, 6, 6])
    lines = {x.get_label(): x for x in voltage.plot_cdf().axes[0].lines}
    t, fitted = lines["Fitted"].get_data()
    assert_allclose(fitted, voltage.predict(which="cdf", t=t, profile=STEPS))
    assert_allclose(np.unique(lines["Nonparametric"].get_ydata()), np.arange(12) / 11)
    messy = messy_model("weibull").fit()
    assert [ax.get_ylabel() for ax in messy.plot_profile().axes] == ["volts", "celsius"]
    words = model(
        "hours ~ mode", profile={"start": [0, 350], "mode": ["lo", "hi"]}
    ).fit()
    ticks = words.plot_profile().axes[0].get_yticklabels()
    assert [tick.get_text() for tick in ticks] == ["lo", "hi"]
    ax = messy.plot_cdf().axes[0]
    assert messy.plot_profile("celsius", ax=ax) is ax.figure


@pytest.mark.parametrize("foot", [0, 1e-3])
@pytest.mark.parametrize("power", [1, 2])
def test_a_reciprocal_law_fits_on_ramps_from_about_zero(foot, power):
    t = np.array([52, 61, 66, 74, 13, 15, 16, 19.0])
    top = np.repeat([100, 20], 4)
    ramps = {"rig": [100, 100, 20, 20], "start": [0, 100, 0, 20]}
    ramps |= {"volts": [foot, 200] * 2, "ramp": [True, False] * 2}
    formula, units = f"t ~ I((100 / volts) ** {power})", {"t": t, "rig": top}
    res = model(formula, units, ramps, profile_id="rig").fit()

    def llf(params):  # by adaptive quadrature
        def rate(u, end):
            volts = foot + (200 - foot) * u / end
            return np.exp(-params[0] - params[1] * (100 / volts) ** power)

        pairs = zip(t, top, strict=True)
        used = [integrate.quad(rate, 0, u, (end,), epsabs=0)[0] for u, end in pairs]
        density = standard("weibull", params[2]).pdf(used) * rate(t, top)
        return np.log(density).sum()

    assert res.llf == pytest.approx(llf(res.params.to_numpy()), abs=1e-7)
    assert_allclose(optimize.approx_fprime(res.params, llf, 1e-7), 0, atol=1e-4)
