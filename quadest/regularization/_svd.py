"""The reduction for small problems: a singular value decomposition."""

from typing import Any

import numpy as np
import scipy.linalg

from quadest._engine.stopping import Stopping
from quadest._linear.base import Stored
from quadest._util.checks import require_memory
from quadest._util.floats import EPS, SVD_DEFLATION, Array
from quadest.regularization._reduction import Reduction, Solved
from quadest.regularization._standard_form import StandardForm

__all__ = ["Svd", "dense_matrix", "thin_svd"]


def dense_matrix(problem: StandardForm) -> Array:
    """Return the entries of the standard form."""
    A = problem.A
    m, n = A.shape
    size = 8 * (1 + A.is_complex) * (3 * m * n + 5 * min(m, n) ** 2)
    require_memory(size, f"the SVD of a {m} × {n} matrix", "use tikhonov's default method")
    if isinstance(A, Stored):
        return A.dense()
    problem.source.matvecs += min(m, n)
    product = A.apply(np.eye(min(m, n)), adjoint=m < n, workers=problem.workers)
    return product.conj().T if m < n else product


def thin_svd(matrix: Array) -> tuple[Array, Array, Array]:
    """Return U, σ and Vᴴ, by the slower driver if the quicker one fails."""
    try:
        return tuple(scipy.linalg.svd(matrix, full_matrices=False, check_finite=False))
    except np.linalg.LinAlgError:
        return tuple(scipy.linalg.svd(matrix, full_matrices=False, lapack_driver="gesvd"))


class Svd(Reduction):
    """Exact forms and traces.

    Attributes
    ----------
    sigma, coefficients : ndarray
        The singular values and the uᵢᴴb.
    outside : float
        The norm of the rest of b.
    rank : int
        The number of singular values above rounding.
    """

    def __init__(self, problem: StandardForm) -> None:
        super().__init__(problem)
        matrix = dense_matrix(problem) * self.scale
        U, sigma, Vh = thin_svd(matrix)
        self._rows = problem.A.shape[0] - problem.fitted
        kept = max(min(self._rows, problem.unknowns - problem.nullity), 0)
        U, self.sigma, self._Vh = U[:, :kept], sigma[:kept], Vh[:kept]
        b = problem.b / (self.data_norm or 1.0)
        self.coefficients = U.conj().T @ b
        tall = self.sigma.size < b.size
        self.outside = float(np.linalg.norm(b - U @ self.coefficients)) if tall else 0.0
        self.delta = 16 * problem.A.eps * max(problem.norm * self.scale, sigma[0])
        self.deflation = SVD_DEFLATION * sigma[0]
        cutoff = max(self.delta / 4, EPS * max(matrix.shape) * sigma[0])
        self.rank = int(np.count_nonzero(self.sigma > cutoff))

    def unseen(self, mu: Array, weighted: bool, steps: int) -> Any:
        tall = self.sigma.size < self._rows and not weighted
        if tall or not self.sigma.size:
            return 1.0
        return mu / (max(self.sigma[-1] - self.delta - self.deflation, 0) ** 2 + mu)

    def size(self) -> float:
        excited = np.linalg.norm(self.sigma * self.coefficients) > self.delta
        return float(self.sigma[0] ** 2) if excited else 0.0

    def _sums(self, weights: Array, rest: float, mu: Array, order: int, weighted: bool) -> Array:
        values = np.empty((order, mu.size))
        squares = self.sigma[:, None] ** 2
        for first in range(0, mu.size, 256):
            part = slice(first, first + 256)
            damping = mu[part] / (squares + mu[part])
            terms = squares / (squares + mu[part]) if weighted else damping
            for row in values:
                row[part] = weights @ terms + (0 if weighted else rest)
                terms = terms * damping
        return np.broadcast_to(values, (2, 1, order, mu.size))

    def rules(self, mu: Array, order: int, weighted: bool, steps: int) -> Array:
        return self._sums(np.abs(self.coefficients) ** 2, self.outside**2, mu, order, weighted)

    def trace_rules(self, mu: Array, order: int, steps: int) -> tuple[Array, Array]:
        rows = max(self._rows - self.problem.source.idle.count, 1)
        weights = (np.arange(self.sigma.size) < rows) / rows
        rest = max(rows - self.sigma.size, 0) / rows
        return self._sums(weights, rest, mu, order, False), np.ones(1)

    def solve(self, mu: float, stop: Stopping) -> Solved:
        return self.filtered(mu, self.sigma.size if mu else self.rank)

    def filtered(self, mu: float, rank: int) -> Solved:
        """Return the damped solution from the first ``rank`` singular values."""
        sigma, coefficients = self.sigma[:rank], self.coefficients[:rank]
        damped = coefficients / (sigma**2 + mu)
        y = ((sigma * damped).conj() @ self._Vh[:rank]).conj()
        left = np.concatenate([mu * damped, self.coefficients[rank:], [self.outside]])
        return Solved(y, float(np.linalg.norm(left)), 0.0, True, 0)
