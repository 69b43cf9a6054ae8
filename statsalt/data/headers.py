"""What a header says that its column holds: a time, a stress, a label or notes.

The words for a status, a count and a failure mode are in ``vocabulary``. A header is
only evidence: whoever acts on it checks the values too.
"""

from __future__ import annotations

import re
from functools import lru_cache
from itertools import pairwise

from statsalt.data.units import LIFE_KINDS, quantities, unit_in_header, without_settings
from statsalt.data.vocabulary import FAILED, SURVIVED, outcomes_named, words_in


class Words:
    """Whole words and, after a "*", parts of words, for languages that join them."""

    def __init__(self, text: str) -> None:
        self._whole = {word for word in text.split() if word[0] != "*"}
        self._parts = [word[1:] for word in text.split() if word[0] == "*"]

    def found_in(self, name: object) -> bool:
        words = words_in(name)
        pairs = map("".join, pairwise(words))
        return not self._whole.isdisjoint([*words, *pairs]) or any(
            part in word for part in self._parts for word in words
        )


_TIME = Words("""
    time times life lives lifetime lifespan ttf tbd tf ttr duration elapsed age runtime
    endurance exposure nf reversals mileage actuations operations switchings readout
    readpoint timepoint inspection inspected checkpoint temps durée duree tiempo vida
    durata czas
    *zeit *dauer *spielzahl *시간 *수명 *時間 *时间 *寿命 *回数 *次数
""")
# "Dwell time" and "cycles per day" are settings of the test, not lives.
_SETTING = Words("""
    dwell ramp soak rate per period step hold pulse cycletime dutycycle response rise
    mtbf mttf equivalent equiv predicted expected fitted devicehours devicehrs unithours
""")
PLANNED = Words("planned plan target scheduled nominal limit max maximum required spec")
READOUT = Words("""
    readout readouts readpoint read rp timepoint inspection inspected checkpoint check
    pull interval *점검 *검사
""")
LOGGED = Words("log ln lg")
ENTRY = Words("entry entered truncation truncated")
NOTES = Words("""
    note notes comment comments remark remarks observation observations description
    details finding findings memo *bemerkung kommentar remarque remarques commentaire
    observaciones *비고 *備考 *备注
""")
GROUP = Words("""
    lot batch supplier vendor maker manufacturer operator wafer rig station lote lotto
    partia prüfer opérateur operario operatore *로트 *ロット *批次
""")
_LOT = Words("lot batch leg cell group wafer run test charge lote lotto partia *로트")
_LABEL = Words("""
    id serial sn no nr num number # index idx row rank order specimen sample unit dut
    item part device board slot position pos socket channel ch rig station operator
    replicate rep supplier vendor probe prüfling échantillon muestra campione
    próbka unnamed *번호 *番号 *编号
""")
MEASURED = Words("""
    measured meas actual act leakage final initial drift residual reading avg peak
""")
SWING = Words("delta δ δt dt dtj deltat swing range amplitude excursion")
EXTREME = Words("min max tmin tmax low high hot cold lower upper")
_STRESSES = {
    "temperature": Words("""
        temp tj ta tc tcase tamb tjunction tmin tmax junction ambient oven chamber
        furnace bath δt dt dtj deltat *temperat *températ *온도 *温度 *溫度
    """),
    "humidity": Words("rh hum humid *humidit humedad *feucht *습도 *湿度"),
    "voltage": Words(
        "voltage bias vdd vcc vgs vds vg vd vstress *spannung *전압 *電圧"
    ),
    "other": Words("""
        stress load force pressure current field strain torque speed power vibration
        amplitude irradiance uv concentration dose dod smax sigma tension *응력 *하중
        *応力 *应力 *电压
    """),
}
_LOWER = Words("lower lo low left from after since previous prev von")
_UPPER = Words("upper hi high right until before found detected bis")
START = Words("""
    start started begin began beginning in on install installed installation loaded
    load from beginn *시작 *開始 *开始
""")
END = Words("""
    end ended stop stopped finish finished out off removed removal until to ende *종료
    *終了 *结束
""")


@lru_cache(maxsize=1024)
def names_time(name: object) -> bool:
    """Whether a header is that of a life or an age, in any unit."""
    if _SETTING.found_in(name):
        return False
    unit = unit_in_header(name)
    if unit is not None and unit.kind not in LIFE_KINDS:
        return False
    # "Temp min" is not in minutes, but "Hours at temperature" is a time.
    if _stress_word(name) and (unit is None or unit.name == "minutes"):
        return _TIME.found_in(name)
    words = words_in(name)
    if words[-1:] in (["no"], ["number"], ["#"], ["id"]) and unit is None:
        return False
    is_moment = words[-1:] in (["at"], ["after"], ["by"]) and outcomes_named(name)
    is_scaled = any(unit_in_header(word, LIFE_KINDS) for word in words if len(word) > 2)
    return bool(unit or is_moment or is_scaled or _TIME.found_in(name))


def _stress_word(name: object) -> str | None:
    return next((k for k, words in _STRESSES.items() if words.found_in(name)), None)


@lru_cache(maxsize=1024)
def stress_named(name: object) -> str | None:
    """Return the kind of stress that a header names, such as "temperature"."""
    if names_time(name):
        return None
    name = without_settings(name)
    unit, word = unit_in_header(name), _stress_word(name)
    if unit is not None and unit.kind not in (*LIFE_KINDS, "percent"):
        return unit.kind
    # "Oven no." is a label, and "Chamber humidity" is no temperature.
    if words_in(name)[-1:] in (["no"], ["nr"], ["number"], ["#"], ["id"]):
        return None
    if word == "temperature" and _STRESSES["humidity"].found_in(name):
        return "humidity"
    if word is None and words_in(name)[:1] == ["t"] and len(words_in(name)) == 2:
        word = unit_in_header(name, ["temperature"]) and "temperature"  # "T_C"
    return word or ("voltage" if words_in(name) == ["v"] else None)


def names_label(name: object) -> bool:
    """Whether a header is that of a unit's, a lot's or a rig's label."""
    if names_time(name) or stress_named(name):
        return False
    return _LABEL.found_in(name) or _LOT.found_in(name)


def names_lot(name: object) -> bool:
    """Whether a header is that of a lot: "Lot no." or "Test", but not "Test end"."""
    others = [word for word in words_in(name) if not _LOT.found_in(word)]
    return _LOT.found_in(name) and set(others) <= {"id", "no", "number", "#", "code"}


def end_named(name: object) -> str | None:
    """Say whether a header names the "lower" or the "upper" end of an interval."""
    words, said = words_in(quantities(name)[1]), outcomes_named(name)
    if "last" in words and FAILED not in said:
        return "lower"
    if "first" in words and SURVIVED not in said:
        return "upper"
    if _UPPER.found_in(name) or "to" in (words[:1] + words[-1:]):
        return "upper"
    if _LOWER.found_in(name):
        return "lower"
    return "upper" if re.match(r"fail\w* by", " ".join(words)) else None
