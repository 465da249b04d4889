"""Residuals of a stored matrix that are accurate even where b and Ax agree to every digit."""

import math
from typing import Any, NamedTuple

import numpy as np

from quadest._kernels.products import residual
from quadest._linear.base import Linear, Stored
from quadest._util.checks import as_vectors, flattened
from quadest._util.floats import EPS, Array, from_parts, length, parts_of, two_sum, unit_scale

__all__ = [
    "SECOND_ORDER",
    "Residual",
    "accurate_residual",
    "as_pair",
    "residual_of",
    "subtract_product",
]

# An accurate residual errs by its own rounding, and by this fraction of a plain one's allowance.
SECOND_ORDER = 64 * EPS


def subtract_product(high: Array, low: Array, A: Any, factor: float, X: Array) -> None:
    """Subtract factor·A·X from the real columns high + low, for a power of two as factor."""
    X = np.ascontiguousarray(X)
    if isinstance(A, np.ndarray):
        residual.subtract_dense(high, low, A, factor, X)
    else:
        starts, columns = A.indptr.astype(np.int64), A.indices.astype(np.int64)
        residual.subtract_sparse(high, low, starts, columns, A.data, factor, X)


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
                sums, factor = (
                    (high[i ^ j, :, None], low[i ^ j, :, None]),
                    -scale if i & j else scale,
                )
                subtract_product(*sums, matrix, factor, part[:, None])
            if shift:
                residual.subtract_multiple(high[j], low[j], scale * shift, part)
    high, low = two_sum(high, low)
    return from_parts(high), from_parts(low)


class Residual(NamedTuple):
    """b − Ax = (high + low) / scale, within ``error`` / scale. ``high`` has about norm one."""

    high: Array
    low: Array
    error: float
    scale: float
    x_norm: float
    entries: Any  # those of A, or None


def residual_of(
    A: Linear, norm: float, b: Array, x: Array, workers: int, shift: float = 0.0
) -> Residual:
    """A stored matrix gets a residual in twice the working precision."""
    x_norm = length(x)
    size = max(length(b), norm * x_norm)
    if not math.isfinite(size):
        raise OverflowError("the residual b − Ax overflows; scale b and x down")
    outer, inner = unit_scale(size), unit_scale(x_norm)
    # Powers of two keep every product near one, so that none of its rounding error underflows.
    factor = outer / inner if norm and x_norm else 0.0
    if isinstance(A, Stored):
        entries = A.matrix()
        high, low = accurate_residual(entries, b * outer, x * inner, scale=factor, shift=shift)
    else:
        entries, high = None, b * outer - factor * A.apply(x * inner, workers=workers)
        if shift:
            high -= (factor * shift) * (x * inner)
        low = np.zeros_like(high)
    error = 4 * A.eps * (norm * x_norm * outer) * (1 if entries is None else SECOND_ORDER)
    again = min(unit_scale(length(high)), 2.0**1000 / max(outer, 1.0))
    return Residual(high * again, low * again, error * again, outer * again, x_norm, entries)


def as_pair(A: Linear, b: Any, x: Any) -> tuple[Array, Array]:
    """Check a right-hand side and a solution that the caller brings."""
    return A.as_data(flattened(b), "b"), as_vectors(flattened(x), "x", A.shape[1], batch=False)
