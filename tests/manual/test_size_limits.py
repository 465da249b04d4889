"""A size that would take hours is refused at once, and the docstring states the limit."""

import numpy as np
import pytest

import quadest as qe
from quadest import krylov, secular, tridiagonal
from quadest import quadrature as qd

A, u = qe.gallery.poisson(5), np.cos(np.arange(25))
c = qe.moments.Moments(A, u)
N = 600_000
t, ones = np.arange(1.0, N + 1), np.ones(N)
J = qd.hermite(N)
CASES = [
    (krylov.golub_kahan, (A, u, 10**9), "steps", "10⁸"),
    (krylov.lanczos, (A, u, 10**8 + 1), "steps", "10⁸"),
    (krylov.block_lanczos, (A, u, 10**7 + 1), "steps", "10⁷"),
    (krylov.two_sided_lanczos, (A, u, u, 10**7 + 1), "steps", "10⁷"),
    (J.gauss, (), "order", "500,000"),
    (J.radau, (-1e4,), "order", None),
    (J.lobatto, (-1e4, 1e4), "order", None),
    (J.anti_gauss, (), "order", None),
    (J.averaged, (300_000,), "2k", None),
    (J.kronrod, (300_000,), "2k", None),
    (J.series, (ones, t), "x.size", "10¹¹"),
    (qd.from_weight, (np.exp, 10**6), "n", "50,000"),
    (qd.from_rule, (t, ones), "nodes", "10¹¹"),
    (qd.sum_of_weights, ([J],), "matrices", "10¹¹"),
    (qd.fit_polynomial, (t, t, N - 1), "degree", "10¹¹"),
    (qd.from_moments, (ones,), "moments", "300,000"),
    (qd.from_modified_moments, (ones, J), "moments", "300,000"),
    (qd.recurrence_from_moments, (ones,), "moments", "300,000"),
    (qd.multiply, (J, ones), "roots", "10¹⁰"),
    (qd.divide, (J, ones), "roots", "10¹⁰"),
    (tridiagonal.eigenvector_ends, (t, ones[1:]), "diagonal", "500,000"),
    (tridiagonal.qd_eigenvalues, (t, ones[1:]), "order", "500,000"),
    (tridiagonal.positive_eigenvalues, (t + 2, ones[1:]), "order", "500,000"),
    (secular.roots, (t, ones), "poles", "500,000"),
    (secular.rank_one_eigenvalues, (t, ones), "eigenvalues", "500,000"),
    (secular.bordered_eigenvalues, (t, ones, 1), "eigenvalues", "500,000"),
    (secular.constrained_eigenvalues, (t, ones), "eigenvalues", "500,000"),
    (qe.gallery.tomography, (1,), "angles", "10⁶"),
    (c.moment, (10**5,), "j", "50,000"),
    (c.proximity, (10**5,), "2m", None),
    (c.projection, (1, 10**5), "k", None),
    (c.minimization, (10**5,), "3m", None),
    (c.heuristic, (10**5,), "2m", None),
    (c.error_bounds, (10**4, 1.0), "2m", "4,000"),
    (c.error_bounds, (1, 1.0, None, 10**5), "2p", None),
]


@pytest.mark.parametrize(
    ("call", "arguments", "name", "limit"), CASES, ids=[case[0].__name__ for case in CASES]
)
def test_a_size_past_the_limit_is_refused(call, arguments, name, limit):
    options = {"angles": 10**6 + 1} if name == "angles" else {}
    with pytest.raises(ValueError, match=rf"{name}.* must be at most [\d,]+, but is [\d,]+; \w"):
        call(*arguments, **options)
    # Without a limit of its own, a method has that of its class.
    assert limit in call.__doc__ if limit else "0,000" in call.__self__.__doc__


def test_large_sizes_that_take_no_time_are_accepted():
    assert krylov.golub_kahan(A, u, 10**9, reorthogonalize=True).status == "exhausted"
    assert krylov.lanczos(A, u, 10**9, reorthogonalize=True).status == "exhausted"
    assert J.leading(3).gauss().nodes == pytest.approx([-(1.5**0.5), 0, 1.5**0.5])
    assert qd.from_rule(t, ones, 1).diagonal == pytest.approx([t.mean()])
    assert secular.roots(ones, ones) == pytest.approx([N + 1])
    np.testing.assert_allclose(tridiagonal.positive_eigenvalues(t, 0 * ones[1:]), t, rtol=1e-15)
    assert qe.moments.Moments(np.eye(2), [1, 0]).extrapolation(10**9) == 1


def test_a_basis_that_cannot_fit_is_refused_before_the_run():
    with pytest.raises(MemoryError, match="return_basis"):
        krylov.golub_kahan(qe.gallery.poisson(300), ones[:90_000], 10**8, return_basis=True)
