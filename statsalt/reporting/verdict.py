"""The verdict, and what it depends on, in sentences that can be read aloud."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

from statsalt.errors.messages import advice, keywords
from statsalt.graphics.numbers import percent, rounded
from statsalt.models.alternatives import KINDS
from statsalt.reporting.break_even import break_even, shape_needed
from statsalt.reporting.life import LifeAtUse, Value, at_use
from statsalt.reporting.sensitivity import DEMONSTRATED, Sensitivity, Verdict

#: A cautious bound is shown if it is below this share of the stated one.
_MATTERS = 0.8
_MOST_LINES = 2


class Sentence(NamedTuple):
    text: str
    style: str = ""  # a class in page.css


def sentences(found: Sensitivity, most: int | None = None) -> list[Sentence]:
    """Return the verdicts, the weakest first, and then what they rest on."""
    verdicts = sorted(
        found.verdicts, key=lambda x: (x.word == DEMONSTRATED, x.stated.bound)
    )
    said = [
        Sentence(
            _verdict(each, found.life), "met" if each.word == DEMONSTRATED else "alarm"
        )
        for each in verdicts[:most]
    ]
    cautions = list(_cautions(found))
    said += [Sentence(text, "alarm") for text in cautions[:_MOST_LINES]]
    is_robust = not cautions and not any(each.against for each in verdicts)
    basis = [
        *_tested(found, is_robust),
        *_reach(found, is_robust),
        *_assumed(found),
    ]
    said.append(Sentence(" ".join(basis)))
    said += [Sentence(" ".join(_break_even(found, each))) for each in verdicts[:1]]
    return [each for each in said if each.text]


def _verdict(verdict: Verdict, life: LifeAtUse) -> str:
    word, stated, against, other = verdict
    text = (
        f"{word.upper()}: {stated.asked(life)}. With {percent(1 - life.alpha)} "
        f"one-sided confidence {stated.found()}"
    )
    if against is None:
        return text + "."
    rival = against.alternative
    if rival.name == "reach":
        but = rival.evidence[0].lower() + rival.evidence[1:]
    else:
        result = other.found(is_rival=True) if other else "there is no bound"
        but = f"if {rival.model}, {result}. {rival.evidence}"
    return f"{text} by the stated model. But {but} To settle it, {rival.settle}."


def _cautions(found: Sensitivity) -> Iterator[str]:
    """Yield each cautious bound that is well below the stated one."""
    life = found.life
    if found.request.side == "upper":
        return
    pairs = zip(life.rows, found.cautious_lives, strict=True)
    for stated, (model, row) in pairs:
        if row.value.lower < _MATTERS * stated.value.lower:
            yield _caution(
                found, row.name, _lower(row.value).cells(life.unit)[1], model
            )
    # A verdict that depends on an alternative has named it, with its bound.
    named = {each.against.alternative.model for each in found.verdicts if each.against}
    for own, (model, at) in zip(life.at_times, found.cautious_times, strict=True):
        if _MATTERS * at.rate.upper > own.rate.upper and model not in named:
            limit = at._replace(reliability=_lower(at.reliability)).cells(2, True)[1]
            yield _caution(
                found, f"reliability at {life.time(at.t)}{at_use(at.use)}", limit, model
            )
    for each in found.counting:
        is_named = any(verdict.against is each for verdict in found.verdicts)
        if not (each.answers or is_named):
            rival = each.alternative
            yield f"There is no bound if {rival.model}. {rival.evidence}"


def _lower(value: Value) -> Value:
    return value._replace(side="lower")


def _caution(found: Sensitivity, what: str, limit: str, model: str) -> str:
    (rival,) = (x.alternative for x in found.counting if x.alternative.model == model)
    text = f"Cautious bound on the {what}: {limit}, if {model}."
    if not any(x.against and x.against.alternative is rival for x in found.verdicts):
        text += " " + rival.evidence
    if not rival.keywords:
        return text
    return text + advice(" To fit that, give {}.", keywords(**rival.keywords))


def _tested(found: Sensitivity, is_robust: bool) -> list[str]:
    """Say that all is clear, if it is, and what could not be tested."""
    rivals = [x.alternative for x in found.outcomes if x.alternative.name != "reach"]
    tested = {each.name for each in rivals if each.is_tested}
    names = dict.fromkeys(x.name for x in rivals if x.name not in found.inquiry.trust)
    untested = "; ".join(KINDS[name] for name in names if name not in tested)
    is_passed = any(each.word == DEMONSTRATED for each in found.verdicts)
    if not tested & set(names):
        return ["No other model could be tested."] * bool(untested and is_passed)
    if not is_robust:
        return [f"Not tested: {untested}."] * bool(untested and is_passed)
    others = f" (not tested: {untested})" * bool(untested)
    return [f"No other model that counts lowers a bound by over a fifth{others}."]


def _reach(found: Sensitivity, is_robust: bool) -> list[str]:
    life = found.life
    if not found.reach or not 0 < (reach := min(found.reach)) < float("inf"):
        return []
    years = life.in_years(Value(reach, 0, reach, reach, "lower"))
    time = f"{rounded(reach, 2)} {life.unit}".rstrip()
    if years and years.predicted >= 2:
        time = f"{rounded(years.predicted, 2)} years"
    if not any(life.places):
        return [f"The test reached {time}."]
    where = (
        at_use(life.places[found.reach.index(reach)]) if len(life.places) > 1 else ""
    )
    start = "The" if is_robust else "By the stated model, the"
    return [f"{start} test reached the equivalent of {time} in use{where}."]


def _assumed(found: Sensitivity) -> list[str]:
    inquiry = found.inquiry
    trusted = [KINDS[name] for name in KINDS if name in inquiry.trust]
    said = [f"Assumed, on your word: {'; '.join(inquiry.assumed)}."] * bool(
        inquiry.assumed
    )
    if len(trusted) == len(KINDS):
        return [*said, "The stated model is assumed throughout, on your word."]
    return said + [f"Assumed not to matter: {'; '.join(trusted)}."] * bool(trusted)


def _break_even(found: Sensitivity, verdict: Verdict) -> Iterator[str]:
    write, res, life = partial(rounded, digits=2), found.res, found.life
    if even := break_even(res, life, verdict.stated):
        needed, fitted = (
            (f" ({x:.2f} eV)" for x in even.energies) if even.energies else ("", "")
        )
        where = (
            "the test"
            if list(even.tested) == ["acceleration"]
            else at_use(even.tested)[4:]
        )
        if even.needed <= 1:
            yield f"Break-even: the requirement is met even at {where}."
        else:
            yield (
                f"Break-even: the requirement needs an acceleration of "
                f"{write(even.needed)}{needed} from {where} to use, and the model has "
                f"{write(even.fitted)}{fitted}."
            )
    if shapes := shape_needed(res, life, verdict.stated):
        yield (
            f"With so few failures it rests on the assumed shape of {shapes[0]:g}, and "
            f"breaks even at {write(shapes[1])}."
        )
