"""Gauss rules against multiple precision, and on matrices whose nodes cluster."""

import mpmath as mp
import numpy as np
import pytest
import scipy.linalg
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from reference import real_matrix

from quadest import quadrature as qd


def exact_recurrence(family, n, a=0, b=0):
    """The diagonal and the squared off-diagonal, from the textbook formulas."""
    a, b, degrees = mp.mpf(a), mp.mpf(b), [mp.mpf(k) for k in range(n)]
    if family == "laguerre":
        return [2 * k + a + 1 for k in degrees], [k * (k + a) for k in degrees]
    if family == "hermite":
        return [0] * n, [k / 2 for k in degrees]
    alpha, squares = [(b - a) / (a + b + 2)], [0]
    for k in degrees[1:]:
        s = 2 * k + a + b
        alpha.append((b * b - a * a) / (s * (s + 2)))
        squares.append(4 * k * (k + a) * (k + b) * (k + a + b) / (s * s * (s * s - 1)))
    return alpha, squares


def exact_point(alpha, squares, guess):
    """The node near the guess and its weight at unit mass, by Newton and Christoffel–Darboux."""
    t = mp.mpf(guess)
    for _ in range(2):
        p, before, slope, slope_before = 1, 0, 0, 0
        for a, b in zip(alpha, squares, strict=True):
            slope, slope_before = p + (t - a) * slope - b * slope_before, slope
            p, before = (t - a) * p - b * before, p
        t -= p / slope
    return t, mp.fprod(squares[1:]) / (slope * before - p * slope_before)


@pytest.mark.parametrize(
    ("family", "n", "parameters", "rtol"),
    [
        ("legendre", 1000, (), 1e-11),
        ("legendre", 5000, (), 1e-10),
        ("laguerre", 400, (), 1e-10),
        ("hermite", 400, (), 1e-10),
        ("jacobi", 200, (1e4, 9e4), 1e-11),
        ("jacobi", 1000, (0.3, 1.2), 1e-11),
    ],
)
def test_weights_are_accurate_relative_to_their_own_size(family, n, parameters, rtol):
    J = getattr(qd, family)(n, *parameters, unit_mass=family == "jacobi")
    nodes, weights = J.gauss()
    assert np.isfinite(weights).all()
    assert weights.sum() == pytest.approx(J.mass, rel=2e-14)
    # The errors are largest at the ends.
    normal = np.flatnonzero(weights > 1e-290)
    sample = {*normal[:3], *normal[-3:], *normal[:: n * n // 8000 + 1]}
    with mp.workdps(40):
        recurrence = exact_recurrence(family, n, *parameters)
        for i in sample:
            node, weight = exact_point(*recurrence, nodes[i])
            assert abs(nodes[i] - node) < 4e-16 * abs(nodes).max()
            assert abs(weights[i] / (J.mass * weight) - 1) < rtol


@pytest.mark.parametrize("n", [1, 2, 3, 8, 9, 35, 300, 719])
def test_chebyshev_rules_match_their_closed_forms_despite_zero_pivots(n):
    k = np.arange(n, 0, -1)
    for kind, angle, weight in [
        (1, (k - 0.5) * np.pi / n, lambda t: np.pi / n + 0 * t),
        (2, k * np.pi / (n + 1), lambda t: np.pi / (n + 1) * np.sin(t) ** 2),
        (3, (k - 0.5) * np.pi / (n + 0.5), lambda t: 2 * np.pi / (n + 0.5) * np.cos(t / 2) ** 2),
        (4, k * np.pi / (n + 0.5), lambda t: 2 * np.pi / (n + 0.5) * np.sin(t / 2) ** 2),
    ]:
        rule = qd.chebyshev(n, kind).gauss()
        assert_allclose(rule.nodes, np.cos(angle), rtol=0, atol=1e-15)
        assert_allclose(rule.weights, weight(angle), rtol=1e-14 * n)


def test_tiny_weights_survive_where_the_forward_recurrence_is_unstable():
    n = 150  # Krawtchouk's polynomials belong to the binomial distribution.
    k = np.arange(n + 1)
    J = qd.JacobiMatrix(n / 8 + 0.75 * k, np.sqrt(k[1:] * (n + 1 - k[1:]) * 7 / 64))
    nodes, weights = J.gauss()
    assert_allclose(nodes, k, atol=1e-13)
    binomial = [float(mp.binomial(n, i) * mp.mpf(7) ** (n - i) / 8**n) for i in range(n + 1)]
    assert_allclose(weights, binomial, rtol=1e-12)


def test_a_symmetric_weight_gives_an_exactly_symmetric_rule():
    for rule in qd.hermite(31).gauss(), qd.legendre(20).lobatto(-1, 1), qd.legendre(16).kronrod(10):
        assert_array_equal(rule.nodes, -rule.nodes[::-1])
        assert_array_equal(rule.weights, rule.weights[::-1])


def plain_lanczos(A, steps):
    v = np.random.default_rng(0).standard_normal(A.shape[0])
    v, before, alpha, beta = v / np.linalg.norm(v), 0, [], [0.0]
    for _ in range(steps):
        w = A @ v - beta[-1] * before
        alpha.append(w @ v)
        w -= alpha[-1] * v
        beta.append(np.linalg.norm(w))
        v, before = w / beta[-1], v
    return qd.JacobiMatrix(alpha, beta[1:-1], 3.0)


def assert_same_integrals(J):
    """Compare with LAPACK on integrals, which unlike single weights are well-conditioned."""
    nodes, weights = J.gauss()
    values, vectors = scipy.linalg.eigh_tridiagonal(J.diagonal, J.offdiagonal, lapack_driver="stev")
    size, tolerance = abs(values).max() or 1, 5e-16 * (J.order + 20)
    assert (np.diff(nodes) >= 0).all()
    assert (weights >= 0).all()
    assert_allclose(nodes, values, rtol=0, atol=tolerance * size)
    assert weights.sum() == pytest.approx(J.mass, rel=tolerance)
    for frequency in 1, 5, 25:
        ours = weights @ np.exp(1j * frequency * nodes / size) / J.mass
        theirs = vectors[0] ** 2 @ np.exp(1j * frequency * values / size)
        assert abs(ours - theirs) < tolerance * frequency


@pytest.mark.parametrize("steps", [*range(20, 80, 3), 150, 500])
def test_a_long_lanczos_run_gives_weights_that_sum_to_the_mass(steps):
    k = np.arange(48)
    assert_same_integrals(plain_lanczos(np.diag(0.1 + k / 47 * 99.9 * 0.8 ** (47 - k)), steps))


@pytest.mark.parametrize("name", ["bar", "bcsstk01", "494_bus", "nos4"])
def test_lanczos_matrices_of_real_problems(name):
    assert_same_integrals(plain_lanczos(real_matrix(name), 400))


@pytest.mark.parametrize("glue", [1, 1e-4, 1e-8, 1e-12, 1e-15, 1e-30, 1e-200])
def test_glued_matrices(glue):
    for block in abs(np.arange(-10.0, 11)), np.zeros(21):
        beta = np.tile(np.append(np.ones(20), glue), 4)[:-1]
        assert_same_integrals(qd.JacobiMatrix(np.tile(block, 4), beta))


@given(
    st.integers(1, 40), st.integers(0, 2**32), st.sampled_from([0, 3, 12, 60]), st.integers(0, 3)
)
def test_graded_and_degenerate_matrices(n, seed, decades, style):
    rng = np.random.default_rng(seed)
    graded = rng.standard_normal(n) * 10.0 ** -rng.uniform(0, decades, n)
    alpha = [graded, np.zeros(n), rng.integers(0, 3, n), 1 + 1e-9 * graded][style]
    assert_same_integrals(qd.JacobiMatrix(alpha, 10.0 ** -rng.uniform(0, decades, n - 1)))


@pytest.mark.parametrize("n", [63, 64, 65, 130, 700])
@pytest.mark.parametrize("disorder", [1e-6, 1, 1e3])
def test_localised_eigenvectors(n, disorder):
    """Long blocks take eight shifts at a time, and most of their weights underflow."""
    rng = np.random.default_rng(n)
    J = qd.JacobiMatrix(disorder * rng.standard_normal(n), rng.uniform(0.5, 1.5, n - 1))
    assert_same_integrals(J)
