"""The residual of a solution that the caller brings."""

import math
from typing import Any, NamedTuple

import numpy as np

from quadest._linear.base import Linear, Stored
from quadest._linear.residual import SECOND_ORDER, accurate_residual
from quadest._util.checks import as_vectors
from quadest._util.floats import Array, length, unit_scale

__all__ = ["Residual", "residual_of"]


class Residual(NamedTuple):
    """b − Ax = (high + low) / scale, within ``error`` / scale. ``high`` has about norm one."""

    high: Array
    low: Array
    error: float
    scale: float
    x_norm: float
    entries: Any  # those of A, or None


def residual_of(
    A: Linear, norm: float, b: Any, x: Any, workers: int, shift: float = 0.0
) -> Residual:
    """Check b and x. A stored matrix gets a residual in twice the working precision."""
    b = as_vectors(b, "b", A.shape[0], batch=False)
    x = as_vectors(x, "x", A.shape[1], batch=False)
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
