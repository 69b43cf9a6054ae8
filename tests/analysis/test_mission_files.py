"""Tables of missions and fleets, as engineers write them."""

from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import statsalt as sa
from statsalt.analysis.missions import read_use_table
from statsalt.analysis.stresses import Stress
from statsalt.data.units import CELSIUS, HOURS, unit_named

TEMP = Stress("Oven (C)", pd.Series([125, 150]), "temperature", CELSIUS, "arrhenius")
VOLTS = Stress("volts", pd.Series([20, 30]), "voltage", unit_named("V"), "power")
RH = Stress("rh", pd.Series([0.6, 0.85]), "humidity", None, "power")


def read(text, kind="mission", stresses=(TEMP,), unit=HOURS, notes=None, **more):
    Path("use.csv").write_text(text.replace("|", "\n") + "\n", encoding="utf-8")
    table = read_use_table("use.csv", kind, [] if notes is None else notes)
    return table.use(stresses, unit, **more)


@pytest.mark.parametrize(
    ("text", "length"),
    [
        ("Oven (C),hours|40,600|85,300|100,100", 1000),
        ("Temp (°F),Duration (days)|104,6|185,3|212,1", 240),
        ("kelvin,h|313.15,6|358.15,3|373.15,1", 10),
        ("temperature,time|40C,6 h|358.15K,180 min|212F,1 h", 10),
        ("Phase,Tj,Hours|park,40,600|drive,85,300|hot,100,100|Total,,1000", 1000),
        ("Temp,Hours|40,600|85,300|100,100|Total,1000", 1000),
        ("Temp,Hours|40,600|85,300|100,100|,1000", 1000),
        ("No.,Temp,Hours,%|1,40,600,60|2,85,300,30|3,100,100,10|Sum,,1000,100", 1000),
        ("Temp,hours per day|40,14.4|85,7.2|100,2.4", 24),
        ("Temp,h/year|40,600|85,300|100,100", 1000),
        ("Temp,Time (%)|40,60|85,30|100,10", None),
        ("Temp,share|40,0.6|85,0.3|100,0.1", None),
        ("Temperatur;Anteil|40;60,0%|85;30,0%|100;10,0%|Summe;100%", None),
        ("Mission of the pump||Temp,Time|40,60%|85,30%|100,10%", None),
    ],
)
@pytest.mark.filterwarnings("ignore:.*h/year. fills 11%")
def test_one_mission_in_many_forms(text, length):
    mission = read(text)
    assert_allclose(mission.table["Oven (C)"], [40, 85, 100])
    assert_allclose(mission.shares, [0.6, 0.3, 0.1])
    assert mission.length == (length and pytest.approx(length))


def test_a_row_that_equals_the_rest_is_no_total():
    assert read("Temp,hours|40,30|60,20|100,50").duration.tolist() == [30, 20, 50]


def test_several_stresses_each_get_the_datas_unit():
    text = "Bias (mV),Humidity (%),Temp (K),hours|12000,40,313.15,1|0,55,293.15,3"
    table = read(text, stresses=[TEMP, VOLTS, RH]).table
    assert_allclose(table, [[40, 12, 0.4], [20, 0, 0.55]])


def test_a_workbook_with_cells_shown_as_percentages():
    openpyxl = pytest.importorskip("openpyxl")
    book = openpyxl.Workbook()
    for row in [("Temp", "Time"), (40, 0.75), (85, 0.25), ("Total", 1)]:
        book.active.append(row)
    for cell in book.active["B"][1:]:
        cell.number_format = "0%"
    book.save("use.xlsx")
    mission = read_use_table("use.xlsx", "mission", []).use([TEMP], HOURS)
    assert (mission.shares.tolist(), mission.length) == ([0.75, 0.25], None)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("Temp,%|40,60|85,30", "adds up to 90%, and not to 100%"),
        ("Temp,share|40,0.6|85,0.6", "adds up to 120%"),
        ("Temp,hours|40,600|85,-3", "'hours' is negative in row 3"),
        ("Temp,hours|40,600|85,", "'hours' is blank in row 3"),
        ("Temp,hours|40,600|,300|85,20", "'Temp' is blank in row 3"),
        ("Phase,Temp,hours|on,40,600|hot,85,20|off,,300", "'Temp' is blank in row 4"),
        ("Volts,hours|4,600", r"No column holds the stress 'Oven \(C\)'"),
        (
            "Temp,hours|40,600|85,300|Total,1000",
            "adds up to 900, which is not the total",
        ),
        ("Phase,Temp,hours|a,40,6|b,85,3|Total,,10", "not the total in row 4"),
        ("Temp,hours,%|40,600,50|85,300,50", "disagree in row"),
        ("Temp,hours|20-40,600|85,300", "one number in each cell"),
        ("Tmin,Tmax,hours|20,40,600", "could each be"),
        ("Temp,x|40,600|85,300", "Nothing says what 'x' is"),
        ("Temp,Phase|40,a|85,b", "No column gives the time"),
        ("Temp,hours|313,600|358,300", "seems to be on another scale"),
        ("Temp,km|40,600|85,300", "in km, but the data are in hours"),
        ("Temp,hours|40,0|85,0", "Every duration"),
    ],
)
def test_a_fault_is_named(text, words):
    with pytest.raises(sa.DataError, match=f"^In the mission: .*{words}"):
        read(text)


def test_a_stress_with_no_law_is_warned_of():
    with pytest.warns(sa.LifeDataWarning, match="'Volts' is not used"):
        read("Temp,Volts,hours|40,5,1")


def test_a_fleet():
    notes = []
    text = "Site,Maker,Temp (F),Units,Age (years)|N,a,104,600,2|"
    text += "S,B,185,400,0.5|Total,,,1000,"
    fleet = read(
        text, "fleet", notes=notes, groups={"maker": ["A", "B"]}, held={"x": 1}
    )
    assert fleet.uses.to_dict("list") == {
        "x": [1, 1],
        "Oven (C)": [40, 85],
        "maker": ["A", "B"],
    }
    assert (fleet.count.tolist(), fleet.age.tolist()) == ([600, 400], [17_520, 4380])
    assert "In the fleet: 'Age (years)' was turned from years into hours." in notes
    each = read("Serial,hours|1001,50|1007,80", "fleet", stresses=[])
    assert (each.count.tolist(), each.age.tolist()) == ([1, 1], [50, 80])
    assert read("Temp,%|40,75|85,25", "fleet").count.tolist() == [0.75, 0.25]
    with pytest.raises(sa.DataError, match="holds dates"):
        read("Temp,units,Install date|40,5,2024-01-05", "fleet")
    with pytest.raises(sa.DataError, match="nothing says what the data's unit is"):
        read("Temp,age (days)|40,5", "fleet", unit=None)


def test_a_table_in_memory_names_its_stresses():
    frame = pd.DataFrame({"T (°F)": [104, 185, "Total"], "hours": [3, 1, 4]})
    table = read_use_table(frame, "mission", [])
    known = {"Oven (C)": "temperature", "volts": "voltage", "lot": None}
    assert table.stresses(known) == ["Oven (C)"]
    assert table.use([TEMP], HOURS).length == 4
    assert frame["T (°F)"].tolist() == [104, 185, "Total"]
