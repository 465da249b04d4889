"""Factors, congruences, proven ends and null spaces."""

from contextlib import contextmanager

import numpy as np
import scipy.linalg
import scipy.sparse

import quadest as qe
from sweep.claims import Claim, Excused, any_storage, case, claims_of, limits, pick, stored
from sweep.exact import (
    Hermitian,
    Rectangular,
    determinant,
    has_positive_minors,
    mp,
    number,
    order,
    product,
    rational,
    solve,
)
from sweep.forms import inverse, preconditioner
from sweep.solvers import error_of, solution_claims

NAMES = "factor", "factor", "factor", "low_rank", "sparse_inverse", "auto"


@contextmanager
def singularity_excused(condition):
    try:
        yield
    except qe.SpectrumError:
        if condition < 1e13:
            raise
        raise Excused from None


def trace_claims(t, truth):
    """Without sampling, the interval is a bound."""
    return [Claim(t.lower, t.upper, truth, t.value)] if t.certified else []


def every_call(rng, H, A, options, f, log, scales=1.0):
    """The claims of one call on diag(scales)·H·diag(scales); f and log leave out any zeros."""
    shift, u, v = options.get("shift", 0.0), H.vector(rng), H.vector(rng)
    scales, kind = scales * np.ones(H.n), rng.integers(7)
    # The whole diagonal, and many entries, make Takahashi's recurrence pay.
    pairs = rng.integers(H.n, size=(pick(rng, 3, 3, 30), 2))
    sampling = {"method": "unit", "rng": rng} if options["M"] != "factor" else {}

    def entry(i, j):
        return H.entry(f, i, j, shift) / (scales[i] * scales[j])

    if kind == 0:
        yield from claims_of(
            qe.quadform(A, scales * u, **options), H.form(f, u, shift=shift), options
        )
    elif kind == 1:
        r = qe.bilinear(A, scales * u, scales * v, **options)
        yield from claims_of(r, H.form(f, u, v, shift), options)
    elif kind == 2:
        r = qe.diagonal(A, **options)
        yield from claims_of(r, [entry(i, i) for i in range(H.n)], options)
    elif kind == 3:
        yield from claims_of(
            qe.entries(A, *pairs.T, **options), [entry(*p) for p in pairs], options
        )
    elif kind == 4:
        s = qe.solvers.cg(A, scales * u, **options)
        yield from solution_claims(s, error_of(H, u, scales * s.x, shift), options["rtol"])
    elif kind == 5:
        truth = mp.fsum(entry(i, i) for i in range(H.n))
        yield from trace_claims(qe.trace(A, **options, **sampling), truth)
    else:
        truth = H.trace(log, shift) + 2 * mp.fsum(mp.log(s) for s in scales.tolist())
        yield from trace_claims(qe.logdet(A, **options, **sampling), truth)


@case("quadform", "bilinear", "diagonal", "entries", "cg", "trace", "logdet", share=8)
def named_preconditioners(rng):
    M = pick(rng, *NAMES)
    H = Hermitian(rng, digits=12 if M in ("factor", "auto") else 6, exponent=100)
    options = limits(rng) | {"M": M, "shift": pick(rng, 0.0, 0.0, -H.spectrum[0] / 2, H.scale / 99)}
    if M == "factor" or rng.random() < 0.3:
        options |= {"maxiter": None}
    uneven = M != "low_rank" and not options["shift"] and rng.random() < 0.5
    # Fixed steps turn "auto" into plain Lanczos, for which an uneven matrix is singular.
    uneven &= not (M == "auto" and options["maxiter"] and not options["rtol"])
    scales = 2.0 ** rng.integers(-30, 31, H.n) if uneven else np.ones(H.n)
    A = (any_storage if M == "low_rank" else stored)(rng, scales[:, None] * H.A * scales)
    yield from every_call(
        rng, H, qe.Operator(A) if rng.random() < 0.2 else A, options, inverse, mp.log, scales
    )


@case("quadform", "bilinear", "diagonal", "entries", "cg", "trace", "logdet", share=4)
def null_spaces(rng):
    H = Hermitian(rng, order(rng, 24) + 1, digits=6, exponent=50)
    null = rng.choice(H.n, rng.integers(1, min(H.n, 4)), replace=False)
    H.values[null] = 0
    mixing = np.eye(len(null)) + np.triu(rng.integers(-3, 4, (len(null), len(null))), 1)
    columns, matrix = H.basis.columns[:, null] @ mixing, H.basis.matrix(H.values)
    M = pick(rng, *NAMES, None, "jacobi")
    storage = any_storage if M in ("low_rank", "auto", None) else stored
    A = qe.Operator(storage(rng, matrix), nullspace=columns)
    options = limits(rng) | {"M": M, "shift": pick(rng, 0.0, 0.0, H.scale / 99)}
    shift = mp.mpf(options["shift"])
    yield from every_call(
        rng, H, A, options, lambda t: t != shift and 1 / t, lambda t: t != shift and mp.log(t)
    )


def network(rng, n):
    """The Laplacian of a connected graph with uneven weights."""
    links = np.triu(rng.random((n, n)) < pick(rng, 0.1, 0.3), 1) | np.eye(n, k=1, dtype=bool)
    W = links * 2.0 ** rng.integers(-pick(rng, 0, 20), 1, (n, n))
    W = W + W.T
    return np.diag(W.sum(axis=1)) - W


@case("quadform", share=2)
def proven_ends(rng):
    n = order(rng, 14, most=20)
    A = network(rng, n)
    if rng.random() < 0.3:
        signs = np.triu(rng.choice([-1, 1], (n, n)), 1)
        A *= signs + signs.T + np.eye(n)
    A[np.diag_indices(n)] += 2.0 ** rng.integers(-20, 3, n) * (np.arange(n) == rng.integers(n))
    A, u = A * pick(rng, 1, 0.1, 1e9), rng.standard_normal(n)
    options = limits(rng) | {"M": pick(rng, None, "auto"), "rtol": 1e-8}
    r = qe.quadform(scipy.sparse.csr_array(A), u, **options)
    yield from claims_of(r, number(product(u, solve(A, u))), options)
    if r.spectrum[0] > 0 and n > 1:
        lowered = rational(A) - rational(np.eye(n) * r.spectrum[0] * (1 - 1e-12))
        yield Claim(holds=has_positive_minors(lowered))


@case("quadform", "diagonal", "logdet", share=2)
def nearly_singular_factors(rng):
    """Matrices whose entries are rounded, with condition numbers up to where no factor exists."""
    n, kind = order(rng, 12, most=14), rng.integers(4)
    x, Q = np.sort(rng.random(n)), np.linalg.qr(rng.standard_normal((n, n)))[0]
    small = 10 ** -rng.uniform(8, 17)
    A = [
        lambda: scipy.linalg.hilbert(n),
        lambda: np.exp(-(np.subtract.outer(x, x) ** 2)) + small * np.eye(n),
        lambda: Q * np.geomspace(1, small, n) @ Q.T,
        lambda: 0.1 * np.ones((n, n)) + small * np.eye(n),
    ][kind]()
    A = np.triu(A) + np.triu(A, 1).T
    if not has_positive_minors(A):
        raise Excused
    u, options = pick(rng, np.ones(n), A @ np.ones(n), x - 0.5), {"rtol": pick(rng, 1e-3, 1e-12)}
    with singularity_excused(np.linalg.cond(A)):
        r = qe.quadform(stored(rng, A), u, M=pick(rng, "factor", "auto"), **options)
        yield from claims_of(r, number(product(u, solve(A, u))), options)
        truths = [number(entry) for entry in solve(A, np.eye(n)).diagonal()]
        yield from claims_of(qe.diagonal(stored(rng, A), M="factor", **options), truths, options)
        t = qe.logdet(stored(rng, A), M="factor", **options)
        yield from trace_claims(t, mp.log(number(determinant(A))))


@case("quadform", "diagonal", "logabsdet", "gram", share=2)
def gram_factors(rng):
    R, options = Rectangular(rng, digits=5), limits(rng) | {"M": pick(rng, *NAMES)}
    shift, B = R.size * 10 ** rng.uniform(-9, 1), qe.gram(stored(rng, R.B))

    def form(u):
        return mp.fsum(w / (s + mp.mpf(shift)) for s, w in R.weights(R.right, u))

    u = R.vector(rng, R.right)
    yield from claims_of(qe.quadform(B, u, shift=shift, **options), form(u), options)
    r = qe.diagonal(B, shift=shift, **options)
    yield from claims_of(r, [form(unit) for unit in np.eye(R.n)], options)
    R = Rectangular(rng, R.n, R.n, digits=11, deficient=0)
    t = qe.traces.logabsdet(stored(rng, R.B), M="factor", rtol=options["rtol"])
    yield from trace_claims(t, mp.fsum(map(mp.log, R.squares)) / 2)


@case("logdet")
def logdet_with_own_M(rng):
    H = Hermitian(rng, order(rng, 10, most=16), digits=4)
    M = pick(rng, np.diag(1 / H.A.diagonal().real), preconditioner(rng, H, 0.0)[0])
    if np.linalg.cond(M) > 1e6:
        raise Excused
    known = mp.log(mp.det(mp.matrix(M.tolist())).real)
    options = {"rtol": 10.0 ** -rng.integers(2, 8), "method": "unit", "rng": rng}
    t = qe.logdet(any_storage(rng, H.A), M=any_storage(rng, M), logdet_M=float(known), **options)
    yield from trace_claims(t, H.trace(mp.log))
