"""Jacobi matrices from moments, points, weight functions and other Jacobi matrices."""

import math

import numpy as np
import pytest
import scipy.special
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from quadest import ConvergenceWarning
from quadest import quadrature as qd


def assert_same(J, exact, tolerance=1e-13):
    assert J.order == exact.order
    size = abs(exact.toarray()).max() or 1
    assert_allclose(J.diagonal, exact.diagonal, atol=tolerance * size, rtol=0)
    assert_allclose(J.offdiagonal, exact.offdiagonal, rtol=tolerance)
    assert J.mass == pytest.approx(exact.mass, rel=tolerance)


def reweighted(J, factor, n):
    nodes, weights = J.gauss()
    return qd.from_rule(nodes, weights * factor(nodes), n)


def test_ordinary_moments():
    assert_same(qd.from_moments([math.factorial(k) for k in range(10)]), qd.laguerre(5), 1e-11)
    assert_same(qd.from_moments([2, 0]), qd.legendre(1))


def test_modified_moments_stay_accurate_at_high_order():
    n = 700  # Monic polynomials of this degree underflow.
    moments = np.zeros(2 * n)
    moments[::2] = 2 / (1 - np.arange(0, 2 * n, 2.0) ** 2)
    assert_same(qd.from_modified_moments(moments, (0, 0.5, [1] + [0.5] * 2 * n)), qd.legendre(n))
    basis, J = qd.legendre(80), qd.jacobi(40, 0.5, 1.5)
    assert_same(qd.from_modified_moments(J.gauss().integrate(basis.polynomials), basis), J, 1e-11)


def test_the_logarithmic_weight_by_two_routes():
    k = np.arange(1.0, 40)  # The moments are those against monic Legendre polynomials on [0, 1].
    moments = np.append(1, (-1) ** k / (k * (k + 1) * scipy.special.comb(2 * k, k)))
    J = qd.from_modified_moments(moments, (0.5, np.append(0, 1 / (16 - 4 / k**2))))
    assert_allclose([*J.diagonal[:2], J.offdiagonal[0] ** 2], [1 / 4, 13 / 28, 7 / 144], rtol=1e-14)
    assert_same(qd.from_weight(lambda t: -np.log(t), 20, (0, 1)), J)


def test_an_indefinite_weight_gives_back_its_points():
    nodes, weights = np.array([-0.9, -0.3, 0.2, 0.8]), np.array([1, -2, 0.5, 3])
    basis = qd.chebyshev(8)
    alpha, beta = qd.recurrence_from_moments(basis.polynomials(nodes) @ weights, basis)
    assert beta[0] == pytest.approx(weights.sum())
    assert (beta < 0).any()
    T = np.diag(alpha) + np.diag(beta[1:], -1) + np.eye(4, k=1)
    assert_allclose(np.sort(np.linalg.eigvals(T).real), nodes, atol=1e-12)


def test_ill_conditioned_moments_are_never_silently_wrong():
    moments = 1 / np.arange(1.0, 41)
    for n in range(1, 8):
        assert_same(qd.from_moments(moments[: 2 * n]), qd.legendre(n).mapped(0, 1), 1e-6)
    with pytest.warns(ConvergenceWarning, match="ill-conditioned from order"):
        qd.from_moments(moments[:22])
    with pytest.raises(ValueError, match="to within their rounding"):
        qd.from_moments(moments)


@pytest.mark.parametrize("method", ["rotations", "qd"])
@pytest.mark.parametrize(
    "J", [qd.legendre(1), qd.jacobi(200, 0.3, 1.2), qd.laguerre(150), qd.hermite(300)], ids=repr
)
def test_matrix_to_rule_to_matrix(J, method):
    assert_same(qd.from_rule(*J.gauss(), method=method), J, 5e-13)
    k = (J.order + 2) // 3
    assert_same(qd.from_rule(*J.gauss(), k, method=method), J.leading(k), 5e-13)


@given(st.integers(1, 60), st.integers(0, 2**32), st.sampled_from(["rotations", "qd"]))
def test_rule_to_matrix_to_rule(m, seed, method):
    rng = np.random.default_rng(seed)
    nodes, weights = np.cumsum(rng.uniform(0.1, 1, m)) - m / 4, 10.0 ** rng.uniform(-8, 0, m)
    shuffle = rng.permutation(m)
    rule = qd.from_rule(nodes[shuffle], weights[shuffle], method=method).gauss()
    assert_allclose(rule.nodes, nodes, atol=1e-14 * m, rtol=0)
    assert_allclose(rule.weights, weights, rtol=1e-10)


def test_repeated_nodes_merge_and_zero_weights_drop_out():
    nodes, weights = qd.from_rule([1, 2, 1, 5], [1, 1, 2, 0]).gauss()
    assert_allclose([nodes, weights], [[1, 2], [3, 1]])


@pytest.mark.parametrize(
    ("weight", "support", "exponents", "exact"),
    [
        (lambda t: 1, (-1, 1), (0, 0), qd.legendre(1)),
        (lambda t: 1, (-1, 1), (0, 0), qd.legendre(200)),
        (lambda t: 1, (-1, 0.3, 1), (-0.9, 0.5), qd.jacobi(30, 0.5, -0.9)),
        (lambda t: np.sqrt(1 - t * t), (-1, 1), (0, 0), qd.chebyshev(30, 2)),
        (lambda t: t**-0.75 * np.exp(-t), (0, np.inf), (0, 0), qd.laguerre(40, -0.75)),
        (lambda t: t**9 * np.exp(-t), (0, np.inf), (0, 0), qd.laguerre(20, 9)),
        (lambda t: np.exp(-t), (0, 1, np.inf), (2.5, 0), qd.laguerre(20, 2.5)),
        (lambda t: np.exp(-t * t), (-np.inf, np.inf), (0, 0), qd.hermite(60)),
        (
            lambda t: np.exp(-((t - 50) ** 2)),
            (-np.inf, np.inf),
            (0, 0),
            qd.hermite(8).mapped(49, 51),
        ),
    ],
)
def test_weight_functions(weight, support, exponents, exact):
    assert_same(qd.from_weight(weight, exact.order, support, exponents=exponents), exact, 1e-12)


def test_a_heavy_tail_has_its_low_orders():
    J = qd.from_weight(lambda t: (1 + t * t) ** -3.0, 2, (-np.inf, np.inf))
    assert_same(J, qd.JacobiMatrix([0, 0], [3**-0.5], 3 * np.pi / 8))


def test_a_jump_needs_a_break_point():
    def step(t):
        return np.where(t < 0.3, 1, 2)

    exact = qd.sum_of_weights([qd.legendre(4), qd.legendre(4).mapped(0.3, 1)])
    assert_same(qd.from_weight(step, 4, (-1, 0.3, 1)), exact)
    with pytest.warns(ConvergenceWarning, match="jumps"):
        qd.from_weight(step, 4)


def test_a_singularity_that_floats_cannot_resolve_is_reported():
    with pytest.warns(ConvergenceWarning, match="exponents"):
        J = qd.from_weight(lambda t: (1 - t * t) ** -0.5, 3)
    assert_same(J, qd.chebyshev(3), 1e-7)


def test_sums_and_differences_of_weights():
    n = 40  # (1 - t) + (1 + t) = 2
    minus, plus = qd.jacobi(n, 1, 0), qd.jacobi(n + 3, 0, 1)
    assert_same(qd.sum_of_weights([minus, plus], [0.5, 0.5]), qd.legendre(n))
    assert_same(qd.sum_of_weights([qd.legendre(n), plus], [2, -1]), minus, 1e-11)
    J = qd.laguerre(250)  # Its weights underflow, but their roots do not.
    assert_same(qd.sum_of_weights([J, J], [0.25, 0.75]), J, 1e-12)
    with pytest.warns(ConvergenceWarning, match="cancel"):
        qd.sum_of_weights([minus, minus], [1, -1 + 1e-9])


@pytest.mark.parametrize(
    "roots",
    [
        [],
        [1],
        [-1, 1],
        [2, 2, 2],
        [0.3, 0.3],
        [0, 0],
        [1e9],
        [1e9, 1e9],
        [0.2 + 0.1j, -3, 0.2 - 0.1j],
    ],
)
def test_multiplication_by_a_polynomial(roots):
    J, n = qd.jacobi(21, 0.5, 0.5), 21 - (len(roots) + 1) // 2
    exact = reweighted(qd.jacobi(40, 0.5, 0.5), lambda t: abs(t[:, None] - roots).prod(axis=1), n)
    assert_same(qd.multiply(J, roots), exact)


def test_multiplication_moves_between_families():
    assert_same(qd.multiply(qd.legendre(52), [1, 1, -1]), qd.jacobi(50, 2, 1))
    assert_same(qd.multiply(qd.laguerre(1001), 0), qd.laguerre(1000, 1))


@pytest.mark.parametrize("roots", [[-2], [1.01], [3, 3, -1.5], [1e9], [0.2 + 0.3j, 0.2 - 0.3j, 2]])
def test_division_by_a_polynomial(roots):
    exact = qd.from_weight(lambda t: 1 / abs(t[:, None] - roots).prod(axis=1), 20)
    assert_same(qd.divide(qd.legendre(200), roots, 20), exact, 1e-12)
    quotient = qd.divide(qd.legendre(200), roots)
    product = qd.multiply(quotient, roots)
    assert product.order > 50
    assert_same(product, qd.legendre(product.order), 1e-12)


def test_division_at_the_end_of_the_support_needs_the_mass():
    assert_same(qd.divide(qd.jacobi(50, 1, 0), 1, mass=2), qd.legendre(50), 1e-12)
    assert_same(qd.divide(qd.laguerre(50, 1), 0, 30, mass=1), qd.laguerre(30), 1e-12)
    with pytest.raises(ValueError, match="only to order 0"):
        qd.divide(qd.jacobi(50, 1, 0), 1)
    with pytest.warns(ConvergenceWarning, match="loses half"):
        qd.divide(qd.legendre(11), -2, mass=np.log(3))


P = qd.legendre(5)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: qd.from_moments([1, 0, -1, 0]), ValueError, r"no positive .*\[:3\].* order 2"),
        (lambda: qd.from_moments([1, 0, 1, 0, 1, 0]), ValueError, "more than 2 points.* order 3"),
        (lambda: qd.from_moments([-1, 0]), ValueError, r"moments\[0\]"),
        (lambda: qd.from_moments([1, 0, 1]), ValueError, "2n entries"),
        (lambda: qd.recurrence_from_moments([1, 1, 1, 2]), ValueError, "order 2 is singular"),
        (lambda: qd.from_modified_moments([1] * 6, P), ValueError, "order 6"),
        (lambda: qd.from_modified_moments([1] * 4, ([0], 1)), ValueError, "a in basis"),
        (lambda: qd.from_modified_moments([1] * 4, (0, 1, 0)), ValueError, r"c\[0\]"),
        (lambda: qd.from_modified_moments([1] * 4, "legendre"), TypeError, "basis"),
        (lambda: qd.from_rule([1, 2], [1, -1]), ValueError, r"weights\[1\]"),
        (lambda: qd.from_rule([1, 1], [1, 1], 2), ValueError, "there are 1"),
        (lambda: qd.from_rule([1], [0]), ValueError, "there are 0"),
        (lambda: qd.from_rule([1], [1], method="lanczos"), ValueError, "method"),
        (lambda: qd.from_rule([1, 2], [1e308, 1e308]), OverflowError, "mass"),
        (lambda: qd.from_weight(lambda t: t, 2), ValueError, "not negative"),
        (lambda: qd.from_weight(lambda t: 0, 2), ValueError, "weight is zero"),
        (lambda: qd.from_weight(lambda t: t[1:], 2), ValueError, "each entry"),
        (lambda: qd.from_weight(np.exp, 2, (1, 0)), ValueError, "increase"),
        (lambda: qd.from_weight(np.exp, 2, exponents=(-1, 0)), ValueError, "exponents"),
        (lambda: qd.from_weight(lambda t: 1 / t, 2, (0, 1)), ValueError, "order 1 diverge"),
        (lambda: qd.from_weight(lambda t: t**-4, 2, (1, np.inf)), ValueError, "order 2 diverge"),
        (lambda: qd.from_weight(np.exp, 220, (-np.inf, 0)), ValueError, "underflows"),
        (lambda: qd.sum_of_weights([]), ValueError, "at least one"),
        (lambda: qd.sum_of_weights([P, 1]), TypeError, r"matrices\[1\]"),
        (lambda: qd.sum_of_weights([P, qd.hermite(5)], [1, -0.5]), ValueError, "order 3"),
        (lambda: qd.sum_of_weights([qd.laguerre(500)]), OverflowError, "underflow"),
        (lambda: qd.multiply(P, 0.1), ValueError, "change sign"),
        (lambda: qd.multiply(P, 1j), ValueError, "conjugate"),
        (lambda: qd.multiply(P, [2] * 9), ValueError, "order 6"),
        (lambda: qd.divide(P, [0.1, 0.1]), ValueError, "pole"),
        (lambda: qd.divide(P, 2, 4), ValueError, "longer matrix"),
        (lambda: qd.divide(P, 2, mass=1), ValueError, "no positive measure at order"),
        (lambda: qd.divide(P, [2, 3], mass=1), ValueError, "single real root"),
    ],
)
def test_bad_input_is_named(call, error, message):
    with pytest.raises(error, match=message):
        call()
