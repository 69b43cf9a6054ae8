"""Turn the items that a family's checks yield into the blocks of a page."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace

from statsalt.errors import NotEstimableError
from statsalt.errors.interfaces import plain_words
from statsalt.errors.messages import Message, joined
from statsalt.graphics.numbers import rounded
from statsalt.inference.hypothesis import HypothesisTest
from statsalt.models.report_parts import Check, Doubt, Drawing, Item, Rival, Tabulated
from statsalt.reporting.blocks import (
    Block,
    LeftOut,
    Subject,
    Text,
    attempt,
    figure,
    table_of,
)
from statsalt.reporting.life import life_at_use


def blocks_of(subject: Subject, items: Iterable[Item]) -> Iterator[Block]:
    """Yield what the page shows of some items. Their doubts go to the subject."""
    for item in items:
        if isinstance(item, Check):
            yield from _check(subject, item)
        elif isinstance(item, str):
            yield Text(plain_words(item))
        elif isinstance(item, Tabulated):
            table, has_index, emphasis = item
            yield from table_of(table, index=has_index, emphasis=emphasis)
        elif isinstance(item, Drawing):
            yield from figure(item) if subject.has_figures else ()
        elif isinstance(item, Doubt):
            doubt = Message(plain_words(item.text), kind="model" * item.is_alarm)
            (subject.alarms if item.is_alarm else subject.warnings).append(doubt)
        elif isinstance(item, Rival):
            text = _life_with(subject, item)
            subject.alarms[-1] += " " + text
            yield Text(text)
        elif isinstance(item, HypothesisTest):
            df = "" if item.df is None else f", degrees of freedom {item.df}"
            statistic = f"Statistic {item.statistic:.4g}{df}."
            yield Text(joined(" ", [statistic, *map(plain_words, item.notes)]), "aside")
        else:
            yield item


def _check(subject: Subject, check: Check) -> list[Block]:
    if isinstance(find := check.find, str):
        return [LeftOut(check.title, find)]
    return attempt(check.title, lambda: blocks_of(subject, find()))


def _life_with(subject: Subject, rival: Rival) -> str:
    request = subject.request._replace(use=subject.use, method="lr", t=())
    try:
        other = life_at_use(rival.results, request)
    except NotEstimableError as error:
        return f"With {rival.name}: {plain_words(error)}"
    assert other is not None and subject.life is not None
    other, row = replace(other, is_rounded=True), other.rows[0]
    return (
        f"With {rival.name}, the {row.name} is {other.estimate(row)} "
        f"({other.interval_name} {other.interval(row)}), against "
        f"{rounded(subject.life.rows[0].predicted)} with {rival.own_name}."
    )
