"""Put the sections in order, and write the page."""

from __future__ import annotations

import datetime
import importlib
import os
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from importlib import resources
from pathlib import Path
from typing import Any

from statsalt._version import __version__
from statsalt.data.saved import PathLike, write_whole
from statsalt.errors import DataError, NotEstimableError
from statsalt.models.contract import Fitted
from statsalt.models.report_parts import Drawing, Heading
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
from statsalt.reporting.headline import (
    answer_table,
    answers,
    cautions,
    key_figures,
    life_section,
)
from statsalt.reporting.life import LifeAtUse, Request, life_at_use
from statsalt.reporting.provenance import Origin, repeat_section
from statsalt.reporting.warnings import collected_warnings, plain_words

# Beside the figure, the first sheet has room for about so many lines, of this length.
_LINES, _LINE = 21, 105
_MOST_ALARMS = 3
_CHECKS = "Model checks"


def figures_section(subject: Subject) -> list[Block]:
    """Draw the data against the fit, and reliability if that is asked or is all."""
    drawings, life, request = list(subject.parts.figures), subject.life, subject.request
    if life and (life.at_times or life.method == "bounds"):
        draw = partial(
            subject.res.plot_reliability,
            subject.use,
            t=request.t[0] if request.t else None,
            reliability=request.require,
            side="lower" if request.require else request.side,
            alpha=life.alpha,
            method=subject.band["method"],
        )
        caption = "The share of units that are expected to be working at each time."
        drawings.insert(1, Drawing("Reliability in use", caption, draw))
    return [block for drawing in drawings for block in figure(drawing)]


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
    if not subject.parts.sections:
        return _SECTIONS
    first, *rest = (
        (each.title, partial(blocks_of, items=[each]))
        for each in subject.parts.sections
    )
    return dict([first, ("Figures", figures_section), *rest])


# A file with one of these endings would be handed to a program that cannot read it.
_OTHER_KINDS = re.compile(
    r"\.(pdf|docx?|xlsx?|pptx?|od[tsp]|rtf|[ct]sv|json|md|tex|png|jpe?g|svg|zip)"
)


def check_destination(path: PathLike) -> None:
    """Find out before the work is done whether the page can be written."""
    for module in ("jinja2", "matplotlib"):
        try:
            importlib.import_module(module)
        except ImportError:
            raise ImportError(
                f'A report needs {module}: pip install "statsalt[plot]"'
            ) from None
    if not isinstance(path, str | os.PathLike):
        raise DataError(f"The report's path must name a file, not be {path!r}.")
    path = Path(path)
    if path.exists() and not path.is_file():
        raise DataError(f"{str(path)!r} is not a file. Name the report, as in a.html.")
    if _OTHER_KINDS.fullmatch(path.suffix.lower()):
        raise DataError(
            f"A report is a web page, so {path.name!r} would not open. Name it "
            f"{str(path.with_suffix('.html'))!r}; a browser can print that as a PDF."
        )
    if not path.parent.is_dir():
        raise DataError(f"There is no folder {str(path.parent)!r} for the report.")


def write_report(
    res: Any,
    path: PathLike,
    request: Request,
    life: LifeAtUse | None = None,
    origin: Origin | None = None,
) -> None:
    """Write the page. ``life`` is the answer to ``request``, if that is at hand."""
    subject = Subject(res, request, life)
    with collected_warnings() as warned:
        lead = _lead(subject)
        key = attempt("The model's figures", key_figures, subject)
        sections = {
            title: attempt(title, make, subject)
            for title, make in _sections(subject).items()
        }
        model = attempt("The fitted model", model_section, subject)
        repeat = attempt("This section", repeat_section, subject, origin)
        general = list(cautions(subject))
    earlier = [] if origin is None else origin.warned
    found = _gathered(subject, [*map(plain_words, [*earlier, *warned]), *general])
    sections, after_lead = _tidied(sections)
    rows, notes = answers(subject), subject.life.notes if subject.life else []
    model_words, alarms = [*key, *_verdict(sections)], subject.alarms[:_MOST_ALARMS]
    words = [each[0] for each in (*lead, *model_words)] + alarms
    lines = sum(1 + len(str(each)) // _LINE for each in words)
    lines += sum(1 + 2 * len(title) // _LINE for title, *_ in rows)
    if rows and lines + 2 <= _LINES:
        lead += answer_table(subject, rows)
    elif rows:
        lead.append(Text("The other answers follow the figure.", "aside"))
        sections = {"Every answer": answer_table(subject, rows), **sections}
    lead += model_words
    after_lead += [Text(plain_words(note), "aside") for note in notes]
    sections["Warnings"] = [Items(found) if found else Text("There are none.")]
    sections["Fitted model"] = model
    sections["Repeating the analysis"] = repeat
    name = "" if origin is None else f": {origin.name}"
    html = render(
        title=request.title or f"Life test report{name}",
        about=_about(subject.fitted),
        lead=lead,
        after_lead=after_lead,
        n_warnings=len(found),
        alarms=alarms,
        sections=sections,
    )
    write_whole(path, html)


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
    known = set(map(plain_words, earlier))
    return _gathered(
        subject, [*earlier, *(each for each in general if each not in known)]
    )


def _gathered(subject: Subject, others: list[str]) -> list[str]:
    """Return each warning once, findings against the model first."""
    return list(dict.fromkeys(subject.alarms + others + subject.warnings))


def _lead(subject: Subject) -> list[Block]:
    try:
        life = subject.life or life_at_use(subject.res, subject.request)
    except NotEstimableError as error:
        return [Text("It cannot be estimated", "answer"), Text(plain_words(error))]
    subject.life = life and replace(life, is_rounded=True)
    return list(life_section(subject))


def _about(fitted: Fitted) -> str:
    parts = [fitted.estimation.title(fitted).removesuffix(" Results").capitalize()]
    parts += filter(None, [fitted.about()])
    parts += [fitted.spec.formula] if isinstance(fitted.spec.formula, str) else []
    return " \N{MIDDLE DOT} ".join(parts)


def render(**contents: Any) -> str:
    """Fill in page.html."""
    import jinja2

    environment = jinja2.Environment(
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["kind"] = lambda block: type(block).__name__
    files = resources.files(__package__)
    html = environment.from_string((files / "page.html").read_text("utf-8")).render(
        css=(files / "page.css").read_text("utf-8"),
        version=__version__,
        date=datetime.date.today().isoformat(),
        **contents,
    )
    # A file's name can hold bytes that are not valid UTF-8.
    return html.encode("utf-8", "replace").decode()
