"""The block Lanczos process, with deflation."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg

from quadest._checks import Array, as_integer, as_vectors, require_memory
from quadest._config import resolve_workers
from quadest.krylov._vectors import BREAKDOWN, Rows, finite_length, length, probes_of
from quadest.operators._base import EPS, Linear
from quadest.operators._operator import as_hermitian

__all__ = ["BlockLanczos", "BlockLanczosResult", "block_lanczos"]


def _orthonormalize(Z: Array, negligible: float) -> tuple[Array, Array, float]:
    """Return Q and R with Z = QR, less the negligible singular values, and the least one kept."""
    with np.errstate(all="ignore"):
        gram = Z.conj().T @ Z
    if 1e-200 < abs(gram).max() < 1e200:
        squares = np.linalg.eigvalsh(gram)
        # Cholesky QR is all BLAS 3, but its loss of orthogonality is ε times this ratio.
        if squares[-1] < 30 * squares[0] and np.sqrt(squares[0]) > negligible:
            R = np.linalg.cholesky(gram).conj().T
            return Z @ np.linalg.inv(R), R, float(np.sqrt(squares[0]))
    Q, R = scipy.linalg.qr(Z, mode="economic", check_finite=False)
    U, sigma, Vh = np.linalg.svd(R, full_matrices=False)
    rank = int(np.count_nonzero(sigma > negligible))
    if rank < Z.shape[1]:
        Q, R = Q @ U[:, :rank], sigma[:rank, None] * Vh[:rank]
    return Q, R, float(sigma[rank - 1]) if rank else np.inf


class BlockLanczos:
    """A resumable run from the checked columns of W, which are not all zero.

    Attributes
    ----------
    start : ndarray
        The coordinates of W in the first block.
    diagonal, offdiagonal : list of ndarray
        The blocks so far. The last of ``offdiagonal`` leads to the next block.
    matvecs : int
    """

    def __init__(
        self,
        A: Linear,
        size: float,
        W: Array,
        workers: int = 1,
        *,
        reorthogonalize: bool = False,
        keep_basis: bool = False,
    ) -> None:
        self.A, self.size, self.workers = A, size, workers
        self.reorthogonalize = reorthogonalize
        # Dependence is judged on unit columns, so that a short column keeps its own accuracy.
        lengths = np.array([length(column) or 1.0 for column in W.T])
        units = (W / lengths).astype(complex if A.is_complex else W.dtype, copy=False)
        self._current, start, _ = _orthonormalize(units, BREAKDOWN * EPS)
        self._previous = self._current[:, :0]
        self.start = start * lengths
        self.diagonal: list[Array] = []
        self.offdiagonal: list[Array] = []
        self.basis = Rows(len(W), units.dtype) if reorthogonalize or keep_basis else None
        self.matvecs = 0

    @property
    def k(self) -> int:
        return len(self.diagonal)

    @property
    def ended(self) -> bool:
        return self._current.shape[1] == 0

    def advance(self, steps: int) -> None:
        """Go on until ``steps`` steps are done in all, or the Krylov space ends."""
        while self.k < steps and not self.ended:
            X = self._current
            if self.basis is not None:
                self.basis.append(X.T)
            Z = self.A.apply(X, workers=self.workers)
            self.matvecs += X.shape[1]
            self.size = max(self.size, finite_length(Z) / np.sqrt(X.shape[1]))
            if self.offdiagonal:
                Z -= self._previous @ self.offdiagonal[-1].conj().T
            block = X.conj().T @ Z
            Z -= X @ block
            if self.reorthogonalize:
                self._project(Z)
            Q, R, least = _orthonormalize(Z, BREAKDOWN * self.A.eps * self.size)
            if least < 0.01 * self.size:
                # Normalizing a short direction has magnified what rounding left of earlier blocks.
                self._project(Q)
                Q, correction, _ = _orthonormalize(Q, 0.1)
                R = correction @ R
            self.diagonal.append(block / 2 + block.conj().T / 2)
            self.offdiagonal.append(R)
            self._previous, self._current = X, Q

    def _project(self, Z: Array) -> None:
        if self.reorthogonalize and self.basis is not None:
            self.basis.project(Z.T)
        else:
            for X in (self._previous, self._current):
                Z -= X @ (X.conj().T @ Z)


@dataclass(frozen=True, eq=False, repr=False)
class BlockLanczosResult:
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
    """

    diagonal: tuple[Array, ...]
    offdiagonal: tuple[Array, ...]
    start: Array
    V: Array | None
    matvecs: int

    @property
    def iterations(self) -> int:
        """The number of steps, k."""
        return len(self.diagonal)

    def toarray(self) -> Array:
        """Return J."""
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
        The number k of blocks, which is less only if the Krylov space ends sooner.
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
        process.matvecs + probes_of(A, linear),
    )
