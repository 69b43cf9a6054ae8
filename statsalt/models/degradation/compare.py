"""The same readings under each path and transform, side by side."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Collection, Iterable
from contextlib import suppress
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from statsalt.core.chunks import progress
from statsalt.core.floating import quietly
from statsalt.core.objective import Fit
from statsalt.errors import DataError, LifeDataWarning, NotEstimableError, check_choice
from statsalt.models.degradation import residuals
from statsalt.models.degradation.paths import PATHS, TRANSFORMS
from statsalt.models.degradation.search import Guide
from statsalt.models.degradation.spec import DegradationSpec
from statsalt.models.likelihood import LikelihoodFitted

_TRANSFORMS = {"none": "", "log": "log", "sqrt": "sqrt"}
_LIFE = ("life", "ci_lower", "ci_upper")


def _chosen(name: str, given: Any, known: Collection[str]) -> list[str]:
    if given is None:
        return list(known)
    each = given if pd.api.types.is_list_like(given) else [given]
    if not (names := [check_choice(name, value, known) for value in each]):
        raise DataError(f"{name} is empty. Leave it out to compare them all.")
    return list(dict.fromkeys(names))


def _variant(
    spec: DegradationSpec, transform: str, path: str
) -> tuple[DegradationSpec, list[str]]:
    """Return the model with those of its options that still apply, and what changed."""
    shape, g, notes = PATHS[path], TRANSFORMS[transform], []
    changes: dict[str, None] = {}
    has = {"baseline": shape.has_baseline, "limit": shape.has_plateau}
    for name, value in (("baseline", spec.baseline), ("limit", spec.limit)):
        if value is not None and not (has[name] and g.admits(value)):
            changes[name] = None
            notes += [f"The {name} is estimated."] * has[name]
    if spec.form.random and not has[spec.form.random]:
        changes["random"] = None
        notes.append("It has no second effect.")
    if spec.form.power and shape.has_baseline != spec.form.path.has_baseline:
        changes["power"] = None
        notes.append("The power is estimated.")
    bare = {"threshold": None, "retained": None}
    return spec.but(path=path, transform=transform, **bare, **changes), notes


def _transforms(spec: DegradationSpec, given: Any = None) -> list[str]:
    known = dict(_TRANSFORMS)
    if spec.response.transform.name == "log10":
        known["log"] = "log10"
    return [known[name] for name in _chosen("transforms", given, known)]


@quietly
def fit_near(
    other: DegradationSpec, spec: DegradationSpec, fit: Fit
) -> tuple[DegradationSpec, Fit]:
    """Fit another model of the same readings, starting from what ``fit`` knows."""
    paths = residuals.fitted_paths(spec.readings, fit)
    raw = spec.response.transform.inverse(
        spec.readings.values - paths.own + paths.typical
    )
    values = other.response.transform.forward(raw)
    values = np.where(np.isfinite(values), values, other.readings.values)
    other.guide = Guide(fit.likelihood.coordinates.direction, values)
    return other.fittable()


def without_second_effect(
    spec: DegradationSpec, fit: Fit
) -> tuple[DegradationSpec, Fit] | None:
    """Fit without the batches' or second effect, which a wider model may not need."""
    effect = spec.form.random or (spec.form.group == "batch" and "batch")
    if effect:
        with suppress(NotEstimableError):
            return fit_near(spec.but(random=None, dropped=effect), spec, fit)
    return None


class Rival(NamedTuple):
    """A fitted model among others of the same readings."""

    transform: str
    response: str
    path: str
    fitted: LikelihoodFitted
    #: Whether it estimates a power that the stated model fixes.
    frees_power: bool

    @classmethod
    def of(
        cls, spec: DegradationSpec, fitted: LikelihoodFitted, frees_power: bool = False
    ) -> Rival:
        g, path = spec.response.transform, spec.form.path.name
        return cls(g.name, g.of(spec.response.name), path, fitted, frees_power)

    @property
    def name(self) -> str:
        free = ", with any power" * self.frees_power
        return f"{self.response} on the {self.path} path{free}"


def rivals_of(
    fitted: LikelihoodFitted, spec: DegradationSpec
) -> tuple[list[Rival], int]:
    """Return the other models by AIC, and the number that could not be fitted."""
    return fitted.remembered("paths", partial(_rivals, spec, fitted.fit))


def _rivals(spec: DegradationSpec, fit: Fit) -> tuple[list[Rival], int]:
    own = spec.response.transform.name, spec.form.path.name
    kinds = [(*x, False) for x in product(_transforms(spec), PATHS) if x != own]
    kinds += [(*own, True)] * (spec.form.power is not None)
    found = []
    with progress(len(kinds), "Other paths") as advance:
        for transform, path, frees_power in kinds:
            with suppress(DataError, NotEstimableError):
                other = _variant(spec, transform, path)[0]
                other = other.but(power=None) if frees_power else other
                if spec.failure is not None:
                    other = other.with_threshold(spec.threshold, spec.retained)
                other, its = fit_near(other, spec, fit)
                found.append(Rival.of(other, other.fitted(its), frees_power))
            advance(1)
    return sorted(found, key=lambda x: x.fitted.fit.aic), len(kinds) - len(found)


def compare_paths(
    spec: DegradationSpec,
    paths: Any,
    transforms: Any,
    life: Callable[[LikelihoodFitted], Iterable[float]] | None,
) -> pd.DataFrame:
    """Fit each model, and return them by AIC.

    ``life(fitted)`` yields the life in use, and then its limits if they are wanted.
    """
    names = _transforms(spec, transforms)
    rows: dict[tuple[str, str], dict[str, Any]] = {}
    errors: list[Exception] = []
    for transform, path in product(names, _chosen("paths", paths, PATHS)):
        row = rows[TRANSFORMS[transform].of(spec.response.name), path] = {}
        notes: list[str] = []
        with warnings.catch_warnings(record=True) as warned:
            warnings.simplefilter("always", LifeDataWarning)
            try:
                variant, notes = _variant(spec, transform, path)
                fitted: Any = variant.fit()
                fit, size = fitted.fit, spec.data.weight.sum()
                row.update(llf=fit.llf, aic=fit.aic, bic=fit.bic(size))
                if life is not None:
                    fitted = fitted.with_threshold(spec.threshold, spec.retained)
                    row.update(zip(_LIFE, life(fitted), strict=False))
            except (DataError, NotEstimableError) as error:
                lacking = "interval" if "life" in row else "life" if row else "fit"
                notes.append(f"No {lacking}. {error}")
                errors += [error] * (not row)
        notes += [str(warning.message) for warning in warned]
        row["note"] = " ".join(dict.fromkeys(notes))
    if len(errors) == len(rows):
        raise errors[0]
    index = pd.MultiIndex.from_tuples(list(rows), names=["response", "path"])
    columns = ["llf", "aic", "bic", *(_LIFE if life else ()), "note"]
    table = pd.DataFrame(list(rows.values()), index).reindex(columns=columns)
    return table.sort_values("aic", kind="stable")
