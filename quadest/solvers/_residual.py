"""Residuals of a stored matrix that are accurate even where b and Ax agree to every digit."""

from typing import Any

import numpy as np

from quadest._checks import Array
from quadest._kernels import residual
from quadest.operators._base import EPS

__all__ = ["SECOND_ORDER", "accurate_residual", "two_sum"]

# An accurate residual errs by its own rounding, and by this fraction of a plain one's allowance.
SECOND_ORDER = 64 * EPS


def two_sum(x: Array, y: Array) -> tuple[Array, Array]:
    """Return the rounded sum and its exact rounding error."""
    total = x + y
    part = total - x
    return total, (x - (total - part)) + (y - part)


def _subtract(high: Array, low: Array, A: Any, factor: float, x: Array) -> None:
    if isinstance(A, np.ndarray):
        residual.subtract_dense(high, low, A, factor, x)
    else:
        starts, columns = A.indptr.astype(np.int64), A.indices.astype(np.int64)
        residual.subtract_sparse(high, low, starts, columns, A.data, factor, x)


def accurate_residual(
    A: Any, b: Array, *terms: Array, scale: float = 1.0, shift: float = 0.0
) -> tuple[Array, Array]:
    """Return b − scale·(A + shift·I)·Σ terms as a rounded value and the rest.

    A is a checked dense or CSR array, and ``scale`` a power of two.
    """
    is_complex = any(v.dtype.kind == "c" for v in (A, b, *terms))
    high = np.array([b.real, b.imag] if is_complex else [b])
    low = np.zeros_like(high)
    matrices = [A.real, A.imag] if A.dtype.kind == "c" else [A]
    for x in terms:
        for j, part in enumerate([x.real, x.imag] if x.dtype.kind == "c" else [x]):
            for i, matrix in enumerate(matrices):
                _subtract(high[i ^ j], low[i ^ j], matrix, -scale if i & j else scale, part)
            if shift:
                residual.subtract_multiple(high[j], low[j], scale * shift, part)
    high, low = two_sum(high, low)
    return (high[0] + 1j * high[1], low[0] + 1j * low[1]) if is_complex else (high[0], low[0])
