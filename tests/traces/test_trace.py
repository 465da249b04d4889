import math
import pickle
import warnings

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from reference import NONSYMMETRIC, real_facts, real_matrix, with_spectrum
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import quadest as qe
from quadest.traces import eigenvalue_sum, logabsdet


def poisson_eigenvalues(m):
    line = 4 * np.sin(np.arange(1, m + 1) * np.pi / (2 * m + 2)) ** 2
    return np.add.outer(line, line).ravel()


def assert_covers(t, truth, rtol=1e-2, atol=0.0):
    assert np.all((t.lower <= truth) & (truth <= t.upper)), (t, truth)
    assert np.all(t.converged) and np.all((t.lower <= t.value) & (t.value <= t.upper))
    assert np.all(t.upper - t.lower <= np.maximum(atol, rtol * abs(t.value)))


def test_the_large_poisson_inverse_is_covered():
    truth = (1 / poisson_eigenvalues(300)).sum()
    assert round(truth) == 81554
    A = qe.gallery.poisson(300)
    t = qe.trace(A, rtol=0.2, rng=0)
    assert_covers(t, truth, 0.2)
    assert t.certified
    # Twenty steps are far too few. The value is then poor, and the interval says so.
    short = qe.trace(A, spectrum=(2e-4, 8), probes=16, maxiter=20, rtol=0, rng=0)
    assert short.value < 0.8 * truth < truth < short.upper < math.inf and not short.converged


@pytest.mark.parametrize("name", ["bar", "bcsstk01", "nos4", "494_bus", "bcsstk14", "mhd1280b"])
def test_real_matrices(name):
    A, facts = real_matrix(name), real_facts(name)
    assert_covers(qe.logdet(A, rng=0), facts["logdet"])
    assert_covers(qe.trace(A, rng=0), facts["trace_inv"])


@pytest.mark.parametrize("name", NONSYMMETRIC)
def test_determinant_of_a_general_matrix(name):
    B, truth = real_matrix(name), real_facts(name)["log_abs_det"]
    assert_covers(logabsdet(B, rng=0), truth)
    assert_covers(logabsdet(B, rng=1, rtol=0, atol=100), truth, 0, 100)
    assert_covers(qe.logdet(qe.gram(aslinearoperator(B)), rtol=0.03, rng=0), 2 * truth, 0.03)


def test_equilibration_removes_bad_scaling():
    rng = np.random.default_rng(0)
    B = np.eye(200) + rng.standard_normal((200, 200)) / 50
    B *= 10 ** rng.uniform(0, 12, (200, 1))
    t = logabsdet(B, rtol=1e-3, rng=0)
    assert_covers(t, np.linalg.slogdet(B)[1], 1e-3)
    assert t.iterations < 10


@pytest.mark.parametrize("dense", [False, True])
@pytest.mark.parametrize("shift", [0.0, 0.5])
def test_jacobi_scaling_removes_bad_scaling(dense, shift):
    D = sp.diags_array(10 ** np.random.default_rng(0).uniform(0, 6, 400))
    A = D @ qe.gallery.poisson(20) @ D
    factor = np.linalg.cholesky(A.toarray() + shift * np.eye(400))
    t = qe.logdet(A.toarray() if dense else A, shift=shift, rtol=2e-3, rng=0)
    assert_covers(t, 2 * np.log(factor.diagonal()).sum(), 2e-3)
    assert t.iterations < 30


def test_a_preconditioner_of_the_caller():
    A = qe.gallery.poisson(20)
    M = np.linalg.inv(A.toarray() + 0.01 * np.eye(400))
    t = qe.trace(A, M=M, rtol=0.03, rng=0)
    assert_covers(t, (1 / poisson_eigenvalues(20)).sum(), 0.03)
    assert t.iterations <= 4


def test_deflation_pays_where_few_eigenvalues_dominate():
    A, truth = qe.gallery.poisson(50), (poisson_eigenvalues(50) ** -2.0).sum()
    auto, plain = (
        qe.trace(A, qe.functions.power(-2), method=method, rtol=0.15, rng=0)
        for method in ("auto", "hutchinson")
    )
    assert_covers(auto, truth, 0.15)
    assert_covers(plain, truth, 0.15)
    assert (auto.method, plain.method, plain.rank) == ("hutch++", "hutchinson", 0)
    assert auto.matvecs < plain.matvecs / 4


def test_deflation_of_a_low_rank_change_of_the_identity():
    U = np.linalg.qr(np.random.default_rng(0).standard_normal((3000, 3)))[0]
    A = LinearOperator((3000, 3000), lambda x: x + 99 * U @ (U.T @ x), dtype=float)
    t = qe.trace(A, "sqrt", rtol=1e-8, rng=0)
    assert_covers(t, 3027, 1e-8)
    assert t.method == "hutch++" and t.matvecs < 500


def test_deflation_is_dropped_where_it_does_not_pay():
    A = qe.gallery.poisson(100) + 4 * sp.eye_array(10_000)
    t = qe.logdet(A, rtol=4e-4, rng=0)
    assert_covers(t, np.log(poisson_eigenvalues(100) + 4).sum(), 4e-4)
    assert t.rank == 0
    assert t.matvecs < 1.3 * qe.logdet(A, rtol=4e-4, rng=0, method="hutchinson").matvecs


def test_unit_vectors_replace_too_many_probes():
    t = qe.logdet(qe.gallery.poisson(20), rtol=1e-9, M=None, rng=0)
    assert_covers(t, np.log(poisson_eigenvalues(20)).sum(), 1e-9)
    assert (t.method, t.probes, t.stderr) == ("unit", 400, 0)


@pytest.mark.parametrize("method", ["auto", "unit", "hutch++"])
def test_a_trace_that_nearly_cancels(method):
    values = poisson_eigenvalues(12)
    A = qe.gallery.poisson(12) / np.exp(np.log(values).mean() - 5 / 144)
    assert_covers(qe.logdet(A, rtol=0.3, confidence=0.999, method=method, rng=0), 5, 0.3)


def test_all_shifts_come_from_one_run():
    A, shifts = qe.gallery.poisson(60), np.append(np.geomspace(1e-3, 10, 99), 0.1)[::-1]
    t = qe.logdet(A, shift=shifts, probes=32, rtol=0.03, rng=0)
    assert_covers(t, np.log(poisson_eigenvalues(60) + shifts[:, None]).sum(axis=1), 0.03)
    assert t.matvecs == qe.logdet(A, shift=1e-3, probes=32, rtol=0.03, rng=0).matvecs
    assert t.value.shape == t.hoeffding()[0].shape == (100,) and "100/100" in repr(t)
    with pytest.raises(TypeError, match="100 traces"):
        float(t)


def test_the_hardest_shift_need_not_be_the_smallest():
    values = poisson_eigenvalues(10) / 4
    shifts = np.array([0.0, 0.15, 3.0])
    t = qe.logdet(qe.gallery.poisson(10) / 4, shift=shifts, rtol=1e-4, rng=0)
    assert_covers(t, np.log(values + shifts[:, None]).sum(axis=1), 1e-4)


@pytest.mark.parametrize("method", ["hutchinson", "hutch++"])
def test_fixed_work_is_exactly_that(method):
    t = qe.logdet(qe.gallery.poisson(30), probes=20, maxiter=15, rtol=0, method=method, rng=0)
    assert (t.probes, t.iterations, t.rank) == (20, 15, 10 * (method == "hutch++"))
    assert t.matvecs == 15 * (20 + 2 * t.rank) + 14 * t.rank
    assert t.lower < 1065.0007 < t.upper < t.lower + 150
    assert not t.certified and "not certified" in repr(t)


def test_partial_eigenvalue_sum():
    values = poisson_eigenvalues(30)
    t = eigenvalue_sum(qe.gallery.poisson(30), 0.72, 0.05, rtol=0.05, rng=0)
    assert_covers(t, (values / (1 + np.exp((values - 0.72) / 0.05))).sum(), 0.05)
    assert t.certified


def test_hoeffding_interval():
    # Each probe is 200 ± 2, and one step gives it exactly.
    A = sp.lil_array(2 * np.eye(100))
    A[0, 1] = A[1, 0] = 1
    t = qe.trace(A, qe.functions.power(1), probes=40, rtol=0.1, rng=0)
    eta = 4 * math.sqrt(math.log(2 / 0.1) / 80)
    assert t.hoeffding(0.9) == pytest.approx((t.value - eta, t.value + eta), abs=1e-9)
    assert t.stderr == pytest.approx(math.sqrt((4 - (t.value - 200) ** 2) / 39))


@pytest.mark.parametrize(
    ("options", "advice"),
    [
        ({"maxiter": 3, "spectrum": (0.02, 8)}, "maxiter=3"),
        ({"probes": 8}, "probes=8 is too few"),
        ({"max_probes": 20, "method": "hutchinson"}, "max_probes=20"),
        ({"rtol": 1e-17, "method": "unit"}, "rounding"),
    ],
)
def test_a_missed_tolerance_is_explained(options, advice):
    with pytest.warns(qe.ConvergenceWarning, match=advice):
        t = qe.trace(qe.gallery.poisson(20), rng=0, **options)
    assert not t.converged and t.lower < (1 / poisson_eigenvalues(20)).sum() < t.upper < math.inf


def test_a_zero_trace_needs_atol():
    A, cube = qe.gallery.poisson(20) - 4 * sp.eye_array(400), qe.functions.power(3)
    with pytest.warns(qe.ConvergenceWarning, match="atol"):
        qe.trace(A, cube, max_probes=64, rng=0)
    assert_covers(qe.trace(A, cube, atol=1e-6, rng=0), 0, atol=1e-6)


def test_callback_sees_each_round_and_can_stop():
    seen = []

    def watch(t):
        seen.append(t.probes)
        if len(seen) == 2:
            raise StopIteration

    t = qe.trace(qe.gallery.poisson(30), method="hutchinson", callback=watch, rng=0, progress=True)
    assert seen == [16, 64] and t.probes == 64 and not t.converged


def test_result_and_seed():
    A = qe.gallery.poisson(30)
    t = qe.logdet(A, rtol=0.05, M=None, rng=3)
    assert pickle.loads(pickle.dumps(t)).interval == t.interval and float(t) == t.value
    assert type(t.value) is float and type(t.converged) is bool and "\n" not in repr(t)
    assert qe.logdet(A, rtol=0.05, M=None, rng=np.random.default_rng(3)).value == t.value
    assert qe.logdet(A, rtol=0.05, M=None, rng=4).value != t.value


def laplacian(n):
    A = sp.lil_array(qe.gallery.poisson(n, dim=1))
    A[0, 0] = A[-1, -1] = 1
    return A


@pytest.mark.parametrize(
    ("A", "options", "error", "message"),
    [
        (np.eye(3), {"confidence": 95}, ValueError, "confidence"),
        (np.eye(3), {"probes": 1}, ValueError, "probes"),
        (np.eye(3), {"max_probes": 2.5}, TypeError, "max_probes"),
        (np.eye(3), {"method": "slq"}, ValueError, "method"),
        (np.eye(3), {"executor": 4}, TypeError, "executor"),
        (np.eye(3), {"callback": 4}, TypeError, "callback"),
        (np.eye(3), {"shift": []}, ValueError, "shift"),
        (np.eye(3), {"probes": 10**14, "method": "hutchinson"}, MemoryError, "probes"),
        ([[1, 2], [0, 1]], {}, ValueError, "symmetric"),
        ([[1, 0], [0, -1]], {}, qe.SpectrumError, "diagonal entry 1"),
        ([[1, 3], [3, 4]], {}, qe.SpectrumError, "positive definite"),
        (laplacian(300), {}, qe.SpectrumError, "singular"),
        (aslinearoperator(laplacian(300)), {}, qe.SpectrumError, "singular"),
        (qe.gallery.poisson(30), {"shift": -0.021}, qe.SpectrumError, "positive definite"),
        (qe.gallery.poisson(30), {"spectrum": (1, 8)}, qe.SpectrumError, "spectrum"),
        (qe.gram([[1, 0], [1, 0]]), {}, qe.SpectrumError, "column 1"),
    ],
)
def test_bad_input(A, options, error, message):
    with pytest.raises(error, match=message):
        qe.logdet(A, rng=0, **options)


def test_other_errors():
    with pytest.raises(ValueError, match="square"):
        logabsdet(np.ones((3, 2)))
    with pytest.raises(OverflowError):
        qe.trace(709 * sp.eye_array(100), "exp")


def read_only(A):
    A = np.repeat(A, 2, axis=1)[:, ::2]
    A.flags.writeable = False
    return A


FORMS = [np.asfortranarray, read_only, np.ndarray.tolist, sp.coo_array, aslinearoperator]


@given(
    st.sampled_from([1, 2, 7, 33, 70]),
    st.sampled_from(FORMS),
    st.sampled_from([1e-100, 1.0, 1e100]),
    st.sampled_from(["inv", "log", "sqrt", "invsqrt", "xlogx"]),
    st.sampled_from(["auto", "hutchinson", "hutch++", "unit"]),
    st.sampled_from([None, 24]),
    st.booleans(),
    st.integers(0, 2**32),
)
def test_any_input_gets_an_interval_that_holds(n, form, scale, f, method, probes, complex_, seed):
    rng = np.random.default_rng(seed)
    values = scale * 30 ** rng.random(n)
    A, _ = with_spectrum(values, rng, complex_=complex_)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", qe.ConvergenceWarning)
        t = qe.trace(
            form(A), f, method=method, probes=probes, rtol=0.2, confidence=0.9999, rng=seed
        )
    truth = getattr(qe.functions, f)(values).sum()
    assert t.certified and t.lower <= truth <= t.upper < t.lower + 5 * abs(truth) + 5 * (f == "log")
    assert t.converged == (t.error <= 0.2 * abs(t.value)) == (not caught)
    assert t.converged or probes


@pytest.mark.parametrize("dtype", [bool, int, np.float32, np.complex64])
@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
def test_dtypes(dtype, form):
    assert_covers(qe.trace(form(np.eye(50, dtype=dtype)), "exp", rtol=1e-9), 50 * math.e, 1e-9)
