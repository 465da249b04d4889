"""The tridiagonal toolkit against dense LAPACK and multiple precision."""

import mpmath as mp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.linalg import LinAlgError
from numpy.testing import assert_allclose

from quadest import tridiagonal as td

seeds = st.integers(0, 2**32)
orders = st.integers(1, 25)


def dense(alpha, beta):
    return np.diag(alpha) + np.diag(beta, 1) + np.diag(beta, -1)


def bands(n, seed):
    rng = np.random.default_rng(seed)
    return rng.standard_normal(n), rng.standard_normal(n - 1) * (rng.random(n - 1) > 0.1)


def bidiagonals(q, e):
    return np.eye(len(q)) + np.diag(e, -1), np.diag(q) + np.eye(len(q), k=1)


@given(orders, seeds)
def test_factors_multiply_back(n, seed):
    alpha, beta = bands(n, seed)
    T = dense(alpha + 0.5, beta)
    for d, multipliers, twist in [
        (*td.ldl(alpha, beta, shift=0.5), n - 1),
        (*td.ul(alpha, beta, shift=0.5), 0),
        td.twisted(alpha, beta, twist=seed % n, shift=0.5),
        td.twisted(alpha, beta, shift=0.5),
    ]:
        above = np.arange(n - 1) < twist
        N = np.eye(n) + np.diag(multipliers * above, -1) + np.diag(multipliers * ~above, 1)
        assert (abs(N * d @ N.T - T) <= 1e-15 * (abs(N * d) @ abs(N.T))).all()
        assert (d < 0).sum() == (np.linalg.eigvalsh(T) < 0).sum()
    assert twist == abs(np.linalg.inv(T).diagonal()).argmax()


@given(orders, seeds, st.booleans())
def test_inverse_solve_and_determinant(n, seed, integers):
    alpha, beta = bands(n, seed)
    if integers:  # Many pivots are then exactly zero.
        alpha, beta = np.round(alpha), np.sign(beta)
    T = dense(alpha, beta)
    if integers and abs(np.linalg.det(T)) < 0.5:
        assert td.determinant(alpha, beta) == 0
        assert td.slogdet(alpha, beta) == (0, -np.inf)
        with pytest.raises(LinAlgError, match="singular"):
            td.inverse_diagonal(alpha, beta)
        return
    inverse, tolerance = np.linalg.inv(T), 1e-14 * np.linalg.cond(T)
    atol, k = tolerance * abs(inverse).max(), np.arange(n)
    assert_allclose(td.inverse_entries(alpha, beta, k[:, None], k - n), inverse, rtol=0, atol=atol)
    assert_allclose(td.inverse_diagonal(alpha, beta), inverse.diagonal(), rtol=0, atol=atol)
    assert_allclose(td.solve(alpha, beta, 1j * np.eye(n)), 1j * inverse, rtol=0, atol=atol)
    assert_allclose(td.solve(alpha, beta, k == 0), inverse[0], rtol=0, atol=atol)
    assert td.determinant(alpha, beta) == pytest.approx(np.linalg.det(T), rel=tolerance)
    assert_allclose(td.slogdet(alpha, beta), np.linalg.slogdet(T), atol=tolerance)


def test_a_long_matrix_whose_minors_overflow():
    n, root = 5000, 2 + np.sqrt(3)
    alpha, beta = np.full(n, 4), np.full(n - 1, -1)
    assert td.slogdet(alpha, beta)[1] == pytest.approx((n + 1) * np.log(root) - np.log(12) / 2)
    distances = np.array([0, 1, 500])
    entries = td.inverse_entries(alpha, beta, 2000, 2000 + distances)
    assert_allclose(entries, root**-distances / np.sqrt(12), rtol=1e-12)
    assert td.inverse_entries(alpha, beta, 0, -1) == 0
    with pytest.raises(OverflowError, match="slogdet"):
        td.determinant(alpha, beta)


@given(orders, seeds)
def test_the_corner_of_each_leading_block(n, seed):
    alpha, beta = bands(n, seed)
    T = dense(alpha + 9, beta)
    exact = [np.linalg.inv(T[:k, :k])[0, 0] for k in range(1, n + 1)]
    assert_allclose(td.inverse_corner(alpha, beta, shift=9), exact, rtol=1e-14)


@given(orders, seeds)
def test_qd_transforms_satisfy_their_defining_equations(n, seed):
    alpha, beta = bands(n, seed)
    q, e = td.qd_arrays(alpha, beta, shift=9)
    L, U = bidiagonals(q, e)
    assert_allclose(td.qd_eigenvalues(q, e), np.linalg.eigvalsh(dense(alpha + 9, beta)), rtol=1e-14)
    for arrays, product in [
        (td.qd(q, e), U @ L),
        (td.dqd(q, e), U @ L),
        (td.qd(q, e, 0.7), U @ L - 0.7 * np.eye(n)),
        (td.dqds(q, e, 0.7), U @ L - 0.7 * np.eye(n)),
        (td.dstqds(q, e, 0.7), L @ U - 0.7 * np.eye(n)),
    ]:
        assert_allclose(np.matmul(*bidiagonals(*arrays)), product, rtol=1e-14)


def test_the_differential_form_keeps_a_tiny_determinant():
    q, e = np.ones(20), np.full(19, 100.0)
    assert td.dqd(q, e)[0].prod() == pytest.approx(1, rel=1e-14)


@pytest.mark.parametrize("seed", range(3))
def test_tiny_eigenvalues_have_high_relative_accuracy(seed):
    rng = np.random.default_rng(seed)
    scale = 10.0 ** rng.uniform(-40, 0, 10)
    alpha, beta = scale**2, rng.uniform(-0.45, 0.45, 9) * scale[1:] * scale[:-1]
    with mp.workdps(120):
        exact = [float(x) for x in mp.eigsy(mp.matrix(dense(alpha, beta)), eigvals_only=True)]
    assert_allclose(td.positive_eigenvalues(alpha, beta), exact, rtol=4e-15)


@given(orders, seeds, st.sampled_from([0, 1e-17, 1e-12, 1e-6, 1]))
def test_eigenvector_ends_give_the_corners_of_matrix_functions(n, seed, glue):
    alpha, beta = bands(n, seed)
    alpha, beta = np.append(alpha, alpha[::-1]), np.concatenate([beta, [glue], beta[::-1]])
    values, first, last = td.eigenvector_ends(alpha, beta)
    exact, V = np.linalg.eigh(dense(alpha, beta))
    assert (first >= 0).all()
    assert_allclose(values, exact, atol=2e-14, rtol=0)
    ends, corners = np.array([first, last]), V[[0, -1]]
    for t in 0, 1, 10:
        assert_allclose(
            ends * np.exp(1j * t * values) @ ends.T,
            corners * np.exp(1j * t * exact) @ corners.T,
            atol=1e-13 * (1 + t),
        )


def test_tiny_end_components_have_high_relative_accuracy():
    alpha, beta = np.arange(20.0), -np.full(19, 0.01)
    with mp.workdps(100):
        V = mp.eigsy(mp.matrix(dense(alpha, beta)))[1]
        exact = [[float(V[i, j] * mp.sign(V[0, j])) for j in range(20)] for i in (0, 19)]
    assert_allclose(td.eigenvector_ends(alpha, beta)[1:], exact, rtol=1e-13)


def test_symmetrizing_keeps_the_eigenvalues():
    k = np.arange(1, 100)  # Clement's matrix has the odd integers as its eigenvalues.
    for sign in 1, -1:
        symmetric = td.symmetrize(np.zeros(100), sign * k, sign * k[::-1])
        assert_allclose(np.linalg.eigvalsh(dense(*symmetric)), np.arange(-99, 100, 2), atol=1e-12)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: td.ldl([1, 1, 1], [1, 1]), LinAlgError, "pivot 1 is zero"),
        (lambda: td.ul([1, 1, 0], [1, 1]), LinAlgError, "pivot 2 is zero"),
        (lambda: td.twisted([1, 1], [1], twist=2), ValueError, "twist=2"),
        (lambda: td.ldl([1e-300, 1], [1e300]), OverflowError, "index 1"),
        (lambda: td.ldl([1, 2], []), ValueError, "offdiagonal must have 1"),
        (lambda: td.ldl([1], [], shift=1j), TypeError, "shift"),
        (lambda: td.solve([1, 1], [1], [1, 2]), LinAlgError, "pivot 1 is zero"),
        (lambda: td.solve([1, 2], [1], [1]), ValueError, "b must have shape"),
        (lambda: td.inverse_corner([1, 1, 1], [1, 1]), LinAlgError, "order 2 is singular"),
        (lambda: td.inverse_entries([1], [], 1, 0), IndexError, "rows holds 1"),
        (lambda: td.inverse_entries([1], [], 0, 0.0), TypeError, "cols"),
        (lambda: td.inverse_entries([1], [], [0, 0], [0, 0, 0]), ValueError, "broadcast"),
        (lambda: td.dqds([1, 1], [1], 2), LinAlgError, "pivot 0"),
        (lambda: td.dstqds([1, 1], [1], 1), LinAlgError, "pivot 0"),
        (lambda: td.qd_eigenvalues([1, 1], [-1]), ValueError, r"e\[0\]"),
        (lambda: td.positive_eigenvalues([1, 1], [2]), LinAlgError, "pivot 1 is -3"),
        (lambda: td.symmetrize([0, 0, 0], [1, 1], [1, -1]), ValueError, r"lower\[1\]"),
    ],
)
def test_bad_input_is_named(call, error, message):
    with pytest.raises(error, match=message):
        call()
