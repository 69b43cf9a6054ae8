"""The table of interval methods, which results, the command and the report all read."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cache
from typing import Literal, NamedTuple, Protocol

from statsalt.core.chunks import Simulation
from statsalt.core.distributions import Array
from statsalt.core.objective import Fit
from statsalt.errors import DataError, NotEstimableError, check_choice
from statsalt.errors.messages import advice, alternative, keywords, say
from statsalt.inference.bootstrap import Resampling, bootstrap, bootstrap_method
from statsalt.inference.estimate import Method
from statsalt.inference.profile import likelihood_ratio
from statsalt.inference.rstar import corrected_likelihood_ratio
from statsalt.inference.targets import Target
from statsalt.inference.wald import wald

#: What a fit's inference rests on.
Basis = Literal["likelihood", "ranks"]

#: The ends of refusals and notes that are about one method.
USE_AUTO = advice(" Use {method}.", method="auto")
PREFER_AUTO = advice(" Prefer {method}.", method="auto")
AUTO_OR_WALD = say("{method} or {}", alternative(method="wald"), method="auto")


class Choice(NamedTuple):
    """A method that "auto" may take."""

    name: str
    #: What follows "because" in the note that explains it.
    why: str


class Subject(Protocol):
    """What the methods ask of a fit. ``models.contract.Fitted`` describes each part."""

    basis: Basis
    params: Array
    cov_type: str
    #: Only where the basis is a likelihood.
    fit: Fit

    @property
    def cov(self) -> Array: ...

    def resampling(self) -> Resampling: ...

    def profile_limit(self, target: Target, side: int, cutoff: float) -> float: ...

    def why_not(self, method: str) -> str | None: ...

    def own_method(self, method: str, size: Simulation) -> Method: ...

    def choices(self) -> Iterator[Choice]: ...


class Row(NamedTuple):
    """One interval method."""

    #: Its name in words, as in "95% likelihood-ratio interval".
    label: str
    #: The kind of fit that it needs, if any. A likelihood is taken on trust, so a
    #: method that needs one does not apply after a robust fit.
    needs: Basis | None
    #: None for a method that each family builds itself.
    build: Callable[[Subject, Simulation], Method] | None = None
    #: Whether its limits depend on ``reps`` and ``rng``.
    simulates: bool = False
    #: False for a method that cannot be asked of an ordinary fit.
    is_offered: bool = True


def _automatic(subject: Subject, size: Simulation) -> Method:
    """Return the first of the subject's choices that applies, with the reason."""
    return _first(subject, subject.choices(), size.seeded())


def _first(subject: Subject, choices: Iterator[Choice], size: Simulation) -> Method:
    refusal: Exception = DataError("No interval method applies to this fit.")
    for name, why in choices:
        try:
            method = _build(name, subject, size)
        except NotEstimableError as error:
            refusal = error
            continue
        chose = f"These are {label(name)} intervals, because {why}."
        rest = cache(lambda: _first(subject, choices, size))
        return method._replace(notes=(chose, *method.notes), otherwise=rest)
    raise refusal


METHODS = {
    "auto": Row("automatic", None, _automatic),
    "wald": Row("Wald", None, lambda of, _: wald(of.params, of.cov)),
    "lr": Row(
        "likelihood-ratio",
        "likelihood",
        lambda of, _: likelihood_ratio(of.fit, of.profile_limit),
    ),
    "rstar": Row(
        "corrected likelihood-ratio (r*)",
        "likelihood",
        lambda of, _: corrected_likelihood_ratio(of.fit),
    ),
    "conditional": Row("exact conditional", "likelihood"),
    "chi2": Row("chi-square", "likelihood"),
    "bootstrap": Row(
        "bootstrap",
        None,
        lambda of, size: bootstrap_method(bootstrap(of.resampling(), None, size)),
        True,
    ),
    "calibrated lr": Row(
        "calibrated likelihood-ratio", "likelihood", simulates=True, is_offered=False
    ),
    "bounds": Row("confidence", "likelihood", is_offered=False),
    "credible": Row("credible", "likelihood", is_offered=False),
    "posterior": Row("posterior", "likelihood", is_offered=False),
    "rank": Row("rank", "ranks"),
}


def label(method: str) -> str:
    """Put an ``Estimate.method`` into words."""
    name, _, approximate = method.partition(" (")
    return "approximate conditional" if approximate else METHODS[name].label


def offered(basis: Basis) -> list[str]:
    """Return the methods that a kind of fit may be asked for."""
    rows = METHODS.items()
    return [name for name, row in rows if row.is_offered and row.needs in (None, basis)]


def why_not(name: str, subject: Subject) -> str | None:
    """Say why a method does not apply to a fit, or return None if it does."""
    needs = METHODS[name].needs if isinstance(name, str) and name in METHODS else None
    if needs and subject.basis != needs and (reason := subject.why_not(name)):
        return reason
    check_choice("method", name, offered(subject.basis))
    if needs == "likelihood" and subject.cov_type != "nonrobust":
        return distrusted(subject, keywords(method=name), AUTO_OR_WALD)
    return subject.why_not(name)


def build(name: str, subject: Subject, size: Simulation) -> Method:
    """Return the method of that name, or raise the reason why it does not apply."""
    if reason := why_not(name, subject):
        raise DataError(reason)
    return _build(name, subject, size)


def _build(name: str, subject: Subject, size: Simulation) -> Method:
    make = METHODS[name].build
    return make(subject, size) if make else subject.own_method(name, size)


def distrusted(subject: Subject, what: str, instead: str) -> str:
    """Say that something does not go with a robust covariance."""
    return (
        what
        + f" takes the likelihood on trust, and cov_type={subject.cov_type!r} does not."
        + advice(" Use {}, or fit without {cov_type:name}.", instead, cov_type=None)
    )
