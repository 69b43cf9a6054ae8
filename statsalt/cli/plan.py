"""``statsalt plan``: from planning values to stresses and units, or a demonstration."""

from __future__ import annotations

import dataclasses
import math
from argparse import Namespace
from collections.abc import Iterator, Sequence
from typing import Any

from statsalt.analysis.contents import as_json
from statsalt.analysis.names import conditions, matches, pairs
from statsalt.analysis.stresses import Stress
from statsalt.cli.output import interface_of, show, show_json, spelt, tell
from statsalt.cli.plan_use import (
    Clock,
    Laws,
    one_condition,
    read_value,
    sigma_of,
    stresses_of,
)
from statsalt.data.formula import expression, parse_formula
from statsalt.errors import DataError, check_positive, listed
from statsalt.errors.interfaces import plain_words
from statsalt.graphics.numbers import duration
from statsalt.graphics.summary import summary_for
from statsalt.planning import (
    DemonstrationPlan,
    Plan,
    PlanningValues,
    demonstration_plan,
    evaluate_plan,
    optimal_plan,
)
from statsalt.planning.demonstration import TIMES_BETTER, rounded_up, success_run
from statsalt.planning.levels import own_column
from statsalt.planning.plan import written
from statsalt.reporting.destination import check_destination
from statsalt.reporting.plan import write_plan_report
from statsalt.reporting.warnings import collected_warnings

_FOR_DEMONSTRATING = ("confidence", "test_time", "failures", "acceleration")
_LABELS = ("oven", "chamber", "label")
_MOST_ROWS = 20
_FOR_ESTIMATING = (
    "formula", "use", "high", "low", "censor_time", "p", "level", "kind",
    "min_failures", "precision", "params", "p_use", "p_high", "slope", "sigma_ratio",
    "sensitivity", "simulate", "seed",
)  # fmt: skip


def run(args: Namespace) -> None:
    """Find the plan, print it, and write the files that are wanted."""
    if args.report is not None:
        check_destination(args.report, takes_workbook=False)
    plan: Plan | DemonstrationPlan | None = None
    findings: list[str] = []
    checks: list[Any] = []
    notes: list[str] = []
    clock = Clock(args, notes)
    with collected_warnings() as warned:
        if args.demonstrate:
            laws = _demonstration_laws(args, clock)
            plan = _demonstration(args, laws)
            contents = _demonstration_contents(plan) | _mission_contents(args, laws)
            if laws:
                findings, checks = [laws.in_words()], _shares(args, laws)
        elif args.formula is None and args.censor_time is None:
            findings, contents = _equivalent(args, clock)
        else:
            plan = _plan(args, clock)
            needed = None
            if args.precision is not None:
                needed = plan.sample_size(args.precision)
                findings.append(
                    f"A 95% interval within a factor of {args.precision:g} of the "
                    f"estimate needs {needed:,} units."
                )
            checks, checked = _checks(plan, args)
            contents = {**_contents(plan), "sample_size": needed, **checked}
        if plan and args.report is not None:
            in_brief = [*findings, *map(plain_words, notes), *_in_brief(contents)]
            write_plan_report(plan, args.report, args.line, in_brief, [*warned])
        if plan and args.save is not None:
            plan.save(args.save)
    interface = interface_of(args)
    warned = list(dict.fromkeys(filter(None, map(interface.word, warned))))
    if clock.unit:
        contents["time_unit"] = clock.unit.name
    if args.json:
        show_json(as_json({**contents, "warnings": warned}))
    else:
        texts = [*([plan.summary()] if plan else []), *findings, *checks]
        show(
            "\n\n".join(
                x if isinstance(x, str) else summary_for(interface, x) for x in texts
            )
        )
    for message in notes:
        tell("note", interface.word(message))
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


def _has_laws(args: Namespace) -> bool:
    return any(each is not None for each in (args.ea, args.exponent, args.mission))


def _time_in_use(args: Namespace, laws: Laws | None) -> float | None:
    if len(args.at or []) > 1:
        raise DataError("Give --at one time.")
    return (
        check_positive("--at", args.at[0]) if args.at else laws and laws.mission.length
    )


def _equivalent(args: Namespace, clock: Clock) -> tuple[list[str], dict[str, Any]]:
    """Return the time on test that stands for the use, in words and for JSON."""
    others = [n for n in _FOR_ESTIMATING if n not in ("use", "high")]
    others += ["units", "sigma", "shape", "report", "save", *_FOR_DEMONSTRATING]
    _refuse(args, others, "is for a test with --demonstrate, or with --censor-time.")
    laws = Laws.of(args, clock)
    if (t := _time_in_use(args, laws)) is None:
        raise DataError("Say how long the use lasts, as in --at 10y.")
    time, unit = t / laws.acceleration(), clock.unit.name if clock.unit else ""
    use = "use" if args.mission is None else "the mission"
    answer = (
        f"{rounded_up(time)} {unit}".rstrip() + f" at {written(laws.high)} do the "
        f"damage of {duration(t, unit)} of {use}."
    )
    caution = "That is assumed, and a test at one stress cannot check it."
    contents = {"kind": "equivalent", "t": t, "test_time": time, "high": laws.high}
    contents |= {"acceleration": laws.acceleration(), **_mission_contents(args, laws)}
    return [answer, f"{laws.in_words()} {caution}", *_shares(args, laws)], contents


def _mission_contents(args: Namespace, laws: Laws | None) -> dict[str, Any]:
    return (
        {"mission": laws.shares().to_dict("records")} if laws and args.mission else {}
    )


def _shares(args: Namespace, laws: Laws) -> list[str]:
    """Write the mission's rows that do the most damage."""
    if args.mission is None:
        return []
    table = laws.shares().reset_index(drop=True)
    shown = table.loc[table["damage_share"].nlargest(_MOST_ROWS).index].sort_index()
    shown = shown.rename(columns={"time_share": "time", "damage_share": "damage"})
    shares = dict.fromkeys(["time", "damage"], "{:.1%}".format)
    text = shown.to_string(index=False, formatters=shares, float_format="{:g}".format)  # type: ignore[call-overload]
    rest = f"\nand {len(table) - len(shown):,} more rows" * (len(table) > len(shown))
    return [text + rest]


def _demonstration(args: Namespace, laws: Laws | None) -> DemonstrationPlan:
    t, sigma = _time_in_use(args, laws), sigma_of(args)
    is_sized = args.units is not None or args.test_time is not None
    if len(args.demonstrate) > 1 or args.confidence is None or (is_sized and not t):
        raise DataError(
            "A demonstration needs one reliability, one time and a confidence, as in "
            "--demonstrate 0.99 --at 87600 --confidence 90"
            + ". Without -n and --test-time it is a success run, and needs no time."
            * is_sized
        )
    if not 1 < args.confidence < 100:
        raise DataError(
            "--confidence is a percentage above 1 and below 100, such as 90."
        )
    given = 1 if args.acceleration is None else args.acceleration
    common = {
        "reliability": args.demonstrate[0],
        "confidence": args.confidence / 100,
        "failures": args.failures or 0,
        "acceleration": laws.acceleration() if laws else given,
    }
    if not t or (not is_sized and (sigma is None or laws)):
        return success_run(t=t, **common)
    if (args.units is None) == (args.test_time is None):
        raise DataError(
            "Give exactly one of -n and --test-time: the plan finds the other."
        )
    sized = {"n": args.units, "test_time": args.test_time}
    return demonstration_plan(t=t, dist=args.dist, sigma=sigma, **sized, **common)


def _demonstration_laws(args: Namespace, clock: Clock) -> Laws | None:
    others = [name for name in _FOR_ESTIMATING if name not in ("use", "high")]
    _refuse(args, others, "has no part in a demonstration. Leave it out.")
    if not _has_laws(args):
        _refuse(
            args, ["use", "high"], "has no part in a demonstration, unless with --ea."
        )
        return None
    _refuse(args, ["acceleration"], "follows from the assumed laws. Leave it out.")
    return Laws.of(args, clock)


def _plan(args: Namespace, clock: Clock) -> Plan:
    _refuse(args, _FOR_DEMONSTRATING, "is only for a test with --demonstrate.")
    if args.censor_time is None:
        raise DataError("Say when the test stops, with --censor-time.")
    if len((args.p or []) + (args.at or [])) > 1:
        raise DataError(
            "A plan is best for one quantile or one time, so give -p or --at one value."
        )
    target = {"t": args.at[0]} if args.at else {"p": args.p[0] if args.p else 0.1}
    values = _planning_values(args, clock)
    stresses = [each for each in stresses_of(args) if each.name in values.use]
    levels = [
        row
        for text in args.level or []
        for row in _levels(text, values, stresses, clock)
    ]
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
        low=_lowest(args.low, stresses),
        min_failures=args.min_failures,
    )


def _levels(
    text: str, values: PlanningValues, stresses: list[Stress], clock: Clock
) -> list[dict[str, Any]]:
    """Read one --level. A stress with several values there makes a level for each."""
    stop, units = (own_column(name, values.use) for name in ("censor_time", "units"))
    text = text.replace("censor-time=", "censor_time=")
    held = {name: use for name, use in values.use.items() if use == values.high[name]}
    typed = [name for name, _ in pairs("level", text)]
    labels = [name for name in _LABELS if name not in values.use]
    allowed = [*held, stop, units, *labels]
    optional = [each for name in typed for each in matches(name, allowed)]
    names = [name for name in values.use if name not in held] + optional
    if len(optional) > len(set(optional)):
        raise DataError(
            f"--level {text} gives {max(optional, key=optional.count)} more than once. "
            "Repeat --level for each level."
        )

    def read(name: str, value: str) -> Any:
        if name in labels:
            return value
        return (
            clock.read(name, value)
            if name == stop
            else read_value(stresses, name, value)
        )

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


def _planning_values(args: Namespace, clock: Clock) -> PlanningValues:
    formula, slope = args.formula, args.slope
    if _has_laws(args):
        _refuse(
            args, ["slope", "params"], "does not go with --ea, --exponent or --mission."
        )
        laws = Laws.of(args, clock)
        use, high = laws.steady_use(clock.notes), laws.high
        formula = formula or " + ".join(each.term for each in laws.varied) or "1"
        slope = _slopes(formula, laws)
        if args.formula is None:  # a stress that is the same throughout has no term
            use, high = (
                {s.name: at[s.name] for s in laws.varied} for at in (use, high)
            )
    else:
        stresses = stresses_of(args)
        use, high = (
            one_condition(o, getattr(args, o), stresses) for o in ("use", "high")
        )
    common: dict[str, Any] = {
        "use": use,
        "high": high,
        "censor_time": args.censor_time,
        "dist": args.dist,
        "sigma": sigma_of(args),
        "sigma_ratio": args.sigma_ratio,
    }
    chances = {"p_use": args.p_use, "p_high": args.p_high, "slope": slope}
    if args.params and all(value is None for value in chances.values()):
        return PlanningValues(formula, args.params, **common)
    if args.params or list(chances.values()).count(None) != 1:
        raise DataError(
            "Give the planning values in one way: --params, or --p-use with either "
            "--p-high or --slope, or --p-high with --slope. --ea counts as --slope."
        )
    return PlanningValues.from_probabilities(formula, **chances, **common)


def _slopes(formula: str, laws: Laws) -> list[float]:
    """Return each term's coefficient, from the assumed energy and exponents."""
    laws.rates(laws.mission.table)  # which says what is still to be assumed
    known = {
        expression(each.term).code: each.sign * each.assumed
        for each in laws.stresses
        if isinstance(each.assumed, int | float)
    }
    terms = [term.name() for term in parse_formula(formula).terms if term.factors]
    found = [matches(term.replace('"', "'"), known) for term in terms]
    if not all(found):
        raise DataError(
            f"--ea and --exponent give the slopes of {listed(known)}, but the formula "
            f"has {listed(terms)}. Give --slope for each term, and --use."
        )
    return [known[term] for (term,) in found]


def _lowest(
    texts: Sequence[str] | None, stresses: list[Stress]
) -> dict[str, Any] | None:
    """Read --low, which need not name every stress."""
    if not texts:
        return None
    typed = [name for text in texts for name, _ in pairs("low", text)]
    named = [s for s in stresses if any(matches(name, [s.name]) for name in typed)]
    return one_condition("low", texts, named or stresses)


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
