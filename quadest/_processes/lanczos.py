"""From checked arguments to a Lanczos kernel."""

from typing import NamedTuple

from quadest._kernels.krylov.lanczos import Lanczos, Preconditioner
from quadest._kernels.products.maps import LinearMap
from quadest._linear.base import Enclosure, Linear
from quadest._linear.preconditioners import Preconditioning
from quadest._processes.basis import Basis
from quadest._util.floats import Array, unit_scale

__all__ = ["LanczosSetup", "lanczos_setup", "start"]


class LanczosSetup(NamedTuple):
    """All that the runs on one matrix share."""

    matrix: LinearMap
    scale: float
    norm: float
    eps: float
    preconditioner: Preconditioner | None
    batch_width: int
    n: int
    #: Whether a run goes on past a breakdown, as one that bounds anything must be able to.
    persistent: bool = False

    @property
    def is_complex(self) -> bool:
        """Whether each entry of a vector takes two of the kernels' rows."""
        return self.matrix.rows > self.n

    def width_for(self, count: int) -> int:
        """Return the width of the process that should take the next of ``count`` vectors."""
        return min(self.matrix.width_for(count), self.batch_width)

    def basis(self, *, reorthogonalize: bool) -> Basis:
        return Basis(
            self.n,
            is_complex=self.is_complex,
            preconditioned=self.preconditioner is not None,
            reorthogonalize=reorthogonalize,
        )

    def process(self, width: int, workers: int, basis: Basis | None = None) -> Lanczos:
        return Lanczos(
            self.matrix,
            width,
            workers,
            self.scale,
            self.norm,
            self.eps,
            self.preconditioner,
            basis,
            self.persistent,
        )


def lanczos_setup(
    A: Linear,
    enclosure: Enclosure,
    M: Preconditioning | None = None,
    *,
    complex_vectors: bool = False,
    largest_shift: float = 0.0,
    persistent: bool = False,
) -> LanczosSetup:
    """Choose the kernels' form of A and M, and a scale that keeps the shifts in range too."""
    complex_vectors = complex_vectors or A.is_complex or (M is not None and M.is_complex)
    matrix = A.map(complex_vectors=complex_vectors)
    n, width = A.shape[0], matrix.batch_width
    if M is None:
        size = max(enclosure.norm, 1e-100 * largest_shift)
        return LanczosSetup(
            matrix, unit_scale(size), enclosure.norm, A.eps, None, width, n, persistent
        )
    if M.inverse is not None:
        width = min(width, M.inverse.map(complex_vectors=complex_vectors).batch_width)
    preconditioner = M.kernel(complex_vectors)
    return LanczosSetup(
        matrix, M.matrix_scale, enclosure.norm, A.eps, preconditioner, width, n, persistent
    )


def start(process: Lanczos, columns: Array, first: int = 0, count: int = 1) -> None:
    """Start a process from some columns of a checked array of shape (n, p)."""
    if columns.dtype.kind == "c":
        process.start(columns.real, columns.imag, first, count)
    else:
        process.start(columns, None, first, count)
