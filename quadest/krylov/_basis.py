"""A stored Krylov basis, and reorthogonalization against it."""

import numpy as np

from quadest._checks import Array, require_memory

__all__ = ["Basis"]


class Basis:
    """The vectors of a Lanczos run, and with a preconditioner their images under it.

    The kernel passes real views of its work vectors.
    """

    def __init__(
        self, n: int, *, is_complex: bool, preconditioned: bool, reorthogonalize: bool
    ) -> None:
        self._rows = np.empty((1 + preconditioned, 0, n), complex if is_complex else float)
        self._count = 0
        self._reorthogonalize = reorthogonalize

    def clear(self) -> None:
        self._count = 0

    @property
    def vectors(self) -> Array:
        """The basis, in columns."""
        return self._rows[0, : self._count].T

    def append(self, vector: Array, image: Array, length: float) -> None:
        kinds, room, n = self._rows.shape
        if self._count == room:
            room = max(16, room + room // 2)
            require_memory(
                kinds * (room + self._count) * n * self._rows.itemsize,
                f"a Lanczos basis of {room} vectors",
                "take fewer steps, or do without reorthogonalization and the basis",
            )
            old, self._rows = self._rows, np.empty((kinds, room, n), self._rows.dtype)
            self._rows[:, : self._count] = old
        for row, source in zip(self._rows[:, self._count], (vector, image), strict=False):
            np.divide(source, length, out=row.view(float))
        self._count += 1

    def project(self, vector: Array) -> None:
        """Remove the basis from a vector by classical Gram–Schmidt; twice is enough."""
        if not self._reorthogonalize:
            return
        w = vector.view(self._rows.dtype)
        basis, images = self._rows[0, : self._count], self._rows[-1, : self._count]
        for _ in range(2):
            before = vector @ vector
            w -= (images @ w.conj()).conj() @ basis
            if vector @ vector > 0.5 * before and len(self._rows) == 1:
                break
