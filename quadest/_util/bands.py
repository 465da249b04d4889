"""The checked form of a tridiagonal matrix."""

from typing import Any

import numpy as np

from quadest._util.checks import as_real, as_real_array
from quadest._util.floats import Array

__all__ = ["as_bands", "as_shifted", "require_range"]


def as_bands(
    diagonal: Any, offdiagonal: Any, names: tuple[str, str] = ("diagonal", "offdiagonal")
) -> tuple[Array, Array]:
    """Return finite float64 arrays of n >= 1 and n - 1 entries."""
    main = as_real_array(diagonal, names[0], ndim=1)
    side = as_real_array(offdiagonal, names[1], ndim=1)
    if not main.size:
        raise ValueError(f"{names[0]} is empty; the matrix must have order 1 or more")
    if side.size != main.size - 1:
        raise ValueError(
            f"{names[1]} must have {main.size - 1} entries, one less than {names[0]}, "
            f"but has {side.size}"
        )
    return main, side


def as_shifted(diagonal: Any, offdiagonal: Any, shift: float) -> tuple[Array, Array]:
    """Return the bands of T + shift·I."""
    alpha, beta = as_bands(diagonal, offdiagonal)
    with np.errstate(over="ignore"):
        return require_range(alpha + as_real(shift, "shift"), "diagonal + shift"), beta


def require_range(result: Array, name: str) -> Array:
    """Return a computed array, unless an entry has overflowed."""
    finite = np.isfinite(result)
    if not finite.all():
        raise OverflowError(f"{name} overflows at index {np.argmin(finite)}; scale the matrix")
    return result
