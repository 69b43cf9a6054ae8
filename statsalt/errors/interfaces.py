"""Word a message for whoever reads it: a call, a command, or a page."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

from statsalt.errors.messages import (
    Advice,
    InPython,
    Keywords,
    Message,
    Tried,
    as_keywords,
    message_of,
)
from statsalt.errors.shell import quoted

_OPTIONS = {"t": "--at", "p": "-p", "n": "-n", "freq_weights": "--count"}


def _as_arguments(given: Mapping[str, Any]) -> str:
    return ", ".join(
        as_keywords({name: value}) + "..." * (value is ...) + "None" * (value is None)
        for name, value in given.items()
    )


@dataclass(frozen=True)
class Interface:
    """The keywords that a user can give, and how they are written."""

    takes: Collection[str] = ()
    write: Callable[[Mapping[str, Any]], str] = as_keywords
    #: Its own names for some of the library's keywords.
    renamed: Mapping[str, str] = field(default_factory=dict)
    #: Its own words in place of some of the library's calls.
    instead: Mapping[str, str] = field(default_factory=dict)
    #: Adds to a remedy what was given before, except to the keywords that ``repeats``.
    complete: Callable[[dict[str, Any]], dict[str, Any]] = dict
    repeats: Collection[str] = ()
    #: Writes all of a reading that has been tried.
    whole: Callable[[Mapping[str, Any]], str] = _as_arguments

    def word(self, problem: object) -> Message:
        """Return a message with only the advice that can be followed here."""
        return Message(self._worded(message_of(problem)))

    def _worded(self, part: str) -> str:
        if isinstance(part, InPython):
            return self.instead.get(part.call, "")
        if isinstance(part, Keywords):
            return self._respelt(part) if self._offers(part) else part
        if not isinstance(part, Message):
            return part
        if isinstance(part, Advice) and not all(map(self._offers, part.parts)):
            return ""
        parts = map(self._worded, part.parts)
        return type(part)(*parts, kind=part.kind, names=part.names)

    def _respelt(self, part: Keywords) -> Keywords:
        own = {self.renamed.get(k, k): value for k, value in part.keywords.items()}
        if isinstance(part, Tried):
            return Tried(self.whole(self.complete(own)), self.complete(own))
        own |= self.complete({k: v for k, v in own.items() if k not in self.repeats})
        text = self.write(own)
        is_name = part in part.keywords
        return Keywords(text.removesuffix("=") if is_name else text, own)

    def _offers(self, part: str) -> bool:
        if isinstance(part, InPython):
            return part.call in self.instead
        if isinstance(part, Keywords):
            return all(self.renamed.get(k, k) in self.takes for k in part.keywords)
        is_plain = isinstance(part, Advice) or not isinstance(part, Message)
        return is_plain or all(map(self._offers, getattr(part, "parts", ())))


def plain_words(problem: object) -> Message:
    """Word a message for the reader of a page, who can give no keyword."""
    return Interface().word(problem)


def as_options(given: Mapping[str, Any]) -> str:
    """Write keywords as the command's options, quoted for the user's shell."""
    return " ".join(
        _option(name, each)
        for name, value in given.items()
        for each in (value if isinstance(value, list) else [value])
    )


def _option(name: str, value: Any) -> str:
    option = _OPTIONS.get(name, "--" + name.replace("_", "-"))
    if name == "alpha":
        option = "--confidence"
        value = 100 * (1 - value) if isinstance(value, float) else value
    if value is ... or value is None or value is True:
        return option
    text = _text(value)
    # argparse would take a separate word that begins with a dash for an option.
    return option + ("=" if text.startswith("-") else " ") + quoted(text)


def _text(value: Any) -> str:
    if isinstance(value, Mapping):
        return ",".join(f"{name}={_text(each)}" for name, each in value.items())
    if isinstance(value, tuple):
        return ":".join(map(_text, value))
    if isinstance(value, float):
        return f"{value:.15g}"
    return "..." if value is ... else str(value)
