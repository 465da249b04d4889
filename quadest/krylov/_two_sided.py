"""The two-sided (nonsymmetric) Lanczos process as a public call."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from quadest._linear.operator import as_square, checking_products
from quadest._processes.two_sided import TwoSidedLanczos
from quadest._util.checks import as_integer, as_start, require_memory
from quadest._util.errors import warn
from quadest._util.floats import Array, length
from quadest._util.parallel import resolve_workers
from quadest._util.pickles import HasStatus
from quadest.krylov._limits import require_steps

__all__ = ["TwoSidedLanczosResult", "two_sided_lanczos"]


@dataclass(frozen=True, eq=False, repr=False)
class TwoSidedLanczosResult(HasStatus):
    """The tridiagonal T = WᴴAV after k steps, where WᴴV = I.

    Attributes
    ----------
    diagonal : ndarray of shape (k,)
    lower, upper : ndarray of shape (k − 1,)
        The entries below and above the diagonal.
    mass : float or complex
        uᴴv.
    breakdown : bool
        The run stopped because the next left and right vectors were orthogonal.
    V, W : ndarray of shape (n, k), or None
        The right vectors, of length one, and the left ones, if ``return_basis=True``.
    matvecs : int
        Products with A and with Aᴴ.
    status : {"maxiter", "exhausted", "breakdown"}
        All steps were taken, a Krylov space ended, or as ``breakdown`` says.
    """

    diagonal: Array
    lower: Array
    upper: Array
    mass: Any
    breakdown: bool
    V: Array | None
    W: Array | None
    matvecs: int
    status: str

    @property
    def iterations(self) -> int:
        """The number of steps, k."""
        return self.diagonal.size

    def toarray(self) -> Array:
        """Return T."""
        require_memory(16 * self.iterations**2, f"a dense matrix of order {self.iterations}")
        return np.diag(self.diagonal) + np.diag(self.lower, -1) + np.diag(self.upper, 1)

    def __repr__(self) -> str:
        return f"TwoSidedLanczosResult(iterations={self.iterations}, breakdown={self.breakdown})"


def two_sided_lanczos(
    A: Any,
    u: Any,
    v: Any,
    steps: int,
    *,
    reorthogonalize: bool = False,
    return_basis: bool = False,
    workers: int | None = None,
) -> TwoSidedLanczosResult:
    """Reduce any square A to tridiagonal form, on the Krylov spaces of (A, v) and (Aᴴ, u).

    Three-term recurrences build biorthogonal bases of the two spaces, and
    uᴴf(A)v ≈ (uᴴv)·f(T)[0, 0], exactly for polynomials of degree below 2k.

    Parameters
    ----------
    A : array_like, sparse matrix, LinearOperator or Operator
        Real or complex, of shape (n, n). A matrix-free A needs ``rmatvec`` unless it is Hermitian.
    u, v : array_like of shape (n,)
        The left and the right starting vector, with uᴴv ≠ 0.
    steps : int
        The order k of T, which is less if a Krylov space ends or the process breaks down.
        At most 10⁷ without ``reorthogonalize``.
    reorthogonalize : bool
        Keep the bases biorthogonal to rounding, at the price of storing them.
    return_basis : bool
        Return the vectors too.
    workers : int, optional
        Threads for a sparse A.

    Returns
    -------
    TwoSidedLanczosResult

    Warns
    -----
    ConvergenceWarning
        On a breakdown. `quadest.bilinear` cures one by changing the starting vectors.

    References
    ----------
    Golub and Meurant, *Matrices, Moments and Quadrature with Applications*, section 4.2.

    Examples
    --------
    >>> import numpy as np, quadest as qe
    >>> r = qe.krylov.two_sided_lanczos([[2, 1], [0, 4]], [1, 1], [0, 1], 2)
    >>> round(float(r.mass * np.linalg.inv(r.toarray())[0, 0]), 12)
    0.125
    """
    linear, size = as_square(A, adjoint=True)
    n = linear.shape[0]
    u, v = as_start(u, "u", n), as_start(v, "v", n)
    steps = as_integer(steps, "steps", minimum=1)
    steps = min(steps, n) if reorthogonalize else steps
    require_memory(
        16.0 * steps * (8 + n * bool(reorthogonalize or return_basis)),
        f"a two-sided Lanczos run of {steps} steps",
    )
    require_steps(steps, compiled=False)
    process = TwoSidedLanczos(
        linear,
        size,
        u,
        v,
        resolve_workers(workers),
        reorthogonalize=bool(reorthogonalize),
        keep_basis=bool(return_basis),
    )
    if process.broken:
        raise ValueError("u and v must not be orthogonal; add a multiple of u to v")
    mass = length(u) * length(v) * process.cosines[0].item()
    if not 0 < abs(mass) < np.inf:
        raise ValueError("uᴴv is out of the range of double precision; scale u or v")
    process.advance(steps)
    k = process.k
    if broken := k < steps and process.broken:
        warn(f"two-sided Lanczos broke down after {k} steps; change u or v")
    V = W = None
    if return_basis:
        V = process.bases[0].rows.T.copy("F")
        W = process.bases[1].rows.T / np.conj(process.cosines[:k])
    return TwoSidedLanczosResult(
        np.array(process.diagonal),
        np.array(process.lower)[:-1],
        np.array(process.upper)[:-1],
        mass,
        broken,
        V,
        W,
        process.matvecs + checking_products(A, linear),
        "breakdown" if broken else "exhausted" if process.ended else "maxiter",
    )
