"""Residuals of a stored matrix that are accurate even where b and Ax agree to every digit."""

from typing import Any

import numpy as np

from quadest._kernels.products import residual
from quadest._util.floats import EPS, Array, from_parts, parts_of, two_sum

__all__ = ["SECOND_ORDER", "accurate_residual"]

# An accurate residual errs by its own rounding, and by this fraction of a plain one's allowance.
SECOND_ORDER = 64 * EPS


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
    matrices = parts_of(A)
    for x in terms:
        for j, part in enumerate(parts_of(x)):
            for i, matrix in enumerate(matrices):
                _subtract(high[i ^ j], low[i ^ j], matrix, -scale if i & j else scale, part)
            if shift:
                residual.subtract_multiple(high[j], low[j], scale * shift, part)
    high, low = two_sum(high, low)
    return from_parts(high), from_parts(low)
