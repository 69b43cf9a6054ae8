"""The command's arguments and its help."""

from __future__ import annotations

import argparse
import re
from collections.abc import Mapping, Sequence
from typing import Any, NoReturn

from statsalt._version import __version__
from statsalt.cli import analyze_options, fit_options, plan_options
from statsalt.errors import suggestion
from statsalt.errors.interfaces import as_options
from statsalt.errors.shell import quoted, restored

_CONDITION_OPTIONS = ("--use", "--high", "--test", "--low", "--level")
_CONDITION = re.compile("[^-~][^~]*=[^~]*")
_PLACEHOLDERS = {
    "censor_time": "TIME",
    "on_test": "NUMBER",
    "start": "DATE",
    "time_unit": "UNIT",
}
_LIST_OPTIONS = ("-p", "--params", "--slope", "--change-times")
_NUMBER = re.compile(r"-?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?( ?(%|pp[mb]))?", re.IGNORECASE)


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        # An abbreviation that works today would break when an option is added.
        super().__init__(
            allow_abbrev=False,
            formatter_class=argparse.RawDescriptionHelpFormatter,
            **settings,
        )

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"statsalt: error: {message}\nSee '{self.prog} --help'.\n")


def parse(argv: Sequence[str]) -> argparse.Namespace:
    """Read the arguments, or exit with a short message."""
    parser = _Parser(
        prog="statsalt",
        description="Accelerated life testing: analyse a test's data, or plan a test.",
        epilog=f"{analyze_options.EXAMPLE}\n{fit_options.EXAMPLE}\n{plan_options.EXAMPLE}",
    )
    parser.add_argument(
        "--version", action="version", version=f"statsalt {__version__}"
    )
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    parsers = {
        "analyze": analyze_options.add_parser(commands),
        "fit": fit_options.add_parser(commands),
        "plan": plan_options.add_parser(commands),
    }
    argv = list(map(restored, argv))
    args, extra = parser.parse_known_args(_gathered(argv))
    if extra:
        command = parsers[args.command]
        hint = " Put a formula, or a name with spaces, in quotation marks."
        if extra[0].startswith("-"):
            options = re.findall(r"--[\w-]+", command.format_help())
            hint = suggestion(extra[0].partition("=")[0], options)
        command.error(f"{_line(extra)} is not understood.{hint}")
    args.line, args.words = _line(["statsalt", *argv]), argv
    return args


def line_with(words: Sequence[str], given: Mapping[str, Any]) -> str:
    """Write a command again, with these options in place of any of the same name."""
    replaced = {as_options({name: ...}) for name in given}
    kept, option, is_due = [], "", False
    for word in words:
        is_more = option in _CONDITION_OPTIONS and _CONDITION.fullmatch(word)
        if not (is_due or is_more):
            option = word.partition("=")[0]
        is_due = word in replaced and word != "--extrapolate" and not is_due
        kept += [word] * (option not in replaced)
    added = {k: _placeheld(k, v) for k, v in given.items() if v is not None}
    return f"{_line(['statsalt', *kept])} {as_options(added)}".rstrip()


def _placeheld(name: str, value: Any) -> Any:
    if isinstance(value, list):
        return [_placeheld(name, each) for each in value]
    if isinstance(value, Mapping):
        return {key: _placeheld("", each) for key, each in value.items()}
    return _PLACEHOLDERS.get(name, "VALUE") if value is ... else value


def _line(words: Sequence[str]) -> str:
    return " ".join(map(quoted, words))


def _is_value_of(option: str, word: str) -> bool:
    if option == "--offset":
        return not word.startswith("--")
    return option.startswith("--") and word[:1] == "-" and bool(_NUMBER.fullmatch(word))


def _gathered(argv: Sequence[str]) -> list[str]:
    """Attach values to their options where argparse would not.

    It would take "-log(kelvin)" and -1e-3 for options, and a list of values would
    swallow a file's name that follows it.
    """
    gathered: list[str] = []
    for word in argv:
        option, attached, _ = gathered[-1].partition("=") if gathered else ("",) * 3
        if option in _LIST_OPTIONS and _NUMBER.fullmatch(word):
            gathered[len(gathered) - (not attached) :] = [f"{option}={word}"]
        elif option in _CONDITION_OPTIONS and _CONDITION.fullmatch(word):
            gathered[-1] += ("," if attached else "=") + word
        elif not attached and _is_value_of(option, word):
            gathered[-1] += "=" + word
        else:
            gathered.append(word)
    return gathered
