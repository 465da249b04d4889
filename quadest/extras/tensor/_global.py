"""The global Golub–Kahan process, whose coefficients are numbers and not tubes."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from quadest._util.checks import as_integer, require_memory
from quadest._util.floats import Array, unit_scale
from quadest.extras.tensor._algebra import (
    adjoints,
    as_tensor,
    from_slices,
    require_conformable,
    to_slices,
)
from quadest.krylov import golub_kahan

__all__ = ["GlobalResult", "global_golub_kahan"]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class GlobalResult:
    """The result of `global_golub_kahan`, after k steps.

    Attributes
    ----------
    diagonal, offdiagonal : ndarray of shape (k,)
        The α and β. The last β is the norm of the next tensor, and lies outside B.
    U, V : ndarray of shapes (k, m, s, p) and (k, n, s, p)
        Each is a list of tensors that are orthonormal in the Frobenius inner product. If the last
        α is zero, so is the last of U.
    status : {"maxiter", "exhausted"}
        All steps were taken, or the Krylov space ended.
    """

    diagonal: Array
    offdiagonal: Array
    U: Array
    V: Array
    status: str

    @property
    def iterations(self) -> int:
        """The number of steps, k."""
        return len(self.diagonal)

    def toarray(self) -> Array:
        """Return the upper bidiagonal B of order k, for which A ⋆ V[j] = Σᵢ B[i, j] U[i]."""
        return np.diag(self.diagonal) + np.diag(self.offdiagonal[:-1], 1)

    def __repr__(self) -> str:
        return f"GlobalResult(iterations={self.iterations}, {self.status})"


class _BlockDiagonal:
    """The map X ↦ A ⋆ X, on the slices of X laid end to end."""

    def __init__(self, slices: Array, width: int) -> None:
        p, m, n = slices.shape
        self.shape, self.dtype = (p * m * width, p * n * width), slices.dtype
        self._slices, self._adjoints, self._layout = slices, adjoints(slices), (p, -1, width)

    def matvec(self, x: Array) -> Array:
        return (self._slices @ x.reshape(self._layout)).ravel()

    def rmatvec(self, y: Array) -> Array:
        return (self._adjoints @ y.reshape(self._layout)).ravel()


def global_golub_kahan(A: Any, V: Any, steps: int) -> GlobalResult:
    """Bidiagonalize the map X ↦ A ⋆ X, from V₁ = V/‖V‖, with reorthogonalization.

        αⱼUⱼ = A ⋆ Vⱼ − βⱼ₋₁Uⱼ₋₁,    βⱼVⱼ₊₁ = Aᴴ ⋆ Uⱼ − αⱼVⱼ,

    where the numbers α and β make each Frobenius norm 1. It is one `quadest.krylov.golub_kahan` on
    the block-diagonal matrix of the slices, so the singular values of B approach those of all the
    slices together. The tubal process, behind `svd`, has a B for each slice.

    Parameters
    ----------
    A : array_like of shape (m, n, p)
    V : array_like of shape (n, s, p)
    steps : int
        Fewer are taken if the Krylov space ends.

    Returns
    -------
    GlobalResult

    References
    ----------
    Hached, Jbilou, Koukouvinos and Mitrouli, *A Multidimensional Principal Component Analysis via
    the C-Product Golub–Kahan–SVD for Classification and Face Recognition*, algorithm 3.

    Examples
    --------
    >>> import numpy as np
    >>> from quadest.extras import tensor
    >>> A = np.random.default_rng(0).standard_normal((9, 6, 3))
    >>> g = tensor.global_golub_kahan(A, np.ones((6, 2, 3)), 4)
    >>> np.allclose(tensor.product(A, g.V[2]), np.tensordot(g.toarray()[:, 2], g.U, 1))
    True
    """
    A, V, steps = as_tensor(A, "A"), as_tensor(V, "V"), as_integer(steps, "steps", minimum=1)
    require_conformable(A, V, "V")
    if not V.any():
        raise ValueError("V must not be zero: it spans no Krylov space")
    (m, n, p), width = A.shape, V.shape[1]
    steps = min(steps, min(m + 1, n) * p * width)
    require_memory(24.0 * steps * (m + n) * width * p, f"the bases for steps={steps}")
    scale = unit_scale(abs(A).max())
    run = golub_kahan(
        _BlockDiagonal(to_slices(A * scale).astype(np.result_type(A, V), copy=False), width),
        to_slices(V * unit_scale(abs(V).max())).ravel(),
        steps,
        variant="upper",
        return_basis=True,
        reorthogonalize=True,
    )
    assert run.U is not None and run.V is not None
    left, right = (
        np.array([from_slices(column.reshape(p, -1, width)) for column in basis.T])
        for basis in (run.U, run.V)
    )
    return GlobalResult(
        diagonal=run.diagonal / scale, offdiagonal=run.offdiagonal / scale, U=left, V=right,
        status=run.status,
    )  # fmt: skip
