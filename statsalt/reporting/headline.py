"""The report's headline, life at use, and the warnings that go with it."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from statsalt.data.formula import is_numeric
from statsalt.data.uses import Fleet, Mission
from statsalt.errors.interfaces import plain_words
from statsalt.graphics.numbers import fraction, percent, rounded
from statsalt.graphics.summary import count
from statsalt.inference.targets import Linear, Target
from statsalt.models.contract import Fitted
from statsalt.models.levels import stresses
from statsalt.models.likelihood import LikelihoodFitted
from statsalt.models.missions import damage_shares, untested_damage
from statsalt.reporting.blocks import Block, Subject, Text, table_of
from statsalt.reporting.groups import ratios
from statsalt.reporting.life import LifeAtUse, Line, lesser_values, settings
from statsalt.reporting.verdict import sentences

_FEW_FAILURES = 15
_MOST_VERDICTS, _MOST_RATIOS, _MOST_FIGURES = 2, 3, 6
# A mode, the base of the logarithm, and the stress.
_POWER_LAW = re.compile(r"""(.+:)?(?:np\.)?log(10)?\((?:Q\(['"])?(.+?)(?:['"]\))?\)""")
_OF_THE_LAW = re.compile("energy|exponent|coefficient")
_WIDE = 10  # the ratio of the upper to the lower confidence limit


def life_section(subject: Subject) -> Iterator[Block]:
    """State life at use, and say in words what that means."""
    life, fitted = subject.life, subject.fitted
    if life is None:
        names = ", ".join(map(str, stresses(fitted.data)))
        yield Text("No use condition was given", "answer")
        yield Text(f"So this page gives no life at use. That needs a value of {names}.")
        return
    first = life.rows[0]
    yield Text(first.title, "question")
    yield Text(life.headline, "answer")
    yield Text(f"{life.interval_name}: {life.interval(first)}", "interval")
    words = [
        f"This is the time by which {fraction(first.p)} of units are expected to have "
        "failed. The interval allows for the limited data, but not for a wrong model."
    ]
    if years := life.in_years(first.value):
        estimate, limits = years.cells("years", life.is_open(years))
        that = limits if life.is_open(years) else f"{estimate} ({limits})"
        words.insert(0, f"That is {that}.")
    if isinstance(first.use, Fleet) and first.use.age.any():
        words.append("Times count from now, and not from new.")
    if not life.unit:
        words.append(f"Times are in the unit of {fitted.data.time_name!r}.")
    if subject.parts.life_note:
        words.append(subject.parts.life_note)
    elif not first.use:
        words.append("The model has no stress, so it is the life as tested.")
    if (q := fitted.own_quantile) is not None:
        words.append(f"A quantile regression gives only the quantile it fitted: {q:g}.")
    yield Text(" ".join(words))
    yield from (
        Text(plain_words(x), style)
        for x, style in sentences(subject.sensitivity, _MOST_VERDICTS)
    )
    for ratio in islice(ratios(subject.res, life), _MOST_RATIOS):
        yield Text(ratio.sentence(life.alpha))


def answers(subject: Subject) -> list[tuple[str, str, str]]:
    """Return the title, estimate and limits of whatever else was asked."""
    if (life := subject.life) is None:
        return []
    # The headline has named the first condition, so only what differs is named again.
    places = life.places
    varied = [
        k for k in settings(places[0]) if any(use[k] != places[0][k] for use in places)
    ]

    def named(row: Any) -> Any:
        return row._replace(use={name: row.use[name] for name in varied})

    life = replace(life, at_times=list(map(named, life.at_times)))
    rows = [
        (named(row).title, life.estimate(row), life.interval(row)) for row in life.rows
    ]
    return [*rows[len(rows) == 1 :], *life.about_times()]


def answer_table(subject: Subject, rows: list[tuple[str, str, str]]) -> list[Block]:
    assert subject.life is not None
    columns = ["", "Estimate", subject.life.interval_name]
    return table_of(pd.DataFrame(rows, columns=columns))


def key_values(subject: Subject) -> Iterator[Line]:
    """Yield the activation energy, shape and their like, by the headline's method."""
    fitted, targets = subject.fitted, _key_targets(subject)
    law_first = sorted(targets, key=lambda name: not _OF_THE_LAW.search(name))
    for name in law_first[:_MOST_FIGURES]:
        ask = partial(fitted.estimate, targets[name], subject.method, pd.RangeIndex(1))
        for value in lesser_values(subject.request.alpha, "two-sided", ask):
            if np.isfinite(value.predicted):
                yield Line(name, value)


def key_figures(subject: Subject) -> Iterator[Block]:
    alpha = subject.request.alpha
    figures = [
        f"{name} {value.write(value.predicted)} ({value.limits(value.write)})"
        for name, value, _ in key_values(subject)
    ]
    if figures:
        yield Text(
            f"The model, with {percent(1 - alpha)} intervals: {'; '.join(figures)}."
        )


def _key_targets(subject: Subject) -> dict[str, Target]:
    fitted = subject.fitted
    targets = {**_exponents(fitted), **fitted.derived()}
    if not any("energy" in name for name in targets):  # it differs between groups, say
        names = fitted.spec.names
        targets |= {
            f"coefficient of {name}": Linear(np.eye(len(names))[[j]] * fitted.data.unit)
            for j, name in enumerate(names)
            if "arrhenius(" in name and "log_sigma" not in name
        }
    if isinstance(subject.use, dict) and fitted.data.sigma_formula is not None:
        assert isinstance(fitted, LikelihoodFitted)
        in_use = fitted.natural(fitted.data.conditions(subject.use))
        targets |= {f"{k} in use": in_use[k] for k in ("shape", "sigma") if k in in_use}
    for name in list(targets):
        mode, colon, kind = name.rpartition(":")
        if kind.endswith("shape"):  # sigma is one over it
            targets.pop(f"{mode}{colon}sigma", None)
        elif kind.startswith(("sd_", "corr")):  # of the random effects
            del targets[name]
    return targets


def _exponents(fitted: Fitted) -> dict[str, Target]:
    """Return the exponent of each inverse power law that stands alone."""
    names, laws = fitted.spec.names, fitted.spec.laws()
    found: dict[str, Target] = {}
    for j, name in enumerate(names):
        if not (term := _POWER_LAW.fullmatch(name)):
            continue
        mode, base, stress = term.groups("")
        if mode in laws and len(laws[mode].design.terms_using(stress)) == 1:
            factor = -laws[mode].unit / (np.log(10) if base else 1)
            row = np.eye(len(names))[[j]] * factor
            found[f"{mode}exponent of {stress}"] = Linear(row)
    return found


def cautions(subject: Subject) -> Iterator[str]:
    """Yield the warnings that follow from the test's size and the answer itself."""
    fitted, life = subject.fitted, subject.life
    yield from map(plain_words, fitted.spec.data.notes + fitted.warnings())
    failures = fitted.spec.records.n_failures
    if 0 < failures < _FEW_FAILURES and not subject.parts.sections:  # as readings have
        yield (
            f"Only {count(failures)} unit(s) failed. So few say little about the "
            "distribution, and the checks on this page could easily miss a wrong model."
        )
    if life is not None:
        yield from _extrapolation(fitted, life)
        yield from _width(life)


def _extrapolation(fitted: Fitted, life: LifeAtUse) -> Iterator[str]:
    data, use = fitted.data, life.places[0]
    if isinstance(use, Mission):
        assert isinstance(fitted, LikelihoodFitted)
        yield from untested_damage(fitted, damage_shares(fitted, use))
        return
    met = data.conditions(life.use).met.columns
    for name, values in stresses(data).items():
        if not is_numeric(values):
            continue
        tested = values[data.weight > 0]
        low, high = tested.min(), tested.max()
        span = f"from {low:g} to {high:g}" if low < high else f"only at {low:g}"
        asked = np.unique(met[name])
        asked = asked[(asked < low) | (asked > high)]
        if isinstance(use, Fleet) and len(asked) > _MOST_FIGURES:
            asked = asked[[0, -1]]
        if outside := [f"{x:g}" for x in asked]:
            yield (
                f"Life at {name} = {', '.join(outside)} is an extrapolation: the test "
                f"ran {span}. It holds only if units fail in the "
                "same way, and by the same law, in use as in the test."
            )


def _width(life: LifeAtUse) -> Iterator[str]:
    row = life.rows[0]
    _, _, lower, upper, side = row.value
    if (life.method == "bounds" or np.isinf(row.predicted)) and lower > 0:
        return  # the headline is this bound, or says why life is infinite
    if (lower == 0 and side != "upper") or (np.isinf(upper) and side != "lower"):
        yield f"The data do not bound the {row.name}: its interval has an open end."
    elif side == "two-sided" and upper > _WIDE * lower:
        yield (
            f"The {row.name} is poorly known: the ends of its interval differ by a "
            f"factor of {rounded(upper / lower, 2)}. Rely on the lower end, not on "
            "the estimate."
        )
