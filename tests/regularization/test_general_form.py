import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

import quadest as qe
from quadest import gallery
from quadest.regularization import Difference, picard_coefficients, truncated_svd

N = 80
RNG = np.random.default_rng(0)
PENALTIES = {
    "first": Difference(N),
    "third": Difference(N, order=3),
    "plane": Difference((8, 10)),
    "plate": Difference((8, 10), order=2),
    "cube": Difference((4, 4, 5)),
    "sparse wide": Difference(N, order=2).tocsr(),
    "sparse tall": Difference((8, 10), order=2).tocsr(),
    "sparse singular": Difference((8, 10)).tocsr().T @ Difference((8, 10)).tocsr(),
    "sparse square": sp.diags_array(np.logspace(-2, 2, N)),
    "sparse with zero rows": sp.diags_array(1.0 * (np.arange(N) >= 9)),
    "sparse complex": sp.diags_array([1j, -1], offsets=[0, 1], shape=(N - 1, N)),
    "dense": Difference(N, order=2).tocsr().toarray(),
    "dense complex": RNG.standard_normal((90, N)) + 1j * RNG.standard_normal((90, N)),
    "matrix-free": aslinearoperator(Difference(N).tocsr()),
}


@pytest.mark.parametrize("name", PENALTIES)
@pytest.mark.parametrize("method", ["golub_kahan", "svd"])
@pytest.mark.parametrize(("m", "phase"), [(88, 1), (30, 1j)])
def test_against_the_stacked_least_squares_problem(name, method, m, phase):
    rng = np.random.default_rng(1)
    A = rng.standard_normal((m, N)) * np.logspace(0, -2, m)[:, None]
    b, x0 = rng.standard_normal(m) + phase * rng.standard_normal(m), rng.standard_normal(N)
    L = PENALTIES[name] @ np.eye(N)
    path = qe.TikhonovPath(A, b, L=PENALTIES[name], x0=x0, method=method, probes=m)
    for mu in (1e2, 1e-3):
        inverse = np.linalg.pinv(np.vstack([A, np.sqrt(mu) * L]))[:, :m]
        step = inverse @ (b - A @ x0)
        s = path.solve(mu, rtol=1e-10)
        np.testing.assert_allclose(s.x, x0 + step, atol=1e-7 * np.linalg.norm(step))
        residual, size = np.linalg.norm(A @ (x0 + step) - b), np.linalg.norm(L @ step)
        assert (s.residual_norm, s.solution_norm) == pytest.approx((residual, size))
        for r, true in (path.residual_norm(mu), residual), (path.solution_norm(mu), size):
            assert r.lower <= true <= r.upper <= r.lower * (1 + 2e-6)
        if method == "golub_kahan" and m > 30:
            continue  # Exact traces take m runs.
        H = A @ inverse
        gcv = residual**2 / m / (1 - H.trace().real / m) ** 2
        robust = gcv * (0.1 + 0.9 * np.linalg.norm(H) ** 2 / m)
        assert path.gcv(mu).value == pytest.approx(gcv, rel=1e-4)
        assert path.criterion("robust_gcv", mu).value == pytest.approx(robust, rel=1e-4)


@pytest.mark.parametrize("grid", [7, (4, 5), (5, 4, 6)])
@pytest.mark.parametrize("order", [1, 2, 3])
def test_difference_and_its_adjoint(grid, order):
    L = Difference(grid, order=order)
    matrix = L.tocsr().toarray()
    np.testing.assert_array_equal(L @ np.eye(L.shape[1]), matrix)
    np.testing.assert_array_equal(L.H @ np.eye(L.shape[0]), matrix.T)
    np.testing.assert_array_equal(L.rmatvec(np.ones(L.shape[0], bool)), matrix.sum(axis=0))
    assert np.linalg.matrix_rank(matrix) == L.shape[1] - order ** np.size(grid)


@pytest.mark.parametrize("L", [Difference(2000, order=2), Difference(2000, order=2).tocsr()])
def test_smoothing_with_an_ill_conditioned_penalty(L):
    t = np.linspace(0, 1, 2000)
    b, noise_norm = gallery.add_noise(np.sin(7 * t) + t, 0.1, rng=0)
    s = qe.tikhonov(sp.eye_array(2000), b, L=L, rng=0, rtol=1e-9)
    assert np.linalg.norm(s.x - np.sin(7 * t) - t) < 0.15 * noise_norm
    D = Difference(2000, order=2).tocsr()
    np.testing.assert_allclose(
        s.x, sp.linalg.spsolve(sp.eye_array(2000) + s.mu * D.T @ D, b), atol=1e-6
    )


def test_a_fitting_penalty_beats_the_identity():
    A, clean, x = gallery.deriv2(100)
    b, _ = gallery.add_noise(clean, 1e-3, rng=0)
    errors = [np.linalg.norm(qe.tikhonov(A, b, L=L, rng=0).x - x) for L in (None, Difference(100))]
    assert errors[1] < errors[0] / 4


def test_data_that_the_null_space_fits():
    A, _, x = gallery.deriv2(40)  # x is linear
    np.testing.assert_allclose(qe.tikhonov(A, A @ x, L=Difference(40, order=2)).x, x, atol=1e-12)
    s = qe.tikhonov(A[:2], A[:2] @ x, L=Difference(40, order=2))
    np.testing.assert_allclose(s.x, x, atol=1e-10)


def test_pylops():
    pylops = pytest.importorskip("pylops")
    A = pylops.signalprocessing.Convolve1D(N, h=np.hanning(9), offset=4)
    L = pylops.FirstDerivative(N, kind="forward")
    b, _ = gallery.add_noise(A @ np.sin(np.arange(N) / 9), 0.02, rng=0)
    s = qe.tikhonov(A, b, L=L, rng=0, rtol=1e-9)
    A, L = A.todense(), L.todense()
    np.testing.assert_allclose(s.x, np.linalg.solve(A.T @ A + s.mu * L.T @ L, A.T @ b), atol=1e-7)


def test_truncated_svd_and_picard():
    A, clean, x = gallery.shaw(60)
    b, noise_norm = gallery.add_noise(clean, 1e-3, rng=0)
    U, sigma, Vh = np.linalg.svd(A)
    partial = np.cumsum((U.T @ b / sigma)[:, None] * Vh, axis=0)[:15]
    residuals = np.linalg.norm(partial @ A.T - b, axis=1)
    s = truncated_svd(A, b, 7)
    np.testing.assert_allclose(s.x, partial[6], atol=1e-10)
    assert s.residual_norm == pytest.approx(residuals[6])
    chosen = truncated_svd(A, b, "discrepancy", noise_norm=noise_norm).rank
    assert residuals[chosen - 1] <= noise_norm < residuals[chosen - 2]
    assert truncated_svd(A, b, "gcv").rank == 1 + np.argmin(residuals / (59 - np.arange(15)))
    best = np.linalg.norm(partial - x, axis=1).min()
    assert np.linalg.norm(truncated_svd(A, b).x - x) < 1.5 * best
    picard = picard_coefficients(A, b)
    np.testing.assert_allclose(picard.ratios[:12], np.abs(U.T @ b / sigma)[:12], rtol=1e-6)
    assert picard_coefficients(A, b, L=Difference((6, 10))).singular_values.size == 59
    with pytest.raises(ValueError, match="numerical rank"):
        truncated_svd(A, b, 50)
    with pytest.raises(ValueError, match="noise_norm"):
        truncated_svd(A, b, "discrepancy")


@pytest.mark.parametrize(
    ("L", "message"),
    [
        (np.eye(3), "4 columns"),
        (Difference(5), "4 columns"),
        (np.zeros((2, 4)), "zero"),
        (Difference(4), "null vector in common"),
        ([[np.nan] * 4], "finite"),
    ],
)
def test_bad_penalties(L, message):
    with pytest.raises(ValueError, match=message):
        qe.tikhonov(Difference(4).tocsr(), [1, 2, 4], 1.0, L=L)


def test_bad_grids():
    with pytest.raises(ValueError, match="more than order=2"):
        Difference((5, 2), order=2)
    with pytest.raises(TypeError, match="integer"):
        Difference(2.5)
