"""Fits that many tests start from."""

import statsalt as sa

A = "arrhenius(celsius, 'C')"
ARRHENIUS = f"log(hours) ~ {A}"
DISTS = ["exponential", "weibull", "lognormal", "loglogistic", "genexp"]
USE = {"celsius": 130}


def fit(formula, data, **options):
    return sa.LifeStressModel.from_formula(formula, data, **options).fit()


def motorettes(formula=ARRHENIUS, **options):
    return fit(formula, sa.datasets.load("motorettes"), status="failed", **options)


def fluid(**options):
    return fit("minutes ~ log(kv)", sa.datasets.load("insulating_fluid"), **options)


def capacitors(**options):
    data = sa.datasets.load("capacitors")
    return fit(f"hours ~ {A} + log(volts)", data, status="failed", **options)


def b10(res, use, method="wald", **options):
    return res.get_prediction(use, which="quantile", p=0.1, method=method, **options)


def assert_digits(actual, printed):
    """Check numbers against a line of printed ones, to the digits shown."""
    words = printed.split()
    assert len(actual) == len(words)
    for value, word in zip(actual, words, strict=True):
        mantissa, _, exponent = word.partition("e")
        place = int(exponent or 0) - len(mantissa.partition(".")[2])
        assert abs(value - float(word)) <= 0.5001 * 10.0**place, (value, word)
