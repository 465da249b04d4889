"""The caller's data, checked, with the weights, the intercept and x0 worked into A and b."""

import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from quadest._linear.base import from_real, to_real
from quadest._linear.composed import Product, Routine
from quadest._linear.dense import Dense
from quadest._linear.matrix_free import MatrixFree
from quadest._linear.operator import as_linear, checking_products
from quadest._linear.residual import residual_of
from quadest._linear.sparse import Sparse
from quadest._util.checks import as_array, as_real_array, as_vectors, generator_for, require_finite
from quadest._util.floats import EPS, Array, column_lengths, length, precision_of_sums, without
from quadest._util.parallel import resolve_workers
from quadest.regularization._difference import Difference
from quadest.regularization._penalty import Penalty, penalty_for

__all__ = ["Idle", "Problem"]


class _Rows(Routine):
    """(I − QQᵀ)·diag(roots), which weighs the rows and then centres them."""

    def __init__(self, roots: Array, Q: Array) -> None:
        super().__init__(len(roots), 4.0 * len(roots))
        self._roots, self._Q = roots[:, None], Q
        self.eps = precision_of_sums(min(len(roots), 160 + len(roots) / 8) * bool(Q.size))

    def multiply(self, X: Array, adjoint: bool) -> Array:
        if adjoint:
            return self._roots * without(self._Q, X)
        return without(self._Q, self._roots * X)


class Idle(NamedTuple):
    """The directions of b that hold no data: ``rows`` of zeros, and the orthonormal columns Q."""

    rows: Array
    Q: Array

    @property
    def count(self) -> int:  # type: ignore[override]
        return len(self.rows) + int(self.Q.shape[1])

    def remove(self, columns: Array) -> Array:
        columns = columns.copy()
        columns[self.rows] = 0
        return without(self.Q, columns)


class Problem:
    """min ‖Ax − b‖² + mu‖Lx‖² for each column b of B, which is the caller's problem for x − x0.

    The weights are those of |rᵢ| to a ``power``.

    Attributes
    ----------
    A, norm
        With its rows weighted, and centred if there is an intercept.
    B : ndarray of shape (m, p)
    many : bool
        The caller's b has an axis for its columns.
    Q : ndarray
        Orthonormal columns that the intercept fits.
    data_errors, matrix_error
        How far each column of B, and A, may be from the exact ones.
    certified : bool
        The adjoint of A has been checked.
    matvecs : int
        Products that were not spent in a run of their own.
    """

    def __init__(
        self, A: Any, b: Any, *, L: Any = None, x0: Any = None, weights: Any = None,
        intercept: bool = False, check_adjoint: bool = True, workers: int | None = None,
        power: float = 2.0,
    ) -> None:  # fmt: skip
        self.workers, self.L, self.matrix_error = resolve_workers(workers), L, 0.0
        self.A, self.norm = as_linear(A, check_adjoint=bool(check_adjoint))
        self.certified = bool(check_adjoint) or not isinstance(self.A, MatrixFree)
        self.matvecs, self.unknowns = checking_products(A, self.A), self.A.shape[1]
        self._parts = 1 + self.A.split_rows
        m, data_shape = self.A.shape[0] // self._parts, getattr(A, "dimsd", None)
        b, shaped = _flat(b, "b", data_shape)
        b = as_vectors(b, "b", m, finite=False)
        self.x_shape = tuple(A.dims) if shaped else (self.unknowns,)
        self._dims, self.many = getattr(A, "dims", None), b.ndim == 2
        if not b.size:
            raise ValueError(f"b must have at least one column, but has shape {b.shape}")
        self._roots = np.ones(m * self._parts)
        if weights is not None:
            roots = _checked_weights(_flat(weights, "weights", data_shape)[0], m) ** (1 / power)
            b, self._roots = (
                np.where((roots > 0).reshape(m, *[1] * self.many), b, 0),
                roots.repeat(self._parts),
            )
        require_finite(b, "b")
        self.B = np.array(to_real(b.reshape(m, -1), self._parts > 1))
        self.data_errors = np.zeros(self.B.shape[1])
        self.X0 = None if x0 is None else self._subtract_prior(x0)
        self.Q: Array = np.empty((len(self.B), 0))
        if weights is not None or intercept:
            self._transform(bool(intercept))
        if not np.isfinite(abs(self.B).max() * math.sqrt(len(self.B))) and not np.isfinite(
            length(self.B)
        ):
            raise ValueError("the norm of b − A·x0 overflows; scale the problem down")

    def _subtract_prior(self, x0: Any) -> Array:
        n, p = self.unknowns, self.B.shape[1]
        X0 = as_vectors(_flat(x0, "x0", self._dims)[0], "x0", n, batch=self.many).reshape(n, -1)
        if X0.shape[1] not in (1, p):
            raise ValueError(f"x0 must have one column or {p}, as b has, but has {X0.shape[1]}")
        X0, columns = np.broadcast_to(X0.copy(), (n, p)), []
        for j in range(p):  # A good x0 cancels most of b, which is why this is not a plain product.
            residual = residual_of(self.A, self.norm, self.B[:, j], X0[:, j], self.workers)
            columns.append(residual.high / residual.scale)
            self.data_errors[j] = residual.error / residual.scale + EPS * length(columns[-1])
        self.B, self.matvecs = np.column_stack(columns), self.matvecs + p
        return X0

    def _transform(self, intercept: bool) -> None:
        A, roots, parts = self.A, self._roots, self._parts
        if intercept:
            unit = roots[::parts] / length(roots[::parts])
            self.Q = np.kron(unit[:, None], np.eye(parts))
            shares = self.Q * np.repeat(unit, parts)[:, None]
            self._means = shares.T @ self.B, A.apply(shares, adjoint=True, workers=self.workers)
            self.matvecs += parts
        rows, B = _Rows(roots, self.Q), roots[:, None] * self.B
        self.data_errors = self.data_errors * roots.max() + 8 * rows.eps * column_lengths(B)
        self.B = without(self.Q, without(self.Q, B))
        self.B[:, column_lengths(self.B) <= 8 * EPS * column_lengths(B)] = 0
        self.norm *= float(roots.max())
        if isinstance(A, Sparse):
            self.A, self.norm = as_linear(sp.diags_array(roots) @ A.matrix())
            self.A = Product(_Rows(np.ones(len(roots)), self.Q), self.A) if intercept else self.A
        elif isinstance(A, Dense):
            matrix = roots[:, None] * A.matrix()
            self.norm = length(matrix)
            for _ in range(2 * intercept):
                matrix -= self.Q * (self.Q.T @ matrix)
        else:
            self.A = Product(rows, A)
        self.matrix_error = 4 * EPS * self.norm
        if isinstance(A, Dense):
            self.A, self.norm = as_linear(matrix)

    def as_unknowns(self, x: Any, name: str) -> Array:
        """Check one vector of unknowns, which may come in an operator's own shape."""
        return as_vectors(_flat(x, name, self._dims)[0], name, self.unknowns, batch=False)

    def apply(self, X: Array, adjoint: bool = False) -> Array:
        """Return the product with A or with its adjoint, and count it."""
        self.matvecs += X.size // len(X)
        return self.A.apply(X, adjoint=adjoint, workers=self.workers)

    @cached_property
    def idle(self) -> Idle:
        """Rows that are zero in both A and b, and the direction that centring A has removed."""
        rows, Q = np.flatnonzero(~self.B.any(axis=1)), np.empty((len(self.B), 0))
        if len(rows):
            rows = rows[self.apply(generator_for(None).standard_normal(self.unknowns))[rows] == 0]
        direction = self._roots.copy()
        direction[rows] = 0
        if not self.Q.size and np.count_nonzero(direction) > 1:
            direction /= length(direction)
            precision = max(1e-10, 4 * getattr(self.A, "source_eps", self.A.eps))
            if length(self.apply(direction, True)) <= precision * self.norm:
                Q = direction[:, None]
        idle = Idle(rows, Q)
        return idle if idle.count < len(self.B) else Idle(rows[:0], Q[:, :0])

    @property
    def rows(self) -> int:
        """The number of directions that hold data."""
        return len(self.B) - self.idle.count

    @cached_property
    def penalty_matrix(self) -> tuple[Any, float]:
        """L as a `Difference` or a checked matrix, and its size."""
        L = self.L
        linear, norm = (
            (L, 2.0**L.order * math.sqrt(len(L.grid)))
            if isinstance(L, Difference)
            else as_linear(L, "L")
        )
        if linear.shape[1] != self.unknowns:
            raise ValueError(
                f"L must have {self.unknowns} columns to match A, but has shape {linear.shape}"
            )
        if norm == 0:
            raise ValueError("L is zero, so it penalizes nothing; pass mu=0 and no L instead")
        return linear, norm

    def penalize(self, X: Array, adjoint: bool = False) -> Array:
        """Return the product of some columns with L, or with its adjoint."""
        if self.L is None:
            return X
        L = self.penalty_matrix[0]
        if isinstance(L, Difference):
            return L._rmatmat(X) if adjoint else L._matmat(X)
        return np.asarray(L.apply(X, adjoint=adjoint, workers=self.workers))

    @cached_property
    def penalty(self) -> Penalty:
        """What inverts L."""
        return penalty_for(*self.penalty_matrix)

    def null_fit(self, W: Array) -> tuple[Array, Array, float]:
        """For the null space W of L, return a basis of AW, its preimage and the least stretch."""
        if not W.size:
            return np.zeros((len(self.B), 0)), W, math.inf
        Q, sigma, Vh = np.linalg.svd(self.apply(W), full_matrices=False)
        if sigma.size < W.shape[1] or sigma[-1] <= 64 * self.A.eps * self.norm + self.matrix_error:
            raise ValueError(
                "A and L have a null vector in common, so the solution is not unique; add rows to "
                "L that penalize it" + ", or leave out the intercept" * bool(self.Q.size)
            )
        return Q, W @ (Vh.conj().T / sigma), float(sigma[-1])

    def restore(self, x: Array, column: int, offset: Any = 0.0) -> tuple[Array, Any]:
        """Return the caller's x, in its shape, and the intercept, which adds Q·offset to Ax."""
        intercept = 0.0
        if self.Q.size:
            fit = self._means[0][:, column] - self._means[1].conj().T @ x
            fit = fit + offset / length(self._roots[:: self._parts])
            intercept = from_real(fit, self._parts > 1).item()
        x = x if self.X0 is None else x + self.X0[:, column]
        return x.reshape(self.x_shape), intercept


def _flat(value: Any, name: str, shape: Any) -> tuple[Array, bool]:
    """Flatten an array that comes in an operator's own shape, as PyLops' do; say if it did."""
    array, shape = as_array(value, name, finite=False), tuple(shape or ())
    if len(shape) < 2 or array.shape[: len(shape)] != shape or array.ndim > len(shape) + 1:
        return array, False
    return array.reshape(math.prod(shape), *array.shape[len(shape) :]), True


def _checked_weights(weights: Array, m: int) -> Array:
    weights = as_real_array(weights, "weights")
    if weights.shape != (m,):
        raise ValueError(
            f"weights must have shape ({m},), one for each row of A, but has {weights.shape}"
        )
    if weights.min() < 0:
        i = int(weights.argmin())
        raise ValueError(f"weights must not be negative, but weights[{i}] is {weights[i]:g}")
    if not weights.any():
        raise ValueError("weights are all zero, which leaves no data; give some a positive weight")
    return weights
