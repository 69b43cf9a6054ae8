"""The ``statsalt`` command."""

from __future__ import annotations

import importlib
import io
import os
import sys
from collections.abc import Sequence

from statsalt.cli.arguments import parse
from statsalt.cli.output import interface_of, tell
from statsalt.errors import DataError, NotEstimableError

__all__ = ["main"]


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status.

    Parameters
    ----------
    argv : list of str, optional
        The arguments; by default, those of the process.

    Returns
    -------
    int
        0 for success, 1 for a fault in the data or the request, 2 for arguments
        that cannot be understood, and 3 for a requirement that is not demonstrated.

    Examples
    --------
    >>> from statsalt.cli import main
    >>> main(["--version"])
    statsalt ...
    0
    """
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A console's code page may lack the letters of a column's name.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        args = parse(sys.argv[1:] if argv is None else argv)
    except SystemExit as stop:
        return int(stop.code or 0)
    try:
        # Only now, so that help and mistakes need not wait for statsmodels.
        status = importlib.import_module(f"statsalt.cli.{args.command}").run(args)
        sys.stdout.flush()
    except BrokenPipeError:
        # The reader, such as `head`, has had enough. Python flushes again at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (DataError, NotEstimableError, ImportError) as error:
        tell("error", interface_of(args).word(error))
    except OSError as error:
        where = f"{error.filename}: " if error.filename else ""
        tell("error", f"{where}{error.strerror or error}.")
    except MemoryError:
        tell("error", "There is not enough memory for this analysis.")
    except KeyboardInterrupt:
        return 130
    else:
        return status or 0
    return 1
