"""Life-stress fits, likelihood-ratio, bootstrap and conditional intervals."""

import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from harness import (
    PATIENT,
    Memory,
    Row,
    agree,
    megabytes,
    python_peer,
    r_peer,
    report,
    seconds,
)

import statsalt as sa
from statsalt.models.contract import fitted_of

FORMULA = "log(hours) ~ arrhenius(celsius, 'C')"
DATA = sa.datasets.load("motorettes")
X, X_USE = sa.arrhenius(DATA.celsius.to_numpy(), "C"), sa.arrhenius(130, "C")
HOURS, FAILED = DATA.hours.to_numpy(float), DATA.failed.to_numpy()
EXOG = np.column_stack([np.ones(40), X])
SURVREG = "survreg(Surv(hours, failed) ~ x, d)"
PARAMS = "coef(fit), log(fit$scale)"


def from_formula(data=DATA, **options):
    return sa.LifeStressModel.from_formula(
        FORMULA, data, status="failed", **options
    ).fit()


def from_arrays():
    return sa.LifeStressModel(HOURS, EXOG, status=FAILED).fit()


def b10_interval(res, use, method):
    life = res.get_prediction(use, which="quantile", p=0.1, method=method)
    return life.summary_frame().iloc[0, 2:].to_numpy()


def in_r(data, work, answer, setup="", budget=1.0):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "data.bin")
        x = sa.arrhenius(data.celsius, "C")
        np.concatenate([data.hours, data.failed, x]).astype(float).tofile(path)
        read = (
            f"d <- readBin('{path.as_posix()}', 'double', {3 * len(data)})\n"
            "d <- data.frame(matrix(d, ncol = 3))\n"
            "names(d) <- c('hours', 'failed', 'x')\n"
        )
        return r_peer("survival", read + setup, work, answer, budget)


def small_fits():
    survreg, answer = in_r(DATA, SURVREG, PARAMS, budget=PATIENT)
    agree(from_formula().params, answer, 1e-6)
    # The peers' fits include their covariance, and ours waits until it is asked for.
    formula = seconds(lambda: fitted_of(from_formula()).cov, PATIENT)
    arrays = seconds(lambda: fitted_of(from_arrays()).cov, PATIENT)
    yield Row("Motorettes, from arrays", "survreg", arrays, survreg, 1, 3)
    yield Row("Motorettes, from a formula", "survreg", formula, survreg, aim=1)
    res = from_formula()
    for name, work, translate, must in [
        ("surpyval", surpyval_fit, from_surpyval, 10),
        ("lifelines", lifelines_fit, from_lifelines, None),
        ("reliability", reliability_fit, from_reliability, None),
    ]:
        theirs = None
        if python_peer(name):
            *params, llf = translate(work())
            agree(res.model.loglike(params), llf, 1e-7)
            if res.llf - llf > 1e-4:
                name += f" (which stopped {res.llf - llf:.2f} below the maximum)"
            else:
                agree(res.params, params, 1e-3)
            theirs = seconds(work)
        yield Row("Motorettes, from a formula", name, formula, theirs, must)


# Each peer's answer as our parameters and llf: the manual's table of translations.
def from_surpyval(fit):
    alpha, beta, coefficient = fit.params
    return np.log(alpha), -coefficient, -np.log(beta), -fit.neg_ll()


def from_lifelines(fit):
    location, rho = fit.params_["lambda_"], fit.params_["rho_"]
    return location["Intercept"], location["x"], -rho["Intercept"], fit.log_likelihood_


def from_reliability(fit):
    return np.log(fit.b), fit.a * 8.617333262e-5, -np.log(fit.beta), fit.loglik


def surpyval_fit():
    import surpyval

    return surpyval.WeibullAFT.fit(x=HOURS, Z=X[:, None], c=1 - FAILED)


def lifelines_fit():
    import lifelines

    data = DATA.assign(x=X)
    return lifelines.WeibullAFTFitter().fit(data, "hours", "failed", formula="x")


def reliability_fit():
    from reliability.ALT_fitters import Fit_Weibull_Exponential

    kelvin, failed = DATA.celsius.to_numpy() + 273.15, FAILED == 1
    return Fit_Weibull_Exponential(
        failures=HOURS[failed],
        failure_stress=kelvin[failed],
        right_censored=HOURS[~failed],
        right_censored_stress=kelvin[~failed],
        print_results=False,
        show_probability_plot=False,
        show_life_stress_plot=False,
    )


def surpyval_interval():
    return surpyval_fit().quantile_cb(0.1, np.array([[X_USE]]), method="lr")


def intervals():
    def ours():
        return b10_interval(from_formula(), {"celsius": 130}, "lr")

    theirs = None
    if python_peer("surpyval"):
        agree(ours(), surpyval_interval(), 1e-3)
        theirs = seconds(surpyval_interval)
    work = "Fit and a likelihood-ratio interval for B10"
    plain = seconds(ours)
    yield Row(work, "surpyval", plain, theirs, 10, 50)
    work = "Fit and an r* interval for B10"
    rstar = seconds(lambda: b10_interval(from_formula(), {"celsius": 130}, "rstar"))
    yield Row(work, "three with a likelihood-ratio interval", rstar, 3 * plain, 1)
    yield Row(work, "surpyval's likelihood ratio", rstar, theirs, 20)

    res = from_formula()
    setup = f"""
        first <- {SURVREG}; stop <- ave(d$hours, d$x, FUN = max); set.seed(1)
        again <- function(i) {{
          life <- rweibull(40, 1 / first$scale, exp(first$linear.predictors))
          d$hours <- pmin(life, stop); d$failed <- life <= stop
          coef({SURVREG})[2]
        }}"""
    loop, spread = in_r(DATA, "sapply(1:2000, again)", "IQR(fit, na.rm = TRUE)", setup)
    slopes = res.bootstrap(rng=1).params.iloc[:, 1]
    agree(
        slopes.quantile(0.75) - slopes.quantile(0.25), spread, 0.12
    )  # simulation error
    batch = seconds(lambda: res.bootstrap(rng=1))
    yield Row("2,000 bootstrap refits", "a loop over survreg", batch, loop, 10, 30)

    fluid = sa.datasets.load("insulating_fluid")

    def fit():
        return sa.LifeStressModel.from_formula("minutes ~ log(kv)", fluid).fit()

    exact = seconds(lambda: b10_interval(fit(), {"kv": 20}, "conditional"))
    work = "Fit and a conditional interval for B10"
    yield Row(work, "20 formula fits", exact, 20 * seconds(fit), 1)


def simulated(n):
    rng = np.random.default_rng(0)
    celsius = rng.choice([150.0, 170, 190, 220], n)
    life = np.exp(-13.35 + 0.838 * sa.arrhenius(celsius, "C")) * rng.weibull(3, n)
    hours = np.minimum(life, 5000)
    return pd.DataFrame({"celsius": celsius, "hours": hours, "failed": life < 5000})


def large_fits():
    tenth, million = simulated(100_000), simulated(1_000_000)
    survreg, answer = in_r(million, SURVREG, PARAMS)
    agree(from_formula(million).params, answer, 1e-6)
    ours = seconds(lambda: from_formula(million))
    yield Row("A million rows", "survreg", ours, survreg, 5, 20)
    yield Memory("A million rows", megabytes(lambda: from_formula(million)), 400)
    for name, options in {
        "Weibull": {},
        "genexp": {"dist": "genexp"},
        "a sigma formula": {"sigma_formula": "celsius"},
    }.items():
        small, large = (
            lambda data=data, options=options: from_formula(data, **options)
            for data in (tenth, million)
        )
        work = f"A million rows, {name}"
        yield Row(work, "10 times 100,000", seconds(large), 10 * seconds(small), 0.5)
        yield Memory(work, megabytes(large), 12 * megabytes(small))


def rows():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield from small_fits()
        yield from intervals()
        yield from large_fits()


if __name__ == "__main__":
    report(rows())
