"""Integral equations of the first kind, ∫ K(s, t) f(t) dt = g(s), in one dimension."""

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal, toeplitz

from quadest._util.checks import as_real
from quadest._util.floats import Array
from quadest.gallery._dense import as_order
from quadest.gallery._problem import Problem, make_problem

__all__ = ["baart", "deriv2", "gravity", "inverse_laplace", "phillips", "shaw"]


def _cells(start: float, stop: float, n: int) -> tuple[Array, float]:
    """Return the midpoints and the width of n equal cells."""
    h = (stop - start) / n
    return (start + stop) / 2 + (np.arange(n) - (n - 1) / 2) * h, h


def _gauss_legendre(start: Array, stop: Array, points: int) -> tuple[Array, Array]:
    """Return nodes and weights for each of many intervals, one column an interval."""
    nodes, weights = np.polynomial.legendre.leggauss(points)
    radius = (stop - start) / 2
    return (start + stop) / 2 + np.outer(nodes, radius), np.outer(weights, radius)


def shaw(n: int) -> Problem:
    """Shaw's one-dimensional image restoration, severely ill-posed.

    On [−π/2, π/2]², K(s, t) = (cos s + cos t)² (sin u / u)² with u = π(sin s + sin t), and
    f(t) = 2 exp(−6(t − 0.8)²) + exp(−2(t + 0.5)²). The midpoint rule discretizes it.

    Parameters
    ----------
    n : int
        The number of unknowns and of data.

    Returns
    -------
    Problem
        With a dense A.

    Examples
    --------
    >>> import numpy as np
    >>> from quadest import gallery
    >>> A, b, x = gallery.shaw(100)
    >>> round(float(np.linalg.norm(A, 2)), 3)
    2.993
    """
    t, h = _cells(-np.pi / 2, np.pi / 2, as_order(n, copies=5))
    A = np.sinc(np.add.outer(np.sin(t), np.sin(t)))
    A *= np.add.outer(np.cos(t), np.cos(t))
    A *= A
    A *= h
    return make_problem("shaw", A, 2 * np.exp(-6 * (t - 0.8) ** 2) + np.exp(-2 * (t + 0.5) ** 2))


def baart(n: int) -> Problem:
    """Baart's equation, severely ill-posed.

    On [0, π/2] × [0, π], K(s, t) = exp(s cos t), f(t) = sin t and g(s) = 2 sinh(s) / s. Galerkin's
    method with orthonormal box functions discretizes it, so x is √h times the cell means of f.

    Parameters
    ----------
    n : int
        The number of unknowns and of data.

    Returns
    -------
    Problem
        With a dense A.

    References
    ----------
    Golub and Meurant, *Matrices, Moments and Quadrature with Applications*, section 15.3.

    Examples
    --------
    >>> import numpy as np
    >>> from quadest import gallery
    >>> A, b, x = gallery.baart(100)
    >>> round(float(np.linalg.norm(A, 2)), 3)
    3.229
    """
    n = as_order(n, copies=3)
    s, hs = _cells(0.0, np.pi / 2, n)
    t, ht = _cells(0.0, np.pi, n)
    A = np.zeros((n, n))
    # The integral over s has a closed form. Narrow cells need few nodes in t for full accuracy.
    for nodes, weights in zip(*_gauss_legendre(t - ht / 2, t + ht / 2, 4 + 64 // n), strict=True):
        rate = np.cos(nodes)
        A += np.exp(np.outer(s, rate)) * (weights * 2 * np.sinh(rate * hs / 2) / rate)
    A /= np.sqrt(hs * ht)
    return make_problem("baart", A, 2 * np.sin(t) * np.sin(ht / 2) / np.sqrt(ht))


def _bump_rule(start: Array, stop: Array) -> tuple[Array, Array]:
    """Return quadrature rules whose weight function is Phillips's φ."""
    nodes, weights = _gauss_legendre(np.clip(start, -3, 3), np.clip(stop, -3, 3), 14)
    return nodes, weights * 2 * np.cos(nodes * np.pi / 6) ** 2


def phillips(n: int) -> Problem:
    """Phillips's convolution equation, mildly ill-posed.

    With φ(t) = 1 + cos(πt/3) for |t| < 3 and 0 elsewhere, K(s, t) = φ(s − t) and f = φ on
    [−6, 6]. Galerkin's method with orthonormal box functions discretizes it, so x is √h times
    the cell means of f.

    Parameters
    ----------
    n : int
        The number of unknowns and of data.

    Returns
    -------
    Problem
        With a dense A.

    References
    ----------
    Golub and Meurant, *Matrices, Moments and Quadrature with Applications*, section 15.3.

    Examples
    --------
    >>> import numpy as np
    >>> from quadest import gallery
    >>> A, b, x = gallery.phillips(100)
    >>> round(float(np.linalg.norm(A, 2)), 3)
    5.803
    """
    t, h = _cells(-6.0, 6.0, as_order(n))
    # Over two cells at a given distance, s − t is distributed as a hat function of width 2h.
    distance = h * np.arange(t.size)
    column = np.zeros(t.size)
    for start in (distance - h, distance):
        nodes, weights = _bump_rule(start, start + h)
        column += (weights * (1 - np.abs(nodes - distance) / h)).sum(axis=0)
    x = _bump_rule(t - h / 2, t + h / 2)[1].sum(axis=0) / np.sqrt(h)
    return make_problem("phillips", toeplitz(column), x)


def _gauss_laguerre(n: int) -> tuple[Array, Array]:
    """Return the Gauss–Laguerre nodes, and the logarithms of the weights, which may underflow."""
    t = eigvalsh_tridiagonal(2.0 * np.arange(n) + 1, np.arange(1.0, n))
    # A weight is 1 / Σ Lₖ(t)². Each step rescales the polynomials so that the sum so far is 1.
    previous, current, log_weights = np.zeros(n), np.ones(n), np.zeros(n)
    for k in range(1, n):
        following = ((2 * k - 1 - t) * current - (k - 1) * previous) / k
        growth = np.hypot(1.0, following)
        previous, current = current / growth, following / growth
        log_weights -= 2 * np.log(growth)
    return t, log_weights


def inverse_laplace(n: int) -> Problem:
    """Inversion of the Laplace transform, severely ill-posed.

    On [0, ∞), K(s, t) = exp(−st), f(t) = exp(−t/2) and g(s) = 1 / (s + 1/2). The Gauss–Laguerre
    rule discretizes the integral, at the points s = 10i/n for i = 1, …, n.

    Parameters
    ----------
    n : int
        The number of unknowns and of data.

    Returns
    -------
    Problem
        With a dense A.

    References
    ----------
    Golub and Meurant, *Matrices, Moments and Quadrature with Applications*, section 15.3.

    Examples
    --------
    >>> import numpy as np
    >>> from quadest import gallery
    >>> A, b, x = gallery.inverse_laplace(100)
    >>> round(float(np.linalg.norm(A, 2)), 3)
    2.375
    """
    n = as_order(n, copies=2)
    t, log_weights = _gauss_laguerre(n)
    s = 10 * np.arange(1, n + 1) / n
    A = np.exp(np.outer(1 - s, t) + log_weights)
    # Subnormal entries carry no information and would slow every product down.
    A[np.finfo(float).tiny > A] = 0.0
    return make_problem("inverse_laplace", A, np.exp(-t / 2))


def gravity(n: int, *, depth: float = 0.25) -> Problem:
    """Gravity surveying: the density of a buried line from the vertical field at the surface.

    On [0, 1]², K(s, t) = d (d² + (s − t)²)^(−3/2) at depth d, and f(t) = sin πt + sin(2πt) / 2.
    The midpoint rule discretizes it.

    Parameters
    ----------
    n : int
        The number of unknowns and of data.
    depth : float
        The deeper the line, the faster the singular values decay.

    Returns
    -------
    Problem
        With a dense A.

    Examples
    --------
    >>> import numpy as np
    >>> from quadest import gallery
    >>> A, b, x = gallery.gravity(100)
    >>> round(float(np.linalg.norm(A, 2)), 3)
    6.459
    """
    t, h = _cells(0.0, 1.0, as_order(n))
    depth = as_real(depth, "depth", minimum=1e-150)
    inverse_distance = 1 / np.hypot(depth, t - t[0])
    A = toeplitz(h * (depth * inverse_distance) * inverse_distance**2)
    return make_problem("gravity", A, np.sin(np.pi * t) + np.sin(2 * np.pi * t) / 2)


def deriv2(n: int) -> Problem:
    """Computation of the second derivative, mildly ill-posed.

    On [0, 1]², K(s, t) = st − min(s, t) is Green's function, f(t) = t and g(s) = (s³ − s) / 6.
    Galerkin's method with orthonormal box functions discretizes it, so x is √h times the cell
    means of f. A is negative definite, with singular values close to (kπ)⁻².

    Parameters
    ----------
    n : int
        The number of unknowns and of data.

    Returns
    -------
    Problem
        With a dense A.

    Examples
    --------
    >>> import numpy as np
    >>> from quadest import gallery
    >>> A, b, x = gallery.deriv2(100)
    >>> round(float(np.linalg.norm(A, 2)), 3)
    0.101
    """
    t, h = _cells(0.0, 1.0, as_order(n, copies=3))
    A = np.minimum.outer(h * t, h * t) * np.maximum.outer(t - 1, t - 1)
    # K is bilinear on every pair of cells but those that the kink at s = t crosses.
    A[np.diag_indices(t.size)] += h * h / 6
    return make_problem("deriv2", A, np.sqrt(h) * t)
