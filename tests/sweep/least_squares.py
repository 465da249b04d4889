"""The Tikhonov path, backward errors and total least squares."""

from fractions import Fraction

import numpy as np
import scipy.sparse as sp

import quadest as qe
from sweep.claims import Claim, Excused, any_storage, case, claims_of, limits, pick
from sweep.exact import (
    Rectangular,
    has_positive_minors,
    mp,
    norm,
    number,
    order,
    product,
    rational,
    real_form,
    solve,
)  # fmt: skip


def path_options(rng):
    method = pick(rng, "golub_kahan", "golub_kahan", "svd")
    return {"method": method, "memory": pick(rng, 2**29, 2**29, 0), "probes": 40, "rng": rng}


def data(rng, R):
    """Any vector, or a product with more or less noise."""
    b = R.vector(rng, R.left)
    if rng.random() < 0.5:
        b = R.B @ rng.standard_normal(R.n) + 10 ** -rng.uniform(0, 18) * R.size**0.5 * b
    return b


class Forms:
    """The exact forms of a problem in standard form."""

    def __init__(self, R, b):
        self.R, self.b, self.weights = R, b, R.weights(R.left, b)

    def __call__(self, mu, p, weighted=False):
        return mp.fsum(w * (s if weighted else 1) / (s + mp.mpf(mu)) ** p for s, w in self.weights)

    def rows(self):
        """The directions that hold data. Problems with nearly centred columns are left out."""
        B, empty = self.R.B, ~self.R.B.any(axis=1) & (self.b == 0)
        if np.linalg.norm(B.sum(axis=0)) < 1e-8 * np.linalg.norm(B) or empty.all():
            raise Excused
        return self.R.m - int(empty.sum())

    def evidence(self, mu):
        m, log_det = self.rows(), mp.fsum(mp.log(1 + s / mu) for s in self.R.squares)
        return mu * self(mu, 1) / m * mp.exp(log_det / m)

    def gcv(self, mu, gamma=1.0):
        m, fitted = self.rows(), [s / (s + mu) for s in self.R.squares]
        factor = gamma + (1 - mp.mpf(gamma)) * mp.fsum(h * h for h in fitted) / m
        return factor * mu**2 * self(mu, 2) / m / (1 - mp.fsum(fitted) / m) ** 2

    def curvature(self, mu):
        tau = self(mu, 2, True) / (mu * self(mu, 2))
        return (
            (self(mu, 2, True) / (mu * self(mu, 3, True)) - 2 - 2 * tau) * tau / (1 + tau**2) ** 1.5
        )


@case(
    "TikhonovPath.residual_norm", "TikhonovPath.solution_norm", "TikhonovPath.residual_form",
    "TikhonovPath.solution_form", "TikhonovPath.gcv", "TikhonovPath.curvature",
    "TikhonovPath.criterion", share=4,
)  # fmt: skip
def path(rng):
    R = Rectangular(rng)
    b, options, p = data(rng, R), limits(rng), int(rng.integers(1, 5))
    path, F = qe.TikhonovPath(any_storage(rng, R.B), b, **path_options(rng)), Forms(R, b)
    mu = R.size * 10 ** rng.uniform(pick(rng, -12, -36), 6)
    exact, kind = mp.mpf(mu), rng.integers(10 if F(mu, 1, True) > 1e-20 * F(mu, 0) else 7)
    call, truth = [
        (path.residual_norm, lambda: exact * mp.sqrt(F(mu, 2))),
        (path.solution_norm, lambda: mp.sqrt(F(mu, 2, True))),
        (lambda mu, **o: path.residual_form(mu, p, **o), lambda: F(mu, p)),
        (lambda mu, **o: path.solution_form(mu, p, **o), lambda: F(mu, p, True)),
        (path.gcv, lambda: F.gcv(exact)),
        (lambda mu, **o: path.criterion("robust_gcv", mu, **o), lambda: F.gcv(exact, 0.1)),
        (lambda mu, **o: path.criterion("evidence", mu, **o), lambda: F.evidence(exact)),
        (lambda mu, **o: path.curvature(mu, atol=0, **o), lambda: F.curvature(exact)),
        (
            lambda mu, **o: path.criterion("quasi_optimality", mu, **o),
            lambda: exact * mp.sqrt(F(mu, 4, True)),
        ),
        (
            lambda mu, **o: path.criterion("error_estimate", mu, **o),
            lambda: exact * F(mu, 2) / mp.sqrt(F(mu, 2, True)),
        ),
    ][kind]
    yield from claims_of(call(mu, **options), truth(), options)


@case("tikhonov", "TikhonovPath.choose", "TikhonovPath.solve")
def discrepancy(rng):
    """The interval holds the root, and x is as accurate as it says."""
    R = Rectangular(rng, order(rng, 10), order(rng, 10), digits=6)
    b, mu = data(rng, R), R.size * 10 ** rng.uniform(-8, 1)
    F, (rule, p) = Forms(R, b), pick(rng, ("discrepancy", 2), ("gfrerer_raus", 3))

    def misfit(mu):
        return mp.sqrt(mp.mpf(mu) ** p * F(mu, p))

    if not 1.001 * misfit(1e-60) < (noise := float(misfit(mu))) < 0.999 * mp.sqrt(F(1, 0)):
        raise Excused
    s = qe.tikhonov(any_storage(rng, R.B), b, rule, noise_norm=noise, **path_options(rng))
    low, high = s.choice.interval
    holds = (not low or misfit(low) <= noise) and (high == np.inf or noise <= misfit(high))
    yield Claim(low, high, None, mu, holds=holds)
    if s.converged and s.mu:
        B, b, x = map(real_form, (R.B, b, s.x)) if np.iscomplexobj(s.x) else (R.B, b, s.x)
        exact = solve(product(B.T, B) + rational(s.mu * np.eye(len(x))), product(B.T, b))
        yield Claim(truth=norm(exact - rational(x)), value=0.0, tolerance=1e-6 * s.solution_norm)


def penalty(rng, n):
    """Return L as it is passed, and its entries."""
    k = int(rng.integers(1, 4))
    if n > k and rng.random() < 0.6:
        L = qe.regularization.Difference(n, order=k)
        if n % 2 == 0 and n > 2 * k and rng.random() < 0.3 and k == 1:
            L = qe.regularization.Difference((2, n // 2))
        elif n == 9 and k == 2:
            L = qe.regularization.Difference((3, 3), order=2)
        entries = L.tocsr().toarray()
        return pick(rng, L, entries, L.tocsr()), entries
    rows = int(rng.integers(max(n - 3, 1), n + 3))
    entries = Rectangular(rng, rows, n, digits=6, deficient=0).B.real
    entries = entries if entries.any() and rng.random() < 0.5 else rng.standard_normal((rows, n))
    return any_storage(rng, entries), entries


@case("TikhonovPath.residual_norm", "TikhonovPath.solution_norm", share=2)
def general_form(rng):
    """A prior that cancels most of b, and a large part of x in the null space of L."""
    n = order(rng, 9)
    m = n + int(rng.integers(-min(n - 1, 2), 6))
    A = rng.standard_normal((m, n)) * 10 ** -(rng.uniform(0, 4) * rng.random(n))
    L, entries = penalty(rng, n) if rng.random() < 0.7 else (None, np.eye(n))
    x = rng.standard_normal(n)
    null = np.linalg.svd(entries)[2][np.linalg.matrix_rank(entries) :].T
    x0 = pick(rng, None, x, x * (1 + 1e-9 * rng.standard_normal(n)))
    x = x + null @ rng.standard_normal(null.shape[1]) * 10 ** rng.uniform(0, 10)
    b = A @ x + 10 ** -rng.uniform(0, 12) * rng.standard_normal(m)
    if null.size and (m < null.shape[1] or np.linalg.svd(A @ null)[1][-1] < 1e-10):
        raise Excused  # A and L have a null vector in common.
    mu, options = 10 ** rng.uniform(-10, 6) / (entries**2).sum(), limits(rng)
    path = qe.TikhonovPath(any_storage(rng, A), b, L=L, x0=x0, **path_options(rng))
    r = rational(b) - (0 if x0 is None else product(A, x0))
    y = solve(product(A.T, A) + Fraction(mu) * product(entries.T, entries), product(A.T, r))
    yield from claims_of(path.residual_norm(mu, **options), norm(r - product(A, y)), options)
    yield from claims_of(path.solution_norm(mu, **options), norm(product(entries, y)), options)


@case("TikhonovPath.residual_norm", "TikhonovPath.solution_norm")
def weights_and_intercept(rng):
    """Features and data with large means, which the intercept cancels."""
    n = order(rng, 6, most=8)
    m = n + int(rng.integers(2, 8))
    A = rng.standard_normal((m, n)) + 10 ** rng.uniform(-1, 7) * rng.standard_normal(n)
    b = A @ rng.standard_normal(n) + rng.standard_normal(m) + 10 ** rng.uniform(0, 9)
    w, intercept = (
        10 ** rng.uniform(-3, 3, m) * (np.arange(m) != rng.integers(2 * m)),
        rng.random() < 0.7,
    )
    mu, options = 10 ** rng.uniform(-6, 6), limits(rng)
    path = qe.TikhonovPath(
        any_storage(rng, A), b, weights=w, intercept=intercept, **path_options(rng)
    )
    X, W = np.column_stack([A, np.ones((m, int(intercept)))]), np.diag(w)
    y = solve(
        product(X.T, W, X) + rational(np.diag(mu * (np.arange(X.shape[1]) < n))), product(X.T, W, b)
    )
    r = rational(b) - product(X, y)
    yield from claims_of(
        path.residual_norm(mu, **options), mp.sqrt(number(product(r, W, r))), options
    )
    yield from claims_of(path.solution_norm(mu, **options), norm(y[:n]), options)


@case("tikhonov")
def routes_for_a_penalty(rng):
    """x is as accurate as it says, by a factor and by stacked iteration."""
    n = order(rng, 9, most=12) + 1
    A = np.triu(np.tril(rng.standard_normal((n + 2, n)), 1), -pick(rng, 2, n + 2))
    (L, entries), b = penalty(rng, n), rng.standard_normal(n + 2)
    mu, rtol = 10 ** rng.uniform(-4, 6) / (entries**2).sum(), 10.0 ** -rng.integers(2, 9)
    method = pick(rng, "factor", "stacked")
    if method == "factor":
        A, L = sp.csr_array(A), sp.csr_array(entries)
    s, A = (
        qe.tikhonov(A, b, mu, L=L, method=method, rtol=rtol),
        A.toarray() if method == "factor" else A,
    )
    y = solve(product(A.T, A) + Fraction(mu) * product(entries.T, entries), product(A.T, b))
    error = norm(product(entries, y - rational(s.x)))
    rounding = 1e-13 * np.linalg.cond(np.vstack([A, mu**0.5 * entries])) ** 2 * np.linalg.norm(s.x)
    if s.certified:
        yield Claim(0.0, s.error + rounding * np.linalg.norm(entries), error, s.solution_norm)
    elif s.converged:
        yield Claim(truth=error, value=0.0, tolerance=rtol * s.solution_norm + rounding)


@case("backward_error", share=2)
def backward_error(rng):
    R = Rectangular(rng, order(rng, 12), order(rng, 8))
    A, b, options = R.B, data(rng, R), limits(rng)
    x = np.linalg.lstsq(A, b, rcond=None)[0]
    x = pick(
        rng, x * (1 + 10 ** -rng.uniform(0, 20) * rng.standard_normal(R.n)), x, 1e-30 * x, 0 * x
    )
    bounds = qe.solvers.backward_error(any_storage(rng, A), b, x, **options)
    A, b, x = map(real_form, (A, b, x)) if np.iscomplexobj(x) else (A, b, x)
    r, truth = rational(b) - product(A, x), mp.mpf(0)
    if (gradient := product(A.T, r)).any():
        matrix = product(x, x) * product(A.T, A) + product(r, r) * np.eye(len(x), dtype=int)
        truth = mp.sqrt(number(product(gradient, solve(matrix, gradient))))
    yield from claims_of(bounds, truth, options)


@case("total_least_squares")
def total_least_squares(rng):
    n = order(rng, 8)
    R = Rectangular(rng, n + int(rng.integers(0, 8)), n, digits=4, deficient=0)
    A, gamma = R.B, pick(rng, 1.0, 1.0, 2.0**-20, 2.0**10)
    b = A @ rng.standard_normal(n) + 10 ** -rng.uniform(0, 12) * R.size**0.5 * rng.standard_normal(
        R.m
    )
    least = np.linalg.svd(np.column_stack([A, gamma * b]))[1][-1] if R.m > n else 0
    if least > (1 - 1e-6) * float(min(R.squares)) ** 0.5:
        raise Excused  # It may have no solution.
    method = pick(rng, "svd", "golub_kahan")
    s = qe.solvers.total_least_squares(
        A if method == "svd" else any_storage(rng, A),
        b,
        gamma=gamma,
        method=method,
        rng=rng,
        **limits(rng),
    )
    C = np.column_stack([A, gamma * b])
    C = real_form(C) if np.iscomplexobj(C) else C
    square, identity = product(C.T, C), np.eye(C.shape[1], dtype=int)
    lower, upper = s.bounds.interval
    below, above = (
        has_positive_minors(square - Fraction(t) ** 2 * identity) for t in (lower, upper)
    )
    yield Claim(lower, upper, None, s.sigma, holds=(below or not lower) and not above)
