"""Jacobi matrices from moments, by the modified Chebyshev algorithm."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from quadest._util.checks import as_real_array, require_at_most
from quadest._util.errors import warn
from quadest._util.floats import Array
from quadest._util.modified_chebyshev import modified_chebyshev
from quadest.quadrature._jacobi_matrix import JacobiMatrix

__all__ = ["from_modified_moments", "from_moments", "recurrence_from_moments"]

_MAX_MOMENTS = 300_000  # They take about an hour.


def _as_moments(moments: ArrayLike) -> Array:
    values = as_real_array(moments, "moments", ndim=1)
    if values.size < 2 or values.size % 2:
        raise ValueError(
            f"moments must have 2n entries, of degrees 0 to 2n - 1, for order n >= 1, but has "
            f"{values.size}; add or drop one"
        )
    require_at_most(values.size, _MAX_MOMENTS, "len(moments)", "pass only the first ones")
    return values


def _as_basis(basis: Any, count: int) -> tuple[Array, Array, Array]:
    """Return a, b and c of t qₖ = cₖ qₖ₊₁ + aₖ qₖ + bₖ qₖ₋₁, for k < count − 1."""
    if basis is None:
        return np.zeros(count - 1), np.zeros(count - 1), np.ones(count - 1)
    if isinstance(basis, JacobiMatrix):
        basis._require_order(count, f"a basis for {count} moments")
        c = basis.offdiagonal[: count - 1]
        return basis.diagonal[: count - 1], np.append(0.0, c[:-1]), c
    if not isinstance(basis, tuple | list) or len(basis) not in (2, 3):
        raise TypeError("basis must be a JacobiMatrix, or a tuple (a, b) or (a, b, c) of arrays")
    parts = []
    for name, part in zip("abc", (*basis, 1.0), strict=False):
        array = as_real_array(part, f"{name} in basis")
        if array.ndim > 1 or (array.ndim and array.size < count - 1):
            raise ValueError(
                f"{name} in basis must be a number or have {count - 1} entries for {count} "
                f"moments, but has shape {array.shape}"
            )
        parts.append(array[: count - 1] if array.ndim else np.full(count - 1, array))
    a, b, c = parts
    if not c.all():
        raise ValueError(f"c[{np.argmin(c != 0)}] in basis is zero, so the degree does not rise")
    return a, b, c


def _recurrence(moments: ArrayLike, basis: Any, *, definite: bool) -> tuple[Array, Array]:
    values = _as_moments(moments)
    if values[0] == 0 or (definite and values[0] < 0):
        wanted = "positive" if definite else "nonzero"
        raise ValueError(f"moments[0] fixes the mass and must be {wanted}, but is {values[0]:g}")
    alpha, beta, error = modified_chebyshev(values, *_as_basis(basis, values.size))
    valid = (beta > 0 if definite else beta != 0) & np.isfinite(alpha) & (error < 1)
    if not valid.all():
        k = int(np.argmin(valid))
        subject = f"moments[:{2 * k + 1}]"
        if not np.isfinite(beta[k]) or (beta[k] > 0 and not np.isfinite(alpha[k])):
            raise OverflowError(f"the recurrence overflows at order {k + 1}; scale the variable")
        if definite and beta[k] < 0 and error[k] < 1e-2:
            cause = f"no positive measure has {subject}"
        else:
            cause = f"to within their rounding, {subject} belong to no " + (
                f"positive measure of more than {k} points" if definite else "regular weight"
            )
        raise ValueError(
            f"{cause}: the Gram matrix of order {k + 1} is "
            f"{'not positive definite' if definite else 'singular'}; the first {2 * k} moments "
            f"give order {k}"
        )
    if error.max() > 1e-6:
        k = int(np.argmax(error > 1e-6))
        warn(
            f"the moments are ill-conditioned from order {k + 1} on: their rounding alone changes "
            f"the recurrence by {error.max():.0e}, relatively; use modified moments of polynomials "
            "that are orthogonal on the support, or a lower order"
        )
    return alpha, beta


def from_moments(moments: ArrayLike) -> JacobiMatrix:
    """Return the Jacobi matrix of order n from the 2n moments ∫ tᵏ dμ, k = 0, …, 2n − 1.

    The problem's condition grows exponentially with n: expect to lose a digit or more an order.
    `from_modified_moments` does not have this defect. At most 300,000 moments are taken.

    Raises
    ------
    ValueError
        If no positive measure has these moments. The message names the first order at fault.

    Warns
    -----
    ConvergenceWarning
        If rounding the moments changes the result by more than 1e-6, relatively.

    References
    ----------
    Gautschi, *Orthogonal Polynomials: Computation and Approximation*, section 2.1.

    Examples
    --------
    >>> from quadest import quadrature as qd
    >>> qd.from_moments([1, 1, 2, 6]).diagonal.tolist()  # the weight exp(-t)
    [1.0, 3.0]
    """
    return from_modified_moments(moments, None)


def from_modified_moments(moments: ArrayLike, basis: Any) -> JacobiMatrix:
    """Return the Jacobi matrix of order n from the 2n modified moments ∫ qₖ dμ.

    The problem is well-conditioned if the qₖ are orthogonal for a weight with the support of μ.
    Errors and warnings are those of `from_moments`.

    Parameters
    ----------
    moments : array_like, shape (2n,)
        At most 300,000.
    basis : JacobiMatrix or tuple
        A matrix of order 2n or more stands for its orthonormal polynomials. A tuple ``(a, b, c)``
        stands for q₀ = 1 and t qₖ = cₖ qₖ₊₁ + aₖ qₖ + bₖ qₖ₋₁; each part is a number, or has
        2n − 1 entries or more, and b₀ is not used. Without ``c`` the polynomials are monic.

    References
    ----------
    Wheeler, *Modified moments and Gaussian quadratures*. Sack and Donovan, *An algorithm for
    Gaussian quadrature given modified moments*.

    Examples
    --------
    The weight 1 on [−1, 1], from its integrals against the Chebyshev polynomials Tₖ:

    >>> from quadest import quadrature as qd
    >>> J = qd.from_modified_moments([2, 0, -2 / 3, 0], (0, 0.5, [1, 0.5, 0.5]))
    >>> (J.offdiagonal**2).round(12).tolist()
    [0.333333333333]
    """
    alpha, beta = _recurrence(moments, basis, definite=True)
    return JacobiMatrix(alpha, np.sqrt(beta[1:]), _mass(beta[0], basis))


def recurrence_from_moments(moments: ArrayLike, basis: Any = None) -> tuple[Array, Array]:
    """Return the recurrence of the monic orthogonal polynomials of a weight of any sign.

    They satisfy πₖ₊₁ = (t − αₖ) πₖ − βₖ πₖ₋₁. Some βₖ are negative for an indefinite weight,
    which therefore has no real symmetric Jacobi matrix.

    Parameters
    ----------
    moments : array_like, shape (2n,)
        At most 300,000.
    basis : JacobiMatrix or tuple, optional
        As in `from_modified_moments`. The default is the powers of t.

    Returns
    -------
    alpha, beta : ndarray, shape (n,)
        ``beta[0]`` is the integral of the weight.

    Raises
    ------
    ValueError
        If the polynomial of some degree does not exist. The message names it.

    References
    ----------
    Golub and Gutknecht, *Modified moments for indefinite weight functions*.

    Examples
    --------
    >>> from quadest import quadrature as qd
    >>> alpha, beta = qd.recurrence_from_moments([1, -1, -1, -1])  # 2 at t = 0 and -1 at t = 1
    >>> beta.tolist()
    [1.0, -2.0]
    """
    alpha, beta = _recurrence(moments, basis, definite=False)
    beta[0] = _mass(beta[0], basis)
    return alpha, beta


def _mass(first_moment: float, basis: Any) -> float:
    """Return ∫ dμ, given ∫ q₀ dμ."""
    return float(first_moment) * (math.sqrt(basis.mass) if isinstance(basis, JacobiMatrix) else 1)
