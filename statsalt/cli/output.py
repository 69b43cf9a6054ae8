"""What the command writes: results to stdout, and everything else to stderr."""

from __future__ import annotations

import json
import re
import sys
from argparse import Namespace
from typing import Any

from statsalt.errors.interfaces import Interface, as_options

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
# The library's keywords, and the names under which argparse keeps their options.
_KEPT_AS = {"t": "at", "n": "units", "count": "freq_weights"}
_IN_ANALYZE = {
    "fit_bounds": "use 'statsalt analyze'",
    "fit_bayes": "give it a range in 'statsalt analyze'",
}


def interface_of(args: Namespace) -> Interface:
    """Return how messages are worded for a command, which offers its own options."""
    kept = vars(args)
    takes = [*kept, *(name for name, own in _KEPT_AS.items() if own in kept)]
    instead = _IN_ANALYZE if args.command == "fit" else {}
    return Interface(takes, as_options, instead=instead)


def spelt(name: str) -> str:
    """Return the option that sets an argument, as --profile-id sets profile_id."""
    return as_options({name: ...})


def show(text: object) -> None:
    """Print a result. A cell's control characters must not reach the terminal."""
    print(_CONTROL.sub("?", str(text)))


def tell(kind: str, message: str) -> None:
    """Print an error, a warning or a note."""
    print(f"statsalt: {kind}: {_CONTROL.sub('?', message)}", file=sys.stderr)


def show_json(contents: dict[str, Any]) -> None:
    print(json.dumps(contents, indent=2, allow_nan=False))
