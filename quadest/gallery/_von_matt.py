"""A matrix-free problem of any size with prescribed singular values."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator

from quadest._util.checks import as_integer, as_real_array, require_memory
from quadest._util.floats import Array
from quadest.gallery._problem import Problem, make_problem

__all__ = ["von_matt"]


def _reflect(normal: Array, X: Array) -> Array:
    return X - np.outer(normal, 2 * (normal @ X))


def _sine_wave(length: int) -> Array:
    wave = np.sin(2 * np.pi * np.arange(1, length + 1) / (length + 1))
    return wave / np.linalg.norm(wave)


class _ReflectedDiagonal(LinearOperator):
    """(I − 2uuᵀ) Σ (I − 2vvᵀ) for unit vectors u and v."""

    def __init__(self, u: Array, singular_values: Array, v: Array) -> None:
        super().__init__(np.float64, (u.size, v.size))
        self._u, self._singular_values, self._v = u, singular_values, v

    def _matmat(self, X: Array) -> Array:
        rank = self._singular_values.size
        reflected = _reflect(self._v, np.asarray(X))
        scaled = np.zeros((self.shape[0], X.shape[1]), reflected.dtype)
        scaled[:rank] = self._singular_values[:, None] * reflected[:rank]
        return _reflect(self._u, scaled)

    def _adjoint(self) -> LinearOperator:
        return _ReflectedDiagonal(self._v, self._singular_values, self._u)

    _transpose = _adjoint


def von_matt(m: int, n: int, *, singular_values: ArrayLike | None = None) -> Problem:
    """Von Matt's problem: A = UΣVᵀ with Householder reflections U and V, in O(m + n) memory.

    The normal of a reflection of order l has entries sin(2πi / (l + 1)), and xᵢ = 1/i.

    Parameters
    ----------
    m, n : int
        The numbers of data and of unknowns.
    singular_values : array_like, shape (min(m, n),), optional
        The diagonal of Σ. By default exp(−i/5) for i = 1, 2, …, cut to zero below 1e-100.

    Returns
    -------
    Problem
        With a ``LinearOperator`` as A.

    References
    ----------
    Golub and Meurant, *Matrices, Moments and Quadrature with Applications*, section 15.3.

    Examples
    --------
    >>> from quadest import gallery
    >>> gallery.von_matt(2000, 1000)
    Problem(von_matt, 2000 × 1000)
    """
    m, n = as_integer(m, "m", minimum=1), as_integer(n, "n", minimum=1)
    require_memory(40 * (m + n), f"a problem of shape ({m}, {n})", "use a smaller m or n")
    if singular_values is None:
        sigma = np.exp(-np.arange(1, min(m, n) + 1) / 5)
        sigma[sigma < 1e-100] = 0.0
    else:
        sigma = as_real_array(singular_values, "singular_values", ndim=1).copy()
        if sigma.size != min(m, n) or (sigma < 0).any():
            raise ValueError(f"singular_values must be min(m, n) = {min(m, n)} nonnegative numbers")
    A = _ReflectedDiagonal(_sine_wave(m), sigma, _sine_wave(n))
    return make_problem("von_matt", A, 1 / np.arange(1, n + 1))
