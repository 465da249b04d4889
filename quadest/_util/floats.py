"""Arrays of doubles: their precision, their lengths, and exact scaling by powers of two."""

import math
import numbers
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.blas import dnrm2

__all__ = [
    "EPS",
    "SVD_DEFLATION",
    "Array",
    "as_doubles",
    "balanced",
    "column_lengths",
    "finite_length",
    "from_parts",
    "length",
    "parts_of",
    "precision_of",
    "precision_of_sums",
    "real_dots",
    "scale_back",
    "two_sum",
    "unit_scale",
    "without",
]

Array = NDArray[Any]
EPS = float(np.finfo(float).eps)
# LAPACK's SVD drops entries of the bidiagonal matrix that are this small beside their neighbours.
SVD_DEFLATION = (EPS / 2) ** 0.875
_REAL, _COMPLEX = np.dtype(float), np.dtype(complex)


def as_doubles(array: Array, name: str) -> Array:
    """Return an aligned float64 or complex128 array, without a copy if this already is one."""
    kind = array.dtype.kind
    if kind == "O" and all(isinstance(entry, numbers.Number) for entry in array.flat):
        kind = "c" if any(isinstance(entry, complex) for entry in array.flat) else "f"
    if kind not in "biufc":
        raise TypeError(f"{name} must hold numbers, but has dtype {array.dtype}")
    dtype = _COMPLEX if kind == "c" else _REAL
    array = array if array.dtype is dtype else array.astype(dtype, copy=False)
    return array if array.flags.aligned else array.copy()


def parts_of(values: Array) -> list[Array]:
    """Return views of the real part and, for a complex array, the imaginary part."""
    return [values.real, values.imag] if values.dtype.kind == "c" else [values]


def from_parts(parts: Any) -> Array:
    """Undo `parts_of`. Multiplying by i would turn an infinity into NaN."""
    if len(parts) == 1:
        return np.asarray(parts[0])
    result = np.empty(np.shape(parts[0]), complex)
    result.real, result.imag = parts
    return result


def precision_of(dtype: Any) -> float:
    """Return the machine epsilon of a dtype, and at least that of double precision."""
    return max(EPS, float(np.finfo(dtype).eps)) if np.dtype(dtype).kind in "fc" else EPS


def precision_of_sums(terms: float) -> float:
    """Return the relative accuracy of a product that adds this many terms in a chain.

    The rounding errors of equal terms add up instead of cancelling, to as much as terms·ε/6.
    The bounds allow eight times the result.
    """
    return EPS * max(1.0, terms / 40)


def unit_scale(size: float) -> float:
    """Return a power of two that brings ``size`` to about one, so that scaling is exact."""
    return math.ldexp(1.0, -max(math.frexp(size)[1], -1000))


def scale_back(values: Any, *units: tuple[Any, int]) -> Any:
    """Multiply real values by each base**power, though their product may be out of range."""
    mantissa: Any = 1.0
    exponent: Any = 0
    for base, power in units:
        fraction, binade = math.frexp(base) if isinstance(base, float) else np.frexp(base)
        factor = (2 * fraction) ** abs(power)
        mantissa = mantissa * factor if power > 0 else mantissa / factor
        exponent = exponent + (binade - 1) * power
    with np.errstate(over="ignore", under="ignore"):
        if isinstance(exponent, int) and abs(exponent) < 900:  # Far quicker than ldexp.
            return values * (mantissa * 2.0**exponent)
        return np.ldexp(values * mantissa, exponent)


def balanced(columns: Array) -> tuple[Array, Array]:
    """Return the columns with norms within √2 of one, and the powers of two taken out of them."""
    rows = np.ascontiguousarray(columns.T)
    flat = rows.view(float)
    coarse = np.frexp(abs(flat).max(axis=1, initial=0.0))[1]
    with np.errstate(under="ignore"):
        flat = np.ldexp(flat, -coarse[:, None])
        fine = np.frexp(np.einsum("ij,ij->i", flat, flat))[1] // 2
        flat *= np.ldexp(1.0, -fine)[:, None]
    return flat.view(rows.dtype).T, coarse + fine


def length(x: Array) -> float:
    """Return the Euclidean norm of all entries, without overflow or underflow of squares."""
    return float(dnrm2(x.ravel().view(float))) if x.size else 0.0


def finite_length(product: Array) -> float:
    """Return the length of a product with A, which must not have overflowed."""
    if not math.isfinite(size := length(product)):
        raise OverflowError("a product with A overflowed; scale A down")
    return size


def column_lengths(Y: Array) -> Array:
    """Return the norms along the last axis but one, without overflow of squares."""
    moduli = abs(Y)
    largest = moduli.max(axis=-2, keepdims=True)
    moduli /= np.where(largest > 0, largest, 1.0)
    return np.asarray(largest[..., 0, :] * np.sqrt((moduli * moduli).sum(axis=-2)))


def real_dots(U: Array, V: Array) -> Array:
    """Return the real part of the inner product of each pair of columns."""
    if U.shape[1] == 1:
        return np.array([np.vdot(U, V).real])
    return np.asarray(np.einsum("ij,ij->j", U.conj() if U.dtype.kind == "c" else U, V).real)


def two_sum(x: Array, y: Array) -> tuple[Array, Array]:
    """Return the rounded sum and its exact rounding error."""
    total = x + y
    part = total - x
    return total, (x - (total - part)) + (y - part)


def without(basis: Array, x: Array) -> Array:
    """Return the part of x that is orthogonal to some orthonormal columns."""
    return np.asarray(x - basis @ (basis.conj().T @ x)) if basis.size else x
