"""Secular equations against dense LAPACK, exact signs and optimality conditions."""

import pickle
from fractions import Fraction

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from reference import with_spectrum

from quadest import secular

seeds = st.integers(0, 2**32)


def hard_problem(n, seed):
    """Poles that repeat, cluster or are graded, and a vector with zero and tiny entries."""
    rng = np.random.default_rng(seed)
    poles = [
        rng.standard_normal(n),
        rng.integers(-2, 3, n) * 1.0,
        rng.integers(-2, 3, n) + rng.standard_normal(n) * 10.0 ** rng.uniform(-16, -8, n),
        rng.standard_normal(n) * 10.0 ** rng.uniform(-30, 0, n),
    ][rng.integers(4)]
    z = rng.standard_normal(n) * 10.0 ** rng.uniform(rng.choice([0, -10, -200]), 0, n)
    z[0], z[1:] = 1, z[1:] * (rng.random(n - 1) > 0.1)
    return poles, z


@settings(max_examples=150)
@given(st.integers(1, 30), seeds, st.sampled_from([0, 1, -1, 1e-20, 1e12, -1e-5]), st.booleans())
def test_modified_eigenvalues_match_dense_ones(n, seed, rho, complex_):
    poles, z = hard_problem(n, seed)
    z = z * np.exp(1j * np.arange(n)) if complex_ else z
    D, null = np.diag(poles), scipy.linalg.null_space(z.conj()[None])
    for ours, matrix in [
        (secular.rank_one_eigenvalues(poles, z, rho), D + rho * np.outer(z, z.conj())),
        (secular.bordered_eigenvalues(poles, z, rho), np.block([[D, z[:, None]], [z.conj(), rho]])),
        (secular.constrained_eigenvalues(poles, z), null.conj().T @ D @ null),
    ]:
        exact = np.linalg.eigvalsh(matrix)
        assert_allclose(ours, exact, rtol=0, atol=1e-14 * abs(np.append(exact, poles)).max())


@settings(max_examples=100)
@given(st.integers(1, 12), seeds, st.sampled_from([0, 1, 1e-30, 1e30]))
def test_roots_have_high_relative_accuracy(n, seed, constant):
    rng = np.random.default_rng(seed)
    poles = np.append(0, 10.0 ** rng.uniform(-30, 5, n - 1))
    weights = 10.0 ** rng.uniform(-60, 0, n)
    zeros = secular.roots(poles, weights, constant=constant)
    ends = [*map(Fraction, np.sort(poles)), np.inf]

    def f(t):
        terms = (Fraction(w) / (Fraction(d) - t) for d, w in zip(poles, weights, strict=True))
        return Fraction(constant) + sum(terms)

    assert zeros.size == n - (constant == 0)
    for zero, left, right in zip(zeros, ends, ends[1:], strict=False):
        low, high = Fraction(zero * (1 - 1e-14)), Fraction(zero * (1 + 1e-14))
        assert low < right
        assert high > left
        assert low <= left or f(low) < 0
        assert high >= right or f(high) > 0


def test_signs_and_degenerate_equations():
    assert_allclose(secular.roots([0], [-4], constant=0, slope=-1), [-2, 2])
    assert_allclose(secular.roots([1, 1, 5], [1, 2, 0], constant=-1), [-2])
    assert_allclose(secular.roots([], [], constant=3, slope=2), [-1.5])
    assert secular.roots([1], [0]).size == 0
    assert_allclose(secular.bordered_eigenvalues([], [], 3), [3])
    assert_allclose(secular.rank_one_eigenvalues([1, 2], [1e200, 0], 1e-300), [2, 1e100])


@settings(max_examples=150)
@given(st.integers(1, 12), seeds, st.booleans(), st.sampled_from([1, 1e-8, 1e-17, 0]))
def test_the_minimum_satisfies_the_conditions_for_a_global_one(n, seed, complex_, lowest_part):
    rng = np.random.default_rng(seed)
    spectrum = np.sort(np.round(rng.standard_normal(n), rng.choice([0, 9])))
    A, Q = with_spectrum(spectrum, rng, complex_=complex_)
    c = Q @ (rng.standard_normal(n) * np.where(spectrum == spectrum[0], lowest_part, 1))
    radius, m = 10.0 ** rng.uniform(-2, 2), rng.integers(n) * rng.integers(2)
    N = rng.standard_normal((n, m)) * np.exp(1j * rng.random((n, m)) if complex_ else 0)
    t = N.conj().T @ Q[:, 0] * radius * rng.choice([0, 0.5, 0.999])
    result = secular.constrained_minimum(A, c, radius=radius, **({"N": N, "t": t} if m else {}))
    x, null = result.x, np.linalg.svd(N)[0][:, m:] if m else np.eye(n)
    size = 1 + abs(result.multiplier)
    assert np.linalg.norm(x) == pytest.approx(radius, rel=1e-13)
    assert_allclose(N.conj().T @ x, t, atol=1e-13 * radius)
    shifted = A - result.multiplier * np.eye(n)
    assert_allclose(null.conj().T @ (shifted @ x - c), 0, atol=1e-13 * size * radius)
    assert np.linalg.eigvalsh(null.conj().T @ shifted @ null)[0] > -1e-13 * size
    assert result.value == pytest.approx(np.vdot(x, A @ x - 2 * c).real)


def test_the_hard_case_in_closed_form():
    result = secular.constrained_minimum(sp.diags_array([1.0, 3.0]), [0, 1.2])
    assert_allclose(abs(result.x), [0.8, 0.6])
    assert pickle.loads(pickle.dumps(result)).multiplier == 1


def test_constraints_that_leave_one_point():
    result = secular.constrained_minimum([[1, 2], [2, 1]], N=[2, 0], t=2)
    assert (result.x.tolist(), result.value, result.multiplier) == ([1, 0], 1, -np.inf)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: secular.roots([0, 1, 2], [0, 1, -1]), ValueError, r"weights\[2\] differs"),
        (lambda: secular.roots([0], [1], slope=-1), ValueError, "slope differs"),
        (lambda: secular.roots([0], [0], constant=0), ValueError, "every number"),
        (lambda: secular.roots([0], [1, 2]), ValueError, "1 entries"),
        (lambda: secular.rank_one_eigenvalues([0], [1e200]), OverflowError, "overflows"),
        (lambda: secular.rank_one_eigenvalues([0, 1], [1]), ValueError, "z must have shape"),
        (lambda: secular.constrained_eigenvalues([0, 1], [0, 0]), ValueError, "z is zero"),
        (lambda: secular.constrained_minimum([[0, 1], [0, 0]]), ValueError, "Hermitian"),
        (lambda: secular.constrained_minimum([1, 2]), ValueError, "square"),
        (lambda: secular.constrained_minimum(sp.eye_array(10**6)), MemoryError, "dense"),
        (lambda: secular.constrained_minimum([[1]], radius=0), ValueError, "radius"),
        (lambda: secular.constrained_minimum([[1]], t=1), ValueError, "needs N"),
        (lambda: secular.constrained_minimum([[1]], N=[1]), ValueError, "fewer than 1"),
        (lambda: secular.constrained_minimum(np.eye(2), N=[1, 0], t=2), ValueError, "norm 2"),
        (lambda: secular.constrained_minimum(np.eye(3), N=np.ones((3, 2))), ValueError, "column 1"),
    ],
)
def test_bad_input_is_named(call, error, message):
    with pytest.raises(error, match=message):
        call()
