"""Rutishauser's quotient-difference transforms.

The qd arrays (q, e) stand for LU, where L is unit lower bidiagonal with subdiagonal e, and U is
upper bidiagonal with diagonal q and a unit superdiagonal.
"""

import numpy as np
from numpy.typing import ArrayLike

from quadest._kernels.tridiagonal import recurrences as kernels
from quadest._util.bands import as_bands, require_range
from quadest._util.checks import as_real
from quadest._util.floats import Array
from quadest.tridiagonal._factor import ldl

__all__ = ["dqd", "dqds", "dstqds", "qd", "qd_arrays"]


def _checked(q: Array, e: Array) -> tuple[Array, Array]:
    if not q[:-1].all():
        raise np.linalg.LinAlgError(
            f"pivot {np.argmin(q != 0)} of the transformed arrays is zero; use another sigma"
        )
    return require_range(q, "q"), require_range(e, "e")


def qd_arrays(
    diagonal: ArrayLike, offdiagonal: ArrayLike, *, shift: float = 0.0
) -> tuple[Array, Array]:
    """Return the qd arrays (q, e) of T + shift·I: its pivots qₖ, and eₖ = βₖ²/qₖ.

    They stand for the product LU of bidiagonal matrices, which has the diagonal qₖ + eₖ₋₁, the
    subdiagonal qₖeₖ, a unit superdiagonal and the eigenvalues of T + shift·I.

    Examples
    --------
    >>> from quadest import tridiagonal as td
    >>> [part.tolist() for part in td.qd_arrays([2, 2], [-1])]
    [[2.0, 1.5], [0.5]]
    """
    alpha, beta = as_bands(diagonal, offdiagonal)
    q, multipliers = ldl(alpha, beta, shift=shift)
    return q, beta * multipliers


def qd(q: ArrayLike, e: ArrayLike, sigma: float = 0.0) -> tuple[Array, Array]:
    """Return the qd arrays of UL − σI, given those of LU, by the original rhombus rules.

    They subtract even without a shift, so `dqds` is the more accurate form of this step.

    References
    ----------
    Rutishauser, *Der Quotienten-Differenzen-Algorithmus*.

    Examples
    --------
    >>> from quadest import tridiagonal as td
    >>> [part.tolist() for part in td.qd([3, 2], [1])]
    [[4.0, 1.5], [0.5]]
    """
    return _checked(*kernels.qd(*as_bands(q, e, ("q", "e")), -as_real(sigma, "sigma"), False))


def dqd(q: ArrayLike, e: ArrayLike) -> tuple[Array, Array]:
    """Return the qd arrays of UL, given those of LU, with no subtraction: `dqds` with σ = 0.

    Examples
    --------
    >>> from quadest import tridiagonal as td
    >>> [part.tolist() for part in td.dqd([3, 2], [1])]
    [[4.0, 1.5], [0.5]]
    """
    return dqds(q, e, 0.0)


def dqds(q: ArrayLike, e: ArrayLike, sigma: float) -> tuple[Array, Array]:
    """Return the qd arrays of UL − σI, given those of LU, in differential form.

    The eigenvalues fall by σ, and keep their relative accuracy while the arrays stay positive.

    References
    ----------
    Fernando and Parlett, *Accurate singular values and differential qd algorithms*.

    Examples
    --------
    >>> from quadest import tridiagonal as td
    >>> [part.tolist() for part in td.dqds([4, 2], [1], 1)]
    [[4.0, 0.5], [0.5]]
    """
    return _checked(*kernels.qd(*as_bands(q, e, ("q", "e")), -as_real(sigma, "sigma"), True))


def dstqds(q: ArrayLike, e: ArrayLike, sigma: float) -> tuple[Array, Array]:
    """Return the qd arrays of LU − σI, given those of LU, without forming the product.

    References
    ----------
    Dhillon and Parlett, *Orthogonal eigenvectors and relative gaps*.

    Examples
    --------
    >>> from quadest import tridiagonal as td
    >>> [part.tolist() for part in td.dstqds([2, 1.5], [0.5], 1)]
    [[1.0, 0.0], [1.0]]
    """
    return _checked(*kernels.stationary_qd(*as_bands(q, e, ("q", "e")), -as_real(sigma, "sigma")))
