"""The block Lanczos process as a public call."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg

from quadest._linear.operator import as_hermitian, checking_products
from quadest._processes.block import BlockLanczos
from quadest._util.checks import as_integer, as_vectors, require_memory
from quadest._util.floats import Array, length
from quadest._util.parallel import resolve_workers
from quadest._util.pickles import HasStatus
from quadest.krylov._limits import require_steps

__all__ = ["BlockLanczosResult", "block_lanczos"]


@dataclass(frozen=True, eq=False, repr=False)
class BlockLanczosResult(HasStatus):
    """The block tridiagonal J = VᴴAV after k steps.

    Attributes
    ----------
    diagonal : tuple of k ndarrays
        The Hermitian diagonal blocks. They shrink where columns were deflated.
    offdiagonal : tuple of k ndarrays
        The blocks below them. The last lies outside J, and has no rows if the Krylov space ended.
    start : ndarray of shape (r, p)
        W = V[:, :r] @ start, where r is the rank of W.
    V : ndarray or None
        All blocks of vectors side by side, if ``return_basis=True``.
    matvecs : int
    status : {"maxiter", "exhausted"}
        All steps were taken, or the Krylov space ended.
    """

    diagonal: tuple[Array, ...]
    offdiagonal: tuple[Array, ...]
    start: Array
    V: Array | None
    matvecs: int
    status: str

    @property
    def iterations(self) -> int:
        """The number of steps, k."""
        return len(self.diagonal)

    def toarray(self) -> Array:
        """Return J."""
        order = sum(map(len, self.diagonal))
        require_memory(self.start.itemsize * order**2, f"a dense matrix of order {order}")
        J, at = scipy.linalg.block_diag(*self.diagonal), 0
        for block in self.offdiagonal[:-1]:
            rows, columns = block.shape
            J[at + columns : at + columns + rows, at : at + columns] = block
            J[at : at + columns, at + columns : at + columns + rows] = block.conj().T
            at += columns
        return np.asarray(J)

    def __repr__(self) -> str:
        widths = f"{len(self.diagonal[0])} to {len(self.diagonal[-1])}"
        return f"BlockLanczosResult(iterations={self.iterations}, width {widths})"


def block_lanczos(
    A: Any,
    W: Any,
    steps: int,
    *,
    reorthogonalize: bool = False,
    return_basis: bool = False,
    workers: int | None = None,
) -> BlockLanczosResult:
    """Reduce a Hermitian A to block tridiagonal form on the Krylov space of a block W.

    The blocks of vectors satisfy A Xⱼ = Xⱼ₋₁Γⱼ₋₁ᴴ + XⱼΩⱼ + Xⱼ₊₁Γⱼ. Directions that are dependent
    to rounding, in W or later, are dropped, and the blocks go on narrower. With R = ``start``,
    Wᴴf(A)W ≈ Rᴴ f(J)[:r, :r] R, exactly for polynomials of degree below 2k.

    Parameters
    ----------
    A : array_like, sparse matrix, LinearOperator or Operator
        Real symmetric or complex Hermitian, of shape (n, n).
    W : array_like of shape (n, p) or (n,)
        Not all zero.
    steps : int
        The number k of blocks, which is less only if the Krylov space ends sooner. At most 10⁷
        without ``reorthogonalize``.
    reorthogonalize : bool
        Keep all vectors orthonormal to rounding, at the price of storing them.
    return_basis : bool
        Return the vectors too.
    workers : int, optional
        Threads for a sparse A.

    Returns
    -------
    BlockLanczosResult

    References
    ----------
    Golub and Meurant, *Matrices, Moments and Quadrature with Applications*, section 4.4.

    Examples
    --------
    >>> import numpy as np, quadest as qe
    >>> r = qe.krylov.block_lanczos(np.diag([1.0, 2.0, 4.0]), [[1, 0], [1, 1], [0, 1]], 5)
    >>> r
    BlockLanczosResult(iterations=2, width 2 to 1)
    >>> np.linalg.eigvalsh(r.toarray()).round(12)
    array([1., 2., 4.])
    """
    linear, enclosure = as_hermitian(A)
    n = linear.shape[0]
    W = as_vectors(W, "W", n).reshape(n, -1)
    steps = as_integer(steps, "steps", minimum=1)
    if not W.any():
        raise ValueError("W must not be zero or empty: it spans no Krylov space")
    if not 1e-300 < length(W) < np.inf:
        raise ValueError("the norm of W is out of the range of double precision; scale it")
    width = min(W.shape)
    vectors = min(steps * width, n) if reorthogonalize else steps * width
    require_memory(
        W.itemsize * vectors * (2 * width + n * bool(reorthogonalize or return_basis)),
        f"a block Lanczos run of {steps} steps",
    )
    if not reorthogonalize:
        require_steps(steps, compiled=False)
    process = BlockLanczos(
        linear,
        enclosure.norm,
        W,
        resolve_workers(workers),
        reorthogonalize=bool(reorthogonalize),
        keep_basis=bool(return_basis),
    )
    process.advance(steps)
    V = process.basis.rows.T.copy("F") if return_basis and process.basis is not None else None
    return BlockLanczosResult(
        tuple(process.diagonal),
        tuple(process.offdiagonal),
        process.start,
        V,
        process.matvecs + checking_products(A, linear),
        "exhausted" if process.ended else "maxiter",
    )
