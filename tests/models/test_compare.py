import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import statsalt as sa

FORMULA = "log(hours) ~ arrhenius(celsius, 'C')"
USE = {"celsius": 130}


def motorettes(**options):
    data = sa.datasets.load("motorettes")
    return sa.compare_distributions(FORMULA, data, status="failed", **options)


def test_the_motorettes_match_survreg():
    # survreg(Surv(hours, failed) ~ arrhenius(celsius), dist = ...), and its B10.
    table = motorettes(use=USE)
    known = table.loc[["weibull", "lognormal", "loglogistic", "exponential"]]
    llf = np.array([-146.254296, -148.537306, -147.039470, -155.333397])
    size = np.array([3, 3, 3, 2])
    assert_allclose(known["llf"], llf, atol=1e-6)
    assert_allclose(known["aic"], 2 * size - 2 * llf, atol=2e-6)
    assert_allclose(known["bic"], np.log(40) * size - 2 * llf, atol=2e-6)
    assert_allclose(known["life"], [22796.95, 21937.66, 22399.71, 13511.97], atol=0.01)
    assert_allclose(known["ci_lower"][:2], [14063.70, 11780.64], atol=0.01)
    assert table["aic"].is_monotonic_increasing
    assert len(table) == 5
    assert (table["note"] == "").all()


def test_life_is_shown_only_with_a_use_condition():
    table = motorettes(dists="lognormal")
    assert list(table) == ["llf", "aic", "bic", "note"]
    assert list(table.index) == ["lognormal"]


def test_the_method_sets_the_interval():
    row = motorettes(dists=["weibull"], use=USE, method="lr").iloc[0]
    assert [row["ci_lower"], row["ci_upper"]] == pytest.approx([13317.18, 37636.58])


def test_a_distribution_without_an_estimate_gets_a_note_and_the_rest_run():
    df = pd.DataFrame({"hours": [100, 200, 300, 300], "failed": [0, 0, 1, 1]})
    table = sa.compare_distributions("hours ~ 1", df, status="failed", use={}, p=0.5)
    assert table.index[0] == "exponential"
    assert table.loc["exponential", "life"] == pytest.approx(450 * np.log(2))
    assert table["llf"].iloc[1:].isna().all()
    assert table["note"].iloc[1:].str.startswith("Not fitted.").all()


def test_options_that_suit_only_some_distributions_are_noted():
    assert "no sigma" in motorettes(sigma=0.4).loc["genexp", "note"]
    row = motorettes(use=USE, method="conditional").loc["weibull"]
    assert row["life"] == pytest.approx(22796.95)
    assert row["note"].startswith("No interval.")


def test_doubts_are_warned_of_and_noted():
    df = pd.DataFrame({"hours": [100, 200, 300], "failed": [1, 1, 0]})
    with pytest.warns(sa.LifeDataWarning, match="Only 2 failure") as caught:
        table = sa.compare_distributions("hours ~ 1", df, status="failed")
    assert len(caught) == 1
    assert "fragile" in table.loc["weibull", "note"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"dists": ["weibul"]}, "Did you mean 'weibull'"),
        ({"dists": []}, "empty"),
        ({"use": {"kelvin": 400}}, "lacks 'celsius'"),
        ({"use": {"celsius": [120, 130]}}, "one condition"),
        ({"use": USE, "p": 10}, "between 0 and 1"),
        ({"use": USE, "method": "profile"}, "method must be"),
        ({"use": USE, "method": "bootstrap", "reps": 0}, "reps must be"),
        ({"dist": "weibull"}, "Did you mean 'dists'"),
    ],
)
def test_mistakes_are_errors_and_not_notes(options, message):
    with pytest.raises(sa.DataError, match=message):
        motorettes(**options)


def test_data_that_no_distribution_fits_are_an_error():
    with pytest.raises(sa.NotEstimableError, match="No unit failed"):
        sa.compare_distributions("t ~ 1", {"t": [1, 2]}, status=[0, 0])
