"""The least singular value of a sparse M of norm about 1 or less: estimated, and proved."""

import math
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import structural_rank
from scipy.sparse.linalg import splu

from quadest._util.floats import EPS, Array, length
from quadest.extras.pseudospectra._lanczos import Least, least_singular_values

__all__ = ["least_triplet", "least_value", "lower_bound", "norm_bound"]

# Vectors are only wanted for the direction of a step, and each step of Lanczos stores one.
_TRIPLET_RTOL, _TRIPLET_STEPS = 1e-6, 100


def _factor(M: Any, **options: Any) -> Any:
    """Return SuperLU's factors, or None if M is exactly singular."""
    if not M.diagonal().all() and structural_rank(M) < M.shape[0]:
        return None  # SuperLU does not reliably survive this case.
    try:
        return splu(M, **options)
    except RuntimeError as error:
        if "singular" not in str(error):
            raise
        return None


def _lanczos(lu: Any, start: Array, rtol: float, maxiter: int, vector: Array | None) -> Least:
    if lu is None:
        return Least(np.zeros(1), np.zeros(1, int), np.ones(1, bool))

    def solve(Q: Array, which: Array) -> Array:
        return np.ascontiguousarray(lu.solve(lu.solve(Q, "H")))

    return least_singular_values(solve, start, 1, rtol, maxiter, vector=vector)


def least_value(M: Any, start: Array, rtol: float, maxiter: int) -> Least:
    """Return the least singular value, from above."""
    return _lanczos(_factor(M), start, rtol, maxiter, None)


def least_triplet(M: Any, start: Array) -> tuple[float, Array, Array]:
    """Return s and unit vectors with Mv = su, so that s is at least the least singular value.

    If s is zero, the vectors mean nothing.
    """
    lu, v = _factor(M), np.empty_like(start)
    if not _lanczos(lu, start, _TRIPLET_RTOL, _TRIPLET_STEPS, v).values[0]:
        return 0.0, start, start
    u = lu.solve(v, "H")
    u /= length(u)
    v = lu.solve(u)
    return 1 / length(v), u, v / length(v)


def norm_bound(*factors: Any) -> float:
    """Return √(‖X‖₁‖X‖∞) ≥ ‖X‖₂, where X is the product of the factors' entrywise moduli."""
    moduli = [abs(factor) for factor in factors]
    rows = columns = np.ones(moduli[0].shape[0])
    for left, right in zip(moduli, reversed(moduli), strict=True):
        rows, columns = right @ rows, left.T @ columns
    return math.sqrt(rows.max()) * math.sqrt(columns.max())


def _rounding(X: Any) -> float:
    """Return the relative error of a complex sum with a term for each entry in a line of X."""
    return 2 * EPS * (4 + max(np.diff(X.indptr).max(), np.bincount(X.indices).max()))


def lower_bound(M: Any, estimate: float) -> float:
    """Return a proved lower bound on the least singular value, which is zero if the proof fails.

    If MᴴM − t²I = LDLᴴ + E with D > 0, the square of that value is at least t² − ‖E‖. As E is of
    the order of ε‖M‖², nothing can be proved of a value below about √ε‖M‖.
    """
    n = M.shape[0]
    gram_entries = np.square(np.bincount(M.indices).astype(float)).sum()
    if estimate**2 < 16 * EPS or gram_entries > max(1e7, 200.0 * M.nnz):  # A row is dense.
        return 0.0
    gram = M.conj().T @ M
    gram_error = _rounding(M) * norm_bound(M.T, M)
    for t in (0.999 * estimate, 0.9 * estimate, 0.1 * estimate):
        shifted = sp.csc_array(gram - t * t * sp.eye_array(n))
        lu = _factor(
            shifted,
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0.0,
            options={"SymmetricMode": True, "Equil": False},
        )
        if lu is None or not np.array_equal(lu.perm_r, lu.perm_c):
            continue
        L, U = lu.L, lu.U
        if (pivots := U.diagonal().real).min() > 0:
            # The errors of the elimination, and the difference of LU from LDLᴴ.
            error = gram_error + _rounding(L) * norm_bound(L, U)
            error += 2 * norm_bound(L, U - sp.diags_array(pivots) @ L.conj().T)
            return math.sqrt(max(t * t * (1 - 8 * EPS) - error, 0.0))
    return 0.0
