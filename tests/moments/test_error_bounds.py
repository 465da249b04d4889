import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.linalg import matrix_power, norm
from numpy.testing import assert_allclose
from reference import POSITIVE_DEFINITE, real_facts, real_matrix, refined_solve, with_spectrum
from scipy.sparse.linalg import aslinearoperator

import quadest as qe
from quadest import gallery
from quadest.moments import Moments


def five(bounds):
    return np.array([bounds.ub1, bounds.ub2, bounds.ub3, bounds.ub4, bounds.ub5])


def assert_bounds_hold(A, X, spectrum, powers):
    c, solution = Moments(A, X), X
    for m in powers:
        solution = refined_solve(A, solution)
        true = (X.conj() * solution).sum(axis=0).real
        near = true.astype(float)
        estimates = [c.projection(m), c.projection(m, m), c.minimization(m), c.minimization(m, m)]
        estimates += [
            c.heuristic(m),
            c.heuristic(m, 1, 1),
            c.extrapolation(m),
            near,
            -near,
            0 * near,
        ]
        for estimate in estimates:
            bounds = c.error_bounds(m, estimate, spectrum)
            assert (np.abs(estimate - true) <= five(bounds)).all()
            assert np.isfinite(five(bounds)[:4]).all()
            assert_allclose(bounds.best, five(bounds).min(axis=0), rtol=0)
        asserted = c.error_bounds(m, 0.999 * near, spectrum, underestimate=True)
        assert (np.abs(0.999 * near - true) <= asserted.ub5).all()


@settings(max_examples=60)
@given(st.integers(1, 12), st.sampled_from([0, 1e-6, 0.3, 2, 6, 10]), st.booleans(), st.integers(0))
def test_bounds_hold_on_random_matrices(n, decades, complex_, seed):
    rng = np.random.default_rng(seed)
    eigenvalues = np.sort(10 ** (decades * rng.random(n)))
    A, Q = with_spectrum(eigenvalues, rng, complex_=complex_)
    noise = rng.standard_normal((n, 3))
    X = np.column_stack([noise, Q, Q[:, :1] + noise * [1e-3, 1e-8, 1e-13], Q[:, 0] + 2 * Q[:, -1]])
    assert_bounds_hold(A, X, eigenvalues[[0, -1]], [1, 2, 3])


@pytest.mark.parametrize("name", POSITIVE_DEFINITE)
def test_bounds_hold_on_real_matrices(name):
    A, facts = real_matrix(name), real_facts(name)
    n = A.shape[0]
    X = np.column_stack([np.ones(n), np.random.default_rng(0).standard_normal(n), np.eye(n, 6)])
    assert_bounds_hold(A, X, (facts["lambda_min"], facts["lambda_max"]), [1, 2, 3])


@given(
    st.integers(1, 3), st.integers(0, 7), st.floats(0.05, 3), st.sampled_from([1, 1e100, 1e-100])
)
def test_bounds_are_the_printed_formulas(m, p, fraction, scale):
    rng = np.random.default_rng(p)
    A, x = with_spectrum(np.linspace(1, 3, 9), rng)[0], rng.standard_normal(9)
    Am, z, K = matrix_power(A, m), matrix_power(A, p) @ x, 3.0**m
    estimate = fraction * x @ matrix_power(A, -m) @ x
    y = Am @ x
    b = estimate / (x @ x) * y - x
    expected = [
        x @ x * norm(b) / (2 * norm(y)) * (K + 1 / K),
        norm(x) * (b @ b) / (2 * norm(Am @ b)) * (K + 1 / K),
        x @ x * (b @ b) / (4 * np.sqrt((x @ y) * (b @ Am @ b))) * (K**0.5 + K**-0.5) ** 2,
        norm(x) * norm(b),
        x @ x / (2 * norm(y) * norm(z)) * (K + 1 / K) * np.sqrt(z @ z * (b @ b) - (b @ z) ** 2),
    ]
    if b @ z <= 0 or fraction > 1:
        expected[4] = np.inf
    c = Moments(A * scale, x * scale ** (m / 2))
    bounds = c.error_bounds(m, estimate, (scale, 3 * scale), p, underestimate=fraction <= 1)
    assert_allclose(five(bounds), expected, rtol=1e-11)


def test_ub5_needs_its_conditions():
    A, x = gallery.kms(30, 0.5), np.eye(30)[9]
    c, true, spectrum = Moments(A, x), np.linalg.inv(A)[9, 9], (1 / 3, 3)
    assert c.error_bounds(1, 0.9999 * true, spectrum).ub5 == np.inf
    assert c.error_bounds(1, 0.9999 * true, spectrum, underestimate=True).ub5 < np.inf
    assert c.error_bounds(1, c.projection(1, 2), spectrum, p=1, underestimate=True).ub5 == np.inf
    each = [c.error_bounds(1, c.projection(1), spectrum, p).ub5 for p in range(3)]
    assert c.error_bounds(1, c.projection(1), spectrum).ub5 == pytest.approx(min(each), rel=1e-13)
    assert min(each) < c.error_bounds(1, c.projection(1), spectrum).ub1


def test_maxiter_limits_the_products():
    c = Moments(gallery.kms(30, 0.2), np.ones(30))
    estimate = c.projection(2)
    cheap = [five(c.error_bounds(2, estimate, p=2, maxiter=2))]
    assert c.matvecs == 2
    cheap.append(five(c.error_bounds(2, estimate, p=4, maxiter=3)))
    assert c.matvecs == 3
    full = five(c.error_bounds(2, estimate, p=2))
    assert_allclose(cheap, full * [[1, np.inf, np.inf, 1, 1], [1, np.inf, 1, 1, np.inf]], 1e-12)


def test_zero_eigenvector_and_missing_upper_end():
    c = Moments(np.diag([2.0, 4.0]), [[0, 0], [0, 1]])
    bounds = pickle.loads(pickle.dumps(c.error_bounds(2, [0, 1 / 16])))
    assert bounds.best[0] == 0 < bounds.best[1] < 1e-14
    assert "\n" not in repr(bounds)
    assert c.error_bounds(1, -3).best[0] == 3
    free = Moments(aslinearoperator(np.diag([2.0, 4.0])), [1, 0]).error_bounds(1, 1, (2, None))
    assert_allclose(five(free), [np.inf, np.inf, np.inf, 0.5, np.inf], rtol=1e-13)


def test_an_overflowing_bound_is_infinite():
    bounds = Moments(aslinearoperator(np.diag([1.0, 2.0])), [1, 1]).error_bounds(
        4, 1.0, (1e-100, 2)
    )
    assert (five(bounds) == np.inf).all()


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({}, qe.SpectrumError, "need a positive lower bound"),
        ({"spectrum": (3.5, 8)}, qe.SpectrumError, "eigenvalue below"),
        ({"spectrum": (0.1, 4.5)}, qe.SpectrumError, "eigenvalue above"),
        ({"spectrum": (9, 10)}, qe.SpectrumError, "misses the known"),
        ({"spectrum": 1}, ValueError, "must be a pair"),
        ({"spectrum": (np.nan, 8)}, ValueError, "must be finite"),
        ({"estimate": [1, 2]}, ValueError, "estimate must broadcast"),
        ({"estimate": np.inf}, ValueError, "estimate must be finite"),
        ({"m": 3, "maxiter": 2}, ValueError, "maxiter must be at least 3"),
        ({"p": -1}, ValueError, "p must be at least 0"),
    ],
)
def test_bad_input(options, error, message):
    c = Moments(gallery.poisson(4), np.eye(16)[5])
    with pytest.raises(error, match=message):
        c.error_bounds(**{"m": 1, "estimate": 0.3} | options)
