import warnings
from fractions import Fraction

import mpmath
import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import LEAST_SQUARES, extended, real_facts, real_matrix, refined_solve, with_spectrum
from scipy.sparse.linalg import aslinearoperator, lsqr, splu

import quadest as qe
from quadest._linear.residual import accurate_residual
from quadest.solvers import backward_error, error_bounds, error_estimate

WRAPS = [np.asarray, np.asfortranarray, sp.csr_array, aslinearoperator]
SCALES = st.tuples(*[st.sampled_from([2.0**-332, 1.0, 2.0**332])] * 2)


def norms(A, e):
    squares = np.vdot(e, extended(A) @ e).real, np.vdot(e, e).real
    return dict(zip(("energy", "euclidean"), map(float, np.sqrt(squares)), strict=True))


def random(rng, shape, complex_):
    return rng.standard_normal(shape) + (1j * rng.standard_normal(shape) if complex_ else 0)


@pytest.mark.parametrize("wrap", WRAPS[:3])
def test_accurate_residual_is_that_of_exact_arithmetic(wrap):
    rng = np.random.default_rng(0)
    A, x = rng.standard_normal((9, 9)), rng.standard_normal(9)
    b = 0.5 * (A @ x + 0.3 * x)
    exact = np.vectorize(Fraction)
    expected = exact(b) - (exact(A) @ exact(x) + Fraction(0.3) * exact(x)) / 2
    residual = accurate_residual(wrap(A), b, x, scale=0.5, shift=0.3)[0]
    np.testing.assert_allclose(residual, expected.astype(float), rtol=0, atol=1e-30)


@pytest.mark.parametrize("name", ["knot", "nos4", "gr_30_30", "494_bus"])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_error_of_a_direct_solver(name, dtype):
    A = real_matrix(name)
    b = np.random.default_rng(0).standard_normal(A.shape[0])
    x = splu(sp.csc_array(A, dtype=dtype)).solve(b.astype(dtype))
    spectrum = real_facts(name)["lambda_min"] / 2, None
    for norm, error in norms(A, refined_solve(A, b) - x).items():
        e = error_bounds(A, b, x, norm=norm, spectrum=spectrum)
        blur = 2e-3 if dtype is np.float64 else 1e-9  # Long double has only eleven more bits.
        assert e.lower <= error * (1 + blur) and error * (1 - blur) <= e.upper
        assert e.converged and e.upper - e.lower <= 0.01 * e.value
        estimate = error_bounds(A, b, x, norm=norm, certify=False)
        assert 0.98 * error <= estimate.lower <= error * (1 + blur) and not estimate.certified


def test_error_bounds_with_a_preconditioner():
    A = real_matrix("bcsstk14")
    b = np.random.default_rng(0).standard_normal(A.shape[0])
    x = qe.solvers.cg(A, b, M="jacobi", rtol=1e-4).x
    e = error_bounds(A, b, x, M="jacobi", spectrum=(2e-4, None), rtol=1e-4)
    assert e.lower <= norms(A, refined_solve(A, b) - x)["energy"] <= e.upper < 1.0002 * e.lower


@settings(max_examples=80)
@given(
    seed=st.integers(0, 2**32),
    n=st.integers(1, 12),
    complex_=st.tuples(st.booleans(), st.booleans()),
    wrap=st.sampled_from(WRAPS),
    offset=st.sampled_from([1e-17, 1e-14, 1e-6, 1e3]),
    known=st.booleans(),
    scales=SCALES,
)
def test_error_bounds_hold(seed, n, complex_, wrap, offset, known, scales):
    rng, (sa, sb) = np.random.default_rng(seed), scales
    A = with_spectrum(rng.uniform(0.01, 1, n), rng, complex_=complex_[0])[0]
    b = random(rng, n, complex_[1])
    x = np.linalg.solve(A, b) + offset * rng.standard_normal(n)
    with mpmath.workdps(50):
        e = mpmath.lu_solve(mpmath.matrix(A), mpmath.matrix(b)) - mpmath.matrix(x)
        e = np.array([complex(entry) for entry in e])
    for (norm, error), unit in zip(norms(A, e).items(), (sb / sa**0.5, sb / sa), strict=True):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", qe.ConvergenceWarning)
            r = error_bounds(
                wrap(A * sa), b * sb, x * (sb / sa), norm=norm,
                spectrum=(0.009 * sa if known else None, None),
            )  # fmt: skip
        assert r.lower <= error * unit <= r.upper
        if wrap is not aslinearoperator or offset > 1e-10:
            assert r.converged and r.lower >= 0.98 * error * unit and (r.certified or not known)


def test_brezinski_estimates():
    rng = np.random.default_rng(0)
    A, b, x = rng.standard_normal((20, 20)) + 9 * np.eye(20), *rng.standard_normal((2, 20))
    r = b - A @ x
    m0, m1, m2 = r @ r, r @ A @ r, (A @ r) @ (A @ r)
    squares = [m1**4 / m2**3, m0 * m1**2 / m2**2, m0**2 / m2, m0**3 / m1**2, m0**4 * m2 / m1**4]
    for scale in (1e-100, 1.0, 1e100):
        estimates = error_estimate(scale * A, b, x / scale, nu=[1, 2, 3, 4, 5])
        np.testing.assert_allclose(estimates * scale, np.sqrt(squares), rtol=1e-12)
    error = np.linalg.norm(np.linalg.solve(A, b) - x)
    assert 0.5 < error_estimate(aslinearoperator(A), b, x) / error < 2
    A = A + A.T
    r = b - A @ x
    expected = (r @ A @ r) / np.sqrt(r @ A @ A @ A @ r)
    assert error_estimate(A, b, x, norm="energy") == pytest.approx(expected)
    assert error_estimate([[2]], [4], [2]) == 0


def test_bad_input():
    A, b = np.diag([1.0, -3.0]), [1, 1]
    for error, message, call in [
        (qe.SpectrumError, "positive definite", lambda: error_bounds(A, b, [0, 0])),
        (qe.SpectrumError, "positive definite", lambda: error_estimate(A, b, b, norm="energy")),
        (ValueError, "norm='max'", lambda: error_bounds(A, b, b, norm="max")),
        (ValueError, "M applies", lambda: error_bounds(A, b, b, norm="euclidean", M="jacobi")),
        (ValueError, "nu applies", lambda: error_estimate(A, b, b, norm="energy", nu=2)),
        (ValueError, "square", lambda: error_estimate([[1, 2]], [1], b)),
        (ValueError, "singular", lambda: error_estimate(0 * A, b, b)),
        (ValueError, "x must have shape", lambda: backward_error(A, b, [1])),
        (ValueError, "x must be finite", lambda: backward_error(A, b, [1, np.nan])),
    ]:
        with pytest.raises(error, match=message):
            call()


def by_svd(A, b, x):
    r = (b - extended(A) @ x).astype(np.result_type(A, b, x))
    U, s, _ = np.linalg.svd(A, full_matrices=False)
    r_norm, x_norm = np.linalg.norm(r), np.linalg.norm(x)
    return np.linalg.norm(s * (U.conj().T @ r) / np.hypot(x_norm * s, r_norm))


@pytest.mark.parametrize("offset", [1e-5, 1e-3, 1e-1, 10])
def test_backward_error_on_example_bk1(offset):
    rng = np.random.default_rng(0)
    problem = qe.gallery.von_matt(20, 10, singular_values=np.sqrt(np.arange(1, 11)))
    A = problem.A @ np.eye(10)
    b = problem.b + 1e-3 * rng.standard_normal(20)
    x = np.linalg.lstsq(A, b, rcond=None)[0] + offset * rng.standard_normal(10)
    mu = backward_error(A, b, x, rtol=1e-8)
    assert mu.lower <= by_svd(A, b, x) <= mu.upper <= mu.lower * (1 + 2e-8)
    # The true backward error, by Waldén, Karlson and Sun.
    r = b - A @ x
    eta = np.linalg.norm(r) / np.linalg.norm(x)
    projector = np.eye(20) - np.outer(r, r) / (r @ r)
    true = min(eta, np.linalg.svd(np.hstack([A, eta * projector]))[1][-1])
    assert true / np.sqrt(2) <= mu.value <= true * (1 + 1e-8)


@pytest.mark.parametrize(("name", "most"), list(zip(LEAST_SQUARES, [50, 400, 400], strict=True)))
def test_backward_error_on_real_problems(name, most):
    """The steps stop short of convergence, where `by_svd` would lose its digits."""
    A, b = real_matrix(name), real_matrix(name + "_b").ravel()
    for steps in (10, most):
        x = lsqr(A, b, atol=0, btol=0, iter_lim=steps)[0]
        expected = by_svd(A.toarray(), b, x)
        for matrix, rtol in ((A, 1e-6), (aslinearoperator(A), 1e-2)):
            mu = backward_error(matrix, b, x, rtol=rtol)
            assert mu.lower <= expected * (1 + 1e-8) and expected * (1 - 1e-8) <= mu.upper
            assert mu.upper - mu.lower <= rtol * mu.value
    with pytest.warns(qe.ConvergenceWarning, match="maxiter=3"):
        mu = backward_error(A, b, x, maxiter=3)
    assert mu.lower <= expected <= mu.upper and mu.iterations == 3


@settings(max_examples=80)
@given(
    seed=st.integers(0, 2**32),
    shape=st.tuples(st.integers(1, 7), st.integers(1, 7)),
    complex_=st.tuples(st.booleans(), st.booleans()),
    wrap=st.sampled_from(WRAPS),
    x_kind=st.sampled_from([(1, 0), (1, 1e-7), (1, 1), (0, 0), (0, 1e-80), (0, 1e80)]),
    scales=SCALES,
)
def test_backward_error_bounds_hold(seed, shape, complex_, wrap, x_kind, scales):
    rng, (sa, sb) = np.random.default_rng(seed), scales
    A, b = random(rng, shape, complex_[0]), random(rng, shape[0], complex_[1])
    x = x_kind[0] * np.linalg.lstsq(A, b, rcond=None)[0] + x_kind[1] * random(rng, shape[1], False)
    with mpmath.workdps(100):
        wide, z = mpmath.matrix(A), mpmath.matrix(x)
        r = mpmath.matrix(b) - wide * z
        y = wide.H * r
        K = mpmath.norm(z) ** 2 * wide.H * wide + mpmath.norm(r) ** 2 * mpmath.eye(shape[1])
        expected = sa * float(abs((y.H * mpmath.lu_solve(K, y))[0]) ** 0.5) if any(y) else 0
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", qe.ConvergenceWarning)
        mu = backward_error(wrap(A * sa), b * sb, x * (sb / sa))
    assert mu.lower <= expected <= mu.upper
    floor = 1e-13 if wrap is aslinearoperator else 1e-26
    assert mu.upper - mu.lower <= 0.01 * mu.value + floor * sa


def test_exact_solutions_have_no_error():
    assert backward_error([[1, 0], [0, 2], [0, 0]], [True, True, True], [1, 0.5]).upper < 1e-27
    assert backward_error(np.zeros((2, 2)), [0, 0], [0, 0]).upper == 0
    assert error_bounds(np.eye(2, dtype=np.float32), [1, 2], [1, 2]).upper < 1e-27
