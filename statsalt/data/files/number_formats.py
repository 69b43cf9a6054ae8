"""What a workbook's number format shows beside a number, such as the + of 5000+.

A format has up to four sections, divided by semicolons. The first serves positive
numbers, unless conditions such as ``[>=1000]`` choose another.
"""

from __future__ import annotations

import operator
import re
import unicodedata
from functools import lru_cache
from itertools import groupby, takewhile
from typing import Literal

from statsalt.data.units import FRACTION
from statsalt.data.vocabulary import only_survival

Mark = Literal["survivor", "unclear"]

_TOKEN = re.compile(
    r'"(?P<quoted>[^"]*)"|\\(?P<escaped>.)|\[(?P<bracket>[^\]]*)\]'
    r"|(?P<padding>[_*].)|(?P<digits>General|[0#?][0#?,.]*(?:E[+-])?)|(?P<plain>.)",
    re.IGNORECASE | re.DOTALL,
)
_CONDITION = re.compile(r"([<>]=?|=|<>) *([-+]?\d*\.?\d+(?:e[-+]?\d+)?)", re.IGNORECASE)
_COMPARE = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "=": operator.eq,
    "<>": operator.ne,
}
_DIGITS = "\0"
#: Stands in ``text_shown`` for each comma that divides the number shown by 1000.
THOUSANDS = "÷"

#: Built-in formats that a file does not spell out, since they differ by country. Some
#: are a date in Korea and Japan but a time in China, and the value tells which.
LOCAL_FORMATS = {
    **dict.fromkeys([*range(27, 32), 36, 50, 51, 54, 57, 58], "yyyy-mm-dd"),
    **dict.fromkeys([71, 72, 73, 74, 77, 81], "yyyy-mm-dd"),  # Thai
    **dict.fromkeys([32, 34, 55, 75], "h:mm"),
    **dict.fromkeys([33, 35, 52, 53, 56, 76, 79], "h:mm:ss"),
    **dict.fromkeys([78, 80], "mm:ss"),
    **dict.fromkeys([67, 68], "0%"),
}


def _time_letter(token: re.Match[str]) -> str:
    """Return the field of a date or a time that a token stands for, if any."""
    letters = (token["plain"] or token["bracket"] or "").lower()
    return letters[0] if re.fullmatch(r"y|d|h+|m+|s+", letters) else ""


@lru_cache(maxsize=256)
def time_fields(code: str) -> str:
    """Return a format's fields, such as "ymd" or "hms"; none for a plain number."""
    tokens = takewhile(lambda token: token["plain"] != ";", _TOKEN.finditer(code))
    letters = "".join(map(_time_letter, tokens))
    letters += "s" * bool(
        re.search(r"\[m+\]", code, re.I)
    )  # [mm] is minutes, but mm a month
    return "".join(letter for letter, _ in groupby(letters))


@lru_cache(maxsize=256)
def _sections(code: str) -> list[tuple[tuple[str, float] | None, str]]:
    """Return the condition and the text of each section that is for numbers."""
    conditions: list[tuple[str, float] | None] = [None]
    shown = [""]
    for token in _TOKEN.finditer(code):
        if token["plain"] == ";":
            conditions.append(None)
            shown.append("")
        elif token["digits"]:
            commas = len(token["digits"]) - len(token["digits"].rstrip(","))
            shown[-1] += _DIGITS + THOUSANDS * commas
        elif token["plain"] == "%":  # unlike "%", it shows 0.85 as 85
            shown[-1] += f" {FRACTION.name} "
        elif _time_letter(token):
            shown[-1] += _DIGITS
        elif condition := _CONDITION.fullmatch(token["bracket"] or ""):
            conditions[-1] = condition[1], float(condition[2])
        else:  # colours and padding show no letters
            shown[-1] += token["quoted"] or token["escaped"] or token["plain"] or ""
    return list(zip(conditions, map(_around, shown), strict=True))[:3]


def _around(shown: str) -> str:
    """Keep what stands before and after the number, if anything does."""
    before, *rest = unicodedata.normalize("NFKC", shown).split(_DIGITS)
    ends = [before.strip(" +-"), rest[-1].strip()] if rest else []
    return _DIGITS.join(ends) if any(ends) else ""


@lru_cache(maxsize=256)
def mark_in(text: str) -> Mark | None:
    """Return the kind of mark in what ``text_shown`` gave."""
    before, _, after = text.partition(_DIGITS)
    words = re.findall(r"[^\W\d_][\w -]*", f"{before}|{after}")
    if re.search("[>≥≧⩾]", before) or re.search("[+→](?![/-])", after):
        return "survivor"
    if any(map(only_survival, words)):
        return "survivor"
    return "unclear" if re.search("[<≤≦>*†]", before + after) else None


def suffix(text: str) -> str:
    """Return what follows the number in what ``text_shown`` gave."""
    after = text.partition(_DIGITS)[2]
    if after.startswith(THOUSANDS):
        return THOUSANDS * after.count(THOUSANDS)  # its k or M is not that of the value
    return FRACTION.name if FRACTION.name in text else after


def may_mark(code: str) -> bool:
    """Whether the format shows anything beside a number."""
    return any(text for _, text in _sections(code))


def text_shown(code: str, value: float) -> str:
    """Return what the format shows beside this number."""
    sections = _sections(code)
    # Without conditions, the sections are for positive, negative and zero.
    usual = [(">" if len(sections) > 2 else ">=", 0.0), ("<", 0.0)]
    for (condition, text), default in zip(sections[:-1], usual, strict=False):
        compare, bound = condition or default
        if _COMPARE[compare](value, bound):
            return text
    condition, text = sections[-1]
    return "" if condition and not _COMPARE[condition[0]](value, condition[1]) else text
