"""Layouts and rows that ``tidy`` must account for. The records are worked by hand."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import statsalt as sa

NAN = np.nan


def records(table, *names, **given):
    return sa.tidy(table, **given)[list(names)].fillna(-1).to_numpy().tolist()


@pytest.mark.parametrize(
    "label", ["Gesamt", "全体", None, "All 3 lots"], ids=["de", "ja", "blank", "digit"]
)
@pytest.mark.parametrize("order", [[0, 1, 2, 3], [3, 0, 1, 2]])
def test_a_total_in_any_language_above_or_below(label, order):
    table = {"a": ["L1", "L2", "L3", label], "qty": [77, 80, 75, 232], "hours": 1000}
    assert sorted(sa.tidy(pd.DataFrame(table).iloc[order])["qty"]) == [75, 77, 80]


def test_subtotals_and_means_of_each_level():
    labels = ["U1", "U2", "U3", "xx", "U4", "U5", "U6", "xx"]
    hours = [910, 1400, 2235, 1515, 120, 350, 611, 360.33]
    table = {"id": labels, "celsius": np.repeat([85, 125], 4), "hours": hours}
    assert sa.tidy(table)["id"].tolist() == [f"U{i}" for i in range(1, 7)]


@pytest.mark.parametrize(
    "table",
    [
        {"hours": [24, 48, 96, 168]},
        {"a": [500, 1000, 750, 250], "b": [750, NAN, 1000, 500], "n": [6, 15, 11, 4]},
        {
            "lot": ["A1", "A2", "Eng"],
            "hours": [500, 500, 1000],
            "qty": 77,
            "failures": [0, 1, 4],
        },
        {"id": ["L1", "L2", "L3"], "qty": [40, 40, 80]},
        {
            "id": ["U1", "U2", "U3", "REF"],
            "hours": [5, 9, 7, 7],
            "failed": [1, 1, 0, 1],
        },
        {"id": ["U1", "U2", "spare", "U3", "U3b"], "hours": [50, 90, 64, 71, 85]},
        {"from": ["*", "500", "1000", "2000"], "n": [2, 5, 9, 16]},
    ],
)
def test_rows_that_only_resemble_totals_stay(table):
    assert len(sa.tidy(table, readouts="none")) == len(pd.DataFrame(table))


def test_an_odd_last_row_with_no_outcome_is_asked_about():
    table = {"id": ["S1", "S2", "S3", "S4", "Eta"], "hours": [50, 90, 64, 71, 83]}
    with pytest.raises(sa.DataError) as caught:
        sa.tidy(table)
    assert [len(sa.tidy(table, **each)) for each in caught.value.remedies] == [4, 5]
    with pytest.raises(sa.DataError, match="row 9, which holds no record"):
        sa.tidy(table, skip="0-1,9")


def test_runs_of_labels_are_counted_unless_they_overlap():
    table = {"id": ["U1", "U2", "U3-U8", "9, 10"], "hours": [5, 7, 9, 9]}
    assert sa.tidy(table)["count"].tolist() == [1, 1, 6, 2]
    for labels in (["1-1", "1-2", "1-3", "1-4"], ["23-45"] * 4, ["1-2", "3-4"] * 2):
        assert "count" not in sa.tidy(table | {"id": labels})


def test_a_total_among_lots_that_have_names():
    table = {"site": ["All", "Penang", "Austin"], "hours": 1000, "qty": [157, 77, 80]}
    with pytest.raises(sa.DataError) as caught:
        sa.tidy(table)
    assert caught.value.remedies[0] == {"skip": "0"}


def test_a_warranty_chart_with_few_returns_and_a_month_with_no_sales():
    table = {"month": ["Jan", "Feb", "Apr"], "sold": [100, 200, 300], "Feb": 0}
    table |= {"Mar": [1, 0, 0], "Apr": 0, "May": [0, 2, 0]}
    found = records(table, "months_from", "months_to", "count")
    assert found == [[1, 2, 1], [4, -1, 99], [2, 3, 2], [3, -1, 198], [1, -1, 300]]


GRID = ["PPP", "PPF", "PFF", "FFF", "PP ", "PF "]
ENDS = [[0, 100], [100, 200], [100, 200], [200, -1], [200, 400], [400, -1]]


@pytest.mark.parametrize(
    "words", [("P", "F"), ("wib", "zor"), (0, 1), (1, 0), ("○", "x")]
)
@pytest.mark.parametrize("header", ["{} h", "qx {}"])
def test_a_grid_and_a_log_in_any_words(words, header):
    said = dict(zip("PF ", [*words, None], strict=True))
    times = [100, 200, 400]
    grid = pd.DataFrame([[said[x] for x in row] for row in GRID])
    grid.columns = [header.format(time) for time in times]
    stem = "hours" if header.endswith("h") else "time"
    assert sorted(records(grid, f"{stem}_from", f"{stem}_to")) == ENDS
    log = grid.set_axis(times, axis=1).reset_index().melt("index", var_name="hours")
    log = log.dropna().infer_objects().sample(frac=1, random_state=0)
    assert sorted(records(log, "hours_from", "hours_to")) == ENDS
    assert len(sa.tidy(log, unit="none")) == 16


def test_a_unit_that_passes_after_failing_is_asked_about():
    grid = pd.DataFrame(
        map(list, ["PPP", "PFP", "PFF", "FFF"]), columns=["1 h", "2 h", "4 h"]
    )
    with pytest.raises(sa.DataError, match="passes after it failed") as caught:
        sa.tidy(grid)
    assert sa.tidy(grid, **caught.value.remedies[0])["hours_to"].count() == 3


def test_tidy_leaves_readings_and_spells_as_they_are():
    lamps = sa.datasets.load("simulated_lamps")
    assert len(sa.tidy(lamps.assign(result="pass"))) == len(lamps)
    spells = {"id": np.repeat(range(5), 2), "a": [0, 3] * 5, "hours": [3, 9] * 5}
    assert len(sa.tidy(spells | {"failed": [0, 1] * 5})) == 10


def test_times_between_repairs_are_taken_in_the_file_s_order():
    table = {
        "id": list("aaabbc"),
        "days": [50, 10, 30, 5, 9, 70],
        "e": [1, 1, 0, 1, 0, 0],
    }
    found = records(table, "days", "days_failed", unit="id", status="e")
    assert found == [[50, 1], [5, 1], [70, 0]]


@pytest.mark.parametrize(
    "text",
    [
        "Ofen 85 °C,\nid,hours\n1,900\n2,700\n\nOfen 125 °C,\nid,hours\n1,90\n2,70\n",
        "id,hours\n85 °C,\nU1,900\nU2,700\n125 °C,\nU1,90\nU2,70\n",
        "85C,,,125C,\nid,hours,,id,hours\n1,900,,1,90\n2,700,,2,70\n",
        "id,hours\n85 C (use 55 C),\nU1,900\nU2,700\n125 C (use 55 C),\nU1,90\nU2,70\n",
        "Temp,85\nid,hours\n1,900\n2,700\n\nTemp,125\nid,hours\n1,90\n2,70\n",
    ],
)
@pytest.mark.filterwarnings("ignore::statsalt.LifeDataWarning")
def test_a_block_for_each_oven(text):
    Path("a.csv").write_text(text, encoding="utf-8")
    found = records("a.csv", "temp" if "Temp" in text else "celsius", "hours")
    assert found == [[85, 900], [85, 700], [125, 90], [125, 70]]


@pytest.mark.parametrize(
    "returns",
    [
        {"a": [1, NAN, NAN], "b": [2, 3, NAN], "c": [0, 5, 4]},
        {"a": [1, 3, 4], "b": [2, 5, NAN], "c": [0, NAN, NAN]},
        {"a": [1, NAN, NAN], "b": [2, 3, NAN], "c": [0, 5, 4], "all": [3, 8, 4]},
    ],
    ids=["by calendar", "by age", "with totals"],
)
@pytest.mark.filterwarnings("ignore:The returns rise")
def test_a_warranty_chart(returns):
    table = {"x": ["p", "q", "r"], "y": [100, 200, 300], **returns}
    assert records(table, "periods_from", "periods_to", "count") == [
        *([0, 1, 1], [1, 2, 2], [3, -1, 97]),
        *([0, 1, 3], [1, 2, 5], [2, -1, 192]),
        *([0, 1, 4], [1, -1, 296]),
    ]


def test_a_list_of_failures_at_each_level():
    table = {"celsius": [85, 125, 125], "hours": [900, 90, 1000], "result": "failed"}
    names = "celsius", "hours", "hours_failed", "count"
    assert records(table, *names, on_test=10, censor_time=1000) == [
        *([85, 900, 1, 1], [125, 90, 1, 1], [125, 1000, 1, 1]),
        *([85, 1000, 0, 9], [125, 1000, 0, 8]),
    ]
    with pytest.raises(sa.DataError, match="17 of the units on test have no row"):
        sa.tidy(table, on_test=10)
