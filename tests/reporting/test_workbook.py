"""The report as a workbook, read back by openpyxl."""

import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy import stats

import statsalt as sa
from statsalt.cli import main
from tests.every_model import FAMILIES, fitted, other_kinds

pytestmark = pytest.mark.usefixtures("_no_simulations", "_rough_bands")
MOTORETTES = sa.datasets.load("motorettes")
TEXTS = ["=1+1", "+SUM(A1)", "@x", "-2+3", "#N/A", "007", "a_x0041_", "bell\x07"]


@pytest.fixture
def _no_pictures(monkeypatch):
    monkeypatch.setattr("statsalt.reporting.workbook.drawings", lambda subject: [])


def rows(sheet):
    return [[x for x in row if x is not None] for row in sheet.values if any(row)]


def test_the_answer_the_rows_and_the_curves():
    table = MOTORETTES.assign(**{"=notes": TEXTS * 5})
    given = {"t": "1y", "require": 0.9, "method": "wald"}
    a = sa.analyze(table, use={"celsius": 130}, **given)
    a.report("a.xlsx", title="=HYPERLINK(1)")
    book = openpyxl.load_workbook("a.xlsx")
    answer = rows(book["Answer"])
    assert answer[0] == ["=HYPERLINK(1)"]
    assert answer[2][0].startswith("DEMONSTRATED: 90% reliability at 1 year")
    life = next(row for row in answer if row[0] == "B10 life")
    # By R's survreg, as is the law below.
    assert life[2:] == pytest.approx([130, 22796.95, 14063.70, 36953.36], 1e-6)
    assert [[str(each)] for each in a.worries] == rows(book["Worries"])[1:]
    model = {row[0]: row[1:] for row in rows(book["Model"])}
    assert model["Activation energy (eV)"][0] == pytest.approx(0.837939, 1e-5)

    data = pd.DataFrame(list(book["Data"].values)[1:]).set_index(0)
    assert data.iloc[:, :3].to_numpy().tolist() == MOTORETTES.to_numpy().tolist()
    assert data[4][:6].tolist() == TEXTS[:6]
    with zipfile.ZipFile("a.xlsx") as parts:
        assert not [
            n
            for n in parts.namelist()
            if b"<f>" in parts.read(n)[: 10**6] and "xml" in n
        ]
        assert sum(name.endswith(".png") for name in parts.namelist()) == 5

    curve = rows(book["Curves"])
    first = curve.index(["Reliability at each time"]) + 2
    _, t, sf, lower, upper = np.array(curve[first : first + 20]).T
    shape = np.exp(1.122564)
    scale = 22796.95 / (-np.log(0.9)) ** (1 / shape)
    assert sf == pytest.approx(stats.weibull_min.sf(t, shape, scale=scale), 1e-4)
    assert ((lower < sf) & (sf < upper)).all()


@pytest.mark.usefixtures("_no_pictures")
@pytest.mark.filterwarnings("ignore::statsalt.LifeDataWarning")
@pytest.mark.parametrize("name", [*FAMILIES, "bounds"])
def test_every_family_has_its_numbers(name):
    res, use = other_kinds()[name] if name == "bounds" else fitted(name)
    method = None if name == "bounds" else "wald"
    sa.report(res, "a.xlsx", use=use, method=method)
    book = openpyxl.load_workbook("a.xlsx")
    for sheet in ("Answer", "Data", "Curves"):
        cells = [x for row in rows(book[sheet]) for x in row[-2:]]
        assert any(isinstance(x, float | int) for x in cells), sheet


@pytest.mark.usefixtures("_no_pictures")
def test_only_a_report_that_nobody_has_changed_is_replaced(capsys):
    MOTORETTES.to_excel("lab.xlsx", index=False)
    before = Path("lab.xlsx").read_bytes()
    line = ["--use", "celsius=130", "--method", "wald", "--title", "T", "--report"]
    assert main(["analyze", "lab.xlsx", *line, "lab.xlsx"]) == 1
    assert main(["analyze", "motorettes", *line, "lab.xlsx"]) == 1
    assert Path("lab.xlsx").read_bytes() == before
    assert "may hold your own work" in capsys.readouterr().err
    for _ in range(2):
        assert main(["analyze", "lab.xlsx", *line, "report.xlsx"]) == 0
    assert openpyxl.load_workbook("report.xlsx")["Answer"]["A1"].value == "T"


@pytest.mark.usefixtures("_no_figures")
def test_a_report_of_a_fit_takes_a_requirement():
    res = sa.analyze("motorettes", use={"celsius": 130}).results
    # With 90% confidence B10 is at least 15,829.4 hours, by an r* written apart.
    given = {"use": {"celsius": 130}, "alpha": 0.1, "method": "auto", "require": 0.9}
    sa.report(res, "a.html", t=15840, **given)
    assert "NOT DEMONSTRATED" in Path("a.html").read_text("utf-8")
    with pytest.raises(sa.DataError, match="needs its time"):
        sa.report(res, "a.html", **given)
