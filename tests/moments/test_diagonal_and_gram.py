import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from reference import GRAPHS, real_matrix
from scipy.sparse.linalg import aslinearoperator

import quadest as qe
from quadest import gallery
from quadest.moments import EstimatedGcv, Moments

STORAGES = [np.asarray, np.asfortranarray, sp.csr_array, aslinearoperator]


def h1(A, X, m):
    Y = X
    for _ in range(m):
        Y = A @ Y
    c0, cm, c2m = ((U.conj() * V).sum(axis=0).real for U, V in [(X, X), (X, Y), (Y, Y)])
    return (c0 / cm) ** 3 * c2m


def random_matrix(m, n, complex_):
    rng = np.random.default_rng([m, n])
    B = rng.standard_normal((m, n)) + (1j * rng.standard_normal((m, n)) if complex_ else 0)
    return B * (rng.random((m, n)) < 0.5)


@given(
    st.integers(1, 20),
    st.booleans(),
    st.sampled_from(STORAGES),
    st.booleans(),
    st.sampled_from([1e-100, 1.0, 1e100]),
)
def test_diagonal_in_every_storage(n, complex_, storage, prepared, scale):
    B = random_matrix(n, n, complex_)
    A, identity = B @ B.conj().T + np.eye(n), np.eye(n)
    given = storage(A * scale)
    c = Moments.diagonal(qe.Operator(given) if prepared else given, shift=[0, scale])
    for m in [1, 3, 2]:
        expected = [h1(A, identity, m), h1(A + identity, identity, m)]
        assert_allclose(c.heuristic(m).T * scale**m, expected, rtol=1e-12)


@pytest.mark.parametrize("name", ["bar", "1138_bus", "mhd1280b", "minnesota", "ca-GrQc"])
@pytest.mark.parametrize("m", [1, 2, 3])
def test_diagonal_of_real_matrices(name, m):
    A = real_matrix(name)
    n = A.shape[0]
    if name in GRAPHS:
        A = sp.csr_array(50 * sp.eye_array(n) - A)
    rows = np.arange(0, n, 7)
    expected = h1(A, sp.eye_array(n, format="csc")[:, rows].toarray(), m)
    assert_allclose(Moments.diagonal(A, indices=rows).heuristic(m), expected, rtol=1e-11)


@pytest.mark.parametrize("phase", [1, np.exp(0.3j)])
def test_a_large_sparse_diagonal_stays_sparse(phase):
    upper = sp.triu(gallery.poisson(200), 1) * phase
    A = qe.Operator(upper + upper.conj().T + 5 * sp.eye_array(40_000))
    tracemalloc.start()
    c = Moments.diagonal(A)
    estimates = c.heuristic(2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    rows = [0, 1, 201, 20_100, 39_999]
    X = sp.eye_array(40_000, format="csc")[:, rows].toarray()
    assert_allclose(estimates[rows], h1(A, X, 2), rtol=1e-13)
    assert peak < 100e6 and c.matvecs == 80_000


@pytest.mark.parametrize("scale", [1e-200, 1.0, 1e200])
def test_isolated_nodes_pairs_and_a_hub(scale):
    star = sp.lil_array(300 * np.eye(300))
    star[0, 1:] = star[1:, 0] = 1
    pairs = sp.kron(sp.eye_array(100), [[2, 1], [1, 3]])
    A = sp.csr_array(sp.block_diag([3 * sp.eye_array(400), star, pairs]))
    expected = Moments(A, np.eye(900))
    c = Moments.diagonal(A * scale)
    assert_allclose(c.heuristic(1) * scale, expected.heuristic(1), rtol=1e-14)
    assert_allclose(c.minimization(1, 3) * scale, expected.minimization(1, 3), rtol=1e-13)


def test_indices_bounds_and_progress(capsys):
    A = gallery.covariance(40, 3, 1)
    c = Moments.diagonal(A, indices=[[3, -1], [20, 3]], progress=True)
    true = np.linalg.inv(A).diagonal()[[[3, -1], [20, 3]]]
    estimate = c.minimization(1)
    assert "diagonal" in capsys.readouterr().err
    assert_allclose(estimate, true, rtol=0.02)
    assert (abs(estimate - true) <= c.error_bounds(1, estimate, (1.8, None)).best).all()
    assert Moments.diagonal(A, indices=[]).heuristic(2).shape == (0,)
    with pytest.raises(IndexError, match="indices must lie in"):
        Moments.diagonal(A, indices=[40])
    with pytest.raises(TypeError, match="indices must be integers"):
        Moments.diagonal(A, indices=[1.5])
    with pytest.raises(qe.SpectrumError, match="positive definite"):
        Moments.diagonal(np.diag([1, 0, 1])).projection(1)


GRAM_CASES = given(
    st.integers(1, 9),
    st.integers(1, 9),
    st.booleans(),
    st.sampled_from(STORAGES),
    st.sampled_from([1e-100, 1.0, 1e100]),
)


@GRAM_CASES
def test_gram_serves_every_shift_from_one_set_of_products(m, n, complex_, storage, scale):
    B, x = random_matrix(m, n, complex_), np.cos(np.arange(m))
    shift = np.logspace(-3, 2, 6)
    matrices = [B @ B.conj().T + s * np.eye(m) for s in shift]
    c = Moments.gram(storage(B * scale), x * scale**2, shift * scale**2)
    checks = c.matvecs
    estimate = c.heuristic(2)
    assert c.matvecs - checks <= 4
    assert_allclose(estimate, [h1(G, x, 2) for G in matrices], rtol=1e-11)
    true = [np.linalg.norm(np.linalg.solve(G, x)) ** 2 for G in matrices]
    best = c.error_bounds(2, estimate).best
    assert (abs(estimate - true) <= best + 1e-15 * estimate).all() and best[-1] < true[-1]


def test_gram_accepts_shifts_below_rounding():
    A, b, _ = gallery.shaw(40)
    estimates = Moments.gram(A, b, [1e-300, 1e-20]).minimization(10, 10)
    assert estimates[0] == pytest.approx(estimates[1], rel=1e-14) and estimates[0] > 0
    with pytest.raises(qe.SpectrumError, match="larger shift"):
        Moments.gram([[1], [0]], [0, 1], 0).projection(1)


@GRAM_CASES
def test_estimated_gcv_is_h1_in_numerator_and_trace(m, n, complex_, storage, scale):
    A, b, mu = random_matrix(m, n, complex_), np.cos(np.arange(m)), np.logspace(-4, 2, 4)
    matrices = [A @ A.conj().T + s * np.eye(m) for s in mu]
    expected = [h1(G, b, 2) / h1(G, np.eye(m), 1).sum() ** 2 for G in matrices]
    gcv = EstimatedGcv(storage(A * scale), b)
    assert_allclose(gcv(mu.reshape(2, 2) * scale**2).ravel(), expected, rtol=1e-10)
    assert gcv(mu[1] * scale**2) == pytest.approx(expected[1], rel=1e-10)
    assert gcv.matvecs <= 2 * m + 6


def test_estimated_gcv_approaches_the_exact_function_for_large_mu():
    A, b, _ = gallery.tomography(8)
    G = (A @ A.T).toarray() + 1e4 * np.eye(len(b))
    exact = np.linalg.norm(np.linalg.solve(G, b)) ** 2 / np.linalg.inv(G).trace() ** 2
    assert EstimatedGcv(A, b)(1e4) == pytest.approx(exact, rel=1e-6)
    assert EstimatedGcv(A, 0 * b)(1.0) == 0
    with pytest.raises(ValueError, match="mu must be positive"):
        EstimatedGcv(A, b)([1, 0])


def test_estimated_gcv_samples_the_rows_of_a_large_problem():
    A, b, _ = gallery.blur(32, sigma=1)
    sampled, whole = EstimatedGcv(A, b, rows=128), EstimatedGcv(A, b, rows=1024)
    assert sampled.matvecs == 2 + 4 + 256
    assert_allclose(sampled([1e-4, 0.1, 10]), whole([1e-4, 0.1, 10]), rtol=0.02)
