"""What the processes written in NumPy share: a square matrix, lengths, and room for a basis."""

import math
from typing import Any

import numpy as np
from scipy.linalg.blas import dnrm2

from quadest._checks import Array, as_vectors, require_memory
from quadest.operators._base import Linear, Stored
from quadest.operators._operator import Operator, as_linear
from quadest.operators._storage import storage_for

__all__ = ["BREAKDOWN", "Rows", "as_square", "as_start", "finite_length", "length", "probes_of"]

#: A new vector shorter than this many times the rounding error of a product is noise.
BREAKDOWN = 16


def as_square(A: Any, *, adjoint: bool) -> tuple[Linear, float]:
    """Check a square A, and its adjoint if that is needed; return it and its size, if known."""
    if isinstance(A, Operator):
        return as_linear(A)
    linear = storage_for(A, "A")
    if linear.shape[0] != linear.shape[1]:
        raise ValueError(f"A must be square, but has shape {linear.shape}")
    if isinstance(linear, Stored):
        # A matrix that is its own adjoint saves a layout, and some products.
        if adjoint and not (linear.matrix() != linear.matrix().conj().T).sum():
            return linear, linear.require_hermitian().norm
        return linear, linear.norm()
    try:
        return linear, linear.norm() if adjoint else 0.0
    except TypeError as missing:  # A Hermitian A needs no rmatvec.
        try:
            return linear, linear.require_hermitian().norm
        except ValueError:
            raise missing from missing.__cause__


def probes_of(A: Any, linear: Linear) -> int:
    """Return the products that this call has spent on checking A."""
    return 0 if isinstance(A, Operator) else linear.probes


def as_start(value: Any, name: str, n: int) -> Array:
    """Return a starting vector whose length is positive and finite."""
    vector = as_vectors(value, name, n, batch=False)
    if not vector.any():
        raise ValueError(f"{name} must not be zero: it spans no Krylov space")
    if not 1e-300 < length(vector) < math.inf:
        raise ValueError(f"the norm of {name} is out of the range of double precision; scale it")
    return vector


def length(x: Array) -> float:
    """Return the Euclidean norm of all entries, without overflow or underflow of squares."""
    return float(dnrm2(x.ravel().view(float))) if x.size else 0.0


def finite_length(product: Array) -> float:
    """Return the length of a product with A, which must not have overflowed."""
    if not math.isfinite(size := length(product)):
        raise OverflowError("a product with A overflowed; scale A down")
    return size


class Rows:
    """A growing set of vectors of length n."""

    def __init__(self, n: int, dtype: Any) -> None:
        self._storage = np.empty((0, n), dtype)
        self.count = 0

    @property
    def rows(self) -> Array:
        return self._storage[: self.count]

    def append(self, rows: Array) -> None:
        """Add one vector, or the rows of a matrix."""
        (room, n), count = self._storage.shape, self.count + (len(rows) if rows.ndim > 1 else 1)
        if count > room:
            room = max(16, count + count // 2)
            require_memory(
                (room + self.count) * n * self._storage.itemsize,
                f"a Krylov basis of {room} vectors",
                "take fewer steps, or use a process that stores no basis",
            )
            old, self._storage = self.rows, np.empty((room, n), self._storage.dtype)
            self._storage[: self.count] = old
        self._storage[self.count : count] = rows
        self.count = count

    def project(self, x: Array) -> Array:
        """Remove orthonormal vectors from x, or from each of its rows; return the coefficients."""
        coefficients = (x.conj() @ self.rows.T).conj()
        x -= coefficients @ self.rows
        return coefficients
