"""The change time of a simple step-stress test."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import statsalt as sa


def volts(stop, intercept=30, **options):
    return sa.PlanningValues(
        "log(volts)", [intercept, -7], use={"volts": 20}, high={"volts": 38},
        censor_time=stop, **{"dist": "exponential", **options},
    )  # fmt: skip


@pytest.mark.parametrize(
    ("stop", "change_time", "variance"),
    # Computed independently of statsalt.
    [
        (np.inf, 845.3293, 10.26317),
        (1e30, 845.3293, 10.26317),
        (1e300, 845.3293, 10.26317),
        (400, 324.7005, 16.43976),
    ],
)
def test_reference_values(stop, change_time, variance):
    step = sa.optimal_change_time(volts(stop), low={"volts": 28})
    assert_allclose(step.change_time, change_time, atol=5e-5, rtol=0)
    assert_allclose(step.scaled_variance, variance, atol=5e-6, rtol=0)


@pytest.mark.parametrize("stop", [1e-3, 5, 300, 4000])
@pytest.mark.parametrize("low", [20.5, 30, 37])
def test_against_a_fine_grid(stop, low):
    step = sa.optimal_change_time(volts(stop), low={"volts": low})
    first, second = np.exp(30 - 7 * np.log([low, 38]))
    k = np.log(low / 20) / np.log(38 / low)
    tau = np.linspace(0, stop, 200_001)[1:-1]
    p1 = -np.expm1(-tau / first)
    p2 = np.exp(-tau / first) * -np.expm1((tau - stop) / second)
    variance = (1 + k) ** 2 / p1 + k**2 / p2
    assert_allclose(step.change_time, tau[variance.argmin()], atol=stop * 1e-5)
    assert_allclose(step.scaled_variance, variance.min(), rtol=1e-6)


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_any_unit_of_time(unit):
    step = sa.optimal_change_time(
        volts(400 * unit, 30 + np.log(unit)), low={"volts": 28}
    )
    assert_allclose(step.change_time / unit, 324.7005, atol=5e-5)


@pytest.mark.parametrize("low", [10, 20, 38, 50])
def test_low_must_lie_between_use_and_high(low):
    with pytest.raises(sa.DataError, match="low"):
        sa.optimal_change_time(volts(400), low={"volts": low})


def test_life_must_be_exponential():
    with pytest.raises(sa.DataError, match="for exponential life"):
        sa.optimal_change_time(volts(400, dist="weibull", sigma=0.5), low={"volts": 28})


def test_two_stresses_must_rise_along_a_line():
    values = sa.PlanningValues(
        "a + b", [9, -2, -2], use={"a": 0, "b": 0}, high={"a": 1, "b": 1},
        censor_time=np.inf, dist="exponential",
    )  # fmt: skip
    step = sa.optimal_change_time(values, low={"a": 0.5, "b": 0.5})
    # k = 1 in Miller and Nelson's closed form.
    assert_allclose(
        [step.change_time, step.scaled_variance], [np.exp(7) * np.log(3), 9]
    )
    with pytest.raises(sa.NotEstimableError, match="on one line"):
        sa.optimal_change_time(values, low={"a": 0.5, "b": 0.6})


def test_a_life_given_for_its_log_is_refused():
    with pytest.raises(sa.DataError, match="log of life"):
        sa.optimal_change_time(volts(np.inf, intercept=9000), low={"volts": 28})
