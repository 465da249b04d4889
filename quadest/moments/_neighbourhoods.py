"""The first Lanczos steps from unit vectors of a sparse matrix, on sparse vectors.

After k steps from eᵢ, only the nodes within distance k of i have been reached. On a mesh the whole
diagonal then costs O(n), where vectors of full length would cost O(n²).
"""

from typing import Any

import numpy as np
import scipy.sparse as sp

from quadest._checks import Array
from quadest.operators._base import Stored, unit_scale

__all__ = ["Neighbourhoods"]

# The multiplications in one step of one block, which bound the entries that it holds.
_BLOCK_WORK = 2**21
# How much more a multiplication costs on sparse vectors than on a batch of full ones.
_SPARSE_PENALTY = 64


def _scale_rows(V: Any, factors: Array) -> Any:
    return sp.csr_array(
        (V.data * np.repeat(factors, np.diff(V.indptr)), V.indices, V.indptr), V.shape
    )


def _row_sums(V: Any, entries: Array) -> Array:
    rows = np.repeat(np.arange(V.shape[0]), np.diff(V.indptr))
    return np.bincount(rows, entries, V.shape[0])


class Neighbourhoods:
    """Runs blocks of rows, and adapts their size to how fast the neighbourhoods grow."""

    def __init__(self, A: Stored, norm: float) -> None:
        self._scale = unit_scale(norm)
        self._matrix = A.matrix() * self._scale
        self._degrees = np.diff(self._matrix.indptr)
        self._break_even = (self._matrix.nnz + 4 * A.shape[0]) / _SPARSE_PENALTY
        self._size = 64

    def run(self, indices: Array, steps: int) -> Array | None:
        """Return alpha and beta of some leading indices, or None if full vectors are cheaper."""
        while True:
            rows = indices[: self._size]
            coefficients, work = self._attempt(rows, steps)
            fitting = rows.size * _BLOCK_WORK // (2 * work + 1)
            self._size = max(1, min(fitting, 4 * rows.size))
            if coefficients is not None:
                return coefficients
            if work > rows.size * self._break_even or rows.size == 1:
                self._size = min(self._size, 64)
                return None

    def _attempt(self, rows: Array, steps: int) -> tuple[Array | None, int]:
        """Return the coefficients unless a step is too much work, and the most work in a step."""
        shape = rows.size, self._matrix.shape[0]
        index = self._matrix.indices.dtype
        starts = np.arange(rows.size + 1, dtype=index)
        # The vectors are rows. That replaces A by its conjugate, which has the same coefficients.
        V = previous = sp.csr_array((np.ones(rows.size), rows.astype(index), starts), shape)
        alpha, beta = coefficients = np.empty((2, steps, rows.size))
        most = 0
        for j in range(steps):
            most = max(most, int(self._degrees[V.indices].sum()))
            if most > min(_BLOCK_WORK, rows.size * self._break_even):
                return None, most
            W = V @ self._matrix
            if j:
                W = W - _scale_rows(previous, beta[j - 1])
            overlap = W.multiply(V.conj(copy=False))
            alpha[j] = _row_sums(overlap, overlap.data.real)
            W = W - _scale_rows(V, alpha[j])
            beta[j] = np.sqrt(_row_sums(W, np.abs(W.data) ** 2))
            previous, V = V, _scale_rows(W, 1 / np.where(beta[j] > 0, beta[j], 1.0))
        return coefficients / self._scale, most
