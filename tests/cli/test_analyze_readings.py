"""``statsalt analyze`` on readings. Each answer is set beside the model's own."""

import json
import shlex

import pytest
from numpy.testing import assert_allclose

import statsalt as sa
from statsalt.cli import main
from tests.degradation_cases import lamps

LAMPS = sa.datasets.load("simulated_lamps")
ASKED = "--use temp=25 --retained 70% --transform log --method wald"


@pytest.fixture
def run(capsys):
    def run(line, status=0):
        code = main(["analyze", *shlex.split(line)])
        out, err = capsys.readouterr()
        assert code == status, out + err
        return err if status else out

    return run


@pytest.fixture(scope="module")
def b10():
    return lamps().fit().predict({"celsius": 25}, which="quantile", p=0.1).iloc[0]


def life(printed):
    return json.loads(printed)["life_at_use"][0]["predicted"]


def test_specimens_that_are_each_read_once(run):
    line = "insulation_breakdown --use celsius=200 --threshold 2 --transform log"
    assert_allclose(life(run(f"{line} --json")), 21470.1, rtol=1e-5)  # by R's nls
    said = " ".join(run(line).split())
    assert "The path and the law do not fit" in said
    assert "fits clearly better" in said


def test_units_that_are_followed(run, b10):
    assert_allclose(life(run(f"simulated_lamps {ASKED} --json")), b10)


@pytest.mark.parametrize("header", ["{} h", "{}", "t={}"])
def test_a_column_for_each_time_and_the_python_that_repeats_it(run, b10, header):
    wide = LAMPS.pivot(index=["lamp", "celsius"], columns="hours", values="lumens")
    wide = wide.rename(columns=header.format).reset_index()
    wide.assign(celsius=wide.celsius.astype(str) + "C").to_csv("lab.csv", index=False)
    names = {"print": lambda _: None}
    exec(run(f"lab.csv {ASKED}").partition("The same in Python\n")[2], names)
    assert_allclose(
        [life(run(f"lab.csv {ASKED} --json")), *names["life"].predicted], b10
    )


def test_numbers_that_come_back_in_each_oven_are_asked_about(run, b10):
    LAMPS.assign(lamp=LAMPS.lamp % 8).rename(columns={"lamp": "Unit"}).to_csv(
        "lab.csv", index=False
    )
    assert "--unit Unit" in run(f"lab.csv {ASKED}", 1)
    assert_allclose(life(run(f"lab.csv {ASKED} --unit Unit --json")), b10)


def test_two_measurements_and_options_that_do_not_go_together(run):
    LAMPS.assign(watts=LAMPS.lumens / 90).to_csv("lab.csv", index=False)
    assert "--reading lumens or --reading watts" in run(f"lab.csv {ASKED}", 1)
    assert "does not go with" in run(f"lab.csv {ASKED} --shape 2", 1)
    assert "needs --threshold" in run("motorettes --use temp=130 --path log", 1)


def _wide(*headers):
    wide = LAMPS.pivot(index=["lamp", "celsius"], columns="hours", values="lumens")
    names = [f"{hours:,} h" for hours in wide]
    names[0], names[-1] = (text.format(wide.columns[-1]) for text in headers)
    wide.set_axis(names, axis=1).reset_index().to_csv("lab.csv", index=False)


def test_headers_with_commas_and_remarks(run, b10):
    _wide("As received", "{} h (final)")
    assert_allclose(life(run(f"lab.csv {ASKED} --json")), b10)


@pytest.mark.parametrize("ends", [("Day one", "{} h"), ("0 h", "End of test")])
def test_no_column_of_readings_is_lost(run, ends):
    _wide(*ends)
    assert "looks like readings" in run(f"lab.csv {ASKED}", 1)


def test_headers_that_only_count_are_not_times(run):
    wide = LAMPS.pivot(index=["lamp", "celsius"], columns="hours", values="lumens")
    wide.columns = [f"T{i}" for i in range(wide.shape[1])]
    wide.reset_index().to_csv("lab.csv", index=False)
    assert "may only number" in run(f"lab.csv {ASKED}", 1)


def test_a_units_number_is_not_taken_for_a_stress(run):
    wide = LAMPS.pivot(index=["lamp", "celsius"], columns="hours", values="lumens")
    wide = wide.reset_index().assign(lamp=lambda d: 7 * d.lamp)
    wide.to_csv("lab.csv", index=False)
    said = " ".join(run(f"lab.csv {ASKED}").split())
    assert "numbers the rows" in said
    assert "changed along" not in said


def test_a_repeated_reading_does_not_change_the_model(run, b10):
    LAMPS.iloc[[*range(len(LAMPS)), 20]].to_csv("lab.csv", index=False)
    assert_allclose(life(run(f"lab.csv {ASKED} --json")), b10, rtol=0.02)


@pytest.mark.parametrize("at_zero", [None, 25])
def test_the_stress_at_time_zero_does_not_split_a_unit(run, b10, at_zero):
    celsius = LAMPS.celsius.where(LAMPS.hours > 0, at_zero)
    LAMPS.assign(celsius=celsius).to_csv("lab.csv", index=False)
    assert_allclose(life(run(f"lab.csv {ASKED} --json")), b10)
