import math
import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from quadest._linear.operator import as_linear
from quadest._processes.golub_kahan import Bidiagonalization
from quadest.krylov import golub_kahan

STORAGES = [np.asarray, np.asfortranarray, sp.csr_array, aslinearoperator]


def random(rng, shape, is_complex):
    return rng.standard_normal(shape) + (1j * rng.standard_normal(shape) if is_complex else 0)


def textbook(A, u, count):
    """The entries of the lower factor, with both bases reorthogonalized."""
    vectors, entries = [u / np.linalg.norm(u)], []
    for j in range(count):
        w = (A if j % 2 else A.conj().T) @ vectors[-1]
        for other in 2 * vectors[-2::-2]:
            w = w - other * np.vdot(other, w)
        entries.append(np.linalg.norm(w))
        vectors.append(w / entries[-1])
    return np.array(entries)


@given(
    st.integers(1, 40),
    st.integers(1, 40),
    st.sampled_from(STORAGES),
    st.sampled_from(["lower", "upper"]),
    st.tuples(st.booleans(), st.booleans()),
    st.sampled_from([1.0, 1e100, 1e-100]),
    st.integers(0, 45),
)
def test_factorization(m, n, storage, variant, is_complex, scale, steps):
    rng = np.random.default_rng(m * n)
    A = random(rng, (m, n), is_complex[0])
    u = random(rng, m if variant == "lower" else n, is_complex[1])
    result = golub_kahan(
        storage(A * scale),
        u / scale,
        steps,
        variant=variant,
        return_basis=True,
        reorthogonalize=True,
    )
    U, V, k = result.U, result.V, result.iterations
    assert min(steps, m, n) <= k <= min(steps, m + 1, n)
    assert result.norm == pytest.approx(np.linalg.norm(u) / scale)
    np.testing.assert_allclose(A @ V, U @ result.toarray() / scale, atol=1e-12)
    np.testing.assert_allclose(V.conj().T @ V, np.eye(k), atol=1e-13)
    np.testing.assert_allclose((U.conj().T @ U)[:m, :m], np.eye(min(U.shape)), atol=1e-13)


@pytest.mark.parametrize("storage", STORAGES)
@pytest.mark.parametrize("lanes", [1, 3, 8])
@pytest.mark.parametrize("lower", [True, False])
@pytest.mark.parametrize("workers", [1, 3])
def test_batches_resume_and_split(storage, lanes, lower, workers):
    rng = np.random.default_rng(0)
    A = random(rng, (531, 413), False)
    start = random(rng, (A.shape[not lower], lanes), False)
    run = Bidiagonalization(
        *as_linear(storage(A)), start, lower=lower, memory=math.inf, workers=workers
    )
    run.advance(4)
    run.advance(7)
    first = run.split_first()
    run.advance(12)
    first.advance(12)
    assert run.matvecs + first.matvecs == 12 * lanes
    for lane in range(lanes):
        computed = (run if lane else first).factors()[lane] / run.scale
        expected = textbook(A if lower else A.T, start[:, lane], 12)
        np.testing.assert_allclose(computed, expected, rtol=1e-12)


def test_bases_are_given_up_last_lane_first():
    rng = np.random.default_rng(0)
    run = Bidiagonalization(
        *as_linear(random(rng, (90, 50), False)), random(rng, (90, 4), False), memory=20 * 400
    )
    kept = []
    for count in (9, 10, 39, 40):
        run.advance(count)
        kept.append([run.basis(lane) is not None for lane in (0, 3)])
        assert run.basis_bytes(count // 2 + 1) <= run.memory
    assert kept == [[True, True], [True, False], [True, False], [False, False]]


def test_one_sided_reorthogonalization_finds_graded_singular_values():
    sigma = np.logspace(0, -12, 25)
    result = golub_kahan(np.diag(sigma), np.ones(25), 100, reorthogonalize=True)
    assert result.iterations == 25
    np.testing.assert_allclose(np.linalg.svd(result.toarray())[1], sigma, atol=1e-15)


def test_degenerate_starts():
    A = np.array([[1.0, 0], [0, 0], [0, 0]])
    assert golub_kahan(A, [0, 0, 0], 5, return_basis=True).V.shape == (2, 0)
    assert golub_kahan(A, [0, 1, 0], 5).iterations == 0
    assert golub_kahan(A, [0, 1], 5, variant="upper").toarray().tolist() == [[0]]
    result = pickle.loads(pickle.dumps(golub_kahan(A, [2, 0, 0], 5)))
    assert result.toarray().tolist() == [[1], [0]]


def test_bad_input():
    with pytest.raises(ValueError, match=r"u must have shape \(3,\)"):
        golub_kahan(np.ones((3, 2)), [1, 1], 1)
    with pytest.raises(ValueError, match="variant"):
        golub_kahan(np.eye(2), [1, 1], 1, variant="left")
    with pytest.raises(ValueError, match="steps"):
        golub_kahan(np.eye(2), [1, 1], -1)
    with pytest.raises(TypeError, match="rmatvec"):
        golub_kahan(LinearOperator((2, 2), lambda x: x), [1, 1], 1)
