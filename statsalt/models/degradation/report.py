"""A degradation model's share of the report."""

from __future__ import annotations

import re
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from statsalt.data.units import Unit, unit_in_header
from statsalt.errors import DataError, NotEstimableError, reworded
from statsalt.errors.messages import message_of
from statsalt.graphics.life_stress import quantile_label
from statsalt.graphics.numbers import p_value, percent, rounded
from statsalt.graphics.summary import count, number
from statsalt.inference.methods import label
from statsalt.models.degradation import checks, reach, residuals
from statsalt.models.degradation.compare import Rival, rivals_of
from statsalt.models.degradation.fitted import DegradationFitted
from statsalt.models.levels import Levels, numeric_stresses
from statsalt.models.report_parts import (
    LEVEL,
    LIFE_STRESS,
    Check,
    Doubt,
    Drawing,
    Heading,
    Item,
    Question,
    ReportParts,
    Tabulated,
    doubts_by_aic,
    life_drawings,
)

_FEW_READINGS = 15
_HOURS, _INDEX_HOURS = Unit("hours", "time"), (20_000, 100_000)


def parts(fitted: DegradationFitted, results: Any, question: Question) -> ReportParts:
    use, p, band, *_ = question
    spec = fitted.spec
    caption = "A line is a typical unit's path. It is dotted beyond the test's end."
    paths = partial(results.plot_paths, use or None, **band)
    figures = [Drawing("Readings and fitted paths", caption, paths)]
    if spec.failure is not None:
        shares = list(dict.fromkeys([p, 0.5]))
        plot = partial(results.plot_life_stress, use=use, p=shares, **band)
        names = numeric_stresses(fitted.data)
        figures += life_drawings(names, LIFE_STRESS, plot)
    caption = "They should lie about the median with no trend, and scatter evenly."
    figures.append(Drawing("Residuals", caption, results.plot_residuals))
    sections = [
        Check("Data by condition", partial(_data, fitted, question)),
        Check("Model checks", partial(_checks, fitted)),
        Check("Comparison of paths", partial(_comparison, fitted, question)),
    ]
    if question.has_page and spec.failure is not None:
        sections[1:1] = [
            Check(
                "Thermal index",
                partial(_thermal_index, fitted, results, name, question),
            )
            for name in _temperatures(fitted)[:1]
        ]
    failure = _failure(fitted)
    notes = [fitted.equation + fitted.fixed, failure, _two_energies(fitted)]
    return ReportParts(
        figures,
        life_note=failure,
        model_notes=list(filter(None, notes)),
        sections=sections,
    )


def _temperatures(fitted: DegradationFitted) -> list[Any]:
    """List the stresses that are in an Arrhenius term, estimated or assumed."""
    data = fitted.data
    code = f"{data.formula} {data.offset_source}"
    terms = re.findall(r"arrhenius\((?:Q\(['\"](.+?)['\"]\)|(\w+))", code)
    return [name for name in numeric_stresses(data) if any(name in x for x in terms)]


def _two_energies(fitted: DegradationFitted) -> str:
    if fitted.spec.form.power == 1 or not _temperatures(fitted):
        return ""
    return (
        "The activation energy is that of life. Books that write the change as k "
        f"time^power print that of the rate k, which is {fitted.power:.2g} times it."
    )


def _thermal_index(
    fitted: DegradationFitted, results: Any, stress: Any, question: Question
) -> Iterator[Item]:
    data, method = fitted.data, question.band["method"]
    if fitted.spec.form.random and method != "auto":
        method = "wald"  # each step of a profile would solve for the stress anew
    if (unit := unit_in_header(data.time_name, [_HOURS.kind])) is None:
        raise DataError(
            f"It is for a life in hours, and {data.time_name!r} names no unit of time."
        )
    use = question.use if isinstance(question.use, dict) else {}  # a mission has none
    at = {name: x for name, x in use.items() if name != stress}
    t = [_HOURS.convert(hours, unit) for hours in _INDEX_HOURS]
    index = results.solve_stress(stress, t=t, at=at or None, method=method)
    found = index.summary_frame(question.alpha)
    limits = found[["ci_lower", "ci_upper"]].to_numpy()
    table = {
        "Median life": [f"{hours:,} hours" for hours in _INDEX_HOURS],
        str(stress): [f"{value:.1f}" for value in found["predicted"]],
        f"{percent(1 - question.alpha)} {label(index.method)} interval": [
            f"{np.floor(10 * low) / 10:.1f} to {np.ceil(10 * high) / 10:.1f}"
            for low, high in limits
        ],
    }
    yield (
        "This is the temperature at which half of the units reach the threshold in a "
        "set time. It comes from the fitted path, not from a standard's own procedure."
    )
    yield Tabulated(pd.DataFrame(table))


def _failure(fitted: DegradationFitted) -> str:
    spec, threshold = fitted.spec, fitted.threshold
    if threshold is None:
        return ""
    level = number(threshold)
    if spec.retained is not None:
        whose = "its own" if spec.form.random == "baseline" else "the"
        share = number(100 * spec.retained)
        level = f"{share}% of {whose} baseline (about {threshold:.4g})"
    return f"A unit has failed once {spec.response.name} {fitted.moves}s to {level}."


def _data(fitted: DegradationFitted, question: Question) -> Iterator[Item]:
    spec, data, readings = fitted.spec, fitted.data, fitted.spec.readings
    text = f"There are {count(spec.data.weight.sum())} readings of {spec.response.name}"
    if spec.form.group:
        text += f", from {count(fitted.n_independent)} {fitted.independent}."
    else:
        text += ", one from each specimen."
    if start := spec.data.weight[~readings.aged].sum():
        text += f" {count(start)} were taken at time zero, and are not in the table."
    if censored := spec.data.weight[spec.data.lower < spec.data.upper].sum():
        text += f" For {count(censored)}, only a bound or a range is known."
    if spec.data.n_dropped:
        text += f" {spec.data.n_dropped:,} row(s) with missing values were left out."
    levels = Levels.of(data)
    table = {
        str(name): list(map(number, values.tolist()))
        for name, values in levels.columns.items()
    }
    columns: dict[str, Any] = {"Readings": levels.total(data.weight)}
    if spec.form.group == "unit":
        unit = np.asarray(readings.group)[readings.aged]
        columns["Units"] = [len(np.unique(unit[rows])) for rows in levels.members]
    last = np.array([data.extras["time"][rows].max() for rows in levels.members])
    columns["Last time"] = last
    at = data.conditions(None).take(levels.first)
    columns["Fitted reading then"] = fitted.value(fitted.path(at, last))
    if spec.failure is not None:
        life = fitted.quantile_life(at, question.p)
        columns[f"Fitted {quantile_label(question.p)}"] = life
    frames = [pd.DataFrame(part) for part in (table, columns) if part]
    yield text
    yield Tabulated(pd.concat(frames, axis=1))
    if (size := spec.data.weight.sum()) < _FEW_READINGS:
        yield Doubt(
            f"There are only {count(size)} readings. So few say little about the path, "
            "and the checks could easily miss a wrong one."
        )
    if spec.failure is not None and (beyond := _beyond(fitted, question)):
        yield Doubt(beyond)


def _beyond(fitted: DegradationFitted, question: Question) -> str:
    """Say how far the answer lies beyond the readings, if it does."""
    said = [reach.depth(fitted.spec, fitted.fit)]
    said *= said != [reach.PASSED]
    if question.use is not None:
        at = fitted.data.conditions(question.use)
        life = fitted.quantile_life(at, question.p)[0]
        longest = reach.longest_time(fitted.spec, fitted.params, at)[0]
        if 1.05 * longest < life < np.inf:
            name = quantile_label(question.p).replace("Median", "median")
            said.append(
                f"The {name} life is {rounded(life / longest, 2)} times the "
                + (
                    "age of the oldest reading, at the pace of use."
                    if question.use
                    else "time of the last reading."
                )
            )
    rests = " So life rests on the path keeping its shape beyond the data."
    return " ".join(said) + rests if said else ""


def _verdict(title: str, failed: bool, evidence: str) -> Heading:
    verdict = f"{'evidence' if failed else 'no evidence'} of a problem ({evidence})"
    return Heading(title, verdict, failed, title.lower() * (not failed))


def _checks(fitted: DegradationFitted) -> Iterator[Item]:
    if fitted.spec.form.group == "unit":
        correlation = residuals.lag_one_correlation(fitted.spec, fitted.paths)
        is_high = correlation > residuals.MOST_CORRELATION
        yield _verdict("Independent errors", is_high, f"correlation {correlation:.2f}")
        yield (
            "Does each unit keep to its fitted path, with no run of readings above or "
            "below it?"
        )
        return
    try:
        test = checks.test_lack_of_fit(fitted)
    except (DataError, NotEstimableError) as error:
        reworded(error, "There is no test of the path. " + message_of(error))
        raise
    failed, p = test.pvalue < LEVEL, p_value(test.pvalue)
    yield _verdict("Fit of the path and the law", failed, p)
    yield (
        "Does the fitted path match the readings at each condition and time, within "
        f"chance? Statistic {test.statistic:.4g}. {' '.join(test.notes)}"
    )
    if failed:
        yield Doubt(
            f"The path and the law do not fit the readings ({p}), so life at use may "
            "be far off. Try another path, or allow for batches.",
            is_alarm=True,
        )


def _comparison(fitted: DegradationFitted, question: Question) -> Iterator[Item]:
    spec, (use, p, *_) = fitted.spec, question
    own, (others, n_refused) = Rival.of(spec, fitted), rivals_of(fitted, spec)
    every = sorted([own, *others], key=lambda each: each.fitted.fit.aic)
    table = pd.DataFrame(
        {"aic": [each.fitted.fit.aic for each in every]}, [each.name for each in every]
    )
    if use is not None and spec.failure is not None:
        at = fitted.data.conditions(use)
        table["life"] = [each.fitted.quantile_life(at, p)[0] for each in every]
    gap = table["aic"] - table["aic"].min()
    paths = [each.path + ", any power" * each.frees_power for each in every]
    shown = pd.DataFrame({"Response": [x.response for x in every], "Path": paths})
    for title, values in (("AIC", table["aic"]), ("Above best", gap)):
        shown[title] = [f"{value:,.2f}" for value in values]
    if "life" in table:
        shown[f"{quantile_label(p)} life in use"] = table["life"].to_numpy()
    yield (
        "A lower AIC is a better fit. Paths within about 2 of the best fit equally "
        "well, yet they can disagree on life at use. The one in bold is used on this "
        "page." + f" {n_refused} other(s) could not be fitted." * bool(n_refused)
    )
    yield Tabulated(shown, emphasis=every.index(own))
    doubts = doubts_by_aic(table, own.name, f"Another model, {every[0].name},", "path")
    if text := " ".join(doubts):
        yield Doubt(text)
