"""Put the sections in order, and make the page."""

from __future__ import annotations

import datetime
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from importlib import resources
from typing import Any

from statsalt._version import __version__
from statsalt.data.uses import Fleet, Mission
from statsalt.errors import NotEstimableError
from statsalt.errors.interfaces import plain_words
from statsalt.graphics.numbers import RARE
from statsalt.models.contract import Fitted
from statsalt.models.report_parts import Drawing, Heading
from statsalt.reporting.alternatives import TITLE, alternatives_section
from statsalt.reporting.blocks import (
    AllLeftOut,
    Block,
    Items,
    LeftOut,
    Subject,
    Text,
    attempt,
    figure,
)
from statsalt.reporting.checks import blocks_of
from statsalt.reporting.data_summary import data_section, model_section
from statsalt.reporting.distributions import distributions_section
from statsalt.reporting.field import forecast_drawing, forecast_lead, use_section
from statsalt.reporting.headline import (
    answer_table,
    answers,
    cautions,
    key_figures,
    life_section,
)
from statsalt.reporting.life import OPPOSITE, life_at_use
from statsalt.reporting.provenance import Origin, repeat_section, title_of
from statsalt.reporting.warnings import collected_warnings

# Beside the figure, the first sheet has room for about so many lines, of this length.
_LINES, _LINE = 21, 105
_MOST_ALARMS = 3
_CHECKS = "Model checks"


def drawings(subject: Subject) -> list[Drawing]:
    """List the data against the fit, and reliability if that is asked or is all."""
    found, life, request = list(subject.parts.figures), subject.life, subject.request
    if life and (life.at_times or life.method == "bounds"):
        side, which = "lower" if request.require else request.side, "sf"
        caption = "The share of units that are expected to be working at each time."
        if 1 - (request.require or 0) < RARE:
            side, which = OPPOSITE[side], "cdf"
            caption = (
                "The share of units that are expected to have failed by each time."
            )
        draw = partial(
            subject.res.plot_reliability,
            subject.use,
            which=which,
            t=request.t[0] if request.t else None,
            reliability=request.require,
            side=side,
            alpha=life.alpha,
            method=subject.band["method"],
        )
        found.insert(1, Drawing("Reliability in use", caption, draw))
    return found + ([forecast_drawing(subject)] if request.forecast else [])


def figures_section(subject: Subject) -> list[Block]:
    return [block for drawing in drawings(subject) for block in figure(drawing)]


_SECTIONS: dict[str, Callable[[Subject], Iterable[Block]]] = {
    "Data by condition": data_section,
    "Figures": figures_section,
    _CHECKS: lambda subject: blocks_of(subject, subject.parts.checks),
    "Comparison of distributions": distributions_section,
    "Change of failure mechanism": lambda subject: blocks_of(
        subject, subject.parts.mechanism
    ),
}


def _sections(subject: Subject) -> dict[str, Callable[[Subject], Iterable[Block]]]:
    """Return the usual sections, or else the family's own."""
    use: dict[str, Callable[[Subject], Iterable[Block]]] = {}
    if subject.has_figures and isinstance(subject.use, Mission | Fleet):
        use[f"The {type(subject.use).__name__.lower()}"] = use_section
    if not subject.parts.sections:
        return use | _SECTIONS
    first, *rest = (
        (each.title, partial(blocks_of, items=[each]))
        for each in subject.parts.sections
    )
    return use | dict([first, ("Figures", figures_section), *rest])


def page(subject: Subject, origin: Origin | None) -> str:
    """Return the report as HTML."""
    with collected_warnings() as warned:
        lead = _lead(subject)
        rivals = attempt(TITLE, alternatives_section, subject)
        ahead = list(forecast_lead(subject))
        key = attempt("The model's figures", key_figures, subject)
        sections = {
            title: attempt(title, make, subject)
            for title, make in _sections(subject).items()
        }
        model = attempt("The fitted model", model_section, subject)
        repeat = attempt("This section", repeat_section, subject, origin)
        general = list(cautions(subject))
    earlier = [] if origin is None else origin.warned
    found = _gathered(subject, earlier, [*map(plain_words, warned), *general])
    sections, after_lead = _tidied({TITLE: rivals, **sections})
    rows, notes = answers(subject), subject.life.notes if subject.life else []
    model_words, alarms = [*key, *_verdict(sections)], subject.alarms[:_MOST_ALARMS]
    words = [each[0] for each in (*lead, *ahead, *model_words)] + alarms
    lines = sum(1 + len(str(each)) // _LINE for each in words)
    lines += sum(1 + 2 * len(title) // _LINE for title, *_ in rows)
    if rows and lines + 2 <= _LINES:
        lead += answer_table(subject, rows)
    elif rows:
        lead.append(Text("The other answers follow the figure.", "aside"))
        sections = {"Every answer": answer_table(subject, rows), **sections}
    lead += ahead + model_words
    after_lead += [Text(plain_words(note), "aside") for note in notes]
    sections["Warnings"] = [Items(found) if found else Text("There are none.")]
    sections["Fitted model"] = model
    sections["Repeating the analysis"] = repeat
    return render(
        title=title_of(subject.request, origin),
        about=about(subject.fitted),
        lead=lead,
        after_lead=after_lead,
        n_warnings=len(found),
        alarms=alarms,
        sections=sections,
    )


def _tidied(
    sections: dict[str, list[Block]],
) -> tuple[dict[str, list[Block]], list[Block]]:
    """Take out the first figure, and put all that was left out in one line."""
    every = [block for blocks in sections.values() for block in blocks]
    kept: dict[str, list[Block]] = {
        title: [block for block in blocks if not isinstance(block, LeftOut)]
        for title, blocks in sections.items()
    }
    if left_out := [block for block in every if isinstance(block, LeftOut)]:
        kept[_CHECKS].append(AllLeftOut(left_out))
    first, kept["Figures"] = kept["Figures"][:1], kept["Figures"][1:]
    return {title: blocks for title, blocks in kept.items() if blocks}, first


def _verdict(sections: dict[str, list[Block]]) -> Iterator[Block]:
    """Sum up the checks that found nothing. The others follow it, as alarms."""
    checks = [
        block
        for blocks in sections.values()
        for block in blocks
        if isinstance(block, Heading) and block.verdict
    ]
    if passed := [each.passed for each in checks if each.passed]:
        more = f"; and {len(passed) - 6} more" * (len(passed) > 6)
        yield Text(f"Checks passed: {'; '.join(passed[:6])}{more}.")
    elif not checks:
        yield Text("No check of the model could be made, so it is taken on trust.")


def findings(subject: Subject, earlier: Sequence[str]) -> list[str]:
    """Make the page's checks, and return only their warnings, with ``earlier`` ones."""
    with collected_warnings() as warned:
        for title, make in _sections(subject).items():
            if make is not figures_section:
                attempt(title, make, subject)
        general = [*map(plain_words, warned), *cautions(subject)]
    return _gathered(subject, earlier, general)


def _gathered(subject: Subject, earlier: Sequence[str], own: list[str]) -> list[str]:
    """Return each warning once, findings against the model first.

    An ``earlier`` one may have advice that the page's own copy of it lacks.
    """
    found: dict[str, str] = {}
    for each in [*subject.alarms, *earlier, *own, *subject.warnings]:
        found.setdefault(plain_words(each) or each, each)
    return list(filter(None, found.values()))


def _lead(subject: Subject) -> list[Block]:
    try:
        life = subject.life or life_at_use(subject.res, subject.request)
    except NotEstimableError as error:
        return [Text("It cannot be estimated", "answer"), Text(plain_words(error))]
    subject.life = life and replace(life, is_rounded=True)
    return list(life_section(subject))


def about(fitted: Fitted) -> str:
    parts = [fitted.estimation.title(fitted).removesuffix(" Results").capitalize()]
    parts += filter(None, [fitted.about()])
    parts += [fitted.spec.formula] if isinstance(fitted.spec.formula, str) else []
    return " \N{MIDDLE DOT} ".join(parts)


def render(template: str = "page.html", /, **contents: Any) -> str:
    """Fill in a template."""
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, ""),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["kind"] = lambda block: type(block).__name__
    files = resources.files(__package__)
    html = environment.get_template(template).render(
        css=(files / "page.css").read_text("utf-8"),
        version=__version__,
        date=datetime.date.today().isoformat(),
        **contents,
    )
    # A file's name can hold bytes that are not valid UTF-8.
    return html.encode("utf-8", "replace").decode()
