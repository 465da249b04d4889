"""Forms of input, degenerate problems, errors and warnings."""

import pickle
import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import quadest as qe
from quadest import gallery
from quadest.moments import EstimatedGcv

METHODS = ["golub_kahan", "svd"]
BLIND_RULES = ["robust_gcv", "gcv", "lcurve", "quasi_optimality", "error_estimate", "moment_gcv"]
A, CLEAN, X = gallery.shaw(40)
B, NOISE = gallery.add_noise(CLEAN, 1e-2, rng=0)


def read_only_strided(array):
    view = np.repeat(array, 2, axis=-1)[..., ::2]
    view.flags.writeable = False
    return view


FORMS = [np.asarray, np.asfortranarray, read_only_strided, np.ndarray.tolist]


@given(
    st.tuples(st.integers(1, 14), st.integers(1, 14), st.integers(0, 99)),
    st.sampled_from([*FORMS, sp.csr_array, sp.coo_matrix, aslinearoperator]),
    st.sampled_from(FORMS),
    st.tuples(*2 * [st.sampled_from([bool, int, np.float32, float, complex])]),
    st.tuples(*2 * [st.sampled_from([1, 1e100, 1e-100])]),
    st.sampled_from(METHODS),
    st.sampled_from([0, 1e-3, 10]),
    st.sampled_from([0, 2**20]),
)
def test_any_input_gives_the_solution(sizes, matrix, vector, dtypes, scales, method, mu, memory):
    rng = np.random.default_rng(sizes)
    M, b = (
        (
            rng.integers(-3, 4, shape)
            * (1j ** rng.integers(4, size=shape) if dtype is complex else 1)
        ).astype(dtype)
        for shape, dtype in zip((sizes[:2], sizes[0]), dtypes, strict=True)
    )
    s, t = (
        1 if dtype in (bool, int, np.float32) else x
        for dtype, x in zip(dtypes, scales, strict=True)
    )
    given_M, given_b = matrix(M * s if s != 1 else M), vector(b * t if t != 1 else b)
    path = qe.TikhonovPath(given_M, given_b, method=method, memory=memory)
    M = M.astype(complex)
    x = np.linalg.pinv(np.vstack([M, np.sqrt(mu) * np.eye(sizes[1])]), 1e-12)[:, : sizes[0]] @ b
    single = matrix is aslinearoperator and dtypes[0] is np.float32
    error = np.linalg.norm(path.solve(mu * s**2).x * s / t - x)
    assert error <= (1e-3 if single else 1e-6) * np.linalg.norm(x) + 1e-13
    if mu:
        r = path.residual_norm(mu * s**2, rtol=0, maxiter=30)
        true, slack = np.linalg.norm(M @ x - b), 1e-13 * np.linalg.norm(b)  # of the reference
        assert r.lower <= t * (true + slack) and t * (true - slack) <= r.upper
        assert r.error <= (1e-2 if single else 1e-9) * t * np.linalg.norm(b)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("p", [1, 2, 3, 4])
@pytest.mark.parametrize("shape", [(30, 12), (12, 30)])
def test_forms_for_other_solvers(method, p, shape):
    rng = np.random.default_rng(p)
    M = 1e20 * (rng.standard_normal(shape) + 1j * rng.standard_normal(shape))
    b = 1e50 * rng.standard_normal(shape[0])
    mu = 1e40 * np.array([[0.1, 1], [30, 1e4]])
    path = qe.TikhonovPath(M, b, method=method)
    U, sigma, _ = np.linalg.svd(M)
    t, weights = np.pad(sigma, (0, shape[0] - sigma.size)) ** 2, np.abs(U.conj().T @ b) ** 2
    for form, w in (path.residual_form, weights), (path.solution_form, weights * t):
        r, true = form(mu, p, rtol=1e-9), (t + mu[..., None]) ** -p @ w
        assert (r.lower <= true).all() and (true <= r.upper).all()
        assert (r.error <= 1e-9 * true).all() and r.iterations.shape == (2, 2)
    assert type(path.residual_form(1e40, p).value) is float
    assert path.solution_norm([]).value.shape == (0,)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("rule", [*BLIND_RULES, 0, 1.0])
def test_solution_is_the_prior_when_the_data_say_nothing(method, rule):
    M, x0 = np.array([[1.0, 2], [2, 1], [0, 0]]), np.array([1.0, -1])
    for matrix, b in [(M, M @ x0), (M, M @ x0 + [0, 0, 5]), (0 * M, [1, 2, 3])]:
        s = qe.tikhonov(matrix, b, rule, x0=x0, method=method)
        np.testing.assert_allclose(s.x, x0, atol=1e-14)
        assert s.converged and s.residual_norm == pytest.approx(np.linalg.norm(matrix @ x0 - b))
    assert not qe.tikhonov(M, [0, 0, 0], "discrepancy", noise_norm=0.1, method=method).x.any()


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("memory", [0, 2**29])
@pytest.mark.parametrize("shape", [(200, 120, 60), (120, 200, 100), (40, 40, 1)])
def test_rank_deficiency(method, memory, shape):
    rng = np.random.default_rng(0)
    m, n, rank = shape
    M = rng.standard_normal((m, rank)) @ rng.standard_normal((rank, n))
    for b in rng.standard_normal(m), M @ rng.standard_normal(n):
        x = np.linalg.pinv(M, 1e-10) @ b
        s = qe.tikhonov(M, b, 0, method=method, memory=memory)
        assert np.linalg.norm(s.x - x) <= 1e-11 * np.linalg.norm(x)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("shape", [(60, 25), (25, 25), (25, 60)])
def test_noise_free_data(method, shape):
    rng = np.random.default_rng(0)
    M = rng.standard_normal(shape)
    x = M.T @ rng.standard_normal(shape[0])
    s = qe.tikhonov(M, M @ x, "discrepancy", noise_norm=0, method=method)
    assert s.mu == 0 and s.x == pytest.approx(x, abs=1e-10)
    if shape[0] > shape[1]:
        with pytest.warns(qe.ConvergenceWarning, match="lower edge"):
            s = qe.tikhonov(M, M @ x, method=method, rng=0)
        assert not s.converged and s.x == pytest.approx(x, abs=1e-5)
    with pytest.warns(qe.ConvergenceWarning, match="no corner"):
        qe.tikhonov(np.diag(np.linspace(1, 2, 20)), np.ones(20), "lcurve", method=method)


@pytest.mark.parametrize("method", METHODS)
def test_noise_free_ill_posed_data(method):
    with pytest.warns(qe.ConvergenceWarning, match="lower edge"):
        assert qe.tikhonov(A, CLEAN, method=method, rng=0).x == pytest.approx(X, abs=1e-2)
    s = qe.tikhonov(A, CLEAN, "discrepancy", noise_norm=0, method=method)
    assert s.x == pytest.approx(X, abs=2e-2)


@pytest.mark.parametrize("method", METHODS)
def test_edges_warn(method):
    noise = np.random.default_rng(1).standard_normal(40)
    with pytest.warns(qe.ConvergenceWarning, match="upper edge"):
        assert np.linalg.norm(qe.tikhonov(A, noise, method=method, rng=0).x) < 1e-2
    with pytest.warns(qe.ConvergenceWarning, match="lower edge"):
        assert qe.tikhonov(A, B, mu_range=(1, 10), method=method, rng=0).mu == 1


@pytest.mark.parametrize("mu", ["robust_gcv", "lcurve", "discrepancy", 1e-6])
def test_maxiter_warns(mu):
    known = NOISE if mu == "discrepancy" else None
    with pytest.warns(qe.ConvergenceWarning, match="maxiter=3"):
        s = qe.tikhonov(A, B, mu, noise_norm=known, maxiter=3, rng=0)
    assert s.iterations <= 3 and not s.converged and np.isfinite(s.x).all()


def test_a_shallow_minimum_at_large_mu_does_not_end_the_search():
    rng = np.random.default_rng(0)
    M = rng.standard_normal((50, 50))
    b = M @ rng.standard_normal(50)
    exact = qe.tikhonov(M, b, method="svd").mu
    assert qe.tikhonov(M, b, probes=50).mu == pytest.approx(exact, rel=0.01)


def test_single_precision_operator():
    single = A.astype(np.float32)
    operator = LinearOperator(
        A.shape, lambda x: single @ np.float32(x), lambda y: np.float32(y) @ single, dtype="f4"
    )
    choice = qe.TikhonovPath(operator, B).choose("discrepancy", NOISE)
    root = qe.TikhonovPath(single, B, method="svd").choose("discrepancy", NOISE, rtol=1e-8).mu
    assert choice.interval[0] < root < choice.interval[1]
    assert choice.mu == pytest.approx(root, rel=1e-3)


def test_bounds_warn():
    with pytest.warns(qe.ConvergenceWarning, match="maxiter=3"):
        r = qe.TikhonovPath(A, B).solution_norm([1e-8, 1e3], maxiter=3)
    assert r.converged.tolist() == [False, True]
    with pytest.warns(qe.ConvergenceWarning, match="rounding"):
        qe.TikhonovPath(A, B).residual_norm(1e-3, rtol=1e-17)


def test_moment_gcv_minimises_the_estimate():
    rng = np.random.default_rng(0)
    M = rng.standard_normal((60, 20))
    b = M @ rng.standard_normal(20) + 8 * rng.standard_normal(60)
    mu, path = np.geomspace(300, 1e5, 50), qe.TikhonovPath(M, b)
    values = 60 * EstimatedGcv(M, b)(mu)
    np.testing.assert_allclose(path.criterion("moment_gcv", mu).value, values, rtol=1e-10)
    with pytest.warns(qe.ConvergenceWarning, match="upper edge"):
        choice = path.choose("moment_gcv", mu_range=(300, 1e5))
    assert choice.mu == pytest.approx(mu[values.argmin()])
    with pytest.warns(qe.ConvergenceWarning, match="lower edge"):
        assert 1e-13 < qe.tikhonov(A, B, "moment_gcv").mu / np.linalg.norm(A, 2) ** 2 < 1e-11


def test_products_are_counted_and_reused():
    calls = []
    counted = LinearOperator(
        A.shape,
        lambda x: calls.append(1) or A @ x,
        lambda y: calls.append(1) or A.T @ y,
        dtype=float,
    )
    for memory in (0, 2**29):
        calls.clear()
        path = qe.TikhonovPath(counted, B, L=np.eye(40)[1:], x0=X / 2, memory=memory, rng=0)
        assert path.solve(path.choose(), rtol=1e-12).matvecs == len(calls)
    before = len(calls)
    path.residual_norm(np.logspace(-2, 2, 50))
    assert len(calls) == before == path.matvecs


def test_later_rules_continue_an_existing_path():
    path = qe.TikhonovPath(A, B, rng=0)
    path.solve(path.choose("discrepancy", NOISE))
    assert path.choose().mu == pytest.approx(qe.TikhonovPath(A, B, rng=0).choose().mu, rel=1e-6)


def test_memory_stays_within_the_budget():
    problem = gallery.blur(128)
    b, noise_norm = gallery.add_noise(problem.b, 1e-2, rng=0)
    tracemalloc.start()
    s = qe.tikhonov(problem.A, b, "discrepancy", noise_norm=noise_norm, memory=8 * b.nbytes)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert s.iterations > 60 and peak < 25 * b.nbytes


def test_results_pickle_and_progress_shows(capsys):
    pytest.importorskip("tqdm")
    s = pickle.loads(pickle.dumps(qe.tikhonov(A, B, rng=0, progress=True)))
    assert "step" in capsys.readouterr().err
    np.testing.assert_array_equal(s.x, qe.tikhonov(A, B, rng=0).x)
    assert float(s.choice) == s.mu and "\n" not in repr(s) + repr(s.choice)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        (dict(mu="discrepancy"), ValueError, "needs noise_norm"),
        (dict(mu="gfrerer_raus", noise_norm=1e3), ValueError, "not below"),
        (dict(mu="discrepancy", noise_norm=NOISE / 3), ValueError, "least-squares residual"),
        (dict(mu="discrepancy", noise_norm=0), ValueError, "least-squares residual"),
        (dict(mu="discrepancy", noise_norm=-1), ValueError, "noise_norm must be at least 0"),
        (dict(mu=-1), ValueError, "mu must be at least 0"),
        (dict(mu=np.nan), ValueError, "mu must be finite"),
        (dict(mu=[1, "2"]), TypeError, "mu must be a real number"),
        (dict(mu="morozov"), ValueError, "mu='morozov' is unknown"),
        (dict(noise_norm=1), ValueError, "no effect on the rule 'auto'"),
        (dict(mu=1, gamma=0.5), ValueError, "gamma has no effect"),
        (dict(gamma=2), ValueError, "at most 1"),
        (dict(mu="lcurve", corner="sharp"), ValueError, "corner='sharp'"),
        (dict(mu_range=(1, 0.5)), ValueError, "mu_range"),
        (dict(x0=[1]), ValueError, "x0 must have shape"),
        (dict(probes=0), ValueError, "probes"),
        (dict(b=B[None]), ValueError, "b must have shape"),
        (dict(b=B * np.inf), ValueError, "b must be finite"),
        (dict(A=A * 1e200), ValueError, "out of range"),
        (dict(A=LinearOperator(A.shape, A.dot)), TypeError, "no rmatvec"),
        (dict(A=LinearOperator(A.shape, A.dot, np.triu(A).dot)), ValueError, "not the adjoint"),
    ],
)
def test_bad_input(method, options, error, message):
    with pytest.raises(error, match=message):
        qe.tikhonov(**dict(A=A, b=B, method=method) | options)


def test_bad_input_to_a_path():
    path = qe.TikhonovPath(A, B)
    with pytest.raises(ValueError, match="positive"):
        path.residual_norm([1, 0])
    with pytest.raises(ValueError, match="p must be"):
        path.solution_form(1.0, 5)
    with pytest.raises(TypeError, match="colour"):
        path.choose("gcv", colour=1)
    with pytest.raises(ValueError, match="undefined"):
        qe.TikhonovPath(A, 0 * B).curvature(1.0)
    with pytest.raises(OverflowError):
        qe.TikhonovPath(A * 1e-100, B).residual_form(1e-200, 2)
