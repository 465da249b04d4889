import functools
import pickle
import warnings

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import (
    POSITIVE_DEFINITE,
    extended,
    real_facts,
    real_matrix,
    refined_solve,
    with_spectrum,
)
from scipy.sparse.linalg import LinearOperator, aslinearoperator, eigsh, splu
from scipy.sparse.linalg import cg as scipy_cg

import quadest as qe
from quadest.solvers import cg


def energy(A, e, shift=0.0):
    e = extended(e)
    return float(np.sqrt(np.vdot(e, extended(A) @ e + shift * e).real))


def quietly(*arguments, **options):
    """A run warns exactly when it has not converged."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        s = cg(*arguments, **options)
    assert [w.category for w in caught] == [qe.ConvergenceWarning] * (not np.all(s.converged))
    return s


def assert_honest(s, A, exact, rtol, shift=0.0):
    error, norm = energy(A, exact - s.x, shift), energy(A, exact, shift)
    # The reference is itself rounded, to eleven more bits than x.
    blur = 0.01 * energy(A, exact - exact.astype(s.x.dtype), shift)
    assert s.error.lower - blur <= error <= s.error.upper + blur
    assert s.error.lower <= s.error.value <= s.error.upper
    assert s.norm <= norm * (1 + 1e-6)
    if s.converged:
        assert error <= rtol * norm + blur
        assert not s.error.certified or s.error.upper <= rtol * s.norm * (1 + 1e-15)
    return error / norm


def one_step(a, b):
    """The lower bound is what the next step gains: by Kantorovich, at least this of the error."""
    return 2 * np.sqrt(a * b) / (a + b)


@functools.cache
def real_problem(name, M):
    A = real_matrix(name)
    b = np.random.default_rng(0).standard_normal(A.shape[0])
    lowest = real_facts(name)["lambda_min"]
    if M:
        D = sp.diags_array(A.diagonal().real ** -0.5)
        lowest = eigsh(sp.csc_array(D @ A @ D), 1, sigma=0, v0=b, tol=1e-3)[0][0]
    return A, qe.Operator(A), b, refined_solve(A, b), lowest


@pytest.fixture(scope="module")
def poisson():
    A = qe.gallery.poisson(30)
    b = np.random.default_rng(1).standard_normal(900)
    return A, b, refined_solve(A, b)


@pytest.mark.parametrize("M", [None, "jacobi"])
@pytest.mark.parametrize("name", POSITIVE_DEFINITE)
def test_bounds_hold_on_real_matrices(name, M):
    A, operator, b, exact, lowest = real_problem(name, M)
    # The slowest runs get all their tolerances in benchmarks/study_solvers.py.
    slow = M is None and name in ("bcsstk14", "s1rmq4m1", "mhd1280b")
    for rtol in (1e-2,) if slow else (1e-2, 1e-9, 1e-20):
        maxiter = 1500 if slow else None
        s = quietly(operator, b, M=M, spectrum=(lowest / 2, None), rtol=rtol, maxiter=maxiter)
        error = assert_honest(s, A, exact, rtol)
        assert s.error.certified
        if rtol == 1e-20:
            assert not s.converged
            assert s.error.upper <= 1.5 * s.error.lower
            assert error <= 2 * energy(A, exact - exact.astype(s.x.dtype)) / s.norm
        elif not slow:
            assert s.converged


@pytest.mark.parametrize("name", ["bcsstk01", "nos4", "494_bus", "1138_bus", "gr_30_30"])
def test_stops_soon_with_and_without_a_lower_end(name):
    A, operator, b, exact, lowest = real_problem(name, "jacobi")
    for spectrum in ((lowest / 2, None), (lowest * (1 - 1e-9), None), None):
        s = cg(operator, b, M="jacobi", spectrum=spectrum, rtol=1e-8)
        assert_honest(s, A, exact, 1e-8)
        earlier = cg(operator, b, M="jacobi", rtol=0, maxiter=int(s.iterations / 1.15))
        assert energy(A, exact - earlier.x) > 1e-8 * s.norm


@pytest.mark.parametrize("name", ["bcsstk01", "nos4", "494_bus", "1138_bus", "gr_30_30"])
def test_the_estimate_of_the_error_is_central_at_every_step(name):
    """No theory ties it to the error, so this is the full range that the manual states."""
    A, operator, b, exact, lowest = real_problem(name, "jacobi")
    ratios = []

    def record(s):
        ratios.append(s.error.value / energy(A, exact - s.x))

    cg(operator, b, M="jacobi", spectrum=(lowest / 2, None), rtol=1e-8, callback=record)
    assert 1 / 3 < np.median(ratios) < 3
    assert all(0.04 < ratio < 120 for ratio in ratios)


def test_iterates_are_those_of_scipy(poisson):
    A, b, _ = poisson
    d = 1 + np.arange(900) % 3
    general = sp.diags_array([0.2, 1, 0.2], offsets=[-1, 0, 1], shape=A.shape)
    for M in (None, sp.diags_array(1 / d), general):
        ours = cg(A, b, x0=d, M=M, rtol=0, maxiter=25)
        theirs = scipy_cg(A, b, x0=d.astype(float), M=M, rtol=0, maxiter=25)[0]
        assert ours.iterations == 25
        np.testing.assert_allclose(ours.x, theirs, atol=1e-11)


def test_without_a_lower_end_the_result_is_an_estimate(poisson):
    A, b, exact = poisson
    s = cg(A, b, certify=False)
    # Caution may cost steps, but not two more digits than were asked for.
    assert assert_honest(s, A, exact, 1e-6) > 1e-8
    assert s.converged and not s.error.certified and s.error.upper == np.inf
    assert s.error.lower > one_step(0.0205, 8) * energy(A, exact - s.x)
    assert s.matvecs == s.iterations + 2
    assert "spectrum_bounds" in repr(s) and "\n" not in repr(s)
    assert np.array_equal(pickle.loads(pickle.dumps(s)).x, s.x)


def test_a_stalled_iteration_is_not_reported_as_accurate(poisson):
    A, b, exact = poisson
    s = cg(A, b, spectrum=(0.02, 8), rtol=0, maxiter=400, history=True)
    assert s.history.radau_min[-1] < 1e-30 < s.history.floor
    assert assert_honest(s, A, exact, 0) > 1e-17 and s.error.upper < 1e-13 * s.norm


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_matrix_free_accuracy_is_limited_by_its_products(poisson, dtype):
    A, b, exact = poisson
    rounded = A.astype(dtype)
    free = LinearOperator(A.shape, lambda v: rounded @ v.astype(dtype), dtype=dtype)
    with pytest.warns(qe.ConvergenceWarning, match="rounding errors"):
        s = cg(free, b, spectrum=(0.02, 8), rtol=1e-17)
    assert_honest(s, A, exact, 1e-17)
    assert s.error.upper < 5e3 * np.finfo(dtype).eps * s.norm and s.iterations < 250


def test_a_good_preconditioner_ends_at_once():
    A, _, b, exact, _ = real_problem("494_bus", None)
    M = LinearOperator(A.shape, splu(sp.csc_array(A)).solve, dtype=float)
    for rtol in (1e-8, 1e-13):
        s = cg(A, b, M=M, spectrum=(0.9, 1.1), rtol=rtol)
        assert_honest(s, A, exact, rtol)
        assert s.iterations <= 3


@pytest.mark.parametrize("size", [1e3, 1e30, 1e200])
@pytest.mark.parametrize("wrap", [sp.csr_array, aslinearoperator])
def test_a_wild_guess_is_overcome(poisson, size, wrap):
    A, b, exact = poisson
    s = cg(wrap(A), b, x0=size * np.cos(np.arange(900)), spectrum=(0.02, 8), rtol=1e-10)
    assert_honest(s, A, exact, 1e-10)


@pytest.mark.parametrize("spectrum", [None, (0.02, 8)])
@pytest.mark.parametrize("M", [None, "jacobi"])
def test_trivial_problems_return_at_once(poisson, spectrum, M):
    A, b, exact = poisson
    spectrum = spectrum and (spectrum[0] / 4, None)
    s = cg(A, np.zeros(900), x0=b, M=M, spectrum=spectrum)
    assert not s.x.any() and s.iterations == 0 and s.converged and s.error.upper == 0
    for rhs, x0 in ((b, exact.astype(float)), (A @ np.ones(900), np.ones(900))):
        s = cg(A, rhs, x0=x0, M=M, spectrum=spectrum)
        assert s.iterations == 0 and s.converged and np.array_equal(s.x, x0)
        assert s.x is not x0


def test_an_estimate_that_the_lower_bound_refutes_does_not_stop_the_run():
    # After one step the estimates see only the eigenvalue 1, and the next product the small one.
    A, exact = np.diag([1.0, 1e-12]), np.array([1.0, 1e3])
    s = cg(aslinearoperator(A), A @ exact, rtol=1e-5)
    assert assert_honest(s, A, extended(exact), 1e-5) < 1e-5


def test_an_exact_upper_end_is_not_disproved_by_rounding():
    rng = np.random.default_rng(0)
    for gap in 10 ** -rng.uniform(6, 12, 100):
        A, b = np.array([[1, 1 - gap], [1 - gap, 1]]), rng.standard_normal(2)
        s = cg(A, b, x0=np.linalg.solve(A, b) * (1 + gap * b), rtol=0, maxiter=8)
        assert s.error.upper < 1e-2 * s.norm


def test_the_rounding_of_x_itself_is_in_the_bounds():
    from fractions import Fraction

    s = quietly([[3]], [1], rtol=1e-30)
    error = float(abs(Fraction(s.x[0]) - Fraction(1, 3))) * np.sqrt(3)
    assert 0.9 * error < s.error.lower <= error <= s.error.upper < 1.1 * error


def test_maxiter_and_atol(poisson):
    A, b, exact = poisson
    with pytest.warns(qe.ConvergenceWarning, match="maxiter=20"):
        s = cg(A, b, spectrum=(0.02, 8), maxiter=20)
    assert s.iterations == 20 and assert_honest(s, A, exact, 0) < 0.3
    s = cg(A, b, spectrum=(0.02, 8), rtol=0, atol=1e-3)
    assert energy(A, exact - s.x) <= s.error.upper <= 1e-3 < 2 * s.error.upper


def test_callback_sees_each_step_and_can_stop(poisson):
    A, b, exact = poisson
    seen = []
    s = cg(A, b, spectrum=(0.02, 8), callback=seen.append)
    assert [t.iterations for t in seen] == list(range(1, s.iterations + 1))
    assert np.array_equal(s.x, cg(A, b, spectrum=(0.02, 8)).x)
    for t in seen[::10]:
        assert_honest(t, A, exact, 1e-6)

    def stop(t):
        if t.iterations == 7:
            raise StopIteration

    assert cg(A, b, callback=stop).iterations == 7
    with pytest.raises(ZeroDivisionError):
        cg(A, b, callback=lambda t: 1 / 0)


@pytest.mark.parametrize("options", [{}, {"M": "jacobi"}, {"shift": [0, 0.1]}])
def test_threads_change_nothing(options):
    A = qe.Operator(qe.gallery.poisson(201))
    b = np.random.default_rng(0).standard_normal(201**2)
    one, three = (cg(A, b, rtol=0, maxiter=20, workers=w, **options) for w in (1, 3))
    assert np.array_equal(one.x, three.x) and np.array_equal(one.error.lower, three.error.lower)


@pytest.mark.parametrize("rtol", [1e-3, 1e-9, 1e-15])
def test_shifts_share_one_run(poisson, rtol):
    A, b, _ = poisson
    shifts = [1e-3, 10.0, -0.015, 1e8, 0.0, 10.0, 0.3]
    s = quietly(A, b, shift=shifts, spectrum=(0.02, 8), rtol=rtol, M=None)
    assert s.x.shape == (900, 7) and s.error.certified.all() and "7 shifts" in repr(s)
    for j, shift in enumerate(shifts):
        error = energy(A, refined_solve(A, b, shift) - s.x[:, j], shift)
        assert s.error.lower[j] - 1e-18 * s.norm[j] <= error <= s.error.upper[j]
        assert s.error.upper[j] <= max(rtol, 1e-14) * s.norm[j]
    if rtol > 1e-12:
        alone = [cg(A, b, shift=t, spectrum=(0.02, 8), rtol=rtol).iterations for t in shifts]
        np.testing.assert_allclose(s.iterations, alone, atol=1)
        assert s.matvecs <= max(alone) + 3 * len(shifts)


def test_edge_cases_of_shifts(poisson):
    A, b, _ = poisson
    assert cg(A, b, shift=[]).x.shape == (900, 0)
    assert not cg(A, 0 * b, shift=[1, 2]).x.any()
    np.testing.assert_allclose(cg(np.eye(2), [1, 1j], shift=[0, 1]).x, [[1, 0.5], [1j, 0.5j]])
    with pytest.warns(qe.ConvergenceWarning, match="2 of 3 shifts"):
        s = cg(A, b, shift=[0, 0.01, 100], maxiter=10)
    assert s.converged.tolist() == [False, False, True]
    assert cg(A, b, shift=[0, 1], rtol=0, maxiter=9).iterations.tolist() == [9, 9]


def test_bad_input(poisson):
    A, b, _ = poisson
    indefinite = sp.diags_array([1.0, 1.0, 1.0], offsets=[-1, 0, 1], shape=A.shape)
    broken = LinearOperator(A.shape, lambda v: A @ v * (np.nan if v @ v > 2 else 1), dtype=float)
    for error, message, matrix, options in [
        (qe.SpectrumError, "positive definite", A - 0.1 * sp.eye_array(900), {}),
        (qe.SpectrumError, "positive definite", A, {"shift": [1, -0.1]}),
        (qe.SpectrumError, "cg needs", -A, {}),
        (qe.SpectrumError, r"spectrum\[0\]=0.1 is wrong", A, {"spectrum": (0.1, 8)}),
        (qe.SpectrumError, r"spectrum\[1\]=7 is wrong", A, {"spectrum": (0.01, 7)}),
        (ValueError, "M must be positive definite", A, {"M": indefinite}),
        (ValueError, "M must have the shape", A, {"M": np.eye(3)}),
        (ValueError, "NaN", broken, {}),
        (ValueError, "symmetric", sp.triu(A), {}),
        (ValueError, "x0 must be finite", A, {"x0": b * np.nan}),
        (ValueError, "x0 must have shape", A, {"x0": b[1:]}),
        (ValueError, "b must have shape", np.eye(3), {}),
        (ValueError, "x0 needs a scalar shift", A, {"x0": b, "shift": [1]}),
        (ValueError, "history=True", A, {"delay": 3}),
        (ValueError, "rtol", A, {"rtol": -1}),
        (TypeError, "callback", A, {"callback": 3}),
    ]:
        with pytest.raises(error, match=message):
            cg(matrix, b, **options)
    with pytest.raises(OverflowError, match="scale b"):
        cg(1e-200 * A, 1e200 * b)


def test_a_singular_matrix_is_solved_or_refused():
    L = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(50, 50)).toarray()
    L[0, 0] = L[-1, -1] = 1
    b = np.random.default_rng(0).standard_normal(50)
    np.testing.assert_allclose(L @ cg(L, b - b.mean(), rtol=1e-8).x, b - b.mean(), atol=1e-7)
    with pytest.raises(qe.SpectrumError, match="singular"):
        cg(L, b)


@settings(max_examples=200)
@given(
    seed=st.integers(0, 2**32),
    n=st.integers(1, 40),
    digits=st.integers(0, 6),
    complex_=st.booleans(),
    wrap=st.sampled_from([np.asarray, np.asfortranarray, sp.csr_array, aslinearoperator]),
    preconditioner=st.sampled_from([None, "diagonal", "general"]),
    guess=st.sampled_from([None, 0.0, 1e-9, 1.0]),
    powers=st.tuples(*[st.sampled_from([-332, 0, 332])] * 3),
    rtol=st.sampled_from([0.5, 1e-3, 1e-8, 1e-13, 1e-18]),
    shift=st.sampled_from([0.0, 0.37]),
)
def test_bounds_hold(seed, n, digits, complex_, wrap, preconditioner, guess, powers, rtol, shift):
    rng = np.random.default_rng(seed)
    A = with_spectrum(10.0 ** -rng.uniform(0, digits, n), rng, complex_=complex_)[0]
    b = rng.standard_normal(n) + (1j * rng.standard_normal(n) if seed % 3 == 0 else 0)
    exact = refined_solve(A, b, shift)
    M = {
        None: None,
        "diagonal": np.diag(rng.uniform(0.1, 1, n)),
        "general": with_spectrum(rng.uniform(0.1, 1, n), rng)[0],
    }[preconditioner]
    sa, sb, sm = (2.0**power for power in powers)
    if M is None:
        lowest = np.linalg.eigvalsh(A)[0] * sa
    else:
        lowest = np.linalg.eigvals(M @ (A + shift * np.eye(n))).real.min() * sa * sm
    x0 = None if guess is None else (exact.astype(np.result_type(A, b)) + guess) * sb / sa
    s = quietly(
        wrap(A * sa), b * sb, x0=x0, M=None if M is None else M * sm, shift=shift * sa,
        spectrum=(lowest * (1 - 1e-6), None), rtol=rtol, history=True,
    )  # fmt: skip
    error = energy(A, exact - s.x * (sa / sb), shift) * sb / np.sqrt(sa)
    blur = 2e-19 * 10**digits * s.norm
    assert s.error.lower - blur <= error <= s.error.upper + blur
    assert s.error.upper <= max(rtol, 1e-13 * 10**digits) * s.norm
    assert len(s.history.gauss) == s.iterations + 1


@given(
    n=st.integers(1, 6),
    dtypes=st.tuples(*[st.sampled_from([bool, int, np.float32, complex, list])] * 2),
    frozen=st.booleans(),
)
def test_ordinary_forms_of_input(n, dtypes, frozen):
    def convert(array, dtype):
        if dtype is list:
            return array.tolist()
        strided = np.repeat(array.astype(dtype), 2, axis=-1)[..., ::2]
        strided.flags.writeable = not frozen
        return strided

    A = np.eye(n) if dtypes[0] is bool else 2 * np.eye(n) + 1
    b = np.arange(n) % 2 == 0
    ready = convert(A, dtypes[0]), convert(b, dtypes[1])
    exact = np.linalg.solve(A, b)
    np.testing.assert_allclose(cg(*ready, x0=ready[1]).x, exact, atol=1e-6)
    np.testing.assert_allclose(cg(*ready, shift=[0]).x[:, 0], exact, atol=1e-6)
