"""The reduction of a problem with L to one without."""

import copy
from typing import Any

import numpy as np

from quadest._linear.base import Linear
from quadest._linear.matrix_free import MatrixFree
from quadest._util.floats import EPS, SVD_DEFLATION, Array, length, without
from quadest.regularization._penalty import Penalty
from quadest.regularization._problem import Problem

__all__ = ["StandardForm"]


class _Transformed:
    """(I − QQᴴ) A (I − WWᴴ) S, where W spans the null space of L and Q spans AW."""

    def __init__(self, A: Linear, penalty: Penalty, Q: Array, workers: int) -> None:
        self.A, self.penalty, self.Q, self.workers = A, penalty, Q, workers
        self.shape = A.shape[0], penalty.columns
        self.dtype = np.dtype(complex if A.is_complex or penalty.is_complex else float)

    def expand(self, y: Array) -> Array:
        return without(self.penalty.null, self.penalty.apply(y))

    def contract(self, x: Array) -> Array:
        return self.penalty.adjoint(without(self.penalty.null, x))

    def matmat(self, y: Array) -> Array:
        return without(self.Q, self.A.apply(self.expand(y), workers=self.workers))

    def rmatmat(self, r: Array) -> Array:
        return self.contract(self.A.apply(without(self.Q, r), adjoint=True, workers=self.workers))

    def matvec(self, y: Array) -> Array:
        return self.matmat(y[:, None])[:, 0]

    def rmatvec(self, r: Array) -> Array:
        return self.rmatmat(r[:, None])[:, 0]


class StandardForm:
    """min ‖Āy − b̄‖² + mu‖y‖², with the same residual as the caller's problem and ‖y‖ = ‖L(x − x0)‖.

    The part of x in the null space of L is fitted without penalty, and projected out of the data
    (Eldén, *A weighted pseudoinverse, generalized singular values, and constrained least squares
    problems*).

    Attributes
    ----------
    A, b
        Ā and b̄.
    norm : float
        The size of Ā, to which the rounding errors of its products are relative.
    natural_norm : float
        ‖A‖/‖L‖, which can be far less.
    source : Problem
    column : int
        The one of its right sides that b̄ stands for.
    nullity, fitted : int
        The dimension of the null space of L; that, and the intercept.
    data_error, matrix_error : float
        How far b̄ and Ā may be from the exact ones, beyond the rounding of a product with Ā.
    penalty_error, leak : float
        ‖y‖ is within ``penalty_error``·‖y‖ + ``leak`` of ‖L(x − x0)‖.
    """

    penalty_error = leak = 0.0

    def __init__(self, source: Problem) -> None:
        self.source, self.workers, self.unknowns = source, source.workers, source.unknowns
        self.A, self.norm, self.matrix_error = source.A, source.norm, source.matrix_error
        self.natural_norm, self.nullity = source.norm, 0
        self._transformed: _Transformed | None = None
        if source.L is not None:
            self._transform(source.penalty)
        self.fitted = self.nullity + source.Q.shape[1]
        if self.norm and not 1e-140 < self.norm < 1e140:
            raise ValueError(
                f"{'A' if source.L is None else 'A·L⁺'} has norm {self.norm:.3g}, so mu, which "
                "goes with its square, is out of range; scale the problem"
            )
        self._take(0)

    def for_column(self, column: int) -> "StandardForm":
        """Return the standard form for another right side, which shares all else."""
        other = copy.copy(self)
        other._take(column)
        return other

    def _transform(self, penalty: Penalty) -> None:
        A, self.nullity = self.A, penalty.null.shape[1]
        Q, self._fit, stretch = self.source.null_fit(penalty.null)
        self._transformed = _Transformed(A, penalty, Q, self.workers)
        self.A = MatrixFree(self._transformed, "A")
        self.A.eps = A.eps
        inverse_norm = penalty.inverse_norm()
        if not penalty.exact:
            self.penalty_error = (16 * EPS + SVD_DEFLATION) * penalty.norm * inverse_norm
        # Q spans (A + E)W for a small E. What it fits to any data differs by E times the fit.
        self._change = (8 * A.eps + penalty.null_error) * self.norm + self.matrix_error
        self._turn = self._change / stretch
        self.matrix_error = (self.matrix_error + self._turn * self.norm) * inverse_norm
        self.natural_norm /= penalty.norm
        self.norm *= inverse_norm

    def _take(self, column: int) -> None:
        self.column, self.data_error = column, float(self.source.data_errors[column])
        self.b = data = np.ascontiguousarray(self.source.B[:, column])
        if (transformed := self._transformed) is None:
            return
        self.b = without(transformed.Q, without(transformed.Q, data))
        if self.nullity:
            fit = length(self._fit @ (transformed.Q.conj().T @ data))
            self.data_error += self._change * fit + 8 * EPS * length(data)
            self.data_error += self._turn * length(self.b)
            self.leak = transformed.penalty.leak * fit
        if length(self.b) <= 8 * self.A.eps * length(data):
            self.data_error, self.b = self.data_error + length(self.b), np.zeros_like(self.b)

    def step_cost(self, vectors: int) -> float:
        """Return the rough nanoseconds of a Golub–Kahan step for so many vectors."""
        cost = 2 * vectors * self.source.A.product_cost(vectors)
        return cost if self._transformed is None else cost + 1e5 + 60 * vectors * self.unknowns

    def project(self, r: Array) -> Array:
        """Remove from columns what holds no data, and what is fitted without a penalty."""
        r = without(self.source.Q, self.source.idle.remove(r))
        return r if self._transformed is None else without(self._transformed.Q, r)

    def expand(self, Y: Array, columns: Any) -> Array:
        """Return the x that belongs to each column y, for these columns of the right sides."""
        if (transformed := self._transformed) is None:
            return Y
        X = transformed.expand(Y)
        if self.nullity:
            residual = self.source.B[:, columns] - self.source.apply(X)
            X = X + self._fit @ (transformed.Q.conj().T @ residual)
        return X
