"""Units and multipliers that a header, a row of units or a title gives to a column."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator
from typing import Any

import numpy as np

from statsalt.data import headers
from statsalt.data.files.number_formats import THOUSANDS
from statsalt.data.files.values import status_name
from statsalt.data.multiples import Multiple, multiple_in
from statsalt.data.tidying.numbers import read_column, whole_if_possible
from statsalt.data.tidying.sheet import Sheet, is_flag
from statsalt.data.units import (
    LIFE_KINDS,
    Unit,
    is_range,
    quantities,
    simplified,
    unit_in_header,
    unit_named,
    unused_numbers,
)
from statsalt.data.vocabulary import folded, names_count, words_in
from statsalt.errors import ambiguous
from statsalt.errors.messages import advice, one_of

# Lives below a fifth of "(1000 h)" are not those of a test of that length.
_SHORT = 5
_COLDEST = 200  # kelvin
_ALL = headers.Words("all values unit units einheit unité unidad 단위 単位 单位")


def read_headers(sheet: Sheet, time: Any, decimal: str | None) -> None:
    """Apply multipliers to times and counts, and give them the units stated for them.

    A column that is multiplied loses the multiplier from its name, so that it cannot
    be applied twice. What stays unsettled is kept in ``sheet.doubts``.
    """
    marks = set(map(status_name, sheet.frame))
    names = [name for name in sheet.frame if name not in marks]
    for name in names:
        _read_unit_row(sheet, name)
    times = [name for name in names if name == time or _names_time(sheet, name)]
    # With no time named, any column that is not something else may be the time.
    chosen = times or [name for name in names if _is_unnamed(sheet, name)]
    levels = [name for name in chosen if _is_level(name)]
    named = {*times, *levels} if len(levels) > 1 else set(times)
    # Columns for several levels, or for the ends of intervals, are judged together.
    scaled = [name for name in chosen if _own_multiple(sheet, name)] or chosen
    last = sheet.frame[scaled].select_dtypes("number").max().max()
    for name in chosen:
        _scale_time(sheet, name, decimal, name in named, last)
    for name in [name for name in names if name in sheet.frame and name not in times]:
        found = _own_multiple(sheet, name)
        is_count = found and found.is_sure and names_count(found.rest)
        if found and is_count and name in sheet.numeric():
            _multiply(sheet, name, found, None)


def _is_level(name: str) -> bool:
    return any(unit.kind not in LIFE_KINDS for _, unit in quantities(name)[0])


def _said(sheet: Sheet, name: str) -> str:
    """Return what a row of units or a number format says of a column."""
    return sheet.remarks.units.get(name, "").strip(f"()[] {THOUSANDS}")


def _own_multiple(sheet: Sheet, name: str) -> Multiple | None:
    found = multiple_in(name)
    if found is None and (said := _said(sheet, name)):
        found = multiple_in(f"{name} ({said})")
    if found and found.written == "K" and not unit_in_header(found.rest, LIFE_KINDS):
        values = sheet.frame[name]
        is_kelvin = values.dtype.kind in "iuf" and values.min() > _COLDEST
        return None if is_kelvin or not headers.names_time(found.rest) else found
    if found and found.has_unit and not found.is_sure:
        # In "Cycles (30 min)" the number is the length of a cycle.
        units = {unit_in_header(found.before, LIFE_KINDS), _unit_after(found)}
        return found if len(units - {None}) == 1 else None
    return found


def _unit_after(found: Multiple) -> Unit | None:
    return unit_named(re.split(r"[ )\],]", found.after.strip(" _"))[0])


def _read_unit_row(sheet: Sheet, name: str) -> None:
    if not (said := _said(sheet, name)):
        return
    if said in ("k", "K") and (said == "k" or headers.names_time(name)):
        sheet.units.pop(name, None)  # thousands, and not kelvin
    elif name not in sheet.units and (unit := unit_in_header(f"({said})")):
        sheet.units[name] = unit
    if (unit := sheet.units.get(name)) and unit.kind != "percent":
        own = unit_in_header(name, [unit.kind])
        # "kV" under "Volts" says more, and does not contradict it.
        is_prefixed = own and own.size == 1 and unit.size in (1e-3, 1e3, 1e6)
        if own and own != unit and not (is_prefixed or multiple_in(f"({said})")):
            sheet.doubts[name] = (
                f"{name!r} is headed {own.name}, but is shown in {said!r}",
                [own, unit],
            )


def _names_time(sheet: Sheet, name: str) -> bool:
    found = _own_multiple(sheet, name)
    if found is None:
        return sheet.is_time(name)
    is_end = headers.end_named(found.rest) or headers.ENTRY.found_in(found.rest)
    if found.is_sure and is_end and _is_unnamed(sheet, name):
        return True
    if found.is_sure and not found.written.startswith("/"):
        return headers.names_time(found.rest) and not _is_read_at(found)
    # In "Failed (1000 h)" and "Drift/1000 h" the unit is not the column's own.
    return headers.names_time(found.before.strip("([ ") or "none")


def _is_read_at(found: Multiple) -> bool:
    """Whether a header is like "Drift (10^3 h)", and names something else at a time."""
    what = found.before.strip("([ ")
    return bool(what) and found.written[0].isdigit() and not headers.names_time(what)


def _is_unnamed(sheet: Sheet, name: str) -> bool:
    found = _own_multiple(sheet, name)
    rest = found.rest if found else name
    unit = sheet.units.get(name) or unit_in_header(rest)
    is_other = headers.stress_named(rest) or (unit and unit.kind not in LIFE_KINDS)
    return not (is_other or headers.names_label(rest) or names_count(rest))


def _scale_time(
    sheet: Sheet, name: str, decimal: str | None, is_named: bool, last: float
) -> None:
    """Apply a time's multiplier, or record a doubt. ``last`` is the longest time."""
    found, note = _own_multiple(sheet, name), ""
    unit = _unit_beside(sheet, name, found)
    # A header that says kilocycles has its multiplier already.
    if found is None and not (unit and unit.size in (1e3, 1e6)):
        found, note = _multiple_in_notes(sheet, name, unit)
    if found is None:
        if is_named and not unit:
            _unit_from_notes(sheet, name)
        elif unit and unit.size == (shrunk := _shrunk(sheet, name)) > 1:
            sheet.frame[name] = whole_if_possible(sheet.frame[name] / shrunk)
            sheet.did(f"{name!r} was read as it is shown, in {unit.name}.")
        return
    unit = unit or (_unit_after(found) if found.has_unit else None)
    is_sure = found.is_sure and (is_named or not note)
    if sheet.frame[name].dtype.kind == "O" and (is_sure or is_named):
        own = [_has_own_unit(cell) for cell in sheet.frame[name].dropna().unique()]
        if all(own):
            return
        if not any(own):
            read_column(sheet, name, decimal)
    if (values := sheet.frame[name]).dtype.kind in "iuf" and name not in sheet.spent:
        last = np.fmax(last, values.max())
        is_short = last * _SHORT < found.factor
        is_amount = not found.is_sure and found.written[-1].isdigit()
        if is_flag(values) or (is_amount and last == found.factor):
            return  # the length of the test
        if is_sure or (is_named and is_short and _is_set_off(found) and not note):
            _multiply(sheet, name, found, unit, note)
            return
    _doubt(sheet, name, found, unit, note)


def _has_own_unit(cell: Any) -> bool:
    """Whether a cell is like "300 h", "12:30" or "250k". "70 S" may be a survivor."""
    units = [unit for _, unit in quantities(cell)[0] if unit.name != "seconds"]
    is_life = any(unit.kind in LIFE_KINDS for unit in units)
    return is_life or bool(re.search(r"\d(:| ?[kKM]\b)", str(cell)))


def _doubt(
    sheet: Sheet, name: str, found: Multiple, unit: Unit | None, note: str
) -> None:
    where = f"The file says {note!r}" if note else f"{name!r} has {found.written!r}"
    factors = [found.factor]
    if "^-" in found.written:
        factors.insert(0, 1 / found.factor)
    elif "10e" in found.written.lower():
        factors.insert(0, found.factor / 10)
    column = f" in {name!r}" * bool(note)
    sheet.doubts[name] = (
        f"{where}, which may or may not multiply the times{column}",
        [*map(unit.times, factors), unit] if unit else [],
    )


def _is_set_off(found: Multiple) -> bool:
    """Whether a number is a thousand or more, as in "(1000 h)" or "in 10,000 km"."""
    digits = re.sub(r"[,.' ]", "", found.written)
    is_led = not digits[0].isdigit() or found.before.rstrip().endswith(("(", "["))
    return is_led and bool(re.fullmatch(r"\D*10{3,}", digits))


def _unit_beside(sheet: Sheet, name: str, found: Multiple | None) -> Unit | None:
    if found is None:
        return sheet.time_unit(name)
    said = multiple_in(f"({_said(sheet, name)})")
    texts = [found.rest, said.rest if said else f"({_said(sheet, name)})"]
    texts += [f"({found.after.strip(' )]')})"] * found.has_unit
    return next(filter(None, (unit_in_header(t, LIFE_KINDS) for t in texts)), None)


def _shrunk(sheet: Sheet, name: str) -> float:
    """Return by how much a number format divides the numbers that it shows."""
    is_number = sheet.frame[name].dtype.kind in "iuf"
    return 1e3 ** (sheet.remarks.units.get(name, "").count(THOUSANDS) * is_number)


def _multiply(
    sheet: Sheet, name: str, found: Multiple, unit: Unit | None, note: str = ""
) -> None:
    factor = found.factor if _shrunk(sheet, name) == 1 else 1
    own = multiple_in(name)
    new = (own.rest if own else name) or "time"
    while new != name and new in sheet.frame:
        new += "_"
    sheet.frame[name] = whole_if_possible(sheet.frame[name].to_numpy(float) * factor)
    sheet.remarks.units.pop(name, None)
    sheet.units.pop(name, None)
    if unit:
        sheet.units[new] = unit
    because = f", as the file says {note!r}" if note else ""
    renamed = f", and named {new!r}" * (new != name)
    sheet.did(f"{name!r} was multiplied by {factor:,.0f}{because}{renamed}.")
    names = {name: new, status_name(name): status_name(new)}
    sheet.frame = sheet.frame.rename(columns=names)
    sheet.renamed |= names


def _clauses(sheet: Sheet) -> Iterator[str]:
    """Yield the parts of the titles and notes that were left out of the table."""
    for text in dict.fromkeys(sheet.remarks.left_out):
        is_header = sheet.frame.shape[1] > 1 and all(n in text for n in sheet.frame)
        if not is_header:
            parts = re.split(r"[;。、]|[,.] (?=\D{2})| [-\u2013\u2014] ", text[:1000])
            yield from filter(None, map(str.strip, parts))


def _is_about(subject: str, name: str) -> bool:
    """Whether the start of a clause speaks of this column of times, or of all."""
    words = set(words_in(subject)) - {"in", "are", "is", "#"}
    is_named = set(words_in(name)) <= words and headers.names_time(f"{subject} time")
    is_general = all(map(_ALL.found_in, words))
    return is_general or is_named or headers.names_time(" ".join(words))


def _multiple_in_notes(
    sheet: Sheet, name: str, unit: Unit | None
) -> tuple[Multiple | None, str]:
    for clause in _clauses(sheet):
        found = multiple_in(clause)
        if found and unit and found.has_unit and _unit_after(found) != unit:
            continue
        if found and (found := _for_times(found, name)):
            return found, clause
    return None, ""


def _for_times(found: Multiple, name: str) -> Multiple | None:
    """Keep a title's multiplier if it may be that of the times, and say if it is."""
    subject, words = found.before.strip(" (["), words_in(found.after)
    is_other = headers.stress_named(subject) or names_count(subject)
    if is_other or not headers.names_time(f"{subject} time"):
        return None  # a stress, a count, or a setting such as the dwell
    has_lead = bool(re.match(r"(in|en|em|в) ", found.written, re.I))
    is_times = found.written[0] in "x*\u00d7"
    is_about = _is_about(subject, name)
    if not (has_lead or is_times) and len(words) > 1:
        return None  # "Million cycle test"
    if not found.has_unit and (len(found.written) == 1 and found.written.isascii()):
        return None  # "Lot K"
    if words and not found.has_unit and unit_named(words[0]):
        return None  # "x1000 N"
    if found.written[-1].isdigit() and not is_times:
        # "1000 h test" and "run-out: 10^7 cycles" are amounts.
        is_unit = bool(words_in(subject)) and all(map(_ALL.found_in, words_in(subject)))
        is_header = folded(subject) == folded(name) and found.is_sure
        if is_unit or is_header or (has_lead and is_about):
            return found._replace(
                is_sure=found.is_sure or (is_unit and found.factor >= 10)
            )
        return None
    if (
        has_lead
        or not subject
        or found.before.rstrip()[-1] in "([:="
        or (is_times and is_about)
    ):
        is_sure = is_about and (found.has_unit or not words)
        is_sure |= found.has_unit and (has_lead or is_times)
        return found._replace(is_sure=found.is_sure and is_sure)
    return None


_STATED = re.compile(
    r"(?P<lead>\b(?:in|en|em) |(?<![a-z])[(\[] ?|[:=] ?)?"
    r"(?P<word>[°%]?[^\W\d_][\w/]*)(?![\w/]| ?[=\d])"
)


def _units_stated(clause: str, kinds: Collection[str]) -> Iterator[tuple[Unit, str]]:
    """Yield each unit that a clause gives with no number, and the words before it."""
    text = quantities(clause)[1]
    for found in _STATED.finditer(text):
        unit, word = unit_named(found["word"]), found["word"]
        is_led = found["lead"] and not re.match(r" \w", text[found.end() :])
        if (
            unit
            and unit.kind in kinds
            and (is_led or word[0] == "°" or word in _SCALES)
        ):
            subject = text[: found.start()]
            # "Failed (F)" and "Oven: F" are not in Fahrenheit.
            is_code = len(word) == 1 and unit.kind not in LIFE_KINDS
            if not is_code or re.search(r"temp|volt|load|curr|온도|温度|^$", subject):
                yield unit, subject


_SCALES = ("celsius", "fahrenheit", "kelvin", "degf", "degc", "화씨", "华氏", "華氏")


def _unit_from_notes(sheet: Sheet, name: str) -> None:
    stated = {
        unit: clause
        for clause in _clauses(sheet)
        for unit, subject in _units_stated(clause, LIFE_KINDS)
        if _is_about(subject, name)
    }
    if len(stated) == 1 and name in sheet.numeric():
        ((unit, clause),) = stated.items()
        sheet.units[name] = unit
        sheet.remarks.note(f"{name!r} is in {unit.name}, as the file says {clause!r}.")


def units_in_notes(sheet: Sheet, name: str, kind: str) -> dict[Unit, tuple[str, bool]]:
    """Return the units of a kind of stress that titles and notes mention.

    Each has its clause, and whether that settles the column's unit: "in °F" does, and
    so does "185 °F" if that is one of its levels.
    """
    levels = {f"{level:g}" for level in sheet.frame[name].dropna().unique()[:1000]}
    sure: dict[Unit, tuple[str, bool]] = {}
    unsure = {}
    for clause in _clauses(sheet):
        sure |= {unit: (clause, True) for unit, _ in _units_stated(clause, [kind])}
        for number, unit in quantities(clause)[0]:
            if unit.kind == kind and number.lstrip("+") in levels:
                sure[unit] = clause, True
            elif unit.kind == kind and "°" in simplified(clause):
                unsure[unit] = clause, False
    return sure or unsure


def unsettled(sheet: Sheet) -> list[str]:
    """List the doubts about the units of times and stresses, as warnings."""
    return [
        f"{why}. It was left as it is."
        for name, (why, _) in sheet.doubts.items()
        if _went_into_times(sheet, name)
        or (name in sheet.frame and (sheet.is_time(name) or sheet.stress_kind(name)))
    ]


def _went_into_times(sheet: Sheet, name: str) -> bool:
    return sheet.spent.get(name, "one readout") != "one readout"


def require_times_settled(sheet: Sheet, used: list[Any], stated: Unit | None) -> None:
    """Stop if the times, or those that they came from, may be in another unit."""
    for name in used:
        found = _own_multiple(sheet, name) if name in sheet.frame else None
        if found and found.is_sure and not (stated and name == used[0]):
            cause = f"{name!r} has {found.written!r}, which was not applied."
            fix = " Multiply the column, and take that out of its header."
            if name == used[0]:
                fix = advice(" Give {time}", time=name)
            if name not in sheet.doubts and not is_flag(sheet.frame[name]):
                raise ambiguous(cause + fix, name)
    if stated is None:
        for name in sheet.doubts:
            if name in used or _went_into_times(sheet, name):
                require_settled(sheet, name, "time_unit")
    elif used[0] in sheet.renamed.values() and (
        stated.size in (1e3, 1e6) or stated.name.startswith("x ")
    ):
        plain = stated.name.split()[-1].removeprefix("kilo").removeprefix("mega")
        raise ambiguous(
            f"{used[0]!r} has been multiplied already, so it is not in {stated.name}."
            + advice(" Give {time_unit}", time_unit=plain.replace("mrev", "rev")),
            used[0],
        )


def require_settled(sheet: Sheet, name: str, keyword: str) -> None:
    """Stop if a column that is used has a doubt about its unit."""
    if name not in sheet.doubts:
        return
    cause, units = sheet.doubts[name]
    fix: str = " Head it with its own unit."
    if units and keyword:
        fix = one_of(keyword, map(_as_option, units))
    elif keyword:
        fix = advice(" Give their unit with {time_unit}, such as 'x1000 h' or 'h'.")
    raise ambiguous(cause + "." + fix, name)


def _as_option(unit: Unit) -> str:
    return unit.name[0].upper() if unit.kind == "temperature" else unit.name


def new_names(sheet: Sheet, options: dict[str, Any]) -> dict[str, Any]:
    """Give the columns that options name their new names, if they were multiplied."""
    names = {folded(old): new for old, new in sheet.renamed.items()}

    def renamed(value: Any) -> Any:
        if isinstance(value, tuple):
            return tuple(map(renamed, value))
        return names.get(folded(value), value)

    return {keyword: renamed(value) for keyword, value in options.items()}


def require_whole_levels(sheet: Sheet, levels: list[str]) -> None:
    """Stop if columns for each level differ in a number that is not part of it."""
    ranges = [n for n in sheet.frame if n not in levels and is_range(n)]
    unused = {n: tuple(unused_numbers(n)) for n in levels if quantities(n)[0]}
    if ranges or len(set(unused.values())) > 1:
        name = next(iter(ranges or filter(unused.get, levels)))
        raise ambiguous(
            f"The header {name!r} is not one number, with its unit, for each stress. "
            "Write it as in '85C' or '85C/60%RH'.",
            name,
        )
