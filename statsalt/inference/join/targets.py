"""Targets of the join-point model, and the linear ones that they are in a gap."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from statsalt.core.distributions import Array, Pair
from statsalt.core.join.likelihood import hinge_and_step
from statsalt.inference.targets import Combination, Life, Linear, Target


@dataclass(frozen=True, eq=False)
class Bent(Target):
    """``line`` + unit c (term - s)+, where c is at ``place`` and s follows it."""

    line: Linear
    term: Array
    place: int
    unit: float

    @property
    def size(self) -> int:
        return len(self.term)

    def evaluate(self, params: Array) -> Pair:
        value, gradient = self.line.evaluate(params)
        change = self.unit * params[..., self.place, None]
        hinge, step = hinge_and_step(self.term, params[..., self.place + 1])
        gradient = gradient.copy()
        gradient[..., self.place] = self.unit * hinge
        gradient[..., self.place + 1] = -change * step
        return value + change * hinge, gradient

    def take(self, rows: Array) -> Bent:
        return replace(self, line=self.line.take(rows), term=self.term[rows])


def _leaves(target: Target) -> Iterator[Target]:
    if isinstance(target, Life):
        yield from _leaves(target.location)
    elif isinstance(target, Combination):
        for _, part in target.parts:
            yield from _leaves(part)
    else:
        yield target


def terms_of(target: Target) -> Array:
    """Return the values of the bending term at which a target looks at life."""
    terms = [leaf.term for leaf in _leaves(target) if isinstance(leaf, Bent)]
    return np.concatenate([[], *terms])


def _rewritten(target: Target, change: Callable[[Linear | Bent], Linear]) -> Target:
    if isinstance(target, Life):
        location, spread = (
            _rewritten(part, change) for part in (target.location, target.spread)
        )
        return replace(target, location=location, spread=spread)
    if isinstance(target, Combination):
        parts = tuple((w, _rewritten(part, change)) for w, part in target.parts)
        return replace(target, parts=parts)
    assert isinstance(target, Linear | Bent)
    return change(target)


def when_split(target: Target, place: int, level: float, join: float) -> Target:
    """Rewrite a target for free lines split at ``level``, that cross near ``join``.

    The jump between the lines takes the join's place in the parameters.
    """

    def change(leaf: Linear | Bent) -> Linear:
        if isinstance(leaf, Linear):
            return leaf
        rows, above = leaf.line.rows.copy(), leaf.unit * (leaf.term > join)
        rows[:, place], rows[:, place + 1] = above * (leaf.term - level), above
        return replace(leaf.line, rows=rows)

    return _rewritten(target, change)


def when_joined(target: Target, place: int, join: float) -> Target:
    """Rewrite a target for lines that meet at ``join``, which is no parameter."""

    def change(leaf: Linear | Bent) -> Linear:
        assert isinstance(leaf, Linear)
        return replace(leaf, rows=np.delete(leaf.rows, place + 1, axis=1))

    return _rewritten(when_split(target, place, join, join), change)
