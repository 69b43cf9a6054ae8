"""``statsalt analyze``: from a spreadsheet and a question to an answer in words."""

from __future__ import annotations

from argparse import Namespace

from statsalt.cli import pipeline
from statsalt.cli.analyze import answer, degradation, text
from statsalt.cli.analyze.doubts import check_doubts
from statsalt.cli.analyze.leftovers import check_leftovers, check_profile
from statsalt.cli.analyze.model import choose_model, fit_model
from statsalt.cli.analyze.reading import Reading, start_reading
from statsalt.cli.analyze.status import find_status, settle_survivors_ends
from statsalt.cli.analyze.stresses import Stress, find_group, find_stresses
from statsalt.cli.analyze.times import find_count, find_times
from statsalt.cli.output import as_options, show, show_json
from statsalt.cli.profile import read_profile
from statsalt.errors import DataError
from statsalt.reporting.blocks import Subject
from statsalt.reporting.life import life_at_use
from statsalt.reporting.page import findings

NOT_DEMONSTRATED = 3


def run(args: Namespace) -> int:
    """Read, fit and answer. Return 3 if a requirement is not demonstrated."""
    if args.require is not None and not args.at:
        raise DataError("--require needs the time that it is for, as in --at 10y")
    args.method = args.method or "auto"
    with pipeline.remarks(args, only_on_error=True) as said:
        reading, stresses, uses = _read(args, said.notes)
        uses = choose_model(reading, stresses, uses)
        request = pipeline.request(args, uses, reading.unit)
        request = request._replace(require=args.require)
        res = fit_model(reading, stresses)
        life = life_at_use(res, request)
        assert life is not None
        found = answer.gather(reading, stresses, res, life)
        subject = Subject(res, request, life, has_figures=False)
        worries = findings(subject, said.warnings)
    worries = [*subject.parts.assumptions, *answer.worries(reading, res), *worries]
    told = said._replace(notes=said.notes + reading.assumptions)
    pipeline.report(args, reading.job, res, request, life, told)
    if args.json:
        contents = pipeline.contents(args, reading.job, res, life, told)
        contents["warnings"] = [as_options(worry) for worry in worries]
        show_json({**contents, **answer.contents(reading, found)})
    else:
        show(text.whole(reading, said.notes, subject, found, worries))
    return NOT_DEMONSTRATED * (found.is_demonstrated is False)


def _read(args: Namespace, notes: list[str]) -> tuple[Reading, list[Stress], list]:
    """Give each column its role. Stresses come first, since the user names them."""
    has_readings = degradation.has_readings(args)
    reading = start_reading(args, notes, degradation.stacked if has_readings else None)
    if args.by is not None:
        find_group(reading, args.by)
    if args.profile is None and args.profile_sheet is None:
        stresses, uses = find_stresses(reading, None)
        find_times(reading)
    else:
        if args.profile_id is not None:
            reading.take_option("profile_id", args.profile_id, "profile")
        find_times(reading)
        profile = read_profile(args, reading.unit, notes)
        reading.job.add_profile(profile)
        stresses, uses = find_stresses(reading, profile.sheet)
        check_profile(reading, profile.sheet)
    if has_readings:
        degradation.find_readings(reading)
    else:
        find_count(reading)
        find_status(reading)
        settle_survivors_ends(reading)
        check_doubts(reading, stresses)
    check_leftovers(reading, stresses)
    return reading, stresses, uses
