import pickle

import mpmath
import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from reference import real_matrix, refined_solve, with_spectrum
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import quadest as qe

METHODS = ["polarization", "block", "augmented", "two_sided", "bicg", "arnoldi", "anti_arnoldi"]
ANY_F = [method for method in METHODS if method != "bicg"]
FUNCTIONS = [
    qe.functions.inv,
    qe.functions.log,
    qe.functions.sqrt,
    qe.functions.exp(-0.7),
    qe.functions.power(-2),
    qe.functions.power(3),
    qe.functions.xlogx,
]
POISSON = qe.gallery.poisson(12)
SPECTRUM = (0.1, 8.0)


def exact(A, u, v, f=qe.functions.inv, shift=0.0):
    values, Q = np.linalg.eigh(A.toarray() if sp.issparse(A) else A)
    weights = (Q.conj().T @ u).conj().T * (Q.conj().T @ v).T
    return weights @ f(np.add.outer(values, shift))


def assert_contains(result, truth):
    for part in (np.real, np.imag):
        assert np.all(part(result.lower) <= part(truth)) and np.all(
            part(truth) <= part(result.upper)
        )


def pair(n, seed=0, complex_=False):
    rng = np.random.default_rng(seed)
    u, v = rng.standard_normal((2, n))
    return (u + 1j * rng.standard_normal(n) if complex_ else u), v


@pytest.mark.parametrize("f", FUNCTIONS, ids=lambda f: f.name)
@pytest.mark.parametrize("complex_", [False, True])
@pytest.mark.parametrize("method", ANY_F)
def test_agrees_with_eigenvalues(method, complex_, f):
    A = with_spectrum(np.linspace(0.5, 4, 60), np.random.default_rng(1), complex_=complex_)[0]
    u, v = pair(60, complex_=complex_)
    shifts = np.array([0.0, 2.0, 0.3])
    options = {"spectrum": (0.49, 4.01)} if method in ("polarization", "block") else {}
    r = qe.bilinear(A, u, v, f, method=method, shift=shifts, rtol=1e-7, **options)
    truth = exact(A, u, v, f, shifts)
    assert r.converged.all() and (r.error <= 1e-7 * abs(r.value)).all()
    assert (abs(r.value - truth) <= r.error + 1e-14 * abs(truth)).all()
    assert np.iscomplexobj(r.value) == complex_
    assert_contains(r, truth)
    if method == "polarization":
        assert r.certified.all()
        assert_allclose(r.error, abs(r.upper - r.lower))
    else:
        assert not r.certified.any() and "estimate" in repr(r)
        assert np.isneginf(r.lower.real).all() and np.isposinf(r.upper.real).all()


@pytest.mark.parametrize("method", METHODS)
def test_the_tolerance_is_that_of_a_small_entry(method):
    """The corners are 22 edges apart, so every rule is zero for many steps."""
    u, v = np.eye(144)[[0, -1]]
    truth = exact(POISSON, u, v)
    r = qe.bilinear(POISSON, u, v, method=method)
    assert truth < 1e-3 * exact(POISSON, u, u)
    assert r.converged and abs(r.value - truth) <= r.error <= 1e-6 * truth


@pytest.mark.parametrize("name", ["bar", "bcsstk01", "nos4", "494_bus", "bcsstk14", "mhd1280b"])
@pytest.mark.parametrize("rtol", [1e-3, 1e-17])
@pytest.mark.filterwarnings("ignore:.*rounding errors allow no better")
def test_bounds_hold_on_real_matrices(name, rtol):
    A = real_matrix(name)
    u, v = pair(A.shape[0])
    u, v = 1e6 * u, v / 3
    spectrum = qe.spectrum_bounds(A, M="jacobi", rng=0)
    r = qe.bilinear(A, u, v, M="jacobi", spectrum=spectrum, rtol=rtol)
    assert_contains(r, u @ refined_solve(A, v))
    assert r.certified and r.converged == (rtol > 1e-16)
    assert r.error <= max(rtol, 1e-6) * abs(r.value)


@pytest.mark.parametrize("method", ["block", "augmented", "two_sided", "bicg"])
@pytest.mark.parametrize("name", ["knot", "bcsstk01", "nos4"])
def test_estimates_are_not_fooled_by_a_plateau(name, method):
    A = real_matrix(name)
    for seed in range(3):
        u, v = pair(A.shape[0], seed)
        r = qe.bilinear(A, u, v, method=method, rtol=1e-2)
        assert abs(r.value - u @ refined_solve(A, v)) <= r.error <= 1e-2 * abs(r.value)


@given(st.integers(0, 2**32 - 1), st.sampled_from(["inv", "log", "exp", "sqrt"]), st.booleans())
@pytest.mark.filterwarnings("ignore:.*rounding errors allow no better")
def test_cancellation_and_rounded_sums_are_inside_the_interval(seed, name, complex_):
    rng = np.random.default_rng(seed)
    d = np.geomspace(1e-3, 30, 8) * rng.uniform(1, 2, 8)
    u, v = pair(8, seed, complex_)
    u = u * 10.0 ** rng.integers(-12, 1, 8)
    f = {"inv": lambda t: 1 / t, "log": mpmath.log, "exp": mpmath.exp, "sqrt": mpmath.sqrt}[name]
    r = qe.bilinear(np.diag(d), u, v, name, rtol=0)
    with mpmath.workdps(60):
        terms = zip(u.conj().tolist(), d.tolist(), v.tolist(), strict=True)
        truth = mpmath.fsum(x * f(mpmath.mpf(t)) * y for x, t, y in terms)
        assert r.lower.real <= truth.real <= r.upper.real
        assert r.lower.imag <= truth.imag <= r.upper.imag
    size = max(abs(float(f(t))) for t in d) * np.linalg.norm(u) * np.linalg.norm(v)
    assert r.error <= 1e-8 * size


@pytest.mark.parametrize("method", METHODS)
def test_a_form_that_is_zero_needs_atol(method):
    A = sp.block_diag([qe.gallery.poisson(5)] * 2) + sp.eye_array(50)
    u, v = np.eye(50)[[0, 32]]
    r = qe.bilinear(A, u, v, method=method, atol=1e-9)
    assert r.converged and abs(r.value) <= r.error <= 1e-9
    with pytest.warns(qe.ConvergenceWarning, match="rounding errors.*atol"):
        assert not qe.bilinear(A, u, v, method=method).converged


@pytest.mark.parametrize("method", ANY_F)
def test_batches_broadcast_and_keep_the_order_of_shifts(method):
    U, V = np.random.default_rng(0).standard_normal((2, 144, 6))
    U[:, 1], V[:, 2], V[:, 3], V[:, 4] = 0, 0, U[:, 3], -2 * U[:, 4]
    shifts = [3.0, 5.0, 3.0]
    for u, v in ((U, V), (U[:, 0], V), (U, V[:, :1])):
        r = qe.bilinear(POISSON, u, v, method=method, shift=shifts, history=True)
        assert_allclose(r.value, exact(POISSON, u, v, shift=shifts), rtol=1e-6)
        assert r.converged.all() and r.iterations.shape == (6, 3)
        assert r.history.gauss.shape == (r.iterations.max(), 6, 3)
        assert_allclose(r.history.gauss[-1], r.value, rtol=1e-5)
    for u, shift, shape in ((U[:, :0], shifts, (0, 3)), (U, [], (6, 0))):
        r = qe.bilinear(POISSON, u, V[:, 0], method=method, shift=shift, history=True)
        assert r.value.shape == shape


@settings(max_examples=150)
@given(
    seed=st.integers(0, 2**32 - 1),
    n=st.integers(1, 12),
    method=st.sampled_from(METHODS),
    dtype=st.sampled_from([bool, int, np.float32, float, complex, list]),
    storage=st.sampled_from(
        [np.asarray, np.asfortranarray, sp.csc_array, aslinearoperator, qe.Operator]
    ),
    scales=st.tuples(*[st.sampled_from([1.0, 1e-100, 1e100])] * 3),
)
def test_any_ordinary_input(seed, n, method, dtype, storage, scales):
    rng = np.random.default_rng(seed)
    A = with_spectrum(rng.integers(1, 6, n), rng, complex_=seed % 3 == 0)[0]
    u = rng.integers(-2, 3, 2 * n)[::2]
    u = u.tolist() if dtype is list else u.astype(dtype)
    v = rng.standard_normal(2 * n)
    truth = exact(A, np.array(u, complex), v[::-2])
    factor = scales[1] / scales[0]
    if dtype in (float, complex):
        u, factor = scales[2] * u, scales[2] * factor
    v = (scales[1] * v)[::-2]
    v.flags.writeable = False
    r = qe.bilinear(storage(scales[0] * A), u, v, method=method, atol=1e-7 * factor, rtol=0)
    assert r.converged and abs(r.value / factor - truth) <= 1e-7
    assert type(r.value) is (complex if dtype is complex or np.iscomplexobj(A) else float)


@pytest.mark.parametrize("method", METHODS)
def test_fixed_steps_callback_and_count_of_products(method):
    u, v = pair(144)
    products = []
    A = LinearOperator((144, 144), matvec=lambda x: products.append(0) or POISSON @ x, dtype=float)
    r = pickle.loads(pickle.dumps(qe.bilinear(A, u, v, method=method, rtol=0, maxiter=7)))
    assert (r.iterations, r.converged, r.matvecs) == (7, False, len(products))
    seen = []

    def watch(bounds):
        seen.append(bounds.iterations)
        if len(seen) == 7:
            raise StopIteration

    assert_allclose(qe.bilinear(A, u, v, method=method, callback=watch).value, r.value)
    assert seen == list(range(1, 8))
    assert qe.bilinear(A, u, v, method=method, shift=9.0, callback=lambda _: None).converged
    with pytest.warns(qe.ConvergenceWarning, match="maxiter=7"):
        qe.bilinear(A, u, v, method=method, maxiter=7)


def test_polarization_resumes_and_wastes_few_steps():
    A, (u, v) = qe.gallery.poisson(40), pair(1600)
    options = {"spectrum": (0.011, 8.0), "rtol": 1e-8}
    least = qe.bilinear(A, u, v, callback=lambda _: None, **options).iterations
    r = qe.bilinear(A, u, v, **options)
    assert r.matvecs == 2 * r.iterations and least <= r.iterations <= 1.2 * least


def test_polarized_history_is_the_difference_of_the_rules():
    u, v = np.eye(144)[[5, 6]]
    options = {"spectrum": SPECTRUM, "rtol": 0, "maxiter": 6, "history": True}
    rules = qe.bilinear(POISSON, 8 * u, v, **options).history
    plus, minus = (qe.quadform(POISSON, w, **options).history for w in (u + v, u - v))
    for name in ("gauss", "radau_min", "radau_max", "lobatto"):
        assert_allclose(getattr(rules, name), 2 * (getattr(plus, name) - getattr(minus, name)))


def test_polarization_without_a_spectrum_says_what_is_missing():
    r = qe.bilinear(POISSON, *pair(144), certify=False)
    assert (r.lower, r.upper) == (-np.inf, np.inf) and "spectrum=(a, None)" in repr(r)


@pytest.mark.parametrize("complex_", [False, True])
def test_augmented_lanczos_projects_on_the_krylov_space_and_u(complex_):
    A = with_spectrum(np.linspace(1, 9, 30), np.random.default_rng(2), complex_=complex_)[0]
    u, v = pair(30, complex_=complex_)
    rules = qe.bilinear(
        A, u, v, "sqrt", method="augmented", rtol=0, maxiter=5, history=True
    ).history
    for k in range(1, 6):
        krylov = [np.linalg.matrix_power(A, j) @ v for j in range(k)]
        Q = np.linalg.qr(np.column_stack([*krylov, u]))[0].conj().T
        assert_allclose(rules.gauss[k - 1], exact(Q @ A @ Q.conj().T, Q @ u, Q @ v, np.sqrt))


@pytest.mark.parametrize("method", ["polarization", "block", "augmented", "two_sided"])
def test_reorthogonalization_ends_within_n_steps(method):
    A, (u, v) = qe.gallery.f3(), pair(100)
    r = qe.bilinear(A, u, v, method=method, reorthogonalize=True, rtol=1e-7)
    assert r.iterations <= 100 and abs(r.value - exact(A, u, v)) <= 1e-7 * abs(r.value)


@pytest.mark.parametrize("method", ANY_F)
def test_a_plain_callable_and_a_gram_matrix(method):
    u, v = pair(144)
    r = qe.bilinear(qe.gram(POISSON / 4), u, v, np.cos, method=method)
    assert_allclose(r.value, exact(POISSON @ POISSON / 16, u, v, np.cos), rtol=1e-6)
    assert not r.certified


@pytest.mark.parametrize("method", METHODS[:3])
def test_a_disproved_spectrum_raises(method):
    u, v = pair(144)
    with pytest.raises(qe.SpectrumError, match="not positive definite"):
        qe.bilinear(POISSON, u, v, method=method, shift=-1.0)
    with pytest.raises(qe.SpectrumError, match=r"spectrum\[0\]=1 is wrong"):
        qe.bilinear(POISSON, u, v, "log", method=method, spectrum=(1, 8))
    with pytest.raises(qe.SpectrumError, match=r"spectrum\[1\]=6 is wrong"):
        qe.bilinear(POISSON, u, v, method=method, spectrum=(None, 6))


@pytest.mark.parametrize("method", ANY_F)
def test_overflow_raises(method):
    u, v = pair(144)
    with pytest.raises(OverflowError):
        qe.bilinear(200 * POISSON, u, v, "exp", method=method)
    with pytest.raises(OverflowError):
        qe.bilinear(POISSON, 1e200 * u, 1e200 * v, method=method)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"method": "lanczos"}, "method='lanczos' is unknown"),
        ({"A": [[2, 1], [0, 2]]}, "(?s)must be symmetric.*method='two_sided'"),
        ({"v": [1, 2, 3]}, "v must have shape"),
        ({"v": [1, np.nan]}, "v must be finite"),
        ({"u": np.ones((2, 2)), "v": np.ones((2, 3))}, "equally many columns"),
        ({"delta": 2}, "delta does not apply"),
        ({"method": "block", "M": "jacobi"}, "M does not apply"),
        ({"method": "arnoldi", "spectrum": (1, 2)}, "spectrum does not apply"),
        ({"method": "two_sided", "delta": 0}, "delta must not be zero"),
        ({"method": "two_sided", "delta": 1e30}, "loses one term"),
        ({"method": "bicg", "f": "exp"}, 'needs f="inv"'),
        ({"method": "bicg", "shift": [1, 2]}, "scalar shift"),
        ({"method": "bicg", "M": np.eye(3)}, "M must have the shape"),
        ({"method": "bicg", "M": "jacobi", "A": [[0, 1], [1, 0]]}, "nonzero diagonal"),
        ({"method": "arnoldi", "A": np.ones((2, 3))}, "A must be square"),
    ],
)
def test_bad_input(change, message):
    with pytest.raises(ValueError, match=message):
        qe.bilinear(**{"A": np.eye(2), "u": [1, 0], "v": [1, 1]} | change)
