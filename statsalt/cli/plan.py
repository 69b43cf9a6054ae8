"""``statsalt plan``: from planning values to stresses and units, or a demonstration."""

from __future__ import annotations

import dataclasses
import math
from argparse import Namespace
from collections.abc import Collection, Iterator, Sequence
from typing import Any

from statsalt.analysis.contents import as_json
from statsalt.analysis.names import conditions, matches, number, pairs
from statsalt.cli.output import interface_of, show, show_json, spelt, tell
from statsalt.data.formula import HELPERS, parse_formula
from statsalt.errors import DataError
from statsalt.graphics.summary import summary_for
from statsalt.planning import (
    DemonstrationPlan,
    Plan,
    PlanningValues,
    demonstration_plan,
    evaluate_plan,
    optimal_plan,
)
from statsalt.planning.demonstration import TIMES_BETTER
from statsalt.planning.levels import own_column
from statsalt.reporting.destination import check_destination
from statsalt.reporting.plan import write_plan_report
from statsalt.reporting.warnings import collected_warnings

_FOR_DEMONSTRATING = ("confidence", "test_time", "failures", "acceleration")
_FOR_ESTIMATING = (
    "formula", "use", "high", "low", "censor_time", "p", "level", "kind",
    "min_failures", "precision", "params", "p_use", "p_high", "slope", "sigma_ratio",
    "sensitivity", "simulate", "seed",
)  # fmt: skip


def run(args: Namespace) -> None:
    """Find the plan, print it, and write the files that are wanted."""
    if args.report is not None:
        check_destination(args.report, takes_workbook=False)
    plan: Plan | DemonstrationPlan
    findings: list[str] = []
    checks: list[Any] = []
    with collected_warnings() as warned:
        if args.demonstrate:
            plan = _demonstration(args)
            contents = _demonstration_contents(plan)
        else:
            plan = _plan(args)
            needed = None
            if args.precision is not None:
                needed = plan.sample_size(args.precision)
                findings.append(
                    f"A 95% interval within a factor of {args.precision:g} of the "
                    f"estimate needs {needed:,} units."
                )
            checks, checked = _checks(plan, args)
            contents = {**_contents(plan), "sample_size": needed, **checked}
        if args.report is not None:
            in_brief = [*findings, *_in_brief(contents)]
            write_plan_report(plan, args.report, args.line, in_brief, [*warned])
        if args.save is not None:
            plan.save(args.save)
    interface = interface_of(args)
    warned = list(filter(None, map(interface.word, warned)))
    if args.json:
        show_json(as_json({**contents, "warnings": warned}))
    else:
        texts = [plan.summary(), *findings, *checks]
        show(
            "\n\n".join(
                x if isinstance(x, str) else summary_for(interface, x) for x in texts
            )
        )
    for message in warned:
        tell("warning", message)
    if args.report is not None:
        tell("note", f"The report is in {args.report}")


def _checks(plan: Plan, args: Namespace) -> tuple[list[Any], dict[str, Any]]:
    """Return the sensitivity and the simulation, if wanted, as text and for JSON."""
    texts: list[Any] = []
    contents: dict[str, Any] = {"sensitivity": None, "simulation": None}
    if args.sensitivity:
        table = plan.sensitivity()
        contents["sensitivity"] = table.reset_index().to_dict("records")
        text = table.to_string(float_format="{:.4g}".format, index_names=False)
        texts.append(f"If the planning values are wrong:\n{text}")
    if args.simulate is None:
        _refuse(args, ["seed"], "is only for --simulate.")
    else:
        runs = plan.simulate(reps=args.simulate, rng=args.seed or 0)
        names = "reps", "se", "large_sample_se", "bias", "coverage", "no_estimate"
        contents["simulation"] = {name: getattr(runs, name) for name in names}
        texts.append(runs.summary())
    return texts, contents


def _in_brief(contents: dict[str, Any]) -> Iterator[str]:
    """Put the sensitivity and the simulation in a sentence each, for the report."""
    if truths := contents.get("sensitivity"):
        worst = max(truths, key=lambda truth: truth["se"])
        yield (
            f"Of the wrong planning values that were tried, the worst is "
            f"{worst['truth']}: the standard error is then {worst['se']:.3g}, against "
            f"{contents['se']:.3g} as planned."
        )
    if runs := contents.get("simulation"):
        text = (
            f"Of {runs['reps']:,} simulated tests, {runs['no_estimate']:.1%} gave no "
            "estimate."
        )
        if math.isfinite(runs["se"]):
            text += (
                f" The standard error was {runs['se']:.3g}, and {runs['coverage']:.1%} "
                "of 95% Wald intervals held the truth."
            )
        yield text


def _refuse(args: Namespace, names: Sequence[str], reason: str) -> None:
    """Refuse options that would otherwise be passed over without a word."""
    for name in names:
        value = getattr(args, name)
        if value is not None and (value or name != "min_failures"):
            option = {"formula": "The formula", "p": "-p"}.get(name, spelt(name))
            raise DataError(f"{option} {reason}")


def _demonstration(args: Namespace) -> DemonstrationPlan:
    _refuse(args, _FOR_ESTIMATING, "has no part in a demonstration. Leave it out.")
    if len(args.at or []) != 1 or len(args.demonstrate) > 1 or args.confidence is None:
        raise DataError(
            "A demonstration needs one reliability, one time and a confidence, as in "
            "--demonstrate 0.99 --at 87600 --confidence 90"
        )
    if (args.units is None) == (args.test_time is None):
        raise DataError(
            "Give exactly one of -n and --test-time: the plan finds the other."
        )
    if not 1 < args.confidence < 100:
        raise DataError(
            "--confidence is a percentage above 1 and below 100, such as 90."
        )
    return demonstration_plan(
        reliability=args.demonstrate[0],
        t=args.at[0],
        confidence=args.confidence / 100,
        n=args.units,
        test_time=args.test_time,
        failures=args.failures or 0,
        dist=args.dist,
        sigma=args.sigma,
        acceleration=1 if args.acceleration is None else args.acceleration,
    )


def _plan(args: Namespace) -> Plan:
    _refuse(args, _FOR_DEMONSTRATING, "is only for a test with --demonstrate.")
    if len((args.p or []) + (args.at or [])) > 1:
        raise DataError(
            "A plan is best for one quantile or one time, so give -p or --at one value."
        )
    target = {"t": args.at[0]} if args.at else {"p": args.p[0] if args.p else 0.1}
    values = _planning_values(args)
    levels = [row for text in args.level or [] for row in _levels(text, values)]
    units = own_column("units", values.use)
    if any(units in row for row in levels):
        _refuse(args, ("low", "min_failures"), "cannot change the units in --level.")
        if not all(units in row for row in levels):
            raise DataError(f"Give {units}= in every --level, or in none.")
        if args.units not in (None, total := sum(row[units] for row in levels)):
            raise DataError(
                f"The levels have {total:,} units, not {args.units:,}. Leave out -n."
            )
        return evaluate_plan(values, _with_stops(levels, values), **target)
    if args.units is None:
        raise DataError(
            f"Give the number of units with -n, or {units}= in each --level."
        )
    moving = [name for name in values.use if values.use[name] != values.high[name]]
    return optimal_plan(
        values,
        **target,
        n=args.units,
        levels=_with_stops(levels, values) or None,
        kind=args.kind or ("optimum" if len(moving) > 1 else "two-level"),
        low=_lowest(args.low, list(values.use)),
        min_failures=args.min_failures,
    )


def _levels(text: str, values: PlanningValues) -> list[dict[str, Any]]:
    """Read one --level. A stress with several values there makes a level for each."""
    stop, units = (own_column(name, values.use) for name in ("censor_time", "units"))
    text = text.replace("censor-time=", "censor_time=")
    held = {name: use for name, use in values.use.items() if use == values.high[name]}
    typed = [name for name, _ in pairs("level", text)]
    optional = [each for name in typed for each in matches(name, [*held, stop, units])]
    names = [name for name in values.use if name not in held] + optional
    if len(optional) > len(set(optional)):
        raise DataError(
            f"--level {text} gives {max(optional, key=optional.count)} more than once. "
            "Repeat --level for each level."
        )

    def read(name: str, value: str) -> float:
        never_stops = name == stop and value.lower() == "inf"
        return math.inf if never_stops else number(name, value)

    return [
        {**held, **row}
        for row in conditions("level", [pairs("level", text)], names, read)
    ]


def _with_stops(
    levels: list[dict[str, Any]], values: PlanningValues
) -> list[dict[str, Any]]:
    """If some levels have their own stop, give the others --censor-time."""
    stop = own_column("censor_time", values.use)
    if not any(stop in row for row in levels):
        return levels
    return [{stop: values.censor_time, **row} for row in levels]


def _planning_values(args: Namespace) -> PlanningValues:
    factors = parse_formula(args.formula).factors
    names = (name for factor in factors for name in factor.names)
    stresses = [name for name in dict.fromkeys(names) if name not in HELPERS]
    common: dict[str, Any] = {
        "use": _one_condition("use", args.use, stresses),
        "high": _one_condition("high", args.high, stresses),
        "censor_time": args.censor_time,
        "dist": args.dist,
        "sigma": args.sigma,
        "sigma_ratio": args.sigma_ratio,
    }
    chances = {"p_use": args.p_use, "p_high": args.p_high, "slope": args.slope}
    if args.params and all(value is None for value in chances.values()):
        return PlanningValues(args.formula, args.params, **common)
    if args.params or list(chances.values()).count(None) != 1:
        raise DataError(
            "Give the planning values in one way: --params, or --p-use with either "
            "--p-high or --slope, or --p-high with --slope."
        )
    return PlanningValues.from_probabilities(args.formula, **chances, **common)


def _one_condition(
    option: str, texts: Sequence[str], stresses: Collection[str]
) -> dict[str, Any]:
    found = conditions(
        option, [pairs(option, text) for text in texts], stresses, number
    )
    if len(found) > 1:
        raise DataError(f"A plan takes one value of each stress in --{option}.")
    return found[0]


def _lowest(texts: Sequence[str] | None, stresses: list[str]) -> dict[str, Any] | None:
    """Read --low, which need not name every stress."""
    if not texts:
        return None
    typed = [name for text in texts for name, _ in pairs("low", text)]
    named = [stress for name in typed for stress in matches(name, stresses)]
    return _one_condition("low", texts, list(dict.fromkeys(named)) or stresses)


def _demonstration_contents(plan: DemonstrationPlan) -> dict[str, Any]:
    true = [1 - (1 - plan.reliability) / better for better in TIMES_BETTER]
    passing = [
        {"reliability": r, "pass_probability": plan.pass_probability(r)} for r in true
    ]
    return {"kind": "demonstration", **dataclasses.asdict(plan), "passing": passing}


def _contents(plan: Plan) -> dict[str, Any]:
    def parts(of: object, *names: str) -> dict[str, Any]:
        return {name: getattr(of, name) for name in names}

    with collected_warnings():  # JSON has null for a covariance that is undetermined
        covariance = plan.cov_params()
    return {
        **parts(plan.values, "formula", "dist"),
        "params": plan.values.params.to_dict(),
        **parts(plan.values, "sigma", "use", "high", "censor_time"),
        **parts(plan, "kind", "p", "t", "n"),
        "table": plan.table.to_dict("records"),
        **parts(plan, "se", "scaled_variance", "efficiency"),
        "cov_params": covariance.to_dict(),
    }
