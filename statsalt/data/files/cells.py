"""What the text of a cell can mean: a number, a survivor's time, or nothing."""

from __future__ import annotations

import io
import re
import string
import unicodedata
from collections.abc import Iterable, Sequence
from functools import lru_cache

import numpy as np
import pandas as pd
from numpy.typing import NDArray

# The kind of a cell is a sum of these. Plain text is 0.
POINT = 1  # a number, if the decimal mark is a point
COMMA = 2  # a number, if the decimal mark is a comma
HAS_POINT = 4
HAS_COMMA = 8
SURVIVOR = 16
BLANK = 32
DASH = 64  # blank among numbers, but text among words
NUMBER = POINT | COMMA
READS_WITH = {".": POINT, ",": COMMA}

BLANK_WORDS = frozenset(
    [
        "",
        "NA",
        "N/A",
        "n/a",
        "#N/A",
        "#NA",
        "<NA>",
        "NaN",
        "nan",
        "NULL",
        "null",
        "None",
    ]
)
_DASH_WORDS = frozenset(
    [
        "*",
        "-",
        "--",
        "---",
        "\u2014",
        ".",
        "?",
        "na",
        "n/a",
        "n.a.",
        "nan",
        "none",
        "null",
    ]
)
_INVISIBLE = "\u200b\u200e\u200f\u2060\ufeff"
# Not NFKC, which would also turn 10² into 102.
_TO_ASCII = {chr(code): chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)} | {
    letter: plain
    for letters, plain in [
        ("\xa0\u2007\u2009\u202f\u3000", " "),
        ("\u2212\u2013", "-"),
        ("\u2019", "'"),
        ("≥≧", ">"),
        ("∞", "inf"),
    ]
    for letter in letters
}
_ALL_NINES = bytes.maketrans(b"012345678\1", b"9999999990")


def _number_pattern(decimal: str, group: str) -> re.Pattern[str]:
    whole = (
        rf"\d+|[1-9]\d{{0,2}}(?:(?:{group}\d{{3}})+|(?:[ ']\d{{3}})+)"
        rf"|[1-9]\d?(?:{group}\d\d)+{group}\d{{3}}"  # lakhs and crores
    )
    digits = rf"(?:{whole})(?:{decimal}\d*)?|{decimal}\d+"
    # An exponent never goes with grouped digits, so 1,250E+03 is not ambiguous.
    scientific = rf"(?:\d+(?:{decimal}\d*)?|{decimal}\d+)e[+-]?\d+"
    return re.compile(
        rf"[+-]?(?:{digits}|{scientific}|inf|infinity)", re.ASCII | re.IGNORECASE
    )


_WITH_POINT = _number_pattern(r"\.", ",")
_WITH_COMMA = _number_pattern(",", r"\.")
_SURVIVOR = re.compile(r">=? *(.+)|(.+?) *\+")


def tidy(words: Sequence[str]) -> list[str]:
    """Trim cells, and spell equal text with equal characters."""
    text = "\0".join(words)
    if not text.isascii():
        text = unicodedata.normalize("NFC", text)
        for letter in _INVISIBLE:
            text = text.replace(letter, "")
        words = text.split("\0")
    elif not any(space in text for space in string.whitespace):
        return list(words)
    return list(map(str.strip, words))


@lru_cache(maxsize=4096)  # the first rows are read once for each possible separator
def kind_of(word: str) -> int:
    """Say what one trimmed cell can be."""
    if word in BLANK_WORDS:
        return BLANK
    if len(word) > 100:
        return 0
    word = _plain(word)
    if word.lower() in _DASH_WORDS:
        return DASH
    marked = _SURVIVOR.fullmatch(word)
    if marked:
        word = marked[1] or marked[2]
    kind = POINT * bool(_WITH_POINT.fullmatch(word))
    kind += COMMA * bool(_WITH_COMMA.fullmatch(word))
    if not kind:
        return 0
    marks = HAS_POINT * ("." in word) + HAS_COMMA * ("," in word)
    return kind + marks + SURVIVOR * bool(marked)


def kinds_of(words: list[str]) -> NDArray[np.uint8]:
    """Apply ``kind_of`` to many cells, once for each pattern of digits."""
    if len(words) < 1000:
        return np.array([kind_of(word) for word in words], dtype=np.uint8)
    if not any(kind_of(word) & NUMBER for word in words[:: len(words) // 500]):
        return np.fromiter(map(BLANK_WORDS.__contains__, words), np.uint8) * BLANK
    # A million numbers have only a few shapes, such as 9,999.99+. Of the digits,
    # only a leading zero matters: 0,125 cannot be a count of thousands.
    text = _plain("\0" + "\0".join(words)).encode().replace(b"\1", b"?")
    letters = np.frombuffer(text, np.uint8).copy()
    is_digit = (letters >= ord("0")) & (letters <= ord("9"))
    starts = ~is_digit & (letters != ord(".")) & (letters != ord(","))
    letters[1:][starts[:-1] & (letters[1:] == ord("0"))] = 1
    shapes = letters.tobytes().translate(_ALL_NINES).split(b"\0")[1:]
    kinds = {shape: kind_of(shape.decode()) for shape in set(shapes)}
    return np.frombuffer(bytes(map(kinds.__getitem__, shapes)), np.uint8)


def decimal_marks_shown(kinds: NDArray[np.uint8]) -> set[str]:
    """Find the decimal marks that some cell cannot be read without."""
    return {mark for mark, kind in READS_WITH.items() if np.any(kinds & NUMBER == kind)}


def to_numbers(words: Iterable[str], decimal: str) -> NDArray[np.float64]:
    """Convert cells that are known to be numbers with this decimal mark."""
    text = _plain("\n".join(words) + "\n").encode().replace(b"+\n", b"\n")
    group = b"," if decimal == "." else b"."
    text = text.translate(bytes.maketrans(b",", b"."), group + b" '>=")
    # pandas' parser again, so that a number has the same last bit in every form.
    try:
        table = pd.read_csv(io.BytesIO(text), header=None, dtype=float, na_filter=False)
    except ValueError:  # It refuses what overflows, such as 1e999.
        return np.array([float(number) for number in text.split()])
    return table[0].to_numpy()


def _plain(text: str) -> str:
    # On a long text this is many times quicker than str.translate.
    for letter, plain in _TO_ASCII.items():
        if text.isascii():
            break
        text = text.replace(letter, plain)
    return text
