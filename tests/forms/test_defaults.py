"""The call with default arguments: two sides, a route that suits the matrix, and what it keeps."""

import pickle
import tracemalloc

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from problems import kernel_matrix, rough_grid
from reference import POSITIVE_DEFINITE, extended, real_facts, real_matrix, refined_solve
from scipy.sparse.linalg import LinearOperator, aslinearoperator, splu
from sweep.exact import number, product, solve

import quadest as qe

NAMES = ["jacobi", "low_rank", "sparse_inverse", "factor"]


def vector(A, seed=0):
    return np.random.default_rng(seed).standard_normal(A.shape[0])


def form(A, u, shift=0.0):
    return np.vdot(extended(u), refined_solve(A, u, shift)).real


def assert_encloses(r, truth, rtol=1e-6):
    blur = 1e-14 * abs(truth)  # That of a reference in long double; the sweep has exact ones.
    assert np.all(r.certified) and np.all(r.converged)
    assert np.all((r.lower <= truth + blur) & (truth - blur <= r.upper))
    assert np.all(r.upper - r.lower <= 1.001 * rtol * abs(truth))


@pytest.mark.parametrize("name", POSITIVE_DEFINITE)
def test_real_matrices_get_two_sides_at_any_tolerance(name):
    A, facts = 1.0 * real_matrix(name), real_facts(name)
    u = vector(A)
    for rtol in (1e-6, 1e-12):
        r = qe.quadform(A, u, rtol=rtol)
        assert_encloses(r, form(A, u), rtol)
        assert r.failure_probability <= 1e-10 and r.matvecs < 400
        assert 0 < r.spectrum[0] <= facts["lambda_min"] and facts["lambda_max"] <= r.spectrum[1]
    t = qe.logdet(A, rng=0)
    assert t.certified and t.converged and t.value == pytest.approx(facts["logdet"], rel=5e-3)
    assert qe.logdet(A, rtol=1e-8).value == pytest.approx(facts["logdet"], rel=1e-8)
    assert qe.trace(A, rtol=1e-5).value == pytest.approx(facts["trace_inv"], rel=1e-5)


@pytest.mark.parametrize("n", [8, 10, 11])
def test_hilbert_matrices_to_twelve_digits(n):
    A, u = scipy.linalg.hilbert(n), np.ones(n)
    assert_encloses(qe.quadform(A, u, rtol=1e-12), float(number(product(u, solve(A, u)))), 1e-12)


def test_the_certificate_needs_no_factor():
    A = rough_grid(30)
    r = qe.quadform(A, vector(A), rtol=1e-13, M=None)
    assert_encloses(r, form(A, vector(A)), 1e-13)
    with pytest.warns(qe.ConvergenceWarning, match="rounding"):
        qe.quadform(A, vector(A), rtol=1e-13, M=None, certify=False)


@pytest.mark.parametrize(
    "f", ["inv", "log", "invsqrt", qe.functions.exp(-3), qe.functions.power(-3)]
)
def test_a_matrix_free_form_is_certified_at_a_bounded_cost(f):
    A, products = qe.gallery.poisson(24), []
    operator = qe.Operator(
        LinearOperator(A.shape, lambda x: products.append(1) or A @ x, dtype=float)
    )
    values, Q = np.linalg.eigh(A.toarray())
    u, exact = vector(A), {"inv": np.reciprocal, "log": np.log, "invsqrt": lambda t: t**-0.5}
    products.clear()
    plain, first, second = (qe.quadform(operator, u, f, certify=c) for c in (False, True, True))
    assert_encloses(first, exact.get(f, f)(values) @ (u @ Q) ** 2)
    assert not plain.certified and plain.failure_probability == 0 < first.failure_probability
    # A search is as long for the logarithm as for the inverse, whose own run is longer.
    assert first.matvecs <= (4 if f == "log" else 3) * plain.matvecs
    assert second.matvecs == second.iterations
    assert second.interval == first.interval
    assert len(products) == plain.matvecs + first.matvecs + second.matvecs


def test_the_ends_for_a_callers_M_are_kept_until_it_changes():
    A = rough_grid(20)
    operator, u, factor = qe.Operator(A), vector(A), [1.0]
    lu = splu(sp.csc_array(A + sp.diags_array(0.01 * A.diagonal())))
    M = LinearOperator(A.shape, lambda r: factor[0] * lu.solve(r), dtype=float)
    first, second = (qe.quadform(operator, u, M=M) for _ in range(2))
    assert first.matvecs <= 3 * qe.quadform(operator, u, M=M, certify=False).matvecs
    assert second.matvecs == second.iterations < first.matvecs and first.preconditioner == "given"
    factor[0] = 1e-3
    assert_encloses(qe.quadform(operator, u, M=M), form(A, u))


def test_a_dominant_matrix_needs_no_search():
    for A in (qe.gallery.poisson(30), rough_grid(12, 3)):
        r = qe.quadform(A, vector(A), M=None)
        least = np.linalg.eigvalsh(A.toarray())[0]
        assert r.certified and r.failure_probability == 0 and r.matvecs == r.iterations
        assert least / 300 < r.spectrum[0] <= least


def test_the_search_has_a_fixed_seed_unless_given_one():
    A = aslinearoperator(qe.gallery.poisson(20))
    ends = [qe.quadform(A, vector(A), rng=rng).spectrum for rng in (None, None, 1, 1, 2)]
    assert ends[0] == ends[1] != ends[2] == ends[3] != ends[4]


def test_the_route_suits_the_job():
    plane, cube = rough_grid(60), rough_grid(24, 3)
    easy = qe.gallery.poisson(60) + sp.eye_array(3600)
    routes = [
        qe.quadform(easy, vector(easy)),
        qe.quadform(cube, vector(cube)),
        qe.quadform(plane, vector(plane)),
        qe.quadform(plane, vector(plane), memory=10**5),
        qe.quadform(plane, vector(plane), shift=np.geomspace(1e-3, 1, 200)),
        qe.quadform(easy, np.eye(3600, 600) + 1, rtol=1e-12),
    ]
    assert [r.preconditioner for r in routes] == [
        None,
        "jacobi",
        "factor",
        "jacobi",
        None,
        "factor",
    ]
    assert all(np.all(r.certified & r.converged) for r in routes)


@pytest.mark.parametrize(("smooth", "name"), [(True, "low_rank"), (False, "sparse_inverse")])
def test_a_kernel_whose_factor_does_not_fit_gets_the_better_congruence(smooth, name):
    K = kernel_matrix(2500, 1e-3, smooth)
    u, factor = vector(K), scipy.linalg.cho_factor(K)
    r = qe.quadform(K, u, memory=2e7)
    assert r.preconditioner == name and r.matvecs < 300 and r.certified
    assert r.value == pytest.approx(u @ scipy.linalg.cho_solve(factor, u), rel=1e-6)


def test_a_matrix_free_kernel_gets_a_sketch():
    K = kernel_matrix(900, 1e-5, True)
    u, truth = vector(K), np.linalg.slogdet(K)[1]
    t = qe.logdet(aslinearoperator(K), rng=0)
    assert t.preconditioner == "low_rank" and t.lower <= truth <= t.upper and t.matvecs < 700
    r = qe.quadform(aslinearoperator(K), u, M="low_rank", rtol=1e-4)
    assert r.iterations < 8 and r.lower <= u @ np.linalg.solve(K, u) <= r.upper


@pytest.mark.parametrize("M", NAMES)
@pytest.mark.parametrize("kind", ["sparse", "dense", "complex"])
def test_each_preconditioner_serves_every_call(M, kind):
    A = kernel_matrix(150, 0.05, False) if kind == "dense" else rough_grid(12, spread=0.5)
    if kind == "complex":
        phases = sp.diags_array(np.exp(1j * np.arange(144)))
        A = phases @ A @ phases.conj()
        A = (A + A.conj().T) / 2
    dense = (A if kind == "dense" else A.toarray()) + 0.01 * np.eye(A.shape[0])
    Z, u, v, options = np.linalg.inv(dense), vector(A), vector(A, 1), {"M": M, "shift": 0.01}
    results = [
        (qe.quadform(A, u + 1j * v, **options), np.vdot(u + 1j * v, Z @ (u + 1j * v)).real),
        (qe.bilinear(A, u, v, **options), u @ Z @ v),
        (qe.diagonal(A, **options), Z.diagonal().real),
        (qe.entries(A, [3, 4, 40], [4, 3, 66], **options), Z[[3, 4, 40], [4, 3, 66]]),
        (qe.trace(A, rtol=0.05, rng=0, **options), np.trace(Z).real),
        (qe.logdet(A, rng=0, **options), np.linalg.slogdet(dense)[1]),
    ]
    for r, truth in results:
        assert r.preconditioner == M and np.all(r.certified) and np.all(r.converged)
        assert np.all(abs(r.value - truth) <= r.error + 1e-12 * abs(truth))
    s = qe.solvers.cg(A, u, **options)
    error = s.x - Z @ u
    assert s.preconditioner == M and np.vdot(error, dense @ error).real ** 0.5 <= 1e-6 * s.norm


@pytest.mark.parametrize("M", ["low_rank", "sparse_inverse", "factor"])
def test_a_named_preconditioner_can_show_its_steps(M):
    K = kernel_matrix(200, 0.1, True)
    u = vector(K)
    r = qe.quadform(K, u, M=M, history=True)
    assert r.preconditioner == M and r.history.gauss[-1] == pytest.approx(form(K, u), rel=1e-6)
    assert r.iterations < qe.quadform(K, u, history=True).iterations


def test_steps_that_are_shown_stay_plain():
    A = rough_grid(20)
    for options in ({"history": True}, {"callback": id}, {"rtol": 0, "maxiter": 50}):
        r = qe.quadform(A, vector(A), **options)
        assert (r.preconditioner, r.certified, r.matvecs) == (None, False, r.iterations)


def test_an_operator_keeps_its_factor_but_does_not_pickle_it():
    A = qe.Operator(rough_grid(60))
    size = len(pickle.dumps(A))
    first, second = (qe.quadform(A, vector(A, seed)) for seed in (0, 1))
    assert first.preconditioner == second.preconditioner == "factor"
    assert first.matvecs > 0 == second.matvecs and len(pickle.dumps(A)) == size
    assert_encloses(qe.quadform(A, vector(A), shift=1e-3), form(rough_grid(60), vector(A), 1e-3))


@given(st.integers(0, 2**32), st.integers(2, 400), st.sampled_from([1.0, 3.0, 12.0]))
def test_sparse_factors_agree_with_lapack_on_any_pattern(seed, n, degree):
    rng = np.random.default_rng(seed)
    count = int(degree * n)
    rows, columns = rng.integers(n, size=(2, count))
    rows[: rng.integers(2) * count // 3] = 0  # Perhaps a hub.
    B = sp.csr_array((rng.standard_normal(count), (rows, columns)), shape=(n, n))
    A = sp.csr_array(B + B.T + sp.diags_array(1 + 2 * abs(B + B.T).sum(axis=1)))
    Z, (i, j) = np.linalg.inv(A.toarray()), A.nonzero()
    assert qe.logdet(A, M="factor").value == pytest.approx(np.linalg.slogdet(A.toarray())[1])
    r = qe.entries(A, i, j, M="factor", atol=1e-11)
    assert r.converged.all() and np.all((r.lower - 1e-15 <= Z[i, j]) & (Z[i, j] <= r.upper + 1e-15))


def test_variances_of_a_ridge_regression():
    B = np.random.default_rng(0).standard_normal((500, 300))
    r = qe.diagonal(qe.gram(B), shift=0.1)
    assert_encloses(r, np.linalg.inv(B.T @ B + 0.1 * np.eye(300)).diagonal())
    assert r.preconditioner == "factor"


def test_a_column_of_the_inverse_to_its_smallest_entry():
    A = rough_grid(25)
    truth = refined_solve(A, np.eye(625)[7])
    assert_encloses(qe.entries(A, np.arange(625), 7, rtol=1e-10), truth, 1e-10)


@pytest.mark.parametrize("storage", [np.array, sp.csr_array])
def test_logabsdet_of_a_matrix_too_ill_conditioned_to_square(storage):
    B = np.eye(200) + np.diag(np.full(199, -1.1), 1)
    t = qe.traces.logabsdet(storage(3 * B[::-1]), rng=0)
    assert_encloses(t, 200 * np.log(3), 1e-2)


@pytest.mark.parametrize("storage", [np.array, aslinearoperator])
def test_logdet_with_a_callers_M(storage):
    K = kernel_matrix(300, 0.01, True)
    M = np.linalg.inv(K + 0.002 * np.eye(300))
    M, truth = (M + M.T) / 2, np.linalg.slogdet(K)[1]
    t = qe.logdet(K, M=storage(M), logdet_M=np.linalg.slogdet(M)[1], rtol=1e-3, rng=0)
    assert_encloses(t, truth, 1e-3)
    assert t.stderr < qe.logdet(K, M=None, rtol=0.1, rng=0).stderr / 10


def test_a_factor_stays_within_memory():
    A = qe.Operator(rough_grid(100))
    for memory in (3e6, 9e6):
        tracemalloc.start()
        r = qe.quadform(A, vector(A), memory=memory)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert r.certified and peak <= memory and (r.preconditioner == "factor") == (memory > 5e6)
    with pytest.raises(MemoryError, match="raise memory"):
        qe.quadform(rough_grid(100), vector(A), M="factor", memory=3e6)


def test_a_singular_matrix_gets_its_one_side_and_the_reason():
    A = (1024 * rough_grid(15)).ceil()
    L = A - sp.diags_array(A.sum(axis=1))
    u = np.eye(225)[0] - np.eye(225)[-1]
    truth = u @ np.linalg.pinv(L.toarray(), 1e-12) @ u
    for matrix in (L, L.toarray(), aslinearoperator(L)):
        r = qe.quadform(matrix, u)
        assert r.converged and truth * (1 - 1e-5) < r.lower <= truth and r.upper == np.inf
        assert "singular to working precision" in repr(r) and "nullspace" in repr(r)


@pytest.mark.parametrize("M", ["auto", *NAMES])
def test_an_indefinite_matrix_is_an_error(M):
    A = qe.gallery.poisson(30) - 0.5 * sp.eye_array(900)
    for call in (lambda: qe.quadform(A, vector(A), M=M), lambda: qe.logdet(A, M=M)):
        with pytest.raises(qe.SpectrumError, match="not positive definite"):
            call()


def test_a_factor_does_not_hide_a_wrong_spectrum():
    with pytest.raises(qe.SpectrumError, match=r"spectrum\[0\]=0.03 is wrong"):
        qe.diagonal(qe.gallery.poisson(30), spectrum=(0.03, 8))


@pytest.mark.parametrize(
    ("call", "options", "message"),
    [
        (qe.diagonal, {"M": "cholesky"}, "'auto', 'jacobi', 'low_rank'"),
        (qe.diagonal, {"M": "factor", "f": "log"}, "applies only"),
        (qe.diagonal, {"M": "low_rank", "shift": [1, 2]}, "scalar shift"),
        (qe.diagonal, {"memory": -1}, "memory must be at least 0"),
        (qe.logdet, {"M": np.eye(9)}, "logdet_M"),
        (qe.logdet, {"logdet_M": 0.0}, "only to a matrix as M"),
    ],
)
def test_bad_options(call, options, message):
    with pytest.raises(ValueError, match=message):
        call(qe.gallery.poisson(3), **options)


def test_a_matrix_free_matrix_has_no_factor():
    with pytest.raises(ValueError, match=r"needs the entries.*low_rank"):
        qe.logdet(aslinearoperator(np.eye(3)), M="factor")
