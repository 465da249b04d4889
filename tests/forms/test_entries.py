import multiprocessing
import pickle
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from reference import published, real_matrix, refined_solve, with_spectrum
from scipy.sparse.linalg import aslinearoperator

import quadest as qe

FUNCTIONS = {
    "inv": np.reciprocal,
    "log": np.log,
    "exp": np.exp,
    "sqrt": np.sqrt,
    "invsqrt": lambda t: t**-0.5,
}


def dense_function(A, f):
    eigenvalues, Q = np.linalg.eigh(A.toarray() if sp.issparse(A) else A)
    return (Q * f(eigenvalues)) @ Q.conj().T


def assert_encloses(result, truth, rtol=1e-6, atol=0.0):
    slack = 2e-14 * abs(truth).max(initial=0)  # The error of the dense answer.
    for part in (np.real, np.imag):
        assert np.all(part(result.lower) <= part(truth) + slack)
        assert np.all(part(truth) - slack <= part(result.upper))
    width = abs(result.upper - result.lower)
    assert np.all(width <= np.maximum(1.001 * rtol * abs(truth), atol))
    assert np.all(result.converged) and np.all(result.certified)


def mesh(m, shift=1.0):
    return sp.csr_array(qe.gallery.poisson(m) + shift * sp.eye(m * m))


def magnetic(n, rng):
    """A complex Hermitian band matrix with eigenvalues in [1, 7]."""
    bands = [np.exp(2j * np.pi * rng.random(n - k)) / k for k in (1, 2)]
    upper = sp.diags(bands, [1, 2])
    return sp.csr_array(upper + upper.conj().T + 4 * sp.eye(n))


def assert_same(first, second):
    for field in ("lower", "upper", "value", "iterations", "matvecs"):
        np.testing.assert_array_equal(getattr(first, field), getattr(second, field))


@pytest.mark.parametrize("f", FUNCTIONS)
@pytest.mark.parametrize("storage", [sp.csr_array, sp.csr_array.toarray, qe.Operator])
def test_diagonal_of_a_mesh(f, storage):
    A = mesh(14)
    assert_encloses(qe.diagonal(storage(A), f), dense_function(A, FUNCTIONS[f]).diagonal())


@pytest.mark.parametrize("f", ["inv", "exp"])
def test_complex_matrix(f):
    A = magnetic(600, np.random.default_rng(0))
    truth = dense_function(A, FUNCTIONS[f])
    assert_encloses(qe.diagonal(A, f), truth.diagonal().real)
    rows, cols = np.ix_([3, 4, 5, 6], [2, 3, 4, 5, 6])
    assert_encloses(qe.entries(A, rows, cols, f), truth[rows, cols])


@pytest.mark.parametrize("f", ["inv", "log", "exp"])
@pytest.mark.parametrize("steps", [1, 2, 7])
def test_neighbourhoods_give_the_rules_of_full_vectors(f, steps):
    A, indices = mesh(120), np.arange(0, 14400, 997)
    columns = np.zeros((14400, len(indices)))
    columns[indices, np.arange(len(indices))] = 1
    local = qe.diagonal(A, f, indices=indices, rtol=0, maxiter=steps)
    full = qe.quadform(A, columns, f, rtol=0, maxiter=steps)
    np.testing.assert_allclose([local.lower, local.upper], [full.lower, full.upper], rtol=1e-12)
    assert local.matvecs == steps * len(indices)


def test_an_entry_of_a_long_chain_is_that_of_an_infinite_one():
    n = 200_000
    A = sp.diags([-1.0, 3.0, -1.0], [-1, 0, 1], shape=(n, n), format="csr")
    result = qe.diagonal(A, indices=slice(1000, -1000, 50), rtol=1e-10)
    assert_encloses(result, np.full(3960, 5**-0.5), rtol=1e-10)


def test_runs_that_outgrow_their_neighbourhood_start_again():
    A = sp.csr_array(sp.block_diag([mesh(20, 0.01), sp.eye(50), mesh(5)]))
    order = np.random.default_rng(0).permutation(A.shape[0])
    A = A[order][:, order]
    assert_encloses(qe.diagonal(A), np.linalg.inv(A.toarray()).diagonal())


@pytest.mark.parametrize("name", ["bar", "494_bus", "bcsstk01", "nos4"])
@pytest.mark.parametrize("M", [None, "jacobi"])
def test_ill_conditioned_matrices(name, M):
    A = real_matrix(name)
    indices = np.arange(0, A.shape[0], 11)
    truth = refined_solve(A, np.eye(A.shape[0])[:, indices])[indices].diagonal()
    result = qe.diagonal(A, indices=indices, spectrum=qe.spectrum_bounds(A, M=M, rng=0), M=M)
    assert np.all((result.lower <= truth) & (truth <= result.upper))
    assert np.all(result.upper - result.lower <= 1.001e-6 * truth)


def test_other_operators_and_reorthogonalization():
    rng = np.random.default_rng(1)
    A = with_spectrum(np.linspace(1, 9, 30), rng)[0]
    truth = np.linalg.inv(A)
    assert_encloses(qe.diagonal(aslinearoperator(A), spectrum=(1, 9)), truth.diagonal())
    assert_encloses(qe.diagonal(A, spectrum=(1, 9), reorthogonalize=True), truth.diagonal())
    assert_encloses(qe.entries(aslinearoperator(A), 0, range(30), spectrum=(1, 9)), truth[0])
    B = rng.standard_normal((20, 12))
    truth = np.linalg.inv(B.T @ B + np.eye(12))
    assert_encloses(qe.diagonal(qe.gram(B), shift=1.0), truth.diagonal())
    assert_encloses(qe.entries(qe.gram(B), 0, range(12), shift=1.0), truth[0])


def test_shapes_follow_indices_and_shifts():
    A, shifts, indices = mesh(6), [0.5, 2.0, 0.0], np.array([[0, -1], [7, 0]])
    truth = np.stack([np.linalg.inv(A.toarray() + s * np.eye(36)) for s in shifts], axis=-1)
    assert_encloses(qe.diagonal(A, indices=indices, shift=shifts), truth[indices, indices])
    assert_encloses(qe.entries(A, indices, [1, 7], shift=shifts), truth[indices, [1, 7]])
    assert type(qe.diagonal(A, indices=3).value) is type(qe.entries(A, 3, 4).lower) is float
    assert qe.diagonal(A, indices=[]).value.shape == qe.entries(A, [], []).value.shape == (0,)
    assert qe.diagonal(A, shift=[]).value.shape == (36, 0)
    assert qe.entries(A, [0, 1], 1, shift=[]).value.shape == (2, 0)


def test_without_a_lower_end_there_is_no_upper_bound():
    A = qe.gallery.poisson(12)
    result, truth = qe.diagonal(A, M=None, certify=False), np.linalg.inv(A.toarray()).diagonal()
    assert np.all(result.lower <= truth) and np.isinf(result.upper).all()
    np.testing.assert_allclose(result.value, truth, rtol=1e-6)
    assert "spectrum" in repr(result)


def test_a_plain_callable_gets_an_estimate():
    A = mesh(8)
    result = qe.diagonal(A, np.cos)
    np.testing.assert_allclose(result.value, dense_function(A, np.cos).diagonal(), rtol=1e-6)
    assert not result.certified.any()


@pytest.mark.parametrize("rate", [-1.0, 1.0])
@pytest.mark.parametrize("signed", [False, True])
def test_a_hub_does_not_loosen_the_enclosure(rate, signed):
    leaves = 900
    weights = np.random.default_rng(0).choice([1.0, -1.0 if signed else 1.0], leaves)
    A = sp.csr_array((weights, ([0] * leaves, np.arange(1, leaves + 1))), (leaves + 1,) * 2)
    result = qe.diagonal(A + A.T, qe.functions.exp(rate))
    assert -33 < result.spectrum[0] <= -30 and 30 <= result.spectrum[1] < 33
    leaf = 1 + (np.cosh(30) - 1) / leaves
    assert_encloses(result, np.append(np.cosh(30), np.full(leaves, leaf)))


@pytest.mark.parametrize("time", [0.01, 3.0, 500.0, 1e5])
def test_heat_kernel(time):
    n = 40
    L = sp.csr_array(2 * np.eye(n) - np.roll(np.eye(n), 1, 0) - np.roll(np.eye(n), -1, 0))
    truth = np.exp(-4 * time * np.sin(np.pi * np.arange(n) / n) ** 2).mean()
    assert_encloses(qe.diagonal(L, qe.functions.exp(-time)), np.full(n, truth))


def test_small_entries_need_atol_and_other_components_are_zero():
    A = sp.csr_array(sp.block_diag([sp.diags([1.0, 9.0, 1.0], [-1, 0, 1], shape=(40, 40))] * 2))
    truth = np.linalg.inv(A.toarray())[0]
    with pytest.warns(qe.ConvergenceWarning, match="atol"):
        result = qe.entries(A, 0, np.arange(80))
    assert np.all((result.lower <= truth) & (truth <= result.upper))
    assert result.error.max() < 1e-7 and result.converged[:5].all() and not result.converged[39]
    assert not result.upper[40:].any() and not result.lower[40:].any()
    assert_encloses(qe.entries(A, 0, np.arange(80), atol=1e-12), truth, atol=1e-12)


def test_results_do_not_depend_on_who_runs_them(capsys):
    A = mesh(32)
    calls = [
        lambda **how: qe.diagonal(A, "log", **how),
        lambda **how: qe.entries(A, np.arange(300), np.arange(1, 301), atol=1e-9, **how),
    ]
    with (
        ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as processes,
        ThreadPoolExecutor(3) as threads,
    ):
        for call in calls:
            alone = pickle.loads(pickle.dumps(call(workers=1)))
            assert_same(alone, call(workers=3, progress=True))
            assert_same(alone, call(executor=threads))
            assert_same(alone, call(executor=processes))
    assert "1024/1024" in capsys.readouterr().err


def test_a_cluster_that_loses_a_worker_gives_the_same_result():
    distributed = pytest.importorskip("distributed")
    A = mesh(40)
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            processes=False,
            protocol="tcp://",
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        submit, calls = client.submit, []

        def submit_and_stop_a_worker(*args, **kwargs):
            calls.append(submit(*args, **kwargs))
            if len(calls) == 4:
                cluster.sync(cluster.workers[0].close)
            return calls[-1]

        client.submit = submit_and_stop_a_worker
        assert_same(qe.diagonal(A, M=None, executor=client), qe.diagonal(A, M=None))
        assert len(calls) > 4 and len(client.nthreads()) == 1


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda A: qe.diagonal(A, indices=[36]), IndexError, "indices holds 36"),
        (lambda A: qe.diagonal(A, indices=[-37]), IndexError, "indices holds -37"),
        (lambda A: qe.diagonal(A, indices=[0.5]), TypeError, "indices must hold integers"),
        (lambda A: qe.diagonal(A, indices=[True]), TypeError, "flatnonzero"),
        (lambda A: qe.diagonal(A, indices=[[0], [1, 2]]), ValueError, "rectangular"),
        (lambda A: qe.diagonal(A, executor=2), TypeError, "executor must be"),
        (lambda A: qe.diagonal(A, spectrum=(4, 9)), qe.SpectrumError, r"spectrum\[0\]"),
        (lambda A: qe.diagonal(A, shift=-3.0), qe.SpectrumError, "positive definite"),
        (lambda A: qe.diagonal(1e3 * A, "exp"), OverflowError, "overflow|too large"),
        (lambda A: qe.entries(A, [0, 1], [0, 1, 2]), ValueError, "broadcast"),
        (lambda A: qe.entries(A, slice(3), 0), TypeError, "slices"),
        (lambda A: qe.entries(A, 0, 99), IndexError, "cols holds 99"),
    ],
)
def test_bad_input(call, error, message):
    with pytest.raises(error, match=message):
        call(mesh(6))


def test_an_error_in_a_thread_reaches_the_caller():
    with pytest.raises(qe.SpectrumError, match="spectrum"):
        qe.diagonal(mesh(40), spectrum=(4, 9), workers=2)


def test_maxiter_warns_and_the_bounds_hold():
    A = mesh(10, 0.1)
    with pytest.warns(qe.ConvergenceWarning, match="maxiter=2"):
        result = qe.diagonal(A, maxiter=2)
    truth = np.linalg.inv(A.toarray()).diagonal()
    assert np.all((result.lower <= truth) & (truth <= result.upper) & (result.error < 2))


def strided(A):
    view = np.repeat(A, 2, axis=1)[:, ::2]
    view.flags.writeable = False
    return view


@given(
    seed=st.integers(0, 2**32),
    n=st.integers(1, 24),
    dtype=st.sampled_from([int, np.float32, float, complex]),
    storage=st.sampled_from([np.ndarray.tolist, strided, sp.coo_array, sp.csc_matrix]),
    scale=st.sampled_from([1, 1e-100, 1e100]),
    f=st.sampled_from(["inv", "sqrt"]),
)
def test_any_input_form(seed, n, dtype, storage, scale, f):
    rng = np.random.default_rng(seed)
    B = rng.integers(-2, 3, (n, n)) * (rng.random((n, n)) < 0.15) * (1 + 1j * (dtype is complex))
    B = np.triu(B if dtype is complex else B.real, 1)
    B = B + B.conj().T
    B = B + np.diag(np.ceil(abs(B).sum(axis=1)) + 1)
    truth = dense_function(B, FUNCTIONS[f]) * FUNCTIONS[f](float(scale))
    A = storage(B.astype(dtype) if scale == 1 else B * scale)
    assert_encloses(qe.diagonal(A, f), truth.diagonal().real)
    atol = 1e-9 * abs(truth).max()
    assert_encloses(qe.entries(A, np.arange(n), n // 2, f, atol=atol), truth[:, n // 2], atol=atol)
    rough, slack = qe.forms.diagonal_bounds(A, f), 2e-14 * abs(truth).max()
    assert np.all(rough.lower - slack <= truth.diagonal().real)
    assert np.all(truth.diagonal().real <= rough.upper + slack) and rough.certified.all()


@pytest.mark.parametrize("record", published("first_nit_radau_rounds_to_target"))
def test_radau_depends_little_on_its_node(record):
    problem, found = record["problem"], []
    A, u = qe.gallery.poisson(problem["grid"]), np.eye(problem["n"])[problem["i"]]
    for node in record["columns"]["prescribed_node"]:
        rules = (qe.krylov.lanczos(A, u, k + 1).radau(node) for k in range(1, 18))
        values = (round(rule.integrate(np.reciprocal), 4) for rule in rules)
        found.append(next(k for k, value in enumerate(values, 1) if value == problem["target"]))
    assert found == record["columns"]["nit"]
