"""Each argument of quadform, against dense eigendecompositions."""

import dataclasses
import math
import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import quadest as qe

A = qe.gallery.poisson(12)
EIGENVALUES, Q = np.linalg.eigh(A.toarray())
SPECTRUM = EIGENVALUES[0], EIGENVALUES[-1]
U = np.random.default_rng(0).standard_normal((144, 11))
u = U[:, 0]


def form(f, u=u):
    return f(EIGENVALUES) @ abs(Q.T @ u) ** 2


def assert_encloses(r, truth, rtol=1e-6):
    assert np.all((r.lower <= truth) & (truth <= r.upper))
    assert np.all(r.upper - r.lower <= rtol * abs(r.value))
    assert np.all(r.certified)
    assert np.all(r.converged)


@pytest.mark.parametrize(
    ("f", "exact"),
    [
        ("inv", lambda t: 1 / t),
        ("log", np.log),
        ("exp", np.exp),
        ("sqrt", np.sqrt),
        ("invsqrt", lambda t: t**-0.5),
        (qe.functions.xlogx, lambda t: t * np.log(t)),
        (qe.functions.exp(-3), lambda t: np.exp(-3 * t)),
        (qe.functions.exp(0), np.ones_like),
        *[(qe.functions.power(p), lambda t, p=p: t**p) for p in (-9, -3, 0, 1, 2, 5, 0.99, 3.5)],
        (qe.Function(np.log1p, signs=(-1, 1), domain=(-1, None)), np.log1p),
        (qe.Function(np.cosh, signs=(1, None)), np.cosh),
        (qe.Function(np.exp, signs=(None, 1)), np.exp),
        (qe.Function(lambda t: 1 / (9 - t), signs=(1, 1), domain=(None, 9)), lambda t: 1 / (9 - t)),
    ],
)
def test_every_function_is_enclosed(f, exact):
    assert_encloses(qe.quadform(A, u, f, spectrum=SPECTRUM), form(exact))
    if callable(f):
        np.testing.assert_allclose(f(EIGENVALUES), exact(EIGENVALUES))


@pytest.mark.parametrize(
    ("f", "exact"),
    [
        (np.sin, np.sin),
        (math.atan, np.arctan),
        (qe.functions.fermi(3, 0.3).function, lambda t: 1 / (1 + np.exp((t - 3) / 0.3))),
        (
            qe.functions.fermi(0.3, 0.1, weighted=True).function,
            lambda t: t / (1 + np.exp(10 * t - 3)),
        ),
    ],
)
def test_a_function_without_signs_gets_an_estimate_and_no_bounds(f, exact):
    r = qe.quadform(A, u, f)
    assert (r.lower, r.upper, r.certified, r.converged) == (-np.inf, np.inf, False, True)
    assert r.value == pytest.approx(form(exact), rel=1e-6)
    assert "derivative signs" in repr(r)


def test_a_missing_side_is_infinite_and_explained():
    inverse, logarithm = (qe.quadform(A, u, f, certify=False) for f in ("inv", "log"))
    assert (
        inverse.lower <= form(np.reciprocal) <= inverse.lower * (1 + 1e-6) < inverse.upper == np.inf
    )
    assert -np.inf == logarithm.lower < form(np.log) <= logarithm.upper
    assert "spectrum=(a, None)" in repr(inverse)
    exponential = qe.quadform(aslinearoperator(A), u, "exp", certify=False)
    assert exponential.value == pytest.approx(form(np.exp), rel=1e-6)
    assert "spectrum=(None, b)" in repr(exponential)


def test_gershgorin_and_the_domain_supply_ends():
    assert_encloses(qe.quadform(A, u, shift=0.5), form(lambda t: 1 / (t + 0.5)))
    assert qe.quadform(A, u, spectrum=(0.1, 100)).spectrum == (0.1, 8)
    r = qe.quadform(aslinearoperator(A), u, shift=[0, 1], certify=False)
    assert list(r.certified) == [False, True]


def test_closed_domains_admit_a_singular_matrix():
    values = np.linspace(0, 1, 30)
    for f in (qe.functions.sqrt, qe.functions.xlogx):
        assert_encloses(qe.quadform(np.diag(values), np.ones(30), f), f(values).sum())


def test_a_far_end_does_not_spoil_the_exponential():
    assert_encloses(qe.quadform(aslinearoperator(A), u, "exp", spectrum=(-100, 100)), form(np.exp))


@pytest.mark.parametrize("storage", [sp.csr_array, sp.csr_array.toarray, aslinearoperator])
@pytest.mark.parametrize("vectors", [U, U[:, :1], U + 1j * U[::-1], np.tile(U, 7)])
def test_batches_and_shifts_have_the_documented_shape(storage, vectors):
    shifts = [0.5, 0, 3]
    r = qe.quadform(storage(A), vectors, shift=shifts, spectrum=SPECTRUM, M=None)
    truth = np.transpose([form(lambda t, s=s: 1 / (t + s), vectors) for s in shifts])
    assert_encloses(r, truth)
    assert r.iterations.shape == truth.shape
    assert 0 <= r.matvecs - r.iterations.max(axis=1).sum() <= 2


@pytest.mark.parametrize(("vectors", "shift"), [(U[:, :0], 0.0), (u, []), (U, [])])
def test_no_vectors_or_no_shifts_give_empty_results(vectors, shift):
    r = qe.quadform(A, vectors, shift=shift, history=True)
    assert r.value.shape == r.history.gauss.shape[1:] == vectors.shape[1:] + np.shape(shift)


def test_each_vector_stops_by_its_own_test():
    r = qe.quadform(A, np.column_stack([Q[:, 3], 0 * u, u, Q[:, 1] + Q[:, 70]]), spectrum=SPECTRUM)
    assert list(r.iterations[[0, 1, 3]]) == [1, 0, 2]
    assert r.iterations[2] > 15


def test_fixed_steps_and_history():
    r = qe.quadform(A, U[:, :3], shift=[1, 0], spectrum=SPECTRUM, rtol=0, maxiter=90, history=True)
    assert np.all(r.iterations == 90)
    assert r.history.lobatto.shape == (90, 3, 2)
    rules, truth = r.history, form(np.reciprocal)
    gauss, right, left, lobatto = (
        rule[:15, 0, 1] for rule in (rules.gauss, rules.radau_max, rules.radau_min, rules.lobatto)
    )
    assert np.all((gauss < right) & (right < truth) & (truth < left) & (left < lobatto))
    assert gauss[0] == pytest.approx((u @ u) ** 2 / (u @ A @ u), rel=1e-14)
    assert qe.quadform(A, u, history=True).history.radau_min is None


def test_callback_sees_every_step_and_can_stop():
    seen = []

    def watch(bounds):
        seen.append(bounds)
        if len(seen) == 5:
            raise StopIteration

    r = qe.quadform(A, U, spectrum=SPECTRUM, callback=watch)
    assert [set(bounds.iterations) for bounds in seen] == [{k} for k in range(1, 6)]
    fixed = qe.quadform(A, U, spectrum=SPECTRUM, rtol=0, maxiter=5)
    np.testing.assert_allclose(r.upper, fixed.upper, rtol=1e-12)
    assert np.all(seen[0].error > r.error)
    assert (
        qe.quadform(A, u, callback=lambda bounds: None).value
        == qe.quadform(A, u, certify=False).value
    )


@pytest.mark.parametrize("phase", [1, 1j])
@pytest.mark.parametrize("M", [None, "jacobi"])
def test_reorthogonalization_ends_within_n_steps(phase, M):
    phases = phase ** np.arange(100)
    B = phases[:, None] * qe.gallery.f3() * phases.conj()
    r = qe.quadform(B, np.ones(100), M=M, reorthogonalize=True, rtol=0, maxiter=500)
    assert r.iterations <= 100
    assert r.value == pytest.approx(np.linalg.solve(B, np.ones(100)).sum().real, rel=1e-11)


def test_jacobi_scaling_removes_the_grading():
    D = sp.diags_array(np.logspace(-8, 8, 144))
    r = qe.quadform(D @ A @ D, D @ u, M="jacobi", spectrum=np.divide(SPECTRUM, 4))
    assert_encloses(r, form(np.reciprocal))
    assert r.iterations < 30


def test_warnings_say_why_and_point_at_the_caller():
    with pytest.warns(qe.ConvergenceWarning, match="maxiter=3") as caught:
        assert not qe.quadform(A, u, maxiter=3).converged
    assert caught[0].filename == __file__
    with pytest.warns(qe.ConvergenceWarning, match="rounding"):
        r = qe.quadform(A, u, spectrum=SPECTRUM, rtol=1e-17)
    assert r.iterations < 60
    assert r.error < 1e-12 * r.value
    with pytest.warns(qe.ConvergenceWarning, match="singular to working precision"):
        r = qe.quadform(np.diag([1e-20, 1]), [1, 1], M=None)
    assert 1e12 < r.lower < 1e20 < r.upper


def test_atol():
    assert 1e-3 < qe.quadform(A, u, spectrum=SPECTRUM, rtol=0, atol=0.1).error <= 0.1


def test_a_single_precision_operator_gets_its_own_allowance():
    single = A.astype(np.float32)
    operator = LinearOperator(A.shape, lambda x: single @ x.astype(np.float32), dtype=float)
    with pytest.warns(qe.ConvergenceWarning, match="rounding"):
        r = qe.quadform(operator, u, spectrum=SPECTRUM, rtol=1e-9)
    assert r.lower <= form(np.reciprocal) <= r.upper
    assert 1e-7 < r.error / r.value < 1e-3


def test_matvecs_counts_every_product():
    calls = []
    operator = LinearOperator(A.shape, lambda x: calls.append(x.shape) or A @ x, dtype=float)
    assert qe.quadform(operator, U).matvecs == len(calls)
    assert set(calls) == {(144,)}


def test_bounds_are_frozen_picklable_scalars():
    r = qe.quadform(A, u, spectrum=SPECTRUM, history=True)
    fields = r.lower, r.upper, r.value, r.error, r.certified, r.converged, r.iterations, r.matvecs
    assert [type(x) for x in fields] == 4 * [float] + 2 * [bool] + 2 * [int]
    assert float(r) == r.value
    assert repr(pickle.loads(pickle.dumps(r))) == repr(r)
    assert "\n" not in repr(r) + repr(qe.quadform(A, U))
    with pytest.raises(dataclasses.FrozenInstanceError):
        r.value = 0


@pytest.mark.parametrize("scale", [1e-100, 1e100])
def test_extreme_scales(scale):
    spectrum = np.multiply(scale, SPECTRUM)
    r = qe.quadform(scale * A, scale * u, qe.functions.power(-4), spectrum=spectrum)
    assert_encloses(r, form(lambda t: t**-4) / scale**2)
    r = qe.quadform(scale * A, u / scale, "log", spectrum=spectrum, rtol=1e-9)
    assert_encloses(r, form(lambda t: np.log(scale * t)) / scale**2, 1e-9)
    assert_encloses(qe.quadform(A / 1e100, u, shift=1e200), u @ u / 1e200)


def test_lanczos_returns_the_jacobi_matrix_and_the_basis():
    v = u + 1j * U[:, 1]
    J = qe.krylov.lanczos(A, v, 20, reorthogonalize=True, return_basis=True)
    T, V = J.toarray(), pickle.loads(pickle.dumps(J)).V
    np.testing.assert_allclose(V.conj().T @ V, np.eye(20), atol=1e-14)
    np.testing.assert_allclose(V.conj().T @ (A @ V), T, atol=1e-13)
    np.testing.assert_allclose(V[:, 0] * np.sqrt(J.mass), v)
    rule = qe.krylov.lanczos(A, u, 4).gauss()
    assert rule.integrate(lambda t: t**7) == pytest.approx(form(lambda t: t**7), rel=1e-13)
    assert len(qe.krylov.lanczos(np.eye(3), [1, 2, 3], 3).diagonal) == 1
    with pytest.raises(ValueError, match="zero"):
        qe.krylov.lanczos(A, 0 * u, 3)


def test_convergence_plot_draws_each_rule():
    pyplot = pytest.importorskip("matplotlib.pyplot")
    r = qe.quadform(A, U, spectrum=SPECTRUM, history=True)
    lines = qe.plot.convergence(r, index=2).get_lines()
    np.testing.assert_array_equal(lines[0].get_ydata(), r.history.gauss[: r.iterations[2], 2])
    assert len(lines) == 5
    assert qe.plot.convergence(r, index=0, errors=True).get_yscale() == "log"
    pyplot.close("all")
    with pytest.raises(ValueError, match="index="):
        qe.plot.convergence(r)
    with pytest.raises(ValueError, match="history=True"):
        qe.plot.convergence(qe.quadform(A, u))
