import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from reference import real_facts, real_matrix, refined_solve, with_spectrum
from scipy.sparse.linalg import aslinearoperator

import quadest as qe
from quadest.forms import diagonal_bounds


@pytest.mark.parametrize("storage", [np.asarray, sp.csr_array])
def test_theorem_11_1(storage):
    a, b = 0.5, 7.0
    A = with_spectrum(np.linspace(a, b, 300), np.random.default_rng(0))[0]
    d = A.diagonal()
    hollow = A - np.diag(d)
    s2, cubes = (hollow**2).sum(axis=0), (hollow @ A @ hollow).diagonal()
    gauss, lobatto = cubes / (d * cubes - s2**2), (a + b - d) / (a * b)
    at_a, at_b = ((d - z + s2 / z) / (d**2 - d * z + s2) for z in (a, b))
    result = diagonal_bounds(storage(A), spectrum=(a, b))
    rules = result.history
    np.testing.assert_allclose(
        [*rules.gauss, *rules.radau_min, *rules.radau_max, *rules.lobatto],
        [1 / d, gauss, at_a, at_b, lobatto],
        rtol=1e-9,
    )
    np.testing.assert_allclose([result.lower, result.upper], [gauss, at_a], rtol=1e-9)


def test_theorem_11_5_is_an_entry_of_a_matrix_of_order_two():
    A = with_spectrum(np.linspace(-1, 2, 8), np.random.default_rng(1), complex_=True)[0]
    result = diagonal_bounds(A, "exp", spectrum=(-1, 2))
    for i, alpha in enumerate(A.diagonal().real):
        eta = np.linalg.norm(np.delete(A[i], i))
        J = [[alpha, eta], [eta, 2 + eta**2 / (alpha - 2)]]
        assert result.upper[i] == pytest.approx(scipy.linalg.expm(J)[0, 0], rel=1e-11)


@given(
    seed=st.integers(0, 2**32),
    n=st.integers(1, 9),
    f=st.sampled_from(
        [qe.functions.exp(-2), qe.functions.xlogx, qe.functions.log, qe.functions.power(1.5)]
    ),
    shift=st.sampled_from([0.0, 3.0]),
    complex_=st.booleans(),
)
def test_the_bounds_are_between_one_step_and_the_truth(seed, n, f, shift, complex_):
    rng = np.random.default_rng(seed)
    eigenvalues = rng.uniform(0.01, 4, n)
    A, Q = with_spectrum(eigenvalues, rng, complex_=complex_)
    options = {"shift": shift, "spectrum": (eigenvalues.min(), eigenvalues.max())}
    result, truth = diagonal_bounds(A, f, **options), abs(Q) ** 2 @ f(eigenvalues + shift)
    assert np.all((result.lower <= truth) & (truth <= result.upper))
    assert np.all(result.error <= qe.diagonal(A, f, rtol=0, maxiter=1, **options).error + 1e-9)


@pytest.mark.parametrize("name", ["knot", "bcsstk01", "494_bus", "nos4"])
def test_real_matrices(name):
    A, facts = real_matrix(name), real_facts(name)
    truth = refined_solve(A, np.eye(A.shape[0])).diagonal()
    result = diagonal_bounds(A, spectrum=(facts["lambda_min"], None))
    assert np.all((result.lower <= truth) & (truth <= result.upper))
    assert np.all(result.lower >= (1 - 1e-9) / A.diagonal())
    assert np.all(result.upper <= 1.001 / facts["lambda_min"])


def test_uncoupled_rows_and_polynomials_are_exact():
    result = diagonal_bounds(sp.diags([[1.0, 2.0, 4.0]], [0]))
    assert np.all((result.lower <= [1, 0.5, 0.25]) & (result.error < 1e-11) & result.converged)
    A = qe.gallery.poisson(5).toarray()
    result = diagonal_bounds(A, qe.functions.power(3))
    np.testing.assert_allclose([result.lower, result.upper], [(A @ A @ A).diagonal()] * 2)
    np.testing.assert_allclose(diagonal_bounds(np.zeros((2, 2)), "exp").upper, 1)


def test_missing_sides_are_infinite():
    result = diagonal_bounds(qe.gallery.poisson(5))
    assert np.isinf(result.upper).all() and (result.lower > 0.25).all()
    assert result.history.radau_min is None and "spectrum" in repr(result)
    result = diagonal_bounds(qe.gallery.poisson(5), np.cos)
    assert np.isinf([result.lower, result.upper]).all() and np.isfinite(result.error).all()


def test_bad_input():
    A = qe.gallery.poisson(5)
    with pytest.raises(TypeError, match="read its entries"):
        diagonal_bounds(aslinearoperator(A))
    with pytest.raises(qe.SpectrumError, match=r"spectrum\[1\]"):
        diagonal_bounds(A, spectrum=(0.1, 5))
    with pytest.raises(qe.SpectrumError, match="positive definite"):
        diagonal_bounds([[1, 2], [2, 1]])
    with pytest.raises(OverflowError):
        diagonal_bounds(1e3 * A, "exp")
