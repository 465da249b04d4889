"""The reduction of a problem with L and x0 to one with neither."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from quadest._linear.base import Linear
from quadest._linear.matrix_free import MatrixFree
from quadest._linear.operator import as_linear, checking_products
from quadest._linear.residual import residual_of
from quadest._util.checks import as_vectors
from quadest._util.floats import EPS, SVD_DEFLATION, Array, length
from quadest._util.parallel import resolve_workers
from quadest.regularization._penalty import Penalty, penalty_for

__all__ = ["StandardForm"]


def _without(basis: Array, x: Array) -> Array:
    return x - basis @ (basis.conj().T @ x) if basis.size else x


class _Transformed:
    """(I − QQᴴ) A (I − WWᴴ) S, where W spans the null space of L and Q spans AW."""

    def __init__(self, A: Linear, penalty: Penalty, Q: Array, workers: int) -> None:
        self.A, self.penalty, self.Q, self.workers = A, penalty, Q, workers
        self.shape = A.shape[0], penalty.columns
        self.dtype = np.dtype(complex if A.is_complex or penalty.is_complex else float)

    def expand(self, y: Array) -> Array:
        return _without(self.penalty.null, self.penalty.apply(y))

    def contract(self, x: Array) -> Array:
        return self.penalty.adjoint(_without(self.penalty.null, x))

    def matmat(self, y: Array) -> Array:
        return _without(self.Q, self.A.apply(self.expand(y), workers=self.workers))

    def rmatmat(self, r: Array) -> Array:
        return self.contract(self.A.apply(_without(self.Q, r), adjoint=True, workers=self.workers))

    def matvec(self, y: Array) -> Array:
        return self.matmat(y[:, None])[:, 0]

    def rmatvec(self, r: Array) -> Array:
        return self.rmatmat(r[:, None])[:, 0]

    def inverse_norm(self) -> float:
        """Estimate the norm of the pseudoinverse of L by the power method."""
        x = np.random.default_rng(0).standard_normal((self.penalty.null.shape[0], 1))
        for multiply in 2 * (self.contract, self.expand):
            x = multiply(x / length(x[:, 0]))
        return float(length(x[:, 0]))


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
    unknowns, nullity : int
        The length of x, and the dimension of the null space of L.
    matvecs : int
        Products spent here.
    data_error, matrix_error : float
        How far b̄ and Ā may be from the exact ones, beyond the rounding of a product with Ā.
    penalty_error, leak : float
        ‖y‖ is within ``penalty_error``·‖y‖ + ``leak`` of ‖L(x − x0)‖.
    """

    data_error = matrix_error = penalty_error = leak = 0.0

    def __init__(
        self, A: Any, b: ArrayLike, L: Any, x0: ArrayLike | None, workers: int | None
    ) -> None:
        self.workers = resolve_workers(workers)
        self.A, self.norm = as_linear(A)
        self.unknowns = n = self.A.shape[1]
        self.b = self.A.as_data(b, "b").copy()
        self.matvecs, self.nullity, self.natural_norm = checking_products(A, self.A), 0, self.norm
        self._x0 = None if x0 is None else as_vectors(x0, "x0", n, batch=False).copy()
        self._transformed: _Transformed | None = None
        if self._x0 is not None:
            # A good x0 cancels most of b, which is why this is not a plain product.
            residual = residual_of(self.A, self.norm, self.b, self._x0, self.workers)
            self.b = residual.high / residual.scale
            self.data_error = residual.error / residual.scale + EPS * length(self.b)
            self.matvecs += 1
        if L is not None:
            self._transform(penalty_for(L, n))
        if self.norm and not 1e-140 < self.norm < 1e140:
            raise ValueError(
                f"{'A' if L is None else 'A·L⁺'} has norm {self.norm:.3g}, so mu, which goes with "
                "its square, is out of range; scale the problem"
            )
        if not np.isfinite(length(self.b)):
            raise ValueError("the norm of b − A·x0 overflows; scale the problem down")

    def _transform(self, penalty: Penalty) -> None:
        A, W = self.A, penalty.null
        self.nullity = W.shape[1]
        Q, self._fit = np.zeros((A.shape[0], 0)), W
        if self.nullity:
            Q, sigma, Vh = np.linalg.svd(A.apply(W, workers=self.workers), full_matrices=False)
            if sigma.size < self.nullity or sigma[-1] <= 64 * A.eps * self.norm:
                raise ValueError(
                    "A and L have a null vector in common, so the solution is not unique; add "
                    "rows to L that penalize it"
                )
            self._fit = W @ (Vh.conj().T / sigma)
        self._transformed, self._data = _Transformed(A, penalty, Q, self.workers), self.b
        self.A = MatrixFree(self._transformed, "A")
        self.A.eps = A.eps
        self.b = self.project(self.project(self.b))
        inverse_norm = self._transformed.inverse_norm()
        if not penalty.exact:
            self.penalty_error = (16 * EPS + SVD_DEFLATION) * penalty.norm * inverse_norm
        if self.nullity:
            # Q spans (A + E)W for a small E. What it fits to any data differs by E times the fit.
            change = 8 * A.eps * self.norm + penalty.null_error * self.norm
            fit = length(self._fit @ (Q.conj().T @ self._data))
            self.data_error += change * fit + 8 * EPS * length(self._data)
            self.data_error += change / sigma[-1] * length(self.b)
            self.matrix_error = change / sigma[-1] * self.norm * inverse_norm
            self.leak = penalty.leak * fit
        if length(self.b) <= 8 * A.eps * length(self._data):
            self.data_error, self.b = self.data_error + length(self.b), np.zeros_like(self.b)
        self.natural_norm /= penalty.norm
        self.norm *= inverse_norm
        self.matvecs += self.nullity

    def project(self, r: Array) -> Array:
        """Remove from data what the null space of L can fit."""
        return r if self._transformed is None else _without(self._transformed.Q, r)

    def restore(self, y: Array) -> Array:
        """Return the x that belongs to y."""
        x = y
        if (transformed := self._transformed) is not None:
            x = transformed.expand(y[:, None])[:, 0]
            if self.nullity:
                residual = self._data - transformed.A.apply(x, workers=self.workers)
                x = x + self._fit @ (transformed.Q.conj().T @ residual)
                self.matvecs += 1
        return x if self._x0 is None else x + self._x0
