"""Least singular values of zI − T for a triangular T, at many points z at once."""

import numpy as np

from quadest._util.floats import EPS, Array, length
from quadest._util.progress import Progress
from quadest.extras.pseudospectra._lanczos import Least, least_singular_values

__all__ = ["on_schur_form"]

# The entries in a block of vectors: enough for fast products, and 2 MB of memory.
_BLOCK = 2**17
_LEAF = 16


def _substitute(T: Array, pivots: Array, X: Array, first: int, last: int) -> None:
    """Overwrite these rows of each column x with (zI − T)⁻¹x; ``pivots`` holds 1/(z − tᵢᵢ).

    The points differ only on the diagonal, so all the rest is matrix products.
    """
    if last - first <= _LEAF:
        X[last - 1] *= pivots[last - 1]
        for i in range(last - 2, first - 1, -1):
            row = X[i]
            row += T[i, i + 1 : last] @ X[i + 1 : last]
            row *= pivots[i]
        return
    middle = (first + last) // 2
    _substitute(T, pivots, X, middle, last)
    X[first:middle] += T[first:middle, middle:last] @ X[middle:last]
    _substitute(T, pivots, X, first, middle)


class _Shifts:
    """Applies (MᴴM)⁻¹ for M = (zI − T)/size, with one z and one size for each column."""

    def __init__(self, T: Array, flipped: Array, z: Array, sizes: Array) -> None:
        self.T, self.flipped, self.sizes = T, flipped, sizes
        with np.errstate(all="ignore"):  # On an eigenvalue, the process overflows and gives zero.
            self.pivots = 1 / (z - T.diagonal()[:, None])
        self.which = np.arange(len(z))
        self.adjoint_pivots = self.pivots[::-1].conj()

    def __call__(self, Q: Array, which: Array) -> Array:
        if len(which) < len(self.which):
            kept = np.isin(self.which, which)
            self.which, self.sizes = which, self.sizes[kept]
            self.pivots = self.pivots.compress(kept, axis=1)
            self.adjoint_pivots = self.pivots[::-1].conj()
        X = Q[::-1] * self.sizes
        _substitute(self.flipped, self.adjoint_pivots, X, 0, len(X))
        X = X[::-1] * self.sizes
        _substitute(self.T, self.pivots, X, 0, len(X))
        return X


def on_schur_form(
    T: Array, z: Array, start: Array, rtol: float, maxiter: int, advance: Progress
) -> Least:
    """Return the least singular value at each point. The entries of T and z are at most about 1."""
    n, norm = len(T), length(T)
    result = Least(np.zeros(len(z)), np.zeros(len(z), int), np.ones(len(z), bool))
    normal = length(np.triu(T, 1)) <= 4 * np.sqrt(n) * EPS * norm
    flipped = np.ascontiguousarray(T[::-1, ::-1].conj().T)  # Tᴴ, made upper triangular.
    width = max(_BLOCK // n, 128)
    for first in range(0, len(z), width):
        block = slice(first, first + width)
        points = z[block]
        if normal:  # The value is the distance to the spectrum.
            result.values[block] = abs(points - T.diagonal()[:, None]).min(axis=0)
        else:
            sizes = abs(points) + norm
            solve = _Shifts(T, flipped, points, sizes)
            found = least_singular_values(solve, start, len(points), rtol, maxiter)
            result.values[block] = found.values * sizes
            result.steps[block], result.converged[block] = found.steps, found.converged
        advance(len(points))
    return result
