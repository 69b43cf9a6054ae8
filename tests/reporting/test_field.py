"""A report on a mission, a fleet or a forecast."""

import html
import re
from pathlib import Path

import pytest

import statsalt as sa
from tests.cases import fluid, motorettes
from tests.every_model import fitted

TABLE = {"celsius": [90, 120, 140, 160], "n": [2400, 4000, 1200, 400]}
MISSION, FLEET = sa.Mission(TABLE, duration="n"), sa.Fleet(TABLE, count="n")
pytestmark = pytest.mark.usefixtures("_no_simulations", "_rough_bands")


def page(res, **asked):
    sa.report(res, "page.html", **asked)
    text = Path("page.html").read_text("utf-8")
    assert "unexpectedly" not in text
    assert "steady condition" not in text
    return html.unescape(re.sub("<[^>]*>", " ", text))


def printed(text, capsys):
    """Run the page's own Python."""
    motorettes().save("fit.json")
    exec(re.search(r"import statsalt as sa.*^print\(.*?\)\)", text, re.S | re.M)[0], {})
    return capsys.readouterr().out


@pytest.mark.usefixtures("_no_figures")
def test_a_page_on_a_mission(capsys):
    text = page(motorettes(), use=MISSION, method="rstar")
    for part in [
        "B10 life on the mission",
        "27,600 hours",
        "68% of the mission's damage comes from rows outside",
        "Test at celsius = 190 equal to 8,000 hours of the mission",
    ]:
        assert part in text
    assert "27583.97" in printed(text, capsys)


@pytest.mark.usefixtures("_no_figures")
def test_a_page_on_a_fleet_with_a_forecast(capsys):
    text = page(motorettes(), use=FLEET, forecast=8760, side="lower")
    upper = motorettes().forecast(8760, FLEET, side="upper")["upper"].iloc[0]
    for part in [
        "B10 life in the fleet",
        "of the 8,000 units in the fleet: 288 expected",
        f"upper prediction bound at most {upper}",
        "not replaced",
        "Life at celsius = 90, 120, 140 is an extrapolation",
    ]:
        assert part in text
    assert re.search(rf"287.55\d* +0 +{upper}", printed(text, capsys))
    assert "of the 23 units still running" in page(motorettes(), forecast=100)


@pytest.mark.usefixtures("_no_figures")
def test_a_mission_gets_no_interval_that_is_called_exact():
    text = page(fluid(), use=sa.Mission({"kv": [20, 25]}, duration=1))
    assert "95% likelihood-ratio interval" in text
    assert "approximate" not in text


@pytest.mark.parametrize("name", ["competing", "destructive"])
def test_every_figure_is_drawn_for_other_families(name):
    res, use = fitted(name)
    table = {"celsius": [use["celsius"] - 10, use["celsius"]]}
    use = sa.Mission(table, duration=9) if name == "destructive" else sa.Fleet(table)
    assert f"the {type(use).__name__.lower()}" in page(res, use=use, method="wald")


def test_the_workbook(monkeypatch):
    openpyxl = pytest.importorskip("openpyxl")
    monkeypatch.setattr("statsalt.reporting.workbook.drawings", lambda _: [])

    def rows(use, sheet):
        return {row[0]: row[1:] for row in openpyxl.load_workbook(use)[sheet].values}

    sa.report(motorettes(), "mission.xlsx", use=MISSION, method="wald")
    assert rows("mission.xlsx", "Answer")["B10 life"][1] == pytest.approx(
        27583.97 / 8760
    )
    mission = rows("mission.xlsx", "Mission")
    test = mission["Test at celsius = 190 equal to 8,000 hours of the mission"]
    assert test[1] == pytest.approx(8000 / 27.5297, rel=1e-5)
    sa.report(motorettes(), "fleet.xlsx", use=FLEET, forecast=8760, method="wald")
    title = "Failures in the next 8,760 hours, of the 8,000 units in the fleet"
    assert rows("fleet.xlsx", "Answer")[title][1] == pytest.approx(8000 * 0.0359438)
    assert rows("fleet.xlsx", "Fleet")[1] == (120, 4000)
