"""log|det B| from an LU factorization, where the Cholesky factor of BᵀB loses too much."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.linalg.lapack import dgetrf, dgetrs
from scipy.sparse.linalg import splu

from quadest._factors.cholesky import MILD
from quadest._factors.explicit import Explicit, indefinite
from quadest._factors.pattern import Pattern
from quadest._factors.power_bound import PowerBound
from quadest._util.floats import EPS, Array, precision_of_sums

__all__ = ["log_abs_det", "lu_size"]


def lu_size(explicit: Explicit, pattern: Pattern) -> float:
    """Return the most bytes that it takes.

    In the order of the Cholesky factor of BᵀB, neither L nor U has more entries than that, however
    the rows are pivoted (George and Ng, *An implementation of Gaussian elimination with partial
    pivoting for sparse systems*). SuperLU holds them once, and hands out a copy.
    """
    return explicit.size + 64.0 * pattern.values if explicit.is_sparse else 32.0 * explicit.n**2


def log_abs_det(
    explicit: Explicit, pattern: Pattern, goal: Callable[[float], float], rng: np.random.Generator
) -> tuple[float, float]:
    """Return log|det B| and a bound on its error, for the square B of an explicit BᴴB.

    The factors are exact for B + E, with |E| ≤ γ|L||U|, and each of the n singular values moves by
    at most ‖E‖. The bound is tightened until it is at most ``goal(value)``.
    """
    n, (B, exponent) = explicit.n, _equilibrated(explicit.stored)
    if explicit.is_sparse:
        try:
            lu = splu(sp.csc_array(B)[:, pattern.order], "NATURAL")
        except RuntimeError:
            raise indefinite(0.0) from None
        L, U = abs(lu.L), abs(lu.U)
        longest = float(np.bincount(L.indices).max())

        def solve(block: Array, transposed: bool) -> Array:
            return np.asarray(lu.solve(block, "T" if transposed else "N"))
    else:
        both, pivots, _ = dgetrf(B)
        L, U, longest = abs(np.tril(both, -1)), abs(np.triu(both)), min(n, 160 + n / 8)
        np.fill_diagonal(L, 1.0)

        def solve(block: Array, transposed: bool) -> Array:
            return np.asarray(dgetrs(both, pivots, block, trans=int(transposed))[0])

    if not U.diagonal().min() > 1e-100:
        raise indefinite(0.0)
    logs, ones = np.log(U.diagonal()), np.ones(n)
    value = float(logs.sum()) + exponent * math.log(2)
    change = (
        8 * precision_of_sums(longest) * math.sqrt((L @ (U @ ones)).max() * (ones @ L @ U).max())
    )
    wanted = min(explicit.parts * goal(value / explicit.parts) / n, MILD) / 2
    bound = PowerBound.start(n, rng).refined(solve, (wanted / change) ** 2, 4)
    if not (share := change * math.sqrt(bound.upper)) < 0.9:
        raise indefinite(0.0)
    error = min(n * share, change * math.sqrt(n * bound.frobenius)) / (1 - share)
    error += 16 * EPS * (float(abs(logs).sum()) + n + abs(exponent))
    return value / explicit.parts, error / explicit.parts


def _equilibrated(B: Any) -> tuple[Any, int]:
    """Scale the rows and then the columns by powers of two; return the exponent taken out."""
    total = 0
    for _ in range(2):
        exponents = np.frexp(np.ravel(abs(B).sum(axis=1)))[1].clip(-1000, 1000)
        B, total = (sp.diags_array(np.ldexp(1.0, -exponents)) @ B).T, total + int(exponents.sum())
    return B, total
