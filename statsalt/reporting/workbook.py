"""The report as a workbook, for readers who go on to work with its numbers."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from statsalt._version import __version__
from statsalt.data.uses import Fleet, Mission
from statsalt.errors import DataError, NotEstimableError
from statsalt.errors.interfaces import plain_words
from statsalt.graphics.life_stress import quantile_label
from statsalt.graphics.numbers import percent
from statsalt.graphics.style import png
from statsalt.inference.methods import label
from statsalt.models.contract import summary_contents
from statsalt.reporting.alternatives import HOW_TO_READ, drawing
from statsalt.reporting.blocks import Subject
from statsalt.reporting.cells import Header, Row, rows_of, xlsx
from statsalt.reporting.curves import curves
from statsalt.reporting.field import (
    equivalent_times,
    fleet_table,
    forecast_label,
    forecast_notes,
    forecast_rows,
    mission_table,
)
from statsalt.reporting.groups import ratios
from statsalt.reporting.headline import key_values
from statsalt.reporting.life import (
    OPPOSITE,
    LifeAtUse,
    Value,
    at_use,
    life_at_use,
    settings,
)
from statsalt.reporting.page import about, drawings, findings
from statsalt.reporting.provenance import Origin, forecast_code, life_code, title_of
from statsalt.reporting.sensitivity import Sensitivity
from statsalt.reporting.verdict import sentences
from statsalt.reporting.warnings import collected_warnings

_MOST_ROWS = 1_048_575  # that a sheet holds below its header
_LIMITS = ("Estimate", "Lower", "Upper")


def workbook(subject: Subject, origin: Origin | None) -> bytes:
    """Return the report as an xlsx file."""
    title, lacking = title_of(subject.request, origin), "No use condition was given."
    with collected_warnings() as warned:
        try:
            subject.life = subject.life or life_at_use(subject.res, subject.request)
        except NotEstimableError as error:
            lacking = "Life at use cannot be estimated. " + plain_words(error)
        rivals = list(_alternatives(subject.sensitivity)) if subject.life else []
        figures, model = list(_figures(subject)), list(_model(subject, origin))
        use, ahead = dict(_use(subject)), list(_forecast(subject))
    checked = Subject(subject.res, subject.request, subject.life, has_figures=False)
    earlier = [*(origin.warned if origin else []), *map(plain_words, warned)]
    worries = findings(checked, earlier)
    answer = _answer(subject, subject.life, origin) if subject.life else [lacking]
    more = "Read the sheet Worries before relying on this answer."
    sheets: dict[str, Any] = {
        "Answer": [Header([title]), about(subject.fitted), [], *answer, *ahead],
        **use,
        "Worries": [Header(["What should worry you"]), *worries],
        **({"Alternatives": rivals} if subject.life else {}),
        "Model": model,
        "Data": _data(origin.rows if origin else _records(subject)),
        "Curves": _curves(subject),
        "Figures": figures,
        "Source": _source(subject, origin),
    }
    sheets["Answer"] += [[], *checked.alarms, more] if worries else []
    sheets["Worries"] += [] if worries else ["Nothing that was checked."]
    return xlsx(sheets, title)


def _answer(subject: Subject, life: LifeAtUse, origin: Origin | None) -> Iterator[Row]:
    def row(title: str, use: Any, value: Value, unit: str, like: Value) -> Row:
        return title, unit, *settings(use).values(), *value.as_row(life.is_open(like))

    yield from (plain_words(each.text) for each in sentences(subject.sensitivity))
    is_one = life.rows[0].value.side != "two-sided"
    what = "Each limit is" if is_one else "Lower and Upper are the limits of"
    yield f"{what} a {life.interval_name}."
    yield Header(["In use", "Unit", *settings(life.places[0]), *_LIMITS])
    lives = [(f"{quantile_label(x.p)} life", x.use, x.value) for x in life.rows]
    lives += [("Mean life", *each) for each in (origin.means if origin else ())]
    for title, use, value in lives:
        yield row(title, use, value, life.unit, value)
        if years := life.in_years(value):
            yield row(title, use, years, "years", value)
    factor, unit = life.rate_unit
    for use, t, sf, rate in life.at_times:
        cdf = Value(1 - sf.predicted, sf.se, 1 - sf.upper, 1 - sf.lower, rate.side)
        when = life.time(t)
        yield row(f"Reliability at {when}", use, sf, "", rate)
        yield row(f"Failing by {when}", use, cdf.times(1e6), "ppm", rate)
        yield row(
            f"Average failure rate to {when}", use, rate.times(factor), unit, rate
        )
    for group, other, value in ratios(subject.res, life):
        blanks = [None] * (1 + len(settings(life.places[0])))
        yield f"Life of {group} over that of {other}", *blanks, *value.as_row()
    yield from filter(None, [subject.parts.life_note, *map(plain_words, life.notes)])


def _alternatives(found: Sensitivity) -> Iterator[Row]:
    yield HOW_TO_READ
    life = found.life
    yield Header(["Alternative", "Counts", "In use", *_LIMITS, "Evidence"])
    for each in found.every():
        rival = each.alternative
        values: list[tuple[str, Any]] = [("", (None,) * 3)]
        if answers := each.answers:
            values = [(row.title, row.value.as_row()) for row in answers.rows]
            values += [
                (
                    f"Reliability at {life.time(x.t)}{at_use(x.use)}",
                    x.reliability.as_row(),
                )
                for x in answers.at_times
            ]
        for place, (title, numbers) in enumerate(values):
            yield (
                rival.model,
                rival.counts,
                title,
                *numbers,
                each.evidence * (not place),
            )


def _use(subject: Subject) -> Iterator[tuple[str, list[Row]]]:
    """Yield a sheet for a mission or a fleet."""
    life, use = subject.life, subject.use
    if isinstance(use, Fleet):
        yield "Fleet", list(_data(fleet_table(subject.res, use)))
    if life and isinstance(use, Mission):
        rows = list(rows_of(mission_table(subject.res, use)))
        if lines := list(equivalent_times(subject.res, life)):
            rows += [[], Header(["Equivalent test", "Unit", *_LIMITS])]
            rows += [(x.title, life.unit, *x.value.as_row()) for x in lines]
        yield "Mission", rows


def _forecast(subject: Subject) -> Iterator[Row]:
    if (table := subject.forecast) is None:
        return
    request = subject.request
    yield from (
        [],
        Header([f"Forecast, with a {forecast_label(request)}", "Unit", *_LIMITS]),
    )
    titles = (title for title, *_ in forecast_rows(subject.res, request, table))
    for title, (expected, *ends) in zip(titles, table.to_numpy().tolist(), strict=True):
        value = Value(expected, np.nan, ends[0], ends[1], OPPOSITE[request.side])
        yield title, "units", *value.as_row(not (expected > 0 or not ends[1]))
    yield from forecast_notes(table)


def _model(subject: Subject, origin: Origin | None) -> Iterator[Row]:
    fitted, alpha = subject.fitted, subject.request.alpha
    yield about(fitted)
    if lines := list(origin.features if origin else ()) or list(key_values(subject)):
        yield Header([f"With {percent(1 - alpha)} intervals", *_LIMITS])
        yield from (
            (f"{name} ({unit})" if unit else name, *x.as_row())
            for name, x, unit in lines
        )
    contents = summary_contents(fitted, alpha)
    kind = label(fitted.estimation.summary_method)
    yield from ([], f"Unless a row says otherwise, these are {kind} intervals.")
    for table in contents.tables:
        yield from rows_of(table.rename_axis("").reset_index(allow_duplicates=True))
        yield []
    for name, text in [*contents.left, *contents.right]:
        yield name.removesuffix(":"), _number_or_text(text)
    yield []
    yield from filter(None, map(plain_words, contents.notes))


def _number_or_text(text: str) -> float | str:
    try:
        return float(text.replace(",", ""))
    except ValueError:
        return text


def _data(table: pd.DataFrame) -> Iterator[Row]:
    labels = table.index.to_series(
        name="Row" + "_" * ("Row" in table), index=table.index
    )
    shown = pd.concat(
        [labels.reset_index(drop=True), table.reset_index(drop=True)], axis=1
    )
    if len(table) > _MOST_ROWS:
        yield f"A sheet holds only the first {_MOST_ROWS - 1:,} of {len(table):,} rows."
        shown = shown.head(_MOST_ROWS - 1)
    yield from rows_of(shown)


def _records(subject: Subject) -> pd.DataFrame:
    """Return the rows as the model holds them, without the columns that it ignores."""
    spec = subject.fitted.spec
    data = spec.data
    lower, upper = data.lower, data.upper
    if "time" not in data.extras:  # else they are readings, which are not logged
        lower, upper = (np.exp(each) for each in (lower, upper))
    own = {"From": lower, "To": upper, "Count": data.weight}
    if data.entry is not None:
        own["Entry"] = np.exp(data.entry)
    # Logging and back leaves an error in the last digits.
    own = {k: np.char.mod("%.14g", v).astype(float) for k, v in own.items()}
    own["To"] = np.where(own["To"] == np.inf, np.nan, own["To"])
    parts = [pd.DataFrame(each) for each in (data.columns, data.extras, own) if each]
    return pd.concat(parts, axis=1).set_axis(data.index.to_flat_index())


def _curves(subject: Subject) -> Iterator[Row]:
    unit = subject.life.unit if subject.life else ""
    name = subject.fitted.data.time_name
    yield (
        f"Times are in {unit or f'the unit of {name!r}'}. The limits have "
        f"{percent(1 - subject.request.alpha)} confidence, each by itself."
    )
    for title, table in curves(subject):
        if len(table):
            yield from ([], Header([title]), *rows_of(table))


def _figures(subject: Subject) -> Iterator[Row]:
    rivals = drawing(subject.sensitivity) if subject.life else []
    for title, caption, draw in [*drawings(subject), *rivals]:
        yield Header([title])
        try:
            yield from [caption] if draw is None else [caption, png(draw)]
        except (DataError, NotEstimableError) as error:
            yield "It is left out. " + plain_words(error)


def _source(subject: Subject, origin: Origin | None) -> Iterator[Row]:
    yield f"Written by statsalt {__version__}."
    if origin is None:
        yield "In the Data, a unit failed between From and To. A survivor has no To."
        return
    if origin.checksum:
        yield f"The SHA-256 of {origin.name} is {origin.checksum}."
    yield from origin.notes
    if origin.command:
        yield from ([], Header(["The command"]), origin.command)
    code = [
        "import statsalt as sa",
        *origin.code,
        *life_code(subject.res, subject.life),
        *forecast_code(subject.request),
    ]
    yield from ([], Header(["In Python"]), *code)
