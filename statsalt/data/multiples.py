"""Multipliers in a header or a title: "Hundreds of hours", "x1000", "10^3 cycles"."""

from __future__ import annotations

import re
import unicodedata
from typing import NamedTuple

from statsalt.data.units import LIFE_KINDS, unit_named

_WORDS = {
    word: factor
    for factor, words in {
        10: "tens dizaines decenas",
        12: "dozens",
        1e2: """hundred hundreds hundert hunderte hunderten centaines cientos centenas
            centinaia honderd сотни сотнях""",
        1e3: """thousand thousands thous thou kilo tausend tausende tausenden tsd mille
            millier milliers millares milhares migliaia mila duizend duizenden tusen
            tusental tusind tuhatta tys tysiące tysiącach tisíc tis ezer ribu nghìn тыс
            тысяч тысячи тысячах тис""",
        1e5: "lakh lakhs",
        1e6: """million millions mega mio mln millionen millones millón milhões milioni
            miljoen miljoner milyon juta млн""",
        1e9: "billion billions mrd milliarden milliards",
    }.items()
    for word in words.split()
}
_POWER_SIGNS = {1: "十십", 2: "百백", 3: "千천", 4: "万萬만", 8: "億亿억"}
_SIGNS = {sign: 10.0**power for power, signs in _POWER_SIGNS.items() for sign in signs}
_LETTER = r"[^\W\d_]"
_WORD = "|".join(sorted(_WORDS, key=len, reverse=True))
_OF = r"(?:\.?[ _-]?(?:of|de|di|von)\b|\.? d'|\.)?"
_NUMBER = (
    r"10 ?(?:\^|\*\*) ?(?:[({][-+]?\d\d?[)}]|[-+]?\d\d?)|10?e[-+]?\d\d?"
    r"|\d{1,3}(?:[,.' ]000)+|\d+(?:[.,]\d+)?"
)
_COUNTED = "小时|小時|時間|时|時|次|回|周|循环|サイクル|公里|시간|회|사이클|[a-z]"
_MULTIPLE = re.compile(
    rf"(?:(?<!{_LETTER})(?P<lead>in(?: units of)?|en|em|в)[ _])?(?:"
    rf"(?<!{_LETTER})(?P<words>(?:(?:{_WORD})(?:{_OF}[ _-]?(?:{_WORD}))?"
    rf"|(?:miles|mil)(?= de| horas| ciclos)))"
    rf"(?:(?!{_LETTER})|(?<!kilo)(?<!mega)(?=stunden|zyklen|lastw|hours|cycles)){_OF}"
    rf"|(?<![가-힣])(?P<signs>[{''.join(_SIGNS)}]+)(?= ?(?:{_COUNTED}|[)\]]|$))"
    rf"|(?:(?<!{_LETTER})x ?|[*\u00d7] ?|(?<!{_LETTER})x_)(?P<times>{_NUMBER})"
    rf"|[/÷] ?(?P<over>{_NUMBER})"
    rf"|(?<![^\W_])(?<![.,])(?:(?P<zeros>['\u2019]?000)(?:'?s\b{_OF})?"
    rf"|(?P<bare>{_NUMBER})(?P<plural>'?s\b{_OF})?)"
    rf"|(?<![^\W_])(?P<letter>k|(?-i:M))(?![^\W_])-?"
    rf")(?!\d)",
    re.IGNORECASE,
)
_AMOUNT_OR_RATE = re.compile(r"(?:(?<![^\W_])[\d.]+|\bper|\bpro|\bpar|每)[ _]?$", re.I)
_POWERS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻", "0123456789-")


class Multiple(NamedTuple):
    """A multiplier, as it was written, with the text before and after it."""

    factor: float
    written: str
    before: str
    after: str
    #: False if it may be an amount, as in "(1000 h)", or may divide, as 10^-3 may.
    is_sure: bool

    @property
    def rest(self) -> str:
        """The text without it."""
        text = re.sub(r"[(\[][ ,]*[)\]]", "", f"{self.before} {self.after}")
        text = re.sub(r"(?<=[(\[])[ ,_]+|[ ,_]+(?=[)\]])", "", text)
        return re.sub(r"[ _]*_[ _]*", "_", " ".join(text.split())).strip(" ,:/_-")

    @property
    def has_unit(self) -> bool:
        """Whether a unit of life follows it."""
        word = re.match(rf"[ _]*({_LETTER}+)", self.after)
        unit = unit_named(word[1]) if word else None
        return unit is not None and unit.kind in LIFE_KINDS


def multiple_in(text: object) -> Multiple | None:
    """Find the multiplier in a header, or in one clause of a title."""
    plain = re.sub("10([⁰¹²³⁴-⁹⁻]+)", r"10^\1", str(text)).translate(_POWERS)
    plain = unicodedata.normalize("NFKC", plain).replace("\u2212", "-")
    plain = re.sub(r"(?<=[a-z]{3})(?=[A-Z][a-z]|X10)", " ", plain)
    found = filter(None, map(_multiple, _MULTIPLE.finditer(plain)))
    return max(found, key=lambda each: each.is_sure, default=None)


def _multiple(found: re.Match[str]) -> Multiple | None:
    before, after = found.string[: found.start()], found.string[found.end() :]
    each = Multiple(_factor(found), found[0].strip(), before, after, True)
    # "2 million cycles" is an amount, and "per thousand" a rate.
    if not found["lead"] and _AMOUNT_OR_RATE.search(before):
        return None
    if found["words"] or found["signs"] or found["zeros"]:
        return each
    if found["letter"]:  # (M) may be metres or months, and "Lot K" is a label
        last = unit_named(re.split(r"[ _]", before.strip(" _(["))[-1])
        is_life = last is not None and last.kind in LIFE_KINDS
        is_counted = last is not None and last.kind in ("cycles", "revolutions")
        is_kilo = each.factor == 1e3 and (is_life or _opens(found)) and before.strip()
        return (
            each
            if each.has_unit or (_closes(after) and (is_counted or is_kilo))
            else None
        )
    is_power = bool(re.fullmatch(r"10+", f"{each.factor:.0f}"))
    # 10E3 often stands for a thousand, and "x 10^-3" may mean either way round.
    each = each._replace(is_sure=is_power and not re.search(r"10[eE]", found[0]))
    if found["times"] or found["over"]:
        # x1 and x2 are variables, and "X100 life" is that of a model.
        is_name = each.factor in range(10) or not (each.rest or each.factor > 99)
        is_unit = re.match(rf" ?°?{_LETTER}{{1,4}}[)\]]| ?[(\[]", after)
        return (
            each
            if not is_name and (_closes(after) or each.has_unit or is_unit)
            else None
        )
    return each if found["plural"] and is_power else _bare(found, each)


def _bare(found: re.Match[str], each: Multiple) -> Multiple | None:
    """Judge a number with no sign of multiplication: "(10^3 h)" or "(1000 h)"."""
    ending = rf"[ _]*(?:{_LETTER}+\.?)?(?: units?| steps?)? ?(?:[)\]]|$)"
    is_amount = re.search(r"(\b(at|to|after|max|by)\W*|[@<>≤]) ?$", each.before, re.I)
    if is_amount or each.factor in (0, 1) or not re.match(ending, each.after):
        return None
    is_power, is_last = each.is_sure, _closes(each.after)
    if re.search(r"[\^*e]", found["bare"], re.I):
        return each if is_last or each.has_unit or _opens(found) else None
    last = unit_named(re.split(r"[ _]", each.before.strip(" _"))[-1])
    is_joined = is_power and each.factor > 10 and bool(each.rest)
    is_joined &= each.has_unit or (last is not None and last.kind in LIFE_KINDS)
    if is_joined or (_opens(found) and (each.has_unit or (is_power and is_last))):
        return each._replace(is_sure=False)
    return None


def _opens(found: re.Match[str]) -> bool:
    before = found.string[: found.start()]
    return bool(found["lead"] or re.search(r"(?:^|[(\[,:=/]|\bof) ?$", before))


def _closes(after: str) -> bool:
    return bool(re.match(r" ?(?:[)\],]|$)", after))


def _factor(found: re.Match[str]) -> float:
    factor = 1.0
    if found["words"]:
        for word in re.findall(f"miles|{_WORD}|mil", found["words"].lower()):
            factor *= _WORDS.get(word, 1e3)
    elif found["signs"]:
        for sign in found["signs"]:
            factor *= _SIGNS[sign]
    elif found["zeros"] or found["letter"]:
        factor = 1e6 if found["letter"] == "M" else 1e3
    else:
        number = (found["times"] or found["over"] or found["bare"]).lower()
        if power := re.fullmatch(r"10 ?(?:\^|\*\*)\D*?(-?\d+)\D?", number):
            return 10.0 ** int(power[1])
        factor = float(re.sub(r"(?<!^0)[,.' ](?=000)", "", number).replace(",", "."))
    return factor


def is_multiple(text: str) -> bool:
    """Whether a cell is only a multiple of a unit, such as "x1000" or "kcycles"."""
    if len(text) > 40 or text == "k":
        return text == "k"
    found = multiple_in(text)
    unit = unit_named(found.rest if found else text)
    if found is None:
        is_symbol = text.startswith(("kc", "kh", "Mc", "Mr"))
        return is_symbol and unit is not None and unit.kind in LIFE_KINDS
    return found.is_sure and (not found.rest or found.has_unit) and not found.before
