"""A sparse matrix."""

import math
from typing import Any

import numpy as np
import scipy.sparse as sp

from quadest._kernels.products import layout, matrix_checks
from quadest._kernels.products.maps import SparseMap
from quadest._kernels.products.stencil import StencilMap, as_stencil
from quadest._linear.base import Enclosure, Stored, require_shape
from quadest._util.csr import Csr, checked_csr
from quadest._util.floats import Array, precision_of, precision_of_sums

__all__ = ["Sparse"]


def _most_diagonals(rows: int, entries: int) -> int:
    """Return the diagonals, from the main one up, that a symmetric matrix may be stored by.

    They must save a quarter of the values, and pay only once the whole has outgrown the cache.
    """
    return 3 * entries // (4 * rows) if entries >= 250_000 else 0


def _real_form(matrix: Any) -> Csr:
    """Replace each entry x + iy by the block [[x, -y], [y, x]]."""
    entries = matrix.data
    blocks = np.stack([entries.real, -entries.imag, entries.imag, entries.real], axis=1)
    shape = 2 * matrix.shape[0], 2 * matrix.shape[1]
    real = sp.bsr_array((blocks.reshape(-1, 2, 2), matrix.indices, matrix.indptr), shape).tocsr()
    real.eliminate_zeros()
    return checked_csr(real, "A")


def _from_stencil(stencil: StencilMap) -> Any:
    offsets = [offset for offset, _, _ in stencil.diagonals]
    upper = [stencil.upper(s) for s in range(len(offsets))]
    offsets = [*(-offset for offset in offsets[:0:-1]), *offsets]
    matrix = sp.diags_array([*upper[:0:-1], *upper], offsets=offsets, format="csr")
    matrix.eliminate_zeros()
    matrix.sort_indices()
    return matrix


class Sparse(Stored):
    """CSR arrays, which may be the caller's, until `detach` leaves only the kernels' form."""

    def __init__(self, A: Any, name: str) -> None:
        shape = require_shape(A.shape, name)
        self._csr: Csr | None = checked_csr(A, name)
        super().__init__(shape, self._csr.entries.dtype.kind == "c", name)
        if A.dtype != self._csr.entries.dtype:
            self.source_eps = precision_of(A.dtype)

    def __getstate__(self) -> dict[str, Any]:
        self.map()
        return self.__dict__ | {"_csr": None}

    def detach(self) -> None:
        self.map()
        self._csr = None

    def matrix(self) -> Any:
        if self._csr is not None:
            return self._csr.to_scipy(self.shape)
        stored = self._stored()
        if isinstance(stored, StencilMap):
            return _from_stencil(stored)
        entries, rows, columns = layout.coordinates(stored)
        if self.is_complex and stored.parts == 1:  # A pickle of format 1 holds the real form.
            first = columns % 2 == 0
            entries = np.where(rows % 2, 1j * entries, entries)[first]
            rows, columns = rows[first] // 2, columns[first] // 2
        return sp.csr_array((entries, (rows, columns)), shape=self.shape)

    def real_rows(self) -> Csr:
        """Return the arrays of `real_matrix`."""
        if self.is_complex:
            return _real_form(self.matrix())
        if self._csr is not None and self._csr.entries.all():
            return self._csr
        if self._csr is None:
            return checked_csr(self.matrix(), self.name)
        matrix = self.matrix().copy()
        matrix.eliminate_zeros()
        return checked_csr(matrix, self.name)

    def real_matrix(self) -> Any:
        parts = 1 + self.is_complex
        return self.real_rows().to_scipy((parts * self.shape[0], parts * self.shape[1]))

    def _stored(self) -> SparseMap | StencilMap:
        stored = self.map()
        assert isinstance(stored, SparseMap | StencilMap)
        return stored

    def _make_map(self, adjoint: bool, complex_vectors: bool) -> SparseMap | StencilMap:
        csr, width = self._csr, self.shape[not adjoint]
        if csr is None or adjoint:
            csr = checked_csr(self.matrix().T.tocsr() if adjoint else self.matrix(), self.name)
            if adjoint and self.is_complex:
                np.conjugate(csr.entries, out=csr.entries)
        if complex_vectors:
            pairs = csr.entries.astype(complex, copy=False).view(float)
            return layout.arrange(csr.starts, csr.columns, pairs, width, 2)
        most = _most_diagonals(width, len(csr.entries)) if self.hermitian else 0
        return (most and as_stencil(*csr, most)) or layout.arrange(*csr, width)

    def row_sums(self, weights: Array | None = None, *, scale: float = 1.0) -> tuple[Array, Array]:
        if not self.is_complex:
            weights = None if weights is None else np.ascontiguousarray(weights, float)
            return self._stored().row_sums(weights, scale)
        weights = None if weights is None else np.repeat(weights, 2)
        diagonal, sums = self._stored().row_sums(weights, scale)
        return diagonal[::2], sums[::2]

    def norm(self) -> float:
        assert self._csr is not None
        matrix = self.matrix()
        moduli = sp.csr_array((np.abs(matrix.data), matrix.indices, matrix.indptr), self.shape)
        rows, columns = moduli @ np.ones(self.shape[1]), np.ones(self.shape[0]) @ moduli
        norm = math.sqrt(rows.max()) * math.sqrt(columns.max())
        self._require_finite_norm(norm, matrix.data)
        longest = matrix_checks.longest_line(self._csr.starts, self._csr.columns, self.shape[1])
        self.eps = precision_of_sums(longest * (1 + self.is_complex))
        return norm

    def require_hermitian(self) -> Enclosure:
        assert self._csr is not None
        enclosure, symmetric = self._survey(self._csr)
        self._require_finite_norm(enclosure.norm, self._csr.entries)
        if not symmetric:
            matrix = self.matrix()
            skew = abs(matrix - matrix.conj().T).tocoo()
            if skew.nnz:
                sums = abs(matrix) @ np.ones(self.shape[1])
                self._require_rounding(skew.row, skew.col, skew.data, sums)
                self._csr = checked_csr(matrix / 2 + matrix.conj().T / 2, self.name)
                enclosure = self._survey(self._csr)[0]
        self.hermitian = True
        return enclosure

    def _survey(self, csr: Csr) -> tuple[Enclosure, bool]:
        entries = csr.entries.view(float)
        discs, symmetric, longest = matrix_checks.sparse_square(csr.starts, csr.columns, entries)
        self.eps = precision_of_sums(longest * (1 + self.is_complex))
        return Enclosure(*discs), symmetric
