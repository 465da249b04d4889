import math
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from reference import assert_column, published, with_spectrum
from scipy.sparse.linalg import aslinearoperator

import quadest as qe
from quadest.traces import bai_golub, modified_moments


def stated(record):
    """The matrix, f, and what turns a trace into the printed quantity."""
    problem = record["problem"]
    A = qe.gallery.poisson(problem["grid"]) / problem.get("divide_matrix_by", 1)
    f = problem["f"]
    if "mu" in problem:
        f = qe.functions.fermi(problem["mu"], problem["kappa"], weighted=True)
    return A, f, np.exp if problem["quantity"] == "exp_trace" else np.asarray


@pytest.mark.parametrize("record", published("bai_golub"))
def test_bai_golub_reproduces_the_printed_bounds(record):
    A, f, printed = stated(record)
    r = bai_golub(A, f, spectrum=record["problem"]["interval"])
    at_min, at_max = (r.upper, r.lower) if f == "inv" else (r.lower, r.upper)
    assert_column(record, "radau_at_min", printed([at_min]))
    assert_column(record, "radau_at_max", printed([at_max]))
    assert r.matvecs == 0


@pytest.mark.parametrize("record", published("trace_moments", "trace_modified_moments"))
def test_modified_moments_reproduce_the_printed_tables(record):
    A, f, printed = stated(record)
    steps = np.array(record["columns"]["nit"])
    spectrum = record["problem"]["interval"]
    # The matrix of order 36 has 19 distinct eigenvalues, so its rule of order 19 is the last.
    order = min(steps.max(), 19 if A.shape[0] == 36 else 900)
    r = modified_moments(A, f, order=order, spectrum=spectrum, history=True)
    assert r.iterations == order
    assert_column(record, "gauss", printed(r.history.gauss[np.minimum(steps, r.iterations) - 1]))


@pytest.mark.parametrize("record", published("trace_moments"))
def test_ordinary_moments_give_the_same_rules(record):
    A, f, printed = stated(record)
    power, moments = sp.eye_array(A.shape[0]), []
    for _ in range(12):
        moments.append(power.trace())
        power = power @ A
    J = qe.quadrature.from_moments(moments)
    values = [J.leading(k).gauss().integrate(getattr(qe.functions, f)) for k in range(1, 7)]
    first = record | {"columns": {"gauss": record["columns"]["gauss"][:6]}}
    assert_column(first, "gauss", printed(values))


def test_bounds_close_in_on_the_trace_for_all_shifts():
    A, shifts = qe.gallery.poisson(12), np.array([1.0, 0.0, 0.1])
    truth = np.log(np.linalg.eigvalsh(A.toarray()) + shifts[:, None]).sum(axis=1)
    r = modified_moments(A, "log", order=25, shift=shifts, rng=0)
    assert np.all((r.lower <= truth) & (truth <= r.upper) & (r.error < 1e-4))
    with ThreadPoolExecutor(2) as pool:
        again = modified_moments(A, "log", order=25, shift=shifts, rng=0, executor=pool)
    assert np.array_equal(again.lower, r.lower)


def test_order_one_is_bai_golub_without_entries():
    A, _ = with_spectrum(np.linspace(1, 5, 30), np.random.default_rng(0), complex_=True)
    stored = bai_golub(A, spectrum=(1, 5))
    free = modified_moments(aslinearoperator(A), order=1, spectrum=(1, 5))
    assert (free.lower, free.upper) == pytest.approx((stored.lower, stored.upper), rel=1e-11)
    with pytest.raises(TypeError, match="needs the entries"):
        bai_golub(aslinearoperator(A))


def test_a_missing_end_leaves_one_side_open():
    r = bai_golub(qe.gallery.poisson(6))
    assert 10 < r.lower < 13.7571 and r.upper == math.inf and "spectrum" in repr(r)


def test_a_gap_ends_the_jacobi_matrix_with_a_warning():
    values = np.append(np.linspace(1, 2, 60), 1000)
    with pytest.warns(qe.ConvergenceWarning, match="allow only order"):
        r = modified_moments(np.diag(values), order=20, spectrum=(1, 1000))
    assert r.lower <= (1 / values).sum() <= r.upper < 1.1 * r.lower


def test_a_wrong_spectrum_is_found_out():
    with pytest.raises(qe.SpectrumError):
        modified_moments(qe.gallery.poisson(8), order=20, spectrum=(1, 8))
    with pytest.raises(qe.SpectrumError):
        bai_golub(qe.gallery.poisson(8), spectrum=(5, 8))


@given(
    st.integers(1, 40),
    st.integers(1, 30),
    st.sampled_from([1.0, 1.001, 3.0, 1e2, 1e6]),
    st.sampled_from([1e-100, 1.0, 1e100]),
    st.sampled_from(["inv", "log", "sqrt"]),
    st.booleans(),
    st.integers(0, 2**32),
)
def test_bounds_contain_the_trace(n, order, condition, scale, f, complex_, seed):
    rng = np.random.default_rng(seed)
    values = scale * condition ** rng.choice(rng.random(rng.integers(1, n + 1)), n)
    A, _ = with_spectrum(values, rng, complex_=complex_)
    truth = getattr(qe.functions, f)(values).sum()
    spectrum = values.min() * (1 - 1e-9), values.max() * (1 + 1e-9)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", qe.ConvergenceWarning)
        high = modified_moments(A, f, order=order, spectrum=spectrum)
    low = bai_golub(A, f, spectrum=spectrum)
    assert low.lower <= truth <= low.upper and high.lower <= truth <= high.upper
    assert low.certified and high.error <= 1.01 * low.error + 1e-5 * (abs(truth) + (f == "log"))
