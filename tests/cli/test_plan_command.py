"""``statsalt plan``, on Meeker and Escobar's adhesive bond."""

import json
import shlex
from pathlib import Path

import numpy as np
import pytest

import statsalt as sa
from statsalt.cli import main

BOND = (
    "\"arrhenius(celsius, 'C')\" --use celsius=50 --high Celsius=120 "
    "--censor-time 183 --sigma 0.6 -n 300"
)
CHANCES = f"{BOND} --p-use 0.001 --slope 0.726"
OVENS = f"{CHANCES} --level celsius=85 celsius=105 --level Celsius=120"
OWN = (
    f"{CHANCES.replace('-n 300', '')} --level celsius=85,units=150,censor_time=365 "
    "--level celsius=105 units=90 --level celsius=120,censor-time=60,units=60"
)
DEMONSTRATION = (
    "--demonstrate 0.99 --at 87600 --confidence 90 --sigma 0.5 --acceleration 77.6454"
)


@pytest.fixture
def plan(capsys):
    def plan(line):
        assert main(["plan", *shlex.split(line), "--json"]) == 0
        return json.loads(capsys.readouterr().out)

    return plan


def column(found, name):
    return [row[name] for row in found["table"]]


@pytest.mark.parametrize("line", [CHANCES, f"{BOND} --params -1.67172e1 0.726"])
def test_two_levels(plan, line):
    found = plan(line)
    assert column(found, "celsius") == pytest.approx([94.65, 120], abs=0.02)
    assert column(found, "units") == [212, 88]
    assert found["se"] == pytest.approx(0.3800, abs=2e-4)


def test_a_compromise_and_its_sample_size(plan):
    found = plan(f"{CHANCES} --kind compromise --precision 2")
    assert column(found, "units") == [159, 60, 81]
    assert found["sample_size"] == 377  # 300 (1.96 * 0.3960 / log 2)^2, rounded up


def test_limits(plan):
    assert column(plan(f"{CHANCES} --low celsius=100"), "celsius")[0] == 100
    assert min(column(plan(f"{CHANCES} --min-failures 50"), "expected_failures")) >= 50


def test_two_stresses(plan):
    found = plan(
        "\"arrhenius(c, 'C') + log(v)\" --use c=50,v=10 --high c=120 v=30 --low c=70 "
        "--censor-time 183 --p-use 0.001 --slope 0.5 -1.5 --sigma 0.6 -n 100"
    )
    assert found["kind"] == "optimum"
    assert sum(column(found, "units")) == 100
    assert min(column(found, "c")) >= 70


def test_given_levels_stops_and_a_time(plan):
    # These and the demonstration's values were computed independently of statsalt.
    assert column(plan(OVENS), "units") == [184, 38, 78]
    own = plan(OWN)
    assert column(own, "censor_time") == [365, 183, 60]
    assert own["se"] == pytest.approx(0.297309, abs=5e-7)
    timed = plan(
        OWN.replace("=365", "=183").replace("time=60", "time=183") + " --at 1826"
    )
    assert (timed["p"], timed["t"]) == (None, 1826)
    assert timed["se"] == pytest.approx(0.674673, abs=5e-7)


def test_values_of_two_stresses_in_one_level_make_a_grid(plan):
    found = plan(
        "\"arrhenius(c, 'C') + log(v) + h\" --use c=50,v=10,h=1 --high c=120,v=30,h=1 "
        "--censor-time 183 --p-high 0.9 --slope 0.5 -1.5 0 --sigma 0.6 "
        "--level c=90 c=120 v=20 v=30 units=25 censor_time=inf"
    )
    assert column(found, "units") == [25] * 4
    assert column(found, "censor_time") == [None] * 4


def test_a_demonstration(plan):
    found = plan(f"{DEMONSTRATION} --test-time 1000 --failures 1")
    assert found["n"] == 494
    assert found["passing"][3] == pytest.approx(
        {"reliability": 0.999, "pass_probability": 0.941661}, abs=5e-7
    )
    assert plan(f"{DEMONSTRATION} -n 77")["test_time"] == pytest.approx(
        1946.08, abs=0.005
    )


@pytest.mark.parametrize(
    "line, parts",
    [
        (
            f"{OVENS} --precision 2",
            ["300 units at 3 levels", ">184<", "0.4142", "needs 412"],
        ),
        (f"{OWN} --at 1826", ["after a time of 1,826", ">365<", "0.726 for arrhenius"]),
        (
            f"{DEMONSTRATION} -n 77 --failures 2",
            ["2,978.3", "no more than 2", "98.3%", "77.6454 times"],
        ),
    ],
)
def test_the_report(plan, line, parts):
    plan(f"{line} --report plan.html")
    page = Path("plan.html").read_text("utf-8")
    assert [part for part in parts if part not in page] == []
    assert page.count("<img") == 1


def test_the_report_leads_with_warnings_and_checks(plan):
    line = OVENS.replace("-n 300", "-n 8") + " --sensitivity --simulate 40"
    found = plan(f"{line} --report plan.html")
    lead, rest = Path("plan.html").read_text("utf-8").split("Assumptions and results")
    assert 'class="alarm">Only' in lead
    assert "expected in all" not in rest
    worst = found["sensitivity"][2]["se"]
    assert f"the worst is life x 2: the standard error is then {worst:.3g}" in lead
    assert f"{found['simulation']['no_estimate']:.1%} gave no estimate" in lead


def test_the_saved_plan_gives_what_the_command_printed(plan, capsys):
    line = f"{OWN} --at 1826 --simulate 50 --seed 3 --sensitivity --save plan.json"
    found, saved = plan(line), sa.load("plan.json")
    assert found["table"] == saved.table.to_dict("records")
    assert found["simulation"]["se"] == pytest.approx(saved.simulate(reps=50, rng=3).se)
    assert found["sensitivity"][0]["se"] == pytest.approx(saved.se)
    variance = found["cov_params"]["log_sigma"]["log_sigma"]
    assert variance == pytest.approx(saved.cov_params().iloc[2, 2])
    assert main(["plan", *shlex.split(line)]) == 0
    text = capsys.readouterr().out
    assert text.index("Test Plan") < text.index("life x 2") < text.index("Simulated")
    plan(f"{DEMONSTRATION} --test-time 1000 --save plan.json")
    assert sa.load("plan.json").n == 292


def test_no_stop_is_null_and_doubts_are_kept(plan):
    found = plan(f"{BOND} --params -16.7 0.726 --censor-time inf")
    assert found["censor_time"] is None
    assert found["warnings"]


@pytest.mark.parametrize(
    "line, message",
    [
        (BOND, "--params, or --p-use"),
        (f"{CHANCES} --params 1 2", "in one way"),
        (f"{CHANCES} --p-high 0.9", "--p-high"),
        (f"{CHANCES} -p 0.1 0.5", "one quantile"),
        (f"{CHANCES} --use celsius=60", "one value"),
        (f"{CHANCES} --low volts=3", "'volts'"),
        (f"{CHANCES} -n 1", "error"),
        ("'log(volts)' --use volts=5", "--high"),
        (f"{CHANCES} -p 0.1 --at 5", "one quantile or one time"),
        (f"{CHANCES} --failures 0", "--failures is only for"),
        (f"{CHANCES} --level celsius=85,105,120", "must be a number"),
        (f"{OVENS} --level celsius=90,units=4", "in every --level"),
        (f"{OVENS} --level celsius=90,censor_time=0", "above zero"),
        (f"{OVENS} --level celsius=90,censor_time=9,celsius=95,censor_time=8", "once"),
        (f"{OVENS} --report nowhere/plan.html", "no folder"),
        (f"{OVENS} --save nowhere/plan.json", "nowhere"),
        (f"{OVENS} --seed 1", "only for --simulate"),
        (f"{DEMONSTRATION} -n 77 --sensitivity", "--sensitivity has no part"),
        (OVENS.replace("-n 300", ""), "with -n"),
        (f"{OWN} -n 200", "have 300 units"),
        (f"{OWN} --min-failures 5", "cannot change the units"),
        (DEMONSTRATION, "exactly one of -n and --test-time"),
        (f"{DEMONSTRATION} -n 77 --slope 0.7", "--slope has no part"),
        (f"{DEMONSTRATION} -n 77 --confidence 0.9", "percentage"),
        ("--demonstrate 0.99 -n 77", "--at 87600"),
    ],
)
def test_a_mistake_gets_a_message(capsys, line, message):
    assert main(["plan", *shlex.split(line)]) != 0
    out, error = capsys.readouterr()
    assert out == ""
    assert message in error


def arrhenius_rates(celsius, test):
    kelvin = np.array(celsius) + 273.15
    return np.exp(0.7 / 8.617333262e-5 * (1 / (test + 273.15) - 1 / kelvin))


@pytest.fixture
def mission():
    Path("mission.csv").write_text("Temp (F),Hours\n104,6000\n185,1500\n257,500\n")
    return "--mission mission.csv --ea 0.7 --high temp=150C"


def test_a_mission_and_an_energy_give_hours_of_test(plan, mission):
    damage = [6000, 1500, 500] * arrhenius_rates([40, 85, 125], 150)
    found = plan(mission)
    assert found["test_time"] == pytest.approx(damage.sum())
    shares = [row["damage_share"] for row in found["mission"]]
    assert shares == pytest.approx(damage / damage.sum())
    longer = plan(f"{mission} --at 10y --time-unit days")
    assert longer["test_time"] == pytest.approx(damage.sum() * 3650 / 8000)


def test_a_demonstration_in_the_words_of_analyze(plan, mission):
    asked = "--demonstrate 99% --confidence 90 --at 10y --test-time 1000h --shape 2"
    steady = plan(f"{asked} --ea 0.7 --use temp=55C --test temp=398.15K")
    assert steady["n"] == plan(f"{DEMONSTRATION} --test-time 1000")["n"] == 292
    life = 87_600 * arrhenius_rates([40, 85, 125], 150) @ [0.75, 0.1875, 0.0625]
    units = np.log(0.1) / np.log(0.99) * (life / 1000) ** 2
    assert plan(f"{asked} {mission}")["n"] == np.ceil(units)
    humid = "--use temp=55,rh=40 --high temp=55,rh=80% --exponent rh=3"
    assert plan(f"{asked} {humid}")["acceleration"] == pytest.approx(8)


def test_a_success_run_needs_no_times_and_no_sigma(plan, mission):
    asked = "--demonstrate 0.9 --confidence 90"
    found = plan(f"{asked} --save run.json --report run.html")
    assert (found["n"], found["t"], found["sigma"]) == (22, None, None)
    assert sa.load("run.json").pass_probability(0.9) == pytest.approx(0.9**22)
    assert "nan" not in str(sa.load("run.json").summary())
    assert plan(f"{asked} --failures 1")["n"] == 38  # the usual table
    hot = plan(f"{asked} {mission}")
    assert (hot["n"], hot["test_time"]) == (
        22,
        pytest.approx(plan(mission)["test_time"]),
    )


def test_a_plan_in_the_words_of_analyze(plan, mission):
    own = "--use celsius=50 --high celsius=248F --censor-time 4392h --time-unit days"
    own += f" --shape {1 / 0.6} -n 300 --p-use 0.001 --ea 0.726"
    for line in (own, f"\"arrhenius(celsius, 'C')\" {own}"):
        assert plan(line)["se"] == pytest.approx(plan(CHANCES)["se"])
    ovens = "--level temp=120,oven=A --level temp=150C,oven=B,censor_time=3wk"
    found = plan(f"{mission} --censor-time 1000 --p-high 0.9 --shape 2 -n 60 {ovens}")
    rate = arrhenius_rates([40, 85, 125], 150) @ [0.75, 0.1875, 0.0625]
    assert arrhenius_rates(found["use"]["temp"], 150) == pytest.approx(rate, rel=1e-5)
    assert [(x["oven"], x["censor_time"]) for x in found["table"]] == [
        ("A", 1000),
        ("B", 504),
    ]


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("--mission mission.csv --high temp=150C", "as in --ea 0.7"),
        ("--mission mission.csv --ea 0.7", "as in --high temp=125C"),
        ("--ea 0.7 --use temp=55 --high temp=125", "as in --at 10y"),
        ("--ea 0.7 --use temp=55 --high temp=398K --at 1y", "as in --use temp=55C"),
        ("--ea 0.7 --use volts=5 --high volts=9 --at 1y", "for one temperature"),
        ("--ea 0.7 --use temp=5 --high temp=9 --at 5V", "takes a time"),
        (
            "--demonstrate 0.9 --confidence 90 --shape 2 --sigma 1",
            "in place of --sigma",
        ),
        ("--demonstrate 0.9 --confidence 90 --at 1y --test-time 9km", "other times"),
    ],
)
def test_a_mistake_with_a_law_or_a_unit(capsys, mission, line, words):
    assert main(["plan", *line.split()]) == 1
    assert words in capsys.readouterr().err
