"""What the command writes: results to stdout, and everything else to stderr."""

from __future__ import annotations

import json
import math
import re
import sys
from typing import Any

# The library's messages name its keywords, and the command's user needs options.
_KEYWORD = re.compile(
    r"(?<![\w-])(?<!--use )(status|upper|entry|subset|missing|dist|sigma|offset"
    r"|response|method|sheet|encoding|sep|decimal|kind|low|reps|stopped|mode|time"
    r"|start|dates|failures|readouts|threshold|retained|path|batch|unit)=(?!=)(?=([\w'\"{])?)"
)
_NAME = re.compile(
    r"(?<![\w'\"])(freq_weights|sigma_formula|sigma_ratio|censor_time|min_failures"
    r"|p_use|p_high|test_time|on_test(?==)|profile_id|change_times)\b=?(?=([\w'\"])?)"
)
_CALLS = {
    r"call model.fit_bounds\(\)": "use 'statsalt analyze'",
    r"LifeStressModel.from_formula\(...\).fit_bounds\(\)": "'statsalt analyze'",
    r"call model.fit_bayes\(\{.*?\}\)": "give it a range, as in --ea 0.5:0.9",
}
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def spelt(name: str) -> str:
    """Return the option that sets an argument, as --profile-id sets profile_id."""
    return "--count" if name == "freq_weights" else "--" + name.replace("_", "-")


def as_options(message: str) -> str:
    """Turn ``decimal=","`` into ``--decimal ","``."""

    def option(match: re.Match[str]) -> str:
        return spelt(match[1]) + (" " if match[2] and match[0].endswith("=") else "")

    for call, instead in _CALLS.items():
        message = re.sub(call, instead, message)
    return _NAME.sub(option, _KEYWORD.sub(option, message))


def show(text: object) -> None:
    """Print a result. A cell's control characters must not reach the terminal."""
    print(_CONTROL.sub("?", str(text)))


def tell(kind: str, message: str) -> None:
    """Print an error, a warning or a note."""
    text = _CONTROL.sub("?", as_options(message))
    print(f"statsalt: {kind}: {text}", file=sys.stderr)


def show_json(contents: dict[str, Any]) -> None:
    """Print strict JSON, which has null for a number that is not finite."""
    print(json.dumps(_plain(contents), indent=2, allow_nan=False))


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {str(key): _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    if hasattr(value, "item"):  # a numpy scalar
        value = value.item()
    return None if isinstance(value, float) and not math.isfinite(value) else value
