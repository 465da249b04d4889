"""Dense test matrices."""

from typing import Any

import numpy as np
from scipy.linalg import toeplitz

from quadest._util.checks import as_integer, as_real, require_memory
from quadest._util.floats import Array

__all__ = ["as_order", "covariance", "f1", "f3", "kms", "parter"]


def as_order(n: Any, *, copies: int = 1, minimum: int = 1) -> int:
    """Return the order ``n`` of a dense matrix, if ``copies`` arrays of its size fit in memory."""
    n = as_integer(n, "n", minimum=minimum)
    require_memory(8 * copies * n * n, f"a dense matrix of order {n}", "use a smaller n")
    return n


def f1(n: int = 10) -> Array:
    """Example F1: the inverse of tridiag(−1, 2, −1).

    Entry (i, j), counted from one, is min(i, j)·(n + 1 − max(i, j)) / (n + 1).

    Parameters
    ----------
    n : int
        Order.

    Returns
    -------
    ndarray

    References
    ----------
    Golub and Meurant, *Matrices, Moments and Quadrature with Applications*, section 11.8.1.

    Examples
    --------
    >>> from quadest import gallery
    >>> gallery.f1(3).tolist()
    [[0.75, 0.5, 0.25], [0.5, 1.0, 0.5], [0.25, 0.5, 0.75]]
    """
    n = as_order(n, copies=2)
    i = np.arange(1.0, n + 1)
    A = np.minimum.outer(i, i)
    A *= np.minimum.outer(i[::-1], i[::-1])
    A /= n + 1
    return A


def f3(
    n: int = 100, *, lambda_min: float = 0.1, lambda_max: float = 100.0, rho: float = 0.9
) -> Array:
    """Example F3: a dense matrix with Strakoš's spectrum, on which Lanczos loses orthogonality.

    The eigenvalues are λₖ = lambda_min + (k − 1)/(n − 1)·(lambda_max − lambda_min)·rhoⁿ⁻ᵏ, and
    entry i of eigenvector k is proportional to (−1)ⁱ sin(ikπ / (n + 1)), for i, k = 1, …, n.

    Parameters
    ----------
    n : int
        Order, at least 2.
    lambda_min, lambda_max : float
        The extreme eigenvalues.
    rho : float
        In (0, 1]. At 1 the eigenvalues are equally spaced; below, they crowd at ``lambda_min``.

    Returns
    -------
    ndarray

    References
    ----------
    Golub and Meurant, *Matrices, Moments and Quadrature with Applications*, section 11.8.1.

    Examples
    --------
    >>> import numpy as np
    >>> from quadest import gallery
    >>> np.linalg.eigvalsh(gallery.f3())[[0, -1]].round(10).tolist()
    [0.1, 100.0]
    """
    n = as_order(n, copies=4, minimum=2)
    lambda_min = as_real(lambda_min, "lambda_min")
    lambda_max = as_real(lambda_max, "lambda_max", minimum=lambda_min)
    rho = as_real(rho, "rho", above=0.0)
    if rho > 1:
        raise ValueError(f"rho must be at most 1, but is {rho:g}")
    k = np.arange(1, n + 1)
    position = (k - 1) / (n - 1) * rho ** (n - k)
    eigenvalues = lambda_min * (1 - position) + lambda_max * position
    # Reducing the angle in integers keeps the eigenvectors orthogonal to rounding at any order.
    Q = np.sin(np.outer(k, k) % (2 * n + 2) * (np.pi / (n + 1)))
    Q[::2] *= -1
    half = (Q * (eigenvalues / (n + 1))) @ Q.T
    return half + half.T


def parter(n: int) -> Array:
    """The Parter matrix, with entries 1 / (i − j + 1/2).

    It is not symmetric. Most of its singular values are close to π.

    Parameters
    ----------
    n : int
        Order.

    Returns
    -------
    ndarray

    Examples
    --------
    >>> from quadest import gallery
    >>> gallery.parter(2).round(3).tolist()
    [[2.0, -2.0], [0.667, 2.0]]
    """
    distance = np.arange(as_order(n))
    return toeplitz(1 / (0.5 + distance), 1 / (0.5 - distance))


def kms(n: int, r: float) -> Array:
    """The Kac–Murdock–Szegő matrix, with entries r^|i − j|.

    Its inverse is tridiagonal, and its spectrum lies between (1 − |r|)/(1 + |r|) and the
    reciprocal of that.

    Parameters
    ----------
    n : int
        Order.
    r : float
        The correlation of neighbours, in (−1, 1).

    Returns
    -------
    ndarray

    Examples
    --------
    >>> from quadest import gallery
    >>> gallery.kms(3, 0.5)[0].tolist()
    [1.0, 0.5, 0.25]
    """
    n, r = as_order(n), as_real(r, "r")
    if abs(r) >= 1:
        raise ValueError(f"r must lie strictly between -1 and 1, but is {r:g}")
    return toeplitz(r ** np.arange(n))


def covariance(n: int, alpha: float, beta: float) -> Array:
    """A model covariance matrix: 1 + i^alpha on the diagonal and |i − j|^(−beta) off it.

    Rows count from one. A large ``alpha`` makes it strongly diagonally dominant.

    Parameters
    ----------
    n : int
        Order.
    alpha : float
        Growth of the variances.
    beta : float
        Decay of the covariances, at least 0.

    Returns
    -------
    ndarray

    References
    ----------
    Mitrouli, Polychronou, Roupa and Turek, *Estimating the Quadratic Form xᵀA⁻ᵐx for Symmetric
    Matrices*, Example 3.

    Examples
    --------
    >>> from quadest import gallery
    >>> gallery.covariance(3, 3, 1).tolist()
    [[2.0, 1.0, 0.5], [1.0, 9.0, 1.0], [0.5, 1.0, 28.0]]
    """
    n, alpha, beta = as_order(n), as_real(alpha, "alpha"), as_real(beta, "beta", minimum=0.0)
    i = np.arange(1.0, n + 1)
    with np.errstate(over="ignore"):
        variances = 1 + i**alpha
    if np.isinf(variances[-1]):
        raise ValueError(f"alpha={alpha:g} is too large: n**alpha overflows")
    A = toeplitz(np.concatenate([[0.0], i[:-1] ** -beta]))
    np.fill_diagonal(A, variances)
    return A
