"""Priors set against a model: what each names, and whether they are enough."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from statsalt.core.distributions import Array
from statsalt.core.floating import quietly
from statsalt.core.newton import Peak
from statsalt.errors import DataError, NotEstimableError, listed, suggestion
from statsalt.errors.messages import InPython, advice
from statsalt.inference.posterior import Posterior, Smoothed
from statsalt.inference.priors import Prior, Quantity, given_of
from statsalt.inference.supremum import Supremum
from statsalt.models.likelihood import LikelihoodSpec, Part

# Twice the gain from dropping a prior that chance exceeds once in a hundred.
_CONFLICT = special.chdtri(1, 0.01)


def _quantities(spec: LikelihoodSpec) -> dict[str, list[Quantity]]:
    """Return all that a prior may name. Without a mode's prefix, it is every mode's."""
    found: dict[str, list[Quantity]] = {}
    for part in spec.parts():
        for name, quantity in _own_quantities(spec, part).items():
            found[part.prefix + name] = [quantity]
            if part.prefix:
                found.setdefault(name, []).append(quantity)
    return found


def _own_quantities(spec: LikelihoodSpec, part: Part) -> dict[str, Quantity]:
    found = {}
    for place in (*part.coefficients, *part.extras, *part.scatter):
        name = spec.names[place].removeprefix(part.prefix)
        is_log = place not in part.coefficients and name.startswith("log_")
        found[name] = Quantity(
            place, is_signed=is_log or place in part.extras or _is_intercept(name)
        )
        if is_log and not name.startswith("log_sigma:"):
            found.setdefault(name.removeprefix("log_"), Quantity(place, 1))
    life = part.scale_model
    if "sigma" in found and life and life.dist.name in ("weibull", "loglogistic"):
        shape = Quantity(found["sigma"].place, -1, life.constant)
        found.setdefault("shape", shape)
    return found


def _is_intercept(name: str) -> bool:
    return name.rpartition(":")[2] in ("Intercept", "const")


def _spelling(name: Any) -> str:
    return re.sub(r"\s", "", str(name)).replace('"', "'")


def applicable(spec: LikelihoodSpec, priors: Sequence[Prior]) -> dict[str, Any]:
    """Return those of another model's priors that this one has parameters for."""
    known = _quantities(spec)
    return {each.name: given_of(each.state()) for each in priors if each.name in known}


def priors_of(spec: LikelihoodSpec, given: Any) -> list[Prior]:
    """Check ``priors=``, and return a prior for each parameter that has one."""
    known = _quantities(spec)
    if not isinstance(given, Mapping):
        raise DataError(
            "priors must be a dict, as in "
            f"{priors_example(spec, [len(spec.names) - 1])}. "
            f"It may name {listed(known, 20)}."
        )
    spelt = {_spelling(name): name for name in known}
    found: dict[int, Prior] = {}
    for key, value in given.items():
        if (name := spelt.get(_spelling(key))) is None:
            raise _unknown(spec, key, known)
        for quantity in known[name]:
            own = next(each for each in known if known[each] == [quantity])
            if quantity.place in found:
                raise DataError(
                    f"{found[quantity.place].name!r} and {own!r} are one parameter, "
                    "so it would have two priors. Keep one."
                )
            found[quantity.place] = Prior(own, quantity, value)
    for name, value in spec.default_priors().items():
        (quantity,) = known[name]
        found.setdefault(quantity.place, Prior(name, quantity, value))
    return list(found.values())


def _unknown(spec: LikelihoodSpec, key: Any, known: Mapping[str, Any]) -> DataError:
    why = f"it is not a parameter.{suggestion(key, known)}"
    offset = spec.data.offset_source
    is_scatter = str(key).rpartition(":")[2] in ("sigma", "shape", "log_sigma")
    if is_scatter and not any(part.scatter for part in spec.parts()):
        why = "it is fixed." + advice(
            " Leave out {sigma}, or take {dist}, to free it.",
            sigma=None,
            dist="weibull",
        )
    elif isinstance(offset, str) and _spelling(key) in _spelling(offset):
        why = "it is fixed." + advice(
            " Move it from {offset} to the formula to free it.", offset=None
        )
    return DataError(
        f"{key!r} cannot have a prior: "
        + why
        + f" A prior may name {listed(known, 20)}.",
        names=[key],
    )


def priors_example(spec: LikelihoodSpec, places: Sequence[int]) -> str:
    """Write priors for some parameters, with ends for the user to fill in."""
    known = _quantities(spec)
    names = [
        [name for name in known if [q.place for q in known[name]] == [place]]
        for place in places
    ]
    # The last spelling is the most natural, and the longest has the mode's prefix.
    prefixed = [[n for n in each if ":" in n] or each for each in names]
    return "{" + ", ".join(f"{each[-1]!r}: (low, high)" for each in prefixed) + "}"


class _ImproperError(Exception):
    """Why a posterior is improper, and the parameters whose priors would mend that."""


def proper(spec: LikelihoodSpec, priors: Sequence[Prior]) -> Beliefs:
    """Return a model with its priors, or raise, naming all that it still needs."""
    try:
        return Beliefs(spec, priors)
    except _ImproperError as error:
        why, needed = error.args
    instead = ""
    if spec.records.n_failures == 0:
        instead = advice(
            " With no failures it is simpler to assume the acceleration ({offset}) and "
            "{sigma}, and {}.",
            InPython("call fit_bounds()", "fit_bounds"),
        )
    needed = _priors_needed(spec, priors, needed)
    is_scatter = any({*part.scatter} & {*needed} for part in spec.parts())
    raise NotEstimableError(
        f"The posterior is improper: {why}."
        + InPython(f" Add to the priors: {priors_example(spec, needed)}.")
        + instead,
        kind="scatter" if is_scatter else "assumption",
        names=[spec.names[place] for place in needed],
    )


def _priors_needed(
    spec: LikelihoodSpec, priors: Sequence[Prior], needed: list[int]
) -> list[int]:
    """List the priors that would make the posterior proper, ``needed`` among them."""

    def lacking(places: list[int]) -> list[int]:
        try:
            Beliefs(spec, [*priors, *_trials(spec.rough_params(), places)])
        except _ImproperError as error:
            return error.args[1]
        return []

    while more := lacking(needed):
        needed += more
    return sorted(needed)


def fewest(
    spec: LikelihoodSpec, places: list[int], would_do: Callable[[list[int]], bool]
) -> list[int]:
    """Drop parameters from those that get a prior, so long as the rest would do."""
    # An intercept is the hardest to hold a view on, so try first to do without it.
    for place in sorted(places, key=lambda i: not _is_intercept(spec.names[i])):
        if would_do(rest := [i for i in places if i != place]):
            places = rest
    return places


def _trials(params: Array, places: Sequence[int]) -> list[Prior]:
    """Return some priors, only to see whether any would do."""
    return [
        Prior("", Quantity(i, is_signed=True), params[i] + np.array([-3, 3]))
        for i in places
    ]


class Beliefs:
    """A model with its priors, whose posterior has been found to be proper."""

    @quietly
    def __init__(self, spec: LikelihoodSpec, priors: Sequence[Prior]) -> None:
        spec.require_smooth("fit_bayes")
        self.spec, self.priors = spec, priors
        self.flat = sorted({*range(len(spec.names))} - {p.place for p in priors})
        try:
            self.starts = [spec.maximize().params]
        except NotEstimableError:
            self.starts = []
        self.start = spec.rough_params()
        self.likelihood = spec.likelihood(self.start)
        for part in spec.parts():
            self._require_scatter(part)
        self.smoothed, self.peak = self._climb(priors)
        if not self._is_proper(self.smoothed, self.peak):
            raise self._improper()
        # Coordinates, and a ramp's quadrature, suit only points near where they began.
        self.start = self.smoothed.params(self.peak.theta)
        self.likelihood = spec.likelihood(self.start)
        self.smoothed, self.peak = self._climb(priors, self.start)

    def posterior(self, seed: int) -> Posterior:
        is_log = np.zeros(len(self.spec.names), dtype=bool)
        for part in self.spec.parts():
            logs = [i for i in part.extras if "log_" in self.spec.names[i]]
            is_log[[*part.scatter[:1], *logs]] = True
        return Posterior(self.smoothed, self.peak, is_log, seed)

    @cached_property
    def _tilt(self) -> Array:
        """For each log sigma, how many coefficients' ranges grow in step with sigma."""
        tilt = np.zeros(len(self.spec.names))
        for part in self.spec.parts():
            life = part.scale_model
            if len(part.scatter) == 1 and life and life.dist.name != "genexp":
                is_flat = part.scatter[0] in self.flat
                spans = self._flat_in(part) if is_flat else part.coefficients
                tilt[part.scatter[0]] = min(len(spans), part.failures)
        return tilt

    def _flat_in(self, part: Part) -> list[int]:
        return [i for i in (*part.coefficients, *part.extras) if i in self.flat]

    def _climb(self, priors: Sequence[Prior], *starts: Array) -> tuple[Smoothed, Peak]:
        smoothed = Smoothed(self.likelihood, self.start, priors, self._tilt)
        # With no maximum, the priors can drag a start onto a level part of the
        # likelihood, so climb from where it is high as well.
        return smoothed, smoothed.climb(*(starts or self.starts or [self.start]))

    def _require_scatter(self, part: Part) -> None:
        """Raise if a flat log sigma could drift without end, either way."""
        if not part.scatter or part.scatter[0] not in self.flat:
            return
        if part.failures <= len(flat := self._flat_in(part)):
            why = (
                f"there are {part.failures:g} failure(s) at a known time or between "
                f"two, which must outnumber the {len(flat)} flat coefficient(s)"
            )
        elif (
            self.likelihood.is_concave
            and not self.starts
            and self._has_no_scatter(part)
        ):
            why = "a life with no scatter at all would fit every failure"
        else:
            return
        raise _ImproperError(why, [part.scatter[0]])

    def _has_no_scatter(self, part: Part) -> bool:
        drift = Supremum(self.likelihood, self.start).drift
        return bool(drift[part.scatter[0]] < -0.01)

    def _is_proper(self, smoothed: Smoothed, peak: Peak) -> bool:
        if not smoothed.is_interior(peak):
            return False
        flat = {*self.flat} - {prior.place for prior in smoothed.priors}
        return self.likelihood.is_concave or not any(
            smoothed.levels_off(peak, place) for place in flat
        )

    def _improper(self) -> Exception:
        """Return a refusal that names as few further priors as would do."""
        if not self.flat:
            return NotEstimableError(
                "The priors leave no room for the data. Check their ranges and units."
            )

        def would_do(places: Sequence[int]) -> bool:
            priors = [*self.priors, *_trials(self.start, places)]
            return bool(places) and self._is_proper(*self._climb(priors))

        needed = fewest(self.spec, self.flat, would_do)
        names = listed([self.spec.names[place] for place in needed])
        return _ImproperError(f"the data do not bound {names} on both sides", needed)

    def conflicts(self) -> list[Prior]:
        """Return the priors without which the rest would fit far better.

        One wrong prior can strain the others, so the worst is set aside first.
        """
        centre, height = self.smoothed.params(self.peak.theta), self.peak.value
        kept, found = list(self.priors), []
        while kept:
            without = ([each for each in kept if each is not one] for one in kept)
            heights = [self._climb(rest, centre)[1].value for rest in without]
            if not 2 * (max(heights) - height) > _CONFLICT:
                break
            found.append(kept.pop(int(np.argmax(heights))))
            height = max(heights)
        return found
