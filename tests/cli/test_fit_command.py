"""``statsalt fit``. Reference values are from R's survreg unless a test says more."""

import json
import os
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import statsalt as sa
from statsalt.cli import main

MOTORETTES = sa.datasets.load("motorettes")
CLEAN = MOTORETTES.to_csv(index=False, lineterminator="\n")
ARRHENIUS = "\"log(hours) ~ arrhenius(celsius, 'C')\""
BASIC = f"motorettes {ARRHENIUS} --status failed"
CAPACITORS = (
    "capacitors \"hours ~ arrhenius(celsius, 'C') + log(volts)\" --status failed"
)
LLF = -146.254296
MARKED = MOTORETTES.assign(
    hours=MOTORETTES["hours"].astype(str) + np.where(MOTORETTES["failed"], "", "+")
)


@pytest.fixture
def run(capsys):
    def run(line, status=0):
        code = main(["fit", *shlex.split(line)])
        out, err = capsys.readouterr()
        assert code == status, err
        return out, err

    return run


@pytest.fixture
def fit(run):
    return lambda line: json.loads(run(line + " --json")[0])


def ends(row):
    return [row["predicted"], row["ci_lower"], row["ci_upper"]]


def test_the_motorettes_as_a_module():
    line = f"fit {BASIC} --use celsius=130 -p 0.1"
    done = subprocess.run(
        [sys.executable, "-m", "statsalt", *shlex.split(line)],
        capture_output=True,
        text=True,
        env={**os.environ, "PYTHONPATH": str(Path(sa.__file__).parent.parent)},
    )
    assert (done.returncode, done.stderr) == (0, "")
    summary, life = done.stdout.split("Life at use")
    assert "-146.2543" in summary
    assert "22,797 hours; 95% likelihood-ratio interval 13,317 to 37,637" in life
    assert "stopped by the clock" in " ".join(life.split())


def test_exact_intervals_where_they_apply(run, fit):
    # By numerical integration, and by the profile in tests/reference/profile.txt.
    line = f"{CAPACITORS} --use celsius=150,volts=150"
    assert "95% exact conditional interval 811.4 to 4,881" in run(line)[0]
    assert fit(line)["method"] == "conditional"
    (row,) = fit(line + " --method lr")["life_at_use"]
    assert ends(row) == pytest.approx([2164.250, 921.757, 4724.255], rel=1e-6)


def test_json(fit):
    found = fit(f"{BASIC} --dist lognormal --use celsius=130 --method wald")
    assert found["llf"] == pytest.approx(-148.537306)
    assert found["params"]["Intercept"] == pytest.approx(-13.857504)
    assert found["counts"]["right_censored"] == 23
    (row,) = found["life_at_use"]
    assert (row["use"], row["p"]) == ({"celsius": 130}, 0.1)
    assert ends(row) == pytest.approx([21937.66, 11780.64, 40851.86], rel=1e-6)


def test_alpha(run, fit):
    # A Wald interval's log width is in proportion to the normal quantile.
    line = f"{BASIC} --use celsius=130 --method wald --alpha 0.1"
    upper = 22796.95 * (36953.36 / 22796.95) ** (1.644854 / 1.959964)
    assert fit(line)["life_at_use"][0]["ci_upper"] == pytest.approx(upper, rel=1e-5)
    assert "90% Wald interval" in run(line)[0]


def test_the_bootstrap_is_seeded(fit):
    line = f"{BASIC} --use celsius=130 --method bootstrap --reps 200"
    assert fit(line) == fit(line)
    assert fit(line)["life_at_use"] != fit(line + " --seed 1")["life_at_use"]


@pytest.mark.parametrize(
    "options",
    [
        "--use celsius=150,volts=150 --use celsius=140,volts=150 -p 0.1 -p 0.5",
        "--use celsius=150 volts=150 --use 'VOLTS = 150, Celsius=140' -p 0.1 0.5",
        "--use celsius=150 --use celsius=140 --use volts=150 -p .1 .5",
        "--use=celsius=150 celsius=140 volts=150 -p 1e-1 0.5",
    ],
)
def test_several_conditions_and_quantiles(fit, options):
    rows = fit(f"{options} {CAPACITORS} --method wald")["life_at_use"]
    asked = [(row["use"]["celsius"], row["use"]["volts"], row["p"]) for row in rows]
    assert asked == [(150, 150, 0.1), (150, 150, 0.5), (140, 150, 0.1), (140, 150, 0.5)]
    for (celsius, volts, p), row in zip(asked, rows, strict=True):
        mu = 1.922291 + 0.535706 * sa.arrhenius(celsius, "C") - 1.623338 * np.log(volts)
        life = np.exp(mu) * (-np.log1p(-p)) ** np.exp(-1.034521)
        assert row["predicted"] == pytest.approx(life, rel=1e-4)


def test_no_use_condition(run, fit):
    assert "add --use celsius=VALUE" in run(BASIC)[0]
    assert fit(BASIC)["life_at_use"] == []


def test_a_model_with_no_stress_needs_none(fit):
    # The exponential's median is log 2 times the mean.
    (row,) = fit("ball_bearings 'original ~ 1' --dist exponential -p 0.5")[
        "life_at_use"
    ]
    mean = sa.datasets.load("ball_bearings")["original"].mean()
    assert row["predicted"] == pytest.approx(mean * np.log(2))


@pytest.mark.parametrize(
    "options, keywords",
    [
        ("--upper Found", {"upper": "found"}),
        ("--status failed --count N", {"freq_weights": "n"}),
        ("--status failed --entry age", {"entry": "age"}),
        ("--status failed --sigma 0.4", {"sigma": 0.4}),
        ("--status failed --sigma-formula Celsius", {"sigma_formula": "celsius"}),
        ("--status failed --offset '-log(celsius)'", {"offset": "-log(celsius)"}),
        ("--status 'FAILED == 1' --subset 'n > 1'", {"subset": "n > 1"}),
    ],
)
def test_the_models_options_arrive(fit, options, keywords):
    table = MOTORETTES.assign(n=[1, 2, 3, 4] * 10, age=300)
    table["found"] = (table["hours"] + 48).where(table["failed"] == 1)
    table.to_csv("lab.csv", index=False)
    status = None if "upper" in keywords else "failed"
    model = sa.LifeStressModel.from_formula(
        ARRHENIUS.strip('"'), table, status=status, **keywords
    )
    assert fit(f"lab.csv {ARRHENIUS} {options}")["llf"] == pytest.approx(
        model.fit().llf
    )


def test_a_category_in_use(fit):
    table = MOTORETTES.assign(lot=["Old", "New"] * 20)
    table.to_csv("lab.csv", index=False)
    line = "lab.csv 'hours ~ celsius + LOT' --status failed --use celsius=130,lot=new"
    assert fit(line)["life_at_use"][0]["use"] == {"celsius": 130, "LOT": "New"}


FILES = {
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16 tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "korean title": ("가속수명시험\r\n\r\n" + CLEAN).encode("cp949"),
    "decimal commas": MOTORETTES.astype(float)
    .to_csv(sep=";", decimal=",", index=False)
    .encode(),
    "capitals and spaces": CLEAN.upper().replace(",", " , ").encode(),
}


@pytest.mark.parametrize("form", FILES)
def test_a_messy_file_gives_the_clean_fit(fit, form):
    Path("lab.csv").write_bytes(FILES[form])
    assert fit(f"lab.csv {ARRHENIUS} --status failed")["llf"] == pytest.approx(LLF)


def test_a_workbook(fit):
    with pd.ExcelWriter("lab.xlsx") as book:
        MOTORETTES[:30].to_excel(book, sheet_name="Pilot")
        MARKED.to_excel(book, sheet_name="Main", startrow=2)
    assert fit(f"lab.xlsx {ARRHENIUS} --sheet main")["llf"] == pytest.approx(LLF)
    assert fit(f"lab.xlsx {ARRHENIUS} --sheet 1")["llf"] == pytest.approx(LLF)


def test_an_ambiguous_file_names_the_option(run, fit):
    table = MOTORETTES.assign(hours=MOTORETTES["hours"].map("{:,}".format))
    table.to_csv("lab.csv", index=False)
    line = f"lab.csv {ARRHENIUS} --status failed"
    error = run(line, status=1)[1]
    assert "cell B2" in error
    assert '--decimal "." reads 8064' in error
    assert fit(line + " --decimal .")["llf"] == pytest.approx(LLF)


def test_marks_are_used_unasked(run, fit):
    MARKED.drop(columns="failed").rename(columns=str.upper).to_csv("lab.csv")
    assert fit(f"lab.csv {ARRHENIUS}")["llf"] == pytest.approx(LLF)
    assert "'HOURS_failed'" in run(f"lab.csv {ARRHENIUS}")[1]


def test_marks_must_agree_with_a_status(run, fit):
    MARKED.to_csv("lab.csv", index=False)
    assert fit(f"lab.csv {ARRHENIUS} --status failed")["llf"] == pytest.approx(LLF)
    MARKED.assign(failed=1).to_csv("lab.csv", index=False)
    assert "mark in rows 2, 3" in run(f"lab.csv {ARRHENIUS} --status failed", 1)[1]


def test_marks_with_upper_ends(fit):
    found = MOTORETTES["hours"].where(MOTORETTES["failed"] == 1)
    MARKED.assign(found=found).to_csv("lab.csv", index=False)
    assert fit(f"lab.csv {ARRHENIUS} --upper found")["llf"] == pytest.approx(LLF)


def test_awkward_names(run, fit):
    Path("lab.csv").write_text(
        CLEAN.replace("celsius,hours,failed", '"Temp, C",Time (h),Failed?')
    )
    formula = "\"log(Q('time (h)')) ~ arrhenius(Q('Temp, C'), 'C')\""
    found = fit(f"lab.csv {formula} --status failed? --use 'temp, c=130'")
    assert found["life_at_use"][0]["predicted"] == pytest.approx(22796.95)
    for formula in ("log(Time (h)) ~ 1", "time ~ 1", "Time(h) ~ 1"):
        assert 'Q("Time (h)")' in run(f"lab.csv '{formula}'", status=1)[1]


def test_names_that_differ_only_in_case(run, fit):
    MOTORETTES.set_axis(["T", "t", "ok"], axis=1).to_csv("lab.csv", index=False)
    found = fit("lab.csv \"t ~ arrhenius(T, 'C')\" --status OK --use T=130")
    assert found["llf"] == pytest.approx(LLF)
    MOTORETTES.set_axis(["ab", "AB", "ok"], axis=1).to_csv("lab.csv", index=False)
    assert "any of the columns 'ab', 'AB'" in run("lab.csv 'Ab ~ 1'", status=1)[1]


def test_dropped_rows_are_named_as_in_the_file(run):
    Path("lab.csv").write_text("Title\n\n" + CLEAN + "190,,1\n")
    error = run(f"lab.csv {ARRHENIUS} --status failed")[1]
    assert "1 row was dropped for missing values: row 44." in error


def test_a_forgotten_status_or_count_is_pointed_out(fit):
    MOTORETTES.assign(Count=2).to_csv("lab.csv", index=False)
    status, count = fit(f"lab.csv {ARRHENIUS}")["warnings"]
    assert "--status failed" in status
    assert "--count Count" in count


def test_an_empty_column_is_named(run):
    MOTORETTES.assign(failed=None).to_csv("lab.csv", index=False)
    error = run(f"lab.csv {ARRHENIUS} --status failed", status=1)[1]
    assert "'failed' is blank in every row" in error


def test_a_serial_number_is_no_stress(run):
    rows = "".join(f"SN{i},{100 + i}\n" for i in range(5000))
    Path("lab.csv").write_text("serial,hours\n" + rows)
    assert "5,000 different values" in run("lab.csv 'hours ~ serial'", status=1)[1]


@pytest.mark.parametrize(
    "row, message",
    [
        ("190,about 90,1", "'about 90' in row 42 of column 'hours' (cell B42)"),
        ("#REF!,90,1", "(cell A42) is not a number"),
        (">190,90,1", "(cell A42) has a survivor's mark"),
        ("190,-5,1", "negative in row 42"),
        ("190,90,2", "row 42"),
    ],
)
def test_a_bad_cell_is_located(run, row, message):
    Path("lab.csv").write_text(CLEAN + row)
    assert message in run(f"lab.csv {ARRHENIUS} --status failed", status=1)[1]


@pytest.mark.parametrize(
    "line, status, message",
    [
        (f"motorette {ARRHENIUS}", 1, "Did you mean 'motorettes'?"),
        (f"absent/lab.csv {ARRHENIUS}", 1, "no file or data set"),
        (f". {ARRHENIUS}", 1, "error: .: "),
        ("motorettes 'hours ~ celcius'", 1, "Did you mean 'celsius'?"),
        ("motorettes 'hours ~ (celsius'", 1, "Cannot read the formula"),
        ("motorettes celsius", 1, "has no time"),
        ("motorettes 'hours ~ arrhenius(celsius)'", 1, "unit"),
        ("motorettes 'hours ~ lgo(celsius)'", 1, "Unknown function"),
        ("motorettes hours ~ celsius", 2, "quotation marks"),
        ("motorettes", 2, "FORMULA"),
        (f"{BASIC} --status faild", 1, "Did you mean 'failed'?"),
        (f"{BASIC} --status 'failed == 5'", 1, "No unit failed"),
        (f"{BASIC} --dist weibul", 1, "Did you mean 'weibull'?"),
        (f"{BASIC} --metod lr", 2, "Did you mean '--method'?"),
        (f"{BASIC} -p 10", 2, "Write 10% as 0.1"),
        (f"{BASIC} -p 0,1", 2, "decimal point"),
        (f"{BASIC} --use 130", 1, "NAME=VALUE"),
        (f"{BASIC} --use celsius=130C", 1, "must be a number"),
        (f"{BASIC} --use celsius=130,5", 1, "decimal point"),
        (f"{BASIC} --use celsius=nan", 1, "must be a number"),
        (f"{BASIC} --use celsius=-300", 1, "absolute zero"),
        (f"{BASIC} --use celcius=130", 1, "Did you mean 'celsius'?"),
        (f"{BASIC} --use celsius=130 --method conditional", 1, "--method auto"),
        (f"{BASIC} --use celsius=130 --method bootstrap --reps 0", 1, "reps"),
        (f"{BASIC} --report absent/a.html", 1, "no folder"),
        (f"{BASIC} --report a.PDF", 1, "Name it 'a.html'"),
        (f"{BASIC} --report .", 1, "not a file"),
        (f"{CAPACITORS} --use celsius=150", 1, "lacks 'volts'"),
        (f"{CAPACITORS} --use celsius=1,5,volts=2", 1, "not '1,5'"),
    ],
)
def test_a_mistake_gets_a_short_message(run, line, status, message):
    out, error = run(line, status)
    assert out == ""
    assert message in error
    assert len(error) < 500


def test_the_data_file_is_never_the_report(run):
    Path("lab.csv").write_text(CLEAN)
    assert "data file" in run(f"lab.csv {ARRHENIUS} --report ./lab.csv", status=1)[1]
    assert Path("lab.csv").read_text() == CLEAN


def test_a_failed_fit_keeps_the_old_report(run):
    Path("a.html").write_text("old")
    run(f"{BASIC} --use celsius=-300 --report a.html", status=1)
    assert Path("a.html").read_text() == "old"


@pytest.mark.parametrize("command", ["fit", "plan"])
def test_the_example_in_the_help_runs(capsys, command):
    assert main([command, "--help"]) == 0
    _, example, promise, *_ = capsys.readouterr().out.split("example:")[1].split("\n\n")
    words = shlex.split(example.replace("\\\n", ""))
    assert main(words[1:]) == 0
    number = {"fit": "22,797", "plan": "94.65"}[command]
    assert number in promise
    assert number in capsys.readouterr().out


def test_f_beside_a_mark_is_false_in_a_column_of_t_and_f(fit):
    letters = MOTORETTES["failed"].map({1: "T", 0: "F"})
    MARKED.assign(broke=letters).to_csv("lab.csv", index=False)
    assert fit(f"lab.csv {ARRHENIUS} --status broke")["llf"] == pytest.approx(LLF)


LAB = Path(__file__).parents[1] / "fixtures" / "lab_files"
OVEN = f"{ARRHENIUS} --status failed --use celsius=55"
FATIGUE = '"cycles ~ log(mpa)" --dist lognormal --status failed --use mpa=280'
MINITAB = (
    "\"Start ~ arrhenius(Temperature, 'C')\" --upper End --count Frequency "
    "--use Temperature=55"
)


@pytest.mark.parametrize(
    ("name", "options", "b10"),
    [
        ("spaces_and_tabs.txt", OVEN, 11801.67),
        ("spaces_and_tabs.txt", OVEN + ' --sep " "', 11801.67),
        ("unnamed_side_columns.csv", FATIGUE, 3574217),
        ("minitab_star.csv", MINITAB, 14794.39),
    ],
)
def test_files_as_people_keep_them(fit, name, options, b10):
    found = fit(f"{shlex.quote(str(LAB / name))} {options}")["life_at_use"][0]
    assert found["predicted"] == pytest.approx(b10, rel=1e-6)
