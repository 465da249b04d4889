"""Weights, intercepts, many right sides, operators' shapes, and the routes that large jobs take."""

import tracemalloc

import mpmath
import numpy as np
import pylops
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.linalg import LinearOperator, aslinearoperator, spsolve
from sklearn.datasets import load_diabetes
from sklearn.linear_model import Ridge, RidgeCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

import quadest as qe
from quadest import gallery
from quadest.regularization import Difference
from quadest.sklearn import RidgeGCV

RNG = np.random.default_rng(0)
X = RNG.standard_normal((80, 30)) * (RNG.random((80, 30)) < 0.5) + np.eye(80, 30)
Y = 7 + X @ RNG.standard_normal((30, 3)) + [0.5, 2, 4] * RNG.standard_normal((80, 3))
W = RNG.random(80) * (RNG.random(80) < 0.9)


@pytest.mark.parametrize("storage", [np.array, sp.csr_array, aslinearoperator])
@pytest.mark.parametrize("method", ["auto", "golub_kahan", "svd", "stacked"])
def test_weights_and_an_intercept_agree_with_ridge(storage, method):
    options = {"weights": W, "intercept": True, "method": method, "rtol": 1e-9}
    s = qe.tikhonov(storage(X), np.where(W[:, None] > 0, Y, np.nan), probes=80, **options)
    model = Ridge(s.mu).fit(X, Y, W)
    np.testing.assert_allclose(s.x, model.coef_.T, atol=1e-7)
    np.testing.assert_allclose(s.intercept, model.intercept_, atol=1e-7)
    np.testing.assert_allclose(s.residual_norm**2, W @ (Y - model.predict(X)) ** 2)
    kept = W > 0
    alone = [qe.tikhonov(X[kept], y[kept], weights=W[kept], intercept=True).mu for y in Y.T]
    np.testing.assert_allclose(s.mu, alone, rtol=0.06)
    assert s.converged.all() and len(s.choice) == 3 and "3/3" in repr(s)


@pytest.mark.parametrize("method", ["auto", "golub_kahan", "stacked"])
def test_a_shared_mu_minimises_the_summed_criterion(method):
    s = qe.tikhonov(X, Y - 7, "gcv", shared_mu=True, method=method, probes=80)
    grid = np.geomspace(0.1, 100, 200)
    total = sum(qe.TikhonovPath(X, y, method="svd").gcv(grid).value for y in (Y - 7).T)
    assert s.mu == pytest.approx(grid[total.argmin()], rel=0.05) == s.choice.mu
    np.testing.assert_allclose(
        s.x, Ridge(s.mu, fit_intercept=False).fit(X, Y - 7).coef_.T, atol=1e-5
    )


def test_right_sides_share_the_probes():
    A, clean, _ = gallery.tomography(16)
    B = np.column_stack([gallery.add_noise(clean, 0.02, rng=seed)[0] for seed in range(4)])
    options = {"method": "golub_kahan", "rng": 0}
    together, alone = qe.tikhonov(A, B, **options), [qe.tikhonov(A, b, **options) for b in B.T]
    np.testing.assert_allclose(together.mu, [s.mu for s in alone], rtol=1e-3)
    assert together.matvecs < 0.6 * sum(s.matvecs for s in alone)


@pytest.mark.parametrize("method", ["auto", "stacked", "factor"])
def test_the_discrepancy_of_each_column(method):
    noise = np.array([5.0, 18.0, 34.0])
    s = qe.tikhonov(sp.csr_array(X), Y - 7, "discrepancy", noise_norm=noise, method=method)
    np.testing.assert_allclose(np.linalg.norm(X @ s.x - Y + 7, axis=0), noise, rtol=2e-3)


def test_columns_and_arrays_of_mu():
    y, mu = Y[:, 0], [0.1, 10.0, 1.0]
    each = np.column_stack([qe.tikhonov(X, y, one).x for one in mu])
    for s in (qe.tikhonov(X, y, mu), qe.TikhonovPath(X, y).solve(np.array(mu))):
        np.testing.assert_allclose(s.x, each, atol=1e-5)
        assert s.mu.tolist() == mu
    assert (
        qe.tikhonov(X, Y[:, :1]).x.shape == qe.TikhonovPath(X, Y[:, :1]).solve(1).x.shape == (30, 1)
    )
    chosen = qe.tikhonov(X, Y)
    np.testing.assert_allclose(qe.tikhonov(X, Y, chosen.mu).x, chosen.x, atol=1e-5)


def test_a_pylops_operator_takes_and_gives_its_own_shapes():
    A = pylops.Smoothing2D((3, 3), (12, 9))
    b = A @ np.outer(np.hanning(12), np.hanning(9)) + 0.01 * RNG.standard_normal((12, 9))
    s = qe.tikhonov(A, b, weights=np.ones((12, 9)), x0=np.zeros((12, 9)))
    assert s.x.shape == (12, 9)
    np.testing.assert_allclose(s.x.ravel(), qe.tikhonov(A, b.ravel()).x, atol=1e-9)


def test_an_intercept_leaves_a_sparse_matrix_sparse():
    A = sp.random_array((1500, 20_000), density=1e-3, random_state=0, format="csr")
    b = 3 + A @ RNG.standard_normal(20_000)
    tracemalloc.start()
    s = qe.tikhonov(A, b, 1.0, intercept=True, memory=0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    residual = b - A @ s.x - s.intercept
    assert abs(residual.mean()) < 1e-9 and peak < 1e7
    np.testing.assert_allclose(A.T @ residual, s.x, atol=1e-4)


def test_a_matrix_free_penalty_of_any_size():
    side, L = 190, Difference((190, 190))
    b, D = np.cos(np.arange(side**2) / 900) + 0.2 * RNG.standard_normal(side**2), L.tocsr()
    s = qe.tikhonov(sp.eye(side**2), b, 2.0, L=aslinearoperator(D))
    exact = qe.tikhonov(sp.eye(side**2), b, 2.0, L=L, rtol=1e-12)
    assert (s.method, s.certified, exact.certified) == ("stacked", False, True)
    assert np.linalg.norm(D @ (s.x - exact.x)) <= 1e-6 * s.solution_norm
    np.testing.assert_allclose(exact.x + 2 * (D.T @ (D @ exact.x)), b, atol=1e-10)


def test_a_smoother_whose_normal_equations_are_useless():
    n, mu = 40, 1e18
    L, y = Difference(n, order=3), RNG.standard_normal(n)
    D = mpmath.matrix(L.tocsr().toarray().tolist())
    with mpmath.workdps(60):
        exact = mpmath.lu_solve(mpmath.eye(n) + mu * D.T * D, mpmath.matrix(y.tolist()))
    s = qe.tikhonov(sp.eye(n), y, mu, L=L, method="factor")
    np.testing.assert_allclose(s.x, np.array(exact.tolist(), float)[:, 0], atol=1e-9)


@given(st.integers(0, 2**32), st.integers(1, 3), st.integers(-8, 8), st.booleans())
def test_the_banded_route_agrees_with_a_sparse_solve(seed, order, exponent, is_complex):
    rng, L, mu = np.random.default_rng(seed), Difference(150, order=order), 3.0**exponent
    places = rng.integers(149, size=300)
    A = sp.csr_array(
        (rng.random(600), np.add.outer(places, [0, 1]).ravel(), np.arange(0, 601, 2)), (300, 150)
    )
    b, D = rng.standard_normal(300) * (1 + 2j * is_complex if is_complex else 1), L.tocsr()
    s = qe.tikhonov(A, b, mu, L=L)
    assert s.method == "factor"
    np.testing.assert_allclose(
        s.x, spsolve(sp.csc_array(A.T @ A + mu * D.T @ D), A.T @ b), atol=1e-6
    )


def test_a_large_hole_in_a_picture_is_filled_by_a_factor():
    seen = np.ones((70, 70), bool)
    seen[5:65, 5:65] = False
    A, L = sp.eye(4900, format="csr")[seen.ravel()], Difference((70, 70), order=2)
    b, D = np.sin(np.arange(4900) / 500)[seen.ravel()], L.tocsr()
    s = qe.tikhonov(A, b, 1e-4, L=L)
    assert s.method == "factor"
    np.testing.assert_allclose(
        s.x, spsolve(sp.csc_array(A.T @ A + 1e-4 * D.T @ D), A.T @ b), atol=1e-6
    )


def test_an_approximate_adjoint():
    A, clean, x = gallery.tomography(12)
    back = A.T.toarray() * (1 + 0.01 * RNG.standard_normal(A.shape[::-1]))
    operator, b = LinearOperator(A.shape, A.dot, back.dot), gallery.add_noise(clean, 0.02, rng=0)[0]
    with pytest.raises(ValueError, match="check_adjoint=False"):
        qe.tikhonov(operator, b)
    exact = qe.tikhonov(A, b)
    for method in ("auto", "golub_kahan"):
        s = qe.tikhonov(operator, b, check_adjoint=False, method=method, rng=0)
        assert not s.certified and s.choice.proven_range is None
        assert np.linalg.norm(s.x - x) < 1.1 * np.linalg.norm(exact.x - x)
    r = qe.TikhonovPath(operator, b, check_adjoint=False).residual_norm(exact.mu, rtol=1e-3)
    assert not r.certified and r.value == pytest.approx(exact.residual_norm, rel=0.05)
    with pytest.warns(qe.ConvergenceWarning, match="scaled"):
        qe.TikhonovPath(LinearOperator(A.shape, A.dot, (2 * back).dot), b, check_adjoint=False)


def test_the_progress_bar_shows_mu_and_the_accuracy(capsys):
    qe.tikhonov(X, Y[:, 0], method="golub_kahan", progress=True, rng=0)
    shown = capsys.readouterr().err
    assert "mu=" in shown and "accuracy=" in shown


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weights": -W}, "must not be negative"),
        ({"weights": W[1:]}, r"weights must have shape \(80,\)"),
        ({"weights": 0 * W}, "all zero"),
        ({"weights": W * np.nan}, "weights must be finite"),
        ({"mu": [1, 2]}, "each of the 3 columns"),
        ({"mu": "discrepancy", "noise_norm": [1, 2]}, "noise_norm must be a scalar"),
        ({"method": "factor"}, "real and sparse"),
        ({"method": "stacked", "mu": "lcurve"}, "needs method"),
        ({"x0": np.ones((30, 2))}, "one column or 3"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        qe.tikhonov(X, Y, **options)


@parametrize_with_checks([RidgeGCV()])
def test_the_checks_of_scikit_learn(estimator, check):
    check(estimator)


def test_the_estimator_in_a_pipeline_is_as_good_as_ridge_cv():
    data, target = load_diabetes(return_X_y=True)
    scores = [
        make_pipeline(StandardScaler(), model)
        .fit(data[:200], target[:200])
        .score(data[200:], target[200:])
        for model in (RidgeGCV(), RidgeCV(np.logspace(-3, 4, 30)))
    ]
    assert scores[0] >= scores[1] - 0.02
    model = RidgeGCV(alpha_per_target=True).fit(sp.csc_array(X), Y, sample_weight=W)
    np.testing.assert_allclose(model.coef_, Ridge(model.alpha_).fit(X, Y, W).coef_, atol=1e-6)
