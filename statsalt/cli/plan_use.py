"""What ``statsalt plan`` takes as ``analyze`` does: units, assumed laws, a mission."""

from __future__ import annotations

import re
from argparse import Namespace
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize

from statsalt.analysis.missions import read_use_table
from statsalt.analysis.names import conditions, matches, number, pairs, quantity
from statsalt.analysis.stresses import Stress, meant_value
from statsalt.data import headers
from statsalt.data.formula import HELPERS, evaluate, expression, parse_formula
from statsalt.data.units import (
    CELSIUS,
    HOURS,
    LIFE_KINDS,
    Unit,
    unit_in_header,
    unit_named,
)
from statsalt.data.uses import Mission
from statsalt.errors import DataError, listed, warn
from statsalt.errors.messages import advice
from statsalt.errors.values import named
from statsalt.graphics.numbers import rounded
from statsalt.planning.plan import written

_TIMES = ("at", "censor_time", "test_time")


class Clock:
    """The plan's unit of time. It is hours, unless an option says otherwise."""

    def __init__(self, args: Namespace, notes: list[str]) -> None:
        self.notes, self.unit = notes, args.time_unit and unit_named(args.time_unit)
        if args.time_unit and not (self.unit and self.unit.kind in LIFE_KINDS):
            raise DataError(
                "--time-unit takes a unit such as h, days, cycles or km, not "
                f"{args.time_unit!r}."
            )
        for name in _TIMES:
            if (given := getattr(args, name)) is not None:
                option = "--" + name.replace("_", "-")
                times = [
                    self.read(option, x) for x in (given if name == "at" else [given])
                ]
                setattr(args, name, times if name == "at" else times[0])

    def read(self, what: str, text: str) -> float:
        """Read a time such as 87600, 10y or inf."""
        try:
            return float(text)
        except ValueError:
            value, own = quantity(what, text)
        if own is None or own.kind not in LIFE_KINDS:
            raise DataError(f"{what} takes a time, such as 87600 or 10y, not {text!r}.")
        if own.kind != (unit := self.settle(own)).kind:
            raise DataError(
                f"{what} is in {own.name}, but other times are in {unit.name}. Give it "
                f"in {unit.name}, from how much the product is used."
            )
        return float(f"{own.convert(value, unit):.15g}")

    def settle(self, first: Unit) -> Unit:
        """Return the plan's unit, which the first time that has one decides."""
        if not self.unit:
            self.unit = HOURS if first.kind == HOURS.kind else first
            self.notes.append(
                f"Times are in {self.unit.name}, and so is any that was given with no "
                "unit." + advice(" For another, give {time_unit}.")
            )
        return self.unit


def sigma_of(args: Namespace) -> float | None:
    if args.shape is None:
        return args.sigma
    if args.sigma is not None or args.dist not in ("weibull", "loglogistic"):
        raise DataError(
            "--shape is for Weibull or loglogistic life, in place of --sigma."
            + " For lognormal life give --sigma." * (args.dist == "lognormal")
        )
    return 1 / args.shape


def stresses_of(args: Namespace) -> list[Stress]:
    """Return the formula's stresses or, with no formula, those that --high names."""
    if args.formula is not None:
        factors = parse_formula(args.formula).factors
        names = dict.fromkeys(name for factor in factors for name in factor.names)
        return [_in_formula(n, args.formula) for n in names if n not in HELPERS]
    if not args.high:
        raise DataError("Give the condition of the test, as in --high temp=125C.")
    typed = dict(pair for text in args.high for pair in pairs("high", text))
    found = []
    for name, text in typed.items():
        value, own = quantity(name, text)
        unit = unit_in_header(name, ["temperature"]) or own or unit_in_header(name)
        kind = unit.kind if unit else headers.stress_named(name)
        is_swing = kind == "temperature" and headers.SWING.found_in(name)
        is_thermal = kind == "temperature" and not is_swing
        if is_thermal and unit is None and value > 250:
            raise DataError(f"Give {name} its unit, as in --high {name}={text}K.")
        unit, law = (unit or CELSIUS, "arrhenius") if is_thermal else (unit, "power")
        found.append(Stress(name, pd.Series([value]), kind, unit, law, name, is_swing))
    return found


def _in_formula(name: Any, formula: str) -> Stress:
    quoted = rf"(?:Q\(.)?{re.escape(str(name))}(?:.\))?"
    call = re.search(rf"arrhenius\( *{quoted} *, *(?:unit *= *)?.([CKF])", formula)
    if call:
        unit = unit_named(call[1])
        return Stress(name, pd.Series([np.nan]), "temperature", unit, "arrhenius")
    unit, kind = unit_in_header(name), headers.stress_named(name)
    return Stress(name, pd.Series([np.nan]), kind, unit, "power")


def read_value(stresses: Sequence[Stress], name: str, text: str) -> float:
    """Read a stress's value, which may have a unit such as 55C."""
    stress = next((each for each in stresses if each.name == name), None)
    if stress is None or not re.search(r"\d ?[^\d\s.,e+-]", text, re.IGNORECASE):
        return number(name, text)
    (value, own), unit = quantity(name, text), stress.unit
    if own is None or own == unit:
        return value
    if {own.kind, unit and unit.kind} <= {"percent", "humidity"}:
        return value
    if unit is None or unit.kind != own.kind:
        raise DataError(
            f"{name} is in {unit.name if unit else 'no stated unit'}, so {text} cannot "
            "be put on its scale. Give every value of it in one unit."
        )
    if stress.is_swing:
        own, unit = own._replace(zero=0), unit._replace(zero=0)
    return float(f"{own.convert(value, unit):.13g}")


def one_condition(
    option: str, texts: Sequence[str] | None, stresses: Sequence[Stress]
) -> dict[str, Any]:
    typed, names = (
        [pairs(option, text) for text in texts or []],
        [s.name for s in stresses],
    )
    found = conditions(
        option, typed or [[]], names, lambda *x: read_value(stresses, *x)
    )
    if len(found) > 1:
        raise DataError(f"A plan takes one value of each stress in --{option}.")
    return found[0]


class Laws(NamedTuple):
    """The stresses, with the coefficients that --ea and --exponent assume."""

    stresses: list[Stress]
    high: dict[str, Any]
    #: A steady condition is a mission of one row, with no length.
    mission: Mission

    @classmethod
    def of(cls, args: Namespace, clock: Clock) -> Laws:
        stresses = stresses_of(args)
        high = one_condition("high", args.high, stresses)
        for stress in stresses:
            stress.values = pd.Series([high[stress.name]])
        _assume(args, stresses)
        if args.mission is None:
            steady = one_condition("use", args.use, stresses)
            for each in (each for each in stresses if each.is_thermal):
                if meant := meant_value(each, steady[each.name]):
                    raise DataError(
                        "--use seems to be on another scale than --high. Give its "
                        f"unit, as in --use {each.name}={meant}."
                    )
            use = Mission(steady, duration=1)
            use.length = None
            return cls(stresses, high, use)
        if args.use:
            raise DataError("Give --use or --mission, not both.")
        table = read_use_table(args.mission, "mission", clock.notes)
        for own in filter(None, map(table.time_unit, table.sheet.free())):
            clock.settle(own)
        mission = table.use(stresses, clock.unit or None)
        assert isinstance(mission, Mission)
        return cls(stresses, high, mission)

    @property
    def varied(self) -> list[Stress]:
        """The stresses that are not the same in use as on test."""
        table = self.mission.table
        return [s for s in self.stresses if (table[s.name] != self.high[s.name]).any()]

    def rates(self, table: pd.DataFrame) -> Any:
        """Return the damage that each row does in the time that the test does 1."""
        logs = np.zeros(len(table))
        for stress in self.varied:
            if stress.assumed is None:
                how = "--ea 0.7" if stress.is_thermal else f"--exponent {stress.name}=3"
                raise DataError(f"Assume the {stress.slope}, as in {how}.")
            values = np.append(
                self.high[stress.name], table[stress.name].to_numpy(float)
            )
            with np.errstate(all="ignore"):
                term = evaluate(expression(stress.term), {stress.name: values}, {})
            if np.isnan(term).any() or np.isinf(term[0]):
                raise DataError(
                    f"The law of {stress.name} does not reach from {values[0]:g} to "
                    f"{values.min():g}. Check the signs and the units."
                )
            logs += stress.sign * stress.assumed * (term[0] - term[1:])
        return np.exp(logs)

    @property
    def damage(self) -> Any:
        return self.mission.shares * self.rates(self.mission.table)

    def acceleration(self) -> float:
        if not 0 < (rate := float(self.damage.sum())) < np.inf:
            raise DataError(
                "By these laws the use has no acceleration. Check its values."
            )
        if (
            share := self.damage[self.rates(self.mission.table) > 1].sum() / rate
        ) > 0.5:
            warn(
                f"{share:.0%} of the damage in use comes from conditions harsher than "
                "the test's, so the test does not show what happens there."
            )
        return 1 / rate

    def steady_use(self, notes: list[str]) -> dict[str, Any]:
        """Return the one condition that ages units as fast as the mission does."""
        table = self.mission.table
        use, moving = (
            table.iloc[0].to_dict(),
            [n for n in table if table[n].nunique() > 1],
        )
        if len(moving) > 1:
            raise DataError(
                f"The mission varies {listed(moving)}, so no one condition stands for "
                "it in a plan. Give --use in its place."
            )
        if moving:
            (name,), rate = moving, self.damage.sum()

            def excess(value: float) -> float:
                return self.rates(pd.DataFrame([{**use, name: value}]))[0] - rate

            found = optimize.brentq(excess, table[name].min(), table[name].max())
            use[name] = float(f"{found:.6g}")
            notes.append(
                f"The plan is for use at {written(use)}, which by the assumed law ages "
                "units as fast as the mission does."
            )
        return use

    def shares(self) -> pd.DataFrame:
        damage = self.damage / self.damage.sum()
        return self.mission.table.assign(
            time_share=self.mission.shares, damage_share=damage
        )

    def in_words(self) -> str:
        assumed = [f"the {s.slope} is {s.assumed:g}" for s in self.varied]
        return (
            f"The test at {written(self.high)} ages units "
            f"{rounded(self.acceleration(), 4)} times as fast as use does"
            + f", if {' and '.join(assumed)}" * bool(assumed)
            + "."
        )


def _assume(args: Namespace, stresses: list[Stress]) -> None:
    thermal = [each for each in stresses if each.is_thermal]
    if args.ea is not None and len(thermal) != 1:
        raise DataError(
            f"--ea is for one temperature, and there are {len(thermal)}. Name it, as "
            "in --high temp=125C, with arrhenius() in any formula."
        )
    for stress in thermal:
        stress.assumed = args.ea
    others = [each for each in stresses if not each.is_thermal]
    for name, value in map(named, args.exponent or []):
        found = [s for s in others if not name or matches(name, [s.name])]
        if len(found) != 1:
            raise DataError(
                "--exponent must name a stress that is not a temperature. Those are "
                f"{listed([each.name for each in others]) or 'none'}."
            )
        found[0].assumed = number("--exponent", value)
