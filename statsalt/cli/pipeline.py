"""What ``statsalt fit`` and ``statsalt analyze`` share, once a model is chosen.

Each makes a ``Job``. The fit, the question, the report, the JSON and the Python that
repeats them all come from it, so the two commands cannot disagree.
"""

from __future__ import annotations

import os
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from statsalt._version import __version__
from statsalt.cli.output import as_options, tell
from statsalt.cli.profile import Profile
from statsalt.cli.records import Source, call, quantity
from statsalt.data.columns import in_rows
from statsalt.data.units import LIFE_KINDS, Unit, unit_named
from statsalt.errors import DataError, warn
from statsalt.models.contract import fitted_of, spec_of
from statsalt.models.life_stress import LifeStressModel
from statsalt.reporting.life import LifeAtUse, Request, Value
from statsalt.reporting.page import check_destination, write_report
from statsalt.reporting.provenance import Origin, checksum
from statsalt.reporting.warnings import collected_warnings


@dataclass
class Job:
    """A model to fit, and the Python that makes its table, as ``df``."""

    source: Source
    frame: pd.DataFrame
    code: list[str]
    formula: str = ""
    options: dict[str, Any] = field(default_factory=dict)
    model: Any = LifeStressModel
    #: The model's method that fits it, and that method's keywords.
    fitting: tuple[str, dict[str, Any]] = ("fit", {})

    def add_profile(self, profile: Profile) -> None:
        self.options["profile"] = profile.sheet.frame
        self.code += profile.code

    def build(self) -> Any:
        """Return the model, and warn of the rows that it dropped."""
        model = self.model.from_formula(self.formula, self.frame, **self.options)
        if count := spec_of(model).data.n_dropped:
            index, which = self.frame.index, ""
            if "subset" not in self.options:
                which = f": {in_rows(index, ~index.isin(spec_of(model).data.index))}"
            rows = "row was" if count == 1 else "rows were"
            warn(f"{count:,} {rows} dropped for missing values{which}.")
        return model

    def fit(self, model: Any) -> Any:
        method, keywords = self.fitting
        return getattr(model, method)(**keywords)

    def python(self) -> list[str]:
        """Return the Python that reads the data and fits them, as ``res``."""
        keywords = "".join(
            f"    {name}={name if name == 'profile' else repr(value)},\n"
            for name, value in self.options.items()
        )
        method, how = self.fitting
        return [
            *self.code,
            f"res = sa.{self.model.__name__}.from_formula(\n    {self.formula!r},\n"
            f"    df,\n{keywords}).{call(method, **how)}",
        ]


class Remarks(NamedTuple):
    """What the readers did, and what the user should check."""

    notes: list[str]
    warnings: list[str]


@contextmanager
def remarks(args: Namespace, *, only_on_error: bool = False) -> Iterator[Remarks]:
    """Gather notes and warnings, and print them: they often explain an error too."""
    _check_report(args.report, [args.data, args.profile])
    is_told = True
    with collected_warnings() as warned:
        said = Remarks([], warned)
        try:
            yield said
            is_told = not only_on_error
        finally:
            for kind, messages in zip(("note", "warning"), said, strict=True):
                for message in messages * is_told:
                    tell(kind, message)


def _check_report(report: str | None, inputs: list[str | None]) -> None:
    if report is None:
        return
    for data in filter(None, inputs):
        if all(map(os.path.exists, (report, data))) and os.path.samefile(report, data):
            raise DataError("--report names the data file, which it would replace.")
    check_destination(report)


def time_unit(args: Namespace) -> Unit | None:
    """Read ``--time-unit``."""
    if args.time_unit is None:
        return None
    unit = unit_named(args.time_unit)
    if unit is None or unit.kind not in LIFE_KINDS:
        raise DataError(
            f"--time-unit takes a unit such as h, min, days, cycles or km, not "
            f"{args.time_unit!r}."
        )
    return unit


def request(args: Namespace, use: list[dict[str, Any]], unit: Unit | None) -> Request:
    """Put the question. ``unit`` is that of the data's times, if it is known."""
    if args.seed < 0:
        raise DataError("--seed must not be negative.")
    return Request(
        pd.DataFrame(use).drop_duplicates(ignore_index=True) if any(use) else None,
        np.array(list(dict.fromkeys(args.p or [0.1]))),
        args.method,
        args.alpha,
        args.reps,
        args.seed,
        tuple(dict.fromkeys(_time(text, unit) for text in args.at)),
        "lower" if args.one_sided else "two-sided",
        unit.name if unit else "",
    )


def _time(text: str, unit: Unit | None) -> float:
    """Read a value of ``--at``, in the unit of the data."""
    value, own = quantity("--at", text)
    if value <= 0 or (own and own.kind not in LIFE_KINDS):
        raise DataError(f"--at takes a time, such as 87600 or 10y, not {text!r}.")
    if own is None:
        return float(value)
    if unit is None:
        example = "h" if own.kind == "time" else own.name
        raise DataError(
            f"--at {text} has a unit, but nothing says what unit the data's times are "
            f"in. Give it, as in --time-unit {example}"
        )
    if own.kind != unit.kind:
        raise DataError(
            f"--at {text} is in {own.name}, but the data are in {unit.name}. Give --at "
            f"in {unit.name}, from how much the product is used."
        )
    return float(f"{own.convert(value, unit):.15g}")


def report(
    args: Namespace,
    job: Job,
    res: Any,
    asked: Request,
    life: LifeAtUse | None,
    said: Remarks,
) -> None:
    """Write the report, if one is wanted."""
    if args.report is None:
        return
    origin = Origin(
        name=os.path.basename(args.data),
        checksum=None if job.source.keywords is None else checksum(args.data),
        command=args.line,
        code=job.python(),
        notes=[as_options(note) for note in said.notes],
        warned=[as_options(message) for message in said.warnings],
    )
    write_report(res, args.report, asked, life, origin)
    tell("note", f"The report is in {args.report}")


def contents(
    args: Namespace, job: Job, res: Any, life: LifeAtUse | None, said: Remarks
) -> dict[str, Any]:
    """Return what ``--json`` prints."""
    fitted = fitted_of(res)
    rows, times, notes = (life.rows, life.at_times, life.notes) if life else ([],) * 3
    kinds = ["exact", "right_censored", "left_censored", "interval_censored"]
    has_likelihood = fitted.basis == "likelihood"
    return {
        "statsalt": __version__,
        "data": args.data,
        "model": job.model.__name__,
        "formula": job.formula,
        "dist": fitted.distribution()[0] if has_likelihood else None,
        "nobs": res.nobs,
        "counts": dict(zip(kinds, fitted.spec.records.counts, strict=True)),
        "rows_dropped": fitted.spec.data.n_dropped,
        **{k: getattr(res, k, None) for k in ("llf", "aic", "bic")},
        "params": res.params.to_dict(),
        "bse": dict(getattr(res, "bse", dict.fromkeys(res.params.index))),
        "alpha": args.alpha,
        "side": "lower" if args.one_sided else "two-sided",
        "method": None if life is None else life.method,
        "life_at_use": [{"use": r.use, "p": r.p, **numbers(r.value)} for r in rows],
        "reliability_at_use": [
            {"use": row.use, "t": row.t, **numbers(row.reliability)} for row in times
        ],
        "failure_rate_at_use": [
            {"use": row.use, "t": row.t, **numbers(row.rate)} for row in times
        ],
        "notes": [as_options(note) for note in said.notes + notes],
        "warnings": [as_options(message) for message in said.warnings],
    }


def numbers(value: Value) -> dict[str, float]:
    """Name an estimate's parts as ``summary_frame`` does."""
    names = "predicted", "se", "ci_lower", "ci_upper"
    return dict(zip(names, value[:4], strict=True))
