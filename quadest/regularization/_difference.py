"""Finite differences on a grid, as a penalty."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from quadest._util.checks import as_integer
from quadest._util.floats import Array

__all__ = ["Difference"]


class Difference(LinearOperator):
    """The differences of one order along each axis of a grid, stacked, for use as ``L``.

    In one dimension (Lx)ᵢ is xᵢ₊₁ − xᵢ for order 1, and xᵢ₊₂ − 2xᵢ₊₁ + xᵢ for order 2. There are
    no boundary terms and no division by the mesh width, so polynomials of lower degree in each
    variable go unpenalized. `tikhonov` inverts it by running sums or fast transforms, where any
    other L must be factored.

    Parameters
    ----------
    grid : int or sequence of int
        The points along each axis. Unknowns are flattened row by row.
    order : int

    Examples
    --------
    >>> from quadest.regularization import Difference
    >>> Difference(4, order=2) @ [0, 1, 4, 9]
    array([2., 2.])
    >>> Difference((2, 3)).shape
    (7, 6)
    """

    __module__ = "quadest.regularization"

    def __init__(self, grid: int | Sequence[int], *, order: int = 1) -> None:
        self.order = as_integer(order, "order", minimum=1)
        sides: Any = grid if np.ndim(grid) else [grid]
        self.grid = tuple(as_integer(side, "each side of grid") for side in sides)
        if min(self.grid, default=0) <= self.order:
            raise ValueError(
                f"grid must have more than order={self.order} points on each side, but is {grid}"
            )
        n = math.prod(self.grid)
        self._heights = [n // side * (side - self.order) for side in self.grid]
        super().__init__(np.float64, (sum(self._heights), n))

    def _parts(self, Y: Array) -> list[Array]:
        """View the rows that belong to each axis as a grid, which is shorter along that axis."""
        parts, first = [], 0
        for axis, height in enumerate(self._heights):
            shape = [side - self.order * (i == axis) for i, side in enumerate(self.grid)]
            parts.append(Y[first : first + height].reshape(*shape, Y.shape[1]))
            first += height
        return parts

    def _matmat(self, X: Array) -> Array:
        values = np.asarray(X, np.result_type(X.dtype, float)).reshape(*self.grid, X.shape[1])
        Y = np.empty((self.shape[0], X.shape[1]), values.dtype)
        for axis, part in enumerate(self._parts(Y)):
            lower = np.diff(values, self.order - 1, axis).swapaxes(0, axis)
            np.subtract(lower[1:], lower[:-1], out=part.swapaxes(0, axis))
        return Y

    def _rmatmat(self, Y: Array) -> Array:
        Y = np.asarray(Y, np.result_type(Y.dtype, float))
        X = np.zeros((*self.grid, Y.shape[1]), Y.dtype)
        for axis, part in enumerate(self._parts(Y)):
            part, total = part.swapaxes(0, axis), X.swapaxes(0, axis)
            for _ in range(self.order - 1):
                part = np.concatenate([-part[:1], part[:-1] - part[1:], part[-1:]])
            total[1:] += part
            total[:-1] -= part
        return X.reshape(self.shape[1], Y.shape[1])

    def _rmatvec(self, y: Array) -> Array:
        return self._rmatmat(y.reshape(-1, 1))

    def tocsr(self) -> Any:
        """Return the operator as a ``csr_array``."""
        blocks = []
        for axis, side in enumerate(self.grid):
            taps = np.diff(np.eye(self.order + 1), self.order)[:, 0]
            firsts = np.arange(side - self.order + 1)
            columns = (firsts[:-1, None] + np.arange(len(taps))).ravel()
            D = sp.csr_array((np.tile(taps, len(firsts) - 1), columns, len(taps) * firsts))
            if len(self.grid) == 1:
                return D
            before, after = math.prod(self.grid[:axis]), math.prod(self.grid[axis + 1 :])
            blocks.append(
                sp.kron(sp.kron(sp.eye_array(before), D, "csr"), sp.eye_array(after), "csr")
            )
        return sp.csr_array(sp.vstack(blocks))

    def __repr__(self) -> str:
        return f"Difference({self.grid}, order={self.order})"
