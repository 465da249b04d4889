"""The cosine transform of the tubes, and the product, transpose and QR that it defines."""

from typing import Any

import numpy as np
import scipy.fft

from quadest._util.checks import as_array, as_integer, require_memory
from quadest._util.floats import Array

__all__ = [
    "adjoints",
    "as_tensor",
    "from_slices",
    "identity",
    "product",
    "qr",
    "require_conformable",
    "to_slices",
    "transpose",
]

# Up to this length of a tube, a product with the matrix of the DCT is quicker than the FFT.
_SHORT = 128


def as_tensor(value: Any, name: str) -> Array:
    """Return a finite array of doubles with three axes, none of them empty."""
    X = as_array(value, name)
    if X.ndim != 3 or not X.size:
        hint = f"; for a matrix, pass {name}[:, :, None]" if X.ndim == 2 else ""
        raise ValueError(f"{name} must have three axes, none empty, but has shape {X.shape}{hint}")
    return X


def require_conformable(A: Array, B: Array, name: str) -> None:
    """Raise unless the tensor A can multiply B, which the caller knows by this name."""
    if (len(B), B.shape[2]) != A.shape[1:]:
        raise ValueError(
            f"{name} must have shape ({A.shape[1]}, s, {A.shape[2]}) to match A of shape "
            f"{A.shape}, but has {B.shape}"
        )


def _cosines(p: int) -> Array:
    return np.asarray(scipy.fft.dct(np.eye(p), axis=0, norm="ortho"))


def _in_range(X: Array) -> Array:
    if not np.isfinite(X).all():
        raise OverflowError("the result is out of the range of double precision; scale the data")
    return X


def to_slices(X: Array) -> Array:
    """Return the slices of a tensor of shape (m, n, p), as a new array of shape (p, m, n)."""
    m, n, p = X.shape
    if p > _SHORT:
        slices = scipy.fft.dct(X, norm="ortho").transpose(2, 0, 1)
        return _in_range(np.ascontiguousarray(slices))
    with np.errstate(over="ignore", invalid="ignore"):
        return _in_range((_cosines(p) @ X.reshape(-1, p).T).reshape(p, m, n))


def from_slices(slices: Array) -> Array:
    """Undo `to_slices`."""
    p, m, n = slices.shape
    if p > _SHORT:
        return _in_range(scipy.fft.idct(slices.transpose(1, 2, 0), norm="ortho"))
    with np.errstate(over="ignore", invalid="ignore"):
        return _in_range((slices.reshape(p, -1).T @ _cosines(p)).reshape(m, n, p))


def adjoints(slices: Array) -> Array:
    """Return the conjugate transpose of each slice."""
    return slices.conj().swapaxes(1, 2)


def product(A: Any, B: Any) -> Array:
    """Return the cosine product A ⋆ B, whose slices are the products of those of A and B.

    The slices are taken after the orthonormal DCT-II along the last axis. The article also defines
    a product by Toeplitz-plus-Hankel matrices. That is a different one, under which the truncated
    SVD is not the best approximation; its algorithms use this one.

    Parameters
    ----------
    A : array_like of shape (m, n, p)
    B : array_like of shape (n, s, p)

    Returns
    -------
    ndarray of shape (m, s, p)

    References
    ----------
    Hached, Jbilou, Koukouvinos and Mitrouli, *A Multidimensional Principal Component Analysis via
    the C-Product Golub–Kahan–SVD for Classification and Face Recognition*, Mathematics 9 (2021).

    Examples
    --------
    >>> from quadest.extras import tensor
    >>> tensor.product([[[1, 2, 3]]], [[[4, 5, 6]]]).round(4)
    array([[[18.7347, 17.3205, 15.9063]]])
    """
    A, B = as_tensor(A, "A"), as_tensor(B, "B")
    require_conformable(A, B, "B")
    require_memory(16.0 * len(A) * B[0].size, "the product")
    with np.errstate(over="ignore", invalid="ignore"):
        return from_slices(to_slices(A) @ to_slices(B))


def transpose(A: Any) -> Array:
    """Return the transpose Aᴴ, conjugated if A is complex, so that (A ⋆ B)ᴴ = Bᴴ ⋆ Aᴴ.

    The DCT is real, so the tubes only change places; none is reversed.

    Parameters
    ----------
    A : array_like of shape (m, n, p)

    Returns
    -------
    ndarray of shape (n, m, p)

    Examples
    --------
    >>> from quadest.extras import tensor
    >>> tensor.transpose([[[1, 2], [3, 4]]]).tolist()
    [[[1.0, 2.0]], [[3.0, 4.0]]]
    """
    return np.conjugate(as_tensor(A, "A").swapaxes(0, 1), order="C")


def identity(n: int, p: int) -> Array:
    """Return the identity of `product`, of shape (n, n, p). Each of its slices is I.

    The tubes on its diagonal are the inverse DCT of (1, …, 1), which is not (1, 0, …, 0).

    Examples
    --------
    >>> from quadest.extras import tensor
    >>> tensor.identity(1, 3).round(4)
    array([[[ 1.6927, -0.2391,  0.2785]]])
    """
    n, p = as_integer(n, "n", minimum=1), as_integer(p, "p", minimum=1)
    require_memory(8.0 * n * n * (p + 1), "the identity")
    return np.eye(n)[:, :, None] * from_slices(np.ones((p, 1, 1)))


def qr(A: Any) -> tuple[Array, Array]:
    """Factor A = Q ⋆ R, where Qᴴ ⋆ Q is the identity and the tubes below R's diagonal are zero.

    Each slice of R has a diagonal that is real and not negative, which makes the factors unique if
    the slices of A have full rank.

    Parameters
    ----------
    A : array_like of shape (m, n, p)

    Returns
    -------
    Q : ndarray of shape (m, k, p), with k = min(m, n)
    R : ndarray of shape (k, n, p)

    Examples
    --------
    >>> import numpy as np
    >>> from quadest.extras import tensor
    >>> A = np.random.default_rng(0).standard_normal((5, 3, 4))
    >>> Q, R = tensor.qr(A)
    >>> np.allclose(tensor.product(Q, R), A)
    True
    """
    Q, R = np.linalg.qr(to_slices(as_tensor(A, "A")))
    signs = np.where(R.diagonal(axis1=1, axis2=2).real < 0, -1.0, 1.0)  # LAPACK's is real.
    return from_slices(Q * signs[:, None, :]), from_slices(R * signs[:, :, None])
