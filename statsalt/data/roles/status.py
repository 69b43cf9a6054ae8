"""Whether a column says which units failed, and what it says."""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import Any, NamedTuple

from statsalt.data import headers, vocabulary
from statsalt.data.columns import Array
from statsalt.data.formula import is_numeric
from statsalt.data.roles.codes import Codes, two_readings
from statsalt.data.roles.ends import Ends
from statsalt.data.roles.words import casts_doubt, is_no_fault, legend, said_by
from statsalt.data.vocabulary import FAILED, SURVIVED, flag, folded, outcomes_named
from statsalt.errors import listed
from statsalt.errors.messages import advice

#: A column with more values than this is one of labels.
MOST_WORDS = 500
_MOST_NUMBERS = 4  # a "result" with more values is a measurement
_MOST_KINDS = 8  # a column with more kinds of value is no status in unknown words
_DASHES = ("-", "--", "\u2013", "\u2014", "n/a", "na")
_TICKS = ("x", "*", "\u2713", "\u2714")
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
    #: Whether nothing is known of what its values mean.
    is_blind: bool = False


def claim_of(
    codes: Codes, ends: Ends, is_mode: bool = False, drops_blanks: bool = False
) -> Claim | None:
    """Return what a column says of the units' outcomes, if it seems to say anything."""
    if is_mode:
        return _by_mode(codes, ends)
    if is_named(codes) or _is_half_known(codes, ends):
        return _by_status(codes, ends, drops_blanks)
    found = None if is_numeric(codes.values) else _by_remarks(codes, ends)
    return found or _by_values(codes, ends)


def _is_half_known(codes: Codes, ends: Ends) -> bool:
    """Whether one of two words says "failed", and the other marks the test's end."""
    if len(codes.kinds) != 2 or codes.blank.any() or not codes.saying(FAILED):
        return False
    failed = codes.holds(codes.saying(FAILED))
    return bool(ends.at_end[~failed].all() and ends.look_stopped(~failed, failed))


def modes_in(levels: Iterable[Any]) -> list[Any]:
    """Return the values of a column of modes that name one, and not a survivor."""
    return [
        x for x in levels if not vocabulary.is_no_mode(x) and said_by(x) != SURVIVED
    ]


def by_marks(codes: Codes) -> Claim:
    """Read the column that the readers make of survivors' marks."""
    return _claim(codes, {0: SURVIVED, 1: FAILED}, None)


def is_named(codes: Codes) -> bool:
    """Whether a header is that of a status, over values that could be one."""
    name = str(codes.name)
    if is_numeric(codes.values) and len(codes.levels) > _MOST_NUMBERS:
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
        tests = ("isna() |", "isna()") if blank == FAILED else ("notna() &", "notna()")
        is_all = not (failures if blank == FAILED else survivors)
        status = f"{column}.{tests[1]}" if is_all else f"{column}.{tests[0]} ({status})"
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
        doubt=why + " " + two_readings(*both),
        stated=readings[0][1].stated & readings[1][1].stated,
    )


def _with_blanks(codes: Codes, said: dict[Any, Any], ends: Ends) -> Claim:
    """Read a blank as the outcome that no cell names, if the times bear that out."""
    blank = _blanks(codes)
    as_survivors, as_failures = (_claim(codes, said, x) for x in (SURVIVED, FAILED))
    has_survivors = SURVIVED in said.values()
    if not blank.any() or (not has_survivors and ends.sit_at_end(blank)):
        return as_survivors
    if has_survivors and not ends.sit_at_end(blank):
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


def _by_status(codes: Codes, ends: Ends, drops_blanks: bool) -> Claim | None:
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
    for level in (
        x for x in said if said[x] == FAILED and x not in codes.saying(FAILED)
    ):
        # A phrase such as "no fault" may hold a negation that is not known.
        rows = codes.holds([level])
        if SURVIVED not in said.values() and ends.look_stopped(rows, ~rows):
            said[level] = None
    if set(said.values()) == {None}:
        return _by_flags(codes, list(said), ends, drops_blanks)
    unknown = [level for level, each in said.items() if each is None]
    rows = codes.holds(unknown)
    are_last = ends.units(rows) > 1 and ends.at_end[rows].all()
    if are_last and SURVIVED not in said.values():
        said |= dict.fromkeys(unknown, SURVIVED)  # such as "complete" beside "failed"
    elif unknown:
        return _unclear(codes, said, None)
    return _stated(codes, said, ends, drops_blanks)


def _stated(
    codes: Codes, said: dict[Any, Any], ends: Ends, drops_blanks: bool
) -> Claim:
    if not ({FAILED, SURVIVED} <= set(said.values()) and _blanks(codes).any()):
        return _with_blanks(codes, said, ends)
    if drops_blanks and not any(map(_is_dash, codes.levels)):
        return _claim(codes, said, None)
    claim = _blank_in_doubt(codes, said)
    drop = advice(" To leave them out, give {missing}", missing="drop")
    return claim._replace(doubt=claim.doubt + drop)


def _by_flags(
    codes: Codes, levels: list[Any], ends: Ends, drops_blanks: bool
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
        test = advice("Give a test, as in {status}.", status=f"{codes.code} != ...")
        why = f"{name!r} looks like a status, but its values are not known."
        return _in_doubt(codes, codes.both_readings() or test, why)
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
        claim = _stated(codes, said, ends, drops_blanks)
    if not is_open or claim.doubt or ends.sit_at_end(~claim.failed):
        return claim
    if claim.failed.all() and not ends.perhaps_stopped().any():
        return claim
    marked = [level for level in levels if truth[level]] or levels
    first, second = (usual, opposite) if truth[marked[0]] else (opposite, usual)
    return _either(
        codes,
        f"The header {name!r} does not settle what its values mean.",
        (f"{listed(marked)} marks a failure", _claim(codes, first, SURVIVED)),
        ("it marks a survivor", _claim(codes, second, FAILED)),
    )


def _by_mode(codes: Codes, ends: Ends) -> Claim | None:
    """Read a column of modes, in which a survivor has none."""
    modes = modes_in(codes.levels)
    said = {level: FAILED if level in modes else SURVIVED for level in _words(codes)}
    odd = [x for x in said if said[x] == FAILED and casts_doubt(x)]
    if odd and (ends.sit_at_end(codes.holds(odd)) or any(map(is_no_fault, odd))):
        return _unclear(codes, said | dict.fromkeys(odd), SURVIVED)
    if SURVIVED not in said.values() and not _blanks(codes).any():
        return None
    return _stated(codes, said, ends, False)


def _by_remarks(codes: Codes, ends: Ends) -> Claim | None:
    """Read a column of notes, or one of outcomes under any other header."""
    said, is_notes = _words(codes), headers.NOTES.found_in(codes.name)
    survivors = [level for level, each in said.items() if each == SURVIVED]
    # "OK" or "C" may be about anything, unless the times bear it out.
    is_plain = any(
        vocabulary.only_survival(x) or vocabulary.outcome(x) is None for x in survivors
    )
    is_about_end = is_plain or ends.sit_at_end(codes.holds(survivors))
    if not is_notes and ((None in said.values() and not is_plain) or not is_about_end):
        return None
    if not any(each is not None or casts_doubt(x) for x, each in said.items()):
        return None
    if survivors and not is_about_end:
        said |= dict.fromkeys(survivors)
    if None in said.values():
        blanks_survive = not survivors and ends.sit_at_end(_blanks(codes))
        return _unclear(codes, said, SURVIVED if blanks_survive else FAILED)
    if not survivors and not _blanks(codes).any():
        return None
    return _with_blanks(codes, said, ends)


def _by_values(codes: Codes, ends: Ends) -> Claim | None:
    """Suspect a column with any header, by its words or by where its values sit."""
    if not (_may_differ(codes, ends) and _looks_like_status(codes, ends)):
        return None
    return _in_doubt(codes, _possible_readings(codes) or codes.both_readings())


def _looks_like_status(codes: Codes, ends: Ends) -> bool:
    if survivors := codes.saying(SURVIVED):
        rows = codes.holds(survivors)
        # Beside one other word, such as "short", a verdict of "OK" is a status too.
        is_verdict = len(codes.kinds) == 2 and vocabulary.says_working(survivors[0])
        return bool(is_verdict or codes.saying(FAILED) or ends.stand_out(rows))
    is_flag = codes.blank.any() or None not in map(flag, codes.levels)
    return is_flag and len(codes.groups) == 2 and any(map(ends.stand_out, codes.groups))


def _in_doubt(codes: Codes, readings: str, why: str = "") -> Claim:
    why = why or f"No column is known to mark survivors, but {codes.name!r} may."
    return _claim(codes, {}, None)._replace(doubt=why + " " + readings, is_blind=True)


def _may_differ(codes: Codes, ends: Ends) -> bool:
    """Whether a column can tell one unit of a condition from another."""
    is_other = headers.GROUP.found_in(codes.name) or headers.stress_named(codes.name)
    return not is_other and ends.varies_within_conditions(codes.values)


def possible_claim(codes: Codes, ends: Ends) -> Claim | None:
    """With no sign either way, any column that splits the units may be a status."""
    readings = _may_differ(codes, ends) and _possible_readings(codes)
    return _in_doubt(codes, readings) if readings else None


def _possible_readings(codes: Codes) -> str:
    name, column, kinds = codes.name, codes.code, len(codes.kinds)
    if codes.blank.any():
        if headers.NOTES.found_in(name) and not is_numeric(codes.values):
            return ""
        if len(codes.levels) <= _MOST_KINDS:
            return codes.blank_readings()
        return two_readings(
            (
                "a blank marks a survivor",
                f"{column}.notna()",
                codes.units(~codes.blank),
            ),
            ("it marks a failure", f"{column}.isna()", codes.units(codes.blank)),
        )
    is_other = is_numeric(codes.values) and (kinds > 2 or headers.names_label(name))
    # "L-07" and "L-09" are labels.
    is_other |= all(re.fullmatch(r"\D+\d{2,}\D*", str(level)) for level in codes.levels)
    if is_other or kinds > min(_MOST_KINDS, len(codes.values) / 2):
        return ""
    if kinds > 2 and codes.both_readings():
        which = advice(
            " List the failures in {status}.", status=f"{column}.isin([...])"
        )
        return f"It says {listed(codes.levels)}." + which
    return codes.both_readings()
