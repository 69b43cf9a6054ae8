"""What an engineer asks beyond the lives: the law, the groups, and the verdict."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from statsalt.cli import pipeline
from statsalt.cli.analyze.model import FACTOR
from statsalt.cli.analyze.reading import Reading
from statsalt.cli.analyze.stresses import Stress
from statsalt.inference.estimate import Estimate
from statsalt.inference.targets import Linear
from statsalt.models.contract import fitted_of
from statsalt.models.levels import numeric_stresses
from statsalt.reporting.groups import Ratio, ratios
from statsalt.reporting.life import (
    Demonstration,
    LifeAtUse,
    Value,
    at_use,
    demonstrations,
    lesser_values,
)

_MOST_CONDITIONS = 8


class Line(NamedTuple):
    """A feature of the model. ``is_time`` says that it has the unit of time."""

    title: str
    value: Value
    is_time: bool = False


class Answer(NamedTuple):
    """All but the lives, reliabilities and rates, which are the report's too."""

    means: list[tuple[dict[str, Any], Value]]
    lines: list[Line]
    ratios: list[Ratio]
    demonstrations: list[Demonstration]

    @property
    def is_demonstrated(self) -> bool | None:
        met = [each.is_met for each in self.demonstrations]
        return all(met) if met else None


def gather(
    reading: Reading, stresses: list[Stress], res: Any, life: LifeAtUse
) -> Answer:
    """Work out the rest of the answer. What cannot be estimated is left out."""
    args, side = reading.args, life.rows[0].value.side
    mean = partial(res.get_prediction, life.use, which="mean", **life.how)
    lines: list[Line] = []
    if not args.json:  # it has no key for these, whose intervals are most of the work
        lines += [*_slopes(stresses, res, life), *_factors(reading, res, life)]
        lines += [] if reading.response else _distribution(res, life)
    return Answer(
        list(zip(life.places, lesser_values(life.alpha, side, mean), strict=False)),
        [line for line in lines if np.isfinite(line.value.predicted)],
        list(ratios(res, life)),
        demonstrations(res, life, args.require),
    )


def _slopes(stresses: list[Stress], res: Any, life: LifeAtUse) -> Iterator[Line]:
    fitted = fitted_of(res)
    names = fitted.spec.names
    for stress in stresses:
        for place, name in enumerate(names):
            mode = name.removesuffix(stress.term)
            if mode == name or mode[-1:] not in ":":
                continue
            row = np.eye(len(names))[[place]] * stress.sign * fitted.data.unit

            def ask(row: Any = row) -> Estimate:
                method = fitted.method(*life.how.values())
                return fitted.estimate(Linear(row), method, pd.RangeIndex(1))

            title = stress.slope + f", mode {mode[:-1]}" * bool(mode)
            for value in lesser_values(life.alpha, "two-sided", ask):
                yield Line(title[0].upper() + title[1:], value)


def _factors(reading: Reading, res: Any, life: LifeAtUse) -> Iterator[Line]:
    """Yield how many times faster each tested condition is than the first in use."""
    use, data = life.places[0], fitted_of(res).data
    names = [name for name in use if name not in (FACTOR, *reading.having("group"))]
    if not names:
        return
    tested = data.frame[names].drop_duplicates().sort_values(names).to_dict("records")
    if len(tested) > _MOST_CONDITIONS:
        tested = [tested[0], tested[-1]]
    tests = pd.DataFrame([{**use, **each} for each in tested])
    ask = partial(res.acceleration_factor, use, tests, **life.how)
    values = lesser_values(life.alpha, "two-sided", ask)
    for each, value in zip(tested, values, strict=False):
        yield Line(f"Acceleration factor{at_use(each)}", value)


def _distribution(res: Any, life: LifeAtUse) -> Iterator[Line]:
    """Yield the shape and the characteristic life, or their like."""
    fitted, use = fitted_of(res), life.places[0]
    dist = fitted.distribution()[0].capitalize()
    titles = {
        "shape": f"{dist} shape",
        "sigma": "Sigma of log life",
        "scale": ("Median life" if dist == "Loglogistic" else "Characteristic life"),
    }
    names = list(fitted.natural(fitted.data.conditions(use)))
    ask = partial(res.natural_params, use, **life.how)
    found = lesser_values(life.alpha, "two-sided", ask)
    for name, value in reversed(list(zip(names, found, strict=False))):
        mode, _, kind = name.rpartition(":")
        if kind in titles and value.lower != value.upper:
            title = titles[kind] + at_use(use) * (kind == "scale")
            yield Line(title + f", mode {mode}" * bool(mode), value, kind == "scale")


def worries(reading: Reading, res: Any) -> Iterator[str]:
    """Yield the doubts that follow from how the model was chosen."""
    job = reading.job
    if job.fitting[0] == "fit_bounds" and fitted_of(res).spec.records.n_failures:
        fix = " Assuming the law's slope, with --ea or --exponent, may give one."
        yield (
            "Too few conditions had failures for the whole model, so where there is no "
            "estimate there are only bounds." + fix * _lacks_a_slope(fitted_of(res))
        )
    for name in reading.having("group"):
        yield (
            f"The groups of {name!r} are taken to share one shape and one law, so that "
            "their lives differ by a constant factor."
        )


def _lacks_a_slope(fitted: Any) -> bool:
    """Whether the effect of a stress, rather than of a group, has no estimate."""
    data, names = fitted.data, fitted.spec.names
    terms = tuple(t for x in numeric_stresses(data) for t in data.design.terms_using(x))
    slopes = np.eye(len(names))[[name.endswith(terms) for name in names]]
    return bool(terms) and not np.isfinite(fitted.value(Linear(slopes))).all()


def contents(reading: Reading, found: Answer) -> dict[str, Any]:
    """Return the keys that ``--json`` has beyond those of ``statsalt fit``."""
    return {
        "reading": {name: role for name, (role, _) in reading.listed_roles().items()},
        "mean_life_at_use": [
            {"use": use, **pipeline.numbers(value)} for use, value in found.means
        ],
        "group_ratios": [
            {"group": each.group, "over": each.other, **pipeline.numbers(each.value)}
            for each in found.ratios
        ],
        "demonstrated": found.is_demonstrated,
    }
