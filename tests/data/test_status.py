"""Which units failed. The right B10 lives are from R's survreg."""

import json
import re
import shlex
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import statsalt as sa
from statsalt.cli import main
from statsalt.models.contract import spec_of
from tests.reference import stops

FILES = Path(__file__).parents[1] / "fixtures" / "lab_files"
HEAT = "hours ~ arrhenius(celsius, 'C')"
OVENS = (HEAT, {}, {"celsius": 55})
FATIGUE = ("cycles ~ log(mpa)", {"dist": "lognormal"}, {"mpa": 280})
STATES = (
    "Q('Last Inspected') ~ arrhenius(Q('Temperature K'), 'K')",
    {"upper": "State End Time", "freq_weights": "Number in State"},
    {"Temperature K": 328},
)
SAMPLE = ("time ~ 1", {"status": "event"}, {})
PASS_FAIL = pd.read_csv(FILES / "pass_fail.csv")
FAILED = (PASS_FAIL["result"] == "Fail").to_numpy()
B10 = 7216.095

# A file, its model, the slip, what is said of it, which hint is right, and B10.
SLIPS = [
    ("pass_fail", OVENS, {}, "'result' looks like a status", 0, B10),
    ("pass_fail", OVENS, {"status": "result == 'Pass'"}, "may be reversed", 0, B10),
    ("runout_flag", FATIGUE, {}, "'runout' looks like a status", 0, 3574217),
    ("runout_flag", FATIGUE, {"status": "runout"}, "may mark survivors", 0, 3574217),
    ("runout_flag", FATIGUE, {"status": "runout == 1"}, "reversed", 0, 3574217),
    ("censor_one_is_failure", FATIGUE, {"status": "censor"}, "backwards", 1, 3574217),
    ("censor_one_is_failure", FATIGUE, {"status": "censor == 0"}, "revers", 0, 3574217),
    ("runout_unmarked", FATIGUE, {}, "6 of the 16 times bunch", 0, 3574145),
    ("blank_means_survivor", OVENS, {"status": "failed"}, "no survivor", 0, B10),
    ("blank_means_survivor", OVENS, {"status": "failed == 1"}, "no survivor", 0, B10),
    ("blank_means_survivor", OVENS, {}, "'failed' looks like a status", 0, B10),
    ("count_named_n_events", SAMPLE, {}, "'n_events' looks like a count", 0, 3444.131),
    ("states_interval", STATES, {}, "'State F or S' looks like a status", 0, 14799.05),
]
slips = pytest.mark.parametrize(("name", "how", "slip", "said", "hint", "life"), SLIPS)


def attempt(make):
    """Return what a call gives, or None if it is refused, and all that was said."""
    with warnings.catch_warnings(record=True) as warned:
        warnings.simplefilter("always")
        try:
            return make(), " ".join(str(each.message) for each in warned)
        except sa.DataError as error:
            return None, str(error)


def model(table, formula=HEAT, **options):
    return sa.LifeStressModel.from_formula(formula, table, **options)


def said_of(table, formula=HEAT, **options):
    return attempt(lambda: model(table, formula, **options))[1]


def hints(message):
    """Return the keywords that a message suggests, as Python reads them."""
    found = re.findall(r"""\b(?:status|freq_weights)=(?:"(?:\\.|[^"])*"|1)""", message)
    return [eval(f"dict({each})") for each in found]


def b10(fitted, use=OVENS[2]):
    return fitted.fit().predict(use, which="quantile", p=0.1).iloc[0]


@slips
def test_a_slip_is_named_and_its_hint_gives_the_right_life(
    name, how, slip, said, hint, life
):
    table, (formula, options, use) = pd.read_csv(FILES / f"{name}.csv"), how
    message = said_of(table, formula, **options, **slip)
    assert said in message
    mended = model(table, formula, **{**options, **hints(message)[hint]})
    assert b10(mended, use) == pytest.approx(life, rel=1e-6)


@slips
def test_the_same_in_the_command(name, how, slip, said, hint, life, capsys):
    formula, options, use = how
    line = ["fit", str(FILES / f"{name}.csv"), formula, "--json"]
    line += [f"--{key.replace('_', '-')}={value}" for key, value in options.items()]
    line += [f"--use={key}={value}" for key, value in use.items()]
    main(line + [f"--status={value}" for value in slip.values()])
    err = capsys.readouterr().err
    assert said in err
    pasted = re.findall(r'--(?:status|count) (?:"[^"]*"|\w+)', err)[hint]
    assert main(line + shlex.split(pasted)) == 0
    out = json.loads(capsys.readouterr().out)
    assert out["life_at_use"][0]["predicted"] == pytest.approx(life, rel=1e-6)
    assert not [each for each in out["warnings"] if re.search("status|count", each)]


def coded(failure, survivor, name="result"):
    cells = pd.Series([failure if each else survivor for each in FAILED])
    return PASS_FAIL.drop(columns="result").assign(**{name: cells})


@pytest.mark.parametrize(
    "words",
    [
        ("Fail", "Pass"),
        ("F", "P"),
        ("NG", "OK"),
        (" Broken", "Run-out"),
        ("FRACTURE", "no  fracture"),
        ("\uff26\uff41\uff49\uff4c", "still running"),
        ("not censored", "Removed"),
        ("Y", "N"),
    ],
)
def test_words_are_read_and_noticed(words):
    table = coded(*words, name="remark")
    assert b10(model(table, status="remark")) == pytest.approx(B10, rel=1e-6)
    assert "'remark' looks like a status" in said_of(table)


CODES = [
    ("A", "B"),
    ("B", "A"),
    (2, 1),
    (1, 2),
    (-1, 1),
    ("Fail", "EOT"),
    ("it's", "$x"),
]
BLANKS = [("x", None), (None, "x"), (1, None), (None, 1), ("Fail", " "), (None, "Pass")]


@pytest.mark.parametrize("passed", [True, False])
@pytest.mark.parametrize("codes", [*CODES, *BLANKS, ("short", "Pass"), (True, None)])
def test_both_readings_come_with_their_true_counts(codes, passed):
    table = coded(*codes, name="Final state")
    message = said_of(table, status="Final state" if passed else None)
    counts = [int(n) for n in re.findall(r"\((\d+) failures?\)", message)]
    assert len(counts) == 2
    assert 8 in counts
    for hint, count in zip(hints(message), counts, strict=False):
        read = attempt(lambda hint=hint: model(table, **hint))[0]
        assert (spec_of(read).records.n_failures, read.nobs) == (count, 15)
        if count == 8:
            assert b10(model(table, **hint)) == pytest.approx(B10, rel=1e-6)


def test_readings_count_units_and_cover_many_codes():
    table = coded(1, 0).assign(n=[3, 1, 1] * 5)
    table.loc[:1, "result"] = 2
    message = said_of(table, status="result", freq_weights="n")
    assert re.findall(r"\((\d+) failures", message) == ["11", "14"]
    assert (
        spec_of(model(table, freq_weights="n", **hints(message)[1])).records.n_failures
        == 14
    )


@pytest.mark.parametrize(
    "name", ["runout", "Run Out?", "alive", "passed", "OK", "isOk"]
)
def test_a_flag_named_for_survivors(name):
    message = said_of(coded(0, 1, name), status=name)
    assert re.search(r"survivors.*\(8 failures\).*\(7 failures\)", message)
    # It is only a warning: the name may mislead, and the call was right before.
    read = attempt(lambda: model(coded(1, 0, name), status=name))[0]
    assert b10(read) == pytest.approx(B10, rel=1e-6)


def test_arrays():
    hours, runout = PASS_FAIL["hours"], pd.Series(1 - FAILED, name="runout")

    def said(**options):
        return attempt(lambda: sa.LifeStressModel(hours, **options))[1]

    assert "status=(column == 0)" in said(status=runout)
    assert "may be reversed" in said(status=~FAILED)
    assert "5 of the 15 times bunch" in said()
    assert said(status=runout == 0) == said(status=1) == ""


def test_a_long_table_is_judged_by_a_sample():
    table = pd.concat([PASS_FAIL] * 1000, ignore_index=True)
    assert "5,000 of the 7,000" in said_of(table, status="result == 'Pass'")
    assert said_of(table, status="result") == ""


MODELS = {
    "join point": (sa.JoinPointModel.from_formula, {}),
    "tampered": (sa.TamperedModel.from_formula, {"change_times": 300}),
    "steps": (sa.StepStressModel.from_formula, {"profile": {"start": [0], "v": [1]}}),
    "modes": (sa.CompetingModesModel.from_formula, {"mode": ["a", "b"] * 15}),
    "quantile": (sa.LifeQuantReg.from_formula, {}),
    "compare": (sa.compare_distributions, {"dists": ["weibull"]}),
}


@pytest.mark.parametrize("name", MODELS)
def test_every_model_reviews_its_status(name):
    make, options = MODELS[name]
    hotter = PASS_FAIL.eval("celsius = celsius + 50\nhours = hours / 4")
    table = pd.concat([PASS_FAIL, hotter], ignore_index=True)

    def said(**status):
        return attempt(lambda: make(HEAT, table, **options, **status))[1]

    assert "'result' looks like a status" in said()
    assert "may be reversed" in said(status="result == 'Pass'")
    assert said(status="result") == ""


def test_a_status_that_comes_another_way_raises_no_alarm():
    table = sa.datasets.load("motorettes")
    table["mode"] = np.where(table["failed"], ["a", "b"] * 20, None)
    table["end"] = table["hours"].where(table["failed"] == 1)
    table["stop"] = table.groupby("celsius")["hours"].transform("max")
    table.loc[table["failed"] == 1, "stop"] += 1
    sa.CompetingModesModel.from_formula(HEAT, table, mode="mode")
    sa.LifeQuantReg.from_formula(HEAT, table.drop(columns="mode"), censor_time="stop")
    model(table.drop(columns="mode"), upper="end")


@pytest.mark.parametrize("none", [None, "none", "-", 0, "Running"])
def test_an_unused_mode_that_marks_survivors(none):
    table = PASS_FAIL.drop(columns="result")
    table["Failure mode"] = [
        ("short", "open")[i % 2] if failed else none for i, failed in enumerate(FAILED)
    ]
    message = said_of(table)
    assert "'Failure mode' looks like a failure mode" in message
    right = hints(message)[re.findall(r"\((\d+) fail", message).index("8")]
    assert b10(model(table, **right)) == pytest.approx(B10, rel=1e-6)


def test_pooled_modes():
    table = sa.datasets.load("insulating_fluid").assign(cause=["arc", "track"] * 38)
    law = "minutes ~ log(kv)"
    one, pooled = hints(said_of(table, law))
    assert spec_of(model(table, law, **one)).records.n_failures == 38
    assert not spec_of(model(table, law, **pooled)).data.notes
    assert "fitted as one" in str(
        model(table, law, status="minutes < 900").fit().summary()
    )


def test_a_plain_flag_counts_only_at_the_longest_times():
    assert "'d' looks like a status" in said_of(coded(1, 0, "d"))
    table = sa.datasets.load("insulating_fluid")
    late = table["minutes"] > table.groupby("kv")["minutes"].transform("median")
    assert "'z' looks like" in said_of(table.assign(z=late * 1), "minutes ~ log(kv)")


@pytest.mark.parametrize(
    "columns",
    [
        {"side": [0, 1] * 38, "lot": ["C", "S"] * 38, "face": ["left", "right"] * 38},
        {"number": range(1, 77), "units": "min", "frequency": 50, "failed": 1},
        {"result": np.linspace(0, 1, 76), "state": ["TX"] * 76, "status": "Failed"},
        {"tags": [["a"], ["b"]] * 38, "when": pd.Timestamp("2020-01-01"), 3: 1},
        {"mode": "arc", "comment": [None] * 75 + ["retest"], "empty": np.nan},
        {"fixture": ["ok"] * 76, "pre-test check": "Pass"},
    ],
)
def test_other_columns_raise_no_alarm(columns):
    table = sa.datasets.load("insulating_fluid")
    table["n"] = table.groupby("kv")["kv"].transform("size")
    table["low"] = (table["kv"] < 29) * 1
    table = pd.DataFrame({**table, **columns})
    assert said_of(table, "minutes ~ log(kv)") == ""


def test_counts_that_were_spent_on_repeated_rows_raise_no_alarm():
    table = pd.read_csv(FILES / "count_named_n_events.csv")
    rows = table.loc[table.index.repeat(table["n_events"])]
    assert said_of(rows, "time ~ 1", status="event") == ""


def test_saying_so_silences_it(capsys):
    assert said_of(PASS_FAIL, status=1) == ""
    table = pd.read_csv(FILES / "count_named_n_events.csv")
    assert said_of(table, "time ~ 1", status="event", freq_weights=1) == ""
    assert main(["fit", str(FILES / "pass_fail.csv"), HEAT, "--status", "1"]) == 0
    assert capsys.readouterr().err == ""


def test_a_doubt_stays_with_the_fit():
    res = attempt(lambda: model(PASS_FAIL).fit())[0]
    res.save("fit.json")
    assert "looks like a status" in " ".join(str(sa.load("fit.json").summary()).split())
    sa.report(res, "fit.html")
    warned = Path("fit.html").read_text("utf-8").partition(">Warnings</h2>")[2]
    assert "looks like a status" in warned.partition("<h2")[0]


def test_not_and_or(capsys):
    for codes in [(0, 1), (False, True), ("no", "yes")]:
        table = coded(*codes, name="censored")
        assert b10(model(table, status="not censored")) == pytest.approx(B10, rel=1e-6)
    table.to_csv("t.csv", index=False)
    line = ["fit", "t.csv", HEAT, "--use", "celsius=55", "--json", "--status"]
    assert main([*line, "not censored"]) == 0
    life = json.loads(capsys.readouterr().out)["life_at_use"][0]["predicted"]
    assert life == pytest.approx(B10, rel=1e-6)
    assert "by its name alone" in said_of(PASS_FAIL, status="not result")
    both = model(
        table, status="hours < 500 or not censored", subset="200 < hours < 950"
    )
    assert (spec_of(both).records.n_failures, both.nobs) == (7, 9)
    table = coded(0, 1, "censored").astype(float)
    table.loc[0, "censored"] = np.nan
    assert model(table, status="not censored").nobs == 14


def test_celsius_passed_as_kelvin():
    table = pd.read_csv(FILES / "long_reference.csv")
    message = said_of(table, "hours ~ arrhenius(temp, 'K')")
    celsius, cold = re.findall(r"write (arrhenius\(.*?\))", message)
    life = b10(model(table, f"hours ~ {celsius}"), {"temp": 55})
    assert life == pytest.approx(13591.02, rel=1e-6)
    assert b10(model(table, f"hours ~ {cold}"), {"temp": 55}) == pytest.approx(
        63396, 1e-4
    )
    assert said_of(table, "hours ~ arrhenius(temp + 273.15, 'K')") == ""
    table = table.assign(kelvin=table["temp"], temp_k=table["temp"] + 273.15)
    assert "looks like Celsius" in said_of(table, "hours ~ I(1/kelvin)")
    assert "arrhenius(temp_k, 'K')" in said_of(table, "hours ~ arrhenius(temp_k, 'C')")
    with pytest.warns(sa.LifeDataWarning, match="from 85 to 125.*looks like Celsius"):
        sa.StepStressModel.from_formula(
            "hours ~ arrhenius(oven, 'K')",
            table,
            profile={"start": [0, 900], "oven": [85, 125]},
        )


def test_a_negative_activation_energy():
    table = pd.read_csv(FILES / "long_reference.csv").eval("celsius = 210 - temp")
    with pytest.warns(sa.LifeDataWarning, match=r"activation energy \(eV\) is -0\.6"):
        res = model(table).fit()
    assert "lengthens" in str(res.summary())
    with pytest.warns(sa.LifeDataWarning, match="heat lengthens life"):
        sa.LifeQuantReg.from_formula(HEAT, table).fit(q=0.4)
    with pytest.warns(sa.LifeDataWarning, match="In the mode 'a': The activation"):
        sa.CompetingModesModel.from_formula(HEAT, table, mode=["a"] * 15).fit()


BUNDLED = {
    "motorettes": (HEAT, {"status": "failed"}),
    "capacitors": (HEAT + " + log(volts)", {"status": "failed"}),
    "class_h": (HEAT, {}),
    "mechanism_change": (HEAT, {}),
    "insulating_fluid": ("minutes ~ log(kv)", {}),
    "ball_bearings": ("original ~ 1", {}),
    "voltage_steps": ("hours ~ 1", {"status": "failed"}),
}


@pytest.mark.parametrize("name", BUNDLED)
def test_no_bundled_data_set_raises_an_alarm(name):
    """The manual's examples are doctests, in which any such warning is an error."""
    table, (formula, options) = sa.datasets.load(name), BUNDLED[name]
    assert attempt(lambda: model(table, formula, **options).fit())[1] == ""
    time = formula.partition(" ")[0]
    levels = table.groupby(table.columns[0]) if "~ 1" not in formula else []
    for _, level in [(None, table), *levels]:
        assert said_of(level, f"{time} ~ 1", **options) == ""


def test_simulated_tests():
    """A quick cousin of tests/benchmarks/sim_status.py."""
    alarms = [stops.trial(name, seed)[0] for name in stops.TESTS for seed in range(6)]
    assert sum(alarms) <= 1
    for name, called in [("Type II, to the hour", 1), ("weekly, one stop", 0)]:
        found = [stops.called_type_two(name, seed) for seed in range(25)]
        looks, calls = np.nanmean(np.array(found, dtype=float), axis=0)
        assert looks > 0.35
        assert calls == called


# Survivors left at scattered times here, so that only names and words can show them.
SCATTERED = pd.DataFrame(
    {"celsius": np.repeat([110, 150], 12), "hours": np.geomspace(4000, 90, 24)}
)
BROKE = np.arange(24) % 3 > 0


def failures_under(table, hint):
    return spec_of(attempt(lambda: model(table, **hint))[0]).records.n_failures


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("hours_failed", BROKE * 1),  # as read_life_data names it
        ("Life test result", BROKE * 1),
        ("Failed before 2500 h", BROKE),
        ("Disposition", np.where(BROKE, "Reject", "Pass")),
        ("Condition", np.where(BROKE, "Short", "OK")),
        ("Notes", np.where(BROKE, [f"pin {i} open" for i in range(24)], "suspended")),
    ],
)
def test_an_unused_status_is_noticed_among_scattered_survivors(name, values):
    table = SCATTERED.assign(**{name: values})
    assert 16 in [failures_under(table, hint) for hint in hints(said_of(table))]


@pytest.mark.parametrize("name", ["Survival", "operating", "on_test", "RO", "success"])
def test_any_word_for_a_survivor_may_name_a_flag(name):
    table = SCATTERED.assign(**{name: 1 - BROKE})
    assert "may mark survivors" in said_of(table, status=name)


@pytest.mark.parametrize(
    ("name", "is_count"),
    [
        *((name, True) for name in ("Number of bulbs", "# of DUTs", "num_motors")),
        ("Sample size", True),
        *((name, False) for name in ("Breakdown kV", "Number of layers", "num_cycles")),
    ],
)
def test_counts_are_told_from_other_whole_numbers(name, is_count):
    table = SCATTERED.assign(**{name: np.arange(24) * 5 % 7 + 1})
    assert ("looks like a count" in said_of(table)) == is_count


def test_a_hint_keeps_spellings_together_and_speaks_of_blanks():
    words = np.where(BROKE, np.resize(["Leak", "leak", "Leak "], 24), "Fine")
    table = SCATTERED.assign(st=words)
    said = said_of(table, status="st")
    assert [failures_under(table, hint) for hint in hints(said)] == [8, 16]
    table.loc[:2, "st"] = None
    assert "3 blank row(s) as survivors" in said_of(table, status="st")


def test_a_status_that_misses_a_spelling():
    table = SCATTERED.assign(st=np.where(BROKE, "Fail", "Pass"))
    assert "has 'Pass', which does not match" in said_of(table, status="st != 'pass'")
    assert said_of(table, status="st.str.lower() != 'pass'") == ""
    assert said_of(table, status="~st.isin(['pass', 'Pass'])") == ""


def test_celsius_where_kelvin_are_read():
    table = SCATTERED.rename(columns={"celsius": "T_K"})
    assert "looks like Celsius" in said_of(table, "hours ~ I(11605 / T_K)")
    table["T_K"] += 273.15
    res = model(table, "hours ~ arrhenius(T_K, 'K')").fit()
    with pytest.warns(sa.LifeDataWarning, match="If it is Celsius, give 333.15"):
        res.predict({"T_K": 60})
