"""The direct calls to LAPACK, against numpy's own routines."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from statsalt.core.matrices import eigenvalues, identity, solve, triangle_of


def random(*shape):
    return np.random.default_rng(0).normal(size=shape)


@pytest.mark.parametrize("shape", [(9, 3), (2, 5), (4, 1), (4, 0), (3, 9, 3)])
@pytest.mark.parametrize("order", "CF")
def test_the_triangle_is_numpys_and_the_matrix_is_left_alone(shape, order):
    matrix = np.array(random(*shape), order=order)
    assert_allclose(triangle_of(matrix), np.linalg.qr(matrix, mode="r"), atol=1e-12)
    assert (matrix == random(*shape)).all()


@pytest.mark.parametrize("shape", [(3, 3), (3, 3, 3), (5, 3, 3)])
def test_solving_for_the_identity_gives_the_inverse(shape):
    matrix = random(*shape)
    assert_allclose(solve(matrix, identity(3)), np.linalg.inv(matrix), atol=1e-10)


def test_a_singular_matrix_is_refused():
    with pytest.raises(np.linalg.LinAlgError):
        solve(np.ones((2, 2)), identity(2))


def test_eigenvalues_rise_and_are_zero_where_a_matrix_is_not_finite():
    good, bad = [[2.0, 1], [1, 2]], [[np.nan, 1], [1, np.inf]]
    assert_allclose(eigenvalues(np.array(good)), [1, 3])  # 2 - 1 and 2 + 1
    assert_allclose(eigenvalues(np.array(bad)), [0, 0])
    assert_allclose(eigenvalues(np.array([good, bad])), [[1, 3], [0, 0]])
