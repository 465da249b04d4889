"""Counts and densities against eigenvalues. benchmarks/study_spectra.py has the coverage."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import quadest as qe

A = qe.gallery.poisson(40)
SIDE = 2 - 2 * np.cos(np.arange(1, 41) * np.pi / 41)
VALUES = np.add.outer(SIDE, SIDE).ravel()
DENSITY = qe.spectral_density(A, rng=0)


def test_counts_and_the_smoothed_density():
    a, b = np.array([-np.inf, 0.5, 3.9, 9]), np.array([2, 7, 4.1, np.inf])
    t, truth = DENSITY.count(a, b), ((a[:, None] <= VALUES) & (b[:, None] >= VALUES)).sum(axis=1)
    assert ((t.lower <= truth) & (truth <= t.upper)).all() and (t.error < 0.07 * 1600).all()
    assert DENSITY.count().interval == (1600, 1600) and DENSITY.matvecs == 3200
    grid = np.linspace(-1, 9, 500)
    exact = np.exp(-((grid[:, None] - VALUES) ** 2) / 0.08).mean(axis=1) / np.sqrt(0.08 * np.pi)
    assert_allclose(DENSITY(grid, 0.2), exact, atol=0.01)
    assert DENSITY(grid).sum() * (grid[1] - grid[0]) == pytest.approx(1)


@given(st.floats(-1, 9), st.floats(0, 5))
def test_a_wider_interval_holds_no_less(a, width):
    inner, outer = DENSITY.count(a, [a + width, a + width + 1]).value
    assert 0 <= inner <= outer <= 1600


def test_gaps_and_multiple_eigenvalues_give_exact_counts():
    values = np.r_[np.zeros(500), np.linspace(1, 2, 300), 7, 7, 30]
    d = qe.spectral_density(sp.diags_array(values), steps=40, rng=0)
    t = d.count([-0.5, 0.5, 3, 8, 0.1], [0.5, 3, 8, 40, 0.9])
    assert t.lower.tolist() == t.upper.tolist() == [500, 300, 2, 1, 0] and t.converged.all()
    assert d.count(7, 7).interval == (0, 2)


def test_a_complex_matrix_an_executor_and_pickling():
    phases = sp.diags_array(np.exp(1j * np.arange(1600)))
    with ThreadPoolExecutor(2) as executor:
        d = qe.spectral_density(phases @ A @ phases.conj(), steps=30, rng=0, executor=executor)
    t = pickle.loads(pickle.dumps(d)).count(1, 3)
    assert t.lower <= ((VALUES >= 1) & (VALUES <= 3)).sum() <= t.upper < t.lower + 200


@pytest.mark.extras
def test_the_picture_shows_the_density_and_the_band():
    from matplotlib.figure import Figure

    d = qe.spectral_density(A, probes=16, steps=12, rng=0)
    ax = qe.plot.spectral_density(d, ax=Figure().subplots())
    assert_allclose(ax.lines[0].get_ydata(), d(ax.lines[0].get_xdata()))
    assert ax.figure.axes[1].collections[0].get_paths()[0].vertices[:, 1].max() == 1600


def test_bad_input():
    with pytest.raises(ValueError, match=r"\[2, 1\] is empty"):
        DENSITY.count(2, 1)
    with pytest.raises(ValueError, match="not NaN"):
        DENSITY.count(np.nan, 1)
    with pytest.raises(ValueError, match="width must be greater"):
        DENSITY([1.0], 0)
    with pytest.raises(ValueError, match="probes must be at least 16"):
        qe.spectral_density(A, probes=4)
