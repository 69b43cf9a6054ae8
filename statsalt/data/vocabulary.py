"""The words that people use for how a unit ended, and for the columns that say so.

Case, spacing, punctuation and the width of letters never matter. A word that can
mean either outcome, such as "complete", "stopped" or "x", is left out on purpose.
"""

from __future__ import annotations

import re
import unicodedata
from functools import lru_cache

SURVIVED, FAILED, LEFT, INTERVAL = range(4)

_CAMEL_CASE = r"(?<=[a-z])(?=[A-Z][a-z])|(?<=[a-z]{2})(?=[A-Z])"


def folded(text: object) -> str:
    """Return what two spellings of one name have in common."""
    return " ".join(unicodedata.normalize("NFKC", str(text)).casefold().split())


def words_in(name: object) -> list[str]:
    """Split a name such as "nUnits_failed (2)" into folded words."""
    text = unicodedata.normalize("NFKC", str(name))
    return re.findall(r"[^\W\d_]+|\d+|#", folded(re.sub(_CAMEL_CASE, " ", text)))


def _set(text: str) -> frozenset[str]:
    return frozenset(folded(text).split())


_FAILURE = _set("""
    fail fails failed failure failures broken broke break breakage breakdown fracture
    fractured rupture ruptured cracked burst dead died death defective faulty event
    reject rejected falla fallo fallado défaillant défaillance panne guasto rotto falha
    uszkodzony awaria awarii averiado отказ nio
    ausfall ausgefallen bruch defekt 고장 파손 파단 불량 불합격 故障 破断 破損 不良
    不合格 失效 断裂
""")
_CENSORED = _set("""
    censored censor cens censoring suspended suspension suspensions suspend susp
    survived survivor survivors survive survives surviving
""")
_WORKING = _set("""
    pass passed passes passing ok okay good working functional functioning intact alive
    success successful accept accepted io
""")
_OTHER_SURVIVAL = _set("""
    running runout runouts operating operational removed withdrawn unfailed unbroken
    enmarche suspendido survivant funzionante funcionando sprawny
    durchläufer intakt 정상 생존 양품 합격 중단 관측중단 중도절단 正常 生存 合格 良品
    打切り 打ち切り 未故障 未破断 未失效 删失 截尾
""")
_SURVIVAL = _CENSORED | _WORKING | _OTHER_SURVIVAL
_OUTCOMES = {
    **dict.fromkeys(_FAILURE | _set("f exact ng nok"), FAILED),
    **dict.fromkeys(_SURVIVAL, SURVIVED),
    **dict.fromkeys(_set("c s p ro dnf right rightcensored inservice"), SURVIVED),
    **dict.fromkeys(_set("ranout ontest survival"), SURVIVED),
    **dict.fromkeys(_set("left leftcensored"), LEFT),
    **dict.fromkeys(_set("interval intervalcensored"), INTERVAL),
}
_FLAGS = {
    **dict.fromkeys(_set("1 1.0 true yes y sí oui ja 예 是"), True),
    **dict.fromkeys(_set("0 0.0 false no n non nein 아니오 否"), False),
}
# In a column of modes, these stand for no mode.
_NOTHING = _set("0 0.0 none no false na n/a nan - -- \u2013 \u2014")
# These name an outcome in a status column, but something else in a header or a mode.
_ONLY_IN_CELLS = _set("f c s p ro exact right ontest survival operating io nio")
_NOT = re.compile(
    r"(?:didnot|didnt|notyet|not|non|no|un|without|sin|sans|pasde|keine?|ohne|nicht|senza"
    r"|nessun|sem|nie|bez|미|未|无|無)(.+)|(.+)(?:없음|なし|無し)"
)


def _one_word(value: object) -> str:
    # A question mark or a number changes the meaning, and so is kept.
    word = re.sub(r"[\s_.'\u2019\u2010-\u2015-]", "", folded(value))
    return word.removeprefix("still")


def outcome(value: object) -> int | None:
    """Return the outcome that a cell names in words, if it names one."""
    word = _one_word(value)
    if word in _OUTCOMES:
        return _OUTCOMES[word]
    if negated := _NOT.fullmatch(word):
        word = negated[1] or negated[2]
        if word in _FAILURE:
            return SURVIVED
        if word in _CENSORED | _WORKING:
            return FAILED
    return None


def only_survival(value: object) -> bool:
    """Whether a cell says "survived" in any column; "OK" and "right" need not."""
    is_loose = _one_word(value) in _WORKING | _ONLY_IN_CELLS | {"정상", "正常"}
    return outcome(value) == SURVIVED and not is_loose


def says_working(value: object) -> bool:
    """Whether a cell is a verdict, such as "pass" or "OK", on a unit that works."""
    return _one_word(value) in _WORKING - {"good"}


def flag(value: object) -> bool | None:
    """Read 1, true or yes, and their opposites. Only the name says what they mark."""
    return _FLAGS.get(folded(value))


def is_no_mode(value: object) -> bool:
    """Whether a cell in a column of failure modes may say that nothing failed."""
    is_label = folded(value) in _ONLY_IN_CELLS  # as in modes A, B and C
    return (outcome(value) == SURVIVED and not is_label) or folded(value) in _NOTHING


def says_no_failure(value: object) -> bool:
    """Whether such a cell says it in a word that could not be the name of a mode."""
    return is_no_mode(value) and folded(value) not in _NOTHING | {"ok", "running"}


@lru_cache(maxsize=1024)
def outcomes_named(name: object) -> frozenset[int]:
    """Return the outcomes in a column's name: one in "not failed", two in "pass/fail".

    A flag marks the outcome that it is named for.
    """
    # "No. failed" is a number, and no negation.
    words, found = words_in(re.sub(r"(?i)\bno\.", "number", str(name))), set()
    while words:
        # The longest phrase first, so that "not" and "run" keep what follows them.
        for size in (3, 2, 1):
            phrase = "".join(words[:size])
            said = outcome(phrase)
            if said in (FAILED, SURVIVED) and phrase not in _ONLY_IN_CELLS:
                found.add(said)
                break
        words = words[size:]
    return frozenset(found)


def may_flag_survivors(name: object) -> bool:
    """Whether a flag that is known to be a status is named for survivors."""
    words = [word for word in [_one_word(name), *words_in(name)] if len(word) > 1]
    named = outcomes_named(name)
    return SURVIVED in named or (not named and SURVIVED in map(outcome, words))


_STATUS = _set(
    "status state result outcome verdict disposition ergebnis état résultat estado "
    "resultado esito stato wynik 结果 상태 결과 판정 状態 状态 結果 判定"
)
# With one of these, a name is that of something else: "failure time", "event id".
_NOT_A_STATUS = _set("""
    time times hours hour hrs h days minutes cycles date age life id rate temp
    temperature voltage load stress criterion threshold 시간 時間 时间
""")
_COUNT = _set("""
    count counts qty quantity freq freqs frequency freqweight freqweights n units pcs
    pieces number num # anzahl stückzahl quantité cantidad quantità
    수량 개수 数量 個数 个数
""")
_COUNTED = _set("""
    of in at the total unit items parts samples specimens devices state group events
    weight weights obs
""")
_NOT_UNITS = _set("""
    layers turns pins cells plies holes passes pulses reflows operations revolutions
    reversals shocks drops starts weeks months years seconds
""")
_MODE = _set("""
    mode modes mechanism mechanisms cause causes failuremode failmode 고장모드 고장원인
    故障モード 失效模式
""")
_KIND = _set("type code reason site location category")


@lru_cache(maxsize=1024)
def names_status(name: object, is_flag: bool = False) -> bool:
    """Whether a column's name is that of a status, or of a flag for one outcome.

    A column that holds only 0 and 1 is no time, though it be named "hours_failed".
    """
    words = set(words_in(name))
    is_other = words & _NOT_A_STATUS and not is_flag
    if is_other or names_count(name) or names_mode(name):
        return False
    return bool(words & _STATUS or outcomes_named(name))


@lru_cache(maxsize=1024)
def names_count(name: object) -> bool:
    """Whether a column's name is that of a number of units, such as "n_events"."""
    words = words_in(name)
    if words[:1] in (["no"], ["nr"]) and words[1:2] in (["of"], ["units"], ["in"]):
        words[0] = "number"
    if words == ["sample", "size"] or _counts_things(words):
        return True
    # "Unit number" and "sample #" label a unit, and "cycle count" is a time.
    if not _COUNT.intersection(words) or words[-1] in ("number", "num", "#"):
        return words in (["number"], ["num"])
    return all(word in _COUNT | _COUNTED | _FAILURE | _SURVIVAL for word in words)


def _counts_things(words: list[str]) -> bool:
    """Whether a name is like "number of bulbs", where the bulbs may be the units."""
    leads = (["number", "of"], ["#", "of"], ["num", "of"], ["num"], ["qty"])
    return words[:-1] in leads and words[-1] not in _NOT_A_STATUS | _NOT_UNITS


def may_count_failures(name: object) -> bool:
    """Whether a name is like "failures found", and not like "fracture energy"."""
    known = _FAILURE | _COUNT | _COUNTED | _set("found new observed cumulative")
    return outcomes_named(name) == {FAILED} and known.issuperset(words_in(name))


def only_count(name: object) -> bool:
    """Whether such a name can mean nothing else, as "frequency" and "n" can."""
    return bool(_set("count counts qty quantity 수량 개수") & set(words_in(name)))


@lru_cache(maxsize=1024)
def names_mode(name: object) -> bool:
    """Whether a column's name is that of a failure mode, such as "cause"."""
    words = set(words_in(name))
    if words & _FAILURE:
        return bool(words & (_MODE | _KIND))
    return bool(words & _MODE) and words <= _MODE | _KIND | {"root", "of"}
