"""The alternatives, the cautious answers and the verdict, as plain data."""

from __future__ import annotations

from typing import Any

from statsalt.analysis.contents import numbers
from statsalt.errors.interfaces import Interface
from statsalt.reporting.break_even import break_even
from statsalt.reporting.sensitivity import Outcome, Sensitivity


def verdict_contents(found: Sensitivity, interface: Interface) -> dict[str, Any]:
    """Return the JSON's keys for them."""
    lives, times = found.cautious_lives, found.cautious_times
    evens = (break_even(found.res, found.life, each) for each in found.stated.shown)
    return {
        "alternatives": alternative_contents(found, interface),
        "cautious": {
            "life_at_use": [
                {"use": x.use, "p": x.p, **numbers(x.value), "model": model}
                for model, x in lives
            ],
            "reliability_at_use": [
                {"use": x.use, "t": x.t, **numbers(x.reliability), "model": model}
                for model, x in times
            ],
            "failure_rate_at_use": [
                {"use": x.use, "t": x.t, **numbers(x.rate), "model": model}
                for model, x in times
            ],
        },
        "verdict": found.verdict,
        "assumed": [
            *found.inquiry.assumed,
            *(f"trust {x}" for x in sorted(found.inquiry.trust)),
        ],
        "reach": [
            {"use": use, "t": t}
            for use, t in zip(found.life.places, found.reach, strict=False)
        ],
        "break_even": [
            {"use": shown.row.use, "t": shown.row.t, **even.contents()}
            for shown, even in zip(found.stated.shown, evens, strict=True)
            if even
        ],
    }


def alternative_contents(
    found: Sensitivity, interface: Interface
) -> list[dict[str, Any]]:
    """Return each alternative, with its evidence and its own answers."""
    return [_one(each, interface) for each in found.every()]


def _one(outcome: Outcome, interface: Interface) -> dict[str, Any]:
    rival, answers = outcome.alternative, outcome.answers
    rows, times = (answers.rows, answers.at_times) if answers else ([], [])
    return {
        "name": rival.name,
        "model": rival.model,
        "counts": rival.counts,
        "evidence": outcome.evidence,
        "how": interface.write(rival.keywords) if rival.keywords else rival.how,
        "life_at_use": [{"use": x.use, "p": x.p, **numbers(x.value)} for x in rows],
        "reliability_at_use": [
            {"use": x.use, "t": x.t, **numbers(x.reliability)} for x in times
        ],
    }
