"""Green's functions, complex rates and Fermi's step, against eigendecompositions."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import quadest as qe
from quadest.functions import exp, fermi

N = 400
H = qe.gallery.poisson(20) + sp.diags_array(np.random.default_rng(0).uniform(-5, -3, N))
VALUES, VECTORS = np.linalg.eigh(H.toarray())
U, V = np.random.default_rng(1).standard_normal((2, N))
SHIFTS = -(np.array([1.5, -3, 0, 1.5, 9]) + 0.05j * np.array([1, -1, 1, 1, 1]))


def of(values):
    return (VECTORS * values) @ VECTORS.T


def assert_encloses(r, truth, rtol):
    assert np.all(r.converged & r.certified) and np.all(r.error <= rtol * abs(r.value))
    for part in (np.real, np.imag):
        assert np.all((part(r.lower) <= part(truth)) & (part(truth) <= part(r.upper)))


def test_greens_functions_in_every_call():
    G = np.array([of(1 / (VALUES + shift)) for shift in SHIFTS])
    W, w = np.c_[U, V, U + 1j * V], U - 2j * V
    assert_encloses(
        qe.quadform(H, W, shift=SHIFTS),
        np.einsum("ip,sij,jp->ps", W.conj(), G, W, optimize=True),
        1e-6,
    )
    assert_encloses(qe.bilinear(H, U, V, shift=SHIFTS), U @ G @ V, 1e-6)
    assert_encloses(qe.bilinear(H, w, V, shift=SHIFTS[0]), w.conj() @ G[0] @ V, 1e-6)
    assert_encloses(
        qe.diagonal(H, indices=[0, 7, 99], shift=SHIFTS), G[:, [0, 7, 99], [0, 7, 99]].T, 1e-6
    )
    for method in ("auto", "hutchinson", "hutch++"):
        t = qe.trace(H, shift=SHIFTS, rtol=0.2, method=method, rng=0)
        assert_encloses(t, np.trace(G, axis1=1, axis2=2), 0.2)
    assert pickle.loads(pickle.dumps(t)).value.dtype == complex


@given(st.floats(-5, 5), st.floats(1e-3, 10), st.integers(1, 60))
def test_discs_shrink_and_stay_below_the_real_axis(energy, height, steps):
    early, late = (
        qe.quadform(H, U, shift=complex(energy, height), rtol=0, maxiter=k)
        for k in (steps, steps + 5)
    )
    assert late.error <= early.error * (1 + 1e-9) + 1e-8 and early.value.imag < 0
    assert early.matvecs == steps


def test_all_energies_share_the_run_of_the_hardest():
    r = qe.quadform(H, U, shift=-(np.linspace(-5, 5, 300) + 0.1j))
    assert r.matvecs == r.iterations.max() > 5 * r.iterations.min()


def test_a_complex_rate_is_an_estimate():
    for rate in (-20j, 0.5 + 3j):
        r, exact = qe.quadform(H, U, exp(rate)), (VECTORS.T @ U) ** 2 @ np.exp(rate * VALUES)
        assert r.converged and not r.certified and r.value == pytest.approx(exact, rel=1e-6)
    assert exp(2 + 0j).signs == (1, 1)
    t = qe.trace(H, exp(0.3j), rtol=0.05, rng=0)
    assert not t.certified and t.value == pytest.approx(np.exp(0.3j * VALUES).sum(), rel=0.05)


@pytest.mark.parametrize("weighted", [False, True])
def test_fermi_is_certified_with_no_spectrum(weighted):
    f = fermi(0.7, 0.05, weighted=weighted)
    assert_encloses(qe.quadform(H, U, f), U @ of(f(VALUES)) @ U, 1e-6)
    gauss = qe.quadform(H, U, f, history=True).history.gauss
    assert_allclose(gauss[-1], U @ of(f(VALUES)) @ U, rtol=1e-6)


def test_a_sharp_step_needs_steps_for_the_tolerance_and_not_for_its_width():
    t = qe.traces.eigenvalue_sum(H, 0.7, 1e-9, rtol=0.1, rng=0)
    assert_encloses(t, VALUES[VALUES < 0.7].sum(), 0.1)
    assert t.iterations < 1000


@pytest.mark.parametrize("M", ["auto", None])
def test_predictive_variances(M):
    rng = np.random.default_rng(0)
    points, new = rng.random(60), rng.random(9)
    K, k = (np.exp(-(np.subtract.outer(points, other) ** 2) / 0.1) for other in (points, new))
    r = qe.quadform(K, k, shift=1e-6, subtract_from=1.0, rtol=1e-4, M=M)
    L = np.linalg.cholesky(K + 1e-6 * np.eye(60))
    assert_allclose(r.value, 1 - (np.linalg.solve(L, k) ** 2).sum(axis=0), rtol=1e-4)
    assert r.converged.all() and (r.lower > 0).all() and (r.upper < 1e-5).all()
    assert (qe.quadform(K, k, shift=1e-6, subtract_from=np.ones(9), atol=0.1, M=M).lower > 0).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: qe.quadform(H, U, shift=0.5 + 0j), "needs an imaginary part"),
        (lambda: qe.quadform(H, U, shift=[1j, 0.5]), "real number 0.5 among complex"),
        (lambda: qe.quadform(H, U, "log", shift=1j), 'only to f="inv"'),
        (lambda: qe.quadform(H, U, shift=1j, M="jacobi"), "M does not apply"),
        (lambda: qe.quadform(H, U, shift=1j, history=True), "history does not apply"),
        (lambda: qe.blockform(H, U[:, None], exp(1j)), "is complex"),
        (lambda: qe.quadform(H, U, shift=9, subtract_from=[1, 2]), "subtract_from must have"),
        (lambda: qe.quadform(H, U, shift=1j, subtract_from=1), "does not go with"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()
