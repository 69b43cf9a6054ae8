"""``statsalt fit``: from a file and a formula to life at use."""

from __future__ import annotations

import inspect
import re
import textwrap
from argparse import Namespace
from collections.abc import Iterable
from typing import Any

import pandas as pd

from statsalt.analysis.contents import as_json, contents
from statsalt.analysis.job import Job, Remarks
from statsalt.analysis.names import Columns, conditions, level, number
from statsalt.analysis.options import Options
from statsalt.analysis.profile import read_profile
from statsalt.analysis.question import request, time_unit
from statsalt.analysis.source import read_data
from statsalt.analysis.status import check_marks
from statsalt.cli.output import interface_of, show, show_json, spelt, tell
from statsalt.cli.shared import options_of, tell_all
from statsalt.data.files.values import LabTable, status_name
from statsalt.data.formula import is_numeric, parse_formula
from statsalt.data.life_data import LifeData
from statsalt.data.units import NUMBER, Unit, unit_named
from statsalt.data.vocabulary import folded
from statsalt.errors import DataError, warn
from statsalt.errors.interfaces import Interface, as_options
from statsalt.graphics.summary import summary_for
from statsalt.models.competing import CompetingModesModel
from statsalt.models.contract import fitted_of
from statsalt.models.join_point import JoinPointModel
from statsalt.models.life_stress import LifeStressModel
from statsalt.models.quantile import LifeQuantReg
from statsalt.models.step_stress import StepStressModel
from statsalt.models.tampered import TamperedModel
from statsalt.reporting.destination import write_report
from statsalt.reporting.life import LifeAtUse, life_at_use, unit_of
from statsalt.reporting.warnings import collected_warnings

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
    given, said, interface = options_of(args), Remarks([], []), interface_of(args)
    try:
        with collected_warnings(said.warnings):
            job = _job(args, given, said.notes)
            res = job.fit(job.build())
            data, unit = fitted_of(res).data, time_unit(given)
            asked = request(given, _use(given, data), unit or _unit(data.time_name))
            life = life_at_use(res, asked._replace(unit=unit.name if unit else ""))
            if life is None and args.at:
                raise DataError(f"--at needs a use condition: add {_use_example(data)}")
    finally:
        tell_all(said := said.worded(interface))  # they often explain an error too
    if args.report is not None:
        write_report(res, args.report, asked, life, job.origin(res, said, args.line))
        tell("note", f"The report is in {args.report}")
    if args.json:
        said = said._replace(notes=said.notes + (life.notes if life else []))
        show_json(as_json(contents(job, res, asked, life, said.worded(interface))))
    else:
        show(summary_for(interface, res.summary(alpha=args.alpha)))
        show("\n" + _life_text(life, data, interface))


def _given(args: Namespace, names: Iterable[str]) -> dict[str, Any]:
    return {name: vars(args)[name] for name in names if vars(args)[name] is not None}


def _job(args: Namespace, given: Options, notes: list[str]) -> Job:
    """Read the data, and check the user's names against them."""
    options = _given(args, _COLUMN_OPTIONS + _PLAIN_OPTIONS)
    model = _model(args, options)
    source = read_data(given)
    table = source.table
    notes += table.remarks.notes
    for message in table.remarks.warnings:
        warn(message, "reading")
    if re.fullmatch(NUMBER, options.get("censor_time", "")):
        options["censor_time"] = number("--censor-time", options["censor_time"])
    code = [f"df = {source.code()}"]
    job = Job(source, table.frame, code, args.formula, options, model)
    columns, time = _checked_columns(args, given, job, notes)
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
    asked = {_MODELS[key]: key for key in _given(args, _MODELS)}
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
    args: Namespace, given: Options, job: Job, notes: list[str]
) -> tuple[Columns, list[str]]:
    """Find and check every column that is named. Return those of the time too."""
    table, options = job.source.table, job.options
    columns = Columns(table.frame)
    if job.model is StepStressModel:
        response = parse_formula(args.formula).response
        named = [] if response is None else response.names
        unit = time_unit(given) or _unit(" ".join(map(str, named)))
        profile = read_profile(given, unit, notes)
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


def _use(given: Options, data: LifeData) -> list[dict[str, Any]]:
    def read(stress: str, text: str) -> Any:
        values = data.columns[stress]
        if is_numeric(values):
            return number(stress, text)
        return level(stress, text, pd.unique(values).tolist())

    return conditions("use", given.use, list(data.columns), read)


def _use_example(data: LifeData) -> str:
    return as_options({"use": dict.fromkeys(data.columns, "VALUE")})


def _life_text(life: LifeAtUse | None, data: LifeData, interface: Interface) -> str:
    if life is None:
        return f"No use condition was given. For life at use, add {_use_example(data)}"
    rows = [(row.title, life.estimate(row), life.interval(row)) for row in life.rows]
    lines = [
        f"  {title}: {estimate}; {life.interval_name} {limits}"
        for title, estimate, limits in [*rows, *life.about_times()]
    ]
    notes = [textwrap.fill(interface.word(note), 78) for note in life.notes]
    return "\n".join(["Life at use", *lines, "", *notes]).rstrip()
