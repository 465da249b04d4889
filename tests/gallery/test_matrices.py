import functools
import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from reference import published

from quadest import gallery


def second_difference(m):
    return 2 * np.eye(m) - np.eye(m, k=1) - np.eye(m, k=-1)


@pytest.mark.parametrize("record", published("lanczos", "nonsymmetric_lanczos"))
def test_printed_spectra_and_entries(record):
    problem = record["problem"]
    A = getattr(gallery, problem["matrix"].lower())(problem.get("grid", problem["n"]))
    eigenvalues, Q = np.linalg.eigh(A.toarray() if sp.issparse(A) else A)
    assert_allclose(eigenvalues[[0, -1]], problem["interval"], rtol=1e-9)
    f = {"inv": np.reciprocal, "exp": np.exp, "sqrt": np.sqrt}[problem["f"]]
    i, j = problem["i"], problem["j"]
    right = Q[i] if i == j else Q[i] + Q[j] / problem["delta"]
    assert_allclose(Q[i] * f(eigenvalues) @ right, record["exact"], rtol=2e-5, atol=1e-4)


@given(st.integers(1, 6), st.integers(1, 3))
def test_poisson_is_a_canonical_kronecker_sum(m, dim):
    A = gallery.poisson(m, dim)
    expected = sum(
        functools.reduce(
            np.kron, [second_difference(m) if i == j else np.eye(m) for i in range(dim)]
        )
        for j in range(dim)
    )
    assert_array_equal(A.toarray(), expected)
    assert isinstance(A, sp.csr_array) and A.has_canonical_format and A.data.all()
    assert (A.dtype, A.indices.dtype, A.indptr.dtype) == (np.float64, np.int32, np.int32)


def test_poisson_needs_little_more_memory_than_its_result():
    tracemalloc.start()
    A = gallery.poisson(50, 3)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.2 * (A.data.nbytes + A.indices.nbytes + A.indptr.nbytes)


@given(st.integers(2, 30))
def test_known_inverses(n):
    i = np.arange(n)
    assert_allclose(gallery.f1(n) @ second_difference(n), np.eye(n), atol=1e-13)
    assert_array_equal(gallery.f2(n) @ (np.minimum.outer(i, i) + 0.5), np.eye(n))


def test_f3_has_the_prescribed_spectrum():
    A = gallery.f3(30, lambda_min=-1, lambda_max=5, rho=0.8)
    k = np.arange(1, 31)
    assert_array_equal(A, A.T)
    assert_allclose(np.linalg.eigvalsh(A), -1 + (k - 1) / 29 * 6 * 0.8 ** (30 - k), atol=1e-14)


@pytest.mark.parametrize("m", [1, 2, 3, 5, 7])
def test_f5_takes_coefficients_at_edge_midpoints(m):
    expected = np.zeros((m, m, m + 2, m + 2))
    for p, q in np.ndindex(m, m):
        for dp, dq in [(1, 0), (-1, 0), (0, 1), (0, -1)]:
            midpoint = (p + 1 + dp / 2) / (m + 1), (q + 1 + dq / 2) / (m + 1)
            a = 1000 if all(0.25 < t < 0.75 for t in midpoint) else 1
            expected[p, q, p + 1, q + 1] += a
            expected[p, q, p + 1 + dp, q + 1 + dq] -= a
    assert_array_equal(gallery.f5(m).toarray(), expected[..., 1:-1, 1:-1].reshape(m * m, m * m))


@given(st.integers(1, 12), st.floats(-0.99, 0.99), st.floats(-3, 3), st.floats(0, 3))
def test_entrywise_definitions(n, r, alpha, beta):
    def table(entry):
        return [[entry(i, j) for j in range(1, n + 1)] for i in range(1, n + 1)]

    assert_allclose(gallery.parter(n), table(lambda i, j: 1 / (i - j + 0.5)), rtol=1e-15)
    assert_allclose(gallery.kms(n, r), table(lambda i, j: r ** abs(i - j)), 1e-14, 1e-300)
    expected = table(lambda i, j: 1 + i**alpha if i == j else abs(i - j) ** -beta)
    assert_allclose(gallery.covariance(n, alpha, beta), expected, rtol=1e-14)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: gallery.poisson(0), ValueError, "m must be at least 1"),
        (lambda: gallery.poisson(2.5), TypeError, "m must be an integer"),
        (lambda: gallery.poisson(3, 4), ValueError, "dim must be 1, 2 or 3"),
        (lambda: gallery.poisson(10**6, 3), MemoryError, "use fewer points"),
        (lambda: gallery.f5(10**8), MemoryError, "use fewer points"),
        (lambda: gallery.f1(10**8), MemoryError, "use a smaller n"),
        (lambda: gallery.f2(1), ValueError, "n must be at least 2"),
        (lambda: gallery.f3(rho=1.1), ValueError, "rho must be at most 1"),
        (lambda: gallery.f3(lambda_max=0), ValueError, "lambda_max must be at least 0.1"),
        (lambda: gallery.kms(3, 1), ValueError, "r must lie"),
        (lambda: gallery.covariance(10, 400, 1), ValueError, "alpha=400 is too large"),
    ],
)
def test_bad_input(call, error, message):
    with pytest.raises(error, match=message):
        call()
