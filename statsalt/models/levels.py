"""The distinct conditions of a test, and lines through them along one stress."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from statsalt.core.censoring import ConstantStress, Lifetimes
from statsalt.core.distributions import Array, Pair
from statsalt.core.floating import quietly
from statsalt.data.conditions import Conditions, Missions
from statsalt.data.formula import is_numeric
from statsalt.data.life_data import LifeData
from statsalt.errors import DataError, listed
from statsalt.graphics import style
from statsalt.graphics.life_stress import Curve, Mark, Units, life_stress_figure
from statsalt.models import arguments

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_NAMES_AN_END = re.compile("lo|low|lower|left|start", re.I)


@dataclass(frozen=True, eq=False)
class Levels:
    """Records with a count above zero, grouped by their raw columns."""

    #: The records' positions in the data, and the level of each.
    rows: Array
    group: Array
    #: The position of each level's first record.
    first: Array
    #: Each level's raw values.
    columns: dict[Any, Any]

    @classmethod
    def of(cls, data: LifeData, columns: Mapping[Any, Any] | None = None) -> Levels:
        """Group by ``columns``; the default is every stress. Levels are sorted."""
        columns = stresses(data) if columns is None else columns
        rows = np.flatnonzero(data.weight > 0)
        group = np.zeros(len(rows), dtype=np.int64)
        for values in columns.values():
            codes, distinct = pd.factorize(values[rows], sort=True)
            group = pd.factorize(group * len(distinct) + codes, sort=True)[0]
        first = np.empty(group.max() + 1, dtype=np.intp)
        first[group[::-1]] = rows[::-1]
        return cls(rows, group, first, {k: v[first] for k, v in columns.items()})

    def __len__(self) -> int:
        return len(self.first)

    @cached_property
    def members(self) -> list[Array]:
        """The positions of each level's records."""
        order = np.argsort(self.group, kind="stable")
        return np.split(self.rows[order], np.cumsum(np.bincount(self.group))[:-1])

    @property
    def index(self) -> pd.Index:
        """The levels as the index of a table."""
        if not self.columns:
            return pd.RangeIndex(1)
        return pd.DataFrame(self.columns).set_index(list(self.columns)).index

    def total(self, values: Array) -> Array:
        """Add up a value for each of the data's records within levels."""
        return np.bincount(self.group, values[self.rows], len(self))

    def name(self, level: Any) -> str:
        """Write a level, as in "celsius = 150, volts = 200"."""
        return described(self.columns, level)


def stresses(data: LifeData, without: Collection[Any] = ()) -> dict[Any, Any]:
    """Return the raw columns, less the constant of a design given as a matrix."""
    return {
        name: values
        for name, values in data.columns.items()
        if name not in without and (data.formula or (values != values[0]).any())
    }


def numeric_stresses(data: LifeData) -> list[Any]:
    """List the stresses that a line can be drawn against."""
    return [
        name
        for name, values in stresses(data).items()
        if is_numeric(values) and not data.design.is_categorical(name)
    ]


def described(columns: Mapping[Any, Any], row: int, named: bool = True) -> str:
    """Write one row of raw columns, with their names or as bare values."""
    parts = []
    for name, values in columns.items():
        value = values[row]
        digits = 6 if isinstance(value, float) and value % 1 else 15
        text = f"{value:.{digits}g}" if isinstance(value, float) else str(value)
        parts.append(f"{name} = {text}" if named else text)
    return ", ".join(parts) or "all units"


def named_use(
    at: Conditions, names: Collection[Any], row: int, named: bool = True
) -> str:
    """Write one condition as ``described`` does, or name a mission or a fleet."""
    if at.blend is None:
        return described(
            {n: at.columns[n] for n in names if n in at.columns}, row, named
        )
    if isinstance(at.blend, Missions) and len(at.blend.starts) > 1:
        return f"mission {at.blend.chosen[row]}"
    return f"the {at.blend.kind}"


def where_used(at: Conditions, names: Collection[Any]) -> str:
    """Write the first condition after its preposition, as in "at celsius = 130"."""
    word = "at" if at.blend is None else {"mission": "on", "fleet": "in"}[at.blend.kind]
    return f"{word} {named_use(at, names, 0)}"


def time_label(data: LifeData) -> str:
    """Name the time axis after the response, unless that is a name like "lower"."""
    return "time" if _NAMES_AN_END.fullmatch(data.time_name) else data.time_name


@quietly
def moved(here: Lifetimes, there: Lifetimes, places: Array, y: Array) -> Array:
    """Return the log times, at the rows ``places`` of ``there``, as likely as ``y``.

    ``y`` holds one log time for each row of ``here``. Open ends stay open.
    """
    if isinstance(here, ConstantStress) and isinstance(there, ConstantStress):
        stretch = np.exp(there.spread[places] - here.spread)
        return there.location[places] + (y - here.location) * stretch
    rows, found = np.flatnonzero(np.isfinite(y)), y.copy()
    p = np.clip(here.cdf(rows, y[rows]), 1e-300, 1 - 1e-16)
    found[rows] = there.log_quantile(places[rows], p)
    return found


@dataclass(frozen=True, eq=False)
class StressLine:
    """What a figure of life against one stress needs to know of the data."""

    data: LifeData
    stress: Any
    #: One condition, which holds the other stresses' values.
    held: Conditions
    use: Conditions | None

    @classmethod
    def of(cls, data: LifeData, stress: Any, use: Any, at: Any) -> StressLine:
        """Hold the others at ``at``, or else as in use, or else at a tested level."""
        stress = arguments.stress_column(data, stress)
        others = stresses(data, without=[stress])
        if isinstance(use, Mapping | pd.Series) and isinstance(at, Mapping):
            use = {**at, **dict(use)}
        use = None if use is None else data.conditions(use, "use")
        if at is not None:
            held = arguments.held_conditions(data, stress, at)
        elif use is not None:
            held = use.usual
        else:
            levels = Levels.of(data, others)
            failures = levels.total(data.weight * (data.upper < np.inf))
            held = data.conditions(None).take(levels.first[[failures.argmax()]])
        if varied := [n for n in others if len(pd.unique(held.columns[n])) > 1]:
            raise DataError(
                f"One figure holds {listed(varied)} at one value, and "
                f"{'use' if at is None else 'at'} has several. Draw a figure for each."
            )
        return cls(data, stress, held, use)

    @property
    def others(self) -> dict[Any, Any]:
        """The data's other stresses."""
        return stresses(self.data, without=[self.stress])

    @property
    def title(self) -> str | None:
        """State the values at which the other stresses are held."""
        held = {name: self.held.columns[name] for name in self.others}
        return style.plain(f"At {described(held, 0)}") if held else None

    @property
    def in_use(self) -> Array:
        """The stress in each use condition, or a mission's or fleet's extremes."""
        if self.use is None:
            return np.zeros(0)
        values = np.unique(np.asarray(self.use.met.columns[self.stress], float))
        return values if self.use.blend is None else values[[0, -1]]

    def grid(self) -> Array:
        """Return stresses that span the tested ones and reach to use."""
        tested = self.data.columns[self.stress][self.data.weight > 0]
        ends = np.append([tested.min(), tested.max()], self.in_use)
        return np.union1d(style.stress_grid(ends, 31), self.in_use)

    def along(self, values: Array) -> Conditions:
        return self.held.along(self.stress, values)

    def marks(self) -> list[Mark]:
        if self.use is not None and self.use.blend is not None:
            low, high = self.in_use
            span = " to ".join(map(style.number, np.unique(self.in_use)))
            label = f"The {self.use.blend.kind}: {span}"
            return [
                Mark(low, label)
                if low == high
                else Mark(None, None, (low, high), label)
            ]
        label = "Use: " + ", ".join(map(style.number, self.in_use))
        return [Mark(x, None if i else label) for i, x in enumerate(self.in_use)]

    @cached_property
    def moved_note(self) -> str | None:
        """Say so if some records were tested at other settings than those held."""
        differs = any(
            (np.asarray(values) != self.held.columns[name][0]).any()
            for name, values in self.others.items()
        )
        return "Times moved by the fit\nto the title's setting" if differs else None

    def moved_times(self, lifetimes: Callable[[Conditions | None], Lifetimes]) -> Pair:
        """Return each record's log times, as the fit has them at the held setting."""
        data = self.data
        if not self.moved_note:
            return data.lower, data.upper
        here = lifetimes(None)
        there = lifetimes(self.along(data.columns[self.stress]))
        move = partial(moved, here, there, np.arange(len(data)))
        return move(data.lower), move(data.upper)

    def units(self, rows: Array, times: Pair | None = None, **look: Any) -> Units:
        """Return some records to draw, at their own log times or at ``times``."""
        data = self.data
        with np.errstate(over="ignore"):
            lower, upper = (np.exp(y[rows]) for y in times or (data.lower, data.upper))
        stress = data.columns[self.stress][rows]
        # Then the failures lie far below the median, and yet the fit may be good.
        if (running := np.average(data.upper == np.inf, weights=data.weight)) > 0.8:
            look.setdefault(
                "running", f"Still running ({np.floor(100 * running):g}% of units)"
            )
        return Units(stress, lower, upper, data.weight[rows], **look)

    def figure(self, units: list[Units], curves: list[Curve], **own: Any) -> Figure:
        """Draw these. ``own`` are further keywords of ``life_stress_figure``."""
        own = {"time_label": time_label(self.data), "marks": self.marks(), **own}
        own = {"title": self.title, "legend_title": self.moved_note, **own}
        return life_stress_figure(units, curves, stress_label=str(self.stress), **own)

    def straighten(
        self, location: Callable[[Conditions], Array] | None = None
    ) -> Callable[[Array], Array]:
        """Return the function of the stress in which the law is linear.

        That is its term in the formula, or the fitted ``location`` if an offset
        bends the line. A law with several terms is curved on its first.
        """

        def term(values: Array) -> Array:
            exog, offset, _ = self.data.rows_at(self.along(values))
            moving = np.flatnonzero(np.ptp(exog, axis=0))
            shapes = (exog - exog[0])[:, moving] / np.ptp(exog[:, moving], axis=0)
            if moving.size > 1 and np.linalg.matrix_rank(shapes, tol=1e-8) > 1:
                parts = self.data.design.terms.values()
                moving = np.intersect1d(
                    moving, [s.start for s in parts if s.stop == s.start + 1]
                ).astype(int)
            elif location is not None and offset is not None and np.ptp(offset):
                return location(self.along(values))
            return exog[:, moving[0]] if moving.size else values

        return term
