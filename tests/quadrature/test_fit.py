"""Polynomial least squares, against LAPACK in a well-conditioned basis."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.polynomial import Chebyshev
from numpy.testing import assert_allclose

from quadest import quadrature as qd


def assert_optimal(fit, tolerance=1e-11):
    for degree in {0, fit.degree // 2, fit.degree}:
        values = Chebyshev.fit(fit.x, fit.y, degree, w=np.sqrt(fit.weights))(fit.x)
        atol = tolerance * abs(fit.y).max()
        assert_allclose(fit(fit.x, degree=degree), values, rtol=0, atol=atol)
        residual = np.sqrt(fit.weights @ abs(fit.y - values) ** 2)
        assert fit.residual_norms[degree] == pytest.approx(residual, abs=atol)


@given(st.integers(0, 8), st.integers(0, 2**32), st.booleans())
def test_any_sequence_of_updates_gives_the_optimal_fit(degree, seed, complex_):
    rng = np.random.default_rng(seed)

    def points(m):  # On a grid, so that some repeat.
        return rng.integers(-50, 50, m) / 10, rng.standard_normal(m) * (1 + 2j if complex_ else 1)

    fit = qd.fit_polynomial(*points(50), degree, weights=rng.uniform(0.1, 2, 50))
    assert_optimal(fit)
    for _ in range(4):
        fit = fit.add(*points(5), weights=rng.uniform(0, 2, 5)).remove(rng.integers(0, 30, 6))
        assert_optimal(fit)


def test_a_high_degree_is_as_accurate_as_a_low_one():
    x = np.cos(np.linspace(0, np.pi, 1000))
    fit = qd.fit_polynomial(x, 1 / (1 + 25 * x * x), 200)
    z = np.linspace(-1, 1, 77)
    assert_allclose(fit(z), 1 / (1 + 25 * z * z), rtol=0, atol=1e-13)
    P = fit.basis.polynomials(x)
    assert_allclose(P @ P.T, np.eye(201), atol=1e-11)
    assert_allclose(P @ fit.y, fit.coefficients, atol=1e-12)


def test_a_window_that_slides_far_keeps_its_accuracy():
    x = 1.7e9 + np.arange(600.0)
    y = np.sin(x / 30) + np.random.default_rng(0).normal(0, 0.1, 600)
    fit = qd.fit_polynomial(x[:100], y[:100], 4)
    for i in range(100, 600):
        fit = fit.add(x[i], y[i]).remove(0)
    assert (fit.x == x[500:]).all()
    exact = Chebyshev.fit(np.arange(100), y[500:], 4)(np.arange(100))
    assert_allclose(fit(fit.x), exact, rtol=0, atol=1e-12)


def test_removing_an_outlier_leaves_no_trace():
    x = np.linspace(0, 1, 30)
    fit = qd.fit_polynomial(x, np.exp(x), 5)
    for outlier in (0.5, 1e14), (1e4, 1.0):
        assert_optimal(fit.add(*outlier).remove(-1), 1e-14)


def test_columns_are_fitted_independently():
    x, y = np.arange(9), np.random.default_rng(0).standard_normal((9, 3))
    fit = qd.fit_polynomial(x[:-1], y[:-1], 2).add(8, y[8]).add([9], [[1j, 0, 0]]).remove([9])
    fit = pickle.loads(pickle.dumps(fit))
    assert fit.residual_norms.shape == fit.coefficients.shape == (3, 3)
    assert_allclose(fit(x), np.vander(x, 3) @ np.polyfit(x, y, 2), atol=1e-13)
    assert fit(0.5).shape == (3,)


FIT = qd.fit_polynomial([0, 1, 1, 2], [1, 2, 3, 5], 2)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: qd.fit_polynomial([0, 1, 1], [1, 2, 3], 2), ValueError, "there are 2"),
        (lambda: qd.fit_polynomial([], [], 0), ValueError, "there are 0"),
        (lambda: qd.fit_polynomial([0, 1], [1], 0), ValueError, "shape"),
        (lambda: qd.fit_polynomial([0, 1], [1, np.inf], 0), ValueError, r"y\[1\]"),
        (lambda: qd.fit_polynomial([0], [1], 0, weights=[-1]), ValueError, r"weights\[0\]"),
        (lambda: FIT.remove(0), ValueError, "degree 2 needs 3"),
        (lambda: FIT.remove(slice(None)), ValueError, "there are 0"),
        (lambda: FIT.remove(4), IndexError, "among 4 points"),
        (lambda: FIT.add([1], [[1, 2]]), ValueError, "to match the fit"),
        (lambda: FIT(0, degree=3), ValueError, "at most 2"),
    ],
)
def test_bad_input_is_named(call, error, message):
    with pytest.raises(error, match=message):
        call()
