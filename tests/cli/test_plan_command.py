"""``statsalt plan``, on Meeker and Escobar's adhesive bond."""

import json
import shlex

import pytest

from statsalt.cli import main

BOND = (
    "\"arrhenius(celsius, 'C')\" --use celsius=50 --high Celsius=120 "
    "--censor-time 183 --sigma 0.6 -n 300"
)
CHANCES = f"{BOND} --p-use 0.001 --slope 0.726"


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
    ],
)
def test_a_mistake_gets_a_message(capsys, line, message):
    assert main(["plan", *shlex.split(line)]) != 0
    out, error = capsys.readouterr()
    assert out == ""
    assert message in error
