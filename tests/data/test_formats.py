"""Number formats, clocks, dates and units. Expected values are worked by hand."""

import datetime
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlsxwriter
import xlwt
from odf import opendocument, table, text

import statsalt as sa
from statsalt.data.units import spelt_times, unit_in_header

FILES = Path(__file__).parents[1] / "fixtures" / "formats"


def workbook(header, values, shown, date_1904=False):
    """Write one column; ``shown`` is a format, a built-in's number, or a list."""
    with xlsxwriter.Workbook("lab.xlsx", {"date_1904": date_1904}) as book:
        sheet = book.add_worksheet()
        sheet.write_column(0, 0, ["temp", *[85] * len(values)])
        sheet.write(0, 1, header)
        codes = shown if isinstance(shown, list) else [shown] * len(values)
        for row, (value, code) in enumerate(zip(values, codes, strict=True), 1):
            sheet.write(row, 1, value, book.add_format({"num_format": code}))
    return "lab.xlsx"


def last(table):
    return sa.tidy(table).iloc[:, -1].tolist()


@pytest.mark.parametrize(
    "name",
    [
        "days_and_hours.ods",
        "long_durations.ods",
        "clock_1904.xlsx",
        "clock_over_59_days.xlsx",
    ],
)
def test_durations_in_files(name):
    table = sa.tidy(FILES / name)
    assert table["Time to failure"].tolist() == pytest.approx(table["true"].tolist())


def test_korean_formats_in_files():
    def stored(name):
        rows = openpyxl.load_workbook(FILES / name).active.values
        return np.array(list(rows)[1:])

    assert last(FILES / "korean_clock_format.xls") == [3, 6, 12]
    name = "korean_clock_format.xlsx"
    assert last(FILES / name) == pytest.approx(24 * stored(name)[:, 1])
    name = "korean_date_format.xlsx"
    days = stored(name)[:, 2] - stored(name)[:, 1]
    assert sa.read_life_data(FILES / name)["시작일"][0] == "2024-01-09"
    assert sa.tidy(FILES / name, time="고장일")["hours"].tolist() == list(24 * days)


@pytest.mark.parametrize("number", [*range(27, 37), *range(50, 59)])
def test_every_east_asian_format_can_hold_a_date(number):
    book = xlwt.Workbook()
    sheet, style = book.add_sheet("Data"), xlwt.easyxf(num_format_str="built in")
    book._Workbook__styles._num_formats["built in"] = number
    sheet.write(0, 0, "n"), sheet.write(0, 1, "day"), sheet.write(1, 0, 1)
    sheet.write(1, 1, 45300, style)
    book.save("lab.xls")
    book = openpyxl.Workbook()
    book.active.append(["n", "day"]), book.active.append([1, 45300])
    book.active["B2"].number_format = "0"
    book.active["B2"]._style.numFmtId = number
    book.save("lab.xlsx")
    for name in ("lab.xls", "lab.xlsx"):
        assert sa.read_life_data(name)["day"].tolist() == ["2024-01-09"]


@pytest.mark.parametrize("date_1904", [False, True])
@pytest.mark.parametrize(
    "shown", ["h:mm", "[h]:mm:ss", "d hh:mm", "[mm]:ss", "[m]", 32, 33]
)
def test_a_clock_past_a_day_and_past_the_false_leap_day(shown, date_1904):
    hours = [0.5, 24, 1416, 1430.25, 1440, 1464, 50000]
    name = workbook("life", [each / 24 for each in hours], shown, date_1904)
    assert last(name) == pytest.approx(hours)


def test_a_clock_can_mark_a_survivor():
    table = sa.tidy(workbook("life", [0.5, 50], ["[h]:mm", '[h]:mm"+"']))
    assert table[["life", "life_failed"]].to_numpy().tolist() == [[12, 1], [1200, 0]]


@pytest.mark.parametrize(
    "header, cells, unit, expected",
    [
        ("life (h:min)", ["12:30", "100:15"], "hours", [12.5, 100.25]),
        ("Dauer [Std:Min]", ["12:30"], "hours", [12.5]),
        ("수명 (시:분)", ["12:30"], "hours", [12.5]),
        ("life (h:min:s)", ["1:30:36"], "hours", [1.51]),
        ("life (min:s)", ["12:30"], "minutes", [12.5]),
        ("life (dd:hh:mm)", ["02:06:00", "100:00:36"], "days", [2.25, 100.025]),
        ("life (d:h)", ["2:6", "3:12"], "days", [2.25, 3.5]),
        ("life (d hh:mm)", ["2 06:00"], "days", [2.25]),
        ("life dd:hh:mm:ss", ["1:12:00:00"], "days", [1.5]),
    ],
)
def test_a_clock_header_is_in_its_first_field(header, cells, unit, expected):
    assert unit_in_header(header).name == unit
    assert last({header: cells}) == pytest.approx(expected)


@pytest.mark.parametrize("cell", ["02:30:00", "12:30"])
def test_a_clock_that_does_not_fit_its_header(cell):
    with pytest.warns(sa.LifeDataWarning, match="not a number"):
        sa.tidy({"life (dd:hh:mm)": ["1:02:00", cell]})


@pytest.mark.parametrize(
    "header, days, shown, expected",
    [
        ("life (mm:ss)", 12.5 / 24, "h:mm", 12.5),  # typed as 12:30
        ("life (mm:ss)", 12.5 / 1440, "mm:ss", 12.5),
        ("life (dd:hh:mm)", 2.1 / 24, "h:mm:ss", 2.25),  # typed as 2:06:00
        ("life (dd:hh:mm)", 0.25, "dd:hh:mm", 0.25),
        ("life (h:min)", 2.25, "[h]:mm", 54),
    ],
)
def test_a_clock_cell_under_a_clock_header(header, days, shown, expected):
    assert last(workbook(header, [days], shown)) == pytest.approx([expected])


def test_a_linked_file_in_an_ods_workbook_is_not_a_sheet():
    book = opendocument.OpenDocumentSpreadsheet()
    for name, hours in [("Data", 5), ("'file:///old.ods'#Sheet1", 9)]:
        book.spreadsheet.addElement(sheet := table.Table(name=name))
        for value in ["hours", hours, hours + 1]:
            sheet.addElement(row := table.TableRow())
            row.addElement(cell := table.TableCell(valuetype="string"))
            cell.addElement(text.P(text=str(value)))
    book.save("lab.ods")
    assert last("lab.ods") == [5, 6]


@pytest.mark.parametrize(
    "header, values, shown, expected",
    [
        ("life", [2, 3, 30], ['0" h"', '0" h"', '0" min"'], [2, 3, 0.5]),
        ("cycles", [250, 30], '0"k"', [250e3, 30e3]),
        ("cycles", [250e3, 30e3], '0,"k"', [250e3, 30e3]),
        ("cycles (thousands)", [250e3, 30e3], "#,##0,", [250e3, 30e3]),
        ("kcycles", [250e3, 30e3], "#,##0,", [250, 30]),
        ("RH", [0.6, "85%"], "0%", [0.6, 0.85]),
        ("RH", [0.6, 0.85], ["General", "0%"], [0.6, 0.85]),
    ],
)
def test_units_in_formats(header, values, shown, expected):
    assert last(workbook(header, values, shown)) == pytest.approx(expected)


def test_percent_cells_among_whole_percentages_are_announced():
    with pytest.warns(sa.LifeDataWarning, match="'B3' may show a mark"):
        sa.tidy(workbook("RH", [60, 0.85], ["General", "0%"]))


@pytest.mark.parametrize(
    "end",
    [
        "9999-12-31",
        "31.12.9999",
        "12/31/2999",
        "9999-12-31 23:59:59",
        datetime.datetime(9999, 12, 31),
    ],
)
def test_an_open_end_is_a_survivor(end):
    data = {"start": "2024-01-01", "end": ["2024-01-03", end, end]}
    table = sa.tidy(data, censor_time="2024-01-11")
    assert table["hours"].tolist() == [48, 240, 240]
    assert table["hours_failed"].tolist() == [1, 0, 0]
    with pytest.raises(sa.DataError, match=r"blank.*censor_time"):
        sa.analyze(data)


def test_serial_numbers_are_not_dates():
    serials = ["1001-01-01", "1001-01-02", "7001-02-03"]
    data = {"serial": serials, "start": "2024-01-01", "end": "2024-01-03"}
    assert sa.tidy(data)["hours"].tolist() == [48] * 3
    with pytest.raises(sa.DataError, match=r"'1001-01-01' in row 1 .* is not a date"):
        sa.tidy(
            {"start": ["2024-01-01", "1001-01-01", "2024-01-01"], "end": "2024-01-03"}
        )


def test_the_year_99_is_1999():
    data = {"start": ["31/12/99"], "end": ["02/01/00"]}
    assert sa.tidy(data, dates="dmy")["hours"].tolist() == [48]


@pytest.mark.parametrize(
    "cell",
    [
        "125±5°C", "125 +/-5", "125 (+5/-0)", "125°C ±2%", "125 ±2%", "125 -0/+5 °C",
        "125°C (±2 K)", "125 (±5) ℃", "125+-0,5C", "125 °C +5°C/-0°C", "257±9°F",
    ],
)  # fmt: skip
def test_a_tolerance_is_left_out(cell):
    table = sa.tidy({"temp (C)": [cell, "85"]})
    assert table["temp (C)"].tolist() == [125, 85]
    assert "tolerance" in table.attrs["notes"][0]


def test_tolerances_in_conditions_and_headers():
    table = sa.tidy({"condition": ["85±2°C/85±5%RH", "110±2°C/60±5%RH"]})
    assert table[["celsius", "rh"]].to_numpy().tolist() == [[85, 85], [110, 60]]
    for low, high in [("85±2°C", "125±5°C"), ("85+5-0C", "125C ±2%")]:
        assert sa.tidy({low: [9], high: [2]})["celsius"].tolist() == [85, 125]
    assert last({"life": ["168 +72/-0 h", "1000±24 h"]}) == [168, 1000]


@pytest.mark.parametrize(
    "header, cells",
    [
        ("temp", ["85-90°C", "125-130°C"]),
        ("temp", ["-40/85°C", "-55/125°C"]),
        ("temp", ["85 nom ±5°C", "125 nom ±5°C"]),
        ("condition", ["85C/60", "85C/85"]),
        ("condition", ["125C 20Gy", "125C 50Gy"]),
        ("stress", ["100±80 MPa", "100±90 MPa"]),
        ("life", ["40", "1000+24"]),
        ("life", ["40", "750±250"]),
        ("life", ["40 h", "500h, 1000h"]),
    ],
)
def test_a_second_number_is_never_dropped(header, cells):
    with pytest.warns(sa.LifeDataWarning, match="kept as text"):
        assert sa.tidy({header: cells}).to_dict("list") == {header: cells}


def test_a_second_number_in_the_headers_of_levels():
    with pytest.raises(sa.DataError, match="'85C/60' is not one number"):
        sa.tidy({"85C/60": [9], "125C/85": [2]})


def test_labels_beside_conditions_are_harmless():
    for cells in (["Leg 1 85C", "Leg 2 125C"], ["HTOL-85C", "HTOL-125C"]):
        assert last({"condition": cells}) == [85, 125]
    assert sa.tidy({"85C #1": [9], "125C #2": [2]})["celsius"].tolist() == [85, 125]


@pytest.mark.parametrize(
    "header, factor",
    [
        ("Hundreds of Hours", 100), ("Hours x1000", 1e3), ("Life (10³ cycles)", 1e3),
        ("Zyklen in Tausend", 1e3), ("寿命(千時間)", 1e3), ("寿命（万次）", 1e4),  # noqa: RUF001
        ("수명(천시간)", 1e3), ("Hours/1000", 1e3), ("cycles_1e6", 1e6),
        ("hours_k", 1e3),
        ("Cycles (M)", 1e6), ("Hours ('000)", 1e3), ("Life (1000 h)", 1e3),
        ("Miles de horas", 1e3), ("Tens of thousands of miles", 1e4),
        ("Xq (x1000)", 1e3),
        ("Tausendstunden", 1e3), ("Qty (thousands)", 1e3),
        ("kcycles", 1),
        ("kilocycles", 1), ("Megacycles", 1),
        ("Hours (Lot 1000)", 1), ("Cycles (30 min)", 1), ("x1", 1),
        ("X100 life (h)", 1), ("Life (70 h)", 1), ("Cycles at 300 K", 1),
        ("Load (x1000 N)", 1), ("Failures per 1000 h", 1), ("Life at 1000 rpm", 1),
    ],
)  # fmt: skip
def test_a_multiplier_is_applied_once(header, factor):
    table = sa.tidy({header: [6.5, 70]})
    assert table.iloc[:, 0].tolist() == [6.5 * factor, 70 * factor]
    table.to_csv("again.csv", index=False)
    pd.testing.assert_frame_equal(sa.tidy("again.csv"), table)


def test_multipliers_in_a_column_for_each_level():
    table = sa.tidy({"85C (x1000 h)": ["5", "7+"], "125C (x1000 h)": [0.5, 0.7]})
    assert table["hours"].tolist() == [5000, 7000, 500, 700]
    assert table["hours_failed"].tolist() == [1, 0, 1, 1]


@pytest.mark.parametrize(
    "header, name",
    [
        ("bias (MV)", "megavolts"), ("bias (mV)", "mv"), ("BIAS (MV)", "mv"),
        ("J (MA/cm²)", "megaamps_per_cm2"), ("J mA/cm^2", "ma_per_cm2"),
        ("E (MV/cm)", "mv_per_cm"), ("Temp (±5°F)", "fahrenheit"),
    ],
)  # fmt: skip
def test_units_in_headers(header, name):
    assert unit_in_header(header).name == name


@pytest.mark.parametrize(
    "names", ["1M 2M 5M 10M", "15m 30m 60m", "500k 1M 3M", "100M 300M"]
)
def test_an_m_that_need_not_be_months(names):
    assert spelt_times(names.split()) == {}


def test_survivors_of_age_zero_add_nothing():
    data = sa.datasets.load("motorettes")
    more = pd.concat([data[:2].assign(hours=0, failed=0), data], ignore_index=True)
    fits = [
        sa.LifeStressModel.from_formula(
            "hours ~ arrhenius(celsius, 'C')", each, status="failed"
        ).fit()
        for each in (data, more)
    ]
    np.testing.assert_allclose(fits[1].params, fits[0].params)
    assert "age zero" in str(fits[1].summary())
    ends = {"lower": [0, 0, 5, 7, 9], "upper": [np.nan, 5, 7, 9, np.nan]}
    model = sa.LifeStressModel.from_formula(
        "lower ~ 1", pd.DataFrame(ends), upper="upper"
    )
    assert len(model.exog) == 4
    with pytest.raises(sa.DataError, match="zero or infinite"):
        sa.LifeStressModel.from_formula(
            "hours ~ 1", more.assign(failed=1), status="failed"
        )
