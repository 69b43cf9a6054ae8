"""Run the command on a sheet, and follow its one stop."""

import io
import json
import shlex
from contextlib import redirect_stderr, redirect_stdout

from statsalt.cli import main


def run(words):
    """Return the JSON, or else the error's text."""
    with redirect_stdout(io.StringIO()) as out, redirect_stderr(io.StringIO()) as err:
        status = main([*map(str, words), *["--json"] * ("--json" not in words)])
    assert status in (0, 1), err.getvalue()
    return err.getvalue() if status else json.loads(out.getvalue())


def offers(said, **values):
    """List each command that a stop offers, placeholders filled, with what it reads."""
    lines = said.splitlines()
    return [
        (
            [values.get(word, word) for word in shlex.split(line)[1:]],
            lines[i + 1].strip(),
        )
        for i, line in enumerate(lines)
        if line.startswith("  statsalt ")
    ]


def b10(found):
    life = found["life_at_use"][0]
    return life["ci_lower" if found["side"] == "lower" else "predicted"]


def shown(found):
    """Return the start of the line that an offer of this reading must have."""
    account = found["account"]
    return f"{account['units']:,.0f} units, {account['failed']:,.0f} failed"
