"""What every storage of a matrix offers to the layers above."""

import math
from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from quadest._kernels.products.maps import LinearMap
from quadest._util.checks import as_vectors
from quadest._util.errors import NotHermitian
from quadest._util.floats import EPS, Array

__all__ = ["Enclosure", "Linear", "Stored", "from_real", "require_shape", "to_real"]

if TYPE_CHECKING:
    from quadest._linear.nullspace import Nullspace


class Enclosure(NamedTuple):
    """What is known of a Hermitian matrix before any iteration."""

    low: float
    high: float
    norm: float


def to_real(x: Array, complex_vectors: bool) -> Array:
    """Return columns in the kernels' form: a complex entry is two rows, (re, im)."""
    if not complex_vectors:
        return x
    real = np.empty((2 * x.shape[0], *x.shape[1:]))
    real[0::2], real[1::2] = x.real, x.imag
    return real


def from_real(x: Array, complex_vectors: bool) -> Array:
    """Undo `to_real`, into a new array if the vectors are complex."""
    if not complex_vectors:
        return x
    result = np.empty((x.shape[0] // 2, *x.shape[1:]), complex)
    result.real, result.imag = x[0::2], x[1::2]
    return result


def require_shape(shape: tuple[int, ...], name: str) -> tuple[int, int]:
    """Return the shape of a matrix that has two dimensions and is not empty."""
    if len(shape) != 2 or shape[0] < 1 or shape[1] < 1:
        raise ValueError(f"{name} must be a nonempty two-dimensional matrix, but has shape {shape}")
    if shape[0] >= 2**30 - 16 or shape[1] >= 2**30 - 16:
        raise ValueError(f"{name} has shape {shape}; at most 2³⁰ rows and columns are supported")
    return int(shape[0]), int(shape[1])


class Linear(ABC):
    """A checked matrix of any shape.

    Attributes
    ----------
    name : str
        The argument's name, for messages.
    eps : float
        The relative accuracy of a product.
    checking_products : int
        Products that the checks have spent.
    readable : bool
        It is stored, or made of stored matrices, so that it has `row_sums`.
    nullspace : Nullspace or None
        What f does not act on.
    """

    eps = EPS
    checking_products = 0
    hermitian = readable = False
    nullspace: "Nullspace | None" = None
    #: The real and the imaginary part of each entry of a product are rows of their own.
    split_rows = False

    def __init__(self, shape: tuple[int, int], is_complex: bool, name: str) -> None:
        self.shape = shape
        self.is_complex = is_complex
        self.name = name
        self._maps: dict[tuple[bool, bool], LinearMap] = {}

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_maps": {}}

    def as_data(self, b: Any, name: str) -> Array:
        """Check a vector that stands for a product with A, and return it in the same form."""
        b = as_vectors(b, name, self.shape[0] // (1 + self.split_rows), batch=False)
        return to_real(b, self.split_rows)

    def map(self, *, adjoint: bool = False, complex_vectors: bool = False) -> LinearMap:
        """Return the kernels' form of A or Aᴴ. A complex matrix always takes complex vectors."""
        key = adjoint and not self.hermitian, complex_vectors or self.is_complex
        if key not in self._maps:
            self._maps[key] = self._make_map(*key)
        return self._maps[key]

    def apply(self, x: Array, *, adjoint: bool = False, workers: int = 1) -> Array:
        """Return A x or Aᴴ x as a new array, for checked x of one or two dimensions."""
        columns = x[:, None] if x.ndim == 1 else x
        if x.dtype.kind == "c" and not self.is_complex:
            parts = np.ascontiguousarray(columns).view(float)
            product = self.map(adjoint=adjoint).apply(parts, workers).view(complex)
        else:
            product = self.map(adjoint=adjoint).apply(to_real(columns, self.is_complex), workers)
            product = from_real(product, self.is_complex)
        return product[:, 0] if x.ndim == 1 else product

    def restrict(self, x: Array) -> Array:
        """Return the part of checked vectors that f acts on."""
        return x

    def product_cost(self, vectors: int) -> float:
        """Return the rough nanoseconds of a product, for each of so many vectors together."""
        cost = self.map().cost + 2.0 * self.map().rows
        cost *= 1 + min(1.2, cost / 2e6)  # A large matrix is not in the cache.
        return cost * (1 if vectors <= 2 else 4 / min(vectors, 8))

    def row_sums(self, weights: Array | None = None, *, scale: float = 1.0) -> tuple[Array, Array]:
        """Return the diagonal's real part and a sum over the rest of each row, in one pass.

        With ``weights`` the sum is an upper bound of Σ|aᵢⱼ|·weightsⱼ, exact for a real stored
        matrix. Without, a stored matrix gives Σ|scale·aᵢⱼ|². For square matrices only.
        """
        raise NotImplementedError

    def diagonal(self) -> Array:
        """Return the real diagonal of a readable matrix, as a new array."""
        return self.row_sums(scale=0.0)[0]

    @abstractmethod
    def _make_map(self, adjoint: bool, complex_vectors: bool) -> LinearMap: ...

    @abstractmethod
    def norm(self) -> float:
        """Check the entries, or the adjoint, and return the size of A.

        For a stored matrix this bounds the 2-norm of |A|. For a matrix-free one it estimates
        the 2-norm from below.
        """

    @abstractmethod
    def require_hermitian(self) -> Enclosure:
        """Check that the square matrix is Hermitian to rounding, and treat it so from now on."""

    def detach(self) -> None:  # noqa: B027
        """Stop sharing memory with the caller's matrix."""


class Stored(Linear):
    """A matrix whose entries can be read."""

    source_eps, readable = EPS, True

    @abstractmethod
    def matrix(self) -> Any:
        """Return a canonical CSR array or a dense array. Do not modify it."""

    def dense(self) -> Array:
        """Return the entries as an array. Do not modify it."""
        matrix = self.matrix()
        return matrix if isinstance(matrix, np.ndarray) else np.asarray(matrix.toarray())

    @abstractmethod
    def real_matrix(self) -> Any:
        """Return `matrix` in the kernels' real form, with no stored zeros if it is sparse."""

    def _require_finite_norm(self, norm: float, entries: Array) -> None:
        if not math.isfinite(norm):
            if np.isfinite(entries).all():
                raise ValueError(f"the norm of {self.name} overflows; scale the matrix down")
            raise ValueError(f"{self.name} must be finite, but has NaN or infinite entries")

    def _require_rounding(self, rows: Array, columns: Array, skew: Array, sums: Array) -> None:
        """Raise unless these entries of |A − Aᴴ| are rounding errors beside the rows' sums."""
        slack = 1000 if self.source_eps == EPS else 16
        allowed = slack * np.maximum(sums[rows], sums[columns]) + sums.max()
        excess = skew - self.source_eps * allowed
        if excess.size and excess.max() > 0:
            i, j = (
                int(np.broadcast_to(k, skew.shape).flat[excess.argmax()]) for k in (rows, columns)
            )
            A = self.name
            raise NotHermitian(
                f"{A} must be symmetric (Hermitian), but {A}[{i}, {j}] differs from the conjugate "
                f"of {A}[{j}, {i}] by {skew.flat[excess.argmax()]:.3g}; if that is only rounding, "
                f"pass ({A} + {A}.conj().T) / 2"
            )
