"""The one stop: every doubt, and each reading of the table that has been tried.

A check raises an error at its own doubt, with remedies. Here each remedy is applied and
the table read again, until it is read to the end. A reading that meets evidence which
it does not explain comes to no end, and so is not offered.
"""

from __future__ import annotations

import heapq
import re
from collections.abc import Callable
from dataclasses import replace
from itertools import count
from typing import Any, NamedTuple

from statsalt.analysis.account import Account
from statsalt.analysis.options import ADDED_TO, Options, merged
from statsalt.errors import DataError, NotEstimableError, reworded
from statsalt.errors.messages import Advice, Message, Tried, joined, without

_MOST_READINGS, _MOST_TRIALS, _MOST_DOUBTS = 8, 80, 40
# So many cells are read in all the trials, once one reading has been found.
_MOST_CELLS = 5_000_000
# What is tried in place of a value that only the user knows.
_STAND_INS: dict[str, list[Any]] = {
    "censor_time": [10**12, "2090-01-01"],
    "on_test": [10**6],
    "start": ["1990-01-01"],
    "time_unit": ["h", "cycles", "km"],
    "use": [1, -1],
}

_OTHERS = (
    "Other readings leave something in the table unexplained. One that you state is "
    "taken on your word."
)

Remedy = dict[str, Any]


class Trial(NamedTuple):
    """What a set of options reads, and what must then be assumed."""

    account: Account
    needs: Remedy
    #: Equal for two readings that put the same question to the same records.
    digest: int


class Step(NamedTuple):
    """A doubt, and the remedy that was taken for it."""

    doubt: Message
    remedy: Remedy


class Found(NamedTuple):
    """A way through every doubt."""

    steps: list[Step]
    added: Remedy
    trial: Trial


def one_stop(
    given: Options, first: DataError, attempt: Callable[[Options], Trial]
) -> DataError:
    """Return the first error, with the other doubts and the ways to settle all."""
    search = _Search(given, attempt)
    found = search.run(first.message)
    if not found:
        return reworded(
            first, joined("\n", [first.message, *search.common_faults(first.message)])
        )
    doubts: dict[Any, Message] = {}
    for step in (step for each in found for step in each.steps):
        doubts.setdefault(re.split(r"[.?] ", step.doubt)[0], step.doubt)
    taken = [step.remedy for each in found for step in each.steps]
    # A stand-in that fails says nothing against the value that the user knows.
    unsound = [x for x in search.refuted if x not in taken and not _is_unknown(x)]
    texts = [without(doubt, unsound) for doubt in doubts.values()]
    if len(texts) > 1:
        texts = [f"{i}. " + text for i, text in enumerate(texts, 1)]
        texts.insert(0, f"{len(doubts)} things are in doubt.")
    if unsound:
        texts.append(_OTHERS)
    offers = Advice("\nTried, with what each would read:", *map(_offer, found))
    return reworded(first, joined("\n", texts) + offers)


def _offer(found: Found) -> Message:
    needs = {
        name: dict.fromkeys(value, ...) if isinstance(value, dict) else ...
        for name, value in found.trial.needs.items()
    }
    reads = found.trial.account.preview(found.added.get("on_test") is not ...)
    return Message(
        "\n  ", Tried(repr(found.added), found.added | needs), f"\n      {reads}"
    )


class _Search:
    """Follows remedies, with the fewest departures from the usual ones first."""

    def __init__(self, given: Options, attempt: Callable[[Options], Trial]) -> None:
        self.given, self.attempt, self.trials = given, attempt, 0
        self.plain = replace(given.as_call, complete=dict)
        self.waiting: list[tuple[int, int, int, list[Step], Remedy]] = []
        self.order = count()
        #: The errors that no remedy mends, and the first steps that led to them.
        self.faults: list[Message] = []
        self.refuted: list[Remedy] = []

    def run(self, first: Message) -> list[Found]:
        found: list[Found] = []
        self._branch(0, [], {}, first)
        while self.waiting and len(found) < _MOST_READINGS and self._may_go_on(found):
            cost, _, _, steps, added = heapq.heappop(self.waiting)
            result = self._try(added)
            if isinstance(result, Trial):
                if all(result.digest != each.trial.digest for each in found):
                    found.append(Found(steps, added, result))
            elif not self._branch(cost, steps, added, result):
                self.faults.append(result)
                self.refuted += [step.remedy for step in steps]
        return found

    def _may_go_on(self, found: list[Found]) -> bool:
        cells = sum(each.table.frame.size for each in self.given.sources.values())
        return self.trials < _MOST_TRIALS and not (
            found and self.trials * cells > _MOST_CELLS
        )

    def common_faults(self, first: str) -> list[Message]:
        """Return the fault in the table that every reading comes to, if any."""
        is_common = len(set(self.faults)) == 1 and self.faults[0] != first
        return self.faults[:1] * is_common

    def _branch(
        self, cost: int, steps: list[Step], added: Remedy, doubt: Message
    ) -> bool:
        doubt = self.plain.word(doubt)
        remedies = [each for each in doubt.remedies if _is_new(each, added)]
        # With many spare columns, the reading that leaves them all out comes first.
        if any(_is_unknown(each.get("use")) for each in remedies):
            remedies.sort(key=lambda each: "ignore" not in each)
        if len(steps) >= _MOST_DOUBTS:
            return False
        for rank, remedy in enumerate(remedies):
            more = added | {k: merged(k, added.get(k), v) for k, v in remedy.items()}
            path = [*steps, Step(doubt, remedy)]
            entry = cost + bool(rank), -len(path), next(self.order), path, more
            heapq.heappush(self.waiting, entry)
        return bool(remedies)

    def _try(self, added: Remedy) -> Trial | Message:
        """Read with these keywords, and each stand-in for any that lack a value."""
        unknown = [name for name, value in added.items() if _is_unknown(value)]
        faults = []
        for turn in range(max((len(_STAND_INS[name]) for name in unknown), default=1)):
            values = {
                name: _STAND_INS[name][turn % len(_STAND_INS[name])] for name in unknown
            }
            filled = {k: _filled(v, values.get(k)) for k, v in added.items()}
            filled |= {"extrapolate": True} if "use" in unknown else {}
            self.trials += 1
            try:
                given = self.given.updated(self.given.as_call.complete(filled))
                return self.attempt(replace(given, tried=frozenset(added)))
            except (DataError, NotEstimableError) as error:
                faults.append(error.message)
                if error.kind == "ambiguous":
                    return error.message
        return faults[0]


def _is_unknown(value: Any) -> bool:
    if isinstance(value, dict | list):
        return any(
            map(_is_unknown, value.values() if isinstance(value, dict) else value)
        )
    return value is ...


def _filled(value: Any, stand_in: Any) -> Any:
    if isinstance(value, dict):
        return {name: _filled(each, stand_in) for name, each in value.items()}
    if isinstance(value, list):
        return [_filled(each, stand_in) for each in value]
    return stand_in if value is ... else value


def _is_new(remedy: Remedy, added: Remedy) -> bool:
    """Whether a remedy can be tried, adds something, and undoes no earlier one."""
    if any(_is_unknown(v) and k not in _STAND_INS for k, v in remedy.items()):
        return False
    if any("..." in value for value in remedy.values() if isinstance(value, str)):
        return False
    more = {k: merged(k, added.get(k), v) for k, v in remedy.items()}
    changed = [name for name in more if name in added and more[name] != added[name]]
    return added | more != added and set(changed) <= set(ADDED_TO)
