"""Cases for `lplq`: bounds on the least objective, and the estimates where there are none."""

import itertools
from fractions import Fraction

import numpy as np
from scipy.optimize import linprog

from quadest.regularization import Difference, lplq
from sweep.claims import Claim, any_storage, case, pick
from sweep.exact import number, product, rational, solve


def problem(rng, most):
    """A badly scaled A, which has full column rank also once it is centred."""
    n = int(rng.integers(1, most + 1))
    m = n + int(rng.integers(1, 5))
    A = rng.standard_normal((m, n)) @ np.diag(10 ** -rng.uniform(0, pick(rng, 0, 5), n))
    A = (A + pick(rng, 0, 0, 30) * A[:, :1]) * 10.0 ** pick(rng, 0, 0, 40, -40)
    b = A @ rng.standard_normal(n)
    b = b / abs(b).max() + pick(rng, 1, 1e-3, 1e-9) * rng.standard_normal(m)
    return A, b * 10.0 ** pick(rng, 0, 0, 30, -30)


def exact_minimum(A, b, weights, intercept, roughness, slope, patterns):
    """The least objective over all patterns of signs, in rational arithmetic."""
    A, b, w = rational(A), rational(b), rational(weights)
    if intercept:
        A, b = A - w.dot(A) / w.sum(), b - w.dot(b) / w.sum()
    K, c = A.T.dot(w[:, None] * A) + roughness, A.T.dot(w * b)
    gain = 0
    for signs in map(np.array, itertools.product(patterns, repeat=A.shape[1])):
        if (free := np.flatnonzero(signs)).size:
            pull = c[free] - slope * signs[free].astype(object)
            x = solve(K[np.ix_(free, free)], pull)
            if all(x * signs[free].astype(object) >= 0):
                gain = max(gain, pull.dot(x))
    return number((b.dot(w * b) - gain) / 2)


@case("lplq")
def least_objective(rng):
    (A, b), is_lasso = problem(rng, 4), rng.random() < 0.5
    (m, n), nonnegative = A.shape, not is_lasso or rng.random() < 0.3
    weights, intercept = pick(rng, None, 10 ** rng.uniform(-2, 2, m)), rng.random() < 0.3
    L, entries = None, np.eye(n)
    if not is_lasso and n > 1 and rng.random() < 0.6:
        entries = pick(rng, np.diff(entries, axis=0), rng.standard_normal((n + 1, n)))
        L = Difference(n) if len(entries) < n and rng.random() < 0.5 else any_storage(rng, entries)
    mu = 10 ** rng.uniform(-7, 0.5) * (abs(A.T @ b).max() if is_lasso else (A**2).sum())
    s = lplq(
        any_storage(rng, A), b, mu, q=1 if is_lasso else 2, L=L, nonnegative=nonnegative,
        weights=weights, intercept=intercept, rtol=pick(rng, None, 1e-2, 1e-12, 1e-17),
        maxiter=pick(rng, 1, 2, 40, 40),
    )  # fmt: skip
    truth = exact_minimum(
        A, b, np.ones(m) if weights is None else weights, intercept,
        0 if is_lasso else Fraction(mu) * product(entries.T, entries), Fraction(mu) * is_lasso,
        (0, 1) if nonnegative else (0, 1, -1),
    )  # fmt: skip
    yield Claim(*s.bounds.interval, truth, s.objective, holds=s.bounds.converged or not s.converged)


def least_absolute(A, b, L, mu, nonnegative):
    """min ‖Ax − b‖₁ + mu‖Lx‖₁, as a linear program."""
    M, c = np.vstack([A, mu * L]), np.r_[b, np.zeros(len(L))]
    (rows, n), eye = M.shape, np.eye(len(M))
    limits = [(0 if nonnegative else None, None)] * n + [(0, None)] * 2 * rows
    costs = np.r_[np.zeros(n), np.ones(2 * rows)]
    return linprog(costs, A_eq=np.hstack([M, eye, -eye]), b_eq=c, bounds=limits).fun


@case("lplq")
def smoothed_objective(rng):
    n, rtol, nonnegative = int(rng.integers(2, 12)), pick(rng, 1e-2, 1e-4, 1e-6), rng.random() < 0.3
    A = rng.standard_normal((int(rng.integers(2, 16)), n))
    b, mu, L = rng.standard_normal(len(A)), 10 ** rng.uniform(-2, 1), pick(rng, None, Difference(n))
    s = lplq(A, b, mu, p=1, L=L, nonnegative=nonnegative, rtol=rtol)
    truth = least_absolute(A, b, np.eye(n) if L is None else L @ np.eye(n), mu, nonnegative)
    if s.converged:
        yield Claim(truth=truth, value=s.objective, tolerance=rtol * s.objective + 1e-9)
