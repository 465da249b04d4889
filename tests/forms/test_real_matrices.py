"""The interval contains the truth on real, ill-conditioned matrices."""

import functools
import itertools

import numpy as np
import pytest
import scipy.sparse as sp
from reference import POSITIVE_DEFINITE, extended, real_facts, real_matrix
from scipy.sparse.linalg import LinearOperator, eigsh, splu

import quadest as qe

pytestmark = [
    pytest.mark.filterwarnings("ignore::quadest.ConvergenceWarning"),
    pytest.mark.skipif(np.finfo(np.longdouble).eps > 1e-18, reason="needs extended precision"),
]
TOLERANCES = [1e-2, 1e-6, 1e-10, 1e-18]
FUNCTIONS = {"inv": "inv", "power(-2)": qe.functions.power(-2), "log": "log", "sqrt": "sqrt"}


def resolvent(A, shift, iterations=2):
    """A solver for A + shift·I that refines in long double."""
    shifted = sp.csc_array(A + float(shift) * sp.eye_array(A.shape[0]))
    lu = splu(shifted, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    wide = extended(A)

    def solve(b):
        x = extended(np.zeros(b.shape, A.dtype))
        for _ in range(iterations):
            x += lu.solve((b - wide @ x - shift * x).astype(A.dtype))
        return x

    return solve


@functools.cache
def vectors(name):
    n = real_matrix(name).shape[0]
    return np.column_stack([np.random.default_rng(0).standard_normal(n), np.eye(1, n, n // 3)[0]])


@functools.cache
def truths(name):
    """Each form in long double; log and sqrt as integrals of refined solves over the shift."""
    A, U, facts = 1.0 * real_matrix(name), extended(vectors(name)), real_facts(name)

    def dots(X, Y):
        return (X.conj() * Y).sum(axis=0).real

    X = resolvent(A, 0.0, 5)(U)
    mass, image = dots(U, U), extended(A) @ U
    c = dots(U, image) / mass
    # With g(s) = uᴴ(1/(c + s) − (A + s)⁻¹)u, log is mass·log c + ∫g ds and sqrt is
    # mass·√c + ∫√s·g ds/π. The trapezoidal rule in log s errs by exp(−2π²/step) = 7e-18.
    step, rest = np.longdouble(0.5), image - c * U
    low, high = np.log(facts["lambda_min"]) - 19, np.log(facts["lambda_max"]) + 15
    shifts = np.exp(low + step * np.arange(int((high - low) / step) + 1))
    g = np.array([-dots(rest, resolvent(A, s)(rest)) / (c + s) ** 2 for s in shifts])

    def integral(p):
        terms = shifts[:, None] ** (p + 1) * g
        tails = terms[0] / np.expm1(step * (p + 1)) + terms[-1] / np.expm1(step * (2 - p))
        return step * (terms.sum(axis=0) + tails)

    pi = 4 * np.arctan(np.longdouble(1))
    return {
        "inv": dots(U, X),
        "power(-2)": dots(X, X),
        "log": mass * np.log(c) + integral(0),
        "sqrt": mass * np.sqrt(c) + integral(0.5) / pi,
    }


@functools.cache
def jacobi_spectrum(name):
    A = real_matrix(name)
    D = sp.diags_array(A.diagonal().real ** -0.5)
    scaled, start = sp.csc_array(D @ A @ D), np.ones(A.shape[0])
    if A.shape[0] < 1500:
        return tuple(np.linalg.eigvalsh(scaled.toarray())[[0, -1]])
    least = eigsh(scaled, 1, sigma=0, v0=start, return_eigenvectors=False)
    return least[0], eigsh(scaled, 1, which="LA", v0=start, return_eigenvectors=False)[0]


CASES = [*itertools.product(FUNCTIONS, [None]), ("inv", "jacobi")]


@pytest.mark.parametrize("name", POSITIVE_DEFINITE)
def test_intervals_contain_the_truth(name):
    A, facts = qe.Operator(real_matrix(name)), real_facts(name)
    stalled = set()  # A tighter tolerance would repeat a run that did not converge, step for step.
    for (f, M), rtol, known in itertools.product(CASES, TOLERANCES, [True, False]):
        # Without M, all runs on the hardest matrices are long, and so only a few are made.
        long = name in ("s1rmq4m1", "mhd1280b", "bcsstk14") and not M
        long &= rtol != (1e-18 if known else 1e-6)
        if long or (f, M, known) in stalled:
            continue
        extremes = jacobi_spectrum(name) if M else (facts["lambda_min"], facts["lambda_max"])
        spectrum = extremes if known else None
        r = qe.quadform(
            A, vectors(name), FUNCTIONS[f], M=M, spectrum=spectrum, rtol=rtol, certify=False
        )
        truth, context = truths(name)[f], (f, M, rtol, known)
        assert np.all((r.lower <= truth) & (truth <= r.upper)), context
        assert np.all(np.isfinite(r.upper if f in ("log", "sqrt") else r.lower)), context
        assert np.all(abs(r.value - truth)[r.converged] <= 10 * rtol * abs(truth[r.converged]))
        if not r.converged.any():
            stalled.add((f, M, known))
        if known:
            assert np.all(r.certified), context
        if known and (M or name != "mhd1280b"):  # That one needs M to finish within maxiter.
            floor = 200 * np.finfo(float).eps * (extremes[1] / extremes[0] + 100)
            assert np.all(r.error <= max(1.01 * rtol, floor) * abs(truth)), context


@pytest.mark.parametrize("name", POSITIVE_DEFINITE)
@pytest.mark.parametrize("M", [None, "jacobi"])
def test_spectrum_bounds_enclose_within_a_factor_of_two(name, M):
    facts = real_facts(name)
    least, greatest = jacobi_spectrum(name) if M else (facts["lambda_min"], facts["lambda_max"])
    a, b = qe.spectrum_bounds(real_matrix(name), M=M, rng=0)
    assert a <= least
    assert greatest <= b <= 1.02 * greatest
    if M or name != "mhd1280b":
        assert a >= 0.499 * least


@pytest.mark.parametrize("name", POSITIVE_DEFINITE)
def test_an_exact_preconditioner_does_not_hide_the_rounding_of_the_product(name):
    A = real_matrix(name)
    M = LinearOperator(A.shape, splu(sp.csc_array(A)).solve, dtype=A.dtype)
    r = qe.quadform(A, vectors(name), M=M, spectrum=(0.9, 1.1), rtol=1e-18)
    truth = truths(name)["inv"]
    assert np.all((r.lower <= truth) & (truth <= r.upper))
    assert np.all(r.error <= 1e-8 * truth)
    assert r.iterations.max() <= 3
