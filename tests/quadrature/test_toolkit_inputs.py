"""Every call of the three toolkits gives one answer for all forms and scales of its input."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from quadest import quadrature as qd
from quadest import secular
from quadest import tridiagonal as td


def frozen(x):
    x = x.astype(float)
    x.flags.writeable = False
    return x


FORMS = [
    np.ndarray.tolist,
    frozen,
    lambda x: x,
    lambda x: x.astype(np.float32),
    lambda x: x.astype(">f8"),
    lambda x: x.astype(bool if (x == 1).all() else np.uint8),
    lambda x: np.repeat(x[::-1], 2).astype(float)[::-2],
]


def rule(result, s):
    return result.nodes / s, result.weights


def matrix(J, s, mass=1):
    return J.diagonal / s, J.offdiagonal / s, J.mass / mass


def over(arrays, s):
    return [array / s for array in arrays]


J = qd.JacobiMatrix
# Each call takes the bands of a positive definite matrix, times s, and undoes that scale.
CALLS = {
    "gauss": lambda a, b, s: rule(J(a, b).gauss(), s),
    "radau": lambda a, b, s: rule(J(a, b).radau(-s), s),
    "lobatto": lambda a, b, s: rule(J(a, b).lobatto(0, 50 * s), s),
    "anti_gauss": lambda a, b, s: rule(J(a, b).anti_gauss(), s),
    "averaged": lambda a, b, s: rule(J(a, b).averaged(1), s),
    "kronrod": lambda a, b, s: rule(J(a, b).kronrod(1), s),
    "mapped": lambda a, b, s: matrix(J(a, b, s).mapped(0, 1, source=(0, s)), 1),
    "polynomials": lambda a, b, s: J(a, b).polynomials(a),
    "series": lambda a, b, s: [J(a, b).series(a, b) / s],
    "from_moments": lambda a, b, s: matrix(qd.from_moments(a[:2]), 1, s),
    "from_modified_moments": lambda a, b, s: matrix(
        qd.from_modified_moments(a[:2], (a, 0, b)), s, s
    ),
    "from_rule": lambda a, b, s: matrix(qd.from_rule(a, a), s, s),
    "from_rule_qd": lambda a, b, s: matrix(qd.from_rule(a, a, method="qd"), s, s),
    "from_weight": lambda a, b, s: matrix(qd.from_weight(lambda t: t / s, 3, a), s, s),
    "sum_of_weights": lambda a, b, s: matrix(qd.sum_of_weights([J(a, b)] * len(b), b), s, s),
    "multiply": lambda a, b, s: matrix(qd.multiply(J(a, b), [1j * s, -1j * s, 0]), s, s**3),
    "divide": lambda a, b, s: matrix(qd.divide(qd.legendre(30).mapped(0, s), a[-2:], 5), s, 1 / s),
    "fit_polynomial": lambda a, b, s: [qd.fit_polynomial(a[1:], b, 1, weights=b)(a) / s],
    "ldl": lambda a, b, s: [td.ldl(a, b)[0] / s, td.ul(a, b)[1], td.twisted(a, b)[2]],
    "solve": lambda a, b, s: [td.solve(a, b, a, shift=s)],
    "slogdet": lambda a, b, s: [td.slogdet(a, b)[1] - len(a) * np.log(s)],
    "inverse": lambda a, b, s: over([td.inverse_diagonal(a, b), td.inverse_corner(a, b)], 1 / s),
    "inverse_entries": lambda a, b, s: [td.inverse_entries(a, b, 0, -1) * s],
    "qd": lambda a, b, s: over([*td.qd_arrays(a, b), *td.qd(a, b), *td.dqd(a, b)], s),
    "dqds": lambda a, b, s: over([*td.dqds(a, b, s), *td.dstqds(a, b, s)], s),
    "eigenvalues": lambda a, b, s: over(
        [td.positive_eigenvalues(a, b), td.qd_eigenvalues(a, b)], s
    ),
    "eigenvector_ends": lambda a, b, s: td.eigenvector_ends(a, b)[1:],
    "symmetrize": lambda a, b, s: over(td.symmetrize(a, b, a[1:]), s),
    "roots": lambda a, b, s: [secular.roots(a, a, slope=1 / s) / s],
    "rank_one": lambda a, b, s: [secular.rank_one_eigenvalues(a, a, 1 / s) / s],
    "bordered": lambda a, b, s: [secular.bordered_eigenvalues(a, a, s) / s],
    "constrained": lambda a, b, s: [secular.constrained_eigenvalues(a, a) / s],
    "minimum": lambda a, b, s: [secular.constrained_minimum(np.diag(a)[1:, 1:], b, N=a[1:]).x],
}


@pytest.mark.parametrize("name", CALLS)
@settings(max_examples=12)
@given(st.integers(3, 7), st.integers(0, 2**32), st.sampled_from(FORMS))
def test_forms_and_scales_change_nothing(name, n, seed, form):
    rng, call = np.random.default_rng(seed), CALLS[name]
    a, b = 4 + np.cumsum(rng.integers(1, 4, n)), rng.integers(1, 3, n - 1)
    expected = call(frozen(a), frozen(b), 1.0)
    for arguments in (form(a), form(b), 1.0), *((a * s, b * s, s) for s in (1e100, 1e-100)):
        for ours, exact in zip(call(*arguments), expected, strict=True):
            assert_allclose(ours, exact, rtol=1e-10, atol=1e-12)


@pytest.mark.parametrize("name", [name for name in CALLS if name != "from_weight"])
def test_a_nan_is_refused(name):
    with pytest.raises(ValueError, match="must be finite"):
        CALLS[name](np.array([5, np.nan, 7]), np.ones(2), 1.0)
