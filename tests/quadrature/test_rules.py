"""Degrees of exactness, the classical families, and evaluation of polynomials."""

import pickle

import mpmath as mp
import numpy as np
import pytest
import scipy.special
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from quadest import quadrature as qd


def errors(J, rule):
    """The rule's errors on p₀, p₁, …, whose integrals are known by orthogonality."""
    values = rule.integrate(J.polynomials) / np.sqrt(J.mass)
    values[0] -= 1
    return values


def degree(J, rule):
    error = abs(errors(J, rule))
    first = np.argmax(error > 1e-11)
    assert error[first] > 1e-7
    return first - 1


@pytest.mark.parametrize("n", [2, 3, 4, 7, 10])
@pytest.mark.parametrize("parameters", [(0.3, 1.2), (-0.4, 0.1)])
def test_each_rule_is_exact_to_its_degree_and_no_further(n, parameters):
    long = qd.jacobi(40, *parameters)
    J = long.leading(n)
    assert degree(long, J.gauss()) == 2 * n - 1
    assert degree(long, J.radau(-1)) == degree(long, J.radau(1.02)) == 2 * n - 2
    assert degree(long, J.lobatto(-1, 1)) == 2 * n - 3
    assert degree(long, J.anti_gauss()) == 2 * n - 3
    assert degree(long, long.averaged(n)) == 2 * n + 1
    assert degree(long, long.averaged(n, optimal=True)) == 2 * n + 2
    assert degree(long, long.leading((3 * n + 1) // 2 + 1).kronrod(n)) == 3 * n + 1
    opposite = errors(long, J.anti_gauss()) + errors(long, long.leading(n - 1).gauss())
    assert_allclose(opposite[: 2 * n], 0, atol=1e-13)


@given(st.integers(2, 30), st.floats(-0.9, 5), st.floats(-0.9, 5), st.floats(1, 3), st.floats(1, 3))
def test_prescribed_nodes_come_back_exactly(n, alpha, beta, left, right):
    J = qd.jacobi(n, alpha, beta)
    assert J.radau(-left).nodes[0] == -left
    assert J.radau(right).nodes[-1] == right
    rule = J.lobatto(-left, right)
    assert rule.nodes[[0, -1]].tolist() == [-left, right]
    assert (rule.weights > 0).all()
    assert rule.weights.sum() == pytest.approx(J.mass, rel=1e-13)


def test_unusual_prescribed_nodes():
    J = qd.legendre(6)
    assert 0.3 in J.radau(0.3).nodes
    assert degree(qd.legendre(20), J.radau(0.3)) == 10
    assert qd.legendre(1).radau(0.25).nodes.tolist() == [0.25]
    for far in 1e8, 1e30, -1e100:  # In the limit the other nodes are Gauss nodes.
        nodes, weights = J.radau(far)
        assert_allclose(weights[abs(nodes) < 1], J.leading(5).gauss().weights, rtol=1e-7)


def test_lobatto_end_weights_at_high_order():
    n = 1000
    assert_allclose(qd.legendre(n).lobatto(-1, 1).weights[0], 2 / (n * (n - 1)), rtol=1e-10)


@pytest.mark.parametrize("k", [1, 2, 15, 600])
def test_extensions_contain_the_gauss_nodes(k):
    J = qd.legendre(3 * k + 2)
    for rule, exact in (J.kronrod(k), 3 * k + 1), (J.averaged(k), 2 * k + 1):
        assert_array_equal(rule.nodes[1::2], J.leading(k).gauss().nodes)
        assert_allclose(errors(J, rule)[: exact + 1], 0, atol=1e-12)


@pytest.mark.parametrize(
    ("name", "parameters"),
    [
        ("legendre", ()),
        ("hermite", ()),
        ("jacobi", (0.5, -0.5)),
        ("jacobi", (-0.25, -0.75)),
        ("jacobi", (70, 80)),
        ("gegenbauer", (1.25,)),
        ("laguerre", (2.5,)),
    ],
)
@pytest.mark.parametrize("n", [1, 2, 11])
def test_families_agree_with_scipy(name, parameters, n):
    with np.errstate(invalid="ignore", divide="ignore"):
        roots = getattr(scipy.special, "roots_" + name.replace("lag", "genlag"))
        nodes, weights = roots(n, *parameters)
    rule = getattr(qd, name)(n, *parameters).gauss()
    assert_allclose(rule.nodes, nodes, rtol=1e-14, atol=1e-15)
    assert_allclose(rule.weights, weights, rtol=1e-12)
    assert getattr(qd, name)(n, *parameters, unit_mass=True).mass == 1


@pytest.mark.parametrize(("a", "b"), [(1e4, 1e4), (1e8, 1.0001e8), (-0.999, 300), (120, 3)])
def test_the_jacobi_mass_for_large_parameters(a, b):
    with mp.workdps(40):
        mass = mp.mpf(2) ** (mp.mpf(a) + b + 1) * mp.beta(mp.mpf(a) + 1, mp.mpf(b) + 1)
    assert qd.jacobi(2, a, b).mass == pytest.approx(float(mass), rel=1e-11)


def test_mapping_to_an_interval():
    J = qd.legendre(12)
    for rule in J.mapped(1, 4).gauss(), J.gauss().mapped(1, 4):
        assert rule.integrate(np.exp) == pytest.approx(np.exp(4) - np.exp(1), rel=1e-14)
    shifted = qd.laguerre(5).mapped(3, 5, source=(0, 1))  # exp(-(t - 3)/2) on [3, ∞)
    assert shifted.gauss().integrate(lambda t: t) == pytest.approx(10, rel=1e-14)


def test_polynomials_and_series():
    J, x = qd.legendre(30), np.linspace(-1, 1, 12).reshape(3, 4)
    k = np.arange(30)[:, None, None]
    exact = scipy.special.eval_legendre(k, x) * np.sqrt(k + 0.5)
    assert_allclose(J.polynomials(x), exact, atol=1e-12)
    c = np.random.default_rng(0).standard_normal((20, 2))
    for z in x, x + 0.1j:
        assert_allclose(J.series(c, z), np.tensordot(c.T, J.polynomials(z)[:20], 1), atol=1e-12)
    assert J.series([2.0], 0.3) == pytest.approx(np.sqrt(2))


def test_integrands_may_be_constant_complex_or_vectors():
    rule = qd.legendre(10).gauss()
    assert rule.integrate(lambda t: 3) == pytest.approx(6)
    assert rule.integrate(lambda t: np.exp(1j * t)) == pytest.approx(2 * np.sin(1))
    assert_allclose(rule.integrate(lambda t: [t**2, t**4]), [2 / 3, 2 / 5])


def test_objects_own_their_data_and_pickle():
    diagonal = np.zeros(2)
    J = qd.JacobiMatrix(diagonal, [1], 2)
    diagonal[0] = 1
    copy = pickle.loads(pickle.dumps(J))
    assert_array_equal(copy.toarray(), [[0, 1], [1, 0]])
    assert not copy.diagonal.flags.writeable
    assert repr(pickle.loads(pickle.dumps(J.gauss()))) == "Rule(2 nodes in [-1, 1], mass=2)"


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: qd.JacobiMatrix([], []), ValueError, "diagonal is empty"),
        (lambda: qd.JacobiMatrix([1, 2], [1, 1]), ValueError, "must have 1 entries"),
        (lambda: qd.JacobiMatrix([1, 2, 3], [1, 0]), ValueError, r"offdiagonal\[1\].*2 points"),
        (lambda: qd.JacobiMatrix([1, 2], [-1]), ValueError, "absolute value"),
        (lambda: qd.JacobiMatrix([1, np.nan], [1]), ValueError, r"diagonal\[1\] is nan"),
        (lambda: qd.JacobiMatrix([1j], []), TypeError, "diagonal must be real"),
        (lambda: qd.JacobiMatrix([1], [], 0), ValueError, "mass"),
        (lambda: qd.JacobiMatrix([1e308, -1e308], [1.7e308]).gauss(), OverflowError, "scale"),
        (lambda: qd.legendre(0), ValueError, "n must be at least 1"),
        (lambda: qd.legendre(10**13), MemoryError, "order"),
        (lambda: qd.chebyshev(3, 5), ValueError, "kind"),
        (lambda: qd.jacobi(3, -1, 0), ValueError, "alpha"),
        (lambda: qd.jacobi(3, 1e4, 9e4), OverflowError, "unit_mass"),
        (lambda: qd.laguerre(3, 200), OverflowError, "unit_mass"),
        (lambda: qd.legendre(4).radau(0), ValueError, "node 1 of the Gauss rule of order 3"),
        (lambda: qd.legendre(3).lobatto(-1, 3**-0.5), ValueError, "b=.*node 1 of the Gauss"),
        (lambda: qd.legendre(2).lobatto(1, 2), ValueError, "no rule of order 2"),
        (lambda: qd.legendre(3).lobatto(1, -1), ValueError, "b must be greater"),
        (lambda: qd.legendre(1).lobatto(-1, 1), ValueError, "order 2, but this one has order 1"),
        (lambda: qd.legendre(1).anti_gauss(), ValueError, "order 2"),
        (lambda: qd.legendre(11).kronrod(7), ValueError, "order 12, but this one has order 11"),
        (lambda: qd.legendre(4).averaged(3, optimal=True), ValueError, "order 5"),
        (lambda: qd.hermite(20).kronrod(3), ValueError, "k=3 .* entry 5 is not positive"),
        (lambda: qd.laguerre(20).kronrod(2), ValueError, "no Kronrod extension"),
        (lambda: qd.legendre(3).leading(4), ValueError, "order 4"),
        (lambda: qd.legendre(3).series([1] * 4, 0), ValueError, "order 4"),
        (lambda: qd.legendre(9).polynomials(1e100), OverflowError, "degree 4"),
        (lambda: qd.legendre(3).mapped(0, 1, source=(1, 0)), ValueError, "source"),
        (lambda: qd.Rule([1, 2], [1]), ValueError, "one length"),
        (lambda: qd.Rule([1], [1]).integrate(lambda t: t * np.nan), ValueError, r"f\(nodes\)"),
        (lambda: qd.Rule([1], [1]).integrate(lambda t: [1, 2]), ValueError, "last axis"),
    ],
)
def test_bad_input_is_named(call, error, message):
    with pytest.raises(error, match=message):
        call()
