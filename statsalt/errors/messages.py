"""Messages that keep their parts, so that each interface can word them its own way.

A ``Message`` is a str in Python's wording. ``+``, ``*`` and ``joined`` keep its parts.
An f-string, ``str.join`` or a pickle gives plain text, which can no longer be reworded.
"""

from __future__ import annotations

import json
import string
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, SupportsIndex

# These choose among our own words, which every message puts in single quotes.
_CHOICES = (
    "cov_type", "dist", "kind", "method", "missing", "path", "response", "side",
    "stopped", "which",
)  # fmt: skip


class Message(str):
    """Text made of parts, with its kind and the columns or parameters concerned."""

    parts: tuple[str, ...]
    kind: str
    names: tuple[Any, ...]

    def __new__(cls, *parts: str, kind: str = "", names: Iterable[Any] = ()) -> Any:
        self = super().__new__(cls, "".join(parts))
        inner = [part for part in parts if isinstance(part, Message)]
        self.parts = parts
        self.kind = kind or next((part.kind for part in inner if part.kind), "")
        every = [*names, *(name for part in inner for name in part.names)]
        self.names = tuple(dict.fromkeys(every))
        return self

    @property
    def remedies(self) -> list[dict[str, Any]]:
        """The keywords that it advises. ``...`` is a value for the user to choose."""
        every = list(_advised(self, False))
        whole = [each for each in every if isinstance(each, Tried)]
        found = [dict(each.keywords) for each in whole or every]
        return [each for i, each in enumerate(found) if each not in found[:i]]

    def __add__(self, other: str) -> Message:
        return Message(self, other)

    def __radd__(self, other: str) -> Message:
        return Message(other, self)

    def __mul__(self, times: SupportsIndex) -> Message:
        return Message(*[self] * times)

    def __reduce__(self) -> tuple[type[str], tuple[str]]:
        # A pickle that named this class would fix its layout for every later release.
        return str, (str(self),)

    def __deepcopy__(self, memo: object) -> Message:
        return self


class Advice(Message):
    """A passage that is left out where one of its keywords or calls is not offered."""


class Keywords(Message):
    """Keywords that go together. With ``...`` or None, only the name is written."""

    keywords: Mapping[str, Any]

    def __new__(cls, text: str, keywords: Mapping[str, Any]) -> Any:
        self = super().__new__(cls, text)
        self.keywords = keywords
        return self


class Tried(Keywords):
    """All the keywords of one reading, which a command writes as a whole line."""


class InPython(Message):
    """Words about the library's own calls, which other interfaces leave out."""

    #: By this name an interface can supply words of its own in their place.
    call: str

    def __new__(cls, text: str, call: str = "") -> Any:
        self = super().__new__(cls, text)
        self.call = call
        return self


def _advised(message: str, is_advice: bool) -> Iterator[Keywords]:
    if isinstance(message, Keywords) and is_advice:
        yield message
    for part in getattr(message, "parts", ()):
        yield from _advised(part, is_advice or isinstance(message, Advice))


def without(message: str, remedies: list[dict[str, Any]]) -> str:
    """Return a message without the passages that advise only these remedies."""
    if not isinstance(message, Message) or isinstance(message, Keywords | InPython):
        return message
    own = message.remedies if isinstance(message, Advice) else []
    if own and all(each in remedies for each in own):
        return ""
    parts = (without(part, remedies) for part in message.parts)
    return type(message)(*parts, kind=message.kind, names=message.names)


def keywords(**given: Any) -> Keywords:
    """Return keywords for a positional slot of ``say`` or ``advice``."""
    return Keywords(as_keywords(given), given)


def mention(name: str) -> Keywords:
    """Return a keyword's name, with no equals sign."""
    return Keywords(name, {name: ...})


def setting(name: str, value: Any = ...) -> Keywords:
    """Return a keyword whose name is a variable, with the repr of its value."""
    return Keywords(f"{name}=" + ("" if value is ... else repr(value)), {name: value})


def alternative(**given: Any) -> Keywords:
    """Return a keyword that Python writes as its value alone, as in "or 'lr'"."""
    return Keywords(", ".join(map(repr, given.values())), given)


def say(template: str, /, *values: Any, **given: Any) -> Message:
    """Fill in a template, which must be our own text and never the user's.

    Every interface shows the result, so name a keyword here only if the user has given
    it, or whoever can reach this message takes it. Otherwise use ``advice``.

    A slot ``{}`` takes the next value. A named slot is a keyword: ``{sigma}`` gives
    ``sigma=``, with its value if one is passed, and ``{sigma:name}`` gives ``sigma``.
    """
    parts: list[str] = []
    rest = iter(values)
    for text, name, style, conversion in string.Formatter().parse(template):
        parts.append(text)
        if name:
            one = keywords(**{name: given.get(name, ...)})
            parts.append(mention(name) if style == "name" else one)
        elif name is not None:
            value = repr(next(rest)) if conversion == "r" else next(rest)
            is_message = isinstance(value, Message)
            parts.append(value if is_message else format(value, style or ""))
    return Message(*parts)


def advice(template: str, /, *values: Any, **given: Any) -> Message:
    """The same for a passage whose keywords are remedies. None says to leave one out.

    It begins with its own space or comma, so that the rest reads well without it.
    """
    return Advice(*say(template, *values, **given).parts)


def one_of(name: str, values: Iterable[Any]) -> Message:
    """Advise a keyword with each of several values."""
    ways = (keywords(**{name: value}) for value in values)
    return advice(" Give {}", joined(" or ", ways))


def joined(separator: str, messages: Iterable[str]) -> Message:
    """Join the messages that are not empty."""
    parts = [part for each in messages if each for part in (separator, each)]
    return Message(*parts[1:])


def message_of(problem: object) -> Message:
    """Return the message of an error, of a warning, or of plain text."""
    message = getattr(problem, "message", problem)
    return message if isinstance(message, Message) else Message(str(problem))


def as_keywords(given: Mapping[str, Any]) -> str:
    """Write keywords as they would stand in a call."""
    written = []
    for name, value in given.items():
        text = repr(value) if name in _CHOICES else _literal(value)
        written.append(f"{name}=" + ("" if value is ... or value is None else text))
    return ", ".join(written)


def _literal(value: Any) -> str:
    if isinstance(value, str):
        return json.dumps(value, ensure_ascii=False)
    if isinstance(value, Mapping):
        items = (f"{_literal(key)}: {_literal(each)}" for key, each in value.items())
        return "{" + ", ".join(items) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_literal, value)) + "]"
    if isinstance(value, float):
        return f"{value:.15g}"
    return "..." if value is ... else repr(value)
