import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import quadest as qe
from quadest._linear.operator import as_hermitian, as_linear


def patterned(kind, m, n, rng, complex_):
    """A dense array whose sparse form exercises each kind of slice."""
    A = rng.standard_normal((m, n)) + (1j * rng.standard_normal((m, n)) if complex_ else 0)
    i, j = np.indices((m, n))
    if kind == "stencil":
        return np.where(abs(i - j) <= 1, A[0, 0], 0)
    scattered = rng.random((m, n)) < 3 / n
    hubs = (i % 97 == 0) | (j % 97 == 0)
    masks = {"band": abs(i - j) < 4, "scattered": scattered, "hubs": scattered | hubs, "zero": 0}
    return A * masks[kind]


STORAGES = [
    np.array, np.asfortranarray, sp.csr_array, sp.csc_matrix, sp.coo_array, sp.bsr_array,
    sp.lil_array, aslinearoperator,
    lambda A: LinearOperator(A.shape, A.__matmul__, A.conj().T.__matmul__, dtype=A.dtype),
]  # fmt: skip
KINDS = st.sampled_from(["stencil", "band", "scattered", "hubs", "zero"])
SIZES = st.sampled_from([1, 2, 7, 8, 9, 63, 200, 530])


@pytest.mark.parametrize("storage", STORAGES)
@given(KINDS, SIZES, SIZES, st.sampled_from([1, 2, 3, 8, 19]), st.booleans(), st.booleans())
def test_products_match_numpy(storage, kind, m, n, p, complex_matrix, complex_vectors):
    rng = np.random.default_rng(m + n)
    A = patterned(kind, m, n, rng, complex_matrix)
    linear, norm = as_linear(storage(A))
    for adjoint, matrix in ((False, A), (True, A.conj().T)):
        x = rng.standard_normal((matrix.shape[1], p)) * (1 + 2j if complex_vectors else 1)
        np.testing.assert_allclose(linear.apply(x, adjoint=adjoint), matrix @ x, atol=1e-12)
        real = np.stack([x.real, x.imag], axis=1).reshape(-1, p)
        product = linear.map(adjoint=adjoint, complex_vectors=True).apply(real)
        np.testing.assert_allclose(product[::2] + 1j * product[1::2], matrix @ x, atol=1e-12)
    assert (norm > 0) == A.any()


@given(KINDS, SIZES, st.booleans(), st.sampled_from(STORAGES[:3]))
def test_operator_keeps_the_matrix_its_discs_and_its_row_sums(kind, n, complex_, storage):
    A = patterned(kind, n, n, np.random.default_rng(n), complex_)
    A = A + A.conj().T
    operator = pickle.loads(pickle.dumps(qe.Operator(storage(A))))
    linear, _ = as_hermitian(operator)
    np.testing.assert_array_equal(sp.csr_array(linear.matrix()).toarray(), A)
    np.testing.assert_allclose(operator @ np.ones(n), A.sum(axis=1), atol=1e-12)
    centres, rest = A.diagonal().real, abs(A - np.diag(A.diagonal()))
    discs = (centres - rest.sum(axis=1)).min(), (centres + rest.sum(axis=1)).max()
    np.testing.assert_allclose(operator.spectrum, discs, rtol=1e-12, atol=1e-12)
    diagonal, squares = linear.row_sums(scale=0.5)
    np.testing.assert_array_equal(diagonal, centres)
    np.testing.assert_allclose(squares, (rest**2).sum(axis=1) / 4)


@pytest.mark.parametrize("storage", [np.array, sp.csr_array])
def test_operator_owns_its_copy(storage):
    A = storage(np.diag([1.0, 2.0]))
    operator, product = qe.Operator(A), qe.gram(A)
    A *= 3
    assert list(operator @ [1, 1]) == [1, 2]
    assert list(product @ [1, 1]) == [1, 4]


@pytest.mark.parametrize("storage", STORAGES)
@pytest.mark.parametrize("complex_", [False, True])
def test_gram_multiplies_by_both_factors(storage, complex_):
    B = patterned("hubs", 40, 25, np.random.default_rng(0), complex_)
    np.testing.assert_allclose(qe.gram(storage(B)) @ np.eye(25), B.conj().T @ B, atol=1e-12)
