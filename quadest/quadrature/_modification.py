"""Multiplication and division of a weight by a polynomial.

A Cholesky LR step with the shift z multiplies the discrete measure of a Jacobi matrix by |t − z|,
and a QR step by |t − z|². The same steps, taken from the last row up, divide.
"""

import math
from collections import Counter

import numpy as np
from numpy.typing import ArrayLike

from quadest._kernels.tridiagonal.recurrences import pivots
from quadest._util.checks import as_array, as_integer, as_real, require_at_most
from quadest._util.errors import warn
from quadest._util.floats import EPS, Array
from quadest.quadrature._jacobi_matrix import JacobiMatrix, as_jacobi_matrix, computed_matrix

__all__ = ["change_by_order", "divide", "multiply"]

_MAX_WORK = 10**10  # Roots times rows. A complex pair takes over a microsecond a row.


def _factors(roots: ArrayLike, order: int) -> tuple[Counter[float], list[complex]]:
    """Return the real roots with their multiplicities, and one of each conjugate pair."""
    z = np.atleast_1d(as_array(roots, "roots"))
    if z.ndim != 1:
        raise ValueError(f"roots must be a number or 1-dimensional, but has shape {z.shape}")
    require_at_most(z.size * order, _MAX_WORK, "len(roots) × J.order", "pass fewer, or shorten J")
    upper, lower = Counter(z[z.imag > 0].tolist()), Counter(z[z.imag < 0].conj().tolist())
    for single in (upper - lower) + (lower - upper):
        raise ValueError(
            f"roots must hold {single} and its conjugate equally often, for a real polynomial"
        )
    return Counter(z[z.imag == 0].real.tolist()), list(upper.elements())


def _similar(alpha: Array, beta: Array, diagonal: Array, ratios: Array) -> tuple[Array, Array]:
    """Return RJR⁻¹, given R's diagonal and the ratios R[k, k + 1]/R[k, k].

    The shift does not appear here, so a distant one cancels no digits.
    """
    return alpha + np.diff(beta * ratios, prepend=0, append=0), beta * (
        diagonal[1:] / diagonal[:-1]
    )


def _lr_step(alpha: Array, beta: Array, root: float, d: Array) -> tuple[Array, Array]:
    """Take the step with the pivots d of J − root·I."""
    if not ((d > 0).all() or (d < 0).all()):
        raise ValueError(
            f"roots holds {root!r}, which lies among the Gauss nodes of order {alpha.size}, so "
            "the new weight would change sign or have a pole in its support"
        )
    return _similar(alpha, beta, np.sqrt(np.abs(d)), beta / d[:-1])


def _qr_step(alpha: Array, beta: Array, root: complex) -> tuple[Array, Array, Array]:
    """Take the step, and return the diagonal of R too."""
    shifted = (alpha - root).tolist()
    diagonal, ratios = np.empty(alpha.size), np.empty(beta.size)
    pivot, previous = shifted[0], 1.0
    for k, coupling in enumerate(beta.tolist()):
        diagonal[k] = length = math.hypot(abs(pivot), coupling)
        c, s = pivot / length, coupling / length
        ratios[k] = (c.conjugate() * previous * coupling + s * shifted[k + 1]).real / length
        pivot, previous = c * shifted[k + 1] - s * previous * coupling, c
    diagonal[-1] = abs(pivot)
    return *_similar(alpha, beta, diagonal, ratios), diagonal


def multiply(J: JacobiMatrix, roots: ArrayLike) -> JacobiMatrix:
    """Return the Jacobi matrix of |r(t)| dμ, where r is the monic polynomial with these roots.

    The degree d costs ⌈d/2⌉ orders, and each root O(n) time.

    Parameters
    ----------
    J : JacobiMatrix
    roots : array_like
        Complex roots come in conjugate pairs. A real root inside the interval of the support must
        be listed an even number of times, so that r keeps its sign there.
        ``len(roots) * J.order`` is at most 10¹⁰.

    References
    ----------
    Kautsky and Golub, *On the calculation of Jacobi matrices*.

    Examples
    --------
    >>> from quadest import quadrature as qd
    >>> qd.multiply(qd.laguerre(4), 0).diagonal.round(12).tolist()  # t exp(-t)
    [2.0, 4.0, 6.0]
    """
    J = as_jacobi_matrix(J, "J")
    real, squared = _factors(roots, J.order)
    simple = [root for root, count in real.items() if count % 2]
    squared += [root for root, count in real.items() for _ in range(count // 2)]
    degree, n = len(simple) + 2 * len(squared), J.order - (len(simple) + 1) // 2
    J._require_order((degree + 1) // 2 + 1, f"multiplying by a polynomial of degree {degree}")
    alpha, beta, mass = J.diagonal, J.offdiagonal, J.mass
    with np.errstate(all="ignore"):
        for root in simple:
            d = pivots(alpha, beta, -root)
            (alpha, beta), mass = _lr_step(alpha, beta, root, d), mass * abs(d[0])
        alpha, beta = alpha[:n], beta[: n - 1]
        for shift in squared:
            alpha, beta, diagonal = _qr_step(alpha, beta, shift)
            alpha, beta, mass = alpha[:-1], beta[:-1], mass * diagonal[0] * diagonal[0]
    return computed_matrix(alpha, beta, mass)


def _divide_rule(J: JacobiMatrix, real: Counter[float], pairs: list[complex]) -> JacobiMatrix:
    """Return the Jacobi matrix of J's Gauss rule, with the weights divided by the polynomial."""
    alpha, beta, mass = J.diagonal[::-1], J.offdiagonal[::-1], J.mass
    with np.errstate(all="ignore"):
        for root in real.elements():
            d = pivots(alpha, beta, -root)
            (alpha, beta), mass = _lr_step(alpha, beta, root, d), mass / abs(d[-1])
        for shift in pairs:
            alpha, beta, diagonal = _qr_step(alpha, beta, shift)
            mass = mass / diagonal[-1] / diagonal[-1]
    return computed_matrix(alpha[::-1], beta[::-1], mass)


def _divide_with_mass(J: JacobiMatrix, root: float, mass: float) -> JacobiMatrix:
    """Divide by a linear factor, running the recurrence of the pivots down from the known first."""
    shifted, beta = J.diagonal - root, J.offdiagonal
    d, growth = np.empty(J.order), np.ones(J.order)
    d[0] = math.copysign(J.mass / mass, shifted[0])
    with np.errstate(all="ignore"):
        for k in range(J.order):
            rest = shifted[k] - d[k]
            if not rest / shifted[0] > 0:
                raise ValueError(
                    f"mass={mass!r} gives no positive measure at order {k + 1}: either it is not "
                    "the integral, or the recurrence is unstable this far from the support; omit "
                    "mass and pass a longer matrix"
                )
            if k < beta.size:
                d[k + 1], growth[k + 1] = beta[k] * (beta[k] / rest), 1 + growth[k] * d[k] / rest
        if growth.max() > 1e8:
            warn(
                f"the division loses half of the digits or more from order "
                f"{np.argmax(growth > 1e8) + 1} on; omit mass and pass a longer matrix"
            )
        alpha = root + d + np.append(0, beta * (beta / d[1:]))
        return computed_matrix(alpha, beta * np.sqrt(d[:-1] / d[1:]), mass)


def change_by_order(J: JacobiMatrix, other: JacobiMatrix, floor: float = 0.0) -> Array:
    """Return the relative difference of the leading blocks of each order that ``other`` has.

    A difference is measured against the size of its row, or against ``floor`` if that is larger.
    """
    n = other.order
    beta = J.offdiagonal[:n]
    size = np.abs(J.diagonal[:n]) + np.append(beta, 0)[:n] + np.append(0, beta)[:n]
    change = np.abs(J.diagonal[:n] - other.diagonal)
    change[1:] += np.abs(beta[: n - 1] - other.offdiagonal)
    return np.maximum.accumulate(change / np.maximum(size, floor)) + abs(other.mass / J.mass - 1)


def divide(
    J: JacobiMatrix, roots: ArrayLike, n: int | None = None, *, mass: float | None = None
) -> JacobiMatrix:
    """Return the Jacobi matrix of dμ/|r(t)|, where r is the monic polynomial with these roots.

    The result depends on all moments of μ, so J must be longer than n: the more so, the nearer a
    root is to the support. The orders returned are those that no longer change with J's length.

    Parameters
    ----------
    J : JacobiMatrix
    roots : array_like
        Real roots lie outside the interval of the support. Complex roots come in conjugate pairs.
        ``len(roots) * J.order`` is at most 10¹⁰.
    n : int, optional
        The order. The default is the largest that J determines to about 1e-13; asking for more
        raises `ValueError`.
    mass : float, optional
        For one real root, the integral ∫ dμ/|t − root|. It determines the result to J's full
        order, by a recurrence that is stable only for a root at or very near the support's end.
        Any excess over the integral becomes a point mass at the root.

    References
    ----------
    Gautschi, *Orthogonal Polynomials: Computation and Approximation*, section 2.4. Elhay and
    Kautsky, *Jacobi matrices for measures modified by a rational factor*.

    Examples
    --------
    >>> from quadest import quadrature as qd
    >>> qd.divide(qd.legendre(50), [1j, -1j], 10)  # the mass is π/2
    JacobiMatrix(order=10, mass=1.5708)
    """
    J = as_jacobi_matrix(J, "J")
    real, pairs = _factors(roots, J.order)
    n = None if n is None else as_integer(n, "n", minimum=1)
    if mass is not None:
        if pairs or real.total() != 1:
            raise ValueError("mass applies to a single real root; divide by one root at a time")
        J = J.leading(n or J.order)
        return _divide_with_mass(J, next(iter(real)), as_real(mass, "mass", above=0))
    if not (real or pairs):
        return J.leading(n or J.order)
    J._require_order(2, "dividing by a polynomial")
    result = _divide_rule(J, real, pairs)
    shorter = _divide_rule(J.leading(J.order - max(1, J.order // 8)), real, pairs)
    known = np.count_nonzero(change_by_order(result, shorter) <= 1e-13 + J.order * EPS)
    if known < (n or 1):
        raise ValueError(
            f"J, of order {J.order}, determines the quotient only to order {known}, not {n or 1}; "
            "pass a longer matrix or, for a root at the end of the support, mass"
        )
    return result.leading(n or int(known))
