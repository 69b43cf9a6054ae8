"""What ``statsalt fit`` and ``statsalt analyze`` share: options in, and remarks out."""

from __future__ import annotations

from argparse import Namespace

from statsalt.analysis.job import Remarks
from statsalt.analysis.options import Options
from statsalt.cli.output import tell
from statsalt.reporting.destination import check_destination


def options_of(args: Namespace) -> Options:
    """Return the arguments as keywords, having checked where the report is to go."""
    if args.report is not None:
        check_destination(args.report, [args.data, args.profile])
    side = "lower" if args.one_sided else "two-sided"
    own = {"t": args.at, "side": side, "count": args.freq_weights}
    return Options.of(vars(args) | own)


def tell_all(said: Remarks) -> None:
    for kind, messages in zip(("note", "warning"), said, strict=True):
        for message in messages:
            tell(kind, message)
