"""``statsalt fit``: from a file and a formula to life at use."""

from __future__ import annotations

import inspect
import re
import textwrap
from argparse import Namespace
from typing import Any

import pandas as pd

from statsalt.cli import pipeline
from statsalt.cli.output import as_options, show, show_json, spelt
from statsalt.cli.pipeline import Job
from statsalt.cli.profile import read_profile
from statsalt.cli.records import (
    Columns,
    check_marks,
    conditions,
    given_options,
    level,
    number,
    read_data,
)
from statsalt.data.files.values import LabTable, status_name
from statsalt.data.formula import is_numeric, parse_formula
from statsalt.data.life_data import LifeData
from statsalt.data.units import NUMBER, Unit, unit_named
from statsalt.data.vocabulary import folded
from statsalt.errors import DataError, warn
from statsalt.models.competing import CompetingModesModel
from statsalt.models.contract import fitted_of
from statsalt.models.join_point import JoinPointModel
from statsalt.models.life_stress import LifeStressModel
from statsalt.models.quantile import LifeQuantReg
from statsalt.models.step_stress import StepStressModel
from statsalt.models.tampered import TamperedModel
from statsalt.reporting.life import LifeAtUse, life_at_use, unit_of

_COLUMN_OPTIONS = (
    "status", "upper", "entry", "freq_weights", "offset", "subset", "mode",
    "censor_time",
)  # fmt: skip
_PLAIN_OPTIONS = (
    "dist", "sigma", "sigma_formula", "response", "missing", "stopped", "change_times",
    "profile_id",
)  # fmt: skip
#: The option that asks for each model.
_MODELS: dict[str, Any] = {
    "mode": CompetingModesModel,
    "profile": StepStressModel,
    "profile_sheet": StepStressModel,
    "change_times": TamperedModel,
    "join": JoinPointModel,
    "quantile": LifeQuantReg,
}


def run(args: Namespace) -> None:
    """Fit, print, and write the report if one is wanted."""
    with pipeline.remarks(args) as said:
        job = _job(args, said.notes)
        res = job.fit(job.build())
        data = fitted_of(res).data
        unit = pipeline.time_unit(args)
        use = _use(args, data)
        request = pipeline.request(args, use, unit or _unit(data.time_name))
        life = life_at_use(res, request._replace(unit=unit.name if unit else ""))
        if life is None and args.at:
            raise DataError(f"--at needs a use condition: add {_use_example(data)}")
    pipeline.report(args, job, res, request, life, said)
    if args.json:
        show_json(pipeline.contents(args, job, res, life, said))
    else:
        show(res.summary(alpha=args.alpha))
        show("\n" + _life_text(life, data))


def _job(args: Namespace, notes: list[str]) -> Job:
    """Read the data, and check the user's names against them."""
    options = given_options(args, _COLUMN_OPTIONS + _PLAIN_OPTIONS)
    model = _model(args, options)
    source = read_data(args)
    table = source.table
    notes += table.remarks.notes
    for message in table.remarks.warnings:
        warn(message)
    if re.fullmatch(NUMBER, options.get("censor_time", "")):
        options["censor_time"] = number("--censor-time", options["censor_time"])
    code = [f"df = {source.code()}"]
    job = Job(source, table.frame, code, args.formula, options, model)
    columns, time = _checked_columns(args, job, notes)
    job.frame = columns.table()
    job.code += columns.code()
    if args.join is not None:
        spelling = {old: new for new, old in columns.typed.items()}
        options["stress"] = spelling.get(name := columns.find(args.join), name)
    if args.quantile is not None:
        job.fitting = "fit", {"q": args.quantile}
    for name in time:
        _use_marks(table, job, name, notes)
    return job


def _model(args: Namespace, options: dict[str, Any]) -> Any:
    """Choose the model, and refuse the options that it does not take."""
    asked = {_MODELS[key]: key for key in given_options(args, _MODELS)}
    names = [spelt(key) for key in asked.values()]
    if len(asked) > 1:
        raise DataError(f"{' and '.join(names)} ask for different models. Give one.")
    model = next(iter(asked), LifeStressModel)
    takes = inspect.signature(model.from_formula).parameters
    for name in options:
        if name not in takes:
            partner = {"censor_time": "--quantile", "profile_id": "--profile"}.get(name)
            why = f"needs {partner}" if partner else f"does not go with {names[0]}"
            raise DataError(f"{spelt(name)} {why}.")
    if args.quantile is not None and set(args.p or []) - {args.quantile}:
        raise DataError("A quantile regression gives only its own quantile. Drop -p.")
    return model


def _checked_columns(
    args: Namespace, job: Job, notes: list[str]
) -> tuple[Columns, list[str]]:
    """Find and check every column that is named. Return those of the time too."""
    table, options = job.source.table, job.options
    columns = Columns(table.frame)
    if job.model is StepStressModel:
        response = parse_formula(args.formula).response
        named = [] if response is None else response.names
        unit = pipeline.time_unit(args) or _unit(" ".join(map(str, named)))
        profile = read_profile(args, unit, notes)
        job.add_profile(profile)
        columns.elsewhere = list(profile.sheet.frame)
    times, stresses = columns.in_formula(args.formula)
    if args.sigma_formula is not None:
        stresses += columns.in_formula(args.sigma_formula)[1]
    sides = {
        name: columns.in_option(options[name])
        for name in _COLUMN_OPTIONS
        if isinstance(options.get(name), str)
    }
    ends = times + sides.get("upper", [])
    others = [c for n in ("entry", "freq_weights", "offset") for c in sides.get(n, [])]
    table.require_numbers(ends + others + _not_as_levels(args, stresses))
    _refuse_marks(table, stresses + others + sides.get("upper", []))
    # With upper ends, either end may be blank throughout.
    filled = [] if "upper" in sides else times
    for name in stresses + others + sides.get("status", []) + filled:
        if table.frame[name].isna().all():
            raise DataError(f"The column {name!r} is blank in every row.")
    return columns, times


def _not_as_levels(args: Namespace, stresses: list[str]) -> list[str]:
    """Leave out the columns that C() or a comparison treats as labels."""
    labels = {
        folded(name)
        for formula in filter(None, (args.formula, args.sigma_formula))
        for factor in parse_formula(formula).factors
        if "C" in factor.called or "==" in factor.code
        for name in factor.names
    }
    return [name for name in stresses if folded(name) not in labels]


def _refuse_marks(table: LabTable, names: list[str]) -> None:
    for name in names:
        if name in table.marked:
            raise DataError(
                f"{table.marked[name]} has a survivor's mark (+ or >), which only the "
                "formula's time may have. Remove the mark; a survivor's upper end is "
                "left blank."
            )


def _use_marks(table: LabTable, job: Job, time: str, notes: list[str]) -> None:
    """Take the status from survivors' marks, or check it against them."""
    marks = status_name(time)
    if marks in job.frame and "status" not in job.options:
        job.options["status"] = marks
        notes.append(f"The status is taken from {marks!r}.")
    elif time in table.marked:
        check_marks(job.frame, time, job.options["status"])


def _unit(time_name: str) -> Unit | None:
    return unit_named(unit_of(time_name))


def _use(args: Namespace, data: LifeData) -> list[dict[str, Any]]:
    def read(stress: str, text: str) -> Any:
        values = data.columns[stress]
        if is_numeric(values):
            return number(stress, text)
        return level(stress, text, pd.unique(values).tolist())

    return conditions("--use", args.use, list(data.columns), read)


def _use_example(data: LifeData) -> str:
    return "--use " + ",".join(f"{name}=VALUE" for name in data.columns)


def _life_text(life: LifeAtUse | None, data: LifeData) -> str:
    if life is None:
        return f"No use condition was given. For life at use, add {_use_example(data)}"
    rows = [(row.title, life.estimate(row), life.interval(row)) for row in life.rows]
    lines = [
        f"  {title}: {estimate}; {life.interval_name} {limits}"
        for title, estimate, limits in [*rows, *life.about_times()]
    ]
    notes = [textwrap.fill(as_options(note), 78) for note in life.notes]
    return "\n".join(["Life at use", *lines, "", *notes]).rstrip()
