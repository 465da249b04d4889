"""Block Lanczos, two-sided Lanczos and Arnoldi."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from numpy.linalg import matrix_power
from numpy.testing import assert_allclose
from reference import with_spectrum
from scipy.sparse.linalg import LinearOperator

import quadest as qe
from quadest.krylov import arnoldi, block_lanczos, two_sided_lanczos

seeds = st.integers(0, 2**32 - 1)
scales = st.sampled_from([1.0, 1e-100, 1e100, 1e-200, 1e200])
storages = st.sampled_from([np.asarray, np.asfortranarray, sp.csr_array, sp.coo_matrix])


def normal(rng, shape, complex_):
    return rng.standard_normal(shape) + (1j * rng.standard_normal(shape) if complex_ else 0)


@given(seeds, st.integers(1, 30), st.booleans(), st.booleans(), scales, scales, storages)
def test_arnoldi_relation(seed, n, complex_A, complex_u, scale, size, storage):
    rng = np.random.default_rng(seed)
    A, u = normal(rng, (n, n), complex_A), normal(rng, n, complex_u)
    r = arnoldi(storage(scale * A), size * u, 12)
    k = r.iterations
    assert k == r.matvecs == min(n, 12)
    assert_allclose(A @ r.V[:, :k], r.V @ (r.H / scale), atol=1e-12)
    assert_allclose(r.V.conj().T @ r.V, np.diag(np.arange(k + 1) < n), atol=1e-13)
    assert_allclose(r.norm / size * r.V[:, 0], u)
    assert not np.tril(r.H, -2).any()


def test_arnoldi_needs_no_adjoint_and_stops_in_an_invariant_subspace():
    cycle = LinearOperator((12, 12), matvec=lambda x: np.roll(x, 3), dtype=float)
    r = pickle.loads(pickle.dumps(arnoldi(cycle, np.eye(12)[0], 10)))
    assert repr(r) == "ArnoldiResult(iterations=4)"
    assert_allclose(r.H, np.vstack([np.roll(np.eye(4), 1, axis=0), np.zeros(4)]))


@given(seeds, st.integers(1, 30), st.integers(1, 6), st.booleans(), st.booleans(), scales, storages)
def test_block_lanczos_matches_moments(seed, n, p, complex_A, complex_W, scale, storage):
    rng = np.random.default_rng(seed)
    A = with_spectrum(rng.uniform(-1, 1, n), rng, complex_=complex_A)[0]
    W = normal(rng, (n, p), complex_W)
    r = block_lanczos(storage(scale * A), W, 3, return_basis=True)
    J, rank = r.toarray() / scale, len(r.start)
    assert_allclose(r.V[:, :rank] @ r.start, W, atol=1e-13)
    for degree in range(6):
        rule = r.start.conj().T @ matrix_power(J, degree)[:rank, :rank] @ r.start
        assert_allclose(rule, W.conj().T @ matrix_power(A, degree) @ W, atol=1e-11)


@pytest.mark.parametrize("nearly", [0, 1e-13, 1e-10, 1e-6])
def test_block_lanczos_deflates_and_stays_orthogonal(nearly):
    rng = np.random.default_rng(0)
    A, Q = with_spectrum(np.linspace(1, 2, 40), rng)
    x, noise = rng.standard_normal((2, 40))
    W = np.column_stack([x, 3 * x, 0 * x, A @ x + nearly * noise, 1e-30 * Q[:, 0]])
    r = block_lanczos(A, W, 40, reorthogonalize=True, return_basis=True)
    if nearly != 1e-13:  # That one is on the threshold.
        assert [len(block) for block in r.diagonal[:2]] == [3, 2 if nearly else 1]
    assert r.V.shape == (40, 40) and r.matvecs == 40 and not len(r.offdiagonal[-1])
    assert_allclose(r.V.T @ r.V, np.eye(40), atol=1e-13)
    assert_allclose(r.V.T @ A @ r.V, r.toarray(), atol=1e-13)
    assert_allclose(r.V[:, :3] @ r.start[:, 4], W[:, 4], atol=1e-44)


def test_a_block_of_one_column_is_lanczos():
    A, u = qe.gallery.poisson(8), np.arange(64.0)
    J, r = qe.krylov.lanczos(A, u, 10), pickle.loads(pickle.dumps(block_lanczos(A, u, 10)))
    assert_allclose(np.diag(r.toarray()), J.diagonal)
    assert_allclose(np.diag(r.toarray(), 1), J.offdiagonal)
    assert r.V is None and repr(r) == "BlockLanczosResult(iterations=10, width 1 to 1)"


@given(seeds, st.integers(1, 30), st.booleans(), st.booleans(), scales, storages)
def test_two_sided_lanczos_matches_moments(seed, n, complex_A, complex_u, scale, storage):
    rng = np.random.default_rng(seed)
    A = normal(rng, (n, n), complex_A) / np.sqrt(n)
    u, v = normal(rng, n, complex_u), normal(rng, n, False)
    r = two_sided_lanczos(storage(scale * A), u, v, 3, return_basis=True, reorthogonalize=seed % 2)
    T = r.toarray() / scale
    assert_allclose(r.W.conj().T @ r.V, np.eye(r.iterations), atol=1e-8)
    assert_allclose(r.W.conj().T @ A @ r.V, T, atol=1e-8 * abs(T).max())
    for degree in range(6):
        moment = u.conj() @ matrix_power(A, degree) @ v
        assert_allclose(r.mass * matrix_power(T, degree)[0, 0], moment, rtol=1e-6, atol=1e-8)


def test_two_sided_lanczos_reports_a_breakdown():
    e = np.eye(5)[0]
    with pytest.warns(qe.ConvergenceWarning, match="broke down after 1 steps"):
        r = two_sided_lanczos(np.roll(np.eye(5), 1, axis=0), e, e, 4)
    assert repr(r) == "TwoSidedLanczosResult(iterations=1, breakdown=True)"
    assert r.toarray().tolist() == [[0.0]]


def test_only_a_hermitian_operator_may_lack_its_adjoint():
    d, u = np.arange(1.0, 5.0), np.ones(4)
    r = two_sided_lanczos(LinearOperator((4, 4), matvec=lambda x: d * x), u, d, 4)
    assert_allclose(np.sort(np.linalg.eigvals(r.toarray())), d)
    with pytest.raises(TypeError, match="no rmatvec"):
        two_sided_lanczos(LinearOperator((4, 4), matvec=np.cumsum), u, d, 4)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: arnoldi(np.ones((2, 3)), [1, 1], 1), "A must be square"),
        (lambda: arnoldi([[1, np.nan], [0, 1]], [1, 1], 1), "A must be finite"),
        (
            lambda: arnoldi(LinearOperator((2, 2), lambda x: x * np.nan, dtype=float), [1, 1], 1),
            "NaN",
        ),
        (lambda: arnoldi(np.eye(2), [0, 0], 1), "u must not be zero"),
        (lambda: arnoldi(np.eye(2), [1, 0], 0), "steps must be at least 1"),
        (lambda: block_lanczos([[1, 1], [0, 1]], np.eye(2), 1), "must be symmetric"),
        (lambda: block_lanczos(np.eye(2), np.zeros((2, 2)), 1), "W must not be zero"),
        (lambda: block_lanczos(np.eye(2), np.zeros((2, 0)), 1), "W must not be zero or empty"),
        (lambda: two_sided_lanczos(np.eye(2), [1, 0], [0, 1], 1), "must not be orthogonal"),
        (lambda: two_sided_lanczos(np.eye(2), [1, 0], [1, 1, 1], 1), "v must have shape"),
        (lambda: two_sided_lanczos(np.eye(1), [1e200], [1e200], 1), "out of the range"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_a_run_too_large_for_memory_is_refused():
    with pytest.raises(MemoryError):
        block_lanczos(np.eye(2), np.eye(2), 10**13)
