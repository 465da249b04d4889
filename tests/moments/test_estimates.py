import mpmath
import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from reference import assert_column, extended, published, with_spectrum
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import quadest as qe
from quadest import gallery
from quadest.moments import Moments

ESTIMATES = {
    "proj_k0": lambda c, m: c.projection(m),
    "proj_km": lambda c, m: c.projection(m, k=m),
    "min_k0": lambda c, m: c.minimization(m),
    "min_km": lambda c, m: c.minimization(m, k=m),
    "heuristic_1_0": lambda c, m: c.heuristic(m),
    "heuristic_1_1": lambda c, m: c.heuristic(m, 1, 1),
    "extrapolation": lambda c, m: c.extrapolation(m, -0.5),
}


def all_estimates(c, m):
    return np.array([estimate(c, m) for estimate in ESTIMATES.values()])


def printed_formulas(A, x, m, k=0, n1=1, n2=0, nu=0):
    """Projection, minimization, heuristic, extrapolation and proximity, in 150 digits."""
    with mpmath.workdps(150):
        A, x = (mpmath.matrix(np.asarray(a, dtype=complex).tolist()) for a in (A, x))
        c, power = [], x
        for _ in range(3 * m + k + 1):
            c.append((x.H * power)[0].real)
            power = A * power
        cubic = [
            c[2 * m] * c[3 * m + k],
            -3 * c[2 * m] * c[2 * m + k],
            2 * c[2 * m] * c[m + k] + 2 * c[m] * c[2 * m + k] - c[0] * c[3 * m + k],
            c[0] * c[2 * m + k] - 2 * c[m] * c[m + k],
        ]
        # The wanted root is the only one above cₘ / c₂ₘ, and lies below 2 / √(c₂ₘ / c₀).
        low, high = c[m] / c[2 * m], 2 * mpmath.sqrt(c[0] / c[2 * m])
        for _ in range(70):
            middle = mpmath.sqrt(low * high)
            value = sum(a * middle ** (3 - i) for i, a in enumerate(cubic))
            low, high = (low, middle) if value > 0 else (middle, high)
        root = c[0] ** (3 * n1 + n2) * c[2 * m] ** (n1 + 3 * n2)
        root /= c[m] ** (3 * (n1 + n2)) * c[3 * m] ** n2
        values = [
            c[0] * c[k] / c[m + k],
            low * c[0],
            root ** (mpmath.mpf(1) / n1),
            (c[0] * c[2] / c[1] ** 2) ** (-m * nu) * c[0] ** (m + 1) / c[1] ** m,
            c[0] * c[2 * m] / c[m] ** 2,
        ]
        return np.array(values, dtype=float)


def computed(c, m, k=0, n1=1, n2=0, nu=0):
    estimates = c.projection(m, k), c.minimization(m, k), c.heuristic(m, n1, n2)
    return np.array([*estimates, c.extrapolation(m, nu), c.proximity(m)])


@pytest.mark.parametrize("record", published("moment_estimates"))
def test_tables_1_to_3(record):
    problem, columns = record["problem"], record["columns"]
    n, m = problem["n"], problem["m"]
    A = gallery.kms(n, problem["r"]) if "r" in problem else qe.gram(gallery.parter(n))
    x = np.zeros(n) if "x_nonzeros" in problem else np.ones(n)
    for i, entry in problem.get("x_nonzeros", []):
        x[i] = entry
    c = Moments(A, x)
    estimates = [ESTIMATES[name](c, m) for name in columns["estimator"]]
    assert_column(record, "estimate", estimates)
    if "ub1" in columns:
        bounds = [c.error_bounds(m, e, problem["interval"], problem["ub5_p"]) for e in estimates]
        for name in ["ub1", "ub2", "ub3", "ub4", "ub5"]:
            assert_column(record, name, [getattr(bound, name) for bound in bounds])


@pytest.mark.parametrize("record", published("moment_estimates_diagonal"))
def test_table_4_at_order_1000(record):
    A = gallery.covariance(1000, 3, 1)
    exact, c = np.linalg.inv(A).diagonal(), Moments.diagonal(A)
    # The printed minimization figures are spoilt by rounding; these come from the shifted cubic.
    printed = {name: column[0] or 2.9302e-4 for name, column in record["columns"].items()}
    for name in ["proj_k0", "proj_km", "heuristic_1_0", "min_km", "min_k0", "heuristic_1_1"]:
        error = np.mean(np.abs(ESTIMATES[name](c, 1) / exact - 1))
        assert error == pytest.approx(printed[name], rel=record["rtol"])


@given(
    st.integers(1, 7),
    st.sampled_from([0.01, 1, 6, 12]),
    st.booleans(),
    st.integers(0, 999),
    st.tuples(
        st.integers(1, 4),
        st.integers(0, 5),
        st.sampled_from([-2, 1, 3]),
        st.integers(-2, 2),
        st.floats(-2, 2),
    ),
)
def test_estimates_are_the_printed_formulas(n, decades, complex_, seed, options):
    rng = np.random.default_rng(seed)
    A = with_spectrum(np.logspace(0, decades, n), rng, complex_=complex_)[0]
    x = rng.standard_normal(n)
    assert_allclose(computed(Moments(A, x), *options), printed_formulas(A, x, *options), 1e-11)


@pytest.mark.parametrize("distance", [1e-3, 1e-6, 1e-9])
@pytest.mark.parametrize("which", range(3))
def test_no_digits_are_lost_near_an_eigenvector(distance, which):
    A, x = np.diag([1.0, 1.5, 7.0]), np.eye(3)[which] + distance
    assert_allclose(computed(Moments(A, x), 2, 2), printed_formulas(A, x, 2, 2), rtol=1e-14)


def test_remark_2_identities():
    c = Moments(gallery.f5(5), np.random.default_rng(0).standard_normal((25, 4)))
    assert_allclose(c.extrapolation(1, -1), c.heuristic(1), rtol=1e-15)
    assert_allclose(c.extrapolation(1, 0), c.projection(1, 0), rtol=1e-15)
    assert_allclose(c.extrapolation(1, 1), c.projection(1, 1), rtol=1e-15)


def test_moments_and_the_order_of_the_lower_estimates():
    A, x = gallery.kms(20, 0.6), np.cos(np.arange(20))
    c, power = Moments(A, x), np.linalg.matrix_power
    expected = [float(x @ power(extended(A), j) @ x) for j in range(9)]
    assert_allclose([c.moment(j) for j in range(9)], expected, rtol=1e-14)
    descending = [x @ power(A, -3) @ x, c.extrapolation(3), *(c.projection(3, k) for k in range(5))]
    assert (np.diff(descending) < 0).all()


@pytest.mark.parametrize("m", [1, 2, 3])
def test_products_are_those_the_paper_counts_and_are_shared(m):
    calls = []
    matrix = gallery.poisson(5)
    A = qe.Operator(LinearOperator((25, 25), lambda v: calls.append(1) or matrix @ v, dtype=float))
    orders = dict(zip(ESTIMATES, [m, 2 * m, 3 * m, 4 * m, 2 * m, 3 * m, 2], strict=True))
    for name, order in orders.items():
        calls.clear()
        c = Moments(A, np.arange(25))
        ESTIMATES[name](c, m)
        assert len(calls) == c.matvecs == -(-order // 2)
    c.error_bounds(m, all_estimates(c, m)[0], (0.5, 8))
    assert len(calls) == c.matvecs == 2 * m


@pytest.mark.parametrize("m", [1, 3, 5])
@pytest.mark.parametrize("scale", [1e-100, 1e100])
def test_high_moments_do_not_overflow(m, scale):
    A, x = gallery.kms(9, 0.5), np.sin(np.arange(9))
    expected = all_estimates(Moments(A, x), m)
    assert_allclose(all_estimates(Moments(A * scale, x * scale ** (m / 2)), m), expected, 1e-13)


def test_a_high_power():
    A, x = np.diag([0.99, 1.0, 1.01]), [1, 2, 3]
    assert_allclose(computed(Moments(A, x), 60, 3), printed_formulas(A, x, 60, 3), rtol=1e-12)


def test_zero_and_eigenvectors_are_exact():
    c = Moments(np.diag([2.0, 0.25, 5.0]), [[0, 3, 0], [0, 0, 1], [0, 0, 0]])
    assert_array_equal(all_estimates(c, 3), [[0, 9 / 8, 64]] * 7)
    assert_array_equal(c.proximity(2), 1)
    assert Moments([[3]], [0], shift=-2).heuristic(2) == 0
    assert_allclose(all_estimates(Moments(4 * np.eye(5), np.arange(5)), 2), 30 / 16, rtol=1e-15)


def test_computed_eigenvectors_are_exact_to_the_condition_number():
    eigenvalues = np.logspace(-8, 0, 30)
    A, Q = with_spectrum(eigenvalues, np.random.default_rng(1))
    assert_allclose(all_estimates(Moments(A, Q), 3) * eigenvalues**3, 1, rtol=1e-7)


FORMS = [
    lambda a: a.astype(int),
    lambda a: a.astype(np.float32),
    lambda a: a.astype(complex),
    lambda a: a.tolist(),
    np.asfortranarray,
    lambda a: np.repeat(a, 2, axis=0)[::2],
    lambda a: np.broadcast_to(a, a.shape),
]


@given(
    st.integers(1, 6),
    st.sampled_from([(), (0,), (1,), (11,)]),
    st.sampled_from([0.0, 2, [], [1.0], [0, -0.5, 3]]),
    st.sampled_from([*FORMS, sp.coo_array, sp.csc_matrix, aslinearoperator, qe.Operator]),
    st.sampled_from([*FORMS, lambda a: a > 0, lambda a: a * 1e100j, lambda a: a * 1e-100]),
)
def test_shapes_and_forms_of_input(n, batch, shift, matrix_form, vector_form):
    rng = np.random.default_rng(n)
    B = rng.integers(-3, 4, (n, n)).astype(float)
    A, x = B @ B.T + np.eye(n), vector_form(rng.integers(1, 4, (n, *batch)).astype(float))
    c = Moments(matrix_form(A), x, shift=shift)
    columns = np.asarray(x, dtype=complex).reshape(n, -1).T
    for estimate in [
        c.heuristic(1),
        c.minimization(2),
        c.moment(0),
        c.error_bounds(1, 0, (1, None)).best,
    ]:
        assert np.shape(estimate) == c.shape == batch + np.shape(shift)
        assert c.shape or type(estimate) is float
    moments = np.reshape(
        [
            [np.vdot(v, np.linalg.matrix_power(A + s * np.eye(n), j) @ v).real for j in range(3)]
            for v in columns
            for s in np.ravel(shift)
        ],
        (-1, 3),
    )
    c0, c1, c2 = moments.T
    assert_allclose(np.ravel(c.heuristic(1)), (c0 / c1) ** 3 * c2, rtol=1e-12)


def test_x_is_not_read_later_and_a_failed_product_can_be_retried():
    matrix, x, failures = gallery.poisson(3), np.arange(9.0), []

    def matvec(v):
        if failures:
            raise failures.pop()
        return matrix @ v

    c = Moments(LinearOperator((9, 9), matvec, dtype=float), x)
    expected = Moments(matrix, x).heuristic(3)
    x[:] = 0
    c.heuristic(1)
    failures.append(KeyError("mine"))
    with pytest.raises(KeyError, match="mine"):
        c.heuristic(3)
    assert c.heuristic(3) == pytest.approx(expected, rel=1e-13)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda c: c.projection(0), ValueError, "m must be at least 1"),
        (lambda c: c.minimization(-1), ValueError, "m must be at least 1"),
        (lambda c: c.extrapolation(1.5), TypeError, "m must be an integer"),
        (lambda c: c.projection(1, -1), ValueError, "k must be at least 0"),
        (lambda c: c.heuristic(1, 0), ValueError, "n1 must not be 0"),
        (lambda c: c.extrapolation(1, np.nan), ValueError, "nu must be finite"),
        (lambda c: c.moment(-1), ValueError, "j must be at least 0"),
        (lambda c: c.heuristic(10**13), MemoryError, "lower m"),
        (lambda c: Moments(np.eye(2), [1, 2, 3]), ValueError, "x must have shape"),
        (lambda c: Moments(np.eye(2), [1, np.nan]), ValueError, "x must be finite"),
        (lambda c: Moments([[1, 2], [0, 1]], [1, 1]), ValueError, "must be symmetric"),
        (lambda c: Moments([[1]], [1], shift=[[1]]), ValueError, "shift must be a scalar or"),
        (lambda c: Moments([[1e-100]], [1]).heuristic(4), OverflowError, "rescale"),
        (lambda c: Moments([[1e100]], [1]).moment(4), OverflowError, "rescale"),
        (lambda c: Moments(-np.eye(2), [1, 1]).projection(2), qe.SpectrumError, "order 1"),
        (lambda c: Moments([[0]], [1]).projection(1), qe.SpectrumError, "positive definite"),
        (lambda c: Moments([[1, 2], [2, 1]], [1, 0]).heuristic(2), qe.SpectrumError, "order 3"),
        (lambda c: Moments([[1, 1], [1, 1]], [1, 0]).heuristic(2), qe.SpectrumError, "order 3"),
    ],
)
def test_bad_input(call, error, message):
    with pytest.raises(error, match=message):
        call(Moments(np.eye(2), [1, 1]))
