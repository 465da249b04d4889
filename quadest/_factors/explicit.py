"""The entries of a readable matrix, as the real symmetric array that a factor is made from."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from quadest._linear.base import Linear, Stored
from quadest._linear.gram import Gram, gram_moduli
from quadest._linear.nullspace import Deflated
from quadest._linear.residual import subtract_product
from quadest._linear.sparse import Sparse
from quadest._util.csr import checked_csr
from quadest._util.errors import NULLSPACE_HINT, SpectrumError
from quadest._util.floats import Array, unit_scale

__all__ = ["Explicit", "Unavailable", "indefinite", "require_room"]


class Unavailable(Exception):
    """A factor cannot be had. Its argument is the error for a caller who has asked for it."""


def indefinite(shift: float) -> Unavailable:
    """Return the exception for a factorization that has failed."""
    matrix, remedy = ("A + shift·I", ", or raise the shift") if shift else ("A", NULLSPACE_HINT)
    return Unavailable(
        SpectrumError(
            f"{matrix} has no Cholesky factor, so it is not positive definite, or singular to "
            f"working precision; check A{remedy}"
        )
    )


def require_room(size: float, memory: float, name: str) -> None:
    """Raise `Unavailable` if the preconditioner of this name needs more bytes than there are."""
    if size > memory:
        raise Unavailable(
            MemoryError(
                f'M="{name}" needs {size / 2**20:,.1f} MiB, but memory={memory:.0f} bytes '
                f'({memory / 2**20:,.1f} MiB) are allowed; raise memory, or choose M="auto"'
            )
        )


class Explicit:
    """A stored A, or BᴴB for a stored B, in the kernels' real form of order ``n``."""

    def __init__(self, A: Linear, norm: float) -> None:
        self.A, self.norm, self.nullspace = A, norm, A.nullspace
        self.inner = A.inner if isinstance(A, Deflated) else A
        self.is_gram = isinstance(self.inner, Gram)
        source = self.inner.factor if isinstance(self.inner, Gram) else self.inner
        assert isinstance(source, Stored)
        self._source, self.is_sparse = source, isinstance(source, Sparse)
        self.parts = 1 + A.is_complex
        self.n = self.parts * A.shape[0]

    @cached_property
    def stored(self) -> Any:
        """A, or B."""
        return self._source.real_matrix()

    @cached_property
    def entries(self) -> float:
        """About the number of entries, and no less, before they are formed."""
        if not self.is_sparse:
            return float(self.n) ** 2
        if not self.is_gram:
            return float(self.stored.nnz)
        return min(self._products, float(self.n) ** 2)

    @property
    def _products(self) -> float:
        return float((np.diff(self.stored.indptr).astype(float) ** 2).sum())

    @property
    def price(self) -> float:
        """The nanoseconds that forming `matrix` will still take."""
        if not self.is_gram or "matrix" in vars(self):
            return 0.0
        rows = self.parts * self._source.shape[0]
        return 200_000 + (15 * self._products if self.is_sparse else 0.05 * rows * self.entries)

    @property
    def size(self) -> float:
        """The bytes that `matrix` takes beyond the caller's own."""
        if self.is_sparse:
            return 24 * self.entries * (self.is_gram or self.parts > 1)
        copy = 12.0 * math.prod(self._source.shape) * 4 * (self.parts > 1)
        return copy + 8 * self.entries * self.is_gram

    @cached_property
    def matrix(self) -> Any:
        """A C-ordered array, or the arrays of a sparse matrix with a symmetric pattern."""
        matrix = self.stored
        if not self.is_sparse:
            return np.ascontiguousarray(matrix.T @ matrix if self.is_gram else matrix)
        return checked_csr(matrix.T.tocsr() @ matrix if self.is_gram else matrix, "A")

    @cached_property
    def diagonal(self) -> Array:
        return np.repeat(self.inner.diagonal(), self.parts)

    def added(self, shift: float) -> tuple[Array, float]:
        """Return what a factor adds to the diagonal, and so to the log-determinant.

        That is the shift. Without one, a null space is removed by raising a few entries.
        """
        added, nullspace = np.full(self.n, shift), self.nullspace
        if nullspace is None:
            return added, 0.0
        if shift < 0:
            raise Unavailable(ValueError('a nullspace with a negative shift needs M="auto"'))
        if shift:
            return added, nullspace.dimension * math.log(shift)
        rows, log_det = nullspace.anchors(self.diagonal)
        added[rows] = np.where(self.diagonal[rows] > 0, self.diagonal[rows], self.norm)
        return added, float(np.log(added[rows]).sum()) + 2 * log_det

    def forming_errors(self, x: Array) -> Array | float:
        """Return a bound on |E|x, for the rounding errors E in `matrix`."""
        return 8 * self.inner.eps * gram_moduli(self.stored, x) if self.is_gram else 0.0

    def subtract(self, high: Array, low: Array, X: Array, scale: float) -> None:
        """Subtract scale·A·X from high + low, in twice the working precision."""
        if not self.is_gram:
            return subtract_product(high, low, self.stored, scale, X)
        B, root = self.stored, unit_scale(math.sqrt(1 / scale))
        image = np.zeros((2, B.shape[0], X.shape[1]))
        subtract_product(image[0], image[1], B, -root, X)
        for part in image:
            subtract_product(high, low, B.T.tocsr() if self.is_sparse else B.T, scale / root, part)
