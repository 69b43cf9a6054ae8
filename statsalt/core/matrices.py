"""Linear algebra for one small matrix, or for a batch along a leading axis.

A small fit makes a dozen such calls, and numpy's checks cost several times their
arithmetic. So one matrix goes straight to LAPACK.
"""

from __future__ import annotations

from functools import cache

import numpy as np
from scipy.linalg import lapack

from statsalt.core.distributions import Array


@cache
def identity(size: int) -> Array:
    """Return the identity matrix, which is shared and cannot be changed."""
    matrix = np.eye(size)
    matrix.flags.writeable = False
    return matrix


def solve(matrix: Array, right: Array) -> Array:
    """Return the inverse of ``matrix`` times the matrix ``right``."""
    if matrix.ndim == right.ndim == 2 and right.size:
        _, _, solution, info = lapack.dgesv(matrix, right)
        if info == 0:
            return solution
    # Before version 2, numpy takes one matrix beside a batch for a batch of vectors.
    return np.linalg.solve(matrix, right[(None,) * (matrix.ndim - right.ndim)])


def eigenvalues(matrix: Array) -> Array:
    """Return a symmetric matrix's, from the least; or zeros, if it is not finite."""
    finite = np.isfinite(matrix)
    if matrix.ndim == 2 and finite.all():
        values, _, info = lapack.dsyevd(matrix, compute_v=0, lower=1)
        if info == 0:
            return values
    usable = finite.all(axis=(-2, -1), keepdims=True)
    return np.linalg.eigvalsh(np.where(usable, matrix, 0.0))


def triangle_of(matrix: Array) -> Array:
    """Return R, where ``matrix`` is Q R and Q has orthonormal columns."""
    if matrix.ndim > 2 or not matrix.size:
        return np.asarray(np.linalg.qr(matrix, mode="r"))
    triangle = lapack.dgeqrf(matrix)[0][: matrix.shape[1]].copy()
    for j in range(1, len(triangle)):
        triangle[j, :j] = 0  # LAPACK keeps Q there
    return triangle
