"""The Lanczos process as a public call."""

import math
from typing import Any

from quadest._linear.operator import as_hermitian, checking_products
from quadest._processes.lanczos import lanczos_setup, start
from quadest._util.checks import as_integer, as_start, require_memory
from quadest._util.floats import Array
from quadest._util.parallel import resolve_workers
from quadest.krylov._limits import require_steps
from quadest.quadrature import JacobiMatrix

__all__ = ["LanczosResult", "lanczos"]


class LanczosResult(JacobiMatrix):
    """The Jacobi matrix of a Lanczos run.

    Attributes
    ----------
    V : ndarray of shape (n, k) or None
        The Lanczos vectors, if ``return_basis=True``.
    matvecs : int
    status : {"maxiter", "exhausted"}
        All steps were taken, or the Krylov space ended.
    """

    V: Array | None = None
    matvecs: int = 0
    status: str = "unknown"

    def __reduce__(self) -> tuple[Any, ...]:
        return *super().__reduce__(), {"V": self.V, "matvecs": self.matvecs, "status": self.status}


def lanczos(
    A: Any,
    u: Any,
    steps: int,
    *,
    reorthogonalize: bool = False,
    return_basis: bool = False,
    workers: int | None = None,
) -> LanczosResult:
    """Return the Jacobi matrix of the spectral measure of A and u.

    The Lanczos process builds V and a tridiagonal J with AV = VJ + βwe_kᵀ and V e₁ = u/‖u‖.
    The Gauss rule of J approximates uᴴf(A)u, exactly for polynomials of degree below 2k.

    Parameters
    ----------
    A : array_like, sparse matrix, LinearOperator or Operator
        Real symmetric or complex Hermitian, of shape (n, n).
    u : array_like of shape (n,)
        Not zero.
    steps : int
        The order k of J, which is less only if the Krylov space ends sooner. At most 10⁸
        without ``reorthogonalize``.
    reorthogonalize : bool
        Keep V orthonormal to rounding, at the price of storing it.
    return_basis : bool
        Keep V in the result.
    workers : int, optional
        Threads for a sparse A.

    Returns
    -------
    LanczosResult
        The `quadest.quadrature.JacobiMatrix` J, with mass uᴴu.

    References
    ----------
    Golub and Meurant, *Matrices, Moments and Quadrature with Applications*, section 4.1.

    Examples
    --------
    >>> import numpy as np, quadest as qe
    >>> J = qe.krylov.lanczos(np.diag([1.0, 2.0, 4.0]), np.ones(3), 3)
    >>> J.gauss().nodes.round(12)
    array([1., 2., 4.])
    """
    linear, enclosure = as_hermitian(A)
    n = linear.shape[0]
    u = as_start(u, "u", n)
    steps = as_integer(steps, "steps", minimum=1)
    limit = min(steps, n) if reorthogonalize else steps
    setup = lanczos_setup(linear, enclosure, complex_vectors=u.dtype.kind == "c")
    keep = reorthogonalize or return_basis
    require_memory(8 * limit * (4 + keep * setup.matrix.rows), f"a Lanczos run of {limit} steps")
    require_steps(limit, compiled=True)
    basis = setup.basis(reorthogonalize=reorthogonalize) if keep else None
    process = setup.process(1, resolve_workers(workers), basis)
    start(process, u[:, None])
    mass = process.squared_norm(0)
    if not 0 < mass < math.inf:
        raise ValueError("the squared norm of u is out of the range of double precision; scale u")
    running = process.advance(limit) and limit == steps
    alpha, beta, _ = process.coefficients(0)
    V = basis.vectors.copy("F") if basis is not None and return_basis else None
    J = LanczosResult(alpha / process.scale, beta[:-1] / process.scale, mass)
    J.__dict__.update(
        V=V,
        matvecs=process.products + checking_products(A, linear),
        status="maxiter" if running else "exhausted",
    )
    return J
