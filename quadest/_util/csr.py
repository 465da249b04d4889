"""From any SciPy sparse format to valid CSR arrays. SciPy's converters trust their input."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from quadest._kernels.products import matrix_checks
from quadest._util.floats import Array, as_doubles

__all__ = ["Csr", "checked_csr"]


class Csr(NamedTuple):
    """Sorted CSR arrays without duplicates: int64, int32, and float64 or complex128."""

    starts: Array
    columns: Array
    entries: Array

    def to_scipy(self, shape: tuple[int, int]) -> Any:
        starts = self.starts.astype(np.int32) if self.starts[-1] < 2**31 else self.starts
        return sp.csr_array((self.entries, self.columns, starts), shape=shape)


def checked_csr(A: Any, name: str) -> Csr:
    """Return the arrays of A, which share its memory where they can."""
    if A.format != "csr":
        A = _convert(A, name)
    if A.data.ndim != 1:
        raise _malformed(name, "data is not one-dimensional")
    starts, columns, ordered = _compressed(A, A.shape[0], A.shape[1], name)
    entries = np.ascontiguousarray(as_doubles(A.data[: columns.size], name))
    csr = Csr(starts, columns, entries)
    if ordered:
        return csr
    A = csr.to_scipy(A.shape).copy()
    A.sum_duplicates()
    return checked_csr(A, name)


def _malformed(name: str, cause: str) -> ValueError:
    return ValueError(
        f"{name} is a malformed sparse matrix: {cause}; build it anew from valid indices"
    )


def _require_indices(indices: Array, limit: int | None, name: str) -> None:
    if indices.ndim != 1 or indices.dtype.kind not in "iu":
        raise _malformed(name, "an index array is not a one-dimensional array of integers")
    if limit is not None and indices.size and (indices.min() < 0 or indices.max() >= limit):
        raise _malformed(name, f"an index lies outside the range from 0 to {limit - 1}")


def _compressed(A: Any, major: int, minor: int, name: str) -> tuple[Array, Array, bool]:
    """Check ``indptr`` and ``indices``; return them, and whether they are sorted and distinct."""
    starts, indices = A.indptr, A.indices
    _require_indices(starts, None, name)
    if starts.size != major + 1:
        raise _malformed(name, f"indptr has length {starts.size} instead of {major + 1}")
    count = int(starts[-1])
    if indices.ndim != 1 or not 0 <= count <= len(indices) == len(A.data):
        raise _malformed(name, "indptr, indices and data disagree on the number of entries")
    indices = indices[:count]
    if indices.dtype != np.int32:
        _require_indices(indices, minor, name)
    starts, indices = (
        np.ascontiguousarray(starts, np.int64),
        np.ascontiguousarray(indices, np.int32),
    )
    order = matrix_checks.index_order(starts, indices, minor)
    if order < 0:
        _require_indices(indices, minor, name)
        raise _malformed(name, "indptr does not start at 0 and increase")
    return starts, indices, order == 1


def _convert(A: Any, name: str) -> Any:
    m, n = A.shape
    if A.format == "csc":
        return checked_csr(_transposed(A), name).to_scipy((n, m)).T.tocsr()
    if A.format == "coo":
        _require_indices(A.row, m, name)
        _require_indices(A.col, n, name)
        if not A.row.shape == A.col.shape == A.data.shape:
            raise _malformed(name, "row, col and data differ in length")
        return sp.csr_array((as_doubles(A.data, name), (A.row, A.col)), shape=(m, n))
    if A.format == "bsr":
        if A.data.ndim != 3 or 0 in A.blocksize or m % A.blocksize[0] or n % A.blocksize[1]:
            raise _malformed(name, "its blocks do not tile its shape")
        starts, indices, _ = _compressed(A, m // A.blocksize[0], n // A.blocksize[1], name)
        A = sp.bsr_array((A.data[: indices.size], indices, starts), shape=(m, n))
    elif A.format == "dia":
        _require_indices(A.offsets, None, name)
        if A.data.ndim != 2 or not len(A.data) == A.offsets.size == np.unique(A.offsets).size:
            raise _malformed(name, "data does not hold one row for each distinct offset")
        inside = (A.offsets > -m) & (A.offsets < n)
        A = sp.dia_array((A.data[inside], A.offsets[inside]), shape=(m, n))
    elif A.format == "lil" and (len(A.rows) != m or [*map(len, A.rows)] != [*map(len, A.data)]):
        raise _malformed(name, "rows and data differ in length")
    return A.tocsr()


def _transposed(A: Any) -> Any:
    """Read a CSC matrix as the CSR form of its transpose, without SciPy touching the arrays."""
    transposed = sp.csr_array(A.shape[::-1])
    transposed.indptr, transposed.indices, transposed.data = A.indptr, A.indices, A.data
    return transposed
