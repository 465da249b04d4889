"""The leading singular triplets of one slice, which is tall and has entries of size about 1.

Each method finds the right vectors, and `extract` makes triplets of them and measures these.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.linalg

from quadest._util.floats import EPS, Array, length

__all__ = ["Triplets", "by_golub_kahan", "by_gram", "extract"]

# A singular vector goes unseen only if its squared part in a random start is below this, over n.
_UNSEEN = 1e-12
_CACHE = 2**19  # Bytes.


class Triplets(NamedTuple):
    """AV = U diag(values) to rounding; ``residuals`` are the norms of Aᴴu − σv."""

    U: Array
    values: Array
    V: Array
    residuals: Array


def extract(A: Array, V: Array) -> Triplets:
    """Return the best triplets whose right vectors lie in the span of these orthonormal columns."""
    U, values, rotation = scipy.linalg.svd(
        A @ V, full_matrices=False, check_finite=False, lapack_driver="gesvd"
    )
    V = V @ rotation.conj().T
    residuals = np.linalg.norm((U.conj().T @ A).conj().T - V * values, axis=0)
    return Triplets(U, values, V, residuals)


def by_gram(A: Array, rank: int) -> Array:
    """Return the leading eigenvectors of AᴴA."""
    gram, n = A.conj().T @ A, A.shape[1]
    if 4 * rank < n:
        V = scipy.linalg.eigh(gram, subset_by_index=(n - rank, n - 1), check_finite=False)[1]
        # In a tight cluster, LAPACK can return too few of a subset, or lose some orthogonality.
        if V.shape[1] == rank:
            return np.linalg.qr(V[:, ::-1])[0]
    return np.linalg.eigh(gram)[1][:, : -rank - 1 : -1]


def _orthogonalized(x: Array, rows: Array) -> Array:
    for _ in range(2):
        x = x - (rows @ x.conj()).conj() @ rows
    return x


def _both_products(A: Array, v: Array, beta: float, u: Array) -> Array:
    """Overwrite u with Av − βu, and return Aᴴu. A block of rows serves both while it is cached."""
    u *= -beta
    image, height = np.zeros_like(v), max(16, _CACHE // A[0].nbytes)
    for first in range(0, len(A), height):
        rows, part = A[first : first + height], u[first : first + height]
        part += rows @ v
        image += part.conj() @ rows
    return image.conj()


def _bidiagonalize(
    A: Array, known: Array, start: Array, steps: int, first: int, floor: float
) -> Iterator[tuple[Array, Array]]:
    """Run the process on the complement of the rows ``known``, and report now and then.

    A report is the k × (k + 1) upper bidiagonal B, whose last entry is zero if the space has ended,
    and the k right vectors as rows. Only they, the shorter ones, are reorthogonalized, which keeps
    B accurate. `quadest.krylov.golub_kahan` can neither be resumed nor avoid known vectors.
    """
    (m, n), offset = A.shape, len(known)
    steps = min(steps, n - offset)
    basis = np.empty((offset + steps, n), A.dtype)
    basis[:offset] = known
    v = _orthogonalized(start, known)
    u, v, beta = np.zeros(m, A.dtype), v / length(v), 0.0
    alphas, betas, report = [], [], first
    for k in range(1, steps + 1):
        basis[offset + k - 1] = v
        image = _both_products(A, v, beta, u)
        alpha, beta = length(u), 0.0
        if alpha > floor and offset + k < n:
            u /= alpha
            v = _orthogonalized(image / alpha - alpha * v, basis[: offset + k])
            beta = length(v)
        beta = beta if beta > floor else 0.0
        alphas.append(alpha)
        betas.append(beta)
        if k >= min(report, steps) or not beta:
            B = np.eye(k, k + 1) * np.c_[alphas] + np.eye(k, k + 1, 1) * np.c_[betas]
            yield B, basis[offset : offset + k]
            report = k + 2 + k // 12
        if not beta:
            return
        v /= beta


def _unseen(B: Array, ritz_values: Array, value: float, n: int) -> bool:
    """Tell whether the start has almost no part along singular values from ``value`` upwards.

    The next vector is φ(AᴴA) times the start, for φ(t) = Π(t − θᵢ²)/Παᵢβᵢ with the Ritz values θ.
    It has norm 1 and φ increases beyond the θ², so that part is at most 1/φ(value²).
    """
    if value <= ritz_values[0]:
        return False
    growth = np.log((value - ritz_values) * (value + ritz_values) / (B.diagonal() * B.diagonal(1)))
    return bool(2 * growth.sum() >= math.log(n / _UNSEEN))


def by_golub_kahan(
    A: Array, rank: int, rtol: float, maxiter: int | None, generator: np.random.Generator
) -> tuple[Array, int, bool]:
    """Return the leading right vectors, the steps, and whether the search ended before maxiter.

    One Krylov space holds a single vector for a repeated singular value, and small residuals do not
    show that another is missing. So new runs start on the complement of what has been found, until
    one shows that no copy of a leading value is left there.
    """
    A = np.ascontiguousarray(A)
    n, floor = A.shape[1], EPS * length(A)
    values, known, steps = np.empty(0), np.empty((0, n), A.dtype), 0
    while True:
        start = generator.standard_normal(n * (1 + (A.dtype.kind == "c"))).view(A.dtype)
        limit = n if maxiter is None else maxiter - steps
        full = len(values) == rank
        for report in _bidiagonalize(A, known, start, limit, rank - len(values), floor):
            B, basis = report
            left, ritz, right = scipy.linalg.svd(B[:, :-1], check_finite=False)
            residuals = abs(B[-1, -1] * left[-1])
            # Rotations among close triplets can add their residuals up.
            tolerance = max(rtol * values.max(initial=ritz[0]) / math.sqrt(4 * rank), floor)
            # The new triplets that would take a place among the leading ones.
            merged = np.argsort(-np.r_[values + tolerance, ritz], kind="stable")[:rank]
            entering = np.count_nonzero(merged >= len(values))
            if entering:
                settled = residuals[:entering].max() <= tolerance
            else:
                settled = not B[-1, -1] or _unseen(B, ritz, _least_to_repeat(values, tolerance), n)
            if settled:
                break
        steps += len(B)
        if full and not entering:
            return known.T, steps, settled
        whole = len(values) + len(B) == n
        values, known = np.r_[values, ritz[:entering]], np.r_[known, right[:entering] @ basis]
        order = np.argsort(-values, kind="stable")[:rank]
        values, known = values[order], known[order]
        if whole or (settled and len(values) == rank == 1):
            return known.T, steps, True
        if steps == maxiter:
            return known.T, steps, False


def _least_to_repeat(values: Array, tolerance: float) -> float:
    """Return the least of the values whose copy would displace the last one, or else infinity."""
    return float(values[values > values[-1] + tolerance].min(initial=math.inf))
