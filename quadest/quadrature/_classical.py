"""The Jacobi matrices of the classical weights, in closed form."""

import math
from collections.abc import Callable

import numpy as np

from quadest._util.checks import as_integer, as_real, require_memory
from quadest._util.floats import Array
from quadest.quadrature._jacobi_matrix import JacobiMatrix

__all__ = ["chebyshev", "gegenbauer", "hermite", "jacobi", "laguerre", "legendre"]


def _degrees(n: int) -> Array:
    """Return 1, …, n − 1 as floats."""
    n = as_integer(n, "n", minimum=1)
    require_memory(64 * n, f"a Jacobi matrix of order {n}")
    return np.arange(1.0, n)


def _mass(formula: Callable[[], float], unit_mass: bool) -> float:
    try:
        return 1.0 if unit_mass else formula()
    except OverflowError:
        raise OverflowError(
            "the mass of this weight overflows; pass unit_mass=True to divide the weight by it"
        ) from None


def _stirling_remainder(x: float) -> float:
    """Return log Γ(x) − (x − ½) log x + x − ½ log 2π."""
    if x < 15:
        return math.log(math.gamma(x) * math.exp(x) / x ** (x - 0.5) / math.sqrt(2 * math.pi))
    y = 1 / (x * x)
    return (1 / 12 - y * (1 / 360 - y * (1 / 1260 - y * (1 / 1680 - y / 1188)))) / x


def _jacobi_mass(p: float, q: float) -> float:
    """Return 2^(p+q−1) B(p, q). For large p and q the logarithms of the factors would cancel."""
    total = p + q
    if total < 100:
        return 2 ** (total - 1) * (math.gamma(p) / math.gamma(total)) * math.gamma(q)
    exponent = -_stirling_remainder(total)
    for x, other in (p, q), (q, p):
        skew = (x - other) / total
        log = math.log1p(skew) if skew > -0.5 else math.log(2 * x / total)
        exponent += (x - 0.5) * log + _stirling_remainder(x)
    return math.sqrt(2 * math.pi / total) * math.exp(exponent)


def legendre(n: int, *, unit_mass: bool = False) -> JacobiMatrix:
    """Return the Jacobi matrix of order n of the weight 1 on [−1, 1].

    With ``unit_mass`` the weight is divided by its integral.

    Examples
    --------
    >>> from quadest import quadrature as qd
    >>> qd.legendre(5).gauss()
    Rule(5 nodes in [-0.90618, 0.90618], mass=2)
    """
    k = _degrees(n)
    # The entries tend to ½. Computing their excess over ½ makes them correctly rounded.
    root = np.sqrt(4 * k * k - 1)
    return JacobiMatrix(np.zeros(n), 0.5 + 0.5 / (root * (2 * k + root)), 1.0 if unit_mass else 2.0)


def chebyshev(n: int, kind: int = 1, *, unit_mass: bool = False) -> JacobiMatrix:
    """Return the Jacobi matrix of order n of a Chebyshev weight on [−1, 1].

    The kinds 1 to 4 are 1/√(1 − t²), √(1 − t²), √((1 + t)/(1 − t)) and √((1 − t)/(1 + t)).
    With ``unit_mass`` the weight is divided by its integral.

    Examples
    --------
    >>> from quadest import quadrature as qd
    >>> qd.chebyshev(4, unit_mass=True).gauss().weights.round(12).tolist()
    [0.25, 0.25, 0.25, 0.25]
    """
    offdiagonal = np.full_like(_degrees(n), 0.5)
    if as_integer(kind, "kind") not in (1, 2, 3, 4):
        raise ValueError(f"kind must be 1, 2, 3 or 4, but is {kind}")
    diagonal = np.zeros(n)
    diagonal[0] = (0, 0, 0.5, -0.5)[kind - 1]
    if kind == 1:
        offdiagonal[:1] = math.sqrt(0.5)
    mass = math.pi / 2 if kind == 2 else math.pi
    return JacobiMatrix(diagonal, offdiagonal, 1.0 if unit_mass else mass)


def jacobi(n: int, alpha: float, beta: float, *, unit_mass: bool = False) -> JacobiMatrix:
    """Return the Jacobi matrix of order n of the weight (1 − t)^α (1 + t)^β on [−1, 1].

    Both exponents exceed −1. With ``unit_mass`` the weight is divided by its integral, which
    overflows for large, unequal exponents.

    Examples
    --------
    >>> from quadest import quadrature as qd
    >>> qd.jacobi(10, 1e4, 9e4, unit_mass=True).gauss()
    Rule(10 nodes in [0.79054, 0.808984], mass=1)
    """
    k = _degrees(n)
    alpha, beta = as_real(alpha, "alpha", above=-1), as_real(beta, "beta", above=-1)
    both = (alpha + 1) + (beta + 1)  # α + β + 2, without cancellation near −1
    s = 2 * (k - 1) + both
    diagonal = np.append((beta - alpha) / both, (beta - alpha) / s * ((beta + alpha) / (s + 2)))
    squares = (k + alpha) / s * ((k + beta) / s) * (4 * k / (s + 1))
    squares[1:] *= (k[1:] - 2 + both) / (s[1:] - 1)  # This factor is 1 for k = 1, or 0/0.
    mass = _mass(lambda: _jacobi_mass(alpha + 1, beta + 1), unit_mass)
    return JacobiMatrix(diagonal, np.sqrt(squares), mass)


def gegenbauer(n: int, alpha: float, *, unit_mass: bool = False) -> JacobiMatrix:
    """Return the Jacobi matrix of order n of the weight (1 − t²)^(α − ½) on [−1, 1], α > −½.

    With ``unit_mass`` the weight is divided by its integral.

    Examples
    --------
    >>> from quadest import quadrature as qd
    >>> qd.gegenbauer(3, 1.5)
    JacobiMatrix(order=3, mass=1.33333)
    """
    exponent = as_real(alpha, "alpha", above=-0.5) - 0.5
    return jacobi(n, exponent, exponent, unit_mass=unit_mass)


def laguerre(n: int, alpha: float = 0.0, *, unit_mass: bool = False) -> JacobiMatrix:
    """Return the Jacobi matrix of order n of the weight t^α exp(−t) on [0, ∞), α > −1.

    With ``unit_mass`` the weight is divided by its integral Γ(α + 1), which overflows beyond
    α = 170.

    Examples
    --------
    >>> from quadest import quadrature as qd
    >>> round(qd.laguerre(3).gauss().integrate(lambda t: t**5), 9)
    120.0
    """
    k = _degrees(n)
    alpha = as_real(alpha, "alpha", above=-1)
    mass = _mass(lambda: math.gamma(alpha + 1), unit_mass)
    return JacobiMatrix(2 * np.arange(n) + 1 + alpha, np.sqrt(k * (k + alpha)), mass)


def hermite(n: int, *, unit_mass: bool = False) -> JacobiMatrix:
    """Return the Jacobi matrix of order n of the weight exp(−t²) on the real line.

    With ``unit_mass`` the weight is divided by its integral, and is the normal density of
    variance ½.

    Examples
    --------
    >>> from quadest import quadrature as qd
    >>> round(qd.hermite(2, unit_mass=True).gauss().integrate(lambda t: t**2), 12)
    0.5
    """
    offdiagonal = np.sqrt(_degrees(n) / 2)
    return JacobiMatrix(np.zeros(n), offdiagonal, 1.0 if unit_mass else math.sqrt(math.pi))
