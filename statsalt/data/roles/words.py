"""What a remark, or the legend in a header, says of how a unit ended.

``data.vocabulary`` reads a cell that is one word. A phrase is read here only where no
other word in it could turn its meaning round; otherwise the user is asked.
"""

from __future__ import annotations

import re

from statsalt.data.headers import Words
from statsalt.data.vocabulary import (
    FAILED,
    SURVIVED,
    folded,
    outcome,
    outcomes_named,
    words_in,
)

_DAMAGE = Words("""
    open short shorted leak leaked leaking leakage crack cracks burnt burned puncture
    punctured delamination delaminated worn wearout seized corrosion corroded spall
    spalling pitting arced flashover snapped
""")
# With one of these, it may be the test that failed and not the unit.
_EQUIPMENT = Words("""
    fixture oven chamber grip grips power outage rig equipment tester machine handling
    mishandled operator socket supply jig controller sensor dropped lost invalid
""")
_NO_FAULT = Words("""
    nonrelevant notrelevant irrelevant unrelated secondary external accidental fixture
    oven chamber outage rig tester handling mishandled operator dropped lost invalid
""")
_VOID = Words("""
    void voided invalid exclude excluded discard discarded disregard ignore omit omitted
    scrapped donotuse notuse notvalid notcount *ungültig *verworfen *verwenden *werten
    invalide exclu exclure annulé inválido anulado descartar descartado excluir escluso
    scartato *nieważn *odrzuc *무효 *제외 *無効 *除外 *无效 *作废 *剔除
""")
_HEDGES = Words("""
    no not non never without longer almost near nearly pre false suspect suspected
    possible possibly maybe slight minor small but except sin sans pas kein keine ohne
    nicht senza sem nie bez brak
""")
_TAKEN_OFF = Words("""
    stop stopped pulled terminated aborted ended halted discontinued takenoff eot
    timeout excluded
""")
_SURELY_SURVIVED = re.compile(
    r"\b(censored|suspended|suspension|survived|survivor|run ?out|unfailed|unbroken"
    r"|^end of test$"
    r"|still (running|working|ok|good|alive|operating|functional)"
    r"|(no|not|without|didn t) (fail|break|brok|fractur|ruptur)\w*)\b"
)
_FILLER = re.compile(
    r"\b(test (was )?(stopped|ended|terminated|completed?)|at|after|when|the|of|from"
    r"|end|eot|test|unit|sample|was|is|still|early|all|h|hr|hrs|hours|days|cycles|\d+)\b"
)


def said_by(cell: object) -> int | None:
    """Return the outcome that a word or a remark states, if it is beyond doubt."""
    if (whole := outcome(cell)) is not None or not isinstance(cell, str):
        return whole
    text = " ".join(words_in(cell))
    if "?" in cell:
        return None
    if text.startswith(("censored", "suspended")):
        return SURVIVED  # whatever reason follows
    if (rest := _SURELY_SURVIVED.sub("", text)) != text:
        return None if _says_failed(rest) or _HEDGES.found_in(rest) else SURVIVED
    if _says_failed(text):
        is_hedged = SURVIVED in outcomes_named(text) or _HEDGES.found_in(text)
        return None if is_hedged or _EQUIPMENT.found_in(text) else FAILED
    words = _FILLER.sub("", text).split()
    are_survival = [len(word) > 1 and outcome(word) == SURVIVED for word in words]
    return SURVIVED if words and all(are_survival) else None


def _says_failed(text: str) -> bool:
    return FAILED in outcomes_named(text) or _DAMAGE.found_in(text)


def casts_doubt(cell: object, of_equipment: bool = True) -> bool:
    """Whether a remark hints that a unit left the test without failing."""
    if said_by(cell) is not None:
        return said_by(cell) == SURVIVED
    if SURVIVED in outcomes_named(cell) or _TAKEN_OFF.found_in(cell):
        return True
    return of_equipment and (_EQUIPMENT.found_in(cell) or is_no_fault(cell))


def voids(cell: object) -> bool:
    """Whether a remark says that its row should not count."""
    # "Void in the solder" and "invalid output" are ways to fail.
    text = re.sub(
        r"\b(voids?|invalid) (?!test|run|sample|result|data)(?=\w)", "", folded(cell)
    )
    return _VOID.found_in(text)


def is_no_fault(cell: object) -> bool:
    """Whether a failure mode may be the test's fault, and not the unit's."""
    return _NO_FAULT.found_in(cell) or _TAKEN_OFF.found_in(cell)


def legend(header: str) -> dict[str, int]:
    """Read the codes in a header such as "Status (1=fail, 0=suspended)"."""
    found = {}
    pair = r"(\w[\w -]*?) *= *(\w[\w -]*?)(?= +\w+ *=|[^\w -]| *$)"
    for left, right in re.findall(pair, folded(header).replace("_", " ")):
        for code, meaning in ((left.split()[-1], right), (right, left)):
            if len(code) == 1 < len(meaning) and (said := said_by(meaning)) is not None:
                found[code] = said
    return found
