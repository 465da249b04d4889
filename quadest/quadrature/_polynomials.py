"""Values of orthonormal polynomials, and of series in them."""

import math
from typing import Any

import numpy as np

from quadest._util.checks import MAX_ORDER, require_at_most, require_memory
from quadest._util.floats import Array

__all__ = ["evaluate_basis", "evaluate_series"]


def evaluate_basis(alpha: Array, beta: Array, mass: float, x: Array) -> Array:
    """Return p₀(x), …, pₙ₋₁(x) along a new first axis."""
    n = alpha.size
    require_memory(n * x.nbytes, f"{n} polynomials at {x.size} points", "pass x in pieces")
    p = np.empty((n, *x.shape), x.dtype)
    p[0] = 1 / math.sqrt(mass)
    with np.errstate(all="ignore"):
        for k in range(n - 1):
            p[k + 1] = (x - alpha[k]) / beta[k] * p[k]
            if k:
                p[k + 1] -= beta[k - 1] / beta[k] * p[k - 1]
    if not np.isfinite(p[-1]).all():
        degree = np.argmin(np.isfinite(p).reshape(n, -1).all(axis=1))
        raise OverflowError(f"the polynomial of degree {degree} overflows at x; lower the order")
    return p


def evaluate_series(alpha: Array, beta: Array, mass: float, c: Array, x: Array) -> Any:
    """Return Σₖ cₖ pₖ(x), as a Python number if it has no axes."""
    require_memory(4 * c[0].size * x.nbytes, f"{c[0].size} series at {x.size} points")
    require_at_most(c.size * x.size, MAX_ORDER**2, "coefficients.size × x.size", "pass fewer x")
    c = c.reshape(c.shape + (1,) * x.ndim)
    current, later = c[-1] + np.zeros_like(x), 0.0
    with np.errstate(all="ignore"):
        for k in range(len(c) - 2, -1, -1):
            carried = beta[k - 1] / beta[k] * current if k else 0.0
            current, later = c[k] + (x - alpha[k]) / beta[k] * current - later, carried
        total = current / math.sqrt(mass)
    if not np.isfinite(total).all():
        raise OverflowError(f"the series of degree {len(c) - 1} overflows at x; lower the degree")
    return total if total.ndim else total.item()
