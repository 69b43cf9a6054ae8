"""Other models that the data may allow. A family's ``Fitted`` supplies its own."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from statsalt.errors import DataError, NotEstimableError, check_choice
from statsalt.errors.interfaces import plain_words
from statsalt.graphics.numbers import p_value, rounded
from statsalt.models.report_parts import LEVEL, Question

#: Each kind of alternative, in the order of the table, with its name in a sentence.
KINDS = {
    "lots": "lots that differ",
    "weak": "weak units",
    "law": "another law",
    "bend": "a bend in the law",
    "scatter": "scatter that changes with stress",
    "distribution": "another distribution",
    "path": "another path",
    "reach": "a time far beyond the test",
}
#: Two models whose AIC differ by no more than this cannot be told apart.
CLOSE = 4


class Inquiry(NamedTuple):
    """What is asked of the alternatives, and what the user has settled."""

    #: The conditions in use, as ``get_prediction`` takes them, and the times.
    use: Any = None
    t: tuple[float, ...] = ()
    #: The columns, or arrays, that may name each unit's lot.
    lots: tuple[Any, ...] = ()
    #: The kinds that never count.
    trust: frozenset[str] = frozenset()
    #: The stresses whose law the user chose; and "distribution", "path" and the like.
    laws: frozenset[Any] = frozenset()
    chosen: frozenset[str] = frozenset()
    #: All that is taken on the user's word, besides ``trust``, in words.
    assumed: tuple[str, ...] = ()
    #: The unit of time, for the evidence.
    unit: str = ""
    #: Returns a fit with a value in place of each prior, for data that need the priors.
    without_priors: Callable[[], Any] | None = None
    #: The seed and the level of the checks whose tests are shared.
    question: Question = Question(None, 0.1, {}, has_page=False)


@dataclass(frozen=True)
class Alternative:
    """One other model, and what the data say of it."""

    name: str
    #: It reads after "if": "some units are weak".
    model: str
    evidence: str
    #: Whether the data favour it, or cannot tell it from a choice that was not made.
    counts: bool = False
    #: Returns its ``Fitted``, or raises. It is None if there is nothing to fit.
    fit: Callable[[], Any] | None = None
    #: How to fit it: in Python, and by the keywords of ``analyze`` if there are any.
    how: str = ""
    keywords: Mapping[str, Any] = field(default_factory=dict)
    #: The test that would settle it. It reads after "To settle it,".
    settle: str = ""
    #: More evidence, which is worked out only for a table of all the alternatives.
    more: Callable[[], str] | None = None
    is_tested: bool = True


def trusted(given: Any) -> frozenset[str]:
    """Check the names of alternatives that are not to count."""
    names = given if np.iterable(given) and not isinstance(given, str) else [given]
    names = [x.strip().lower() for y in names if y for x in str(y).split(",")]
    for name in names:
        check_choice("trust", name, [*KINDS, "all"])
    return frozenset(KINDS if "all" in names else names)


def untested(name: str, why: object, model: str = "") -> Alternative:
    """Return the row of an alternative that cannot be tested."""
    evidence = "Not tested. " + plain_words(why)
    return Alternative(name, model or KINDS[name], evidence, is_tested=False)


def attempted(
    name: str, make: Callable[..., Iterable[Alternative]], *args: Any
) -> Iterator[Alternative]:
    """Yield some alternatives, or else the reason why they cannot be tested."""
    try:
        yield from make(*args)
    except (DataError, NotEstimableError) as error:
        yield untested(name, error)


def reached(time: float, inquiry: Inquiry) -> str:
    """Say how long the test was, as a time in use."""
    words = f"{rounded(time, 2)} {inquiry.unit}".rstrip()
    return f"The test reached the equivalent of {words} in use."


def by_test(pvalue: float, sign: str) -> tuple[str, bool]:
    """Return the evidence of a test, which looks for ``sign``, and if it counts."""
    found = (
        f"The data show {sign}"
        if pvalue < LEVEL
        else f"There is no clear sign of {sign}"
    )
    return f"{found} ({p_value(pvalue)}).", bool(pvalue < LEVEL)


def by_aic(gap: float, was_chosen: bool) -> tuple[str, bool]:
    """The same for a model whose AIC is ``gap`` above the stated one's.

    A choice that the user made stands, unless the data are clearly against it.
    """
    if abs(gap) <= CLOSE:
        aic = f"AIC {round(gap, 1) + 0:+g}"
        same = f"The data cannot tell it from the stated model ({aic})."
        return same, not was_chosen
    verb = "fits clearly better" if gap < 0 else "fits clearly worse"
    return f"It {verb} (AIC {gap:+,.1f}).", bool(gap < 0)
