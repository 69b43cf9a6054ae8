"""LifeQuantReg against Roh, Kim and Na, R's quantreg, and identities."""

from contextlib import nullcontext
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.regression.quantile_regression import QuantReg

import statsalt as sa

REFERENCE = Path(__file__).parents[1] / "reference"
R_DATA = pd.read_csv(REFERENCE / "quantile_data.csv")
R_FITS = pd.read_csv(REFERENCE / "quantile.csv")
ARRHENIUS = "log(hours) ~ arrhenius(celsius, 'C')"
PAPER = "log10(hours) ~ I(1/(celsius + 273.16))"
USE = {"celsius": 130}

model = sa.LifeQuantReg.from_formula


def from_r(what):
    """The cases of reference/quantile.R that have this kind of output."""
    rows = R_FITS[R_FITS["what"].str.startswith(what)]
    return [
        pytest.param(
            case, q, kind, np.array(values.split(), float), id=f"{case}-{q}-{kind}"
        )
        for case, q, kind, values in rows.itertuples(index=False)
    ]


@cache
def r_case(case, q, *options, **sides):
    df = R_DATA[R_DATA["case"] == case]
    formula = "y ~ x1" if df["x2"].isna().all() else "y ~ x1 + x2"
    is_extreme = case == "nine_units" and q not in (0.428, 0.5)
    with pytest.warns(sa.LifeDataWarning) if is_extreme else nullcontext():
        return model(formula, df, status="failed", response="log", **sides).fit(
            q, *options
        )


@pytest.fixture(scope="module")
def fluid():
    return sa.datasets.load("insulating_fluid")


@pytest.fixture(scope="module")
def motorettes():
    return model(ARRHENIUS, sa.datasets.load("motorettes"), status="failed")


def test_the_papers_insulation_table():
    # Roh, Kim and Na, table 4.2; the further digits are from an independent LP.
    df = sa.datasets.load("class_h")
    res = model(PAPER, df, subset="in_roh_table == 1").fit()
    assert_allclose(res.params, [-3.771271, 3581.847], rtol=2e-7)
    assert res.loss == pytest.approx(1.498363, abs=5e-7)
    assert np.log10(res.predict({"celsius": 180}))[0] == pytest.approx(4.133, abs=5e-4)

    res = model(PAPER, df).fit()
    assert_allclose(res.params, [-3.605027, 3500.207], rtol=2e-7)
    assert res.loss == pytest.approx(1.607588, abs=5e-7)
    # Its least-squares line is that of all 40 rows, to three digits.
    line = np.polyfit(1 / (df["celsius"] + 273.16), np.log10(df["hours"]), 1)
    assert_allclose(line, [3273.7, -3.16], rtol=2e-3)
    table = np.log10(res.compare_estimates({"celsius": 180}))
    assert table["least_squares"][0] == pytest.approx(np.polyval(line, 1 / 453.16))


def test_the_papers_fluid_table(fluid):
    # Table 4.4. Least squares at 10 kV is misprinted there.
    res = model("minutes ~ log(kv)", fluid).fit(q=0.428)
    assert_allclose(res.params, [59.307177, -16.386768], atol=5e-7)
    assert res.loss == pytest.approx(44.263934, abs=5e-7)
    table = np.log(res.compare_estimates({"kv": [5, 10, 20, 30]}))
    assert_allclose(table["quantile"], [32.9341, 21.5755, 10.2169, 3.5725], atol=1e-3)
    assert_allclose(
        table["least_squares"][[0, 2, 3]], [33.0666, 10.3439, 3.698], atol=2e-3
    )
    # R: summary(rq(log(minutes) ~ log(kv), 0.428), se = "rank")
    limits = res.conf_int(0.1, method="rank").loc["log(kv)"]
    assert_allclose(limits, [-19.55663, -12.75274], atol=5e-6)


@pytest.mark.parametrize(
    ("case", "q", "kind", "expected"), from_r("loss") + from_r("params")
)
def test_fits_agree_with_rq(case, q, kind, expected):
    res = r_case(case, q)
    if kind == "loss":
        assert res.loss == pytest.approx(expected[0], rel=1e-10)
    else:
        low, high = np.log(res.prediction_range()).to_numpy().T
        fitted = res.model.exog @ expected
        assert np.all((low - 1e-9 <= fitted) & (fitted <= high + 1e-9))
        assert not res.unique or np.allclose(res.params, expected, rtol=1e-9)


# Where the restricted fit is not unique, rq interpolates from a point that depends
# on its path, and on identical rows it goes astray. Those cases are checked against
# the whole profile loss, in core/test_quantile_simplex.py.
PATH_DEPENDENT = {("fluid", 0.5), ("class_h_apart", 0.5), ("two_terms", 0.23)}


@pytest.mark.parametrize(
    ("case", "q", "kind", "expected"),
    [
        each
        for each in from_r("rank")
        if each.values[0] != "class_h" and each.values[:2] not in PATH_DEPENDENT
    ],
)
def test_rank_intervals_agree_with_rq(case, q, kind, expected):
    limits = r_case(case, q).conf_int(float(kind.removeprefix("rank_")), method="rank")
    expected = np.where(abs(expected) > 1e300, np.copysign(np.inf, expected), expected)
    assert_allclose(limits.to_numpy().ravel(), expected, rtol=1e-7)


@pytest.mark.parametrize(("case", "q", "kind", "expected"), from_r("se_ker"))
def test_standard_errors_are_rqs_without_the_units_on_the_line(case, q, kind, expected):
    res = r_case(case, q, "robust", "gau")
    if res.unique:
        near = np.exp(-((res.resid / res.bandwidth) ** 2) / 2).sum()
        kept = max(1 - len(res.params) / near, 0.5)
        assert_allclose(res.bse * kept, expected, rtol=1e-6)
    else:
        assert np.all((res.bse > expected / 2) & (res.bse < expected * 2))


@pytest.mark.parametrize(("case", "q", "kind", "expected"), from_r("powell"))
def test_powell_is_never_worse_than_crq(case, q, kind, expected):
    res = r_case(case, q, censor_time="stop")
    assert res.estimator == "Powell"
    assert res.loss <= expected[0] + 1e-9
    # crq's search of every basis is sound only with no ties in the design.
    if case == "motorettes" or (case, kind) == ("own_stops", "powell_global"):
        assert_allclose([res.loss, *res.params], expected, rtol=1e-8)


@pytest.mark.parametrize(("case", "q", "kind", "expected"), from_r("peng_huang"))
def test_peng_huang_agrees_with_crq(case, q, kind, expected):
    res = r_case(case, q)
    assert res.estimator == "Peng-Huang"
    assert "Peng and Huang" in str(res.summary())
    # crq's default grid is coarse, and lags by 1/n.
    assert np.all(
        abs(res.params - expected) < (1e-6 if kind == "peng_huang" else res.bse / 5)
    )


def test_powell_on_motorettes(motorettes):
    # From a search of every pair of records.
    fits = [motorettes.fit(q) for q in (0.1, 0.25, 0.5)]
    assert_allclose([f.loss for f in fits], [3.3448143, 3.816137, 3.4913455], atol=5e-8)
    assert_allclose(fits[0].params, [-10.97075, 0.721674], rtol=5e-7)
    assert [f.unique for f in fits] == [True, True, False]
    assert "Powell" in str(fits[0].summary())
    with pytest.raises(sa.NotEstimableError, match="hides the 0.75 quantile"):
        motorettes.fit(0.75)


def test_many_minimisers_are_reported_with_their_range(motorettes):
    res = motorettes.fit(0.5)
    assert "not unique" in str(res.summary())
    assert_allclose(res.prediction_range(USE), [[14070, 44645]], atol=0.5)
    for call in (res.predict, res.get_prediction):
        with pytest.warns(sa.LifeDataWarning, match="from 14,070 to 44,645"):
            call(USE)
    with pytest.warns(sa.LifeDataWarning, match="acceleration factor ranges"):
        res.acceleration_factor(USE, {"celsius": 190})
    with pytest.warns(sa.LifeDataWarning, match="celsius ranges from 130 to"):
        res.solve_stress("celsius", t=14069.684685)


def test_four_rows_from_a_bug_report(shared):
    df = shared("reports/quantile_four_rows")
    with pytest.warns(sa.LifeDataWarning, match="too extreme"):
        res = model("y ~ x1 + x2", df, response="log").fit()
    # By hand: x1 fits row 0, and the line through rows 1 and 3 misses row 2 by 1/21.
    assert res.loss == pytest.approx(1 / 42)
    for method in ("wald", "rank", "bootstrap"):
        assert not res.conf_int(method=method, reps=100, rng=0).isna().any(axis=None)


@pytest.mark.parametrize("rows", [2, 12])
def test_a_perfect_fit_has_no_standard_errors(rows):
    df = pd.DataFrame({"x": np.arange(rows), "hours": 100 * 3.0 ** -np.arange(rows)})
    with pytest.warns(sa.LifeDataWarning) if rows == 2 else nullcontext():
        res = model("hours ~ x", df).fit()
    assert_allclose(res.params, np.log([100, 1 / 3]))
    assert "no standard errors" in " ".join(str(res.summary()).split())
    for method in ("wald", "rank", "bootstrap"):
        with pytest.raises(sa.NotEstimableError):
            res.conf_int(method=method)


def simulated(seed, censoring):
    """Hours to two digits, so with ties, and counts."""
    rng = np.random.default_rng(seed)
    celsius = np.repeat([150.0, 175, 200, 225], 8)
    life = np.exp(0.5 * sa.arrhenius(celsius, "C") - 7) * rng.weibull(2, 32)
    life = np.array([float(f"{each:.2g}") for each in life])
    stop = {
        "none": np.inf,
        "stops": np.repeat([900.0, 500, 400, 200], 8),
        "staggered": life * np.exp(rng.normal(1, 1, 32)),
    }[censoring]
    columns = {"hours": np.minimum(life, stop), "failed": life <= stop}
    return pd.DataFrame({"celsius": celsius, **columns, "n": rng.integers(1, 4, 32)})


@pytest.mark.parametrize("censoring", ["none", "stops", "staggered"])
@pytest.mark.parametrize("seed", range(4))
def test_units_counts_and_row_order_change_nothing(seed, censoring):
    df, q = simulated(seed, censoring), [0.25, 0.5][seed % 2]
    res = model(ARRHENIUS, df, status="failed", freq_weights="n").fit(q)
    other = df.loc[df.index.repeat(df["n"])].sample(frac=1, random_state=seed)
    other = other.assign(
        seconds=other["hours"] * 3600, kelvin=other["celsius"] + 273.15
    )
    same = model("log10(seconds) ~ I(1/kelvin)", other, status="failed").fit(q)

    assert (same.estimator, same.unique, same.nobs) == (
        res.estimator,
        res.unique,
        res.nobs,
    )
    assert same.loss * np.log(10) == pytest.approx(res.loss)
    slope = 8.617333262e-5 * np.log(10)
    assert same.params.iloc[1] * slope == pytest.approx(res.params.iloc[1])
    assert same.bse.iloc[1] * slope == pytest.approx(res.bse.iloc[1], rel=1e-6)
    ranges = same.prediction_range({"kelvin": 403.15}), res.prediction_range(USE)
    assert_allclose(ranges[0] / 3600, ranges[1])
    if censoring == "none":
        limits = [each.conf_int(method="rank").iloc[1] for each in (same, res)]
        assert_allclose(limits[0] * slope, limits[1])


@pytest.mark.parametrize("censoring", ["none", "stops", "staggered"])
def test_an_offset_is_a_change_of_the_times(censoring):
    df = simulated(0, censoring).eval("kelvin = celsius + 273.15")
    options = {"data": df.drop(columns="n"), "status": "failed"}
    eyring = model(
        "log10(hours) ~ I(1/kelvin)", offset="-log10(kelvin)", **options
    ).fit(0.3)
    moved = model("log10(hours * kelvin) ~ I(1/kelvin)", **options).fit(0.3)
    assert_allclose(eyring.params, moved.params)
    assert_allclose(eyring.resid, moved.resid, atol=1e-9)
    use = {"kelvin": 400}
    assert_allclose(eyring.prediction_range(use) * 400, moved.prediction_range(use))


def test_a_category_to_each_level_gives_its_own_quantile(fluid):
    res = model("minutes ~ C(kv)", fluid).fit()
    lives = fluid.groupby("kv")["minutes"]
    found = res.prediction_range({"kv": sorted(set(fluid["kv"]))})
    assert_allclose(found["lowest"], lives.quantile(0.5, interpolation="lower"))
    assert_allclose(found["highest"], lives.quantile(0.5, interpolation="higher"))


def test_every_way_to_give_stop_times_agrees(motorettes):
    df = sa.datasets.load("motorettes").set_axis(list("abcdefgh") * 5)
    df["stop"] = df.groupby("celsius")["hours"].transform("max").to_numpy()
    logs = df.assign(y=np.log10(df["hours"]))
    exog = np.column_stack([np.ones(40), sa.arrhenius(df["celsius"], "C")])
    expected = motorettes.fit(0.25)
    for each, unit in [
        (model(ARRHENIUS, df, status="failed", censor_time="stop"), 1),
        (model(ARRHENIUS, df, censor_time="stop"), 1),
        (model(ARRHENIUS, df, upper=np.where(df["failed"], df["hours"], np.inf)), 1),
        (
            sa.LifeQuantReg(
                df["hours"].to_numpy(), exog, censor_time=df["stop"].to_numpy()
            ),
            1,
        ),
        (
            model(
                "y ~ arrhenius(celsius, 'C')",
                logs,
                response="log10",
                censor_time="log10(stop)",
            ),
            np.log(10),
        ),
    ]:
        res = each.fit(0.25)
        assert_allclose(res.params * unit, expected.params)
        assert_allclose(res.bse * unit, expected.bse)


def test_zero_counts_and_missing_rows_are_left_out(fluid):
    junk = pd.DataFrame(
        {"kv": [99, 30, np.nan], "minutes": [1, 5e9, 3], "n": [0, 0, 1]}
    )
    df = pd.concat([junk.assign(failed=0), fluid.assign(n=1, failed=1)])
    res = model("minutes ~ log(kv)", df, status="failed", freq_weights="n").fit()
    plain = model("minutes ~ log(kv)", fluid).fit()
    assert (res.estimator, res.nobs) == ("Koenker-Bassett", 76)
    assert_allclose(res.conf_int(), plain.conf_int())
    assert isinstance(res.model, QuantReg)


def test_a_few_failures_among_a_billion_units():
    df = pd.DataFrame(
        {"volts": np.repeat([1.0, 2], 4), "hours": [8, 40, 90, 100, 2, 5, 30, 100.0]}
    ).assign(n=[100, 100, 100, 1e9] * 2, failed=[1, 1, 1, 0] * 2)
    res = model("hours ~ volts", df, status="failed", freq_weights="n").fit(q=1.5e-7)
    assert_allclose(res.predict({"volts": [1, 2]}), [40, 5])
    assert res.bootstrap(reps=20, rng=0).n_dropped == 0


@pytest.mark.parametrize("q", [0, 1, -0.1, 10, np.nan, "0.5", None, [0.1, 0.5]])
def test_q_must_be_a_probability(motorettes, q):
    with pytest.raises(sa.DataError, match="strictly between 0 and 1"):
        motorettes.fit(q)


@pytest.mark.parametrize(("q", "lives"), [(0.02, "shortest"), (0.98, "longest")])
def test_an_extreme_q_warns(fluid, q, lives):
    with pytest.warns(sa.LifeDataWarning, match=f"76 units.*{lives}.*at least 150"):
        res = model("minutes ~ log(kv)", fluid).fit(q)
    assert "too extreme" in str(res.summary())


def test_a_local_search_warns():
    rng = np.random.default_rng(0)
    df = pd.DataFrame(rng.random((1500, 3)), columns=["a", "b", "stop"]).eval(
        "stop = stop + 1"
    )
    df["y"] = np.minimum(df["a"] + df["b"] + rng.normal(size=1500) / 3, df["stop"])
    with pytest.warns(sa.LifeDataWarning, match="local search"):
        res = model("y ~ a + b", df, response="log", censor_time="stop").fit()
    assert "local" in str(res.summary())


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"subset": "celsius == 170"}, sa.NotEstimableError, "only one level"),
        ({"subset": "celsius < 175"}, sa.NotEstimableError, "hides"),
        ({"status": 0}, sa.NotEstimableError, "No unit failed"),
        (
            {"status": ["left"] + ["failed"] * 39},
            sa.DataError,
            "left- or interval.*row 0",
        ),
        ({"upper": "2 * hours"}, sa.DataError, "left- or interval"),
        ({"censor_time": 6000}, sa.DataError, "later than censor_time in rows 0"),
        ({"censor_time": 8064}, sa.DataError, "before its censor_time in rows 17"),
        ({"censor_time": -1}, sa.DataError, "negative"),
        ({"entry": 1}, sa.DataError, "no keyword"),
        ({"dist": "weibull"}, sa.DataError, "no keyword"),
    ],
)
def test_refusals(options, error, message):
    df = sa.datasets.load("motorettes")
    with pytest.raises(error, match=message):
        model(ARRHENIUS, df, **{"status": "failed", **options}).fit(0.25)
