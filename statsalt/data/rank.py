"""Whether a design can determine its coefficients."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from statsalt.data.columns import Array
from statsalt.errors import NotEstimableError, listed


def require_full_rank(matrix: Array, names: Sequence[str], what: str = "") -> None:
    """Raise if the columns are collinear, naming those that are."""
    triangle = np.asarray(np.linalg.qr(matrix, mode="r"))
    # Scaled first, or 1/K squared would look like zero beside the intercept.
    size = abs(triangle).max(axis=0)
    _, values, axes = np.linalg.svd(triangle / np.where(size > 0, size, 1))
    rank = int((values > 1e-11 * values[0]).sum())
    if rank == len(names):
        return
    tied = np.flatnonzero(abs(axes[rank:]).max(axis=0) > 1e-6).tolist()
    flat = [j for j in tied if np.ptp(matrix[:, j]) <= 1e-11 * size[j]]
    single = [names[j] for j in flat if names[j] not in ("Intercept", "const")]
    if single:
        raise one_level(single, what)
    raise NotEstimableError(
        f"The terms {listed([names[j] for j in tied])}{what} are collinear in these "
        "data, so their effects cannot be told apart. Drop one, or test at more "
        "levels and at conditions that vary them separately."
    )


def one_level(terms: Sequence[str], what: str = "") -> NotEstimableError:
    return NotEstimableError(
        f"{listed(terms)}{what} has only one level in these data, so its effect cannot "
        "be estimated. Test at two or more stress levels, drop the term, or fix a "
        "known coefficient with offset=."
    )
