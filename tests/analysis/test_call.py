"""``sa.analyze``. B10 lives are from R's survreg, as in tests/cli/test_analyze.py."""

import inspect
import json
import pickle
import re
import shlex
from dataclasses import fields
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import statsalt as sa
from statsalt.analysis.options import Options
from statsalt.cli import main
from statsalt.cli.arguments import parse
from statsalt.reporting.cells import xlsx

pytestmark = pytest.mark.usefixtures("_no_simulations")

FILES = Path(__file__).parents[1] / "fixtures" / "lab_files"
MOTORETTES = sa.datasets.load("motorettes")
USE, B10 = {"celsius": 130}, 22796.95
OVENS = "--use temp=55", {"use": {"temp": 55}}
FATIGUE = "--use mpa=280 --dist lognormal", {"use": {"mpa": 280}, "dist": "lognormal"}
FEW = (
    "--use temp=55C --ea 0.7 --shape 1 --at 10y --one-sided --confidence 60",
    {
        "use": "temp=55C",
        "ea": 0.7,
        "shape": 1,
        "t": "10y",
        "side": "lower",
        "alpha": 0.4,
    },
)
QUESTIONS = {
    "runout_flag": FATIGUE,
    "unnamed_side_columns": FATIGUE,
    "censor_one_is_failure": FATIGUE,
    "runout_unmarked": FATIGUE,
    "count_named_n_events": ("", {}),
    "states_interval": ("--use temp=328", {"use": {"temp": 328}}),
    "zero_failures": FEW,
    "one_failure": FEW,
}


def b10(a):
    return a.to_dict()["life_at_use"][0]["predicted"]


def stop(data, **given):
    with pytest.raises((sa.DataError, sa.NotEstimableError)) as caught:
        sa.analyze(data, **given)
    assert not re.search(r"(?<!\w)--[a-z]", str(caught.value))
    return caught.value


@pytest.mark.parametrize("path", sorted(FILES.iterdir()), ids=lambda path: path.stem)
def test_the_call_and_the_command_give_the_same_json(path, capsys):
    options, given = QUESTIONS.get(path.stem, OVENS)
    line = ["analyze", str(path), *options.split(), "--json"]
    if main(line):
        said, remedy = capsys.readouterr().err, stop(path, **given).remedies[0]
        assert f'--status "{remedy["status"]}"' in said
        given = given | remedy
        assert main([*line, "--status", remedy["status"]]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert sa.analyze(path, **given).to_dict() == printed
    if path.suffix == ".csv":
        in_memory = sa.analyze(pd.read_csv(path), **given).to_dict()
        assert in_memory["llf"] == pytest.approx(printed["llf"])
        assert in_memory["counts"] == printed["counts"]


def test_every_option_is_a_keyword():
    keywords = inspect.signature(sa.analyze).parameters
    own = {
        "at",
        "one_sided",
        "freq_weights",
        "json",
        "report",
        "command",
        "line",
        "words",
    }
    options = set(vars(parse(["analyze", "x"]))) - own | {"t", "side", "count"}
    assert (
        set(keywords)
        == options
        == {each.name for each in fields(Options)} - {"tried", "sources"}
    )
    for name in keywords:
        assert re.search(rf"^(\w+, )*{name}\b", inspect.getdoc(sa.analyze), re.M)


def test_the_result_holds_the_fit_the_rows_and_the_roles():
    table = MOTORETTES.assign(tag="x").set_axis([f"u{i}" for i in range(40)])
    table["hours"] = table["hours"].mask(table.index == "u3")
    before = table.copy()
    a = sa.analyze(table, use=USE, subset="celsius < 220", missing="drop")
    pd.testing.assert_frame_equal(table, before)
    pd.testing.assert_frame_equal(a.table, before.dropna().query("celsius < 220"))
    assert list(a.reading.values()) == ["stress", "time", "status", "left out"]
    assert (a.results.nobs, a.verdict) == (29, None)
    assert "Life-Stress" in str(a.results.summary())
    (dropped,) = [each for each in a.worries if each.kind == "reading"]
    assert "1 row was dropped" in str(dropped)
    with pytest.raises(TypeError, match="Keep its results"):
        pickle.dumps(a)


@pytest.mark.parametrize(
    "use",
    [
        {"celsius": np.int64(130)},
        {"temp": "403.15K"},
        "celsius=130",
        [{"celsius": 130.0}, {"celsius": 100}],
        {"celsius": [130, 100]},
        pd.DataFrame({"celsius": [130, 100]}, [5, 7]),
        pd.Series(USE),
    ],
)
def test_a_condition_in_any_form(use):
    a = sa.analyze("motorettes", use=use, method="wald")
    assert b10(a) == pytest.approx(B10, rel=1e-6)


@pytest.mark.parametrize(
    "table",
    [
        MOTORETTES.to_dict("list"),
        MOTORETTES.convert_dtypes(),
        MOTORETTES.astype({"failed": bool}),
        MOTORETTES.astype({"failed": "category", "celsius": "category"}),
        MOTORETTES.astype(object),
        MOTORETTES.astype(str),
        MOTORETTES.set_axis([0] * 40),
        MOTORETTES.assign(hours=pd.to_timedelta(MOTORETTES.hours, unit="h")),
        MOTORETTES.assign(
            hours=MOTORETTES.hours.astype(str) + np.where(MOTORETTES.failed, "", "+")
        ).drop(columns="failed"),
    ],
)
@pytest.mark.filterwarnings("ignore::statsalt.LifeDataWarning")
def test_a_table_in_any_form_and_the_python_that_repeats_it(table):
    a = sa.analyze(table, use=USE, method="wald")
    assert b10(a) == pytest.approx(B10, rel=1e-6)
    names = {"data": table, "print": id}
    exec(a.summary().partition("The same in Python\n")[2], names)
    assert names["life"].predicted == pytest.approx(B10, rel=1e-6)


def test_a_profile_in_memory():
    steps = sa.datasets.load("voltage_steps_profile")
    a = sa.analyze("voltage_steps", use={"volts": 2}, profile=steps, method="wald")
    shape = np.exp(-a.results.params["log_sigma"])
    assert shape == pytest.approx(2.6783, rel=1e-4)  # as ReliaSoft prints it


@pytest.mark.parametrize(
    ("given", "said"),
    [
        ({"p": 10}, "In p: 10 is not strictly"),
        ({"p": "ten"}, "In p: 'ten' is not a number"),
        ({"use": 130}, "Name each stress"),
        ({"t": -1}, "takes a time"),
        ({"require": 0.9}, 'as in t="10y"'),
        ({"ea": (0.9, 0.5)}, "nor a range"),
        ({"side": "left"}, "In side: It must be one of"),
        ({"status": MOTORETTES.failed}, "give that column's name"),
        ({"sheet": 1}, "only to a file"),
        ({"path": "log"}, "needs threshold="),
        ({"confidence": 90}, "has no keyword 'confidence'"),
    ],
)
def test_a_bad_keyword_is_named(given, said):
    assert said in str(stop(MOTORETTES, **{"use": USE, **given}))


def test_remedies_replace_keywords_until_there_is_an_answer():
    table = MOTORETTES.assign(volts=[10, 20] * 20, amps=[1, 1, 2, 2] * 10)
    error = stop(table, use=USE)
    assert (error.kind, error.names) == ("ambiguous", ("volts", "amps"))
    assert error.remedies[0] == {"ignore": ["volts", "amps"]}
    assert {"use": {"celsius": 130, "volts": ..., "amps": ...}} in error.remedies
    assert '\n  ignore=["volts", "amps"]\n      40 units, 17 failed' in str(error)
    found = sa.analyze(table, use=USE, **error.remedies[0])
    assert b10(found) == pytest.approx(B10, rel=1e-6)
    assert pickle.loads(pickle.dumps(error)).remedies == error.remedies


def test_a_remedy_keeps_what_was_given_before():
    table = MOTORETTES.assign(exclude=[0] * 15 + [1, 1] + [0] * 23)
    remedy = stop(table, use=USE, subset="celsius < 200").remedies[0]
    assert len(sa.analyze(table, use=USE, method="wald", **remedy).table) == 28
    remedy = stop(MOTORETTES, use={"celsius": [130, 403]}).remedies[0]
    assert remedy == {"use": [{"celsius": 130}, {"celsius": "403K"}]}


def test_slips_in_the_question():
    assert "For 90% confidence it is 0.1" in str(stop(MOTORETTES, alpha=90))
    assert "'alpha'?" in str(stop(MOTORETTES, confidence=90))
    given = {"use": USE, "method": "wald", "t": pd.Timedelta(days=365)}
    a = sa.analyze(MOTORETTES.to_dict("records"), **given, require="0.1%")
    assert a.to_dict()["reliability_at_use"][0]["t"] == 8760
    assert any("lets 99.9% fail" in str(each) for each in a.worries)


def test_a_report_spares_a_workbook_that_python_added_to():
    a = sa.analyze(MOTORETTES.head(30), use=USE, method="wald")
    Path("a.xlsx").write_bytes(xlsx({"Answer": ["old"]}, "old"))
    with pd.ExcelWriter("a.xlsx", mode="a", engine="openpyxl") as book:
        MOTORETTES.to_excel(book, sheet_name="Mine")
    with pytest.raises(sa.DataError):
        a.report("a.xlsx")


def test_what_must_be_assumed_is_data_too():
    error = stop(FILES / "zero_failures.csv", use={"temp": 55})
    assert error.kind == "assumption"
    assert error.remedies == [{"ea": 0.7, "shape": 1}, {"acceleration": 80, "shape": 1}]


def test_a_use_value_on_another_scale_is_replaced_under_the_user_s_name():
    table, use = MOTORETTES.assign(**{"RH (%)": [60, 85] * 20}), {**USE, "rh": 0.6}
    remedy = stop(table, use=use).remedies[0]
    found = sa.analyze(table, **remedy, method="wald").to_dict()
    assert found["life_at_use"][0]["use"] == {"celsius": 130, "RH (%)": 60}


def test_python_shows_keywords_and_the_command_options(capsys):
    MOTORETTES.rename(columns={"celsius": "temp"}).to_csv("a.csv", index=False)
    text = sa.analyze("a.csv", use={"temp": 130}).summary()
    assert main(shlex.split("analyze a.csv --use temp=130")) == 0
    printed = capsys.readouterr().out
    assert "give temp_unit=." in text
    assert printed == text.replace("temp_unit=", "--temp-unit") + "\n"


def test_a_notebook_shows_the_answer_the_worries_and_a_figure():
    name = "<b>$x$ hours"
    a = sa.analyze(MOTORETTES.rename(columns={"hours": name}), use=USE, method="wald")
    html = a._repr_html_()
    for part in ("23,000 hours", "is an extrapolation", "data:image/png", "&lt;b&gt;"):
        assert part in html
    assert "<b>$" not in html
    assert "23,000 hours" in repr(a)
