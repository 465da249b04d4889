"""The forms that a coefficient may take: dense, sparse, diagonal plus low rank, or an operator."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from quadest._util.checks import as_array, generator_for, require_finite, require_memory
from quadest._util.floats import Array, as_doubles
from quadest.extras.riccati._steps import norm
from quadest.krylov import golub_kahan

__all__ = ["LowRank", "as_matrix", "dense", "inverse", "norm_of", "transposed"]


@dataclass(frozen=True, eq=False, repr=False, init=False)
class LowRank:
    """The matrix ``diag(diagonal) + left @ right.T``, which is never formed.

    Parameters
    ----------
    left : array_like of shape (m,) or (m, r)
    right : array_like of shape (n,) or (n, r)
        It is transposed, not conjugated.
    diagonal : array_like of shape (n,), optional
        Only if m = n.

    Examples
    --------
    >>> from quadest.extras.riccati import LowRank
    >>> M = LowRank([1, 2], [1, 0], diagonal=[10, 20])
    >>> M.toarray().tolist(), (M @ [1, 1]).tolist()
    ([[11.0, 0.0], [2.0, 20.0]], [11.0, 22.0])
    """

    left: Array
    right: Array
    diagonal: Array | None

    def __init__(self, left: Any, right: Any, *, diagonal: Any = None) -> None:
        for name, value in ("left", left), ("right", right):
            factor = as_array(value, name)
            if factor.ndim not in (1, 2):
                raise ValueError(
                    f"{name} must be a vector or a matrix, but has shape {factor.shape}"
                )
            object.__setattr__(self, name, (factor[:, None] if factor.ndim == 1 else factor).copy())
        if self.left.shape[1] != self.right.shape[1]:
            raise ValueError(
                "left and right must have equally many columns, as in left @ right.T, but have "
                f"shapes {self.left.shape} and {self.right.shape}"
            )
        if diagonal is not None:
            diagonal = as_array(diagonal, "diagonal").copy()
            if diagonal.shape * 2 != self.shape:
                raise ValueError(
                    f"diagonal has shape {diagonal.shape}, but left @ right.T has {self.shape}"
                )
        object.__setattr__(self, "diagonal", diagonal)

    @property
    def shape(self) -> tuple[int, int]:
        """The pair (m, n)."""
        return len(self.left), len(self.right)

    @property
    def dtype(self) -> np.dtype[Any]:
        """float64 or complex128."""
        return np.result_type(
            self.left, self.right, 0.0 if self.diagonal is None else self.diagonal
        )

    def __matmul__(self, x: Any) -> Array:
        x = np.asarray(x)
        product = self.left @ (self.right.T @ x)
        return product if self.diagonal is None else product + (self.diagonal * x.T).T

    def toarray(self) -> Array:
        """Return the entries."""
        require_memory(self.dtype.itemsize * math.prod(self.shape), "the entries of this matrix")
        entries = (self.left @ self.right.T).astype(self.dtype, copy=False)
        if self.diagonal is not None:
            entries[np.diag_indices_from(entries)] += self.diagonal
        return entries

    def __repr__(self) -> str:
        extra = "" if self.diagonal is None else " plus a diagonal"
        return f"<LowRank {self.shape[0]}x{self.shape[1]}, rank {self.left.shape[1]}{extra}>"


class _Products:
    """A caller's operator or its transpose, with checked products of whole blocks."""

    def __init__(self, source: Any, name: str, transpose: bool = False) -> None:
        self.source, self.name, self.transpose = source, name, transpose
        self.shape = tuple(source.shape)[:: -1 if transpose else 1]
        kind = np.dtype(getattr(source, "dtype", None)).kind
        self.dtype = np.dtype(complex if kind == "c" else float)

    def method(self, name: str) -> Callable[[Array], Array] | None:
        """Return ``matvec`` or ``solve`` for blocks, or None if the operator lacks it."""
        name = "r" * self.transpose + name
        if (call := getattr(self.source, name, None)) is None:
            return None
        what = f"the result of {self.name}.{name}"

        def column(x: Array) -> Array:
            if x.dtype.kind == "c" and self.dtype.kind != "c":
                return column(x.real) + 1j * column(x.imag)
            y = as_array(call(np.array(x.conj() if self.transpose else x)), what).flatten()
            if len(y) != self.shape[0]:
                raise ValueError(f"{what} must have {self.shape[0]} entries, but has {len(y)}")
            if y.dtype.kind == "c" and self.dtype.kind != "c":
                raise TypeError(f"{what} is complex, so {self.name}.dtype must be complex")
            return y.conj() if self.transpose else y

        return lambda X: np.array([column(x) for x in X.T]).reshape(-1, self.shape[0]).T

    def __matmul__(self, X: Array) -> Array:
        try:
            if (product := self.method("matvec")) is not None:
                return product(X)
        except NotImplementedError:
            pass
        raise TypeError(f"{self.name} needs `{'r' * self.transpose}matvec` for this method")


def as_matrix(value: Any, name: str, shape: tuple[int, int] | None = None) -> Any:
    """Check a coefficient, which has this shape or is square. The result has ``@``."""
    matrix: Any
    if isinstance(value, LowRank):
        matrix = value
    elif isinstance(value, tuple) and [getattr(x, "ndim", 0) > 0 for x in value] == [True] * 2:
        try:
            matrix = LowRank(*value)
        except ValueError as error:
            raise ValueError(f"{name} is a pair of factors (left, right): {error}") from None
    elif sp.issparse(value) and value.ndim == 2:
        matrix = sp.csr_array(value, copy=True)
        matrix.check_format()
        matrix.data = as_doubles(matrix.data, name)
        require_finite(matrix.data, f"{name}.data")
    elif hasattr(value, "matvec") and hasattr(value, "shape"):
        matrix = _Products(value, name)
    else:
        matrix = as_array(value, name)
        matrix = matrix.reshape(1, 1) if matrix.ndim == 0 else matrix
    found = matrix.shape
    if shape is None and (len(found) != 2 or found[0] != found[1] or not found[0]):
        raise ValueError(f"{name} must be a square matrix and not empty, but has shape {found}")
    if shape is not None and found != shape:
        raise ValueError(f"{name} must have shape {shape} to match A and D, but has {found}")
    return matrix


def dense(matrix: Any, dtype: Any) -> Array:
    """Return a copy of the entries."""
    if isinstance(matrix, _Products):
        matrix = matrix @ np.eye(matrix.shape[1])
    return np.array(matrix.toarray() if hasattr(matrix, "toarray") else matrix, dtype, order="C")


def transposed(matrix: Any) -> Any:
    """Return the transpose, without conjugation."""
    if isinstance(matrix, LowRank):
        return LowRank(matrix.right, matrix.left, diagonal=matrix.diagonal)
    if isinstance(matrix, _Products):
        return _Products(matrix.source, matrix.name, not matrix.transpose)
    return matrix.T


def norm_of(matrix: Any) -> float:
    """Return the 2-norm or an upper bound on it; for an operator, an estimate from below."""
    if isinstance(matrix, LowRank):
        left, right = (np.asarray(np.linalg.qr(M, mode="r")) for M in (matrix.left, matrix.right))
        core = left @ right.T
        return norm(core) + (0.0 if matrix.diagonal is None else float(abs(matrix.diagonal).max()))
    if sp.issparse(matrix):
        return math.prod(math.sqrt(abs(matrix).sum(axis=axis).max()) for axis in (0, 1))
    if isinstance(matrix, _Products):
        start = generator_for(None).standard_normal(matrix.shape[0])
        if not (transposed(matrix) @ start[:, None]).any():
            return 0.0
        return norm(golub_kahan(matrix.source, start, min(40, *matrix.shape)).toarray())
    return norm(matrix)


def _factor(matrix: Any, shift: float, dtype: Any) -> Callable[[Array], Array]:
    n = matrix.shape[0]
    if sp.issparse(matrix):
        return splu(sp.csc_array(matrix + shift * sp.eye_array(n), dtype=dtype)).solve
    if not isinstance(matrix, LowRank):
        shifted = (matrix + shift * np.eye(n)).astype(dtype)
        lu, pivots, singular = scipy.linalg.get_lapack_funcs("getrf", (shifted,))(shifted)
        if singular:
            raise np.linalg.LinAlgError
        return lambda X: scipy.linalg.lu_solve((lu, pivots), X)
    # The formula of Sherman, Morrison and Woodbury.
    diagonal = np.reshape(shift + (0.0 if matrix.diagonal is None else matrix.diagonal), (-1, 1))
    if not diagonal.all():
        raise np.linalg.LinAlgError
    left = matrix.left / diagonal
    right = np.linalg.solve(np.eye(left.shape[1]) + matrix.right.T @ left, matrix.right.T)
    return lambda X: X / diagonal - left @ (right @ (X / diagonal))


def inverse(matrix: Any, t: float, dtype: Any) -> Callable[[Array], Array] | None:
    """Return a solver with the matrix plus about I/t, or an operator's own if it has one.

    The shift admits a singular matrix, and modes slower than 1/t need not be told apart.
    """
    if isinstance(matrix, _Products):
        return matrix.method("solve")
    for shift in (1 / t, math.sqrt(2) / t, math.pi / t) if t else ():
        try:
            return _factor(matrix, shift, dtype)
        except (np.linalg.LinAlgError, RuntimeError):  # The latter is SuperLU's "singular".
            continue
    return None
