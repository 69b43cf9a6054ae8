"""Find which units failed, and in which way.

Each column that might say so gives a ``Claim``. One that is named as a status outranks
modes, notes and marks, and claims that contradict each other stop the command.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from statsalt.cli.analyze.reading import LEFT_OUT, Reading, option
from statsalt.cli.analyze.words import casts_doubt, is_no_fault, legend, said_by
from statsalt.cli.records import check_marks, outcomes
from statsalt.data import headers, vocabulary
from statsalt.data.columns import Array
from statsalt.data.files.values import status_name
from statsalt.data.formula import written
from statsalt.data.readings import Codes, two_readings
from statsalt.data.vocabulary import FAILED, SURVIVED, flag, folded, outcomes_named
from statsalt.errors import DataError, listed, warn

# Run-outs are stopped by hand, so their times agree only to about this share.
_NEAR = 0.99
_MOST_NUMBERS = 4  # a "result" with more values is a measurement
_MOST_WORDS = 500  # a column with more is one of labels
_DASHES = ("-", "--", "\u2013", "\u2014", "n/a", "na")
_TICKS = ("x", "*", "\u2713", "\u2714")
ALL_FAILED = "If every unit failed, give --status 1"
_STATUS = headers.Words("status state result outcome verdict disposition ergebnis")
_CENSOR = headers.Words("censor cens censoring")


class Claim(NamedTuple):
    """One column's account of the units. With a ``doubt``, it is only a guess."""

    name: str
    #: What to pass as the status, and what that comes to.
    status: str
    failed: Array
    #: The rows that it calls survivors in so many words, and not by a blank.
    stated: Array
    detail: str
    doubt: str = ""


class _Test:
    """Where the units' times lie among the longest."""

    def __init__(self, reading: Reading) -> None:
        self.weight, self.condition = reading.weight(), reading.condition()
        self.time = reading.frame[reading.time].fillna(0).to_numpy(float)
        self.longest = pd.Series(self.time).groupby(self.condition).transform("max")
        is_alone = np.bincount(self.condition, self.weight)[self.condition] <= 1
        self.at_end = (self.time >= _NEAR * self.longest.to_numpy()) & ~is_alone
        self.at_end |= self.time >= _NEAR * self.time.max()

    def units(self, rows: Array) -> float:
        return float(self.weight[rows].sum())

    def sit_at_end(self, rows: Array) -> bool:
        """Whether these units lie at the end as survivors do, and the others do not."""
        return self.units(rows & self.at_end) >= 0.75 * self.units(rows) > 0 and (
            self.units(~rows & self.at_end) <= 0.5 * self.units(~rows)
        )


def find_status(reading: Reading) -> None:
    """Settle the status, and the column of failure modes if there is one."""
    args, marks = reading.args, status_name(reading.time)
    if args.status is not None:
        reading.take_option("status", args.status, "status")
        if marks in reading.frame:
            status = reading.job.options["status"]
            check_marks(reading.columns.table(), reading.time, status)
    modes = _mode_columns(reading)
    if args.status is None:
        _infer(reading, modes, marks)
    if args.mode != "none" and modes:
        if len(modes) > 1:
            choices = " or ".join(option("mode", name) for name in [*modes, "none"])
            raise DataError(f"{listed(modes)} could each be the mode. Give {choices}")
        detail = reading.roles.pop(modes[0], ("", ""))[1]
        reading.take(modes[0], "mode", detail)
    if marks in reading.frame:
        reading.take(marks, LEFT_OUT, "survivors' marks, which the status repeats")


def _mode_columns(reading: Reading) -> list[str]:
    if reading.args.mode not in (None, "none"):
        return [reading.columns.find(reading.args.mode)]
    names = reading.free() + reading.having("status")
    return list(filter(vocabulary.names_mode, names))


def _infer(reading: Reading, modes: list[str], marks: str) -> None:
    test = _Test(reading)
    named: list[Any] = []
    others: list[Any] = []
    for name in dict.fromkeys(reading.free() + modes):
        if reading.frame[name].nunique() > _MOST_WORDS:
            continue
        codes = Codes.of_column(reading.frame[name].to_numpy(), test.weight, name)
        if name == marks:
            others.append(_claim(codes, {0: SURVIVED, 1: FAILED}, None))
        elif name in modes:
            others.append(_by_mode(codes, test))
        elif _is_named(reading, codes):
            named.append(_by_status(codes, test, reading.args.missing == "drop"))
        elif name not in reading.sheet.numeric():
            others.append(_by_remarks(codes, test))
    named, others = (list(filter(None, claims)) for claims in (named, others))
    if not (named or others):
        return
    chosen = _agreed(reading, named or others, others)
    reading.job.options["status"] = chosen.status
    reading.take(chosen.name, "status", chosen.detail)
    _check_chosen(reading, test, chosen)


def _agreed(reading: Reading, claims: list[Any], lesser: list[Any]) -> Claim:
    sure = [claim for claim in claims if not claim.doubt]
    if not sure:
        raise DataError(claims[0].doubt)
    # One that finds no survivor says nothing against one that does.
    first = min(sure, key=lambda claim: claim.failed.sum())
    for other in sure + lesser:
        clash = first.failed & other.stated
        if claims is not lesser and any(other is each for each in sure):
            clash = first.failed != other.failed
        if clash.any():
            raise DataError(
                f"{first.name!r} and {other.name!r} disagree on whether the units in "
                f"{reading.rows(clash)} failed. Correct one, or choose with "
                f"{option('status', first.status)} or {option('status', other.status)}"
            )
    return first


def _check_chosen(reading: Reading, test: _Test, chosen: Claim) -> None:
    if not chosen.failed.any() and test.units(test.at_end) < test.weight.sum() / 2:
        raise DataError(
            f"By {chosen.name!r} no unit failed, yet their times are scattered as "
            f"failures' are. If none did, give --status 0. {ALL_FAILED}"
        )
    for name in filter(headers.NOTES.found_in, reading.free()):
        remarks = reading.frame[name][chosen.failed].dropna().unique()[:_MOST_WORDS]
        if odd := list(filter(casts_doubt, remarks)):
            rows = reading.rows(reading.frame[name].isin(odd) & chosen.failed)
            warn(
                f"The units in {rows} count as failures, but {name!r} says "
                f"{listed(odd, 3)}. One that did not fail of itself is a survivor."
            )


def _is_named(reading: Reading, codes: Codes) -> bool:
    """Whether a header is that of a status, over values that could be one."""
    name = str(codes.name)
    if name in reading.sheet.numeric() and len(codes.levels) > _MOST_NUMBERS:
        return False
    if vocabulary.names_status(name) or legend(name):
        return True
    are_codes = all(flag(x) is not None or said_by(x) is not None for x in codes.levels)
    return are_codes and bool(_STATUS.found_in(name) or outcomes_named(name))


def _claim(codes: Codes, said: dict[Any, Any], blank: int | None) -> Claim:
    """Make a claim from what each value says, and what a blank does."""
    name, column = str(codes.name), str(codes.code)
    said = {x: blank if _is_dash(x) else said.get(x) for x in codes.levels}
    failures = [level for level in codes.levels if said[level] != SURVIVED]
    survivors = [level for level in codes.levels if level not in failures]
    status = f"{column}.isin({failures!r})"
    if len(failures) == 1:
        status = f"{column} == {failures[0]!r}"
    if blank is not None and codes.blank.any():
        ends = ("isna() |", "isna()") if blank == FAILED else ("notna() &", "notna()")
        is_all = not (failures if blank == FAILED else survivors)
        status = f"{column}.{ends[1]}" if is_all else f"{column}.{ends[0]} ({status})"
    elif all(_usual(name, level) == said[level] for level in codes.levels):
        status = name
    parts = [
        f"{' or '.join([listed(some, 4)] * bool(some) + ['blank'] * is_blank)} {verb}"
        for some, kind, verb in (
            (failures, FAILED, "failed"),
            (survivors, SURVIVED, "survived"),
        )
        if (is_blank := blank == kind and bool(codes.blank.any())) or some
    ]
    failed = codes.holds(failures) | (codes.blank & (blank == FAILED))
    stated = codes.holds([level for level in survivors if not _is_dash(level)])
    return Claim(name, status, failed, stated, "; ".join(parts))


def _usual(name: str, level: Any) -> int | None:
    """Return what the library makes of a value, given the column and no more."""
    if flag(level) is None:
        return vocabulary.outcome(level)
    return -1 if SURVIVED in outcomes_named(name) else int(bool(flag(level)))


def _is_dash(level: Any) -> bool:
    return folded(level) in _DASHES


def _blanks(codes: Codes) -> Array:
    return codes.blank | codes.holds(list(filter(_is_dash, codes.levels)))


def _either(codes: Codes, why: str, *readings: tuple[str, Claim]) -> Claim:
    """Return a claim in doubt, which says what to write for each reading."""
    both = [(says, each.status, codes.units(each.failed)) for says, each in readings]
    return readings[0][1]._replace(
        doubt=f"{why} {two_readings(*both)}",
        stated=readings[0][1].stated & readings[1][1].stated,
    )


def _with_blanks(codes: Codes, said: dict[Any, Any], test: _Test) -> Claim:
    """Read a blank as the outcome that no cell names, if the times bear that out."""
    blank = _blanks(codes)
    as_survivors, as_failures = (_claim(codes, said, x) for x in (SURVIVED, FAILED))
    has_survivors = SURVIVED in said.values()
    if not blank.any() or (not has_survivors and test.sit_at_end(blank)):
        return as_survivors
    if has_survivors and not test.sit_at_end(blank):
        return as_failures
    return _blank_in_doubt(codes, said)


def _blank_in_doubt(codes: Codes, said: dict[Any, Any]) -> Claim:
    return _either(
        codes,
        f"{codes.name!r} is blank in {_blanks(codes).sum():,} row(s).",
        ("a blank marks a survivor", _claim(codes, said, SURVIVED)),
        ("it marks a failure", _claim(codes, said, FAILED)),
    )


def _unclear(codes: Codes, said: dict[Any, Any], blank: int | None) -> Claim:
    unknown = [level for level, each in said.items() if each is None]
    readings = (
        _claim(codes, said | dict.fromkeys(unknown, x), blank)
        for x in (FAILED, SURVIVED)
    )
    return _either(
        codes,
        f"In {codes.name!r}, {listed(unknown)} could mean either outcome.",
        *zip(("that marks a failure", "it marks a survivor"), readings, strict=True),
    )


def _words(codes: Codes) -> dict[Any, Any]:
    return {level: said_by(level) for level in codes.levels if not _is_dash(level)}


def _by_status(codes: Codes, test: _Test, drops_blanks: bool) -> Claim | None:
    """Read a column whose header says that it is a status."""
    said, key = _words(codes), legend(str(codes.name))
    if not said:
        return None
    if {"t", "f"} >= set(map(folded, said)) >= {"t"}:
        said = dict.fromkeys(said)  # this F is false, not failed
    said |= {level: key[folded(level)] for level in said if folded(level) in key}
    if len(key) == 1 and len(said) == 2:
        (other,) = {FAILED, SURVIVED} - set(key.values())
        said = {level: other if each is None else each for level, each in said.items()}
    if set(said.values()) == {None}:
        return _by_flags(codes, list(said), test, drops_blanks)
    unknown = [level for level, each in said.items() if each is None]
    rows = codes.holds(unknown)
    are_last = test.units(rows) > 1 and test.at_end[rows].all()
    if are_last and SURVIVED not in said.values():
        said |= dict.fromkeys(unknown, SURVIVED)  # such as "complete" beside "failed"
    elif unknown:
        return _unclear(codes, said, None)
    return _stated(codes, said, test, drops_blanks)


def _stated(
    codes: Codes, said: dict[Any, Any], test: _Test, drops_blanks: bool
) -> Claim:
    if not ({FAILED, SURVIVED} <= set(said.values()) and _blanks(codes).any()):
        return _with_blanks(codes, said, test)
    if drops_blanks and not any(map(_is_dash, codes.levels)):
        return _claim(codes, said, None)
    claim = _blank_in_doubt(codes, said)
    return claim._replace(doubt=claim.doubt + " To leave them out, give --missing drop")


def _by_flags(
    codes: Codes, levels: list[Any], test: _Test, drops_blanks: bool
) -> Claim | None:
    """Read 1 and 0, yes and no, or ticks, by the header and by where they sit."""
    name, blank = str(codes.name), _blanks(codes)
    truth = {
        x: folded(x) == "t" if folded(x) in ("t", "f") else flag(x) for x in levels
    }
    truth |= {level: True for level in levels if folded(level) in _TICKS}
    if None in truth.values():
        if len(codes.groups) == 1:
            return None  # such as a criterion of failure, which is the same for all
        advice = codes.both_readings() or (
            f'Give a test, as in --status "{codes.code} != ...". {ALL_FAILED}'
        )
        doubt = f"{name!r} looks like a status, but its values are not known. {advice}"
        return _claim(codes, {}, None)._replace(doubt=doubt)
    usual, opposite = (
        {level: FAILED if truth[level] == fails else SURVIVED for level in levels}
        for fails in (True, False)
    )
    named = outcomes_named(name)
    said = opposite if named == {SURVIVED} else usual
    # "Censor" is 1 for a failure in some packages, and 1 in "result" may be a pass.
    is_open = len(named) != 1 or _CENSOR.found_in(name)
    if len(levels) == 1 and truth[levels[0]] and blank.any():
        claim = _claim(codes, said, FAILED if named == {SURVIVED} else SURVIVED)
    else:
        claim = _stated(codes, said, test, drops_blanks)
    if not is_open or claim.doubt or test.sit_at_end(~claim.failed):
        return claim
    if claim.failed.all() and not _look_stopped(test).any():
        return claim
    marked = [level for level in levels if truth[level]] or levels
    first, second = (usual, opposite) if truth[marked[0]] else (opposite, usual)
    return _either(
        codes,
        f"The header {name!r} does not settle what its values mean.",
        (f"{listed(marked)} marks a failure", _claim(codes, first, SURVIVED)),
        ("it marks a survivor", _claim(codes, second, FAILED)),
    )


def _by_mode(codes: Codes, test: _Test) -> Claim | None:
    """Read a column of modes, in which a survivor has none."""
    said = {
        level: SURVIVED if vocabulary.is_no_mode(level) or each == SURVIVED else FAILED
        for level, each in _words(codes).items()
    }
    odd = [x for x in said if said[x] == FAILED and casts_doubt(x)]
    if odd and (test.sit_at_end(codes.holds(odd)) or any(map(is_no_fault, odd))):
        return _unclear(codes, said | dict.fromkeys(odd), SURVIVED)
    if SURVIVED not in said.values() and not _blanks(codes).any():
        return None
    return _stated(codes, said, test, False)


def _by_remarks(codes: Codes, test: _Test) -> Claim | None:
    """Read a column of notes, or one of outcomes under any other header."""
    said, is_notes = _words(codes), headers.NOTES.found_in(codes.name)
    survivors = [level for level, each in said.items() if each == SURVIVED]
    # "OK" or "C" may be about anything, unless the times bear it out.
    is_plain = any(
        vocabulary.only_survival(x) or vocabulary.outcome(x) is None for x in survivors
    )
    is_about_end = is_plain or test.sit_at_end(codes.holds(survivors))
    if not is_notes and ((None in said.values() and not is_plain) or not is_about_end):
        return None
    if not any(each is not None or casts_doubt(x) for x, each in said.items()):
        return None
    if survivors and not is_about_end:
        said |= dict.fromkeys(survivors)
    if None in said.values():
        blanks_survive = not survivors and test.sit_at_end(_blanks(codes))
        return _unclear(codes, said, SURVIVED if blanks_survive else FAILED)
    if not survivors and not _blanks(codes).any():
        return None
    return _with_blanks(codes, said, test)


def _look_stopped(test: _Test) -> Array:
    """Mark the longest times, if they look like a stop and not like failures."""
    time, weight, end = test.time, test.weight, test.at_end
    # Units at one level that end within 1% may be chance, unless that is the longest.
    last = time >= _NEAR * time.max()
    tied = end & (time == test.longest.to_numpy())
    tied &= np.bincount(test.condition, weight * tied)[test.condition] > 1
    found = tied | (last & (test.units(last) > 2))
    others = pd.Series(weight[~found]).groupby([test.condition[~found], time[~found]])
    sizes = others.sum()
    if found.any():
        bunch = np.bincount(test.condition, weight * found).max()
        are_ties_common = sizes[sizes > 1].sum() > sizes.sum() / 4
        return found & (not are_ties_common or bunch > sizes.max())
    # A lone run-out is a round number, among times that are not.
    is_round = np.array([float(f"{x:.1g}") == x for x in time[:1000]])
    if float(f"{time.max():.1g}") == time.max() and is_round.mean() < 0.25:
        return time == time.max()
    return found


def refuse_unmarked(reading: Reading) -> None:
    """With no status, stop if some units look like survivors all the same."""
    test = _Test(reading)
    stopped, time = _look_stopped(test), written(reading.time)
    if not stopped.any():
        reading.assumptions.append("No column marks survivors, so every unit failed.")
        return
    first = test.time[stopped].min()
    status = f"{time} < {first:.15g}"
    if (test.time[~stopped] >= first).any():
        stops = ", ".join(f"{x:.15g}" for x in np.unique(test.time[stopped]))
        status = f"~{time}.isin([{stops}])"
    raise DataError(
        f"No column marks survivors, but the longest times, in {reading.rows(stopped)},"
        " look like the end of a test. If those units were still running, give "
        f"{option('status', status)}. {ALL_FAILED}"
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
            never = option("status", f"{written(upper)} < {top:.15g}")
            raise DataError(
                f"If {top:.15g} in {upper!r} stands for a survivor, give {never}. If "
                "it is a real time, give "
                f"{option('status', f'{written(upper)}.notna()')}"
            )
        return
    survived = outcomes(reading.columns.table(), options["status"]) == SURVIVED
    later = survived & np.isfinite(whole[upper]) & ~(whole[upper] <= whole[time])
    if (later := later & ~((whole[upper] == top) & is_code)).any():
        rows = np.flatnonzero(later).tolist()
        whole[time] = whole[time].mask(later, whole[upper])
        reading.job.code.append(
            f"later = df.reset_index().index.isin({rows})\n"
            f"df[{time!r}] = df[{time!r}].mask(later, df[{upper!r}])"
        )
        reading.assumptions.append(f"A survivor was still working at its {upper!r}.")
