"""A dense matrix."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from quadest._kernels.products import matrix_checks
from quadest._kernels.products.general_maps import DenseMap
from quadest._kernels.products.maps import dense_row_sums
from quadest._linear.base import Enclosure, Stored, require_shape
from quadest._util.checks import as_array, as_ndarray, source_precision
from quadest._util.floats import Array, precision_of_sums, unit_scale

__all__ = ["Dense"]


class Dense(Stored):
    """A C-ordered array that holds A, or Aᵀ if a real A came in Fortran order."""

    def __init__(self, A: Any, name: str) -> None:
        source = A if type(A) is np.ndarray else as_ndarray(A, name)
        array = as_array(source, name, finite=False)
        super().__init__(require_shape(array.shape, name), array.dtype.kind == "c", name)
        n = max(self.shape)
        self.eps = precision_of_sums(min(n, 160 + n / 8))  # BLAS adds in blocks and in lanes.
        self.source_eps = source_precision(A, source.dtype)
        self._turned = (
            not (array.flags.c_contiguous or self.is_complex) and array.flags.f_contiguous
        )
        self._array = np.ascontiguousarray(array.T if self._turned else array)
        self._borrowed = not isinstance(A, np.ndarray) or np.may_share_memory(A, self._array)

    def detach(self) -> None:
        if self._borrowed:
            self._array, self._borrowed, self._maps = self._array.copy(), False, {}

    def matrix(self) -> Array:
        return self._array.T if self._turned else self._array

    def real_matrix(self) -> Array:
        if not self.is_complex:
            return self.matrix()
        rows = np.stack([self._array.conj(), 1j * self._array.conj()], axis=1)
        return rows.view(float).reshape(2 * self.shape[0], -1)

    def diagonal(self) -> Array:
        return self._array.diagonal().real.copy()

    def product_cost(self, vectors: int) -> float:
        entry = 0.35 * (2 - self.hermitian) if vectors <= 2 else 0.08 + 1.2 / min(vectors, 64)
        return 300 + entry * self._array.size * (1 + 2 * self.is_complex)

    def _make_map(self, adjoint: bool, complex_vectors: bool) -> DenseMap:
        return DenseMap(self._array, adjoint != self._turned, self.hermitian, complex_vectors)

    def row_sums(self, weights: Array | None = None, *, scale: float = 1.0) -> tuple[Array, Array]:
        parts = 1 + self.is_complex
        weights = None if weights is None else np.repeat(weights, parts)
        entries = np.ascontiguousarray(self.matrix()).view(float)
        return self.diagonal(), dense_row_sums(entries, weights, scale, parts)

    def _bands(self) -> Iterator[slice]:
        """Split the rows so that temporaries stay small."""
        height = max(1, 2**16 // self._array.shape[1])
        return (slice(top, top + height) for top in range(0, len(self._array), height))

    def norm(self) -> float:
        """Return the Frobenius norm."""
        entries = self._array.view(float).ravel()
        with np.errstate(all="ignore"):
            norm = math.sqrt(entries @ entries)
            if not 1e-140 < norm < 1e140:
                scale = unit_scale(max(entries.max(), -entries.min()))
                squares = sum(np.linalg.norm(self._array[b] * scale) ** 2 for b in self._bands())
                norm = math.sqrt(squares) / scale
        self._require_finite_norm(norm, entries)
        return norm

    def require_hermitian(self) -> Enclosure:
        turned, self._turned = self._turned, False
        enclosure, sums = self._discs()
        self._require_finite_norm(enclosure.norm, self._array)
        if not matrix_checks.dense_is_hermitian(self._array.view(float)):
            A, index = self._array.T if turned else self._array, np.arange(self.shape[0])
            self._array, self._borrowed = np.empty(A.shape, A.dtype), False
            for band in self._bands():
                upper, lower = A[band] / 2, A[:, band].conj().T / 2
                self._require_rounding(index[band, None], index, 2 * abs(upper - lower), sums)
                self._array[band] = upper + lower
            enclosure = self._discs()[0]
        self.hermitian = True
        return enclosure

    def _discs(self) -> tuple[Enclosure, Array]:
        """Return Gershgorin's enclosure and the rows' absolute sums."""
        n = self.shape[0]
        with np.errstate(all="ignore"):
            if self.is_complex:
                centres = self._array.diagonal().real
                sums = np.concatenate([abs(self._array[b]).sum(axis=1) for b in self._bands()])
                radii = np.maximum(sums - abs(centres), 0)
            else:
                centres, radii = self.row_sums(np.ones(n))
            return Enclosure(*matrix_checks.gershgorin(centres, radii, n)), abs(centres) + radii
