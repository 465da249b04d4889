"""The public wrapper of a Hermitian matrix."""

from typing import Any, Self

import numpy as np

from quadest._checks import Array, as_vectors
from quadest._config import resolve_workers
from quadest.operators._base import Enclosure, Linear
from quadest.operators._gram import Gram
from quadest.operators._storage import storage_for

__all__ = ["Operator", "as_hermitian", "as_linear", "gram"]


class Operator:
    """A real symmetric or complex Hermitian matrix, checked and laid out once for many calls.

    Every function that takes a Hermitian ``A`` takes an `Operator` in its place. An operator
    keeps its own copy of a stored matrix, so later changes to ``A`` do not reach it. It can be
    shared between threads, and pickled if ``A`` can.

    Parameters
    ----------
    A : array_like, sparse matrix, or object with ``shape`` and ``matvec``
        A stored matrix that is Hermitian only to rounding stands for (A + Aᴴ)/2. A matrix-free
        one is probed with two products.

    Attributes
    ----------
    shape : tuple of int
    dtype : numpy.dtype
        float64 or complex128.
    spectrum : tuple of float
        Gershgorin's enclosure [min(aᵢᵢ − rᵢ), max(aᵢᵢ + rᵢ)], with rᵢ = Σⱼ≠ᵢ|aᵢⱼ|. Its ends are
        infinite for a matrix-free ``A``.

    Examples
    --------
    >>> import quadest as qe
    >>> A = qe.Operator([[2, -1], [-1, 2]])
    >>> A.spectrum
    (1.0, 3.0)
    >>> A @ [1, 0]
    array([ 2., -1.])
    """

    __module__ = "quadest"
    _linear: Linear
    _enclosure: Enclosure

    def __init__(self, A: Any) -> None:
        self._linear, self._enclosure = as_hermitian(A)
        self._linear.detach()

    @classmethod
    def _of(cls, linear: Linear, enclosure: Enclosure) -> Self:
        """Wrap what `as_hermitian` returned, with no copy, to pass it on to other calls."""
        operator = cls.__new__(cls)
        operator._linear, operator._enclosure = linear, enclosure
        return operator

    @property
    def shape(self) -> tuple[int, int]:
        return self._linear.shape

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(complex if self._linear.is_complex else float)

    @property
    def spectrum(self) -> tuple[float, float]:
        return self._enclosure.low, self._enclosure.high

    def matvec(self, x: Any) -> Array:
        """Return A x, for x of shape (n,) or (n, p)."""
        return self._linear.apply(as_vectors(x, "x", self.shape[1]), workers=resolve_workers(None))

    __matmul__ = rmatvec = matvec

    def __repr__(self) -> str:
        storage = type(self._linear).__name__.lower().replace("matrixfree", "matrix-free")
        return f"<Operator {self.shape[0]}x{self.shape[1]}, {storage}, {self.dtype}>"


def as_hermitian(A: Any, name: str = "A") -> tuple[Linear, Enclosure]:
    """Check A, unless it is an `Operator`. The result may share A's memory."""
    if isinstance(A, Operator):
        return A._linear, A._enclosure
    linear = storage_for(A, name)
    if linear.shape[0] != linear.shape[1]:
        raise ValueError(
            f"{name} must be square, but has shape {linear.shape}; "
            f"for {name}ᴴ{name} pass quadest.gram({name})"
        )
    return linear, linear.require_hermitian()


def as_linear(A: Any, name: str = "A") -> tuple[Linear, float]:
    """Check an A of any shape and its adjoint; return it, and its size by `Linear.norm`."""
    if isinstance(A, Operator):
        return A._linear, A._enclosure.norm
    linear = storage_for(A, name)
    return linear, linear.norm()


def gram(B: Any) -> Operator:
    """Return BᴴB as an `Operator` that is never formed and known to be positive semidefinite.

    Parameters
    ----------
    B : array_like, sparse matrix, or object with ``shape``, ``matvec`` and ``rmatvec``
        Of any shape (m, n).

    Returns
    -------
    Operator
        Of shape (n, n). The lower end of its spectrum is 0, so bounds on forms of
        (BᴴB + shift·I)⁻ᵖ are two-sided for every positive shift.

    References
    ----------
    Golub and Meurant, *Matrices, Moments and Quadrature with Applications*, section 4.3.

    Examples
    --------
    >>> import quadest as qe
    >>> qe.gram([[1, 0], [1, 1], [0, 2]]) @ [1, 0]
    array([2., 1.])
    """
    linear = Gram(*as_linear(B, "B"))
    linear.detach()
    return Operator._of(linear, linear.require_hermitian())
