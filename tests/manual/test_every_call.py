"""What all public calls owe their users alike: refuse broken matrices, and yield to Ctrl-C."""

import gc
import signal
import time

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

import quadest as qe

N = 12
u, v = np.cos(np.arange(N)), np.ones(N)
CALLS = {
    "Operator": lambda A: qe.Operator(A) @ u,
    "gram": lambda A: qe.quadform(qe.gram(A), u, shift=1.0).value,
    "quadform": lambda A: qe.quadform(A, u).value,
    "u": lambda A: qe.quadform(GOOD, A).value,
    "M": lambda A: qe.quadform(np.diag(1.0 + np.arange(N)), u, M=A).value,
    "spectrum_bounds": lambda A: qe.spectrum_bounds(A, rng=0),
    "bilinear": lambda A: qe.bilinear(A, u, v).value,
    "arnoldi form": lambda A: qe.bilinear(A, u, v, method="arnoldi").value,
    "bicg": lambda A: qe.bilinear(A, u, v, method="bicg").value,
    "blockform": lambda A: qe.blockform(A, np.c_[u, v]).value,
    "diagonal": lambda A: qe.diagonal(A).value,
    "entries": lambda A: qe.entries(A, [0], [1]).value,
    "diagonal_bounds": lambda A: qe.forms.diagonal_bounds(A).upper,
    "trace": lambda A: qe.trace(A, rtol=1e-6, rng=0).value,
    "logdet": lambda A: qe.logdet(A, rtol=1e-6, rng=0).value,
    "logabsdet": lambda A: qe.traces.logabsdet(A, rtol=1e-6, rng=0).value,
    "bai_golub": lambda A: qe.traces.bai_golub(A).upper,
    "modified_moments": lambda A: qe.traces.modified_moments(A, order=3).value,
    "lanczos": lambda A: qe.krylov.lanczos(A, u, 3).diagonal,
    "block_lanczos": lambda A: qe.krylov.block_lanczos(A, np.c_[u, v], 2).toarray(),
    "two_sided_lanczos": lambda A: qe.krylov.two_sided_lanczos(A, u, u + v, 3).diagonal,
    "arnoldi": lambda A: qe.krylov.arnoldi(A, u, 3).H,
    "golub_kahan": lambda A: qe.krylov.golub_kahan(A, u, 3).diagonal,
    "Moments": lambda A: qe.moments.Moments(A, u).heuristic(1),
    "Moments.diagonal": lambda A: qe.moments.Moments.diagonal(A).minimization(2),
    "Moments.gram": lambda A: qe.moments.Moments.gram(A, u, 1.0).projection(2),
    "EstimatedGcv": lambda A: qe.moments.EstimatedGcv(A, u)(1.0),
    "tikhonov": lambda A: qe.tikhonov(A, u, 1.0).x,
    "L": lambda A: qe.tikhonov(np.eye(N), u, 1.0, L=A).x,
    "truncated_svd": lambda A: qe.regularization.truncated_svd(A, u, 5).x,
    "cg": lambda A: qe.solvers.cg(A, u).x,
    "error_bounds": lambda A: qe.solvers.error_bounds(A, u, v, rtol=1e-6).value,
    "error_estimate": lambda A: qe.solvers.error_estimate(A, u, v),
    "backward_error": lambda A: qe.solvers.backward_error(A, u, v, rtol=1e-6).value,
    "total_least_squares": lambda A: qe.solvers.total_least_squares(A, u).x,
    "subgraph_centrality": lambda A: qe.networks.subgraph_centrality(A).value,
    "resolvent_centrality": lambda A: qe.networks.resolvent_centrality(A, alpha=0.1).value,
    "communicability": lambda A: qe.networks.communicability(A, [(0, 3)]).value,
    "top_nodes": lambda A: qe.networks.top_nodes(A, 2).nodes,
    "perron": lambda A: qe.networks.perron(A).root,
    "constrained_minimum": lambda A: qe.secular.constrained_minimum(A, u).value,
}
GOOD = np.diag(3 + np.arange(N) / 4) + np.eye(N, k=1) + np.eye(N, k=-1)
FORMATS = st.sampled_from(["csr", "csc", "coo", "bsr"])


def stored(name):
    return sp.csr_array(GOOD).tobsr((1, 1)).asformat(name)


@pytest.mark.parametrize("name", CALLS)
def test_every_storage_gives_the_same_answer(name):
    frozen = np.asfortranarray(GOOD)
    frozen.flags.writeable = False
    formats = map(stored, ["csr", "csc", "coo", "bsr", "dia", "lil", "dok"])
    expected = CALLS[name](GOOD)
    for A in [GOOD.tolist(), frozen, GOOD.astype(np.float32), *formats]:
        np.testing.assert_allclose(CALLS[name](A), expected, rtol=2e-5, atol=1e-6)


@pytest.mark.parametrize("name", CALLS)
@given(FORMATS, st.integers(0, 3 * N - 3), st.sampled_from([-1, N, 2**30, np.nan, np.inf]))
def test_a_broken_sparse_matrix_is_refused(name, storage, position, damage):
    A = stored(storage)
    if isinstance(damage, float):
        A.data[position] = damage
    else:
        (A.col if storage == "coo" else A.indices)[position] = damage
    with pytest.raises(ValueError, match=r"malformed|finite"):
        CALLS[name](A)


def ones(n, p=()):
    return np.random.default_rng(0).random((n, *p))


def line(n):
    return qe.Operator(qe.gallery.poisson(n, 1))


FOREVER = {"rtol": 0, "maxiter": 10**9}
BIG = 200_000
# Each entry prepares its input, and returns a call that would take minutes.
LONG_CALLS = {
    "quadform": lambda: (qe.quadform, (line(BIG), ones(BIG)), FOREVER),
    "groups on threads": lambda: (qe.quadform, (line(20_000), ones(20_000, [32])), FOREVER),
    "dense": lambda: (qe.quadform, (qe.gallery.kms(500, 0.9), ones(500)), FOREVER),
    "Golub–Welsch": lambda: (
        qe.quadform, (line(300), ones(300), "exp"), {"rtol": 0, "maxiter": 60_000},
    ),
    "gram": lambda: (qe.quadform, (qe.gram(line(BIG)), ones(BIG)), FOREVER | {"shift": 1e-20}),
    "spectrum_bounds": lambda: (qe.spectrum_bounds, (line(BIG),), {}),
    "diagonal": lambda: (qe.diagonal, (line(BIG),), {}),
    "logdet": lambda: (qe.logdet, (line(BIG),), FOREVER | {"probes": 32}),
    "cg": lambda: (qe.solvers.cg, (line(BIG), ones(BIG)), FOREVER),
    "tikhonov": lambda: (qe.tikhonov, (line(BIG), ones(BIG), 1e-20), {"memory": 0}),
    "gauss": lambda: (qe.quadrature.jacobi(100_000, 0.3, 1.2).gauss, (), {}),
    "from_rule": lambda: (qe.quadrature.from_rule, (np.arange(2e5), ones(BIG)), {}),
    "secular": lambda: (qe.secular.roots, (np.arange(2e5), ones(BIG)), {}),
    "eigenvector_ends": lambda: (qe.tridiagonal.eigenvector_ends, (ones(BIG), ones(BIG - 1)), {}),
}  # fmt: skip


@pytest.mark.parametrize("name", LONG_CALLS)
def test_an_interrupt_ends_a_long_call(name):
    function, arguments, options = LONG_CALLS[name]()
    gc.disable()  # Python discards an interrupt that lands in a collector's callback.
    previous = signal.signal(signal.SIGALRM, signal.default_int_handler)
    signal.setitimer(signal.ITIMER_REAL, 0.4)
    start = time.thread_time()  # Processor time, which a busy machine does not inflate.
    try:
        with pytest.raises(KeyboardInterrupt):
            function(*arguments, **options)
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, previous)
        gc.enable()
    assert time.thread_time() - start < 1.4
