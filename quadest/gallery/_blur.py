"""Two-dimensional Gaussian blur, matrix-free."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import toeplitz
from scipy.sparse.linalg import LinearOperator

from quadest._util.checks import as_real, require_memory
from quadest._util.floats import Array
from quadest.gallery._images import as_image, shapes
from quadest.gallery._problem import Problem, make_problem

__all__ = ["blur"]

_BLOCK = 32


class _SeparableBlur(LinearOperator):
    """Convolution of rows and columns with the same symmetric taps, the image padded by zeros."""

    def __init__(self, image_shape: tuple[int, ...], taps: Array) -> None:
        super().__init__(np.float64, (math.prod(image_shape),) * 2)
        self._image_shape, self._radius = image_shape, taps.size // 2
        # Every block of rows of the banded Toeplitz matrix is this one, so BLAS 3 can apply it.
        padding = np.zeros(_BLOCK - 1)
        self._band = toeplitz(np.concatenate([taps[:1], padding]), np.concatenate([taps, padding]))

    def _blur_columns(self, image: Array, out: Array) -> None:
        for start in range(0, len(image), _BLOCK):
            rows = out[start : start + _BLOCK]
            first = start - self._radius
            source = image[max(first, 0) : start + len(rows) + self._radius]
            band = self._band[: len(rows), max(-first, 0) :][:, : len(source)]
            np.matmul(band, source, out=rows)

    def _matmat(self, X: Array) -> Array:
        dtype = np.result_type(X, np.float64)
        result = np.empty((X.shape[1], *self._image_shape), dtype)
        halfway = np.empty(self._image_shape, dtype)
        for column, out in zip(np.asarray(X).T, result, strict=True):
            self._blur_columns(np.ascontiguousarray(column, dtype).reshape(out.shape), halfway)
            self._blur_columns(halfway.T, out.T)
        return result.reshape(X.shape[::-1]).T

    def _adjoint(self) -> LinearOperator:
        return self

    _transpose = _adjoint


def blur(image: int | ArrayLike, *, sigma: float = 2.0) -> Problem:
    """Image deblurring: convolution with a Gaussian point spread function, matrix-free.

    The point spread function is exp(−(i² + j²) / (2 sigma²)) for |i|, |j| ≤ ⌈4 sigma⌉, scaled to
    sum to 1. The scene is black outside the image, which makes A symmetric.

    Parameters
    ----------
    image : int or array_like, shape (height, width)
        The sharp image, or the pixels a side of a built-in one.
    sigma : float
        The width of the blur, in pixels.

    Returns
    -------
    Problem
        With a ``LinearOperator`` as A. Images are flattened row by row.

    Examples
    --------
    >>> from quadest import gallery
    >>> problem = gallery.blur(64)
    >>> problem.b.reshape(problem.b_shape).shape
    (64, 64)
    """
    pixels, sigma = as_image(image, shapes), as_real(sigma, "sigma", minimum=1e-150)
    require_memory(64 * _BLOCK * sigma, f"a blur with sigma={sigma:g}", "use a smaller sigma")
    radius = math.ceil(4 * sigma)
    taps = np.exp(-0.5 * (np.arange(-radius, radius + 1) / sigma) ** 2)
    A = _SeparableBlur(pixels.shape, taps / taps.sum())
    return make_problem("blur", A, pixels, pixels.shape)
