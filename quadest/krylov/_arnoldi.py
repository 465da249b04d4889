"""The Arnoldi process."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from quadest._checks import Array, as_integer, require_memory
from quadest._config import resolve_workers
from quadest.krylov._vectors import BREAKDOWN, Rows, as_square, as_start, finite_length, length
from quadest.operators._base import Linear

__all__ = ["Arnoldi", "ArnoldiResult", "arnoldi"]


class Arnoldi:
    """A resumable run from a checked, nonzero vector.

    Attributes
    ----------
    k : int
        The steps done, each with one product.
    ended : bool
        The Krylov space is invariant to rounding.
    size : float
        The size of A, as far as it is known.
    """

    def __init__(self, A: Linear, size: float, start: Array, workers: int = 1) -> None:
        self.A, self.size, self.workers = A, size, workers
        self.norm, self.k, self.ended = length(start), 0, False
        self._basis = Rows(len(start), complex if A.is_complex else start.dtype)
        self._basis.append(start / self.norm)
        self._columns: list[Array] = []

    def advance(self, steps: int) -> None:
        """Go on until ``steps`` steps are done in all, or the Krylov space ends."""
        basis = self._basis
        while self.k < steps and not self.ended:
            w = self.A.apply(basis.rows[-1], workers=self.workers)
            before = finite_length(w)
            self.size = max(self.size, before)
            column = basis.project(w)
            after = length(w)
            if after < 0.7 * before:  # Classical Gram–Schmidt has cancelled; twice is enough.
                column += basis.project(w)
                after = length(w)
            self.k += 1
            self.ended = self.k == len(w) or after <= BREAKDOWN * self.A.eps * self.size
            self._columns.append(np.append(column, 0.0 if self.ended else after))
            basis.append(np.zeros_like(w) if self.ended else w / after)

    def hessenberg(self) -> Array:
        """Return H, of shape (k + 1, k). Its last row is zero if the space has ended."""
        H = np.zeros((self.k + 1, self.k), self._basis.rows.dtype)
        for j, column in enumerate(self._columns):
            H[: j + 2, j] = column
        return H

    def basis(self) -> Array:
        """Return a view of V, of shape (n, k + 1)."""
        return self._basis.rows.T


@dataclass(frozen=True, eq=False, repr=False)
class ArnoldiResult:
    """The relation A V[:, :k] = V H, after k steps.

    Attributes
    ----------
    H : ndarray of shape (k + 1, k)
        Upper Hessenberg. The eigenvalues of ``H[:-1]`` are the Ritz values.
    V : ndarray of shape (n, k + 1)
        Orthonormal columns, the first of them u/‖u‖. If the Krylov space has ended, the last
        column of V and the last row of H are zero.
    norm : float
        ‖u‖.
    matvecs : int
    """

    H: Array
    V: Array
    norm: float
    matvecs: int

    @property
    def iterations(self) -> int:
        """The number of steps, k."""
        return int(self.H.shape[1])

    def __repr__(self) -> str:
        return f"ArnoldiResult(iterations={self.iterations})"


def arnoldi(A: Any, u: Any, steps: int, *, workers: int | None = None) -> ArnoldiResult:
    """Build an orthonormal basis of the Krylov space of any square A, and A's projection on it.

    Each product is orthogonalized against all earlier vectors, twice where once is not enough.
    With H_k = ``H[:-1]``, f(A)u ≈ ‖u‖ V[:, :k] f(H_k) e₁, exactly for polynomials of degree
    below k.

    Parameters
    ----------
    A : array_like, sparse matrix, LinearOperator or Operator
        Real or complex, of shape (n, n). Its adjoint is not used.
    u : array_like of shape (n,)
        Not zero.
    steps : int
        The number k of steps, which is less only if the Krylov space ends sooner.
    workers : int, optional
        Threads for a sparse A.

    Returns
    -------
    ArnoldiResult

    References
    ----------
    Golub and Meurant, *Matrices, Moments and Quadrature with Applications*, sections 4.1 and 8.2.

    Examples
    --------
    >>> import numpy as np, quadest as qe
    >>> r = qe.krylov.arnoldi([[1, 5, 0], [0, 2, 5], [0, 0, 4]], np.ones(3), 3)
    >>> np.sort(np.linalg.eigvals(r.H[:-1]).real).round(9)
    array([1., 2., 4.])
    """
    linear, size = as_square(A, adjoint=False)
    n = linear.shape[0]
    u = as_start(u, "u", n)
    steps = min(as_integer(steps, "steps", minimum=1), n)
    require_memory(u.itemsize * steps * (n + steps), f"an Arnoldi run of {steps} steps")
    process = Arnoldi(linear, size, u, resolve_workers(workers))
    process.advance(steps)
    return ArnoldiResult(process.hessenberg(), process.basis().copy("F"), process.norm, process.k)
