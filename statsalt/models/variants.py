"""A shared call of the results, with one keyword more or a few less."""

from __future__ import annotations

import inspect
import re
from collections.abc import Callable, Collection
from functools import wraps
from typing import Any, NamedTuple, TypeVar

from statsalt.errors import checks_keywords

Answer = TypeVar("Answer")


class Keyword(NamedTuple):
    """A keyword that changes the fit which answers a call. Its default is None."""

    name: str
    #: Its entry in a docstring, after the name and the colon.
    doc: str
    #: (the Fitted, the keyword's value) -> the Fitted that answers.
    apply: Callable[[Any, Any], Any]


def variant(
    call: Callable[..., Answer],
    summary: str = "",
    *,
    add: Keyword | None = None,
    drop: Collection[str] = (),
) -> Callable[..., Answer]:
    """Return ``call`` with its signature and docstring changed to suit."""

    @wraps(call)
    def changed(self: Any, *args: Any, **kwargs: Any) -> Answer:
        if add is not None:
            fitted = add.apply(self._fitted, kwargs.pop(add.name, None))
            original, self = self, object.__new__(type(self))
            vars(self).update(vars(original), _fitted=fitted)
        return call(self, *args, **kwargs)

    signature = inspect.signature(call)
    kept = [each for each in signature.parameters.values() if each.name not in drop]
    if add is not None:
        place = [*(each.name for each in kept), "method"].index("method")
        kind = inspect.Parameter.KEYWORD_ONLY
        kept.insert(place, inspect.Parameter(add.name, kind, default=None))
    changed.__signature__ = signature.replace(parameters=kept)  # type: ignore[attr-defined]
    if doc := inspect.getdoc(call):
        changed.__doc__ = _documented(doc, inspect.cleandoc(summary), add, drop)
    return checks_keywords(changed)


def _documented(
    doc: str, summary: str, add: Keyword | None, drop: Collection[str]
) -> str:
    lead, entries, returns, _ = re.split(
        r"\n\n(?:Parameters|Returns|Examples)\n-+\n", doc
    )
    kept = []
    for entry in re.split(r"\n(?=\S)", entries):
        first, newline, text = entry.partition("\n")
        names, colon, kind = first.partition(" : ")
        if rest := [name for name in names.split(", ") if name not in drop]:
            kept.append(", ".join(rest) + colon + kind + newline + text)
    if add is not None:
        kept.append(
            f"{add.name} : " + inspect.cleandoc(add.doc).replace("\n", "\n    ")
        )
    return "\n".join(
        [
            *(summary or lead, "", "Parameters", "-" * 10, *kept, ""),
            *("Returns", "-" * 7, returns, ""),
            *("Examples", "-" * 8, "See those of the class."),
        ]
    )
