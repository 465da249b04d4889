"""The residual of a solution that the caller brings, and the bounds that come of it."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg.blas import dnrm2

from quadest._checks import Array, as_vectors
from quadest.forms._bounds import Bounds
from quadest.operators._base import Linear, Stored, unit_scale
from quadest.solvers._residual import SECOND_ORDER, accurate_residual

__all__ = ["Residual", "interval", "length", "residual_of"]


def length(x: Array) -> float:
    """Return the Euclidean norm, without overflow."""
    return float(dnrm2(np.ascontiguousarray(x).view(float))) if x.size else 0.0


class Residual(NamedTuple):
    """b − Ax = (high + low) / scale, within ``error`` / scale. ``high`` has about norm one."""

    high: Array
    low: Array
    error: float
    scale: float
    x_norm: float
    entries: Any  # those of A, or None


def residual_of(A: Linear, norm: float, b: Any, x: Any, workers: int) -> Residual:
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
        high, low = accurate_residual(entries, b * outer, x * inner, scale=factor)
    else:
        entries, high = None, b * outer - factor * A.apply(x * inner, workers=workers)
        low = np.zeros_like(high)
    error = 4 * A.eps * (norm * x_norm * outer) * (1 if entries is None else SECOND_ORDER)
    again = min(unit_scale(length(high)), 2.0**1000 / max(outer, 1.0))
    return Residual(high * again, low * again, error * again, outer * again, x_norm, entries)


def interval(
    lower: float, upper: float, value: float, error: float, tolerance: float, **fields: Any
) -> Bounds:
    """Return bounds on a norm. ``error`` counts only if there is no upper bound."""
    certified = upper < math.inf
    error = upper - lower if certified else error
    return Bounds(
        lower=lower,
        upper=upper,
        value=min(max(value, lower), upper),
        error=error,
        certified=certified,
        converged=error <= tolerance,
        **fields,
    )
