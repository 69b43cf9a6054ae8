"""The verdict and its alternatives.

The files in fixtures/verdicts are simulated, and their truths are those that they were
drawn from. Other expected values are those of the same model, fitted by hand.
"""

import json
import shlex
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import statsalt as sa
from statsalt.cli import main
from statsalt.models.life_stress.spec import LifeStressSpec
from tests.benchmarks import sim_verdict

FILES = Path(__file__).parents[1] / "fixtures" / "verdicts"
FLUID = sa.datasets.load("insulating_fluid")
ASK = {"use": {"kv": 20}, "t": 600, "require": 0.9, "alpha": 0.1}
OXIDE = "--use temp=105,field=4 --at 10y --require 0.999999 --confidence 90"
WEAK = "--use celsius=55 --at 1y --require 0.99 --confidence 90"
DEPENDS = "depends on the model"

pytestmark = pytest.mark.filterwarnings("ignore::statsalt.LifeDataWarning")


def run(capsys, name, options):
    path = str(FILES / f"{name}.csv")
    status = main(["analyze", path, *shlex.split(options), "--json"])
    return status, json.loads(capsys.readouterr().out)


def counting(found):
    return {each["name"] for each in found["alternatives"] if each["counts"]}


def fit(formula, data=FLUID, **options):
    return sa.LifeStressModel.from_formula(formula, data, **options).fit()


@pytest.mark.parametrize(
    ("name", "options", "cause", "truth"),
    [("weak_units", WEAK, "weak", 0.972), ("oxide", OXIDE, "law", 1 - 1688e-6)],
)
def test_a_false_model_demonstrates_nothing(capsys, name, options, cause, truth):
    status, found = run(capsys, name, options)
    assert (status, found["verdict"], found["demonstrated"]) == (3, DEPENDS, False)
    assert cause in counting(found)
    stated, cautious = (x["reliability_at_use"][0] for x in (found, found["cautious"]))
    assert cautious["ci_lower"] < truth < stated["ci_lower"]
    status, trusting = run(capsys, name, options + " --trust all")
    assert (status, trusting["verdict"]) == (0, "demonstrated")
    assert trusting["life_at_use"] == found["life_at_use"]
    assert not counting(trusting)


@pytest.mark.parametrize(
    ("added", "given"),
    [
        ({}, {"ea": (0.5, 0.9)}),
        ({}, {"ea": (0.6, 0.8), "subset": "celsius == 150"}),
        ({"Lot": "ABCDE"}, {"lot": "Lot"}),
        ({"Mode": ["open", "short"]}, {}),
    ],
)
def test_no_wider_model_hides_weak_units(added, given):
    celsius = np.repeat([125, 150, 175], 50)
    heat = sa.arrhenius(celsius, "C") - sa.arrhenius(125, "C")
    life = np.tile(stats.weibull_min(3).ppf((np.arange(50) * 7 % 50 + 0.5) / 50), 3)
    life[::13] /= 100  # so 8% fail within the year
    table = pd.DataFrame(
        {"celsius": celsius, "hours": 4000 * np.exp(0.7 * heat) * life}
    )
    table = table.assign(**{k: np.resize(list(v), 150) for k, v in added.items()})
    ask = {"use": {"celsius": 55}, "t": "1y", "require": 0.95}
    found = sa.analyze(table.assign(failed=1), **ask, **given)
    assert found.verdict != "demonstrated"
    assert "weak" in {x["name"] for x in found.alternatives if x["counts"]}


def test_lots_are_named_and_the_option_fits_them(capsys):
    options = "--use celsius=85 --dist lognormal"
    found = run(capsys, "lots_by_oven", options)[1]
    (row,) = (each for each in found["alternatives"] if each["name"] == "lots")
    assert row["counts"]
    followed = run(capsys, "lots_by_oven", f"{options} {row['how']}")[1]
    assert followed["model"] == "RandomLotModel"
    assert followed["life_at_use"][0]["ci_lower"] == pytest.approx(
        row["life_at_use"][0]["ci_lower"], rel=1e-6
    )


def test_weak_units_are_named_before_the_scatter_that_they_cause():
    celsius = np.repeat([125, 150, 175], 50)
    heat = sa.arrhenius(celsius, "C") - sa.arrhenius(125, "C")
    good = np.tile(stats.weibull_min(3).ppf((np.arange(50) + 0.5) / 50), 3)
    good[[5, 15, 25, 35, 45, 75]] /= 50  # mostly in the mildest oven
    table = pd.DataFrame(
        {"celsius": celsius, "hours": 3500 * np.exp(0.7 * heat) * good}
    )
    found = sa.analyze(table, use={"celsius": 55}, t="1y", require=0.99, status=1)
    assert {"weak", "scatter"} <= counting(found.to_dict())
    assert "But if some units are weak" in " ".join(repr(found).split())


def test_a_blank_does_not_hide_the_lots():
    table = pd.read_csv(FILES / "lots_by_oven.csv")
    table.loc[3, "lot"] = None
    found = sa.analyze(table, use={"celsius": 85}, dist="lognormal").to_dict()
    assert "lots" in counting(found)


def test_lots_are_found_under_any_header():
    table = pd.read_csv(FILES / "lots_by_oven.csv").rename(columns={"lot": "Q7"})
    others = {name: np.resize(list("abcde"), len(table)) for name in ("Reel", "Panel")}
    table = pd.DataFrame(others).join(table)
    found = sa.analyze(table, use={"celsius": 85}, dist="lognormal").to_dict()
    assert "lots" in counting(found)


def test_each_row_is_the_fit_that_it_names():
    table = fit("minutes ~ log(kv)").sensitivity({"kv": 20}).set_index("how")
    by_hand = {
        "kv in place of log(kv)": fit("minutes ~ kv"),
        "sqrt(kv) in place of log(kv)": fit("minutes ~ sqrt(kv)"),
        "I(1 / kv) in place of log(kv)": fit("minutes ~ I(1 / kv)"),
        "dist='lognormal'": fit("minutes ~ log(kv)", dist="lognormal"),
        "sigma_formula='log(kv)'": fit("minutes ~ log(kv)", sigma_formula="log(kv)"),
    }
    for how, res in by_hand.items():
        life = res.get_prediction({"kv": 20}, which="quantile", p=0.1, method="auto")
        expected = life.summary_frame()[["predicted", "ci_lower"]].iloc[0]
        found = table.loc[how, ["predicted", "ci_lower"]].astype(float)
        np.testing.assert_allclose(found, expected, rtol=1e-5)


def test_a_law_counts_by_its_aic_unless_it_is_given_or_trusted():
    stated = fit("minutes ~ log(kv)")
    assert abs(fit("minutes ~ kv").aic - stated.aic) < 4
    assert fit("minutes ~ log(kv)", dist="lognormal").aic - stated.aic > 4
    assert set(stated.sensitivity({"kv": 20}).query("counts")["name"]) == {"law"}
    assert not stated.sensitivity({"kv": 20}, trust="law")["counts"].any()
    assert sa.analyze(FLUID, **ASK).verdict == DEPENDS
    for given in {"law": "power"}, {"trust": "law"}:
        found = sa.analyze(FLUID, **ASK, **given)
        assert found.verdict == "demonstrated"
        assert found.to_dict()["assumed"]
    assert sa.analyze(FLUID, **ASK | {"require": 0.99}).verdict == "not demonstrated"


@pytest.mark.parametrize(
    ("law", "term"), [("root", "sqrt(kv)"), ("reciprocal", "I(1 / kv)")]
)
def test_the_laws_of_oxides(law, term):
    found = sa.analyze(FLUID, use={"kv": 20}, law=law, trust="all")
    assert found.results.llf == pytest.approx(fit(f"minutes ~ {term}").llf)


def test_a_row_that_cannot_be_tested_says_why():
    two = FLUID[FLUID["kv"].isin([30, 36])]
    table = fit("minutes ~ log(kv)", two).sensitivity({"kv": 20}).set_index("name")
    assert "three levels" in table.loc["bend", "evidence"]
    assert "could have missed" in table.loc["weak", "evidence"]
    assert not table.loc[["bend", "lots", "weak"], "counts"].any()


def test_a_time_far_beyond_the_test_depends_on_the_shape():
    hours = np.append([20, 60, 150, 300, 520, 800], np.full(2000, 1000))
    table = pd.DataFrame({"hours": hours, "failed": 1 * (hours < 1000)})
    verdicts = [
        sa.analyze(table, t=t, require=0.9, **more).verdict
        for t, more in [(2900, {}), (3100, {}), (3100, {"shape": 1})]
    ]
    assert verdicts == ["demonstrated", DEPENDS, "demonstrated"]
    assert sa.analyze(table).to_dict()["reach"][0]["t"] == pytest.approx(1000)
    # A fleet's age is part of the time that is asked about.
    old = sa.analyze(table, fleet={"units": [9], "age": [3000]}, t=100, require=0.9)
    assert old.verdict == DEPENDS


def test_the_break_even_with_no_failures_is_the_chi_square_bound():
    table = pd.DataFrame({"celsius": 125, "hours": [1000] * 231, "failed": 0})
    ask = {"use": {"celsius": 55}, "t": "10y", "require": 0.99, "alpha": 0.4}
    (even,) = sa.analyze(table, **ask, ea=0.7, shape=1).to_dict()["break_even"]
    rate = stats.chi2.ppf(0.6, 2) / 2 / 231_000
    assert even["needed"] == pytest.approx(87600 * rate / -np.log(0.99), rel=1e-5)
    assert even["fitted_ev"] == pytest.approx(0.7)
    verdicts = [
        sa.analyze(table, **ask, ea=even["needed_ev"] * x, shape=1).verdict
        for x in (0.99, 1.01)
    ]
    assert verdicts == ["not demonstrated", "demonstrated"]


def test_no_rival_is_fitted_twice(monkeypatch, _no_figures):
    fitted, fittable = [], LifeStressSpec.fittable

    def counted(spec):
        data = spec.data
        fitted.append((data.formula, data.sigma_formula, str(spec.options())))
        return fittable(spec)

    monkeypatch.setattr(LifeStressSpec, "fittable", counted)
    found = sa.analyze(FLUID, **ASK)
    found.to_dict()
    found.report("a.html")
    assert 5 < len(fitted) == len(set(fitted))


def test_reports_give_the_same_verdict(_no_figures):
    res, ask = fit("minutes ~ log(kv)"), ASK.copy()
    sa.report(res, "a.html", **ask)
    sa.report(res, "b.html", **ask, trust="all")
    assert "DEPENDS ON THE MODEL" in Path("a.html").read_text(encoding="utf-8")
    assert "DEPENDS ON" not in Path("b.html").read_text(encoding="utf-8")
    sa.analyze(FLUID, **ASK).report("a.xlsx")
    with zipfile.ZipFile("a.xlsx") as book:
        assert b"Alternatives" in book.read("xl/workbook.xml")
        assert any(b"DEPENDS ON THE MODEL" in book.read(x) for x in book.namelist())


def test_bad_questions_are_refused():
    res = fit("minutes ~ log(kv)")
    for ask, words in [
        ({"trust": "lwa"}, "law"),
        ({"p": 0.1, "t": 5}, "for a reliability"),
        ({"lot": "batch"}, "batch"),
    ]:
        with pytest.raises(sa.DataError, match=words):
            res.sensitivity({"kv": 20}, **ask)
    with pytest.raises(sa.DataError, match="one condition"):
        res.sensitivity({"kv": [20, 22]})


@pytest.mark.parametrize("name", ["law", "weak"])
def test_the_cautious_bound_holds_where_the_stated_one_does_not(name):
    """With a true rate of 8%, four or more misses in ten have a chance of 0.6%."""
    found = sim_verdict.summary(name, 10)
    assert found["stated too high"] >= 90
    assert found["cautious too high"] <= 30
