"""Eigenvalues, end components of eigenvectors, and the similarity that makes a matrix symmetric."""

import numpy as np
from numpy.typing import ArrayLike

from quadest._kernels.tridiagonal import recurrences as kernels
from quadest._kernels.tridiagonal.gauss_rule import ends
from quadest._util.bands import as_bands, require_range
from quadest._util.checks import MAX_ORDER, require_at_most
from quadest._util.floats import EPS, Array

__all__ = ["eigenvector_ends", "positive_eigenvalues", "qd_eigenvalues", "symmetrize"]


_FEWER = "for some of the eigenvalues, use scipy.linalg.eigh_tridiagonal with select"


def _require_short_blocks(q: Array, e: Array) -> None:
    """dqds splits the matrix where e is negligible, so only the longest block counts."""
    if q.size > MAX_ORDER:
        cuts = np.flatnonzero(e <= (100 * EPS) ** 2 * np.maximum(q[:-1], q[1:]))
        longest = int(np.diff(cuts, prepend=-1, append=e.size).max())
        require_at_most(longest, MAX_ORDER, "the order of a block that does not split", _FEWER)


def qd_eigenvalues(q: ArrayLike, e: ArrayLike) -> Array:
    """Return the increasing eigenvalues of qd arrays without negative entries; see `qd_arrays`.

    Each has a relative error of a small multiple of ε, however small it is. It uses LAPACK's dqds,
    which takes O(n²) time and cannot be interrupted. The order is at most 500,000, unless
    negligible entries of e split the matrix into blocks that short.

    References
    ----------
    Fernando and Parlett, *Accurate singular values and differential qd algorithms*.

    Examples
    --------
    >>> from quadest import tridiagonal as td
    >>> f"{td.qd_eigenvalues([1, 1e-40], [1])[0]:.6e}"
    '5.000000e-41'
    """
    arrays = as_bands(q, e, ("q", "e"))
    for name, array in zip("qe", arrays, strict=True):
        if (array < 0).any():
            k = np.argmax(array < 0)
            raise ValueError(f"{name}[{k}] must not be negative, but is {array[k]:g}")
    _require_short_blocks(*arrays)
    with np.errstate(over="ignore"):
        return require_range(kernels.qd_eigenvalues(*arrays), "the eigenvalue")


def positive_eigenvalues(diagonal: ArrayLike, offdiagonal: ArrayLike) -> Array:
    """Return the increasing eigenvalues of a positive definite T, to high relative accuracy.

    Each has a relative error of about ε times the condition of T scaled to a unit diagonal, which
    is all that the entries determine. Raises `numpy.linalg.LinAlgError`, naming the first pivot
    that is not positive, for any other T. The order is limited to 500,000 as in `qd_eigenvalues`.

    References
    ----------
    Barlow and Demmel, *Computing accurate eigensystems of scaled diagonally dominant matrices*.

    Examples
    --------
    >>> from quadest import tridiagonal as td
    >>> f"{td.positive_eigenvalues([1, 2e-40], [1e-20])[0]:.6e}"
    '1.000000e-40'
    """
    alpha, beta = as_bands(diagonal, offdiagonal)
    q = kernels.pivots(alpha, beta, 0)
    if not (q > 0).all():
        k = np.argmin(q > 0)
        raise np.linalg.LinAlgError(
            f"the matrix is not positive definite: pivot {k} is {q[k]:g}; eigenvector_ends takes "
            "any symmetric matrix"
        )
    return qd_eigenvalues(q, beta * (beta / q[:-1]))


def eigenvector_ends(diagonal: ArrayLike, offdiagonal: ArrayLike) -> tuple[Array, Array, Array]:
    """Return the eigenvalues, and the first and last components of the unit eigenvectors.

    It takes O(n²) time and O(n) memory. For a Lanczos matrix the first components give the Gauss
    weights, and the last ones the residuals of the Ritz pairs. At a well-separated eigenvalue they
    are accurate relative to their own size. The order n is at most 500,000.

    Returns
    -------
    eigenvalues : ndarray, shape (n,)
        Increasing.
    first, last : ndarray, shape (n,)
        The signs of the vectors are chosen so that no entry of ``first`` is negative.

    Examples
    --------
    >>> from quadest import tridiagonal as td
    >>> eigenvalues, first, last = td.eigenvector_ends([2, 2], [-1])
    >>> eigenvalues.round(12).tolist(), (last / first).round(12).tolist()
    ([1.0, 3.0], [1.0, -1.0])
    """
    alpha, beta = as_bands(diagonal, offdiagonal)
    require_at_most(alpha.size, MAX_ORDER, "len(diagonal)", _FEWER)
    eigenvalues, first, last = ends(alpha, beta)
    return eigenvalues, first, -last if np.count_nonzero(beta < 0) % 2 else last


def symmetrize(diagonal: ArrayLike, lower: ArrayLike, upper: ArrayLike) -> tuple[Array, Array]:
    """Return the symmetric tridiagonal matrix with the eigenvalues of a nonsymmetric one.

    Its off-diagonal is √(lowerₖ·upperₖ). Where all these products are positive it is D⁻¹TD, for
    the diagonal D with D₀ = 1 and Dₖ₊₁ = Dₖ·lowerₖ/offdiagonalₖ. A negative product raises
    `ValueError`, because the eigenvalues can then be complex.

    Examples
    --------
    >>> from quadest import tridiagonal as td
    >>> [part.tolist() for part in td.symmetrize([1, 2], [9], [4])]
    [[1.0, 2.0], [6.0]]
    """
    alpha, below = as_bands(diagonal, lower, ("diagonal", "lower"))
    above = as_bands(alpha, upper, ("diagonal", "upper"))[1]
    opposed = np.sign(below) * np.sign(above) < 0
    if opposed.any():
        k = np.argmax(opposed)
        raise ValueError(
            f"lower[{k}] and upper[{k}] have opposite signs, so no real diagonal similarity makes "
            "the matrix symmetric"
        )
    return alpha.copy(), np.sqrt(np.abs(below)) * np.sqrt(np.abs(above))
