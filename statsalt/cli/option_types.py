"""Read the values of options, so that a mistake is argparse's to report."""

from __future__ import annotations

import argparse
from collections.abc import Callable
from typing import Any

from statsalt.errors import DataError, values


def option_type(read: Callable[[str], Any]) -> Callable[[str], Any]:
    """Turn a reader of values into one for ``add_argument``."""

    def checked(text: str) -> Any:
        try:
            return read(text)
        except DataError as error:
            raise argparse.ArgumentTypeError(str(error)) from None

    return checked


def named_type(read: Callable[[str], Any]) -> Callable[[str], Any]:
    """The same for NAME=VALUE, which is kept as text once its value is checked."""

    def checked(text: str) -> str:
        read(values.named(text)[1])
        return text

    return option_type(checked)


as_number = option_type(values.as_number)
as_probability = option_type(values.as_probability)


def as_alpha(text: str) -> float:
    """Read a confidence in percent, and return one less the confidence."""
    percent = as_number(text.removesuffix("%"))
    if not 1 < percent < 100:
        raise argparse.ArgumentTypeError(
            f"{text} is not a percentage above 1 and below 100. Write 0.9 as 90."
        )
    return round(1 - percent / 100, 14)
