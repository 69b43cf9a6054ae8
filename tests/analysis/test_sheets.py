"""Whole sheets. The manifest's lives are from R, or from a fit of the clean table."""

import csv
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import statsalt as sa
from tests.analysis.sheets import b10, offers, run, shown

FILES = Path(__file__).parents[1] / "fixtures" / "sheets"
with open(FILES / "manifest.csv", encoding="utf-8") as manifest:
    CASES = list(csv.DictReader(manifest))
M, USE = sa.datasets.load("motorettes"), {"celsius": 130}
pytestmark = pytest.mark.usefixtures("_no_checks")


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["file"])
def test_the_manifest(case):
    options = shlex.split(case["options"])
    quick = ["--method", "wald"] * ("--one-sided" not in options)
    found = run(["analyze", FILES / case["file"], *options, *quick])
    if isinstance(found, str):
        assert case["expect"] == "ask", found
        ((command, reads),) = offers(found, TIME="1500")
        found = run(command)
        assert reads.startswith(shown(found))
    assert b10(found) == pytest.approx(float(case["b10"]), rel=0.03)


def analyze(table, **given):
    return sa.analyze(table, **{"use": USE, "method": "wald"} | given)


def stop(table, **given):
    with pytest.raises(sa.DataError) as caught:
        analyze(table, **given)
    return caught.value


def test_the_answer_says_what_came_in_and_what_was_set_aside():
    given = {"use": "temp=55", "ea": 0.7, "shape": 1, "method": None}
    a = analyze(FILES / "lots_with_total.csv", **given)
    why = "statistics of other rows (sum)"
    aside = [{"rows": [5], "why": why}]
    account = {"rows": 3, "units": 231, "failed": 0, "set_aside": aside}
    assert a.to_dict()["account"] == account
    assert f"Set aside: row 5 ({why})" in a.summary()
    assert analyze(FILES / "lots_with_total.csv", **given, keep=5).results.nobs == 462


@pytest.mark.parametrize(
    ("name", "given"),
    [
        ("row_for_each_readout.csv", {"use": "temp=55"}),
        ("sheet_for_each_oven.xlsx", {"use": "temp=55"}),
        ("tick_column_for_each_mode.csv", {"use": "temp=55", "mode": "Open,Short"}),
        ("repairs.csv", {"status": "Event == 'Repair'", "unit": "pump number"}),
        ("censoring_codes.csv", {"status": "Start.notna()"}),
        ("start_stop_rows.csv", {}),
        ("failures_only.csv", {"on_test": 60, "censor_time": 1500}),
        ("remark_voids_a_row.xlsx", {"use": "temp=55", "skip": 26}),
        ("column_for_each_unit.csv", {"use": "temp=45", "retained": 0.7}),
    ],
)
@pytest.mark.filterwarnings("ignore::statsalt.LifeDataWarning")
def test_the_python_repeats_the_reading(name, given):
    a, names = sa.analyze(FILES / name, **given, method="wald"), {"print": id}
    exec(a.summary().partition("The same in Python\n")[2], names)
    assert names["res"].llf == pytest.approx(a.results.llf)


def test_every_doubt_is_in_one_stop():
    spare = {f"x{i}": np.arange(40) // i % 2 + 5 for i in (1, 2, 3, 4, 7)}
    table = M.assign(**spare, note=["void"] + [None] * 39)
    error = stop(table)
    assert str(error).startswith("6 things are in doubt.")
    assert error.remedies[0] == {"skip": "0", "ignore": list(spare)}
    assert analyze(table, **error.remedies[0]).results.nobs == 39


def test_what_must_be_assumed_is_asked_for_with_the_reading():
    table = {"celsius": 125, "hours": 1000, "qty": [77, 77], "zzz": 0}
    (remedy,) = stop(table, use={"celsius": 55}).remedies
    assert (remedy["failures"], remedy["ea"], remedy["shape"]) == ("zzz", ..., ...)


def test_a_measurement_never_stops_but_worries_if_it_predicts_life():
    rng, fluid = np.random.default_rng(0), sa.datasets.load("insulating_fluid")
    table = fluid.assign(a=rng.normal(9, 1, 76), b=np.log(fluid["minutes"]) + 50)
    worries = " ".join(map(str, analyze(table, use={"kv": 20}).worries))
    assert "'b' was left out, but it predicts life" in worries
    assert "'a'" not in worries


def test_a_remark_that_is_not_understood():
    def remarked(hours):
        extra = pd.DataFrame([[170, hours, 1, "qwzx"]], columns=[*M, "x"])
        return pd.concat([M, extra], ignore_index=True)

    assert {"skip": "40"} in stop(remarked(3)).remedies
    assert "carried a remark" in " ".join(map(str, analyze(remarked(3000)).worries))


def test_rows_that_were_pasted_twice():
    table = M.assign(sn=[f"S{7 * i}" for i in range(40)])
    table = pd.concat([table, table.head(12)], ignore_index=True)
    (remedy,) = stop(table).remedies
    assert analyze(table, **remedy).results.llf == pytest.approx(-146.2543)  # survreg


@pytest.mark.parametrize(
    "title", ["60 units; stopped at 1500 h", "wxq,60\nabc [h],1500"]
)
def test_a_stated_total_that_the_rows_do_not_reach(title):
    Path("a.csv").write_text(
        f"{title}\n\n"
        + (FILES / "failures_only.csv").read_text().replace("hours", "hours,x")
    )
    assert stop("a.csv", use=None).remedies == [{"on_test": 60, "censor_time": 1500}]
    assert analyze("a.csv", use=None, on_test=9).results.nobs == 9


def test_sheets_that_are_not_ovens_are_joined_only_if_asked():
    with pd.ExcelWriter("a.xlsx") as book:
        M.to_excel(book, sheet_name="raw", index=False)
        M.head(30).to_excel(book, sheet_name="checked", index=False)
    remedies = stop("a.xlsx").remedies
    assert [analyze("a.xlsx", **each).results.nobs for each in remedies] == [70, 40, 30]


@pytest.mark.parametrize("side", ["<", ">"])
def test_readings_at_the_end_of_a_gauge(side):
    data = sa.datasets.load("insulation_breakdown")
    name = data.columns[-1]
    edge = 8 if side == "<" else 15
    is_bound = data[name] < edge if side == "<" else data[name] > edge
    given = {"use": {"celsius": 200}, "threshold": 2, "transform": "log"}
    clean = data.assign(**{name: data[name].mask(is_bound, edge)})
    status = np.where(is_bound, "left" if side == "<" else "right", "exact")
    llf = analyze(clean.assign(s=status), **given, status="s").results.llf
    assert llf != pytest.approx(analyze(clean, **given).results.llf)
    data.assign(
        **{name: data[name].astype(str).mask(is_bound, f"{side}{edge}")}
    ).to_csv("a.csv", index=False)
    assert analyze("a.csv", **given).results.llf == pytest.approx(llf)
    coded = clean.assign(qq=np.where(is_bound, "zor", "wib"))
    (remedy,) = stop(coded, **given).remedies
    assert analyze(coded, **given, **remedy).results.llf == pytest.approx(llf)
