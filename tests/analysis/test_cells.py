"""All of a used cell, header, title and number format is read, or stops the analysis.

The files' B10 lives are from R or a separate fit, and good to 3%. The other cases are
held against the same data, written plainly.
"""

from pathlib import Path

import pandas as pd
import pytest
import xlsxwriter

import statsalt as sa

pytestmark = pytest.mark.usefixtures("_no_simulations")

FILES = Path(__file__).parents[1] / "fixtures" / "sheets"
FEW = {"ea": 0.7, "shape": 1, "alpha": 0.4, "side": "lower"}
TIMES = [6.5, 27, 50, 18, 31, 9, 44, 70]
STATUS = ["failed"] * 7 + ["survived"]


def b10(data, **given):
    row = sa.analyze(data, method="wald", **given).to_dict()["life_at_use"][0]
    return row["predicted"]


def sheet(time="hours", stress=None, levels=(), title="", units=""):
    columns = {time: TIMES, "status": STATUS}
    columns |= {stress: list(levels) * 4} if stress else {}
    header, body = pd.DataFrame(columns).to_csv(index=False).split("\n", 1)
    lines = [f'"{title}"\n'] * bool(title) + [header] + [units] * bool(units) + [body]
    Path("lab.csv").write_text("\n".join(lines), encoding="utf-8")
    return "lab.csv"


def remedies(data, **given):
    with pytest.raises(sa.DataError) as caught:
        sa.analyze(data, **given)
    return caught.value.remedies


@pytest.fixture(scope="module")
def plain():
    return b10({"hours": TIMES, "status": STATUS})


@pytest.mark.parametrize(
    "name, given, expected",
    [
        ("percent_cells.xlsx", {"use": "RH=40%"}, 7505.09),
        ("percent_cells.xlsx", {"use": "RH=0.4"}, 7505.09),
        ("hundreds_of_hours.csv", {"time": "hundreds of hours"}, 2401),
    ],
)
def test_files(name, given, expected):
    assert b10(FILES / name, **given) == pytest.approx(expected, rel=0.03)


@pytest.mark.parametrize(
    "how, factor",
    [
        ({"time": "life", "title": "Rig 4; all times in thousands of hours"}, 1000),
        ({"time": "life", "title": "単位: 千時間"}, 1000),
        ({"title": "Blorp (x100 h)"}, 100),
        ({"time": "life", "units": "10^3 cycles,"}, 1000),
        ({"time": "xq", "units": "Tausend,"}, 1000),
        ({"title": "1000 h HTOL test, Thousand Oaks lab; lot: K"}, 1),
        ({"time": "life", "title": "Million cycle test; run-out: 10^7 cycles"}, 1),
    ],
)
def test_multipliers_above_and_below_the_header(how, factor, plain):
    assert b10(sheet(**how)) == pytest.approx(plain * factor)


@pytest.mark.parametrize(
    "how", [{"time": "Life (100 h)"}, {"title": "Blorp in hundreds"}]
)
def test_a_doubtful_multiplier_stops_with_remedies_that_work(how):
    def reliability(data, **given):
        return sa.analyze(data, method="wald", **given).to_dict()["reliability_at_use"][
            0
        ]["predicted"]

    expected = reliability(sheet(), t=20)
    multiplied, as_it_is = remedies(sheet(**how))
    assert reliability("lab.csv", t="2000h", **multiplied) == pytest.approx(expected)
    assert reliability("lab.csv", t="20h", **as_it_is) == pytest.approx(expected)


def test_a_multiplier_is_not_applied_again_by_the_unit(plain):
    (remedy,) = remedies(sheet("life (x1000)"), time_unit="kh")
    assert b10("lab.csv", **remedy) == pytest.approx(1000 * plain)


def test_the_unit_of_time_in_a_title():
    assert "minutes" in str(sa.analyze(sheet("life", title="Times in minutes")))
    data = sheet("life", title="Dwell time in minutes")
    assert remedies(data, t="1y") == [{"time_unit": ...}]


def at_40c(levels):
    return b10(sheet(stress="celsius", levels=levels), use="celsius=40")


@pytest.mark.parametrize(
    "title, levels",
    [
        ("Temperatures (F)", (212, 230)),
        ("Zorp °F", (212, 230)),
        ("Ovens at 212°F and 230°F", (212, 230)),
        ("Pass (P) or fail (F); oven: F; ambient 23°C", (100, 110)),
    ],
)
def test_a_scale_in_a_title(title, levels):
    expected = at_40c((100, 110))
    data = sheet(stress="temp", levels=levels, title=title)
    assert b10(data, use="temp=40C") == pytest.approx(expected)


GARBLED = [
    "°F".encode("cp1252").decode("cp950"),
    "°F".encode("cp850").decode("cp1252"),
    "℉".encode("cp949").decode("cp1252"),
    "℉".encode().decode("cp1252"),
    "?",
]


@pytest.mark.parametrize(
    "how",
    [{"stress": f"temp ({sign})"} for sign in GARBLED]
    + [{"stress": "temp", "title": "Room at 72°F"}],
)
def test_what_may_be_fahrenheit_is_not_taken_for_celsius(how):
    expected = at_40c((100, 110))
    first, *_ = remedies(sheet(**how, levels=(212, 230)), use="temp=40C")
    assert b10("lab.csv", use="temp=40C", **first) == pytest.approx(expected)


def formatted(stress, levels, shown):
    with xlsxwriter.Workbook("lab.xlsx") as book:
        page = book.add_worksheet()
        page.write_row(0, 0, ["hours", "status", stress])
        page.write_column(1, 0, TIMES), page.write_column(1, 1, STATUS)
        page.write_column(1, 2, levels * 4, book.add_format({"num_format": shown}))
    return "lab.xlsx"


def use_of(data, name, value, **given):
    a = sa.analyze(data, use={name: value}, method="wald", **given)
    return next(iter(a.to_dict()["life_at_use"][0]["use"].values()))


@pytest.mark.parametrize(
    "stress, levels, shown, value, expected",
    [
        ("temp", [212, 230], '0"°F"', "40C", 104),
        ("xq", [212, 230], "0\\ \\°\\F", "40C", 104),
        ("xq", [1.2, 1.5], "0%", "80%", 0.8),
        ("RH (%)", [0.6, 0.85], "0.0%", "40%", 0.4),
        ("RH", [60, 85], '0"%"', "40%", 40),
        ("RH", [60, 85], "General", 40, 40),
        ("RH", [0.6, 0.85], "General", "40%", 0.4),
        ("bias", [2, 3], '0" kV"', "500V", 0.5),
        ("bias (MV)", [2, 3], "General", "500kV", 0.5),
        ("J (MA/cm²)", [2, 3], "General", "500kA/cm2", 0.5),
        ("load (x1000 N)", [5, 6], "General", "3kN", 3),
    ],
)
def test_a_use_value_on_its_column_s_scale(stress, levels, shown, value, expected):
    data = formatted(stress, levels, shown)
    assert use_of(data, stress, value) == pytest.approx(expected)


@pytest.mark.parametrize(
    "header",
    ["Temp (RH=85%)", "T °C, RH 85%", "Temp [C] (Vdd = 5V)", "Oven (humidity 85%)"],
)
def test_another_condition_in_a_header_is_not_its_unit(header):
    expected = at_40c((100, 110))
    data = sheet(stress=header, levels=(100, 110))
    assert b10(data, use={header: 40}) == pytest.approx(expected)


def test_a_bare_percentage_on_percent_cells_stops():
    found = remedies(formatted("RH", [0.6, 0.85], "0%"), use="RH=40")
    assert found[0] == {"use": {"RH": "0.4"}}


def test_a_format_that_contradicts_its_header_stops():
    data = formatted("temp (C)", [212, 230], '0"°F"')
    assert remedies(data, use="temp=40C") == [{"temp_unit": "C"}, {"temp_unit": "F"}]
    assert use_of(data, "temp", "40C", temp_unit="F") == 104
