import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from numpy.testing import assert_allclose
from reference import NONSYMMETRIC, real_matrix
from scipy.sparse.linalg import LinearOperator, spilu

import quadest as qe

ANY_F = ["two_sided", "arnoldi", "anti_arnoldi"]
METHODS = [*ANY_F, "bicg"]


def convection(m, speed=0.4):
    line = sp.diags_array([-1 - speed, 2.0, -1 + speed], offsets=[-1, 0, 1], shape=(m, m))
    return sp.csr_array(sp.kronsum(line, line))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", NONSYMMETRIC)
def test_real_matrices_against_a_dense_solve(name, method):
    A = real_matrix(name)
    n, rng = A.shape[0], np.random.default_rng(0)
    U = np.column_stack([np.ones(n), rng.standard_normal(n), np.eye(n)[300 % n]])
    V = np.column_stack([np.ones(n), rng.standard_normal(n), np.eye(n)[500 % n]])
    r = qe.bilinear(A, U, V, method=method)
    truth = (U * np.linalg.solve(A.toarray(), V)).sum(axis=0)
    assert r.converged.all() and not r.certified.any()
    assert (abs(r.value - truth) <= r.error).all()
    assert_allclose(r.value, truth, rtol=1e-6)


@pytest.mark.parametrize("method", ANY_F)
@pytest.mark.parametrize("complex_", [False, True])
@pytest.mark.parametrize(
    ("f", "dense"),
    [
        ("exp", scipy.linalg.expm),
        ("sqrt", scipy.linalg.sqrtm),
        (qe.functions.power(-2), lambda A: np.linalg.inv(A @ A)),
        (np.sin, scipy.linalg.sinm),
    ],
    ids=["exp", "sqrt", "power", "sin"],
)
def test_functions_of_a_convection_matrix(f, dense, complex_, method):
    A = convection(8) + (0.5j * sp.diags_array(np.cos(np.arange(64))) if complex_ else 0)
    u, v = np.random.default_rng(0).standard_normal((2, 64))
    r = qe.bilinear(A, u, v, f, method=method, shift=[1.0, 0.0])
    truth = [u @ dense(A.toarray() + shift * np.eye(64)) @ v for shift in (1, 0)]
    assert_allclose(r.value, truth, rtol=1e-6)


@pytest.mark.parametrize("method", ANY_F)
def test_a_jordan_block(method):
    """Entry (0, 4) of f(2I + N) is the fourth Taylor coefficient of f at 2."""
    A, (u, v) = 2 * np.eye(5) + np.eye(5, k=1), np.eye(5)[[0, 4]]
    coefficients = {"inv": 2**-5, "exp": np.exp(2) / 24, "log": -1 / 64, "sqrt": -5 / 128 / 2**3.5}
    for f, coefficient in coefficients.items():
        assert_allclose(qe.bilinear(A, u, v, f, method=method).value, coefficient, rtol=1e-6)


def test_dependent_eigenvectors_are_reported_for_a_callable():
    A, (u, v) = 2 * np.eye(5) + np.eye(5, k=1), np.eye(5)[[0, 4]]
    with pytest.warns(qe.ConvergenceWarning):
        assert not qe.bilinear(A, u, v, np.sin, method="arnoldi").converged


@pytest.mark.parametrize("method", METHODS)
def test_breakdowns_are_cured(method):
    e, cycle = np.eye(6), np.roll(np.eye(6), 1, axis=0)
    skew = np.eye(6, k=1) - np.eye(6, k=-1)
    for A, u, v in [
        (cycle + 2 * e, e[0], e[0]),  # The second left and right vectors are orthogonal.
        (cycle, e[5], e[0]),  # So are the first, and all rules but the last are singular.
        (skew, e[0] + e[3], e[0] + 2 * e[1]),
        (np.diag([1.0, -1, 2, -2, 3, -3]), np.ones(6), np.ones(6) + e[0] - e[1]),  # Indefinite.
    ]:
        r = qe.bilinear(A, u, v, method=method)
        assert_allclose(r.value, u @ np.linalg.solve(A, v), rtol=1e-6)


@pytest.mark.parametrize("method", ["two_sided", "bicg"])
@pytest.mark.parametrize("gap", [0, 1e-12, 1e-8, 1e-6, 1e-4, 1e-2])
def test_a_near_breakdown_is_cured(gap, method):
    rng = np.random.default_rng(3)
    A = 2 * np.eye(30) + rng.standard_normal((30, 30)) / 8
    A[0, 1] = (gap - A[0, 2:] @ A[2:, 0]) / A[1, 0]
    e = np.eye(30)[0]
    r = qe.bilinear(A, e, e, method=method, rtol=1e-10)
    assert abs(r.value - np.linalg.inv(A)[0, 0]) <= r.error <= 1e-10
    if method == "two_sided":
        r = qe.bilinear(A, e, e, "exp", method=method, rtol=1e-10)
        assert_allclose(r.value, scipy.linalg.expm(A)[0, 0], rtol=1e-10)


def test_a_left_eigenvector_ends_the_run():
    A = real_matrix("jpwh_991")
    b = A @ np.ones(991)
    for method in ("two_sided", "bicg"):
        r = qe.bilinear(A, b, b, method=method)
        assert r.iterations == 1
        assert_allclose(r.value, b.sum())


def test_an_incurable_breakdown_is_reported():
    """Whatever x is, the first pivot uᴴAx is zero."""
    A, u = np.array([[0.0, 0], [1, 1]]), [1, 0]
    with pytest.warns(qe.ConvergenceWarning, match="broke down"):
        r = qe.bilinear(A, u, [1, 1], method="bicg", rtol=0, maxiter=2)
    assert (r.converged, r.error, r.value) == (False, np.inf, 0)


@pytest.mark.parametrize("method", ANY_F)
def test_no_real_value_is_an_error(method):
    A, u = np.array([[-1.0, 1], [0, 2]]), np.ones(2)
    with pytest.raises(qe.SpectrumError, match="not real"):
        qe.bilinear(A, u, u, "log", method=method)
    truth = 2 / 3 * np.pi * 1j + 4 / 3 * np.log(2)
    r = qe.bilinear(A, u, u + 0j, "log", method=method)
    assert_allclose([r.value.real, abs(r.value.imag)], [truth.real, truth.imag])
    with pytest.raises(qe.SpectrumError, match="singular"):
        qe.bilinear([[0, 1], [0, 0]], [1, 0], [1, 0], method=method)


def test_anti_arnoldi_makes_the_opposite_error():
    A, k = convection(5).toarray(), 4
    u, v = np.random.default_rng(0).standard_normal((2, 25))
    f, truth = qe.functions.power(k), u @ np.linalg.matrix_power(A, k) @ v
    plain = qe.bilinear(A, u, v, f, method="arnoldi", rtol=0, maxiter=k).value
    anti = qe.bilinear(A, u, v, f, method="anti_arnoldi", rtol=0, maxiter=k + 1).value
    assert abs(plain - truth) > 1e-3 * abs(truth)
    assert_allclose(anti - truth, truth - plain)


def test_bicg_is_the_gauss_rule_of_two_sided_lanczos():
    u, v = np.random.default_rng(0).random((2, 64))
    first, second = (
        qe.bilinear(
            convection(8), u, v, method=m, shift=0.5, rtol=0, maxiter=8, history=True
        ).history
        for m in ("bicg", "two_sided")
    )
    assert_allclose(first.gauss, second.gauss, rtol=1e-10)
    assert first.lobatto is None and second.radau_min is None


def test_preconditioned_bicg():
    rng = np.random.default_rng(0)
    A = sp.csc_array(sp.diags_array(np.geomspace(1, 100, 100) * np.exp(1j * rng.random(100))))
    A = sp.csc_array(A @ convection(10))
    u, v = rng.standard_normal((2, 100))
    lu = spilu(A, drop_tol=1e-2)
    ilu = LinearOperator(A.shape, lu.solve, lambda x: lu.solve(x, "H"), dtype=complex)
    results = [qe.bilinear(A, u, v, method="bicg", M=M) for M in (ilu, "jacobi", None)]
    assert_allclose([r.value for r in results], u @ np.linalg.solve(A.toarray(), v), rtol=1e-6)
    assert results[0].iterations < results[1].iterations < results[2].iterations


def test_a_function_of_reals_only_is_refused():
    with pytest.raises(TypeError, match="complex numbers"):
        qe.bilinear([[1, 1], [-1, 1]], [1, 0], [1, 1], qe.functions.fermi(0, 1), method="arnoldi")
