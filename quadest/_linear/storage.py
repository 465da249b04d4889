"""The choice of storage for whatever the caller passed as a matrix."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from quadest._linear.base import Linear
from quadest._linear.dense import Dense
from quadest._linear.matrix_free import MatrixFree
from quadest._linear.sparse import Sparse

__all__ = ["storage_for"]


def storage_for(A: Any, name: str) -> Linear:
    """Wrap A with its structure checked; `norm` or `require_hermitian` checks its values."""
    if isinstance(A, np.ndarray):
        return Dense(A, name)
    if sp.issparse(A):
        return Sparse(A, name)
    if hasattr(A, "matvec") and hasattr(A, "shape"):
        return MatrixFree(A, name)
    if isinstance(A, list | tuple) or hasattr(A, "__array__"):
        return Dense(A, name)
    raise TypeError(
        f"{name} must be an array, a SciPy sparse matrix, or an object with `shape` and `matvec` "
        f"such as a LinearOperator, but is of type {type(A).__name__}"
    )
