import pickle
import warnings

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import LEAST_SQUARES, real_matrix
from scipy.sparse.linalg import aslinearoperator

import quadest as qe
from quadest.solvers import _tls_krylov, total_least_squares

both = pytest.mark.parametrize("method", ["svd", "golub_kahan"])


def by_svd(A, b, gamma=1.0):
    """From the last right singular vector of [A, γb], or of A with b projected out."""
    if gamma == np.inf:
        _, s, Vh = np.linalg.svd(A - np.outer(b, b.conj() @ A) / np.vdot(b, b), full_matrices=False)
        v = Vh[-1].conj()
        return v * np.vdot(b, b) / np.vdot(b, A @ v), s[-1]
    _, s, Vh = np.linalg.svd(np.column_stack([A, gamma * b]), full_matrices=False)
    v = Vh[-1].conj()
    return -v[:-1] / v[-1] / gamma, s[-1]


def assert_agrees(s, x, sigma, rtol=1e-8):
    assert np.linalg.norm(s.x - x) <= rtol * np.linalg.norm(x)
    assert s.bounds.lower <= sigma * (1 + 1e-12) and sigma * (1 - 1e-12) <= s.bounds.upper
    assert s.converged and s.bounds.error <= rtol * sigma


def example(m, n, noise=0.3):
    """Examples TLS1 and TLS2 of Golub and Meurant, section 14.3.4."""
    rng = np.random.default_rng(0)
    problem = qe.gallery.von_matt(m, n, singular_values=np.sqrt(np.arange(1, n + 1)))
    A = problem.A @ np.eye(n) + noise * rng.standard_normal((m, n))
    return A, problem.b + noise * rng.standard_normal(m)


def with_hidden_singular_value(least, share=0.0):
    """b has this share in the singular vector of ``least``; without that column, σ ≈ 0.68."""
    rng = np.random.default_rng(0)
    U, V = (np.linalg.qr(rng.standard_normal((k, k)))[0] for k in (30, 20))
    s, xi = np.append(np.linspace(3, 2, 19), least), np.full(30, 0.25)
    xi[19] = share
    return U[:, :20] * s @ V.T, U @ xi, V[:, 19]


@both
@pytest.mark.parametrize(
    "size", [(100, 50, 0.003), (100, 50, 0.3), (100, 50, 30), (1000, 500, 0.3)], ids=str
)
def test_examples_tls1_and_tls2(method, size):
    A, b = example(*size)
    s = total_least_squares(A, b, method=method, rng=0)
    assert_agrees(s, *by_svd(A, b))
    assert pickle.loads(pickle.dumps(s)).method == method and "\n" not in repr(s)


@both
@pytest.mark.parametrize("name", LEAST_SQUARES)
def test_real_problems(method, name):
    A, b = real_matrix(name), real_matrix(name + "_b").ravel()
    s = total_least_squares(A, b, method=method, rng=0)
    x, sigma = by_svd(A.toarray(), b)
    assert np.linalg.norm(s.x - x) <= 1e-7 * np.linalg.norm(x)
    assert s.sigma == pytest.approx(sigma, rel=1e-8) and s.bounds.error < 1e-7 * sigma


@both
def test_gamma_leads_from_least_squares_to_data_least_squares(method):
    A, b = example(100, 50)
    for gamma in (0.1, 7.0, np.inf):
        s = total_least_squares(A, b, gamma=gamma, method=method, rng=0)
        assert_agrees(s, *by_svd(A, b, gamma))
    assert s.sigma == pytest.approx(np.linalg.norm(b - A @ s.x) / np.linalg.norm(s.x))
    assert_agrees(total_least_squares(A, b, gamma=1e200, method=method, rng=0), s.x, s.sigma)
    x, misfit = np.linalg.lstsq(A, b, rcond=None)[:2]
    for gamma in (1e-9, 1e-200):
        s = total_least_squares(A, b, gamma=gamma, method=method, rng=0)
        assert_agrees(s, x, gamma * np.sqrt(misfit[0]))


@pytest.mark.parametrize("wrap", [np.asarray, sp.csr_array, aslinearoperator])
def test_weights(wrap):
    A, b = example(100, 50)
    rng = np.random.default_rng(1)
    rows, columns = rng.uniform(0.5, 2, 100), rng.uniform(0.5, 2, 50)
    s = total_least_squares(wrap(A), b, gamma=3, row_weights=rows, column_weights=columns, rng=0)
    x, sigma = by_svd(rows[:, None] * A * columns, rows * b, 3)
    assert_agrees(s, columns * x, sigma, 4e-8)


def test_large_problems_need_no_orthogonal_basis_or_none_at_all(monkeypatch):
    rng = np.random.default_rng(0)
    n = 1100
    A = sp.eye_array(2 * n, n) * 3 + sp.csr_array(sp.random(2 * n, n, 0.003, random_state=0))
    b = A @ rng.standard_normal(n) + rng.standard_normal(2 * n)
    s = total_least_squares(A, b, rng=0)
    C = sp.hstack([A, b[:, None]])
    values, vectors = np.linalg.eigh((C.T @ C).toarray())
    x = -vectors[:-1, 0] / vectors[-1, 0]
    assert s.method == "golub_kahan" and s.iterations < 100
    assert np.linalg.norm(s.x - x) <= 1e-8 * np.linalg.norm(x)
    assert s.sigma == pytest.approx(np.sqrt(values[0]), rel=1e-9)
    monkeypatch.setattr(_tls_krylov, "_MEMORY", 80 * n)
    again = total_least_squares(A, b, rng=0)
    np.testing.assert_allclose(again.x, s.x, atol=1e-13)
    assert again.matvecs > s.matvecs


def test_rules_enclose_sigma_before_convergence():
    A, b = example(100, 50, 0.03)
    x, sigma = by_svd(A, b)
    s = total_least_squares(A, b, method="golub_kahan", rtol=1e-1, rng=0)
    assert 0.9 * sigma < s.bounds.lower <= sigma <= s.bounds.upper
    assert np.linalg.norm(s.x - x) <= 0.1 * np.linalg.norm(x)
    with pytest.warns(qe.ConvergenceWarning, match="maxiter=5"):
        s = total_least_squares(A, b, method="golub_kahan", maxiter=5, rng=0)
    assert s.bounds.lower <= sigma <= s.bounds.upper and s.iterations == 5


@both
def test_no_solution(method):
    for A, b, gamma in [
        ([[1, 0], [0, 0], [0, 0]], [1, 1, 1], 1.0),
        ([[1], [0]], [0, 2], 1.0),
        ([[1], [0]], [0, 2], np.inf),
        (np.zeros((3, 2)), [1, 1, 1], 1.0),
        *((*with_hidden_singular_value(least)[:2], 1.0) for least in (0.0, 0.1, 0.6)),
    ]:
        with pytest.raises(np.linalg.LinAlgError, match="no solution"):
            total_least_squares(A, b, gamma=gamma, method=method, rng=0)


@both
def test_a_hidden_singular_value_above_sigma_does_no_harm(method):
    A, b, _ = with_hidden_singular_value(0.8)
    assert_agrees(total_least_squares(A, b, method=method, rng=0), *by_svd(A, b))
    s = total_least_squares([[1], [0]], [0, 0.5], method=method, rng=0)
    assert s.x[0] == 0 and s.sigma == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("method", "share"), [("svd", 1e-5), ("svd", 1e-10), ("golub_kahan", 1e-5)]
)
def test_nearly_nongeneric_warns(method, share):
    A, b, _ = with_hidden_singular_value(0.5, share)
    with pytest.warns(RuntimeWarning, match="nearly nongeneric"):
        s = total_least_squares(A, b, method=method, rng=0)
    x, sigma = by_svd(A, b)
    assert np.linalg.norm(s.x - x) <= 1e-4 * np.linalg.norm(x)
    assert s.sigma == pytest.approx(sigma, rel=1e-12)


@both
def test_many_solutions_give_the_shortest(method):
    rng = np.random.default_rng(0)
    wide, deficient = rng.standard_normal((5, 9)), with_hidden_singular_value(0.0)[0]
    for A in (wide, deficient):
        b = A @ rng.standard_normal(A.shape[1])
        with pytest.warns(RuntimeWarning, match="many solutions"):
            s = total_least_squares(A, b, method=method, rng=0)
        np.testing.assert_allclose(s.x, np.linalg.pinv(A, 1e-10) @ b, atol=1e-10)
        assert s.bounds.lower == 0 and s.bounds.upper < 1e-12
    x, sigma = by_svd(*with_hidden_singular_value(1.0)[:2])
    A, b, _ = with_hidden_singular_value(sigma)
    with pytest.warns(RuntimeWarning, match="many solutions"):
        s = total_least_squares(A, b, method=method, rng=0)
    np.testing.assert_allclose(s.x, x, atol=1e-10)


@both
def test_consistent_problems(method):
    A = example(100, 50)[0]
    for matrix in (A, A[:50]):
        s = total_least_squares(matrix, matrix @ np.ones(50), method=method, rng=0)
        np.testing.assert_allclose(s.x, 1, rtol=1e-7)
        assert s.bounds.lower == 0 and s.sigma < 1e-8
    s = total_least_squares(A, np.zeros(100, bool), method=method)
    assert not s.x.any() and s.sigma == 0


def test_bad_input():
    A, b = example(10, 5)
    for message, matrix, options in [
        ("gamma must be greater", A, {"gamma": 0}),
        ("row_weights must be positive", A, {"row_weights": np.zeros(10)}),
        ("the weight of b is gamma", A, {"column_weights": np.ones(6)}),
        ("needs the entries", aslinearoperator(A), {"method": "svd"}),
        ("method='qr'", A, {"method": "qr"}),
        ("b must have shape", A.T, {}),
        ("A must be finite", A * np.nan, {}),
    ]:
        with pytest.raises(ValueError, match=message):
            total_least_squares(matrix, b, **options)


@settings(max_examples=200)
@given(
    seed=st.integers(0, 2**32),
    n=st.integers(1, 12),
    dtypes=st.tuples(*[st.sampled_from([int, np.float32, float, complex])] * 2),
    wrap=st.sampled_from([np.asarray, np.asfortranarray, np.ndarray.tolist, sp.csr_array]),
    method=st.sampled_from(["svd", "golub_kahan"]),
    gamma=st.sampled_from([0.01, 1.0, np.inf]),
    scales=st.tuples(*[st.sampled_from([1, 1, 2.0**-332, 2.0**332])] * 2),
)
def test_agrees_with_the_augmented_matrix(seed, n, dtypes, wrap, method, gamma, scales):
    rng, (sa, sb) = np.random.default_rng(seed), scales

    def draw(shape, dtype, scale):
        values = 1000 * rng.standard_normal((2, *shape))
        values = values[0] + 1j * values[1] if dtype is complex else values[0].astype(dtype)
        wide = values.astype(np.result_type(values, float))
        given = np.repeat(values if scale == 1 else wide * scale, 2, axis=-1)[..., ::2]
        given.flags.writeable = False
        return wide, given

    (A, given_A), (b, given_b) = (
        draw((2 * n + 1, n), dtypes[0], sa),
        draw((2 * n + 1,), dtypes[1], sb),
    )
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*nearly nongeneric")
        s = total_least_squares(wrap(given_A), given_b, gamma=gamma * sa / sb, method=method, rng=0)
    x, sigma = by_svd(A, b, gamma)
    assert np.linalg.norm(s.x * (sa / sb) - x) <= 1e-7 * np.linalg.norm(x)
    assert s.bounds.lower <= sigma * sa <= s.bounds.upper <= sigma * sa * (1 + 1e-8)
