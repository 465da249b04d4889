"""The Arnoldi process as a public call."""

from dataclasses import dataclass
from typing import Any

from quadest._linear.operator import as_square
from quadest._processes.arnoldi import Arnoldi
from quadest._util.checks import as_integer, as_start, require_memory
from quadest._util.floats import Array
from quadest._util.parallel import resolve_workers
from quadest._util.pickles import HasStatus

__all__ = ["ArnoldiResult", "arnoldi"]


@dataclass(frozen=True, eq=False, repr=False)
class ArnoldiResult(HasStatus):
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
    status : {"maxiter", "exhausted"}
        All steps were taken, or the Krylov space ended.
    """

    H: Array
    V: Array
    norm: float
    matvecs: int
    status: str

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
    V, status = process.basis().copy("F"), "exhausted" if process.ended else "maxiter"
    return ArnoldiResult(process.hessenberg(), V, process.norm, process.k, status)
