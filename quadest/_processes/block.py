"""The block Lanczos process, with deflation."""

import numpy as np
import scipy.linalg

from quadest._kernels.krylov.lanczos import BREAKDOWN
from quadest._linear.base import Linear
from quadest._processes.basis import Rows
from quadest._util.floats import EPS, Array, finite_length, length

__all__ = ["BlockLanczos"]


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
