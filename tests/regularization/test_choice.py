"""The default rule on ordinary data, the evidence, and what a search claims."""

import numpy as np
import pytest
import scipy.sparse as sp
from sklearn.datasets import make_regression

import quadest as qe
from quadest import gallery
from quadest.regularization import Difference

METHODS = ["auto", "golub_kahan"]


def relative_error(x, truth):
    return np.linalg.norm(x - truth) / np.linalg.norm(truth)


def season(n=500):
    t = np.arange(n)
    truth = 3 * np.sin(2 * np.pi * t / n) + np.sin(2 * np.pi * t / 12)
    return truth, truth + 0.1 * np.random.default_rng(0).standard_normal(n)


@pytest.mark.parametrize("method", METHODS)
def test_an_ordinary_regression(method):
    X, y = make_regression(2300, 200, n_informative=200, noise=300, random_state=0)
    x = qe.tikhonov(X[:300], y[:300], method=method, rng=0).x
    assert 1 - np.mean((X[300:] @ x - y[300:]) ** 2) / y[300:].var() > 0.74


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("rule", "order"), [("auto", 2), ("gcv", 2), ("auto", 3)])
def test_a_trend_with_a_season(method, rule, order):
    truth, y = season()
    s = qe.tikhonov(sp.eye(500), y, rule, L=Difference(500, order=order), method=method, rng=0)
    assert relative_error(s.x, truth) < 0.035
    assert s.choice.proven_range[0] < s.mu < 1e6 < s.choice.proven_range[1]


def test_a_search_that_is_cut_short_says_that_there_is_more():
    path = qe.TikhonovPath(sp.eye(500), season()[1], L=Difference(500, order=2), rng=0)
    with pytest.warns(qe.ConvergenceWarning, match="white noise"):
        early = path.choose("gcv", maxiter=14)
    assert not early.converged and 1 < early.proven_range[0] < early.mu
    path.residual_norm(1e-3)
    assert path.choose("gcv", maxiter=600).mu < 10
    with pytest.warns(qe.ConvergenceWarning):
        assert path.choose("gcv", maxiter=14).mu == pytest.approx(early.mu, rel=1e-6)


@pytest.mark.parametrize("method", METHODS)
def test_denoising_improves_a_picture(method):
    x = gallery.blur(gallery.tomography(40).x.reshape(40, 40), sigma=0.7).b
    b = x + 0.05 * np.random.default_rng(0).standard_normal(1600)
    s = qe.tikhonov(sp.eye(1600), b, L=Difference((40, 40)), method=method, rng=0)
    assert relative_error(s.x, x) < 0.95 * relative_error(b, x)


@pytest.mark.parametrize("method", ["svd", *METHODS])
@pytest.mark.parametrize("offset", [0.0, 50.0])
def test_centred_square_data(method, offset):
    rng = np.random.default_rng(0)
    Z = rng.standard_normal((1200, 100))
    z = Z @ rng.standard_normal(100) + rng.standard_normal(1200)
    X, y = Z[:100] - Z[:100].mean(axis=0), z[:100] - z[:100].mean()
    s = qe.tikhonov(X, y + offset, "evidence", method=method, probes=100)
    assert s.mu == pytest.approx(
        qe.tikhonov(Z[:100], z[:100], "evidence", intercept=True, method="svd").mu, rel=0.05
    )
    x = qe.tikhonov(X, y + offset, method=method, rng=0).x
    assert np.std(Z[200:] @ x - z[200:]) < 5


@pytest.mark.parametrize("method", ["svd", *METHODS])
def test_gaps_given_as_rows_of_zeros(method):
    rng, truth = np.random.default_rng(0), np.sin(np.arange(200) / 10)
    y, seen = truth + 0.3 * rng.standard_normal(200), rng.random(200) < 0.4
    options = {"L": Difference(200, order=2), "method": method, "probes": 200}
    s = qe.tikhonov(sp.diags(seen * 1.0), y * seen, "gcv", **options)
    rows = qe.tikhonov(
        sp.eye(200, format="csr")[seen], y[seen], "gcv", **options | {"method": "svd"}
    )
    assert s.mu == pytest.approx(rows.mu, rel=0.05) and relative_error(s.x, truth) < 0.25


def dense_rule(A, b, L, rule):
    """The rule's mu from influence matrices that are formed in full."""
    m, nullity = len(A), A.shape[1] - np.linalg.matrix_rank(L)

    def parts(log_mu):
        H = A @ np.linalg.solve(A.T @ A + np.exp(log_mu) * L.T @ L, A.T)
        r, free = b - H @ b, m - np.trace(H)
        log_det = np.log(np.linalg.eigvalsh(np.eye(m) - H)[nullity:]).sum()
        evidence = (m - nullity) * np.log(b @ r) - log_det
        return np.log(r @ r / free**2), free, np.log(0.1 + 0.9 * np.sum(H * H) / m), evidence

    grid = np.linspace(-6, 9, 301)
    log_gcv, free, robust, evidence = np.transpose([parts(s) for s in grid])
    accepted = log_gcv <= (log_gcv + 8 / free).min()
    values = {"gcv": log_gcv, "evidence": evidence, "robust_gcv": log_gcv + robust}
    return np.exp(grid[values.get(rule, np.where(accepted, log_gcv + robust, np.inf)).argmin()])


@pytest.mark.parametrize("rule", ["auto", "gcv", "robust_gcv", "evidence"])
def test_every_route_follows_the_definition(rule):
    rng, L = np.random.default_rng(1), Difference(60)
    A = np.triu(np.tril(rng.standard_normal((90, 60)), 1), -30)
    b = A @ np.cumsum(rng.standard_normal(60)) + 4 * rng.standard_normal(90)
    expected = dense_rule(A, b, L.tocsr().toarray(), rule)
    mixed = rng.permutation(60)  # In this order no band is left.
    routes = [(A, L, m) for m in ("auto", "svd", "golub_kahan", "stacked")]
    routes += [
        (sp.csr_array(A), L, "factor"),
        (sp.csr_array(A[:, mixed]), L.tocsr()[:, mixed], "factor"),
    ]
    for matrix, penalty, method in routes:
        s = qe.tikhonov(matrix, b, rule, L=penalty, method=method, probes=90)
        assert s.mu == pytest.approx(expected, rel=0.08) and s.choice.rule == rule, method


def test_the_options_of_robust_gcv_still_ask_for_it():
    A, clean, _ = gallery.shaw(64)
    b = gallery.add_noise(clean, 0.01, rng=0)[0]
    assert qe.tikhonov(A, b, gamma=0.5).mu == qe.tikhonov(A, b, "robust_gcv", gamma=0.5).mu
    assert qe.TikhonovPath(A, b, rng=0).choose(weight=0.9).rule == "robust_gcv"


def test_a_fresh_path_is_extended_for_its_ribbon():
    A, clean, _ = gallery.deriv2(100)
    b = gallery.add_noise(clean, 1e-3, rng=0)[0]
    path = qe.TikhonovPath(A, b)
    qe.plot.l_ribbon(path).figure.clear()
    corner = qe.TikhonovPath(A, b, method="svd").choose("lcurve")
    assert path.solution_norm(
        corner, rtol=0, maxiter=path.iterations
    ).error < 1e-2 * np.linalg.norm(path.solve(corner).x)
