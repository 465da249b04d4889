import numpy as np
import pytest
from reference import real_matrix, refined_solve, with_spectrum

import quadest as qe
from quadest.solvers import cg


def true_errors(A, b, **options):
    iterates = [np.zeros(len(b))]
    s = cg(A, b, history=True, callback=lambda t: iterates.append(t.x), **options)
    E = (refined_solve(A, b).astype(float) - np.array(iterates)).T
    return s, np.sqrt(np.sum(E * (A @ E), axis=0)), np.linalg.norm(E, axis=0)


@pytest.mark.parametrize("delay", [1, 4])
def test_rules_match_dense_jacobi_matrices(delay):
    rng = np.random.default_rng(0)
    A = with_spectrum(np.linspace(3, 700, 60), rng)[0]
    b, low, high = 50 * rng.standard_normal(60), 2.0, 720.0
    h = cg(A, b, spectrum=(low, high), rtol=0, maxiter=14, history=True, delay=delay).history
    V = np.linalg.qr(b[:, None])[0]
    for _ in range(13):
        V = np.linalg.qr(np.column_stack([V, A @ V[:, -1]]))[0]
    T = V.T @ A @ V

    def form(J):
        return b @ b * np.linalg.inv(J)[0, 0] if len(J) else 0.0

    def bordered(k, alpha, square):
        J = T[: k + 1, : k + 1].copy()
        J[k, k], J[k, k - 1], J[k - 1, k] = alpha, np.sqrt(square), np.sqrt(square)
        return form(J)

    for j in range(1, 9):
        k, known = j + delay, form(T[:j, :j])
        square = T[k, k - 1] ** 2
        left, right = (np.linalg.inv(T[:k, :k] - z * np.eye(k))[-1, -1] for z in (low, high))
        lobatto = (high - low) / (left - right)
        expected = {
            "gauss": form(T[:k, :k]),
            "radau_min": bordered(k, low + square * left, square),
            "radau_max": bordered(k, high + square * right, square),
            "lobatto": bordered(k, low + lobatto * left, lobatto),
        }
        if np.isfinite(h.anti_gauss[j]):
            expected["anti_gauss"] = bordered(k - 1, T[k - 1, k - 1], 2 * T[k - 1, k - 2] ** 2)
        for name, value in expected.items():
            assert getattr(h, name)[j] ** 2 == pytest.approx(value - known, rel=1e-8), name
    assert h.delay.tolist() == [min(delay, 14 - j) for j in range(15)]


@pytest.mark.parametrize(
    ("name", "M"), [("airfoil", None), ("gr_30_30", None), ("nos4", None), ("494_bus", "jacobi")]
)
def test_rules_enclose_each_iterate_and_the_delay_is_long_enough(name, M):
    A = real_matrix(name)
    b = np.random.default_rng(0).standard_normal(A.shape[0])
    spectrum = qe.spectrum_bounds(A, M=M, rng=0)
    s, errors, euclidean = true_errors(A, b, M=M, spectrum=spectrum, rtol=1e-9)
    h, slack = s.history, 1 + 1e-4
    assert (h.gauss <= h.radau_max * slack).all() and (h.radau_max <= errors * slack).all()
    assert (errors <= h.radau_min * slack).all() and (h.radau_min <= h.lobatto * slack).all()
    settled = np.arange(len(errors)) + h.delay < s.iterations
    assert settled.mean() > 0.8 and np.median(h.delay) < 0.35 * s.iterations
    # The delay aims at 75% of the square, and falls short of that on a long first plateau.
    shares = (h.gauss / errors)[settled] ** 2
    assert np.mean(shares >= 0.75) > 0.8 and shares.min() > 1 / 3
    if M is None:
        assert (h.euclidean / euclidean)[settled].min() > 0.9
        assert (h.euclidean <= euclidean * slack).all()
    else:
        assert h.euclidean is None


def test_missing_ends_leave_rules_out():
    h = cg(qe.gallery.poisson(10), np.arange(100), history=True).history
    assert h.radau_min is None and h.lobatto is None and h.radau_max is not None
    assert np.isfinite(h.anti_gauss).mean() > 0.5


def test_plot():
    pyplot = pytest.importorskip("matplotlib.pyplot")
    A, b = qe.gallery.poisson(10), np.arange(100)
    s = cg(A, b, spectrum=(0.1, 8), history=True)
    lines = {line.get_label(): line for line in qe.plot.cg_history(s).get_lines()}
    np.testing.assert_array_equal(
        lines["Gauss (lower bound)"].get_ydata()[:-1], s.history.gauss[:-1]
    )
    assert len(lines) == 6
    qe.plot.cg_history(cg(A, 0 * b, history=True)).figure.canvas.draw()
    pyplot.close("all")
    with pytest.raises(ValueError, match="history=True"):
        qe.plot.cg_history(cg(A, b))
