"""Gather warnings as messages, for people who will never see Python's."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from statsalt.errors import LifeDataWarning
from statsalt.errors.messages import message_of


@contextmanager
def collected_warnings(into: list[str] | None = None) -> Iterator[list[str]]:
    """Yield a list that receives each distinct LifeDataWarning."""
    warned = [] if into is None else into
    with warnings.catch_warnings():
        warnings.simplefilter("always", LifeDataWarning)
        show_as_usual = warnings.showwarning

        def collect(message: Any, category: Any, *place: Any, **more: Any) -> None:
            if not issubclass(category, LifeDataWarning):
                show_as_usual(message, category, *place, **more)
            elif str(message) not in warned:
                warned.append(message_of(message))

        warnings.showwarning = collect  # type: ignore[assignment]
        yield warned
