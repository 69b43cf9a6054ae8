"""Small data sets, each with its source and units. All but two are published."""

from __future__ import annotations

from importlib import resources

import pandas as pd

from statsalt.errors import check_choice

__all__ = ["describe", "load", "names"]

_ROH = "Nelson (1982), as used by Roh, Kim and Na (2008)"
_RELIASOFT = "ReliaSoft's worked example of the cumulative damage model"
_CELSIUS = "temperature, degrees Celsius"
_FAILED = "1 for a failure, 0 for a unit still running"

# name: (what it is, source, columns)
_ABOUT: dict[str, tuple[str, str, dict[str, str]]] = {
    "ball_bearings": (
        "23 ball bearing lives, and the same as if accelerated 5 times after 68.",
        "Lawless (2003), tampered by Yoon (2005)",
        {
            "original": "life, millions of revolutions",
            "tampered": "life with the step at 68, millions of revolutions",
        },
    ),
    "capacitors": (
        "64 glass capacitors, temperature by voltage; each cell was stopped at "
        "its 4th failure.",
        "Zelen (1959), as distributed with R's survival package",
        {
            "celsius": _CELSIUS,
            "volts": "voltage, V",
            "hours": "time on test, hours",
            "failed": _FAILED,
        },
    ),
    "class_h": (
        "Class H insulation: 40 units at 4 temperatures, all failed.",
        _ROH,
        {
            "celsius": _CELSIUS,
            "hours": "life, hours",
            "in_roh_table": "1 for the 36 units that Roh, Kim and Na print",
        },
    ),
    "exponential_totals": (
        "Two examples of exponential life, as total time on test at each level.",
        "Park and Yoon, after Tobias and Trindade (1986)",
        {
            "example": "the paper's example, 1 or 2",
            "kelvin": "temperature, kelvin",
            "units": "units on test",
            "failures": "failures at which the level was stopped",
            "total_time": "total time on test, in the paper's time unit",
        },
    ),
    "insulating_fluid": (
        "76 times to breakdown of an insulating fluid at 7 voltages.",
        _ROH,
        {"kv": "voltage, kV", "minutes": "time to breakdown, minutes"},
    ),
    "insulation_breakdown": (
        "Breakdown strength of 128 insulation specimens, after ageing at 4 "
        "temperatures.",
        "Nelson (1981), as in NIST's Statistical Reference Datasets",
        {
            "celsius": _CELSIUS,
            "weeks": "time in the oven, weeks",
            "kv": "breakdown strength, kV",
        },
    ),
    "mechanism_change": (
        "18 units at 6 temperatures, with a change of failure mechanism.",
        "Won and Kong",
        {
            "celsius": _CELSIUS,
            "hours": "life, hours",
            "x_printed": "1000 / kelvin, as the paper rounds it",
            "y_printed": "log10 hours, as the paper rounds it",
        },
    ),
    "motorettes": (
        "Class B insulation: 40 motorettes at 4 temperatures, stopped by the clock.",
        "Nelson and Hahn (1972), as distributed with R's survival package",
        {"celsius": _CELSIUS, "hours": "time on test, hours", "failed": _FAILED},
    ),
    "simulated_lamps": (
        "Simulated, not measured: the light of 24 lamps at 3 temperatures, read every "
        "500 hours, with a few readings missing.",
        "a seeded simulation of log(lumens) on the linear path, with 0.5 eV, power "
        "0.7, and a random rate and baseline",
        {
            "lamp": "the lamp's number",
            "celsius": _CELSIUS,
            "hours": "time on test, hours",
            "lumens": "light output, lumens",
        },
    ),
    "simulated_lots": (
        "Simulated, not measured: 90 units from 5 lots, each split among 3 "
        "temperatures, stopped at 2,000 hours.",
        "a seeded simulation of Weibull life, with 0.7 eV, sigma 0.4, and a standard "
        "deviation of 0.5 in log life between lots",
        {
            "lot": "the lot's letter",
            "celsius": _CELSIUS,
            "hours": "time on test, hours",
            "failed": _FAILED,
        },
    ),
    "voltage_steps": (
        "11 units under the six steps of voltage_steps_profile.",
        _RELIASOFT,
        {"hours": "time on test, hours", "failed": _FAILED},
    ),
    "voltage_steps_profile": (
        "The six voltage steps of voltage_steps.",
        _RELIASOFT,
        {"start": "start of the step, hours", "volts": "voltage, V"},
    ),
}


def names() -> list[str]:
    """List the bundled data sets.

    Returns
    -------
    list of str

    Examples
    --------
    >>> import statsalt as sa
    >>> sa.datasets.names()[:2]
    ['ball_bearings', 'capacitors']
    """
    return list(_ABOUT)


def load(name: str) -> pd.DataFrame:
    """Load a fresh copy of a bundled data set.

    Parameters
    ----------
    name : str
        One of :func:`names`.

    Returns
    -------
    pandas.DataFrame

    Examples
    --------
    >>> import statsalt as sa
    >>> sa.datasets.load("motorettes").shape
    (40, 3)
    """
    check_choice("The data set", name, _ABOUT)
    with (resources.files(__name__) / "tables" / f"{name}.csv").open("rb") as file:
        return pd.read_csv(file)


def describe(name: str) -> str:
    """Say what a data set is, who published it, and its columns' units.

    Parameters
    ----------
    name : str
        One of :func:`names`.

    Returns
    -------
    str

    Examples
    --------
    >>> import statsalt as sa
    >>> print(sa.datasets.describe("insulating_fluid"))
    76 times to breakdown of an insulating fluid at 7 voltages.
    Source: Nelson (1982), as used by Roh, Kim and Na (2008).
      kv: voltage, kV
      minutes: time to breakdown, minutes
    """
    what, source, columns = _ABOUT[check_choice("The data set", name, _ABOUT)]
    lines = [f"  {column}: {meaning}" for column, meaning in columns.items()]
    return "\n".join([what, f"Source: {source}.", *lines])
