"""Approximate inverses of AᴴWA + LᴴVL, which turn a gradient into a search direction."""

from typing import Any

import numpy as np
import scipy.linalg as sl

from quadest._linear.base import Stored
from quadest._util.checks import generator_for
from quadest._util.floats import Array
from quadest.regularization._cosine import Cosine
from quadest.regularization._difference import Difference
from quadest.regularization._lplq.objective import Objective

__all__ = ["Metric", "metric_for"]


def _column_means(weights: Any) -> Any:
    return weights.mean(axis=0) if np.ndim(weights) else weights


def _squared_columns(linear: Any, multiply: Any, rows: int, scale: float) -> Array:
    """Return the squared norms of a matrix's columns, or estimates if it is matrix-free."""
    if isinstance(linear, Stored):
        matrix = linear.matrix()  # A dense one is read in bands, so that it is not copied.
        height = 1 + 2**18 // matrix.shape[1] if isinstance(matrix, np.ndarray) else rows
        bands = (matrix[first : first + height] * scale for first in range(0, rows, height))
        return np.asarray(sum((abs(band) ** 2).sum(axis=0) for band in bands)).reshape(-1, 1)
    signs = generator_for(None).choice([-1.0, 1.0], (rows, 8))
    squares = (abs(multiply(signs, True)) ** 2).mean(axis=1, keepdims=True)
    typical = np.median(squares)  # Within a factor of ten, a difference may be chance.
    return np.where((squares > typical / 10) & (squares < 4 * typical), typical, squares)


class Metric:
    """The diagonal, which serves for any problem.

    The weights W and V are scalars, or arrays with a column for each run.
    """

    def __init__(self, objective: Objective) -> None:
        self._objective, problem = objective, objective.problem
        self._data = _squared_columns(
            problem.A, objective.apply, len(objective.b), objective.matrix_scale
        )
        self._data = np.maximum(self._data, 1e-30)
        self._rough: Any = None
        if problem.L is not None:
            L = problem.penalty_matrix[0]
            if isinstance(L, Stored) or (isinstance(L, Difference) and len(L.grid) == 1):
                self._L = L.tocsr() if isinstance(L, Difference) else L.matrix()
                self._L = self._L * objective.penalty_scale
                self._rough = (abs(self._L) ** 2).T
            elif isinstance(L, Difference):
                self._typical: Any = 4.0**L.order * len(L.grid) / 2
            else:
                self._typical = _squared_columns(L, objective.penalize, L.shape[0], 1.0)

    def diagonal(self, W: Any, V: Any) -> Array:
        if self._rough is not None:
            V = self._rough @ (V if np.ndim(V) else np.full((self._rough.shape[1], 1), V))
        elif self._objective.problem.L is not None:
            V = self._typical * _column_means(V)
        return np.asarray(self._data * _column_means(W) + V)

    def middle(self, W: Any, V: Any) -> float:
        """Return a typical eigenvalue."""
        data, rough = float(self.diagonal(W, 0.0).mean()), float(self.diagonal(0.0, V).mean())
        return (data * max(rough, 1e-4 * data)) ** 0.5 / 5

    def solve(
        self, G: Array, W: Any, V: Any, shift: float = 0.0, free: Array | None = None
    ) -> Array:
        """Apply the inverse, shifted, on the ``free`` unknowns or on all. G is zero on others."""
        return G / (self.diagonal(W, V) + shift)


class _Grid(Metric):
    """Differences on a grid, with each kind of weight replaced by its mean."""

    def __init__(self, objective: Objective) -> None:
        super().__init__(objective)
        self._cosine = Cosine(objective.problem.L, objective.apply, objective.problem.workers)

    def solve(
        self, G: Array, W: Any, V: Any, shift: float = 0.0, free: Array | None = None
    ) -> Array:
        D = self._cosine.solve(G, _column_means(V), _column_means(W), shift)
        return D if free is None else D * free


class _Line(_Grid):
    """Differences along a line. Uneven weights are kept whole, beside the diagonal of AᴴWA."""

    def solve(
        self, G: Array, W: Any, V: Any, shift: float = 0.0, free: Array | None = None
    ) -> Array:
        if not np.ndim(V):
            return super().solve(G, W, V, shift, free)
        (rows, n), D = self._L.shape, np.empty_like(G)
        taps, data = self._L.data[: n - rows + 1], self._data * _column_means(W) + shift
        for j in range(G.shape[1]):
            band = np.zeros((len(taps), n))
            for first, second in zip(*np.triu_indices(len(taps)), strict=True):
                band[second - first, first : first + rows] += taps[first] * taps[second] * V[:, j]
            band[0] += data[:, j % data.shape[1]] + 1e-14 * band[0]
            if free is not None:
                band[0] *= np.where(free[:, j], 1.0, 1e16)
            D[:, j] = sl.solveh_banded(band, G[:, j], lower=True, check_finite=False)
        return D if free is None else D * free


def metric_for(objective: Objective) -> Metric:
    """Return the best metric that takes O(m + n + rows of L) memory."""
    L = objective.problem.L
    if isinstance(L, Difference):
        return (_Line if len(L.grid) == 1 else _Grid)(objective)
    return Metric(objective)
