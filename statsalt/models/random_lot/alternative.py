"""Lots that differ, as an alternative to a line."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from statsalt.data.columns import is_blank
from statsalt.errors import DataError
from statsalt.models.alternatives import Alternative, Inquiry, attempted, by_test
from statsalt.models.life_stress.fitted import LINE_ALTERNATIVES, LifeStressFitted
from statsalt.models.random_lot.hypothesis import lots_differ
from statsalt.models.random_lot.spec import LotSpec


def differing_lots(line: LifeStressFitted, inquiry: Inquiry) -> Iterator[Alternative]:
    """Yield a row for each column that may name the lots."""
    if not inquiry.lots:
        raise DataError("No column is known to name each unit's lot.")
    for lot in inquiry.lots:
        yield from attempted("lots", _by_column, line, lot)


LINE_ALTERNATIVES["lots"] = differing_lots


def _by_column(line: LifeStressFitted, lot: Any) -> Iterator[Alternative]:
    data, name = line.data, lot if isinstance(lot, str) else "lot"
    if data.sigma_formula is not None:
        raise DataError("Lots cannot be fitted beside a sigma formula.")
    labels = data.side("lot", lot, may_be_blank=True)
    extras, headers = {"lot": labels}, data.headers | {"lot": name}
    labelled, is_known = (
        replace(data, extras=extras, headers=headers),
        ~is_blank(labels),
    )
    if not is_known.all():
        labelled = labelled.take(np.flatnonzero(is_known))
    spec = LotSpec(labelled, **line.spec.scale_model.options())
    if line.cov_type == "nonrobust" and is_known.all():
        vars(spec)["plain"] = line.fit
    other = spec.fitted(fit := spec.maximize())
    sign = f"differences among the {len(spec.lots):,} lots of {name!r}"
    yield Alternative(
        "lots",
        f"the lots of {name!r} differ",
        *by_test(lots_differ(spec, fit).pvalue, sign),
        lambda: other,
        f"RandomLotModel.from_formula with lot={name!r}",
        {"lot": name},
        "test more lots, each at every stress",
    )
