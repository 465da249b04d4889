import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from reference import real_matrix, refined_solve, with_spectrum
from scipy.sparse.linalg import aslinearoperator

import quadest as qe

POISSON = qe.gallery.poisson(10)


def exact(A, W, f):
    values, Q = np.linalg.eigh(A.toarray() if sp.issparse(A) else A)
    C = Q.conj().T @ W
    return (C.conj().T * f(values)) @ C


@given(
    seed=st.integers(0, 2**32 - 1),
    n=st.integers(1, 40),
    p=st.integers(1, 9),
    f=st.sampled_from([qe.functions.inv, qe.functions.sqrt, qe.functions.power(-2)]),
    dtype=st.sampled_from([bool, int, np.float32, complex]),
    storage=st.sampled_from([np.asarray, sp.csr_array, aslinearoperator]),
    scale=st.sampled_from([1.0, 1e-100, 1e100]),
)
def test_any_block(seed, n, p, f, dtype, storage, scale):
    rng = np.random.default_rng(seed)
    A = with_spectrum(rng.uniform(1, 9, n), rng, complex_=seed % 2)[0]
    W = rng.integers(-1, 2, (p, n)).astype(dtype).T
    W.flags.writeable = False
    r = qe.blockform(storage(scale * A), W, f, rtol=1e-8)
    truth = exact(A, W.astype(complex), f)
    assert r.converged.all() and not r.certified.any()
    assert np.array_equal(r.value, r.value.conj().T)
    assert_allclose(r.value / f(scale), truth, atol=1e-8 * abs(truth).max())


@pytest.mark.parametrize("reorthogonalize", [False, True])
@pytest.mark.parametrize("f", [qe.functions.inv, qe.functions.log, qe.functions.exp(-1)], ids=repr)
def test_dependent_columns_cost_nothing_and_short_ones_stay_accurate(f, reorthogonalize):
    x, y = np.random.default_rng(0).standard_normal((2, 100))
    W = np.column_stack([x, 1e-100 * y, x + y, POISSON @ x, 0 * x, 1e100 * x])
    r = qe.blockform(POISSON, W, f, shift=[0.0, 1.0], reorthogonalize=reorthogonalize)
    for slot in range(2):
        truth = exact(POISSON + slot * sp.eye_array(100), W, f)
        assert_allclose(r.value[..., slot], truth, rtol=1e-6)
    assert r.matvecs <= 2 * r.iterations.max() + 1


@pytest.mark.parametrize("complex_", [False, True])
def test_degrees_of_the_rules(complex_):
    rng, k = np.random.default_rng(0), 3
    A = with_spectrum(np.linspace(-1, 1, 40), rng, complex_=complex_)[0]
    W = rng.standard_normal((40, 3))
    W = np.column_stack([W, A @ W[:, 0]])
    degrees = {"gauss": 2 * k - 1, "radau_min": 2 * k, "radau_max": 2 * k, "lobatto": 2 * k - 1}
    for power in range(2 * k - 1, 2 * k + 2):
        f = qe.functions.power(power)
        rules = qe.blockform(A, W, f, spectrum=(-1, 1), rtol=0, maxiter=k, history=True).history
        for name, degree in degrees.items():
            error = abs(getattr(rules, name)[-1] - exact(A, W, f)).max()
            assert error < 1e-12 if power <= degree else error > 1e-4


def test_the_rules_for_the_inverse_bracket_it_as_matrices():
    W = np.random.default_rng(0).standard_normal((100, 4))
    rules = qe.blockform(POISSON, W, spectrum=(0.16, 8), rtol=0, maxiter=8, history=True).history
    truth = exact(POISSON, W, qe.functions.inv)
    for name, side in {"gauss": -1, "radau_max": -1, "radau_min": 1, "lobatto": 1}.items():
        gaps = np.linalg.eigvalsh(side * (getattr(rules, name) - truth))
        assert gaps.min() > 0 and gaps[-1].max() < 0.1 * gaps[0].max()


def test_rules_without_a_node_are_missing():
    rules = qe.blockform(POISSON, np.eye(100, 2), history=True).history
    assert rules.radau_min is None and rules.lobatto is None
    assert rules.radau_max.shape == rules.gauss.shape == (len(rules.gauss), 2, 2)


@pytest.mark.parametrize("name", ["bar", "bcsstk01", "nos4", "494_bus"])
@pytest.mark.parametrize("known", [False, True])
def test_the_error_covers_the_truth_on_real_matrices(name, known):
    A = real_matrix(name)
    W = np.random.default_rng(0).standard_normal((A.shape[0], 5))
    spectrum = (np.linalg.eigvalsh(A.toarray())[0] / 2, None) if known else None
    for rtol in (1e-2, 1e-6):
        r = qe.blockform(A, W, spectrum=spectrum, rtol=rtol)
        assert (abs(r.value - W.T @ refined_solve(A, W)) <= r.error).all()
        assert (r.error <= rtol * abs(r.value).max()).all()


def test_zero_entries_zero_blocks_and_empty_ones():
    A = sp.block_diag([POISSON, POISSON])
    r = qe.blockform(A, np.eye(200)[:, [0, 150]])
    assert r.converged.all() and abs(r.value[0, 1]) < 1e-15
    assert not qe.blockform(A, np.zeros((200, 2)), history=True).value.any()
    assert qe.blockform(A, np.zeros((200, 0)), shift=[1, 2]).value.shape == (0, 0, 2)


def test_complaints():
    with pytest.warns(qe.ConvergenceWarning, match="4 of 4 estimates.*maxiter=3"):
        qe.blockform(POISSON, np.eye(100, 2), maxiter=3)
    with pytest.raises(ValueError, match="use quadform"):
        qe.blockform(POISSON, np.ones(100))
    with pytest.raises(TypeError, match="callback must be callable"):
        qe.blockform(POISSON, np.eye(100, 2), callback=1)
    with pytest.raises(MemoryError):
        qe.blockform([[1]], np.ones((1, 10**6)))
