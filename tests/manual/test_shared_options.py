"""What means the same in every call: status, interval, progress, fixed steps and matvecs."""

import inspect
import pickle
import re

import numpy as np
import pytest
import scipy.sparse as sp
from reference import refined_solve
from scipy.sparse.linalg import LinearOperator

import quadest as qe
from quadest import krylov, moments, networks, solvers

A = qe.gallery.poisson(12)
N = A.shape[0]
EIGENVALUES = np.linalg.eigvalsh(A.toarray())
SPECTRUM = EIGENVALUES[0], EIGENVALUES[-1]
u, v = np.random.default_rng(0).standard_normal((2, N))
G = sp.csr_array(4 * sp.eye_array(N) - A)
TALL = sp.vstack([A, sp.eye_array(N)]).tocsr()
b = TALL @ u + 1e-3 * np.r_[v, u]

ITERATIONS = {
    "quadform": lambda **o: qe.quadform(A, u, spectrum=SPECTRUM, **o),
    "gram": lambda **o: qe.quadform(qe.gram(A), u, shift=0.1, **o),
    "bilinear": lambda **o: qe.bilinear(A, u, v, spectrum=SPECTRUM, **o),
    "arnoldi": lambda **o: qe.bilinear(A, u, v, method="arnoldi", **o),
    "blockform": lambda **o: qe.blockform(A, np.c_[u, v], **o),
    "diagonal": lambda **o: qe.diagonal(A, indices=[0, 5, 70], spectrum=SPECTRUM, **o),
    "entries": lambda **o: qe.entries(A, 3, 4, spectrum=SPECTRUM, **o),
    "trace": lambda **o: qe.trace(A, method="unit", spectrum=SPECTRUM, **o),
    "cg": lambda **o: solvers.cg(A, u, spectrum=SPECTRUM, **o),
    "shifted cg": lambda **o: solvers.cg(A, u, shift=[0, 0.1], spectrum=SPECTRUM, **o),
    "error_bounds": lambda **o: solvers.error_bounds(A, u, v, spectrum=SPECTRUM, **o),
    "backward_error": lambda **o: solvers.backward_error(TALL, b, u, **o),
    "tls": lambda **o: solvers.total_least_squares(TALL, b, method="golub_kahan", rng=0, **o),
    "path": lambda **o: qe.TikhonovPath(A, u).residual_norm(0.1, **o),
    "tikhonov": lambda **o: qe.tikhonov(A, u, 0.1, **o),
    "centrality": lambda **o: networks.subgraph_centrality(G, **o),
    "estrada": lambda **o: networks.estrada_index(G, **o),
    "perron": lambda **o: networks.perron(G, **o),
}


@pytest.mark.parametrize("name", ITERATIONS)
def test_the_status_says_why_a_run_ended(name):
    call = ITERATIONS[name]
    assert np.all(call(rtol=1e-6).status == "converged")
    with pytest.warns(qe.ConvergenceWarning, match="maxiter=2 was reached"):
        assert np.all(call(rtol=1e-9, maxiter=2).status == "maxiter")
    assert np.all(call(rtol=0, maxiter=2).status == "maxiter")  # Fixed steps never warn.
    if name not in ("tls", "tikhonov"):  # These count an x that is exact to rounding as converged.
        with pytest.warns(qe.ConvergenceWarning, match="rounding errors allow no better"):
            result = call(rtol=1e-30)
        assert np.all(result.status == "rounding") and not np.any(result.converged)


@pytest.mark.parametrize("name", ["quadform", "gram", "bilinear", "arnoldi", "cg"])
def test_a_callback_sees_a_running_result_and_stops_it(name):
    def callback(result):
        assert result.status == "running"
        raise StopIteration

    assert ITERATIONS[name](callback=callback).status == "stopped"


def test_the_other_statuses():
    with pytest.warns(qe.ConvergenceWarning):
        assert qe.trace(A, probes=2, rng=0).status == "max_probes"
        assert qe.quadform(np.diag([1e-30, 1]), [1, 1], M=None).status == "singular"
        assert qe.TikhonovPath(np.eye(3), [1, 2, 3]).choose("lcurve").status == "edge"
    assert networks.top_nodes(G, 1).status == "rounding"  # The four central nodes tie.
    for process in (krylov.lanczos, krylov.block_lanczos, krylov.arnoldi, krylov.golub_kahan):
        assert process(A, u, 3).status == "maxiter"
        assert process(np.eye(3), [1, 0, 0], 3).status == "exhausted"


def test_interval_is_the_pair_of_ends():
    r = qe.quadform(A, u, spectrum=SPECTRUM)
    assert r.interval == (r.lower, r.upper)
    c = networks.subgraph_centrality(G)
    lower, upper = pickle.loads(pickle.dumps(c.interval))
    assert np.array_equal(lower, c.lower) and np.array_equal(upper, c.upper)
    assert c.interval(7) == (c.lower[7], c.upper[7])


@pytest.mark.parametrize("name", ["quadform", "gram", "bilinear", "arnoldi", "cg", "shifted cg"])
def test_a_progress_bar_counts_the_steps_and_changes_nothing(name, capsys):
    shown, plain = ITERATIONS[name](progress=True), ITERATIONS[name]()
    steps = int(re.findall(r"(\d+)step \[", capsys.readouterr().err)[-1])
    assert steps >= np.max(plain.iterations) > 0
    assert pickle.dumps(shown) == pickle.dumps(plain)


def test_the_search_shows_its_progress(capsys):
    assert qe.spectrum_bounds(A, rng=0, progress=True) == qe.spectrum_bounds(A, rng=0)
    assert re.search(r"[1-9]\d*step", capsys.readouterr().err)


def test_the_search_with_a_shift():
    line = qe.gallery.poisson(400, 1) - 3 * sp.eye_array(400)
    least = 2 - 2 * np.cos(np.pi / 401)
    operator = LinearOperator(line.shape, line.__matmul__, dtype=float)
    assert least / 2 <= qe.spectrum_bounds(operator, shift=3, rng=0)[0] + 3 <= least
    assert least / 4 <= qe.spectrum_bounds(line, M="jacobi", shift=3, rng=0)[0] <= least / 2


@pytest.mark.parametrize("storage", [sp.csr_array, sp.linalg.aslinearoperator])
@pytest.mark.parametrize("norm", ["energy", "euclidean"])
@pytest.mark.parametrize("spectrum", [None, SPECTRUM])
def test_the_error_of_a_shifted_system(storage, norm, spectrum):
    exact = refined_solve(A, u, -0.05)
    x = exact.astype(float) + 1e-4 * v
    error = x - exact
    truth = np.sqrt(error @ (A @ error - 0.05 * error if norm == "energy" else error))
    e = solvers.error_bounds(storage(A), u, x, shift=-0.05, norm=norm, spectrum=spectrum)
    assert e.lower <= truth <= e.upper and e.value == pytest.approx(truth, rel=0.02)


@pytest.mark.parametrize("method", ["hutchinson", "hutch++", "unit"])
@pytest.mark.parametrize("phase", [1, 1j])
def test_a_trace_with_reorthogonalization_takes_fewer_steps(method, phase):
    values = np.logspace(-5, 0, 40)
    Q = np.linalg.qr(np.random.default_rng(0).standard_normal((40, 40)) + phase * np.eye(40))[0]
    options = {"method": method, "rtol": 0.2, "spectrum": (9e-6, 1.1), "rng": 0}
    K = sp.linalg.aslinearoperator((Q * values) @ Q.conj().T)
    plain, t = qe.trace(K, **options), qe.trace(K, reorthogonalize=True, **options)
    assert t.converged and t.lower <= (1 / values).sum() <= t.upper
    assert t.iterations <= 40 < plain.iterations


class Counting:
    """A, by products that are counted."""

    shape, dtype, count = A.shape, A.dtype, 0

    def matvec(self, x):
        self.count += 1
        return A @ x

    rmatvec = matvec


def estimated(source):
    source.heuristic(2)
    return source


COUNTED = {
    "golub_kahan": lambda B: krylov.golub_kahan(B, u, 3),
    "backward_error": lambda B: solvers.backward_error(B, u, v),
    "tls": lambda B: solvers.total_least_squares(B, A @ v, rng=0),
    "tikhonov": lambda B: qe.tikhonov(B, u, 1.0),
    "logabsdet": lambda B: qe.traces.logabsdet(B, rng=0),
    "Moments.gram": lambda B: estimated(moments.Moments.gram(B, u, 1.0)),
}


@pytest.mark.parametrize("name", COUNTED)
def test_matvecs_counts_this_calls_products_with_what_was_passed(name):
    B = Counting()
    assert COUNTED[name](B).matvecs == B.count
    operator, B.count = qe.Operator(B), 0
    assert COUNTED[name](operator).matvecs == B.count


def test_a_product_with_a_gram_operator_counts_once():
    assert estimated(moments.Moments(qe.gram(A), u, shift=1.0)).matvecs == 2
    assert qe.quadform(qe.gram(A), u, shift=1.0, rtol=0, maxiter=2).matvecs == 2


def test_options_are_shown_by_name():
    wanted = set(inspect.signature(qe.trace).parameters) - {"A", "f"}
    for function in (qe.logdet, qe.traces.logabsdet, qe.traces.eigenvalue_sum):
        assert wanted <= set(inspect.signature(function).parameters)
