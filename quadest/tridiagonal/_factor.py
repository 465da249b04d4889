"""Triangular and twisted factorizations, solves and determinants."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg.lapack import dgtsv

from quadest._kernels.tridiagonal.recurrences import minors, pivots
from quadest._util.bands import as_shifted, require_range
from quadest._util.checks import as_integer, as_vectors
from quadest._util.floats import Array

__all__ = ["determinant", "ldl", "slogdet", "solve", "twisted", "ul"]


def _divide(beta: Array, divisors: Array) -> Array:
    """Return β/d, which is zero where the matrix splits, whatever the pivot."""
    with np.errstate(all="ignore"):
        return np.where(beta == 0, 0.0, beta / divisors)


def _factorize(
    diagonal: ArrayLike, offdiagonal: ArrayLike, shift: float, twist: int | None
) -> tuple[Array, Array, int]:
    """Eliminate from both ends towards row ``twist``, of which -1 is the last."""
    alpha, beta = as_shifted(diagonal, offdiagonal, shift)
    n = alpha.size
    down, up = pivots(alpha, beta, 0), pivots(alpha[::-1], beta[::-1], 0)[::-1]
    with np.errstate(all="ignore"):
        gamma = down - np.append(beta * _divide(beta, up[1:]), 0)
    if twist is None:
        twist = int(np.argmin(np.where(np.isnan(gamma), np.inf, np.abs(gamma))))
    elif not -n <= twist < n:
        raise ValueError(f"twist={twist} is out of range for a matrix of order {n}")
    twist %= n
    divisors = np.concatenate([down[:twist], up[twist + 1 :]])
    zero = np.flatnonzero((divisors == 0) & (beta != 0))
    if zero.size:
        row = zero[0] if zero[0] < twist else zero[-1] + 1
        raise np.linalg.LinAlgError(
            f"pivot {row} is zero, so this factorization does not exist; change the shift, or "
            "use solve, which interchanges rows"
        )
    d = require_range(np.insert(divisors, twist, gamma[twist]), "the pivot")
    return d, require_range(_divide(beta, divisors), "the multiplier"), twist


def ldl(diagonal: ArrayLike, offdiagonal: ArrayLike, *, shift: float = 0.0) -> tuple[Array, Array]:
    """Factor T + shift·I = LDLᵀ, with L unit lower bidiagonal.

    The pivots are dₖ = αₖ + shift − βₖ₋₁²/dₖ₋₁. As many are negative as eigenvalues are. Rows are
    not interchanged, so solving with the factors is stable only for a definite matrix.

    Returns
    -------
    pivots : ndarray, shape (n,)
    multipliers : ndarray, shape (n - 1,)
        The subdiagonal of L.

    Raises
    ------
    numpy.linalg.LinAlgError
        If a pivot that must be divided by is zero. The message names it.

    Examples
    --------
    >>> from quadest import tridiagonal as td
    >>> [part.tolist() for part in td.ldl([2, 2], [-1])]
    [[2.0, 1.5], [-0.5]]
    """
    return _factorize(diagonal, offdiagonal, shift, -1)[:2]


def ul(diagonal: ArrayLike, offdiagonal: ArrayLike, *, shift: float = 0.0) -> tuple[Array, Array]:
    """Factor T + shift·I = UDUᵀ, with U unit upper bidiagonal: `ldl` from the last row up.

    Returns the pivots and the superdiagonal of U. The first pivot is the reciprocal of the
    leading entry of the inverse.

    Examples
    --------
    >>> from quadest import tridiagonal as td
    >>> [part.tolist() for part in td.ul([2, 2], [-1])]
    [[1.5, 2.0], [-0.5]]
    """
    return _factorize(diagonal, offdiagonal, shift, 0)[:2]


def twisted(
    diagonal: ArrayLike, offdiagonal: ArrayLike, *, twist: int | None = None, shift: float = 0.0
) -> tuple[Array, Array, int]:
    """Factor T + shift·I = NDNᵀ by eliminating from both ends towards row ``twist``.

    The pivot there is the reciprocal of that diagonal entry of the inverse. The default twist has
    the least such pivot, which near an eigenvalue marks the eigenvector's largest component.

    Returns
    -------
    pivots : ndarray, shape (n,)
    multipliers : ndarray, shape (n - 1,)
        N has a unit diagonal. Entry k is N[k + 1, k] if k < twist, and N[k, k + 1] otherwise.
    twist : int

    References
    ----------
    Parlett and Dhillon, *Fernando's solution to Wilkinson's problem: an application of double
    factorization*.

    Examples
    --------
    >>> from quadest import tridiagonal as td
    >>> pivots, multipliers, twist = td.twisted([2, 2, 2], [-1, -1])
    >>> pivots.tolist(), twist
    ([2.0, 1.0, 2.0], 1)
    """
    row = None if twist is None else as_integer(twist, "twist")
    return _factorize(diagonal, offdiagonal, shift, row)


def solve(
    diagonal: ArrayLike, offdiagonal: ArrayLike, b: ArrayLike, *, shift: float = 0.0
) -> Array:
    """Solve (T + shift·I) x = b with partial pivoting. b has shape (n,) or (n, p).

    Raises `numpy.linalg.LinAlgError`, naming the zero pivot, if the matrix is singular.

    Examples
    --------
    >>> from quadest import tridiagonal as td
    >>> td.solve([0, 0], [2], [2, 4]).tolist()
    [2.0, 1.0]
    """
    alpha, beta = as_shifted(diagonal, offdiagonal, shift)
    rhs = as_vectors(b, "b", alpha.size)
    if not rhs.size:
        return rhs.copy()
    columns = np.ascontiguousarray(rhs.reshape(alpha.size, -1)).view(float)
    side = beta if beta.size else np.zeros(1)  # The wrapper wants one entry at order 1.
    *_, x, info = dgtsv(side, alpha, side, columns)
    if info:
        raise np.linalg.LinAlgError(f"the matrix is singular: pivot {info - 1} is zero")
    return require_range(np.ascontiguousarray(x).view(rhs.dtype).reshape(rhs.shape), "the solution")


def _determinant(diagonal: ArrayLike, offdiagonal: ArrayLike, shift: float) -> tuple[float, int]:
    mantissas, exponents = minors(*as_shifted(diagonal, offdiagonal, shift), 0)
    return float(mantissas[-1]), int(exponents[-1])


def determinant(diagonal: ArrayLike, offdiagonal: ArrayLike, *, shift: float = 0.0) -> float:
    """Return det(T + shift·I), by the recurrence of the leading minors.

    Raises `OverflowError` if it is too large or too small for a float; `slogdet` never does.

    Examples
    --------
    >>> from quadest import tridiagonal as td
    >>> td.determinant([2, 2, 2], [-1, -1])
    4.0
    """
    mantissa, exponent = _determinant(diagonal, offdiagonal, shift)
    if mantissa and not -1021 <= exponent <= 1024:
        raise OverflowError(f"the determinant, about 2**{exponent}, is out of range; use slogdet")
    return math.ldexp(mantissa, exponent)


def slogdet(
    diagonal: ArrayLike, offdiagonal: ArrayLike, *, shift: float = 0.0
) -> tuple[float, float]:
    """Return the sign of det(T + shift·I) and the logarithm of its modulus; (0, −inf) if singular.

    Examples
    --------
    >>> from quadest import tridiagonal as td
    >>> td.slogdet([0, 0], [1])
    (-1.0, 0.0)
    """
    mantissa, exponent = _determinant(diagonal, offdiagonal, shift)
    if not mantissa:
        return 0.0, -math.inf
    return math.copysign(1, mantissa), math.log(2 * abs(mantissa)) + (exponent - 1) * math.log(2)
