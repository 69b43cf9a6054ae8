"""The library's own errors and warnings carry their kinds, names and remedies."""

import re
from functools import partial

import pandas as pd
import pytest

import statsalt as sa
from statsalt.errors.interfaces import Interface, as_options, plain_words
from tests.cases import fit, motorettes

TAKES = (
    "status missing dist sigma offset response method decimal dates readouts failures "
    "on_test time batch kind n high censor_time min_failures"
)
COMMAND = Interface(TAKES.split(), as_options, instead={"fit_bounds": "use analyze"})
PYTHON = re.compile(r"\w=|\w\(\)|[a-z]Model|\b(fit|compare|plot)_\w|censor_time")

ONE_FAILURE = {"hours": [300, 500, 900], "failed": [0, 0, 1]}
NO_FAILURE = {"hours": [500, 500], "failed": [0, 0]}
DATED = {"start_date": ["01/02/2024"] * 2, "end_date": ["03/09/2024", "05/06/2024"]}
READOUTS = {"readout_hours": [168, 500, 1000], "failures": [1, 2, 4], "on_test": 77}


def life(table, formula="hours ~ 1", **options):
    return fit(formula, pd.DataFrame(table), **options)


def specimens(**options):
    table = pd.DataFrame({"weeks": [1, 2, 3, 4] * 2, "id": range(8)})
    table["strength"] = 100 - 5 * table["weeks"] + [1, -1, 2, 0, -2, 1, 0, -1]
    return sa.DestructiveDegradationModel.from_formula(
        "strength ~ 1", table, time="weeks", **{"batch": "id", **options}
    ).fit()


def plan(**options):
    values = sa.PlanningValues(
        "log(volts) + log(amps)", [30, -7, -1], sigma=1, censor_time=500,
        use={"volts": 20, "amps": 1}, high={"volts": 38, "amps": 2},
    )  # fmt: skip
    return sa.optimal_plan(values, n=100, p=0.1, **{"kind": "compromise", **options})


def assert_worded(problem):
    for text in (COMMAND.word(problem), plain_words(problem)):
        assert not PYTHON.search(text)
        assert text.endswith((".", "?")) and "  " not in text


@pytest.mark.parametrize(
    ("call", "kind", "names", "remedies"),
    [
        (partial(sa.tidy, {"hours": ["1,250 h", "2,500 h"]}), "ambiguous", ("hours",),
         [{"decimal": "."}, {"decimal": ","}]),
        (partial(sa.tidy, DATED), "ambiguous", ("start_date", "end_date"),
         [{"dates": "dmy"}, {"dates": "mdy"}]),
        (partial(sa.tidy, READOUTS), "ambiguous", ("failures",),
         [{"readouts": "new"}, {"readouts": "cumulative"}]),
        (partial(life, {"hours": [1, 4, None, 7]}, missing="raise"), "invalid",
         ("hours",), [{"missing": "drop"}]),
        (partial(life, {"hours": [-1, 2, 1, 3]}), "invalid", ("hours",),
         [{"response": "log"}, {"response": "log10"}]),
        (partial(life, ONE_FAILURE, status="failed"), "scatter", ("log_sigma",),
         [{"sigma": ...}, {"dist": "exponential"}]),
        (specimens, "no estimate", (), [{"batch": None}]),
        (plan, "invalid", ("volts", "amps"), [{"kind": "optimum"}, {"high": ...}]),
    ],
)  # fmt: skip
@pytest.mark.filterwarnings("ignore::statsalt.LifeDataWarning")
def test_each_remedy_gets_past_its_error(call, kind, names, remedies):
    with pytest.raises((sa.DataError, sa.NotEstimableError)) as caught:
        call()
    error = caught.value
    assert (error.kind, error.names, error.remedies) == (kind, names, remedies)
    assert_worded(error)
    for remedy in remedies:
        if ... not in remedy.values():
            call(**remedy)


def test_the_reader_keeps_its_data_when_it_explains_an_error(tmp_path):
    path = tmp_path / "test.csv"
    path.write_text("volts;hours\n20;1,250\n30;2,500\n# the oven tripped\n")
    with pytest.raises(sa.DataError, match="Left out as a comment") as caught:
        sa.read_life_data(path)
    assert (caught.value.kind, caught.value.names) == ("ambiguous", ("hours",))
    assert '--decimal "." reads 1250' in COMMAND.word(caught.value)
    with pytest.warns(sa.LifeDataWarning) as warned:
        table = sa.read_life_data(path, **caught.value.remedies[0])
    assert warned[0].message.kind == "reading"
    assert {type(note) for note in table.attrs["notes"]} == {str}


def test_a_command_has_its_own_words_for_bounds():
    with pytest.raises(sa.NotEstimableError, match=r"model.fit_bounds\(\)") as caught:
        life(NO_FAILURE, status="failed")
    assert caught.value.kind == "no failures"
    assert "--dist exponential. Then use analyze," in COMMAND.word(caught.value)
    assert plain_words(caught.value).endswith("Assume the scatter.")
    assert_worded(caught.value)


def test_an_improper_posterior_names_the_scatter():
    model = sa.LifeStressModel.from_formula("hours ~ 1", ONE_FAILURE, status="failed")
    with pytest.raises(sa.NotEstimableError, match="Add to the priors") as caught:
        model.fit_bayes({})
    assert (caught.value.kind, caught.value.names) == ("scatter", ("log_sigma",))
    assert "priors" not in plain_words(caught.value)


def test_a_mode_passes_on_the_error_of_its_fit():
    table = {"hours": [300, 500, 700, 900], "mode": ["a", "a", "a", "b"]}
    with pytest.raises(sa.NotEstimableError, match="In the mode 'b'") as caught:
        sa.CompetingModesModel.from_formula("hours ~ 1", table, mode="mode").fit()
    assert caught.value.kind == "scatter"
    assert {"dist": "exponential"} in caught.value.remedies
    assert_worded(caught.value)


def test_a_warning_and_its_note_keep_their_advice():
    with pytest.warns(sa.LifeDataWarning) as warned:
        res = life({"log_hours": [1, 2, 3, 5]}, "log_hours ~ 1")
    warning = warned[0].message
    assert (warning.kind, warning.names) == ("reading", ("log_hours",))
    assert "--response log or --response log10" in COMMAND.word(warning)
    for note in res._fitted.notes()[1:]:
        assert_worded(note)


def test_a_refused_method_names_another():
    with pytest.raises(sa.DataError) as caught:
        motorettes().conf_int(method="conditional")
    assert caught.value.remedies == [{"method": "auto"}]
    assert_worded(caught.value)


def test_no_error_names_an_internal_class():
    table = sa.datasets.load("insulating_fluid")
    res = sa.JoinPointModel.from_formula("minutes ~ log(kv)", table).fit(join=32)
    with pytest.raises(TypeError, match=r"^model.fit has no keyword"):
        res.model.fit(joint=32)
