"""Discs without eigenvalues, and the values of a grid."""

import numpy as np
import scipy.sparse as sp
from scipy.linalg import hadamard

from quadest.extras import pseudospectra
from sweep.claims import Claim, case, pick
from sweep.exact import mp


def similar(rng, roots, coupling):
    """A full matrix whose eigenvalues are exactly these, which are multiples of 1/8."""
    n = len(roots)
    T = np.diag(roots) + coupling * np.triu(rng.integers(-4, 5, (n, n)), 1)
    return hadamard(n) @ T @ hadamard(n) / n


def eighths(rng, n):
    return (rng.integers(-16, 17, n) + pick(rng, 0, 1j) * rng.integers(-16, 17, n)) / 8


@case("descend")
def eigenvalue_free_discs(rng):
    """Without coupling the matrix is normal, and only the allowance for rounding avoids a miss."""
    n, coupling = pick(rng, 1, 2, 4, 8), pick(rng, 0, 0, 1 / 64, 1, 16)
    scale, storage = 2.0 ** rng.integers(-100, 100), pick(rng, np.array, np.array, sp.csr_array)
    roots = eighths(rng, n)
    A = similar(rng, roots, coupling) * scale
    P, terms = storage(A), [-A, np.eye(n)]
    if rng.random() < 0.4:  # (zI − A)(zI − B)
        others = eighths(rng, n)
        B, roots = similar(rng, others, coupling) * scale, np.r_[roots, others]
        terms = [A @ B, -A - B, np.eye(n)]
        P = [storage(term) for term in terms]
    start = scale * (roots[0] + 10 ** rng.uniform(-16, 1) * pick(rng, 1, np.exp(1j)))
    rtol = pick(rng, 1e-4, 1e-13, 1e-17)
    d = pseudospectra.descend(P, start, step=pick(rng, "newton", "gradient"), rtol=rtol, maxiter=6)
    for z, radius in zip(d.paths[0].tolist(), d.radii[0].tolist(), strict=True):
        yield Claim(radius, np.inf, min(abs(mp.mpc(z) - scale * root) for root in roots.tolist()))
    if d.converged:
        z = d.eigenvalues
        s = np.linalg.svd(sum(z**j * term for j, term in enumerate(terms)))[1][-1]
        size = sum(abs(z) ** j * n**0.5 * np.linalg.norm(term, 2) for j, term in enumerate(terms))
        yield Claim(holds=s <= (rtol + 1e-15) * size)


@case("grid")
def pseudospectra_grid(rng):
    n, scale = int(rng.integers(1, 25)), 10 ** rng.uniform(-100, 100)
    A = rng.standard_normal((n, n)) + pick(rng, 0, 1j) * rng.standard_normal((n, n))
    A = pick(rng, A, np.triu(A), A + A.conj().T + 1e-4 * A, np.eye(n, k=1) + 1e-3 * A) * scale
    real, imag = scale * 10 ** rng.uniform(-1, 1) * rng.standard_normal((2, 2))
    rtol, maxiter = 10 ** -rng.uniform(3, 12), pick(rng, None, None, None, 5)
    storage = pick(rng, np.array, np.array, sp.csr_array)
    g = pseudospectra.grid(storage(A), real, imag, rtol=rtol, maxiter=maxiter, rng=rng)
    for z, value in zip((real + 1j * imag[:, None]).flat, g.values.flat, strict=True):
        largest, truth = np.linalg.svd(z * np.eye(n) - A, compute_uv=False)[[0, -1]]
        rounding = 1e-14 * (largest + abs(z))
        tolerance = rtol * truth + rounding if g.converged else None
        yield Claim(upper=value + rounding, truth=truth, value=value, tolerance=tolerance)
