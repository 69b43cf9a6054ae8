"""Saved and pickled fits come back whole, and a saved file cannot run code."""

import json
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import statsalt as sa
from tests.cases import ARRHENIUS, USE, A, b10, motorettes

KNOTS = [180]


def inverse(celsius):
    return 1 / (celsius + 273.15)


def table():
    data = sa.datasets.load("motorettes")
    return data.assign(
        lot=pd.Categorical(["z", "a"] * 20, ["z", "unused", "a"]),
        day=pd.to_datetime(["2020-01-01"] * 3 + ["2020-01-02"] * 2).tolist() * 8,
        top=np.where(data.failed, data.hours * 1.1, np.nan),
        count=np.arange(40) % 3,
    ).set_axis(
        pd.MultiIndex.from_product([list("abcd"), range(10)], names=["oven", None])
    )


def via_file(res):
    res.save("fit.json")
    return sa.load("fit.json")


def via_pickle(res):
    return pickle.loads(pickle.dumps(res))


@pytest.mark.parametrize("copy", [via_file, via_pickle])
@pytest.mark.parametrize(
    ("right", "options"),
    [
        (A, {"dist": "genexp", "entry": "hours / 9"}),
        (f"lot + standardize({A}) + C(day, Sum)", {"sigma_formula": "lot"}),
        ("np.log(celsius) + I(celsius > KNOTS[0])", None),
        ("bs(celsius, knots=KNOTS, degree=1, lower_bound=99)", {"sigma": 0.2}),
        (A, {"upper": "top", "freq_weights": "count", "offset": "-log10(celsius)"}),
    ],
)
def test_round_trip(copy, right, options):
    data = table()
    res = sa.LifeStressModel.from_formula(
        f"log10(hours) ~ {right}", data, status="failed", **options or {}
    ).fit()
    if options is None and copy is via_file:
        with pytest.raises(sa.DataError, match=r"may not hold 'KNOTS\[0\]'"):
            copy(res)
        assert not list(Path().iterdir())
        return
    back = copy(res)
    assert type(back) is type(res)
    assert str(back.summary()) == str(res.summary())
    pd.testing.assert_series_equal(back.params, res.params, check_exact=True)
    pd.testing.assert_series_equal(back.predict(), res.predict())
    new = data.iloc[[15]]
    assert_allclose(b10(back, new, "lr").conf_int(), b10(res, new, "lr").conf_int())


@pytest.mark.parametrize("copy", [via_file, via_pickle])
def test_clusters_and_arrays_survive(copy):
    data = sa.datasets.load("motorettes")
    exog = np.column_stack([np.ones(40), 1 / data.celsius])
    model = sa.LifeStressModel(data.hours.values, exog, status=data.failed.values)
    res = model.fit(cov_type="cluster", cov_kwds={"groups": np.arange(40) % 20})
    draws = [each.bootstrap(reps=20, rng=1).params for each in (res, copy(res))]
    assert_allclose(*draws)
    assert_allclose(copy(res).bse, res.bse)
    assert_allclose(via_pickle(model).fit().params, res.params)


def test_the_callers_functions():
    data = sa.datasets.load("motorettes")
    model = sa.LifeStressModel.from_formula(
        "hours ~ inverse(celsius)", data, status="failed"
    )
    model.fit().save("fit.json")
    with pytest.raises(sa.DataError, match="functions={'inverse': inverse}"):
        sa.load("fit.json")
    for res in (
        sa.load("fit.json", functions={"inverse": inverse}),
        via_pickle(model.fit()),
    ):
        assert_allclose(b10(res, USE).predicted, 22796.95)


def test_a_new_process_predicts():
    res = motorettes()
    res.save("fit.json")
    Path("fit.pickle").write_bytes(pickle.dumps(res))
    code = (
        "import pickle, statsalt\n"
        "for r in statsalt.load('fit.json'), pickle.load(open('fit.pickle', 'rb')):\n"
        "    print(r.predict({'celsius': 130}, which='quantile', p=0.1)[0])"
    )
    output = subprocess.check_output([sys.executable, "-c", code], text=True)
    assert_allclose([float(line) for line in output.split()], [22796.95] * 2)


@pytest.mark.parametrize("field", ["formula", "sigma_formula", "offset_source"])
@pytest.mark.parametrize(
    "code",
    [
        "open('marker', 'w')",
        "np.save('marker', celsius)",
        "celsius.to_csv('marker')",
        "C(celsius, open)",
        "I((lambda: celsius)())",
        "I([c for c in celsius])",
        "Q('open')('marker', 'w')",
        "I(log.__class__)",
    ],
)
def test_an_edited_formula_is_refused_unrun(field, code):
    motorettes().save("fit.json")
    state = json.loads(Path("fit.json").read_text())
    state["data"][field] = f"hours ~ {code}" if field == "formula" else code
    Path("fit.json").write_text(json.dumps(state))
    with pytest.raises(sa.DataError, match="saved formula"):
        sa.load("fit.json")
    assert [path.name for path in Path().iterdir()] == ["fit.json"]


def test_files_that_are_not_saved_fits():
    res = motorettes()
    res.save("fit.json")
    text = Path("fit.json").read_text()
    assert ARRHENIUS in text
    for content, message in [
        (pickle.dumps(res), "never opens a pickle"),
        (text[:200].encode(), "not a complete file"),
        (text.replace('"version": 1', '"version": 99').encode(), "Upgrade"),
        (text.replace('"lower"', '"other"').encode(), "damaged"),
    ]:
        Path("bad").write_bytes(content)
        with pytest.raises(sa.DataError, match=message):
            sa.load("bad")
