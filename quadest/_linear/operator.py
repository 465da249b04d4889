"""From whatever the caller passed as a matrix to a checked one, and its public wrapper."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from quadest._linear.base import Enclosure, Linear, Stored
from quadest._linear.containers import as_scipy_sparse
from quadest._linear.dense import Dense
from quadest._linear.gram import Gram
from quadest._linear.matrix_free import MatrixFree
from quadest._linear.nullspace import Deflated
from quadest._linear.sparse import Sparse
from quadest._util.checks import as_vectors, source_precision
from quadest._util.floats import Array
from quadest._util.parallel import resolve_workers

__all__ = [
    "Operator",
    "as_hermitian",
    "as_linear",
    "as_square",
    "checked_operator",
    "checking_products",
    "gram",
    "kept_by",
    "storage_for",
]


class Operator:
    """A real symmetric or complex Hermitian matrix, checked and laid out once for many calls.

    Every function that takes a Hermitian ``A`` takes an `Operator` in its place. An operator
    keeps its own copy of a stored matrix, so later changes to ``A`` do not reach it. It can be
    shared between threads, and pickled if ``A`` can.

    It also keeps the ends of the spectrum that a call has found, and the last factor or
    preconditioner that one has made, for later calls; a small one keeps the last run of `quadform`
    too. So a matrix-free ``A`` must not change while an operator wraps it. A pickle holds none of
    these.

    Parameters
    ----------
    A : array_like, sparse matrix, or object with ``shape`` and ``matvec``
        A stored matrix that is Hermitian only to rounding stands for (A + Aᴴ)/2. A matrix-free
        one is checked with two products.
    nullspace : array_like of shape (n,) or (n, k), or "components", optional
        Independent columns that A maps to zero, or for a graph Laplacian, the vectors that are
        constant on each component. Forms, entries, traces, `cg` and ``spectrum`` then refer to A
        on their orthogonal complement: f(A + shift·I) is zero on them, so that ``"inv"`` is the
        pseudo-inverse, and `logdet` the logarithm of the pseudo-determinant.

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
    >>> path = qe.Operator([[1, -1, 0], [-1, 2, -1], [0, -1, 1]], nullspace="components")
    >>> round(qe.quadform(path, [1, 0, -1]).value, 9)  # the resistance between its ends
    2.0
    """

    __module__ = "quadest"
    _linear: Linear
    _enclosure: Enclosure
    _deflated: Deflated | None = None

    def __init__(self, A: Any, *, nullspace: Any = None) -> None:
        if isinstance(A, Operator):
            self._linear, self._enclosure, self._deflated = A._linear, A._enclosure, A._deflated
        else:
            self._linear, self._enclosure = as_hermitian(A)
        if nullspace is not None:
            self._deflated = Deflated(self._linear, self._enclosure.norm, nullspace)
        self._linear.detach()

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_kept"}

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
        if self._deflated is not None:
            storage += (
                f", nullity {self._deflated.nullspace.dimension // (1 + self._linear.is_complex)}"
            )
        return f"<Operator {self.shape[0]}x{self.shape[1]}, {storage}, {self.dtype}>"


def storage_for(A: Any, name: str) -> Linear:
    """Wrap A with its structure checked; `norm` or `require_hermitian` checks its values."""
    if isinstance(A, np.ndarray):
        return Dense(A, name)
    if sp.issparse(A):
        return Sparse(A, name)
    if hasattr(A, "matvec") and hasattr(A, "shape"):
        return MatrixFree(A, name)
    if (matrix := as_scipy_sparse(A, name)) is not None:
        linear = Sparse(matrix, name)
        linear.source_eps = source_precision(A, matrix.dtype)
        return linear
    if isinstance(A, list | tuple) or hasattr(A, "__array__"):
        return Dense(A, name)
    raise TypeError(
        f"{name} must be an array, a SciPy sparse matrix, or an object with `shape` and `matvec` "
        f"such as a LinearOperator, but is of type {type(A).__name__}"
    )


def kept_by(A: Any) -> dict[str, Any]:
    """Return the place for what later calls on the same `Operator` can use."""
    return vars(A).setdefault("_kept", {}) if isinstance(A, Operator) else {}


def as_hermitian(A: Any, name: str = "A", *, deflate: bool = False) -> tuple[Linear, Enclosure]:
    """Check A, unless it is an `Operator`. The result may share A's memory.

    A call that can ``deflate`` passes its vectors through `Linear.restrict`.
    """
    if isinstance(A, Operator):
        if A._deflated is None:
            return A._linear, A._enclosure
        if not deflate:
            raise ValueError(
                f"this call cannot leave out the nullspace of {name}; pass the matrix itself"
            )
        return A._deflated, A._enclosure._replace(norm=A._enclosure.norm + abs(A._deflated.level))
    linear = storage_for(A, name)
    if linear.shape[0] != linear.shape[1]:
        raise ValueError(
            f"{name} must be square, but has shape {linear.shape}; "
            f"for {name}ᴴ{name} pass quadest.gram({name})"
        )
    return linear, linear.require_hermitian()


def as_linear(
    A: Any, name: str = "A", *, check_adjoint: bool | None = None
) -> tuple[Linear, float]:
    """Check an A of any shape and its adjoint; return it, and its size by `Linear.norm`.

    ``check_adjoint`` is the caller's option of that name, for a call that has one.
    """
    if isinstance(A, Operator):
        return A._linear, A._enclosure.norm
    linear = storage_for(A, name)
    if check_adjoint is not None and isinstance(linear, MatrixFree):
        linear.strict, linear.waiver = check_adjoint, "check_adjoint=False"
    return linear, linear.norm()


def as_square(A: Any, *, adjoint: bool) -> tuple[Linear, float]:
    """Check a square A, and its adjoint if that is needed; return it and its size, if known."""
    if isinstance(A, Operator):
        linear, enclosure = as_hermitian(A)
        return linear, enclosure.norm
    linear = storage_for(A, "A")
    if linear.shape[0] != linear.shape[1]:
        raise ValueError(f"A must be square, but has shape {linear.shape}")
    if isinstance(linear, Stored):
        # A matrix that is its own adjoint saves a layout, and some products.
        if adjoint and not (linear.matrix() != linear.matrix().conj().T).sum():
            return linear, linear.require_hermitian().norm
        return linear, linear.norm()
    try:
        return linear, linear.norm() if adjoint else 0.0
    except TypeError as missing:  # A Hermitian A needs no rmatvec.
        try:
            return linear, linear.require_hermitian().norm
        except ValueError:
            raise missing from missing.__cause__


def checking_products(A: Any, linear: Linear) -> int:
    """Return the products that this call has spent on checking A. An `Operator` has paid."""
    return 0 if isinstance(A, Operator) else linear.checking_products


def checked_operator(linear: Linear, enclosure: Enclosure | None = None) -> Operator:
    """Wrap a matrix with no copy, to pass it on to other calls."""
    operator = Operator.__new__(Operator)
    operator._linear, operator._enclosure = linear, enclosure or linear.require_hermitian()
    return operator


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
    return checked_operator(linear)
