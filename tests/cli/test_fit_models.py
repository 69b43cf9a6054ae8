"""``statsalt fit`` reaches each model, and gives what the library's own call does."""

import html
import json
import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import statsalt as sa
from statsalt.cli import main

ARRHENIUS = "hours ~ arrhenius(celsius, 'C')"
MOTORETTES = f'motorettes "{ARRHENIUS}" --status failed --use celsius=130'
STEPS = '"hours ~ log(volts)" --status failed --use volts=2'
load = sa.datasets.load


@pytest.fixture
def run(capsys):
    def run(line, status=0):
        code = main(["fit", *shlex.split(line)])
        out, err = capsys.readouterr()
        assert code == status, err
        return err if status else json.loads(out) if "--json" in line else out

    return run


def modes():
    df = load("motorettes")
    df["how"] = np.where(df["failed"], np.resize(["turn", "phase"], len(df)), None)
    df.drop(columns="failed").to_csv("modes.csv", index=False)
    return sa.CompetingModesModel.from_formula(ARRHENIUS, df, mode="how").fit()


def steps():
    return sa.StepStressModel.from_formula(
        "hours ~ log(volts)",
        load("voltage_steps"),
        profile=load("voltage_steps_profile"),
        status="failed",
    ).fit()


MODELS = {
    f'modes.csv "{ARRHENIUS}" --mode How --use celsius=130': modes,
    f"voltage_steps {STEPS} --profile voltage_steps_profile": steps,
    'ball_bearings "tampered ~ 1" --change-times 68': lambda: (
        sa.TamperedModel.from_formula(
            "tampered ~ 1", load("ball_bearings"), change_times=68
        ).fit()
    ),
    f'mechanism_change "{ARRHENIUS}" --join CELSIUS --use celsius=130': lambda: (
        sa.JoinPointModel.from_formula(ARRHENIUS, load("mechanism_change")).fit()
    ),
    'insulating_fluid "minutes ~ log(kv)" --quantile 0.25 --use kv=20': lambda: (
        sa.LifeQuantReg.from_formula("minutes ~ log(kv)", load("insulating_fluid")).fit(
            0.25
        )
    ),
}


@pytest.mark.filterwarnings("ignore::statsalt.errors.LifeDataWarning")
@pytest.mark.parametrize("line", MODELS)
@pytest.mark.usefixtures("_no_figures", "_no_simulations")
def test_each_model_and_the_python_in_its_report(run, line, capsys):
    res = MODELS[line]()
    found = run(f"{line} --json --report page.html")
    assert found["model"] == type(res.model).__name__
    assert found["params"] == pytest.approx(res.params.to_dict())
    page = Path("page.html").read_text("utf-8")
    names = {}
    exec(html.unescape(re.search(r"import statsalt as sa[^<]*", page)[0]), names)
    (life,) = found["life_at_use"]
    assert names["life"].conf_int()[0] == pytest.approx(
        [life["ci_lower"], life["ci_upper"]]
    )
    assert "Life at use" in run(line)


@pytest.mark.parametrize(
    "times",
    [
        {"Start (min)": np.array([0, 250, 350, 370, 380, 390]) * 60},
        {"Step end": [250, 350, 370, 380, 390, 400]},
        {"Duration": ["250 h", "100 h", "20 h", "10 h", "10 h", "10 h"]},
        {"hours": [0, 250, 350, 370, 380, 390]},
    ],
)
def test_a_profile_on_another_sheet_however_its_steps_are_timed(run, times):
    with pd.ExcelWriter("lab.xlsx") as book:
        load("voltage_steps").to_excel(book, sheet_name="units", index=False)
        profile = pd.DataFrame({**times, "volts": [2, 3, 4, 5, 6, 7]})
        profile.to_excel(book, sheet_name="steps", index=False)
    found = run(f"lab.xlsx {STEPS} --sheet units --profile-sheet steps --json")
    assert found["params"] == pytest.approx(steps().params.to_dict())


def test_reliability_and_rate_at_a_time_on_one_side(run):
    found = run(f"{MOTORETTES} --at 2y --confidence 90 --one-sided --json")
    both = run(f"{MOTORETTES} --at 17520 --alpha 0.2 --json")
    (reliability,), (rate,) = found["reliability_at_use"], found["failure_rate_at_use"]
    # Weibull reliability from survreg's B10 of 22796.95 and scale of 0.3254448.
    expected = 0.9 ** ((17520 / 22796.95) ** (1 / 0.3254448))
    assert (reliability["t"], reliability["ci_upper"]) == (17520, 1)
    assert reliability["predicted"] == pytest.approx(expected, rel=1e-5)
    assert reliability["ci_lower"] == pytest.approx(
        both["reliability_at_use"][0]["ci_lower"]
    )
    assert rate["ci_upper"] == pytest.approx(-np.log(reliability["ci_lower"]) / 17520)
    assert "FIT; 90% likelihood-ratio bound at most" in run(
        f"{MOTORETTES} --at 2y --confidence 90 --one-sided"
    )


@pytest.mark.parametrize(
    ("line", "status", "says"),
    [
        (f"{MOTORETTES} --join celsius --quantile 0.5", 1, "different models"),
        (f"{MOTORETTES} --quantile 0.5 --dist weibull", 1, "--dist does not go with"),
        (f"{MOTORETTES} --quantile 0.5 -p 0.1", 1, "Drop -p"),
        (f"{MOTORETTES} --censor-time 5", 1, "--censor-time needs --quantile"),
        (f"{MOTORETTES} --at 5cycles", 1, "Give --at in hours"),
        (f"{MOTORETTES} --at soon", 1, "--at must be a number"),
        (f"{MOTORETTES} --confidence 0.9", 2, "Write 0.9 as 90"),
        (f"{MOTORETTES} --confidence 90 --alpha 0.1", 2, "not allowed with"),
        ('motorettes "hours ~ celsius" --at 5', 1, "--use celsius=VALUE"),
        ('ball_bearings "original ~ 1" --at 1y', 1, "--time-unit h"),
        (f"voltage_steps {STEPS} --profile motorettes", 1, "when each step starts"),
    ],
)
def test_refusals(run, line, status, says):
    assert says in run(line, status)
