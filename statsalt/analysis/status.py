"""Choose the status and the failure mode, among the columns that claim to be one.

One that is named as a status outranks modes, notes and marks, and claims that
contradict each other stop the analysis.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from statsalt.analysis.reading import LEFT_OUT, Reading
from statsalt.data import headers, vocabulary
from statsalt.data.columns import in_rows
from statsalt.data.files.values import status_name
from statsalt.data.formula import written
from statsalt.data.roles.ends import Ends
from statsalt.data.roles.patterns import names_censoring
from statsalt.data.roles.status import MOST_WORDS, Claim, by_marks, claim_of, is_named
from statsalt.data.roles.words import casts_doubt
from statsalt.data.tidying.outcomes import outcomes
from statsalt.data.tidying.sheet import follows
from statsalt.data.vocabulary import SURVIVED
from statsalt.errors import DataError, ambiguous, listed, warn
from statsalt.errors.messages import advice, keywords, one_of, say

_KINDS = "it names the kind of each interval"
ALL_FAILED = advice("If every unit failed, give {status}", status=1)


def find_status(reading: Reading) -> None:
    """Settle the status, and the column of failure modes if there is one."""
    given, marks = reading.given, status_name(reading.time)
    if given.status is not None:
        reading.take_option("status", given.status, "status")
        if marks in reading.frame:
            status = reading.job.options["status"]
            check_marks(reading.columns.table(), reading.time, status)
    modes = _mode_columns(reading)
    if given.status is None:
        _infer(reading, modes, marks)
    if given.mode != "none" and modes:
        if len(modes) > 1:
            cause = f"{listed(modes)} could each be the mode."
            raise ambiguous(cause + one_of("mode", [*modes, "none"]), *modes)
        detail = reading.roles.pop(modes[0], ("", ""))[1]
        reading.take(modes[0], "mode", detail)
    if marks in reading.frame:
        reading.take(marks, LEFT_OUT, "survivors' marks, which the status repeats")


def _mode_columns(reading: Reading) -> list[str]:
    if reading.given.mode not in (None, "none"):
        return [reading.columns.find(reading.given.mode)]
    names = reading.free() + reading.having("status")
    names = list(filter(vocabulary.names_mode, names))
    kinds = [name for name in names if _is_kind(reading, name)]
    for name in kinds:
        reading.take(name, LEFT_OUT, _KINDS)
    return [name for name in names if name not in kinds]


def _is_kind(reading: Reading, name: str) -> bool:
    """Whether a column only names the kind of each interval, as RC, LC and IF do."""
    frame, upper = reading.frame, reading.job.options.get("upper")
    return upper in frame and names_censoring(
        frame[name], frame[reading.time], frame[upper]
    )


def _infer(reading: Reading, modes: list[str], marks: str) -> None:
    ends, drops_blanks = reading.ends(), reading.given.missing == "drop"
    named: list[Any] = []
    others: list[Any] = []
    for name in dict.fromkeys(reading.free() + modes):
        if reading.frame[name].nunique() > MOST_WORDS:
            continue
        if _marks_exact(reading, name):
            reading.take(name, LEFT_OUT, "it marks the times that are exact")
            continue
        codes, is_mode = reading.codes(name), name in modes
        if name == marks:
            others.append(by_marks(codes))
        else:
            claims = named if is_named(codes) and not is_mode else others
            claim = claim_of(codes, ends, is_mode, drops_blanks)
            if claim and claim.doubt and _is_kind(reading, name):
                reading.take(name, LEFT_OUT, _KINDS)
            else:
                claims.append(claim)
    named, others = (list(filter(None, claims)) for claims in (named, others))
    if not (named or others):
        return
    chosen = _agreed(reading, named or others, others)
    reading.job.options["status"] = chosen.status
    reading.take(chosen.name, "status", chosen.detail)
    _check_chosen(reading, ends, chosen)


def _marks_exact(reading: Reading, name: str) -> bool:
    """Whether a flag parts exact times from both intervals and open ends."""
    frame, upper = reading.frame, reading.job.options.get("upper")
    if upper not in frame or frame[name].nunique(dropna=False) != 2:
        return False
    is_exact = (frame[reading.time] == frame[upper]).to_numpy()
    is_open = ~np.isfinite(frame[upper].to_numpy(float))
    has_all = is_exact.any() and is_open.any() and not (is_exact | is_open).all()
    return bool(has_all and follows(frame[name], is_exact.astype(int)))


def in_doubt(claim: Claim) -> DataError:
    return ambiguous(claim.doubt + (" " + ALL_FAILED) * claim.is_blind, claim.name)


def _agreed(reading: Reading, claims: list[Any], lesser: list[Any]) -> Claim:
    sure = [claim for claim in claims if not claim.doubt]
    if not sure:
        raise in_doubt(min(claims, key=lambda claim: claim.is_blind))
    # One that finds no survivor says nothing against one that does.
    first = min(sure, key=lambda claim: claim.failed.sum())
    for other in sure + lesser:
        clash = first.failed & other.stated
        if claims is not lesser and any(other is each for each in sure):
            clash = first.failed != other.failed
        if clash.any():
            ways = keywords(status=first.status), keywords(status=other.status)
            raise ambiguous(
                f"{first.name!r} and {other.name!r} disagree on whether the units in "
                f"{reading.rows(clash)} failed. Correct one"
                + advice(", or choose with {} or {}", *ways),
                first.name,
                other.name,
            )
    return first


def _check_chosen(reading: Reading, ends: Ends, chosen: Claim) -> None:
    are_lots = reading.weight().min() > 1  # which may each have run for its own time
    is_scattered = ends.units(ends.at_end) < ends.weight.sum() / 2 and not are_lots
    if not chosen.failed.any() and is_scattered:
        raise ambiguous(
            f"By {chosen.name!r} no unit failed, yet their times are scattered as "
            "failures' are."
            + advice(" If none did, give {status}. ", status=0)
            + ALL_FAILED,
            chosen.name,
        )
    for name in filter(headers.NOTES.found_in, reading.free()):
        remarks = reading.frame[name][chosen.failed].dropna().unique()[:MOST_WORDS]
        if odd := list(filter(casts_doubt, remarks)):
            rows = reading.rows(reading.frame[name].isin(odd) & chosen.failed)
            warn(
                f"The units in {rows} count as failures, but {name!r} says "
                f"{listed(odd, 3)}. One that did not fail of itself is a survivor.",
                "reading",
                [name],
            )


def refuse_unmarked(reading: Reading) -> None:
    """With no status, stop if some units look like survivors all the same."""
    ends = reading.ends()
    stopped, time = ends.perhaps_stopped(), written(reading.time)
    if not stopped.any():
        reading.assumptions.append("No column marks survivors, so every unit failed.")
        return
    first = ends.time[stopped].min()
    status = f"{time} < {first:.15g}"
    if (ends.time[~stopped] >= first).any():
        stops = ", ".join(f"{x:.15g}" for x in np.unique(ends.time[stopped]))
        status = f"~{time}.isin([{stops}])"
    raise ambiguous(
        f"No column marks survivors, but the longest times, in {reading.rows(stopped)},"
        " look like the end of a test."
        + advice(" If those units were still running, give {status}. ", status=status)
        + ALL_FAILED,
        reading.time,
    )


def settle_survivors_ends(reading: Reading) -> None:
    """Date a survivor by its upper end where it has one, as "state end time" does."""
    options, time = reading.job.options, reading.time
    upper = options.get("upper", "")
    if upper not in reading.frame:
        return
    frame, whole = reading.frame, reading.job.frame
    ends = frame[upper][np.isfinite(frame[upper])]
    top, below = ends.max(), max(frame[time].max(), 0)
    # A number such as 99999 may stand for "never".
    is_code = set(f"{top:.0f}") == {"9"} or top >= 10 * below > 0
    if "status" not in options:
        if is_code and top > 2 * below:
            ways = advice(
                "If {:.15g} in {!r} stands for a survivor, give {}. If it is a real "
                "time, give {}",
                top,
                upper,
                keywords(status=f"{written(upper)} < {top:.15g}"),
                keywords(status=f"{written(upper)}.notna()"),
            )
            raise ambiguous(ways, upper)
        _check_blank_starts(reading, upper)
        return
    survived = outcomes(reading.columns.table(), options["status"]) == SURVIVED
    later = survived & np.isfinite(whole[upper]) & ~(whole[upper] <= whole[time])
    if (later := later & ~((whole[upper] == top) & is_code)).any():
        rows = np.flatnonzero(later).tolist()
        if time in reading.columns.in_option(options["status"]):
            # The status reads the times, which are about to change.
            options["status"] = reading.sheet.add("failed", 1 * ~survived)
            frame[options["status"]] = whole[options["status"]]
            reading.take(options["status"], "status", "as given")
            marks = f"df.reset_index().index.isin({np.flatnonzero(survived).tolist()})"
            reading.job.code.append(f"df[{options['status']!r}] = 1 * ~{marks}")
        whole[time] = whole[time].mask(later, whole[upper])
        reading.job.code.append(
            f"later = df.reset_index().index.isin({rows})\n"
            f"df[{time!r}] = df[{time!r}].mask(later, df[{upper!r}])"
        )
        reading.assumptions.append(f"A survivor was still working at its {upper!r}.")


def _check_blank_starts(reading: Reading, upper: str) -> None:
    """Stop if the rows with no lower end all end with the test, as survivors do."""
    frame, time = reading.frame, reading.time
    blank, ends = frame[time].isna(), frame[upper]
    longest = ends.groupby(reading.condition()).transform("max")
    if blank.any() and np.isfinite(ends).all() and (ends == longest)[blank].all():
        raise ambiguous(
            f"{time!r} is blank in {reading.rows(blank)}, which all end with the test."
            + advice(
                " If they survived, give {status}.", status=f"{written(time)}.notna()"
            )
            + " If they failed at some time before, write 0 there.",
            time,
        )


def check_marks(frame: pd.DataFrame, time: str, given: str) -> None:
    """Refuse a status that says failed where the time has a survivor's mark."""
    is_marked, index = (frame[status_name(time)] == 0).to_numpy(), frame.index
    clash = is_marked & ~np.isin(outcomes(frame, given), (-1, SURVIVED))
    if clash.any():
        raise DataError(
            f"{time!r} has a survivor's mark in {in_rows(index, clash)}, but "
            + say("{status} says failed there. Correct one of them", status=given)
            + advice(", or leave {status} out to go by the marks.", status=None),
            names=[time],
        )
