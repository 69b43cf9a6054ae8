"""From the columns' roles and the user's assumptions to a model, and to its fit."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from statsalt.cli.analyze.reading import Reading, option
from statsalt.cli.analyze.stresses import Stress, which
from statsalt.cli.analyze.words import said_by
from statsalt.data import vocabulary
from statsalt.data.formula import written
from statsalt.errors import DataError, NotEstimableError, listed, warn
from statsalt.models.competing import CompetingModesModel
from statsalt.models.contract import spec_of
from statsalt.models.step_stress import StepStressModel
from statsalt.reporting.warnings import plain_words

#: With ``--acceleration``, this column holds that factor. It is 1 in use.
FACTOR = "acceleration"
_IN_KELVIN = {"C": "{} + 273.15", "K": "{}", "F": "({} + 459.67) / 1.8"}
_SHAPE = "--shape 1 for a constant failure rate, or the Weibull shape that is known"

Condition = dict[str, Any]


def choose_model(
    reading: Reading, stresses: list[Stress], uses: list[Condition]
) -> list[Condition]:
    """Fill in the job. Return the use conditions, in the columns that it uses."""
    args, job = reading.args, reading.job
    job.frame, job.code = reading.columns.table(), job.code + reading.columns.code()
    priors: dict[str, tuple[float, float]] = {}
    if args.acceleration is None:
        terms, offsets = _laws(reading, stresses, uses or [{}], priors)
        used = [each.name for each in stresses if not each.is_held]
        uses = [{name: use[name] for name in used} for use in uses]
    else:
        terms, offsets, uses = [], [_whole_factor(reading, stresses)], [{FACTOR: 1}]
    for name in reading.having("group"):
        terms.append(f"C({written(name)})")
        levels = sorted(reading.frame[name].dropna().unique().tolist(), key=str)
        uses = [{**use, name: level} for use in uses or [{}] for level in levels]
    response = reading.response or written(reading.time)
    job.formula = f"{response} ~ {' + '.join(terms) or 1}"
    if offsets:
        offset = " + ".join(offsets).replace("+ -", "- ")
        is_log10 = args.response == "log10"
        job.options["offset"] = f"({offset}) / log(10)" if is_log10 else offset
    _assume_shape(reading, priors)
    _choose_family(reading)
    _drop_ignored(reading)
    if priors:
        job.fitting = "fit_bayes", {"priors": priors}
    return uses


def _log_unit(reading: Reading) -> float:
    """Return the natural log of the base that coefficients and sigma are in."""
    return math.log(10) if reading.args.response == "log10" else 1.0


def _assumed(reading: Reading, stresses: list[Stress]) -> dict[str, Any]:
    """Return each activation energy or exponent that the user gave, by its stress."""
    found = {}
    for text, value in reading.args.exponent:
        others = [each for each in stresses if not each.is_thermal]
        stress = which("--exponent", text, stresses if text else others)
        if stress.is_thermal:
            raise DataError(f"{stress.name!r} is a temperature, so give --ea for it.")
        if np.max(value) < 0:
            warn(f"A negative exponent says that more {stress.name} lengthens life.")
        found[stress.name] = value
    if reading.args.ea is not None:
        thermal = [each.name for each in stresses if each.is_thermal]
        if len(thermal) != 1:
            raise DataError(
                "--ea is for the one temperature in --use, and there are "
                f"{len(thermal)}. Name it, as in --use temp=55C"
            )
        found[thermal[0]] = reading.args.ea
    return found


def _laws(
    reading: Reading,
    stresses: list[Stress],
    uses: list[Condition],
    priors: dict[str, tuple[float, float]],
) -> tuple[list[str], list[str]]:
    """Return the terms that are estimated, and those whose coefficients are known."""
    assumed, terms, offsets = _assumed(reading, stresses), [], []
    for stress in stresses:
        stress.assumed = value = assumed.get(stress.name)
        level = stress.values.iloc[0]
        is_same = all(math.isclose(use[stress.name], level) for use in uses)
        if is_same and stress.values.nunique() == 1:
            stress.is_held = True
            reading.assumptions.append(f"{stress.name!r} is the same in use as tested.")
            continue
        if stress.law == "eyring":
            kelvin = _IN_KELVIN[stress.letter].format(written(stress.name))
            offsets.append(f"-log({kelvin})")
        if isinstance(value, float):
            offsets.append(f"{stress.sign * value:.15g} * {stress.term}")
            reading.assumptions.append(
                f"The {stress.slope} is assumed to be {value:g}."
            )
            continue
        terms.append(stress.term)
        if value is not None:
            low, high = sorted(stress.sign * end / _log_unit(reading) for end in value)
            priors[stress.term] = low, high
    return terms, offsets


def _whole_factor(reading: Reading, stresses: list[Stress]) -> str:
    """Add the column of the assumed acceleration, and return its offset."""
    args, job = reading.args, reading.job
    if args.ea is not None or args.exponent or "profile" in job.options:
        raise DataError(
            "--acceleration is the whole factor of a test at one condition, so it does "
            "not go with --ea, --exponent or --profile."
        )
    for stress in stresses:
        if stress.values.nunique() > 1:
            raise DataError(
                f"{stress.name!r} runs {stress.span}, so no one factor holds for every "
                f"unit. In place of --acceleration, give {stress.assumption}"
            )
    if FACTOR in reading.having("time", "upper", "status", "count", "group"):
        raise DataError(f"Rename the column {FACTOR!r}, which --acceleration needs.")
    job.frame = job.frame.assign(**{FACTOR: args.acceleration})
    job.code.append(f"df[{FACTOR!r}] = {args.acceleration!r}")
    reading.assumptions.append(
        f"Life in use, where {FACTOR} = 1, is assumed to be {args.acceleration:g} "
        "times that in the test."
    )
    return f"-log({FACTOR})"


def _assume_shape(reading: Reading, priors: dict[str, tuple[float, float]]) -> None:
    args, options = reading.args, reading.job.options
    if args.shape is None:
        return
    if args.sigma is not None or args.dist not in (None, "weibull", "loglogistic"):
        raise DataError(
            "--shape is for Weibull or loglogistic life, in place of --sigma. For "
            "lognormal life give --sigma."
        )
    if isinstance(args.shape, tuple):
        priors["shape"] = args.shape
    else:
        options["sigma"] = 1 / args.shape / _log_unit(reading)
        reading.assumptions.append(f"The shape is assumed to be {args.shape:g}.")


def _choose_family(reading: Reading) -> None:
    job = reading.job
    if "profile" in job.options:
        job.model = StepStressModel
    for name in reading.having("mode"):
        modes = [
            mode
            for mode in reading.frame[name].dropna().unique()
            if not vocabulary.is_no_mode(mode) and said_by(mode) != vocabulary.SURVIVED
        ]
        if len(set(map(vocabulary.folded, modes))) < 2:
            continue
        if "profile" in job.options:
            raise DataError(
                f"{name!r} has the modes {listed(modes)}, and with a profile they can "
                "only be fitted as one. Give --mode none"
            )
        job.model, job.options["mode"] = CompetingModesModel, name


def _drop_ignored(reading: Reading) -> None:
    """Take out what the user has ruled out, lest the model warn of it again."""
    job, given = reading.job, map(str, reading.job.options.values())
    used = " ".join([job.formula, *given])
    ignored = map(reading.columns.find, reading.args.ignore)
    if names := [name for name in dict.fromkeys(ignored) if name not in used]:
        job.frame = job.frame.drop(columns=names)
        job.code.append(f"df = df.drop(columns={names!r})")


def fit_model(reading: Reading, stresses: list[Stress]) -> Any:
    """Fit, or else bound life, or else name the option that is needed."""
    job = reading.job
    try:
        model = job.build()
    except DataError as error:
        raise DataError(f"{error}{_pooling(reading)}") from None
    _require_assumptions(reading, stresses, spec_of(model))
    if reading.response:
        return _fit_readings(reading, model)
    if job.fitting[0] == "fit":
        try:
            return job.fit(model)
        except NotEstimableError:
            job.fitting = "fit_bounds", {}
    try:
        return job.fit(model)
    except NotEstimableError as error:
        free = [each for each in stresses if each.is_free]
        needs = [each.assumption for each in free if job.fitting[0] == "fit_bayes"]
        if _is_shape_free(reading):
            is_about_shape = any(w in str(error) for w in ("scatter", "shape", "sigma"))
            needs = [_shape(reading)] if is_about_shape else needs
        advice = f" Give {', and '.join(needs)}." if needs else ""
        first = plain_words(error).partition(" Add to the priors")[0]
        raise NotEstimableError(f"{first}{advice}{_pooling(reading)}") from None


def _fit_readings(reading: Reading, model: Any) -> Any:
    """Fit; units are allowed their own baselines only if the data can show those."""
    job = reading.job
    try:
        return job.fit(model)
    except NotEstimableError:
        if not job.options.pop("random", None):
            raise
    reading.assumptions.append("Units are taken to differ in their rates alone.")
    return job.fit(job.build())


def _pooling(reading: Reading) -> str:
    is_split = reading.job.model is CompetingModesModel
    return " To fit the failure modes as one, give --mode none" * is_split


def _is_shape_free(reading: Reading) -> bool:
    args = reading.args
    return args.shape is None and args.sigma is None and args.dist != "exponential"


def _shape(reading: Reading) -> str:
    return "--sigma, as in --sigma 0.5" if reading.args.dist == "lognormal" else _SHAPE


def _require_assumptions(reading: Reading, stresses: list[Stress], spec: Any) -> None:
    """Stop if the data cannot speak of use without more being assumed."""
    args, has_failures = reading.args, spec.records.n_failures > 0
    free = [each for each in stresses if each.is_free and args.acceleration is None]
    if has_failures:
        free = [each for each in free if each.values.nunique() == 1]
    needs = [each.assumption for each in free]
    if needs and all(each.values.nunique() == 1 for each in stresses):
        is_alone = args.ea is None and not args.exponent
        needs[-1] += " (or the whole factor, with --acceleration)" * is_alone
    why = f"The test had one level of {listed([each.name for each in free])}"
    if not has_failures:
        why = "No unit failed"
    if not has_failures or (needs and spec.records.n_failures < 2):
        needs += [_shape(reading)] * _is_shape_free(reading)
    if needs:
        raise NotEstimableError(
            f"{why}, so an answer needs more to be assumed. Give {', and '.join(needs)}"
        )
    if not has_failures and reading.job.fitting[0] == "fit_bayes":
        raise NotEstimableError(
            "No unit failed, so the data cannot weigh a range. Give its cautious end "
            f"as one value, which for an acceleration is the lower{_lower_end(reading)}"
        )


def _lower_end(reading: Reading) -> str:
    energy = reading.args.ea
    return f": {option('ea', f'{energy[0]:g}')}" if isinstance(energy, tuple) else "."
