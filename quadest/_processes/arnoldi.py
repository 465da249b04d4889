"""The Arnoldi process."""

import numpy as np

from quadest._kernels.krylov.lanczos import BREAKDOWN
from quadest._linear.base import Linear
from quadest._processes.basis import Rows
from quadest._util.floats import Array, finite_length, length

__all__ = ["Arnoldi"]


class Arnoldi:
    """A resumable run from a checked, nonzero vector.

    A ``persistent`` one goes on from a remainder of the size of rounding errors, which may be real.

    Attributes
    ----------
    k : int
        The steps done, each with one product.
    ended : bool
        The Krylov space is invariant to rounding.
    size : float
        The size of A, as far as it is known.
    """

    def __init__(
        self, A: Linear, size: float, start: Array, workers: int = 1, *, persistent: bool = False
    ) -> None:
        self._persistent = persistent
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
            once = after = length(w)
            if after < 0.7 * before:  # Classical Gram–Schmidt has cancelled; twice is enough.
                column += basis.project(w)
                after = length(w)
            self.k += 1
            # What cancels a second time lies in the space already.
            least = (
                once / 2 + np.finfo(float).tiny
                if self._persistent
                else BREAKDOWN * self.A.eps * self.size
            )
            self.ended = self.k == len(w) or after <= least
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
