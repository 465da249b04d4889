"""The differential Riccati equation, against closed forms, solve_ivp and printed values."""

import dataclasses
import pickle
import tracemalloc
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.sparse.linalg import aslinearoperator

import quadest as qe
from quadest.extras.riccati import BlowUpError, LowRank, solve


def transport(n, dq=0.0):
    rule = qe.quadrature.legendre(n).gauss()
    nodes, e = (rule.nodes + 1) / 2, np.ones(n)
    q = rule.weights / (4 * nodes) + dq
    A, D = LowRank(-e, q, diagonal=1 / (0.75 * nodes)), LowRank(-q, e, diagonal=4 / nodes)
    return A, D, (q, q), (e, e)


def draw(rng, m, n, imaginary=0):
    shapes = (m, m), (n, n), (n, m), (m, n), (m, n)
    return [rng.standard_normal(s) + imaginary * rng.standard_normal(s) for s in shapes]


def distance(X, Y):
    return np.linalg.norm(X - Y, 2) / np.linalg.norm(Y, 2)


def rotation(n, seed):
    return np.linalg.qr(np.random.default_rng(seed).standard_normal((n, n)))[0]


@pytest.mark.parametrize("t", [0, 1e-300, 1e-9, 0.3, 5, 1e12])
def test_scalar_closed_form(t):
    expected = -3 * np.expm1(-2 * t) / (3 - np.exp(-2 * t))
    assert_allclose(solve(2, 2, 1, 3, t).X, [[expected]], rtol=1e-14)


@pytest.mark.parametrize(("m", "n", "imaginary"), [(3, 3, 0), (1, 4, 0), (5, 2, 1j)])
def test_against_solve_ivp_at_any_scaling(m, n, imaginary):
    rng = np.random.default_rng(m)
    A, D, S, Q, X0 = draw(rng, m, n, imaginary)

    def slope(_, x):
        X = x.reshape(m, n)
        return (X @ S @ X - A @ X - X @ D + Q).ravel()

    run = solve_ivp(slope, (0, 0.15), X0.ravel(), method="DOP853", rtol=1e-13, atol=1e-13)
    expected = run.y[:, -1].reshape(m, n)
    assert distance(solve(A, D, S, Q, 0.15, X0=X0).X, expected) < 1e-11
    rows, columns = 10 ** rng.uniform(-8, 8, (m, 1)), 10 ** rng.uniform(80, 96, (1, n))
    unit = rows * columns
    A, D = A * rows / rows.T, D * columns / columns.T
    assert (
        distance(solve(A, D, S / unit.T, Q * unit, 0.15, X0=X0 * unit).X / unit, expected) < 1e-11
    )


def test_control_problem_settles_on_the_algebraic_solution():
    A, B = np.random.default_rng(0).standard_normal((2, 12, 12))
    B = B[:, :2]
    result = solve(-A.T, -A, -B @ B.T, np.eye(12), 1e3)
    assert distance(result.X, scipy.linalg.solve_continuous_are(A, B, np.eye(12), np.eye(2))) < 1e-9
    assert result.iterations < 10


def test_growth_and_decay_are_not_poles():
    assert_allclose(solve(2, 2, 0, 0, 20, X0=1).X, np.exp(-80), rtol=1e-12)
    assert_allclose(solve(-1, -3, -1, 0, 1e3, X0=1e-290).X, 4, rtol=1e-12)
    unseen = solve(np.diag([-1, 1]), np.diag([-2, 1]), np.diag([0, -1]), np.eye(2), 15).X
    assert_allclose(unseen, np.diag([np.expm1(45) / 3, 2**0.5 - 1]), rtol=1e-12)
    with pytest.raises(OverflowError, match="overflows by time"):
        solve(-2, -2, 0, 1, 1000)


def pole(*args, **options):
    with pytest.raises(BlowUpError, match="blows up at time") as caught:
        solve(*args, **options)
    return pickle.loads(pickle.dumps(caught.value)).time


def test_simple_poles():
    assert_allclose(pole(0, 0, 1, 1, 2 * np.pi), np.pi / 2, rtol=1e-12)  # exp(tH) is I again.
    assert_allclose(pole(0, 0, 1, 0, 1, X0=1e30), 1e-30, rtol=1e-12)


@pytest.mark.parametrize("stiffness", [0, 1e7])
def test_two_poles_at_once(stiffness):
    U, V, rates = rotation(3, 0), rotation(3, 1), np.diag([0, 0, stiffness])
    assert_allclose(pole(U @ rates @ U.T, V @ rates @ V.T, V @ U.T, U @ V.T, 3), np.pi / 2, 1e-7)


def test_pole_where_the_determinant_only_touches_zero():
    # U(t) = (1 + cos t)/2.
    time = pole([[0, -1], [1, 0]], 0, [[1, 0]], [[0], [0]], 5, X0=[[0], [0.5]])
    assert_allclose(time, np.pi, rtol=1e-6)


@pytest.mark.parametrize(("order", "rtol"), [(2, 1e-6), (4, 1e-2)])
def test_defective_poles(order, rtol):
    U, identity = rotation(order, 0), np.eye(order)
    X0, zero = U @ (identity + np.eye(order, k=1)) @ U.T, 0 * identity
    assert_allclose(pole(zero, zero, identity, zero, 3, X0=X0), 1, rtol=rtol)


def test_near_a_pole_is_no_error():
    assert_allclose(solve(0, 0, 1, 1, 1.570796).X, np.tan(1.570796), rtol=1e-8)
    assert_allclose(solve(0, 0, 1, 0, 2, X0=1 + 1e-8j).X, 1 / (1 / (1 + 1e-8j) - 2), rtol=1e-12)
    # The solution from 0 has a pole at π/2, but this one has none before 3.04.
    assert_allclose(solve(0, 0, 1, 1, 3, X0=-10).X, np.tan(3 - np.arctan(10)), rtol=1e-12)


@settings(max_examples=6)
@given(st.integers(0, 2**32), st.integers(1, 4), st.integers(1, 4), st.floats(0, 1))
def test_flow_composes_and_reverses(seed, m, n, part):
    *equation, X0 = (M / np.linalg.norm(M) for M in draw(np.random.default_rng(seed), m, n, 1j))
    X, middle = (solve(*equation, t, X0=X0).X for t in (0.4, 0.4 * part))
    assert distance(solve(*equation, 0.4 * (1 - part), X0=middle).X, X) < 1e-13
    assert distance(solve(*(-M for M in equation), 0.4, X0=X).X, X0) < 1e-13


def test_transport():
    result = solve(*transport(30), 2)
    assert (result.method, result.iterations, result.factors) == ("doubling", 1, None)
    assert_allclose(np.linalg.norm(result.X, 2), 3.729757, rtol=2e-7)
    result = solve(*transport(200), 2)
    assert (result.method, result.status) == ("krylov", "converged") and result.residual < 2e-4
    assert_allclose(np.linalg.norm(result.X, 2), 24.884561, rtol=3e-8)


def test_transport_of_order_4000_and_table_6():
    problem = transport(4000)
    tracemalloc.start()
    solve(*problem, 2, rtol=0, maxiter=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    result = solve(*problem, 2, rtol=0, maxiter=20)
    assert peak < 8 * 4000**2 / 5 and result.status == "maxiter"
    size, q = np.linalg.norm(result.factors.left, 2), problem[2][0]
    assert_allclose(size, 497.7552, rtol=5e-7)
    dq = 1e-12 * np.random.default_rng(0).random(4000) / np.linalg.norm(q)
    dA, dS = np.linalg.norm(dq) * 4000**0.5, q @ dq + np.linalg.norm(q) * np.linalg.norm(dq)
    assert_allclose(result.sensitivity(dA=dA, dD=dA, dS=dS).first / size, 4.13e-9, rtol=0.15)


def with_solves(M):
    return SimpleNamespace(
        shape=M.shape,
        dtype=M.dtype,
        matvec=M.__matmul__,
        rmatvec=M.conj().T.__matmul__,
        solve=lambda b: np.linalg.solve(M, b),
        rsolve=lambda b: np.linalg.solve(M.conj().T, b),
    )


@pytest.mark.parametrize("form", [np.array, sp.csr_array, with_solves, aslinearoperator])
def test_projection_of_each_form(form):
    rng = np.random.default_rng(0)
    A, D, S, _, _ = (M / 20 for M in draw(rng, 36, 30, 1j))
    A, D = A + np.diag(np.linspace(1, 9, 36)), D.real + np.diag(np.linspace(1, 9, 30))
    Q, X0 = [tuple(draw(rng, size, 1, 1j)[3] / 5 for size in (36, 30)) for _ in range(2)]
    result = solve(form(A), form(D), form(S), Q, 0.3, X0=X0, method="krylov", rtol=1e-4)
    error = np.linalg.norm(result.X - solve(A, D, S, Q, 0.3, X0=X0).X, 2)
    assert result.converged and result.factors.left.shape[1] < 30
    assert 0 < error < result.sensitivity(dQ=result.residual).value < 1e-4


def test_residual_is_that_of_the_equation():
    A, D, (q, _), (e, _) = transport(20)
    # With solves of their own, the spaces do not depend on t.
    problem = with_solves(A.toarray()), with_solves(D.toarray()), (q, q), (e, e)
    with pytest.warns(qe.ConvergenceWarning, match="raise maxiter"):
        results = [solve(*problem, t, method="krylov", maxiter=1) for t in (1e-3, 1e-3 + 1e-10)]
    X, later = (result.X for result in results)
    residual = (
        (later - X) / 1e-10 + A @ X + X @ D.toarray() - np.outer(X @ q, q @ X) - np.outer(e, e)
    )
    assert_allclose(results[0].residual, np.linalg.norm(residual, 2), rtol=1e-2)


def test_projection_of_degenerate_problems():
    zero, e = sp.csr_array((500, 500)), np.full(500, 500**-0.5)
    assert_allclose(solve(zero, zero, (e, e), (e, e), 1).X, np.tan(1) / 500, rtol=1e-12)
    assert_allclose(pole(zero, zero, (e, e), (e, e), 4), np.pi / 2, rtol=1e-10)
    assert not solve(zero, zero, (e, e), (0 * e, e), 1).X.any()
    assert not solve(zero, zero, (e, e), (e, e), 0).X.any()


def test_projection_finds_the_pole_of_the_whole_equation():
    A, e = sp.diags_array(np.linspace(0, 3, 10)), np.full(10, 0.7)
    problem = A, A, (e, e), (e, e), 5
    assert_allclose(pole(*problem, method="krylov"), pole(*problem), rtol=1e-7)


def test_the_corrected_first_bound():
    A = np.diag([1, 10])
    bounds = solve(A, A, 0 * A, np.eye(2), 1).sensitivity(dQ=1e-3 * np.eye(2))
    assert_allclose([bounds.first, bounds.refined], -1e-3 * np.expm1(-2) / 2, rtol=1e-10)
    assert not bounds.certified and "not certified" in repr(bounds)
    bounds, change = solve(2, 2, 0, 0, 1, X0=1).sensitivity(dA=1e-6), np.exp(-4) * np.expm1(1e-6)
    assert change <= bounds.refined <= 1.1 * change < bounds.first


def test_second_bound_in_closed_form():
    # H is a rotation's generator: m = 0, y = 1/cos t, and ‖X‖ = tan t.
    omega = np.expm1(1e-3)
    expected = omega * (1 + np.tan(1)) / (np.cos(1) - omega)
    assert_allclose(solve(0, 0, 1, 1, 1).sensitivity(dQ=1e-3).second, expected, rtol=1e-10)


@pytest.mark.parametrize("seed", range(2))
def test_bounds_are_above_the_change(seed):
    rng = np.random.default_rng(seed)
    data, changes = ([M * size for M in draw(rng, 3, 2, seed % 2 * 1j)] for size in (0.5, 1e-5))
    *equation, X0 = (M + dM for M, dM in zip(data, changes, strict=True))
    result = solve(*data[:4], 0.2, X0=data[4])
    change = np.linalg.norm(solve(*equation, 0.2, X0=X0).X - result.X, 2)
    bounds = result.sensitivity(**dict(zip(["dA", "dD", "dS", "dQ", "dX0"], changes, strict=True)))
    assert change <= bounds.refined <= bounds.first < 10 * change
    assert change <= bounds.second < 30 * change


def test_failed_conditions_are_named():
    result = solve(0, 0, 1, 1, 1.5)
    bounds = result.sensitivity(dQ=0.2)  # With that much more, X has a pole at 1.43.
    assert bounds.value == np.inf and "is not below 1" in repr(bounds)
    assert [failure.split(":")[0] for failure in bounds.failures] == ["first", "refined", "second"]
    assert result.sensitivity().value == 0


def test_projection_sees_a_slow_mode_that_the_source_misses():
    rates, e = np.r_[-1, np.linspace(5, 9, 149)], np.r_[0, np.ones(149)]
    A = sp.diags_array(rates)
    bounds = solve(A, A, 0 * A, (e, e), 1).sensitivity(dQ=1)
    assert_allclose(bounds.first, np.expm1(2) / 2, rtol=1e-6)
    assert bounds.second == np.inf and "doubling" in bounds.failures[0]


def test_result_is_frozen_and_keeps_its_own_data():
    A = np.eye(2)
    result = solve(A, A, A, A, 0.5)
    before = result.sensitivity(dA=1e-3).first
    A[:] = 7
    assert pickle.loads(pickle.dumps(result)).sensitivity(dA=1e-3).first == before
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.t = 1


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"A": np.ones((2, 3))}, "A must be a square"),
        ({"S": np.ones((2, 3))}, r"S must have shape \(3, 2\)"),
        ({"D": np.diag([1, np.nan, 1])}, "D must be finite"),
        ({"A": sp.diags_array([1, np.inf])}, "A.data must be finite"),
        ({"Q": (np.ones((2, 2)), np.ones((3, 1)))}, "Q is a pair.*equally many"),
        ({"X0": 1.0}, "X0 must have shape"),
        ({"t": -1}, "t must be at least 0"),
        ({"method": "krylov"}, "two factors"),
        ({"maxiter": 0}, "maxiter"),
    ],
)
def test_bad_input(change, message):
    good = {"A": np.eye(2), "D": np.eye(3), "S": np.ones((3, 2)), "Q": np.ones((2, 3)), "t": 0.1}
    with pytest.raises(ValueError, match=message):
        solve(**good | change)


def test_bad_perturbations_and_factors():
    with pytest.raises(ValueError, match="dA, a norm, must be at least 0"):
        solve(1, 1, 1, 1, 1).sensitivity(dA=-1)
    with pytest.raises(ValueError, match="dQ must have shape"):
        solve(1, 1, 1, 1, 1).sensitivity(dQ=np.eye(2))
    with pytest.raises(ValueError, match="diagonal has shape"):
        LowRank([1, 2], [1, 2], diagonal=[1])
