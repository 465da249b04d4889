import io

import numpy as np
import pytest

import quadest as qe
from quadest.regularization import picard_coefficients

figure = pytest.importorskip("matplotlib.figure")
pytestmark = pytest.mark.extras

A, CLEAN, _ = qe.gallery.shaw(48)
B, NOISE = qe.gallery.add_noise(CLEAN, 1e-2, rng=0)


@pytest.fixture
def ax():
    return figure.Figure().subplots()


def test_boxes_of_the_ribbon_contain_the_l_curve(ax):
    mu = np.logspace(-6, 0, 7)
    qe.plot.l_ribbon(qe.TikhonovPath(A, B), 1e-3, mu=mu, steps=6, ax=ax)
    for box, shift in zip(ax.patches, mu, strict=True):
        x = np.linalg.solve(A.T @ A + shift * np.eye(48), A.T @ B)
        assert box.get_bbox().padded(1e-9).contains(np.linalg.norm(A @ x - B), np.linalg.norm(x))
    assert (ax.patches[0].get_facecolor()[3], ax.patches[0].get_edgecolor()[3]) == (0.05, 0.4)
    assert ax.patches[0].get_width() > 1e6 * ax.patches[-1].get_width()


@pytest.mark.parametrize("rule", ["robust_gcv", "discrepancy", "lcurve", "error_estimate"])
def test_criterion_marks_the_choice(ax, rule):
    known = NOISE if rule == "discrepancy" else None
    qe.plot.criterion(qe.TikhonovPath(A, B, rng=0), rule, known, ax=ax)
    chosen = ax.lines[-1].get_xdata()[0]
    assert chosen == pytest.approx(qe.tikhonov(A, B, rule, noise_norm=known, rng=0).mu, rel=0.05)
    low, high = ax.get_ylim()
    assert low < np.interp(chosen, *ax.lines[0].get_data()) < high


def test_picard(ax):
    qe.plot.picard(picard_coefficients(A, B), ax=ax)
    np.testing.assert_allclose(ax.lines[0].get_ydata(), np.linalg.svd(A)[1], atol=1e-14)
    with pytest.raises(TypeError, match="picard_coefficients"):
        qe.plot.picard(A)
    with pytest.raises(TypeError, match="TikhonovPath"):
        qe.plot.criterion(A)


def test_every_picture_can_be_rendered():
    K, u = qe.gallery.poisson(6), np.ones(36)
    axes = figure.Figure().subplots(3)
    qe.plot.l_ribbon(qe.TikhonovPath(A, B), 1e-3, ax=axes[0])
    qe.plot.convergence(qe.quadform(K, u, spectrum=(0.3, 8), history=True), ax=axes[1])
    qe.plot.cg_history(qe.solvers.cg(K, u, history=True), ax=axes[2])
    picture = io.BytesIO()
    axes[0].figure.savefig(picture, format="png")
    assert all(ax.lines for ax in axes) and picture.getvalue().startswith(b"\x89PNG")
