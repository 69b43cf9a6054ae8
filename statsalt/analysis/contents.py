"""A fit and its answer as plain data, which is what ``--json`` prints."""

from __future__ import annotations

import math
from typing import Any

from statsalt._version import __version__
from statsalt.analysis.job import Job, Remarks
from statsalt.data.uses import Fleet, Mission
from statsalt.models.contract import fitted_of
from statsalt.models.missions import damage_shares
from statsalt.reporting.field import equivalent_times
from statsalt.reporting.life import LifeAtUse, Request, Value


def contents(
    job: Job, res: Any, request: Request, life: LifeAtUse | None, said: Remarks
) -> dict[str, Any]:
    """Return the keys that ``analyze`` and ``statsalt fit`` share."""
    fitted = fitted_of(res)
    rows, times = (life.rows, life.at_times) if life else ([], [])
    kinds = ["exact", "right_censored", "left_censored", "interval_censored"]
    has_likelihood = fitted.basis == "likelihood"
    return {
        "statsalt": __version__,
        "data": job.source.name,
        "model": job.model.__name__,
        "formula": job.formula,
        "dist": fitted.distribution()[0] if has_likelihood else None,
        "nobs": res.nobs,
        "counts": dict(zip(kinds, fitted.spec.records.counts, strict=True)),
        "rows_dropped": fitted.spec.data.n_dropped,
        **{k: getattr(res, k, None) for k in ("llf", "aic", "bic")},
        "params": res.params.to_dict(),
        "bse": dict(getattr(res, "bse", dict.fromkeys(res.params.index))),
        "alpha": request.alpha,
        "side": request.side,
        "method": None if life is None else life.method,
        "life_at_use": [{"use": r.use, "p": r.p, **numbers(r.value)} for r in rows],
        "reliability_at_use": [
            {"use": row.use, "t": row.t, **numbers(row.reliability)} for row in times
        ],
        "failure_rate_at_use": [
            {"use": row.use, "t": row.t, **numbers(row.rate)} for row in times
        ],
        "notes": said.notes,
        "warnings": said.warnings,
    }


def mission_contents(res: Any, life: LifeAtUse) -> dict[str, Any]:
    """Return a mission's rows, and the tests that are equal to it."""
    if not isinstance(mission := life.places[0], Mission):
        return {}
    times = equivalent_times(res, life)
    return {
        "mission": damage_shares(fitted_of(res), mission).to_dict("records"),  # type: ignore[arg-type]
        "equivalent_time": [{**x.asked, **numbers(x.value)} for x in times],
    }


def numbers(value: Value) -> dict[str, float]:
    """Name an estimate's parts as ``summary_frame`` does."""
    names = "predicted", "se", "ci_lower", "ci_upper"
    return dict(zip(names, value[:4], strict=True))


def as_json(value: Any) -> Any:
    """Keep to the types of strict JSON, with None for a number that is not finite."""
    if isinstance(value, Mission | Fleet):
        return {}  # it has no one value of any stress
    if isinstance(value, dict):
        return {str(key): as_json(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [as_json(each) for each in value]
    if hasattr(value, "item"):  # a numpy scalar
        value = value.item()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if isinstance(value, int | None) else str(value)
