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

    def _matmat(self, X: Array) -> Array:
        values = (1.0 * np.asarray(X)).reshape(*self.grid, -1)
        parts = [np.diff(values, self.order, axis) for axis in range(len(self.grid))]
        return np.concatenate([part.reshape(-1, X.shape[1]) for part in parts])

    def _rmatmat(self, Y: Array) -> Array:
        total: Any = 0.0
        for axis, part in enumerate(np.split(1.0 * np.asarray(Y), np.cumsum(self._heights)[:-1])):
            margins = [(self.order * (i == axis),) * 2 for i in range(len(self.grid) + 1)]
            shape = [side - self.order * (i == axis) for i, side in enumerate(self.grid)]
            total = total + np.diff(np.pad(part.reshape(*shape, -1), margins), self.order, axis)
        return (-1) ** self.order * total.reshape(self.shape[1], -1)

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
