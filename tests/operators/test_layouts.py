"""The compact ways to store a sparse matrix: stencils, 16-bit columns and complex slices."""

import pickle
import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from problems import any_size_of_stencil, diffusion
from reference import extended

import quadest as qe
from quadest._kernels.products.stencil import StencilMap
from quadest._linear.operator import as_hermitian, as_linear

EPS = np.finfo(float).eps
KINDS = ["constant", "random", "layered"]
SHAPES = [(2,), (7,), (513,), (2051,), (3, 3), (40, 41), (3, 700), (9, 10, 11), (3, 4, 5, 6)]


def stencil(A):
    with any_size_of_stencil():
        operator = qe.Operator(A)
    assert isinstance(as_linear(operator)[0].map(), StencilMap)
    return operator


@given(st.sampled_from(SHAPES), st.sampled_from(KINDS), st.sampled_from([1, 3, 11]))
def test_a_stencil_keeps_its_matrix(shape, kind, p):
    rng = np.random.default_rng(p)
    A = diffusion(shape, kind, rng)
    operator = pickle.loads(pickle.dumps(stencil(A)))
    linear, X = as_hermitian(operator)[0], rng.integers(-9, 10, (A.shape[0], p))
    assert (linear.matrix() != A).nnz == 0
    assert_array_equal(operator @ X, A @ X)
    assert_array_equal(operator @ (1j * X), A @ (1j * X))
    rest, weights = abs(A - sp.diags_array(A.diagonal())), abs(X[:, 0])
    assert_array_equal(linear.row_sums(weights), [A.diagonal(), rest @ weights])
    assert_array_equal(linear.row_sums(scale=0.5)[1], rest.power(2).sum(axis=1) / 4)


def test_only_large_matrices_with_few_diagonals_are_stencils():
    large, order = qe.gallery.poisson(230), np.random.default_rng(0).permutation(230**2)
    for A, expected in (large, True), (large[order][:, order], False), (large[:99, :99], False):
        assert isinstance(as_linear(qe.Operator(A))[0].map(), StencilMap) == expected


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("shape", [(5000,), (64, 64), (16, 17, 18)])
@pytest.mark.parametrize("offset", [0, 1e6])
def test_one_sweep_gives_the_coefficients_to_rounding(shape, kind, offset):
    """With an offset the vector is smooth, and the terms of alpha cancel."""
    rng = np.random.default_rng(0)
    A = diffusion(shape, kind, rng, 2**30)
    u, operator = rng.standard_normal(A.shape[0]) + offset, stencil(A)
    v = extended(u) / np.sqrt(extended(u) @ u)
    w = extended(A) @ v
    run = qe.krylov.lanczos(operator, u, 2)
    noise = 2 * EPS * abs(A).sum(axis=1).max()
    assert abs(run.diagonal[0] - v @ w) <= noise
    assert abs(run.offdiagonal[0] - np.sqrt(((w - (v @ w) * v) ** 2).sum())) <= noise


@pytest.mark.parametrize(
    ("shape", "p"), [((400, 401), 1), ((5, 80, 81), 8), ((4, 230, 231), 1)]
)  # The planes of the last two are swept in strips.
def test_large_stencils_agree_with_two_sweeps_for_any_workers(shape, p):
    rng = np.random.default_rng(0)
    A = diffusion(shape, "random", rng)
    operator, U = stencil(A), rng.standard_normal((A.shape[0], p))
    one, *others = (
        qe.quadform(operator, U, "log", rtol=0, maxiter=6, workers=w, history=True).history.gauss
        for w in (1, 2, 5)
    )
    assert all(np.array_equal(other, one) for other in others)
    free = sp.linalg.aslinearoperator(A)
    two = qe.quadform(free, U, "log", rtol=0, maxiter=6, history=True).history.gauss
    assert_allclose(one, two, rtol=1e-13)


@pytest.mark.parametrize("span", [65_534, 65_535, 65_536, 65_537, 200_000])
@pytest.mark.parametrize("p", [1, 8])
def test_columns_at_the_limit_of_sixteen_bits(span, p):
    rng = np.random.default_rng(span)
    columns = 77 + np.c_[np.zeros(40, int), rng.integers(span, size=(40, 3)), np.full(40, span)]
    entries = rng.integers(1, 99, 200) * 1.0
    B = sp.csr_array((entries, (np.repeat(np.arange(40), 5), columns.ravel())))
    linear, X = as_linear(B)[0], rng.integers(-9, 10, (B.shape[1], p)) * 1.0
    assert_array_equal(linear.map().apply(X), B @ X)
    linear.detach()
    assert (linear.matrix() != B).nnz == 0


@pytest.mark.parametrize("scattered", [False, True])
def test_a_complex_matrix_is_stored_once(scattered):
    rng = np.random.default_rng(0)
    upper = sp.triu(qe.gallery.poisson(25, 3), 1, format="csr").astype(complex)
    upper.data *= np.exp(2j * np.pi * rng.random(upper.nnz))
    A = sp.csr_array(upper + upper.conj().T + 7 * sp.eye_array(25**3))
    order = rng.permutation(25**3) if scattered else np.arange(25**3)
    A = A[order][:, order].sorted_indices()
    tracemalloc.start()
    try:
        operator = qe.Operator(A)
        kept = tracemalloc.get_traced_memory()[0]
    finally:
        tracemalloc.stop()
    assert kept < 1.2 * (20 * A.nnz + 4 * 25**3)
    assert_allclose(operator @ order, A @ order, rtol=0, atol=1e-9)
