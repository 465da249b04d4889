"""A Krylov basis: stored, for reorthogonalization, or made again in a second pass."""

from typing import Any

import numpy as np

from quadest._kernels.krylov import polynomials
from quadest._kernels.krylov.lanczos import Lanczos
from quadest._processes.golub_kahan import Bidiagonalization
from quadest._util.checks import require_memory
from quadest._util.floats import Array

__all__ = ["Basis", "Rows", "golub_kahan_sum", "lanczos_sum"]


class Rows:
    """A growing set of vectors of length n."""

    def __init__(self, n: int, dtype: Any) -> None:
        self._storage = np.empty((0, n), dtype)
        self.count = 0

    @property
    def rows(self) -> Array:
        return self._storage[: self.count]

    def append(self, rows: Array) -> None:
        """Add one vector, or the rows of a matrix."""
        (room, n), count = self._storage.shape, self.count + (len(rows) if rows.ndim > 1 else 1)
        if count > room:
            room = max(16, count + count // 2)
            require_memory(
                (room + self.count) * n * self._storage.itemsize,
                f"a Krylov basis of {room} vectors",
                "take fewer steps, or do without reorthogonalization and the basis",
            )
            old, self._storage = self.rows, np.empty((room, n), self._storage.dtype)
            self._storage[: self.count] = old
        self._storage[self.count : count] = rows
        self.count = count

    def project(self, x: Array) -> Array:
        """Remove orthonormal vectors from x, or from each of its rows; return the coefficients."""
        coefficients = (x.conj() @ self.rows.T).conj()
        x -= coefficients @ self.rows
        return coefficients


class Basis:
    """The vectors of a Lanczos run, and with a preconditioner their images under it.

    The kernel passes real views of its work vectors.
    """

    def __init__(
        self, n: int, *, is_complex: bool, preconditioned: bool, reorthogonalize: bool
    ) -> None:
        self._dtype, self._reorthogonalize = complex if is_complex else float, reorthogonalize
        self._vectors = Rows(n, self._dtype)
        self._images = Rows(n, self._dtype) if preconditioned else self._vectors

    @property
    def vectors(self) -> Array:
        """The basis, in columns."""
        return self._vectors.rows.T

    def append(self, vector: Array, image: Array, length: float) -> None:
        self._vectors.append((vector / length).view(self._dtype))
        if self._images is not self._vectors:
            self._images.append((image / length).view(self._dtype))

    def project(self, vector: Array) -> None:
        """Remove the basis from a vector by classical Gram–Schmidt; twice is enough."""
        w = vector.view(self._dtype)
        for _ in range(2 * self._reorthogonalize):
            before = vector @ vector
            w -= (self._images.rows @ w.conj()).conj() @ self._vectors.rows
            if vector @ vector > 0.5 * before and self._images is self._vectors:
                break


def lanczos_sum(restarted: Lanczos, coefficients: Array) -> Array:
    """Return Σₖ coefficients[k, lane]·Mvₖ in columns, by a second pass from the same vectors."""
    padded = np.pad(coefficients, ((0, 0), (0, restarted.width - restarted.lanes)))
    return polynomials.combine_basis(restarted, padded)[:, : restarted.lanes]


def golub_kahan_sum(restarted: Bidiagonalization, coefficients: Array) -> Array:
    """Return Σₖ coefficients[k]·vₖ, by a second pass of a lower run that was not orthogonalized."""
    total = np.zeros(restarted.A.shape[1], complex if restarted.is_complex else float)
    for k, coefficient in enumerate(coefficients):
        restarted.advance(2 * k + 1)
        total += coefficient * restarted.latest()
    return total
