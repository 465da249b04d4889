"""Inputs that invite a wrong interval, a wrong "converged" or a false error."""

import math
from pathlib import Path

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator
from scipy.special import expit

import quadest as qe
from quadest.functions import exp, fermi, power
from sweep.exact import mp, norm, product, rational, solve

pytestmark = pytest.mark.filterwarnings("ignore::quadest.ConvergenceWarning")


def exact(array):
    return mp.matrix(np.asarray(array).tolist())


def assert_honest(result, truth, rtol=1e-5):
    """The interval holds, and "converged" is true only of an accurate value."""
    assert result.lower <= truth <= result.upper
    assert not result.converged or abs(result.value - truth) <= rtol * abs(truth)


@pytest.mark.parametrize("c", [1e5, 1e8])
def test_a_dense_ill_conditioned_preconditioner(c):
    A, M = np.diag(np.arange(1.0, 9)), np.eye(8) + c * np.ones((8, 8))
    r = qe.quadform(A, np.ones(8), M=M, spectrum=(0.5, 100 * c))
    assert_honest(r, 761 / 280)
    assert r.converged and r.certified


@pytest.mark.parametrize("p", [1100, -1100])
def test_a_high_power_of_one(p):
    r = qe.quadform([[1.0]], [1.0], power(p))
    assert r.converged and r.lower <= 1 <= r.upper


@pytest.mark.parametrize("p", [1050, 2000])
def test_the_return_probability_of_a_long_walk(p):
    W = np.eye(50) / 2 + (np.eye(50, k=1) + np.eye(50, k=-1)) / 4
    W[0, 0] = W[-1, -1] = 0.75
    r = qe.quadform(W, np.eye(50)[0], power(p))
    assert r.converged
    assert r.lower - 1e-14 <= np.linalg.matrix_power(W, p)[0, 0] <= r.upper + 1e-14


@pytest.mark.parametrize(
    ("diagonal", "u", "f", "truth"),
    [
        ([1, 120], [1, 1e-17], qe.Function(np.cosh, signs=(1, None)), 1e-34 * np.cosh(120)),
        ([1, 100], [1, 1e-15], power(20), 1 + 1e10),
        ([0, 1000], [1, 1e-170], "exp", float(mp.mpf(1e-170) ** 2 * mp.exp(1000))),
    ],
)
def test_a_tiny_component_where_f_is_huge(diagonal, u, f, truth):
    A = np.diag(np.array(diagonal, float))
    for options in ({}, {"reorthogonalize": True}, {"rtol": 0, "maxiter": 1}):
        assert_honest(qe.quadform(A, u, f, **options), truth)
    assert_honest(qe.quadform(aslinearoperator(A), u, f, spectrum=diagonal), truth)
    assert_honest(qe.bilinear(sp.csr_array(A), u, u, f), truth)


@pytest.mark.parametrize("least", [1e-13, -1e-12])
def test_an_eigenvalue_that_hides_behind_a_breakdown(least):
    d = np.repeat([1.0, 2e-12], 500_000)
    d[-1] = least
    assert qe.spectrum_bounds(aslinearoperator(sp.diags_array(d)), rng=0)[0] <= least


def test_the_spectrum_under_a_nearly_exact_preconditioner():
    A = la.hilbert(8)
    M = la.inv(A + 1e-10 * np.eye(8))
    M = (M + M.T) / 2
    values = sorted(float(z.real) for z in mp.eig(exact(M) * exact(A))[0])
    for seed in range(20):
        a, b = qe.spectrum_bounds(A, M=M, rng=seed)
        assert a <= values[0] and values[-1] <= b


@pytest.mark.parametrize("n", [2, 10, 18])
def test_modified_moments_when_two_unit_vectors_are_left_over(n):
    A = qe.gallery.poisson(n, dim=1)
    r = qe.traces.modified_moments(A, order=2, spectrum=(1e-3, 4))
    assert r.lower <= n * (n + 2) / 6 <= r.upper < np.inf


@pytest.mark.parametrize("diagonal", [[1.0, 10, 100], [1, 1e3, 1e6]])
def test_modified_moments_of_few_eigenvalues(diagonal):
    r = qe.traces.modified_moments(np.diag(diagonal), order=8, spectrum=(1, diagonal[-1]))
    assert r.lower <= sum(1 / mp.mpf(t) for t in diagonal) <= r.upper < np.inf


@pytest.mark.parametrize("offset", [None, 1e8])
def test_a_residual_after_cancellation(offset):
    """By a good prior, or by a large part of x in the null space of L."""
    rng = np.random.default_rng(0)
    A, x, noise = rng.standard_normal((20, 8)), rng.standard_normal(8), rng.standard_normal(20)
    if offset is None:
        b, L, x0 = A @ x + 1e-8 * noise, None, x
    else:
        b, L, x0 = A @ (x + offset) + 0.1 * noise, np.diff(np.eye(8), axis=0), np.zeros(8)
    B, P = exact(A), exact(np.eye(8) if L is None else L)
    r = exact(b) - B * exact(x0)
    truth = mp.norm(r - B * mp.lu_solve(B.T * B + P.T * P, B.T * r))
    bounds = qe.TikhonovPath(A, b, L=L, x0=x0).residual_norm(1.0, rtol=1e-10)
    assert bounds.lower <= truth <= bounds.upper <= 1.001 * truth


def poisson_eigenvalues(m):
    line = 2 - 2 * np.cos(np.arange(1, m + 1) * np.pi / (m + 1))
    return np.add.outer(line, line).ravel()


@pytest.mark.parametrize(
    ("f", "values"),
    [
        (fermi(0.03, 0.002), lambda t: expit((0.03 - t) / 0.002)),
        (lambda t: np.exp(-(((t - 3) / 0.03) ** 2)), lambda t: np.exp(-(((t - 3) / 0.03) ** 2))),
    ],
)
def test_a_function_that_no_ritz_value_has_reached(f, values):
    t = qe.trace(qe.gallery.poisson(40), f, atol=0.5, rng=0)
    assert t.converged and abs(t.value - values(poisson_eigenvalues(40)).sum()) <= 0.5


def test_the_coverage_of_an_eigenvalue_count():
    A, truth = qe.gallery.poisson(20), expit((0.1 - poisson_eigenvalues(20)) / 0.01).sum()
    runs = [qe.trace(A, fermi(0.1, 0.01), rtol=0.1, rng=seed) for seed in range(20)]
    assert sum(t.lower <= truth <= t.upper for t in runs) >= 18


def test_the_perron_root_of_a_nonnormal_matrix():
    p = qe.networks.perron(np.eye(300, k=1) + 0.1 * np.eye(300, k=-1))
    assert p.converged and p.root == pytest.approx(2 * 0.1**0.5 * np.cos(np.pi / 301))


def test_valid_signs_from_the_third_derivative_on():
    cube = qe.Function(lambda t: t**3, signs=(0, 1), from_order=3)
    r = qe.quadform(np.diag(np.arange(1.0, 11)), np.ones(10), cube)
    assert r.converged and r.lower <= 3025 <= r.upper


def test_shifted_cg_past_its_attainable_accuracy():
    data = np.load(Path(__file__).with_name("shifted_cg.npz"))
    A, b, (a, top) = data["A"], data["b"], data["spectrum"]
    s = qe.solvers.cg(sp.csr_array(A), b, shift=[0, 10 * top], spectrum=(a, top), rtol=1e-16)
    assert np.isfinite(s.error.upper).all()


def test_every_call_with_an_ill_conditioned_preconditioner():
    A, u, v = np.diag(np.arange(1.0, 9)), np.ones(8), np.arange(8.0)
    options = {"M": np.eye(8) + 1e9, "spectrum": (0.5, 1e11)}
    results = [
        (qe.bilinear(A, u, v, **options), 8 - 761 / 280),
        (qe.diagonal(A, indices=2, **options), 1 / 3),
        (qe.trace(A, **options), 761 / 280),
        (qe.solvers.error_bounds(A, u, 0 * u, **options), (761 / 280) ** 0.5),
    ]
    for r, truth in results:
        assert r.certified and r.converged and r.lower <= truth <= r.upper


@pytest.mark.parametrize("storage", [np.array, sp.csr_array])
def test_a_weak_link_to_a_large_eigenvalue(storage):
    A = np.array([[1, 1e-15, 0], [1e-15, 100, 0], [0, 0, -1]])
    r = qe.diagonal(storage(A), power(20))
    assert r.lower[0] <= (exact(A) ** 20)[0, 0] <= r.upper[0] < np.inf


@pytest.mark.parametrize("storage", [np.array, aslinearoperator])
def test_a_breakdown_certifies_nothing_beside_a_tiny_eigenvalue(storage):
    assert qe.quadform(storage(np.diag([1, 1e-40])), [1, 1e-17]).upper >= 1 + 1e6


def test_an_exact_eigenvector_does_not_pay_for_the_rest_of_the_spectrum():
    r = qe.quadform(np.diag([0.0, 1000]), [1, 0], "exp")
    assert r.converged and r.lower <= 1 <= r.upper


@pytest.mark.parametrize("storage", [sp.csr_array, aslinearoperator])
def test_a_breakdown_has_two_sides_if_a_short_search_finds_the_ends(storage):
    A, u = np.eye(30) + 1, np.arange(30.0)
    inverse = np.eye(30) - 1 / 31
    for r, truth in [
        (qe.quadform(storage(A), u), u @ inverse @ u),
        (qe.bilinear(storage(A), u, u[::-1]), u @ inverse @ u[::-1]),
        (qe.diagonal(storage(A)), inverse.diagonal()),
    ]:
        assert np.all(r.certified & (r.lower <= truth) & (truth <= r.upper)) and r.spectrum[0] > 0.5


def test_a_form_in_range_whose_function_is_not():
    for rate, size in ((-900, 1e200), (900, 1e-200)):
        r = qe.quadform(np.diag([1.0, 1.001]), [size, size], qe.functions.exp(rate))
        truth = mp.mpf(size) ** 2 * (mp.exp(rate) + mp.exp(rate * mp.mpf(1.001)))
        assert r.converged and r.lower <= truth <= r.upper


@pytest.mark.parametrize("method", ["polarization", "block", "augmented"])
def test_a_step_that_no_estimator_has_reached(method):
    A, u = qe.gallery.poisson(20), np.ones(400)
    u[1::2] = 0
    values, vectors = np.linalg.eigh(A.toarray())
    v = np.random.default_rng(0).standard_normal(400)
    truth = (u @ vectors * expit((0.05 - values) / 0.001)) @ (v @ vectors)
    r = qe.bilinear(A, u, v, fermi(0.05, 0.001), method=method, atol=1e-2)
    assert r.converged and abs(r.value - truth) <= 1e-2 < abs(truth)


def test_f_may_refuse_points_outside_the_spectrum():
    A, u = qe.gallery.poisson(10), np.ones(100)
    r = qe.quadform(aslinearoperator(A), u, math.log)
    assert r.converged and r.value == pytest.approx(u @ la.logm(A.toarray()) @ u, rel=1e-6)


@pytest.mark.parametrize("method", ["golub_kahan", "svd"])
@pytest.mark.parametrize("grid", [(66,), (6, 7)])
def test_a_large_null_component_under_a_factored_penalty(grid, method):
    """Beyond 64 rows, a sparse L is factored and its null space found by iteration."""
    rng, L = np.random.default_rng(0), qe.regularization.Difference(grid, order=1 + (grid == (66,)))
    n, L = L.shape[1], L.tocsr()
    A = np.eye(n + 2, n) + np.eye(n + 2, n, -2)
    b = A @ (1e7 + rng.standard_normal(n))
    P = L.toarray()
    x = solve(product(A.T, A) + product(P.T, P), product(A.T, b))
    path = qe.TikhonovPath(A, b, L=L, method=method)
    for call, truth in [
        (path.residual_norm, norm(rational(b) - product(A, x))),
        (path.solution_norm, norm(product(P, x))),
    ]:
        r = call(1.0, rtol=1e-10)
        assert r.lower <= truth <= r.upper <= 1.0001 * truth


METHODS = ["polarization", "block", "augmented", "two_sided", "arnoldi", "anti_arnoldi"]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "f",
    [
        exp(-300.0),
        power(-12),
        lambda t: (1 - np.tanh((t - 0.17) / 0.008)) / 2,
        lambda t: t + np.exp(-(((t - 3) / 0.1) ** 2)),
    ],
)
def test_early_rules_that_agree_within_atol_but_miss_the_form(f, method):
    A, (u, v) = qe.gallery.poisson(10), np.random.default_rng(0).standard_normal((2, 100))
    values, Q = la.eigh(A.toarray())
    truth = (u @ Q * f(values)) @ (v @ Q)
    r = qe.bilinear(aslinearoperator(A), u, v, f, method=method, atol=1e-4 * abs(truth))
    assert r.value == pytest.approx(truth, rel=1e-3)


@pytest.mark.parametrize("method", METHODS)
def test_no_method_takes_a_tiny_component_for_the_end(method):
    u = np.array([1, 1e-15])
    assert_honest(qe.bilinear(np.diag([1.0, 100]), u, u, power(20), method=method), 1 + 1e10)


@pytest.mark.parametrize("method", METHODS)
def test_a_true_end_of_the_krylov_space_under_a_loose_norm(method):
    star, units = np.zeros((101, 101)), np.eye(101)
    star[0, 1:] = star[1:, 0] = 1
    r = qe.bilinear(star, units[0], units[1], "exp", method=method)
    assert r.converged and r.value == pytest.approx(math.sinh(10) / 10)
    assert qe.blockform(star, units[:, :2], "exp").converged.all()


def test_moments_of_a_null_vector():
    B = np.random.default_rng(0).standard_normal((40, 21))
    x = la.null_space(B.T)[:, 0]
    c = qe.moments.Moments.gram(aslinearoperator(B), x, 1e-3)
    estimate = c.heuristic(3)
    assert abs(estimate - 1e9) <= c.error_bounds(3, estimate).best < 1e3


def test_a_diagonal_preconditioner_does_not_hide_the_norm_of_an_operator():
    for seed in range(20):
        large = np.random.default_rng(seed).uniform(1e6, 2e6)
        A = np.array([[large + 0.1, -large], [-large, large + 0.1]])
        r = qe.quadform(aslinearoperator(A), [1, 1], M=np.eye(2) / 3, spectrum=(0.01, None))
        assert r.lower <= 2 / (mp.mpf(A[0, 0]) + A[0, 1]) <= r.upper < 21
