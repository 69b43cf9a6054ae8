"""``statsalt analyze``: call the analysis, and print its answer."""

from __future__ import annotations

from argparse import Namespace
from dataclasses import replace
from functools import partial

from statsalt.analysis.answer import find_answer
from statsalt.analysis.job import Remarks
from statsalt.analysis.text import as_text
from statsalt.cli.arguments import line_with
from statsalt.cli.output import show, show_json, tell
from statsalt.cli.shared import options_of, tell_all
from statsalt.errors import DataError, NotEstimableError, reworded
from statsalt.reporting.destination import write_report

NOT_DEMONSTRATED = 3


def run(args: Namespace) -> int:
    """Return 3 if a requirement is not demonstrated."""
    given, said = options_of(args), Remarks([], [])
    try:
        found = find_answer(given, said)
    except (DataError, NotEstimableError) as error:
        tell_all(said.worded(given.as_command))
        interface = replace(given.as_command, whole=partial(line_with, args.words))
        raise reworded(error, str(interface.word(error))) from None
    if args.report is not None:
        origin = found.origin(given.as_command, args.line)
        write_report(found.res, args.report, found.request, found.life, origin)
        tell("note", f"The report is in {args.report}")
    if args.json:
        show_json(found.contents())
    else:
        show(as_text(found, given.as_command))
    return NOT_DEMONSTRATED * (found.is_demonstrated is False)
