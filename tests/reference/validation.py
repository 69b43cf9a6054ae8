"""The manual's validation table: published and R values beside ours.

``python -m tests.reference.validation > docs/validation.csv`` writes it again.
"""

import csv
import io
import warnings

import numpy as np

import statsalt as sa
from tests.cases import ARRHENIUS, USE, b10, capacitors, fit, fluid, motorettes

load = sa.datasets.load


def r_survival():
    for dist, printed in {
        "weibull": "-13.353003 0.837939 -1.122564 -146.254296",
        "lognormal": "-13.857504 0.855258 -0.516194 -148.537306",
    }.items():
        res = motorettes(dist=dist)
        yield f"Motorettes, {dist}: parameters, llf", printed, [*res.params, res.llf]
    life = b10(motorettes(), USE)
    what = "Motorettes: B10 at 130 °C, Wald interval"
    yield what, "22796.95 14063.70 36953.36", [*life.predicted, *life.conf_int()[0]]
    ends = b10(fluid(), {"kv": 20}, "lr").conf_int()[0]
    yield "Fluid: LR interval of B10 at 20 kV", "1172.662 38041.044", ends
    ends = b10(capacitors(), {"celsius": 150, "volts": 150}, "lr").conf_int()[0]
    yield "Capacitors: LR interval of B10 at 150 °C, 150 V", "921.757 4724.255", ends


def park_yoon():
    data = load("exponential_totals").query("example == 1")
    x = 1 / (8.617e-5 * data.kelvin)
    data = data.assign(x=x - np.average(x, weights=data.failures))
    res = sa.LifeStressModel.from_totals(
        "total_time ~ x", data, failures="failures"
    ).fit()
    ends = res.conditional().conf_int(0.1).to_numpy()
    yield (
        "Intercept, 90% interval",
        "2.8326 2.4823 3.3583",
        [res.params.iloc[0], *ends[0]],
    )
    yield "Slope, 90% interval", "0.9485 0.6064 1.3400", [res.params.iloc[1], *ends[1]]
    yield "Ancillaries", "0.9520 1.7688 1.8787", res.conditional().ancillaries
    use = {"x": 1 / (8.617e-5 * 300) - (x - data.x).iloc[0]}
    yield "Mean life at 300 K (erratum)", "40417", res.predict(use, which="mean")


def won_kong():
    data = load("mechanism_change")
    res = sa.JoinPointModel.from_formula(
        "y_printed ~ x_printed", data, response="log10"
    ).fit()
    yield "Join in 1000/K (erratum)", "2.098", [res.join]
    yield (
        "Their F statistic (erratum)",
        "11.71",
        [res.test_join(method="won-kong").statistic],
    )
    res = sa.JoinPointModel.from_formula(ARRHENIUS, data).fit()
    yield "Median life at 150 °C (erratum)", "41110", res.predict({"celsius": 150})


def yoon():
    res = sa.TamperedModel.from_formula(
        "tampered ~ 1", load("ball_bearings"), change_times=[68]
    ).fit()
    natural = res.natural_params().summary_frame().predicted
    yield "Bearings: lambda", "0.03189", [natural["rate"]]
    yield "Bearings: alpha, a (erratum)", "5.1828 5.1272", natural[["shape", "accel"]]


def park_yoon_seo():
    values = sa.PlanningValues.from_probabilities(
        "x",
        use={"x": 0},
        high={"x": 1},
        censor_time=1,
        p_use=0.001,
        p_high=0.25,
        dist="lognormal",
        sigma=1,
        sigma_ratio=0.8,
    )
    plan = sa.evaluate_plan(values, {"x": [0.05, 1], "units": [900, 100]}, p=0.001)
    yield "Variance of the first plan (erratum)", "1.13717", [plan.scaled_variance]


def roh_kim_na():
    data = load("class_h").query("in_roh_table == 1")
    res = sa.LifeQuantReg.from_formula(
        "log10(hours) ~ I(1/(celsius + 273.16))", data
    ).fit()
    life = np.log10(res.predict({"celsius": 180}))
    yield "Class H: log10 median life at 180 °C", "4.133", life
    yield (
        "Fluid, q = 0.428: coefficients (erratum)",
        "59.3081 -16.3870",
        _fluid().params,
    )


def _fluid():
    return sa.LifeQuantReg.from_formula(
        "minutes ~ log(kv)", load("insulating_fluid")
    ).fit(0.428)


def r_quantreg():
    res = _fluid()
    yield (
        "Fluid, q = 0.428: coefficients, loss",
        "59.307177 -16.386768 44.263934",
        [*res.params, res.loss],
    )
    ends = res.conf_int(0.1, method="rank").iloc[1]
    yield "Its slope's 90% rank interval", "-19.55663 -12.75274", ends
    model = sa.LifeQuantReg.from_formula(ARRHENIUS, load("motorettes"), status="failed")
    yield "Motorettes, Powell, q = 0.1", "-10.97075 0.721674", model.fit(0.1).params


def r_segmented():
    formula = "log10(hours) ~ I(1000/(celsius + 273.15))"
    res = fit(formula, load("mechanism_change"), dist="lognormal").join_point("celsius")
    yield (
        "Join in 1000/K, SSR",
        "2.108826 0.00323504",
        [1000 / (res.join + 273.15), res.ssr],
    )


SOURCES = {
    "R survreg": r_survival,
    "R segmented": r_segmented,
    "R rq, crq": r_quantreg,
    "Park and Yoon": park_yoon,
    "Won and Kong": won_kong,
    "Yoon": yoon,
    "Park, Yoon and Seo": park_yoon_seo,
    "Roh, Kim and Na": roh_kim_na,
}


def rows():
    """Yield source, quantity, their values, and ours to as many places."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sa.LifeDataWarning)
        for source, cases in SOURCES.items():
            for what, printed, ours in cases():
                places = [len(word.partition(".")[2]) for word in printed.split()]
                written = [f"{v:.{n}f}" for v, n in zip(ours, places, strict=True)]
                yield source, what, ", ".join(printed.split()), ", ".join(written)


def table():
    text = io.StringIO()
    header = ("Source", "Quantity", "Theirs", "statsalt")
    csv.writer(text, lineterminator="\n").writerows([header, *rows()])
    return text.getvalue()


if __name__ == "__main__":
    print(table(), end="")
