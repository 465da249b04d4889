"""Pseudo-inverses and pseudo-determinants."""

import pickle

import networkx
import numpy as np
import pytest
import scipy.sparse as sp
from problems import rough_grid
from scipy.sparse.linalg import aslinearoperator

import quadest as qe

KARATE = 1.0 * networkx.laplacian_matrix(networkx.karate_club_graph(), weight=None)


def laplacian(m):
    A = rough_grid(m, spread=1.0)
    return sp.csr_array(A - sp.diags_array(A.sum(axis=1)))


def on_complement(A, f, nullity):
    values, Q = np.linalg.eigh(A.toarray())
    return Q[:, nullity:] * f(values[nullity:]) @ Q[:, nullity:].T


@pytest.mark.parametrize("nullspace", ["components", np.ones(34), np.full((34, 1), -0.1)])
@pytest.mark.parametrize("M", ["auto", None, "factor"])
def test_the_karate_club(nullspace, M):
    L = qe.Operator(KARATE, nullspace=nullspace)
    assert round(qe.logdet(L, M=M, rtol=1e-6, rng=0).value, 2) == 39.69
    assert round(qe.trace(L, M=M, rtol=1e-6, rng=0).value, 2) == 13.83
    assert qe.quadform(L, np.ones(34), M=M).interval == (0, 0)


@pytest.mark.parametrize("M", ["auto", None, "jacobi", "sparse_inverse", "factor"])
@pytest.mark.parametrize("shift", [0.0, 0.01])
def test_a_graph_with_several_components(M, shift):
    A = sp.csr_array(sp.block_diag([laplacian(9), sp.csr_array((2, 2)), KARATE]))
    L, u = qe.Operator(A, nullspace="components"), np.cos(np.arange(117.0)) + 1e3
    Z, options = on_complement(A, lambda t: 1 / (t + shift), 4), {"M": M, "shift": shift}
    rows, columns = [0, 5, 90, 81], [1, 100, 116, 81]
    for r, truth in [
        (qe.quadform(L, u, **options), (u - 1e3) @ Z @ (u - 1e3)),
        (qe.diagonal(L, **options), Z.diagonal()),
        (qe.entries(L, rows, columns, **options), Z[rows, columns]),
        (
            qe.logdet(L, rng=0, **options),
            np.trace(on_complement(A, lambda t: np.log(t + shift), 4)),
        ),
    ]:
        assert np.all(r.certified & r.converged)
        assert np.all((r.lower - 1e-11 <= truth) & (truth <= r.upper + 1e-11))
    np.testing.assert_allclose(qe.solvers.cg(L, u, **options).x, Z @ (u - 1e3), atol=1e-4)


def test_other_functions_and_a_matrix_free_laplacian():
    A, u = laplacian(8), np.arange(64.0)
    L = pickle.loads(pickle.dumps(qe.Operator(A, nullspace="components")))
    free = qe.Operator(aslinearoperator(A), nullspace=np.ones(64))
    for f, exact in (("log", np.log), ("invsqrt", lambda t: t**-0.5), (np.cos, np.cos)):
        F = on_complement(A, exact, 1)
        assert qe.quadform(free, u, f).value == pytest.approx(u @ F @ u, rel=1e-5)
        W = np.column_stack([u, u**2])
        np.testing.assert_allclose(qe.blockform(L, W, f).value, W.T @ F @ W, rtol=1e-4)
    fiedler = np.linalg.eigvalsh(A.toarray())[1]
    assert fiedler / 2.01 <= qe.spectrum_bounds(L, rng=0)[0] <= fiedler
    assert np.array_equal(L @ u, qe.Operator(A) @ u) and "nullity 1" in repr(L)


def test_variances_of_a_second_order_random_walk():
    D = sp.csr_array(np.diff(np.eye(150), 2, axis=0))
    R = qe.Operator(D.T @ D, nullspace=np.vander(np.arange(150.0), 2))
    r = qe.diagonal(R)
    assert r.converged.all()
    np.testing.assert_allclose(r.value, (np.linalg.pinv(D.toarray()) ** 2).sum(axis=1), rtol=1e-6)


@pytest.mark.parametrize("storage", [sp.csr_array, lambda A: A.toarray(), aslinearoperator])
def test_the_error_for_a_singular_laplacian_names_the_option(storage):
    A = storage(KARATE)
    for call in (qe.logdet, qe.trace, lambda A: qe.quadform(A, np.arange(34.0))):
        with pytest.raises(qe.SpectrumError, match="nullspace="):
            call(A)


@pytest.mark.parametrize(
    ("nullspace", "error", "message"),
    [
        (np.arange(34.0), ValueError, "maps to zero"),
        (np.ones((34, 2)), ValueError, "independent"),
        (np.zeros(34), ValueError, "none that is zero"),
        (np.ones(33), ValueError, "must have shape"),
        (np.full(34, np.nan), ValueError, "finite"),
        (np.full(34, 1j), TypeError, "must be real"),
        ("constant", ValueError, "choose 'components'"),
        (np.eye(34), ValueError, "every direction"),
    ],
)
def test_bad_null_spaces(nullspace, error, message):
    with pytest.raises(error, match=message):
        qe.Operator(KARATE, nullspace=nullspace)


def test_calls_that_would_ignore_it_refuse():
    L = qe.Operator(KARATE, nullspace="components")
    for call in (qe.traces.bai_golub, lambda L: qe.krylov.lanczos(L, np.ones(34), 3)):
        with pytest.raises(ValueError, match="cannot leave out the nullspace"):
            call(L)
