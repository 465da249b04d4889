"""The sparse containers of pandas and of the package ``sparse``. Neither is imported here."""

import sys
from typing import Any

import numpy as np
import scipy.sparse as sp

from quadest._linear.base import require_shape
from quadest._util.checks import pydata_sparse, require_memory
from quadest._util.floats import as_doubles

__all__ = ["as_scipy_sparse"]


def as_scipy_sparse(A: Any, name: str) -> Any:
    """Return A as an unchecked SciPy sparse array, or None if it is to be read as a dense one."""
    if (array := pydata_sparse(A)) is not None:
        return _from_pydata(array, name)
    pandas = sys.modules.get("pandas")
    if pandas is not None and isinstance(A, pandas.DataFrame):
        sparse = any(isinstance(dtype, pandas.SparseDtype) for dtype in set(A.dtypes))
        return _from_frame(A, name) if sparse else None
    return None


def _from_pydata(A: Any, name: str) -> Any:
    shape = require_shape(A.shape, name)
    if A.fill_value != 0:
        return None
    # The arrays are assigned, so that `checked_csr` is the first to read them.
    if hasattr(A, "indptr"):
        matrix = (sp.csr_array if A.compressed_axes[0] == 0 else sp.csc_array)(shape)
        matrix.indptr, matrix.indices, matrix.data = A.indptr, A.indices, A.data
    else:
        A, matrix = A.asformat("coo"), sp.coo_array(shape)
        matrix.coords, matrix.data = tuple(A.coords), A.data
    return matrix


def _from_frame(frame: Any, name: str) -> Any:
    """Each column has a fill value of its own, or is dense."""
    pandas, (m, n) = sys.modules["pandas"], require_shape(frame.shape, name)
    rows, entries, filled = [], [], 0
    for label, series in frame.items():
        column = series.array
        has_gaps = isinstance(column.dtype, pandas.SparseDtype) and column.npoints < m
        if has_gaps and pandas.isna(column.fill_value):
            raise ValueError(
                f"{name} must be finite, but the fill value of its column {label!r} is "
                f"{column.fill_value}; if the entries left out are zeros, pass {name}.fillna(0)"
            )
        if has_gaps and column.fill_value == 0:
            index, values = column.sp_index.to_int_index().indices, column.sp_values
        else:
            filled += m
            require_memory(40 * filled, f"{name}, whose fill value is not 0,", "subtract it")
            values = as_doubles(np.asarray(column), name)
            index = np.flatnonzero(values)
            values = values[index]
        rows.append(index)
        entries.append(as_doubles(values, name))
    starts = np.cumsum([0, *map(len, rows)])
    return sp.csc_array((np.concatenate(entries), np.concatenate(rows), starts), shape=(m, n))
