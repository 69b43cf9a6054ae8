"""The same readings under each path and transform, side by side."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Collection, Iterable
from itertools import product
from typing import Any

import pandas as pd

from statsalt.errors import DataError, LifeDataWarning, NotEstimableError, check_choice
from statsalt.models.degradation.paths import PATHS, TRANSFORMS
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


def _variant(spec: DegradationSpec, transform: str, path: str) -> tuple[Any, list[str]]:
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


def compare_paths(
    spec: DegradationSpec,
    paths: Any,
    transforms: Any,
    life: Callable[[LikelihoodFitted], Iterable[float]] | None,
) -> pd.DataFrame:
    """Fit each model, and return them by AIC.

    ``life(fitted)`` yields the life in use, and then its limits if they are wanted.
    """
    known = dict(_TRANSFORMS)
    if spec.response.transform.name == "log10":
        known["log"] = "log10"
    names = [known[name] for name in _chosen("transforms", transforms, known)]
    rows: dict[tuple[str, str], dict[str, Any]] = {}
    errors: list[Exception] = []
    for transform, path in product(names, _chosen("paths", paths, PATHS)):
        row = rows[TRANSFORMS[transform].of(spec.response.name), path] = {}
        notes: list[str] = []
        with warnings.catch_warnings(record=True) as warned:
            warnings.simplefilter("always", LifeDataWarning)
            try:
                variant, notes = _variant(spec, transform, path)
                fitted = variant.fit()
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
